"""A map book: sheets at one scale that follow a river, with match lines and river distances."""

from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
import shapely

from sitemap.common import Floats
from sitemap.errors import InputError
from sitemap.export import styles
from sitemap.export.maps.content import Label, Shapes
from sitemap.export.maps.view import Box, Frame, turned
from sitemap.export.styles import Symbol
from sitemap.geometry.shapes import polygons, tidy
from sitemap.measures import Unit
from sitemap.text import plain_number

MOST_SHEETS = 200
TURNS = (0, 8, -8, 16, -16, 24, -24)  # degrees off the river's course, to spare a second sheet
# Lengths on the page, in points.
OVERLAP = (26, 10)  # what a sheet shows beyond its match lines, along the river and across it
MATCH_LINE_REACH, DISTANCE_LINE_REACH = 95, 7  # how far they run on beyond the bank
DISTANCE_SPACING = 110  # at least
MATCH_LINE = Symbol(edge=styles.INK, width=1.2, dash="dash")
DISTANCE_LINE = Symbol(edge="#5b6770", width=0.45, dash="dot")
SHEET_OUTLINE = Symbol(edge="#d55e00", width=0.6)


@dataclass(frozen=True)
class Reach:
    """A sheet's frame, and the water that this sheet, and no other, is there to show."""

    frame: Frame
    water: shapely.Geometry

    @property
    def core(self) -> shapely.Polygon:
        """The frame without its overlap."""
        return _core(self.frame)


def _core(frame: Frame) -> shapely.Polygon:
    return shapely.transform(frame.box.inset(*OVERLAP).shape, frame.to_map)


def reaches(
    water: shapely.Geometry,
    centreline: shapely.LineString,
    box: Box,
    units_per_point: float,
    index_angle: float = 0,
) -> list[Reach]:
    """Cover all the water with sheets, in order along the centreline.

    Each sheet begins with the first water that none has taken, and is turned to follow the next
    stretch of the centreline. Water too wide for one sheet gets several, side by side. The
    river runs the same way as on a map of the whole that is turned by `index_angle`.
    """
    core = box.inset(*OVERLAP)
    size = np.array([core.width, core.height]) * units_per_point
    start, end = turned(shapely.get_coordinates(centreline)[[0, -1]], index_angle)
    half_turn = 180 if end[0] < start[0] else 0
    made: list[Reach] = []
    remaining = polygons(water)
    while len(remaining):
        if len(made) > MOST_SHEETS or water.area > MOST_SHEETS * size.prod():
            raise InputError(
                f"[[maps]]: at that scale the map book would have over {MOST_SHEETS} sheets. Give"
                " sheets a larger number (2400 means 1:2,400), or choose a larger [output] page."
            )
        angle, centres = _next_stretch(remaining, centreline, size)
        for east, north in centres.tolist():
            frame = Frame(box, (east, north), (angle + half_turn) % 360, units_per_point)
            inside = polygons(shapely.intersection(remaining, _core(frame)))
            beyond = polygons(shapely.difference(remaining, _core(frame)))
            # The tip of a slip that lies wholly in the overlap needs no sheet of its own.
            is_tip = shapely.covers(frame.window, beyond)
            taken, remaining = shapely.union_all([*inside, *beyond[is_tip]]), beyond[~is_tip]
            if taken.area > units_per_point**2 or not (made or len(remaining)):
                made.append(Reach(frame, taken))
    return made


def _next_stretch(
    remaining: np.ndarray, centreline: shapely.LineString, size: Floats
) -> tuple[float, Floats]:
    """The angle of the sheets for the first of the remaining water, and their centres."""
    shore = shapely.get_coordinates(shapely.segmentize(remaining, size[0] / 20))
    distance = shapely.line_locate_point(centreline, shapely.points(shore))
    first = distance.min()
    start = max(min(first, centreline.length - size[0]), 0)
    ends = shapely.line_interpolate_point(centreline, [start, start + size[0]])
    east, north = np.diff(shapely.get_coordinates(ends), axis=0)[0]
    course = round(-np.degrees(np.arctan2(north, east)))
    middle = shapely.get_coordinates(centreline.interpolate(start + size[0] / 2))

    def centres_at(angle: float) -> Floats:
        x, y = turned(shore, angle).T
        leftmost = x[distance <= first + size[0] / 2].min()
        stretch = (distance <= first + size[0]) & (x <= leftmost + size[0])
        left = leftmost - size[0] / 1000  # lest a hair of water be left behind
        if x.max() - leftmost < size[0]:  # the last sheet is centred on what is left
            left = (leftmost + x.max() - size[0]) / 2
        channel = turned(middle, angle)[0, 1]
        across = _rows(y[stretch].min(), y[stretch].max(), size[1] * 0.999, channel)
        centres = np.column_stack([np.full(len(across), left + size[0] / 2), across])
        return turned(centres, -angle)

    angles = (course + turn for turn in TURNS)
    angle = next((angle for angle in angles if len(centres_at(angle)) == 1), course)
    return angle, centres_at(angle)


