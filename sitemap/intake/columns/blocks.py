"""Lets a heading among the results hold for the block of rows under it."""

import itertools
import re

import numpy as np

from sitemap.analytes.units import is_concentration, metres_per, parse_unit, unit_within
from sitemap.common import Ints
from sitemap.errors import InputError
from sitemap.intake.columns import words
from sitemap.intake.columns.headers import Headers, unit_in
from sitemap.intake.columns.roles import Roles, column_of
from sitemap.intake.columns.wide import NO_UNIT_IN_ROW, WideHeader, by_block, cells_of_row
from sitemap.intake.ledger import Ledger
from sitemap.intake.tables import Table
from sitemap.intake.values.numbers import is_result
from sitemap.intake.values.vocabulary import Text, each, each_text, first_filled
from sitemap.notes import Note
from sitemap.text import listing, squeeze

_LIKE_A_UNIT = re.compile(r"\(?([a-zµμ]{0,2}g ?/ ?[a-z]+|pp[a-z])\b.{0,8}", re.I)
_ENDS_IN_AMOUNT = re.compile(r"(?<![\w.])(?!(19|20)\d\d )[\d.,]+ ?$")  # a year is none
_NEXT_STEP = "Give that block the header and a row of units of its own, or a file of its own."


def _is_unit(cell: str) -> bool:
    """Whether a cell is a unit, be it known or misspelt."""
    return bool(_LIKE_A_UNIT.fullmatch(cell)) or (not cell[:1].isdigit() and is_concentration(cell))


def _title_unit(cell: str) -> str:
    """The unit in a title or a banner, such as "2019 survey (ug/g)"."""
    unit = unit_within(cell) if " " in cell and not is_result(cell) else ""
    return "" if "%" in unit else unit


def read_blocks(
    table: Table, wide: WideHeader, headers: Headers
) -> tuple[list[int], list[int], list[InputError]]:
    """Give a wide table's columns their `blocks`. A row of names or of units holds from there on.

    Returns those later headings, the titles that name a unit, and the headings' faults.
    """

    def is_heading(cell: str) -> bool:
        return _is_unit(cell) or bool(cell[:1].isalpha() and headers.analyte(cell))

    results = [table.columns[column.index] for column in wide.columns]
    headed = np.any([each(is_heading, column) for column in results], axis=0)
    titled = np.any([each(_title_unit, column) for column in table.columns.values()], axis=0)
    rows = [
        int(position)
        for position in np.flatnonzero(headed | titled)
        if position not in wide.header_rows
        and not any(is_result(column[position]) for column in results)
    ]
    doubts = {at: _begin_block(table, wide, at, headers) for at in rows if headed[at]}
    faults = [
        InputError(f"{table.source}, row {table.rows[position]}: {doubt}. {_NEXT_STEP}")
        for position, doubt in doubts.items()
        if doubt
    ]
    return list(doubts), [position for position in rows if not headed[position]], faults


def _begin_block(table: Table, wide: WideHeader, position: int, headers: Headers) -> str:
    """Start a block of each analyte's column; or say why not, since no other column may change."""
    row, results = cells_of_row(table, position), {column.index for column in wide.columns}
    of_units = any(_is_unit(row[index]) for index in results)
    first_rows = [table.header, *(cells_of_row(table, at) for at in wide.header_rows)]
    for index in sorted(set(range(len(row))) - results):
        as_first = any(squeeze(row[index]) == squeeze(cells[index]) for cells in first_rows)
        if row[index] and not as_first and (metres_per(row[index]) or not of_units):
            return f"{table.name_of(index)!r} becomes {row[index]!r} here"
    for column in wide.columns:
        cell = row[column.index]
        name, unit = column.at(position)
        if of_units:
            in_header = (headers.analyte(table.header[column.index]) or ("", ""))[1]
            unit = cell or (unit if unit == in_header else NO_UNIT_IN_ROW)
        elif cell:
            new_name, new_unit = headers.analyte(cell) or (cell, "")
            same = headers.match(new_name) == headers.match(name)
            name, unit = new_name, new_unit or (unit if same else "")
        column.blocks[position] = (name, unit)
    return ""


def long_titles(table: Table, roles: Roles) -> list[int]:
    """The titles that name a unit, in a long table whose rows do not give their own."""
    alone: list[int] = [] if "unit" in roles else np.flatnonzero(table.filled == 1).tolist()
    return [at for at in alone if any(map(_title_unit, cells_of_row(table, at)))]


def check_titles(table: Table, titles: list[int], origin: Ints, unit: Text, ledger: Ledger) -> None:
    """A title cannot say which results its unit is for, so it must agree with some under it.

    `origin` and `unit` are each result's position in the table, and the unit that it is read in.
    A title that ends in another unit is a fault. A remark that only mentions one is a warning.
    """
    for position, end in itertools.pairwise([*titles, len(table.rows)]):
        title = next(filter(_title_unit, cells_of_row(table, position)))
        written = _title_unit(title)
        under = ledger.spellings((origin > position) & (origin < end), unit)
        scales = [parsed.scale for parsed in map(parse_unit, under) if parsed]
        stated = parse_unit(written)
        if not all(under) or not scales or stated is None:
            continue
        if np.isclose(scales, stated.scale, atol=0).any():
            continue
        text = (
            f"{table.source}, row {table.rows[position]}: a title says {written}, but the rows"
            f" under it are read in {listing(under)}."
        )
        before, _, after = title.rpartition(written)
        if len(after.split()) > 2 or _ENDS_IN_AMOUNT.search(before):
            ledger.notes.append(Note("implausible", f"{text} Check which is right."))
        else:
            ledger.problems.append(InputError(f"{text} {_NEXT_STEP}"))


def units_by_block(table: Table, roles: Roles, values: Text, headers: Headers) -> dict[str, Text]:
    """The units of a long table that gives them in its header or in rows of their own."""

    def unit_given(cell: str) -> str:
        if cell[:1].isdigit() or cell[:1] == "<":
            return ""
        role = headers.listed(cell)
        is_header = (role and role.name == "value") or "value" in words.hints(cell)
        return unit_in(cell, is_concentration) if is_header or is_concentration(cell) else ""

    first = roles["value"][0][1].unit
    if "unit" in roles and not first:
        return {}
    given = each_text(unit_given, values)
    later = {int(position): given[position] for position in np.flatnonzero(given != "")}
    units = by_block({0: first} | later, len(given))
    return {"unit": first_filled([column_of(table, roles, "unit"), units])}
