"""Names, units, qualifiers and dates, and the rules for repeats."""

import numpy as np
import pytest
from builders import cfree_rows, codes, pah_rows, row, scores, station
from pytest import approx

from sitemap import InputError
from sitemap.analytes.catalogue import Catalogue
from sitemap.intake.values.numbers import read_date

CATALOGUE = Catalogue()
TOC = row("TOC", 1, "%")
ONE = 6.97  # mg/kg of pyrene that is one toxic unit at 1 % TOC


@pytest.mark.parametrize(
    ("name", "cas", "analyte"),
    [
        ("BENZO(G,H,I)PERYLENE", "", "Benzo[ghi]perylene"),
        ("Dibenzo[a,h]anthracene", "", "Dibenz[a,h]anthracene"),
        ("C2 Anthracenes/Phenanthrenes", "", "C2-Phenanthrenes/Anthracenes"),
        ("C3-Chrysenes", "218-01-9", "C3-Benzanthracenes/Chrysenes"),
        ("C2-Napthalene", "", "C2-Naphthalenes"),
        ("γ-BHC", "", "Gamma-BHC (Lindane)"),
        ("Pireno", "000129-00-0", "Pyrene"),
        ("Lead, total", "", "Lead"),
        ("Naphthalene-d8", "91-20-3", ""),
        ("13C12-Dieldrin", "60-57-1", ""),
        ("Pyrene (surrogate)", "", ""),
        ("Naphthalenes", "", ""),
        ("Naphthalene (C1-C4)", "91-20-3", ""),
        ("Total PAHs", "", "Total PAHs"),
        ("Benzo(b)fluorene", "", ""),
        ("C2-Fluoranthenes/pyrenes", "", ""),
        ("Endrin aldehyde", "", ""),
        ("Chromium(VI)", "", ""),
        ("SEM/AVS", "", ""),
        ("SEM-AVS", "", ""),
        ("Total Carbon", "", ""),
    ],
)
def test_names(name, cas, analyte):
    assert CATALOGUE.match(name, cas).analyte == analyte


def test_a_near_miss_is_suggested_and_not_used(tmp_path):
    result = scores(tmp_path, [TOC, row("Pyrene", ONE, "mg/kg"), row("Flouranthene", 99, "mg/kg")])
    assert result.stations["pah_tu"][0] == approx(1)
    assert any("'Flouranthene' (Fluoranthene?)" in note.text for note in result.notes)


@pytest.mark.parametrize(
    ("amounts", "expected", "count"),
    [
        ({"1-Methylnaphthalene": 1, "2-Methylnaphthalene": 2}, {"C1-Naphthalenes": 3}, 1),
        ({"1-Methylnaphthalene": "<1", "2-Methylnaphthalene": 2}, {"C1-Naphthalenes": 2.5}, 1),
        ({"2-Methylnaphthalene": 2}, {"C1-Naphthalenes": 2}, 0),
        (
            {"C1-Naphthalenes": 5, "2-Methylnaphthalene": 2, "2,6-Dimethylnaphthalene": 9},
            {"C1-Naphthalenes": 5},
            1,
        ),
        ({"Benzo(b+k)fluoranthene": 4}, {"Benzo[b]fluoranthene": 2, "Benzo[k]fluoranthene": 2}, 2),
        (
            {"Benzo(b,k)fluoranthene": 4, "Benzo(k)fluoranthene": 1},
            {"Benzo[b]fluoranthene": 3, "Benzo[k]fluoranthene": 1},
            2,
        ),
        ({"Chrysene + Triphenylene": 4}, {"Chrysene": 4}, 1),
        ({"Chrysene + Triphenylene": 4, "Chrysene": 3}, {"Chrysene": 3}, 1),
    ],
)
def test_isomers_and_coelutions_count_once(tmp_path, amounts, expected, count):
    result = scores(
        tmp_path, [TOC, *(row(name, value, "mg/kg") for name, value in amounts.items())]
    )
    assert result.tables["working"].set_index("compound")["bulk_mg_kg"].to_dict() == approx(
        expected
    )
    assert result.stations["pah_count"][0] == count


