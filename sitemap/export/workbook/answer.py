"""The workbook's first sheet: the answer in the report's words, with its tables and cautions."""

import re
from collections.abc import Sequence

import pandas as pd

from sitemap.analysis import Analysis
from sitemap.export.report import rows
from sitemap.export.report.answer import answer
from sitemap.export.report.table_layout import columns_of
from sitemap.export.workbook.sheets import LINE_POINTS, Book
from sitemap.notes import condensed, kind_of

FIRST_WIDTH, WIDTH, COLUMNS = 26, 15, 8  # the columns after the first hold the sentences
_PLAIN_FIGURE = re.compile(r"[\d,]+(?:\.(\d+))?")


class _AnswerSheet:
    """Writes from the top down."""

    def __init__(self, book: Book, result: Analysis) -> None:
        self._book, self._result, self._sheet, self._row = book, result, book.sheet("answer"), 0
        self._sheet.hide_gridlines(2)
        self._sheet.fit_to_pages(1, 0)
        self._sheet.set_column(0, 0, FIRST_WIDTH)
        self._sheet.set_column(1, COLUMNS + 1, WIDTH)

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
            self._sheet.merge_range(self._row, 1, self._row, COLUMNS, "", self._book.styles[style])
            self._sheet.write_string(self._row, 1, text, self._book.styles[style])
            lines = sum(len(part) // (WIDTH * COLUMNS) + 1 for part in text.splitlines())
            self._sheet.set_row(self._row, LINE_POINTS * lines + 2)
            self._row += 1

    def table(self, caption: str, frame: pd.DataFrame | None, names: Sequence[str]) -> None:
        if frame is None or frame.empty:
            return
        self.gap()
        self.line(caption, "bold")
        self._sheet.set_row(self._row, 4 * LINE_POINTS)
        columns = columns_of(frame, names, self._result.scored_groups, self._result.measures)
        for index, column in enumerate(columns):
            is_number = column.style == "number"
            style = self._book.styles["over_numbers" if is_number else "heading"]
            self._sheet.write_string(self._row, index, column.heading, style)
            for row, text in enumerate(column.cells, self._row + 1):
                self._write_cell(row, index, text, is_number)
        self._row += 1 + len(frame)

    def _write_cell(self, row: int, index: int, text: str, is_number: bool) -> None:
        """A plain figure is a number, shown with the report's digits; a range or bound is text."""
        if is_number and (figure := _PLAIN_FIGURE.fullmatch(text)):
            style = self._book.with_decimals(len(figure[1] or ""))
            self._sheet.write_number(row, index, float(text.replace(",", "")), style)
        else:
            style = self._book.styles["right" if is_number else "wrapped"]
            self._sheet.write_string(row, index, text, style)


def write_answer(book: Book, result: Analysis) -> None:
    sheet, words, summary = _AnswerSheet(book, result), answer(result), result.summary
    sheet.line(result.name, "title")
    sampled = f"Sampled {summary['sampled']['text']}. " if summary["sampled"]["text"] else ""
    sheet.line(f"{sampled}{summary['crs']}. Made with sitemap {summary['sitemap']}.", "faint")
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
