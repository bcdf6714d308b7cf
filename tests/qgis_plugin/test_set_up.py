"""Set up, on a computer that has only QGIS and the zip."""

import os
import socket
import subprocess

import pytest
from builders import command, cone, lattice, mapped_site
from pytest import approx

import sitemap

pytestmark = pytest.mark.slow
# Installing the libraries takes minutes and needs the network, so it is left to CI.
WITH_LIBRARIES = bool(os.environ.get("CI"))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    xy, settings = lattice(step=100), "[surface]\ncell_size = 20\nsimulations = 0"
    return mapped_site(tmp_path_factory.mktemp("site"), xy, cone(xy), settings)


@pytest.fixture(scope="module")
def started(desktop, site, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("set-up")
    assert command("qgis-plugin", scratch).returncode == 0
    with socket.socket() as deaf:  # a port of our own, on which nothing answers
        deaf.bind(("127.0.0.1", 0))
        arguments = {
            "plugin": scratch / "sitemap_qgis.zip",
            "site": site,
            "scratch": scratch,
            "closed_index": f"http://127.0.0.1:{deaf.getsockname()[1]}/simple",
            "with_libraries": WITH_LIBRARIES,
        }
        return desktop.session("setting_up.first_start", scratch, arguments) | {"scratch": scratch}


def test_nothing_is_installed_without_asking(started):
    assert "Plugins > sitemap > Set up" in started["before"]["error"]
    assert "not installed" in started["declined"]["status"] and not started["declined"]["left"]


def test_an_old_python_and_a_closed_network_are_explained_and_leave_nothing(started):
    assert "3.11 or later, and this computer has only Python 3.9" in started["too_old"]["status"]
    assert "network seems to be closed" in started["closed"]["status"]
    assert not started["too_old"]["left"] and not started["closed"]["left"]


@pytest.mark.skipif(not WITH_LIBRARIES, reason="downloads the libraries: set CI=true")
def test_the_private_environment_runs_the_site_and_qgis_python_is_untouched(desktop, started, site):
    assert started["done"]["status"].startswith("sitemap is ready"), started["done"]
    assert started["program"][0].startswith(str(started["scratch"] / "home"))
    area = sitemap.analyse(site).remedy["area_m2"].sum()
    assert started["after"]["results"]["AREA_M2"] == approx(area, rel=1e-3)
    own_python = desktop.inside("python3", "-P", "-c", "import sitemap")
    environment = desktop.environment(started["scratch"])
    tried = subprocess.run(own_python, env=environment, capture_output=True, text=True)
    assert "No module named 'sitemap'" in tried.stderr
