import numpy as np
import pytest
from builders import PAHS, cfree_rows, codes, pah_rows, row, scores, station
from pytest import approx

from sitemap import InputError
from sitemap.chemistry import partitioning

PARENTS = ~PAHS.index.str.match(r"C\d-")


def test_pore_water_governs_and_sets_the_goal(tmp_path):
    found = station(tmp_path, pah_rows(8) + cfree_rows(0.5))
    assert (found.pah_tu, found.pah_pwtu, found.pah_esbtu) == approx((0.5, 0.5, 8))
    assert found.pah_goal_mg_kg == approx(PAHS["esb_ug_goc"].sum() * 0.02 * 8 / 34 / 0.5)
    assert (found.pah_route, found.pah_count, found["flags"]) == ("cfree", 34, "")


def test_a_short_pore_water_list_does_not_clear_the_rest(tmp_path):
    found = station(tmp_path, pah_rows(6.8) + cfree_rows(0.34, only=slice(4)))
    assert (found.pah_pwtu, found.pah_tu) == approx((0.04, 0.04 + 30 * 0.2))
    assert "pah_gaps_filled" in found["flags"]


@pytest.mark.parametrize(
    ("rows", "expected", "flag"),
    [
        ([row("Chrysene", 500, "mg/kg"), row("TOC", 1, "%")], 826 / 844, "pah_capped"),
        ([row("Chrysene", 50, "ug/L", medium="cfree")], 2 / 2.042, "pah_above_solubility"),
    ],
)
def test_solubility_caps(tmp_path, rows, expected, flag):
    found = station(tmp_path, rows)
    assert found.pah_tu == approx(expected)
    assert flag in found["flags"]


@pytest.mark.parametrize(
    ("rows", "flag"),
    [
        (pah_rows(0.5, toc=0.19), "low_toc"),
        (pah_rows(1.5, toc=0.1), "pah_rests_on_low_toc; low_toc"),
        (pah_rows(0.5, only=slice(33)), "pah_incomplete"),
        ([*pah_rows(3, toc=None, qualifier="U"), row("TOC", 2, "%")], "pah_nondetects_only"),
        ([*pah_rows(1.5, toc=None, qualifier="U"), row("TOC", 2, "%")], "pah_limits_too_high"),
        (pah_rows(0.5) + cfree_rows(0.9), "pah_above_generic"),
        (pah_rows(5, toc=None) + pah_rows(1, "B"), "pah_not_scored"),
        ([row(n, 0.001, "ug/L", medium="porewater") for n in PAHS.index], "pah_doc_missing"),
    ],
)
def test_flags(tmp_path, rows, flag):
    result = scores(tmp_path, rows)
    assert result.stations["flags"][0] == flag
    assert set(flag.split("; ")) <= codes(result)


def test_toc_of_exactly_0_2_percent_is_not_low(tmp_path):
    assert (
        "low_toc"
        not in station(tmp_path, [row("Pyrene", 1, "ppb"), row("TOC", 2e6, "ppb")])["flags"]
    )


@pytest.mark.parametrize(
    ("rows", "tier"),
    [
        (pah_rows(0.9), "screened out"),
        (pah_rows(0.9, only=slice(20)), "incomplete suite"),
        (pah_rows(1.1), "needs passive sampling"),
        (pah_rows(5) + cfree_rows(1.1), "exceeds in pore water"),
    ],
)
def test_tiers(tmp_path, rows, tier):
    assert station(tmp_path, rows).pah_tier == tier


def test_without_toc_the_error_says_so(tmp_path):
    with pytest.raises(InputError, match="PAHs: bulk results need TOC"):
        scores(tmp_path, pah_rows(1, toc=None))


def test_a_route_that_the_data_lack_is_refused(tmp_path):
    with pytest.raises(InputError, match="allow only: one-carbon"):
        scores(tmp_path, pah_rows(1), '[chemistry]\nroute = "cfree"')


