"""What a calculation contributes to a result: tables, layers, rasters and notes, by output name."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import partial

import geopandas as gpd
import pandas as pd

from sitemap.geometry.grid import Field
from sitemap.notes import Note


@dataclass(frozen=True)
class Raster:
    """`make` is called when the raster is wanted, so that only one is in memory at a time.

    A raster of a group has that group's name, and is `variable` in the group's dataset.
    """

    title: str
    style: str
    make: Callable[[], Field]
    group: str = ""
    variable: str = ""

    def __getstate__(self) -> dict[str, object]:
        """A pickled raster is made now, since `make` may be a local function."""
        return vars(self) | {"make": partial(copy, self.make())}


@dataclass(frozen=True)
class Outputs:
    """Outputs add up: `a + b` holds those of both."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    layers: dict[str, gpd.GeoDataFrame] = field(default_factory=dict)
    rasters: dict[str, Raster] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)

    def __add__(self, other: "Outputs") -> "Outputs":
        return Outputs(
            self.tables | other.tables,
            self.layers | other.layers,
            self.rasters | other.rasters,
            self.notes + other.notes,
        )
