"""Reads how much was found: each result in its medium's unit, and whether it is a detect."""

import difflib
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sitemap.analytes.catalogue import METALS
from sitemap.analytes.units import PER_LITRE_MEDIA, UNIT_OF_MEDIUM, looks_like_unit, parse_unit
from sitemap.common import Bools, Floats
from sitemap.fixes import offer
from sitemap.intake.columns import words
from sitemap.intake.columns.headers import Headers
from sitemap.intake.columns.layout import Cells
from sitemap.intake.columns.roles import one_of
from sitemap.intake.ledger import Ledger, rows_of
from sitemap.intake.settings import Data
from sitemap.intake.values.measurements import Measurements
from sitemap.intake.values.numbers import Numbers
from sitemap.intake.values.qualifiers import (
    is_known,
    is_over_range,
    qualifier_meaning,
    stated_meanings,
)
from sitemap.intake.values.vocabulary import Text, each, each_text, first_filled, meaning
from sitemap.notes import Note
from sitemap.text import squeeze

_DIGIT = re.compile(r"\d")
_ICES_FLAGS = {"", "<", ">", "D", "Q"}  # D is below detection there, and Q below quantification
_ICES_HEADERS = ("qflag", "censoring")
PURE = 1e6  # mg/kg of a substance that is all there is
_USUAL_UNITS = ("ug/kg", "mg/kg", "ng/kg", "ng/g", "ug/g", "umol/g", "ug/L", "mg/L", "ng/L", "%")
# (analyte or "", medium, above, what that is); limits of this project's choosing.
_CEILINGS = (
    ("TOC", "sediment", 500_000, "above 50 %"),
    ("", "sediment", 50_000, "above 5 % of the sediment"),
    ("", "sem", 2_000, "above 2,000 µmol/g"),
    ("", "cfree", 100_000, "above 100 mg/L"),
)
_ABUNDANT = ("TOC", "Black carbon", "Solids", "Moisture", "Aluminum", "Iron")
_GRAIN_SIZE = r"(?i)\b(?:fines|mud|clay|silt|sand|gravel)\b"
LOW_MEDIAN_TOC_MG_KG = 1_000
LEAST_MEDIAN_TOC_MG_KG = 100  # no percentage is above this when it is read as mg/kg
_COMMON_METALS = ("Chromium", "Copper", "Lead", "Nickel", "Zinc")
LOW_MEDIAN_METAL_MG_KG = 1
UNIT_STEP = 300  # a thousandfold slip, less the scatter of real data
LEAST_SOLIDS_PERCENT = 5


@dataclass(frozen=True)
class Qualifiers:
    """`qualifier` is "nondetect", "rejected", "above", "unknown" or ""."""

    codes: Text
    qualifier: Text
    flag: Text


def read_qualifiers(cells: Cells, in_value: Text, entry: Data, ledger: Ledger) -> Qualifiers:
    """`in_value` holds the letters that were written with each number, as in "0.4 T"."""
    stated = _by_column(cells, ledger) | {k.upper(): v for k, v in entry.qualifiers.items()}

    def says(codes: str) -> str:
        said, rest = stated_meanings(codes, stated)
        said |= {qualifier_meaning(rest), "" if is_known(rest) else "unknown"}
        return next((k for k in ("rejected", "nondetect", "unknown", "above") if k in said), "")

    codes = each_text(
        lambda *parts: ";".join(filter(None, parts)), cells["qualifier"], cells["sign"], in_value
    )
    flag = each_text(_flag, cells["detected"], cells["not_detected"])
    marks = Qualifiers(codes, each_text(says, codes), flag)
    ledger.skip(marks.qualifier == "rejected", "rejected", by=(cells.cause("qualifier")[0], codes))
    ledger.skip(flag == "missing", "no value")
    roles = [role for role in ("detected", "not_detected") if role in cells.names]
    ledger.fault(
        flag == "unknown",
        "the detect flag is not known",
        "Write Y or N; or, if the column holds qualifiers, set:",
        first_filled([cells["detected"], cells["not_detected"]]),
        offer(
            "check that it does",
            columns={
                "qualifier": [n for r in ("qualifier", *roles) for n in cells.names.get(r, [])]
            }
            | dict.fromkeys(roles, ""),
        ),
    )
    return marks


def _flag(flag: str, inverse: str) -> str:
    if inverse:
        says = meaning("flag", inverse) or ("yes" if meaning("detected", inverse) == "no" else "")
        return {"yes": "no", "no": "yes"}.get(says, "unknown")
    if flag in ("<", "=", ">"):
        return "no" if flag == "<" else "yes"
    return meaning("flag", flag) or meaning("detected", flag) or ("unknown" if flag else "")


