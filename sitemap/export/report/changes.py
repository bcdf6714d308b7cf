"""A comparison in plain words and rounded tables, for its page and for the console."""

import numpy as np
import pandas as pd

from sitemap.analysis import Comparison
from sitemap.export.labels import Row
from sitemap.remedy.changes import ALL_UNITS, COMBINED, SWAC, SWAC_AFTER
from sitemap.text import counted, listing, plain_number, readable, rounded, rounded_range

MOST_SENTENCES = 6
HASH_DIGITS = 12
_BEYOND_RANGES = ("increase", "decrease")
_QUANTITIES = {
    "area_m2": "Footprint",
    "remedy_area_m2": "Remedy area",
    "volume_m3": "Volume to cut",
    "contaminated_volume_m3": "Contaminated volume",
    "swac": "SWAC",
    "swac_after": "SWAC after the remedy",
}


def _in_site_units(comparison: Comparison, row: Row) -> tuple[float, str, float]:
    """The size of a row's unit as people see it, its symbol, and the least amount that is shown."""
    unit = {"m2": comparison.measures.area, "m3": comparison.measures.volume}.get(row["unit"])
    return (unit.size, unit.symbol, unit.least) if unit else (1, row["unit"], 0)


def _figure(comparison: Comparison, row: Row, side: str) -> str:
    size, _, least = _in_site_units(comparison, row)
    value, low, high = (row[side + end] / size for end in ("", "_p05", "_p95"))
    return rounded(value, low, high, row[f"{side}_lower_bound"], least)


def _range(comparison: Comparison, row: Row, side: str) -> str:
    size, _, least = _in_site_units(comparison, row)
    return rounded_range(row[f"{side}_p05"] / size, row[f"{side}_p95"] / size, least=least)


def _signed(value: float, least: float) -> str:
    """A change with its sign.

    >>> _signed(12.34, 0.01), _signed(-0.5, 0.01), _signed(0.001, 0.01), _signed(np.nan, 1)
    ('+12', '−0.50', '0', '')
    """
    if np.isnan(value):
        return ""
    if abs(value) < least or value == 0:
        return "0"
    return ("+" if value > 0 else "−") + rounded(abs(value))


def _change_range(comparison: Comparison, row: Row) -> str:
    size, _, least = _in_site_units(comparison, row)
    ends = (_signed(row[end] / size, least) for end in ("change_p05", "change_p95"))
    return " to ".join(dict.fromkeys(ends))


def _title(comparison: Comparison, contaminant: str) -> str:
    return comparison.titles.get(contaminant, "Combined")


def _telling_rows(comparison: Comparison) -> list[Row]:
    """The figures that both runs have, less zeros and totals that repeat their only part."""
    table = comparison.changes.dropna(subset=["old", "new"])
    moved = table["judgement"].isin(_BEYOND_RANGES)
    table = table[table["old"].ne(0) | table["new"].ne(0) | moved]
    repeated = table.round(0).duplicated(["operable_unit", "quantity", "old", "new"], keep=False)
    table = table[~(repeated & (table["contaminant"] == COMBINED))]
    if comparison.changes["operable_unit"].nunique() == 2:
        table = table[table["operable_unit"] != ALL_UNITS]
    order = {unit: place for place, unit in enumerate(table["operable_unit"].unique())}
    table = table.sort_values("operable_unit", key=lambda units: units.map(order), kind="stable")
    return list(table.to_dict("records"))


def figures_table(comparison: Comparison) -> pd.DataFrame:
    """Each figure before and after, with its ranges and the judgement, as text."""
    lines = []
    for row in _telling_rows(comparison):
        size, symbol, least = _in_site_units(comparison, row)
        lines.append(
            {
                "Operable unit": row["operable_unit"],
                "Contaminant": _title(comparison, row["contaminant"]),
                "Figure": f"{_QUANTITIES[row['quantity']]} ({symbol})",
                "Old": _figure(comparison, row, "old"),
                "Old range": _range(comparison, row, "old"),
                "New": _figure(comparison, row, "new"),
                "New range": _range(comparison, row, "new"),
                "Change": _signed(row["change"] / size, least),
                "Range of the true change": _change_range(comparison, row),
                "Judgement": row["judgement"],
            }
        )
    return pd.DataFrame(lines)


def stations_table(comparison: Comparison, pairs: pd.DataFrame) -> pd.DataFrame:
    """Pairs of results at one place, as text."""
    renamed = pairs["old_station"] + " → " + pairs["new_station"]
    table = pd.DataFrame(
        {
            "Station": renamed.where(
                pairs["old_station"] != pairs["new_station"], pairs["new_station"]
            ),
            "Contaminant": pairs["contaminant"].map(comparison.titles) + " (" + pairs["unit"] + ")",
            "Old date": pairs["old_date"].fillna(""),
            "Old": _results(pairs, "old"),
            "Old verdict": pairs["old_verdict"],
            "New date": pairs["new_date"].fillna(""),
            "New": _results(pairs, "new"),
            "New verdict": pairs["new_verdict"],
        }
    )
    return table.loc[:, (table != "").any()]


def _results(pairs: pd.DataFrame, side: str) -> pd.Series:
    return pairs[side].map(readable).astype(object).where(pairs[f"{side}_detected"], "not detected")


