"""The calls that users make: `analyse`, `run`, `score` and `plan`."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from sitemap.analysis import Plan
from sitemap.chemistry.scores import Scores
from sitemap.errors import InputError
from sitemap.export.maps.pool import figure_queue
from sitemap.export.tables import write_tables
from sitemap.parallel import open_workers
from sitemap.pipeline import Progress, ScoredSite, analyse_site, plan_site, quiet, score_site
from sitemap.result import Formats, Result, folder_for, options_for, write_result
from sitemap.site import PathLike, Site

AnySite: TypeAlias = Site | pd.DataFrame | PathLike
MAX_PLANNED_STATIONS = 1000
ANALYSIS_SHARE = 0.6  # of a run's progress; the rest is writing


def as_site(site: AnySite, crs: str | None = None) -> Site:
    if isinstance(site, Site):
        return site.with_table_crs(crs)
    if isinstance(site, pd.DataFrame):
        return Site(site).with_table_crs(crs)
    return Site.load(site, crs)


def analyse(
    site: AnySite,
    *,
    crs: str | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Score, krige, and draw the footprints and the remedy. Nothing is written.

    The arguments are those of `run`.
    """
    loaded = as_site(site, crs)
    with open_workers(scheduler) as workers:
        return Result(**vars(analyse_site(loaded, workers, progress or quiet)), site=loaded)


def run(
    site: AnySite,
    out: PathLike | None = None,
    *,
    crs: str | None = None,
    formats: Formats = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    quick: bool = False,
) -> Result:
    """Score, krige, draw the footprints and the remedy, and write every deliverable.

    `site` is a `Site`, a frame of results, a folder with `site.toml`, such a file, or a results
    table. `out` is by default the folder `output` beside the settings. `crs` is that of the tables
    that state none. `formats` adds to `[output] formats`. `scheduler` is the address of a Dask
    scheduler. `progress` is called with the name of the stage and the fraction of the run that is
    done. `quick` leaves out the figures, the report and the workbook.
    """
    report, loaded = progress or quiet, as_site(site, crs)
    options = options_for(loaded, formats, quick)
    folder = folder_for(loaded, out, "run", "output")

    def within(start: float, end: float) -> Progress:
        return lambda stage, done: report(stage, start + (end - start) * done)

    with figure_queue(not quick) as figures:
        result = analyse(loaded, scheduler=scheduler, progress=within(0, ANALYSIS_SHARE))
        result = replace(result, folder=folder.path)
        write_result(result, folder, options, within(ANALYSIS_SHARE, 1), figures)
    report("Done", 1)
    return result


def score(site: AnySite, out: PathLike | None = None, *, crs: str | None = None) -> Scores:
    """Toxic units at each station; coordinates are not needed.

    `site` and `crs` are as for `run`. Nothing is written unless `out` names a folder.
    """
    return write_scores(as_site(site, crs), out).scores


def write_scores(site: Site, out: PathLike | None) -> ScoredSite:
    folder = None if out is None else folder_for(site, out, "score")
    scored = score_site(site, for_map=False)
    if folder is not None:
        with folder.replaced() as staging:
            write_tables(staging, scored.scores.stations, scored.scores.tables)
    return scored


def plan(
    site: AnySite, n: int = 20, out: PathLike | None = None, *, crs: str | None = None
) -> Plan:
    """Propose `n` new stations, and rank the existing ones for passive sampling.

    `out` is by default the folder `plan` beside the settings.
    """
    from sitemap.export.deliverables import write_plan

    if not isinstance(n, int | np.integer) or not 1 <= n <= MAX_PLANNED_STATIONS:
        raise InputError(
            f"The number of stations is {n!r}; it must be a whole number from 1 to"
            f" {MAX_PLANNED_STATIONS:,}."
        )
    loaded = as_site(site, crs)
    folder = folder_for(loaded, out, "plan", "plan")
    outputs = plan_site(loaded, n)
    made = Plan(folder.path, outputs.layers, outputs.tables, outputs.notes)
    with folder.replaced() as staging:
        write_plan(staging, made)
    return made
