"""The volume and mass of contaminated sediment, buried or not, and the volume's range."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy import special

from sitemap.chemistry.groups import Group
from sitemap.common import Floats, Ints
from sitemap.geometry.grid import Field
from sitemap.geometry.shapes import covers, merged, tidy
from sitemap.geometry.thiessen import nearest_station, thiessen_areas, thiessen_polygons
from sitemap.group_surfaces import MappedSite
from sitemap.measures import UnitSystem
from sitemap.notes import Note
from sitemap.outputs import Outputs
from sitemap.remedy.depth.cores import blur_m, shared_gap_m, xy_of
from sitemap.remedy.depth.model import Depth, between_cores
from sitemap.remedy.quantities import whole_site
from sitemap.surfaces.simulation import sample_cells
from sitemap.text import counted

NEAT = ["neat_volume_p05_m3", "neat_volume_p50_m3", "neat_volume_p95_m3"]
BURIED = ["buried_volume_p05_m3", "buried_volume_p50_m3", "buried_volume_p95_m3"]
THIESSEN, BURIED_THIESSEN = "thiessen_volume_m3", "buried_thiessen_m3"
LEAST_CHANCE = 0.001  # of the deposit, for a place to be simulated


@dataclass(frozen=True)
class Buried:
    """`possible` is the water with a clean surface whose nearest contaminated station is buried.

    `shape` is the part of it that the deposit reaches.
    """

    possible: shapely.MultiPolygon
    shape: shapely.MultiPolygon


NOTHING_BURIED = Buried(shapely.MultiPolygon(), shapely.MultiPolygon())


def find_buried(
    site: MappedSite, depth: Depth, at_surface: shapely.Geometry, at_any_depth: shapely.Geometry
) -> Buried:
    """Find the part of the area contaminated `at_any_depth` that lies under a clean surface."""
    if depth.presence is None or not depth.stations["buried"].any():
        return NOTHING_BURIED
    contaminated = depth.stations[depth.stations["contaminated"]]
    cells = thiessen_polygons(xy_of(contaminated), site.layout.water)
    possible = tidy(merged(cells[contaminated["buried"].to_numpy()]).difference(at_surface))
    return Buried(possible, tidy(possible.intersection(at_any_depth)))


def cover_m(depth: Depth, xy: Floats) -> Floats:
    """Interpolate the thickness of clean cover, from the buried cores."""
    cores = depth.stations[depth.stations["buried"]]
    return between_cores(cores, cores["cover_m"], depth.space, depth.space.embed(xy))


def buried_outputs(
    site: MappedSite,
    depth: Depth,
    buried: Buried,
    ranges: pd.DataFrame,
    remedy: shapely.Geometry,
    advice: str,
) -> Outputs:
    """Measure what is buried. `ranges` are those of `volume_ranges`; `advice` ends the warning."""
    if buried.shape.is_empty or depth.field is None:
        return Outputs()
    layout, grid = site.layout, depth.field.grid
    table = layout.by_unit(buried.shape)
    near = np.flatnonzero(grid.labels([buried.shape.buffer(grid.cell, quad_segs=2)]) >= 0)
    cover = np.zeros(len(grid))
    cover[near] = np.minimum(cover_m(depth, grid.xy(near)), depth.field.values[near])
    has_any = table["area_m2"] > 0
    whole, above = np.zeros((2, len(table)))
    whole[has_any] = depth.field.means(list(table.loc[has_any, "geometry"]))
    above[has_any] = Field(grid, cover).means(list(table.loc[has_any, "geometry"]))
    table = table.assign(
        buried_volume_m3=table["area_m2"] * (whole - above),
        **{name: ranges[name] for name in ranges},
        cover_volume_m3=table["area_m2"] * above,
        in_remedy_m2=layout.by_unit(buried.shape.intersection(remedy))["area_m2"],
        volume_is_lower_bound=depth.open_ended & has_any,
    )
    by_unit = table.drop(columns="geometry")
    return Outputs(
        {"buried": by_unit, "site_buried": whole_site(by_unit).assign(**ranges.iloc[-1])},
        {"buried": layout.layer(table[has_any])},
        notes=[_note(table, int(depth.cores["buried"].sum()), layout.measures, advice)],
    )


def _note(table: pd.DataFrame, cores: int, measures: UnitSystem, advice: str) -> Note:
    total = table.sum(numeric_only=True)
    volume = measures.volume.text(total["buried_volume_m3"], total["volume_is_lower_bound"] > 0)
    text = (
        f"Contamination lies buried at {counted(cores, 'core')}:"
        f" {measures.area.text(total['area_m2'])} and {volume}, under"
        f" {measures.volume.text(total['cover_volume_m3'])} of clean cover."
    )
    left = 1 - total["in_remedy_m2"] / total["area_m2"]
    if left < 0.005:
        return Note("buried_contamination", f"{text} The remedy takes it in.", "info")
    return Note(
        "buried_contamination", f"{text} The remedy leaves {left:.0%} of that area.{advice}"
    )


@dataclass(frozen=True)
class SimulatedDepths:
    """Places that each stand for `area_m2` of a unit; `depth_m` is places × runs."""

    xy: Floats
    zone: Ints
    area_m2: Floats
    depth_m: Floats


def simulate(site: MappedSite, depth: Depth, runs: int) -> Iterator[SimulatedDepths]:
    """Simulate compact blocks of places. They share only the doubts common to all cores."""
    assert depth.deposit is not None and depth.presence is not None
    grid, random = depth.presence.grid, np.random.default_rng(site.settings.seed)
    cores = depth.stations[depth.stations["sounded"]]
    # A sample exceeds once some share of it is contaminated, more often a small share than a large
    # one. At a half, the true base lies on average at the bottom of the deepest such sample.
    share = random.triangular(left=0, mode=0, right=1, size=runs)
    offset_m = blur_m(cores).mean() * (share - 0.5)
    gap_m = np.nan_to_num(shared_gap_m(cores)[~cores["lower_bound"]].mean())
    offset_m -= gap_m * random.uniform(size=runs)
    chance = special.ndtr(depth.presence.values)
    density = np.where(chance > LEAST_CHANCE, np.sqrt(chance), 0)
    if site.characterised is not site.layout.water:
        density *= grid.labels([site.characterised]) >= 0
    sample = sample_cells(grid, density, len(depth.stations))
    cell_m2 = site.layout.cell_areas_m2(grid)
    for block in sample.blocks:
        xy, zone = grid.xy(sample.cells[block]), grid.zone[sample.cells[block]]
        depths = depth.deposit.simulate(depth.space.embed(xy), runs, random)
        stated = depth.stated_m[zone, None]
        moved = np.where(np.isnan(stated), np.maximum(depths + offset_m, 0), stated)
        yield SimulatedDepths(
            xy, zone, sample.weight[block] * cell_m2[zone], np.where(depths > 0, moved, 0)
        )


def volume_ranges(
    site: MappedSite, depth: Depth, buried: Buried, exceeding_m2: Floats | None = None
) -> pd.DataFrame:
    """Find the ranges and Thiessen volumes: a row per unit, and a last one for the site.

    Where no depth comes from cores, the range is the stated depth times that of the exceeding
    area, whose percentiles `exceeding_m2` has in the same rows.
    """
    runs, rows = site.settings.simulations, len(site.layout.units) + 1
    table = pd.DataFrame(np.nan, range(rows), [*NEAT, THIESSEN, *BURIED, BURIED_THIESSEN])
    if depth.field is None:
        return table
    prisms = _thiessen_volumes(site, depth)
    table[[THIESSEN, BURIED_THIESSEN]] = np.vstack([prisms, prisms.sum(axis=0)])
    if depth.deposit is not None and runs:
        neat_m3, buried_m3 = _simulated_volumes(site, depth, buried, runs)
        table[NEAT], table[BURIED] = _percentiles(neat_m3), _percentiles(buried_m3)
    elif depth.presence is None and exceeding_m2 is not None:
        table[NEAT] = exceeding_m2 * depth.stated_m[0]
    return table


def _simulated_volumes(
    site: MappedSite, depth: Depth, buried: Buried, runs: int
) -> tuple[Floats, Floats]:
    """Simulate all that is contaminated, and the buried part of it, each as units × runs."""
    zones = np.arange(len(site.layout.units))
    neat_m3, buried_m3 = np.zeros((2, len(zones), runs))
    for block in simulate(site, depth, runs):
        areas = np.where(block.zone == zones[:, None], block.area_m2, 0)
        neat_m3 += areas @ block.depth_m
        if (covered := covers(buried.possible, block.xy)).any():
            under_cover = block.depth_m[covered] - cover_m(depth, block.xy[covered])[:, None]
            buried_m3 += areas[:, covered] @ np.maximum(under_cover, 0)
    return neat_m3, buried_m3


def _percentiles(by_unit: Floats) -> Floats:
    with_site = np.vstack([by_unit, by_unit.sum(axis=0)])
    return np.percentile(with_site, [5, 50, 95], axis=1).T


def _thiessen_volumes(site: MappedSite, depth: Depth) -> Floats:
    """Sum each station's polygon times its cut, and the buried part of that, as units × 2.

    An exceeding grab takes the cut of the nearest core.
    """
    layout, stations = site.layout, depth.stations
    stations = stations[stations["cored"] | stations["conclusive"]]
    exceeding, cores = stations["contaminated"].to_numpy(), stations[stations["sounded"]]
    if not exceeding.any():
        return np.zeros((len(layout.units), 2))
    xy, cut = xy_of(stations), np.zeros(exceeding.sum())
    if len(cores):
        nearest, _ = nearest_station(xy_of(cores), xy[exceeding])
        cut = cores["cut_m"].to_numpy()[nearest]
    under_cover = ((stations["cut_m"] - stations["cover_m"]) * stations["buried"])[exceeding]
    volumes = []
    for unit, stated in zip(layout.units.values(), depth.stated_m, strict=True):
        areas = thiessen_areas(xy, tidy(unit.intersection(site.characterised)))[exceeding]
        whole = areas @ cut if np.isnan(stated) else areas.sum() * stated
        volumes.append([whole, areas @ under_cover.to_numpy()])
    return np.array(volumes) * layout.metres_per_unit**2


def inventories(
    site: MappedSite,
    depth: Depth,
    covered: shapely.Geometry,
    bulk: dict[Group, Field],
    density_t_m3: float,
) -> dict[Group, Field]:
    """Map each group's kilograms per m², from the bed down to the cut.

    The surface's concentration, in `bulk`, is scaled by what the cores hold at depth. Where the
    deposit is `covered` it says nothing, and the buried cores' own concentration is used.
    """
    assert depth.field is not None
    grid, cores = depth.field.grid, depth.stations[depth.stations["sounded"]]
    cells, fields = np.flatnonzero([] if covered.is_empty else grid.labels([covered]) >= 0), {}
    targets = depth.space.embed(grid.xy(cells)) if len(cells) else np.zeros((0, 2))
    for group, field in bulk.items():
        measured = cores.join(_concentrations(site.samples, cores, group.columns.total_mg_kg))
        both = measured.loc[~measured["buried"], ["through", "at_surface"]].dropna().sum()
        mg_kg: Floats = field.on(grid).values * (
            both["through"] / both["at_surface"] if both.all() else 1
        )
        buried = measured[measured["buried"] & measured["through"].notna()]
        if len(buried) and len(cells):
            mg_kg[cells] = between_cores(buried, buried["through"], depth.space, targets)
        fields[group] = Field(grid, mg_kg * depth.field.values * density_t_m3 / 1000)
    return fields


def _concentrations(samples: pd.DataFrame, cores: pd.DataFrame, column: str) -> pd.DataFrame:
    """Each core's mean down to its depth of contamination, and its value at the surface."""
    depth = samples["station"].map(cores["depth_m"]).astype(float)
    within = samples[(samples["bottom_m"] <= depth) & samples[column].notna()]
    layers = within.groupby(["station", "top_m", "bottom_m"], as_index=False)[column].mean()
    thickness, station = layers["bottom_m"] - layers["top_m"], layers["station"]
    amount = (layers[column] * thickness).groupby(station).sum()
    return pd.DataFrame(
        {
            "through": amount / thickness.groupby(station).sum(),
            "at_surface": within[within["surface"]].groupby("station")[column].mean(),
        },
        dtype=float,
    )
