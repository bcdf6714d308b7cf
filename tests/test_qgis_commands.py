"""What the command does for the QGIS plugin: its zip, progress, settings and delivery."""

import ast
import json
import sys
import zipfile

import pytest
from builders import command, cone, contents, lattice, mapped_site
from common import ROOT

import sitemap
from sitemap.settings import validated

COARSE = "[surface]\ncell_size = 40\nsimulations = 0"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    xy = lattice(step=100)
    return mapped_site(tmp_path_factory.mktemp("site"), xy, cone(xy), COARSE)


def test_the_zip_holds_a_plugin_that_imports_only_what_qgis_ships(tmp_path):
    assert command("qgis-plugin", tmp_path).returncode == 0
    with zipfile.ZipFile(tmp_path / "sitemap_qgis.zip") as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    assert {name.split("/")[0] for name in files} == {"sitemap_qgis"}
    assert f"version={sitemap.__version__}" in files["sitemap_qgis/metadata.txt"].decode()
    assert json.loads(files["sitemap_qgis/origin.json"])["python"] == sys.executable
    imported = set()
    for name in (name for name in files if name.endswith(".py")):
        for part in ast.walk(ast.parse(files[name], feature_version=(3, 8))):
            if isinstance(part, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in part.names}
            elif isinstance(part, ast.ImportFrom) and not part.level:
                imported.add(part.module.split(".")[0])
    assert imported - (sys.stdlib_module_names - {"tomllib"}) == {"qgis", "processing"}
    assert "Already there" in command("qgis-plugin", tmp_path).stderr


def test_progress_comes_as_lines_of_json_when_asked(site, tmp_path):
    done = command("--progress-json", "run", site, "--quick", "--out", tmp_path)
    steps = [json.loads(line) for line in done.stderr.splitlines()]
    shares = [step["done"] for step in steps]
    assert shares == sorted(shares) and (shares[0], shares[-1]) == (0, 1)
    assert "Kriging" in {step["stage"] for step in steps}
    planned = command("--progress-json", "plan", site, "-n", 1, "--out", tmp_path / "plan")
    assert json.loads(planned.stderr.splitlines()[-1])["stage"] == "Choosing stations"
    assert "{" not in command("run", site, "--quick", "--out", tmp_path).stderr


@pytest.mark.parametrize("example", ["gasworks-reach", "pier-harbor"])
def test_printed_settings_are_the_same_settings_in_any_folder(example):
    folder = ROOT / "example_sites" / example
    printed = command("print-settings", folder).stdout
    assert json.loads(printed)["boundary"]["path"] == str(folder / "water.geojson")
    relative = printed.replace(json.dumps(str(folder / "x"))[1:-2], "")
    assert validated(json.loads(relative), "") == sitemap.Site.load(folder).settings


def test_the_plugin_can_ask_which_names_are_one_analyte():
    usual = json.loads(command("spell", "--", "Pb", "lead", "Zinc", "--Leed").stdout)
    assert usual["Pb"] == usual["lead"] == "Lead" and len(set(usual.values())) == 3


def test_a_run_names_the_edited_file_that_it_sets_aside(site, tmp_path):
    assert "had been edited" not in command("run", site, "--quick", "--out", tmp_path).stdout
    (tmp_path / "site.qgz").write_text("restyled")
    last_line = command("run", site, "--quick", "--out", tmp_path).stdout.splitlines()[-1]
    assert "site.qgz had been edited" in last_line and "site.edited-1.qgz" in last_line
    assert (tmp_path / "site.edited-1.qgz").read_text() == "restyled"


def test_a_delivered_result_replaces_the_earlier_one_and_no_file_of_the_user(site, tmp_path):
    made, out = tmp_path / "made", tmp_path / "out"
    sitemap.run(site, made, quick=True)
    (made / "site.toml").write_text("first")
    assert command("deliver", made, out).returncode == 0
    (out / "notes.txt").write_text("mine")
    (made / "site.toml").write_text("second")
    assert command("deliver", made, out).returncode == 0
    delivered, expected = contents(out), contents(made) | {"notes.txt": b"mine"}
    del delivered["sitemap-manifest.json"], expected["sitemap-manifest.json"]
    assert delivered == expected
    before = contents(site)
    assert "files of your own" in command("deliver", made, site).stderr and contents(site) == before
