"""Decides what each result is a measurement of: its analyte, its medium and its unit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sitemap.analytes.catalogue import METALS, Match
from sitemap.analytes.congeners import with_coelution
from sitemap.analytes.units import PER_LITRE_MEDIA, ResultUnit, conversion, parse_unit
from sitemap.common import Bools, Floats
from sitemap.fixes import offer
from sitemap.intake.columns import words
from sitemap.intake.columns.headers import Headers
from sitemap.intake.columns.layout import Cells
from sitemap.intake.ledger import Ledger
from sitemap.intake.names import Resemblance, near_miss_note, resemblances
from sitemap.intake.settings import Data
from sitemap.intake.tables import Table
from sitemap.intake.values.vocabulary import (
    Text,
    distinct,
    each,
    each_text,
    from_codes,
    is_given,
    meaning,
    pattern,
)
from sitemap.notes import Note
from sitemap.text import listing, squeeze

_SKIPPED_MEDIA = {
    "tissue": "tissue",
    "other": "not sediment or pore water",
    "skip": "medium set to skip",
}


def stated_media(
    cells: Cells, entry: Data, ledger: Ledger, sheet: str, soil_is_sediment: bool
) -> Text:
    """The medium that the file gives, and the rows in media of no concern set aside."""
    chosen: dict[str, str] = {squeeze(written): medium for written, medium in entry.media.items()}
    unlabelled = chosen.pop("", "")  # for results per litre in rows that give no medium

    chosen |= _soil_as_sediment(cells, chosen, ledger) if soil_is_sediment else {}
    of_sheet = _medium_of_sheet(sheet)

    def rule(written: str, subdivision: str, fraction: str, unit: str) -> str:
        if unlabelled and not written and (parsed := parse_unit(unit)) and parsed.per == "water":
            return unlabelled
        medium = chosen.get(squeeze(written)) or meaning("medium", written)
        for detail in (meaning("medium", subdivision), meaning("medium", fraction)):
            if detail in ("porewater", "sem", "cfree") or (
                detail == "other" and medium != "porewater"
            ):
                medium = chosen.get(squeeze(written), detail)
        if entry.medium and medium in ("", "water", "sampler"):
            medium = entry.medium if medium or not written else "unknown"
        medium = medium or ("unknown" if written else of_sheet)
        filtered_out = medium in PER_LITRE_MEDIA and meaning("fraction", fraction) == "particulate"
        return "other" if filtered_out else medium

    media = each_text(rule, cells["medium"], cells["subdivision"], cells["fraction"], cells["unit"])
    if (media == "sediment").any():
        ledger.skip(
            (media == "unknown") & each(pattern("sieved_medium").match, cells["medium"]),
            "a sieved fraction of the sediment",
            "The benchmarks are for whole sediment. To use it all the same, name it under media.",
        )
    for medium, reason in _SKIPPED_MEDIA.items():
        ledger.skip(media == medium, reason, by=cells.cause("medium", "subdivision", "fraction"))
    return media


def _medium_of_sheet(sheet: str) -> str:
    name = re.sub(r"(?i)results?|data|chemistry", "", sheet)
    return meaning("medium", name) if len(sheet) > 1 else ""


def says_sediment(table: Table) -> bool:
    """Whether a table's sheet, or a column that may hold media, names sediment."""
    media = [c for i, c in table.columns.items() if "medium" in words.hints(table.header[i])]
    stated = {meaning("medium", text) for column in media for text in column.categories}
    return "sediment" in {_medium_of_sheet(table.sheet), *stated}


def _soil_as_sediment(cells: Cells, chosen: Mapping[str, str], ledger: Ledger) -> dict[str, str]:
    """Labs log sediment as soil. In a table that also has sediment, soil is something else."""
    written = ledger.spellings(ledger.open, cells["medium"])
    soils = [
        text for text in written if pattern("soil").fullmatch(text) and squeeze(text) not in chosen
    ]
    others = {chosen.get(squeeze(t)) or meaning("medium", t or "sediment") for t in written}
    if not soils or "sediment" in others:
        return {}
    text = (
        f"{ledger.source}: the medium {listing(map(repr, soils))} is taken as sediment, since labs "
        "log it so and the file has no other. The benchmarks do not hold for upland soil. To "
        "confirm it, set:"
    )
    fix = offer("or skip", media=dict.fromkeys(soils, "sediment"))
    ledger.notes.append(Note("soil_as_sediment", text).offering(fix))
    return dict.fromkeys(map(squeeze, soils), "sediment")


