"""What a map shows, as plain values in map coordinates. It can be pickled, and drawn anywhere."""

from dataclasses import dataclass, field

import numpy as np
import shapely

from sitemap.common import Floats
from sitemap.export.styles import INK, Scale, Symbol


@dataclass(frozen=True)
class Shapes:
    """Polygons or lines with one symbol. Those with no `legend` text are not listed."""

    geometry: shapely.Geometry
    symbol: Symbol
    legend: str = ""


@dataclass(frozen=True)
class Marks:
    """Points with one symbol. If they have `values`, the map's scale colours them."""

    xy: Floats
    symbol: Symbol
    legend: str
    values: Floats | None = None


@dataclass(frozen=True)
class Label:
    """The text of a point, a line or an area. It is left out if there is no room for it."""

    text: str
    geometry: shapely.Geometry


@dataclass(frozen=True)
class Words:
    """A line of text at a place in points. `align` is 0 at its start, and 1 at its end."""

    text: str
    x: float
    y: float
    size: float = 8
    bold: bool = False
    colour: str = INK
    align: float = 0
    upright: bool = False


@dataclass(frozen=True)
class Aerial:
    """An image in the map's CRS, with its west, east, south and north."""

    pixels: np.ndarray
    extent: tuple[float, float, float, float]


@dataclass(frozen=True)
class MapContent:
    """Shapes and marks are listed from the bottom up, and labels from the most important down."""

    title: str
    quantities: str
    cautions: str
    water: shapely.Geometry
    shapes: list[Shapes]
    marks: list[Marks]
    labels: list[Label] = field(default_factory=list)
    scale: Scale | None = None
    scale_heading: str = ""
    marks_heading: str = "Stations"
