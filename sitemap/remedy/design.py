"""From footprints, or the analyst's own outline, to a buildable remedy and what it leaves out."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from sitemap.common import SQUARE_METRES_PER_ACRE, Floats, Objects
from sitemap.errors import InputError
from sitemap.geometry.layout import Layout
from sitemap.geometry.shapes import covers, merged, polygons, tidy
from sitemap.group_surfaces import MappedSite
from sitemap.intake.gis import Drawn
from sitemap.notes import Note
from sitemap.outputs import Outputs
from sitemap.remedy.demands import Demand, highest_at_any_depth, required
from sitemap.remedy.settings import RemedySettings
from sitemap.text import counted, listing

MAX_MANAGEMENT_UNITS = 100_000
CRUMB_M2 = 1e-4
SLIVER_M = 0.1  # a trip through another CRS or format moves an edge by less
NOTICED_SHARE = 0.002
_CAUSES = {
    "left_by_outline_m2": "outside the outline",
    "left_by_tidying_m2": "too narrow or small to build",
    "left_in_exclusions_m2": "in exclusion zones",
}


@dataclass(frozen=True)
class Design:
    """`pieces` are single polygons in one unit each. `account` has a row per unit, in m²."""

    pieces: pd.DataFrame
    account: pd.DataFrame
    left: shapely.MultiPolygon


def design_remedy(
    demands: list[Demand],
    units: dict[str, shapely.MultiPolygon],
    water: shapely.Geometry,
    excluded: shapely.Geometry,
    settings: RemedySettings,
    metres_per_unit: float,
) -> Design:
    """Shape what is demanded into polygons that can be built.

    The site is shaped as a whole and then split, so that a unit's border cuts off no slivers.
    """
    anchors = np.vstack([np.zeros((0, 2)), *(demand.anchors for demand in demands)])
    open_water = tidy(water.difference(excluded))
    anchors = anchors[covers(open_water, anchors)]
    shape = _buildable(required(demands), anchors, open_water, settings, metres_per_unit)
    if not settings.management_unit_m:
        parts = by_unit([shape], units, excluded, metres_per_unit)
    else:
        squares = _squares(shape, settings.management_unit_m / metres_per_unit)
        parts = {  # a square may reach clean water beyond a pier
            name: pieces[shapely.intersects(shape, pieces) & ~shapely.touches(shape, pieces)]
            for name, pieces in by_unit(squares, units, excluded, metres_per_unit).items()
        }
    return accounted(parts, demands, units, excluded, metres_per_unit)


def by_unit(
    blocks: list[shapely.Geometry],
    units: dict[str, shapely.MultiPolygon],
    excluded: shapely.Geometry,
    metres_per_unit: float,
) -> dict[str, Objects]:
    """The single polygons of `blocks` in each unit, from north to south."""
    parts = {}
    for name, unit in units.items():
        room = tidy(unit.difference(excluded))
        shapely.prepare(room)
        near = np.array(blocks, dtype=object)[shapely.intersects(room, blocks)]
        pieces = polygons(shapely.intersection(near, room), CRUMB_M2 / metres_per_unit**2)
        west, _, _, north = shapely.bounds(pieces).T
        parts[name] = pieces[np.lexsort((west, -north))]
    return parts


def accounted(
    parts: dict[str, Objects],
    demands: list[Demand],
    units: dict[str, shapely.MultiPolygon],
    excluded: shapely.Geometry,
    metres_per_unit: float,
) -> Design:
    """Each unit's polygons as a design, set against what was asked for."""
    contour, asked = merged(demand.footprint for demand in demands), required(demands)
    account, all_left = [], []
    for name, unit in units.items():
        remedy, needed = merged(parts[name]), tidy(asked.intersection(unit))
        left = tidy(needed.difference(remedy))
        in_contour, in_exclusion = contour.intersection(unit).area, left.intersection(excluded).area
        areas = {
            "footprint_m2": in_contour,
            "added_for_stations_m2": needed.area - in_contour,
            "added_by_tidying_m2": remedy.area - (needed.area - left.area),
            "left_by_tidying_m2": left.area - in_exclusion,
            "left_in_exclusions_m2": in_exclusion,
            "remedy_m2": remedy.area,
        }
        account.append(
            {"operable_unit": name}
            | {k: max(0.0, round(v * metres_per_unit**2, 3)) for k, v in areas.items()}
        )
        all_left += list(polygons(left, 100 * CRUMB_M2 / metres_per_unit**2))
    rows = [(name, part) for name in parts for part in parts[name]]
    pieces = pd.DataFrame(rows, columns=["operable_unit", "geometry"])
    shapes = pieces["geometry"].to_numpy()
    pieces.insert(0, "polygon", [f"R{number}" for number in range(1, len(pieces) + 1)])
    pieces["area_m2"] = shapely.area(shapes).astype(float) * metres_per_unit**2
    pieces["area_acres"] = pieces["area_m2"] / SQUARE_METRES_PER_ACRE
    pieces[["reason", "contaminants", "stations"]] = _reasons(shapes, demands)
    return Design(pieces, pd.DataFrame(account), merged(all_left))


