"""A boundary is input too: it must be the water, lie in its place, and come as people have it."""

import zipfile

import ezdxf
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from builders import ORIGIN, UTM, codes
from pyproj import CRS
from pyproj.transformer import TransformerGroup
from pytest import approx
from shapely import affinity

import sitemap
from sitemap import InputError, Site
from sitemap.geometry.boundary import bounded_water
from sitemap.intake.gis import Drawn, read_outlines

ALONG = np.linspace(0, 2000, 81)
FRAME = shapely.box(-500, -900, 2500, 900)


def river(width, bend=150):
    line = shapely.LineString(np.column_stack([ALONG, bend * np.sin(ALONG / 250)]))
    return line.buffer(width / 2, cap_style="flat")


def stations_in(water, count=50):
    west, south, east, north = water.bounds
    xy = np.random.default_rng(1).uniform([west, south], [east, north], (4000, 2))
    return xy[shapely.contains_xy(water.buffer(-3), *xy.T)][:count]


def bounded(shape, xy, **options):
    drawn = Drawn("water.gpkg", gpd.GeoDataFrame(geometry=[shape]))
    return bounded_water(drawn, xy, 100, 1, **options)


LAKE = shapely.Point(1000, 0).buffer(400)
COAST = shapely.box(0, 0, 2000, 600)


@pytest.mark.parametrize(
    ("water", "land"),
    [
        (river(60), FRAME - river(60)),
        (river(200, bend=0), river(400, bend=0) - river(200, bend=0)),
        (LAKE, FRAME - LAKE),
        (LAKE.buffer(-150), FRAME - LAKE),
        (COAST, shapely.box(0, -800, 2000, 0)),
    ],
)
def test_the_land_is_refused(water, land):
    with pytest.raises(InputError, match="looks like the land"):
        bounded(land, stations_in(water))
    assert bounded(water, stations_in(water)).notes == []


def test_a_strip_of_land_around_a_wide_bay_is_refused():
    bay = shapely.Point(1000, 0).buffer(890)
    xy = np.vstack([stations_in(bay, 17), [[1000, 895], [1000, -895]]])
    with pytest.raises(InputError, match="looks like the land"):
        bounded(bay.buffer(50) - bay, xy)


def test_the_settings_may_vouch_for_a_boundary():
    xy, land = stations_in(river(60)), gpd.GeoSeries([FRAME - river(60)], crs=UTM)
    drawn = outlines(boundary={"path": land, "is_water": True}).boundary
    assert "boundary_is_land" in codes(bounded_water(drawn, xy, 100, 1))


def test_score_goes_on_with_the_land():
    xy = stations_in(river(60))
    assert "boundary_is_land" in codes(bounded(FRAME - river(60), xy, for_map=False))


@pytest.mark.parametrize(
    ("water", "shift", "direction"),
    [
        (river(60, bend=0), (0, 80), "north"),
        (river(60), (80, 0), "east"),
        (river(200), (0, -80), "south"),
        (LAKE, (-57, 57), "northwest"),
    ],
)
def test_a_shift_gets_its_size_and_direction(water, shift, direction):
    (note,) = bounded(affinity.translate(water, *shift), stations_in(water, 80)).notes
    size = float(note.text.split(" m to the ")[0].split()[-1])
    assert note.code == "boundary_shifted" and f"to the {direction}:" in note.text
    assert size == approx(80, abs=20)


def test_a_small_boundary_in_a_large_survey_keeps_working():
    xy = np.random.default_rng(2).uniform([-500, -900], [2500, 900], (900, 2))
    water = bounded(shapely.box(900, -100, 1100, 100), xy)
    assert water.notes == [] and 10 < water.on_map.sum() < 40


