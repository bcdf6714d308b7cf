"""The record of a run: what went in, with which settings and libraries, and what came out."""

import json
import platform
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import pandas as pd

from sitemap import __version__
from sitemap.common import sha256
from sitemap.group_surfaces import MappedSite
from sitemap.intake.crs import crs_label
from sitemap.intake.survey import Survey
from sitemap.notes import Note
from sitemap.samples.surveys import sampled
from sitemap.site import Site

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
    "surveys": "surveys",
    "models": "models",
    "covariates": "covariates",
    "outliers": "outliers",
    "variograms": "variograms",
    "cross_validation": "validation",
    "areas": "areas",
    "site_areas": "site_areas",
    "remedy": "remedy",
    "site_remedy": "site_remedy",
    "buried": "buried",
    "new_surface": "new_surface",
    "wrong_side": "wrong_side",
    "stranded": "stranded",
    "scenarios": "scenarios",
}


def _records(table: pd.DataFrame | None) -> list[dict[str, Any]]:
    return (
        []
        if table is None
        else list(json.loads(table.to_json(orient="records", double_precision=9)))
    )


def summarise(
    site: Site,
    survey: Survey,
    mapped: MappedSite,
    tables: dict[str, pd.DataFrame],
    notes: list[Note],
) -> dict[str, Any]:
    """Make the content of summary.json."""
    layout, grid = mapped.layout, mapped.grid
    methods = {group: surface.method for group, surface in mapped.surfaces.items()}
    settings = site.settings.model_dump(mode="json")
    settings |= {"name": site.name, "crs": layout.crs.to_string()}
    settings["surface"]["cell_size"] = grid.cell
    return {
        "format": FORMAT,
        "sitemap": __version__,
        "name": site.name,
        "crs": crs_label(layout.crs),
        "metres_per_unit": layout.metres_per_unit,
        "boundary_assumed": layout.assumed,
        "water_area_m2": float(layout.unit_areas_m2.sum()),
        "water_cells": int((grid.zone >= 0).sum()),
        "stations": len(mapped.scores.stations),
        "sampled": sampled(tables["surveys"]),
        "groups": [
            group.record() | {"method": methods.get(group)} for group in mapped.scores.groups
        ],
        "warnings": [{"code": n.code, "text": n.text} for n in notes if n.level == "warning"],
        "notes": [{"code": n.code, "text": n.text} for n in notes if n.level == "info"],
        **{key: _records(tables.get(name)) for key, name in _TABLES.items()},
        "settings": settings,
        "inputs": [{"path": name, "sha256": sha256(path)} for name, path in site.files().items()],
        "sources": [asdict(source) for source in survey.sources],
        "libraries": {"python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
    }
