"""The result that stands for each station and analyte, and the summary statistics of those."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sitemap.analytes.units import level_unit
from sitemap.chemistry.concentrations import MEDIA, Concentration, Concentrations, heading
from sitemap.chemistry.groups import Group
from sitemap.chemistry.scores import Scores
from sitemap.chemistry.verdicts import Verdict
from sitemap.common import significant
from sitemap.samples.depths import DepthLayer
from sitemap.samples.matrix import DESCRIPTION
from sitemap.text import natural_key

WHOLE_SITE = "Whole site"
BY_DRY_WEIGHT = "DW"  # the qualifier of a result that a dry-weight level judged
_KEY = ["analyte", "unit"]


def station_results(
    scores: Scores,
    concentrations: Concentrations,
    mapped: Sequence[Concentration],
    every_analyte: bool,
) -> pd.DataFrame:
    """Tabulate each station's surface result: of the groups, the `mapped` analytes, and the rest.

    A non-detect has its limit as its `value`, and what it counts for in a mean as `counted`. Only
    a group has a `contaminant` and a `verdict`. What the analyst asked about comes first: the
    remedy's drivers, the other levels and the mapped analytes, and only then the other toxic units.
    """
    groups = sorted(scores.groups, key=lambda group: not group.in_remedy)
    others = [group for group in groups if group.predicts_toxicity and not group.in_remedy]
    parts = [_of_group(group, scores) for group in groups if group not in others]
    named = [*mapped, *concentrations.with_levels()] if every_analyte else mapped
    parts += [_of_concentration(concentration) for concentration in named]
    parts += [_of_group(group, scores) for group in others]
    if every_analyte:
        worked_out = [concentration.group.title for concentration in named]
        parts.append(_as_reported(scores.tables["sample_results"], concentrations, worked_out))
    table = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    units = scores.stations[["station", "operable_unit"]]
    return table.drop_duplicates(["station", *_KEY]).merge(units, on="station")


def _of_group(group: Group, scores: Scores) -> pd.DataFrame:
    governing, reported = scores.tables["governing_samples"], scores.tables["sample_results"]
    table = governing.loc[governing["contaminant"] == group.name, DESCRIPTION]
    stations = scores.stations.set_index("station").loc[table["station"]]
    counted = stations[group.value_column].to_numpy(float)
    detected = stations[group.column("detected")].to_numpy(float) > 0
    limit = stations[group.column("at_limits")].to_numpy(float)
    limit = significant(limit * group.levels(stations["operable_unit"]))

    alike = reported[reported["counts"] & (reported["analyte"] == group.title)]
    alike = alike[alike["medium"] == "sediment"].drop_duplicates(DESCRIPTION)
    alike = alike.astype({"station": str, "sample": str, "qualifier": object})
    qualifier = table.merge(alike, "left", DESCRIPTION)["qualifier"].fillna("").to_numpy(object)
    qualifier = np.where(detected | (qualifier != ""), qualifier, "U")
    by_dry_weight = (
        stations.reindex(columns=[group.column("by_dry_level")]).eq(True).to_numpy()[:, 0]
    )
    qualifier[by_dry_weight] = [f"{q} {BY_DRY_WEIGHT}".strip() for q in qualifier[by_dry_weight]]
    return table.assign(
        contaminant=group.name,
        analyte=group.title,
        unit=group.unit,
        value=np.where(detected | group.predicts_toxicity, counted, limit),
        counted=counted,
        detected=detected,
        qualifier=qualifier,
        lower_bound=stations[group.columns.lower_bound].to_numpy(bool),
        verdict=stations[group.column("verdict")].to_numpy(object),
    )


def _of_concentration(concentration: Concentration) -> pd.DataFrame:
    results = concentration.results[concentration.results["counts"]]
    counted = concentration.stations.set_index("station")[concentration.group.value_column]
    return results.drop(columns=["counts", "exceeds"]).assign(
        counted=results["station"].map(counted), contaminant="", verdict=""
    )


def _as_reported(
    reported: pd.DataFrame, concentrations: Concentrations, worked_out: list[str]
) -> pd.DataFrame:
    """Take each station's highest detection, or else its lowest limit, in the lab's own unit."""
    elsewhere = reported["analyte"].isin(worked_out) & (reported["medium"] == "sediment")
    table = reported[reported["counts"] & (reported["layer"] != DepthLayer.SUBSURFACE) & ~elsewhere]
    is_surface = table["layer"] == DepthLayer.SURFACE
    strength = table["value"].where(table["detected"], -table["value"])
    table = table.iloc[np.lexsort([strength, is_surface])]
    table = table.drop_duplicates(["station", "medium", "analyte"], keep="last").sort_index()

    by_analyte = table.groupby(["medium", "analyte"], observed=True, sort=False)
    firsts = by_analyte.head(1)
    columns = [_column(row.medium, row.analyte, concentrations) for row in firsts.itertuples()]
    columns = pd.DataFrame(columns, columns=[*_KEY, "size"]).iloc[by_analyte.ngroup()]
    value = significant(table["value"].to_numpy(float) / columns["size"].to_numpy(float))
    detected, qualifier = table["detected"].to_numpy(bool), table["qualifier"].to_numpy(object)
    table = (
        table[DESCRIPTION]
        .astype({"station": str, "sample": str})
        .assign(
            contaminant="",
            analyte=columns["analyte"].to_numpy(),
            unit=columns["unit"].to_numpy(),
            value=value,
            counted=np.where(detected, value, concentrations.nondetect_factor * value),
            detected=detected,
            qualifier=np.where(detected | (qualifier != ""), qualifier, "U"),
            lower_bound=False,
            verdict="",
        )
    )
    media = (
        firsts["medium"]
        .astype(object)
        .map(["sediment", *MEDIA].index)
        .to_numpy()[by_analyte.ngroup()]
    )
    names = sorted(set(table["analyte"]), key=natural_key)
    return table.iloc[np.lexsort([pd.Index(names).get_indexer(table["analyte"]), media])]


def _column(medium: str, analyte: str, concentrations: Concentrations) -> tuple[str, str, float]:
    """Give an analyte's heading and unit, and the size of that unit in the medium's own."""
    if medium != "sediment":
        return *heading(medium, analyte), 1.0
    unit = concentrations.usual_unit(analyte)
    title = f"{analyte} (lab's total)" if concentrations.is_sum(analyte) else analyte
    return title, unit, level_unit(unit)[0]


def group_swacs(averages: pd.DataFrame, groups: Sequence[Group]) -> pd.DataFrame:
    """Name the groups' averages as `summary_statistics` takes them."""
    titles = averages["contaminant"].map({group.name: group.title for group in groups})
    return averages.assign(analyte=titles, swac=averages["swac_before"]).dropna(subset="analyte")


