"""The depth of contamination, its range and what lies buried, against known deposits."""

import numpy as np
import pandas as pd
import pytest
import shapely
from builders import DATA, ORIGIN, codes, lattice, local
from cored import BOX, cored_site, layered
from pytest import approx
from scipy import stats

import sitemap
from sitemap.chemistry.groups import METALS, PAH
from sitemap.export.maps.charts import core_charts
from sitemap.remedy.depth.cores import core_logs, depth_intervals
from sitemap.remedy.depth.model import fit_deposit
from sitemap.surfaces.field import fit_field
from sitemap.surfaces.fitting import Prior
from sitemap.surfaces.observations import Observations

XY = lattice(600, 400, 100)
RANGE = ["neat_volume_p05_m3", "neat_volume_p50_m3", "neat_volume_p95_m3"]


def case(name, **settings):
    return sitemap.analyse(sitemap.Site.load(DATA / "depth" / name).with_settings(**settings))


def at(result, raster, xy):
    field = result.rasters[raster].make()
    return field.values[field.grid.cell_at(ORIGIN + np.asarray(xy, dtype=float))]


@pytest.mark.parametrize(
    ("layers", "expected"),
    [
        ([(0, 0.1, 5), (0.1, 1, 5), (1, 2, 0.1)], (1, 1, 1, 0, False, False)),
        ([(0, 0.1, 5), (2, 2.5, 0.1)], (0.1, 2, 2, 0, False, False)),
        ([(0, 0.1, 5), (0.1, 1, 5)], (1, np.nan, 1, 0, True, False)),
        ([(0, 0.1, 0.1), (0.1, 1, 0.1)], (0, 0, 0, 0, False, False)),
        ([(0, 0.3, 5), (0.3, 1, 0.1), (1, 2, 5), (2, 3, 0.1)], (2, 2, 2, 0, False, False)),
        ([(0, 0.3, 0.1), (0.5, 1, 5), (1, 2, 0.1), (2, 3, 0.1)], (1, 1, 1, 0.3, False, True)),
        ([(0, 0.3, 5), (0.3, 1, 5), (0.3, 1, 0.1)], (1, np.nan, 1, 0, True, False)),
    ],
)
def test_a_core_gives_an_interval(layers, expected):
    samples = pd.DataFrame(layers, columns=["top_m", "bottom_m", "pah_tu"]).assign(
        station="A", surface=lambda table: table["top_m"] == 0, pah_lower_bound=False
    )
    core = depth_intervals(core_logs(samples, [PAH]), 0.15).iloc[0]
    names = ["depth_m", "clean_from_m", "cut_m", "cover_m", "lower_bound", "buried"]
    assert core[names].tolist() == approx(expected, nan_ok=True)


def test_a_sample_not_analysed_for_what_exceeds_is_a_gap():
    samples = pd.DataFrame(
        {"top_m": [0, 0.5, 1], "bottom_m": [0.5, 1, 1.5], "pah_tu": [5, np.nan, 0.1]}
    ).assign(station="A", surface=[True, False, False], metals_tu=0.1)
    samples = samples.assign(pah_lower_bound=False, metals_lower_bound=False)
    core = depth_intervals(core_logs(samples, [PAH, METALS]), 0.15).iloc[0]
    assert (core.depth_m, core.gap_m, core.cut_m) == (0.5, 0.5, 1)


