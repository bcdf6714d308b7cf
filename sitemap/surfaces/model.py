"""The whole model of one variable: its transform, distance, variogram, covariates and offset."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sitemap.common import Floats, Ints
from sitemap.geometry.distances import STRAIGHT, Space
from sitemap.geometry.thiessen import nearest_station
from sitemap.surfaces.covariates import NO_DRIFT, Covariate, Drift, Trial, choose_drifts
from sitemap.surfaces.field import DRAWN_MODELS, RandomField, fit_field
from sitemap.surfaces.fitting import Prior, fit_variogram
from sitemap.surfaces.fusion import Offset, can_fuse, fit_offset, secondary_points, usual_ratio
from sitemap.surfaces.kriging import (
    ONE_SYSTEM_STATIONS,
    Estimate,
    InverseDistance,
    Kriger,
    Solving,
)
from sitemap.surfaces.observations import Observations, Points, observe
from sitemap.surfaces.transform import (
    LOG,
    NormalScores,
    Power,
    Rescoring,
    Transform,
    drawn_histograms,
    normal_scores,
)
from sitemap.surfaces.variogram import Variogram

LEAST_STATIONS_PER_UNIT = 20
LEAST_DETECTS = 3
SAMPLING_SD = 0.1  # in log10; the Lower Duwamish's field duplicates give 0.08 to 0.28


@dataclass(frozen=True)
class Places:
    """Positions, with the zone of each (−1 on land) and a column for each covariate."""

    xy: Floats
    zone: Ints
    covariates: Floats

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, kept: Any) -> "Places":
        return Places(self.xy[kept], self.zone[kept], self.covariates[kept])


@dataclass(frozen=True)
class Recipe:
    """How to interpolate.

    `power` is None for normal scores, or logs with a covariate or an offset. Values under `floor`
    count only as being under it. With `joint`, a primary and a secondary measurement are one model,
    and `measurements` names the two.
    """

    space: Space
    prior: Prior
    method: str = "kriging"
    engine: str = "auto"
    nugget_is: str = "auto"
    per_unit: bool = False
    power: float | None = None
    floor: float = 0.0
    joint: bool = True
    measurements: tuple[str, str] = ("the primary measurement", "secondary values")
    covariates: tuple[Covariate, ...] = ()
    one_system_stations: int = ONE_SYSTEM_STATIONS

    def places(self, xy: Floats, zone: np.ndarray) -> Places:
        columns = [covariate.sample(xy) for covariate in self.covariates]
        return Places(xy, zone, np.reshape(columns, (len(columns), len(xy))).T)


@dataclass(frozen=True)
class Part:
    """A field for one zone (None for any), wherever the covariates of its drift are known."""

    field: RandomField
    zone: int | None = None
    drift: Drift = NO_DRIFT


@dataclass(frozen=True)
class Model:
    """All that is needed to estimate a variable anywhere, on the scale of its `transform`.

    A kriged model has `parts`, and each place is served by the last one that can. They describe
    the `kriged` points. With an `offset` those are secondary values, which it turns into primary
    ones. A model that is not kriged has `inverse_distance` instead. `left_out` predicts each of
    the `validated` points from the others; their values under `floor` were censored. With
    normal scores, `weights` has what each of the kriged points counts for in their histogram.
    """

    transform: Transform
    kriged: Points
    validated: Points
    left_out: Estimate
    space: Space = STRAIGHT
    parts: tuple[Part, ...] = ()
    offset: Offset | None = None
    inverse_distance: InverseDistance | None = None
    floor: float = 0.0
    trials: tuple[Trial, ...] = ()
    weights: Floats | None = None

    @property
    def variogram(self) -> Variogram:
        """The whole site's, with the covariates that are used."""
        return [part for part in self.parts if part.zone is None][-1].field.variogram

    @property
    def has_drift(self) -> bool:
        return any(part.drift.terms for part in self.parts)

    @cached_property
    def _histograms(self) -> list[Rescoring]:
        """Those that the simulations take turns among; none without normal scores."""
        if self.weights is None:
            return []
        points = self.kriged
        return drawn_histograms(points.values, points.low, points.high, self.weights, DRAWN_MODELS)

    def predict(
        self, places: Places, variance: bool = True, coordinates: Floats | None = None
    ) -> Estimate:
        if self.inverse_distance is not None:
            return self.inverse_distance.predict(places.xy)
        coordinates = self.space.embed(places.xy) if coordinates is None else coordinates
        estimate = _predict(self.parts, places, coordinates, variance)
        if self.offset is None:
            return estimate
        return self.offset.predict(coordinates, estimate, variance)

    def simulate(self, places: Places, normal: Floats, random: np.random.Generator) -> Floats:
        """Conditional simulations at nearby places, from `normal` numbers as places × runs."""
        coordinates, fields = self.space.embed(places.xy), np.empty_like(normal)
        for part, where, drift in _served(self.parts, places):
            fields[where] = part.field.conditioned(
                coordinates[where], normal[where], drift, self._histograms
            )
        return fields if self.offset is None else self.offset.simulate(coordinates, fields, random)

    def misses(self) -> Floats:
        """By how many standard deviations each validated point is missed when it is left out.

        An estimate within a censored value's limits is no miss.
        """
        points = self.validated.censored_below(self.floor) if self.floor else self.validated
        observed = observe(points, self.transform.forward)
        estimate, variance = self.left_out
        miss = np.clip(estimate, observed.low, observed.high) - estimate
        return np.asarray(miss / np.sqrt(np.maximum(variance, 1e-9 * observed.variance)))

    def errors(self, places: Places) -> tuple[Floats, Floats]:
        """The covariance of the smooth field's errors between places, and their real nuggets."""
        coordinates = self.space.embed(places.xy)
        covariance, nugget = np.zeros((len(places), len(places))), np.zeros(len(places))
        for part, where, drift in _served(self.parts, places):
            covariance[np.ix_(where, where)] = part.field.errors(coordinates[where], drift)
            nugget[where] = part.field.real_nugget
        if (offset := self.offset) is None:
            return covariance, nugget
        secondary = _predict(self.parts, places, coordinates, variance=False).mean
        return (
            offset.errors(coordinates, secondary, covariance),
            offset.slope**2 * nugget + offset.field.real_nugget,
        )

    def sample_noise(self, places: Places) -> Floats:
        """The variance that a new sample would add to the smooth field's."""
        noise = np.zeros(len(places))
        for part, where, _ in _served(self.parts, places):
            noise[where] = part.field.variogram.nugget
        return noise if self.offset is None else noise * self.offset.slope**2


