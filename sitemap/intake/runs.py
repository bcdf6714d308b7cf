"""Reads the output folder of a finished run, as any release wrote it."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS

from sitemap.errors import InputError
from sitemap.intake.rasters import RasterSource, open_raster
from sitemap.intake.settings import Inputs

NEWEST_FORMAT = 1
TOXIC_UNITS = "TU"
_LAYERS = ("operable_units", "stations", "footprints", "remedy")
_OCCASIONAL_LAYERS = ("unsupported", "undetermined")


@dataclass(frozen=True)
class MappedGroup:
    """A contaminant group as a run recorded it. `unit` is that of its SWAC and its level."""

    name: str
    title: str
    unit: str
    basis: str
    in_remedy: bool


@dataclass(frozen=True)
class StoredRun:
    """What a comparison needs of a run. `label` is what people call it.

    `summary` is its summary.json. `averages` has the columns of today's tables/averages.csv.
    """

    label: str
    folder: Path
    summary: dict[str, Any]
    groups: dict[str, MappedGroup]
    layers: dict[str, gpd.GeoDataFrame]
    averages: pd.DataFrame

    @property
    def crs(self) -> CRS:
        return self.layers["operable_units"].crs

    def table(self, name: str) -> pd.DataFrame:
        """One of the tables in the summary; empty if this release did not record it."""
        return pd.DataFrame(self.summary.get(name, []))

    def scored_stations(self, groups: Iterable[str]) -> gpd.GeoDataFrame:
        """The stations with a position and a score for any of the groups."""
        stations = self.layers["stations"]
        placed = ~(stations.geometry.isna() | stations.geometry.is_empty)
        scores = stations[[f"{name}_tu" for name in groups]]
        return stations[placed & scores.notna().any(axis=1)]

    def raster(self, name: str, map_crs: CRS) -> RasterSource | None:
        """A raster to be read at points in `map_crs`, if the run wrote it."""
        file = f"rasters/{name}.tif"
        if not (self.folder / file).is_file():
            return None
        inputs = Inputs(self.folder, self.label)
        return open_raster(inputs, file, map_crs, self.crs.to_wkt())


def read_run(folder: Path, label: str) -> StoredRun:
    """Read an output folder, or the folder `output` of a site."""
    if not (folder / "summary.json").is_file() and (folder / "output/summary.json").is_file():
        folder = folder / "output"
    summary = _read_summary(folder)
    try:
        layers = _read_layers(folder / "site.gpkg")
        averages = pd.read_csv(
            folder / "tables" / "averages.csv",
            encoding="utf-8-sig",
            dtype={"operable_unit": str, "contaminant": str},
            keep_default_na=False,
            na_values=[""],
        )
        groups = _mapped_groups(summary)
        averages = _with_swacs(averages, groups, list(layers["operable_units"]["operable_unit"]))
    except (OSError, KeyError, ValueError, DataSourceError, DataLayerError) as error:
        raise InputError(
            f"{folder} is not the whole output of `sitemap run`: {error}. Run the site again."
        ) from None
    return StoredRun(label, folder, summary, groups, layers, averages)


def _read_summary(folder: Path) -> dict[str, Any]:
    file = folder / "summary.json"
    if not file.is_file():
        raise InputError(
            f"{folder} has no summary.json, so it is not the output of `sitemap run`. Give two"
            " output folders, or one site and --surveys with two years."
        )
    try:
        summary = json.loads(file.read_text("utf-8"))
        newer = summary["format"] > NEWEST_FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{file} is damaged. Run the site again.") from None
    if newer:
        raise InputError(f"{file} is from a later release of sitemap. Upgrade this one.")
    if "areas" not in summary:
        raise InputError(f"{folder} holds no footprints. Give the output of `sitemap run`.")
    return dict(summary)


def _read_layers(file: Path) -> dict[str, gpd.GeoDataFrame]:
    present = {name for name, _ in pyogrio.list_layers(file)}
    names = [*_LAYERS, *(name for name in _OCCASIONAL_LAYERS if name in present)]
    return {name: pyogrio.read_dataframe(file, layer=name) for name in names}


def _mapped_groups(summary: dict[str, Any]) -> dict[str, MappedGroup]:
    """The groups that have a surface. Release 0.1 recorded no unit and no basis."""
    groups = {}
    for record in summary["groups"]:
        if record.get("method") is None:
            continue
        unit = record.get("unit", "mg/kg" if record["screening"] else TOXIC_UNITS)
        basis = record.get("basis", "")
        in_remedy = record.get("in_remedy", not record["screening"])
        name = record["name"]
        groups[name] = MappedGroup(name, record["title"], unit, basis, in_remedy)
    return groups


def _with_swacs(
    averages: pd.DataFrame, groups: dict[str, MappedGroup], units: list[str]
) -> pd.DataFrame:
    """The averages under their true unit names, with the SWAC columns that release 0.1 lacked."""
    # A CSV file guards a name that a spreadsheet would take for a formula with an apostrophe.
    guarded = {f"'{unit}": unit for unit in units if f"'{unit}" not in units}
    averages = averages.replace({"operable_unit": guarded})
    averages = averages[averages["contaminant"].isin(groups)]
    if "swac_before" in averages:
        return averages
    in_toxic_units = averages["contaminant"].map(lambda name: groups[name].unit == TOXIC_UNITS)
    return averages.assign(
        swac_before=averages["before_tu"].where(in_toxic_units, averages["before_mg_kg"]),
        swac_after=averages["after_tu"].where(in_toxic_units, averages["after_mg_kg"]),
    )
