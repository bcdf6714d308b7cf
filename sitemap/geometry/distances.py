"""Coordinates in which the straight line between two points stands for their distance by water.

Shortest paths put straight into a variogram are not positive definite. Euclidean distance between
transformed points always is, so each kind of distance is a transformation of the map.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from sitemap.common import Floats, Ints
from sitemap.geometry.grid import build_grid

NODES, MAX_NODES = 12_000, 120_000
# Sixteen directions keep a path's length within 3 % of the true one.
_STEPS = ((0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1))
_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


@dataclass(frozen=True)
class Lattice:
    """`keys` number the nodes in rising order; `cut` numbers the squares that land divides."""

    water: shapely.Geometry
    origin: Floats
    step: float
    width: int
    keys: Ints
    xy: Floats
    cut: Ints
    tree: KDTree

    def find(self, keys: Ints) -> Ints:
        """The node with each key, or −1."""
        at = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[at] == keys, at, -1)

    def interpolate(self, values: Floats, xy: Floats) -> Floats:
        """Bilinear between the nodes around each point, but never through a pier."""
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
            sights = shapely.linestrings(
                np.stack([np.broadcast_to(xy[divided, None], ends.shape), ends], axis=2)
            )
            # Each call prepares its own copy, since a prepared geometry is not safe in threads.
            water = shapely.from_wkb(self.water.wkb)
            shapely.prepare(water)
            weights[divided] *= shapely.covers(water, sights)
        lost = weights.sum(axis=1) == 0
        nodes[lost, 0], weights[lost, 0] = self.tree.query(xy[lost])[1], 1
        weights /= weights.sum(axis=1, keepdims=True)
        return np.asarray(np.einsum("ij,ijk->ik", weights, values.take(nodes, axis=0)))


def build_lattice(water: shapely.Geometry) -> tuple[Lattice, sparse.csr_array, Floats]:
    """The lattice, the lengths of its links, and each node's distance from the shore."""
    step = min(np.sqrt(water.area / NODES), water.area / water.length / 4)
    step = max(step, np.sqrt(water.area / MAX_NODES))
    grid = build_grid([water], float(step))
    wet = np.flatnonzero(grid.zone >= 0)
    keys = grid.row[wet].astype(np.int64) * grid.width + grid.column[wet]
    xy, keys = grid.xy(wet)[np.argsort(keys)], np.sort(keys)
    origin = np.array([grid.west + step / 2, grid.north - step / 2])
    lattice = Lattice(water, origin, step, grid.width, keys, xy, keys[:0], KDTree(xy))
    shore = shapely.get_coordinates(shapely.segmentize(water.boundary, step / 2))
    clearance = KDTree(shore).query(xy)[0]
    shapely.prepare(water)
    links, cut = [], []
    for down, across in _STEPS:
        other = lattice.find(keys + down * grid.width + across)
        pairs = np.column_stack([np.arange(len(keys)), other])[other >= 0]
        blocked = clearance[pairs].min(axis=1) < 1.5 * step
        blocked[blocked] = ~shapely.covers(water, shapely.linestrings(xy[pairs[blocked]]))
        links.append(pairs[~blocked])
        squares = {(0, 1): (0, -grid.width), (1, 0): (0, -1), (1, 1): (0,), (1, -1): (-1,)}
        cut += [keys[pairs[blocked, 0]] + shift for shift in squares.get((down, across), ())]
    pairs = _with_bridges(np.concatenate(links), xy)
    lengths = np.linalg.norm(xy[pairs[:, 0]] - xy[pairs[:, 1]], axis=1)
    graph = _graph(pairs, lengths, len(xy))
    lattice = Lattice(
        water, origin, step, grid.width, keys, xy, np.unique(np.concatenate(cut)), lattice.tree
    )
    return lattice, (graph + graph.T).tocsr(), clearance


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
                own = (part >> bit) & 1 == side
                asking, others = np.flatnonzero(own & minor), np.flatnonzero(~own)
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


