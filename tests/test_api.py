"""Frames in and arrays out give what files give."""

import pickle
import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from builders import (
    ORIGIN,
    UTM,
    codes,
    cone,
    contents,
    lattice,
    mapped_site,
    metal_rows,
    pah_rows,
    write_site,
)
from common import ROOT
from matplotlib.figure import Figure
from pytest import approx

import sitemap
from sitemap import InputError

XY = lattice(step=60)
WATER = shapely.box(*ORIGIN, *(ORIGIN + np.array([600, 400])))
COARSE = {"cell_size": 10, "simulations": 20}


def table():
    return pd.DataFrame(
        row
        for index, ((x, y), tu) in enumerate(zip(ORIGIN + XY, cone(XY), strict=True))
        for row in metal_rows(tu, f"S{index}", x=x, y=y)
    )


def points(crs=UTM):
    frame = table()
    shapes = gpd.points_from_xy(frame.pop("x"), frame.pop("y"), crs=UTM)
    return gpd.GeoDataFrame(frame, geometry=shapes).to_crs(crs)


@pytest.fixture(scope="module")
def site():
    return sitemap.Site(table(), crs=UTM, boundary=gpd.GeoSeries([WATER], crs=UTM), surface=COARSE)


@pytest.fixture(scope="module")
def result(site):
    return sitemap.analyse(site)


def test_frames_give_what_files_give(tmp_path, result):
    settings = "[surface]\ncell_size = 10\nsimulations = 20"
    from_files = sitemap.analyse(
        mapped_site(tmp_path, XY, cone(XY), settings, shapely.box(0, 0, 600, 400))
    )
    pd.testing.assert_frame_equal(result.stations, from_files.stations)
    pd.testing.assert_frame_equal(result.areas, from_files.areas)
    assert result.footprints["area_m2"].iloc[0] == approx(np.pi * 120**2, rel=0.05)


def test_a_frame_is_scored_without_coordinates():
    scores = sitemap.score(pd.DataFrame(pah_rows(3.0)))
    assert scores.stations["pah_tu"].item() == approx(3.0)


def test_a_frame_gets_the_errors_of_a_file():
    frame = pd.DataFrame(pah_rows(3.0)).astype({"value": object})
    frame.loc[4, "value"] = "lots"
    with pytest.raises(InputError, match=r"<data>.*row 5.*lots"):
        sitemap.score(frame)


@pytest.mark.parametrize("own", ["EPSG:4326", "EPSG:2263"])
def test_a_layer_keeps_its_own_crs(own):
    placed = sitemap.score(sitemap.Site(points(own), crs=UTM)).stations.set_index("station")
    assert placed.loc["S0", ["x", "y"]].tolist() == approx(ORIGIN + XY[0], abs=0.01)


def test_a_replacement_layer_keeps_its_own_crs(site):
    replaced = site.with_settings(data=points("EPSG:2263"))
    placed = sitemap.score(replaced).stations.set_index("station")
    assert placed.loc["S0", ["x", "y"]].tolist() == approx(ORIGIN + XY[0], abs=0.01)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_interpolate_measures_in_metres_whatever_the_crs(crs):
    given = gpd.GeoDataFrame({"tu": cone(XY)}, geometry=shapely.points(ORIGIN + XY), crs=UTM)
    water = gpd.GeoSeries([WATER], crs=UTM).to_crs(crs).iloc[0]
    field = sitemap.interpolate(given.to_crs(crs), "tu", water, cell_size=10, method="idw")
    assert field.to_xarray()["estimate"].count().item() * 100 == approx(WATER.area, rel=0.01)


def test_a_result_can_be_pickled(result):
    assert pickle.loads(pickle.dumps(result)).surface("metals").equals(result.surface("metals"))


def test_with_settings_merges_keys_and_leaves_the_site_alone(site):
    changed = site.with_settings(surface={"cell_size": np.float64(4)}, remedy={"buffer_m": 2})
    assert (changed.settings.surface.cell_size, changed.settings.surface.simulations) == (4, 20)
    assert (site.settings.surface.cell_size, site.settings.remedy.buffer_m) == (10, 0)
    assert changed.with_settings(surface={"cell_size": None}).settings.surface.cell_size is None
    with pytest.raises(InputError, match="Did you mean cell_size"):
        site.with_settings(surface={"cellsize": 4})


def test_a_site_is_not_changed_by_later_edits_to_its_frame():
    frame = pd.DataFrame(pah_rows(3.0))
    site = sitemap.Site(frame)
    frame["value"] *= 0
    assert sitemap.score(site).stations["pah_tu"].item() == approx(3.0)


