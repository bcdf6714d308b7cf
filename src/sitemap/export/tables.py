"""Writes tables as CSV files that Excel and QGIS both read correctly."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

CHUNK_ROWS = 200_000
_FORMULA = re.compile(r"[=+\-@\t\r](?![\d.]+$)(?=.)", re.S)
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


def _text(value: object) -> str:
    """A spreadsheet would run text that starts with =, +, - or @, so it gets an apostrophe."""
    text = str(value)
    if _FORMULA.match(text):
        text = f"'{text}"
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


def _cells(column: pd.Series) -> list[str]:
    codes, distinct = pd.factorize(column)
    if column.dtype.kind == "f":
        texts = list(map("%.12g".__mod__, distinct.tolist()))
    elif column.dtype.kind == "M":
        texts = list(distinct.strftime("%Y-%m-%d"))
    else:
        texts = list(map(str if column.dtype.kind in "iub" else _text, distinct.tolist()))
    return list(np.array([*texts, ""], dtype=object)[codes].tolist())


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """UTF-8, with the mark that Excel needs only where the text is not plain ASCII."""
    pieces = [",".join(map(_text, table.columns)).encode()]
    for start in range(0, len(table), CHUNK_ROWS):
        columns = [_cells(column) for _, column in table.iloc[start : start + CHUNK_ROWS].items()]
        pieces.append("\n".join(map(",".join, zip(*columns, strict=True))).encode())
    with path.open("wb") as file:
        file.write(b"" if all(piece.isascii() for piece in pieces) else b"\xef\xbb\xbf")
        for piece in pieces:
            file.writelines([piece, b"\n"])


def write_tables(folder: Path, stations: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> None:
    write_csv(folder / "stations.csv", stations)
    (folder / "tables").mkdir()
    for name, table in tables.items():
        if len(table.columns):
            write_csv(folder / "tables" / f"{name}.csv", table)