def test_interval_kriging_agrees_with_rejection_sampling():
    """Three places have bounds, and the fourth is predicted. The variogram is held fixed."""
    places = np.array([[0.0, 0], [30, 0], [0, 60], [20, 20]])
    low, high = np.array([-np.inf, 0.5, 1]), np.array([0, 1.5, np.inf])
    fixed = {"partial_sill": 1, "practical_range": 100, "nugget": 0.1, "anisotropy": 1}
    prior = Prior(nested=False, fixed=fixed | {"model": "matern"})
    observed = Observations.between(low, high, 0.2, 1, mean_variance=0.7**2)
    field = fit_field(places[:3], observed, prior, nugget_is="variation")
    lag = 4.744 * np.linalg.norm(places[:, None] - places, axis=2) / 100
    covariance = (1 + lag) * np.exp(-lag) + 0.1 * np.eye(4) + 0.7**2
    draws = stats.multivariate_normal([0.2] * 4, covariance).rvs(600_000, 0)
    kept = draws[((draws[:, :3] > low) & (draws[:, :3] < high)).all(axis=1), 3]
    kriged = field.predict(places[3:])
    assert (*kriged.mean, *kriged.variance**0.5) == approx((kept.mean(), kept.std()), abs=0.03)
    assert field.evidence == approx(np.log(len(kept) / len(draws)), abs=0.05)
    runs = field.simulate(places[3:], 5000, np.random.default_rng(0))
    assert (runs.mean(), runs.std()) == approx((kept.mean(), kept.std()), abs=0.04)


def test_a_large_survey_is_solved_in_blocks():
    xy = np.random.default_rng(0).uniform(0, 2000, (400, 2))
    depth = 1.5 * np.sin(xy[:, 0] / 300) + np.cos(xy[:, 1] / 400)
    low = np.where(depth > 0, np.maximum(depth - 0.1, 0), -np.inf)
    deposit = fit_deposit(xy, low, np.where(depth > 0, depth + 0.1, 0), in_channel=False)
    targets = lattice(2000, 2000, 100)
    truth = np.maximum(1.5 * np.sin(targets[:, 0] / 300) + np.cos(targets[:, 1] / 400), 0)
    presence, expected = deposit.predict(targets)
    assert deposit.tapers and np.abs(expected * (presence > 0) - truth).mean() < 0.03


@pytest.mark.parametrize("seed", range(2))
def test_the_remedy_at_any_depth_takes_in_the_footprint_and_every_exceeding_core(seed):
    """A deposit scores 50 from the surface down. A far core exceeds only below."""
    xy = np.random.default_rng(seed).uniform([5, 5], [595, 395], (50, 2))
    distance = np.hypot(*(xy - [200, 150]).T)
    cores = [
        [(0, 0.15, 50), (0.15, 1, 50), (1, 1.3, 0.2)] if near else layered(0)
        for near in distance < 85
    ]
    cores[distance.argmax()] = layered(1, cover=0.3)
    result = sitemap.analyse(cored_site(xy, cores, follow="any-depth"))
    remedy, exceeding = local(result.remedy), (distance < 85) | (distance == distance.max())
    assert local(result.footprints).difference(remedy).area < 0.01
    assert shapely.contains_xy(remedy, *xy[exceeding].T).all()


def test_clean_cores_do_not_thin_the_deposit():
    result = case("depth-diluted-by-clean-cores", surface={"cell_size": 10, "simulations": 100})
    remedy = result.tables["remedy"].iloc[0]
    assert remedy.neat_volume_m3 == approx(2 * remedy.area_m2) and remedy.area_m2 > 45_000
    assert remedy.neat_volume_p05_m3 < 115_131 < remedy.neat_volume_p95_m3
    assert not remedy.volume_is_lower_bound and "buried" not in result.tables


def test_the_cut_goes_through_a_gap_and_the_range_spans_it():
    result = case("core-gap", surface={"cell_size": 10, "simulations": 200})
    remedy = result.tables["remedy"].iloc[0]
    assert remedy.neat_volume_m3 == approx(2 * remedy.area_m2) and remedy.area_m2 > 60_000
    assert remedy[RANGE].tolist() == approx(np.array([0.2, 1.05, 1.9]) * 73_700, rel=0.25)
    [warning] = [note for note in result.notes if note.code == "core_gap"]
    assert warning.level == "warning" and "S18" in warning.text and "6.2 ft" in warning.text


