"""The rules of docs/chemistry.md, as properties of seeded random sediments on every route."""

import numpy as np
import pandas as pd
import pytest
from builders import PAHS, SEM_METALS, cfree_rows, codes, metal_rows, pah_rows, row
from pytest import approx
from scipy import stats

import sitemap
from sitemap.chemistry.settings import Chemistry
from sitemap.chemistry.verdicts import Doubt, doubts
from sitemap.sampling.pore_water import pore_water_samples

ROUTES = ["one-carbon", "two-carbon", "site-koc", "cfree", "porewater", "sampler"]
PARENTS = PAHS.index[~PAHS.index.str.match(r"C\d-")]
MAY, OCTOBER = "2021-05-10", "2021-10-20"


def score(rows, water="fresh", **chemistry):
    table = pd.DataFrame(rows).rename(columns={"top_m": "depth_top", "bottom_m": "depth_bottom"})
    data = {"path": table.reset_index(drop=True), "depth_unit": "m"}
    return sitemap.score(sitemap.Site(data, water=water, chemistry=chemistry))


def by_station(result):
    return result.stations.set_index("station")


def unit_goals(result, group="pah"):
    goals = result.tables["unit_goals"].query("compound == 'All compounds'")
    return goals[goals["contaminant"] == group].set_index("method")


def sediment(rng, name, route, esbtu, nondetects=0.0, koc_factor=None):
    """One station's rows. Pore water follows from a Koc some times the generic one."""
    toc = rng.uniform(0.5, 8)
    share = rng.dirichlet(np.full(34, 1.5))
    bulk = PAHS["esb_ug_goc"] * toc / 100 * esbtu * share
    cfree = PAHS["fcv_ug_l"] * esbtu * share / (koc_factor or rng.uniform(2, 20))
    cfree *= rng.lognormal(0, 0.2, 34)
    results = [("sediment", "mg/kg", bulk)]
    rows = [row("TOC", toc, "%", name, medium="sediment")]
    if route == "two-carbon":
        rows.append(row("Black carbon", toc * rng.uniform(0.02, 0.5), "%", name, medium="sediment"))
    if route == "cfree":
        results.append(("cfree", "ug/L", cfree))
    if route == "porewater":
        rows.append(row("DOC", 10, "mg/L", name, medium="porewater"))
        bound = 1 + 1e-5 * 10 ** (0.99 * PAHS["log_kow"] - 0.88)
        results.append(("porewater", "ug/L", cfree * bound))
    if route == "sampler":
        results.append(("pe", "mg/kg", cfree * 10 ** (1.05 * PAHS["log_kow"] - 0.59) / 1000))
    for medium, unit, values in results:
        marks = np.where(rng.random(34) < nondetects, "U", "")
        rows += [
            row(analyte, value, unit, name, medium=medium, qualifier=mark)
            for (analyte, value), mark in zip(values.items(), marks, strict=True)
        ]
    return rows


def survey(seed, route, count=12, most=300, nondetects=0.0):
    """Stations S0… by one route; site-koc also has the pairs P0…, which span their range."""
    rng = np.random.default_rng(seed)
    most = min(most, 30) if route in ROUTES[3:] else most  # pore water stays below solubility
    levels = np.exp(rng.uniform(np.log(0.05), np.log(most), count))
    rows = [r for i, tu in enumerate(levels) for r in sediment(rng, f"S{i}", route, tu, nondetects)]
    for i, tu in enumerate(np.geomspace(0.05, 150, 8) if route == "site-koc" else []):
        rows += sediment(rng, f"P{i}", "cfree", tu, koc_factor=4)
    return pd.DataFrame(rows)


def at_goal(rows, stations, group="pah"):
    """The same sediments, each with its goal as its total."""
    scale = stations[f"{group}_goal_mg_kg"] / stations[f"{group}_total_mg_kg"]
    scale = rows["station"].map(scale[scale.index.str.startswith("S")]).fillna(1)
    kept = rows["analyte"].isin(["TOC", "Black carbon", "DOC"])
    return rows.assign(value=rows["value"] * scale.where(~kept, 1))


# Goals


