"""What the commands print."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from sitemap.chemistry.scores import Scores
from sitemap.common import SQUARE_METRES_PER_ACRE
from sitemap.errors import Note, counted, listing
from sitemap.export.labels import at_least, readable
from sitemap.intake.crs import crs_label
from sitemap.intake.ledger import USED
from sitemap.intake.meanings import NO_BENCHMARK
from sitemap.intake.survey import Survey
from sitemap.result import Plan, Result

MAX_ROWS = 60
_bounded = partial(at_least, sign="≥")


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    return console


def say(text: str, style: str = "") -> None:
    _console().print(text, style=style, soft_wrap=True)


def _table(rows: pd.DataFrame, rest: str = "") -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, padding=(0, 1))
    for index, name in enumerate(rows):
        table.add_column(
            name,
            justify="right" if index and rows[name].dtype.kind in "iuf" else "left",
            overflow="fold",
        )
    for row in rows.head(MAX_ROWS).itertuples(index=False):
        table.add_row(*map(readable, row))
    _console().print(table)
    if len(rows) > MAX_ROWS:
        say(f"{len(rows) - MAX_ROWS:,} more rows{rest}.")


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal, and a line per stage elsewhere."""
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

        def report(stage: str, done: float) -> None:
            if not console.is_terminal and stage != bar.tasks[0].description:
                console.print(f"{done:4.0%} {stage}")
            bar.update(task, description=stage, completed=done)

        yield report


def show_notes(notes: list[Note], everything: bool = False) -> None:
    for note in notes:
        if note.level == "warning":
            say(f"Warning: {note.text}", "yellow")
    for note in notes:
        if note.level == "info" and (everything or note.code == "crs_assumed"):
            say(f"Note: {note.text}")


def show_source(name: str, description: str, rows: int, outcomes: dict[str, int]) -> None:
    say(f"{name}: {description}", "bold")
    say(
        f"  {counted(rows, 'row')}: "
        + "; ".join(f"{count:,} {outcome}" for outcome, count in outcomes.items())
    )


def show_survey(survey: Survey) -> None:
    """How each file was read, in full."""
    for source in survey.sources:
        show_source(source.name, source.description, source.rows, source.outcomes)
        say(
            "  Columns: "
            + "; ".join(
                f"{role} = {', '.join(headers)}" for role, headers in source.columns.items()
            )
        )
    rows = survey.rows
    used = rows[rows["outcome"] == USED]
    keys = ["medium", "unit_as_written", "unit"]
    units = (
        used.groupby(keys, observed=True)
        .agg(results=("row", "size"), analytes=("analyte", "nunique"), detected=("detected", "sum"))
        .reset_index()
    )
    _table(
        units.set_axis(
            ["Medium", "Unit in the file", "Converted to", "Results", "Analytes", "Detected"],
            axis=1,
        )
    )
    pairs = used[["as_written", "analyte"]].drop_duplicates().astype(str).itertuples(index=False)
    renamed = sorted(
        f"{written} → {analyte}"
        for written, analyte in pairs
        if written.casefold() != analyte.casefold()
    )
    if renamed:
        say(f"Names read as: {'; '.join(renamed)}")
    if len(unknown := sorted(rows.loc[rows["outcome"] == NO_BENCHMARK, "as_written"].unique())):
        say(f"No benchmark, so not used: {listing(map(repr, unknown), 15)}")
    where = f" in {crs_label(survey.crs)}" if survey.crs is not None else ", with no positions"
    say(
        f"{counted(len(survey.stations), 'station')} and"
        f" {counted(len(survey.samples), 'sample')}{where}."
    )


def show_scores(scores: Scores) -> None:
    stations = scores.stations
    columns = {"Station": stations["station"]}
    for group in scores.groups:
        columns[f"{group.title} TU"] = _bounded(
            stations[f"{group.name}_tu"], stations[f"{group.name}_lower_bound"]
        )
        if group.name == "pah":
            columns |= {"Route": stations["pah_route"], "Goal mg/kg": stations["pah_goal_mg_kg"]}
        if group.name == "metals":
            columns["(ΣSEM−AVS)/fOC"] = stations["sem_avs_foc"]
    if scores.groups:
        _table(pd.DataFrame(columns), " are in stations.csv")
    show_counts(scores)


def show_counts(scores: Scores) -> None:
    for group in scores.groups:
        tu = scores.stations[f"{group.name}_tu"]
        say(
            f"{group.title}: {(tu > 1).sum():,} of {counted(tu.count(), 'station')} above 1.0;"
            f" highest {readable(tu.max()) or 'none'}."
        )


def show_result(result: Result) -> None:
    for source in result.summary["sources"]:
        show_source(source["name"], source["description"], source["rows"], source["outcomes"])
    show_notes(result.notes)
    titles = {group.name: group.title for group in result.groups} | {"combined": "Combined"}
    areas = result.areas.sort_values(
        "operable_unit", kind="stable", key=lambda names: names.factorize()[0] * 1.0
    )
    remedy = (
        result.tables["remedy"]
        .set_index("operable_unit")
        .loc[areas["operable_unit"]]
        .set_axis(areas.index)
    )
    whole = areas["contaminant"] == "combined"
    low, high = (
        (areas[f"area_p{p}_m2"] / SQUARE_METRES_PER_ACRE).round(2).map(readable)
        for p in ("05", "95")
    )
    table = {
        "Unit": areas["operable_unit"].where(~areas["operable_unit"].duplicated(), ""),
        "Contaminant": areas["contaminant"].map(titles),
        "Stations > 1": [
            f"{row.stations_exceeding} of {row.stations}" for row in areas.itertuples()
        ],
        "Footprint acres": _bounded(areas["area_acres"], areas["lower_bound"]),
        "90 % range": (
            (areas["lower_bound"].map({True: "≥", False: ""}) + low + "–" + high).where(
                areas["area_p95_m2"] >= 25, ""
            )
        ),
        "Remedy acres": _bounded(remedy["area_acres"].where(whole), areas["lower_bound"] & whole),
        "Volume yd³": _bounded(
            remedy["volume_yd3"].where(whole), remedy["volume_is_lower_bound"] & whole
        ),
    }
    _table(pd.DataFrame(table), " are in tables/areas.csv")
    say(f"Results are in {result.folder}: open report.html, or site.qgz in QGIS.")


def show_plan(plan: Plan) -> None:
    show_notes(plan.notes)
    stations = plan.stations
    degrees = {
        name.title(): stations[name].map("{:.6f}".format) for name in ("longitude", "latitude")
    }
    _table(
        pd.DataFrame(
            {
                "Station": stations["station"],
                "Unit": stations["operable_unit"],
                **degrees,
                "Error removed m²": stations["error_removed_m2"],
                "Reason": stations["reason"],
            }
        )
    )
    if len(plan.passive_sampling):
        say(f"Best stations for passive sampling: {listing(plan.passive_sampling['station'], 10)}.")
    say(f"The plan is in {plan.folder}: plan.gpkg for QGIS, plan.gpx for a GPS.")
