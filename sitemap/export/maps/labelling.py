"""Places a map's labels where they cover no station and no other label. Lengths are in points."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, cast

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.backend_bases import GraphicsContextBase, RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.ft2font import FT2Font
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from sitemap.common import Floats
from sitemap.export import styles
from sitemap.export.maps.content import Label, MapContent

FAMILY = "DejaVu Sans"  # it comes with Matplotlib, so figures are the same everywhere
_EM = 1000  # glyphs are traced so large that hinting does not shape them


@cache
def font(size: float, bold: bool) -> FontProperties:
    return FontProperties(family=FAMILY, size=size, weight="bold" if bold else "normal")


def _face_with(character: str, bold: bool) -> FT2Font:
    """The house font, else an installed one that has the character. With none, it is a box."""
    house = get_font(findfont(font(10, bold)))
    if house.get_char_index(ord(character)):
        return house
    for entry in sorted(fontManager.ttflist, key=lambda e: (e.style != "normal", e.fname)):
        with suppress(OSError, RuntimeError):  # a font that was removed, or is damaged
            face = FT2Font(entry.fname)
            if "Last Resort" not in entry.name and face.get_char_index(ord(character)):
                return face
    return house


@cache
def glyph(character: str, bold: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """A character's outline and advance, at a size of 1."""
    face = _face_with(character, bold)
    face.set_size(_EM, 72)
    advance = face.load_glyph(face.get_char_index(ord(character))).linearHoriAdvance / 65536
    vertices, codes = face.get_path()
    return np.reshape(vertices, (-1, 2)) / _EM, np.asarray(codes, np.uint8), advance / _EM


@lru_cache(4096)
def _outline(text: str, bold: bool) -> tuple[Path, float]:
    vertices, codes, width = [np.empty((0, 2))], [np.empty(0, np.uint8)], 0.0
    for character in text:
        points, steps, advance = glyph(character, bold)
        vertices.append(points + np.array([width, 0]))
        codes.append(steps)
        width += advance
    return Path(np.concatenate(vertices), np.concatenate(codes)), width


def is_joined_script(text: str) -> bool:
    """Hebrew, Arabic and the scripts of India need real text layout."""
    return not text.isascii() and any("\u0590" <= character <= "\u1cff" for character in text)


def text_width(text: str, size: float, bold: bool = False) -> float:
    return size * sum(glyph(character, bold)[2] for character in text)


class OutlineRenderer(RendererAgg):
    """Draws text from cached outlines of the letters, some ten times as fast as Agg's own way."""

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        if ismath or is_joined_script(s):
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
            return
        size = self.points_to_pixels(prop.get_size_in_points())
        place = Affine2D().scale(size).rotate_deg(angle).translate(x, self.height - y)
        gc.set_linewidth(0)
        gc.set_snap(False)
        self.draw_path(gc, _outline(s, prop.get_weight() == "bold")[0], place, gc.get_rgb())

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: Any
    ) -> tuple[float, float, float]:
        if ismath:
            return super().get_text_width_height_descent(s, prop, ismath)
        size = float(self.points_to_pixels(prop.get_size_in_points()))
        path, width = _outline(s, prop.get_weight() == "bold")
        heights = np.append(path.vertices[path.codes != Path.CLOSEPOLY, 1], 0)  # type: ignore
        return size * width, size * np.ptp(heights), -size * heights.min()


@dataclass(frozen=True)
class Words:
    """A line of text at a place in points. `align` is 0 at its start, and 1 at its end."""

    text: str
    x: float
    y: float
    size: float = 8
    bold: bool = False
    colour: str = styles.INK
    align: float = 0
    upright: bool = False


class Lettering(Artist):
    """All the text of a page as one artist. In a PDF it stays text."""

    zorder = 100

    def __init__(self, lines: list[Words]) -> None:
        super().__init__()
        self._lines = lines

    def draw(self, renderer: RendererBase) -> None:
        scale = cast(float, renderer.points_to_pixels(1.0))
        height = renderer.get_canvas_width_height()[1]
        context = renderer.new_gc()
        for line in self._lines:
            back = line.align * text_width(line.text, line.size, line.bold)
            x, y = (line.x, line.y - back) if line.upright else (line.x - back, line.y)
            y = height - y * scale if renderer.flipy() else y * scale
            context.set_foreground(line.colour)
            face = font(line.size, line.bold)
            renderer.draw_text(context, x * scale, y, line.text, face, 90 * line.upright)
        context.restore()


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
