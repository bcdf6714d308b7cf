"""Reads the remarks around an analyte's name, and finds what a dropped name may stand for."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from sitemap.analytes.catalogue import BULK_ONLY, Catalogue, name_key
from sitemap.common import packaged_table
from sitemap.fixes import offer
from sitemap.intake.values.vocabulary import pattern
from sitemap.notes import Note
from sitemap.text import listing, squeeze

MAX_NAMES = 5000
MIN_CODES = 4


def plain_name(name: str) -> str:
    """A name without the words that change nothing.

    >>> plain_name("TOC(Solids)"), plain_name("SEMNi"), plain_name("PYRENE_RESULT")
    ('TOC', 'SEM Ni', 'PYRENE')
    """
    name = re.sub(r"^sem(?=[a-z]{2})|(?<=[a-z]{2})sem$", " SEM ", name, flags=re.I)
    name = re.sub(r"[(\[][\s_.,%-]*[)\]]", " ", pattern("harmless").sub(" ", name))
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
    """`analyte` is as the settings would name it. Only a slip of the fingers is `sure`."""

    written: str
    analyte: str
    sure: bool = False


def resemblances(names: Iterable[str], catalogue: Catalogue) -> list[Resemblance]:
    """The unknown names that look like TOC, AVS, an SEM metal or another scored analyte."""
    if not (names := sorted(filter(None, names))[:MAX_NAMES]):
        return []
    scored = {name_key(name): name for name, kind in catalogue.kinds.items() if kind != BULK_ONLY}
    transposed = {
        key[:i] + key[i + 1] + key[i] + key[i + 2 :]: analyte
        for key, analyte in scored.items()
        for i in range(1, len(key) - 1)
        if len(key) > 5 and key[i : i + 2].isalpha()
    }
    look_alikes, codes = [], []
    for name in names:
        meant = _supporting(name, catalogue) or _with_other_words(name, catalogue)
        if analyte := transposed.get(name_key(name), ""):
            look_alikes.append(Resemblance(name, analyte, sure=True))
        elif is_organic_matter(name):
            look_alikes.append(Resemblance(name, "TOC"))
        elif analyte := meant or scored.get(name_key(catalogue.suggest(name)), ""):
            look_alikes.append(Resemblance(name, analyte))
        elif analyte := (_pah_codes() | {"flu": "Fluoranthene"}).get(_code(name), ""):
            codes.append(Resemblance(name, analyte))
    return look_alikes + [code for code in codes if len(codes) > 1 or len(code.written) > 3]


def is_organic_matter(name: str) -> bool:
    """Whether a name is that of organic matter or loss on ignition, and not of its carbon."""
    return bool(pattern("organic_matter").search(name)) and not re.search("carb|toc", name, re.I)


def _code(name: str) -> str:
    return squeeze(name.removesuffix("_C"))


def _supporting(name: str, catalogue: Catalogue) -> str:
    if pattern("derived").search(name):
        return ""
    for analyte in ("TOC", "AVS"):
        if pattern(f"like_{analyte.lower()}").search(name):
            return analyte
    if re.search(r"(?<![a-z])sem(?![a-z])|simult", name, re.I):
        metals = (catalogue.match(word) for word in re.findall(r"[A-Za-z]+", name))
        return next((f"SEM {m.analyte}" for m in metals if m.kind == "sem_metal"), "")
    return ""


def _with_other_words(name: str, catalogue: Catalogue) -> str:
    """The PAH in a name such as "Pyrene low level" or "PAH: Pyrene"."""
    for cut in re.finditer(r"[\s_:]+|(?<=ene)(?=[(\[-])", name[:100], re.I):
        parts = name[: cut.start()], name[cut.end() :]
        for pah, rest in (parts, parts[::-1]):
            alone = pattern("pah").search(pah) and not (
                pattern("another_compound").search(rest) or pattern("pah").search(rest)
            )
            if alone and (analyte := catalogue.match(pah).analyte):
                return analyte
    return ""


def near_miss_note(source: str, look_alikes: list[Resemblance]) -> list[Note]:
    """Warnings of look-alikes. Organic matter is never offered as TOC."""
    notes = []
    if matter := [name.written for name in look_alikes if is_organic_matter(name.written)]:
        text = (
            f"{source}: TOC is missing, and {listing(map(repr, matter))} cannot stand for it, since"
            " only part of organic matter is carbon. Convert it to TOC by the site's own ratio."
        )
        notes.append(Note("near_miss", text))
    if others := [name for name in look_alikes if name.written not in matter]:
        named = listing((f"{name.written!r} ({name.analyte}?)" for name in others), 60)
        text = f"{source}: not used, but like an analyte that is missing: {named}. If so, set:"
        sure = {name.written: name.analyte for name in others if name.sure}
        unsure = {name.written: name.analyte for name in others if not name.sure}
        fix = offer(analytes=sure) + offer("check that each is the same thing", analytes=unsure)
        notes.append(Note("near_miss", text).offering(fix))
    return notes
