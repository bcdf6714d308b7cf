"""Reads all of a site's tables into one survey: stations, samples, results and an account."""

from dataclasses import astuple, dataclass, field, fields, replace

import numpy as np
import pandas as pd
from pyproj import CRS

from sitemap.analytes.catalogue import Catalogue
from sitemap.analytes.units import UNIT_OF_MEDIUM
from sitemap.common import significant
from sitemap.errors import InputError
from sitemap.intake import advice, repeats
from sitemap.intake.advice import lines
from sitemap.intake.columns import words
from sitemap.intake.columns.content import MAX_SPELLINGS, Contents
from sitemap.intake.columns.headers import Headers, without_unit
from sitemap.intake.columns.layout import ColumnUse, account, find_roles
from sitemap.intake.columns.roles import Roles, columns_of
from sitemap.intake.criteria import criteria_analytes, read_criteria
from sitemap.intake.ledger import USED, rows_of, with_outcome
from sitemap.intake.names import abbreviated_pahs
from sitemap.intake.results import Reading, read_results
from sitemap.intake.settings import Data, Inputs, SurveySettings
from sitemap.intake.stations import Placed, Positions, place, unknown_exclusions
from sitemap.intake.tables import Table, read_tables
from sitemap.intake.values.amounts import doubts
from sitemap.intake.values.measurements import says_sediment
from sitemap.intake.values.vocabulary import constant, each_text, joined
from sitemap.notes import Note
from sitemap.text import listing, squeeze


@dataclass(frozen=True)
class FileReading:
    """What one [[data]] section gave. `failure` is why none of it could be read."""

    entry: Data
    readings: list[Reading] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    column_uses: list[ColumnUse] = field(default_factory=list)
    failure: str = ""

    @property
    def problems(self) -> list[str]:
        own = [problem for reading in self.readings for problem in reading.problems]
        return [self.failure] if self.failure else own


def read_file(inputs: Inputs, entry: Data, catalogue: Catalogue) -> FileReading:
    try:
        _check_renamed(inputs, entry, catalogue)
        headers = Headers(entry, "results", catalogue, entry.analytes, entry.units)
        tables = read_tables(inputs.get(entry.path), entry, headers)
        if codes := _abbreviations(tables, headers):
            headers = Headers(entry, "results", catalogue, codes | entry.analytes, entry.units)
            tables = read_tables(inputs.get(entry.path), entry, headers)
        headers.check_stated(tables)
        reading = _read_tables(tables, entry, headers)
        pairs = "; ".join(f"{code} as {analyte}" for code, analyte in codes.items())
        note = Note("code_meaning", f"{entry.path}: abbreviations were read: {pairs}.", "info")
        return replace(reading, notes=reading.notes + [note] * bool(codes))
    except InputError as error:
        return FileReading(entry, failure=str(error))


def _abbreviations(tables: list[Table], headers: Headers) -> dict[str, str]:
    """The short names of PAHs in a file that has no full ones, in its headers or in a column."""
    lists = [[without_unit(header) for header in table.header] for table in tables]
    lists += [
        list(map(without_unit, column.categories))
        for table in tables
        for index, column in table.columns.items()
        if len(column.categories) < MAX_SPELLINGS
        and (index == 0 or "analyte" in words.hints(table.header[index]))
    ]
    codes = {code: pah for names in lists for code, pah in abbreviated_pahs(names).items()}
    if not codes:
        return {}
    every = [c.categories[:MAX_SPELLINGS] for table in tables for c in table.columns.values()]
    in_full = {headers.match(n).analyte for names in (*lists, *every) for n in names if len(n) > 5}
    return {
        code: pah
        for code, pah in codes.items()
        if pah not in in_full and not headers.is_renamed(code)
    }


def _check_renamed(inputs: Inputs, entry: Data, catalogue: Catalogue) -> None:
    for written, meant in entry.analytes.items():
        if meant != "skip" and not catalogue.match(meant).analyte:
            close = catalogue.suggest(meant)
            raise InputError(
                f"{inputs.origin}: analytes maps {written!r} to {meant!r}, which is not a known"
                " analyte."
                f" {f'Did you mean {close!r}?' if close else 'Add it to [chemistry.chemicals].'}"
            )


def _read_tables(tables: list[Table], entry: Data, headers: Headers) -> FileReading:
    of_sediment = {table.source for table in tables if says_sediment(table)}
    read = [read_results(t, entry, headers, bool(of_sediment - {t.source})) for t in tables]
    if not any(read):
        raise InputError(_not_results(entry, tables, headers))
    if any(r.identified and "analyte" in r.rows for r in read if r):
        # Beside sheets of samples, one that names none is a list of benchmarks or limits.
        read = [reading if reading and reading.identified else None for reading in read]
    notes, uses = [], []
    for table, reading in zip(tables, read, strict=True):
        if reading is not None:
            notes += reading.notes
            uses += reading.column_uses
        elif table.filled.any():
            notes.append(_passed_over(table, headers))
            uses += [replace(use, remark="") for use in account(table, headers, {}, [], [])]
    return FileReading(entry, list(filter(None, read)), _with_whole_lines(notes, entry), uses)


