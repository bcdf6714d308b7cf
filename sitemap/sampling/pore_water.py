"""Where to measure pore water next, and how many samples a site's own Koc needs."""

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import special

from sitemap.chemistry.groups import Group
from sitemap.chemistry.pore_water import MEASURED
from sitemap.chemistry.scores import Scores
from sitemap.chemistry.settings import Chemistry
from sitemap.chemistry.site_koc import log10_error
from sitemap.common import Floats
from sitemap.geometry.layout import Layout
from sitemap.geometry.thiessen import thiessen_areas

GENERIC_OVERSTATEMENT_DECADES = 2
LEAST_PAIRS = 3
MOST_SAMPLES = 10_000
OTHER_SITES_SD = 0.30  # of log Koc: the largest in EPA 2017 Table 4-2


def chance_of_change(tu: Floats, log10_error: Floats) -> Floats:
    """Find the chance that measured pore water would move a modelled station across 1.0.

    `log10_error` is that of the site's Koc. Where it is NaN the model is generic, and is taken to
    overstate by anything from nothing to a hundredfold, evenly in logs.
    """
    level = np.log10(np.maximum(tu, 1e-12))
    generic = np.where(level > 0, np.clip(1 - level / GENERIC_OVERSTATEMENT_DECADES, 0, 1), 0)
    return np.where(
        np.isnan(log10_error), generic, special.ndtr(-np.abs(level) / np.maximum(log10_error, 1e-6))
    )


def passive_sampling(layout: Layout, scores: Scores) -> gpd.GeoDataFrame:
    """Rank modelled stations by the area whose verdict pore water is expected to change."""
    stations, pairs = scores.stations, scores.tables.get("site_koc_validation")
    parts = []
    for group in (group for group in scores.groups if group.columns.esbtu in stations):
        name, columns = group.name, group.columns
        scored = stations[(layout.zone >= 0) & stations[columns.tu].notna()]
        if scored.empty:
            continue
        distinct, which = np.unique(layout.anchors[scored.index], axis=0, return_inverse=True)
        area = thiessen_areas(distinct, layout.water)[which]
        error = np.nan
        if pairs is not None:
            error = log10_error(pairs[pairs["contaminant"] == name], "site_koc")
        route, tu = scored[columns.route], scored[columns.tu]
        chance = chance_of_change(tu.to_numpy(), np.where(route == "site-koc", error, np.nan))
        table = scored[["station", "operable_unit"]].assign(
            contaminant=name,
            tu=tu,
            route=route,
            tier=scored[columns.tier],
            chance_of_change=chance,
            area_at_stake_m2=chance * area * layout.metres_per_unit**2,
        )
        unsettled = route.isin(MEASURED) & (scored[columns.tier] == "needs passive sampling")
        parts.append(table[unsettled | (~route.isin(MEASURED) & (chance > 0.001))])
    table = pd.concat(parts) if parts else pd.DataFrame({"station": [], "area_at_stake_m2": []})
    table = table.sort_values("area_at_stake_m2", ascending=False, kind="stable").drop_duplicates(
        "station"
    )
    table.insert(1, "rank", np.arange(1, len(table) + 1))
    return layout.points(table, stations)


def samples_needed(sd: float, factor: float, confidence: float) -> int:
    """The fewest samples whose mean log Koc has a Student's t interval within log10(factor).

    >>> samples_needed(0.30, factor=2, confidence=0.95)
    7
    """
    counts = np.arange(LEAST_PAIRS, MOST_SAMPLES + 1)
    margin = special.stdtrit(counts - 1, (1 + confidence) / 2) * sd / np.sqrt(counts)
    return int(counts[margin <= np.log10(factor)].min(initial=MOST_SAMPLES))


def pore_water_samples(scores: Scores, settings: Chemistry) -> pd.DataFrame:
    """A row per group of organics and operable unit.

    A unit needs no samples if none of its stations exceeds by generic partitioning (§4.4.1 step 4).
    """
    none = pd.DataFrame(columns=["contaminant", "operable_unit", "station", "compound", "log_koc"])
    pairs = scores.tables.get("koc_pairs", none)
    rows = [
        _of_unit(group, str(unit), stations, pairs[pairs["contaminant"] == group.name], settings)
        for group in scores.groups
        if group.columns.esbtu in scores.stations
        for unit, stations in scores.stations.groupby("operable_unit", sort=False)
        if unit
    ]
    return pd.DataFrame(rows)


def _of_unit(
    group: Group, unit: str, stations: pd.DataFrame, pairs: pd.DataFrame, settings: Chemistry
) -> dict[str, object]:
    of_unit = pairs[pairs["operable_unit"] == unit]
    spreads = {"this unit": _pooled_sd(of_unit), "whole site": _pooled_sd(pairs)}
    source = next((name for name, sd in spreads.items() if not np.isnan(sd)), "EPA 2017 Table 4-2")
    sd = spreads.get(source, OTHER_SITES_SD)
    above = int((stations[[group.columns.esbtu, group.columns.tu]].max(axis=1) > 1).sum())
    needed = samples_needed(sd, settings.koc_within_factor, settings.koc_confidence) if above else 0
    paired = of_unit["station"].nunique()
    return {
        "operable_unit": unit,
        "contaminant": group.name,
        "stations_above_benchmark": above,
        "pairs": paired,
        "log_koc_sd": sd,
        "sd_source": source,
        "koc_within_factor": settings.koc_within_factor,
        "koc_confidence": settings.koc_confidence,
        "samples_needed": needed,
        "more_samples": max(needed - paired, 0),
    }


def _pooled_sd(pairs: pd.DataFrame) -> float:
    """The standard deviation of log Koc within a compound, pooled over those with enough pairs."""
    spread = pairs.astype({"log_koc": float}).groupby("compound")["log_koc"].agg(["var", "count"])
    spread = spread[spread["count"] >= LEAST_PAIRS]
    if spread.empty:
        return np.nan
    return float(np.sqrt(np.average(spread["var"], weights=spread["count"] - 1)))