def _by_column(cells: Cells, ledger: Ledger) -> dict[str, str]:
    """The codes whose meaning comes from their column's name."""
    names = [name for name in cells.names.get("qualifier", []) if squeeze(name) in _ICES_HEADERS]
    used = set(cells["qualifier"][ledger.open].unique()) if names else set()
    if not used & {"D", "Q"} or not all(
        set(re.split(r"\W*(?=[A-Z])", c)) <= _ICES_FLAGS for c in used
    ):
        return {}
    text = (
        f"{ledger.source}: D and Q under {names[0]!r} are read as ICES defines them: non-detects."
    )
    ledger.notes.append(Note("code_meaning", text, "info"))
    return {"D": "nondetect", "Q": "nondetect"}


def below_limit_by_unknown_code(
    cells: Cells, marks: Qualifiers, value: Floats, limit: Floats, entry: Data, ledger: Ledger
) -> Bools:
    """Warns of each unknown qualifier. Below the detection limit, its result is a non-detect.

    D means "diluted" to most labs, which a result at its limit cannot have been. `value` is zero
    where a limit stands with no result, and no code of a detect makes sense there either.
    """
    unsettled = (marks.flag == "") & (value >= 0)
    diluted = (marks.codes == "D") & (marks.qualifier == "") & ("D" not in entry.qualifiers)
    diluted |= (marks.codes != "") & (marks.qualifier == "") & (value == 0)
    unknown = (
        unsettled & ledger.open & ((marks.qualifier == "unknown") | (diluted & (value <= limit)))
    )
    if not unknown.any():
        return unknown
    headers = cells.names.get("detection_limit") or [""]
    below = unknown & (value > 0) & (value < limit) & words.is_detection_limit(headers[0])
    low = np.bincount(marks.codes.codes, unknown & (value <= limit))
    every = np.bincount(marks.codes.codes, unknown)
    likely = {
        code: "nondetect" if at_limit == count else "detected"
        for code, at_limit, count in zip(marks.codes.categories, low, every, strict=False)
        if count
    }
    counted = "counted as detected" if (value[unknown] > 0).any() else "its rows have no value"
    if below.any():
        counted = f"{below.sum():,} lie below their detection limit, and count as non-detects"
        counted += "; the others as detects" if (unknown & ~below).any() else ""
    under = f" under {cells.cause('qualifier')[0]!r}" if cells.shape == "long" else ""
    ledger.warn(
        unknown,
        "unknown_qualifier",
        f"a qualifier{under} that is not known; {counted}. Say what it means:",
        marks.codes,
        offer("each is detected, nondetect or rejected", qualifiers=likely),
    )
    return np.asarray(below)


def warn_of_unread_codes(cells: Cells, detected: Bools, ledger: Ledger) -> None:
    doubted = detected & ledger.open & each(bool, cells["unread_code"])
    names = list(cells["unread_code"][doubted].unique())
    others = cells.names.get("qualifier", []) if cells.shape == "long" else []
    columns = names + others
    ledger.warn(
        doubted,
        "unread_qualifier",
        "counted as detected, though that column, which was not read, has a U, < or R. If it holds "
        "qualifiers, set:",
        cells["unread_code"],
        offer(
            "check that it does",
            columns={"qualifier": columns[0] if len(columns) == 1 else columns},
        ),
    )


