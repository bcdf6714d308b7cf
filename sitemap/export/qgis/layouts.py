"""The print layouts as XML: each a map pinned to its own layers, a legend and a title block.

Lengths are in millimetres from the page's upper left corner.
"""

import textwrap
from dataclasses import dataclass
from datetime import date
from xml.etree.ElementTree import Element

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import COMBINED
from sitemap.export import styles
from sitemap.export.captions import Caption, Subject, remedy_captions, subjects, surface_captions
from sitemap.export.maps.view import View, best_view, round_length
from sitemap.export.qgis.elements import (
    Box,
    case,
    font,
    item,
    literal,
    symbol_element,
    text_style,
    verbatim,
)
from sitemap.export.qgis.layer_tree import ProjectLayer, raster_id, vector_id
from sitemap.export.styles import Symbol
from sitemap.export.xml import node


@dataclass(frozen=True)
class PrintFigure:
    """`layers` are from the top down. An atlas has a caption for each operable unit, `by_unit`."""

    name: str
    subject: str
    caption: Caption
    layers: list[ProjectLayer]
    by_unit: dict[str, Caption] | None = None


def print_figures(result: Analysis, layers: list[ProjectLayer]) -> list[PrintFigure]:
    """One for each group, the combined surface, the remedy and its drivers; and an atlas."""
    units = list(result.layers["operable_units"]["operable_unit"])
    by_id = {layer.id: layer for layer in layers}
    borders = [vector_id("operable_units")] * (len(units) > 1)

    def pick(*ids: str) -> list[ProjectLayer]:
        return [by_id[key] for key in ids if key in by_id]

    def of_subject(subject: Subject) -> PrintFigure:
        names = ["stations", "footprints", "open_edges", "contours", "unsupported"]
        if not subject.has_contours:
            names.remove("contours")
        ids = [vector_id(name, subject.name) for name in names]
        own = pick(*ids, *borders, vector_id("boundary", "shore"), raster_id(subject.raster))
        return PrintFigure(
            subject.title, subject.title, surface_captions(result, subject)[None], own
        )

    above = [
        *map(vector_id, ("stranded", "stations")),
        *borders,
        vector_id("unsupported", COMBINED),
    ]
    remedy = pick(
        *above,
        *map(vector_id, ("exclusions", "buried", "left_in_place")),
        vector_id("footprints", "of-drivers"),
        vector_id("open_edges", COMBINED),
        vector_id("remedy", "filled"),
        *map(vector_id, ("side_slopes", "boundary")),
    )
    drivers = pick(*above, vector_id("remedy", "outline"), *map(vector_id, ("drivers", "boundary")))
    captions, title = remedy_captions(result), "Footprints and remedy"
    figures = [
        *map(of_subject, subjects(result)),
        PrintFigure("Remedy map", title, captions[None], remedy),
    ]
    if vector_id("drivers") in by_id:
        figures.append(PrintFigure("Drivers", "What drives the remedy", captions[None], drivers))
    veiled = [by_id[vector_id("operable_units", "veil")], *remedy]
    by_unit = {name: captions[name] for name in units}
    return [*figures, PrintFigure("Atlas by operable unit", title, captions[None], veiled, by_unit)]


LEFT, TOP, RIGHT, HEIGHT = 12, 178, 271.4, 30
FIRM, FIGURE = 168, 218  # where those boxes begin
PADDING = 2
_LABEL = 65641


def title_block(result: Analysis, figure: PrintFigure, number: int) -> list[Element]:
    """What the figure shows; who made it, if the settings say; and its number, date and CRS."""
    firm = _firm(result.summary["settings"]["output"])
    return [
        *_subject(result, figure, FIRM if firm else FIGURE),
        *firm,
        *_record(result, figure, number),
    ]


def _subject(result: Analysis, figure: PrintFigure, right: float) -> list[Element]:
    title, longest = verbatim(figure.subject), figure.subject
    quantities, cautions = figure.caption.quantities, figure.caption.cautions
    if pages := figure.by_unit:
        title, longest = (
            f"[% @atlas_pagename %]: {title.lower()}",
            f"{max(pages, key=len)}: {title}",
        )
        quantities = _by_page({name: caption.quantities for name, caption in pages.items()})
        cautions = _by_page({name: caption.cautions for name, caption in pages.items()})
    width = right - LEFT - 2 * PADDING
    return [
        _box("subject box", LEFT, right),
        _label("site", verbatim(result.name), LEFT, right, 1.5, 5, _fit(result.name, 9.5, width)),
        _label("title", title, LEFT, right, 6, 7, _fit(longest, 14, width), bold=True),
        _label("acreage", quantities, LEFT, right, 13, 8, 8.5),
        _label("cautions", cautions, LEFT, right, 21.5, 8, 7, bold=True, ink=styles.EXCEEDS),
    ]


def _firm(output: dict[str, str | None]) -> list[Element]:
    author = output["prepared_by"] and f"Prepared by {output['prepared_by']}"
    firm, project = output["firm"] or "", "\n".join(filter(None, [output["project"], author]))
    if not firm and not project:
        return []
    return [
        _box("firm box", FIRM, FIGURE),
        _label("firm", verbatim(firm), FIRM, FIGURE, 2, 10, _fit(firm, 10, 85), bold=True),
        _label("project", verbatim(project), FIRM, FIGURE, 12, 17, _fit(project, 8, 150)),
    ]


