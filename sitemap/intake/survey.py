"""Reads all of a site's tables into one survey: stations, samples, results and an account."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pyproj import CRS

from sitemap.analytes.catalogue import Catalogue
from sitemap.analytes.units import UNIT_OF_MEDIUM
from sitemap.common import significant
from sitemap.errors import InputError
from sitemap.fixes import offer
from sitemap.intake.columns.account import ColumnUse, as_table
from sitemap.intake.criteria import criteria_analytes, read_criteria
from sitemap.intake.files import (
    FileReading,
    RefusalError,
    named_twice,
    read_files,
    with_whole_fixes,
)
from sitemap.intake.ledger import USED, rows_of, with_outcome
from sitemap.intake.results import Reading
from sitemap.intake.settings import Inputs, SurveySettings
from sitemap.intake.stations import Placed, Positions, place, unknown_exclusions
from sitemap.intake.values.amounts import doubts
from sitemap.intake.values.vocabulary import each_text, joined
from sitemap.notes import Note
from sitemap.text import listing

_NO_SOLIDS = "a wet-weight result, and its sample has no percent solids"
_SAMPLE = ["station", "date", "top_m", "bottom_m", "sample"]


@dataclass(frozen=True)
class TableAccount:
    """How one table was read, and what became of its rows."""

    name: str
    description: str
    columns: dict[str, list[str]]
    rows: int
    outcomes: dict[str, int]


@dataclass(frozen=True)
class Survey:
    """All that was read. `results` are the usable rows, among which the next stage chooses.

    Each has a `sample_id`, which indexes `samples`, and a dry-weight `value`, which for a
    non-detect is its limit. `rows` traces every input row, and `column_uses` every column.
    `station_names` has the name of each station that a table gives a key, and `station_roles`
    the role of each that a table calls a reference or background station.
    `skipped` names the columns and codes for which rows were left out. `criteria` is the
    user's own table of screening criteria.
    """

    results: pd.DataFrame
    samples: pd.DataFrame
    stations: pd.DataFrame
    rows: pd.DataFrame
    sources: list[TableAccount]
    crs: CRS | None
    notes: list[Note]
    catalogue: Catalogue
    column_uses: list[ColumnUse]
    skipped: list[str]
    station_names: dict[str, str]
    station_roles: dict[str, str]
    criteria: pd.DataFrame | None = None

    def with_choices(self, reasons: pd.Series, notes: list[Note]) -> "Survey":
        """Enter in the account why some of the results do not count."""
        rows = with_outcome(self.rows, reasons)
        sources = [replace(each, outcomes=_outcomes(rows, each.name)) for each in self.sources]
        return replace(self, rows=rows, sources=sources, notes=self.notes + notes)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The account of the input, by output name."""
        counts = [(s.name, *outcome) for s in self.sources for outcome in s.outcomes.items()]
        account = pd.DataFrame(counts, columns=["source", "outcome", "rows"])
        columns = as_table(self.column_uses)
        rows = self.rows.drop(columns="side")
        return {"input_account": account, "input_columns": columns, "input_rows": rows}


def read_survey(
    inputs: Inputs, settings: SurveySettings, positions: Positions = "needed"
) -> Survey:
    """`positions` may be "needed"; "sound" if there are any; or "optional", where a fault warns."""
    criteria = read_criteria(inputs, settings.criteria) if settings.criteria else None
    catalogue = Catalogue(criteria_analytes(criteria) | settings.added_analytes)
    files = read_files(inputs, settings, catalogue)
    survey, problems, notes = assemble(files, inputs, settings, catalogue, positions)
    if survey is None:
        raise RefusalError(files, problems, notes, inputs)
    return replace(survey, criteria=criteria, notes=with_whole_fixes(survey.notes, files, inputs))


