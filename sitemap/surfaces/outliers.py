"""Stations far above their neighbours: cut for the kriging, and given back around the station.

One such result would raise the variance, and so the mean and the chance of exceeding, everywhere.
So it is kriged at a cap. What the cap takes off is put back as a hot spot at the station's own
value. The hot spot grows from nothing as the result rises above the cap, so no figure jumps.
"""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from sitemap.common import Floats, Ints
from sitemap.surfaces.observations import Points

NEIGHBOURS = 6
SAME_SPOT = 0.5  # of the usual distance to a nearest station
FAR_ABOVE = 10  # as a factor
ROBUST_SDS = 3


@dataclass(frozen=True)
class HotSpot:
    """Water that takes the value of one station, by its index among the surface's points.

    `neighbours` is the median of those around it. `kriged` has the centre that its `cells` had.
    """

    station: int
    value: float
    neighbours: float
    shape: shapely.MultiPolygon
    cells: Ints
    kriged: Floats
    reason: str


def neighbour_values(coordinates: Floats, values: Floats) -> Floats:
    """The values of each station's nearest others, in rising order.

    Stations very close by are passed over, so that a hot spot sampled again does not hide itself.
    """
    count = min(2 * NEIGHBOURS, len(values) - 1)
    distance, nearest = KDTree(coordinates).query(coordinates, range(2, count + 2))
    same_spot = distance < SAME_SPOT * np.median(distance[:, 0])
    kept = np.argsort(same_spot, axis=1, kind="stable")[:, :NEIGHBOURS]
    return np.sort(values[np.take_along_axis(nearest, kept, axis=1)], axis=1)


def caps(values: Floats, around: Floats) -> Floats:
    """The most that each station is kriged as: far above the second highest of its neighbours.

    That is ten times, or more on a site where neighbours usually differ widely. Going by the
    second highest keeps two outliers from hiding each other.
    """
    contrast = np.log10(values / np.median(around, axis=1))
    robust_sd = 1.4826 * np.median(np.abs(contrast))
    factor = max(FAR_ABOVE, 10 ** (ROBUST_SDS * robust_sd))
    return np.asarray(np.maximum(factor * around[:, -2], np.percentile(values, 90)))


def capped(points: Points, cap: Floats) -> Points:
    """The points with each detection above its cap brought down to it."""
    factor = cap / np.maximum(points.low, cap)
    return replace(
        points,
        values=points.values * factor,
        low=points.low * factor,
        high=points.high * factor,
        secondary=points.secondary * np.where(points.primary, 1, factor),
    )


def held_share(value: Floats, limit: Floats) -> Floats:
    """The share of its area of influence that a station is held over: its share above a limit."""
    return np.asarray(1 - limit / np.maximum(value, limit))
