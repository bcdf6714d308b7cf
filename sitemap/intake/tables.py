"""Opens a CSV file, a workbook, a point layer, an archive or a frame as columns of text."""

import codecs
import csv
import datetime
import io
import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, count, islice
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from sitemap.common import Ints
from sitemap.errors import InputError
from sitemap.fixes import offer
from sitemap.intake.archives import SIGNATURE_BYTES, packed_tables, refuse_other_archives, unpacked
from sitemap.intake.crosstab import CellJudge, Unstacked, column_letter, unstack
from sitemap.intake.gis import datasets
from sitemap.intake.settings import TableFile
from sitemap.intake.values.numbers import is_result
from sitemap.intake.values.vocabulary import Text, from_codes, names_no_sample
from sitemap.text import listing

GEOMETRY_COLUMNS = ["(geometry x)", "(geometry y)"]
NAMES = ("station", "sample")  # the roles that say which sample a row is of
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_INVISIBLE = {0xFEFF: None, 0x200B: None, 0x1A: None}
_NUMBER = re.compile(r"[<-]?\d[\d.,/:-]*").fullmatch
MAX_TEXT_BYTES = 4_000_000_000
MAX_OTHER_BYTES = 1_000_000_000  # of a layer, or of a workbook once unpacked
HEADER_SEARCH_ROWS = 60
CHUNK_ROWS = 250  # few enough to be freed before the garbage collector looks at them
BLOCK_CHARACTERS = 8_000_000
MAX_UNREAD_SPELLINGS = 20_000  # a column with no role and more than these is a row number or such
MAX_CROSSTAB_ROWS = 20_000
LAYERS = (".gpkg", ".shp", ".geojson", ".json", ".fgb", ".kml")
DELIMITERS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar"}


def cell_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return ""
    if isinstance(cell, float | np.floating):
        # A float32 holds 0.7 as 0.699999988, and only its own shortest spelling gives 0.7 back.
        return "" if np.isnan(cell) else f"{float(str(cell)):.15g}"
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


def with_points(layer: pd.DataFrame) -> tuple[pd.DataFrame, str | None] | None:
    """A frame with its points as two columns, and their CRS; None if it has other shapes."""
    if getattr(layer, "active_geometry_name", None) is None:
        return pd.DataFrame(layer), None
    shapes = layer.geometry.where(~layer.geometry.is_empty)
    if not shapes.geom_type.dropna().isin(["Point", "MultiPoint"]).all():
        return None
    points = shapes.representative_point()
    frame = pd.DataFrame(layer).drop(columns=layer.geometry.name)
    frame[GEOMETRY_COLUMNS] = np.column_stack([points.x, points.y])
    return frame, layer.crs.to_string() if layer.crs else None


def frame_rows(frame: pd.DataFrame) -> Iterator[Sequence[str]]:
    """A row for each level of the header, then the data. An index that says something is kept."""
    index = frame.index
    named = any(name is not None for name in index.names)
    levels = range(index.nlevels) if named or index.dtype.kind not in "iu" else range(0)
    columns = [index.get_level_values(level) for level in levels]
    columns += [frame.iloc[:, position] for position in range(frame.shape[1])]
    for level in range(frame.columns.nlevels):
        corner = ["" if level else cell_text(index.names[position]) for position in levels]
        yield corner + _as_in_the_file(list(map(cell_text, frame.columns.get_level_values(level))))
    yield from zip(*map(_column_text, columns), strict=True)


def _as_in_the_file(names: list[str]) -> list[str]:
    """Undo what pandas does to a header: "Unnamed: 3" for no name, and "Q.1" for a second Q."""
    restored: list[str] = []
    for name in names:
        base = re.sub(r"\.\d+$", "", name)
        name = base if base in restored and not base.isdigit() else name
        restored.append("" if re.fullmatch(r"Unnamed: \d+(_level_\d+)?", name) else name)
    return restored


def _column_text(column: pd.Series | pd.Index) -> list[str]:
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # lists or other cells that cannot be compared
        return [cell_text(cell) for cell in column]
    plain = (
        values.categories.dtype if isinstance(values.dtype, pd.CategoricalDtype) else values.dtype
    )
    narrow = str(plain).lower().startswith(("float32", "float16"))
    cells = np.asarray(values, dtype=str(plain).lower()[:7]) if narrow else values
    return list(np.array([*map(cell_text, cells), ""], dtype=object)[codes])


