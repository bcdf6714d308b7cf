"""Reads each table of one file, and words the refusal of files that cannot be used."""

from dataclasses import dataclass, field, replace

from sitemap.analytes.catalogue import Catalogue
from sitemap.errors import InputError
from sitemap.fixes import as_lines, offer
from sitemap.intake import advice
from sitemap.intake.columns import words
from sitemap.intake.columns.content import MAX_SPELLINGS, Contents
from sitemap.intake.columns.headers import Headers, without_unit
from sitemap.intake.columns.layout import ColumnUse, account, find_roles
from sitemap.intake.columns.roles import Roles, columns_of
from sitemap.intake.names import abbreviated_pahs
from sitemap.intake.results import Reading, read_results
from sitemap.intake.settings import Data, Inputs
from sitemap.intake.tables import Table, read_tables
from sitemap.intake.values.measurements import says_sediment
from sitemap.notes import Note
from sitemap.text import listing


@dataclass(frozen=True)
class FileReading:
    """What one [[data]] section gave. `failure` is why none of it could be read."""

    entry: Data
    readings: list[Reading] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    column_uses: list[ColumnUse] = field(default_factory=list)
    failure: InputError | None = None

    @property
    def problems(self) -> list[InputError]:
        if self.failure:
            return [self.failure]
        return [problem for reading in self.readings for problem in reading.problems]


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
        if not codes:
            return reading
        pairs = "; ".join(f"{code} as {analyte}" for code, analyte in codes.items())
        note = Note("code_meaning", f"{entry.path}: abbreviations were read: {pairs}.", "info")
        return replace(reading, notes=[*reading.notes, note])
    except InputError as error:
        return FileReading(entry, failure=error)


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
        raise _not_results(entry, tables, headers)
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
    settings = advice.gathered(notes, entry.model_dump())
    return [advice.completed(note, settings) for note in notes]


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


def _not_results(entry: Data, tables: list[Table], headers: Headers) -> InputError:
    table = max(tables, key=lambda table: headers.score(table.header), default=None)
    if table is None or not any(table.header):
        return InputError(f"{entry.path} holds no table of results or layer of points.")
    roles, _, contents = find_roles(table, headers)
    lacking = [role for role in ("analyte", "value") if role not in roles]
    text = (
        f"{table.source} has no {' or '.join(lacking)} column, and no column named after an "
        f"analyte that holds numbers. Its headers are "
        f"{listing((h[:40] for h in table.header if h), 200)}."
    )
    names = {role: _candidates(contents, headers, roles, role) for role in lacking}
    if not all(names.values()) or (len(lacking) > 1 and len(names["value"]) > 3):
        return InputError(
            f"{text} Name the columns under columns, or the analytes under analytes, in [[data]]."
        )
    several = "check the columns" if sum(map(len, names.values())) > 1 else ""
    may_be = "; ".join(f"the {r} may be {listing(map(repr, n), 20)}" for r, n in names.items())
    fix = offer(several, columns={role: found[0] for role, found in names.items()})
    return InputError(f"{text} By their content, {may_be}.", fix)


def _candidates(contents: Contents, headers: Headers, roles: Roles, role: str) -> list[str]:
    """The columns that could hold the analytes or the values, the most varied first."""
    table = contents.table
    free = [index for index in table.columns if index not in columns_of(roles, *roles)]
    free = [i for i in free if contents.counts(i) and not headers.role(table.header[i])]
    free = [i for i in free if contents.fits(i, "value") == (role == "value")]
    hinted = [index for index in free if role in words.hints(table.header[index])]
    likely = hinted or [i for i in free if not words.is_beside_the_point(table.header[i])] or free
    return list(map(table.name_of, sorted(likely, key=lambda i: -contents.distinct([i]))))


def refusal(files: list[FileReading], others: list[InputError], notes: list[Note]) -> InputError:
    """One error for all problems, and for the warnings that may hold their cause.

    Each file's lines to paste come once, after all the rest.
    """
    problems = [problem for file in files for problem in file.problems]
    warnings = [note for note in notes if note.level == "warning"]
    count = len(problems) + len(others)
    parts = [f"{count} problems in the input:"] if count > 1 else []
    parts += [advice.pointing_to(problem, "see below") for problem in problems]
    parts += map(str, others)
    text = "\n- ".join(
        parts + [f"Warning: {advice.pointing_to(warning, 'see below')}" for warning in warnings]
    )
    for file in files:
        sound = [reading.source for reading in file.readings if not reading.problems]
        if sound and len(sound) < len(file.readings):
            text += (
                f"\nIf only {listing(sound, 60)} should be read, name that in [[data]] with sheet."
            )
        warned = [note for note in file.notes if note.level == "warning"]
        if settings := advice.gathered([*file.problems, *warned], file.entry.model_dump()):
            text += (
                f"\nPaste into the [[data]] section of {file.entry.path}, in place of any line with"
                f" the same key (`sitemap init` drafts one):{as_lines(settings.values())}"
            )
    return InputError(text)
