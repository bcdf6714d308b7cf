"""One model behind the map, the average and the range. All sites here are synthetic."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from affine import Affine
from builders import DATA, ORIGIN, UTM, cfree_rows, codes, cone, lattice, local, pah_rows, row
from common import default_surface
from hard_sites import Raster, make_case
from pyproj import Transformer
from pytest import approx
from scipy import integrate, stats
from scipy.spatial.distance import cdist

import sitemap
from sitemap.parallel import Workers, one_blas_thread
from sitemap.remedy.footprints import footprint
from sitemap.surfaces.field import fit_field
from sitemap.surfaces.fitting import Prior
from sitemap.surfaces.observations import Observations
from sitemap.surfaces.simulation import simulate
from sitemap.surfaces.surface import reach
from sitemap.surfaces.transform import Power, drawn_histograms, normal_scores

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
BOX = shapely.box(0, 0, 600, 400)
ACRE = 4046.8564224
XY = lattice(step=50)


def known_miss(reason):
    """Mark a known truth that the model does not meet. The test fails once it does."""
    return pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True)


def case(name, **surface):
    site = sitemap.Site.load(next((DATA / "surfaces" / name).glob("[sd][ia]t[ea].*")))
    return site.with_settings(surface={"cell_size": 20, "simulations": 100} | surface)


def placed(shape):
    return shapely.transform(shape, lambda xy: xy + ORIGIN)


def site_of(rows, xy=XY, surface=None, **more):
    """`rows(index, station, x, y)` gives each station's results."""
    table = [r for i, (x, y) in enumerate(xy + ORIGIN) for r in rows(i, f"S{i}", x=x, y=y)]
    surface = {"cell_size": 10, "simulations": 100} | (surface or {})
    return sitemap.Site(pd.DataFrame(table), UTM, placed(BOX), surface=surface, **more)


def copper(values, level=1.0, qualifiers=None, xy=XY, by_unit=None, **more):
    def rows(index, name, **place):
        qualifier = "" if qualifiers is None else qualifiers[index]
        return [row("Copper", values[index], "mg/kg", name, qualifier=qualifier, **place)]

    levels = {
        "name": "cu",
        "analyte": "Copper",
        "level": level,
        "unit": "mg/kg",
        "by_unit": by_unit,
    }
    return site_of(rows, xy, cleanup_levels=[levels], **more)


def at(result, group, variable, x, y):
    place = {"x": ORIGIN[0] + x, "y": ORIGIN[1] + y}
    return float(result.surface(group)[variable].sel(place, method="nearest"))


def smooth_field(xy, seed, scale=150):
    covariance = np.exp(-((cdist(xy, xy) / scale) ** 2)) + 0.03 * np.eye(len(xy))
    return np.linalg.cholesky(covariance) @ np.random.default_rng(seed).normal(size=len(xy))


@pytest.mark.parametrize("power", [0, 0.25, 0.5, 1])
def test_a_transform_its_inverse_its_mean_and_its_spread(power):
    transform, values = Power(power), np.array([0.02, 1, 37])
    assert transform.inverse(transform.forward(values)) == approx(values)
    centre = transform.forward(np.array([2.0]))
    exact = integrate.quad(
        lambda z: min(transform.inverse(centre[0] + 0.5 * z), 30) * stats.norm.pdf(z), -8, 8
    )[0]
    assert transform.mean(centre, np.array([0.5]), 30) == approx(exact, rel=0.01)
    spread = np.log10(transform.inverse(centre + 0.001) / 2)
    assert transform.log10_sd(centre, np.array([0.001])) == approx(spread, rel=0.01)


def test_normal_scores_follow_the_weighted_histogram():
    """A fifth of the water is near 100 and the rest near 1, but each has half of the stations."""
    scatter = 10 ** (0.1 * stats.norm.ppf(np.linspace(0.001, 0.999, 2000)))
    values, weights = np.r_[scatter, 100 * scatter], np.repeat([4.0, 1.0], 2000)
    scores = normal_scores(values, values, values, weights)
    assert scores.forward(np.array([1.0, 10, 100])) == approx(
        stats.norm.ppf([0.4, 0.8, 0.9]), abs=0.08
    )
    beyond = np.array([1e-4, 3, 1e6])
    assert scores.inverse(scores.forward(beyond)) == approx(beyond)


