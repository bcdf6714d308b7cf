"""A result's tables as the report, the workbook and the console show them.

The rows are joined and worded first. The columns are then set as text, in as few panels as fit a
printed page.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import pandas as pd

from sitemap.analysis import Analysis
from sitemap.chemistry.goals import ALL
from sitemap.chemistry.groups import COMBINED, Group
from sitemap.chemistry.station_results import WHOLE_SITE
from sitemap.export.labels import cell, is_amount, label, titles
from sitemap.export.styles import ROUTES
from sitemap.measures import US, UnitSystem, as_stored
from sitemap.text import rounded, rounded_range

LARGEST_SHARES = 5
_KEY = ["operable_unit", "contaminant"]
# The columns of the answer's tables, in the report and in the workbook.
REMEDY_COLUMNS = [
    "operable_unit",
    "stations_above",
    "footprint_m2",
    "footprint_m2_range",
    "thiessen_m2",
    "unsupported_m2",
    "remedy_m2",
    "volume_m3",
]
SWAC_COLUMNS = [
    "operable_unit",
    "contaminant",
    "unit",
    "swac_goal",
    "swac_before",
    "ral",
    "thiessen_ral",
    "swac_with_remedy",
    "swac_with_remedy_range",
    "thiessen_swac_with_remedy",
    "goal_met",
    "goal_probability",
]
GOAL_COLUMNS = [
    "operable_unit",
    "contaminant",
    "goal",
    "goal_spread",
    "exceeding_below_goal",
    "goal_basis",
    "suite",
]
MOST_PRINTED_ROWS = 150
PAGE_WIDTH = 104  # characters of the print style across A4, which is narrower than Letter
LONGEST_WORD = 24  # a longer one may be broken anywhere
LONGEST_UNWRAPPED = 16
COLUMN_GAP = 1.3
_HIDDEN_IF_ZERO = (
    "slope_volume_m3",
    "overdredge_volume_m3",
    "material_volume_m3",
    "unsupported_m2",
    "open_edge_m",
    "exceeding_below_goal",
)
_FIGURES = re.compile(r"([≥<]?[\d,.]+((–| of )[\d,.]+| †)?|no stations)?")


def _with_site(by_unit: pd.DataFrame, site: pd.DataFrame) -> pd.DataFrame:
    """Add the whole site's rows at the end. With one operable unit, its rows are the site's."""
    if by_unit["operable_unit"].nunique() == 1:
        return by_unit
    return pd.concat([by_unit, site.assign(operable_unit=WHOLE_SITE)], ignore_index=True)


def footprint_areas(result: Analysis) -> pd.DataFrame:
    """The footprints of each operable unit and of the site, with their exceeding stations."""
    table = _with_site(result.areas, result.tables["site_areas"])
    counts = zip(table["stations_exceeding"], table["stations"], strict=True)
    return table.assign(
        stations_above=[
            f"{above:,} of {total:,}" if total else "no stations" for above, total in counts
        ]
    )


def remedy(result: Analysis) -> pd.DataFrame:
    """The remedy of each operable unit and of the site, beside its combined footprint."""
    site = result.tables["site_remedy"]
    combined = footprint_areas(result).query("contaminant == @COMBINED")
    combined = combined.assign(footprint_m2=combined["area_m2"])
    table = _with_site(result.tables["remedy"], site).reset_index(drop=True)
    # Both have the same rows; a name would not join them, since a unit may be called "Whole site".
    table = table.join(combined[combined.columns.difference(table.columns)].set_axis(table.index))
    return table.assign(remedy_m2=table["area_m2"])


def footprints(result: Analysis) -> pd.DataFrame:
    """The rows of `footprint_areas` that are of one contaminant."""
    table = footprint_areas(result)
    return table[table["contaminant"] != COMBINED]


def with_bounds(result: Analysis, table: pd.DataFrame) -> pd.DataFrame:
    """A table by operable unit and contaminant, with which of its figures are lower bounds."""
    if table.empty:
        return table
    volumes = result.tables["remedy"][["operable_unit", "volume_is_lower_bound"]]
    bounds = result.areas[[*_KEY, "lower_bound"]].merge(volumes, on="operable_unit")
    return table.merge(bounds, "left", _KEY, suffixes=("", "_of_the_unit"))


def goals(result: Analysis) -> pd.DataFrame:
    """A row per operable unit and group, with a column for each method."""
    if (table := result.tables.get("unit_goals")) is None:
        return pd.DataFrame()
    totals = table[(table["compound"] == ALL) & (table["operable_unit"] != "")]
    if totals.empty:
        return pd.DataFrame()
    by_method = totals.pivot(index=_KEY, columns="method", values="goal_mg_kg")
    wide = totals[totals["method"] == "B"].join(by_method, on=_KEY)
    return pd.DataFrame([row | _goal_words(row) for row in wide.to_dict("records")])


def _goal_words(row: dict[Any, Any]) -> dict[str, str]:
    """Word a goal. It is that of method B, and methods D and C give the ends of its spread."""
    low, high = row["D"], row["C"]
    by_method = {f"method_{name}": rounded(row[name], low, high) for name in "ABCD"}
    mark = " †" if row["incomplete_suite"] else ""
    kind = row["rests_on"]
    if row["stations"] == 1:
        kind = kind.replace("stations", "station")
    return {
        **by_method,
        "goal": by_method["method_B"] + mark,
        "goal_spread": rounded_range(low, high) if high > 1.01 * low else "",
        "goal_basis": f"{row['stations']:,} {kind}; {row['koc_basis']} Koc",
    }


def shares(result: Analysis) -> pd.DataFrame:
    """The compounds that make up most of each mixture, as a line of text."""
    if (table := result.tables.get("compound_shares")) is None:
        return pd.DataFrame()
    largest = table.groupby("contaminant").head(LARGEST_SHARES)
    texts = largest["compound"] + largest["share"].map(" {:.0%}".format)
    joined = texts.groupby(largest["contaminant"], sort=False).agg("; ".join)
    return joined.rename("largest_shares").reset_index()


def settings(result: Analysis) -> pd.DataFrame:
    """Every setting that has a value, a row to each."""
    return pd.DataFrame(_flattened(result.summary["settings"]), columns=["setting", "value"])


def _flattened(value: Any, key: str = "") -> list[tuple[str, str]]:
    """Nested settings as pairs of a dotted key and its value.

    >>> _flattened({"a": {"b": [1, 2], "c": None}, "d": [{"e": 0}]})
    [('a.b', '1, 2'), ('d[1].e', '0')]
    """
    if isinstance(value, dict):
        inner = {f"{key}.{name}".lstrip("."): part for name, part in value.items()}
    elif isinstance(value, list) and any(isinstance(part, dict) for part in value):
        inner = {f"{key}[{place}]": part for place, part in enumerate(value, 1)}
    elif isinstance(value, list):
        return [(key, ", ".join(map(str, value)))] if value else []
    else:
        return [] if value is None else [(key, str(value))]
    return [pair for name, part in inner.items() for pair in _flattened(part, name)]


@dataclass(frozen=True)
class Column:
    """A column as text.

    `style` is "number", "short" (kept on one line), "text" or "long" (has very long words).
    """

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
        return max(body, min(_longest_word([self.heading]), LONGEST_WORD)) + COLUMN_GAP


@dataclass(frozen=True)
class PanelledTable:
    """A table cut into panels, each of which starts with the columns that name the rows."""

    panels: list[list[Column]]
    rows_left_out: int


def in_panels(
    frame: pd.DataFrame | None,
    names: Sequence[str],
    groups: list[Group],
    measures: UnitSystem = US,
) -> PanelledTable:
    """The first rows of a table, in panels."""
    if frame is None or frame.empty:
        return PanelledTable([], 0)
    shown = frame.head(MOST_PRINTED_ROWS)
    return PanelledTable(
        _panels(as_text_columns(shown, names, groups, measures)), len(frame) - len(shown)
    )


def as_text_columns(
    frame: pd.DataFrame, names: Sequence[str], groups: list[Group], measures: UnitSystem
) -> list[Column]:
    """The named columns, or all, in the site's units, less those that are absent or blank."""
    words = {
        "contaminant": titles(groups),
        "against": {group.columns.tu: group.title for group in groups} | {"max_tu": "Highest"},
        "route": {route: style.name for route, style in ROUTES.items()},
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
    for count in range(1, len(rest) + 1):
        size = math.ceil(len(rest) / count)
        parts = [rest[start : start + size] for start in range(0, len(rest), size)]
        if size == 1 or all(sum(column.width for column in part) <= room for part in parts):
            return [keys + part for part in parts]
    return [keys]
