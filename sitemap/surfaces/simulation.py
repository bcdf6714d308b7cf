"""Conditional simulation of areas and averages, on a weighted sample of the grid's cells.

Simulation takes the field as normal on the kriged scale, which a sharp-edged deposit is not. Where
that matters, the model's totals part from those of Thiessen polygons, and the ranges widen with it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.linalg import blas, cholesky

from sitemap.common import Bools, Floats, Ints
from sitemap.geometry.grid import Grid, label_sums
from sitemap.geometry.points import partition, z_order
from sitemap.parallel import Workers, in_pieces
from sitemap.surfaces.kriging import ONE_SYSTEM_STATIONS
from sitemap.surfaces.model import Estimator, Places
from sitemap.surfaces.observations import LOG
from sitemap.surfaces.selection import WHOLE_VARIOGRAM
from sitemap.surfaces.surface import Surface

# Each run moves by a normal share of the gap. These figures were set on synthetic sites.
MEAN_SHARE, SHARE_SD = 0.3, 0.65
FEW_PAIRS, WIDEST = 7, 1.5
SHARP_WIDENING = 0.4
# The share of the variance in logs that lies between low and high values, at the best split. It is
# 0.64 for log-normal values, and 1 for two values alone.
ONE_POPULATION, TWO_POPULATIONS = 0.70, 0.85


def sharpness(surface: Surface) -> float:
    """From 0 for stations of one population to 1 for two, as in and outside a sharp-edged deposit.

    Kriging then draws a slope where there is a step, and the nearest station is the better guide.
    """
    if not _judged_by_stations(surface):
        return 0.0
    points = surface.points.censored_below(surface.fitted.floor)
    values = np.sort(LOG.forward(points.for_scale(LOG)))
    if values[0] == values[-1]:
        return 0.0
    below = np.arange(1, len(values))
    between = np.cumsum(values - values.mean())[:-1] ** 2 / (below * below[::-1])
    return float(np.interp(between.max() / values.var(), [ONE_POPULATION, TWO_POPULATIONS], [0, 1]))


def widening(surface: Surface) -> float:
    """The pore-water offset's variogram rests on few pairs, so its errors are understated."""
    offset = surface.estimator.offset
    return 1.0 if offset is None else min(1 + FEW_PAIRS / offset.pairs, WIDEST)


def by_nearest_station(surface: Surface, chance: Floats, cells: slice) -> tuple[Floats, Floats]:
    """The chance and mean of some cells, each held within the limits of the nearest station."""
    chance, mean = chance[cells], surface.expected()[cells]
    if surface.support is None or not _judged_by_stations(surface):
        return chance, mean
    points, levels = surface.points, surface.cell_levels[cells]
    nearest, counted = surface.support.nearest[cells].astype(int), surface.counted_zone[cells] >= 0
    low, high = (limit.astype(np.float32)[nearest] / levels for limit in (points.low, points.high))
    mean = np.minimum(np.clip(mean, low, high), surface.ceiling / levels)
    return np.clip(chance, low > 1, high > 1) * counted, mean


def left_out_ratio(surface: Surface) -> float:
    """With a covariate: the stations' area-weighted mean, over what was expected of them unseen.

    A covariate knows more than the nearest station, so its mean is scaled by this instead.
    """
    estimator, points, support = surface.estimator, surface.points, surface.support
    if support is None or estimator.offset is not None or not estimator.parts[-1].drift.used:
        return 1.0
    area = np.bincount(support.nearest[surface.counted_zone >= 0].astype(int), None, len(points))
    area[[spot.station for spot in surface.hot_spots]] = 0
    centre, variance = surface.fitted.left_out
    expected = surface.transform.mean(centre, np.sqrt(np.maximum(variance, 0)), surface.ceiling)
    total = area @ expected
    return float(area @ np.clip(expected, points.low, points.high) / total) if total > 0 else 1.0


def _judged_by_stations(surface: Surface) -> bool:
    """Not if the model has evidence that the stations' scores lack, or was given whole."""
    estimator = surface.estimator
    richer = estimator.offset is not None or estimator.parts[-1].drift.used
    return not (richer or given_whole(surface))


def given_whole(surface: Surface) -> bool:
    """A variogram that the user gives in full is taken at its word."""
    return set(surface.recipe.fixed) >= WHOLE_VARIOGRAM


ALL_BUT_CERTAIN = 0.99


