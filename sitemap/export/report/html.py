"""Writes report.html: one file, with its map, figures and script inside it.

Each section has a template of its own in export/data/report, where viewer.js draws the map.
"""

import base64
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import count, groupby
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import shapely
from markupsafe import Markup

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import COMBINED, Group
from sitemap.common import Floats, packaged_table
from sitemap.export import styles
from sitemap.export.labels import label, titles, with_bound_marks
from sitemap.export.maps.figure_list import numbered_topics
from sitemap.export.rasters import Bands
from sitemap.export.report import rows
from sitemap.export.report.answer import answer
from sitemap.export.report.rows import LONGEST_WORD, in_panels
from sitemap.notes import kind_of, ranked
from sitemap.text import counted, listing, natural_key, readable

_CAPTIONS = {
    "plots/{}_variogram.png": "Variogram and validation",
    "plots/{}_action_levels.png": "What each action level takes and leaves",
    "plots/section_*.png": "Section through the cut",
    "plots/core_logs*.png": "Core logs",
    "plots/toxicity_*.png": "Toxicity tests against the chemistry",
}
DRAWING_SIZE = 20_000  # of the drawing's longer side, in whole-number coordinates
_OUTLINES = ("boundary", "operable_units", "remedy", "exclusions")


@dataclass(frozen=True)
class Illustration:
    """A numbered figure of the report. `data` is its PNG file, in Base64."""

    number: int
    caption: str
    data: str


class Illustrations:
    """Finds and numbers the report's figures.

    A map has the number that is printed on it, and the plots number on from the last map.

    `not_shown` has the titles of the maps that are left to their files, by their numbers.
    """

    def __init__(self, folder: Path, result: Analysis) -> None:
        self._folder, topics = folder, numbered_topics(result)
        self._shown = {n: t for n, t in topics.items() if t.layout or t.name == "cut_depth"}
        self.not_shown = {n: t.title for n, t in topics.items() if n not in self._shown}
        self._numbers = count(max(topics) + 1)
        self._titles = {listed.contaminant: listed.title for listed in result.maps}
        self._titles |= titles(result.groups)

    def maps(self) -> list[Illustration]:
        """The maps that the report shows."""
        paths = {n: self._folder / "maps" / f"{topic.name}.png" for n, topic in self._shown.items()}
        return [
            Illustration(number, self._shown[number].title, _encoded(path))
            for number, path in paths.items()
            if path.exists()
        ]

    def plots(self, pattern: str) -> list[Illustration]:
        """The plots that match, each with the next number. {} in `pattern` is a surface's name."""
        captions = {pattern: _CAPTIONS[pattern]}
        if "{}" in pattern:
            captions = {
                pattern.format(name): f"{_CAPTIONS[pattern]}: {title}"
                for name, title in self._titles.items()
            }
        return [
            Illustration(next(self._numbers), caption, _encoded(path))
            for wanted, caption in captions.items()
            for path in sorted(self._folder.glob(wanted), key=lambda path: natural_key(path.stem))
        ]


def _encoded(path: Path) -> str:
    return base64.b64encode(path.read_bytes()).decode()


class Citations:
    """Called with a work's short name, it cites it, and remembers to list it."""

    def __init__(self) -> None:
        self._works = packaged_table("export", "references.csv", index_col="name")["reference"]
        self._cited: set[str] = set()

    def __call__(self, name: str, place: str = "") -> str:
        self._cited.add(self._works[name])
        return f"{name}, {place}" if place else name

    @property
    def references(self) -> list[str]:
        return sorted(self._cited)


def write_report(folder: Path, result: Analysis, bands: dict[str, Bands]) -> None:
    """Write report.html. It takes in the figures in `folder`, so they are written first."""
    page = template("page.html.j2").render(
        answer=answer(result),
        map=viewer_data(result, bands),
        cite=Citations(),
        in_panels=partial(in_panels, groups=result.scored_groups, measures=result.measures),
        table_numbers=count(1),
        next=next,
        illustrations=Illustrations(folder, result),
        with_bounds=partial(rows.with_bounds, result),
        styles=styles,
        answer_columns=rows,
        **_contents(result),
        **_cautions(result),
    )
    (folder / "report.html").write_text(page, "utf-8")


