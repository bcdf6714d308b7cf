"""Reads each table of a file, and gathers the file's faults and their fixes into one message."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sitemap.analytes.catalogue import Catalogue
from sitemap.errors import InputError
from sitemap.fixes import Setting, as_lines
from sitemap.intake.columns import words
from sitemap.intake.columns.account import ColumnUse, account_for_columns, unread_table
from sitemap.intake.columns.blocks import NEXT_STEP, split_blocks
from sitemap.intake.columns.content import MAX_SPELLINGS
from sitemap.intake.columns.headers import TO_BE_NAMED, Headers, without_unit
from sitemap.intake.columns.judgement import names_a_chemical
from sitemap.intake.columns.layout import find_roles
from sitemap.intake.columns.roles import COORDINATES, DEPTHS, best_columns, columns_of
from sitemap.intake.names import abbreviated_pahs, is_organic_matter
from sitemap.intake.results import Reading, read_results
from sitemap.intake.settings import Data, Inputs, SurveySettings
from sitemap.intake.tables import Table, read_tables
from sitemap.intake.values.measurements import says_sediment
from sitemap.notes import Note, ranked
from sitemap.text import listing

TOP_LEVEL = ("exclude_stations",)  # every other key of a fix belongs in [[data]]
_SHAPING = ("path", "sheet", "layer", "encoding", "columns")  # the settings that shape a table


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


def read_files(inputs: Inputs, settings: SurveySettings, catalogue: Catalogue) -> list[FileReading]:
    """Read each [[data]] section. Those that follow one of the same file share its tables."""
    opened: dict[str, list[Table]] = {}

    def open_tables(entry: Data, headers: Headers) -> list[Table]:
        key = repr([headers.renamed, *(getattr(entry, name) for name in _SHAPING)])
        if key not in opened or not all(map(headers.has_needed, opened[key])):
            opened.clear()
            tables = read_tables(inputs.get(entry.path), entry, headers)
            opened[key] = [block for table in tables for block in split_blocks(table, headers)]
        return opened[key]

    excluded = settings.exclude_stations
    return [_read_file(inputs, e, catalogue, excluded, open_tables) for e in settings.data]


def _read_file(
    inputs: Inputs,
    entry: Data,
    catalogue: Catalogue,
    excluded: list[str],
    open_tables: Callable[[Data, Headers], list[Table]],
) -> FileReading:
    """Read a file's tables. A fault at one of the `excluded` stations stops nothing."""
    try:
        _check_renamed(inputs, entry, catalogue)
        headers = Headers(entry, "results", catalogue, entry.analytes, entry.units)
        tables = open_tables(entry, headers)
        if codes := _abbreviations(tables, headers):
            headers = Headers(entry, "results", catalogue, codes | entry.analytes, entry.units)
            tables = open_tables(entry, headers)
        headers.check_stated(tables)
        reading = _read_tables(tables, entry, headers, excluded)
        reading = replace(reading, notes=reading.notes + _doubtful_settings(entry, headers, tables))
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
            step = f"Did you mean {close!r}?" if close else "Add it to [chemistry.chemicals]."
            if meant == TO_BE_NAMED:
                step = 'Write the analyte that it holds, or "skip".'
            raise InputError(
                f"{inputs.origin}: analytes maps {written!r} to {meant!r}, which is not a known"
                f" analyte. {step}"
            )


def _doubtful_settings(entry: Data, headers: Headers, tables: list[Table]) -> list[Note]:
    """Warnings of settings that give a column or a name a meaning which it cannot have."""
    doubts = [
        f"analytes takes {written!r} for TOC, but only part of organic matter is carbon, so scores "
        "are too low unless it was converted"
        for written, meant in entry.analytes.items()
        if is_organic_matter(written) and headers.match(meant).analyte == "TOC"
    ]
    doubts += [
        f"columns takes {name!r} for the {role}, but that is the name of a chemical"
        for role, name in entry.columns.items()
        if role in (*COORDINATES, *DEPTHS) and isinstance(name, str) and len(name) > 1
        if names_a_chemical(name, headers)
    ]
    doubts += [
        f"a unit is given for {key!r}, which is neither an analyte nor a unit in the table"
        for key in entry.units
        if not headers.match(key).analyte and not any(_holds(table, key) for table in tables)
    ]
    return [Note("implausible", f"{entry.path}: {doubt}. Check that setting.") for doubt in doubts]


def _holds(table: Table, text: str) -> bool:
    spellings = [table.header, *(column.categories for column in table.columns.values())]
    return any(text.strip().casefold() in cell.casefold() for cells in spellings for cell in cells)


