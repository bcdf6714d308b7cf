"""A map's shapes, marks and words as Matplotlib artists, for a page or a notebook's axes."""

from contextlib import suppress
from functools import cache, lru_cache
from typing import Any, cast

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.ft2font import FT2Font
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D

from sitemap.common import Floats
from sitemap.export.maps.content import MapContent, Shapes
from sitemap.export.maps.fonts import FAMILY, Words, text_width
from sitemap.export.styles import Symbol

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
    artists: list[Artist] = []
    beyond = window.buffer(20 * detail, quad_segs=1).bounds
    for shapes in stack:
        parts = shapely.get_parts(shapely.get_parts(shapes.geometry))
        parts = shapely.clip_by_rect(parts[shapely.intersects(window, parts)], *beyond)
        if len(path := outline_of(shapely.simplify(parts, detail, preserve_topology=False))):
            artists.append(patch(path, shapes.symbol))
    return artists


def _mark_artists(content: MapContent, window: shapely.Geometry) -> list[Artist]:
    """Those in the surface's colours go by class, so that a low station hides no high one."""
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
