"""Leaves one dry-weight value per sample, medium and analyte."""

import numpy as np
import pandas as pd

from sitemap.analytes.congeners import COELUTING, PCB
from sitemap.common import packaged_table
from sitemap.intake.ledger import rows_of
from sitemap.intake.values.vocabulary import each
from sitemap.notes import Note
from sitemap.text import squeeze

KEY = ["sample_id", "medium", "analyte"]
_TARGET = ["sample_id", "medium", "target"]
# More of these makes sediment less toxic, so the lowest repeat is the protective one.
BINDING = ("TOC", "Black carbon", "AVS", "DOC", "Hardness", "Solids")


def dry_fraction(results: pd.DataFrame) -> pd.Series:
    """For each result, the solids fraction of its sample, or of a twin under another name."""
    fraction = (results["value"] / 1e6).where(results["detected"])
    solids = fraction.where(results["analyte"] == "Solids")
    solids = solids.fillna((1 - fraction).where(results["analyte"] == "Moisture"))
    solids = solids.where(solids > 0.01)
    twins = [results[name] for name in ("station", "date", "top_m", "bottom_m")]
    return (
        solids.groupby(results["sample_id"])
        .transform("min")
        .fillna(solids.groupby(twins, observed=True, dropna=False).transform("min"))
    )


def choose(results: pd.DataFrame, prefer_methods: list[str]) -> pd.Series:
    """Why each result gives way to another of its sample, or "" for the one that stands.

    A preferred method goes first; then a detect before a non-detect; then the highest detect
    (the lowest, for a binding phase) or the lowest limit.
    """
    order = {squeeze(method): rank for rank, method in reversed(list(enumerate(prefer_methods)))}
    rank = each(
        lambda m: order.get(squeeze(m), len(prefer_methods)), results["method"].array, dtype=int
    )
    highest_first = results["detected"] & ~results["analyte"].isin(BINDING)
    ranked = results[[*KEY, "method"]].assign(
        rank=rank + (len(prefer_methods) + 1) * results["second_best"],
        nondetect=~results["detected"],
        value=results["value"].where(~highest_first, -results["value"]),
    )
    ranked = ranked[ranked.duplicated(KEY, keep=False)].sort_values(["rank", "nondetect", "value"])
    winner = ranked.groupby(KEY, observed=True)["method"].transform("first")
    reason = np.where(ranked["method"] == winner, "a repeat gave way", "another method was used")
    losers = pd.Series(reason, ranked.index, dtype=object)[ranked.duplicated(KEY)]
    return losers.reindex(results.index, fill_value="")


def disagreements(results: pd.DataFrame) -> list[Note]:
    """Repeats that differ much are more likely two samples that the file does not tell apart."""
    keys = [*KEY, "method", "second_best"]
    detects = results[results["detected"]]
    detects = detects[detects.duplicated(keys, keep=False)]
    values = detects.groupby(keys, observed=True)["value"]
    fold = np.where((detects["named_sample"] == "") & (detects["analyte"] != "Solids"), 2, 10)
    odd = detects[values.transform("max") > fold * values.transform("min")].sort_values(keys)
    text = (
        f"{rows_of(odd)}: taken as repeats of one sample, but they differ widely. If they "
        "are different samples, name the column that tells them apart: sample, date or depth."
    )
    return [Note("repeats_disagree", text)] if len(odd) else []


def with_stand_ins(results: pd.DataFrame) -> tuple[pd.DataFrame, pd.Index]:
    """Supply absent analytes from their isomers and co-elutions, by data/stand_ins.csv.

    Also returns the results that gave way.
    """
    rules = packaged_table("intake", "stand_ins.csv")
    columns = [*KEY, "value", "nondetect_limit", "whole"]
    detected = results["detected"]
    tidy = results.assign(
        value=results["value"].where(detected, 0.0),
        nondetect_limit=results["value"].where(~detected, 0.0),
        whole=True,
    )[columns]
    offers = _offers(tidy, rules)
    peaks = offers[offers["rule"] == "coelution"]
    shares = _shares_of_coelutions(peaks)
    sums = _sums_of_isomers(offers[offers["rule"] == "part"], rules["target"].value_counts())
    unused = pd.Index(peaks["origin"]).difference(shares["origin"])
    unused = unused.union(offers.loc[offers["overruled"], "own"].astype(int).unique())

    added = pd.concat([sums, shares.drop(columns="analyte")]).rename(columns={"target": "analyte"})
    return _stacked(tidy.drop(index=unused), added[columns]), unused