def test_the_normal_scores_of_a_log_normal_are_its_logs_even_with_non_detects():
    logs = stats.norm.ppf(np.linspace(0.0005, 0.9995, 1000))
    under = logs < 0.25
    values, high = np.where(under, 10**0.25 / 2, 10**logs), np.maximum(10**logs, 10**0.25)
    scores = normal_scores(values, np.where(under, 0, values), high, np.ones(1000))
    assert scores.forward(10.0 ** np.arange(1, 5)) == approx([1, 2, 3, 4], rel=0.07)
    assert scores.log10_sd(np.array([2.0]), np.array([0.5])) == approx(0.5, rel=0.07)


def test_the_doubt_about_a_histogram_falls_with_the_root_of_the_number_of_stations():
    def doubt(stations):
        values = 10 ** stats.norm.ppf((np.arange(stations) + 0.5) / stations)
        drawn = drawn_histograms(values, values, values, np.ones(stations), 100)
        assert drawn[0].inverse(drawn[0].forward(np.array([-5.0, 1, 5]))) == approx([-5, 1, 5])
        return np.std([histogram.forward(np.array(0.0)) for histogram in drawn])

    assert doubt(100) / doubt(900) == approx(3, rel=0.3)


def test_a_surface_is_the_same_in_any_unit():
    values = 10 ** (smooth_field(XY, 1, 60) / 2)
    small, large = (
        default_surface(BOX, XY, values * unit, 500, clean_below=0) for unit in (1e-6, 1e3)
    )
    assert small.expected() * 1e9 == approx(large.expected(), rel=0.001)


def test_a_fixed_sill_is_in_log10_unless_the_transform_is_set():
    values = smooth_field(XY, 1, 60) + 5
    fixed = {"variogram": {"partial_sill": 0.3}}
    assert default_surface(BOX, XY, values, 500, **fixed).transform.power == 0
    assert default_surface(BOX, XY, values, 500, transform=0.5, **fixed).transform.power == 0.5


def test_how_clean_the_clean_stations_are_does_not_move_the_chance():
    tu = 10 ** (0.4 * smooth_field(XY, 2) - 0.4)
    low, lower = (
        default_surface(BOX, XY, np.where(XY[:, 0] < 200, c, tu), 500) for c in (5e-3, 1e-9)
    )
    assert lower.chance_above() == approx(low.chance_above(), abs=1e-6)


@pytest.mark.parametrize("name", ["area-range-without-exceedance", "average-nondetects"])
def test_a_site_with_no_exceedance_has_a_range_from_zero_and_an_average_in_the_data(name):
    result = sitemap.analyse(case(name))
    areas, average = result.tables["site_areas"].iloc[0], result.tables["averages"].iloc[0]
    assert areas.area_p05_m2 < 0.1 * ACRE and areas.area_p95_m2 < 2 * ACRE
    assert average.before_tu == approx(result.stations[result.groups[0].columns.tu].mean(), rel=0.2)
    assert average.before_p05_tu < average.before_tu < average.before_p95_tu
    assert set(result.tables["target_action_levels"].get("outcome", [])) <= {"met without action"}


def test_a_high_detection_limit_is_no_hot_spot():
    values, qualifiers = 0.2 * 10 ** (0.1 * smooth_field(XY, 3)), [""] * len(XY)
    values[40], qualifiers[40] = 60, "U"
    result = sitemap.analyse(copper(values, qualifiers=qualifiers))
    assert at(result, "cu", "tu", *XY[40]) < 0.3 and result.tables["outliers"].empty


def test_a_lower_bound_makes_no_hole_in_a_deposit():
    tu = 4 * 10 ** (0.3 * smooth_field(XY, 4))

    def rows(index, name, **place):
        return pah_rows(min(tu[index], 12), name, only=slice(2 if index == 40 else None), **place)

    result = sitemap.analyse(site_of(rows, surface={"simulations": 0}))
    assert result.stations.set_index("station")["pah_tu"]["S40"] == approx(tu[40] * 2 / 34)
    assert at(result, "pah", "tu", *XY[40]) == approx(tu[40], rel=0.3)


