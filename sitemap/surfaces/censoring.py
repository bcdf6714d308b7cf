"""Censored values, by expectation propagation (Minka 2001).

Each interval is replaced by the normal observation that has the same effect on the mean and
variance at its station, given all the others. Kriging then goes on as usual.
"""

from dataclasses import replace

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from sitemap.common import Floats, Ints
from sitemap.geometry.points import partition
from sitemap.surfaces.observations import Observations
from sitemap.surfaces.variogram import Variogram

MAX_SWEEPS, DAMPING, SETTLED = 12, 0.7, 0.03
# Even a limit that says nothing new explains this share of the variance, so that a patch of
# nothing but non-detects still knows its own mean.
LEAST_EXPLAINED = 0.02
WHOLE_STATIONS, CORE_STATIONS, HALO_NEIGHBOURS = 500, 80, 10


def truncated_normal(
    low: Floats, high: Floats, mean: Floats | float, variance: Floats | float
) -> tuple[Floats, Floats, Floats]:
    """The log probability of each interval, and the mean and variance within it."""
    sd = np.sqrt(variance)
    a, b = np.clip((low - mean) / sd, -1e3, 1e3), np.clip((high - mean) / sd, -1e3, 1e3)
    side = np.where(a + b > 0, -1, 1)  # the lower tail keeps its digits
    a, b = np.minimum(side * a, side * b), np.maximum(side * a, side * b)
    a = np.minimum(a, b - 1e-3)
    upper = special.log_ndtr(b)
    log_mass = upper + np.log1p(-np.exp(special.log_ndtr(a) - upper))
    at_a, at_b = (np.exp(-(z**2) / 2 - log_mass) / np.sqrt(2 * np.pi) for z in (a, b))
    shift = at_a - at_b
    left = np.clip(1 + a * at_a - b * at_b - shift**2, 1e-6, 1)
    return log_mass, mean + side * sd * shift, variance * left


def settle(
    coordinates: Floats, observed: Observations, variogram: Variogram, blocks: list[Ints]
) -> tuple[Observations, float]:
    """Stand-ins within independent blocks, and what turns their likelihood into the intervals'."""
    values, error, correction = observed.values.copy(), observed.error.copy(), 0.0
    for block in blocks:
        if observed.censored[block].any():
            values[block], error[block], of_block = _sweep(
                coordinates[block], observed[block], variogram
            )
            correction += of_block
    return replace(observed, values=values, error=error), correction


def settle_all(coordinates: Floats, observed: Observations, variogram: Variogram) -> Observations:
    """Stand-ins for every station. In a large survey, each is found among its neighbours."""
    if len(observed) <= WHOLE_STATIONS or not observed.censored.any():
        return settle(coordinates, observed, variogram, [np.arange(len(observed))])[0]
    scaled, censored = variogram.nearness(coordinates), observed.censored
    tree, values, error = KDTree(scaled), observed.values.copy(), observed.error.copy()
    for core in partition(scaled, CORE_STATIONS):
        if len(limited := core[censored[core]]):
            near = np.union1d(limited, tree.query(scaled[limited], HALO_NEIGHBOURS)[1])
            stand_ins = _sweep(coordinates[near], observed[near], variogram)[:2]
            values[limited], error[limited] = (
                part[np.searchsorted(near, limited)] for part in stand_ins
            )
    return replace(observed, values=values, error=error)


def _sweep(
    coordinates: Floats, observed: Observations, variogram: Variogram
) -> tuple[Floats, Floats, float]:
    """The values and errors with settled stand-ins, and the correction to their likelihood."""
    limited = np.flatnonzero(observed.censored)
    covariance = variogram.covariance(coordinates, coordinates)
    values, error = observed.values.copy(), observed.error.copy()
    error[limited] = np.where(error[limited] > 0, error[limited], variogram.sill / 4)
    for sweep in range(MAX_SWEEPS + 1):
        inverse = replace(observed, error=error).precision(covariance, variogram)[0]
        # Each station as the others predict it, and then as its own limits trim that.
        total = 1 / inverse.diagonal()[limited]
        miss = inverse[limited] @ (values - observed.centre) * total
        mean, variance = (
            values[limited] - miss,
            np.maximum(total - error[limited], 1e-9 * variogram.sill),
        )
        log_mass, within, left = truncated_normal(
            observed.low[limited], observed.high[limited], mean, variance
        )
        change = (within - mean - miss * variance / total) / np.sqrt(variance)
        if sweep == MAX_SWEEPS or (sweep and np.abs(change).max() < SETTLED):
            break
        explained = np.maximum(1 - left / variance, LEAST_EXPLAINED)
        new, old = (
            DAMPING * explained / (variance * (1 - explained)),
            (1 - DAMPING) / error[limited],
        )
        values[limited] = (new * (mean + (within - mean) / explained) + old * values[limited]) / (
            new + old
        )
        error[limited] = 1 / (new + old)
    return (
        values,
        error,
        float((log_mass + (np.log(2 * np.pi * total) + miss**2 / total) / 2).sum()),
    )