@pytest.mark.parametrize("route", ROUTES)
def test_a_goal_scores_one(route):
    rows = survey(1, route, most=3000, nondetects=0.1)
    first = by_station(score(rows)).filter(like="S", axis=0)
    again = by_station(score(at_goal(rows, first))).loc[first.index]
    assert first["pah_goal_mg_kg"].notna().all()
    same = (again["pah_route"] == route) & (first["pah_route"] == route)
    same &= ~(again["flags"] + first["flags"]).str.contains("site_koc_refused")
    assert same.sum() >= (6 if route == "site-koc" else 12)
    assert again.loc[same, "pah_tu"].tolist() == approx([1] * same.sum(), rel=1e-8)
    assert first["pah_goal_ug_goc"].tolist() == approx(
        (first["pah_goal_mg_kg"] / first["foc"]).tolist()
    )
    assert route != "one-carbon" or first["flags"].str.contains("pah_capped").any()


def test_a_goal_scores_one_with_mixed_routes_a_factor_and_in_a_mixture():
    rows = pd.concat([survey(2, "two-carbon", 6), survey(3, "cfree", 2).query("medium == 'cfree'")])
    rows = rows[rows["analyte"].isin([*PARENTS, "TOC", "Black carbon"])]
    rows = rows[(rows["medium"] != "cfree") | rows["analyte"].isin(PARENTS[:5])]
    more = [row("Toluene", 1 + i, "mg/kg", f"S{i}", medium="sediment") for i in range(6)]
    rows = pd.concat([rows, pd.DataFrame(more)], ignore_index=True)
    settings = {"parent_factor": 2.5, "benchmarks": "narcosis"}
    first = by_station(score(rows, **settings))
    for group in ("pah", "narcotics"):
        again = score(at_goal(rows, first, group), **settings).stations
        assert again[f"{group}_tu"].tolist() == approx([1] * 6, rel=1e-8)


def test_a_compound_capped_below_one_has_no_goal():
    result = score([row("Chrysene", 500, "mg/kg"), row("TOC", 1, "%")])
    assert result.stations["pah_goal_mg_kg"].isna().all() and "no_goal" in codes(result)


@pytest.mark.parametrize("route", [r for r in ROUTES if r != "site-koc"])
def test_stations_without_information_change_no_goal(route):
    rng = np.random.default_rng(4)
    rows = [
        r for i in range(4) for r in sediment(rng, f"S{i}", route, 400 if "two" in route else 30)
    ]
    before = unit_goals(score(rows))
    rows += sediment(rng, "Clean", route, 0.3)
    rows += sediment(rng, "Limits", route, 200, nondetects=1)
    rows += sediment(rng, "Clean with pore water", "cfree", 3, koc_factor=100)
    rows += [r for r in sediment(rng, "Short", route, 900) if r["analyte"] not in PAHS.index[20:]]
    after = unit_goals(score(rows, site_koc_pairs=50))
    assert (before["stations"] == 4).all() and set(before["rests_on"]) == {"exceeding stations"}
    pd.testing.assert_frame_equal(before, after)


def test_a_compound_undetected_on_both_sides_lends_no_koc():
    def station(name, limit):
        rows = pah_rows(20, name) + cfree_rows(4, name)
        rows[1] |= {"value": limit, "qualifier": "U"} if limit else {}
        rows[35] |= {"value": 1e-3, "qualifier": "U"} if limit else {}
        return rows

    goals = score(station("A", None) + station("B", 5)).tables["unit_goals"]
    own = goals.query("compound == 'Naphthalene'").set_index("method")
    koc = own["goal_ug_goc"] / own["goal_cfree_ug_l"]
    assert koc[list("BCD")].tolist() == approx([5 * 385 / 193.5] * 3)


def test_a_trace_of_pore_water_does_not_displace_the_other_stations():
    rows = pah_rows(5) + pah_rows(8, "B", toc=1) + pah_rows(9, "C", toc=1)
    before, after = (unit_goals(score(rows + more)) for more in ([], cfree_rows(1)[:1]))
    assert after["stations"].tolist() == [3] * 4
    assert after["goal_mg_kg"].tolist() == approx(before["goal_mg_kg"].tolist(), rel=0.03)


