import pytest
from builders import SEM_METALS, metal_rows, row, station
from pytest import approx

MARINE = {"Copper": 3.1, "Lead": 8.1, "Cadmium": 9.3, "Zinc": 81, "Nickel": 8.2}


def dissolved(units, metals=SEM_METALS):
    return [row(name, MARINE[name] * units / 5, "ug/L", medium="porewater") for name in metals]


@pytest.mark.parametrize(
    ("index", "kind"), [(129, "low risk"), (131, "uncertain"), (3001, "effects expected")]
)
def test_one_toxic_unit_is_an_index_of_130(tmp_path, index, kind):
    found = station(tmp_path, metal_rows((1.4 + index * 0.02) / 4))
    assert (found.sem_avs_foc, found.sem_avs_class) == (approx(index), kind)
    assert (found.metals_tu > 1) == (index > 130)


def test_the_threshold_is_a_setting(tmp_path):
    assert station(
        tmp_path, metal_rows(0.7), "[chemistry]\nmetals_threshold = 0"
    ).metals_tu == approx(2)


def test_silver_counts_at_half(tmp_path):
    assert station(tmp_path, [*metal_rows(1), row("Silver", 2, "umol/g")]).sem_umol_g == approx(5)


@pytest.mark.parametrize(
    ("rows", "tu", "route"),
    [
        (metal_rows(3) + dissolved(0.4), 0.4, "porewater"),
        (metal_rows(0.2) + dissolved(4), 0.2, "sem-avs"),
        (metal_rows(3) + dissolved(0.4, SEM_METALS[:4]), 3, "sem-avs"),
        (metal_rows(0.2)[1:] + dissolved(4), 4, "porewater"),
        (metal_rows(3) + dissolved(0.4) + [row("Silver", 4, "umol/g")], 3.5, "sem-avs"),
        (dissolved(2), 2, "porewater"),
    ],
)
def test_either_benchmark_protects_but_only_when_complete(tmp_path, rows, tu, route):
    found = station(tmp_path, rows, top='water = "marine"')
    assert (found.metals_tu, found.metals_route) == (approx(tu), route)


def test_pore_water_lowers_the_mapped_value_but_not_the_index(tmp_path):
    found = station(tmp_path, metal_rows(3) + dissolved(0.4), top='water = "marine"')
    assert found.sem_avs_foc == approx((12 - 1.4) / 0.02)


ND_AVS = [*metal_rows(0.5)[:5], row("AVS", "<0.3", "umol/g"), row("TOC", 2, "%")]


@pytest.mark.parametrize(
    ("rows", "flag"),
    [
        (metal_rows(0.5, avs=0.09), "low_avs"),
        (metal_rows(0.5)[1:], "metals_incomplete"),
        (metal_rows(0.5)[:-1], "metals_no_toc"),
        (metal_rows(0.5, date="2024-07-01"), "avs_season"),
        (metal_rows(3) + dissolved(0.4), "no_hardness"),
        (
            metal_rows(0.9) + dissolved(40) + [row("Hardness", 100, "mg/L")],
            "metals_porewater_exceeds",
        ),
        ([*ND_AVS, row("Chromium", 300, "mg/kg")], "chromium_not_ruled_out"),
        ([*ND_AVS, row("Silver", 0.01, "umol/g")], "silver_not_ruled_out"),
        (
            [r | {"qualifier": "U"} for r in metal_rows(3)[:5]] + metal_rows(3)[5:],
            "metals_nondetects_only",
        ),
    ],
)
def test_flags(tmp_path, rows, flag):
    assert flag in station(tmp_path, rows, top='water = "fresh"')["flags"].split("; ")


def test_measurable_avs_in_season_raises_nothing(tmp_path):
    found = station(
        tmp_path,
        [
            *metal_rows(0.5, avs=0.1, date="2024-05-05"),
            row("Silver", 0.01, "umol/g", date="2024-05-05"),
            row("Chromium", 300, "mg/kg", date="2024-05-05"),
        ],
    )
    assert (found["flags"], found.chromium) == ("", "ruled out by AVS")