def test_waters_with_no_station_are_left_out():
    sampled, across_a_hairline = shapely.box(0, 0, 100, 100), shapely.box(100.2, 0, 200, 100)
    ponds = [shapely.box(x, 300, x + 20, 320) for x in range(0, 1000, 100)]
    xy = np.array([[50.0, 50], [10, 310], [105, 295]])
    water = bounded(shapely.MultiPolygon([sampled, across_a_hairline, *ponds]), xy)
    assert water.shape.area == approx(10_000 + 9_980 + 2 * 400)
    assert "8 separate waters" in water.notes[0].text and "0.79 acres" in water.notes[0].text


def outlines(**layers):
    site = Site("unread.csv", crs=UTM, **layers)
    settings = site.settings
    return read_outlines(site.inputs, CRS(UTM), settings.boundary, settings.operable_units)


def placed(*points):
    return [tuple(ORIGIN + point) for point in points]


SHORE = placed((0, 0), (600, 0), (600, 400), (0, 400))
ISLAND = placed((100, 100), (200, 100), (200, 200), (100, 200))


def test_closed_lines_in_pieces_with_a_gap_and_an_island(tmp_path):
    pieces = [
        SHORE[:3],
        [*SHORE[2:], *placed((0, 0.2))],
        [*ISLAND, ISLAND[0]],
        placed((700, 0), (750, 0)),
    ]
    gpd.GeoSeries(map(shapely.LineString, pieces), crs=UTM).to_file(tmp_path / "shore.gpkg")
    read = outlines(boundary=tmp_path / "shore.gpkg")
    assert read.boundary.features.area.sum() == approx(230_000)
    assert "50 m of lines" in read.notes[0].text
    with pytest.raises(InputError, match="ends do not meet"):
        outlines(boundary=shapely.LineString(SHORE))


def test_a_drawing_and_its_layers(tmp_path):
    drawing = ezdxf.new()
    for name, ring in (("SHORE", SHORE), ("ISLAND", ISLAND)):
        drawing.modelspace().add_lwpolyline(ring, close=True, dxfattribs={"layer": name})
    drawing.modelspace().add_text("Mill Pond")
    drawing.saveas(path := tmp_path / "shore.dxf")
    read = outlines(boundary=path, operable_units=path)
    assert read.boundary.features.area.sum() == approx(230_000) and "cad_layers" in codes(read)
    assert read.operable_units.features["name"].tolist() == ["SHORE", "ISLAND"]
    one = outlines(boundary={"path": path, "layer": "SHORE"})
    assert one.boundary.features.area.sum() == approx(240_000)


def test_a_zip_with_a_folder_inside(tmp_path):
    gpd.GeoSeries([shapely.Polygon(SHORE)], crs=UTM).to_file(tmp_path / "water.shp")
    with zipfile.ZipFile(tmp_path / "shore.zip", "w") as archive:
        for part in tmp_path.glob("water.*"):
            archive.write(part, f"My site/Shape/{part.name}")
            archive.writestr(f"__MACOSX/My site/Shape/._{part.name}", "")
    assert outlines(boundary=tmp_path / "shore.zip").boundary.features.area.sum() == approx(240_000)


@pytest.mark.filterwarnings("ignore:Best transformation is not available")
def test_a_datum_shift_without_its_grid_gets_its_accuracy():
    if any("us_noaa_conus" in t.definition for t in TransformerGroup(4267, 4269).transformers):
        pytest.skip("the grid for NAD27 is installed")
    frame = pd.DataFrame({"lon": [-74.1], "lat": 40.9, "TOC (%)": 1, "Pyrene (ppb)": 5})
    (note,) = (n for n in sitemap.score(frame, crs="EPSG:4267").notes if n.code == "datum_shift")
    assert "NAD27" in note.text and "accuracy is 10 m" in note.text
    assert "datum_shift" not in codes(sitemap.score(frame, crs="EPSG:4269"))
    old = gpd.GeoSeries([shapely.Polygon(SHORE)], crs="EPSG:26718")
    assert "datum_shift" in codes(outlines(boundary=old))
