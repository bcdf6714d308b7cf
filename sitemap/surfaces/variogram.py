"""The variogram: a long structure with a direction, a short one without, and a nugget.

Each model takes distances in practical ranges, and may overwrite them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from operator import iadd

import numpy as np
from scipy.spatial.distance import cdist, pdist, squareform

from sitemap.common import Floats

MATERN_SCALE = 4.743864518390577  # (1 + a)·exp(−a) = 0.05
SHORT_MODEL = "exponential"
WHOLE_VARIOGRAM = {"partial_sill", "practical_range", "nugget"}
EMPIRICAL_STATIONS, EMPIRICAL_BINS = 2000, 14


def exponential(h: Floats) -> Floats:
    """exp(−3h)"""
    h *= -3
    return np.exp(h, out=h)


def spherical(h: Floats) -> Floats:
    """1 − 1.5h + 0.5h³, and 0 beyond h = 1. Valid in up to three dimensions."""
    np.minimum(h, 1, out=h)
    return 1 + h * (0.5 * h * h - 1.5)


def matern(h: Floats) -> Floats:
    """(1 + a)·exp(−a) with a = 4.744h: smoothness 3/2."""
    h *= -MATERN_SCALE
    decay = np.exp(h)
    return np.multiply(np.subtract(1, h, out=h), decay, out=h)


def gaussian(h: Floats) -> Floats:
    """exp(−3h²). Never fitted: without a nugget it overshoots wildly."""
    return exponential(np.square(h, out=h))


MODELS: dict[str, Callable[[Floats], Floats]] = {
    model.__name__: model for model in (exponential, spherical, matern, gaussian)
}


@dataclass(frozen=True)
class Structure:
    """One part of a variogram. Coordinates times `turn` are in its practical ranges."""

    model: str
    share: float
    turn: Floats


@dataclass(frozen=True)
class Variogram:
    """The long structure has a `model`, a `partial_sill` and a `practical_range`.

    That range lies along `azimuth`, in degrees clockwise from the second axis (north). In every
    other direction it is `anisotropy` times shorter. The short structure is exponential, and the
    same in all directions. With normal scores, `sampling_error` is the part of the `nugget` that is
    a factor on each result, and so differs between stations on the kriged scale.
    """

    model: str
    partial_sill: float
    practical_range: float
    nugget: float
    anisotropy: float = 1.0
    azimuth: float = 0.0
    short_sill: float = 0.0
    short_range: float = 1.0
    sampling_error: float = 0.0

    @property
    def smooth_sill(self) -> float:
        """The variance of the field without its nugget."""
        return self.partial_sill + self.short_sill

    @property
    def sill(self) -> float:
        return self.smooth_sill + self.nugget

    def scale(self, coordinates: Floats) -> Floats:
        """Coordinates in which the long structure is isotropic with a practical range of 1."""
        turn = np.eye(coordinates.shape[1]) * self.anisotropy
        sine, cosine = np.sin(np.radians(self.azimuth)), np.cos(np.radians(self.azimuth))
        turn[:2, :2] = [[sine, cosine * self.anisotropy], [cosine, -sine * self.anisotropy]]
        return coordinates @ (turn / self.practical_range)

    def nearness(self, coordinates: Floats) -> Floats:
        """Coordinates in which to look for neighbours, stretched halfway if it is nested."""
        anisotropy = self.anisotropy**0.5 if self.short_sill else self.anisotropy
        return replace(self, anisotropy=anisotropy).scale(coordinates)

    def structures(self, dimensions: int) -> list[Structure]:
        """The structures, each with its share of the smooth sill."""
        axes = np.eye(dimensions)
        if not self.short_sill:
            return [Structure(self.model, 1.0, self.scale(axes))]
        return [
            Structure(self.model, self.partial_sill / self.smooth_sill, self.scale(axes)),
            Structure(SHORT_MODEL, self.short_sill / self.smooth_sill, axes / self.short_range),
        ]

    def correlation(self, first: Floats, second: Floats) -> Floats:
        """The correlation of the smooth field between two sets of coordinates."""
        among = first is second and len(first) > 1  # then each pair is worked out only once
        parts = []
        for structure in self.structures(first.shape[1]):
            if among:
                squared = pdist(first @ structure.turn, "sqeuclidean")
            else:
                squared = cdist(first @ structure.turn, second @ structure.turn, "sqeuclidean")
            parts.append(MODELS[structure.model](np.sqrt(squared, out=squared)))
            if structure.share != 1:
                parts[-1] *= structure.share
        correlation: Floats = reduce(iadd, parts)
        if among:
            correlation = squareform(correlation)
            np.fill_diagonal(correlation, 1)
        return correlation

    def covariance(self, first: Floats, second: Floats) -> Floats:
        """The covariance of the smooth field between two sets of coordinates."""
        covariance = self.correlation(first, second)
        covariance *= self.smooth_sill
        return covariance

    def semivariance(self, distance: Floats, azimuth: float) -> Floats:
        direction = np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
        return self.sill - self.covariance(np.zeros((1, 2)), np.outer(distance, direction))[0]


def empirical(coordinates: Floats, values: Floats, azimuth: float) -> list[dict[str, float]]:
    """Half the mean squared difference by distance, within 45° of `azimuth` and of its normal."""
    keep = np.random.default_rng(0).permutation(len(values))[:EMPIRICAL_STATIONS]
    coordinates, values = coordinates[keep], values[keep]
    distance, halves = pdist(coordinates), pdist(values[:, None], "sqeuclidean") / 2
    axis = np.array([[np.sin(np.radians(azimuth))], [np.cos(np.radians(azimuth))]])
    along = pdist(coordinates[:, :2] @ axis) >= distance / np.sqrt(2)
    bins = []
    # Bins widen with distance, since the shortest lags matter most to kriging.
    lag = (EMPIRICAL_BINS * (distance / (distance.max() / 2 or 1)) ** 0.6).astype(np.int64)
    for direction, pairs in ((azimuth, along), (azimuth + 90, ~along)):
        counts, distances, squares = (
            np.bincount(lag, weights)[:EMPIRICAL_BINS]
            for weights in (pairs, pairs * distance, pairs * halves)
        )
        bins += [
            {
                "azimuth": direction % 180,
                "distance": float(distances[index] / counts[index]),
                "semivariance": float(squares[index] / counts[index]),
                "pairs": int(counts[index]),
            }
            for index in np.flatnonzero(counts >= 8)
        ]
    return bins
