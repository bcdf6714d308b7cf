"""Unknown is not clean, and it is not dirty: undetermined stations from surface to plan."""

import numpy as np
import pandas as pd
import pytest
import shapely
from builders import DATA, ORIGIN, UTM, cone, lattice, local, row
from pytest import approx

import sitemap
from sitemap.export.report.answer import answer

CASES = DATA / "samples"
LEAD = {"name": "pb", "analyte": "Lead", "level": 100, "unit": "mg/kg"}
STEP = 50
XY = lattice(step=STEP)
TRUTH = 100 * cone(XY, radius=130)


def site(
    values, undetected=(), level=LEAD, more_rows=(), more_levels=(), simulations=0, **settings
):
    rows = [
        row("Lead", value, "mg/kg", f"S{i}", x=x, y=y, qualifier="U" if i in undetected else "")
        for i, ((x, y), value) in enumerate(zip(ORIGIN + XY, values, strict=True))
    ]
    water = shapely.box(*ORIGIN, *(ORIGIN + np.array([600, 400])))
    return sitemap.Site(
        {"path": pd.DataFrame([*rows, *more_rows]), "crs": UTM, "depth_unit": "m"},
        crs=UTM,
        boundary={"path": water, "crs": UTM},
        cleanup_levels=[level, *more_levels],
        surface={"cell_size": 10, "simulations": simulations},
        **settings,
    )


def with_limits(rows, limit, **settings):
    return site(np.where(np.isin(np.arange(len(XY)), rows), limit, TRUTH), list(rows), **settings)


@pytest.fixture(scope="module")
def all_detected():
    return sitemap.analyse(site(TRUTH))


@pytest.mark.parametrize("seed", [1, 2])
def test_high_limits_in_clean_water_are_reported_apart_and_drive_no_remedy(all_detected, seed):
    rows = np.random.default_rng(seed).choice(np.flatnonzero(TRUTH < 30), 12, replace=False)
    result = sitemap.analyse(with_limits(rows, 5000))
    areas = result.areas.set_index("contaminant").loc["pb"]
    assert local(result.remedy).area == approx(local(all_detected.remedy).area, rel=0.1)
    assert (areas.stations_undetermined, areas.stations_exceeding) == (12, (TRUTH > 100).sum())
    assert areas.undetermined_m2 == approx(12 * STEP**2, rel=0.01)
    assert shapely.contains_xy(local(result.layers["undetermined"]), *XY[rows].T).all()
    assert result.stations["pb_tu"][rows].tolist() == [25] * 12
    assert result.tables["stranded"].empty and result.tables["outliers"].empty


def test_neither_the_probability_nor_the_range_calls_undetermined_water_clean():
    rows = np.flatnonzero(XY[:, 0] > 500)
    result = sitemap.analyse(with_limits(rows, 5000, simulations=20))
    chance = result.rasters["pb_probability"].make()
    east = chance.grid.xy()[:, 0] - ORIGIN[0] > 500
    in_water = chance.grid.zone >= 0
    assert np.isnan(chance.values[in_water]).tolist() == east[in_water].tolist()
    assert any("besides what is undetermined" in line for line in answer(result).brief)


@pytest.mark.parametrize("limit", [5, 900])
def test_a_contaminant_that_was_never_detected_changes_neither_range_nor_capture(limit):
    zinc = [
        row("Zinc", limit, "mg/kg", f"S{i}", x=x, y=y, qualifier="U")
        for i, (x, y) in enumerate(ORIGIN + XY)
    ]
    level = {"name": "zn", "analyte": "Zinc", "level": 100, "unit": "mg/kg"}
    settings = {"simulations": 20, "remedy": {"capture": 0.99}}
    alone = sitemap.analyse(site(TRUTH, **settings))
    both = sitemap.analyse(site(TRUTH, more_rows=zinc, more_levels=[level], **settings))
    assert local(both.remedy).area == approx(local(alone.remedy).area)
    ranges = [
        result.areas.set_index("contaminant").loc["combined", ["area_p05_m2", "area_p95_m2"]]
        for result in (alone, both)
    ]
    assert ranges[1].tolist() == approx(ranges[0].tolist()) and ranges[0].min() > 0


