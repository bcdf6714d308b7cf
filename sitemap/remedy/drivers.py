"""Which groups the remedy answers to, and which of them drives each part of it."""

from collections.abc import Iterator
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from sitemap.chemistry.cleanup_levels import near_matches
from sitemap.chemistry.groups import Group
from sitemap.chemistry.scores import Scores
from sitemap.common import SQUARE_METRES_PER_ACRE, Floats, Objects
from sitemap.errors import InputError
from sitemap.geometry.shapes import covers, polygons
from sitemap.group_surfaces import MappedSite
from sitemap.notes import Note
from sitemap.outputs import Outputs
from sitemap.remedy.demands import required
from sitemap.remedy.remediation import Remedy
from sitemap.text import counted, listing, slug

LEAST_PIECE_M2 = 1e-3


def with_drivers(scores: Scores, drivers: list[str] | None) -> Scores:
    """The scores, with only the named groups in the remedy. None leaves each group's own role."""
    if drivers is None:
        return scores
    names = {slug(group.title): group.name for group in scores.groups}
    names |= {group.name: group.name for group in scores.groups}
    for written in drivers:
        if slug(written) not in names:
            choices = [group.name for group in scores.groups]
            raise InputError(
                f"[remedy] drivers names {written!r}, which is not one of this site's groups."
                f"{near_matches(written, choices)} They are: {listing(choices, 20)}. A chemical is"
                " a group if it exceeds its benchmark, or has a cleanup level."
            )
    chosen = {names[slug(written)] for written in drivers}
    groups = [replace(group, in_remedy=group.name in chosen) for group in scores.groups]
    decided = scores.decided(scores.stations)
    passed_over = [
        f"{group.title} ({counted(int(above), 'station')})"
        for group in scores.groups
        if group.in_remedy
        and group.name not in chosen
        and (above := (decided[group.columns.tu] > 1).sum())
    ]
    text = f"By `drivers`, the remedy does not answer to the exceedances of {listing(passed_over)}."
    notes = [Note("not_a_driver", text, "info")] if passed_over else []
    return replace(scores, groups=groups, notes=scores.notes + notes)


def drivers(site: MappedSite, remedy: Remedy, by_polygon: gpd.GeoDataFrame) -> Outputs:
    """Make the table and layer `drivers`, and add each polygon's driver to the remedy's layer."""
    demands = {
        group: required([demand])
        for group, demand in zip(site.driving, remedy.demands, strict=True)
    }
    parts = _parts(site, remedy.design.pieces, demands)
    layer = parts.drop(columns="groups").assign(
        area_acres=parts["area_m2"] / SQUARE_METRES_PER_ACRE
    )
    largest = parts.groupby(["polygon", "contaminant"], as_index=False)["area_m2"].sum()
    largest = largest.sort_values("area_m2").groupby("polygon")["contaminant"].last()
    driver = by_polygon["polygon"].map(largest).fillna("").astype(object)
    layers = {"drivers": site.layout.layer(layer), "remedy": by_polygon.assign(driver=driver)}
    return Outputs({"drivers": _table(site, parts)}, layers)


def _divided(
    pieces: Objects, demands: dict[Group, shapely.MultiPolygon], crumb: float
) -> pd.DataFrame:
    """The pieces, cut along the edges of all demands at once, with the groups that ask for each."""
    edges = shapely.union_all(shapely.boundary([*pieces, *demands.values()]))
    faces = polygons(shapely.polygonize(shapely.get_parts(edges)), crumb)
    inside = shapely.point_on_surface(faces)
    piece, face = shapely.STRtree(inside).query(pieces, predicate="contains")
    xy = shapely.get_coordinates(inside[face])
    asks = {group: covers(demand, xy) for group, demand in demands.items()}
    groups = [tuple(group for group in asks if asks[group][i]) for i in range(len(face))]
    return pd.DataFrame({"piece": piece, "groups": groups, "geometry": faces[face]})


def _parts(
    site: MappedSite, pieces: pd.DataFrame, demands: dict[Group, shapely.MultiPolygon]
) -> pd.DataFrame:
    """Polygons that each lie in one piece of the remedy, and have one set of groups that ask."""
    square_metres = site.layout.metres_per_unit**2
    parts = _divided(pieces["geometry"].to_numpy(object), demands, LEAST_PIECE_M2 / square_metres)
    where = pieces.iloc[parts["piece"].astype(int)][["polygon", "operable_unit"]]
    return where.reset_index(drop=True).assign(
        contaminant=np.array(_highest(site, parts), dtype=object),
        drivers=np.array(
            [", ".join(g.name for g in asking) for asking in parts["groups"]], dtype=object
        ),
        area_m2=shapely.area(parts["geometry"].to_numpy()).astype(float) * square_metres,
        groups=parts["groups"].to_numpy(),
        geometry=parts["geometry"].to_numpy(),
    )


def _highest(site: MappedSite, parts: pd.DataFrame) -> list[str]:
    """Of the groups that ask for each part, the one that is furthest above its limit.

    A part that only the design adds goes to the group that drives the nearest other part.
    """
    if parts.empty or not site.driving:
        return [""] * len(parts)
    shapes = parts["geometry"].to_numpy()
    asks = np.array([[group in asking for asking in parts["groups"]] for group in site.driving])
    ratios = np.ones(asks.shape)
    if len(shared := np.flatnonzero(asks.sum(axis=0) != 1)):
        ratios[:, shared] = list(_ratios(site, shapes[shared]))
    unasked = ~asks.any(axis=0)
    best = np.where(asks | unasked, np.nan_to_num(ratios), -1).argmax(axis=0)
    if unasked.any() and not unasked.all():
        inside = shapely.point_on_surface(shapes[unasked])
        best[unasked] = best[~unasked][shapely.STRtree(shapes[~unasked]).nearest(inside)]
    names = [group.name for group in site.driving]
    return [names[index] for index in best]


def _ratios(site: MappedSite, shapes: Objects) -> Iterator[Floats]:
    """For each group and shape: the mapped average or the highest station, whichever is higher."""
    means, tree = site.grid.averager(list(shapes)), shapely.STRtree(shapes)
    for group, surface in site.driving.items():
        ratios, scores = means(surface.estimate()), site.toxic_units(group).dropna()
        places = shapely.points(site.layout.anchors[scores.index])
        station, shape = tree.query(places, predicate="intersects")
        np.fmax.at(ratios, shape, scores.to_numpy()[station])
        yield ratios


def _table(site: MappedSite, parts: pd.DataFrame) -> pd.DataFrame:
    """For each unit and group: the remedy that it asks for, asks for alone, and drives."""
    rows = []
    for unit in site.layout.units:
        in_unit = parts[parts["operable_unit"] == unit]
        area_m2 = in_unit["area_m2"].to_numpy()
        for group in site.driving:
            asks = np.array([group in groups for groups in in_unit["groups"]], dtype=bool)
            areas = {
                "area": area_m2[asks].sum(),
                "area_alone": area_m2[(in_unit["drivers"] == group.name).to_numpy()].sum(),
                "area_driven": area_m2[(in_unit["contaminant"] == group.name).to_numpy()].sum(),
            }
            rows.append(
                {"operable_unit": unit, "contaminant": group.name}
                | {f"{name}_m2": area for name, area in areas.items()}
                | {f"{name}_acres": area / SQUARE_METRES_PER_ACRE for name, area in areas.items()}
            )
    return pd.DataFrame(rows)