@pytest.mark.parametrize(("pair_tu", "beyond"), [(0.5, False), (0.2, True)])
def test_a_site_koc_goal_is_marked_where_it_would_not_score_one(pair_tu, beyond):
    pairs = [r for i in range(5) for r in pah_rows(2, f"P{i}") + cfree_rows(pair_tu, f"P{i}")]
    stations = by_station(score(pairs + pah_rows(1.5, "S")))
    assert stations["pah_goal_extrapolated"].tolist() == [False] * 5 + [beyond]
    at_the_goal = by_station(score(pairs + pah_rows(2 / pair_tu, "S"))).loc["S"]
    assert at_the_goal.pah_total_mg_kg == approx(stations.loc["S", "pah_goal_mg_kg"])
    assert (at_the_goal.pah_tu == approx(1)) != beyond


@pytest.mark.parametrize(("pwtu", "capped"), [(5, False), (16, False), (400, True)])
def test_a_unit_goal_from_pore_water_above_solubility_is_warned_of(pwtu, capped):
    assert ("goal_extrapolated" in codes(score(pah_rows(900) + cfree_rows(pwtu)))) == capped


def test_measured_koc_outranks_modelled_among_exceeding_stations():
    goals = unit_goals(score(pah_rows(20) + cfree_rows(2) + pah_rows(5, "B")))
    assert goals["goal_mg_kg"].tolist() == approx([PAHS["esb_ug_goc"].mean() * 0.02 * 10] * 4)
    assert set(goals["koc_basis"]) == {"measured"}


@pytest.mark.parametrize("route", ROUTES)
def test_a_goal_above_an_exceeding_station_is_warned_of(route):
    result = score(survey(5, route, 25, most=100))
    stations, goals = result.stations, unit_goals(result)
    totals = stations.loc[stations["pah_tu"] > 1, "pah_total_mg_kg"]
    below = [(totals < goal).sum() for goal in goals["goal_mg_kg"]]
    assert goals["exceeding_below_goal"].tolist() == below
    assert ("goal_above_exceedance" in codes(result)) == any(below)
    assert goals.loc["D", "goal_mg_kg"] <= goals.loc["B", "goal_mg_kg"] * (1 + 1e-9)


# Verdicts


@pytest.mark.parametrize("surveys", ["highest", "latest"])
def test_follow_up_pore_water_outranks_a_model_across_samples_dates_and_intervals(surveys):
    together = pd.concat(
        survey(6, route, 8).assign(station=lambda t, route=route: route + t["station"])
        for route in ROUTES[3:]
    )
    rng, apart = np.random.default_rng(6), []
    for (_, solid), rows in together.groupby(["station", together["medium"] == "sediment"]):
        top = rng.choice([0, 0.05])
        date = rng.choice([MAY, OCTOBER] if solid else [OCTOBER, "2023-01-01"])
        apart.append(rows.assign(sample=f"{solid}", date=date, top_m=top, bottom_m=top + 0.05))
    apart = pd.concat(apart).assign(sample=lambda t: t["station"] + t["sample"])
    expected, result = (score(rows, surveys=surveys) for rows in (together, apart))
    columns = ["pah_tu", "pah_pwtu", "pah_esbtu", "pah_goal_mg_kg", "pah_tier", "pah_route"]
    in_order = by_station(result).loc[expected.stations["station"], columns]
    pd.testing.assert_frame_equal(by_station(expected)[columns], in_order)
    assert result.stations["pah_tu"].equals(result.stations["pah_pwtu"])
    pd.testing.assert_frame_equal(expected.tables["site_koc"], result.tables["site_koc"])


def test_a_much_higher_bulk_result_of_the_same_event_governs_with_a_warning():
    rows = []
    for name, other in (("Like", 10), ("Unlike", 13)):
        paired = {"sample": f"{name} 1", "date": MAY}
        rows += pah_rows(4, name, **paired) + cfree_rows(0.2, name, **paired)
        rows += pah_rows(other, name, sample=f"{name} 2", date=MAY)
    stations = by_station(score(rows))
    assert stations["pah_tu"].tolist() == approx([0.2, 13])
    assert stations["pah_pwtu"].tolist() == approx([0.2, 0.2])
    assert stations["flags"].str.contains("pah_pore_water_set_aside").tolist() == [False, True]
    assert stations["pah_tier"].tolist() == ["cleared in pore water", "needs passive sampling"]
    assert stations.loc["Like", "pah_goal_mg_kg"] == approx(PAHS["esb_ug_goc"].mean() * 0.02 * 20)


