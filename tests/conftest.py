import gc
import os
import shutil

import pytest
from common import FIELD_DATA, ROOT
from desktop import DESKTOPS
from hypothesis import settings

import sitemap
from sitemap.cli import YOUNG_OBJECTS

os.environ["SITEMAP_ONE_PROCESS"] = "1"  # the tests keep every core busy as it is
gc.set_threshold(YOUNG_OBJECTS)  # as the command does
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a run go to one process, so that the run is made once."""
    for item in items:
        runs = sorted({"gasworks", "harbor"} & set(item.fixturenames))
        runs += [value for value in _parameters(item) if value in ("gasworks", "harbor")]
        if runs:
            item.add_marker(pytest.mark.slow)
        item.add_marker(pytest.mark.xdist_group("examples" if runs else item.path.stem))


def _parameters(item):
    given = item.callspec.params.values() if hasattr(item, "callspec") else ()
    return [value for value in given if isinstance(value, str)]


@pytest.fixture(scope="session")
def gasworks(tmp_path_factory):
    """The main example, run once with every format."""
    out = tmp_path_factory.mktemp("gasworks")
    formats = ["shapefile", "geojson", "kml", "dxf"]
    return sitemap.run(ROOT / "example_sites" / "gasworks-reach", out, formats=formats)


@pytest.fixture(scope="session")
def harbor(tmp_path_factory):
    return sitemap.run(ROOT / "example_sites" / "pier-harbor", tmp_path_factory.mktemp("harbor"))


@pytest.fixture
def field_data():
    if not FIELD_DATA.is_dir():
        pytest.skip("the real surveys are absent: see example_sites/field/README.md")
    return FIELD_DATA


@pytest.fixture(scope="session")
def need():
    """Skips a test for a program that the machine lacks; in CI, fails it."""

    def check(found, name):
        if not found:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
        return found

    return check


@pytest.fixture(scope="session")
def chromium(need):
    return need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")


@pytest.fixture(scope="session", params=DESKTOPS)
def desktop(need, request):
    """Each installation of the QGIS desktop program in turn."""
    need(DESKTOPS[request.param].installed, f"QGIS ({request.param}) with Xvfb")
    return DESKTOPS[request.param]