def _with_whole_lines(notes: list[Note], entry: Data) -> list[Note]:
    gathered = advice.settings_in((note.text for note in notes), entry.model_dump())
    return [replace(note, text=advice.completed(note.text, gathered)) for note in notes]


def _passed_over(table: Table, headers: Headers) -> Note:
    """A warning if the table could hold results or positions after all."""
    roles, wide, contents = find_roles(table, headers)
    numeric = [index for index in table.columns if contents.fits(index, "value")]
    named = {"analyte", "station", "sample"} & set(roles) or wide.columns
    text = f"{table.source} was not read: it holds no results or station positions."
    of_the_lab = words.says(table.sheet, r"\b(qa|qc|qaqc|blanks?|duplicates|surrogates)\b")
    if of_the_lab or not named or len(numeric) < (1 if {"analyte", "value"} <= set(roles) else 2):
        return Note("unread_table", text, "info")
    names = listing((repr(table.name_of(index)) for index in numeric), 12)
    hint = f" If its numbers ({names}) are such, give it a [[data]] section with sheet and columns."
    return Note("unread_table", text + hint)


def _not_results(entry: Data, tables: list[Table], headers: Headers) -> str:
    table = max(tables, key=lambda table: headers.score(table.header), default=None)
    if table is None or not any(table.header):
        return f"{entry.path} holds no table of results or layer of points."
    roles, _, contents = find_roles(table, headers)
    lacking = [role for role in ("analyte", "value") if role not in roles]
    text = (
        f"{table.source} has no {' or '.join(lacking)} column, and no column named after an "
        f"analyte that holds numbers. Its headers are "
        f"{listing((h[:40] for h in table.header if h), 200)}."
    )
    names = {role: _candidates(contents, headers, roles, role) for role in lacking}
    if not all(names.values()) or (len(lacking) > 1 and len(names["value"]) > 3):
        return (
            f"{text} Name the columns under columns, or the analytes under analytes, in [[data]]."
        )
    several = "check the columns" if sum(map(len, names.values())) > 1 else ""
    may_be = "; ".join(f"the {r} may be {listing(map(repr, n), 20)}" for r, n in names.items())
    fix = advice.lines(several, columns={role: found[0] for role, found in names.items()})
    return f"{text} By their content, {may_be}.{fix}"


def _candidates(contents: Contents, headers: Headers, roles: Roles, role: str) -> list[str]:
    """The columns that could hold the analytes or the values, the most varied first."""
    table = contents.table
    free = [index for index in table.columns if index not in columns_of(roles, *roles)]
    free = [i for i in free if contents.counts(i) and not headers.role(table.header[i])]
    free = [i for i in free if contents.fits(i, "value") == (role == "value")]
    hinted = [index for index in free if role in words.hints(table.header[index])]
    likely = hinted or [i for i in free if not words.is_beside_the_point(table.header[i])] or free
    return list(map(table.name_of, sorted(likely, key=lambda i: -contents.distinct([i]))))


def refusal(files: list[FileReading], others: list[str], notes: list[Note]) -> InputError:
    """One error for all problems, and for the warnings that may hold their cause.

    Each file's lines to paste come once, after all the rest.
    """
    problems = [problem for file in files for problem in file.problems]
    warnings = [note.text for note in notes if note.level == "warning"]
    count = len(problems) + len(others)
    parts = [f"{count} problems in the input:"] * (count > 1)
    parts += [advice.pointing_to(problem, "see below") for problem in problems] + others
    text = "\n- ".join(
        parts + [f"Warning: {advice.pointing_to(warning, 'see below')}" for warning in warnings]
    )
    for file in files:
        sound = [reading.source for reading in file.readings if not reading.problems]
        if sound and len(sound) < len(file.readings):
            text += (
                f"\nIf only {listing(sound, 60)} should be read, name that in [[data]] with sheet."
            )
        own = file.problems + [note.text for note in file.notes if note.level == "warning"]
        if gathered := advice.settings_in(own, file.entry.model_dump()):
            text += (
                f"\nPaste into the [[data]] section of {file.entry.path}, in place of any line with"
                f" the same key (`sitemap init` drafts one):{advice.indented(gathered.values())}"
            )
    return InputError(text)


