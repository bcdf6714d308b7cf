"""The record of a run: what went in, with which settings and libraries, and what came out."""

import json
import platform
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from sitemap import __version__
from sitemap.common import sha256
from sitemap.errors import Note
from sitemap.intake.crs import crs_label
from sitemap.site import FileSection, Section, Site
from sitemap.steps.findings import Findings
from sitemap.steps.scoring import Study
from sitemap.surfaces.grid import Grid

FORMAT = 1
_LIBRARIES = (
    "numpy",
    "scipy",
    "pandas",
    "pykrige",
    "shapely",
    "contourpy",
    "geopandas",
    "pyogrio",
    "pyproj",
    "rasterio",
)
_TABLES = {
    "variograms": "variograms",
    "cross_validation": "validation",
    "areas": "areas",
    "site_areas": "site_areas",
    "remedy": "remedy",
    "wrong_side": "wrong_side",
    "stranded": "stranded",
    "scenarios": "scenarios",
}


def _named_files(value: Any) -> list[str]:
    if isinstance(value, list):
        return [name for item in value for name in _named_files(item)]
    if isinstance(value, FileSection):
        return [value.path]
    return _named_files([inner for _, inner in value]) if isinstance(value, Section) else []


def input_files(site: Site) -> dict[str, Path]:
    """Every file that the run reads, by the name that the settings give it."""
    names = _named_files(site.settings) + [name for name in [site.settings.output.aerial] if name]
    files = {site.source.name: site.source} | {name: site.path(name) for name in names}
    for name, path in list(files.items()):
        if path.suffix.lower() == ".shp":
            siblings = (path.with_suffix(suffix) for suffix in (".dbf", ".prj"))
            files |= {name[:-4] + other.suffix: other for other in siblings if other.exists()}
    return {name: path for name, path in files.items() if path.is_file()}


def _records(table: pd.DataFrame | None) -> list[dict[str, Any]]:
    return (
        []
        if table is None
        else list(json.loads(table.to_json(orient="records", double_precision=9)))
    )


def summarise(
    study: Study, grid: Grid, methods: dict[str, str], found: Findings, notes: list[Note]
) -> dict[str, Any]:
    ground = study.ground
    assert ground is not None
    settings = study.site.settings.model_dump(mode="json")
    settings |= {"name": study.site.name, "crs": ground.crs.to_string()}
    settings["surface"]["cell_size"] = grid.cell
    return {
        "format": FORMAT,
        "sitemap": __version__,
        "name": study.site.name,
        "crs": crs_label(ground.crs),
        "metres_per_unit": ground.metres,
        "boundary_assumed": ground.assumed,
        "water_area_m2": float(ground.unit_areas_m2.sum()),
        "water_cells": int((grid.zone >= 0).sum()),
        "stations": len(study.scores.stations),
        "groups": [
            asdict(group) | {"method": methods.get(group.name)} for group in study.scores.groups
        ],
        "warnings": [{"code": n.code, "text": n.text} for n in notes if n.level == "warning"],
        "notes": [{"code": n.code, "text": n.text} for n in notes if n.level == "info"],
        **{key: _records(found.tables.get(name)) for key, name in _TABLES.items()},
        "settings": settings,
        "inputs": [
            {"path": name, "sha256": sha256(path)} for name, path in input_files(study.site).items()
        ],
        "sources": [asdict(source) for source in study.survey.sources],
        "libraries": {"python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
    }
