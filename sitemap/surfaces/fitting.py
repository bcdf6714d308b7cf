"""Fits a variogram by restricted maximum likelihood (REML), with weak penalties.

The mean has a prior so wide that this is the restricted likelihood in all but name. Being proper,
it lets likelihoods on different scales, and with different covariates, be compared.

A hundred stations often cannot tell a small nugget from none, or a long range from an endless one,
and plain REML then ends on a boundary and understates the uncertainty. The penalties are wide
normal priors on the logarithms, which the data overrule easily.
"""

from dataclasses import dataclass, replace
from math import atan2, degrees, exp, hypot, log, radians

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from sitemap.common import Floats, Ints
from sitemap.geometry.points import partition
from sitemap.surfaces.observations import Observations
from sitemap.surfaces.variogram import MATERN_SCALE, MODELS, Variogram

EXACT_STATIONS = 250
BLOCK_STATIONS, BLOCKS = 125, 7
MEAN_VARIANCE = 25  # of the values' own


@dataclass(frozen=True)
class Score:
    """The derivatives are by the six `natural_parameters`."""

    log_likelihood: float
    gradient: Floats
    information: Floats


def likelihood_blocks(xy: Floats) -> list[Ints]:
    """All stations or, in a large survey, compact blocks and one scattered sample of the rest.

    The blocks are treated as independent: they see the short lags, and the sample the long ones.
    """
    if len(xy) <= EXACT_STATIONS:
        return [np.arange(len(xy))]
    scattered = np.zeros(len(xy), dtype=bool)
    scattered[
        np.random.default_rng(0).permutation(len(xy))[: min(BLOCK_STATIONS, len(xy) // 5)]
    ] = True
    rest = np.flatnonzero(~scattered)
    groups = partition(xy[rest], BLOCK_STATIONS)
    chosen = np.unique(np.linspace(0, len(groups) - 1, BLOCKS).round().astype(int))
    return [np.flatnonzero(scattered), *(rest[groups[index]] for index in chosen)]


def natural_parameters(variogram: Variogram) -> Floats:
    """The sill, the nugget, and the weights of the four `separations` in the squared distance."""
    turn = variogram.scale(np.eye(3))
    metric = turn @ turn.T
    weights = metric[0, 0], 2 * metric[0, 1], metric[1, 1], metric[2, 2]
    return np.array([variogram.partial_sill, variogram.nugget, *weights])


def separations(coordinates: Floats) -> Floats:
    """For each pair: Δx², ΔxΔy, Δy² and, if there are other coordinates, their squared distance."""
    across, along = (np.subtract.outer(column, column) for column in coordinates.T[:2])
    rest = coordinates[:, 2:]
    others = [cdist(rest, rest, "sqeuclidean")] if rest.size else []
    return np.array([across**2, across * along, along**2, *others])


def precision(covariance: Floats, observed: Observations, nugget: float) -> tuple[Floats, float]:
    """The inverse and log determinant of the observations' covariance, given the smooth field's."""
    whole = covariance + MEAN_VARIANCE * observed.variance
    if observed.drift.size:
        whole += observed.drift @ observed.drift.T
    whole.flat[:: len(whole) + 1] += observed.noise(nugget) + 1e-10 * whole[0, 0]
    factor, failed = lapack.dpotrf(whole.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError
    log_determinant = 2 * float(np.log(factor.diagonal()).sum())
    whiten = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return whiten.T @ whiten, log_determinant


def score(model: str, natural: Floats, blocks: list[tuple[Floats, Observations]]) -> Score:
    """Summed over blocks, each given as its `separations` and its observations."""
    total, gradient, information = 0.0, np.zeros(6), np.zeros((6, 6))
    for apart, observed in blocks:
        used, flat = 2 + len(apart), apart.reshape(len(apart), -1)
        squared = np.maximum(natural[2:used] @ flat, 1e-24).reshape(apart.shape[1:])
        distance = np.sqrt(squared, out=squared)
        correlation = MODELS[model](distance.copy())
        try:
            inverse, log_determinant = precision(natural[0] * correlation, observed, natural[1])
        except np.linalg.LinAlgError:
            return Score(-1e12, np.zeros(6), np.zeros((6, 6)))
        residual = observed.values - observed.centre
        dual = inverse @ residual
        total -= (log_determinant + residual @ dual + len(dual) * np.log(2 * np.pi)) / 2
        slopes = apart * (natural[0] * _slope(model, distance, correlation))
        pulls = np.vstack([correlation @ dual, observed.share * dual, slopes @ dual])
        traces = [np.vdot(inverse, correlation), inverse.diagonal() @ observed.share]
        traces += list(slopes.reshape(flat.shape) @ inverse.ravel())
        gradient[:used] += (pulls @ dual - traces) / 2
        information[:used, :used] += pulls @ inverse @ pulls.T / 2
    return Score(float(total), gradient, information)


def _slope(model: str, distance: Floats, correlation: Floats) -> Floats:
    """The derivative of the correlation by the squared distance."""
    if model == "exponential":
        return -1.5 * correlation / distance
    if model == "matern":
        return -(MATERN_SCALE**2) / 2 * correlation / (1 + MATERN_SCALE * distance)
    return 0.75 * np.minimum(distance - 1 / distance, 0)


FITTED_MODELS = ("exponential", "matern", "spherical")
LEAST_NUGGET = 1e-6  # of the variance; keeps the matrix invertible

# name: (prior centre, prior sd, lower bound, upper bound), as natural logarithms of multiples of
# the data's variance or extent.
_PRIORS = {
    "partial_sill": (0.0, 2.0, -9.0, 6.0),
    "nugget": (log(0.15), 1.2, log(LEAST_NUGGET), 3.0),
    "practical_range": (log(0.4), 1.5, -9.0, 2.5),
}
_NOISY = {
    "partial_sill": (log(0.1), 0.7, -9.0, 6.0),
    "nugget": (log(0.9), 0.5, log(LEAST_NUGGET), 3.0),
}
ANISOTROPY_SD = 1.0
MAX_LOG_ANISOTROPY = 3.0
MAX_STEPS, LONGEST_STEP, LEAST_GAIN = 30, 2.0, 0.01


@dataclass(frozen=True)
class Family:
    """The variograms of one model with the `fixed` fields, as points of a few free numbers.

    Anisotropy is a vector at twice its angle, so that "none" is an ordinary point. `priors` has a
    column for each number, and the rows of `_PRIORS`.
    """

    model: str
    fixed: dict[str, float]
    units: dict[str, float]
    priors: Floats

    def variogram(self, point: Floats) -> Variogram:
        free = {
            name: exp(x) * unit for (name, unit), x in zip(self.units.items(), point, strict=False)
        }
        stretch = point[len(self.units) :].tolist()
        if "anisotropy" not in self.fixed:
            free["anisotropy"] = exp(hypot(*stretch))
        if len(stretch) == 2:
            free["azimuth"] = degrees(atan2(stretch[1], stretch[0])) / 2 % 180
        free |= self.fixed
        if "practical_range" in self.units:
            free["practical_range"] *= free["anisotropy"] ** 0.5
        return Variogram(self.model, **free)

    def point(self, variogram: Variogram) -> Floats:
        """A point near that variogram, and a little off "no anisotropy", which has no slope."""
        mean = replace(
            variogram, practical_range=variogram.practical_range / variogram.anisotropy**0.5
        )
        free = [log(max(getattr(mean, name) / unit, 1e-9)) for name, unit in self.units.items()]
        length, angle = max(log(variogram.anisotropy), 0.1), 2 * radians(variogram.azimuth)
        extra = self.priors.shape[1] - len(free)
        free += [length * np.cos(angle), length * np.sin(angle)] if extra == 2 else [length] * extra
        return self.bounded(np.array(free))

    def bounded(self, point: Floats) -> Floats:
        return np.clip(point, self.priors[2], self.priors[3])


@dataclass(frozen=True)
class Fit:
    """`evidence` is the penalised log likelihood, comparable between fits to the same values."""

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
        """Variograms that the data also allow: mirrored pairs, normal with the fit's curvature."""
        strengths, axes = np.linalg.eigh(self.curvature)
        normal = np.random.default_rng(0).standard_normal((-(-count // 2), len(self.point)))
        normal /= np.sqrt(np.mean(normal**2, axis=0))
        shifts = normal @ (axes / np.sqrt(strengths)) @ axes.T
        points = [self.point + sign * shift for shift in shifts for sign in (1, -1)][:count]
        return [self.family.variogram(self.family.bounded(point)) for point in points]


def fit_variogram(
    coordinates: Floats,
    observed: Observations,
    blocks: list[Ints],
    model: str,
    fixed: dict[str, float],
    start: Variogram | None = None,
    noisy: bool = False,
) -> Fit:
    """The best variogram of one model. Every field of `Variogram` not in `fixed` is fitted.

    `noisy` expects nearly all of the variance to be nugget.
    """
    extent = float(np.sqrt(12 * coordinates.var(axis=0).sum())) or 1.0
    family = _family(model, fixed, observed.variance, extent, noisy)
    data = [(separations(coordinates[block]), observed[block]) for block in blocks]
    sill, nugget = 0.8 * observed.variance, 0.2 * observed.variance
    starts = [Variogram(model, sill, share * extent, nugget) for share in (0.4, 0.1, 0.02)]
    fit = max(
        (_evaluate(family, family.point(first), data) for first in ([start] if start else starts)),
        key=lambda fit: fit.evidence,
    )
    for _ in range(MAX_STEPS):
        if (better := _improve(fit, data)) is None:
            break
        fit = better
    return fit


def _family(
    model: str, fixed: dict[str, float], variance: float, extent: float, noisy: bool
) -> Family:
    every = {"partial_sill": variance, "nugget": variance, "practical_range": extent}
    units = {name: unit for name, unit in every.items() if name not in fixed}
    priors = [(_PRIORS | (_NOISY if noisy else {}))[name] for name in units]
    if "azimuth" not in fixed and fixed.get("anisotropy") != 1:
        priors += [(0.0, ANISOTROPY_SD, -MAX_LOG_ANISOTROPY, MAX_LOG_ANISOTROPY)] * 2
    elif "anisotropy" not in fixed:
        priors += [(0.0, ANISOTROPY_SD, 0.0, MAX_LOG_ANISOTROPY)]
    return Family(model, fixed, units, np.array(priors).reshape(-1, 4).T)


def _evaluate(family: Family, point: Floats, data: list[tuple[Floats, Observations]]) -> Fit:
    natural = natural_parameters(family.variogram(point))
    nudged = [natural_parameters(family.variogram(p)) for p in point + 1e-6 * np.eye(len(point))]
    chain = (np.reshape(nudged, (-1, len(natural))) - natural) / 1e-6
    scored, (centre, spread) = score(family.model, natural, data), family.priors[:2]
    return Fit(
        family,
        point,
        scored.log_likelihood,
        scored.log_likelihood - float((((point - centre) / spread) ** 2).sum()) / 2,
        chain @ scored.gradient - (point - centre) / spread**2,
        chain @ scored.information @ chain.T + np.diag(spread**-2.0),
    )


def _improve(fit: Fit, data: list[tuple[Floats, Observations]]) -> Fit | None:
    """One step of Newton's method, shortened until it gains; None once there is little to gain."""
    family, step = fit.family, np.zeros(len(fit.point))
    free = family.bounded(fit.point + 1e-9 * np.sign(fit.gradient)) != fit.point
    step[free] = np.linalg.solve(fit.curvature[np.ix_(free, free)], fit.gradient[free])
    if step @ fit.gradient / 2 < LEAST_GAIN:
        return None
    step *= min(1, LONGEST_STEP / np.abs(step).max())
    for length in (1, 0.4, 0.1):
        trial = _evaluate(family, family.bounded(fit.point + length * step), data)
        if trial.evidence > fit.evidence + LEAST_GAIN / 10:
            return trial
    return None
