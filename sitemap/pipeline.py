"""Orders the stages, and gives each its own settings. It holds no formula."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sitemap.analysis import Analysis
from sitemap.chemistry.cleanup_levels import check_levels
from sitemap.chemistry.concentrations import Concentrations
from sitemap.chemistry.groups import swac_goals
from sitemap.chemistry.overview import overview
from sitemap.chemistry.scores import NothingScoredError, Scores, score_samples, unscored
from sitemap.chemistry.settings import ScoringSettings
from sitemap.chemistry.station_results import group_swacs, station_results, summary_statistics
from sitemap.contouring.listed_maps import (
    ANALYTE_AVERAGES,
    MapMaker,
    check_maps,
    groups_to_krige,
    with_mapped_results,
)
from sitemap.errors import InputError
from sitemap.geometry.layout import UNDIVIDED, Layout, lay_out
from sitemap.group_surfaces import (
    MappedSite,
    bulk_surfaces,
    concentrations,
    map_groups,
    rasters,
    simulate_groups,
)
from sitemap.intake.gis import read_outlines
from sitemap.intake.rasters import open_covariates
from sitemap.intake.remedy_files import RemedyInputs, read_remedy_inputs
from sitemap.intake.survey import Positions, Survey, read_survey
from sitemap.intake.toxicity import read_toxicity
from sitemap.measures import SYSTEMS
from sitemap.notes import ranked, with_warnings
from sitemap.outputs import Outputs
from sitemap.parallel import Progress, Stages, Workers, one_blas_thread, quiet
from sitemap.remedy.action_levels import action_levels, swac_outputs, with_action_levels
from sitemap.remedy.averages import averages
from sitemap.remedy.capture import footprint_probability
from sitemap.remedy.depth.model import model_depth
from sitemap.remedy.drivers import drivers, with_drivers
from sitemap.remedy.footprints import bulk_comparison, delineate
from sitemap.remedy.remediation import draw_remedy, remedy_outputs
from sitemap.remedy.scenarios import scenarios
from sitemap.remedy.settings import check_names
from sitemap.remedy.undetermined import without_unknown_chances
from sitemap.samples.matrix import Samples
from sitemap.samples.selection import Selection, select
from sitemap.sampling.cores import proposed_cores
from sitemap.sampling.pore_water import passive_sampling, pore_water_samples
from sitemap.sampling.stations import new_stations, sample_again
from sitemap.site import Site
from sitemap.summary import summarise
from sitemap.surfaces.diagnostics import diagnostics
from sitemap.surfaces.interpolator import Interpolator, check_surface

_OF_EVERY_RESULT = ("input_rows", "sample_results")
_OF_THE_MAP = ("boundary_assumed", "unit_without_stations", "outside_units")


@dataclass(frozen=True)
class ScoredSite:
    """A site that has been read and scored.

    `layout` is None if the stations have no positions. `scores.notes` has all notes so far.
    """

    survey: Survey
    layout: Layout | None
    scores: Scores
    concentrations: Concentrations


def read_site(site: Site, positions: Positions) -> Selection:
    """Read the site's tables, and choose the results that count."""
    try:
        survey = read_survey(site.inputs, site.settings.survey, positions)
    except InputError as error:
        error.args = (with_warnings(str(error), site.notes()),)
        raise
    return select(replace(survey, notes=site.notes() + survey.notes), site.settings.chemistry)


