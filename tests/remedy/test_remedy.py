from itertools import combinations, pairwise
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pytest
import shapely
from builders import (
    ORIGIN,
    analysed,
    codes,
    cone,
    lattice,
    local,
    mapped_site,
    metal_rows,
    pah_rows,
    write_shapes,
)
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.spatial.distance import pdist

import sitemap
from sitemap.geometry.contours import area_above
from sitemap.geometry.grid import build_grid
from sitemap.geometry.shapes import tidy
from sitemap.remedy.demands import demand_of
from sitemap.remedy.design import design_remedy
from sitemap.remedy.settings import RemedySettings
from sitemap.sampling.stations import expected_error

BOX = shapely.box(0, 0, 600, 400)
NOWHERE = shapely.MultiPolygon()
CIRCLE = np.pi * 120**2
SQUARE = shapely.box(100, 100, 200, 200)


def designed(shape, stations=(), water=BOX, excluded=NOWHERE, units=None, **settings):
    anchors = np.array(stations, float).reshape(-1, 2)
    names = np.array([f"S{index}" for index in range(len(anchors))], dtype=object)
    demand = demand_of("pah", tidy(shape), names, anchors, np.full(len(anchors), 1.01), water, 10)
    return design_remedy(
        [demand], units or {"Site": water}, water, excluded, RemedySettings(**settings), 1
    )


@pytest.mark.parametrize(
    ("shape", "settings", "area", "left"),
    [
        (SQUARE, {}, 10_000, 0),
        (SQUARE, {"buffer_m": 10}, 10_000 + 4000 + np.pi * 100, 0),
        (SQUARE.union(shapely.box(200, 140, 300, 143)), {"min_width_m": 5}, 10_000, 300),
        (SQUARE.union(shapely.box(300, 140, 310, 150)), {"min_area_m2": 101}, 10_000, 100),
        (SQUARE.union(shapely.box(204, 100, 304, 200)), {"close_gaps_m": 6}, 20_400, 0),
        (SQUARE, {"management_unit_m": 30}, 120**2, 0),
        (SQUARE, {"management_unit_m": 50}, 10_000, 0),
    ],
)
def test_each_setting_adds_or_leaves_the_known_area(shape, settings, area, left):
    account = designed(shape, **settings).account.iloc[0]
    assert (account.remedy_m2, account.left_by_tidying_m2) == approx(
        (area, left), rel=1e-3, abs=0.1
    )


@pytest.mark.parametrize("score", [1.01, 4, 100])
def test_a_station_keeps_the_share_of_its_area_that_its_score_is_above_the_threshold(score):
    """The footprint ends 2 m past the station, and covers 63 % of its circle of 10 m."""
    station, ratios = np.array([[198.0, 150]]), np.array([score])
    demand = demand_of("pah", tidy(SQUARE), np.array(["S0"], object), station, ratios, BOX, 10)
    expected = {"S0": np.pi * 10**2 * (1 - 1 / score)} if score > 2 else {}
    assert {name: area.area for name, area in demand.influence.items()} == approx(
        expected, rel=0.01
    )


def test_no_slit_opens_between_exceeding_stations_or_along_the_shore():
    stations, names = np.array([[50.0, 5], [60, 5]]), np.array(["S0", "S1"], object)
    strip = tidy(shapely.box(0, 4, 600, 12))
    demand = demand_of("pah", strip, names, stations, np.array([10.0, 10]), BOX, 10)
    joined = shapely.union_all(list(demand.influence.values())).buffer(1e-6)
    assert joined.contains(shapely.box(45, 0, 65, 5))


def test_simplifying_leaves_few_vertices_and_loses_nothing():
    circle = shapely.Point(300, 200).buffer(100, quad_segs=100)
    [piece] = designed(circle, simplify_m=3).pieces["geometry"]
    assert piece.contains(circle) and len(piece.exterior.coords) < 25


@pytest.mark.parametrize("settings", [{"buffer_m": 30}, {"management_unit_m": 70}])
def test_the_remedy_does_not_jump_a_pier(settings):
    water = BOX.difference(shapely.box(200, -1, 205, 350))
    assert all(
        piece.bounds[2] <= 200
        for piece in designed(SQUARE, water=water, **settings).pieces["geometry"]
    )


