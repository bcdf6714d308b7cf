"""Writes a drawing for CAD: polylines in the map's CRS, on a layer for each kind and part."""

from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import shapely

from sitemap.analysis import Analysis
from sitemap.text import plain_number, unique_slugs


class _Kind(NamedTuple):
    """AutoCAD's colour number for a layer, and the column that splits it into CAD layers."""

    colour: int
    split_by: str = ""


_UNITS = {1.0: 6, 0.3048: 2, 0.304801: 21}  # $INSUNITS: metres, feet, US survey feet
_IMPERIAL, _METRIC = 0, 1  # $MEASUREMENT
_LAYERS = {
    "boundary": _Kind(4),
    "operable_units": _Kind(8),
    "centreline": _Kind(4),
    "exclusions": _Kind(9),
    "unsupported": _Kind(252, "contaminant"),
    "contours": _Kind(3, "contaminant"),
    "isolines": _Kind(3, "map"),
    "footprints": _Kind(5, "contaminant"),
    "open_edges": _Kind(6, "contaminant"),
    "buried": _Kind(200),
    "remedy": _Kind(1, "operable_unit"),
    "side_slopes": _Kind(30),
    "cut_contours": _Kind(2),
    "section_lines": _Kind(150),
    "stations": _Kind(7),
    "analyte_stations": _Kind(7, "map"),
}
TEXT_HEIGHT_M = 2
SHORTEST_LABELLED = 20  # a contour's length, in heights of its text
SCREEN_ASPECT = 1.3  # the narrowest window in which the opening view shows everything


def write_dxf(folder: Path, result: Analysis) -> None:
    """Write site.dxf. Its x, y and elevations are all in the unit of the map's CRS."""
    import ezdxf.filemanagement

    metres_per_unit = result.summary["metres_per_unit"]
    drawing = ezdxf.filemanagement.new("R2018")
    drawing.header["$INSUNITS"] = _UNITS.get(round(metres_per_unit, 6), 0)
    drawing.header["$MEASUREMENT"] = _METRIC if metres_per_unit == 1 else _IMPERIAL
    drawn = []
    for name, kind in _LAYERS.items():
        layer = result.layers.get(name)
        if layer is None or layer.empty:
            continue
        layer = layer.assign(z=layer.get("elevation_m", 0.0) / metres_per_unit)
        drawn.append(layer)
        for cad_layer, features in _cad_layers(name, layer, kind.split_by).items():
            drawing.layers.add(cad_layer, color=kind.colour)
            _add_features(
                drawing.modelspace(), features, cad_layer, TEXT_HEIGHT_M / metres_per_unit
            )
    _frame(drawing, drawn)
    drawing.saveas(folder / "site.dxf")


def _cad_layers(name: str, layer: gpd.GeoDataFrame, split_by: str) -> dict[str, gpd.GeoDataFrame]:
    """A layer's features, by the name of the CAD layer that they go on."""
    if not split_by:
        return {name.upper(): layer}
    parts = dict(list(layer.groupby(split_by)))
    names = [f"{name}-{slug}".upper() for slug in unique_slugs(list(parts))]
    return dict(zip(names, parts.values(), strict=True))


def _add_features(space: Any, features: gpd.GeoDataFrame, layer: str, text_height: float) -> None:
    """Draw features at their `z`. Stations are named, and contours labelled."""

    def write(text: str, x: float, y: float, z: float = 0) -> None:
        space.add_text(text, height=text_height, dxfattribs={"layer": layer, "insert": (x, y, z)})

    for row in features.itertuples():
        for shape in shapely.get_parts(row.geometry):
            if isinstance(shape, shapely.Point):
                space.add_point((shape.x, shape.y), dxfattribs={"layer": layer})
                name = f"{row.station}: {row.label}" if "label" in features else row.station
                write(name, shape.x + text_height, shape.y)
            for line in _lines(shape):
                _add_polyline(space, line, layer, row.z)
            if (level := _level(row)) and shape.length > SHORTEST_LABELLED * text_height:
                middle = shape.interpolate(0.5, normalized=True)
                write(level, middle.x, middle.y, row.z)


def _level(feature: Any) -> str:
    """What a contour of the cut or an isoline is labelled with; "" for any other feature."""
    if hasattr(feature, "elevation"):
        return f"{feature.elevation:g} {feature.vertical_unit}"
    if hasattr(feature, "level") and hasattr(feature, "unit"):
        return f"{plain_number(feature.level, 6)} {feature.unit}"
    return ""


def _lines(shape: shapely.Geometry) -> list[shapely.LineString]:
    if shape.area:
        return list(shapely.get_rings(shape))
    return [shape] if shape.length else []


def _add_polyline(space: Any, line: shapely.LineString, layer: str, z: float) -> None:
    corners = shapely.get_coordinates(line)
    if line.is_closed:
        corners = corners[:-1]
    attributes = {"layer": layer, "elevation": z}
    polyline = space.add_lwpolyline([], close=line.is_closed, dxfattribs=attributes)
    polyline.lwpoints.extend(np.pad(corners, ((0, 0), (0, 3))))  # no widths or bulge


def _frame(drawing: Any, layers: list[gpd.GeoDataFrame]) -> None:
    """Record the extents, and open on them: CAD would otherwise show an empty origin."""
    corners = np.reshape([layer.total_bounds for layer in layers], (-1, 2))
    elevations = np.concatenate([layer["z"] for layer in layers])
    low, high = corners.min(axis=0), corners.max(axis=0)
    space = drawing.modelspace()
    space.reset_extents((*low, elevations.min()), (*high, elevations.max()))
    space.reset_limits(tuple(low), tuple(high))
    width, height = high - low
    drawing.set_modelspace_vport(1.1 * max(height, width / SCREEN_ASPECT), tuple((low + high) / 2))
