"""Warns of columns with no role that could yet change a score, a position or a date."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sitemap.analytes.units import is_concentration, metres_per
from sitemap.common import Bools, Floats
from sitemap.fixes import Fix, offer
from sitemap.intake.columns import words
from sitemap.intake.columns.content import Contents, is_date
from sitemap.intake.columns.headers import unit_in
from sitemap.intake.columns.roles import DEPTHS, Roles, columns_of
from sitemap.intake.tables import Table
from sitemap.intake.values import numbers
from sitemap.intake.values.qualifiers import LAB_LETTERS, is_known, qualifier_meaning
from sitemap.intake.values.vocabulary import Text, each, each_text, first_filled, meaning
from sitemap.notes import Note
from sitemap.text import listing

MAX_CODES = 40
SURE_CODES = re.compile(
    r"<|UJ?|ND|R|REJ|BDL|rejected|< ?(m?dl|lo[dq]|rl)"
    r"|.{,30}(not detected|non-?detect|below (the )?(method )?detect).*",
    re.I,
)
_SEM_METHOD = re.compile(r"\b(sem|avs)\b|821.?r.?91", re.I)
_IDENTITY = ("station", "sample", "longitude", "latitude", "x", "y")
_SAMPLE = (*_IDENTITY, "date", *DEPTHS, "replicate", "medium")
_RESULT = (*_SAMPLE, "analyte", "cas", "unit", "method", "fraction")


@dataclass(frozen=True)
class Suspect:
    """An unread column, the role that it may have, and what it seems to hold."""

    index: int
    role: str
    holds: str


@dataclass(frozen=True)
class Amounts:
    """For each row that counts in a long table: its number, its limit, and how it was taken."""

    value: Floats
    limit: Floats
    nondetect: Bools


def signs(
    contents: Contents, roles: Roles, without_role: list[int], amounts: Amounts | None
) -> Iterator[Suspect]:
    """Every role that each column could have, the surest signs first."""
    for index in without_role:
        if len(contents.counts(index)) <= MAX_CODES:
            yield from (Suspect(index, *sign) for sign, seen in _words(contents, index) if seen)
    yield from _positions(contents, roles, without_role)
    yield from _dates(contents, roles, without_role)
    if amounts:
        yield from _flags(contents, roles, without_role, amounts)
        yield from _limits(contents, roles, without_role, amounts)
    yield from _qualifiers(contents, roles, without_role)
    yield from _depths(contents, roles, without_role)
    yield from _identifiers(contents, roles, without_role)


def _words(contents: Contents, index: int) -> Iterator[tuple[tuple[str, str], object]]:
    """For each role, whether a column has words that would take a row out or change its meaning."""
    spellings, hinted = set(contents.counts(index)), words.hints(contents.table.header[index])

    def said(field: str) -> set[str]:
        return {meaning(field, text) for text in spellings if len(text) > 1 or field in hinted}

    media = said("medium") - {"", "sediment"} and contents.fits(index, "medium")
    mixed = "medium" in hinted and said("medium") != {"sediment"} and len(spellings) > 1
    yield ("medium", "media"), media or mixed
    not_dry = said("basis") & {"wet", "carbon"} or spellings == {"D", "W"}
    yield (
        ("basis", "a wet or dry basis"),
        not_dry and ("basis" in hinted or contents.fits(index, "basis")),
    )
    controls = "quality control" in said("sample_type") and spellings != {"SD"}
    yield (
        ("sample_type", "types of quality control"),
        controls and contents.fits(index, "sample_type"),
    )
    yield (
        ("result_type", "surrogates"),
        "quality control" in said("result_type") and len(spellings) <= 6,
    )
    yield ("datum", "a datum"), "EPSG:4267" in said("datum")
    yield ("status", "rejections"), "rejected" in said("status")
    yield ("method", "methods, with SEM among them"), any(map(_SEM_METHOD.search, spellings))
    yield ("fraction", "fractions"), set(map(str.casefold, spellings)) == {"total", "dissolved"}


def _positions(contents: Contents, roles: Roles, without_role: list[int]) -> Iterator[Suspect]:
    if {"longitude", "latitude"} <= set(roles) or {"x", "y"} <= set(roles):
        return
    header, sample = contents.table.header, columns_of(roles, "station", "sample", "date")
    degrees, projected = [], []
    for index in without_role:
        for role in {"longitude", "latitude"} & set(words.hints(header[index])):
            if contents.share(index, re.compile(r"\W*[NSEW]?\W*\d").match) > 0.5:
                yield Suspect(index, role, f"a {role}")
        if contents.share(index, re.compile(r"-?\d{1,3}[.,]\d{2,}$|.*\d ?[°º]").match) > 0.7:
            degrees += [index] * (contents.fits(index, "longitude") and _close(contents, index, 2))
        elif contents.share(index, re.compile(r"\d{5,8}([.,]\d+)?").fullmatch) > 0.7:
            projected += [index] * _close(contents, index, 100_000)
    for pair, columns in ((("latitude", "longitude"), degrees), (("x", "y"), projected)):
        lacking = [role for role in pair if role not in roles]
        columns = [i for i in columns if not sample or contents.determine(sample, i)]
        if pair[0] == "latitude" and len(lacking) == 2:  # a longitude is the negative or larger one
            columns = sorted(columns[:2], key=lambda index: not _could_be_latitude(contents, index))
        if len(columns) >= len(lacking):
            yield from (
                Suspect(i, r, "coordinates") for r, i in zip(lacking, columns, strict=False)
            )


def _close(contents: Contents, index: int, spread: float) -> bool:
    values = np.array([numbers.read_coordinate(text) for text in contents.counts(index)])
    return bool(np.nanmedian(np.abs(values - np.nanmedian(values))) <= spread)


def _could_be_latitude(contents: Contents, index: int) -> bool:
    return contents.share(index, lambda text: -56 < numbers.read_coordinate(text) < 85) > 0.5


def _dates(contents: Contents, roles: Roles, without_role: list[int]) -> Iterator[Suspect]:
    dated = np.zeros(len(contents.rows), dtype=bool)
    for index in columns_of(roles, "date"):
        dated |= (contents.table.columns[index] != "")[contents.rows]
    for index in without_role if not dated.all() else []:
        if not (contents.table.columns[index] != "")[contents.rows][~dated].any():
            continue
        hinted = {"date", "year"} & set(words.hints(contents.table.header[index]))
        if contents.share(index, is_date) > 0.8 or contents.fits(index, "year") or hinted:
            yield Suspect(index, "date", "dates or years")


def _flags(
    contents: Contents, roles: Roles, without_role: list[int], amounts: Amounts
) -> Iterator[Suspect]:
    """A yes or no for each result, which the non-detects that were read do not account for."""
    for index in without_role:
        if {meaning("flag", text) for text in contents.counts(index)} != {"yes", "no"}:
            continue
        column = contents.table.columns[index][contents.rows]
        yes, no = (each(lambda t, a=a: meaning("flag", t) == a, column) for a in ("yes", "no"))
        if amounts.nondetect[no].all() or amounts.nondetect[yes].all():
            continue
        repeated = contents.distinct(columns_of(roles, *_RESULT)) < len(contents.rows)
        if repeated and contents.distinct([*columns_of(roles, *_RESULT), index]) == len(yes):
            yield Suspect(index, "reportable", "a yes or no that tells repeated results apart")
        if not amounts.nondetect.any() or not amounts.nondetect[yes].any():
            at_limit = ~(amounts.value > amounts.limit)
            inverse = at_limit[yes].all() and not at_limit[no].all()
            yield Suspect(index, "not_detected" if inverse else "detected", "a detect flag")


def _qualifiers(contents: Contents, roles: Roles, without_role: list[int]) -> Iterator[Suspect]:
    """Letters on some results and not on others. A U or R gets a warning of its own."""
    if {"detected", "not_detected"} & set(roles):
        return
    for index in without_role:
        codes = list(contents.counts(index))
        letters = all(LAB_LETTERS.fullmatch(code) and len(code) < 3 for code in codes)
        if letters and not any(map(SURE_CODES.fullmatch, codes)):
            doubtful = "D" in codes or not all(map(is_known, codes))
            if doubtful and (contents.table.columns[index] == "")[contents.rows].any():
                yield Suspect(index, "qualifier", "qualifiers")


def _limits(
    contents: Contents, roles: Roles, without_role: list[int], amounts: Amounts
) -> Iterator[Suspect]:
    """Numbers that sit at or above the non-detects, and mostly below the detects."""
    lacking = amounts.nondetect & ~(amounts.limit > 0)
    value = np.nan_to_num(amounts.value).clip(min=0)
    for index in without_role if lacking.any() else []:
        if not contents.fits(index, "detection_limit"):
            continue
        own = contents.numbers(index)
        limit, given = own[lacking & (own > 0)], value[lacking & (own > 0)]
        if not (limit > given).any() or np.mean(limit >= given) < 0.8:
            continue
        if (given > 0).any():
            likely = np.median(limit[given > 0] / given[given > 0]) <= 20
        else:
            likely = not np.all((own > value)[~amounts.nondetect]) or np.isnan(own).any()
        of_sample = _is_of_the_sample(contents, roles, index)
        if likely and (not of_sample or (limit == given).any() or (limit == 2 * given).any()):
            yield Suspect(index, "detection_limit", "limits, at or above the non-detects")


def _depths(contents: Contents, roles: Roles, without_role: list[int]) -> Iterator[Suspect]:
    if "depth_interval" in roles or {"depth_top", "depth_bottom"} <= set(roles):
        return
    top, bottom = (columns_of(roles, name) for name in ("depth_top", "depth_bottom"))
    for index in without_role:
        hinted = [role for role in words.hints(contents.table.header[index]) if role in DEPTHS]
        if contents.fits(index, "depth_interval") and not top:
            if hinted or contents.share(index, re.compile(r"\W?0(\.0+)?\b").match):
                yield Suspect(index, "depth_interval", "depths")
        elif hinted:
            role = "depth_bottom" if "depth_bottom" in hinted else "depth_top"
            yield Suspect(index, role, "depths")
        elif (top or bottom) and contents.fits(index, "depth_top"):
            pair = (top[0], index) if top else (index, bottom[0])
            if _bound_layers(contents, *pair) and _is_of_the_sample(contents, roles, index):
                yield Suspect(index, "depth_bottom" if top else "depth_top", "depths")


def _bound_layers(contents: Contents, top: int, bottom: int) -> bool:
    thickness = contents.numbers(bottom) - contents.numbers(top)
    thickness = thickness[np.isfinite(thickness)]
    return bool(len(thickness) and ((thickness > 0) & (thickness <= 400)).all())


def _is_of_the_sample(contents: Contents, roles: Roles, index: int) -> bool:
    return contents.determine(columns_of(roles, *_SAMPLE), index)


def _identifiers(contents: Contents, roles: Roles, without_role: list[int]) -> Iterator[Suspect]:
    """Names that the table lacks, or that split a station or a sample which it has."""
    names = [i for i in without_role if len(contents.counts(i)) > 1 and _names(contents, roles, i)]
    if not names:
        return
    result = columns_of(roles, *_RESULT)
    repeats = len(contents.rows) - contents.distinct(result)
    of_repeats = "replicate" if "sample" in roles else "sample"
    of_repeats = of_repeats if set(_IDENTITY) & set(roles) else "station"
    for index in sorted(names, key=lambda index: contents.distinct([index])):
        apart = repeats and len(contents.rows) - contents.distinct([*result, index]) <= repeats / 2
        if holds := _as_stations(contents, roles, index, bool(apart)):
            yield Suspect(index, "station", holds)
        if apart:
            yield Suspect(index, of_repeats, "names that tell repeated results apart")


def _as_stations(contents: Contents, roles: Roles, index: int, splits_repeats: bool) -> str:
    """What a column of names holds, if they could be the stations'."""
    position = columns_of(roles, "longitude", "latitude") or columns_of(roles, "x", "y")
    if station := [own for own in columns_of(roles, "station") if contents.counts(own)][:1]:
        likely = contents.determine([index], station[0]) and contents.scattered(station, position)
        holds = f"the places within {contents.table.header[station[0]]}"
    elif "analyte" not in roles and contents.fits(index, "value"):
        return ""  # in a wide table, a column of numbers is more likely a result
    else:
        sample, holds = columns_of(roles, "sample"), "station names"
        likely = contents.determine(sample, index) if sample else bool(position or splits_repeats)
        of_the_lab = words.says(contents.table.header[index], r"sample (id|no|num)|\bref\b")
        likely &= not (sample and of_the_lab and contents.determine([index], sample[0]))
    return holds if likely and not contents.scattered([index], position) else ""


