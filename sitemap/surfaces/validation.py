"""The evidence for a surface: its leave-one-out validation, and the model in words and tables."""

from dataclasses import asdict

import numpy as np
import pandas as pd
from scipy import special

from sitemap.common import Bools, Floats
from sitemap.geometry.layout import Layout
from sitemap.outputs import Outputs
from sitemap.surfaces.kriging import IDW_NEIGHBOURS, InverseDistance
from sitemap.surfaces.model import Fitted
from sitemap.surfaces.observations import LOG, Points
from sitemap.surfaces.surface import Surface
from sitemap.surfaces.variogram import empirical
from sitemap.text import counted, listing

COVERAGE = 0.90


def validate(
    fitted: Fitted, points: Points, levels: Floats, method: str, indicator: Bools | None
) -> pd.DataFrame:
    """A row for each method. `indicator` has indicator kriging's verdict on each of the points."""
    own, transform = fitted.validated, fitted.estimator.transform
    kept, level = np.isin(points.rows, own.rows), levels[own.zone]
    estimate, variance = fitted.left_out
    rows = {}
    if method in ("kriging", "indicator"):
        margin = special.ndtri((1 + COVERAGE) / 2) * np.sqrt(np.maximum(variance, 0))
        low, high = transform.inverse(estimate - margin), transform.inverse(estimate + margin)
        limits = own.censored_below(fitted.floor) if fitted.floor else own
        rows["kriging"] = statistics(own, transform.inverse(estimate), level)
        rows["kriging"]["coverage_90"] = float(np.mean((low <= limits.high) & (high >= limits.low)))
    scale = transform if method == "idw" or transform.signed else LOG
    scaled = scale.forward(points.for_scale(scale))
    for name, neighbours in (("thiessen", 1), ("idw", IDW_NEIGHBOURS)):
        error = InverseDistance(points.xy, scaled, neighbours).left_out()[0]
        rows[name] = statistics(own, scale.inverse(scaled - error)[kept], level)
    if indicator is not None:
        rows["indicator"] = {"stations": len(own)} | _verdicts(own.values > level, indicator[kept])
    return pd.DataFrame(
        [{"method": name, "used": name == method, **row} for name, row in rows.items()]
    )


def statistics(points: Points, predicted: Floats, level: Floats) -> dict[str, float]:
    """Errors in log10 and in the values' own unit, and the stations put on the wrong side.

    A prediction within a censored value's limits has no error.
    """
    nearest = np.clip(predicted, points.low, points.high)
    error, logs = predicted - nearest, np.full(len(points), np.nan)
    if points.values.min() >= 0:
        least = points.zero_limit
        logs = np.log10(np.maximum(predicted, least) / np.maximum(nearest, least))
    return {
        "stations": len(points),
        "rmse_log10": float(np.sqrt(np.mean(logs**2))),
        "bias_log10": float(logs.mean()),
        "coverage_90": np.nan,
        **_verdicts(points.values > level, predicted > level),
        "rmse": float(np.sqrt(np.mean(error**2))),
        "bias": float(error.mean()),
    }


def _verdicts(exceeds: Bools, predicted: Bools) -> dict[str, float]:
    return {
        "false_clean": int((exceeds & ~predicted).sum()),
        "false_dirty": int((~exceeds & predicted).sum()),
    }


_DISTANCES = {
    "straight": "in straight lines",
    "water": "through the water, around land",
    "channel": "along and across the channel",
}
_PLAIN = {
    "thiessen": "Each station stands for the water nearest to it (Thiessen polygons).",
    "idw": "Values are averaged over the 12 nearest stations, by inverse squared distance.",
}
_SCALES = {0.0: "as logarithms", 0.5: "as square roots", 1.0: "untransformed"}


def describe(surface: Surface) -> str:
    if surface.method in _PLAIN:
        asked = surface.method == surface.recipe.method
        why = (
            "The settings ask for this"
            if asked
            else "The stations are too few or too alike to krige"
        )
        return f"{_PLAIN[surface.method]} {why}, and it gives no measure of uncertainty."
    return " ".join(filter(None, [_scale(surface), _structure(surface), _evidence(surface)]))


def _scale(surface: Surface) -> str:
    power, gain = surface.transform.power, surface.fitted.power_gain
    if surface.transform.signed:
        why = "because some are negative"
    elif np.isnan(gain):
        why = "as the settings ask"
    elif power:
        why = f"which fits them clearly better than logarithms (by {gain:.1f} in log likelihood)"
    else:
        why = "since no milder scale fits them clearly better"
    scale = _SCALES.get(power, f"to the power {power:g}")
    return f"The values at {len(surface.points):,} stations were kriged {scale}, {why}."


