"""What the print layouts draw: tables in site.gpkg, and the layers that only the layouts use.

All that a page says, and all that was placed on it, is kept in the GeoPackage. So a project that
someone has restyled shows the figures and the labels of the latest run.
"""

import json
import re
from dataclasses import dataclass, replace
from typing import Any
from xml.etree.ElementTree import Element

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

from sitemap.export.maps import overlay
from sitemap.export.maps.content import Shapes, Source
from sitemap.export.maps.figure_list import FigureList
from sitemap.export.maps.page import Page
from sitemap.export.maps.view import Frame
from sitemap.export.qgis.elements import case, colour, defined_by, literal, text_style
from sitemap.export.qgis.layer_styles import outline_renderer, rule_renderer, single_renderer
from sitemap.export.qgis.layer_tree import ProjectLayer, vector_id
from sitemap.export.styles import Symbol
from sitemap.export.xml import node, xml_text
from sitemap.text import slug

PAGES, MARKS, WORDS = "figure_pages", "figure_marks", "figure_words"
SHAPES = {1: "figure_lines", 2: "figure_areas"}  # by their dimension
GEOMETRY_TYPES = {MARKS: "Point", WORDS: "Point", SHAPES[1]: "LineString", SHAPES[2]: "Polygon"}
FIGURE_VARIABLE = "sitemap_figure"  # of each layout, so that a renamed copy still finds its rows
THIS_SHEET = "coalesce(try(attribute(@atlas_feature, 'sheet')), 1)"
LOCATOR = "locator"
REMEDY = Source("remedy")
_IN_THIS_FRAME = f'"figure" = @{FIGURE_VARIABLE} AND "sheet" = {THIS_SHEET} AND "frame" = @map_id'
_PLACE = {"figure": "str", "sheet": "int32", "frame": "str"}
_COLUMNS = {
    MARKS: {**_PLACE, "kind": "str", "value": "float64", "level": "float64"},
    WORDS: {
        **_PLACE,
        **{"text": "str", "size": "float64", "angle": "float64", "align": "float64"},
        **{"bold": "bool", "halo": "bool"},
    },
    SHAPES[1]: {**_PLACE, "kind": "str"},
    SHAPES[2]: {**_PLACE, "kind": "str"},
}


@dataclass(frozen=True)
class PrintFigure:
    """A layout's pages, with their names. `key` is its `figure` in the tables."""

    name: str
    key: str
    pages: list[Page]
    page_names: list[str]
    atlas: bool


def print_figures(figures: FigureList) -> list[PrintFigure]:
    return [
        PrintFigure(
            figure.layout,
            f"{figure.name} atlas" if figure.book else figure.name,
            figure.pages(figures.imprint),
            [sheet.name for sheet in figure.sheets],
            figure.book,
        )
        for figure in figures.laid_out()
    ]


def frame_id(index: int) -> str:
    """The name of a frame's map item in its layout."""
    return f"map {index + 1}" if index else "map"


def text_column(name: str) -> str:
    """The column of `figure_pages` that holds one of a page's texts."""
    return f"{slug(name)}_text"


def kind_of(shapes: Shapes) -> str:
    """What tells some shapes from the others of their figure, in this run and in the next."""
    drawn_as = "area" if shapes.symbol.is_area else "line"
    if shapes.source is None:
        return shapes.legend or f"{drawn_as} {shapes.symbol.fill}"
    return f"{shapes.source.layer} {shapes.source.value} {drawn_as}"


def figure_tables(figures: list[PrintFigure], crs: CRS) -> dict[str, gpd.GeoDataFrame]:
    """The layers of site.gpkg that the layouts read."""
    rows: dict[str, list[dict[str, Any]]] = {name: [] for name in (PAGES, *_COLUMNS)}
    for figure in figures:
        for sheet, page in enumerate(figure.pages, start=1):
            place = {"figure": figure.key, "sheet": sheet}
            name = figure.page_names[sheet - 1]
            key = f"{figure.key}/{sheet}"
            rows[PAGES].append({"page": key, **place, "name": name, **_page_row(page)})
            for table, row in _features(page):
                rows[table].append({**place, "frame": "", **row})
    tables = {PAGES: gpd.GeoDataFrame(rows[PAGES], crs=crs)}
    for name, types in _COLUMNS.items():
        table = gpd.GeoDataFrame(rows[name], columns=[*types, "geometry"], crs=crs)
        tables[name] = table.astype(types)
    return tables


