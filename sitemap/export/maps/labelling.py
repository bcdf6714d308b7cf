"""Places labels and data boxes in a frame, where they cover no station and no other label.

Lengths are in points on the page.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import shapely
from shapely.ops import substring

from sitemap.common import Floats
from sitemap.export.maps.content import Label
from sitemap.export.maps.fonts import Words, shortened, text_width

SIZE, NAME_SIZE = 6, 8.5  # the second is for areas
PADDING = 1.2
CLEARANCE = 2  # between labels, so that two numbers never read as one
LONGEST_TEXT = 40
MARK_RADIUS = 3
SLIVER = 0.15  # an area is not named in a frame that shows less of it, unless that is much to see
LINE_SPACING, MOST_ALONG_A_LINE = 260, 5  # of the labels that repeat along a contour
BOX_STEP, BOX_REACH = 10, 400  # how finely and how far a place for a data box is sought
DETOUR = 150  # by how much a leader is lengthened, rather than cross another
LEAST_LAND = 0.1  # of the places in reach; with less, a data box may lie over the water
_AROUND = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_REACHES = np.array([0, 5, 11, 18, 27, 38])[:, None, None]
_COMPASS = np.array([(np.sin(a), np.cos(a)) for a in np.radians(np.arange(0, 360, 22.5))])


@dataclass(frozen=True)
class Spot:
    """A place for a label: its centre, half its width and height, and what it points to.

    A `leader` runs from the label to the edge of its mark or area.
    """

    centre: Floats
    half: Floats
    anchor: Floats
    leader: Floats | None = None
    angle: float = 0


class Placer:
    """Hands out the free room in a frame, first come, first served.

    `corners` are the frame's lower left and upper right, and `water` is in page coordinates too.
    """

    def __init__(self, corners: Floats, water: shapely.Geometry) -> None:
        self._corners = corners
        self._water = water
        shapely.prepare(water)
        # What is taken, as upright boxes; and the labels with their leaders, as shapes.
        self._centres, self._halves = np.empty((0, 2)), np.empty((0, 2))
        self._shapes: list[shapely.Geometry] = []

    def copy(self) -> "Placer":
        """The same room, in which to try an arrangement."""
        twin = copy(self)
        twin._shapes = list(self._shapes)
        return twin

    def reserve(self, centres: Floats, half: Floats | float) -> None:
        self._centres = np.vstack([self._centres, centres])
        self._halves = np.vstack([self._halves, np.broadcast_to(half, centres.shape)])

    def label(self, label: Label) -> list[tuple[Words, Spot]]:
        """Place a label whose geometry is on the page: once, or several times along a line."""
        dimension = int(shapely.get_dimensions(label.geometry))
        size, bold = (NAME_SIZE, True) if dimension == 2 else (SIZE, label.bold)
        text = shortened(" ".join(label.text.split()), LONGEST_TEXT)
        half = np.array([text_width(text, size, bold), 0.8 * size]) / 2 + PADDING
        shape = shapely.clip_by_rect(label.geometry, *self._corners.ravel())
        frame_area = np.ptp(self._corners, axis=0).prod()
        if shape.is_empty or shape.area < SLIVER * min(label.geometry.area, frame_area / 2):
            return []  # the name of a sliver would seem to be that of its neighbour
        if dimension == 0:
            anchor = shapely.get_coordinates(shape)[0]
            spot = self._take(self._beside_point(anchor, half))
            spots = [self.box(anchor, half, 0) if spot is None and label.insists else spot]
        elif dimension == 1 and not label.repeats:
            longest = max(shapely.get_parts(shape), key=shapely.length)
            spots = [self._take(self._along(longest, half))]
        elif dimension == 1:
            spots = [self._take(self._along(part, half)) for part in _stretches(shape, half)]
        else:
            spots = [self._take(self._beside_area(shape, half))]
        words = Words(text, 0, 0, size, bold, align=0.5, halo=True)
        return [
            (replace(words, x=spot.centre[0], y=spot.centre[1], angle=spot.angle), spot)
            for spot in spots
            if spot is not None
        ]

    def box(self, anchor: Floats, half: Floats, leader_length: float) -> Spot | None:
        """Place a data box about `leader_length` from its station: on land, unless there is none.

        Its leader leaves the middle of a side, so that it cannot be taken for a neighbour's. It
        crosses no label or box, and another leader only to spare a long detour.
        """
        centres = self._room_for(anchor, half)
        sides = centres[:, None] + _AROUND[:4] * half
        to_sides = np.linalg.norm(sides - anchor, axis=2)
        starts, lengths = (
            sides[np.arange(len(sides)), to_sides.argmin(axis=1)],
            to_sides.min(axis=1),
        )
        # A leader that ran along its own box would be lost against the border.
        outward = np.sign(starts - centres) * (anchor - starts)
        order = np.flatnonzero(outward.sum(axis=1) > np.maximum(lengths / 4, 4 * MARK_RADIUS))
        shapes = np.array(self._shapes, dtype=object)
        is_label = shapely.area(shapes) > 0
        leaders = shapely.linestrings(np.stack(np.broadcast_arrays(starts[order], anchor), axis=1))
        clear = ~shapely.intersects(_prepared(shapes[is_label]), leaders)
        order, leaders = order[clear], leaders[clear]
        crossing = shapely.intersects(_prepared(shapes[~is_label]), leaders)
        cost = np.abs(lengths[order] - leader_length) + DETOUR * crossing
        order = order[np.argsort(cost, kind="stable")]
        return self._take(_with_leader(centres[i], half, anchor, start=starts[i]) for i in order)

    def _room_for(self, anchor: Floats, half: Floats) -> Floats:
        """The centres within reach of a station at which a data box would cover nothing."""
        steps = np.arange(-BOX_REACH, BOX_REACH, BOX_STEP)
        centres = anchor + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        centres = centres[self._inside(centres, half + CLEARANCE)]
        # Each thing that is taken rules out a block of the lattice.
        taken = np.zeros((len(steps), len(steps)), bool)
        firsts = np.searchsorted(steps, self._centres - self._halves - half - anchor)
        lasts = np.searchsorted(steps, self._centres + self._halves + half - anchor)
        for (left, bottom), (right, top) in zip(firsts.tolist(), lasts.tolist(), strict=True):
            taken[left:right, bottom:top] = True
        free = ~taken[tuple(np.rint((centres - anchor - steps[0]) / BOX_STEP).astype(int).T)]
        on_land = ~shapely.contains_xy(self._water, *centres.T)
        if on_land.sum() <= LEAST_LAND * len(centres):
            return centres[free]
        centres = centres[free & on_land]
        return centres[~self._wet(centres, half + CLEARANCE)]

    def _take(self, spots: Iterator[Spot]) -> Spot | None:
        """Reserve the first of the spots."""
        spot = next(spots, None)
        if spot is not None:
            self.reserve(spot.centre[None], spot.half + CLEARANCE)
            self._shapes.append(shapely.box(*(spot.centre - spot.half), *(spot.centre + spot.half)))
            if spot.leader is not None:
                self._shapes.append(shapely.LineString(spot.leader))
                start, end = spot.leader
                self.reserve(np.linspace(start, end, int(np.hypot(*(end - start)) / 4) + 2), 0)
        return spot

    def _inside(self, centres: Floats, half: Floats) -> np.ndarray:
        low, high = self._corners
        return np.asarray(((centres - half >= low) & (centres + half <= high)).all(axis=1))

    def _free(self, centres: Floats, half: Floats) -> np.ndarray:
        """Whether a box at each centre would be in the frame, and clear of all that is taken."""
        if not len(centres):
            return np.empty(0, bool)
        reach = self._halves + half
        low, high = centres.min(axis=0) - reach, centres.max(axis=0) + reach
        near = ((self._centres > low) & (self._centres < high)).all(axis=1)
        overlaps = (np.abs(centres[:, None] - self._centres[near]) < reach[near]).all(axis=2)
        return np.asarray(self._inside(centres, half) & ~overlaps.any(axis=1))

    def _wet(self, centres: Floats, half: Floats) -> np.ndarray:
        boxes = shapely.box(*(centres - half).T, *(centres + half).T)
        return np.asarray(shapely.intersects(self._water, boxes))

    def _crosses(self, starts: Floats, anchor: Floats) -> np.ndarray:
        """Whether a leader from each start would run through another mark or label."""
        if not len(starts):
            return np.empty(0, bool)
        longest = np.abs(starts - anchor).max()
        apart = (np.abs(self._centres - anchor) - self._halves).max(axis=1)
        others = (apart >= 0) & (apart < longest) & (self._halves[:, 0] > 0)
        along = np.linspace(starts, anchor, int(longest / 6) + 3)[:, :, None]
        within = (np.abs(along - self._centres[others]) < self._halves[others]).all(axis=3)
        return np.asarray(within.any(axis=(0, 2)))

    def _beside_point(self, anchor: Floats, half: Floats) -> Iterator[Spot]:
        """Spots on land, where a label hides no surface; then others. Far ones need a leader."""
        at_anchor = (np.abs(self._centres - anchor) < 1e-6).all(axis=1)
        radius = self._halves[at_anchor].max(initial=0)
        centres = (anchor + _AROUND * (half + radius + 0.1 + _REACHES)).reshape(-1, 2)
        far = np.arange(len(centres)) >= len(_AROUND)
        free = self._free(centres, half)
        centres, far = centres[free], far[free]
        starts = np.clip(anchor, centres - half, centres + half)
        blocked = far & self._crosses(starts, anchor)
        for index in np.argsort(self._wet(centres, half), kind="stable"):
            if not far[index]:
                yield Spot(centres[index], half, anchor)
            elif not blocked[index]:
                yield _with_leader(centres[index], half, anchor)

    def _along(self, line: shapely.LineString, half: Floats) -> Iterator[Spot]:
        """Spots where the line is nearly straight: on land first, and nearest its middle."""
        places = np.linspace(half[0], line.length - half[0], 15)
        places = places[np.argsort(np.abs(places - line.length / 2), kind="stable")]
        before, centres, after = (
            shapely.get_coordinates(shapely.line_interpolate_point(line, places + shift))
            for shift in (-half[0], 0, half[0])
        )
        straight = np.linalg.norm(after - before, axis=1) > 1.9 * half[0]
        wet = sum(shapely.contains_xy(self._water, *xy.T) for xy in (before, centres, after))
        for index in np.argsort(wet, kind="stable"):
            across, up = after[index] - before[index]
            angle = np.arctan(up / across) if across else np.pi / 2  # never upside down
            cosine, sine = abs(np.cos(angle)), abs(np.sin(angle))
            upright_half = half @ np.array([[cosine, sine], [sine, cosine]])
            if straight[index] and self._free(centres[[index]], upright_half)[0]:
                yield Spot(centres[index], upright_half, centres[index], angle=np.degrees(angle))

    def _beside_area(self, area: shapely.Geometry, half: Floats) -> Iterator[Spot]:
        """Spots on land, where the name hides nothing, then in the water; none by a neighbour."""
        anchor = shapely.get_coordinates(_middle(area))[0]
        steps = np.arange(10, 240, 10)[:, None, None]
        around = anchor + _COMPASS * steps + np.clip(2 * _COMPASS, -1, 1) * half
        centres = np.vstack([anchor, around.reshape(-1, 2)])
        centres = centres[self._free(centres, half)]
        wet = self._wet(centres, half + 5)
        for index in np.argsort(wet, kind="stable"):
            point = shapely.Point(centres[index])
            if point.distance(area) > point.distance(self._water) + 2:
                continue
            if wet[index]:
                yield Spot(centres[index], half, anchor)
            else:
                yield _with_leader(centres[index], half, anchor, area)


def _prepared(shapes: np.ndarray) -> shapely.Geometry:
    """Shapes as one, with some clearance, ready to be tested against many others."""
    whole = shapely.union_all(shapely.buffer(shapes, CLEARANCE / 2, quad_segs=1))
    shapely.prepare(whole)
    return whole


def _with_leader(
    centre: Floats,
    half: Floats,
    anchor: Floats,
    area: shapely.Geometry | None = None,
    start: Floats | None = None,
) -> Spot:
    """A spot whose leader stops at the edge of the area, or of the mark at its anchor.

    The leader runs from `start`, or else from the nearest point of the spot.
    """
    if start is None:
        start = np.clip(anchor, centre - half, centre + half)
    target = shapely.Point(anchor).buffer(MARK_RADIUS) if area is None else area
    within = shapely.get_coordinates(shapely.LineString([start, anchor]).intersection(target))
    end = min([anchor, *within], key=lambda xy: np.hypot(*(xy - start)))
    return Spot(centre, half, anchor, np.array([start, end]))


def _stretches(lines: shapely.Geometry, half: Floats) -> list[shapely.LineString]:
    """The parts of some lines that each get a label. One that a label would hide gets none."""
    parts = sorted(shapely.get_parts(shapely.get_parts(lines)), key=lambda part: -part.length)
    stretches = []
    for part in parts[:MOST_ALONG_A_LINE]:
        if part.length > 2 * half[0] + 30:
            ends = np.linspace(0, part.length, int(part.length / LINE_SPACING) + 2)
            stretches += [substring(part, *pair) for pair in pairwise(ends)]
    return stretches[:MOST_ALONG_A_LINE]


def _middle(area: shapely.Geometry) -> shapely.Point:
    """A point well inside an area, near its centre."""
    core = area.simplify(1).buffer(-3, quad_segs=1)
    if core.is_empty:
        return area.representative_point()
    return shapely.get_point(shapely.shortest_line(core, area.centroid), 0)
