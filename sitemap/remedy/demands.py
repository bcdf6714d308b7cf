"""What each driving group asks of a remedy, and what a remedy adds to that or leaves out."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
from scipy import special

from sitemap.chemistry.groups import Group
from sitemap.common import Bools
from sitemap.geometry.contours import area_above
from sitemap.geometry.points import spacing
from sitemap.geometry.shapes import covers, merged, thiessen, tidy
from sitemap.group_surfaces import MappedSite
from sitemap.notes import Note
from sitemap.outputs import Outputs
from sitemap.remedy.depth.cores import xy_of
from sitemap.remedy.depth.model import Depth
from sitemap.remedy.depth.volumes import NOTHING_BURIED, Buried, find_buried
from sitemap.remedy.design import Design, required
from sitemap.remedy.footprints import Delineation, Exceedance, exceedance, footprint
from sitemap.remedy.settings import RemedySettings
from sitemap.surfaces.interpolator import MAX_DEFAULT_INFLUENCE_M
from sitemap.text import counted, listing

OVERLAP_M = 0.01  # so that no crack opens between two groups' shares of the deposit


@dataclass(frozen=True)
class Demands:
    """`followed` are those that the remedy answers to; `contaminated` is the area at any depth."""

    followed: list[Exceedance]
    contaminated: shapely.MultiPolygon
    buried: Buried


def find_demands(
    site: MappedSite,
    delineation: Delineation,
    depth: Depth,
    settings: RemedySettings,
    probability: float,
) -> Demands:
    """At the threshold for which `depth` was modelled."""
    threshold, water = depth.threshold, site.layout.water
    shapes = {group: delineation.footprints[group] for group in site.driving}
    if (threshold, probability) != (1, delineation.probability):
        shapes = {g: footprint(s, water, threshold, probability) for g, s in site.driving.items()}
    surface = [
        _demand(site, group, shape, site.toxic_units(group), threshold, settings)
        for group, shape in shapes.items()
    ]
    at_surface = required(surface)
    if depth.presence is None or not depth.stations["buried"].any():
        return Demands(surface, at_surface, NOTHING_BURIED)
    deposit = area_above(depth.presence.grid, depth.presence.values, special.ndtri(probability))
    deposit, any_depth = tidy(deposit.intersection(site.characterised)), []
    for group, demand in zip(shapes, surface, strict=True):
        tu = highest_at_any_depth(site, group)
        share = _share(site, depth, deposit, (tu > threshold).to_numpy())
        shape = merged([demand.footprint, share])
        any_depth.append(_demand(site, group, shape, tu, threshold, settings, demand))
    contaminated = required(any_depth)
    followed = any_depth if settings.follow == "any-depth" else surface
    return Demands(followed, contaminated, find_buried(site, depth, at_surface, contaminated))


def highest_at_any_depth(site: MappedSite, group: Group) -> pd.Series:
    """Each station's score at the surface or below it, whichever is higher."""
    below = site.samples[~site.samples["surface"]].groupby("station")[group.columns.tu].max()
    both = site.stations[[group.columns.tu]].assign(below=site.stations["station"].map(below))
    return both.astype(float).max(axis=1)


def _share(
    site: MappedSite, depth: Depth, deposit: shapely.MultiPolygon, exceeding: Bools
) -> shapely.MultiPolygon:
    """The part of the deposit whose nearest contaminated station is one of `exceeding`."""
    stations = depth.stations[depth.stations["contaminated"]]
    clusters = site.layout.cluster[exceeding]
    own = stations["cluster"].isin(clusters).to_numpy()
    if own.all():
        return deposit
    nearest = merged(thiessen(xy_of(stations), site.layout.water)[own])
    overlap = OVERLAP_M / site.layout.metres_per_unit
    return tidy(deposit.intersection(nearest.buffer(overlap, join_style="mitre")))


