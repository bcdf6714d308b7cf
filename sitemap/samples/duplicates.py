"""Chooses among field duplicates: samples of one station, day and depth interval."""

import re

import pandas as pd

from sitemap.analytes.congeners import AROCLOR
from sitemap.intake.values.vocabulary import each
from sitemap.notes import Note
from sitemap.samples.repeats import KEY, SAMPLE, VISIT
from sitemap.text import counted, listing, natural_key

OUTRANKED = "a field duplicate's detection outranks this limit"
AVERAGED = "averaged into its field duplicate"
_SAME_ANALYTE = ["visit", "medium", "analyte"]
_DUPLICATE_NAME = re.compile(r"dup|(?<![a-z])(fd(?![a-z])|rep[\W_]*\d*$)", re.I)
_DUPLICATE_STATION = re.compile(r"[\s_(-]*(dup|duplicate|fd)\)?$", re.I)


def with_duplicates_apart(results: pd.DataFrame) -> pd.DataFrame:
    """Make a sample of each duplicate that only its sample type tells from its parent."""
    typed = results["duplicate"] & (results["run"] == "")
    if not typed.any():
        return results
    has_both = typed.groupby([results[key] for key in KEY], observed=True).transform("nunique") > 1
    apart = typed & results["sample_id"].isin(results.loc[has_both, "sample_id"])
    names = results["sample"].astype(str)
    names = names.mask(apart, (names + " duplicate").str.strip())
    renamed = results.assign(sample=names.astype("category"))
    return renamed.assign(sample_id=renamed.groupby(SAMPLE, observed=True, dropna=False).ngroup())


def choose_duplicates(
    results: pd.DataFrame, rule: str, metals: list[str]
) -> tuple[pd.DataFrame, pd.Series]:
    """Apply the site's `rule`. Return the results that stand, and why each other gave way.

    With "highest" the duplicates stay separate samples, and the highest score governs later. With
    "mean" and "parent" they become one sample. A detection outranks a limit in all three.
    """
    results = _with_visits(results if rule == "highest" else _beside_their_parents(results))
    shared = results[results.duplicated(_SAME_ANALYTE, keep=False)]
    if rule == "highest" or shared.empty:
        # An organic's limit in pore water is a measurement of its own sediment, which chemistry
        # weighs against the bulk results.
        settled_here = shared["medium"].isin(["sediment", "sem"]) | shared["analyte"].isin(metals)
        outranked = _hides_a_detection(shared) & settled_here
        reasons = pd.Series(OUTRANKED, shared.index[outranked], object)
        return results.drop(index=reasons.index), reasons

    duplicates = results[results["visit"].isin(shared["visit"])]
    duplicates = duplicates[duplicates["sample_id"].isin(shared["sample_id"])]
    parents_first = _parents_first(duplicates)
    shared = shared.assign(
        place=shared["sample_id"].map(parents_first["place"]), informs=_informs(shared)
    )
    outranked = ~shared["informs"] & _by_analyte(shared, shared["informs"], "any")
    left = shared[~outranked].sort_values("place", kind="stable")
    gave_way = left.index[left.duplicated(_SAME_ANALYTE)]
    reasons = pd.concat(
        [
            pd.Series(OUTRANKED, shared.index[outranked], object),
            pd.Series(AVERAGED if rule == "mean" else "the parent sample counts", gave_way, object),
        ]
    )
    if rule == "mean":
        results.loc[left.index, "value"] = _means(left)
        results.loc[left.index, "detected"] = _by_analyte(left, left["detected"], "any")
    results = _as_one_sample(results, parents_first, name_all=rule == "mean")
    return results.drop(index=reasons.index), reasons


def parent_notes(results: pd.DataFrame, rule: str) -> list[Note]:
    """Warn where the parent counts, and nothing but the order of the names says which it is."""
    if rule != "parent":
        return []
    results = _with_visits(_beside_their_parents(results))
    shared = results[results.duplicated(_SAME_ANALYTE, keep=False)]
    guesses = []
    for _, samples in _parents_first(shared).groupby("visit"):
        alike = samples[samples["marks"].isin(samples["marks"].head(1))]
        parent, *others = alike["sample"]
        if not all(name.startswith(parent) for name in others):
            guesses.append(f"{parent} before {listing(others)}")
    text = (
        f"Nothing says which is the parent in {counted(len(guesses), 'set')} of field duplicates,"
        f" so the first by name counts: {listing(guesses, 4)}. Mark the duplicates in a sample_type"
        " or parent_sample column."
    )
    return [Note("parent_guessed", text)] if guesses else []


