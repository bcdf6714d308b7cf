"""Scores each column for each role, from its header and its content together.

A column whose header is listed, or named in the settings, has its role already. Any other is read
if its score reaches READ, and offered to the user if it reaches OFFER. So content alone, unless it
is unmistakable, is only ever offered.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from sitemap.analytes.units import is_concentration, metres_per, unit_within
from sitemap.fixes import Fix, offer
from sitemap.intake.columns import words
from sitemap.intake.columns.content import Contents, is_date
from sitemap.intake.columns.evidence import SELF_NAMING, Content, Evidence
from sitemap.intake.columns.headers import TO_BE_NAMED, Headers, unit_in, unit_of_role, without_unit
from sitemap.intake.columns.roles import (
    COORDINATES,
    DEPTH_RANGE,
    DEPTHS,
    MEASURED,
    Role,
    Roles,
    columns_of,
)
from sitemap.intake.values.numbers import is_number
from sitemap.text import listing, squeeze

READ, OFFER = 9, 6
HINT = 6  # points for a header whose words suggest the role
BESIDE_THE_POINT = -1  # for one that speaks of something else, such as the water or the lab
JUDGED_RANK = 1000  # after every listed header
GUESS = "a guess from the values: check it"

# What a role's evidence rests on comes before it, and of two roles the surer one.
_ORDER = (
    *("cas", "analyte", "value", "limit_unit", "unit", "detection_limit", "result_type", "method"),
    *("datum", "medium", "basis", "sample_type", "status", "fraction", "date", "month", "day"),
    *("latitude", "longitude", "x", "y", "reportable", "detected", "not_detected", "sign"),
    *("qualifier", "depth_unit", *DEPTHS, "sample", "replicate", "station"),
)
PAIRS = (("longitude", "latitude"), ("x", "y"))
_NEVER_A_MEASUREMENT = (*COORDINATES, *DEPTHS, "detection_limit")
_WHOLE_NUMBER = re.compile(r"\d+([.,]0+)?")
_SMALL_NUMBER = re.compile(r"<? ?\d{1,3}([.,]\d\d?)?")  # too coarse for a position
_NO_RIVAL = ("cas", "value", "unit")  # of two that are equally likely, neither is read


def names_a_chemical(header: str, headers: Headers) -> bool:
    """Whether a header names an analyte, an element or the like, be it known or not."""
    name = without_unit(header)
    parts = [word for word in re.findall(r"[A-Za-z]+", name) if word.lower() != "as"]
    if words.hints(name) and name != "Y":  # Y83 is no yttrium, and "SB top depth" no antimony
        return any(headers.match(part).analyte for part in parts if len(part) > 2 or part.istitle())
    known = any(headers.match(part).analyte for part in (name, *parts))
    return known or words.says(name, "<chemical>|<element>")


def is_key(contents: Contents, index: int) -> bool:
    """Whether a column numbers things, as a database does."""
    header = contents.table.header[index]
    if words.says(header, "<key>"):
        return contents.share(index, _WHOLE_NUMBER.fullmatch) > 0.5
    return not words.hints(header) and contents.counts_rows(index)


class Judgement(Evidence):
    """The scores of a table's columns. `long` says that each of its rows is one result."""

    def __init__(self, contents: Contents, roles: Roles, long: bool) -> None:
        super().__init__(contents, roles)
        self.long = long

    def score(self, index: int, role: str) -> int:
        """The points of the header, and those of the content."""
        if not self.contents.counts(index) or self._is_ruled_out(index, role):
            return Content.AGAINST
        content = self.weigh(index, role)
        if words.rules()[role].of == "result" and not self.long and content < Content.TELLING:
            return Content.AGAINST
        aside = words.says(self.header[index], "<beside_the_point>")
        aside &= role not in ("analyte", "cas")  # their cells leave no doubt
        header = (HINT if self.hinted(index, role) else 0) + (BESIDE_THE_POINT if aside else 0)
        if role in _NEVER_A_MEASUREMENT and self._names_another_thing(index):
            # A header such as "MDL Code" or "Solids MDL" may be over the limits after all.
            of_limits = role == "detection_limit" and self.long and self.hinted(index, role)
            wanted = content == Content.TELLING or not self.filled("result_limit", role)
            return min(header + content, OFFER) if of_limits and wanted else Content.AGAINST
        return header + content

    def hinted(self, index: int, role: str) -> bool:
        header = self.header[index]
        if role in words.hints(header) or index in columns_of(self.roles, role):
            return True
        if role == "station":  # a frame's index is saved with no header
            return index == 0 and not header and not self.filled("station", "sample")
        if role == "sample":
            unnamed = not self.filled("station") and not self.position
            return unnamed and words.says(header, "<lab_number>")
        if role == "date":
            return "year" in words.hints(header)
        return role == "value" and is_concentration(header)

    def _is_ruled_out(self, index: int, role: str) -> bool:
        header = self.header[index]
        if not self.hinted(index, role) and self.contents.counts_rows(index):
            return True
        if role not in MEASURED and unit_in(header, is_concentration):
            return role not in ("unit", "limit_unit", "qualifier", "sign")
        if role == "value" and header[-1:] == ")" and unit_in(header, metres_per):
            return True
        if role in ("station", "sample", "replicate") and not self.hinted(index, role):
            return bool(unit_within(header))
        return False

    def _names_another_thing(self, index: int) -> bool:
        """Whether a header is that of a database's key, or of a chemical."""
        header, headers = self.header[index], self.contents.headers
        return is_key(self.contents, index) or names_a_chemical(header, headers)

    def is_open(self, role: str) -> bool:
        """Whether a role could take another column. The settings are never overruled."""
        if role in self.contents.headers.entry.columns:
            return False
        if role in COORDINATES and any(all(map(self.filled, pair)) for pair in PAIRS):
            return False
        if role == "unit":
            in_header = any(value.unit for _, value in self.roles.get("value", [])[:1])
            return not in_header and not any(self.contents.fits(i, role) for i in self.filled(role))
        if role in ("analyte", "cas"):
            return self.long and (role == "analyte" or not self.filled(role))
        return words.rules()[role].takes == "several" or role == "station" or not self.filled(role)

    def ranking(self, columns: list[int], role: str, least: int) -> list[int]:
        """The columns that score at least so much for an open role, the likeliest first."""
        if not self.is_open(role):
            return []
        if least > Content.TELLING and role not in SELF_NAMING:  # content alone cannot reach it
            columns = [index for index in columns if self.hinted(index, role)]
        scoring = [index for index in columns if self.score(index, role) >= least]
        return sorted(scoring, key=lambda index: -self.preference(index, role))

    def preference(self, index: int, role: str) -> int:
        """What decides among columns that all score enough."""
        hinted = self.hinted(index, role)
        if role == "analyte":
            return len(self.contents.analytes(index))
        if role == "qualifier":
            return self.marks_nondetects(index)
        if role == "date":
            return hinted + (not self.contents.fits(index, "year"))
        if role == "station" and hinted and not self.filled(role):
            return self.contents.distinct([index])
        if role == "value" and not hinted:  # results vary more than limits or factors do
            return self.contents.distinct([index]) - len(self.contents.rows)
        return hinted + (role == "value" and words.says(self.header[index], "<final>"))


