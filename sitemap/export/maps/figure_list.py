"""The figures of a result: which there are, their names and numbers, and their sheets."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np
import shapely
from pyproj import Transformer

from sitemap.analysis import Analysis, Comparison
from sitemap.chemistry.groups import COMBINED
from sitemap.export.captions import driving, subjects
from sitemap.export.maps import sheets as books
from sitemap.export.maps import subjects as maps
from sitemap.export.maps.content import MapContent, Marks
from sitemap.export.maps.overlay import data_box_note, data_boxes
from sitemap.export.maps.page import Imprint, Page, Sheet, compose
from sitemap.export.maps.subjects import Place, Rasters, places_of
from sitemap.export.maps.view import Frame, Paper, Scales, View, best_view, either_way
from sitemap.export.styles import NOT_SCORED
from sitemap.measures import FEET, Unit
from sitemap.outputs import CUT_RASTER, ListedMap
from sitemap.text import unique_slugs

MILES = Unit("_mi", "mi", "miles", 5280 * FEET.size, 0.01)
KILOMETRES = Unit("_km", "km", "kilometres", 1000, 0.01)
UNIT_ATLAS = "Atlas by operable unit"
_REMEDY_LAYOUTS = {"remedy": "Remedy map", "drivers": "Drivers", "cut_depth": "Depth of cut"}


@dataclass(frozen=True)
class Topic:
    """What a figure is about, in whichever place.

    `name` is that of its files, and `layout` that of its QGIS layout, if it has one. `draw` takes
    a place, and the `rasters` if the topic has a `raster`. The operable units that it `skips` get
    no such map.
    """

    name: str
    title: str
    draw: Callable[..., MapContent]
    raster: str = ""
    layout: str = ""
    skips: tuple[str, ...] = ()
    listed: ListedMap | None = None


@dataclass(frozen=True)
class MapFigure:
    """A figure's sheets. `name` is its path in the folder of maps, without a suffix.

    A `book` is one PDF and an atlas, even if it has one sheet. The `index` of a book is the same
    map on one page; its picture has the book's name. Pages that both a PDF and a layout need are
    `composed` beforehand; the others, by whichever process draws them.
    """

    name: str
    layout: str
    sheets: list[Sheet]
    book: bool = False
    index: bool = False
    composed: list[Page] | None = None

    def pages(self, imprint: Imprint) -> list[Page]:
        return self.composed or [compose(sheet, imprint) for sheet in self.sheets]


def numbered_topics(result: Analysis) -> dict[int, Topic]:
    """The maps of the whole site, by the numbers printed on them."""
    topics = _listed_topics(result) if result.maps else _usual_topics(result)
    first = result.summary["settings"]["output"]["first_figure"]
    return dict(enumerate(topics, first))


def _usual_topics(result: Analysis) -> list[Topic]:
    """The maps of a site that lists none.

    Those with a layout come first, so that the layouts' numbers have no gaps.
    """
    # With one driving group, a unit's combined and driver maps would only repeat its others.
    units = tuple(result.layers["operable_units"]["operable_unit"])
    repeated = () if len(driving(result)) > 1 else units
    surfaces, others = [], []
    for subject in subjects(result):
        group, draw = subject.groups[0], partial(maps.surface_map, subject=subject)
        if subject.name == COMBINED:
            name, skips = subject.raster, repeated
        else:
            name, skips = group.columns.tu, ()
        surfaces.append(Topic(name, subject.title, draw, subject.raster, subject.title, skips))
        if subject.name == COMBINED:
            continue
        if (name := group.columns.probability) in result.rasters:
            title = f"{group.title}, probability of exceeding"
            draw = partial(maps.probability_map, subject=subject)
            others.append(Topic(name, title, draw, name, skips=group.without_action))
        if (name := group.columns.goal) in result.rasters:
            draw = partial(maps.goal_map, subject=subject)
            others.append(Topic(name, f"{group.title}, remediation goal", draw, name))
    remedy = [_of_remedy("remedy")]
    if "drivers" in result.layers:
        remedy.append(replace(_of_remedy("drivers"), skips=repeated))
    if CUT_RASTER in result.rasters:
        remedy.append(replace(_of_remedy("cut_depth"), layout=""))
    return [*surfaces, *remedy, *others]


def _of_remedy(show: str) -> Topic:
    layout = _REMEDY_LAYOUTS[show]
    if show == "cut_depth":
        return Topic(show, layout, maps.cut_depth_map, CUT_RASTER, layout)
    if show == "drivers":
        return Topic(show, "What drives the remedy", maps.drivers_map, layout=layout)
    return Topic(show, "Footprints and remedy", maps.remedy_map, layout=layout)


def _listed_topics(result: Analysis) -> list[Topic]:
    """The maps of `[[maps]]`, and then the remedy if there is one that they do not show."""
    by_name = {subject.name: subject for subject in subjects(result)}
    topics: list[Topic] = []
    for listed in result.maps:
        if listed.show == "analyte":
            title = f"{listed.title} ({listed.unit})"
            draw = partial(maps.analyte_map, listed=listed)
            topic = Topic(listed.name, title, draw, listed.raster, title)
        elif listed.show == "group":
            subject = by_name[listed.group]
            draw = partial(maps.surface_map, subject=subject, listed=listed)
            topic = Topic(listed.name, subject.title, draw, subject.raster, subject.title)
        else:
            topic = _of_remedy(listed.show)
        if any(topic.layout == other.layout for other in topics):
            topic = replace(topic, layout=f"{topic.layout} ({listed.name})")
        topics.append(replace(topic, name=listed.name, listed=listed))
    if "remedy" in result.layers and not any(listed.show == "remedy" for listed in result.maps):
        topics.append(_of_remedy("remedy"))
    return topics


def imprint_of(
    result: Analysis | Comparison, aerial: Path | None = None, logo: Path | None = None
) -> Imprint:
    """Gather what every page of a result states."""
    summary, output = result.summary, result.summary["settings"]["output"]
    boundary, length = result.layers["boundary"], result.measures.length
    middle = boundary.geometry.iloc[0].centroid
    to_degrees = Transformer.from_crs(boundary.crs, "EPSG:4326", always_xy=True)
    east, north = to_degrees.transform(middle.x, middle.y)
    position = f"{abs(north):.3f}° {'N' if north >= 0 else 'S'},"
    position += f" {abs(east):.3f}° {'E' if east >= 0 else 'W'}"
    grid_unit = (
        boundary.crs.axis_info[0].unit_name.replace("metre", "metres").replace("foot", "feet")
    )
    author = output["prepared_by"] and f"Prepared by {output['prepared_by']}"
    return Imprint(
        site=result.name,
        crs_name=f"{summary['crs']}. Coordinates in {grid_unit}.",
        crs_wkt=boundary.crs.to_wkt(),
        position=position,
        scales=Scales(summary["metres_per_unit"], in_feet=length == FEET),
        lengths=(length, MILES if length == FEET else KILOMETRES),
        made=f"{date.today().isoformat()}\nMade with sitemap {summary['sitemap']}",
        firm=output["firm"] or "",
        project="\n".join(filter(None, [output["project"], author])),
        logo=logo,
        aerial=aerial,
    )


class FigureList:
    """Makes a result's figures. `rasters` need be traced only for those that Matplotlib draws."""

    def __init__(self, result: Analysis, rasters: Rasters, imprint: Imprint) -> None:
        self._result, self.rasters, self.imprint = result, rasters, imprint
        self._topics = numbered_topics(result)
        self._site, *self._units = places_of(result)
        self._paper = result.summary["settings"]["output"]["page"]
        self._view = best_view(self._site.shape, either_way(self._paper), imprint.scales)
        river = result.layers.get("centreline")
        self._centreline = None if river is None or river.empty else river.geometry.iloc[0]
        self._of_site: dict[int, list[MapFigure]] = {}

    def printed(self) -> Iterator[MapFigure]:
        """The figures to write as files. Without `[[maps]]`, each operable unit has its own."""
        for number in self._topics:
            yield from self._site_figures(number)
        units = [] if self._result.maps else self._units
        folders = unique_slugs([str(place.unit) for place in units])
        for count, (place, folder) in enumerate(zip(units, folders, strict=True), start=1):
            view = best_view(place.shape, either_way(self._paper), self.imprint.scales)
            for number, topic in self._topics.items():
                if place.unit not in topic.skips:
                    sheet = Sheet(self._content(topic, place), view, f"{number}-{count}")
                    yield MapFigure(f"unit_{folder}/{topic.name}", "", [sheet])

    def laid_out(self) -> Iterator[MapFigure]:
        """The figures that QGIS has a layout for, and an atlas of the remedy by unit."""
        for number, topic in self._topics.items():
            if topic.layout:
                yield from self._site_figures(number)
        for number, topic in self._topics.items():
            if topic.name == "remedy":
                yield self._unit_atlas(number, topic)

    def _content(self, topic: Topic, place: Place) -> MapContent:
        return topic.draw(place, rasters=self.rasters) if topic.raster else topic.draw(place)

    def _with_data_boxes(self, content: MapContent, topic: Topic) -> MapContent:
        results = topic.listed.data_boxes if topic.listed else None
        if results is None or results.empty:
            return content
        boxes = data_boxes(results, self._result.measures.length)
        # A core with only deep samples has a box but no result on the map, and needs a mark too.
        marked = {tuple(xy) for marks in content.marks for xy in marks.xy}
        unmarked = np.reshape([box.xy for box in boxes if tuple(box.xy) not in marked], (-1, 2))
        return replace(
            content,
            marks=[Marks(unmarked, NOT_SCORED, "No surface result"), *content.marks],
            data_boxes=boxes,
            caption=content.caption.noting(data_box_note(results)),
        )

    def _site_figures(self, number: int) -> list[MapFigure]:
        if number not in self._of_site:
            topic = self._topics[number]
            sheet = Sheet(self._content(topic, self._site), self._view, str(number))
            if topic.listed and topic.listed.sheets:
                figures = self._book(topic, sheet, topic.listed.sheets)
            else:
                sheet = replace(sheet, content=self._with_data_boxes(sheet.content, topic))
                figures = [MapFigure(topic.name, topic.layout, [sheet])]
            if topic.layout:
                figures = [replace(each, composed=each.pages(self.imprint)) for each in figures]
            self._of_site[number] = figures
        return self._of_site[number]

    def _book(self, topic: Topic, whole: Sheet, denominator: int) -> list[MapFigure]:
        """The sheets of a map book, and the whole map as their index."""
        content = self._with_data_boxes(whole.content, topic)
        paper, scales = Paper(self._paper), self.imprint.scales
        centreline = self._centreline or books.west_to_east(content.water)
        units_per_point = scales.units_per_point(denominator)
        angle = self._view.frames[0].angle
        book = books.reaches(content.water, centreline, paper.map_area, units_per_point, angle)
        windows = [reach.frame.window for reach in book]
        content = self._with_distances(content, book[0].frame)
        caption = content.caption.noting("Areas and counts are for the whole site.")
        # Each data box is on one sheet, the one that shows the water nearest its station.
        waters = shapely.STRtree([reach.water for reach in book])
        homes = [waters.nearest(shapely.Point(box.xy)) for box in content.data_boxes]
        sheets = []
        for place, (lines, labels) in enumerate(books.match_lines(book, content.water)):
            on_sheet = replace(
                content,
                caption=caption,
                data_boxes=list(compress(content.data_boxes, np.equal(homes, place))),
                outlines=[*content.outlines, lines],
                names=[*labels, *content.names],
            )
            view, name = View(paper, [book[place].frame]), f"Sheet {place + 1} of {len(book)}"
            sheets.append(Sheet(on_sheet, view, whole.number, name, windows, place))
        outlines, numbers = books.sheet_index(book, self._view.frames)
        index = self._with_distances(whole.content, self._view.frames[0])
        index = replace(index, shapes=[outlines, *index.shapes], names=[*numbers, *index.names])
        return [
            MapFigure(topic.name, topic.layout, [replace(whole, content=index)], index=True),
            MapFigure(topic.name, f"{topic.layout}: map book", sheets, book=True),
        ]

    def _with_distances(self, content: MapContent, frame: Frame) -> MapContent:
        """A river's map with its distances marked, as closely as suits the frame's scale."""
        if self._centreline is None:
            return content
        unit = self.imprint.lengths[1]
        length = unit.size / self.imprint.scales.metres_per_unit
        lines, labels = books.river_distances(content.water, self._centreline, frame, length, unit)
        return replace(content, shapes=[*content.shapes, lines], names=[*labels, *content.names])

    def _unit_atlas(self, number: int, topic: Topic) -> MapFigure:
        """A page for each operable unit. All have one layout, so none is cut into strips."""
        names = list(self._result.layers["operable_units"]["operable_unit"])
        sheets = []
        for count, place in enumerate(self._units or [self._site], start=1):
            view = best_view(place.shape, [Paper(self._paper)], self.imprint.scales, most_strips=1)
            content = self._content(topic, place)
            sheets.append(Sheet(content, view, f"{number}-{count}", names[count - 1]))
        return MapFigure("operable_units", UNIT_ATLAS, sheets, book=True)
