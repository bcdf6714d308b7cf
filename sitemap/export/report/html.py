"""Writes report.html: one file, with its map, figures and script inside it.

Each section has a template of its own in export/data/report.
"""

import base64
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import groupby, takewhile
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import shapely
from markupsafe import Markup

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import Group
from sitemap.common import Floats, packaged_table
from sitemap.export import styles
from sitemap.export.bands import Bands
from sitemap.export.labels import cell, is_amount, label, titles, with_bound_marks
from sitemap.export.report import rows
from sitemap.export.report.answer import answer
from sitemap.export.styles import ROUTES
from sitemap.notes import kind_of, ranked
from sitemap.text import counted, listing, readable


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


MAX_ROWS = 150
PAGE_WIDTH = 104  # characters of the print style across A4, which is narrower than Letter
LONGEST_WORD = 24  # a longer one may be broken anywhere
LONGEST_UNWRAPPED = 16
PADDING = 1.3
_HIDDEN_IF_ZERO = (
    "slope_volume_yd3",
    "overdredge_volume_yd3",
    "material_volume_yd3",
    "unsupported_acres",
    "open_edge_m",
    "exceeding_below_goal",
)
_FIGURES = re.compile(r"(≥?[\d,.]+((–| of )[\d,.]+| †)?|no stations)?")


@dataclass(frozen=True)
class Column:
    """`style` is "number", "short" (kept on one line), "text" or "long" (has very long words)."""

    heading: str
    cells: list[str]
    style: str

    @property
    def width(self) -> float:
        """The fewest characters across that the column can be set in."""
        if self.style in ("number", "short"):
            body = max(map(len, self.cells))
        else:
            body = min(max(_longest_word(self.cells), LONGEST_UNWRAPPED), LONGEST_WORD)
        return max(body, min(_longest_word([self.heading]), LONGEST_WORD)) + PADDING


@dataclass(frozen=True)
class Table:
    """Each panel starts with the columns that name the rows."""

    panels: list[list[Column]]
    rows_left_out: int


def lay_out(frame: pd.DataFrame | None, names: Sequence[str], groups: list[Group]) -> Table:
    """The named columns, or all, less those that are absent or blank."""
    if frame is None or frame.empty:
        return Table([], 0)
    words = {
        "contaminant": titles(groups),
        "against": {group.columns.tu: group.title for group in groups} | {"max_tu": "Highest"},
        "route": {route: style[0] for route, style in ROUTES.items()},
    }
    rows = frame.head(MAX_ROWS).to_dict("records")
    columns = []
    for name in names or frame.columns:
        cells = [cell(row, name) for row in rows]
        cells = [words.get(name, {}).get(text, text) for text in cells]
        numeric = is_amount(name) or (name in frame and frame[name].dtype.kind in "iuf")
        if set(cells) - {"", "0" * (name in _HIDDEN_IF_ZERO)}:
            columns.append(Column(label(name, groups), cells, _style(cells, numeric)))
    return Table(_panels(columns), len(frame) - len(rows))


def _longest_word(texts: list[str]) -> int:
    return max((len(word) for text in texts for word in text.split()), default=0)


def _style(cells: list[str], numeric: bool) -> str:
    if numeric or all(map(_FIGURES.fullmatch, cells)):
        return "number"
    if max(map(len, cells)) <= LONGEST_UNWRAPPED:
        return "short"
    return "long" if _longest_word(cells) > LONGEST_WORD else "text"


def _panels(columns: list[Column]) -> list[list[Column]]:
    """As few panels as fit the page, with the columns shared out evenly."""
    keys = columns[:1] + list(takewhile(lambda column: column.style != "number", columns[1:3]))
    rest = columns[len(keys) :]
    room = PAGE_WIDTH - sum(column.width for column in keys)
    for size in dict.fromkeys(-(-len(rest) // parts) for parts in range(1, len(rest) + 1)):
        parts = [rest[start : start + size] for start in range(0, len(rest), size)]
        if size == 1 or all(sum(column.width for column in part) <= room for part in parts):
            return [keys + part for part in parts]
    return [keys]


SIZE = 20_000  # of the drawing's longer side, in whole-number coordinates
_OUTLINES = ("boundary", "operable_units", "remedy", "exclusions")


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
        simple = shapely.simplify(np.asarray(shapes, dtype=object), 1.5 / self.scale)
        rings = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(simple)))
        return "".join(
            "M" + " ".join(f"{x},{y}" for x, y in self.place(ring)) + "Z" for ring in rings
        )