def _rows(low: float, high: float, height: float, channel: float) -> list[float]:
    """The middles of the sheets that lie side by side across some water.

    They begin from the bank that keeps their joins farther from the channel. The last is centred
    on what is left for it.

    >>> _rows(0, 8, 10, 4), _rows(0, 14, 10, 3), _rows(0, 14, 10, 11)
    ([4.0], [5.0, 12.0], [9.0, 2.0])
    """
    steps = np.append(np.arange(0, high - low, height), high - low)
    from_low, from_high = low + steps, high - steps
    edges = max(from_low, from_high, key=lambda e: min(abs(e[1:-1] - channel), default=0))
    return [float(near + far) / 2 for near, far in pairwise(edges)] or [low]


def match_lines(book: list[Reach], water: shapely.Geometry) -> list[tuple[Shapes, list[Label]]]:
    """For each sheet, the lines where its water meets that of others, and their labels."""
    labels: list[list[Label]] = [[] for _ in book]
    for earlier, later in combinations(range(len(book)), 2):
        line = _match_line(book[earlier], book[later], water)
        if not line.is_empty:
            for sheet, other in ((earlier, later), (later, earlier)):
                text = f"Match line: sheet {other + 1}"
                labels[sheet].append(Label(text, line, bold=True, repeats=False))
    made = []
    for of_sheet in labels:
        lines = shapely.union_all([label.geometry for label in of_sheet])
        made.append((Shapes(lines, MATCH_LINE, "Match line"), of_sheet))
    return made


def _match_line(earlier: Reach, later: Reach, water: shapely.Geometry) -> shapely.Geometry:
    """The edge of the earlier sheet where the later one takes over, run on over the banks."""
    point = earlier.frame.units_per_point
    if not shapely.dwithin(earlier.water, later.water, point / 100):
        return shapely.MultiLineString()
    both = shapely.intersection(
        *(r.water.buffer(point / 100, quad_segs=1) for r in (earlier, later))
    )
    others = water.difference(both.buffer(point, quad_segs=1))
    lines = []
    for ends in pairwise(earlier.core.exterior.coords):
        side = shapely.LineString(ends)
        crossing = side.intersection(both)
        if crossing.length > 2 * point:
            longer = side.intersection(crossing.buffer(MATCH_LINE_REACH * point))
            pieces = shapely.get_parts(longer.difference(others))
            lines += list(pieces[shapely.dwithin(pieces, crossing, point / 100)])
    return shapely.MultiLineString(lines)


def west_to_east(water: shapely.Geometry) -> shapely.LineString:
    """What stands in for the centreline of a bay or a lake, whose sheets then have north up."""
    west, south, east, north = water.bounds
    return shapely.LineString([(west, (south + north) / 2), (east, (south + north) / 2)])


def river_distances(
    water: shapely.Geometry,
    centreline: shapely.LineString,
    frame: Frame,
    units_per_distance: float,
    unit: Unit,
) -> tuple[Shapes, list[Label]]:
    """Lines from bank to bank at round distances along the centreline, and their labels.

    Distances are in `unit`, which is `units_per_distance` map units long.
    """
    point = frame.units_per_point
    step = styles.round_step(DISTANCE_SPACING * point / units_per_distance)
    lines, labels = [], []
    for distance in np.arange(0, centreline.length / units_per_distance, step):
        along = distance * units_per_distance
        places = np.clip(along + np.array([-20, 0, 20]) * point, 0, centreline.length)
        before, middle, after = shapely.get_coordinates(centreline.interpolate(places))
        normal = turned(after - before, 90) / np.linalg.norm(after - before)
        if turned(normal, frame.angle)[1] < 0:
            normal = -normal
        reach = normal * frame.box.height / 2 * point
        wet = shapely.LineString([middle - reach, middle + reach]).intersection(water)
        pieces = [piece for piece in shapely.get_parts(wet) if piece.length]
        if not pieces:
            continue
        nearest = min(pieces, key=shapely.Point(middle).distance)
        offsets = (shapely.get_coordinates(nearest) - middle) @ normal
        beyond = DISTANCE_LINE_REACH * point
        ends = middle + np.outer([offsets.min() - beyond, offsets.max() + beyond], normal)
        lines.append(shapely.LineString(ends))
        text = f"{plain_number(round(distance, 6), 6)} {unit.symbol}"
        labels.append(Label(text, shapely.Point(ends[1]), bold=True))
    legend = f"{unit.words.capitalize()} along the centreline"
    return Shapes(shapely.MultiLineString(lines), DISTANCE_LINE, legend), labels


def sheet_index(book: list[Reach], frames: list[Frame]) -> tuple[Shapes, list[Label]]:
    """The outline of what each sheet adds to those before it, and its number within the frames."""
    outlines, labels, covered = [], [], shapely.Polygon()
    water = shapely.union_all([reach.water for reach in book])
    seen = shapely.union_all([frame.window for frame in frames])
    for number, reach in enumerate(book, start=1):
        added = reach.core.difference(covered)
        covered = covered.union(reach.core)
        outlines.append(added.boundary)
        land = added.intersection(seen).difference(water)
        roomiest = shapely.maximum_inscribed_circle(tidy(land if land.area else reach.water))
        labels.append(Label(f"Sheet {number}", shapely.get_point(roomiest, 0), bold=True))
    return Shapes(shapely.union_all(outlines), SHEET_OUTLINE, "Sheet of the map book"), labels
