"""The print layouts as XML. Each is a page as `maps.page` describes it, in QGIS's own items.

Its maps are pinned to their layers, and its texts are read from site.gpkg.
"""

from dataclasses import dataclass
from xml.etree.ElementTree import Element

from sitemap.export import styles
from sitemap.export.maps import legend as legends
from sitemap.export.maps.content import Shapes
from sitemap.export.maps.page import GRID_SPACING, LONGEST_STEP, locator_water, stated_scale
from sitemap.export.maps.view import Box, Frame
from sitemap.export.qgis.elements import (
    MM_PER_POINT,
    defined_by,
    font,
    item,
    literal,
    symbol_element,
    text_style,
)
from sitemap.export.qgis.layer_tree import ProjectLayer, raster_id
from sitemap.export.qgis.layout_layers import (
    FIGURE_VARIABLE,
    LOCATOR,
    REMEDY,
    THIS_SHEET,
    LayoutLayers,
    PrintFigure,
    frame_id,
    kind_of,
    text_column,
)
from sitemap.export.xml import node, xml_text

LOGO_FILE = "layout_logo.png"
OUT_OF_DATE = "The remedy has been edited: run sitemap again for its quantities"
SAME_AREA = 1e-4  # a share of the remedy's area
# QGIS's numbers for its kinds of item.
_PAGE, _MAP, _PICTURE, _LABEL, _LEGEND, _SCALE_BAR = 65638, 65639, 65640, 65641, 65642, 65646
_DISTANCE_UNITS = {"m": "meters", "km": "km", "ft": "feet", "mi": "mi"}


@dataclass(frozen=True)
class _Drawn:
    """Some shapes of a figure, and their layer."""

    shapes: Shapes
    layer: ProjectLayer


