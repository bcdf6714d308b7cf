import csv
import hashlib
import json
import re
from types import SimpleNamespace
from unittest import mock
from xml.etree import ElementTree

import ezdxf
import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio
import shapely
from builders import ORIGIN, UTM, analysed, cone, lattice, mapped_site, metal_rows
from common import ROOT
from matplotlib.colors import to_rgb
from PIL import Image
from pytest import approx

import sitemap
from sitemap.chemistry.groups import Group
from sitemap.export import styles
from sitemap.export.dxf import write_dxf
from sitemap.export.labels import short_name, table_descriptions
from sitemap.export.maps import jobs
from sitemap.export.tables import write_csv

EXAMPLE = ROOT / "example_sites" / "gasworks-reach"
AWKWARD = [
    "<script>document.title='hacked'</script>",
    "=SUM(A1)",
    "A&B",
    "../x",
    "Île 1",
    "$\\frac$ [% 1 %]",
]


def test_the_designed_files_are_there(gasworks):
    names = ["stations.csv", "site.gpkg", "site.qgz", "report.html", "tables.xlsx", "summary.json"]
    names += ["rasters/sem_avs_foc.tif", "rasters/pah_goal.tif", "rasters/combined_tu.tif"]
    names += ["maps/cut_depth.png", "plots/core_logs.png", "plots/section_ou_2_gasworks.png"]
    names += [
        f"rasters/{g}_{part}.{kind}"
        for g in ("pah", "metals")
        for part in ("tu", "log10_sd", "probability")
        for kind in ("tif", "qml")
    ]
    names += [
        f"maps/{place}{name}.{kind}"
        for place in ("", "unit_ou_2_gasworks/")
        for name in ("pah_tu", "pah_probability", "pah_goal", "combined_tu", "remedy", "drivers")
        for kind in ("png", "pdf")
    ]
    assert [name for name in names if not (gasworks.folder / name).is_file()] == []
    assert {"stations", "operable_units", "contours", "footprints", "remedy"} <= set(
        gpd.list_layers(gasworks.folder / "site.gpkg")["name"]
    )
    assert b"/Subtype /Image" not in (gasworks.folder / "maps" / "pah_tu.pdf").read_bytes()
    assert set(gasworks.tables) <= set(table_descriptions())


def test_the_summary_records_the_run(gasworks):
    summary = json.loads((gasworks.folder / "summary.json").read_text("utf-8"))
    assert summary["format"] == 1 and summary["settings"]["chemistry"]["nondetect_factor"] == 0.5
    assert {file["path"]: file["sha256"] for file in summary["inputs"]} == {
        file.name: hashlib.sha256(file.read_bytes()).hexdigest()
        for file in EXAMPLE.glob("*.*")
        if file.suffix != ".md"
    }
    assert all(
        summary[key] for key in ("libraries", "variograms", "cross_validation", "areas", "warnings")
    )


def test_the_same_input_gives_the_same_numbers(gasworks):
    again = analysed(EXAMPLE)
    assert again.summary["areas"] == gasworks.summary["areas"]
    assert again.remedy.geometry.geom_equals_exact(gasworks.remedy.geometry, 0).all()


