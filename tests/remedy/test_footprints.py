"""Fields whose 1.0 contour is known exactly, and the ordinary odd cases."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from builders import (
    ORIGIN,
    UTM,
    analysed,
    cfree_rows,
    codes,
    cone,
    lattice,
    local,
    mapped_site,
    metal_rows,
    pah_rows,
)
from pytest import approx

import sitemap
from sitemap.geometry.contours import area_above, lines_at
from sitemap.geometry.grid import build_grid

BOX = shapely.box(0, 0, 600, 400)
HALVES = {"West": shapely.box(-50, -50, 270, 450), "East": shapely.box(270, -50, 650, 450)}
METRES = {"crs": UTM, "origin": ORIGIN, "scale": 1.0}
SURVEY_FEET = {"crs": "EPSG:2263", "origin": np.array([1e6, 2e5]), "scale": 3937 / 1200}
COARSE = "[surface]\ncell_size = 10"


def disc(centre, radius):
    return shapely.Point(centre).buffer(radius, quad_segs=256)


def ring(xy):
    return 10 ** (0.6 - 0.6 * ((np.hypot(*(xy - [300, 200]).T) - 120) / 45) ** 2).clip(-3)


def plume(xy):
    along, across = ((xy - [430, 30]) @ np.array([[0.8, -0.6], [0.6, 0.8]])).T
    return 10 ** (1 - np.hypot(along / 160, across / 80))


ELLIPSE = shapely.affinity.rotate(
    shapely.affinity.scale(disc((430, 30), 80), 2, 1), np.degrees(np.arctan2(0.6, 0.8))
)
FIELDS = {
    "cone": (cone, disc((300, 200), 120)),
    "ring": (ring, disc((300, 200), 165).difference(disc((300, 200), 75))),
    "plume": (plume, ELLIPSE.intersection(BOX)),
}


@pytest.mark.parametrize("frame", [METRES, SURVEY_FEET], ids=["metres", "survey feet"])
@pytest.mark.parametrize("name", FIELDS)
def test_analytic_fields(tmp_path, name, frame):
    field, truth = FIELDS[name]
    xy = lattice(step=20)
    settings = f"[surface]\ncell_size = {4 if frame is METRES else 12}\nsimulations = 0"
    result = analysed(mapped_site(tmp_path, xy, field(xy), settings, BOX, HALVES, **frame))
    footprints = result.footprints.query("contaminant == 'metals'")
    shape = local(footprints, frame["origin"], frame["scale"])
    assert footprints["area_m2"].sum() == approx(truth.area, rel=0.01)
    assert footprints["area_acres"].sum() == approx(truth.area / 4046.856, rel=0.01)
    assert shape.centroid.distance(truth.centroid) < 0.5
    assert shape.symmetric_difference(truth).area < 0.02 * truth.area
    assert len(shape.interiors) == (name == "ring") and footprints.is_valid.all()
    for unit in footprints.itertuples():
        assert unit.area_m2 == approx(
            truth.intersection(HALVES[unit.operable_unit]).area, rel=0.015
        )
    assert footprints["area_m2"].sum() == approx(shape.area, rel=1e-9)
    assert result.layers["operable_units"]["area_m2"].sum() == approx(600 * 400, rel=1e-9)


def test_contours_cross_tiles_without_seams_and_reach_the_shore():
    water = shapely.affinity.rotate(shapely.box(0, 0, 900, 700), 20)
    grid = build_grid([water], 1)
    values = 300 - np.hypot(*(grid.xy() - [450, 350]).T)
    shape = area_above(grid, values)
    assert len(grid.tiles) > 9 and len(shape.geoms) == 1 and not shape.geoms[0].interiors
    assert shape.area == approx(np.pi * 300**2, rel=1e-5)
    line = lines_at(grid, values, 0)
    assert line.is_ring and line.length == approx(2 * np.pi * 300, rel=1e-4)
    assert area_above(grid, values, -1000).contains(water)


def test_rasters_lie_where_they_should(tmp_path):
    """Planes in log10 TU, which kriging reproduces, so a half-cell shift or a flip would show."""
    xy = lattice(step=50)

    def rows(level, name, x, y):
        return (
            pah_rows(5, name, x=x, y=y)
            + cfree_rows(level, name, x=x, y=y)
            + metal_rows(level, name, x=x, y=y)
        )

    def plane(places):
        return 10 ** ((places[:, 0] - 300) / 500 + (places[:, 1] - 200) / 700)

    result = sitemap.run(mapped_site(tmp_path, xy, plane(xy), COARSE, BOX, rows=rows))
    places = np.array([[205.0, 105], [305, 205], [455, 305]])

    def sampled(name):
        with rasterio.open(result.folder / "rasters" / f"{name}.tif") as raster:
            assert raster.crs.to_epsg() == 26918 and raster.res == (10, 10)
            assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
            assert raster.read(1, masked=True).count() == 60 * 40
            return np.concatenate(list(raster.sample(places + ORIGIN)))

    assert sampled("pah_tu") == approx(plane(places), rel=1e-3)
    assert sampled("pah_goal") == approx(
        result.stations["pah_total_mg_kg"][0] / plane(places), rel=1e-3
    )
    assert sampled("sem_avs_foc") == approx((4 * plane(places) - 1.4) / 0.02, rel=2e-3)
    assert sampled("metals_probability") == approx([0, 1, 1], abs=1e-3)
    assert (sampled("metals_log10_sd") < 0.01).all()
    levels = result.layers["contours"].query("contaminant == 'pah'")
    assert sorted(levels["level_tu"]) == [0.3, 1, 3]
    three = shapely.get_coordinates(levels.query("level_tu == 3").geometry) - ORIGIN
    assert plane(three) == approx(3, rel=0.01)


def test_two_contaminants_and_their_union(tmp_path):
    xy = lattice(step=30)

    def rows(level, name, x, y):
        other = cone(np.array([[x, y]]) - ORIGIN, (420, 200))[0]
        return metal_rows(level, name, x=x, y=y) + pah_rows(other, name, x=x, y=y)

    areas = analysed(
        mapped_site(tmp_path, xy, cone(xy), "[surface]\ncell_size = 5", BOX, rows=rows)
    ).areas
    union = disc((300, 200), 120).union(disc((420, 200), 120)).area
    assert areas.set_index("contaminant")["area_m2"].to_dict() == approx(
        {"pah": np.pi * 120**2, "metals": np.pi * 120**2, "combined": union}, rel=0.01
    )


@pytest.mark.parametrize(
    ("level", "area", "code"),
    [(0.01, 0, "nothing_exceeds"), (300, 600 * 400, "everything_exceeds")],
)
def test_nothing_or_everything_exceeds(tmp_path, level, area, code):
    xy = lattice(step=100)
    result = sitemap.run(mapped_site(tmp_path, xy, cone(xy) ** 0.5 * level, COARSE, BOX))
    assert code in codes(result)
    for layer in ("footprints", "remedy"):
        written = gpd.read_file(result.folder / "site.gpkg", layer=layer)
        assert {"operable_unit", "area_m2"} <= set(written) and written["area_m2"].dtype == float
        assert local(written).area == approx(area)


@pytest.mark.parametrize("water", [BOX, None])
@pytest.mark.parametrize("tu", [[5], [5, 0.2, 0.2], [2] * 24])
def test_too_few_or_equal_stations_get_thiessen_polygons(tmp_path, tu, water):
    xy = lattice(step=100) if len(tu) == 24 else [[100, 200], [300, 200], [500, 200]][: len(tu)]
    result = sitemap.run(mapped_site(tmp_path, xy, tu, "[surface]\ncell_size = 4", water))
    share = result.areas["area_m2"][0] / result.summary["water_area_m2"]
    if water and len(tu) == 1:  # a lone station supports the water within 100 m
        assert share == approx(np.pi * 100**2 / BOX.area, rel=1e-3)
    else:
        assert share == approx(1 / 3 if len(tu) == 3 else 1, rel=1e-6 if water else 0.05)
    assert "not_kriged" in codes(result)
    assert (
        result.summary["boundary_assumed"]
        == ("boundary_assumed" in codes(result))
        == (water is None)
    )


def test_a_unit_with_no_stations_and_water_in_no_unit(tmp_path):
    xy = lattice(300, 400, 50)
    units = {
        "Sampled": shapely.box(0, 0, 300, 400),
        "Bare": shapely.box(300, 0, 500, 400),
        "Dry": shapely.box(0, 900, 9, 999),
    }
    result = analysed(mapped_site(tmp_path, xy, cone(xy), COARSE, BOX, units))
    assert result.areas.query("contaminant == 'metals'").set_index("operable_unit")[
        "stations"
    ].to_dict() == {"Bare": 0, "Sampled": 48, "Outside units": 0}
    assert result.layers["operable_units"]["area_m2"].tolist() == approx([80_000, 120_000, 40_000])
    assert {"unit_without_stations", "outside_units", "unit_dry"} <= codes(result)


def test_overlapping_units_are_refused(tmp_path):
    units = {"A": shapely.box(0, 0, 400, 400), "B": shapely.box(200, 0, 600, 400)}
    with pytest.raises(sitemap.InputError, match="A and B overlap by 80,000 m²"):
        analysed(mapped_site(tmp_path, lattice(step=100), [1] * 24, COARSE, BOX, units))


def test_noise_is_called_noise_and_its_exceeding_stations_are_treated(tmp_path):
    xy = lattice(step=50)
    tu = 10 ** np.random.default_rng(3).normal(-0.5, 0.3, len(xy))
    result = analysed(mapped_site(tmp_path, xy, tu, COARSE, BOX))
    assert "no_spatial_structure" in codes(result)
    # Each exceeding station gets its 50 m square and no more, however little is drawn around it.
    assert result.footprints["area_m2"].sum() < 0.25 * 2500 * (tu > 1).sum()
    assert result.remedy["area_m2"].sum() == approx(2500 * (tu > 1).sum())
    assert "exceeding station" in " ".join(result.remedy["reason"])


def test_of_coincident_stations_the_higher_is_mapped(tmp_path):
    result = analysed(
        mapped_site(tmp_path, [[100, 200], [100.2, 200], [500, 200]], [5, 0.1, 0.1], COARSE, BOX)
    )
    assert result.areas["area_m2"][0] == approx(300 * 400)
    assert result.stations["flags"].str.contains("coincident").tolist() == [True, True, False]


def test_site_koc_is_derived_per_unit(tmp_path):
    def rows(factor, name, x, y):
        return pah_rows(8, name, x=x, y=y) + (
            cfree_rows(8 / factor, name, x=x, y=y) if factor else []
        )

    xy = [[x, y] for x in (100, 500) for y in range(50, 400, 60)]
    site = mapped_site(tmp_path, xy, [4] * 5 + [0] + [16] * 5 + [0], "", BOX, HALVES, rows=rows)
    assert sitemap.score(site).stations.query("pah_route == 'site-koc'")[
        "pah_tu"
    ].tolist() == approx([2, 0.5])
