"""A result's tables as people read them: column names with units, and rounded cells.

A column may be asked for in any unit of `measures`, and its 90 % range as `<column>_range`.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import pandas as pd

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import COMBINED, METALS, PAH, TOXIC_UNITS, Group, score_of
from sitemap.common import packaged_table
from sitemap.measures import M3, RANGE, TONNES, US, Unit, UnitSystem, as_stored, in_unit, unit_of
from sitemap.text import at_least, readable, rounded, rounded_range

Row = Mapping[Any, Any]

_UNITS = {
    "_m2": "m²",
    "_m3": "m³",
    "_mg_kg": "mg/kg",
    "_ug_l": "µg/L",
    "_ug_goc": "µg/gOC",
    "_umol_g": "µmol/g",
    "_pct": "%",
    "_tu": "TU",
    "_m": "m",
}
_TOXIC_UNITS = re.compile(r"[Tt]oxic units|\bTU\b")
_ALWAYS_TOXIC_UNITS = (PAH.column(""), METALS.column(""), "ec50_", "hyalella_", "max_tu")


@cache
def _fields() -> dict[str, dict[str, str]]:
    table = packaged_table("export", "fields", keep_default_na=False)
    return {row["field"]: row for row in table.to_dict("records")}


@cache
def table_descriptions() -> dict[str, str]:
    """What each table holds, in the order in which the workbook shows them."""
    return dict(packaged_table("export", "tables", index_col="table")["description"])


def _of_group(field: str, groups: list[Group]) -> tuple[Group, dict[str, str]] | None:
    """The group that a column belongs to, and its row of data/fields, where G is any group."""
    for group in groups:
        general = "G" + field.removeprefix(group.name)
        if field.startswith(group.column("")) and general in _fields():
            return group, _fields()[general]
    return None


def _with_standard(groups: list[Group]) -> list[Group]:
    return list(dict.fromkeys([PAH, METALS, *groups]))


def titles(groups: list[Group]) -> dict[str, str]:
    """What to call each name that a `contaminant` column can hold."""
    return {group.name: group.title for group in groups} | {COMBINED: "Combined", "max": "Highest"}


def label(field: str, groups: list[Group]) -> str:
    """A column's heading. A ratio to a cleanup or screening level is never called a toxic unit.

    >>> label("pah_goal_mg_kg", []), label("left_by_tidying_m2", [])
    ('PAHs: goal (mg/kg)', 'Left by tidying (m²)')
    >>> pcb = Group("pcb", "PCBs", basis="cleanup level", unit="µg/kg")
    >>> label("pcb_tu", [pcb]), label("pcb_value", [pcb])
    ('PCBs: ratio to the cleanup level', 'PCBs (µg/kg)')
    >>> label("tu", [pcb]), label("highest_tu", [PAH, pcb])
    ('Ratio to the level', 'Highest toxic units or ratio to the level')
    """
    unit, stored = unit_of(field), unit_of(as_stored(field))
    if unit and stored and unit != stored:
        return label(as_stored(field), groups).replace(f"({stored.symbol})", f"({unit.symbol})")
    if field not in _fields():
        for group in groups:
            if field == group.value_column != group.columns.tu:
                return f"{group.title} ({group.unit})"
        if match := _of_group(field, _with_standard(groups)):
            group, entry = match
            return f"{group.title}: {_as_ratio(entry['label'], [group], group.ratio_name)}"
    text = _fields()[field]["label"] if field in _fields() else _from_name(field)
    return text if field.startswith(_ALWAYS_TOXIC_UNITS) else _as_ratio(text, groups)


def _from_name(field: str) -> str:
    suffix = next((suffix for suffix in _UNITS if field.endswith(suffix)), "")
    words = field.removesuffix(suffix).replace("_", " ")
    words = words.replace("koc", "Koc").replace("cfree", "Cfree")
    return words[:1].upper() + words[1:] + (f" ({_UNITS[suffix]})" if suffix else "")


def _as_ratio(text: str, groups: list[Group], ratio: str = "ratio to the level") -> str:
    if score_of(groups) == TOXIC_UNITS:
        return text
    if TOXIC_UNITS in {group.score for group in groups}:
        return _TOXIC_UNITS.sub(lambda match: f"{match[0]} or {ratio}", text)
    return _TOXIC_UNITS.sub(ratio, text.replace("Toxic units", ratio.capitalize()))


def short_name(field: str, groups: list[Group]) -> str:
    """A field's name in a shapefile, of ten characters at most.

    >>> short_name("metals_lower_bound", []), short_name("operable_unit", [])
    ('met_lobnd', 'op_unit')
    """
    groups = _with_standard(groups)
    if field in _fields():
        return _fields()[field]["short"] or field[:10]
    if match := _of_group(field, groups):
        group, entry = match
        return f"{_group_code(group, groups)}_{entry['short']}"
    for group in groups:
        if not group.name.isascii() and field.startswith(group.column("")):
            return (_group_code(group, groups) + field.removeprefix(group.name))[:10]
    return field[:10]


def _group_code(group: Group, groups: list[Group]) -> str:
    """The first three Latin letters of a group's name, or else g; numbered if they are taken."""
    letters = [re.sub("[^a-z]", "", other.name)[:3] or "g" for other in groups]
    index = groups.index(group)
    earlier = letters[:index].count(letters[index])
    number = str(earlier + 1) if earlier else ""
    return letters[index][: 4 - len(number)] + number


