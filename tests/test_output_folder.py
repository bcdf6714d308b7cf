"""A result appears whole or not at all, and the user's files are never touched."""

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
    found = {name: text for name, text in contents(out).items() if text and name != MANIFEST}
    assert found == {"maps/mine.txt": b"mine"} | dict.fromkeys(SECOND, b"2")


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
import os, pathlib, test_output_folder as t
moves, replace = iter(range(99)), pathlib.Path.replace
pathlib.Path.replace = lambda a, b: os._exit(9) if next(moves) == {last_move} else replace(a, b)
t.write(pathlib.Path({str(out)!r}), t.SECOND)"""
    assert subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parent).returncode == 9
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
        tmp_path / "site", lattice(step=100), range(1, 25), "[surface]\ncell_size = 10"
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
