"""The volume and mass of contaminated sediment, buried or not, and the volume's range."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy import special

from sitemap.chemistry.groups import Group
from sitemap.common import CUBIC_METRES_PER_CUBIC_YARD, SQUARE_METRES_PER_ACRE, Floats, Ints
from sitemap.geometry.grid import Field
from sitemap.geometry.shapes import covers, merged, tidy
from sitemap.geometry.thiessen import nearest_station, thiessen_areas, thiessen_polygons
from sitemap.group_surfaces import MappedSite
from sitemap.notes import Note
from sitemap.outputs import Outputs
from sitemap.remedy.depth.cores import blur_m, shared_gap_m, xy_of
from sitemap.remedy.depth.model import Depth, inverse_distance
from sitemap.remedy.quantities import whole_site
from sitemap.surfaces.simulation import sample_cells
from sitemap.text import counted, rounded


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
    """The thickness of clean cover, from the buried cores."""
    cores = depth.stations[depth.stations["buried"]]
    places = depth.space.embed(xy_of(cores))
    return inverse_distance(places, cores["cover_m"].to_numpy(), depth.space.embed(xy))


def buried_outputs(
    site: MappedSite,
    depth: Depth,
    buried: Buried,
    ranges: pd.DataFrame,
    remedy: shapely.Geometry,
    advice: str,
) -> Outputs:
    """`ranges` has a row per unit and a last one for the site. `advice` ends the warning."""
    if buried.shape.is_empty or depth.field is None:
        return Outputs()
    layout, grid = site.layout, depth.field.grid
    table = layout.by_unit(buried.shape)
    near = np.flatnonzero(grid.labels([buried.shape.buffer(grid.cell, quad_segs=2)]) >= 0)
    cover = np.zeros(len(grid))
    cover[near] = np.minimum(cover_m(depth, grid.xy(near)), depth.field.values[near])
    own = table["area_m2"] > 0
    whole, above = np.zeros((2, len(table)))
    whole[own] = depth.field.means(list(table.loc[own, "geometry"]))
    above[own] = Field(grid, cover).means(list(table.loc[own, "geometry"]))
    table = table.assign(
        buried_volume_m3=table["area_m2"] * (whole - above),
        **{name: ranges[name] for name in ranges},
        cover_volume_m3=table["area_m2"] * above,
        in_remedy_m2=layout.by_unit(buried.shape.intersection(remedy))["area_m2"],
        volume_is_lower_bound=depth.open_ended & own,
    )
    by_unit = table.drop(columns="geometry")
    return Outputs(
        {"buried": by_unit, "site_buried": whole_site(by_unit).assign(**ranges.iloc[-1])},
        {"buried": layout.layer(table[own])},
        notes=[_note(table, int(depth.cores["buried"].sum()), advice)],
    )


def _volume(m3: float, lower_bound: bool = False) -> str:
    yards, metric = (
        rounded(v, lower_bound=lower_bound) for v in (m3 / CUBIC_METRES_PER_CUBIC_YARD, m3)
    )
    return f"{yards} yd³ ({metric} m³)".replace("≥", "at least ", 1).replace("≥", "")


def _note(table: pd.DataFrame, cores: int, advice: str) -> Note:
    total = table.sum(numeric_only=True)
    acres = rounded(total["area_m2"] / SQUARE_METRES_PER_ACRE)
    volume = _volume(total["buried_volume_m3"], total["volume_is_lower_bound"])
    cover = _volume(total["cover_volume_m3"])
    area = f"{acres} acres"
    text = (
        f"Contamination lies buried at {counted(cores, 'core')}: {area} and {volume},"
        f" under {cover} of clean cover."
    )
    left = 1 - total["in_remedy_m2"] / total["area_m2"]
    if left < 0.005:
        return Note("buried_contamination", f"{text} The remedy takes it in.", "info")
    return Note(
        "buried_contamination", f"{text} The remedy leaves {left:.0%} of that area.{advice}"
    )


BLOCK_PLACES = 800
LEAST_DENSITY = 0.03  # of places where there is surely no deposit, against where there surely is
# A sample exceeds if enough of it does, so the true base lies about the bottom of the deepest
# exceeding one, and more often above it. In thicknesses of that sample:
BASE_OFFSET, BASE_OFFSET_SD = -0.2, 0.2


@dataclass(frozen=True)
class SimulatedDepths:
    """Places that each stand for `area_m2` of a unit; `depth_m` is places × runs."""

    xy: Floats
    zone: Ints
    area_m2: Floats
    depth_m: Floats


def simulate(site: MappedSite, depth: Depth, runs: int) -> Iterator[SimulatedDepths]:
    """Compact blocks of places. They share only the doubts that are common to all cores."""
    assert depth.deposit is not None and depth.presence is not None
    grid, random = depth.presence.grid, np.random.default_rng(site.settings.seed)
    cores = depth.stations[depth.stations["sounded"]]
    offset_m = blur_m(cores).mean() * random.normal(BASE_OFFSET, BASE_OFFSET_SD, runs)
    gap_m = np.nan_to_num(shared_gap_m(cores)[~cores["lower_bound"]].mean())
    offset_m -= gap_m * random.uniform(size=runs)
    density = np.sqrt(special.ndtr(depth.presence.values)) + LEAST_DENSITY
    if site.characterised is not site.layout.water:
        density *= grid.labels([site.characterised]) >= 0
    sample = sample_cells(grid, density, len(depth.stations), BLOCK_PLACES)
    cell_m2 = site.layout.cell_areas_m2(grid)
    for block in sample.blocks:
        xy, zone = grid.xy(sample.cells[block]), grid.zone[sample.cells[block]]
        depths = depth.deposit.simulate(depth.space.embed(xy), runs, random)
        stated = depth.stated_m[zone, None]
        moved = np.where(np.isnan(stated), np.maximum(depths + offset_m, 0), stated)
        yield SimulatedDepths(xy, zone, sample.weight[block] * cell_m2[zone], moved * (depths > 0))


NEAT = ["neat_volume_p05_m3", "neat_volume_p50_m3", "neat_volume_p95_m3"]
BURIED = ["buried_volume_p05_m3", "buried_volume_p50_m3", "buried_volume_p95_m3"]
THIESSEN, BURIED_THIESSEN = "thiessen_volume_m3", "buried_thiessen_m3"
PRIOR_CORES = 3  # what the prior on the variogram is worth


def volume_ranges(
    site: MappedSite, depth: Depth, buried: Buried, exceeding_m2: Floats | None = None
) -> pd.DataFrame:
    """A row per unit, and a last one for the site.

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
        table[NEAT], table[BURIED] = _percentiles(site, depth, _volumes(site, depth, buried, runs))
    elif depth.presence is None and exceeding_m2 is not None:
        table[NEAT] = exceeding_m2 * depth.stated_m[0]
    return table


