"""The one description of a page, from which the PNG, the PDF and the QGIS layout are all made.

`compose` decides everything: where each part lies, which labels find room, and how large each text
is. Lengths are in points from the lower left corner, and nothing here needs Matplotlib.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import shapely
from scipy.spatial import KDTree

from sitemap.export import styles
from sitemap.export.maps.content import MapContent, Shapes, Source
from sitemap.export.maps.fonts import Words, wrapped
from sitemap.export.maps.legend import Legend, legend_entries
from sitemap.export.maps.overlay import Overlay, annotate, locate
from sitemap.export.maps.view import (
    PANEL_WIDTH,
    Box,
    Frame,
    Paper,
    Scales,
    View,
    north_up,
    round_length,
)
from sitemap.export.styles import Symbol
from sitemap.measures import Unit
from sitemap.text import plain_number

LINE_HEIGHT = 1.2  # of the text's size
SMALLEST_TEXT = 4.5
PADDING = 5  # within the cells of the title block
CREDITS_WIDTH, LOGO_WIDTH, SAMPLED_WIDTH = 118, 64, 112
GRID_SPACING = 95  # at least
LONGEST_STEP = 52  # of the scale bar, which has two
MOST_COVERED = 0.15  # the share of the water that marks may hide
SMALLEST_MARKS, VERY_CROWDED = 0.3, 0.5  # of their full size


@dataclass(frozen=True)
class Imprint:
    """What every page of a result states, and the pictures that it carries.

    `lengths` are the units for a scale bar, the small one and the large. `position` is the site's
    latitude and longitude.
    """

    site: str
    crs_name: str
    crs_wkt: str
    position: str
    scales: Scales
    lengths: tuple[Unit, Unit]
    made: str
    firm: str = ""
    project: str = ""
    logo: Path | None = None
    aerial: Path | None = None


@dataclass(frozen=True)
class Sheet:
    """A map in a view. A sheet of a map book has its `place` among the windows of the `book`."""

    content: MapContent
    view: View
    number: str
    name: str = ""
    book: list[shapely.Polygon] = field(default_factory=list)
    place: int = 0


@dataclass(frozen=True)
class TextBlock:
    """Text that fills a box from its top left. `name` is its item in a QGIS layout."""

    name: str
    text: str
    box: Box
    size: float
    bold: bool = False
    colour: str = styles.INK
    align: float = 0  # 1 for the right

    def _lines(self) -> list[str]:
        return wrapped(self.text, self.box.width, self.size, self.bold)

    def _room(self) -> int:
        return max(int(self.box.height / (LINE_HEIGHT * self.size)), 1)

    def fitted(self) -> "TextBlock":
        """Made smaller until it fits its box."""
        block = self
        while len(block._lines()) > block._room() and block.size > SMALLEST_TEXT:
            block = replace(block, size=block.size - 0.5)
        return block

    def words(self) -> list[Words]:
        """The lines of the text, cut short with an ellipsis if they overflow the box."""
        lines, room = self._lines(), self._room()
        if len(lines) > room:
            lines = [*lines[: room - 1], lines[room - 1][:-1] + "…"]
        x, step = self.box.left + self.align * self.box.width, LINE_HEIGHT * self.size
        return [
            Words(line, x, y, self.size, self.bold, self.colour, self.align)
            for line, y in zip(lines, self.box.top - step * (np.arange(room) + 0.5), strict=False)
        ]


@dataclass(frozen=True)
class ScaleBar:
    """Two steps, each `step` of `unit` on the ground and `points` long on the page."""

    box: Box
    step: float
    unit: Unit
    points: float


@dataclass(frozen=True)
class Page:
    """A sheet with every part in its place.

    `overlays` holds what is written over each frame, and `cells` are the title block's boxes.
    """

    paper: Paper
    imprint: Imprint
    content: MapContent
    frames: list[Frame]
    overlays: list[Overlay]
    grid_step: float
    locator: Frame
    located: Overlay
    legend: Legend
    scale_bar: ScaleBar
    north_arrow: Box
    cells: list[Box]
    texts: list[TextBlock]
    logo: Box | None


def compose(sheet: Sheet, imprint: Imprint) -> Page:
    """Lay out a sheet as a page."""
    paper, frames = sheet.view.paper, sheet.view.frames
    units_per_point = frames[0].units_per_point
    content = at_scale(sheet.content, units_per_point)
    overlays, left_out = annotate(content, frames, detailed=bool(sheet.book))
    # All the sheets of a book have one legend and one key map.
    windows = sheet.book or [frame.window for frame in frames]
    everything = shapely.GeometryCollection([content.water, *windows])
    locator = north_up(everything, paper.locator.inset(4, 10))
    locator = replace(locator, box=paper.locator)
    heading = "Key map" if sheet.book else "Location"
    cells, title_texts, logo = _title_block(paper, sheet, imprint)
    notes = " ".join([*content.caption.notes, *left_out])
    scale, denominator = paper.scale, imprint.scales.denominator(units_per_point)
    feet_per_inch = plain_number(denominator / 12, 5)
    stated = stated_scale(paper, imprint.scales, f"{denominator:,}", feet_per_inch)
    texts = [
        *title_texts,
        TextBlock("cautions", content.caption.cautions, paper.cautions, 7, True, styles.EXCEEDS),
        TextBlock("notes", notes, paper.notes.band(0, paper.notes.height - 9), 6.5),
        TextBlock("crs", imprint.crs_name, _foot(paper.notes, 9), 6.5, colour=styles.SHORE),
        TextBlock("locator heading", heading, paper.locator.inset(3, 2).band(0, 9), 6.5, True),
        TextBlock("position", imprint.position, _foot(paper.locator.inset(3, 1), 8), 6),
        TextBlock("scale", stated, _foot(scale, 19), 6.5),
    ]
    return Page(
        paper,
        imprint,
        content,
        frames,
        overlays,
        styles.round_step(GRID_SPACING * units_per_point),
        locator,
        locate(locator, windows, sheet.place if sheet.book else None),
        Legend(legend_entries(content, shapely.union_all(windows)), paper.legend),
        _scale_bar(scale.band(0, 20), imprint, units_per_point),
        Box(scale.right - 26, scale.bottom + 3, 26, 26),
        cells,
        [text.fitted() for text in texts],
        logo,
    )


def locator_water(content: MapContent) -> Shapes:
    """The water as the small map of the site's location shows it."""
    return Shapes(
        content.water, Symbol(styles.LOCATOR_WATER, styles.SHORE, 0.3), source=Source("boundary")
    )


