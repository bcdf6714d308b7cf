"""The project, the styles and the Processing script, in real QGIS."""

import json
import os
import re
import shutil
import subprocess
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from builders import command, cone, lattice, mapped_site
from desktop import TIMEOUT_S
from PIL import Image
from pytest import approx

import sitemap
from sitemap.export import styles

PYTHON = os.environ.get("QGIS_PYTHON", "/usr/bin/python3")
WARM = styles.FIXED["tu"].colours[3:]
ATLAS = "Atlas by operable unit"
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def qgis(need):
    need(
        shutil.which(PYTHON)
        and subprocess.run([PYTHON, "-c", "import qgis.core"], capture_output=True).returncode == 0,
        "QGIS",
    )

    def inside(*arguments):
        line = [PYTHON, Path(__file__).with_name("inside_qgis.py"), *arguments]
        done = subprocess.run(
            line,
            capture_output=True,
            text=True,
            env=os.environ | {"QT_QPA_PLATFORM": "offscreen"},
            timeout=TIMEOUT_S,
        )
        assert done.stdout, done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    return inside


@pytest.fixture(scope="module")
def diagonal(tmp_path_factory):
    """A straight river across the map's diagonal, which the layout must turn."""
    xy = lattice(1600, 300, 75)
    turned = xy @ np.array([[0.6, 0.8], [-0.8, 0.6]])
    water = shapely.LineString([(-120, 90), (840, 1370)]).buffer(150, cap_style="flat")
    site = mapped_site(
        tmp_path_factory.mktemp("diagonal"),
        turned,
        cone(xy, (400, 100), 200),
        "[surface]\ncell_size = 10\nsimulations = 0\n"
        '[output]\nfirm = "C & D"\nproject = "<b>"\nfirst_figure = 7',
        water,
        {"O'Hare %] \\": water},
        top='name = "A&B <i>"',
    )
    return sitemap.run(site, quick=True)


@pytest.fixture(scope="module", params=["gasworks", "harbor", "diagonal"])
def opened(qgis, tmp_path_factory, request):
    """A result, and what QGIS makes of it once its folder has been moved."""
    result, scratch = request.getfixturevalue(request.param), tmp_path_factory.mktemp("qgis")
    return result, qgis("project", shutil.copytree(result.folder, scratch / "moved"), scratch)


def painted(view, colours):
    """The places on the map that have one of these colours, and the size of a pixel."""
    pixels = np.asarray(Image.open(view["picture"]).convert("RGB")).astype(np.int16)
    pixels = pixels[:, : view.get("right")]  # less the legend
    near = [np.abs(pixels - styles.rgb(colour)).max(axis=2) <= 1 for colour in colours]
    rows, columns = np.array(np.nonzero(np.any(near, axis=0))) + 0.5
    a, b, c, d, e, f = view["to_map"]
    return np.column_stack([a * columns + b * rows + c, d * columns + e * rows + f]), np.hypot(a, d)


def assert_painted(view, colours, shape, least=0.4):
    """Hatching, lines and labels cover some of it, and a station beside it may have its colour."""
    xy, step = painted(view, colours)
    assert shapely.contains_xy(shape.buffer(2 * step), *xy.T).mean() > 0.97
    assert len(xy) * step**2 > least * shape.area


def footprint(result, name):
    return result.footprints[result.footprints["contaminant"] == name].union_all()


def test_the_project_opens_as_a_finished_map(opened):
    result, project = opened
    crs = result.remedy.crs.to_string()
    assert (project["title"], project["crs"]) == (result.name, crs)
    titles = [group.title for group in result.groups]
    assert project["groups"] == ["More layers"]
    assert all(layer["valid"] and layer["crs"] == crs for layer in project["layers"].values())
    assert 5 <= len(project["visible"]) <= 12 < len(project["layers"])
    assert project["layers"][f"{titles[0]}: contours"]["labelled"]
    # Drawn one by one, its parts would put a line of the footprint between two operable units.
    assert project["layers"][f"{titles[0]}: footprint"]["renderer"] == "mergedFeatureRenderer"
    for stations in (project["layers"]["Stations"], project["dragged_in"]["stations"]):
        assert (stations["renderer"], stations["labelled"]) == ("RuleRenderer", True)
        assert stations["aliases"]["sem_minus_avs"] == "ΣSEM − AVS (µmol/g)"
    assert project["dragged_in"]["remedy"]["aliases"]["area_m2"] == "Area (m²)"
    assert project["dragged_in"]["raster"]["breaks"][2:4] == ["0.3 – 1", "1 – 3"]
    assert_painted(project["canvas"], WARM, footprint(result, "combined"), least=0.15)


