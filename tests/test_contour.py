"""Contour maps of any analyte, and the list of figures, on sites whose truth is known."""

import ezdxf
import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from builders import ORIGIN, codes, command, lattice, local, mapped_site, metal_rows, row
from common import ROOT
from matplotlib.figure import Figure
from pytest import approx

import sitemap
from sitemap.contouring.listed_maps import round_levels

BOX = shapely.box(0, 0, 600, 400)
COARSE = "[surface]\ncell_size = 10\nsimulations = 0\n"
LEVEL = '[[cleanup_levels]]\nanalyte = "Lead"\nlevel = 100\nunit = "mg/kg"\n'


def lead(x):
    """In mg/kg: 10 at the west end, and tenfold every 400 m. Kriging of logs reproduces it."""
    return 10 ** (1 + x / 400)


def bulk_rows(mg_kg, name, **place):
    return [
        row("Lead", mg_kg, "mg/kg", name, **place),
        row("Zinc", 2 * mg_kg, "mg/kg", name, **place),
        row("Aroclor 1254", mg_kg, "ug/kg", name, **place),
        row("Aroclor 1260", 3 * mg_kg, "ug/kg", name, **place),
        row("TOC", 1 + (place["x"] - ORIGIN[0]) / 300, "%", name, **place),
    ]


def site(folder, settings="", rows=bulk_rows):
    xy = lattice(step=50)
    return mapped_site(folder / "site", xy, lead(xy[:, 0]), COARSE + settings, BOX, rows=rows)


def listed(folder, maps, settings="", **more):
    return sitemap.analyse(
        sitemap.Site.load(site(folder, settings, **more)).with_settings(maps=maps)
    )


def east_of(isolines, level):
    return shapely.get_coordinates(local(isolines[isolines["level"] == level]))[:, 0]


@pytest.mark.slow
def test_one_command_maps_lead_with_no_level(tmp_path, recwarn):
    out = tmp_path / "out"
    flags = [
        "--analyte",
        "Pb",
        "--levels",
        "25,100,5000",
        "--format",
        "dxf",
        "--format",
        "shapefile",
    ]
    done = command("contour", site(tmp_path), *flags, "--out", out)
    assert not [each for each in recwarn if issubclass(each.category, RuntimeWarning)]
    said = " ".join(done.stdout.split())
    assert "Isolines at 25; 100 mg/kg" in said and "no isoline is drawn at 5,000 mg/kg" in said
    assert "toxic units" not in said
    isolines = gpd.read_file(out / "site.gpkg", layer="isolines")
    assert set(zip(isolines["analyte"], isolines["unit"], strict=True)) == {("Lead", "mg/kg")}
    assert east_of(isolines, 100) == approx(400, abs=2)
    assert east_of(isolines, 25) == approx(400 * np.log10(2.5), abs=2)
    classes = gpd.read_file(out / "site.gpkg", layer="classes")
    assert list(classes["area_m2"]) == approx([63_670, 96_330, 80_000], rel=0.01)
    with rasterio.open(out / "rasters" / "lead.tif") as raster:
        assert next(raster.sample([ORIGIN + 205]))[0] == approx(lead(205), rel=0.01)
    assert not {"remedy", "footprints"} & set(gpd.list_layers(out / "site.gpkg")["name"])
    texts = ezdxf.readfile(out / "dxf" / "site.dxf").modelspace().query("TEXT")
    assert "100 mg/kg" in {text.dxf.text for text in texts}


def test_a_sum_toc_and_another_unit(tmp_path):
    maps = [{"analyte": "Total PCBs", "levels": [400]}, {"analyte": "TOC", "levels": [2]}]
    maps += [{"analyte": "Lead", "unit": "ug/kg", "levels": [100_000]}]
    maps += [{"analyte": "Zinc", "unit": "mg/kg OC", "levels": [2 * lead(300) / 0.02]}]
    result = listed(tmp_path, maps)
    assert [each.unit for each in result.maps] == ["µg/kg", "%", "ug/kg", "mg/kg OC"]
    for each, east in zip(result.maps, [400, 300, 400, 300], strict=True):
        assert east_of(result.isolines, each.levels[0]) == approx(east, abs=4)
    assert result.stations["total_pcbs_value"].max() == approx(4 * lead(575))
    assert set(result.tables["validation"]["contaminant"]) == {"total_pcbs", "toc", "lead", "zinc"}


@pytest.mark.parametrize("seed", range(20))
def test_default_levels_are_round_and_span_the_results(seed):
    random = np.random.default_rng(seed)
    values = 10 ** random.normal(random.uniform(-4, 4), random.uniform(0.02, 1.2), 60)
    levels = np.array(round_levels(values))
    assert 3 <= len(levels) <= 8 and values.min() < levels[0] < levels[-1] < values.max()
    assert levels == approx([float(f"{level:.3g}") for level in levels], rel=1e-9)
    assert np.bincount(np.searchsorted(levels, values)).max() < 0.6 * len(values)


