"""Writes tables.xlsx: the answer, the results, their statistics, and then the working sheets."""

import io
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import Group
from sitemap.chemistry.station_results import BY_DRY_WEIGHT
from sitemap.chemistry.verdicts import Verdict
from sitemap.common import Floats, significant
from sitemap.export.labels import label, table_descriptions
from sitemap.export.report import rows
from sitemap.export.report.answer import answer
from sitemap.export.report.rows import as_text_columns
from sitemap.notes import condensed, kind_of
from sitemap.text import counted, natural_key

_PALE = "#E8EEF2"
_WORKING = "[>=100]#,##0;[>=0.1]0.000;General"
_RESULT = "[>=1000]#,##0;General"
_STYLES = {
    "title": {"bold": True, "font_size": 14},
    "lead": {"bold": True, "font_size": 12, "text_wrap": True, "valign": "top"},
    "bold": {"bold": True, "valign": "top"},
    "heading": {"bold": True, "text_wrap": True, "bg_color": _PALE},
    "over_numbers": {"bold": True, "text_wrap": True, "align": "right", "bg_color": _PALE},
    "level": {"text_wrap": True, "align": "right", "valign": "top", "bg_color": _PALE},
    "faint": {"font_color": "#666666", "font_size": 9},
    "wrapped": {"text_wrap": True, "valign": "top"},
    "right": {"align": "right", "valign": "top"},
    "words": {"text_wrap": True, "valign": "top", "align": "center"},
    "over_words": {"bold": True, "text_wrap": True, "align": "center", "bg_color": _PALE},
    "rounded": {"num_format": _WORKING},
    "result": {"num_format": _RESULT},
    "exceeds": {"num_format": _RESULT, "bold": True, "bg_color": "#FDC086"},
    "undetermined": {"num_format": _RESULT, "italic": True, "bg_color": "#D9D9D9"},
}
NARROWEST, WIDEST = 14, 45  # a column, in characters
LINE_POINTS = 15

MAX_CELLS = 250_000  # per working sheet; a larger table is left to its CSV file
MAX_CELLS_WITH_MAPS = 20_000  # a site with [[maps]] asks for a short hand-in
_EXACT = ("x", "y", "longitude", "latitude")
_CSV_ONLY = ("input_rows", "sample_results", "summary_statistics")
# The long tables and the layers that the answer does not draw on.
_DETAIL = {"input_rows", "sample_results", "samples", "screening", "other_organics", "working"}
_DETAIL |= {"sum_members", "station_goals", "stations", "isolines", "classes"}
_OPTIONS = {"strings_to_formulas": False, "strings_to_urls": False, "nan_inf_to_errors": True}

HEADING_WIDTH, ANSWER_WIDTH = 26, 17
ANSWER_COLUMNS = 7  # those after the first, which hold the sentences
_PLAIN_FIGURE = re.compile(r"[\d,]+(?:\.(\d+))?")

MOST_ANALYTES = 8_000  # two columns each, within Excel's 16,384
RESULT_DIGITS = 3
LAB_DIGITS = 6
PRINTED_PERCENT = 60
_SAMPLE = ["station", "operable_unit", "date", "top_m", "bottom_m"]
_ANALYTE_ROW, _UNIT_ROW, _LEVEL_ROW, _FIRST_ROW = 3, 4, 5, 6
# The significant digits of the statistics.
_STATISTIC_DIGITS = {"detected_pct": 3, "mean": 3, "swac": 2, "swac_thiessen": 2}
_STATISTIC_DIGITS |= dict.fromkeys(
    ["lowest_detected", "highest_detected", "lowest_limit", "highest_limit"], 4
)
_SHADED = (Verdict.EXCEEDS, Verdict.UNDETERMINED)

Working = dict[str, pd.DataFrame | None]  # by name; None for a table that is left to its CSV file


def workbook_job(result: Analysis) -> Callable[[], dict[str, bytes]]:
    """The making of tables.xlsx, as a job that is light enough to send to another process."""
    tables = {name: table for name, table in result.tables.items() if name not in _DETAIL}
    layers = {name: layer for name, layer in result.layers.items() if name not in _DETAIL}
    plain = Analysis(**{field.name: getattr(result, field.name) for field in fields(Analysis)})
    light = replace(plain, tables=tables, layers=layers, rasters={})
    return partial(_workbook, light, _working(result))


