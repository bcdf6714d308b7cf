"""Writes everything that a run or a sampling plan hands over.

The figures and the workbook are made on the other cores, while this process writes the data. The
pool is loky's, which imports no `__main__` and so works from a notebook or from a script with no
main guard. It only ever saves time: a job that it does not start is done in this process.
"""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, get_args
from xml.etree import ElementTree

import pandas as pd

from sitemap.analysis import Analysis, Plan
from sitemap.errors import InputError
from sitemap.export.maps.figure_list import FigureList, imprint_of
from sitemap.export.maps.pictures import check_aerial, read_logo
from sitemap.export.qgis.layer_styles import qml, raster_style, vector_style
from sitemap.export.qgis.layout_layers import figure_tables, print_figures
from sitemap.export.qgis.project import write_plan_project, write_project
from sitemap.export.rasters import Bands, raster_scale, trace_bands, write_raster
from sitemap.export.settings import Format, OutputSettings
from sitemap.export.tables import write_csv, write_tables
from sitemap.export.vector import WRITERS, as_os_errors, write_geopackage, written
from sitemap.export.xml import node, write_xml
from sitemap.intake.settings import Inputs
from sitemap.parallel import Progress, Workers, cores, in_process, prepare_process

if TYPE_CHECKING:
    from loky import ProcessPoolExecutor

Files = dict[str, bytes]
Job = Callable[[], Files]

ONE_PROCESS = "SITEMAP_ONE_PROCESS"  # an environment variable that turns the pool off
MOST_WORKERS = 3  # each takes 200 MB, and more would hardly shorten a run
IDLE_SECONDS = 30  # a worker then ends, so none outlives a run that was killed


class FigureQueue:
    """Jobs that make files, shared between a pool of processes and this one.

    The pool takes jobs from the front as they come, and `finish` takes them from the back.
    """

    def __init__(self, pool: "ProcessPoolExecutor | None" = None) -> None:
        self._pool = pool
        self._jobs: list[tuple[Job, Future[Files]]] = []

    def submit(self, jobs: Iterable[Job]) -> None:
        """Queue jobs, and hand them to the pool if there is one."""
        for job in jobs:
            future: Future[Files] = Future()
            if self._pool is not None:
                with suppress(BrokenExecutor):
                    future = self._pool.submit(in_process, job)
            self._jobs.append((job, future))

    def finish(self) -> Iterator[tuple[Files, float]]:
        """The files of each job, with the share of the jobs that is done."""
        for count, (job, future) in enumerate(reversed(self._jobs), start=1):
            try:
                files = job() if future.cancel() else future.result()
            except BrokenExecutor:
                files = job()
            yield files, count / len(self._jobs)

    def close(self) -> None:
        """Drop the jobs that have not started, and end the workers."""
        for _, future in self._jobs:
            future.cancel()
        if self._pool is not None:
            # Loky cannot kill its workers once a job has been cancelled; they then end unaided.
            self._pool.shutdown(wait=False, kill_workers=not self._jobs)


@contextmanager
def figure_queue(wanted: bool = True) -> Iterator[FigureQueue]:
    """Open a queue, with a pool if one is `wanted` and can be had.

    Open this before the analysis, so that the workers have done their imports by its end.
    """
    # Inside a desktop GIS, sys.executable is that program and not Python.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not wanted or not is_python or cores() < 2 or os.environ.get(ONE_PROCESS):
        yield FigureQueue()
        return
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        min(cores() - 1, MOST_WORKERS),
        timeout=IDLE_SECONDS,
        initializer=prepare_process,
        initargs=("sitemap.export.maps.jobs",),
        env={"OPENBLAS_NUM_THREADS": "1"},
    )
    queue = FigureQueue(pool)
    try:
        pool.submit(int)  # workers start with the first task
        yield queue
    finally:
        queue.close()


@dataclass(frozen=True)
class OutputOptions:
    """What to write besides the usual files, and the pictures for the figures.

    `quick` leaves out the figures, the report and the workbook.
    """

    formats: list[str]
    aerial: Path | None
    quick: bool
    logo: Path | None = None


def output_options(
    settings: OutputSettings, inputs: Inputs, formats: list[str], quick: bool = False
) -> OutputOptions:
    """Gather the options, and refuse now what would otherwise fail at the end of the run."""
    known = get_args(Format)
    if unknown := [name for name in formats if name not in known]:
        raise InputError(f"There is no format {unknown[0]!r}. Choose from {', '.join(known)}.")
    aerial = inputs.path(settings.aerial) if settings.aerial else None
    if aerial is not None:
        check_aerial(aerial)
    logo = inputs.path(settings.logo) if settings.logo else None
    if logo is not None:
        read_logo(logo)
    return OutputOptions(list(dict.fromkeys([*settings.formats, *formats])), aerial, quick, logo)