def read_amounts(
    cells: Cells,
    what: Measurements,
    entry: Data,
    headers: Headers,
    ledger: Ledger,
    columns: tuple[Numbers, Numbers, Numbers],
) -> pd.DataFrame:
    """Read each result's `value`, `detected`, `qualifier` and `over_range`.

    The value is in its medium's unit, and is the limit of a non-detect. `columns` are the result,
    the detection limit and the result's own limit.
    """
    result, limit, result_limit = columns
    marks = read_qualifiers(cells, result.letters, entry, ledger)
    ledger.skip(result.says == "rejected", "rejected", by=cells.cause("value"))
    ledger.skip(one_of(entry.missing_codes, cells["value"]), "no value")
    marked = (marks.flag == "no") | ((marks.qualifier == "nondetect") & (marks.flag != "yes"))
    # A negative number that is marked as a non-detect stands for its limit column.
    by_code = one_of(entry.nondetect_codes, cells["value"]) | (marked & (result.value < 0))
    # Where the qualifier tells the non-detects, the same code without one is a missing result.
    same_code = cells["value"].isin(ledger.spellings(marked & (result.value < 0), cells["value"]))
    ledger.skip(same_code & ~by_code, "no value", "They count as not measured.")
    has_limit = (result_limit.value > 0) | (limit.value > 0)
    _check_numbers(cells, columns, by_code, has_limit, ledger)
    factor = np.where(result.percent & (what.medium == "sediment"), 1e4, what.factor)
    value = np.where(by_code, np.nan, result.value)
    stated_limit = np.where(
        result_limit.value > 0,
        result_limit.value * factor,
        np.where(limit.value > 0, limit.value * what.limit_factor, np.nan),
    )
    nondetect = by_code | marked | (result.says == "nondetect") | (value == 0)
    detected_value = np.where(
        nondetect, np.nan, np.where(np.isnan(value) & has_limit, 0, value * factor)
    )
    detected_value[
        each(lambda analyte: analyte.startswith("PCB-"), what.analyte) & np.isnan(value)
    ] = np.nan
    nondetect |= below_limit_by_unknown_code(
        cells, marks, detected_value, stated_limit, entry, ledger
    )
    _skip_empty(cells, what, np.isnan(value), nondetect, has_limit, ledger)
    _warn_of_marks(cells, marks, result, nondetect, ledger)
    unconverted = np.isnan(factor) | (nondetect & (limit.value > 0) & np.isnan(stated_limit))
    _check_units(cells, what, np.isnan(factor), unconverted, headers, ledger)
    amount = np.where(nondetect, np.fmax(value * factor, stated_limit), value * factor)
    _check_size(cells, what, amount, ledger)
    _check_unit_for_all(cells, what, amount, entry, headers, ledger)
    _check_solids(cells, what, amount, headers, ledger)
    over_range = each(is_over_range, marks.codes) | (result.says == "above")
    return pd.DataFrame(
        {
            "value": amount,
            "detected": ~nondetect,
            "qualifier": marks.codes,
            "over_range": over_range & ~nondetect,
        }
    )


def _check_numbers(
    cells: Cells, columns: tuple[Numbers, ...], by_code: Bools, has_limit: Bools, ledger: Ledger
) -> None:
    for column, role in zip(columns, ("value", "detection_limit", "result_limit"), strict=True):
        ledger.fault(
            column.ambiguous,
            "a number whose mark may be a decimal mark or a thousands separator",
            "Say which is the decimal mark:",
            cells[role],
            offer("or the point", decimal=","),
        )
    unreadable = (columns[0].says == "unreadable") & ~by_code
    # A mistyped result, or the unit of the rows below, must not be declared missing.
    words_alone = ledger.spellings(
        unreadable & ~each(_DIGIT.search, cells["value"]), cells["value"]
    )
    words_alone = [word for word in words_alone if not looks_like_unit(word)]
    ledger.fault(
        unreadable,
        "the value is not a number",
        "Correct it; or, if it is a code, declare it:" if words_alone else "Correct it.",
        cells["value"],
        offer("or nondetect_codes", missing_codes=words_alone),
    )
    negative = (columns[0].value < 0) & ~by_code
    codes = ledger.spellings(negative, cells["value"])
    unlimited = ledger.spellings(negative & ~has_limit, cells["value"])
    missing = [c for c in codes if re.fullmatch(r"-9+([.,]0+)?", c) or unlimited == codes]
    ledger.fault(
        negative,
        "a negative concentration",
        "If it is a code, declare it in nondetect_codes or missing_codes:",
        cells["value"],
        offer(
            "check what each code means",
            nondetect_codes=[_as_number(code) for code in codes if code not in missing],
            missing_codes=list(map(_as_number, missing)),
        ),
    )


def _as_number(code: str) -> int | str:
    whole = re.fullmatch(r"(-\d{1,9})([.,]0+)?", code)
    return int(whole[1]) if whole else code


def _skip_empty(
    cells: Cells,
    what: Measurements,
    empty: Bools,
    nondetect: Bools,
    has_limit: Bools,
    ledger: Ledger,
) -> None:
    # A congener with no value is counted under the one that it elutes with.
    ledger.skip(empty & ~nondetect & each(lambda a: a.startswith("PCB-"), what.analyte), "no value")
    ledger.skip(
        empty & ~nondetect, "no value", "" if cells.is_grid else "They count as not measured."
    )
    ledger.skip(
        empty & ~has_limit,
        "non-detect with no limit",
        "They count as not measured; give their limits in a detection_limit column.",
    )


