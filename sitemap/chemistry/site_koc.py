"""Site-specific Koc from stations that have both bulk sediment and pore water."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sitemap.chemistry import pore_water
from sitemap.chemistry.benchmarks import d7363_list
from sitemap.chemistry.pore_water import Choice, PoreWater, Route
from sitemap.common import Bools, Floats
from sitemap.samples.matrix import Samples, ratio, total

LEAST_PAIRS_PER_COMPOUND = 3
# How far a sample may lie from the pairs, per organic carbon: as factors.
TOTAL_ABOVE, COMPOUND_ABOVE, TOTAL_BELOW = 3, 10, 10
SITE_WIDE = "whole site"


@dataclass(frozen=True)
class SiteKoc:
    """As samples by chemicals: `log_koc`, its `highest` pair in µg/gOC, and whether the sample is
    far `above` or `below` the pairs. `pairs` has a row per station and compound, each predicted
    from the others.
    """

    log_koc: Floats
    highest: Floats
    above: Bools
    below: Bools
    table: pd.DataFrame
    pairs: pd.DataFrame


def sound_cfree(water: PoreWater, chemicals: pd.DataFrame) -> Floats:
    """Cfree fit to give a Koc: detected, near equilibrium, DOC allowed for, below solubility."""
    unsound = {Route.SAMPLER: water.sampler_not_equilibrated, Route.POREWATER: water.doc_missing}
    cfree = np.full(water.doc_missing.shape, np.nan)
    for route, measured in reversed(water.cfree.items()):
        cfree = np.where(
            measured.detected & ~unsound.get(route, np.False_), measured.reported, cfree
        )
    return np.where(cfree > chemicals["solubility_ug_l"].to_numpy(), np.nan, cfree)


def derive(
    samples: Samples, chemicals: pd.DataFrame, per_carbon: Floats, cfree: Floats, least: int
) -> SiteKoc:
    """Give each compound with three pairs their geometric mean Koc, if `least` stations have any.

    `per_carbon` is the detected bulk in µg/gOC. A unit with that many pairs has its own Koc.
    """
    koc = ratio(per_carbon * 1000, cfree)
    paired = (koc > 0).any(axis=1)
    log_koc, lowest, highest = np.full((3, *koc.shape), np.nan)
    if not paired.any():
        nowhere = np.zeros(koc.shape, dtype=bool)
        return SiteKoc(log_koc, highest, nowhere, nowhere, pd.DataFrame(), pd.DataFrame())
    station = samples.table["station"].to_numpy()[paired]

    def mean_log_by_station(values: Floats) -> pd.DataFrame:
        return (
            pd.DataFrame(np.log10(np.where(koc > 0, values, np.nan))[paired])
            .groupby(station)
            .mean()
        )

    logs = mean_log_by_station(koc)
    bulk = 10 ** mean_log_by_station(per_carbon)
    units = pd.Series(samples.units[paired]).groupby(station).first().to_numpy()
    left_out, tables = np.full(logs.shape, np.nan), []
    for scope, members in _scopes(units, least).items():
        in_scope = logs[members]
        count = in_scope.count().to_numpy()
        enough = count >= LEAST_PAIRS_PER_COMPOUND
        served = np.ix_((samples.units == scope) | (scope == SITE_WIDE), enough)
        log_koc[served] = in_scope.mean().to_numpy()[enough]
        lowest[served] = bulk[members].min().to_numpy()[enough]
        highest[served] = bulk[members].max().to_numpy()[enough]
        mean_of_others = (in_scope.sum() - in_scope) / (count - 1)
        left_out[np.ix_(members, enough)] = mean_of_others.to_numpy()[:, enough]
        tables.append(_summary(scope, chemicals, in_scope, bulk[members])[enough])
    above = far_above(per_carbon, highest, chemicals)
    below = _far_below(per_carbon, lowest, chemicals)
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    pairs = _pairs(chemicals, units, logs, bulk.to_numpy(), left_out)
    return SiteKoc(log_koc, highest, above, below, table, pairs)


def with_heavy_groups(koc: SiteKoc, chemicals: pd.DataFrame, in_water: Bools) -> SiteKoc:
    """Give a Koc to the PAHs that the site lacks because its pore water is by ASTM D7363.

    Each lies as far from its generic Koc as the listed groups do on average, and is refused where
    any of those is. `in_water` marks the chemicals that have any pore-water result.
    """
    listed = chemicals.index.isin(d7363_list())
    if (listed & in_water).sum() < len(d7363_list()):
        return koc
    generic = chemicals["log_koc"].to_numpy()
    offsets = pd.DataFrame((koc.log_koc - generic)[:, listed])
    offset = offsets.mean(axis=1).where(offsets.count(axis=1) >= listed.sum() / 2)
    heavy = ~in_water
    return replace(
        koc,
        log_koc=np.where(heavy, generic + offset.to_numpy()[:, None], koc.log_koc),
        above=np.where(heavy, koc.above.any(axis=1, keepdims=True), koc.above),
        below=np.where(heavy, koc.below.any(axis=1, keepdims=True), koc.below),
    )


def refused(choice: Choice, generic: Floats, koc: SiteKoc, napl: Bools) -> Bools:
    """Find the results that generic partitioning must score, though the site has a Koc for them.

    The site's Koc may not lower a result far above its pairs. Nor may it clear a sample far below
    them, or one with signs of `napl`.
    """
    lowered = (choice.route == Route.SITE_KOC) & (choice.tu.counted < generic)
    far_above = lowered & koc.above
    tu = np.where(far_above, generic, choice.tu.counted)
    clears = (total(tu) <= 1) & (total(np.where(lowered, generic, tu)) > 1)
    doubtful = napl[:, None] | koc.below
    return np.asarray(far_above | (lowered & clears[:, None] & doubtful))


def _scopes(units: np.ndarray, least: int) -> dict[str, Bools]:
    """The pairs of the whole site, and then of each unit that has enough of its own."""
    if len(units) < least:
        return {}
    by_unit = {unit: units == unit for unit in sorted(set(units) - {"", SITE_WIDE})}
    enough = {
        unit: members for unit, members in by_unit.items() if least <= members.sum() < len(units)
    }
    return {SITE_WIDE: np.ones(len(units), dtype=bool)} | enough


def far_above(per_carbon: Floats, highest: Floats, chemicals: pd.DataFrame) -> Bools:
    """Find the results that lie far above the `highest` pair, alone or with the rest."""
    in_total = _esbtu_ratio(per_carbon, highest, chemicals) > TOTAL_ABOVE
    return in_total | (per_carbon > COMPOUND_ABOVE * highest)


def _far_below(per_carbon: Floats, lowest: Floats, chemicals: pd.DataFrame) -> Bools:
    return _esbtu_ratio(per_carbon, lowest, chemicals) * TOTAL_BELOW < 1


def _esbtu_ratio(per_carbon: Floats, of_pairs: Floats, chemicals: pd.DataFrame) -> Floats:
    """A sample's ΣESBTU over that of the pairs, for each compound that both have."""
    compared, esb = ~np.isnan(per_carbon + of_pairs), chemicals["esb_ug_goc"].to_numpy()
    sample_tu = total(np.where(compared, per_carbon / esb, np.nan))
    pairs_tu = total(np.where(compared, of_pairs / esb, np.nan))
    return np.where(compared, ratio(sample_tu, pairs_tu)[:, None], np.nan)