def test_the_raster_and_the_footprint_agree(gasworks):
    with rasterio.open(gasworks.folder / "rasters" / "pah_tu.tif") as raster:
        area = (raster.read(1) > 1).sum() * raster.res[0] ** 2
        assert raster.overviews(1)[0] == 2
        overview = raster.read(1, out_shape=(raster.height // 2, raster.width // 2))
        assert (overview > 1).sum() * 4 * raster.res[0] ** 2 == approx(area, rel=0.03)
    assert area == approx(gasworks.footprints.query("contaminant == 'pah'").area.sum(), rel=0.005)


def test_every_exceeding_station_is_in_the_remedy_or_stranded(gasworks, harbor):
    for result in (gasworks, harbor):
        stations = result.layers["stations"]
        above = stations[
            (stations[[f"{group.name}_tu" for group in result.groups]] > 1).any(axis=1)
        ]
        outside = above[~above.intersects(result.remedy.union_all())]
        assert len(above) > 10 and set(outside["station"]) == set(
            result.tables["stranded"]["station"]
        )


def test_a_reviewer_can_recompute_a_station_from_the_workbook(gasworks):
    sheets = pd.read_excel(
        gasworks.folder / "tables.xlsx",
        ["stations", "working", "metals_working"],
        header=1,
        engine="calamine",
    )
    stations, working, metals = (
        sheets["stations"].set_index("station"),
        sheets["working"],
        sheets["metals_working"].groupby("station"),
    )
    assert (working["cfree_ug_l"] / working["chronic_ug_l"]).groupby(
        working["station"]
    ).sum().to_dict() == approx(stations["pah_tu"].to_dict())
    by_hand = metals["counted_umol_g"].sum() / (
        metals["avs_umol_g"].first() + 130 * metals["foc"].first()
    )
    assert by_hand.to_dict() == approx(stations["metals_tu"].to_dict())


def test_other_formats(gasworks, harbor):
    area, folder = gasworks.remedy.area.sum(), gasworks.folder
    for path in ("shapefile/remedy.shp", "geojson/remedy.geojson", "kml/remedy.kml"):
        layer = gpd.read_file(folder / path)
        assert layer.crs.to_epsg() == (26918 if path.endswith("shp") else 4326)
        assert layer.to_crs(UTM).area.sum() == approx(area, rel=1e-4)
    assert {"op_unit", "pah_tu", "met_tu", "semavs_foc"} <= set(
        gpd.read_file(folder / "shapefile" / "stations.shp")
    )
    for result in (gasworks, harbor):
        key = pd.read_csv(result.folder / "shapefile" / "fields.csv")
        assert (
            key["short_name"].str.len().max() <= 10
            and not key.duplicated(["layer", "short_name"]).any()
        )
    drawing = ezdxf.readfile(harbor.folder / "dxf" / "site.dxf")
    rings = [
        line
        for line in drawing.modelspace().query("LWPOLYLINE")
        if line.dxf.layer.startswith("REMEDY")
    ]
    assert drawing.header["$INSUNITS"] == 21 and all(ring.closed for ring in rings)
    assert sum(shapely.Polygon(ring.get_points("xy")).area for ring in rings) == approx(
        harbor.remedy.area.sum()
    )


@pytest.mark.parametrize(("example", "metric"), [("gasworks", 1), ("harbor", 0)])
def test_the_drawing_opens_on_the_site(request, example, metric):
    drawing = ezdxf.readfile(request.getfixturevalue(example).folder / "dxf" / "site.dxf")
    lines = drawing.modelspace().query("LWPOLYLINE")
    corners = np.concatenate([line.get_points("xy") for line in lines])
    low, high = corners.min(axis=0), corners.max(axis=0)
    assert drawing.header["$MEASUREMENT"] == metric
    assert drawing.header["$EXTMIN"][:2] == approx(low, abs=0.01)
    assert drawing.header["$EXTMAX"][:2] == approx(high, abs=0.01)
    (view,) = drawing.viewports.get_config("*Active")
    assert tuple(view.dxf.center)[:2] == approx((low + high) / 2, abs=0.01)
    assert (high - low)[1] < view.dxf.height < 1.2 * (high - low).max()


def test_the_contours_of_the_cut_lie_at_their_elevation(gasworks):
    space = ezdxf.readfile(gasworks.folder / "dxf" / "site.dxf").modelspace()
    heights = {line.dxf.elevation for line in space.query("LWPOLYLINE[layer=='CUT_CONTOURS']")}
    assert len(heights) > 2 and heights == set(gasworks.layers["cut_contours"]["elevation"])


def test_elevations_are_in_the_unit_of_the_drawing(tmp_path):
    contour = {"elevation": [-3.0], "vertical_unit": "m", "elevation_m": [-3.0]}
    layer = gpd.GeoDataFrame(contour, geometry=[shapely.LineString([(0, 0), (900, 0)])])
    in_feet = SimpleNamespace(layers={"cut_contours": layer}, summary={"metres_per_unit": 0.3048})
    write_dxf(tmp_path, in_feet)
    space = ezdxf.readfile(tmp_path / "site.dxf").modelspace()
    (line,), (text,) = space.query("LWPOLYLINE"), space.query("TEXT")
    assert line.dxf.elevation == text.dxf.insert.z == approx(-9.8425, abs=1e-4)
    assert text.dxf.text == "-3 m"


def test_shapefile_fields_begin_with_a_letter_whatever_the_script_of_the_analyte():
    groups = [Group(name, name, unit="mg/kg") for name in ("铅", "свинец_общий", "lead")]
    fields = [group.column(part) for group in groups for part in ("tu", "value", "verdict")]
    names = [short_name(field, groups) for field in fields]
    assert all(re.fullmatch("[a-z][a-z0-9_]{0,9}", name) for name in names)  # dBASE's rule
    assert len(set(names)) == len(fields)


def test_text_in_a_csv_file_stays_one_cell_and_no_formula(tmp_path):
    texts = ["=1+1", "a\r=1+1", 'b,"c"\n', "-2.5", "Σ", None]
    write_csv(tmp_path / "a.csv", pd.DataFrame({"@name": texts, "n": [0.1 + 0.2, 34.0] * 3}))
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf'@name,n\n'=1+1,0.3\n")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file))[1:]
    assert [text for text, _ in rows] == ["'=1+1", "a\n=1+1", *texts[2:-1], ""]
    assert rows[1][1] == "34"


def test_kml_has_the_colours_of_the_maps_and_keeps_its_fields(gasworks):
    root = ElementTree.parse(gasworks.folder / "kml" / "stations.kml")
    colours = {
        f"#{style.get('id')}": style.findtext("{*}IconStyle/{*}color")
        for style in root.iterfind(".//{*}Style")
    }
    stations = gasworks.stations.set_index("station")
    for mark in root.iterfind(".//{*}Placemark"):
        own = stations.loc[mark.findtext("{*}name")]
        fields = {data.get("name"): data.text for data in mark.iterfind(".//{*}SimpleData")}
        assert float(fields["pah_tu"]) == own["pah_tu"]
        # KML's order is opacity, blue, green, red: the maps' #d73027 is for scores above 30.
        highest = max(own["pah_tu"], own["metals_tu"])
        assert (colours[mark.findtext("{*}styleUrl")] == "ff2730d7") == (highest > 30)
    assert (stations["pah_tu"] > 30).any()


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """Names that would be markup, formulas or paths unless kept as text; and an aerial."""
    folder, xy = tmp_path_factory.mktemp("awkward") / "site", lattice(step=100)

    def rows(tu, name, x, y):
        return metal_rows(
            tu,
            dict(zip(["S8", "S9", "S14", "S15", "S1", "S2"], AWKWARD, strict=True)).get(name, name),
            x=x,
            y=y,
        )

    units = {name: shapely.box(100 * i, 0, 100 * i + 100, 400) for i, name in enumerate(AWKWARD)}
    settings = (
        '[surface]\ncell_size = 10\nsimulations = 0\n[output]\naerial = "aerial.tif"\n'
        f"[[remedy.scenarios]]\nname = {json.dumps(AWKWARD[0])}"
    )
    mapped_site(
        folder,
        xy,
        cone(xy),
        settings,
        shapely.box(0, 0, 600, 400),
        units,
        rows=rows,
        top=f"name = {json.dumps(AWKWARD[0])}",
    )
    transform = rasterio.Affine(100, 0, ORIGIN[0] - 500, 0, -100, ORIGIN[1] + 900)
    with rasterio.open(
        folder / "aerial.tif", "w", "GTiff", 16, 14, 3, UTM, transform, "uint8"
    ) as image:
        image.write(np.broadcast_to(np.array([0, 120, 0], np.uint8)[:, None, None], (3, 14, 16)))
    every_map = jobs.map_jobs

    def fewer_maps(*given):  # a unit's other maps would repeat the same names
        return [job for job in every_map(*given) if not re.search("unit_.*/(?!remedy)", job.name)]

    with mock.patch.object(jobs, "map_jobs", fewer_maps):
        return sitemap.run(folder, formats=["shapefile", "geojson", "kml", "dxf"])


@pytest.mark.slow
def test_awkward_names_stay_text(awkward):
    folder = awkward.folder
    assert {p.name for p in folder.parent.iterdir()} == {
        "site.toml",
        "results.csv",
        "water.gpkg",
        "units.gpkg",
        "aerial.tif",
        "output",
    }
    assert len(list(folder.glob("maps/unit_*/remedy.png"))) == len(AWKWARD)
    for path, layer in (
        ("site.gpkg", "stations"),
        ("shapefile/stations.shp", None),
        ("geojson/stations.geojson", None),
    ):
        assert set(AWKWARD) <= set(gpd.read_file(folder / path, layer=layer)["station"])
    assert set(AWKWARD) <= {
        element.text for element in ElementTree.parse(folder / "kml" / "stations.kml").iter()
    }
    assert set(AWKWARD) <= {
        text.dxf.text
        for text in ezdxf.readfile(folder / "dxf" / "site.dxf").modelspace().query("TEXT")
    }
    assert set(AWKWARD) - set(pd.read_csv(folder / "stations.csv")["station"]) == {"=SUM(A1)"}
    assert "'=SUM(A1)" in set(pd.read_csv(folder / "stations.csv")["station"])
    cells = [
        cell
        for sheet in openpyxl.load_workbook(folder / "tables.xlsx")
        for line in sheet.iter_rows()
        for cell in line
    ]
    assert set(AWKWARD) <= {cell.value for cell in cells} and not any(
        cell.data_type == "f" for cell in cells
    )
    assert (folder / "report.html").read_text("utf-8").count("<script") == 2


@pytest.mark.slow
def test_the_figure_shows_the_aerial_and_the_footprint(awkward):
    pixels = np.asarray(Image.open(awkward.folder / "maps" / "metals_tu.png")).astype(int)[:, :1290]
    assert ((pixels[..., 1] - pixels[..., 0] > 80) & (pixels[..., 2] < 60)).mean() > 0.08
    classes = np.array(
        [
            (np.abs(pixels - np.multiply(to_rgb(c), 255)).max(axis=2) < 2).sum()
            for c in styles.FIXED["tu"].colours
        ]
    )
    assert classes[3:].sum() / classes.sum() == approx(
        awkward.footprints.query("contaminant == 'metals'").area.sum() / 240_000, rel=0.15
    )
