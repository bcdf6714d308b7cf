"""A map as a page: title, frame with coordinates, legend, scale bar and north arrow.

Lengths are in points from the lower left corner. There are no Axes, which would cost more than
all that is drawn.
"""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.image import BboxImage
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox, TransformedBbox
from PIL import Image

from sitemap.common import Floats
from sitemap.export import styles
from sitemap.export.maps.artists import LegendEntry, legend_entries, map_artists, markers, patch
from sitemap.export.maps.content import Aerial, MapContent, Words
from sitemap.export.maps.fonts import text_width
from sitemap.export.maps.labelling import place_labels
from sitemap.export.maps.lettering import Lettering
from sitemap.export.maps.view import STRIP_GAP, View, round_length, turned
from sitemap.export.styles import Symbol
from sitemap.text import plain_number

DPI = 150
PAGE_WIDTH, HEADER, FOOTER = 792, 60, 58
FRAME_LEFT, FRAME_WIDTH, FRAME_HEIGHT = 30, 590, 494
LEAST_FRAME_HEIGHT = 330  # a wide site gets a page no taller than it and its legend need
PANEL = 633
LEGEND_ROW, LEGEND_LINE, LEGEND_CHARACTERS = 12.5, 9.5, 28
GRID_SPACING = 95  # at least
DETAIL = 0.12
_FRAME = Symbol(edge=styles.SHORE, width=0.6)
_GRID = Symbol(edge="#d5d2ca", width=0.35)
_LEADER = Symbol(edge=styles.INK, width=0.4)
_HALO = Symbol("#ffffff", opacity=0.75)


@dataclass(frozen=True)
class Setting:
    """What all the maps of a place share. `view` is for a frame of the full size."""

    view: View
    metres_per_unit: float
    footer: list[str]
    aerial: Aerial | None = None


@dataclass(frozen=True)
class _Strip:
    """A frame on the page, with its corners as rows."""

    corners: Floats
    to_page: Affine2D

    @property
    def window(self) -> shapely.Geometry:
        return shapely.transform(
            shapely.box(*self.corners.ravel()), self.to_page.inverted().transform
        )


def _boxes(*corners: Floats) -> Path:
    rings = [np.array([(a, b), (c, b), (c, d), (a, d), (a, b)]) for (a, b), (c, d) in corners]
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))


def _segments(*ends: Floats) -> Path:
    return Path(np.reshape(ends, (-1, 2)), [Path.MOVETO, Path.LINETO] * len(ends))


class _Page:
    def __init__(self, height: float) -> None:
        self.figure = Figure((PAGE_WIDTH / 72, height / 72), DPI)
        self.points = Affine2D().scale(1 / 72) + self.figure.dpi_scale_trans
        self.words: list[Words] = []
        self.figure.add_artist(Lettering(self.words))

    def add(self, artist: Artist, within: _Strip | None = None) -> None:
        """An artist in points, or in map coordinates if it is `within` a strip."""
        artist.set_zorder(1)
        artist.set_transform(self.points if within is None else within.to_page + self.points)
        if within is not None:
            artist.set_clip_box(TransformedBbox(Bbox(within.corners), self.points))
        self.figure.add_artist(artist)


def draw_page(content: MapContent, setting: Setting) -> Figure:
    view = setting.view
    height: float = FRAME_HEIGHT
    if len(view.centres) == 1:
        listed = {part.legend for part in content.shapes if not part.geometry.is_empty}
        listed |= {part.legend for part in content.marks if len(part.xy)}
        needed = max(view.needed_height + 40, _legend_height(legend_entries(content, listed)))
        height = 12 * round(float(np.clip(needed, LEAST_FRAME_HEIGHT, FRAME_HEIGHT)) / 12)
        view = replace(view, strip_height=height)
    top = FOOTER + height
    page, shown = _Page(top + HEADER), set()
    for number, strip in enumerate(_strips(view, top)):
        shown |= _draw_strip(page, strip, content, setting)
        if len(view.centres) > 1:
            name = f"Strip {number + 1} of {len(view.centres)}"
            page.words.append(Words(name, FRAME_LEFT + 4, strip.corners[1, 1] - 10, 7))
    _draw_legend(page, legend_entries(content, shown), top)
    _draw_scale_bars(page, view.units_per_length * setting.metres_per_unit)
    _draw_north_arrow(page, view.angle)
    whole, beside_arrow = PAGE_WIDTH - 2 * FRAME_LEFT, FRAME_WIDTH - 45
    page.words += [
        _fitted(Words(content.title, FRAME_LEFT, top + 28, 15, bold=True), whole),
        _fitted(Words(content.quantities, FRAME_LEFT, top + 10, 9.5), whole),
        _fitted(Words(content.cautions, FRAME_LEFT, 33, 7.5, True, styles.EXCEEDS), beside_arrow),
    ]
    for number, line in enumerate(setting.footer):
        page.words.append(_fitted(Words(line, FRAME_LEFT, 22 - 10 * number, 7), beside_arrow))
    return page.figure


