"""Reads one table's results: which rows count, what they measure, how much, when and where."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sitemap.analytes.catalogue import LAB_RUN
from sitemap.common import Bools
from sitemap.errors import InputError
from sitemap.fixes import offer
from sitemap.intake.columns.account import ColumnUse, account_for_columns, wet_title
from sitemap.intake.columns.blocks import check_titles
from sitemap.intake.columns.content import Contents
from sitemap.intake.columns.headers import Headers
from sitemap.intake.columns.layout import Cells, arrange
from sitemap.intake.columns.roles import COORDINATES, DEPTHS, one_of
from sitemap.intake.crs import parse_crs
from sitemap.intake.ledger import USED, USED_FOR_POSITION, Ledger
from sitemap.intake.settings import Data
from sitemap.intake.tables import Table
from sitemap.intake.values import numbers
from sitemap.intake.values.amounts import read_amounts
from sitemap.intake.values.dates_depths import read_dates, read_depths
from sitemap.intake.values.measurements import identify, stated_media
from sitemap.intake.values.numbers import NumberColumn
from sitemap.intake.values.positions import read_positions
from sitemap.intake.values.vocabulary import (
    Text,
    constant,
    each,
    each_text,
    is_given,
    meaning,
    names_limits,
    names_no_sample,
    pattern,
)
from sitemap.notes import Note
from sitemap.text import listing, squeeze

FOOTNOTE_ROWS = 50
_MEASURED = ("value", "detection_limit", "result_limit")
_NUMBER = re.compile(r"[<>+-]? ?[\d.,]+(e[-+]?\d+)? ?[a-z%]{0,3}", re.I)
_SENTENCE = re.compile(r"[a-z)]: |[a-z<*] ?= ?[a-z]|(\S+ ){4}", re.I)
_SPIKE_NAME = re.compile(r"(.+?)[ _(-]*(?:MS/MSD|MSD?)\)?", re.I)


def skip_non_results(table: Table, cells: Cells, headers: Headers, ledger: Ledger) -> None:
    filled = table.filled[cells.origin]
    ledger.skip(filled == 0, "empty row")
    ledger.skip(np.isin(cells.origin, cells.header_rows), "row of units or subheadings")
    unplaced = (cells["x"] == "") & (cells["longitude"] == "")
    alone = unplaced & (cells["value"] == "") & (filled == 1)
    ledger.skip(alone | (cells.origin >= _footnotes_start(table)), "title, footnote or name alone")
    ledger.skip(np.isin(cells.origin, table.headings), "repeated header")
    for name, kept in headers.passes_filter(table).items():
        column = table.columns[list(map(squeeze, table.header)).index(squeeze(name))]
        by = (name, column[cells.origin])
        ledger.skip(~kept[cells.origin], f"left out by the filter on {name}", by=by)
    _skip_by_name(cells, unplaced, ledger)
    _skip_quality_control(cells, ledger)
    for role, field, says, reason in (
        ("result_type", "result_type", "quality control", "surrogate, standard or tentative"),
        ("reportable", "flag", "no", "not reportable"),
        ("status", "status", "rejected", "rejected"),
    ):
        ledger.skip(_any_means(cells[role], field, says), reason, by=cells.cause(role))
    ledger.skip(
        each(pattern("recovery").match, cells["unit"]), "a recovery", by=cells.cause("unit")
    )
    _skip_tissue(cells, ledger)
    ledger.skip(each(is_given, cells["leachate"]), "leachate", by=cells.cause("leachate"))


def _skip_by_name(cells: Cells, unplaced: Bools, ledger: Ledger) -> None:
    """Limits, statistics and benchmarks, which a printed table sets among its samples."""
    names, by = (cells["station"], cells["sample"]), cells.cause("station", "sample")
    if cells.shape == "wide":
        limits = each(lambda *both: any(map(names_limits, both)), *names)
        ledger.skip(limits & unplaced, "a row of limits")
    said = each_text(lambda *both: max(meaning("station", name) for name in both), *names)
    ledger.skip(said == "summary", "a total, mean or other summary", by=by)
    doubtful = said == "abbreviation"
    if cells.is_grid:
        alike = each(lambda name: names_no_sample(name) or names_limits(name), by[1])
        # If every name is so, as with CRM for a river's miles, that is how the stations are named.
        doubtful |= alike & (ledger.open & ~alike).any()
    ledger.warn(
        doubtful & unplaced,
        "skipped_results",
        "named like a statistic, a benchmark or a reference material, with no position; not used. "
        "If it is a station, rename it or give its position.",
        by[1],
    )
    ledger.skip(doubtful & unplaced, "named like a statistic or a benchmark, with no position")


def _skip_tissue(cells: Cells, ledger: Ledger) -> None:
    """A species marks tissue, unless the medium says sediment and no body part is named."""
    named = each(is_given, cells["tissue"])
    sediment = each(lambda text: meaning("medium", text) == "sediment", cells["medium"])
    body_part = each(pattern("body_part").search, cells["tissue"])
    conflict = f"{cells.cause('tissue')[0]} is filled, but {cells.cause('medium')[0]} says sediment"
    advice = "If they are tissue, correct the medium. If they are sediment, set:"
    fix = offer("only if so", columns={"tissue": ""})
    for where, taken_as in ((~body_part, "sediment"), (body_part, "tissue")):
        text = f"{conflict}; taken as {taken_as}. {advice}"
        ledger.warn(named & sediment & where, "tissue_conflict", text, cells["tissue"], fix)
    ledger.skip(named & (body_part | ~sediment), "tissue", by=cells.cause("tissue"))


def _skip_quality_control(cells: Cells, ledger: Ledger) -> None:
    station, reason = cells["station"], "blank, spike or other quality control"
    for role in ("station", "sample"):
        ledger.skip(each(pattern("control_name").search, cells[role]), reason, by=cells.cause(role))
    kind = _without_media(cells, ledger)
    unnumbered = each_text(lambda text: re.sub(r"\d", "", text), kind)
    by_type = each(pattern("control_type").search, kind) | _any_means(
        unnumbered, "sample_type", "quality control"
    )
    # A short code may mean something else, so a station that has nothing else is worth a word.
    coded = (
        each(lambda text: len(text) <= 3, kind)
        & by_type
        & ~each(pattern("lab_station").match, station)
    )
    lost = set(ledger.spellings(coded, station)) - set(ledger.spellings(~by_type, station)) - {""}
    if lost:
        text = (
            f"{ledger.source}: every row of {listing(sorted(lost))} was left out as quality"
            f" control, by its {cells.cause('sample_type')[0]}"
            f" ({listing(ledger.spellings(coded, kind))})."
            " If they are field samples, set:"
        )
        fix = offer("only if so", columns={"sample_type": ""})
        ledger.notes.append(Note("station_is_quality_control", text).offering(fix))
    ledger.skip(by_type, reason, by=(cells.cause("sample_type")[0], kind))
    ledger.skip(
        _named_spikes(station) | _named_spikes(cells["sample"]),
        "a matrix spike, by its name",
        "If they are field samples, rename them.",
    )
    _note_unknown_types(kind, cells.names.get("sample_type", [""])[0], ledger)


def _without_media(cells: Cells, ledger: Ledger) -> Text:
    """The sample types, less an SD that means sediment.

    A spike duplicate comes with field samples of another type, and with as many matrix spikes.
    """
    kind = cells["sample_type"]
    if not any("SD" in text.upper().split("|") for text in kind.categories):
        return kind

    def count(test: Callable[[list[str]], bool]) -> int:
        return int((each(lambda text: test(text.upper().split("|")), kind) & ledger.open).sum())

    others = count(lambda codes: "SD" not in codes and meaning("sample_type", codes[0]) == "field")
    if others or count(lambda codes: "SD" in codes) <= 2 * count(lambda codes: "MS" in codes):
        return kind
    text = f"{ledger.source}: SD under {cells.names['sample_type'][0]!r} is read as sediment."
    ledger.notes.append(Note("code_meaning", text, "info"))
    for codes, reason in (("other", "not sediment or pore water"), ("tissue", "tissue")):
        ledger.skip(_any_means(kind, "medium", codes), reason, by=cells.cause("sample_type"))
    return each_text(lambda text: re.sub(r"(?i)(^|\|)SD(?=\||$)", "", text).strip("|"), kind)


def _any_means(column: Text, field: str, says: str) -> Bools:
    return each(lambda text: says in (meaning(field, part) for part in text.split("|")), column)


def _named_spikes(names: Text) -> Bools:
    """Rows named as another of the table's, plus MS or MSD."""
    known = set(names.categories)
    return each(lambda name: (m := _SPIKE_NAME.fullmatch(name)) and m[1] in known, names)


