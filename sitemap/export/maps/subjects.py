"""What goes on each kind of map, of the whole site or of one operable unit.

The kinds are a group's surfaces, a plain analyte, and the remedy. Each is a function that takes a
`Place` and gives a `MapContent`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import shapely

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import COMBINED, Group
from sitemap.chemistry.toxicity import NOT_TOXIC, UNEXPLAINED
from sitemap.common import Floats
from sitemap.export import styles
from sitemap.export.captions import (
    Caption,
    Captions,
    Subject,
    analyte_caption,
    driving,
    remedy_captions,
    surface_captions,
)
from sitemap.export.maps.content import (
    ClassedRaster,
    Label,
    MapContent,
    Marks,
    Shapes,
    Source,
    StationLabels,
)
from sitemap.export.maps.fonts import shortened
from sitemap.export.rasters import Bands
from sitemap.export.styles import (
    LOWER_BOUND,
    NONDETECT,
    NOT_SCORED,
    REMEDY_OUTLINE,
    SCORE_KINDS,
    SCORED,
    SIDES,
    Symbol,
    layer_classes,
    layer_symbol,
    station_scores,
)
from sitemap.measures import Unit
from sitemap.outputs import CUT_RASTER, ListedMap
from sitemap.text import plain_number, readable

_IN_THOSE_COLOURS = "Stations, in the same colours"
_WATER = Symbol(styles.WATER)
_REMEDY_AREAS = ("side_slopes", "remedy", "influence", "left_in_place", "buried", "exclusions")

Rasters = Mapping[str, Bands]
LONGEST_NAME = 24


@dataclass(frozen=True)
class Place:
    """The whole site or one operable unit, as its maps need it.

    `unit` is None for the whole site. `shore`, `borders` and `names` are on all its maps.

    `layers` are the result's as plain frames, which are several times as quick to select from.
    """

    result: Analysis
    layers: dict[str, pd.DataFrame]
    unit: str | None
    shape: shapely.Geometry
    shore: Shapes
    borders: list[Shapes] = field(default_factory=list)
    names: list[Label] = field(default_factory=list)
    # Worked out once, for all the places of a result.
    _unions: dict[Source, shapely.Geometry] = field(default_factory=dict)
    _captions: dict[str | None, Captions] = field(default_factory=dict)

    @property
    def water(self) -> shapely.Geometry:
        return self.shore.geometry

    def rows(self, name: str) -> pd.DataFrame:
        """The features of a layer that are in this place."""
        layer = self.layers[name]
        return layer if self.unit is None else layer[layer["operable_unit"] == self.unit]

    def geometry(self, source: Source) -> shapely.GeometryCollection:
        """A layer or a part of it, over the whole site. It may be absent."""
        layer = self.layers.get(source.layer)
        if layer is None or layer.empty:
            return shapely.GeometryCollection()
        shapes = layer["geometry"].to_numpy()
        if source.column:
            shapes = shapes[layer[source.column].to_numpy() == source.value]
        return shapely.GeometryCollection(list(shapes))

    def drawn(self, name: str, contaminant: str = "") -> Shapes:
        """A layer, or one contaminant's part of it, with its usual symbol."""
        source = Source(name, "contaminant", contaminant) if contaminant else Source(name)
        legend, symbol = layer_symbol(name)
        return Shapes(self.geometry(source), symbol, legend, source)

    def outlined(self, source: Source, symbol: Symbol, legend: str) -> Shapes:
        """The outline of a layer's features together."""
        if source not in self._unions:
            self._unions[source] = shapely.union_all(self.geometry(source))
        return Shapes(self._unions[source], symbol, legend, source)

    def caption(self, subject: Subject | None) -> Caption:
        """The caption of a subject's maps, or with None of the remedy's."""
        name = None if subject is None else subject.name
        if name not in self._captions:
            self._captions[name] = (
                surface_captions(self.result, subject) if subject else remedy_captions(self.result)
            )
        return self._captions[name][self.unit]

    def content(
        self,
        title: str,
        caption: Caption,
        contaminant: str,
        shapes: list[Shapes],
        outlines: list[Shapes],
        judged: bool = False,
    ) -> MapContent:
        """A map with no surface and no marks yet.

        Every map hatches the water of which the contaminant's results say nothing. If its surface
        is `judged` against a level, undetermined water is also blank, so that it shows no verdict.
        """
        undetermined = self.drawn("undetermined", contaminant)
        if judged:
            blank = replace(undetermined.symbol, fill=styles.BLANK)
            undetermined = replace(undetermined, symbol=blank)
        unknown = [undetermined, self.drawn("unsupported", contaminant)]
        return MapContent(
            title if self.unit is None else f"{self.unit}: {title}",
            caption,
            self.water,
            shapes=[*shapes, *unknown, self.shore],
            outlines=[*outlines, *self.borders],
            names=self.names,
        )


