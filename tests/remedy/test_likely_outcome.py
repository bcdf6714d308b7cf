"""What a remedy is likely to take in and to leave, on synthetic sites with a known truth."""

import numpy as np
import pandas as pd
import pytest
import shapely
from builders import ORIGIN, UTM, codes, lattice
from cored import BOX, placed
from pytest import approx
from scipy import stats

import sitemap
from sitemap.export.report.answer import answer

XY, AREA_M2, SD = lattice(600, 400, 40), 240_000, 0.3
NOISE = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(len(XY)) + 0.5) / len(XY)))
WEST_THIRD = placed([shapely.box(0, 0, 200, 400)])
PURE_NOISE = {"model": "exponential", "partial_sill": 1e-6, "practical_range": 10, "nugget": SD**2}


def trend(xy):
    """The log10 of the median, which falls from 200 mg/kg in the west to 20 in the east."""
    return np.log10(200) - xy[:, 0] / 600


def lead_site(log10_mg_kg, level, remedy=None, **surface):
    x, y = (XY + ORIGIN).T
    table = pd.DataFrame({"x": x, "y": y, "value": 10**log10_mg_kg})
    return sitemap.Site(
        table.assign(analyte="Lead", unit="mg/kg"),
        crs=UTM,
        boundary=placed([BOX]),
        cleanup_levels=[{"analyte": "Lead", "unit": "mg/kg"} | level],
        surface={"cell_size": 10, "simulations": 200, "nugget_is": "variation"} | surface,
        remedy=remedy or {},
    )


def sloping(level, remedy=None, **surface):
    return sitemap.analyse(lead_site(trend(XY) + SD * NOISE, level, remedy, **surface))


def in_noise(level):
    """Log-normal about 100 mg/kg everywhere, with a third of the water dredged."""
    site = lead_site(2 + SD * NOISE, level, {"outline": WEST_THIRD}, variogram=PURE_NOISE)
    return sitemap.analyse(site)


def true_capture(shape, level):
    xy = lattice(600, 400, 5)
    chance = stats.norm.sf(np.log10(level), trend(xy), SD)
    return chance[shapely.contains_xy(shape, *(xy + ORIGIN).T)].sum() / chance.sum()


def test_a_third_of_the_water_holds_a_third_of_what_exceeds_at_random():
    result = in_noise({"level": 100 * 10**SD})
    remedy, left_m2 = result.tables["site_remedy"].iloc[0], AREA_M2 * 2 / 3 * stats.norm.sf(1)
    assert remedy.capture == approx(1 / 3, abs=0.01)
    assert remedy.left_exceeding_p50_m2 == approx(left_m2, rel=0.1)
    assert remedy.left_exceeding_p05_m2 < left_m2 < remedy.left_exceeding_p95_m2
    assert "expected to take in 33 % of it, and to leave" in " ".join(answer(result).ranges)


@pytest.mark.parametrize("correlation", [0, 0.8, 0.999])
def test_two_contaminants_exceed_together_as_often_as_their_stations_do(correlation):
    """Each is as likely as not to exceed in the west, and less likely towards the east."""
    apart = np.random.default_rng(1).permutation(NOISE)
    apart -= NOISE * (apart @ NOISE) / (NOISE @ NOISE)
    noises = {"Lead": NOISE, "Zinc": correlation * NOISE + np.sqrt(1 - correlation**2) * apart}
    x, y = (XY + ORIGIN).T
    table = pd.concat(
        pd.DataFrame({"x": x, "y": y, "value": 10 ** (trend(XY) + SD * noise), "analyte": name})
        for name, noise in noises.items()
    )
    result = sitemap.analyse(
        sitemap.Site(
            table.assign(unit="mg/kg"),
            crs=UTM,
            boundary=placed([BOX]),
            cleanup_levels=[{"analyte": name, "unit": "mg/kg", "level": 200} for name in noises],
            surface={"cell_size": 10, "simulations": 200, "method": "ordinary"},
            remedy={"outline": WEST_THIRD},
        )
    )
    # The chance of either, from the bivariate normal, with each one's chance as it was mapped.
    limits = [-stats.norm.ppf(result.surface(g.name)["probability"]) for g in result.groups]
    water = np.isfinite(limits[0])
    both_clean = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf
    either = 1 - both_clean(np.column_stack([limit[water] for limit in limits]))
    west = np.broadcast_to(result.surface(result.groups[0].name).x < ORIGIN[0] + 200, water.shape)
    areas = result.tables["site_areas"].set_index("contaminant")["area_p50_m2"]
    assert areas["combined"] == approx(either.mean() * AREA_M2, rel=0.05)
    capture = result.tables["site_remedy"]["capture"][0]
    assert capture == approx(either[west[water]].sum() / either.sum(), abs=0.01)


