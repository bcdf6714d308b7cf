"""Chooses the distance, the model and the anisotropy that the stations support best."""

from dataclasses import dataclass

import numpy as np

from sitemap.common import Floats
from sitemap.surfaces.fitting import (
    FITTED_MODELS,
    Fit,
    fit_variogram,
    likelihood_blocks,
    without_structure,
)
from sitemap.surfaces.spaces import Space
from sitemap.surfaces.variogram import Variogram

# What a choice must gain in log likelihood. Sediment does not cross land, so where land
# intervenes it is the straight line that has to earn its place.
ANISOTROPY_COST = {"straight": 1.5, "water": 1.5, "channel": 0.0}
DISTANCE_COST = {"straight": 1.0, "water": 0.0, "channel": 0.0}
MODEL_COST = {"exponential": 0.0, "spherical": 0.5, "matern": 0.0}
STRUCTURE_GAIN = 3.0


@dataclass(frozen=True)
class Model:
    """`evidence` is each distance's best penalised log likelihood, relative to the winner's."""

    space: Space
    variogram: Variogram
    structured: bool
    evidence: dict[str, float]

    @property
    def reason(self) -> str:
        rivals = [
            f"{name} {score:.1f}"
            for name, score in self.evidence.items()
            if name != self.space.name
        ]
        if not rivals:
            return "the only distance tried"
        return f"the best supported; penalised log likelihood against it: {', '.join(rivals)}"


def select_model(
    xy: Floats, values: Floats, spaces: list[Space], fixed: dict[str, object]
) -> Model:
    """`fixed` holds the fields of `Variogram` that the user has set."""
    blocks = likelihood_blocks(xy)
    numbers = {name: float(str(value)) for name, value in fixed.items() if name != "model"}
    models = [str(fixed["model"])] if "model" in fixed else list(FITTED_MODELS)
    complete = {"partial_sill", "practical_range", "nugget"} <= set(numbers)
    best: dict[str, tuple[float, Fit]] = {}
    for space in spaces:
        coordinates = space.embed(xy)
        axis = {"azimuth": 0.0} if space.name == "channel" else {}
        shapes = [(numbers | axis, ANISOTROPY_COST[space.name])]
        if not {"anisotropy", "azimuth"} & set(numbers) and (complete or not axis):
            # A variogram given whole is used as given: isotropic unless it says otherwise.
            shapes = [(numbers | {"anisotropy": 1.0}, 0.0), *([] if complete else shapes)]
        fits = [
            (fit.evidence - cost - MODEL_COST[model] - DISTANCE_COST[space.name], fit)
            for given, cost in shapes
            for model in models
            if (model, space.name) != ("spherical", "water")  # not valid beyond three dimensions
            for fit in [fit_variogram(coordinates, values, blocks, model, given)]
        ]
        best[space.name] = max(fits, key=lambda pair: pair[0])
    space = max(spaces, key=lambda space: best[space.name][0])
    top, fit = best[space.name]
    gain = max(f.log_likelihood for _, f in best.values()) - without_structure(values, blocks)
    structured = bool(gain > STRUCTURE_GAIN) or (complete and fit.variogram.partial_sill > 0)
    if not structured:
        # With nothing to go on, a small nugget would only draw a bull's-eye at each station.
        plain = (
            numbers if {"anisotropy", "azimuth"} & set(numbers) else numbers | {"anisotropy": 1.0}
        )
        fit = fit_variogram(space.embed(xy), values, blocks, models[0], plain, noisy=True)
    evidence = {name: float(np.round(score - top, 2)) for name, (score, _) in best.items()}
    return Model(space, fit.variogram, structured, evidence)
