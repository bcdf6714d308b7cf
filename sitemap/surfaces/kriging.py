"""Kriging systems, each factorised once, and the predictors that estimate between stations.

It is ordinary kriging, or kriging with an external drift if the observations have one.
Variances are of the smooth field, without the nugget.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, reduce
from operator import iadd
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import lapack
from scipy.spatial import KDTree

from sitemap.common import Floats, Ints
from sitemap.errors import InputError
from sitemap.geometry.points import partition
from sitemap.surfaces.observations import Observations
from sitemap.surfaces.variogram import MODELS, Structure, Variogram

CHUNK_ELEMENTS = 100_000  # correlations at a time, to stay in the processor's cache
BLOCK_ROWS = 48
COMPRESS_FROM_STATIONS, COMPRESS_FROM_TARGETS = 250, 5000
COMPRESSED_TARGETS = 4000
DEGREE, NODES, TOLERANCE = 10, 13, 1e-9
SINGLE_CONDITION = 300  # the sill over the least variance of a station given the others
SINGLE_FROM_TARGETS = 200  # fewer cost little in double precision
FAR_RANGES, NEGLIGIBLE = 7, 1e-9  # keep products from being subnormal, which is slow
PYKRIGE_ELEMENTS = 5_000_000
ONE_SYSTEM_STATIONS = 800
PATCH_CORE_STATIONS = 20
PATCH_NEIGHBOURS = 32
AROUND_NEIGHBOURS = 16
BLENDED_PATCHES = 3
BLEND_FROM = 0.5  # of the nearest patch's closeness; a patch less close has no weight
IDW_NEIGHBOURS, IDW_POWER = 12, 2


class Estimate(NamedTuple):
    """A mean and its variance at each of some places."""

    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class Solving:
    """How systems are solved: by which `engine`, and from how many stations in patches.

    `probes` are coordinates spread over all the places that patches will have to serve.
    """

    engine: str = "auto"
    probes: Floats | None = None
    one_system_stations: int = ONE_SYSTEM_STATIONS


def singular() -> InputError:
    return InputError(
        "The kriging system is singular: stations lie too close together for so smooth a model. "
        "Give it a nugget above 0."
    )


class System:
    """One kriging system, in its dual form.

    `coefficients` are those of the mean, less the observations' centre, and of their drift.
    """

    def __init__(
        self, coordinates: Floats, values: Floats | Observations, variogram: Variogram
    ) -> None:
        observed = Observations.of(values)
        self.coordinates, self.variogram, self._observed = coordinates, variogram, observed
        covariance = variogram.covariance(coordinates, coordinates)
        covariance.flat[:: len(observed) + 1] += observed.noise(variogram)
        factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        if failed or factor.diagonal().min() ** 2 < 1e-13 * variogram.sill:
            raise singular()
        self._whiten = np.ascontiguousarray(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])
        trend = self._whiten @ _with_mean(observed.drift, len(observed)).T
        data = self._whiten @ (observed.values - observed.centre)
        prior = np.diag(np.append(1 / observed.mean_variance, np.ones(observed.drift.shape[1])))
        self._trend_covariance = np.linalg.inv(trend.T @ trend + prior)
        self.coefficients = self._trend_covariance @ (data @ trend)
        # Against a target's covariances, the first row gives its residual from the trend, and the
        # others the trend that its weights carry.
        self._duals = np.vstack([data - trend @ self.coefficients, trend.T]) @ self._whiten

    def predict(
        self, targets: Floats, variance: bool = True, drift: Floats | None = None
    ) -> Estimate:
        """The estimate at each target, and its variance (0 if not asked for)."""
        sums, sill = self._sums(targets, variance), self.variogram.smooth_sill
        residual, carried, explained = sill * sums[0], sill * sums[1:-1], sill**2 * sums[-1]
        trend = _with_mean(drift, len(targets))
        mean = self._observed.centre + self.coefficients @ trend + residual
        if not variance:
            return Estimate(mean, np.zeros(len(targets)))
        unknown_trend = self._trend_variance(trend - carried)
        return Estimate(mean, np.maximum(sill - explained + unknown_trend, 0))

    def _sums(self, targets: Floats, variance: bool) -> Floats:
        """Each row of the duals times a target's correlations, then their whitened square."""
        compress = len(self.coordinates) >= COMPRESS_FROM_STATIONS and targets.shape[1] == 2
        if compress and variance and len(targets) >= COMPRESS_FROM_TARGETS:
            sums = np.empty((len(self._duals) + 1, len(targets)))
            for members in partition(targets, COMPRESSED_TARGETS):
                sums[:, members] = self._compressed(targets[members])
            return sums
        correlations = (
            self.variogram.correlation(self.coordinates, targets[part])
            for part in self._chunks(len(targets))
        )
        return _summed(self._duals, self._whiten if variance else None, correlations)

    def _chunks(self, count: int, elements: int = CHUNK_ELEMENTS) -> list[slice]:
        size = max(elements // len(self.coordinates), 128)
        return [slice(start, start + size) for start in range(0, max(count, 1), size)]

    def _trend_variance(self, shortfall: Floats) -> Floats:
        return np.asarray(np.einsum("ij,ij->j", shortfall, self._trend_covariance @ shortfall))

    def _compressed(self, targets: Floats) -> Floats:
        """The same sums to 1e-9, for a compact tile of targets, at a fraction of the arithmetic.

        Across a small tile, the correlation with a distant station is a smooth function, which a
        short Chebyshev series gives. Only the stations whose series does not converge are
        evaluated target by target, so hundreds of stations become about a hundred terms.
        """
        low, high = targets.min(axis=0), targets.max(axis=0)
        centre, half = (low + high) / 2, np.maximum((high - low) / 2, 1e-12)
        nodes, to_series, kept, degrees = _chebyshev_plan()
        series = self.variogram.correlation(self.coordinates, centre + half * nodes) @ to_series
        leverage = np.maximum(np.abs(self._duals[0]) * np.sqrt(self.variogram.sill), 1)
        near = np.abs(series[:, ~kept]).sum(axis=1) * leverage > TOLERANCE * 10
        series = series[:, kept] * ~near[:, None]
        whitened = np.hstack([self._whiten[:, near], self._whiten @ series])
        duals = np.hstack([self._duals[:, near], self._duals @ series])
        gram = whitened.T @ whitened
        result = np.empty((len(duals) + 1, len(targets)))
        size = max(CHUNK_ELEMENTS // len(gram), 128)
        x, y = (chebyshev.chebvander(c, DEGREE).T for c in ((targets - centre) / half).T)
        for start in range(0, len(targets), size):
            part = slice(start, start + size)
            exact = self.variogram.correlation(self.coordinates[near], targets[part])
            terms = np.vstack([exact, x[degrees[0], part] * y[degrees[1], part]])
            result[:-1, part] = duals @ terms
            result[-1, part] = np.einsum("ij,ij->j", terms, gram @ terms)
        return result

    def conditional(self, targets: Floats, drift: Floats | None = None) -> tuple[Floats, Floats]:
        """The estimate at each target, and the covariance of the errors between the targets."""
        to_stations = self.variogram.covariance(self.coordinates, targets)
        trend, sums = _with_mean(drift, len(targets)), self._duals @ to_stations
        whitened, shortfall = self._whiten @ to_stations, trend - sums[1:]
        covariance = self.variogram.covariance(targets, targets)
        covariance -= whitened.T @ whitened
        covariance += shortfall.T @ (self._trend_covariance @ shortfall)
        return self._observed.centre + self.coefficients @ trend + sums[0], covariance

    def left_out(self) -> Estimate:
        """Each station's estimate from the others, and the variance of a measurement about it."""
        precision = np.einsum("ij,ij->j", self._whiten, self._whiten)
        precision -= self._trend_variance(self._duals[1:])
        miss, observed = self._duals[0] / precision, self._observed
        return Estimate(observed.values - miss, 1 / precision - observed.error)


class SinglePrecisionSystem(System):
    """For a small survey, or a patch of a large one: in single precision, as surfaces are stored.

    It is solved in double precision, and also applied so to a few targets, or if ill-conditioned.
    """

    def _sums(self, targets: Floats, variance: bool) -> Floats:
        condition = self._whiten.diagonal().max() ** 2 * self.variogram.sill
        if condition > SINGLE_CONDITION or len(targets) < SINGLE_FROM_TARGETS:
            return super()._sums(targets, variance)
        centre = self.coordinates.mean(axis=0)
        chunks = self._chunks(len(targets), 2 * CHUNK_ELEMENTS)
        by_structure = [
            _single_correlations(structure, self.coordinates - centre, targets - centre, chunks)
            for structure in self.variogram.structures(len(centre))
        ]
        correlations = (reduce(iadd, parts) for parts in zip(*by_structure, strict=True))
        # In units of the sill, so that single precision holds values of any size.
        unit, whiten = self.variogram.sill**0.5, None
        if variance:
            whiten = (self._whiten * unit).astype(np.float32)
            whiten[np.abs(whiten) < NEGLIGIBLE] = 0
        # The duals stay in double precision, since their large terms of either sign cancel.
        sums = _summed(self._duals, whiten, correlations)
        sums[-1] /= unit**2
        return sums


def _single_correlations(
    structure: Structure, stations: Floats, targets: Floats, chunks: list[slice]
) -> Iterator[Floats]:
    """One structure's share of the correlations, in single precision, for each chunk of targets."""
    stations, targets = stations @ structure.turn, (targets @ structure.turn).T
    # The product of the two is the squared distance; the margin keeps it above its rounding.
    squares = (stations**2).sum(axis=1) * (1 + 5e-15)
    target_squares = np.einsum("ij,ij->j", targets, targets)
    left = np.column_stack([-2 * stations, squares, np.ones(len(stations))])
    right = np.vstack([targets, np.ones(targets.shape[1]), target_squares])
    reaches_far = 2 * (squares.max() + target_squares.max(initial=0)) > FAR_RANGES**2
    for chunk in chunks:
        squared = (left @ right[:, chunk]).astype(np.float32)
        if reaches_far:
            np.minimum(squared, FAR_RANGES**2, out=squared)
        correlation = MODELS[structure.model](np.sqrt(squared, out=squared))
        correlation *= np.float32(structure.share)
        yield correlation


def _summed(duals: Floats, whiten: Floats | None, correlations: Iterable[Floats]) -> Floats:
    chunks = []
    for correlation in correlations:
        sums = np.zeros((len(duals) + 1, correlation.shape[1]))
        sums[:-1] = duals @ correlation
        if whiten is not None:
            whitened = _lower_times(whiten, correlation)
            sums[-1] = np.einsum("ij,ij->j", whitened, whitened)
        chunks.append(sums)
    return np.hstack(chunks)


def _with_mean(drift: Floats | None, count: int) -> Floats:
    """A row of ones, then a row for each column of the drift."""
    return np.ones((1, count)) if drift is None else np.vstack([np.ones(count), drift.T])


def _lower_times(lower: Floats, columns: Floats) -> Floats:
    """A lower-triangular product in blocks of rows: half the work, and free of the GIL."""
    product = np.empty_like(columns)
    for start in range(0, len(lower), BLOCK_ROWS):
        stop = start + BLOCK_ROWS
        np.matmul(lower[start:stop, :stop], columns[:stop], out=product[start:stop])
    return product


@cache
def _chebyshev_plan() -> tuple[Floats, Floats, np.ndarray, np.ndarray]:
    """Nodes on a square, the matrix from values to coefficients, those kept, and their degrees."""
    line = chebyshev.chebpts1(NODES)
    inverse = np.linalg.inv(chebyshev.chebvander(line, NODES - 1))
    degrees = np.indices((NODES, NODES)).reshape(2, -1)
    kept = degrees.sum(axis=0) <= DEGREE
    return line[degrees].T, np.kron(inverse, inverse).T, kept, degrees[:, kept]


def krige_nearest(shared: tuple[KDTree, Floats, Variogram, int], targets: Floats) -> Floats:
    """Krige each target from its nearest stations: a small system each, solved in batches.

    The coordinates are in practical ranges. The two rows are the estimate and its variance.
    """
    tree, values, variogram, count = shared
    correlation = MODELS[variogram.model]
    result = np.empty((2, len(targets)))
    size = max(CHUNK_ELEMENTS // count**2, 1)
    for start in range(0, len(targets), size):
        batch = slice(start, start + size)
        distance, nearest = tree.query(targets[batch], np.arange(1, count + 1))
        x, y = tree.data[nearest].transpose(2, 0, 1)
        apart = np.sqrt((x[:, :, None] - x[:, None]) ** 2 + (y[:, :, None] - y[:, None]) ** 2)
        among = variogram.partial_sill * correlation(apart) + variogram.nugget * np.eye(count)
        try:
            factor = np.linalg.cholesky(among)
        except np.linalg.LinAlgError:
            raise singular() from None
        if factor.diagonal(axis1=1, axis2=2).min() ** 2 < 1e-13 * variogram.sill:
            raise singular()
        to_target = variogram.partial_sill * correlation(distance)
        sides = np.stack([to_target, np.ones_like(to_target)], axis=2)
        simple, of_mean = np.linalg.solve(among, sides).transpose(2, 0, 1)
        # The Lagrange multiplier makes the weights of simple kriging add up to one.
        multiplier = (1 - simple.sum(axis=1)) / of_mean.sum(axis=1)
        weights = simple + multiplier[:, None] * of_mean
        variance = variogram.partial_sill - (weights * to_target).sum(axis=1) + multiplier
        result[:, batch] = (weights * values[nearest]).sum(axis=1), np.maximum(variance, 0)
    return result


class PyKrigeSystem:
    """A system without drift, solved by PyKrige in chunks that bound its memory."""

    def __init__(
        self,
        coordinates: Floats,
        values: Floats | Observations,
        variogram: Variogram,
        neighbours: int | None = None,
    ) -> None:
        from pykrige import OrdinaryKriging

        observed = Observations.of(values)
        self.coordinates, self.variogram, self._neighbours = coordinates, variogram, neighbours
        self._extra_errors = observed.noise(variogram) - variogram.nugget
        self._plain = not (
            variogram.short_sill or self._extra_errors.any() or coordinates.shape[1] > 2
        )
        sill, nugget = float(variogram.partial_sill), float(variogram.nugget)
        # A list would mean the full sill. PyKrige has no Matérn, and scales its Gaussian otherwise.
        model: dict[str, object] = {
            "variogram_model": variogram.model,
            "variogram_parameters": {"psill": sill, "range": 1.0, "nugget": nugget},
        }
        self._native = self._plain and variogram.model in ("exponential", "spherical")
        if not self._native:
            model = {
                "variogram_model": "custom",
                "variogram_parameters": [sill, nugget],
                "variogram_function": self._semivariance,
            }
        x, y = variogram.scale(coordinates).T[:2]
        self._kriging = OrdinaryKriging(x, y, observed.values, exact_values=False, **model)

    def _semivariance(self, parameters: list[float], lags: Floats) -> Floats:
        """Beyond the plain case, PyKrige is handed semivariances in the place of distances."""
        if not self._plain:
            return lags
        correlation = MODELS[self.variogram.model](np.array(lags, dtype=float))
        return self.variogram.sill - self.variogram.partial_sill * correlation

    def _with_our_matrix(self, targets: Floats) -> tuple[Floats, Floats]:
        """PyKrige knows one structure, one error and three dimensions, so use only its solver."""
        stations, variogram = self.coordinates, self.variogram
        among = variogram.sill - variogram.covariance(stations, stations)
        matrix = np.pad(-among, (0, 1), constant_values=1)
        np.fill_diagonal(matrix, np.append(self._extra_errors, 0))
        to_targets = variogram.sill - variogram.covariance(targets, stations)
        return tuple(self._kriging._exec_vector(matrix, to_targets, np.zeros(len(targets), bool)))

    def _execute(self, targets: Floats) -> tuple[Floats, Floats]:
        x, y = np.ascontiguousarray(self.variogram.scale(targets).T)
        if self._neighbours is None:
            return tuple(self._kriging.execute("points", x, y, backend="vectorized"))
        options = {"backend": "C" if self._native else "loop", "n_closest_points": self._neighbours}
        return tuple(self._kriging.execute("points", x, y, **options))

    def predict(
        self, targets: Floats, variance: bool = True, drift: Floats | None = None
    ) -> Estimate:
        solve = self._execute if self._plain else self._with_our_matrix
        size = max(PYKRIGE_ELEMENTS // (self._neighbours or len(self.coordinates)), 1)
        means, variances = np.zeros((2, len(targets)))
        try:
            for start in range(0, len(targets), size):
                chunk = slice(start, start + size)
                means[chunk], variances[chunk] = solve(targets[chunk])
        except (np.linalg.LinAlgError, ValueError):
            raise singular() from None
        return Estimate(means, np.maximum(variances - self.variogram.nugget, 0))


class InverseDistance:
    """Inverse distance weighting, with no variance. One neighbour gives Thiessen polygons."""

    def __init__(self, xy: Floats, values: Floats, neighbours: int = IDW_NEIGHBOURS) -> None:
        self._tree, self._values, self._neighbours = KDTree(xy), values, neighbours

    def _mean(self, targets: Floats, skip: int) -> Floats:
        last = min(self._neighbours + skip, len(self._values))
        distance, nearest = self._tree.query(targets, list(range(skip + 1, last + 1)))
        weights = np.maximum(distance, 1e-9) ** -IDW_POWER
        return np.asarray((weights * self._values[nearest]).sum(axis=1) / weights.sum(axis=1))

    def predict(self, targets: Floats) -> Estimate:
        return Estimate(self._mean(targets, 0), np.zeros(len(targets)))

    def left_out(self) -> Estimate:
        unknown = np.full(len(self._values), np.nan)
        return Estimate(self._mean(self._tree.data, 1) if len(unknown) > 1 else unknown, unknown)


class Kriger:
    """Kriging with all stations or, in a large survey, with overlapping patches of them.

    A moving neighbourhood makes the surface jump wherever a station enters it. Here each target
    blends up to three nearby patches, with weights that reach zero before a patch is dropped, so
    the surface is continuous. A patch holds the nearest stations of all the probes that use it.
    """

    def __init__(
        self,
        coordinates: Floats,
        values: Floats | Observations,
        variogram: Variogram,
        solving: Solving | None = None,
    ) -> None:
        solving = solving or Solving()
        self.coordinates, self.observed = coordinates, Observations.of(values)
        self.variogram = _invertible(variogram)
        self._by_pykrige = solving.engine == "pykrige" and not self.observed.drift.size
        self._whole: System | None = None
        if len(coordinates) <= solving.one_system_stations:
            compressible = len(coordinates) >= COMPRESS_FROM_STATIONS
            solver = System if compressible else SinglePrecisionSystem
            self._whole = solver(coordinates, self.observed, self.variogram)
            return
        stations = self.variogram.nearness(coordinates)
        self._tree = KDTree(stations)
        cores = partition(stations, PATCH_CORE_STATIONS)
        self._centres = KDTree([stations[core].mean(axis=0) for core in cores])
        probes = coordinates if solving.probes is None else np.vstack([coordinates, solving.probes])
        nearest = self._tree.query(self.variogram.nearness(probes), PATCH_NEIGHBOURS, workers=-1)[1]
        self._members = dict(enumerate(cores))
        # A probe enrols its stations in all three, since targets near it may use any of them.
        for patch, users, _ in self._patches(probes, even_unweighted=True):
            self._members[patch] = np.flatnonzero(np.bincount(nearest[users].ravel()))

    def _patches(
        self, targets: Floats, even_unweighted: bool = False
    ) -> Iterator[tuple[int, Ints, Floats]]:
        """Each patch in use, with the targets that use it and their weights."""
        found = self._centres.query(self.variogram.nearness(targets), BLENDED_PATCHES + 1)
        distance, patch = (np.ascontiguousarray(by_target.T) for by_target in found)
        closeness = 1 / (distance + 0.1 * distance[-1])
        weights = closeness[:-1] - closeness[-1] + 1e-300
        weights = np.maximum(weights - BLEND_FROM * weights[0], 0) ** 2
        weights[0] += 1e-300
        weights = (weights / weights.sum(axis=0)).ravel()
        patch = patch[:-1].ravel()
        order = np.flatnonzero((weights > 0) | even_unweighted)
        order = order[np.argsort(patch[order], kind="stable")]
        for uses in np.split(order, np.flatnonzero(np.diff(patch[order])) + 1):
            yield int(patch[uses[0]]), uses % len(targets), weights[uses]

    def predict(
        self, targets: Floats, variance: bool = True, drift: Floats | None = None
    ) -> Estimate:
        if self._whole is not None and self._by_pykrige:
            return PyKrigeSystem(self.coordinates, self.observed, self.variogram).predict(targets)
        if self._whole is not None:
            return self._whole.predict(targets, variance, drift)
        means, variances = np.zeros((2, len(targets)))
        solver = PyKrigeSystem if self._by_pykrige else SinglePrecisionSystem
        for patch, users, weights in self._patches(targets):
            members = self._members[patch]
            system = solver(self.coordinates[members], self.observed[members], self.variogram)
            their_drift = None if drift is None else drift[users]
            answer = system.predict(targets.take(users, axis=0), variance, their_drift)
            means[users] += weights * answer.mean
            variances[users] += weights * answer.variance
        return Estimate(means, variances)

    def left_out(self) -> Estimate:
        """Each station's estimate from the others, and the variance of a measurement about it."""
        if self._whole is not None:
            return self._whole.left_out()
        means, variances = np.zeros((2, len(self.observed)))
        for patch, users, weights in self._patches(self.coordinates):
            members = self._members[patch]
            answer = self.system(members, self.variogram).left_out()
            within_patch = np.searchsorted(members, users)
            means[users] += weights * answer.mean[within_patch]
            variances[users] += weights * answer.variance[within_patch]
        return Estimate(means, variances)

    def around(self, targets: Floats) -> Ints:
        """The stations that matter to some nearby targets: all, unless the survey is large."""
        if self._whole is not None:
            return np.arange(len(self.observed))
        return np.unique(self._tree.query(self.variogram.nearness(targets), AROUND_NEIGHBOURS)[1])

    def system(self, members: Ints, variogram: Variogram, values: Floats | None = None) -> System:
        """The system of some of the stations, with any variogram and, if given, other values."""
        observed = self.observed if values is None else replace(self.observed, values=values)
        return System(self.coordinates[members], observed[members], _invertible(variogram))


def _invertible(variogram: Variogram) -> Variogram:
    return replace(variogram, nugget=max(variogram.nugget, 1e-9 * variogram.sill))