@pytest.fixture(scope="module")
def unsampled():
    return sitemap.analyse(case("remedy-unsampled-water"))


def test_the_remedy_stops_where_the_stations_do_and_says_so(unsampled):
    areas = unsampled.tables["site_areas"].set_index("contaminant").loc["combined"]
    assert unsampled.remedy["area_m2"].sum() == approx(32.6 * ACRE, rel=0.08)  # the truth
    assert areas.area_p95_m2 < 40 * ACRE and areas.extrapolated_m2 > 50 * ACRE
    average = unsampled.tables["averages"].iloc[0]
    assert average.characterised_m2 + areas.unsupported_m2 == approx(
        unsampled.summary["water_area_m2"]
    )
    assert average.before_tu == approx(average.thiessen_tu, rel=0.1)
    assert {"footprint_not_closed", "unsupported_area"} <= codes(unsampled)
    edge = unsampled.layers["open_edges"].union_all()
    assert edge.bounds[0] > unsampled.stations["x"].max()


def test_extrapolate_counts_all_the_water(unsampled):
    result = sitemap.analyse(case("remedy-unsampled-water", extrapolate=True, simulations=0))
    before = unsampled.areas.iloc[0]
    assert result.areas["area_m2"][0] == approx(before.area_m2 + before.extrapolated_m2)
    average = result.tables["averages"].iloc[0]
    assert average.characterised_m2 == approx(result.summary["water_area_m2"])
    assert average.before_tu < result.stations[result.groups[0].columns.tu].max()


def test_a_plan_goes_to_the_open_edge_and_the_unknown_water(unsampled, tmp_path):
    sitemap.plan(case("remedy-unsampled-water"), 9, tmp_path)
    new = pd.read_csv(tmp_path / "proposed_stations.csv").set_index("reason")
    points = gpd.GeoSeries.from_xy(new["x"], new["y"])
    assert (
        points[["footprint not closed"]].distance(unsampled.layers["open_edges"].union_all()).max()
        < 60
    )
    assert points[["not characterised"]].within(unsampled.layers["unsupported"].union_all()).all()
    assert len(new) == 9 and "doubt about the 1.0 line" in new.index


def test_a_closed_footprint_and_its_shore_are_not_called_open():
    result = sitemap.analyse(copper(cone(XY, (300, 0)), surface={"simulations": 0}))
    assert result.areas["area_m2"][0] > 0 and "footprint_not_closed" not in codes(result)


def test_the_water_between_transects_is_supported():
    xy = np.array([[x, y] for x in range(0, 2100, 300) for y in range(0, 200, 5)], dtype=float)
    assert reach(xy, 1) > 150 > reach(np.vstack([XY, XY + 5000]), 1)


def test_a_range_is_never_below_what_is_all_but_certain():
    result = sitemap.analyse(case("range-starts-at-zero", cell_size=25, extrapolate=True))
    certain_m2 = int((result.surface(result.groups[0].name)["probability"] > 0.99).sum()) * 25**2
    assert result.areas["area_p05_m2"][0] >= 0.99 * certain_m2 > 100 * ACRE


def test_a_station_at_5000_is_named_mapped_and_counted():
    result = sitemap.analyse(case("hot-station-vanishes", cell_size=10))
    hot, average = (
        result.stations.set_index("station").loc["S88"],
        result.tables["averages"].iloc[0],
    )
    assert "S88 (5,000 TU)" in next(note.text for note in result.notes if note.code == "outlier")
    cell = result.surface(result.groups[0].name).sel(x=hot.x, y=hot.y, method="nearest")
    assert cell["tu"] == approx(5000, rel=0.01) and cell["probability"] > 0.99
    assert (average.before_tu, average.thiessen_tu) == approx((56, 56), rel=0.1)
    assert average.before_p05_tu < 10 and average.before_p95_tu > 100 and average.after_tu < 0.3
    assert result.tables["target_action_levels"]["action_level_tu"][0] < 5000


