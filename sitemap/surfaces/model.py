"""The whole model of one variable: its transform, variogram, covariates and offset."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from scipy.spatial import KDTree

from sitemap.common import Bools, Floats, Ints
from sitemap.geometry.distances import STRAIGHT, Space
from sitemap.surfaces.fitting import likelihood_blocks
from sitemap.surfaces.fusion import Offset, bulk_points, can_fuse, fit_offset
from sitemap.surfaces.kriging import Kriger, Predictor
from sitemap.surfaces.observations import LOG, Observations, Points, Transform, observe
from sitemap.surfaces.selection import Model, refit, select_model

LEAST_STATIONS = 15
LEAST_GAIN = 3.0  # in log likelihood, which already charges for the coefficient


class Covariate(Protocol):
    @property
    def name(self) -> str: ...

    def sample(self, xy: Floats) -> Floats:
        """NaN in a gap."""


@dataclass(frozen=True)
class Drift:
    """Some covariates, by index. `limits` has the rows lowest, highest, centre and scale.

    A covariate is held within its range at the stations, since nothing is known beyond that.
    """

    used: tuple[int, ...] = ()
    limits: Floats = field(default_factory=lambda: np.zeros((4, 0)))

    def known(self, covariates: Floats) -> Bools:
        return np.asarray(np.isfinite(covariates[:, self.used]).all(axis=1))

    def columns(self, covariates: Floats) -> Floats:
        lowest, highest, centre, scale = self.limits
        return np.asarray((np.clip(covariates[:, self.used], lowest, highest) - centre) * scale)

    def attach(self, observed: Observations, covariates: Floats) -> Observations:
        """The observations that have these covariates, with them as their drift."""
        known = self.known(covariates)
        return replace(observed[known], drift=self.columns(covariates[known]))


@dataclass(frozen=True)
class Trial:
    """What a covariate gained in log likelihood, at the `stations` that it covers; NaN if untried.

    `error_reduction` is the share by which it cut the error at stations left out.
    """

    name: str
    stations: int
    gain: float = np.nan
    used: bool = False
    error_reduction: float = np.nan


def choose_drifts(
    model: Model, xy: Floats, observed: Observations, covariates: Floats, names: list[str]
) -> tuple[list[Drift], list[Trial]]:
    """Adds the best covariate while one gains enough. Each drift has one more than the last."""
    drifts, covered = [Drift()], np.isfinite(covariates).sum(axis=0).tolist()
    trials = [Trial(*own) for own in zip(names, covered, strict=True)]
    while waiting := [index for index in range(len(names)) if index not in drifts[-1].used]:
        richer = {}
        for index in waiting:
            known = drifts[-1].known(covariates) & np.isfinite(covariates[:, index])
            column = covariates[known, index]
            if len(column) < LEAST_STATIONS or np.ptp(column) <= 1e-9 * np.abs(column).max():
                continue
            # Beforehand, a covariate is as likely as not to explain half of the variance.
            limits = (
                column.min(),
                column.max(),
                column.mean(),
                observed.variance**0.5 / column.std(),
            )
            richer[index] = Drift(
                (*drifts[-1].used, index), np.column_stack([drifts[-1].limits, limits])
            )
            without, with_it = (
                refit(model, xy[known], drift.attach(observed[known], covariates[known])).evidence
                for drift in (drifts[-1], richer[index])
            )
            trials[index] = replace(trials[index], gain=with_it - without)
        best = max(richer, key=lambda index: trials[index].gain, default=None)
        if best is None or trials[best].gain < LEAST_GAIN:
            break
        trials[best] = replace(trials[best], used=True)
        drifts.append(richer[best])
    return drifts, trials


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
class Part:
    """A predictor for one zone (None for any), wherever the covariates of its drift are known."""

    predictor: Predictor
    model: Model | None = None
    zone: int | None = None
    drift: Drift = field(default_factory=Drift)
    real_nugget: float = 0.0


@dataclass(frozen=True)
class Estimator:
    """Each place is served by the last of the `parts` that can; the first serves everywhere.

    With an `offset`, the parts krige bulk scores and the offset turns those into pore water's.
    """

    transform: Transform
    parts: list[Part]
    offset: Offset | None = None

    @property
    def space(self) -> Space:
        return self.parts[0].model.space if self.parts[0].model else STRAIGHT

    def served(self, places: Places) -> Iterator[tuple[Part, Ints, Floats]]:
        """Each part, with the places that it serves and its drift there."""
        zone, waiting = places.zone, np.ones(len(places), dtype=bool)
        if any(part.zone is not None for part in self.parts):
            zone = nearest_zone(places.xy, zone)
        for part in reversed(self.parts):
            own: Bools = waiting & part.drift.known(places.covariates)
            if part.zone is not None:
                own &= zone == part.zone
            if len(where := np.flatnonzero(own)):
                waiting &= ~own
                yield part, where, part.drift.columns(places.covariates[where])

    def predict(
        self, places: Places, variance: bool = True, coordinates: Floats | None = None
    ) -> Floats:
        """Three rows: the estimate, the variance of the smooth field, and the real nugget."""
        coordinates = self.space.embed(places.xy) if coordinates is None else coordinates
        result = np.empty((3, len(places)))
        for part, where, drift in self.served(places):
            result[:2, where] = part.predictor.predict(coordinates[where], variance, drift)
            result[2, where] = part.real_nugget
        return result if self.offset is None else self.offset.apply(coordinates, result, variance)

    def errors(self, places: Places) -> tuple[Floats, Floats]:
        """The covariance of the smooth field's errors between places, and their real nuggets."""
        coordinates, nugget = self.space.embed(places.xy), np.zeros(len(places))
        covariance: Floats = np.zeros((len(places), len(places)))
        estimate = np.zeros(len(places))
        for part, where, drift in self.served(places):
            assert isinstance(part.predictor, Kriger)
            system, targets = part.predictor.around(coordinates[where], part.predictor.variogram)
            if len(where) == len(places):
                covariance = system.covariance(targets, drift)
            else:
                covariance[np.ix_(where, where)] = system.covariance(targets, drift)
            estimate[where], nugget[where] = (
                system.predict(targets, False, drift)[0],
                part.real_nugget,
            )
        if self.offset is None:
            return covariance, nugget
        return self.offset.errors(coordinates, estimate, covariance, nugget)

    def alternatives(self, places: Places) -> Floats:
        """The estimate and the standard deviation, by place and by plausible variogram."""
        assert self.parts[0].model is not None
        coordinates = self.space.embed(places.xy)
        result = np.empty((len(self.parts[0].model.plausible), 3, len(places)))
        for part, where, drift in self.served(places):
            assert isinstance(part.predictor, Kriger) and part.model is not None
            for rows, variogram in zip(result, part.model.plausible, strict=True):
                system, targets = part.predictor.around(coordinates[where], variogram)
                rows[:2, where] = system.predict(targets, True, drift)
                rows[2, where] = variogram.nugget * (part.real_nugget > 0)
        if (offset := self.offset) is not None:
            result = np.array(
                [offset.apply(coordinates, rows, True, i) for i, rows in enumerate(result)]
            )
        return np.array([result[:, 0].T, np.sqrt(result[:, 1] + result[:, 2]).T])

    def sample_noise(self, places: Places) -> Floats:
        """The variance that a new sample would add to the smooth field's."""
        noise = np.zeros(len(places))
        for part, where, _ in self.served(places):
            assert part.model is not None
            noise[where] = part.model.variogram.nugget
        return noise if self.offset is None else noise * self.offset.slope**2

    def left_out(self, stations: Places) -> Floats:
        """For the stations that the parts were fitted to: each one's estimate from the others.

        The second row is the variance of a measurement about that estimate.
        """
        result = np.empty((2, len(stations)))
        for part, where, _ in self.served(stations):
            assert part.model is not None
            observed, (error, variance) = part.model.observed, part.predictor.left_out()
            own = np.cumsum(part.drift.known(stations.covariates))[where] - 1
            result[:, where] = (observed.values - error)[own], (variance - observed.error)[own]
        return result


