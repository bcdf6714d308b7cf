"""What goes on each map: the places that get one, and their surfaces, remedy and stations."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import shapely

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import COMBINED
from sitemap.chemistry.toxicity import NOT_TOXIC, UNEXPLAINED
from sitemap.common import Floats
from sitemap.export import styles
from sitemap.export.bands import Bands
from sitemap.export.captions import (
    Caption,
    Subject,
    driving,
    remedy_captions,
    subjects,
    surface_captions,
)
from sitemap.export.maps.content import Label, MapContent, Marks, Shapes
from sitemap.export.styles import (
    ALL_NAMED,
    LOWER_BOUND,
    NONDETECT,
    NOT_SCORED,
    REMEDY_OUTLINE,
    SCORE_KINDS,
    SCORED,
    SIDES,
    VEIL,
    Symbol,
    layer_classes,
    layer_symbol,
    on_side,
    station_scores,
    station_symbol,
)
from sitemap.text import plain_number

HIGHEST_NAMED = 8


def _xy(rows: pd.DataFrame) -> Floats:
    return np.column_stack([rows["x"], rows["y"]])


def _unscored(scores: pd.DataFrame, text: str) -> Marks:
    size = min(NOT_SCORED.size, station_symbol(len(scores), "").size)
    return Marks(_xy(scores)[scores["value"].isna()], replace(NOT_SCORED, size=size), text)


def by_value(scores: pd.DataFrame, unscored: str = "Not scored") -> list[Marks]:
    """Coloured by the map's scale, and shaped by the kind of score."""
    xy, values, kinds = _xy(scores), scores["value"].to_numpy(float), scores["kind"].to_numpy()
    marks = [
        Marks(xy[own], station_symbol(len(xy), styles.CLEAN, marker), text, values[own])
        for kind, (text, marker) in SCORE_KINDS.items()
        if (own := (kinds == kind) & ~np.isnan(values)).any()
    ]
    return [_unscored(scores, unscored), *marks]


def by_side(scores: pd.DataFrame) -> list[Marks]:
    """Dark where they exceed."""
    xy = _xy(scores)
    marks = [
        Marks(xy[on_side(scores, exceeds, bound)], station_symbol(len(xy), fill, marker), text)
        for exceeds, bound, text, fill, marker in SIDES
    ]
    return [_unscored(scores, "Not scored"), *marks]


def rings(scores: pd.DataFrame, stations: pd.Series, text: str, symbol: Symbol) -> Marks:
    """A mark around some of the stations."""
    shrink = station_symbol(len(scores), "").size / Symbol.size
    symbol = replace(symbol, size=symbol.size * shrink, width=symbol.width * shrink)
    return Marks(_xy(scores)[scores["station"].isin(stations)], symbol, text)


def names(scores: pd.DataFrame, with_values: bool = False) -> list[Label]:
    """All stations where they are few, and otherwise the highest that exceed; highest first."""
    ranked = scores.sort_values("ratio", ascending=False, kind="stable")
    if len(ranked) > ALL_NAMED:
        ranked = ranked[ranked["ratio"] > 1].head(HIGHEST_NAMED)
    texts = [
        name[:24] + (f": {_value_text(value, ratio, kind)}" if with_values and value >= 0 else "")
        for name, value, ratio, kind in ranked[["station", "value", "ratio", "kind"]].to_numpy()
    ]
    return list(map(Label, texts, shapely.points(_xy(ranked))))


def _value_text(value: float, ratio: float, kind: str) -> str:
    """
    >>> _value_text(4.26, 4.26, "cfree"), _value_text(1.02, 1.02, LOWER_BOUND)
    ('4.26', '≥1.02')
    """
    # A value just off the limit must not look like the limit.
    number = plain_number(value, 4 if abs(ratio - 1) < 0.006 else 3)
    return {LOWER_BOUND: f"≥{number}", NONDETECT: f"{number} ND"}.get(kind, number)


