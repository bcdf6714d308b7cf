"""The numbers that people sign, each against a hand calculation or a known truth.

The sites are built so that the answer does not depend on how a surface is modelled.
"""

import numpy as np
import pytest
import shapely
from builders import ORIGIN, analysed, lattice, mapped_site, pah_rows, row, station

WATER = shapely.box(0, 0, 600, 400)
XY = lattice(600, 400, 100)
WEST, EAST = XY[:, 0] < 200, XY[:, 0] > 400
THIRD_M2 = 200 * 400
THIESSEN = '[surface]\nmethod = "thiessen"\ncell_size = 10\nsimulations = 0\n'
US_SURVEY_FOOT_M = 1200 / 3937


def core(intervals):
    """Rows for a core of (top, bottom, share of the station's toxic units), in metres."""

    def rows(tu, name, **place):
        return [
            each
            for top, bottom, share in intervals
            for each in pah_rows(tu * share, name, **interval(top, bottom), **place)
        ]

    return rows


def interval(top, bottom):
    return {"depth_top": top, "depth_bottom": bottom, "depth_unit": "m"}


def test_the_remedy_is_in_square_metres_under_a_crs_in_feet(tmp_path):
    site = mapped_site(
        tmp_path,
        XY,
        np.full(len(XY), 5),
        '[surface]\nmethod = "thiessen"\ncell_size = 50\n[remedy]\ncut_depth_m = 0.5',
        WATER,
        crs="EPSG:2263",
        origin=np.array([980_000.0, 190_000.0]),
        scale=1 / US_SURVEY_FOOT_M,
    )
    result = analysed(site)
    for remedy in (result.remedy, result.tables["remedy"]):
        assert remedy["area_m2"].sum() == pytest.approx(600 * 400)
        assert remedy["area_acres"].sum() == pytest.approx(59.305, abs=0.001)
        assert remedy["neat_volume_m3"].sum() == pytest.approx(600 * 400 * 0.5)


@pytest.mark.parametrize(("setting", "thirds"), [("", 1), ("in_remedy = true", 2)])
def test_a_screening_map_drives_the_remedy_only_on_request(tmp_path, setting, thirds):
    """Metals exceed in the west third, and arsenic is over its screening level in the east."""
    arsenic = [
        row("Arsenic", 50 if east else 2, "mg/kg", f"S{i}", x=x, y=y)
        for i, (east, (x, y)) in enumerate(zip(EAST, ORIGIN + XY, strict=True))
    ]
    settings = f'{THIESSEN}[[screening.map]]\nanalyte = "Arsenic"\nlevel_mg_kg = 10\n{setting}'
    tu = np.where(WEST, 5, 0.2)
    result = analysed(mapped_site(tmp_path, XY, tu, settings, WATER, extra=arsenic))
    areas = result.areas.set_index("contaminant")["area_m2"]
    assert areas["arsenic_screening"] == pytest.approx(THIRD_M2, rel=0.01)
    assert areas["combined"] == pytest.approx(thirds * THIRD_M2, rel=0.01)
    assert result.remedy["area_m2"].sum() == pytest.approx(thirds * THIRD_M2, rel=0.01)


def test_contaminant_mass_counts_the_richer_sediment_below_the_surface(tmp_path):
    """Every core has c mg/kg to 0.1 m, 3c to 0.5 m, and clean sediment from there."""
    rows = core([(0, 0.1, 1), (0.1, 0.5, 3), (0.5, 0.8, 0.01)])
    settings = f"{THIESSEN}[remedy]\ndry_density_t_m3 = 0.8"
    result = analysed(mapped_site(tmp_path, XY, np.full(len(XY), 2), settings, WATER, rows=rows))
    surface_mg_kg = sum(each["value"] for each in pah_rows(2) if each["analyte"] != "TOC")
    grams_per_m2 = 0.8 * (0.1 * surface_mg_kg + 0.4 * 3 * surface_mg_kg)  # mg/kg is g/t
    mass_kg = result.tables["remedy"]["pah_mass_kg"].sum()
    assert mass_kg == pytest.approx(600 * 400 * grams_per_m2 / 1000, rel=0.02)


@pytest.mark.parametrize(("groups_measured", "open_ended"), [(34, False), (10, True)])
def test_only_a_complete_suite_shows_a_core_to_reach_clean_sediment(
    tmp_path, groups_measured, open_ended
):
    def rows(tu, name, **place):
        deepest = pah_rows(0.1, name, only=slice(groups_measured), **interval(0.5, 0.8), **place)
        return core([(0, 0.1, 1), (0.1, 0.5, 1)])(tu, name, **place) + deepest

    result = analysed(mapped_site(tmp_path, XY, np.full(len(XY), 3), THIESSEN, WATER, rows=rows))
    assert result.tables["cores"]["lower_bound"].tolist() == [open_ended] * len(XY)
    assert result.tables["remedy"]["volume_is_lower_bound"].tolist() == [open_ended]