def nearest_zone(xy: Floats, zone: Ints) -> Ints:
    """The zones, with each place on land taking that of the nearest in the water."""
    wet, filled = zone >= 0, zone.copy()
    if wet.any() and not wet.all():
        filled[~wet] = zone[wet][KDTree(xy[wet], balanced_tree=False).query(xy[~wet])[1]]
    return filled


LEAST_STATIONS_PER_UNIT = 20
LEAST_DETECTS = 3
PLAUSIBLE_VARIOGRAMS = 16
POWERS = (0.25, 0.5, 0.75, 1.0)
POWER_COST = 3.0  # what a power must gain over logs, in log likelihood


@dataclass(frozen=True)
class Recipe:
    """How to interpolate. `fixed` holds the variogram's parameters that the user has set.

    `power` is None to choose it. Values under `floor` count only as being under it.
    """

    spaces: list[Space]
    method: str = "kriging"
    engine: str = "auto"
    nugget_is: str = "auto"
    per_unit: bool = False
    fixed: dict[str, object] = field(default_factory=dict)
    plausible: int = PLAUSIBLE_VARIOGRAMS
    power: float | None = None
    floor: float = 0.0
    joint: bool = True
    covariates: tuple[Covariate, ...] = ()

    def places(self, xy: Floats, zone: np.ndarray) -> Places:
        columns = [covariate.sample(xy) for covariate in self.covariates]
        return Places(xy, zone, np.reshape(columns, (len(columns), len(xy))).T)


