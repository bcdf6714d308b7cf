"""Each place takes the station nearest to it: as an index, or as Thiessen polygons."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from sitemap.common import Floats, Ints, Objects
from sitemap.geometry.shapes import polygons, tidy


def nearest_station(stations: Floats, places: Floats) -> tuple[Ints, Floats]:
    """Find the station nearest to each place. Returns its index, and its distance.

    >>> index, distance = nearest_station(np.array([[0, 0], [10, 0]]), np.array([[7, 4]]))
    >>> index.tolist(), distance.tolist()
    ([1], [5.0])
    """
    distance, index = KDTree(stations).query(places)
    return np.asarray(index), np.asarray(distance)


def thiessen_polygons(stations: Floats, extent: shapely.Geometry) -> Objects:
    """Draw the polygon of each distinct station, reaching at least to the edge of `extent`."""
    if len(stations) == 0:
        return np.empty(0, dtype=object)
    if len(stations) == 1:
        return np.array([extent.envelope])
    cells = shapely.voronoi_polygons(
        shapely.multipoints(stations), extend_to=extent.envelope, ordered=True
    )
    return np.asarray(shapely.make_valid(shapely.get_parts(cells)))


def thiessen_areas(stations: Floats, shape: shapely.Geometry) -> Floats:
    """Measure the part of `shape` that is nearest to each distinct station.

    >>> thiessen_areas(np.array([[1, 1], [3, 1]]), shapely.box(0, 0, 10, 2)).tolist()
    [4.0, 16.0]
    """
    if shape.is_empty:
        return np.zeros(len(stations))
    cells = thiessen_polygons(stations, shape)
    shapely.prepare(shape)
    inside = shapely.contains_properly(shape, cells)
    crossing = shapely.intersects(shape, cells) & ~inside
    areas = np.where(inside, shapely.area(cells), 0.0)
    areas[crossing] = shapely.area(shapely.intersection(cells[crossing], shape))
    return areas


def influence_area(
    place: Floats, stations: Floats, water: shapely.Geometry, radius: float
) -> shapely.MultiPolygon:
    """Draw the water nearer to the station at `place` than to any other, up to `radius` from it."""
    point = shapely.Point(place)
    disc = point.buffer(radius)
    neighbours = stations[np.linalg.norm(stations - place, axis=1) <= 2 * radius]
    neighbours = np.unique(neighbours, axis=0)
    (itself,), _ = nearest_station(neighbours, place[None])
    cell = thiessen_polygons(neighbours, disc)[itself]
    parts = polygons(cell.intersection(disc).intersection(water))
    return tidy(parts[shapely.distance(parts, point).argmin()])
