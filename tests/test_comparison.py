"""Two runs or two surveys of synthetic sites whose change is known."""

import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from builders import DATA, ORIGIN, UTM, codes, command, cone, lattice, row

import sitemap
from sitemap.remedy.changes import change_range, paired_places

WATER = shapely.box(*ORIGIN, *(ORIGIN + np.array([600, 400])))
XY = lattice(600, 400, 50)
LEVEL = 100


def survey(ratios, year, prefix="S", xy=XY):
    return [
        row("Lead", LEVEL * ratio, "mg/kg", f"{prefix}{i}", x=x, y=y, date=f"{year}-06-01")
        for i, ((x, y), ratio) in enumerate(zip(ORIGIN + xy, ratios, strict=True))
    ]


def site(rows, level=LEVEL, unit="mg/kg", water=WATER, **settings):
    return sitemap.Site(
        pd.DataFrame(rows),
        UTM,
        gpd.GeoSeries([water], crs=UTM),
        cleanup_levels=[{"analyte": "Lead", "level": level, "unit": unit}],
        surface={"cell_size": 10, "simulations": 100},
        remedy={"cut_depth_m": 0.5},
    ).with_settings(**settings)


def figure(comparison, quantity, contaminant="lead", unit="Site"):
    table = comparison.changes.set_index(["operable_unit", "contaminant", "quantity"])
    return table.loc[(unit, contaminant, quantity)]


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    rows = survey(cone(XY), 2013)
    return sitemap.run(site(rows), tmp_path_factory.mktemp("first"), quick=True).folder


@pytest.fixture(scope="module")
def halved(tmp_path_factory):
    """Ten years on, every place has half the lead, under a new name and a metre away."""
    rows = survey(cone(XY), 2013) + survey(cone(XY) / 2, 2023, "N", XY + np.array([1, 0]))
    out = tmp_path_factory.mktemp("halved")
    return sitemap.compare(site(rows, name="<b>Reach</b>"), out=out, surveys=(2013, "2023"))


def test_halved_lead_shrinks_the_circle_that_exceeds(halved):
    old_m2, new_m2 = np.pi * 120**2, np.pi * (120 * (1 - np.log10(2))) ** 2
    area = figure(halved, "area_m2")
    assert (area["old"], area["new"]) == pytest.approx((old_m2, new_m2), rel=0.06)
    assert area["judgement"] == "decrease"
    assert area["change_p05"] < area["change"] < area["change_p95"] < 0
    removed = halved.layers["remedy_removed"]["area_m2"].sum()
    assert removed == pytest.approx(old_m2 - new_m2, rel=0.1)
    assert halved.layers["remedy_added"]["area_m2"].sum() < 1
    assert figure(halved, "volume_m3", "combined")["change"] == pytest.approx(
        -removed / 2, rel=0.01
    )


def test_halved_lead_halves_the_swac_and_the_surface(halved):
    swac = figure(halved, "swac")
    assert swac["new"] / swac["old"] == pytest.approx(0.5, rel=0.02)
    assert (swac["unit"], swac["judgement"]) == ("mg/kg", "decrease")
    with rasterio.open(halved.folder / "rasters" / "lead_ratio.tif") as raster:
        assert np.ma.median(raster.read(1, masked=True)) == pytest.approx(0.5, rel=0.03)


def test_reoccupied_places_are_paired_whatever_their_names(halved):
    pairs = halved.tables["paired_results"]
    assert pairs["old_station"].str[1:].tolist() == pairs["new_station"].str[1:].tolist()
    assert pairs["ratio"].to_numpy() == pytest.approx(np.full(len(XY), 0.5))
    assert set(pairs["old_date"]) == {"2013-06-01"} and set(pairs["new_date"]) == {"2023-06-01"}
    cleared = {f"N{i}" for i, ratio in enumerate(cone(XY)) if 1 < ratio <= 2}
    changed = halved.tables["verdict_changes"]
    assert set(changed["new_station"]) == cleared and set(changed["new_verdict"]) == {"below"}


def with_second_round(factor, **settings):
    rows = survey(cone(XY), 2013) + survey(cone(XY) * factor, 2023, "N", XY + np.array([1, 0]))
    return sitemap.analyse(site(rows, **settings))


def test_a_round_that_replaces_the_first_is_paired_with_it(first):
    changed = sitemap.compare(first, with_second_round(0.5, chemistry={"surveys": "latest"}))
    ratios = changed.tables["paired_results"]["ratio"].to_numpy()
    assert ratios == pytest.approx(np.full(len(XY), 0.5))
    cleared = {f"N{i}" for i, ratio in enumerate(cone(XY)) if 1 < ratio <= 2}
    assert set(changed.tables["verdict_changes"]["new_station"]) == cleared
    assert changed.summary["new"]["stations"] == len(XY)


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_pooled_round_is_paired_with_the_first_but_clears_no_place(first, factor):
    changed = sitemap.compare(first, with_second_round(factor))
    again = changed.tables["paired_results"].query("new_date == '2023-06-01'")
    assert again["ratio"].to_numpy() == pytest.approx(np.full(len(XY), factor))
    newly = {f"N{i}" for i, ratio in enumerate(cone(XY)) if ratio <= 1 < ratio * factor}
    assert set(changed.tables["verdict_changes"]["new_station"]) == newly
    assert "compare_frames" in codes(changed)