def _fitted(words: Words, width: float) -> Words:
    """Made smaller to fit a width, and cut short if that is not enough."""
    text = " ".join(words.text.split())
    share = width / max(text_width(text, words.size, words.bold), width)
    if share < 0.6:
        text, share = text[: int(len(text) * share / 0.62)] + "…", 0.6
    return replace(words, text=text, size=np.floor(words.size * share * 10) / 10)


def _strips(view: View, top: float) -> list[_Strip]:
    strips = []
    for number, centre in enumerate(view.centres):
        upper = top - number * (view.strip_height + STRIP_GAP * FRAME_HEIGHT)
        corners = np.array(
            [(FRAME_LEFT, upper - view.strip_height), (FRAME_LEFT + FRAME_WIDTH, upper)]
        )
        to_page = Affine2D().rotate_deg(view.angle).translate(*-centre)
        to_page.scale(1 / view.units_per_length).translate(*corners.mean(axis=0))
        strips.append(_Strip(corners, to_page))
    return strips


def _draw_strip(page: _Page, strip: _Strip, content: MapContent, setting: Setting) -> set[str]:
    """Returns the legend texts of what it shows."""
    scale = setting.view.units_per_length
    page.add(patch(_boxes(strip.corners), Symbol(styles.LAND)))
    if setting.aerial is not None:
        _draw_aerial(page, strip, setting.aerial)
    _draw_coordinates(page, strip, styles.round_step(GRID_SPACING * scale), setting.view.angle)
    artists, shown = map_artists(content, strip.window, DETAIL * scale)
    for artist in artists:
        page.add(artist, strip)
    # The corner is kept free for the strip's number.
    room = strip.corners - [(0, 0), (0, 12 * (len(setting.view.centres) > 1))]
    labels = place_labels(content, strip.to_page.transform, room)
    if leaders := [label.leader for label in labels if label.leader is not None]:
        page.add(patch(_segments(*leaders), _LEADER))
    if labels:
        boxes = (np.array([a.centre - a.half, a.centre + a.half]) for a in labels)
        page.add(patch(_boxes(*boxes), _HALO))
    page.words += [
        Words(a.text, a.centre[0], a.centre[1] - 0.36 * a.size, a.size, a.bold, align=0.5)
        for a in labels
    ]
    page.add(patch(_boxes(strip.corners), _FRAME))
    return shown


def _draw_aerial(page: _Page, strip: _Strip, aerial: Aerial) -> None:
    (west, east, south, north), (rows, columns, _) = aerial.extent, aerial.pixels.shape
    (left, bottom), (right, top) = strip.corners
    from_frame = Affine2D().scale(72 / DPI, -72 / DPI).translate(left, top)
    to_pixels = (
        Affine2D().translate(-west, -north).scale(columns / (east - west), rows / (south - north))
    )
    matrix = (from_frame + strip.to_page.inverted() + to_pixels).get_matrix()
    size = round((right - left) * DPI / 72), round((top - bottom) * DPI / 72)
    pixels = Image.fromarray(aerial.pixels).transform(
        size, Image.Transform.AFFINE, tuple(matrix[:2].ravel()), Image.Resampling.BILINEAR
    )
    image = BboxImage(TransformedBbox(Bbox(strip.corners), page.points), interpolation="nearest")
    image.set_data(np.asarray(pixels))
    image.set_zorder(1)
    page.figure.add_artist(image)