_TEXT = (
    "source",
    "station",
    "sample",
    "named_sample",
    "as_written",
    "unit_as_written",
    "analyte",
    "medium",
    "method",
    "datum",
    "crs",
    "outcome",
)
_ABSENT = {
    "value": np.nan,
    "top_m": np.nan,
    "bottom_m": np.nan,
    "detected": False,
    "wet": False,
    "second_best": False,
    "date": np.datetime64("NaT", "s"),
}
_SAMPLE = ["station", "date", "top_m", "bottom_m", "sample"]


@dataclass(frozen=True)
class Source:
    """How one table was read, and what became of its rows."""

    name: str
    description: str
    columns: dict[str, list[str]]
    rows: int
    outcomes: dict[str, int]


@dataclass(frozen=True)
class Survey:
    """`results` has `sample_id`, `medium`, `analyte`, `value`, `nondetect_limit` and `whole`.

    A detect is in `value`, a non-detect in `nondetect_limit`, and a sum of isomers may have both.
    `samples` is indexed by `sample_id`. `rows` traces every input row, and `columns` every column.
    `skipped` names the columns and codes for which rows were left out. `criteria` is the
    user's own table of screening criteria.
    """

    results: pd.DataFrame
    samples: pd.DataFrame
    stations: pd.DataFrame
    rows: pd.DataFrame
    sources: list[Source]
    crs: CRS | None
    notes: list[Note]
    catalogue: Catalogue
    columns: pd.DataFrame
    skipped: list[str]
    criteria: pd.DataFrame | None = None

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The account of the input, by output name."""
        counts = [(s.name, *outcome) for s in self.sources for outcome in s.outcomes.items()]
        account = pd.DataFrame(counts, columns=["source", "outcome", "rows"])
        return {"input_account": account, "input_columns": self.columns, "input_rows": self.rows}


def read_survey(
    inputs: Inputs, settings: SurveySettings, positions: Positions = "needed"
) -> Survey:
    """`positions` may be "needed"; "sound" if there are any; or "optional", where a fault warns."""
    criteria = read_criteria(inputs, settings.criteria) if settings.criteria else None
    catalogue = Catalogue(criteria_analytes(criteria) | settings.added_analytes)
    files = [read_file(inputs, entry, catalogue) for entry in settings.data]
    survey, problems, notes = assemble(files, inputs, settings, catalogue, positions)
    if survey is None:
        raise refusal(files, problems, notes)
    return replace(survey, criteria=criteria)


def assemble(
    files: list[FileReading],
    inputs: Inputs,
    settings: SurveySettings,
    catalogue: Catalogue,
    positions: Positions,
) -> tuple[Survey | None, list[str], list[Note]]:
    """The survey, or None if there are problems; the problems across files; and all notes.

    It goes on after a problem for as long as it can, so that all come to light together.
    """
    readings = [reading for file in files for reading in file.readings]
    notes = [note for file in files for note in file.notes]
    faulty = any(file.problems for file in files)
    rows = _gather(readings) if readings else None
    if rows is None or not (rows["outcome"] == USED).any():
        return None, [] if rows is None or faulty else [_nothing_used(rows, readings)], notes
    placed = place(rows, readings, settings)
    results = placed.rows[placed.rows["outcome"] == USED].copy()
    problems = [] if faulty else unknown_exclusions(placed.rows, settings, inputs.origin)
    if results.empty:
        return None, [*problems, f"{inputs.origin}: exclude_stations leaves no station."], notes
    notes += placed.notes
    unplaced = placed.problems or _without_positions(placed, readings, positions)
    if positions != "optional":
        problems += [] if any(file.failure for file in files) else unplaced
    elif unplaced:
        notes.append(Note("positions_unusable", "Scored without positions. " + "\n".join(unplaced)))
    results["sample_id"] = results.groupby(_SAMPLE, observed=True, dropna=False).ngroup()
    problems += _check_dates(results, readings, notes) + _to_dry_weight(results)
    if problems or faulty:
        return None, problems, notes
    return _survey(files, placed, results, settings, catalogue, notes), [], notes


def _without_positions(placed: Placed, readings: list[Reading], positions: Positions) -> list[str]:
    text = (
        f"{listing(r.source for r in readings)}: no station has coordinates. Add columns x and y "
        "(or longitude and latitude), or a station table with the same station names as another "
        "[[data]] file. `sitemap score` needs none."
    )
    return [text] if positions == "needed" and placed.crs is None else []


def _survey(
    files: list[FileReading],
    placed: Placed,
    results: pd.DataFrame,
    settings: SurveySettings,
    catalogue: Catalogue,
    notes: list[Note],
) -> Survey:
    # Twelve digits, so that the unit a value came in cannot tip it over a threshold.
    results["value"] = significant(results["value"].to_numpy())
    notes = notes + doubts(results) + repeats.disagreements(results)
    notes += _unknown_methods(results, settings.prefer_methods)
    gave_way = repeats.choose(results, settings.prefer_methods)
    tidy, unused = repeats.with_stand_ins(results[gave_way == ""])
    tidy = repeats.with_coeluting(tidy, placed.rows, results)
    gave_way[unused] = "its isomers or co-elution were used instead"
    rows = with_outcome(placed.rows, gave_way[gave_way != ""])
    rows["value"] = results["value"]
    rows["unit"] = each_text(lambda medium: UNIT_OF_MEDIUM.get(medium, ""), rows["medium"].array)
    samples = results.drop_duplicates("sample_id").set_index("sample_id").sort_index()[_SAMPLE]
    samples = samples.astype({"station": str, "sample": str})
    sampled = placed.stations["station"].isin(samples["station"])
    shown = ["source", "row", *_SAMPLE, "as_written", "unit_as_written", "method", "analyte"]
    readings = [reading for file in files for reading in file.readings]
    uses = [astuple(use) for file in files for use in file.column_uses]
    return Survey(
        results=tidy,
        samples=samples,
        stations=placed.stations[sampled].reset_index(drop=True),
        rows=rows[[*shown, "medium", "value", "unit", "detected", "outcome"]],
        sources=[_account(reading, rows) for reading in readings],
        crs=placed.crs,
        notes=list(dict.fromkeys(notes)),
        catalogue=catalogue,
        columns=pd.DataFrame(uses, columns=[field.name for field in fields(ColumnUse)]),
        skipped=[cause for reading in readings for cause in reading.causes],
    )


def _gather(readings: list[Reading]) -> pd.DataFrame:
    frames = []
    for reading in readings:
        count = len(reading.rows)
        blank = {name: constant("", count) for name in _TEXT} | _ABSENT
        frame = reading.rows.assign(**{k: v for k, v in blank.items() if k not in reading.rows})
        frames.append(
            frame.assign(
                source=constant(reading.source, count), crs=constant(reading.crs or "", count)
            )
        )
    rows = pd.concat([frame.drop(columns=list(_TEXT)) for frame in frames], ignore_index=True)
    for name in _TEXT:
        column = joined([frame[name].array for frame in frames])
        rows[name] = column.reorder_categories(column.categories.sort_values())
    return rows


def _check_dates(results: pd.DataFrame, readings: list[Reading], notes: list[Note]) -> list[str]:
    """An unknown day-month order is a problem where it could change which samples go together."""
    unclear = [reading.source for reading in readings if reading.dates_ambiguous]
    if not unclear:
        return []
    text = f"{listing(unclear)}: the dates could have the day or the month first."
    fix = "Write them as 2012-11-26, or set in [[data]]:" + lines("or dmy", date_order="mdy")
    if (results.groupby("station", observed=True)["date"].nunique() > 1).any():
        return [f"{text} {fix}"]
    notes.append(
        Note("date_order", f"{text} The month was taken as first; no score depends on it. {fix}")
    )
    return []


def _to_dry_weight(results: pd.DataFrame) -> list[str]:
    wet = results["wet"]
    if not wet.any():
        return []
    results["value"] /= repeats.dry_fraction(results).where(wet, 1.0)
    lacking = results[results["value"].isna()]
    text = (
        f"{rows_of(lacking)}: a wet-weight result, and its sample has no percent solids. Add "
        "Percent solids (or Percent moisture) for the sample, or give dry-weight results."
    )
    return [text] if len(lacking) else []


def _unknown_methods(results: pd.DataFrame, preferred: list[str]) -> list[Note]:
    methods = sorted(results["method"].unique())
    absent = [name for name in preferred if squeeze(name) not in map(squeeze, methods)]
    text = (
        f"prefer_methods names {listing(absent)}, which no result has. They have"
        f" {listing(filter(None, methods), 12) or 'no method'}."
    )
    return [Note("unknown_method", text)] if absent else []


def _account(reading: Reading, rows: pd.DataFrame) -> Source:
    """A row with several results counts as used if any of them is."""
    own = rows.loc[(rows["source"] == reading.source) & ~rows["side"], ["row", "outcome"]]
    per_row = own.iloc[
        np.argsort((own["outcome"] != USED).to_numpy(), kind="stable")
    ].drop_duplicates("row")
    counts = per_row["outcome"].value_counts()
    outcomes = {str(reason): int(count) for reason, count in counts.items() if count}
    return Source(reading.source, reading.description, reading.columns, len(per_row), outcomes)


def _nothing_used(rows: pd.DataFrame, readings: list[Reading]) -> str:
    counts = rows["outcome"].value_counts()
    reasons = "; ".join(f"{reason}: {count:,}" for reason, count in counts.items() if count)
    head = (
        f"{listing(rows['source'].cat.categories)}: no result can be used ({reasons or 'no rows'})."
    )
    return "\n- ".join([head, *(cause for reading in readings for cause in reading.causes)])
