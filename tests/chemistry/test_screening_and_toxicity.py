import numpy as np
import pandas as pd
import pytest
from builders import codes, pah_rows, row, scores
from pytest import approx
from scipy import stats

from sitemap import InputError
from sitemap.analytes.catalogue import Catalogue
from sitemap.chemistry.screening import benchmark_table
from sitemap.chemistry.sum_definitions import packaged_sums
from sitemap.common import packaged_table

LMW = (
    "Acenaphthene",
    "Acenaphthylene",
    "Anthracene",
    "Fluorene",
    "2-Methylnaphthalene",
    "Naphthalene",
    "Phenanthrene",
)


@pytest.mark.parametrize(
    ("rows", "analyte", "benchmark", "verdict"),
    [
        ([row("Copper", 35, "mg/kg")], "Copper", "ER-L", "exceeds"),
        ([row("Copper", 34, "mg/kg")], "Copper", "ER-L", "pass"),
        ([row("Copper", "<40", "mg/kg")], "Copper", "ER-L", "limit above benchmark"),
        ([row("Nickel", 30, "mg/kg")], "Nickel", "ER-L", "not used: below background"),
        ([row("Phenol", 421, "ug/kg")], "Phenol", "Washington SQS", "exceeds"),
        ([row("Copper", 150, "mg/kg")], "Copper", "Consensus PEC", "exceeds"),
        ([row("Copper", 149_000, "ug/kg")], "Copper", "Consensus PEC", "pass"),
        # WAC 173-204-320: 370 mg/kg OC for six PAHs, which leave out 2-methylnaphthalene.
        *(
            (
                [row("TOC", 2, "%"), *(row(name, each, "mg/kg") for name in LMW)],
                "Total LMW PAHs",
                "Washington SQS",
                verdict,
            )
            for each, verdict in ((1.23, "pass"), (1.24, "exceeds"))
        ),
        # Section 3.2.1: 1,300 µg/kg at 1 % TOC is 13,000 at 10 %.
        (
            [row("Acenaphthene", 12_900, "ug/kg"), row("TOC", 10, "%")],
            "Acenaphthene",
            "EqP NAWQC",
            "pass",
        ),
        (
            [row("Acenaphthene", 13_100, "ug/kg"), row("TOC", 10, "%")],
            "Acenaphthene",
            "EqP NAWQC",
            "exceeds",
        ),
        (
            [row("Acenaphthene", 1, "ug/kg"), row("TOC", 0.1, "%")],
            "Acenaphthene",
            "EqP NAWQC",
            "TOC missing or below 0.2 %",
        ),
        ([row(name, 80, "ug/kg") for name in LMW], "Total LMW PAHs", "ER-L", "exceeds"),
        ([row(name, 78, "ug/kg") for name in LMW], "Total LMW PAHs", "ER-L", "pass"),
        (
            [row(name, 78, "ug/kg") for name in LMW[1:]],
            "Total LMW PAHs",
            "ER-L",
            "incomplete total",
        ),
    ],
)
def test_verdicts(tmp_path, rows, analyte, benchmark, verdict):
    table = scores(tmp_path, rows, "[screening]\nbackground_mg_kg = { nickel = 25 }").tables[
        "screening"
    ]
    assert table.set_index("analyte").loc[analyte, benchmark] == verdict


def test_every_screening_analyte_can_be_read():
    sums, catalogue = packaged_sums(), Catalogue()
    names = {
        *benchmark_table(None, str)["total"],
        *packaged_table("chemistry", "screening_missing.csv")["analyte"],
        *(name for each in sums.values() for name in (*each.members, *each.reported_as)),
    }
    assert {name for name in names - set(sums) if catalogue.match(name).analyte != name} == set()


def test_each_of_the_158_values_of_table_3_is_used_or_listed_as_missing(tmp_path):
    used = packaged_table("chemistry", "screening.csv")["source"].str.contains("Table 3").sum()
    missing = packaged_table("chemistry", "screening_missing.csv")["printed_ug_kg"].str.split(";")
    assert (used, used + missing.map(len).sum()) == (41, 158)
    rows = [row("Naphthalene", 250, "ug/kg"), row("Mercury", 1, "mg/kg"), row("TOC", 1, "%")]
    tables = scores(tmp_path, rows).tables
    table = tables["screening"].set_index("analyte")
    listed = tables["screening_missing"].values[:, :2].tolist()
    assert "EqP secondary" not in table and listed == [["Naphthalene", "240; 12000; 23000"]]
    # Section 5.1
    assert (
        table.loc["Mercury", "reliability"] == "ER-L relatively high; ER-M low; TEL high; PEL low"
    )


def test_the_latest_result_of_each_analyte_is_screened(tmp_path):
    rows = [
        *(row(name, 900, "mg/kg", date="2018-06-01") for name in ("Mercury", "Copper")),
        row("Copper", 1, "mg/kg", date="2022-06-01"),
        row("p,p'-DDE", 2, "mg/kg", date="2018-06-01"),
        row("p,p'-DDT", 5, "mg/kg", date="2018-06-01"),
        row("p,p'-DDT", 1, "mg/kg", date="2022-06-01"),
    ]
    result = scores(tmp_path, rows, '[screening]\n[chemistry]\nsurveys = "latest"')
    detected = result.tables["screening"].set_index("analyte")["detected_mg_kg"]
    assert detected[["Mercury", "Copper", "Total DDT"]].tolist() == [900, 1, 1]


