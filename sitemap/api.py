"""The calls that users make: `analyse`, `run`, `contour`, `score` and `plan`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sitemap.analysis import Plan
from sitemap.chemistry.scores import Scores
from sitemap.contouring.settings import contour_entries
from sitemap.errors import InputError
from sitemap.export.deliverables import FigureQueue, figure_queue, write_plan
from sitemap.export.tables import write_tables
from sitemap.measures import SYSTEMS
from sitemap.parallel import Progress, Workers, open_workers, quiet
from sitemap.pipeline import (
    ScoredSite,
    analyse_site,
    contour_site,
    plan_site,
    score_site,
)
from sitemap.result import Formats, Result, folder_for, options_for, write_result
from sitemap.site import PathLike, Site
from sitemap.text import slug

AnySite: TypeAlias = Site | pd.DataFrame | PathLike
MAX_PLANNED_STATIONS = 1000
ANALYSIS_SHARE = 0.6  # of a run's progress; the rest is writing


def as_site(site: AnySite, crs: str | None = None) -> Site:
    """Make a `Site` of anything that the public calls take for one."""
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

    Parameters
    ----------
    site, crs, scheduler, progress
        As for `run`.

    Returns
    -------
    Result
        Its `write` gives the files that `run` would.

    Examples
    --------
    >>> import sitemap
    >>> site = sitemap.Site.load("example_sites/gasworks-reach")
    >>> coarse = site.with_settings(surface={"cell_size": 25, "simulations": 0})
    >>> [group.title for group in sitemap.analyse(coarse).groups]
    ['PAHs', 'Metals']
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

    Parameters
    ----------
    site
        A `Site`, a frame of results, a folder with `site.toml`, such a file, or a results table.
    out
        The folder to write. By default it is `output`, beside the settings.
    crs
        The CRS of the tables that state none, such as "EPSG:26918".
    formats
        Any of "shapefile", "geojson", "kml" and "dxf", besides those of `[output] formats`.
    scheduler
        The address of a Dask scheduler, whose cluster then kriges and simulates.
    progress
        Is called with the name of the stage, and the fraction of the run that is done.
    quick
        Leaves out the figures, the report and the workbook.

    Returns
    -------
    Result
        The stations, layers, tables, surfaces and notes, and the `folder` that they went to.

    Examples
    --------
    >>> import sitemap, tempfile
    >>> site = sitemap.Site.load("example_sites/gasworks-reach")
    >>> coarse = site.with_settings(surface={"cell_size": 25, "simulations": 0})
    >>> with tempfile.TemporaryDirectory() as out:
    ...     (sitemap.run(coarse, out, quick=True).folder / "site.qgz").exists()
    True
    """
    progress = progress or quiet
    loaded = as_site(site, crs)
    options = options_for(loaded, formats, quick)
    folder = folder_for(loaded, out, "run", "output")
    with figure_queue(not quick) as figures:
        result = analyse(loaded, scheduler=scheduler, progress=_within(progress, 0, ANALYSIS_SHARE))
        result = replace(result, folder=folder.path)
        write_result(result, folder, options, _within(progress, ANALYSIS_SHARE, 1), figures)
    progress("Done", 1)
    return result


