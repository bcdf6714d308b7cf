"""What the stations say: in their own unit, and on the scale on which they are kriged."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.linalg import lapack

from sitemap.common import Bools, Floats, Ints
from sitemap.surfaces.variogram import Variogram

PRIMARY_NUGGET_SHARE = 0.25  # a direct measurement has half the error of a value inferred
WIDE_MEAN = 25  # the variance of a mean of which nothing is known, over that of the values


@dataclass(frozen=True)
class Points:
    """Distinct stations, the zone that each lies in, and the values to interpolate.

    A true value lies from `low` to `high`, which differ for a non-detect or a lower bound. Where
    only some values are a `primary` measurement, the others are inferred from a `secondary` one,
    which is NaN where there is none. `rows` are the stations' places in their table.
    """

    xy: Floats
    zone: Ints
    values: Floats
    low: Floats
    high: Floats
    primary: Bools
    secondary: Floats
    rows: Ints

    @classmethod
    def exact(cls, xy: Floats, zone: Ints, values: Floats) -> "Points":
        count = len(values)
        primary, secondary = np.zeros(count, dtype=bool), np.full(count, np.nan)
        return cls(xy, zone, values, values, values, primary, secondary, np.arange(count))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, kept: Any) -> "Points":
        return Points(*(getattr(self, field.name)[kept] for field in fields(self)))

    @property
    def censored(self) -> Bools:
        return np.asarray(self.low < self.high)

    @property
    def zero_limit(self) -> float:
        """What a zero is known to be below, in the values' own unit."""
        positive = self.values[self.values > 0]
        return float(min(positive.min() / 2, np.median(positive) / 20)) if len(positive) else 1e-9

    @property
    def positive(self) -> Floats:
        """The values with each zero at its limit, for a scale that has no place for zero."""
        return np.where(self.values > 0, self.values, self.zero_limit)

    def as_given(self, values: Floats) -> "Points":
        """These stations with exact values, and no limits."""
        return replace(self, values=values, low=values, high=values)

    def censored_below(self, floor: float) -> "Points":
        """Of a value under `floor`, only that much is kept."""
        return replace(
            self,
            values=np.where(self.values < floor, floor / 2, self.values),
            low=np.where(self.low < floor, 0, self.low),
            high=np.maximum(self.high, floor),
        )


@dataclass(frozen=True)
class Observations:
    """Values on the kriged scale. The noise of each is its `share` of the nugget plus its `error`.

    The nugget's sampling error is multiplied by each one's `magnification`, whose mean is 1.
    A censored value lies from `low` to `high`; its `values` and `error` are the normal observation
    that stands in for that interval. The columns of `drift` are scaled so that their coefficients
    are standard normal beforehand. `centre` and `variance` give the scale of the values, and
    `mean_variance` says how far the field's mean may lie from that centre.
    """

    values: Floats
    error: Floats
    share: Floats
    magnification: Floats
    drift: Floats
    low: Floats
    high: Floats
    centre: float
    variance: float
    mean_variance: float = np.inf

    @classmethod
    def of(cls, values: "Floats | Observations") -> "Observations":
        """Exact values, all equally sure."""
        if isinstance(values, Observations):
            return values
        return cls.between(values, values, float(values.mean()), float(values.var()) or 1.0)

    @classmethod
    def between(
        cls,
        low: Floats,
        high: Floats,
        centre: float,
        variance: float,
        mean_variance: float = np.inf,
    ) -> "Observations":
        """Values known only to lie within limits, which may be equal or infinite."""
        count = len(low)
        return cls(
            values=np.clip(centre, low, high).astype(float),
            error=np.zeros(count),
            share=np.ones(count),
            magnification=np.ones(count),
            drift=np.zeros((count, 0)),
            low=low,
            high=high,
            centre=centre,
            variance=variance,
            mean_variance=mean_variance,
        )

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, kept: Any) -> "Observations":
        by_station = "values", "error", "share", "magnification", "drift", "low", "high"
        return replace(self, **{name: getattr(self, name)[kept] for name in by_station})

    @property
    def censored(self) -> Bools:
        return np.asarray(self.low < self.high)

    def noise(self, variogram: Variogram) -> Floats:
        """The variance of each value about the smooth field."""
        nugget = variogram.nugget + (self.magnification - 1) * variogram.sampling_error
        return self.share * nugget + self.error

    def precision(self, covariance: Floats, variogram: Variogram) -> tuple[Floats, float]:
        """The inverse and log determinant of their covariance, given that of the smooth field."""
        whole = covariance + min(self.mean_variance, WIDE_MEAN * self.variance)
        if self.drift.size:
            whole += self.drift @ self.drift.T
        whole.flat[:: len(whole) + 1] += self.noise(variogram) + 1e-10 * whole[0, 0]
        factor, failed = lapack.dpotrf(whole.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError
        log_determinant = 2 * float(np.log(factor.diagonal()).sum())
        whiten = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        return whiten.T @ whiten, log_determinant


def observe(points: Points, forward: Callable[[Floats], Floats]) -> Observations:
    """The points on the scale that `forward` leads to, which runs on below a lower limit of 0."""
    low = np.where(points.censored & (points.low == 0), -np.inf, forward(points.low))
    high = np.where(np.isinf(points.high), np.inf, forward(points.high))
    share = np.where(points.primary & ~points.primary.all(), PRIMARY_NUGGET_SHARE, 1.0)
    return replace(Observations.of(forward(points.values)), low=low, high=high, share=share)