def cores(layer: pd.DataFrame) -> tuple[list[Marks], list[Label]]:
    """Each core, coloured by the map's scale and labelled with its depth of contamination."""
    layer = layer.sort_values("depth_m", ascending=False, kind="stable")
    xy, depth = shapely.get_coordinates(layer["geometry"]), layer["depth_m"].to_numpy(float)
    short, dirty = layer["lower_bound"].to_numpy(bool), depth > 0

    def marks(own: np.ndarray, text: str, marker: str) -> Marks:
        return Marks(xy[own], station_symbol(len(xy), styles.CLEAN, marker), text, depth[own])

    made = [
        replace(marks(~dirty, "No exceedance", "square"), values=None),
        marks(dirty & ~short, "Reached clean sediment", "circle"),
        marks(dirty & short, "Did not: may be deeper", "triangle up"),
    ]
    texts = ["≥" * bound + plain_number(d) for d, bound in zip(depth, short.tolist(), strict=True)]
    return made, list(map(Label, texts, shapely.points(xy[dirty])))[: 4 * ALL_NAMED]


@dataclass(frozen=True)
class Place:
    """`unit` is None for the whole site. `names`, `shore` and `borders` are on all its maps.

    `layers` are the result's as plain frames, which are several times as quick to select from.
    `captions` are by a subject's name, and under None that of the remedy.
    """

    result: Analysis
    layers: dict[str, pd.DataFrame]
    unit: str | None
    shape: shapely.Geometry
    captions: dict[str | None, Caption]
    shore: Shapes
    borders: list[Shapes]
    names: list[Label]
    unions: dict[tuple[str, str], shapely.Geometry] = field(default_factory=dict)  # for all places

    @property
    def water(self) -> shapely.Geometry:
        return self.shore.geometry

    def rows(self, name: str) -> pd.DataFrame:
        """The features of a layer that are in this place."""
        layer = self.layers[name]
        return layer if self.unit is None else layer[layer["operable_unit"] == self.unit]

    def geometry(self, name: str, group: str = "") -> shapely.GeometryCollection:
        """A layer, or one group's part of it, over the whole site. It may be absent."""
        if (layer := self.layers.get(name)) is None:
            return shapely.GeometryCollection()
        shapes = layer["geometry"].to_numpy()
        own = shapes[layer["contaminant"].to_numpy() == group] if group else shapes
        return shapely.GeometryCollection(list(own))

    def dissolved(self, name: str, group: str = "") -> shapely.Geometry:
        if (name, group) not in self.unions:
            self.unions[name, group] = shapely.union_all(self.geometry(name, group))
        return self.unions[name, group]

    def drawn(self, *names: str, group: str = "") -> list[Shapes]:
        """Layers with their usual symbols."""
        return [Shapes(self.geometry(name, group), *layer_symbol(name)[::-1]) for name in names]

    def content(
        self, title: str, subject: str | None, areas: list[Shapes], lines: list[Shapes]
    ) -> MapContent:
        """A map of a subject, or of the remedy, with no marks yet.

        Every map hatches the water that is not characterised, over its areas and under its lines.
        """
        caption, group = self.captions[subject], subject or COMBINED
        return MapContent(
            ", ".join(filter(None, [self.result.name, self.unit])) + f": {title}",
            caption.quantities,
            caption.cautions,
            self.water,
            [*areas, *self.drawn("unsupported", group=group), self.shore, *lines, *self.borders],
            marks=[],
            labels=self.names,
        )


def filled(bands: Bands, within: shapely.Geometry) -> list[Shapes]:
    stack = zip([within, *bands.above], bands.scale.colours, strict=True)
    return [Shapes(shape, Symbol(colour)) for shape, colour in stack]


