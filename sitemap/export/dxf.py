"""Writes a drawing for CAD: polylines in the map's CRS, on a layer for each kind and part."""

from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from sitemap.analysis import Analysis
from sitemap.text import unique_slugs

_UNITS = {1.0: 6, 0.3048: 2, 0.304801: 21}  # $INSUNITS: metres, feet, US survey feet
# layer: (AutoCAD's colour number, the column that splits it into CAD layers)
_LAYERS = {
    "boundary": (4, ""),
    "operable_units": (8, ""),
    "exclusions": (9, ""),
    "unsupported": (252, "contaminant"),
    "contours": (3, "contaminant"),
    "footprints": (5, "contaminant"),
    "open_edges": (6, "contaminant"),
    "buried": (200, ""),
    "remedy": (1, "operable_unit"),
    "side_slopes": (30, ""),
    "cut_contours": (2, ""),
    "section_lines": (150, ""),
    "stations": (7, ""),
}
TEXT_HEIGHT_M = 2
SCREEN_ASPECT = 1.3  # the narrowest window in which the opening view shows everything


def write_dxf(folder: Path, result: Analysis) -> None:
    import ezdxf.filemanagement

    drawing, metres_per_unit = ezdxf.filemanagement.new("R2018"), result.summary["metres_per_unit"]
    drawing.header["$INSUNITS"] = _UNITS.get(round(metres_per_unit, 6), 0)
    drawing.header["$MEASUREMENT"] = int(metres_per_unit == 1)  # 0 is imperial
    drawn = {name: result.layers[name] for name in _LAYERS if len(result.layers.get(name, ()))}
    for name, layer in drawn.items():
        colour, by = _LAYERS[name]
        parts = list(layer.groupby(by)) if by else [("", layer)]
        for slug, (_, part) in zip(unique_slugs([key for key, _ in parts]), parts, strict=True):
            cad_layer = drawing.layers.add((f"{name}-{slug}" if by else name).upper(), color=colour)
            _add_features(drawing.modelspace(), part, cad_layer.dxf.name, metres_per_unit)
    _frame(drawing, list(drawn.values()))
    drawing.saveas(folder / "site.dxf")


def _add_features(
    space: Any, features: gpd.GeoDataFrame, layer: str, metres_per_unit: float
) -> None:
    """Contours of the cut lie at their elevation, and are labelled with it and its unit."""
    height = TEXT_HEIGHT_M / metres_per_unit

    def write(text: str, x: float, y: float, z: float = 0) -> None:
        space.add_text(text, height=height, dxfattribs={"layer": layer, "insert": (x, y, z)})

    for row in features.itertuples():
        z = float(getattr(row, "elevation", 0))
        for shape in shapely.get_parts(row.geometry):
            if isinstance(shape, shapely.Point):
                space.add_point((shape.x, shape.y), dxfattribs={"layer": layer})
                write(row.station, shape.x + height, shape.y)
            for line in shapely.get_rings(shape) if shape.area else [shape] * bool(shape.length):
                corners = shapely.get_coordinates(line)[: -1 if line.is_closed else None]
                attributes = {"layer": layer, "elevation": z}
                polyline = space.add_lwpolyline([], close=line.is_closed, dxfattribs=attributes)
                polyline.lwpoints.extend(np.pad(corners, ((0, 0), (0, 3))))  # no widths or bulge
            if "elevation" in features and shape.length > 20 * height:
                middle = shape.interpolate(0.5, normalized=True)
                write(f"{z:g} {row.vertical_unit}", middle.x, middle.y, z)


def _frame(drawing: Any, layers: list[gpd.GeoDataFrame]) -> None:
    """Record the extents, and open on them: CAD would otherwise show an empty origin."""
    corners = np.reshape([layer.total_bounds for layer in layers], (-1, 2))
    heights = np.concatenate(
        [[0], *(layer["elevation"] for layer in layers if "elevation" in layer)]
    )
    low, high = corners.min(axis=0), corners.max(axis=0)
    space = drawing.modelspace()
    space.reset_extents((*low, heights.min()), (*high, heights.max()))
    space.reset_limits(tuple(low), tuple(high))
    width, height = high - low
    drawing.set_modelspace_vport(1.1 * max(height, width / SCREEN_ASPECT), tuple((low + high) / 2))