def _served(parts: tuple[Part, ...], places: Places) -> Iterator[tuple[Part, Ints, Floats]]:
    """Each part, with the places that it serves and its drift there."""
    zone, waiting = places.zone, np.ones(len(places), dtype=bool)
    if any(part.zone is not None for part in parts):
        zone = nearest_zone(places.xy, zone)
    for part in reversed(parts):
        served = waiting & part.drift.known(places.covariates)
        if part.zone is not None:
            served &= zone == part.zone
        if len(where := np.flatnonzero(served)):
            waiting &= ~served
            yield part, where, part.drift.columns(places.covariates[where])


def _predict(
    parts: tuple[Part, ...], places: Places, coordinates: Floats, variance: bool
) -> Estimate:
    means, variances = np.empty((2, len(places)))
    for part, where, drift in _served(parts, places):
        means[where], variances[where] = part.field.predict(coordinates[where], variance, drift)
    return Estimate(means, variances)


def _left_out(parts: tuple[Part, ...], stations: Places) -> Estimate:
    """For the stations that the parts were fitted to: each one's estimate from the others."""
    means, variances = np.empty((2, len(stations)))
    for part, where, _ in _served(parts, stations):
        within_part = np.cumsum(part.drift.known(stations.covariates))[where] - 1
        estimate = part.field.left_out()
        means[where], variances[where] = estimate.mean[within_part], estimate.variance[within_part]
    return Estimate(means, variances)


