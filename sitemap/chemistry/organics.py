"""Scores a group of nonionic organics: each compound's toxic units, and their sum and tier.

A group is the 34 PAHs, one chemical, or an additive mixture. Arrays are samples by chemicals. The
tiers are those of EPA 2012 §4.2.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from sitemap.chemistry import pairing, pore_water, site_koc
from sitemap.chemistry.assessment import Scored
from sitemap.chemistry.benchmarks import D7363_SHARE, d7363_list
from sitemap.chemistry.groups import Group
from sitemap.chemistry.pairing import Pairing
from sitemap.chemistry.pore_water import (
    MEASURED,
    MODELLED,
    STATION_KOC,
    Choice,
    PoreWater,
    Route,
    Sorbents,
    ToxicUnits,
    leading_route,
)
from sitemap.chemistry.settings import Chemistry
from sitemap.chemistry.site_koc import SiteKoc
from sitemap.chemistry.verdicts import Verdict, judged, rests_on_detections
from sitemap.common import Bools, Floats, Ints, Objects
from sitemap.samples.matrix import LOW_FOC, NONE, Measured, Samples, any_of, taken, total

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


@dataclass(frozen=True)
class Working:
    """How each compound's toxic units came about. `marks` say what applies to each result.

    `in_water` is what was measured in pore water, whether or not it is used. `weight` scales the
    toxic units where some PAHs stand for all 34. `result` is the row of the results that each
    rests on, and `solid` the sample whose bulk results serve.
    """

    chemicals: pd.DataFrame
    bulk: Floats
    bulk_detected: Floats
    sorbents: Sorbents
    route: Objects
    measured: Bools
    chosen: ToxicUnits
    in_water: ToxicUnits
    by_route: dict[Route, Floats]
    weight: Floats
    marks: dict[str, Bools]
    result: Ints
    solid: Ints
    site_koc: pd.DataFrame
    pairs: pd.DataFrame

    @property
    def tu(self) -> Floats:
        return self.chosen.counted

    @property
    def generic_tu(self) -> Floats:
        """The toxic units by generic partitioning to organic carbon."""
        return self.by_route[Route.ONE_CARBON]

    @property
    def route_names(self) -> Objects:
        """The routes as the tables give them, where an estimate is told from a measurement."""
        return np.where(self.marks["station_koc"] | self.marks["heavy"], STATION_KOC, self.route)

    def summed(self, tu: Floats) -> Floats:
        """Add up the compounds of each sample, with their weights."""
        return total(tu * self.weight)

    def marked(self, mark: str) -> Bools:
        """Which samples have a compound with this mark."""
        return any_of(self.marks[mark])


@dataclass(frozen=True)
class _Evidence:
    """All that a sample can draw on. `water` is `as_measured`, but scaled to its own sediment."""

    solid: Ints
    bulk: Measured
    sorbents: Sorbents
    paired: Pairing
    as_measured: PoreWater
    water: PoreWater
    koc: SiteKoc
    marks: dict[str, Bools]


def work_out(samples: Samples, chemicals: pd.DataFrame, settings: Chemistry) -> Working:
    """Score each compound by the best route that has it, so that a short list hides nothing."""
    evidence = _gather(samples, chemicals, settings)
    bulk, water, paired = evidence.bulk, evidence.water, evidence.paired
    slow = water.sampler_not_equilibrated
    as_measured = _in_water(evidence.as_measured, chemicals, samples.factor)
    in_water = pore_water.best_measurement(as_measured, MEASURED, slow, Choice.none(slow.shape))
    modelled = _modelled(evidence, chemicals, samples.factor)
    by_route = _in_water(water, chemicals, samples.factor) | modelled
    choice, passed_over = _choose(by_route, evidence, settings.route)

    whole = bulk.whole & choice.tu.present
    for route, cfree in water.cfree.items():
        whole = np.where(choice.route == route, cfree.whole, whole)
    lower_bound = (choice.route == Route.SAMPLER) & slow
    has_list = _has_d7363_list(chemicals, choice.measured & whole & ~lower_bound)
    choice, heavy = pore_water.with_heavy_groups(choice, modelled[Route.ONE_CARBON], has_list)
    # Pore water that follows up an earlier bulk sample is not completed from it.
    follows_up = (evidence.solid != NONE) & (samples.event[evidence.solid] != samples.event)
    unfilled = follows_up & any_of(choice.measured)
    unfilled = unfilled[:, None] & ~in_water.tu.present & ~heavy
    choice = choice.replaced(unfilled, pore_water.NO_ROUTE, Choice.none(slow.shape).tu)
    unmeasured_heavy = has_list[:, None] & ~choice.tu.present

    measured = choice.measured
    other_event = samples.event[paired.water] != samples.event
    by_sampler = choice.route == Route.SAMPLER
    marks = evidence.marks | passed_over
    marks |= {
        "whole": (whole | heavy) & choice.tu.present,
        "heavy": heavy | unmeasured_heavy,
        "lower_bound": lower_bound,
        "station_koc": measured & (other_event | ~paired.same_sediment)[:, None],
        "other_sediment": measured & ~paired.same_sediment[:, None],
        "sampler_not_equilibrated": slow & (by_sampler | ~measured),
        "sampler_uncorrected": by_sampler & water.sampler_uncorrected,
        "doc_missing": (choice.route == Route.POREWATER) & water.doc_missing,
        "unsound_sampler": slow,
        "factor_applied": np.zeros_like(slow),
        "factor_covers": np.zeros_like(slow),
    }
    weight = np.where(any_of(unmeasured_heavy), 1 / D7363_SHARE, 1)
    return Working(
        chemicals=chemicals,
        bulk=bulk.at(samples.factor),
        bulk_detected=bulk.reported,
        sorbents=evidence.sorbents,
        route=choice.route,
        measured=measured,
        chosen=choice.tu,
        in_water=in_water.tu,
        by_route={route: tu.counted for route, tu in (as_measured | modelled).items()},
        weight=_per_compound(weight, chemicals),
        marks=marks,
        result=_results_behind(samples, evidence, chemicals, choice.route, marks),
        solid=_per_compound(evidence.solid, chemicals),
        site_koc=evidence.koc.table,
        pairs=evidence.koc.pairs,
    )


def _per_compound(values: np.ndarray, chemicals: pd.DataFrame) -> np.ndarray:
    return np.broadcast_to(values[:, None], (len(values), len(chemicals)))


def _has_d7363_list(chemicals: pd.DataFrame, measured: Bools) -> Bools:
    """Say which samples have pore water for every PAH that ASTM D7363 reports."""
    listed = chemicals.index.isin(d7363_list())
    return np.asarray(measured[:, listed].sum(axis=1) == len(d7363_list()))


def _results_behind(
    samples: Samples,
    evidence: _Evidence,
    chemicals: pd.DataFrame,
    route: Objects,
    marks: dict[str, Bools],
) -> Ints:
    """Trace each score to its pore-water result if it was measured, or else to its bulk result."""
    names = list(chemicals.index)
    behind = samples.results_behind(["sediment"], names)[evidence.solid]
    for measured, media in pore_water.MEDIA_OF_ROUTE.items():
        if (as_measured := (route == measured) & ~marks["station_koc"] & ~marks["heavy"]).any():
            in_water = samples.results_behind(media, names)[evidence.paired.water]
            behind = np.where(as_measured, in_water, behind)
    return behind


def _gather(samples: Samples, chemicals: pd.DataFrame, settings: Chemistry) -> _Evidence:
    """Bring each sample's bulk results, pore water and partition coefficients together."""
    names, esb = list(chemicals.index), chemicals["esb_ug_goc"].to_numpy()
    bulk = samples.measure("sediment", names)
    water = pore_water.measure_pore_water(samples, chemicals, settings.prcs)
    own_water = samples.has_itself(pore_water.WATER_MEDIA, names)
    own_solid = any_of(samples.has_itself(["sediment"], names))
    has_water = any_of(own_water)

    solid = pairing.solid_sources(
        samples, any_of(bulk.present), has_water, total(bulk.reported / esb)
    )
    bulk = bulk.taken(solid)
    foc = _per_compound(taken(samples.foc, solid), chemicals)
    per_carbon = bulk.times(1 / foc)
    solid_tu = per_carbon.at(samples.factor) / esb
    paired = pairing.pair(samples, solid, solid_tu, water.highest_tu(chemicals), has_water)

    gives_koc = (samples.current(has_water) | ~samples.surface) & samples.of_site
    cfree = np.where(own_water & gives_koc[:, None], site_koc.sound_cfree(water, chemicals), np.nan)
    koc = site_koc.derive(samples, chemicals, per_carbon.reported, cfree, settings.site_koc_pairs)
    koc = site_koc.with_heavy_groups(koc, chemicals, any_of(own_water.T))
    fbc = taken(samples.column("sediment", "Black carbon").reported / 1e6, solid)
    sorbents = Sorbents(foc, _per_compound(fbc, chemicals), koc.log_koc, koc.highest)

    as_measured = water.taken(paired.water)
    scaled = {
        route: pairing.by_station_koc(cfree, per_carbon, paired)
        for route, cfree in as_measured.cfree.items()
    }
    detected = as_measured.highest_detection
    generic = pore_water.modelled_cfree(Route.ONE_CARBON, bulk.reported, sorbents, chemicals)
    capped = pore_water.above_solubility(generic, chemicals, Route.ONE_CARBON)
    marks = {
        "own_water": own_water & ~paired.outranked[:, None],
        "unmatched": own_water & pairing.unmatched(samples, solid, solid_tu, own_solid)[:, None],
        "capped": capped & (foc >= LOW_FOC),
        "above_solubility": pore_water.above_solubility(detected, chemicals, Route.CFREE),
        "cap_matters": pore_water.lowered_by_caps(detected, chemicals),
    }
    for name, flag in samples.carbon_flags.items():
        marks[name] = _per_compound(taken(flag, solid), chemicals)
    water = replace(as_measured, cfree=scaled)
    return _Evidence(solid, bulk, sorbents, paired, as_measured, water, koc, marks)


