"""The water, its operable units, and where each station stands in them."""

from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from sitemap.common import SQUARE_METRES_PER_ACRE, Bools, Floats, Ints
from sitemap.errors import InputError
from sitemap.geometry.boundary import INSET_M, Water, assumed_water, bounded_water
from sitemap.geometry.grid import Grid
from sitemap.geometry.points import clusters
from sitemap.geometry.shapes import covers, merged, polygons, tidy
from sitemap.intake.crs import unit_in_metres
from sitemap.intake.gis import Drawn, Outlines
from sitemap.measures import US, UnitSystem
from sitemap.notes import Note
from sitemap.text import listing, natural_key

UNDIVIDED = "Site"  # the one unit of a site that has no operable units
OUTSIDE = "Outside units"
SLIVER_M = 0.5
MAX_OVERLAP = 0.05
COINCIDENT_M = 0.5


def divide(
    water: shapely.Geometry,
    names: list[str],
    shapes: list[shapely.Geometry],
    source: str,
    metres_per_unit: float,
    measures: UnitSystem = US,
) -> tuple[dict[str, shapely.MultiPolygon], list[Note]]:
    """Divide the water into units, by the features' names. Water in none is a unit of its own."""
    units: dict[str, shapely.MultiPolygon] = {}
    notes, free = [], tidy(water)
    for name in sorted(set(names), key=natural_key):
        drawn = merged(shape for label, shape in zip(names, shapes, strict=True) if label == name)
        wet, units[name] = drawn.intersection(water), tidy(drawn.intersection(free))
        free = tidy(free.difference(drawn))
        if wet.area - units[name].area <= 1e-6 * wet.area:
            continue
        for other in list(units)[:-1]:
            shared = tidy(wet.intersection(units[other]))
            text = (
                f"{source}: the units {other} and {name} overlap by"
                f" {shared.area * metres_per_unit**2:,.0f} m²."
            )
            if shared.area > MAX_OVERLAP * min(wet.area, units[other].area):
                raise InputError(f"{text} Redraw them so that each place is in one unit.")
            if not shared.buffer(-SLIVER_M / 2 / metres_per_unit).is_empty:
                notes.append(Note("units_overlap", f"{text} The overlap counts in {other}."))
    if dry := [name for name, shape in units.items() if shape.is_empty]:
        if len(dry) == len(units):
            raise InputError(
                f"{source}: no operable unit touches the water or the stations. Check its CRS."
            )
        notes.append(
            Note("unit_dry", f"{source}: outside the sampled water, so left out: {listing(dry)}.")
        )
        units = {name: shape for name, shape in units.items() if name not in dry}

    rest = polygons(free)
    sliver = shapely.is_empty(shapely.buffer(rest, -SLIVER_M / 2 / metres_per_unit))
    nearest = (
        shapely.STRtree(list(units.values())).nearest(rest[sliver]) if sliver.any() else np.zeros(0)
    )
    for index, name in enumerate(units):
        units[name] = merged([units[name], *rest[sliver][nearest == index]])
    if not sliver.all():
        units[OUTSIDE] = merged([*rest[~sliver], units.get(OUTSIDE)])
        area = measures.area.text(units[OUTSIDE].area * metres_per_unit**2)
        text = f"{area} of water lie in no operable unit, and are reported as {OUTSIDE!r}."
        notes.append(Note("outside_units", text))
    return units, notes


@dataclass(frozen=True)
class Layout:
    """The arrays have a row per station. `zone` indexes `units`, and is −1 off the map.

    An anchor is the station itself or, for one on land, the nearest point in the water. Stations
    with one `cluster` are coincident. `assumed` says that no boundary was given. `measures`
    are the units in which notes give areas, volumes and lengths.
    """

    crs: CRS
    metres_per_unit: float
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
    measures: UnitSystem = US

    @property
    def unit_names(self) -> np.ndarray:
        """Each station's unit, or "" off the map."""
        return np.array([*self.units, ""], dtype=object)[self.zone]

    @property
    def unit_areas_m2(self) -> Floats:
        return np.array([unit.area for unit in self.units.values()]) * self.metres_per_unit**2

    @property
    def excluded(self) -> shapely.MultiPolygon:
        return merged(self.exclusions.geometry)

    def cell_areas_m2(self, grid: Grid) -> Floats:
        """The area that one cell of each unit stands for, so that its cells add up to the unit."""
        cells = np.bincount(grid.zone + 1, minlength=len(self.units) + 1)[1:]
        return np.asarray(self.unit_areas_m2 / np.maximum(cells, 1))

    def layer(self, table: pd.DataFrame, shapes: object = "geometry") -> gpd.GeoDataFrame:
        return gpd.GeoDataFrame(table.reset_index(drop=True), geometry=shapes, crs=self.crs)

    def line_layer(self, line: shapely.LineString) -> gpd.GeoDataFrame:
        return self.layer(pd.DataFrame({"length_m": [line.length * self.metres_per_unit]}), [line])

    def by_unit(self, shape: shapely.Geometry, **fields: object) -> pd.DataFrame:
        """A shape split among the units, with areas. A unit with none of it has a row too."""
        parts = [tidy(shape.intersection(unit)) for unit in self.units.values()]
        area = shapely.area(parts) * self.metres_per_unit**2
        areas = {"area_m2": area, "area_acres": area / SQUARE_METRES_PER_ACRE}
        return pd.DataFrame(
            {"operable_unit": list(self.units), **fields, **areas, "geometry": parts}
        )

    def points(self, table: pd.DataFrame, stations: pd.DataFrame) -> gpd.GeoDataFrame:
        """A table with a `station` column as a layer, less the stations with no position."""
        xy = stations.set_index("station").loc[table["station"], ["x", "y"]].to_numpy(float)
        placed = ~np.isnan(xy[:, 0])
        return self.layer(table[placed], list(shapely.points(xy[placed])))

    def base_layers(self, stations: pd.DataFrame) -> dict[str, gpd.GeoDataFrame]:
        """The stations, operable units, boundary and exclusion zones, as a run hands them over."""
        units = self.by_unit(self.water, boundary_assumed=self.assumed)
        whole = pd.DataFrame(
            {"boundary_assumed": [self.assumed], "area_m2": units["area_m2"].sum()}
        )
        return {
            "stations": self.points(stations, stations),
            "operable_units": self.layer(units.assign(geometry=list(self.units.values()))),
            "boundary": self.layer(whole, [self.water]),
            "exclusions": self.exclusions,
        }