def nearest_zone(xy: Floats, zone: Ints) -> Ints:
    """The zones, with each place on land taking that of the nearest in the water."""
    wet, filled = zone >= 0, zone.copy()
    if wet.any() and not wet.all():
        filled[~wet] = zone[wet][nearest_station(xy[wet], xy[~wet])[0]]
    return filled


def fit_model(points: Points, recipe: Recipe, probes: Floats, reach: float = np.inf) -> Model:
    """Fit the kriged model of some points.

    `probes` are places spread evenly over the water that is to be mapped. A station stands for
    those that are nearest to it, up to its `reach`.
    """
    joint = recipe.joint and can_fuse(points)
    kriged = _with_limits(secondary_points(points) if joint else points, recipe)
    coordinates, stations = recipe.space.embed(kriged.xy), recipe.places(kriged.xy, kriged.zone)
    probes = recipe.space.embed(probes)
    solving = Solving(recipe.engine, probes, recipe.one_system_stations)
    transform: Transform = Power(recipe.power or 0.0)
    if kriged.values.min() < 0:
        transform = Power(1.0, signed=True)
    names = [covariate.name for covariate in recipe.covariates]
    observed = observe(kriged, transform.forward)
    recipe = replace(recipe, prior=_wary_of_streaks(recipe.prior, observed.values))
    drifts, trials = choose_drifts(coordinates, observed, recipe.prior, stations.covariates, names)
    weights = None
    # A covariate or a partition coefficient is a factor, which is a linear drift only in logs.
    if recipe.power is None and transform == LOG and drifts == [NO_DRIFT] and not joint:
        weights = _declustering_weights(coordinates, probes, reach)
        transform = normal_scores(kriged.values, kriged.low, kriged.high, weights)
        observed, prior = _with_sampling_error(kriged, transform, recipe.prior)
        recipe = replace(recipe, prior=prior)
    parts = _parts(coordinates, observed, stations, drifts, recipe, solving)
    left_out = _left_out(parts, stations)
    model = Model(transform, kriged, points, left_out, recipe.space, parts, weights=weights)
    model = replace(model, trials=_with_errors(trials, parts, observed, stations))
    if joint:
        model = _with_offset(model, points, recipe, solving)
    return replace(model, floor=_floor(model.validated, recipe))


def _with_limits(points: Points, recipe: Recipe) -> Points:
    """The points with their smallest values censored, if enough others are left to go by."""
    if points.values.min() < 0:
        return points
    points = points.censored_below(_floor(points, recipe))
    if ((points.low > 0) & np.isfinite(points.high)).sum() < LEAST_DETECTS:
        return points.as_given(points.values)
    return points


def _wary_of_streaks(prior: Prior, values: Floats) -> Prior:
    """Narrow the prior on the anisotropy where a few stations carry the whole variance.

    The likeliest fit to one or two would be a streak from them through whatever gap the others
    leave. With normal values, a third of the stations carry it.
    """
    squares = (values - values.mean()) ** 2
    carrying = squares.sum() ** 2 / (squares**2).sum()
    return replace(prior, anisotropy_sd=prior.anisotropy_sd * max(1 - 2 / carrying, 0.01))


def _with_sampling_error(
    points: Points, scores: NormalScores, prior: Prior
) -> tuple[Observations, Prior]:
    """The points as normal scores, with a sampling error in the place of half the usual nugget.

    That error is a factor on a result. Where results crowd together, as in a uniform background, it
    moves a score far, and among the few results of a deposit it hardly does. Its variance is the
    square of the scores' slope times that in logs. A censored station takes the others' mean.
    """
    squares = scores.slopes(points.values) ** 2
    if not points.censored.all():
        squares[points.censored] = squares[~points.censored].mean()
    sd = min(SAMPLING_SD, float(LOG.forward(points.values).std()) / 2)
    most = sd**2 * float(squares.mean())
    return (
        replace(observe(points, scores.forward), magnification=squares / squares.mean()),
        replace(prior, sampling_error=most, nugget_share=prior.nugget_share / 2),
    )


