"""Reads numbers, results such as "<0.5", qualifiers, angles and dates as people write them."""

import datetime
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from dateutil import parser as date_parser

from sitemap.common import Bools, Floats
from sitemap.intake.values.qualifiers import LAB_LETTERS, qualifier_meaning
from sitemap.intake.values.vocabulary import Text, from_codes, meaning

_DIGITS = r"[-+]?(?:\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?|[.,]?\d[\d.,]*)(?:[eE][-+]?\d+)?"
_RESULT = re.compile(
    rf"(?P<before>[A-Za-z]*)\s*\(?\s*(?P<sign>[<>≤≥]?)=?\s*(?P<number>{_DIGITS})\s*(?P<percent>%?)"
    r"\s*\)?\s*(?P<after>[(\[]?[A-Za-z*][A-Za-z*+\- ,;]*[)\]]?)?"
)
_NUMBER = re.compile(rf"<? ?{_DIGITS}")
_UNCERTAINTY = re.compile(r"(?<=\d) ?(±|\+/-) ?\d[\d.,]*$")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN_COORDINATE = re.compile(r"-?\d{4,12}(\.\d+)?|-?\d{1,3}\.\d{4,}").fullmatch


def decimal_mark(number: str) -> str:
    """The decimal mark that a number proves, or "" if it proves none.

    >>> [decimal_mark(n) for n in ("1,5", "0,123", "1,234", "1,234.5", "1.234.567", "12")]
    [',', ',', '', '.', ',', '']
    """
    marks = [character for character in number if character in ".,"]
    if not marks or _AMBIGUOUS.fullmatch(number):
        return ""
    if len(marks) > 1 and len(set(marks)) == 1:
        return "." if marks[0] == "," else ","
    return marks[-1]


def to_number(number: str, decimal: str) -> float:
    """A number's value, with `decimal` settling forms such as 1,234. NaN if it is malformed."""
    mark = decimal_mark(number) or decimal
    whole, _, rest = re.sub(r"[ '’]", "", number).partition(mark)
    thousands = "," if mark == "." else "."
    if thousands in whole and not re.fullmatch(r"[-+]?\d{1,3}([.,]\d{3})+", whole):
        return np.nan
    try:
        value = float(whole.replace(thousands, "") + ("." + rest if rest else ""))
    except ValueError:
        return np.nan
    return value if np.isfinite(value) else np.nan


class _Cell(NamedTuple):
    number: str = ""
    says: str = ""  # "", "nondetect", "rejected", "above", "empty" or "unreadable"
    percent: bool = False
    letters: str = ""


def _read_cell(text: str) -> _Cell:
    text = text.replace("−", "-").removeprefix("'")
    text = _UNCERTAINTY.sub("", text) if "±" in text or "+/-" in text else text
    if not text.strip("-–—. ") or meaning("value", text) == "missing":
        return _Cell(says="empty")
    match = _RESULT.fullmatch(text)
    if match is None:
        says = "" if re.search(r"\d", text) else qualifier_meaning(text)
        return _Cell(says=says if says in ("nondetect", "rejected") else "unreadable")
    letters = f"{match['before']} {match['after'] or ''}"
    codes = re.findall(r"[A-Z]+", letters.upper())
    known = all(
        LAB_LETTERS.fullmatch(code) or meaning("qualifier", code) for code in codes
    ) and not re.search(r"\b(pp[mbt]|[mun]g|pct)\b", letters, re.I)
    if not known:
        return _Cell(says="unreadable")
    says = qualifier_meaning(f"{match['sign']};{letters}") if codes or match["sign"] else ""
    return _Cell(match["number"], says, bool(match["percent"]), "" if says else " ".join(codes))


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_result(text: str) -> bool:
    """Whether a cell could be a lab's result, unlike a name such as K1 or a qualifier alone.

    >>> [is_result(text) for text in ("<0.5", "12 J", "ND", "ND (2)", "K1", "U")]
    [True, True, True, True, False, False]
    """
    if re.match(r"[A-Za-z]+-?\d", text):
        return False
    cell = _read_cell(text)
    return bool(cell.number) or (meaning("qualifier", text) == "nondetect" and text[0] in "NnBb<")


@dataclass(frozen=True)
class Numbers:
    """A column of results. `says` holds what the text around each number says of it."""

    value: Floats
    says: Text
    percent: Bools
    ambiguous: Bools
    letters: Text  # those beside a number that say nothing sure of it


