"""Brings a long or a wide table to one shape, a result per row, and accounts for every column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sitemap.common import Bools, Ints
from sitemap.errors import InputError
from sitemap.fixes import offer
from sitemap.intake.columns.content import Contents
from sitemap.intake.columns.headers import Headers
from sitemap.intake.columns.inference import infer
from sitemap.intake.columns.roles import (
    COORDINATES,
    Roles,
    best_columns,
    column_of,
    columns_of,
    twin_problems,
)
from sitemap.intake.columns.unassigned import Suspect, unassigned_codes
from sitemap.intake.columns.wide import (
    AnalyteColumn,
    WideHeader,
    read_wide_header,
    row_of_limits,
    subheading_rows,
    twin_analytes,
)
from sitemap.intake.crosstab import column_letter
from sitemap.intake.tables import Table
from sitemap.intake.values.numbers import is_number, is_result
from sitemap.intake.values.vocabulary import (
    Text,
    constant,
    distinct,
    each_text,
    first_filled,
    joined,
    meaning,
)
from sitemap.notes import Note

# What a long table says of a whole sample, and so also of a side column such as TOC.
OF_THE_SAMPLE = re.compile(
    "station|sample.*|replicate|x|y|l.*itude|datum|date|depth_.*|medium|tissue"
)


@dataclass(frozen=True)
class Cells:
    """`origin` is each result's position in the table; `side` marks a long table's extras.

    `names` has the columns of each role, and `unread` those with none.
    """

    shape: str  # "long", "wide" or "stations"
    origin: Ints
    text: dict[str, Text]
    side: Bools
    roles: Roles
    names: dict[str, list[str]]
    header_rows: list[int]
    is_grid: bool  # whether an empty cell is only a gap in a grid of samples and analytes
    without_role: list[int]
    analyte_columns: list[AnalyteColumn] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    problems: list[InputError] = field(default_factory=list)

    def __getitem__(self, role: str) -> Text:
        return self.text[role] if role in self.text else constant("", len(self.origin))

    def cause(self, *roles: str) -> tuple[str, Text]:
        """The columns of some roles and what they hold, to say why a row was skipped."""
        names = [name for role in roles for name in self.names.get(role, [])]
        return " or ".join(names) or roles[0], first_filled([self[role] for role in roles])


def find_roles(table: Table, headers: Headers) -> tuple[Roles, WideHeader, Contents]:
    """The roles of the columns, by their headers and by what they hold."""
    counted = table.filled > min(1, len(table.header) - 1)
    header_rows = [] if table.unstacked else subheading_rows(table, headers)
    counted[header_rows] = False
    contents = Contents(table, counted, headers)
    wide = read_wide_header(table, headers, contents, header_rows)
    roles = headers.assign(table, contents.fitness)
    is_wide = not {"analyte", "cas"} & set(roles) and not all(
        headers.supports(column.name) for column in wide.columns
    )
    taken = {*columns_of(roles, *roles), *(column.index for column in wide.columns)}
    taken |= wide.indices if is_wide else set()
    free = [i for i in table.columns if i not in taken and not headers.role(table.header[i])]
    return infer(contents, headers, roles, free, is_wide), wide, contents


def arrange(table: Table, headers: Headers) -> Cells | None:
    """The table's results, or None if it holds neither results nor station positions."""
    roles, wide, contents = find_roles(table, headers)
    if not (shape := _shape(contents, roles, wide)):
        return None
    problems, roles = twin_problems(table, roles, contents.same), best_columns(roles)
    own, columns, notes = _role_text(table, roles), wide.columns, list[Note]()
    taken = {*columns_of(roles, *roles), *(column.index for column in columns)}
    taken |= wide.indices if shape != "long" else set()
    without_role = [
        i for i in table.columns if i not in taken and not headers.accounts_for(table.header[i])
    ]
    origin: Ints = np.arange(len(table.rows))
    text = own
    if shape == "long":
        columns, notes = _side_columns(table, headers, wide)
        origin, text = _long(table, own, columns, without_role)
    elif shape == "wide":
        problems += map(InputError, twin_analytes(table, columns, headers))
        origin, text = _melt(table, roles, own, wide, without_role)
    return Cells(
        shape=shape,
        origin=origin,
        text=text,
        side=(np.arange(len(origin)) >= len(table.rows)) & (shape == "long"),
        roles=roles,
        names={name: list(map(table.name_of, columns_of(roles, name))) for name in roles},
        header_rows=wide.header_rows,
        is_grid=shape == "wide" or table.unstacked is not None,
        without_role=without_role,
        analyte_columns=columns,
        notes=notes,
        problems=problems,
    )


