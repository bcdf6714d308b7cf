"""Ordinary kriging from each target's nearest stations, compiled with Numba (the extra `fast`).

Targets that lie close together share most of their neighbours. So a block of targets factorises
the shared stations once, and each target adds only the few that it alone needs. The
numbers are those of `kriging.krige_nearest`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from scipy.spatial import KDTree

from sitemap.common import Floats, Ints
from sitemap.surfaces.kriging import singular
from sitemap.surfaces.variogram import MATERN_SCALE, MODELS, Variogram

BLOCK_TARGETS = 32
Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def _compiled(function: Kernel) -> Kernel:
    """The machine code is kept for the next run, if there is any folder that can be written."""
    jit = partial(numba.njit, nogil=True, fastmath={"contract", "reassoc"}, error_model="numpy")
    try:
        return cast(Kernel, jit(cache=True)(function))
    except RuntimeError:
        return cast(Kernel, jit()(function))


def krige_nearest(shared: tuple[KDTree, Floats, Variogram, int], targets: Floats) -> Floats:
    """Krige each target from its nearest stations. The targets should come in a spatial order."""
    tree, values, variogram, count = shared
    neighbours = tree.query(targets, count)[1].reshape(len(targets), count)
    result = np.empty((2, len(targets)))
    model = list(MODELS).index(variogram.model)
    sill, nugget = float(variogram.partial_sill), float(variogram.nugget)
    if not _solve(np.array(tree.data), values, targets, neighbours, model, sill, nugget, result):
        raise singular()
    return result


@_compiled
def _correlation(model: int, dx: float, dy: float) -> float:
    h = np.sqrt(dx * dx + dy * dy)
    if model == 0:
        return float(np.exp(-3 * h))
    if model == 1:
        return 1 + h * (0.5 * h * h - 1.5) if h < 1 else 0.0
    if model == 2:
        return float((1 + MATERN_SCALE * h) * np.exp(-MATERN_SCALE * h))
    return float(np.exp(-3 * h * h))


@_compiled
def _eliminate(matrix: Floats, pivots: int, rows: int, columns: int, least: float) -> bool:
    """Cholesky on the first rows of an upper triangle, carried through the columns to its right."""
    for i in range(pivots):
        if matrix[i, i] <= least:
            return False
        pivot = matrix[i, i:columns]
        scale = 1 / np.sqrt(pivot[0])
        for k in range(len(pivot)):
            pivot[k] *= scale
        for j in range(i + 1, rows):
            row, above = matrix[j, j:columns], matrix[i, j:columns]
            weight = above[0]
            for k in range(len(row)):
                row[k] -= weight * above[k]
    return True


@_compiled
def _solve(
    xy: Floats,
    values: Floats,
    targets: Floats,
    neighbours: Ints,
    model: int,
    sill: float,
    nugget: float,
    result: Floats,
) -> bool:
    count = neighbours.shape[1]
    most = 2 * count + 8
    uses, slot = np.zeros(len(xy), np.int64), np.zeros(len(xy), np.int64)
    seen, members, unshared = (
        np.zeros(most + count, np.int64),
        np.zeros(most, np.int64),
        np.zeros(count, np.int64),
    )
    block, small = np.zeros((most, most + 2 + BLOCK_TARGETS)), np.zeros((count, count + 3))
    least = 1e-13 * (sill + nugget)
    start = 0
    while start < len(targets):
        # Take targets while the stations that they need fit in one block.
        stop, size = start, 0
        while stop < len(targets) and stop - start < BLOCK_TARGETS:
            new = 0
            for k in range(count):
                new += uses[neighbours[stop, k]] == 0
            if size + new > most:
                break
            for k in range(count):
                station = neighbours[stop, k]
                if uses[station] == 0:
                    seen[size] = station
                    size += 1
                uses[station] += 1
            stop += 1
        core, back = 0, size
        for k in range(size):
            station = seen[k]
            if uses[station] == stop - start:
                slot[station] = core
                core += 1
            else:
                back -= 1
                slot[station] = back
            members[slot[station]] = station
            uses[station] = 0

        # Columns: the stations, then ones, the values, and each target's covariances.
        for i in range(size):
            x, y = xy[members[i], 0], xy[members[i], 1]
            block[i, i], block[i, size], block[i, size + 1] = sill + nugget, 1.0, values[members[i]]
            for j in range(i + 1, size):
                block[i, j] = sill * _correlation(
                    model, x - xy[members[j], 0], y - xy[members[j], 1]
                )
            for t in range(start, stop):
                block[i, size + 2 + t - start] = sill * _correlation(
                    model, x - targets[t, 0], y - targets[t, 1]
                )
        if not _eliminate(block, core, size, size + 2 + stop - start, least):
            return False

        rest = count - core
        for t in range(start, stop):
            column, taken = size + 2 + t - start, 0
            for k in range(count):
                if slot[neighbours[t, k]] >= core:
                    unshared[taken] = slot[neighbours[t, k]]
                    taken += 1
            for i in range(rest):
                for j in range(i, rest):
                    small[i, j] = block[
                        min(unshared[i], unshared[j]), max(unshared[i], unshared[j])
                    ]
                small[i, rest], small[i, rest + 1] = (
                    block[unshared[i], size],
                    block[unshared[i], size + 1],
                )
                small[i, rest + 2] = block[unshared[i], column]
            if not _eliminate(small, rest, rest, rest + 3, least):
                return False
            ones = ones_data = ones_target = data_target = explained = 0.0
            for i in range(count):
                if i < core:
                    one, datum, target = block[i, size], block[i, size + 1], block[i, column]
                else:
                    one, datum, target = (
                        small[i - core, rest],
                        small[i - core, rest + 1],
                        small[i - core, rest + 2],
                    )
                ones += one * one
                ones_data += one * datum
                ones_target += one * target
                data_target += datum * target
                explained += target * target
            result[0, t] = data_target + (1 - ones_target) * ones_data / ones
            result[1, t] = max(sill - explained + (1 - ones_target) ** 2 / ones, 0.0)
        start = stop
    return True