def test_high_detection_limits_are_no_recovery(first):
    rows = [
        result | {"value": 5 * LEVEL, "qualifier": "U"} if result["value"] > LEVEL / 2 else result
        for result in survey(cone(XY), 2023)
    ]
    changed = sitemap.compare(first, sitemap.analyse(site(rows)))
    assert set(changed.changes["judgement"]) == {"coverage differs"}
    assert changed.layers["remedy_removed"].query("characterised_in_both").empty
    pairs = changed.tables["paired_results"]
    assert pairs["ratio"].isna().tolist() == list(cone(XY) > 0.5)


def test_a_driver_that_was_not_analysed_again_is_no_recovery():
    lead = survey(cone(XY), 2013)
    dieldrin = [
        result | {"analyte": "Dieldrin", "value": 0.12 * ratio}
        for result, ratio in zip(lead, cone(XY, centre=(500, 100), radius=70), strict=True)
    ]
    carbon = [result | {"analyte": "TOC", "value": 1, "unit": "%"} for result in lead]
    rows = lead + dieldrin + carbon + survey(cone(XY), 2023, "N")
    changed = sitemap.compare(site(rows), surveys=(2013, 2023))
    assert figure(changed, "area_m2", "combined")["judgement"] == "drivers differ"
    assert "decrease" not in set(changed.changes["judgement"])
    assert "compare_levels_differ" in codes(changed)


def test_a_hot_spot_in_the_little_water_that_one_run_lacks_is_no_recovery():
    ratios = cone(XY, centre=(600, 400), radius=90)
    whole = sitemap.analyse(site(survey(ratios, 2013)))
    corner = shapely.box(*(ORIGIN + np.array([500, 300])), *(ORIGIN + np.array([600, 400])))
    kept = ~shapely.contains_xy(corner, *(ORIGIN + XY).T)
    rows = survey(ratios[kept], 2023, xy=XY[kept])
    changed = sitemap.compare(whole, sitemap.analyse(site(rows, water=WATER.difference(corner))))
    assert figure(changed, "area_m2")["judgement"] == "coverage differs"
    assert figure(changed, "swac")["judgement"] == "coverage differs"


def test_the_files_of_a_comparison(halved):
    names = "site.gpkg site.qgz tables/changes.csv maps/remedy_change.pdf maps/lead_ratio.png"
    assert [name for name in names.split() if not (halved.folder / name).is_file()] == []
    page = (halved.folder / "report.html").read_text("utf-8")
    assert "&lt;b&gt;Reach" in page and "<b>Reach" not in page
    assert "typically 0.50 times the old" in page


def test_a_run_does_not_differ_from_itself(first):
    same = sitemap.compare(first, first)
    assert set(same.changes["judgement"]) == {"unchanged"}
    assert same.tables["differences"].empty and same.tables["verdict_changes"].empty
    assert same.layers["remedy_added"].empty and same.layers["remedy_removed"].empty


def test_a_new_level_and_a_new_name_are_told_from_a_change_in_the_sediment(first):
    levels = [
        {"analyte": "Lead", "level": 2 * LEVEL, "unit": "mg/kg"},
        {"name": "pb", "analyte": "Lead", "level": 3 * LEVEL, "unit": "mg/kg"},
    ]
    later = sitemap.analyse(site(survey(cone(XY), 2013), cleanup_levels=levels))
    changed = sitemap.compare(first, later)
    assert {"compare_levels_differ", "compare_lone_group"} <= set(codes(changed))
    assert figure(changed, "area_m2", "pb")["judgement"] == "in one run only"


def test_another_crs_grid_and_unit_of_measure_change_nothing_real(first):
    feet = {"crs": "EPSG:2263", "surface": {"cell_size": 40}}
    other = sitemap.analyse(site(survey(cone(XY), 2013), LEVEL * 1000, "ug/kg", **feet))
    changed = sitemap.compare(first, other)
    for quantity in ("area_m2", "swac"):
        assert figure(changed, quantity)["new"] == pytest.approx(
            figure(changed, quantity)["old"], rel=0.02
        )
        assert figure(changed, quantity)["judgement"] == "within the ranges"
    assert changed.tables["paired_results"]["ratio"].to_numpy() == pytest.approx(np.ones(len(XY)))
    assert np.nanmedian(changed.rasters["lead_ratio"].make().values) == pytest.approx(1, rel=0.02)
    assert {"crs", "cleanup_levels[1].level"} <= set(changed.tables["differences"]["name"])