def differences_table(comparison: Comparison) -> pd.DataFrame:
    """The inputs and settings that differ, with each file's SHA-256 cut short."""
    if "differences" not in comparison.tables:
        return pd.DataFrame()
    table = comparison.tables["differences"].copy()
    for side in ("old", "new"):
        shown = table[side].mask(table["kind"] == "input", table[side].str[:HASH_DIGITS])
        table[side] = shown.replace("", "none")
    return table.rename(columns=str.capitalize)


def resampled(comparison: Comparison) -> pd.DataFrame:
    """The pairs that are two samples, and not one sample in both runs."""
    pairs = comparison.tables["paired_results"]
    old_date, new_date = pairs["old_date"].fillna(""), pairs["new_date"].fillna("")
    dated = (old_date != "") & (new_date != "")
    differing = ~np.isclose(pairs["old"].astype(float), pairs["new"].astype(float), rtol=1e-6)
    return pairs[np.where(dated, old_date != new_date, differing & pairs["old"].notna())]


def named(comparison: Comparison, side: str) -> str:
    """One side of a comparison, with the dates of its samples."""
    run = comparison.summary[side]
    sampled = f", sampled {run['sampled']}" if run["sampled"] else ""
    folder = f"{run['folder']}: " if run["folder"] else ""
    return f"{run['label']} ({folder}{counted(run['stations'], 'station')}{sampled})"


def headline(comparison: Comparison) -> str:
    """What became of the remedy."""
    area = comparison.measures.area
    added, removed, kept = (
        comparison.layers[f"remedy_{part}"]["area_m2"].sum()
        for part in ("added", "removed", "kept")
    )
    if not added + removed + kept:
        return "Neither has a remedy."
    if (added + removed) / area.size < area.least:
        return f"The remedy is the same, at {area.text(kept)}."
    # A third digit lets the totals show the change between them.
    old, new = (plain_number((kept + part) / area.size, 3) for part in (removed, added))
    return (
        f"The remedy goes from {old} to {new} {area.symbol}:"
        f" {area.text(added)} added, and {area.text(removed)} removed."
    )


def findings(comparison: Comparison) -> list[str]:
    """The sentences under the headline."""
    return [
        *_uncharacterised(comparison),
        *_figure_findings(comparison),
        *_station_findings(comparison),
        *_difference_findings(comparison),
    ]


def _uncharacterised(comparison: Comparison) -> list[str]:
    area, sentences = comparison.measures.area, []
    for part in ("added", "removed"):
        pieces = comparison.layers[f"remedy_{part}"]
        unknown = pieces.loc[~pieces["characterised_in_both"], "area_m2"].sum()
        if unknown / area.size >= area.least:
            sentences.append(
                f"Of what is {part}, {area.text(unknown)} lie in water that is unsampled or"
                " undetermined in one of the two, so they show no change in the sediment."
            )
    return sentences


def _figure_findings(comparison: Comparison) -> list[str]:
    rows = _telling_rows(comparison)
    rows = [row for row in rows if row["quantity"] != SWAC_AFTER.name]
    clear = [row for row in rows if row["judgement"] in _BEYOND_RANGES]
    if not clear and any(row["judgement"] == "within the ranges" for row in rows):
        return ["No figure that can be judged has changed by more than its ranges allow for."]
    clear.sort(key=lambda row: (row["quantity"] != SWAC.name, row["operable_unit"] != ALL_UNITS))
    sentences = [
        f"{row['operable_unit']}, {_title(comparison, row['contaminant'])}:"
        f" {_QUANTITIES[row['quantity']]} from {_figure(comparison, row, 'old')} to"
        f" {_figure(comparison, row, 'new')} {_in_site_units(comparison, row)[1]}. The"
        f" {row['judgement']} is larger than the ranges allow for (true change"
        f" {_change_range(comparison, row)})."
        for row in clear[:MOST_SENTENCES]
    ]
    if (more := len(clear) - MOST_SENTENCES) > 0:
        sentences.append(f"The table has {more} more that are larger than their ranges allow for.")
    return sentences


def _station_findings(comparison: Comparison) -> list[str]:
    pairs, changed = comparison.tables["paired_results"], comparison.tables["verdict_changes"]
    if pairs.empty:
        return [
            "No place was sampled in both. [chemistry] reoccupied_m sets how near is one place."
        ]
    places = counted(pairs[["old_station", "new_station"]].nunique().min(), "place")
    now = [
        f"{count:,} to {verdict}"
        for verdict, count in changed["new_verdict"].value_counts().items()
    ]
    verdicts = f"{counted(len(changed), 'verdict')} changed: {', '.join(now)}"
    sentences = [f"At the {places} in both, {verdicts if now else 'no verdict changed'}."]
    ratios = (
        resampled(comparison).dropna(subset="ratio").groupby("contaminant", sort=False)["ratio"]
    )
    sentences += [
        f"{_title(comparison, str(name))}: at {counted(len(ratio), 'place')} measured twice, the"
        f" new result is typically {rounded(ratio.median())} times the old, and is lower at"
        f" {(ratio < 1).sum():,}."
        for name, ratio in ratios
    ][:MOST_SENTENCES]
    return sentences


def _difference_findings(comparison: Comparison) -> list[str]:
    if "differences" not in comparison.tables:
        return []
    table, sentences = comparison.tables["differences"], []
    for kind, words in (("input", "Files"), ("setting", "Settings")):
        names = table.loc[table["kind"] == kind, "name"]
        sentences.append(f"{words} that differ: {listing(names) or 'none'}.")
    return sentences
