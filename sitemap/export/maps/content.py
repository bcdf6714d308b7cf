"""What a map shows, as plain values in map coordinates. It can be pickled, and drawn anywhere."""

from dataclasses import dataclass, field

import numpy as np
import shapely

from sitemap.common import Floats
from sitemap.export.captions import Caption
from sitemap.export.styles import Scale, Symbol


@dataclass(frozen=True)
class Source:
    """A layer of site.gpkg, or those of its features that have `value` in `column`."""

    layer: str
    column: str = ""
    value: str = ""


@dataclass(frozen=True)
class Shapes:
    """Polygons or lines with one symbol. Those with no `legend` text are not listed.

    Where they are a layer of the result, `source` names it, and a QGIS layout draws that layer.
    """

    geometry: shapely.Geometry
    symbol: Symbol
    legend: str = ""
    source: Source | None = None


@dataclass(frozen=True)
class Marks:
    """Points with one symbol. If they have `values`, the map's scale colours them."""

    xy: Floats
    symbol: Symbol
    legend: str
    values: Floats | None = None

    def levels(self, surface: "ClassedRaster | None") -> Floats:
        """Each point's place in the stack: its class, with plain marks below and rings above."""
        if self.values is None or surface is None:
            return np.full(len(self.xy), -1.0 if self.symbol.fill else np.inf)
        return surface.scale.classes(self.values).astype(float)


@dataclass(frozen=True)
class ClassedRaster:
    """A raster in classes. `above` has it traced at each break; QGIS draws the raster itself."""

    raster: str
    scale: Scale
    heading: str
    above: list[shapely.Geometry] = field(default_factory=list)


@dataclass(frozen=True)
class Label:
    """The text of a point, a line or an area. It is left out if there is no room for it.

    One that `repeats` comes again and again along a long line. A point's label that `insists`
    will stand far off, with its leader over other marks, rather than be left out.
    """

    text: str
    geometry: shapely.Geometry
    bold: bool = False
    repeats: bool = True
    insists: bool = False


@dataclass(frozen=True)
class StationLabels:
    """The stations' texts, highest result first. A crowded map labels only `notable` ones."""

    xy: Floats = field(default_factory=lambda: np.empty((0, 2)))
    texts: list[str] = field(default_factory=list)
    notable: np.ndarray = field(default_factory=lambda: np.empty(0, bool))


@dataclass(frozen=True)
class Cell:
    """A cell of a data box. One that `exceeds` is shaded."""

    text: str
    exceeds: bool = False


@dataclass(frozen=True)
class DataBox:
    """A station's results as a small table. The first row holds the headings."""

    xy: Floats
    rows: list[list[Cell]]


@dataclass(frozen=True)
class MapContent:
    """A map, from the bottom up: `surface`, `shapes`, `marks` and `outlines`.

    Where room is short, `names` get it first, then `data_boxes`, stations and `line_labels`.
    """

    title: str
    caption: Caption
    water: shapely.Geometry
    surface: ClassedRaster | None = None
    shapes: list[Shapes] = field(default_factory=list)
    marks: list[Marks] = field(default_factory=list)
    outlines: list[Shapes] = field(default_factory=list)
    marks_heading: str = "Stations"
    names: list[Label] = field(default_factory=list)
    data_boxes: list[DataBox] = field(default_factory=list)
    station_labels: StationLabels = field(default_factory=StationLabels)
    line_labels: list[Label] = field(default_factory=list)
