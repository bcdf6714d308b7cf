"""Reads one table's results: which rows count, what they measure, how much, when and where."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sitemap.common import Bools, Floats
from sitemap.errors import Note, listing
from sitemap.intake import numbers
from sitemap.intake.headers import DEPTHS, Headers, Role, comparable
from sitemap.intake.layout import Cells, arrange
from sitemap.intake.ledger import Ledger
from sitemap.intake.meanings import Meanings, identify, stated_media
from sitemap.intake.numbers import NumberColumn, Numbers
from sitemap.intake.tables import Table
from sitemap.intake.units import metres_per
from sitemap.intake.vocabulary import Text, constant, each, each_text, first_filled, meaning
from sitemap.site import Data

PURE = 1e6  # mg/kg of a substance that is all there is
FOOTNOTE_ROWS = 50
_NUMBER = re.compile(r"[<>+-]? ?[\d.,]+(e[-+]?\d+)? ?[a-z%]{0,3}", re.I)
_SENTENCE = re.compile(r"[a-z)]: |[a-z<*] ?= ?[a-z]|(\S+ ){4}", re.I)
_QUALITY_CONTROL = re.compile(
    r"(?<![a-z])(blanks?|spiked?|rinsate|reference (material|sample)|control sample)(?![a-z])", re.I
)


@dataclass(frozen=True)
class Reading:
    """How one table was read. `rows` has a line for each result, or for each row without one."""

    source: str
    description: str
    columns: dict[str, list[str]]
    rows: pd.DataFrame
    crs: str | None
    problems: list[str]
    position_problems: list[str]
    notes: list[Note]
    dates_ambiguous: bool


def read_results(table: Table, entry: Data, headers: Headers) -> Reading | None:
    """The results or station positions of a table, or None if it holds neither."""
    roles = headers.assign(table)
    cells = arrange(table, headers, roles)
    if cells is None:
        return None
    ledger = Ledger(table.source, table.rows[cells.origin])
    ledger.notes += cells.notes
    _set_aside(table, cells, headers, ledger)
    media = stated_media(cells, entry, ledger)
    in_scope = ledger.open
    value, limit, own_limit = (
        NumberColumn(cells[role]) for role in ("value", "detection_limit", "result_limit")
    )
    proved = value.marks | limit.marks | own_limit.marks
    if len(proved) > 1 and table.delimiter and not entry.decimal:
        text = f"{table.source} has both decimal points and decimal commas. Check its numbers."
        ledger.notes.append(Note("mixed_decimal_marks", text))
    for role in ("x", "y", "longitude", "latitude", *DEPTHS) if not proved else ():
        proved |= NumberColumn(cells[role]).marks
    marks = numbers.settle_marks(proved, table.delimiter, entry.decimal)
    rows = pd.DataFrame({"row": ledger.rows, "as_written": cells["analyte"], "side": cells.side})
    ambiguous = False
    if cells.shape == "stations":
        ledger.skip(ledger.open, "used for the station's position")
    else:
        what = identify(cells, media, entry, headers, ledger)
        read = (column.read(*marks) for column in (value, limit, own_limit))
        rows["value"], rows["detected"] = _amounts(cells, what, entry, ledger, *read)
        rows["date"], ambiguous = _dates(cells["date"], entry, ledger)
        rows["top_m"], rows["bottom_m"] = _depths(cells, roles, entry, marks, ledger)
        rows = rows.assign(analyte=what.analyte, medium=what.medium, wet=what.wet)
        rows["unit_as_written"] = what.unit
    places = Ledger(table.source, ledger.rows)
    places.skip(~(in_scope if cells.shape == "stations" else ledger.open), "")
    rows["x"], rows["y"], rows["degrees"] = _positions(cells, roles, marks[1] or ".", places)
    ledger.fault(
        (cells["station"] == "")
        & (cells["sample"] == "")
        & rows["x"].isna().to_numpy()
        & any(role in roles for role in ("station", "sample", "x", "longitude")),
        "no station name, sample name or position",
        "Fill in the station on every row; merged cells leave the lower rows empty.",
    )
    rows["sample"] = each_text(
        lambda sample, replicate: f"{sample} #{replicate}".strip() if replicate else sample,
        cells["sample"],
        cells["replicate"],
    )
    rows = rows.assign(
        station=cells["station"],
        named_sample=cells["sample"],
        method=cells["method"],
        datum=cells["datum"],
        outcome=ledger.outcomes,
    )
    _note_encoding(table, cells, ledger)
    layouts = [found[0][1].layout for found in roles.values() if found[0][1].layout]
    layout = f", {max(sorted(layouts), key=layouts.count)} columns" if len(layouts) > 2 else ""
    shape = "station table" if cells.shape == "stations" else f"{cells.shape} table"
    header = f", header in row {table.header_row}" if table.header_row else ""
    comma = ", decimal commas" if marks[1] == "," else ""
    return Reading(
        source=table.source,
        description=f"{table.description}{comma}; {shape}{layout}{header}",
        columns={name: [table.header[i] for i, _ in found] for name, found in roles.items()},
        rows=rows,
        crs=entry.crs or table.crs,
        problems=ledger.problems,
        position_problems=places.problems,
        notes=ledger.notes,
        dates_ambiguous=ambiguous,
    )


def _set_aside(table: Table, cells: Cells, headers: Headers, ledger: Ledger) -> None:
    """Skip the rows that are not field results."""
    filled = table.filled[cells.origin]
    ledger.skip(filled == 0, "empty row")
    ledger.skip(cells.not_data, "row of units")
    no_result = (cells["value"] == "") & (cells["x"] == "") & (cells["longitude"] == "")
    footnote = cells.origin >= _footnotes_start(table)
    ledger.skip(footnote | (no_result & (filled == 1)), "title, footnote or name alone")
    repeated = np.all([column == table.header[i] for i, column in table.columns.items()], axis=0)
    ledger.skip(repeated[cells.origin], "repeated header")
    for name, kept in headers.passes_filter(table).items():
        ledger.skip(~kept[cells.origin], f"left out by the filter on {name}")

    def is_control(sample_type: str, *names: str) -> bool:
        named = any(_QUALITY_CONTROL.search(text) for text in (sample_type, *names))
        return named or bool(meaning("sample_type", sample_type))

    ledger.skip(
        each(is_control, cells["sample_type"], cells["station"], cells["sample"]),
        "blank, spike or other quality control",
    )
    for role, field, says, reason in (
        ("result_type", "result_type", "quality control", "surrogate, standard or tentative"),
        ("reportable", "flag", "no", "not reportable"),
        ("status", "status", "rejected", "rejected"),
    ):
        ledger.skip(each_text(lambda text, f=field: meaning(f, text), cells[role]) == says, reason)
    for role in ("tissue", "leachate"):
        given = each(lambda text: bool(text) and not meaning("value", text), cells[role])
        ledger.skip(given, role)


def _footnotes_start(table: Table) -> int:
    """Where the rows begin, at the table's end, that hold a sentence and no number."""
    start = len(table.rows)
    while start > max(len(table.rows) - FOOTNOTE_ROWS, 0):
        row = [text for column in table.columns.values() if (text := column[start - 1])]
        if row and (any(map(_NUMBER.fullmatch, row)) or not any(map(_SENTENCE.search, row))):
            break
        start -= 1
    return start


