"""Draws a map's shapes, marks and words with Matplotlib, on a page or on a notebook's axes.

A page has no Axes, which would cost more than all that is drawn on it.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, cast

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.ft2font import FT2Font
from matplotlib.image import BboxImage
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, Bbox, TransformedBbox

from sitemap.common import Floats
from sitemap.export import styles
from sitemap.export.maps import overlay
from sitemap.export.maps.content import MapContent, Shapes
from sitemap.export.maps.fonts import FAMILY, Words, text_width
from sitemap.export.maps.labelling import PADDING
from sitemap.export.maps.legend import Legend
from sitemap.export.maps.page import Page, ScaleBar, locator_water
from sitemap.export.maps.pictures import aerial_in, read_logo
from sitemap.export.maps.view import Box, Frame, turned
from sitemap.export.styles import FRAME, GRID, Symbol
from sitemap.text import plain_number

# name: (Matplotlib's marker, the size at which it looks as large as a circle)
_MARKERS = {
    "circle": ("o", 1.0),
    "square": ("s", 0.88),
    "diamond": ("D", 0.8),
    "pentagon": ("p", 1.15),
    "hexagon": ("h", 1.1),
    "triangle up": ("^", 1.1),
    "triangle down": ("v", 1.1),
    "cross": ("x", 1.0),
    "star": ("*", 1.0),
}
_DASHES = {"solid": "-", "dash": "--", "dot": ":"}
_HATCHES = {"": None, "/": "////", "\\": "\\\\\\\\", "x": "xxxx", ".": "..."}
HALF_A_CAPITAL = 0.36  # of the font's size
DPI = 150
DETAIL = 0.12  # in points; smaller wiggles are not drawn
COORDINATE_SIZE = 6
_DART = np.array([(0, 6), (4.5, -12), (0, -7.5), (-4.5, -12)])


def outline_of(shape: Any) -> Path:
    """Polygons (with their holes) or lines as one Matplotlib path."""
    parts = shapely.get_parts(shapely.get_parts(shapely.orient_polygons(shape)))
    filled = shapely.get_dimensions(parts) == 2
    lines = shapely.get_rings(parts[filled]) if filled.any() else parts
    xy, index = shapely.get_coordinates(lines, return_index=True)
    codes = np.where(np.diff(index, prepend=-1) > 0, Path.MOVETO, Path.LINETO).astype(np.uint8)
    if filled.any() and len(codes):
        codes[np.diff(index, append=-1) != 0] = Path.CLOSEPOLY
    return Path(xy, codes)


def patch(path: Path, symbol: Symbol) -> PathPatch:
    """A path, drawn as an area or a line with a symbol."""
    return PathPatch(
        path,
        facecolor=to_rgba(symbol.fill, symbol.opacity) if symbol.fill else "none",
        edgecolor=symbol.edge or "none",
        linewidth=symbol.width if symbol.edge else 0,
        linestyle=_DASHES[symbol.dash],
        hatch=_HATCHES[symbol.hatch],
        joinstyle="round",
    )


def markers(xy: Floats, symbol: Symbol, fill: str = "") -> Line2D:
    """Points, drawn with a symbol. `fill` takes the place of the symbol's own."""
    marker, factor = _MARKERS[symbol.marker]
    return Line2D(
        *xy.T,
        linestyle="",
        marker=marker,
        markersize=symbol.size * factor,
        markerfacecolor=fill or symbol.fill or "none",
        markeredgecolor=symbol.edge or "none",
        markeredgewidth=symbol.width,
    )


def map_artists(content: MapContent, window: shapely.Geometry, detail: float) -> list[Artist]:
    """What lies in a window, from the bottom up. Shapes lose their wiggles under `detail`."""
    shapely.prepare(window)
    classes = []
    if (surface := content.surface) is not None:
        stack = zip([content.water, *surface.above], surface.scale.colours, strict=True)
        classes = [Shapes(shape, Symbol(colour)) for shape, colour in stack]
    return [
        *shape_artists([*classes, *content.shapes], window, detail),
        *_mark_artists(content, window),
        *shape_artists(content.outlines, window, detail),
    ]