def _shape(contents: Contents, roles: Roles, wide: WideHeader) -> str:
    """A sheet whose analytes have ticks and no numbers is a plan of the work, not its results."""
    if "value" in roles and ("analyte" in roles or "cas" in roles):
        return "long"
    measured = any(contents.share(column.index, is_result) for column in wide.columns)
    if wide.columns and "analyte" not in roles and (measured or not contents.table.sheet):
        return "wide"
    located = {"x", "y"} <= set(roles) or {"longitude", "latitude"} <= set(roles)
    named = {"station", "sample"} & set(roles) and not {"analyte", "value"} & set(roles)
    return "stations" if located and named else ""


def _role_text(table: Table, roles: Roles) -> dict[str, Text]:
    """The text of each role, with what the headers add: units and a datum."""
    count = len(table.rows)
    own = {name: column_of(table, roles, name) for name in roles}
    for name, unit_role in (("value", "unit"), ("detection_limit", "limit_unit")):
        if name in roles and (unit := roles[name][0][1].unit):
            own[unit_role] = first_filled(
                [column_of(table, roles, unit_role), constant(unit, count)]
            )
    if "revised_value" in own and "value" in own:
        own["value"] = first_filled([own.pop("revised_value"), own["value"]])
    if "month" in own:
        own["date"] = each_text(_date, own["date"], own["month"], column_of(table, roles, "day"))
    for name in ("latitude", "longitude"):
        if (parts := own.pop(f"{name}_parts", None)) is not None:
            own[name] = each_text(
                lambda *p: " ".join(p).replace("|", " ").strip(), own[name], parts
            )
    units = [role.unit for name in COORDINATES for _, role in roles.get(name, [])]
    stated = [text for unit in units for text in (unit, *unit.split())]
    if datum := next((text for text in stated if meaning("datum", text)), ""):
        own["datum"] = constant(datum, count)
    return own


def _date(date: str, month: str, day: str) -> str:
    whole = re.fullmatch(r"\d{4}", date) and month.isdigit()
    return f"{date}-{month:0>2}-{day if day.isdigit() else '1':0>2}" if whole else date


def _stack(blocks: Sequence[tuple[Ints, dict[str, Text]]]) -> tuple[Ints, dict[str, Text]]:
    if len(blocks) == 1:
        return blocks[0]
    names = {name for _, block in blocks for name in block}
    text = {
        name: joined([b[name][at] if name in b else constant("", len(at)) for at, b in blocks])
        for name in names
    }
    return np.concatenate([at for at, _ in blocks]), text


def _side_columns(
    table: Table, headers: Headers, wide: WideHeader
) -> tuple[list[AnalyteColumn], list[Note]]:
    """The columns such as "TOC (%)" of a long table."""
    columns, notes = [], []
    for column in wide.columns:
        if not headers.supports(column.name):
            continue
        if column.unit or headers.match(column.name).analyte in headers.unit_of:
            columns.append(AnalyteColumn(column.index, column.name, column.unit))
            continue
        text = f"{table.source}: the column {column.name!r} has no unit, and was not read. Set it:"
        unit = headers.usual_unit(column.name)
        fix = offer("check the unit", units={column.name: unit})
        notes.append(Note("unread_role", text).offering(fix))
    return columns, notes


def _long(
    table: Table, own: dict[str, Text], sides: list[AnalyteColumn], without_role: list[int]
) -> tuple[Ints, dict[str, Text]]:
    shared = {name: text for name, text in own.items() if OF_THE_SAMPLE.fullmatch(name)}
    blocks = [(np.arange(len(table.rows)), own | unassigned_codes(table, without_role))]
    for column in sides:
        values = table.columns[column.index]
        first = np.sort(np.unique(distinct(values, *shared.values())[0], return_index=True)[1])
        blocks.append((first[values[first] != ""], shared | column.cells(table)))
    return _stack(blocks)


