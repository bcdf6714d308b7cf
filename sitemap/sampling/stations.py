"""Where to sample next: the new stations that most reduce the misclassified area."""

import math
from functools import reduce

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import special

from sitemap.chemistry.groups import Group
from sitemap.chemistry.verdicts import Doubt, doubts
from sitemap.common import Floats, Ints
from sitemap.geometry.grid import Grid
from sitemap.geometry.layout import Layout
from sitemap.geometry.shapes import covers, merged, tidy
from sitemap.geometry.thiessen import nearest_station
from sitemap.group_surfaces import MappedSite
from sitemap.intake.crs import WGS84, transform
from sitemap.remedy.areas import open_edge, unsupported
from sitemap.remedy.footprints import footprint
from sitemap.remedy.undetermined import station_waters
from sitemap.surfaces.simulation import doubt, sample_cells
from sitemap.surfaces.surface import Surface

PLANNED_BLOCK_CELLS = 1200
CANDIDATE_EVERY = 3
SPREAD_CELLS = 20_000
SHORE_CLEARANCE_M = 2
ADVICE = {
    Doubt.LIMITS: "ask for detection limits below the level",
    Doubt.LOW_TOC: "measure TOC with a lower limit, and pore water",
    Doubt.COMPOSITE: "take a surface sample",
    Doubt.STATION_KOC: "measure pore water in this sediment",
}


def expected_error(mean: Floats, variance: Floats, learned: Floats) -> Floats:
    """The chance of the wrong verdict once new samples have explained `learned` of the variance.

    The true value and its future estimate are jointly normal, and differ in sign with the
    probability 2 T(mean / sd, sqrt((variance − learned) / learned)), where T is Owen's function.
    """
    remaining = np.maximum(variance - learned, 0) / np.maximum(learned, 1e-300)
    return np.asarray(2 * special.owens_t(mean / np.sqrt(variance), np.sqrt(remaining)))


class _Knowledge:
    """What the stations so far leave unknown about one surface, over one block of cells."""

    def __init__(self, surface: Surface, cells: Ints, candidates: Ints) -> None:
        places = surface.places(cells)
        covariance, real_nugget = surface.model.errors(places)
        tiny = 1e-9 * covariance.diagonal().max() + 1e-30
        level = surface.transform.forward(surface.cell_levels[cells])
        self._mean = (surface.centre[cells] - level)[:, None].astype(float)
        self._variance = (covariance.diagonal() + real_nugget + tiny)[:, None]
        self._learned = np.zeros_like(self._variance)
        self._covariance, self._candidates = covariance[:, candidates], candidates
        self._noise = surface.model.sample_noise(places[candidates]) + tiny

    def _sample_variance(self) -> Floats:
        return np.asarray(
            self._covariance[self._candidates, np.arange(len(self._candidates))] + self._noise
        )

    def gains(self, weight: Floats) -> Floats:
        now = expected_error(self._mean, self._variance, self._learned)
        then = expected_error(
            self._mean,
            self._variance,
            self._learned + self._covariance**2 / self._sample_variance(),
        )
        return np.asarray(weight @ (now - then))

    def sample(self, candidate: int) -> None:
        column = self._covariance[:, [candidate]] / np.sqrt(self._sample_variance()[candidate])
        self._learned += column**2
        self._covariance -= column * column[self._candidates].T

    def settle(self, count: int) -> None:
        """Samples the last `count` candidates, and withdraws them."""
        kept = len(self._candidates) - count
        for candidate in range(kept, kept + count):
            self.sample(candidate)
        self._covariance, self._candidates = self._covariance[:, :kept], self._candidates[:kept]
        self._noise = self._noise[:kept]