@pytest.mark.parametrize("surveys", ["highest", "latest"])
def test_a_later_score_is_in_proportion_but_clears_nothing_far_from_the_pair(surveys):
    """The pair's goal is 12 times its bulk result, so a later result there scores 1.0 (Eq. 4-1)."""
    folds, rows = [2, 2.9, 3.1, 9.9, 10.1, 11.99, 12.01], []
    for number, fold in enumerate(folds):
        name = f"S{number}"
        rows += pah_rows(1, name, date="2012-03-01") + cfree_rows(1 / 12, name, date="2012-03-01")
        rows += pah_rows(fold, name, date="2020-03-01")
    result = score(rows, surveys=surveys, site_koc_pairs=99)
    stations = result.stations
    assert stations["pah_tu"].tolist() == approx([fold / 12 for fold in folds])
    assert stations["pah_verdict"].tolist() == ["below"] * 2 + ["undetermined"] * 4 + ["exceeds"]
    assert doubts(stations, result.groups[0]).tolist() == [Doubt.STATION_KOC] * 4
    assert set(stations["pah_tier"]) == {"needs passive sampling"}
    assert "pah_beyond_station_koc" in codes(result)


def test_an_unmapped_chemical_that_only_a_distant_pair_would_clear_is_warned_of():
    old, new = {"date": "2012-03-01"}, {"date": "2020-03-01"}
    rows = [*pah_rows(0.5, **old), row("Dieldrin", 1, "mg/kg", **old)]
    rows.append(row("Dieldrin", 0.001, "ug/L", medium="cfree", **old))
    assert "organics_not_cleared" in codes(score([*rows, row("Dieldrin", 5, "mg/kg", **new)]))


@pytest.mark.parametrize("date", [MAY, OCTOBER])
def test_pore_water_that_fits_either_of_two_unlike_samples_is_warned_of(date):
    rows = []
    for name, other in (("Like", 5), ("Unlike", 13)):
        rows += pah_rows(4, name, sample="1", date=MAY) + pah_rows(
            other, name, sample="2", date=MAY
        )
        rows += cfree_rows(0.2, name, sample="3", date=date)
    stations = score(rows).stations
    assert stations["pah_tu"].tolist() == approx([0.2, 0.2])
    assert stations["flags"].str.contains("pah_pore_water_unmatched").tolist() == [False, True]


@pytest.mark.parametrize("surveys", ["highest", "latest"])
def test_old_pore_water_gives_later_sediment_its_koc_or_nothing(surveys):
    rows = pah_rows(4, "Paired", date="2012-03-01")
    for name in ("Alone", "Paired"):
        rows += cfree_rows(0.3, name, date="2012-03-01") + pah_rows(8, name, date="2020-03-01")
    stations = by_station(score(rows, surveys=surveys))
    assert stations["pah_tu"].to_dict() == approx({"Alone": 8, "Paired": 0.6})
    assert stations["pah_route"].tolist() == ["one-carbon", "station-koc"]
    assert stations["pah_pwtu"].tolist() == approx([0.3] * 2)
    assert "pah_pore_water_set_aside" in stations["flags"]["Alone"]
    assert "pah_pore_water_earlier" in stations["flags"]["Paired"]


def test_pore_water_does_not_clear_a_deeper_interval():
    top, deep = {"top_m": 0, "bottom_m": 0.1}, {"top_m": 0.3, "bottom_m": 0.6}
    own = score(pah_rows(4, **top) + cfree_rows(0.2, **top) + pah_rows(4, **deep)).stations.iloc[0]
    assert (own.pah_tu, own.pah_buried_tu) == approx((0.2, 4))