@pytest.mark.parametrize(
    "zinc",
    [
        row("Zinc", 130.76, "ug/g", medium="SEM"),
        row("SEM Zinc", 130.76, "mg/kg"),
        row("Zinc, simultaneously extracted", 130.76, "mg/kg"),
        row("Zinc", 130.76, "mg/kg", method="AVS/SEM"),
        row("Zn", 2, "UMOLES/G"),
        row("Zinc", 2, "mmol/kg"),
    ],
)
def test_sem_is_told_from_bulk(tmp_path, zinc):
    found = station(
        tmp_path, [zinc, row("Zinc", 9999, "mg/kg", method="6020"), row("AVS", 32.06, "mg/kg"), TOC]
    )
    assert (found.sem_umol_g, found.avs_umol_g) == approx((2, 1))


@pytest.mark.parametrize(
    ("value", "unit"),
    [
        (2.5, "% by weight"),
        (0.025, "fraction"),
        (25, "g/kg"),
        (25e3, "mg/kg"),
        (25e6, "ug/kg"),
        ("2.5%", ""),
    ],
)
def test_toc_units(tmp_path, value, unit):
    assert (
        station(tmp_path, [row("Pyrene", 1, "ppm"), row("Total Organic Carbon", value, unit)]).foc
        == 0.025
    )


@pytest.mark.parametrize(
    ("value", "more", "tu"),
    [
        (f"<{ONE}", {}, 0.5),
        (f"{ONE} U", {}, 0.5),
        (f"{ONE}UJ", {}, 0.5),
        (f"ND ({ONE})", {}, 0.5),
        (f"{ONE} J", {}, 1),
        (ONE, {"qualifier": "J, B"}, 1),
        (ONE, {"qualifier": "UJ-"}, 0.5),
        (ONE, {"qualifier": "<"}, 0.5),
        (ONE, {"detect_flag": "N"}, 0.5),
        (ONE, {"non-detect": "TRUE"}, 0.5),
        (ONE, {"detect_flag": "Y", "qualifier": "U"}, 1),
        ("ND", {"detection_limit": ONE}, 0.5),
        (0, {"mdl": ONE}, 0.5),
        (ONE / 2, {"qualifier": "U", "detection_limit": ONE}, 0.5),
        (
            "",
            {"detect_flag": "N", "detection_limit": ONE * 1000, "detection_limit_unit": "ug/kg"},
            0.5,
        ),
        (ONE * 0.4, {"basis": "Wet", "percent_moisture": 60}, 1),
    ],
)
def test_results(tmp_path, value, more, tu):
    assert station(tmp_path, [TOC, row("Pyrene", value, "mg/kg", **more)]).pah_tu == approx(tu)


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        ({"qualifier": "UR"}, "rejected"),
        ({"reportable_result": "No"}, "not reportable"),
        ({"sample_type_code": "MS"}, "blank, spike or other quality control"),
        ({"sample": "Field Blank 1"}, "blank, spike or other quality control"),
        ({"result_type_code": "SUR"}, "surrogate, standard or tentative"),
        ({"medium": "Tissue"}, "tissue"),
        ({"medium": "WS"}, "not sediment or pore water"),
    ],
)
def test_rows_that_are_left_out_are_counted(tmp_path, more, reason):
    result = scores(
        tmp_path, [TOC, row("Pyrene", ONE, "mg/kg"), row("Pyrene", 80, "mg/kg", **more)]
    )
    assert result.stations["pah_tu"][0] == approx(1)
    assert result.tables["input_account"].set_index("outcome")["rows"].to_dict() == {
        "used": 2,
        reason: 1,
    }


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (row("TOC", 2.5, "fraction", "B"), "more than 100 %"),
        (row("Pyrene", -88, "ppb"), "negative concentration"),
        (row("Pyrene", 1, "ppt"), "unit is not known"),
        (row("Pyrene", "1 ppm", "ppb"), "not a number"),
        (row("Pyrene", "inf", "ppb"), "not a number"),
        (row("Pyrene", 1, "mg/kg wet"), "no percent solids"),
        (row("Pyrene", 1, "ug/g OC"), "per organic carbon"),
        (row("Pyrene", 1, "ug/L"), "not which water"),
        (row("Pyrene", 1, "ug/L", medium="sediment"), "does not suit the medium"),
        (row("Pyrene", 1, "ppb", medium="SO"), "medium is not known"),
        (row("Pyrene", 1, "ppb", cas="85-01-8"), "different analytes"),
        (row("Pyrene", 1, "ppb", date="sometime"), "date cannot be read"),
        (row("Pyrene", 1, "ppb", depth_top=30, depth_bottom=60), "depth with no known unit"),
    ],
)
def test_faults_name_their_row(tmp_path, bad, message):
    with pytest.raises(InputError, match=f"results.csv,? row 3.*{message}"):
        scores(tmp_path, [TOC, bad])