def test_a_table_of_ones_own_criteria(tmp_path):
    rows = [row("Tributyltin", 80, "ug/kg"), row("PCB-28", 0.3, "mg/kg"), row("TOC", 2, "%")]
    settings = (
        '[screening]\ncriteria = "state.csv"\n[[screening.map]]\nanalyte = "Total PCBs"\n'
        'benchmark = "state"'
    )

    def screened(*lines):
        (tmp_path / "state.csv").write_text("\n".join(["Analyte,Level,Unit", *lines]))
        return scores(tmp_path, rows, settings)

    result = screened("tributyltin,0.1,mg/kg", "PCBs,12,mg/kg OC", "Coper,1,ppm")
    verdicts = result.tables["screening"].set_index("analyte")["state"]
    assert verdicts.to_dict() == {"Total PCBs": "exceeds", "tributyltin": "pass"}
    assert result.stations["total_pcbs_screening_tu"].item() == approx(15 / 12)
    assert any("Did you mean 'Copper'" in note.text for note in result.notes)
    for line, message in (
        ("Lead,1,ug/L", "row 3: the unit 'ug/L' should be a mass per dry sediment"),
        ("Lead,high,mg/kg", "row 3: the level 'high'"),
        ("Total PCB,2,mg/kg", "row 3: Total PCBs has a second level"),
    ):
        with pytest.raises(InputError, match=message):
            screened("PCBs,12,mg/kg OC", line)


def test_table_3_secondary_values_follow_from_the_chronic_values():
    """This is what establishes their column: Koc × the secondary chronic value × 1 % TOC."""
    shipped = (
        packaged_table("chemistry", "screening.csv")
        .query("benchmark == 'EqP secondary'")
        .set_index("analyte")
    )
    by_oswer = ["Diazinon", "m-Xylene", "Endosulfan mixed isomers"]
    table = packaged_table("chemistry", "other_organics.csv", index_col="chemical").loc[
        shipped.index.difference(by_oswer)
    ]
    table.loc["Dibenzofuran", "log_kow"] = 4.12  # as Table 3 has it
    implied = 10 ** (0.00028 + 0.983 * table["log_kow"]) * table["chronic_fresh_ug_l"] / 100
    # The two documents differ a little in their inputs; the other columns are 20-fold higher.
    assert shipped.loc[table.index, "level"].tolist() == approx(implied.tolist(), rel=0.1)
    assert shipped.loc[by_oswer, "level"].tolist() == approx([1.9, 25, 5.4], rel=0.02)


def test_any_bulk_analyte_can_be_mapped_as_screening(tmp_path):
    settings = (
        '[[screening.map]]\nanalyte = "copper"\nbenchmark = "er-m"\n[[screening.map]]\nanalyte ='
        ' "Tributyltin"\nlevel_mg_kg = 0.05'
    )
    result = scores(
        tmp_path, [row("Copper", 540, "mg/kg"), row("tributyltin", 25, "ug/kg")], settings
    )
    assert result.stations.loc[
        0, ["copper_screening_tu", "tributyltin_screening_tu"]
    ].tolist() == approx([2, 0.5])
    assert all(group.screening and not group.in_remedy for group in result.groups)
    with pytest.raises(InputError, match=r"no benchmark 'XYZ'\. It has ER-L"):
        scores(tmp_path, [row("Copper", 540, "mg/kg")], settings.replace("er-m", "XYZ"))


def toxicity(tmp_path, tu, replicates, control=(90, 95, 85, 90, 90)):
    tests = [("Lab control", "CNEG", "B1", value) for value in control]
    tests += [("Lab control", "CNEG", "other batch", 10)]
    tests += [
        (f"S{i}", "Grab", "B1", value) for i, values in enumerate(replicates) for value in values
    ]
    pd.DataFrame(tests, columns=["station", "sample type", "batch", "survival"]).to_csv(
        tmp_path / "tests.csv", index=False
    )
    rows = [r for i, value in enumerate(tu) for r in pah_rows(value, f"S{i}")]
    return scores(tmp_path, rows, '[toxicity]\npath = "tests.csv"')


def test_a_known_response_is_recovered(tmp_path):
    tu = np.geomspace(0.2, 12, 12)
    result = toxicity(tmp_path, tu, [[90 / (1 + (value / 3) ** 2)] * 2 for value in tu])
    fit = result.tables["toxicity_response"].set_index("against").loc["pah_tu"]
    assert (fit.ec50_tu, fit.top_pct, fit.rank_correlation) == approx((3, 100, -1), rel=1e-3)
    # Appendix A, Table 2: each EC50 is about 12.2 and 7.7 times its chronic value.
    assert (fit.hyalella_10d_ec50_tu, fit.hyalella_28d_ec50_tu) == approx((12.2, 7.68), rel=0.005)


def test_disagreements_are_listed_and_no_curve_is_forced(tmp_path):
    replicates = [
        (40, 50, 45, 35, 55),
        (90, 85, 95, 90, 88),
        (10, 100, 100, 20, 95),
        (20, 25, 30, 20, 10),
    ]
    result = toxicity(tmp_path, [0.5, 4, 0.5, 4], replicates)
    table = result.tables["toxicity"]
    assert table["agreement"].tolist() == [
        "toxic, chemistry at or below 1.0",
        "not toxic, chemistry above 1.0",
        "agrees",
        "agrees",
    ]
    assert table["adjusted_survival_pct"][0] == approx(50)
    welch = stats.ttest_ind(
        replicates[2], (90, 95, 85, 90, 90), equal_var=False, alternative="less"
    )
    assert table["p_value"][2] == approx(welch.pvalue)
    assert result.tables["toxicity_response"]["fit"].str.startswith("none").all()
    assert "toxicity_unexplained" in codes(result)
