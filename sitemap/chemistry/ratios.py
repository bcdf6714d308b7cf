"""A bulk concentration over its level, as a group: for cleanup levels and screening maps alike."""

from dataclasses import dataclass

import numpy as np

from sitemap.analytes.units import level_unit
from sitemap.chemistry.assessment import Scored
from sitemap.chemistry.groups import CLEANUP_LEVEL, SWAC_GOAL, Group
from sitemap.chemistry.settings import CleanupLevel
from sitemap.chemistry.verdicts import nondetect_columns, nondetect_flags
from sitemap.common import significant
from sitemap.samples.matrix import LOW_FOC, Measured, Samples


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


def cleanup_level(entry: CleanupLevel, analyte: str, title: str) -> Level:
    group = Group(
        entry.group_name,
        title,
        SWAC_GOAL if entry.swac else CLEANUP_LEVEL,
        unit=entry.unit.strip(),
        level=entry.level,
        level_by_unit=tuple(entry.by_unit.items()),
        swac=entry.swac,
    )
    return Level(group, analyte, "bulk", entry.nondetect_factor)


def score_level(samples: Samples, level: Level, amount: Measured, factor: float) -> Scored:
    """`amount` is in mg/kg dry weight, and its non-detects count at `factor` times their limit."""
    group, foc = level.group, samples.foc
    mg_kg, per_carbon = level_unit(group.unit)
    divisor = mg_kg * (np.where(foc >= level.least_foc, foc, np.nan) if per_carbon else 1.0)
    # Twelve digits, so that a change of unit cannot tip a result that equals its level.
    value, detected, at_limits = (significant(amount.at(f) / divisor) for f in (factor, 0, 1))
    limit = group.levels(samples.units)
    tu, scored = value / limit, ~np.isnan(value)
    incomplete = scored & ~amount.whole
    columns = {
        group.columns.tu: tu,
        group.value_column: value,
        group.columns.route: np.where(scored, level.route, "").astype(object),
        group.columns.lower_bound: incomplete,
        group.columns.total_mg_kg: amount.at(factor),
        **nondetect_columns(group, detected / limit, at_limits / limit),
    }
    flags = {
        "G_incomplete": incomplete,
        "G_not_scored": amount.present & ~scored,
        **nondetect_flags(tu, detected / limit, at_limits / limit),
    }
    if per_carbon:
        flags["G_rests_on_low_toc"] = (tu > 1) & (tu * foc / LOW_FOC <= 1)
        flags |= {
            flag: samples.carbon_flags[flag] & scored for flag in ("toc_nondetect", "toc_borrowed")
        }
    return Scored(group, columns, flags)
