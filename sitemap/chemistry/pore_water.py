"""The routes to an organic's freely dissolved concentration (Cfree), and the choice among them.

The equations are EPA's, and the rules of the choice are sitemap's own. Arrays are samples by
chemicals.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import pandas as pd

from sitemap.chemistry import partitioning
from sitemap.chemistry.settings import ReferenceCompound
from sitemap.common import Bools, Floats, Ints, Objects
from sitemap.samples.matrix import Measured, Samples, ratio, taken, total


class Route(StrEnum):
    """The ways to Cfree, best first. Arrays of routes hold these words."""

    CFREE = "cfree"
    SAMPLER = "sampler"
    POREWATER = "porewater"
    SITE_KOC = "site-koc"
    TWO_CARBON = "two-carbon"
    ONE_CARBON = "one-carbon"


MEASURED = (Route.CFREE, Route.SAMPLER, Route.POREWATER)
MODELLED = (Route.SITE_KOC, Route.TWO_CARBON, Route.ONE_CARBON)
STATION_KOC = "station-koc"  # a measured route, scaled to another sample of the station
MEDIA_OF_ROUTE = {
    Route.CFREE: ("cfree",),
    Route.SAMPLER: tuple(partitioning.POLYMERS),
    Route.POREWATER: ("porewater",),
}
WATER_MEDIA = ("cfree", "porewater", *partitioning.POLYMERS)
NO_ROUTE = ""
MATERIAL_CAP = 1.05  # toxic units without the solubility caps, over those with them


@dataclass(frozen=True)
class PoreWater:
    """Cfree in µg/L by each measured route, before the solubility cap, and what is amiss."""

    cfree: dict[Route, Measured]
    sampler_uncorrected: Bools
    sampler_not_equilibrated: Bools
    doc_missing: Bools

    @property
    def highest_detection(self) -> Floats:
        """The highest Cfree detected by any route: zero for a non-detect, NaN if not measured."""
        return np.asarray(np.fmax.reduce([cfree.reported for cfree in self.cfree.values()]))

    def highest_tu(self, chemicals: pd.DataFrame) -> Measured:
        """The toxic units of the highest detection by any route, or else of the highest limit."""
        highest_limit = np.fmax.reduce([cfree.limit for cfree in self.cfree.values()])
        reported = toxic_units(self.highest_detection, chemicals, Route.CFREE)
        limit = toxic_units(highest_limit, chemicals, Route.CFREE)
        return Measured(reported, np.where(reported > 0, 0, limit), ~np.isnan(reported))

    def taken(self, rows: Ints) -> "PoreWater":
        return PoreWater(
            {route: measured.taken(rows) for route, measured in self.cfree.items()},
            taken(self.sampler_uncorrected, rows),
            taken(self.sampler_not_equilibrated, rows),
            taken(self.doc_missing, rows),
        )


@dataclass(frozen=True)
class Sorbents:
    """What the models need beside a bulk concentration; NaN where a model does not apply."""

    foc: Floats
    fbc: Floats
    site_log_koc: Floats
    highest_pair_ug_goc: Floats

    def of(self, rows: Ints) -> "Sorbents":
        return Sorbents(**{name: values[rows] for name, values in vars(self).items()})


def measure_pore_water(
    samples: Samples, chemicals: pd.DataFrame, prcs: dict[str, ReferenceCompound]
) -> PoreWater:
    """Work out Cfree by each measured route."""
    names = list(chemicals.index)
    in_water = samples.measure("porewater", names)
    doc = samples.column("porewater", "DOC").reported[:, None] / 1000
    free = partitioning.freely_dissolved_fraction(
        chemicals["log_kow"].to_numpy(), np.nan_to_num(doc)
    )
    sampler, uncorrected, slow = _samplers(samples, chemicals, prcs)
    cfree = {
        Route.CFREE: samples.measure("cfree", names),
        Route.SAMPLER: sampler,
        Route.POREWATER: in_water.times(free),
    }
    return PoreWater(cfree, uncorrected, slow, in_water.present & np.isnan(doc))


def _samplers(
    samples: Samples, chemicals: pd.DataFrame, prcs: dict[str, ReferenceCompound]
) -> tuple[Measured, Bools, Bools]:
    """Work out Cfree from passive samplers; where it is uncorrected; and where a lower bound.

    Of two polymers a detection stands before a limit, and then the higher result.
    """
    shape = (len(samples), len(chemicals))
    best = Measured.nothing(shape)
    uncorrected = np.zeros(shape, dtype=bool)
    slow = np.zeros(shape, dtype=bool)
    for polymer in partitioning.POLYMERS:
        taken_up = samples.measure(polymer, list(chemicals.index))
        if not taken_up.present.any():
            continue
        as_measured = taken_up.times(1000 / 10 ** chemicals[f"log_k_{polymer}"].to_numpy())
        cfree, has_prcs, bound = _at_equilibrium(samples, polymer, as_measured, chemicals, prcs)
        higher = np.where(
            cfree.detected == best.detected, ~(best.at(1) >= cfree.at(1)), cfree.detected
        )
        better = cfree.present & higher
        best = cfree.where(better, best)
        uncorrected = np.where(better, ~has_prcs, uncorrected)
        slow = np.where(better, bound, slow)
    return best, uncorrected, slow


def _at_equilibrium(
    samples: Samples,
    polymer: str,
    as_measured: Measured,
    chemicals: pd.DataFrame,
    prcs: dict[str, ReferenceCompound],
) -> tuple[Measured, Bools, Bools]:
    """Corrected Cfree, which samplers had reference compounds, and which values are lower bounds.

    A target beyond what the reference compounds show is a lower bound too, if at the least
    fraction of equilibrium it would take the sample above 1.0.
    """
    if not prcs:
        return (
            as_measured,
            np.zeros((len(samples), 1), bool),
            np.zeros(as_measured.reported.shape, bool),
        )
    left = samples.measure(polymer, list(prcs))
    initial = np.array([prc.initial_ug_g for prc in prcs.values()])
    loss = 1 - ratio(left.at(samples.factor), initial)
    prc_log_kow = np.array([prc.log_kow for prc in prcs.values()])
    log_kow = chemicals["log_kow"].to_numpy()
    reached = partitioning.equilibrium_fraction(prc_log_kow, loss, log_kow)
    stalled, beyond = partitioning.unshown_equilibrium(prc_log_kow, loss, log_kow)
    least = partitioning.LEAST_PRC_LOSS
    cfree = as_measured.times(1 / np.where(np.isnan(reached), 1, np.maximum(reached, least)))
    at_worst = np.where(beyond, as_measured.reported / least, cfree.reported)
    chronic = chemicals["chronic_ug_l"].to_numpy()
    could_exceed = np.nansum(at_worst / chronic, axis=1, keepdims=True) > 1
    has_prcs = np.asarray(left.present.any(axis=1, keepdims=True))
    slow = ~(reached >= least - 1e-9) | stalled | (beyond & could_exceed)
    return cfree, has_prcs, has_prcs & slow


def modelled_cfree(
    route: Route, bulk: Floats, sorbents: Sorbents, chemicals: pd.DataFrame
) -> Floats:
    """Cfree in µg/L from bulk sediment in mg/kg, before the solubility cap."""
    if route == Route.SITE_KOC:
        return np.asarray(bulk / sorbents.foc * 1000 / 10**sorbents.site_log_koc)
    if route == Route.ONE_CARBON:
        # The printed benchmarks are rounded, so this route divides by them rather than by Koc.
        per_esb = chemicals["chronic_ug_l"].to_numpy() / chemicals["esb_ug_goc"].to_numpy()
        return np.asarray(bulk / sorbents.foc * per_esb)
    cfree = np.full(bulk.shape, np.nan)
    if (sooty := (sorbents.fbc > 0) & (sorbents.fbc <= sorbents.foc)).any():
        log_kow, log_kbc = chemicals[["log_kow", "log_kbc"]].to_numpy().T
        given = np.broadcast_arrays(bulk, sorbents.foc, sorbents.fbc, log_kow, log_kbc)
        sooty = sooty & ~np.isnan(bulk + log_kbc)
        cfree[sooty] = partitioning.two_carbon(*(values[sooty] for values in given))
    return cfree


def ceiling(chemicals: pd.DataFrame, route: Route) -> Floats:
    """The most toxic units that each chemical can give: its solubility over its chronic value."""
    if route == Route.ONE_CARBON:
        cap = chemicals["max_ug_goc"].to_numpy() / chemicals["esb_ug_goc"].to_numpy()
    else:
        cap = chemicals["solubility_ug_l"].to_numpy() / chemicals["chronic_ug_l"].to_numpy()
    return np.where(np.isnan(cap), np.inf, cap)


def toxic_units(cfree: Floats, chemicals: pd.DataFrame, route: Route) -> Floats:
    """Cfree over the chronic value, capped at solubility (EPA 2012 §2.5)."""
    return np.minimum(cfree / chemicals["chronic_ug_l"].to_numpy(), ceiling(chemicals, route))


def modelled_tu(route: Route, bulk: Floats, sorbents: Sorbents, chemicals: pd.DataFrame) -> Floats:
    return toxic_units(modelled_cfree(route, bulk, sorbents, chemicals), chemicals, route)


def lowered_by_caps(cfree: Floats, chemicals: pd.DataFrame) -> Bools:
    """The compounds above solubility, in samples whose toxic units the caps lower materially."""
    uncapped = total(cfree / chemicals["chronic_ug_l"].to_numpy())
    material = uncapped > MATERIAL_CAP * total(toxic_units(cfree, chemicals, Route.CFREE))
    return above_solubility(cfree, chemicals, Route.CFREE) & material[:, None]


def above_solubility(cfree: Floats, chemicals: pd.DataFrame, route: Route) -> Bools:
    return np.asarray(cfree / chemicals["chronic_ug_l"].to_numpy() > ceiling(chemicals, route))


@dataclass(frozen=True)
class ToxicUnits:
    """Toxic units with non-detects `counted` at the site's factor, at zero, and at their limits."""

    counted: Floats
    detected: Floats
    at_limits: Floats

    @classmethod
    def of(
        cls, results: Measured, factor: float, score: Callable[[Floats], Floats]
    ) -> "ToxicUnits":
        """Score the results with each treatment of their non-detects."""
        if not results.present.any():
            return cls(results.reported, results.reported, results.reported)
        return cls(score(results.at(factor)), score(results.reported), score(results.at(1)))

    def map(self, change: Callable[[Floats], Floats]) -> "ToxicUnits":
        """Make the same change to all three."""
        return ToxicUnits(change(self.counted), change(self.detected), change(self.at_limits))

    def where(self, kept: Bools, other: "ToxicUnits") -> "ToxicUnits":
        return ToxicUnits(
            np.where(kept, self.counted, other.counted),
            np.where(kept, self.detected, other.detected),
            np.where(kept, self.at_limits, other.at_limits),
        )

    @property
    def present(self) -> Bools:
        return ~np.isnan(self.counted)