def _names(contents: Contents, roles: Roles, index: int) -> bool:
    """Whether a column could name samples: it has no measurements, and a name has many analytes."""
    analyte = columns_of(roles, "analyte", "cas")[:1]
    if contents.share(index, re.compile(r"[<-]?\d*[.,]\d+|.{41,}").fullmatch) > 0.2:
        return False
    if unit_in(contents.table.header[index], is_concentration):
        return False
    if set(words.hints(contents.table.header[index])) & {"qualifier", "value", "detection_limit"}:
        return False
    if (contents.table.columns[index] == "")[contents.rows].mean() > 0.5:
        return False
    several = analyte and contents.distinct(analyte) > 1
    return not several or contents.distinct([index, *analyte]) >= 1.5 * contents.distinct([index])


def suspects(
    contents: Contents, roles: Roles, without_role: list[int], amounts: Amounts | None
) -> list[Suspect]:
    """At most one column for each role that the table lacks, and one role for each column."""
    header = contents.table.header
    filled = [
        index
        for index in without_role
        if contents.counts(index) and not contents.counts_rows(index)
    ]
    unexplained = [index for index in filled if not words.is_beside_the_point(header[index])]
    candidates = list(signs(contents, roles, unexplained, amounts))
    read = {name for name in roles if any(map(contents.counts, columns_of(roles, name)))}
    read -= {"station", "date", "detection_limit", "sample_type", "status"}  # these take several
    chosen: list[Suspect] = []
    for suspect in candidates:
        if suspect.role not in read and all(suspect.index != other.index for other in chosen):
            chosen.append(suspect)
            read.add(suspect.role)
    return chosen


