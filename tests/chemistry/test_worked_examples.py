"""The documents' examples: tightly against their equations, and within rounding of the print."""

import numpy as np
import pandas as pd
import pytest
from builders import DATA, PAHS, row, scores, station
from pytest import approx

from sitemap.analytes.catalogue import Catalogue
from sitemap.chemistry import partitioning
from sitemap.chemistry.benchmarks import organic_benchmarks
from sitemap.chemistry.metals import chronic_values
from sitemap.chemistry.settings import Chemistry


def table_4_3():
    table = pd.read_csv(DATA / "example_2017_table_4_3.csv").fillna("")
    rows = [row("TOC", 8.08, "%")]
    for line in table.itertuples():
        rows.append(row(line.pah, line.bulk_ug_g, "ug/g"))
        rows.append(
            row(line.pah, line.cfree_ug_l, "ug/L", medium="cfree", qualifier=line.cfree_qualifier)
        )
    return rows


def test_table_4_3_with_nondetects_at_a_quarter(tmp_path):
    result = scores(tmp_path, table_4_3(), "[chemistry]\nnondetect_factor = 0.25")
    found = result.stations.iloc[0]
    assert (found.pah_pwtu, found.pah_goal_mg_kg) == approx((58.681, 3.2595), rel=2e-5)
    assert (round(found.pah_tu, 2), round(found.pah_goal_mg_kg, 2)) == (58.68, 3.26)
    assert found.pah_total_mg_kg == approx(191.27, abs=0.005)
    assert (found.pah_route, found.pah_tier) == ("cfree", "exceeds in pore water")
    working = result.tables["working"].set_index("compound")
    assert working.loc["Naphthalene", "tu"] == approx(0.0150, abs=1e-4)
    assert working.loc["Naphthalene", "goal_cfree_ug_l"] == approx(2.89 * 0.01704, rel=1e-3)
    largest = result.tables["station_goals"].iloc[0]
    assert (largest.largest_compound, round(largest.largest_compound_tu, 1)) == (
        "C3-Phenanthrenes/Anthracenes",
        12.5,
    )
    whole = result.tables["unit_goals"].query("compound == 'All compounds'")
    assert whole["goal_mg_kg"].tolist() == approx([3.2595] * 4, rel=2e-5)


def test_table_4_3_with_nondetects_at_half(tmp_path):
    found = station(tmp_path, table_4_3())
    assert (found.pah_pwtu, found.pah_goal_mg_kg) == approx((59.996, 3.188), abs=5e-4)


def sediments_a_and_b():
    rows = []
    for name, table in pd.read_csv(DATA / "example_2012_sediments_a_b.csv").groupby("sediment"):
        first = table.iloc[0]
        rows += [
            row("TOC", first.toc_pct, "%", name),
            row("Black carbon", first.black_carbon_pct, "%", name),
        ]
        rows.append(row("DOC", first.doc_mg_l, "mg/L", name, medium="porewater"))
        for line in table.itertuples():
            rows.append(row(line.pah, line.bulk_ug_g, "ug/g", name))
            rows.append(row(line.pah, line.total_porewater_ug_l, "ug/L", name, medium="porewater"))
            rows.append(row(line.pah, line.pe_sampler_ug_g, "ug/g", name, medium="pe"))
    return rows


@pytest.mark.parametrize(
    ("route", "computed", "printed"),
    [
        ("one-carbon", (9.349, 1.698), (9.3, 1.7)),
        ("two-carbon", (1.461, 0.479), (1.4, 0.5)),
        ("porewater", (0.597, 0.720), (0.6, 0.7)),
        ("sampler", (0.510, 0.749), (0.5, 0.7)),
    ],
)
def test_sediments_a_and_b(tmp_path, route, computed, printed):
    result = scores(tmp_path, sediments_a_and_b(), f'[chemistry]\nroute = "{route}"')
    assert result.stations["pah_tu"].tolist() == approx(computed, abs=6e-4)
    # The printed two-carbon value of A rests on log KBC values 0.02 above Equation 2-4.
    assert result.stations["pah_tu"].tolist() == approx(
        printed, abs=0.07 if route == "two-carbon" else 0.05
    )
    assert set(result.stations["pah_route"]) == {route}


def test_auto_takes_the_sampler_and_shows_every_route(tmp_path):
    shown = scores(tmp_path, sediments_a_and_b()).tables["station_goals"].iloc[0]
    assert (shown.route, shown.tier) == ("sampler", "cleared in pore water")
    routes = ["tu", "sampler_tu", "porewater_tu", "two_carbon_tu", "one_carbon_tu"]
    assert shown[routes].tolist() == approx([0.510, 0.510, 0.597, 1.461, 9.349], abs=6e-4)