def _workbook(result: Analysis, working: Working) -> dict[str, bytes]:
    content = io.BytesIO()
    with TemporaryDirectory(prefix="sitemap-") as scratch:
        workbook = Workbook(content, _OPTIONS | {"tmpdir": scratch})
        book = _Book(workbook)
        _write_answer(book, result)
        _write_results(book, result)
        _write_statistics(book, result)
        _write_working(book, result, working)
        try:
            workbook.close()
        except FileCreateError as error:
            raise OSError(None, str(error), scratch) from error
    return {"tables.xlsx": content.getvalue()}


class _Book:
    """A workbook with its `styles`."""

    def __init__(self, workbook: Workbook) -> None:
        self._workbook = workbook
        self.styles = {name: workbook.add_format(style) for name, style in _STYLES.items()}

    def with_decimals(self, decimals: int) -> Format:
        """The style of a number with thousands separators and so many decimals."""
        pattern = f"#,##0.{'0' * decimals}".rstrip(".")
        if pattern not in self.styles:
            self.styles[pattern] = self._workbook.add_format(
                {"num_format": pattern, "valign": "top"}
            )
        return self.styles[pattern]

    def sheet(self, name: str) -> Worksheet:
        """Add a sheet, which prints across the page with its name and page number at the foot."""
        sheet = self._workbook.add_worksheet(name)
        sheet.set_landscape()
        sheet.set_footer("&L&A&RPage &P of &N")
        return sheet


def _write_column(sheet: Worksheet, first_row: int, index: int, column: pd.Series) -> int:
    """Write a column's cells by its type, so that no text runs as a formula. Returns its width."""
    column = column.reset_index(drop=True).dropna()
    write, width = sheet.write_number, NARROWEST
    if column.dtype.kind == "b":
        write = sheet.write_boolean
    elif column.dtype.kind not in "iuf":
        column = column.dt.strftime("%Y-%m-%d") if column.dtype.kind == "M" else column.astype(str)
        column, write = column[column != ""], sheet.write_string
        width = min(max([width, *(len(text) + 2 for text in column.unique())]), WIDEST)
    for row, value in zip(column.index.tolist(), column.tolist(), strict=True):
        write(first_row + row, index, value)
    return width


class _AnswerSheet:
    """Writes from the top down."""

    def __init__(self, book: _Book, result: Analysis) -> None:
        self._book, self._result, self._sheet, self._row = book, result, book.sheet("answer"), 0
        self._sheet.hide_gridlines(2)
        self._sheet.fit_to_pages(1, 0)
        self._sheet.set_column(0, 0, HEADING_WIDTH)
        self._sheet.set_column(1, 2 * ANSWER_COLUMNS, ANSWER_WIDTH)

    def line(self, text: str, style: str) -> None:
        self._sheet.write_string(self._row, 0, text, self._book.styles[style])
        self._row += 1

    def gap(self) -> None:
        self._row += 1

    def sentences(self, heading: str, texts: Sequence[str], style: str = "wrapped") -> None:
        """A row for each sentence. Excel does not fit the height of merged cells by itself."""
        if texts:
            self._sheet.write_string(self._row, 0, heading, self._book.styles["bold"])
        for text in texts:
            self._sheet.merge_range(
                self._row, 1, self._row, ANSWER_COLUMNS, "", self._book.styles[style]
            )
            self._sheet.write_string(self._row, 1, text, self._book.styles[style])
            lines = sum(
                len(part) // (ANSWER_WIDTH * ANSWER_COLUMNS) + 1 for part in text.splitlines()
            )
            self._sheet.set_row(self._row, LINE_POINTS * lines + 2)
            self._row += 1

    def table(self, caption: str, frame: pd.DataFrame | None, names: Sequence[str]) -> None:
        """Write the named columns of a table, rounded as in the report."""
        if frame is None or frame.empty:
            return
        self.gap()
        self.line(caption, "bold")
        self._sheet.set_row(self._row, 4 * LINE_POINTS)
        columns = as_text_columns(frame, names, self._result.scored_groups, self._result.measures)
        for index, column in enumerate(columns):
            is_number = column.style == "number"
            style = "over_numbers" if is_number else "over_words" if index else "heading"
            self._sheet.write_string(self._row, index, column.heading, self._book.styles[style])
            for row, text in enumerate(column.cells, self._row + 1):
                self._write_cell(row, index, text, is_number)
        for row, texts in enumerate(zip(*(c.cells for c in columns), strict=True), self._row + 1):
            widths = [HEADING_WIDTH, *[ANSWER_WIDTH] * (len(texts) - 1)]
            lines = max(map(len, map(textwrap.wrap, texts, widths)))
            self._sheet.set_row(row, LINE_POINTS * max(lines, 1))
        self._row += 1 + len(frame)

    def _write_cell(self, row: int, index: int, text: str, is_number: bool) -> None:
        """A plain figure is a number, shown with the report's digits; a range or bound is text."""
        if is_number and (figure := _PLAIN_FIGURE.fullmatch(text)):
            style = self._book.with_decimals(len(figure[1] or ""))
            self._sheet.write_number(row, index, float(text.replace(",", "")), style)
        else:
            name = "right" if is_number else "words" if index else "wrapped"
            self._sheet.write_string(row, index, text, self._book.styles[name])


