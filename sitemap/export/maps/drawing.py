"""Draws a page with Matplotlib. There are no Axes, which would cost more than all that is drawn."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.image import BboxImage
from matplotlib.transforms import Affine2D, Bbox, TransformedBbox

from sitemap.common import Floats
from sitemap.export import styles
from sitemap.export.maps import overlay
from sitemap.export.maps.artists import (
    Lettering,
    map_artists,
    markers,
    outline_of,
    patch,
    shape_artists,
)
from sitemap.export.maps.fonts import Words, text_width
from sitemap.export.maps.labelling import PADDING
from sitemap.export.maps.legend import Legend
from sitemap.export.maps.page import Page, ScaleBar, locator_water
from sitemap.export.maps.pictures import aerial_in, read_logo
from sitemap.export.maps.view import Box, Frame, turned
from sitemap.export.styles import FRAME, GRID, Symbol
from sitemap.text import plain_number

DPI = 150
DETAIL = 0.12  # in points; smaller wiggles are not drawn
COORDINATE_SIZE = 6
_DART = np.array([(0, 6), (4.5, -12), (0, -7.5), (-4.5, -12)])


class _Canvas:
    """A figure on which things are placed in points, each over those before it."""

    def __init__(self, width: float, height: float) -> None:
        self.figure = Figure((width / 72, height / 72), DPI)
        self.words: list[Words] = []
        self._points = Affine2D().scale(1 / 72) + self.figure.dpi_scale_trans

    def add(self, artist: Artist) -> None:
        artist.set_zorder(1)
        artist.set_transform(self._points)
        self.figure.add_artist(artist)

    def add_shapes(self, shapes: list[shapely.Geometry], symbol: Symbol) -> None:
        if shapes:
            self.add(patch(outline_of(shapes), symbol))

    def add_in(self, frame: Frame, artists: list[Artist]) -> None:
        """Artists in map coordinates, cut off at the frame."""
        to_page = Affine2D().translate(-frame.centre[0], -frame.centre[1]).rotate_deg(frame.angle)
        to_page.scale(1 / frame.units_per_point).translate(*frame.box.centre)
        transform, edges = to_page + self._points, self._edges(frame.box)
        for artist in artists:
            self.add(artist)
            artist.set_transform(transform)
            artist.set_clip_box(edges)

    def add_picture(self, pixels: np.ndarray, box: Box) -> None:
        image = BboxImage(self._edges(box), interpolation="auto", zorder=1)
        image.set_data(pixels)
        self.figure.add_artist(image)

    def _edges(self, box: Box) -> TransformedBbox:
        return TransformedBbox(Bbox(box.corners), self._points)


def draw_page(page: Page) -> Figure:
    canvas = _Canvas(page.paper.width, page.paper.height)
    boxes = [frame.box.shape for frame in (*page.frames, page.locator)]
    canvas.add_shapes(boxes, Symbol(styles.LAND))
    for frame, written in zip(page.frames, page.overlays, strict=True):
        if (aerial := page.imprint.aerial) is not None:
            pixels = aerial_in(aerial, aerial.stat().st_mtime, page.imprint.crs_wkt, frame, DPI)
            canvas.add_picture(pixels, frame.box)
        _draw_coordinates(canvas, frame, page.grid_step)
        detail = DETAIL * frame.units_per_point
        canvas.add_in(frame, map_artists(page.content, frame.window, detail))
        canvas.add_shapes(written.shapes.get("leader", []), overlay.CASING)
        _draw_overlay(canvas, written)
    locator, water = page.locator, [locator_water(page.content)]
    canvas.add_in(locator, shape_artists(water, locator.window, DETAIL * locator.units_per_point))
    _draw_overlay(canvas, page.located)
    canvas.add_shapes([*boxes, *(cell.shape for cell in page.cells)], FRAME)
    _draw_legend(canvas, page.legend)
    _draw_scale_bar(canvas, page.scale_bar)
    _draw_north_arrow(canvas, page.north_arrow, page.frames[0].angle)
    for text in page.texts:
        canvas.words += text.words()
    if page.logo is not None and page.imprint.logo is not None:
        logo = read_logo(page.imprint.logo)
        spare = np.array([page.logo.width, page.logo.height], float)
        spare -= np.array(logo.size) * min(spare / logo.size)
        canvas.add_picture(np.asarray(logo), page.logo.inset(*(spare / 2)))
    canvas.figure.add_artist(Lettering(canvas.words))
    return canvas.figure


def _draw_overlay(canvas: _Canvas, written: overlay.Overlay) -> None:
    for kind, symbol in overlay.SYMBOLS.items():
        canvas.add_shapes(written.shapes.get(kind, []), symbol)
    canvas.add_shapes([_halo(words) for words in written.words if words.halo], overlay.HALO)
    canvas.words += written.words


def _halo(words: Words) -> shapely.Polygon:
    """The box behind words that are centred on their place."""
    half = np.array([text_width(words.text, words.size, words.bold), 0.8 * words.size]) / 2
    corners = (half + PADDING) * [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    return shapely.Polygon(turned(corners, words.angle) + np.array([words.x, words.y]))


def _grid_lines(frame: Frame, step: float) -> Iterator[tuple[str, Floats]]:
    """Each line of the coordinate grid within a frame: its label, and its two ends."""
    west, south, east, north = frame.window.bounds
    eastings = np.arange(np.ceil(west / step), east / step) * step
    northings = np.arange(np.ceil(south / step), north / step) * step
    lines = [(x, "E", [(x, south), (x, north)]) for x in eastings]
    lines += [(y, "N", [(west, y), (east, y)]) for y in northings]
    for value, letter, ends in lines:
        line = shapely.LineString(frame.to_page(np.array(ends))).intersection(frame.box.shape)
        if line.length:
            yield f"{plain_number(round(value), 12)} {letter}", shapely.get_coordinates(line)


def _draw_coordinates(canvas: _Canvas, frame: Frame, step: float) -> None:
    """A grid over the land, numbered below and to the left by the lines that meet each squarely."""
    box, lines, ticks = frame.box, [], []
    below = "E" if frame.eastings_below else "N"
    for text, ends in _grid_lines(frame, step):
        lines.append(shapely.LineString(ends))
        half = text_width(text, COORDINATE_SIZE) / 2
        number = Words(text, 0, 0, COORDINATE_SIZE, colour=styles.SHORE, align=0.5)
        for x, y in ends:
            if text.endswith(below):
                if np.isclose(y, box.bottom) and box.left + half < x < box.right - half:
                    ticks.append(shapely.LineString([(x, y), (x, y - 3)]))
                    canvas.words.append(replace(number, x=x, y=y - 7.5))
            elif np.isclose(x, box.left) and box.bottom + half < y < box.top - half:
                ticks.append(shapely.LineString([(x, y), (x - 3, y)]))
                canvas.words.append(replace(number, x=x - 7.5, y=y, angle=90))
    canvas.add_shapes(lines, GRID)
    canvas.add_shapes(ticks, FRAME)


def _draw_legend(canvas: _Canvas, legend: Legend) -> None:
    for entry, box, words in legend.rows():
        canvas.words += words
        if entry.symbol is None:
            continue
        if entry.dimension == 0:
            canvas.add(markers(box.centre[None], entry.symbol))
        elif entry.dimension == 1:
            ends = [(box.left, box.centre[1]), (box.right, box.centre[1])]
            canvas.add_shapes([shapely.LineString(ends)], entry.symbol)
        else:
            canvas.add_shapes([box.shape], entry.symbol)


def _draw_scale_bar(canvas: _Canvas, bar: ScaleBar) -> None:
    left, bottom = bar.box.left + 3, bar.box.bottom + 3
    for number, fill in enumerate((styles.INK, "#ffffff")):
        step = Box(left + number * bar.points, bottom, bar.points, 4)
        canvas.add_shapes([step.shape], Symbol(fill, styles.INK, 0.6))
    for number in range(3):
        text, x = plain_number(number * bar.step), left + number * bar.points
        start = x - text_width(text, 6.5) / 2
        text += f" {bar.unit.symbol}" if number == 2 else ""
        canvas.words.append(Words(text, start, bottom + 10, 6.5))


def _draw_north_arrow(canvas: _Canvas, box: Box, angle: float) -> None:
    canvas.add_shapes([shapely.Polygon(turned(_DART, angle) + box.centre)], Symbol(styles.INK))
    x, y = turned(np.array([0, 11]), angle) + box.centre
    canvas.words.append(Words("N", x, y, 8, bold=True, align=0.5))