def shape_artists(stack: list[Shapes], window: shapely.Geometry, detail: float) -> list[Artist]:
    """The parts of some shapes that lie in a window, without their wiggles under `detail`."""
    artists: list[Artist] = []
    beyond = window.buffer(20 * detail, quad_segs=1).bounds
    for shapes in stack:
        parts = shapely.get_parts(shapely.get_parts(shapes.geometry))
        parts = shapely.clip_by_rect(parts[shapely.intersects(window, parts)], *beyond)
        if len(path := outline_of(shapely.simplify(parts, detail, preserve_topology=False))):
            artists.append(patch(path, shapes.symbol))
    return artists


def _mark_artists(content: MapContent, window: shapely.Geometry) -> list[Artist]:
    """The marks in a window, stacked by class so that a low station hides no high one."""
    stack = []
    for marks in content.marks:
        seen = shapely.contains_xy(window, *marks.xy.T)
        levels = marks.levels(content.surface)
        for level in np.unique(levels[seen]):
            fill = ""
            if marks.values is not None and content.surface is not None:
                fill = content.surface.scale.colours[int(level)]
            stack.append((level, markers(marks.xy[seen & (levels == level)], marks.symbol, fill)))
    return [artist for _, artist in sorted(stack, key=lambda pair: pair[0])]


@cache
def _family_with(character: str) -> str:
    """The house font, or else an installed one that has the character. With none, it is a box."""
    if get_font(findfont(FAMILY)).get_char_index(ord(character)):
        return FAMILY
    fonts = sorted(fontManager.ttflist, key=lambda font: (font.style != "normal", font.fname))
    for font in fonts:
        with suppress(OSError, RuntimeError):  # a font that was removed, or is damaged
            if "Last Resort" not in font.name and FT2Font(font.fname).get_char_index(
                ord(character)
            ):
                return font.name
    return FAMILY


def families(text: str) -> tuple[str, ...]:
    """The fonts that a text needs. Matplotlib takes each character from the first that has it."""
    others = (_family_with(character) for character in text if not character.isascii())
    return tuple(dict.fromkeys([FAMILY, *others]))


def add_fallback_fonts(parent: Artist) -> None:
    """Give each text of a figure or of its axes the fonts that it needs."""
    for text in parent.findobj(Text):
        if len(needed := families(text.get_text())) > 1:
            text.set_fontfamily(needed)


@cache
def _font(names: tuple[str, ...], size: float, bold: bool) -> FontProperties:
    return FontProperties(family=list(names), size=size, weight="bold" if bold else "normal")


@lru_cache(2048)
def _outline(text: str, bold: bool) -> Path:
    """A line of text as Matplotlib traces it, at a size of 1."""
    vertices, codes = text_to_path.get_text_path(_font(families(text), 1, bold), text)
    return Path(np.reshape(vertices, (-1, 2)) / text_to_path.FONT_SCALE, codes or None)


class Lettering(Artist):
    """Draws lines that are already placed, which spares Matplotlib from measuring each again.

    In a PDF they stay text. A picture fills their outlines, since most recur from page to page.
    """

    zorder = 100

    def __init__(self, lines: list[Words]) -> None:
        super().__init__()
        self._lines = [line for line in lines if line.text.strip()]

    def draw(self, renderer: RendererBase) -> None:
        pixels = cast(float, renderer.points_to_pixels(1.0))
        context = renderer.new_gc()
        context.set_linewidth(0)
        context.set_snap(False)
        for line in self._lines:
            back = line.align * text_width(line.text, 1, line.bold)
            place = Affine2D().translate(-back, -HALF_A_CAPITAL).scale(line.size)
            place.rotate_deg(line.angle).translate(line.x, line.y).scale(pixels)
            context.set_foreground(line.colour)
            if isinstance(renderer, RendererAgg):
                renderer.draw_path(
                    context, _outline(line.text, line.bold), place, context.get_rgb()
                )
            else:
                x, y = place.get_matrix()[:2, 2]
                font = _font(families(line.text), line.size, line.bold)
                renderer.draw_text(context, x, y, line.text, font, line.angle)
        context.restore()


