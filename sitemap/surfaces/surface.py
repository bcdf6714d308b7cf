"""A variable on the grid. Every figure that is drawn from it goes through the one transform."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy import special
from scipy.spatial import KDTree

from sitemap.common import Bools, Floats, Ints
from sitemap.geometry.distances import Space
from sitemap.geometry.grid import Grid, label_sums
from sitemap.geometry.points import spacing, spanning_links
from sitemap.geometry.shapes import merged
from sitemap.parallel import in_pieces
from sitemap.surfaces.model import Estimator, Fitted, Places, Recipe, nearest_zone
from sitemap.surfaces.observations import Points, Transform

RECURRING = 5  # a gap that occurs this often is part of the design, as between transects


def reach(xy: Floats, metres_per_unit: float) -> float:
    """Twice the wide gap between stations, or enough to span a longer gap that recurs."""
    xy = np.unique(xy, axis=0)
    recurring = np.sort(spanning_links(xy)[1])[-RECURRING] if len(xy) > RECURRING else 0
    return float(max(2 * spacing(xy, metres_per_unit)[1], recurring))


NEIGHBOURS = 6
TIMES_THE_MEDIAN, TIMES_THE_HIGHEST, TIMES_THE_SECOND = 10, 6, 20
ROBUST_SDS = 4.0
SAME_SPOT = 0.5  # of the usual gap between stations
FAR_ABOVE = 10  # times the level: such a station is never mapped as clean


@dataclass(frozen=True)
class HotSpot:
    """Water that takes the value of one station, by its index among the surface's points."""

    station: int
    value: float
    neighbours: float
    shape: shapely.MultiPolygon
    cells: Ints
    reason: str


def neighbour_values(coordinates: Floats, values: Floats) -> Floats:
    """The values of each station's nearest others, in rising order.

    High stations close by are passed over, so that a hot spot sampled again does not hide itself.
    """
    count = min(2 * NEIGHBOURS, len(values) - 1)
    distance, nearest = KDTree(coordinates).query(coordinates, range(2, count + 2))
    around = values[nearest]
    high = around > TIMES_THE_MEDIAN * np.median(around, axis=1, keepdims=True)
    same_spot = high & (distance < SAME_SPOT * np.median(distance[:, 0]))
    kept = np.argsort(same_spot, axis=1, kind="stable")[:, :NEIGHBOURS]
    return np.sort(np.take_along_axis(around, kept, axis=1), axis=1)


def find_outliers(points: Points, around: Floats, level: Floats) -> Bools:
    """Detections above `level` that stand out from `around`, by more than is usual on the site.

    Beating the second highest by far is enough, so that two outliers do not hide each other.
    """
    least = points.zero_limit
    typical = np.maximum(np.median(around, axis=1), least)
    excess = np.log10(np.maximum(points.values, least) / typical)
    usual = 1.4826 * np.median(np.abs(excess))  # a standard deviation that outliers do not move
    return np.asarray(
        (points.low > level)
        & (points.low >= TIMES_THE_MEDIAN * typical)
        & (
            points.low
            >= np.minimum(TIMES_THE_HIGHEST * around[:, -1], TIMES_THE_SECOND * around[:, -2])
        )
        & (excess > ROBUST_SDS * usual)
    )


def tamed(points: Points, outliers: Bools, around: Floats) -> Points:
    """For the fit, an outlier says only that the sediment is no cleaner than around it."""
    low = np.where(outliers, around[:, -2], points.low)
    values = np.where(outliers, low, points.values)
    scaled = outliers & ~points.measured
    bulk = points.bulk * np.where(scaled, values / np.where(scaled, points.values, 1), 1)
    return replace(points, values=values, low=low, bulk=bulk)


@dataclass(frozen=True)
class Support:
    """`shape` is the water within `reach` of a station, and `gap` each cell's distance from one.

    `nearest` has the index of that station. With `extrapolate`, the rest of the water counts too.
    """

    reach: float
    gap: Floats
    nearest: Floats
    shape: shapely.MultiPolygon
    extrapolate: bool