@dataclass(frozen=True)
class Fitted:
    """An estimator, and why it was chosen.

    `kriged` are the points that the variogram describes. `power_gain` is what the best power
    gained over logs, or NaN if none was tried. `left_out` is as from `Estimator.left_out`, for
    the `validated` points, whose values under `floor` were censored.
    """

    estimator: Estimator
    kriged: Points
    validated: Points
    left_out: Floats
    floor: float = 0.0
    power_gain: float = np.nan
    trials: tuple[Trial, ...] = ()


def fit_model(points: Points, recipe: Recipe, probes: Floats) -> Fitted:
    """`probes` are places spread over the water that is to be mapped."""
    joint = recipe.joint and can_fuse(points)
    kriged = prepared(bulk_points(points) if joint else points, recipe)
    transform, model, gain = _transform_and_model(kriged, recipe)
    stations, probes = recipe.places(kriged.xy, kriged.zone), model.space.embed(probes)
    parts, trials = _parts(model, kriged, stations, transform, recipe, probes)
    estimator = Estimator(transform, parts)
    left_out, validated = estimator.left_out(stations), points
    if joint:
        validated = points[points.measured]
        offset = _offset(estimator, prepared(validated, recipe), kriged, left_out, recipe, probes)
        estimator, left_out = replace(estimator, offset=offset), offset.left_out
    return Fitted(estimator, kriged, validated, left_out, _floor(validated, recipe), gain, trials)


def prepared(points: Points, recipe: Recipe) -> Points:
    """The points with their smallest values censored, if enough others are left to go by."""
    if points.values.min() < 0:
        return points
    points = points.censored_below(_floor(points, recipe))
    if ((points.low > 0) & np.isfinite(points.high)).sum() < LEAST_DETECTS:
        return replace(points, low=points.values, high=points.values)
    return points


def _floor(points: Points, recipe: Recipe) -> float:
    """The recipe's floor, but lower on a site that is clean throughout; or else one for zeros."""
    floor = max(min(recipe.floor, float(np.sort(points.values)[-LEAST_DETECTS:][0]) / 10), 0)
    needs_logs = recipe.power is None or recipe.power <= 0
    return floor or points.zero_limit * bool(needs_logs and points.values.min() == 0)


def _transform_and_model(points: Points, recipe: Recipe) -> tuple[Transform, Model, float]:
    def select(transform: Transform) -> Model:
        observed = observe(points, transform)
        return select_model(points.xy, observed, recipe.spaces, recipe.fixed, recipe.plausible)

    if points.values.min() < 0 or recipe.power is not None:
        signed = bool(points.values.min() < 0)
        given = Transform(1.0 if signed else recipe.power or 0.0, signed)
        return given, select(given), np.nan
    model = select(LOG)
    evidence = {LOG: _evidence(model, points, LOG)}
    for transform in map(Transform, POWERS):
        evidence[transform] = _evidence(model, points, transform)
        if evidence[transform] < max(evidence.values()):
            break
    in_logs = evidence.pop(LOG)
    best = max(evidence, key=evidence.__getitem__)
    gain = evidence[best] - in_logs
    return (best, select(best), gain) if gain > POWER_COST else (LOG, model, gain)


