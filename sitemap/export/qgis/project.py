"""Writes a QGIS project, with its layer panel, map themes and print layouts, without QGIS."""

import shutil
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote
from xml.etree.ElementTree import Element

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
from pyproj import CRS

from sitemap.analysis import Analysis
from sitemap.export.folder import caches_of
from sitemap.export.maps.page import Imprint
from sitemap.export.maps.pictures import read_logo
from sitemap.export.qgis.elements import QGIS_VERSION, document
from sitemap.export.qgis.layer_styles import dimension_of
from sitemap.export.qgis.layer_tree import (
    Layers,
    Panel,
    ProjectLayer,
    site_panel,
    switched_on,
    vector_id,
    vector_layer,
)
from sitemap.export.qgis.layout_layers import LayoutLayers, PrintFigure
from sitemap.export.qgis.layouts import LOGO_FILE, PrintLayout
from sitemap.export.styles import Scale
from sitemap.export.xml import node

MARGIN = 0.04  # around the site in the opening view, as a share of its length
MORE = "More layers"
AERIAL_FOLDER = "aerial"
LARGEST_COPY_BYTES = 200_000_000  # a larger image is linked where it lies
TILE_CRS = CRS.from_epsg(3857)
DEEPEST_ZOOM = 19


def write_project(
    path: Path,
    result: Analysis,
    layers: Layers,
    scales: dict[str, Scale],
    figures: list[PrintFigure],
    imprint: Imprint,
) -> None:
    """Writes the project of a run or of a contour map."""
    output = result.summary["settings"]["output"]
    beneath = _backdrop(path.parent, imprint.aerial, output["basemap"])
    panel = site_panel(result, layers, scales, beneath)
    if imprint.logo is not None:
        read_logo(imprint.logo).save(path.with_name(LOGO_FILE))
    dimensions = {name: dimension_of(name, layer) for name, layer in layers.items()}
    drawn, crs = LayoutLayers(panel.layers, dimensions), _crs(layers["boundary"].crs)
    layouts = [PrintLayout(figure, drawn, beneath, crs).element() for figure in figures]
    hidden = list(drawn.hidden.values())
    write_qgz(path, result.name, layers["boundary"], panel, hidden, layouts)


def write_plan_project(path: Path, layers: Layers) -> None:
    """Writes the project of a sampling plan, whose layers are in the GeoPackage of its name."""
    file = path.with_suffix(".gpkg").name
    filled = {name: layer for name, layer in layers.items() if len(layer)} or layers
    shown = switched_on([vector_layer(name, layer, [], file) for name, layer in filled.items()])
    places = pd.concat([layer.geometry for layer in filled.values()])
    write_qgz(path, "Sampling plan", places, Panel(shown))


