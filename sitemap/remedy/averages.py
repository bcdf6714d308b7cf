"""Area-weighted averages, before and after the remedy."""

import numpy as np
import pandas as pd
import shapely

from sitemap.chemistry.groups import Group
from sitemap.common import Floats, Ints
from sitemap.geometry.grid import Field, Grid
from sitemap.group_surfaces import MappedSite
from sitemap.outputs import Outputs
from sitemap.remedy.areas import thiessen_averages
from sitemap.remedy.settings import RemedySettings
from sitemap.surfaces.surface import Surface


def before_and_after(
    zone: Ints, values: Floats, treated: np.ndarray, replacement: Floats
) -> tuple[Floats, Floats]:
    """The mean in each zone before and after its `treated` cells take the zone's replacement."""
    size = len(replacement) + 1
    with np.errstate(invalid="ignore"):
        count = np.bincount(zone + 1, minlength=size)[1:]
        before = np.bincount(zone + 1, values, size)[1:]
        removed = np.bincount(zone[treated] + 1, values[treated], size)[1:]
        placed = np.bincount(zone[treated] + 1, minlength=size)[1:] * replacement
        return before / count, np.maximum(before - removed + placed, 0) / count


def concentrations(site: MappedSite) -> dict[Group, Field]:
    """Each group's mean bulk concentration, in mg/kg."""
    interpolator, fields = site.interpolator, {}
    for group, surface in site.surfaces.items():
        total = site.stations[group.columns.total_mg_kg]
        per_unit = _mg_kg_per_unit(site, group)
        if (
            np.allclose(total, per_unit * site.stations[group.value_column], atol=0, equal_nan=True)
            and total.notna().any()
        ):
            fields[group] = Field(surface.grid, surface.own_unit(surface.expected()) * per_unit)
        elif points := interpolator.points(total):
            kriged = interpolator.concentration(surface, points)
            fields[group] = Field(kriged.grid, kriged.expected())
    return fields


def averages(
    site: MappedSite,
    pieces: list[shapely.Geometry],
    bulk: dict[Group, Field],
    settings: RemedySettings,
) -> Outputs:
    """Over the water that counts for each group, with the range and the Thiessen average."""
    grids = {id(grid): grid for grid in (site.interpolator.grid, *(f.grid for f in bulk.values()))}
    treated, rows = {key: grid.labels(pieces) >= 0 for key, grid in grids.items()}, []
    for group, surface in site.surfaces.items():
        columns: dict[str, object] = {
            "operable_unit": list(site.layout.units),
            "contaminant": group.name,
        }
        clean = replacement_ratios(site, group, settings)
        before, after = before_and_after(
            surface.counted_zone, surface.expected(), treated[id(surface.grid)], clean
        )
        columns |= {"before_tu": before, "after_tu": after}
        if (field := bulk.get(group)) is not None:
            zone = _counted_zone(site, surface, field.grid)
            columns["before_mg_kg"], columns["after_mg_kg"] = before_and_after(
                zone,
                field.values,
                treated[id(field.grid)],
                _replacement_mg_kg(site, group, settings),
            )
        runs = site.simulated.averages.get(group.name, np.full((len(before), 1), np.nan))
        low, high = np.percentile(runs, (5, 95), axis=1)
        plain = thiessen_averages(site, group)
        columns |= {"before_p05_tu": low, "before_p95_tu": high, "thiessen_tu": plain}
        columns |= {
            "characterised_m2": site.characterised_m2(group),
            "unit": group.unit,
            "level": surface.levels,
        }
        ratios = {"before": before, "after": after, "p05": low, "p95": high, "thiessen": plain}
        columns |= {f"swac_{name}": ratio * surface.levels for name, ratio in ratios.items()}
        rows.append(pd.DataFrame(columns))
    return Outputs({"averages": pd.concat(rows, ignore_index=True)})


def replacement_ratios(site: MappedSite, group: Group, settings: RemedySettings) -> Floats:
    """What the new surface scores in each unit. For a level, its stated concentration decides."""
    levels = group.levels(site.layout.units)
    if (goal := group.serves) is not None:
        return replacement_ratios(site, goal, settings) * goal.levels(site.layout.units) / levels
    if group.predicts_toxicity or group.name not in settings.replacement_mg_kg:
        return np.full(len(levels), float(settings.replacement_tu))
    return settings.replacement_mg_kg[group.name] / _mg_kg_per_unit(site, group) / levels


def _replacement_mg_kg(site: MappedSite, group: Group, settings: RemedySettings) -> Floats:
    """By default the new surface has the site's usual concentration per toxic unit."""
    group = group.serves or group
    usual = settings.replacement_tu and settings.replacement_tu * _mg_kg_per_unit(site, group)
    if (stated := settings.replacement_mg_kg.get(group.name)) is not None:
        return np.full(len(site.layout.units), float(stated))
    return usual * group.levels(site.layout.units)


def _mg_kg_per_unit(site: MappedSite, group: Group) -> float:
    ratios = (site.stations[group.columns.total_mg_kg] / site.stations[group.value_column]).dropna()
    return float(ratios.median()) if len(ratios) else np.nan


def _counted_zone(site: MappedSite, surface: Surface, grid: Grid) -> Ints:
    if grid is surface.grid:
        return surface.counted_zone
    if (shape := surface.counted(site.layout.water)) is site.layout.water:
        return grid.zone
    return np.where(grid.labels([shape]) >= 0, grid.zone, -1)
