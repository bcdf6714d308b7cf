"""The words that lab files use for a medium, a flag, a sample type or a sample's name.

A lab file repeats a few spellings many times. So a column is a `pandas.Categorical` of text,
and each rule runs once per distinct spelling.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sitemap.common import Ints, Objects, packaged_table
from sitemap.text import squeeze

Text: TypeAlias = pd.Categorical


@cache
def _meanings() -> dict[tuple[str, str], str]:
    table = packaged_table("intake", "vocabulary.csv", keep_default_na=False)
    return {
        (row.field, squeeze(spelling)): row.meaning
        for row in table.itertuples()
        for spelling in row.spellings.split("|")
    }


def meaning(field: str, text: str) -> str:
    """What a spelling means in a field, or "" if it is not in data/vocabulary.csv."""
    return _meanings().get((field, squeeze(text)), "")


@cache
def _patterns() -> dict[str, str]:
    return dict(packaged_table("intake", "patterns.csv")[["name", "pattern"]].to_numpy())


@cache
def pattern(name: str) -> re.Pattern[str]:
    """A pattern of data/patterns.csv, which ignores case."""
    return re.compile(_patterns()[name], re.I)


def is_given(text: str) -> bool:
    """Whether a cell says something, unlike "", "--" or "Not recorded"."""
    return bool(text.strip("-–— ")) and not meaning("value", text)


def from_codes(codes: Ints, spellings: Any) -> Text:
    """The column `spellings[codes]`. The spellings need not be distinct."""
    merged, distinct = pd.factorize(np.asarray(spellings, dtype=object))
    merged = merged.astype(np.int32)
    categories = pd.Index(distinct, dtype=object)
    return pd.Categorical.from_codes(merged[codes], categories=categories, validate=False)


def constant(text: str, length: int) -> Text:
    return from_codes(np.zeros(length, dtype=np.int8), [text])


def joined(columns: list[Text]) -> Text:
    """Columns end to end."""
    starts = np.cumsum([0, *(len(column.categories) for column in columns)])
    codes = [column.codes + start for column, start in zip(columns, starts, strict=False)]
    spellings = [spelling for column in columns for spelling in column.categories.tolist()]
    return from_codes(np.concatenate(codes), spellings)


def distinct(*columns: Text) -> tuple[Ints, list[tuple[str, ...]]]:
    """The distinct combinations across columns, and which one each row has."""
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        if len(column.categories) > 1:
            codes = pd.factorize(codes * len(column.categories) + column.codes)[0]
    first = np.zeros(codes.max(initial=-1) + 1, dtype=np.int64)
    first[codes] = np.arange(len(codes))
    return codes, list(zip(*(np.asarray(c[first]).tolist() for c in columns), strict=True))


def _cases(columns: tuple[Text, ...]) -> tuple[Ints, list[tuple[str, ...]]]:
    if len(columns) == 1 and len(columns[0].categories) <= len(columns[0]):
        return columns[0].codes, [(spelling,) for spelling in columns[0].categories.tolist()]
    return distinct(*columns)


def each(rule: Callable[..., Any], *columns: Text, dtype: Any = bool) -> Objects:
    """`rule` of every row, as an array."""
    codes, combinations = _cases(columns)
    return np.array([rule(*words) for words in combinations], dtype=dtype)[codes]


def each_text(rule: Callable[..., str], *columns: Text) -> Text:
    """`rule` of every row, as a column of text."""
    codes, combinations = _cases(columns)
    return from_codes(codes, [rule(*words) for words in combinations])


def first_filled(columns: list[Text]) -> Text:
    """Row by row, the first of the columns that is not empty."""
    if len(columns) == 1:
        return columns[0]
    starts = np.cumsum([0, *(len(column.categories) for column in columns)])
    codes = columns[-1].codes + starts[-2]
    for column, start in zip(columns[-2::-1], starts[-3::-1], strict=True):
        codes = np.where(column != "", column.codes + start, codes)
    return from_codes(codes, [text for column in columns for text in column.categories.tolist()])


_DEPTH = r"(?:0|[1-9]\d{0,2})(?:\.\d+)?"
_INTERVAL = re.compile(
    rf"(?P<lead>[\s_(\[-])(?P<top>{_DEPTH})['\"]? ?(?:-|–|to) ?(?P<bottom>{_DEPTH})"
    r" ?(?P<unit>ft|cm|in|m|'|\")?\.?[)\]]?$",
    re.I,
)


def names_limits(name: str) -> bool:
    """Whether a name is that of a row of detection or reporting limits.

    >>> [names_limits(name) for name in ("MDL", "Reporting Limit (RL)", "DL-1")]
    [True, True, False]
    """
    return pattern("row_of_limits").fullmatch(name) is not None


def names_no_sample(name: str) -> bool:
    """Whether a name is like that of a benchmark, a statistic or a reference material.

    >>> [names_no_sample(name) for name in ("NOAA ER-M", "SD", "SRM 1941b", "SD-1", "PEC-3")]
    [True, True, True, False, False]
    """
    return bool(
        pattern("benchmark").search(name)
        or pattern("statistic").fullmatch(name)
        or pattern("reference_material").match(name)
    )


def interval_in(name: str) -> str:
    """The depths that end a name. With no unit they need brackets or a decimal point.

    >>> [interval_in(name) for name in ("K1 (2-4')", "K1_0.0-0.1", "K-1-2", "K-01-10cm")]
    ["2-4'", '0.0-0.1', '', '']
    """
    match = _INTERVAL.search(name)
    if not match or float(match["top"]) >= float(match["bottom"]):
        return ""
    interval = f"{match['top']}-{match['bottom']}{match['unit'] or ''}"
    return interval if match["unit"] or match["lead"] in "([" or "." in interval else ""
