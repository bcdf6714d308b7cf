"""The water, its operable units, and where each station stands in them."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from sitemap.common import SQUARE_METRES_PER_ACRE, Bools, Floats, Ints
from sitemap.errors import InputError, Note, listing
from sitemap.intake.crs import metres_per_unit
from sitemap.intake.layers import read_shapes
from sitemap.remedy.shapes import covers, merged, tidy
from sitemap.remedy.units import WHOLE_SITE, divide
from sitemap.site import Site
from sitemap.surfaces.outline import assumed_outline
from sitemap.surfaces.points import clusters

COINCIDENT_M = 0.5
INSET_M = 0.05


@dataclass(frozen=True)
class Ground:
    """The arrays have a row per station. `zone` indexes `units`, and is −1 off the map.

    An anchor is the station itself or, for one on land, the nearest point in the water. Stations
    with one `cluster` are coincident.
    """

    crs: CRS
    metres: float
    water: shapely.MultiPolygon
    assumed: bool
    units: dict[str, shapely.MultiPolygon]
    exclusions: gpd.GeoDataFrame
    centreline: shapely.LineString | None
    zone: Ints
    anchors: Floats
    cluster: Ints
    flags: dict[str, Bools]
    notes: list[Note]

    @property
    def unit_names(self) -> np.ndarray:
        """Each station's unit, or "" off the map."""
        return np.array([*self.units, ""], dtype=object)[self.zone]

    @property
    def unit_areas_m2(self) -> Floats:
        return np.array([unit.area for unit in self.units.values()]) * self.metres**2

    @property
    def excluded(self) -> shapely.MultiPolygon:
        return merged(self.exclusions.geometry)

    def layer(self, table: pd.DataFrame, shapes: object = "geometry") -> gpd.GeoDataFrame:
        return gpd.GeoDataFrame(table.reset_index(drop=True), geometry=shapes, crs=self.crs)

    def by_unit(self, shape: shapely.Geometry, **fields: object) -> pd.DataFrame:
        """A shape split among the units, with areas. A unit with none of it has a row too."""
        parts = [tidy(shape.intersection(unit)) for unit in self.units.values()]
        area = shapely.area(parts) * self.metres**2
        areas = {"area_m2": area, "area_acres": area / SQUARE_METRES_PER_ACRE}
        return pd.DataFrame(
            {"operable_unit": list(self.units), **fields, **areas, "geometry": parts}
        )

    def points(self, table: pd.DataFrame, stations: pd.DataFrame) -> gpd.GeoDataFrame:
        """A table with a `station` column as a layer, less the stations with no position."""
        xy = stations.set_index("station").loc[table["station"], ["x", "y"]].to_numpy(float)
        placed = ~np.isnan(xy[:, 0])
        return self.layer(table[placed], list(shapely.points(xy[placed])))


