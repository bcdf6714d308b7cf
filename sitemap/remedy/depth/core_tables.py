"""The cores as a result lists them: their logs, the new surface, and a section along each unit."""

from itertools import pairwise

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from sitemap.common import Floats
from sitemap.geometry.grid import Field
from sitemap.geometry.shapes import covers, merged
from sitemap.geometry.thiessen import thiessen_areas
from sitemap.group_surfaces import MappedSite
from sitemap.intake.rasters import Bed
from sitemap.measures import Unit
from sitemap.notes import Note
from sitemap.outputs import Outputs
from sitemap.remedy.depth.cores import xy_of
from sitemap.remedy.depth.model import Depth
from sitemap.text import counted, listing

_OF_A_CORE = [
    "depth_m",
    "core_length_m",
    "lower_bound",
    "operable_unit",
    "clean_from_m",
    "gap_m",
    "unanalysed_m",
    "cut_m",
    "buried",
    "cover_m",
    "diluted_m",
]
POINTS, LINKS = 300, 12
# What a link costs, against its length: one over land, and one to a contaminated or clean core.
OVER_LAND, TO_CONTAMINATED, TO_CLEAN = 20, 0.3, 0.6


def laid_bare(
    site: MappedSite, depth: Depth, pieces: pd.DataFrame, overdredge_m: float
) -> pd.DataFrame:
    """The cores in the remedy, each with `design_cut_m` and a column of scores per group.

    The score is that of the sample in which the dredge stops, or else of the last one above. It is
    unknown where the core never reached clean sediment.
    """
    assert depth.field is not None
    cores = depth.stations[depth.stations["cored"]]
    cores = cores[covers(merged(pieces["geometry"]), xy_of(cores))]
    cut = pd.Series(depth.field.values[depth.field.grid.cell_at(xy_of(cores))], cores.index)
    logs = depth.logs[depth.logs["station"].isin(cores.index[~cores["lower_bound"]])]
    top = logs["top_m"].fillna(0)
    top = top[top <= logs["station"].map(cut).astype(float) + overdredge_m + 1e-6]
    bared = top.index[top == top.groupby(logs["station"]).transform("max")]
    scores = site.samples.loc[bared, ["station", *(group.columns.tu for group in site.driving)]]
    return cores.assign(design_cut_m=cut).join(scores.groupby("station").max())


def new_surface(site: MappedSite, bared: pd.DataFrame, pieces: pd.DataFrame) -> pd.DataFrame:
    """Per unit and group. Each core stands for the part of its unit's remedy that is nearest."""
    layout, rows = site.layout, []
    for zone, unit in enumerate(layout.units):
        remedy = merged(pieces.loc[pieces["operable_unit"] == unit, "geometry"])
        if remedy.is_empty:
            continue
        cores = bared[bared["zone"] == zone]
        areas = thiessen_areas(xy_of(cores), remedy)
        for group in site.driving:
            tu = cores[group.columns.tu].astype(float)
            known = tu.notna().to_numpy()
            area = areas[known].sum()
            unknown_m2 = (remedy.area - area) * layout.metres_per_unit**2
            rows.append(
                {
                    "operable_unit": unit,
                    "contaminant": group.name,
                    "cores": len(cores),
                    "cores_unknown": int((~known).sum()),
                    "average_tu": areas[known] @ tu[known] / area if area else np.nan,
                    "highest_tu": tu.max(),
                    "unknown_m2": max(0.0, round(unknown_m2, 3)),
                }
            )
    columns = ["cores", "cores_unknown", "average_tu", "highest_tu", "unknown_m2"]
    return pd.DataFrame(rows, columns=["operable_unit", "contaminant", *columns])


