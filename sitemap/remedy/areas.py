"""The areas of the footprints, with their ranges, their Thiessen figures and what is unknown."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from sitemap.chemistry.groups import COMBINED, Group, judged_by_place
from sitemap.chemistry.verdicts import Verdict
from sitemap.common import Bools, Floats, Ints
from sitemap.geometry.grid import Grid
from sitemap.geometry.layout import Layout
from sitemap.geometry.shapes import covers, merged, tidy
from sitemap.geometry.thiessen import nearest_station, thiessen_areas
from sitemap.group_surfaces import MappedSite, Simulated
from sitemap.notes import Note
from sitemap.outputs import Outputs
from sitemap.remedy.undetermined import undetermined_areas
from sitemap.surfaces.surface import Surface
from sitemap.text import listing

MOST_THIESSEN_CELLS = 400_000
LEAST_SHARE = 0.005  # of the water, for a warning
STEPS_PER_REACH = 10
PERCENTILES = (5, 50, 95)
_KEY = ["operable_unit", "contaminant"]
_ADDED = [
    "thiessen_m2",
    "extrapolated_m2",
    "open_edge_m",
    "undetermined_m2",
    "stations_undetermined",
]

Shapes = dict[Group, shapely.MultiPolygon]


def thiessen_ratios(surface: Surface, cells: Ints) -> Floats:
    """Give each cell the result of its nearest station, as a ratio to the cell's level."""
    nearest, _ = nearest_station(surface.points.xy, surface.grid.xy(cells))
    return np.asarray(surface.points.values[nearest] / surface.levels[surface.grid.zone[cells]])


def thiessen_averages(surface: Surface, layout: Layout) -> Floats:
    """Average the stations' ratios in each unit, weighted by their polygons' water that counts.

    The polygons are exact, since one very high station in a few cells can carry an average.
    """
    counted = surface.counted(layout.water)
    averages = []
    for unit, level in zip(layout.units.values(), surface.levels, strict=True):
        water = unit if counted is layout.water else tidy(unit.intersection(counted))
        areas = thiessen_areas(surface.points.xy, water)
        averages.append(
            areas @ surface.points.values / areas.sum() / level if areas.any() else np.nan
        )
    return np.array(averages)


def _thiessen_m2(site: MappedSite) -> list[Floats]:
    """Measure each unit's area whose nearest station exceeds: by group, and then combined."""
    cells, units = _even_sample(site.grid), len(site.layout.units)
    above = {
        group: (thiessen_ratios(surface, cells) > 1) & (surface.counted_zone[cells] >= 0)
        for group, surface in site.surfaces.items()
    }
    combined = np.zeros(len(cells), dtype=bool)
    for group in site.driving:
        combined |= above[group]
    zone = site.grid.zone[cells]
    each_m2 = site.layout.unit_areas_m2 / np.maximum(np.bincount(zone, minlength=units), 1)
    return [np.bincount(zone, exceeds, units) * each_m2 for exceeds in (*above.values(), combined)]


def _even_sample(grid: Grid) -> Ints:
    """Take every cell in the water or, on a large grid, every so many in a staggered pattern."""
    step = int(np.sqrt(len(grid) / MOST_THIESSEN_CELLS)) + 1
    return np.flatnonzero((grid.zone >= 0) & ((grid.row + 2 * grid.column) % step**2 == 0))


def _alone_and_combined(site: MappedSite) -> dict[str, list[Group]]:
    """Name each group by itself, and the driving groups together."""
    return {group.name: [group] for group in site.surfaces} | {COMBINED: list(site.driving)}


def coverage(site: MappedSite, footprints: Shapes, extents: Shapes) -> tuple[pd.DataFrame, Outputs]:
    """Measure the water that no station supports, and the footprints' open edges.

    Returns a row for each unit and group, and for the driving groups together; and the layers.
    """
    layout, notes = site.layout, []
    far = {group: unsupported(surface, layout.water) for group, surface in site.surfaces.items()}
    guessed = {group: tidy(extents[group].intersection(far[group])) for group in far}
    edges = {group: open_edge(site.surfaces[group], footprints[group], layout) for group in far}
    reach_m = {
        g: s.support.reach * layout.metres_per_unit for g, s in site.surfaces.items() if s.support
    }
    tables, lines = {}, []
    for name, groups in _alone_and_combined(site).items():
        beyond_m = min((reach_m[group] for group in groups), default=np.nan)
        table = layout.by_unit(merged(far[g] for g in groups), contaminant=name, beyond_m=beyond_m)
        table["extrapolated_m2"] = layout.by_unit(merged(guessed[g] for g in groups))["area_m2"]
        edge = shapely.union_all([edges[g] for g in groups] or [shapely.MultiLineString()])
        lines.append(_edge_by_unit(edge, name, layout))
        tables[name] = table.assign(open_edge_m=lines[-1]["length_m"])
    for group in site.measured:
        notes += _unsupported_notes(site, group, tables[group.name])
    for group in judged_by_place(site.surfaces):
        notes += _open_edge_notes(site, group, tables[group.name])
    table = pd.concat(tables.values(), ignore_index=True)
    drawn = pd.concat(lines, ignore_index=True)
    added = ["extrapolated_m2", "open_edge_m"]
    layers = {
        "unsupported": layout.layer(table.drop(columns=added).query("area_m2 > 0")),
        "open_edges": layout.layer(drawn.query("length_m > 0")),
    }
    figures = table[[*_KEY, "area_m2", *added]].rename(columns={"area_m2": "unsupported_m2"})
    return figures, Outputs(layers=layers, notes=notes)


