"""What each driving group asks of a remedy, at the surface or at any depth."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy import special

from sitemap.chemistry.groups import Group
from sitemap.common import Bools, Floats, Objects
from sitemap.geometry.contours import area_above
from sitemap.geometry.points import spacing
from sitemap.geometry.shapes import covers, merged, tidy
from sitemap.geometry.thiessen import influence_area, thiessen_polygons
from sitemap.group_surfaces import MappedSite
from sitemap.remedy.depth.cores import xy_of
from sitemap.remedy.depth.model import Depth
from sitemap.remedy.footprints import Delineation, footprint
from sitemap.remedy.settings import RemedySettings
from sitemap.remedy.undetermined import undetermined_water
from sitemap.surfaces.interpolator import MAX_DEFAULT_INFLUENCE_M

OVERLAP_M = 0.01  # so that no crack opens between two groups' shares of the deposit
# The shares of a station's area of influence between which the footprint takes over from it.
BARELY_COVERED, WELL_COVERED = 0.25, 0.45
LEAST_SHARE = 0.05  # of that area, for a station outside the footprint
SLIVER = 1e-6  # a share so small that only rounding leaves it


@dataclass(frozen=True)
class Demand:
    """What one group asks of the remedy: its footprint, and the stations above the threshold.

    `anchors` are those stations' places in the water. `influence` has a polygon for each one that
    the footprint misses, or leaves too little water around.
    """

    group: str
    footprint: shapely.MultiPolygon
    anchors: Floats
    influence: dict[str, shapely.MultiPolygon]


def demand_of(
    group: str,
    shape: shapely.MultiPolygon,
    names: Objects,
    anchors: Floats,
    ratios: Floats,
    water: shapely.Geometry,
    radius: float,
    by_score: bool = True,
) -> Demand:
    """Add to a footprint the water around each exceeding station that it does not take in.

    `ratios` are the stations' scores over the threshold. The water is a station's area of
    influence, within `radius`. It shrinks as the footprint covers more of it, so that the remedy
    does not jump when the footprint's edge passes the station. With `by_score`, it keeps at least
    the share of the score that is above the threshold, since a kriged score draws a deposit that
    ends abruptly too small.
    """
    above = ratios > 1
    outside, influence = tidy(water.difference(shape)), {}
    shapely.prepare(outside)
    missed = ~covers(shape, anchors)
    near_the_edge = shapely.dwithin(outside, shapely.points(anchors), radius)
    for index in np.flatnonzero(above & (missed | near_the_edge)).tolist():
        whole = influence_area(anchors[index], anchors, water, radius)
        covered = shape.intersection(whole).area / whole.area
        share = float(np.interp(covered, [BARELY_COVERED, WELL_COVERED], [1, 0]))
        if missed[index]:
            share = max(share, LEAST_SHARE)
        if by_score:
            share = max(share, 1 - 1 / ratios[index])
        if share == 0:
            continue
        area = _drawn_in(index, share, anchors, above, water, radius)
        if area.difference(shape).area > SLIVER * whole.area:
            influence[names[index]] = area
    return Demand(group, shape, anchors[above], influence)


def _drawn_in(
    index: int, share: float, anchors: Floats, above: Bools, water: shapely.Geometry, radius: float
) -> shapely.MultiPolygon:
    """Shrink a station's area of influence, to that `share` if it lies alone in open water.

    Its radius and its borders with clean stations are drawn in. Those with the shore and with other
    exceeding stations stay, so that no slit opens there.
    """
    place, scale = anchors[index], share**0.5
    factors = np.where(above, 1 + SLIVER, scale)  # a slight overlap leaves no crack
    others = place + factors[:, None] * (anchors - place)
    return influence_area(place, others, water, scale * radius)


def required(demands: list[Demand]) -> shapely.MultiPolygon:
    """Join the footprints and the areas of influence of the stations that they miss."""
    return merged(area for d in demands for area in [d.footprint, *d.influence.values()])


def surface_demands(
    site: MappedSite,
    delineation: Delineation,
    settings: RemedySettings,
    threshold: float,
    probability: float,
) -> list[Demand]:
    """Find what the surface sediment of each driving group asks for."""
    demands = []
    for group, surface in site.driving.items():
        if threshold == 1 and probability == delineation.probability:
            shape = delineation.footprints[group]
        else:
            shape = footprint(surface, site.layout.water, threshold, probability)
        if site.scores.treat_undetermined:
            shape = merged([shape, undetermined_water(site, group)])
        demands.append(_demand(site, group, shape, site.toxic_units(group), threshold, settings))
    return demands


def any_depth_demands(
    site: MappedSite,
    at_surface: list[Demand],
    depth: Depth,
    settings: RemedySettings,
    probability: float,
) -> list[Demand]:
    """Widen each group's footprint `at_surface` to its share of the deposit below."""
    if depth.presence is None or not depth.stations["buried"].any():
        return at_surface
    deposit = area_above(depth.presence.grid, depth.presence.values, special.ndtri(probability))
    deposit = tidy(deposit.intersection(site.characterised))
    demands = []
    for group, above in zip(site.driving, at_surface, strict=True):
        tu = highest_at_any_depth(site, group)
        share = _share(site, depth, deposit, (tu > depth.threshold).to_numpy())
        shape = merged([above.footprint, share])
        # The deposit's edge is kriged from its presence, which is not drawn too small.
        demands.append(_demand(site, group, shape, tu, depth.threshold, settings, by_score=False))
    return demands


def highest_at_any_depth(site: MappedSite, group: Group) -> pd.Series:
    """Find each station's score at the surface or below it, whichever is higher."""
    below = site.samples[~site.samples["surface"]].groupby("station")[group.columns.tu].max()
    both = site.decided_stations[[group.columns.tu]].assign(
        below=site.stations["station"].map(below)
    )
    return both.astype(float).max(axis=1)


def _share(
    site: MappedSite, depth: Depth, deposit: shapely.MultiPolygon, exceeding: Bools
) -> shapely.MultiPolygon:
    """Find the part of the deposit whose nearest contaminated station is one of `exceeding`."""
    stations = depth.stations[depth.stations["contaminated"]]
    of_group = stations["cluster"].isin(site.layout.cluster[exceeding]).to_numpy()
    if of_group.all():
        return deposit
    nearest = merged(thiessen_polygons(xy_of(stations), site.layout.water)[of_group])
    overlap = OVERLAP_M / site.layout.metres_per_unit
    return tidy(deposit.intersection(nearest.buffer(overlap, join_style="mitre")))


def _demand(
    site: MappedSite,
    group: Group,
    shape: shapely.MultiPolygon,
    tu: pd.Series,
    threshold: float,
    settings: RemedySettings,
    by_score: bool = True,
) -> Demand:
    layout, metres_per_unit = site.layout, site.layout.metres_per_unit
    tu = tu[layout.zone >= 0].dropna()
    usual_gap, _ = spacing(site.surfaces[group].points.xy, metres_per_unit)
    default_m = min(usual_gap * metres_per_unit, MAX_DEFAULT_INFLUENCE_M)
    return demand_of(
        group.name,
        shape,
        site.stations["station"].to_numpy(object)[tu.index],
        layout.anchors[tu.index],
        (tu / threshold).to_numpy(float),
        layout.water,
        (settings.influence_radius_m or default_m) / metres_per_unit,
        by_score,
    )