def _in_water(water: PoreWater, chemicals: pd.DataFrame, factor: float) -> dict[Route, ToxicUnits]:
    """Score every result by each measured route."""
    by_route = {}
    for route, cfree in water.cfree.items():
        score = partial(pore_water.toxic_units, chemicals=chemicals, route=route)
        by_route[route] = ToxicUnits.of(cfree, factor, score)
    return by_route


def _modelled(
    evidence: _Evidence, chemicals: pd.DataFrame, factor: float
) -> dict[Route, ToxicUnits]:
    """Score every bulk result by each model."""
    by_route, sorbents = {}, evidence.sorbents
    for route in MODELLED:
        score = partial(pore_water.modelled_tu, route, sorbents=sorbents, chemicals=chemicals)
        by_route[route] = ToxicUnits.of(evidence.bulk, factor, score)
    return by_route


def _choose(
    by_route: dict[Route, ToxicUnits], evidence: _Evidence, forced: str
) -> tuple[Choice, dict[str, Bools]]:
    """Choose each result's route, and mark where a better one was passed over or is in doubt."""
    marks, generic, paired = evidence.marks, by_route[Route.ONE_CARBON], evidence.paired
    slow = evidence.water.sampler_not_equilibrated
    napl = any_of(marks["capped"] | marks["above_solubility"])

    def within_site_koc(choice: Choice) -> tuple[Choice, Bools]:
        refused = site_koc.refused(choice, generic.counted, evidence.koc, napl)
        return choice.replaced(refused, Route.ONE_CARBON, generic), refused

    allowed = pore_water.allowed_routes(by_route, forced)
    model = pore_water.best_model(by_route, allowed)
    choice = pore_water.best_measurement(by_route, allowed, slow, model)
    overruled = np.broadcast_to(_station_koc_refused(choice, model, paired)[:, None], slow.shape)
    choice = choice.replaced(overruled, model.route, model.tu)

    limits = choice.tu.at_limits
    choice, limited = pore_water.with_bounded_models(choice, model)
    choice, refused = within_site_koc(choice)
    bounded = choice.tu.map(lambda tu: np.where(limited, np.minimum(tu, limits), tu))

    # One pair cannot clear a sample far outside it, which would otherwise exceed.
    far_outside = paired.unlike | (paired.change * site_koc.TOTAL_BELOW < 1)
    far_outside &= ~paired.same_sediment & (total(within_site_koc(model)[0].tu.counted) > 1)
    return Choice(choice.route, bounded), {
        "overruled": overruled,
        "limited": limited,
        "site_koc_refused": refused,
        "beyond_station_koc": choice.measured & far_outside[:, None],
    }