def test_water_that_one_run_lacks_is_no_recovery(first):
    west = shapely.box(*ORIGIN, *(ORIGIN + np.array([300, 400])))
    xy = XY[XY[:, 0] < 300]
    changed = sitemap.compare(
        first, sitemap.analyse(site(survey(cone(xy), 2013, xy=xy), water=west))
    )
    area = figure(changed, "area_m2")
    assert (area["judgement"], area["shared_fraction"]) == ("coverage differs", pytest.approx(0.5))
    assert area["old_in_shared"] == pytest.approx(np.pi * 120**2 / 2, rel=0.06)
    unknown = changed.layers["remedy_removed"].query("not characterised_in_both")
    assert unknown["area_m2"].sum() == pytest.approx(area["old"] / 2, rel=0.03)
    assert "compare_coverage" in codes(changed)


def test_the_outputs_of_releases_0_1_and_0_2_are_read(tmp_path):
    old = DATA / "release_0_1" / "compared"
    new = shutil.copytree(DATA / "release_0_2" / "site" / "old_output", tmp_path / "new")
    done = command("compare", old, new, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "out" / "tables" / "changes.csv")
    west = table.query("operable_unit == 'West' and contaminant == 'metals'").set_index("quantity")
    assert west.loc["area_m2", "old"] == pytest.approx(24916.4643195)  # its own tables/areas.csv
    assert tuple(west.loc["swac", ["old", "new"]]) == pytest.approx((1.78942961298, 1.7767834799))
    assert "release_0_1/compared" in done.stdout
    assert "Only the new run maps Arsenic" in done.stdout and "release 0.1.0" in done.stdout


@pytest.mark.slow
def test_san_diego_pooled_and_by_its_latest_results(field_data):
    settings = DATA.parents[1] / "example_sites" / "field" / "san-diego-bay-surveys.toml"
    bay = sitemap.Site.load(settings).with_settings(
        data={"path": str(field_data / "san-diego-bay" / "chemistry.csv")},
        boundary=str(field_data / "san-diego-bay" / "water.geojson"),
        surface={"cell_size": 150, "simulations": 0},
        remedy={"drivers": ["copper", "pah"]},
    )
    latest = bay.with_settings(chemistry={"surveys": "latest"})
    changed = sitemap.compare(sitemap.analyse(bay), sitemap.analyse(latest))
    copper = changed.tables["verdict_changes"].query("contaminant == 'copper'")
    # The file's own results at one place, in 2013 and 2023.
    pair = copper.set_index(["old_station", "new_station"]).loc[("B13-8013", "B23-12046")]
    assert (pair["old"], pair["new"]) == pytest.approx((208.9, 105))
    assert set(copper["new_verdict"]) == {"below"}


def test_the_range_of_a_change_holds_nine_times_in_ten():
    random = np.random.default_rng(0)
    table = {}
    for side, truth, sd in (("old", 50, 3), ("new", 40, 4)):
        middle = pd.Series(random.normal(truth, sd, 20_000))
        table |= {f"{side}_middle": middle, f"{side}_p05": middle - 1.645 * sd}
        table[f"{side}_p95"] = middle + 1.645 * sd
    low, high = change_range(pd.DataFrame(table))
    assert ((low < -10) & (high > -10)).mean() == pytest.approx(0.9, abs=0.01)


def test_a_name_pairs_stations_only_at_one_place():
    def stations(**east):
        return gpd.GeoDataFrame(
            {"station": list(east)}, geometry=[shapely.Point(x, 0) for x in east.values()]
        )

    pairs = paired_places(stations(A=0, B=1, C=50), stations(B=0.2, A=0.9, C=500), reach=3)
    assert list(zip(pairs["old"], pairs["new"], strict=True)) == [(1, 0), (0, 1)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "two output folders"),
        ({"surveys": (2023, 2013)}, "earlier first"),
        ({"surveys": ("spring", 2023)}, "not a year"),
        ({"surveys": (2001, 2013)}, "survey of 2001 cannot be mapped"),
    ],
)
def test_surveys_that_cannot_be_compared_are_refused(arguments, message):
    with pytest.raises(sitemap.InputError, match=message):
        sitemap.compare(site(survey(cone(XY), 2013)), **arguments)


def test_runs_that_cannot_be_compared_are_refused(first, tmp_path):
    with pytest.raises(sitemap.InputError, match="has no summary"):
        sitemap.compare(first, tmp_path, tmp_path / "out")
    with pytest.raises(sitemap.InputError, match="No contaminant is mapped in both"):
        sitemap.compare(first, DATA / "release_0_1" / "compared", tmp_path / "out")
    broken = shutil.copytree(first, tmp_path / "broken")
    (broken / "site.gpkg").unlink()
    with pytest.raises(sitemap.InputError, match="not the whole output"):
        sitemap.compare(first, broken, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_unit_with_the_name_of_the_total_is_refused(first):
    units = gpd.GeoDataFrame({"OU": ["All units"]}, geometry=[WATER], crs=UTM)
    named = site(survey(cone(XY), 2013), operable_units={"path": units, "name": "OU"})
    with pytest.raises(sitemap.InputError, match="Give the unit another name"):
        sitemap.compare(first, sitemap.analyse(named))
