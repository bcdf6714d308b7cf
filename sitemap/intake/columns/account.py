"""Accounts for every column: its role or its candidates, and a warning where that matters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sitemap.analytes.units import parse_unit
from sitemap.fixes import offer
from sitemap.intake.columns import words
from sitemap.intake.columns.content import Contents
from sitemap.intake.columns.evidence import MAX_CODES, Content, Evidence
from sitemap.intake.columns.headers import TO_BE_NAMED, Headers, without_unit
from sitemap.intake.columns.judgement import (
    GUESS,
    Judgement,
    Offers,
    described,
    find_offers,
    is_key,
    names_a_chemical,
    wording,
)
from sitemap.intake.columns.roles import DEPTHS, Role, Roles
from sitemap.intake.columns.wide import AnalyteColumn
from sitemap.intake.crosstab import column_letter
from sitemap.intake.names import near_miss_note, resemblances
from sitemap.intake.tables import Table
from sitemap.intake.values.qualifiers import qualifier_meaning
from sitemap.intake.values.vocabulary import Text, each_text, first_filled, pattern
from sitemap.notes import Note
from sitemap.text import listing

NOT_READ = "not read"
MAX_KINDS = 12


@dataclass(frozen=True)
class ColumnUse:
    """What became of a column. `name` is what the settings call it.

    `role` is "" if it was not read. In a wide table it is of an `analyte`, whose own column has
    the role "result". `candidates` are the roles that an unread column may have.
    """

    path: str
    source: str
    column: str
    header: str
    name: str
    role: str = ""
    analyte: str = ""
    unit: str = ""
    judged_by: str = ""
    candidates: tuple[str, ...] = ()
    values: tuple[str, ...] = ()
    remark: str = ""


def as_table(uses: list[ColumnUse]) -> pd.DataFrame:
    """The output table `input_columns`."""
    rows = [
        {
            **vars(use),
            "role": f"{use.role}: {use.analyte}" if use.analyte else use.role or NOT_READ,
            "example": next(iter(use.values), ""),
        }
        for use in uses
    ]
    names = ["source", "column", "header", "role", "judged_by", "example", "remark"]
    return pd.DataFrame(rows, columns=names)


def account_for_columns(
    contents: Contents, roles: Roles, analytes: list[AnalyteColumn], unread: list[int], shape: str
) -> tuple[list[ColumnUse], list[Note]]:
    """The use of each column, and the notes on them. `contents` has the rows that are wanted."""
    source = contents.table.source
    judgement = Judgement(contents, roles, long=shape == "long")
    offers, notes = find_offers(judgement, unread), []
    if offers.likeliest:
        seems, fix = wording(judgement, offers)
        text = f"{source}: {seems}. Not read, though it could change a result. To read it, set:"
        notes.append(Note("unread_role", text).offering(fix))
    notes += _mixed_rows(contents, roles, unread)
    if shape != "long":
        rest = [index for index in unread if index not in offers.likeliest.values()]
        notes += _unread_numbers(contents, analytes, rest, shape)
    uses = _uses(contents, roles, analytes, offers)
    pairs = [f"{use.name!r} as {use.role}" for use in uses if "content" in use.judged_by]
    if pairs:
        text = f"{source}: read for what they hold: {'; '.join(dict.fromkeys(pairs))}."
        notes.append(Note("columns_inferred", text, "info"))
    return uses, notes


def unread_table(table: Table, headers: Headers) -> list[ColumnUse]:
    contents = Contents(table, np.ones(len(table.rows), dtype=bool), headers)
    return _uses(contents, {}, [], Offers({}, {}))


def _uses(
    contents: Contents, roles: Roles, analytes: list[AnalyteColumn], offers: Offers
) -> list[ColumnUse]:
    table, headers = contents.table, contents.headers
    filters = [index for index in table.columns if headers.filters_on(table.header[index])]
    read = dict.fromkeys(filters, (Role("filter", judged_by="settings"), ""))
    read |= {index: (role, "") for columns in roles.values() for index, role in columns}
    for column in analytes:
        analyte = headers.match(column.name).analyte
        read[column.index] = (Role("result", unit=column.unit), analyte)
        read |= {index: (role, analyte) for index, role in column.companions}
    places = {(column_letter(index), header): index for index, header in enumerate(table.header)}
    if table.unstacked is not None:  # its columns and rows of labels went to those of a long table
        position = {header: index for index, header in enumerate(table.header)}
        places = {at: position.get(header, -1) for at, header in table.unstacked.sources.items()}
    uses = []
    for (place, heading), index in places.items():
        role, analyte = read.get(index, (Role("", judged_by=""), ""))
        values = contents.examples(index) if index in table.columns else []
        use = ColumnUse(
            path=headers.entry.path,
            source=table.source,
            column=place,
            header=heading,
            name=table.name_of(index) if index >= 0 else heading,
            role=role.name,
            analyte=analyte,
            unit=role.unit,
            judged_by=role.judged_by,
            candidates=tuple(offers.candidates.get(index, ())),
            values=tuple(values),
            remark="" if role.name else _why_not_read(contents, index, roles, offers),
        )
        if heading or values:
            uses.append(use)
    return uses


def _why_not_read(contents: Contents, index: int, roles: Roles, offers: Offers) -> str:
    if index not in contents.table.columns:
        return ""
    for role, likeliest in offers.likeliest.items():
        if index == likeliest:
            return f"seems to hold {words.rules()[role].holds}"
    if not any(contents.table.columns[index].categories):
        return "empty"
    listed = contents.headers.role(contents.table.header[index])
    return "another column has its role" if listed and listed.name in roles else ""


def _unread_numbers(
    contents: Contents, analytes: list[AnalyteColumn], unread: list[int], shape: str
) -> list[Note]:
    """Warnings of the columns that could hold an analyte, or the limits of one."""
    table, headers = contents.table, contents.headers
    assert headers.catalogue is not None
    names = {i: without_unit(table.name_of(i)) for i in unread if contents.fits(i, "value")}
    names = {index: name for index, name in names.items() if not headers.is_renamed(name)}
    if shape == "stations":  # its numbers are mostly of other things
        names = {index: name for index, name in names.items() if name != table.name_of(index)}
    present = {headers.match(column.name).analyte for column in analytes}
    similar = resemblances(names.values(), headers.catalogue)
    similar = [resemblance for resemblance in similar if resemblance.analyte not in present]
    # USGS tables end an analyte's concentration, qualifier and limit in C, Q and D.
    explained = {s.written for s in similar} | {f"{s.written[:-1]}D" for s in similar}
    unknown = [
        index
        for index, name in names.items()
        if name not in explained and not is_key(contents, index)
        if not words.says(name, "<beside_the_point>")
        or (not analytes and name != table.header[index])
        if not analytes or not names_a_chemical(name, headers)
    ]
    limits = [i for i in unknown if any(_holds_limits(contents, i, column) for column in analytes)]
    notes = near_miss_note(table.source, similar)
    if limits:
        text = (
            f"{table.source}: {listing((described(contents, index) for index in limits), 60)} was "
            "not read, and seems to hold the limits of the analyte on its left. To read it, set:"
        )
        fix = offer(GUESS, columns={"detection_limit": list(map(table.name_of, limits))})
        notes.append(Note("unread_role", text).offering(fix))
    if unnamed := [index for index in unknown if index not in limits]:
        notes.append(_unnamed_results(contents, unnamed, analytes))
    return notes


def _unnamed_results(contents: Contents, columns: list[int], analytes: list[AnalyteColumn]) -> Note:
    """To skip a column is offered only where the run lacks nothing that it could be."""
    table, headers = contents.table, contents.headers
    text = (
        f"{table.source}: columns of numbers that name no known analyte, and were not read: "
        f"{listing((described(contents, index) for index in columns), 60)}. Say what each is:"
    )
    names = [without_unit(table.name_of(index)) for index in columns]
    assert headers.catalogue is not None
    present = {headers.match(column.name).analyte for column in analytes}
    has_contaminant = not all(map(headers.supports, present))
    wanted = {"TOC", *headers.catalogue.named} - headers.catalogue.totals
    if any(headers.match(column.name).medium == "sem" for column in analytes):
        wanted.add("AVS")
    units = [parse_unit(column.unit) for column in analytes]
    if any(unit and unit.basis == "wet" for unit in units) and "Moisture" not in present:
        wanted.add("Solids")
    has_units = any(without_unit(table.header[i]) != table.header[i] for i in columns)
    if has_contaminant and wanted <= present and not has_units:
        fix = offer("or the analyte that it holds", analytes=dict.fromkeys(names, "skip"))
    else:
        choice = f"for each {TO_BE_NAMED}, write the analyte or skip"
        fix = offer(choice, analytes=dict.fromkeys(names, TO_BE_NAMED))
    return Note("unread_results", text).offering(fix)


def _holds_limits(contents: Contents, index: int, column: AnalyteColumn) -> bool:
    """Whether a column with no unit, just right of an analyte, is like that analyte's limits."""
    header = contents.table.header[index]
    if not column.index < index <= column.reach or without_unit(header) != header:
        return False
    roles: Roles = {"value": [(column.index, Role("value"))]}
    for companion, role in column.companions:
        if companion in contents.table.columns:
            roles.setdefault(role.name, []).append((companion, role))
    return Evidence(contents, roles).weigh(index, "detection_limit") == Content.TELLING


