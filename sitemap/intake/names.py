"""Reads the remarks around an analyte's name, and finds what a dropped name may stand for."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache

from sitemap.analytes.catalogue import Catalogue, name_key
from sitemap.common import packaged_table
from sitemap.fixes import offer
from sitemap.notes import Note
from sitemap.text import listing, squeeze

MAX_NAMES = 5000
MIN_CODES = 4
_HARMLESS = re.compile(
    r"(?<![a-z])(solids?|sed|soil|dry|weight|wt|dw|basis|average|avg|conc|concentration|result"
    r"|value|as [cs]|lloyd.kahn|walkley.black)(?![a-z])|(?<=[a-z])[_ ]c$",
    re.I,
)
_PAH = re.compile(
    r"naphthal|acenaph|fluor(ene|anth)|phenanth|anthrac|pyrene|chrysene|perylene", re.I
)
_ANOTHER_COMPOUND = re.compile(
    r"yl\b|yl[-,a-z]|chlor|nitro|hydr|brom|benz|thio|\bc\d|\bd-?\d|13c|surr|te[qf]|equiv|total"
    r"|\bsum\b|ratio|normal|\b[t]?oc\b|[/+]|tclp|splp",
    re.I,
)
_SUPPORT = (
    ("TOC", r"(?<![a-z])toc(?![a-z])|(?<![a-z])org\w*[\W_]*c(arb|\b)|carbon.*(?<!in)org|\bc_?org"),
    ("AVS", r"(?<![a-z])avs(?![a-z])|acid.?vol|volatile.?sul[fp]"),
)
_DERIVED = re.compile(
    r"normal|ratio|/ ?(toc|oc|avs|foc|n\b)|sem.*avs|avs.*sem|dissolved|g.?toc", re.I
)


def plain_name(name: str) -> str:
    """A name without the words that change nothing.

    >>> plain_name("TOC(Solids)"), plain_name("SEMNi"), plain_name("PYRENE_RESULT")
    ('TOC', 'SEM Ni', 'PYRENE')
    """
    name = re.sub(r"^sem(?=[a-z]{2})|(?<=[a-z]{2})sem$", " SEM ", name, flags=re.I)
    name = re.sub(r"[(\[][\s_.,%-]*[)\]]", " ", _HARMLESS.sub(" ", name))
    return " ".join(name.split()).strip("_.,-*† ")


@cache
def _pah_codes() -> dict[str, str]:
    rows = packaged_table("intake", "pah_codes.csv").itertuples()
    return {code: row.analyte for row in rows for code in row.codes.split("|")}


def abbreviated_pahs(names: Iterable[str]) -> dict[str, str]:
    """The PAH of each usual abbreviation, if there are enough of them to leave no doubt.

    Flu is fluorene to some and fluoranthene to others, so it is whichever the others leave.

    >>> abbreviated_pahs(["Phe", "Flu", "Fla", "Pyr", "BaP"])["Flu"], abbreviated_pahs(["Ant"])
    ('Fluorene', {})
    """
    keys = {name: squeeze(name) for name in names if len(name) < 12}
    pahs = {name: _pah_codes()[key] for name, key in keys.items() if key in _pah_codes()}
    if len(set(pahs.values())) < MIN_CODES:
        return {}
    if len(left := {"Fluorene", "Fluoranthene"} - set(pahs.values())) == 1:
        pahs |= {name: min(left) for name, key in keys.items() if key == "flu"}
    return pahs


@dataclass(frozen=True)
class Resemblance:
    """`analyte` is as the settings would name it. It is `sure` unless it is one of several."""

    written: str
    analyte: str
    sure: bool


def resemblances(names: Iterable[str], catalogue: Catalogue) -> list[Resemblance]:
    """The unknown names that look like TOC, AVS, an SEM metal or another scored analyte."""
    if not (names := sorted(filter(None, names))[:MAX_NAMES]):
        return []
    pahs = sorted(name for name in catalogue.kinds if _PAH.search(name) and "+" not in name)
    swapped = {
        key[:i] + key[i + 1] + key[i] + key[i + 2 :]: pah
        for pah, key in zip(pahs, map(name_key, pahs), strict=True)
        for i in range(len(key) - 1)
    }
    look_alikes, codes = [], []
    for name in names:
        if analyte := _supporting(name, catalogue) or _with_other_words(name, catalogue):
            look_alikes.append(Resemblance(name, analyte, True))
        elif (analyte := catalogue.suggest(name)) and catalogue.kinds[analyte] != "screening":
            misspelt = sorted(name_key(name)) == sorted(name_key(analyte))
            look_alikes.append(
                Resemblance(name, analyte, misspelt or name.startswith(analyte + " "))
            )
        elif analyte := swapped.get(name_key(name), ""):
            look_alikes.append(Resemblance(name, analyte, True))
        elif analyte := _abbreviated(name, pahs) or _pah_codes().get(squeeze(name), ""):
            codes.append(Resemblance(name, analyte, False))
    return look_alikes + [code for code in codes if len(codes) > 1 or len(code.written) > 3]


def _supporting(name: str, catalogue: Catalogue) -> str:
    if _DERIVED.search(name):
        return ""
    for analyte, pattern in _SUPPORT:
        if re.search(pattern, name, re.I):
            return analyte
    if re.search(r"(?<![a-z])sem(?![a-z])|simult", name, re.I):
        metals = (catalogue.match(word) for word in re.findall(r"[A-Za-z]+", name))
        return next((f"SEM {m.analyte}" for m in metals if m.kind == "sem_metal"), "")
    return ""


def _with_other_words(name: str, catalogue: Catalogue) -> str:
    """The PAH in a name such as "Pyrene low level" or "PAH: Pyrene"."""
    for cut in re.finditer(r"[\s_:]+|(?<=ene)(?=[(\[-])", name[:100], re.I):
        parts = name[: cut.start()], name[cut.end() :]
        for own, rest in (parts, parts[::-1]):
            alone = _PAH.search(own) and not (_ANOTHER_COMPOUND.search(rest) or _PAH.search(rest))
            if alone and (analyte := catalogue.match(own).analyte):
                return analyte
    return ""


def _abbreviated(code: str, pahs: list[str]) -> str:
    """The PAH whose initials, first letters or scattered letters a code such as BAP is."""
    if not re.fullmatch(r"[A-Z][A-Z\d_]{2,11}|B\(?[a-k]+\)?[AFP]", code) or code in ("PAH", "BHC"):
        return ""
    letters = re.sub(r"_c$|[_()]", "", code.lower())
    tests: tuple[Callable[[str], object], ...] = (
        lambda name: "".join(word[0] for word in re.findall(r"\w+", name)) == letters,
        lambda name: name.startswith(letters),
        lambda name: re.match(".*".join(letters), name),
    )
    return next((pah for test in tests for pah in pahs if test(pah.lower())), "")


def near_miss_note(source: str, look_alikes: list[Resemblance]) -> list[Note]:
    if not look_alikes:
        return []
    named = listing((f"{name.written!r} ({name.analyte}?)" for name in look_alikes), 60)
    choice = "" if all(name.sure for name in look_alikes) else "check each name first"
    text = (
        f"{source}: not used, but like an analyte that is missing: {named}. If that is meant, set:"
    )
    analytes = {name.written: name.analyte for name in look_alikes}
    return [Note("near_miss", text).offering(offer(choice, analytes=analytes))]
