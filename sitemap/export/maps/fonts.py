"""The figures' font, and how wide text is in it. Lengths are in points.

Nothing here imports Matplotlib, so a quick run can lay out its QGIS pages without it.
"""

import unicodedata
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from PIL import ImageFont

FAMILY = "DejaVu Sans"  # it comes with Matplotlib, so figures are the same everywhere
_MEASURED_AT = 1000  # so large that hinting does not change a width


@cache
def _face(bold: bool) -> ImageFont.FreeTypeFont:
    matplotlib = find_spec("matplotlib")
    assert matplotlib is not None and matplotlib.origin is not None
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    path = Path(matplotlib.origin).parent / "mpl-data" / "fonts" / "ttf" / name
    return ImageFont.truetype(path, _MEASURED_AT)


@cache
def _advance(character: str, bold: bool) -> float:
    if unicodedata.east_asian_width(character) in ("W", "F"):
        return 1.0  # Chinese, Japanese and Korean characters are square in every font
    return _face(bold).getlength(character) / _MEASURED_AT


def text_width(text: str, size: float, bold: bool = False) -> float:
    """The width of a line of text.

    >>> text_width("東京", 10), round(text_width("000", 10), 1)
    (20.0, 19.1)
    """
    return size * sum(_advance(character, bold) for character in text)
