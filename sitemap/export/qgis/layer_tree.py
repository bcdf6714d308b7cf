"""The layers of a project, and their places in the layer panel."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import Element

import geopandas as gpd
from pyproj import CRS

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import COMBINED, Group
from sitemap.export.captions import Subject, driving, subjects
from sitemap.export.qgis.elements import literal
from sitemap.export.qgis.layer_styles import (
    dimension_of,
    outline_renderer,
    raster_style,
    vector_style,
)
from sitemap.export.styles import Scale, layer_symbol
from sitemap.export.xml import node
from sitemap.outputs import ListedMap

Layers = dict[str, gpd.GeoDataFrame]

# Layers that come once for each group, from the top down, with their titles.
_BY_GROUP = {
    "stations": "stations by score",
    "footprints": "footprint",
    "open_edges": "edge not closed by clean stations",
    "contours": "contours",
    "undetermined": "undetermined",
    "unsupported": "not characterised",
}
# Layers that come once for each listed map.
_BY_MAP = {"analyte_stations": "results", "isolines": "isolines", "classes": "filled classes"}
_SWITCHED_OFF = {"open_edges", "classes"}  # even where their map is shown
_TITLES = {
    "stations": "Stations",
    "operable_units": "Operable units",
    "footprints": "Footprints",
    "stranded": "Exceeding stations outside the remedy",
    "wrong_side": "Stations on the wrong side of the line",
}
# What every map of the site shows, from the top down.
_OF_THE_SITE = ("stranded", "operable_units", "exclusions", "left_in_place", "remedy")


@dataclass(frozen=True)
class ProjectLayer:
    """A layer of a project.

    `dimension` is 0 for points, 1 for lines, 2 for areas and None for a raster. `crs` is by
    default the project's. With `tiles`, the source is a service of XYZ tiles.
    """

    id: str
    title: str
    source: str
    style: list[Element]
    dimension: int | None
    visible: bool = False
    crs: CRS | None = None
    tiles: bool = False

    @property
    def provider(self) -> str:
        if self.tiles:
            return "wms"
        return "gdal" if self.dimension is None else "ogr"

    def tree_entry(self, *properties: Element) -> Element:
        """The layer's line in the layer panel or in a legend. An image's bands stay folded."""
        return node(
            "layer-tree-layer",
            node("customproperties", *properties),
            id=self.id,
            name=self.title,
            source=self.source,
            providerKey=self.provider,
            checked="Qt::Checked" if self.visible else "Qt::Unchecked",
            expanded=int(self.visible and bool(self.style)),
        )


@dataclass(frozen=True)
class Panel:
    """The layer panel, from the top down: `over`, the folded groups of `more`, and `under`.

    A layer of `more` that is switched on so comes between the lines and the surface. `themes` has
    the ids of the layers that each map theme shows.
    """

    over: list[ProjectLayer]
    more: dict[str, list[ProjectLayer]] = field(default_factory=dict)
    under: list[ProjectLayer] = field(default_factory=list)
    themes: dict[str, list[str]] = field(default_factory=dict)

    @property
    def layers(self) -> list[ProjectLayer]:
        folded = [layer for members in self.more.values() for layer in members]
        return [*self.over, *folded, *self.under]


@dataclass(frozen=True)
class _Topic:
    """The layers of one group or one listed map. `shown` go over `surface` to make its map."""

    title: str
    shown: list[ProjectLayer]
    others: list[ProjectLayer]
    surface: ProjectLayer


def vector_id(name: str, group: str = "") -> str:
    """The id of a layer of site.gpkg, or of one group's part of it.

    QGIS looks a layer up by the start of its id, and crashes if it finds the wrong one. A checksum
    at the end keeps any id from being the start of another, and is the same in every run.
    """
    checksum = zlib.crc32(f"{name}/{group}".encode())
    return f"sitemap_{name}_{group}_{checksum:08x}"


def raster_id(name: str) -> str:
    return vector_id("raster", name)


def vector_layer(
    name: str, layer: gpd.GeoDataFrame, groups: list[Group], file: str = "site.gpkg"
) -> ProjectLayer:
    """A whole layer of a GeoPackage, in its usual style."""
    return ProjectLayer(
        vector_id(name),
        _TITLES.get(name, layer_symbol(name)[0]),
        f"./{file}|layername={name}",
        vector_style(name, layer, groups),
        dimension_of(name, layer),
    )


def raster_layer(name: str, title: str, scale: Scale) -> ProjectLayer:
    return ProjectLayer(raster_id(name), title, f"./rasters/{name}.tif", raster_style(scale), None)


def switched_on(layers: Sequence[ProjectLayer]) -> list[ProjectLayer]:
    return [replace(layer, visible=True) for layer in layers]


def site_panel(
    result: Analysis, layers: Layers, scales: dict[str, Scale], backdrop: list[ProjectLayer]
) -> Panel:
    """The panel of a run or a contour map, which opens on one surface and what goes over it."""
    rasters = {
        name: raster_layer(name, result.rasters[name].title, s) for name, s in scales.items()
    }
    topics = _topics(result, layers, rasters)
    opening = topics[_opening_topic(result)]
    whole = {name: vector_layer(name, layer, result.groups) for name, layer in layers.items()}
    shore, water = _shore_and_water(whole.pop("boundary"), result.summary["boundary_assumed"])
    names = [name for name in _OF_THE_SITE if name in whole]
    if len(layers["operable_units"]) == 1:
        names.remove("operable_units")
    of_the_site = [whole[name] for name in names]
    base = [shore, *backdrop] if backdrop else [water]  # the water would hide an image

    over = sorted(
        [*of_the_site, *opening.shown], key=lambda layer: layer.dimension != 0
    )  # points on top
    under = [opening.surface, *base]
    in_parts = (_BY_GROUP.keys() | _BY_MAP.keys()) - {"stations", "footprints"}
    others = [layer for name, layer in whole.items() if name not in in_parts]
    others.sort(key=lambda layer: layer.dimension or 0)
    more = {
        "Sampling": [layer for layer in others if layer.dimension == 0],
        "Site": [*(layer for layer in others if layer.dimension != 0), shore, *rasters.values()],
    }
    themes = {}
    for topic in topics.values():
        title = topic.title
        while title in (*more, "Water"):
            title += " (map)"
        themes[title] = [layer.id for layer in (*of_the_site, *topic.shown, topic.surface, *base)]
        more[title] = [*topic.shown, *topic.others, topic.surface]
    more["Water"] = [water]
    return Panel(switched_on(over), _without(more, [*over, *under]), switched_on(under), themes)


def _without(
    groups: dict[str, list[ProjectLayer]], placed: list[ProjectLayer]
) -> dict[str, list[ProjectLayer]]:
    """The groups, less the layers that have a place already or come again in a later group."""
    seen, kept = {layer.id for layer in placed}, {}
    for title, members in reversed(groups.items()):
        if unplaced := [layer for layer in members if layer.id not in seen]:
            kept[title] = unplaced
        seen |= {layer.id for layer in members}
    return dict(reversed(kept.items()))


def _opening_topic(result: Analysis) -> str:
    """The name of the map to open on. No part of the remedy may look clean on it."""
    by_name = {subject.name: subject for subject in subjects(result)}
    drivers = driving(result)
    if len(drivers) == 1 and by_name[drivers[0].name].has_contours:
        return drivers[0].name
    if COMBINED in by_name:
        return COMBINED
    analytes = [_key(listed) for listed in result.maps if listed.show == "analyte"]
    return [*analytes, *by_name][0]


def _key(listed: ListedMap) -> str:
    return f"map {listed.name}"


def _topics(
    result: Analysis, layers: Layers, rasters: dict[str, ProjectLayer]
) -> dict[str, _Topic]:
    """Each group and each map of an analyte, by its name."""

    def topic(title: str, parts: dict[str, ProjectLayer], name: str, surface: str) -> _Topic:
        shown = [layer for kind, layer in parts.items() if kind not in _SWITCHED_OFF]
        others = [layer for kind, layer in parts.items() if kind in _SWITCHED_OFF]
        names = [key for key in rasters if result.rasters[key].group == name and key != surface]
        return _Topic(title, shown, others + [rasters[key] for key in names], rasters[surface])

    topics = {}
    for subject in subjects(result):
        parts = _of_subject(result, layers, subject)
        for listed in result.maps:
            if listed.group == subject.name and listed.levels:
                parts.pop("contours", None)  # the user's own levels take their place
                parts |= _of_listed_map(listed, layers)
        topics[subject.name] = topic(_short_title(subject), parts, subject.name, subject.raster)
    for listed in result.maps:
        if listed.show == "analyte":
            parts = _of_listed_map(listed, layers)
            topics[_key(listed)] = topic(listed.title, parts, listed.name, listed.raster)
    return topics


def _shore_and_water(boundary: ProjectLayer, assumed: bool) -> tuple[ProjectLayer, ProjectLayer]:
    """The boundary as a line, to go over an image, and as an area."""
    line = outline_renderer(replace(layer_symbol("boundary")[1], fill=""))
    titles = ("Assumed shore", "Assumed outline") if assumed else ("Shoreline", "Water")
    shore = replace(boundary, id=vector_id("boundary", "shore"), title=titles[0], style=[line])
    return shore, replace(boundary, title=titles[1])


def _short_title(subject: Subject) -> str:
    return "Combined" if subject.name == COMBINED else subject.groups[0].title


def _part(
    name: str, layer: gpd.GeoDataFrame, key: str, title: str, style: list[Element], subset: str
) -> ProjectLayer:
    """The features of a layer of site.gpkg that a filter keeps."""
    source = f"./site.gpkg|layername={name}" + (f"|subset={subset}" if subset else "")
    return ProjectLayer(vector_id(name, key), title, source, style, dimension_of(name, layer))


def _of_subject(result: Analysis, layers: Layers, subject: Subject) -> dict[str, ProjectLayer]:
    """A group's part of each layer that holds all groups."""
    parts = {}
    for name, title in _BY_GROUP.items():
        layer = layers.get(name)
        if layer is None or (name != "stations" and subject.name not in set(layer["contaminant"])):
            continue
        style = vector_style(name, layer, result.groups, subject.groups)
        if name == "footprints":
            style[0] = outline_renderer(layer_symbol(name)[1])
        if name == "contours" and not subject.has_contours:
            style = vector_style(name, layer, result.groups)
            title += f" of the {subject.groups[0].ratio_name}"
        subset = "" if name == "stations" else f'"contaminant" = {literal(subject.name)}'
        title = f"{_short_title(subject)}: {title}"
        parts[name] = _part(name, layer, subject.name, title, style, subset)
    return parts


def _of_listed_map(listed: ListedMap, layers: Layers) -> dict[str, ProjectLayer]:
    """A map's part of each layer that holds all the listed maps."""
    wanted = {name: (title, "map", listed.name) for name, title in _BY_MAP.items()}
    if listed.show == "analyte":
        wanted["unsupported"] = (_BY_GROUP["unsupported"], "contaminant", listed.contaminant)
    parts = {}
    for name, (title, column, value) in wanted.items():
        layer = layers.get(name)
        if layer is None or (name != "isolines" and value not in set(layer[column])):
            continue
        features = layer[layer[column] == value]
        style, subset = vector_style(name, features, []), f'"{column}" = {literal(value)}'
        parts[name] = _part(name, layer, _key(listed), f"{listed.title}: {title}", style, subset)
    return parts