def _record(result: Analysis, figure: PrintFigure, number: int) -> list[Element]:
    name = f"Figure {number}" + "-[% @atlas_featurenumber %]" * bool(figure.by_unit)
    made = f"{date.today().isoformat()}\nMade with sitemap {result.summary['sitemap']}"
    return [
        _box("figure box", FIGURE, RIGHT),
        _label("figure number", name, FIGURE, RIGHT, 1.5, 8, 14, bold=True),
        _label("date", made, FIGURE, RIGHT, 9.5, 8, 7.5),
        _label("crs", verbatim(result.summary["crs"]), FIGURE, RIGHT, 17.5, 12, 6.5),
    ]


def _by_page(texts: dict[str, str]) -> str:
    branches = {f"@atlas_pagename = {literal(unit)}": literal(text) for unit, text in texts.items()}
    # Nothing in a name may look like the end of the expression.
    return "[% " + case(branches, "''").replace("%]", "%' || ']") + " %]"


def _fit(text: str, size: float, length: float) -> float:
    """A size at which the text is no longer than this, at some 0.21 mm a character and point."""
    return round(max(min(size, length / (0.21 * max(len(text), 1))), 6), 1)


def _box(name: str, left: float, right: float) -> Element:
    return item(_LABEL, name, (left, TOP, right - left, HEIGHT), frame="true", zValue=1)


def _label(
    name: str,
    text: str,
    left: float,
    right: float,
    down: float,
    height: float,
    size: float,
    bold: bool = False,
    ink: str = styles.INK,
) -> Element:
    box: Box = (left + PADDING, TOP + down, right - left - 2 * PADDING, height)
    red, green, blue = styles.rgb(ink)
    colour = node("FontColor", red=red, green=green, blue=blue, alpha=255)
    placing = {"halign": 1, "valign": 32, "marginX": 0, "marginY": 0}  # left and top
    face = font("LabelFont", size, bold)
    return item(_LABEL, name, box, face, colour, labelText=text, htmlState=0, **placing)


PAGE: Box = (0, 0, 279.4, 215.9)
MAP: Box = (12, 8, 193, 162)
PANEL, PANEL_WIDTH = 208, 63.4
LEGEND_HEIGHT, LEGEND_CHARACTERS = 140, 34
GRID_SPACING = 24  # at least
_PAGE, _MAP, _PICTURE, _LEGEND, _SCALE_BAR = 65638, 65639, 65640, 65642, 65646
_GRID = Symbol(edge="#9aa5ab", width=0.2)


def layout(result: Analysis, figure: PrintFigure, number: int) -> Element:
    view = best_view(result.layers["boundary"].geometry.iloc[0], *MAP[2:], most_strips=1)
    atlas = figure.by_unit is not None
    items = [
        _map(figure, view),
        _legend(figure.layers),
        _scale_bar(view, result.summary["metres_per_unit"], atlas),
        _north_arrow(),
        *title_block(result, figure, number),
    ]
    pages = node(
        "Atlas",
        enabled=int(atlas),
        coverageLayer=vector_id("operable_units"),
        coverageLayerSource="./site.gpkg|layername=operable_units",
        coverageLayerProvider="ogr",
        coverageLayerName="Operable units",
        hideCoverage=0,
        pageNameExpression='"operable_unit"',
        filenamePattern=f"'figure_{number}_' || @atlas_featurenumber",
    )
    return node(
        "Layout",
        node("PageCollection", item(_PAGE, "page", PAGE, zValue=0, background="true")),
        *items,
        *[pages] * atlas,
        name=figure.name,
        units="mm",
        printResolution=300,
    )


def _map(figure: PrintFigure, view: View) -> Element:
    (x, y), atlas = view.centres_on_map[0], figure.by_unit is not None
    across, up = (side * view.units_per_length / 2 for side in MAP[2:])
    angle = 0 if atlas else view.angle  # QGIS fits an atlas's pages as if north were up
    pinned = (
        node("Layer", layer.id, name=layer.title, source=layer.source, provider=layer.provider)
        for layer in figure.layers
    )
    red, green, blue = styles.rgb(styles.LAND)
    return item(
        _MAP,
        "map",
        MAP,
        node("BackgroundColor", red=red, green=green, blue=blue, alpha=255),
        node("Extent", xmin=x - across, xmax=x + across, ymin=y - up, ymax=y + up),
        node("LayerSet", *pinned),
        _grid(styles.round_step(GRID_SPACING * view.units_per_length), angle, atlas),
        node("AtlasMap", atlasDriven=int(atlas), scalingMode=2, margin=0.15),
        frame="true",
        background="true",
        zValue=1,
        mapRotation=-angle,
        keepLayerSet="true",
        followPreset="false",
        drawCanvasItems="true",
        labelMargin="1,mm",
    )


