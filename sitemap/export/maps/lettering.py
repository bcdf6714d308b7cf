"""Text for Matplotlib: a font for every character, and the words of a page as one artist."""

from contextlib import suppress
from functools import cache, lru_cache
from typing import cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.ft2font import FT2Font
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D

from sitemap.export.maps.fonts import FAMILY, Words, text_width

HALF_A_CAPITAL = 0.36  # of the font's size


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
