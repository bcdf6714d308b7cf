"""Cleanup levels, drivers and SWAC goals, on a synthetic site whose concentrations are known."""

import tomllib

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from builders import ORIGIN, UTM, codes, lattice, local, row
from cored import cored_site, layered
from pytest import approx

import sitemap
from sitemap import InputError

WEST, EAST = shapely.box(0, 0, 300, 400), shapely.box(300, 0, 600, 400)
PCB = {"name": "pcb", "analyte": "Total PCBs", "level": 1000, "unit": "ug/kg"}
LEAD = {"name": "lead", "analyte": "Lead", "level": 100, "unit": "mg/kg"}


def pcb_mg_kg(xy):
    """10 mg/kg at the centre, on the border of the units, and a tenth for each 120 m from it."""
    return 10 ** (1 - np.hypot(*(xy - (300, 200)).T) / 120)


def lead_mg_kg(xy):
    """100 mg/kg at 80 m from its centre."""
    return 10 ** (2.5 - np.hypot(*(xy - (160, 200)).T) / 160)


def placed(shape):
    return shapely.transform(shape, lambda xy: xy + ORIGIN)


def disc(x, radius):
    return shapely.Point(x, 200).buffer(radius, quad_segs=64)


@pytest.fixture(scope="module")
def site():
    """It has no TOC."""
    xy = lattice()
    rows = [
        row(name, value, "mg/kg", f"S{index}", x=x, y=y)
        for name, values in (("Total PCBs", pcb_mg_kg(xy)), ("Lead", lead_mg_kg(xy)))
        for index, ((x, y), value) in enumerate(zip(xy + ORIGIN, values, strict=True))
    ]
    units = gpd.GeoDataFrame(
        {"name": ["West", "East"]}, geometry=[placed(WEST), placed(EAST)], crs=UTM
    )
    return sitemap.Site(
        pd.DataFrame(rows),
        crs=UTM,
        boundary=units,
        operable_units={"path": units, "name": "name"},
        surface={"cell_size": 5, "simulations": 0},
    )


@pytest.fixture(scope="module")
def two_levels(site):
    return sitemap.analyse(
        site.with_settings(cleanup_levels=[PCB | {"by_unit": {"East": 10**3.5}}, LEAD])
    )


PCB_ABOVE = disc(300, 120).intersection(WEST).union(disc(300, 60).intersection(EAST))
LEAD_ABOVE = disc(160, 80)


def test_each_unit_has_its_level_and_the_surface_has_no_step(two_levels):
    stations = two_levels.stations
    truth = 1000 * pcb_mg_kg(stations[["x", "y"]].to_numpy() - ORIGIN)
    level = np.where(stations["operable_unit"] == "East", 10**3.5, 1000)
    assert stations["pcb_value"].tolist() == approx(truth)
    assert stations["pcb_tu"].tolist() == approx(truth / level)
    footprint = local(two_levels.footprints.query("contaminant == 'pcb'"))
    assert footprint.symmetric_difference(PCB_ABOVE).area < 0.03 * PCB_ABOVE.area
    surface = two_levels.surface("pcb")
    west, east = (surface.sel(x=ORIGIN[0] + x, method="nearest") for x in (297.5, 302.5))
    assert east["value"].values == approx(west["value"].values, rel=0.01, nan_ok=True)
    assert east["tu"].values * 10**0.5 == approx(west["tu"].values, rel=0.01, nan_ok=True)
    averages = two_levels.tables["averages"].query("contaminant == 'pcb'")
    true_swac = 1000 * pcb_mg_kg(lattice(step=2)).mean()
    assert averages["swac_before"].tolist() == approx([true_swac] * 2, rel=0.05)


def test_the_area_that_each_group_adds_alone(two_levels):
    table = two_levels.tables["drivers"].groupby("contaminant").sum(numeric_only=True)
    assert table["area_m2"].to_dict() == approx(
        {"pcb": PCB_ABOVE.area, "lead": LEAD_ABOVE.area}, rel=0.04
    )
    assert table["area_alone_m2"].to_dict() == approx(
        {"pcb": (PCB_ABOVE - LEAD_ABOVE).area, "lead": (LEAD_ABOVE - PCB_ABOVE).area}, rel=0.05
    )
    shared = two_levels.layers["drivers"].query("drivers == 'pcb, lead'")
    # There the stations have 2.1 times the PCB level, and 1.3 times that of lead.
    assert set(shared["contaminant"]) == {"pcb"}
    layer, remedy = two_levels.layers["drivers"], two_levels.remedy
    whole = remedy["area_m2"].sum()
    assert [table["area_driven_m2"].sum(), layer.area.sum(), local(layer).area] == approx(
        [whole] * 3
    )
    assert remedy.set_index("operable_unit")["driver"].to_dict() == {"West": "pcb", "East": "pcb"}


def test_the_remedy_follows_its_drivers_alone(site):
    chosen = site.with_settings(
        cleanup_levels=[PCB, LEAD], remedy={"drivers": ["Lead"], "buffer_m": 10}
    )
    result = sitemap.analyse(chosen)
    assert local(result.remedy).symmetric_difference(disc(160, 90)).area < 0.04 * LEAD_ABOVE.area
    assert set(result.layers["drivers"]["contaminant"]) == {"lead"}
    assert "not_a_driver" in codes(result)