def _melt(
    table: Table, roles: Roles, own: dict[str, Text], wide: WideHeader, without_role: list[int]
) -> tuple[Ints, dict[str, Text]]:
    # A "Q" column beside one analyte says nothing of the others, but a lone "Unit" column does.
    private = wide.indices
    shared = {
        name: text
        for name, text in own.items()
        if roles.get(name, [(-1, None)])[0][0] not in private or name == "unit"
    }
    rows, blocks = np.arange(len(table.rows)), []
    limits = row_of_limits(table, own)
    for column in wide.columns:
        beside = [index for index in without_role if column.index < index <= column.reach]
        cells = shared | column.cells(table) | unassigned_codes(table, beside)
        if limits and is_number(limit := limits[column.index]):
            cells["detection_limit"] = _with_limit(cells, limit.lstrip("< "))
        blocks.append((rows, cells))
    return _stack(blocks)


def _with_limit(cells: dict[str, Text], limit: str) -> Text:
    """A column's limit serves the results that have no number and no limit of their own."""
    bare = each_text(lambda text: "" if re.search("[1-9]", text) else limit, cells["value"])
    return first_filled([cells["detection_limit"], bare]) if "detection_limit" in cells else bare


NOT_READ = "not read"


@dataclass(frozen=True)
class ColumnUse:
    """A row of the table `input_columns`."""

    source: str
    column: str
    header: str
    role: str
    judged_by: str
    example: str
    remark: str


def account(
    table: Table,
    headers: Headers,
    roles: Roles,
    analytes: list[AnalyteColumn],
    suspects: list[Suspect],
) -> list[ColumnUse]:
    read = _read_columns(table, headers, roles, analytes)
    doubts = {suspect.index: f"seems to hold {suspect.holds}" for suspect in suspects}
    uses = {}
    for index, header in enumerate(table.header):
        role, judged_by = read.get(index, (NOT_READ, ""))
        example, remark = _example(table, index), doubts.get(index, "")
        if role == NOT_READ and not remark:
            remark = _why_not_read(table, index, headers, roles)
        if header or example:
            uses[index] = (role, judged_by, example, remark)
    if table.unstacked is None:
        return [ColumnUse(table.source, column_letter(i), table.header[i], *uses[i]) for i in uses]
    by_header = {table.header[index]: use for index, use in uses.items()}
    return [
        ColumnUse(
            table.source, place, heading, *by_header.get(header, (NOT_READ, "", ""))[:2], "", ""
        )
        for (place, heading), header in table.unstacked.sources.items()
    ]


def _read_columns(
    table: Table, headers: Headers, roles: Roles, analytes: list[AnalyteColumn]
) -> dict[int, tuple[str, str]]:
    """The role of each column that has one, and how it was judged."""
    read = {i: (name, role.judged_by) for name, columns in roles.items() for i, role in columns}
    for column in analytes:
        analyte = headers.match(column.name).analyte
        read[column.index] = f"result: {analyte}", "header"
        read |= {i: (f"{role.name}: {analyte}", role.judged_by) for i, role in column.companions}
    filters = [index for index in table.columns if headers.filters_on(table.header[index])]
    return dict.fromkeys(filters, ("filter", "settings")) | read


def _why_not_read(table: Table, index: int, headers: Headers, roles: Roles) -> str:
    if index in table.columns and not _example(table, index):
        return "empty"
    listed = headers.role(table.header[index])
    return "another column has its role" if listed and listed.name in roles else ""


def _example(table: Table, index: int) -> str:
    spellings = table.columns[index].categories[:5] if index in table.columns else []
    return next((text[:40] for text in spellings if text and text != table.header[index]), "")


def inferred_note(source: str, uses: list[ColumnUse]) -> list[Note]:
    """Says which columns were read though no list holds their headers."""
    pairs = [f"{use.header!r} as {use.role}" for use in uses if "content" in use.judged_by]
    text = f"{source}: read for what they hold: {'; '.join(dict.fromkeys(pairs))}."
    return [Note("columns_inferred", text, "info")] if pairs else []
