"""How strongly a column's content speaks for a role, given the roles that the table has so far."""

import re
from enum import IntEnum
from functools import cached_property
from itertools import permutations

import numpy as np

from sitemap.analytes.units import metres_per
from sitemap.common import Bools
from sitemap.intake.columns import words
from sitemap.intake.columns.content import Contents, is_date
from sitemap.intake.columns.headers import unit_in
from sitemap.intake.columns.roles import DEPTHS, Roles, columns_of
from sitemap.intake.values.numbers import read_coordinate
from sitemap.intake.values.qualifiers import LAB_LETTERS, is_known, qualifier_meaning
from sitemap.intake.values.vocabulary import meaning, pattern

MAX_CODES = 40
SITE_SPREAD_DEGREES = 1
SITE_SPREAD_PROJECTED = 100_000
SELF_NAMING = ("cas", "analyte", "unit", "depth_unit")  # whose cells can be unmistakable
_IDENTITY = ("station", "sample", "longitude", "latitude", "x", "y")
_SAMPLE = (*_IDENTITY, "date", *DEPTHS, "replicate", "medium")
_RESULT = (*_SAMPLE, "analyte", "cas", "unit", "method", "fraction")
_FLAGS = ("detected", "not_detected")
_DEGREES = re.compile(r"-?\d{1,3}[.,]\d{3,}$|.*\d ?[°º]")
_PROJECTED = re.compile(r"\d{5,8}([.,]\d+)?$")
_DEPTH = re.compile(r"\d{1,4}([.,]\d\d?)?")
_NO_NAME = re.compile(r"[<-]?\d*[.,]\d+|.{41,}")
# The meanings that take a row out, or change how it is read.
_CONSEQUENTIAL = {
    "basis": {"wet", "carbon"},
    "datum": {"EPSG:4267"},
    "sample_type": {"quality control"},
    "result_type": {"quality control"},
    "status": {"rejected"},
}


class Content(IntEnum):
    """The points that a column's content gives to a role."""

    AGAINST = -10
    UNCLEAR = 0  # it cannot be read in this role as it stands, but neither is it ruled out
    FITS = 4  # as would many other columns
    TELLING = 6  # it is typical of the role, and would change a result
    UNMISTAKABLE = 9  # the cells name themselves, as units and analytes do


def _first(*, telling: object = False, fits: object = False, unclear: object = False) -> Content:
    """The strongest verdict that holds."""
    verdicts = {Content.TELLING: telling, Content.FITS: fits, Content.UNCLEAR: unclear}
    return next((verdict for verdict, holds in verdicts.items() if holds), Content.AGAINST)


def _marks_nondetect(text: str) -> bool:
    plain_number = text[:1].isdigit() and text[-1].isdigit()
    return not plain_number and qualifier_meaning(text) == "nondetect"


