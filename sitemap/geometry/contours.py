"""True contours of a grid, traced tile by tile and joined without seams."""

from collections.abc import Iterator

import contourpy
import numpy as np
import shapely
from shapely import affinity

from sitemap.common import Floats, Ints
from sitemap.geometry.grid import TILE, Grid
from sitemap.geometry.shapes import merged, polygons

DECIMALS = 6  # of a cell; rounding makes neighbouring tiles agree exactly along their edge


def _tiles(
    grid: Grid, values: Floats, level: float, crossing: bool
) -> Iterator[tuple[contourpy.ContourGenerator, list[int]]]:
    above = {tile: not values[cells].max() <= level for tile, cells in grid.tiles.items()}
    below = {tile: not values[cells].min() > level for tile, cells in grid.tiles.items()}
    for tile in grid.tiles:
        around = [(tile[0] + down, tile[1] + across) for down in (0, 1) for across in (0, 1)]
        if not any(map(above.get, around)) or (crossing and not any(map(below.get, around))):
            continue
        square = grid.window(values, tile)
        if not (square > level).any() or (crossing and not (square <= level).any()):
            continue
        rows, columns = map(_span, np.nonzero(square > level))
        generator = contourpy.contour_generator(
            np.arange(TILE + 1)[columns],
            np.arange(TILE + 1)[rows],
            square[rows, columns],
            corner_mask=False,
            fill_type="OuterOffset",
            line_type="Separate",
        )
        yield generator, [tile[1] * TILE, tile[0] * TILE]


def _span(places: Ints) -> slice:
    """From one before the lowest of some places to one after the highest."""
    return slice(max(places.min() - 1, 0), places.max() + 2)


def _to_map(grid: Grid, shape: shapely.Geometry) -> shapely.Geometry:
    half = grid.cell / 2
    return affinity.affine_transform(
        shape, [grid.cell, 0, 0, -grid.cell, grid.west + half, grid.north - half]
    )


def area_above(
    grid: Grid, values: Floats, level: float = 0, tolerance: float = 1e-4
) -> shapely.MultiPolygon:
    """Where the values exceed `level`. It reaches past the shore, ready to be clipped.

    The outline strays from the true contour by no more than `tolerance`, a share of a cell.
    """
    traced = []
    for generator, corner in _tiles(grid, values, level, crossing=False):
        for points, offsets in zip(*generator.filled(level, np.inf), strict=True):
            rings = np.split(
                np.round(np.asarray(points) + corner, DECIMALS), np.asarray(offsets)[1:-1]
            )
            traced.append(shapely.Polygon(rings[0], rings[1:]))
    whole = merged(polygons(shapely.make_valid(np.array(traced, dtype=object))))
    whole = _to_map(grid, shapely.simplify(whole, tolerance))
    return merged(polygons(shapely.make_valid(whole)))


def lines_at(grid: Grid, values: Floats, level: float) -> shapely.Geometry:
    traced = [
        shapely.LineString(np.round(np.asarray(line) + corner, DECIMALS))
        for generator, corner in _tiles(grid, values, level, crossing=True)
        for line in generator.lines(level)
    ]
    return _to_map(
        grid, shapely.simplify(shapely.line_merge(shapely.MultiLineString(traced)), 0.02)
    )