def summary_statistics(results: pd.DataFrame, swacs: pd.DataFrame) -> pd.DataFrame:
    """Summarise `station_results` for each operable unit, and for the site if it has several.

    `swacs` has the `swac` and `swac_thiessen` of each mapped `analyte` and `unit`, over the
    `characterised_m2` of each operable unit. Stations off the map are left out.
    """
    on_map = results[results["operable_unit"] != ""]
    on_map = on_map.assign(
        place=on_map.groupby(_KEY, sort=False).ngroup(),
        detection=on_map["value"].where(on_map["detected"]),
        limit=on_map["value"].mask(on_map["detected"]),
        exceeds=(on_map["verdict"] == Verdict.EXCEEDS).where(on_map["verdict"] != "").astype(float),
    )
    swacs = swacs.drop_duplicates(["operable_unit", *_KEY])
    units = sorted({*on_map["operable_unit"], *swacs["operable_unit"]}, key=natural_key)
    tables = []
    for name in units:
        in_unit = on_map[on_map["operable_unit"] == name]
        tables.append(_statistics(name, in_unit, swacs[swacs["operable_unit"] == name]))
    if len(units) > 1:
        tables.append(_statistics(WHOLE_SITE, on_map, swacs))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _statistics(name: str, results: pd.DataFrame, swacs: pd.DataFrame) -> pd.DataFrame:
    by_analyte = results.groupby(["place", *_KEY])
    table = by_analyte.agg(
        stations=("value", "size"),
        detections=("detected", "sum"),
        detected_pct=("detected", "mean"),
        lowest_detected=("detection", "min"),
        highest_detected=("detection", "max"),
        lowest_limit=("limit", "min"),
        highest_limit=("limit", "max"),
        mean=("counted", "mean"),
        lower_bound=("lower_bound", "any"),
    )
    table["detected_pct"] *= 100
    table["stations_exceeding"] = by_analyte["exceeds"].sum(min_count=1)
    table = table.reset_index().drop(columns="place")
    for column in ("swac", "swac_thiessen"):
        known = swacs.dropna(subset=column)
        weighted = known.assign(total=known[column] * known["characterised_m2"])
        sums = weighted.groupby(_KEY)[["total", "characterised_m2"]].sum()
        table = table.join((sums["total"] / sums["characterised_m2"]).rename(column), on=_KEY)
    table.insert(0, "operable_unit", name)
    return table
