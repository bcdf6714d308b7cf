"""Real surveys, from their untouched files. See example_sites/field/README.md."""

import pandas as pd
import pytest
import shapely
from builders import analysed, codes, local
from common import field_site
from pytest import approx

import sitemap
from sitemap import InputError
from sitemap.analytes.catalogue import Catalogue
from sitemap.analytes.units import parse_unit
from sitemap.common import packaged_table
from sitemap.intake.values.numbers import qualifier_meaning
from sitemap.intake.values.vocabulary import meaning


@pytest.mark.slow
def test_passaic_matches_the_independent_calculation(field_data, tmp_path):
    result = sitemap.run(field_site("passaic-dundee", tmp_path))
    expected = pd.read_csv(field_data / "passaic-dundee" / "expected.csv")
    found = pd.read_csv(result.folder / "stations.csv").sort_values("longitude")
    assert len(found) == 40
    for column in expected:
        assert found[column].tolist() == approx(
            expected[column].tolist(), rel=1e-8 if column.endswith("itude") else 0.005
        )
    assert ((found["pah_tu"] > 1).sum(), (found["metals_tu"] > 1).sum()) == (36, 5)
    variograms = result.tables["variograms"].set_index("contaminant")
    assert not variograms.loc[["pah", "metals"], "spatial_structure"].any()
    assert (result.layers["influence"]["contaminant"] == "metals").sum() == 5
    assert result.tables["stranded"].empty and {
        "no_spatial_structure",
        "boundary_assumed",
    } <= codes(result)


def test_passaic_against_cleanup_levels(field_data):
    table = pd.read_csv(field_data / "passaic-dundee" / "results.csv").sort_values("LONGITUDE")
    published = table["CHEMICAL_NAME"].str.contains("Calculated")
    levels = [
        {"name": name, "analyte": analyte, "level": level, "unit": "ng/kg"}
        for name, analyte, level in (("pcb", "Total PCBs", 2e5), ("teq", "Dioxin TEQ", 1))
    ]
    site = sitemap.Site(
        table[~published & table["ANALYTIC_METHOD"].isin(["E1668C", "E1613B", "SW8082A"])],
        cleanup_levels=levels,
        chemistry={"nondetect_factor": 0},
        surface={"cell_size": 10, "simulations": 0},
        remedy={"drivers": ["pcb"]},
    )
    result = sitemap.analyse(site)
    stations = result.stations.sort_values("longitude")
    own_totals = table.loc[table["CAS_RN"] == "TPCB-CALC-2013", "REPORT_RESULT_VALUE"]
    assert len(own_totals) == 40 and stations["pcb_value"].tolist() == approx(own_totals.tolist())
    assert not stations[["pcb_lower_bound", "teq_lower_bound"]].any(axis=None)
    # By CAS number, where sitemap goes by name.
    factors = packaged_table("chemistry", "who_2005_tef.csv", index_col="cas")
    detects = table["REPORT_RESULT_VALUE"] * (table["DETECT_FLAG"] == "Y")
    teq = (detects * table["CAS_RN"].map(factors["tef"])).groupby(table["LONGITUDE"]).sum()
    assert stations["teq_value"].tolist() == approx(teq.tolist())
    remedy = result.remedy.union_all()
    held = shapely.dwithin(remedy, shapely.points(stations[["x", "y"]]), 0.01)
    assert held[stations["pcb_tu"] > 1].all() and not held[stations["teq_tu"] > 1].all()
    assert set(result.remedy["contaminants"]) == set(result.remedy["driver"]) == {"pcb"}


def test_passaic_as_a_bare_file(field_data):
    found = analysed(field_data / "passaic-dundee" / "results.csv").stations.sort_values(
        "longitude"
    )
    expected = pd.read_csv(field_data / "passaic-dundee" / "expected.csv")
    assert found["metals_tu"].tolist() == approx(expected["metals_tu"].tolist(), rel=0.005)
    # With no method preferred, the higher detect counts.
    assert (found["pah_count"] == 34).all() and (
        found["pah_tu"].to_numpy() >= 0.995 * expected["pah_esbtu"]
    ).all()


