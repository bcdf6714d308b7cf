"""What release 0.1 offered is still there. Names may be added, and numbers may change."""

import inspect
import json
import re
import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from builders import (
    DATA,
    ORIGIN,
    UTM,
    analysed,
    codes,
    command,
    cone,
    lattice,
    mapped_site,
    metal_rows,
    pah_rows,
    row,
    write_shapes,
    write_site,
)
from released import lost, names_in

import sitemap

RELEASE = DATA / "release_0_1"
MANIFEST = "sitemap-manifest.json"


@pytest.fixture(scope="module")
def released():
    return json.loads((RELEASE / "names.json").read_text("utf-8"))


@pytest.fixture
def old_site(tmp_path):
    folder = shutil.copytree(RELEASE / "site", tmp_path / "site")
    (folder / "old_output").rename(folder / "output")  # git ignores folders named output
    return folder


@pytest.fixture(scope="module")
def every_setting(tmp_path_factory):
    """A site with every setting and every occasional output, analysed.

    A cable crosses the hot spot, one lone station is just above 1.0, and the east end is unsampled.
    """
    folder = tmp_path_factory.mktemp("every_setting")
    xy = lattice(600, 400, 80)
    tu = np.where((xy == (40, 40)).all(axis=1), 1.05, cone(xy, (360, 200)))

    def rows(value, station, **place):
        bulk = [row(name, value / 10, "mg/kg", station, **place) for name in ("Arsenic", "Mercury")]
        return metal_rows(value, station, **place) + bulk

    units = {"West": shapely.box(0, 0, 300, 400), "East": shapely.box(300, 0, 900, 400)}
    mapped_site(folder, xy, tu, water=shapely.box(0, 0, 900, 400), units=units, rows=rows)
    write_shapes(folder / "line.gpkg", [shapely.LineString([(0, 200), (900, 200)])], kind=["cable"])
    x, y = ORIGIN + 240
    pd.DataFrame(rows(0.5, "X", x=x, y=y)).to_excel(
        folder / "more.xlsx", sheet_name="Results", index=False
    )
    more = pd.DataFrame(rows(0.5, "Y"))
    points = [shapely.Point(x + 240, y)] * len(more)
    gpd.GeoDataFrame(more, geometry=points, crs=UTM).to_file(folder / "more.gpkg")
    pd.DataFrame(
        {"station": ["control", "S0", "S20"], "species": "Hyalella azteca", "survival": [95, 90, 9]}
    ).to_csv(folder / "toxicity.csv", index=False)
    corner = rasterio.Affine(500, 0, ORIGIN[0], 0, -500, ORIGIN[1] + 500)
    with rasterio.open(
        folder / "aerial.tif", "w", "GTiff", 2, 2, 3, UTM, corner, "uint8"
    ) as picture:
        picture.write(np.full((3, 2, 2), 128, "uint8"))
    shutil.copy(RELEASE / "every_setting.toml", folder / "site.toml")
    return analysed(folder)


@pytest.mark.parametrize(
    ("name", "positional", "keywords", "defaults"),
    [
        (
            "run",
            ["site", "out"],
            ["crs", "formats", "scheduler", "progress"],
            dict.fromkeys(["out", "crs", "formats", "scheduler", "progress"]),
        ),
        ("score", ["site", "out"], ["crs"], {"out": None, "crs": None}),
        ("plan", ["site", "n", "out"], ["crs"], {"n": 20, "out": None, "crs": None}),
        (
            "krige",
            ["xy", "values", "targets"],
            ["model", "partial_sill", "practical_range", "nugget", "neighbours", "engine"],
            {"neighbours": None, "engine": "auto"},
        ),
    ],
)
def test_the_calls_take_the_same_arguments(name, positional, keywords, defaults):
    signature = inspect.signature(getattr(sitemap, name))
    by_name = {key: key for key in positional + keywords}
    assert signature.bind(**by_name).arguments == by_name
    assert signature.bind(*positional, **{key: key for key in keywords}).arguments == by_name
    assert {key: signature.parameters[key].default for key in defaults} == defaults


def test_krige_returns_the_estimate_and_its_variance():
    model = {"partial_sill": 1, "practical_range": 10, "nugget": 0}
    for name in ("exponential", "spherical", "matern", "gaussian"):
        estimate, variance = sitemap.krige(
            [(0, 0), (4, 0), (0, 3)], [1, 2, 3], [(4, 0)], model=name, **model
        )
        assert (estimate[0], variance[0]) == pytest.approx((2, 0), abs=1e-4)


def test_the_errors_keep_their_family(tmp_path):
    assert issubclass(sitemap.InputError, sitemap.SitemapError)
    assert issubclass(sitemap.OutputError, sitemap.SitemapError)
    with pytest.raises(sitemap.InputError):
        sitemap.score(tmp_path / "absent.csv")


def test_a_result_keeps_its_attributes(gasworks):
    assert isinstance(gasworks.name, str)
    assert isinstance(gasworks.folder, Path)
    assert gasworks.summary["format"] == 1
    for table in (gasworks.stations, gasworks.areas, gasworks.tables["remedy"]):
        assert isinstance(table, pd.DataFrame)
    for layer in (gasworks.footprints, gasworks.remedy, gasworks.layers["contours"]):
        assert isinstance(layer, gpd.GeoDataFrame)
    titles = {group.name: group.title for group in gasworks.groups}
    assert titles.items() >= {"pah": "PAHs", "metals": "Metals"}.items()
    assert {note.level for note in gasworks.notes} == {"warning", "info"}
    assert all(note.code and note.text for note in gasworks.notes)


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("run", ["--out", "--crs", "--format", "--scheduler"]),
        ("score", ["--out", "--crs"]),
        ("check", ["--crs"]),
        ("init", ["--crs"]),
        ("plan", ["-n", "--number", "--out", "--crs"]),
        ("example", []),
        ("qgis-script", []),
    ],
)
def test_the_commands_keep_their_flags(name, flags):
    done = command(name, "--help")
    assert done.returncode == 0, done.stderr
    assert set(flags) <= set(re.findall(r"(?<![\w-])--?[\w-]+", done.stdout))