def test_latest_means_the_latest_event_of_each_group():
    old, new = {"date": "2018-06-01"}, {"date": "2022-06-01"}
    rows = pah_rows(6.8, **old) + pah_rows(0.34, only=slice(10), toc=4, **new)
    rows += [row("Dieldrin", 0.48, "mg/kg", **old), *metal_rows(2, **old)[:-1]]
    rows += [row("Zinc", 0.6, "umol/g", **new)]
    rows += pah_rows(50, "Dredged", **old) + cfree_rows(5, "Dredged", **old)
    rows += pah_rows(0.5, "Dredged", **new)
    result = score(rows, surveys="latest")
    short, dredged = result.stations.iloc[0], result.stations.iloc[1]
    assert (short.pah_tu, short.pah_count, short.dieldrin_tu) == approx((10 * 0.01, 10, 2))
    assert (short.pah_date, short.dieldrin_date) == ("2022-06-01", "2018-06-01")
    assert short.pah_lower_bound and "pah_earlier_exceedance" in short["flags"]
    assert (dredged.pah_tu, dredged.pah_pwtu) == approx((5 * 0.5 / 50, 5))
    assert "pah_earlier_exceedance" in dredged["flags"]


@pytest.mark.parametrize("factor", [0, 0.5, 1])
def test_a_nondetect_never_overrules_a_detection(factor):
    """Dieldrin's chronic value is 0.06589 µg/L, and its log KPE −0.59 + 1.05 × 5.37."""
    rng, rows, expected = np.random.default_rng(7), [], []
    per_tu = {"cfree": 0.06589, "porewater": 0.06589, "pe": 0.06589 * 10**5.0485 / 1000}
    per_tu["pdms"] = 0.06589 * 10 ** (0.07 + 0.83 * 5.37) / 1000
    for i in range(60):
        detected, *others = rng.permutation(list(per_tu))[: rng.integers(2, 5)]
        tu = dict(zip([detected, *others], rng.lognormal(0, 1.5, 4), strict=False))
        expected.append(tu[detected])
        for medium, value in tu.items():
            unit = "mg/kg" if medium in ("pe", "pdms") else "ug/L"
            more = {"medium": medium, "qualifier": "" if medium == detected else "U"}
            rows.append(row("Dieldrin", value * per_tu[medium], unit, f"S{i}", **more))
    assert score(rows, nondetect_factor=factor).stations["dieldrin_tu"].tolist() == approx(expected)


@pytest.mark.parametrize("later", [MAY, OCTOBER])
def test_a_limit_gives_way_to_a_detection_in_another_sample(later):
    def sample(station, esbtu, pwtu, qualifier="", **when):
        more = {"sample": f"{station}{qualifier}", **when}
        water = {"medium": "cfree", "qualifier": qualifier, **more}
        solids = [row("TOC", 1, "%", station, **more)]
        solids.append(row("Dieldrin", 0.12 * esbtu, "mg/kg", station, **more))
        return [*solids, row("Dieldrin", 0.06589 * pwtu, "ug/L", station, **water)]

    rows = []
    for name, (pwtu, esbtu, limit) in enumerate([(1.2, 5, 8), (0.7, 5, 8), (0.1, 50, 0.8)]):
        rows += sample(name, 5, pwtu, date=MAY) + sample(name, esbtu, limit, "U", date=later)
    stations = score(rows).stations
    assert stations["dieldrin_tu"].tolist() == approx([1.2, 0.7, 0.1])
    assert stations["dieldrin_pwtu"].tolist() == approx([1.2, 0.7, 0.1])
    assert stations["dieldrin_tier"][0] == "exceeds in pore water"


@pytest.mark.parametrize("factor", [0, 0.5])
def test_a_pore_water_limit_above_the_benchmark_only_bounds_the_bulk_result(factor):
    rows = []
    for name, (esbtu, limit) in enumerate([(10, 0.8), (10, 1.5), (10, 40), (0.3, 40)]):
        rows += [row("TOC", 1, "%", name), row("Dieldrin", 0.12 * esbtu, "mg/kg", name)]
        rows.append(row("Dieldrin", 0.06589 * limit, "ug/L", name, medium="cfree", qualifier="U"))
    stations = score(rows, nondetect_factor=factor).stations
    assert stations["dieldrin_tu"].tolist() == approx([0.8 * factor, 1.5, 10, 0.3])
    assert stations["dieldrin_tier"].tolist() == [
        "cleared in pore water",
        *["needs passive sampling"] * 2,
        "screened out",
    ]