def _read_tables(
    tables: list[Table], entry: Data, headers: Headers, excluded: list[str]
) -> FileReading:
    of_sediment = {table.source for table in tables if says_sediment(table)}
    read = [
        read_results(t, entry, headers, bool(of_sediment - {t.source}), excluded) for t in tables
    ]
    if not any(read):
        return _not_results(entry, tables, headers)
    if any(r.identified and r.has_results for r in read if r):
        # Beside sheets of samples, one that names none is a list of benchmarks or limits.
        read = [reading if reading and reading.identified else None for reading in read]
    notes, uses = [], []
    for table, reading in zip(tables, read, strict=True):
        if reading is not None:
            notes += reading.notes
            uses += reading.column_uses
        elif table.from_row:
            text = "this block has a header of its own, under which no results can be read"
            raise InputError(f"{table.source}: {text}. {NEXT_STEP}")
        elif table.filled.any():
            notes.append(_passed_over(table, headers))
            uses += unread_table(table, headers)
    return FileReading(entry, list(filter(None, read)), notes, uses)


def _passed_over(table: Table, headers: Headers) -> Note:
    """A warning if the table could hold results or positions after all."""
    roles, wide, contents = find_roles(table, headers)
    numeric = [index for index in table.columns if contents.fits(index, "value")]
    named = {"analyte", "station", "sample"} & set(roles) or wide.columns
    text = f"{table.source} was not read: it holds no results or station positions."
    of_the_lab = words.says(table.sheet, "<quality_control>")
    if of_the_lab or not named or len(numeric) < (1 if {"analyte", "value"} <= set(roles) else 2):
        return Note("unread_table", text, "info")
    names = listing((repr(table.name_of(index)) for index in numeric), 12)
    hint = f" If its numbers ({names}) are such, give it a [[data]] section with sheet and columns."
    return Note("unread_table", text + hint)


def _not_results(entry: Data, tables: list[Table], headers: Headers) -> FileReading:
    """The failure of a file in which no table has results, with what its columns may be."""
    table = max(tables, key=lambda table: headers.score(table.header), default=None)
    if table is None or not any(table.header):
        raise InputError(f"{entry.path} holds no table of results or layer of points.")
    roles, wide, contents = find_roles(table, headers)
    lacking = [role for role in ("analyte", "value") if role not in roles]
    text = (
        f"{table.source} has no {' or '.join(lacking)} column, and no column named after an "
        f"analyte that holds numbers. Its headers are "
        f"{listing((h[:40] for h in table.header if h), 200)}. Name the columns under columns, or "
        "the analytes under analytes, in [[data]]."
    )
    unread = [i for i in table.columns if i not in columns_of(roles, *roles)]
    shape = "wide" if len(lacking) == 2 else "long"
    uses, notes = account_for_columns(contents, best_columns(roles), wide.columns, unread, shape)
    return FileReading(entry, [], notes, uses, InputError(text))


class RefusalError(InputError):
    """One error for all problems, and for the warnings that may hold their cause.

    `others` are the problems that no one file has. Each file's lines to paste come once, after all
    the rest.
    """

    def __init__(
        self, files: list[FileReading], others: list[InputError], notes: list[Note], inputs: Inputs
    ) -> None:
        self.files, self.notes = files, notes
        self.problems = [problem for file in files for problem in file.problems] + others
        warnings = [note for note in dict.fromkeys(notes) if note.level == "warning"]
        parts = [f"{len(self.problems)} problems in the input:"] if self.problems[1:] else []
        parts += [pointing_to(problem, "see below") for problem in self.problems]
        parts += [f"Warning: {pointing_to(warning, 'see below')}" for warning in warnings]
        text = "\n- ".join(parts)
        for file in files:
            faulty = {reading.sheet for reading in file.readings if reading.problems}
            sound = dict.fromkeys(r.sheet for r in file.readings if r.sheet not in faulty)
            if sound and faulty:
                text += f"\nIf only {listing(sound, 60)} should be read, name that with sheet."
        lines, fix = "", list[Setting]()
        for entry, messages in _by_file([*self.problems, *warnings], files):
            lines += to_paste(messages, entry, inputs)
            fix += gathered(messages, entry).values()
        super().__init__(text + lines)
        self.remark, self.fix = text, tuple(fix)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return InputError, (str(self),)


