"""A river's centreline, and coordinates across and along it for all of its water.

The coordinates are those of the water when its main stem is pulled straight. Slips, side channels
and tributaries turn with the stem where they meet it, and keep their own shape.
"""

import numpy as np
import shapely
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from sitemap.common import Floats, Ints
from sitemap.geometry.lattice import Lattice

CORNER_HALF_WIDTHS = 2.5  # from a corner at the end of the water to mid-channel, at most
SMOOTHING_HALF_WIDTHS = 0.7
STEM_HALF_WIDTHS = 2  # water farther than this from the centreline lies in an arm


def trace_centreline(lattice: Lattice) -> shapely.LineString:
    """Trace the main stem from end to end, starting at the wider one, which is usually the mouth.

    The stem is the path that runs through the most water, keeping as far as it can from the shore.
    """
    one_end = _stem_from(lattice, int(lattice.clearance.argmax()))[-1]
    path = _stem_from(lattice, one_end)
    for _ in ("one end", "the other"):
        path = _past_the_corner(lattice, path)[::-1]
    half_widths = lattice.clearance[path]
    first_half, second_half = np.array_split(half_widths, 2)
    if second_half.mean() > first_half.mean():
        path = path[::-1]
    points = _resample(shapely.LineString(lattice.xy[path]), lattice.step)
    sigma = max(SMOOTHING_HALF_WIDTHS * float(np.median(half_widths)) / lattice.step, 2)
    margin = int(4 * sigma) + 1
    padded = np.pad(points, ((margin, margin), (0, 0)), mode="reflect", reflect_type="odd")
    points = ndimage.gaussian_filter1d(padded, sigma, axis=0)[margin:-margin]
    for _ in ("one end", "the other"):
        points = _on_to_the_shore(points, lattice.water)[::-1]
    return shapely.LineString(points)


def _stem_from(lattice: Lattice, start: int) -> list[int]:
    """List the nodes of the mid-channel path from `start` that passes through the most water."""
    links, room = lattice.links.tocoo(), lattice.clearance + lattice.step / 2
    ends, half_width = (links.row, links.col), np.sqrt(room[links.row] * room[links.col])
    cost = sparse.csr_array((links.data / half_width**2, ends), shape=links.shape)
    area = sparse.csr_array((links.data * half_width, ends), shape=links.shape)
    _, before = csgraph.dijkstra(cost, indices=start, return_predecessors=True)
    passed = csgraph.dijkstra(csgraph.reconstruct_path(area, before), indices=start)
    path = [int(passed.argmax())]
    while path[-1] != start:
        path.append(int(before[path[-1]]))
    return path[::-1]


def _past_the_corner(lattice: Lattice, path: list[int]) -> list[int]:
    """Drop the start of a path, which runs from a corner of the water out to mid-channel."""
    travelled = _distances_along(lattice.xy[path])
    in_corner = travelled <= CORNER_HALF_WIDTHS * lattice.clearance[path]
    return path[min(np.flatnonzero(in_corner)[-1], len(path) // 3) :]


def _on_to_the_shore(points: Floats, water: shapely.Geometry) -> Floats:
    """Carry a line's last stretch straight on, until it leaves the water."""
    last = shapely.Point(points[-1])
    direction = (points[-1] - points[-2]) / np.linalg.norm(points[-1] - points[-2])
    ray = shapely.LineString([points[-1], points[-1] + direction * water.length])
    if not water.contains(last):
        return points
    length = last.distance(ray.intersection(water.boundary))
    return np.vstack([points, points[-1] + direction * length])


def share_in_arms(lattice: Lattice, centreline: shapely.LineString) -> float:
    """Measure the share of the water that lies in slips, side channels and tributaries."""
    nodes, _, _ = _nodes_on(lattice, centreline)
    by_water, _, foot = csgraph.dijkstra(
        lattice.links, indices=nodes, min_only=True, return_predecessors=True
    )
    half_width = np.maximum(lattice.clearance[foot], np.median(lattice.clearance[nodes]))
    return float(np.mean(by_water > STEM_HALF_WIDTHS * half_width + lattice.step))


def across_and_along(lattice: Lattice, centreline: shapely.LineString) -> Floats:
    """Give each node its distance to the right of the centreline, and along it from its start.

    The centreline's heading is spread smoothly through the water. Each link of the lattice is
    turned by the heading there, and the nodes are placed to fit the turned links by least squares.
    """
    nodes, on_line, heading_on_line = _nodes_on(lattice, centreline)
    links = sparse.triu(lattice.links).tocoo()
    rows = np.arange(links.nnz)
    shape = links.nnz, len(lattice.xy)
    slope = sparse.csr_array((1 / links.data, (rows, links.col)), shape=shape)
    slope -= sparse.csr_array((1 / links.data, (rows, links.row)), shape=shape)
    free = np.setdiff1d(np.arange(len(lattice.xy)), nodes)
    normal = (slope[:, free].T @ slope[:, free]).tocsc()
    solver = splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def fitted(on_the_line: Floats, wanted_slopes: Floats) -> Floats:
        values = np.zeros(len(lattice.xy))
        values[nodes] = on_the_line
        values[free] = solver.solve(slope[:, free].T @ (wanted_slopes - slope @ values))
        return values

    heading = fitted(heading_on_line, np.zeros(links.nnz))
    turned = _turned(slope @ lattice.xy, (heading[links.row] + heading[links.col]) / 2)
    return np.column_stack([fitted(on_line[:, axis], turned[:, axis]) for axis in (0, 1)])


def _nodes_on(lattice: Lattice, centreline: shapely.LineString) -> tuple[Ints, Floats, Floats]:
    """Find the nodes on the centreline, their channel coordinates, and its heading in radians."""
    points = _resample(centreline, lattice.step / 2)
    east, north = np.gradient(points, axis=0).T
    heading = np.unwrap(np.arctan2(east, north))
    gap, nearest = lattice.tree.query(points)
    wet = np.flatnonzero(gap <= max(lattice.step, gap.min()))
    wet = wet[np.argsort(gap[wet], kind="stable")]
    nodes, first = np.unique(nearest[wet], return_index=True)
    foot = wet[first]
    coordinates = _turned(lattice.xy[nodes] - points[foot], heading[foot])
    coordinates[:, 1] += np.linspace(0, centreline.length, len(points))[foot]
    return nodes, coordinates, heading[foot]


def _turned(offsets: Floats, heading: Floats) -> Floats:
    """Turn offsets east and north into offsets to the right of a heading and along it."""
    east, north = offsets.T
    sine, cosine = np.sin(heading), np.cos(heading)
    return np.column_stack([east * cosine - north * sine, east * sine + north * cosine])


def _distances_along(points: Floats) -> Floats:
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))


def _resample(line: shapely.LineString, step: float) -> Floats:
    corners = shapely.get_coordinates(line)
    along = _distances_along(corners)
    wanted = np.linspace(0, along[-1], max(int(along[-1] / step), 3) + 1)
    return np.column_stack([np.interp(wanted, along, column) for column in corners.T])
