"""Where to sample next: new stations that most reduce the misclassified area, and pore water."""

from functools import reduce

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import special
from scipy.spatial import KDTree

from sitemap.chemistry.groups import Group
from sitemap.chemistry.pore_water import MEASURED
from sitemap.chemistry.scores import Scores
from sitemap.chemistry.settings import Chemistry
from sitemap.chemistry.site_koc import log10_error
from sitemap.common import Floats, Ints
from sitemap.geometry.grid import Grid
from sitemap.geometry.layout import Layout
from sitemap.geometry.shapes import covers, merged, thiessen, tidy
from sitemap.intake.crs import WGS84, transform
from sitemap.remedy.areas import open_edge, unsupported
from sitemap.remedy.footprints import footprint
from sitemap.surfaces.simulation import doubt, sample_cells
from sitemap.surfaces.surface import Surface

BLOCK_CELLS = 1200
CANDIDATE_EVERY = 3
SPREAD_CELLS = 20_000
GENERIC_OVERSTATEMENT_DECADES = 2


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
        covariance, real_nugget = surface.estimator.errors(places)
        tiny = 1e-9 * covariance.diagonal().max() + 1e-30
        level = surface.transform.forward(surface.cell_levels[cells])
        self._mean = (surface.centre[cells] - level)[:, None].astype(float)
        self._variance = (covariance.diagonal() + real_nugget + tiny)[:, None]
        self._learned = np.zeros_like(self._variance)
        self._covariance, self._candidates = covariance[:, candidates], candidates
        self._noise = surface.estimator.sample_noise(places[candidates]) + tiny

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
        (xy, weight, knowledge), own = blocks[best], np.asarray(gains[best])
        chosen = int(own.argmax())
        places.append(xy[chosen])
        removed.append(own[chosen] * grid.cell**2)
        for known in knowledge:
            known.sample(chosen)
        taken = np.isinf(own) | (np.arange(len(xy)) == chosen)
        gains[best] = np.where(taken, -np.inf, sum(k.gains(weight) for k in knowledge))
    taken = np.vstack([*(surface.points.xy for surface in surfaces), first, *places])
    spread = widest_gaps(places_in(grid, allowed), taken, count - len(places))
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
    sample = sample_cells(grid, importance, len(surfaces[0].points), BLOCK_CELLS)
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


