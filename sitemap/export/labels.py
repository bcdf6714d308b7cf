"""A result's tables as people read them: column names with units, and rounded cells.

A column may be asked for in acres or cubic yards where the table has it in metric units, and its
90 % range as `<column>_range`.
"""

import math
import re
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import COMBINED, METALS, PAH, TOXIC_UNITS, Group, score_of
from sitemap.common import CUBIC_METRES_PER_CUBIC_YARD, SQUARE_METRES_PER_ACRE, packaged_table
from sitemap.text import rounded, rounded_range

_UNITS = {
    "_m2": "m²",
    "_acres": "acres",
    "_m3": "m³",
    "_yd3": "yd³",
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
    """In the order in which the workbook shows them."""
    return dict(packaged_table("export", "tables", index_col="table")["description"])


def _of_group(field: str, groups: list[Group]) -> tuple[Group, dict[str, str]] | None:
    for group in groups:
        if field.startswith(f"{group.name}_") and (
            known := _fields().get(f"G{field[len(group.name) :]}")
        ):
            return group, known
    return None


def _with_standard(groups: list[Group]) -> list[Group]:
    return list(dict.fromkeys([PAH, METALS, *groups]))


def titles(groups: list[Group]) -> dict[str, str]:
    """What to call each name that a `contaminant` column can hold."""
    return {group.name: group.title for group in groups} | {COMBINED: "Combined", "max": "Highest"}


def label(field: str, groups: list[Group]) -> str:
    """A ratio to a cleanup or screening level is never called a toxic unit.

    >>> label("pah_goal_mg_kg", []), label("left_by_tidying_m2", [])
    ('PAHs: goal (mg/kg)', 'Left by tidying (m²)')
    >>> pcb = Group("pcb", "PCBs", basis="cleanup level", unit="µg/kg")
    >>> label("pcb_tu", [pcb]), label("pcb_value", [pcb])
    ('PCBs: ratio to the cleanup level', 'PCBs (µg/kg)')
    >>> label("tu", [pcb]), label("highest_tu", [PAH, pcb])
    ('Ratio to the level', 'Highest toxic units or ratio to the level')
    """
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
    if field in _fields() or not (match := _of_group(field, groups)):
        return _fields().get(field, {}).get("short") or field[:10]
    codes = ["".join(filter(str.isalpha, group.name))[:3] for group in groups]
    index = groups.index(match[0])
    twins = codes[:index].count(codes[index])
    code = (codes[index][: 4 - len(str(twins + 1))] + str(twins + 1)) if twins else codes[index]
    return f"{code or 'g'}_{match[1]['short']}"


def readable(value: object) -> str:
    """A cell for people: three significant digits, and whole numbers in full.

    >>> [readable(v) for v in (1234.56, 0.012345, 1.0004, 12.0, float("nan"), True)]
    ['1,235', '0.0123', '1.0004', '12', '', 'yes']
    """
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, int | float | np.number):
        return "" if value is None else str(value)
    number = float(value)
    if np.isnan(number):
        return ""
    if abs(number) >= 100:
        return f"{number:,.0f}"
    # A value just off 1.0 must not look like 1.0.
    texts = (f"{number + 0:.{digits}g}" for digits in range(3, 7))
    return next((text for text in texts if text != "1"), "1")


def with_bound_marks(values: pd.Series, lower_bound: pd.Series) -> list[str]:
    """Readable results, with ≥ before those that are lower bounds."""
    texts = zip(map(readable, values), lower_bound.eq(True), strict=True)
    return [f"≥{text}" if text and bound else text for text, bound in texts]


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


