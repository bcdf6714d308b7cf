"""Kriging systems, each factorised once, and the predictors that estimate between stations.

It is ordinary kriging, or kriging with an external drift if the observations have one.
Coordinates are scaled by `Variogram.scale`. Variances are of the smooth field, without the nugget.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Protocol

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import lapack
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from sitemap.common import Floats, Ints
from sitemap.errors import InputError
from sitemap.geometry.points import partition
from sitemap.surfaces.observations import Observations
from sitemap.surfaces.variogram import MODELS, Variogram

CHUNK_ELEMENTS = 100_000  # correlations at a time, to stay in the processor's cache
BLOCK_ROWS = 48
COMPRESS_FROM_STATIONS, COMPRESS_FROM_TARGETS = 250, 5000
COMPRESSED_TARGETS = 4000
DEGREE, NODES, TOLERANCE = 10, 13, 1e-9
SINGLE_CONDITION = 300  # the sill over the least variance of a station given the others
FAR_RANGES, NEGLIGIBLE = 7, 1e-9  # keep products from being subnormal, which is slow
PYKRIGE_ELEMENTS = 5_000_000


def singular() -> InputError:
    return InputError(
        "The kriging system is singular: stations lie too close together for so smooth a model. "
        "Give it a nugget above 0."
    )


class System:
    """`coefficients` are those of the mean and of the observations' drift, if they have one."""

    def __init__(
        self, coordinates: Floats, values: Floats | Observations, variogram: Variogram
    ) -> None:
        self.coordinates, self.variogram, observed = coordinates, variogram, Observations.of(values)
        covariance = variogram.partial_sill * variogram.correlation(coordinates, coordinates)
        covariance.flat[:: len(observed) + 1] += observed.noise(variogram.nugget)
        factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        if failed or factor.diagonal().min() ** 2 < 1e-13 * variogram.sill:
            raise singular()
        self._whiten = np.ascontiguousarray(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])
        trend = self._whiten @ _with_mean(observed.drift, len(observed)).T
        data, prior = self._whiten @ observed.values, np.diag(np.arange(trend.shape[1]) > 0)
        self._trend_covariance = np.linalg.inv(trend.T @ trend + prior)
        self.coefficients = self._trend_covariance @ (data @ trend)
        # Against a target's covariances, the rows give its residual and the trend of its weights.
        self._duals = np.vstack([data - trend @ self.coefficients, trend.T]) @ self._whiten

    def predict(
        self, targets: Floats, variance: bool = True, drift: Floats | None = None
    ) -> Floats:
        """Two rows: the estimate and its variance (0 if not asked for)."""
        sums = self._sums(targets, variance)
        sill, trend = self.variogram.partial_sill, _with_mean(drift, len(targets))
        result = np.zeros((2, len(targets)))
        result[0] = self.coefficients @ trend + sill * sums[0]
        if variance:
            unknown = self._trend_variance(trend - sill * sums[1:-1])
            result[1] = np.maximum(sill - sill**2 * sums[-1] + unknown, 0)
        return result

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

    def covariance(self, targets: Floats, drift: Floats | None = None) -> Floats:
        """The covariance of the kriging errors between targets."""
        sill = self.variogram.partial_sill
        to_stations = sill * self.variogram.correlation(self.coordinates, targets)
        whitened = self._whiten @ to_stations
        shortfall = _with_mean(drift, len(targets)) - self._duals[1:] @ to_stations
        covariance = self.variogram.correlation(targets, targets)
        covariance *= sill
        lost = np.vstack([-whitened, self._trend_covariance @ shortfall])
        covariance += np.vstack([whitened, shortfall]).T @ lost
        return covariance

    def left_out(self) -> Floats:
        """Two rows: each value less its estimate from the others, and that error's variance."""
        precision = np.einsum("ij,ij->j", self._whiten, self._whiten)
        precision -= self._trend_variance(self._duals[1:])
        return np.array([self._duals[0], np.ones(len(precision))]) / precision


