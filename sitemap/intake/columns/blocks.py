"""Splits a table where a later header or row of units begins a block, and checks its titles."""

import itertools
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from sitemap.analytes.units import (
    is_concentration,
    looks_like_unit,
    metres_per,
    parse_unit,
    unit_within,
)
from sitemap.common import Bools, Ints
from sitemap.errors import InputError
from sitemap.intake.columns.headers import Headers, splits, unit_in
from sitemap.intake.ledger import Ledger
from sitemap.intake.tables import NAMES, Table, find_header
from sitemap.intake.values.numbers import is_number, is_result
from sitemap.intake.values.vocabulary import Text, each, meaning
from sitemap.notes import Note
from sitemap.text import listing, squeeze

_ENDS_IN_AMOUNT = re.compile(r"(?<![\w.])(?!(19|20)\d\d )[\d.,]+ ?$")  # a year is none
NEXT_STEP = "Give that block the header and a row of units of its own, or a file of its own."


def split_blocks(table: Table, headers: Headers) -> list[Table]:
    """A table for each block of results. A heading that only repeats the last one begins none."""
    if table.unstacked:
        return [table]
    is_heading, has_results = _find_headings(table, headers)
    results_above = np.cumsum(has_results)
    blocks, said = {0: table}, [*table.preamble, table.header]
    for above, group in itertools.groupby(np.flatnonzero(is_heading), results_above.__getitem__):
        positions = list(map(int, group))
        first = int(np.searchsorted(results_above, above)) + 1 if above else 0
        between = map(table.cells, range(max(first, positions[0] - 1), positions[0]))
        rows = [_completed(table.cells(at), table, headers) for at in positions]
        rows += filter(_is_banner, between)
        if above == 0:
            said += rows
        elif above < results_above[-1] and not _cells_of(rows) <= _cells_of(said):
            start, block = _next_block(blocks[max(blocks)], first, positions, headers)
            is_heading[first:start] = True
            blocks[start], said = block, [block.header, *rows]
    spans = itertools.pairwise([*blocks, len(table.rows)])
    return [_cut(blocks[start], slice(start, end), is_heading) for start, end in spans]


def _find_headings(table: Table, headers: Headers) -> tuple[Bools, Bools]:
    """The rows that have names or units where others have numbers, and the rows of results."""
    numeric = {i: c for i, c in table.columns.items() if any(map(_is_amount, c.categories))}
    numbers, filled = np.zeros((2, len(table.rows)), dtype=int)
    for column in numeric.values():
        numbers += each(is_number, column)
        filled += column != ""
    wordy = np.flatnonzero(filled > 2 * numbers)  # only these few rows need a closer look
    votes, has_results = np.zeros(len(wordy), dtype=int), numbers > 0
    for column in numeric.values():
        of_column = each(partial(_vote, table, headers), column[wordy], dtype=np.int8)
        votes += of_column
        has_results[wordy] |= of_column < 0
    same = [c[wordy] == table.header[i] for i, c in table.columns.items() if table.header[i]]
    begins_alike = same[0] if same else False
    is_heading = np.zeros(len(table.rows), dtype=bool)
    for position in wordy[(votes > 0) | ((votes == 0) & (begins_alike | (sum(same) > 1)))]:
        is_heading[position] = _is_heading(table.cells(int(position)), numeric, table, headers)
    return is_heading, has_results & ~is_heading


def _vote(table: Table, headers: Headers, cell: str) -> int:
    """1 for a cell that could head a column of numbers, -1 for a result, and otherwise 0."""
    if is_number(cell) or is_result(cell):
        return -1
    named = len(cell) > 1 and (cell in table.header or headers.detail(cell) > 1)
    return named or bool(unit_in(cell, looks_like_unit))


def _is_heading(row: list[str], numeric: Iterable[int], table: Table, headers: Headers) -> bool:
    analytes = [index for index, cell in enumerate(row) if headers.analyte(cell)]
    if len(analytes) == 1 and headers.says(table.header[analytes[0]]) == "analyte":
        return False  # a long table's row with no value
    of_units = not analytes and any(looks_like_unit(row[index]) for index in numeric)
    return of_units or _is_header(_completed(row, table, headers), headers)


def _is_amount(cell: str) -> bool:
    return cell[:1] in "<-.0123456789" and is_result(cell)


def _is_banner(row: list[str]) -> bool:
    """Whether a row names a medium or a basis, which holds for the columns under it."""
    return any(meaning("medium", cell) or meaning("basis", cell) for cell in row)


def _is_header(row: list[str], headers: Headers) -> bool:
    names = [cell for cell in row if cell and not looks_like_unit(cell) and not metres_per(cell)]
    return len(names) > 1 and headers.score(names) > 1