GRID = build_grid([BOX], 8)


def bumps(seed):
    random = np.random.default_rng(seed)
    return np.cos(GRID.xy() @ random.normal(0, 0.025, (2, 12)) + random.uniform(0, 7, 12)).sum(
        axis=1
    )


@given(
    seed=st.integers(0, 999),
    settings=st.fixed_dictionaries(
        {},
        optional={
            "buffer_m": st.integers(1, 15),
            "min_width_m": st.integers(1, 30),
            "min_area_m2": st.integers(1, 3000),
            "close_gaps_m": st.integers(1, 40),
            "simplify_m": st.integers(1, 8),
            "management_unit_m": st.integers(20, 60),
        },
    ),
)
def test_any_design_is_sound_and_accounted_for(seed, settings):
    water = tidy(BOX.difference(shapely.Point(200, 200).buffer(50)))
    cut, excluded = (
        shapely.Polygon([(0, 0), (250, 0), (380, 400), (0, 400)]),
        shapely.box(420, 0, 440, 400),
    )
    units = {"West": tidy(water.intersection(cut)), "East": tidy(water.difference(cut))}
    shape = area_above(GRID, bumps(seed), 1.5).intersection(water)
    stations = np.random.default_rng(seed).uniform(0, [600, 400], (8, 2))
    stations = stations[shapely.contains_xy(water, *stations.T)]
    design = designed(shape, stations, water, excluded, units, **settings)
    pieces = design.pieces["geometry"].tolist()
    remedy = shapely.union_all(pieces)
    assert all(piece.is_valid and piece.geom_type == "Polygon" for piece in pieces)
    assert all(a.intersection(b).area < 1e-6 for a, b in combinations(pieces, 2) if a.intersects(b))
    assert all(
        p.geometry.difference(units[p.operable_unit]).area < 1e-6
        for p in design.pieces.itertuples()
    )
    assert remedy.intersection(excluded).area < 1e-6
    assert (
        shapely.intersects_xy(remedy, *stations.T) | shapely.intersects_xy(excluded, *stations.T)
    ).all()
    assert shape.difference(remedy).difference(design.left).area < 0.1
    total = design.account.sum(numeric_only=True)
    added, left = total.filter(like="added").sum(), total.filter(like="left").sum()
    assert (total.footprint_m2, total.remedy_m2, shape.area + added - left) == approx(
        (shape.area, remedy.area, remedy.area), abs=0.05
    )


@given(seed=st.integers(0, 999), levels=st.lists(st.floats(-6, 6), min_size=2, max_size=4))
def test_contours_only_grow_as_the_threshold_falls(seed, levels):
    shapes = [area_above(GRID, bumps(seed), level) for level in sorted(levels)]
    assert all(shape.is_valid for shape in shapes)
    assert all(
        high.difference(low).area < 1e-4 * high.area + 1e-3 for low, high in pairwise(shapes)
    )


def cone_site(tmp_path, remedy, **more):
    xy = lattice(step=25)
    return mapped_site(
        tmp_path,
        xy,
        cone(xy),
        f"[surface]\ncell_size = 4\nsimulations = 0\n[remedy]\n{remedy}",
        BOX,
        **more,
    )