def propose(
    surfaces: list[Surface], allowed: shapely.Geometry, count: int, first: Floats | None = None
) -> tuple[Floats, Floats]:
    """`count` places, best first, and the misclassified area that each is expected to remove.

    Each is chosen given those before it, and given the places that are to be sampled `first`.
    Where nothing is in doubt, or nothing could be kriged, the rest go into the widest gaps.
    """
    first = np.zeros((0, 2)) if first is None else first
    blocks = _blocks([s for s in surfaces if s.has_uncertainty], allowed, first)
    gains = [sum(k.gains(weight) for k in knowledge) for _, weight, knowledge in blocks]
    places: list[Floats] = []
    removed, grid = [], surfaces[0].grid
    while len(places) < count and gains and max(np.max(g) for g in gains) > 1e-3:
        best = int(np.argmax([np.max(g) for g in gains]))
        xy, weight, knowledge = blocks[best]
        offered = np.asarray(gains[best])
        chosen = int(offered.argmax())
        places.append(xy[chosen])
        removed.append(offered[chosen] * grid.cell**2)
        for known in knowledge:
            known.sample(chosen)
        taken = np.isinf(offered) | (np.arange(len(xy)) == chosen)
        gains[best] = np.where(taken, -np.inf, sum(k.gains(weight) for k in knowledge))
    taken = np.vstack([*(surface.points.xy for surface in surfaces), first, *places])
    spread = widest_gaps(grid, allowed, taken, count - len(places))
    return np.vstack([*places, spread]), np.append(removed, np.full(len(spread), np.nan))


def _blocks(
    surfaces: list[Surface], allowed: shapely.Geometry, first: Floats
) -> list[tuple[Floats, Floats, list[_Knowledge]]]:
    """For each block of doubtful cells: its candidates, its cells' weights, and what is known."""
    if not surfaces:
        return []
    grid, blocks = surfaces[0].grid, []
    importance = reduce(
        np.maximum, (doubt(s.chance_above()) * (s.counted_zone >= 0) for s in surfaces)
    )
    sample = sample_cells(grid, importance, len(surfaces[0].points), PLANNED_BLOCK_CELLS)
    for block in sample.blocks:
        cells = sample.cells[block]
        candidates = np.flatnonzero(covers(allowed, grid.xy(cells)))[::CANDIDATE_EVERY]
        if not len(candidates):
            continue
        offered = np.append(candidates, len(cells) + np.arange(len(first)))
        knowledge = [
            _Knowledge(s, np.append(cells, grid.cell_at(first)), offered) for s in surfaces
        ]
        for known in knowledge:
            known.settle(len(first))
        weight = np.append(sample.weight[block], np.zeros(len(first)))
        blocks.append((grid.xy(cells[candidates]), weight, knowledge))
    return blocks


def farthest_first(spare: Floats, taken: Floats, count: int, least: float = 0) -> list[int]:
    """Pick up to `count` of the `spare` places, each the farthest from any other so far.

    Returns their indexes. A place within `least` of another is never picked.
    """
    picked: list[int] = []
    _, gap = nearest_station(taken, spare)
    while len(picked) < count and len(spare) and gap.max() > least:
        picked.append(int(gap.argmax()))
        gap = np.minimum(gap, np.linalg.norm(spare - spare[picked[-1]], axis=1))
    return picked