def lay_out(
    outlines: Outlines,
    stations: pd.DataFrame,
    crs: CRS,
    shore_tolerance_m: float,
    for_map: bool = True,
    measures: UnitSystem = US,
) -> Layout:
    """Find the water and its units, and place the stations in them.

    `stations` has `x`, `y` and `far`, which marks those far from all the rest.
    """
    metres_per_unit, xy = unit_in_metres(crs), stations[["x", "y"]].to_numpy()
    placed, drawn_units = ~np.isnan(xy[:, 0]), outlines.operable_units
    together = placed & ~stations["far"].to_numpy()
    if outlines.boundary is not None:
        water = bounded_water(
            outlines.boundary, xy, shore_tolerance_m, metres_per_unit, for_map, measures
        )
    elif for_map or drawn_units:
        water = assumed_water(xy, together, metres_per_unit, drawn_units is not None)
    else:  # nothing will depend on its shape
        water = Water(tidy(shapely.multipoints(xy[together]).envelope.buffer(1)), together, [])
    notes, units = [*outlines.notes, *water.notes], {UNDIVIDED: water.shape}
    if drawn_units is not None:
        names, shapes = list(drawn_units.features["name"]), list(drawn_units.features.geometry)
        units, more = divide(
            water.shape, names, shapes, drawn_units.source, metres_per_unit, measures
        )
        notes += more
    ashore = water.on_map & ~covers(water.shape, np.nan_to_num(xy))
    anchors = _anchors(xy, ashore, water.shape.buffer(-INSET_M / metres_per_unit))
    zone, cluster = _zones(anchors, water.on_map, units), np.full(len(xy), -1)
    cluster[water.on_map] = clusters(anchors[water.on_map], COINCIDENT_M / metres_per_unit)
    flags = {
        "no_position": ~placed,
        "off_map": placed & ~water.on_map,
        "outside_shoreline": ashore,
        "coincident": water.on_map & pd.Series(cluster).duplicated(keep=False).to_numpy(),
    }
    exclusions, dry = _exclusions(outlines.exclusions, crs, water.shape)
    return Layout(
        crs=crs,
        metres_per_unit=metres_per_unit,
        water=water.shape,
        assumed=outlines.boundary is None,
        units=units,
        exclusions=exclusions,
        centreline=_centreline(outlines.centreline, water.shape),
        zone=zone,
        anchors=anchors,
        cluster=cluster,
        flags=flags,
        notes=notes + _units_without_stations(list(units), zone) + dry,
        measures=measures,
    )


def _anchors(xy: Floats, ashore: Bools, inner: shapely.Geometry) -> Floats:
    anchors = xy.copy()
    lines = shapely.shortest_line(inner, shapely.points(xy[ashore]))
    anchors[ashore] = shapely.get_coordinates(lines)[::2]
    return anchors


def _zones(anchors: Floats, on_map: Bools, units: dict[str, shapely.MultiPolygon]) -> Ints:
    zone = np.full(len(anchors), -1)
    for index, unit in reversed(list(enumerate(units.values()))):
        zone[on_map & covers(unit, np.nan_to_num(anchors))] = index
    between = on_map & (zone < 0)
    zone[between] = shapely.STRtree(list(units.values())).nearest(shapely.points(anchors[between]))
    return zone


def _units_without_stations(names: list[str], zone: Ints) -> list[Note]:
    empty = [name for index, name in enumerate(names) if index not in zone]
    text = f"No station lies in {listing(empty)}. What is known there comes from other units."
    return [Note("unit_without_stations", text)] if empty else []


def _exclusions(
    entries: Sequence[tuple[Drawn, float]], crs: CRS, water: shapely.Geometry
) -> tuple[gpd.GeoDataFrame, list[Note]]:
    names, zones, notes = [], [], []
    for drawn, setback_m in entries:
        shapes = drawn.features.geometry
        if setback_m:
            shapes = shapes.buffer(setback_m / unit_in_metres(crs))
        else:
            shapes = shapes.where(~shapes.is_closed, shapely.build_area(shapes.values))
        if (shapes.area == 0).any():
            raise InputError(
                f"{drawn.source} has lines or points, which exclude nothing. Give it a setback_m."
            )
        if not shapes.intersects(water).any():
            text = f"{drawn.source} touches no water, so it excludes nothing."
            notes.append(Note("exclusion_dry", text))
        names += list(drawn.features["name"])
        zones += [tidy(shape) for shape in shapes]
    return gpd.GeoDataFrame({"name": pd.Series(names, dtype=str)}, geometry=zones, crs=crs), notes


def _centreline(drawn: Drawn | None, water: shapely.Geometry) -> shapely.LineString | None:
    if drawn is None:
        return None
    parts = list(shapely.get_parts(drawn.features.geometry))
    line = shapely.line_merge(shapely.MultiLineString(parts))
    if not isinstance(line, shapely.LineString) or not line.intersects(water):
        raise InputError(
            f"{drawn.source} must be one unbroken line along the water. Join its parts, and check"
            " its CRS."
        )
    return line