def test_volumes_averages_action_levels_and_costs(tmp_path):
    settings = """cut_depth_m = 0.5
    overdredge_m = 0.25
    dry_density_t_m3 = 1.2
    replacement_tu = 0.1
    target_average_tu = 0.5
    technologies.dredge = { cost_per_m3 = 100, cost_per_tonne = 10, fixed_cost = 5000 }
    technologies.cap = { cost_per_m2 = 30 }
    scenarios = [
        { name = "Dredge", technology = "dredge" },
        { name = "Cap the core", threshold = 3.1623, technology = "cap" },
    ]"""
    tables = analysed(cone_site(tmp_path, settings)).tables
    remedy = tables["remedy"].iloc[0]
    expected = np.array([1, 0.5, 0.75, 0.75 / 0.764555, 0.9]) * CIRCLE
    assert remedy[
        ["area_m2", "neat_volume_m3", "volume_m3", "volume_yd3", "dry_tonnes"]
    ].tolist() == approx(expected, rel=0.01)

    tu = cone(lattice(step=1))

    def after(level):
        return np.where(tu > level, 0.1, tu).mean()

    averages, mg_kg_per_tu = (
        tables["averages"].iloc[0],
        0.8 * (65.38 + 63.546 + 207.2 + 58.6934 + 112.411),
    )
    assert (averages.before_tu, averages.after_tu) == approx((tu.mean(), after(1)), rel=0.01)
    assert (averages.before_mg_kg, averages.after_mg_kg) == approx(
        np.array([tu.mean(), after(1)]) * mg_kg_per_tu, rel=0.01
    )
    assert remedy.metals_mass_kg == approx(
        tu[tu > 1].sum() * mg_kg_per_tu * 0.5 * 1.2 / 1000, rel=0.015
    )
    curve = tables["action_levels"].query("0.3 < action_level_tu < 4")
    assert curve["area_m2"].tolist() == approx(
        [(tu > level).sum() for level in curve["action_level_tu"]], rel=0.03
    )
    assert curve["average_after_tu"].tolist() == approx(
        [after(level) for level in curve["action_level_tu"]], rel=0.02
    )
    assert after(tables["target_action_levels"]["action_level_tu"][0]) == approx(0.5, rel=0.02)
    scenarios = tables["scenarios"]
    assert scenarios["cost"].tolist() == approx(
        [5000 + CIRCLE * (75 + 9), 30 * CIRCLE / 4], rel=0.015
    )
    assert scenarios["volume_m3"][1] == 0


def test_the_average_is_a_mean_and_not_a_median(tmp_path):
    xy = lattice(step=25)
    tu = 10 ** np.random.default_rng(0).normal(-1, 0.4, len(xy))
    found = analysed(mapped_site(tmp_path, xy, tu, "[surface]\ncell_size = 10", BOX)).tables[
        "averages"
    ]["before_tu"][0]
    assert found == approx(tu.mean(), rel=0.06) and found > 1.35 * np.median(tu)


def test_an_exclusion_strands_its_stations(tmp_path):
    write_shapes(tmp_path / "pipe.gpkg", [shapely.LineString([(312.5, 0), (312.5, 400)])])
    result = analysed(cone_site(tmp_path, 'exclusions = [{ path = "pipe.gpkg", setback_m = 5 }]'))
    strip = shapely.Point(300, 200).buffer(120).intersection(shapely.box(307.5, 0, 317.5, 400))
    assert result.tables["remedy_account"]["left_in_exclusions_m2"][0] == approx(
        strip.area, rel=0.01
    )
    assert result.tables["stranded"]["reason"].tolist() == ["in an exclusion zone"] * 10
    assert {"stranded", "left_in_place"} <= codes(result)


def core_rows(layers, name, x, y):
    return [
        r
        for top, base, tu in layers
        for r in metal_rows(tu, name, x=x, y=y, depth_top=top, depth_bottom=base, depth_unit="m")
    ]


def short_core(lower_tu, name, x, y):
    return core_rows([(0, 0.15, 8), (0.15, 1, lower_tu)], name, x, y)


def test_depth_comes_from_cores(tmp_path):
    """Contamination deepens evenly to the east, and one core does not get through it."""

    def rows(_, name, x, y):
        bottom = round(0.4 + (x - ORIGIN[0]) / 500, 3)
        layers = [(0, 0.15, 5), (0.15, bottom, 8)] + [(bottom, 2, 0.1)] * (name != "S0")
        return core_rows(layers, name, x, y)

    xy = lattice(step=100)
    result = analysed(
        mapped_site(tmp_path, xy, [0] * 24, "[surface]\ncell_size = 10", BOX, rows=rows)
    )
    cores = result.tables["cores"].set_index("station").loc[result.stations["station"]]
    assert cores["depth_m"].tolist() == approx(0.4 + xy[:, 0] / 500)
    assert cores.index[cores["lower_bound"]].tolist() == ["S0"]
    remedy = result.tables["remedy"].iloc[0]
    assert (
        remedy.neat_volume_m3 == approx(600 * 400 * 1.0, rel=0.005) and remedy.volume_is_lower_bound
    )
    assert len(result.layers["buried_exceedances"]) == 24