def places_of(result: Analysis) -> Iterator[Place]:
    """The site, and then each operable unit, with the rest veiled, if there are several."""
    water, units = result.layers["boundary"].geometry.iloc[0], result.layers["operable_units"]
    shore = Shapes(water, Symbol(edge=styles.SHORE, width=0.7), "Shoreline")
    if result.summary["boundary_assumed"]:
        shore = Shapes(water, replace(shore.symbol, dash="dot"), "Assumed outline")
    by_subject = {subject.name: surface_captions(result, subject) for subject in subjects(result)}
    of_remedy = remedy_captions(result)

    def captions(unit: str | None) -> dict[str | None, Caption]:
        return {None: of_remedy[unit], **{name: own[unit] for name, own in by_subject.items()}}

    layers = {name: pd.DataFrame(layer) for name, layer in result.layers.items()}
    site = Place(result, layers, None, water, captions(None), shore, [], [])
    if len(units) < 2:
        yield site
        return
    shapes = dict(zip(units["operable_unit"], units.geometry, strict=True))
    # Twice the same dashed line would look solid, so the units' edges are merged first.
    beside_shore = water.boundary.buffer(result.figure_grid.cell / 20, quad_segs=1)
    lines = shapely.line_merge(units.boundary.difference(beside_shore).union_all())
    borders = Shapes(lines, layer_symbol("operable_units")[1], "Operable unit border")
    yield replace(site, borders=[borders], names=[Label(*pair) for pair in shapes.items()])
    for unit, shape in shapes.items():
        others = shapely.GeometryCollection([s for name, s in shapes.items() if name != unit])
        veiled = [Shapes(others, VEIL), borders]
        yield replace(site, unit=unit, shape=shape, captions=captions(unit), borders=veiled)


LABELS_PER_CONTOUR = 2
_IN_THOSE_COLOURS = "Stations, in those colours"


def surface_map(place: Place, subject: Subject, bands: Bands) -> MapContent:
    """A surface, with each station on the same scale."""
    scores = station_scores(place.rows("stations"), subject.groups)
    marks = by_value(scores)
    for name in ("wrong_side", "outliers"):
        layer = place.layers[name]
        ringed = layer["station"][layer["contaminant"] == subject.name]
        marks.append(rings(scores, ringed, *layer_symbol(name)))
    contours, levels = _contours(place, subject)
    areas = [*filled(bands, place.water), *contours]
    return replace(
        place.content(subject.title, subject.name, areas, _edges(place, subject)),
        marks=marks,
        labels=[*place.names, *names(scores, with_values=True), *levels],
        scale=bands.scale,
        scale_heading=subject.heading,
        marks_heading=_IN_THOSE_COLOURS,
    )


def group_maps(place: Place, subject: Subject, bands: dict[str, Bands]) -> dict[str, MapContent]:
    """By the names of their files."""
    group, stations, edges = subject.groups[0], place.rows("stations"), _edges(place, subject)
    columns, scores = group.columns, station_scores(stations, subject.groups)

    def other(name: str, title: str, heading: str, marks: list[Marks]) -> MapContent:
        areas = filled(bands[name], place.water)
        content = place.content(f"{group.title}, {title}", group.name, areas, edges)
        return replace(content, marks=marks, scale=bands[name].scale, scale_heading=heading)

    made = {columns.tu: surface_map(place, subject, bands[subject.raster])}
    if (name := columns.probability) in bands and place.unit not in group.without_action:
        title = f"probability of exceeding {group.threshold_text(place.unit)}"
        made[name] = other(name, title, "Probability", by_side(scores))
    if (name := columns.goal) in bands:
        goals = scores.assign(value=stations[columns.goal_mg_kg], kind=SCORED)
        marks = by_value(goals, unscored="No goal")
        content = other(name, "remediation goal", "Goal (mg/kg dry weight)", marks)
        made[name] = replace(content, marks_heading=_IN_THOSE_COLOURS)
    return made


def _edges(place: Place, subject: Subject) -> list[Shapes]:
    chance = place.result.summary["settings"]["remedy"]["exceedance_probability"]
    text, group = f"Footprint: above {subject.threshold}", subject.groups[0]
    if place.unit is not None and subject.name == group.name and group.level_by_unit:
        text = f"Footprint: above the {group.criterion} ({group.levels_text(place.unit)})"
    text += f", with a probability over {chance:g}" * (chance != 0.5)
    shape = place.dissolved("footprints", subject.name)
    footprint = Shapes(shape, layer_symbol("footprints")[1], text)
    return [*place.drawn("open_edges", group=subject.name), footprint]