def _warn_of_marks(
    cells: Cells, marks: Qualifiers, result: Numbers, nondetect: Bools, ledger: Ledger
) -> None:
    ledger.warn(
        (marks.qualifier == "nondetect") & (marks.flag == "yes"),
        "detect_conflict",
        "flagged as detected but qualified as not detected; counted as detected.",
    )
    warn_of_unread_codes(cells, ~nondetect, ledger)
    ledger.warn(
        (marks.qualifier == "above") | (result.says == "above"),
        "above_range",
        "above the lab's range; the true value is higher.",
    )


def _check_units(
    cells: Cells,
    what: Measurements,
    no_factor: Bools,
    unconverted: Bools,
    headers: Headers,
    ledger: Ledger,
) -> None:
    lacking = no_factor & each(lambda unit: not unit or unit.startswith("(none"), what.unit)
    # The setting overrules the table, so it must agree with the units of an analyte's other rows.
    likely = {}
    for name in ledger.spellings(lacking, cells["analyte"]):
        analyte = what.analyte[cells["analyte"] == name][0]
        stated = ledger.spellings(~lacking & (what.analyte == analyte), what.unit)
        titled = "" if headers.supports(name) else cells.unit_above
        if len(stated) < 2:
            likely[name] = stated[0] if stated else titled or headers.usual_unit(name)
    ledger.fault(
        lacking,
        "no unit",
        "Add it to the file, give --unit, or set it:" if likely else "Add it, or give --unit.",
        what.analyte,
        offer("only the usual units: check each with the lab's report", units=likely),
    )
    written = {
        u for role in (what.unit, cells["limit_unit"]) for u in ledger.spellings(unconverted, role)
    }
    meant = {unit: _nearest_unit(unit) for unit in sorted(written) if unit and not parse_unit(unit)}
    ledger.fault(
        unconverted,
        "the unit is not known, or does not suit the medium",
        "Correct it, or translate it:" if meant else "Correct it.",
        _described(unconverted, "{} / {} in {}", what.unit, cells["limit_unit"], what.medium),
        offer("check each unit", units=meant),
    )


def _nearest_unit(written: str) -> str:
    if written.lower().startswith("ppt"):
        return "ng/kg"
    return difflib.get_close_matches(written.lower(), _USUAL_UNITS, n=1, cutoff=0)[0]


def _described(where: Bools, form: str, *columns: Text) -> Text | None:
    if not where.any():
        return None
    return each_text(lambda *cells: form.format(*cells).replace(" /  ", " "), *columns)


def _check_size(cells: Cells, what: Measurements, amount: Floats, ledger: Ledger) -> None:
    ledger.skip((amount == 0) & (cells.side | (what.analyte == "Moisture")), "no value")
    ledger.warn(
        amount == 0,
        "zero_without_limit",
        "zero with no detection limit; counted as a non-detect of zero, which may understate the"
        " score.",
    )
    most = each(
        lambda medium: (
            PURE / 32 if medium == "sem" else PURE * (1e3 if medium in PER_LITRE_MEDIA else 1)
        ),
        what.medium,
        dtype=float,
    )
    excess = amount > most * (1 + 1e-9)
    ledger.skip(excess & _is_unneeded(what, ledger), "more than 100 % of the sample")
    shown = _described(excess, "{} {} {}", what.analyte, cells["value"], what.unit)
    ledger.fault(excess, "more than 100 % of the sample", "Check the unit.", shown)


def _is_unneeded(what: Measurements, ledger: Ledger) -> Bools:
    """The results of solids and moisture, in a table with nothing to bring to dry weight."""
    return np.asarray(what.analyte.isin(["Solids", "Moisture"]) & ~(what.wet & ledger.open).any())