def _write_answer(book: _Book, result: Analysis) -> None:
    """Write the answer in words, its tables and the gravest cautions."""
    sheet, words, summary = _AnswerSheet(book, result), answer(result), result.summary
    sheet.line(result.name, "title")
    sheet.line(f"{summary['crs']}. Made with sitemap {summary['sitemap']}.", "faint")
    sheet.gap()
    sheet.sentences("Answer", [words.headline], "lead")
    sheet.sentences("What exceeds", words.what + words.swac_goals)
    sheet.sentences("Where", words.where)
    sheet.sentences("How much", words.how_much)
    sheet.sentences("How sure", words.ranges + words.doubts)
    sheet.table("Footprint and remedy", rows.remedy(result), rows.REMEDY_COLUMNS)
    goals = result.tables.get("swac_goals")
    sheet.table("Goals for the surface-weighted average (SWAC)", goals, rows.SWAC_COLUMNS)
    sheet.table("Remediation goals, in mg/kg dry weight", rows.goals(result), rows.GOAL_COLUMNS)
    sheet.line(
        "Figures are rounded to what their ranges support, and “≥” marks a lower bound. A goal with"
        " “†” is from an incomplete suite. The sheets after “contents” have all digits.",
        "faint",
    )
    sheet.gap()
    warnings = condensed(note for note in result.notes if note.level == "warning")
    sheet.sentences("Cautions", [n.text for n in warnings if kind_of(n).consequence.grave])


def _write_results(book: _Book, result: Analysis) -> None:
    """Write a row for each station and sampling, and a column for each analyte with a detection."""
    sheet, results = book.sheet("results"), result.station_results
    by_analyte = results.groupby(["analyte", "unit"], sort=False)
    shown = by_analyte["detected"].transform("any") | (results["contaminant"] != "")
    _write_key(book, sheet, results, results.loc[~shown, "analyte"].nunique())
    results = results[shown]

    samples = results[_SAMPLE].drop_duplicates().sort_values(["date", "top_m"])
    stations = sorted(set(samples["station"]), key=natural_key)
    place = pd.Index(stations).get_indexer(samples["station"])
    samples = samples.iloc[place.argsort(kind="stable")].reset_index(drop=True)
    index = _write_samples(book, sheet, samples, result)
    results = results.merge(samples.rename_axis("row").reset_index(), on=_SAMPLE)
    groups = {group.name: group for group in result.scored_groups}
    for _, column in list(results.groupby(["analyte", "unit"], sort=False))[:MOST_ANALYTES]:
        index = _write_analyte(
            book, sheet, index, column, groups.get(column["contaminant"].iloc[0])
        )

    sheet.set_row(_ANALYTE_ROW, 4 * LINE_POINTS)
    sheet.freeze_panes(_FIRST_ROW, 1)
    sheet.repeat_rows(_ANALYTE_ROW, _LEVEL_ROW)
    sheet.repeat_columns(0)
    sheet.set_print_scale(PRINTED_PERCENT)


