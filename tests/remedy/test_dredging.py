"""Side slopes, cut elevations, the analyst's outline and technologies, against known solids."""

import re
import tomllib

import numpy as np
import pytest
import rasterio
import shapely
from builders import ORIGIN, UTM, codes, lattice
from cored import BOX, FRAMES, cored_site, layered, placed
from pytest import approx

import sitemap
from sitemap.export.maps.charts import core_charts

XY = lattice(600, 400, 200)
PIT = shapely.box(200, 150, 300, 210)
HALVES = {"East": shapely.box(250, 0, 600, 400), "West": shapely.box(0, 0, 250, 400)}


def pit(shapes=(PIT,), crs=UTM, **more):
    """Every core is contaminated to 2 m, and the analyst draws the cut."""
    return cored_site(XY, [layered(2)] * len(XY), crs=crs, outline=placed(shapes, crs), **more)


def quantities(site):
    return sitemap.analyse(site).tables["site_remedy"].iloc[0]


def wedges(length, corners, depth=2, slope=3):
    """A triangular prism along each wall, and a quarter of a cone at each right-angled corner."""
    return length * depth**2 * slope / 2 + corners * np.pi * (depth * slope) ** 2 * depth / 12


@pytest.mark.parametrize("crs", FRAMES)
def test_a_pit_with_side_slopes_in_metres_and_in_feet(crs):
    result = sitemap.analyse(pit(crs=crs, side_slope=3, overdredge_m=0.25, units=HALVES))
    whole = result.tables["site_remedy"].iloc[0]
    parts = [whole.neat_volume_m3, whole.slope_volume_m3, whole.overdredge_volume_m3]
    assert parts == approx([6000 * 2, wedges(320, 4), 6000 * 0.25], rel=0.005)
    assert whole.volume_m3 == approx(sum(parts))
    assert whole.slope_volume_yd3 == approx(whole.slope_volume_m3 * 1.30795, rel=1e-5)
    assert result.tables["remedy"]["slope_volume_m3"].tolist() == approx([wedges(160, 2)] * 2, 0.01)
    assert result.layers["side_slopes"]["area_m2"].sum() == approx(320 * 6 + np.pi * 36, rel=0.05)


def test_a_round_pit_is_a_frustum():
    whole = quantities(pit([shapely.Point(300, 200).buffer(40, quad_segs=64)], side_slope=5))
    assert whole.volume_m3 == approx(np.pi * 2 / 3 * (40**2 + 40 * 50 + 50**2), rel=0.002)


def test_slopes_stop_at_the_shore_and_do_not_pass_under_an_exclusion_zone():
    """The cut spans the river. One wall is free, and a strip 1 m wide lies 3 m from the other."""
    strip = placed([shapely.box(303, -10, 304, 410)])
    site = pit([shapely.box(200, 0, 300, 400)], side_slope=3, exclusions=[{"path": strip}])
    assert quantities(site).slope_volume_m3 == approx(400 * (6 + 3 * (2 + 1) / 2), rel=0.01)


def write_bed(path, values, unit=None):
    """`values` is a function of metres east of the origin."""
    east = np.arange(-17.5, 620, 5)
    transform = rasterio.Affine(5, 0, ORIGIN[0] - 20, 0, -220, ORIGIN[1] + 420)
    with rasterio.open(path, "w", "GTiff", len(east), 2, 1, UTM, transform, "float32") as file:
        file.write(np.tile(values(east), (2, 1)), 1)
        file.units = [unit]
    return str(path)