Row = Mapping[Any, Any]
RANGE = "_range"
_METRIC = {"_acres": ("_m2", SQUARE_METRES_PER_ACRE), "_yd3": ("_m3", CUBIC_METRES_PER_CUBIC_YARD)}
_AREAS, _VOLUMES = ("_m2", "_acres"), ("_m3", "_yd3", "_tonnes", "_mass_kg", "_mass_left_kg")
_AVERAGES = (
    "before_tu",
    "after_tu",
    "thiessen_tu",
    "swac_before",
    "swac_after",
    "swac_thiessen",
    "swac_at_ral",
    "swac_with_remedy",
)
_OTHER_ESTIMATES = ("cost", "ec50_tu", "open_edge_m")
# The columns of each figure's 5th and 95th percentile.
_PERCENTILES = {
    "area_m2": "area_p{}_m2",
    "area_acres": "area_p{}_acres",
    "thiessen_acres": "area_p{}_acres",
    "neat_volume_m3": "neat_volume_p{}_m3",
    "neat_volume_yd3": "neat_volume_p{}_yd3",
    "buried_volume_yd3": "buried_volume_p{}_yd3",
    "swac_before": "swac_p{}",
    "swac_thiessen": "swac_p{}",
    "ec50_tu": "ec50_p{}_tu",
}
_NEGLIGIBLE = {"area_acres": 0.005}  # a range that ends below this is not shown
# The flags that make a figure a lower bound, by the ending of its column.
_AREA_FLAGS = ("lower_bound", "area_is_lower_bound")
_LOWER_BOUNDS = (
    (
        ("area_m2", "area_acres", "thiessen_acres", "_alone_acres", "_driven_acres", *_AVERAGES),
        _AREA_FLAGS,
    ),
    (("material_volume_yd3",), _AREA_FLAGS),
    (_VOLUMES, (*_AREA_FLAGS, "volume_is_lower_bound")),
    (("cost",), ("cost_is_lower_bound",)),
    (("depth_m",), ("lower_bound",)),
    (("highest",), ("highest_is_lower_bound",)),
)


def number(row: Row, column: str) -> float:
    """NaN where the row has no such figure.

    >>> number({"area_m2": 4046.8564224}, "area_acres"), number({}, "cost")
    (1.0, nan)
    """
    for ending, (metric, factor) in _METRIC.items():
        if column not in row and column.endswith(ending):
            return number(row, column.removesuffix(ending) + metric) / factor
    return math.nan if pd.isna(row.get(column)) else float(row[column])


def is_lower_bound(row: Row, column: str) -> bool:
    flags = next((flags for endings, flags in _LOWER_BOUNDS if column.endswith(endings)), ())
    if column.endswith(_VOLUMES) and number(row, column) == 0:  # such as slopes that are not cut
        return False
    return any(number(row, flag) > 0 for flag in flags)


def beyond_its_range(row: Row) -> str:
    """Why a footprint lies outside the range of the area that truly exceeds, if it is seen to.

    A footprint takes each place as wholly in or out; the range counts each by its probability.

    >>> beyond_its_range({"area_m2": 0, "area_p05_m2": 9e4, "area_p95_m2": 2e5})
    'misses exceeding patches too uncertain to draw'
    """
    area, low, high = (number(row, f"area{end}_acres") for end in ("", "_p05", "_p95"))
    if not cell(row, f"area_acres{RANGE}"):
        return ""
    shown = [rounded(acres, low, high) for acres in (area, low, high)]
    if area > high and shown[0] != shown[2]:
        return "includes clean patches too uncertain to draw"
    if area < low and shown[0] != shown[1]:
        return "misses exceeding patches too uncertain to draw"
    return ""


def is_amount(column: str) -> bool:
    """Whether a column holds estimates, which are rounded, or else counts, results or words."""
    return column.removesuffix(RANGE).endswith((*_AREAS, *_VOLUMES, *_AVERAGES, *_OTHER_ESTIMATES))


def cell(row: Row, column: str) -> str:
    """
    >>> row = {"area_m2": 35_977, "area_p05_m2": 34_479, "area_p95_m2": 37_676, "stations": 143}
    >>> cell(row, "area_acres"), cell(row, "area_acres_range"), cell(row, "stations")
    ('8.9', '8.5–9.3', '143')
    >>> cell({"volume_yd3": 39_389, "volume_is_lower_bound": True}, "volume_yd3")
    '≥39,000'
    """
    if isinstance(row.get(column), str):
        return str(row[column])
    name = column.removesuffix(RANGE)
    bound = is_lower_bound(row, name)
    if column.endswith((f"neat_volume_yd3{RANGE}", "_mass_left_kg")):  # even where nothing is cut
        bound |= number(row, "depth_is_lower_bound") > 0
    if not is_amount(column):
        text = readable(row.get(column))
        return f"≥{text}" if bound and text else text
    ends = _PERCENTILES.get(name, "")
    low, high = (number(row, ends.format(percentile)) for percentile in ("05", "95"))
    if name != column:
        least = _NEGLIGIBLE.get(name, 0)
        return rounded_range(low, high, bound) if high > least else ""
    return rounded(number(row, column), low, high, bound)