def _completed(row: list[str], table: Table, headers: Headers) -> list[str]:
    """A row that only names analytes leaves the rest of the header as it is.

    It may have a label, such as "Guideline", where the stations' names stand.
    """
    labelled = headers.says(table.header[0]) in NAMES and not headers.detail(row[0])
    pairs = list(zip(["" if labelled else row[0], *row[1:]], table.header, strict=True))
    named = [(cell, above) for cell, above in pairs if cell]
    if not named or not all(headers.analyte(c) and headers.analyte(above) for c, above in named):
        return row
    return [cell if cell or headers.analyte(above) else above for cell, above in pairs]


def _cells_of(rows: list[list[str]]) -> set[tuple[int, str]]:
    return {(i, squeeze(cell) or cell) for row in rows for i, cell in enumerate(row) if cell}


def _next_block(
    last: Table, first: int, positions: list[int], headers: Headers
) -> tuple[int, Table]:
    """Where the block after `last` starts, and that block before it is cut to its own rows.

    `first` is the position after the last result, and `positions` are those of the headings.
    """
    top = [_completed(last.cells(at), last, headers) for at in range(first, positions[-1] + 1)]
    if any(_is_header(top[position - first], headers) for position in positions):
        at, header, above = find_header(list(top), headers)
        start, header_row = first + at + 1, int(last.rows[first + at])
        block = replace(last, header_row=header_row, above_header=above, preamble=top[:at])
    else:
        header = list(map(_without_unit, last.header, top[-1]))
        start, block = positions[0], replace(last, preamble=())
    return start, replace(block, header=header, from_row=int(last.rows[positions[0]]))


def _without_unit(header: str, under: str) -> str:
    """A header without its unit, if the cell `under` it gives one."""
    names = (name for name, unit in splits(header) if is_concentration(unit) or metres_per(unit))
    return next(filter(None, names), header) if under else header


def _cut(block: Table, rows: slice, is_heading: Bools) -> Table:
    block = replace(block, headings=np.flatnonzero(is_heading[rows]).tolist())
    if len(block.rows[rows]) == len(block.rows):
        return block
    return replace(
        block,
        source=f"{block.source} [from row {block.from_row}]" if block.from_row else block.source,
        columns={i: column[rows].remove_unused_categories() for i, column in block.columns.items()},
        rows=block.rows[rows],
        filled=block.filled[rows],
    )


def _title_unit(cell: str) -> str:
    """The unit in a title or a banner, such as "2019 survey (ug/g)"."""
    unit = unit_within(cell) if " " in cell and not is_result(cell) else ""
    return "" if "%" in unit else unit


def unit_titles(table: Table, among: Bools) -> list[int]:
    """The positions, `among` some rows, of the titles that name a unit."""
    titled = np.any([each(_title_unit, column[among]) for column in table.columns.values()], axis=0)
    return [int(at) for at in np.flatnonzero(among)[titled] if at not in table.headings]


def unit_above(table: Table) -> str:
    """The unit that the titles above the header name, if they name just one."""
    units = {_title_unit(cell) for row in table.preamble for cell in row} - {""}
    return units.pop() if len(units) == 1 else ""


def check_titles(table: Table, titles: list[int], origin: Ints, unit: Text, ledger: Ledger) -> None:
    """A title cannot say which results its unit is for, so it must agree with some under it.

    `origin` and `unit` are each result's position in the table, and the unit that it is read in.
    A title among the results that ends in another unit is a fault. A remark that only mentions
    one is a warning, as is a title above the header, whose position is -1.
    """
    for position, end in itertools.pairwise([-1, *titles, len(table.rows)]):
        title = next(filter(_title_unit, table.cells(position))) if position >= 0 else ""
        written = _title_unit(title) or unit_above(table)
        if (stated := parse_unit(written)) is None:
            continue
        under = ledger.spellings((origin > position) & (origin < end), unit)
        scales = [parsed.scale for parsed in map(parse_unit, under) if parsed]
        if not all(under) or not scales or np.isclose(scales, stated.scale, atol=0).any():
            continue
        place = f"{table.source}, row {table.rows[position]}" if title else table.source
        text = f"{place}: a title says {written}, but its rows are read in {listing(under)}."
        before, _, after = title.rpartition(written)
        if not title or len(after.split()) > 2 or _ENDS_IN_AMOUNT.search(before):
            ledger.notes.append(Note("implausible", f"{text} Check which is right."))
        else:
            ledger.problems.append(InputError(f"{text} {NEXT_STEP}"))