@pytest.fixture(scope="module")
def ragged_survey():
    """Every route, with non-detects and short suites."""
    rng, parts = np.random.default_rng(8), []
    for route in ROUTES * 14:
        name, level = f"S{len(parts)}", rng.lognormal(1, 1.6)
        rows = pd.DataFrame(sediment(rng, name, route, level, rng.choice([0, 0, 0.2, 1])))
        for medium in rows["medium"].unique():
            dropped = [[], [], PAHS.index.difference(PARENTS), PAHS.index[5:]][rng.integers(4)]
            rows = rows[(rows["medium"] != medium) | ~rows["analyte"].isin(dropped)]
        parts.append(rows)
    return pd.concat(parts)


@pytest.mark.parametrize(
    "settings",
    [{}, {"parent_factor": 4.14}, {"nondetect_factor": 0}, {"route": "one-carbon"}],
    ids=str,
)
def test_the_tier_the_flags_and_the_mapped_value_agree(ragged_survey, settings):
    table = score(ragged_survey, **settings).stations
    tu, tier, pwtu, bound = (table[f"pah_{c}"] for c in ("tu", "tier", "pwtu", "lower_bound"))
    clear = tier.isin(["cleared in pore water", "screened out"])
    assert tier.nunique() >= 4
    assert not (clear & ((tu > 1) | bound)).any()
    assert ((tu > 1) & (pwtu > 1))[tier == "exceeds in pore water"].all()
    assert (tier[(tu > 1) & ~(pwtu > 1)] == "needs passive sampling").all()
    assert (bound & (tu <= 1))[tier == "incomplete suite"].all()
    assert (pwtu <= 1)[tier == "cleared in pore water"].all()
    assert (table["pah_esbtu"] <= 1)[tier == "screened out"].all()

    def flagged(flag):
        return table["flags"].str.contains(flag)

    assert flagged("pah_incomplete").equals(bound)
    assert flagged("pah_nondetects_only").equals((tu > 1) & (table["pah_detected"] <= 1))
    assert not (flagged("gaps_filled|limits_too_high") & (tier == "cleared in pore water")).any()
    assert ((table["pah_detected"] <= tu) & (tu <= table["pah_at_limits"])).all()
    assert table["pah_goal_mg_kg"][table["pah_detected"] == 0].isna().all()
    assert table["pah_goal_compounds"][table["pah_goal_mapped"]].nunique() == 1


def test_the_list_of_astm_d7363_gives_the_site_much_the_same_scores_and_goals_as_all_34():
    rows = survey(11, "site-koc", most=30)
    heavy = (rows["medium"] == "cfree") & rows["analyte"].isin(PAHS.index[23:])
    whole, listed = score(rows), score(rows[~heavy])
    same = ~(whole.stations["flags"] + listed.stations["flags"]).str.contains("site_koc_refused")
    assert (same & (listed.stations["pah_route"] == "site-koc")).sum() >= 6
    ratios = listed.stations["pah_tu"] / whole.stations["pah_tu"]
    assert ratios[same].between(0.8, 1.25).all()
    goals = [unit_goals(result).loc["B", "goal_mg_kg"] for result in (whole, listed)]
    assert goals[1] == approx(goals[0], rel=0.2)


def test_site_koc_clears_nothing_far_from_its_pairs():
    rows = []
    for i, esbtu in enumerate([20, 21, 22, 23, 25]):
        rows += pah_rows(esbtu, f"P{i}") + cfree_rows(esbtu / 200, f"P{i}")
    rows += pah_rows(8, "Within") + pah_rows(1.5, "Below") + pah_rows(0.5, "Low")
    odd = pah_rows(10, "Odd")
    odd[1]["value"] *= 31
    rows += odd
    rows += [r for r in pah_rows(200, "Above") if r["analyte"] not in PARENTS]
    rows += pah_rows(24, "NAPL")  # perylene passes its solubility at a ΣESBTU of 15
    tu = by_station(score(rows))["pah_tu"]
    assert (tu["Within"], tu["Below"], tu["Low"]) == approx((0.04, 1.5, 0.0025))
    assert tu["Odd"] == approx(10 / 34 * (31 + 33 / 200))
    assert tu["Above"] == approx(200 * 16 / 34)
    assert tu["NAPL"] > 20