def places_in(grid: Grid, shape: shapely.Geometry) -> Floats:
    """Up to some thousands of cells' centres within a shape."""
    spare = grid.xy(slice(None, None, len(grid) // SPREAD_CELLS + 1))
    return np.asarray(spare[covers(shape, spare)])


def widest_gaps(spare: Floats, taken: Floats, count: int, least: float = 0) -> Floats:
    """Up to `count` of the `spare` places, each the farthest from any other, if beyond `least`."""
    places: list[Floats] = []
    gap = KDTree(taken).query(spare)[0]
    while len(places) < count and len(spare) and gap.max() > least:
        places.append(spare[gap.argmax()])
        gap = np.minimum(gap, np.linalg.norm(spare - places[-1], axis=1))
    return np.array(places).reshape(-1, 2)


def chance_of_change(tu: Floats, log10_error: Floats) -> Floats:
    """That measured pore water would put a modelled station on the other side of 1.0.

    `log10_error` is that of the site's Koc. Where it is NaN the model is generic, and is taken to
    overstate by anything from nothing to a hundredfold, evenly in logs.
    """
    level = np.log10(np.maximum(tu, 1e-12))
    generic = np.where(level > 0, np.clip(1 - level / GENERIC_OVERSTATEMENT_DECADES, 0, 1), 0)
    return np.where(
        np.isnan(log10_error), generic, special.ndtr(-np.abs(level) / np.maximum(log10_error, 1e-6))
    )


SHORE_CLEARANCE_M = 2


def new_stations(layout: Layout, surfaces: dict[Group, Surface], count: int) -> gpd.GeoDataFrame:
    room = tidy(layout.water.difference(layout.excluded))
    inner = room.buffer(-SHORE_CLEARANCE_M / layout.metres_per_unit)
    driving = [surface for group, surface in surfaces.items() if group.in_remedy] or list(
        surfaces.values()
    )
    xy, removed, reasons = _places(layout, driving, room if inner.is_empty else inner, count)
    points = shapely.points(xy)
    degrees = transform(layout.crs, WGS84, xy[:, 0], xy[:, 1])
    table = pd.DataFrame(
        {
            "station": [f"NEW-{rank:02}" for rank in range(1, len(xy) + 1)],
            "rank": np.arange(1, len(xy) + 1),
            "operable_unit": np.array(list(layout.units))[
                shapely.STRtree(list(layout.units.values())).nearest(points)
            ],
            "x": xy[:, 0],
            "y": xy[:, 1],
            "longitude": degrees[:, 0],
            "latitude": degrees[:, 1],
            "error_removed_m2": removed * layout.metres_per_unit**2,
            "reason": reasons,
        }
    )
    return layout.layer(table, list(points))


def _places(
    layout: Layout, surfaces: list[Surface], allowed: shapely.Geometry, count: int
) -> tuple[Floats, Floats, list[str]]:
    """Step-outs from open edges first, then water that is not characterised, then the doubt.

    The first two may each take a third of the stations.
    """
    grid, taken = surfaces[0].grid, np.vstack([surface.points.xy for surface in surfaces])
    reach = min(surface.support.reach for surface in surfaces if surface.support)
    edges = [open_edge(s, footprint(s, layout.water, 1, 0.5), layout) for s in surfaces]
    beyond = shapely.union_all(edges).buffer(reach / 4).intersection(allowed)
    step_outs = widest_gaps(places_in(grid, beyond), taken, -(-count // 3), reach / 3)
    unknown = merged(unsupported(s, layout.water) for s in surfaces).intersection(allowed)
    share = min(count - len(step_outs), -(-count // 3))
    sampled = [np.vstack([surface.points.xy, step_outs]) for surface in surfaces]
    sparsest = max(
        zip(surfaces, sampled, strict=True), key=lambda own: unsupported(own[0], layout.water).area
    )[1]
    outposts = widest_gaps(places_in(grid, unknown), sparsest, share, reach)
    first = np.vstack([step_outs, outposts])
    xy, removed = propose(surfaces, allowed, count - len(first), first)
    reasons = ["footprint not closed"] * len(step_outs) + ["not characterised"] * len(outposts)
    reasons += np.where(np.isnan(removed), "widest gap", "doubt about the 1.0 line").tolist()
    return np.vstack([first, xy]), np.append(np.full(len(first), np.nan), removed), reasons


def passive_sampling(layout: Layout, scores: Scores) -> gpd.GeoDataFrame:
    """Modelled stations, by the area whose verdict measured pore water is expected to change."""
    stations, pairs = scores.stations, scores.tables.get("site_koc_validation")
    parts = []
    for group in (group for group in scores.groups if group.columns.esbtu in stations):
        name, columns = group.name, group.columns
        own = stations[(layout.zone >= 0) & stations[columns.tu].notna()]
        if own.empty:
            continue
        distinct, which = np.unique(layout.anchors[own.index], axis=0, return_inverse=True)
        area = shapely.area(shapely.intersection(thiessen(distinct, layout.water), layout.water))[
            which
        ]
        error = np.nan
        if pairs is not None:
            error = log10_error(pairs[pairs["contaminant"] == name], "site_koc")
        route, tu = own[columns.route], own[columns.tu]
        chance = chance_of_change(tu.to_numpy(), np.where(route == "site-koc", error, np.nan))
        table = own[["station", "operable_unit"]].assign(
            contaminant=name,
            tu=tu,
            route=route,
            tier=own[columns.tier],
            chance_of_change=chance,
            area_at_stake_m2=chance * area * layout.metres_per_unit**2,
        )
        unsettled = route.isin(MEASURED) & (own[columns.tier] == "needs passive sampling")
        parts.append(table[unsettled | (~route.isin(MEASURED) & (chance > 0.001))])
    table = pd.concat(parts) if parts else pd.DataFrame({"station": [], "area_at_stake_m2": []})
    table = table.sort_values("area_at_stake_m2", ascending=False, kind="stable").drop_duplicates(
        "station"
    )
    table.insert(1, "rank", np.arange(1, len(table) + 1))
    return layout.points(table, stations)


LEAST_PAIRS = 3
MOST_SAMPLES = 10_000
OTHER_SITES_SD = 0.30  # of log Koc: the largest in EPA 2017 Table 4-2


def samples_needed(sd: float, factor: float, confidence: float) -> int:
    """The fewest samples whose mean log Koc has a Student's t interval within log10(factor).

    >>> samples_needed(0.30, factor=2, confidence=0.95)
    7
    """
    counts = np.arange(LEAST_PAIRS, MOST_SAMPLES + 1)
    margin = special.stdtrit(counts - 1, (1 + confidence) / 2) * sd / np.sqrt(counts)
    return int(counts[margin <= np.log10(factor)].min(initial=MOST_SAMPLES))


def pore_water_samples(scores: Scores, settings: Chemistry) -> pd.DataFrame:
    """A row per group of organics and operable unit.

    A unit needs no samples if none of its stations exceeds by generic partitioning (§4.4.1 step 4).
    """
    none = pd.DataFrame(columns=["contaminant", "operable_unit", "station", "compound", "log_koc"])
    pairs = scores.tables.get("koc_pairs", none)
    rows = [
        _of_unit(group, str(unit), stations, pairs[pairs["contaminant"] == group.name], settings)
        for group in scores.groups
        if group.columns.esbtu in scores.stations
        for unit, stations in scores.stations.groupby("operable_unit", sort=False)
        if unit
    ]
    return pd.DataFrame(rows)


def _of_unit(
    group: Group, unit: str, stations: pd.DataFrame, pairs: pd.DataFrame, settings: Chemistry
) -> dict[str, object]:
    own = pairs[pairs["operable_unit"] == unit]
    spreads = {"this unit": _pooled_sd(own), "whole site": _pooled_sd(pairs)}
    source = next((name for name, sd in spreads.items() if not np.isnan(sd)), "EPA 2017 Table 4-2")
    sd = spreads.get(source, OTHER_SITES_SD)
    above = int((stations[[group.columns.esbtu, group.columns.tu]].max(axis=1) > 1).sum())
    needed = samples_needed(sd, settings.koc_within_factor, settings.koc_confidence) if above else 0
    paired = own["station"].nunique()
    return {
        "operable_unit": unit,
        "contaminant": group.name,
        "stations_above_benchmark": above,
        "pairs": paired,
        "log_koc_sd": sd,
        "sd_source": source,
        "koc_within_factor": settings.koc_within_factor,
        "koc_confidence": settings.koc_confidence,
        "samples_needed": needed,
        "more_samples": max(needed - paired, 0),
    }


def _pooled_sd(pairs: pd.DataFrame) -> float:
    """The standard deviation of log Koc within a compound, pooled over those with enough pairs."""
    spread = pairs.astype({"log_koc": float}).groupby("compound")["log_koc"].agg(["var", "count"])
    spread = spread[spread["count"] >= LEAST_PAIRS]
    if spread.empty:
        return np.nan
    return float(np.sqrt(np.average(spread["var"], weights=spread["count"] - 1)))