def _volumes(site: MappedSite, depth: Depth, buried: Buried, runs: int) -> Floats:
    """All that is contaminated and the buried part, as 2 × units × runs."""
    zones = np.arange(len(site.layout.units))
    volumes = np.zeros((2, len(zones), runs))
    for block in simulate(site, depth, runs):
        areas = (block.zone == zones[:, None]) * block.area_m2
        volumes[0] += areas @ block.depth_m
        if (own := covers(buried.possible, block.xy)).any():
            under_cover = block.depth_m[own] - cover_m(depth, block.xy[own])[:, None]
            volumes[1] += areas[:, own] @ np.maximum(under_cover, 0)
    return volumes


def _percentiles(site: MappedSite, depth: Depth, volumes: Floats) -> Floats:
    """Few cores say little of their own variance, so the runs are spread as Student's t is."""
    volumes = np.concatenate([volumes, volumes.sum(axis=1, keepdims=True)], axis=1)
    freedom = (depth.stations["sounded"] & ~depth.stations["lower_bound"]).sum() + PRIOR_CORES
    random = np.random.default_rng([site.settings.seed, 1])
    stretch = np.sqrt(freedom / random.chisquare(freedom, volumes.shape[-1]))
    middle = np.median(volumes, axis=-1, keepdims=True)
    spread = np.maximum(middle + (volumes - middle) * stretch, 0)
    return np.moveaxis(np.percentile(spread, [5, 50, 95], axis=-1), 0, -1)


def _thiessen_volumes(site: MappedSite, depth: Depth) -> Floats:
    """Each station's polygon times its cut, and the buried part of that, as units × 2.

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
    """Each group's kilograms per m², from the bed down to the cut.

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
        if len(own := measured[measured["buried"] & measured["through"].notna()]) and len(cells):
            places = depth.space.embed(xy_of(own))
            mg_kg[cells] = inverse_distance(places, own["through"].to_numpy(), targets)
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