def with_bound_marks(values: pd.Series, lower_bound: pd.Series) -> list[str]:
    """Readable results, with ≥ before those that are lower bounds."""
    texts = zip(map(readable, values), lower_bound.eq(True), strict=True)
    return [at_least(text) if text and bound else text for text, bound in texts]


def without_structure(result: Analysis, groups: list[Group]) -> list[Group]:
    """Those of the groups whose data show no spatial structure."""
    flat = {
        row["contaminant"]
        for row in result.summary["variograms"]
        if not (row["spatial_structure"] or row["operable_unit"])
    }
    return [group for group in groups if group.name in flat]


def cautions(result: Analysis, areas: pd.Series, groups: list[Group]) -> str:
    """What a map of these groups must say of itself. `areas` is their row of an area table."""
    texts = (
        (areas["lower_bound"], "Incomplete suite: values and areas are lower bounds."),
        (areas["boundary_assumed"], "The outline is assumed, and areas depend on it."),
        (without_structure(result, groups), "Data with no spatial structure."),
        (any(group.screening for group in groups), "Screening levels are not remediation goals."),
    )
    return " ".join(text for applies, text in texts if applies)


@dataclass(frozen=True)
class _Figure:
    """How a column is shown, from data/figures.csv.

    An estimate is rounded to what its range supports. `percentiles` names the columns of that
    range, with {} for 05 or 95. The figure is a lower bound if any of the `bound_flags` is set.
    """

    kind: str = "result"
    percentiles: str = ""
    bound_flags: tuple[str, ...] = ()


@cache
def _figures() -> dict[str, _Figure]:
    table = packaged_table("export", "figures.csv", keep_default_na=False)
    return {
        row.field: _Figure(row.kind, row.percentiles, (*row.lower_bound_if.split(),))
        for row in table.itertuples()
    }


@cache
def _figure(column: str) -> _Figure:
    """Look up how a column is shown.

    A range is shown like its figure, unless it has a row too. G stands for any group's name.
    """
    stored = as_stored(column)
    of_any_group = [f"G{stored[match.start() :]}" for match in re.finditer("_", stored)]
    names = [stored, stored.removesuffix(RANGE), *of_any_group]
    return next((_figures()[name] for name in names if name in _figures()), _Figure())


def number(row: Row, column: str) -> float:
    """A figure in the unit that `column` ends in; NaN where the row has no such figure.

    >>> number({"area_m2": 4046.8564224}, "area_acres"), number({}, "cost")
    (1.0, nan)
    """
    if column in row:
        return math.nan if pd.isna(row[column]) else float(row[column])
    unit, stored = unit_of(column), as_stored(column)
    return number(row, stored) / unit.size if unit and stored in row else math.nan