def places_of(result: Analysis) -> Iterator[Place]:
    """The site, and then each operable unit, with the rest veiled, if there are several."""
    water, units = result.layers["boundary"].geometry.iloc[0], result.layers["operable_units"]
    shore = Shapes(water, Symbol(edge=styles.SHORE, width=0.7), "Shoreline", Source("boundary"))
    if result.summary["boundary_assumed"]:
        shore = replace(shore, symbol=replace(shore.symbol, dash="dot"), legend="Assumed outline")
    layers = {name: pd.DataFrame(layer) for name, layer in result.layers.items()}
    site = Place(result, layers, None, water, shore)
    if len(units) < 2:
        yield site
        return
    shapes = dict(zip(units["operable_unit"], units.geometry, strict=True))
    # Twice the same dashed line would look solid, so the units' edges are merged first.
    beside_shore = water.boundary.buffer(result.figure_grid.cell / 20, quad_segs=1)
    lines = shapely.line_merge(units.boundary.difference(beside_shore).union_all())
    borders = Shapes(lines, layer_symbol("operable_units").symbol, "Operable unit border")
    names = [Label(name, shape) for name, shape in shapes.items()]
    yield replace(site, borders=[borders], names=names)
    for unit, shape in shapes.items():
        others = shapely.GeometryCollection([s for name, s in shapes.items() if name != unit])
        yield replace(site, unit=unit, shape=shape, borders=[Shapes(others, styles.VEIL), borders])


def _surface(rasters: Rasters, name: str, heading: str) -> ClassedRaster:
    return ClassedRaster(name, rasters[name].scale, heading, rasters[name].above)


def analyte_map(place: Place, listed: ListedMap, rasters: Rasters) -> MapContent:
    """A concentration with no level: filled classes, labelled isolines and the results."""
    assert listed.stations is not None
    isolines, levels = _isolines(place, Source("isolines", "map", listed.name), "level")
    title, caption = f"{listed.title} ({listed.unit})", analyte_caption(place.result, listed)
    stations, labels = _analyte_marks(listed.stations)
    return replace(
        place.content(title, caption, listed.contaminant, [isolines], []),
        surface=_surface(rasters, listed.raster, title),
        marks=stations,
        marks_heading=_IN_THOSE_COLOURS,
        station_labels=labels,
        line_labels=levels,
    )


def surface_map(
    place: Place, subject: Subject, rasters: Rasters, listed: ListedMap | None = None
) -> MapContent:
    """A group's surface and footprint, with each station on the same scale."""
    scores = station_scores(place.rows("stations"), subject.groups)
    group = subject.groups[0]
    if subject.name != COMBINED and not group.predicts_toxicity:
        scores["detection_limit"] = _detection_limits(place.rows("stations"), group)
    stations = [*_marks_by_value(scores), _undetermined_marks(scores)]
    for name in ("wrong_side", "outliers"):
        if len(layer := place.layers.get(name, ())):
            ringed = layer["station"][layer["contaminant"] == subject.name]
            stations.append(_rings(scores, ringed, *layer_symbol(name)))
    content = _of_subject(place, subject, subject.title)
    if listed is not None and listed.levels:
        lines, levels = _isolines(place, Source("isolines", "map", listed.name), "level")
        content = replace(content, shapes=[lines, *content.shapes], line_labels=levels)
    elif subject.has_contours:
        source = Source("contours", "contaminant", subject.name)
        lines, levels = _isolines(place, source, "level_tu", group.level)
        content = replace(content, shapes=[lines, *content.shapes], line_labels=levels)
    return replace(
        content,
        surface=_surface(rasters, subject.raster, subject.heading),
        marks=stations,
        marks_heading=_IN_THOSE_COLOURS,
        station_labels=_score_labels(scores, with_values=True),
    )