def test_a_target_beyond_the_reference_compounds_is_a_lower_bound():
    """Dieldrin's log Kow is 5.37."""
    prcs = {f"PRC-{kow}": {"log_kow": kow, "initial_ug_g": 1} for kow in (4.0, 4.6, 5.2, 5.7)}
    losses = {
        "Bracketed": {4.6: 0.9, 5.7: 0.7},
        "Lighter one stalled": {4.6: 0.9, 5.2: 0.05},
        "Heavier one stalled": {4.6: 0.9, 5.7: 0.08},
        "Near a lone one": {4.6: 0.9},
        "Far from a lone one": {4.0: 0.9},
    }
    rows = []
    for name, lost in losses.items():
        rows.append(row("Dieldrin", 3, "mg/kg", name, medium="pe"))
        rows += [row(f"PRC-{k}", 1 - f, "mg/kg", name, medium="pe") for k, f in lost.items()]
    stations = by_station(score(rows, prcs=prcs)).loc[list(losses)]
    assert (stations["dieldrin_tu"] < 1).all()
    assert stations["dieldrin_lower_bound"].tolist() == [False, True, True, False, True]
    assert (stations["dieldrin_tier"] == "cleared in pore water").equals(
        ~stations["dieldrin_lower_bound"]
    )


@pytest.mark.parametrize(("parents", "bound"), [(12, True), (13, False)])
def test_a_factor_needs_thirteen_parents(parents, bound):
    rows = pah_rows(0.34, only=PAHS.index.isin(PARENTS[:parents]))
    own = score(rows, parent_factor=4).stations.iloc[0]
    assert (own.pah_tu, own.pah_lower_bound) == (approx(0.04 * parents), bound)
    assert own.pah_tier == ("incomplete suite" if bound else "screened out")


@pytest.mark.parametrize("route", ["one-carbon", "site-koc", "sampler"])
def test_a_mixture_with_the_pahs_is_the_sum_of_its_members(route):
    rng, rows = np.random.default_rng(9), survey(9, route, 6)
    toc = rows.query("analyte == 'TOC'").set_index("station")["value"]
    narcotics = {"Benzene": 660, "Chlorobenzene": 570}  # µg/gOC, EPA 2017 Table 3-1
    tu = pd.DataFrame(rng.uniform(0, 1, (len(toc), 2)), toc.index, list(narcotics))
    more = [
        row(name, tu.loc[station, name] * esb * toc[station] / 100, "mg/kg", station)
        for name, esb in narcotics.items()
        for station in toc.index
    ]
    more.append(row("Dieldrin", 5, "mg/kg", "S0"))
    rows = pd.concat([rows, pd.DataFrame(more).assign(medium="sediment")])
    result = score(rows, benchmarks="narcosis", mixtures={"Own": ["PAHs", "benzene", "Pyrene"]})
    stations = by_station(result)
    assert (stations["narcotics_tu"] - stations["pah_tu"]).to_dict() == approx(
        tu.sum(axis=1).to_dict()
    )
    assert (stations["own_tu"] - stations["pah_tu"]).to_dict() == approx(tu["Benzene"].to_dict())
    assert unit_goals(result, "own").loc["B", "suite"] == "the 34 PAHs; Benzene"


def test_a_compounds_own_kbc_serves_though_it_is_not_planar():
    cfree = 0.2
    bulk = 0.015 * 10 ** (0.00028 + 0.983 * 5.37) * cfree + 0.005 * 10**5.5 * cfree**0.6
    rows = [row("Dieldrin", bulk, "ug/kg"), row("TOC", 2, "%"), row("Black carbon", 0.5, "%")]
    own = score(rows, chemicals={"Dieldrin": {"log_kbc": 5.5}}).stations.iloc[0]
    assert (own.dieldrin_tu, own.dieldrin_route) == (approx(cfree / 0.06589), "two-carbon")


# Metals

MARINE = {"Copper": 3.1, "Lead": 8.1, "Cadmium": 9.3, "Zinc": 81, "Nickel": 8.2}


def dissolved(units, station="A", **more):
    return [
        row(name, MARINE[name] * units / 5, "ug/L", station, medium="porewater", **more)
        for name in SEM_METALS
    ]


