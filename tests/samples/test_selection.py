"""The rules for which results count, as properties of seeded random databases."""

import numpy as np
import pandas as pd
import pytest
from builders import ORIGIN, SEM_METALS, UTM, cfree_rows, codes, metal_rows, pah_rows, row
from pytest import approx

import sitemap
from sitemap import InputError
from sitemap.chemistry.sum_definitions import packaged_sums
from sitemap.samples.surveys import find_surveys

YEARS = ["1998-08-01", "2006-03-01", "2023-06-01"]
ISOMERS = [f"{place}-DD{end}" for place in ("o,p'", "p,p'") for end in "DET"]
LEAD = {"name": "pb", "analyte": "Lead", "level": 100, "unit": "mg/kg"}
DDX = {"name": "ddx", "analyte": "Total DDx", "level": 100, "unit": "mg/kg"}
PCB = {"name": "pcb", "analyte": "Total PCBs", "level": 100, "unit": "mg/kg"}


def score(rows, *levels, **chemistry):
    data = {"path": pd.DataFrame(rows).reset_index(drop=True), "depth_unit": "m", "crs": UTM}
    site = sitemap.Site(data, water="marine", cleanup_levels=list(levels), chemistry=chemistry)
    return sitemap.score(site)


def by_station(result):
    return result.stations.set_index("station")


def lead(value, station="A", **more):
    return row("Lead", value, "mg/kg", station, **more)


