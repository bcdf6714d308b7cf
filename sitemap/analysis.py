"""The plain values that an analysis, a plan and a comparison give, and that `export` writes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from sitemap.chemistry.groups import Group
from sitemap.errors import InputError
from sitemap.geometry.grid import Grid
from sitemap.measures import SYSTEMS, US, UnitSystem
from sitemap.notes import Note, as_html
from sitemap.outputs import ListedMap, Raster
from sitemap.text import listing


@dataclass(frozen=True, repr=False)
class Analysis:
    """Everything that a run found, as plain values.

    `layers` are those of site.gpkg, and `tables` those of the tables folder.

    `folder` is where a run wrote them, if it did. `figure_grid` is fine enough for figures.
    `groups` are those that were kriged, and `unmapped` those that were only scored. `maps` are the
    figures that were asked for by name; with none, every group is drawn. A result with no `groups`
    is only contour maps, and has no footprints or remedy. `station_results` has the surface result
    that stands for each station and analyte.
    """

    name: str
    folder: Path | None
    stations: pd.DataFrame
    groups: list[Group]
    layers: dict[str, gpd.GeoDataFrame]
    tables: dict[str, pd.DataFrame]
    notes: list[Note]
    summary: dict[str, Any]
    rasters: dict[str, Raster]
    figure_grid: Grid
    maps: list[ListedMap] = field(default_factory=list, kw_only=True)
    station_results: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    unmapped: list[Group] = field(default_factory=list, kw_only=True)

    @property
    def scored_groups(self) -> list[Group]:
        return [*self.groups, *self.unmapped]

    @property
    def measures(self) -> UnitSystem:
        """The units in which people are shown its areas, volumes and lengths."""
        return SYSTEMS[self.summary["settings"]["output"]["units"]]

    @property
    def isolines(self) -> gpd.GeoDataFrame:
        return self.layers["isolines"]

    @property
    def footprints(self) -> gpd.GeoDataFrame:
        return self._of_a_remedy(self.layers, "footprints")

    @property
    def remedy(self) -> gpd.GeoDataFrame:
        return self._of_a_remedy(self.layers, "remedy")

    @property
    def areas(self) -> pd.DataFrame:
        return self._of_a_remedy(self.tables, "areas")

    def _of_a_remedy(self, frames: Mapping[str, pd.DataFrame], name: str) -> pd.DataFrame:
        if name not in frames:
            raise InputError(
                f"This result has only contour maps, and so no {name}. For those, give a cleanup"
                " level, and call sitemap.run or sitemap.analyse."
            )
        return frames[name]

    def __repr__(self) -> str:
        if not self.groups:
            return f"<Contour maps of {self.name}: {listing(each.title for each in self.maps)}>"
        acres = self.remedy["area_acres"].sum()
        return (
            f"<Result of {self.name}: {len(self.stations)} stations, a remedy of {acres:,.2f}"
            " acres>"
        )

    def _repr_html_(self) -> str:
        if not self.groups:
            classes = pd.DataFrame(self.layers["classes"].drop(columns=["map", "geometry"]))
            return as_html(f"{self.name}: contour maps", classes, self.notes)
        shown = [
            "operable_unit",
            "contaminant",
            "stations",
            "stations_exceeding",
            "area_acres",
            "lower_bound",
        ]
        return as_html(f"{self.name}: 1.0-TU footprints", self.areas[shown], self.notes)


@dataclass(frozen=True, repr=False)
class Plan:
    """Where to sample next.

    `stations` are the proposed ones, best first; `passive_sampling` ranks the existing ones.
    `measures` are the units in which people are shown its areas.
    """

    folder: Path
    layers: dict[str, gpd.GeoDataFrame]
    tables: dict[str, pd.DataFrame]
    notes: list[Note]
    measures: UnitSystem = US

    @property
    def stations(self) -> gpd.GeoDataFrame:
        return self.layers["proposed_stations"]

    @property
    def passive_sampling(self) -> gpd.GeoDataFrame:
        return self.layers["passive_sampling"]

    def __repr__(self) -> str:
        return f"<Plan of {len(self.stations)} stations>"

    def _repr_html_(self) -> str:
        return as_html(
            "Proposed stations", pd.DataFrame(self.stations.drop(columns="geometry")), self.notes
        )


@dataclass(frozen=True, repr=False)
class Comparison:
    """What changed from one run or survey to another. `old` and `new` are what people call them.

    `titles` are those of the contaminant groups, by name. `folder` holds the files, if any.
    """

    name: str
    folder: Path | None
    old: str
    new: str
    titles: dict[str, str]
    layers: dict[str, gpd.GeoDataFrame]
    tables: dict[str, pd.DataFrame]
    rasters: dict[str, Raster]
    notes: list[Note]
    summary: dict[str, Any]

    @property
    def changes(self) -> pd.DataFrame:
        return self.tables["changes"]

    @property
    def measures(self) -> UnitSystem:
        return SYSTEMS[self.summary["settings"]["output"]["units"]]

    def __repr__(self) -> str:
        return f"<Comparison of {self.name}: from {self.old} to {self.new}>"

    def _repr_html_(self) -> str:
        shown = ["operable_unit", "contaminant", "quantity", "old", "new", "unit", "judgement"]
        return as_html(f"{self.name}: what changed", self.changes[shown], self.notes)