def core_outputs(
    site: MappedSite,
    depth: Depth,
    pieces: pd.DataFrame,
    remedy: shapely.Geometry,
    overdredge_m: float,
) -> Outputs:
    length = site.layout.measures.length
    notes = _model_notes(depth, remedy) + _thick_sample_notes(depth, length)
    notes += _dilution_notes(depth, length)
    if depth.cores.empty:
        return Outputs(notes=notes)
    stations = site.stations.assign(cluster=site.layout.cluster).set_index("station")
    cores, tables = depth.cores.assign(operable_unit=stations["operable_unit"])[_OF_A_CORE], {}
    if depth.field is not None:
        bared = laid_bare(site, depth, pieces, overdredge_m)
        places = stations.loc[cores.index, "cluster"]  # coincident cores share one cut
        cut = bared.set_index("cluster").reindex(places).set_axis(cores.index)
        cores = cores.assign(
            in_remedy=cut["design_cut_m"].notna(),
            design_cut_m=cut["design_cut_m"],
            new_surface_tu=cut[[group.columns.tu for group in site.driving]].max(axis=1),
        )
        tables["new_surface"] = new_surface(site, bared, pieces)
    cores = cores.reset_index()
    exceedances = _buried_exceedances(site, remedy)
    logs = depth.logs[depth.logs["station"].isin(cores["station"])]
    unfinished = cores[cores["lower_bound"]].reset_index(drop=True)
    tables |= {
        "cores": cores,
        "unfinished_cores": unfinished[["station", "operable_unit", "depth_m", "core_length_m"]],
        "core_logs": logs.groupby(["station", "top_m", "bottom_m"])["highest_tu"]
        .max()
        .reset_index(),
        "buried_exceedances": pd.DataFrame(exceedances.drop(columns="geometry")),
    }
    layers = {"cores": site.layout.points(cores, site.stations), "buried_exceedances": exceedances}
    return Outputs(tables, layers, notes=_core_notes(cores, length) + notes)


def _core_notes(cores: pd.DataFrame, length: Unit) -> list[Note]:
    notes = []
    if len(names := cores.loc[cores["lower_bound"], "station"]):
        text = (
            f"{counted(len(names), 'core')} never reached clean sediment, so depths and volumes"
            f" near them are lower bounds: {listing(names)}. `sitemap plan` says where to core"
            " next."
        )
        notes.append(Note("core_lower_bound", text))
    gapped = cores[cores["gap_m"] > 0].sort_values("gap_m", ascending=False, kind="stable")
    if len(gapped):
        text = (
            f"In {counted(len(gapped), 'core')}, up to {length.text(gapped['gap_m'].max())} between"
            f" the deepest exceeding sample and the first clean one is unanalysed:"
            f" {listing(gapped['station'], 10)}. The cut goes through the gap; analysing it may"
            " lessen the volume."
        )
        notes.append(Note("core_gap", text))
    if len(partial := cores[(cores["depth_m"] == 0) & (cores["unanalysed_m"] > 0)]):
        text = (
            f"In {counted(len(partial), 'core')} with no exceedance, up to"
            f" {length.text(partial['unanalysed_m'].max())} is unanalysed, and could hide buried"
            f" contamination: {listing(partial['station'], 10)}."
        )
        notes.append(Note("core_unanalysed", text))
    return notes


def _thick_sample_notes(depth: Depth, length: Unit) -> list[Note]:
    thick = depth.stations[depth.stations["sounded"] & ~depth.stations["cored"]]
    if (thick := thick[depth.open_ended[thick["zone"].to_numpy(int)]]).empty:
        return []
    text = (
        f"At {counted(len(thick), 'station')}, one sample exceeds to as much as"
        f" {length.text(thick['depth_m'].max())} with nothing analysed below it, so volumes are"
        f" lower bounds: {listing(thick.index)}."
    )
    return [Note("core_lower_bound", text)]


def _dilution_notes(depth: Depth, length: Unit) -> list[Note]:
    diluted = depth.stations[depth.stations["diluted_m"] > 0]
    diluted = diluted[depth.open_ended[diluted["zone"].to_numpy(int)]]
    if diluted.empty:
        return []
    names = diluted["diluted_m"].sort_values(ascending=False, kind="stable").index
    text = (
        f"At {counted(len(names), 'station')}, a long composite that does not exceed could have"
        f" diluted an exceeding layer, as far as {length.text(diluted['diluted_m'].max())} below"
        f" the cut that the core shows: {listing(names)}. Volumes are lower bounds."
    )
    return [Note("core_composite", text)]


def _model_notes(depth: Depth, remedy: shapely.Geometry) -> list[Note]:
    if remedy.is_empty:
        return []
    if depth.field is None:
        text = "There are no cores and no [remedy] cut_depth_m, so no volumes."
        return [Note("no_depth", text, "info")]
    if depth.presence is None and depth.open_ended.any() and not depth.stations["sounded"].any():
        text = (
            "No core is contaminated, so the cut takes only the surface interval, and volumes are"
            " lower bounds. Core the exceeding stations, or set [remedy] cut_depth_m."
        )
        return [Note("core_lower_bound", text)]
    if depth.deposit is None:
        return []
    cores = counted(int(depth.stations["sounded"].sum()), "contaminated core")
    text = f"Depth is kriged from {cores}."
    if depth.deposit.tapers:
        text += " They show a deposit that thins towards its edge, and the cut thins with it."
    elif depth.deposit.extent is not None:
        text += " Clean stations decide where the deposit ends, and do not thin it."
    return [Note("depth_model", text, "info")]