def assemble(
    files: list[FileReading],
    inputs: Inputs,
    settings: SurveySettings,
    catalogue: Catalogue,
    positions: Positions,
) -> tuple[Survey | None, list[InputError], list[Note]]:
    """The survey, or None if there are problems; the problems across files; and all notes.

    It goes on after a problem for as long as it can, so that all come to light together.
    """
    readings = [reading for file in files for reading in file.readings]
    notes = [note for file in files for note in file.notes]
    notes += named_twice(settings.data, inputs.origin)
    faulty = any(file.problems for file in files)
    rows = gather_rows(readings) if readings else None
    if rows is None or not (rows["outcome"] == USED).any():
        return None, [] if rows is None or faulty else [_nothing_used(rows, readings)], notes
    placed = place(rows, readings, settings)
    results = placed.rows[placed.rows["outcome"] == USED].copy()
    problems = [] if faulty else unknown_exclusions(placed, settings, inputs.origin)
    if results.empty:
        return (
            None,
            [*problems, InputError(f"{inputs.origin}: exclude_stations leaves no station.")],
            notes,
        )
    notes += placed.notes
    unplaced = placed.problems or _without_positions(placed, readings, positions)
    if positions != "optional":
        problems += [] if any(file.failure for file in files) else unplaced
    elif unplaced:
        text = "Scored without positions. " + "\n".join(problem.remark for problem in unplaced)
        fix = tuple(setting for problem in unplaced for setting in problem.fix)
        notes.append(Note("positions_unusable", text).offering(fix))
    results["sample_id"] = results.groupby(_SAMPLE, observed=True, dropna=False).ngroup()
    problems += _check_dates(results, readings, notes) + _to_dry_weight(results)
    if problems or faulty:
        return None, problems, notes
    if len(undried := results[results["wet"] & results["value"].isna()]):
        notes.append(Note("skipped_results", f"{rows_of(undried)}: {_NO_SOLIDS}; not used."))
        rows = with_outcome(placed.rows, pd.Series(_NO_SOLIDS, undried.index))
        placed, results = replace(placed, rows=rows), results.drop(undried.index)
    return _survey(files, placed, results, catalogue, notes), [], notes


def _without_positions(
    placed: Placed, readings: list[Reading], positions: Positions
) -> list[InputError]:
    text = (
        f"{listing(r.source for r in readings)}: no station has coordinates. If they are there "
        "under other headers, name those in site.toml, under the table's [[data]], as in columns = "
        '{ x = "its easting", y = "its northing" }. Otherwise add columns x and y (or longitude '
        "and latitude), or a station table with the same station names as another [[data]] file. "
        "`sitemap score` needs none."
    )
    return [InputError(text)] if positions == "needed" and placed.crs is None else []


def _survey(
    files: list[FileReading],
    placed: Placed,
    results: pd.DataFrame,
    catalogue: Catalogue,
    notes: list[Note],
) -> Survey:
    # Twelve digits, so that the unit a value came in cannot tip it over a threshold.
    results["value"] = significant(results["value"].to_numpy())
    notes = notes + doubts(results)
    shown = ["source", "row", *_SAMPLE, "as_written", "unit_as_written", "method", "analyte"]
    rows = placed.rows[[*shown, "medium", "detected", "outcome", "qualifier", "side"]]
    rows = rows.assign(value=results["value"])
    rows["unit"] = each_text(lambda medium: UNIT_OF_MEDIUM.get(medium, ""), rows["medium"].array)
    samples = results.drop_duplicates("sample_id").set_index("sample_id").sort_index()[_SAMPLE]
    samples = samples.astype({"station": str, "sample": str})
    sampled = placed.stations["station"].isin(samples["station"])
    readings = [reading for file in files for reading in file.readings]
    with_role = placed.rows.loc[placed.rows["station_role"] != "", ["station", "station_role"]]
    with_role = with_role.drop_duplicates("station")
    return Survey(
        results=results,
        samples=samples,
        stations=placed.stations[sampled].reset_index(drop=True),
        rows=rows[[*shown, "medium", "value", "unit", "detected", "outcome", "qualifier", "side"]],
        sources=[_account(reading, rows) for reading in readings],
        crs=placed.crs,
        notes=list(dict.fromkeys(notes)),
        catalogue=catalogue,
        column_uses=[use for file in files for use in file.column_uses],
        station_names=placed.names,
        station_roles=dict(zip(with_role["station"], with_role["station_role"], strict=True)),
        skipped=[cause for reading in readings for cause in reading.causes],
    )