def _note_unknown_types(kind: Text, header: str, ledger: Ledger) -> None:
    def is_unknown(text: str) -> bool:
        words = re.findall("[a-z]+", text, re.I)
        known = not is_given(text) or any(meaning("sample_type", w) == "field" for w in words)
        return bool(words) and not known

    unknown = each(is_unknown, kind)
    if not (unknown & ledger.open).any():
        return
    kept = sorted({text.split("|")[0] for text in ledger.spellings(~unknown, kind)})
    fix = offer("only if so", where={header: kept} if kept else {})
    ledger.warn(
        unknown,
        "unknown_sample_type",
        f"a sample type under {header!r} that is not known, taken as a field sample."
        + (" If it is quality control, keep only the other types:" if fix else ""),
        kind,
        fix,
    )


def _footnotes_start(table: Table) -> int:
    """Where the rows begin, at the table's end, that hold a sentence and no number."""
    start = len(table.rows)
    while start > max(len(table.rows) - FOOTNOTE_ROWS, 0):
        row = [text for column in table.columns.values() if (text := column[start - 1])]
        if row and (any(map(_NUMBER.fullmatch, row)) or not any(map(_SENTENCE.search, row))):
            break
        start -= 1
    return start


@dataclass(frozen=True)
class Reading:
    """How one table was read. `rows` has a line for each result, or for each row without one.

    `causes` name the column and the codes behind each kind of skipped row. `identified` says that
    some column tells the samples apart. `misplaced` are the stations of the `position_problems`.
    `sheet` is the `source` of the whole sheet, where that has several blocks.
    """

    source: str
    sheet: str
    description: str
    columns: dict[str, list[str]]
    column_uses: list[ColumnUse]
    rows: pd.DataFrame
    problems: list[InputError]
    position_problems: list[InputError]
    misplaced: list[str]
    notes: list[Note]
    causes: list[str]
    dates_ambiguous: bool
    identified: bool
    has_results: bool  # or else it is a station table


