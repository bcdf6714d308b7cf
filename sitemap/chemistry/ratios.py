"""A bulk concentration over its level, as a group: for cleanup levels and screening maps alike."""

from dataclasses import dataclass

import numpy as np

from sitemap.analytes.units import level_unit
from sitemap.chemistry.assessment import Scored
from sitemap.chemistry.groups import CLEANUP_LEVEL, SWAC_GOAL, Group
from sitemap.chemistry.settings import CleanupLevel
from sitemap.chemistry.sums import Amount
from sitemap.chemistry.verdicts import judged
from sitemap.common import Bools, significant
from sitemap.samples.matrix import LOW_FOC, Samples

# In percent: the range within which the Lower Duwamish feasibility study divides by carbon.
USUAL_TOC_RANGE = (0.5, 4)


@dataclass(frozen=True)
class DryRule:
    """The level in mg/kg dry weight that applies outside a range of TOC, in percent."""

    level_mg_kg: float
    least_toc: float
    most_toc: float


@dataclass(frozen=True)
class Level:
    """A group's level applied to an analyte or sum.

    On an organic-carbon basis, a sample with less than `least_foc` gets no score.
    """

    group: Group
    analyte: str
    route: str
    nondetect_factor: float | None = None
    least_foc: float = 0
    dry_rule: DryRule | None = None


def cleanup_level(entry: CleanupLevel, analyte: str, title: str) -> Level:
    group = Group(
        entry.group_name,
        title,
        SWAC_GOAL if entry.swac else CLEANUP_LEVEL,
        unit=entry.unit.strip(),
        level=entry.level,
        level_by_unit=tuple(entry.by_unit.items()),
        swac=entry.swac,
        confidence=entry.confidence,
    )
    dry_rule = None
    if entry.toc_range and entry.dry_level and entry.dry_unit:
        dry_rule = DryRule(entry.dry_level * level_unit(entry.dry_unit)[0], *entry.toc_range)
    return Level(group, analyte, "bulk", entry.nondetect_factor, dry_rule=dry_rule)


def score_level(samples: Samples, level: Level, amount: Amount) -> Scored:
    """Divide an amount by its level.

    Where the dry-weight level applies, the value is that which has the same ratio to the level.
    """
    group, foc, bulk, factor = level.group, samples.foc, amount.value, amount.nondetect_factor
    limit = group.levels(samples.units)
    mg_kg, per_carbon = level_unit(group.unit)
    divisor = np.full(len(samples), mg_kg)
    by_carbon = np.full(len(samples), per_carbon)
    if per_carbon:
        divisor *= np.where(foc >= level.least_foc, foc, np.nan)
    if rule := level.dry_rule:
        by_carbon = _within(samples, rule.least_toc, rule.most_toc)
        by_carbon &= ~samples.carbon_flags["toc_nondetect"]
        divisor = np.where(by_carbon, divisor, rule.level_mg_kg / limit)

    # Twelve digits, so that a change of unit cannot tip a result that equals its level.
    value = significant(bulk.at(factor) / divisor)
    tu = value / limit
    detected = significant(bulk.reported / divisor) / limit
    at_limits = significant(bulk.at(1) / divisor) / limit
    # A site's own range of TOC takes the place of the general floor.
    is_floored = by_carbon & (rule is None)
    at_least_foc = np.where(is_floored, tu * np.minimum(foc / LOW_FOC, 1), tu)
    verdict, doubts = judged(group, tu, detected, at_limits, at_least_foc)
    doubts["G_limits_too_high"] |= (tu <= 1) & (significant(amount.highest_limit / divisor) > limit)

    scored = ~np.isnan(value)
    incomplete = scored & ~bulk.whole
    columns = {
        group.columns.tu: tu,
        group.value_column: value,
        group.columns.route: np.where(scored, level.route, "").astype(object),
        group.columns.lower_bound: incomplete,
        group.columns.total_mg_kg: bulk.at(factor),
        **verdict,
    }
    if incomplete.any():
        columns[group.column("share_known")] = np.where(incomplete, amount.share_known, np.nan)
    if rule:
        columns[group.column("by_dry_level")] = scored & ~by_carbon
    flags = {"G_incomplete": incomplete, "G_not_scored": bulk.present & ~scored, **doubts}
    for flag in ("toc_nondetect", "toc_borrowed"):
        flags[flag] = samples.carbon_flags[flag] & scored & by_carbon
    if not group.screening:
        flags["G_unusual_toc"] = scored & is_floored & ~_within(samples, *USUAL_TOC_RANGE)
    return Scored(group, columns, flags)


def _within(samples: Samples, least_toc: float, most_toc: float) -> Bools:
    toc = significant(samples.foc * 100)
    return (least_toc <= toc) & (toc <= most_toc)