@dataclass(frozen=True)
class Choice:
    """A route for each result, and the toxic units that it gives."""

    route: Objects
    tu: ToxicUnits

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Choice":
        blank = np.full(shape, np.nan)
        return cls(np.full(shape, NO_ROUTE, dtype=object), ToxicUnits(blank, blank, blank))

    @property
    def measured(self) -> Bools:
        return is_among(self.route, MEASURED)

    def replaced(self, where: Bools, route: str | Objects, tu: ToxicUnits) -> "Choice":
        """Take another route for some results."""
        if not where.any():
            return self
        routes = np.where(where, np.asarray(route).astype(object), self.route)
        return Choice(routes, tu.where(where, self.tu))


def is_among(routes: Objects, wanted: Iterable[Route]) -> Bools:
    return np.asarray(np.any([routes == route.value for route in wanted], axis=0))


def allowed_routes(by_route: Mapping[Route, ToxicUnits], forced: str) -> Sequence[Route]:
    """All routes, unless the settings force one that the data allow."""
    if forced == "auto" or not by_route[Route(forced)].present.any():
        return list(Route)
    if forced == Route.SITE_KOC:
        return [Route.SITE_KOC, Route.ONE_CARBON]
    return [Route(forced)]


def best_model(by_route: Mapping[Route, ToxicUnits], allowed: Sequence[Route]) -> Choice:
    """Take the first allowed model that has a value."""
    choice = Choice.none(by_route[Route.ONE_CARBON].counted.shape)
    for route in reversed(MODELLED):
        if route in allowed:
            choice = choice.replaced(by_route[route].present, route, by_route[route])
    return choice


