"""Turns a lab report, with a row per analyte and a column per sample, into a row per result.

Labels such as "Sample ID" and "Date" stand left of the samples and above the analytes. A sample
may have qualifier and limit columns beside it, and the whole may repeat down the sheet, by page.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Protocol

from sitemap.analytes.units import is_concentration, unit_within
from sitemap.intake.columns.words import is_detection_limit
from sitemap.intake.values.numbers import is_number, is_result, to_number
from sitemap.intake.values.qualifiers import is_known, qualifier_meaning
from sitemap.intake.values.vocabulary import is_given, meaning

CellRows = list[list[str]]
NAME_COLUMNS = 6  # how far from the left the analytes may stand
_IDENTITY = ("sample", "station")
_PLACE = ("latitude", "longitude", "x", "y", "depth_top", "depth_bottom", "depth_interval")
_LABELS = (*_IDENTITY, *_PLACE, "date", "year", "medium", "sample_type")
_BESIDE = ("qualifier", "sign", "detection_limit", "detected", "unit")
OF_THE_ANALYTE = {"unit": "Unit", "cas": "CAS", "method": "Method", "basis": "Basis"}
_HEADERS = {"qualifier": "Qualifier", "sign": "Sign", "detected": "Detected", "unit": "Unit"}


class CellJudge(Protocol):
    def says(self, cell: str) -> str:
        """The role that a heading names or hints at, "criterion" for a benchmark, or ""."""

    def analyte(self, header: str) -> tuple[str, str] | None:
        """The analyte and unit that a cell names."""

    def supports(self, name: str) -> bool:
        """Whether an analyte is TOC, AVS or the like, which has a unit of its own."""


@dataclass
class SampleColumns:
    """`labels` say which sample it is. `columns` gives its columns a long table's header."""

    labels: dict[str, str]
    columns: dict[int, str]
    unit: str = ""


def _label(row: Sequence[str], names: int, judge: CellJudge) -> tuple[int, str]:
    """Where a row's label stands and what it says, or (-1, "") if it has none."""
    if judge.analyte(row[names]):
        return -1, ""
    for column, cell in enumerate(row):
        if (role := judge.says(cell)) in _LABELS:
            return column, role
        if cell and not role:
            break
    return -1, ""


def page_rows(grid: CellRows, names: int, judge: CellJudge) -> Iterator[range]:
    """A page ends where a label that it already has comes again, below some analytes."""
    start, seen, has_results = 0, set[str](), False
    for number, row in enumerate(grid):
        column, role = _label(row, names, judge)
        key = row[column] if role else row[names] if judge.says(row[names]) == "analyte" else ""
        if key in seen and has_results and (role or len(seen) == 1):
            yield range(start, number)
            start, seen, has_results = number, set(), False
        seen |= {key} - {""}
        has_results |= bool(judge.analyte(row[names]))
    yield range(start, len(grid))