class NumberColumn:
    """A column split into numbers and remarks, before the decimal mark is settled."""

    def __init__(self, column: Text) -> None:
        column = column.remove_unused_categories()
        self._codes = column.codes
        spellings = column.categories.tolist()
        plain = re.compile(r"\d{1,15}(\.\d+)?([eE][-+]?\d\d?)?").fullmatch
        self._cells = [_Cell(text) if plain(text) else _read_cell(text) for text in spellings]
        self._doubtful = [_AMBIGUOUS.fullmatch(cell.number) is not None for cell in self._cells]
        self.marks = {
            "." if "," not in number and number.count(".") == 1 else decimal_mark(number)
            for (number, *_), doubtful in zip(self._cells, self._doubtful, strict=True)
            if not doubtful
        } - {""}

    def read(self, point_is: str, comma_is: str) -> Numbers:
        """`point_is` is the decimal mark to assume in 1.234, `comma_is` in 1,234; "" is neither."""
        value = np.full(len(self._cells), np.nan)
        ambiguous = np.zeros(len(value), dtype=bool)
        for index, (number, *_) in enumerate(self._cells):
            if self._doubtful[index]:
                mark = point_is if "." in number else comma_is
                ambiguous[index] = not mark
                value[index] = float(number) if "." in number and mark != "," else np.nan
                if np.isnan(value[index]) and mark:
                    value[index] = to_number(number, mark)
            elif number.replace(".", "", 1).isdecimal() and len(number) < 99:
                value[index] = float(number)
            elif number:
                value[index] = to_number(number, ".")
        says = np.array([cell.says for cell in self._cells], dtype=object)
        numeric = np.array([bool(cell.number) for cell in self._cells], dtype=bool)
        says[np.isnan(value) & ~ambiguous & numeric] = "unreadable"
        percent = np.array([cell.percent for cell in self._cells], dtype=bool)
        codes = self._codes
        letters = from_codes(codes, [cell.letters for cell in self._cells])
        return Numbers(
            value[codes], from_codes(codes, says), percent[codes], ambiguous[codes], letters
        )


def settle_marks(proved: set[str], delimiter: str, stated: str | None) -> tuple[str, str]:
    """The decimal mark to assume in 1.234 and in 1,234, given the marks that a table proves."""
    if stated:
        return (stated if delimiter else "."), stated
    if proved == {","}:
        return ("," if delimiter else "."), ","
    if proved == {"."} or (not proved and delimiter == ","):
        return ".", "."
    return ("" if delimiter == ";" or (proved and delimiter) else "."), ""


def read_coordinate(text: str, decimal: str = ".") -> float:
    """A coordinate in any usual notation, or NaN.

    >>> read_coordinate("74° 7' 30\\" W"), read_coordinate("-74 07.5"), read_coordinate("40,885")
    (-74.125, -74.125, 40.885)
    """
    if _PLAIN_COORDINATE(text):
        return float(text)
    text = text.replace("−", "-").replace("–", "-").strip().upper()
    sides = re.fullmatch(r"([NSEW]?)\s*(.*?)\s*([NSEW]?)", text, re.S)
    assert sides is not None
    body, side = sides[2], sides[1] + sides[3]
    if re.fullmatch(_DIGITS, body):
        # 40,885 is degrees; 585,123 is too large for them and follows the table's mark.
        small = _AMBIGUOUS.fullmatch(body) and abs(int(body[:-4])) <= 180
        value = to_number(body, body[-4] if small else decimal)
    else:
        part = r"(\d+(?:[.,]\d+)?)"
        angle = re.fullmatch(
            rf"[-+]?{part}(?:[°º˚D:\s-]+(?:{part}(?:['′’M:\s-]+(?:{part}\s*(?:[\"″”S]|'')?)?)?)?)?",
            body,
        )
        if angle is None or body.endswith("-"):
            return np.nan
        degrees, minutes, seconds = (float((p or "0").replace(",", ".")) for p in angle.groups())
        if minutes >= 60 or seconds > 60:
            return np.nan
        value = (degrees + minutes / 60 + seconds / 3600) * (-1 if body[0] == "-" else 1)
    if len(side) > 1 or (side in ("N", "E") and value < 0):
        return np.nan
    return -abs(value) if side in ("S", "W") and abs(value) <= 180 else value


_NUMERIC_DATE = re.compile(r"(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)\b")


def date_order(spellings: list[str]) -> str:
    """The order that dates such as 26/11/2012 prove: "mdy", "dmy", "mixed", "unknown" or ""."""
    dates = [match for text in spellings if (match := _NUMERIC_DATE.match(text))]
    day_first = any(int(match[1]) > 12 for match in dates)
    month_first = any(int(match[3]) > 12 for match in dates)
    if day_first and month_first:
        return "mixed"
    if day_first or (not month_first and any(match[2] == "." for match in dates)):
        return "dmy"
    if month_first:
        return "mdy"
    return "unknown" if any(int(match[1]) != int(match[3]) for match in dates) else ""


def read_date(text: str, day_first: bool) -> np.datetime64:
    """The day of a date in any usual spelling, or NaT. A bare year counts as 1 January.

    >>> [str(read_date(text, False)) for text in ("2/21/90", "21-Feb-1990", "32925", "19900221")]
    ['1990-02-21', '1990-02-21', '1990-02-21', '1990-02-21']
    """
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):  # Excel's day number
        return np.datetime64("1899-12-30") + int(text[:5])
    text = re.sub(r"^(\d{4}|\d{8})[.,]0$", r"\1", text)
    day_first = day_first and not re.match(r"\d{4}", text)
    try:
        day = date_parser.parse(
            text, dayfirst=day_first, default=datetime.datetime(1, 1, 1), ignoretz=True
        )
    except (ValueError, OverflowError):
        return np.datetime64("NaT", "D")
    if day.year > datetime.date.today().year + 1 and str(day.year) not in text:
        day = day.replace(year=day.year - 100)
    return np.datetime64(day.date() if 1900 <= day.year <= 2200 else "NaT", "D")
