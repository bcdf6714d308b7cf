"""The evidence for each surface, as tables."""

from dataclasses import asdict

import pandas as pd

from sitemap.steps.delineation import Delineation
from sitemap.surfaces.variogram import empirical


def add_diagnostics(lines: Delineation) -> None:
    """The variograms, fitted and empirical, and the leave-one-out validation."""
    fitted, binned, validation, left_out = [], [], [], []
    for group, surface in lines.surfaces.items():
        points, name = surface.points, {"contaminant": group.name}
        if surface.validation is not None and surface.left_out is not None:
            validation.append(surface.validation.assign(**name))
            columns = {
                "x": points.xy[:, 0],
                "y": points.xy[:, 1],
                "tu": 10**points.values,
                "predicted_tu": 10**surface.left_out,
            }
            left_out.append(pd.DataFrame(name | columns))
        for part in surface.parts:
            if (model := part.model) is None:
                continue
            own = slice(None) if part.zone is None else points.zone == part.zone
            where = name | {
                "operable_unit": "" if part.zone is None else list(lines.ground.units)[part.zone]
            }
            fitted.append(
                where
                | {"distance": model.space.name}
                | asdict(model.variogram)
                | {
                    "practical_range_m": model.variogram.practical_range * lines.ground.metres,
                    "spatial_structure": model.structured,
                    "nugget_is": "real variation" if part.real_nugget else "measurement error",
                    "stations": len(points.values[own]),
                    "why_this_distance": model.reason,
                }
            )
            bins = empirical(
                model.space.embed(points.xy[own]), points.values[own], model.variogram.azimuth
            )
            binned += [where | row for row in bins]
    tables = lines.found.tables
    tables["variograms"], tables["empirical_variograms"] = (
        pd.DataFrame(fitted),
        pd.DataFrame(binned),
    )
    if validation:
        table = pd.concat(validation, ignore_index=True)
        tables["validation"] = table[["contaminant", *table.columns[:-1]]]
        tables["left_out"] = pd.concat(left_out, ignore_index=True)