class Judge(CellJudge, Protocol):
    """Knows what headers and analytes there are."""

    def score(self, row: Sequence[str]) -> int:
        """How much a row looks like a header."""

    def detail(self, cell: str) -> int:
        """0 for a cell that says nothing known, 1 for a hint, 2 for a name, 3 with its unit."""

    def needed(self, header: Sequence[str]) -> list[int]:
        """The columns to keep whatever they hold."""


def trimmed(cell: str) -> str:
    if not cell.isascii() or "\x1a" in cell:
        cell = unicodedata.normalize("NFC", cell).translate(_FULL_WIDTH | _INVISIBLE)
    return " ".join(cell.split())


def find_header(top: list[Sequence[str]], judge: Judge) -> tuple[int, list[str], list[str]]:
    """The header's position, its cells, and those of the row above it."""
    scores = [judge.score(row) for row in top]
    widths = [sum(map(bool, row)) for row in top]
    best = scores.index(max(scores)) if any(scores) else widths.index(max(widths))
    earlier = (at for at in range(best) if scores[at] > 1)
    at = next((at for at in earlier if _heads_block(top[at : best + 1], judge)), best)
    header = fitted(top, at, max(len(top[at]), len(top[best])))
    above, below = (fitted(top, row, len(header)) for row in (at - 1, at + 1))
    joined = header
    if sum(map(bool, above)) > 1 and not any(map(_NUMBER, above)):
        joined = _with_row_above(header, above, judge)
    has_gaps = "" in header or len(set(header)) < len(header) or set(header) & set(below)
    if has_gaps and not any(_NUMBER(cell) or is_result(cell) for cell in below):
        joined = _with_row_below(joined, header, below, judge)
        # A cell that gave way to the one below it stands over that, as a banner.
        cells = zip(above, header, joined, below, strict=True)
        above = [name if name != new == under else over for over, name, new, under in cells]
    return at, joined, above


def _heads_block(rows: list[Sequence[str]], judge: Judge) -> bool:
    """Whether the first row heads samples of its own, above the header in the last."""
    first, *between, last = ([trimmed(cell) for cell in row] or [""] for row in rows)
    alike = first[0] == last[0] != "" or {judge.says(first[0]), judge.says(last[0])} <= set(NAMES)
    names = [row[0] for row in between if any(map(_NUMBER, row))]
    samples = [name for name in names if not judge.detail(name) and not names_no_sample(name)]
    return alike and any(samples) and not any(map(_NUMBER, first))


def _with_row_above(header: list[str], above: list[str], judge: Judge) -> list[str]:
    """The row above may be a title, whose "Date:" names no column."""
    names = [
        over if not over.endswith(":") and (not name or judge.detail(over) > 2) else ""
        for over, name in zip(above, header, strict=True)
    ]
    return _joined(header, names, _spanning(above, header), judge)


def _with_row_below(
    joined: list[str], header: list[str], below: list[str], judge: Judge
) -> list[str]:
    """A name that is written over each of its columns spans them, as a merged one does."""
    firsts = [
        "" if name == left != under and judge.detail(under) else cell
        for cell, name, left, under in zip(joined, header, [None, *header], below, strict=False)
    ]
    return _joined(firsts, below, _spanning(header, below), judge)


def fitted(top: list[Sequence[str]], row: int, width: int) -> list[str]:
    cells = [trimmed(cell) for cell in top[row][:width]] if 0 <= row < len(top) else []
    return cells + [""] * (width - len(cells))


def _spanning(upper: list[str], lower: list[str]) -> list[str]:
    """Each lower cell with the upper one that spans it: "Depth (cm)" over "Top" and "Bottom"."""
    both, span = [], ""
    for name, under in zip(upper, lower, strict=True):
        span = name or span
        words, bracket, unit = span.partition("(")
        both.append(f"{words.strip()} {under} {bracket}{unit}".strip() if under else "")
    return both


def _joined(header: list[str], other: list[str], both: list[str], judge: Judge) -> list[str]:
    """A cell gives way only to one that says more, and only to a name if it has a meaning."""
    joined = []
    for name, *rest in zip(header, other, both, strict=True):
        best = max(rest, key=judge.detail)
        better = judge.detail(best) > judge.detail(name)
        joined.append(best if better and (judge.detail(name) < 2 or _same(name, best)) else name)
    return joined


def _same(short: str, long: str) -> bool:
    first = re.match(r"[^\W_]+", short)
    return first is not None and first[0].casefold() in long.casefold()