def _page_row(page: Page) -> dict[str, Any]:
    frame, content = page.frames[0], page.content
    texts = {kind_of(shapes): shapes.legend for shapes in (*content.shapes, *content.outlines)}
    texts["surface"] = content.surface.heading if content.surface else ""
    legend = {kind: "\n".join(page.legend.lines(text)) for kind, text in texts.items() if text}
    remedy = [shapes for shapes in (*content.shapes, *content.outlines) if shapes.source == REMEDY]
    return {
        "remedy_area": remedy[0].geometry.area if remedy else np.nan,  # in the units of the CRS
        "scale": page.imprint.scales.denominator(frame.units_per_point),
        "rotation": -float(frame.angle),
        **{text_column(text.name): text.text for text in page.texts},
        "legend": json.dumps(legend, ensure_ascii=False),
        "geometry": frame.window,
    }


def _features(page: Page) -> list[tuple[str, dict[str, Any]]]:
    """Each feature of a page that is in no layer of the result, with its table."""
    content, features = page.content, []
    window = shapely.union_all([frame.window for frame in page.frames])
    for marks in content.marks:
        seen = shapely.contains_xy(window, *marks.xy.T)
        values = np.full(len(seen), np.nan) if marks.values is None else marks.values
        levels = np.minimum(marks.levels(content.surface), 999)
        features += [
            (MARKS, {"kind": marks.legend, "value": value, "level": level, "geometry": point})
            for point, value, level in zip(
                shapely.points(marks.xy[seen]), values[seen], levels[seen], strict=True
            )
        ]
    for shapes in (*content.shapes, *content.outlines):
        if shapes.source is None:
            features += _shape_features(kind_of(shapes), shapes.geometry, "")
    for index, (frame, written) in enumerate(zip(page.frames, page.overlays, strict=True)):
        features += _overlay_features(written, frame, frame_id(index))
    return features + _overlay_features(page.located, page.locator, LOCATOR)


def _shape_features(kind: str, shapes: Any, frame: str) -> list[tuple[str, dict[str, Any]]]:
    parts = shapely.get_parts(shapely.get_parts(shapes))
    parts = parts[~shapely.is_empty(parts)]
    return [
        (SHAPES[dimension], {"frame": frame, "kind": kind, "geometry": part})
        for part, dimension in zip(parts, shapely.get_dimensions(parts), strict=True)
        if dimension in SHAPES
    ]


def _overlay_features(
    written: overlay.Overlay, frame: Frame, name: str
) -> list[tuple[str, dict[str, Any]]]:
    features = []
    for kind, shapes in written.shapes.items():
        features += _shape_features(kind, shapely.transform(shapes, frame.to_map), name)
    for words in written.words:
        point = shapely.Point(frame.to_map(np.array([words.x, words.y])))
        place = {"frame": name, "geometry": point, "angle": words.angle - frame.angle}
        features.append((WORDS, vars(words) | place))
    return features


