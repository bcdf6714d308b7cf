"""A model with no cliffs, that a reviewer can repeat. All sites here are synthetic."""

import shutil
import subprocess
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from builders import DATA, codes, lattice
from deposits import make_survey
from pykrige import OrdinaryKriging
from pytest import approx
from reliability import answers

import sitemap

SCRIPT = Path(__file__).parents[2] / "docs" / "repeat_in_gstat.R"
needs_gstat = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with gstat")


def case(name, **surface):
    site = sitemap.Site.load(DATA / "surfaces" / name / "site.toml")
    return site.with_settings(surface={"cell_size": 10, "simulations": 100} | surface)


def with_result(name, folder, station, value):
    shutil.copytree(DATA / "surfaces" / name, folder)
    table = pd.read_csv(folder / "results.csv")
    table.loc[table["station"] == station, "result"] = value
    table.to_csv(folder / "results.csv", index=False)
    return sitemap.Site.load(folder / "site.toml").with_settings(surface={"simulations": 0})


def test_a_small_change_in_one_result_makes_a_small_change_in_the_remedy(tmp_path):
    def figures(value):
        site = with_result("structure-cliff", tmp_path / str(value), "S024", value)
        result = sitemap.analyse(site)
        goal = result.tables["swac_goals"].iloc[0]
        footprint = result.areas.set_index("contaminant")["area_m2"]["pb"]
        return [goal.swac_before, goal.ral, footprint, result.remedy["area_m2"].sum()]

    before, after = figures(280), figures(282)
    assert after == approx(before, rel=0.02) and min(before) > 0


def test_a_station_becomes_an_outlier_by_degrees():
    """From the background to a thousand times it, no step of 12 % moves a figure by much more."""
    survey = make_survey(3, 25)
    station = survey.values.argmin()
    swept = np.array([answers(survey, station, 1.12**step) for step in range(10, 62)])
    assert swept[-1, 0] > 5 * swept[0, 0]
    assert np.abs(np.diff(np.log(swept[:, 0]))).max() < 0.15
    assert np.abs(np.diff(swept[:, 1:3], axis=0)).max() < 0.02  # of the water


def lead_site(folder, xy, results, level):
    """Lead at stations in a basin of 600 by 400 m."""
    corner = np.array([500_000, 4_500_000])
    water = gpd.GeoSeries([shapely.box(*corner, *np.add(corner, [600, 400]))], crs="EPSG:26918")
    water.to_file(folder / "water.geojson")
    table = pd.DataFrame(xy + corner, columns=["x", "y"]).rename_axis("station")
    table.assign(analyte="Lead", unit="mg/kg", result=results).to_csv(folder / "results.csv")
    shutil.copy(DATA / "surfaces" / "channel-not-reproducible" / "site.toml", folder)
    return sitemap.Site.load(folder / "site.toml").with_settings(
        surface={"cell_size": 15, "simulations": 0},
        cleanup_levels=[{"name": "pb", "analyte": "Lead", "level": level, "unit": "mg/kg"}],
    )


@pytest.mark.parametrize("limits", [["<20"], ["<20", "<19", "<21"]], ids=["equal", "nearly equal"])
def test_one_detection_among_limits_draws_no_streak(tmp_path, limits):
    xy = np.random.default_rng(1).uniform([5, 5], [595, 395], (30, 2)).round(1)
    results = ["90" if station == 4 else limits[station % len(limits)] for station in range(30)]
    result = sitemap.analyse(lead_site(tmp_path, xy, results, level=50))
    assert result.tables["variograms"]["anisotropy"][0] < 1.2  # one station has no direction
    assert result.surface("pb")["value"].max() <= 90
    assert result.areas["area_m2"][0] <= result.areas["thiessen_m2"][0]
    assert result.remedy["area_m2"].sum() > 0


@pytest.mark.parametrize("level", [80, 103], ids=["stations exceed", "only the trend exceeds"])
def test_a_footprint_with_no_exceeding_station_is_warned_of(tmp_path, level):
    """Lead rises steadily towards a bank that was not sampled. The highest result is 100."""
    xy = lattice(600, 340, 60)
    results = 100 * 10 ** ((xy[:, 1] - xy[:, 1].max()) / 300)
    result = sitemap.analyse(lead_site(tmp_path, xy, results, level))
    assert result.areas["area_m2"][0] > 0
    assert ("footprint_without_station" in codes(result)) == (level > 100)


def test_the_description_gives_the_value_below_which_results_are_censored(tmp_path):
    xy = lattice(600, 400, 100)
    results = np.r_[0.1, np.linspace(10, 40, 9), np.full(len(xy) - 10, 200)]
    described = sitemap.analyse(lead_site(tmp_path, xy, results, 50)).tables["models"]
    assert "value below 2 counts only as being below it" in described["description"][0]


