"""GeoTIFFs, as GDAL reads them back."""

import numpy as np
import pytest
import rasterio
import shapely
from builders import UTM
from pyproj import CRS, Transformer
from pytest import approx

from sitemap.export.folder import OutputFolder
from sitemap.export.rasters import write_raster
from sitemap.geometry.grid import Field, build_grid


@pytest.mark.parametrize("crs", ["EPSG:2285", "+proj=tmerc +lon_0=-70.3 +ellps=GRS80 +units=ft"])
def test_gdal_reads_back_every_cell_of_a_raster(tmp_path, crs):
    grid = build_grid([shapely.LineString([(0, 0), (900, 600)]).buffer(20)], 1.0)
    values = np.random.default_rng(0).lognormal(0, 3, len(grid)).astype(np.float32)
    write_raster(tmp_path / "a.tif", Field(grid, values), CRS(crs), "Σ <title>")
    expected, wet = np.full((grid.height, grid.width), np.nan, np.float32), grid.zone >= 0
    expected[grid.row[wet], grid.column[wet]] = values[wet]
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert np.array_equal(raster.read(1), expected, equal_nan=True) and np.isnan(raster.nodata)
        assert (raster.transform, raster.descriptions) == (grid.transform, ("Σ <title>",))
        assert CRS(raster.crs).equals(crs) and raster.overviews(1) == [2, 4]
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert raster.get_tag_item("BLOCK_OFFSET_0_0", "TIFF", bidx=1) is None  # it is all land
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


@pytest.mark.parametrize("side", [30, 600], ids=["one tile", "with overviews"])
def test_gdal_reads_a_raster_with_no_value(tmp_path, side):
    grid = build_grid([shapely.box(0, 0, side, 30)], 1.0)
    write_raster(tmp_path / "a.tif", Field(grid, np.full(len(grid), np.nan)), CRS(UTM), "")
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert raster.shape == (grid.height, grid.width) and np.isnan(raster.read(1)).all()


def test_every_overview_keeps_a_creek_20_m_wide(tmp_path):
    grid = build_grid([shapely.LineString([(0, 0), (0, 700), (12_000, 700)]).buffer(10)], 5.0)
    write_raster(tmp_path / "a.tif", Field(grid, np.full(len(grid), 7.0)), CRS(UTM), "")
    for level in range(4):  # down to cells of 80 m
        with rasterio.open(tmp_path / "a.tif", overview_level=level) as overview:
            values = overview.read(1, masked=True)
        assert values.count(axis=0)[1:-1].min() >= 1 and values.compressed() == approx(7)


@pytest.mark.parametrize(
    "crs",
    [
        "+proj=col_urban +lat_0=4 +lon_0=-74 +h_0=2500 +ellps=GRS80",
        "+proj=tpeqd +lat_1=40 +lat_2=41 +lon_1=-70 +lon_2=-71 +ellps=GRS80",
        "+proj=omerc +lat_0=40 +lat_1=40 +lat_2=41 +lon_1=-70 +lon_2=-71 +ellps=GRS80",
    ],
)
def test_a_crs_that_geotiff_keys_cannot_hold_is_kept_run_after_run(tmp_path, crs):
    grid = build_grid([shapely.box(0, 0, 30, 30)], 1.0)
    for _ in range(2):
        with OutputFolder(tmp_path, "run", []).replaced() as staging:
            write_raster(staging / "a.tif", Field(grid, np.ones(len(grid))), CRS(crs), "")
        with rasterio.open(tmp_path / "a.tif") as raster:
            raster.stats()  # which a GIS saves beside the raster
            moved = Transformer.from_crs(crs, raster.crs.to_wkt()).transform(900, 500)
        assert moved == approx((900, 500), abs=1e-3)
    assert not list(tmp_path.glob("*edited*"))