def test_each_layout_shows_its_own_subject_whatever_the_layer_panel_does(opened):
    result, project = opened
    names = [*(group.name for group in result.groups), "combined"]
    for name, layout in zip(names, project["layouts"].values(), strict=False):
        assert_painted(layout, WARM, footprint(result, name))
    remedy = project["layouts"]["Remedy map"]
    assert_painted(remedy, [styles.REMEDY], result.remedy.union_all(), least=0.25)
    acres = float(re.search(r"Remedy ≥?([\d.]+) acres", remedy["text"]["acreage"])[1])
    assert acres == approx(result.remedy["area_acres"].sum(), rel=0.05)
    assert set(project["themes"]) == {*(group.title for group in result.groups), "Combined"}


def test_each_layout_is_a_finished_figure(opened):
    result, project = opened
    output = result.summary["settings"]["output"]
    numbers = {name: n for n, name in enumerate(project["layouts"], output["first_figure"])}
    numbers[ATLAS] = numbers["Remedy map"]
    for name, layout in project["layouts"].items():
        number = numbers[name]
        assert layout["exported"] and layout["grid"]
        assert {f"QgsLayoutItem{kind}" for kind in ("ScaleBar", "Picture")} <= set(layout["items"])
        assert len(layout["listed"]) >= 3 and set(layout["listed"]) <= set(layout["drawn"])
        text = layout["text"]
        grid_unit = "US survey feet" if "ftUS" in result.summary["crs"] else "metres"
        assert text["site"] == result.name
        assert text["crs"] == f"{result.summary['crs']}. Coordinates in {grid_unit}."
        assert re.fullmatch(rf"Figure {number}(-\d)?", text["figure number"])
        assert re.match(r"20\d\d-\d\d-\d\d", text["date"])
        assert (text.get("firm"), text.get("project")) == (output["firm"], output["project"])


def test_the_atlas_has_a_page_for_each_operable_unit(opened):
    result, project = opened
    pages, units = project["layouts"][ATLAS]["pages"], result.layers["operable_units"]
    assert list(pages) == list(units["operable_unit"])
    remedy = result.tables["remedy"].set_index("operable_unit")["area_acres"]
    for (name, page), shape in zip(pages.items(), units.geometry, strict=True):
        assert shapely.from_wkt(page["window"]).covers(shape)
        assert page["text"]["title"].startswith(name) or len(units) == 1
        acres = re.search(r"Remedy ≥?([\d.]+) acres|No remedy", page["text"]["acreage"])[1]
        assert float(acres or 0) == approx(remedy[name], rel=0.05)


def test_no_font_has_a_weight_that_qt_5_and_6_read_differently(diagonal):
    with zipfile.ZipFile(diagonal.folder / "site.qgz") as archive:
        root = ElementTree.fromstring(archive.read("site.qgs"))
    assert {style.get("fontWeight") for style in root.iter("text-style")} == {"-1"}
    described = [font for tag in ("LabelFont", "styleFont") for font in root.iter(tag)]
    assert {len(font.get("description").split(",")) for font in described} == {10}


def test_the_processing_script_runs_the_command_and_loads_the_result(qgis, tmp_path):
    xy = lattice(step=100)
    site = mapped_site(
        tmp_path / "site", xy, cone(xy), "[surface]\ncell_size = 20\nsimulations = 0"
    )
    assert command("qgis-script", tmp_path).returncode == 0
    report = qgis("script", tmp_path / "run_sitemap.py", site / "site.toml", tmp_path / "out")
    assert report["succeeded"] and all(layer["valid"] for layer in report["loaded"].values())
    assert set(report["loaded"]) == {
        "metals_tu",
        "operable_units",
        "footprints",
        "remedy",
        "stations",
    }
    assert report["loaded"]["stations"]["renderer"] == "RuleRenderer"
    failed = qgis("script", tmp_path / "run_sitemap.py", site / "results.csv", tmp_path / "other")
    assert not failed["succeeded"] and "no CRS is given" in failed["log"]