def test_san_diego_has_an_empty_footprint_from_an_incomplete_suite(field_data, tmp_path):
    result = analysed(field_site("san-diego-bay", tmp_path))
    stations = result.stations
    assert (len(stations), stations["pah_count"].max(), round(stations["pah_tu"].max(), 2)) == (
        60,
        19,
        0.64,
    )
    assert "empty_from_incomplete_suite" in codes(result) and result.remedy.empty
    assert set(result.footprints["contaminant"]) == {"copper_screening"}
    assert stations["copper_screening_total_mg_kg"].max() == approx(242)
    assert local(result.footprints).difference(local(result.layers["boundary"])).area < 1e-3
    tests = pd.read_csv(field_data / "san-diego-bay" / "toxicity.csv").query(
        "surveyyear == 2018 and result >= 0"
    )
    own = tests.query(
        "stationid == 'B18-10022' and species == 'Eohaustorius estuarius' and sampletypecode =="
        " 'Grab'"
    )
    control = tests.query(
        "sampletypecode == 'CNEG' and toxbatch == @own.toxbatch.iloc[0] and lab == @own.lab.iloc[0]"
    )
    found = result.tables["toxicity"].query(
        "station == 'B18-10022' and species == 'Eohaustorius estuarius'"
    )
    assert found["adjusted_survival_pct"].item() == approx(
        100 * own["result"].mean() / control["result"].mean()
    )


def test_minish_park(field_data):
    path = field_data / "equis" / "minish-park-1999.csv"
    found = sitemap.score(path).stations.set_index("station")
    table = pd.read_csv(path)
    table["half"] = table["REPORT_RESULT_VALUE"].where(
        table["DETECT_FLAG"] == "Y", table["REPORT_RESULT_VALUE"] / 2
    )
    molar = table.query("REPORT_RESULT_UNIT == 'UMOLES/G'").pivot(
        index="SYS_LOC_CODE", columns="CHEMICAL_NAME", values="half"
    )
    foc = table.query("CAS_RN == 'TOC'").set_index("SYS_LOC_CODE")["half"] / 1e9
    sem = molar[["Cadmium", "Copper", "Lead", "Nickel", "Zinc"]].sum(axis=1) + molar["Silver"] / 2
    assert found["sem_avs_foc"].to_dict() == approx(
        ((sem - molar["Acid Volatile Sulfides"]) / foc).to_dict()
    )
    assert (found["pah_count"] == 19).all() and found["pah_lower_bound"].all()


def test_cap_monitoring_says_that_a_mass_per_sampler_is_no_concentration(field_data):
    path = field_data / "equis" / "cap-monitoring-2016.csv"
    result = sitemap.score(path)
    assert any("a mass per sampler" in note.text for note in result.notes)
    solid = (
        pd.read_csv(path)
        .query("matrix_code == 'SE'")
        .pivot(index="sys_sample_code", columns="cas_rn", values="report_result_value")
    )
    assert sorted(result.tables["samples"]["pah_tu"]) == approx(
        sorted(solid["85-01-8"] / 1000 / (solid["TOC"] / 100) / 596)
    )


@pytest.mark.parametrize(
    ("path", "lack"),
    [
        ("equis/surficial-1990.csv", "bulk results need TOC"),
        ("water-quality-portal/sediment.csv", "need SEM and AVS"),
        ("san-diego-bay/chemistry.csv", r"'-88.0', '-99.0'.*nondetect_codes"),
    ],
)
def test_the_other_files_say_what_they_lack(field_data, path, lack):
    with pytest.raises(InputError, match=lack):
        sitemap.score(field_data / path)


def test_real_spellings(field_data):
    units = pd.read_csv(field_data / "spellings" / "units.csv")["spelling"]
    assert [unit for unit in units if parse_unit(unit) is None] == ["mg/kg as N", "std units"]
    names, catalogue = (
        pd.read_csv(field_data / "spellings" / "analytes.csv")["spelling"],
        Catalogue(),
    )
    look_alikes = names[
        names.str.contains(
            "thiophene|PCB-|PAH|imethyl|C5-|C1-C|ketone|sulfate|Simultaneously|,.*total|Inorganic"
        )
    ]
    # Labs' totals and single alkyl isomers are read for sums, and have no toxic units.
    matched = {name for name in look_alikes if catalogue.match(name).kind not in ("", "screening")}
    assert not any(catalogue.match(name).analyte for name in names if name.startswith("PCB-"))
    assert len(look_alikes) > 100 and matched == {"C1-Chrysenes", "Organic carbon, total"}
    conditions = pd.read_csv(field_data / "water-quality-portal" / "detection-conditions.csv")
    assert all(meaning("detected", name) for name in conditions["Name"])
    qualifiers = pd.read_csv(
        field_data / "water-quality-portal" / "qualifiers.csv", keep_default_na=False
    )
    passing = qualifiers.loc[qualifiers["TADA.MeasureQualifierCode.Flag"] == "Pass", "Code"]
    said = {code: qualifier_meaning(code) for code in passing}
    # Their descriptions say "not detected" and "Less Than".
    assert {c for c in said if said[c] in ("rejected", "nondetect")} == {"CUG", "LT"}