def probability_map(place: Place, subject: Subject, rasters: Rasters) -> MapContent:
    """A group's chance of exceeding, with the stations by their verdicts."""
    (group,) = subject.groups
    title = f"{group.title}, probability of exceeding {group.threshold_text(place.unit)}"
    return replace(
        _of_subject(place, subject, title),
        surface=_surface(rasters, group.columns.probability, "Probability"),
        marks=_marks_by_side(station_scores(place.rows("stations"), subject.groups)),
    )


def goal_map(place: Place, subject: Subject, rasters: Rasters) -> MapContent:
    """A group's remediation goal from place to place."""
    (group,), stations = subject.groups, place.rows("stations")
    goals = stations[["x", "y"]].assign(value=stations[group.columns.goal_mg_kg], kind=SCORED)
    content = _of_subject(place, subject, f"{group.title}, remediation goal")
    meaning = "The goal is the concentration at which the same sediment would score 1.0 TU."
    return replace(
        content,
        caption=content.caption.noting(meaning),
        surface=_surface(rasters, group.columns.goal, "Goal (mg/kg dry weight)"),
        marks=_marks_by_value(goals, unscored="No goal"),
        marks_heading=_IN_THOSE_COLOURS,
    )


def _of_subject(place: Place, subject: Subject, title: str) -> MapContent:
    """What all of a subject's maps have: its caption and its footprint."""
    group, text = subject.groups[0], f"Footprint: above {subject.threshold}"
    if place.unit is not None and subject.name == group.name and group.level_by_unit:
        text = f"Footprint: above the {group.criterion} ({group.levels_text(place.unit)})"
    chance = place.result.tables["site_remedy"]["exceedance_probability"].iloc[0]
    if chance not in (0.5, None):
        text += f", with a probability over {chance:.2g}"
    source = Source("footprints", "contaminant", subject.name)
    footprint = place.outlined(source, layer_symbol("footprints").symbol, text)
    open_edges = place.drawn("open_edges", subject.name)
    caption = place.caption(subject)
    return place.content(title, caption, subject.name, [open_edges], [footprint], judged=True)


def _isolines(
    place: Place, source: Source, column: str, factor: float = 1
) -> tuple[Shapes, list[Label]]:
    """The lines, and a label for each level, the highest first. `factor` gives it its unit."""
    legend, symbol = layer_symbol("contours")
    layer = place.layers[source.layer]
    layer = layer[layer[source.column] == source.value]
    levels, lines = layer[column].to_numpy(float), layer["geometry"].to_numpy()
    here = shapely.intersects(place.shape, lines)
    labels = []
    for level in sorted(set(levels[here]), reverse=True):
        parts = shapely.get_parts(lines[here & (levels == level)])
        labels.append(Label(plain_number(level * factor, 6), shapely.multilinestrings(parts)))
    return Shapes(place.geometry(source), symbol, legend, source), labels


def remedy_map(place: Place) -> MapContent:
    """The remedy, the footprints that drive it, and the stations that speak against it."""
    result, scores = place.result, _scores(place)
    _, classes = layer_classes("footprints", result.footprints, result.groups)
    footprints = [
        place.outlined(
            Source("footprints", "contaminant", group.name),
            classes[group.name][1],
            f"Footprint: {group.title}",
        )
        for group in driving(result)
        if group.name in classes
    ]
    areas = [_water(place), *map(place.drawn, _REMEDY_AREAS), place.drawn("open_edges", COMBINED)]
    return replace(
        place.content("Footprints and remedy", place.caption(None), COMBINED, areas, footprints),
        marks=[*_marks_by_side(scores), *_against_the_remedy(place, scores)],
        station_labels=_score_labels(scores),
    )


def drivers_map(place: Place) -> MapContent:
    """The remedy, coloured by the contaminant that drives each part."""
    layer, areas = place.rows("drivers"), [_water(place)]
    _, classes = layer_classes("drivers", layer, place.result.groups)
    shares = 100 * layer.groupby("contaminant")["area_m2"].sum() / layer["area_m2"].sum()
    for name, (text, symbol) in classes.items():
        legend = f"{text}: {plain_number(shares[name], 2)} % of the remedy"
        source = Source("drivers", "contaminant", str(name))
        areas.append(Shapes(place.geometry(source), symbol, legend, source))
    areas.append(place.drawn("exclusions"))
    title, caption = "What drives the remedy", place.caption(None)
    content = place.content(title, caption, COMBINED, areas, [_remedy_outline(place)])
    return replace(content, marks=_marks_by_side(_scores(place)))


