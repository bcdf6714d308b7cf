"""Places a map's labels where they cover no station and no other label. Lengths are in points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely

from sitemap.common import Floats
from sitemap.export.maps.content import Label, MapContent
from sitemap.export.maps.fonts import text_width

# By the dimension of what is labelled: a point, a line, an area.
SIZES = (6, 6, 8.5)
PADDING = 1.2
LONGEST_TEXT = 36
MARK_RADIUS = 3.5
SLIVER = 0.15  # an area is not named in a frame that shows less of it, unless that is much to see
_AROUND = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_REACHES = np.array([0, 5, 11, 18])[:, None, None]
_ALONG = (0.4, 0.6, 0.5, 0.3, 0.7, 0.2, 0.8, 0.1, 0.9)
_COMPASS = np.array([(np.sin(a), np.cos(a)) for a in np.radians(np.arange(0, 360, 22.5))])

# Where a label might go, best first: its centres, what it points to, and whether by a leader.
_Candidates = tuple[Floats, Floats, np.ndarray]


@dataclass(frozen=True)
class PlacedLabel:
    """`half` is half the width and height. A `leader` runs from its first row to its second."""

    text: str
    size: float
    bold: bool
    centre: Floats
    half: Floats
    anchor: Floats
    leader: Floats | None


def place_labels(
    content: MapContent, to_points: Callable[[Floats], Floats], frame: Floats
) -> list[PlacedLabel]:
    """`frame` has the lower left and the upper right corner as its rows."""
    # Each row is the centre of a box that is taken, and its half width and height.
    taken = np.concatenate(
        [np.empty((0, 4))]
        + [
            np.column_stack([to_points(m.xy), np.full((len(m.xy), 2), 0.55 * m.symbol.size)])
            for m in content.marks
        ]
    )
    water, placed = shapely.transform(content.water, to_points), []
    shapely.prepare(water)
    for label in content.labels:
        shape = shapely.transform(label.geometry, to_points)
        if new := _place(Label(label.text, shape), water, taken, frame):
            placed.append(new)
            taken = np.vstack([taken, [*new.centre, *new.half]])
            if new.leader is not None:
                taken = np.vstack(
                    [taken, np.pad(np.linspace(new.leader[0], new.leader[1], 8), ((0, 0), (0, 2)))]
                )
    return placed


def _place(
    label: Label, water: shapely.Geometry, taken: Floats, frame: Floats
) -> PlacedLabel | None:
    """At the first of its candidates that is free."""
    dimension = int(shapely.get_dimensions(label.geometry))
    size, bold = SIZES[dimension], dimension == 2
    text = label.text[: LONGEST_TEXT - 1] + "…" if label.text[LONGEST_TEXT:] else label.text
    half = np.array([text_width(text, size, bold), 0.8 * size]) / 2 + PADDING
    if (shape := shapely.clip_by_rect(label.geometry, *frame.ravel())).is_empty:
        return None
    if shape.area < SLIVER * min(label.geometry.area, np.ptp(frame, axis=0).prod() / 2):
        return None  # its name would seem to be that of its neighbour
    candidates = (_beside_point, _along_line, _beside_area)[dimension](shape, half, water, taken)
    centres, anchors, leaders = candidates
    inside = ((centres - half >= frame[0]) & (centres + half <= frame[1])).all(axis=1)
    for index in np.flatnonzero(inside):
        centre, anchor = centres[index], anchors[index]
        if not (np.abs(centre - taken[:, :2]) < taken[:, 2:] + half).all(axis=1).any():
            leader = (
                _leader(np.clip(anchor, centre - half, centre + half), anchor, shape)
                if leaders[index]
                else None
            )
            return PlacedLabel(text, size, bold, centre, half, anchor, leader)
    return None


def _leader(start: Floats, anchor: Floats, shape: shapely.Geometry) -> Floats:
    """It stops at the edge of an area, or of a point's mark."""
    target = shape if shape.area else shape.buffer(MARK_RADIUS)
    within = shapely.get_coordinates(shapely.LineString([start, anchor]).intersection(target))
    return np.array([start, min([anchor, *within], key=lambda xy: np.hypot(*(xy - start)))])


def _crosses(starts: Floats, anchor: Floats, taken: Floats) -> np.ndarray:
    """Whether a leader from each start would run through another mark or label."""
    apart = np.abs(taken[:, :2] - anchor) - taken[:, 2:]
    others = taken[(apart.max(axis=1) >= 0) & (apart.max(axis=1) < np.abs(starts - anchor).max())]
    along = np.linspace(starts, anchor, 6)[:, :, None]
    within = (np.abs(along - others[:, :2]) < others[:, 2:]).all(axis=3)
    return np.asarray(np.any(within, axis=(0, 2)))


def _middle(area: shapely.Geometry) -> shapely.Point:
    """A point well inside an area, near its centre."""
    core = area.simplify(1).buffer(-3, quad_segs=1)
    if core.is_empty:
        return area.representative_point()
    return shapely.get_point(shapely.shortest_line(core, area.centroid), 0)


def _beside_point(
    point: shapely.Point, half: Floats, water: shapely.Geometry, taken: Floats
) -> _Candidates:
    """Places on land, where a label hides no surface; then others. Far ones need a leader."""
    anchor = shapely.get_coordinates(point)[0]
    own = taken[(np.abs(taken[:, :2] - anchor) < 1e-6).all(axis=1), 2]
    centres = (anchor + _AROUND * (half + own.max(initial=0) + 0.1 + _REACHES)).reshape(-1, 2)
    far = np.arange(len(centres)) >= len(_AROUND)
    blocked = far & _crosses(np.clip(anchor, centres - half, centres + half), anchor, taken)
    order = np.argsort(_wet(centres, half, water), kind="stable")
    order = order[~blocked[order]]
    return centres[order], np.tile(anchor, (len(order), 1)), far[order]


def _along_line(
    line: shapely.Geometry, half: Floats, water: shapely.Geometry, taken: Floats
) -> _Candidates:
    """None if the label would hide much of the line."""
    shares = _ALONG if line.length > 8 * half[0] else ()
    centres = shapely.get_coordinates(shapely.line_interpolate_point(line, shares, normalized=True))
    return centres, centres, np.zeros(len(centres), bool)


def _beside_area(
    area: shapely.Geometry, half: Floats, water: shapely.Geometry, taken: Floats
) -> _Candidates:
    """Places on land, where the name hides nothing, then in the water; none by a neighbour."""
    anchor, steps = shapely.get_coordinates(_middle(area))[0], np.arange(0, 240, 10)[:, None, None]
    centres = anchor + _COMPASS * steps + np.clip(2 * _COMPASS, -1, 1) * half * (steps > 0)
    centres = centres.reshape(-1, 2)
    to_own, to_any = (
        shapely.distance(shapely.points(centres), shape.simplify(1)) for shape in (area, water)
    )
    centres = centres[to_own <= to_any + 2]
    wet = _wet(centres, half + 5, water)
    order = np.argsort(wet, kind="stable")
    return centres[order], np.tile(anchor, (len(order), 1)), ~wet[order]


def _wet(centres: Floats, half: Floats, water: shapely.Geometry) -> np.ndarray:
    return shapely.intersects(water, shapely.box(*(centres - half).T, *(centres + half).T))
