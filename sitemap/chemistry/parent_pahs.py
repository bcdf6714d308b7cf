"""What only the PAHs have: a factor from the parents to all 34, and toxic units for Hyalella."""

from dataclasses import replace

import numpy as np

from sitemap.chemistry.benchmarks import is_parent, pah_table
from sitemap.chemistry.groups import PAH
from sitemap.chemistry.organics import Working
from sitemap.chemistry.samples import Scored, ratio, total
from sitemap.common import Bools, Floats
from sitemap.errors import InputError
from sitemap.notes import Note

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
    """The median, over full suites on a sample's route, of all 34 to the parents that it has."""
    route, tu = working.route.min(axis=1), total(working.tu)
    full = full & (tu > 0)
    factor, ratios = np.full(len(short), np.nan), []
    cases = np.column_stack([route, parents])
    for case in np.unique(cases[short], axis=0):
        donors = full & (route == case[0])
        own = ratio(tu[donors], total(working.tu[donors][:, case[1:] == 1]))
        if (~np.isnan(own)).sum() >= LEAST_FULL_SUITES:
            ratios.append(own)
            factor[short & (cases == case).all(axis=1)] = np.nanmedian(own)
    return factor, ratios


def with_factor(working: Working, factor: Floats) -> Working:
    """The parents, scaled, stand for all 34; a factor never lowers what was measured."""
    parent = is_parent(working.chemicals.index)
    raises = factor * total(working.tu[:, parent]) >= total(working.tu)
    applied = np.broadcast_to(~np.isnan(factor)[:, None], working.tu.shape)
    enough = (~np.isnan(working.tu[:, parent])).sum(axis=1, keepdims=True) >= LEAST_PARENTS
    marks = working.marks | {"factor_applied": applied, "factor_covers": applied & enough}
    weight = np.where(raises[:, None], factor[:, None] * parent, 1.0)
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