def without_misnamed(contents: Contents, listed: Roles) -> Roles:
    """The listed roles, less the columns whose short header means something else in this table."""
    kept = {
        name: [c for c in columns if c[1].rank < 0 or not is_misnamed(contents, listed, *c)]
        for name, columns in listed.items()
    }
    return {name: columns for name, columns in kept.items() if columns}


def is_misnamed(contents: Contents, listed: Roles, index: int, role: Role) -> bool:
    """Whether a column with a listed header holds something else."""
    header = squeeze(contents.table.header[index])
    spellings = [text for text in contents.table.columns[index].categories if text]
    if role.name == "station":  # a Site that never varies
        return header.startswith("site") and "sample" in listed and len(spellings) < 2
    if role.name == "depth_interval":  # a Depth with no range may be the water's
        ranges = any(map(DEPTH_RANGE.fullmatch, spellings))
        return header.startswith(("depth", "sampledepth")) and not ranges
    if header == "nd":  # neodymium
        return contents.fits(index, "detection_limit") and not contents.fits(index, role.name)
    if role.name == "datum":  # the German and Dutch for a date
        return contents.share(index, is_date) > 0.5
    if role.name in DEPTHS:  # a Bottom of mud
        return bool(contents.counts(index)) and not contents.share(index, re.compile(r"\d").search)
    if header in ("x", "y") and contents.counts(index):  # R's row number, or yttrium
        beside = contents.table.header[max(index - 1, 0) : index + 2]
        paired = {"x", "y"} <= set(map(squeeze, beside))
        small = contents.share(index, _SMALL_NUMBER.fullmatch) == 1
        return not paired and (small or contents.counts_rows(index))
    return False


