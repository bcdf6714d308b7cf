"""The workbook's first sheets, on a site small enough to tabulate by hand."""

import openpyxl
import pytest
import shapely
from builders import analysed, mapped_site, row
from pytest import approx

from sitemap.export.workbook import workbook_job

XY = [(50, 50), (150, 50), (250, 50), (350, 50)]
UNITS = {"West": shapely.box(0, 0, 200, 100), "East": shapely.box(200, 0, 400, 100)}
LEAD = [("20", ""), ("100.004", "J"), ("150", "U"), ("80", "")]
MERCURY = [("500", "U"), ("30", ""), ("90", "J"), ("10", "U")]
SETTINGS = """
[[cleanup_levels]]
analyte = "Lead"
level = 100
unit = "mg/kg"
[surface]
cell_size = 5
[[maps]]
analyte = "Zinc"
[output]
units = "metric"
"""


def rows(index, name, **place):
    sample = {"date": "2023-06-01", "top_cm": 0, "bottom_cm": 10, **place}
    lead, mercury = LEAD[index], MERCURY[index]
    made = [
        row("Lead", lead[0], "mg/kg", name, qualifier=lead[1], **sample),
        row("Mercury", mercury[0], "ug/kg", name, qualifier=mercury[1], **sample),
        row("Zinc", 10 * (index + 1), "mg/kg", name, **sample),
        row("Arsenic", 1, "mg/kg", name, qualifier="U", **sample),
    ]
    if index == 0:  # a buried interval, and an earlier detection under a later, higher limit
        made += [row("Lead", 9000, "mg/kg", name, **sample | {"top_cm": 50, "bottom_cm": 80})]
        made += [row("Mercury", 60, "ug/kg", name, **sample | {"date": "2019-05-01"})]
    return made


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workbook")
    site = mapped_site(
        folder, XY, range(4), SETTINGS, shapely.box(0, 0, 400, 100), UNITS, rows=rows
    )
    (folder / "tables.xlsx").write_bytes(workbook_job(analysed(site))()["tables.xlsx"])
    return openpyxl.load_workbook(folder / "tables.xlsx")


def test_it_opens_on_the_answer_in_the_sites_units(book):
    assert book.sheetnames[:5] == ["answer", "results", "statistics", "contents", "stations"]
    assert book.active.title == "answer"
    cells = [value for line in book["answer"].values for value in line if value is not None]
    assert cells[3].startswith("The remedy covers 1.0 ha")  # the 100 m square nearest to S1
    assert "Remedy (ha)" in cells and 1 in cells and "acres" not in str(cells)


def test_results_have_qualifiers_levels_dates_and_shading(book):
    sheet = book["results"]
    analytes, units, levels, *body = sheet.iter_rows(min_row=4, values_only=True)
    assert analytes[2:] == ("Date", "Top (m)", "Bottom (m)", "Lead", "Q", "Zinc", "Mercury", "Q")
    assert (units[5], units[8], levels[5], levels[7]) == ("mg/kg", "µg/kg", 100, None)
    assert [(line[0], line[2], *line[5:]) for line in body] == [
        ("S0", "2019-05-01", None, None, None, 60, None),
        ("S0", "2023-06-01", 20, None, 10, None, None),
        ("S1", "2023-06-01", 100.004, "J", 20, 30, None),
        ("S2", "2023-06-01", 150, "U", 30, 90, "J"),
        ("S3", "2023-06-01", 80, None, 40, 10, "U"),
    ]
    fills = [sheet.cell(number, 6).fill.fgColor.rgb[2:] for number in range(8, 12)]
    assert fills == ["000000", "FDC086", "D9D9D9", "000000"]


def test_statistics_by_hand(book):
    headings, *body = book["statistics"].iter_rows(min_row=4, values_only=True)
    table = {line[:2]: dict(zip(headings, line, strict=True)) for line in body}
    mercury = table["Whole site", "Mercury"]
    assert (mercury["Stations"], mercury["Detections"], mercury["Detected (%)"]) == (4, 3, 75)
    assert (mercury["Lowest detection"], mercury["Highest detection"]) == (30, 90)
    assert mercury["Mean"] == approx((60 + 30 + 90 + 10 / 2) / 4, abs=0.06)
    assert mercury["SWAC"] is None and table["East", "Arsenic"]["Detections"] == 0
    assert [table[unit, "Zinc"]["SWAC"] for unit in ("West", "East", "Whole site")] == [15, 35, 25]
    assert table["West", "Lead"]["SWAC by Thiessen polygons"] == 60
    assert [table[unit, "Lead"]["Stations that exceed"] for unit in UNITS] == [1, 0]


def test_what_drives_the_remedy_comes_before_the_other_toxic_units(tmp_path):
    def with_endrin(index, name, **place):
        sample = {"date": "2023-06-01", "top_cm": 0, "bottom_cm": 10, **place}
        endrin = [row("Endrin", 500, "ug/kg", name, **sample), row("TOC", 1, "%", name, **sample)]
        return rows(index, name, **place) + endrin

    settings, water = f'{SETTINGS}[remedy]\ndrivers = ["lead"]', shapely.box(0, 0, 400, 100)
    result = analysed(mapped_site(tmp_path, XY, range(4), settings, water, rows=with_endrin))
    assert list(result.station_results["analyte"].unique()[:3]) == ["Lead", "Zinc", "Endrin"]


def test_no_room_for_its_temporary_files_is_an_error_of_the_disk(tmp_path):
    resource = pytest.importorskip("resource")
    job = workbook_job(analysed(mapped_site(tmp_path, XY, range(4), SETTINGS, rows=rows)))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(OSError, match="File too large"):
            job()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
