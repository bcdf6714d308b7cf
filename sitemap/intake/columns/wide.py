"""Finds the columns of a wide table that hold one analyte each, with their units and companions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sitemap.analytes.catalogue import Match, name_key
from sitemap.analytes.units import is_concentration, looks_like_unit, parse_unit, unit_within
from sitemap.errors import InputError
from sitemap.intake.columns import words
from sitemap.intake.columns.content import Contents, is_date
from sitemap.intake.columns.headers import Headers, splits, unit_in
from sitemap.intake.columns.judgement import JUDGED_RANK, is_misnamed
from sitemap.intake.columns.roles import COMPANIONS, Role
from sitemap.intake.tables import Table
from sitemap.intake.values.numbers import is_result
from sitemap.intake.values.vocabulary import (
    Text,
    constant,
    each,
    first_filled,
    is_given,
    meaning,
    names_limits,
)
from sitemap.text import listing

ROWS_UNDER_HEADER = 5
MAX_LIMIT_ROWS = 100
NO_UNIT_IN_ROW = "(none in the row of units)"
_GENERIC = re.compile(
    r"qualif|detect|report|method|limit|valid|labora|result|quantit|remark|.{,5}$"
)


@dataclass
class AnalyteColumn:
    """`banner` is the nearest text above it or to its left. `companions` serve it alone."""

    index: int
    name: str
    unit: str
    banner: str = ""
    companions: list[tuple[int, Role]] = field(default_factory=list)

    @property
    def indices(self) -> list[int]:
        return [self.index, *(index for index, _ in self.companions)]

    @property
    def reach(self) -> int:
        """The last column that could belong to it, unrecognised."""
        return max(self.indices) + 1

    def cells(self, table: Table) -> dict[str, Text]:
        """What the column and its surroundings say of each result, by role."""
        count = len(table.rows)
        matched = {"analyte": constant(self.name, count), "value": table.columns[self.index]}
        for name in COMPANIONS:
            serving = [(i, r) for i, r in self.companions if r.name == name and i in table.columns]
            serving.sort(key=lambda companion: companion[1].rank)
            if serving:
                matched[name] = first_filled([table.columns[index] for index, _ in serving])
                if serving[0][1].unit:
                    matched["limit_unit"] = constant(serving[0][1].unit, count)
        if self.unit:
            matched["unit"] = constant(self.unit, count)
        for role in ("medium", "basis"):
            if meaning(role, self.banner) not in ("", "unstated"):
                matched[role] = constant(self.banner, count)
        return matched


@dataclass(frozen=True)
class WideHeader:
    """`header_rows` are the rows under the header that hold units or subheadings."""

    columns: list[AnalyteColumn]
    header_rows: list[int]
    strays: list[int]  # qualifier and limit columns of analytes that are not read

    @property
    def indices(self) -> set[int]:
        return {*self.strays, *(index for column in self.columns for index in column.indices)}


def subheading_rows(table: Table, headers: Headers) -> list[int]:
    """The rows just under the header that go on with it: units, short names or the merged rest."""
    top = [table.cells(position) for position in range(min(4 * ROWS_UNDER_HEADER, len(table.rows)))]
    numeric = [i for i, cells in enumerate(zip(*top, strict=True)) if any(map(is_result, cells))]
    matched = []
    for position, row in enumerate(top[:ROWS_UNDER_HEADER]):
        cells = list(filter(None, row))
        if len(cells) > 2 and all(re.fullmatch(r"\d+[sdn]", cell) for cell in cells):
            matched.append(position)  # the field widths of a USGS tab-separated file
        elif any(is_result(cell) or is_date(cell) for cell in cells):
            break
        elif position in table.headings or _continues_header(row, table.header, numeric, headers):
            matched.append(position)
    return matched


def row_of_limits(table: Table, by_role: dict[str, Text]) -> list[str]:
    """The row, above or among the samples, that gives each column's limit, if there is just one.

    A row of detection limits goes before one of reporting limits.
    """
    named = [(cell, row) for row in table.preamble for cell in row if names_limits(cell)]
    placed = [by_role[role] != "" for role in ("x", "longitude") if role in by_role]
    for names in (by_role[role] for role in ("station", "sample") if role in by_role):
        at = np.flatnonzero(each(names_limits, names) & ~np.any(placed, axis=0))
        named += [(names[position], table.cells(position)) for position in at[:MAX_LIMIT_ROWS]]
    lowest = [row for name, row in named if words.is_detection_limit(name)]
    rows = {tuple(row) for row in lowest or [row for _, row in named]}
    return list(rows.pop()) if len(rows) == 1 else []


def _continues_header(
    row: list[str], header: list[str], numeric: list[int], headers: Headers
) -> bool:
    pairs = [(cell, above) for cell, above in zip(row, header, strict=True) if is_given(cell)]
    over_numbers = [row[index] for index in numeric if is_given(row[index])]
    under_analytes = any(headers.analyte(header[i]) and is_given(row[i]) for i in numeric)
    if not under_analytes and any(headers.analyte(c) and not headers.analyte(a) for c, a in pairs):
        return False  # a long table's row
    if any(cell == above or (parse_unit(cell) and headers.analyte(above)) for cell, above in pairs):
        return True
    named = any(headers.role(cell) or words.hints(cell) for cell, _ in pairs if len(cell) > 1)
    return bool(over_numbers) and (named or len(set(over_numbers)) == len(over_numbers) > 1)


def read_wide_header(
    table: Table, headers: Headers, contents: Contents, header_rows: list[int]
) -> WideHeader:
    columns = [
        AnalyteColumn(index, *parts)
        for index, header in enumerate(table.header)
        if not headers.role(header) and (parts := headers.analyte(header))
        if index not in table.columns or not contents.fits(index, "basis")  # as "Basis Cd" does
    ]
    _add_units(table, columns, headers, header_rows)
    strays = _attach_companions(table, columns, headers, contents)
    return WideHeader(columns, header_rows, strays)


def _add_units(
    table: Table, columns: list[AnalyteColumn], headers: Headers, header_rows: list[int]
) -> None:
    """Gives each column its banner, and its unit from a row of units or from that banner."""
    above = table.above_header + [""] * len(table.header)
    labelled = [row for row in table.preamble if any("unit" in words.hints(c) for c in row)]
    rows = [*labelled, above, *(table.cells(position) for position in header_rows)]
    unit_rows = [row for row in rows if any(_is_unit(row[column.index]) for column in columns)]
    for column in columns:
        start = next((i for i in range(column.index, -1, -1) if above[i]), 0)
        column.banner = "" if headers.analyte(above[start]) else above[start]
        spanned = [other for other in columns if other.index >= start]
        in_row = unit_rows[-1][column.index] if unit_rows else ""
        column.unit = column.unit or in_row or _spanning_unit(column, spanned, headers)
        if unit_rows and not column.unit:
            column.unit = NO_UNIT_IN_ROW


def _is_unit(cell: str) -> bool:
    return bool(parse_unit(cell)) or looks_like_unit(cell)


def _spanning_unit(column: AnalyteColumn, spanned: list[AnalyteColumn], headers: Headers) -> str:
    """The unit in a banner such as "PAHs (µg/kg)". It holds for analytes like its first."""
    alike = headers.usual_unit(column.name) == headers.usual_unit(spanned[0].name)
    return unit_within(column.banner) if alike and not is_concentration(column.banner) else ""


def _attach_companions(
    table: Table, columns: list[AnalyteColumn], headers: Headers, contents: Contents
) -> list[int]:
    """ "Pyrene Q" serves pyrene; a bare "Q", the analyte on its left; a sign, the next one."""
    names, by_index = table.header, {column.index: column for column in columns}
    by_analyte = {headers.match(column.name): column for column in reversed(columns)}
    first = min(by_index, default=len(names))
    leading = 0 < first < len(names) and not names[first - 1] and bool(names[-1])
    owner, strays = None, []
    for index, name in enumerate(names if columns else []):
        if index in by_index:
            owner = by_analyte[headers.match(by_index[index].name)] = by_index[index]
            continue
        bare = _bare_role(index, "sign" if leading else "q", headers, contents)
        beside = by_index.get(index + 1) if bare and bare.name == "sign" else owner
        readings = [*_named_owners(name, index, by_analyte, headers, contents), (beside, bare)]
        if served := next(((column, role) for column, role in readings if column and role), None):
            served[0].companions.append((index, served[1]))
        else:
            owner = None
            of_another = bare or set(words.hints(name)) & set(COMPANIONS)
            if of_another and index > first:
                strays.append(index)
    return strays


def _bare_role(index: int, unnamed: str, headers: Headers, contents: Contents) -> Role | None:
    """The role of a column whose header names no analyte. With no header it may be `unnamed`."""
    table = contents.table
    if stated := headers.role(table.name_of(index)) if not table.header[index] else None:
        return stated
    role = _companion(
        re.sub(r"[._]\d+$", "", table.header[index]) or unnamed, index, headers, contents
    )
    plausible = (
        table.header[index] or index not in table.columns or _could_be(role, index, contents)
    )
    return role if plausible else None


def _named_owners(
    name: str, index: int, columns: dict[Match, AnalyteColumn], headers: Headers, contents: Contents
) -> Iterator[tuple[AnalyteColumn, Role | None]]:
    """Each way to read a header as an analyte and a role, in either order."""
    for parts in splits(name):
        for analyte, rest in (parts, parts[::-1]):
            if (matched := headers.analyte(analyte)) and (
                column := columns.get(headers.match(matched[0]))
            ):
                # USGS tables end an analyte's concentration, qualifier and limit in C, Q and D.
                rest = "DL" if rest == "D" and column.name.endswith("_C") else rest
                # ProUCL puts D_ before the name, over a 1 for a detect and a 0 for none.
                flags = rest.upper() == "D" and set(contents.counts(index)) <= {"0", "1"}
                rest = "detected" if flags else rest
                yield column, _companion(rest, index, headers, contents)


def _could_be(role: Role | None, index: int, contents: Contents) -> bool:
    """Whether a column with no header holds what its place suggests: signs, or qualifiers."""
    if role and role.name == "sign":
        return all(len(text) <= 2 and not text.isalnum() for text in contents.counts(index))
    return not contents.fits(index, "detection_limit")


def _companion(header: str, index: int, headers: Headers, contents: Contents) -> Role | None:
    """The role of a column that serves one analyte: listed, or by its words and its content."""
    if role := headers.listed(header):
        turned_off = headers.entry.columns.get(role.name) == ""
        turned_off |= index in contents.table.columns and is_misnamed(contents, {}, index, role)
        if role.name in ("detected", "not_detected") and _holds_qualifiers(index, role, contents):
            return Role("qualifier", JUDGED_RANK, judged_by="header and content")
        return role if role.name in COMPANIONS and not turned_off else None
    unit = unit_in(header, is_concentration)
    if not all(map(_GENERIC.match, words.words(header.removesuffix(unit)))):
        return None
    for name in words.hints(header) if index in contents.table.columns else ():
        if name in COMPANIONS and (contents.fits(index, name) or not contents.counts(index)):
            rank = (
                0
                if words.is_detection_limit(header) or words.says(header, "valid")
                else JUDGED_RANK
            )
            return Role(name, rank, unit=unit, judged_by="header and content")
    return None


def _holds_qualifiers(index: int, flag: Role, contents: Contents) -> bool:
    """Whether a column that is headed like a detect flag has a lab's letters in it."""
    if index not in contents.table.columns or flag.judged_by == "settings":
        return False
    return not contents.fits(index, flag.name) and contents.fits(index, "qualifier")


def twin_analytes(table: Table, columns: list[AnalyteColumn], headers: Headers) -> list[InputError]:
    """Two columns for one analyte differ in something that the header does not say."""
    seen: dict[tuple[object, ...], AnalyteColumn] = {}
    problems = []
    for column in columns:
        match, unit = headers.match(column.name), parse_unit(column.unit)
        kind = (unit.per == "water", unit.molar, unit.basis == "carbon") if unit else None
        medium = match.medium or meaning("medium", column.banner)
        key = (name_key(column.name), medium or "sediment", kind, meaning("basis", column.banner))
        if seen.setdefault(key, column) is not column:
            numbers = listing([seen[key].index + 1, column.index + 1])
            text = (
                f"{table.source} has two columns for {column.name} (columns {numbers}). Say how "
                f'they differ, as in "{column.name} Cfree (ug/L)", or remove one.'
            )
            problems.append(InputError(text))
    return problems