def _write_key(book: _Book, sheet: Worksheet, results: pd.DataFrame, undetected: int) -> None:
    sheet.write_string(0, 0, "Surface sediment results by station", book.styles["title"])
    key = "Orange and bold: exceeds its level. Grey: undetermined. U: not detected, at that limit."
    key += " ≥: from an incomplete suite. Other qualifiers are the lab's."
    if results["qualifier"].str.endswith(BY_DRY_WEIGHT).any():
        key += f" {BY_DRY_WEIGHT}: judged by the dry-weight level, and shown at the same ratio."
    sheet.write_string(1, 0, key, book.styles["faint"])
    rows = "Each result is the one that stands for its station, in the row of its date and depth."
    if undetected:
        rows += f" Left out: {counted(undetected, 'analyte')} with no detection; see “statistics”."
    sheet.write_string(2, 0, rows, book.styles["faint"])


def _write_samples(book: _Book, sheet: Worksheet, samples: pd.DataFrame, result: Analysis) -> int:
    """Write the columns that name the rows, less those with nothing to say. Returns their count."""
    length = result.measures.length
    columns = {"Station": samples["station"]}
    if samples["operable_unit"].nunique() > 1:
        columns["Operable unit"] = samples["operable_unit"].replace("", "Off the map")
    columns["Date"] = samples["date"]
    columns[f"Top ({length.symbol})"] = (samples["top_m"] / length.size).round(2)
    columns[f"Bottom ({length.symbol})"] = (samples["bottom_m"] / length.size).round(2)
    columns = {heading: column for heading, column in columns.items() if column.notna().any()}
    for index, (heading, column) in enumerate(columns.items()):
        width = _write_column(sheet, _FIRST_ROW, index, column)
        sheet.set_column(index, index, 8 if column.dtype.kind == "f" else width)
        sheet.write_string(_ANALYTE_ROW, index, heading, book.styles["heading"])
        for row, name in ((_UNIT_ROW, "Unit"), (_LEVEL_ROW, "Level")):
            sheet.write_string(row, index, "" if index else name, book.styles["heading"])
    return len(columns)


def _write_analyte(
    book: _Book, sheet: Worksheet, index: int, results: pd.DataFrame, group: Group | None
) -> int:
    """Write an analyte's column, and one for its qualifiers if it has any. Returns the next."""
    styles = book.styles
    sheet.set_column(index, index, 15, styles["result"])
    sheet.write_string(_ANALYTE_ROW, index, results["analyte"].iloc[0], styles["over_numbers"])
    sheet.write_string(_UNIT_ROW, index, results["unit"].iloc[0], styles["level"])
    if group is None:
        sheet.write_blank(_LEVEL_ROW, index, None, styles["level"])
    elif group.level_by_unit or group.swac:
        text = f"SWAC goal: {group.levels_text()}" if group.swac else group.levels_text()
        sheet.write_string(_LEVEL_ROW, index, text, styles["level"])
    else:
        sheet.write_number(_LEVEL_ROW, index, group.level, styles["level"])

    rows = (results["row"] + _FIRST_ROW).tolist()
    values = results["value"].to_numpy(float)
    levels = group.levels(results["operable_unit"]) if group else np.zeros(len(values))
    values = _earned(values, levels)
    shaded = group is not None and not group.swac
    for row, value, verdict in zip(rows, values.tolist(), results["verdict"].tolist(), strict=True):
        sheet.write_number(
            row, index, value, styles[verdict] if shaded and verdict in _SHADED else None
        )

    qualifiers = results["qualifier"].mask(results["lower_bound"], "≥ " + results["qualifier"])
    if (qualifiers == "").all():
        return index + 1
    sheet.set_column(index + 1, index + 1, 5)
    for row, text in ((_ANALYTE_ROW, "Q"), (_UNIT_ROW, ""), (_LEVEL_ROW, "")):
        sheet.write_string(row, index + 1, text, styles["heading"])
    for row, text in zip(rows, qualifiers.tolist(), strict=True):
        if text:
            sheet.write_string(row, index + 1, text.strip())
    return index + 2


def _earned(values: Floats, levels: Floats) -> Floats:
    """Round the results with more digits than a lab gives, unless that would reach their level."""
    shown = significant(values, RESULT_DIGITS)
    is_calculated = values != significant(values, LAB_DIGITS)
    return np.where(
        is_calculated & (np.sign(shown - levels) == np.sign(values - levels)), shown, values
    )


