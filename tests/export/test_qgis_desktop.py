"""The project in the desktop program, on each version of QGIS."""

import itertools
import zipfile
from xml.etree import ElementTree

import pytest
from builders import cone, lattice, mapped_site

import sitemap

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    xy = lattice(step=100)
    settings = "[surface]\ncell_size = 20\nsimulations = 0"
    site = mapped_site(tmp_path_factory.mktemp("small"), xy, cone(xy), settings)
    return sitemap.run(site, quick=True)


def test_the_project_can_be_closed_and_opened_again(desktop, small, tmp_path):
    opened, closed, reopened, closed_again = desktop.session(
        "projects.reopen", tmp_path, project=small.folder / "site.qgz"
    )
    assert opened == reopened and opened["list"] == opened["project"] > 10
    assert closed == closed_again == {"project": 0, "list": 0}


def test_no_layer_id_begins_with_another(small):
    with zipfile.ZipFile(small.folder / "site.qgz") as archive:
        root = ElementTree.fromstring(archive.read("site.qgs"))
    ids = [layer.findtext("id").lower() for layer in root.iter("maplayer")]
    assert len(ids) > 10
    assert not [pair for pair in itertools.permutations(ids, 2) if pair[0].startswith(pair[1])]