@cache
def template(name: str) -> jinja2.Template:
    """A page of export/data/report, which escapes all the text that it is given."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sitemap.export", "data/report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        optimized=False,  # which would take longer than the one rendering
    )
    environment.filters |= {
        "readable": readable,
        "counted": counted,
        "listing": listing,
        "in_words": _in_words,
        "breakable": _breakable,
    }
    return environment.get_template(name)


def _contents(result: Analysis) -> dict[str, Any]:
    """What the templates are given of a result."""
    tables, remedy = result.tables, rows.remedy(result)
    return {
        "result": result,
        "summary": result.summary,
        "settings": result.summary["settings"],
        "tables": tables,
        "titles": titles(result.scored_groups),
        "rows": {
            "remedy": remedy,
            "footprints": rows.footprints(result),
            "goals": rows.goals(result),
            "shares": rows.shares(result),
            "inputs": pd.DataFrame(result.summary["inputs"]),
            "settings": rows.settings(result),
        },
        "mass_columns": [group.columns.mass_kg for group in result.groups],
        "after_columns": [group.columns.average_after_tu for group in result.groups],
        "kriged": len(tables["variograms"]) > 0,
        "ranged": remedy["area_p95_m2"].notna().any(),
        "has_volumes": remedy["volume_m3"].notna().any(),
        "absent_sections": [] if "toxicity" in tables else ["toxicity"],
    }


def _cautions(result: Analysis) -> dict[str, Any]:
    notes = ranked(result.notes)
    warnings = [note for note in notes if note.level == "warning"]
    by_consequence = groupby(warnings, lambda note: kind_of(note).consequence)
    return {
        "warnings": {consequence: list(alike) for consequence, alike in by_consequence},
        "grave_count": sum(kind_of(note).consequence.grave for note in warnings),
        "remarks": [note for note in notes if note.level != "warning"],
    }


def _in_words(items: Iterable[str]) -> str:
    """Join names with commas, and "and" before the last.

    >>> _in_words(["A"]), _in_words(["A", "B", "C"])
    ('A', 'A, B and C')
    """
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def _breakable(text: str) -> Markup:
    """Escaped text whose very long words may be broken across lines."""
    return Markup("<wbr>").join(re.split(rf"(?<=\S{{{LONGEST_WORD}}})(?=\S)", text))


@dataclass(frozen=True)
class Drawing:
    """Turns map coordinates into those of the drawing, whose origin is the north-west corner."""

    west: float
    north: float
    scale: float

    def place(self, xy: Floats) -> list[list[int]]:
        moved = (xy - [self.west, self.north]) * [self.scale, -self.scale]
        return list(np.round(moved).astype(int).tolist())

    def path(self, shapes: Any) -> str:
        """Polygons as the data of one SVG path."""
        simple = shapely.simplify(np.asarray(shapes, dtype=object), 1.5 / self.scale)
        rings = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(simple)))
        return "".join(
            "M" + " ".join(f"{x},{y}" for x, y in self.place(ring)) + "Z" for ring in rings
        )


def viewer_data(result: Analysis, bands: dict[str, Bands]) -> dict[str, Any]:
    """The shapes, stations and legends of the report's own map, as plain values."""
    layers, stations = result.layers, result.layers["stations"]
    west, south, east, north = layers["boundary"].total_bounds
    drawing = Drawing(west, north, DRAWING_SIZE / max(east - west, north - south))
    driving = [group for group in result.groups if group.in_remedy and len(result.remedy)]
    scores = styles.station_scores(stations, driving or result.groups)
    return {
        "size": drawing.place(np.array([[east, south]]))[0],
        "length": result.summary["metres_per_unit"] / result.measures.length.size / drawing.scale,
        "length_unit": result.measures.length.symbol,
        "paths": {name: drawing.path(layers[name].geometry.values) for name in _OUTLINES},
        "unknown": drawing.path(_unknown_water(result, COMBINED)),
        "groups": [
            {
                "title": group.title,
                **_viewer_legend(group),
                "bands": [drawing.path([shape]) for shape in bands[group.columns.tu].above],
                "footprint": drawing.path(_shapes_of(result.footprints, group.name)),
                "unknown": drawing.path(_unknown_water(result, group.name)),
                "classes": _classes(stations, group),
            }
            for group in result.groups
        ],
        "colours": [*styles.FIXED["tu"].colours],
        "unscored": styles.UNSCORED,
        "xy": drawing.place(stations[["x", "y"]].to_numpy()),
        "exceeding": np.flatnonzero((scores["ratio"] > 1) & ~scores["undetermined"]).tolist(),
        **_popups(result),
    }


def _viewer_legend(group: Group) -> dict[str, Any]:
    """A group's legend: in its own unit, unless its level differs between operable units."""
    ratios = styles.FIXED["tu"]
    if group.level_by_unit:
        return {"quantity": group.ratio_name.capitalize(), "labels": ratios.labels}
    breaks = tuple(ratio * group.level for ratio in ratios.breaks)
    return {"quantity": group.quantity, "labels": replace(ratios, breaks=breaks).labels}


def _shapes_of(layer: Any, contaminant: str) -> Any:
    return layer.geometry.values[(layer["contaminant"] == contaminant).to_numpy()]


def _unknown_water(result: Analysis, contaminant: str) -> list[shapely.Geometry]:
    """The water that is not characterised, or whose verdict is undetermined."""
    layers = (result.layers[name] for name in ("unsupported", "undetermined"))
    return [shape for layer in layers for shape in _shapes_of(layer, contaminant)]


def _classes(stations: pd.DataFrame, group: Group) -> list[int]:
    """Each station's class on the surface's colour scale; −1 if unscored or undetermined."""
    ratios = stations[group.columns.tu].to_numpy(float)
    unknown = np.isnan(ratios) | styles.station_scores(stations, [group])["undetermined"]
    classes = styles.FIXED["tu"].classes(ratios)
    return list(np.where(unknown, -1, classes).tolist())


def _popups(result: Analysis) -> dict[str, Any]:
    """The fields and values that a click on a station shows."""
    stations = result.layers["stations"]
    texts = {name: list(map(readable, stations[name])) for name in ("station", "operable_unit")}
    for group in result.groups:
        columns = group.columns
        for name in dict.fromkeys([group.value_column, columns.tu]):
            texts[name] = with_bound_marks(stations[name], stations[columns.lower_bound])
        details = (
            group.column("verdict"),
            columns.route,
            columns.total_mg_kg,
            columns.goal_mg_kg,
            columns.buried_tu,
        )
        texts |= {name: list(map(readable, stations[name])) for name in details if name in stations}
    others = ("foc", "sem_avs_foc", "flags")
    texts |= {name: list(map(readable, stations[name])) for name in others if name in stations}
    return {
        "fields": [label(name, result.groups) for name in list(texts)[1:]],
        "stations": list(zip(*texts.values(), strict=True)),
    }