def test_step_outs_do_not_inflate_the_average():
    """The stations' plain mean is 160 mg/kg, Thiessen's is 120, and the truth is 94."""
    result = sitemap.analyse(case("step-outs-inflate-swac"))
    assert result.tables["averages"]["swac_before"][0] == approx(120, rel=0.1)
    areas = result.areas.set_index("contaminant").loc["pb"]
    assert areas.area_m2 > 0 and areas.area_p05_m2 < 30_900 < areas.area_p95_m2


def test_one_analyte_has_one_surface_whatever_its_levels():
    site = case("two-swacs-one-analyte")
    result = sitemap.analyse(site)
    figures = result.tables["averages"].set_index("contaminant").filter(regex="swac_(before|p..)$")
    assert figures.loc["goal"].tolist() == approx(figures.loc["pb"].tolist(), rel=1e-5)
    hot = result.stations.set_index("station").loc["S015"]
    assert result.surface("goal")["value"].sel(x=hot.x, y=hot.y, method="nearest") > 1000
    higher = {"name": "pb", "analyte": "Lead", "level": 9000, "unit": "mg/kg"}
    other = sitemap.analyse(site.with_settings(cleanup_levels=[higher], remedy={"drivers": ["pb"]}))
    assert other.surface("pb")["value"].values == approx(
        result.surface("pb")["value"].values, rel=1e-4, nan_ok=True
    )


def test_ordinary_kriging_is_pykriges_with_no_other_rule(tmp_path):
    site = with_result("two-swacs-one-analyte", tmp_path / "site", "S015", 1e6)
    result = sitemap.analyse(site.with_settings(surface={"method": "ordinary", "cell_size": 20}))
    fit, stations = result.tables["variograms"].iloc[0], result.stations
    parameters = {"psill": fit.partial_sill, "range": fit.practical_range, "nugget": fit.nugget}
    logs = np.log10(stations["pb_value"])
    oracle = OrdinaryKriging(stations["x"], stations["y"], logs, "exponential", parameters)
    ours = result.surface("pb")
    estimate, variance = oracle.execute("grid", ours.x.values, ours.y.values)
    wet = ours["value"].notnull().values
    assert np.log10(ours["value"].values[wet]) == approx(estimate.data[wet], abs=1e-5)
    assert ours["log10_sd"].values[wet] ** 2 == approx(variance.data[wet], abs=1e-5)
    assert "outlier" not in codes(result)


@pytest.mark.slow
@needs_gstat
@pytest.mark.parametrize(
    ("name", "distance", "method"),
    [
        ("methods-omit-corrections", "straight", "kriging"),
        ("channel-not-reproducible", "channel", "kriging"),
        ("channel-not-reproducible", "straight", "ordinary"),
    ],
)
def test_the_script_in_the_docs_gets_the_same_surface_from_gstat(tmp_path, name, distance, method):
    """A fifth of the results are non-detects, so that the error variances differ.

    The first site has an outlier.
    """
    shutil.copytree(DATA / "surfaces" / name, tmp_path / "site")
    table = pd.read_csv(tmp_path / "site" / "results.csv")
    table["qualifier"] = np.where(table["result"].rank(pct=True) < 0.2, "U", "")
    table.to_csv(tmp_path / "site" / "results.csv", index=False)
    site = sitemap.Site.load(tmp_path / "site" / "site.toml")
    site = site.with_settings(surface={"cell_size": 10, "simulations": 0, "method": method})
    result = sitemap.run(site, tmp_path / "out", quick=True)
    assert set(result.tables["variograms"]["distance"]) == {distance}
    errors = result.tables["kriged_points"]["error_variance"]
    assert (errors.nunique() > 1) == (method == "kriging")
    subprocess.run(["Rscript", SCRIPT, tmp_path / "out", "pb", tmp_path / "again.tif"], check=True)
    with (
        rasterio.open(tmp_path / "out" / "rasters" / "pb_value.tif") as ours,
        rasterio.open(tmp_path / "again.tif") as theirs,
    ):
        ratios = (theirs.read(1, masked=True) / ours.read(1, masked=True)).compressed()
    assert len(ratios) > 1000 and ratios == approx(1, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("value", [135, 4150], ids=["no outlier", "an outlier"])
def test_the_methods_name_each_rule_that_was_applied(tmp_path, value):
    site = with_result("methods-omit-corrections", tmp_path / "site", "S004", value)
    site = site.with_settings(surface={"cell_size": 20, "simulations": 50})
    sitemap.run(site, tmp_path / "out")
    report = " ".join((tmp_path / "out" / "report.html").read_text("utf-8").split())
    for rule in ("normal scores", "three times the highest", "eight variograms", "bootstrap"):
        assert rule in report
    assert ("kriged at a cap" in report) == ("exponential random" in report) == (value > 1000)
