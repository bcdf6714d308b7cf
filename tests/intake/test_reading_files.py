"""Files as people save them give the same scores as the clean file, or a message."""

import csv
import gzip
import io
import random
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from builders import codes, surveyed, write_site
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import sitemap
from sitemap import InputError
from sitemap.intake import tables

NAMES = ["007", "1E5", "NA", "Île 1"]
HEADER = ["station", "longitude", "latitude", "analyte", "value", "unit"]
CLEAN = [
    [name, -74.1305 + index / 1000, 40.8851, analyte, value * (index + 1), unit]
    for index, name in enumerate(NAMES)
    for analyte, value, unit in (
        ("Pyrene", 1394.5, "µg/kg"),
        ("Fluoranthene", 70.7, "µg/kg"),
        ("TOC", 0.5, "%"),
    )
]
TU = 1394.5 / 5 / 697 + 70.7 / 5 / 707


def text(rows, delimiter=",", **options):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, **options).writerows(rows)
    return buffer.getvalue()


def numbers_as(spell):
    return [
        HEADER,
        *([spell(cell) if isinstance(cell, float) else cell for cell in line] for line in CLEAN),
    ]


def assert_clean(site):
    result = sitemap.score(site)
    stations = result.stations.set_index("station")
    assert sorted(stations.index) == sorted(NAMES)
    assert stations["pah_tu"].tolist() == approx([TU] * 4, rel=1e-9)
    assert stations.loc[NAMES, "longitude"].tolist() == approx(
        [line[1] for line in CLEAN[::3]], abs=1e-8
    )
    return result


