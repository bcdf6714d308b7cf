"""Scores a group of nonionic organics: the 34 PAHs, one chemical, or an additive mixture.

Arrays are samples by chemicals.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sitemap.chemistry import pore_water, site_koc
from sitemap.chemistry.groups import Group
from sitemap.chemistry.pore_water import MEASURED, MODELLED, ROUTES, PoreWater, Sorbents
from sitemap.chemistry.samples import (
    LOW_FOC,
    Measured,
    Samples,
    Scored,
    any_of,
    nondetect_columns,
    nondetect_flags,
    taken,
    total,
)
from sitemap.chemistry.settings import Chemistry
from sitemap.chemistry.site_koc import SiteKoc
from sitemap.common import Bools, Floats, Ints

ROUTE_NAMES = np.array([*ROUTES, ""], dtype=object)
NO_ROUTE = len(ROUTES)
# Toxic units with non-detects at the site's factor, at zero and at their limits, stacked.
COUNTED, DETECTED, AT_LIMITS = range(3)


@dataclass(frozen=True)
class Working:
    """`route` points into ROUTE_NAMES, and `marks` say what applies to each result.

    `in_water` is what was measured in pore water, whether or not it is used. `weight` scales the
    toxic units where parent PAHs stand for all 34.
    """

    chemicals: pd.DataFrame
    bulk: Floats
    bulk_detected: Floats
    sorbents: Sorbents
    route: Ints
    chosen: Floats
    in_water: Floats
    by_route: dict[str, Floats]
    weight: Floats
    marks: dict[str, Bools]
    site_koc: pd.DataFrame
    pairs: pd.DataFrame

    @property
    def tu(self) -> Floats:
        return np.asarray(self.chosen[COUNTED])

    @property
    def measured(self) -> Bools:
        return self.route < len(MEASURED)

    def summed(self, each: Floats) -> Floats:
        return total(each * self.weight)

    def marked(self, mark: str) -> Bools:
        return any_of(self.marks[mark])


@dataclass(frozen=True)
class _Evidence:
    """All that a sample can draw on, its own or lent."""

    bulk: Measured
    sorbents: Sorbents
    water: PoreWater
    koc: SiteKoc
    marks: dict[str, Bools]


def work_out(samples: Samples, chemicals: pd.DataFrame, settings: Chemistry) -> Working:
    """Each compound takes the best route that has it, so a short pore-water list hides nothing."""
    evidence = _gather(samples, chemicals, settings)
    bulk, water, marks = evidence.bulk, evidence.water, evidence.marks
    factors = np.array([samples.factor, 0, 1])[:, None, None]
    by_route = {
        route: pore_water.toxic_units(cfree.at(factors), chemicals, route)
        for route, cfree in water.cfree.items()
    } | {
        r: pore_water.modelled_tu(r, bulk.at(factors), evidence.sorbents, chemicals)
        for r in MODELLED
    }
    slow = water.sampler_not_equilibrated
    in_water = _prefer(by_route, MEASURED, slow, np.full(slow.shape, NO_ROUTE))
    route, chosen, decided = _choose(by_route, evidence, settings.route)
    whole = {r: water.cfree[r].whole if r in MEASURED else bulk.whole for r in ROUTES}
    by_sampler, by_water = (route == ROUTES.index(r) for r in ("sampler", "porewater"))
    marks = marks | decided
    marks |= {
        "whole": _pick(whole, route) == 1,
        "lower_bound": by_sampler & slow,
        "sampler_not_equilibrated": slow & (by_sampler | (route >= len(MEASURED))),
        "sampler_uncorrected": by_sampler & water.sampler_uncorrected,
        "doc_missing": by_water & water.doc_missing,
        "pore_water_earlier": marks["pore_water_earlier"] & (route < len(MEASURED)),
        "unsound_sampler": slow,
        "factor_applied": np.zeros_like(slow),
        "factor_covers": np.zeros_like(slow),
    }
    return Working(
        chemicals=chemicals,
        bulk=bulk.at(samples.factor),
        bulk_detected=bulk.reported,
        sorbents=evidence.sorbents,
        route=route,
        chosen=chosen,
        in_water=_pick(by_route, in_water),
        by_route={name: tu[COUNTED] for name, tu in by_route.items()},
        weight=np.ones(slow.shape),
        marks=marks,
        site_koc=evidence.koc.table,
        pairs=evidence.koc.pairs,
    )


def _gather(samples: Samples, chemicals: pd.DataFrame, settings: Chemistry) -> _Evidence:
    names, esb = list(chemicals.index), chemicals["esb_ug_goc"].to_numpy()
    bulk = samples.measure("sediment", names)
    water = pore_water.measure_pore_water(samples, chemicals, settings.prcs)
    own_water = samples.own(pore_water.WATER_MEDIA, names)
    solid = pore_water.solid_sources(samples, bulk.present, own_water, total(bulk.reported / esb))
    bulk, foc = bulk.taken(solid), taken(samples.foc, solid)
    solid_tu = bulk.at(samples.factor) / foc / esb
    paired = pore_water.pair(samples, solid, solid_tu, water.highest_tu(chemicals), own_water)
    own_solid = any_of(samples.own(["sediment"], names))

    counts = samples.current(any_of(own_water)) | ~samples.surface
    cfree = np.where(own_water & counts[:, None], site_koc.sound_cfree(water, chemicals), np.nan)
    koc = site_koc.derive(samples, chemicals, bulk.reported / foc, cfree, settings.site_koc_pairs)
    fbc = taken(samples.detected("sediment", "Black carbon") / 1e6, solid)
    sorbents, water = Sorbents(foc, fbc, koc.log_koc, koc.highest), water.taken(paired.water)
    generic = pore_water.modelled_cfree("one-carbon", bulk.reported, sorbents, chemicals)
    detected = np.fmax.reduce([cfree.reported for cfree in water.cfree.values()])
    has_solid = samples.measure("sediment", names).present.any(axis=1, keepdims=True)
    marks = {
        "own_water": own_water & (paired.water == np.arange(len(samples))[:, None]),
        "overruled": paired.overruled,
        "unmatched": own_water & pore_water.unmatched(samples, solid, solid_tu, own_solid),
        "capped": pore_water.above_solubility(generic, chemicals, "one-carbon") & (foc >= LOW_FOC),
        "above_solubility": pore_water.above_solubility(detected, chemicals, "cfree"),
        "cap_matters": pore_water.lowered_by_caps(detected, chemicals),
        "bulk_earlier": pore_water.from_earlier_survey(samples, solid) & has_solid,
        "pore_water_earlier": (paired.water >= 0)
        & (samples.survey[paired.water] < samples.survey[solid])
        & (solid >= 0),
        **{name: taken(flag, solid) for name, flag in samples.carbon_flags.items()},
    }
    return _Evidence(bulk, sorbents, water, koc, marks)


def _choose(
    by_route: dict[str, Floats], evidence: _Evidence, forced: str
) -> tuple[Ints, Floats, dict[str, Bools]]:
    """The route of each result, its toxic units, and where a better route was passed over."""
    slow, overruled = evidence.water.sampler_not_equilibrated, evidence.marks["overruled"]
    allowed: Sequence[str] = ROUTES
    if forced in by_route and not np.isnan(by_route[forced]).all():
        allowed = (forced, "one-carbon") if forced == "site-koc" else (forced,)
    nothing = np.full(slow.shape, NO_ROUTE)
    model = _prefer(by_route, [r for r in allowed if r in MODELLED], slow, nothing)
    route = _prefer(by_route, [r for r in allowed if r in MEASURED], slow, model)
    route = np.where(overruled, model, route)

    # Limits that exceed by themselves settle nothing. They only bound what the bulk result gives.
    first = _pick(by_route, route)
    undetected = (route < len(MEASURED)) & (first[DETECTED] == 0)
    limits = np.where(undetected, first[AT_LIMITS], np.nan)
    unsettled = (total(limits) > 1) & (total(first[DETECTED]) <= 1)
    limited = undetected & unsettled[:, None] & (_pick(by_route, model)[DETECTED] > 0)
    route = np.where(limited, model, route)

    refused = _site_koc_refused(by_route, route, evidence)
    route = np.where(refused, ROUTES.index("one-carbon"), route)
    chosen = np.minimum(_pick(by_route, route), np.where(limited, limits, np.inf))
    return route, chosen, {"limited": limited, "site_koc_refused": refused}


def _prefer(by_route: dict[str, Floats], allowed: Sequence[str], slow: Bools, route: Ints) -> Ints:
    """The first allowed route that has a value, or else `route`.

    A limit gives way to a detection in pore water. A sampler far from equilibrium gives way to any
    higher detection, and its limit to anything.
    """
    for name in reversed(allowed):
        own, other = by_route[name], _pick(by_route, route)
        usable = ~np.isnan(own[COUNTED])
        if name in MEASURED and usable.any():
            usable &= ~((own[DETECTED] == 0) & (other[DETECTED] > 0) & (route < len(MEASURED)))
        if name == "sampler":
            weaker = (other[DETECTED] > own[DETECTED]) | ((own[DETECTED] == 0) & (route < NO_ROUTE))
            usable &= ~(slow & weaker)
        route = np.where(usable, ROUTES.index(name), route)
    return route


def _site_koc_refused(by_route: dict[str, Floats], route: Ints, evidence: _Evidence) -> Bools:
    """Site Koc lowers no result far above its pairs, and clears none far below or with NAPL."""
    generic = by_route["one-carbon"][COUNTED]
    lowered = (route == ROUTES.index("site-koc")) & (by_route["site-koc"][COUNTED] < generic)
    above = lowered & evidence.koc.above
    tu = np.where(above, generic, _pick(by_route, route)[COUNTED])
    clears = (total(tu) <= 1) & (total(np.where(lowered, generic, tu)) > 1)
    napl = any_of(evidence.marks["capped"] | evidence.marks["above_solubility"])
    return np.asarray(above | (lowered & clears[:, None] & (napl[:, None] | evidence.koc.below)))


def _pick(by_route: dict[str, np.ndarray], route: Ints) -> Floats:
    picked = np.full(by_route[ROUTES[0]].shape, np.nan)
    for name, values in by_route.items():
        if (where := route == ROUTES.index(name)).any():
            np.copyto(picked, values, where=where)
    return picked


def mixture(parts: Sequence[Working], members: Sequence[str]) -> Working:
    """The working of these members, taken from those of the groups that they belong to.

    So a mixture's toxic units are the sum of what its members score elsewhere.
    """
    parts = [part for part in parts if part.chemicals.index.isin(members).any()]
    chemicals = pd.concat([part.chemicals for part in parts])
    kept = chemicals.index.isin(members)
    parts = [p if p.chemicals.index.isin(members).all() else _unweighted(p) for p in parts]

    def joined(of: Callable[[Working], np.ndarray]) -> np.ndarray:
        return np.concatenate([of(part) for part in parts], axis=-1)[..., kept]

    def keyed(tables: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        return {key: np.hstack([table[key] for table in tables])[:, kept] for key in tables[0]}

    def rows(tables: list[pd.DataFrame]) -> pd.DataFrame:
        own = [table[table["compound"].isin(members)] for table in tables if len(table)]
        return pd.concat(own, ignore_index=True) if own else pd.DataFrame()

    return Working(
        chemicals=chemicals[kept],
        bulk=joined(lambda part: part.bulk),
        bulk_detected=joined(lambda part: part.bulk_detected),
        sorbents=Sorbents(**keyed([vars(part.sorbents) for part in parts])),
        route=joined(lambda part: part.route),
        chosen=joined(lambda part: part.chosen),
        in_water=joined(lambda part: part.in_water),
        by_route=keyed([part.by_route for part in parts]),
        weight=joined(lambda part: part.weight),
        marks=keyed([part.marks for part in parts]),
        site_koc=rows([part.site_koc for part in parts]),
        pairs=rows([part.pairs for part in parts]),
    )


def _unweighted(working: Working) -> Working:
    none = np.zeros(working.weight.shape, dtype=bool)
    marks = working.marks | {"factor_applied": none, "factor_covers": none}
    return replace(working, weight=np.ones(none.shape), marks=marks)


SCREENED_OUT, NEEDS_SAMPLING = "screened out", "needs passive sampling"
EXCEEDS, CLEARED = "exceeds in pore water", "cleared in pore water"
INCOMPLETE = "incomplete suite"
# The flags that a sample has if any of its compounds is so marked.
_FLAG_OF_MARK = {
    "above_solubility": "G_above_solubility",
    "capped": "G_capped",
    "site_koc_refused": "G_site_koc_refused",
    "limited": "G_pore_water_limits",
    "pore_water_earlier": "G_pore_water_earlier",
    "unmatched": "G_pore_water_unmatched",
    "bulk_earlier": "G_earlier_results",
    "factor_applied": "G_factor_applied",
    "sampler_uncorrected": "G_sampler_uncorrected",
    "sampler_not_equilibrated": "G_sampler_not_equilibrated",
    "doc_missing": "G_doc_missing",
}


def score_organics(samples: Samples, group: Group, working: Working) -> Scored:
    """The group's toxic units, tier and flags. Its goals are added by `goals.with_goals`."""
    tu, detected, at_limits = map(working.summed, working.chosen)
    flags = _flags(samples, working, tu, nondetect_flags(tu, detected, at_limits))
    columns = {
        "tu": tu,
        "route": ROUTE_NAMES[_leading_route(working)],
        "lower_bound": flags["G_incomplete"] | working.marked("lower_bound"),
        "esbtu": total(working.by_route["one-carbon"]),
        "pwtu": total(working.in_water[COUNTED]),
        "count": np.where(np.isnan(tu), np.nan, working.marks["whole"].sum(axis=1)),
        "total_mg_kg": total(working.bulk),
        "tier": _tier(working, tu, flags["G_incomplete"]),
    }
    named = {group.column(name): values for name, values in columns.items()}
    named |= nondetect_columns(group, detected, at_limits)
    scored = Scored(group, named, flags, preferred=working.marked("own_water"))
    return scored.only(samples.reports(list(working.chemicals.index)))


