"""Seeded synthetic sites whose true surface of log10 toxic units is known.

The truths are built without sitemap, and not from the models that it fits: smooth patches and
plumes plus rough noise, on a raster of their own, with their own distances through water.
"""

from dataclasses import dataclass

import numpy as np
import shapely
import shapely.affinity
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

KINDS = ("bay", "river", "harbour")


@dataclass(frozen=True)
class SyntheticSite:
    """`truth` holds at the equal-area points `cells`; `values` are noisy samples of it at `xy`."""

    water: shapely.Geometry
    cells: np.ndarray
    truth: np.ndarray
    xy: np.ndarray
    values: np.ndarray
    noise: float


def make_site(kind, seed, stations=100):
    random = np.random.default_rng([KINDS.index(kind), seed])
    water, cells, truth = {"bay": _bay, "river": _river, "harbour": _harbour}[kind](random)
    truth = truth - np.quantile(truth, 1 - random.uniform(0.15, 0.45))
    if seed % 2:
        chosen = random.choice(len(cells), stations, replace=False)
    else:  # spread out, as by a sampling plan
        chosen = [random.integers(len(cells))]
        for _ in range(stations - 1):
            offers = random.integers(len(cells), size=4)
            chosen.append(offers[KDTree(cells[chosen]).query(cells[offers])[0].argmax()])
    noise = random.uniform(0.1, 0.25)
    values = truth[chosen] + random.normal(0, noise, stations)
    return SyntheticSite(water, cells, truth, cells[chosen], values, noise)


def raster(water, count=25_000):
    step = np.sqrt(water.area / count)
    west, south, east, north = water.bounds
    x, y = np.meshgrid(
        np.arange(west + step / 2, east, step), np.arange(south + step / 2, north, step)
    )
    wet = shapely.contains_xy(water, x, y)
    return np.column_stack([x[wet], y[wet]]), wet, step


def random_field(random, coordinates, scales):
    """A sum of waves with unit variance: Matérn, of a smoothness between 0.5 and 3."""
    smoothness = np.exp(random.uniform(np.log(0.5), np.log(3)))
    waves = random.normal(size=(400, 2)) / np.sqrt(
        random.gamma(smoothness, 1 / smoothness, (400, 1))
    )
    phases = (coordinates / scales) @ waves.T + random.uniform(0, 2 * np.pi, 400)
    return np.cos(phases, dtype=np.float32).sum(axis=1, dtype=float) * np.sqrt(2 / 400)


def _plume(along, across, length, width):
    downstream = np.where(along > 0, np.exp(-along / length), np.exp(-((along / width) ** 2)))
    return downstream * np.exp(-0.5 * (across / (width * (1 + np.maximum(along, 0) / length))) ** 2)


def _bay(random):
    angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    radius = 1 + sum(
        random.uniform(0, 0.12) * np.cos(k * angle + random.uniform(0, 7)) for k in (2, 3, 5)
    )
    water = shapely.Polygon(
        np.column_stack([700 * radius * np.cos(angle), 500 * radius * np.sin(angle)])
    )
    cells, _, _ = raster(water)
    turn = random.uniform(0, np.pi)
    current = cells @ np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    scale = random.uniform(220, 400)
    level = 10 ** (0.45 * random_field(random, current, [scale, scale / random.uniform(2, 4)]))
    for source in current[random.integers(len(cells), size=random.integers(1, 4))]:
        along, across = (current - source).T
        plume = _plume(
            along * random.choice([-1, 1]), across, random.uniform(150, 300), random.uniform(35, 70)
        )
        level += random.uniform(8, 40) * plume
    return water, cells, np.log10(level)


def _river(random):
    """A sine-generated meander whose bends nearly touch."""
    along = np.arange(0, 4000, 4.0)
    heading = random.uniform(1.65, 1.95) * np.sin(
        2 * np.pi * along / random.uniform(1500, 2000) + random.uniform(0, 7)
    )
    heading += random.uniform(0, np.pi)
    line = np.cumsum(4 * np.column_stack([np.cos(heading), np.sin(heading)]), axis=0)
    half = random.uniform(35, 55)
    water = shapely.LineString(line).buffer(half, cap_style="flat")
    cells, _, _ = raster(water)
    foot = KDTree(line).query(cells)[1]
    offset = cells - line[foot]
    cosine, sine = np.cos(heading[foot]), np.sin(heading[foot])
    channel = np.column_stack(
        [
            along[foot] + offset[:, 0] * cosine + offset[:, 1] * sine,
            offset[:, 1] * cosine - offset[:, 0] * sine,
        ]
    )
    level = 10 ** (
        0.5 * random_field(random, channel, [random.uniform(200, 400), random.uniform(35, 70)])
    )
    for _ in range(random.integers(1, 3)):
        source = [random.uniform(300, 3300), half * random.choice([-1, 1])]
        level += random.uniform(8, 40) * _plume(
            *(channel - source).T, random.uniform(200, 400), random.uniform(18, 35)
        )
    return water, cells, np.log10(level)


def _harbour(random):
    """Slips between piers. Sediment spreads from their heads by water, and never through a pier."""
    count = random.integers(3, 7)
    places = np.linspace(0, 1000, count + 2)[1:-1] + random.uniform(-30, 30, count)
    piers = [shapely.box(x - 12, -1, x + 12, random.uniform(250, 420)) for x in places]
    water = shapely.box(0, 0, 1000, 600).difference(shapely.union_all(piers))
    cells, wet, step = raster(water)
    number = np.pad(np.where(wet, np.cumsum(wet).reshape(wet.shape) - 1, -1), 2, constant_values=-1)
    graph = sparse.csr_array((len(cells), len(cells)))
    for down, right in ((0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1)):
        other = np.roll(number, (-down, -right), axis=(0, 1))
        both = (number >= 0) & (other >= 0)
        ends = (number[both].astype(np.int32), other[both].astype(np.int32))
        graph += sparse.csr_array(
            (np.full(both.sum(), step * np.hypot(down, right)), ends), shape=graph.shape
        )
    # Noise smoothed by diffusion within the water, so that the two sides of a pier differ.
    coarse = ndimage.gaussian_filter(random.normal(size=wet.shape), 2)[wet]
    links = (graph + graph.T).sign()
    walk = sparse.diags_array(1 / links.sum(axis=1)) @ links
    fields = []
    for steps in (60, int(random.uniform(350, 800))):
        field = random.permutation(coarse)
        for _ in range(steps):
            field = walk @ field
        fields.append((field - field.mean()) / field.std())
    level = 10 ** (0.1 * fields[0] + 0.35 * fields[1])
    edges = np.r_[0, places, 1000]
    for slip in random.choice(count + 1, random.integers(1, 3), replace=False):
        source = KDTree(cells).query([(edges[slip] + edges[slip + 1]) / 2, random.uniform(0, 100)])[
            1
        ]
        distance = csgraph.dijkstra(graph, directed=False, indices=source)
        level += random.uniform(30, 100) * np.exp(-distance / random.uniform(70, 130))
    out = shapely.affinity.rotate(
        shapely.GeometryCollection([water, shapely.multipoints(cells)]),
        random.uniform(0, 360),
        origin=(0, 0),
    )
    return out.geoms[0], shapely.get_coordinates(out.geoms[1]), np.log10(level)
