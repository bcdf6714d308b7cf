"""Rasters as maps show them: in classes, and traced into polygons."""

from dataclasses import dataclass
from functools import cached_property

import contourpy
import numpy as np
import shapely
from affine import Affine
from scipy import ndimage
from shapely.affinity import affine_transform

from sitemap.analysis import Analysis
from sitemap.common import Ints
from sitemap.export.styles import Scale, level_scale, scale_for
from sitemap.geometry.grid import TILE, Field
from sitemap.geometry.shapes import merged, polygons, tidy

SAMPLE_CELLS = 200_000  # enough to choose classes by


@dataclass(frozen=True)
class Bands:
    """A raster as vectors, within the water: `above[i]` is where it exceeds the scale's break i."""

    scale: Scale
    above: list[shapely.Geometry]


def raster_scale(result: Analysis, name: str, field: Field) -> Scale:
    for group in result.groups:
        if name == group.value_column:
            return level_scale(group)
    step = len(field.values) // SAMPLE_CELLS + 1
    return scale_for(result.rasters[name].style, field.values[::step][field.grid.zone[::step] >= 0])


class BandTracer:
    """Traces rasters on the figures' grid, to a tenth of its cell: for pictures, not for areas.

    What all rasters share is worked out once, which makes it several times as quick as
    `geometry.contours.area_above`.
    """

    def __init__(self, result: Analysis) -> None:
        self._grid, self._water = result.figure_grid, result.layers["boundary"].geometry.iloc[0]

    @cached_property
    def _squares(self) -> dict[tuple[int, int], Ints]:
        """The cell to use at each place in each tile. Land takes the nearest, so has no edge."""
        numbers, squares = np.arange(len(self._grid), dtype=float), {}
        for tile in self._grid.tiles:
            window = self._grid.window(numbers, tile)
            nearest = ndimage.distance_transform_edt(
                np.isnan(window), return_distances=False, return_indices=True
            )
            squares[tile] = window[tuple(nearest)].astype(np.int32)
        return squares

    def __call__(self, field: Field, scale: Scale) -> Bands:
        values = field.on(self._grid).values.astype(float)
        values = np.where(np.isfinite(values), values, scale.breaks[0] - 1)
        pieces: list[list[shapely.Polygon]] = [[] for _ in scale.breaks]
        for (down, across), cells in self._squares.items():
            generator = contourpy.contour_generator(z=values[cells], fill_type="OuterOffset")
            for level, own in zip(scale.breaks, pieces, strict=True):
                # A class includes its upper break, which single precision may have rounded up.
                filled = generator.filled(level + 1e-7 * abs(level), np.inf)
                for points, offsets in zip(*filled, strict=True):
                    xy = np.asarray(points) + np.array([across, down]) * TILE
                    shell, *holes = np.split(xy, np.asarray(offsets)[1:-1])
                    own.append(shapely.Polygon(shell, holes))
        return Bands(scale, [self._on_map(own) for own in pieces])

    def _on_map(self, pieces: list[shapely.Polygon]) -> shapely.Geometry:
        simple = shapely.simplify(np.array(pieces, dtype=object), 0.1, preserve_topology=False)
        whole = merged(polygons(shapely.make_valid(simple)))
        centred = self._grid.transform @ Affine.translation(0.5, 0.5)
        placed = shapely.make_valid(affine_transform(whole, centred.to_shapely()))
        return tidy(placed.intersection(self._water))