def widest_gaps(
    grid: Grid, shape: shapely.Geometry, taken: Floats, count: int, least: float = 0
) -> Floats:
    """Pick up to `count` places in a shape, as far as can be from those `taken` and each other."""
    spare = grid.xy(slice(None, None, len(grid) // SPREAD_CELLS + 1))
    spare = spare[covers(shape, spare)]
    return np.asarray(spare[farthest_first(spare, taken, count, least)])


def open_water(layout: Layout) -> shapely.Geometry:
    """Find the water that a boat can sample: clear of the shore and of exclusion zones."""
    room = tidy(layout.water.difference(layout.excluded))
    inner = room.buffer(-SHORE_CLEARANCE_M / layout.metres_per_unit)
    return room if inner.is_empty else inner


def proposal(layout: Layout, prefix: str, xy: Floats, **columns: object) -> gpd.GeoDataFrame:
    """Make a layer of proposed places, best first, each with its name, unit and position."""
    points, ranks = shapely.points(xy), np.arange(1, len(xy) + 1)
    zone = shapely.STRtree(list(layout.units.values())).nearest(points)
    degrees = transform(layout.crs, WGS84, xy[:, 0], xy[:, 1])
    table = pd.DataFrame(
        {
            "station": pd.Series([f"{prefix}-{rank:02}" for rank in ranks], dtype=str),
            "rank": ranks,
            "operable_unit": np.array(list(layout.units))[zone],
            "x": xy[:, 0],
            "y": xy[:, 1],
            "longitude": degrees[:, 0],
            "latitude": degrees[:, 1],
            **columns,
        }
    )
    return layout.layer(table, list(points))


def sample_again(site: MappedSite) -> gpd.GeoDataFrame:
    """List each undetermined station once, with what to ask for, by the area that rests on it."""
    rows = []
    for group in site.surfaces:
        waters = station_waters(site, group)
        for row, cause in doubts(site.stations, group).items():
            area = waters[row].area if row in waters.index else 0
            area_m2 = area * site.layout.metres_per_unit**2
            rows.append((row, group.title, ADVICE[cause], area_m2))
    table = pd.DataFrame(rows, columns=["row", "contaminants", "reason", "area_at_stake_m2"])

    def listed(texts: pd.Series) -> str:
        return "; ".join(texts.unique())

    table = table.groupby("row").agg(
        {"contaminants": listed, "reason": listed, "area_at_stake_m2": "max"}
    )
    table = site.stations[["station", "operable_unit", "x", "y"]].join(table, how="inner")
    table = table.sort_values("area_at_stake_m2", ascending=False, kind="stable")
    table.insert(1, "rank", range(1, len(table) + 1))
    return site.layout.points(table, site.stations)


def new_stations(
    layout: Layout, surfaces: dict[Group, Surface], count: int, undetermined: pd.DataFrame
) -> gpd.GeoDataFrame:
    """Propose `count` stations for the groups that drive the remedy, or for all if none does.

    Up to a third go back to the first of the `undetermined` stations.
    """
    driving = [surface for group, surface in surfaces.items() if group.in_remedy]
    driving = driving or list(surfaces.values())
    again = undetermined[undetermined["area_at_stake_m2"] > 0].head(count // 3)
    xy, removed, reasons = _places(layout, driving, open_water(layout), count - len(again))
    xy = np.vstack([again[["x", "y"]].to_numpy(float), xy])
    removed_m2 = np.append(np.full(len(again), np.nan), removed * layout.metres_per_unit**2)
    reasons = [f"{name} is undetermined" for name in again["station"]] + reasons
    return proposal(layout, "NEW", xy, error_removed_m2=removed_m2, reason=reasons)


def _places(
    layout: Layout, surfaces: list[Surface], allowed: shapely.Geometry, count: int
) -> tuple[Floats, Floats, list[str]]:
    """Step-outs from open edges first, then water that is not characterised, then the doubt.

    The first two may each take a third of the stations.
    """
    grid, taken = surfaces[0].grid, np.vstack([surface.points.xy for surface in surfaces])
    a_third = math.ceil(count / 3)
    reach = min(surface.support.reach for surface in surfaces if surface.support)
    edges = [open_edge(s, footprint(s, layout.water, 1, 0.5), layout) for s in surfaces]
    beyond = shapely.union_all(edges).buffer(reach / 4).intersection(allowed)
    step_outs = widest_gaps(grid, beyond, taken, a_third, reach / 3)
    unknown = merged(unsupported(s, layout.water) for s in surfaces).intersection(allowed)
    sparsest = max(surfaces, key=lambda surface: unsupported(surface, layout.water).area)
    sampled = np.vstack([sparsest.points.xy, step_outs])
    outposts = widest_gaps(grid, unknown, sampled, min(count - len(step_outs), a_third), reach)
    first = np.vstack([step_outs, outposts])
    xy, removed = propose(surfaces, allowed, count - len(first), first)
    reasons = ["footprint not closed"] * len(step_outs) + ["not characterised"] * len(outposts)
    reasons += np.where(np.isnan(removed), "widest gap", "doubt about the 1.0 line").tolist()
    return np.vstack([first, xy]), np.append(np.full(len(first), np.nan), removed), reasons
