"""Judges a column by what it holds."""

import re
from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd

from sitemap.analytes.units import is_concentration, metres_per
from sitemap.common import Bools, Floats, Ints
from sitemap.intake.columns.headers import Headers
from sitemap.intake.columns.roles import DEPTH_RANGE
from sitemap.intake.tables import Table
from sitemap.intake.values import numbers
from sitemap.intake.values.qualifiers import is_known
from sitemap.intake.values.vocabulary import is_given, meaning

MAX_SPELLINGS = 300  # the commonest of a column, which stand for it
_CAS = re.compile(r"\d{2,7}-\d\d-\d")
_DATE = re.compile(r"\d{1,4}[/.-] ?\w{1,9}[/.-] ?\d\d|(19|20)\d{6}$|.*[a-z]{3}.*\d\d", re.I)


def is_date(text: str) -> bool:
    """Whether a text is a whole date, and not a name that holds digits ("SD-01", "MAR-12")."""
    whole = _DATE.match(text) and (len(re.findall(r"\d+", text)) > 1 or text.isdigit())
    return bool(whole) and not np.isnat(numbers.read_date(text, day_first=False))


def _whole_number(low: int, high: int) -> Callable[[str], bool]:
    return lambda text: bool(re.fullmatch(r"\d{1,5}(\.0)?", text)) and low <= float(text) <= high


def _degrees(limit: int) -> Callable[[str], bool]:
    return lambda text: abs(numbers.read_coordinate(text)) <= limit


def _known(field: str) -> Callable[[str], bool]:
    return lambda text: bool(meaning(field, text))


def _is_flag(text: str) -> bool:
    return bool(meaning("flag", text) or meaning("detected", text))


def _is_code(text: str) -> bool:
    """Whether a text could be a qualifier, unlike a number or a word such as "oily"."""
    if numbers.is_result(text) and text[-1].isdigit():
        return False
    return is_known(text) or re.fullmatch(r"[A-Z]{1,3}([,;| ]+[A-Z]{1,3})*|[a-z]", text) is not None


# role: (what a cell looks like, the share of the filled cells that must)
_LOOKS: dict[str, tuple[Callable[[str], object], float]] = {
    "cas": (_CAS.fullmatch, 0.3),
    "value": (numbers.is_result, 0.6),
    "unit": (is_concentration, 0.5),
    "limit_unit": (is_concentration, 0.5),
    "depth_unit": (metres_per, 0.9),
    "detection_limit": (numbers.is_number, 0.9),
    "detected": (_is_flag, 1),
    "not_detected": (lambda text: meaning("flag", text) or meaning("detected", text) == "no", 1),
    "qualifier": (_is_code, 0.7),
    "latitude": (_degrees(90), 0.7),
    "longitude": (_degrees(180), 0.7),
    "x": (lambda text: np.isfinite(numbers.read_coordinate(text)), 0.7),
    "y": (lambda text: np.isfinite(numbers.read_coordinate(text)), 0.7),
    "datum": (_known("datum"), 0.5),
    "date": (lambda text: is_date(text) or _whole_number(20_000, 60_000)(text), 1),
    "year": (_whole_number(1900, 2100), 1),
    "month": (_whole_number(1, 12), 1),
    "day": (_whole_number(1, 31), 1),
    "depth_top": (numbers.is_number, 1),
    "depth_bottom": (numbers.is_number, 1),
    "depth_interval": (DEPTH_RANGE.fullmatch, 1),
    "medium": (_known("medium"), 0.5),
    "basis": (_known("basis"), 1),
    "sample_type": (_known("sample_type"), 0.5),
    "result_type": (_known("result_type"), 1e-9),
}


class Contents:
    """The columns of a table, over the `rows` that count."""

    def __init__(self, table: Table, rows: Bools, headers: Headers) -> None:
        self.table, self.rows, self._headers = table, np.flatnonzero(rows), headers
        self.counts = cache(self._counts)
        self.numbers = cache(self._numbers)
        self.analytes = cache(self._analytes)

    def codes(self, index: int) -> Ints:
        return np.asarray(self.table.columns[index].codes[self.rows])

    def _counts(self, index: int) -> dict[str, int]:
        """The commonest spellings that say something, and how often each comes."""
        spellings = self.table.columns[index].categories
        counts = np.bincount(self.codes(index), minlength=len(spellings))
        commonest = np.argsort(-counts, kind="stable")[:MAX_SPELLINGS]
        return {
            text: int(count)
            for text, count in zip(spellings[commonest], counts[commonest], strict=True)
            if count and is_given(text) and text != self.table.header[index]
        }

    def _numbers(self, index: int) -> Floats:
        spellings = self.table.columns[index].categories.str.replace(",", ".").str.lstrip("< ")
        return np.asarray(pd.to_numeric(spellings, errors="coerce"), dtype=float)[self.codes(index)]

    def _analytes(self, index: int) -> set[str]:
        """The analytes that a column names. Symbols alone could be states or qualifiers."""
        names = [text for text in self.counts(index) if re.search("[A-Za-z]", text)]
        named = {text: self._headers.match(text).analyte for text in names}
        return set(named.values()) - {""} if any(named[t] and len(t) > 2 for t in names) else set()

    def share(self, index: int, test: Callable[[str], object]) -> float:
        counts = self.counts(index)
        return sum(n for text, n in counts.items() if test(text)) / max(sum(counts.values()), 1)

    def fits(self, index: int, role: str) -> bool:
        """Whether a column holds what the role calls for. An empty one fits none."""
        if role == "analyte":
            return bool(self.analytes(index))
        if role == "qualifier" and any(
            meaning("flag", text) == "yes" for text in self.counts(index) if text not in "TX"
        ):
            return False
        test, least = _LOOKS.get(role, (bool, 1))
        return self.share(index, test) >= least

    def fitness(self, index: int, role: str) -> int:
        """Of several listed columns, the best is filled, with the most analytes or with units."""
        if role == "analyte":
            return bool(self.counts(index)) + len(self.analytes(index))
        return bool(self.counts(index)) + (role == "unit" and self.fits(index, role))

    def groups(self, columns: list[int]) -> Ints:
        """A number for each row, the same where the rows agree in all these columns."""
        group = np.zeros(len(self.rows), dtype=np.int64)
        for index in columns:
            size = len(self.table.columns[index].categories)
            group = pd.factorize(group * size + self.codes(index))[0]
        return group

    def distinct(self, columns: list[int]) -> int:
        return int(self.groups(columns).max(initial=-1)) + 1

    def determine(self, columns: list[int], other: int) -> bool:
        """Whether rows that agree in `columns` also agree in `other`."""
        return self.distinct([*columns, other]) == self.distinct(columns)

    def same(self, first: int, second: int) -> bool:
        one, other = (np.asarray(self.table.columns[index])[self.rows] for index in (first, second))
        return bool((one == other).all())

    def counts_rows(self, index: int) -> bool:
        """Whether a column numbers the rows."""
        if len(self.rows) < 4 or len(self.table.columns[index].categories) < len(self.rows):
            return False
        steps = np.diff(self.numbers(index))
        return bool((steps >= 1).all() and np.median(steps) == 1)

    def scattered(self, names: list[int], position: list[int]) -> bool:
        """Whether some name has positions over about 30 m apart."""
        if not position or not len(self.rows):
            return False
        xy = pd.DataFrame({index: self.numbers(index) for index in position})
        by_name = xy.groupby(self.groups(names))
        apart = 0.0003 if xy.abs().max().max() <= 180 else 30
        return bool(((by_name.max() - by_name.min()) > apart).any().any())