def medium_of_method(*texts: str) -> str:
    return next((m for m in ("sem", "cfree") if pattern(f"{m}_method").search(" ".join(texts))), "")


def medium_of(match: Match, stated: str, unit: ResultUnit | None, by_method: str) -> str:
    unspecific = stated in ("", "sediment", "water", "sampler")
    medium = match.medium if match.medium and unspecific else stated
    in_water = unit is not None and unit.per == "water"
    if medium == "porewater" and match.medium == "cfree":
        return "cfree"
    if by_method == "cfree" and match.kind == "organic" and (medium == "porewater" or in_water):
        return "cfree"
    extracted = by_method == "sem" or (unit is not None and unit.molar)
    return _medium_of_support(match, medium, in_water) or _settled(
        match, medium, in_water, extracted
    )


def _medium_of_support(match: Match, medium: str, in_water: bool) -> str:
    """Carbon, sulfide and the like each belong to one medium, whatever the row says."""
    if match.kind == "sem_total":
        return "sem"
    if match.analyte in ("DOC", "Hardness"):
        return "porewater" if in_water or medium in ("", *PER_LITRE_MEDIA) else "misplaced"
    if match.kind == "support" and not in_water:
        return "sem" if match.analyte == "AVS" else "sediment"
    return ""


def _settled(match: Match, medium: str, in_water: bool, extracted: bool) -> str:
    """The medium that a contaminant's unit and kind make of the stated one."""
    if medium == "" and in_water:
        return "water"
    if medium in ("", "sediment"):
        return "sem" if extracted and match.kind in METALS else "sediment"
    if medium == "cfree" and (match.kind in METALS or match.analyte == "TOC"):
        return "porewater"
    return medium


def check_media(cells: Cells, medium: Text, unit: Text, ledger: Ledger) -> None:
    unknown = {
        code: "sediment" if re.match(r"s[eodl]|.*sed|mud|sand|silt", code, re.I) else "skip"
        for code in ledger.spellings(medium == "unknown", cells["medium"])
    }
    ledger.fault(
        medium == "unknown",
        "the medium is not known",
        "Say what each code is:",
        cells["medium"],
        offer("or sem, cfree, porewater, pe, pdms, pom, skip", media=unknown),
    )
    waters = ledger.spellings(medium == "water", cells["medium"])
    ledger.fault(
        medium == "water",
        "a result in water, but not which water",
        "Say which: freely dissolved (cfree), total in pore water (porewater) or other:",
        unit,
        offer("or cfree, porewater", media=dict.fromkeys(waters, "skip")),
    )
    samplers = ledger.spellings(medium == "sampler", cells["medium"])
    ledger.fault(
        medium == "sampler",
        "a passive sampler of unknown polymer",
        "Say which:",
        cells["medium"],
        offer("or pdms, pom", media=dict.fromkeys(samplers, "pe")),
    )


NO_BENCHMARK = "analyte has no benchmark"
_OF_ONE_SAMPLE = ("station", "sample", "x", "longitude", "date", "depth_top", "depth_interval")


@dataclass(frozen=True)
class Measurements:
    """`factor` and `limit_factor` convert a value and a detection limit to the medium's unit."""

    analyte: Text
    medium: Text
    unit: Text
    factor: Floats
    limit_factor: Floats
    wet: Bools
    second_best: Bools  # a total metal in pore water, which gives way to the dissolved one