def read_results(
    table: Table, entry: Data, headers: Headers, beside_sediment: bool, excluded: list[str]
) -> Reading | None:
    """The results or station positions of a table, or None if it holds neither.

    `beside_sediment` says that another table of the file is of sediment, so soil here is not.
    A fault at one of the `excluded` stations stops nothing.
    """
    cells = arrange(table, headers)
    if cells is None:
        return None
    ledger = Ledger(table.source, table.rows[cells.origin])
    ledger.notes += cells.notes
    ledger.problems += cells.problems
    ledger.minor = one_of(excluded, cells["station"]) | one_of(excluded, cells["known_as"])
    skip_non_results(table, cells, headers, ledger)
    media = stated_media(cells, entry, ledger, table.sheet, not beside_sediment)
    in_scope = ledger.open
    measured = [NumberColumn(cells[role]) for role in _MEASURED]
    marks = _decimal_marks(table, cells, measured, entry, ledger)
    rows = pd.DataFrame({"row": ledger.rows, "as_written": cells["analyte"], "side": cells.side})
    has_results = cells.shape != "stations"
    if not has_results:
        ledger.skip(ledger.open, USED_FOR_POSITION)
    what = identify(cells, media, entry, headers, ledger)
    check_titles(table, cells.titles, cells.origin, what.unit, ledger)
    in_scope = in_scope & (what.analyte != "") if has_results else in_scope
    result, limit, result_limit = (column.read(*marks) for column in measured)
    rows = rows.join(
        read_amounts(cells, what, entry, headers, ledger, (result, limit, result_limit))
    )
    rows["minor"] = ledger.minor
    ledger.notes += wet_title(table, bool(what.wet.any())) if has_results else []
    rows["date"], ambiguous = read_dates(cells["date"], entry, ledger)
    rows["top_m"], rows["bottom_m"] = read_depths(cells, entry, marks, ledger)
    rows = rows.assign(analyte=what.analyte, medium=what.medium)
    rows = rows.assign(wet=what.wet, second_best=what.second_best, unit_as_written=what.unit)
    places, crs = Ledger(table.source, ledger.rows), entry.crs or table.crs
    places.skip(~(ledger.open if has_results else in_scope), "")
    rows["x"], rows["y"], rows["degrees"] = read_positions(
        cells, entry, crs, marks[1] or ".", places
    )
    rows["source"], rows["crs"] = constant(table.source, len(rows)), constant(crs or "", len(rows))
    identified = _check_identity(cells, rows, ledger)
    uses, notes = _account(table, cells, headers, in_scope)
    notes += _file_notes(table, cells, entry)
    return Reading(
        source=table.source,
        sheet=table.source.removesuffix(f" [from row {table.from_row}]"),
        description=_description(table, cells, marks[1]),
        columns={
            name: [table.header[i] for i, _ in assigned] for name, assigned in cells.roles.items()
        },
        column_uses=uses,
        rows=_with_names(rows, cells).assign(outcome=ledger.outcomes, depth_only=entry.depth_only),
        problems=ledger.problems,
        position_problems=places.problems,
        misplaced=list(cells["station"][~places.outcomes.isin([USED, ""])].unique()),
        notes=notes + ledger.notes + places.notes,
        causes=ledger.causes,
        dates_ambiguous=ambiguous,
        identified=identified,
        has_results=has_results,
    )


