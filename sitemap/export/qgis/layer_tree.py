"""The project's layers, as the layer panel groups them, and those of each figure."""

import zlib
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element

import geopandas as gpd

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import COMBINED
from sitemap.export.captions import Subject, driving, subjects
from sitemap.export.qgis.elements import literal, node
from sitemap.export.qgis.layer_styles import (
    dimension_of,
    raster_style,
    rule_renderer,
    single_renderer,
    vector_style,
)
from sitemap.export.styles import REMEDY_OUTLINE, VEIL, Scale, layer_symbol

Layers = dict[str, gpd.GeoDataFrame]

# Layers that come once for each group, with their titles.
_BY_GROUP = {
    "stations": "stations by score",
    "footprints": "footprint",
    "open_edges": "edge not closed by clean stations",
    "contours": "contours",
    "unsupported": "not characterised",
}
_TITLES = {
    "stations": "Stations",
    "operable_units": "Operable units",
    "footprints": "Footprints",
    "stranded": "Exceeding stations outside the remedy",
    "wrong_side": "Stations on the wrong side of the line",
}
# From the top of the panel down. A layer that is not named here goes last among its kind.
_ORDER = (
    "stranded",
    "wrong_side",
    "outliers",
    "buried_exceedances",
    "cores",
    "toxicity",
    "stations",
    "operable_units",
    "exclusions",
    "left_in_place",
    "footprints",
    "remedy",
    "influence",
)
_SWITCHED_ON = {"stranded", "exclusions", "footprints", "remedy"}


@dataclass(frozen=True)
class ProjectLayer:
    """`dimension` is None for a raster. `legend` is its name in a layout, if that differs."""

    id: str
    title: str
    source: str
    style: list[Element]
    dimension: int | None
    visible: bool = False
    legend: str = ""

    @property
    def provider(self) -> str:
        return "gdal" if self.dimension is None else "ogr"

    def tree_entry(self, *properties: Element) -> Element:
        return node(
            "layer-tree-layer",
            node("customproperties", *properties),
            id=self.id,
            name=self.title,
            source=self.source,
            providerKey=self.provider,
            checked="Qt::Checked" if self.visible else "Qt::Unchecked",
            expanded=int(self.visible),
        )


def vector_id(name: str, group: str = "") -> str:
    """The id of a layer of site.gpkg, or of one group's part of it.

    QGIS looks a layer up by the start of its id, and crashes if it finds the wrong one. A checksum
    at the end keeps any id from being the start of another, and is the same in every run.
    """
    checksum = zlib.crc32(f"{name}/{group}".encode())
    return f"sitemap_{name}_{group}_{checksum:08x}"


def raster_id(name: str) -> str:
    return vector_id("raster", name)


def layer_tree(
    result: Analysis, layers: Layers, scales: dict[str, Scale]
) -> dict[str, list[ProjectLayer]]:
    """The groups of the layer panel, from the top.

    The surface that is switched on is the combined one, so that no part of the remedy looks clean.
    """
    whole = {name: _vector(result, name, layer) for name, layer in layers.items()}
    base = _base(whole.pop("boundary"), result.summary["boundary_assumed"])
    topics = subjects(result)
    rasters = {name: _raster(result, name, scale) for name, scale in scales.items()}
    owner = {name: result.rasters[name].group for name in rasters}
    tree = _sampling_and_remedy(whole)
    tree["Remedy"] += _for_layouts(result, whole)
    tree["Remedy"] += [rasters[n] for n in rasters if owner[n] not in {s.name for s in topics}]
    shown = topics[-1] if topics[-1].name == COMBINED else topics[0]
    for subject in topics:
        grids = {name: raster for name, raster in rasters.items() if owner[name] == subject.name}
        visible = subject is shown
        if surface := grids.pop(subject.raster, None):  # last, so that it is under the others
            grids[subject.raster] = replace(surface, visible=visible, legend=subject.heading)
        title = _short_title(subject)
        while title in {*tree, "Base"}:
            title += " (contaminant)"
        tree[title] = [*_of_subject(result, layers, subject, visible), *grids.values()]
    return tree | {"Base": base}


