"""A secondary measurement at most stations and the primary one at some, as one model.

After Kennedy and O'Hagan (2000), on the kriged scale:

    primary = a + slope × the secondary surface + a smooth field

The intercept, the slope and the field are kriged together from the stations that have both, so
the offset varies over the site and with the level, and its errors add to the secondary surface's.
The secondary values are first divided by their usual ratio to the primary, so that both share one
scale and the slope is near 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from sitemap.common import Bools, Floats
from sitemap.surfaces.field import RandomField, fit_field
from sitemap.surfaces.fitting import Prior
from sitemap.surfaces.kriging import Estimate, Solving
from sitemap.surfaces.observations import Observations, Points, observe
from sitemap.surfaces.transform import Transform

LEAST_PAIRS = 5
LEAST_SECONDARY_STATIONS, LEAST_SECONDARY_SHARE = 10, 0.7
SLOPE_SD = 0.3  # beforehand
# A sample's secondary value departs from its surface, and the primary may share that departure.
SHARED, SHARED_SD = 0.5, 0.5
LEAST_VARIANCE = 0.02  # of the offset beforehand, as a share of the primary values' variance


@dataclass(frozen=True)
class Offset:
    """The primary less the secondary surface, as a `field` with a drift on that surface.

    `ratio` is the geometric mean of secondary over primary, at the `pairs` that have both.
    `left_out` is each primary value's estimate with both of its station's results left out.
    """

    field: RandomField
    centre: float
    slope: float
    pairs: int
    ratio: float
    left_out: Estimate

    def _drift(self, secondary: Floats) -> Floats:
        return np.column_stack([(secondary - self.centre) * SLOPE_SD, np.zeros(len(secondary))])

    def predict(self, targets: Floats, secondary: Estimate, variance: bool) -> Estimate:
        """The primary at the targets, from the secondary surface there."""
        offset = self.field.predict(targets, variance, self._drift(secondary.mean))
        return Estimate(
            secondary.mean + offset.mean, self.slope**2 * secondary.variance + offset.variance
        )

    def errors(self, targets: Floats, secondary: Floats, covariance: Floats) -> Floats:
        """The covariance of the primary's errors, from the secondary's estimate and covariance."""
        return self.slope**2 * covariance + self.field.errors(targets, self._drift(secondary))

    def simulate(self, targets: Floats, secondary: Floats, random: np.random.Generator) -> Floats:
        """Simulations of the primary from those of the secondary, as targets × runs."""
        usual = secondary.mean(axis=1, keepdims=True)
        offsets = self.field.simulate(targets, secondary.shape[1], random, self._drift(usual[:, 0]))
        return np.asarray(usual + self.slope * (secondary - usual) + offsets)


def paired(points: Points) -> Bools:
    return points.primary & (points.secondary > 0) & (points.values > 0)


def can_fuse(points: Points) -> bool:
    """Whether there are pairs to learn the offset from, and secondary values that need it."""
    known = np.isfinite(points.secondary)
    return bool(
        (paired(points) & (points.low > 0)).sum() >= LEAST_PAIRS
        and (known & ~points.primary).any()
        and known.sum() >= max(LEAST_SECONDARY_STATIONS, LEAST_SECONDARY_SHARE * len(points))
        and np.ptp(points.secondary[known]) > 1e-9 * points.secondary[known].max()
    )


def usual_ratio(points: Points) -> float:
    """The geometric mean of secondary over primary, where both are measured."""
    pairs = points[paired(points)]
    return float(np.exp(np.log(pairs.secondary / pairs.values).mean()))


def secondary_points(points: Points) -> Points:
    """The secondary values over the usual ratio. An inferred value's limits go in proportion."""
    known = points[np.isfinite(points.secondary)]
    values = known.secondary / usual_ratio(points)
    censored = known.censored & ~known.primary & (values > 0) & (known.values > 0)
    factor = values / np.where(censored, known.values, 1)
    low, high = (np.where(censored, limit, 1) * factor for limit in (known.low, known.high))
    return replace(known, values=values, low=low, high=high, primary=np.zeros(len(known), bool))


def fit_offset(
    primary: Points,
    ratio: float,
    coordinates: Floats,
    surface: Floats,
    surface_left_out: Estimate,
    transform: Transform,
    nugget_is: str,
    solving: Solving,
) -> Offset:
    """Fit the offset to the stations with a primary measurement.

    `surface` is the secondary surface there, and `surface_left_out` is that without each station.
    """
    pairs, centre = paired(primary), float(surface.mean())
    secondary = transform.forward(np.where(pairs, primary.secondary / ratio, 1))
    departure = np.where(pairs, secondary - surface, 0)
    drift = np.column_stack([(surface - centre) * SLOPE_SD, departure * SHARED_SD])
    rest = _unexplained(observe(primary, transform.forward), surface + SHARED * departure, drift)
    prior = Prior(fixed={"anisotropy": 1.0})
    field = fit_field(coordinates, rest, prior, nugget_is, solving)
    everyone = field.kriger.system(field.kriger.around(coordinates), field.variogram)
    _, steeper, more_shared = everyone.coefficients
    slope, offset = float(1 + SLOPE_SD * steeper), field.left_out()
    unseen = slope * (surface_left_out.mean - surface) - SHARED_SD * more_shared * departure
    left_out = Estimate(
        surface + offset.mean + unseen, offset.variance + slope**2 * surface_left_out.variance
    )
    return Offset(field, centre, slope, int(pairs.sum()), ratio, left_out)


def _unexplained(observed: Observations, explained: Floats, drift: Floats) -> Observations:
    left = observed.values - explained
    return replace(
        observed,
        values=left,
        low=observed.low - explained,
        high=observed.high - explained,
        drift=drift,
        centre=float(left.mean()),
        variance=max(float(left.var()), LEAST_VARIANCE * observed.variance),
    )