def at_scale(content: MapContent, units_per_point: float) -> MapContent:
    """The map with smaller marks and finer outlines, if at this scale its stations are crowded.

    Where they are very crowded, rings that would run together give way to a count in the notes.
    """
    xy = np.unique(np.vstack([np.empty((0, 2)), *(marks.xy for marks in content.marks)]), axis=0)
    if len(xy) <= styles.ALL_NAMED:
        return content
    spacing = np.median(KDTree(xy).query(xy, k=2)[0][:, 1]) / units_per_point
    room = np.sqrt(MOST_COVERED * content.water.area / len(xy)) / units_per_point
    # Stepped, so that the maps of one site have marks of one size.
    share = round(float(min(0.75 * spacing, room)) / Symbol.size, 1)
    share = min(max(share, SMALLEST_MARKS), 1)
    kept, counts, caption = [], [], content.caption
    for marks in content.marks:
        if share <= VERY_CROWDED and not marks.symbol.fill and len(marks.xy) > styles.ALL_NAMED:
            counts.append(f"{marks.legend.lower()} ({len(marks.xy):,} stations)")
        else:
            kept.append(replace(marks, symbol=marks.symbol.scaled(share)))
    if counts:
        caption = caption.noting(f"Not marked at this scale: {'; '.join(counts)}.")
    outlines = content.outlines
    if share <= VERY_CROWDED:
        outlines = [replace(shapes, symbol=shapes.symbol.scaled(0.6)) for shapes in outlines]
    return replace(content, marks=kept, outlines=outlines, caption=caption)


def _foot(box: Box, height: float) -> Box:
    return replace(box, height=height)


def stated_scale(paper: Paper, scales: Scales, denominator: str, feet_per_inch: str) -> str:
    """Say the scale in words, with the paper on which it holds."""
    name = paper.name.upper() if paper.name[1].isdigit() else paper.name
    stated = f"1:{denominator} on {name} paper"
    return f"{stated}\n1 inch = {feet_per_inch} feet" if scales.in_feet else stated


def _scale_bar(box: Box, imprint: Imprint, units_per_point: float) -> ScaleBar:
    metres_per_point = units_per_point * imprint.scales.metres_per_unit
    small, large = imprint.lengths
    unit = large if LONGEST_STEP * metres_per_point >= large.size else small
    step = round_length(LONGEST_STEP * metres_per_point / unit.size)
    return ScaleBar(box, step, unit, step * unit.size / metres_per_point)


def _title_block(
    paper: Paper, sheet: Sheet, imprint: Imprint
) -> tuple[list[Box], list[TextBlock], Box | None]:
    """Its cells, its texts and the place of the logo.

    From the left: what the figure shows; who made it, if the settings say; its number and date.
    """
    block, caption = paper.title_block, sheet.content.caption
    record_width = 104 if paper.portrait else PANEL_WIDTH
    credits_width = 0
    if imprint.logo:
        credits_width += LOGO_WIDTH
    if imprint.firm or imprint.project:
        credits_width += CREDITS_WIDTH - 24 if paper.portrait else CREDITS_WIDTH
    subject = replace(block, width=block.width - credits_width - record_width)
    credits = replace(block, left=subject.right, width=credits_width)
    record = replace(block, left=credits.right, width=record_width)

    inside = subject.inset(PADDING, 3)
    site = replace(inside.band(0, 12), width=inside.width - SAMPLED_WIDTH)
    sampled = replace(site, left=site.right, width=SAMPLED_WIDTH)
    texts = [
        TextBlock("site", imprint.site, site, 8),
        TextBlock("sampled", caption.sampled, sampled, 8, align=1),
        TextBlock("title", sheet.content.title, inside.band(12, 20), 13.5, bold=True),
        TextBlock("acreage", caption.subtitle, inside.band(32, 14), 8.5),
    ]
    inside, logo = credits.inset(PADDING, 3), None
    if imprint.logo:
        logo = replace(inside.inset(0, 2), width=LOGO_WIDTH - 2 * PADDING)
        beside_logo = LOGO_WIDTH - PADDING
        inside = replace(inside, left=inside.left + beside_logo, width=inside.width - beside_logo)
    if imprint.firm or imprint.project:
        texts += [
            TextBlock("firm", imprint.firm, inside.band(0, 20), 8, bold=True),
            TextBlock("project", imprint.project, inside.band(20, 26), 7),
        ]
    inside = record.inset(PADDING, 3)
    texts += [
        TextBlock("figure number", f"Figure {sheet.number}", inside.band(0, 17), 13.5, bold=True),
        TextBlock("sheet", sheet.name if sheet.book else "", inside.band(17, 12), 8.5),
        TextBlock("date", imprint.made, inside.band(30, 16), 6.5),
    ]
    return [cell for cell in (subject, credits, record) if cell.width], texts, logo