def _buildable(
    asked: shapely.Geometry,
    anchors: Floats,
    water: shapely.Geometry,
    settings: RemedySettings,
    metres_per_unit: float,
) -> shapely.MultiPolygon:
    grow = settings.buffer_m / metres_per_unit
    gap = settings.close_gaps_m / metres_per_unit
    width = settings.min_width_m / metres_per_unit
    tolerance = settings.simplify_m / metres_per_unit
    least = settings.min_area_m2 / metres_per_unit**2
    shape = asked.buffer(grow) if grow else asked
    if gap:
        shape = shape.buffer(gap / 2).buffer(-gap / 2).union(shape)
    # Growing must not jump a pier, to water that asked for nothing.
    shape = _attached(shape.intersection(water), asked)
    if width:
        core = shape.buffer(-width / 2, join_style="mitre")
        shape = tidy(core.buffer(width / 2 * 1.0001, join_style="mitre").intersection(shape))
    parts = polygons(shape)
    small = shapely.area(parts) < least
    shape = merged(parts[~small])
    patches = [
        _patch(shapely.Point(xy), water, width, least, 1 / metres_per_unit)
        for xy in anchors[~covers(shape, anchors)]
    ]
    kept = [part for part in parts[small] if covers(part, anchors).any()]
    shape = merged([shape, *kept, *patches])
    if tolerance:
        # Widened first, so that the straightened edges still hold all of it.
        coarse = shape.buffer(tolerance, join_style="mitre", mitre_limit=2).simplify(
            tolerance * 0.99
        )
        shape = _attached(coarse.union(shape).intersection(water), shape)
    return shape


def _attached(shape: shapely.Geometry, core: shapely.Geometry) -> shapely.MultiPolygon:
    parts = polygons(shape)
    shapely.prepare(core)
    return shapely.MultiPolygon(list(parts[shapely.intersects(core, parts)]))


def _patch(
    station: shapely.Point, water: shapely.Geometry, width: float, least: float, smallest: float
) -> shapely.Geometry:
    """The smallest disc of water around a station that meets the least width and area."""
    radius = max(width / 2, np.sqrt(least / np.pi), smallest) * 1.01
    for _ in range(25):
        patch = _attached(station.buffer(radius).intersection(water), station)
        if patch.area >= least and (
            not width or not patch.buffer(-width / 2).is_empty or radius > 1.2 * width
        ):
            break
        radius *= 1.1
    return patch


def _squares(shape: shapely.Geometry, side: float) -> list[shapely.Geometry]:
    """Find the squares of a regular grid that hold any of the shape, by quartering large ones."""
    if shape.area / side**2 + shape.length / side > MAX_MANAGEMENT_UNITS:
        raise InputError(
            f"[remedy] management_unit_m would give over {MAX_MANAGEMENT_UNITS:,} squares. Use"
            " larger ones."
        )
    shapely.prepare(shape)
    west, south, east, north = np.nan_to_num(shape.bounds) / side
    span = 1 << int(max(east - west, north - south) + 1).bit_length()
    corners = np.floor([[west, south]])
    while True:
        squares = shapely.box(*(corners * side).T, *((corners + span) * side).T)
        hit = shapely.intersects(shape, shapely.buffer(squares, -1e-6 * side, join_style="mitre"))
        if span == 1:
            return list(squares[hit])
        span //= 2
        quarters = span * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        corners = (corners[hit, None] + quarters).reshape(-1, 2)


def _reasons(pieces: Objects, demands: list[Demand]) -> pd.DataFrame:
    """Why each piece is there, the groups that drive it, and the missed stations that it covers."""
    tree = shapely.STRtree(pieces)
    rows = []
    for demand in demands:
        causes = [("contour", "", part) for part in polygons(demand.footprint)]
        causes += [("exceeding station", name, area) for name, area in demand.influence.items()]
        for reason, station, area in causes:
            for index in tree.query(area, predicate="intersects"):
                if pieces[index].intersection(area).area > 1e-9 * pieces[index].area:
                    rows.append((index, reason, demand.group, station))
    found = pd.DataFrame(rows, columns=["piece", "reason", "contaminants", "stations"])
    listed = found.groupby("piece").agg(
        {
            "reason": lambda reasons: " and ".join(sorted(set(reasons))),
            "contaminants": lambda groups: ", ".join(groups.unique()),
            "stations": lambda names: ", ".join(filter(None, names.unique())),
        }
    )
    listed = listed.astype(object).reindex(range(len(pieces)), fill_value="")
    return listed.assign(reason=listed["reason"].replace("", "buildability")).astype(object)


