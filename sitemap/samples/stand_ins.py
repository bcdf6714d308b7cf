"""Supplies an analyte that a sample lacks from its isomers or from a co-elution.

Tables here have a detect in `value` and a non-detect in `nondetect_limit`; a sum of isomers may
have both.
"""

import numpy as np
import pandas as pd

from sitemap.analytes.congeners import COELUTING, PCB
from sitemap.common import packaged_table
from sitemap.intake.values.vocabulary import each
from sitemap.samples.repeats import KEY

_TARGET = ["sample_id", "medium", "target"]
_COLUMNS = [*KEY, "value", "nondetect_limit", "whole", "qualifier"]


def with_stand_ins(results: pd.DataFrame) -> tuple[pd.DataFrame, pd.Index]:
    """Add the analytes that data/stand_ins.csv supplies. Also return the results that gave way."""
    rules = packaged_table("samples", "stand_ins.csv")
    detected = results["detected"]
    tidy = results.assign(
        value=results["value"].where(detected, 0.0),
        nondetect_limit=results["value"].where(~detected, 0.0),
        whole=True,
    )[_COLUMNS]
    offers = _offers(tidy, rules)
    peaks = offers[offers["rule"] == "coelution"]
    shares = _shares_of_coelutions(peaks)
    sums = _sums_of_isomers(offers[offers["rule"] == "part"], rules["target"].value_counts())
    unused = pd.Index(peaks["origin"]).difference(shares["origin"])
    unused = unused.union(offers.loc[offers["overruled"], "alone_row"].astype(int).unique())

    added = pd.concat([sums, shares.drop(columns="analyte")]).rename(columns={"target": "analyte"})
    return _stacked(tidy.drop(index=unused), added[_COLUMNS]), unused


def _stacked(tidy: pd.DataFrame, added: pd.DataFrame) -> pd.DataFrame:
    text = ("analyte", "medium", "qualifier")
    both = pd.concat([part.astype(dict.fromkeys(text, object)) for part in (tidy, added)])
    types = dict.fromkeys(text, "category") | {"whole": bool, "sample_id": int}
    return both.astype(types).reset_index(drop=True)


def _offers(tidy: pd.DataFrame, rules: pd.DataFrame) -> pd.DataFrame:
    """List each result that can stand in for a target, beside the target's own result (`alone`).

    That result is overruled, and counts as absent, if more was detected of its isomers, or if it
    is a non-detect whose co-elution was detected above its limit.
    """
    involved = tidy["analyte"].isin([*rules["target"], *rules["source"]])
    pool = tidy[involved].astype({"analyte": str, "medium": str, "qualifier": str})
    names = {
        "analyte": "target",
        "value": "alone",
        "nondetect_limit": "alone_limit",
        "index": "alone_row",
    }
    present = pool.reset_index().rename(columns=names).drop(columns=["whole", "qualifier"])
    offers = pool.reset_index(names="origin").merge(rules, left_on="analyte", right_on="source")
    offers = offers.merge(present, on=_TARGET, how="left")
    offered = offers.groupby(_TARGET)["value"].transform("sum")
    overruled = np.where(
        offers["rule"] == "part",
        offered > offers["alone"] * (1 + 1e-9),
        (offers["alone"] == 0) & (offered > offers["alone_limit"]),
    )
    return offers.assign(overruled=overruled, alone=offers["alone"].mask(overruled))


def _sums_of_isomers(parts: pd.DataFrame, isomer_counts: pd.Series) -> pd.DataFrame:
    """Add up isomers. With one missing the sum is not `whole`, unless a limit bounds the group."""
    sums = (
        parts[parts["alone"].isna()]
        .groupby(_TARGET, as_index=False)
        .agg(
            value=("value", "sum"),
            nondetect_limit=("nondetect_limit", "sum"),
            alone_limit=("alone_limit", "max"),
            qualifier=("qualifier", lambda codes: ";".join(sorted(set(codes) - {""}))),
            parts=("value", "size"),
        )
    )
    complete = sums["parts"] == sums["target"].map(isomer_counts)
    unaccounted = (sums["alone_limit"] - sums["value"]).mask(complete)
    return sums.assign(
        nondetect_limit=np.fmax(sums["nondetect_limit"], unaccounted),
        whole=complete | sums["alone_limit"].notna(),
    )


def _shares_of_coelutions(peaks: pd.DataFrame) -> pd.DataFrame:
    """Share a co-elution, less any member reported alone, equally among the absent members."""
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
    zeros = {"value": 0.0, "nondetect_limit": 0.0, "whole": True, "qualifier": ""}
    return _stacked(tidy, marked.assign(analyte=marked["analyte"] + COELUTING, **zeros))