def is_lower_bound(row: Row, column: str) -> bool:
    """Whether the true figure may be higher. A volume of nothing, as of uncut slopes, is not."""
    if unit_of(as_stored(column)) in (M3, TONNES) and number(row, column) == 0:
        return False
    return any(number(row, flag) > 0 for flag in _figure(column).bound_flags)


def beyond_its_range(row: Row, system: UnitSystem = US) -> str:
    """Why a footprint lies outside the range of the area that truly exceeds, if it is seen to.

    A footprint takes each place as wholly in or out; the range counts each by its probability.

    >>> beyond_its_range({"area_m2": 0, "area_p05_m2": 9e4, "area_p95_m2": 2e5})
    'misses exceeding patches too uncertain to draw'
    """
    column = system.column("area_m2")
    area, low, high = (number(row, system.column(f"area{end}_m2")) for end in ("", "_p05", "_p95"))
    if not cell(row, column + RANGE):
        return ""
    shown = [rounded(each, low, high) for each in (area, low, high)]
    if area > high and shown[0] != shown[2]:
        return "includes clean patches too uncertain to draw"
    if area < low and shown[0] != shown[1]:
        return "misses exceeding patches too uncertain to draw"
    return ""


def is_amount(column: str) -> bool:
    """Whether a column holds estimates, which are rounded, or else counts, results or words."""
    return _figure(column).kind == "estimate"


def cell(row: Row, column: str) -> str:
    """A figure as people read it: rounded if it is an estimate, and marked if a lower bound.

    >>> row = {"area_m2": 35_977, "area_p05_m2": 34_479, "area_p95_m2": 37_676, "stations": 143}
    >>> cell(row, "area_acres"), cell(row, "area_acres_range"), cell(row, "stations")
    ('8.9', '8.5–9.3', '143')
    >>> cell({"volume_yd3": 39_389, "volume_is_lower_bound": True}, "volume_yd3")
    '≥39,000'
    """
    if isinstance(row.get(column), str):
        return str(row[column])
    figure, unit, bound = _figure(column), unit_of(column), is_lower_bound(row, column)
    if figure.kind == "chance":
        return _percent(number(row, column))
    if figure.kind != "estimate":
        text = readable(number(row, column) if unit else row.get(column))
        return at_least(text) if bound and text else text
    least = unit.least if unit else 0
    low, high = (_percentile(row, figure, end, unit) for end in ("05", "95"))
    if column.endswith(RANGE):
        return rounded_range(low, high, bound, least) if high > least / 2 else ""
    return rounded(number(row, column), low, high, bound, least)


def _percent(share: float) -> str:
    """A modelled chance or share, which is never shown as certain.

    >>> _percent(0.624), _percent(1.0), _percent(0.001)
    ('62 %', 'over 99 %', 'under 1 %')
    """
    if math.isnan(share):
        return ""
    if share < 0.01:
        return "under 1 %"
    return "over 99 %" if share > 0.99 else f"{100 * share:.0f} %"


def _percentile(row: Row, figure: _Figure, percent: str, unit: Unit | None) -> float:
    column = figure.percentiles.format(percent)
    return number(row, in_unit(column, unit) if unit else column)


def amount(row: Row, column: str, system: UnitSystem) -> str:
    """An area, volume or length, or its range, with the unit that the system has for it.

    >>> row = {"area_m2": 35_977, "area_p05_m2": 34_479, "area_p95_m2": 37_676}
    >>> from sitemap.measures import METRIC
    >>> amount(row, "area_m2", METRIC), amount(row | {"lower_bound": 1}, "area_m2_range", US)
    ('3.60 ha', '8.5–9.3 acres or more')
    """
    column = system.column(column)
    figure, more, _ = cell(row, column).partition(" or more")
    unit = unit_of(column)
    return f"{figure} {unit.symbol}{more}" if figure and unit else figure
