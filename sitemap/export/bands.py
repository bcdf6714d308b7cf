"""Rasters as maps show them: in classes, and traced into polygons."""

from dataclasses import dataclass

import shapely

from sitemap.analysis import Analysis
from sitemap.export import styles
from sitemap.export.styles import Scale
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
    levels = next((listed.levels for listed in result.maps if listed.raster == name), ())
    for group in result.groups:
        if name == group.value_column:
            return styles.own_levels_scale(group, levels) if levels else styles.level_scale(group)
    if levels:
        return styles.sequential_scale(levels)
    step = len(field.values) // SAMPLE_CELLS + 1
    values, style = field.values[::step][field.grid.zone[::step] >= 0], result.rasters[name].style
    if style == "depth":
        return styles.depth_scale(values, result.measures.length)
    return styles.scale_for(style, values)


def trace_bands(result: Analysis, field: Field, scale: Scale) -> Bands:
    """Trace each break of the scale, on the figures' grid; for a map book, on the raster's own."""
    grid = field.grid if any(listed.sheets for listed in result.maps) else result.figure_grid
    water = result.layers["boundary"].geometry.iloc[0]
    return bands_of(field.on(grid), scale, water)


def bands_of(field: Field, scale: Scale, water: shapely.Geometry) -> Bands:
    """Trace a field at each break of a scale, within the water."""
    grid, values = field.grid, field.values.astype(float)
    above = []
    for level in scale.breaks:
        # A class includes its upper break, which single precision may have rounded up.
        area = area_above(grid, values, level + 1e-7 * abs(level), TOLERANCE)
        above.append(tidy(area.intersection(water)))
    return Bands(scale, above)
