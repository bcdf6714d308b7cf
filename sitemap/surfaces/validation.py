"""Leave-one-out validation: each station predicted from the others, by each method."""

import numpy as np
import pandas as pd
from scipy import special

from sitemap.common import Bools, Floats
from sitemap.surfaces.kriging import IDW_NEIGHBOURS, InverseDistance
from sitemap.surfaces.observations import Points
from sitemap.surfaces.surface import Surface
from sitemap.surfaces.transform import LOG

COVERAGE = 0.90


def validated_points(surface: Surface) -> Points:
    """The stations that are predicted, with their values as measured and not as capped."""
    return surface.points[np.isin(surface.points.rows, surface.model.validated.rows)]


def validate(surface: Surface, indicator: Bools | None) -> pd.DataFrame:
    """A row for each method. `indicator` has indicator kriging's verdict on each of the points."""
    model, points, transform = surface.model, surface.points, surface.transform
    judged = validated_points(surface)
    kept, level = np.isin(points.rows, judged.rows), surface.levels[judged.zone]
    rows = {}
    if model.parts:
        estimate, variance = model.left_out
        margin = special.ndtri((1 + COVERAGE) / 2) * np.sqrt(np.maximum(variance, 0))
        low, high = transform.inverse(estimate - margin), transform.inverse(estimate + margin)
        limits = judged.censored_below(model.floor) if model.floor else judged
        rows["kriging"] = statistics(judged, transform.inverse(estimate), level)
        rows["kriging"]["coverage_90"] = float(np.mean((low <= limits.high) & (high >= limits.low)))
    scale = transform if surface.method == "idw" or points.values.min() < 0 else LOG
    scaled = scale.forward(points.values)
    if not np.isfinite(scaled).all():
        scaled = scale.forward(points.positive)
    for name, neighbours in (("thiessen", 1), ("idw", IDW_NEIGHBOURS)):
        predicted = InverseDistance(points.xy, scaled, neighbours).left_out().mean
        rows[name] = statistics(judged, scale.inverse(predicted)[kept], level)
    if indicator is not None:
        verdicts = _verdicts(judged.values > level, indicator[kept])
        rows["indicator"] = {"stations": len(judged)} | verdicts
    used = "kriging" if surface.method == "ordinary" else surface.method
    return pd.DataFrame(
        [{"method": name, "used": name == used, **row} for name, row in rows.items()]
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