def rests_on_detections(tu: Floats, detected: Floats) -> Bools:
    """The detected results exceed by themselves, or give at least half of the toxic units."""
    return (detected > 1) | ((detected > 0) & (detected >= tu / 2))


def _leading_route(working: Working) -> Ints:
    """The best measured route, or else the model that gives most of the toxic units."""
    best = working.route.min(axis=1)
    shares = [np.where(working.route == i, working.tu, np.nan) for i in range(len(ROUTES))]
    largest = np.nan_to_num(total(np.array(shares)), nan=-1).argmax(axis=0)
    return np.where((best < len(MEASURED)) | (best == NO_ROUTE), best, largest)


def _tier(working: Working, tu: Floats, incomplete: Bools) -> np.ndarray:
    """EPA 2012 §4.2. Only pore water for every compound clears, and a lower bound never does."""
    generic = working.summed(working.by_route["one-carbon"])
    pwtu, detected, at_limits = total(working.in_water)
    all_measured = (working.measured & working.marks["whole"]).all(axis=1)
    slow = working.marked("lower_bound")
    conditions = {
        "": np.isnan(tu),
        EXCEEDS: (tu > 1) & (pwtu > 1) & rests_on_detections(pwtu, detected),
        NEEDS_SAMPLING: (tu > 1) | slow,
        CLEARED: all_measured & (at_limits <= 1),
        INCOMPLETE: incomplete & ~(generic > 1),
        SCREENED_OUT: generic <= 1,
    }
    return np.select(list(conditions.values()), list(conditions), NEEDS_SAMPLING).astype(object)