WIDE = [[*CLEAN[i][:3], *(line[4] for line in CLEAN[i : i + 3])] for i in range(0, 12, 3)]
SAVED = {
    "plain": text([HEADER, *CLEAN]).encode(),
    "mark": text([HEADER, *CLEAN]).encode("utf-8-sig"),
    "utf-16": text([HEADER, *CLEAN], "\t").encode("utf-16"),
    "utf-16 unmarked": text([HEADER, *CLEAN], "\t").encode("utf-16-le"),
    "windows": text([HEADER, *CLEAN]).encode("cp1252"),
    "old mac lines": text([HEADER, *CLEAN], lineterminator="\r").encode(),
    "decimal commas": text(numbers_as(lambda n: f"{n:.4f}".replace(".", ",")), ";").encode(),
    "thousands": text(numbers_as(lambda n: f"{n:,.4f}")).encode(),
    "thousands with points": (
        text(numbers_as(lambda n: f"{n:,.4f}".translate(str.maketrans(",.", ".,"))), ";").encode()
    ),
    "case and spaces": (
        text(
            [
                [f" {h.upper()} " for h in HEADER],
                *(
                    [*line[:3], f"{line[3].upper()}\u00a0", f" {line[4]}", line[5].upper()]
                    for line in CLEAN
                ),
            ]
        ).encode()
    ),
    "title and footnotes": (
        text(
            [
                ["Table 3. Results, by station"],
                [],
                HEADER,
                *CLEAN[:5],
                [],
                [""] * 6,
                *CLEAN[5:],
                [],
                ["Notes: U = not detected", " J = estimated"],
            ]
        ).encode()
    ),
    "synonyms": (
        text([["Location ID", "Lon", "Lat", "Parameter", "Result", "Units"], *CLEAN]).encode()
    ),
    "wide": (
        text(
            [
                [*HEADER[:3], "Pyrene (µg/kg)", "Fluoranthene_ug_kg", "TOC %"],
                *WIDE,
                ["Notes: U = not detected", "", "", "J = estimated"],
            ]
        ).encode()
    ),
    "wide, units below": (
        text(
            [
                [*HEADER[:3], "Pyrene", "Fluoranthene", "TOC"],
                ["", "", "", "ppb", "ng/g dw", "percent"],
                *WIDE,
            ]
        ).encode()
    ),
    "wide, units above": (
        text(
            [
                ["", "", "", "ppb", "ng/g dw", "percent"],
                [*HEADER[:3], "Pyrene", "Fluoranthene", "TOC"],
                *WIDE,
            ]
        ).encode()
    ),
    "long with a TOC column": (
        text(
            [
                [*HEADER, "TOC (%)"],
                *([*line, CLEAN[i // 3 * 3 + 2][4]] for i, line in enumerate(CLEAN) if i % 3 < 2),
            ]
        ).encode()
    ),
}


@pytest.mark.parametrize("kind", SAVED)
def test_text_files(tmp_path, kind):
    (tmp_path / "results.csv").write_bytes(SAVED[kind])
    assert_clean(tmp_path / "results.csv")


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def test_packed_tables_read_as_they_are(tmp_path):
    (tmp_path / "r.csv.gz").write_bytes(gzip.compress(SAVED["utf-16"]))
    assert_clean(tmp_path / "r.csv.gz")
    assert_clean(zipped(tmp_path / "one.zip", {"r.csv": SAVED["wide"], "about.json": "{}"}))
    table = pd.DataFrame(CLEAN, columns=HEADER)
    several = {
        "README.txt": "Synthetic results.",
        "data/places.csv": table[HEADER[:3]].drop_duplicates().to_csv(index=False),
        "data/results.csv": table.drop(columns=HEADER[1:3]).to_csv(index=False),
        "__MACOSX/data/._results.csv": b"\x00\x05",
    }
    assert_clean(zipped(tmp_path / "several.zip", several))


@pytest.mark.parametrize(
    ("packing", "kind"), [("", "tar"), ("gz", "tar"), ("bz2", "bzip2"), ("xz", "xz")]
)
def test_another_kind_of_archive_is_refused_by_name(tmp_path, packing, kind):
    (tmp_path / "r.csv").write_bytes(SAVED["plain"])
    path = tmp_path / f"r.tar.{packing}".rstrip(".")
    with tarfile.open(path, f"w:{packing}") as archive:
        archive.add(tmp_path / "r.csv", "r.csv")
    with pytest.raises(InputError, match=rf"is an archive \({kind}\).*Unpack it"):
        sitemap.score(path)


def test_an_archive_that_is_too_large_or_cut_short_is_refused(tmp_path, monkeypatch):
    (tmp_path / "r.csv.gz").write_bytes(gzip.compress(SAVED["plain"])[:-20])
    with pytest.raises(InputError, match=r"r\.csv\.gz cannot be unpacked"):
        sitemap.score(tmp_path / "r.csv.gz")
    monkeypatch.setattr(tables, "MAX_TEXT_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to more than"):
        sitemap.score(zipped(tmp_path / "r.zip", {"r.csv": SAVED["plain"]}))


def test_workbooks_with_a_station_sheet_and_percent_cells(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "results.xlsx") as book:
        book.add_worksheet("Read me").write(0, 0, "Synthetic")
        places, results = book.add_worksheet("Stations"), book.add_worksheet("Data")
        for number, line in enumerate([HEADER, *CLEAN[::3]]):
            places.write_row(number, 0, [line[0].upper(), *line[1:3]])
        for number, line in enumerate([HEADER, *CLEAN]):
            results.write_row(number + 2, 1, [line[0], *line[3:]])
            if line[3] == "TOC":
                results.write(
                    number + 2, 3, line[4] / 100, book.add_format({"num_format": "0.00%"})
                )
    assert sitemap.score(tmp_path / "results.xlsx").stations["pah_tu"].tolist() == approx([TU] * 4)
    old = xlwt.Workbook()
    sheet = old.add_sheet("Data")
    for number, line in enumerate([HEADER, *CLEAN]):
        for column, cell in enumerate(line):
            sheet.write(number, column, cell)
    old.save(tmp_path / "results.xls")
    assert_clean(tmp_path / "results.xls")


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_point_layers(tmp_path, suffix):
    table = pd.DataFrame(CLEAN, columns=HEADER)
    layer = gpd.GeoDataFrame(
        table.drop(columns=HEADER[1:3]),
        geometry=gpd.points_from_xy(table.longitude, table.latitude),
        crs=4326,
    )
    (layer if suffix == "geojson" else layer.to_crs(32618)).to_file(tmp_path / f"results.{suffix}")
    assert_clean(tmp_path / f"results.{suffix}")


def test_several_files_and_a_station_table(tmp_path):
    table = pd.DataFrame(CLEAN, columns=HEADER)
    write_site(
        tmp_path,
        table.query("analyte != 'TOC'").drop(columns=HEADER[1:3]),
        '[[data]]\npath = "toc.csv"\n[[data]]\npath = "places.csv"',
    )
    table.query("analyte == 'TOC'").drop(columns=HEADER[1:3]).to_csv(
        tmp_path / "toc.csv", index=False
    )
    table[HEADER[:3]].drop_duplicates().to_csv(tmp_path / "places.csv", index=False)
    assert_clean(tmp_path)


def test_wide_qualifier_columns_belong_to_their_own_analyte(tmp_path):
    (tmp_path / "r.csv").write_text(
        "Station,Pyrene (mg/kg),Q,Fluoranthene (mg/kg),TOC (%),Perylene (mg/kg),Perylene"
        " qual\nA,6.97,U,7.07,1,0.967,R\n"
    )
    assert sitemap.score(tmp_path / "r.csv").stations["pah_tu"][0] == approx(1.5)


def test_mappings_filters_and_codes(tmp_path):
    (tmp_path / "r.csv").write_text(
        "spot,what,conc2,mdl,yr\nA,PYR,-88,6970,2018\nA,OC,10,,2018.0\nA,Perylene,-99,1,2018\nA,PYR,9e9,1,2013\n"
    )
    (tmp_path / "site.toml").write_text(
        '[[data]]\npath = "r.csv"\nwhere = { yr = 2018 }\ncolumns = { station = "spot", analyte ='
        ' "what", value = "conc2" }\nanalytes = { PYR = "pyrene", OC = "TOC" }\nunit ='
        ' "ug/kg"\nunits = { TOC = "g/kg" }\nnondetect_codes = [-88]\nmissing_codes = [-99]'
    )
    result = sitemap.score(tmp_path)
    assert result.stations.loc[0, ["pah_tu", "pah_count"]].tolist() == approx([0.5, 1])
    assert result.tables["input_rows"]["outcome"].tolist() == [
        "used",
        "used",
        "no value",
        "left out by the filter on yr",
    ]


def test_every_row_is_accounted_for(tmp_path):
    (tmp_path / "results.csv").write_bytes(SAVED["title and footnotes"])
    survey = surveyed(tmp_path / "results.csv")
    assert survey.rows["row"].tolist() == list(range(4, 20))
    assert survey.sources[0].outcomes == {
        "used": 12,
        "empty row": 3,
        "title, footnote or name alone": 1,
    }


def test_a_guessed_code_page_is_said(tmp_path):
    (tmp_path / "results.csv").write_bytes(SAVED["windows"])
    assert "encoding_guessed" in codes(assert_clean(tmp_path / "results.csv"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "holds no table"),
        (b"station,analyte,value,unit\n", "no result can be used"),
        (b"a,b\n1,2\n", "has no analyte or value column"),
        (bytes(range(256)) * 4, "r.csv"),
        (b"PK\x03\x04 broken", "cannot be read as a workbook"),
        (
            b"station,analyte,value,unit\nA,Indeno(1,2,3-cd)pyrene,5,ppb\n",
            "row 2: more cells than the header",
        ),
        (
            b'station,analyte,value,unit\nA,"Pyrene,5,ppb\nA,TOC,1,%\nB,TOC,1,%\n',
            "line 2: a double quote",
        ),
        (
            b"station;analyte;value;unit\nA;Pyrene;1,234;ppb\nA;TOC;1;%\n",
            "decimal mark or a thousands separator",
        ),
        (b"station,analyte,value,value,unit\nA,Pyrene,1,2,ppb\n", "2 columns for value"),
        (b"station,Pyrene (ug/kgg),TOC (%)\nA,1,1\n", "unit is not known"),
        (b"station,Pyrene,TOC (%)\nA,1,1\n", "no unit"),
        (b"station,analyte,value,unit\nA,Pyrene,1,ppb\n,TOC,1,%\n", "row 3: no station name"),
    ],
)
def test_unreadable_files_are_explained(tmp_path, content, message):
    (tmp_path / "r.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        sitemap.score(tmp_path / "r.csv")


def test_all_problems_come_at_once(tmp_path):
    (tmp_path / "r.csv").write_text(
        "station,analyte,value,unit\nA,Pyrene,abc,ppb\nA,Perylene,-3,ppb\nA,TOC,120,%\nA,Chrysene,1,furlongs\nB,Pyrene,?,ppb\n"
    )
    with pytest.raises(InputError) as error:
        sitemap.score(tmp_path / "r.csv")
    lines = str(error.value).splitlines()
    assert (
        sum(line.startswith("- ") for line in lines) == 4 and lines[0] == "4 problems in the input:"
    )
    assert "r.csv, rows 2, 6 ('abc', '?'): the value is not a number" in lines[1]


@pytest.mark.skipif(sys.platform == "win32", reason="needs sparse files")
def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "r.csv").open("wb") as file:
        file.truncate(tables.MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="the limit for such a file is 4 GB"):
        sitemap.score(tmp_path / "r.csv")


def test_a_sheet_with_a_stray_far_cell_is_refused_unread(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "r.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEADER)
        sheet.write("XFD1048576", "x")
    with pytest.raises(InputError, match="reaches to cell XFD1048576"):
        sitemap.score(tmp_path / "r.xlsx")


SOLID = {"mg/kg": 1, "ug/kg": 1e3, "µg/g": 1, "ng/g dw": 1e3, "PPB": 1e3, "%": 1e-4, "g/kg": 1e-3}


@given(
    values=st.lists(st.tuples(*[st.integers(1, 9999)] * 3, st.booleans()), min_size=1, max_size=4),
    units=st.tuples(*[st.sampled_from(list(SOLID))] * 3),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    delimiter=st.sampled_from(",;\t"),
    wide=st.booleans(),
    seed=st.integers(0, 99),
)
def test_order_units_encoding_and_layout_never_change_a_score(
    values, units, encoding, delimiter, wide, seed
):
    analytes, lines, expected = ("C1-Fluorenes", "Indeno(1,2,3-cd)pyrene", "TOC"), [], []
    for number, (first, second, carbon, nondetect) in enumerate(values):
        amounts = (first / 100, second / 100, carbon * 10)
        cells = [
            f"{amount * SOLID[unit]:.10f}".replace(".", "," if delimiter == ";" else ".")
            for amount, unit in zip(amounts, units, strict=True)
        ]
        cells[0] = "<" * nondetect + cells[0]
        lines += (
            [[f"S{number}", *cells]]
            if wide
            else [[f"S{number}", *line] for line in zip(analytes, cells, units, strict=True)]
        )
        expected.append(
            (amounts[0] / (2 if nondetect else 1) / 611 + amounts[1] / 1115) / (amounts[2] / 1e6)
        )
    random.Random(seed).shuffle(lines)
    header = (
        ["station", *(f"{a} ({u})" for a, u in zip(analytes, units, strict=True))]
        if wide
        else [HEADER[0], *HEADER[3:]]
    )
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "r.csv").write_bytes(text([header, *lines], delimiter).encode(encoding))
        assert sitemap.score(Path(folder) / "r.csv").stations["pah_tu"].tolist() == approx(
            expected, rel=1e-9
        )
