"""What only the PAHs have: a factor from the parents to all 34, and toxic units for Hyalella."""

from dataclasses import replace

import numpy as np

from sitemap.chemistry.assessment import Scored
from sitemap.chemistry.benchmarks import is_parent, pah_table
from sitemap.chemistry.groups import PAH
from sitemap.chemistry.organics import Working
from sitemap.chemistry.routes import best_route
from sitemap.common import Bools, Floats
from sitemap.errors import InputError
from sitemap.notes import Note
from sitemap.samples.matrix import ratio, total

LEAST_FULL_SUITES = 3
LEAST_PARENTS = 13  # EPA 2017 §4.3.2.2: the factors are for 13 to 16 parents


def parent_factors(
    working: Working, reported: Bools, setting: str | float | None
) -> tuple[Floats | None, list[Note]]:
    """The factor for each sample that has only parent PAHs, if the setting asks for one."""
    parent = is_parent(working.chemicals.index)
    has = ~np.isnan(working.tu) & reported[:, None]
    alkyl = ~parent & (working.chemicals.index != "C1-Naphthalenes")
    short = np.asarray(has[:, parent].any(axis=1) & ~has[:, alkyl].any(axis=1))
    full = working.marks["whole"].all(axis=1) & ~working.marked("lower_bound") & reported
    site_factor, ratios = _site_factors(working, has & parent, short, full)
    notes = []
    if ratios:
        low, middle, high = np.nanpercentile(np.concatenate(ratios), [5, 50, 95])
        used = (
            "It was applied." if setting == "site" else 'To apply it, set parent_factor = "site".'
        )
        text = (
            f"Full PAH suites at this site give {middle:.2f} times the toxic units of their "
            f"parents (5th to 95th percentile: {low:.2f} to {high:.2f}). {used}"
        )
        notes.append(Note("parent_factor", text, "info"))
    elif setting == "site" and short.any():
        raise InputError(
            f'parent_factor = "site" needs {LEAST_FULL_SUITES} samples with all 34 PAH groups on '
            "the same route as those without. Give a number instead, or remove it."
        )
    if setting is None:
        return None, notes
    return site_factor if setting == "site" else np.where(short, float(setting), np.nan), notes


def _site_factors(
    working: Working, parents: Bools, short: Bools, full: Bools
) -> tuple[Floats, list[Floats]]:
    """Give each short sample its factor, and list the ratios that the factors are medians of.

    A ratio is that of all 34 groups to the sample's parents, in a full suite on the same route.
    """
    route, tu = best_route(working.route), total(working.tu)
    factor, all_ratios = np.full(len(short), np.nan), []
    for name in np.unique(route[short]):
        on_route = route == name
        donors = full & on_route & (tu > 0)
        for listed in np.unique(parents[short & on_route], axis=0):
            ratios = ratio(tu[donors], total(working.tu[donors][:, listed]))
            if (~np.isnan(ratios)).sum() >= LEAST_FULL_SUITES:
                all_ratios.append(ratios)
                factor[short & on_route & (parents == listed).all(axis=1)] = np.nanmedian(ratios)
    return factor, all_ratios


def with_factor(working: Working, factor: Floats) -> Working:
    """Weight the parents so that they stand for all 34, unless that lowers what was measured."""
    parent = is_parent(working.chemicals.index)
    raises = factor * total(working.tu[:, parent]) >= total(working.tu)
    applied = np.broadcast_to(~np.isnan(factor)[:, None], working.tu.shape)
    enough = (~np.isnan(working.tu[:, parent])).sum(axis=1, keepdims=True) >= LEAST_PARENTS
    marks = working.marks | {"factor_applied": applied, "factor_covers": applied & enough}
    weight = np.where(raises[:, None], np.where(parent, factor[:, None], 0), working.weight)
    return replace(working, weight=weight, marks=marks)


def with_pah_columns(scored: Scored, working: Working, factor: Floats | None) -> Scored:
    """Add the factor, and the toxic units against Hyalella's EC50s (EPA 2017 Appendix A)."""
    columns = dict(scored.columns)
    if factor is not None:
        columns[PAH.column("factor")] = factor
    cfree = working.tu * working.chemicals["chronic_ug_l"].to_numpy()
    scaled_by = ratio(scored.tu, total(working.tu))
    for days in ("10d", "28d"):
        ec50 = pah_table()[f"hyalella_{days}_ec50_ug_l"].to_numpy()
        columns[PAH.column(f"hyalella_{days}_tu")] = total(cfree / ec50) * scaled_by
    return replace(scored, columns=columns)