class ReportPage:
    """Some `rows` of a grid, whose column `names` holds the analytes.

    `head` are the rows above the results, and `kinds` say what each column holds. There are no
    `samples` if the page has another layout.
    """

    def __init__(
        self, grid: CellRows, rows: range, names: int, judge: CellJudge, alone: bool
    ) -> None:
        self.grid, self.rows, self.names, self.judge = grid, rows, names, judge
        self.analytes = [r for r in rows if judge.analyte(grid[r][names])]
        self.labels = {r: at for r in rows if (at := _label(grid[r], names, judge))[1]}
        percent = [r for r in self.analytes if re.search("moist|solid", grid[r][names], re.I)]
        first = min(set(self.analytes) - set(percent), default=rows.stop)
        self.head = [r for r in range(rows.start, first) if not self._holds_results(r)]
        self.width = len(grid[0])
        self.left = max([names, *(column for column, _ in self.labels.values())])
        self.kinds = {c: self._kind(c) for c in range(self.width) if c != names}
        self.names_row = rows.start
        self.samples = self._find_samples(alone)

    def _holds_results(self, number: int) -> bool:
        row = self.grid[number]
        if number in self.labels or not row[self.names] or self.judge.says(row[self.names]):
            return number in self.analytes
        return number in self.analytes or any(map(is_result, row[self.names + 1 :]))

    def body(self, column: int) -> list[str]:
        return [cell for r in self.analytes if is_given(cell := self.grid[r][column])]

    def _headings(self, column: int) -> list[str]:
        """The texts above a column, from the lowest up."""
        return [cell for r in reversed(self.head) if (cell := self.grid[r][column])]

    def _kind(self, column: int) -> tuple[str, str]:
        """What a column holds, and the heading that says so."""
        body, headings = self.body(column), self._headings(column)
        for heading in headings[:3]:
            role = self.judge.says(heading)
            if role in (*_BESIDE, *OF_THE_ANALYTE, "value", "criterion"):
                return role, heading
            if re.fullmatch(r"d\.?f\.?|dil\w*( factor)?|.*uncert.*|\W?\+/?-|±", heading, re.I):
                return "other", heading
        heading = next(iter(headings), "")
        if body and 2 * sum(map(is_concentration, body)) > len(body):
            return "unit", heading
        if body and set(body) <= set("<=>"):
            return "sign", heading
        numeric = sum(map(is_result, body))
        if any(re.search(r"\d", cell) for cell in body) and 2 * numeric >= len(body):
            return "number", heading
        if body and set(body) <= {"ND", "nd", "BDL"} and heading:
            return "number", heading
        codes = all(len(cell) <= 6 or is_known(cell) for cell in body)
        return ("qualifier" if body and codes else "other"), heading

    def _is_long(self, kinds: dict[int, tuple[str, str]]) -> bool:
        """Whether a column that is filled by the analytes is headed "Station" or the like."""
        headers = [r for r in self.head if self.judge.says(self.grid[r][self.names]) == "analyte"]
        for column in set(range(self.width)) - {self.names}:
            headings = [*self._headings(column)[:1], *(self.grid[r][column] for r in headers[-1:])]
            filled = self.body(column) and kinds[column][0] != "unit"  # labels may stand over units
            if filled and any(self.judge.says(h) in _LABELS for h in headings):
                return True
        names = Counter(self.grid[r][self.names] for r in self.analytes)
        single = sum(kind == "value" for kind, _ in kinds.values()) == 1
        repeated = 2 * len(names) <= names.total()
        return single and repeated if self.labels else single or repeated

    def _names_row(self, values: list[int]) -> int | None:
        """The row that names the samples: by its label, or the lowest that tells them apart."""
        labelled = [r for r, (_, role) in self.labels.items() if role in _IDENTITY]
        if filled := [r for r in labelled if any(self.grid[r][self.labels[r][0] + 1 :])]:
            return max(filled, key=lambda r: len(set(self.grid[r])))
        for number in reversed([r for r in self.head if r not in self.labels]):
            cells = [self._name(self.grid[number][column]) for column in values]
            cells = [cell for cell in cells if cell and not is_concentration(cell)]
            if cells and 2 * len(set(cells)) > len(values):
                return number
        return None

    def _name(self, heading: str) -> str:
        """The sample in a heading such as "K1 Result" or "K1 (mg/kg)"."""
        if self.judge.says(heading) in ("value", *_BESIDE):
            heading = re.sub(r"[\s_.:-]*[^\W\d_]+\W*$", "", heading)
            return heading if re.search(r"\d", heading) else ""
        return re.sub(r"\s*\([^()]*\)$", "", heading) if unit_within(heading) else heading

    def _find_samples(self, alone: bool) -> list[SampleColumns]:
        if not self.analytes or self._is_long(self.kinds):
            return []
        headed = self._of_kind("value", after=self.names)
        values = headed or self._of_kind("number", after=self.left)
        if not values or (row := self._names_row(values)) is None:
            return []
        if row not in self.labels and not self._plausible_names(row, values, alone):
            return []
        self.names_row = row
        named = [c for c in range(self.left + 1, self.width) if self._name(self.grid[row][c])]
        named = [column for column in named if self.kinds[column][0] != "criterion"]
        if not (values := headed or [c for c in values if self._is_named(c, values, named)]):
            return []
        lead = self._lead(values, named)
        starts = [*(value - lead for value in values), self.width]
        self._find_unheaded_limits(values, starts[1:])
        return _with_most_labels(
            [self._sample(range(*g), values, starts[0]) for g in pairwise(starts)]
        )

    def _find_unheaded_limits(self, values: list[int], ends: list[int]) -> None:
        """A further column of numbers in each sample holds limits if the non-detects sit at it."""
        numbers = self._of_kind("number", after=values[0])
        extras = [
            [c for c in numbers if value < c < end] for value, end in zip(values, ends, strict=True)
        ]
        if any(len(columns) != 1 for columns in extras):
            return
        pairs = [
            (_amount(row[value]), _amount(row[extra]))
            for value, (extra,) in zip(values, extras, strict=True)
            for row in map(self.grid.__getitem__, self.analytes)
            if is_number(row[extra])
            and any(qualifier_meaning(c) == "nondetect" for c in row[value:extra])
        ]
        if pairs and all(amount in (0, limit, limit / 2) for amount, limit in pairs):
            self.kinds |= {extra: ("detection_limit", "") for (extra,) in extras}

    def _of_kind(self, kind: str, after: int) -> list[int]:
        return [
            column for column, (held, _) in self.kinds.items() if held == kind and column > after
        ]

    def _plausible_names(self, row: int, values: list[int], alone: bool) -> bool:
        """With no label, names must look like a sample's, or the table could list benchmarks."""
        names = [self.grid[row][column] for column in values]
        has_units = any(unit_within(cell) for r in self.rows for cell in self.grid[r])
        numbered = 2 * sum(bool(re.search(r"\d", name)) for name in names) > len(names)
        return (alone and (has_units or numbered)) or (has_units and numbered)

    def _is_named(self, column: int, values: list[int], named: list[int]) -> bool:
        """Whether a column of numbers has a sample's name above it, or above its sign."""
        row = self.grid[self.names_row]
        if column - 1 in values and row[column] == row[column - 1] != self.kinds[column][1]:
            return False  # a second column of the same sample
        signed = self.kinds.get(column - 1, ("",))[0] in ("sign", "other")
        return column in named or (signed and column - 1 in named)

    def _lead(self, values: list[int], named: list[int]) -> int:
        """How many of a sample's columns come before its value."""
        row, first = self.grid[self.names_row], values[0]
        beside = [c for c in named if c < first and self.kinds[c][0] in (*_BESIDE, "other")]
        if beside and row[first] in ("", row[beside[0]]):
            return first - beside[0]
        signs = self._of_kind("sign", after=self.names)
        before = first - 1 != self.names and not self._headings(first - 1)
        if first - 1 in signs:
            return 1
        return int(bool(signs) and max(signs) < values[-1] and before and not self.body(first - 1))

    def _sample(self, group: range, values: list[int], start: int) -> SampleColumns:
        members = [c for c in group if c != self.names and self.kinds[c][0] != "criterion"]
        value = next(column for column in members if column in values)
        columns = {value: "Result"}
        for column in members:
            if column != value and (header := self.header_of(column, _HEADERS)):
                columns[column] = f"{header} 2" if header in columns.values() else header
        units = map(unit_within, self._headings(value))
        return SampleColumns(
            self._labels_of(members, value, start), columns, next(filter(None, units), "")
        )

    def _labels_of(self, columns: list[int], value: int, start: int) -> dict[str, str]:
        """`start` is the first sample's first column, left of which the labels stand."""
        if not any(self.grid[self.names_row][column] for column in columns):  # one sample to a page
            columns = list(range(self.labels.get(self.names_row, (self.width,))[0] + 1, self.width))
        labels = {}
        for number in sorted({*self.head, *self.labels}):
            cells = (self.grid[number][c] for c in sorted(columns, key=lambda c: c != value))
            if label := self.label_of(number, min([start, *columns])):
                cell = next(filter(None, cells), "")
                labels[label] = self._name(cell) if number == self.names_row else cell
        return labels

    def header_of(self, column: int, headers: dict[str, str]) -> str:
        """The header that a column gets in the long table, or "" if its kind is not wanted."""
        kind, heading = self.kinds[column]
        if kind != "detection_limit":
            return headers.get(kind, "")
        limit = "MDL" if is_detection_limit(heading) else "RL"
        return f"{limit} ({unit})" if (unit := unit_within(heading)) else limit

    def heading(self, column: int) -> str:
        headings = [self.grid[self.names_row][column], *self._headings(column)[:1]]
        if column == self.names:  # the labels above it are not its heading
            headings = [cell for cell in headings if self.judge.says(cell) == "analyte"]
        return " ".join(dict.fromkeys(filter(None, headings)))

    def label_of(self, number: int, before: int) -> str:
        """The label of a row of the head, unless the row heads the columns."""
        row = self.grid[number]
        if number in self.labels:
            return row[self.labels[number][0]].rstrip(": ")
        if number == self.names_row:
            return "Sample"
        left = [cell for cell in row[:before] if cell][:2]
        plain = len(left) == 1 and self.judge.says(left[0]) not in ("analyte", "unit", "value")
        return left[0].rstrip(": ") if plain and any(row[before:]) else ""


