"""A result appears whole or not at all, and the user's files are never touched."""

import errno
import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from builders import contents, lattice, mapped_site, pah_rows, write_site

import sitemap
from sitemap import OutputError
from sitemap.export.folder import MANIFEST, OutputFolder

FIRST = {"stations.csv": "1", "maps/old.png": "1", "site.gpkg": "1"}
SECOND = {"stations.csv": "2", "plots/new.png": "2", "site.gpkg": "2"}


def write(out, files, kind="run"):
    with OutputFolder(out, kind, []).replaced() as staging:
        for name, text in files.items():
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_text(text)


@pytest.fixture
def out(tmp_path):
    write(tmp_path / "out", FIRST)
    (tmp_path / "out" / "maps" / "mine.txt").write_text("mine")
    return tmp_path / "out"


def test_a_new_result_replaces_only_the_old_one(out):
    write(out, SECOND)
    left = {name: text for name, text in contents(out).items() if text and name != MANIFEST}
    assert left == {"maps/mine.txt": b"mine"} | dict.fromkeys(SECOND, b"2")


@pytest.mark.parametrize("error", [PermissionError(13, "Access is denied"), KeyboardInterrupt()])
@pytest.mark.parametrize("failing_move", range(9))
def test_a_failure_at_any_move_restores_the_earlier_result(out, monkeypatch, failing_move, error):
    """Windows refuses to move a file that QGIS or Excel has open."""
    before, replace, moves = contents(out), Path.replace, iter(range(99))

    def refusing(source, target):
        if next(moves) == failing_move:
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    with pytest.raises(OutputError if isinstance(error, OSError) else KeyboardInterrupt):
        write(out, SECOND)
    assert contents(out) == before


@pytest.mark.parametrize("last_move", [2, 7])
def test_the_next_run_undoes_a_swap_that_was_killed(out, last_move):
    before = contents(out)
    script = f"""
import os, pathlib, export.test_output_folder as t
moves, replace = iter(range(99)), pathlib.Path.replace
pathlib.Path.replace = lambda a, b: os._exit(9) if next(moves) == {last_move} else replace(a, b)
t.write(pathlib.Path({str(out)!r}), t.SECOND)"""
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1]).returncode
        == 9
    )
    OutputFolder(out, "run", [])
    assert {k: v for k, v in contents(out).items() if not k.startswith(".sitemap-new")} == before
    write(out, SECOND)
    assert not list(out.glob(".sitemap*"))


@pytest.mark.parametrize("sign", ["site.gpkg-wal", "~$stations.csv"])
def test_an_open_file_is_refused_before_the_work(out, sign):
    (out / sign).touch()
    with pytest.raises(OutputError, match="is open in another program"):
        OutputFolder(out, "run", [])


def test_an_edited_output_is_kept(out):
    (out / "stations.csv").write_text("my notes")
    write(out, SECOND)
    write(out, SECOND)
    assert (out / "stations.edited-1.csv").read_text() == "my notes"
    assert (out / "stations.csv").read_text() == "2"


def test_a_file_of_the_users_is_never_replaced(tmp_path):
    site = write_site(tmp_path, pah_rows(1))
    (site / "stations.csv").write_text("my station table")
    before = contents(site)
    with pytest.raises(OutputError, match=r"files of your own.*stations\.csv"):
        sitemap.score(site, site)
    assert contents(site) == before


def test_scores_do_not_replace_a_run(out):
    with pytest.raises(OutputError, match="holds the result of `sitemap run`"):
        write(out, {"stations.csv": "3"}, "score")


def test_the_manifest_cannot_point_outside(out):
    (out.parent / "precious").write_text("keep")
    manifest = json.loads((out / MANIFEST).read_text())
    manifest["files"] |= {"../precious": "", str(out.parent / "precious"): ""}
    (out / MANIFEST).write_text(json.dumps(manifest))
    write(out, SECOND)
    assert (out.parent / "precious").read_text() == "keep"


