"""A variable on the grid. Every figure that is drawn from it goes through the one transform."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy import special

from sitemap.common import Bools, Floats, Ints
from sitemap.geometry.distances import Space
from sitemap.geometry.grid import Grid, label_sums
from sitemap.geometry.points import spacing, spanning_links
from sitemap.geometry.shapes import merged
from sitemap.parallel import in_pieces
from sitemap.surfaces.model import Model, Places, Recipe, nearest_zone
from sitemap.surfaces.observations import Points
from sitemap.surfaces.outliers import HotSpot
from sitemap.surfaces.transform import Transform

RECURRING = 5  # a gap that occurs this often is part of the design, as between transects
UNSEEN_PEAK = 3  # times the highest station


def reach(xy: Floats, metres_per_unit: float) -> float:
    """Twice the wide gap between stations, or enough to span a longer gap that recurs."""
    xy = np.unique(xy, axis=0)
    recurring = np.sort(spanning_links(xy)[1])[-RECURRING] if len(xy) > RECURRING else 0
    return float(max(2 * spacing(xy, metres_per_unit)[1], recurring))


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
    `method` is the one really used. `units` has the shape of each zone. Indicator kriging gives
    each cell's chance of exceeding, `indicator`, and each station's verdict when it is left out.
    """

    method: str
    grid: Grid
    units: list[shapely.MultiPolygon]
    levels: Floats
    points: Points
    recipe: Recipe
    model: Model
    centre: Floats
    spread: Floats | None
    support: Support | None = None
    hot_spots: tuple[HotSpot, ...] = ()
    indicator: Floats | None = None
    indicator_left_out: Bools | None = None

    @property
    def transform(self) -> Transform:
        return self.model.transform

    @property
    def space(self) -> Space:
        return self.model.space

    @property
    def structured(self) -> bool:
        """Whether near stations are clearly more alike than distant ones."""
        return self.model.parts[0].field.structured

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
        """The most that a mean or a simulation counts any sediment as, outside the hot spots."""
        if self.method == "ordinary":
            return np.inf
        highest = max(self.model.kriged.values.max(), self.model.validated.values.max())
        return float(highest + (UNSEEN_PEAK - 1) * abs(highest))

    def held_share(self, spot: HotSpot) -> float:
        """The share of a hot spot's cells that its exact area makes up."""
        return float(spot.shape.area / (len(spot.cells) * self.grid.cell**2))

    def with_levels(self, levels: Floats) -> "Surface":
        """The same fitted surface, judged against another level in each zone."""
        levels = np.asarray(levels, dtype=float)
        return replace(self, levels=levels, indicator=None, indicator_left_out=None)

    def counted(self, water: shapely.MultiPolygon) -> shapely.MultiPolygon:
        """The part of the water that footprints, averages and ranges cover."""
        return water if self.support is None or self.support.extrapolate else self.support.shape

    def level_areas(self) -> dict[float, shapely.MultiPolygon | None]:
        """Each level with the water that it applies to, which is None for all of it."""
        if np.ptp(self.levels) == 0:
            return {float(self.levels[0]): None}
        return {
            level: merged(self.units[zone] for zone in np.flatnonzero(self.levels == level))
            for level in np.unique(self.levels).tolist()
        }

    def own_unit(self, ratios: Floats) -> Floats:
        return np.asarray(ratios * self.cell_levels)

    def places(self, cells: Ints | slice) -> Places:
        return self.recipe.places(self.grid.xy(cells), self.grid.zone[cells])

    def values(self, scaled: Floats) -> Floats:
        """From the kriged scale back to the own unit. It is 0 only if a station is."""
        values, limit = self.transform.inverse(scaled), self.points.zero_limit
        if self.points.values.min() > 0:
            return np.asarray(np.maximum(values, limit / 10))
        # Zeros are kriged as lying under a limit, so what lies under it is a zero.
        return np.where(values < limit, 0, values) if self.model.floor == limit else values

    def estimate(self) -> Floats:
        """The median."""
        return self.exceeded_with(0.5)

    def estimate_at(self, xy: Floats, zone: Ints) -> Floats:
        """The median at exact places."""
        values = self.values(self.model.predict(self.recipe.places(xy, zone), False).mean)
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
        def mean_of(centre: Floats, cells: Ints | slice) -> Floats:
            if self.spread is None:
                return self.transform.inverse(centre)
            return self.transform.mean(centre, self.spread[cells], self.ceiling)

        mean = self._by_pieces(lambda cells: mean_of(self.centre[cells], cells))
        for spot in self.hot_spots:
            mean[spot.cells] = mean_of(spot.kriged, spot.cells)
        for spot in self.hot_spots:
            mean[spot.cells] += np.maximum(spot.value - mean[spot.cells], 0) * self.held_share(spot)
        zone, zones = self.counted_zone + 1, len(self.units) + 1
        lowest, highest = float(self.points.values.min()), float(self.points.values.max())
        for too_low in np.flatnonzero(label_sums(zone, mean - lowest, zones) < 0):
            mean[zone == too_low] = lowest
        for too_high in np.flatnonzero(label_sums(zone, mean - highest, zones) > 0):
            mean[zone == too_high] = np.minimum(mean[zone == too_high], highest)
        return np.asarray(mean / self.cell_levels)