def _grid_lines(strip: _Strip, step: float) -> Iterator[tuple[str, Floats]]:
    """Each line of the coordinate grid within a frame: its label, and its two ends."""
    west, south, east, north = strip.window.bounds
    frame = shapely.box(*strip.corners.ravel())
    eastings, northings = (
        np.arange(np.ceil(low / step), high / step) * step
        for low, high in ((west, east), (south, north))
    )
    lines = [(x, "E", [(x, south), (x, north)]) for x in eastings]
    lines += [(y, "N", [(west, y), (east, y)]) for y in northings]
    for value, letter, ends in lines:
        if (line := shapely.LineString(strip.to_page.transform(ends)).intersection(frame)).length:
            yield f"{plain_number(value, 12)} {letter}", shapely.get_coordinates(line)


def _draw_coordinates(page: _Page, strip: _Strip, step: float, angle: float) -> None:
    """A grid over the land, with ticks and numbers below the frame and left of it."""
    lines, ticks, (low, high) = dict(_grid_lines(strip, step)), [], strip.corners
    for text, ends in lines.items():
        # Each edge is numbered by the lines that meet it most squarely.
        along = int(text.endswith("E") != (abs(angle) <= 45))
        outward, half = np.array([(0, -1), (-1, 0)][along]), text_width(text, 6) / 2
        for end in ends[np.abs(ends - low)[:, 1 - along] < 1e-3]:
            if low[along] + half < end[along] < high[along] - half:
                ticks.append(np.array([end, end + 3 * outward]))
                x, y = end + outward * (9.5, 5)[along]
                page.words.append(Words(text, x, y, 6, False, styles.SHORE, 0.5, bool(along)))
    for segments, symbol in ((list(lines.values()), _GRID), (ticks, _FRAME)):
        if segments:
            page.add(patch(_segments(*segments), symbol))


def _wrapped(entry: LegendEntry) -> list[str]:
    width = LEGEND_CHARACTERS + (entry.symbol is None)
    return textwrap.wrap(entry.text, width, max_lines=6, placeholder="…") or [""]


def _legend_height(entries: list[LegendEntry]) -> float:
    return sum(
        LEGEND_ROW + LEGEND_LINE * (len(_wrapped(entry)) - 1) + 5 * (entry.symbol is None)
        for entry in entries
    )


def _draw_legend(page: _Page, entries: list[LegendEntry], top: float) -> None:
    """A legend that is too long for the page is made smaller."""
    shrink = min(1, (top - FOOTER + 8) / max(_legend_height(entries), 1))
    size, y = round(8 * shrink, 1), top + 10
    for entry in entries:
        heading = entry.symbol is None
        y -= shrink * (LEGEND_ROW + 5 * heading)
        if entry.symbol is not None:
            box = np.array([(PANEL, y - 1.5 * shrink), (PANEL + 19, y + 8 * shrink)])
            page.add(_swatch(entry.symbol, entry.dimension, box))
        for number, line in enumerate(_wrapped(entry)):
            y -= shrink * LEGEND_LINE * (number > 0)
            page.words.append(Words(line, PANEL + 25 * (not heading), y, size, heading))


def _swatch(symbol: Symbol, dimension: int, box: Floats) -> Artist:
    middle = box.mean(axis=0)
    if dimension == 0:  # legible, however small the marks on the map are
        size, width = float(np.clip(symbol.size, 5, 10)), max(symbol.width, 0.5)
        return markers(middle[None], replace(symbol, size=size, width=width))
    line = np.column_stack([box[:, 0], [middle[1]] * 2])
    return patch(_segments(line) if dimension == 1 else _boxes(box), symbol)


def _draw_scale_bars(page: _Page, metres_per_point: float) -> None:
    for y, unit, metres in ((31, "m", 1.0), (16, "ft", 0.3048)):
        length = round_length(94 * metres_per_point / metres)
        half = length * metres / metres_per_point / 2
        for start, fill in ((PANEL, styles.INK), (PANEL + half, "#ffffff")):
            bar = _boxes(np.array([(start, y), (start + half, y + 4)]))
            page.add(patch(bar, Symbol(fill, styles.INK, 0.6)))
        page.words.append(Words(f"{length:,g} {unit}", PANEL + 2 * half + 5, y - 1))


def _draw_north_arrow(page: _Page, angle: float) -> None:
    dart = np.array([(0, 6), (4.5, -13), (0, -8), (-4.5, -13), (0, 6), (0, 12)])
    dart = turned(dart, angle) + np.array([FRAME_LEFT + FRAME_WIDTH - 20, 25])
    page.add(patch(Path(dart[:5], closed=True), Symbol(styles.INK)))
    page.words.append(Words("N", dart[5, 0], dart[5, 1] - 3.2, 9, bold=True, align=0.5))
