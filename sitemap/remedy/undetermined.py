"""The water whose verdict rests on undetermined stations: neither clean nor dirty."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import shapely

from sitemap.chemistry.groups import COMBINED, Group
from sitemap.chemistry.verdicts import doubts
from sitemap.fixes import offer
from sitemap.geometry.grid import Field
from sitemap.geometry.shapes import merged, tidy
from sitemap.geometry.thiessen import thiessen_polygons
from sitemap.group_surfaces import MappedSite
from sitemap.notes import Note
from sitemap.outputs import Outputs
from sitemap.text import counted, listing


def station_waters(site: MappedSite, group: Group) -> pd.Series:
    """Give each undetermined station of a surface the water that is nearest to it."""
    surface, stations = site.surfaces[group], site.stations
    rows = stations.index[surface.points.rows]
    undetermined = rows.isin(doubts(stations, group).index)
    if not undetermined.any():
        return pd.Series([], dtype=object)
    cells = thiessen_polygons(surface.points.xy, site.layout.water)[undetermined]
    waters = shapely.intersection(cells, surface.counted(site.layout.water))
    return pd.Series(list(map(tidy, waters)), rows[undetermined], object)


def undetermined_water(site: MappedSite, group: Group) -> shapely.MultiPolygon:
    """Join the waters of a group's undetermined stations."""
    return merged(station_waters(site, group))


def undetermined_areas(
    site: MappedSite, footprints: Mapping[Group, shapely.MultiPolygon]
) -> tuple[pd.DataFrame, Outputs]:
    """Measure the undetermined water of each unit and group, and of the driving groups together.

    Water that other stations put in the footprint is not among it, unless it is all treated.
    """
    waters = {group: undetermined_water(site, group) for group in footprints}
    sets = {group.name: [group] for group in footprints} | {COMBINED: list(site.driving)}
    parts = []
    for name, groups in sets.items():
        water = merged(waters[group] for group in groups)
        if not (site.scores.treat_undetermined or water.is_empty):
            water = tidy(water.difference(merged(footprints[group] for group in groups)))
        stations = _stations(site, groups)
        counts = stations["operable_unit"].value_counts()
        part = site.layout.by_unit(water, contaminant=name)
        part["stations_undetermined"] = part["operable_unit"].map(counts).fillna(0).astype(int)
        parts.append(part)
    table = pd.concat(parts, ignore_index=True)
    figures = table[["operable_unit", "contaminant", "area_m2", "stations_undetermined"]]
    layer = site.layout.layer(table.query("area_m2 > 0"))
    area_m2 = table.loc[table["contaminant"] == COMBINED, "area_m2"].sum()
    outputs = Outputs(layers={"undetermined": layer}, notes=_notes(site, area_m2))
    return figures.rename(columns={"area_m2": "undetermined_m2"}), outputs


def without_unknown_chances(site: MappedSite, outputs: Outputs) -> Outputs:
    """Blank each raster of probability in its group's undetermined water.

    The surface holds an undetermined station below its level, so that it drives no remedy. The low
    probability that follows comes from that rule, and not from the results.
    """
    if site.scores.treat_undetermined:
        return outputs
    layer, blanked = outputs.layers["undetermined"], {}
    for group in site.surfaces:
        name = group.columns.probability
        waters = list(layer.geometry[layer["contaminant"] == group.name])
        if waters and name in outputs.rasters and not group.swac:
            raster = outputs.rasters[name]
            blanked[name] = replace(raster, make=partial(_blanked, raster.make, waters))
    return outputs + Outputs(rasters=blanked)


def _blanked(make: Callable[[], Field], waters: list[shapely.Geometry]) -> Field:
    field = make()
    return Field(field.grid, np.where(field.grid.labels(waters) < 0, field.values, np.nan))


def _stations(site: MappedSite, groups: list[Group]) -> pd.DataFrame:
    """List the stations on the map that are undetermined for any of the groups."""
    rows = {row for group in groups for row in doubts(site.stations, group).index}
    return site.stations[site.stations.index.isin(rows) & (site.layout.zone >= 0)]


def _notes(site: MappedSite, area_m2: float) -> list[Note]:
    if area_m2 == 0:
        return []
    groups = [group for group in site.driving if len(station_waters(site, group))]
    rows = sorted({row for group in groups for row in station_waters(site, group).index})
    names = tuple(site.stations.loc[rows, "station"])
    text = (
        f"The verdict on {site.layout.measures.area.text(area_m2)} rests on"
        f" {counted(len(names), 'undetermined station')} ({listing(names, 4)}), for"
        f" {listing((group.title for group in groups), 4)}. See the undetermined layer."
    )
    if site.scores.treat_undetermined:
        text += ' The remedy takes that water in, as undetermined = "treat" says.'
        return [Note("undetermined_area", text, "info", subjects=names)]
    text += " It is neither clean nor in the remedy. To take it in, set in [remedy]:"
    fix = offer("or sample it again", undetermined="treat")
    return [Note("undetermined_area", text, subjects=names).offering(fix)]
