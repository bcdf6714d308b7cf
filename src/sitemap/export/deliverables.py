"""Writes everything that a run hands over."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import rasterio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.errors import RasterioError

from sitemap.errors import InputError
from sitemap.export.aerial import check_aerial
from sitemap.export.formats import WRITERS
from sitemap.export.geopackage import write_geopackage, written
from sitemap.export.maps import Bands, write_maps
from sitemap.export.plots import write_plots
from sitemap.export.qgis_project import write_project
from sitemap.export.qgis_styles import qml, raster_style, vector_style
from sitemap.export.rasters import write_raster
from sitemap.export.report import write_report
from sitemap.export.styles import Scale, scale_for
from sitemap.export.tables import write_tables
from sitemap.export.workbook import write_workbook
from sitemap.remedy.contours import area_above
from sitemap.result import Result
from sitemap.site import Site
from sitemap.steps.findings import Findings, Raster
from sitemap.surfaces.grid import Grid
from sitemap.workers import Workers

GDAL_CACHE_BYTES = 64_000_000  # its default is a twentieth of the machine's memory
_DRAWN = ("tu", "probability", "goal")


@dataclass(frozen=True)
class Wishes:
    formats: list[str]
    aerial: Path | None


def check_output(site: Site, formats: list[str]) -> Wishes:
    """Refuse now what would otherwise fail at the end of the run."""
    settings = site.settings.output
    if unknown := [name for name in formats if name not in WRITERS]:
        raise InputError(f"There is no format {unknown[0]!r}. Choose from {', '.join(WRITERS)}.")
    aerial = site.path(settings.aerial) if settings.aerial else None
    if aerial is not None:
        check_aerial(aerial)
    return Wishes(list(dict.fromkeys([*settings.formats, *formats])), aerial)


def write_deliverables(
    folder: Path,
    result: Result,
    found: Findings,
    wishes: Wishes,
    report: Callable[[str, float], None],
) -> None:
    try:
        report("Writing rasters", 0)
        (folder / "rasters").mkdir()
        shared = (folder / "rasters", result, found.coarse)
        with rasterio.Env(GDAL_CACHEMAX=GDAL_CACHE_BYTES):
            done = dict(
                zip(
                    found.rasters,
                    Workers().map(_raster, shared, found.rasters.items()),
                    strict=True,
                )
            )
        report("Writing layers and tables", 0.15)
        layers = written(result.layers)
        write_geopackage(
            folder / "site.gpkg",
            layers,
            {n: qml(vector_style(n, v, result.groups)) for n, v in layers.items()},
        )
        scales = {name: (found.rasters[name].title, scale) for name, (scale, _) in done.items()}
        write_project(folder / "site.qgz", result, layers, scales)
        for name in wishes.formats:
            (folder / name).mkdir()
            WRITERS[name](folder / name, result)
    except (DataSourceError, DataLayerError, RasterioError) as error:
        raise OSError(str(error)) from error
    write_tables(folder, result.stations, result.tables)
    write_workbook(folder / "tables.xlsx", result)
    (folder / "summary.json").write_text(
        json.dumps(result.summary, indent=1, ensure_ascii=False, allow_nan=False), "utf-8"
    )
    report("Drawing maps", 0.3)
    bands = {name: Bands(scale, above) for name, (scale, above) in done.items() if above}
    write_maps(
        folder / "maps",
        result,
        bands,
        wishes.aerial,
        lambda share: report("Drawing maps", 0.3 + 0.55 * share),
    )
    report("Writing the report", 0.85)
    write_plots(folder / "plots", result)
    write_report(folder, result, bands)


def _raster(
    shared: tuple[Path, Result, Grid], item: tuple[str, Raster]
) -> tuple[Scale, list[shapely.Geometry]]:
    """Write one raster and its style, and trace its classes for the figures."""
    (folder, result, coarse), (name, raster) = shared, item
    field = raster.make()
    write_raster(folder / f"{name}.tif", field, result.layers["boundary"].crs, raster.title)
    step = len(field.values) // 200_000 + 1
    scale = scale_for(raster.style, field.values[::step][field.grid.zone[::step] >= 0])
    (folder / f"{name}.qml").write_text(qml(raster_style(scale)), "utf-8")
    if raster.style not in _DRAWN:
        return scale, []
    values = field.on(coarse).values
    return scale, [area_above(coarse, values, level) for level in scale.breaks]
