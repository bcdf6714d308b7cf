"""Text, tables, notes and progress on the terminal."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from sitemap.notes import Note, abridged, condensed
from sitemap.terminal.encoding import printable
from sitemap.text import listing, readable

MAX_ROWS = 60
ROOMY_WIDTH = 100
LOGGED_STEP = 0.2  # of a run, between two lines of progress
SCREEN_WORDS = 420  # that the answer of a run may take, besides its lines of progress
RESERVE_WORDS = 70  # of those, which only the foremost warnings may use
MOST_TOPICS, TOPIC_WORDS = 8, 30  # of the line that names the other warnings
WARNING_WORDS = 140  # that `check` and `plan` may spend on warnings
_ALWAYS_SAID = ("crs_assumed", "columns_inferred", "code_meaning", "not_a_driver")
_AS_JSON = ContextVar("progress as JSON", default=False)


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    return console


def say(text: str, style: str = "") -> None:
    """Print text as it is, with no markup read in it."""
    _console().print(text, style=style, soft_wrap=True)


def show_table(rows: pd.DataFrame, rest: str = "") -> None:
    """Print the first rows of a table. `rest` ends the sentence that counts the others."""
    console = _console()
    gap = 2 if console.width >= ROOMY_WIDTH else 1
    table = Table(box=None, pad_edge=False, padding=(0, gap, 0, 0), header_style="bold underline")
    for index, name in enumerate(rows):
        table.add_column(
            printable(name, console.encoding),
            justify="right" if index and rows[name].dtype.kind in "iuf" else "left",
            overflow="fold",
        )
    for row in rows.head(MAX_ROWS).itertuples(index=False):
        table.add_row(*(printable(readable(cell), console.encoding) for cell in row))
    console.print("", table, "")
    if len(rows) > MAX_ROWS:
        say(f"{len(rows) - MAX_ROWS:,} more rows{rest}.")


@contextmanager
def progress_as_json() -> Iterator[None]:
    """Within this, each step of progress is a line of JSON on standard error."""
    earlier = _AS_JSON.set(True)
    try:
        yield
    finally:
        _AS_JSON.reset(earlier)


def _print_progress(stage: str, done: float) -> None:
    print(json.dumps({"stage": stage, "done": round(done, 4)}), file=sys.stderr, flush=True)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal, and a few lines elsewhere."""
    if _AS_JSON.get():
        yield _print_progress
        return
    console = _console(stderr=True)
    columns = (
        TextColumn("{task.description:<28}"),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=1)
        next_line = 0.0

        def report(stage: str, done: float) -> None:
            nonlocal next_line
            if not console.is_terminal and done >= next_line and stage != bar.tasks[0].description:
                console.print(f"{done:4.0%} {stage}")
                next_line = min(done + LOGGED_STEP, 1)
            bar.update(task, description=stage, completed=done)

        yield report


def show_notes(notes: list[Note], everything: bool = False) -> None:
    """Every warning, gravest first; with `everything`, the other notes too."""
    for note in condensed(notes):
        if note.level == "warning":
            say(f"Warning: {note.text}", "yellow")
        elif everything or note.code in _ALWAYS_SAID:
            say(f"Note: {note.text}")


def word_count(texts: Iterable[object]) -> int:
    """How many words some texts have in all."""
    return sum(len(str(text).split()) for text in texts)


def gravest_warnings(notes: list[Note], rest_in: str, words: int) -> list[str]:
    """The warnings that matter most in full, and the others by their topics, in about `words`."""
    words -= TOPIC_WORDS
    shown, topics = abridged(notes, words, words - RESERVE_WORDS)
    lines = [f"Warning: {note.text}" for note in shown]
    if topics:
        lines.append(f"More warnings, in {rest_in}: {listing(topics, MOST_TOPICS)}.")
    return lines


def show_gravest_notes(notes: list[Note], rest_in: str, words: int = SCREEN_WORDS) -> None:
    """Print the warnings that matter most, and say that the others are in `rest_in`."""
    for line in gravest_warnings(notes, rest_in, words):
        say(line, "yellow")
    show_notes([note for note in notes if note.level != "warning"])