@pytest.mark.parametrize(("follow", "taken"), [("surface", 0), ("any-depth", 1)])
def test_buried_contamination_is_always_measured(follow, taken):
    result = case("buried-only", remedy={"follow": follow}, surface={"cell_size": 30})
    buried = result.tables["buried"].iloc[0]
    assert (buried.area_m2, buried.buried_volume_m3, buried.cover_volume_m3) == approx(
        (360_000, 684_000, 36_000)
    )
    assert buried.in_remedy_m2 == approx(360_000 * taken)
    assert result.tables["remedy"]["neat_volume_m3"][0] == approx(720_000 * taken)
    [note] = [note for note in result.notes if note.code == "buried_contamination"]
    assert note.level == ("info" if taken else "warning")


@pytest.fixture(scope="module")
def wedge():
    """A deposit that deepens to the east from x = 200, and lies under 0.3 m north of y = 200.

    The north-east core stops short, and the core at (450, 50) has a gap.
    """
    cores = []
    for x, y in XY:
        layers = layered((x - 200) / 200, cover=0.3 * (y > 200))
        if (x, y) == (550, 350):
            layers = [(0, 0.3, 0.2), (0.3, 0.6, 8)]
        if (x, y) == (450, 50):
            layers = [(0, 0.15, 8), (0.15, 1, 8), (2.2, 2.5, 0.2)]
        cores.append(layers)
    units = {"North": shapely.box(0, 200, 600, 400), "South": shapely.box(0, 0, 600, 200)}
    return cored_site(XY, cores, units=units, simulations=200, follow="any-depth")


@pytest.fixture(scope="module")
def wedged(wedge):
    return sitemap.analyse(wedge)


def test_no_core_is_undercut(wedged):
    cores = wedged.layers["cores"].query("depth_m > 0")
    xy = shapely.get_coordinates(cores.geometry) - ORIGIN
    for raster in ("depth_m", "cut_depth_m"):
        assert (at(wedged, raster, xy) >= cores["cut_m"] - 1e-9).all()
    assert cores["in_remedy"].all() and wedged.tables["stranded"].empty
    assert at(wedged, "cut_depth_m", [(450, 50), (100, 100)]) == approx([2.2, 0], abs=0.01)


def test_no_core_is_undercut_where_depths_are_erratic():
    random = np.random.default_rng(0)
    xy, depths = random.uniform([5, 5], [595, 395], (30, 2)), random.choice([0.3, 1, 4], 30)
    result = sitemap.analyse(cored_site(xy, [layered(depth) for depth in depths]))
    assert (at(result, "cut_depth_m", xy) >= depths - 1e-9).all()


def test_a_core_that_ends_dirty_is_cut_as_deep_as_its_neighbours_suggest(wedged):
    assert at(wedged, "cut_depth_m", [(550, 350)])[0] == approx(1.75, abs=0.35)
    assert wedged.tables["unfinished_cores"]["station"].tolist() == ["C23"]
    assert wedged.tables["remedy"]["volume_is_lower_bound"].tolist() == [True, False]
    assert wedged.tables["site_remedy"]["volume_is_lower_bound"][0]
    assert {"core_lower_bound", "core_gap"} <= codes(wedged)


def test_ranges_hold_the_truth_with_thiessen_prisms_beside_them(wedged):
    """The wedge is 400 m long, 2 m deep at its end and 200 m wide in each unit.

    In the north its first 60 m lie wholly within the clean cover, and so are no deposit.
    """
    units, site = wedged.tables["remedy"], wedged.tables["site_remedy"].iloc[0]
    for row, truth in ((units.iloc[0], 78_200), (units.iloc[1], 80_000), (site, 158_200)):
        assert 0.7 * truth < row[RANGE[0]] < truth < row[RANGE[2]] < 1.3 * truth
    north = 0.3 + 0.75 + 1.25 + 1.75 + 0.3 + 0.75 + 1.25 + 0.6
    shown = wedged.tables["cores"].query("operable_unit == 'North'")["cut_m"].sum()
    south = 2 * (0.25 + 0.75 + 1.25 + 1.75) - 1.25 + 2.2
    assert shown == approx(north - 0.6)  # the cover hides the two thinnest
    assert units["thiessen_volume_m3"].tolist() == approx([shown * 100**2, south * 100**2])
    assert site["neat_volume_m3"] == approx(units["neat_volume_m3"].sum())


