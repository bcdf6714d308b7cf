"""Pages that are handed in: paper, scale, units, the map book and data boxes."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from builders import ORIGIN, lattice, mapped_site, row
from PIL import Image
from pytest import approx

import sitemap
from sitemap.export.captions import Caption, subjects, surface_captions
from sitemap.export.maps import sheets
from sitemap.export.maps.content import Cell, DataBox, MapContent, Marks, StationLabels
from sitemap.export.maps.overlay import annotate, data_boxes
from sitemap.export.maps.page import at_scale
from sitemap.export.maps.subjects import places_of, surface_map
from sitemap.export.maps.view import Paper, north_up
from sitemap.export.rasters import Bands
from sitemap.export.styles import Symbol, level_scale
from sitemap.measures import FEET

FRAME = Paper("letter").map_area
SETTINGS = """
[surface]
cell_size = 10
simulations = 0
[output]
{output}
[[cleanup_levels]]
analyte = "Lead"
level = 100
unit = "mg/kg"
[[maps]]
analyte = "Lead"
levels = [20, 50, 200]
sheets = 4800
data_boxes = ["Lead", "Zinc"]
data_box_stations = ["S5", "S18"]
"""


def river_site(folder, output="", bend=0):
    """2 km of river, in which lead rises tenfold every 1,000 m from 10 mg/kg."""

    def rows(mg_kg, name, **place):
        sample = {"date": "2021-06-15", **place}
        zinc = "<5" if name == "S5" else 60
        return [
            row("Lead", round(mg_kg), "mg/kg", name, **sample),
            row("Zinc", zinc, "mg/kg", name, **sample),
        ]

    xy, settings = lattice(2000, 200, 100), SETTINGS.format(output=output)
    lead, water = 10 ** (1 + xy[:, 0] / 1000), shapely.box(0, 0, 2000, 200)

    def bent(xy):
        return xy + np.outer(np.abs(xy[:, 0] - 1000), (0, bend))

    water = shapely.transform(shapely.segmentize(water, 1000), bent)
    return mapped_site(folder, bent(xy), lead, settings, water, rows=rows)


@pytest.fixture(scope="module")
def river(tmp_path_factory, need):
    need(shutil.which("pdftotext"), "Poppler")
    folder = river_site(tmp_path_factory.mktemp("river"), 'logo = "logo.png"\nfirst_figure = 4')
    Image.new("RGB", (300, 100), "#00ff00").save(folder / "logo.png")
    return sitemap.run(folder)


def pages_of(pdf, *options):
    text = subprocess.run(["pdftotext", *options, pdf, "-"], capture_output=True, check=True).stdout
    return text.decode().split("\f")[:-1] or [text.decode()]


def boxes_of(pdf):
    """The words of the first page, each with the middle of its box in points."""
    pattern = r'xMin="(.+?)" yMin="(.+?)" xMax="(.+?)" yMax="(.+?)">(.+?)<'
    found = re.findall(pattern, pages_of(pdf, "-bbox", "-l", "1")[0])
    return {text: np.array(box, float).reshape(2, 2).mean(axis=0) for *box, text in found}


@pytest.mark.slow
def test_a_map_book_is_one_pdf_of_numbered_sheets_that_name_each_other(river):
    pages = pages_of(river.folder / "maps" / "lead.pdf")
    assert len(pages) == 3  # a sheet shows some 870 m at 1:4,800
    for number, page in enumerate(pages, start=1):
        assert f"Sheet {number} of 3" in page and "Figure 4" in page and "Key map" in page
        assert "1:4,800 on letter paper" in page and "1 inch = 400 feet" in page
        assert "Sampled June 2021" in page and re.search(r"\d mi\b", page)
        named = {int(other) for other in re.findall(r"Match line: sheet (\d)", page)}
        assert named == {number - 1, number + 1} & {1, 2, 3}
    assert "Sheet 3" in pages_of(river.folder / "maps" / "lead_index.pdf")[0]


@pytest.mark.slow
def test_the_stated_scale_is_the_scale_on_paper(river):
    words = boxes_of(river.folder / "maps" / "lead.pdf")
    eastings = {
        int(text.replace(",", "")): place[0]
        for text, place in words.items()
        if re.fullmatch(r"50\d,\d00", text)
    }
    points_per_metre = abs(np.polyfit(list(eastings), list(eastings.values()), 1)[0])
    assert len(eastings) > 2 and 1 / points_per_metre == approx(4800 * 0.0254 / 72, rel=0.002)
    # The scale bar has steps of 200 feet, which are half an inch.
    assert words["200"] - words["0"] == approx([36, 0], abs=0.3)


@pytest.mark.slow
def test_each_data_box_is_on_one_sheet_with_its_results(river):
    pages = pages_of(river.folder / "maps" / "lead.pdf", "-layout")
    # S5 is 550 m along the river, and S18 1,850 m.
    assert sum(len(re.findall(r"2021-06-15\s+35\s+5 U", page)) for page in pages) == 1
    assert sum(len(re.findall(r"2021-06-15\s+708\s+60", page)) for page in pages) == 1


@pytest.mark.slow
def test_a_plain_analytes_map_has_the_logo_and_no_colour_that_says_exceeds(river):
    pixels = np.asarray(Image.open(river.folder / "maps" / "lead.png").convert("RGB")).astype(int)
    assert pixels.shape == (8.5 * 150, 11 * 150, 3)
    rows, columns = np.nonzero((pixels == (0, 255, 0)).all(axis=2))
    assert np.ptp(columns) / np.ptp(rows) == approx(3, rel=0.1) and rows.min() > 7 * 150
    legend = pixels[:200, -380:].reshape(-1, 3)
    assert (legend[:, 2] > legend[:, 0] + 100).any()
    assert (legend[:, 0] <= legend[:, 1] + 5).all()  # nowhere more red than green


@pytest.mark.slow
def test_a_metric_page_on_a3_has_no_other_units(tmp_path, need):
    need(shutil.which("pdftotext"), "Poppler")
    result = sitemap.run(river_site(tmp_path, 'page = "a3"\nunits = "metric"'))
    remedy = result.folder / "maps" / "remedy.pdf"
    text = pages_of(remedy)[0] + pages_of(result.folder / "maps" / "lead.pdf")[0]
    assert re.search(r"Remedy 20\S* ha", text) and re.search(r"\d km", text)
    assert not re.search(r"acres|\bft\b|feet|\bmi\b|yd", text)
    size = re.search(rb"/MediaBox \[ 0 0 (\S+) (\S+) \]", remedy.read_bytes()).groups()
    assert np.array(size, float) / 72 * 25.4 == approx([420, 297])


@pytest.fixture(scope="module")
def kept_project(tmp_path_factory):
    """A bent river's project from a run with a level of 100, among the files of a run with 500."""
    folder = river_site(tmp_path_factory.mktemp("kept"), bend=0.6)
    settings = (folder / "site.toml").read_text() + '[[maps]]\ngroup = "lead"\n'
    (folder / "site.toml").write_text(settings)
    earlier = sitemap.run(folder, folder / "earlier", quick=True)
    (folder / "site.toml").write_text(settings.replace("level = 100", "level = 500"))
    later = sitemap.run(folder, quick=True)
    return later, shutil.copy(earlier.folder / "site.qgz", later.folder / "kept.qgz")


