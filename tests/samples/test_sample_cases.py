"""Small synthetic sites that each try one rule of docs/which-results-count.md."""

import pandas as pd
import pytest
from builders import DATA, codes, command
from pytest import approx

import sitemap

CASES = DATA / "samples"


def site(case, **settings):
    return sitemap.Site.load(CASES / case).with_settings(**settings)


def scored(case, **settings):
    result = sitemap.score(site(case, **settings))
    return result, result.stations.set_index("station")


def note(result, code):
    (found,) = (each for each in result.notes if each.code == code)
    return found


def pasted(note):
    return {setting.key: setting.value for setting in note.fix}


def test_aroclors_add_their_detections_or_take_the_highest_limit():
    result, stations = scored("aroclor-limits-added")
    assert (stations["pcb_detected"] * 130).tolist() == approx([0, 60])
    assert (stations["pcb_at_limits"] * 130).tolist() == approx([40, 60])
    assert stations["pcb_value"].tolist() == [40, 60]
    assert set(stations["pcb_verdict"]) == {"below"} and "sum_differs" not in codes(result)


def test_a_stated_factor_still_adds_every_aroclor_limit_and_says_so():
    result, stations = scored("aroclor-limits-added", chemistry={"nondetect_factor": 0.5})
    assert stations["pcb_value"].tolist() == [7 * 20, 60 + 6 * 20]
    assert "aroclor_limits_added" in codes(result)


def test_a_detection_outranks_a_limit_across_years_and_duplicates():
    result, stations = scored("bulk-limit-beats-detection")
    assert stations["level_value"].tolist() == [3, 4]
    assert not {"level_nondetects_only", "limits_above_benchmark"} & codes(result)


def test_the_list_of_astm_d7363_can_clear_a_station():
    """With all 34 groups, EPA 2012 Table 3-1 gives 0.597, and so a goal of 431 mg/kg."""
    result, stations = scored("d7363-list-never-clears")
    station = stations.loc["A"]
    assert (station.pah_tu, station.pah_goal_mg_kg) == approx((0.597, 431), rel=0.05)
    assert station.pah_tier == "cleared in pore water" and not station.pah_lower_bound
    assert "pah_gaps_filled" not in codes(result)
    assert result.tables["working"]["route"].value_counts().tolist() == [23, 11]


def test_that_list_without_bulk_results_stands_for_95_percent():
    table = pd.read_csv(CASES / "d7363-list-never-clears" / "results.csv")
    station = sitemap.score(table[table["medium"] == "porewater"], crs="EPSG:32618").stations.iloc[
        0
    ]
    assert station.pah_tu == approx(0.48 / 0.95, rel=0.01)
    assert station.pah_tier == "cleared in pore water"


def test_a_setting_for_a_qualifier_applies_among_others():
    result, stations = scored("empc-setting-missed")
    assert stations["teq_value"].tolist() == approx([2.38] * 4, abs=0.005)
    members = result.tables["sum_members"].query("member == '2,3,7,8-TCDD'")
    assert set(members["qualifier"]) == {"EMPC", "J EMPC", "EMPC-J", "J,EMPC"}


def test_a_later_short_suite_is_a_lower_bound_and_the_earlier_exceedance_is_told():
    result, stations = scored("latest-sum-keeps-old-members")
    station = stations.loc["A"]
    assert (station.pcb_value, station.pcb_lower_bound, station.pcb_date) == (
        18,
        True,
        "2022-06-01",
    )
    assert note(result, "pcb_earlier_exceedance").level == "warning"


def test_the_latest_survey_counts_by_place():
    result = sitemap.analyse(site("latest-survey-renamed-stations", surface={"simulations": 0}))
    assert result.remedy.empty and "not_revisited" not in codes(result)
    assert result.tables["surveys"]["stations_counted"].tolist() == [0, 32]
    assert result.summary["sampled"]["text"] == "June 2023"
    reasons = result.tables["sample_results"].query("not counts")["reason"]
    assert reasons.tolist() == ["a later survey of the place counts"] * 32