@pytest.mark.parametrize(
    ("unit", "values", "factor"), [("m", "elevation", 1), ("ft", "depth", -1 / 0.3048)]
)
def test_the_cut_as_elevations_on_a_sloping_bed(tmp_path, unit, values, factor):
    """The bed rises 1 in 10 to the east, so the walls meet it after 2 / (1/3 ± 1/10) m."""
    path = write_bed(tmp_path / "bed.tif", lambda east: (east / 10 - 70) * factor)
    bed = {"path": path, "unit": unit, "values": values}
    result = sitemap.analyse(pit([shapely.box(200, 0, 300, 400)], side_slope=3, bathymetry=bed))
    widths = 2 / (1 / 3 + 0.1) + 2 / (1 / 3 - 0.1)
    assert result.tables["remedy"]["slope_volume_m3"][0] == approx(400 * widths, rel=0.01)
    field = result.rasters["cut_elevation"].make()
    inside, outside = field.values[field.grid.cell_at(np.add(ORIGIN, [[255, 205], [455, 205]]))]
    assert inside == approx((25.5 - 70 - 2) * abs(factor), abs=1e-3) and np.isnan(outside)
    lines = result.layers["cut_contours"]
    east = lines.centroid.x - ORIGIN[0]
    floor = east.between(206, 294)
    assert floor.sum() >= 4 and set(lines["vertical_unit"]) == {unit}
    assert lines["elevation_m"][floor].tolist() == approx((east[floor] / 10 - 72).tolist(), 1e-4)
    assert lines["elevation"].tolist() == approx((lines["elevation_m"] * abs(factor)).tolist())
    section = result.tables["sections"]
    assert section["bed_elevation_m"].tolist() == approx(list((section["x"] - ORIGIN[0]) / 10 - 70))
    axes = core_charts(result)["section_site"]().axes[0]
    heights = [float(label.get_text().replace("−", "-")) for label in axes.get_yticklabels()]
    assert axes.get_ylabel() == f"Elevation ({unit})"
    assert heights == approx(axes.get_yticks() * abs(factor))


@pytest.mark.parametrize(("stated", "choices"), [(None, 4), ("metre", 2)])
def test_a_bed_of_unstated_sign_or_unit_is_asked_about(tmp_path, stated, choices):
    path = write_bed(tmp_path / "bed.tif", lambda east: np.where(east < 250, 4, np.nan), stated)
    with pytest.raises(sitemap.InputError, match="runs from 4 to 4") as refusal:
        sitemap.analyse(pit(bathymetry=path))
    advice = re.findall("bathymetry = .*", str(refusal.value))
    assert len(advice) == choices
    result = sitemap.analyse(pit(**tomllib.loads(advice[1])))
    assert np.nanmax(result.rasters["cut_elevation"].make().values) == approx(-6)
    assert "50%" in next(note.text for note in result.notes if note.code == "bathymetry_gaps")


def test_an_outline_says_what_it_leaves_out():
    overlapping = [shapely.box(-50, 0, 150, 400), shapely.box(100, 0, 200, 400)]
    result = sitemap.analyse(pit(overlapping, scenarios=[{"name": "As drawn"}]))
    assert result.tables["remedy"]["neat_volume_m3"][0] == approx(200 * 400 * 2)
    assert result.tables["scenarios"]["volume_m3"][0] == approx(200 * 400 * 2)
    assert result.tables["remedy_account"]["left_by_outline_m2"][0] == approx(400 * 400)
    assert result.layers["left_in_place"].area.sum() == approx(400 * 400)
    assert result.tables["stranded"]["reason"].tolist() == ["outside the outline"] * 4
    assert {"outline_clipped", "stranded", "left_in_place"} <= codes(result)


def test_an_outline_that_touches_no_water():
    with pytest.raises(sitemap.InputError, match="touches no water"):
        sitemap.analyse(pit([shapely.box(900, 0, 950, 50)]))


