"""Bulk chemistry everywhere and pore water at some stations, as one model.

After Kennedy and O'Hagan (2000), on the kriged scale:

    pore water = a + slope × bulk surface + a smooth field of its own

The intercept, the slope and the field are kriged together from the stations that have both, so
the offset varies over the site and with concentration, and its errors add to the bulk surface's.
"""

from dataclasses import dataclass, replace

import numpy as np

from sitemap.common import Bools, Floats
from sitemap.surfaces.censoring import settle_all
from sitemap.surfaces.fitting import likelihood_blocks
from sitemap.surfaces.kriging import Kriger
from sitemap.surfaces.observations import Observations, Points, Transform
from sitemap.surfaces.selection import fit_censored
from sitemap.surfaces.variogram import Variogram

LEAST_PAIRS = 5
LEAST_BULK_STATIONS, LEAST_BULK_SHARE = 10, 0.7
SLOPE_SD = 0.3  # beforehand, as a share of the slope that a constant ratio would give
# A sample's bulk score departs from the bulk surface, and its pore water may share that departure.
SHARED, SHARED_SD = 0.5, 0.5
LEAST_VARIANCE = 0.02  # of the offset beforehand, as a share of the pore water's own
MODEL = "matern"


@dataclass(frozen=True)
class Offset:
    """`kriger` has what is left of the pore water after `usual_slope` times the bulk surface.

    `ratio` is the geometric mean of bulk over pore water, at the `pairs` that have both.
    `left_out` is as from `Estimator.left_out`, for the stations with pore water.
    """

    kriger: Kriger
    plausible: list[Variogram]
    centre: float
    usual_slope: float
    slope: float
    real_nugget: float
    pairs: int
    ratio: float
    left_out: Floats

    def _drift(self, bulk: Floats) -> Floats:
        return np.column_stack([(bulk - self.centre) * self.usual_slope * SLOPE_SD, 0 * bulk])

    def apply(
        self, coordinates: Floats, bulk: Floats, variance: bool, plausible: int | None = None
    ) -> Floats:
        """The rows of `Estimator.predict` for bulk scores, turned into those for pore water."""
        if plausible is None:
            own = self.kriger.predict(coordinates, variance, self._drift(bulk[0]))
        else:
            system, targets = self.kriger.around(coordinates, self.plausible[plausible])
            own = system.predict(targets, variance, self._drift(bulk[0]))
        gains = np.array([[self.usual_slope], [self.slope**2], [self.slope**2]])
        return np.asarray(gains * bulk + np.vstack([own, np.full(len(own[0]), self.real_nugget)]))

    def errors(
        self, coordinates: Floats, bulk: Floats, covariance: Floats, nugget: Floats
    ) -> tuple[Floats, Floats]:
        system, targets = self.kriger.around(coordinates, self.kriger.variogram)
        own = system.covariance(targets, self._drift(bulk))
        return self.slope**2 * covariance + own, self.slope**2 * nugget + self.real_nugget


def paired(points: Points) -> Bools:
    return points.measured & (points.bulk > 0) & (points.values > 0)


def can_fuse(points: Points) -> bool:
    """Whether there are pairs to learn the offset from, and bulk scores that need it."""
    bulk = points.bulk[np.isfinite(points.bulk)]
    return bool(
        (paired(points) & (points.low > 0)).sum() >= LEAST_PAIRS
        and (np.isfinite(points.bulk) & ~points.measured).any()
        and len(bulk) >= max(LEAST_BULK_STATIONS, LEAST_BULK_SHARE * len(points))
        and np.ptp(bulk) > 1e-9 * bulk.max()
    )


def bulk_points(points: Points) -> Points:
    """The bulk scores. A modelled station's limits carry over, in proportion."""
    own = points[np.isfinite(points.bulk)]
    censored = own.censored & ~own.measured & (own.bulk > 0) & (own.values > 0)
    ratio = own.bulk / np.where(censored, own.values, 1)
    low, high = (np.where(censored, limit, 1) * ratio for limit in (own.low, own.high))
    return replace(
        own, values=own.bulk, low=low, high=high, measured=np.zeros(len(own), dtype=bool)
    )


def fit_offset(
    measured: Points,
    observed: Observations,
    coordinates: Floats,
    bulk: Floats,
    transform: Transform,
    real_nugget: bool | None,
    plausible: int,
    probes: Floats,
) -> Offset:
    """From the stations with pore water. `real_nugget` is None to decide by its size.

    The rows of `bulk` are the bulk surface there, and its estimate and variance with each station
    left out.
    """
    pairs = paired(measured)
    ratio = float(np.exp(np.log(measured.bulk[pairs] / measured.values[pairs]).mean()))
    usual, centre = ratio**-transform.power, float(bulk[0].mean())
    own = transform.forward(np.where(pairs, measured.bulk, 1))
    departure = usual * np.where(pairs, own - bulk[0], 0)
    explained = usual * bulk[0] + SHARED * departure
    drift = np.column_stack([(bulk[0] - centre) * usual * SLOPE_SD, departure * SHARED_SD])
    rest = _unexplained(observed, explained, drift)
    blocks = likelihood_blocks(measured.xy)
    fit, rest = fit_censored(coordinates, rest, blocks, MODEL, {"anisotropy": 1.0})
    variogram = fit.variogram
    rest = settle_all(coordinates, rest, variogram)
    kriger = Kriger(coordinates, rest, variogram, "auto", probes)
    _, steeper, shared = kriger.around(coordinates, variogram)[0].coefficients
    slope = usual * (1 + SLOPE_SD * steeper)
    error, variance = kriger.left_out()
    without_bulk = (
        explained - (SHARED + SHARED_SD * shared) * departure + slope * (bulk[1] - bulk[0])
    )
    left_out = [rest.values - error + without_bulk, variance - rest.error + slope**2 * bulk[2]]
    real = variogram.nugget > variogram.partial_sill if real_nugget is None else real_nugget
    return Offset(
        kriger=kriger,
        plausible=fit.draw(plausible) if plausible else [],
        centre=centre,
        usual_slope=usual,
        slope=float(slope),
        real_nugget=variogram.nugget * real,
        pairs=int(pairs.sum()),
        ratio=ratio,
        left_out=np.array(left_out),
    )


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