def _evidence(model: Model, points: Points, transform: Transform) -> float:
    """The penalised log likelihood of the values themselves, were they normal on this scale."""
    used = points[np.concatenate(likelihood_blocks(points.xy))]
    stretch = transform.log_slope(used.values[~used.censored]).sum()
    return float(refit(model, points.xy, observe(points, transform)).evidence + stretch)


def _parts(
    plain: Model,
    points: Points,
    stations: Places,
    transform: Transform,
    recipe: Recipe,
    probes: Floats,
) -> tuple[list[Part], tuple[Trial, ...]]:
    """A model for each set of covariates, so that a gap in one falls back on the others."""
    observed, names = observe(points, transform), [c.name for c in recipe.covariates]
    drifts, trials = choose_drifts(plain, points.xy, observed, stations.covariates, names)
    parts: list[Part] = []
    for drift in drifts:
        own, model = points[drift.known(stations.covariates)], plain
        if drift.used:
            drifting = drift.attach(observed, stations.covariates)
            model = select_model(own.xy, drifting, [plain.space], recipe.fixed, recipe.plausible)
        poorer = Estimator(transform, parts)
        parts = parts + _by_zone(model, own, drift, recipe, probes)
        if drift.used:
            saved = _error_reduction(poorer, Estimator(transform, parts), points, stations)
            trials[drift.used[-1]] = replace(trials[drift.used[-1]], error_reduction=saved)
    return parts, tuple(trials)


def _by_zone(
    model: Model, points: Points, drift: Drift, recipe: Recipe, probes: Floats
) -> list[Part]:
    """A unit's own variogram is fitted to its stations, and applied with all of the site's."""
    models: dict[int | None, Model] = {None: model}
    for zone in np.unique(points.zone).tolist() if recipe.per_unit else []:
        own = points.zone == zone
        exact = points.values[own & ~points.censored]
        if LEAST_STATIONS_PER_UNIT <= own.sum() < len(own) and len(set(exact)) >= LEAST_DETECTS:
            observed = replace(
                model.observed[own], variance=float(model.observed.values[own].var())
            )
            fitted = select_model(
                points.xy[own], observed, [model.space], recipe.fixed, recipe.plausible
            )
            models[zone] = replace(fitted, observed=model.observed)
    coordinates, parts = model.space.embed(points.xy), []
    for zone, fitted in models.items():
        variogram = fitted.variogram
        large = not fitted.structured or variogram.nugget > variogram.partial_sill
        real = recipe.nugget_is == "variation" or (recipe.nugget_is == "auto" and large)
        kriger = Kriger(coordinates, model.observed, variogram, recipe.engine, probes)
        parts.append(Part(kriger, fitted, zone, drift, variogram.nugget * real))
    return parts


def _error_reduction(
    poorer: Estimator, richer: Estimator, points: Points, stations: Places
) -> float:
    observed = observe(points, richer.transform)
    before, after = (
        np.linalg.norm(estimate - np.clip(estimate, observed.low, observed.high))
        for estimate in (poorer.left_out(stations)[0], richer.left_out(stations)[0])
    )
    return float(1 - after / before)


def _offset(
    bulk: Estimator,
    measured: Points,
    kriged: Points,
    left_out: Floats,
    recipe: Recipe,
    probes: Floats,
) -> Offset:
    surface = bulk.predict(recipe.places(measured.xy, measured.zone))[:2]
    without = surface.copy()
    without[:, np.isin(measured.rows, kriged.rows)] = left_out[
        :, np.isin(kriged.rows, measured.rows)
    ]
    return fit_offset(
        measured,
        observe(measured, bulk.transform),
        bulk.space.embed(measured.xy),
        np.vstack([surface[:1], without]),
        bulk.transform,
        {"variation": True, "error": False}.get(recipe.nugget_is),
        recipe.plausible,
        probes,
    )
