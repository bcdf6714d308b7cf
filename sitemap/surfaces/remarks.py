"""What a reader should be told of a surface: its model in words, and the notes on it."""

import numpy as np

from sitemap.notes import Note
from sitemap.surfaces.covariates import LEAST_COVERED_STATIONS
from sitemap.surfaces.fitting import EXACT_STATIONS
from sitemap.surfaces.gridding import LEAST_STATIONS
from sitemap.surfaces.interpolator import Interpolator
from sitemap.surfaces.model import LEAST_STATIONS_PER_UNIT
from sitemap.surfaces.surface import Surface
from sitemap.text import counted, listing, readable

_DISTANCES = {
    "straight": "in straight lines",
    "water": "through the water, around land",
    "channel": "along and across the channel",
}
_NOT_KRIGED = {
    "thiessen": "Each station stands for the water nearest to it (Thiessen polygons).",
    "idw": "Values are averaged over the 12 nearest stations, by inverse squared distance.",
}
_SCALES = {
    "normal scores": "as normal scores",
    "log10": "as logarithms",
    "power 0.5": "as square roots",
    "none": "untransformed",
}


def describe(surface: Surface) -> str:
    """A surface's model in a few sentences, with each rule that had an effect."""
    if surface.method in _NOT_KRIGED:
        asked = surface.method == surface.recipe.method
        why = (
            "The settings ask for this"
            if asked
            else "The stations are too few or too alike to krige"
        )
        return f"{_NOT_KRIGED[surface.method]} {why}, and it gives no measure of uncertainty."
    name, stretch = surface.transform.name, surface.model.variogram.anisotropy
    scale = _SCALES.get(name, f"to the {name}")
    sentences = [f"The values at {len(surface.points):,} stations were kriged {scale}."]
    distance = f"Distance is measured {_DISTANCES[surface.space.name]}"
    if not surface.structured:
        sentences.append(f"{distance}, but near stations are hardly more alike than far ones.")
    elif stretch > 1.2:
        sentences.append(
            f"{distance}, and stations stay alike {stretch:.1f} times as far one way as the other."
        )
    else:
        sentences.append(f"{distance}.")
    if rules := "; ".join(_rules_applied(surface)):
        sentences.append(f"{rules[0].upper()}{rules[1:]}.")
    return " ".join(sentences)


def _rules_applied(surface: Surface) -> list[str]:
    clauses, model = [], surface.model
    if (offset := model.offset) is not None:
        times, side = max((offset.ratio, "lower"), (1 / offset.ratio, "higher"))
        primary, secondary = surface.recipe.measurements
        clauses.append(
            f"{secondary} are adjusted to {primary}, which is typically {times:.1f} times {side}"
            f" at the {offset.pairs} stations with both"
        )
    elif model.kriged.primary.any() and not model.kriged.primary.all():
        primary = surface.recipe.measurements[0]
        clauses.append(f"a station with {primary} has a quarter of the others' nugget")
    if used := [trial.name for trial in model.trials if trial.used]:
        clauses.append(f"the surface follows {listing(used)}, which improved the fit")
    if units := len({part.zone for part in model.parts} - {None}):
        clauses.append(f"a variogram was fitted apart in {counted(units, 'operable unit')}")
    if len(model.kriged) > EXACT_STATIONS:
        clauses.append("the variogram was fitted to blocks of stations that count as independent")
    if len(model.kriged) > surface.recipe.one_system_stations:
        clauses.append("each cell blends the kriging of up to three patches of stations")
    if model.kriged.censored.any() and (surface.points.values < model.floor).any():
        clauses.append(f"a value below {readable(model.floor)} counts only as being below it")
    if limits := int(model.kriged.censored.sum()):
        clauses.append(f"only a limit is used at {counted(limits, 'station')}")
    if held := len(surface.hot_spots):
        clauses.append(f"the map keeps the measured value around {counted(held, 'outlier')}")
    return clauses