def test_a_technology_leaves_its_own_replacement_value(tmp_path):
    """The whole site is treated, so its average afterwards is the replacement value."""
    settings = f"""{THIESSEN}
        [remedy]
        replacement_tu = 0.1
        technologies.sand = {{ cost_per_m2 = 1 }}
        technologies.carbon = {{ cost_per_m2 = 1, replacement_tu = 0.4 }}
        technologies.clay = {{ cost_per_m2 = 1, replacement_tu = 0 }}
        scenarios = [
            {{ name = "sand", technology = "sand" }},
            {{ name = "carbon", technology = "carbon" }},
            {{ name = "clay", technology = "clay" }},
        ]
    """
    result = analysed(mapped_site(tmp_path, XY, np.full(len(XY), 5), settings, WATER))
    after = result.tables["scenarios"].set_index("scenario")["metals_average_after_tu"]
    assert after.to_dict() == pytest.approx({"sand": 0.1, "carbon": 0.4, "clay": 0}, abs=1e-4)


def test_the_combined_range_holds_every_contaminant(tmp_path):
    """PAHs exceed in the west third and metals in the east, so the combined area is their sum."""
    xy = lattice(600, 400, 50)
    pah, metals = 10 ** ((200 - xy[:, 0]) / 200), 10 ** ((xy[:, 0] - 400) / 200)
    extra = [
        each
        for i, (tu, (x, y)) in enumerate(zip(pah, ORIGIN + xy, strict=True))
        for each in pah_rows(tu, f"S{i}", x=x, y=y)
        if each["analyte"] != "TOC"
    ]
    settings = """[surface]
        cell_size = 20
        simulations = 40
        distance = "straight"
        variogram = { model = "exponential", partial_sill = 0.1, practical_range = 900, nugget = 0 }
    """
    result = analysed(mapped_site(tmp_path, xy, metals, settings, WATER, extra=extra))
    for table in (result.areas, result.tables["site_areas"]):
        ranges = table.set_index("contaminant")[["area_p05_m2", "area_p50_m2", "area_p95_m2"]]
        assert ranges.loc["combined"].tolist() == pytest.approx([2 * THIRD_M2] * 3, rel=0.2)


def test_the_validation_interval_is_that_of_90_percent(tmp_path):
    """Of 100 stations, 70 lie 0.5 sd from the mean, 20 lie 1.45 sd from it, and 10 lie 1.8 sd.

    With a pure nugget, a left-out station is predicted by the mean of the others. A 90 % interval
    (1.645 sd) then holds 90 of them, one of 80 % (1.28 sd) 70, and one of 95 % (1.96 sd) all.
    """
    deviations = np.repeat([0.5, -0.5, 1.45, -1.45, 1.8, -1.8], [35, 35, 10, 10, 5, 5])
    tu = 10 ** (0.2 * np.random.default_rng(0).permutation(deviations))
    settings = """[surface]
        cell_size = 25
        simulations = 0
        distance = "straight"
        variogram = { model = "exponential", partial_sill = 0, practical_range = 1, nugget = 0.04 }
    """
    site = mapped_site(tmp_path, lattice(400, 400, 40), tu, settings, shapely.box(0, 0, 400, 400))
    validation = analysed(site).tables["validation"].set_index("method")
    assert validation.loc["kriging", "coverage_90"] == pytest.approx(0.9)


def test_the_empirical_semivariance_is_half_the_mean_squared_difference(tmp_path):
    """Along a line, stations alternate between 0.1 and 10 TU, which differ by 2 in log10.

    Neighbours have a semivariance of 2² / 2, and stations two apart have none.
    """
    xy = [(10 + 20 * i, 20) for i in range(20)]
    settings = """[surface]
        cell_size = 10
        simulations = 0
        distance = "straight"
        variogram = { model = "exponential", partial_sill = 1, practical_range = 60, nugget = 0.1 }
    """
    site = mapped_site(tmp_path, xy, [0.1, 10] * 10, settings, shapely.box(0, 0, 400, 40))
    bins = analysed(site).tables["empirical_variograms"].sort_values("distance")
    assert bins["distance"].tolist()[:2] == pytest.approx([20, 40])
    assert bins["semivariance"].tolist()[:2] == pytest.approx([2, 0])


@pytest.mark.parametrize(("pe_ug_g", "pdms_ug_g"), [(300, 10), (100, 30)])
def test_the_higher_of_two_polymers_counts(tmp_path, pe_ug_g, pdms_ug_g):
    """One polymer gives a Cfree of 3 µg/L and the other 1 µg/L, against a chronic value of 2."""
    settings = """[chemistry.chemicals]
        Invented = { log_kow = 5, chronic_ug_l = 2, log_k_pe = 5, log_k_pdms = 4 }
    """
    rows = [
        row("Invented", pe_ug_g, "ug/g", medium="pe"),
        row("Invented", pdms_ug_g, "ug/g", medium="pdms"),
    ]
    assert station(tmp_path, rows, settings)["invented_tu"] == pytest.approx(3 / 2)