def test_a_map_and_a_cleanup_level_share_one_surface(tmp_path):
    result = listed(tmp_path, [{"analyte": "Lead", "unit": "ug/kg"}], LEVEL)
    assert result.rasters["lead"].make().values == approx(
        1000 * result.rasters["lead_value"].make().values, rel=1e-5
    )
    assert list(result.tables["models"]["contaminant"]) == ["lead"]
    assert [each.name for each in result.maps] == ["lead"]


def test_an_analytes_map_has_an_isoline_at_its_cleanup_level_in_the_maps_unit(tmp_path):
    result = listed(tmp_path, [{"analyte": "Lead", "unit": "ug/kg"}], LEVEL.replace("100", "108"))
    assert east_of(result.isolines, 108_000) == approx(400 * np.log10(10.8), abs=3)


def test_only_listed_groups_and_drivers_are_kriged_and_the_rest_are_scored(tmp_path):
    def rows(mg_kg, name, **place):
        return bulk_rows(mg_kg, name, **place)[:2] + metal_rows(mg_kg / 50, name, **place)

    zinc = LEVEL.replace("Lead", "Zinc") + '[remedy]\ndrivers = ["lead"]\n'
    maps = [{"group": "Zinc", "levels": [200]}, {"show": "remedy"}, {"show": "cut_depth"}]
    result = listed(tmp_path, maps, LEVEL + zinc, rows=rows)
    assert {group.name for group in result.groups} == {"lead", "zinc"}
    assert [group.name for group in result.unmapped] == ["metals"]
    assert result.stations["metals_tu"].max() == approx(lead(575) / 50)
    assert not [name for name in result.rasters if "metals" in name]
    assert [each.name for each in result.maps] == ["zinc_tu", "remedy", "lead_tu"]
    assert east_of(result.isolines, 200) == approx(400, abs=2) and "map_not_drawn" in codes(result)
    assert result.remedy.area.sum() == approx(200 * 400, rel=0.02)


def test_data_boxes_are_for_the_chosen_stations_or_those_that_exceed(tmp_path):
    boxes = {"analyte": "Zinc", "data_boxes": ["Lead", "Zinc"]}
    result = listed(tmp_path, [boxes, boxes | {"data_box_stations": ["S3", "S1"]}], LEVEL)
    exceeding, chosen = (each.data_boxes for each in result.maps[:2])
    assert exceeding["station"].nunique() == 4 * 8 and exceeding["x"][0] == ORIGIN[0] + 575
    assert list(exceeding.groupby("analyte")["exceeds"].all()) == [True, False]
    assert list(chosen["station"]) == ["S3", "S3", "S1", "S1"]
    assert list(chosen["value"]) == approx([lead(175), 2 * lead(175), lead(75), 2 * lead(75)])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--analyte", "Leed"], "Did you mean 'Lead'?"),
        (["--analyte", "Copper"], "They have Aroclor 1254, Aroclor 1260, Lead, TOC, Zinc."),
        (["--analyte", "Lead", "--unit", "mg/L"], "does not fit Lead in sediment"),
        (["--analyte", "Lead", "--unit", "mg/kh"], "Did you mean 'mg/kg'"),
        (["--analyte", "TOC", "--unit", "mg/kg OC"], 'Use "%"'),
        (["--analyte", "Lead", "--levels", "25 mg/kg"], "their unit goes in --unit"),
        (["--analyte", "Lead", "--levels", "0,5"], "numbers above 0"),
        (["--analyte", "Lead", "--levels", "nan"], "numbers above 0"),
        ([], "--analyte Lead"),
    ],
)
def test_what_cannot_be_mapped_is_refused_with_the_way_out(tmp_path, flags, words):
    done = command("contour", site(tmp_path), *flags, "--out", tmp_path / "out")
    assert done.returncode == 2 and words in done.stderr and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ('group = "leed"', "Did you mean 'lead'?"),
        ('analyte = "Lead"\nshow = "remedy"', "one of analyte, group and show"),
        ('show = "remedy"\ndata_boxes = ["Zink"]', "Did you mean 'Zinc'?"),
        ('show = "remedy"\ndata_boxes = ["Zinc"]\ndata_box_stations = ["S-11"]', "'S11'"),
    ],
)
def test_check_finds_a_fault_in_the_list(tmp_path, entry, words):
    done = command("check", site(tmp_path, f"{LEVEL}[[maps]]\n{entry}"))
    assert done.returncode == 2 and words in done.stderr


