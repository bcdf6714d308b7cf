"""Coordinates in which the straight line between two points stands for their distance by water.

Shortest paths put straight into a variogram are not positive definite. Euclidean distance between
transformed points always is, so each kind of distance is a transformation of the map.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.sparse import csgraph
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from sitemap.common import Floats
from sitemap.geometry.channel import across_and_along, share_in_arms, trace_centreline
from sitemap.geometry.lattice import Lattice, build_lattice

LANDMARKS = 96
DETOUR_DIMENSIONS = 8
PATH_EXCESS = 1.03  # the most by which a lattice path overstates open water
LEAST_DETOUR = 1.3
LEAST_ELONGATION = 8  # length over mean width, for water to count as a river
MOST_IN_ARMS = 1 / 3  # of the water, for a river to have one main stem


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
    def _lattice(self) -> Lattice:
        return build_lattice(self._water)

    def space(self, name: str) -> Space:
        if name == "water":
            return self._around_land
        return self._channel if name == "channel" else STRAIGHT

    def candidates(self, xy: Floats, shore: bool = True) -> list[str]:
        """List the distances that suit stations at `xy`, the best last.

        "water" needs a true `shore`.
        """
        if self.is_river and not self.branches:
            return ["straight", "channel"]
        if shore and self._land_intervenes(xy):
            return ["straight", "water"]
        return ["straight"]

    @cached_property
    def is_river(self) -> bool:
        """Whether the water is long and narrow, or was given a centreline."""
        if self._given is not None:
            return True
        least = np.sqrt(LEAST_ELONGATION * self._water.area)
        return bool(self._water.length / 2 >= least and self.centreline.length >= least)

    @cached_property
    def branches(self) -> bool:
        """Whether so much of the water lies in arms that the centreline cannot speak for it."""
        return share_in_arms(self._lattice, self.centreline) > MOST_IN_ARMS

    @cached_property
    def centreline(self) -> shapely.LineString:
        """The main stem. River distances are measured along it, from its start."""
        return self._given or trace_centreline(self._lattice)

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
        return Space("water", self._lattice, _detours(self._lattice))

    @cached_property
    def _channel(self) -> Space:
        return Space("channel", self._lattice, across_and_along(self._lattice, self.centreline))


def _detours(lattice: Lattice) -> Floats:
    """Find coordinates that, added to x and y, lengthen distances by the way around land.

    They are the landmark multidimensional scaling of (path by water)² − (straight line)².
    """
    paths, landmarks = [], []
    nearest = csgraph.dijkstra(lattice.links, indices=0)
    for count in range(min(LANDMARKS, len(lattice.xy))):
        landmarks.append(int(nearest.argmax()))
        paths.append(csgraph.dijkstra(lattice.links, indices=landmarks[-1]))
        nearest = np.minimum(nearest, paths[-1]) if count else paths[-1]
    straight = cdist(lattice.xy[landmarks], lattice.xy, "sqeuclidean")
    excess = np.maximum(np.square(paths) / PATH_EXCESS**2 - straight, 0)
    among = excess[:, landmarks]
    centred = among - among.mean(axis=0) - among.mean(axis=1)[:, None] + among.mean()
    strengths, axes = np.linalg.eigh(-centred / 2)
    strengths, axes = strengths[-DETOUR_DIMENSIONS:], axes[:, -DETOUR_DIMENSIONS:]
    weights = axes * (strengths > lattice.step**2) / np.sqrt(np.maximum(strengths, lattice.step**2))
    return np.asarray(-0.5 * (excess.T - among.mean(axis=1)) @ weights)