@dataclass(frozen=True)
class Totals:
    """Numbers of exceeding cells, by surface (and last their union) and zone, as columns.

    They are those `expected` by the model, by the `nearest` stations, and the `likeliest` between
    the two; and the `least` and `most` that can be. `means` has for each surface the sums of the
    model's mean and of the nearest stations', outside hot spots, and the number of counted cells.
    """

    expected: Floats
    nearest: Floats
    likeliest: Floats
    least: Floats
    most: Floats
    means: Floats


def union(chances: list[Floats], combined: list[int]) -> Floats:
    clear = np.ones_like(chances[0])
    for index in combined:
        clear *= 1 - chances[index]
    return 1 - clear


def grid_totals(
    surfaces: list[Surface], combined: list[int], chances: list[Floats], smooth: list[Bools]
) -> Totals:
    grid, zones = surfaces[0].grid, len(surfaces[0].units)
    shares = [MEAN_SHARE + (1 - MEAN_SHARE) * sharpness(s) for s in surfaces]

    def of_piece(cells: slice) -> tuple[Floats, Floats]:
        zone = grid.zone[cells].astype(int) + 1

        def by_zone(rows: list[list[Floats]]) -> Floats:
            return np.array(
                [[np.bincount(zone, one, zones + 1)[1:] for one in row] for row in rows]
            )

        model: list[Floats] = [chance[cells] for chance in chances]
        nearest: list[Floats] = []
        likeliest: list[Floats] = []
        means = []
        for surface, chance, own, share in zip(surfaces, chances, smooth, shares, strict=True):
            plain, mean = by_nearest_station(surface, chance, cells)
            nearest.append(plain)
            likeliest.append(chance[cells] + share * (plain - chance[cells]))
            counted = (surface.counted_zone[cells] >= 0).astype(float)
            means.append([surface.expected()[cells] * own[cells], mean * own[cells], counted])
        views = [[*view, union(view, combined)] for view in (model, nearest, likeliest)]
        bounds = [[1.0 * (one > limit) for one in views[0]] for limit in (ALL_BUT_CERTAIN, 0)]
        return by_zone(views + bounds), by_zone(means)

    pieces = zip(*in_pieces(of_piece, len(grid)), strict=True)
    areas, means = (np.sum(own, axis=0)[..., None] for own in pieces)
    expected, nearest, likeliest, least, most = areas
    return Totals(expected, nearest, likeliest, least, most, means)


BLOCK_CELLS = 1000
CELLS_PER_STATION = 3
LEAST_CELLS_PER_ZONE = 40
CERTAIN = 1e-4
WIDEST_GAP = 3  # between the average and that of the nearest stations, as a factor
UNSEEN_PEAK = 10  # times the highest station: the most that the range of an average allows for
MOST_UNSEEN = 0.3  # what such peaks may be expected to add, as a share of the average


@dataclass(frozen=True)
class Sample:
    """Cells that each stand for `weight` cells, in compact `blocks` taken as independent."""

    cells: Ints
    weight: Floats
    blocks: list[Ints]


@dataclass(frozen=True)
class Runs:
    """By surface, zone and run: the number of cells that exceed, and the average ratio.

    `exceeding` has one more layer than there are surfaces, for the union of some of them.
    """

    exceeding: Floats
    averages: Floats


@dataclass(frozen=True)
class _Cells:
    """One surface at the cells of one block. `smooth` ones count, and are in no hot spot."""

    places: Places
    centre: Floats
    spread: Floats
    level: Floats
    counted: Floats
    smooth: Floats
    ceiling: float


def doubt(chance: Floats) -> Floats:
    """How much a cell's verdict can vary."""
    variance = chance * (1 - chance)
    return np.asarray(np.sqrt(variance) * (variance > CERTAIN))