def _demand(
    site: MappedSite,
    group: Group,
    shape: shapely.MultiPolygon,
    tu: pd.Series,
    threshold: float,
    settings: RemedySettings,
    at_surface: Exceedance | None = None,
) -> Exceedance:
    """A demand at depth keeps the areas of influence of the same group's demand `at_surface`."""
    layout, metres_per_unit = site.layout, site.layout.metres_per_unit
    tu = tu[layout.zone >= 0].dropna()
    usual_m = spacing(site.surfaces[group].points.xy, metres_per_unit)[0] * metres_per_unit
    radius_m = settings.influence_radius_m or min(usual_m, MAX_DEFAULT_INFLUENCE_M)
    demand = exceedance(
        group.name,
        shape,
        site.stations["station"].to_numpy(object)[tu.index],
        layout.anchors[tu.index],
        (tu > threshold).to_numpy(),
        layout.water,
        radius_m / metres_per_unit,
    )
    if at_surface is None:
        return demand
    return replace(demand, influence=demand.influence | at_surface.influence)


_CAUSES = {
    "left_by_outline_m2": "outside the outline",
    "left_by_tidying_m2": "too narrow or small to build",
    "left_in_exclusions_m2": "in exclusion zones",
}


def account(site: MappedSite, demands: list[Exceedance], design: Design) -> Outputs:
    rows = [(name, d.group, area) for d in demands for name, area in d.influence.items()]
    influence = pd.DataFrame(rows, columns=["station", "contaminant", "geometry"])
    layers = {
        "influence": site.layout.layer(influence),
        "left_in_place": site.layout.layer(site.layout.by_unit(design.left).query("area_m2 > 0")),
    }
    sums = design.account.filter(items=list(_CAUSES)).sum()
    left = [f"{area:,.0f} m² {_CAUSES[name]}" for name, area in sums.items() if area >= 1]
    text = (
        f"The remedy leaves exceeding sediment in place: {', and '.join(left)}. See the"
        " left_in_place layer."
    )
    notes = [Note("left_in_place", text)] if left else []
    return Outputs({"remedy_account": design.account}, layers, notes=notes)


def stranded(site: MappedSite, remedy: shapely.Geometry, settings: RemedySettings) -> Outputs:
    """Every station above 1.0 that the remedy does not hold, and why."""
    layout, stations = site.layout, site.stations
    tu = stations[[group.columns.tu for group in site.driving]].astype(float)
    if settings.follow == "any-depth":
        tu = tu.assign(**{g.columns.tu: highest_at_any_depth(site, g) for g in site.driving})
    points = shapely.points(np.nan_to_num(stations[["x", "y"]].to_numpy(float)))
    shapely.prepare(remedy)
    hair, anchors = 1e-3 / layout.metres_per_unit, np.nan_to_num(layout.anchors)
    outside = (tu > 1).any(axis=1) & ~shapely.dwithin(remedy, points, hair)
    beside = shapely.dwithin(remedy, shapely.points(anchors), hair)
    reasons = {
        "no coordinates": layout.flags["no_position"],
        "off the map": layout.flags["off_map"],
        "in an exclusion zone": covers(layout.excluded, anchors),
        "on land; the water beside it is in the remedy": layout.flags["outside_shoreline"] & beside,
    }
    otherwise = "outside the outline" if settings.outline else "not covered"
    reason = np.select(list(reasons.values()), list(reasons), otherwise)
    table = stations[["station", "operable_unit"]].assign(highest_tu=tu.max(axis=1), reason=reason)
    table = table[outside].reset_index(drop=True)
    notes = [
        Note(
            "stranded",
            f"{counted(len(own), 'station')} above 1.0 outside the remedy ({why}):"
            f" {listing(own['station'], 10)}.",
        )
        for why, own in table.groupby("reason")
    ]
    return Outputs({"stranded": table}, {"stranded": layout.points(table, stations)}, notes=notes)