def _detection(flag: str, inverse: str) -> str:
    if inverse:
        says = meaning("flag", inverse) or ("yes" if meaning("detected", inverse) == "no" else "")
        return {"yes": "no", "no": "yes"}.get(says, "unknown")
    if flag in ("<", "=", ">"):
        return "no" if flag == "<" else "yes"
    return meaning("flag", flag) or meaning("detected", flag) or ("unknown" if flag else "")


def _amounts(
    cells: Cells,
    what: Meanings,
    entry: Data,
    ledger: Ledger,
    result: Numbers,
    limit: Numbers,
    own_limit: Numbers,
) -> tuple[Floats, Bools]:
    """Each result (or a non-detect's limit) in its medium's unit, and whether it is a detect."""

    def coded(codes: list[str | int | float], column: Text = cells["value"]) -> Bools:
        listed = {comparable(code) for code in codes}
        return (
            each(lambda t: comparable(t) in listed, column)
            if codes
            else np.zeros(len(column), bool)
        )

    qualifier = each_text(numbers.qualifier_meaning, cells["qualifier"])
    flag = each_text(_detection, cells["detected"], cells["not_detected"])
    ledger.skip((qualifier == "rejected") | (result.says == "rejected"), "rejected")
    ledger.skip(coded(entry.missing_codes) | (flag == "missing"), "no value")
    ledger.fault(
        flag == "unknown",
        "the detect flag is not known",
        "Write Y or N.",
        first_filled([cells["detected"], cells["not_detected"]]),
    )
    by_code = coded(entry.nondetect_codes)
    for column, role in (
        (result, "value"),
        (limit, "detection_limit"),
        (own_limit, "result_limit"),
    ):
        ledger.fault(
            column.ambiguous,
            "a number whose mark may be a decimal mark or a thousands separator",
            'Set decimal = "." or decimal = "," in the file\'s [[data]] section.',
            cells[role],
        )
    ledger.fault(
        (result.says == "unreadable") & ~by_code,
        "the value is not a number",
        "Correct it, or declare it in nondetect_codes or missing_codes.",
        cells["value"],
    )
    ledger.fault(
        (result.value < 0) & ~by_code,
        "a negative concentration",
        "If it is a code, declare it: nondetect_codes = [-88] or missing_codes = [-99].",
        cells["value"],
    )
    factor = np.where(result.percent & (what.medium == "sediment"), 1e4, what.factor)
    value = np.where(by_code, np.nan, result.value)
    by_qualifier = (qualifier == "nondetect") & (flag != "yes")
    ledger.warn(
        (qualifier == "nondetect") & (flag == "yes"),
        "detect_conflict",
        "flagged as detected but qualified as not detected; counted as detected.",
    )
    nondetect = (
        by_code | by_qualifier | (flag == "no") | (result.says == "nondetect") | (value == 0)
    )
    above = (qualifier == "above") | (result.says == "above") | ((flag == "yes") & np.isnan(value))
    ledger.skip(
        np.isnan(value) & ~nondetect,
        "no value",
        "" if cells.shape == "wide" else "They count as not measured.",
    )
    ledger.warn(above, "above_range", "above the lab's range; the true value is higher.")
    stated_limit = np.where(
        own_limit.value > 0,
        own_limit.value * factor,
        np.where(limit.value > 0, limit.value * what.limit_factor, np.nan),
    )
    ledger.skip(
        np.isnan(value) & ~(own_limit.value > 0) & ~(limit.value > 0),
        "non-detect with no limit",
        "They count as not measured; add a detection_limit column.",
    )
    ledger.fault(
        np.isnan(factor) & (what.unit == ""),
        "no unit",
        'Add it to the file, or set unit = "ug/kg" or units = { "analyte" = "ug/kg" }.',
        what.analyte,
    )
    ledger.fault(
        np.isnan(factor) | (nondetect & (limit.value > 0) & np.isnan(stated_limit)),
        "the unit is not known, or does not suit the medium",
        'Correct it, or translate it with units = { "as written" = "ug/kg" }.',
        each_text(
            lambda u, own, m: f"{u}{f' / {own}' if own and own != u else ''} in {m}",
            what.unit,
            cells["limit_unit"],
            what.medium,
        ),
    )
    amount = np.where(nondetect, np.fmax(value * factor, stated_limit), value * factor)
    ledger.skip((amount == 0) & (cells.side | (what.analyte == "Moisture")), "no value")
    ledger.warn(
        amount == 0,
        "zero_without_limit",
        "zero with no detection limit; counted as a non-detect of zero, which may understate the"
        " score.",
    )
    ledger.fault(
        amount
        > np.where(
            what.medium == "sem",
            PURE / 32,
            np.where(np.isin(np.asarray(what.medium), ["cfree", "porewater"]), PURE * 1e3, PURE),
        )
        * (1 + 1e-9),
        "more than 100 % of the sample",
        "Check the unit.",
        (
            each_text(lambda a, v, u: f"{a} {v} {u}", what.analyte, cells["value"], what.unit)
            if (amount > PURE / 32).any()
            else None
        ),
    )
    return amount, ~nondetect