def test_a_hot_spot_sampled_three_times_does_not_hide_itself():
    xy = np.vstack([XY, XY[40] + [[6, 0], [0, 7]]])
    values = 0.2 * 10 ** (0.1 * smooth_field(xy, 3))
    values[[40, -2, -1]] = 2000
    surface = default_surface(BOX, xy, values, 5000)
    assert len(surface.hot_spots) == 3
    assert surface.expected()[surface.counted_zone >= 0].mean() > 2000 * 50**2 / BOX.area


def test_the_range_of_an_average_is_the_same_in_any_unit():
    values = 10 ** (0.5 * smooth_field(XY, 8, 30))
    small, large = (
        sitemap.analyse(copper(values * level, level, surface={"cell_size": 25})).tables["averages"]
        for level in (1, 300)
    )
    ends = ["before_p05_tu", "before_tu", "before_p95_tu"]
    assert large[ends].to_numpy() == approx(small[ends].to_numpy(), rel=0.02)
    assert small[ends].iloc[0].is_monotonic_increasing


@pytest.mark.parametrize("seed", range(4))
def test_a_small_deposit_in_a_noisy_background_is_on_the_map_and_in_the_remedy(seed):
    """It is 100 times its background, ends abruptly, and has four to seven stations."""
    random = np.random.default_rng(seed)
    deposit = shapely.Point(random.uniform([200, 150], [400, 250])).buffer(70)
    inside = shapely.contains_xy(deposit, *XY.T)
    values = np.where(inside, 3, 0.03) * 10 ** random.normal(0, 0.1, len(XY))
    result = sitemap.analyse(copper(values, surface={"simulations": 0}))
    assert shapely.contains_xy(local(result.footprints), *XY[inside].T).all()
    thiessen_m2 = inside.sum() * 50**2
    assert 2 / 3 * thiessen_m2 < result.remedy["area_m2"].sum() <= 1.001 * thiessen_m2


@pytest.mark.parametrize("stations", [12, 96])
def test_precise_values_that_vary_little_are_not_smoothed_away_as_sampling_error(stations):
    xy = np.random.default_rng(0).uniform(0, [600, 400], (stations, 2))
    values = 100 + xy[:, 0] / 60
    surface = default_surface(BOX, xy, values, 500)
    assert surface.estimate_at(xy, np.zeros(stations, dtype=int)) == approx(values, abs=1)


def test_a_sampling_error_is_larger_in_scores_where_results_crowd_together():
    """Half of the results are log-normal with an sd of 0.4, and the other half mirror them at 1.2.

    So the scores rise a third as fast above the median, and the error's variance is a ninth.
    """
    xy = lattice(step=25)
    normal = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(384) + 0.5) / 384))
    values = 10 ** (normal * np.where(normal < 0, 0.4, 1.2))
    surface = default_surface(BOX, xy, values, 3840, clean_below=0, hold_outliers=False)
    magnification = surface.model.parts[0].field.observed.magnification
    low, high = (magnification[abs(normal - z) < 0.2].mean() for z in (-1.3, 1.3))
    assert low / high == approx(9, rel=0.35)


def test_the_slope_of_a_log_normal_s_scores_is_one_over_its_sd():
    values = 10 ** (0.5 * stats.norm.ppf(np.linspace(0.0005, 0.9995, 1000)))
    slopes = normal_scores(values, values, values, np.ones(1000)).slopes(values)
    assert slopes[50:-50] == approx(2, rel=0.07)


@known_miss("the area that exceeds runs a sixth low where a deposit ends abruptly")
def test_the_range_of_a_sharp_edged_deposit_is_centred_on_its_true_area():
    errors, held = [], 0
    for random in map(np.random.default_rng, range(8)):
        deposit = shapely.Point(random.uniform([200, 150], [400, 250])).buffer(130)
        inside = shapely.contains_xy(deposit, *XY.T)
        values = np.where(inside, 3, 0.03) * 10 ** random.normal(0, 0.1, len(XY))
        surface = default_surface(BOX, XY, values, 600)
        runs = simulate([surface], 100, 0, Workers()).exceeding([0])[0] * surface.grid.cell**2
        low, middle, high = np.percentile(runs / deposit.area, [5, 50, 95])
        errors, held = [*errors, middle - 1], held + (low < 1 < high)
    assert abs(np.mean(errors)) < 0.06 and held >= 7


