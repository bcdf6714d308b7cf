"""Sums the scores up: what exceeds, by which route, and on account of which compounds."""

import pandas as pd

from sitemap.chemistry.groups import METALS, Group
from sitemap.chemistry.scores import Scores
from sitemap.chemistry.verdicts import Verdict
from sitemap.outputs import Outputs


def overview(scores: Scores) -> Outputs:
    stations, groups, tables = scores.stations, scores.groups, scores.tables
    summaries = {
        "exceedances": exceedances(stations, groups),
        "routes": routes(stations, groups),
        "compound_shares": compound_shares(stations, groups, tables),
        "screening_counts": screening_counts(tables.get("screening", pd.DataFrame())),
    }
    return Outputs({name: table for name, table in summaries.items() if len(table)})


def exceedances(stations: pd.DataFrame, groups: list[Group]) -> pd.DataFrame:
    """Count each group's verdicts, and give its highest result that is not undetermined."""
    rows = []
    for group in groups:
        if (scored := stations.dropna(subset=group.columns.tu)).empty:
            continue
        verdict = scored[group.column("verdict")]
        decided = scored[verdict != Verdict.UNDETERMINED]
        ranked = decided if len(decided) else scored
        highest = ranked.loc[ranked[group.value_column].idxmax()]
        rows.append(
            {
                "contaminant": group.name,
                "stations": len(scored),
                "stations_exceeding": int((verdict == Verdict.EXCEEDS).sum()),
                "highest": highest[group.value_column],
                "unit": group.unit,
                "highest_is_lower_bound": bool(highest[group.columns.lower_bound]),
                "highest_station": highest["station"],
                "stations_undetermined": int((verdict == Verdict.UNDETERMINED).sum()),
            }
        )
    return pd.DataFrame(rows)


def routes(stations: pd.DataFrame, groups: list[Group]) -> pd.DataFrame:
    """Count the stations that each route scored, for each group."""
    rows = []
    for group in groups:
        for route, scored in stations.dropna(subset=group.columns.tu).groupby(group.columns.route):
            tu = scored[group.columns.tu]
            exceeding = int((scored[group.column("verdict")] == Verdict.EXCEEDS).sum())
            rows.append((group.name, route, len(tu), exceeding, tu.median(), tu.max()))
    counts = ["stations", "stations_exceeding", "median_tu", "highest_tu"]
    return pd.DataFrame(rows, columns=["contaminant", "route", *counts])


def compound_shares(
    stations: pd.DataFrame, groups: list[Group], tables: dict[str, pd.DataFrame]
) -> pd.DataFrame:
    """Each compound's mean share of its mixture's toxic units (of ΣSEM, for metals), largest first.

    The mean is over the stations that exceed, or over all where none does.
    """
    members = dict(list(tables["working"].groupby("contaminant"))) if "working" in tables else {}
    if "metals_working" in tables:
        names = {"metal": "compound", "counted_umol_g": "tu"}
        members[METALS.name] = tables["metals_working"].rename(columns=names)
    rows = []
    for group in groups:
        if (compounds := members.get(group.name)) is None or compounds["compound"].nunique() < 2:
            continue
        exceeding = compounds["station"].isin(
            stations.loc[stations[group.column("verdict")] == Verdict.EXCEEDS, "station"]
        )
        compounds = compounds[exceeding] if exceeding.any() else compounds
        share = compounds["tu"] / compounds.groupby("station")["tu"].transform("sum")
        mean = share.groupby(compounds["compound"]).sum() / compounds["station"].nunique()
        rows += [(group.name, *pair) for pair in mean[mean > 0].nlargest(len(mean)).items()]
    return pd.DataFrame(rows, columns=["contaminant", "compound", "share"])


def screening_counts(verdicts: pd.DataFrame) -> pd.DataFrame:
    """The stations above each screening benchmark, for each analyte that exceeds any."""
    if verdicts.empty:
        return pd.DataFrame()
    by_benchmark = verdicts.select_dtypes("category").drop(
        columns=["station", "analyte"], errors="ignore"
    )
    above, compared = (
        test.groupby(verdicts["analyte"], sort=False, observed=True).sum()
        for test in (by_benchmark == "exceeds", by_benchmark != "")
    )
    reliability = verdicts.groupby("analyte", observed=True)["reliability"].first()
    return above.where(compared > 0)[above.any(axis=1)].join(reliability).reset_index()
