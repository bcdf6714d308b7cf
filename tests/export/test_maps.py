"""The maps, judged by their pixels and their text."""

import io
import itertools
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import wait
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import rasterio
import shapely
from builders import ORIGIN, lattice, mapped_site, metal_rows, row
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from pyproj import CRS
from pytest import approx

import sitemap
from sitemap.export import deliverables, styles
from sitemap.export.captions import Caption, subjects, surface_captions
from sitemap.export.maps.content import Label, MapContent, Marks
from sitemap.export.maps.drawing import families
from sitemap.export.maps.figure_list import FigureList, MapFigure, imprint_of
from sitemap.export.maps.jobs import MapJob, chart_jobs, map_jobs, mapped_rasters
from sitemap.export.maps.labelling import Placer
from sitemap.export.maps.page import Imprint, Sheet
from sitemap.export.maps.view import Scales, best_view, either_way
from sitemap.export.rasters import raster_scale, trace_bands
from sitemap.export.styles import Symbol
from sitemap.geometry.grid import Field, build_grid
from sitemap.measures import METRES

XY = lattice(step=100)
# The metals score of a station, and the place of its class among the seven colours.
MAGNITUDES = {0: (0.05, 0), 1: (0.2, 1), 2: (0.9, 2), 3: (2, 3), 4: (5, 4), 5: (20, 5), 6: (50, 6)}
UNDETECTED, PARTIAL = "S10", "S11"
SETTINGS = """
[surface]
cell_size = 20
simulations = 0
[remedy]
cut_depth_m = 0.6
[[cleanup_levels]]
name = "hg"
analyte = "Mercury"
level = 400
unit = "ug/kg"
by_unit = { East = 2500 }
"""


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Metals, and mercury against a level; no station in the east end of the water."""

    def rows(tu, name, x, y):
        mercury = "<0.02" if name == UNDETECTED else 3 * (y - ORIGIN[1]) / 350
        metals = metal_rows(tu, name, x=x, y=y)[name == PARTIAL :]
        return [*metals, row("Mercury", mercury, "mg/kg", name, x=x, y=y)]

    tu = [MAGNITUDES.get(index, (0.5,))[0] for index in range(len(XY))]
    units = {"West": shapely.box(0, 0, 300, 400), "East": shapely.box(300, 0, 1200, 400)}
    folder, water = tmp_path_factory.mktemp("maps"), shapely.box(0, 0, 1200, 400)
    return sitemap.analyse(mapped_site(folder, XY, tu, SETTINGS, water, units, rows=rows))


@pytest.fixture(scope="module")
def jobs(result):
    fields = {name: result.rasters[name].make() for name in mapped_rasters(result)}
    bands = {n: trace_bands(result, f, raster_scale(result, n, f)) for n, f in fields.items()}
    maps = FigureList(result, bands, imprint_of(result))
    return {job.name: job for job in (*map_jobs(maps), *chart_jobs(result))}


@pytest.fixture(scope="module")
def poppler(need):
    need(shutil.which("pdftotext"), "Poppler")

    def convert(program, pdf, *options):
        ends = ["-", "-"] if program == "pdftotext" else ["-"]
        done = subprocess.run([program, *options, *ends], input=pdf, capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
        return done.stdout

    return convert


def pixels_of(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB")).astype(int)


def plotted(result, name):
    """The axes, and a function that gives the colour at a place in metres from the origin."""
    axes = result.plot(name, Figure((12, 6), 120).add_axes((0.05, 0.1, 0.7, 0.7)))
    canvas = FigureCanvasAgg(axes.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())

    def colour_at(xy):
        across, up = axes.transData.transform(ORIGIN + xy)
        return "#" + bytes(pixels[round(len(pixels) - up), round(across), :3]).hex()

    return axes, colour_at


def marker_at(axes, station):
    place = ORIGIN + XY[int(station[1:])]
    filled = [line for line in axes.lines if line.get_markerfacecolor() != "none"]
    return next(line.get_marker() for line in filled if (line.get_xydata() == place).all(1).any())


def test_each_station_has_the_colour_of_its_own_score(result):
    axes, colour_at = plotted(result, "metals")
    for index, (_, place) in MAGNITUDES.items():
        assert colour_at(XY[index]) == styles.FIXED["tu"].colours[place]
    assert (marker_at(axes, "S0"), marker_at(axes, PARTIAL)) == ("s", "^")


def test_a_cleanup_level_is_mapped_in_its_own_unit(result):
    axes, colour_at = plotted(result, "hg")
    legend = [text.get_text().replace("\n", " ") for text in axes.get_legend().get_texts()]
    assert legend[0] in ("Concentration (µg/kg)", "Concentration (ug/kg)")
    assert "400 – 1,200" in legend and "1,200 – 2,500" in legend
    # 3 mg/kg on both sides of the border, whatever the level there.
    assert colour_at(XY[18]) == colour_at(XY[23]) == styles.FIXED["tu"].colours[5]
    assert marker_at(axes, UNDETECTED) == "v"
    assert not re.search("toxic|TU", " ".join([*legend, axes.get_title()]))


def test_action_levels_are_drawn_over_the_concentrations_of_their_goal(result, tmp_path):
    goal = {"name": "mean", "analyte": "Mercury", "level": 1, "unit": "mg/kg", "swac": True}
    goal["by_unit"] = {"East": 50}
    result = sitemap.analyse(result.site.with_settings(cleanup_levels=[goal]))
    (subject,) = (subject for subject in subjects(result) if subject.name == "mean_ral")
    assert "East: none needed" in subject.threshold
    assert surface_captions(result, subject)["East"].subtitle.startswith("No RAL is needed")
    axes, colour_at = plotted(result, "mean_ral")
    assert axes.get_legend().get_texts()[0].get_text() == "Concentration (mg/kg)"
    assert colour_at(XY[18]) == styles.FIXED["tu"].colours[3]  # 3 mg/kg, with a goal of 1
    assert (result.write(tmp_path, quick=True) / "site.qgz").exists()


def test_the_combined_map_shows_the_highest_group(result):
    _, colour_at = plotted(result, "combined")
    colours = styles.FIXED["tu"].colours
    assert colour_at(XY[6]) == colours[6]  # metals at 50
    assert (colour_at(XY[18]), colour_at(XY[23])) == (colours[4], colours[3])  # 3 ÷ 0.4, 3 ÷ 2.5


def test_bands_follow_a_known_contour_across_tiles(result):
    grid = build_grid([result.layers["boundary"].geometry.iloc[0]], 1.0)
    centre = ORIGIN + np.array([500, 150])
    nearness = Field(grid, -np.hypot(*(grid.xy() - centre).T))
    bands = trace_bands(replace(result, figure_grid=grid), nearness, styles.Scale((-120,), ()))
    (disc,) = bands.above[0].geoms
    assert len(grid.tiles) > 4 and not disc.interiors
    assert disc.hausdorff_distance(shapely.Point(centre).buffer(120, quad_segs=64)) < 0.25


def test_every_map_hatches_the_water_that_is_not_characterised(jobs):
    maps = {n: job.figure.sheets[0].content for n, job in jobs.items() if n.startswith("maps")}
    for place in ("maps", "maps/unit_east"):
        names = ("metals_tu", "hg_probability", "combined_tu", "remedy", "drivers", "cut_depth")
        assert {f"{place}/{name}" for name in names} <= set(maps)
    for content in maps.values():
        (hatched,) = [shapes for shapes in content.shapes if shapes.legend == "Not characterised"]
        assert hatched.symbol.hatch and hatched.geometry.contains(
            shapely.Point(ORIGIN + np.array([1100, 200]))
        )


def test_undetermined_water_is_one_blank_hatched_layer_over_a_surface_but_hides_no_remedy(jobs):
    def symbol_on(name):
        stack = jobs[f"maps/{name}"].figure.sheets[0].content.shapes
        (shapes,) = [s for s in stack if s.source and s.source.layer == "undetermined"]
        assert shapes.legend and shapes.symbol.hatch
        return shapes.symbol

    assert symbol_on("hg_tu").fill == "#ffffff"
    assert not symbol_on("remedy").fill


@pytest.mark.parametrize("name", ["maps/hg_tu", "maps/unit_west/remedy"])
def test_the_pdf_is_the_same_picture_with_its_text(jobs, poppler, name):
    files = jobs[name]()
    png, pdf = pixels_of(files[f"{name}.png"]), files[f"{name}.pdf"]
    drawn = pixels_of(poppler("pdftoppm", pdf, "-png", "-r", "150"))[: len(png), : png.shape[1]]
    # In blocks of 2 mm, since two programs do not put hatching and thin lines on the same pixels.
    blocks = [np.asarray(Image.fromarray(np.uint8(p)).reduce(12), int) for p in (png, drawn)]
    assert (np.abs(blocks[0] - blocks[1]).max(axis=2) > 35).mean() < 0.005
    text = poppler("pdftotext", pdf).decode()
    assert jobs[name].figure.sheets[0].content.title in text and re.search(r"500,\d00 E", text)
    assert not re.search("toxic|TU", text)


def blank_map(water, title="Title", marks=()):
    return MapContent(title, Caption(), water, marks=list(marks))


METRIC = Scales(1, in_feet=False)


def page_job(content, aerial=None):
    view = best_view(content.water, either_way("letter"), METRIC)
    crs = CRS(26918).to_wkt()
    imprint = Imprint("Site", "", crs, "", METRIC, (METRES, METRES), "", aerial=aerial)
    return MapJob(MapFigure("map", "", [Sheet(content, view, "1")]), imprint)


def test_a_coordinate_stands_under_its_place(poppler):
    water = shapely.box(500_030, 4_500_010, 500_930, 4_500_710)
    mark = Marks(np.array([[500_400, 4_500_200]]), Symbol("#ff0000"), "")
    files = page_job(blank_map(water, marks=[mark]))()
    down, across = np.nonzero((pixels_of(files["maps/map.png"]) == (255, 0, 0)).all(axis=2))
    words = poppler("pdftotext", files["maps/map.pdf"], "-bbox").decode()
    boxes = {
        text: np.array(box, float)
        for *box, text in re.findall(
            r'xMin="(.+?)" yMin="(.+?)" xMax="(.+?)" yMax="(.+?)">(.+?)<', words
        )
    }
    # Each number is followed by a space and a letter, of about 6 points.
    assert boxes["500,400"][[0, 2]].mean() + 3 == approx(across.mean() * 72 / 150, abs=1)
    assert boxes["4,500,200"][[1, 3]].mean() - 3 == approx(down.mean() * 72 / 150, abs=1)


def test_a_script_that_needs_layout_still_gets_its_pdf(poppler):
    pdf = page_job(blank_map(shapely.box(0, 0, 9, 9), "Nahal נחל"))()["maps/map.pdf"]
    assert "Nahal" in poppler("pdftotext", pdf).decode()


def test_any_name_is_drawn_in_a_pdf_with_an_aerial_image(poppler, need, tmp_path):
    need(len(families("東")) > 1, "a Chinese font")
    aerial, transform = tmp_path / "aerial.tif", rasterio.Affine(10, 0, -10, 0, -10, 20)
    with rasterio.open(aerial, "w", "GTiff", 3, 3, 3, "EPSG:26918", transform, "uint8") as image:
        image.write(np.full((3, 3, 3), 200, np.uint8))

    def pdf(title):
        return page_job(blank_map(shapely.box(0, 0, 9, 9), title), aerial)()["maps/map.pdf"]

    def ink(title):
        return (pixels_of(poppler("pdftoppm", pdf(title), "-png", "-r", "100")) < 100).sum()

    assert "Slip 4) (\\ Восток" in poppler("pdftotext", pdf("Slip 4) (\\ Восток 東京")).decode()
    # Boxes would all have the same ink, but these characters have 1 stroke and 16.
    assert ink("龍龍龍") - ink("") > 3 * (ink("一一一") - ink("")) > 0


def placed(water, labels, corners=((0, 0), (400, 300)), marks=()):
    placer = Placer(np.array(corners), water)
    placer.reserve(np.reshape(marks, (-1, 2)), Symbol.size / 2)
    return [pair for label in labels for pair in placer.label(label)]


def test_an_area_is_not_named_from_a_sliver_at_the_edge_of_the_frame():
    here, next_door = shapely.box(0, 100, 390, 200), shapely.box(390, 100, 900, 200)
    names = placed(here | next_door, [Label("A", here), Label("B", next_door)])
    assert [words.text for words, _ in names] == ["A"]


def test_a_name_does_not_stand_on_the_shore_of_a_neighbour():
    inner = shapely.box(160, 120, 240, 180)  # with the neighbour's water all around it
    ((_, spot),) = placed(shapely.box(100, 80, 300, 220), [Label("A", inner)])
    assert inner.contains(shapely.Point(spot.centre))


@pytest.mark.parametrize("seed", range(3))
def test_labels_cover_no_station_and_keep_apart(seed):
    xy = np.random.default_rng(seed).normal(200, 45, (60, 2))
    labels = [Label("A unit", shapely.box(100, 100, 300, 300))]
    labels += [Label(f"SD-{index}", point) for index, point in enumerate(shapely.points(xy))]
    spots = [spot for _, spot in placed(labels[0].geometry, labels, ((60, 60), (340, 340)), xy)]
    boxes = [shapely.box(*(a.centre - a.half), *(a.centre + a.half)) for a in spots]
    assert len(spots) > 30 and shapely.box(60, 60, 340, 340).covers(shapely.union_all(boxes))
    assert min(a.distance(b) for a, b in itertools.combinations(boxes, 2)) >= 2
    assert shapely.union_all(boxes).distance(shapely.multipoints(xy)) >= Symbol.size / 2


def test_a_contours_label_lies_along_it_and_is_not_upside_down():
    line = shapely.LineString([(300, 250), (100, 50)])
    (words, _), *_ = placed(shapely.box(0, 0, 400, 300), [Label("25", line)])
    assert words.angle == approx(45) and line.distance(shapely.Point(words.x, words.y)) < 1e-6


@pytest.mark.parametrize(
    ("shape", "portrait", "turned", "strips"),
    [
        (shapely.Point(0, 0).buffer(500), False, False, 1),
        (shapely.box(0, 0, 500, 900), True, False, 1),
        (shapely.LineString([(0, 0), (9000, 12000)]).buffer(150), False, True, 5),
    ],
)
def test_the_paper_and_the_map_are_turned_to_suit_the_site(shape, portrait, turned, strips):
    view = best_view(shape, either_way("a4"), METRIC)
    assert (view.paper.portrait, view.frames[0].angle != 0) == (portrait, turned)
    assert len(view.frames) == strips
    windows = shapely.union_all([frame.window for frame in view.frames])
    assert windows.covers(shape) and shape.area > 0.25 * windows.area


def test_the_charts_of_a_cleanup_level_are_in_its_unit(jobs):
    figure = jobs["plots/hg_action_levels"].build()
    assert all("g/kg" in axes.get_xlabel() for axes in figure.axes)
    levels = {line.get_xdata()[0] for line in figure.axes[0].lines if len(line.get_xdata()) == 2}
    assert levels == {400, 2500}


@pytest.fixture
def two_processes(monkeypatch):
    monkeypatch.delenv(deliverables.ONE_PROCESS, raising=False)
    monkeypatch.setattr(deliverables, "cores", lambda: 2)


def evaluated(expression):
    """A job that can be unpickled where these tests cannot be imported."""
    return partial(eval, expression, {})


@pytest.mark.slow
def test_the_second_process_draws_the_same_files_and_may_die(jobs, two_processes, tmp_path):
    job, sign = jobs["maps/remedy"], tmp_path / "sign"
    pid = "__import__('os').getpid()"
    dying = f"{{'survived': 1}} if {pid} == {os.getpid()} else __import__('os')._exit(1)"
    touching = f"{{'sign': open({str(sign)!r}, 'w').close(), 'pid': {pid}}}"
    with deliverables.figure_queue() as queue:
        queue.submit([job, evaluated(touching), evaluated(dying)])
        wait([future for _, future in queue._jobs], 120)
        files = {name: content for made, _ in queue.finish() for name, content in made.items()}
    assert sign.exists() and files.pop("pid") != os.getpid()
    assert files == job() | {"sign": None, "survived": 1}


def test_an_error_in_a_figure_is_raised(two_processes):
    with deliverables.figure_queue() as queue, pytest.raises(ZeroDivisionError):
        queue.submit([evaluated("1 / 0")])
        list(queue.finish())


def test_a_program_that_is_not_python_is_never_started(two_processes, monkeypatch):
    monkeypatch.setattr(sys, "executable", "qgis-bin.exe")
    monkeypatch.setattr("loky.ProcessPoolExecutor", lambda *_, **__: pytest.fail("started"))
    with deliverables.figure_queue() as queue:
        queue.submit([evaluated("{'a': b''}")])
        assert list(queue.finish()) == [({"a": b""}, 1)]