def cut_depth_map(place: Place, rasters: Rasters) -> MapContent:
    """The depth within the remedy and its side slopes, and that of each core."""
    outline, length = _remedy_outline(place), place.result.measures.length
    cut = shapely.union_all([outline.geometry, place.geometry(Source("side_slopes"))])
    uncut = Shapes(place.water.difference(cut), _WATER)  # over the raster, whose depth there is 0
    shapes = [uncut, *map(place.drawn, ("buried", "exclusions", "section_lines"))]
    content = place.content("Depth of cut", place.caption(None), COMBINED, shapes, [outline])
    content = replace(content, surface=_surface(rasters, CUT_RASTER, "Depth of cut"))
    if not len(place.layers.get("cores", ())):
        return content
    cores, depths = _core_marks(place.rows("cores"), length)
    heading = f"Cores, with depth in {length.words}"
    return replace(content, marks=cores, marks_heading=heading, station_labels=depths)


def _scores(place: Place) -> pd.DataFrame:
    return station_scores(place.rows("stations"), driving(place.result) or place.result.groups)


def _water(place: Place) -> Shapes:
    return Shapes(place.water, _WATER, source=Source("boundary"))


def _remedy_outline(place: Place) -> Shapes:
    return place.outlined(Source("remedy"), REMEDY_OUTLINE, "Remedy")


def _against_the_remedy(place: Place, scores: pd.DataFrame) -> list[Marks]:
    """Rings around the stations whose results speak against it."""

    def ring(name: str, text: str, rows: pd.DataFrame) -> Marks:
        return _rings(scores, rows["station"], text, layer_symbol(name).symbol)

    made = []
    if len(stranded := place.layers.get("stranded", pd.DataFrame())):
        made.append(ring("stranded", "Exceeds, outside the remedy", stranded))
    if len(buried := place.layers.get("buried_exceedances", pd.DataFrame())):
        text = "Exceeds at depth, outside the remedy"
        made.append(ring("buried_exceedances", text, buried[~buried["in_remedy"]]))
    if len(tests := place.layers.get("toxicity", pd.DataFrame())):
        disagreeing = tests[tests["agreement"].isin([UNEXPLAINED, NOT_TOXIC])]
        made.append(ring("toxicity", "Toxicity test disagrees", disagreeing))
    return made


def _xy(stations: pd.DataFrame) -> Floats:
    return np.column_stack([stations["x"], stations["y"]]).astype(float)


def _symbol(marker: str, fill: str = styles.CLEAN) -> Symbol:
    return Symbol(fill, styles.INK, 0.5, marker=marker)


def _marks_by_value(scores: pd.DataFrame, unscored: str = "No result") -> list[Marks]:
    """Stations coloured by the map's scale, and shaped by the `kind` of their `value`."""
    xy, values, kinds = _xy(scores), scores["value"].to_numpy(float), scores["kind"].to_numpy()
    marks = [Marks(xy[np.isnan(values)], NOT_SCORED, unscored)]
    for kind, (text, marker) in SCORE_KINDS.items():
        if (chosen := (kinds == kind) & ~np.isnan(values)).any():
            marks.append(Marks(xy[chosen], _symbol(marker), text, values[chosen]))
    return marks


def _marks_by_side(scores: pd.DataFrame) -> list[Marks]:
    """Stations that are dark where they exceed, and tan where that is undetermined."""
    xy = _xy(scores)
    unknown = scores["undetermined"].to_numpy(bool)
    marks = [
        Marks(xy[scores["value"].isna() & ~unknown], NOT_SCORED, "No result"),
        Marks(xy[unknown], _symbol("diamond", styles.UNKNOWN), styles.UNDETERMINED_TEXT),
    ]
    for side in SIDES:
        chosen = styles.on_side(scores, side.exceeds, side.bound) & ~unknown
        marks.append(Marks(xy[chosen], _symbol(side.marker, side.fill), side.legend))
    return marks


def _undetermined_marks(scores: pd.DataFrame) -> Marks:
    """A cross over each station whose verdict is undetermined, whatever its colour suggests."""
    cross = Symbol(edge=styles.INK, width=0.5, marker="cross", size=5.5)
    return Marks(
        _xy(scores)[scores["undetermined"].to_numpy(bool)], cross, styles.UNDETERMINED_TEXT
    )


