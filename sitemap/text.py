"""Words and figures for people: lists, counts, safe names, and rounding to the digits earned."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import ROUND_FLOOR, ROUND_HALF_UP, Decimal
from functools import lru_cache
from typing import Any

FEWEST_DIGITS, MOST_DIGITS = 2, 3
NO_RANGE = 1e-6  # ends this close to each other say nothing of the uncertainty
STEPS_IN_RANGE = 4  # the last digit shown cuts the range into at least so many steps


def listing(items: Iterable[object], limit: int = 6) -> str:
    """Name the first few items and count the rest.

    >>> listing(range(5), limit=3)
    '0, 1, 2 and 2 more'
    """
    names = [str(item) for item in items]
    rest = len(names) - limit
    return ", ".join(names[:limit]) + (f" and {rest:,} more" if rest > 0 else "")


def counted(count: int, noun: str) -> str:
    """A count with its noun.

    >>> counted(1, "station"), counted(1200, "row")
    ('1 station', '1,200 rows')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def slug(text: str) -> str:
    """A name that is safe as a file name and as a column name.

    >>> slug("../Île 1"), slug("1,2-Dichlorobenzene")
    ('ile_1', '1_2_dichlorobenzene')
    """
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "_", plain.lower()).strip("_")[:48] or "unnamed"


def unique_slugs(names: list[str], taken: tuple[str, ...] = ()) -> list[str]:
    """Slugs that differ from each other and from those `taken`.

    >>> unique_slugs(["A&B", "a b", "Site"], taken=("site",))
    ['a_b', 'a_b_2', 'site_2']
    """
    used = list(taken)
    for name in names:
        candidate, number = slug(name), 1
        while candidate in used:
            number += 1
            candidate = f"{slug(name)}_{number}"
        used.append(candidate)
    return used[len(taken) :]


def natural_key(name: str) -> list[Any]:
    """Sorts SD-2 before SD-10."""
    parts = re.split(r"([0-9]{1,18})", name)
    return [[int(p) if i % 2 else p.casefold() for i, p in enumerate(parts)], name]


@lru_cache(maxsize=4096)
def squeeze(text: str) -> str:
    """Text reduced to its lower-case letters and digits.

    >>> squeeze(" ResultMeasure/MeasureUnitCode ")
    'resultmeasuremeasureunitcode'
    """
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


def rounded(
    value: float, low: float = math.nan, high: float = math.nan, lower_bound: bool = False
) -> str:
    """Two significant digits, or three if the range from `low` to `high` is that narrow.

    A lower bound is marked, and is rounded down so that it stays true.

    >>> rounded(55_837), rounded(55_837, 41_000, 72_000), rounded(55_837, 55_100, 56_400)
    ('56,000', '56,000', '55,800')
    >>> rounded(8.89, 8.52, 9.31), rounded(55_837, lower_bound=True), rounded(float("nan"))
    ('8.9', '≥55,000', '')
    """
    if math.isnan(value):
        return ""
    return "≥" * bool(lower_bound) + _digits(value, high - low, down=lower_bound)


def rounded_range(low: float, high: float, lower_bound: bool = False) -> str:
    """
    >>> rounded_range(8.52, 9.31), rounded_range(217.2, 233.9), rounded_range(0.003, 8.71)
    ('8.5–9.3', '217–234', '0–8.7')
    """
    if math.isnan(low) or math.isnan(high):
        return ""
    start = 0 if 0 < low < high / 1000 else low
    ends = [_digits(start, high - low, down=lower_bound), _digits(high, high - low)]
    return "≥" * bool(lower_bound) + "–".join(dict.fromkeys(ends))


def _digits(value: float, width: float, down: bool = False) -> str:
    if value == 0 or math.isinf(value):
        return f"{value + 0:g}"
    number = Decimal(f"{value:.12g}")
    fine, coarse = (number.adjusted() + 1 - digits for digits in (MOST_DIGITS, FEWEST_DIGITS))
    narrow = NO_RANGE * abs(value) < width < STEPS_IN_RANGE * 10.0**coarse
    place = fine if narrow else coarse
    shown = number.quantize(Decimal(1).scaleb(place), ROUND_FLOOR if down else ROUND_HALF_UP)
    return f"{shown.normalize() if shown.adjusted() > number.adjusted() else shown:,f}"
