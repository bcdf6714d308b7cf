"""A map's legend: its entries, and their rows on a page."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import shapely

from sitemap.export import styles
from sitemap.export.maps.content import MapContent, Shapes
from sitemap.export.maps.fonts import Words, wrapped
from sitemap.export.maps.view import Box
from sitemap.export.styles import Symbol

SHAPES_HEADING = "Areas and lines"
SIZE, ROW, LINE, ABOVE_HEADING = 7.5, 11.5, 8.8, 4  # in points
SWATCH_WIDTH, INDENT = 17, 22
LEAST_MARK, LARGEST_MARK = 5, 9  # legible, however small the marks on the map are


@dataclass(frozen=True)
class LegendEntry:
    """A row of a legend.

    With no symbol, it is a heading. `dimension` is 0 for a mark, 1 for a line, 2 for an area.
    """

    text: str
    symbol: Symbol | None = None
    dimension: int = 2


def legend_entries(content: MapContent, window: shapely.Geometry) -> list[LegendEntry]:
    """The surface's classes from the highest down, then what else can be seen in the window."""
    shapely.prepare(window)
    entries = []
    if (surface := content.surface) is not None:
        entries.append(LegendEntry(surface.heading))
        for text, fill in zip(surface.scale.labels[::-1], surface.scale.colours[::-1], strict=True):
            entries.append(LegendEntry(text, Symbol(fill, styles.SHORE, 0.3)))
    marks = [
        LegendEntry(marks.legend, legible(marks.symbol), 0)
        for marks in content.marks
        if marks.legend and shapely.contains_xy(window, *marks.xy.T).any()
    ]
    shapes = [
        LegendEntry(shapes.legend, shapes.symbol, 2 if shapes.symbol.is_area else 1)
        for shapes in (*content.outlines, *content.shapes)
        if shapes.legend and _is_seen(shapes, window)
    ]
    for heading, section in ((content.marks_heading, marks), (SHAPES_HEADING, shapes)):
        if section:
            entries += [LegendEntry(heading), *section]
    return entries


def _is_seen(shapes: Shapes, window: shapely.Geometry) -> bool:
    return bool(shapely.intersects(window, shapely.get_parts(shapes.geometry)).any())


def legible(symbol: Symbol) -> Symbol:
    """A marker as the legend shows it."""
    size = float(np.clip(symbol.size, LEAST_MARK, LARGEST_MARK))
    return replace(symbol, size=size, width=max(symbol.width, 0.5))


@dataclass(frozen=True)
class Legend:
    """Entries in a box on the page. A legend that is too long for its box is made smaller."""

    entries: list[LegendEntry]
    box: Box

    def lines(self, text: str, heading: bool = False) -> list[str]:
        width = self.box.width if heading else self.box.width - INDENT
        return wrapped(text, width, SIZE, heading) or [""]

    @property
    def shrink(self) -> float:
        headings = sum(entry.symbol is None for entry in self.entries)
        lines = sum(len(self.lines(e.text, e.symbol is None)) for e in self.entries)
        height = (ROW - LINE) * len(self.entries) + LINE * lines + ABOVE_HEADING * headings
        return min(1, self.box.height / max(height, 1))

    def rows(self) -> Iterator[tuple[LegendEntry, Box, list[Words]]]:
        """Each entry, with the box of its swatch and its lines of text."""
        shrink = self.shrink
        size, y = round(SIZE * shrink, 1), self.box.top + shrink * (ABOVE_HEADING + ROW - 4)
        for entry in self.entries:
            heading = entry.symbol is None
            y -= shrink * (ROW + ABOVE_HEADING if heading else ROW)
            swatch = Box(self.box.left, y - 4.3 * shrink, SWATCH_WIDTH, 8.6 * shrink)
            x = self.box.left if heading else self.box.left + INDENT
            words = [
                Words(line, x, y - number * shrink * LINE, size, heading)
                for number, line in enumerate(self.lines(entry.text, heading))
            ]
            y = words[-1].y
            yield entry, swatch, words
