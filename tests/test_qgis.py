"""The project, the styles and the Processing script, in real QGIS."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import shapely
from builders import command, cone, lattice, mapped_site
from matplotlib.colors import to_rgb
from PIL import Image

import sitemap
from sitemap.export.styles import FIXED

PYTHON = os.environ.get("QGIS_PYTHON", "/usr/bin/python3")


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
            timeout=300,
        )
        assert done.stdout, done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    return inside


@pytest.fixture(scope="module")
def diagonal(tmp_path_factory):
    """A straight river across the map's diagonal, which the layout must turn."""
    xy = lattice(1600, 300, 50)
    turned = xy @ np.array([[0.6, 0.8], [-0.8, 0.6]])
    water = shapely.LineString([(-120, 90), (840, 1370)]).buffer(150, cap_style="flat")
    site = mapped_site(
        tmp_path_factory.mktemp("diagonal"),
        turned,
        cone(xy, (400, 100), 200),
        "[surface]\ncell_size = 5",
        water,
        top='name = "A&B <i>"',
    )
    return sitemap.run(site)


@pytest.mark.parametrize("example", ["gasworks", "harbor", "diagonal"])
def test_the_project_opens_as_a_finished_map(qgis, tmp_path, request, example):
    result = request.getfixturevalue(example)
    found = qgis("project", shutil.copytree(result.folder, tmp_path / "moved"), tmp_path)
    crs = result.remedy.crs.to_string()
    assert (found["title"], found["crs"]) == (result.name, crs)
    assert found["groups"] == [
        "Sampling",
        "Remedy",
        *(group.title for group in result.groups),
        "Base",
    ]
    assert all(layer["valid"] and layer["crs"] == crs for layer in found["layers"].values())
    assert 5 <= len(found["visible"]) <= 10 < len(found["layers"])
    first = result.groups[0]
    assert found["layers"][f"{first.title}: contours"]["labelled"]
    for stations in (found["layers"]["Stations"], found["dragged_in"]["stations"]):
        assert (stations["renderer"], stations["labelled"]) == ("RuleRenderer", True)
        assert stations["aliases"]["sem_minus_avs"] == "ΣSEM − AVS (µmol/g)"
    assert found["dragged_in"]["remedy"]["aliases"]["area_m2"] == "Area (m²)"
    assert found["dragged_in"]["raster"]["breaks"][2:4] == ["0.3 – 1", "1 – 3"]
    assert found["exported"]
    assert {f"QgsLayoutItem{kind}" for kind in ("Map", "Legend", "ScaleBar", "Picture")} <= set(
        found["layout_items"]
    )

    footprint = result.footprints.query("contaminant == @first.name").union_all()
    for picture in ("canvas", "layout"):
        pixels = np.asarray(Image.open(tmp_path / f"{picture}.png").convert("RGB")).astype(int)
        pixels = pixels[:, :1020] if picture == "layout" else pixels  # less the legend
        distance = [
            np.abs(pixels - np.multiply(to_rgb(colour), 255)).max(axis=2)
            for colour in FIXED["tu"].colours[3:]
        ]
        rows, columns = np.nonzero(np.min(distance, axis=0) <= 1)
        a, b, c, d, e, f = found[picture]
        x, y = (
            a * (columns + 0.5) + b * (rows + 0.5) + c,
            d * (columns + 0.5) + e * (rows + 0.5) + f,
        )
        step = np.hypot(a, d)
        assert shapely.contains_xy(footprint.buffer(2 * step), x, y).mean() > 0.99
        assert len(rows) * step**2 > 0.15 * footprint.area  # hatching and labels cover the rest


def test_the_processing_script_runs_the_command_and_loads_the_result(qgis, tmp_path):
    xy = lattice(step=100)
    site = mapped_site(tmp_path / "site", xy, cone(xy), "[surface]\ncell_size = 10")
    assert command("qgis-script", tmp_path).returncode == 0
    found = qgis("script", tmp_path / "run_sitemap.py", site / "site.toml", tmp_path / "out")
    assert found["succeeded"] and all(layer["valid"] for layer in found["loaded"].values())
    assert set(found["loaded"]) == {
        "metals_tu",
        "operable_units",
        "footprints",
        "remedy",
        "stations",
    }
    assert found["loaded"]["stations"]["renderer"] == "RuleRenderer"
    failed = qgis("script", tmp_path / "run_sitemap.py", site / "results.csv", tmp_path / "other")
    assert not failed["succeeded"] and "no CRS is given" in failed["log"]