@dataclass(frozen=True)
class Table:
    """One sheet, layer or text file. `rows` are numbered as a spreadsheet shows them."""

    source: str
    header: list[str]
    header_row: int
    above_header: list[str]
    columns: dict[int, Text]
    rows: Ints
    filled: Ints  # cells that are not empty, per row
    description: str
    delimiter: str = ""
    crs: str | None = None
    guessed_encoding: bool = False
    sheet: str = ""
    unstacked: Unstacked | None = None  # what it was made from, if that had a column per sample
    preamble: Sequence[list[str]] = ()  # the rows above the header, each as wide as it
    headings: Sequence[int] = ()  # the positions of the headers and rows of units among its rows
    from_row: int = 0  # where it begins, if it is a later block of its sheet

    def cells(self, position: int) -> list[str]:
        columns = range(len(self.header))
        return [self.columns[i][position] if i in self.columns else "" for i in columns]

    def name_of(self, index: int) -> str:
        """What the settings can call a column: its header, or else "column D"."""
        header = self.header[index]
        return (
            header
            if header and self.header.count(header) == 1
            else f"column {column_letter(index)}"
        )


def read_tables(path: Path | pd.DataFrame, entry: TableFile, judge: Judge) -> list[Table]:
    """Every table in a file: one for text, one per sheet or layer otherwise."""
    if isinstance(path, pd.DataFrame):
        return list(_read_frame(path, entry.path, "data frame", judge))
    if not isinstance(path, Path):
        raise InputError(f"{entry.path} is no table. Give a DataFrame or the path of a file.")
    try:
        if path.is_dir():
            raise InputError(f"{entry.path} is a folder. Name each file in a [[data]] section.")
        members = packed_tables(path)
        layers = [name for name in datasets(path) if name != str(path)]
        if members:  # beside a table, a JSON file more likely describes it
            layers = [name for name in layers if not name.lower().endswith(".json")]
        tables: list[Table] = []
        if layers or path.suffix.lower() in LAYERS:
            _check_size(entry.path, path.stat().st_size, MAX_OTHER_BYTES)
            tables += _read_layers(path, entry, judge)
        elif not members:
            return _read_plain(path, entry, judge)
        if members and entry.layer is None:
            tables += _read_archive(path, members, entry, judge)
        return tables
    except OSError as error:
        raise InputError(
            f"{entry.path} cannot be opened: {error.strerror}. If it is open in another "
            "program, close it."
        ) from None


def _read_plain(path: Path, entry: TableFile, judge: Judge) -> list[Table]:
    """The tables of a workbook or a text file."""
    with path.open("rb") as file:
        start = file.read(SIGNATURE_BYTES)
    refuse_other_archives(start, entry.path)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return list(_read_workbook(path, entry, judge))
    _check_size(entry.path, path.stat().st_size, MAX_TEXT_BYTES)
    return [_read_text(path, entry, judge)]


def _read_archive(path: Path, members: list[str], entry: TableFile, judge: Judge) -> list[Table]:
    """The tables in an archive. Of several files, `sheet` chooses as it does among sheets."""
    several = len(members) > 1
    chosen = _chosen(members, entry.sheet, "file", entry.path) if several else members
    tables = []
    with unpacked(path, chosen, entry.path, MAX_TEXT_BYTES) as files:
        for name, file in files.items():
            as_member = {"path": f"{entry.path} [{name}]", "sheet": None} if several else {}
            tables += _read_plain(file, entry.model_copy(update=as_member), judge)
    return tables


def _check_size(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{name} holds {size / 1e9:.1f} GB; the limit for such a file is {limit / 1e9:.0f} GB. "
            "Export only this site's sediment results, as CSV."
        )


@dataclass(frozen=True)
class _TextFile:
    path: Path
    encoding: str
    delimiter: str


class _IrregularError(Exception):
    """A text file has a row with too many cells, or a cell that spans lines."""


def _assemble(
    source: str,
    rows: Iterator[Sequence[str]],
    judge: Judge,
    text: _TextFile | None = None,
    alone: bool = True,
) -> Table:
    """The table in some rows. In a `text` file, a row with too many cells is a fault."""
    top = list(islice(rows, HEADER_SEARCH_ROWS)) or [[]]
    if unstack([list(map(trimmed, row)) for row in top], judge, alone):
        top += islice(rows, MAX_CROSSTAB_ROWS)
        if len(top) < MAX_CROSSTAB_ROWS and (
            unstacked := unstack([list(map(trimmed, row)) for row in top], judge, alone)
        ):
            return _from_records(source, unstacked)
    at, header, above = find_header(top[:HEADER_SEARCH_ROWS], judge)
    gathered = None
    if text and header:
        with suppress(_IrregularError):
            gathered = _gather(_parsed_blocks(text, at + 1, len(header)), header, judge)
    overlong: list[int] = []
    body = chain(top[at + 1 :], rows)
    columns, filled = gathered or _gather(_row_blocks(body, len(header), overlong), header, judge)
    if text and overlong and judge.score(header) > 1:
        raise InputError(
            f"{source}, row {listing(at + 2 + row for row in overlong)}: more cells than the header"
            " has. A name or a number probably holds the separator: put it in double quotes."
        )
    numbers = np.arange(len(filled)) + at + 2
    preamble = [fitted(top, row, len(header)) for row in range(at)]
    return Table(source, header, at + 1, above, columns, numbers, filled, "", preamble=preamble)