LANDMARKS = 96
DETOUR_DIMENSIONS = 8
PATH_EXCESS = 1.03  # the most by which a lattice path overstates open water
LEAST_ELONGATION = 5  # length over mean width, for water to count as a channel
LEAST_DETOUR = 1.3
BRANCH_HALF_WIDTHS, BRANCH_SHARE = 3, 0.02  # so far from the centreline, so much of the water


@dataclass(frozen=True)
class Space:
    """For "water" the coordinates are x, y and the detours. For "channel" they are across and
    along, so an azimuth of 0 follows the flow.
    """

    name: str
    lattice: Lattice | None = None
    nodes: Floats | None = None

    def embed(self, xy: Floats) -> Floats:
        if self.lattice is None or self.nodes is None:
            return xy
        placed = self.lattice.interpolate(self.nodes, xy)
        return np.hstack([xy, placed]) if self.name == "water" else placed


STRAIGHT = Space("straight")


class Waterway:
    """The spaces that a body of water offers. Each is worked out when first asked for."""

    def __init__(
        self, water: shapely.Geometry, centreline: shapely.LineString | None = None
    ) -> None:
        self._water, self._given = water, centreline

    @cached_property
    def _network(self) -> tuple[Lattice, sparse.csr_array, Floats]:
        return build_lattice(self._water)

    def space(self, name: str) -> Space:
        return (
            STRAIGHT
            if name == "straight"
            else self._around_land
            if name == "water"
            else self._channel
        )

    def candidates(self, xy: Floats, shore: bool = True) -> list[str]:
        """The distances worth trying for stations at `xy`. "water" needs a true `shore`."""
        channel = self._given is not None or self._elongated()
        channel = channel and not self.branches
        return [
            "straight",
            *["water"] * (shore and self._land_intervenes(xy)),
            *["channel"] * channel,
        ]

    def _elongated(self) -> bool:
        least = np.sqrt(LEAST_ELONGATION * self._water.area)
        return bool(self._water.length / 2 >= least and self.centreline.length >= least)

    @cached_property
    def branches(self) -> bool:
        """Whether much of the water lies in arms that lead away from the centreline."""
        lattice, graph, clearance = self._network
        gap, seeds = lattice.tree.query(_resample(self.centreline, lattice.step / 2))
        seeds = np.unique(seeds[gap <= max(2 * lattice.step, gap.min())])
        path, _, foot = csgraph.dijkstra(
            graph, indices=seeds, min_only=True, return_predecessors=True
        )
        half_width = np.maximum(clearance[foot], np.median(clearance[seeds])) + lattice.step
        return bool(np.mean(path > BRANCH_HALF_WIDTHS * half_width) > BRANCH_SHARE)

    def _land_intervenes(self, xy: Floats) -> bool:
        """Whether some stations that are near on the map are much farther apart by water."""
        straight, near = KDTree(xy).query(xy, min(len(xy), 16))
        sights = shapely.linestrings(
            np.stack([xy[near[:, :1]].repeat(near.shape[1], axis=1), xy[near]], axis=2)
        )
        shapely.prepare(self._water)
        blocked = ~shapely.covers(self._water, sights) & (straight > 0)
        if not blocked.any():
            return False
        embedded = self._around_land.embed(xy)
        by_water = np.linalg.norm(embedded[:, None] - embedded[near], axis=2)
        return bool((by_water[blocked] > LEAST_DETOUR * straight[blocked]).any())

    @cached_property
    def _around_land(self) -> Space:
        lattice, graph, _ = self._network
        return Space("water", lattice, _detours(lattice, graph))

    @cached_property
    def centreline(self) -> shapely.LineString:
        return self._given or _trace_centreline(*self._network)

    @cached_property
    def _channel(self) -> Space:
        lattice, graph, _ = self._network
        return Space("channel", lattice, _across_and_along(lattice, graph, self.centreline))