def _amount(cell: str) -> float:
    number = re.search(r"\d[\d.,]*", cell)
    return to_number(number[0], ".") if number else 0


def _with_most_labels(samples: list[SampleColumns]) -> list[SampleColumns]:
    """Leave out the columns of benchmarks and statistics: they have no date, lab number or such."""
    filled = [sum(map(bool, sample.labels.values())) for sample in samples]
    return [
        sample
        for sample, count in zip(samples, filled, strict=True)
        if count > 1 or (count == 1 and max(filled) < 3)
        if not any(meaning("station", label) == "summary" for label in sample.labels.values())
    ]


@dataclass
class Unstacked:
    """`records` are results by header, each from a row of the sheet.

    `sources` has, for each column and row of labels, its place, its heading, and the header that
    it went to, or "" if it was not read.
    """

    records: list[tuple[int, dict[str, str]]] = field(default_factory=list)
    sources: dict[tuple[str, str], str] = field(default_factory=dict)
    numbers_not_read: list[str] = field(default_factory=list)


def column_letter(index: int) -> str:
    """As a spreadsheet names a column.

    >>> column_letter(0), column_letter(27)
    ('A', 'AB')
    """
    return (column_letter(index // 26 - 1) if index >= 26 else "") + chr(65 + index % 26)


def unstack(grid: CellRows, judge: CellJudge, alone: bool) -> Unstacked | None:
    """The results of a grid with a column per sample, or None if it has another layout.

    `alone` says that the file has no other table, so that this one is no list of benchmarks.
    """
    width = max(map(len, grid), default=0)
    grid = [[*row, *[""] * (width - len(row))] for row in grid]
    named = [
        len({name_and_unit[0] for row in grid if (name_and_unit := judge.analyte(row[column]))})
        if any(len(row[column]) > 2 and judge.analyte(row[column]) for row in grid)
        else 0
        for column in range(min(width, NAME_COLUMNS))
    ]
    if not any(named):
        return None
    # Of a column of names and one of their CAS numbers, the names come first.
    names = max(range(len(named)), key=lambda c: (named[c] if _has_letters(grid, c) else 0, -c))
    unstacked = Unstacked()
    for number, rows in enumerate(page_rows(grid, names, judge)):
        page = ReportPage(grid, rows, names, judge, alone)
        if page.samples:
            _account(page, unstacked)
            unstacked.records += _records(page)
        elif number:
            unstacked.records += [(row, {"Analyte": grid[row][names]}) for row in page.analytes]
        else:
            return None
    return unstacked


def _has_letters(grid: CellRows, column: int) -> bool:
    cells = [row[column] for row in grid if row[column]]
    return 2 * sum(cell[0].isdigit() and cell[-1].isdigit() for cell in cells) < len(cells)


def _records(page: ReportPage) -> Iterator[tuple[int, dict[str, str]]]:
    """Each result of a page, and each row without one, as a record of its own."""
    shared = _shared_columns(page)
    titles = [cell for number in page.head for cell in page.grid[number] if " " in cell]
    section, title_unit = "", next(filter(None, map(unit_within, titles)), "")
    for number in sorted(set(page.rows) - {*page.labels, page.names_row}):
        row, in_body = page.grid[number], number not in page.head
        filled = [sample for sample in page.samples if any(row[c] for c in sample.columns)]
        given = [unit_within(row[next(iter(sample.columns))]) for sample in page.samples]
        of_units = in_body and any(given) and not any(map(is_result, row))
        if of_units:  # a later row of units holds for the rows under it
            section = "" if unit_within(section) else section
            for sample, unit in zip(page.samples, given, strict=True):
                sample.unit = unit or next(filter(None, given))
        if not filled or of_units:
            heading = " ".join(filter(None, row))
            if heading and number not in page.analytes and not of_units:
                section = heading
            if in_body:
                yield number, {"Analyte": heading}
            continue
        for sample in filled if in_body else []:
            said = {header: row[c] for c, header in (shared | sample.columns).items() if row[c]}
            unit = unit_within(section) or sample.unit or title_unit
            yield (
                number,
                sample.labels | _of_analyte(row[page.names], section, unit, page.judge) | said,
            )


def _shared_columns(page: ReportPage) -> dict[int, str]:
    """The columns left of the samples that say something of the analyte."""
    first = min(column for sample in page.samples for column in sample.columns)
    headers = {c: page.header_of(c, OF_THE_ANALYTE) for c in page.kinds if c < first}
    return {column: header for column, header in headers.items() if header}


def _of_analyte(written: str, section: str, unit: str, judge: CellJudge) -> dict[str, str]:
    """What a row's name and its section's heading say. TOC does not take the others' ppb."""
    name, own_unit = judge.analyte(written) or (written, "")
    if judge.supports(name) and re.match(r"[nuµμ]g.(kg|g)|ppb", unit, re.I):
        unit = ""
    said = {"Analyte": name, "Unit": own_unit or unit}
    if re.search("surrogate|internal standard", section, re.I) and not judge.analyte(written):
        said["Result type"] = "surrogate"
    if re.search("TCLP|SPLP", section, re.I):
        said["Leachate method"] = section
    elif re.search(r"\bSEM\b|simultaneous", section, re.I):
        said["Preparation method"] = section
    return said


def _account(page: ReportPage, into: Unstacked) -> None:
    used = {page.names: "Analyte"} | _shared_columns(page)
    for sample in page.samples:
        used |= sample.columns
    for number in sorted({*page.head, *page.labels}):
        label = page.label_of(number, min(page.samples[0].columns))
        if label in page.samples[0].labels:
            into.sources[f"row {number + 1}", label] = label
    for column in range(page.width):
        letter, heading = column_letter(column), page.heading(column)
        if heading or page.body(column):
            into.sources[letter, heading] = used.get(column, "")
        if (
            column not in used
            and column > page.left
            and page.kinds[column][0] in ("number", "value")
            and meaning("station", heading) != "summary"
        ):
            into.numbers_not_read.append(f"{letter} ({heading or 'no heading'})")
