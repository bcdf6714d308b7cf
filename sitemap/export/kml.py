"""Writes each layer as KML, in the colours of the maps. GDAL's driver writes no shared styles."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from sitemap.chemistry.groups import Group
from sitemap.export import styles
from sitemap.export.styles import NOT_SCORED, Symbol, layer_classes, layer_symbol, station_scores
from sitemap.export.xml import node, write_xml

# The first two of these fields that a layer has name its features; a station needs only one.
_NAMING = ["station", "polygon", "name", "scenario", "operable_unit", "contaminant", "level_tu"]
_NAMING += ["analyte", "level", "above"]
_FIELD_TYPES = {"i": "int", "u": "int", "f": "double", "b": "bool"}
_ICON = "https://maps.google.com/mapfiles/kml/shapes/placemark_circle.png"  # white, so it tints
FILL_OPACITY = 0.55  # imagery shows through


def write_kml(path: Path, name: str, layer: gpd.GeoDataFrame, groups: list[Group]) -> None:
    """Write a layer as a KML file, with its fields and its shared styles."""
    keys, symbols = _classes(name, layer, groups)
    table = pd.DataFrame(layer.drop(columns=["geometry", "name"], errors="ignore"))
    fields = (
        node("SimpleField", name=field, type=_FIELD_TYPES.get(kind.kind, "string"))
        for field, kind in table.dtypes.items()
    )
    naming = [field for field in _NAMING if field in layer]
    titles = layer[naming[: 1 if "station" in naming else 2]].to_numpy(object)
    placemarks = (
        node(
            "Placemark",
            node("name", " ".join(map(str, title))),
            node("styleUrl", f"#style{key}"),
            node("ExtendedData", node("SchemaData", *data, schemaUrl=f"#{name}")),
            _geometry(shape),
        )
        for title, key, data, shape in zip(
            titles, keys, _attributes(table), layer.geometry.to_crs(4326), strict=True
        )
    )
    document = node(
        "Document",
        node("name", name),
        *(_style(f"style{key}", symbol) for key, symbol in enumerate(symbols)),
        node("Schema", *fields, name=name, id=name),
        node("Folder", node("name", name), *placemarks),
    )
    root = node("kml", document, xmlns="http://www.opengis.net/kml/2.2")
    write_xml(path, root)


def _classes(
    name: str, layer: gpd.GeoDataFrame, groups: list[Group]
) -> tuple[list[int], list[Symbol]]:
    """The symbols of a layer, and which of them each feature has."""
    if name == "stations":
        scale = styles.FIXED["tu"]
        ratio = station_scores(layer, [g for g in groups if g.in_remedy] or groups)["ratio"]
        keys = np.where(ratio.isna(), len(scale.colours), scale.classes(ratio.to_numpy()))
        return keys.tolist(), [*map(Symbol, scale.colours), NOT_SCORED]
    column, classes = layer_classes(name, layer, groups)
    symbols = [*(symbol for _, symbol in classes.values()), layer_symbol(name).symbol]
    place = {key: index for index, key in enumerate(classes)}
    values = layer[column] if classes else [None] * len(layer)
    return [place.get(value, len(classes)) for value in values], symbols


def _colour(colour: str, opacity: float = 1) -> Element:
    """A colour in KML's order: opacity, blue, green, red."""
    return node("color", bytes([round(255 * opacity), *styles.rgb(colour)[::-1]]).hex())


def _style(identifier: str, symbol: Symbol) -> Element:
    """A symbol as a KML style. KML has no hatching, so a hatched area gets a faint tint."""
    main, opacity = symbol.fill or symbol.edge, symbol.opacity * (1 if symbol.fill else 0.5)
    filled = bool(symbol.fill or symbol.hatch)
    return node(
        "Style",
        node("IconStyle", _colour(main), node("scale", "1.1"), node("Icon", node("href", _ICON))),
        node("LabelStyle", node("scale", "0.7")),
        node("LineStyle", _colour(symbol.edge or main), node("width", f"{1 + symbol.width:g}")),
        node("PolyStyle", _colour(main, FILL_OPACITY * opacity), node("fill", str(int(filled)))),
        id=identifier,
    )


def _attributes(table: pd.DataFrame) -> Iterator[list[Element]]:
    fields = list(table)
    for row in table.to_numpy(object):
        yield [
            node("SimpleData", str(int(value) if isinstance(value, bool) else value), name=field)
            for field, value in zip(fields, row, strict=True)
            if not pd.isna(value)
        ]


def _geometry(shape: shapely.Geometry) -> Element:
    if hasattr(shape, "geoms"):
        return node("MultiGeometry", *map(_geometry, shape.geoms))
    if isinstance(shape, shapely.Polygon):
        shape = shapely.orient_polygons(shape)
        holes = (node("innerBoundaryIs", _geometry(ring)) for ring in shape.interiors)
        return node("Polygon", node("outerBoundaryIs", _geometry(shape.exterior)), *holes)
    corners = " ".join(f"{x:.9f},{y:.9f}" for x, y in shapely.get_coordinates(shape).tolist())
    return node(shape.geom_type, node("coordinates", corners))
