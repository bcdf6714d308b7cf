"""Leaves one result for each sample, medium and analyte, where the lab reported several."""

import re

import numpy as np
import pandas as pd

from sitemap.intake.ledger import rows_of
from sitemap.intake.values.vocabulary import each
from sitemap.notes import Note
from sitemap.text import listing, squeeze

SAMPLE = ["station", "date", "top_m", "bottom_m", "sample"]
VISIT = SAMPLE[:-1]  # samples that share these were taken together
KEY = ["sample_id", "medium", "analyte"]
# More of these makes sediment less toxic, so the lowest repeat is the protective one.
BINDING = ("TOC", "Black carbon", "AVS", "DOC", "Hardness", "Solids")

_AVERAGE = "average|avg|mean"
# The ends of names that labs give to a dilution or re-analysis, an average, and its replicates.
_RERUN_NAME = re.compile(r"(.+?)[\s_(#-]*((?:dl|dil|re|rx|ra|rerun)\s?\d?)\)?", re.I)
_AVERAGE_NAME = re.compile(rf"(.*?)[\s_(#-]*({_AVERAGE})\)?", re.I)
_REPLICATE_NAME = re.compile(r"(.*?)[\s_(#-]*((?:rep|replicate|run|#)\s?\d)\)?", re.I)


def with_runs_joined(results: pd.DataFrame) -> pd.DataFrame:
    """Join to its sample each lab run that has a name of its own, as A1DL has beside A1.

    The end of the name becomes the `run`. Numbered replicates are joined only to their average.
    """
    samples = results.drop_duplicates("sample_id").set_index("sample_id")[SAMPLE]
    together = samples[samples.duplicated(VISIT, keep=False)]
    stems: dict[int, str] = {}
    runs: dict[int, str] = {}
    for _, names in together.groupby(VISIT, observed=True, dropna=False)["sample"]:
        for sample_id, (stem, run) in _runs(names.to_dict()).items():
            stems[sample_id], runs[sample_id] = stem, run
    if not stems:
        return results
    renamed = results.assign(
        sample=results["sample_id"].map(stems).fillna(results["sample"].astype(object)),
        run=results["sample_id"].map(runs).fillna(results["run"].astype(object)),
    ).astype({"sample": "category", "run": "category"})
    return renamed.assign(sample_id=renamed.groupby(SAMPLE, observed=True, dropna=False).ngroup())


def _runs(names: dict[int, str]) -> dict[int, tuple[str, str]]:
    """Split into sample and run those names of one visit that are of lab runs."""

    def split(pattern: re.Pattern[str]) -> dict[int, tuple[str, str]]:
        return {i: (m[1], m[2]) for i, name in names.items() if (m := pattern.fullmatch(name))}

    averages = split(_AVERAGE_NAME)
    averaged = {stem for stem, _ in averages.values()}
    replicates = {i: parts for i, parts in split(_REPLICATE_NAME).items() if parts[0] in averaged}
    reruns = {i: parts for i, parts in split(_RERUN_NAME).items() if parts[0] in names.values()}
    return reruns | replicates | averages


def choose_repeats(results: pd.DataFrame, prefer_methods: list[str]) -> pd.Series:
    """Give the reason why each result gives way to another of its sample, if it does.

    The first of the rules below that tells two results apart decides between them.
    """
    repeats = results[results.duplicated(KEY, keep=False)]
    method_rank = _method_ranks(repeats, prefer_methods)
    highest_first = repeats["detected"] & ~repeats["analyte"].isin(BINDING)
    # By each rule, the lower value goes first.
    rules = {
        "the dissolved result was used": repeats["second_best"],
        "another method was used": method_rank,
        "the lab's average was used": ~_is_average(repeats),
        "SEM and AVS of another run were used": _of_another_run(repeats, method_rank),
        "a detection outranks this limit": ~repeats["detected"],
        "over the calibration range; a dilution was used": repeats["over_range"],
        "a repeat gave way": repeats["value"].where(~highest_first, -repeats["value"]),
    }
    ranked = repeats[KEY].assign(**rules).sort_values(list(rules))
    best = ranked.groupby(KEY, observed=True)[list(rules)].transform("first")
    decides = [ranked[reason] != best[reason] for reason in rules]
    reasons = pd.Series(np.select(decides, list(rules), "a repeat gave way"), ranked.index, object)
    return reasons[ranked.duplicated(KEY)]