def lay_out(site: Site, stations: pd.DataFrame, crs: CRS, for_map: bool = True) -> Ground:
    settings, metres = site.settings, metres_per_unit(crs)
    notes: list[Note] = []
    xy = stations[["x", "y"]].to_numpy()
    placed = ~np.isnan(xy[:, 0])
    if settings.boundary is None:
        on_map = placed & ~stations["far"].to_numpy()
        if for_map or settings.operable_units:
            water = tidy(assumed_outline(xy[on_map], metres))
        else:  # nothing will depend on its shape
            water = tidy(shapely.multipoints(xy[on_map]).envelope.buffer(1))
        hint = (
            " (the file of units will do, if they follow the shore)"
            if settings.operable_units
            else ""
        )
        text = (
            "No boundary was given, so an outline around the stations is assumed. Areas depend on "
            f"it, and nothing outside it is mapped. Set boundary to a shoreline polygon{hint}."
        )
        notes.append(Note("boundary_assumed", text))
    else:
        water = merged(read_shapes(site, settings.boundary, crs, ("Polygon",), notes).geometry)
        on_map = _near_boundary(site, water, xy, placed, metres)

    units = {WHOLE_SITE: water}
    if settings.operable_units is not None:
        drawn = read_shapes(site, settings.operable_units, crs, ("Polygon",), notes)
        units, more = divide(
            water, list(drawn["name"]), list(drawn.geometry), settings.operable_units.path, metres
        )
        notes += more

    ashore = on_map & ~covers(water, np.nan_to_num(xy))
    inner = water.buffer(-INSET_M / metres)
    anchors = xy.copy()
    anchors[ashore] = shapely.get_coordinates(
        shapely.shortest_line(inner, shapely.points(xy[ashore]))
    )[::2]
    zone, cluster = np.full((2, len(xy)), -1)
    for index, unit in reversed(list(enumerate(units.values()))):
        zone[on_map & covers(unit, np.nan_to_num(anchors))] = index
    between = on_map & (zone < 0)
    zone[between] = shapely.STRtree(list(units.values())).nearest(shapely.points(anchors[between]))
    cluster[on_map] = clusters(anchors[on_map], COINCIDENT_M / metres)
    if empty := [name for index, name in enumerate(units) if index not in zone]:
        text = (
            f"No station lies in {listing(empty)}. What is mapped there is extrapolated from other"
            " units."
        )
        notes.append(Note("unit_without_stations", text))
    flags = {
        "no_position": ~placed,
        "off_map": placed & ~on_map,
        "outside_shoreline": ashore,
        "coincident": on_map & pd.Series(cluster).duplicated(keep=False).to_numpy(),
    }
    exclusions, centreline = (
        _exclusions(site, crs, water, notes),
        _centreline(site, crs, water, notes),
    )
    assumed = settings.boundary is None
    return Ground(
        crs,
        metres,
        water,
        assumed,
        units,
        exclusions,
        centreline,
        zone,
        anchors,
        cluster,
        flags,
        notes,
    )


def _near_boundary(
    site: Site, water: shapely.Geometry, xy: Floats, placed: Bools, metres: float
) -> Bools:
    assert site.settings.boundary is not None
    shapely.prepare(water)
    near = placed & shapely.dwithin(
        water, shapely.points(np.nan_to_num(xy)), site.settings.surface.shore_tolerance_m / metres
    )
    if water.buffer(-INSET_M / metres).is_empty:
        raise InputError(f"{site.settings.boundary.path} covers almost no area. Check its CRS.")
    if not near.any():
        gap = shapely.distance(water, shapely.multipoints(xy[placed])) * metres
        raise InputError(
            f"No station lies in or near {site.settings.boundary.path}: the nearest is "
            f"{gap / 1000:,.1f} km away. Check the CRS of both files (the zone, metres or feet), "
            "the order of the coordinates, and the sign of the longitude."
        )
    return np.asarray(near)


def _exclusions(
    site: Site, crs: CRS, water: shapely.Geometry, notes: list[Note]
) -> gpd.GeoDataFrame:
    names, zones = [], []
    for entry in site.settings.remedy.exclusions:
        drawn = read_shapes(site, entry, crs, ("Polygon", "LineString", "Point"), notes)
        shapes = (
            drawn.buffer(entry.setback_m / metres_per_unit(crs))
            if entry.setback_m
            else drawn.geometry
        )
        if (shapes.area == 0).any():
            raise InputError(
                f"{entry.path} has lines or points, which exclude nothing. Give it a setback_m."
            )
        if not shapes.intersects(water).any():
            notes.append(
                Note("exclusion_dry", f"{entry.path} touches no water, so it excludes nothing.")
            )
        names += list(drawn["name"])
        zones += [tidy(shape) for shape in shapes]
    return gpd.GeoDataFrame({"name": pd.Series(names, dtype=str)}, geometry=zones, crs=crs)


def _centreline(
    site: Site, crs: CRS, water: shapely.Geometry, notes: list[Note]
) -> shapely.LineString | None:
    if (entry := site.settings.surface.centreline) is None:
        return None
    line = shapely.line_merge(
        shapely.MultiLineString(
            list(shapely.get_parts(read_shapes(site, entry, crs, ("LineString",), notes).geometry))
        )
    )
    if not isinstance(line, shapely.LineString) or not line.intersects(water):
        raise InputError(
            f"{entry.path} must be one unbroken line along the water. Join its parts, and check its"
            " CRS."
        )
    return line