class _Block(NamedTuple):
    """Some rows: the cells of each column, and how many cells of each row are filled."""

    columns: Sequence[Sequence[str] | pd.Categorical]
    filled: Iterable[int]


def _row_blocks(body: Iterator[Sequence[str]], width: int, overlong: list[int]) -> Iterator[_Block]:
    """Rows cut or padded to the header. Those that lose a filled cell are added to `overlong`."""
    done = 0
    while chunk := list(islice(body, CHUNK_ROWS)):
        for index in [i for i, row in enumerate(chunk) if len(row) != width]:
            row = chunk[index]
            if any(cell.strip() for cell in row[width:]):
                overlong.append(done + index)
            chunk[index] = [*row[:width], *[""] * (width - len(row))]
        done += len(chunk)
        yield _Block(list(zip(*chunk, strict=True)), [width - row.count("") for row in chunk])


def _parsed_blocks(text: _TextFile, rows_above: int, width: int) -> Iterator[_Block]:
    """The body of a text file by pandas' parser, which is three times as fast as going by rows."""
    # The parser takes its width from a first row, and checks only the rows after it.
    first_row = text.delimiter.join("x" * width) + "\n"
    with text.path.open(encoding=text.encoding) as file:
        list(islice(csv.reader(file, delimiter=text.delimiter, skipinitialspace=True), rows_above))
        while lines := file.readlines(BLOCK_CHARACTERS):
            block = "".join([first_row, *lines]).encode()
            try:
                frame = pd.read_csv(
                    io.BytesIO(block),
                    sep=text.delimiter,
                    header=None,
                    dtype="category",
                    na_filter=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    low_memory=False,
                )
            except pd.errors.ParserError:
                raise _IrregularError from None
            if len(frame) != 1 + len(lines) or b"\0" in block:
                raise _IrregularError
            columns = [column.array[1:] for _, column in frame.items()]
            yield _Block(columns, np.sum([column != "" for column in columns], axis=0).tolist())


def _gather(
    blocks: Iterable[_Block], header: list[str], judge: Judge
) -> tuple[dict[int, Text], Ints]:
    """The columns, and the number of filled cells in each row."""
    width = len(header)
    # Each column is a code per row, and a code per distinct spelling.
    parts = {index: (array("i"), defaultdict[str, int](count().__next__)) for index in range(width)}
    on_trial = set(parts) - set(judge.needed(header))
    filled: list[int] = []
    for block in blocks:
        filled += block.filled
        for index, (codes, spellings) in parts.items():
            codes.extend(_coded(block.columns[index], spellings))
        most = max(MAX_UNREAD_SPELLINGS, len(filled) / 2)
        for index in [i for i in on_trial if len(parts[i][1]) > most]:
            on_trial.remove(index)
            del parts[index]
    columns = {
        index: from_codes(np.asarray(codes), list(map(trimmed, spellings)))
        for index, (codes, spellings) in parts.items()
    }
    return columns, np.array(filled, dtype=int)


def _coded(cells: Sequence[str] | pd.Categorical, spellings: dict[str, int]) -> Iterable[int]:
    """Each cell's code in `spellings`, which gives a new spelling the next code."""
    if not isinstance(cells, pd.Categorical):
        return map(spellings.__getitem__, cells)
    places, distinct = pd.factorize(cells)
    codes = np.array([spellings[text] for text in np.asarray(distinct)], np.intc)
    return array("i", codes[places].tobytes())


def _from_records(source: str, unstacked: Unstacked) -> Table:
    rows, records = zip(*unstacked.records, strict=True)
    header = list(dict.fromkeys(chain(["Analyte", "Result"], *records)))
    columns = {
        index: from_codes(np.arange(len(rows)), [record.get(name, "") for record in records])
        for index, name in enumerate(header)
    }
    filled = np.array([sum(map(bool, record.values())) for record in records])
    return Table(
        source, header, 0, [], columns, np.array(rows) + 1, filled, "", unstacked=unstacked
    )