def test_the_new_surface_is_that_of_the_sample_under_the_cut(wedged):
    table = wedged.tables["new_surface"].set_index("operable_unit")
    assert table["average_tu"].tolist() == approx([0.2, 0.2])
    assert table["cores_unknown"].tolist() == [1, 0]
    assert table["unknown_m2"].tolist() == approx([100**2, 0], abs=1)


def test_the_charts_show_every_sample_and_the_cut(wedged):
    charts = core_charts(wedged)
    assert list(charts) == ["core_logs", "section_north", "section_south"]
    _, samples, cuts = charts["core_logs"]().axes[0].collections
    assert len(samples.get_paths()) == len(wedged.tables["samples"])
    assert max(line[0, 1] for line in cuts.get_segments() if len(line)) == approx(2.2, abs=0.01)
    cut = charts["section_south"]().axes[0].lines[1].get_ydata()
    assert np.nanmax(cut) == approx(2.2, abs=0.05)


def test_a_plan_goes_back_to_unfinished_cores_and_then_to_the_deposit(wedge, tmp_path):
    cores = sitemap.plan(wedge, 5, tmp_path).layers["proposed_cores"]
    again = cores.iloc[:2].set_index("reason")
    assert set(again.index) == {"C23 did not reach clean sediment", "C4 has an unanalysed gap"}
    assert again.loc["C23 did not reach clean sediment", "core_length_m"] > 1.75
    assert (cores["x"] > ORIGIN[0] + 150).all() and len(cores) == 5


def test_grabs_and_short_cores_in_the_cover_do_not_end_a_buried_deposit():
    grabs = lattice(600, 400, 200)
    cores = [layered(2, cover=0.9)] * len(XY) + [[(0, 0.15, 0.2)], layered(0)] * 3
    site = cored_site(np.vstack([XY, grabs]), cores, dry_density_t_m3=0.5, follow="any-depth")
    result = sitemap.analyse(site)
    assert result.tables["buried"]["buried_volume_m3"][0] == approx(600 * 400 * 1.1)
    grams_per_m2 = 0.5 * (0.9 * 20 + 1.1 * 800)
    assert result.tables["remedy"]["lead_screening_mass_kg"][0] == approx(240 * grams_per_m2)


