"""Text for Matplotlib: a font for every character, and the words of a page as one artist."""

from contextlib import suppress
from functools import cache
from typing import cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from sitemap.export.maps.fonts import FAMILY, Words, text_width
from sitemap.export.maps.view import turned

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


class Lettering(Artist):
    """Draws lines that are already placed, which spares Matplotlib from measuring each again."""

    zorder = 100

    def __init__(self, lines: list[Words]) -> None:
        super().__init__()
        self._lines = lines

    def draw(self, renderer: RendererBase) -> None:
        scale = cast(float, renderer.points_to_pixels(1.0))
        height = renderer.get_canvas_width_height()[1]
        context = renderer.new_gc()
        for line in filter(lambda line: line.text, self._lines):
            back = line.align * text_width(line.text, line.size, line.bold)
            to_baseline = turned(np.array([-back, -HALF_A_CAPITAL * line.size]), line.angle)
            x, y = scale * (to_baseline + np.array([line.x, line.y]))
            context.set_foreground(line.colour)
            font = _font(families(line.text), line.size, line.bold)
            y = height - y if renderer.flipy() else y
            renderer.draw_text(context, x, y, line.text, font, line.angle)
        context.restore()
