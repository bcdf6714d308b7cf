"""Sets of points: their compact groups, order, clusters, triangles and spacing."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import Delaunay, KDTree

from sitemap.common import Floats, Ints

SINGLE_STATION_SPACING_M = 50


def partition(points: Floats, size: int) -> list[Ints]:
    """Compact groups of at most `size` points, by halving along the longest side."""
    groups: list[Ints] = []
    waiting = [(np.arange(len(points)), np.ascontiguousarray(points.T))]
    while waiting:
        members, columns = waiting.pop()
        if len(members) <= size:
            groups.append(members)
            continue
        half = len(members) // 2
        order = np.argpartition(columns[np.argmax(np.ptp(columns, axis=1))], half)
        waiting += [
            (members[part], columns.take(part, axis=1)) for part in (order[half:], order[:half])
        ]
    return groups


def z_order(row: Ints, column: Ints) -> Ints:
    """Morton codes: sorted by them, neighbouring cells mostly stay together."""

    def spread(values: Ints) -> Ints:
        bits = values.astype(np.int64)
        for shift, mask in (
            (16, 0x0000FFFF0000FFFF),
            (8, 0x00FF00FF00FF00FF),
            (4, 0x0F0F0F0F0F0F0F0F),
            (2, 0x3333333333333333),
            (1, 0x5555555555555555),
        ):
            bits = (bits | (bits << shift)) & mask
        return bits

    return spread(row) << 1 | spread(column)


def clusters(xy: Floats, distance: float) -> Ints:
    """A label for each point, shared by those within `distance` of each other."""
    pairs = KDTree(xy).query_pairs(distance, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(xy), len(xy)))
    return np.asarray(csgraph.connected_components(links, directed=False)[1])


def triangles(xy: Floats) -> Ints:
    """The Delaunay triangles of three or more distinct points, even in a straight line."""
    centred = xy - xy.mean(axis=0)
    spread = np.linalg.svd(centred, compute_uv=False)
    if spread[1] < 1e-7 * spread[0]:
        order = np.argsort(centred[:, np.ptp(centred, axis=0).argmax()])
        return np.column_stack([order[:-2], order[1:-1], order[2:]])
    return np.asarray(Delaunay(centred).simplices)


def spanning_links(xy: Floats) -> tuple[Ints, Floats]:
    """The shortest links that join all of two or more distinct points, and their lengths."""
    corners = triangles(xy) if len(xy) > 2 else np.array([[0, 1, 0]])
    pairs = np.unique(np.sort(corners[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    lengths = np.linalg.norm(xy[pairs[:, 0]] - xy[pairs[:, 1]], axis=1)
    graph = sparse.coo_array((lengths, pairs.T.astype(np.int32)), shape=(len(xy), len(xy)))
    tree = csgraph.minimum_spanning_tree(graph).tocoo()
    return np.column_stack([tree.row, tree.col]), tree.data


def spacing(xy: Floats, metres_per_unit: float) -> tuple[float, float]:
    """The usual and the wide gap between stations: the median and 95th-percentile link.

    Both are in the unit of `xy`, which is `metres_per_unit` long. One station gets a nominal gap.
    """
    xy = np.unique(xy, axis=0)
    if len(xy) < 2:
        return (
            SINGLE_STATION_SPACING_M / metres_per_unit,
            SINGLE_STATION_SPACING_M / metres_per_unit,
        )
    usual, wide = np.percentile(spanning_links(xy)[1], [50, 95])
    return float(usual), float(wide)
