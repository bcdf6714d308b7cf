"""Writes site.qgz, a QGIS project with map themes and print layouts, without needing QGIS."""

import zipfile
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from pyproj import CRS

from sitemap.analysis import Analysis
from sitemap.export.qgis.elements import QGIS_VERSION, document, node
from sitemap.export.qgis.layer_tree import Layers, ProjectLayer, layer_tree
from sitemap.export.qgis.layouts import PrintFigure, layout, print_figures
from sitemap.export.styles import Scale

MARGIN = 0.04


def write_project(path: Path, result: Analysis, layers: Layers, scales: dict[str, Scale]) -> None:
    crs, tree = _crs(result.layers["boundary"].crs), layer_tree(result, layers, scales)
    everything = [layer for members in tree.values() for layer in members]
    figures = print_figures(result, everything)
    first = result.summary["settings"]["output"]["first_figure"]
    properties = node(
        "properties",
        node("SpatialRefSys", node("ProjectionsEnabled", "1", type="int")),
        node("Paths", node("Absolute", "false", type="bool")),
        node("Measure", node("Ellipsoid", "NONE", type="QString")),
    )
    root = node(
        "qgis",
        node("title", result.name),
        node("projectCrs", crs),
        node("layer-tree-group", *(_panel_group(*group) for group in tree.items())),
        node("projectlayers", *(_map_layer(layer, crs) for layer in everything)),
        properties,
        *_opening_view(result, crs),
        node("visibility-presets", *(_theme(f) for f in figures if f.by_unit is None)),
        node("Layouts", *(layout(result, f, number) for number, f in enumerate(figures, first))),
        projectname=result.name,
        version=QGIS_VERSION,
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("site.qgs", document(root))


def _crs(crs: CRS) -> Element:
    parts = {
        "wkt": crs.to_wkt(),
        "authid": ":".join(crs.to_authority(min_confidence=100) or ()),
        "description": crs.name,
        "geographicflag": "false",
    }
    return node("spatialrefsys", *(node(tag, text) for tag, text in parts.items()))


def _panel_group(title: str, members: list[ProjectLayer]) -> Element:
    entries = (layer.tree_entry() for layer in members)
    expanded = int(any(layer.visible for layer in members))
    return node("layer-tree-group", *entries, name=title, checked="Qt::Checked", expanded=expanded)


def _map_layer(layer: ProjectLayer, crs: Element) -> Element:
    kind: dict[str, object] = {"type": "raster"}
    if layer.dimension is not None:
        labelled = any(part.tag == "labeling" for part in layer.style)
        geometry = ("Point", "Line", "Polygon")[layer.dimension]
        kind = {"type": "vector", "geometry": geometry, "labelsEnabled": int(labelled)}
    return node(
        "maplayer",
        node("id", layer.id),
        node("datasource", layer.source),
        node("layername", layer.title),
        node("srs", crs),
        node("provider", layer.provider, encoding="UTF-8"),
        *layer.style,
        **kind,
    )


def _opening_view(result: Analysis, crs: Element) -> list[Element]:
    bounds = result.layers["boundary"].total_bounds
    bounds = bounds + np.array([-1, -1, 1, 1]) * MARGIN * max(bounds[2:] - bounds[:2])
    extent = dict(zip(("xmin", "ymin", "xmax", "ymax"), bounds, strict=True))
    canvas = node(
        "mapcanvas",
        node("units", "meters" if result.summary["metres_per_unit"] == 1 else "feet"),
        node("extent", *(node(name, str(value)) for name, value in extent.items())),
        node("rotation", "0"),
        node("destinationsrs", crs),
        name="theMapCanvas",
    )
    return [canvas, node("ProjectViewSettings", node("DefaultViewExtent", crs, **extent))]


def _theme(figure: PrintFigure) -> Element:
    """A map theme, which sets the layer panel to a figure's layers."""
    layers = (node("layer", id=layer.id, visible=1) for layer in figure.layers)
    return node("visibility-preset", *layers, name=figure.name)
