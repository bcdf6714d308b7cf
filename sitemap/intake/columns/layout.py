"""Brings a long or a wide table to one shape, with a result in each row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sitemap.analytes.units import looks_like_unit, metres_per
from sitemap.common import Bools, Ints
from sitemap.errors import InputError
from sitemap.fixes import offer
from sitemap.intake.columns.account import unread_codes
from sitemap.intake.columns.blocks import unit_above, unit_titles
from sitemap.intake.columns.content import Contents
from sitemap.intake.columns.headers import Headers
from sitemap.intake.columns.judgement import read_roles, spare_position, without_misnamed
from sitemap.intake.columns.roles import (
    COORDINATES,
    DEPTHS,
    Roles,
    best_columns,
    column_of,
    columns_of,
    twin_problems,
)
from sitemap.intake.columns.wide import (
    AnalyteColumn,
    WideHeader,
    read_wide_header,
    row_of_limits,
    subheading_rows,
    twin_analytes,
)
from sitemap.intake.tables import Table
from sitemap.intake.values.numbers import is_number, is_result
from sitemap.intake.values.vocabulary import (
    Text,
    constant,
    distinct,
    each,
    each_text,
    first_filled,
    joined,
    meaning,
)
from sitemap.notes import Note
from sitemap.text import counted

MOSTLY = 0.8
# What a long table says of a whole sample, and so also of a side column such as TOC.
OF_THE_SAMPLE = re.compile(
    "station|known_as|sample.*|replicate|x|y|.*itude|datum|date|depth_.*|medium|tissue"
)


@dataclass(frozen=True)
class Cells:
    """`origin` is each result's position in the table; `side` marks a long table's extras.

    `names` has the columns of each role, and `without_role` the others. `spare` has the columns of
    a second longitude and latitude, as the roles "spare_longitude" and "spare_latitude".
    """

    shape: str  # "long", "wide" or "stations"
    origin: Ints
    text: dict[str, Text]
    side: Bools
    roles: Roles
    names: dict[str, list[str]]
    header_rows: list[int]
    titles: list[int]  # the rows among the results that name a unit in passing
    unit_above: str  # the one that the titles above the header name
    is_grid: bool  # whether an empty cell is only a gap in a grid of samples and analytes
    without_role: list[int]
    spare: Roles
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
    of_data = table.filled > min(1, len(table.header) - 1)
    header_rows = [] if table.unstacked else subheading_rows(table, headers)
    of_data[[*header_rows, *table.headings]] = False
    contents = Contents(table, of_data, headers)
    wide = read_wide_header(table, headers, contents, header_rows)
    roles = headers.assign(table, contents.fitness)
    roles = _with_units(table, without_misnamed(contents, roles), header_rows)
    is_wide = not {"analyte", "cas"} & set(roles) and not all(
        headers.supports(column.name) for column in wide.columns
    )
    taken = {*columns_of(roles, *roles), *(column.index for column in wide.columns)}
    taken |= wide.indices if is_wide else set()
    free = [i for i in table.columns if i not in taken and not headers.role(table.header[i])]
    roles = read_roles(contents, roles, free, long=not is_wide)
    return _with_units(table, roles, header_rows), wide, contents


def _with_units(table: Table, roles: Roles, header_rows: list[int]) -> Roles:
    """The roles, with the units that a row under the header gives to the depths and the values."""
    for name in {*DEPTHS, "value"} & set(roles):
        (index, role), *others = roles[name]
        cells = (table.columns[index][position] for position in header_rows)
        under = next(filter(metres_per if name in DEPTHS else looks_like_unit, cells), "")
        roles = roles | {name: [(index, replace(role, unit=role.unit or under)), *others]}
    return roles


def arrange(table: Table, headers: Headers) -> Cells | None:
    """The table's results, or None if it holds neither results nor station positions."""
    roles, wide, contents = find_roles(table, headers)
    if not (shape := _shape(contents, roles, wide)):
        return None
    problems, roles = twin_problems(table, roles, contents.same), best_columns(roles)
    by_role, columns, notes = _role_text(table, roles), wide.columns, list[Note]()
    taken = {*columns_of(roles, *roles), *(column.index for column in columns)}
    taken |= wide.indices if shape != "long" else set()
    without_role = [
        i for i in table.columns if i not in taken and not headers.accounts_for(table.header[i])
    ]
    spare = spare_position(contents, roles, without_role)
    by_role |= {name: column_of(table, spare, name) for name in spare}
    without_role = [index for index in without_role if index not in columns_of(spare, *spare)]
    by_role |= _known_names(contents, roles)
    header_rows, titles = wide.header_rows, list[int]()
    origin: Ints = np.arange(len(table.rows))
    if shape == "long":
        columns, notes = _side_columns(contents, roles, wide)
        titles = [] if "unit" in roles else unit_titles(table, table.filled == 1)
        origin, text = _long(table, by_role, columns, without_role)
    elif shape == "wide":
        results = [each(is_result, table.columns[column.index]) for column in columns]
        titles = sorted(set(unit_titles(table, ~np.any(results, axis=0))) - set(header_rows))
        header_rows = header_rows + titles
        problems += twin_analytes(table, columns, headers)
        origin, text = _melt(table, roles, by_role, wide, without_role)
    else:  # a station has one place, whenever and however deep it was sampled
        text = {name: cells for name, cells in by_role.items() if name not in ("date", *DEPTHS)}
    return Cells(
        shape=shape,
        origin=origin,
        text=text,
        side=(np.arange(len(origin)) >= len(table.rows)) & (shape == "long"),
        roles=roles,
        names={n: [table.name_of(i) for i, _ in c] for n, c in (roles | spare).items()},
        header_rows=header_rows,
        titles=titles,
        unit_above=unit_above(table),
        is_grid=shape == "wide" or table.unstacked is not None,
        without_role=without_role,
        spare=spare,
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
    by_role = {name: column_of(table, roles, name) for name in roles}
    for name, unit_role in (("value", "unit"), ("detection_limit", "limit_unit")):
        if name in roles and (unit := roles[name][0][1].unit):
            by_role[unit_role] = first_filled(
                [column_of(table, roles, unit_role), constant(unit, count)]
            )
    if "revised_value" in by_role and "value" in by_role:
        by_role["value"] = first_filled([by_role.pop("revised_value"), by_role["value"]])
    if "month" in by_role:
        by_role["date"] = each_text(
            _date, by_role["date"], by_role["month"], column_of(table, roles, "day")
        )
    for name in ("latitude", "longitude"):
        if (parts := by_role.pop(f"{name}_parts", None)) is not None:
            by_role[name] = each_text(
                lambda *p: " ".join(p).replace("|", " ").strip(), by_role[name], parts
            )
    units = [role.unit for name in COORDINATES for _, role in roles.get(name, [])]
    stated = [text for unit in units for text in (unit, *unit.split())]
    if datum := next((text for text in stated if meaning("datum", text)), ""):
        by_role["datum"] = constant(datum, count)
    return by_role


def _known_names(contents: Contents, roles: Roles) -> dict[str, Text]:
    """As `known_as`: the stations' names, where the column that tells them apart holds keys.

    Names that most stations share with others are those of areas.
    """
    columns = [index for index in columns_of(roles, "station") if contents.counts(index)]
    if len(columns) < 2 or roles["station"][0][1].rank < 0:
        return {}
    key, *others = columns
    if contents.share(key, str.isdigit) > MOSTLY:
        for index in others:
            distinctive = 2 * contents.distinct([index]) > contents.distinct([key])
            if distinctive and contents.share(index, str.isdigit) <= MOSTLY:
                return {"known_as": contents.table.columns[index]}
    return {}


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
    contents: Contents, roles: Roles, wide: WideHeader
) -> tuple[list[AnalyteColumn], list[Note]]:
    """The columns such as "TOC (%)" of a long table."""
    headers = contents.headers
    columns, notes = [], []
    for column in wide.columns:
        if not headers.supports(column.name):
            continue
        if column.unit or headers.match(column.name).analyte in headers.unit_of:
            columns.append(AnalyteColumn(column.index, column.name, column.unit))
            continue
        text = f"{contents.table.source}: the column {column.name!r} has no unit"
        if lacking := _samples_only_in(column, contents, roles):
            fix = offer("check the unit", units={column.name: headers.usual_unit(column.name)})
            text += f", which leaves {counted(lacking, 'sample')} without it. Set it:"
            notes.append(Note("unread_role", text).offering(fix))
        else:
            notes.append(Note("unread_columns", f"{text}, and adds nothing to the rows.", "info"))
    return columns, notes