def test_two_carbon_solves_its_equation_and_spares_non_planar_compounds(tmp_path):
    bulk, log_kow = np.geomspace(1e-6, 1e4, 30), np.linspace(2, 7.4, 30)
    cfree = partitioning.two_carbon(bulk, 0.03, 0.01, log_kow)
    back = (
        0.02 * 10 ** (0.00028 + 0.983 * log_kow) * cfree
        + 0.01 * 10 ** (3.41 + 0.54 * log_kow) * cfree**0.6
    )
    assert back == approx(bulk * 1000, rel=1e-10)
    found = station(
        tmp_path, [*pah_rows(1), row("Black carbon", 0.5, "%"), row("Dieldrin", 1, "mg/kg")]
    )
    assert (found.pah_route, found.dieldrin_route) == ("two-carbon", "one-carbon")


def sampler(*losses):
    rows = [row("Pyrene", 2, "ug/g", medium="pdms")]
    return rows + [
        row(f"PRC-{i}", 1 - loss, "ug/g", medium="pdms") for i, loss in enumerate(losses)
    ]


PRCS = """[chemistry.chemicals]
Pyrene = { log_k_pdms = 4 }
[chemistry.prcs]
PRC-0 = { log_kow = 3.922, initial_ug_g = 1 }
PRC-1 = { log_kow = 5.922, initial_ug_g = 1 }"""


@pytest.mark.parametrize(
    ("losses", "reached", "flag"),
    [
        ((), 1, "pah_sampler_uncorrected"),
        ((0.4, 0.09), 0.4, ""),
        # Pyrene lies midway, so its ke·t is the geometric mean of 2 and 0.125.
        ((1 - np.exp(-2), 1 - np.exp(-0.125)), 1 - np.exp(-0.5), ""),
        ((0.05, 0.02), 1, "pah_sampler_not_equilibrated"),
    ],
)
def test_performance_reference_compounds(tmp_path, losses, reached, flag):
    found = station(tmp_path, sampler(*losses), PRCS)
    assert found.pah_tu == approx(2000 / 1e4 / reached / 10.11)
    assert found["flags"] == f"pah_incomplete; {flag}".strip("; ")


def test_a_sampler_far_from_equilibrium_cannot_clear_a_station(tmp_path):
    assert station(tmp_path, sampler(0.05, 0.02) + pah_rows(5), PRCS).pah_tu == approx(5)


def paired(factors, prefix="P"):
    """Stations whose pore water is `factor` times less than generic partitioning says."""
    return [
        r
        for i, f in enumerate(factors)
        for r in pah_rows(8, f"{prefix}{i}") + cfree_rows(8 / f, f"{prefix}{i}")
    ]


def test_site_koc_scores_bulk_only_stations_and_is_validated(tmp_path):
    result = scores(tmp_path, paired([5, 20, 10, 10, 10]) + pah_rows(6, "Bulk"))
    found = result.stations.set_index("station").loc["Bulk"]
    assert (found.pah_route, found.pah_tier) == ("site-koc", "needs passive sampling")
    assert (found.pah_tu, found.pah_esbtu) == approx((0.6, 6))
    assert "pah_cleared_by_model" in found["flags"]
    koc = result.tables["site_koc"]
    assert (koc["log_koc"] - koc["generic_log_koc"]).tolist() == approx([1] * 34, abs=2e-3)
    assert koc["log_koc_sd"].tolist() == approx([np.log10([5, 20, 10, 10, 10]).std(ddof=1)] * 34)
    first = result.tables["site_koc_validation"].iloc[0]
    assert (first.measured_tu, first.site_koc_tu) == approx((1.6, 8 / 20_000**0.25))


def test_too_few_pairs_keep_the_generic_koc_and_warn_of_the_mix(tmp_path):
    result = scores(tmp_path, paired([10] * 4) + pah_rows(6, "Bulk"))
    assert result.stations.set_index("station").loc["Bulk", "pah_tu"] == approx(6)
    assert "mixed_routes" in codes(result)


def test_goals_by_methods_a_to_d(tmp_path):
    """EPA 2017 Equation 4-3, for dieldrin with Koc of 1, 2 and 6 × 10⁵ L/kg."""
    rows = []
    for name, koc, foc in (("A", 1e5, 0.01), ("B", 2e5, 0.02), ("C", 6e5, 0.06)):
        rows += [
            row("Dieldrin", 0.5, "ug/L", name, medium="cfree"),
            row("TOC", foc * 100, "%", name),
        ]
        rows.append(row("Dieldrin", 0.5 * koc * foc, "ug/kg", name))
    goals = scores(tmp_path, rows, top='water = "fresh"').tables["unit_goals"].set_index("method")
    expected = np.array([2e5 * 0.02, 3e5 * 0.03, 6e5 * 0.03, 1e5 * 0.03]) * 0.06589 / 1000
    assert goals.loc[list("ABCD"), "goal_mg_kg"].tolist() == approx(expected)
    assert goals["goal_cfree_ug_l"].tolist() == approx([0.06589] * 4)
    assert goals.loc["B", "goal_ug_goc"] == approx(3e5 * 0.06589 / 1000)