def test_a_failed_first_run_leaves_no_folder(tmp_path):
    with pytest.raises(RuntimeError), OutputFolder(tmp_path / "a" / "b", "run", []).replaced():
        raise RuntimeError
    assert contents(tmp_path) == {}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_command_leaves_the_earlier_result(tmp_path, out, stop):
    site = mapped_site(
        tmp_path / "site",
        lattice(step=100),
        range(1, 25),
        "[surface]\ncell_size = 40\nsimulations = 0",
    )
    before = contents(out)
    line = [sys.executable, "-m", "sitemap", "run", site, "--out", out]
    # A shell starts background jobs with SIGINT ignored, and a child would inherit that.
    with subprocess.Popen(
        line,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(text for text in process.stderr if "Drawing maps" in text)
        process.send_signal(stop)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert contents(out) == before


SHAPEFILE = {f"shapefile/remedy.{end}": "1" for end in ("shp", "shx", "dbf", "prj", "cpg")}
GIS_DATA = SHAPEFILE | {"shapefile/stations.shp": "1", "rasters/a.tif": "1", "rasters/a.qml": "1"}


def files_in(folder):
    return {name: text for name, text in contents(folder).items() if text and name != MANIFEST}


def test_an_edited_dataset_is_kept_with_all_its_files(tmp_path):
    write(tmp_path, GIS_DATA)
    (tmp_path / "shapefile" / "remedy.dbf").write_text("edited")
    (tmp_path / "shapefile" / "remedy.edited-1.prj").write_text("of an earlier edit")
    write(tmp_path, dict.fromkeys(GIS_DATA, "2"))
    kept = {name.replace(".", ".edited-2."): b"1" for name in SHAPEFILE}
    kept["shapefile/remedy.edited-2.dbf"] = b"edited"
    kept["shapefile/remedy.edited-1.prj"] = b"of an earlier edit"
    assert files_in(tmp_path) == dict.fromkeys(GIS_DATA, b"2") | kept


@pytest.mark.parametrize("written_again", [GIS_DATA, {"site.gpkg": "1"}])
def test_indexes_and_statistics_go_with_the_data_that_they_describe(tmp_path, written_again):
    write(tmp_path, GIS_DATA)
    mine = ["shapefile/mine.qix", "rasters/mine.tif.aux.xml"]
    for name in ["shapefile/remedy.qix", "rasters/a.tif.aux.xml", "rasters/a.tif.ovr", *mine]:
        (tmp_path / name).write_text("cache")
    write(tmp_path, written_again)
    assert set(files_in(tmp_path)) == {*written_again, *mine}


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS does not say who has a file open")
def test_a_file_that_another_program_reads_is_refused(out):
    holding = "import sys; file = open(sys.argv[1]); print(flush=True); sys.stdin.read()"
    line = [sys.executable, "-S", "-c", holding, out / "site.gpkg"]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:
        reader.stdout.readline()
        with pytest.raises(OutputError, match=r"site\.gpkg is open in another program"):
            OutputFolder(out, "run", [])
    write(out, SECOND)


def test_a_folder_that_cannot_be_written_is_refused_before_the_work(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EROFS, "Read-only file system")

    site = write_site(tmp_path, pah_rows(1))  # the work would fail: it has no coordinates
    monkeypatch.setattr(Path, "write_bytes", refuse)
    with pytest.raises(OutputError, match=r"Cannot write in .*Read-only file system.*--out"):
        sitemap.run(site, tmp_path / "new" / "out")


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    settings = "[surface]\ncell_size = 2\nsimulations = 0"
    folder = tmp_path_factory.mktemp("small")
    return sitemap.analyse(mapped_site(folder, lattice(step=100), range(1, 25), settings))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize("room", [20_000, 250_000], ids=["in a raster", "in the GeoPackage"])
def test_a_full_disk_leaves_the_earlier_result(small, out, room):
    import resource

    before, limits = contents(out), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(OutputError, match=r"Cannot write .*free space.*unchanged") as error:
            small.write(out, quick=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(out) == before and ".sitemap-new" not in str(error.value)


def test_a_quick_run_leaves_no_earlier_figure_as_if_current(small, tmp_path):
    write(tmp_path, dict.fromkeys(["maps/a.png", "plots/b.png", "report.html", "tables.xlsx"], "1"))
    (tmp_path / "report.html").write_text("edited")
    small.write(tmp_path, quick=True)
    left = {path.name for path in tmp_path.iterdir()}
    assert not left & {"maps", "plots", "report.html", "tables.xlsx"}
    assert "report.edited-1.html" in left


def test_writing_data_loads_no_drawing_library():
    script = "import sys, sitemap.api, sitemap.export.deliverables; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "sitemap.export.qgis.project" in loaded
    assert not {"matplotlib", "PIL", "xlsxwriter", "ezdxf"} & set(loaded)
