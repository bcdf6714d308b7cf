"""Gives a role to each column whose header and content agree on one, though no list holds it."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from sitemap.analytes.units import is_concentration, metres_per
from sitemap.intake.columns import words
from sitemap.intake.columns.content import Contents
from sitemap.intake.columns.headers import Headers, unit_in
from sitemap.intake.columns.roles import DEPTHS, Role, Roles, columns_of
from sitemap.intake.values.numbers import is_number
from sitemap.intake.values.qualifiers import qualifier_meaning
from sitemap.intake.values.vocabulary import each, meaning

INFERRED_RANK = 1000  # after every listed header
_OF_THE_SAMPLE = ("datum", "medium", "basis", "sample", "replicate", "sample_type")
_OF_THE_RESULT = ("limit_unit", "result_type", "method")
_AREA = r"^(site|location|loc|area)( name)?$|name$"  # headers that may name a river or a bay


class _Inference:
    """`roles` grows as columns are taken from `free`. Settings are never overruled."""

    def __init__(self, contents: Contents, headers: Headers, roles: Roles, free: list[int]) -> None:
        self.contents, self.header = contents, contents.table.header
        self.roles = {name: list(columns) for name, columns in roles.items()}
        self.free, self.stated = list(free), headers.entry.columns

    def agreeing(self, role: str) -> list[int]:
        if role in self.stated:
            return []
        hinted = [index for index in self.free if role in words.hints(self.header[index])]
        return [index for index in hinted if self.contents.fits(index, role)]

    def lacks(self, role: str) -> bool:
        filled = any(self.contents.counts(index) for index in columns_of(self.roles, role))
        return role not in self.stated and not filled

    def take(self, name: str, index: int, unit: str = "", first: bool = False) -> None:
        hinted = {name, "year"} & set(words.hints(self.header[index]))
        role = Role(name, INFERRED_RANK, "", unit, "header and content" if hinted else "content")
        columns = self.roles.setdefault(name, [])
        columns.insert(0 if first else len(columns), (index, role))
        self.free.remove(index)

    def fill(self, role: str) -> None:
        """The first column that agrees, for a role that has none."""
        if self.lacks(role) and (agreeing := self.agreeing(role)):
            self.roles.pop(role, None)
            self.take(role, agreeing[0])


def infer(contents: Contents, headers: Headers, roles: Roles, free: list[int], wide: bool) -> Roles:
    """`roles`, with those that the `free` columns turn out to have."""
    state = _Inference(contents, headers, roles, free)
    if not wide:
        _analyte(state)
    if {"analyte", "cas"} & set(state.roles):
        _value(state)
        _limits(state)
        for role in _OF_THE_RESULT:
            state.fill(role)
        marked = any(_marks(contents, index) for index in columns_of(roles, "qualifier"))
        if not marked and state.lacks("detected") and state.lacks("not_detected"):
            state.fill("detected" if state.agreeing("detected") else "not_detected")
        _unit(state)
        _qualifiers(state)
        _value_as_reported(state)
    for role in _OF_THE_SAMPLE:
        state.fill(role)
    _position(state)
    _parts_of_angles(state)
    _date(state)
    _depths(state, bool(getattr(headers.entry, "depth_unit", None)))
    _station(state)
    return {name: columns for name, columns in state.roles.items() if columns}


def _analyte(state: _Inference) -> None:
    """The column that names the most analytes. It replaces one of codes for the same things."""
    contents = state.contents
    if state.lacks("cas"):
        numbers = [index for index in state.free if contents.fits(index, "cas")]
        if len(numbers) == 1 or (numbers := state.agreeing("cas")):
            state.take("cas", numbers[0], first=True)
    if "analyte" in state.stated:
        return
    listed = [] if state.lacks("analyte") else columns_of(state.roles, "analyte")
    candidates = [
        index
        for index in state.free
        if not listed or "analyte" in words.hints(state.header[index])
        if not words.says(state.header[index], "parent|group|class|categ")
    ]
    best = max(candidates, key=lambda index: len(contents.analytes(index)), default=None)
    if best is None or len(contents.analytes(best)) <= sum(
        map(len, map(contents.analytes, listed))
    ):
        return
    if not listed or contents.distinct([best]) >= contents.distinct(listed):
        state.roles.pop("analyte", None)
        state.take("analyte", best)


def _value(state: _Inference) -> None:
    if not state.lacks("value"):
        return
    agreeing = state.agreeing("value") or [
        index
        for index in state.free
        if is_concentration(state.header[index]) and state.contents.fits(index, "value")
    ]
    final = [index for index in agreeing if words.says(state.header[index], "final|report")]
    if len(chosen := final or agreeing) == 1:
        state.roles.pop("value", None)
        state.take("value", chosen[0], unit_in(state.header[chosen[0]], is_concentration))


def _unit(state: _Inference) -> None:
    """Units are plain to see, so one column of them is read whatever its header."""
    listed = columns_of(state.roles, "unit")
    if "unit" in state.stated or any(state.contents.fits(index, "unit") for index in listed):
        return
    if any(role.unit for _, role in state.roles.get("value", [])):
        return
    candidates = state.agreeing("unit") or [
        index
        for index in state.free
        if state.contents.fits(index, "unit") and not words.is_beside_the_point(state.header[index])
    ]
    if candidates and all(state.contents.determine(candidates[:1], i) for i in candidates[1:]):
        state.roles.pop("unit", None)
        state.take("unit", candidates[0])


def _limits(state: _Inference) -> None:
    if agreeing := state.agreeing("detection_limit"):
        for index in agreeing:
            state.take("detection_limit", index, unit_in(state.header[index], is_concentration))
        state.roles["detection_limit"].sort(
            key=lambda column: not words.is_detection_limit(state.header[column[0]])
        )


def _marks(contents: Contents, index: int) -> bool:
    return contents.share(index, lambda text: qualifier_meaning(text) == "nondetect") > 0


def _qualifiers(state: _Inference) -> None:
    """A column that is called a qualifier; or a flag or remark, if the table has none."""
    unmarked = state.lacks("detected") and state.lacks("not_detected")
    marking = sorted(state.agreeing("qualifier"), key=lambda i: not _marks(state.contents, i))
    for index in marking:
        header = state.header[index]
        marks = _marks(state.contents, index)
        if words.says(header, r"qual|\b[lv]?q\b") or (
            state.lacks("qualifier") and (marks or unmarked)
        ):
            state.take("qualifier", index, first=words.says(header, "valid|final|interp|review"))
        elif marks and state.lacks("sign") and set(state.contents.counts(index)) <= set("<=>"):
            state.take("sign", index, first=True)


def _value_as_reported(state: _Inference) -> None:
    """Where nothing else marks the non-detects, a copy of the values that has "<5" is read."""
    unmarked = all(map(state.lacks, ("qualifier", "sign", "detected", "not_detected")))
    if not unmarked or "value" in state.stated or "value" not in state.roles:
        return
    contents, (index, role) = state.contents, state.roles["value"][0]
    for other in [*columns_of(state.roles, "value")[1:], *state.free]:
        if not contents.share(other, lambda text: text[0] == "<" and is_number(text)):
            continue
        value, copy = contents.numbers(index), contents.numbers(other)
        less = each(lambda text: text[:1] == "<", contents.table.columns[other])[contents.rows]
        compared = np.isfinite(value) & ~less
        if compared.any() and np.allclose(value[compared], copy[compared], rtol=0.01, atol=0):
            state.roles["value"] = [(other, replace(role, judged_by="content"))]
            state.free = [free for free in state.free if free != other]
            return


def _position(state: _Inference) -> None:
    """A pair of coordinates, in a table that has none. Whole degrees are only part of one."""
    pairs = (("longitude", "latitude"), ("x", "y"))
    if any(not state.lacks(first) and not state.lacks(second) for first, second in pairs):
        return
    for pair in pairs:
        options = {
            role: [
                i
                for i in state.agreeing(role)
                if _is_whole_coordinate(state.contents, i) or _parts(state, i)
            ]
            for role in pair
            if state.lacks(role)
        }
        if all(options.values()) and len({choices[0] for choices in options.values()}) == len(
            options
        ):
            for role, (index, *_) in options.items():
                state.roles.pop(role, None)
                state.take(role, index, _said_of_coordinate(state.header[index]))
            return


def _parts(state: _Inference, index: int) -> list[int]:
    """The columns of minutes, seconds and hemisphere that follow one of degrees."""
    parts = []
    for after in takewhile(state.free.__contains__, range(index + 1, index + 4)):
        spellings = set(state.contents.counts(after))
        minutes = words.says(state.header[after], r"\b(min(ute)?|sec(ond)?)s?\b")
        if minutes and not _is_whole_coordinate(state.contents, index):
            parts.append(after)
        elif spellings and (spellings <= {"N", "S"} or spellings <= {"E", "W"}):
            return parts + [after] * words.says(
                state.header[after], r"hemi|dir|^[nsew ]+$|^l(at|on)"
            )
        else:
            break
    return parts


def _parts_of_angles(state: _Inference) -> None:
    for role in ("latitude", "longitude"):
        for index in columns_of(state.roles, role)[:1]:
            for part in _parts(state, index):
                state.take(f"{role}_parts", part)


def _is_whole_coordinate(contents: Contents, index: int) -> bool:
    return contents.share(index, lambda text: not text.lstrip("-").isdigit() or len(text) > 4) > 0


def _said_of_coordinate(header: str) -> str:
    """The datum and the hemisphere that a header gives, as in "Long_W_NAD27"."""
    side = [word for word in words.words(header) if word in ("w", "west", "s", "south")]
    datum = [d for d in ("nad27", "nad83", "wgs84") if d in header.lower().replace(" ", "")]
    return " ".join(side[:1] + datum)


def _date(state: _Inference) -> None:
    """A year serves where the date is empty, with its month and day if the table has them."""
    dates = [i for i in columns_of(state.roles, "date") if not state.contents.fits(i, "year")]
    if not any(map(state.contents.counts, dates)) and (agreeing := state.agreeing("date")):
        state.take("date", agreeing[0], first=True)
    if "date" not in state.stated and (years := state.agreeing("year")):
        state.take("date", years[0])
    if any(state.contents.fits(index, "year") for index in columns_of(state.roles, "date")):
        state.fill("month")
        state.fill("day")


def _depths(state: _Inference, stated_unit: bool) -> None:
    """A depth is read only with its unit, and only if it is no elevation."""
    contents = state.contents
    stated_unit |= any(role.unit for name in DEPTHS for _, role in state.roles.get(name, []))
    units = state.agreeing("depth_unit") or ([] if stated_unit else _unnamed_lengths(state))
    known = units or stated_unit or not state.lacks("depth_unit")
    for role in filter(state.lacks, DEPTHS):
        for index in state.agreeing(role)[:1] * (role != DEPTHS[2] or state.lacks("depth_top")):
            unit = unit_in(state.header[index], metres_per)
            in_cells = not contents.share(index, lambda text: text[-1].isdigit())
            if (unit or known or in_cells) and not contents.share(index, _is_below_zero):
                state.roles.pop(role, None)
                state.take(role, index, unit)
    if units and set(DEPTHS) & set(state.roles) and state.lacks("depth_unit"):
        state.take("depth_unit", units[0], first=True)


def _unnamed_lengths(state: _Inference) -> list[int]:
    """The columns of "cm" or "ft", in a table that has depths."""
    free = state.free if set(DEPTHS) & set(state.roles) else []
    free = [index for index in free if not words.is_beside_the_point(state.header[index])]
    return [index for index in free if state.contents.fits(index, "depth_unit")]


def _is_below_zero(text: str) -> bool:
    return text.startswith("-") and not meaning("sentinel", text.partition(".")[0])


def _station(state: _Inference) -> None:
    """A station has one position. One that is an area gives way to the column that splits it."""
    contents, roles = state.contents, state.roles
    position = columns_of(roles, "longitude", "latitude") or columns_of(roles, "x", "y")
    options = [i for i in state.agreeing("station") if not contents.scattered([i], position)]
    if state.lacks("station"):
        options = [index for index in options if not _is_an_area(contents, roles, index)]
        if options:
            state.take("station", max(options, key=lambda i: contents.distinct([i])), first=True)
        elif state.lacks("sample") and not position and "sample" not in state.stated:
            _last_resort(state)
    elif "station" not in state.stated:
        _split_area(state, options, position)


def _split_area(state: _Inference, options: list[int], position: list[int]) -> None:
    contents, roles = state.contents, state.roles
    current, *others = [i for i in columns_of(roles, "station") if contents.counts(i)]
    scattered = contents.scattered([current], position)
    if not scattered and (position or not words.says(state.header[current], _AREA)):
        return
    for index in others + options:
        finer = contents.distinct([index]) > contents.distinct([current])
        if (
            finer
            and contents.determine([index], current)
            and not contents.scattered([index], position)
            and (scattered or not words.says(state.header[index], "core"))
        ):
            _promote(state, index)
            return


def _last_resort(state: _Inference) -> None:
    """With nothing else to name the samples: a lab's number, or a first column with no header."""
    for index in state.free:
        unheaded = index == 0 and not state.header[0] and not state.contents.fits(0, "value")
        if (
            unheaded or words.says(state.header[index], words.LAB_NUMBER)
        ) and state.contents.counts(index):
            state.take("sample", index, first=True)
            return


def _is_an_area(contents: Contents, roles: Roles, index: int) -> bool:
    """Whether a column holds more samples of one day and depth than duplicates would explain."""
    visit = [index, *columns_of(roles, "date", *DEPTHS, "medium")]
    samples = contents.distinct([*visit, *columns_of(roles, "sample")])
    return samples > 1.5 * contents.distinct(visit)


def _promote(state: _Inference, index: int) -> None:
    listed = dict(state.roles["station"])
    if index in listed:
        role = replace(listed.pop(index), judged_by="header and content")
        state.roles["station"] = [(index, role), *listed.items()]
    else:
        state.take("station", index, first=True)