def score_site(
    site: Site, for_map: bool, selection: Selection | None = None, groups: bool = True
) -> ScoredSite:
    """Read and score: the part that every command shares. Contour maps need no `groups`."""
    settings = site.settings
    selection = selection or read_site(site, "needed" if for_map else "optional")
    survey, stations = selection.read, selection.site_stations
    layout = _layout(site, selection, for_map)
    scoring = replace(settings.scoring, criteria=survey.criteria)
    unused = check_levels(scoring, survey, list(layout.units) if layout else None)
    units = layout.unit_names if layout else np.full(len(stations), UNDIVIDED, dtype=object)
    samples = Samples(selection, units, settings.chemistry.nondetect_factor)
    concentrations = Concentrations(samples, scoring)
    check_maps(settings.maps, concentrations, stations["station"])
    scores = unscored(samples)
    if groups:
        try:
            scores = _score_groups(site, samples, layout, scoring)
        except NothingScoredError as error:
            if not (for_map and any(entry.analyte for entry in settings.maps)):
                message = with_warnings(str(error), survey.notes)
                raise InputError("\n- ".join([message, *survey.skipped])) from None
    notes = [n for n in (layout.notes if layout else []) if for_map or n.code not in _OF_THE_MAP]
    if for_map and layout is not None:
        names = [group.name for group in scores.groups]
        mapped = [
            concentrations.of(m.analyte, m.unit).group.name for m in settings.maps if m.analyte
        ]
        unchecked = [] if groups else list(settings.surface.variograms)
        check_surface(settings.surface, layout, names + mapped + unchecked)
        groups_to_krige(settings.maps, scores.groups)
        if groups:
            check_names(settings.remedy, list(layout.units), names)
    tables, notes = scores.tables | survey.tables, survey.notes + notes + unused + scores.notes
    return ScoredSite(survey, layout, replace(scores, tables=tables, notes=notes), concentrations)


def _score_groups(
    site: Site, samples: Samples, layout: Layout | None, scoring: ScoringSettings
) -> Scores:
    settings, survey = site.settings, samples.selection.read
    tests = read_toxicity(site.inputs, settings.toxicity) if settings.toxicity else None
    if tests is not None:
        tests["station"] = [survey.station_names.get(key, key) for key in tests["station"]]
    scores = score_samples(samples, scoring, tests, layout.flags if layout else None)
    scores = replace(scores, treat_undetermined=settings.remedy.undetermined == "treat")
    return with_drivers(scores, settings.remedy.drivers)


def check_site(site: Site, selection: Selection) -> Scores:
    """Score a site, and open every other file that a run would need."""
    settings, scored = site.settings, score_site(site, for_map=True, selection=selection)
    if scored.layout is not None:
        open_covariates(site.inputs, settings.surface.covariates, scored.layout.crs)
        _remedy_inputs(site, scored.layout)
    return scored.scores


def _layout(site: Site, selection: Selection, for_map: bool) -> Layout | None:
    """Read the outlines and place the stations in them, if the stations have positions."""
    survey = selection.read
    if survey.crs is None:
        return None
    settings = site.settings
    outlines = read_outlines(
        site.inputs,
        survey.crs,
        settings.boundary,
        settings.operable_units,
        settings.surface.centreline,
        [(zone, zone.setback_m) for zone in settings.remedy.exclusions],
    )
    tolerance_m = settings.surface.shore_tolerance_m
    measures = SYSTEMS[settings.output.units]
    return lay_out(outlines, selection.site_stations, survey.crs, tolerance_m, for_map, measures)


def _remedy_inputs(site: Site, layout: Layout) -> RemedyInputs:
    remedy, in_water = site.settings.remedy, layout.anchors[layout.zone >= 0]
    return read_remedy_inputs(site.inputs, remedy.outline, remedy.bathymetry, layout.crs, in_water)


def _map_site(
    site: Site, scored: ScoredSite, interpolator: Interpolator, progress: Progress
) -> MappedSite:
    """Krige the groups that the maps and the remedy need."""
    done = 0.1

    def advance(share: float) -> None:
        nonlocal done
        done += 0.3 * share
        progress("Kriging", done)

    advance(0)
    kriged = groups_to_krige(site.settings.maps, scored.scores.groups)
    mapped = map_groups(replace(scored.scores, groups=kriged), interpolator, advance)
    return replace(mapped, scores=scored.scores)