def gather_rows(readings: list[Reading]) -> pd.DataFrame:
    """The rows of all tables as one."""
    frames = [reading.rows for reading in readings]
    text = list(frames[0].select_dtypes("category"))
    rows = pd.concat([frame.drop(columns=text) for frame in frames], ignore_index=True)
    for name in text:
        column = joined([frame[name].array for frame in frames])
        rows[name] = column.reorder_categories(column.categories.sort_values())
    return rows


def _check_dates(
    results: pd.DataFrame, readings: list[Reading], notes: list[Note]
) -> list[InputError]:
    """An unknown day-month order is a problem where it could change which samples go together."""
    unclear = [reading.source for reading in readings if reading.dates_ambiguous]
    if not unclear:
        return []
    text = f"{listing(unclear)}: the dates could have the day or the month first."
    advice = "Write them as 2012-11-26, or set:"
    fix = offer("or dmy", date_order="mdy")
    if (results.groupby("station", observed=True)["date"].nunique() > 1).any():
        return [InputError(f"{text} {advice}", fix)]
    text += f" The month was taken as first, which matters only for choosing by date. {advice}"
    notes.append(Note("date_order", text).offering(fix))
    return []


def _to_dry_weight(results: pd.DataFrame) -> list[InputError]:
    wet = results["wet"]
    if not wet.any():
        return []
    results["value"] /= _dry_fraction(results).where(wet, 1.0)
    lacking = results[results["value"].isna()]
    if len(lacking) < len(results):  # a result that is only screened stops nothing
        lacking = lacking[~lacking["minor"]]
    text = (
        f"{rows_of(lacking)}: {_NO_SOLIDS}. Add "
        "Percent solids (or Percent moisture) for the sample, or give dry-weight results."
    )
    return [InputError(text)] if len(lacking) else []


def _dry_fraction(results: pd.DataFrame) -> pd.Series:
    """For each result, the solids fraction of its sample, or of a twin under another name."""
    fraction = (results["value"] / 1e6).where(results["detected"])
    solids = fraction.where(results["analyte"] == "Solids")
    solids = solids.fillna((1 - fraction).where(results["analyte"] == "Moisture"))
    solids = solids.where(solids > 0.01)
    twins = [results[name] for name in ("station", "date", "top_m", "bottom_m")]
    return (
        solids.groupby(results["sample_id"])
        .transform("min")
        .fillna(solids.groupby(twins, observed=True, dropna=False).transform("min"))
    )


def _account(reading: Reading, rows: pd.DataFrame) -> TableAccount:
    outcomes = _outcomes(rows, reading.source)
    count = sum(outcomes.values())
    return TableAccount(reading.source, reading.description, reading.columns, count, outcomes)


def _outcomes(rows: pd.DataFrame, source: str) -> dict[str, int]:
    """Count a table's rows by outcome. One with several results is used if any of them is."""
    of_table = rows.loc[(rows["source"] == source) & ~rows["side"], ["row", "outcome"]]
    per_row = of_table.iloc[
        np.argsort((of_table["outcome"] != USED).to_numpy(), kind="stable")
    ].drop_duplicates("row")
    counts = per_row["outcome"].value_counts()
    return {str(reason): int(count) for reason, count in counts.items() if count}


def _nothing_used(rows: pd.DataFrame, readings: list[Reading]) -> InputError:
    counts = rows["outcome"].value_counts()
    reasons = "; ".join(f"{reason}: {count:,}" for reason, count in counts.items() if count)
    head = (
        f"{listing(rows['source'].cat.categories)}: no result can be used ({reasons or 'no rows'})."
    )
    causes = [cause for reading in readings for cause in reading.causes]
    return InputError("\n- ".join([head, *causes]))