def write_qgz(
    path: Path,
    title: str,
    view: gpd.GeoDataFrame | gpd.GeoSeries,
    panel: Panel,
    hidden: Sequence[ProjectLayer] = (),
    layouts: Sequence[Element] = (),
) -> None:
    """Writes a project that opens on the shapes of `view`, in their CRS.

    `hidden` are layers that only the layouts use. They are in the project, but not in its panel.
    """
    properties = node(
        "properties",
        node("SpatialRefSys", node("ProjectionsEnabled", "1", type="int")),
        node("Paths", node("Absolute", "false", type="bool")),
        node("Measure", node("Ellipsoid", "NONE", type="QString")),
    )
    crs = _crs(view.crs)
    root = node(
        "qgis",
        node("title", title),
        node("projectCrs", crs),
        _layer_panel(panel),
        node("projectlayers", *(_map_layer(layer, crs) for layer in (*panel.layers, *hidden))),
        properties,
        *_opening_view(view, crs),
        node("visibility-presets", *(_theme(name, ids) for name, ids in panel.themes.items())),
        node("Layouts", *layouts),
        projectname=title,
        version=QGIS_VERSION,
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(path.with_suffix(".qgs").name, document(root))


def _backdrop(folder: Path, aerial: Path | None, basemap: str | None) -> list[ProjectLayer]:
    """What lies under the result, from the top: the user's aerial image, and a basemap."""
    layers = []
    if aerial is not None:
        layers.append(_aerial_layer(folder, aerial))
    if basemap is not None:
        layers.append(_tile_layer(basemap))
    return layers


def _aerial_layer(folder: Path, aerial: Path) -> ProjectLayer:
    """The image is copied to the folder if it can be, so that the two can move as one."""
    with rasterio.open(aerial) as image:
        crs, transform = CRS.from_user_input(image.crs), image.transform
        files = [Path(name) for name in image.files if name not in caches_of(image.files[0])]
        is_mosaic = image.driver == "VRT"  # it names other files by their paths
    source = aerial.absolute().as_posix()
    if not is_mosaic and sum(file.stat().st_size for file in files) <= LARGEST_COPY_BYTES:
        (folder / AERIAL_FOLDER).mkdir()
        for file in files:
            shutil.copyfile(file, folder / AERIAL_FOLDER / file.name)
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.open(folder / AERIAL_FOLDER / aerial.name) as copy,
        ):
            is_placed = copy.transform == transform  # a cache may have been all that placed it
        if is_placed:
            source = f"./{AERIAL_FOLDER}/{aerial.name}"
        else:
            shutil.rmtree(folder / AERIAL_FOLDER)
    return ProjectLayer(vector_id("aerial"), "Aerial image", source, [], None, True, crs=crs)


def _tile_layer(address: str) -> ProjectLayer:
    source = f"type=xyz&url={quote(address, safe=':/?%')}&zmin=0&zmax={DEEPEST_ZOOM}"
    return ProjectLayer(
        vector_id("basemap"), "Basemap", source, [], None, True, crs=TILE_CRS, tiles=True
    )


def _crs(crs: CRS) -> Element:
    parts = {
        "wkt": crs.to_wkt(),
        "authid": ":".join(crs.to_authority(min_confidence=100) or ()),
        "description": crs.name,
        "geographicflag": "true" if crs.is_geographic else "false",
    }
    return node("spatialrefsys", *(node(tag, text) for tag, text in parts.items()))


def _layer_panel(panel: Panel) -> Element:
    def folded(title: str, members: list[Element]) -> Element:
        return node("layer-tree-group", *members, name=title, checked="Qt::Checked", expanded=0)

    def entries(layers: list[ProjectLayer]) -> list[Element]:
        return [layer.tree_entry() for layer in layers]

    groups = [folded(title, entries(members)) for title, members in panel.more.items()]
    more = [folded(MORE, groups)] if groups else []
    return node("layer-tree-group", *entries(panel.over), *more, *entries(panel.under))


def _map_layer(layer: ProjectLayer, project_crs: Element) -> Element:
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
        node("srs", project_crs if layer.crs is None else _crs(layer.crs)),
        node("provider", layer.provider, encoding="UTF-8"),
        *layer.style,
        **kind,
    )


def _opening_view(view: gpd.GeoDataFrame | gpd.GeoSeries, crs: Element) -> list[Element]:
    bounds = view.total_bounds
    bounds = bounds + np.array([-1, -1, 1, 1]) * MARGIN * max(bounds[2:] - bounds[:2])
    extent = dict(zip(("xmin", "ymin", "xmax", "ymax"), bounds, strict=True))
    in_metres = view.crs.axis_info[0].unit_conversion_factor == 1
    canvas = node(
        "mapcanvas",
        node("units", "meters" if in_metres else "feet"),
        node("extent", *(node(name, str(value)) for name, value in extent.items())),
        node("rotation", "0"),
        node("destinationsrs", crs),
        name="theMapCanvas",
    )
    return [canvas, node("ProjectViewSettings", node("DefaultViewExtent", crs, **extent))]


def _theme(name: str, ids: list[str]) -> Element:
    """A map theme, which sets the layer panel to one map's layers."""
    return node("visibility-preset", *(node("layer", id=id_, visible=1) for id_ in ids), name=name)
