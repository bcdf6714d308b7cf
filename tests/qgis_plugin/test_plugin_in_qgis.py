"""The plugin in the desktop program. Starting QGIS is slow, so one session does a day's work."""

import json
import subprocess
import tomllib

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from builders import ORIGIN, command, cone, lattice, write_shapes
from pytest import approx

import sitemap
from sitemap.common import SQUARE_METRES_PER_ACRE

pytestmark = pytest.mark.slow
UNITS = {"O'Hare [% 1 %] \\": shapely.box(0, 0, 300, 400), '东 "B"': shapely.box(300, 0, 600, 400)}
OUTLINE = shapely.box(*(np.add(ORIGIN, (200, 140))), *(np.add(ORIGIN, (400, 240))))  # 20,000 m²
SETTINGS = """
boundary = "water.gpkg"
operable_units = { path = "units.gpkg", name = "OU" }
exclude_stations = ["rogue"]
data = [{ path = "lead.csv", crs = 26918, unit = "mg/kg", columns = { station = "Ref" } }]
cleanup_levels = [{ analyte = "Lead", level = 100, unit = "mg/kg" }]
surface = { cell_size = 10 }
"""
LEVELS = """
data = [{ path = "lead.csv", crs = 26918 }]
cleanup_levels = [
  { analyte = "Pb", level = 100, unit = "mg/kg", nondetect_factor = 1, by_unit = { A = 50 } },
  { analyte = "Lead", name = "goal", level = 30, unit = "mg/kg", swac = true },
]
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Synthetic lead, 100 mg/kg on a circle of 120 m, in a table that does not state its unit."""
    folder, xy = tmp_path_factory.mktemp("lead"), lattice(step=80)
    table = pd.DataFrame(ORIGIN + xy, columns=["x", "y"]).assign(Lead=np.round(100 * cone(xy), 2))
    table.insert(0, "Ref", [f"S{number}" for number in table.index])
    table.loc[len(table)] = ["rogue", *(np.add(ORIGIN, (60, 60))), 9000]
    table.to_csv(folder / "lead.csv", index=False)
    water = shapely.box(0, 0, 600, 400)
    write_shapes(folder / "water.gpkg", [water])
    write_shapes(folder / "units.gpkg", UNITS.values(), OU=list(UNITS))
    write_shapes(folder / "all_units.gpkg", [*UNITS.values(), water], OU=[*UNITS, "Everything"])
    (folder / "site.toml").write_text(SETTINGS)
    (folder / "levels.toml").write_text(LEVELS)
    return folder


@pytest.fixture(scope="module")
def by_command(site):
    return sitemap.run(site, quick=True)


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    assert command("qgis-plugin", folder).returncode == 0
    return folder / "sitemap_qgis.zip"


