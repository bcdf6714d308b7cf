"""Fits a variogram by restricted maximum likelihood (REML), with priors on its parameters.

The mean has a prior so wide that this is the restricted likelihood in all but name. Being proper,
it lets the likelihoods with different covariates be compared.

A few dozen stations cannot tell a nugget from a short range, or a long range from an endless one.
Plain REML then ends on one boundary or the other, and a small change in one result can send it
across. With log-normal priors the fit moves by degrees, and a larger survey overrules them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import asinh, atan2, degrees, exp, hypot, log, sinh, sqrt
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from sitemap.common import Floats, Ints
from sitemap.geometry.points import partition
from sitemap.surfaces.censoring import settle
from sitemap.surfaces.observations import Observations
from sitemap.surfaces.variogram import MATERN_SCALE, MODELS, SHORT_MODEL, Variogram

EXACT_STATIONS = 250
BLOCK_STATIONS, BLOCKS = 125, 7
MAX_STEPS, LONGEST_STEP, SHORTEST_STEP = 50, 1.0, 0.01
NEAR_ENOUGH = 0.02  # in log likelihood, which is a fifth of a standard error
MAX_ROUNDS, LEAST_ROUND_GAIN = 8, 0.05
LEAST_NUGGET = 1e-6  # of the variance; keeps the matrix invertible
MAX_LOG_ANISOTROPY = 4.0
# What is expected before the data. Each sd is that of a natural logarithm.
SHORT_SHARE, NUGGET_SHARE, VARIANCE_SD = 0.3, 0.08, 1.2
SHORT_GAPS, RANGE_SD = 3.0, 1.0
CHANNEL_ANISOTROPY, ANISOTROPY_SD = 4.0, 0.7
SAMPLING_ERROR_SD = 0.5


@dataclass(frozen=True)
class Prior:
    """What is known of a variogram before the data.

    `fixed` holds fields of `Variogram` that are given. A `nested` variogram has the short
    structure too. In a `channel` the long structure follows the second coordinate, the flow.
    `sampling_error` is the most that this part of the nugget can be, and its likeliest value.
    """

    channel: bool = False
    nested: bool = True
    fixed: Mapping[str, Any] = field(default_factory=dict)
    nugget_share: float = NUGGET_SHARE
    sampling_error: float = 0.0
    anisotropy_sd: float = ANISOTROPY_SD


@dataclass(frozen=True)
class _Parameter:
    """A free parameter's normal prior and its bounds, all as natural logarithms."""

    centre: float
    sd: float
    lowest: float
    highest: float