@pytest.mark.slow
def test_qgis_prints_the_book_as_an_atlas_and_with_the_latest_figures(
    desktop, kept_project, tmp_path, need
):
    need(shutil.which("pdftotext"), "Poppler")
    result, project = kept_project
    book, single = "Lead (mg/kg): map book", "Lead, concentration (mg/kg)"
    arguments = {"project": project, "names": [book, single], "scratch": tmp_path}
    files = desktop.session("printing.export_layouts", tmp_path, arguments)
    pages = pages_of(files[book], "-layout")
    assert len(pages) == 3
    for number, page in enumerate(pages, start=1):
        assert f"Sheet {number} of 3" in page and "1:4,800 on letter paper" in page
    # The sheets are turned either way, and a box's row reads as a line only if its text is level.
    for results in (r"2021-06-15\s+35\s+5 U", r"2021-06-15\s+708\s+60"):
        assert sum(len(re.findall(results, page)) for page in pages) == 1
    (page,) = pages_of(files[single])
    acres = float(re.search(r"Footprint ([\d.]+) acres", page)[1])
    assert acres == approx(result.areas["area_acres"].iloc[0], rel=0.05)
    assert acres == approx(300 * 200 / 4047, rel=0.15)  # the last 300 m are above 500 mg/kg
    assert "500 mg/kg" in page and "100 mg/kg" not in page


@pytest.mark.parametrize("name", ["site.toml", "missing.png"])
def test_a_logo_that_is_no_picture_is_refused_before_the_run(tmp_path, name):
    with pytest.raises(sitemap.InputError, match=re.escape(name)):
        sitemap.run(river_site(tmp_path, f'logo = "{name}"'))
    assert not (tmp_path / "output").exists()