def _interpolator(site: Site, scored: ScoredSite, workers: Workers) -> Interpolator:
    assert scored.layout is not None
    surface, radius_m = site.settings.surface, site.settings.remedy.influence_radius_m
    covariates = open_covariates(site.inputs, surface.covariates, scored.layout.crs)
    return Interpolator(scored.layout, surface, workers, covariates, radius_m)


@one_blas_thread()
def contour_site(site: Site, workers: Workers, progress: Progress = quiet) -> Analysis:
    """Contour maps of the analytes in `[[maps]]`, with no scores and no remedy."""
    progress("Reading", 0)
    scored = score_site(site, for_map=True, groups=False)
    tables = {
        name: table for name, table in scored.scores.tables.items() if name not in _OF_EVERY_RESULT
    }
    scored = replace(scored, scores=replace(scored.scores, tables=tables))
    return _contours_alone(site, scored, workers, progress)


def _contours_alone(
    site: Site, scored: ScoredSite, workers: Workers, progress: Progress
) -> Analysis:
    """Make the listed maps of a site that has no group to krige."""
    stages = Stages(workers, progress)
    stages.begin("Kriging", 0.4, 1)
    interpolator, scores = _interpolator(site, scored, stages), scored.scores
    mapped = MappedSite.of(scores, interpolator, {}, [])
    base = mapped.layout.base_layers(scores.stations)
    outputs = Outputs(layers={name: base[name] for name in ("boundary", "operable_units")})
    outputs += overview(scores)
    outputs += Outputs(scores.tables, notes=mapped.notes + scores.notes)
    analysis = _analysis(site, scored, mapped, interpolator, outputs)
    return replace(analysis, stations=with_mapped_results(analysis.stations, analysis.maps))


@one_blas_thread()
def analyse_site(site: Site, workers: Workers, progress: Progress = quiet) -> Analysis:
    """Do all of a run but the writing."""
    settings = site.settings
    progress("Reading and scoring", 0)
    scored = score_site(site, for_map=True)
    assert scored.layout is not None
    of_analytes = any(entry.analyte for entry in settings.maps)
    if of_analytes and not groups_to_krige(settings.maps, scored.scores.groups):
        return _contours_alone(site, scored, workers, progress)
    given = _remedy_inputs(site, scored.layout)
    stages = Stages(workers, progress)
    interpolator = _interpolator(site, scored, stages)
    mapped = _map_site(site, scored, interpolator, progress)

    stages.begin("Drawing footprints", 0.4, 0.65)
    simulated = simulate_groups(mapped, stages)
    mapped, goals = with_action_levels(mapped, simulated, settings.remedy)
    layout, scores = mapped.layout, mapped.scores
    probability, of_probability = footprint_probability(mapped, settings.remedy)
    outputs = Outputs(layers=layout.base_layers(scores.stations), notes=mapped.notes)
    for name in ("toxicity", "reference_stations"):
        if (table := scores.tables.get(name)) is not None:
            outputs += Outputs(layers={name: layout.points(table, scored.survey.stations)})
    delineation = delineate(mapped, simulated, probability)
    by_bulk = bulk_surfaces(mapped, interpolator, spread=probability != 0.5)
    outputs += delineation.outputs + bulk_comparison(mapped, by_bulk, delineation)
    outputs += Outputs(notes=of_probability)
    outputs += diagnostics({group.name: s for group, s in mapped.measured.items()}, layout)

    stages.begin("Kriging goals", 0.65, 0.8)
    outputs += rasters(mapped, interpolator)
    outputs = without_unknown_chances(mapped, outputs)
    mg_kg = concentrations(mapped, interpolator)

    stages.begin("Designing the remedy", 0.8, 0.9)
    depth = model_depth(mapped, settings.remedy.cut_depth_m, settings.chemistry.surface_depth_m)
    remedy = draw_remedy(
        mapped, delineation, depth, probability, settings.remedy, mg_kg, given.outline
    )
    outputs += Outputs(notes=given.notes)
    outputs += remedy_outputs(mapped, simulated, delineation, remedy, settings.remedy, given.bed)
    outputs += averages(mapped, simulated, remedy.shape, mg_kg, settings.remedy)
    outputs += action_levels(mapped, depth, settings.remedy, probability)

    stages.begin("Comparing alternatives", 0.9, 1)
    outputs += drivers(mapped, remedy, outputs.layers["remedy"])
    averaged = outputs.tables["averages"]
    outputs += swac_outputs(goals, mapped, simulated, remedy, averaged, settings.remedy)
    outputs += scenarios(mapped, simulated, delineation, remedy, settings.remedy, mg_kg, given.bed)
    outputs += overview(scores) + Outputs(scores.tables, notes=scores.notes)
    return _analysis(site, scored, mapped, interpolator, outputs)


