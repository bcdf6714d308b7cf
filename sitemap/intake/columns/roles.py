"""The roles that columns have, the choice among columns of one role, and the text of each role."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sitemap.analytes.units import is_concentration
from sitemap.common import Bools
from sitemap.errors import InputError
from sitemap.fixes import offer
from sitemap.intake.tables import Table
from sitemap.intake.values.vocabulary import (
    Text,
    constant,
    each,
    each_text,
    first_filled,
    is_given,
    meaning,
)
from sitemap.text import listing, squeeze

# For these roles each row takes the first of the matching columns that is not empty.
FALLING_BACK = (
    "station",
    "qualifier",
    "detection_limit",
    "tissue",
    "longitude",
    "latitude",
    "datum",
    "date",
)
# For these, every matching column has a say.
ALL_HEARD = ("sample_type", "status", "latitude_parts", "longitude_parts")
# In these, "Not recorded" and the like are as an empty cell.
_MAY_BE_UNSTATED = re.compile(
    "qualifier|.*limit|.*unit|medium|basis|date|depth_.*|.*detected|l.*itude"
)
_ONE_ONLY = ("value", "unit", "analyte", "x", "y", "longitude", "latitude")
MEASURED = ("value", "detection_limit")
DEPTHS = ("depth_top", "depth_bottom", "depth_interval")
DEPTH_RANGE = re.compile(
    r"[(\[]?([\d.,]+)[\"'″′]? ?(?:-|–|to) ?([\d.,]+) ?([a-z\"'″′]*)\.?[)\]]?", re.I
)
COMPANIONS = ("qualifier", "sign", "detection_limit", "detected", "not_detected", "unit")
ENDPOINTS = ("survival", "growth", "biomass", "reproduction")
COORDINATES = ("x", "y", "longitude", "latitude")


@dataclass(frozen=True)
class Role:
    name: str
    rank: int = 0
    layout: str = ""
    unit: str = ""
    judged_by: str = "header"


Roles = dict[str, list[tuple[int, Role]]]


def twin_problems(table: Table, roles: Roles, same: Callable[[int, int], bool]) -> list[InputError]:
    """Two columns of one name, for a role that takes one, must hold the same."""
    problems = []
    for name in _ONE_ONLY:
        (first, best), *others = roles.get(name, [(0, Role(name))])
        twins = [i for i, role in others if role.rank == best.rank and not same(first, i)]
        if name == "unit":
            twins = [i for i in twins if any(map(is_concentration, table.columns[i].categories))]
        if twins:
            names = [table.name_of(index) for index in (first, *twins)]
            text = (
                f"{table.source} has {len(names)} columns for {name}: {table.header[first]!r} "
                f"in {listing(names, 60)}. Rename all but one, or choose:"
            )
            fix = offer("or another of them", columns={name: names[0]})
            problems.append(InputError(text, fix))
    return problems


def best_columns(roles: Roles) -> Roles:
    """One column for each role that takes one."""
    return {name: c if name in FALLING_BACK + ALL_HEARD else c[:1] for name, c in roles.items()}


def pair_units(table: Table, assigned: Roles) -> None:
    """EQuIS has a result and unit as the lab gave them, and another pair as they are reported."""

    def reported(column: tuple[int, Role]) -> bool:
        return squeeze(table.header[column[0]]).startswith("reportresult")

    if (
        "value" in assigned
        and len(assigned.get("unit", [])) > 1
        and assigned["unit"][0][1].rank >= 0
    ):
        assigned["unit"].sort(key=lambda unit: reported(unit) != reported(assigned["value"][0]))
        if reported(assigned["unit"][0]):
            assigned.setdefault("limit_unit", assigned["unit"][1:2])
        else:
            assigned.pop("result_limit", None)


def _comparable(value: object) -> object:
    """2018, "2018" and "2018.0" compare equal; text compares without regard to case."""
    text = str(value).strip().casefold()
    number = re.fullmatch(r"-?(0|[1-9]\d*)([.,]\d+)?", text)
    return float(text.replace(",", ".")) if number else text


def one_of(values: Sequence[object], column: Text) -> Bools:
    """The rows that hold any of these values from the settings."""
    listed = set(map(_comparable, values))
    if not listed:
        return np.zeros(len(column), dtype=bool)
    return each(lambda cell: _comparable(cell) in listed, column)


def columns_of(roles: Roles, *names: str) -> list[int]:
    return [index for name in names for index, _ in roles.get(name, [])]


def column_of(table: Table, roles: Roles, name: str) -> Text:
    """The text of a role, empty where the table has no such column."""
    if name not in roles:
        return constant("", len(table.rows))
    columns = [table.columns[index] for index, _ in roles[name]]
    if _MAY_BE_UNSTATED.fullmatch(name):
        columns = [_without(column, _is_unstated) for column in columns]
    elif name in ("station", "sample"):  # a station may be called NA
        columns = [_without(c, lambda text: " " in text and not is_given(text)) for c in columns]
    if name in ALL_HEARD:
        return each_text(lambda *texts: "|".join(filter(None, texts)), *columns)
    return first_filled(columns)


def _is_unstated(text: str) -> bool:
    return not is_given(text) and not meaning("detected", text)


def _without(column: Text, is_blank: Callable[[str], bool]) -> Text:
    blank = {text for text in column.categories if text[-1:] > "9" or text[:1] == "-" == text[-1:]}
    blank = set(filter(is_blank, blank))
    return each_text(lambda text: "" if text in blank else text, column) if blank else column