class Evidence:
    """Weighs the columns of a table whose `roles` are as given."""

    def __init__(self, contents: Contents, roles: Roles) -> None:
        self.contents, self.roles, self.header = contents, roles, contents.table.header

    def filled(self, *roles: str) -> list[int]:
        """The columns of some roles that are not empty."""
        return [index for index in columns_of(self.roles, *roles) if self.contents.counts(index)]

    def marks_nondetects(self, index: int) -> bool:
        return self.contents.share(index, _marks_nondetect) > 0

    @cached_property
    def position(self) -> list[int]:
        return self.filled("longitude", "latitude") or self.filled("x", "y")

    @cached_property
    def nondetect(self) -> Bools:
        """The rows that the roles so far mark as not detected."""
        contents = self.contents
        marked = np.zeros(len(contents.rows), dtype=bool)
        for index in self.filled("value")[:1]:
            marked |= contents.numbers(index) <= 0
        for index in self.filled("value", "qualifier", "sign", "detected"):
            marked |= contents.where(index, _marks_nondetect)
        for index in self.filled("detected"):
            marked |= self._flagged(index, "no")
            marked |= contents.where(index, lambda text: meaning("detected", text) == "no")
        for index in self.filled("not_detected"):
            marked |= self._flagged(index, "yes")
        return marked

    @cached_property
    def repeats(self) -> int:
        """How many rows cannot be told from an earlier one."""
        return len(self.contents.rows) - self.contents.distinct(self.filled(*_RESULT))

    def _flagged(self, index: int, answer: str) -> Bools:
        return self.contents.where(index, lambda text: meaning("flag", text) == answer)

    def _repeats_with(self, index: int) -> int:
        return len(self.contents.rows) - self.contents.distinct([*self.filled(*_RESULT), index])

    def _is_of_the_sample(self, index: int) -> bool:
        sample = self.filled(*_SAMPLE)
        return not sample or self.contents.determine(sample, index)

    def weigh(self, index: int, role: str) -> Content:
        weigher = {
            **dict.fromkeys(("cas", "analyte", "unit"), self._self_naming),
            **dict.fromkeys(_CONSEQUENTIAL, self._codes),
            **dict.fromkeys(("medium", "method", "fraction"), self._kinds),
            **dict.fromkeys((*_FLAGS, "reportable"), self._flag),
            **dict.fromkeys(("qualifier", "sign"), self._qualifier),
            **dict.fromkeys(("latitude", "longitude", "x", "y"), self._coordinate),
            **dict.fromkeys(("date", "month", "day"), self._date),
            **dict.fromkeys((*DEPTHS, "depth_unit"), self._depth),
            **dict.fromkeys(("sample", "replicate"), self._sample),
            "station": self._station,
            "value": self._value,
            "detection_limit": self._limit,
        }.get(role)
        return weigher(index, role) if weigher else _first(fits=self.contents.fits(index, role))

    def _self_naming(self, index: int, role: str) -> Content:
        """Units, CAS numbers and analytes. Names replace a column of codes for the same things."""
        contents, current = self.contents, self.filled(role)
        if role == "analyte" and words.says(self.header[index], "<grouping>"):
            return Content.AGAINST
        if role == "analyte" and current:
            known = sum(len(contents.analytes(column)) for column in current)
            as_fine = contents.distinct([index]) >= contents.distinct(current)
            return _first(fits=len(contents.analytes(index)) > known and as_fine)
        if contents.fits(index, role):
            return Content.UNMISTAKABLE
        return _first(unclear=role == "analyte" and not contents.fits(index, "value"))

    def _value(self, index: int, role: str) -> Content:
        numeric = self.contents.fits(index, role)
        return _first(telling=numeric and self.filled("analyte", "cas"), fits=numeric)

    def _codes(self, index: int, role: str) -> Content:
        spellings, fits = set(self.contents.counts(index)), self.contents.fits(index, role)
        hinted = role in words.hints(self.header[index])
        # A single letter means too many things, but for the pair that a basis has.
        plain = [text for text in spellings if len(text) > 1 or hinted or spellings == {"D", "W"}]
        matters = _CONSEQUENTIAL[role] & {meaning(role, text) for text in plain}
        telling = matters and fits and spellings != {"SD"} and len(spellings) <= MAX_CODES
        return _first(telling=telling, fits=fits and not self.filled(role), unclear=matters)

    def _kinds(self, index: int, role: str) -> Content:
        """Media, methods and fractions matter where they are not all of bulk sediment."""
        spellings, fits = set(self.contents.counts(index)), self.contents.fits(index, role)
        if role == "method":
            return _first(telling=any(map(pattern("sem_method").search, spellings)), fits=fits)
        if role == "fraction":
            return _first(telling=set(map(str.casefold, spellings)) == {"total", "dissolved"})
        media = {meaning(role, text) for text in spellings if len(text) > 1} - {"", "sediment"}
        return _first(telling=fits and media, fits=fits, unclear=len(spellings) > 1)

    def _flag(self, index: int, role: str) -> Content:
        """A yes or no, which the non-detects that were read do not account for."""
        contents = self.contents
        if not contents.fits(index, role) or (role in _FLAGS and self.filled(*_FLAGS)):
            return Content.AGAINST
        unmarked = not any(map(self.marks_nondetects, self.filled("qualifier")))
        yes, no = self._flagged(index, "yes"), self._flagged(index, "no")
        if self.nondetect[no].all() or self.nondetect[yes].all() or not self.filled("value"):
            return _first(fits=unmarked)
        if role == "reportable":
            return _first(telling=self.repeats and not self._repeats_with(index))
        if not self.nondetect[yes].any() and not set(_FLAGS) & set(words.hints(self.header[index])):
            return _first(telling=(role == "not_detected") == self._is_at_limits(yes, no))
        return _first(fits=unmarked, unclear=True)

    def _is_at_limits(self, rows: Bools, others: Bools) -> bool:
        """Whether these rows, unlike the others, have no value above their limit."""
        limits = self.filled("result_limit", "detection_limit")
        if not limits:
            return False
        above = self.contents.numbers(self.filled("value")[0]) > self.contents.numbers(limits[0])
        return bool(not above[rows].any() and above[others].any())

    def _qualifier(self, index: int, role: str) -> Content:
        """A flag or a remark counts only where the table has no qualifiers."""
        contents, flagged = self.contents, self.filled(*_FLAGS)
        if not contents.fits(index, role):
            return Content.AGAINST
        marks = self.marks_nondetects(index)
        if role == "sign":
            return _first(fits=marks)
        needed = not self.filled("qualifier") and (marks or not flagged)
        codes = list(contents.counts(index))
        letters = all(LAB_LETTERS.fullmatch(code) and len(code) < 3 for code in codes)
        unknown = "D" in codes or not all(map(is_known, codes))
        # A U or an R is left to `unread_codes`, which knows the results that it would change.
        doubtful = (
            letters
            and unknown
            and not flagged
            and not any(map(pattern("sure_code").fullmatch, codes))
        )
        return _first(
            telling=doubtful and not contents.where(index, bool).all(),
            fits=needed or words.says(self.header[index], "<plain_qualifier>"),
        )

    def _limit(self, index: int, role: str) -> Content:
        """Numbers that sit at or above the non-detects that lack a limit."""
        contents = self.contents
        if not contents.fits(index, role):
            return Content.AGAINST
        numbers = contents.numbers(index)
        lacking = self.nondetect & (numbers > 0)
        for column in self.filled("result_limit", role):
            lacking &= ~(contents.numbers(column) > 0)
        for column in self.filled("value")[:1]:
            lacking &= ~contents.where(column, re.compile(r"< ?[\d.]").match)
        if not lacking.any() or not self.filled("value"):
            return Content.FITS
        values = np.nan_to_num(contents.numbers(self.filled("value")[0])).clip(min=0)
        limit, value = numbers[lacking], values[lacking]
        above = (limit > value).any() and np.mean(limit >= value) >= 0.8
        if value.any():
            likely = np.median(limit[value > 0] / value[value > 0]) <= 20
        else:
            likely = not (numbers > values)[~self.nondetect].all() or np.isnan(numbers).any()
        # In a long table, a number that is the same for all analytes is seldom their limit.
        shared = self.filled("analyte", "cas") and self._is_of_the_sample(index)
        matches = (limit == value).any() or (limit == 2 * value).any()
        return _first(telling=above and likely and (matches or not shared), fits=True)

    def _coordinate(self, index: int, role: str) -> Content:
        """Telling numbers are precise to a station, and lie as close together as a site's do."""
        contents, in_degrees = self.contents, role.endswith("itude")
        if not contents.fits(index, role):
            return _first(unclear=in_degrees and contents.share(index, _starts_as_angle) > 0.5)
        if contents.share(index, (_DEGREES if in_degrees else _PROJECTED).match) <= 0.7:
            whole = contents.share(index, lambda t: not t.lstrip("-").isdigit() or len(t) > 4)
            return _first(fits=whole or self.parts_of_angle(index), unclear=in_degrees)
        values = np.array([read_coordinate(text) for text in contents.counts(index)])
        middle = np.nanmedian(values)
        spread = np.nanmedian(np.abs(values - middle))
        widest = SITE_SPREAD_DEGREES if in_degrees else SITE_SPREAD_PROJECTED
        close = spread <= min(widest, abs(middle) / 50)
        inhabited = role != "latitude" or -56 < middle < 85
        return _first(telling=close and inhabited and self._is_of_the_sample(index), fits=True)

    def parts_of_angle(self, index: int) -> list[int]:
        """The columns of minutes, seconds and hemisphere that follow one of degrees."""
        parts: list[int] = []
        whole_degrees = self.contents.share(index, lambda text: text.lstrip("-").isdigit()) == 1
        for after in range(index + 1, index + 4):
            if after not in self.contents.table.columns:
                break
            spellings, header = set(self.contents.counts(after)), self.header[after]
            sides = spellings and (spellings <= {"N", "S"} or spellings <= {"E", "W"})
            if sides and words.says(header, "<hemisphere>"):
                return [*parts, after]
            if not (whole_degrees and words.says(header, "<minutes>")):
                break
            parts.append(after)
        return parts

    def _date(self, index: int, role: str) -> Content:
        """A further column of dates counts only if it dates more rows."""
        contents = self.contents
        years = [column for column in self.filled("date") if contents.fits(column, "year")]
        if role != "date":
            return _first(fits=years and contents.fits(index, role))
        is_year = contents.fits(index, "year")
        undated = np.ones(len(contents.rows), dtype=bool)
        for column in self.filled("date"):
            if is_year or column not in years:
                undated &= ~contents.where(column, bool)
        if not undated.any() or not contents.where(index, bool)[undated].any():
            return Content.AGAINST
        if role in words.hints(self.header[index]):
            return _first(fits=is_year or contents.fits(index, role), unclear=True)
        return _first(telling=is_year or contents.share(index, is_date) > 0.8, unclear=True)

    def _depth(self, index: int, role: str) -> Content:
        """A depth can be read only with its unit, and only if it is no elevation."""
        contents, hinted = self.contents, words.hints(self.header[index])
        fits = contents.fits(index, role)
        if role == "depth_unit":
            unit_needed = self.filled(*DEPTHS) and not self.has_depth_unit(index)
            before = index - 1 if index - 1 in contents.table.columns else index
            of_another = before not in self.filled(*DEPTHS) and contents.fits(before, "value")
            if fits and unit_needed and not of_another:  # an elevation, say
                return Content.UNMISTAKABLE
            return _first(telling=fits and unit_needed, fits=fits)
        other_end = self.filled("depth_top" if role != "depth_top" else "depth_bottom")
        if self.filled("depth_interval") or (role == "depth_interval" and (other_end or not fits)):
            return Content.AGAINST
        if role in hinted:
            readable = self.has_depth_unit(index) and not contents.share(index, _is_below_zero)
            return _first(fits=fits and readable, unclear=True)
        if role == "depth_interval":
            return _first(telling=contents.share(index, re.compile(r"\W?0(\.0+)?\b").match))
        if role == "depth_top" and "depth_interval" in hinted:  # a bare "Depth"
            return _first(telling=fits and "depth_bottom" not in hinted)
        if not other_end:
            return _first(telling=self._layers[DEPTHS.index(role)] == index)
        top, bottom = (index, other_end[0]) if role == "depth_top" else (other_end[0], index)
        return _first(telling=self._could_be_depth(index) and self._is_layer(top, bottom))

    def _could_be_depth(self, index: int) -> bool:
        if self.contents.share(index, _DEPTH.fullmatch) < 1:
            return False
        return self._is_of_the_sample(index) or self._splits_repeats(index)

    def _is_layer(self, top: int, bottom: int) -> bool:
        thickness = self.contents.numbers(bottom) - self.contents.numbers(top)
        thickness = thickness[np.isfinite(thickness)]
        return bool(len(thickness) and ((thickness > 0) & (thickness <= 400)).all())

    @cached_property
    def _layers(self) -> tuple[int, int]:
        """The two columns, if any, that go down from the bed as a core's intervals do."""
        columns = list(filter(self._could_be_depth, self.contents.table.columns))
        place = self.filled("station") or self.position
        for top, bottom in sorted(permutations(columns, 2), key=lambda p: abs(p[1] - p[0] - 1)):
            tops = self.contents.numbers(top)
            if not (tops == 0).any() or not self._is_layer(top, bottom):
                continue
            adjoining = np.isin(tops, self.contents.numbers(bottom)).any()
            in_cores = place and bottom == top + 1 and not self.contents.determine(place, top)
            in_lengths = all(unit_in(self.header[i], metres_per) for i in (top, bottom))
            if adjoining or in_cores or in_lengths:
                return top, bottom
        return -1, -1

    def has_depth_unit(self, index: int) -> bool:
        """Whether the settings, a header, a column or the cells themselves give a depth's unit."""
        return bool(
            getattr(self.contents.headers.entry, "depth_unit", None)
            or self.filled("depth_unit")
            or any(role.unit for name in DEPTHS for _, role in self.roles.get(name, []))
            or unit_in(self.header[index], metres_per)
            or self.contents.share(index, re.compile(r".*\d.*\D$").match) == 1
        )

    def _station(self, index: int, role: str) -> Content:
        """A station has one position. One that is an area gives way to a column that splits it."""
        contents, samples = self.contents, self.filled("sample")
        current = self.filled("station")[:1]
        if current:
            finer = contents.distinct([index]) > contents.distinct(current)
            if not (finer and contents.determine([index], current[0])):
                return Content.AGAINST
        if contents.scattered([index], self.position):
            return Content.AGAINST
        if current:
            if contents.scattered(current, self.position):
                return _first(telling=self._holds_names(index), fits=True)
            area = not self.position and words.says(self.header[current[0]], "<area>")
            return _first(fits=area and not words.says(self.header[index], "core"))
        visit = [index, *self.filled("date", *DEPTHS, "medium")]
        is_area = contents.distinct([*visit, *samples]) > 1.5 * contents.distinct(visit)
        numeric = contents.fits(index, "value")
        if numeric and not self.header[index]:  # most likely a frame's row numbers
            return _first(unclear=not self.filled("analyte") and not contents.counts_rows(index))
        if is_area:
            return Content.UNCLEAR
        if samples:
            lab_number = words.says(self.header[index], "<of_the_lab>")
            likely = contents.determine(samples, index) and not lab_number
        else:
            likely = bool(self.position) or self._splits_repeats(index)
        is_result = numeric and not self.filled("analyte")
        return _first(telling=likely and not is_result and self._holds_names(index), fits=True)

    def _sample(self, index: int, role: str) -> Content:
        its_turn = (role == "replicate") == bool(self.filled("sample")) and self.filled(*_IDENTITY)
        telling = its_turn and self._splits_repeats(index) and self._holds_names(index)
        return _first(telling=telling, fits=True)

    def _splits_repeats(self, index: int) -> bool:
        return self.repeats > 0 and self._repeats_with(index) <= self.repeats / 2

    def _holds_names(self, index: int) -> bool:
        """Whether a column could name samples: it is filled, and a name has several analytes."""
        contents, analyte = self.contents, self.filled("analyte", "cas")[:1]
        of_a_result = {"qualifier", "value", "detection_limit"} & set(
            words.hints(self.header[index])
        )
        if of_a_result or len(contents.counts(index)) < 2:
            return False
        if contents.share(index, _NO_NAME.fullmatch) > 0.2:
            return False
        one_analyte = contents.distinct(analyte) <= 1
        shared = contents.distinct([index, *analyte]) >= 1.5 * contents.distinct([index])
        return bool(contents.where(index, bool).mean() >= 0.5) and (one_analyte or shared)


def _starts_as_angle(text: str) -> bool:
    return re.match(r"\W*[NSEW]?\W*\d", text) is not None


def _is_below_zero(text: str) -> bool:
    return text.startswith("-") and not meaning("sentinel", text.partition(".")[0])
