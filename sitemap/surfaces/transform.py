"""The scale on which values are kriged: their normal scores, their logarithms, or a power."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from sitemap.common import Bools, Floats
from sitemap.surfaces.censoring import truncated_normal

# The trapezium rule over a standard normal variable, longer on the side that carries the mean.
_NODES = np.arange(-3.75, 4.6, 0.75)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
KNOTS = 81
TAIL_DECADES = 25  # to the last knots, which is as far as single precision goes
LEAST_SLOPE = 0.05  # of a log-normal's, so that scores still rise through a gap in the values
LIMIT_ROUNDS = 25
NARROWEST = 0.3  # of Silverman's bandwidth, so that equal results still have a kernel


class Transform(ABC):
    """A rising function from a variable's own unit to the kriged scale."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def forward(self, values: Floats | float) -> Floats: ...

    @abstractmethod
    def inverse(self, scaled: Floats | float) -> Floats: ...

    @abstractmethod
    def log10_sd(self, centre: Floats, sd: Floats) -> Floats:
        """The spread in log10 that `sd` on this scale amounts to at `centre`."""

    def mean(self, centre: Floats, sd: Floats, highest: float) -> Floats:
        """The mean of a value that is normal on this scale, but never counts above `highest`."""
        total = np.zeros_like(centre)
        for node, weight in zip(_NODES.tolist(), _WEIGHTS.tolist(), strict=True):
            total += weight * np.minimum(self.inverse(centre + node * sd), highest)
        return total


@dataclass(frozen=True)
class Power(Transform):
    """A power of Box and Cox (1964): value**power / power, or log10 for the power 0.

    Their constant −1/power is left out, since kriging does not see it. Only `signed` values,
    which have the power 1, can be negative.

    >>> root = Power(0.5)
    >>> float(root.forward(9.0)), float(root.inverse(6.0)), float(root.inverse(-1.0))
    (6.0, 9.0, 0.0)
    """

    power: float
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

    def log10_sd(self, centre: Floats, sd: Floats) -> Floats:
        """Near zero, where a power has no logarithm, it is the spread at one `sd` from zero."""
        if self.power == 0:
            return sd
        size = np.maximum(centre * np.sign(self.power, dtype=np.float32), sd + 1e-30)
        return np.asarray(sd / size / float(abs(self.power) * np.log(10)))


LOG = Power(0.0)


@dataclass(frozen=True, eq=False)
class NormalScores(Transform):
    """A table of `logs` (log10 of the values) and their `scores`, with straight lines between."""

    logs: Floats
    scores: Floats

    @property
    def name(self) -> str:
        return "normal scores"

    def forward(self, values: Floats | float) -> Floats:
        return _looked_up(LOG.forward(values), self.logs, self.scores)

    def inverse(self, scaled: Floats | float) -> Floats:
        return LOG.inverse(_looked_up(scaled, self.scores, self.logs))

    def log10_sd(self, centre: Floats, sd: Floats) -> Floats:
        above = _looked_up(centre + sd, self.scores, self.logs)
        below = _looked_up(centre - sd, self.scores, self.logs)
        return (above - below) / 2

    def slopes(self, values: Floats) -> Floats:
        """How fast the score rises with log10 at each value, over a kernel's width each way."""
        logs = LOG.forward(values)
        width = _silverman(len(logs)) * logs.std()
        above = _looked_up(logs + width, self.logs, self.scores)
        below = _looked_up(logs - width, self.logs, self.scores)
        return np.asarray((above - below) / (2 * width))


def _looked_up(wanted: Floats | float, keys: Floats, answers: Floats) -> Floats:
    """Linear interpolation in a table, in the precision of what is `wanted`."""
    return np.asarray(np.interp(wanted, keys, answers), dtype=np.result_type(wanted, 1.0))