def test_an_analytes_thiessen_average_has_the_exact_polygon_of_a_small_hot_spot(tmp_path):
    xy = [(100, 200), (297, 200), (300, 200), (303, 200), (500, 200)]
    folder = mapped_site(tmp_path, xy, [10, 10, 10_010, 10, 10], COARSE, BOX, rows=bulk_rows)
    result = sitemap.analyse(
        sitemap.Site.load(folder).with_settings(
            maps=[{"analyte": "Zinc"}], surface={"support_distance_m": 1000}
        )
    )
    zinc = result.tables["summary_statistics"].set_index("analyte").loc["Zinc"]
    assert zinc["swac_thiessen"] == approx(2 * (10 + 10_000 * 3 / 600))  # a strip 3 m wide


def test_a_contour_map_names_the_station_that_it_leaves_off(tmp_path):
    xy = np.vstack([lattice(step=200), (9000, 200)])
    settings = f'{COARSE}[[maps]]\nanalyte = "Lead"'
    folder = mapped_site(tmp_path, xy, lead(xy[:, 0] % 600), settings, BOX, rows=bulk_rows)
    (note,) = [note for note in sitemap.contour(folder).notes if note.code == "off_map"]
    assert note.level == "warning" and f"1 station (S{len(xy) - 1})" in note.text


def test_concentrations_given_as_contour_levels_draw_a_warning(tmp_path):
    result = sitemap.analyse(site(tmp_path, f"contour_levels = [0.5, 25, 50]\n{LEVEL}"))
    (warning,) = [note.text for note in result.notes if note.code == "level_draws_nothing"]
    assert "at 25, 50 of" in warning and "[[maps]]" in warning


def test_extracted_metals_and_sulfide_are_mapped_in_their_own_unit(tmp_path):
    def rows(mg_kg, name, **place):
        return bulk_rows(mg_kg, name, **place)[:1] + metal_rows(mg_kg, name, **place)

    maps = [{"analyte": name} for name in ("Lead", "SEM lead", "Zinc", "AVS")]
    result = listed(tmp_path, maps, "[remedy]\ndrivers = []", rows=rows)
    assert [(each.title, each.unit) for each in result.maps] == [
        ("Lead", "mg/kg"),
        ("Lead (SEM)", "µmol/g"),
        ("Zinc (SEM)", "µmol/g"),
        ("AVS", "µmol/g"),
    ]
    highest = [each.stations["value"].max() for each in result.maps]
    assert highest == approx([lead(575), 0.8 * lead(575), 0.8 * lead(575), 1.4])


@pytest.mark.slow
def test_a_contour_map_is_the_surface_of_a_run_whatever_the_level(tmp_path):
    def noisy(mg_kg, name, **place):
        value = mg_kg * np.random.default_rng(int(name[1:])).lognormal(0, 0.5)
        return [row("Lead", value if value > 25 else "<25", "mg/kg", name, **place)]

    folder = site(tmp_path, LEVEL, rows=noisy)
    alone = sitemap.contour(sitemap.Site.load(folder).with_settings(cleanup_levels=[]), "Lead")
    in_a_run = sitemap.analyse(folder).rasters["lead_value"].make().values
    assert alone.rasters["lead"].make().values == approx(in_a_run, rel=1e-3)
    names = ["maps/lead.png", "maps/lead.pdf", "rasters/lead.tif", "site.gpkg", "site.qgz"]
    assert all((folder / "contours-lead" / name).is_file() for name in names)
    assert "Lead (mg/kg)" in alone.plot("lead", Figure().subplots()).get_title()
    with pytest.raises(sitemap.InputError, match="only contour maps"):
        _ = alone.remedy


def test_a_high_limit_and_a_long_composite_count_as_in_the_remedy(tmp_path):
    def rows(mg_kg, name, **place):
        value = "<5000" if name == "S20" else mg_kg
        bottom = 120 if name in ("S2", "S11") else 10
        return [row("Lead", value, "mg/kg", name, top_cm=0, bottom_cm=bottom, **place)]

    result = listed(tmp_path, [{"analyte": "Lead", "unit": "ug/kg"}], LEVEL, rows=rows)
    assert list(result.tables["models"]["contaminant"]) == ["lead"]
    labels = result.maps[0].stations.set_index("station")["label"]
    assert labels["S20"] == "<5,000,000" and not {"S2", "S11"} & set(labels.index)


def test_the_depth_of_the_cut_is_drawn_where_there_are_cores():
    example = sitemap.Site.load(ROOT / "example_sites" / "gasworks-reach")
    surface, remedy = {"cell_size": 25, "simulations": 0}, {"drivers": ["metals"], "scenarios": []}
    site = example.with_settings(surface=surface, remedy=remedy, maps=[{"show": "cut_depth"}])
    result = sitemap.analyse(site)
    assert [each.name for each in result.maps] == ["cut_depth", "metals_tu"]


def test_a_map_of_grain_size_draws_no_doubt_about_its_unit(tmp_path):
    def rows(mg_kg, name, **place):
        return [row("Percent Fines", 20 + mg_kg / 5, "%", name, **place)]

    result = listed(tmp_path, [{"analyte": "Percent Fines"}], rows=rows)
    assert result.maps[0].unit == "%" and "implausible" not in codes(result)
