"""Writes report.html: one file, with its map, figures and script inside it.

Each section has a template of its own in export/data/report.
"""

import base64
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, partial
from itertools import count, groupby
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from sitemap.analysis import Analysis
from sitemap.common import packaged_table
from sitemap.export import styles
from sitemap.export.bands import Bands
from sitemap.export.labels import titles
from sitemap.export.maps.figure_list import numbered_topics
from sitemap.export.report import rows
from sitemap.export.report.answer import answer
from sitemap.export.report.table_layout import LONGEST_WORD, lay_out
from sitemap.export.report.viewer import viewer_data
from sitemap.notes import kind_of, ranked
from sitemap.text import counted, listing, natural_key, readable

_CAPTIONS = {
    "plots/{}_variogram.png": "Variogram and validation",
    "plots/{}_action_levels.png": "What each action level takes and leaves",
    "plots/section_*.png": "Section through the cut",
    "plots/core_logs*.png": "Core logs",
    "plots/toxicity_*.png": "Toxicity tests against the chemistry",
}


@dataclass(frozen=True)
class Illustration:
    """`data` is its PNG file, in Base64."""

    number: int
    caption: str
    data: str


class Illustrations:
    """A map has the number that is printed on it, and the plots number on from the last map.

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
    """The figures in `folder` go into the page, so they are written first."""
    page = template("page.html.j2").render(
        answer=answer(result),
        map=viewer_data(result, bands),
        cite=Citations(),
        lay_out=partial(lay_out, groups=result.scored_groups, measures=result.measures),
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
    """
    >>> _in_words(["A"]), _in_words(["A", "B", "C"])
    ('A', 'A, B and C')
    """
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def _breakable(text: str) -> Markup:
    """Escaped text whose very long words may be broken across lines."""
    return Markup("<wbr>").join(re.split(rf"(?<=\S{{{LONGEST_WORD}}})(?=\S)", text))
