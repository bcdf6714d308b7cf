"""Nodes on a square lattice in the water, and the paths between them that cross no land."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from sitemap.common import Floats, Ints
from sitemap.geometry.grid import build_grid

NODES, MAX_NODES = 12_000, 120_000
# Sixteen directions, as rows down and columns across, keep a path within 3 % of its true length.
_STEPS = ((0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1))
_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


@dataclass(frozen=True)
class Lattice:
    """`keys` number the nodes in rising order, and `cut` the squares that land divides.

    `clearance` is each node's distance from the shore. `links` has the length of each short link
    that stays in the water, in both directions.
    """

    water: shapely.Geometry
    origin: Floats
    step: float
    width: int
    keys: Ints
    xy: Floats
    tree: KDTree
    clearance: Floats
    cut: Ints
    links: sparse.csr_array

    def find(self, keys: Ints) -> Ints:
        """Look up the node with each key, or −1."""
        at = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[at] == keys, at, -1)

    def corners(self, xy: Floats) -> tuple[Ints, Floats]:
        """Find the four nodes around each point, and their bilinear weights.

        A node on land or behind a pier has no weight. If none is left, the nearest has it all.
        """
        position = (xy - self.origin)[:, ::-1] * [-1, 1] / self.step
        square = np.floor(position).astype(np.int64)
        down, across = (position - square).T
        key = square[:, 0] * self.width + square[:, 1]
        distinct, which = np.unique(key, return_inverse=True)
        nodes = self.find(distinct[:, None] + _CORNERS @ [self.width, 1])[which]
        weights = np.column_stack(
            [(1 - down) * (1 - across), (1 - down) * across, down * (1 - across), down * across]
        )
        weights = (weights + 1e-9) * (nodes >= 0)
        divided = np.flatnonzero(np.isin(distinct, self.cut)[which])
        if len(divided):
            ends = self.xy[nodes[divided]]
            starts = np.broadcast_to(xy[divided, None], ends.shape)
            sights = shapely.linestrings(np.stack([starts, ends], axis=2))
            # Each call prepares its own copy, since a prepared geometry is not safe in threads.
            water = shapely.from_wkb(self.water.wkb)
            shapely.prepare(water)
            weights[divided] *= shapely.covers(water, sights)
        lost = weights.sum(axis=1) == 0
        nodes[lost, 0], weights[lost, 0] = self.tree.query(xy[lost])[1], 1
        return nodes, weights / weights.sum(axis=1, keepdims=True)

    def interpolate(self, values: Floats, xy: Floats) -> Floats:
        """Interpolate columns of values from the nodes to any points, but never through a pier."""
        nodes, weights = self.corners(xy)
        return np.asarray(np.einsum("ij,ijk->ik", weights, values.take(nodes, axis=0)))


def build_lattice(water: shapely.Geometry, step: float | None = None) -> Lattice:
    """Lay nodes `step` apart in the water: by default some thousands, and eight across a river."""
    if step is None:
        step = min(np.sqrt(water.area / NODES), water.area / water.length / 4)
        step = float(max(step, np.sqrt(water.area / MAX_NODES)))
    grid = build_grid([water], step)
    wet = np.flatnonzero(grid.zone >= 0)
    keys = grid.row[wet].astype(np.int64) * grid.width + grid.column[wet]
    xy, keys = grid.xy(wet)[np.argsort(keys)], np.sort(keys)
    origin = np.array([grid.west + step / 2, grid.north - step / 2])
    shore = shapely.get_coordinates(shapely.segmentize(water.boundary, step / 2))
    clearance = KDTree(shore).query(xy)[0]
    unlinked = sparse.csr_array((len(xy), len(xy)))
    return _linked(
        Lattice(
            water, origin, step, grid.width, keys, xy, KDTree(xy), clearance, keys[:0], unlinked
        )
    )


def _linked(lattice: Lattice) -> Lattice:
    keys, xy, width = lattice.keys, lattice.xy, lattice.width
    # The squares that a blocked link divides, by the key of its first node.
    squares = {(0, 1): (0, -width), (1, 0): (0, -1), (1, 1): (0,), (1, -1): (-1,)}
    shapely.prepare(lattice.water)
    links, cut = [], []
    for down, across in _STEPS:
        other = lattice.find(keys + down * width + across)
        pairs = np.column_stack([np.arange(len(keys)), other])[other >= 0]
        blocked = lattice.clearance[pairs].min(axis=1) < 1.5 * lattice.step
        blocked[blocked] = ~shapely.covers(lattice.water, shapely.linestrings(xy[pairs[blocked]]))
        links.append(pairs[~blocked])
        cut += [keys[pairs[blocked, 0]] + shift for shift in squares.get((down, across), ())]
    pairs = _with_bridges(np.concatenate(links), xy)
    lengths = np.linalg.norm(xy[pairs[:, 0]] - xy[pairs[:, 1]], axis=1)
    graph = _graph(pairs, lengths, len(xy))
    return replace(lattice, cut=np.unique(np.concatenate(cut)), links=(graph + graph.T).tocsr())


def _graph(pairs: Ints, lengths: Floats, size: int) -> sparse.coo_array:
    return sparse.coo_array((lengths, pairs.T.astype(np.int32)), shape=(size, size))


def _with_bridges(pairs: Ints, xy: Floats) -> Ints:
    """Join separate waters at their nearest points: often it is only a bridge that parts them."""
    while True:
        count, part = csgraph.connected_components(
            _graph(pairs, np.ones(len(pairs)), len(xy)), directed=False
        )
        if count == 1:
            return pairs
        # Any two parts differ in some bit of their numbers, so each node meets every other part.
        gap, nearest = np.full(len(xy), np.inf), np.zeros(len(xy), dtype=int)
        minor = part != np.bincount(part).argmax()
        for bit in range(int(count - 1).bit_length()):
            for side in (0, 1):
                on_side = (part >> bit) & 1 == side
                asking, others = np.flatnonzero(on_side & minor), np.flatnonzero(~on_side)
                distance, reached = KDTree(xy[others]).query(xy[asking])
                closer = distance < gap[asking]
                gap[asking[closer]], nearest[asking[closer]] = (
                    distance[closer],
                    others[reached[closer]],
                )
        order = np.flatnonzero(minor)[np.argsort(gap[minor], kind="stable")]
        first = order[np.unique(part[order], return_index=True)[1]]
        bridges = np.unique(np.sort(np.column_stack([first, nearest[first]])), axis=0)
        pairs = np.concatenate([pairs, bridges])