def _station_koc_refused(choice: Choice, model: Choice, paired: Pairing) -> Bools:
    """Find the samples that the pore water of another sediment must not speak for.

    It has no Koc to give; or it would lower a much higher sample of its own sampling event.
    """
    other_sediment = (paired.water != NONE) & ~paired.same_sediment
    lowers = total(choice.tu.counted) < total(model.tu.counted)
    return other_sediment & (np.isnan(paired.change) | (paired.same_event & lowers))


def mixture(parts: Sequence[Working], members: Sequence[str]) -> Working:
    """Gather the working of these members from those of the groups that they belong to.

    So a mixture's toxic units are the sum of what its members score elsewhere.
    """
    parts = [part for part in parts if part.chemicals.index.isin(members).any()]
    chemicals = pd.concat([part.chemicals for part in parts])
    kept = chemicals.index.isin(members)
    parts = [p if p.chemicals.index.isin(members).all() else _unweighted(p) for p in parts]

    def joined(of: Callable[[Working], np.ndarray]) -> np.ndarray:
        return np.hstack([of(part) for part in parts])[:, kept]

    def keyed(tables: list[dict]) -> dict:
        return {key: np.hstack([table[key] for table in tables])[:, kept] for key in tables[0]}

    def rows(tables: list[pd.DataFrame]) -> pd.DataFrame:
        of_members = [table[table["compound"].isin(members)] for table in tables if len(table)]
        return pd.concat(of_members, ignore_index=True) if of_members else pd.DataFrame()

    return Working(
        chemicals=chemicals[kept],
        bulk=joined(lambda part: part.bulk),
        bulk_detected=joined(lambda part: part.bulk_detected),
        sorbents=Sorbents(**keyed([vars(part.sorbents) for part in parts])),
        route=joined(lambda part: part.route),
        measured=joined(lambda part: part.measured),
        chosen=ToxicUnits(**keyed([vars(part.chosen) for part in parts])),
        in_water=ToxicUnits(**keyed([vars(part.in_water) for part in parts])),
        by_route=keyed([part.by_route for part in parts]),
        weight=joined(lambda part: part.weight),
        marks=keyed([part.marks for part in parts]),
        result=joined(lambda part: part.result),
        solid=joined(lambda part: part.solid),
        site_koc=rows([part.site_koc for part in parts]),
        pairs=rows([part.pairs for part in parts]),
    )


def _unweighted(working: Working) -> Working:
    none = np.zeros(working.weight.shape, dtype=bool)
    marks = working.marks | {"factor_applied": none, "factor_covers": none}
    marks["heavy"] = marks["heavy"] & working.chosen.present
    return replace(working, weight=np.ones(none.shape), marks=marks)


def score_organics(samples: Samples, group: Group, working: Working) -> Scored:
    """Give each sample the group's toxic units, tier and flags. `goals.with_goals` adds goals."""
    sums = working.chosen.map(working.summed)
    tu = sums.counted
    verdict, doubts = judged(group, tu, sums.detected, sums.at_limits, _at_least_foc(working))
    word = verdict[group.column("verdict")]
    uncleared = (word == Verdict.BELOW) & working.marked("beyond_station_koc")
    word[uncleared] = Verdict.UNDETERMINED.value
    flags = _flags(samples, working, tu, doubts | {"G_beyond_station_koc": uncleared})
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