def _check_unit_for_all(
    cells: Cells, what: Measurements, amount: Floats, entry: Data, headers: Headers, ledger: Ledger
) -> None:
    """A unit that is given for all results seldom suits TOC and the metals too."""
    if not entry.unit:
        return
    taken = ledger.open & (cells["unit"] == "") & (what.unit == entry.unit)
    taken &= (what.medium == "sediment") & ~what.analyte.isin(list(headers.unit_of))
    toc = taken & (what.analyte == "TOC")
    is_metal = each(lambda name: headers.match(name).kind in METALS, what.analyte)
    if toc.any() and np.median(amount[toc]) < LEAST_MEDIAN_TOC_MG_KG:
        in_bulk = (is_metal | each(headers.supports, what.analyte)) & (what.medium == "sediment")
        ledger.minor |= toc & in_bulk[ledger.open].all()  # bulk metals need no TOC
        ledger.fault(
            toc,
            f"TOC has no unit of its own, and in {entry.unit} it is too low for sediment",
            "Give --unit TOC=%, or set it:",
            fix=offer("or g/kg, or fraction", units={"TOC": "%"}),
        )
    metals = taken & what.analyte.isin(_COMMON_METALS)
    if metals.any() and np.median(amount[metals]) < LOW_MEDIAN_METAL_MG_KG:
        names = ledger.spellings(taken & is_metal, what.analyte)
        ledger.warn(
            metals,
            "implausible",
            f"the metals have no unit of their own, and in {entry.unit} they are very low for"
            " sediment. If they are in mg/kg, set:",
            fix=offer("check each with the lab's report", units=dict.fromkeys(names, "mg/kg")),
        )


def _check_solids(
    cells: Cells, what: Measurements, amount: Floats, headers: Headers, ledger: Ledger
) -> None:
    """Percent solids scale the wet-weight results, so they must be possible."""
    percent = amount / 1e4
    for analyte, solids in (("Solids", percent), ("Moisture", 100 - percent)):
        rows = (what.analyte == analyte) & ledger.open
        fractions = (percent[rows] <= 1).all() and analyte not in headers.unit_of
        doubtful = rows & (fractions | (solids < LEAST_SOLIDS_PERCENT))
        ledger.skip(doubtful & _is_unneeded(what, ledger), "no possible percent solids")
        if fractions:
            fix = offer("or %", units={analyte: "fraction"})
            cause, advice = f"{analyte} is never above 1 %", "If it is a fraction, set:"
            if analyte == "Moisture":  # a sample that was dried in air has so little
                ledger.warn(rows, "implausible", f"{cause}. {advice}", fix=fix)
            else:
                ledger.fault(rows, cause, advice, fix=fix)
        else:
            text = f"under {LEAST_SOLIDS_PERCENT} % solids, which is more fluid than bed. Check it."
            ledger.warn(doubtful, "implausible", text, cells["value"])


def doubts(results: pd.DataFrame) -> list[Note]:
    needed = ["source", "row", "analyte", "medium", "value", "unit_as_written"]
    detects = results.loc[results["detected"], needed]
    names = pd.Series(detects["analyte"].unique().tolist(), dtype=str)
    abundant = [*_ABUNDANT, *names[names.str.contains(_GRAIN_SIZE)]]
    notes = []
    for analyte, medium, ceiling, remark in _CEILINGS:
        which = detects["analyte"] == analyte if analyte else ~detects["analyte"].isin(abundant)
        high = detects[which & (detects["medium"] == medium) & (detects["value"] > ceiling)]
        if len(high):
            notes.append(Note("implausible", f"{rows_of(high)}: {remark}. Check the unit."))
    for source, toc in detects[detects["analyte"] == "TOC"].groupby("source", observed=True)[
        "value"
    ]:
        if toc.median() < LOW_MEDIAN_TOC_MG_KG:
            units = detects.loc[toc.index, "unit_as_written"].unique()
            per_mass = all(re.search("/|pp", unit, re.I) for unit in units)
            text = (
                f"{source}: the median TOC is {toc.median() / 1e4:.2g} %, which is very low. If "
                f"the values are {'percentages' if per_mass else 'fractions'}, set:"
            )
            fix = offer("check the unit", units={"TOC": "%" if per_mass else "fraction"})
            notes.append(Note("implausible", text).offering(fix))
    return notes + _unit_steps(detects)


def _unit_steps(detects: pd.DataFrame) -> list[Note]:
    """Rows of one file and unit that lie about a thousandfold from the same analytes elsewhere."""
    level = np.log10(detects["value"].where(detects["value"] > 0))
    batch = ["source", "medium", "unit_as_written"]
    medians = level.groupby([detects[k] for k in (*batch, "analyte")], observed=True).median()
    lowest = medians.groupby(["medium", "analyte"], observed=True).transform("min")
    steps = (medians - lowest).groupby(batch, observed=True).median()
    return [
        Note(
            "implausible",
            f"{source}: the {medium} results in {unit!r}, once in {UNIT_OF_MEDIUM[medium]}, are "
            f"about {10**step:,.0f} times those of the same analytes elsewhere. Check both units.",
        )
        for (source, medium, unit), step in steps.items()
        if step > np.log10(UNIT_STEP)
    ]
