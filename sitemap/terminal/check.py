"""What `sitemap check` gives: an account that fits a screen, or the same as JSON for programs."""

from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from sitemap.chemistry.overview import exceedances
from sitemap.chemistry.scores import Scores
from sitemap.errors import InputError
from sitemap.intake.columns.account import ColumnUse
from sitemap.intake.columns.headers import role_names
from sitemap.intake.files import RefusalError
from sitemap.intake.ledger import USED
from sitemap.intake.survey import Survey, gather_rows
from sitemap.notes import Consequence, Note, condensed, kind_of, ranked
from sitemap.terminal.console import WARNING_WORDS, say, show_notes
from sitemap.terminal.reading import FEW, show_survey, sums_in, unknown_names
from sitemap.terminal.results import show_counts
from sitemap.text import counted, listing


def show_check(
    survey: Survey, scores: Scores | None, error: InputError | None, everything: bool
) -> None:
    """Print the account, but for the warnings that an `error` will give."""
    show_survey(survey, everything)
    show_notes([note for note in survey.notes if note.text not in str(error)], everything)
    if scores is not None:
        _show_scoring(scores, [n for n in scores.notes if n not in survey.notes], everything)


def _show_scoring(scores: Scores, notes: list[Note], everything: bool) -> None:
    """Print the `notes` of the scores and each group's count, as far as they fit a screen."""
    warnings = [note for note in condensed(notes) if note.level == "warning"]
    if everything or sum(len(note.text.split()) for note in warnings) <= WARNING_WORDS:
        show_notes(notes, everything)
    else:
        of_input = [note for note in warnings if kind_of(note).consequence == Consequence.INPUT]
        show_notes(of_input)
        rest = counted(len(warnings) - len(of_input), "warning")
        say(f"The scores and the map draw {rest}, which --all shows.", "yellow")
    if everything or len(scores.groups) <= FEW:
        show_counts(scores)
    else:
        counts = exceedances(scores.stations, scores.groups).set_index("contaminant")
        exceeding = counts["stations_exceeding"].to_dict()
        groups = sorted(scores.groups, key=lambda group: -exceeding.get(group.name, 0))
        show_counts(replace(scores, groups=groups[:FEW]))
        say(f"Also scored: {listing((group.title for group in groups[FEW:]), FEW)}.")


def as_json(
    survey: Survey | None, scores: Scores | None, error: InputError | None
) -> dict[str, Any]:
    """The account as plain values. Of input that was refused, it has all that could be judged."""
    refusal = error if isinstance(error, RefusalError) else None
    files = refusal.files if refusal else []
    readings = [reading for file in files for reading in file.readings]
    uses = survey.column_uses if survey else [use for file in files for use in file.column_uses]
    rows = survey.rows if survey else gather_rows(readings) if readings else None
    faults = refusal.problems if refusal else [error] if error else []
    messages = [_message("fault", "fault", fault, survey is None) for fault in faults]
    of_reading = survey.notes if survey else refusal.notes if refusal else []
    for note in ranked(scores.notes if scores else of_reading):
        messages.append(_message(note.code, note.level, note, note in of_reading))
    sources = {
        use.source: {"path": use.path, "name": use.source, "description": "", "rows": 0}
        | {"outcomes": {}, "columns": [_column(u) for u in uses if u.source == use.source]}
        for use in {use.source: use for use in uses}.values()
    }
    for reading in readings:
        sources[reading.source] |= {"description": reading.description}
        sources[reading.source] |= {"rows": reading.rows["row"].nunique()}
    for source in survey.sources if survey else []:
        sources[source.name] |= {"description": source.description, "rows": source.rows}
        sources[source.name] |= {"outcomes": source.outcomes}
    named = None if rows is None else rows[rows["analyte"] != ""]
    if survey and named is not None:
        named = named[named["outcome"] == USED]
    return {
        "ok": error is None,
        "error": str(error) if error else None,
        "roles": role_names(),
        "sources": list(sources.values()),
        "analytes": [] if named is None else _analytes(named),
        "unknown_analytes": [] if rows is None else unknown_names(rows),
        "sums": [] if named is None else [support.name for support in sums_in(named)],
        "stations": len(survey.stations) if survey else None,
        "samples": len(survey.samples) if survey else None,
        "crs": survey.crs.to_string() if survey and survey.crs else None,
        "notes": messages,
    }


def _message(code: str, level: str, said: Note | InputError, of_reading: bool) -> dict[str, Any]:
    text = said.text if isinstance(said, Note) else str(said)
    fix = list(map(asdict, said.fix))
    return {"code": code, "level": level, "text": text, "fix": fix, "of_reading": of_reading}


def _column(use: ColumnUse) -> dict[str, Any]:
    said = {key: value for key, value in asdict(use).items() if key not in ("path", "source")}
    return said | {"role": use.role or None, "analyte": use.analyte or None}


def _analytes(rows: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {
            "analyte": analyte,
            "medium": medium,
            "written": sorted(results["as_written"].unique()),
            "units": sorted(results["unit_as_written"].unique()),
            "results": len(results),
            "detected": int(results["detected"].sum()),
        }
        for (analyte, medium), results in rows.groupby(["analyte", "medium"], observed=True)
    ]