def _rings(scores: pd.DataFrame, stations: pd.Series, text: str, symbol: Symbol) -> Marks:
    """A mark around some of the stations."""
    return Marks(_xy(scores)[scores["station"].isin(stations)], symbol, text)


def _detection_limits(stations: pd.DataFrame, group: Group) -> pd.Series:
    """The limit that the lab gave, in the group's unit, at each station with no detection."""
    parts = stations.reindex(columns=[group.column("detected"), group.column("at_limits")])
    limits = parts[group.column("at_limits")] * group.levels(stations["operable_unit"])
    return limits.where(parts[group.column("detected")] == 0)


def _score_labels(scores: pd.DataFrame, with_values: bool = False) -> StationLabels:
    """Each station's name, and its score if that is wanted. Those that exceed are notable.

    A score with a `detection_limit` is labelled with that, and not with what it counts for.
    """
    ranked = scores.sort_values("ratio", ascending=False, kind="stable")
    # An undetermined score above its limit may be lower too, so it is no lower bound.
    doubtful = ranked["undetermined"] & (ranked["ratio"] > 1) & (ranked["kind"] == LOWER_BOUND)
    ranked = ranked.assign(kind=ranked["kind"].mask(doubtful, styles.SCORED))
    texts = []
    columns = ["station", "value", "ratio", "kind", "detection_limit"]
    for name, value, ratio, kind, detection_limit in ranked.reindex(columns=columns).to_numpy():
        text = shortened(name, LONGEST_NAME)
        if with_values and detection_limit > 0:
            text += f": <{readable(detection_limit)}"
        elif with_values and value >= 0:
            text += f": {_score_text(value, ratio, kind)}"
        texts.append(text)
    exceeding = (ranked["ratio"] > 1) & ~ranked["undetermined"]
    return StationLabels(_xy(ranked), texts, exceeding.to_numpy(bool))


def _score_text(value: float, ratio: float, kind: str) -> str:
    """A score with the digits that tell it from its limit, and a sign if it is a bound.

    >>> _score_text(130.2, 130.2 / 130, "bulk"), _score_text(1.02, 1.02, LOWER_BOUND)
    ('130.2', '≥1.02')
    """
    number = readable(value, limit=value / ratio if ratio > 0 else 1)
    return {LOWER_BOUND: f"≥{number}", NONDETECT: f"{number} ND"}.get(kind, number)


def _analyte_marks(results: pd.DataFrame) -> tuple[list[Marks], StationLabels]:
    """The results of `ListedMap.stations`. Detections come first, and are the notable ones."""
    ranked = results.sort_values(["detected", "value"], ascending=False, kind="stable")
    kind = pd.Series(styles.SCORED, ranked.index)
    kind = kind.mask(ranked["lower_bound"], LOWER_BOUND).mask(~ranked["detected"], NONDETECT)
    texts = [
        f"{shortened(name, LONGEST_NAME)}: {label}"
        for name, label in zip(ranked["station"], ranked["label"], strict=True)
    ]
    labels = StationLabels(_xy(ranked), texts, ranked["detected"].to_numpy(bool))
    return _marks_by_value(ranked.assign(kind=kind)), labels


def _core_marks(cores: pd.DataFrame, length: Unit) -> tuple[list[Marks], StationLabels]:
    """Each core, coloured by the map's scale and labelled with its depth of contamination."""
    cores = cores.sort_values("depth_m", ascending=False, kind="stable")
    xy, depth = shapely.get_coordinates(cores["geometry"]), cores["depth_m"].to_numpy(float)
    unfinished, dirty = cores["lower_bound"].to_numpy(bool), depth > 0

    def marks(chosen: np.ndarray, text: str, marker: str) -> Marks:
        return Marks(xy[chosen], _symbol(marker), text, depth[chosen])

    made = [
        replace(marks(~dirty, "No exceedance", "square"), values=None),
        marks(dirty & ~unfinished, "Reached clean sediment", "circle"),
        marks(dirty & unfinished, "Did not: may be deeper", "triangle up"),
    ]
    texts = [
        ("≥" if bound else "") + plain_number(metres / length.size, 2)
        for metres, bound in zip(depth[dirty], unfinished[dirty], strict=True)
    ]
    return made, StationLabels(xy[dirty], texts, np.ones(len(texts), bool))
