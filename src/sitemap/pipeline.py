"""The whole jobs: `run`, `score` and `plan`."""

import os
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from sitemap.chemistry.scores import Scores
from sitemap.errors import InputError, Note
from sitemap.export.folder import OutputFolder
from sitemap.result import Plan, Result
from sitemap.site import Site, load_site
from sitemap.steps.alternatives import add_action_levels, add_bulk_comparison, add_scenarios
from sitemap.steps.delineation import Delineation
from sitemap.steps.diagnostics import add_diagnostics
from sitemap.steps.findings import Findings
from sitemap.steps.mapping import Mapper, map_groups
from sitemap.steps.planning import new_stations, passive_sampling
from sitemap.steps.rasters import add_rasters
from sitemap.steps.remediation import Remediation
from sitemap.steps.scoring import Study, study
from sitemap.steps.summary import input_files, summarise
from sitemap.workers import Workers, one_blas_thread, open_workers

PathLike = str | os.PathLike[str]
Progress = Callable[[str, float], None]
MAX_PLANNED_STATIONS = 1000


def _quiet(stage: str, done: float) -> None:
    pass


def _folder(site: Site, out: PathLike | None, kind: str, default: str) -> OutputFolder:
    path = site.default_folder(default) if out is None else Path(out).expanduser().absolute()
    return OutputFolder(path, kind, list(input_files(site).values()))


def score(site: PathLike, out: PathLike | None = None, *, crs: str | None = None) -> Scores:
    """Toxic units at each station; coordinates are not needed.

    `site` is a folder with `site.toml`, such a file, or a results table. Nothing is written unless
    `out` names a folder. `crs` is that of the tables that state none.
    """
    return score_site(load_site(site, crs), out).scores


def score_site(site: Site, out: PathLike | None) -> Study:
    folder = None if out is None else _folder(site, out, "score", "")
    found = study(site, for_map=False)
    if folder is not None:
        from sitemap.export.tables import write_tables

        with folder.replaced() as staging:
            write_tables(staging, found.scores.stations, found.scores.tables)
    return found


def run(
    site: PathLike,
    out: PathLike | None = None,
    *,
    crs: str | None = None,
    formats: list[str] | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Score, krige, draw the footprints and the remedy, and write every deliverable.

    `site` is a folder with `site.toml`, such a file, or a results table. `out` is by default the
    folder `output` beside the settings. `crs` is that of the tables that state none. `formats`
    adds to `[output] formats`. `scheduler` is the address of a Dask scheduler. `progress` is called
    with the name of the stage and the fraction of the run that is done.
    """
    from sitemap.export.deliverables import check_output, write_deliverables

    report = progress or _quiet
    loaded = load_site(site, crs)
    output = check_output(loaded, formats or [])
    folder = _folder(loaded, out, "run", "output")
    with open_workers(scheduler) as workers:
        result, found = analyse(loaded, folder.path, workers, report)
        with folder.replaced() as staging:
            write_deliverables(
                staging, result, found, output, lambda name, done: report(name, 0.6 + 0.4 * done)
            )
    report("Done", 1)
    return result


@one_blas_thread()
def analyse(
    site: Site, folder: Path, workers: Workers, report: Progress = _quiet
) -> tuple[Result, Findings]:
    """All of a run but the writing."""
    report("Reading and scoring", 0)
    read = study(site, for_map=True)
    ground, scores = read.ground, read.scores
    assert ground is not None
    done = 0.1

    def advance(share: float) -> None:
        nonlocal done
        report("Kriging", done := done + 0.2 * share)

    advance(0)
    mapper = Mapper(ground, site.settings.surface, workers)
    surfaces, notes = map_groups(mapper, scores.stations, scores.groups, advance)
    found = Findings(mapper.coarse, notes=notes)
    found.layers["stations"] = ground.points(scores.stations, scores.stations)
    units = ground.by_unit(ground.water, boundary_assumed=ground.assumed).assign(
        geometry=list(ground.units.values())
    )
    found.layers["operable_units"] = ground.layer(units)
    found.layers["boundary"] = ground.layer(
        pd.DataFrame({"boundary_assumed": [ground.assumed], "area_m2": units["area_m2"].sum()}),
        [ground.water],
    )
    found.layers["exclusions"] = ground.exclusions
    if "toxicity" in scores.tables:
        found.layers["toxicity"] = ground.points(scores.tables["toxicity"], scores.stations)

    report("Drawing footprints", 0.3)
    lines = Delineation(mapper, surfaces, scores.stations, site.settings, found)
    for step in (lines.footprints, lines.contours, lines.wrong_side):
        step()
    add_diagnostics(lines)
    report("Simulating the uncertainty", 0.35)
    lines.uncertainty()
    report("Kriging goals", 0.4)
    add_rasters(lines)
    add_bulk_comparison(lines)
    report("Designing the remedy", 0.5)
    remediation = Remediation(lines, scores.tables["samples"])
    remediation.remedy()
    add_action_levels(remediation)
    add_scenarios(remediation)

    notes = _warnings_first(found.notes + scores.notes)
    methods = {group.name: surface.method for group, surface in surfaces.items()}
    summary = summarise(read, mapper.grid, methods, found, notes)
    tables = found.tables | scores.tables
    return Result(
        site.name, folder, scores.stations, list(surfaces), found.layers, tables, notes, summary
    ), found


def _warnings_first(notes: list[Note]) -> list[Note]:
    return sorted(dict.fromkeys(notes), key=lambda note: note.level != "warning")


def plan(
    site: PathLike, n: int = 20, out: PathLike | None = None, *, crs: str | None = None
) -> Plan:
    """Propose `n` new stations, and rank the existing ones for passive sampling.

    `out` is by default the folder `plan` beside the settings.
    """
    from sitemap.export.plan import write_plan

    if not 1 <= n <= MAX_PLANNED_STATIONS:
        raise InputError(
            f"The number of stations is {n}; it must be from 1 to {MAX_PLANNED_STATIONS:,}."
        )
    loaded = load_site(site, crs)
    folder = _folder(loaded, out, "plan", "plan")
    read = study(loaded, for_map=True)
    assert read.ground is not None
    with one_blas_thread():
        mapper = Mapper(read.ground, loaded.settings.surface, Workers())
        surfaces, notes = map_groups(
            mapper, read.scores.stations, read.scores.groups, lambda share: None
        )
        proposed = new_stations(read.ground, surfaces, n)
    made = Plan(
        folder.path,
        proposed,
        passive_sampling(read.ground, read.scores),
        _warnings_first(notes + read.scores.notes),
    )
    with folder.replaced() as staging:
        write_plan(staging, made)
    return made