def _dates(column: Text, entry: Data, ledger: Ledger) -> tuple[np.ndarray, bool]:
    order = entry.date_order or numbers.date_order(list(column[ledger.open].unique()))
    dates = each(
        lambda text: numbers.read_date(text, order == "dmy"), column, dtype="datetime64[D]"
    )
    given = each(lambda text: bool(text.strip("-")) and not meaning("value", text), column)
    ledger.fault(
        given & np.isnat(dates), "the date cannot be read", "Write it as 2012-11-26.", column
    )
    if order == "mixed":
        ledger.problems.append(
            f"{ledger.source}: some dates have the day first and some the month. Write them all "
            "as 2012-11-26."
        )
    return dates, order == "unknown"


def _depths(
    cells: Cells,
    roles: dict[str, list[tuple[int, Role]]],
    entry: Data,
    marks: tuple[str, str],
    ledger: Ledger,
) -> tuple[Floats, Floats]:
    """The top and bottom of each interval, in metres below the bed."""
    in_header = next((u for name in DEPTHS if name in roles if (u := roles[name][0][1].unit)), "")

    def split(text: str, part: int) -> str:
        match = re.fullmatch(r"([\d.,]+) ?(?:-|–|to) ?([\d.,]+) ?([a-z]*)", text.lower())
        return match[part] if match else "" if part == 3 else text

    top, bottom, unit = (
        first_filled(
            [cells[role], each_text(lambda text, p=part: split(text, p), cells["depth_interval"])]
        )
        for part, role in enumerate(("depth_top", "depth_bottom", "depth_unit"), start=1)
    )
    unit = first_filled([unit, constant(in_header or entry.depth_unit or "", len(unit))])
    scale = each(lambda text: metres_per(text) or np.nan, unit, dtype=float)
    depths = []
    for column in (top, bottom):
        read = NumberColumn(column).read(marks[0] or ".", marks[1] or ",")
        ledger.fault(
            (read.says == "unreadable") | (read.value < 0),
            "the depth is not a number of zero or more",
            "Give depths below the bed, not elevations.",
            column,
        )
        depths.append(read.value)
    ledger.fault(depths[1] < depths[0], "the interval's bottom is above its top", "Swap them.")
    fix = 'Add a depth_unit column, or set depth_unit = "cm" (or m, ft, in).'
    ledger.fault(np.isnan(scale) & (depths[0] > 0), "a depth with no known unit", fix, unit)
    ledger.warn(
        np.isnan(scale) & (depths[1] > 0),
        "depth_unit",
        f"a surface sample whose thickness has no unit. {fix}",
    )
    return np.round(np.where(depths[0] == 0, 0, depths[0] * scale), 6), np.round(
        depths[1] * scale, 6
    )