def remarks(
    title: str, surface: Surface, interpolator: Interpolator, levels: bool = True
) -> list[Note]:
    """The notes on one surface. Without `levels`, nothing is said of exceedances."""
    if not surface.has_uncertainty:
        notes = _not_kriged(surface)
    else:
        notes = _fit(surface, levels) + _covariates(surface) + _choices(surface, interpolator)
    return [note.about(title) for note in notes]


def settings_remarks(interpolator: Interpolator) -> list[Note]:
    """Settings that do not suit the water or the method."""
    settings, notes = interpolator.settings, []
    forced = settings.distance == "channel"
    if (
        forced or (settings.centreline and settings.distance == "auto")
    ) and interpolator.waterway.branches:
        then = (
            'A side arm counts only as distance across. Try distance = "water".'
            if forced
            else 'The centreline is not used; distance = "channel" insists on it.'
        )
        notes.append(
            Note("channel_branches", f"The water branches, so it is no single channel. {then}")
        )
    if settings.covariates and settings.method in ("ordinary", "thiessen", "idw"):
        text = f'method = "{settings.method}" cannot use the covariates. Use "kriging".'
        notes.append(Note("covariate_unusable", text))
    return notes


def _not_kriged(surface: Surface) -> list[Note]:
    if surface.method == surface.recipe.method:
        return []
    count = len(surface.points)
    cause = (
        f"kriging needs {LEAST_STATIONS} stations and there {'is' if count == 1 else 'are'} {count}"
        if count < LEAST_STATIONS
        else "all stations have the same value"
    )
    text = (
        f"{cause}, so each station stands for the water nearest to it (Thiessen polygons), with no"
        " measure of uncertainty."
    )
    return [Note("not_kriged", text)]


def _fit(surface: Surface, levels: bool) -> list[Note]:
    if not (surface.structured or surface.model.has_drift):
        text = (
            "the data show no spatial structure. Neighbouring stations are hardly more alike than"
            " distant ones, so the surface says little about what lies between the stations."
            " Rely on the stations."
        )
        return [Note("no_spatial_structure", text)]
    points = surface.model.validated
    level = surface.levels[points.zone]
    exceeding = points.values > level
    missed = int((exceeding & (surface.values(surface.model.left_out.mean) <= level)).sum())
    if not levels or missed <= max(exceeding.sum() / 2, 2):
        return []
    text = (
        f"validation misses {missed} of the {exceeding.sum()} exceedances when each is left out."
        " Others like them may lie unsampled, outside the footprint."
    )
    return [Note("poor_validation", text)]


def _covariates(surface: Surface) -> list[Note]:
    notes = []
    for trial in surface.model.trials:
        if trial.used:
            text = (
                f"{trial.name} is used. It gains {trial.gain:.1f} in log likelihood, and cuts the"
                f" error at stations left out by {trial.error_reduction:.0%}."
            )
            notes.append(Note("covariate_used", text, "info"))
        elif np.isnan(trial.gain):
            text = (
                f"{trial.name} is not used: it has values at {trial.stations} stations, and needs"
                f" {LEAST_COVERED_STATIONS} that differ. Check its extent and its CRS."
            )
            notes.append(Note("covariate_unusable", text))
        else:
            text = f"{trial.name} is not used: it does not explain the stations clearly enough."
            notes.append(Note("covariate_unused", text, "info"))
    return notes


def _choices(surface: Surface, interpolator: Interpolator) -> list[Note]:
    notes, model = [], surface.model
    if surface.recipe.engine == "pykrige" and (model.offset or model.has_drift):
        text = "PyKrige solves ordinary kriging only; sitemap solved the systems with a drift."
        notes.append(Note("engine_not_used", text, "info"))
    fitted = {part.zone for part in model.parts}
    shared = [name for zone, name in enumerate(interpolator.layout.units) if zone not in fitted]
    if surface.recipe.per_unit and shared:
        text = (
            f"{listing(shared)} use the site's variogram; a unit's own needs"
            f" {LEAST_STATIONS_PER_UNIT} stations."
        )
        notes.append(Note("unit_variogram", text, "info"))
    return notes