@pytest.mark.parametrize(("errors", "chance"), [(-1, 0.16), (1, 0.84)])
def test_the_chance_of_meeting_a_goal_follows_the_error_of_the_mean(errors, chance):
    """The SWAC that is left is two thirds of the log-normal mean, known to 1 standard error."""
    left = 2 / 3 * 100 * np.exp((SD * np.log(10)) ** 2 / 2)
    error = 10 ** (SD / np.sqrt(len(XY)))
    goal = in_noise({"level": left * error**errors, "swac": True}).tables["swac_goals"].iloc[0]
    assert goal.goal_probability == approx(chance, abs=0.12)
    ends = [goal.swac_with_remedy_p05, goal.swac_with_remedy_p95]
    assert ends == approx([left / error**1.645, left * error**1.645], rel=0.05)


@pytest.mark.parametrize("level", [{"level": 100}, {"level": 40, "swac": True}])
def test_the_average_that_is_left_lies_in_its_range_where_stations_leave_little_doubt(level):
    cone = 2.8 - np.hypot(*(XY - [300, 200]).T) / 150
    left = sitemap.analyse(lead_site(cone, level, cell_size=4)).tables["averages"].iloc[0]
    assert left.swac_after_p05 < left.swac_after < left.swac_after_p95 < 1.1 * left.swac_after


def test_capture_draws_the_footprint_that_holds_that_share():
    result = sloping({"level": 150}, {"capture": 0.9, "scenarios": [{"name": "a", "capture": 0.5}]})
    remedy, half = result.tables["site_remedy"].iloc[0], result.tables["site_scenarios"].iloc[0]
    assert true_capture(result.footprints.union_all(), 150) == approx(0.9, abs=0.05)
    assert 0.9 <= remedy.capture < 0.95 and remedy.exceedance_probability < 0.3
    assert half.capture == approx(
        true_capture(result.layers["scenarios"].union_all(), 150), abs=0.1
    )
    assert half.capture >= 0.5 and half.area_m2 < 0.7 * remedy.area_m2


def test_a_scenario_keeps_the_capture_of_the_remedy_at_its_own_threshold():
    result = sloping(
        {"level": 150}, {"capture": 0.8, "scenarios": [{"name": "a", "threshold": 0.5}]}
    )
    assert true_capture(result.layers["scenarios"].union_all(), 75) == approx(0.8, abs=0.08)


def test_the_ral_meets_the_goal_with_the_confidence_asked_for():
    """The remedy is the RAL's footprint alone, since the stations that it misses add nothing."""
    goals = pd.concat(
        sloping(
            {"level": 60, "swac": True, "confidence": confidence}, {"influence_radius_m": 0.1}
        ).tables["swac_goals"]
        for confidence in (0.3, 0.9)
    )
    beyond = goals["goal_probability"].to_numpy() - [0.3, 0.9]
    assert ((beyond >= 0) & (beyond < 0.1)).all()  # a RAL has three digits, so it moves in steps
    assert goals["goal_met"].all() and goals["ral"].iloc[0] > goals["ral"].iloc[1]


@pytest.mark.parametrize("runs", [1, 99, 100])
def test_a_confidence_that_the_runs_cannot_show_is_warned_of(runs):
    result = sloping({"level": 60, "swac": True, "confidence": 0.95}, {}, simulations=runs)
    assert ("too_few_simulations" in codes(result)) == (runs < 100)


def test_a_method_with_no_probability_claims_none():
    level = {"level": 60, "swac": True, "confidence": 0.9}
    result = sloping(level, {"capture": 0.9}, method="idw")
    assert [note.code for note in result.notes].count("probability_ignored") == 2
    assert np.isnan(result.tables["swac_goals"]["goal_probability"][0])
    assert np.isnan(result.tables["remedy"]["capture"][0]) and "capture" not in codes(result)


@pytest.mark.parametrize(
    ("level", "remedy", "said"),
    [
        ({}, {"capture": 0.9, "exceedance_probability": 0.2}, "Delete one of the two"),
        ({"confidence": 0.9}, {}, "swac = true"),
    ],
)
def test_settings_that_cannot_hold_together_are_refused(level, remedy, said):
    with pytest.raises(sitemap.InputError, match=said):
        lead_site(NOISE, {"level": 100} | level, remedy)


def test_one_sentence_says_why_the_footprint_the_remedy_and_the_range_differ():
    (why,) = [words for words in answer(sloping({"level": 220})).ranges if "because" in words]
    assert "is below that range because it leaves out places whose chance" in why
    assert "the remedy is larger than the footprint because it adds the water around" in why