def test_a_copy_of_the_remedy_layer_gives_the_same_quantities(tmp_path):
    xy = lattice(600, 400, 100)
    cores = [layered(round(1.8 - np.hypot(x - 280, y - 200) / 130, 2) // 0.3 * 0.3) for x, y in xy]
    site = cored_site(xy, cores, units=HALVES, side_slope=2, dry_density_t_m3=1, simplify_m=2)
    first = sitemap.analyse(site)
    first.layers["boundary"].to_file(tmp_path / "copy.gpkg", layer="boundary")
    first.remedy.to_crs(4326).to_file(tmp_path / "copy.gpkg", layer="remedy")
    again = sitemap.analyse(site.with_settings(remedy={"outline": tmp_path / "copy.gpkg"}))
    numbers = first.remedy.select_dtypes(float)
    assert len(numbers) == 2 and list(again.remedy) == list(first.remedy)
    assert again.remedy[list(numbers)].to_numpy() == approx(numbers.to_numpy(), rel=0.005)
    assert codes(again) == codes(first) | {"outline_layer"}


def test_an_edited_copy_beside_the_remedy_layer_is_asked_about(tmp_path):
    placed([BOX]).to_file(tmp_path / "copy.gpkg", layer="remedy")
    placed([PIT]).to_file(tmp_path / "copy.gpkg", layer="Remedy edited")
    site = cored_site(XY, [layered(2)] * len(XY), outline=tmp_path / "copy.gpkg")
    with pytest.raises(sitemap.InputError, match="several remedy layers") as refusal:
        sitemap.analyse(site)
    advice = tomllib.loads(re.search("outline = .*Remedy edited.*", str(refusal.value))[0])
    assert quantities(site.with_settings(remedy=advice)).area_m2 == approx(PIT.area)


@pytest.fixture(scope="module")
def alternatives():
    """The whole site scores 8 to a depth of 1 m, where the cores stop."""
    technologies = {
        "dredge by area": {"kind": "removal", "cost_per_m2": 10},
        "dredge": {"cost_per_m3": 7},
        "cap": {"kind": "cap", "thickness_m": 0.5, "cost_per_m3": 4, "replacement_tu": 0.1},
        "bare cap": {"kind": "cap", "cost_per_m3": 4},
        "wait": {"kind": "recovery", "fixed_cost": 5},
        "unsaid": {"cost_per_m2": 1},
    }
    scenarios = [{"name": name, "technology": name} for name in technologies]
    scenarios[0]["exceedance_probability"] = 0.2
    site = cored_site(XY, [layered(1)[:-1]] * len(XY), BOX, dry_density_t_m3=0.5)
    return sitemap.analyse(
        site.with_settings(
            remedy={"technologies": technologies, "scenarios": scenarios}, surface={"method": "idw"}
        )
    )


@pytest.mark.parametrize(
    ("name", "removed", "placed_m3", "cost", "after", "cost_is_bound"),
    [
        ("dredge by area", 1, 0, 2_400_000, 0, False),
        ("dredge", 1, 0, 1_680_000, 0, True),
        ("cap", 0, 120_000, 480_000, 0.1, False),
        ("bare cap", 0, np.nan, np.nan, 0, False),
        ("wait", 0, 0, 5, 8, False),
        ("unsaid", 0, 0, 240_000, 0, False),
    ],
)
def test_a_technology_acts_by_its_kind(
    alternatives, name, removed, placed_m3, cost, after, cost_is_bound
):
    row = alternatives.tables["scenarios"].set_index("scenario").loc[name]
    mass_kg = 240_000 * 0.5 * 800 / 1000
    assert (row.volume_m3, row.material_volume_m3, row.cost) == approx(
        (240_000 * removed, placed_m3, cost), nan_ok=True
    )
    assert (row.lead_screening_mass_kg, row.lead_screening_mass_left_kg) == approx(
        (mass_kg * removed, mass_kg * (1 - removed))
    )
    assert row.lead_screening_average_after_tu == approx(after, abs=1e-4)
    assert (row.cost_is_lower_bound, row.volume_is_lower_bound) == (cost_is_bound, bool(removed))
    total = alternatives.tables["site_scenarios"].set_index("scenario").loc[name]
    assert total.lead_screening_mass_left_kg == approx(mass_kg * (1 - removed))
    assert row.depth_is_lower_bound and total.depth_is_lower_bound


def test_a_scenario_says_what_it_could_not_do(alternatives):
    assert {"probability_ignored", "technology_kind", "no_cost"} <= codes(alternatives)


@pytest.mark.parametrize(
    "technology",
    [
        {"kind": "cap", "cost_per_tonne": 1},
        {"thickness_m": 1},
        {"kind": "recovery", "cost_per_m3": 1},
    ],
)
def test_a_rate_that_does_not_fit_the_kind_is_refused(technology):
    with pytest.raises(sitemap.InputError, match=r"remedy\.technologies\.mine"):
        pit(technologies={"mine": technology})