def test_a_grab_outranks_a_long_composite_which_clears_nothing():
    result, stations = scored("long-core-is-surface")
    assert (stations.loc["A", "pcb_value"], stations.loc["A", "pcb_buried_tu"]) == (50, 900 / 200)
    assert stations["pcb_verdict"].tolist() == ["below", "undetermined"]
    warning = note(result, "long_composite")
    assert warning.subjects == ("B",)
    _, counted = scored("long-core-is-surface", chemistry=pasted(warning))
    assert counted["pcb_value"].tolist() == [900, 100]
    assert counted["pcb_verdict"].tolist() == ["exceeds", "below"]


def test_outside_the_range_of_toc_the_dry_weight_level_applies():
    result, _ = scored("oc-level-at-any-toc")
    assert note(result, "pcb_unusual_toc").subjects == ("A", "B")
    level = {"name": "pcb", "analyte": "Total PCBs", "level": 12, "unit": "mg/kg OC"}
    level |= {"toc_range": [0.5, 4], "dry_level": 130, "dry_unit": "ug/kg"}
    result, stations = scored("oc-level-at-any-toc", cleanup_levels=[level])
    assert stations["pcb_tu"].tolist() == approx([50 / 130, 800 / 130, 15 / 12])
    assert stations["pcb_by_dry_level"].tolist() == [True, True, False]
    assert "pcb_unusual_toc" not in codes(result)


@pytest.mark.parametrize("surveys", ["highest", "latest"])
def test_a_later_bulk_result_is_scored_with_the_stations_own_koc(surveys):
    result, stations = scored("old-pore-water-clears-new-bulk", chemistry={"surveys": surveys})
    station = stations.loc["A"]
    assert (station.pah_tu, station.pah_goal_mg_kg) == approx((0.5 * 220.6 / 78.8, 157.6), rel=1e-3)
    assert (station.pah_verdict, station.pah_date) == ("exceeds", "2022-06-01")
    assert "pah_pore_water_earlier" in codes(result)


def test_old_stations_that_were_never_revisited_are_warned_of_and_can_be_left_out():
    result, _ = scored("old-survey-mixed-in")
    warning = note(result, "not_revisited")
    assert "36 of 146" in warning.text and "2008" in warning.text and "read higher" in warning.text
    result, stations = scored("old-survey-mixed-in", chemistry=pasted(warning))
    assert len(stations) == 110 and "not_revisited" not in codes(result)
    assert result.tables["surveys"][["stations", "stations_counted"]].to_numpy().tolist() == [
        [36, 0],
        [110, 110],
    ]


def test_pooled_years_are_listed_with_the_line_that_picks_one():
    result, stations = scored("surveys-pooled-silently")
    warning = note(result, "surveys_pooled")
    assert "June 2005 (32 stations), June 2023 (32 stations)" in warning.text
    assert set(stations["lead_date"]) == {"2005-06-01", "2023-06-01"}
    _, picked = scored("surveys-pooled-silently", chemistry=pasted(warning))
    assert set(picked["lead_date"]) == {"2023-06-01"}
    assert "2005-06-01 to 2023-06-01" in command("check", CASES / "surveys-pooled-silently").stdout


def test_the_labs_average_replaces_its_replicates():
    result, stations = scored("toc-average-ignored")
    assert (stations.loc["A", "foc"], stations.loc["A", "pah_tu"]) == approx((0.02, 0.9))
    replaced = result.tables["sample_results"].query("not counts")
    assert replaced["reason"].tolist() == ["the lab's average was used"] * 2


def test_sums_of_different_lists_are_warned_of_and_the_advice_gives_one_list():
    result, _ = scored("total-pahs-mixed-lists")
    warning = note(result, "sum_lists_differ")
    assert "16 PAHs" in warning.text and "34 PAHs" in warning.text
    level = {"name": "tpah", "level": 22800, "unit": "ug/kg"} | pasted(warning)
    result, stations = scored("total-pahs-mixed-lists", cleanup_levels=[level])
    assert stations["tpah_value"].tolist() == [16000, 16000]
    assert "sum_lists_differ" not in codes(result)