def unread_codes(table: Table, without_role: list[int]) -> dict[str, Text]:
    """As the role `unread_code`: the name of a column that seems to qualify the row, as U does."""
    doubtful = []
    for index in without_role:
        column, name = table.columns[index], table.name_of(index)
        if not 1 < len(column.categories) <= MAX_CODES:
            continue
        spellings = [text for text in column.categories if text != name]
        coded = len(spellings) > 1 and not any(text[:1].isdigit() for text in spellings)
        if coded and any(map(pattern("sure_code").fullmatch, spellings)):
            doubtful.append(each_text(lambda text, n=name: n if _changes(text) else "", column))
    return {"unread_code": first_filled(doubtful)} if doubtful else {}


def _changes(code: str) -> bool:
    return qualifier_meaning(code) in ("nondetect", "rejected")


def _mixed_rows(contents: Contents, roles: Roles, without_role: list[int]) -> list[Note]:
    """A column that marks some rows as sieved or, where there are no depths, as buried."""
    doubts = {"sieved": "a sieved fraction, but they count as whole sediment"}
    if not set(DEPTHS) & set(roles):
        doubts["buried"] = "lying below the surface, but with no depth they count as surface ones"
    table, notes = contents.table, []
    for index in [i for i in without_role if len(table.columns[i].categories) <= MAX_KINDS]:
        for mark, doubt in doubts.items():
            if marked := list(filter(pattern(mark).match, contents.counts(index))):
                kept = [text for text in table.columns[index].categories if text not in marked]
                fix = offer("only if so", where={table.header[index]: kept} if kept else {})
                text = (
                    f"{table.source}: {table.name_of(index)!r} marks rows "
                    f"({listing(map(repr, marked))}) as {doubt}."
                )
                text += " To leave them out, set:" if fix else ""
                notes.append(Note("unread_role", text).offering(fix))
    return notes


def wet_title(table: Table, any_wet: bool) -> list[Note]:
    """A warning if a title speaks of wet weight, and no result is read so."""
    titles = [cell for row in table.preamble for cell in row if pattern("wet_title").match(cell)]
    if any_wet or not titles:
        return []
    text = (
        f"{table.source} says {titles[0][:80]!r} above its header, but its results are read as dry "
        "weight. If they are wet, say so in their units, as in mg/kg wet."
    )
    return [Note("unread_role", text)]