@pytest.fixture(scope="module")
def day(desktop, plugin, site, by_command, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("day") / "a folder & ü"
    scratch.mkdir()
    program = desktop.sitemap_program(scratch)
    files = {"plugin": plugin, "program": program, "site": site, "scratch": scratch}
    found = desktop.session("toolbox.whole_day", scratch, files | {"outline": OUTLINE.wkt})
    return found | {"scratch": scratch}


def test_the_provider_has_its_algorithms_until_it_is_unloaded(day):
    assert day["algorithms"] == ["check", "compare", "contour", "footprints", "plan", "quantities"]
    assert day["unloaded"]


def test_roles_and_units_are_corrected_in_a_dialog(day):
    first = day["first"]
    assert "unit" in first["refusal"] and first["values"].startswith("S0, S1")
    assert first["remarks"].startswith("35 stations") and first["analytes"] == ["Lead"]
    by_hand = json.loads(first["corrections"])
    assert by_hand == {"columns": {"station": "Ref"}, "units": {"Lead": "mg/kg"}}
    assert (first["before_ticking"], first["ticked"]) == ({}, {"columns": {"station": "Ref"}})


def test_three_loaded_layers_give_the_remedy_that_the_command_gives(day, by_command):
    first, area = day["first"], by_command.remedy["area_m2"].sum()
    assert area == approx(np.pi * 120**2, rel=0.1)
    assert first["area"] == approx(area, rel=1e-9) and first["results"]["AREA_M2"] == approx(area)
    assert tomllib.loads(first["settings"])["name"] == 'Lead\'s "results"'
    assert len(set(first["progress"])) > 5 and "Kriging" in first["log"]


def test_the_result_loads_as_one_group_with_one_surface_and_a_report(day):
    first = day["first"]
    assert len(first["root"]) == 4 and first["root"][0] == 'Lead\'s "results"'
    assert len(first["panel"]["surfaces"]) == 1 and not first["panel"]["invalid"]
    assert "Remedy" in first["panel"]["drawn"] and not first["panel"]["open"]
    assert first["results"]["REPORT"].endswith("report.html") and "report.html" in first["log"]
    assert f"{first['area'] / SQUARE_METRES_PER_ACRE:.1f} acres" in first["words"]


def test_a_cancelled_run_changes_nothing(day):
    cancelled = day["cancelled"]
    assert "Cancelled" in cancelled["log"] and "Traceback" not in cancelled["log"]
    assert cancelled["unchanged"] and cancelled["panel"] == day["first"]["panel"]


def test_an_outline_edited_on_the_canvas_gets_its_quantities_and_a_true_figure(day):
    edited = day["edited"]
    assert edited["results"]["AREA_M2"] == approx(20_000) == edited["area"]
    assert edited["results"]["VOLUME_M3"] == approx(10_000)
    assert "has been edited" in edited["too_soon"] and "acres" not in edited["too_soon"]
    assert "4.9 acres" in edited["words"] and "Draft for review" in edited["words"]
    assert "site.edited-1.gpkg" in edited["files"] and "site.edited-1.gpkg" in edited["log"]
    assert "Exceeding, left in place" in edited["panel"]["drawn"]


def test_an_edited_layout_gains_and_loses_layers_with_each_run(day):
    edited, again = day["edited"], day["reopened"]
    left = "Exceeding, left in place"
    assert left in edited["figure"]["drawn"] and left in edited["figure"]["listed"]
    assert "Exceeds, outside the remedy" in edited["figure"]["texts"]
    assert "Exceeds, outside the remedy" not in again["figure"]["texts"]
    assert {*day["first"]["layouts"]} == {*edited["layouts"]} == {*again["layouts"]}


def test_the_results_own_project_gets_the_layout_of_a_changed_figure_beside_its_own(day):
    own = day["own_project"]
    assert {"Remedy map", "Remedy map (2)"} <= set(own["layouts"])
    assert "Your layout Remedy map is kept" in own["log"]


def test_running_again_refreshes_the_layers_in_place_with_no_file_held_open(day):
    first, edited = day["first"], day["edited"]
    assert edited["held"] == [[]] and not edited["panel"]["invalid"]
    assert edited["panel"]["ids"]["Remedy"] == first["panel"]["ids"]["Remedy"]
    assert edited["colour"] == "#123456" and edited["table_rows"] == len(UNITS)


def test_after_reopening_what_the_user_left_alone_follows_the_new_level(day):
    again = day["reopened"]
    assert again["root"] == day["first"]["root"] and not again["panel"]["invalid"]
    assert again["area"] == approx(np.pi * (120 * (1 - np.log10(2))) ** 2, rel=0.15)
    assert again["colour"] == "#123456" and "60 – 200" in again["classes"]
    assert again["opacity"] == 0.5
    assert set(again["contour_labels"]) == {200}
    assert "Exceeding, left in place" not in again["panel"]["ids"]
    assert "had been edited" not in again["log"] and "Your layout" not in again["log"]


def test_the_kept_settings_repeat_the_run_on_the_command_line(day):
    out = day["scratch"] / "out"
    repeated, loaded = sitemap.analyse(out).remedy, gpd.read_file(out / "site.gpkg", layer="remedy")
    assert repeated.union_all().equals(loaded.union_all())
    assert set(repeated["operable_unit"]) == set(UNITS)


def test_errors_come_in_plain_words_and_leave_nothing(day):
    others = day["others"]
    assert "CRS of data that state none" in others["no_crs"]["error"]
    assert "--Leed" in others["unknown"]["error"]
    assert "needs an analyte, a number and a unit" in others["no_level"]["error"]
    assert "site.toml of your own" in others["own_folder"]["error"]
    assert "Traceback" not in json.dumps(others) and not (day["scratch"] / "unknown").exists()


def test_a_level_replaces_that_of_its_analyte_by_any_name_and_leaves_the_goal(day):
    replaced, twice = day["overruled"]["replaced"], day["overruled"]["twice"]
    assert replaced["cleanup_levels"] == [
        {"analyte": "Pb", "level": 9000, "unit": "ug/kg", "nondetect_factor": 1},
        {"analyte": "Lead", "name": "goal", "level": 30, "unit": "mg/kg", "swac": True},
    ]
    assert "loses its by_unit" in replaced["log"]
    assert "Lead is given two cleanup levels" in twice["error"]


def test_a_crs_that_is_not_used_is_named_and_a_driver_may_have_commas(day):
    replaced = day["overruled"]["replaced"]
    assert "26918 for lead.csv, and that is used" in replaced["log"]
    assert replaced["remedy"]["drivers"] == ["4,4'-DDT", "Lead", "Zinc"]


def test_each_further_box_gives_a_setting_that_the_command_accepts(day):
    settings = sitemap.Site.load(day["scratch"] / "boxes").settings
    levels = [(level.level, level.swac) for level in settings.cleanup_levels]
    assert levels == [(100, False), (40, True)]
    assert len({level.group_name for level in settings.cleanup_levels}) == 2
    assert settings.chemistry.dates == ["2018-01-01", "2023-06-30"]
    assert settings.chemistry.surveys == "latest" and settings.chemistry.prefer_lab_totals
    assert (settings.crs, settings.output.units, settings.output.page) == (
        "EPSG:2263",
        "metric",
        "a4",
    )
    assert [entry.sheets for entry in settings.maps] == [2400]
    assert "'6/1/18' is not understood" in day["overruled"]["no_date"]["error"]


def test_settings_that_pass_to_another_table_are_named(day):
    assert 'unit = "mg/kg"' in day["overruled"]["other_table"]["log"]


def test_an_outline_from_another_result_gets_a_warning(day):
    assert "The outline is from the result in" in day["mixed"]
    assert "The outline is from the result in" not in day["edited"]["log"]


def test_a_result_that_qgis_cannot_open_is_not_called_loaded(day):
    assert "cannot open its layers" in day["unopened"]


def test_check_contour_plan_and_compare(day):
    others = day["others"]
    assert "36 stations" in others["check"]["results"]["ACCOUNT"]
    assert others["levels"] == [50, 100, 200] and others["proposed"] == 3
    assert (
        others["contour"]["all_surfaces"]
        == others["plan"]["all_surfaces"]
        == ["Lead (median, mg/kg)"]
    )
    for name in ("contour", "plan", "compare"):
        assert others[name]["panel"]["drawn"] and not others[name]["panel"]["invalid"]
    assert others["contour"]["group"] == 'Lead\'s "results", Lead contours'
    assert any(name.endswith("Lead (mg/kg): map book") for name in others["atlases"])
    assert (day["scratch"] / "compare" / "tables" / "changes.csv").exists()


def test_the_algorithms_work_in_a_model_and_in_batch(day):
    assert (day["model"]["group"], day["model"]["analyte_in_editor"]) == ("Modelled", "Lead")
    assert gpd.read_file(day["scratch"] / "modelled.gpkg").area.sum() == approx(45_000, rel=0.15)
    assert day["batch"]["ANALYTE"] == "Zinc" and "RESULTS" in day["batch"]["beside"]


def test_qgis_process_runs_an_algorithm_without_a_window(desktop, day, site, by_command):
    scratch = day["scratch"]
    environment = desktop.environment(scratch) | {"QT_QPA_PLATFORM": "offscreen"}
    values = [f"--SITE={site / 'site.toml'}", "--QUICK=true", f"--OUTPUT={scratch / 'headless'}"]
    for words in (["plugins", "enable", "sitemap_qgis"], ["run", "sitemap:footprints", *values]):
        # Debian 12's wrapper script, qgis_process, adds an option that the program refuses.
        line = desktop.inside("qgis_process.bin", *words)
        done = subprocess.run(line, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    remedy = gpd.read_file(scratch / "headless" / "site.gpkg", layer="remedy")
    assert remedy.union_all().equals(by_command.remedy.union_all())
