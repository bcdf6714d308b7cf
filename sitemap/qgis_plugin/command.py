"""Finds the sitemap program, and runs it in a process of its own, with progress and no shell."""

from __future__ import annotations

import json
import os
import queue
import re
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from qgis.core import QgsApplication, QgsFeedback, QgsProcessingException, QgsSettings
from qgis.PyQt.QtCore import QThread

PLUGIN = Path(__file__).parent
PROGRAM_SETTING = "sitemap/program"
READY = "ready"  # the file that marks a private environment as complete
CANCELLED = "Cancelled. Nothing was changed."
POLL_S = 0.1
GRACE_S = 2  # for a stopped process to tidy up
# QGIS points these at its own Python, GDAL and Qt, which sitemap must not pick up.
_OF_QGIS = ("PYTHON", "__PYVENV", "GDAL_", "PROJ_", "GEOTIFF_", "QT_")
# These would send pip's packages somewhere other than the private environment.
_OF_PIP = ("PIP_USER", "PIP_TARGET", "PIP_PREFIX", "PIP_ROOT")
# Words by which a message advises a setting, and where the dialog has that setting.
_IN_QGIS = {
    r'--crs|\bcrs = "': 'choose the CRS in the box "CRS of data that state none"',
    r"--unit|\[\[data\]\] for|add to \[\[data\]\]|exclude_stations = ": (
        'make these corrections with "Review how the table is read"'
    ),
    r"(surveys|dates|lab_totals) = |\] dates|^crs = ": "its box is under Advanced Parameters",
    r"No toxic units|\[\[cleanup_levels\]\]": (
        "choose an analyte, a level and its unit. Further levels go under Advanced Parameters"
    ),
}


@dataclass(frozen=True)
class Finished:
    """A process that has ended, with what it printed."""

    code: int
    output: str
    errors: str


def origin() -> dict[str, str]:
    """What `sitemap qgis-plugin` recorded: its `python` and `package`, `version` and `checksum`."""
    return json.loads((PLUGIN / "origin.json").read_text("utf-8"))


def private_environment() -> Path:
    """Where Set up installs this plugin's copy of sitemap: in the user's QGIS profile."""
    return Path(QgsApplication.qgisSettingsDirPath()) / "sitemap" / origin()["checksum"]


def python_of(environment: Path) -> Path:
    return environment / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")


def find_program() -> list[str] | None:
    """The start of a command line: the user's choice, the private copy, or the zip's maker."""
    chosen = QgsSettings().value(PROGRAM_SETTING, "")
    if chosen and Path(chosen).is_file():
        return [chosen]
    if (private_environment() / READY).exists():
        return [str(python_of(private_environment())), "-m", "sitemap"]
    maker = origin()
    if Path(maker["python"]).is_file() and Path(maker["package"]).is_dir():
        return [maker["python"], "-m", "sitemap"]
    return None


def run_process(
    line: Sequence[object],
    feedback: QgsFeedback,
    heard: Callable[[str], object] = lambda text: None,
) -> Finished:
    """Runs a program until it ends or `feedback` is cancelled. `heard` gets each line it prints."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.upper().startswith(_OF_QGIS + _OF_PIP)
    }
    try:
        process = subprocess.Popen(
            [str(word) for word in line],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            cwd=PLUGIN.anchor,  # Python imports from the working folder first
            env={**environment, "PYTHONUTF8": "1", "PYTHONUNBUFFERED": "1"},
            encoding="utf-8",
            errors="replace",
            start_new_session=sys.platform != "win32",
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError as error:
        raise QgsProcessingException(
            f"{line[0]} cannot be started: {error.strerror}. See Plugins > sitemap > Set up."
        ) from None
    try:
        return _follow(process, feedback, heard)
    finally:
        _stop(process)


def _follow(process: Any, feedback: QgsFeedback, heard: Callable[[str], object]) -> Finished:
    arriving: queue.Queue[str] = queue.Queue()
    output: list[str] = []
    errors: list[str] = []

    def listen(stream: IO[str], lines: list[str]) -> None:
        with stream:
            for text in stream:
                lines.append(text)
                arriving.put(text)

    listeners = [
        threading.Thread(target=listen, args=(process.stdout, output), daemon=True),
        threading.Thread(target=listen, args=(process.stderr, errors), daemon=True),
    ]
    for listener in listeners:
        listener.start()
    while any(listener.is_alive() for listener in listeners) or not arriving.empty():
        if feedback.isCanceled():
            raise QgsProcessingException(CANCELLED)
        if QThread.currentThread() == QgsApplication.instance().thread():
            QgsApplication.processEvents()  # so that a Cancel button can be pressed
        with suppress(queue.Empty):
            heard(arriving.get(timeout=POLL_S).rstrip())
    return Finished(process.wait(), "".join(output), "".join(errors))


def _stop(process: Any) -> None:
    """Ends a process that is still running, with the workers that it started."""
    if process.poll() is not None:
        return
    if sys.platform == "win32":
        tree = ["taskkill", "/F", "/T", "/PID", str(process.pid)]
        subprocess.run(tree, capture_output=True, creationflags=subprocess.CREATE_NO_WINDOW)
    else:
        os.killpg(process.pid, signal.SIGTERM)
        try:
            process.wait(GRACE_S)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def sitemap(arguments: Sequence[object], feedback: Any) -> Finished:
    """Runs a sitemap command, and shows its progress in a Processing feedback."""
    program = find_program()
    if program is None:
        raise QgsProcessingException(
            "The sitemap program is not installed yet. Choose Plugins > sitemap > Set up."
        )
    stages = set()

    def show_progress(text: str) -> None:
        if _is_progress(text):
            step = json.loads(text)
            feedback.setProgress(100 * step["done"])
            if step["stage"] not in stages:
                stages.add(step["stage"])
                feedback.setProgressText(step["stage"])

    finished = run_process([*program, "--progress-json", *arguments], feedback, show_progress)
    errors = [text for text in finished.errors.splitlines() if not _is_progress(text)]
    return Finished(finished.code, finished.output, "\n".join(errors))


def _is_progress(text: str) -> bool:
    return text.startswith('{"stage"')


def succeeded(finished: Finished) -> str:
    """What a command printed. If it failed, its message is raised as a Processing error."""
    if finished.code == 0:
        return finished.output
    _, said, message = finished.errors.partition("Error: ")
    if finished.code != 2 or not said:
        message = f"sitemap stopped unexpectedly (code {finished.code}).\n{finished.errors}"
    raise QgsProcessingException(for_qgis(message))


def for_qgis(printed: str) -> str:
    """What the command printed. After each message comes where its advice is taken in QGIS."""
    printed = printed.replace(" with --out", "").strip()
    lines = []
    for message in re.split(r"\n(?=\S)", printed):  # a message's later lines are indented
        places = [place for advice, place in _IN_QGIS.items() if re.search(advice, message)]
        if not places and re.search(r"\[(chemistry|surface|remedy|output)\b", message):
            places = ['a setting with no box goes in the file under "Start from a site.toml"']
        lines += [message, *(f"In QGIS, {place}." for place in places)]
    return "\n".join(lines)


def json_from(arguments: Sequence[object], feedback: Any) -> Any:
    """The JSON that a command prints, which `check` does even for a table that it refuses."""
    finished = sitemap(arguments, feedback)
    if finished.output.startswith("{"):
        return json.loads(finished.output)
    return json.loads(succeeded(finished))
