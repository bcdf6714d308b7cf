"""What goes on each kind of map: a group's surfaces, a plain analyte, and the remedy."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd
import shapely

from sitemap.chemistry.groups import COMBINED
from sitemap.chemistry.toxicity import NOT_TOXIC, UNEXPLAINED
from sitemap.export import styles
from sitemap.export.bands import Bands
from sitemap.export.captions import Subject, analyte_caption, driving
from sitemap.export.maps import marks
from sitemap.export.maps.content import Label, MapContent, Marks, Shapes, Source, Surface
from sitemap.export.maps.places import Place
from sitemap.export.styles import (
    REMEDY_OUTLINE,
    SCORED,
    Symbol,
    layer_classes,
    layer_symbol,
    station_scores,
)
from sitemap.outputs import ListedMap
from sitemap.text import plain_number

CUT_RASTER = "cut_depth_m"
_IN_THOSE_COLOURS = "Stations, in the same colours"
_WATER = Symbol(styles.WATER)
_REMEDY_AREAS = ("side_slopes", "remedy", "influence", "left_in_place", "buried", "exclusions")

Rasters = Mapping[str, Bands]


def _surface(rasters: Rasters, name: str, heading: str) -> Surface:
    return Surface(name, rasters[name].scale, heading, rasters[name].above)


def analyte_map(place: Place, listed: ListedMap, rasters: Rasters) -> MapContent:
    """A concentration with no level: filled classes, labelled isolines and the results."""
    assert listed.stations is not None
    isolines, levels = _isolines(place, Source("isolines", "map", listed.name), "level")
    title, caption = f"{listed.title} ({listed.unit})", analyte_caption(place.result, listed)
    stations, labels = marks.of_analyte(listed.stations)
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
        scores["detection_limit"] = marks.detection_limits(place.rows("stations"), group)
    stations = [*marks.by_value(scores), marks.undetermined(scores)]
    for name in ("wrong_side", "outliers"):
        if len(layer := place.layers.get(name, ())):
            ringed = layer["station"][layer["contaminant"] == subject.name]
            stations.append(marks.rings(scores, ringed, *layer_symbol(name)))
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
        station_labels=marks.score_labels(scores, with_values=True),
    )


def probability_map(place: Place, subject: Subject, rasters: Rasters) -> MapContent:
    (group,) = subject.groups
    title = f"{group.title}, probability of exceeding {group.threshold_text(place.unit)}"
    return replace(
        _of_subject(place, subject, title),
        surface=_surface(rasters, group.columns.probability, "Probability"),
        marks=marks.by_side(station_scores(place.rows("stations"), subject.groups)),
    )


def goal_map(place: Place, subject: Subject, rasters: Rasters) -> MapContent:
    (group,), stations = subject.groups, place.rows("stations")
    goals = stations[["x", "y"]].assign(value=stations[group.columns.goal_mg_kg], kind=SCORED)
    content = _of_subject(place, subject, f"{group.title}, remediation goal")
    meaning = "The goal is the concentration at which the same sediment would score 1.0 TU."
    return replace(
        content,
        caption=content.caption.noting(meaning),
        surface=_surface(rasters, group.columns.goal, "Goal (mg/kg dry weight)"),
        marks=marks.by_value(goals, unscored="No goal"),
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
    footprint = place.outlined(source, layer_symbol("footprints")[1], text)
    open_edges = place.drawn("open_edges", subject.name)
    # The colour of a clean class would call undetermined water clean.
    blank = replace(place.drawn("undetermined", subject.name), symbol=styles.BLANK, legend="")
    shapes = [blank, open_edges]
    return place.content(title, place.caption(subject), subject.name, shapes, [footprint])


def _isolines(
    place: Place, source: Source, column: str, factor: float = 1
) -> tuple[Shapes, list[Label]]:
    """The lines, and a label for each level, the highest first. `factor` gives it its unit."""
    legend, symbol = layer_symbol("contours")
    layer = place.layers[source.layer]
    layer = layer[layer[source.column] == source.value]
    levels, lines = layer[column].to_numpy(float), layer["geometry"].to_numpy()
    here = shapely.intersects(place.shape, lines)
    labels = [
        Label(plain_number(level * factor, 6), shapely.multilinestrings(parts))
        for level in sorted(set(levels[here]), reverse=True)
        for parts in [shapely.get_parts(lines[here & (levels == level)])]
    ]
    return Shapes(place.geometry(source), symbol, legend, source), labels


def remedy_map(place: Place) -> MapContent:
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
        marks=[*marks.by_side(scores), *_against_the_remedy(place, scores)],
        station_labels=marks.score_labels(scores),
    )


def drivers_map(place: Place) -> MapContent:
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
    return replace(content, marks=marks.by_side(_scores(place)))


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
    cores, depths = marks.of_cores(place.rows("cores"), length)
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
        return marks.rings(scores, rows["station"], text, layer_symbol(name)[1])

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