def viewer_data(result: Analysis, bands: dict[str, Bands]) -> dict[str, Any]:
    layers, stations = result.layers, result.layers["stations"]
    west, south, east, north = layers["boundary"].total_bounds
    drawing = Drawing(west, north, SIZE / max(east - west, north - south))
    driving = [group for group in result.groups if group.in_remedy and len(result.remedy)]
    marked = stations[[group.columns.tu for group in driving or result.groups]]
    return {
        "size": drawing.place(np.array([[east, south]]))[0],
        "metres": result.summary["metres_per_unit"] / drawing.scale,
        "paths": {name: drawing.path(layers[name].geometry.values) for name in _OUTLINES},
        "unknown": drawing.path(_own(layers["unsupported"], "combined")),
        "groups": [
            {
                "title": group.title,
                **_legend(group),
                "bands": [drawing.path([shape]) for shape in bands[group.columns.tu].above],
                "footprint": drawing.path(_own(result.footprints, group.name)),
                "unknown": drawing.path(_own(layers["unsupported"], group.name)),
                "classes": _classes(stations[group.columns.tu].to_numpy(float)),
            }
            for group in result.groups
        ],
        "colours": [*styles.FIXED["tu"].colours],
        "unscored": styles.UNSCORED,
        "xy": drawing.place(stations[["x", "y"]].to_numpy()),
        "exceeding": np.flatnonzero((marked > 1).any(axis=1)).tolist(),
        **_popups(result),
    }


def _legend(group: Group) -> dict[str, Any]:
    """In the group's own unit, unless its level differs between operable units."""
    ratios = styles.FIXED["tu"]
    if group.level_by_unit:
        return {"quantity": group.ratio_name.capitalize(), "labels": ratios.labels}
    breaks = tuple(ratio * group.level for ratio in ratios.breaks)
    return {"quantity": group.quantity, "labels": replace(ratios, breaks=breaks).labels}


def _own(layer: Any, contaminant: str) -> Any:
    return layer.geometry.values[(layer["contaminant"] == contaminant).to_numpy()]


def _classes(ratios: Floats) -> list[int]:
    """Each station's class on the surface's colour scale; −1 where it has no score."""
    classes = np.searchsorted(styles.FIXED["tu"].breaks, ratios)
    return list(np.where(np.isnan(ratios), -1, classes).tolist())


def _popups(result: Analysis) -> dict[str, Any]:
    stations = result.layers["stations"]
    texts = {name: list(map(readable, stations[name])) for name in ("station", "operable_unit")}
    for group in result.groups:
        own = group.columns
        for name in dict.fromkeys([group.value_column, own.tu]):
            texts[name] = with_bound_marks(stations[name], stations[own.lower_bound])
        details = (own.route, own.total_mg_kg, own.goal_mg_kg, own.buried_tu)
        texts |= {name: list(map(readable, stations[name])) for name in details if name in stations}
    others = ("foc", "sem_avs_foc", "flags")
    texts |= {name: list(map(readable, stations[name])) for name in others if name in stations}
    return {
        "fields": [label(name, result.groups) for name in list(texts)[1:]],
        "stations": list(zip(*texts.values(), strict=True)),
    }


def write_report(folder: Path, result: Analysis, bands: dict[str, Bands]) -> None:
    """The figures in `folder` go into the page, so they are written first."""
    page = _page().render(
        answer=answer(result),
        map=viewer_data(result, bands),
        cite=Citations(),
        lay_out=partial(lay_out, groups=result.scored_groups),
        images=partial(_images, folder, list(titles(result.groups))),
        with_bounds=partial(rows.with_bounds, result),
        styles=styles,
        **_contents(result),
        **_cautions(result),
    )
    (folder / "report.html").write_text(page, "utf-8")


@cache
def _page() -> jinja2.Template:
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
    return environment.get_template("page.html.j2")


def _contents(result: Analysis) -> dict[str, Any]:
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
        "warnings": {consequence: list(own) for consequence, own in by_consequence},
        "grave_count": sum(kind_of(note).consequence.grave for note in warnings),
        "remarks": [note for note in notes if note.level != "warning"],
    }


def _images(folder: Path, names: list[str], pattern: str) -> list[tuple[str, str]]:
    """The name and the data of each matching picture; {} in `pattern` is each group's name."""
    patterns = dict.fromkeys(pattern.format(name) for name in names)
    return [
        (path.stem.replace("_", " "), base64.b64encode(path.read_bytes()).decode())
        for own in patterns
        for path in sorted(folder.glob(own))
    ]


def _in_words(items: Iterable[str]) -> str:
    """
    >>> _in_words(["A"]), _in_words(["A", "B", "C"])
    ('A', 'A, B and C')
    """
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def _breakable(text: str) -> Markup:
    """Escaped text whose very long words may be broken across lines."""
    return Markup("<wbr>").join(re.split(rf"(?<=\S{{{LONGEST_WORD}}})(?=\S)", text))