def _encoding(path: Path) -> tuple[str, bool]:
    """The file's encoding, and whether it is a guess."""
    with path.open("rb") as file:
        start = file.read(4096)
        if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            return "utf-32", False
        if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return "utf-16", False
        if start.count(0) > len(start) / 4:
            return (
                "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
            ), False
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            for block in chain([start], iter(lambda: file.read(1 << 22), b"")):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return "cp1252", True
    return "utf-8-sig", False


def _records(source: str, file: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            # A cell may span lines, but one that holds whole rows is a quote left open.
            if reader.line_num > line + 1 and any(
                part.count(delimiter) >= max(len(row) - 1, 3)
                for cell in row
                for part in cell.splitlines()[1:]
            ):
                raise csv.Error
            line = reader.line_num
            yield row
    except csv.Error:
        raise InputError(
            f"{source}, line {line + 1}: a double quote is opened and not closed. Remove it."
        ) from None


def _delimiter(top: list[str], judge: Judge) -> str:
    """A separator must split the lines, and the best one gives the best header."""
    rows = {d: [next(csv.reader([line], delimiter=d), []) for line in top] for d in DELIMITERS}
    split = {d: sum(len(row) > 1 for row in rows[d]) for d in DELIMITERS}
    candidates = [d for d in DELIMITERS if split[d] > 1] or list(DELIMITERS)
    if len(candidates) == 1:
        return candidates[0]
    return max(candidates, key=lambda d: (max(map(judge.score, rows[d]), default=0), split[d]))


def _read_text(path: Path, entry: TableFile, judge: Judge) -> Table:
    encoding, guessed = (entry.encoding, False) if entry.encoding else _encoding(path)
    try:
        with path.open(encoding=encoding, newline="") as file:
            top = file.read(100_000).splitlines()[:HEADER_SEARCH_ROWS]
            delimiter = _delimiter(top, judge)
            file.seek(0)
            rows = _records(entry.path, file, delimiter)
            table = _assemble(entry.path, rows, judge, _TextFile(path, encoding, delimiter))
    except (UnicodeError, LookupError):
        raise InputError(
            f"{entry.path} cannot be read as {encoding} text. Save it as CSV UTF-8, or give its "
            "code page:",
            offer("or the one that it has", encoding="cp1250"),
        ) from None
    description = f"{encoding.removesuffix('-sig')} text, {DELIMITERS[delimiter]}-separated"
    return replace(table, description=description, delimiter=delimiter, guessed_encoding=guessed)


def _chosen(names: list[str], wanted: str | list[str] | None, what: str, source: str) -> list[str]:
    if wanted is None:
        return names
    known = {name.strip().casefold(): name for name in names}
    asked = [wanted] if isinstance(wanted, str) else wanted
    if absent := [name for name in asked if name.strip().casefold() not in known]:
        raise InputError(f"{source} has no {what} {absent[0]!r}. It has {listing(names, 60)}.")
    return list(dict.fromkeys(known[name.strip().casefold()] for name in asked))


def _read_workbook(path: Path, entry: TableFile, judge: Judge) -> Iterator[Table]:
    from sitemap.intake.workbooks import sheets, unpacked_bytes

    _check_size(entry.path, unpacked_bytes(path), MAX_OTHER_BYTES)
    rows_by_sheet = dict(sheets(path, entry.path))
    chosen = _chosen(list(rows_by_sheet), entry.sheet, "sheet", entry.path)
    alone = entry.sheet is not None or sum(bool(rows_by_sheet[name]) for name in chosen) == 1
    for name in chosen:
        rows = ([cell_text(cell) for cell in row] for row in rows_by_sheet[name])
        table = _assemble(f"{entry.path} [{name}]", rows, judge, alone=alone)
        yield replace(table, description="workbook sheet", sheet=name)


def _read_layers(path: Path, entry: TableFile, judge: Judge) -> Iterator[Table]:
    from sitemap.intake.gis import layer_names, open_layer

    names = layer_names(path, entry.path)
    for name in _chosen(list(names), entry.layer, "layer", entry.path):
        source = entry.path if len(names) == 1 else f"{entry.path} [{name}]"
        yield from _read_frame(open_layer(path, entry.path, name), source, "GIS layer", judge)


def _read_frame(
    layer: pd.DataFrame, source: str, description: str, judge: Judge
) -> Iterator[Table]:
    """A frame as a table, with its points as two columns; nothing if it has other shapes."""
    if (located := with_points(layer)) is None:
        return
    frame, crs = located
    table = _assemble(source, frame_rows(frame), judge)
    rows = np.maximum(table.rows - frame.columns.nlevels, 0)
    yield replace(table, description=description, crs=crs, rows=rows, header_row=0)
