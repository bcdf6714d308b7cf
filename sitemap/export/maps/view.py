"""The paper, and a site fitted to it at a round scale. A long river is turned and cut into strips.

Lengths on the paper are in points from its lower left corner.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely

from sitemap.common import Floats

METRES_PER_POINT = 0.0254 / 72
_MM = 0.001 / METRES_PER_POINT
# name: (long side, short side)
SIZES = {
    "letter": (11 * 72, 8.5 * 72),
    "tabloid": (17 * 72, 11 * 72),
    "a4": (297 * _MM, 210 * _MM),
    "a3": (420 * _MM, 297 * _MM),
}
MARGIN, GAP = 28, 8
COORDINATES = 12  # the room for them, left of a frame and below it
TITLE_HEIGHT, CAUTION_HEIGHT, NOTES_HEIGHT = 52, 11, 33
PANEL_WIDTH, SCALE_HEIGHT, LOCATOR_HEIGHT = 152, 44, 104

ROOM = 1.06  # a frame shows this much more than the site needs
STRIP_GAP = COORDINATES + 4
MOST_STRIPS = 5
# How much larger a map must be to be worth the reader's trouble: to be turned, to be cut at all,
# to have twice the strips, and to be on upright paper.
TURN_GAIN, CUT_GAIN, STRIP_GAIN, PORTRAIT_GAIN = 1.2, 1.05, 1.22, 1.05
_ROUND_SCALES = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)  # times a power of ten


@dataclass(frozen=True)
class Box:
    """An upright rectangle on the paper."""

    left: float
    bottom: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def top(self) -> float:
        return self.bottom + self.height

    @property
    def centre(self) -> Floats:
        return np.array([self.left + self.width / 2, self.bottom + self.height / 2])

    @property
    def corners(self) -> Floats:
        """The lower left corner and the upper right."""
        return np.array([(self.left, self.bottom), (self.right, self.top)])

    @property
    def shape(self) -> shapely.Polygon:
        return shapely.box(self.left, self.bottom, self.right, self.top)

    def inset(self, across: float, up: float) -> "Box":
        return Box(
            self.left + across, self.bottom + up, self.width - 2 * across, self.height - 2 * up
        )

    def band(self, down: float, height: float) -> "Box":
        """A band of the full width, whose top is `down` from this box's top."""
        return Box(self.left, self.top - down - height, self.width, height)


@dataclass(frozen=True)
class Paper:
    """A size of paper, and where each part of a page lies on it.

    The title block runs along the foot. Above it are the notes and the map, beside a panel.
    """

    name: str
    portrait: bool = False

    @property
    def width(self) -> float:
        return min(SIZES[self.name]) if self.portrait else max(SIZES[self.name])

    @property
    def height(self) -> float:
        return max(SIZES[self.name]) if self.portrait else min(SIZES[self.name])

    @property
    def title_block(self) -> Box:
        return Box(MARGIN, MARGIN, self.width - 2 * MARGIN, TITLE_HEIGHT)

    @property
    def notes(self) -> Box:
        width = self.title_block.width - PANEL_WIDTH - GAP
        # The same text takes more lines on narrow paper.
        height = NOTES_HEIGHT * max(1, (max(SIZES["letter"]) - 2 * MARGIN - PANEL_WIDTH) / width)
        return Box(MARGIN, self.title_block.top + 3, width, height)

    @property
    def cautions(self) -> Box:
        height = CAUTION_HEIGHT * self.notes.height / NOTES_HEIGHT
        return Box(MARGIN, self.notes.top, self.notes.width, height)

    @property
    def map_area(self) -> Box:
        bottom = self.cautions.top + COORDINATES + 2
        width = self.notes.width - COORDINATES
        return Box(MARGIN + COORDINATES, bottom, width, self.height - MARGIN - bottom)

    @property
    def scale(self) -> Box:
        """For the scale bar, the stated scale and the north arrow."""
        return Box(self.map_area.right + GAP, self.title_block.top + 3, PANEL_WIDTH, SCALE_HEIGHT)

    @property
    def locator(self) -> Box:
        return Box(self.scale.left, self.scale.top + GAP, PANEL_WIDTH, LOCATOR_HEIGHT)

    @property
    def legend(self) -> Box:
        bottom = self.locator.top + GAP
        return Box(self.scale.left, bottom, PANEL_WIDTH, self.map_area.top - bottom)


