"""What the columns of a table hold, and how they go together."""

import re
import weakref
from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np
import pandas as pd

from sitemap.analytes.units import is_concentration, metres_per
from sitemap.common import Bools, Floats, Ints
from sitemap.intake.columns.headers import Headers
from sitemap.intake.columns.roles import DEPTH_RANGE
from sitemap.intake.columns.words import rules
from sitemap.intake.tables import Table
from sitemap.intake.values import numbers
from sitemap.intake.values.qualifiers import is_known
from sitemap.intake.values.vocabulary import each, is_given, meaning

MAX_SPELLINGS = 300  # the commonest of a column, which stand for it
REMEMBERED_GROUPS = 12
MAX_EXAMPLES = 4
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


def _is_code(text: str) -> bool:
    """Whether a text could be a qualifier, unlike a number or a word such as "oily"."""
    if numbers.is_result(text) and text[-1].isdigit():
        return False
    return is_known(text) or re.fullmatch(r"[A-Z]{1,3}([,;| ]+[A-Z]{1,3})*|[a-z]", text) is not None


# What a cell of each kind in data/roles.csv looks like. Other kinds are fields of vocabulary.csv.
_LOOKS: dict[str, Callable[[str], object]] = {
    "text": bool,
    "cas": _CAS.fullmatch,
    "result": numbers.is_result,
    "number": numbers.is_number,
    "range": DEPTH_RANGE.fullmatch,
    "concentration_unit": is_concentration,
    "length_unit": metres_per,
    "detect_flag": lambda text: meaning("flag", text) or meaning("detected", text),
    "nondetect_flag": lambda text: meaning("flag", text) or meaning("detected", text) == "no",
    "code": _is_code,
    "sign": lambda text: text in "<=>",
    "latitude": _degrees(90),
    "longitude": _degrees(180),
    "coordinate": lambda text: np.isfinite(numbers.read_coordinate(text)),
    "date": lambda text: is_date(text) or _whole_number(20_000, 60_000)(text),
    "year": _whole_number(1900, 2100),
    "month": _whole_number(1, 12),
    "day": _whole_number(1, 31),
}


class Contents:
    """The columns of a table, over the `rows` that count."""

    def __init__(self, table: Table, rows: Bools, headers: Headers) -> None:
        self.table, self.rows, self.headers = table, np.flatnonzero(rows), headers
        # The caches refer to this object weakly, so that the table is freed once it has been read.
        weak = weakref.proxy(self)
        self.counts = cache(partial(Contents._counts, weak))
        self._spelled_numbers = cache(partial(Contents._read_numbers, weak))
        self.analytes = cache(partial(Contents._analytes, weak))
        self.fits = cache(partial(Contents._fits, weak))
        self._groups = lru_cache(maxsize=REMEMBERED_GROUPS)(partial(Contents._group, weak))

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

    def numbers(self, index: int) -> Floats:
        return self._spelled_numbers(index)[self.codes(index)]

    def _read_numbers(self, index: int) -> Floats:
        spellings = self.table.columns[index].categories.str.replace(",", ".").str.lstrip("< ")
        return np.asarray(pd.to_numeric(spellings, errors="coerce"), dtype=float)

    def _analytes(self, index: int) -> set[str]:
        """The analytes that a column names. Symbols alone could be states or qualifiers."""
        names = [text for text in self.counts(index) if re.search("[A-Za-z]", text)]
        named = {text: self.headers.match(text).analyte for text in names}
        return set(named.values()) - {""} if any(named[t] and len(t) > 2 for t in names) else set()

    def examples(self, index: int) -> list[str]:
        """A few of a column's values, the commonest first."""
        return [text[:40] for text in list(self.counts(index))[:MAX_EXAMPLES]]

    def where(self, index: int, test: Callable[[str], object]) -> Bools:
        """The rows whose cell passes a test."""
        return each(lambda text: bool(test(text)), self.table.columns[index])[self.rows]

    def share(self, index: int, test: Callable[[str], object]) -> float:
        counts = self.counts(index)
        return sum(n for text, n in counts.items() if test(text)) / max(sum(counts.values()), 1)

    def _fits(self, index: int, role: str) -> bool:
        """Whether a column holds what the role calls for. An empty one fits none."""
        if role == "analyte":
            return bool(self.analytes(index))
        if role == "qualifier" and any(
            meaning("flag", text) == "yes" for text in self.counts(index) if text not in "TX"
        ):
            return False
        rule, counts = rules()[role], self.counts(index)
        looks_so = _LOOKS.get(rule.cells, partial(meaning, rule.cells))
        fitting = total = sum(counts.values())
        for text, count in counts.items():
            fitting -= 0 if looks_so(text) else count
            if fitting / total < rule.share:
                return False
        return fitting > 0

    def fitness(self, index: int, role: str) -> int:
        """Of several listed columns, the best is filled, with the most analytes or with units."""
        if role == "analyte":
            return bool(self.counts(index)) + len(self.analytes(index))
        return bool(self.counts(index)) + (role == "unit" and self.fits(index, role))

    def groups(self, columns: list[int]) -> Ints:
        """A number for each row, the same where the rows agree in all these columns."""
        return self._groups(tuple(columns))

    def _group(self, columns: tuple[int, ...]) -> Ints:
        """Each candidate is tried with the same first columns, whose groups are remembered."""
        if not columns:
            return np.zeros(len(self.rows), dtype=np.int64)
        size = len(self.table.columns[columns[-1]].categories)
        return pd.factorize(self._groups(columns[:-1]) * size + self.codes(columns[-1]))[0]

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
