"""The paper, and where each part of a page lies on it.

Lengths are in points from the lower left corner.
"""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Box:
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
    """The title block runs along the foot. Above it are the notes and the map, beside a panel."""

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