def _samples_only_in(column: AnalyteColumn, contents: Contents, roles: Roles) -> int:
    """How many samples have a number in a side column, and no row of its analyte."""
    match = contents.headers.match
    analyte = match(column.name).analyte
    sample = contents.groups(columns_of(roles, *filter(OF_THE_SAMPLE.fullmatch, roles)))
    lacking = set(sample[contents.numbers(column.index) > 0])
    for index in columns_of(roles, "analyte"):
        lacking -= set(sample[contents.where(index, lambda name: match(name).analyte == analyte)])
    return len(lacking)


def _long(
    table: Table, by_role: dict[str, Text], sides: list[AnalyteColumn], without_role: list[int]
) -> tuple[Ints, dict[str, Text]]:
    shared = {name: text for name, text in by_role.items() if OF_THE_SAMPLE.fullmatch(name)}
    blocks = [(np.arange(len(table.rows)), by_role | unread_codes(table, without_role))]
    for column in sides:
        values = table.columns[column.index]
        first = np.sort(np.unique(distinct(values, *shared.values())[0], return_index=True)[1])
        blocks.append((first[values[first] != ""], shared | column.cells(table)))
    return _stack(blocks)


def _melt(
    table: Table, roles: Roles, by_role: dict[str, Text], wide: WideHeader, without_role: list[int]
) -> tuple[Ints, dict[str, Text]]:
    # A "Q" column beside one analyte says nothing of the others, but a lone "Unit" column does.
    private = wide.indices
    shared = {
        name: text
        for name, text in by_role.items()
        if roles.get(name, [(-1, None)])[0][0] not in private or name == "unit"
    }
    rows, blocks = np.arange(len(table.rows)), []
    limits = row_of_limits(table, by_role)
    for column in wide.columns:
        beside = [index for index in without_role if column.index < index <= column.reach]
        cells = shared | column.cells(table) | unread_codes(table, beside)
        if limits and is_number(limit := limits[column.index]):
            cells["detection_limit"] = _with_limit(cells, limit.lstrip("< "))
        blocks.append((rows, cells))
    return _stack(blocks)


def _with_limit(cells: dict[str, Text], limit: str) -> Text:
    """A column's limit serves the results that have no number and no limit of their own."""
    bare = each_text(lambda text: "" if re.search("[1-9]", text) else limit, cells["value"])
    return first_filled([cells["detection_limit"], bare]) if "detection_limit" in cells else bare