@dataclass(frozen=True)
class Frame:
    """A map in a box on the paper, turned `angle` degrees anticlockwise about its `centre`."""

    box: Box
    centre: tuple[float, float]
    angle: float
    units_per_point: float

    def to_page(self, xy: Floats) -> Floats:
        return turned(xy - self.centre, self.angle) / self.units_per_point + self.box.centre

    def to_map(self, xy: Floats) -> Floats:
        return turned((xy - self.box.centre) * self.units_per_point, -self.angle) + self.centre

    @property
    def eastings_below(self) -> bool:
        """Whether it is the lines of easting that meet the frame's foot more squarely."""
        return bool(abs(np.cos(np.radians(self.angle))) > np.sqrt(0.5))

    @property
    def window(self) -> shapely.Polygon:
        """What the frame shows, in map coordinates."""
        return shapely.transform(self.box.shape, self.to_map)


@dataclass(frozen=True)
class View:
    """The paper, and the frame or the strips on it."""

    paper: Paper
    frames: list[Frame]


@dataclass(frozen=True)
class Scales:
    """Relates a stated scale to the map's unit. With `in_feet`, scales suit an inch rule."""

    metres_per_unit: float
    in_feet: bool

    def units_per_point(self, denominator: float) -> float:
        return denominator * METRES_PER_POINT / self.metres_per_unit

    def denominator(self, units_per_point: float) -> int:
        return round(units_per_point * self.metres_per_unit / METRES_PER_POINT)

    def rounded(self, units_per_point: float) -> float:
        """The nearest round scale that shows at least as much.

        >>> us, metric = Scales(1, True), Scales(1, False)
        >>> us.denominator(us.rounded(0.8)), metric.denominator(metric.rounded(0.8))
        (2400, 2500)
        """
        inches_per_foot = 12 if self.in_feet else 1
        needed = max(self.denominator(units_per_point) / inches_per_foot, 10)
        power = 10.0 ** np.floor(np.log10(needed))
        step = next(step for step in _ROUND_SCALES if step * power >= needed)
        return self.units_per_point(step * power * inches_per_foot)


def turned(xy: Floats, angle: float) -> Floats:
    """Points turned anticlockwise about the origin, by degrees."""
    cosine, sine = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return xy @ np.array([[cosine, sine], [-sine, cosine]])


def either_way(name: str) -> list[Paper]:
    """A size of paper, lying and upright."""
    return [Paper(name), Paper(name, portrait=True)]


def best_view(
    shape: shapely.Geometry, papers: Sequence[Paper], scales: Scales, most_strips: int = MOST_STRIPS
) -> View:
    """The view that shows a shape largest, unless a simpler one is nearly as large."""
    xy = shapely.get_coordinates(shapely.segmentize(shape, shape.length / 2000))
    sides = np.diff(shapely.get_coordinates(shapely.oriented_envelope(shape))[:3], axis=0)
    east, north = max(sides, key=np.linalg.norm)
    lying = round((90 - np.degrees(np.arctan2(north, east))) % 180 - 90)
    views = [
        View(paper, _strips(xy, paper.map_area, angle, count, scales))
        for paper in papers
        for angle in (0, lying)
        for count in range(1, 2 if paper.portrait else most_strips + 1)
    ]
    return min(views, key=_cost)


def _cost(view: View) -> float:
    cost = view.frames[0].units_per_point
    if view.frames[0].angle:
        cost *= TURN_GAIN
    if len(view.frames) > 1:
        cost *= CUT_GAIN * STRIP_GAIN ** np.log2(len(view.frames))
    if view.paper.portrait:
        cost *= PORTRAIT_GAIN
    return float(cost)


def _strips(outline: Floats, area: Box, angle: float, count: int, scales: Scales) -> list[Frame]:
    """Equal lengths of a turned outline, from left to right, in frames from the top down."""
    x, y = turned(outline, angle).T
    height = (area.height - STRIP_GAP * (count - 1)) / count
    centres, tallest = [], 0.0
    for start, end in pairwise(np.linspace(x.min(), x.max(), count + 1)):
        across = y[(x >= start) & (x <= end)]
        low, high = (across.min(), across.max()) if len(across) else (y.mean(), y.mean())
        centres.append(((start + end) / 2, (low + high) / 2))
        tallest = max(tallest, high - low)
    scale = scales.rounded(ROOM * max(np.ptp(x) / count / area.width, tallest / height))
    return [
        Frame(area.band(number * (height + STRIP_GAP), height), (east, north), angle, scale)
        for number, (east, north) in enumerate(turned(np.array(centres), -angle).tolist())
    ]


def north_up(shape: shapely.Geometry, box: Box) -> Frame:
    """A frame that holds a shape, at whatever scale that takes."""
    west, south, east, north = shape.bounds
    scale = ROOM * max((east - west) / box.width, (north - south) / box.height)
    return Frame(box, ((west + east) / 2, (south + north) / 2), 0, scale)


def round_length(length: float) -> float:
    """The largest 1, 2 or 5 times a power of ten that fits in a length.

    >>> round_length(370)
    200.0
    """
    power = 10.0 ** np.floor(np.log10(length))
    return float(max(step for step in (1, 2, 5) if step * power <= length) * power)
