"""Gives the account of how the input was read: on a screen, or as JSON for other programs."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from sitemap.analytes.catalogue import Catalogue
from sitemap.analytes.congeners import PCB
from sitemap.chemistry.sums import SumSupport, supported_sums
from sitemap.errors import InputError
from sitemap.intake.columns.account import ColumnUse
from sitemap.intake.columns.headers import role_names, without_unit
from sitemap.intake.crs import crs_label
from sitemap.intake.files import RefusalError
from sitemap.intake.ledger import USED
from sitemap.intake.survey import Survey, gather_rows
from sitemap.intake.values.measurements import NO_BENCHMARK
from sitemap.notes import Note, ranked
from sitemap.terminal.console import say, show_table
from sitemap.text import counted, listing

FEW = 6  # names in a list that fits a screen
ALL = 1_000_000


def show_source(name: str, description: str, rows: int, outcomes: dict[str, int]) -> None:
    say(f"{name}: {description}", "bold")
    counts = "; ".join(f"{count:,} {outcome}" for outcome, count in outcomes.items())
    say(f"  {counted(rows, 'row')}: {counts}")


def show_survey(survey: Survey, everything: bool = False) -> None:
    """Print how each file was read. What is routine is counted, unless `everything` is asked."""
    limit = ALL if everything else FEW
    for source in survey.sources:
        show_source(source.name, source.description, source.rows, source.outcomes)
        _show_columns([use for use in survey.column_uses if use.source == source.name], limit)
    used = survey.rows[survey.rows["outcome"] == USED]
    if everything:
        _show_units(used)
    else:
        counts = used["unit_as_written"].astype(str).value_counts()
        say(f"Units: {listing((f'{unit} ({count:,})' for unit, count in counts.items()), 12)}")
    _show_names(used, survey.catalogue, everything)
    if unknown := _unknown_names(survey.rows):
        say(f"No benchmark, so not used: {listing(map(repr, unknown), limit)}")
    if sums := [support.text if everything else support.name for support in _sums(used)]:
        say(f"Sums that the data support: {'; '.join(sums)}")
    where = f" in {crs_label(survey.crs)}" if survey.crs is not None else ", with no positions"
    stations, samples = (
        counted(len(survey.stations), "station"),
        counted(len(survey.samples), "sample"),
    )
    say(f"{stations} and {samples}{where}.")


def _show_columns(uses: list[ColumnUse], limit: int) -> None:
    """The columns under their roles. Those that took a judgement are always named."""
    by_role: dict[str, list[str]] = {}
    for use in sorted(uses, key=lambda use: "content" not in use.judged_by):
        judged = f" (by its {use.judged_by})" if "content" in use.judged_by else ""
        by_role.setdefault(use.role, []).append(use.name + judged)
    not_read = by_role.pop("", [])
    roles = dict.fromkeys(use.role for use in uses if use.role)
    named = (f"{role} = {listing(dict.fromkeys(by_role[role]), limit)}" for role in roles)
    say(f"  Columns: {'; '.join(named)}")
    if not_read:
        say(f"  Columns not read: {listing(not_read, 2 * limit)}")


def _show_units(used: pd.DataFrame) -> None:
    headings = {"medium": "Medium", "unit_as_written": "Unit in the file", "unit": "Converted to"}
    units = used.groupby(list(headings), observed=True).agg(
        Results=("row", "size"), Analytes=("analyte", "nunique"), Detected=("detected", "sum")
    )
    show_table(units.reset_index().rename(columns=headings))


def _show_names(used: pd.DataFrame, catalogue: Catalogue, everything: bool) -> None:
    """A name took a judgement if it was known only by its CAS number, a setting or its company."""
    pairs = used[["as_written", "analyte"]].drop_duplicates().astype(str)
    congeners: list[tuple[str, str]] = []
    usual: list[tuple[str, str]] = []
    judged: list[tuple[str, str]] = []
    for written, analyte in sorted(pairs.itertuples(index=False)):
        known = {catalogue.match(name).analyte for name in (written, without_unit(written))}
        if analyte.startswith(PCB) and any(name.startswith(PCB) for name in known):
            congeners.append((written, analyte))
        else:
            (usual if analyte in known else judged).append((written, analyte))
    counts = [counted(len(congeners), "PCB congener")] if congeners else []
    counts += [counted(len(usual), "other name" if congeners else "name")] if usual else []
    if counts:
        rest = "." if everything else " (--all lists them)."
        say(f"In a usual spelling: {' and '.join(counts)}{rest}")
    shown = sorted(congeners + usual + judged) if everything else judged
    if changed := [f"{a} → {b}" for a, b in shown if a.casefold() != b.casefold()]:
        say(f"Names read as: {'; '.join(changed)}")


def _unknown_names(rows: pd.DataFrame) -> list[str]:
    return sorted(rows.loc[rows["outcome"] == NO_BENCHMARK, "as_written"].unique())


def _sums(used: pd.DataFrame) -> list[SumSupport]:
    return supported_sums(used.loc[used["medium"] == "sediment", "analyte"].unique())


def as_json(survey: Survey | None, notes: list[Note], error: InputError | None) -> dict[str, Any]:
    """The account as plain values. Of input that was refused, it has all that could be judged."""
    refusal = error if isinstance(error, RefusalError) else None
    files = refusal.files if refusal else []
    readings = [reading for file in files for reading in file.readings]
    uses = survey.column_uses if survey else [use for file in files for use in file.column_uses]
    rows = survey.rows if survey else gather_rows(readings) if readings else None
    faults = refusal.problems if refusal else [error] if error else []
    messages = [_message("fault", "fault", fault) for fault in faults]
    notes = refusal.notes if refusal else notes
    messages += [_message(note.code, note.level, note) for note in ranked(notes)]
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
        "unknown_analytes": [] if rows is None else _unknown_names(rows),
        "sums": [] if named is None else [support.name for support in _sums(named)],
        "stations": len(survey.stations) if survey else None,
        "samples": len(survey.samples) if survey else None,
        "crs": survey.crs.to_string() if survey and survey.crs else None,
        "notes": messages,
    }


def _message(code: str, level: str, message: Note | InputError) -> dict[str, Any]:
    text = message.text if isinstance(message, Note) else str(message)
    return {"code": code, "level": level, "text": text, "fix": list(map(asdict, message.fix))}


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
