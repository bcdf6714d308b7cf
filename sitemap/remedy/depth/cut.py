"""The cut: its depth, its side slopes and, with bathymetry, its elevation."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from sitemap.common import Bools, Floats, Ints, Objects
from sitemap.errors import InputError
from sitemap.geometry.contours import area_above, lines_at
from sitemap.geometry.grid import Field, Grid
from sitemap.geometry.layout import Layout
from sitemap.geometry.shapes import covers, merged, polygons, tidy
from sitemap.group_surfaces import MappedSite
from sitemap.intake.rasters import Bed
from sitemap.notes import Note
from sitemap.outputs import Outputs, Raster
from sitemap.remedy.depth.cores import xy_of
from sitemap.remedy.depth.model import Depth

HAIR_M = 0.01
TOES_PER_WIDTH, MOST_TOES = 10, 300_000
LEAST_POINTS, FINEST_SHARE_OF_WIDTH, MOST_POINTS = 8000, 1 / 4, 100_000
WIDEST_UP_A_BANK = 3  # times the slope's width on a level bed
# The points of the integral lie on a lattice that is turned, so that no wall runs along it.
_TURN = np.array([[np.cos(0.55), np.sin(0.55)], [-np.sin(0.55), np.cos(0.55)]])
_AROUND = np.indices((3, 3)).reshape(2, -1).T - 1  # a square and its eight neighbours
_QUARTERS = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) / 4
CONTOUR_INTERVALS = (0.25, 0.5, 1, 2, 5, 10, 20, 50, 100)
USUAL_CONTOURS, MOST_CONTOURS = 12, 500


@dataclass(frozen=True)
class Walls:
    """Closely spaced points on the toe of the slope, each with its depth and the piece it edges.

    `run` is the slope's width for each metre of height, in the map's unit. `room` is the water
    that may be cut.
    """

    cut: shapely.MultiPolygon
    room: shapely.MultiPolygon
    run: float
    toes: KDTree
    depth_m: Floats
    piece: Ints
    bed: Bed | None
    bed_m: Floats

    @property
    def widest(self) -> float:
        return float(self.depth_m.max() * self.run * (WIDEST_UP_A_BANK if self.bed else 1))

    def heights(self, xy: Floats, margin: float = 0) -> tuple[Floats, Floats, Ints]:
        """The bed's height over the slope, the distance from the toe, and the nearest toe.

        The distance is negative within the cut. Both run on for `margin` past the slope's edges.
        """
        limit = self.widest + margin
        distance, toe = self.toes.query(xy, distance_upper_bound=limit)
        near, toe = np.isfinite(distance), np.minimum(toe, len(self.depth_m) - 1)
        distance = np.minimum(distance, limit)
        distance[near] *= np.where(covers(self.cut, xy[near]), -1, 1)
        depth, rise = self.depth_m[toe] * near, np.zeros(len(xy))
        if self.bed is not None:
            rise[near] = np.nan_to_num(self.bed.elevation_m(xy[near]) - self.bed_m[toe[near]])
        fall = distance / self.run
        return (
            np.minimum(depth + rise, WIDEST_UP_A_BANK * depth) - fall,
            distance,
            toe,
        )

    def reached(self, xy: Floats, toe: Ints) -> Bools:
        """Whether neither the shore nor an exclusion zone lies between a place and its toe."""
        edge = self.room.boundary
        shapely.prepare(edge)
        lines = shapely.linestrings(np.stack([self.toes.data[toe], xy], axis=1))
        return np.asarray(~shapely.intersects(edge, lines))


def lay_back(
    pieces: Objects, depth: Field, slope: float, layout: Layout, bed: Bed | None
) -> Walls | None:
    """The walls of a cut, or None if it has none in open water."""
    cut, room = merged(pieces), tidy(layout.water.difference(layout.excluded))
    if cut.is_empty:
        return None
    run, hair = slope / layout.metres_per_unit, HAIR_M / layout.metres_per_unit
    usual = np.median(depth.values[depth.grid.cell_at(shapely.get_coordinates(cut))]) * run
    edges = shapely.segmentize(
        shapely.boundary(pieces), max(usual / TOES_PER_WIDTH, cut.length / MOST_TOES)
    )
    xy, piece = shapely.get_coordinates(edges, return_index=True)
    inner_room, inner_cut = (shape.buffer(-hair, join_style="mitre") for shape in (room, cut))
    toe = covers(inner_room, xy) & ~covers(inner_cut, xy)
    if not toe.any():
        return None
    xy = xy[toe]
    bed_m = bed.elevation_m(xy) if bed else np.zeros(len(xy))
    depth_m = depth.values[depth.grid.cell_at(xy)]
    return Walls(cut, room, run, KDTree(xy, 32), depth_m, piece[toe], bed, bed_m)


def slope_volumes(walls: Walls, pieces: int, metres_per_unit: float) -> Floats:
    """Measure the slope beside each piece, in m³.

    Squares along the walls are quartered until they are fine enough, so the answer does not depend
    on the map's cells, which may be wider than the slope.
    """
    side, origin = walls.widest, walls.toes.data[0]
    along_walls = np.unique(np.round((walls.toes.data - origin) @ _TURN.T / side), axis=0)
    centres = np.unique((along_walls[:, None] + _AROUND).reshape(-1, 2), axis=0) * side
    finest = np.median(walls.depth_m) * walls.run * FINEST_SHARE_OF_WIDTH
    while True:
        xy = origin + centres @ _TURN
        height, distance, toe = walls.heights(xy, side)
        if len(xy) > (LEAST_POINTS if side <= finest else MOST_POINTS) or not len(xy):
            break
        kept = (distance > -0.71 * side) & (height * walls.run > -side)
        centres = (centres[kept, None] + side * _QUARTERS).reshape(-1, 2)
        side /= 2
    on_slope = np.flatnonzero((distance > 0) & (height > 0))
    on_slope = on_slope[walls.reached(xy[on_slope], toe[on_slope])]
    heights_m = np.bincount(walls.piece[toe[on_slope]], height[on_slope], pieces)
    return heights_m * (side * metres_per_unit) ** 2


def slopes_on_grid(walls: Walls, grid: Grid) -> tuple[Floats, shapely.MultiPolygon]:
    """The depth that the slopes take from each cell, and their outline from toe to top."""
    xy = grid.xy()
    height, distance, toe = walls.heights(xy, 2 * grid.cell)
    parts = polygons(area_above(grid, height).intersection(walls.room).difference(walls.cut))
    beside = shapely.dwithin(walls.cut, parts, grid.cell / 1000)
    on_slope = np.flatnonzero((distance > 0) & (height > 0))
    on_slope = on_slope[walls.reached(xy[on_slope], toe[on_slope])]
    taken = np.zeros(len(grid))
    taken[on_slope] = height[on_slope]
    return taken, shapely.MultiPolygon(list(parts[beside & (shapely.area(parts) > 1e-3)]))


def cut_outputs(
    site: MappedSite, depth: Depth, remedy: shapely.Geometry, walls: Walls | None, bed: Bed | None
) -> Outputs:
    if depth.field is None and bed is not None:
        text = (
            f"{bed.source.name} is not used: with no cores there is no cut to give as elevations."
            " Set [remedy] cut_depth_m."
        )
        return Outputs(notes=[Note("bathymetry_unused", text)])
    if depth.field is None or remedy.is_empty:
        return Outputs()
    grid, outputs, top = depth.field.grid, Outputs(), remedy
    inside, xy = grid.labels([remedy]) >= 0, xy_of(depth.stations)
    inside[grid.cell_at(xy[covers(remedy, xy)])] = True
    beside: Floats = np.zeros(len(grid))
    if walls is not None:
        beside, outline = slopes_on_grid(walls, grid)
        layer = site.layout.layer(site.layout.by_unit(outline).query("area_m2 > 0"))
        outputs, top = Outputs(layers={"side_slopes": layer}), merged([remedy, outline])
    cut = np.where(inside, depth.field.values, beside)
    outputs += Outputs(rasters={"cut_depth_m": _raster("Depth of cut (m)", "depth", grid, cut)})
    if bed is None:
        return outputs
    # Contours end at a vertical wall, so the floor is taken to run on through it.
    walled = (grid.labels([walls.room]) < 0) if walls else np.ones(len(grid), dtype=bool)
    floor = np.where(walled, depth.field.values, cut)
    return outputs + _elevations(site, Field(grid, floor), cut > 0, top, bed)


def contamination_raster(site: MappedSite, depth: Depth, contaminated: shapely.Geometry) -> Outputs:
    """The depth in every cell that touches `contaminated` or holds a contaminated core.

    Elsewhere it is 0, or unknown in water that no station supports.
    """
    if depth.field is None or depth.cores.empty:
        return Outputs()
    field, xy = depth.field, xy_of(depth.stations[depth.stations["sounded"]])
    water, characterised = site.layout.water, site.characterised  # so that the site is not kept

    def make() -> Field:
        reached = field.grid.labels([contaminated.buffer(0.71 * field.grid.cell, quad_segs=2)]) >= 0
        reached[field.grid.cell_at(xy)] = True
        values = field.values * reached
        if characterised is not water:
            unsupported = water.difference(characterised)
            values[~reached & (field.grid.labels([unsupported]) >= 0)] = np.nan
        return Field(field.grid, values)

    return Outputs(rasters={"depth_m": Raster("Depth of contamination (m)", "depth", make)})


def _raster(title: str, style: str, grid: Grid, values: Floats) -> Raster:
    return Raster(title, style, lambda: Field(grid, values))


def _elevations(
    site: MappedSite, floor: Field, cut: Bools, top: shapely.Geometry, bed: Bed
) -> Outputs:
    grid = floor.grid
    near = np.flatnonzero(grid.labels([top.buffer(2 * grid.cell, quad_segs=2)]) >= 0)
    elevation = np.full(len(grid), np.nan)
    elevation[near] = (bed.elevation_m(grid.xy(near)) - floor.values[near]) / bed.metres_per_unit
    missing, notes = np.isnan(elevation[cut]).mean() if cut.any() else 1, [bed.note]
    if missing > 0.005:
        text = (
            f"{bed.source.name} has no value over {missing:.0%} of the cut, which has no elevation"
            " there. Fill the gaps, or check the raster's CRS."
        )
        notes.append(Note("bathymetry_gaps", text))
    if missing == 1:
        return Outputs(notes=notes)
    tiles = {at: cells for at, cells in grid.tiles.items() if np.isfinite(elevation[cells]).any()}
    surveyed = replace(grid, tiles=tiles)
    within = np.where(cut, elevation, np.nan)
    rows = [
        (level, bed.unit, level * bed.metres_per_unit, line)
        for level in _levels(np.nanmin(within), np.nanmax(within), bed.contour_interval)
        for line in shapely.get_parts(lines_at(surveyed, elevation, level).intersection(top))
        if line.length > 0
    ]
    lines = pd.DataFrame(rows, columns=["elevation", "vertical_unit", "elevation_m", "geometry"])
    raster = _raster(f"Elevation of the cut ({bed.unit})", "elevation", grid, within)
    return Outputs({}, {"cut_contours": site.layout.layer(lines)}, {"cut_elevation": raster}, notes)


def _levels(low: float, high: float, interval: float | None) -> Floats:
    fitting = (step for step in CONTOUR_INTERVALS if (high - low) / step <= USUAL_CONTOURS)
    step = interval or next(fitting, (high - low) / USUAL_CONTOURS)
    if (high - low) / step > MOST_CONTOURS:
        raise InputError(
            f"[remedy] bathymetry: contour_interval = {step:g} gives over {MOST_CONTOURS} contours"
            f" between {low:.1f} and {high:.1f}. Use a larger one, or remove it."
        )
    return np.round(np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step, 9)
