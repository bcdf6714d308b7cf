"""The figures' font, and how wide text is in it. Lengths are in points.

Nothing here imports Matplotlib, so a quick run can lay out its QGIS pages without it.
"""

import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from sitemap.export.styles import INK

if TYPE_CHECKING:
    from PIL import ImageFont

FAMILY = "DejaVu Sans"  # it comes with Matplotlib, so figures are the same everywhere
_MEASURED_AT = 1000  # so large that hinting does not change a width


@cache
def _face(bold: bool) -> "ImageFont.FreeTypeFont":
    from PIL import ImageFont

    matplotlib = find_spec("matplotlib")
    assert matplotlib is not None and matplotlib.origin is not None
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    path = Path(matplotlib.origin).parent / "mpl-data" / "fonts" / "ttf" / name
    return ImageFont.truetype(str(path), _MEASURED_AT)


@cache
def _advance(character: str, bold: bool) -> float:
    if unicodedata.east_asian_width(character) in ("W", "F"):
        return 1.0  # Chinese, Japanese and Korean characters are square in every font
    return _face(bold).getlength(character) / _MEASURED_AT


@lru_cache(8192)
def text_width(text: str, size: float, bold: bool = False) -> float:
    """The width of a line of text.

    >>> text_width("東京", 10), round(text_width("000", 10), 1)
    (20.0, 19.1)
    """
    return size * sum(_advance(character, bold) for character in text)


def wrapped(text: str, width: float, size: float, bold: bool = False) -> list[str]:
    """Text in lines of no more than a width. A word that is too long alone is broken.

    >>> wrapped("00 00 0000000", 33, 10)
    ['00 00', '00000', '00']
    """
    lines: list[str] = []
    space = text_width(" ", size, bold)
    for paragraph in text.splitlines():
        room = -1.0
        for word in paragraph.split():
            length = text_width(word, size, bold)
            if space + length <= room:
                lines[-1] += f" {word}"
                room -= space + length
            else:
                lines += _broken(word, width, size, bold)
                room = width - text_width(lines[-1], size, bold)
    return lines


def _broken(word: str, width: float, size: float, bold: bool) -> list[str]:
    pieces = [word[0]]
    for character in word[1:]:
        if text_width(pieces[-1] + character, size, bold) > width:
            pieces.append("")
        pieces[-1] += character
    return pieces


def shortened(text: str, characters: int) -> str:
    """Text cut to so many characters.

    >>> shortened("Slip 4 early action area", 10)
    'Slip 4 ea…'
    """
    return text if len(text) <= characters else text[: characters - 1] + "…"


@dataclass(frozen=True)
class Words:
    """A line of text, turned `angle` degrees anticlockwise about a point at half its height.

    `align` is 0 if that point is at its start, and 1 if at its end. A `halo` pales the map behind.
    """

    text: str
    x: float
    y: float
    size: float
    bold: bool = False
    colour: str = INK
    align: float = 0
    angle: float = 0
    halo: bool = False