def _stacked(tidy: pd.DataFrame, added: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat([part.astype({"analyte": object, "medium": object}) for part in (tidy, added)])
    types = {"analyte": "category", "medium": "category", "whole": bool, "sample_id": int}
    return both.astype(types).reset_index(drop=True)


def _offers(tidy: pd.DataFrame, rules: pd.DataFrame) -> pd.DataFrame:
    """Each result that can stand in for a target, beside the target's own result (`alone`).

    That result is overruled, and counts as absent, if more was detected of its isomers, or if it
    is a non-detect whose co-elution was detected above its limit.
    """
    involved = tidy["analyte"].isin([*rules["target"], *rules["source"]])
    pool = tidy[involved].astype({"analyte": str, "medium": str})
    names = {"analyte": "target", "value": "alone", "nondetect_limit": "own_limit", "index": "own"}
    present = pool.reset_index().rename(columns=names).drop(columns="whole")
    offers = pool.reset_index(names="origin").merge(rules, left_on="analyte", right_on="source")
    offers = offers.merge(present, on=_TARGET, how="left")
    offered = offers.groupby(_TARGET)["value"].transform("sum")
    overruled = np.where(
        offers["rule"] == "part",
        offered > offers["alone"] * (1 + 1e-9),
        (offers["alone"] == 0) & (offered > offers["own_limit"]),
    )
    return offers.assign(overruled=overruled, alone=offers["alone"].mask(overruled))


def _sums_of_isomers(parts: pd.DataFrame, isomer_counts: pd.Series) -> pd.DataFrame:
    """With an isomer missing the sum is not `whole`, unless the group's own result bounds it."""
    sums = (
        parts[parts["alone"].isna()]
        .groupby(_TARGET, as_index=False)
        .agg(
            value=("value", "sum"),
            nondetect_limit=("nondetect_limit", "sum"),
            own_limit=("own_limit", "max"),
            parts=("value", "size"),
        )
    )
    complete = sums["parts"] == sums["target"].map(isomer_counts)
    unaccounted = (sums["own_limit"] - sums["value"]).mask(complete)
    return sums.assign(
        nondetect_limit=np.fmax(sums["nondetect_limit"], unaccounted),
        whole=complete | sums["own_limit"].notna(),
    )


def _shares_of_coelutions(peaks: pd.DataFrame) -> pd.DataFrame:
    """A co-elution, less any member reported alone, is shared equally by the absent members."""
    by_peak = peaks.groupby("origin")["alone"]
    absent = by_peak.transform("size") - by_peak.transform("count")
    shares = peaks.assign(
        value=(peaks["value"] - by_peak.transform("sum")).clip(lower=0) / absent,
        nondetect_limit=peaks["nondetect_limit"] / absent,
    )[peaks["alone"].isna()]
    strongest_first = shares.sort_values(["value", "nondetect_limit"], ascending=False)
    return strongest_first.drop_duplicates(_TARGET)


def with_coeluting(tidy: pd.DataFrame, rows: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """Mark the congeners that are counted under another, so that their totals are complete.

    Labs report a co-eluting peak under one congener, and list the others with no value. So a
    congener that a table lists, but never with a value, gets a zero with COELUTING after its name.
    """
    blank = rows[rows["outcome"] == "no value"]
    blank = blank[each(lambda name: name.startswith(PCB), blank["analyte"].array)]
    if blank.empty:
        return tidy
    in_table = ["source", "analyte"]
    congeners = results[each(lambda name: name.startswith(PCB), results["analyte"].array)]
    listed = blank[in_table].drop_duplicates()
    valued = pd.MultiIndex.from_frame(congeners[in_table].drop_duplicates())
    listed = listed[~pd.MultiIndex.from_frame(listed).isin(valued)]
    marked = listed.merge(congeners[["source", "sample_id", "medium"]].drop_duplicates())
    marked = marked[KEY].drop_duplicates().astype({"analyte": str})
    zeros = {"value": 0.0, "nondetect_limit": 0.0, "whole": True}
    return _stacked(tidy, marked.assign(analyte=marked["analyte"] + COELUTING, **zeros))