class Family:
    """The variograms that a prior allows, each as a point whose coordinates are its free logs.

    A free azimuth makes the anisotropy a vector at twice that angle, so that "none" is an ordinary
    point. The free range is the geometric mean of those along and across the azimuth, and the free
    nugget is what lies beyond the sampling error. That error falls from its most as the `precision`
    rises, slowly at first and then fast, so that only clearly precise results are rid of it.
    """

    def __init__(self, prior: Prior, coordinates: Floats, variance: float) -> None:
        self.prior = prior
        self.fixed = {"model": "matern"} | ({"azimuth": 0.0} if prior.channel else {})
        self.fixed |= prior.fixed
        free = _sills_and_ranges(prior, coordinates, variance)
        stretch = _Parameter(0.0, prior.anisotropy_sd, -MAX_LOG_ANISOTROPY, MAX_LOG_ANISOTROPY)
        if "azimuth" in self.fixed:
            usual = log(CHANNEL_ANISOTROPY) if prior.channel else 0.0
            free["anisotropy"] = replace(stretch, centre=usual, lowest=0.0)
        elif self.fixed.get("anisotropy") != 1:
            free |= {"northward": stretch, "aslant": stretch}
        free = {name: parameter for name, parameter in free.items() if name not in self.fixed}
        self.names = list(free)
        self.centre = np.array([parameter.centre for parameter in free.values()])
        self.sd = np.array([parameter.sd for parameter in free.values()])
        self._lowest = np.array([parameter.lowest for parameter in free.values()])
        self._highest = np.array([parameter.highest for parameter in free.values()])

    def variogram(self, point: Floats) -> Variogram:
        logs = dict(zip(self.names, point.tolist(), strict=True))
        given: dict[str, Any] = {"anisotropy": 1.0}
        if "aslant" in logs:
            northward, aslant = logs.pop("northward"), logs.pop("aslant")
            given["anisotropy"] = exp(hypot(northward, aslant))
            given["azimuth"] = degrees(atan2(aslant, northward)) / 2 % 180
        if "precision" in logs:
            given["sampling_error"] = self.prior.sampling_error * exp(-sinh(logs.pop("precision")))
        given |= {name: exp(value) for name, value in logs.items()} | self.fixed
        if "practical_range" in logs:
            given["practical_range"] *= sqrt(given["anisotropy"])
        given["nugget"] += given.get("sampling_error", 0.0)
        return Variogram(**given)

    def start(self) -> Floats:
        """The prior's centre. A given anisotropy has no direction there, so it is turned north."""
        turned = np.array([name == "northward" for name in self.names], dtype=bool)
        return self.centre + 0.1 * turned if "anisotropy" in self.fixed else self.centre

    def bounded(self, point: Floats) -> Floats:
        return np.clip(point, self._lowest, self._highest)


def _sills_and_ranges(prior: Prior, coordinates: Floats, variance: float) -> dict[str, _Parameter]:
    """Their priors, which scale with the values' variance and with the survey's own lengths."""
    extent = float(np.sqrt(12 * coordinates.var(axis=0).sum())) or 1.0
    gap = extent
    if len(coordinates) > 1:
        gap = float(KDTree(coordinates).query(coordinates, [2])[0].mean()) or extent

    def sill(share: float) -> _Parameter:
        limits = log(LEAST_NUGGET * variance), log(variance) + 6
        return _Parameter(log(share * variance), VARIANCE_SD, *limits)

    def length(usual: float) -> _Parameter:
        return _Parameter(log(usual), RANGE_SD, log(gap) - 5, log(extent) + 2.5)

    short_share = SHORT_SHARE if prior.nested else 0.0
    free = {
        "partial_sill": sill(1 - short_share - prior.nugget_share),
        "practical_range": length(sqrt(SHORT_GAPS * gap * extent)),
        "nugget": sill(prior.nugget_share),
    }
    if prior.sampling_error:
        free["precision"] = _Parameter(0.0, SAMPLING_ERROR_SD, 0.0, asinh(-log(LEAST_NUGGET)))
    if prior.nested:
        free["short_sill"] = sill(short_share)
        free["short_range"] = length(SHORT_GAPS * gap)
    return free