@pytest.mark.parametrize(
    "seed",
    [pytest.param(1, marks=known_miss("a station hits the one high peak, which inflates it")), 7],
    ids=["the model runs high", "the peaks are unsampled"],
)
def test_the_range_of_an_average_holds_with_a_covariate(seed):
    site = make_case("covariate", seed)
    surface = default_surface(
        site.water, site.xy, site.scores, 1500, extrapolate=True, **site.evidence
    )
    low, high = np.percentile(simulate([surface], 200, 0, Workers()).average(0), [5, 95])
    assert 1.05 * low < site.truth.mean() < high


def test_the_simulated_cells_stand_for_the_whole_grid_even_with_a_fine_covariate():
    site = make_case("covariate", 2)
    surface = default_surface(site.water, site.xy, site.scores, 8000, **site.evidence)
    runs, counted = simulate([surface], 8, 0, Workers()), surface.counted_zone >= 0
    for expected in (surface.chance_above(), surface.expected()):
        sampled = runs.weight @ (expected * counted)[runs.cells]
        assert sampled == approx(expected[counted].sum(), rel=0.003)


def test_an_average_and_its_action_level_cover_the_sampled_water_only():
    """The truth over all 229 acres is 1.58 TU before and 0.10 after, and 32.6 acres exceed."""
    result = sitemap.analyse(case("average-unsampled-water", simulations=0))
    average, water_m2 = result.tables["averages"].iloc[0], result.summary["water_area_m2"]
    unknown_m2 = water_m2 - average.characterised_m2
    truth = (1.58 * water_m2 - 0.1 * unknown_m2) / average.characterised_m2
    assert (average.before_tu, average.thiessen_tu) == approx((truth, truth), rel=0.15)
    assert 0.1 < average.after_tu < 0.03 * average.before_tu  # some may lie beyond the edge
    assert 14 * ACRE < result.tables["target_action_levels"]["area_m2"][0] < 32.6 * ACRE


@known_miss("it is 0.14, since the mean allows for more sediment beyond the last stations")
def test_the_average_after_the_remedy_is_the_true_one():
    result = sitemap.analyse(case("average-unsampled-water", simulations=0))
    assert result.tables["averages"]["after_tu"][0] == approx(0.1, abs=0.03)


def test_noise_is_called_noise():
    result = sitemap.analyse(case("structure-in-noise", simulations=0))
    fit = result.tables["variograms"].iloc[0]
    assert "no_spatial_structure" in codes(result)
    # The truth has no direction and an sd of 0.5 in log10, which no method can predict.
    error = result.tables["validation"].set_index("method")["rmse_log10"]["kriging"]
    assert fit.anisotropy < 1.5 and error == approx(0.5, rel=0.1)


def test_the_peak_of_a_smooth_plume_is_no_outlier():
    assert not default_surface(BOX, XY, cone(XY, XY[40], 100) ** 2, 500).hot_spots


@one_blas_thread()
def test_pure_noise_is_not_called_structure():
    fields = [
        fit_field(random.uniform(0, 500, (64, 2)), Observations.of(random.normal(size=64)), Prior())
        for random in map(np.random.default_rng, range(100))
    ]
    assert sum(field.structured for field in fields) <= 3
    assert np.median([field.variogram.anisotropy for field in fields]) < 1.5  # the truth is 1


def test_a_river_with_no_boundary_gets_its_channel():
    result = sitemap.analyse(case("transects-no-boundary"))
    assert result.tables["variograms"]["distance"][0] == "channel"
    areas, truth = result.areas.iloc[0], 116_350
    assert areas.area_p05_m2 < truth < areas.area_p95_m2
    assert areas.area_m2 == approx(truth, rel=0.07)