def meander(seed):
    """A winding river with slips and a basin, and its centreline."""
    random = np.random.default_rng(seed)
    heading = random.uniform(0, 6) + np.cumsum(random.normal(0, 0.3, 40))
    course = ORIGIN + np.cumsum(150 * np.column_stack([np.cos(heading), np.sin(heading)]), axis=0)
    slips = [shapely.LineString([xy, xy + random.normal(0, 400, 2)]) for xy in course[5::8]]
    centreline, basin = shapely.LineString(course), shapely.Point(course[20]).buffer(600)
    return shapely.union_all([centreline.buffer(60), *shapely.buffer(slips, 20), basin]), centreline


@pytest.mark.parametrize("seed", range(6))
def test_the_sheets_show_all_the_water_and_each_part_belongs_to_one(seed):
    water, centreline = meander(seed)
    course = sheets.west_to_east(water) if seed == 0 else centreline
    book = sheets.reaches(water, course, FRAME, 1.5)
    assert sum(reach.water.area for reach in book) == approx(water.area, rel=1e-4)
    assert all(reach.frame.window.buffer(0.01).covers(reach.water) for reach in book)
    assert shapely.union_all([reach.frame.window for reach in book]).covers(water)
    assert len(book) < 25
    # Whichever sheet a match line names has a line that names this one.
    named = [
        {int(label.text.split()[-1]) - 1 for label in labels}
        for _, labels in sheets.match_lines(book, water)
    ]
    assert all(named) and all(
        one in named[other] for one, others in enumerate(named) for other in others
    )


def test_sheets_are_turned_to_follow_the_river():
    centreline = shapely.LineString([(0, 0), (3000, 4000)])
    for reach in sheets.reaches(centreline.buffer(50, cap_style="flat"), centreline, FRAME, 2):
        ends = reach.frame.to_page(shapely.get_coordinates(centreline))
        assert ends[1, 0] > ends[0, 0] and ends[:, 1] == approx(FRAME.centre[1], abs=8)


def test_river_distances_are_measured_along_the_centreline():
    centreline = shapely.LineString([(0, 0), (1000, 0), (1000, 1500)])
    water = centreline.buffer(30)
    frame = sheets.reaches(water, centreline, FRAME, 2)[0].frame
    lines, labels = sheets.river_distances(water, centreline, frame, 0.3048, FEET)
    crossings = dict(zip((a.text for a in labels), lines.geometry.geoms, strict=True))
    assert crossings["5,000 ft"].centroid.coords[0] == approx((1000, 524), abs=0.1)


def test_a_book_of_too_many_sheets_is_refused():
    water, centreline = meander(1)
    with pytest.raises(sitemap.InputError, match="larger number"):
        sheets.reaches(water, centreline, FRAME, 0.05)


def test_a_data_box_keeps_the_exceedances_of_a_long_core():
    tops = np.arange(12) * 0.3048
    results = pd.DataFrame(
        {"top_m": tops, "bottom_m": tops + 0.3048, "value": 12.0 - np.arange(12)}
    )
    results = results.assign(station="C1", x=0, y=0, analyte="Lead", unit="mg/kg", date=pd.NaT)
    results = results.assign(qualifier=["J", *[""] * 11], detected=True, exceeds=tops < 0.5)
    (box,) = data_boxes(results.assign(level=10.5, lower_bound=False), FEET)
    texts = [[cell.text for cell in cells] for cells in box.rows]
    assert texts[:3] == [["C1", "Lead"], ["0–1 ft", "12 J"], ["1–2 ft", "11"]]
    assert [cells[1].exceeds for cells in box.rows].count(True) == 2
    assert [texts[-2][0], texts[-1][0]] == ["7–8 ft", "and 4 more"]