def test_a_frame_stands_wherever_a_path_does(site):
    pipe = gpd.GeoSeries([shapely.box(*(ORIGIN + 190), *(ORIGIN + 210))], crs=UTM).translate(100)
    left = sitemap.analyse(site.with_settings(remedy={"exclusions": [pipe]})).layers[
        "left_in_place"
    ]
    assert left["area_m2"].sum() == approx(400)


def test_analyse_writes_nothing(tmp_path, monkeypatch, site):
    monkeypatch.chdir(tmp_path)
    assert sitemap.analyse(site.with_settings(surface={"method": "thiessen"})).folder is None
    assert not list(tmp_path.iterdir())


def test_a_surface_is_the_raster_that_is_written(tmp_path, result):
    pytest.importorskip("rioxarray")
    folder = result.write(tmp_path / "out", formats="kml", quick=True)
    assert list((folder / "kml").iterdir())
    surface = result.surface("metals")
    assert surface.rio.crs.to_epsg() == surface["tu"].rio.crs.to_epsg() == 26918
    for name in ("tu", "log10_sd", "probability"):
        with rasterio.open(folder / "rasters" / f"metals_{name}.tif") as raster:
            assert surface.rio.transform() == raster.transform
            np.testing.assert_array_equal(surface[name], raster.read(1))


def test_a_surface_lies_where_it_should(result):
    x, y = ORIGIN + np.array([305, 205])
    part = result.surface("metals", bounds=(x - 20, y - 20, x + 120, y + 20))["tu"]
    assert part.shape == (5, 15)
    assert part.sel(x=x + 110, y=y).item() == approx(cone(np.array([[415, 205]]))[0], rel=0.1)
    with pytest.raises(InputError, match=r"no surface 'pah'.*metals"):
        result.surface("pah")


def test_plot_draws_on_the_axes_given_in_map_coordinates(result):
    axes = Figure().subplots()
    assert result.plot("metals", ax=axes) is axes
    assert axes.viewLim.contains(*(ORIGIN + 200))


@pytest.mark.slow
def test_a_quick_run_leaves_no_figure_of_an_earlier_one(tmp_path, site, result):
    result.write(tmp_path)
    assert {"report.html", "tables.xlsx", "maps/remedy.png"} <= set(contents(tmp_path))
    sitemap.run(site, tmp_path, quick=True)
    left = set(contents(tmp_path))
    assert {"site.gpkg", "summary.json", "tables/areas.csv", "rasters/metals_tu.tif"} <= left
    assert not [name for name in left if name.endswith((".png", ".pdf", ".html", ".xlsx"))]


def test_a_table_given_alone_says_that_its_settings_were_not_read(tmp_path):
    folder = write_site(tmp_path, pah_rows(3.0))
    assert "settings_ignored" in codes(sitemap.score(folder / "results.csv"))
    assert "settings_ignored" not in codes(sitemap.score(folder))
    with pytest.raises(InputError, match="toml beside it was not read"):
        sitemap.analyse(folder / "results.csv")


def test_plan_takes_a_site(tmp_path, site):
    proposed = sitemap.plan(site, 3, tmp_path).stations
    assert len(proposed) == 3 and proposed.within(WATER).all()


@pytest.mark.parametrize("offset", [0, -50])
def test_interpolate_answers_in_the_unit_of_the_column(offset):
    plane = 20 + XY[:, 0] / 10 + offset
    given = gpd.GeoDataFrame({"fines": plane}, geometry=shapely.points(ORIGIN + XY), crs=UTM)
    field = sitemap.interpolate(given, "fines", boundary=WATER, cell_size=10)
    estimate = field.to_xarray()["estimate"].sel(x=ORIGIN[0] + 305, y=ORIGIN[1] + 205)
    assert estimate.item() == approx(50.5 + offset, abs=0.5)
    assert len(field.tables["validation"])
    with pytest.raises(InputError, match=r"no column 'sand'.*fines"):
        sitemap.interpolate(given, "sand")


@pytest.mark.slow
def test_the_examples_of_the_python_page_run(tmp_path, monkeypatch):
    (tmp_path / "example_sites").symlink_to(ROOT / "example_sites", target_is_directory=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.S)
    names = {}
    for block in blocks:
        exec(block, names)
    assert len(blocks) >= 5
    assert names["cautious"].remedy["area_m2"].sum() > names["result"].remedy["area_m2"].sum()
    assert (tmp_path / "output" / "site.gpkg").is_file() and (tmp_path / "pah.tif").is_file()