def test_a_scenario_judges_the_cores_at_its_own_threshold(tmp_path):
    """Every core is 8 TU over 0.35 TU: clean at the bottom for 1.0, and not for 0.3."""
    settings = """[surface]
    cell_size = 10
    [remedy]
    scenarios = [{ name = "Usual" }, { name = "Strict", threshold = 0.3 }]"""
    site = mapped_site(tmp_path, lattice(step=200), [0.35] * 6, settings, BOX, rows=short_core)
    scenarios = analysed(site).tables["scenarios"]
    assert scenarios["volume_m3"].tolist() == approx([600 * 400 * 0.15, 600 * 400])
    assert scenarios["volume_is_lower_bound"].tolist() == [False, True]


@pytest.mark.parametrize(("setting", "bound"), [("", True), ("cut_depth_m = 2", False)])
def test_a_unit_without_cores_inherits_the_doubt_with_the_depth(tmp_path, setting, bound):
    units = {"Cored": shapely.box(0, 0, 500, 400), "Not cored": shapely.box(500, 0, 600, 400)}
    settings = f"[surface]\ncell_size = 10\n[remedy]\n{setting}"
    site = mapped_site(
        tmp_path, lattice(400, step=200), [3] * 4, settings, BOX, units, rows=short_core
    )
    assert analysed(site).tables["remedy"]["volume_is_lower_bound"].tolist() == [True, bound]


def test_pore_water_is_set_against_bulk_screening(gasworks):
    effect = gasworks.tables["pore_water_effect"]
    assert effect["with_pore_water_m2"].sum() == approx(
        gasworks.footprints.query("contaminant == 'pah'").area.sum()
    )
    above = gasworks.layers["stations"].query("pah_esbtu > 2")
    assert above.intersects(gasworks.layers["bulk_screening"].union_all()).all()
    assert effect["change_m2"].sum() < 0


@pytest.mark.parametrize(
    "setting", ['technology = "laser"', 'technology_by_unit = { Nowhere = "cap" }']
)
def test_a_scenario_with_an_unknown_name(tmp_path, setting):
    with pytest.raises(sitemap.InputError, match="The choices are"):
        analysed(
            cone_site(
                tmp_path,
                f'technologies = {{ cap = {{}} }}\n[[remedy.scenarios]]\nname = "A"\n{setting}',
            )
        )


def test_the_expected_error_equals_monte_carlo():
    random = np.random.default_rng(0)
    estimate = 0.2 + random.normal(0, np.sqrt(0.1), 400_000)
    truth = estimate + random.normal(0, np.sqrt(0.15), 400_000)
    assert expected_error(0.2, 0.25, 0.1) == approx(
        np.mean((estimate > 0) != (truth > 0)), abs=0.003
    )


def test_a_plan_spreads_along_the_doubtful_line(tmp_path):
    xy = lattice(step=66)
    tu = cone(xy) * 10 ** np.random.default_rng(0).normal(0, 0.05, len(xy))
    plan = sitemap.plan(
        mapped_site(tmp_path, xy, tu, "[surface]\ncell_size = 5", BOX, rows=pah_rows), 8
    )
    places = shapely.get_coordinates(local(plan.stations))
    assert np.hypot(*(places - [300, 200]).T) == approx([120] * 8, abs=25)
    assert pdist(places).min() > 35
    assert len(gpd.read_file(plan.folder / "plan.gpkg", layer="proposed_stations")) == 8
    waypoints = [
        (float(point.get("lon")), float(point.get("lat")))
        for point in ElementTree.parse(plan.folder / "plan.gpx").getroot()
    ]
    proposed = [*plan.stations.to_crs(4326).geometry]
    proposed += [*plan.layers["proposed_cores"].to_crs(4326).geometry]
    assert np.array(waypoints) == approx(shapely.get_coordinates(proposed), abs=1e-6)
    assert (plan.passive_sampling["tu"] > 1).all() and plan.passive_sampling["tu"][0] < 2


def test_a_plan_with_nothing_kriged_fills_the_gaps(tmp_path):
    """The one station is clean, so no footprint waits to be closed."""
    site = mapped_site(tmp_path, [[20, 20]], [0.3], "[surface]\ncell_size = 10", BOX)
    plan = sitemap.plan(site, 1)
    assert local(plan.stations).distance(shapely.Point(600, 400)) < 15