def _structure(surface: Surface) -> str:
    model = surface.estimator.parts[-1].model
    assert model is not None
    if not model.structured:
        return "Near stations are hardly more alike than far ones, so distance counts for little."
    tried = surface.estimator.parts[0].model
    why = ", which fitted best" * (tried is not None and len(tried.evidence) > 1)
    if (stretch := model.variogram.anisotropy) > 1.2:
        why += f", and stations stay alike {stretch:.1f} times as far one way as the other"
    return f"Distance is measured {_DISTANCES[model.space.name]}{why}."


def _evidence(surface: Surface) -> str:
    clauses = []
    if (offset := surface.estimator.offset) is not None:
        times, side = max((offset.ratio, "lower"), (1 / offset.ratio, "higher"))
        clauses.append(
            f"bulk scores are adjusted to pore water, which is typically {times:.1f} times {side}"
            f" at the {offset.pairs} stations with both"
        )
    if used := [trial.name for trial in surface.fitted.trials if trial.used]:
        clauses.append(f"the surface follows {listing(used)}, which improved the fit")
    if limits := int(surface.fitted.kriged.censored.sum()):
        clauses.append(f"only a limit is used at {counted(limits, 'station')}")
    if held := len(surface.hot_spots):
        clauses.append(f"the map keeps the measured value around {counted(held, 'outlier')}")
    text = "; ".join(clauses)
    return text and f"{text[0].upper()}{text[1:]}."


_OWN_UNIT = ["rmse", "bias"]
_RATIOS = ["false_clean", "false_dirty"]


def diagnostics(surfaces: dict[str, Surface], layout: Layout, ratios: bool = True) -> Outputs:
    """The models, their variograms and covariates, and the leave-one-out validation.

    Without `ratios`, the values have no level, and are validated in their own unit.
    """
    parts: dict[str, list[pd.DataFrame]] = {"variograms": [], "empirical_variograms": []}
    first = {id(surface.fitted): name for name, surface in reversed(surfaces.items())}
    for name, surface in surfaces.items():
        if first[id(surface.fitted)] != name:  # the same fit, judged against other levels
            continue
        tables = _variograms(surface, layout) | _validation(surface, ratios)
        model = {"transform": surface.transform.name, "description": describe(surface)}
        tables["models"] = pd.DataFrame([model])
        tables["covariates"] = pd.DataFrame(map(asdict, surface.fitted.trials)).rename(
            columns={"name": "covariate", "gain": "log_likelihood_gain"}
        )
        for key, table in tables.items():
            if not table.empty:
                table.insert(0, "contaminant", name)
                parts.setdefault(key, []).append(table)
    return Outputs(
        {key: pd.concat(own or [pd.DataFrame()], ignore_index=True) for key, own in parts.items()}
    )


def _variograms(surface: Surface, layout: Layout) -> dict[str, pd.DataFrame]:
    """Those of the richest model. With covariates, they describe what those leave unexplained."""
    fitted, binned, parts = [], [], surface.estimator.parts
    points, transform = surface.fitted.kriged, surface.transform
    covariates = surface.recipe.places(points.xy, points.zone).covariates
    for part in parts:
        if (model := part.model) is None or part.drift.used != parts[-1].drift.used:
            continue
        known = part.drift.known(covariates)
        own = (
            points[known].zone == part.zone if part.zone is not None else np.full(known.sum(), True)
        )
        where = {"operable_unit": "" if part.zone is None else list(layout.units)[part.zone]}
        fitted.append(
            where
            | {"distance": model.space.name}
            | asdict(model.variogram)
            | {
                "practical_range_m": model.variogram.practical_range * layout.metres_per_unit,
                "spatial_structure": model.structured,
                "nugget_is": "real variation" if part.real_nugget else "measurement error",
                "stations": int(own.sum()),
                "why_this_distance": model.reason,
                "transform": transform.name,
            }
        )
        values, drift = transform.forward(points.values[known]), model.observed.drift
        values = values - drift @ np.linalg.lstsq(drift, values - values.mean(), rcond=None)[0]
        bins = empirical(
            model.space.embed(points.xy[known][own]), values[own], model.variogram.azimuth
        )
        binned += [where | row for row in bins]
    return {"variograms": pd.DataFrame(fitted), "empirical_variograms": pd.DataFrame(binned)}


def _validation(surface: Surface, ratios: bool) -> dict[str, pd.DataFrame]:
    if surface.validation is None:
        return {}
    points = surface.fitted.validated
    predicted = surface.values(surface.fitted.left_out[0])
    columns = {"value": points.values, "predicted": predicted}
    if ratios:
        least, level = points.zero_limit, surface.levels[points.zone]
        columns = {
            "tu": np.maximum(points.values, least) / level,
            "predicted_tu": np.maximum(predicted, least) / level,
        }
    unused = (
        _OWN_UNIT
        if ratios
        else _RATIOS + ["rmse_log10", "bias_log10"] * bool(points.values.min() <= 0)
    )
    return {
        "validation": surface.validation.drop(columns=unused),
        "left_out": pd.DataFrame({"x": points.xy[:, 0], "y": points.xy[:, 1]} | columns),
    }