def sample_cells(grid: Grid, importance: Floats, stations: int, block: int = BLOCK_CELLS) -> Sample:
    """An even sample of the water, denser in proportion to `importance`."""
    importance = importance * (grid.zone >= 0)
    wanted = max(block, CELLS_PER_STATION * stations * (stations > ONE_SYSTEM_STATIONS))
    everywhere = importance.sum(dtype=float)
    cells, weights = [np.zeros(0, dtype=int)], [np.zeros(0)]
    zones = np.flatnonzero(label_sums(grid.zone + 1, importance, grid.zone.max() + 2)[1:])
    least = min(LEAST_CELLS_PER_ZONE, block // (4 * max(len(zones), 1)) + 1)
    for zone in zones:
        own = _in_z_order(grid, (grid.zone == zone) & (importance > 0))
        running = np.cumsum(importance[own], dtype=float)
        count = least + int((wanted - least * len(zones)) * running[-1] / everywhere)
        picked, times = np.unique(
            np.searchsorted(running, (np.arange(count) + 0.5) * running[-1] / count),
            return_counts=True,
        )
        cells.append(own[picked])
        weights.append(times * running[-1] / count / importance[own[picked]])
    chosen = np.concatenate(cells)
    blocks = partition(grid.xy(chosen), block) if len(chosen) else []
    return Sample(chosen, np.concatenate(weights), blocks)


def _in_z_order(grid: Grid, wanted: Bools) -> Ints:
    """A tile's side is a power of two, so its cells follow each other in this order."""
    tiles, ordered = list(grid.tiles.values()), []
    for tile in np.argsort(z_order(*np.array(list(grid.tiles)).T)):
        own = tiles[tile].start + np.flatnonzero(wanted[tiles[tile]]).astype(np.int32)
        ordered.append(own[np.argsort(z_order(grid.row[own], grid.column[own]))])
    return np.concatenate(ordered)


def simulate(
    surfaces: list[Surface], combined: list[int], count: int, seed: int, workers: Workers
) -> Runs:
    """The surfaces are simulated independently, over the water that counts for each.

    The sample gives each run's departure from what is expected, which is summed over the whole
    grid. The variogram is itself uncertain, so each run is shifted by what a plausible one expects.
    """
    grid, zones = surfaces[0].grid, len(surfaces[0].units)
    chances = [replace(s, indicator=None).chance_above() * (s.counted_zone >= 0) for s in surfaces]
    smooth = [_smooth(surface) for surface in surfaces]
    stations = max(len(surface.points) for surface in surfaces)
    sample = sample_cells(grid, _importance(surfaces, chances, smooth), stations)
    items = (
        (
            [_at(s, sample.cells[block], own) for s, own in zip(surfaces, smooth, strict=True)],
            sample.weight[block],
            (seed, index),
        )
        for index, block in enumerate(sample.blocks)
    )
    job = [surface.estimator for surface in surfaces], combined, zones, count
    departures, sums = (
        np.zeros((len(surfaces) + 1, zones, count)),
        np.zeros((len(surfaces), 3, zones, count)),
    )
    for departure, own_sums in workers.map(_simulate_block, job, items):
        departures += departure
        sums += own_sums
    random = np.random.default_rng(seed)
    totals = grid_totals(surfaces, combined, chances, smooth)
    _widen(departures, surfaces, combined)
    gap = (totals.nearest - totals.expected) * random.normal(0, SHARE_SD, count)
    # No run falls below what is all but certain to exceed, or takes in what cannot.
    areas = np.clip(totals.likeliest + departures + gap, totals.least, totals.most)
    areas[-1] = np.clip(
        areas[-1], areas[combined].max(axis=0, initial=0), areas[combined].sum(axis=0)
    )
    averages = zip(surfaces, sums, totals.means, strict=True)
    return Runs(areas, np.array([_averages(*own, random) for own in averages]))


def _widen(departures: Floats, surfaces: list[Surface], combined: list[int]) -> None:
    for index, surface in enumerate(surfaces):
        wider = widening(surface) - 1 + SHARP_WIDENING * sharpness(surface)
        departures[[index, *[-1] * (index in combined)]] += wider * departures[index]


def _smooth(surface: Surface) -> Bools:
    smooth = surface.counted_zone >= 0
    for spot in surface.hot_spots:
        smooth[spot.cells] = False
    return smooth


def _importance(surfaces: list[Surface], chances: list[Floats], smooth: list[Bools]) -> Floats:
    """Two thirds of the sample go by the doubt about the verdict, and one by the mean."""
    verdict, size = np.zeros((2, len(chances[0])), dtype=np.float32)
    for surface, chance, own in zip(surfaces, chances, smooth, strict=True):
        np.maximum(verdict, doubt(chance), out=verdict)
        weight = np.sqrt(np.abs(surface.expected())) * own
        size += weight / max(float(weight.sum()), 1e-30) / len(surfaces)
    return np.asarray(2 * verdict / max(float(verdict.sum()), 1e-30) + size)


def _at(surface: Surface, cells: Ints, smooth: Bools) -> _Cells:
    assert surface.spread is not None
    return _Cells(
        surface.places(cells),
        surface.centre[cells, None],
        surface.spread[cells, None],
        surface.transform.forward(surface.cell_levels[cells, None]),
        (surface.counted_zone[cells, None] >= 0).astype(np.float32),
        smooth[cells].astype(np.float32),
        surface.ceiling,
    )


def _averages(surface: Surface, sums: Floats, means: Floats, random: np.random.Generator) -> Floats:
    """Each run's average. A hot spot's radius is unknown: it is drawn evenly, around that mapped.

    `sums` are the sample's: simulated, expected, and expected with peaks above the highest station.
    A survey seldom finds the peak, so each run adds an exponential share of what those would add.
    """
    grid, (simulated, usual, peaked), counted = surface.grid, sums, surface.counted_zone >= 0
    zones, count = usual.shape
    total, other, counted_cells = means
    gap = np.clip(_ratio(other * left_out_ratio(surface), total), 1 / WIDEST_GAP, WIDEST_GAP)
    share = random.normal(MEAN_SHARE, SHARE_SD, count)
    factor = _ratio(simulated, usual) ** widening(surface) * gap**share
    if not given_whole(surface):
        factor += np.minimum(_ratio(peaked, usual) - 1, MOST_UNSEEN) * random.exponential(
            size=count
        )
    total = total * factor
    for spot in surface.hot_spots:
        cells = spot.cells[counted[spot.cells]]
        own = np.bincount(grid.zone[cells], surface.expected()[cells], zones)
        total += own[:, None] * 3 * random.random(count) ** 2
    values, levels = surface.points.values, surface.levels[:, None]
    with np.errstate(invalid="ignore"):
        average = total / counted_cells
    return np.asarray(np.clip(average, values.min() / levels, values.max() / levels))


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.asarray(np.divide(top, bottom, out=np.ones_like(bottom), where=bottom > 0))


def _simulate_block(
    job: tuple[list[Estimator], list[int], int, int],
    item: tuple[list[_Cells], Floats, tuple[int, int]],
) -> tuple[Floats, Floats]:
    """The departures of the areas; and of each average, the sums that `_averages` takes."""
    (estimators, combined, zones, count), (blocks, weight, seed) = job, item
    random = np.random.default_rng(seed)
    by_zone = ((blocks[0].places.zone == np.arange(zones)[:, None]) * weight).astype(np.float32)
    shares, sums = [], []
    for estimator, cells in zip(estimators, blocks, strict=True):
        # The simulated runs, the plausible variograms and the fitted one: each a mean and an sd.
        views = (
            _runs(estimator, cells, count, random),
            _plausible(estimator, cells),
            (cells.centre, cells.spread),
        )
        shares.append([_share(*view, cells) for view in views])
        runs, plausible, fitted = (
            (by_zone * cells.smooth) @ _mean(estimator, *view, cells) for view in views
        )
        scale = _cycled(plausible, count) / np.maximum(fitted, 1e-30)
        peaks = _mean(estimator, *views[-1], replace(cells, ceiling=UNSEEN_PEAK * cells.ceiling))
        sums.append(np.broadcast_arrays(runs * scale, fitted, (by_zone * cells.smooth) @ peaks))
    shares.append([union(list(view), combined) for view in zip(*shares, strict=True)])
    departures = [
        by_zone @ (runs - fitted) + _cycled(by_zone @ (plausible - fitted), count)
        for runs, plausible, fitted in shares
    ]
    return np.array(departures), np.array(sums)


def _runs(
    estimator: Estimator, cells: _Cells, count: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Fields in mirrored pairs, and the sd of the real nugget, which varies within a cell."""
    covariance, nugget = estimator.errors(cells.places)
    covariance.flat[:: len(nugget) + 1] += 1e-6 * covariance.diagonal().max() + 1e-30
    factor = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
    normal = random.standard_normal((-(-count // 2), len(nugget))).T
    errors = blas.dtrmm(1.0, factor, normal, lower=True).astype(np.float32)
    fields = cells.centre + np.hstack([errors, -errors])[:, :count]
    return fields, np.sqrt(nugget, dtype=np.float32)[:, None]


def _plausible(estimator: Estimator, cells: _Cells) -> tuple[Floats, Floats]:
    centre, spread = estimator.alternatives(cells.places).astype(np.float32)
    smooth = cells.smooth[:, None] > 0
    return np.where(smooth, centre, cells.centre), np.where(smooth, spread, cells.spread)


def _share(centre: Floats, spread: Floats, cells: _Cells) -> Floats:
    if not spread.any():
        return np.asarray((centre > cells.level) * cells.counted)
    return np.asarray(special.ndtr((centre - cells.level) / (spread + 1e-20)) * cells.counted)


def _mean(estimator: Estimator, centre: Floats, spread: Floats, cells: _Cells) -> Floats:
    if not spread.any():
        return np.asarray(np.minimum(estimator.transform.inverse(centre), cells.ceiling))
    return estimator.transform.mean(centre, spread, cells.ceiling)


def _cycled(by_variogram: Floats, count: int) -> Floats:
    return by_variogram[:, np.arange(count) % by_variogram.shape[1]]
