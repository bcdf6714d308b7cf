"""Sets a table for the report: its columns as text, in as few panels as fit a printed page."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import pandas as pd

from sitemap.chemistry.groups import Group
from sitemap.export.labels import cell, is_amount, label, titles
from sitemap.export.styles import ROUTES
from sitemap.measures import US, UnitSystem, as_stored

MAX_ROWS = 150
PAGE_WIDTH = 104  # characters of the print style across A4, which is narrower than Letter
LONGEST_WORD = 24  # a longer one may be broken anywhere
LONGEST_UNWRAPPED = 16
PADDING = 1.3
_HIDDEN_IF_ZERO = (
    "slope_volume_m3",
    "overdredge_volume_m3",
    "material_volume_m3",
    "unsupported_m2",
    "open_edge_m",
    "exceeding_below_goal",
)
_FIGURES = re.compile(r"([≥<]?[\d,.]+((–| of )[\d,.]+| †)?|no stations)?")


@dataclass(frozen=True)
class Column:
    """`style` is "number", "short" (kept on one line), "text" or "long" (has very long words)."""

    heading: str
    cells: list[str]
    style: str

    @property
    def width(self) -> float:
        """The fewest characters across that the column can be set in."""
        if self.style in ("number", "short"):
            body = max(map(len, self.cells))
        else:
            body = min(max(_longest_word(self.cells), LONGEST_UNWRAPPED), LONGEST_WORD)
        return max(body, min(_longest_word([self.heading]), LONGEST_WORD)) + PADDING


@dataclass(frozen=True)
class Table:
    """Each panel starts with the columns that name the rows."""

    panels: list[list[Column]]
    rows_left_out: int


def lay_out(
    frame: pd.DataFrame | None,
    names: Sequence[str],
    groups: list[Group],
    measures: UnitSystem = US,
) -> Table:
    """The first rows of a table, in panels."""
    if frame is None or frame.empty:
        return Table([], 0)
    shown = frame.head(MAX_ROWS)
    return Table(_panels(columns_of(shown, names, groups, measures)), len(frame) - len(shown))


def columns_of(
    frame: pd.DataFrame, names: Sequence[str], groups: list[Group], measures: UnitSystem
) -> list[Column]:
    """The named columns, or all, in the site's units, less those that are absent or blank."""
    words = {
        "contaminant": titles(groups),
        "against": {group.columns.tu: group.title for group in groups} | {"max_tu": "Highest"},
        "route": {route: style[0] for route, style in ROUTES.items()},
    }
    rows = frame.to_dict("records")
    columns = []
    for name in dict.fromkeys(map(measures.column, names or frame.columns)):
        cells = [cell(row, name) for row in rows]
        cells = [words.get(name, {}).get(text, text) for text in cells]
        stored = as_stored(name)
        numeric = is_amount(name) or (stored in frame and frame[stored].dtype.kind in "iuf")
        blanks = {"", "0"} if stored in _HIDDEN_IF_ZERO else {""}
        if set(cells) - blanks:
            columns.append(Column(label(name, groups), cells, _style(cells, numeric)))
    return columns


def _longest_word(texts: list[str]) -> int:
    return max((len(word) for text in texts for word in text.split()), default=0)


def _style(cells: list[str], numeric: bool) -> str:
    if numeric or all(map(_FIGURES.fullmatch, cells)):
        return "number"
    if max(map(len, cells)) <= LONGEST_UNWRAPPED:
        return "short"
    return "long" if _longest_word(cells) > LONGEST_WORD else "text"


def _panels(columns: list[Column]) -> list[list[Column]]:
    """As few panels as fit the page, with the columns shared out evenly."""
    keys = columns[:1] + list(takewhile(lambda column: column.style != "number", columns[1:3]))
    rest = columns[len(keys) :]
    room = PAGE_WIDTH - sum(column.width for column in keys)
    for size in dict.fromkeys(-(-len(rest) // parts) for parts in range(1, len(rest) + 1)):
        parts = [rest[start : start + size] for start in range(0, len(rest), size)]
        if size == 1 or all(sum(column.width for column in part) <= room for part in parts):
            return [keys + part for part in parts]
    return [keys]