class PatchSystem(System):
    """For the patches of a large survey: applied in single precision, as surfaces are stored.

    It is solved in double precision, and also applied so if it is too ill-conditioned.
    """

    def _sums(self, targets: Floats, variance: bool) -> Floats:
        condition = self._whiten.diagonal().max() ** 2 * self.variogram.sill
        if condition > SINGLE_CONDITION:
            return super()._sums(targets, variance)
        centre = self.coordinates.mean(axis=0)
        stations, targets = self.coordinates - centre, (targets - centre).T
        # The product of the two is the squared distance; the margin keeps it above its rounding.
        squares = (stations**2).sum(axis=1) * (1 + 5e-15)
        left = np.column_stack([-2 * stations, squares, np.ones(len(stations))])
        right = np.vstack(
            [targets, np.ones(targets.shape[1]), np.einsum("ij,ij->j", targets, targets)]
        )
        model = MODELS[self.variogram.model]
        squared = (
            (left @ right[:, part]).astype(np.float32)
            for part in self._chunks(right.shape[1], 2 * CHUNK_ELEMENTS)
        )
        if 2 * (squares.max() + right[-1].max(initial=0)) > FAR_RANGES**2:
            squared = (np.minimum(h, FAR_RANGES**2, out=h) for h in squared)
        # In units of the sill, so that single precision holds values of any size.
        unit, whiten = self.variogram.sill**0.5, None
        if variance:
            whiten = (self._whiten * unit).astype(np.float32)
            whiten[np.abs(whiten) < NEGLIGIBLE] = 0
        sizes = np.abs(self._duals).max(axis=1, keepdims=True) + 1e-300
        duals = (self._duals / sizes).astype(np.float32)
        sums = _summed(duals, whiten, (model(np.sqrt(h, out=h)) for h in squared))
        return np.asarray(sums * np.vstack([sizes, unit**-2]))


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
    """Krige each target from its nearest stations: a small system each, solved in batches."""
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
        self.variogram, self._count, self._neighbours = variogram, len(values), neighbours
        self._own_errors = observed.noise(variogram.nugget) - variogram.nugget
        sill, nugget = float(variogram.partial_sill), float(variogram.nugget)
        # A list would mean the full sill. PyKrige has no Matérn, and scales its Gaussian otherwise.
        model: dict[str, object] = {
            "variogram_model": variogram.model,
            "variogram_parameters": {"psill": sill, "range": 1.0, "nugget": nugget},
        }
        if variogram.model not in ("exponential", "spherical"):
            model = {
                "variogram_model": "custom",
                "variogram_parameters": [sill, nugget],
                "variogram_function": lambda p, h: (
                    p[0] + p[1] - p[0] * MODELS[variogram.model](np.array(h, dtype=float))
                ),
            }
        self._compiled = neighbours is not None and model["variogram_model"] != "custom"
        self._coordinates = coordinates
        self._kriging = OrdinaryKriging(
            *coordinates.T[:2], observed.values, exact_values=False, **model
        )

    def _with_our_distances(self, targets: Floats) -> tuple[Floats, Floats]:
        """PyKrige knows three dimensions at most, and one error, so hand its solver the matrix."""
        kriging, stations = self._kriging, self._coordinates
        gamma = kriging.variogram_function(
            kriging.variogram_model_parameters, cdist(stations, stations)
        )
        matrix = np.pad(-gamma, (0, 1), constant_values=1)
        np.fill_diagonal(matrix, np.append(self._own_errors, 0))
        unmasked = np.zeros(len(targets), dtype=bool)
        return tuple(kriging._exec_vector(matrix, cdist(targets, stations), unmasked))

    def predict(
        self, targets: Floats, variance: bool = True, drift: Floats | None = None
    ) -> Floats:
        options = (
            {"backend": "vectorized"}
            if self._neighbours is None
            else {
                "backend": "C" if self._compiled else "loop",
                "n_closest_points": self._neighbours,
            }
        )
        size = max(PYKRIGE_ELEMENTS // (self._neighbours or self._count), 1)
        result = np.zeros((2, len(targets)))
        try:
            for start in range(0, len(targets), size):
                chunk = np.ascontiguousarray(targets[start : start + size].T)
                result[:, start : start + size] = (
                    self._kriging.execute("points", *chunk, **options)
                    if len(chunk) == 2 and not self._own_errors.any()
                    else self._with_our_distances(chunk.T)
                )
        except (np.linalg.LinAlgError, ValueError):
            raise singular() from None
        result[1] = np.maximum(result[1] - self.variogram.nugget, 0)
        return result


ONE_SYSTEM_STATIONS = 800
PATCH_CORE_STATIONS = 20
PATCH_NEIGHBOURS = 32
AROUND_NEIGHBOURS = 16
BLENDED_PATCHES = 3
BLEND_FROM = 0.5  # of the nearest patch's closeness; a patch less close has no weight
IDW_NEIGHBOURS, IDW_POWER = 12, 2


class Predictor(Protocol):
    def predict(
        self, targets: Floats, variance: bool = True, drift: Floats | None = None
    ) -> Floats: ...

    def left_out(self) -> Floats:
        """Each station's value less its estimate from the others, and that error's variance."""


class InverseDistance:
    """With one neighbour, these are Thiessen polygons. There is no variance."""

    def __init__(self, xy: Floats, values: Floats, neighbours: int = IDW_NEIGHBOURS) -> None:
        self._tree, self._values, self._neighbours = KDTree(xy), values, neighbours

    def _mean(self, targets: Floats, skip: int) -> Floats:
        last = min(self._neighbours + skip, len(self._values))
        distance, nearest = self._tree.query(targets, list(range(skip + 1, last + 1)))
        weights = np.maximum(distance, 1e-9) ** -IDW_POWER
        return np.asarray((weights * self._values[nearest]).sum(axis=1) / weights.sum(axis=1))

    def predict(
        self, targets: Floats, variance: bool = True, drift: Floats | None = None
    ) -> Floats:
        return np.array([self._mean(targets, 0), np.zeros(len(targets))])

    def left_out(self) -> Floats:
        return np.array(
            [self._values - self._mean(self._tree.data, 1), np.full(len(self._values), np.nan)]
        )


class Kriger:
    """Kriging with all stations or, in a large survey, with overlapping patches of them.

    A moving neighbourhood makes the surface jump wherever a station enters it. Here each target
    blends up to three nearby patches, with weights that reach zero before a patch is dropped, so
    the surface is continuous. A patch holds the nearest stations of all the `probes` that use it.
    """

    def __init__(
        self,
        coordinates: Floats,
        values: Floats | Observations,
        variogram: Variogram,
        engine: str,
        probes: Floats,
    ) -> None:
        values = Observations.of(values)
        self.variogram = _invertible(variogram)
        self._coordinates, self._origin = coordinates, coordinates.mean(axis=0)
        self._stations, self._values = self._scale(coordinates), values
        self._solver: type[System | PyKrigeSystem] = (
            PyKrigeSystem if engine == "pykrige" and not values.drift.size else System
        )
        self._tree = KDTree(self._stations)
        self._whole: System | None = None
        if len(values) <= ONE_SYSTEM_STATIONS:
            self._whole = System(self._stations, values, self.variogram)
            return
        self._around: dict[bytes, Ints] = {}  # the same targets come with each plausible variogram
        cores = partition(self._stations, PATCH_CORE_STATIONS)
        self._centres = KDTree([self._stations[core].mean(axis=0) for core in cores])
        probes = np.vstack([self._stations, self._scale(probes)])
        nearest = self._tree.query(probes, PATCH_NEIGHBOURS, workers=-1)[1]
        self._members = {
            patch: np.flatnonzero(np.bincount(nearest[users].ravel()))
            for patch, users, _ in self._patches(probes, cores)
        }

    def _scale(self, coordinates: Floats) -> Floats:
        return self.variogram.scale(coordinates - self._origin)

    def _patches(
        self, targets: Floats, cores: list[Ints] | None = None
    ) -> Iterator[tuple[int, Ints, Floats]]:
        """Each patch in use, with the targets that use it and their weights."""
        distance, patch = self._centres.query(targets, BLENDED_PATCHES + 1)
        distance, patch = distance.T, patch.T
        closeness = 1 / (distance + 0.1 * distance[-1])
        weights = closeness[:-1] - closeness[-1] + 1e-300
        weights = np.maximum(weights - BLEND_FROM * weights[0], 0) ** 2
        weights[0] += 1e-300
        weights = (weights / weights.sum(axis=0)).ravel()
        patch = patch[:-1].ravel()
        # A probe enrols its stations in all three, since targets near it may use any of them.
        order = np.flatnonzero((weights > 0) | (cores is not None))
        order = order[np.argsort(patch[order], kind="stable")]
        groups = {
            int(patch[part[0]]): part
            for part in np.split(order, np.flatnonzero(np.diff(patch[order])) + 1)
        }
        for index, part in groups.items():
            yield index, part % len(targets), weights[part]
        for index in set(range(len(cores or []))) - set(groups):
            assert cores is not None
            yield index, cores[index], np.zeros(0)

    def predict(
        self, targets: Floats, variance: bool = True, drift: Floats | None = None
    ) -> Floats:
        targets = self._scale(targets)
        if self._whole is not None:
            system = (
                self._whole
                if self._solver is System
                else self._solver(self._stations, self._values, self.variogram)
            )
            return system.predict(targets, variance, drift)
        result = np.zeros((2, len(targets)))
        solver = PatchSystem if self._solver is System else self._solver
        for patch, users, weights in self._patches(targets):
            members = self._members[patch]
            system = solver(self._stations[members], self._values[members], self.variogram)
            own = None if drift is None else drift[users]
            answer = weights * system.predict(targets.take(users, axis=0), variance, own)
            result[0, users] += answer[0]
            result[1, users] += answer[1]
        return result

    def left_out(self) -> Floats:
        if self._whole is not None:
            return self._whole.left_out()
        result = np.zeros((2, len(self._values)))
        for patch, users, weights in self._patches(self._stations):
            members = self._members[patch]
            errors = System(
                self._stations[members], self._values[members], self.variogram
            ).left_out()
            result[:, users] += weights * errors[:, np.searchsorted(members, users)]
        return result

    def around(self, targets: Floats, variogram: Variogram) -> tuple[System, Floats]:
        """A system of the stations around some nearby targets, and the targets in its scale."""
        members: slice | Ints = slice(None)
        solver = System
        if self._whole is None:
            if (key := targets.tobytes()) not in self._around:
                nearest = self._tree.query(self._scale(targets), AROUND_NEIGHBOURS)[1]
                self._around[key] = np.unique(nearest)
            members, solver = self._around[key], PatchSystem
        stations, targets = (
            variogram.scale(c - self._origin) for c in (self._coordinates[members], targets)
        )
        return solver(stations, self._values[members], _invertible(variogram)), targets


def _invertible(variogram: Variogram) -> Variogram:
    return replace(variogram, nugget=max(variogram.nugget, 1e-9 * variogram.sill))
