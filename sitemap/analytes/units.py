"""Reads a unit as labs spell it, and converts to the one unit of each medium."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache

from sitemap.common import packaged_table

UNIT_OF_MEDIUM = {
    "sediment": "mg/kg",
    "sem": "umol/g",
    "cfree": "ug/L",
    "porewater": "ug/L",
    "pe": "mg/kg",
    "pdms": "mg/kg",
    "pom": "mg/kg",
}
PER_LITRE_MEDIA = ("cfree", "porewater")

_GRAMS = {"kg": 1e3, "g": 1.0, "mg": 1e-3, "ug": 1e-6, "ng": 1e-9, "pg": 1e-12, "100g": 100.0}
_MOLES = {"mol": 1.0, "mmol": 1e-3, "umol": 1e-6, "nmol": 1e-9}
_LITRES = {"l": 1.0, "ml": 1e-3, "m3": 1e3}
_PARTS = {"%": 1e-2, "fraction": 1.0, "ppm": 1e-6, "ppb": 1e-9}
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
_ELEMENTS = "ag|al|as|ba|be|cd|co|cr|cu|fe|hg|mn|mo|ni|pb|sb|se|sn|tl|zn|c|s|v"
_WORDS = (
    (r"[âÂ]?[μµ]|î¼", "u"),
    (r"[_,()\[\]]|\.(?!\s*[a-z]+\s*[-−]1)", " "),
    (r"parts? per million", "ppm"),
    (r"parts? per billion", "ppb"),
    (r"per ?cent|\bpct\b", "%"),
    (r"\bper\b", "/"),
    (r"[\s·*.]+(kg|g|l)\s*\^?[-−]1", r"/\1"),
    (r"\bmcg\b", "ug"),
    (rf"(?<=[g%mbl]) +(as )?({_ELEMENTS})\b(?! rec)", " "),  # mg/kg Cd
    (r"micro", "u"),
    (r"milli", "m"),
    (r"nano", "n"),
    (r"pico", "p"),
    (r"kilo", "k"),
    (r"gram(me)?s?|gm\b", "g"),
    (r"lit(er|re)s?", "l"),
    (r"mole?s?", "mol"),
    (r"\bas caco3\b|caco3|w/w|\bsed(iment)?\b", " "),
)
_LIKE_A_UNIT = re.compile(r"\(?([a-zµμ]{0,2}g ?/ ?[a-z]+|pp[a-z])\b.{0,8}", re.I)
_BASES = (
    ("carbon", r"(?<=g)[\s-]*t?oc\b|organic carbon"),
    ("wet", r"wet|ww|w w\b|as received"),
    ("dry", r"dry|dw|d w\b|\b(d[ms]|t[sm]|ms)\b"),
)


@dataclass(frozen=True)
class ResultUnit:
    """`scale` is the grams (or moles) per gram of solid or per litre that the unit stands for."""

    scale: float
    per: str  # "solid", "water", "either" (ppm, ppb), or "nothing" (a mass per sampler)
    molar: bool = False
    basis: str = ""  # "dry", "wet", "carbon" or unstated


@cache
def parse_unit(spelling: str) -> ResultUnit | None:
    """The unit that a spelling stands for. "ppt" has two meanings, so it is not known.

    >>> parse_unit("micrograms per dry gram")
    ResultUnit(scale=1e-06, per='solid', molar=False, basis='dry')
    """
    text = unicodedata.normalize("NFKC", spelling.replace("Î¼", "u")).casefold()
    for pattern, word in _WORDS:
        text = re.sub(pattern, word, text)
    basis = ""
    for name, pattern in _BASES:
        text, count = re.subn(pattern, " ", text)
        basis = basis or (name if count else "")
    text = re.sub(r"\bby\b|weight|wt|basis|-", " ", text)
    if text.strip() in _PARTS:
        per = "either" if "pp" in text else "solid"
        return ResultUnit(_PARTS[text.strip()], per, basis=basis)
    top, _, bottom = (part.replace(" ", "") for part in text.partition("/"))
    if not bottom and len(text.split()) == 2:  # "ug_kg" in a header
        top, bottom = text.split()
    amount = _GRAMS.get(top) or _MOLES.get(top)
    if amount is None:
        return None
    if bottom in _GRAMS:
        return ResultUnit(amount / _GRAMS[bottom], "solid", top in _MOLES, basis)
    if bottom in _LITRES:
        return ResultUnit(amount / _LITRES[bottom], "water", top in _MOLES)
    return ResultUnit(amount, "nothing") if bottom in ("", "sample", "sampler") else None


def level_unit(spelling: str) -> tuple[float, bool]:
    """The mg/kg in one of a level's unit, and whether that is per organic carbon.

    >>> level_unit("ng TEQ/kg"), level_unit("mg/kg OC")
    ((1e-06, False), (1.0, True))
    """
    unit = parse_unit(re.sub(r"(?i)[\s-]*\bTEQ\b", "", spelling))
    if unit is None or unit.per not in ("solid", "either") or unit.molar or unit.basis == "wet":
        raise ValueError(
            'should be a mass per dry sediment, such as "mg/kg", "ug/kg" or "ng/kg", or per'
            ' organic carbon, such as "mg/kg OC"'
        )
    return float(f"{unit.scale * 1e6:.12g}"), unit.basis == "carbon"


def is_concentration(spelling: str) -> bool:
    return (
        len(spelling) < 40 and (unit := parse_unit(spelling)) is not None and unit.per != "nothing"
    )


def looks_like_unit(cell: str) -> bool:
    """Whether a cell is a unit of concentration, be it known or misspelt.

    >>> [looks_like_unit(cell) for cell in ("ug/kg", "ug/kgg", "ppt", "5 %", "Pyrene")]
    [True, True, True, False, False]
    """
    return bool(_LIKE_A_UNIT.fullmatch(cell)) or (not cell[:1].isdigit() and is_concentration(cell))


def unit_within(text: str) -> str:
    """The unit in a heading or a title, or "".

    >>> unit_within("PAHs (µg/kg dry)"), unit_within("All results in mg/kg dw."), unit_within("K1")
    ('µg/kg dry', 'mg/kg dw', '')
    """
    if is_concentration(text):
        return text.strip("()[] ")
    if not re.search("[/%]|pp[mb]|\\bpct\\b|\\(percent\\)", text, re.I) or len(text) > 200:
        return ""
    parts = [part for part in re.split(r"[\s(),:;\[\]]+", text.rstrip(".")) if part]
    for length in (3, 2, 1):
        for start in range(len(parts) - length + 1):
            run = " ".join(parts[start : start + length])
            if is_concentration(parts[start]) and is_concentration(run):
                return run
    return ""


@cache
def _molar_masses() -> dict[str, float]:
    table = packaged_table("analytes", "molar_masses.csv")
    return dict(zip(table["analyte"], table["g_per_mol"], strict=True))


def conversion(unit: ResultUnit, analyte: str, medium: str) -> float | None:
    """The factor from `unit` to the medium's unit, or None if there is none."""
    water = medium in PER_LITRE_MEDIA
    if unit.per not in ("either", "water" if water else "solid"):
        return None
    micro = unit.scale * 1e6 * (1e3 if water and unit.per == "either" else 1)
    if unit.molar == (medium == "sem"):
        return micro
    mass = _molar_masses().get(analyte)
    if mass is None:
        return None
    return micro * mass if unit.molar else micro / mass


def metres_per(spelling: str) -> float | None:
    """The length of a depth unit.

    >>> metres_per("Feet"), metres_per("centimetres"), metres_per("ft bml")
    (0.3048, 0.01, 0.3048)
    """
    marked = re.sub("['′]", "ft", re.sub("[\"″]|''", "in", spelling))
    text = re.sub(r"\b(bgs|bml|bss)\b|[^a-z]", "", marked.casefold())
    for pattern, word in (
        ("feet|foot", "ft"),
        ("inch(es)?", "in"),
        ("centi", "c"),
        ("milli", "m"),
        ("met(er|re)s?", "m"),
    ):
        text = re.sub(pattern, word, text)
    return _METRES.get(text)