def best_measurement(
    by_route: Mapping[Route, ToxicUnits], allowed: Sequence[Route], slow: Bools, fallback: Choice
) -> Choice:
    """Take the first allowed measured route that has a value, or else the `fallback`.

    A limit gives way to a detection in pore water. A sampler that is `slow`, far from equilibrium,
    gives way to any higher detection, and its limit to anything.
    """
    choice = fallback
    for route in reversed(MEASURED):
        offered = by_route[route]
        if route not in allowed or not offered.present.any():
            continue
        is_limit = offered.detected == 0
        outranked = is_limit & (choice.tu.detected > 0) & choice.measured
        if route == Route.SAMPLER:
            outranked |= slow & (choice.tu.detected > offered.detected)
            outranked |= slow & is_limit & choice.tu.present
        choice = choice.replaced(offered.present & ~outranked, route, offered)
    return choice


def with_bounded_models(choice: Choice, model: Choice) -> tuple[Choice, Bools]:
    """Put the bulk result in place of pore-water limits that settle nothing, and say where.

    Limits that exceed by themselves only bound what the model gives.
    """
    undetected = choice.measured & (choice.tu.detected == 0)
    limits = np.where(undetected, choice.tu.at_limits, np.nan)
    unsettled = (total(limits) > 1) & (total(choice.tu.detected) <= 1)
    limited = undetected & unsettled[:, None] & (model.tu.detected > 0)
    return choice.replaced(limited, model.route, model.tu), limited