def write_deliverables(
    folder: Path,
    result: Analysis,
    options: OutputOptions,
    progress: Progress,
    figures: FigureQueue,
) -> None:
    """Write every file of a run into an empty folder. `figures` draws, and makes the workbook."""
    progress("Writing rasters", 0)
    imprint = imprint_of(result, options.aerial, options.logo)
    if options.quick:
        bands = _write_rasters(folder / "rasters", result, set(), progress)
        _write_data(folder, result, FigureList(result, bands, imprint), options, progress)
        write_tables(folder, result.stations, result.tables)
        return
    # Imported here, so that a quick run loads neither Matplotlib nor the report's libraries.
    from sitemap.export.maps.jobs import chart_jobs, map_jobs, mapped_rasters
    from sitemap.export.report.html import write_report
    from sitemap.export.workbook import workbook_job

    if result.groups:
        figures.submit([workbook_job(result)])
    figures.submit(chart_jobs(result))
    bands = _write_rasters(folder / "rasters", result, mapped_rasters(result), progress)
    maps = FigureList(result, bands, imprint)
    figures.submit(map_jobs(maps))
    _write_data(folder, result, maps, options, progress)
    write_tables(folder, result.stations, result.tables)
    progress("Drawing maps", 0.5)
    for files, share in figures.finish():
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        progress("Drawing maps", 0.5 + 0.4 * share)
    if result.groups:
        progress("Writing the report", 0.9)
        write_report(folder, result, bands)


def _write_data(
    folder: Path,
    result: Analysis,
    maps: FigureList,
    options: OutputOptions,
    progress: Progress,
) -> None:
    """Write the GeoPackage, the other formats, the QGIS project and summary.json."""
    progress("Writing layers and tables", 0.15)
    layers = written(result.layers)
    styles = {name: qml(vector_style(name, layer, result.groups)) for name, layer in layers.items()}
    printed = print_figures(maps)
    for_layouts = figure_tables(printed, layers["boundary"].crs)
    with as_os_errors(folder):
        write_geopackage(folder / "site.gpkg", layers | for_layouts, styles)
        for name in options.formats:
            (folder / name).mkdir()
            WRITERS[name](folder / name, result)
    scales = {name: bands.scale for name, bands in maps.rasters.items()}
    write_project(folder / "site.qgz", result, layers, scales, printed, maps.imprint)
    summary = json.dumps(result.summary, indent=1, ensure_ascii=False, allow_nan=False)
    (folder / "summary.json").write_text(summary, "utf-8")


def _write_rasters(
    folder: Path, result: Analysis, traced: set[str], progress: Progress
) -> dict[str, Bands]:
    """Write each raster with its style, and give its classes.

    Only the `traced` get their bands, which are traced while the raster is in memory.
    """

    def write(result: Analysis, name: str) -> Bands:
        raster = result.rasters[name]
        field = raster.make()
        write_raster(folder / f"{name}.tif", field, result.layers["boundary"].crs, raster.title)
        scale = raster_scale(result, name, field)
        (folder / f"{name}.qml").write_text(qml(raster_style(scale)), "utf-8")
        return trace_bands(result, field, scale) if name in traced else Bands(scale, [])

    folder.mkdir()
    done = {}
    written_bands = Workers().map(write, result, result.rasters)
    for name, bands in zip(result.rasters, written_bands, strict=True):
        done[name] = bands
        progress("Writing rasters", 0.15 * len(done) / (len(result.rasters) + 1))
    return done


def write_plan(folder: Path, plan: Plan) -> None:
    """Write a plan as a GeoPackage, a QGIS project, CSV files and waypoints."""
    layers = plan.layers
    styles = {name: qml(vector_style(name, layer, [])) for name, layer in layers.items()}
    with as_os_errors(folder):
        write_geopackage(folder / "plan.gpkg", layers, styles)
    write_plan_project(folder / "plan.qgz", layers)
    for name, layer in layers.items():
        write_csv(folder / f"{name}.csv", pd.DataFrame(layer.drop(columns="geometry")))
    for name, table in plan.tables.items():
        write_csv(folder / f"{name}.csv", table)
    notes = [(note.level, note.code, note.text) for note in plan.notes]
    write_csv(folder / "notes.csv", pd.DataFrame(notes, columns=["level", "code", "text"]))
    proposed = [layers[name] for name in ("proposed_stations", "proposed_cores") if name in layers]
    _write_gpx(folder / "plan.gpx", pd.concat(proposed))


def _write_gpx(path: Path, stations: pd.DataFrame) -> None:
    """Write stations as waypoints for a GPS."""
    root = node("gpx", version="1.1", creator="sitemap", xmlns="http://www.topografix.com/GPX/1/1")
    for station in stations.itertuples():
        position = {"lat": f"{station.latitude:.7f}", "lon": f"{station.longitude:.7f}"}
        name, unit = node("name", station.station), node("desc", station.operable_unit)
        root.append(node("wpt", name, unit, **position))
    ElementTree.indent(root)
    write_xml(path, root)
