"""The water to map: a given boundary, checked against the stations, or an assumed outline."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import ndimage, sparse, special
from scipy.sparse import csgraph

from sitemap.common import Bools, Floats, Objects
from sitemap.errors import InputError
from sitemap.fixes import as_toml
from sitemap.geometry.points import spacing, spanning_links, triangles
from sitemap.geometry.shapes import covers, merged, polygons, tidy
from sitemap.intake.gis import Drawn
from sitemap.measures import US, UnitSystem
from sitemap.notes import Note, with_warnings
from sitemap.text import counted

LEAST_MARGIN_M = 5
INSET_M = 0.05
HAIRLINE_M = 1

# For a boundary that does not fit its stations.
REACH_M = 300  # the largest shift that is looked for
STEP_M = 10
MIN_STATIONS = 3
MAX_STATIONS = 150  # enough to judge by
ON_THE_BANK_M = 10
_COMPASS = ("east", "northeast", "north", "northwest", "west", "southwest", "south", "southeast")


def assumed_outline(xy: Floats, metres_per_unit: float) -> shapely.Geometry:
    """The stations' short triangles and shortest links, widened by half their spacing.

    A triangle counts if its circumradius is no more than the wide gap between stations (an alpha
    shape), so the outline follows a river and does not bridge its bends.
    """
    xy = np.unique(xy, axis=0)
    usual, wide = spacing(xy, metres_per_unit)
    core = shapely.MultiPolygon()
    if len(xy) > 2:
        corners = xy[triangles(xy)]
        sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
        shapes = shapely.polygons(corners)
        core = shapely.make_valid(
            shapely.coverage_union_all(
                shapes[sides.prod(axis=1) <= 4 * shapely.area(shapes) * wide]
            )
        )
    links = shapely.linestrings(xy[spanning_links(xy)[0]]) if len(xy) > 1 else shapely.points(xy)
    shapely.prepare(core)
    margin = max(usual / 2, LEAST_MARGIN_M / metres_per_unit)
    outline = shapely.union_all(
        shapely.buffer([core, *links[~shapely.covers(core, links)]], margin, quad_segs=6)
    )
    # Small holes and notches are gaps in the sampling, not land.
    outline = outline.buffer(margin).buffer(-margin).union(outline)
    filled = [
        shapely.Polygon(
            part.exterior, [r for r in part.interiors if shapely.Polygon(r).area > (2 * wide) ** 2]
        )
        for part in shapely.get_parts(outline)
    ]
    return shapely.union_all(filled).simplify(margin / 50)


@dataclass(frozen=True)
class Misfit:
    """`kind` is "land" or "shift". `ashore` of the `near` stations lie outside the boundary.

    A shift is how far the boundary lies from where it would fit, in metres east and north. Where
    any larger shift would fit too, it is the smallest, and `at_least` is true.
    """

    kind: str
    ashore: int
    near: int
    shift_m: tuple[float, float] = (0, 0)
    at_least: bool = False

    @property
    def direction(self) -> str:
        return _COMPASS[round(np.arctan2(self.shift_m[1], self.shift_m[0]) / (np.pi / 4)) % 8]


def misfit(boundary: shapely.Geometry, xy: Floats, metres_per_unit: float) -> Misfit | None:
    """Stations far from the boundary have no say, so a regional file may be clipped by one bay."""
    points = shapely.points(xy)
    inside = covers(boundary, xy)
    near = shapely.dwithin(boundary, points, REACH_M / metres_per_unit)
    enclosed = ~inside & covers(_without_holes(boundary), xy)
    near |= enclosed
    if not inside.any():  # a wide harbour lies far from its land, but within its arms
        near |= covers(boundary.convex_hull, xy)
    ashore, count = int((near & ~inside).sum()), int(near.sum())
    if ashore < max(MIN_STATIONS, 0.08 * count):
        return None
    sample = xy[near][:: -(-count // MAX_STATIONS)]
    wet = _share_inside_by_shift(boundary, sample, metres_per_unit)
    shift = _best_shift(wet)
    if enclosed.sum() > 0.75 * count or _avoided(boundary, xy[near], metres_per_unit):
        # Moved onto land, stations stay on it however far they go, or whichever bank they go to.
        gap_m = np.median(shapely.distance(boundary, shapely.points(sample))) * metres_per_unit
        if (
            shift is None
            or _fits_the_other_way(wet, shift[0])
            or (shift[1] and gap_m > ON_THE_BANK_M)
        ):
            return Misfit("land", ashore, count)
    return None if shift is None else Misfit("shift", ashore, count, *shift)


def _without_holes(boundary: shapely.Geometry) -> shapely.Geometry:
    """The land around a bay or a lake has a hole, and the stations lie in it."""
    holed = [part for part in polygons(boundary) if part.interiors]
    return shapely.union_all([shapely.Polygon(part.exterior) for part in holed])


def _offsets() -> Floats:
    """The shifts that are tried, in metres, as a grid of (east, north)."""
    steps = np.arange(-REACH_M, REACH_M + 1, STEP_M, dtype=float)
    return np.stack(np.meshgrid(steps, steps), axis=-1)


def _share_inside_by_shift(
    boundary: shapely.Geometry, xy: Floats, metres_per_unit: float
) -> Floats:
    offsets = _offsets() / metres_per_unit
    moved = (offsets[:, :, None, :] + xy).reshape(-1, 2)
    return np.asarray(covers(boundary, moved).reshape(*offsets.shape[:2], -1).mean(axis=-1))


def _best_shift(wet: Floats) -> tuple[tuple[float, float], bool] | None:
    """The middle of the nearest shifts that bring most of the stations ashore into the water."""
    unshifted = wet[len(wet) // 2, len(wet) // 2]
    if wet.max() - unshifted < 0.75 * (1 - unshifted):
        return None
    offsets = _offsets()
    length = np.hypot(offsets[..., 0], offsets[..., 1])
    fitting = wet >= wet.max() - 0.05 * (1 - unshifted)
    patches, _ = ndimage.label(fitting, np.ones((3, 3)))
    nearest = np.unravel_index(np.where(fitting, length, np.inf).argmin(), wet.shape)
    margin = ndimage.distance_transform_edt(fitting) * (patches == patches[nearest])
    middle = np.unravel_index(
        np.where(margin >= 0.9 * margin.max(), length, np.inf).argmin(), wet.shape
    )
    outward = offsets[nearest] * REACH_M / np.abs(offsets[nearest]).max()
    column, row = np.round((outward + REACH_M) / STEP_M).astype(int)
    open_ended = bool(patches[row, column] == patches[nearest])
    east, north = offsets[nearest if open_ended else middle]
    return (float(east), float(north)), open_ended


def _fits_the_other_way(wet: Floats, shift: tuple[float, float]) -> bool:
    offsets = _offsets()
    along = offsets @ np.array(shift) / np.hypot(*shift)
    opposite = along < -0.9 * np.hypot(offsets[..., 0], offsets[..., 1])
    return bool(wet[opposite].max() > 0.6)


def _avoided(boundary: shapely.Geometry, xy: Floats, metres_per_unit: float) -> bool:
    """Whether few stations are inside, and fewer than its share of their ground explains."""
    ground = shapely.multipoints(xy).convex_hull.buffer(REACH_M / metres_per_unit)
    share = min(ground.intersection(boundary).area / ground.area, 1)
    inside = int(covers(boundary, xy).sum())
    by_chance = special.bdtr(inside, len(xy), share)
    return bool(inside <= len(xy) / 4 and by_chance < (0.001 if inside else 0.3))


@dataclass(frozen=True)
class Water:
    """`on_map` marks the stations that lie in the water or near enough to count."""

    shape: shapely.MultiPolygon
    on_map: Bools
    notes: list[Note]


def assumed_water(xy: Floats, on_map: Bools, metres_per_unit: float, has_units: bool) -> Water:
    hint = " (the file of units will do, if they follow the shore)" if has_units else ""
    text = (
        "No boundary was given, so an outline around the stations is assumed. Areas depend on "
        f"it, and nothing outside it is mapped. Set boundary to a shoreline polygon{hint}."
    )
    outline = tidy(assumed_outline(xy[on_map], metres_per_unit))
    return Water(outline, on_map, [Note("boundary_assumed", text)])


def bounded_water(
    boundary: Drawn,
    xy: Floats,
    tolerance_m: float,
    metres_per_unit: float,
    for_map: bool = True,
    measures: UnitSystem = US,
) -> Water:
    """The boundary's waters that hold a station, and the stations within `tolerance_m` of them."""
    water, placed = merged(boundary.features.geometry), ~np.isnan(xy[:, 0])
    shapely.prepare(water)
    points = shapely.points(np.nan_to_num(xy))
    near = placed & shapely.dwithin(water, points, tolerance_m / metres_per_unit)
    if all(part.buffer(-INSET_M / metres_per_unit).is_empty for part in polygons(water)):
        raise InputError(f"{boundary.source} covers almost no area. Check its CRS.")
    notes = _misfit_notes(boundary, misfit(water, xy[placed], metres_per_unit), for_map)
    if not near.any():
        gap = shapely.distance(water, shapely.multipoints(xy[placed])) * metres_per_unit
        text = (
            f"No station lies in or near {boundary.source}: the nearest is "
            f"{gap / 1000:,.1f} km away. Check the CRS of both files (the zone, metres or feet), "
            "the order of the coordinates, and the sign of the longitude; and that the boundary "
            "is the water, not the land."
        )
        raise InputError(with_warnings(text, notes))
    water, left_out = _sampled_waters(
        water, points[near], boundary.source, metres_per_unit, measures
    )
    return Water(water, near, notes + left_out)


