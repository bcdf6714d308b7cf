"""Writes tables as CSV files that Excel and QGIS both read correctly."""

import csv
import re
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from sitemap.common import Objects

CHUNK_ROWS = 20_000
_FORMULA = re.compile(r"[=+\-@\t\r](?![\d.]+$)(?=.)", re.S)


def _as_text(value: object) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    >>> _as_text("=SUM(A1)"), _as_text("-2.5"), _as_text("-")
    ("'=SUM(A1)", '-2.5', '-')
    """
    text = f"'{value}" if _FORMULA.match(str(value)) else str(value)
    # Older Pythons do not quote a lone carriage return, which would then start a new row.
    return re.sub("\r(?!\n)", "\n", text)


def _spelled(column: pd.Series) -> Objects:
    """A column as text. Lab data repeat themselves, so each distinct value is spelled once."""
    codes, distinct = pd.factorize(column)
    if column.dtype.kind == "f":
        texts = [f"{value:.12g}" for value in distinct.tolist()]
    elif column.dtype.kind == "M":
        texts = list(distinct.strftime("%Y-%m-%d"))
    elif column.dtype.kind in "iub":
        texts = list(map(str, distinct.tolist()))
    else:
        texts = list(map(_as_text, distinct.tolist()))
    return np.array([*texts, ""], dtype=object)[codes]  # a blank is −1


def _is_ascii(table: pd.DataFrame) -> bool:
    texts = (column.unique() for _, column in table.items() if column.dtype.kind == "O")
    return all(str(text).isascii() for text in chain(table.columns, *texts))


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table in UTF-8, with the mark that Excel needs where the text is not plain ASCII."""
    with path.open("w", encoding="utf-8" if _is_ascii(table) else "utf-8-sig", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_as_text, table.columns))
        for start in range(0, len(table), CHUNK_ROWS):
            chunk = table.iloc[start : start + CHUNK_ROWS]
            columns = [_spelled(column) for _, column in chunk.items()]
            writer.writerows(zip(*columns, strict=True))


def write_tables(folder: Path, stations: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> None:
    """Write stations.csv, and a file in the tables folder for each table that has columns."""
    write_csv(folder / "stations.csv", stations)
    (folder / "tables").mkdir(exist_ok=True)
    for name, table in tables.items():
        if len(table.columns):
            write_csv(folder / "tables" / f"{name}.csv", table)
