"""Installs the plugin's copy of sitemap in a private environment, never in QGIS's own Python."""

from __future__ import annotations

import os
import re
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis.core import QgsFeedback, QgsProcessingException, QgsSettings
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QLabel,
    QMessageBox,
    QPlainTextEdit,
    QProgressBar,
    QVBoxLayout,
)

from .command import (
    PLUGIN,
    PROGRAM_SETTING,
    READY,
    find_program,
    origin,
    private_environment,
    python_of,
    run_process,
)

OLDEST_PYTHON = (3, 11)
_PYTHON_NAMES = ("python3", "python", "python3.13", "python3.12", "python3.11")
# A program started from the Finder does not have these on its PATH.
_MAC_FOLDERS = ("/opt/homebrew/bin", "/usr/local/bin")
_NO_NETWORK = re.compile("connection broken|Retrying|ProxyError|SSLError|from versions: none")

Log = Callable[[str], object]


def _pythons() -> list[list[str]]:
    """The command line of each Python on this computer. That which came with QGIS is last."""
    folders = os.pathsep.join([os.environ.get("PATH", ""), *_MAC_FOLDERS])
    paths = [shutil.which(name, path=folders) for name in _PYTHON_NAMES]
    for folder in (Path(sys.prefix), Path(sys.prefix) / "bin"):
        paths += [shutil.which(str(folder / name)) for name in ("python3", "python.exe")]
    found = [[path] for path in dict.fromkeys(paths) if path]
    launcher = shutil.which("py")  # on Windows, it knows the newest that is installed
    return [[launcher, "-3"], *found] if launcher else found


def suitable_python(feedback: QgsFeedback) -> list[str]:
    """A Python that is new enough for sitemap."""
    too_old = []
    for python in _pythons():
        version = re.match(r"Python (\d+)\.(\d+)", run_process([*python, "-V"], feedback).output)
        if version and (int(version[1]), int(version[2])) >= OLDEST_PYTHON:
            return python
        if version:
            too_old.append(version[0])
    found = f"only {' and '.join(sorted(set(too_old)))}" if too_old else "none"
    raise QgsProcessingException(
        f"sitemap needs Python 3.11 or later, and this computer has {found}. Install a current"
        " Python from python.org or with your system's software installer, start QGIS again, and"
        " press Set up. QGIS's own Python is not affected."
    )


def install(feedback: QgsFeedback, log: Log) -> None:
    """Makes the private environment. If that fails or is cancelled, none of it is left."""
    python, environment = suitable_python(feedback), private_environment()
    shutil.rmtree(environment, ignore_errors=True)
    try:
        log(f"Making a private environment with {python[0]}")
        if run_process([*python, "-m", "venv", environment], feedback, log).code:
            raise QgsProcessingException(
                f"{python[0]} could not make an environment in {environment}. On Debian or Ubuntu,"
                " install the package python3-venv. Elsewhere, check that the disk has room."
            )
        _install_packages(python_of(environment), feedback, log)
        (environment / READY).touch()
    except BaseException:
        shutil.rmtree(environment, ignore_errors=True)
        raise
    for earlier in environment.parent.glob(f"*/{READY}"):
        if earlier.parent != environment:
            shutil.rmtree(earlier.parent, ignore_errors=True)
    QgsSettings().remove(PROGRAM_SETTING)


def _install_packages(python: Path, feedback: QgsFeedback, log: Log) -> None:
    pip = [python, "-m", "pip", "install", "--no-user", "--no-input", "--prefer-binary"]
    finished = run_process([*pip, "--progress-bar=off", PLUGIN / "source.zip"], feedback, log)
    if finished.code and _NO_NETWORK.search(finished.output + finished.errors):
        raise QgsProcessingException(
            "The libraries that sitemap needs could not be downloaded: the network seems to be"
            " closed. Connect and press Set up again. Behind a proxy, add the variable HTTPS_PROXY"
            " under Settings > Options > System > Environment, and start QGIS again. With no"
            " network at all, ask for the libraries as a folder of wheels, and name it there in"
            " PIP_FIND_LINKS."
        )
    if finished.code:
        raise QgsProcessingException(
            "The libraries that sitemap needs could not be installed. The last lines of the log"
            " say why. If a library has no build for this Python yet, install the release of"
            " Python before it, and press Set up again."
        )


class SetUpDialog(QDialog):
    """Says which sitemap is in use, and installs or chooses another."""

    def __init__(self, parent: Any = None) -> None:
        super().__init__(parent)
        self.setWindowTitle("Set up sitemap")
        self.resize(620, 380)
        self._installing: QgsFeedback | None = None
        self.status = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.log = QPlainTextEdit(readOnly=True)
        self._busy = QProgressBar(maximum=0, visible=False)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        action = QDialogButtonBox.ButtonRole.ActionRole
        self.set_up_button = buttons.addButton("Set up", action)
        self._choose_button = buttons.addButton("Use an installed sitemap…", action)
        self.set_up_button.clicked.connect(self._set_up)
        self._choose_button.clicked.connect(self._choose)
        buttons.rejected.connect(self.reject)
        column = QVBoxLayout(self)
        for widget in (self.status, self.log, self._busy, buttons):
            column.addWidget(widget)
        self._show_program()

    def reject(self) -> None:
        if self._installing is None:
            super().reject()
        else:
            self._installing.cancel()

    def _show_program(self) -> None:
        program = find_program()
        if program is None:
            self.status.setText("The sitemap program is not installed yet. Press Set up.")
        else:
            self.status.setText(f"sitemap is ready. The plugin runs: {' '.join(program)}")

    def _set_up(self) -> None:
        question = (
            f"This installs sitemap {origin()['version']} in {private_environment()}, and downloads"
            " the libraries that it needs, which take up to 1 GB. QGIS's own Python is not"
            " changed. Go ahead?"
        )
        if QMessageBox.question(self, "Set up sitemap", question) != QMessageBox.StandardButton.Yes:
            return
        feedback = QgsFeedback()
        self._set_installing(feedback)
        self.status.setText("Installing. This takes a few minutes; Close stops it.")
        try:
            install(feedback, self.log.appendPlainText)
            self._show_program()
        except QgsProcessingException as error:
            self.status.setText(str(error))
        finally:
            self._set_installing(None)

    def _set_installing(self, feedback: QgsFeedback | None) -> None:
        self._installing = feedback
        self._busy.setVisible(feedback is not None)
        self.set_up_button.setEnabled(feedback is None)
        self._choose_button.setEnabled(feedback is None)

    def _choose(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self, "The sitemap program", "", "sitemap (sitemap*)")
        if not path:
            return
        try:
            says = run_process([path, "--help"], QgsFeedback()).output
        except QgsProcessingException:
            says = ""
        if "--progress-json" not in says:
            self.status.setText(f"{path} is not sitemap, or is too old for this plugin.")
            return
        QgsSettings().setValue(PROGRAM_SETTING, path)
        self._show_program()