def depth_unit_line(depths: list[str]) -> Fix:
    """The line to paste for depths with no unit. Small ones are more likely metres."""
    large = any(re.search(r"(?<![\d.,])([1-9]\d|[5-9])", text) for text in depths)
    return offer("check it: cm, m, ft or in", depth_unit="cm" if large else "m")


def warning(contents: Contents, roles: Roles, doubtful: list[Suspect]) -> list[Note]:
    """One warning for all the suspects, so that one line settles them."""
    if not doubtful:
        return []
    table = contents.table
    columns: dict[str, str | list[str]] = {}
    for suspect in doubtful:
        name = table.name_of(suspect.index)
        adds = suspect.role in ("date", "detection_limit", "sample_type", "status")
        others = [table.name_of(i) for i in columns_of(roles, suspect.role)] if adds else []
        columns[suspect.role] = [*others, name] if others else name
    named = "; ".join(f"{table.name_of(s.index)!r} seems to hold {s.holds}" for s in doubtful)
    text = f"{table.source}: {named}. Not read, though it could change a result. To read it, set:"
    return [
        Note("unread_role", text).offering(
            offer(columns=columns) + _unit_line(contents, roles, doubtful)
        )
    ]


def _unit_line(contents: Contents, roles: Roles, doubtful: list[Suspect]) -> Fix:
    """The line that gives suspected depths their unit, if nothing else does."""
    header, depths = contents.table.header, [s.index for s in doubtful if s.role in DEPTHS]
    spelt = [text for index in depths for text in contents.counts(index) if text[-1].isdigit()]
    known = (
        any(role.unit for name in DEPTHS for _, role in roles.get(name, []))
        or any(unit_in(header[index], metres_per) for index in depths)
        or (spelt and any(contents.fits(index, "depth_unit") for index in contents.table.columns))
    )
    return depth_unit_line(spelt) if spelt and not known else ()


def unassigned_codes(table: Table, without_role: list[int]) -> dict[str, Text]:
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


MAX_KINDS = 12
_SIEVED = re.compile(r"(<|less than) ?(16|20|6[0-4]) ?([uµμ]m|micro)", re.I)
_BURIED = re.compile(r"sub-?surface( sediment)?$", re.I)
_WET = re.compile(r"(?!.*dry).*\b(wet[ -](weight|wt)|[mnuµ]g/k?g ww)", re.I)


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
