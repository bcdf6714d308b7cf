import os
import subprocess
import sys

import pandas as pd
import pytest
from builders import command, contents, lattice, mapped_site, metal_rows, pah_rows, row, write_site
from pytest import approx

import sitemap
from sitemap import InputError


def test_the_public_names():
    assert sitemap.__all__ == [
        "InputError",
        "OutputError",
        "Site",
        "SitemapError",
        "analyse",
        "compare",
        "contour",
        "interpolate",
        "krige",
        "plan",
        "run",
        "score",
    ]
    assert all(callable(getattr(sitemap, name)) for name in sitemap.__all__)


def test_help_loads_no_scientific_library():
    script = (
        "import sys, sitemap.cli; print(sorted({'numpy', 'pandas', 'pydantic'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
    assert all(
        name in command("--help").stdout
        for name in ("run", "score", "init", "check", "plan", "example")
    )


def test_score_prints_and_writes_even_in_a_windows_code_page(tmp_path):
    write_site(tmp_path, pah_rows(2.5, "[red]A") + metal_rows(0.5, "[red]A"))
    done = command(
        "score", tmp_path / "results.csv", env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert done.returncode == 0, done.stderr
    assert "[red]A" in done.stdout and "PAHs: 1 of 1 station above 1.0; highest 2.5" in done.stdout
    table = pd.read_csv(tmp_path / "results-scores" / "stations.csv")
    assert table.loc[0, ["pah_tu", "metals_tu", "sem_minus_avs"]].tolist() == approx(
        [2.5, 0.5, 0.6]
    )
    designed = (
        "station x y operable_unit foc pah_route metals_route pah_esbtu pah_pwtu pah_count"
        " pah_total_mg_kg pah_goal_mg_kg sem_avs_foc metals_iwbu flags"
    )
    assert set(designed.split()) <= set(table)


def test_check_explains_and_writes_nothing(tmp_path):
    write_site(
        tmp_path,
        [row("Benzo(a)anthracene", 9, "ppb"), row("TOC", 1, "%"), row("Caffeine", 1, "ppb")],
    )
    before, done = contents(tmp_path), command("check", tmp_path, "--all")
    assert done.returncode == 0 and contents(tmp_path) == before
    for text in (
        "3 rows: 2 used; 1 analyte has no benchmark",
        "Benzo(a)anthracene → Benz[a]anthracene",
        "'Caffeine'",
        "Columns: station = station; analyte = analyte",
        "incomplete suite",
    ):
        assert text in done.stdout


@pytest.mark.parametrize(
    "settings",
    [
        "[surface]\ncell_size = 0.0001",
        '[output]\naerial = "results.csv"',
        "[surface.variograms.pahs]",
    ],
)
def test_check_refuses_what_run_would(tmp_path, settings):
    write_site(tmp_path, pah_rows(1, longitude=-74, latitude=40), settings)
    assert command("check", tmp_path).returncode == 2


def test_init_writes_settings_that_work_and_never_overwrites(tmp_path):
    pd.DataFrame(pah_rows(2, easting=500_000, northing=4_500_000)).to_csv(
        tmp_path / "Île 1.csv", index=False
    )
    done = command("init", tmp_path / "Île 1.csv")
    assert done.returncode == 0 and "set crs in [[data]]" in done.stdout
    assert sitemap.score(tmp_path).stations["pah_tu"][0] == approx(2)
    settings = tmp_path / "site.toml"
    settings.write_text(
        settings.read_text("utf-8").replace("# columns", "columns").replace("# crs", "crs"), "utf-8"
    )
    assert sitemap.score(tmp_path).stations["longitude"][0] == approx(-75)
    before = contents(tmp_path)
    assert command("init", tmp_path / "Île 1.csv").returncode == 2 and contents(tmp_path) == before


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "nowhere"),
        ("run", "."),
        ("run", ".", "--format", "pdf"),
        ("plan", ".", "-n", "0"),
        ("score", ".", "--out", "results.csv"),
    ],
)
def test_bad_input_exits_with_2_and_no_traceback(tmp_path, arguments):
    before = contents(write_site(tmp_path, pah_rows(1)))
    done = command(*arguments, cwd=tmp_path)
    assert done.returncode == 2 and "Error: " in done.stderr and "Traceback" not in done.stderr
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (
            {"settings": "[surface]\ncellsize = 5"},
            "surface.cellsize: unknown key. Did you mean cell_size",
        ),
        ({"data": 'water = "fresh"'}, r"data\[1\].water: unknown key here"),
        ({"top": 'water = "salty"'}, "water: should be 'fresh' or 'marine', not 'salty'"),
        ({"settings": "[remedy]\nexceedance_probability = 50"}, "should be less than 1"),
        ({"settings": "[chemistry]\nnondetect_factor = nan"}, "nondetect_factor"),
        ({"top": "name = "}, "not valid TOML.*line 1"),
        ({"top": 'boundary = "gone.gpkg"'}, "there is no file 'gone.gpkg'"),
        ({"data": "where = { year = 2018 }"}, "has no column 'year'"),
        ({"data": 'where = { station = "B" }'}, "no result can be used.*filter on station"),
        ({"data": 'columns = { stations = "station" }'}, "unknown key 'stations'"),
        ({"data": 'analytes = { X = "Pyrenne" }'}, "Did you mean 'Pyrene'"),
        ({"top": 'exclude_stations = ["B"]'}, "exclude_stations names"),
    ],
)
def test_wrong_settings_name_their_key(tmp_path, parts, message):
    with pytest.raises(InputError, match=message):
        sitemap.run(write_site(tmp_path, pah_rows(1, longitude=-74, latitude=40), **parts))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("units", "symbol", "m2"), [("us", "acres", 4046.856), ("metric", "ha", 10_000)]
)
def test_a_plan_is_printed_in_the_sites_units(tmp_path, units, symbol, m2):
    settings = f'[surface]\ncell_size = 5\n[output]\nunits = "{units}"'
    site = mapped_site(tmp_path, lattice(step=100), [n / 12 for n in range(1, 25)], settings)
    printed = command("plan", site, "-n", 4, "--out", tmp_path / "plan").stdout
    assert f"Error removed {symbol}" in printed
    best = pd.read_csv(tmp_path / "plan" / "proposed_stations.csv").dropna().iloc[0]
    line = next(line for line in printed.splitlines() if line.startswith(best["station"]))
    assert float(line.split()[4]) == approx(best["error_removed_m2"] / m2, rel=0.01)
    assert list(pd.read_csv(tmp_path / "plan" / "notes.csv")) == ["level", "code", "text"]