def with_heavy_groups(choice: Choice, generic: ToxicUnits, has_list: Bools) -> tuple[Choice, Bools]:
    """Estimate the PAHs that a sample's pore-water list lacks by the sample's own partitioning.

    Each takes its share of the bulk toxic units, at the ratio of pore water to bulk sediment that
    the listed PAHs show. `has_list` marks the samples to treat. Also says which were estimated.
    """
    compared = choice.measured & generic.present
    expected = total(np.where(compared, generic.counted, np.nan))
    in_water = choice.tu.map(lambda tu: total(np.where(compared, tu, np.nan)))
    estimate = in_water.map(lambda tu: generic.counted * ratio(tu, expected)[:, None])
    estimated = has_list[:, None] & ~choice.measured & estimate.present
    return choice.replaced(estimated, best_route(choice.route)[:, None], estimate), estimated


def best_route(routes: Objects) -> Objects:
    """The best of the routes that each sample's compounds take."""
    taken = [(routes == route).any(axis=1) for route in Route]
    return np.select(taken, [route.value for route in Route], NO_ROUTE).astype(object)


def leading_route(choice: Choice) -> Objects:
    """Name each sample's best measured route, or else the model with most of its toxic units."""
    best = best_route(choice.route)
    shares = [total(np.where(choice.route == m, choice.tu.counted, np.nan)) for m in MODELLED]
    largest = np.nan_to_num(shares, nan=-1).argmax(axis=0)
    models = np.array([route.value for route in MODELLED], dtype=object)
    return np.where(is_among(best, MODELLED), models[largest], best)
