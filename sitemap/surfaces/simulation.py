"""Conditional simulation of the surfaces, on a weighted sample of the grid's cells.

Each run is one way that the sediment could be, given the stations and the model. A range or a
probability is taken from the runs, whose cells are weighted and averages scaled to match the grid.

Contaminants often go together: where one is higher than its map says, so is the next. So the random
numbers of different models are correlated as their misses are at the stations, which is an
intrinsic model of coregionalisation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from sitemap.common import Bools, Floats, Ints
from sitemap.geometry.grid import Grid, label_sums
from sitemap.geometry.points import partition, z_order
from sitemap.parallel import Workers
from sitemap.surfaces.model import Model, Places
from sitemap.surfaces.surface import Surface

BLOCK_CELLS = 600
CELLS_PER_STATION, MANY_STATIONS = 3, 400
LEAST_CELLS_PER_ZONE = 40
CERTAIN = 1e-4
DRAWN_CELLS = 1_000_000
RIDGE, MOST_REWEIGHTING = 0.01, 3


@dataclass(frozen=True)
class Sample:
    """Cells that each stand for `weight` cells, in compact `blocks` taken as independent."""

    cells: Ints
    weight: Floats
    blocks: list[Ints]


@dataclass(frozen=True)
class Simulation:
    """Simulated fields at some `cells` of the grid, each of which stands for `weight` cells.

    For each surface, `ratios` has the value over the cell's level, as cells × runs, and `counted`
    says which cells lie in water that counts for it. `zone` is each cell's operable unit.
    """

    cells: Ints
    weight: Floats
    zone: Ints
    units: int
    ratios: list[Floats]
    counted: list[Bools]

    def exceeding(self, surfaces: Sequence[int], kept: Bools | None = None) -> Floats:
        """The number of grid cells in which any of those surfaces exceeds, as units × runs.

        With `kept`, only those of the sampled cells count.
        """
        above = np.zeros(self.ratios[0].shape, dtype=bool)
        for index in surfaces:
            above |= (self.ratios[index] > 1) & self.counted[index][:, None]
        return np.asarray(self._weights(kept) @ above)

    def average(
        self, surface: int, treated: Bools | None = None, replacement: Floats | None = None
    ) -> Floats:
        """A surface's average ratio over the water that counts, as units × runs.

        The sampled cells that are `treated` take their unit's `replacement` ratio.
        """
        ratios, weights = self.ratios[surface], self._weights(self.counted[surface])
        if treated is not None and replacement is not None:
            ratios = np.where(treated[:, None], replacement[self.zone, None], ratios)
        with np.errstate(invalid="ignore"):
            return np.asarray(weights @ ratios / weights.sum(axis=1, keepdims=True))

    def _weights(self, kept: Bools | None) -> Floats:
        """Each cell's weight in each unit, as units × cells."""
        weight = self.weight if kept is None else self.weight * kept
        return np.where(self.zone == np.arange(self.units)[:, None], weight, 0).astype(np.float32)


@dataclass(frozen=True)
class _Draws:
    """One model's random numbers. They mix those of each earlier model, and lastly its own."""

    runs: int
    seed: int
    mixing: Floats

    def normal(self, block: int, cells: int) -> Floats:
        """Standard normal numbers for a block, as cells × runs."""
        mixed = np.zeros((cells, self.runs), dtype=np.float32)
        for model, weight in enumerate(self.mixing.tolist()):
            random = np.random.default_rng((self.seed, model, block))
            mixed += weight * random.standard_normal(mixed.shape, dtype=np.float32)
        return mixed

    def unshared(self, block: int) -> np.random.Generator:
        """A generator that no other model draws from. Block 0 is that of the hot spots."""
        return np.random.default_rng((self.seed, len(self.mixing) - 1, block, 1))


def simulate(surfaces: list[Surface], count: int, seed: int, workers: Workers) -> Simulation:
    """Simulate kriged surfaces `count` times."""
    grid, models = surfaces[0].grid, {id(surface.model): surface for surface in surfaces}
    stations = max(len(surface.points) for surface in surfaces)
    stratum = _hot_strata(grid, list(models.values()))
    importance = _importance(surfaces) * (stratum < 0)
    sample = _calibrated(sample_cells(grid, importance, stations), surfaces, stratum < 0)
    sample, entry = _with_strata(grid, sample, stratum)
    mixing = _mixing([surface.model for surface in models.values()])
    values = {
        key: _values(
            surface, sample, entry, _Draws(count, seed, mixing[number, : number + 1]), workers
        )
        for number, (key, surface) in enumerate(models.items())
    }
    return Simulation(
        sample.cells,
        sample.weight,
        grid.zone[sample.cells],
        len(surfaces[0].units),
        [values[id(s.model)] / s.cell_levels[sample.cells, None] for s in surfaces],
        [surface.counted_zone[sample.cells] >= 0 for surface in surfaces],
    )


