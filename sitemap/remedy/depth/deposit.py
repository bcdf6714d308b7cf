"""The deposit as a random field: where it is, and how deep it goes there.

A deposit that tapers is one field, the depth, which a clean core shows to be zero or less. One
that ends abruptly is two: clean cores inform only the field that says where it is. The cores
choose between the two by their likelihood. Each field is fitted, kriged and simulated like a
surface whose every result is censored.
"""

from dataclasses import asdict, dataclass

import numpy as np
from scipy import special

from sitemap.common import Floats
from sitemap.surfaces.censoring import truncated_normal
from sitemap.surfaces.field import RandomField, fit_field
from sitemap.surfaces.fitting import Prior
from sitemap.surfaces.observations import Observations

LEAST_CORES_TO_TAPER = 5  # a taper thins the cut, so a core or two must not decide it
USUAL_NUGGET = 0.02  # of the variance
USUAL_SPREAD = 0.4  # the standard deviation of the depth within a deposit, over its mean
CERTAIN = special.ndtri(1 - 1e-9)


@dataclass(frozen=True)
class Deposit:
    """It lies where `extent` is positive. That is `depth` if it tapers, and None with no edge."""

    depth: RandomField
    extent: RandomField | None

    @property
    def tapers(self) -> bool:
        return self.extent is self.depth

    def predict(self, targets: Floats) -> tuple[Floats, Floats]:
        """Krige the chance of the deposit, as a normal score, and its mean depth if it is there."""
        if self.extent is None:
            return np.full(len(targets), CERTAIN), self.depth.predict(targets, variance=False).mean
        extent = self.extent.predict(targets)
        presence = extent.mean / np.sqrt(extent.variance)
        if not self.tapers:
            return presence, self.depth.predict(targets, variance=False).mean
        above_zero = np.zeros(len(targets)), np.full(len(targets), np.inf)
        _, depth, _ = truncated_normal(*above_zero, extent.mean, extent.variance)
        return presence, depth

    def simulate(self, targets: Floats, runs: int, random: np.random.Generator) -> Floats:
        """Simulate depths as targets × runs, with 0 where there is no deposit."""
        signed = self.depth.simulate(targets, runs, random)
        depth = np.maximum(signed, 0)
        if self.tapers:
            return depth
        # Here a depth below zero is no edge, and raising it to zero must not add volume.
        depth *= (signed.mean(axis=1).clip(0) / depth.mean(axis=1).clip(1e-9))[:, None]
        if self.extent is None:
            return depth
        return np.where(self.extent.simulate(targets, runs, random) > 0, depth, 0)


def fit_deposit(coordinates: Floats, low: Floats, high: Floats, in_channel: bool) -> Deposit:
    """Fit both forms to each station's bounds on the depth, in metres, and keep the likelier.

    A clean station has the bounds −∞ and 0, and one that shows only that the deposit is there has
    0 and ∞. At least one must have a finite `high` above 0.
    """
    present = high > 0
    closed = present & np.isfinite(high)
    usual = float(np.mean(low[closed] + high[closed]) / 2)

    def fit(places: Floats, observed: Observations, **fixed: float) -> RandomField:
        prior = Prior(channel=in_channel, nested=False, fixed=fixed, nugget_share=USUAL_NUGGET)
        return fit_field(places, observed, prior, nugget_is="variation")

    sounded = closed | (low > 0)
    within = Observations.between(
        low[sounded], high[sounded], usual, (USUAL_SPREAD * usual) ** 2, mean_variance=usual**2
    )
    depth = fit(coordinates[sounded], within)
    if present.all():
        return Deposit(depth, None)

    # Only the sign of this field is ever seen, so its sill can be anything.
    signs = Observations.between(
        np.where(present, 0, -np.inf), np.where(present, np.inf, 0), 0, 1, mean_variance=1
    )
    extent = fit(coordinates, signs, partial_sill=1)
    # Signs say little of a variogram, and under others drawn around the fit the deposit would
    # turn up among clean stations. So this field is simulated with its fitted one alone.
    abrupt = Deposit(depth, fit(coordinates, signs, **asdict(extent.variogram)))
    if closed.sum() < LEAST_CORES_TO_TAPER:
        return abrupt

    signed = Observations.between(low, high, 0, usual**2, mean_variance=(1.5 * usual) ** 2)
    tapering = fit(coordinates, signed)
    if tapering.evidence > extent.evidence + depth.evidence:
        return Deposit(tapering, tapering)
    return abrupt
