"""Rasters as maps show them: in classes, and traced into polygons."""

from dataclasses import dataclass

import shapely

from sitemap.analysis import Analysis
from sitemap.export.styles import Scale, level_scale, scale_for, sequential_scale
from sitemap.geometry.contours import area_above
from sitemap.geometry.grid import Field
from sitemap.geometry.shapes import tidy

SAMPLE_CELLS = 200_000  # enough to choose classes by
TOLERANCE = 0.1  # of a cell: for pictures, not for areas


@dataclass(frozen=True)
class Bands:
    """A raster as vectors, within the water: `above[i]` is where it exceeds the scale's break i."""

    scale: Scale
    above: list[shapely.Geometry]


def raster_scale(result: Analysis, name: str, field: Field) -> Scale:
    """The colour classes of one of a result's rasters."""
    for listed in result.maps:
        if listed.show == "analyte" and name == listed.raster:
            return sequential_scale(listed.levels)
    for group in result.groups:
        if name == group.value_column:
            return level_scale(group)
    step = len(field.values) // SAMPLE_CELLS + 1
    return scale_for(result.rasters[name].style, field.values[::step][field.grid.zone[::step] >= 0])


def trace_bands(result: Analysis, field: Field, scale: Scale) -> Bands:
    """Trace each break of the scale, on the figures' grid."""
    grid, water = result.figure_grid, result.layers["boundary"].geometry.iloc[0]
    values = field.on(grid).values.astype(float)
    above = []
    for level in scale.breaks:
        # A class includes its upper break, which single precision may have rounded up.
        area = area_above(grid, values, level + 1e-7 * abs(level), TOLERANCE)
        above.append(tidy(area.intersection(water)))
    return Bands(scale, above)