def _analysis(
    site: Site, scored: ScoredSite, mapped: MappedSite, interpolator: Interpolator, outputs: Outputs
) -> Analysis:
    """The outputs so far, with the listed maps and the record of the run."""
    if interpolator.waterway.is_river:
        centreline = mapped.layout.line_layer(interpolator.waterway.centreline)
        outputs += Outputs(layers={"centreline": centreline})
    maker = MapMaker(mapped, interpolator, scored.concentrations, outputs)
    maps, outputs = maker.listed(site.settings.maps)
    results, outputs = _with_statistics(site, scored, outputs)
    notes, kriged = ranked(outputs.notes), [group.name for group in mapped.surfaces]
    return Analysis(
        name=site.name,
        folder=None,
        stations=mapped.stations,
        groups=list(mapped.surfaces),
        layers=outputs.layers,
        tables=outputs.tables,
        notes=notes,
        summary=summarise(site, scored.survey, mapped, outputs.tables, notes),
        rasters=outputs.rasters,
        figure_grid=mapped.coarse,
        maps=maps,
        station_results=results,
        unmapped=[group for group in scored.scores.groups if group.name not in kriged],
    )


def _with_statistics(
    site: Site, scored: ScoredSite, outputs: Outputs
) -> tuple[pd.DataFrame, Outputs]:
    """Each station's results, and the outputs with their summary statistics."""
    scores, tables = scored.scores, dict(outputs.tables)
    of_analytes = [entry for entry in site.settings.maps if entry.analyte]
    mapped = [scored.concentrations.of(str(entry.analyte), entry.unit) for entry in of_analytes]
    results = station_results(scores, scored.concentrations, mapped, bool(scores.groups))
    swacs = [group_swacs(tables["averages"], scores.groups)] if "averages" in tables else []
    if ANALYTE_AVERAGES in tables:
        swacs.append(tables.pop(ANALYTE_AVERAGES))
    tables["summary_statistics"] = summary_statistics(results, pd.concat(swacs))
    return results, replace(outputs, tables=tables)


@one_blas_thread()
def plan_site(site: Site, count: int, progress: Progress = quiet) -> Outputs:
    """Propose `count` new stations and cores, and say where to sample again."""
    progress("Reading and scoring", 0)
    scored = score_site(site, for_map=True)
    mapped = _map_site(site, scored, _interpolator(site, scored, Workers()), progress)
    progress("Choosing stations", 0.5)
    if swac_goals(mapped.surfaces):
        simulated = simulate_groups(mapped, Workers())
        mapped, _ = with_action_levels(mapped, simulated, site.settings.remedy)
    undetermined = sample_again(mapped)
    layers = {
        "proposed_stations": new_stations(mapped.layout, mapped.surfaces, count, undetermined),
        "passive_sampling": passive_sampling(mapped.layout, mapped.scores),
        "proposed_cores": proposed_cores(mapped, site.settings.chemistry.surface_depth_m, count),
    }
    if len(undetermined):
        layers["sample_again"] = undetermined
    needed = pore_water_samples(mapped.scores, site.settings.chemistry)
    tables = {"pore_water_samples": needed} if len(needed) else {}
    return Outputs(tables, layers, notes=ranked(mapped.notes + mapped.scores.notes))