def test_the_ral_meets_the_swac_goal(site):
    goal = PCB | {"level": 300, "by_unit": {"East": 900}, "swac": True}
    result = sitemap.analyse(
        site.with_settings(cleanup_levels=[goal], remedy={"replacement_mg_kg": {"pcb": 0.05}})
    )
    west_xy = lattice(300, 400, 2)
    truth, squares = 1000 * pcb_mg_kg(west_xy), 1000 * pcb_mg_kg(west_xy // 40 * 40 + 20)
    true_ral, thiessen_ral = (
        max(r for r in range(1000, 3000, 10) if np.where(values > r, 50, values).mean() <= 300)
        for values in (truth, squares)
    )
    goals = result.tables["swac_goals"].set_index("operable_unit")
    west, east = goals.loc["West"], goals.loc["East"]
    assert west.ral == approx(true_ral, rel=0.08) and west.thiessen_ral == thiessen_ral
    assert west.swac_with_remedy == approx(300, rel=0.02) and west.goal_met
    assert (east.outcome, east.goal_met) == ("met without action", True) and np.isnan(east.ral)
    listed = set(result.groups[-1].levels_text().split("; "))
    assert listed == {f"West: {west.ral:,g} ug/kg", "East: none needed"}
    areas = result.tables["remedy"].set_index("operable_unit")["area_m2"]
    assert areas.to_dict() == approx({"West": 4 * (truth > true_ral).sum(), "East": 0}, rel=0.06)
    above = result.stations.query("operable_unit == 'West' and pcb_value > @west.ral")
    assert shapely.contains_xy(result.remedy.union_all(), above["x"], above["y"]).all()
    assert (above["pcb_ral_tu"] > 1).all() and result.tables["stranded"].empty
    left = ~shapely.contains_xy(result.remedy.union_all(), *(lattice() + ORIGIN).T)
    west_left = (1000 * pcb_mg_kg(lattice()) * left)[lattice()[:, 0] < 300].mean()
    assert west.thiessen_swac_with_remedy == approx(west_left, rel=0.15)
    assert not {"ral_uncertain", "swac_uncertain"} & set(codes(result))


def test_a_ral_that_rests_on_noise_gets_a_warning():
    random = np.random.default_rng(3)
    x, y = (lattice(step=60) + ORIGIN).T
    noise = pd.DataFrame(row("Total PCBs", random.lognormal(0, 1, len(x)), "mg/kg", x=x, y=y))
    goal, surface = PCB | {"swac": True}, {"cell_size": 20, "simulations": 0}
    site = sitemap.Site(noise.drop(columns="station"), UTM, cleanup_levels=[goal], surface=surface)
    result = sitemap.analyse(site)
    assert "ral_uncertain" in codes(result) and result.tables["swac_goals"]["goal_met"].all()


def test_a_goal_that_only_the_model_meets_gets_a_warning_whose_advice_meets_it():
    """Two lone stations, each for a fifth of the water, hold more than the close-set others."""
    xy = np.vstack([lattice(step=40)[lattice(step=40)[:, 0] < 200], [(500, 100), (500, 300)]])
    values = np.append(np.random.default_rng(1).lognormal(-1, 0.7, len(xy) - 2), [3, 2.5])
    x, y = (xy + ORIGIN).T
    site = sitemap.Site(
        pd.DataFrame(row("Total PCBs", values, "mg/kg", x=x, y=y)).drop(columns="station"),
        UTM,
        boundary=gpd.GeoDataFrame(geometry=[placed(WEST | EAST)], crs=UTM),
        cleanup_levels=[PCB | {"level": 1250, "swac": True}],
        surface={"cell_size": 20, "simulations": 0, "extrapolate": True},
    )
    (note,) = (n for n in sitemap.analyse(site).notes if n.code == "swac_uncertain")
    advised = site.with_settings(surface=tomllib.loads(note.text.splitlines()[-1]))
    goal = sitemap.analyse(advised).tables["swac_goals"].iloc[0]
    assert goal.thiessen_swac_with_remedy == approx(goal.swac_with_remedy) and goal.goal_met


def test_a_volume_at_an_action_level_is_a_lower_bound_if_no_core_reached_clean_sediment():
    xy = lattice(step=200)
    for layers, unfinished in (([(0, 0.15, 8), (0.15, 1, 8)], True), (layered(1), False)):
        table = sitemap.analyse(cored_site(xy, [layers] * len(xy))).tables["action_levels"]
        dug = table["neat_volume_m3"] > 0
        assert dug.any() and table["volume_is_lower_bound"].equals(dug & unfinished)


def test_a_swac_goal_below_the_new_surface_is_out_of_reach(site):
    settings = {
        "cleanup_levels": [PCB | {"level": 10, "swac": True}],
        "remedy": {"replacement_mg_kg": {"pcb": 0.05}},
        "surface": {"method": "thiessen", "cell_size": 20},
    }
    result = sitemap.analyse(site.with_settings(**settings))
    assert (
        "swac_out_of_reach" in codes(result) and not result.tables["swac_goals"]["goal_met"].any()
    )


def test_a_ral_counts_neither_an_exclusion_zone_nor_unsampled_water_as_treated(site):
    """The Thiessen polygons are squares, and the water runs on for 2 km beyond the last."""
    water, closed = (
        gpd.GeoDataFrame(geometry=[placed(shapely.box(*bounds))], crs=UTM)
        for bounds in ((0, 0, 2600, 400), (280, 160, 320, 200))
    )
    result = sitemap.analyse(
        site.with_settings(
            boundary=water,
            operable_units=None,
            cleanup_levels=[PCB | {"level": 300, "swac": True}],
            surface={"method": "thiessen", "cell_size": 10},
            remedy={"exclusions": [{"path": closed}]},
        )
    )
    goal = result.tables["swac_goals"].iloc[0]
    assert goal.goal_met and 250 < goal.swac_with_remedy <= 300
    squares_above = (1000 * pcb_mg_kg(lattice()) > goal.ral).sum()
    assert goal.area_m2 == approx((squares_above - 1) * 40**2, rel=0.02)


def test_a_ral_lies_below_the_result_that_must_be_treated():
    """A result that equals its RAL does not exceed it, and would stay in place."""
    x, y = (lattice(step=200) + ORIGIN).T
    table = pd.DataFrame(row("Total PCBs", [2.9, *[1] * (len(x) - 1)], "mg/kg", x=x, y=y))
    site = sitemap.Site(
        table.drop(columns="station"),
        UTM,
        cleanup_levels=[PCB | {"swac": True}],
        surface={"method": "thiessen", "cell_size": 20},
    )
    goal = sitemap.analyse(site).tables["swac_goals"].iloc[0]
    assert goal.ral == 2890 and goal.goal_met


def first_station(rows, *levels, **settings):
    site = sitemap.Site(pd.DataFrame(rows), cleanup_levels=list(levels), **settings)
    return sitemap.score(site).stations.iloc[0]


def test_units_bases_and_nondetects():
    rows = [row("Aroclor 1254", 300, "ug/kg"), row("Aroclor 1260", "<100", "ug/kg")]
    station = first_station(
        [*rows, row("TOC", 0.1, "%")],
        PCB | {"name": "half", "level": 0.35, "unit": "ppm", "nondetect_factor": 0.5},
        PCB | {"name": "zero", "level": 1e5, "unit": "ng/kg", "nondetect_factor": 0},
        PCB | {"name": "carbon", "level": 200, "unit": "mg/kg OC"},
    )
    assert station.half_tu == 1 and (station.zero_value, station.zero_tu) == (3e5, 3)
    assert (station.carbon_value, station.carbon_total_mg_kg) == approx((300, 0.3))
    assert {"half_limits_too_high", "carbon_rests_on_low_toc"} <= set(station["flags"].split("; "))


def test_a_level_takes_its_name_from_a_chemical_with_toxic_units():
    rows = [row("Dieldrin", 1, "mg/kg"), row("TOC", 1, "%")]
    station = first_station(
        rows, {"analyte": "dieldrin", "level": 2, "unit": "mg/kg"}, water="fresh"
    )
    assert (station.dieldrin_tu, station.dieldrin_2_tu) == approx((0.5, 100 / 12), rel=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"analyte": "Total PBCs"}, "Did you mean 'Total PCBs'"),
        ({"analyte": "Dioxin TEQ"}, "no bulk result"),
        ({"unit": "ug/L"}, r'should be a mass per dry sediment, such as "mg/kg".*ug/L'),
        ({"unit": "mg/kg wet"}, "should be a mass per dry sediment"),
        ({"unit": "mg/kg OC"}, "no sample of it has TOC"),
        ({"by_unit": {"Eats": 1}}, "'Eats'. Did you mean 'East'"),
        ({"name": "pah"}, "is in use"),
        ({"name": "pbc"}, r"drivers names 'pcb'.*They are: pbc"),
    ],
)
def test_a_faulty_level_is_refused_with_its_near_matches(site, change, message):
    with pytest.raises(InputError, match=message):
        sitemap.score(
            site.with_settings(cleanup_levels=[PCB | change], remedy={"drivers": ["pcb"]})
        )


def test_a_level_whose_results_all_lie_outside_the_dates_is_refused_for_that():
    rows = [
        row("Copper", 50, "mg/kg", date="2013-06-01"),
        row("Lead", 50, "mg/kg", date="2023-06-01"),
    ]
    levels = [{"analyte": name, "level": 100, "unit": "mg/kg"} for name in ("Lead", "Copper")]
    dates = {"dates": ["2023-01-01", "2023-12-31"]}
    site = sitemap.Site(pd.DataFrame(rows), UTM, cleanup_levels=levels, chemistry=dates)
    with pytest.raises(sitemap.InputError, match="no result of Copper counts"):
        sitemap.score(site)
