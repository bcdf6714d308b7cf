"""Writes tables.xlsx: the answer, the results, their statistics, and then the working sheets."""

import io
from pathlib import Path

import pandas as pd
import xlsxwriter
from xlsxwriter.worksheet import Worksheet

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import Group
from sitemap.export.labels import label, table_descriptions
from sitemap.export.workbook.answer import write_answer
from sitemap.export.workbook.results import write_results, write_statistics
from sitemap.export.workbook.sheets import Book, write_column

MAX_CELLS = 250_000  # per working sheet; a larger table is left to its CSV file
_EXACT = ("x", "y", "longitude", "latitude")
_CSV_ONLY = ("input_rows", "sample_results", "summary_statistics")
_OPTIONS = {
    "strings_to_formulas": False,
    "strings_to_urls": False,
    "in_memory": True,
    "nan_inf_to_errors": True,
}


def write_workbook(path: Path, result: Analysis) -> None:
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, _OPTIONS) as workbook:
        book = Book(workbook)
        write_answer(book, result)
        write_results(book, result)
        write_statistics(book, result)
        _write_working(book, result)
    path.write_bytes(content.getvalue())


def _write_working(book: Book, result: Analysis) -> None:
    """Write a list of the tables and notes, and a sheet for each table that is not too large."""
    contents = book.sheet("contents")
    about = "In each sheet after this one, row 1 gives the units and row 2 the CSV names."
    if result.unmapped:
        about += " Groups that were only scored are left to the CSV files."
    lines = [(result.name, about)]
    tables = {"stations": result.stations} | result.tables
    for name, description in table_descriptions().items():
        if (table := tables.get(name)) is None or table.empty:
            continue
        table = _of_mapped_groups(table, result)
        if name in _CSV_ONLY or table.empty or (table.size > MAX_CELLS and name != "stations"):
            lines.append((name, f"{description}. See tables/{name}.csv."))
        else:
            lines.append((name, description))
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


def _write_table(book: Book, sheet: Worksheet, table: pd.DataFrame, groups: list[Group]) -> None:
    sheet.set_row(0, 48)
    sheet.freeze_panes(2, 1)
    sheet.autofilter(1, 0, len(table) + 1, table.shape[1] - 1)
    for index, (field, column) in enumerate(table.items()):
        sheet.write_string(0, index, label(field, groups), book.styles["heading"])
        sheet.write_string(1, index, field, book.styles["faint"])
        width = write_column(sheet, 2, index, column)
        fractional = column.dtype.kind == "f" and (column.dropna() % 1 != 0).any()
        style = book.styles["rounded"] if fractional and field not in _EXACT else None
        sheet.set_column(index, index, width, style)
