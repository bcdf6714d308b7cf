"""The tables that let a reviewer judge a surface, and krige it again with another program.

The validation predicts each station from the others, by each method.
"""

import math
from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from sitemap.common import Bools, Floats
from sitemap.geometry.distances import Space
from sitemap.geometry.grid import Field, Grid, build_grid
from sitemap.geometry.layout import Layout
from sitemap.outputs import Outputs, Raster
from sitemap.surfaces.kriging import IDW_NEIGHBOURS, InverseDistance
from sitemap.surfaces.model import Part
from sitemap.surfaces.observations import Points
from sitemap.surfaces.remarks import describe
from sitemap.surfaces.surface import Surface
from sitemap.surfaces.transform import LOG, NormalScores
from sitemap.surfaces.variogram import empirical

MOST_COORDINATE_CELLS = 1_000_000
_WHY = {
    "straight": "no channel or land between the stations calls for another, or the settings ask",
    "water": "land lies between near stations, or the settings ask",
    "channel": "the water is a channel, or the settings ask",
}
COVERAGE = 0.90


def diagnostics(surfaces: dict[str, Surface], layout: Layout, ratios: bool = True) -> Outputs:
    """The models, their variograms and covariates, what was kriged, and the validation.

    Without `ratios`, the values have no level, and are validated in their own unit.
    """
    parts: dict[str, list[pd.DataFrame]] = {"variograms": [], "empirical_variograms": []}
    for name, surface in surfaces.items():
        tables = _variograms(surface, layout) | _kriged(surface) | _validation(surface, ratios)
        model = {"transform": surface.transform.name, "description": describe(surface)}
        tables["models"] = pd.DataFrame([model])
        tables["covariates"] = pd.DataFrame(map(asdict, surface.model.trials)).rename(
            columns={"name": "covariate", "gain": "log_likelihood_gain"}
        )
        for key, table in tables.items():
            if not table.empty:
                table.insert(0, "contaminant", name)
                parts.setdefault(key, []).append(table)
    joined = {
        key: pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
        for key, tables in parts.items()
    }
    return Outputs(joined, rasters=_channel_rasters(list(surfaces.values())))


def _channel_rasters(surfaces: list[Surface]) -> dict[str, Raster]:
    """Each cell's coordinates across and along the channel, if a surface is kriged in them."""
    kriged = [s for s in surfaces if s.model.parts and s.space.name == "channel"]
    if not kriged:
        return {}
    grid, space = kriged[0].grid, kriged[0].space
    if len(grid) > MOST_COORDINATE_CELLS:
        step = math.ceil(math.sqrt(len(grid) / MOST_COORDINATE_CELLS))
        grid = build_grid(kriged[0].units, grid.cell * step)
    return {
        f"channel_{name}": Raster(
            f"Distance {name} the channel (CRS unit)",
            "coordinate",
            partial(_coordinate, grid, space, axis),
        )
        for axis, name in enumerate(("across", "along"))
    }


def _coordinate(grid: Grid, space: Space, axis: int) -> Field:
    tiles = [space.embed(grid.xy(cells))[:, axis] for cells in grid.tiles.values()]
    return Field(grid, np.concatenate(tiles).astype(np.float32))


def _richest(surface: Surface) -> list[Part]:
    """The parts with all the covariates that are used: the site's, and then any unit's."""
    parts = surface.model.parts
    return [part for part in parts if part.drift == parts[-1].drift]


def _covered(surface: Surface, part: Part) -> Bools:
    """Which of the kriged points have the part's covariates."""
    points = surface.model.kriged
    return part.drift.known(surface.recipe.places(points.xy, points.zone).covariates)


def _variograms(surface: Surface, layout: Layout) -> dict[str, pd.DataFrame]:
    """The fitted and empirical variograms. With covariates, they are of what those leave."""
    fitted, binned, space = [], [], surface.space
    for part in _richest(surface):
        field, points = part.field, surface.model.kriged[_covered(surface, part)]
        inside = np.full(len(points), True) if part.zone is None else points.zone == part.zone
        where = {"operable_unit": "" if part.zone is None else list(layout.units)[part.zone]}
        variogram = asdict(field.variogram)
        short = {name: variogram.pop(name) for name in ("short_sill", "short_range")}
        sampling_error = variogram.pop("sampling_error")
        mostly_real = field.real_nugget > field.variogram.nugget / 2
        fitted.append(
            where
            | {"distance": space.name}
            | variogram
            | {
                "practical_range_m": field.variogram.practical_range * layout.metres_per_unit,
                "spatial_structure": surface.structured,
                "nugget_is": "real variation" if mostly_real else "measurement error",
                "stations": int(inside.sum()),
                "why_this_distance": _WHY[space.name],
                "transform": surface.transform.name,
            }
            | short
            | {
                "short_range_m": field.variogram.short_range * layout.metres_per_unit,
                "real_nugget": field.real_nugget,
                "sampling_error": sampling_error,
            }
        )
        values, drift = surface.transform.forward(points.values), field.observed.drift
        values = values - drift @ np.linalg.lstsq(drift, values - values.mean(), rcond=None)[0]
        coordinates = field.kriger.coordinates[inside]
        bins = empirical(coordinates, values[inside], field.variogram.azimuth)
        binned += [where | row for row in bins]
    return {"variograms": pd.DataFrame(fitted), "empirical_variograms": pd.DataFrame(binned)}


