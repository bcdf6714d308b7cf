"""Reads a site and scores it: the part that every command shares."""

from dataclasses import dataclass, replace

import pandas as pd

from sitemap.chemistry.scores import NothingScoredError, Scores, score_survey
from sitemap.errors import InputError, with_warnings
from sitemap.intake.survey import Survey, read_survey, site_catalogue
from sitemap.intake.toxicity import read_toxicity
from sitemap.remedy.units import WHOLE_SITE
from sitemap.site import Site
from sitemap.steps.ground import Ground, lay_out
from sitemap.steps.mapping import check_surface
from sitemap.steps.remediation import check_names

_OF_THE_MAP = ("boundary_assumed", "unit_without_stations", "outside_units")


@dataclass(frozen=True)
class Study:
    """`ground` is None if the stations have no positions. `scores.notes` has all notes so far."""

    site: Site
    survey: Survey
    ground: Ground | None
    scores: Scores


def study(site: Site, for_map: bool, survey: Survey | None = None) -> Study:
    settings = site.settings
    survey = survey or read_survey(site, "needed" if for_map else "optional")
    ground = lay_out(site, survey.stations, survey.crs, for_map) if survey.crs is not None else None
    stations = survey.stations.drop(columns="far")
    stations.insert(3, "operable_unit", ground.unit_names if ground else WHOLE_SITE)
    tests = read_toxicity(site, settings.toxicity) if settings.toxicity else None
    try:
        scores = score_survey(
            survey.results,
            survey.samples,
            stations,
            settings,
            site_catalogue(settings).canonical,
            tests,
            ground.flags if ground else None,
        )
    except NothingScoredError as error:
        raise InputError(with_warnings(str(error), survey.notes)) from None
    notes = [
        note for note in (ground.notes if ground else []) if for_map or note.code not in _OF_THE_MAP
    ]
    if for_map and ground is not None:
        check_surface(settings.surface, ground, scores.groups)
        check_names(settings.remedy, list(ground.units), scores.groups)
    account = pd.DataFrame(
        [(s.name, outcome, count) for s in survey.sources for outcome, count in s.outcomes.items()],
        columns=["source", "outcome", "rows"],
    )
    tables = scores.tables | {"input_account": account, "input_rows": survey.rows}
    return Study(
        site,
        survey,
        ground,
        replace(scores, tables=tables, notes=survey.notes + notes + scores.notes),
    )