def _with_visits(results: pd.DataFrame) -> pd.DataFrame:
    return results.assign(visit=results.groupby(VISIT, observed=True, dropna=False).ngroup())


def _by_analyte(shared: pd.DataFrame, values: pd.Series, how: str) -> pd.Series:
    """Summarise each result's values over the duplicates that have its analyte."""
    return values.groupby([shared[key] for key in _SAME_ANALYTE], observed=True).transform(how)


def _informs(shared: pd.DataFrame) -> pd.Series:
    """Mark the detections, and the non-detects that say as much.

    Undetected AVS binds nothing of its own sample's metals. An Aroclor that is undetected beside
    another that was found says how the lab read the pattern, so the two must not be added.
    """
    is_aroclor = each(lambda name: name.startswith(AROCLOR), shared["analyte"].array)
    has_pattern = (shared["detected"] & is_aroclor).groupby(shared["sample_id"]).transform("any")
    return shared["detected"] | (shared["analyte"] == "AVS") | (has_pattern & is_aroclor)


def _hides_a_detection(shared: pd.DataFrame) -> pd.Series:
    """Mark the limits that lie above a duplicate's detection, and undetected TOC beside any."""
    found = _by_analyte(shared, shared["value"].where(shared["detected"]), "min")
    hides = (shared["value"] >= found) | ((shared["analyte"] == "TOC") & found.notna())
    return hides & ~_informs(shared)


def _means(left: pd.DataFrame) -> pd.Series:
    """Average each analyte's duplicates; where none is detected, take the lowest limit."""
    mean = _by_analyte(left, left["value"].where(left["detected"], 0), "mean")
    return mean.where(mean > 0, _by_analyte(left, left["value"], "min"))


def _parents_first(duplicates: pd.DataFrame) -> pd.DataFrame:
    """Give each sample a `place`: by the `marks` of a duplicate that it has, then by its name."""
    samples = duplicates.drop_duplicates("sample_id").set_index("sample_id")
    samples = samples.astype({"sample": str})

    def marks(sample_id: int) -> tuple[bool, bool]:
        name, typed, parent = samples.loc[sample_id, ["sample", "duplicate", "parent_sample"]]
        says_so = typed or parent not in ("", name)
        return bool(says_so), bool(_DUPLICATE_NAME.search(name))

    def order(sample_id: int) -> tuple[tuple[bool, bool], list]:
        return marks(sample_id), natural_key(samples.loc[sample_id, "sample"])

    ordered = samples.loc[sorted(samples.index, key=order), ["visit", "sample"]]
    return ordered.assign(place=range(len(ordered)), marks=list(map(marks, ordered.index)))


def _as_one_sample(results: pd.DataFrame, samples: pd.DataFrame, name_all: bool) -> pd.DataFrame:
    """Put each visit's duplicates under the first of its `samples`."""
    by_visit = samples.assign(parent_id=samples.index).groupby("visit")
    names = by_visit["sample"].transform(" + ".join if name_all else "first")
    parent_ids = by_visit["parent_id"].transform("first")
    sample_id = results["sample_id"]
    return results.assign(
        sample=sample_id.map(names).fillna(results["sample"].astype(object)).astype("category"),
        sample_id=sample_id.map(parent_ids).fillna(sample_id).astype(int),
    )


def _beside_their_parents(results: pd.DataFrame) -> pd.DataFrame:
    """Move to its parent's station a duplicate that was filed under another.

    It names its `parent_sample`, or its station is named as the parent's with DUP or FD after it.
    """
    samples = results.drop_duplicates("sample_id")
    named = samples[samples["sample"] != ""].astype({"sample": str})
    station_of = named.drop_duplicates("sample", keep=False).set_index("sample")["station"]
    stations = results["parent_sample"].astype(object).map(station_of.astype(object))
    names = set(samples["station"])
    stems = {name: _DUPLICATE_STATION.sub("", name) for name in names}
    parents = {name: stem for name, stem in stems.items() if stem != name and stem in names}
    by_name = results["station"].astype(object).map(parents)
    stations = stations.where(stations.notna(), by_name)
    moved = results.assign(duplicate=results["duplicate"] | by_name.notna())
    moved.loc[stations.notna(), "station"] = stations.dropna()
    return moved