@pytest.mark.parametrize(
    "rows",
    [
        [row("TOC", 0.02, "%"), row("Pyrene", 1, "mg/kg")],
        [TOC, row("Pyrene", 60_000, "mg/kg")],
        pah_rows(1) + [r | {"unit": "ug/kg"} for r in pah_rows(1, "B", toc=None)],
    ],
)
def test_implausible_values_are_flagged(tmp_path, rows):
    assert "implausible" in codes(scores(tmp_path, rows))


@pytest.mark.parametrize(
    "text",
    [
        "2012-11-26 09:53:00",
        "11/26/2012",
        "11/26/12 9:53 AM",
        "26.11.2012",
        "26-Nov-12",
        "November 26, 2012",
        "20121126",
        "41239",
        "2012/11/26",
    ],
)
def test_dates(text):
    assert read_date(text, day_first=text.startswith("26")) == np.datetime64("2012-11-26")


def test_an_ambiguous_date_is_an_error_only_where_it_could_matter(tmp_path):
    assert "date_order" in codes(scores(tmp_path, pah_rows(1, date="03/04/2020")))
    rows = pah_rows(1, date="03/04/2020") + pah_rows(2, date="04/11/2020")
    with pytest.raises(InputError, match="date_order"):
        scores(tmp_path, rows)
    assert station(
        tmp_path, rows, '[chemistry]\nsurveys = "latest"', data='date_order = "dmy"'
    ).pah_tu == approx(2)


@pytest.mark.parametrize(
    ("repeats", "settings", "tu"),
    [
        ([(ONE, "A"), (2 * ONE, "A")], "", 2),
        ([(ONE, "A"), ("<50", "A")], "", 1),
        ([(f"<{ONE}", "A"), ("<50", "B")], "", 0.5),
        ([(ONE, "SIM"), (2 * ONE, "Scan")], "", 2),
        ([(ONE, "SIM"), (2 * ONE, "Scan")], '[chemistry]\nprefer_methods = ["sim"]', 1),
    ],
)
def test_lab_repeats_and_two_methods(tmp_path, repeats, settings, tu):
    rows = [
        TOC,
        row("TOC", 1.5, "%"),
        *(row("Pyrene", value, "mg/kg", method=method) for value, method in repeats),
    ]
    assert station(tmp_path, rows, settings).pah_tu == approx(tu)


def test_the_higher_field_duplicate_governs_and_borrows_toc(tmp_path):
    result = scores(tmp_path, pah_rows(0.5, sample="A-1") + pah_rows(1.3, toc=None, sample="A-DUP"))
    assert result.stations["pah_tu"][0] == approx(1.3)
    assert result.tables["governing_samples"]["sample"].tolist() == ["A-DUP"]


def test_a_suite_split_between_two_samples_is_whole(tmp_path):
    found = station(
        tmp_path,
        pah_rows(1.5, only=slice(17), sample="lab 1")
        + pah_rows(1.5, only=slice(17, 34), sample="lab 2"),
    )
    assert (found.pah_tu, found.pah_count) == approx((1.5, 34))


def test_an_earlier_survey_is_not_hidden(tmp_path):
    rows = pah_rows(4, date="2010-03-01") + pah_rows(0.5, date="2020-03-01")
    assert station(tmp_path, rows).pah_tu == approx(4)
    latest = station(tmp_path, rows, '[chemistry]\nsurveys = "latest"')
    assert latest.pah_tu == approx(0.5) and "pah_earlier_exceedance" in latest["flags"]


@pytest.mark.parametrize(("retrieved", "tu"), [("2020-04-10", 0.3), ("2012-03-01", 4)])
def test_pore_water_speaks_only_for_its_own_survey(tmp_path, retrieved, tu):
    assert station(
        tmp_path, pah_rows(4, date="2020-03-01") + cfree_rows(0.3, date=retrieved)
    ).pah_tu == approx(tu)


def test_the_surface_interval_is_mapped_and_a_buried_exceedance_is_flagged(tmp_path):
    rows = pah_rows(0.5, depth_interval="0-0.5 ft") + pah_rows(6, depth_interval="0.5-2 ft")
    found = station(tmp_path, rows)
    assert (found.pah_tu, found.pah_buried_tu, found["flags"]) == (
        approx(0.5),
        approx(6),
        "pah_buried",
    )