def _mixing(models: list[Model]) -> Floats:
    """The Cholesky factor of the correlation between the models' misses, station by station.

    A station that one of two models lacks adds nothing, so those that share few count as apart.
    """
    by_station = [pd.Series(model.misses(), model.validated.rows) for model in models]
    misses = pd.concat(by_station, axis=1).fillna(0).to_numpy()
    products = misses.T @ misses + 1e-6 * np.eye(len(models))
    sizes = np.sqrt(products.diagonal())
    return np.linalg.cholesky(products / np.outer(sizes, sizes))


def chance_of_any(models: list[Model], chances: list[Floats]) -> Floats:
    """Each cell's chance that any of the models exceeds, given the chance of each.

    The likeliest model's chance is exact. What the others add to it comes from a few random draws
    in each cell, and so it is meant for sums over many cells.
    """
    if len(models) == 1:
        return chances[0]
    cells, mixing = len(chances[0]), _mixing(models).astype(np.float32)
    draws, random = math.ceil(DRAWN_CELLS / cells), np.random.default_rng(0)
    pieces = []
    for start in range(0, cells, DRAWN_CELLS):
        of_each = np.array([chance[start : start + DRAWN_CELLS] for chance in chances])
        limits, likeliest = special.ndtri(of_each), of_each.argmax(axis=0, keepdims=True)
        only_others = np.zeros(of_each.shape[1], dtype=np.float32)
        for _ in range(draws):
            exceeds = mixing @ random.standard_normal(limits.shape, dtype=np.float32) < limits
            only_others += exceeds.any(axis=0) & ~np.take_along_axis(exceeds, likeliest, 0)[0]
        pieces.append(of_each.max(axis=0) + only_others / draws)
    return np.concatenate(pieces)


def doubt(chance: Floats) -> Floats:
    """How much a cell's verdict can vary."""
    variance = chance * (1 - chance)
    return np.asarray(np.sqrt(variance) * (variance > CERTAIN))


def _importance(surfaces: list[Surface]) -> Floats:
    """Half of the sample goes by the doubt about the verdict, and half by the size of the mean."""
    verdict, size = np.zeros((2, len(surfaces[0].grid)), dtype=np.float32)
    for surface in surfaces:
        counted = surface.counted_zone >= 0
        chance = replace(surface, indicator=None).chance_above()
        np.maximum(verdict, doubt(chance) * counted, out=verdict)
        weight = (np.sqrt(np.abs(surface.expected())) + 1e-20) * counted
        size += weight / max(float(weight.sum()), 1e-30) / len(surfaces)
    return np.asarray(verdict / max(float(verdict.sum()), 1e-30) + size)


