"""Area-weighted averages, before and after the remedy."""

import numpy as np
import pandas as pd
import shapely

from sitemap.chemistry.groups import Group
from sitemap.common import Floats, Ints
from sitemap.geometry.grid import Field, Grid
from sitemap.group_surfaces import MappedSite, Simulated
from sitemap.outputs import Outputs
from sitemap.remedy.areas import thiessen_averages
from sitemap.remedy.settings import RemedySettings
from sitemap.surfaces.surface import Surface

# The columns in the group's own unit, each with the column of ratios that it comes from.
_IN_OWN_UNIT = {
    "swac_before": "before_tu",
    "swac_after": "after_tu",
    "swac_p05": "before_p05_tu",
    "swac_p95": "before_p95_tu",
    "swac_thiessen": "thiessen_tu",
    "swac_after_p05": "after_p05_tu",
    "swac_after_p95": "after_p95_tu",
}


def before_and_after(
    zone: Ints, values: Floats, treated: np.ndarray, replacement: Floats
) -> tuple[Floats, Floats]:
    """Average each zone before and after its `treated` cells take the zone's replacement."""
    size = len(replacement) + 1
    with np.errstate(invalid="ignore"):
        count = np.bincount(zone + 1, minlength=size)[1:]
        before = np.bincount(zone + 1, values, size)[1:]
        removed = np.bincount(zone[treated] + 1, values[treated], size)[1:]
        placed = np.bincount(zone[treated] + 1, minlength=size)[1:] * replacement
        return before / count, np.maximum(before - removed + placed, 0) / count


def averages(
    site: MappedSite,
    simulated: Simulated,
    remedy: shapely.Geometry,
    bulk: dict[Group, Field],
    settings: RemedySettings,
) -> Outputs:
    """Average each group over the water that counts, with its range and its Thiessen average.

    `bulk` has the concentrations in mg/kg.
    """
    treated, tables = site.grid.labels([remedy]) >= 0, []
    for group, surface in site.surfaces.items():
        table = pd.DataFrame({"operable_unit": list(site.layout.units), "contaminant": group.name})
        replacement = replacement_ratios(site, group, settings)
        table["before_tu"], table["after_tu"] = before_and_after(
            surface.counted_zone, surface.expected(), treated, replacement
        )
        if (field := bulk.get(group.source)) is not None:
            table["before_mg_kg"], table["after_mg_kg"] = before_and_after(
                _counted_zone(site, surface, field.grid),
                field.values,
                treated if field.grid is site.grid else field.grid.labels([remedy]) >= 0,
                _replacement_mg_kg(site, group.source, settings),
            )
        runs = simulated.average(group, table["before_tu"].to_numpy())
        table["before_p05_tu"], table["before_p95_tu"] = np.percentile(runs, (5, 95), axis=1)
        runs = simulated.average(group, table["after_tu"].to_numpy(), treated, replacement)
        table["after_p05_tu"], table["after_p95_tu"] = np.percentile(runs, (5, 95), axis=1)
        table["thiessen_tu"] = thiessen_averages(surface, site.layout)
        table["characterised_m2"] = site.characterised_m2(group)
        table["unit"], table["level"] = group.unit, surface.levels
        for swac, ratio in _IN_OWN_UNIT.items():
            table[swac] = table[ratio] * surface.levels
        tables.append(table)
    return Outputs({"averages": pd.concat(tables, ignore_index=True)})


def replacement_ratios(site: MappedSite, group: Group, settings: RemedySettings) -> Floats:
    """Score the new surface in each unit. For a level, its stated concentration decides."""
    source, units = group.source, site.layout.units
    if source.has_concentrations and source.name in settings.replacement_mg_kg:
        value = settings.replacement_mg_kg[source.name] / site.mg_kg_per_unit(source)
        return value / group.levels(units)
    return settings.replacement_tu * (source.levels(units) / group.levels(units))


def _replacement_mg_kg(site: MappedSite, group: Group, settings: RemedySettings) -> Floats:
    """Find the new surface's concentration: by default, the site's usual one per toxic unit."""
    levels = group.levels(site.layout.units)
    if (stated := settings.replacement_mg_kg.get(group.name)) is not None:
        return np.full(len(levels), float(stated))
    if settings.replacement_tu == 0:
        return np.zeros(len(levels))
    return settings.replacement_tu * site.mg_kg_per_unit(group) * levels


def _counted_zone(site: MappedSite, surface: Surface, grid: Grid) -> Ints:
    if grid is surface.grid:
        return surface.counted_zone
    if (shape := surface.counted(site.layout.water)) is site.layout.water:
        return grid.zone
    return np.where(grid.labels([shape]) >= 0, grid.zone, -1)
