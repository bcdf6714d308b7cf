"""Writes tables as CSV files that Excel and QGIS both read correctly."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

_FORMULA = re.compile(r"[=+\-@\t\r](?![\d.]+$)(?=.)", re.S)


def _as_text(value: object) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    >>> _as_text("=SUM(A1)"), _as_text("-2.5"), _as_text("-")
    ("'=SUM(A1)", '-2.5', '-')
    """
    text = f"'{value}" if _FORMULA.match(str(value)) else str(value)
    # Older Pythons do not quote a lone carriage return, which would then start a new row.
    return re.sub("\r(?!\n)", "\n", text)


def _guarded(column: pd.Series) -> pd.Series:
    """A column whose texts cannot run as formulas. Each distinct text is looked at once."""
    if column.dtype.kind != "O":
        return column
    codes, distinct = pd.factorize(column)
    texts = np.array([*map(_as_text, distinct), ""], dtype=object)  # a blank has the code −1
    return pd.Series(texts[codes], column.index, dtype=object)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table in UTF-8, with the mark that Excel needs where the text is not plain ASCII."""
    table = table.reset_index(drop=True)
    guarded = pd.DataFrame({_as_text(name): _guarded(column) for name, column in table.items()})
    text = guarded.to_csv(
        index=False, float_format="%.12g", date_format="%Y-%m-%d", lineterminator="\n"
    )
    path.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def write_tables(folder: Path, stations: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> None:
    """Write stations.csv, and a file in the tables folder for each table that has columns."""
    write_csv(folder / "stations.csv", stations)
    (folder / "tables").mkdir()
    for name, table in tables.items():
        if len(table.columns):
            write_csv(folder / "tables" / f"{name}.csv", table)
