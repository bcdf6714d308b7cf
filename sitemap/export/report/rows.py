"""Joins and words a result's tables into the rows that the report and the console show."""

from typing import Any

import pandas as pd

from sitemap.analysis import Analysis
from sitemap.chemistry.goals import ALL
from sitemap.chemistry.groups import COMBINED
from sitemap.chemistry.station_results import WHOLE_SITE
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


def _with_site(by_unit: pd.DataFrame, site: pd.DataFrame) -> pd.DataFrame:
    """The last rows are always those of the whole site."""
    if by_unit["operable_unit"].nunique() == 1:
        return by_unit
    return pd.concat([by_unit, site.assign(operable_unit=WHOLE_SITE)], ignore_index=True)


def areas(result: Analysis) -> pd.DataFrame:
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
    combined = areas(result).query("contaminant == @COMBINED")
    combined = combined.assign(footprint_m2=combined["area_m2"])
    table = _with_site(result.tables["remedy"], site).reset_index(drop=True)
    # Both have the same rows; a name would not join them, since a unit may be called "Whole site".
    table = table.join(combined[combined.columns.difference(table.columns)].set_axis(table.index))
    return table.assign(remedy_m2=table["area_m2"])


def footprints(result: Analysis) -> pd.DataFrame:
    table = areas(result)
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
    kind = row["rests_on"].replace("stations", "station" + "s" * (row["stations"] != 1))
    return {
        **{f"method_{name}": rounded(row[name], row["D"], row["C"]) for name in "ABCD"},
        "goal": rounded(row["B"], row["D"], row["C"]) + " †" * row["incomplete_suite"],
        "goal_spread": rounded_range(row["D"], row["C"]) if row["C"] > 1.01 * row["D"] else "",
        "goal_basis": f"{row['stations']:,} {kind}; {row['koc_basis']} Koc",
    }


def shares(result: Analysis) -> pd.DataFrame:
    if (table := result.tables.get("compound_shares")) is None:
        return pd.DataFrame()
    largest = table.groupby("contaminant").head(LARGEST_SHARES)
    texts = largest["compound"] + largest["share"].map(" {:.0%}".format)
    joined = texts.groupby(largest["contaminant"], sort=False).agg("; ".join)
    return joined.rename("largest_shares").reset_index()


def settings(result: Analysis) -> pd.DataFrame:
    return pd.DataFrame(_flattened(result.summary["settings"]), columns=["setting", "value"])


def _flattened(value: Any, key: str = "") -> list[tuple[str, str]]:
    """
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