def _misfit_notes(boundary: Drawn, fit: Misfit | None, for_map: bool) -> list[Note]:
    if fit is None:
        return []
    source = boundary.source
    outside = f"{fit.ashore} of the {fit.near} stations near it lie outside it"
    if fit.kind == "land" and boundary.is_water:
        return [Note("boundary_is_land", f"{source} is taken as the water, though {outside}.")]
    if fit.kind == "land":
        text = (
            f"{source} looks like the land, not the water: {outside}. Give a polygon of the water; "
            "in a GIS, take the land from a rectangle around the site (Difference). If it is the "
            "water, check the CRS and datum of both files. If the stations do lie ashore, as on a "
            f"tidal flat, write boundary = {{ path = {as_toml(source)}, is_water = true }}."
        )
        if for_map:
            raise InputError(text)
        return [Note("boundary_is_land", text)]
    size = f"{'at least' if fit.at_least else 'about'} {np.hypot(*fit.shift_m):.0f} m"
    text = (
        f"{source} seems to be shifted {size} to the {fit.direction}: {outside}, and moving it "
        "back brings them in. Check the datum and CRS of the boundary and of the stations."
    )
    return [Note("boundary_shifted", text)]


def _sampled_waters(
    water: shapely.MultiPolygon,
    stations: Objects,
    source: str,
    metres_per_unit: float,
    measures: UnitSystem,
) -> tuple[shapely.MultiPolygon, list[Note]]:
    """Leave out the separate waters that hold no station. A hairline gap separates nothing."""
    parts = polygons(water)
    if len(parts) == 1:
        return water, []
    tree = shapely.STRtree(parts)
    pairs = tree.query(parts, predicate="dwithin", distance=HAIRLINE_M / metres_per_unit)
    links = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(parts),) * 2)
    body = csgraph.connected_components(links, directed=False)[1]
    holding = tree.query(stations, predicate="intersects")
    ashore = np.delete(stations, holding[0])
    kept = np.isin(body, body[np.concatenate([holding[1], tree.nearest(ashore)])])
    if kept.all():
        return water, []
    area_m2 = shapely.area(parts[~kept]).sum() * metres_per_unit**2
    text = (
        f"{source}: {counted(len(set(body[~kept])), 'separate water')} with no station "
        f"({measures.area.text(area_m2)}, "
        f"{area_m2 / metres_per_unit**2 / water.area:.0%} of the boundary) left out of every map, "
        "area and average."
    )
    return shapely.MultiPolygon(list(parts[kept])), [Note("separate_waters", text)]