@dataclass(frozen=True)
class Fit:
    """`evidence` is the log likelihood plus the log prior, comparable between fits to one survey.

    `gradient` and `curvature` are those of the evidence, at the `point` in the `family`.
    """

    family: Family
    point: Floats
    log_likelihood: float
    evidence: float
    gradient: Floats
    curvature: Floats

    @property
    def variogram(self) -> Variogram:
        return self.family.variogram(self.point)

    def draw(self, count: int) -> list[Variogram]:
        """Variograms drawn by their likelihood and prior, taken as normal around the fit.

        They are mirrored pairs, and the same ones at every call.
        """
        strengths, axes = np.linalg.eigh(self.curvature)
        normal = np.random.default_rng(0).standard_normal((-(-count // 2), len(self.point)))
        normal /= np.sqrt(np.mean(normal**2, axis=0))
        shifts = normal @ (axes / np.sqrt(strengths)) @ axes.T
        points = [self.point + sign * shift for shift in shifts for sign in (1, -1)][:count]
        return [self.family.variogram(self.family.bounded(point)) for point in points]


def fit_variogram(
    coordinates: Floats, observed: Observations, prior: Prior
) -> tuple[Fit, Observations]:
    """The most probable variogram, and the stand-ins for censored values that go with it.

    The two are fitted turn about until both settle.
    """
    family, blocks = Family(prior, coordinates, observed.variance), likelihood_blocks(coordinates)
    apart = [separations(coordinates[block]) for block in blocks]
    point, before = family.start(), -np.inf
    for _ in range(MAX_ROUNDS):
        observed, correction = settle(coordinates, observed, family.variogram(point), blocks)
        fit = _maximise(family, point, [*zip(apart, (observed[b] for b in blocks), strict=True)])
        point, evidence = fit.point, fit.evidence + correction
        if not observed.censored.any() or abs(evidence - before) < LEAST_ROUND_GAIN:
            break
        before = evidence
    return replace(fit, evidence=evidence, log_likelihood=fit.log_likelihood + correction), observed


def likelihood_blocks(coordinates: Floats) -> list[Ints]:
    """All stations or, in a large survey, compact blocks and one scattered sample of the rest.

    The blocks are treated as independent: they see the short lags, and the sample the long ones.
    """
    count = len(coordinates)
    if count <= EXACT_STATIONS:
        return [np.arange(count)]
    shuffled = np.random.default_rng(0).permutation(count)
    scattered, rest = map(np.sort, np.split(shuffled, [min(BLOCK_STATIONS, count // 5)]))
    groups = partition(coordinates[rest], BLOCK_STATIONS)
    chosen = np.unique(np.linspace(0, len(groups) - 1, BLOCKS).round().astype(int))
    return [scattered, *(rest[groups[index]] for index in chosen)]


@dataclass(frozen=True)
class Separations:
    """How far apart each pair of stations lies.

    A weighted sum of the `squares` is the squared distance in any anisotropy. They are Δx², ΔxΔy,
    Δy², and the squared distance in any further coordinates.
    """

    squares: Floats
    distance: Floats


def separations(coordinates: Floats) -> Separations:
    across, along = (np.subtract.outer(column, column) for column in coordinates.T[:2])
    further = cdist(coordinates[:, 2:], coordinates[:, 2:], "sqeuclidean")
    squares = np.array([across**2, across * along, along**2, further])
    return Separations(squares, np.sqrt(across**2 + along**2 + further))


_Blocks = list[tuple[Separations, Observations]]


def natural_parameters(variogram: Variogram) -> Floats:
    """The numbers in which `likelihood` takes its derivatives, in its order."""
    sills = variogram.partial_sill, variogram.short_sill, variogram.nugget, variogram.sampling_error
    return np.array([*sills, variogram.short_range, *_square_weights(variogram)])


def _square_weights(variogram: Variogram) -> Floats:
    """The weights of `Separations.squares` in the squared distance, in practical ranges."""
    turn = variogram.scale(np.eye(3))
    metric = turn @ turn.T
    return np.array([metric[0, 0], 2 * metric[0, 1], metric[1, 1], metric[2, 2]])


@dataclass(frozen=True)
class Likelihood:
    """A log likelihood, with its gradient and average information by the `natural_parameters`."""

    log_likelihood: float
    gradient: Floats
    information: Floats


def likelihood(variogram: Variogram, blocks: _Blocks) -> Likelihood:
    """The log likelihood of independent blocks of stations, and its derivatives.

    With the covariance C, the residuals r and a derivative D of C, the gradient is
    (r'C⁻¹DC⁻¹r − trace(C⁻¹D)) / 2. The average information is that of Gilmour et al. (1995).
    """
    size, weights = len(natural_parameters(variogram)), _square_weights(variogram)
    total, gradient, information = 0.0, np.zeros(size), np.zeros((size, size))
    for apart, observed in blocks:
        ranges = np.sqrt(np.maximum(np.tensordot(weights, apart.squares, 1), 1e-24))
        long = MODELS[variogram.model](ranges.copy())
        short_ranges = np.maximum(apart.distance / variogram.short_range, 1e-12)
        short = MODELS[SHORT_MODEL](short_ranges.copy())
        covariance = variogram.partial_sill * long + variogram.short_sill * short
        try:
            inverse, log_determinant = observed.precision(covariance, variogram)
        except np.linalg.LinAlgError:
            return Likelihood(-1e12, 0 * gradient, 0 * information)
        residual = observed.values - observed.centre
        dual = inverse @ residual
        total -= (log_determinant + residual @ dual + len(dual) * np.log(2 * np.pi)) / 2
        by_short_range = short_ranges**2 * _slope(SHORT_MODEL, short_ranges, short)
        by_short_range *= -2 * variogram.short_sill / variogram.short_range
        by_squares = apart.squares * (
            variogram.partial_sill * _slope(variogram.model, ranges, long)
        )
        by_nugget = np.diag(observed.share)
        by_sampling = by_nugget * (observed.magnification - 1)
        derivatives = [long, short, by_nugget, by_sampling, by_short_range, *by_squares]
        pulls = np.array([derivative @ dual for derivative in derivatives])
        traces = np.array([np.vdot(inverse, derivative) for derivative in derivatives])
        gradient += (pulls @ dual - traces) / 2
        information += pulls @ inverse @ pulls.T / 2
    return Likelihood(float(total), gradient, information)


def _slope(model: str, ranges: Floats, correlation: Floats) -> Floats:
    """The derivative of a model's correlation by the squared distance."""
    if model == "exponential":
        return -1.5 * correlation / ranges
    if model == "matern":
        return -(MATERN_SCALE**2) / 2 * correlation / (1 + MATERN_SCALE * ranges)
    return 0.75 * np.minimum(ranges - 1 / ranges, 0)


def _maximise(family: Family, start: Floats, blocks: _Blocks) -> Fit:
    """Newton's method, with each step shortened until it gains.

    It stops where it first comes near enough to the maximum. The rest of the way can be a long,
    flat ridge, along which a small change in one result would send the fit far.
    """
    fit = _evaluate(family, start, blocks)
    for _ in range(MAX_STEPS):
        step = np.zeros(len(start))
        free = family.bounded(fit.point + 1e-9 * np.sign(fit.gradient)) != fit.point
        step[free] = np.linalg.solve(fit.curvature[np.ix_(free, free)], fit.gradient[free])
        to_gain = max(float(step @ fit.gradient) / 2, NEAR_ENOUGH)
        if (share := 1 - sqrt(NEAR_ENOUGH / to_gain)) < SHORTEST_STEP:
            break
        step *= share
        step *= min(1, LONGEST_STEP / np.abs(step).max())
        points = (family.bounded(fit.point + length * step) for length in (1, 0.4, 0.1))
        trials = (_evaluate(family, point, blocks) for point in points)
        better = next((trial for trial in trials if trial.evidence > fit.evidence), None)
        if better is None:
            break
        fit = better
    return fit


def _evaluate(family: Family, point: Floats, blocks: _Blocks) -> Fit:
    variogram = family.variogram(point)
    natural, scored = natural_parameters(variogram), likelihood(variogram, blocks)
    nudged = [natural_parameters(family.variogram(p)) for p in point + 1e-6 * np.eye(len(point))]
    chain = (np.reshape(nudged, (-1, len(natural))) - natural) / 1e-6
    surprise = (point - family.centre) / family.sd
    return Fit(
        family,
        point,
        scored.log_likelihood,
        scored.log_likelihood - float(surprise @ surprise) / 2,
        chain @ scored.gradient - surprise / family.sd,
        chain @ scored.information @ chain.T + np.diag(family.sd**-2.0),
    )