def _method_ranks(results: pd.DataFrame, preferred: list[str]) -> pd.Series:
    names = [squeeze(method) for method in preferred]

    def rank(method: str) -> int:
        return names.index(squeeze(method)) if squeeze(method) in names else len(names)

    return pd.Series(each(rank, results["method"].array, dtype=int), results.index)


def _is_average(results: pd.DataFrame) -> pd.Series:
    says_so = each(lambda run: re.fullmatch(_AVERAGE, run, re.I), results["run"].array)
    return pd.Series(says_so, results.index, bool)


def _of_another_run(repeats: pd.DataFrame, method_rank: pd.Series) -> pd.Series:
    """Mark the SEM and AVS of all runs but that with the most metal over sulfide.

    Both come from one extraction, so the highest metal of one run must not meet the lowest AVS of
    another. Runs pair up in the order of their labels, or else of their rows.
    """
    best_rank = method_rank.groupby([repeats[key] for key in KEY], observed=True).transform("min")
    usable = (repeats["medium"] == "sem") & (method_rank == best_rank) & ~repeats["over_range"]
    sem = repeats[usable & ~_is_average(repeats)].sort_values("run", kind="stable")
    by_analyte = sem.groupby(KEY, observed=True)["value"]
    sem = sem.assign(nth=by_analyte.cumcount(), runs=by_analyte.transform("size"))
    is_avs = sem["analyte"] == "AVS"
    runs_of_avs = sem["runs"].where(is_avs).groupby(sem["sample_id"]).transform("max")
    sem["excess"] = sem["value"].where(sem["detected"], 0) * np.where(is_avs, -1, 1)
    paired = sem[sem["runs"] == runs_of_avs]
    excess = paired.groupby(["sample_id", "nth"], as_index=False)["excess"].sum()
    worst = excess.sort_values("excess").groupby("sample_id")["nth"].last()
    other = paired["nth"] != paired["sample_id"].map(worst)
    return other.reindex(repeats.index, fill_value=False)


def repeat_notes(results: pd.DataFrame, prefer_methods: list[str]) -> list[Note]:
    """Warn of repeats that look like different samples, and of methods that no result has."""
    return _disagreements(results) + _unknown_methods(results, prefer_methods)


def _disagreements(results: pd.DataFrame) -> list[Note]:
    keys = [*KEY, "method", "second_best"]
    detects = results[results["detected"] & ~results["over_range"]]
    detects = detects[detects.duplicated(keys, keep=False)]
    values = detects.groupby(keys, observed=True)["value"]
    unnamed = (detects["named_sample"] == "") & (detects["run"] == "")
    fold = np.where(unnamed & (detects["analyte"] != "Solids"), 2, 10)
    odd = detects[values.transform("max") > fold * values.transform("min")].sort_values(keys)
    text = (
        f"{rows_of(odd)}: taken as repeats of one sample, but they differ widely. If they "
        "are different samples, name the column that tells them apart: sample, date or depth."
    )
    return [Note("repeats_disagree", text)] if len(odd) else []


def _unknown_methods(results: pd.DataFrame, preferred: list[str]) -> list[Note]:
    methods = sorted(results["method"].unique())
    absent = [name for name in preferred if squeeze(name) not in map(squeeze, methods)]
    text = (
        f"prefer_methods names {listing(absent)}, which no result has. They have"
        f" {listing(filter(None, methods), 12) or 'no method'}."
    )
    return [Note("unknown_method", text)] if absent else []
