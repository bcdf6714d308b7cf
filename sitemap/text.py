"""Words and figures for people: lists, counts, safe names and numbers.

Every number that people read is written here: a level or a result by `plain_number`, a cell of a
table by `readable`, and an estimate by `rounded` and `rounded_range`.
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import ROUND_FLOOR, ROUND_HALF_UP, Decimal
from functools import lru_cache
from typing import Any

import numpy as np

FEWEST_DIGITS, MOST_DIGITS = 2, 3
NO_RANGE = 1e-6  # ends this close to each other say nothing of the uncertainty
STEPS_IN_RANGE = 4  # the last digit shown cuts the range into at least so many steps
MOST_BESIDE_A_LIMIT = 6  # digits
SMALLEST_IN_FULL = 1e-6  # a smaller number in a table has an exponent

LONGEST_SLUG = 48
_LONE_GREEK = re.compile("(?<![Ά-ώ])[Ά-ώ](?![Ά-ώ])")
_OF_LATIN_TEXT = ("LATIN", "MODIFIER", "COMBINING", "VARIATION", "CARON")  # how Unicode names them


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

    Latin letters lose their accents, and other scripts are kept. A lone Greek letter in Latin text
    is a chemist's sign, and is left out.

    >>> slug("../Île 1"), slug("1,2-Dichlorobenzene"), slug("ΣPAH"), slug("Участок 2")
    ('ile_1', '1_2_dichlorobenzene', 'pah', 'участок_2')
    """
    text = unicodedata.normalize("NFKC", text)
    if re.search("[A-Za-z]", text):
        text = _LONE_GREEK.sub("", text)
    plain = "".join(map(_safe_character, text)).lower()
    return re.sub("_+", "_", plain).strip("_")[:LONGEST_SLUG] or "unnamed"


def _safe_character(character: str) -> str:
    is_letter = unicodedata.category(character)[0] in "LM"  # some scripts write vowels as marks
    if is_letter and not unicodedata.name(character, "").startswith(_OF_LATIN_TEXT):
        return character
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return re.sub("[^A-Za-z0-9]", "_", plain)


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


def plain_number(value: float, digits: int = 3) -> str:
    """A level or a result to so many significant digits, with no exponent and no trailing zeros.

    >>> [plain_number(value) for value in (0.00003, 0.30000000000000004, 12345.0, -2.5)]
    ['0.00003', '0.3', '12,300', '−2.5']
    """
    if not math.isfinite(value):
        return f"{value:g}".replace("-", "−")
    number = Decimal(f"{value + 0:.{digits}g}")
    return f"{number:,f}".replace("-", "−")


def readable(value: object, limit: float = 1) -> str:
    """Any cell of a table: numbers have three significant digits, and large ones all their units.

    A number just off `limit` gets the digits that tell it from the limit.

    >>> [readable(v) for v in (1234.56, 0.012345, 1.0004, 12.0, float("nan"), True)]
    ['1,235', '0.0123', '1.0004', '12', '', 'yes']
    >>> readable(130.2), readable(130.2, limit=130)
    ('130', '130.2')
    """
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, int | float | np.number):
        return "" if value is None else str(value)
    number = float(value)
    if math.isnan(number):
        return ""
    if 0 < abs(number) < SMALLEST_IN_FULL:
        return f"{number:.{MOST_DIGITS}g}"
    digits = max(MOST_DIGITS, len(f"{abs(number):.0f}"))
    while digits < MOST_BESIDE_A_LIMIT and f"{number:.{digits}g}" == f"{limit:.{digits}g}":
        digits += 1
    return plain_number(number, digits)


def rounded(
    value: float,
    low: float = math.nan,
    high: float = math.nan,
    lower_bound: bool = False,
    least: float = 0,
) -> str:
    """An estimate: two significant digits, or three if its range, `low` to `high`, is that narrow.

    A lower bound is marked, and is rounded down so that it stays true. `least` is the smallest
    amount worth a figure.

    >>> rounded(55_837), rounded(55_837, 41_000, 72_000), rounded(55_837, 55_100, 56_400)
    ('56,000', '56,000', '55,800')
    >>> rounded(8.89, 8.52, 9.31), rounded(55_837, lower_bound=True), rounded(float("nan"))
    ('8.9', '≥55,000', '')
    >>> rounded(7.1e-8, least=1), rounded(7.1e-8, lower_bound=True, least=1)
    ('<1', '0 or more')
    """
    if math.isnan(value):
        return ""
    if 0 < value < least:
        return at_least("0") if lower_bound else f"<{plain_number(least)}"
    text = _earned_digits(value, high - low, down=lower_bound)
    return at_least(text) if lower_bound else text


def at_least(figure: str) -> str:
    """A figure, marked as a lower bound.

    >>> at_least("55,000"), at_least("0")
    ('≥55,000', '0 or more')
    """
    return "0 or more" if figure == "0" else f"≥{figure}"


def rounded_range(low: float, high: float, lower_bound: bool = False, least: float = 0) -> str:
    """The range of an estimate, rounded as `rounded` does.

    >>> rounded_range(8.52, 9.31), rounded_range(217.2, 233.9), rounded_range(0.003, 8.71)
    ('8.5–9.3', '217–234', '0–8.7')
    >>> rounded_range(50.2, 1310, lower_bound=True), rounded_range(0, 0.2, least=1)
    ('50–1,300 or more', '<1')
    """
    if math.isnan(low) or math.isnan(high):
        return ""
    if high < least:
        return rounded(high, lower_bound=lower_bound, least=least)
    start = 0 if 0 < low < max(least, high / 1000) else low
    ends = [_earned_digits(start, high - low, down=lower_bound), _earned_digits(high, high - low)]
    text = "–".join(dict.fromkeys(ends))
    return f"{text} or more" if lower_bound else text


def as_prose(figure: str) -> str:
    """An estimate or a range as a sentence gives it, with words in place of its signs.

    >>> as_prose("≥55,000"), as_prose("8.5–9.3")
    ('at least 55,000', '8.5 to 9.3')
    """
    return figure.replace("≥", "at least ").replace("–", " to ")


def _earned_digits(value: float, range_width: float, down: bool = False) -> str:
    """A number to two significant digits, or to three where its range is narrow enough."""
    if value == 0 or math.isinf(value):
        return f"{value + 0:g}"
    number = Decimal(f"{value:.12g}")
    last_place = number.adjusted() + 1 - FEWEST_DIGITS
    if NO_RANGE * abs(value) < range_width < STEPS_IN_RANGE * 10.0**last_place:
        last_place = number.adjusted() + 1 - MOST_DIGITS
    shown = number.quantize(Decimal(1).scaleb(last_place), ROUND_FLOOR if down else ROUND_HALF_UP)
    if shown.adjusted() > number.adjusted():  # 9.96 became 10.0, which has a digit too many
        shown = shown.normalize()
    return f"{shown:,f}"
