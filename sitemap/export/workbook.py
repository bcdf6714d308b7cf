"""Writes tables.xlsx."""

import io
from pathlib import Path

import pandas as pd
import xlsxwriter
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import Group
from sitemap.export.labels import label, table_descriptions

MAX_CELLS = 250_000  # per sheet; a larger table is left to its CSV file
_EXACT = ("x", "y", "longitude", "latitude")
_CSV_ONLY = ("input_rows",)
_OPTIONS = {
    "strings_to_formulas": False,
    "strings_to_urls": False,
    "in_memory": True,
    "nan_inf_to_errors": True,
}
_STYLES = {
    "heading": {
        "bold": True,
        "text_wrap": True,
        "valign": "top",
        "bg_color": "#E8EEF2",
        "bottom": 1,
    },
    "faint": {"font_color": "#666666", "font_size": 9},
    "wrapped": {"text_wrap": True, "valign": "top"},
    "rounded": {"num_format": "[>=100]#,##0;[>=0.1]0.000;General"},
}


def write_workbook(path: Path, result: Analysis) -> None:
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, _OPTIONS) as book:
        formats = {name: book.add_format(style) for name, style in _STYLES.items()}
        contents = book.add_worksheet("contents")
        lines = [(result.name, "In each sheet, row 1 gives the units and row 2 the CSV names.")]
        tables = {"stations": result.stations} | result.tables
        for name, description in table_descriptions().items():
            if (table := tables.get(name)) is None or table.empty:
                continue
            if name in _CSV_ONLY or (table.size > MAX_CELLS and name != "stations"):
                lines.append((name, f"{description}. See tables/{name}.csv."))
            else:
                lines.append((name, description))
                _write_table(book.add_worksheet(name), table, result.scored_groups, formats)
        lines += [(note.level, note.text) for note in result.notes]
        _write_contents(contents, lines, formats)
    path.write_bytes(content.getvalue())


def _write_contents(
    sheet: Worksheet, lines: list[tuple[str, str]], formats: dict[str, Format]
) -> None:
    sheet.set_column(0, 0, 24, formats["wrapped"])
    sheet.set_column(1, 1, 120, formats["wrapped"])
    for row, line in enumerate(lines):
        for index, text in enumerate(line):
            sheet.write_string(row, index, text, None if row else formats["heading"])


def _write_table(
    sheet: Worksheet, table: pd.DataFrame, groups: list[Group], formats: dict[str, Format]
) -> None:
    sheet.set_row(0, 48)
    sheet.freeze_panes(2, 1)
    sheet.autofilter(1, 0, len(table) + 1, table.shape[1] - 1)
    for index, (field, column) in enumerate(table.items()):
        sheet.write_string(0, index, label(field, groups), formats["heading"])
        sheet.write_string(1, index, field, formats["faint"])
        _write_column(sheet, index, column, formats["rounded"])


def _write_column(sheet: Worksheet, index: int, column: pd.Series, rounded: Format) -> None:
    column = column.reset_index(drop=True).dropna()
    write, width = {"b": sheet.write_boolean}.get(column.dtype.kind, sheet.write_number), 14
    if column.dtype.kind not in "biuf":
        column = column.dt.strftime("%Y-%m-%d") if column.dtype.kind == "M" else column.astype(str)
        column, write = column[column != ""], sheet.write_string
        width = min(max([width, *(len(text) + 2 for text in column.unique())]), 45)
    fractional = column.dtype.kind == "f" and (column % 1 != 0).any()
    sheet.set_column(
        index, index, width, rounded if fractional and column.name not in _EXACT else None
    )
    for row, value in zip(column.index.tolist(), column.tolist(), strict=True):
        write(row + 2, index, value)
