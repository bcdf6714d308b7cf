"""What is written over a frame: its labels and data boxes, or the outlines on a locator.

A data box has a station's results as a small table.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from sitemap.common import Floats
from sitemap.export import styles
from sitemap.export.maps.content import Cell, DataBox, Label, MapContent
from sitemap.export.maps.fonts import Words, shortened, text_width
from sitemap.export.maps.labelling import Placer, Spot
from sitemap.export.maps.view import Box, Frame
from sitemap.export.styles import ALL_NAMED, Symbol
from sitemap.measures import Unit
from sitemap.text import plain_number, readable

# How many of its highest stations a crowded page labels: a whole map, and a sheet of a book.
HIGHEST_NAMED, HIGHEST_ON_A_SHEET = 8, 30
# The lengths of leader that are tried for data boxes, in points. Boxes close to the bank wall the
# others out, so a crowded frame holds more if they stand back.
BOX_LEADERS = (40, 130, 260)
SAME_PLACE = 30  # in points: where one data box found no room, a larger one will find none
HALO = Symbol("#ffffff", opacity=0.88)  # behind a label
# Under a leader, which a dark class or image would swallow:
CASING = Symbol(edge="#ffffff", width=1.1)
_RULE = "#8a949b"
# The kinds of shape, from the bottom up.
SYMBOLS = {
    "leader": Symbol(edge=styles.INK, width=0.4),
    "cell": Symbol("#ffffff", _RULE, 0.25),
    "heading cell": Symbol("#e4e8eb", _RULE, 0.25),
    "exceeding cell": Symbol("#ffd9a0", _RULE, 0.25),
    "data box": Symbol(edge=styles.INK, width=0.5),
    "other sheet": Symbol(edge=_RULE, width=0.3),
    "this map": Symbol(edge="#d55e00", width=0.9),
}
CELL_TEXT_SIZE, CELL_HEIGHT, CELL_PADDING = 5.5, 7.4, 2.2  # in points
MOST_SAMPLES = 8
LONGEST_HEADING = 18
NOT_ANALYSED = "–"


@dataclass(frozen=True)
class Overlay:
    """Words, and shapes by their kind in `SYMBOLS`, all in points on the page."""

    words: list[Words] = field(default_factory=list)
    shapes: dict[str, list[shapely.Geometry]] = field(default_factory=dict)

    def add(self, kind: str, shape: shapely.Geometry) -> None:
        self.shapes.setdefault(kind, []).append(shape)

    def add_leader(self, spot: Spot) -> None:
        if spot.leader is not None:
            self.add("leader", shapely.LineString(spot.leader))


def placer_for(content: MapContent, frame: Frame) -> Placer:
    """The room in a frame, with that of the marks already taken."""
    placer = Placer(frame.box.corners, shapely.transform(content.water, frame.to_page))
    for marks in content.marks:
        seen = marks.xy[_within(frame, marks.xy)]
        placer.reserve(frame.to_page(seen), 0.55 * marks.symbol.size)
    return placer


def place_labels(placer: Placer, frame: Frame, labels: list[Label]) -> list[tuple[Words, Spot]]:
    """Place labels in their order, and give those that found room."""
    window = frame.window
    placed = []
    for label in labels:
        if window.intersects(label.geometry):
            on_page = shapely.transform(label.geometry, frame.to_page)
            placed += placer.label(replace(label, geometry=on_page))
    return placed


def station_labels(content: MapContent, frames: list[Frame], most: int) -> list[Label]:
    """All the stations in the frames where they are few, and otherwise the highest notable ones."""
    stations = content.station_labels
    seen = np.any([_within(frame, stations.xy) for frame in frames], axis=0)
    chosen = np.flatnonzero(seen)
    if len(chosen) > ALL_NAMED:
        chosen = np.flatnonzero(seen & stations.notable)[:most]
    # The very highest are apt to lie in the thick of the others, where there is least room.
    foremost = np.flatnonzero(seen & stations.notable)[:HIGHEST_NAMED]
    return [
        Label(stations.texts[index], shapely.Point(stations.xy[index]), insists=index in foremost)
        for index in chosen
    ]


def annotate(
    content: MapContent, frames: list[Frame], detailed: bool
) -> tuple[list[Overlay], list[str]]:
    """The overlay of each frame of a page, and notes on what found no room."""
    stations = station_labels(content, frames, HIGHEST_ON_A_SHEET if detailed else HIGHEST_NAMED)
    overlays = []
    boxed: set[shapely.Point] = set()
    labelled = 0
    for number, frame in enumerate(frames, start=1):
        overlay, placer = Overlay(), placer_for(content, frame)
        if len(frames) > 1:
            name = f"Strip {number} of {len(frames)}"
            half = np.array([text_width(name, 7) / 2, 4])
            centre = np.array([frame.box.left + 4 + half[0], frame.box.top - 8])
            overlay.words.append(Words(name, centre[0], centre[1], 7, align=0.5, halo=True))
            placer.reserve(centre[None], half + 2)
        placed = place_labels(placer, frame, content.names)
        waiting = [box for box in content.data_boxes if shapely.Point(box.xy) not in boxed]
        placer, arranged = _arranged(placer, frame, waiting)
        for box, spot in arranged:
            _add_data_box(overlay, box, spot)
            boxed.add(shapely.Point(box.xy))
        beside = place_labels(placer, frame, [s for s in stations if s.geometry not in boxed])
        labelled += len(beside)
        for words, spot in (*placed, *beside, *place_labels(placer, frame, content.line_labels)):
            overlay.words.append(words)
            overlay.add_leader(spot)
        overlays.append(overlay)

    def count(xy: Floats) -> int:
        return int(np.any([_within(frame, xy) for frame in frames], axis=0).sum())

    notes = []
    if 0 < labelled < count(content.station_labels.xy) - len(boxed):
        notes.append("Only the highest stations are labelled.")
    wanted = count(np.reshape([box.xy for box in content.data_boxes], (-1, 2)))
    if len(boxed) < wanted:
        notes.append(f"There is room for {len(boxed):,} of the {wanted:,} data boxes.")
    return overlays, notes


def _within(frame: Frame, xy: Floats) -> np.ndarray:
    low, high = frame.box.corners
    on_page = frame.to_page(xy)
    return np.asarray(((on_page >= low) & (on_page <= high)).all(axis=1))


def _arranged(
    placer: Placer, frame: Frame, boxes: list[DataBox]
) -> tuple[Placer, list[tuple[DataBox, Spot]]]:
    """The arrangement that has room for the most of a frame's data boxes, and the room left."""
    boxes = [box for box in boxes if _within(frame, box.xy[None])[0]]
    trials = []
    for leader_length in BOX_LEADERS:
        trial = placer.copy()
        arranged = list(_place_boxes(trial, frame, boxes, leader_length))
        trials.append((trial, arranged))
        if len(arranged) == len(boxes):
            break
    return max(trials, key=lambda trial: len(trial[1]))