class LayoutLayers:
    """Finds or makes the layer for each thing on a page.

    A layer of the `panel` serves where it is drawn just as the page wants it, so that a layout
    follows the user's changes to it. `hidden` collects the others, by their ids.
    """

    def __init__(self, panel: list[ProjectLayer], dimensions: dict[str, int]) -> None:
        """`dimensions` has that of each layer that site.gpkg holds."""
        self._panel, self._dimensions = panel, dimensions
        self.hidden: dict[str, ProjectLayer] = {}
        self.pages = self._layer(Source(PAGES), "", "Pages", [_no_symbols()], 2)
        leader, *boxes = (
            (kind, f'"kind" = {literal(kind)} AND {_IN_THIS_FRAME}', symbol)
            for kind, symbol in overlay.SYMBOLS.items()
        )
        _, is_leader, _ = leader
        lines = [("casing", is_leader, overlay.CASING), leader]
        areas = rule_renderer(boxes, 2, order_by="\"kind\" IN ('data box', 'this map')")
        # From the top down.
        self.written = [
            self._layer(Source(WORDS), "", "Labels", [_no_symbols(), _labelling()], 0),
            self._layer(Source(SHAPES[2]), "", "Boxes", [areas], 2),
            self._layer(Source(SHAPES[1]), "", "Leaders", [rule_renderer(lines, 1)], 1),
        ]

    def by_id(self, layer_id: str) -> ProjectLayer:
        return next(layer for layer in self._panel if layer.id == layer_id)

    def of_shapes(self, figure: PrintFigure, shapes: Shapes) -> ProjectLayer | None:
        """None if the result has no such layer."""
        if shapes.source is None:
            kind = kind_of(shapes)
            dimension = 2 if shapes.geometry.area else 1
            test = f'"kind" = {literal(kind)} AND "sheet" = {THIS_SHEET}'
            style = [rule_renderer([("", test, shapes.symbol)], dimension)]
            source = Source(SHAPES[dimension], "figure", figure.key)
            return self._layer(source, kind, shapes.legend or "Mask", style, dimension)
        if shapes.source.layer not in self._dimensions:
            return None
        dimension = self._dimensions[shapes.source.layer]
        if dimension == 2 and not shapes.symbol.is_area:
            renderer = outline_renderer(shapes.symbol)
        else:
            renderer = single_renderer(shapes.symbol, dimension)
        for layer in self._panel:
            labelled = any(part.tag == "labeling" for part in layer.style)
            same_features = layer.source == _address(shapes.source)
            if same_features and not labelled and xml_text(layer.style[0]) == xml_text(renderer):
                return layer
        title = shapes.source.layer.replace("_", " ").capitalize()
        look = f"{shapes.symbol.fill} {shapes.symbol.edge} {shapes.symbol.width:g}"
        return self._layer(shapes.source, look, title, [renderer], dimension)

    def of_marks(self, figure: PrintFigure, symbols: dict[str, Symbol]) -> ProjectLayer:
        """The figure's stations, with a rule for each legend text and the surface's colours."""
        rules = [
            (text, f'"kind" = {literal(text)} AND "sheet" = {THIS_SHEET}', symbol)
            for text, symbol in symbols.items()
        ]
        # A kind of station that a later run brings is not left out.
        known = ", ".join(map(literal, symbols))
        others = f'"kind" NOT IN ({known}) AND "sheet" = {THIS_SHEET}'
        rules.append(("Other", others, replace(rules[-1][2], marker="circle", fill="#ffffff")))
        fill_by = ""
        if (surface := figure.pages[0].content.surface) is not None:
            breaks, colours = surface.scale.breaks, map(literal, surface.scale.colours)
            tests = [*(f'"value" <= {top!r}' for top in breaks), f'"value" > {breaks[-1]!r}']
            fill_by = case(dict(zip(tests, colours, strict=True)), "NULL")
        style = [rule_renderer(rules, 0, fill_by, order_by='"level"')]
        return self._layer(Source(MARKS, "figure", figure.key), "", "Stations", style, 0)

    def _layer(
        self, source: Source, variant: str, title: str, style: list[Element], dimension: int
    ) -> ProjectLayer:
        layer_id = vector_id(
            f"layout_{source.layer}", re.sub(r"\W+", "_", f"{source.value} {variant}")
        )
        layer = ProjectLayer(layer_id, f"Layout: {title}", _address(source), style, dimension)
        return self.hidden.setdefault(layer_id, layer)


def _address(source: Source) -> str:
    subset = f'|subset="{source.column}" = {literal(source.value)}' if source.column else ""
    return f"./site.gpkg|layername={source.layer}{subset}"


def _no_symbols() -> Element:
    return node("renderer-v2", type="nullSymbol")


def _labelling() -> Element:
    """Each text exactly where the page has it. QGIS turns clockwise, and with the map."""
    on_the_point = node("placement", placement=1, quadOffset=4, preserveRotation=1, priority=10)
    always = node("rendering", drawLabels=1, displayAll=1, obstacle=0, upsidedownLabels=2)
    by_feature = defined_by(
        "dd_properties",
        Show=_IN_THIS_FRAME,
        Size='"size"',
        Bold='"bold"',
        ShapeDraw='"halo"',
        LabelRotation='-"angle"',
        OffsetQuad='5 - 2 * "align"',  # QGIS numbers right of the point 5, and left of it 3
    )
    text = text_style(6, fieldName="text", isExpression=0)
    halo = {"shapeType": 0, "shapeSizeType": 0, "shapeSizeX": 0.35, "shapeSizeUnit": "MM"}
    paled = {"shapeFillColor": colour("#ffffff"), "shapeOpacity": overlay.HALO.opacity}
    text.append(node("background", shapeDraw=1, shapeBorderWidth=0, **halo, **paled))
    return node("labeling", node("settings", text, on_the_point, always, by_feature), type="simple")