def normal_scores(values: Floats, low: Floats, high: Floats, weights: Floats) -> NormalScores:
    """The transform that makes the declustered histogram of positive values a standard normal one.

    Each station adds a normal kernel in logs, with its weight. Unlike ranks, such scores move by
    degrees when one result passes another. A censored station, which lies from `low` to `high`,
    adds that part of a log-normal fitted to all. Beyond the stations the scores are a straight
    line in logs, with the slope of their last standard deviation.
    """
    weights, censored = weights / weights.sum(), low < high
    limits = LOG.forward(low[censored]), LOG.forward(high[censored])
    logs, mean, sd = _log_normal(LOG.forward(values), censored, limits, weights)
    knots = np.linspace(logs.min(), logs.max(), KNOTS)
    below = np.empty((KNOTS, len(logs)))  # the chance that each station lies below each knot
    exact = logs[~censored]
    below[:, ~censored] = special.ndtr(
        (knots[:, None] - exact) / _bandwidths(exact, knots, sd, weights)
    )
    at_low, at_high = (special.ndtr((limit - mean) / sd) for limit in limits)
    at_knots = special.ndtr((knots[:, None] - mean) / sd)
    below[:, censored] = np.clip((at_knots - at_low) / np.maximum(at_high - at_low, 1e-300), 0, 1)
    least = weights.min() / 4
    scores = special.ndtri(np.clip(below @ weights, least, 1 - least))
    steps = np.maximum(np.diff(scores), LEAST_SLOPE * np.diff(knots) / sd)
    scores = scores[0] + np.append(0, np.cumsum(steps))
    last = min(1.0, scores[-1] - scores[0])
    lower_slope = last / (np.interp(scores[0] + last, scores, knots) - knots[0])
    upper_slope = last / (knots[-1] - np.interp(scores[-1] - last, scores, knots))
    return NormalScores(
        np.r_[knots[0] - TAIL_DECADES, knots, knots[-1] + TAIL_DECADES],
        np.r_[
            scores[0] - TAIL_DECADES * lower_slope, scores, scores[-1] + TAIL_DECADES * upper_slope
        ],
    )


@dataclass(frozen=True, eq=False)
class Rescoring:
    """A table from the fitted normal `scores` to those of another histogram, `others`."""

    scores: Floats
    others: Floats

    def forward(self, scores: Floats) -> Floats:
        return _looked_up(scores, self.scores, self.others)

    def inverse(self, others: Floats) -> Floats:
        return _looked_up(others, self.others, self.scores)


def drawn_histograms(
    values: Floats, low: Floats, high: Floats, weights: Floats, count: int
) -> list[Rescoring]:
    """Other histograms that the stations could have come from, by the Bayesian bootstrap.

    Each station's weight is multiplied by an exponential random number (Rubin 1981). Only the shape
    may change: the stations' scores keep their mean and variance, whose doubt the kriging has.
    """
    fitted, random = normal_scores(values, low, high, weights), np.random.default_rng(0)
    scores, drawn = fitted.forward(values), []
    for _ in range(count):
        other = normal_scores(values, low, high, weights * random.exponential(size=len(weights)))
        rescored = other.forward(values)
        at_knots = _looked_up(fitted.logs, other.logs, other.scores)
        standard = (at_knots - rescored.mean()) / rescored.std()
        drawn.append(Rescoring(fitted.scores, scores.mean() + scores.std() * standard))
    return drawn


def _silverman(stations: float) -> float:
    """Silverman's width of a kernel, in standard deviations."""
    return float(0.9 * stations**-0.2)


def _bandwidths(logs: Floats, knots: Floats, sd: float, weights: Floats) -> Floats:
    """The width of each kernel: Silverman's, but less where the values crowd together.

    One width for all would smear a tight group of values, as within a sharp-edged deposit. So no
    kernel is wider than it takes to hold as many values as his holds in a normal histogram.
    """
    in_sds = _silverman(1 / float(weights @ weights))  # as many equal weights tell as much
    count = min(round(len(weights) * (2 * special.ndtr(in_sds / np.sqrt(2)) - 1)), len(logs) - 1)
    holding = np.sort(np.abs(knots[:, None] - logs), axis=1)[:, count]
    return np.clip(np.interp(logs, knots, holding), NARROWEST * in_sds * sd, in_sds * sd)


def _log_normal(
    logs: Floats, censored: Bools, limits: tuple[Floats, Floats], weights: Floats
) -> tuple[Floats, float, float]:
    """The logs with each censored one at its expected value, and their likeliest mean and sd."""
    logs, doubt = logs.copy(), np.zeros(len(logs))
    for _ in range(LIMIT_ROUNDS if censored.any() else 1):
        mean = float(weights @ logs)
        variance = float(weights @ ((logs - mean) ** 2 + doubt))
        _, logs[censored], doubt[censored] = truncated_normal(*limits, mean, variance)
    return logs, mean, variance**0.5