def outlined(outline: Drawn, demands: list[Demand], layout: Layout) -> tuple[Design, list[Note]]:
    """The polygons as drawn, less land and exclusion zones, split by unit. Overlaps count once."""
    drawn = polygons(outline.features.geometry.to_numpy())
    if not merged(drawn).intersection(layout.water).area:
        raise InputError(
            f"{outline.source}, the [remedy] outline, touches no water. Check its CRS."
        )
    metres_per_unit = layout.metres_per_unit
    parts = by_unit(_apart(drawn), layout.units, layout.excluded, metres_per_unit)
    parts = {name: _without_slivers(parts[name], metres_per_unit) for name in parts}
    design = accounted(parts, demands, layout.units, layout.excluded, metres_per_unit)
    account = design.account.assign(
        added_by_outline_m2=design.account["added_by_tidying_m2"],
        left_by_outline_m2=design.account["left_by_tidying_m2"],
        added_by_tidying_m2=0.0,
        left_by_tidying_m2=0.0,
    )
    pieces = design.pieces.assign(reason="outline")
    return replace(design, pieces=pieces, account=account), _clipped(outline.source, drawn, layout)


def _apart(drawn: Objects) -> list[shapely.Geometry]:
    """Each polygon less the earlier ones that overlap it."""
    later, earlier = shapely.STRtree(drawn).query(drawn, predicate="intersects")
    overlap = (earlier < later) & ~shapely.touches(drawn[later], drawn[earlier])
    shapes = list(drawn)
    for index, other in zip(later[overlap], earlier[overlap], strict=True):
        shapes[index] = shapes[index].difference(drawn[other])
    return shapes


def _without_slivers(parts: Objects, metres_per_unit: float) -> Objects:
    """Less those that an edge drawn along a unit's border leaves on its other side."""
    return np.asarray(
        parts[~shapely.is_empty(shapely.buffer(parts, -SLIVER_M / 2 / metres_per_unit))]
    )


def _clipped(source: str, drawn: Objects, layout: Layout) -> list[Note]:
    whole = merged(drawn)
    lost = {
        "outside the water": whole.difference(layout.water).area,
        "in exclusion zones": whole.intersection(layout.water).intersection(layout.excluded).area,
        "in overlaps, which count once": shapely.area(drawn).sum() - whole.area,
    }
    parts = [
        f"{layout.measures.area.text(area * layout.metres_per_unit**2)} {where}"
        for where, area in lost.items()
        if area > NOTICED_SHARE * whole.area
    ]
    text = f"The quantities leave out part of the outline {source}: {', and '.join(parts)}."
    return [Note("outline_clipped", text)] if parts else []


def account(site: MappedSite, demands: list[Demand], design: Design) -> Outputs:
    """Report what the design adds to the demands, and what it leaves of them."""
    rows = [(name, d.group, area) for d in demands for name, area in d.influence.items()]
    influence = pd.DataFrame(rows, columns=["station", "contaminant", "geometry"])
    layers = {
        "influence": site.layout.layer(influence),
        "left_in_place": site.layout.layer(site.layout.by_unit(design.left).query("area_m2 > 0")),
    }
    sums = design.account.filter(items=list(_CAUSES)).sum()
    unit = site.layout.measures.area
    left = [f"{unit.text(area)} {_CAUSES[name]}" for name, area in sums.items() if area >= 1]
    text = (
        f"The remedy leaves exceeding sediment in place: {', and '.join(left)}. See the"
        " left_in_place layer."
    )
    notes = [Note("left_in_place", text)] if left else []
    return Outputs({"remedy_account": design.account}, layers, notes=notes)


def stranded(site: MappedSite, remedy: shapely.Geometry, settings: RemedySettings) -> Outputs:
    """List every station above 1.0 that the remedy does not hold, and why."""
    layout, stations = site.layout, site.decided_stations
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
            f"{counted(len(left), 'station')} above 1.0 outside the remedy ({why}):"
            f" {listing(left['station'], 10)}.",
        )
        for why, left in table.groupby("reason")
    ]
    return Outputs({"stranded": table}, {"stranded": layout.points(table, stations)}, notes=notes)
