"""Small sites that each try one rule of docs/chemistry.md."""

from functools import cache

import pytest
from builders import DATA, PAHS, analysed, codes, cone, lattice, mapped_site, pah_rows, row
from pytest import approx

import sitemap


@cache
def scored(name):
    result = sitemap.score(DATA / "verdicts" / name)
    return result, result.stations.set_index("station")


def goals_of(result):
    return result.tables["unit_goals"].query("compound == 'All compounds'").set_index("method")


def test_a_ratio_of_two_limits_is_no_koc():
    result, stations = scored("goal-from-nondetects")
    goals = goals_of(result)
    assert goals.loc[["B", "C"], "goal_mg_kg"].tolist() == approx([0.258, 0.264], abs=5e-4)
    basis = goals.loc["B", ["stations", "koc_basis", "rests_on"]].tolist()
    assert basis == [4, "measured", "exceeding stations"]
    assert stations["dieldrin_goal_mg_kg"].isna().to_dict()["REF"]
    assert result.tables["working"].query("station == 'REF'")["log_koc"].isna().all()
    assert "goal_above_exceedance" not in codes(result)


def test_suites_are_not_pooled():
    result, stations = scored("goal-mixed-suites")
    assert goals_of(result)["goal_mg_kg"].tolist() == approx([28.7] * 4, abs=0.05)
    assert set(goals_of(result)["suite"]) == {"the 34 PAHs"}
    assert stations["pah_goal_compounds"].tolist() == [16, 34]
    assert stations["pah_goal_mapped"].tolist() == [False, True]
    assert result.tables["station_goals"]["suite"][0].count("; ") == 15
    assert "goal_suites_differ" in codes(result)


def test_the_two_carbon_goal_is_solved_for():
    result, stations = scored("goal-two-carbon")
    goals = [stations.loc["A", "pah_goal_mg_kg"], *goals_of(result)["goal_mg_kg"]]
    assert goals == approx([87.5] * 5, abs=0.05)


@pytest.mark.parametrize(
    ("case", "station", "group", "tu", "tier", "warning"),
    [
        ("followup-porewater-ignored", "A", "pah", 0.237, "cleared in pore water", None),
        ("endosulfan-not-summed", "A", "endosulfan_mixed_isomers", 0.08 / 0.056, None, None),
        ("narcosis-not-summed", "A", "narcotics", 3.27, "needs passive sampling", None),
        ("nondetect-beats-detects", "A", "dieldrin", 1.67, None, "dieldrin_routes_disagree"),
        ("parent-factor-nondetects", "B", "pah", 1.58, None, "pah_nondetects_only"),
        ("site-koc-napl", "TAR", "pah", 88.2, "needs passive sampling", "pah_site_koc_refused"),
        ("site-koc-one-compound", "X", "pah", 23.5, "needs passive sampling", None),
        ("hardness-uncapped", "A", "metals", 3.22, None, "hardness_capped"),
    ],
)
def test_the_mapped_value(case, station, group, tu, tier, warning):
    result, stations = scored(case)
    assert stations.loc[station, f"{group}_tu"] == approx(tu, rel=3e-3)
    assert group in [mapped.name for mapped in result.groups]
    assert tier is None or stations.loc[station, f"{group}_tier"] == tier
    assert warning is None or warning in {n.code for n in result.notes if n.level == "warning"}


@pytest.mark.parametrize(
    ("case", "station", "group", "flag"),
    [
        ("prc-slow-sampler-cleared", "A", "pah", "pah_sampler_not_equilibrated"),
        ("prc-slow-sampler-cleared", "B", "pah", "pah_sampler_not_equilibrated"),
        ("parent-factor-nondetects", "A", "pah", "pah_incomplete"),
        ("silver-porewater", "A", "metals", "silver_not_ruled_out"),
    ],
)
def test_a_lower_bound_clears_nothing(case, station, group, flag):
    own = scored(case)[1].loc[station]
    assert own[f"{group}_lower_bound"] and flag in own["flags"].split("; ")
    assert own.get(f"{group}_tier") not in ("cleared in pore water", "screened out")


def test_one_compounds_pairs_give_only_its_koc():
    result, stations = scored("site-koc-one-compound")
    assert result.tables["site_koc"]["compound"].tolist() == ["Benzo[a]pyrene"]
    assert set(stations.loc["S1":"S4", "pah_tier"]) == {"needs passive sampling"}
    assert set(goals_of(result)["koc_basis"]) == {"modelled"}


def test_failing_both_metals_benchmarks_is_an_exceedance():
    result, stations = scored("metals-both-benchmarks-fail")
    assert stations.loc["A", "metals_tu"] == approx((4.57 + 5.71) / 4.57, rel=1e-3)
    assert "metals_porewater_exceeds" in codes(result)


def test_low_survival_with_few_replicates_is_inconclusive():
    result, stations = scored("toxicity-low-power")
    assert result.tables["toxicity"]["agreement"].tolist() == ["inconclusive"] * 2
    assert stations["toxicity_tier"].tolist() == ["inconclusive"] * 2
    assert "toxicity_inconclusive" in codes(result)


def test_goal_surfaces_keep_to_one_suite_and_the_combined_basis_is_true(tmp_path):
    def rows(tu, station, **place):
        short = int(station[1:]) % 3 == 0
        own = pah_rows(tu, station, only=slice(16 if short else None), **place)
        return [*own, row("Copper", 100 * tu, "mg/kg", station, **place)]

    xy = lattice(step=100)
    settings = """[surface]\ncell_size = 25\nsimulations = 0
    [[screening.map]]\nanalyte = "Copper"\nlevel_mg_kg = 100\nin_remedy = true"""
    result = analysed(mapped_site(tmp_path, xy, cone(xy, radius=200), settings, rows=rows))
    per_carbon = PAHS["esb_ug_goc"].mean()
    for variable, goal in (("goal_oc", per_carbon), ("goal", per_carbon * 0.02)):
        values = result.surface("pah")[variable]
        assert [float(values.min()), float(values.max())] == approx([goal, goal], rel=1e-4)
    combined = result.areas.query("contaminant == 'combined'")
    assert combined["basis"].tolist() == ["benchmark and screening"]