def read_roles(contents: Contents, listed: Roles, free: list[int], long: bool) -> Roles:
    """The `listed` roles, and those for which some `free` column scores enough to be read."""
    roles = listed
    for role in _ORDER:
        if role == "value":
            long = bool({"analyte", "cas"} & set(roles))
        while (index := _winner(Judgement(contents, roles, long), free, role)) is not None:
            roles = _with_column(contents, roles, role, index)
            free = [other for other in free if other != index]
            if role == "station":
                break
    for pair in PAIRS:
        if not set(pair) <= set(roles):  # half a position is none
            roles = {n: c for n, c in roles.items() if n not in pair or c == listed.get(n)}
    if not set(DEPTHS) & set(roles) and "depth_unit" not in listed:
        roles = {name: columns for name, columns in roles.items() if name != "depth_unit"}
    judgement = Judgement(contents, roles, long)
    return roles | _parts_of_angles(judgement, free) | _value_as_reported(judgement, free)


def _winner(judgement: Judgement, free: list[int], role: str) -> int | None:
    spare = columns_of(judgement.roles, role)[1:] if role == "station" else []
    spare = [index for index in spare if index not in judgement.filled(role)[:1]]
    ranking = judgement.ranking(spare + free, role, READ)
    if not ranking or role not in _NO_RIVAL:
        return next(iter(ranking), None)
    best, *others = ranking
    level = judgement.preference(best, role)
    rivals = [index for index in others if judgement.preference(index, role) == level]
    return best if all(judgement.contents.same(best, index) for index in rivals) else None


def _with_column(contents: Contents, roles: Roles, name: str, index: int) -> Roles:
    """The roles with one more column, in its place among those of its role."""
    header = contents.table.header[index]
    judged_by = "header and content" if {name, "year"} & set(words.hints(header)) else "content"
    new = (index, Role(name, JUDGED_RANK, "", unit_of_role(header, name), judged_by))
    kept = [column for column in roles.get(name, []) if column[0] != index]
    if name == "station" or (name == "qualifier" and words.says(header, "<validated>")):
        return roles | {name: [new, *kept]}
    columns = [*kept, new] if words.rules()[name].takes == "several" else [new]
    if name == "detection_limit":
        columns.sort(key=lambda c: not words.is_detection_limit(contents.table.header[c[0]]))
    if name == "date":  # a year serves where the date is empty
        columns.sort(key=lambda column: contents.fits(column[0], "year"))
    return roles | {name: columns}


def _parts_of_angles(judgement: Judgement, free: list[int]) -> Roles:
    roles: Roles = {}
    for name in ("latitude", "longitude"):
        for index in columns_of(judgement.roles, name)[:1]:
            role = Role(f"{name}_parts", JUDGED_RANK, judged_by="header and content")
            if parts := [(part, role) for part in judgement.parts_of_angle(index) if part in free]:
                roles[role.name] = parts
    return roles


def _value_as_reported(judgement: Judgement, free: list[int]) -> Roles:
    """Where nothing else marks the non-detects, a copy of the values that has "<5" is read."""
    contents, roles = judgement.contents, judgement.roles
    marked = judgement.filled("qualifier", "sign", "detected", "not_detected")
    if marked or not judgement.long or "value" not in roles or roles["value"][0][1].rank < 0:
        return {}
    (index, role), *others = roles["value"]
    for other in [*(column for column, _ in others), *free]:
        if not contents.share(other, lambda text: text[0] == "<" and is_number(text)):
            continue
        value, copy = contents.numbers(index), contents.numbers(other)
        compared = np.isfinite(value) & ~contents.where(other, lambda text: text[:1] == "<")
        if compared.any() and np.allclose(value[compared], copy[compared], rtol=0.01, atol=0):
            return {"value": [(other, replace(role, judged_by="content"))]}
    return {}


