"""The notes on a result, ranked by what they could do to the answer and merged by kind.

data/notes.csv lists the codes, gravest first. `G_` there stands for any group's name. A warning
that it does not list is taken to bear on the answer, so that none can be buried.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from html import escape
from typing import Literal

import pandas as pd

from sitemap.common import packaged_table

_CLAUSE_START = re.compile(r"(?=[:.] )")


@dataclass(frozen=True)
class Note:
    """A remark on a result. A warning could change a decision; `code` is stable, `text` is not."""

    code: str
    text: str
    level: Literal["warning", "info"] = "warning"


def with_warnings(message: str, notes: Iterable[Note]) -> str:
    """An error's message, then the warnings so far, which may hold its cause."""
    return "\n- ".join([message, *(note.text for note in notes if note.level == "warning")])


class Consequence(IntEnum):
    """What a warning could mean, gravest first."""

    INPUT = 0  # the input may have been misread
    ANSWER = 1  # a verdict, goal, area, average or volume may be wrong
    CERTAINTY = 2  # the answer is less sure than it looks
    DETAIL = 3  # a method is near its limits at some stations

    @property
    def grave(self) -> bool:
        return self <= Consequence.ANSWER


@dataclass(frozen=True, order=True)
class Kind:
    """`topic` names a lesser kind in a few words, and `action` is the step that it calls for."""

    consequence: Consequence
    place: int
    code: str
    topic: str = ""
    action: str = ""


@cache
def _kinds() -> dict[str, Kind]:
    table = packaged_table("", "notes.csv", keep_default_na=False)
    return {
        row.code: Kind(Consequence[row.consequence.upper()], place, row.code, row.topic, row.action)
        for place, row in enumerate(table.itertuples())
    }


def kind_of(note: Note) -> Kind:
    """
    >>> kind_of(Note("m_xylene_buried", "")).code, kind_of(Note("new", "")).consequence.name
    ('G_buried', 'ANSWER')
    """
    kinds = _kinds()
    of_a_group = (f"G{note.code[mark.start() :]}" for mark in re.finditer("_", note.code))
    listed = (kinds[code] for code in (note.code, *of_a_group) if code in kinds)
    return next(listed, Kind(Consequence.ANSWER, len(kinds), note.code))


def ranked(notes: Iterable[Note]) -> list[Note]:
    """Every distinct note: the warnings, gravest first, and then the rest as they came."""
    distinct = dict.fromkeys(notes)
    warnings = sorted((note for note in distinct if note.level == "warning"), key=kind_of)
    return warnings + [note for note in distinct if note.level != "warning"]


def merged(notes: Iterable[Note]) -> list[Note]:
    """Ranked notes, with those of one kind that end alike as one. No specifics are lost.

    >>> [note.text for note in merged(Note("odd", f"{name}: is odd. Look.") for name in "AB")]
    ['A, B: is odd. Look.']
    """
    alike: dict[tuple[str, str, str], list[Note]] = {}
    for note in ranked(notes):
        # Lines to paste must stay with their own sentence.
        ending = note.text if "\n" in note.text else _CLAUSE_START.split(note.text)[-1]
        # An unlisted code may still begin with a group's name.
        family = kind_of(note).code.rpartition("_")[2]
        alike.setdefault((note.level, family, ending), []).append(note)
    return [
        Note(first.code, _joined([note.text for note in (first, *others)]), first.level)
        for first, *others in alike.values()
    ]


def _joined(texts: list[str]) -> str:
    """The texts' own beginnings, and then once the clauses that they all end with."""
    clauses = [_CLAUSE_START.split(text) for text in dict.fromkeys(texts)]
    ending = ""
    while min(map(len, clauses)) > 1 and len({own[-1] for own in clauses}) == 1:
        ending = clauses[0][-1] + ending
        clauses = [own[:-1] for own in clauses]
    beginnings = ["".join(own) for own in clauses]
    return ("; " if re.search("[,:]", "".join(beginnings)) else ", ").join(beginnings) + ending


def abridged(notes: Iterable[Note], words: int) -> tuple[list[Note], list[str]]:
    """The merged warnings to show in full, and the topics of those that do not fit in `words`.

    A warning about the input or the answer is always shown, however many words that takes.
    """
    shown, topics = [], []
    for note in merged(note for note in notes if note.level == "warning"):
        kind = kind_of(note)
        words -= len(note.text.split())
        if words >= 0 or kind.consequence.grave:
            shown.append(note)
        else:
            topics.append(kind.topic)
    return shown, list(dict.fromkeys(topics))


def as_html(title: str, table: pd.DataFrame, notes: list[Note]) -> str:
    """A table and its warnings, for Jupyter."""
    warnings = "".join(f"<li>{escape(note.text)}</li>" for note in notes if note.level == "warning")
    shown = table.to_html(index=False, float_format="{:,.3f}".format, na_rep="", max_rows=30)
    return f"<h4>{escape(title)}</h4>{shown}<ul>{warnings}</ul>"
