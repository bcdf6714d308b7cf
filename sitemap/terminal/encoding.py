"""Spells out the signs that a terminal's code page lacks: cp1252 has no ≥ and no Σ."""

import codecs
import sys
import unicodedata

_HANDLER = "sitemap.plain"
_PLAIN_SIGNS = {
    "≥": ">=",
    "≤": "<=",
    "≈": "~",
    "Σ": "Sum ",
    "−": "-",
    "–": "-",
    "—": "-",
    "─": "-",
    "→": "->",
    "×": "x",
    "÷": "/",
    "±": "+/-",
    "µ": "u",
    "μ": "u",
    "§": "section ",
    "°": " deg",
    "…": "...",
    "“": '"',
    "”": '"',
    "‘": "'",
    "’": "'",
}


def _plain(character: str) -> str:
    """The nearest that ASCII has to a character.

    >>> [_plain(character) for character in "≥³ő水"]
    ['>=', '3', 'o', '?']
    """
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _PLAIN_SIGNS.get(character, bare or "?")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_plain, error.object[error.start : error.end])), error.end


codecs.register_error(_HANDLER, _spell_out)


def printable(text: str, encoding: str) -> str:
    """Text with the signs that an encoding lacks spelled out.

    >>> printable("≥5 yd³", "cp1252"), printable("≥5 yd³", "ascii")
    ('>=5 yd³', '>=5 yd3')
    """
    return text.encode(encoding, _HANDLER).decode(encoding)


def use_plain_signs() -> None:
    """Make stdout and stderr spell out whatever they cannot encode."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_HANDLER)