def spare_position(contents: Contents, roles: Roles, unread: list[int]) -> Roles:
    """A second longitude and latitude, to check the first position against."""
    judgement, spare = Judgement(contents, {}, long=False), {}
    for name in PAIRS[0]:
        columns = [column for column in roles.get(name, []) if contents.counts(column[0])][1:]
        for index in judgement.ranking(unread, name, READ):
            if not judgement.parts_of_angle(index):
                columns += _with_column(contents, {}, name, index)[name]
        spare[f"spare_{name}"] = columns[:1]
    return spare if all(spare.values()) else {}


@dataclass(frozen=True)
class Offers:
    """The roles that unread columns may have. `likeliest` pairs them off, one to one."""

    candidates: dict[int, list[str]]
    likeliest: dict[str, int]


def find_offers(judgement: Judgement, unread: list[int]) -> Offers:
    rankings = {role: judgement.ranking(unread, role, OFFER) for role in _ORDER}
    turns = sorted(_ORDER, key=lambda role: role in ("sample", "replicate"))
    pairs = [(index, role) for role in turns for index in rankings[role]]
    pairs.sort(key=lambda pair: not judgement.hinted(*pair))
    candidates: dict[int, list[str]] = {}
    likeliest: dict[str, int] = {}
    for index, role in pairs:
        candidates.setdefault(index, []).append(role)
        if index not in likeliest.values():
            likeliest.setdefault(role, index)
    for pair in PAIRS:
        if not set(pair) <= {*likeliest, *judgement.roles}:
            halves = [r for r in pair if r in likeliest and not judgement.hinted(likeliest[r], r)]
            likeliest = {role: index for role, index in likeliest.items() if role not in halves}
    return Offers(candidates, likeliest)


def described(contents: Contents, index: int) -> str:
    """A column's name, with a few of its values."""
    return f"{contents.table.name_of(index)!r} ({', '.join(contents.examples(index)[:3])})"


def wording(judgement: Judgement, offers: Offers) -> tuple[str, Fix]:
    """What the likeliest columns seem to hold, and the settings that would read them.

    Among columns that only their content speaks for, the user has to choose.
    """
    contents, name_of = judgement.contents, judgement.contents.table.name_of
    clauses: list[str] = []
    columns: dict[str, str | list[str]] = {}
    for role, index in offers.likeliest.items():
        rule = words.rules()[role]
        others = [i for i, roles in offers.candidates.items() if role in roles]
        others = [i for i in others if i not in offers.likeliest.values()]
        name = name_of(index)
        if others and not judgement.hinted(index, role):
            columns_named = listing(described(contents, i) for i in (index, *others))
            clauses.append(f"one of {columns_named} seems to hold {rule.holds}")
            name = TO_BE_NAMED
        else:
            clauses.append(f"{described(contents, index)} seems to hold {rule.holds}")
        read = judgement.filled(role) if rule.takes == "several" else []
        columns[role] = [*map(name_of, read), name] if read else name
    depths = [index for role, index in offers.likeliest.items() if role in DEPTHS]
    undecided = any(TO_BE_NAMED in (names, names[-1]) for names in columns.values())
    choice = f"{GUESS}, and write a header for each {TO_BE_NAMED}" if undecided else GUESS
    fix = offer(choice, columns=columns)
    if not all(map(judgement.has_depth_unit, depths)):
        fix += depth_unit_fix([text for index in depths for text in contents.counts(index)])
    return "; ".join(clauses), fix


def depth_unit_fix(depths: list[str]) -> Fix:
    """The setting for depths with no unit. Small ones are more likely metres."""
    large = any(re.search(r"(?<![\d.,])([1-9]\d|[5-9])", text) for text in depths)
    return offer("a guess: cm, m, ft or in", depth_unit="cm" if large else "m")
