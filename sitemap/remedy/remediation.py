"""The remedy that the footprints call for, or a scenario's, with its quantities."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from sitemap.chemistry.groups import COMBINED, Group
from sitemap.common import Floats
from sitemap.geometry.grid import Field
from sitemap.geometry.shapes import merged, tidy
from sitemap.group_surfaces import MappedSite, Simulated
from sitemap.intake.gis import Drawn
from sitemap.intake.rasters import Bed
from sitemap.notes import Note
from sitemap.outputs import Outputs
from sitemap.remedy.capture import captured
from sitemap.remedy.demands import Demand, any_depth_demands, required, surface_demands
from sitemap.remedy.depth.core_tables import core_outputs, sections
from sitemap.remedy.depth.cut import contamination_raster, cut_outputs
from sitemap.remedy.depth.model import Depth
from sitemap.remedy.depth.volumes import (
    BURIED,
    BURIED_THIESSEN,
    NEAT,
    THIESSEN,
    Buried,
    buried_outputs,
    find_buried,
    inventories,
    volume_ranges,
)
from sitemap.remedy.design import Design, account, design_remedy, outlined, stranded
from sitemap.remedy.footprints import Delineation
from sitemap.remedy.quantities import measured, per_unit, whole_site, with_masses
from sitemap.remedy.settings import RemedySettings

_FLAGS = ["area_is_lower_bound", "volume_is_lower_bound"]


@dataclass(frozen=True)
class Remedy:
    """A design at one threshold and probability, with what it was drawn from.

    `demands` are those that it answers to, and `contaminated` is the area at any depth. The
    design's pieces have the mass of each group within the neat line.
    """

    depth: Depth
    demands: list[Demand]
    contaminated: shapely.MultiPolygon
    buried: Buried
    design: Design
    notes: list[Note]

    @cached_property
    def shape(self) -> shapely.MultiPolygon:
        return merged(self.design.pieces["geometry"])


def draw_remedy(
    site: MappedSite,
    delineation: Delineation,
    depth: Depth,
    probability: float,
    settings: RemedySettings,
    bulk: dict[Group, Field],
    outline: Drawn | None = None,
) -> Remedy:
    """Design the remedy at the threshold of `depth`, or take the analyst's `outline` as it.

    `bulk` has each group's concentration in mg/kg.
    """
    layout, notes = site.layout, list[Note]()
    at_surface = surface_demands(site, delineation, settings, depth.threshold, probability)
    at_any_depth = any_depth_demands(site, at_surface, depth, settings, probability)
    demands = at_any_depth if settings.follow == "any-depth" else at_surface
    contaminated = required(at_any_depth)
    buried = find_buried(site, depth, required(at_surface), contaminated)
    if outline is not None:
        design, notes = outlined(outline, demands, layout)
    else:
        unknown = layout.water.difference(site.characterised)
        if not unknown.is_empty:
            unknown = unknown.difference(required(demands))
        barred = merged([layout.excluded, unknown])
        design = design_remedy(
            demands, layout.units, layout.water, barred, settings, layout.metres_per_unit
        )
    if settings.dry_density_t_m3 and depth.field:
        covered = tidy(buried.possible.intersection(merged(design.pieces["geometry"])))
        kg_per_m2 = inventories(site, depth, covered, bulk, settings.dry_density_t_m3)
        design = replace(design, pieces=with_masses(design.pieces, kg_per_m2))
    return Remedy(depth, demands, contaminated, buried, design, notes)


def combined_areas(delineation: Delineation) -> pd.DataFrame:
    """The rows of all driving groups together: one per unit, and a last one for the site."""
    tables = delineation.outputs.tables
    both = pd.concat([tables["areas"], tables["site_areas"]], ignore_index=True)
    return both[both["contaminant"] == COMBINED].reset_index(drop=True)


def exceeding_m2(delineation: Delineation) -> Floats:
    """The percentiles of the exceeding area, in the rows of `combined_areas`."""
    percentiles = combined_areas(delineation)[["area_p05_m2", "area_p50_m2", "area_p95_m2"]]
    return np.asarray(percentiles.to_numpy(float))


def remedy_outputs(
    site: MappedSite,
    simulated: Simulated,
    delineation: Delineation,
    remedy: Remedy,
    settings: RemedySettings,
    bed: Bed | None,
) -> Outputs:
    """Measure the remedy: its areas, volumes and cut, and what it leaves at and below the bed."""
    depth = remedy.depth
    pieces, walls = measured(remedy.design.pieces, depth.field, settings, site.layout, bed)
    ranges = volume_ranges(site, depth, remedy.buried, exceeding_m2(delineation))
    cut = cut_outputs(site, depth, remedy.shape, walls, bed)
    likely = ranges[[*NEAT, THIESSEN]].join(captured(site, simulated, remedy.shape))
    likely["exceedance_probability"] = delineation.probability
    outputs = (
        _quantities(site, delineation, depth, pieces, likely, settings)
        + Outputs(notes=remedy.notes)
        + account(site, remedy.demands, remedy.design)
        + stranded(site, remedy.shape, settings)
        + _below_the_surface(site, remedy, ranges, settings)
        + cut
    )
    if "cut_depth_m" in cut.rasters:
        outputs += sections(site, depth, remedy.shape, cut.rasters["cut_depth_m"].make(), bed)
    return outputs


def _quantities(
    site: MappedSite,
    delineation: Delineation,
    depth: Depth,
    pieces: pd.DataFrame,
    likely: pd.DataFrame,
    settings: RemedySettings,
) -> Outputs:
    """Tabulate the areas and volumes per polygon, per unit and for the site.

    `likely` has further columns, with a row per unit and a last one for the site.
    """
    layout = site.layout
    table = per_unit(pieces, list(layout.units), depth.field is not None, settings)
    table = table.assign(
        area_is_lower_bound=combined_areas(delineation)["lower_bound"][:-1].to_numpy(bool),
        volume_is_lower_bound=depth.is_lower_bound(table["area_m2"].to_numpy()),
    )
    tables = {
        "remedy": table.join(likely),
        "site_remedy": whole_site(table).assign(**likely.iloc[-1]),
    }
    flagged = pieces.join(table.set_index("operable_unit")[_FLAGS], on="operable_unit")
    return Outputs(
        tables, {"remedy": layout.layer(flagged.assign(boundary_assumed=layout.assumed))}
    )


def _below_the_surface(
    site: MappedSite, remedy: Remedy, ranges: pd.DataFrame, settings: RemedySettings
) -> Outputs:
    depth = remedy.depth
    could_follow = settings.follow == "surface" and settings.outline is None
    of_buried = ranges[[*BURIED, BURIED_THIESSEN]]
    advice = ' To take it in, add to [remedy]:\nfollow = "any-depth"' if could_follow else ""
    return (
        core_outputs(site, depth, remedy.design.pieces, remedy.shape, settings.overdredge_m)
        + buried_outputs(site, depth, remedy.buried, of_buried, remedy.shape, advice)
        + contamination_raster(site, depth, merged([remedy.shape, remedy.contaminated]))
    )