def identify(
    cells: Cells, media: Text, entry: Data, headers: Headers, ledger: Ledger
) -> Measurements:
    codes, names = distinct(cells["analyte"], cells["cas"], cells["method"])
    matches = [_match(headers, *name) for name in names]
    analyte, kind, named, conflict = (
        from_codes(codes, [getattr(match, field) for match in matches])
        for field in ("analyte", "kind", "medium", "conflict")
    )
    analyte = each_text(with_coelution, analyte, cells["qualifier"])
    look_alikes = _look_alikes(cells, analyte, headers, ledger)
    ledger.skip(analyte == "", NO_BENCHMARK, by=cells.cause("analyte", "cas"))
    ledger.minor = (
        each(
            lambda k, a: k in ("metal", "screening", "sem_total") or a in ("Solids", "Moisture"),
            kind,
            analyte,
        )
        & ~each(headers.is_judged, analyte)
        | ledger.minor
    )
    meant = {
        n: headers.match(n).analyte for n in ledger.spellings(conflict != "", cells["analyte"])
    }
    ledger.fault(
        conflict != "",
        "the name and the CAS number are of different analytes",
        "Correct one, or say which is meant:",
        each_text(lambda name, cas: f"{name}, {cas}", cells["analyte"], cells["cas"]),
        offer("if the name is right", analytes=meant),
    )
    unit = _units(cells, analyte, entry, headers)
    _note_overruled_units(cells, unit, ledger)
    by_method = each_text(medium_of_method, cells["method"], cells["preparation"])
    codes, cases = distinct(analyte, kind, named, media, unit, by_method)
    medium = from_codes(
        codes, [medium_of(Match(a, k, n), m, parse_unit(u), s) for a, k, n, m, u, s in cases]
    )
    # Organic carbon in water is DOC, whatever the file calls it.
    analyte = each_text(
        lambda a, m: "DOC" if (a, m) == ("TOC", "porewater") else a, analyte, medium
    )
    _skip_unscored(cells, analyte, medium, kind, unit, ledger)
    # An SEM metal in bulk sediment is only screened, like any other metal.
    in_bulk = (kind == "sem_metal") & (medium == "sediment") & each(parse_unit, unit)
    ledger.minor |= in_bulk & ~each(headers.is_named, analyte)
    check_media(cells, medium, unit, ledger)
    factor, limit_factor = (
        each(_factor, written, analyte, medium, dtype=float)
        for written in (
            unit,
            each_text(lambda of_limit, u: of_limit or u, cells["limit_unit"], unit),
        )
    )
    wet = _is_wet(cells, analyte, medium, unit, ledger)
    if not (wet & ledger.open).any():
        look_alikes = [name for name in look_alikes if name.analyte not in ("Solids", "Moisture")]
    ledger.notes += near_miss_note(ledger.source, look_alikes)
    total = each(
        lambda f, name: meaning("fraction", f) == "total" or "total" in name.lower(),
        cells["fraction"],
        cells["analyte"],
    )
    second_best = total & (medium == "porewater") & (kind == "sem_metal")
    return Measurements(analyte, medium, unit, factor, limit_factor, wet, second_best)


def _is_wet(cells: Cells, analyte: Text, medium: Text, unit: Text, ledger: Ledger) -> Bools:
    basis = each_text(_basis, unit, cells["basis"])
    solid = each(
        lambda m, a: m in ("sediment", "sem") and a not in ("Solids", "Moisture"), medium, analyte
    )
    if (per_carbon := solid & (basis == "carbon")).any():
        result = distinct(analyte, medium, *(cells[role] for role in _OF_ONE_SAMPLE))[0]
        measured = ledger.open & ~per_carbon & each(is_given, cells["value"])
        repeated = (np.bincount(result, measured) > 0)[result] | (cells["value"] == "")
        ledger.skip(per_carbon & repeated, "per organic carbon, and also given per weight")
    role = (
        "basis"
        if "basis" in cells.names and (cells["basis"][basis == "carbon"] != "").all()
        else "unit"
    )
    others = ledger.spellings(basis != "carbon", cells[role]) if (basis == "carbon").any() else []
    column = cells.names.get(role, [""])[0] if cells.shape == "long" else ""
    ledger.fault(
        solid & (basis == "carbon"),
        "the result is per organic carbon",
        "Give it per dry weight, with TOC, and leave these out.",
        fix=offer(
            "only if they are also given per weight",
            where={column: others} if column and others else {},
        ),
    )
    ledger.fault(
        solid & (basis == "unknown"),
        "the weight basis is not known, or disagrees with the unit",
        "Write dry or wet.",
        cells["basis"],
    )
    return np.asarray(solid & (basis == "wet"))