@pytest.mark.parametrize("later", [MAY, OCTOBER])
def test_metals_exceed_where_both_benchmarks_fail_and_only_there(later):
    rng, rows = np.random.default_rng(10), []
    for i in range(80):
        tu, units, avs = rng.lognormal(0, 0.8, 3)
        rows += metal_rows(tu, f"S{i}", avs, rng.uniform(0.3, 8), date=MAY)
        rows += dissolved(units, f"S{i}", date=later)
    table = score(rows, "marine").stations
    over_avs, over_water = table["sem_minus_avs"] > 0, table["metals_iwbu"] > 1
    exceeds = over_water & (over_avs | (later != MAY))
    assert (table["metals_tu"] > 1).equals(exceeds)
    assert (exceeds & over_avs & (table["metals_solid_tu"] < 1)).any()
    assert table["flags"].str.contains("avs_other_survey").equals(exceeds & ~over_avs)


def test_more_metal_never_lowers_the_mapped_value():
    rows = []
    for i, tu in enumerate(np.geomspace(0.01, 30, 25)):
        rows += metal_rows(tu, f"S{i}", 0.2, 4) + dissolved(26, f"S{i}")
    mapped = score(rows, "marine").stations["metals_tu"]
    assert mapped.round(9).is_monotonic_increasing and mapped.iloc[-1] == approx(26)


def test_undetected_dissolved_metals_give_way_to_detected_ones():
    rows = dissolved(0.6, date=MAY) + dissolved(9, date=OCTOBER, qualifier="U")
    assert score(rows, "marine").stations["metals_tu"].tolist() == approx([0.6])


@pytest.mark.parametrize(
    ("silver", "cleared"),
    [
        ([], True),
        ([row("Silver", 1, "ug/L", medium="porewater", qualifier="U")], True),
        ([row("Silver", 1, "ug/L", medium="porewater")], False),
        ([row("Silver", 100, "mg/kg")], True),  # 0.46 µmol/g of the 1.4 of sulfide
        ([row("Silver", 400, "mg/kg")], False),
    ],
)
def test_pore_water_does_not_clear_silver(silver, cleared):
    own = score(metal_rows(3) + dissolved(0.4) + silver, "marine").stations.iloc[0]
    assert own.metals_tu == approx(0.4 if cleared else 3)
    assert ("silver_not_ruled_out" in own["flags"]) != cleared


def test_sem_mercury_counts_where_it_is_high_and_deep_avs_is_noted():
    rows = []
    for name, mercury, bottom in (("A", 0.5, 0.02), ("B", 0.001, 0.1)):
        depth = {"top_m": 0, "bottom_m": bottom}
        rows += [*metal_rows(0.9, name, **depth), row("Mercury", mercury, "umol/g", name, **depth)]
    result = score(rows)
    assert result.stations["metals_tu"].tolist() == approx([4.1 / 4, 0.9])
    flags = [set(text.split("; ")) - {"silver_not_measured"} for text in result.stations["flags"]]
    assert flags == [{"sem_mercury_counted"}, {"sem_mercury_minor", "avs_depth"}]
    counted = result.tables["metals_working"].groupby("station")["counted_umol_g"].sum()
    assert counted.tolist() == approx([4.1, 3.6])


# The number of pore-water samples


@pytest.mark.parametrize(
    ("factors", "sd", "source"),
    [([2, 20, 200], 1, "this unit"), ([2, 20], 0.3, "EPA 2017 Table 4-2")],
)
def test_enough_samples_hold_the_mean_koc_within_the_factor(factors, sd, source):
    rows = pah_rows(5, "Bulk")
    for i, factor in enumerate(factors):
        rows += pah_rows(8, f"P{i}") + cfree_rows(8 / factor, f"P{i}")
    own = pore_water_samples(score(rows), Chemistry(koc_within_factor=1.5)).iloc[0]
    assert (own.log_koc_sd, own.sd_source) == (approx(sd), source)
    count = own.samples_needed
    margins = [stats.t.interval(0.95, n - 1, scale=sd / n**0.5)[1] for n in (count, count - 1)]
    assert margins[0] <= np.log10(1.5) < margins[1]
    assert own.more_samples == count - len(factors)


def test_a_unit_that_is_screened_out_needs_no_pore_water():
    assert pore_water_samples(score(pah_rows(0.5)), Chemistry())["samples_needed"].tolist() == [0]