def test_a_high_limit_opens_no_hole_in_a_hot_spot(all_detected):
    result = sitemap.analyse(with_limits([TRUTH.argmax()], 5000))
    assert local(result.remedy).area == approx(local(all_detected.remedy).area, rel=0.05)
    assert result.areas["undetermined_m2"].max() == 0


def test_treated_undetermined_water_is_all_in_the_remedy():
    rows = np.flatnonzero(TRUTH < 30)[[0, 9, 20]]
    result = sitemap.analyse(with_limits(rows, 150, remedy={"undetermined": "treat"}))
    undetermined = local(result.layers["undetermined"])
    assert undetermined.area == approx(3 * STEP**2, rel=0.01)
    assert undetermined.difference(local(result.remedy)).area < 1


def test_a_long_composite_moves_no_surface_but_is_treated_if_it_exceeds(all_detected):
    x, y = ORIGIN + 50
    core = row("Lead", 90_000, "mg/kg", "Z", x=x, y=y, depth_top=0, depth_bottom=1.2)
    result = sitemap.analyse(site(TRUTH, more_rows=[core]))
    assert result.areas["area_m2"].tolist() == approx(all_detected.areas["area_m2"].tolist())
    assert local(result.remedy).contains(shapely.Point(50, 50))


def test_the_size_of_a_limit_does_not_move_an_average():
    goal = LEAD | {"level": 150, "swac": True}
    rows = np.flatnonzero(TRUTH < 30)[::6]
    for limit in (400, 400_000):
        averages = sitemap.analyse(with_limits(rows, limit, level=goal)).tables["swac_goals"]
        assert averages.loc[0, "swac_before"] == approx(TRUTH.mean(), rel=0.15)


def test_the_plan_asks_for_undetermined_stations_again(tmp_path):
    rows = np.flatnonzero(TRUTH < 30)[[0, 9]]
    plan = sitemap.plan(with_limits(rows, 5000), n=6, out=tmp_path / "plan")
    assert set(plan.layers["sample_again"]["station"]) == {f"S{i}" for i in rows}
    again = plan.stations[plan.stations["reason"].str.contains("undetermined")]
    assert len(plan.stations) == 6
    assert sorted((again[["x", "y"]] - ORIGIN).to_numpy().tolist()) == sorted(XY[rows].tolist())


def test_exceedances_that_rest_on_undetected_toc_give_no_remedy_and_no_goal():
    table = CASES / "headline-rests-on-undetected-toc" / "results.csv"
    result = sitemap.analyse(table, crs=UTM)
    undetermined = result.stations.query("pah_verdict == 'undetermined'")
    assert len(undetermined) == 4 and (undetermined["pah_tu"] > 1).all()
    assert result.remedy.empty and undetermined["pah_goal_mg_kg"].isna().all()
    words = answer(result)
    assert "undetermined" in words.headline and "at least" not in words.headline
    assert "4 of 4 results above 1.0 TU rest on very low or undetected TOC" in words.doubts[0]


def test_an_undetected_pesticide_drives_no_remedy_and_unjudged_pcbs_are_named():
    """One station of 16 has a detection, and each stands for about two acres."""
    result = sitemap.analyse(CASES / "undetected-pesticide-drives-remedy" / "data.csv")
    whole = result.tables["site_areas"].set_index("contaminant").loc["combined"]
    assert (whole.stations_exceeding, whole.stations_undetermined) == (1, 15)
    assert 0 < result.remedy["area_acres"].sum() < 5
    assert whole.undetermined_m2 > 0.8 * result.summary["water_area_m2"]
    assert any("Total PCBs" in sentence for sentence in answer(result).what)


def test_a_stated_rule_for_nondetects_holds_in_the_average():
    """The mean of the 40 detected sums, on a regular grid, is 161 µg/kg."""
    result = sitemap.analyse(CASES / "swac-ignores-nondetect-zero")
    assert result.tables["swac_goals"].loc[0, "swac_before"] == approx(161, rel=0.05)
    assert result.remedy.empty