def _buried_exceedances(site: MappedSite, remedy: shapely.Geometry) -> pd.DataFrame:
    names = {group.columns.tu: group.name for group in site.driving}
    interval = ["station", "top_m", "bottom_m"]
    deep = site.samples.loc[~site.samples["surface"], [*interval, *names]].rename(columns=names)
    deep = deep.melt(interval, var_name="contaminant", value_name="tu").query("tu > 1")
    layer = site.layout.points(deep, site.stations)
    return layer.assign(in_remedy=layer.intersects(remedy))


def sections(
    site: MappedSite, depth: Depth, remedy: shapely.Geometry, cut: Field, bed: Bed | None
) -> Outputs:
    """The table `sections` has points along each line; those at a core have its `station`."""
    layout, tables, lines = site.layout, [], []
    for zone, unit in enumerate(layout.units):
        stations = depth.stations[depth.stations["zone"] == zone]
        if len(stations) < 2 or not (stations["sounded"] & stations["cored"]).any():
            continue
        route = stations.iloc[_route(stations, layout.water)]
        table = _points(route, layout.metres_per_unit)
        xy = xy_of(table)
        wet = covers(layout.water, xy)
        table["in_remedy"] = covers(remedy, xy)
        table.loc[wet, "cut_depth_m"] = cut.values[cut.grid.cell_at(xy[wet])]
        table["bed_elevation_m"] = np.where(wet, bed.elevation_m(xy), np.nan) if bed else np.nan
        tables.append(table.assign(operable_unit=unit)[["operable_unit", *table]])
        lines.append((unit, shapely.LineString(xy_of(route))))
    if not tables:
        return Outputs()
    layer = layout.layer(pd.DataFrame(lines, columns=["operable_unit", "geometry"]))
    return Outputs({"sections": pd.concat(tables, ignore_index=True)}, {"section_lines": layer})


def _route(stations: pd.DataFrame, water: shapely.Geometry) -> list[int]:
    """From one end of the unit to the other towards its deepest core, favouring cores."""
    xy = xy_of(stations)
    centred = xy - xy.mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    along = centred @ axis * np.sign(axis[np.abs(axis).argmax()])
    length, near = KDTree(xy).query(xy, min(LINKS + 1, len(xy)))
    order = np.argsort(along)  # these links join stations that lie in separate groups
    first = np.r_[near[:, 0].repeat(near.shape[1] - 1), order[:-1]]
    second = np.r_[near[:, 1:].ravel(), order[1:]]
    first, second = np.unique(np.sort([first, second], axis=0), axis=1)
    shapely.prepare(water)
    wet = shapely.covers(water, shapely.linestrings(np.stack([xy[first], xy[second]], axis=1)))
    cored = np.where(stations["cored"], TO_CLEAN, 1)
    wish = np.where(stations["sounded"], TO_CONTAMINATED, cored)
    length = np.linalg.norm(xy[first] - xy[second], axis=1)
    cost = length**1.5 * wish[first] * wish[second] * np.where(wet, 1, OVER_LAND)
    ends = first.astype(np.int32), second.astype(np.int32)
    graph = sparse.csr_array((cost, ends), shape=(len(xy), len(xy)))
    deepest = int((stations["cut_m"] * stations["cored"]).argmax())
    before = csgraph.dijkstra(graph, False, deepest, return_predecessors=True)[1]
    halves = [[int(order[0])], [int(order[-1])]]
    for half in halves:
        while half[-1] != deepest:
            half.append(int(before[half[-1]]))
    while min(map(len, halves)) > 1 and halves[0][-2] == halves[1][-2]:  # no doubling back
        halves = [half[:-1] for half in halves]
    return halves[0] + halves[1][-2::-1]


def _points(route: pd.DataFrame, metres_per_unit: float) -> pd.DataFrame:
    corners: Floats = xy_of(route)
    at = np.cumsum([0, *(np.linalg.norm(b - a) for a, b in pairwise(corners))])
    along = np.union1d(at, np.linspace(0, at[-1], POINTS))
    cores = pd.Series(route.index.where(route["cored"], ""), at)
    return pd.DataFrame(
        {
            "distance_m": along * metres_per_unit,
            "x": np.interp(along, at, corners[:, 0]),
            "y": np.interp(along, at, corners[:, 1]),
            "station": cores.reindex(along, fill_value="").to_numpy(),
        }
    )
