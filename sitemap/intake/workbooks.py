"""Reads the sheets of a workbook as Excel shows them."""

import fnmatch
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import openpyxl
from python_calamine import CalamineError, CalamineWorkbook

from sitemap.errors import InputError

MAX_SHEET_CELLS = 100_000_000
_TELLING_FORMAT = rb'numFmtId="(9|10)"|formatCode="[^"]*(%|&lt;|U)'


def unpacked_bytes(path: Path) -> int:
    if not zipfile.is_zipfile(path):
        return path.stat().st_size
    with zipfile.ZipFile(path) as archive:
        return sum(item.file_size for item in archive.infolist())


def sheets(path: Path, source: str) -> Iterator[tuple[str, list[list[Any]]]]:
    """Each sheet's name and cells. A cell merged down a column stands in each of its rows."""
    try:
        shown = _shown_otherwise(path) if _needs_formats(path, source) else {}
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            cells: Any = sheet.to_python(skip_empty_area=False)
            for row, column, text in shown.get(name, []):
                if row < len(cells) and column < len(cells[row]):
                    cells[row][column] = text
            for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
                for row in cells[top + 1 : bottom + 1] if cells and left < len(cells[0]) else []:
                    row[left] = cells[top][left]
            yield name, cells
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{source} cannot be read as a workbook ({error}). If it is an archive, unpack it; if "
            "it has a password, remove it; or save it again as .xlsx or CSV."
        ) from None


def _needs_formats(path: Path, source: str) -> bool:
    """Whether any cell may show more than it stores. Reading formats is slow, and seldom needed."""
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        names, errors = archive.namelist(), False
        for name in fnmatch.filter(names, "xl/worksheets/*.xml"):
            content = archive.read(name)
            _check_extent(source, content[:4096])
            errors |= b' t="e"' in content
        styles = archive.read("xl/styles.xml") if "xl/styles.xml" in names else b""
    return errors or bool(re.search(_TELLING_FORMAT, styles))


def _check_extent(source: str, start_of_sheet: bytes) -> None:
    """A sheet is read as a full rectangle, so one stray cell far out could fill the memory."""
    if corner := re.search(rb'<dimension ref="(?:\w+:)?([A-Z]+)(\d+)"', start_of_sheet):
        columns = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(corner[1])))
        if columns * int(corner[2]) > MAX_SHEET_CELLS:
            raise InputError(
                f"{source} has a sheet that reaches to cell {(corner[1] + corner[2]).decode()}; "
                f"the limit is {MAX_SHEET_CELLS:,} cells. Delete the unused rows and columns, or "
                "save as CSV."
            )


def _shown_otherwise(path: Path) -> dict[str, list[tuple[int, int, str]]]:
    with path.open("rb") as file:
        return {
            sheet.title: [
                (cell.row - 1, cell.column - 1, text)
                for row in sheet.iter_rows()
                for cell in row
                if (text := _as_shown(cell))
            ]
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        }


def _as_shown(cell: Any) -> str:
    """An error, "2.5%" for 0.025, or a "<" or U that only the format holds; otherwise ""."""
    if cell.data_type == "e":
        return str(cell.value)
    if type(cell.value) not in (int, float):
        return ""
    positive = re.sub(r"\[[^\]]*\]|_.", "", cell.number_format.split(";")[0])
    if "%" in re.sub(r'"[^"]*"|\\.', "", positive):
        return f"{cell.value * 100:.15g}%"
    return f"<{cell.value:.15g}" if re.search(r"<|(?<![A-Z])UJ?(?![A-Za-z])", positive) else ""
