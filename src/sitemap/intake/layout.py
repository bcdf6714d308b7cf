"""Brings a long or a wide table to one shape: a result per row, a column of text per role."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sitemap.common import Bools, Ints
from sitemap.errors import Note, listing
from sitemap.intake.headers import AnalyteColumn, Headers, Role, column_of
from sitemap.intake.tables import Table
from sitemap.intake.units import parse_unit
from sitemap.intake.vocabulary import Text, constant, distinct, each, first_filled, joined

# What a long table says of its own result, and so not of a side column such as TOC.
OF_ONE_RESULT = (
    "analyte",
    "cas",
    "value",
    "unit",
    "result_limit",
    "detection_limit",
    "limit_unit",
    "qualifier",
    "detected",
    "not_detected",
    "method",
    "preparation",
    "basis",
    "result_type",
    "fraction",
)


@dataclass(frozen=True)
class Cells:
    """`origin` is each result's position in the table; `side` marks a long table's extras."""

    shape: str  # "long", "wide" or "stations"
    origin: Ints
    text: dict[str, Text]
    side: Bools
    not_data: Bools
    notes: list[Note]

    def __getitem__(self, role: str) -> Text:
        return self.text[role] if role in self.text else constant("", len(self.origin))


def arrange(
    table: Table, headers: Headers, roles: dict[str, list[tuple[int, Role]]]
) -> Cells | None:
    """The table's results, or None if it holds neither results nor station positions."""
    count = len(table.rows)
    own = {name: column_of(table, roles, name) for name in roles}
    for name, unit_role in (("value", "unit"), ("detection_limit", "limit_unit")):
        if name in roles and (unit := roles[name][0][1].unit):
            own[unit_role] = first_filled(
                [column_of(table, roles, unit_role), constant(unit, count)]
            )
    columns = headers.analyte_columns(table)
    everything, nothing = np.arange(count), np.zeros(count, dtype=bool)
    if "value" in roles and ("analyte" in roles or "cas" in roles):
        sides = [c for c in columns if headers.match(c.name).kind == "support" and c.unit]
        shared = {name: text for name, text in own.items() if name not in OF_ONE_RESULT}
        blocks = [(everything, own)]
        for column in sides:
            codes, _ = distinct(table.columns[column.index], *shared.values())
            first = np.sort(np.unique(codes, return_index=True)[1])
            first = first[table.columns[column.index][first] != ""]
            blocks.append((first, _block(table, shared, column, column.unit)))
        origin, text = _stack(blocks)
        side = np.arange(len(origin)) >= count
        return Cells("long", origin, text, side, np.zeros(len(origin), dtype=bool), [])
    if columns and "analyte" not in roles:
        return _melt(table, headers, own, columns)
    located = {"x", "y"} <= set(roles) or {"longitude", "latitude"} <= set(roles)
    if located and {"station", "sample"} & set(roles) and not {"analyte", "value"} & set(roles):
        return Cells("stations", everything, own, nothing, nothing, [])
    return None


def _block(
    table: Table, shared: dict[str, Text], column: AnalyteColumn, unit: str
) -> dict[str, Text]:
    count = len(table.rows)
    block = shared | {
        role: table.columns[i] for role, i in column.companions.items() if i in table.columns
    }
    block["unit"] = first_filled([constant(unit, count), block.get("unit", constant("", count))])
    return block | {"analyte": constant(column.name, count), "value": table.columns[column.index]}


def _stack(blocks: Sequence[tuple[Ints, dict[str, Text]]]) -> tuple[Ints, dict[str, Text]]:
    names = {name for _, block in blocks for name in block}
    text = {
        name: joined([b[name][at] if name in b else constant("", len(at)) for at, b in blocks])
        for name in names
    }
    return np.concatenate([at for at, _ in blocks]), text


def _melt(
    table: Table, headers: Headers, own: dict[str, Text], columns: list[AnalyteColumn]
) -> Cells:
    count = len(table.rows)
    # The units may have a row of their own, just below the header or just above it.
    is_unit = [each(lambda c: bool(parse_unit(c)), table.columns[c.index][:5]) for c in columns]
    unit_rows = np.flatnonzero(np.mean(is_unit, axis=0) >= 0.5)
    above = table.above_header + [""] * len(table.header)
    companions = {index for column in columns for index in column.companions.values()}
    # A "Q" column beside one analyte says nothing of the others, but a lone "Unit" column does.
    private = {
        role
        for column in columns
        for role, index in column.companions.items()
        if headers.role(table.header[index])
    }
    if sum("unit" in column.companions for column in columns) == 1:
        private.discard("unit")
    shared = {name: text for name, text in own.items() if name not in private}
    blocks = []
    for column in columns:
        unit = table.columns[column.index][unit_rows[0]] if len(unit_rows) else ""
        unit = (
            column.unit or unit or (above[column.index] if parse_unit(above[column.index]) else "")
        )
        blocks.append((np.arange(count), _block(table, shared, column, unit)))
    origin, text = _stack(blocks)
    known = companions | {column.index for column in columns}
    unread = [h for i, h in enumerate(table.header) if h and i not in known and not headers.role(h)]
    notes = []
    if unread:
        notes.append(
            Note(
                "unread_columns",
                f"{table.source}: columns not read: {listing(unread, 12)}.",
                "info",
            )
        )
    assert headers.catalogue is not None
    if near := [
        f"{h!r} ({s}?)" for h in unread if (s := headers.catalogue.suggest(h.rsplit(" (", 1)[0]))
    ]:
        notes.append(
            Note(
                "near_miss",
                f"{table.source}: these columns were not read, but resemble an analyte:"
                f" {listing(near)}. If they are that analyte, correct the header.",
            )
        )
    return Cells(
        "wide", origin, text, np.zeros(len(origin), dtype=bool), np.isin(origin, unit_rows), notes
    )