def _floor(points: Points, recipe: Recipe) -> float:
    """The recipe's floor, but lower on a site that is clean throughout; or else one for zeros."""
    floor = max(min(recipe.floor, float(np.sort(points.values)[-LEAST_DETECTS:][0]) / 10), 0)
    needs_logs = recipe.power is None or recipe.power <= 0
    if floor == 0 and needs_logs and points.values.min() == 0:
        return points.zero_limit
    return floor


def _declustering_weights(stations: Floats, probes: Floats, reach: float) -> Floats:
    """How much water each station stands for. It also stands for itself, so that none has none."""
    nearest, gap = nearest_station(stations, probes)
    return 1.0 + np.bincount(nearest[gap <= reach], minlength=len(stations))


def _parts(
    coordinates: Floats,
    observed: Observations,
    stations: Places,
    drifts: list[Drift],
    recipe: Recipe,
    solving: Solving,
) -> tuple[Part, ...]:
    """A field for each set of covariates, so that a gap in one falls back on the others."""
    parts = []
    for drift in drifts:
        known = drift.known(stations.covariates)
        drifting = drift.attach(observed, stations.covariates)
        whole = fit_field(coordinates[known], drifting, recipe.prior, recipe.nugget_is, solving)
        parts.append(Part(whole, None, drift))
        if recipe.per_unit:
            fields = _unit_fields(whole, stations.zone[known], recipe.prior, solving)
            parts += [Part(unit_field, zone, drift) for zone, unit_field in fields.items()]
    return tuple(parts)


def _unit_fields(
    whole: RandomField, zones: Ints, prior: Prior, solving: Solving
) -> dict[int, RandomField]:
    """A unit's own variogram is fitted to its stations, and applied with all of the site's."""
    fields, coordinates, observed = {}, whole.kriger.coordinates, whole.observed
    for zone in np.unique(zones).tolist():
        inside = zones == zone
        detects = set(observed.values[inside & ~observed.censored])
        if LEAST_STATIONS_PER_UNIT <= inside.sum() < len(inside) and len(detects) >= LEAST_DETECTS:
            local = replace(observed[inside], variance=float(observed.values[inside].var()))
            fit = fit_variogram(coordinates[inside], local, prior)[0]
            kriger = Kriger(coordinates, observed, fit.variogram, solving)
            fields[zone] = RandomField(fit, kriger, whole.nugget_is)
    return fields


def _with_errors(
    trials: list[Trial], parts: tuple[Part, ...], observed: Observations, stations: Places
) -> tuple[Trial, ...]:
    """The trials, with the share by which each covariate in use cut the error when it was added."""

    def error(covariates: int) -> float:
        tried = tuple(part for part in parts if len(part.drift.terms) <= covariates)
        estimate = _left_out(tried, stations).mean
        return float(np.linalg.norm(estimate - np.clip(estimate, observed.low, observed.high)))

    judged = list(trials)
    for earlier, index in enumerate(parts[-1].drift.used):
        reduction = 1 - error(earlier + 1) / error(earlier)
        judged[index] = replace(trials[index], error_reduction=reduction)
    return tuple(judged)


def _with_offset(secondary: Model, points: Points, recipe: Recipe, solving: Solving) -> Model:
    """The model of the primary measurement, from that of the secondary one."""
    measured = points[points.primary]
    surface = secondary.predict(recipe.places(measured.xy, measured.zone))
    without = Estimate(surface.mean.copy(), surface.variance.copy())
    has_both = np.isin(measured.rows, secondary.kriged.rows)
    among_kriged = np.isin(secondary.kriged.rows, measured.rows)
    without.mean[has_both] = secondary.left_out.mean[among_kriged]
    without.variance[has_both] = secondary.left_out.variance[among_kriged]
    offset = fit_offset(
        _with_limits(measured, recipe),
        usual_ratio(points),
        recipe.space.embed(measured.xy),
        surface.mean,
        without,
        secondary.transform,
        recipe.nugget_is,
        solving,
    )
    return replace(secondary, offset=offset, validated=measured, left_out=offset.left_out)