def _by_file(
    messages: list[Note | InputError], files: list[FileReading]
) -> list[tuple[Data | None, list[Note | InputError]]]:
    """The messages of each file, and then those of none. A lone file has them all."""
    if len(files) == 1:
        return [(files[0].entry, messages)]
    groups = [(f.entry, [m for m in messages if m in f.notes or m in f.problems]) for f in files]
    rest = [m for m in messages if not any(m in group for _, group in groups)]
    return [*groups, (None, rest)]


def with_whole_fixes(notes: list[Note], files: list[FileReading], inputs: Inputs) -> list[Note]:
    """The notes, of which each file's last with a fix has the lines of all, and their place."""
    whole: dict[object, Note] = {}
    for entry, messages in _by_file([note for note in ranked(notes) if note.fix], files):
        settings = gathered(messages, entry)
        for note in (message for message in messages if isinstance(message, Note)):
            text = pointing_to(note, "see below")
            if note is messages[-1]:
                text = note.remark + to_paste(messages, entry, inputs)
            fix = {s.key: settings[s.key] for s in note.fix if s.key in settings}
            whole[note] = replace(note, text=text, fix=tuple(fix.values()))
    return [whole.get(note, note) for note in ranked(notes)]


def pointing_to(message: Note | InputError, place: str) -> str:
    """A message whose fix stands in another `place`."""
    return f"{message.remark.rstrip(':.')} ({place})." if message.fix else message.remark


def gathered(messages: Iterable[Note | InputError], entry: Data | None) -> dict[str, Setting]:
    """The fixes of all the messages, one setting for each key, joined to those of `entry`.

    TOML allows each key once, so its line holds all that the settings and the messages put there.
    """
    current: Mapping[str, Any] = entry.model_dump() if entry else {}
    settings: dict[str, Setting] = {}
    for message in messages:
        for new in message.fix:
            old = settings.get(new.key, Setting(new.key, current.get(new.key)))
            choices = dict.fromkeys(filter(None, [*old.choice.split("; "), new.choice]))
            settings[new.key] = Setting(new.key, _joined(old.value, new.value), "; ".join(choices))
    for role in settings["columns"].value if "columns" in settings else ():
        settings.pop(role, None)  # a column of media or units makes a guess at them needless
    return settings


def _joined(old: Any, new: Any) -> Any:
    if isinstance(old, dict) and isinstance(new, dict):
        return old | new
    if isinstance(old, list) and isinstance(new, list):
        return list(dict.fromkeys(old + new))
    return new


def to_paste(messages: Iterable[Note | InputError], entry: Data | None, inputs: Inputs) -> str:
    """The lines that settle some messages, after the place where they go.

    For a table that has no site.toml yet, they are the whole of that file.
    """
    settings = gathered(messages, entry)
    top = [setting for setting in settings.values() if setting.key in TOP_LEVEL]
    of_data = [setting for setting in settings.values() if setting.key not in TOP_LEVEL]
    guessed = any(setting.choice for setting in settings.values())
    end = ". Remove the # once you have checked a guess:" if guessed else ":"
    has_settings_file = inputs.origin.lower().endswith(".toml")
    bare_table = entry is not None and entry.path == inputs.origin
    if settings and entry and bare_table and not (inputs.folder / "site.toml").exists():
        given = entry.model_dump(exclude_defaults=True)
        kept = [Setting(key, value) for key, value in given.items() if key not in settings]
        start = f"\n  Save this as site.toml beside the table, and give that folder{end}"
        return f"{start}{as_lines(top)}\n    [[data]]{as_lines(kept + of_data)}"
    places = ["Give Site this argument", "Give these to Site as keys of data"]
    if has_settings_file or bare_table:
        file = inputs.origin if has_settings_file else "site.toml"
        parts = ("at the top", f"under [[data]] for {entry.path if entry else 'that table'}")
        replaces = "where a line with no # replaces any of the same key"
        places = [f"In {file}, {part}, {replaces}" for part in parts]
    blocks = zip(places, (top, of_data), strict=True)
    return "".join(f"\n  {place}{end}{as_lines(lines)}" for place, lines in blocks if lines)


def named_twice(entries: list[Data], origin: str) -> list[Note]:
    """A warning of a [[data]] section that was pasted beside the one that it was to replace."""
    parts = [(e.path, e.sheet, e.layer, e.where, e.columns.get("value")) for e in entries]
    text = (
        "has two [[data]] sections that read the same rows of {}, so a setting in one does not "
        "hold for the other. Move all the lines into one section, and delete the other."
    )
    twice = dict.fromkeys(part[0] for number, part in enumerate(parts) if part in parts[:number])
    return [Note("data_twice", f"{origin} {text.format(path)}") for path in twice]
