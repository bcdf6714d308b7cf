"""Toxicity tests: endpoints, inconclusive results, and the last tier."""

import numpy as np
import pandas as pd
import pytest
from builders import cfree_rows, codes, pah_rows
from pytest import approx
from scipy import stats

import sitemap
from sitemap import InputError

SPREAD = np.array([0.96, 1.0, 1.04, 0.98, 1.02])


def compared(tests, rows, **chemistry):
    site = sitemap.Site(pd.DataFrame(rows), toxicity={"path": tests}, chemistry=chemistry)
    return sitemap.score(site)


def replicates(**by_station):
    return pd.concat(
        pd.DataFrame({"station": name} | {key: mean * SPREAD for key, mean in means.items()})
        for name, means in by_station.items()
    )


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_each_endpoint_is_judged_against_its_own_control(layout):
    names = ["Survival", "Dry weight (mg)", "Biomass (mg)", "Young per female"]
    tests = replicates(
        control=dict(zip(names, (90, 0.8, 7, 250), strict=True)),
        A=dict(zip(names, (90, 0.4, 6.3, 50), strict=True)),
    )
    if layout == "long":
        tests = tests.melt("station", var_name="endpoint", value_name="result")
    result = compared(tests, pah_rows(0.5))
    table = result.tables["toxicity"].set_index("endpoint")
    assert table["percent_of_control"].to_dict() == approx(
        {"survival": 100, "growth": 50, "biomass": 90, "reproduction": 20}
    )
    assert table.index[table["toxic"]].tolist() == ["growth", "reproduction"]
    assert table["adjusted_survival_pct"].dropna().to_dict() == approx({"survival": 100})
    welch = stats.ttest_ind(6.3 * SPREAD, 7 * SPREAD, equal_var=False, alternative="less")
    assert table.loc["biomass", "p_value"] == approx(welch.pvalue)
    assert "toxicity_unexplained" in codes(result)


def test_two_measures_of_growth_stay_apart_and_need_no_survival():
    tests = replicates(control={"weight": 0.5, "length": 4}, A={"weight": 0.2, "length": 4})
    table = compared(tests, pah_rows(3)).tables["toxicity"].set_index("endpoint")
    assert table["percent_of_control"].to_dict() == approx(
        {"growth (weight)": 40, "growth (length)": 100}
    )


def test_a_growth_response_is_recovered():
    tu = np.geomspace(0.2, 12, 10)
    means = {f"S{i}": {"growth": 2 / (1 + (value / 3) ** 2)} for i, value in enumerate(tu)}
    rows = [r for i, value in enumerate(tu) for r in pah_rows(value, f"S{i}")]
    fits = compared(replicates(control={"growth": 2}, **means), rows).tables["toxicity_response"]
    assert (fits["endpoint"][0], fits["ec50_tu"][0]) == ("growth", approx(3, rel=1e-3))


def test_growth_without_a_control_is_inconclusive():
    result = compared(replicates(A={"growth": 0.4}), pah_rows(0.5))
    assert result.tables["toxicity"]["agreement"].tolist() == ["inconclusive"]
    assert "toxicity_control" in codes(result)


def test_mortality_is_survival_and_an_unknown_endpoint_is_refused():
    tests = replicates(control={"result": 10}, A={"result": 55})
    table = compared(tests.assign(endpoint="% Mortality"), pah_rows(3)).tables["toxicity"]
    assert table["adjusted_survival_pct"].tolist() == approx([50])
    with pytest.raises(InputError, match="endpoint is not known"):
        compared(tests.assign(endpoint="Abnormal larvae"), pah_rows(3))


def test_a_low_result_with_few_replicates_never_agrees_with_clean_chemistry():
    rng = np.random.default_rng(1)
    tests = [("control", value) for value in 95 * SPREAD]
    tests += [(f"S{i}", v) for i in range(60) for v in rng.uniform(0, 100, rng.integers(1, 5))]
    rows = [r for i in range(60) for r in pah_rows(0.5, f"S{i}", only=slice(2))]
    result = compared(pd.DataFrame(tests, columns=["station", "survival"]), rows)
    table = result.tables["toxicity"]
    assert "toxicity_unreplicated" in [note.code for note in result.notes]
    low = table["adjusted_survival_pct"] < 80
    assert (table["agreement"] == "agrees").equals(~low)
    assert (table["agreement"] == "inconclusive").equals(low & (table["p_value"] >= 0.05))
    assert table["outcome"].nunique() == 3


def test_tests_are_the_last_tier_and_change_no_score():
    survival = {"control": 95, "A": 20, "B": 95, "C": 20, "D": 95}
    tests = replicates(**{name: {"survival": mean} for name, mean in survival.items()})
    tu = {"A": 3, "B": 3, "C": 0.5, "D": 0.5, "E": 3, "F": 0.5}
    stations = compared(tests, [r for n, v in tu.items() for r in cfree_rows(v, n)]).stations
    assert stations["pah_tu"].tolist() == approx(list(tu.values()))
    assert stations["toxicity_tier"].tolist() == [
        "toxicity confirmed",
        "toxicity not confirmed",
        "toxic, cause unknown",
        "not toxic",
        "needs a toxicity test",
        "",
    ]


@pytest.mark.parametrize(("surveys", "percent"), [("highest", 20), ("latest", 100)])
def test_the_worst_or_the_latest_test_counts(surveys, percent):
    tests = pd.concat(
        replicates(control={"survival": 90}, A={"survival": mean}).assign(date=date, batch=date)
        for date, mean in (("2018-06-01", 18), ("2022-06-01", 90))
    )
    table = compared(tests, pah_rows(0.5), surveys=surveys).tables["toxicity"]
    assert table["percent_of_control"].tolist() == approx([percent])
