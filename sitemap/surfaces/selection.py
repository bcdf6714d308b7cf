"""Chooses the distance, the model and the anisotropy that the stations support best."""

from dataclasses import dataclass, replace

import numpy as np

from sitemap.common import Floats, Ints
from sitemap.geometry.distances import Space
from sitemap.surfaces.censoring import settle, settle_all
from sitemap.surfaces.fitting import FITTED_MODELS, Fit, fit_variogram, likelihood_blocks
from sitemap.surfaces.observations import Observations
from sitemap.surfaces.variogram import Variogram

# What a choice must gain in log likelihood. Sediment does not cross land, so where land
# intervenes it is the straight line that has to earn its place.
ANISOTROPY_COST = 1.5
DISTANCE_COST = {"straight": 1.0, "water": 0.0, "channel": 0.0}
MODEL_COST = {"exponential": 0.0, "spherical": 0.5, "matern": 0.0}
STRUCTURE_GAIN = 3.5
HOPELESS = 6.0  # a distance or shape this far behind is not tried with the other models
MAX_ROUNDS, LEAST_ROUND_GAIN = 6, 0.1
WHOLE_VARIOGRAM = {"partial_sill", "practical_range", "nugget"}
_PURE_NUGGET = {"partial_sill": 0.0, "practical_range": 1.0, "anisotropy": 1.0}


@dataclass(frozen=True)
class Model:
    """`evidence` is each distance's best penalised log likelihood, relative to the winner's.

    `plausible` are variograms drawn from those that the data allow, by model and by parameter.
    `observed` has the stand-ins for censored values under `variogram`.
    """

    space: Space
    fit: Fit
    structured: bool
    evidence: dict[str, float]
    plausible: list[Variogram]
    observed: Observations

    @property
    def variogram(self) -> Variogram:
        return self.fit.variogram

    @property
    def reason(self) -> str:
        others = [
            f"{name} {score:.1f}"
            for name, score in self.evidence.items()
            if name != self.space.name
        ]
        if not others:
            return "the only distance tried"
        return f"the best supported; penalised log likelihood against it: {', '.join(others)}"


@dataclass(frozen=True)
class _Candidate:
    space: Space
    coordinates: Floats
    fit: Fit
    shape_cost: float

    @property
    def merit(self) -> float:
        cost = self.shape_cost + MODEL_COST[self.fit.family.model] + DISTANCE_COST[self.space.name]
        return self.fit.evidence - cost

    @property
    def structure(self) -> float:
        """The log likelihood, less what stripes in some direction would gain on pure noise."""
        stripes = np.log(self.fit.variogram.anisotropy) ** 2 / 2
        return float(self.fit.log_likelihood - self.shape_cost - stripes)


def fit_censored(
    coordinates: Floats,
    observed: Observations,
    blocks: list[Ints],
    model: str,
    fixed: dict[str, float],
    start: Variogram | None = None,
    noisy: bool = False,
) -> tuple[Fit, Observations]:
    """Fits the variogram and the stand-ins for censored values turn about, until both settle."""
    if start is None or not observed.censored.any():
        fit = fit_variogram(coordinates, observed, blocks, model, fixed, start, noisy)
        if not observed.censored.any():
            return fit, observed
        start = fit.variogram
    before = -np.inf
    for _ in range(MAX_ROUNDS):
        observed, correction = settle(coordinates, observed, start, blocks)
        fit = fit_variogram(coordinates, observed, blocks, model, fixed, start, noisy)
        start, evidence = fit.variogram, fit.evidence + correction
        if abs(evidence - before) < LEAST_ROUND_GAIN:
            break
        before = evidence
    return replace(fit, evidence=evidence, log_likelihood=fit.log_likelihood + correction), observed


def refit(model: Model, xy: Floats, observed: Observations) -> Fit:
    """A model of the same kind, for the same values on another scale or with other covariates."""
    variogram, family = model.variogram, model.fit.family
    ratio = observed.variance / model.observed.variance
    start = replace(
        variogram, partial_sill=variogram.partial_sill * ratio, nugget=variogram.nugget * ratio
    )
    blocks = likelihood_blocks(xy)
    return fit_censored(model.space.embed(xy), observed, blocks, family.model, family.fixed, start)[
        0
    ]