def _detours(lattice: Lattice, graph: sparse.csr_array) -> Floats:
    """Further coordinates that, added to x and y, lengthen distances by the way around land.

    They are the landmark multidimensional scaling of (path by water)² − (straight line)².
    """
    paths, landmarks = [], []
    nearest = csgraph.dijkstra(graph, indices=0)
    for count in range(min(LANDMARKS, len(lattice.xy))):
        landmarks.append(int(nearest.argmax()))
        paths.append(csgraph.dijkstra(graph, indices=landmarks[-1]))
        nearest = np.minimum(nearest, paths[-1]) if count else paths[-1]
    straight = cdist(lattice.xy[landmarks], lattice.xy, "sqeuclidean")
    excess = np.maximum(np.square(paths) / PATH_EXCESS**2 - straight, 0)
    among = excess[:, landmarks]
    centred = among - among.mean(axis=0) - among.mean(axis=1)[:, None] + among.mean()
    strengths, axes = np.linalg.eigh(-centred / 2)
    strengths, axes = strengths[-DETOUR_DIMENSIONS:], axes[:, -DETOUR_DIMENSIONS:]
    weights = axes * (strengths > lattice.step**2) / np.sqrt(np.maximum(strengths, lattice.step**2))
    return np.asarray(-0.5 * (excess.T - among.mean(axis=1)) @ weights)


def _resample(line: shapely.LineString, step: float) -> Floats:
    corners = shapely.get_coordinates(line)
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    wanted = np.linspace(0, along[-1], max(int(along[-1] / step), 3) + 1)
    return np.column_stack([np.interp(wanted, along, column) for column in corners.T])


def _trace_centreline(
    lattice: Lattice, graph: sparse.csr_array, clearance: Floats
) -> shapely.LineString:
    """The path between the water's two far ends that keeps farthest from the shore, smoothed."""
    start = int(csgraph.dijkstra(graph, indices=0).argmax())
    node = int(csgraph.dijkstra(graph, indices=start).argmax())
    links, room = graph.tocoo(), clearance + lattice.step / 2
    cost = sparse.csr_array(
        (links.data / (room[links.row] * room[links.col]), (links.row, links.col)),
        shape=graph.shape,
    )
    before = csgraph.dijkstra(cost, indices=start, return_predecessors=True)[1]
    path = [node]
    while path[-1] != start:
        path.append(before[path[-1]])
    # The far ends are corners. Drop the stretch from each corner out to mid-channel.
    points, room = lattice.xy[path], clearance[path]
    first, last = (
        int(np.argmax(np.linalg.norm(p - p[0], axis=1) > 1.7 * r + lattice.step))
        for p, r in ((points, room), (points[::-1], room[::-1]))
    )
    if len(points) - first - last >= 3:
        points = points[first : len(points) - last]
    points = _resample(shapely.LineString(points), lattice.step)
    sigma = max(0.7 * np.median(room) / lattice.step, 2)
    margin = int(4 * sigma) + 1
    padded = np.pad(points, ((margin, margin), (0, 0)), mode="reflect", reflect_type="odd")
    return shapely.LineString(ndimage.gaussian_filter1d(padded, sigma, axis=0)[margin:-margin])


def _across_and_along(
    lattice: Lattice, graph: sparse.csr_array, centreline: shapely.LineString
) -> Floats:
    """Each node's place beside the stretch of the centreline that it reaches first by water."""
    points = _resample(centreline, lattice.step / 2)
    step = centreline.length / (len(points) - 1)
    tangents = np.gradient(points, axis=0)
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    gap, seeds = lattice.tree.query(points)
    wet = np.flatnonzero(gap <= max(2 * lattice.step, gap.min()))
    place = np.zeros(len(lattice.xy))
    place[seeds[wet]] = wet
    source = csgraph.dijkstra(
        graph, indices=np.unique(seeds[wet]), min_only=True, return_predecessors=True
    )[2]
    along, index = place[source], np.arange(len(points))
    for damping in (0.5,) * 8 + (1.0,):
        clipped = np.clip(along, 0, len(points) - 1)
        foot, tangent = (
            np.column_stack([np.interp(clipped, index, c) for c in a.T]) for a in (points, tangents)
        )
        offset = lattice.xy - foot
        along = along + damping * (clipped + (offset * tangent).sum(axis=1) / step - along)
    across = offset[:, 0] * tangent[:, 1] - offset[:, 1] * tangent[:, 0]
    return np.column_stack([across, along * step])