def unsupported(surface: Surface, water: shapely.MultiPolygon) -> shapely.MultiPolygon:
    """Find the water that is too far from any station to be characterised."""
    if surface.support is None or surface.support.shape is water:
        return shapely.MultiPolygon()
    return tidy(water.difference(surface.support.shape))


def open_edge(
    surface: Surface, footprint: shapely.MultiPolygon, layout: Layout
) -> shapely.Geometry:
    """Find the parts of a footprint's edge that neither a clean station nor the shore closes."""
    if footprint.is_empty or surface.support is None:
        return shapely.MultiLineString()
    step = surface.support.reach / STEPS_PER_REACH
    rings = shapely.get_parts(shapely.segmentize(footprint.boundary.simplify(step / 20), step))
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    pieces = np.stack([corners[:-1], corners[1:]], axis=1)[ring[:-1] == ring[1:]]
    pieces = pieces[_is_open(pieces.mean(axis=1), surface, layout, step / 10)]
    lines = shapely.get_parts(
        shapely.line_merge(shapely.multilinestrings(shapely.linestrings(pieces)))
    )
    return shapely.MultiLineString(list(lines[shapely.length(lines) > 3 * step]))


def _is_open(xy: Floats, surface: Surface, layout: Layout, tolerance: float) -> Bools:
    """An edge is open if the nearest station exceeds, and no clean one lies beside or beyond it.

    At the limit of the support, or of an assumed outline, nothing lies beyond.
    """
    assert surface.support is not None
    points, reach = surface.points, surface.support.reach
    clean = points.values <= surface.levels[points.zone]
    here, stations = surface.space.embed(xy), surface.space.embed(points.xy)
    near = KDTree(stations).query(here, list(range(1, min(len(points), 12) + 1)))[1]
    towards = stations[near] - here[:, None]
    distance = np.linalg.norm(towards, axis=2)
    to_nearest = towards[:, 0]
    # Beside or beyond: less than half as far in the direction of the nearest station as it is.
    past = np.einsum("ijk,ik->ij", towards, to_nearest) < 0.5 * distance[:, :1] ** 2
    closed = (clean[near] & past & (distance < 1.5 * reach)).any(axis=1)
    is_open = ~clean[near[:, 0]] & ~closed
    if not layout.assumed:
        shore = layout.water.boundary
        shapely.prepare(shore)
        is_open[is_open] = ~shapely.dwithin(shore, shapely.points(xy[is_open]), tolerance)
    # Between stations, an edge is a matter of interpolation, and the probability speaks for it.
    sampled = shapely.multipoints(points.xy).convex_hull
    between_stations = covers(sampled, xy) & (distance[:, 0] <= reach / 2)
    return np.asarray(is_open & ~between_stations)


def _edge_by_unit(edge: shapely.Geometry, name: str, layout: Layout) -> pd.DataFrame:
    lines = shapely.get_parts(shapely.line_merge(edge))
    middles = shapely.line_interpolate_point(lines, 0.5, normalized=True)
    zone = shapely.STRtree(list(layout.units.values())).nearest(middles)
    shapes = [shapely.MultiLineString(list(lines[zone == i])) for i in range(len(layout.units))]
    length_m = shapely.length(shapes) * layout.metres_per_unit
    where = {"operable_unit": list(layout.units), "contaminant": name}
    return pd.DataFrame(where | {"length_m": length_m, "geometry": shapes})


def _unsupported_notes(site: MappedSite, group: Group, table: pd.DataFrame) -> list[Note]:
    area_m2 = table["area_m2"].sum()
    share = area_m2 / site.layout.unit_areas_m2.sum()
    if share <= LEAST_SHARE:
        return []
    measures = site.layout.measures
    area, reach = measures.area.text(area_m2), measures.length.text(table["beyond_m"].iloc[0])
    fate = "extrapolated into" if site.settings.extrapolate else "left out of"
    text = (
        f"{share:.0%} of the water ({area}) is over {reach}"
        f" from any station. It is not characterised, and is {fate} the footprint, remedy and"
        " averages."
    )
    return [Note("unsupported_area", text).about(group.title)]


def _open_edge_notes(site: MappedSite, group: Group, table: pd.DataFrame) -> list[Note]:
    units = table.loc[table["open_edge_m"] > 0, "operable_unit"]
    if units.empty:
        return []
    length = site.layout.measures.length.text(table["open_edge_m"].sum())
    where = f" in {listing(units)}" if len(table) > 1 else ""
    text = (
        f"{length} of the footprint's edge{where} is not closed by clean stations. It may"
        " reach farther: see the open_edges layer, and `sitemap plan`."
    )
    return [Note("footprint_not_closed", text).about(group.title, units)]