class _Canvas:
    """A figure on which things are placed in points, each over those before it."""

    def __init__(self, width: float, height: float) -> None:
        self.figure = Figure((width / 72, height / 72), DPI)
        self.words: list[Words] = []
        self._points = Affine2D().scale(1 / 72) + self.figure.dpi_scale_trans

    def add(self, artist: Artist) -> None:
        artist.set_zorder(1)
        artist.set_transform(self._points)
        self.figure.add_artist(artist)

    def add_shapes(self, shapes: list[shapely.Geometry], symbol: Symbol) -> None:
        if shapes:
            self.add(patch(outline_of(shapes), symbol))

    def add_in(self, frame: Frame, artists: list[Artist]) -> None:
        """Artists in map coordinates, cut off at the frame."""
        to_page = Affine2D().translate(-frame.centre[0], -frame.centre[1]).rotate_deg(frame.angle)
        to_page.scale(1 / frame.units_per_point).translate(*frame.box.centre)
        transform, edges = to_page + self._points, self._edges(frame.box)
        for artist in artists:
            self.add(artist)
            artist.set_transform(transform)
            artist.set_clip_box(edges)

    def add_picture(self, pixels: np.ndarray, box: Box) -> None:
        image = BboxImage(self._edges(box), interpolation="auto", zorder=1)
        image.set_data(pixels)
        self.figure.add_artist(image)

    def _edges(self, box: Box) -> TransformedBbox:
        return TransformedBbox(Bbox(box.corners), self._points)


def draw_page(page: Page) -> Figure:
    """Draw a page that is laid out already."""
    canvas = _Canvas(page.paper.width, page.paper.height)
    boxes = [frame.box.shape for frame in (*page.frames, page.locator)]
    canvas.add_shapes(boxes, Symbol(styles.LAND))
    for frame, written in zip(page.frames, page.overlays, strict=True):
        if (aerial := page.imprint.aerial) is not None:
            pixels = aerial_in(aerial, aerial.stat().st_mtime, page.imprint.crs_wkt, frame, DPI)
            canvas.add_picture(pixels, frame.box)
        _draw_coordinates(canvas, frame, page.grid_step)
        detail = DETAIL * frame.units_per_point
        canvas.add_in(frame, map_artists(page.content, frame.window, detail))
        canvas.add_shapes(written.shapes.get("leader", []), overlay.CASING)
        _draw_overlay(canvas, written)
    locator, water = page.locator, [locator_water(page.content)]
    canvas.add_in(locator, shape_artists(water, locator.window, DETAIL * locator.units_per_point))
    _draw_overlay(canvas, page.located)
    canvas.add_shapes([*boxes, *(cell.shape for cell in page.cells)], FRAME)
    _draw_legend(canvas, page.legend)
    _draw_scale_bar(canvas, page.scale_bar)
    _draw_north_arrow(canvas, page.north_arrow, page.frames[0].angle)
    for text in page.texts:
        canvas.words += text.words()
    if page.logo is not None and page.imprint.logo is not None:
        logo = read_logo(page.imprint.logo)
        spare = np.array([page.logo.width, page.logo.height], float)
        spare -= np.array(logo.size) * min(spare / logo.size)
        canvas.add_picture(np.asarray(logo), page.logo.inset(*(spare / 2)))
    canvas.figure.add_artist(Lettering(canvas.words))
    return canvas.figure


def _draw_overlay(canvas: _Canvas, written: overlay.Overlay) -> None:
    for kind, symbol in overlay.SYMBOLS.items():
        canvas.add_shapes(written.shapes.get(kind, []), symbol)
    canvas.add_shapes([_halo(words) for words in written.words if words.halo], overlay.HALO)
    canvas.words += written.words