def _base(boundary: ProjectLayer, assumed: bool) -> list[ProjectLayer]:
    """The shore as a line, to go over a surface, and the water."""
    line = single_renderer(replace(layer_symbol("boundary")[1], fill=""), 2)
    shore = replace(boundary, id=vector_id("boundary", "shore"), title="Shoreline", style=[line])
    water = replace(boundary, title="Water", visible=True)
    if assumed:
        return [replace(shore, title="Assumed shore"), replace(water, title="Assumed outline")]
    return [shore, water]


def _sampling_and_remedy(whole: dict[str, ProjectLayer]) -> dict[str, list[ProjectLayer]]:
    """Points go in the first group, and lines and then areas in the second."""
    names = [name for name in _ORDER if name in whole]
    others = [name for name in whole if name not in {*_ORDER, *_BY_GROUP}]
    ordered = [
        whole[name] for name in (*names, *sorted(others, key=lambda n: whole[n].dimension or 0))
    ]
    return {
        "Sampling": [layer for layer in ordered if layer.dimension == 0],
        "Remedy": [layer for layer in ordered if layer.dimension != 0],
    }


def _for_layouts(result: Analysis, whole: dict[str, ProjectLayer]) -> list[ProjectLayer]:
    """Other views of the remedy's layers, for the layouts that have no surface under them."""

    def view(name: str, key: str, title: str, renderer: Element, subset: str = "") -> ProjectLayer:
        layer = whole[name]
        style = [renderer, layer.style[-1]]  # with the names of its fields, and no labels
        source = f"{layer.source}|subset={subset}" if subset else layer.source
        return ProjectLayer(vector_id(name, key), title, source, style, 2, False, layer.title)

    names = [group.name for group in driving(result)]
    drivers = result.footprints[result.footprints["contaminant"].isin(names)]
    by_driver = vector_style("footprints", drivers, result.groups)[0]
    subset = f'"contaminant" IN ({", ".join(map(literal, names or [""]))})'
    elsewhere = rule_renderer([("Veil", '"operable_unit" <> @atlas_pagename', VEIL)], 2)
    return [
        view("operable_units", "veil", "Veil over the atlas's other units", elsewhere),
        view("footprints", "of-drivers", "Footprints of the driving groups", by_driver, subset),
        view("remedy", "outline", "Remedy, outlined", single_renderer(REMEDY_OUTLINE, 2)),
        view("remedy", "filled", "Remedy, filled", single_renderer(layer_symbol("remedy")[1], 2)),
    ]


def _short_title(subject: Subject) -> str:
    return "Combined" if subject.name == COMBINED else subject.groups[0].title


def _vector(result: Analysis, name: str, layer: gpd.GeoDataFrame) -> ProjectLayer:
    return ProjectLayer(
        vector_id(name),
        _TITLES.get(name, layer_symbol(name)[0]),
        f"./site.gpkg|layername={name}",
        vector_style(name, layer, result.groups),
        dimension_of(name, layer),
        name in _SWITCHED_ON or (name == "operable_units" and len(layer) > 1),
    )


def _raster(result: Analysis, name: str, scale: Scale) -> ProjectLayer:
    title = result.rasters[name].title
    return ProjectLayer(raster_id(name), title, f"./rasters/{name}.tif", raster_style(scale), None)


def _of_subject(result: Analysis, layers: Layers, subject: Subject, on: bool) -> list[ProjectLayer]:
    """A group's own part of the layers that hold all groups."""
    made = []
    for name, title in _BY_GROUP.items():
        if (layer := layers.get(name)) is None:
            continue
        source, (legend, symbol) = f"./site.gpkg|layername={name}", layer_symbol(name)
        if name == "stations":
            legend = "Stations, in those colours"
        elif subject.name in set(layer["contaminant"]):
            source += f"|subset=\"contaminant\" = '{subject.name}'"
        else:
            continue
        style = vector_style(name, layer, result.groups, subject.groups)
        if name == "footprints":
            style[0], legend = single_renderer(symbol, 2), f"Footprint: above {subject.threshold}"
        if name == "contours" and not subject.has_contours:
            style = vector_style(name, layer, result.groups)
            title += f" of the {subject.groups[0].ratio_name}"
        made.append(
            ProjectLayer(
                vector_id(name, subject.name),
                f"{_short_title(subject)}: {title}",
                source,
                style,
                dimension_of(name, layer),
                on and name in ("stations", "contours", "unsupported"),
                legend,
            )
        )
    return made