def database(seed, analytes=("Lead",), places=25, renamed=False, nondetects=0.3):
    """Each place is visited in some years, with duplicates, limits and missing analytes."""
    rng, rows = np.random.default_rng(seed), []
    for place in range(places):
        for date in rng.choice(YEARS, rng.integers(1, 4), replace=False):
            x, y = ORIGIN + [50 * place, 0] + renamed * rng.uniform(-1, 1, 2)
            station = f"{date[:4]}-{place}" if renamed else f"S{place}"
            for sample in ["N", "DUP"][: rng.integers(1, 3)]:
                where = {"x": x, "y": y, "date": date, "sample": f"{station} {date} {sample}"}
                for analyte in analytes[: rng.integers(len(analytes) // 2, len(analytes)) + 1]:
                    qualifier = "U" if rng.random() < nondetects else ""
                    value = round(rng.lognormal(4, 1.5), 3) / len(analytes)
                    rows.append(row(analyte, value, "mg/kg", station, qualifier=qualifier, **where))
    return pd.DataFrame(rows)


@pytest.mark.parametrize("factor", [0, 0.5, 1])
def test_a_detection_outranks_a_limit_and_of_limits_the_lowest_stands(factor):
    rows = database(1)
    highest = rows.query("qualifier == ''").groupby("station")["value"].max()
    lowest_limit = rows.groupby("station")["value"].min()
    stations = by_station(score(rows, LEAD, nondetect_factor=factor))
    expected = highest.combine_first(factor * lowest_limit)
    assert stations["pb_value"].to_dict() == approx(expected.to_dict())
    undetermined = lowest_limit.drop(highest.index) > 100
    assert set(stations.query("pb_verdict == 'undetermined'").index) == set(
        undetermined.index[undetermined]
    )


@pytest.mark.parametrize("surveys", ["highest", "latest"])
@pytest.mark.parametrize("duplicates", ["highest", "mean", "parent"])
def test_the_order_of_the_rows_changes_nothing_and_every_result_has_a_reason(surveys, duplicates):
    rows = database(2, ISOMERS, places=12)
    results = [
        score(table, DDX, surveys=surveys, duplicates=duplicates)
        for table in (rows, rows.sample(frac=1, random_state=2))
    ]
    pd.testing.assert_frame_equal(results[0].stations, results[1].stations)
    choices = results[0].tables["sample_results"]
    assert len(choices) == len(rows) and (choices["reason"] != "").all()
    assert results[0].tables["input_account"]["rows"].sum() == len(rows)


@pytest.mark.parametrize("surveys", ["highest", "latest"])
def test_a_sum_comes_from_one_sampling_event(surveys):
    rows = database(3, ISOMERS, nondetects=0)
    rows = rows[rows["sample"].str.endswith("N")]
    result = score(rows, DDX, surveys=surveys)
    sums = rows.groupby(["station", "date"])["value"].agg(["sum", "size"])
    for station in result.stations.itertuples():
        event = sums.loc[station.station, station.ddx_date]
        assert (station.ddx_value, station.ddx_lower_bound) == (
            approx(event["sum"]),
            event["size"] < 6,
        )
        dates = sums.loc[station.station].index
        assert surveys == "highest" or station.ddx_date == dates.max()
    members = result.tables["sum_members"]
    assert (members["member_date"] == members["date"].dt.strftime("%Y-%m-%d")).all()


def test_latest_by_place_is_as_if_only_the_last_visits_had_been_given():
    rows = database(4, renamed=True)
    last = rows.groupby(rows["station"].str[5:])["date"].transform("max")
    found = by_station(score(rows, LEAD, surveys="latest"))["pb_value"].dropna()
    assert (
        found.to_dict() == by_station(score(rows[rows["date"] == last], LEAD))["pb_value"].to_dict()
    )
    apart = score(rows, LEAD, surveys="latest", reoccupied_m=0)
    assert apart.stations["pb_value"].notna().all()


def test_a_later_survey_supersedes_only_what_it_measured():
    x, y = ORIGIN
    old, new = {"x": x, "y": y, "date": YEARS[0]}, {"x": x + 2, "y": y, "date": YEARS[2]}
    rows = [
        lead(500, "Old", **old),
        row("Total PCBs", 7, "mg/kg", "Old", **old),
        lead(5, "New", **new),
    ]
    result = score(rows, LEAD, PCB, surveys="latest")
    stations = by_station(result)
    assert stations["pb_value"].dropna().to_dict() == {"New": 5}
    assert stations["pcb_value"].dropna().to_dict() == {"Old": 7}
    assert {"pb_earlier_exceedance", "not_revisited"} <= codes(result)


@pytest.mark.parametrize("dates", [["2006-03-01", "2023-06-01"], [2000, 2023]])
def test_a_window_is_as_if_the_other_rows_had_not_been_given(dates):
    rows = database(5)
    within = score(rows[rows["date"] >= YEARS[1]], LEAD)
    pd.testing.assert_frame_equal(score(rows, LEAD, dates=dates).stations, within.stations)


@pytest.mark.parametrize(
    ("chemistry", "words"),
    [
        ({"dates": ["2030-01-01", "2031-01-01"]}, "The samples are of 1998 to 2023"),
        ({"dates": ["2023-01-01", "2020-01-01"]}, "earlier day first"),
        ({"dates": ["June", "July"]}, "the first and the last day"),
        ({"reference_stations": ["REF*"]}, "which the data lack"),
        ({"reference_stations": ["*"]}, "the site has none"),
    ],
)
def test_a_rule_that_cannot_be_followed_is_refused(chemistry, words):
    with pytest.raises(InputError, match=words):
        score(database(5), LEAD, **chemistry)


def test_undated_samples_are_not_left_out_in_silence():
    result = score([lead(5, "A", date=YEARS[2]), lead(5, "B")], LEAD, dates=[2023, 2023])
    assert result.stations["station"].tolist() == ["A"] and "undated_left_out" in codes(result)


def test_monthly_sampling_for_years_is_not_one_survey():
    dates = pd.Series(pd.date_range("2015-01-01", "2019-12-31", freq="30D"))
    spans = dates.groupby(find_surveys(dates)).agg(lambda days: (days.max() - days.min()).days)
    assert spans.max() <= 365 and len(spans) <= 10


@pytest.mark.parametrize(("rule", "value"), [("highest", 30), ("mean", 20), ("parent", 10)])
def test_duplicates_chooses_among_field_duplicates(rule, value):
    rows = [
        lead(30, sample="A-000", sample_type="FD"),
        lead(10, sample="A-001", sample_type="N"),
        lead(500, "B", sample="B-1", qualifier="U"),
        lead(4, "B", sample="B-1 DUP"),
    ]
    assert score(rows, LEAD, duplicates=rule).stations["pb_value"].tolist() == [value, 4]


@pytest.mark.parametrize(("rule", "value"), [("highest", 100), ("mean", 95), ("parent", 100)])
def test_duplicates_that_were_read_as_different_aroclors_are_not_added(rule, value):
    found = {("A", "Aroclor 1254"): 100, ("A-DUP", "Aroclor 1260"): 90}
    rows = [
        row(analyte, found.get((sample, analyte), "<150"), "mg/kg", sample=sample)
        for sample in ("A", "A-DUP")
        for analyte in ("Aroclor 1254", "Aroclor 1260")
    ]
    assert score(rows, PCB, duplicates=rule).stations["pcb_value"].tolist() == [value]


def test_a_blind_duplicate_is_averaged_with_its_parent():
    rows = [lead(10, "A", sample="1"), lead(30, "Z", sample="2", parent_sample="1")]
    assert by_station(score(rows, LEAD, duplicates="mean"))["pb_value"].to_dict() == {"A": 20}


@pytest.mark.parametrize("rerun", ["A1", "A1DL", "A1-RE"])
def test_a_dilution_replaces_only_what_was_over_the_range(rerun):
    first = dict.fromkeys(ISOMERS, (1, "")) | {ISOMERS[0]: (900, "E")}
    second = dict.fromkeys(ISOMERS, (50, "U")) | {ISOMERS[0]: (700, "D")}
    rows = [
        row(analyte, value, "mg/kg", sample=sample, qualifier=qualifier)
        for sample, results in (("A1", first), (rerun, second))
        for analyte, (value, qualifier) in results.items()
    ]
    assert score(rows, DDX).stations["ddx_value"].tolist() == [705]


@pytest.mark.parametrize(
    ("column", "names"),
    [("replicate", ["1", "2", "Avg"]), ("sample", ["A Rep1", "A Rep2", "A Average"])],
)
def test_the_labs_average_replaces_replicates_that_are_named_apart(column, names):
    rows = [lead(value, **{column: name}) for value, name in zip([10, 30, 20], names, strict=True)]
    assert score(rows, LEAD).stations["pb_value"].tolist() == [20]


@pytest.mark.parametrize("labelled", [False, True])
def test_sem_and_avs_stay_paired_by_run(labelled):
    rng, rows, expected = np.random.default_rng(6), [], []
    for station in range(15):
        runs = rng.lognormal(1, 0.7, (2, 6))
        expected.append(max(run[:5].sum() - run[5] for run in runs))
        for number, run in enumerate(runs):
            more = {"sample": station} | ({"run": number} if labelled else {})
            names = [*SEM_METALS, "AVS"]
            rows += [row(n, v, "umol/g", station, **more) for n, v in zip(names, run, strict=True)]
    table = pd.DataFrame(rows).sample(frac=1, random_state=6) if labelled else rows
    assert score(table).stations["sem_minus_avs"].tolist() == approx(expected)


@pytest.mark.parametrize("other", [{"sample": "DUP", "date": YEARS[2]}, {"date": YEARS[0]}])
def test_a_detected_dissolved_metal_outranks_a_limit(other):
    """Marine copper has a chronic value of 3.1 µg/L (EPA 2005 Table 4-1)."""

    def dissolved(copper, **more):
        values = dict.fromkeys(SEM_METALS, 1e-6) | {"Copper": copper}
        return [row(n, v, "ug/L", medium="porewater", **more) for n, v in values.items()]

    rows = dissolved(1.55, sample="N", date=YEARS[2]) + dissolved("<50", **other)
    assert score(rows).stations["metals_tu"].tolist() == approx([0.5], rel=1e-4)


def test_pore_water_does_not_clear_the_metals_of_a_later_sample():
    water = [row(name, 0.1, "ug/L", medium="porewater", date=YEARS[0]) for name in SEM_METALS]
    station = score(metal_rows(2, date=YEARS[0]) + water + metal_rows(3, date=YEARS[2])).stations
    assert station["metals_tu"].tolist() == approx([3])


def test_follow_up_pore_water_is_not_completed_from_earlier_bulk_results():
    rows = pah_rows(6.8, date="2021-03-01") + cfree_rows(0.34, only=slice(5), date="2022-06-01")
    station = score(rows, surveys="latest").stations.iloc[0]
    assert (station.pah_tu, station.pah_lower_bound) == (approx(0.05), True)
    assert "pah_earlier_exceedance" in station["flags"]


def test_borrowed_toc_is_the_nearest_in_time_and_is_named():
    rows = [
        row("TOC", toc, "%", sample=f"T{toc}", date=d)
        for toc, d in [(1, YEARS[0]), (4, "2021-06-01")]
    ]
    result = score(rows + pah_rows(2, toc=None, sample="P", date=YEARS[2]))
    station = result.stations.iloc[0]
    assert (station.pah_tu, station.toc_source) == (approx(1), "T4 of 2021-06-01")
    assert set(result.tables["working"]["toc_source"]) == {"T4 of 2021-06-01"}


def test_a_core_changes_no_station_that_has_a_grab():
    grabs = database(7, nondetects=0).assign(depth_top=0, depth_bottom=0.1)
    rng = np.random.default_rng(7)
    cores = grabs.assign(
        sample="core " + grabs["sample"],
        value=rng.lognormal(6, 2, len(grabs)),
        depth_top=rng.choice([0, 0.05], len(grabs)),
        depth_bottom=rng.uniform(0.25, 3, len(grabs)),
    )
    for named in (cores, cores.assign(station="C" + cores["station"], x=cores["x"] + 1)):
        stations = by_station(score(pd.concat([grabs, named]), LEAD))
        assert stations["pb_value"].dropna().equals(by_station(score(grabs, LEAD))["pb_value"])


def test_a_table_for_depth_only_gives_no_surface_score():
    grabs = pd.DataFrame([lead(20, "A", depth_top=0, depth_bottom=0.1)])
    cores = pd.DataFrame([lead(900, name, depth_top=0, depth_bottom=0.15) for name in "AB"])
    data = [{"path": grabs}, {"path": cores, "depth_only": True}]
    result = sitemap.score(
        sitemap.Site([d | {"depth_unit": "m"} for d in data], cleanup_levels=[LEAD])
    )
    assert by_station(result)["pb_value"].dropna().to_dict() == {"A": 20}
    assert result.stations["pb_buried_tu"].tolist() == [9, 9]
    assert result.tables["sample_results"]["reason"].str.contains("depth_only").sum() == 2


def test_a_labs_total_that_agrees_with_a_short_list_is_complete():
    rows = [row("Aroclor 1254", 40, "mg/kg"), row("Total PCBs", 41, "mg/kg")]
    station = score(rows, PCB).stations.iloc[0]
    assert (station.pcb_value, station.pcb_lower_bound) == (41, False)


def test_a_small_change_in_the_results_makes_a_small_change_in_each_station():
    rows = database(8, ISOMERS)
    nudged = rows.assign(value=rows["value"] * 1.001)
    before, after = (score(table, DDX).stations["ddx_value"] for table in (rows, nudged))
    assert after.tolist() == approx(before.tolist(), rel=0.002)


def test_a_validated_databases_own_totals_count_if_preferred():
    rows = [row(name, 10, "mg/kg") for name in ISOMERS] + [row("Total DDx", 45, "mg/kg")]
    assert score(rows, DDX).stations["ddx_value"].tolist() == [60]
    assert score(rows, DDX, prefer_lab_totals=True).stations["ddx_value"].tolist() == [45]


def test_a_limit_that_could_hide_an_aroclor_above_the_level_is_flagged():
    rows = [row("Aroclor 1260", 5, "mg/kg"), row("Aroclor 1254", "<2000", "mg/kg")]
    assert "pcb_limits_too_high" in codes(score(rows, PCB))


def test_a_units_goal_names_its_stations_with_their_koc_and_foc():
    """Dieldrin at 1 mg/kg, 2 % TOC and 0.5 µg/L has a Koc of 100,000 L/kg."""
    rows = []
    for station, toc in (("A", 2), ("B", 0.2 * 10**0.5)):
        about = {"sample": f"{station}1", "date": YEARS[2]}
        rows += [
            row("TOC", toc, "%", station, **about),
            row("Dieldrin", 1, "mg/kg", station, **about),
        ]
        rows.append(row("Dieldrin", 0.5, "ug/L", station, medium="cfree", qualifier="J", **about))
    tables = score(rows).tables
    assert set(tables["unit_goals"]["station_names"]) == {"A; B"}
    assert tables["unit_goal_stations"]["log_koc"].tolist() == approx([5, 5.5])
    assert tables["unit_goal_stations"]["foc"].tolist() == approx([0.02, 0.002 * 10**0.5])
    trail = tables["working"][["sample", "date", "qualifier"]].to_numpy().tolist()
    assert trail == [["A1", YEARS[2], "J"], ["B1", YEARS[2], "J"]]


def test_an_undated_station_neither_replaces_a_dated_one_nor_is_replaced():
    def at(east):
        return {"x": ORIGIN[0] + east, "y": ORIGIN[1]}

    rows = [
        lead(5, "undated", **at(0)),
        lead(500, "old", date="2005-06-01", **at(1)),
        lead(7, "new", date="2020-06-01", **at(100)),
        lead(300, "undated too", **at(101)),
    ]
    result = score(rows, LEAD, surveys="latest")
    expected = {"undated": 5, "old": 500, "new": 7, "undated too": 300}
    assert by_station(result)["pb_value"].to_dict() == expected
    assert result.tables["sample_results"]["counts"].all() and "undated_samples" in codes(result)


def test_undated_pore_water_gets_a_warning_where_it_could_be_of_either_survey():
    rows = cfree_rows(0.5) + pah_rows(5, date="2020-06-01", medium="sediment")
    assert "undated_samples" not in codes(score(rows))
    rows += pah_rows(2, date="2005-06-01", medium="sediment")
    assert "undated_samples" in codes(score(rows))


@pytest.mark.parametrize(
    "surveys, code", [("highest", "surveys_pooled"), ("latest", "not_revisited")]
)
def test_yearly_surveys_get_a_warning_though_the_second_came_a_little_early(surveys, code):
    def warnings(first):
        rows = [lead(5, "A", date=first), lead(5, "B", date="2023-06-01")]
        return codes(score(rows, LEAD, surveys=surveys))

    assert code in warnings("2022-06-10")
    assert code not in warnings("2023-01-10")


@pytest.mark.parametrize(
    "duplicate, counts, guessed",
    [("FD01-060120", 50, False), ("SS-1D", 50, False), ("QC-1", 130, True), ("SS-99", 50, True)],
)
def test_a_parent_is_not_guessed_in_silence(duplicate, counts, guessed):
    result = score(
        [lead(50, sample="SS-1"), lead(130, sample=duplicate)], LEAD, duplicates="parent"
    )
    assert result.stations["pb_value"].tolist() == [counts]
    assert ("parent_guessed" in codes(result)) == guessed
    assert "parent_guessed" not in codes(score([lead(50)], LEAD, duplicates="parent"))


def test_a_toc_range_takes_neither_undetected_toc_nor_fractions():
    level = PCB | {"level": 12, "unit": "mg/kg OC", "dry_level": 130, "dry_unit": "ug/kg"}
    rows = [row("Total PCBs", 65, "ug/kg", qualifier=""), row("TOC", 1, "%", qualifier="U")]
    assert score(rows, level | {"toc_range": [0.5, 4]}).stations["pcb_tu"][0] == approx(65 / 130)
    with pytest.raises(InputError, match="in percent"):
        score(rows, level | {"toc_range": [0.005, 0.04]})


def test_surface_pore_water_gives_no_goal_with_a_long_composite_and_does_not_hide_it():
    core = pah_rows(3, medium="sediment", depth_top=0, depth_bottom=1.5)
    result = score(core + cfree_rows(0.5, depth_top=0, depth_bottom=0.1))
    station = result.stations.iloc[0]
    assert [station["pah_tu"], station["pah_buried_tu"]] == approx([0.5, 3])
    assert np.isnan(station["pah_goal_mg_kg"]) and "pah_buried" in codes(result)
    of_the_core = score(core + cfree_rows(0.5, depth_top=0, depth_bottom=1.5))
    assert of_the_core.stations["pah_goal_mg_kg"].notna().all()


@pytest.mark.parametrize(("rule", "value"), [("highest", 150), ("mean", 90), ("parent", 30)])
@pytest.mark.parametrize("sample", ["", "A1"])
def test_a_duplicate_is_known_by_its_sample_type_alone(sample, rule, value):
    rows = [lead(150, sample=sample, sample_type="FD"), lead(30, sample=sample, sample_type="N")]
    result = score(rows, LEAD, duplicates=rule)
    assert result.stations["pb_value"].tolist() == [value]
    assert not {"repeats_disagree", "parent_guessed"} & codes(result)


@pytest.mark.parametrize(("rule", "value"), [("mean", 90), ("parent", 30)])
@pytest.mark.parametrize("name", ["A-DUP", "A (FD)"])
def test_a_duplicate_that_is_listed_as_a_station_joins_its_parent(name, rule, value):
    result = score([lead(150, name), lead(30, "A"), lead(7, "B-DUP")], LEAD, duplicates=rule)
    assert by_station(result)["pb_value"].to_dict() == {"A": value, "B-DUP": 7}


@pytest.mark.parametrize("lab_total", [False, True])
def test_undetected_aroclors_total_their_highest_limit_in_every_table(lab_total):
    rows = [row("Aroclor 1254", "<20", "mg/kg"), row("Aroclor 1221", "<40", "mg/kg")]
    result = score(rows + lab_total * [row("Total PCBs", "<40", "mg/kg")], PCB)
    assert result.stations[["pcb_value", "pcb_detected"]].to_numpy().tolist() == [[40, 0]]
    assert result.tables["sums"]["total_mg_kg"].tolist() == [40]
    assert result.tables["sum_members"]["contribution_mg_kg"].sum() == 40


@pytest.mark.parametrize(
    ("name", "at_a", "at_b", "differ"),
    [
        ("Total PAHs", ["Perylene"], ["Benzo[e]pyrene"], True),
        ("Total PAHs", ["Perylene"], ["Perylene"], False),
        ("Total Aroclors", [], ["Aroclor 1268"], True),
    ],
)
def test_lists_are_compared_by_their_members(name, at_a, at_b, differ):
    required = packaged_sums()[name].methods[0].weights
    rows = [row(member, 1, "mg/kg", "A") for member in [*required, *at_a]]
    rows += [row(member, 1, "mg/kg", "B") for member in [*required, *at_b]]
    assert ("sum_lists_differ" in codes(score(rows, PCB | {"analyte": name}))) == differ


@pytest.mark.parametrize(("undated", "warned"), [(ISOMERS, True), (ISOMERS[3:], False)])
def test_an_undated_sample_that_repeats_a_dated_one_gets_a_warning(undated, warned):
    rows = [row(name, 1, "mg/kg", date=YEARS[2]) for name in ISOMERS[:3]]
    rows += [row(name, 50, "mg/kg") for name in undated]
    assert ("undated_samples" in codes(score(rows, DDX))) == warned