def sample_cells(grid: Grid, importance: Floats, stations: int, block: int = BLOCK_CELLS) -> Sample:
    """An even sample of the water, denser in proportion to `importance`."""
    importance = importance * (grid.zone >= 0)
    wanted = max(block, CELLS_PER_STATION * stations) if stations > MANY_STATIONS else block
    everywhere = importance.sum(dtype=float)
    cells, weights = [np.zeros(0, dtype=int)], [np.zeros(0)]
    zones = np.flatnonzero(label_sums(grid.zone + 1, importance, grid.zone.max() + 2)[1:])
    least = min(LEAST_CELLS_PER_ZONE, block // (4 * max(len(zones), 1)) + 1)
    for zone in zones:
        offered = _in_z_order(grid, (grid.zone == zone) & (importance > 0))
        running = np.cumsum(importance[offered], dtype=float)
        count = least + int((wanted - least * len(zones)) * running[-1] / everywhere)
        step = running[-1] / count
        picked, times = np.unique(
            np.searchsorted(running, (np.arange(count) + 0.5) * step), return_counts=True
        )
        weight = times * step / importance[offered[picked]]
        cells.append(offered[picked])
        weights.append(weight * len(offered) / weight.sum())
    chosen = np.concatenate(cells)
    blocks = partition(grid.xy(chosen), block) if len(chosen) else []
    return Sample(chosen, np.concatenate(weights), blocks)


def _in_z_order(grid: Grid, wanted: Bools) -> Ints:
    """The wanted cells, with neighbours mostly together. A tile's side is a power of two."""
    tiles, ordered = list(grid.tiles.values()), []
    for tile in np.argsort(z_order(*np.array(list(grid.tiles)).T)):
        cells = tiles[tile].start + np.flatnonzero(wanted[tiles[tile]]).astype(np.int32)
        ordered.append(cells[np.argsort(z_order(grid.row[cells], grid.column[cells]))])
    return np.concatenate(ordered)


def _calibrated(sample: Sample, surfaces: list[Surface], offered: Bools) -> Sample:
    """The sample reweighted so that its expected areas and averages are those of the whole grid.

    A few hundred cells would otherwise miss them by a fair part of their range. This is the
    regression estimator of survey sampling, with a little ridge for surfaces that are alike.
    """
    zone, size = np.where(offered, surfaces[0].grid.zone, -1) + 1, len(surfaces[0].units) + 1
    sampled, totals = [], []
    for surface in surfaces:
        for expected in (replace(surface, indicator=None).chance_above(), surface.expected()):
            counted = expected * (surface.counted_zone >= 0)
            sampled.append(counted[sample.cells])
            totals.append(label_sums(zone, counted, size))
    features, weight = np.array(sampled, dtype=float).T, sample.weight.copy()
    for unit in np.unique(zone[sample.cells]):
        inside = zone[sample.cells] == unit
        cells = weight[inside].sum()
        shares = weight[inside] / cells
        means = shares @ features[inside]
        centred = features[inside] - means
        sd = np.sqrt(shares @ centred**2) + 1e-6 * np.abs(means) + 1e-30
        standard, miss = centred / sd, (np.array(totals)[:, unit] / cells - means) / sd
        correlation = standard.T @ (shares[:, None] * standard) + RIDGE * np.eye(len(sd))
        # A miss of over one sd is of something that the sample hardly saw, and cannot mend.
        factor = 1 + standard @ np.linalg.solve(correlation, np.where(abs(miss) < 1, miss, 0))
        shares *= np.clip(factor, 1 / MOST_REWEIGHTING, MOST_REWEIGHTING)
        weight[inside] = cells * shares / shares.sum()
    return replace(sample, weight=weight)


def _hot_strata(grid: Grid, surfaces: list[Surface]) -> Ints:
    """For each cell, a number that those of one hot spot and one unit share; or −1 outside them."""
    stratum, units = np.full(len(grid), -1, dtype=np.int32), len(surfaces[0].units)
    spots = [spot for surface in surfaces for spot in surface.hot_spots]
    for number, spot in enumerate(sorted(spots, key=lambda spot: -len(spot.cells))):
        wet = spot.cells[grid.zone[spot.cells] >= 0]
        stratum[wet] = number * units + grid.zone[wet]
    return stratum


def _with_strata(grid: Grid, sample: Sample, stratum: Ints) -> tuple[Sample, Ints]:
    """The sample with a cell for each stratum, so that no hot spot is missed or counted twice.

    It also gives, for each cell of the grid, the entry of the sample that its stratum has.
    """
    hot = np.flatnonzero(stratum >= 0)
    _, which, sizes = np.unique(stratum[hot], return_inverse=True, return_counts=True)
    middles = hot[np.argsort(which, kind="stable")[np.cumsum(sizes) - (sizes + 1) // 2]]
    entry = np.full(len(grid), -1, dtype=np.int32)
    entry[hot] = len(sample.cells) + which
    cells = np.append(sample.cells, middles)
    blocks = partition(grid.xy(cells), BLOCK_CELLS + len(middles))
    return Sample(cells, np.append(sample.weight, sizes), blocks), entry


def matched(runs: Floats, of_grid: Floats) -> Floats:
    """Scale each row of simulated averages so that its mean is the map's average, `of_grid`.

    A few hundred cells follow a remedy's edge only roughly, and a few drawn variograms are not
    centred on the fitted one. So the map gives the average, and the runs the spread about it.
    """
    of_runs = runs.mean(axis=1)
    factor = np.divide(of_grid, of_runs, out=np.ones(len(runs)), where=of_runs > 0)
    return np.asarray(runs * factor[:, None])


def _values(
    surface: Surface, sample: Sample, entry: Ints, draws: _Draws, workers: Workers
) -> Floats:
    """One surface's runs in its own unit, as cells × runs."""
    values = np.empty((len(sample.cells), draws.runs), dtype=np.float32)
    items = (
        (surface.places(sample.cells[block]), number)
        for number, block in enumerate(sample.blocks, 1)
    )
    answers = workers.map(_simulate_block, (surface.model, draws), items)
    for block, of_block in zip(sample.blocks, answers, strict=True):
        values[block] = np.minimum(of_block, surface.ceiling)
    # One station cannot tell a hot spot's size, so each run takes an exponential multiple of it.
    random = draws.unshared(0)
    for spot in surface.hot_spots:
        entries, cells = np.unique(entry[spot.cells][entry[spot.cells] >= 0], return_counts=True)
        share = surface.held_share(spot) * cells / sample.weight[entries]
        excess = np.maximum(spot.value - values[entries], 0)
        values[entries] += share[:, None] * excess * random.exponential(size=draws.runs)
    return values


def _simulate_block(job: tuple[Model, _Draws], item: tuple[Places, int]) -> Floats:
    (model, draws), (places, block) = job, item
    scaled = model.simulate(places, draws.normal(block, len(places)), draws.unshared(block))
    return model.transform.inverse(scaled)