@dataclass(frozen=True)
class Surface:
    """Its methods give ratios to the level of each cell's zone: toxic units, if the levels are 1.

    `points` and `levels` are in the variable's own unit. `centre` and `spread` are the mean and
    standard deviation of each cell on the kriged scale; there is no spread without kriging.
    `method` is the one really used. `units` has the shape of each zone.
    """

    method: str
    grid: Grid
    units: list[shapely.MultiPolygon]
    levels: Floats
    points: Points
    recipe: Recipe
    fitted: Fitted
    centre: Floats
    spread: Floats | None
    support: Support | None = None
    hot_spots: tuple[HotSpot, ...] = ()
    indicator: Floats | None = None
    validation: pd.DataFrame | None = None

    @property
    def estimator(self) -> Estimator:
        return self.fitted.estimator

    @property
    def transform(self) -> Transform:
        return self.estimator.transform

    @property
    def space(self) -> Space:
        return self.estimator.space

    @property
    def has_uncertainty(self) -> bool:
        return self.spread is not None

    @cached_property
    def counted_zone(self) -> Ints:
        """Each cell's operable unit, or −1 on land and in water that is not characterised."""
        if self.support is None or self.support.extrapolate:
            return self.grid.zone
        return np.where(self.support.gap <= self.support.reach, self.grid.zone, -1)

    @cached_property
    def cell_levels(self) -> Floats:
        """The level of each cell, in the variable's own unit."""
        if np.ptp(self.levels) == 0:
            return np.broadcast_to(np.float32(self.levels[0]), len(self.grid))
        return self.levels.astype(np.float32)[nearest_zone(self.grid.xy(), self.grid.zone)]

    @cached_property
    def ceiling(self) -> float:
        """The highest station that is no hot spot. No mean counts the sediment as above it."""
        values = np.delete(self.points.values, [spot.station for spot in self.hot_spots])
        return float((values if len(values) else self.points.values).max())

    def with_levels(self, levels: Floats) -> "Surface":
        """The same fitted surface, judged against another level in each zone."""
        return replace(self, levels=np.asarray(levels, dtype=float), indicator=None)

    def counted(self, water: shapely.MultiPolygon) -> shapely.MultiPolygon:
        """The part of the water that footprints, averages and ranges cover."""
        return water if self.support is None or self.support.extrapolate else self.support.shape

    def level_areas(self) -> dict[float, shapely.MultiPolygon | None]:
        """Each level with the water that it applies to, which is None for all of it."""
        if np.ptp(self.levels) == 0:
            return {float(self.levels[0]): None}
        return {
            level: merged(u for u, own in zip(self.units, self.levels, strict=True) if own == level)
            for level in np.unique(self.levels).tolist()
        }

    def own_unit(self, ratios: Floats) -> Floats:
        return np.asarray(ratios * self.cell_levels)

    def places(self, cells: Ints | slice) -> Places:
        return self.recipe.places(self.grid.xy(cells), self.grid.zone[cells])

    def values(self, scaled: Floats) -> Floats:
        """From the kriged scale back to the own unit. It is 0 only if a station is."""
        least = self.points.zero_limit / 10 if self.points.values.min() > 0 else -np.inf
        return np.asarray(np.maximum(self.transform.inverse(scaled), least))

    def estimate(self) -> Floats:
        """The median."""
        return self.exceeded_with(0.5)

    def estimate_at(self, xy: Floats, zone: Ints) -> Floats:
        """The median at exact places."""
        values = self.values(self.estimator.predict(self.recipe.places(xy, zone), False)[0])
        for spot in self.hot_spots:
            values[shapely.intersects_xy(spot.shape, *xy.T)] = spot.value
        return np.asarray(values / self.levels[zone])

    def exceeded_with(self, probability: float) -> Floats:
        """The value that is exceeded with that probability."""
        scaled, levels = self._quantile(probability), self.cell_levels
        return self._by_pieces(lambda cells: self.values(scaled[cells]) / levels[cells])

    def _by_pieces(self, task: Callable[[slice], Floats]) -> Floats:
        whole, start = np.empty(len(self.grid), self.centre.dtype), 0
        for piece in in_pieces(task, len(whole)):
            whole[start : (start := start + len(piece))] = piece
        return whole

    def margin_at(self, value: float, probability: float) -> Floats:
        """A smooth field, positive where `value` (own unit) is exceeded with over `probability`."""
        return self._quantile(probability) - np.float32(self.transform.forward(value))

    def _quantile(self, probability: float) -> Floats:
        if self.spread is None or probability == 0.5:
            return self.centre
        return self.centre - np.float32(special.ndtri(probability)) * self.spread

    def chance_above(self, threshold: float = 1) -> Floats:
        if self.indicator is not None and threshold == 1:
            return self.indicator
        levels = self.cell_levels

        def chance(cells: slice) -> Floats:
            level = self.transform.forward(levels[cells] * np.float32(threshold))
            excess = self.centre[cells] - level
            if self.spread is None:
                return (excess > 0).astype(np.float32)
            return np.asarray(special.ndtr(excess / np.maximum(self.spread[cells], 1e-20)))

        return self._by_pieces(chance)

    def sd(self) -> Floats:
        """Half the span of the central 68 %: the standard deviation, if there is no skew."""
        return (self.exceeded_with(special.ndtr(-1)) - self.exceeded_with(special.ndtr(1))) / 2

    def log10_sd(self) -> Floats:
        assert self.spread is not None
        return self.transform.log10_sd(self.centre, self.spread)

    def expected(self) -> Floats:
        """The mean, which averages are made of. Over any zone it lies within the stations."""
        return self._expected

    @cached_property
    def _expected(self) -> Floats:
        def own_mean(cells: slice) -> Floats:
            if self.spread is None:
                return self.transform.inverse(self.centre[cells])
            return self.transform.mean(self.centre[cells], self.spread[cells], self.ceiling)

        mean = self._by_pieces(own_mean)
        lowest, zone = float(self.points.values.min()), self.counted_zone + 1
        for short in np.flatnonzero(label_sums(zone, mean - lowest, len(self.units) + 1) < 0):
            mean[zone == short] = lowest
        for spot in self.hot_spots:
            # Whole cells stand for its exact area.
            covered = max(len(spot.cells), 1) * self.grid.cell**2
            mean[spot.cells] += (spot.value - mean[spot.cells]) * spot.shape.area / covered
        return np.asarray(mean / self.cell_levels)
