"""A Gaussian random field fitted to observations: the one engine behind surfaces and depths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky

from sitemap.common import Floats
from sitemap.surfaces.censoring import settle_all
from sitemap.surfaces.fitting import Fit, Prior, fit_variogram
from sitemap.surfaces.kriging import Estimate, Kriger, Solving
from sitemap.surfaces.observations import Observations
from sitemap.surfaces.transform import Rescoring
from sitemap.surfaces.variogram import Variogram

DRAWN_MODELS = 8
STRUCTURE_GAIN = 3.5  # in log likelihood over pure noise; it decides a warning, and no number


@dataclass(frozen=True)
class RandomField:
    """A fitted variogram and the kriging that goes with it, on the kriged scale.

    `nugget_is` says how much of the nugget is real variation, and so counts in variances and
    simulations: none for "error" and all for "variation". For "auto" the sampling error is left
    out, and the rest counts by its own share of the sill.
    """

    fit: Fit
    kriger: Kriger
    nugget_is: str = "error"

    @property
    def variogram(self) -> Variogram:
        return self.fit.variogram

    @property
    def evidence(self) -> float:
        return self.fit.evidence

    @property
    def observed(self) -> Observations:
        """What is kriged, with the stand-ins for censored values."""
        return self.kriger.observed

    @property
    def real_nugget(self) -> float:
        return _real_nugget(self.variogram, self.nugget_is)

    @cached_property
    def structured(self) -> bool:
        """Whether the variogram explains the observations clearly better than pure noise does."""
        if "partial_sill" in self.fit.family.fixed:
            return self.variogram.partial_sill > 0
        pure = {"partial_sill": 0.0, "practical_range": 1.0, "anisotropy": 1.0}
        noise = replace(self.fit.family.prior, nested=False, fixed=pure, nugget_share=0.9)
        as_noise = fit_variogram(self.kriger.coordinates, self.observed, noise)[0]
        return self.fit.log_likelihood - as_noise.log_likelihood > STRUCTURE_GAIN

    def predict(
        self, targets: Floats, variance: bool = True, drift: Floats | None = None
    ) -> Estimate:
        smooth = self.kriger.predict(targets, variance, drift)
        return Estimate(smooth.mean, smooth.variance + self.real_nugget)

    def left_out(self) -> Estimate:
        """Each station's estimate from the others, and the variance of a measurement about it."""
        return self.kriger.left_out()

    def errors(self, targets: Floats, drift: Floats | None = None) -> Floats:
        """The covariance of the smooth field's errors between some nearby targets."""
        members = self.kriger.around(targets)
        return self.kriger.system(members, self.variogram).conditional(targets, drift)[1]

    def simulate(
        self, targets: Floats, runs: int, random: np.random.Generator, drift: Floats | None = None
    ) -> Floats:
        """Conditional simulations at up to a thousand nearby targets, as targets × runs."""
        normal = random.standard_normal((len(targets), runs), dtype=np.float32)
        return self.conditioned(targets, normal, drift)

    def conditioned(
        self,
        targets: Floats,
        normal: Floats,
        drift: Floats | None = None,
        histograms: Sequence[Rescoring] = (),
    ) -> Floats:
        """Turn standard normal numbers, as targets × runs, into conditional simulations.

        The variogram is itself uncertain, so the runs take turns among several that are drawn by
        their likelihood. Each has one of the `histograms`, if the values are normal scores. A run
        is its kriged mean plus the Cholesky factor of its errors' covariance times its numbers.
        """
        variograms = self.fit.draw(DRAWN_MODELS if len(self.fit.point) else 1)
        members, fields = self.kriger.around(targets), np.empty_like(normal)
        for turn, variogram in enumerate(variograms[: normal.shape[1]]):
            values = histograms[turn].forward(self.observed.values) if histograms else None
            system = self.kriger.system(members, variogram, values)
            mean, covariance = system.conditional(targets, drift)
            rounding = 1e-6 * covariance.diagonal().max() + 1e-12 * variogram.sill
            covariance.flat[:: len(mean) + 1] += _real_nugget(variogram, self.nugget_is) + rounding
            factor = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
            its_runs = slice(turn, None, len(variograms))
            runs = mean[:, None] + factor @ normal[:, its_runs]
            fields[:, its_runs] = histograms[turn].inverse(runs) if histograms else runs
        return fields


def fit_field(
    coordinates: Floats,
    observed: Observations,
    prior: Prior,
    nugget_is: str = "error",
    solving: Solving | None = None,
) -> RandomField:
    """Fit a variogram to observations, of which any may be censored, and make ready to krige."""
    fit, observed = fit_variogram(coordinates, observed, prior)
    observed = settle_all(coordinates, observed, fit.variogram)
    return RandomField(fit, Kriger(coordinates, observed, fit.variogram, solving), nugget_is)


def _real_nugget(variogram: Variogram, nugget_is: str) -> float:
    beyond_sampling = variogram.nugget - variogram.sampling_error
    auto = beyond_sampling**2 / variogram.sill
    return {"error": 0.0, "variation": variogram.nugget, "auto": auto}[nugget_is]
