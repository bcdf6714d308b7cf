"""The notes on a result, ranked by what they could do to the answer.

data/notes.csv lists the codes, gravest first. `G_` there stands for any group's name. A warning
that it does not list is taken to bear on the answer, so that none can be buried.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cache
from html import escape
from typing import Literal

import pandas as pd

from sitemap.common import packaged_table
from sitemap.fixes import Fix, as_lines
from sitemap.text import listing

FOREMOST = 4  # warnings, to which the details of an answer give way


@dataclass(frozen=True)
class Note:
    """A remark on a result. A warning could change a decision; `code` is stable, `text` is not.

    `text` is the whole message. `group` is the title of the contaminant group that it concerns, if
    it concerns one, and `subjects` are the stations or operable units that it is about. `listed_as`
    is its row in data/notes.csv, where the code holds a group's name and so cannot be listed.
    `fix` has the settings that would settle it, whose lines end the text.
    """

    code: str
    text: str
    level: Literal["warning", "info"] = "warning"
    group: str = ""
    subjects: tuple[str, ...] = ()
    listed_as: str = ""
    fix: Fix = ()

    @property
    def remark(self) -> str:
        """The text without the lines of the fix."""
        return self.text.removesuffix(as_lines(self.fix))

    def offering(self, fix: Fix) -> "Note":
        """This note with a fix, in place of any that it has."""
        return replace(self, text=self.remark + as_lines(fix), fix=fix)

    def about(self, group: str, subjects: Iterable[object] = ()) -> "Note":
        """This note as one about a group, whose title then begins the text.

        >>> Note("odd", "2 stations are odd.").about("PAHs", ["A", "B"]).text
        'PAHs: 2 stations are odd.'
        """
        names = tuple(map(str, subjects)) or self.subjects
        return replace(self, text=f"{group}: {self.text}", group=group, subjects=names)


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
    """A kind of note, as a row of data/notes.csv has it.

    `topic` names the kind in a few words, and `action` is the step that it calls for.
    """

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
    """The row of data/notes.csv that a note belongs to.

    >>> kind_of(Note("low_toc", "")).topic, kind_of(Note("new", "")).consequence.name
    ('low TOC', 'ANSWER')
    """
    kinds = _kinds()
    code = note.listed_as or note.code
    unlisted = Kind(Consequence.ANSWER, len(kinds), code, code.removeprefix("G_").replace("_", " "))
    return kinds.get(code, unlisted)


def ranked(notes: Iterable[Note]) -> list[Note]:
    """Every distinct note: the warnings, gravest first, and then the rest as they came."""
    distinct = dict.fromkeys(notes)
    warnings = sorted((note for note in distinct if note.level == "warning"), key=kind_of)
    return warnings + [note for note in distinct if note.level != "warning"]


def condensed(notes: Iterable[Note]) -> list[Note]:
    """Ranked notes, in which one group speaks for all that draw the same kind of note.

    The group with the most subjects keeps its note, which then names the others.

    >>> notes = [Note("odd", "is odd.").about(group) for group in ("PAHs", "Lead")]
    >>> [note.text for note in condensed(notes)]
    ['PAHs: is odd. Likewise for Lead.']
    """
    alike: dict[object, list[Note]] = {}
    for note in ranked(notes):
        key = (note.level, kind_of(note)) if note.group else note
        alike.setdefault(key, []).append(note)
    shown = []
    for same_kind in alike.values():
        speaker = max(same_kind, key=lambda note: len(note.subjects))
        shown += [note for note in same_kind if note.group == speaker.group and note != speaker]
        others = dict.fromkeys(note.group for note in same_kind if note.group != speaker.group)
        if others:
            speaker = replace(speaker, text=f"{speaker.text} Likewise for {listing(others, 4)}.")
        shown.append(speaker)
    return shown


def abridged(notes: Iterable[Note], words: int, lesser_words: int) -> tuple[list[Note], list[str]]:
    """The condensed warnings to show in full, and the topics of the others, gravest first.

    A doubt about the input is always shown. The first few warnings, if they bear on the answer,
    are shown while they fit in `words`, and any other only while all fit in `lesser_words`.
    """
    shown: list[Note] = []
    topics: list[str] = []
    spent = 0
    for note in condensed(note for note in notes if note.level == "warning"):
        kind, length = kind_of(note), len(note.text.split())
        foremost = kind.consequence.grave and len(shown) < FOREMOST
        room = words if foremost else lesser_words
        if kind.consequence is Consequence.INPUT or (not topics and spent + length <= room):
            shown.append(note)
            spent += length
        else:
            topics.append(kind.topic)
    return shown, list(dict.fromkeys(topics))


def as_html(title: str, table: pd.DataFrame, notes: list[Note]) -> str:
    """A table and its warnings, for Jupyter."""
    warnings = "".join(f"<li>{escape(note.text)}</li>" for note in notes if note.level == "warning")
    shown = table.to_html(index=False, float_format="{:,.3f}".format, na_rep="", max_rows=30)
    return f"<h4>{escape(title)}</h4>{shown}<ul>{warnings}</ul>"
