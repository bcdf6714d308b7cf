"""Chooses the route to Cfree for each compound in each sample. The rules are sitemap's own.

Arrays are samples by chemicals. One of routes holds the words of `Route`, and "" for no route.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sitemap.chemistry.pore_water import MEASURED, MODELLED, Route
from sitemap.chemistry.site_koc import SiteKoc
from sitemap.common import Bools, Floats, Objects
from sitemap.samples.matrix import Measured, ratio, total

NO_ROUTE = ""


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


def refused_site_koc(choice: Choice, generic: Floats, koc: SiteKoc, napl: Bools) -> Bools:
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
