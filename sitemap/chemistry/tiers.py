"""Sums a group of organics in each sample, and gives it a tier (EPA 2012 §4.2) and flags."""

import numpy as np

from sitemap.chemistry.assessment import Scored
from sitemap.chemistry.groups import Group
from sitemap.chemistry.organics import Working
from sitemap.chemistry.pore_water import MEASURED, STATION_KOC, Route
from sitemap.chemistry.routes import Choice, leading_route
from sitemap.chemistry.verdicts import judged, rests_on_detections
from sitemap.common import Bools, Floats, Objects
from sitemap.samples.matrix import LOW_FOC, Samples, any_of, total

SCREENED_OUT = "screened out"
NEEDS_SAMPLING = "needs passive sampling"
EXCEEDS = "exceeds in pore water"
CLEARED = "cleared in pore water"
INCOMPLETE = "incomplete suite"
# The flags that a sample has if any of its compounds is so marked.
_FLAG_OF_MARK = {
    "above_solubility": "G_above_solubility",
    "capped": "G_capped",
    "site_koc_refused": "G_site_koc_refused",
    "limited": "G_pore_water_limits",
    "other_sediment": "G_pore_water_earlier",
    "unmatched": "G_pore_water_unmatched",
    "heavy": "G_heavy_groups_estimated",
    "factor_applied": "G_factor_applied",
    "sampler_uncorrected": "G_sampler_uncorrected",
    "sampler_not_equilibrated": "G_sampler_not_equilibrated",
    "doc_missing": "G_doc_missing",
}


def score_organics(samples: Samples, group: Group, working: Working) -> Scored:
    """Give each sample the group's toxic units, tier and flags. `goals.with_goals` adds goals."""
    sums = working.chosen.map(working.summed)
    tu = sums.counted
    verdict, doubts = judged(group, tu, sums.detected, sums.at_limits, _at_least_foc(working))
    flags = _flags(samples, working, tu, doubts)
    route = leading_route(Choice(working.route, working.chosen))
    columns = {
        "tu": tu,
        "route": np.where(working.marked("station_koc"), STATION_KOC, route),
        "lower_bound": flags["G_incomplete"] | working.marked("lower_bound"),
        "esbtu": total(working.generic_tu),
        "pwtu": total(working.in_water.counted),
        "count": np.where(np.isnan(tu), np.nan, working.marks["whole"].sum(axis=1)),
        "total_mg_kg": total(working.bulk),
        "tier": _tier(working, tu, flags["G_incomplete"]),
    }
    named = {group.column(name): values for name, values in columns.items()}
    named |= verdict
    scored = Scored(group, named, flags, preferred=working.marked("own_water"))
    return scored.only(samples.reports(list(working.chemicals.index)))


def _at_least_foc(working: Working) -> Floats:
    """Score each sample as if it had at least the TOC at which partitioning holds."""
    share = np.minimum(working.sorbents.foc / LOW_FOC, 1)
    return working.summed(working.tu * np.where(working.measured, 1, share))


def _tier(working: Working, tu: Floats, incomplete: Bools) -> Objects:
    """Give each sample the first tier that applies.

    Only the sediment's own pore water clears it, for every compound or for the list of ASTM D7363.
    A lower bound never does.
    """
    generic = working.summed(working.generic_tu)
    water = working.in_water.map(total)
    exceeds_in_water = (water.counted > 1) & rests_on_detections(water.counted, water.detected)
    covered = (working.measured & working.marks["whole"]) | working.marks["heavy"]
    its_own = ~working.marked("other_sediment")
    at_limits = working.summed(working.chosen.at_limits)
    conditions = {
        "": np.isnan(tu),
        EXCEEDS: (tu > 1) & exceeds_in_water & its_own,
        NEEDS_SAMPLING: (tu > 1) | working.marked("lower_bound"),
        CLEARED: covered.all(axis=1) & its_own & (at_limits <= 1),
        INCOMPLETE: incomplete & ~(generic > 1),
        SCREENED_OUT: generic <= 1,
    }
    return np.select(list(conditions.values()), list(conditions), NEEDS_SAMPLING).astype(object)


def _flags(
    samples: Samples, working: Working, tu: Floats, of_verdict: dict[str, Bools]
) -> dict[str, Bools]:
    """Raise the flags that data/flags explains."""
    marks, generic, scored = working.marks, working.generic_tu, ~np.isnan(tu)
    has_results = ~np.isnan(total(working.bulk)) | any_of(working.in_water.present)
    has_generic = ~np.isnan(total(generic))
    measured = any_of(working.measured)
    modelled = ~working.measured & working.chosen.present
    filled = modelled & ~marks["limited"]

    all_generic = working.summed(np.where(filled, generic, working.tu))
    both = working.in_water.present & ~np.isnan(generic) & ~marks["other_sediment"]
    in_water = total(np.where(both, working.in_water.detected, np.nan))
    expected_in_water = total(np.where(both, generic, np.nan))
    unheeded = ~measured & (tu <= 1) & (total(working.in_water.detected) > 1)
    return {
        "G_incomplete": scored
        & ~(marks["whole"] | marks["factor_covers"] | marks["heavy"]).all(axis=1),
        "G_not_scored": ~scored & has_results,
        **of_verdict,
        "G_above_generic": in_water > expected_in_water,
        "G_gaps_filled": measured & any_of(filled),
        "G_cleared_by_model": (tu <= 1) & (all_generic > 1),
        "G_pore_water_set_aside": scored & (working.marked("overruled") | unheeded),
        "G_routes_disagree": _routes_disagree(working, tu),
        **{flag: working.marked(mark) for mark, flag in _FLAG_OF_MARK.items()},
        **{flag: working.marked(flag) & has_generic for flag in samples.carbon_flags},
    }


def _routes_disagree(working: Working, tu: Floats) -> Bools:
    """Whether another measured route, put in place of the chosen one, changes the verdict."""
    disagree = np.zeros(len(tu), dtype=bool)
    for route in MEASURED:
        offered = working.by_route[route]
        usable = working.measured & ~np.isnan(offered) & ~working.marks["other_sediment"]
        if route == Route.SAMPLER:
            usable &= ~working.marks["unsound_sampler"] | (offered > working.tu)
        other = working.summed(np.where(usable, offered, working.tu))
        disagree |= (other > 1) != (tu > 1)
    return disagree
