"""What a step adds to the result: tables, layers, rasters and notes, each by its output name."""

from collections.abc import Callable
from dataclasses import dataclass, field

import geopandas as gpd
import pandas as pd

from sitemap.errors import Note
from sitemap.surfaces.grid import Field, Grid


@dataclass(frozen=True)
class Raster:
    """`make` is called when the raster is written, so that only one is in memory at a time."""

    title: str
    style: str
    make: Callable[[], Field]


@dataclass
class Findings:
    """`coarse` is a grid fine enough for figures."""

    coarse: Grid
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    layers: dict[str, gpd.GeoDataFrame] = field(default_factory=dict)
    rasters: dict[str, Raster] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
