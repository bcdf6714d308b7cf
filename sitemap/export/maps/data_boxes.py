"""Data boxes: a station's results as a small table, and that table as cells on a page."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sitemap.common import Floats
from sitemap.export.maps.content import Cell, DataBox
from sitemap.export.maps.fonts import Words, shortened, text_width
from sitemap.export.maps.view import Box
from sitemap.measures import Unit
from sitemap.text import plain_number, readable

SIZE, ROW, PADDING = 5.5, 7.4, 2.2  # in points
MOST_SAMPLES = 8
LONGEST_HEADING = 18
NOT_ANALYSED = "–"


def data_boxes(results: pd.DataFrame, length: Unit) -> list[DataBox]:
    """A box for each station of `ListedMap.data_boxes`, in that order, with depths in `length`."""
    several_units = results.groupby("analyte")["unit"].transform("nunique") > 1
    analyte = results["analyte"].astype(str)
    results = results.assign(
        analyte=analyte.mask(several_units, analyte + ", " + results["unit"].astype(str)),
        date=pd.to_datetime(results["date"]).dt.strftime("%Y-%m-%d").fillna(""),
    )
    analytes = list(results["analyte"].unique())
    by_station: dict[str, list[Any]] = {}
    for result in results.itertuples():
        by_station.setdefault(str(result.station), []).append(result)
    return [_box(name, rows, analytes, length) for name, rows in by_station.items()]


def data_box_note(results: pd.DataFrame) -> str:
    """What the reader needs to know of the boxes: their units, and what the shading means."""
    by_unit = results.groupby("unit", sort=False, observed=True)["analyte"].unique()
    parts = [f"{', '.join(analytes)} in {unit}" for unit, analytes in by_unit.items()]
    note = f"Data boxes: {'; '.join(parts)}."
    if results["exceeds"].eq(True).any():
        note += " Shaded results exceed their cleanup level."
    if results["qualifier"].astype(str).str.contains("J").any():
        note += " J: estimated."
    if (results["lower_bound"] & results["detected"]).any():
        note += " ≥: the sum lacks some members."
    if results["detected"].eq(False).any():
        note += " U: not detected at the limit shown."
    return note


def _box(station: str, results: list[Any], analytes: list[str], length: Unit) -> DataBox:
    """Samples go down the box and analytes across it, unless the analytes are far more."""
    samples: dict[str, dict[str, Cell]] = {}
    dates: dict[str, str] = {}
    for result in sorted(results, key=_in_order):
        sample = f"{result.date} {_depths(result.top_m, result.bottom_m, length)}".strip()
        dates[sample or "Result"] = result.date
        number = readable(result.value, limit=result.level)
        if result.lower_bound and result.detected:
            number = f"≥{number}"
        text = f"{number} {_qualifier(result.qualifier, result.detected)}".strip()
        exceeds = pd.notna(result.exceeds) and bool(result.exceeds)
        # Of a sample's repeated results the highest detection comes last, and so stays.
        samples.setdefault(sample or "Result", {})[result.analyte] = Cell(text, exceeds)
    present = [name for name in analytes if any(name in cells for cells in samples.values())]
    shown = _samples_shown(samples, dates)
    rows = [[Cell(shortened(text, LONGEST_HEADING)) for text in (station, *present)]]
    for sample in shown:
        cells = (samples[sample].get(name, Cell(NOT_ANALYSED)) for name in present)
        rows.append([Cell(sample), *cells])
    if len(present) > 2 * len(shown) + 1:
        rows = [list(column) for column in zip(*rows, strict=True)]
    if len(shown) < len(samples):
        blanks = [Cell("") for _ in rows[0][1:]]
        rows.append([Cell(f"and {len(samples) - len(shown)} more"), *blanks])
    return DataBox(np.array([results[0].x, results[0].y]), rows)


def _in_order(result: Any) -> tuple[str, float, bool, float]:
    return result.date, np.nan_to_num(result.top_m), result.detected, result.value


def _samples_shown(samples: dict[str, dict[str, Cell]], dates: dict[str, str]) -> list[str]:
    """In their order. Of too many, it keeps those that exceed, then the latest, from the top."""
    latest_first = sorted(samples, key=dates.__getitem__, reverse=True)
    ranked = sorted(latest_first, key=lambda s: not any(c.exceeds for c in samples[s].values()))
    return [sample for sample in samples if sample in ranked[:MOST_SAMPLES]]


def _depths(top_m: float, bottom_m: float, length: Unit) -> str:
    if pd.isna(top_m) or pd.isna(bottom_m):
        return ""
    top, bottom = (plain_number(round(depth / length.size, 2)) for depth in (top_m, bottom_m))
    return f" {top}–{bottom} {length.symbol}"


def _qualifier(qualifier: object, detected: bool) -> str:
    """The lab's own qualifier. A non-detect always shows a U."""
    text = "" if pd.isna(qualifier) else str(qualifier).strip()[:4]
    return text if detected or "U" in text.upper() else "U"


def _column_widths(box: DataBox) -> list[float]:
    return [
        max(text_width(cell.text, SIZE, bold=True) for cell in column) + 2 * PADDING
        for column in zip(*box.rows, strict=True)
    ]


def half_size(box: DataBox) -> Floats:
    return np.array([sum(_column_widths(box)), ROW * len(box.rows)]) / 2


def cells_at(box: DataBox, centre: Floats) -> Iterator[tuple[Cell, Box, Words]]:
    """Each cell, with its place and its text. Headings and exceedances are bold."""
    widths = _column_widths(box)
    left, top = centre + half_size(box) * (-1, 1)
    for row, cells in enumerate(box.rows):
        for column, cell in enumerate(cells):
            place = Box(left + sum(widths[:column]), top - ROW * (row + 1), widths[column], ROW)
            x, align = (place.right - PADDING, 1) if column else (place.left + PADDING, 0)
            bold = cell.exceeds or row == 0
            yield cell, place, Words(cell.text, x, place.centre[1], SIZE, bold, align=align)