def test_the_version_is_still_shown():
    assert command("--version").stdout.split() == ["sitemap", sitemap.__version__]


def test_every_setting_is_still_accepted(every_setting):
    assert every_setting.name == "Every setting"


CHOICES = {
    "water": ["fresh", "marine"],
    "chemistry.route": [
        "auto",
        "cfree",
        "sampler",
        "porewater",
        "site-koc",
        "two-carbon",
        "one-carbon",
    ],
    "chemistry.surveys": ["highest", "latest"],
    "chemistry.benchmarks": ["conventional", "narcosis"],
    "chemistry.parent_factor": ["site"],
    "surface.distance": ["auto", "straight", "water", "channel"],
    "surface.method": ["kriging", "indicator", "thiessen", "idw"],
    "surface.engine": ["auto", "pykrige"],
    "surface.nugget_is": ["auto", "error", "variation"],
    "surface.variogram.model": ["exponential", "spherical", "matern"],
    "toxicity.unit": ["percent", "fraction"],
    "toxicity.sheet": ["Tests"],
    "toxicity.layer": ["tests"],
    "data.medium": ["sediment", "sem", "cfree", "porewater", "pe", "pdms", "pom"],
    "data.date_order": ["mdy", "dmy"],
    "data.decimal": [".", ","],
}


@pytest.mark.parametrize("key", CHOICES)
def test_every_choice_is_still_accepted(tmp_path, key):
    """No data suit every choice, so these get as far as looking for the file."""

    def complaint(line):
        top, data = ("", line.removeprefix("data.")) if key.startswith("data.") else (line, "")
        write_site(tmp_path, [], top=f'toxicity.path = "results.csv"\n{top}', data=data)
        (tmp_path / "results.csv").unlink()
        with pytest.raises(sitemap.InputError) as error:
            sitemap.score(tmp_path)
        return str(error.value)

    for choice in CHOICES[key]:
        assert "results.csv" in complaint(f'{key} = "{choice}"')
    assert "results.csv" not in complaint(f"{key} = [[]]")  # a refused value stops it sooner


@pytest.mark.parametrize("example", ["gasworks", "harbor"])
def test_a_run_keeps_its_files_layers_columns_and_keys(request, released, example):
    assert lost(released[example], names_in(request.getfixturevalue(example).folder)) == []


def test_the_occasional_outputs_keep_their_columns(released, every_setting):
    for name, fields in released["occasional"].items():
        assert set(fields.split(", ")) <= set(every_setting.layers[name]), name
        assert len(every_setting.layers[name]), name
    assert {"stranded", "wrong_side"} <= set(every_setting.tables) & set(every_setting.summary)
    assert {"stranded", "left_in_place", "unsupported_area"} <= codes(every_setting)


def test_scores_keep_their_names(tmp_path, released):
    site = write_site(tmp_path / "site", pah_rows(2) + metal_rows(2, "B"))
    scores = sitemap.score(site, tmp_path / "scores")
    assert lost(released["score"], names_in(tmp_path / "scores")) == []
    assert {"station", "pah_tu", "metals_tu"} <= set(scores.stations)
    assert isinstance(scores.tables["samples"], pd.DataFrame)
    assert {group.name for group in scores.groups} >= {"pah", "metals"}
    assert all(note.code for note in scores.notes)


def test_a_plan_keeps_its_names(tmp_path, released):
    xy, water = lattice(600, 400, 100), shapely.box(0, 0, 600, 400)
    site = mapped_site(tmp_path, xy, cone(xy), "[surface]\ncell_size = 25", water, rows=pah_rows)
    plan = sitemap.plan(site, 2)
    assert plan.folder == tmp_path / "plan"
    assert lost(released["plan"], names_in(plan.folder)) == []
    assert isinstance(plan.stations, gpd.GeoDataFrame)
    assert isinstance(plan.passive_sampling, gpd.GeoDataFrame)
    assert all(note.code for note in plan.notes)


def test_the_manual_still_lists_every_flag(released):
    manual = "".join(page.read_text("utf-8") for page in (DATA.parents[1] / "docs").rglob("*.md"))
    assert [flag for flag in released["flags"].split(", ") if f"`{flag}`" not in manual] == []


def test_a_released_site_runs_again_over_its_old_output(old_site):
    output = old_site / "output"
    (output / "tables" / "mine.txt").write_text("my notes", "utf-8")
    with (old_site / "results.csv").open("a", encoding="utf-8") as table:
        pd.DataFrame(metal_rows(0.5, "NEW", x=ORIGIN[0] + 90, y=ORIGIN[1] + 90)).to_csv(
            table, header=False, index=False, lineterminator="\n"
        )
    done = command("run", old_site)
    assert done.returncode == 0, done.stderr
    assert "NEW" in set(pd.read_csv(output / "stations.csv")["station"])
    assert not (output / "geojson").exists()  # not asked for this time
    assert (output / "tables" / "mine.txt").read_text("utf-8") == "my notes"
    listed = json.loads((output / MANIFEST).read_text("utf-8"))["files"]
    there = {path.relative_to(output).as_posix() for path in output.rglob("*") if path.is_file()}
    assert there - set(listed) == {MANIFEST, "tables/mine.txt"}