@pytest.mark.parametrize(
    ("setting", "tu"),
    [("", 18 / 34 * 1.5), ('parent_factor = "site"', 1.5), ("parent_factor = 3", 18 / 34 * 4.5)],
)
def test_the_parent_factor_is_reported_and_applied_only_on_request(tmp_path, setting, tu):
    rows = pah_rows(1.5, only=PARENTS) + [r for name in "BCD" for r in pah_rows(2, name)]
    result = scores(tmp_path, rows, f"[chemistry]\n{setting}")
    assert result.stations["pah_tu"].tolist() == approx([tu, 2, 2, 2])
    assert result.stations["flags"][0] == ("pah_factor_applied" if setting else "pah_incomplete")
    assert any("1.89 times" in note.text for note in result.notes)


@pytest.mark.parametrize(
    ("water", "dieldrin", "endrin"), [("fresh", 12, 5.4), ("marine", 28, 0.99), (None, 12, 0.99)]
)
def test_the_water_chooses_the_benchmark(tmp_path, water, dieldrin, endrin):
    rows = [row("Dieldrin", 1, "mg/kg"), row("Endrin", 1, "mg/kg"), row("TOC", 1, "%")]
    result = scores(tmp_path, rows, top=f'water = "{water}"' if water else "")
    assert result.stations.loc[0, ["dieldrin_tu", "endrin_tu"]].tolist() == approx(
        [100 / dieldrin, 100 / endrin]
    )
    assert ("water_unstated" in codes(result)) == (water is None)


def test_only_a_chemical_detected_above_its_benchmark_is_mapped(tmp_path):
    rows = [
        *pah_rows(1),
        row("Toluene", 1, "mg/kg"),
        row("Benzene", 0.01, "mg/kg"),
        row("Endrin", "<9", "mg/kg"),
    ]
    result = scores(tmp_path, rows)
    assert [group.name for group in result.groups] == ["pah", "toluene"]
    assert "limits_above_benchmark" in codes(result)
    toluene = result.tables["other_organics"].set_index("compound").loc["Toluene"]
    assert (toluene.tu, toluene.narcosis_tu) == approx((50 / 5, 50 / 810))
    narcosis = scores(tmp_path, rows, '[chemistry]\nbenchmarks = "narcosis"')
    assert [group.name for group in narcosis.groups] == ["pah", "narcotics"]


def test_own_chemicals_benchmarks_and_mixtures(tmp_path):
    settings = """[chemistry.chemicals]
    Newcide = { log_kow = 5, chronic_ug_l = 2 }
    dieldrin = { esb_ug_goc = 100 }
    [chemistry.mixtures]
    "Both together" = ["newcide", "Dieldrin"]"""
    esb = 10 ** (0.00028 + 0.983 * 5) * 2 / 1000
    result = scores(
        tmp_path,
        [
            row("NEWCIDE", 0.9 * esb / 100, "mg/kg"),
            row("Dieldrin", 0.9, "mg/kg"),
            row("TOC", 1, "%"),
        ],
        settings,
    )
    assert result.stations["both_together_tu"][0] == approx(1.8)
    effect = result.tables["mixtures"].iloc[0]
    assert (effect.exceeding_as_mixture, effect.exceeding_one_by_one) == (1, 0)
    assert effect.median_sum_over_largest == approx(2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("[chemistry.chemicals]\nNewcide = { log_kow = 5 }", "needs log_kow and one of"),
        (
            '[chemistry.mixtures]\nM = ["Dieldrin", "Endrn"]',
            "Endrn, for which there is no benchmark",
        ),
    ],
)
def test_incomplete_chemical_settings(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        scores(tmp_path, pah_rows(1), settings)