def _contours(place: Place, subject: Subject) -> tuple[list[Shapes], list[Label]]:
    group, layer = subject.groups[0], place.layers["contours"]
    if not subject.has_contours:
        return [], []
    own = layer[layer["contaminant"] == subject.name]
    lines = own["geometry"].to_numpy()
    own = own.assign(length=shapely.length(lines))[shapely.intersects(lines, place.shape)]
    longest = (
        own.sort_values("length", ascending=False).groupby("level_tu").head(LABELS_PER_CONTOUR)
    )
    labels = [
        Label(plain_number(level * group.level), line)
        for level, line in zip(longest["level_tu"], longest["geometry"], strict=True)
    ]
    return place.drawn("contours", group=subject.name), labels


_AREAS = ("side_slopes", "remedy", "influence", "left_in_place", "buried", "exclusions")
# The stations that speak against the remedy. layer: (legend text, which of its rows)
_AGAINST = {
    "stranded": ("Exceeds, outside the remedy", lambda rows: rows),
    "buried_exceedances": (
        "Buried exceedance outside the remedy",
        lambda rows: rows[~rows["in_remedy"]],
    ),
    "toxicity": (
        "Toxicity test disagrees",
        lambda rows: rows[rows["agreement"].isin([UNEXPLAINED, NOT_TOXIC])],
    ),
}


def remedy_map(place: Place) -> MapContent:
    result, scores = place.result, _scores(place)
    _, classes = layer_classes("footprints", result.footprints, result.groups)
    lines = place.drawn("open_edges", group=COMBINED)
    for group in (group for group in driving(result) if group.name in classes):
        shape = place.dissolved("footprints", group.name)
        lines.append(Shapes(shape, classes[group.name][1], f"Footprint: {group.title}"))
    return replace(
        place.content("remedy", None, [_water(place), *place.drawn(*_AREAS)], lines),
        marks=[*by_side(scores), *_against(place, scores)],
        labels=[*place.names, *names(scores)],
    )


def drivers_map(place: Place) -> MapContent:
    layer, areas = place.rows("drivers"), [_water(place)]
    _, classes = layer_classes("drivers", layer, place.result.groups)
    shares = 100 * layer.groupby("contaminant")["area_m2"].sum() / layer["area_m2"].sum()
    for name, (text, symbol) in classes.items():
        legend = f"{text}: {plain_number(shares[name], 2)} % of the remedy"
        areas.append(Shapes(place.geometry("drivers", str(name)), symbol, legend))
    content = place.content("what drives the remedy", None, areas, [_outline(place)])
    return replace(content, marks=by_side(_scores(place)))


def cut_depth_map(place: Place, bands: Bands) -> MapContent:
    """The depth within the remedy and its side slopes, and that of each core."""
    # Outside the cut the depth is 0, so only the lowest class has to be kept within it.
    lowest = Shapes(place.geometry("side_slopes"), Symbol(bands.scale.colours[0]))
    cut = [lowest, *filled(bands, place.geometry("remedy"))]
    areas = [_water(place), *cut, *place.drawn("buried", "exclusions")]
    lines = [*place.drawn("section_lines"), _outline(place)]
    cored = len(place.layers.get("cores", ())) > 0
    marks, depths = cores(place.rows("cores")) if cored else ([], [])
    return replace(
        place.content("cut depth", None, areas, lines),
        marks=marks,
        labels=[*place.names, *depths],
        scale=bands.scale,
        scale_heading="Cut depth (m)",
        marks_heading="Cores, with depth in m",
    )


def _scores(place: Place) -> pd.DataFrame:
    return station_scores(place.rows("stations"), driving(place.result) or place.result.groups)


def _water(place: Place) -> Shapes:
    return Shapes(place.water, Symbol(styles.WATER))


def _outline(place: Place) -> Shapes:
    return Shapes(place.dissolved("remedy"), REMEDY_OUTLINE, "Remedy")


def _against(place: Place, scores: pd.DataFrame) -> list[Marks]:
    return [
        rings(scores, pick(layer)["station"], text, layer_symbol(name)[1])
        for name, (text, pick) in _AGAINST.items()
        if len(layer := place.layers.get(name, ()))
    ]
