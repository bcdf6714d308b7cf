"""What a calculation contributes to a result: tables, layers, rasters and notes, by output name."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import partial

import geopandas as gpd
import pandas as pd

from sitemap.geometry.grid import Field
from sitemap.notes import Note

CUT_RASTER = "cut_depth_m"  # the name of the raster of the depth of cut


@dataclass(frozen=True)
class Raster:
    """A raster of a result, with its title and its kind of colours.

    `make` is called when the raster is wanted, so that only one is in memory at a time.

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


@dataclass(frozen=True, eq=False)
class ListedMap:
    """A figure that the user has asked for. `name` is that of its files, and is unique.

    `show` is "analyte", "group", "remedy", "cut_depth" or "drivers". `group` is the name of a
    mapped group. `contaminant` names the surface in the tables and in the layer `unsupported`.
    `levels`, in `unit`, are the isolines and the breaks of the colours; a group may have none.
    Its rows in the layers `isolines`, `classes` and `analyte_stations` have `name` as their `map`.
    `sheets` is the scale of its map book, and `dates` says when an analyte was sampled.

    `stations` has the result that stands for each station of an analyte's map. `data_boxes` has a
    row for each result to show beside its station, the foremost station first.
    """

    name: str
    show: str
    title: str
    group: str = ""
    contaminant: str = ""
    unit: str = ""
    levels: tuple[float, ...] = ()
    raster: str = ""
    sheets: int | None = None
    dates: str = ""
    stations: pd.DataFrame | None = None
    data_boxes: pd.DataFrame | None = None


@dataclass(frozen=True)
class Outputs:
    """Tables, layers, rasters and notes, by output name. `a + b` holds those of both."""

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


def stacked_outputs(parts: Sequence[Outputs]) -> Outputs:
    """The sum of outputs, in which tables or layers of one name are stacked and not replaced."""
    whole = sum(parts, Outputs())
    tables = {name: _stacked([part.tables.get(name) for part in parts]) for name in whole.tables}
    layers = {name: _stacked([part.layers.get(name) for part in parts]) for name in whole.layers}
    return Outputs(tables, layers, whole.rasters, whole.notes)


def _stacked(frames: Sequence[pd.DataFrame | None]) -> pd.DataFrame:
    present = [frame for frame in frames if frame is not None]
    filled = [frame for frame in present if len(frame)] or present[:1]
    return filled[0] if len(filled) == 1 else pd.concat(filled, ignore_index=True)
