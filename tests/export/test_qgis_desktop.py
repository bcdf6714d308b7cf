"""The project in the desktop program, on each version of QGIS."""

import itertools
import shutil
import socket
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import shapely
from builders import ORIGIN, cone, lattice, mapped_site, row
from PIL import Image
from pyproj import Transformer

import sitemap
from sitemap.export.styles import UNDETERMINED_TEXT

pytestmark = pytest.mark.slow
MAGENTA, GREEN = (255, 0, 255), (0, 255, 0)  # the aerial image, and the basemap's tiles


def write_aerial(path):
    """A plain image in degrees, which reaches 100 m beyond the water."""
    to_degrees = Transformer.from_crs(26918, 4326, always_xy=True)
    bounds = to_degrees.transform_bounds(*(ORIGIN - 100), *(np.add(ORIGIN, (700, 500))))
    place = {"crs": "EPSG:4326", "transform": rasterio.transform.from_bounds(*bounds, 8, 8)}
    with rasterio.open(path, "w", "GTiff", 8, 8, 3, dtype="uint8", **place) as image:
        image.write(np.full((8, 8, 3), MAGENTA, "uint8").transpose(2, 0, 1))


@pytest.fixture(scope="module")
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def moved(tmp_path_factory, port):
    """The project of a small site, moved away from its inputs. No tile is served during the run."""
    xy, folder = lattice(step=100), tmp_path_factory.mktemp("small")
    settings = '[surface]\ncell_size = 20\nsimulations = 0\n[output]\naerial = "aerial.tif"\n'
    settings += f'basemap = "http://127.0.0.1:{port}/{{z}}/{{x}}/{{y}}.png?a=1&b=c%20d"'
    settings += '\n[[cleanup_levels]]\nanalyte = "Mercury"\nlevel = 1\nunit = "mg/kg"'
    mercury = [
        row("Mercury", "<5" if number == 0 else 0.1, "mg/kg", f"S{number}", x=x, y=y)
        for number, (x, y) in enumerate(ORIGIN + xy[:-1])
    ]
    water = shapely.box(0, 0, 600, 400)
    site = mapped_site(folder / "site", xy, cone(xy), settings, water, extra=mercury)
    write_aerial(site / "aerial.tif")
    (site / "aerial.tif.aux.xml").write_text("<PAMDataset/>")  # as QGIS leaves beside an image
    sitemap.run(site, quick=True)
    shutil.move(sitemap.run(site, quick=True).folder, folder / "moved")
    shutil.rmtree(site)
    return folder / "moved" / "site.qgz"


@pytest.fixture(scope="module")
def seen(desktop, moved, port, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("seen")
    arguments = {"project": moved, "port": port, "scratch": scratch}
    return desktop.session("projects.look_and_reopen", scratch, arguments) | {"scratch": scratch}


def test_the_project_can_be_closed_and_opened_again(seen):
    opened, closed, reopened, closed_again = seen["listed"]
    assert opened == reopened and opened["list"] == opened["project"] > 10
    assert closed == closed_again == {"project": 0, "list": 0}


def test_no_layer_id_begins_with_another(moved):
    with zipfile.ZipFile(moved) as archive:
        root = ElementTree.fromstring(archive.read("site.qgs"))
    ids = [layer.findtext("id").lower() for layer in root.iter("maplayer")]
    assert len(ids) > 10
    assert not [pair for pair in itertools.permutations(ids, 2) if pair[0].startswith(pair[1])]


def test_the_panel_opens_on_the_few_layers_that_are_drawn(seen):
    panel = seen["panel"]
    assert [name for name in panel["top"] if name != "More layers"] == panel["drawn"]
    assert len(panel["drawn"]) <= 10 and not panel["open"] and not seen["invalid"]
    assert len(panel["ids"]) < seen["listed"][0]["project"]  # the layouts' own are out of sight


def test_the_aerial_image_and_the_basemap_lie_under_the_project_and_every_layout(seen):
    beneath = ["Aerial image", "Basemap"]
    assert seen["panel"]["drawn"][-2:] == beneath
    assert seen["lowest"] and all(lowest == beneath for lowest in seen["lowest"])
    assert all(address.endswith(".png?a=1&b=c%20d") for address in seen["tiles"])
    pixels = np.asarray(Image.open(seen["scratch"] / "canvas.png").convert("RGB"))
    middle_row = [tuple(pixel) for pixel in pixels[len(pixels) // 2]]
    assert 0 <= middle_row.index(GREEN) < middle_row.index(MAGENTA) < len(middle_row) / 2


def test_each_station_is_drawn_once_and_a_high_limit_is_not_an_exceedance(seen):
    stations, mercury = seen["stations"], seen["scored"]
    assert all(len(texts) == 1 for texts in (*stations.values(), *mercury.values()))
    assert stations["S0"] == mercury["S0"] == [UNDETERMINED_TEXT]
    assert (stations["S1"], stations["S8"]) == (["Does not exceed"], ["Exceeds"])
    assert mercury["S23"] == ["Not scored, or other"]


def test_a_basemap_must_be_an_address_of_tiles():
    with pytest.raises(sitemap.InputError, match=r"output.basemap: .* XYZ tiles"):
        sitemap.Site("results.csv", output={"basemap": "OpenStreetMap"})
