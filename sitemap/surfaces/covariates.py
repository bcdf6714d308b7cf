"""Rasters such as bathymetry, tried as external drifts of the kriging."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from sitemap.common import Bools, Floats
from sitemap.surfaces.fitting import Prior, fit_variogram
from sitemap.surfaces.observations import Observations

LEAST_COVERED_STATIONS = 15
LEAST_GAIN = 3.0  # in log likelihood, which already charges for the coefficient


class Covariate(Protocol):
    @property
    def name(self) -> str: ...

    def sample(self, xy: Floats) -> Floats:
        """The value at each place, or NaN in a gap."""


@dataclass(frozen=True)
class Term:
    """One covariate, by its index. It is held within its range at the stations, and scaled."""

    index: int
    lowest: float
    highest: float
    centre: float
    scale: float

    def column(self, covariates: Floats) -> Floats:
        held = np.clip(covariates[:, self.index], self.lowest, self.highest)
        return (held - self.centre) * self.scale


@dataclass(frozen=True)
class Drift:
    """The covariates that a kriging system follows. Its methods take a column for every one."""

    terms: tuple[Term, ...] = ()

    @property
    def used(self) -> list[int]:
        return [term.index for term in self.terms]

    def known(self, covariates: Floats) -> Bools:
        return np.asarray(np.isfinite(covariates[:, self.used]).all(axis=1))

    def columns(self, covariates: Floats) -> Floats:
        columns = [term.column(covariates) for term in self.terms]
        return np.reshape(columns, (len(columns), len(covariates))).T

    def attach(self, observed: Observations, covariates: Floats) -> Observations:
        """The observations that have these covariates, with them as their drift."""
        known = self.known(covariates)
        return replace(observed[known], drift=self.columns(covariates[known]))


NO_DRIFT = Drift()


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
    coordinates: Floats, observed: Observations, prior: Prior, covariates: Floats, names: list[str]
) -> tuple[list[Drift], list[Trial]]:
    """Add the best covariate while one gains enough. Each drift has one more than the last."""
    drifts, covered = [NO_DRIFT], np.isfinite(covariates).sum(axis=0).tolist()
    trials = [Trial(name, count) for name, count in zip(names, covered, strict=True)]

    def evidence(drift: Drift, known: Bools) -> float:
        drifting = drift.attach(observed[known], covariates[known])
        return fit_variogram(coordinates[known], drifting, prior)[0].evidence

    while waiting := [index for index in range(len(names)) if index not in drifts[-1].used]:
        richer = {}
        for index in waiting:
            known = drifts[-1].known(covariates) & np.isfinite(covariates[:, index])
            column = covariates[known, index]
            if len(column) < LEAST_COVERED_STATIONS or np.ptp(column) <= 1e-9 * abs(column).max():
                continue
            # Beforehand, a covariate is as likely as not to explain half of the variance.
            scale = observed.variance**0.5 / column.std()
            term = Term(index, column.min(), column.max(), column.mean(), scale)
            richer[index] = Drift((*drifts[-1].terms, term))
            gain = evidence(richer[index], known) - evidence(drifts[-1], known)
            trials[index] = replace(trials[index], gain=gain)
        best = max(richer, key=lambda index: trials[index].gain, default=None)
        if best is None or trials[best].gain < LEAST_GAIN:
            break
        trials[best] = replace(trials[best], used=True)
        drifts.append(richer[best])
    return drifts, trials