def select_model(
    xy: Floats,
    values: Floats | Observations,
    spaces: list[Space],
    fixed: dict[str, object],
    plausible: int = 0,
) -> Model:
    """`fixed` holds the fields of `Variogram` that the user has set."""
    observed, blocks = Observations.of(values), likelihood_blocks(xy)
    numbers = {name: float(str(value)) for name, value in fixed.items() if name != "model"}
    models = [str(fixed["model"])] if "model" in fixed else list(FITTED_MODELS)
    if observed.censored.any():
        shape = _shapes(spaces[-1], numbers)[0][0]
        observed = fit_censored(spaces[-1].embed(xy), observed, blocks, models[0], shape)[1]
    candidates = _candidates(xy, observed, blocks, spaces, models, numbers)
    best = candidates[0]
    evidence = {
        space.name: round(max(c.merit for c in candidates if c.space is space) - best.merit, 2)
        for space in spaces
    }
    if set(numbers) >= WHOLE_VARIOGRAM and numbers["partial_sill"] > 0:
        structured = True
    else:
        noise = fit_variogram(xy, observed, blocks, models[0], _PURE_NUGGET, best.fit.variogram)
        structured = max(c.structure for c in candidates) - noise.log_likelihood > STRUCTURE_GAIN
    model, shape, start = best.fit.family.model, best.fit.family.fixed, best.fit.variogram
    if not structured:
        # With nothing to go on, a small nugget would only draw a bull's-eye at each station.
        model, shape = models[0], _isotropic(numbers)
    fit, observed = fit_censored(
        best.coordinates, observed, blocks, model, shape, start, noisy=not structured
    )
    others = [c for c in candidates[1:] if c.space is best.space and structured]
    drawn = _draw([fit, *(c.fit for c in others)], [c.merit for c in (best, *others)], plausible)
    observed = settle_all(best.coordinates, observed, fit.variogram)
    return Model(best.space, fit, structured, evidence, drawn, observed)


def _isotropic(numbers: dict[str, float]) -> dict[str, float]:
    return numbers if {"anisotropy", "azimuth"} & set(numbers) else numbers | {"anisotropy": 1.0}


def _shapes(space: Space, numbers: dict[str, float]) -> list[tuple[dict[str, float], float]]:
    """What to hold fixed in each fit, and that fit's cost. A whole variogram is used as given."""
    isotropic, whole = _isotropic(numbers), set(numbers) >= WHOLE_VARIOGRAM
    if space.name == "channel":
        return [((isotropic if whole else numbers) | {"azimuth": 0.0}, 0.0)]
    return [(isotropic, 0.0)] + [(numbers, ANISOTROPY_COST)] * (isotropic != numbers and not whole)


def _candidates(
    xy: Floats,
    observed: Observations,
    blocks: list[Ints],
    spaces: list[Space],
    models: list[str],
    numbers: dict[str, float],
) -> list[_Candidate]:
    """Best first. Each fit starts from the one most like it."""
    first = []
    for space in spaces:
        coordinates, start = space.embed(xy), None
        for shape, cost in _shapes(space, numbers):
            fit = fit_variogram(coordinates, observed, blocks, models[0], shape, start)
            first.append(_Candidate(space, coordinates, fit, cost))
            start = fit.variogram
    lead = max(c.merit for c in first)
    others = [
        replace(c, fit=fit_variogram(c.coordinates, observed, blocks, model, shape, start))
        for c in first
        if c.merit > lead - HOPELESS
        for shape, start in [(c.fit.family.fixed, c.fit.variogram)]
        for model in models[1:]
        if (model, c.space.name) != ("spherical", "water")  # not valid beyond three dimensions
    ]
    return sorted(first + others, key=lambda c: -c.merit)


def _draw(fits: list[Fit], merits: list[float], count: int) -> list[Variogram]:
    """Pairs of variograms from each fit, in proportion to its evidence."""
    weights = np.exp(np.array(merits) - merits[0])
    pairs = np.diff(np.round(np.cumsum([0, *weights]) / weights.sum() * count / 2)).astype(int)
    return [v for fit, own in zip(fits, pairs, strict=True) if own for v in fit.draw(2 * own)]