@pytest.mark.parametrize(
    ("name", "excess", "printed_excess", "index", "printed_index", "iwbu", "unbound", "kind"),
    [
        ("A", -0.339, -0.343, None, None, 0.230, "", ""),
        ("B", 5.615, None, 112.3, 114, 0.471, "Zinc, Nickel", "low risk"),
        ("C", 5.706, 5.71, 2853, 2855, 40.76, "Cadmium, Zinc, Nickel", "uncertain"),
    ],
)
def test_metals_table_4_2(
    tmp_path, name, excess, printed_excess, index, printed_index, iwbu, unbound, kind
):
    table = pd.read_csv(DATA / "example_2005_table_4_2.csv").query("station == @name")
    found = station(tmp_path, table, top=f'water = "{table.water.iloc[0]}"')
    assert found.sem_minus_avs == approx(excess, abs=1.5e-3)
    assert printed_excess is None or found.sem_minus_avs == approx(printed_excess, abs=5e-3)
    if index is not None:
        assert found.sem_avs_foc == approx(index, rel=3e-4)
        assert found.sem_avs_foc == approx(printed_index, rel=0.016)
    assert found.metals_iwbu == approx(iwbu, rel=2e-3)
    assert (found.metals_unbound, found.sem_avs_class) == (unbound, kind)
    assert (found.metals_tu > 1) == (name == "C")


@pytest.mark.parametrize(
    ("name", "factor", "printed"), [("A", 1, 0.46), ("B", 0.5, 0.46), ("C", 0.5, 40.5)]
)
def test_printed_interstitial_units(tmp_path, name, factor, printed):
    table = pd.read_csv(DATA / "example_2005_table_4_2.csv").query("station == @name")
    found = station(
        tmp_path,
        table,
        f"[chemistry]\nnondetect_factor = {factor}",
        top=f'water = "{table.water.iloc[0]}"',
    )
    assert found.metals_iwbu == approx(printed, rel=0.025)


def test_appendix_b(tmp_path):
    rows = []
    for line in pd.read_csv(DATA / "monitoring_2005_saltwater.csv").itertuples():
        name = f"S{line.Index}"
        rows += [
            row("Zinc", line.sem_umol_g, "umol/g", name),
            row("AVS", line.avs_umol_g, "umol/g", name),
        ]
        rows.append(row("TOC", line.toc_pct, "%", name))
    stations = scores(tmp_path, rows).stations
    assert (stations["sem_minus_avs"] > 0).sum() == 68
    assert (stations["sem_avs_foc"] > 130).sum() == 17
    with_carbon = stations.dropna(subset="sem_avs_foc")
    assert ((with_carbon["metals_tu"] > 1) == (with_carbon["sem_avs_foc"] > 130)).all()


def test_table_2_1():
    catalogue = Catalogue()
    shipped = organic_benchmarks("fresh", Chemistry(), catalogue.canonical)
    printed = pd.read_csv(DATA / "example_2012_table_2_1.csv")
    names = (
        printed["chemical"]
        .replace("Delta-BHC", "Alpha-, Beta-, Delta-BHC")
        .replace("Gamma-BHC, Lindane", "Lindane")
    )
    ours = shipped.loc[names.map(catalogue.canonical)].reset_index()
    assert len(ours) == len(shipped) == 68
    assert ours["log_kow"].tolist() == printed["log_kow"].tolist()
    assert ours["planar"].tolist() == printed["log_kbc"].notna().tolist()
    assert np.nanmax(np.abs(partitioning.log_kbc(ours["log_kow"]) - printed["log_kbc"])) < 0.00501
    for polymer in ("pe", "pdms", "pom"):
        assert ours[f"log_k_{polymer}"].tolist() == approx(printed[polymer].tolist(), abs=0.00501)


@pytest.mark.parametrize(
    ("log_kow", "koc", "kdoc", "percents"),
    [
        (5.06, 4.97, 4.13, (100, 94, 88, 83, 79, 75, 71, 65, 60, 55, 51)),
        (5.37, 5.28, 4.44, (100, 88, 78, 71, 64, 59, 55, 48, 42, 38, 34)),
    ],
)
def test_tables_2_2_and_2_3(log_kow, koc, kdoc, percents):
    assert (partitioning.log_koc(log_kow), partitioning.log_kdoc(log_kow)) == approx(
        (koc, kdoc), abs=0.005
    )
    doc = np.array([0, 5, 10, 15, 20, 25, 30, 40, 50, 60, 70])
    as_rounded = (kdoc + 0.88) / 0.99  # Table 2-3 was worked from the rounded log KDOC
    assert np.round(100 * partitioning.freely_dissolved_fraction(as_rounded, doc)).tolist() == list(
        percents
    )


def test_table_4_1():
    """Copper, lead, cadmium, zinc and nickel at a hardness of 50, 100 and 200 (note b).

    The note prints 10 for copper at 100; its equation and Table 4-2 give 11.
    """
    found = [
        [float(f"{value:.2g}") for value in line]
        for line in chronic_values("fresh", np.array([50, 100, 200]))
    ]
    assert found[1] == [11, 2.5, 1.0, 100, 160]
    assert found[2][1:] == [6.1, 1.7, 190, 280] and found[2][0] == approx(20, abs=1)
    assert found[0] == [6.3, 1.0, 0.62, 58, 87]
    assert chronic_values("marine", np.array([np.nan])).tolist() == [[3.1, 8.1, 9.3, 81, 8.2]]


@pytest.mark.parametrize("water", ["fresh", "marine"])
def test_each_benchmark_is_koc_times_its_chronic_value(water):
    table = organic_benchmarks(water, Chemistry(), str)
    implied = 10 ** (0.00028 + 0.983 * table["log_kow"]) * table["chronic_ug_l"] / 1000
    assert table["esb_ug_goc"].tolist() == approx(implied.tolist(), rel=0.05)
    assert len(PAHS) == 34