class PrintLayout:
    """Makes one figure's layout. `beneath` is the aerial image or the basemap, if there is one."""

    def __init__(
        self, figure: PrintFigure, layers: LayoutLayers, beneath: list[ProjectLayer], crs: Element
    ) -> None:
        self._figure, self._layers, self._beneath, self._crs = figure, layers, beneath, crs
        self._page, pages = figure.pages[0], figure.pages
        self._one_scale = len({page.frames[0].units_per_point for page in pages}) == 1
        self._listed = {entry.text for page in pages for entry in page.legend.entries}
        # Each stack is from the top down.
        self._outlines = self._drawn([s for page in pages for s in page.content.outlines])
        self._shapes = self._drawn([s for page in pages for s in page.content.shapes])
        self._symbols = {m.legend: m.symbol for page in pages for m in page.content.marks}
        self._marks = [layers.of_marks(figure, self._symbols)] if self._symbols else []
        surface = self._page.content.surface
        self._surface = [layers.by_id(raster_id(surface.raster))] if surface else []

    def _drawn(self, stack: list[Shapes]) -> list[_Drawn]:
        by_kind: dict[str, Shapes] = {}
        for shapes in stack:
            if kind_of(shapes) not in by_kind or by_kind[kind_of(shapes)].geometry.is_empty:
                by_kind[kind_of(shapes)] = shapes
        found = ((s, self._layers.of_shapes(self._figure, s)) for s in reversed(by_kind.values()))
        return [_Drawn(shapes, layer) for shapes, layer in found if layer is not None]

    def element(self) -> Element:
        page, paper = self._page, self._page.paper
        sheet = self._item(_PAGE, "page", Box(0, 0, paper.width, paper.height), background="true")
        sheet.set("zValue", "0")
        stack = [
            *self._layers.written,
            *(drawn.layer for drawn in self._outlines),
            *self._marks,
            *(drawn.layer for drawn in self._shapes),
            *self._surface,
            *self._beneath,
        ]
        water = self._drawn([locator_water(page.content)])[0].layer
        variables = {"variableNames": FIGURE_VARIABLE, "variableValues": self._figure.key}
        return node(
            "Layout",
            node("PageCollection", sheet),
            *(self._main_map(index, frame, stack) for index, frame in enumerate(page.frames)),
            self._map(LOCATOR, page.locator, [*self._layers.written, water]),
            self._legend(),
            self._scale_bar(),
            *self._pictures(),
            *self._texts(),
            node(
                "customproperties",
                *(node("property", node("value", text), key=k) for k, text in variables.items()),
            ),
            self._atlas(),
            name=self._figure.name,
            units="mm",
            printResolution=300,
            worldFileMap="{map}",
        )

    def _item(self, kind: int, name: str, box: Box, *parts: Element, **more: object) -> Element:
        """QGIS measures in millimetres from the upper left corner."""
        down = self._page.paper.height - box.top
        left, top, width, height = (
            round(length * MM_PER_POINT, 7) for length in (box.left, down, box.width, box.height)
        )
        return item(kind, name, (left, top, width, height), *parts, **more)

    def _from_page(self, column: str) -> str:
        """An expression for a column of the current page's row."""
        key = f"@{FIGURE_VARIABLE} || '/' || {THIS_SHEET}"
        return (
            f"attribute(get_feature({literal(self._layers.pages.id)}, 'page', {key}), '{column}')"
        )

    def _atlas(self) -> Element:
        if not self._figure.atlas:
            return node("Atlas", enabled=0)
        pages = self._layers.pages
        return node(
            "Atlas",
            enabled=1,
            coverageLayer=pages.id,
            coverageLayerSource=pages.source,
            coverageLayerProvider=pages.provider,
            coverageLayerName=pages.title,
            hideCoverage=0,
            pageNameExpression='"name"',
            filenamePattern="replace(\"page\", array(' ', '/'), '_')",
            filterFeatures=1,
            featureFilter=f'"figure" = {literal(self._figure.key)}',
            sortFeatures=1,
            sortKey="sheet",
            sortAscending=1,
        )

    def _main_map(self, index: int, frame: Frame, stack: list[ProjectLayer]) -> Element:
        element = self._map(frame_id(index), frame, stack)
        element.append(self._grid(frame))
        if self._figure.atlas:  # centred on each page's window, at that page's scale and angle
            follows = defined_by(
                "dataDefinedProperties",
                dataDefinedMapRotation=self._from_page("rotation"),
                dataDefinedMapScale=self._from_page("scale"),
            )
            element.append(node("LayoutObject", follows))
            element.append(node("AtlasMap", atlasDriven=1, scalingMode=0, margin=0))
        return element

    def _map(self, name: str, frame: Frame, stack: list[ProjectLayer]) -> Element:
        x, y = frame.centre
        across, up = (
            side * frame.units_per_point / 2 for side in (frame.box.width, frame.box.height)
        )
        pinned = (
            node("Layer", layer.id, name=layer.title, source=layer.source, provider=layer.provider)
            for layer in stack
        )
        return self._item(
            _MAP,
            name,
            frame.box,
            _colour("BackgroundColor", styles.LAND),
            _colour("FrameColor", styles.SHORE),
            node("Extent", xmin=x - across, xmax=x + across, ymin=y - up, ymax=y + up),
            node("crs", self._crs),
            node("LayerSet", *pinned),
            frame="true",
            background="true",
            zValue=1,
            mapRotation=-frame.angle,
            keepLayerSet="true",
            followPreset="false",
            drawCanvasItems="true",
        )

    def _grid(self, frame: Frame) -> Element:
        """Thin lines, numbered below the map and left of it by those that meet each squarely."""
        northings, eastings, neither = 1, 2, 3  # QGIS's numbers for what a side shows
        below, beside = (eastings, northings) if frame.eastings_below else (northings, eastings)
        if self._figure.atlas:
            below = beside = 0  # both, since each sheet has its own angle
        shown = {"left": beside, "bottom": below, "top": neither, "right": neither}
        letter = "if(@grid_axis = 'x', ' E', ' N')"
        annotations: dict[str, int] = {}
        for side, display in shown.items():
            annotations[f"{side}AnnotationDisplay"] = display
            annotations[f"{side}AnnotationDirection"] = 1 if side == "left" else 0  # upright or not
            annotations[f"{side}AnnotationPosition"] = 1  # outside the frame
        return node(
            "ComposerMapGrid",
            node("lineStyle", symbol_element(styles.GRID, 1)),
            text_style(6, ink=styles.SHORE),
            name="Coordinates",
            uuid="{grid}",
            show=1,
            gridStyle=0,
            unit=0 if self._one_scale else 3,  # map units, or whatever suits the scale
            intervalX=self._page.grid_step,
            intervalY=self._page.grid_step,
            minimumIntervalWidth=GRID_SPACING * MM_PER_POINT,
            maximumIntervalWidth=2.5 * GRID_SPACING * MM_PER_POINT,
            gridFrameStyle=0,
            showAnnotation=1,
            annotationFormat=8,
            annotationExpression=f"{_with_commas('@grid_number')} || {letter}",
            frameAnnotationDistance=1,
            rotatedAnnotationsMarginToCorner=8,
            rotatedAnnotationsMinimumAngle=40,
            **annotations,
        )

    def _legend_text(self, kind: str) -> str:
        return f"[% map_get(from_json({self._from_page('legend')}), {literal(kind)}) %]"

    def _legend_entries(self) -> list[Element]:
        def entry(layer: ProjectLayer, properties: dict[str, str]) -> Element:
            listed = (node("property", key=f"legend/{k}", value=v) for k, v in properties.items())
            return layer.tree_entry(*listed)

        def heading(title: str, order: list[int]) -> dict[str, str]:
            nodes = ",".join(map(str, order))
            return {"title-style": "subgroup", "title-label": title, "node-order": nodes}

        content, entries = self._page.content, []
        if content.surface is not None:
            # From the highest class down, and without the name of the band, which is node 0.
            order = list(range(len(content.surface.scale.colours), 0, -1))
            entries.append(entry(self._surface[0], heading(self._legend_text("surface"), order)))
        if order := [i for i, text in enumerate(self._symbols) if text in self._listed]:
            texts = {}
            for index, (text, symbol) in enumerate(self._symbols.items()):
                texts[f"label-{index}"] = "\n".join(self._page.legend.lines(text))
                # Of a legible size, and in no class's colour.
                plain = symbol_element(legends.legible(symbol), 0)
                texts[f"custom-symbol-{index}"] = xml_text(plain)
            entries.append(entry(self._marks[0], heading(content.marks_heading, order) | texts))
        others = []
        for drawn in (*reversed(self._outlines), *reversed(self._shapes)):
            if drawn.shapes.legend in self._listed:
                text = self._legend_text(kind_of(drawn.shapes))
                names = {"title-style": "hidden", "title-label": text, "label-0": text}
                others.append(entry(drawn.layer, names))
        style = node("property", key="legend/title-style", value="subgroup")
        group = node("customproperties", style)
        return [*entries, node("layer-tree-group", group, *others, name=legends.SHAPES_HEADING)]

    def _legend(self) -> Element:
        shrink = min(page.legend.shrink for page in self._figure.pages)
        size, swatch = round(legends.SIZE * shrink, 1), 2.9 * shrink
        above = {"title": 0, "group": 2, "subgroup": 2.2, "symbol": 1.05, "symbolLabel": 1.05}
        fonts = (
            node(
                "style",
                font("styleFont", size, bold=name == "subgroup"),
                name=name,
                marginTop=round(margin * shrink, 2),
                marginLeft=1.8 if name == "symbolLabel" else 0,
            )
            for name, margin in above.items()
        )
        return self._item(
            _LEGEND,
            "legend",
            self._page.legend.box,
            node("styles", *fonts),
            node("layer-tree-group", *self._legend_entries()),
            map_uuid="{map}",
            title="",
            symbolWidth=round(legends.SWATCH_WIDTH * MM_PER_POINT, 2),
            symbolHeight=round(swatch, 2),
            maxSymbolSize=round(swatch, 2),
            lineSpacing=0.6,
            resizeToContents=1,
            columnCount=1,
            boxSpace=0,
            fontColor=styles.INK,
            rasterBorder=1,
            rasterBorderWidth=0.1,
        )

    def _scale_bar(self) -> Element:
        bar = self._page.scale_bar
        unit = bar.unit if self._one_scale else self._page.imprint.lengths[0]
        return self._item(
            _SCALE_BAR,
            "scale bar",
            bar.box,
            text_style(6.5),
            mapUuid="{map}",
            style="Single Box",
            numSegments=2,
            numSegmentsLeft=0,
            numUnitsPerSegment=bar.step,
            segmentSizeMode=0 if self._one_scale else 1,  # fixed, or fitted to these widths
            minBarWidth=0.8 * LONGEST_STEP * MM_PER_POINT,
            maxBarWidth=2 * LONGEST_STEP * MM_PER_POINT,
            numMapUnitsPerScaleBarUnit=1,
            unitType=_DISTANCE_UNITS[unit.symbol],
            unitLabel=unit.symbol,
            height=1.4,
            labelBarSpace=1,
            boxContentSpace=0.5,
            outlineWidth=0.2,
        )

    def _pictures(self) -> list[Element]:
        fitted = {"resizeMode": 0, "anchorPoint": 4, "pictureRotation": 0}  # zoomed and centred
        arrow = self._item(
            _PICTURE,
            "north arrow",
            self._page.north_arrow,
            file=":/images/north_arrows/layout_default_north_arrow.svg",
            mode=0,
            mapUuid="{map}",
            northMode=0,
            northOffset=0,
            **fitted,
        )
        if self._page.logo is None:
            return [arrow]
        logo = self._item(
            _PICTURE, "logo", self._page.logo, file=f"./{LOGO_FILE}", mode=1, **fitted
        )
        return [arrow, logo]

    def _unless_edited(self, quantities: str) -> str:
        """An expression that withholds the quantities once the remedy has another area."""
        for drawn in (*self._shapes, *self._outlines):
            if drawn.shapes.source == REMEDY:
                now = f"coalesce(aggregate({literal(drawn.layer.id)}, 'sum', area($geometry)), 0)"
                then = self._from_page("remedy_area")
                is_edited = f"abs({now} - {then}) > {SAME_AREA} * {then}"
                return f"if({is_edited}, {literal(OUT_OF_DATE)}, {quantities})"
        return quantities

    def _texts(self) -> list[Element]:
        page, outline = self._page, _colour("FrameColor", styles.SHORE)
        items = [
            self._item(_LABEL, f"title block {number}", cell, outline, frame="true", zValue=1)
            for number, cell in enumerate(page.cells, start=1)
        ]
        for index, text in enumerate(page.texts):
            shown = f"[% {self._from_page(text_column(text.name))} %]"
            if text.name == "acreage":
                shown = f"[% {self._unless_edited(self._from_page(text_column(text.name)))} %]"
            if text.name == "scale":  # it follows the map, if the user zooms it
                scale = "map_get(item_variables('map'), 'map_scale')"
                ratio = f"[% {_with_commas(scale)} %]"
                feet = f"[% replace(format_number({scale} / 12, 1, 'en'), '.0', '') %]"
                shown = stated_scale(page.paper, page.imprint.scales, ratio, feet)
            size = min(other.texts[index].size for other in self._figure.pages)
            style = font("LabelFont", size, text.bold), _colour("FontColor", text.colour)
            left, right, top = 1, 2, 32  # Qt's numbers for alignment
            placing = {
                "halign": right if text.align else left,
                "valign": top,
                "marginX": 0,
                "marginY": 0,
            }
            items.append(
                self._item(_LABEL, text.name, text.box, *style, labelText=shown, **placing)
            )
        return items


def _with_commas(number: str) -> str:
    """An expression for a whole number with its thousands marked, whatever QGIS's language."""
    return f"format_number({number}, 0, 'en')"


def _colour(tag: str, colour: str) -> Element:
    red, green, blue = styles.rgb(colour)
    return node(tag, red=red, green=green, blue=blue, alpha=255)