def _place_boxes(
    placer: Placer, frame: Frame, boxes: list[DataBox], leader_length: float
) -> Iterator[tuple[DataBox, Spot]]:
    misses: list[tuple[Floats, Floats]] = []
    for box in boxes:
        anchor, half = frame.to_page(box.xy), _half_size(box)
        if any(math.dist(anchor, xy) < SAME_PLACE and (half >= size).all() for xy, size in misses):
            continue
        if spot := placer.box(anchor, half, leader_length):
            yield box, spot
        else:
            misses.append((anchor, half))


def _add_data_box(overlay: Overlay, box: DataBox, spot: Spot) -> None:
    overlay.add_leader(spot)
    overlay.add("data box", shapely.box(*(spot.centre - spot.half), *(spot.centre + spot.half)))
    for index, (cell, area, words) in enumerate(_cells_at(box, spot.centre)):
        plain = "heading cell" if index < len(box.rows[0]) else "cell"
        overlay.add("exceeding cell" if cell.exceeds else plain, area.shape)
        overlay.words.append(words)


def locate(locator: Frame, windows: list[shapely.Polygon], current: int | None) -> Overlay:
    """The outlines of a page's frames on its locator, or of a book's sheets with the `current`.

    They are numbered where there are several, and there is room.
    """
    outlines = shapely.transform(windows, locator.to_page)
    overlay = Overlay()
    for index, outline in enumerate(outlines):
        overlay.add("this map" if current in (None, index) else "other sheet", outline)
    if len(outlines) > 1:
        placer = Placer(locator.box.inset(0, 9).corners, shapely.union_all(outlines))
        for index in sorted(range(len(outlines)), key=lambda index: index != current):
            if current in (None, index) or index in (0, len(outlines) - 1):
                label = Label(str(index + 1), outlines[index].centroid, bold=index == current)
                for words, spot in placer.label(label):
                    overlay.words.append(words)
                    overlay.add_leader(spot)
    return overlay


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
    return [_data_box(name, rows, analytes, length) for name, rows in by_station.items()]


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


def _data_box(station: str, results: list[Any], analytes: list[str], length: Unit) -> DataBox:
    """Make a station's data box.

    Samples go down the box and analytes across it, unless the analytes are far more.
    """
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
    """Choose the samples that a box has room for, and keep their order.

    Of too many, it keeps those that exceed, then the latest, from the top.
    """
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
        max(text_width(cell.text, CELL_TEXT_SIZE, bold=True) for cell in column) + 2 * CELL_PADDING
        for column in zip(*box.rows, strict=True)
    ]


def _half_size(box: DataBox) -> Floats:
    return np.array([sum(_column_widths(box)), CELL_HEIGHT * len(box.rows)]) / 2


def _cells_at(box: DataBox, centre: Floats) -> Iterator[tuple[Cell, Box, Words]]:
    """Each cell, with its place and its text. Headings and exceedances are bold."""
    widths = _column_widths(box)
    left, top = centre + _half_size(box) * (-1, 1)
    for row, cells in enumerate(box.rows):
        for column, cell in enumerate(cells):
            place = Box(
                left + sum(widths[:column]),
                top - CELL_HEIGHT * (row + 1),
                widths[column],
                CELL_HEIGHT,
            )
            x, align = (place.right - CELL_PADDING, 1) if column else (place.left + CELL_PADDING, 0)
            bold = cell.exceeds or row == 0
            yield (
                cell,
                place,
                Words(cell.text, x, place.centre[1], CELL_TEXT_SIZE, bold, align=align),
            )