def _decimal_marks(
    table: Table, cells: Cells, measured: list[NumberColumn], entry: Data, ledger: Ledger
) -> tuple[str, str]:
    proved = {mark for column in measured for mark in column.marks}
    if len(proved) > 1 and table.delimiter and not entry.decimal:
        text = f"{table.source} has both decimal points and decimal commas. Check its numbers."
        ledger.notes.append(Note("mixed_decimal_marks", text))
    for role in (*COORDINATES, *DEPTHS) if not proved else ():
        proved |= NumberColumn(cells[role]).marks
    return numbers.settle_marks(proved, table.delimiter, entry.decimal)


def _check_identity(cells: Cells, rows: pd.DataFrame, ledger: Ledger) -> bool:
    """Whether the table has a column that says which sample a row is of."""
    if any(role in cells.roles for role in ("station", "sample", "x", "longitude")):
        ledger.fault(
            (cells["station"] == "") & (cells["sample"] == "") & rows["x"].isna().to_numpy(),
            "no station name, sample name or position",
            "Fill in the station on every row; merged cells leave the lower rows empty.",
        )
        return True
    keys = ["analyte", "medium", "method", "date", "top_m"]
    ledger.fault(
        rows.assign(method=cells["method"]).duplicated(keys).to_numpy() & ~cells.side,
        "an analyte comes again, and no column tells the stations apart",
        "Name that column as the station under columns.",
    )
    return False