def _grid(step: float, angle: float, follows_scale: bool) -> Element:
    """Thin lines, numbered below the map and left of it."""
    # Display 1 is northings, 2 eastings and 3 neither; direction 1 is upright; position 1 outside.
    below, beside = (2, 1) if abs(angle) <= 45 else (1, 2)
    sides = {"left": (beside, 1), "bottom": (below, 0), "top": (3, 0), "right": (3, 0)}
    annotations = {
        f"{side}Annotation{key}": value
        for side, (display, direction) in sides.items()
        for key, value in (("Display", display), ("Direction", direction), ("Position", 1))
    }
    return node(
        "ComposerMapGrid",
        node("lineStyle", symbol_element(_GRID, 1)),
        text_style(6.5, ink=styles.SHORE),
        name="Coordinates",
        uuid="{grid}",
        show=1,
        gridStyle=0,
        unit=3 if follows_scale else 0,
        intervalX=step,
        intervalY=step,
        minimumIntervalWidth=GRID_SPACING,
        maximumIntervalWidth=2.5 * GRID_SPACING,
        gridFrameStyle=0,
        showAnnotation=1,
        annotationFormat=8,
        annotationExpression="format_number(@grid_number, 0) || if(@grid_axis = 'x', ' E', ' N')",
        frameAnnotationDistance=1,
        rotatedAnnotationsMarginToCorner=8,
        **annotations,
    )


def _class_count(layer: ProjectLayer) -> int | None:
    """None for a layer with a single symbol."""
    if layer.style[0].get("type") == "singleSymbol":
        return None
    return len(layer.style[0].findall(".//item" if layer.dimension is None else ".//rule"))


def _legend_entry(layer: ProjectLayer) -> Element:
    title, count = (
        textwrap.fill(layer.legend or layer.title, LEGEND_CHARACTERS),
        _class_count(layer),
    )
    properties = {"legend/title-label": verbatim(title)}
    if count:
        properties["legend/title-style"] = "subgroup"
    if count and layer.dimension is None:
        # From the highest class down, and without the name of the band, which is node 0.
        properties["legend/node-order"] = ",".join(map(str, range(count, 0, -1)))
    return layer.tree_entry(*(node("property", key=k, value=v) for k, v in properties.items()))


def _legend(layers: list[ProjectLayer]) -> Element:
    """The surface first; then the layers with classes, each under its name; then the others."""
    veil = vector_id("operable_units", "veil")
    listed = [layer for layer in layers if layer.style and layer.id != veil]
    listed.sort(key=lambda layer: layer.dimension is not None)
    entries = [(_class_count(layer), _legend_entry(layer)) for layer in listed]
    others = node(
        "layer-tree-group",
        node("customproperties", node("property", key="legend/title-style", value="subgroup")),
        *(entry for count, entry in entries if count is None),
        name="Other layers",
    )
    classed = [entry for count, entry in entries if count]
    shrink = min(1, LEGEND_HEIGHT / (4.8 * (2 + sum(1 + (count or 0) for count, _ in entries))))
    margins = {"title": 0, "group": 2, "subgroup": 3, "symbol": 1.2, "symbolLabel": 1.2}
    fonts = (
        node(
            "style",
            font("styleFont", round(8 * shrink, 1), bold=name == "subgroup"),
            name=name,
            marginTop=margin * shrink,
            marginLeft=2 * (name == "symbolLabel"),
        )
        for name, margin in margins.items()
    )
    return item(
        _LEGEND,
        "legend",
        (PANEL, MAP[1], PANEL_WIDTH, LEGEND_HEIGHT),
        node("styles", *fonts),
        node("layer-tree-group", *classed, others),
        map_uuid="{map}",
        title="",
        symbolWidth=6,
        symbolHeight=3 * shrink,
        maxSymbolSize=4,
        lineSpacing=0.6,
        resizeToContents=1,
        columnCount=1,
        boxSpace=1,
    )


def _scale_bar(view: View, metres_per_unit: float, follows_scale: bool) -> Element:
    metric = metres_per_unit == 1
    return item(
        _SCALE_BAR,
        "scale bar",
        (PANEL, 161, 48, 10),
        text_style(7.5),
        mapUuid="{map}",
        style="Single Box",
        numSegments=2,
        numSegmentsLeft=0,
        numUnitsPerSegment=round_length(view.units_per_length * 20),
        segmentSizeMode=int(follows_scale),
        minBarWidth=16,
        maxBarWidth=40,
        numMapUnitsPerScaleBarUnit=1,
        unitType="meters" if metric else "feet",
        unitLabel="m" if metric else "ft",
        height=1.8,
        labelBarSpace=1.2,
        boxContentSpace=1,
        outlineWidth=0.2,
    )


def _north_arrow() -> Element:
    return item(
        _PICTURE,
        "north arrow",
        (PANEL + PANEL_WIDTH - 12, 158, 12, 12),
        file=":/images/north_arrows/layout_default_north_arrow.svg",
        mapUuid="{map}",
        northMode=0,
        northOffset=0,
        pictureRotation=0,
        resizeMode=0,
        anchorPoint=4,
        mode=0,
        pictureWidth=12,
        pictureHeight=12,
    )