def _summary(
    scope: str, chemicals: pd.DataFrame, logs: pd.DataFrame, per_carbon: pd.DataFrame
) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "operable_unit": scope,
            "compound": chemicals.index,
            "pairs": logs.count(),
            "log_koc": logs.mean(),
            "log_koc_sd": logs.std(),
            "log_koc_min": logs.min(),
            "log_koc_max": logs.max(),
            "generic_log_koc": chemicals["log_koc"].to_numpy(),
            "lowest_pair_ug_goc": per_carbon.min(),
            "highest_pair_ug_goc": per_carbon.max(),
        }
    )


def _pairs(
    chemicals: pd.DataFrame,
    units: np.ndarray,
    logs: pd.DataFrame,
    per_carbon: Floats,
    left_out: Floats,
) -> pd.DataFrame:
    row, column = np.nonzero(logs.notna().to_numpy())
    coefficients = {
        "measured_tu": logs.to_numpy(),
        "site_koc_tu": left_out,
        "generic_tu": chemicals["log_koc"].to_numpy(),
    }
    predicted = {
        name: pore_water.toxic_units(per_carbon * 1000 / 10**log_koc, chemicals, Route.CFREE)[
            row, column
        ]
        for name, log_koc in coefficients.items()
    }
    return pd.DataFrame(
        {
            "station": logs.index[row],
            "operable_unit": units[row],
            "compound": chemicals.index[column],
            "bulk_ug_goc": per_carbon[row, column],
            "log_koc": logs.to_numpy()[row, column],
            **predicted,
        }
    )


def validation(pairs: pd.DataFrame) -> pd.DataFrame:
    """Each paired station's toxic units over the compounds that have a site Koc."""
    predicted = pairs.dropna(subset="site_koc_tu")
    return predicted.groupby(["station", "operable_unit"], as_index=False)[
        ["measured_tu", "site_koc_tu", "generic_tu"]
    ].sum()


def log10_error(validated: pd.DataFrame, name: str) -> float:
    """The root-mean-square error on left-out pairs, of "site_koc" or of "generic"."""
    errors = np.log10(validated[f"{name}_tu"] / validated["measured_tu"])
    return float(np.sqrt((errors**2).mean()))


def accuracy_text(validated: pd.DataFrame) -> str:
    """Say how well the site's Koc and the generic one predict the pairs that were left out."""
    exceeding = validated["measured_tu"] > 1
    site, generic = (10 ** log10_error(validated, name) for name in ("site_koc", "generic"))
    missed = (exceeding & (validated["site_koc_tu"] <= 1)).sum()
    calls = f", calling {missed} of the {exceeding.sum()} exceeding pairs clean"
    return (
        f"Within the range of its {len(validated)} paired stations it predicts a left-out pair"
        f" within a factor of {site:.1f} (root mean square; generic Koc: {generic:.1f})"
        f"{calls if exceeding.any() else '; no pair exceeds 1.0'}."
    )
