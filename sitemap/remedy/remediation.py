"""The remedy that the footprints call for, or a scenario's, with its quantities."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from sitemap.chemistry.groups import COMBINED, Group
from sitemap.common import Floats
from sitemap.geometry.grid import Field
from sitemap.geometry.shapes import merged, tidy
from sitemap.group_surfaces import MappedSite
from sitemap.intake.gis import Drawn
from sitemap.intake.remedy_files import RemedyInputs
from sitemap.notes import Note
from sitemap.outputs import Outputs
from sitemap.remedy.averages import averages, concentrations
from sitemap.remedy.demands import Demands, account, find_demands, stranded
from sitemap.remedy.depth.core_tables import core_outputs, sections
from sitemap.remedy.depth.cut import contamination_raster, cut_outputs
from sitemap.remedy.depth.model import Depth, model_depth
from sitemap.remedy.depth.volumes import (
    BURIED,
    BURIED_THIESSEN,
    NEAT,
    THIESSEN,
    buried_outputs,
    inventories,
    volume_ranges,
)
from sitemap.remedy.design import Design, design_remedy, outlined, required
from sitemap.remedy.footprints import Delineation, Exceedance
from sitemap.remedy.quantities import measured, per_unit, whole_site, with_masses
from sitemap.remedy.settings import RemedySettings


@dataclass(frozen=True)
class Alternative:
    """`pieces` are the design's, with the mass of each group within the neat line."""

    depth: Depth
    demands: Demands
    design: Design
    pieces: pd.DataFrame
    notes: list[Note]


def draw_alternative(
    site: MappedSite,
    delineation: Delineation,
    depth: Depth,
    probability: float,
    settings: RemedySettings,
    bulk: dict[Group, Field],
    outline: Drawn | None = None,
) -> Alternative:
    layout, notes = site.layout, list[Note]()
    demands = find_demands(site, delineation, depth, settings, probability)
    if outline is not None:
        design, notes = outlined(outline, demands.followed, layout)
    else:
        unknown = layout.water.difference(site.characterised)
        if not unknown.is_empty:
            unknown = unknown.difference(required(demands.followed))
        barred = merged([layout.excluded, unknown])
        design = design_remedy(
            demands.followed, layout.units, layout.water, barred, settings, layout.metres_per_unit
        )
    pieces = design.pieces
    if settings.dry_density_t_m3 and depth.field:
        covered = tidy(demands.buried.possible.intersection(merged(pieces["geometry"])))
        kg_per_m2 = inventories(site, depth, covered, bulk, settings.dry_density_t_m3)
        pieces = with_masses(pieces, kg_per_m2)
    return Alternative(depth, demands, design, pieces, notes)


def combined_areas(delineation: Delineation) -> pd.DataFrame:
    """The rows of all driving groups together: one per unit, and a last one for the site."""
    tables = delineation.outputs.tables
    both = pd.concat([tables["areas"], tables["site_areas"]], ignore_index=True)
    return both[both["contaminant"] == COMBINED].reset_index(drop=True)


def exceeding_m2(delineation: Delineation) -> Floats:
    """The percentiles of the exceeding area, in the rows of `combined_areas`."""
    percentiles = combined_areas(delineation)[["area_p05_m2", "area_p50_m2", "area_p95_m2"]]
    return np.asarray(percentiles.to_numpy(float))


_FLAGS = ["area_is_lower_bound", "volume_is_lower_bound"]


@dataclass(frozen=True)
class Remedy:
    """`pieces` are its polygons with their quantities. The rest is what scenarios start from."""

    alternative: Alternative
    pieces: pd.DataFrame
    ranges: pd.DataFrame
    bulk: dict[Group, Field]
    inputs: RemedyInputs
    surface_depth_m: float
    outputs: Outputs

    @property
    def demands(self) -> list[Exceedance]:
        """What each driving group asks of the remedy."""
        return self.alternative.demands.followed

    @property
    def depth(self) -> Depth:
        return self.alternative.depth


def remediate(
    site: MappedSite,
    delineation: Delineation,
    settings: RemedySettings,
    surface_depth_m: float,
    inputs: RemedyInputs | None = None,
) -> Remedy:
    inputs, bulk = inputs or RemedyInputs(), concentrations(site)
    depth = model_depth(site, settings.cut_depth_m, surface_depth_m)
    weighed = bulk if settings.dry_density_t_m3 and depth.field else {}
    coarse = {group: field.on(site.interpolator.coarse) for group, field in weighed.items()}
    drawn = draw_alternative(
        site, delineation, depth, delineation.probability, settings, coarse, inputs.outline
    )
    pieces, walls = measured(drawn.pieces, depth.field, settings, site.layout, inputs.bed)
    ranges = volume_ranges(site, depth, drawn.demands.buried, exceeding_m2(delineation))
    whole = merged(pieces["geometry"])
    cut = cut_outputs(site, depth, whole, walls, inputs.bed)
    outputs = (
        _quantities(site, delineation, depth, pieces, ranges, settings)
        + Outputs(notes=inputs.notes + drawn.notes)
        + account(site, drawn.demands.followed, drawn.design)
        + stranded(site, whole, settings)
        + averages(site, list(pieces["geometry"]), bulk, settings)
        + _below_the_surface(site, drawn, whole, ranges, settings)
        + cut
    )
    if "cut_depth_m" in cut.rasters:
        outputs += sections(site, depth, whole, cut.rasters["cut_depth_m"].make(), inputs.bed)
    return Remedy(drawn, pieces, ranges, coarse or bulk, inputs, surface_depth_m, outputs)


def _quantities(
    site: MappedSite,
    delineation: Delineation,
    depth: Depth,
    pieces: pd.DataFrame,
    ranges: pd.DataFrame,
    settings: RemedySettings,
) -> Outputs:
    """Per polygon, per unit and for the site."""
    layout, ranges = site.layout, ranges[[*NEAT, THIESSEN]]
    table = per_unit(pieces, list(layout.units), depth.field is not None, settings)
    table = table.assign(
        area_is_lower_bound=combined_areas(delineation)["lower_bound"][:-1].to_numpy(bool),
        volume_is_lower_bound=depth.is_lower_bound(table["area_m2"].to_numpy()),
    )
    tables = {
        "remedy": table.join(ranges),
        "site_remedy": whole_site(table).assign(**ranges.iloc[-1]),
    }
    flagged = pieces.join(table.set_index("operable_unit")[_FLAGS], on="operable_unit")
    return Outputs(
        tables, {"remedy": layout.layer(flagged.assign(boundary_assumed=layout.assumed))}
    )


def _below_the_surface(
    site: MappedSite,
    drawn: Alternative,
    whole: shapely.Geometry,
    ranges: pd.DataFrame,
    settings: RemedySettings,
) -> Outputs:
    depth, demands = drawn.depth, drawn.demands
    could_follow = settings.follow == "surface" and settings.outline is None
    of_buried = ranges[[*BURIED, BURIED_THIESSEN]]
    advice = ' To take it in, add to [remedy]:\nfollow = "any-depth"' if could_follow else ""
    return (
        core_outputs(site, depth, drawn.pieces, whole, settings.overdredge_m)
        + buried_outputs(site, depth, demands.buried, of_buried, whole, advice)
        + contamination_raster(site, depth, merged([whole, demands.contaminated]))
    )