def _positions(
    cells: Cells, roles: dict[str, list[tuple[int, Role]]], decimal: str, ledger: Ledger
) -> tuple[Floats, Floats, Bools]:
    """x and y as written, and whether they are a longitude and a latitude.

    Degrees go before x and y, unless those are a layer's geometry or named in the settings.
    """
    x, y = np.full((2, len(cells.origin)), np.nan)
    degrees = np.zeros(len(x), dtype=bool)
    pairs = [("longitude", "latitude"), ("x", "y")]
    if "x" in roles and roles["x"][0][1].rank < 0:
        pairs.reverse()
    for names in pairs:
        read = [
            each(lambda t: numbers.read_coordinate(t, decimal), cells[n], dtype=float)
            for n in names
        ]
        for name, values in zip(names, read, strict=True):
            given = each(lambda t: bool(t.strip("-")) and not meaning("value", t), cells[name])
            ledger.fault(
                np.isnan(x) & given & np.isnan(values),
                f"the {name} cannot be read",
                "Write it as a number, or as 40° 53' 06.7\" N.",
                cells[name],
            )
        take = np.isnan(x) & ~np.isnan(read[0] + read[1])
        x[take], y[take], degrees[take] = read[0][take], read[1][take], names[0] == "longitude"
    return x, y, degrees


def _note_encoding(table: Table, cells: Cells, ledger: Ledger) -> None:
    names = [name for role in ("station", "sample") for name in cells[role].categories]
    if table.guessed_encoding and (accented := [name for name in names if not name.isascii()]):
        text = (
            f"{table.source} is not UTF-8 and was read as Windows-1252, which gives the names "
            f'{listing(accented, 3)}. If those look wrong, set encoding = "cp1250" or the like.'
        )
        ledger.notes.append(Note("encoding_guessed", text))