def _kriged(surface: Surface) -> dict[str, pd.DataFrame]:
    """The coordinates, values and error variances of the site's system.

    With them go any table of normal scores, and the cells that hot spots take over.
    """
    if not surface.model.parts:
        return {}
    part = _richest(surface)[0]
    observed, points = part.field.observed, surface.model.kriged[_covered(surface, part)]
    columns = {"x": points.xy[:, 0], "y": points.xy[:, 1]}
    for number, column in enumerate(part.field.kriger.coordinates.T, 1):
        columns[f"coordinate_{number}"] = column
    columns["kriged_value"] = observed.values
    columns["error_variance"] = observed.noise(part.field.kriger.variogram)
    for number, column in enumerate(observed.drift.T, 1):
        columns[f"drift_{number}"] = column
    tables = {"kriged_points": pd.DataFrame(columns)}
    if isinstance(scale := surface.transform, NormalScores):
        scores = {"normal_score": scale.scores, "log10_value": scale.logs}
        tables["normal_scores"] = pd.DataFrame(scores)
    if surface.hot_spots and len(surface.grid) <= MOST_COORDINATE_CELLS:
        cells = np.unique(np.concatenate([spot.cells for spot in surface.hot_spots]))
        x, y = surface.grid.xy(cells).T
        held = surface.values(surface.centre[cells])
        tables["held_cells"] = pd.DataFrame({"x": x, "y": y, "value": held})
    return tables


def _validation(surface: Surface, ratios: bool) -> dict[str, pd.DataFrame]:
    if surface.support is None or len(surface.points) < 2:
        return {}
    points, predicted = _validated_points(surface), surface.values(surface.model.left_out.mean)
    columns: dict[str, Floats]
    if ratios:
        least, level = points.zero_limit, surface.levels[points.zone]
        columns = {
            "tu": np.maximum(points.values, least) / level,
            "predicted_tu": np.maximum(predicted, least) / level,
        }
        unused = ["rmse", "bias"]
    else:
        columns = {"value": points.values, "predicted": predicted}
        unused = ["false_clean", "false_dirty"]
        if points.values.min() <= 0:
            unused += ["rmse_log10", "bias_log10"]
    return {
        "validation": _errors_by_method(surface).drop(columns=unused),
        "left_out": pd.DataFrame({"x": points.xy[:, 0], "y": points.xy[:, 1]} | columns),
    }


def _validated_points(surface: Surface) -> Points:
    """The stations that are predicted, with their values as measured and not as capped."""
    return surface.points[np.isin(surface.points.rows, surface.model.validated.rows)]


def _errors_by_method(surface: Surface) -> pd.DataFrame:
    """Tabulate how well each method predicts the stations that are left out."""
    model, points, transform = surface.model, surface.points, surface.transform
    judged = _validated_points(surface)
    kept, level = np.isin(points.rows, judged.rows), surface.levels[judged.zone]
    rows = {}
    if model.parts:
        estimate, variance = model.left_out
        margin = special.ndtri((1 + COVERAGE) / 2) * np.sqrt(np.maximum(variance, 0))
        low, high = transform.inverse(estimate - margin), transform.inverse(estimate + margin)
        limits = judged.censored_below(model.floor) if model.floor else judged
        rows["kriging"] = _errors(judged, transform.inverse(estimate), level)
        rows["kriging"]["coverage_90"] = float(np.mean((low <= limits.high) & (high >= limits.low)))
    scale = transform if surface.method == "idw" or points.values.min() < 0 else LOG
    scaled = scale.forward(points.values)
    if not np.isfinite(scaled).all():
        scaled = scale.forward(points.positive)
    for name, neighbours in (("thiessen", 1), ("idw", IDW_NEIGHBOURS)):
        predicted = InverseDistance(points.xy, scaled, neighbours).left_out().mean
        rows[name] = _errors(judged, scale.inverse(predicted)[kept], level)
    if surface.indicator_left_out is not None:
        verdicts = _verdicts(judged.values > level, surface.indicator_left_out[kept])
        rows["indicator"] = {"stations": len(judged)} | verdicts
    used = "kriging" if surface.method == "ordinary" else surface.method
    return pd.DataFrame(
        [{"method": name, "used": name == used, **row} for name, row in rows.items()]
    )


def _errors(points: Points, predicted: Floats, level: Floats) -> dict[str, float]:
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
