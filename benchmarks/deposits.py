"""Seeded synthetic sites made by the processes that lay down a deposit, and surveys of them.

None is a random field of the kind that sitemap fits. Concentrations have a background near 1.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import special
from scipy.spatial import KDTree
from synthetic import random_field, raster

DESIGNS = ("grid", "transects", "step-outs")


@dataclass(frozen=True)
class Deposit:
    """`truth` holds at the equal-area points `cells`, which lie `along` and `across` the flow."""

    water: shapely.Geometry
    cells: np.ndarray
    along: np.ndarray
    across: np.ndarray
    truth: np.ndarray


@dataclass(frozen=True)
class Surveyed:
    """A deposit, its measured `values` at `xy`, a cleanup level and a goal for its average."""

    deposit: Deposit
    xy: np.ndarray
    values: np.ndarray
    level: float
    goal: float


def make_survey(seed, stations):
    """Twelve seeds in a row give each process with each design."""
    random = np.random.default_rng([23, seed, stations])
    process = list(PROCESSES.values())[seed % 4]
    water, cells, along, across, truth = process(random)
    patchiness = random.uniform(0.08, 0.2) * random_field(random, cells, [20, 20])
    deposit = Deposit(water, cells, along, across, truth * 10**patchiness)
    level = float(np.quantile(deposit.truth, random.uniform(0.7, 0.92)))
    goal = float(deposit.truth.mean() * random.uniform(0.4, 0.7))
    measured = deposit.truth * 10 ** random.normal(0, random.uniform(0.05, 0.15), len(cells))
    design = DESIGNS[seed % 3]
    if design == "step-outs":
        chosen = _step_outs(random, deposit, stations, measured)
    else:
        chosen = _lines(random, deposit, stations, 1 if design == "grid" else 4)
    return Surveyed(deposit, cells[chosen], measured[chosen], level, goal)


def _lines(random, deposit, stations, elongation):
    """Stations on lines across the flow, which are `elongation` times as far apart as they."""
    step = np.sqrt(deposit.water.area / stations / elongation)
    places = np.column_stack([deposit.along / elongation, deposit.across]) / step
    places += random.random(2)
    nodes = np.unique(np.round(places), axis=0)
    miss, nearest = KDTree(places).query(nodes + random.normal(0, 0.04, nodes.shape))
    return np.unique(nearest[np.argsort(miss)[:stations]])


def _step_outs(random, deposit, stations, measured):
    """A coarse grid, and then three more stations around each of its highest results."""
    first = _lines(random, deposit, stations * 2 // 3, 1)
    hits = first[np.argsort(-measured[first])[: (stations - len(first)) // 3]]
    angles = random.uniform(0, 7, (len(hits), 1)) + np.arange(3) * 2 * np.pi / 3
    radius = 0.25 * np.sqrt(deposit.water.area / len(first))
    around = deposit.cells[hits, None] + radius * np.stack([np.cos(angles), np.sin(angles)], 2)
    return np.union1d(first, KDTree(deposit.cells).query(around.reshape(-1, 2))[1])


def _settling_plume(random):
    """Particles from outfalls on the banks are carried, mixed and lost to the bed."""
    length, width = random.uniform(700, 1100), random.uniform(220, 350)
    water = shapely.box(0, 0, length, width)
    cells = raster(water, 10_000)[0]
    truth = np.ones(len(cells))
    for _ in range(random.integers(1, 3)):
        outfall = [random.uniform(0.1, 0.6) * length, random.choice([0, width])]
        mixing = [random.uniform(120, 250), random.uniform(35, 80)]
        downstream, aside = ((cells - outfall) / mixing).T
        current = random.uniform(0.3, 1.5)
        spread = np.hypot(current, 1) * np.hypot(np.hypot(downstream, aside), 0.1)
        truth += random.uniform(10, 60) * np.exp(current * downstream) * special.k0(spread)
    return water, cells, *cells.T, truth


def _point_bars(random):
    """Fines settle inside each bend, and carry a load that fades downstream of its source."""
    distance = np.arange(0, 2400, 4.0)
    phase = 2 * np.pi * distance / random.uniform(900, 1400) + random.uniform(0, 7)
    heading = random.uniform(0.7, 1.3) * np.sin(phase)
    tangent = np.column_stack([np.cos(heading), np.sin(heading)])
    line, half_width = np.cumsum(4 * tangent, axis=0), random.uniform(45, 70)
    water = shapely.LineString(line).buffer(half_width, cap_style="flat")
    cells = raster(water, 10_000)[0]
    foot = KDTree(line).query(cells)[1]
    offset, along = cells - line[foot], distance[foot]
    across = offset[:, 1] * tangent[foot, 0] - offset[:, 0] * tangent[foot, 1]
    inside = np.cos(phase[foot] - 0.5) * across / half_width
    fines = 0.08 + special.expit(random.uniform(5, 12) * (inside - 0.2))
    past = along - random.uniform(200, 900)
    load = special.expit(past / 40) * np.exp(-past / random.uniform(500, 1500))
    return water, cells, along, across, 3 * fines * (1 + random.uniform(5, 25) * load)


def _slips(random):
    """Spills fade from the heads of slips into a waterway whose middle has been dredged."""
    mouths = np.array([250, 600, 950]) + random.uniform(-80, 80, 3)
    lengths = random.uniform(150, 280, 3)
    slips = shapely.box(mouths - 40, 170, mouths + 40, 180 + lengths)
    water = shapely.union_all([shapely.box(0, 0, 1200, 180), *slips])
    cells = raster(water, 10_000)[0]
    x, y = cells.T
    truth = np.ones(len(cells))
    for mouth, length in zip(mouths, lengths, strict=True):
        outside = np.hypot(x - mouth, np.minimum(y - 180, 0)) + np.maximum(y - 180, 0)
        path = length + np.where((np.abs(x - mouth) <= 40) & (y > 180), 180 - y, outside)
        truth += 10 ** random.uniform(0.7, 2) * np.exp(-path / random.uniform(60, 140))
    return water, cells, x, y, truth * np.where(np.abs(y - 80) < 30, 0.4, 1)


def _hot_spots(random):
    """Dumped loads of many sizes, on a background that drifts."""
    water = shapely.box(0, 0, random.uniform(550, 750), random.uniform(350, 450))
    cells = raster(water, 10_000)[0]
    truth = 10 ** (0.15 * random_field(random, cells, [250, 250]))
    for centre in cells[random.integers(len(cells), size=random.integers(3, 9))]:
        apart = np.linalg.norm(cells - centre, axis=1) / random.uniform(15, 50)
        truth += 10 ** random.normal(1.1, 0.4) * np.exp(-(apart**2) / 2)
    return water, cells, *cells.T, truth


PROCESSES = {
    "settling plume": _settling_plume,
    "point bars": _point_bars,
    "slips": _slips,
    "hot spots": _hot_spots,
}
