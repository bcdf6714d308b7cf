"""Small tools for polygons."""

from collections.abc import Iterable

import numpy as np
import shapely
import shapely.affinity

from sitemap.common import Floats, Objects


def polygons(shapes: shapely.Geometry | Iterable[shapely.Geometry], least: float = 0) -> Objects:
    """The single polygons in a shape, without the lines and points that an overlay can leave."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return np.asarray(parts[shapely.area(parts) > least])


def tidy(shape: shapely.Geometry) -> shapely.MultiPolygon:
    return shapely.MultiPolygon(list(polygons(shape)))


def merged(shapes: Iterable[shapely.Geometry]) -> shapely.MultiPolygon:
    return tidy(shapely.union_all(list(shapes)))


def covers(shape: shapely.Geometry, xy: Floats) -> np.ndarray:
    shapely.prepare(shape)
    return np.asarray(shapely.intersects_xy(shape, *xy.T))


def shrunk(shape: shapely.MultiPolygon, place: Floats, share: float) -> shapely.MultiPolygon:
    """Shrink a shape towards a place within it, to that share of its area.

    >>> shrunk(shapely.box(0, 0, 4, 4), np.array([0, 0]), 0.25).bounds
    (0.0, 0.0, 2.0, 2.0)
    """
    if share == 1:
        return shape
    smaller = shapely.affinity.scale(shape, share**0.5, share**0.5, origin=tuple(place))
    return tidy(smaller.intersection(shape))