def _halo(words: Words) -> shapely.Polygon:
    """The box behind words that are centred on their place."""
    half = np.array([text_width(words.text, words.size, words.bold), 0.8 * words.size]) / 2
    corners = (half + PADDING) * [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    return shapely.Polygon(turned(corners, words.angle) + np.array([words.x, words.y]))


def _grid_lines(frame: Frame, step: float) -> Iterator[tuple[str, Floats]]:
    """Each line of the coordinate grid within a frame: its label, and its two ends."""
    west, south, east, north = frame.window.bounds
    eastings = np.arange(np.ceil(west / step), east / step) * step
    northings = np.arange(np.ceil(south / step), north / step) * step
    lines = [(x, "E", [(x, south), (x, north)]) for x in eastings]
    lines += [(y, "N", [(west, y), (east, y)]) for y in northings]
    for value, letter, ends in lines:
        line = shapely.LineString(frame.to_page(np.array(ends))).intersection(frame.box.shape)
        if line.length:
            yield f"{plain_number(round(value), 12)} {letter}", shapely.get_coordinates(line)


def _draw_coordinates(canvas: _Canvas, frame: Frame, step: float) -> None:
    """A grid over the land, numbered below and to the left by the lines that meet each squarely."""
    box, lines, ticks = frame.box, [], []
    below = "E" if frame.eastings_below else "N"
    for text, ends in _grid_lines(frame, step):
        lines.append(shapely.LineString(ends))
        half = text_width(text, COORDINATE_SIZE) / 2
        number = Words(text, 0, 0, COORDINATE_SIZE, colour=styles.SHORE, align=0.5)
        for x, y in ends:
            if text.endswith(below):
                if np.isclose(y, box.bottom) and box.left + half < x < box.right - half:
                    ticks.append(shapely.LineString([(x, y), (x, y - 3)]))
                    canvas.words.append(replace(number, x=x, y=y - 7.5))
            elif np.isclose(x, box.left) and box.bottom + half < y < box.top - half:
                ticks.append(shapely.LineString([(x, y), (x - 3, y)]))
                canvas.words.append(replace(number, x=x - 7.5, y=y, angle=90))
    canvas.add_shapes(lines, GRID)
    canvas.add_shapes(ticks, FRAME)


def _draw_legend(canvas: _Canvas, legend: Legend) -> None:
    for entry, box, words in legend.rows():
        canvas.words += words
        if entry.symbol is None:
            continue
        if entry.dimension == 0:
            canvas.add(markers(box.centre[None], entry.symbol))
        elif entry.dimension == 1:
            ends = [(box.left, box.centre[1]), (box.right, box.centre[1])]
            canvas.add_shapes([shapely.LineString(ends)], entry.symbol)
        else:
            canvas.add_shapes([box.shape], entry.symbol)


def _draw_scale_bar(canvas: _Canvas, bar: ScaleBar) -> None:
    left, bottom = bar.box.left + 3, bar.box.bottom + 3
    for number, fill in enumerate((styles.INK, "#ffffff")):
        step = Box(left + number * bar.points, bottom, bar.points, 4)
        canvas.add_shapes([step.shape], Symbol(fill, styles.INK, 0.6))
    for number in range(3):
        text, x = plain_number(number * bar.step), left + number * bar.points
        start = x - text_width(text, 6.5) / 2
        text += f" {bar.unit.symbol}" if number == 2 else ""
        canvas.words.append(Words(text, start, bottom + 10, 6.5))


def _draw_north_arrow(canvas: _Canvas, box: Box, angle: float) -> None:
    canvas.add_shapes([shapely.Polygon(turned(_DART, angle) + box.centre)], Symbol(styles.INK))
    x, y = turned(np.array([0, 11]), angle) + box.centre
    canvas.words.append(Words("N", x, y, 8, bold=True, align=0.5))