def test_cores_that_skip_a_buried_layer_do_not_end_it():
    skipping = [(0, 0.15, 0.2), (2, 2.3, 0.2)]
    cores = [layered(1.5, cover=0.9), skipping] * (len(XY) // 2)
    result = sitemap.analyse(cored_site(XY, cores))
    assert result.tables["buried"]["buried_volume_m3"][0] == approx(600 * 400 * 0.6)
    whole = result.tables["site_buried"].iloc[0]
    assert [whole.buried_thiessen_m3, whole.cover_volume_m3] == approx([144_000 / 2, 216_000])
    assert sorted(set(result.tables["cores"]["unanalysed_m"])) == approx([0, 1.85])
    assert "core_unanalysed" in codes(result)


@pytest.mark.parametrize(
    ("below", "diluted_m"),
    [
        ([(0.6, 1.8, 0.5)], 1.2),  # a third of it at 1.5, and the rest at nothing, gives 0.5
        ([(0.6, 1.8, 0.2)], 0),  # no more than a fifth of it, or 0.24 m, can exceed
        ([(top / 10, top / 10 + 0.3, 0.5) for top in (6, 9, 12, 15)], 0),
    ],
)
def test_a_composite_that_may_dilute_a_layer_makes_the_volume_a_lower_bound(below, diluted_m):
    result = sitemap.analyse(cored_site(XY[:6], [[(0, 0.15, 8), (0.15, 0.6, 8), *below]] * 6))
    assert result.tables["cores"]["diluted_m"].tolist() == approx([diluted_m] * 6)
    assert result.tables["site_remedy"]["volume_is_lower_bound"][0] == (diluted_m > 0)
    assert ("core_composite" in codes(result)) == (diluted_m > 0)


def test_a_long_gap_in_one_core_does_not_deepen_the_cut_far_from_it():
    cluster = lattice(100, 100, 25)
    gapped = [(0, 0.15, 8), (0.15, 1, 8), (15, 15.3, 0.2)]
    site = cored_site(np.vstack([cluster, [200, 50]]), [*[layered(1)] * len(cluster), gapped])
    result = sitemap.analyse(site.with_settings(surface={"extrapolate": True}))
    assert at(result, "cut_depth_m", [(200, 50), (300, 50)]) == approx([15, 1], abs=1)


def test_one_deep_core_does_not_lift_the_range_above_the_volume():
    cores = [layered(6 if number == 9 else 0.2) for number in range(len(XY))]
    remedy = sitemap.analyse(cored_site(XY, cores, simulations=200)).tables["remedy"].iloc[0]
    assert remedy.neat_volume_p50_m3 == approx(100 * 100 * (6 + 23 * 0.2), rel=0.2)


def test_clean_grabs_end_a_deposit_that_is_nowhere_buried():
    cores = [layered(1) if x < 200 else [(0, 0.15, 0.2)] for x, _ in XY]
    result = sitemap.analyse(cored_site(XY, cores, simulations=100, follow="any-depth"))
    remedy = result.tables["remedy"].iloc[0]
    assert remedy.thiessen_volume_m3 == approx(200 * 400)
    assert remedy[RANGE].tolist() == approx([200 * 400] * 3, rel=0.3)


def test_volumes_leave_out_water_that_no_station_supports():
    water = BOX.union(shapely.box(0, 0, 3000, 400))
    site = cored_site(XY, [layered(1, cover=0.3)] * len(XY), water, simulations=100)
    result = sitemap.analyse(site.with_settings(remedy={"follow": "any-depth", "buffer_m": 50}))
    remedy = result.tables["remedy"].iloc[0]
    supported_m2 = 3000 * 400 - result.areas["unsupported_m2"].iloc[-1]
    assert remedy.area_m2 == approx(supported_m2) and supported_m2 < 800 * 400
    assert remedy[["neat_volume_p50_m3", "thiessen_volume_m3"]].tolist() == approx(
        [supported_m2] * 2, rel=0.1
    )
    assert at(result, "depth_m", [[300, 200], [2900, 200]]) == approx([1, np.nan], nan_ok=True)


def test_a_stated_depth_has_the_range_of_the_exceeding_area():
    grabs = [[(0, 0.15, 10 ** (1 - x / 300 + np.sin(y) / 5))] for x, y in XY]
    result = sitemap.analyse(cored_site(XY, grabs, simulations=100, cut_depth_m=0.5))
    areas = result.areas.iloc[-1][["area_p05_m2", "area_p50_m2", "area_p95_m2"]]
    assert result.tables["remedy"].iloc[0][RANGE].tolist() == approx((areas / 2).tolist())
    assert areas.iloc[0] < areas.iloc[2]


def test_one_core_is_no_evidence_of_a_taper():
    cores = [layered(1)] + [[(0, 0.15, 8 if y < 200 else 0.2)] for _, y in XY[1:]]
    remedy = sitemap.analyse(cored_site(XY, cores)).tables["remedy"].iloc[0]
    assert remedy.neat_volume_m3 == approx(remedy.area_m2) and remedy.area_m2 > 100_000


@pytest.mark.parametrize(("stated", "bound"), [(0.5, True), (2, False)])
def test_a_stated_depth_above_a_thick_exceeding_sample_is_a_lower_bound(stated, bound):
    result = sitemap.analyse(cored_site(XY[:2], [[(0, 1.5, 8)]] * 2, cut_depth_m=stated))
    assert result.tables["remedy"]["volume_is_lower_bound"][0] == bound
    assert ("core_lower_bound" in codes(result)) == bound


def test_exceeding_grabs_beside_only_clean_cores_give_a_lower_bound():
    cores = [[(0, 0.15, 8)] if x < 200 else layered(0) for x, _ in XY]
    result = sitemap.analyse(cored_site(XY, cores))
    assert result.tables["remedy"]["volume_is_lower_bound"][0]
    assert "core_lower_bound" in codes(result)
