"""Brings a long or a wide table to one shape: a result per row, a column of text per role."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sitemap.common import Bools, Ints
from sitemap.errors import Note, listing
from sitemap.intake.headers import Headers, Roles, column_of
from sitemap.intake.tables import Table
from sitemap.intake.vocabulary import Text, constant, distinct, first_filled, joined
from sitemap.intake.wide import WideHeader, read_wide_header, refuse_twins

# What a long table says of a whole sample, and so also of a side column such as TOC.
OF_THE_SAMPLE = re.compile(
    "station|sample.*|replicate|x|y|l.*itude|datum|date|depth_.*|medium|tissue"
)
# A column that is not read may still matter if the table has nothing else in that role.
_TELLING = (
    (("qualifier", "sign", "detected", "not_detected"), r"qual(?!ity)|detect(?!ion.?lim)|flag"),
    (("depth_top", "depth_interval"), r"(?<!water.)(?<!station)(?<!station.)depth|horizon(?!tal)"),
    (("date",), r"(sampl|collect|survey).*date|date.*(sampl|collect)"),
    (("basis",), r"basis"),
    (("medium",), r"matrix|medi(um|a)\b"),
)


@dataclass(frozen=True)
class Cells:
    """`origin` is each result's position in the table; `side` marks a long table's extras."""

    shape: str  # "long", "wide" or "stations"
    origin: Ints
    text: dict[str, Text]
    side: Bools
    header_rows: list[int]
    notes: list[Note]

    def __getitem__(self, role: str) -> Text:
        return self.text[role] if role in self.text else constant("", len(self.origin))


def arrange(table: Table, headers: Headers, roles: Roles) -> Cells | None:
    """The table's results, or None if it holds neither results nor station positions."""
    count = len(table.rows)
    own = {name: column_of(table, roles, name) for name in roles}
    for name, unit_role in (("value", "unit"), ("detection_limit", "limit_unit")):
        if name in roles and (unit := roles[name][0][1].unit):
            own[unit_role] = first_filled(
                [column_of(table, roles, unit_role), constant(unit, count)]
            )
    wide = read_wide_header(table, headers)
    if "value" in roles and ("analyte" in roles or "cas" in roles):
        return _long(table, headers, roles, own, wide)
    if wide.columns and "analyte" not in roles:
        return _melt(table, headers, roles, own, wide)
    located = {"x", "y"} <= set(roles) or {"longitude", "latitude"} <= set(roles)
    if located and {"station", "sample"} & set(roles) and not {"analyte", "value"} & set(roles):
        return Cells("stations", np.arange(count), own, np.zeros(count, dtype=bool), [], [])
    return None


def _stack(blocks: Sequence[tuple[Ints, dict[str, Text]]]) -> tuple[Ints, dict[str, Text]]:
    names = {name for _, block in blocks for name in block}
    text = {
        name: joined([b[name][at] if name in b else constant("", len(at)) for at, b in blocks])
        for name in names
    }
    return np.concatenate([at for at, _ in blocks]), text


def _long(
    table: Table, headers: Headers, roles: Roles, own: dict[str, Text], wide: WideHeader
) -> Cells:
    count = len(table.rows)
    shared = {name: text for name, text in own.items() if OF_THE_SAMPLE.fullmatch(name)}
    blocks = [(np.arange(count), own)]
    for column in wide.columns:
        if headers.match(column.name).kind == "support" and column.unit:
            values = table.columns[column.index]
            first = np.sort(np.unique(distinct(values, *shared.values())[0], return_index=True)[1])
            said = {name: column.cells(table)[name] for name in ("analyte", "value", "unit")}
            blocks.append((first[values[first] != ""], shared | said))
    origin, text = _stack(blocks)
    notes = _telling(table, roles, table.header)
    return Cells("long", origin, text, np.arange(len(origin)) >= count, [], notes)


def _melt(
    table: Table, headers: Headers, roles: Roles, own: dict[str, Text], wide: WideHeader
) -> Cells:
    refuse_twins(table, wide.columns, headers)
    # A "Q" column beside one analyte says nothing of the others, but a lone "Unit" column does.
    private = {*wide.strays, *(index for column in wide.columns for index, _ in column.companions)}
    shared = {
        name: text
        for name, text in own.items()
        if roles.get(name, [(-1, None)])[0][0] not in private or name == "unit"
    }
    rows = np.arange(len(table.rows))
    origin, text = _stack([(rows, shared | column.cells(table)) for column in wide.columns])
    known = private | {column.index for column in wide.columns}
    unread = [h for i, h in enumerate(table.header) if h and i not in known and not headers.role(h)]
    notes = _telling(
        table, roles, [h for h in table.header if not re.search("qual|flag|detect", h, re.I)]
    )
    if unread:
        remark = f"{table.source}: columns not read: {listing(unread, 12)}."
        notes.append(Note("unread_columns", remark, "info"))
    assert headers.catalogue is not None
    guesses = ((header, headers.catalogue.suggest(header.rsplit(" (", 1)[0])) for header in unread)
    if near := [f"{header!r} ({meant}?)" for header, meant in guesses if meant]:
        remark = (
            f"{table.source}: these columns were not read, but resemble an analyte: "
            f"{listing(near)}. If they are that analyte, correct the header."
        )
        notes.append(Note("near_miss", remark))
    return Cells("wide", origin, text, np.zeros(len(origin), dtype=bool), wide.header_rows, notes)


def _telling(table: Table, roles: Roles, headers: list[str]) -> list[Note]:
    read = {table.header[index] for columns in roles.values() for index, _ in columns}
    unread = [header for header in headers if header not in read]
    return [
        Note(
            "unread_role",
            f"{table.source} has no {names[0]} column that is known, and"
            f" {listing(map(repr, found), 4)} "
            f'was not read. If it matters, name it: columns = {{ {names[0]} = "{found[0]}" }}.',
        )
        for names, pattern in _TELLING
        if not set(names) & set(roles)
        if (found := [header for header in unread if re.search(pattern, header, re.I)])
    ]
