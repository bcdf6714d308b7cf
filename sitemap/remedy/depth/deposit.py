"""The deposit as a random field: where it is, and how deep it goes there.

A deposit that tapers is one field, the depth, which a clean core shows to be zero or less. One
that ends abruptly is two: clean cores inform only the field that says where it is. The cores
choose between the two by their likelihood.

Expectation propagation (Rasmussen and Williams 2006, Gaussian Processes for Machine Learning,
sections 3.6 and 5.5.2) replaces each interval by the value and error that have the same effect on
the field. Kriging those is then ordinary. Unlike the surfaces, such a field may have no exact
value at all, so its mean and variogram have priors, and its evidence can be set against another's.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special
from scipy.spatial import KDTree

from sitemap.common import Floats, Ints
from sitemap.geometry.points import partition
from sitemap.surfaces.censoring import truncated_normal
from sitemap.surfaces.variogram import Variogram

ONE_SYSTEM = 300
NEIGHBOURS = 16
TARGET_BLOCK = 800
MOST_SWEEPS, DAMPING, SETTLED = 30, 0.75, 2e-3


@dataclass(frozen=True)
class Intervals:
    """Places, each with its bounds (which may be infinite) and the block that it is solved in."""

    coordinates: Floats
    low: Floats
    high: Floats
    block: Ints


@dataclass(frozen=True)
class Prior:
    """What is expected before the data: of the field's mean, and of its variogram.

    The variogram's five numbers are the logs of the sill, the range and the nugget's ratio to the
    sill, and the two components of the log of the anisotropy.
    """

    mean: float
    mean_sd: float
    variogram: Floats
    variogram_sd: Floats


@dataclass(frozen=True)
class IntervalField:
    """`values` and `errors` (variances) stand in for the intervals, less the prior's mean."""

    variogram: Variogram
    prior: Prior
    coordinates: Floats
    values: Floats
    errors: Floats
    log_evidence: float

    def predict(self, targets: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation, nugget included."""
        mean, variance = np.empty((2, len(targets)))
        for own in partition(targets, TARGET_BLOCK):
            mean[own], explained = self._krige(targets[own])
            variance[own] = self.variogram.sill + self.prior.mean_sd**2 - (explained**2).sum(axis=0)
        return mean, np.sqrt(np.maximum(variance, 1e-12))

    def simulate(self, targets: Floats, runs: int, random: np.random.Generator) -> Floats:
        """Conditional simulations, as targets × runs."""
        mean, explained = self._krige(targets)
        covariance = _covariance(self.variogram, self.prior, targets) - explained.T @ explained
        root = linalg.cholesky(covariance, lower=True, check_finite=False).astype(np.float32)
        return mean[:, None] + root @ random.standard_normal((len(targets), runs), np.float32)

    def _krige(self, targets: Floats) -> tuple[Floats, Floats]:
        near = np.arange(len(self.values))
        if len(near) > ONE_SYSTEM:
            near = np.unique(KDTree(self.coordinates).query(targets, NEIGHBOURS)[1])
        places = self.coordinates[near]
        among = _covariance(self.variogram, self.prior, places) + np.diag(self.errors[near])
        whiten = linalg.inv(linalg.cholesky(among, lower=True))
        explained = whiten @ _covariance(self.variogram, self.prior, places, targets)
        return self.prior.mean + (whiten @ self.values[near]) @ explained, explained


def fit_intervals(data: Intervals, prior: Prior, fitted: Ints) -> IntervalField:
    """The most probable variogram, judged on the blocks in `fitted`, and its field."""
    blocks = {label: np.flatnonzero(data.block == label) for label in np.unique(data.block)}
    low, high = data.low - prior.mean, data.high - prior.mean
    stand_ins = np.zeros((2, len(low)))  # precisions, and values times precisions

    def solve(own: Ints, covariance: Floats) -> tuple[float, Floats]:
        evidence, slope, stand_ins[:, own] = _propagate(
            covariance, low[own], high[own], stand_ins[:, own]
        )
        return evidence, slope

    def cost(standard: Floats) -> tuple[float, Floats]:
        total, gradient, step = standard @ standard / 2, standard.copy(), 1e-5
        tried = [_variogram(prior, standard + move) for move in step * np.eye(6, 5, -1)]
        for own in (blocks[label] for label in fitted if label in blocks):
            covariance, *moved = (_covariance(v, prior, data.coordinates[own]) for v in tried)
            evidence, slope = solve(own, covariance)
            total -= evidence
            gradient -= [np.vdot(slope, other - covariance) / step for other in moved]
        return float(total), gradient

    options = {"maxfun": 25, "ftol": 1e-3, "gtol": 0.1}
    best = optimize.minimize(
        cost, np.zeros(5), jac=True, method="L-BFGS-B", bounds=[(-3, 3)] * 5, options=options
    )
    variogram = _variogram(prior, best.x)
    for own in blocks.values():
        solve(own, _covariance(variogram, prior, data.coordinates[own]))
    precision, weighted = stand_ins
    return IntervalField(
        variogram, prior, data.coordinates, weighted / precision, 1 / precision, -float(best.fun)
    )


def _variogram(prior: Prior, standard: Floats) -> Variogram:
    sill, reach, nugget, along, aslant = prior.variogram + prior.variogram_sd * standard
    stretch = np.hypot(along, aslant)
    return Variogram(
        "matern",
        partial_sill=np.exp(sill),
        practical_range=np.exp(reach + stretch / 2),
        nugget=np.exp(sill + nugget),
        anisotropy=np.exp(stretch),
        azimuth=np.degrees(np.arctan2(aslant, along)) / 2,
    )


def _covariance(
    variogram: Variogram, prior: Prior, first: Floats, second: Floats | None = None
) -> Floats:
    """Between two sets of places; or within one, and then with the nugget."""
    covariance = variogram.covariance(first, first if second is None else second)
    covariance += prior.mean_sd**2
    if second is None:
        covariance.flat[:: len(first) + 1] += variogram.nugget
    return covariance


def _propagate(
    covariance: Floats, low: Floats, high: Floats, stand_ins: Floats
) -> tuple[float, Floats, Floats]:
    """The log evidence, its derivative by the covariance, and the settled stand-ins."""
    least = 1e-6 / covariance.diagonal()
    for _ in range(MOST_SWEEPS):
        errors = 1 / np.maximum(stand_ins[0], least)
        values = stand_ins[1] * errors
        root = linalg.cholesky(covariance + np.diag(errors), lower=True, check_finite=False)
        whiten = linalg.lapack.dtrtri(root, lower=1)[0]
        weights, own = whiten.T @ (whiten @ values), 1 / (whiten**2).sum(axis=0)
        # Each place as the others predict it, and then as its own interval trims that.
        mean, variance = values - weights * own, np.maximum(own - errors, 1e-12)
        log_mass, within, left = truncated_normal(low, high, mean, variance)
        precision = np.maximum(1 / left - 1 / variance, least)
        wanted = np.array([precision, precision * within + (within - mean) / variance])
        before = (mean / variance + stand_ins[1]) / (1 / variance + 1 / errors)
        change = np.abs(within - before) / np.sqrt(variance) + np.abs(
            left / variance - errors / own
        )
        stand_ins = stand_ins + DAMPING * (wanted - stand_ins) if stand_ins.any() else wanted
        if change.mean() < SETTLED:
            break
    evidence = (log_mass + np.log(own) / 2 + weights**2 * own / 2).sum()
    evidence -= values @ weights / 2 + np.log(root.diagonal()).sum()
    return float(evidence), (np.outer(weights, weights) - whiten.T @ whiten) / 2, stand_ins


BLOCK_STATIONS, FITTED_BLOCKS = 160, 3
# A taper thins the cut, so the cores must show it: by this much in log likelihood.
LEAST_CORES_TO_TAPER, TAPERING_COST = 5, 2
USUAL_NUGGET = 0.02  # of the sill
USUAL_CHANNEL_ANISOTROPY = 2


@dataclass(frozen=True)
class Deposit:
    """It lies where `extent` is positive. That is `depth` if it tapers, and None with no edge."""

    depth: IntervalField
    extent: IntervalField | None

    @property
    def tapers(self) -> bool:
        return self.extent is self.depth

    def predict(self, targets: Floats) -> tuple[Floats, Floats]:
        """The chance of the deposit as a normal score, and its mean depth if it is there."""
        mean, sd = self.depth.predict(targets)
        if self.tapers:
            return mean / sd, truncated_normal(0 * mean, mean + np.inf, mean, sd**2)[1]
        if self.extent is None:
            return np.full(len(targets), special.ndtri(1 - 1e-9)), mean
        return np.divide(*self.extent.predict(targets)), mean

    def simulate(self, targets: Floats, runs: int, random: np.random.Generator) -> Floats:
        """Depths as targets × runs, with 0 where there is no deposit."""
        signed = self.depth.simulate(targets, runs, random)
        depth = np.maximum(signed, 0)
        if self.tapers:
            return depth
        # Here a depth below zero is no edge, and raising it to zero must not add volume.
        depth *= (signed.mean(axis=1).clip(0) / depth.mean(axis=1).clip(1e-9))[:, None]
        if self.extent is None:
            return depth
        return depth * (self.extent.simulate(targets, runs, random) > 0)


def fit_deposit(coordinates: Floats, low: Floats, high: Floats, in_channel: bool) -> Deposit:
    """From each station's bounds on the depth, in metres.

    A clean station has the bounds −∞ and 0, and one that shows only that the deposit is there has
    0 and ∞. At least one must have a finite `high` above 0.
    """
    present, closed = high > 0, (high > 0) & np.isfinite(high)
    block = np.zeros(len(low), dtype=int)
    for label, own in enumerate(partition(coordinates, BLOCK_STATIONS)):
        block[own] = label
    fitted = np.argsort(-np.bincount(block, closed), kind="stable")[:FITTED_BLOCKS]
    usual = float(np.mean(low[closed] + high[closed]) / 2)
    shape = _usual_shape(coordinates[block == fitted[0]], in_channel)

    def fit(own: np.ndarray, bounds: tuple[Floats, Floats], prior: Prior) -> IntervalField:
        data = Intervals(coordinates[own], bounds[0][own], bounds[1][own], block[own])
        return fit_intervals(data, prior, fitted)

    everyone = np.ones(len(low), dtype=bool)
    depth = fit((low > 0) | closed, (low, high), _prior(usual, usual, 0.4 * usual, 2, shape))
    if present.all():
        return Deposit(depth, None)
    signs = np.where(present, 0, -np.inf), np.where(present, np.inf, 0)
    extent = fit(everyone, signs, _prior(0, 1, 1, 0.1, shape))
    if closed.sum() < LEAST_CORES_TO_TAPER:
        return Deposit(depth, extent)
    tapering = fit(everyone, (low, high), _prior(0, 1.5 * usual, usual, 1.2, shape))
    if tapering.log_evidence > extent.log_evidence + depth.log_evidence + TAPERING_COST:
        return Deposit(tapering, tapering)
    return Deposit(depth, extent)


def _usual_shape(coordinates: Floats, in_channel: bool) -> Floats:
    """A range of half the stations' spread, a small nugget, and no direction but a channel's."""
    spread = max(float(np.sqrt(12 * coordinates.var(axis=0).sum())), 1)
    along = np.log(USUAL_CHANNEL_ANISOTROPY) * in_channel
    return np.array([np.log(spread / 2) - along / 2, np.log(USUAL_NUGGET), along, 0])


def _prior(mean: float, mean_sd: float, sd: float, log_sill_sd: float, shape: Floats) -> Prior:
    doubt = np.array([log_sill_sd, 0.9, 1.5, 0.4, 0.4])
    return Prior(mean, mean_sd, np.r_[2 * np.log(sd), shape], doubt)