def _write_statistics(book: _Book, result: Analysis) -> None:
    """Write the summary statistics of each analyte."""
    sheet, table = book.sheet("statistics"), result.tables["summary_statistics"]
    sheet.write_string(0, 0, "Summary statistics of the surface sediment", book.styles["title"])
    about = (
        "One result for each station on the map. A mean counts non-detects as the scores do. The"
        " surface-weighted average (SWAC) is given for what is mapped, over the water that is"
        " characterised."
    )
    sheet.write_string(1, 0, about, book.styles["faint"])
    heading_row, table = 3, table.dropna(axis=1, how="all")
    if "lower_bound" in table:
        table = table.assign(lower_bound=table["lower_bound"].map({True: "yes", False: ""}))
    for index, (field, column) in enumerate(table.items()):
        is_number = column.dtype.kind in "iuf"
        style = book.styles["over_numbers" if is_number else "heading"]
        sheet.write_string(heading_row, index, label(field, result.scored_groups), style)
        if field in _STATISTIC_DIGITS:
            column = pd.Series(significant(column.to_numpy(float), _STATISTIC_DIGITS[field]))
        width = _write_column(sheet, heading_row + 1, index, column)
        sheet.set_column(index, index, 11 if is_number else width, book.styles["result"])
    sheet.set_row(heading_row, 3 * LINE_POINTS)
    sheet.freeze_panes(heading_row + 1, 2)
    sheet.autofilter(heading_row, 0, heading_row + len(table), max(table.shape[1] - 1, 0))
    sheet.repeat_rows(heading_row)
    sheet.fit_to_pages(1, 0)


def _working(result: Analysis) -> Working:
    """The tables that the workbook lists, with the content of each that is not too large."""
    tables, working = {"stations": result.stations} | result.tables, Working()
    most_cells = MAX_CELLS_WITH_MAPS if result.maps else MAX_CELLS
    for name in table_descriptions():
        if (table := tables.get(name)) is None or table.empty:
            continue
        table = _of_mapped_groups(table, result)
        too_large = table.size > most_cells and name != "stations"
        working[name] = None if name in _CSV_ONLY or table.empty or too_large else table
    return working


def _write_working(book: _Book, result: Analysis, working: Working) -> None:
    """Write a list of the tables and notes, and the working sheets."""
    contents = book.sheet("contents")
    about = "In each sheet after this one, row 1 gives the units and row 2 the CSV names."
    if result.unmapped:
        about += " Groups that were only scored are left to the CSV files."
    lines, descriptions = [(result.name, about)], table_descriptions()
    for name, table in working.items():
        if table is None:
            lines.append((name, f"{descriptions[name]}. See tables/{name}.csv."))
        else:
            lines.append((name, descriptions[name]))
            _write_table(book, book.sheet(name), table, result.scored_groups)
    lines += [(note.level, note.text) for note in result.notes]
    contents.set_column(0, 0, 24, book.styles["wrapped"])
    contents.set_column(1, 1, 120, book.styles["wrapped"])
    for row, line in enumerate(lines):
        for index, text in enumerate(line):
            contents.write_string(row, index, text, None if row else book.styles["heading"])


def _of_mapped_groups(table: pd.DataFrame, result: Analysis) -> pd.DataFrame:
    """Leave out the rows and the columns of the groups that `[[maps]]` does not ask for."""
    if "contaminant" in table:
        table = table[~table["contaminant"].isin([group.name for group in result.unmapped])]
    longest_first = sorted(result.scored_groups, key=lambda group: -len(group.name))

    def owner(column: str) -> Group | None:
        return next((g for g in longest_first if column.startswith(g.column(""))), None)

    return table[[column for column in table if owner(column) not in result.unmapped]]


def _write_table(book: _Book, sheet: Worksheet, table: pd.DataFrame, groups: list[Group]) -> None:
    sheet.set_row(0, 48)
    sheet.freeze_panes(2, 1)
    sheet.autofilter(1, 0, len(table) + 1, table.shape[1] - 1)
    for index, (field, column) in enumerate(table.items()):
        sheet.write_string(0, index, label(field, groups), book.styles["heading"])
        sheet.write_string(1, index, field, book.styles["faint"])
        width = _write_column(sheet, 2, index, column)
        fractional = column.dtype.kind == "f" and (column.dropna() % 1 != 0).any()
        style = book.styles["rounded"] if fractional and field not in _EXACT else None
        sheet.set_column(index, index, width, style)
