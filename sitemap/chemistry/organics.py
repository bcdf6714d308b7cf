"""Works out the toxic units of each compound in a group of nonionic organics.

A group is the 34 PAHs, one chemical, or an additive mixture. Arrays are samples by chemicals.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from sitemap.chemistry import pairing, pore_water, routes, site_koc
from sitemap.chemistry.pore_water import MEASURED, MODELLED, PoreWater, Route, Sorbents
from sitemap.chemistry.routes import Choice, ToxicUnits
from sitemap.chemistry.settings import Chemistry
from sitemap.chemistry.site_koc import SiteKoc
from sitemap.common import Bools, Floats, Objects
from sitemap.samples.matrix import LOW_FOC, Measured, Samples, any_of, taken, total


@dataclass(frozen=True)
class Working:
    """How each compound's toxic units came about. `marks` say what applies to each result.

    `in_water` is what was measured in pore water, whether or not it is used. `weight` scales the
    toxic units where some PAHs stand for all 34.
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
    site_koc: pd.DataFrame
    pairs: pd.DataFrame

    @property
    def tu(self) -> Floats:
        return self.chosen.counted

    @property
    def generic_tu(self) -> Floats:
        """The toxic units by generic partitioning to organic carbon."""
        return self.by_route[Route.ONE_CARBON]

    def summed(self, tu: Floats) -> Floats:
        """Add up the compounds of each sample, with their weights."""
        return total(tu * self.weight)

    def marked(self, mark: str) -> Bools:
        """Which samples have a compound with this mark."""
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
    """Score each compound by the best route that has it, so that a short list hides nothing."""
    evidence = _gather(samples, chemicals, settings)
    bulk, water = evidence.bulk, evidence.water
    slow = water.sampler_not_equilibrated
    by_route = _by_route(evidence, chemicals, samples.factor)
    in_water = routes.best_measurement(by_route, MEASURED, slow, Choice.none(slow.shape))
    choice, passed_over = _choose(by_route, evidence, settings.route)

    measured = choice.measured
    whole = bulk.whole & choice.tu.present
    for route, cfree in water.cfree.items():
        whole = np.where(choice.route == route, cfree.whole, whole)
    by_sampler = choice.route == Route.SAMPLER
    marks = evidence.marks | passed_over
    marks |= {
        "whole": whole,
        "lower_bound": by_sampler & slow,
        "sampler_not_equilibrated": slow & (by_sampler | ~measured),
        "sampler_uncorrected": by_sampler & water.sampler_uncorrected,
        "doc_missing": (choice.route == Route.POREWATER) & water.doc_missing,
        "pore_water_earlier": marks["pore_water_earlier"] & measured,
        "unsound_sampler": slow,
        "factor_applied": np.zeros_like(slow),
        "factor_covers": np.zeros_like(slow),
    }
    return Working(
        chemicals=chemicals,
        bulk=bulk.at(samples.factor),
        bulk_detected=bulk.reported,
        sorbents=evidence.sorbents,
        route=choice.route,
        measured=measured,
        chosen=choice.tu,
        in_water=in_water.tu,
        by_route={route: tu.counted for route, tu in by_route.items()},
        weight=np.ones(slow.shape),
        marks=marks,
        site_koc=evidence.koc.table,
        pairs=evidence.koc.pairs,
    )