def _flags(
    samples: Samples, working: Working, tu: Floats, of_nondetects: dict[str, Bools]
) -> dict[str, Bools]:
    marks, generic, scored = working.marks, working.by_route["one-carbon"], ~np.isnan(tu)
    pwtu, measured = total(working.in_water[COUNTED]), any_of(working.measured)
    modelled = ~working.measured & (working.route < NO_ROUTE)
    both = ~np.isnan(working.in_water[COUNTED] + generic)
    at_least_foc = np.where(modelled, np.minimum(working.sorbents.foc / LOW_FOC, 1), 1)
    return {
        "G_incomplete": scored & ~(marks["whole"] | marks["factor_covers"]).all(axis=1),
        "G_not_scored": ~scored & ~(np.isnan(total(working.bulk)) & np.isnan(pwtu)),
        **of_nondetects,
        "G_rests_on_low_toc": (tu > 1) & (working.summed(working.tu * at_least_foc) <= 1),
        "G_above_generic": total(np.where(both, working.in_water[DETECTED], np.nan))
        > total(np.where(both, generic, np.nan)),
        "G_gaps_filled": measured & any_of(modelled & ~marks["limited"]),
        "G_cleared_by_model": (tu <= 1)
        & (working.summed(np.where(modelled & ~marks["limited"], generic, working.tu)) > 1),
        "G_pore_water_set_aside": scored
        & (working.marked("overruled") | (~measured & (tu <= 1) & _exceeds_in_water(working))),
        "G_routes_disagree": _routes_disagree(working, tu),
        **{flag: working.marked(mark) for mark, flag in _FLAG_OF_MARK.items()},
        **{name: working.marked(name) & ~np.isnan(total(generic)) for name in samples.carbon_flags},
    }


def _exceeds_in_water(working: Working) -> Bools:
    return total(working.in_water[DETECTED]) > 1


def _routes_disagree(working: Working, tu: Floats) -> Bools:
    """Whether another measured route, put in place of the chosen one, changes the verdict."""
    disagree = np.zeros(len(tu), dtype=bool)
    for route in MEASURED:
        usable = working.measured & ~np.isnan(working.by_route[route])
        if route == "sampler":
            usable &= ~working.marks["unsound_sampler"] | (working.by_route[route] > working.tu)
        other = working.summed(np.where(usable, working.by_route[route], working.tu))
        disagree |= (other > 1) != (tu > 1)
    return disagree
