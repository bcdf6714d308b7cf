"""Writes report.html: one file, with its map, figures and script inside it.

Each section has a template of its own in export/data/report.
"""

import re
from collections.abc import Iterable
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
from sitemap.export.report import rows
from sitemap.export.report.answer import answer
from sitemap.export.report.illustrations import Illustrations
from sitemap.export.report.table_layout import LONGEST_WORD, lay_out
from sitemap.export.report.viewer import viewer_data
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