def contour(
    site: AnySite,
    analyte: str | Sequence[str] | None = None,
    out: PathLike | None = None,
    *,
    levels: Sequence[float] | None = None,
    unit: str | None = None,
    boundary: Any = None,
    crs: str | None = None,
    formats: Formats = None,
    progress: Progress | None = None,
) -> Result:
    """Draw a contour map of any analyte, sum or TOC, with no level and no remedy.

    It uses the same samples, model and validation as `run`.

    Parameters
    ----------
    site
        A `Site`, a frame of results, a folder with `site.toml`, such a file, or a results table.
    analyte
        The name of what to map, or several names. By default, the analytes in `[[maps]]`.
    out
        The folder to write. By default it is beside the settings, and is named for the analyte.
    levels
        The isolines and the breaks of the colours, in `unit`. By default, round numbers that span
        the results.
    unit
        The unit of the map, such as "mg/kg", "ug/kg", "mg/kg OC" or "%". By default, that of the
        analyte's cleanup level, or else the lab's.
    boundary
        The water, as a path, a frame or a shape, in place of the site's own.
    crs, formats, progress
        As for `run`.

    Returns
    -------
    Result
        With the lines as `isolines`, and the leave-one-out errors as `tables["validation"]`. It has
        no footprints and no remedy.

    Examples
    --------
    >>> import pandas as pd, sitemap, tempfile
    >>> places = [(500_000 + 50 * i, 4_500_000 + 50 * j) for i in range(6) for j in range(4)]
    >>> table = pd.DataFrame(places, columns=["x", "y"]).rename_axis("station").reset_index()
    >>> table["Lead (mg/kg)"] = 20 + table["x"] - 500_000
    >>> with tempfile.TemporaryDirectory() as out:
    ...     result = sitemap.contour(table, "Lead", out, levels=[50, 200], crs="EPSG:26918")
    >>> sorted(set(result.isolines["level"]))
    [50.0, 200.0]
    """
    progress = progress or quiet
    loaded = as_site(site, crs)
    if isinstance(boundary, str | os.PathLike):
        boundary = Path(boundary).expanduser().absolute()
    if boundary is not None:
        loaded = loaded.with_settings(boundary=None).with_settings(boundary=boundary)
    analytes = [analyte] if isinstance(analyte, str) else list(analyte or [])
    entries = contour_entries(loaded.settings.maps, analytes, levels, unit)
    loaded = loaded.with_settings(maps=[entry.model_dump() for entry in entries])
    options = options_for(loaded, formats, quick=False)
    name = slug(" ".join(str(entry.analyte) for entry in entries))
    folder = folder_for(loaded, out, "contour", f"contours-{name}")
    analysis = contour_site(loaded, Workers(), _within(progress, 0, ANALYSIS_SHARE))
    result = replace(Result(**vars(analysis), site=loaded), folder=folder.path)
    write_result(result, folder, options, _within(progress, ANALYSIS_SHARE, 1), FigureQueue())
    progress("Done", 1)
    return result


def _within(progress: Progress, start: float, end: float) -> Progress:
    """Progress that runs from `start` to `end` of the whole."""
    return lambda stage, done: progress(stage, start + (end - start) * done)


def score(site: AnySite, out: PathLike | None = None, *, crs: str | None = None) -> Scores:
    """Score each station in toxic units, or against its levels. Coordinates are not needed.

    Parameters
    ----------
    site, crs
        As for `run`.
    out
        A folder for stations.csv and the working tables. Without it, nothing is written.

    Returns
    -------
    Scores
        Its `stations` has a row for each station, and its `tables` have the working.

    Examples
    --------
    >>> import sitemap
    >>> "pah_tu" in sitemap.score("example_sites/gasworks-reach").stations
    True
    """
    return write_scores(as_site(site, crs), out).scores


def write_scores(site: Site, out: PathLike | None) -> ScoredSite:
    """Score a site, and write its tables if a folder is given."""
    folder = None if out is None else folder_for(site, out, "score")
    scored = score_site(site, for_map=False)
    if folder is not None:
        with folder.replaced() as staging:
            write_tables(staging, scored.scores.stations, scored.scores.tables)
    return scored


def plan(
    site: AnySite,
    n: int = 20,
    out: PathLike | None = None,
    *,
    crs: str | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Propose `n` new stations, and rank the existing ones for passive sampling.

    Parameters
    ----------
    site, crs, progress
        As for `run`.
    n
        How many stations to propose.
    out
        The folder to write. By default it is `plan`, beside the settings.

    Returns
    -------
    Plan
        Its `stations` are the proposed ones, best first.

    Examples
    --------
    >>> import sitemap, tempfile
    >>> site = sitemap.Site.load("example_sites/gasworks-reach")
    >>> coarse = site.with_settings(surface={"cell_size": 25, "simulations": 0})
    >>> with tempfile.TemporaryDirectory() as out:
    ...     sitemap.plan(coarse, 3, out)
    <Plan of 3 stations>
    """
    if not isinstance(n, int | np.integer) or not 1 <= n <= MAX_PLANNED_STATIONS:
        raise InputError(
            f"The number of stations is {n!r}; it must be a whole number from 1 to"
            f" {MAX_PLANNED_STATIONS:,}."
        )
    loaded = as_site(site, crs)
    folder = folder_for(loaded, out, "plan", "plan")
    outputs = plan_site(loaded, n, progress or quiet)
    measures = SYSTEMS[loaded.settings.output.units]
    made = Plan(folder.path, outputs.layers, outputs.tables, outputs.notes, measures)
    with folder.replaced() as staging:
        write_plan(staging, made)
    return made