def _match(headers: Headers, name: str, cas: str, method: str) -> Match:
    """A name may end in its unit, as "TOC (%)" does."""
    match = headers.match(name, cas, method)
    if not match.analyte and (parts := headers.analyte(name)) and parse_unit(parts[1]):
        return headers.match(parts[0], cas, method)
    return match


def _look_alikes(
    cells: Cells, analyte: Text, headers: Headers, ledger: Ledger
) -> list[Resemblance]:
    """Each dropped name that resembles an analyte which one of its samples lacks."""
    assert headers.catalogue is not None
    names = [
        n for n in ledger.spellings(analyte == "", cells["analyte"]) if not headers.is_renamed(n)
    ]
    if not (similar := resemblances(names, headers.catalogue)):
        return []
    sample = distinct(*(cells[role] for role in ("station", "sample", "x", "longitude", "date")))[0]

    def lacking(name: str, meant: str) -> bool:
        has_it = np.bincount(sample, (analyte == meant) & ledger.open) > 0
        return not has_it[sample[(cells["analyte"] == name) & ledger.open]].all()

    return [name for name in similar if lacking(name.written, name.analyte)]


def _units(cells: Cells, analyte: Text, entry: Data, headers: Headers) -> Text:
    """Each result's unit. A key of the `units` setting is an analyte or a spelling of a unit.

    A unit in the analyte's name, as in "TOC (%)", goes before one that heads the whole column.
    """
    of_column = cells.shape == "long" and "unit" not in cells.roles
    by_spelling = {key.strip().casefold(): unit for key, unit in entry.units.items()}

    def rule(name: str, written_name: str, written: str, limit_unit: str) -> str:
        implied = (headers.analyte(written_name) or ("", ""))[1] if of_column or not written else ""
        if written and of_column and parse_unit(implied) and "(" in written_name:
            written = implied
        written = written or limit_unit or implied or entry.unit or ""
        return (name and headers.unit_of.get(name)) or by_spelling.get(written.casefold(), written)

    return each_text(rule, analyte, cells["analyte"], cells["unit"], cells["limit_unit"])


def _note_overruled_units(cells: Cells, unit: Text, ledger: Ledger) -> None:
    """Say where a unit from the settings takes the place of a sound one in the table."""

    def change(written: str, read: str) -> str:
        old, new = parse_unit(written), parse_unit(read)
        differs = old and new and not np.isclose(old.scale, new.scale, atol=0)
        return f"{written} as {read}" if differs else ""

    changes = each_text(change, cells["unit"], unit)
    if names := ledger.spellings(changes != "", cells["analyte"]):
        text = (
            f"{ledger.source}: for {listing(names)}, another unit overrules that of the table: "
            f"{listing(ledger.spellings(changes != '', changes))}."
        )
        ledger.notes.append(Note("code_meaning", text, "info"))


def _skip_unscored(
    cells: Cells, analyte: Text, medium: Text, kind: Text, unit: Text, ledger: Ledger
) -> None:
    mercury = (medium == "sem") & (analyte == "Mercury")  # it binds sulfide (EPA 2005 §4.2.1)
    ledger.skip((medium == "sem") & (kind == "metal") & ~mercury, "not one of the six SEM metals")
    ledger.skip(medium == "misplaced", "DOC or hardness not in pore water")
    ledger.skip(
        each(lambda u: (parsed := parse_unit(u)) is not None and parsed.per == "nothing", unit),
        "a mass per sampler, not a concentration",
        "Divide by the polymer's mass, and give the polymer (pe, pdms or pom) as the medium.",
    )
    ledger.skip(
        (medium != "sediment") & each(lambda k: k in ("metal", "screening"), kind) & ~mercury,
        "no benchmark in this medium",
        by=cells.cause("medium", "unit"),
    )


def _factor(written: str, analyte: str, medium: str) -> float:
    unit = parse_unit(written)
    factor = conversion(unit, analyte, medium) if unit else None
    return np.nan if factor is None else factor


def _basis(written_unit: str, written: str) -> str:
    unit = parse_unit(written_unit)
    of_unit, stated = unit.basis if unit else "", meaning("basis", written)
    if stated == "unstated" or not written:
        return of_unit
    return stated if stated and of_unit in ("", stated) else "unknown"