def test_a_river_with_no_boundary_gets_its_true_area():
    result = sitemap.analyse(case("transects-no-boundary", simulations=0))
    assert result.areas["area_m2"][0] == approx(116_350, rel=0.05)


def test_idw_says_that_it_ignores_a_probability():
    scenario = {"scenarios": [{"name": "cautious", "exceedance_probability": 0.1}]}
    result = sitemap.analyse(copper(cone(XY), surface={"method": "idw"}, remedy=scenario))
    assert "cautious" in next(
        note.text for note in result.notes if note.code == "probability_ignored"
    )


def test_a_level_that_differs_by_unit_leaves_no_step_in_the_concentration():
    halves = [placed(shapely.box(x, 0, x + 303 - x // 50, 400)) for x in (0, 303)]
    units = gpd.GeoDataFrame({"name": ["West", "East"]}, geometry=halves, crs=UTM)
    site = copper(
        50 * cone(XY),
        50,
        by_unit={"East": 50 * 10**0.5},
        operable_units={"path": units, "name": "name"},
    )
    result = sitemap.analyse(site.with_settings(surface={"cell_size": 5}))
    west, east = (shapely.Point(300, 200).buffer(radius) for radius in (120, 60))
    truth = west.intersection(shapely.box(0, 0, 303, 400)).union(east)
    assert local(result.footprints).symmetric_difference(truth).area < 0.04 * truth.area
    for variable, step in (("value", 1), ("tu", 10**0.5)):
        assert at(result, "cu", variable, 302, 290) / at(
            result, "cu", variable, 307, 290
        ) == approx(step, rel=0.03)
    averages = result.tables["averages"].set_index("operable_unit")
    assert averages["swac_before"].tolist() == approx(
        averages["before_tu"] * [50 * 10**0.5 if u == "East" else 50 for u in averages.index]
    )
    assert averages["swac_before"]["West"] == approx(averages["swac_before"]["East"], rel=0.1)
    assert "oxic" not in " ".join(raster.title for raster in result.rasters.values())


def test_pore_water_corrects_bulk_scores_by_an_offset_that_varies():
    """Pore water is 2 times lower than bulk in the west, and 20 times in the east."""
    bulk = 6 * 10 ** (0.1 * smooth_field(XY, 5))
    pore = bulk / (2 * 10 ** (XY[:, 0] / 600))

    def rows(index, name, **place):
        measured = cfree_rows(pore[index], name, **place) if index % 5 == 0 else []
        return pah_rows(bulk[index], name, **place) + measured

    site = site_of(rows)
    result = sitemap.analyse(site)
    assert [at(result, "pah", "tu", *xy) for xy in XY] == approx(pore, rel=0.15)
    assert result.stations["pah_tu"].tolist() == sitemap.score(site).stations["pah_tu"].tolist()
    assert "pore water" in result.tables["models"]["description"][0]


def test_an_uncertain_offset_widens_the_range():
    bulk, measured = 5 * cone(XY), np.arange(len(XY)) % 13 == 0
    scatter = 10 ** np.random.default_rng(0).normal(0, 0.3, len(XY))
    scores = bulk / 5 * np.where(measured, scatter, 1)
    joint = default_surface(BOX, XY, scores, 1000, bulk=(bulk, measured))
    plain = default_surface(BOX, XY, bulk / 5, 1000)
    wide, narrow = (simulate([s], 200, 0, Workers()).exceeding([0]).std() for s in (joint, plain))
    assert wide > 3 * narrow


def test_the_combined_area_is_that_of_the_only_group_that_exceeds():
    bulk, measured = cone(XY) / 100, np.arange(len(XY)) % 13 == 0
    clean = default_surface(BOX, XY, bulk / 5, 500, bulk=(bulk, measured))
    dirty = default_surface(BOX, XY, 10 ** (0.4 * smooth_field(XY, 7)), 500)
    runs = simulate([clean, dirty], 50, 0, Workers())
    assert runs.exceeding([0, 1]) == approx(runs.exceeding([1]), abs=1)


def test_pore_water_does_not_clear_a_bulk_score_beyond_its_pairs():
    bulk = 3 * cone(XY, XY[40], 200)
    measured = (bulk < 6) & (np.arange(len(XY)) % 4 == 0)
    scores = np.where(bulk < 6, bulk / 100, bulk)
    surface = default_surface(BOX, XY, scores, 2000, bulk=(bulk, measured))
    assert shapely.contains_xy(footprint(surface, BOX, 1, 0.5), *XY[bulk > 6].T).all()


def ripples(x, y):
    return np.sin(x / 13) * np.cos(y / 17)


def test_a_covariate_in_degrees_with_a_gap_is_used_where_it_has_values(tmp_path):
    to_map = Transformer.from_crs(4326, UTM, always_xy=True)
    west, north = to_map.transform(ORIGIN[0] - 20, ORIGIN[1] + 420, direction="INVERSE")
    transform = Affine(3e-5, 0, west, 0, -2e-5, north)
    x, y = to_map.transform(*(transform @ (np.indices((210, 260))[::-1] + 0.5)))
    x, y = x - ORIGIN[0], y - ORIGIN[1]
    bands = [np.where(x > 480, -9999, 8 + ripples(x, y)), ripples(y + 77, x * 1.3)]
    profile = {"width": 260, "height": 210, "count": 2, "dtype": "float32", "nodata": -9999}
    with rasterio.open(tmp_path / "bed.tif", "w", crs=4326, transform=transform, **profile) as file:
        file.write(np.float32(bands))
    xy = np.random.default_rng(0).uniform(0, [600, 400], (90, 2))
    values = 10 ** (0.5 * ripples(*xy.T) + np.random.default_rng(1).normal(0, 0.05, 90))
    given = [{"path": tmp_path / "bed.tif", "band": band} for band in (2, 1)]
    result = sitemap.analyse(copper(values, xy=xy, surface={"covariates": given}))
    trials = result.tables["covariates"]
    assert trials["used"].tolist() == [False, True] and trials["error_reduction"][1] > 0.5
    assert trials["stations"].tolist() == [90, (xy[:, 0] < 480).sum()]
    for x, y in lattice(460, 400, 70):
        assert np.log10(at(result, "cu", "tu", x, y)) == approx(0.5 * ripples(x, y), abs=0.06)
    assert at(result, "cu", "log10_sd", 555, 205) > 3 * at(result, "cu", "log10_sd", 305, 205)


def test_an_unrelated_raster_changes_nothing():
    raster = Raster(XY, np.random.default_rng(0).normal(size=len(XY)))
    values = 10 ** (0.4 * smooth_field(XY, 6))
    given, plain = (default_surface(BOX, XY, values, 500, own) for own in ([raster], []))
    assert (given.estimate() == plain.estimate()).all()


def test_a_covariate_that_is_no_raster_is_refused(tmp_path):
    (tmp_path / "bed.tif").write_text("depth")
    with pytest.raises(sitemap.InputError, match=r"bed\.tif cannot be read as a raster"):
        sitemap.analyse(copper(cone(XY), surface={"covariates": [tmp_path / "bed.tif"]}))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("least", [0, -np.inf], ids=["zeros", "negatives"])
def test_any_column_is_interpolated_and_validated_in_its_own_terms(unit, least):
    values = unit * np.maximum(XY[:, 0] - 100, least)
    points = gpd.GeoDataFrame({"v": values}, geometry=shapely.points(XY + ORIGIN), crs=UTM)
    field = sitemap.interpolate(points, "v", placed(BOX), cell_size=10)
    estimate = field.to_xarray()["estimate"].sel(
        y=ORIGIN[1] + 205, x=ORIGIN[0] + np.array([35, 405])
    )
    assert estimate.values / unit == approx([max(-65, least), 305], abs=3)
    validation = field.tables["validation"].set_index("method")
    assert validation["rmse"]["thiessen"] / unit < 50 and "false_clean" not in validation
    assert field.tables["left_out"]["value"].tolist() == values.tolist()
