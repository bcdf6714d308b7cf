"""What the stations say: in their own unit, and on the scale on which they are kriged."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sitemap.common import Bools, Floats, Ints

# The trapezium rule over a standard normal variable, longer on the side that carries the mean.
_NODES = np.arange(-3.75, 4.6, 0.75)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


@dataclass(frozen=True)
class Transform:
    """A power of Box and Cox (1964): value**power / power, or log10 for the power 0.

    Their constant −1/power is left out, since kriging does not see it. Only `signed` values,
    which have the power 1, can be negative.

    >>> root = Transform(0.5)
    >>> float(root.forward(9.0)), float(root.inverse(6.0)), float(root.inverse(-1.0))
    (6.0, 9.0, 0.0)
    """

    power: float = 0.0
    signed: bool = False

    @property
    def name(self) -> str:
        return {0.0: "log10", 1.0: "none"}.get(self.power, f"power {self.power:g}")

    def forward(self, values: Floats | float) -> Floats:
        with np.errstate(divide="ignore"):
            if self.power == 0:
                return np.asarray(np.log10(values))
            return np.asarray(np.power(values, self.power) / self.power)

    def inverse(self, scaled: Floats | float) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            if self.power == 0:
                return np.asarray(np.exp(np.multiply(scaled, float(np.log(10)))))
            if self.signed:
                return np.asarray(scaled)
            return np.asarray(np.maximum(np.multiply(scaled, self.power), 0) ** (1 / self.power))

    def log_slope(self, values: Floats) -> Floats:
        """The logarithm of the derivative, which makes likelihoods on two scales comparable."""
        return np.asarray(
            (self.power - 1) * np.log(values) - (self.power == 0) * np.log(np.log(10))
        )

    def mean(self, centre: Floats, sd: Floats, highest: float) -> Floats:
        """The mean of a value that is normal on this scale, but never counts above `highest`."""
        total = np.zeros_like(centre)
        for node, weight in zip(_NODES.tolist(), _WEIGHTS.tolist(), strict=True):
            total += weight * np.minimum(self.inverse(centre + node * sd), highest)
        return total

    def log10_sd(self, centre: Floats, sd: Floats) -> Floats:
        """The spread in log10 that `sd` amounts to at `centre`, or at one `sd` from zero."""
        if self.power == 0:
            return sd
        size = np.maximum(centre * np.sign(self.power, dtype=np.float32), sd + 1e-30)
        return np.asarray(sd / size / float(abs(self.power) * np.log(10)))


LOG = Transform()


MEASURED_NUGGET_SHARE = 0.25  # measured pore water has half the error of a modelled score


@dataclass(frozen=True)
class Points:
    """Distinct stations, the zone that each lies in, and the values to interpolate.

    A true value lies from `low` to `high`, which differ for a non-detect or a lower bound. Where
    some values are `measured` in pore water, `bulk` has the scores from bulk chemistry alone.
    `rows` are the stations' places in their table.
    """

    xy: Floats
    zone: Ints
    values: Floats
    low: Floats
    high: Floats
    measured: Bools
    bulk: Floats
    rows: Ints

    @classmethod
    def exact(cls, xy: Floats, zone: Ints, values: Floats) -> "Points":
        count = len(values)
        nothing = np.zeros(count, dtype=bool), np.full(count, np.nan)
        return cls(xy, zone, values, values, values, *nothing, np.arange(count))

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

    def for_scale(self, transform: Transform) -> Floats:
        """The values, with a zero at its limit if the scale has no place for it."""
        return self.values if transform.power > 0 else np.maximum(self.values, self.zero_limit)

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

    A censored value lies from `low` to `high`; its `values` and `error` are the normal observation
    that stands in for that interval. The columns of `drift` are scaled so that their coefficients
    are standard normal beforehand. `centre` and `variance` give the scale of the values.
    """

    values: Floats
    error: Floats
    share: Floats
    drift: Floats
    low: Floats
    high: Floats
    centre: float
    variance: float

    @classmethod
    def of(cls, values: "Floats | Observations") -> "Observations":
        """Plain values, all equally sure."""
        if isinstance(values, Observations):
            return values
        count, scale = len(values), (float(values.mean()), float(values.var()) or 1.0)
        plain = np.zeros(count), np.ones(count), np.zeros((count, 0))
        return cls(values, *plain, values, values, *scale)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, kept: Any) -> "Observations":
        arrays = self.values, self.error, self.share, self.drift, self.low, self.high
        values, error, share, drift, low, high = (array[kept] for array in arrays)
        return Observations(values, error, share, drift, low, high, self.centre, self.variance)

    @property
    def censored(self) -> Bools:
        return np.asarray(self.low < self.high)

    def noise(self, nugget: float) -> Floats:
        return self.share * nugget + self.error


def observe(points: Points, transform: Transform) -> Observations:
    """A lower limit of zero is no limit: the kriged scale runs on below it."""
    plain = Observations.of(transform.forward(points.values))
    low = np.where(points.censored & (points.low == 0), -np.inf, transform.forward(points.low))
    high = np.where(np.isinf(points.high), np.inf, transform.forward(points.high))
    share = np.where(points.measured & ~points.measured.all(), MEASURED_NUGGET_SHARE, 1.0)
    return replace(plain, low=low, high=high, share=share)