def test_a_page_gives_results_as_the_lab_did_and_as_they_were_judged(tmp_path):
    def rows(lead, name, **place):
        aroclors = ["Aroclor 1254"] if name == "S0" else ["Aroclor 1254", "Aroclor 1260"]
        pcbs = [row(aroclor, 40, "ug/kg", name, **place) for aroclor in aroclors]
        return [row("Lead", lead, "mg/kg", name, **place), *pcbs]

    settings = SETTINGS.format(output="").split("[[maps]]")[0] + '[[maps]]\ngroup = "lead"\n'
    settings += '[[maps]]\nanalyte = "Lead"\ndata_boxes = ["Lead", "Total PCBs"]\n'
    settings += 'data_box_stations = ["S0", "S1", "S4"]'
    xy = [(50, 50), (150, 50), (250, 50), (350, 50), (9000, 50)]
    lead, water = ["100.4", "99.96", "<500", "20", "30"], shapely.box(0, 0, 400, 100)
    result = sitemap.analyse(mapped_site(tmp_path, xy, lead, settings, water, rows=rows))
    above, below = (box.rows[1][1:] for box in data_boxes(result.maps[1].data_boxes, FEET))
    assert above == [Cell("100.4", exceeds=True), Cell("≥40")] and below[0] == Cell("99.96")
    assert list(result.maps[1].stations["label"]) == ["100.4", "99.96", "<500", "20"]
    assert any("no data box for S4." in note.text for note in result.notes)
    rasters = {"lead_value": Bands(level_scale(result.groups[0]), [])}
    content = surface_map(next(places_of(result)), subjects(result)[0], rasters)
    assert "S2: <500" in content.station_labels.texts


def hot_spot(count):
    """A river across a page, with a clump of stations in it and one far from them, the last."""
    water = shapely.box(0, 0, 1000, 120)
    xy = np.vstack([np.random.default_rng(0).uniform((800, 20), (900, 100), (count, 2)), (50, 60)])
    content = MapContent("", Caption(), water, marks=[Marks(xy, Symbol("#ffffff"), "Sample")])
    return content, xy, north_up(water, FRAME)


def test_data_boxes_use_the_free_land_and_a_full_clump_keeps_no_other_station_out():
    content, xy, frame = hot_spot(100)
    rows = [Cell("2021-06-15  0–0.33 ft"), Cell("1,200")]
    boxes = [DataBox(at, [[Cell(f"S{n}"), Cell("Lead")], rows]) for n, at in enumerate(xy)]
    (overlay,), notes = annotate(replace(content, data_boxes=boxes), [frame], detailed=True)
    drawn, leaders = overlay.shapes["data box"], overlay.shapes["leader"]
    assert len(drawn) >= 20 and f"room for {len(drawn)} of the 101" in notes[0]
    assert {"S0", "S1", "S2", "S100"} <= {words.text for words in overlay.words}
    assert shapely.union_all(drawn).area == approx(shapely.area(drawn).sum())
    for leader in leaders:  # it touches its own box, and no other
        assert shapely.dwithin(leader, drawn, 0.5).sum() == 1


def test_the_highest_station_is_labelled_in_the_thick_of_the_others():
    content, xy, frame = hot_spot(400)
    xy = xy[np.argsort(np.linalg.norm(xy - (850, 60), axis=1))]
    labels = StationLabels(xy, [f"S{n}" for n in range(len(xy))], np.ones(len(xy), bool))
    (overlay,), _ = annotate(replace(content, station_labels=labels), [frame], detailed=False)
    assert {words.text for words in overlay.words} == {f"S{n}" for n in range(8)}


def test_1700_stations_leave_most_of_the_water_in_sight():
    water = shapely.box(0, 0, 1100, 25)  # in points
    xy = np.random.default_rng(0).uniform((0, 0), (1100, 25), (1700, 2))
    marks = [Marks(xy, Symbol("#ffffff"), "Sample"), Marks(xy[:300], Symbol(size=11), "Odd")]
    content = at_scale(MapContent("", Caption(), water, marks=marks), 1)
    (drawn,) = content.marks
    assert shapely.multipoints(xy).buffer(drawn.symbol.size / 2, 2).area < 0.2 * water.area
    assert "odd (300 stations)" in content.caption.notes[0]


def test_a_map_says_where_the_dry_weight_level_applies(tmp_path):
    def rows(toc, name, **place):
        return [row("Total PCBs", 200, "ug/kg", name, **place), row("TOC", toc, "%", name, **place)]

    level = 'name = "pcb"\nanalyte = "Total PCBs"\nlevel = 12\nunit = "mg/kg OC"\n'
    level += 'toc_range = [0.5, 4]\ndry_level = 130\ndry_unit = "ug/kg"'
    settings = f"[surface]\ncell_size = 20\nsimulations = 0\n[[cleanup_levels]]\n{level}"
    xy = lattice(step=100)
    toc = np.where(np.arange(len(xy)) < 3, 0.3, 1 + xy[:, 0] / 300)
    water = shapely.box(0, 0, 600, 400)
    result = sitemap.analyse(mapped_site(tmp_path, xy, toc, settings, water, rows=rows))
    caption = surface_captions(result, subjects(result)[0])[None]
    assert any(note.startswith("At 3 stations") for note in caption.notes)
