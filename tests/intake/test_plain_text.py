"""Text files give the same cells whichever parser reads them: Python's csv module is the judge."""

import csv
import io
import random

import pytest

from sitemap import InputError
from sitemap.intake import tables
from sitemap.intake.columns.headers import Headers
from sitemap.intake.settings import Data

CELLS = [
    "",
    " ",
    "NA",
    "007",
    "1.50",
    " a b ",
    '"a,b"',
    ' "c;d"',
    '"5"" core"',
    '6"',
    "µ",
    "#",
    "x",
]
HEADER = ["station", "analyte", "value", "unit"]


def read(path):
    entry = Data(path=path.name)
    return tables.read_tables(path, entry, Headers(entry))[0]


@pytest.mark.parametrize("seed", range(24))
def test_every_cell_and_row_number_is_that_of_the_csv_module(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(tables, "BLOCK_CHARACTERS", 200)
    chance = random.Random(seed)
    delimiter, ending = chance.choice(",;\t"), chance.choice(["\n", "\r\n", "\r"])
    cells = CELLS if seed % 4 else [*CELLS, '"two\nlines"']
    rows = [chance.choices(cells, k=chance.choice([0, 2, 4, 4, 4])) for _ in range(80)]
    text = ending.join(
        map(delimiter.join, [["A title"], HEADER, ["A", "Lead", "1", "mg/kg"], *rows])
    )
    (tmp_path / "a.csv").write_bytes(text.encode())
    table = read(tmp_path / "a.csv")
    _, _, *body = csv.reader(io.StringIO(text, ""), delimiter=delimiter, skipinitialspace=True)
    expected = [[" ".join(cell.split()) for cell in [*row, "", "", "", ""][:4]] for row in body]
    assert [list(row) for row in zip(*table.columns.values(), strict=True)] == expected
    assert list(table.filled) == [sum(map(bool, row)) for row in body]


@pytest.mark.parametrize("place", range(8))
def test_a_row_with_too_many_cells_is_found_at_any_place_in_a_block(tmp_path, monkeypatch, place):
    monkeypatch.setattr(tables, "BLOCK_CHARACTERS", 40)
    lines = ["A,Lead,1,mg/kg"] * 8
    lines[place] = "A,Lead,1,mg/kg,,5"
    (tmp_path / "a.csv").write_text("\n".join([",".join(HEADER), *lines]))
    with pytest.raises(InputError, match=f"row {place + 2}: more cells than the header"):
        read(tmp_path / "a.csv")
