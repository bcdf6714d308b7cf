"""What the sheets of the workbook share: their styles, and a table written as numbers and text."""

import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

_PALE = "#E8EEF2"
_DIGITS = "[>=100]#,##0;[>=0.1]0.000;General"
_RESULT = "[>=1000]#,##0;General"
_STYLES = {
    "title": {"bold": True, "font_size": 14},
    "lead": {"bold": True, "font_size": 12, "text_wrap": True, "valign": "top"},
    "bold": {"bold": True, "valign": "top"},
    "heading": {"bold": True, "text_wrap": True, "valign": "top", "bg_color": _PALE, "bottom": 1},
    "over_numbers": {"bold": True, "text_wrap": True, "align": "right", "bg_color": _PALE},
    "level": {"text_wrap": True, "align": "right", "valign": "top", "bg_color": _PALE},
    "faint": {"font_color": "#666666", "font_size": 9},
    "wrapped": {"text_wrap": True, "valign": "top"},
    "right": {"align": "right"},
    "rounded": {"num_format": _DIGITS},
    "result": {"num_format": _RESULT},
    "exceeds": {"num_format": _RESULT, "bold": True, "bg_color": "#FDC086"},
    "undetermined": {"num_format": _RESULT, "italic": True, "bg_color": "#D9D9D9"},
}
NARROWEST, WIDEST = 14, 45  # a column, in characters
LINE_POINTS = 15


class Book:
    """A workbook with its `styles`."""

    def __init__(self, workbook: Workbook) -> None:
        self._workbook = workbook
        self.styles = {name: workbook.add_format(style) for name, style in _STYLES.items()}

    def with_decimals(self, decimals: int) -> Format:
        """The style of a number with thousands separators and so many decimals."""
        pattern = f"#,##0.{'0' * decimals}".rstrip(".")
        if pattern not in self.styles:
            self.styles[pattern] = self._workbook.add_format({"num_format": pattern})
        return self.styles[pattern]

    def sheet(self, name: str) -> Worksheet:
        """Add a sheet, which prints across the page with its name and page number at the foot."""
        sheet = self._workbook.add_worksheet(name)
        sheet.set_landscape()
        sheet.set_footer("&L&A&RPage &P of &N")
        return sheet


def write_column(sheet: Worksheet, first_row: int, index: int, column: pd.Series) -> int:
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