def _gather(samples: Samples, chemicals: pd.DataFrame, settings: Chemistry) -> _Evidence:
    names, esb = list(chemicals.index), chemicals["esb_ug_goc"].to_numpy()
    bulk = samples.measure("sediment", names)
    water = pore_water.measure_pore_water(samples, chemicals, settings.prcs)
    own_water = samples.has_itself(pore_water.WATER_MEDIA, names)
    solid = pairing.solid_sources(samples, bulk.present, own_water, total(bulk.reported / esb))
    bulk, foc = bulk.taken(solid), taken(samples.foc, solid)
    solid_tu = bulk.at(samples.factor) / foc / esb
    paired = pairing.pair(samples, solid, solid_tu, water.highest_tu(chemicals), own_water)
    own_solid = any_of(samples.has_itself(["sediment"], names))

    counts = samples.current(any_of(own_water)) | ~samples.surface
    cfree = np.where(own_water & counts[:, None], site_koc.sound_cfree(water, chemicals), np.nan)
    koc = site_koc.derive(samples, chemicals, bulk.reported / foc, cfree, settings.site_koc_pairs)
    fbc = taken(samples.detected("sediment", "Black carbon") / 1e6, solid)
    sorbents, water = Sorbents(foc, fbc, koc.log_koc, koc.highest), water.taken(paired.water)
    generic = pore_water.modelled_cfree(Route.ONE_CARBON, bulk.reported, sorbents, chemicals)
    detected = water.highest_detection
    has_solid = samples.measure("sediment", names).present.any(axis=1, keepdims=True)
    marks = {
        "own_water": own_water & (paired.water == np.arange(len(samples))[:, None]),
        "overruled": paired.overruled,
        "unmatched": own_water & pairing.unmatched(samples, solid, solid_tu, own_solid),
        "capped": pore_water.above_solubility(generic, chemicals, Route.ONE_CARBON)
        & (foc >= LOW_FOC),
        "above_solubility": pore_water.above_solubility(detected, chemicals, Route.CFREE),
        "cap_matters": pore_water.lowered_by_caps(detected, chemicals),
        "bulk_earlier": pairing.from_earlier_survey(samples, solid) & has_solid,
        "pore_water_earlier": (paired.water >= 0)
        & (samples.survey[paired.water] < samples.survey[solid])
        & (solid >= 0),
        **{name: taken(flag, solid) for name, flag in samples.carbon_flags.items()},
    }
    return _Evidence(bulk, sorbents, water, koc, marks)


def _by_route(
    evidence: _Evidence, chemicals: pd.DataFrame, factor: float
) -> dict[Route, ToxicUnits]:
    """Score every result by every route."""
    by_route = {}
    for route, cfree in evidence.water.cfree.items():
        score = partial(pore_water.toxic_units, chemicals=chemicals, route=route)
        by_route[route] = ToxicUnits.of(cfree, factor, score)
    sorbents = evidence.sorbents
    for route in MODELLED:
        score = partial(pore_water.modelled_tu, route, sorbents=sorbents, chemicals=chemicals)
        by_route[route] = ToxicUnits.of(evidence.bulk, factor, score)
    return by_route


def _choose(
    by_route: dict[Route, ToxicUnits], evidence: _Evidence, forced: str
) -> tuple[Choice, dict[str, Bools]]:
    """Choose each result's route, and mark where a better one was passed over."""
    marks, generic = evidence.marks, by_route[Route.ONE_CARBON]
    slow = evidence.water.sampler_not_equilibrated
    allowed = routes.allowed_routes(by_route, forced)
    model = routes.best_model(by_route, allowed)
    choice = routes.best_measurement(by_route, allowed, slow, model)
    choice = choice.replaced(marks["overruled"], model.route, model.tu)

    limits = choice.tu.at_limits
    choice, limited = routes.with_bounded_models(choice, model)
    napl = any_of(marks["capped"] | marks["above_solubility"])
    refused = routes.refused_site_koc(choice, generic.counted, evidence.koc, napl)
    choice = choice.replaced(refused, Route.ONE_CARBON, generic)
    bounded = choice.tu.map(lambda tu: np.where(limited, np.minimum(tu, limits), tu))
    return Choice(choice.route, bounded), {"limited": limited, "site_koc_refused": refused}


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
        site_koc=rows([part.site_koc for part in parts]),
        pairs=rows([part.pairs for part in parts]),
    )


def _unweighted(working: Working) -> Working:
    none = np.zeros(working.weight.shape, dtype=bool)
    marks = working.marks | {"factor_applied": none, "factor_covers": none}
    return replace(working, weight=np.ones(none.shape), marks=marks)