def areas(site: MappedSite, simulated: Simulated, footprints: Shapes, extents: Shapes) -> Outputs:
    """Make the `footprints` layer, and the tables of areas, which also have the units with none.

    `extents` are the footprints before they were cut to the water that counts.
    """
    parts, notes = [], []
    for group, shape in footprints.items():
        parts.append(_by_unit(site, group.name, group.basis, {group: shape}))
        notes += _extent_notes(site, group, parts[-1])
    basis = " and ".join(sorted({group.basis for group in site.driving}))
    parts.append(_by_unit(site, COMBINED, basis, {g: footprints[g] for g in site.driving}))
    drawn = pd.concat(parts, ignore_index=True).assign(boundary_assumed=site.layout.assumed)
    unknown, outputs = coverage(site, footprints, extents)
    table = drawn.drop(columns="geometry").join(unknown.set_index(_KEY), on=_KEY)
    table["thiessen_m2"] = np.concatenate(_thiessen_m2(site))
    undetermined, of_undetermined = undetermined_areas(site, footprints)
    table = table.join(undetermined.set_index(_KEY), on=_KEY)
    whole = _whole_site(table)
    tables = {
        "areas": _with_ranges(table, site, simulated),
        "site_areas": _with_ranges(whole, site, simulated).drop(columns="operable_unit"),
    }
    layers = {"footprints": site.layout.layer(drawn.query("area_m2 > 0"))}
    return Outputs(tables, layers, notes=notes) + outputs + of_undetermined


def _by_unit(
    site: MappedSite, name: str, basis: str, footprints: dict[Group, shapely.MultiPolygon]
) -> pd.DataFrame:
    def count(where: pd.Series) -> np.ndarray:
        return np.bincount(site.layout.zone[where], minlength=len(site.layout.units))

    verdicts = site.stations[[group.column("verdict") for group in footprints]]
    on_map = site.layout.zone >= 0
    scored = (verdicts != "").any(axis=1) & on_map
    partial = site.stations[[group.columns.lower_bound for group in footprints]].any(axis=1)
    table = site.layout.by_unit(
        merged(footprints.values()),
        contaminant=name,
        basis=basis,
        stations=count(scored),
        stations_exceeding=count((verdicts == Verdict.EXCEEDS).any(axis=1) & on_map),
        lower_bound=count(partial & scored) > 0,
    )
    # A unit with no stations leans on the others, and inherits their doubt.
    table.loc[table["stations"] == 0, "lower_bound"] = table["lower_bound"].any()
    return table


def _whole_site(table: pd.DataFrame) -> pd.DataFrame:
    by_group = table.groupby("contaminant", sort=False)
    summed = ["stations", "stations_exceeding", "area_m2", "area_acres", "unsupported_m2"]
    flags = by_group[["basis", "lower_bound", "boundary_assumed"]].max()
    return (
        flags.join(by_group[summed + _ADDED].sum(min_count=1))
        .reset_index()
        .assign(operable_unit="")
    )


def _extent_notes(site: MappedSite, group: Group, table: pd.DataFrame) -> list[Note]:
    share = table["area_m2"].sum() / max(site.characterised_m2(group).sum(), 1e-9)
    limit = group.limit_text
    if share == 0 and table["lower_bound"].any():
        most = site.stations.get(group.columns.count, pd.Series(dtype=float)).max()
        short = group.suite is not None and most < group.suite
        of = f" (at most {most:.0f} of the {group.suite} groups)" if short else ""
        text = (
            f"the footprint is empty, but from an incomplete suite{of}. That does not show the"
            " sediment to be clean."
        )
        return [Note("empty_from_incomplete_suite", text).about(group.title)]
    if share == 0 and not table["stations_exceeding"].any():
        text = f"nothing exceeds {limit}, so the footprint is empty."
        return [Note("nothing_exceeds", text, "info").about(group.title)]
    if share > 0.999:
        text = (
            f"the whole mapped area exceeds {limit}. The footprint ends where the map does, not"
            " at clean sediment."
        )
        return [Note("everything_exceeds", text).about(group.title)]
    return []


def _with_ranges(table: pd.DataFrame, site: MappedSite, simulated: Simulated) -> pd.DataFrame:
    """Add percentiles of the truly exceeding area, per unit and, as the unit "", for the site."""
    rows = []
    for name, groups in _alone_and_combined(site).items():
        runs = simulated.exceeding_m2(groups)
        by_unit = dict(zip(site.layout.units, runs, strict=True)) | {"": runs.sum(axis=0)}
        rows += [(unit, name, *np.percentile(m2, PERCENTILES)) for unit, m2 in by_unit.items()]
    columns = [f"area_p{p:02}_m2" for p in PERCENTILES]
    ranges = pd.DataFrame(rows, columns=[*_KEY, *columns]).astype(dict.fromkeys(columns, float))
    return table.drop(columns=_ADDED).join(ranges.set_index(_KEY), on=_KEY).join(table[_ADDED])
