"""Prints how the input was read."""

import pandas as pd

from sitemap.chemistry.sums import supported_sums
from sitemap.intake.columns.layout import NOT_READ
from sitemap.intake.crs import crs_label
from sitemap.intake.ledger import USED
from sitemap.intake.survey import Survey
from sitemap.intake.values.measurements import NO_BENCHMARK
from sitemap.terminal.console import say, show_table
from sitemap.text import counted, listing


def show_source(name: str, description: str, rows: int, outcomes: dict[str, int]) -> None:
    say(f"{name}: {description}", "bold")
    say(
        f"  {counted(rows, 'row')}: "
        + "; ".join(f"{count:,} {outcome}" for outcome, count in outcomes.items())
    )


def _show_columns(columns: pd.DataFrame) -> None:
    """Every column under its role. An analyte's own columns are listed together."""
    names = columns["header"].where(columns["header"] != "", "column " + columns["column"])
    inferred = columns["judged_by"].str.contains("content")
    names = names.where(~inferred, names + " (by its " + columns["judged_by"] + ")")
    roles = columns["role"].str.partition(":")[0] if len(columns) else columns["role"]
    by_role = {
        role: ", ".join(dict.fromkeys(own)) for role, own in names.groupby(roles, sort=False)
    }
    not_read = by_role.pop(NOT_READ, "")
    say("  Columns: " + "; ".join(f"{role} = {headers}" for role, headers in by_role.items()))
    if not_read:
        say(f"  Columns not read: {not_read}")


def show_survey(survey: Survey) -> None:
    """How each file was read, in full."""
    for source in survey.sources:
        show_source(source.name, source.description, source.rows, source.outcomes)
        _show_columns(survey.columns[survey.columns["source"] == source.name])
    rows = survey.rows
    used = rows[rows["outcome"] == USED]
    keys = ["medium", "unit_as_written", "unit"]
    units = (
        used.groupby(keys, observed=True)
        .agg(results=("row", "size"), analytes=("analyte", "nunique"), detected=("detected", "sum"))
        .reset_index()
    )
    show_table(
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
        say(f"No benchmark, so not used: {listing(map(repr, unknown), 60)}")
    results = survey.results
    if sums := supported_sums(results.loc[results["medium"] == "sediment", "analyte"].unique()):
        say(f"Sums that the data support: {'; '.join(each.text for each in sums)}")
    where = f" in {crs_label(survey.crs)}" if survey.crs is not None else ", with no positions"
    say(
        f"{counted(len(survey.stations), 'station')} and"
        f" {counted(len(survey.samples), 'sample')}{where}."
    )
