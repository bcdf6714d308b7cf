"""Prints how the input was read."""

import pandas as pd

from sitemap.analytes.catalogue import Catalogue
from sitemap.analytes.congeners import PCB
from sitemap.chemistry.sums import SumSupport, supported_sums
from sitemap.intake.columns.account import ColumnUse
from sitemap.intake.columns.headers import without_unit
from sitemap.intake.crs import crs_label
from sitemap.intake.ledger import USED
from sitemap.intake.survey import Survey
from sitemap.intake.values.measurements import NO_BENCHMARK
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
        say(f"Non-detects: {(~used['detected']).sum():,} of {counted(len(used), 'result')}")
    _show_names(used, survey.catalogue, everything)
    if unknown := unknown_names(survey.rows):
        say(f"No benchmark, so not used: {listing(map(repr, unknown), limit)}")
    if sums := [support.text if everything else support.name for support in sums_in(used)]:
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
    if same := [written for written, name in shown if written.casefold() == name.casefold()]:
        say(f"Names read as they are: {'; '.join(same)}")


def unknown_names(rows: pd.DataFrame) -> list[str]:
    return sorted(rows.loc[rows["outcome"] == NO_BENCHMARK, "as_written"].unique())


def sums_in(used: pd.DataFrame) -> list[SumSupport]:
    return supported_sums(used.loc[used["medium"] == "sediment", "analyte"].unique())