def _with_names(rows: pd.DataFrame, cells: Cells) -> pd.DataFrame:
    sample = each_text(
        lambda sample, replicate: f"{sample} #{replicate}".strip() if replicate else sample,
        cells["sample"],
        cells["replicate"],
    )
    others = {
        role: cells[role] for role in ("station", "known_as", "method", "datum", "parent_sample")
    }
    return rows.assign(
        sample=sample,
        named_sample=cells["sample"],
        run=each_text(_lab_run, cells["analyte"], cells["run"]),
        duplicate=each(pattern("duplicate_type").search, cells["sample_type"]),
        station_role=each_text(_station_role, cells["station_role"], cells["sample_type"]),
        **others,
    )


def _lab_run(analyte: str, run: str) -> str:
    """Name the lab's run of a result, which may end or begin its analyte's name."""
    in_name = LAB_RUN.search(analyte) or re.match(r"(average|avg)\b", analyte, re.I)
    return in_name[1] if in_name else run


def _station_role(role: str, sample_type: str) -> str:
    """Say whether a row is of a "reference" or a "background" station, or else nothing."""
    words = [*re.findall(r"[a-z]+", role, re.I), *sample_type.split("|")]
    return next(filter(None, (meaning("station_role", word) for word in words)), "")


def _account(
    table: Table, cells: Cells, headers: Headers, in_scope: Bools
) -> tuple[list[ColumnUse], list[Note]]:
    """The account of the columns, judged on the rows that hold a wanted result if any do."""
    counted = np.zeros(len(table.rows), dtype=bool)
    counted[cells.origin[in_scope & ~cells.side]] = True
    contents = Contents(table, counted if counted.any() else table.filled > 0, headers)
    return account_for_columns(
        contents, cells.roles, cells.analyte_columns, cells.without_role, cells.shape
    )


def _description(table: Table, cells: Cells, decimal: str) -> str:
    layouts = [assigned[0][1].layout for assigned in cells.roles.values() if assigned[0][1].layout]
    layout = f", {max(sorted(layouts), key=layouts.count)} columns" if len(layouts) > 2 else ""
    shape = "station table" if cells.shape == "stations" else f"{cells.shape} table"
    header = f", header in row {table.header_row}" if table.header_row else ""
    comma = ", decimal commas" if decimal == "," else ""
    shape = "a column per sample" if table.unstacked else f"{shape}{layout}{header}"
    return f"{table.description}{comma}; {shape}"


def _file_notes(table: Table, cells: Cells, entry: Data) -> list[Note]:
    notes = []
    names = [name for role in ("station", "sample") for name in cells[role].categories]
    if table.guessed_encoding and (accented := [name for name in names if not name.isascii()]):
        text = (
            f"{table.source} is not UTF-8 and was read as Windows-1252, which gives the names "
            f"{listing(accented, 3)}. If those look wrong, give its code page:"
        )
        fix = offer("or another", encoding="cp1250")
        notes.append(Note("encoding_guessed", text).offering(fix))
    if table.unstacked and (columns := table.unstacked.numbers_not_read):
        text = (
            f"{table.source}: columns of numbers that were taken for no sample's, and not read: "
            f"{listing(dict.fromkeys(columns), 60)}. If one is a sample, fill in its labels; if it "
            "holds limits, head it MDL or RL."
        )
        notes.append(Note("unread_results", text))
    if entry.crs and table.crs and _differ(entry.crs, table.crs, table.source):
        text = (
            f"{table.source} states the CRS {table.crs[:60]}, but is read in {entry.crs[:60]}, as "
            "the settings or --crs say. Remove that crs unless the layer's own is wrong."
        )
        notes.append(Note("crs_overruled", text))
    return notes


def _differ(first: str, second: str, source: str) -> bool:
    return not parse_crs(first, source).equals(parse_crs(second, source), ignore_axis_order=True)
