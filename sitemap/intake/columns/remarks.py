"""Finds the remarks, in titles and in unread columns, that would change what a row means."""

import re

from sitemap.fixes import offer
from sitemap.intake.columns.content import Contents
from sitemap.intake.columns.roles import DEPTHS, Roles
from sitemap.intake.tables import Table
from sitemap.intake.values.qualifiers import qualifier_meaning
from sitemap.intake.values.vocabulary import Text, each_text, first_filled
from sitemap.notes import Note
from sitemap.text import listing

MAX_CODES = 40
SURE_CODES = re.compile(
    r"<|UJ?|ND|R|REJ|BDL|rejected|< ?(m?dl|lo[dq]|rl)"
    r"|.{,30}(not detected|non-?detect|below (the )?(method )?detect).*",
    re.I,
)
MAX_KINDS = 12
_SIEVED = re.compile(r"(<|less than) ?(16|20|6[0-4]) ?([uµμ]m|micro)", re.I)
_BURIED = re.compile(r"sub-?surface( sediment)?$", re.I)
_WET = re.compile(r"(?!.*dry).*\b(wet[ -](weight|wt)|[mnuµ]g/k?g ww)", re.I)


def unread_codes(table: Table, without_role: list[int]) -> dict[str, Text]:
    """As the role `unread_code`: the name of a column that seems to qualify the row, as U does."""
    doubtful = []
    for index in without_role:
        column, name = table.columns[index], table.name_of(index)
        if not 1 < len(column.categories) <= MAX_CODES:
            continue
        spellings = [text for text in column.categories if text != name]
        coded = len(spellings) > 1 and not any(text[:1].isdigit() for text in spellings)
        if coded and any(map(SURE_CODES.fullmatch, spellings)):
            doubtful.append(each_text(lambda text, n=name: n if _changes(text) else "", column))
    return {"unread_code": first_filled(doubtful)} if doubtful else {}


def _changes(code: str) -> bool:
    return qualifier_meaning(code) in ("nondetect", "rejected")


def mixed_rows(contents: Contents, roles: Roles, without_role: list[int]) -> list[Note]:
    """A column that marks some rows as sieved or, where there are no depths, as buried."""
    doubts = {_SIEVED: "a sieved fraction, but they count as whole sediment"}
    if not set(DEPTHS) & set(roles):
        doubts[_BURIED] = "lying below the surface, but with no depth they count as surface samples"
    table, notes = contents.table, []
    for index in [i for i in without_role if len(table.columns[i].categories) <= MAX_KINDS]:
        for pattern, doubt in doubts.items():
            if marked := list(filter(pattern.match, contents.counts(index))):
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
    titles = [cell for row in table.preamble for cell in row if _WET.match(cell)]
    if any_wet or not titles:
        return []
    text = (
        f"{table.source} says {titles[0][:80]!r} above its header, but its results are read as dry "
        "weight. If they are wet, say so in their units, as in mg/kg wet."
    )
    return [Note("unread_role", text)]
