"""What the plugin adds to QGIS: its Processing provider and its menu."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from qgis.core import Qgis, QgsApplication, QgsProject
from qgis.PyQt.QtWidgets import QPushButton

from . import results
from .algorithms import ALGORITHMS, SitemapProvider
from .command import find_program


class SitemapPlugin:
    """`qgis_process` has no window, and calls only `initProcessing`."""

    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._provider: SitemapProvider | None = None
        self._menu: Any = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = SitemapProvider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        self._menu = self._iface.pluginMenu().addMenu("sitemap")
        for algorithm in ALGORITHMS:
            self._add(f"{algorithm.TITLE}…", partial(self._open_algorithm, algorithm.NAME))
        self._menu.addSeparator()
        self._add("Open the report", self._open_report)
        self._add("Set up…", self._set_up)
        if find_program() is None:
            self._offer_set_up()

    def unload(self) -> None:
        if self._menu is not None:
            self._iface.pluginMenu().removeAction(self._menu.menuAction())
            self._menu.deleteLater()
        QgsApplication.processingRegistry().removeProvider("sitemap")

    def _add(self, title: str, act: Callable[[], None]) -> None:
        self._menu.addAction(title).triggered.connect(lambda: act())

    def _open_algorithm(self, name: str) -> None:
        import processing

        if find_program() is None:
            self._set_up()
        if find_program() is not None:
            processing.execAlgorithmDialog(f"sitemap:{name}")

    def _open_report(self) -> None:
        folder = results.last_folder(QgsProject.instance(), "run")
        if folder is not None and (folder / results.REPORT).exists():
            results.open_file(folder / results.REPORT)
        else:
            self._iface.messageBar().pushInfo("sitemap", "No run in this project has a report.")

    def _set_up(self) -> None:
        from .set_up import SetUpDialog

        SetUpDialog(self._iface.mainWindow()).exec()

    def _offer_set_up(self) -> None:
        bar = self._iface.messageBar()
        message = bar.createMessage("sitemap", "The program that calculates is not installed yet.")
        button = QPushButton("Set up…")
        button.clicked.connect(lambda: self._set_up())
        message.layout().addWidget(button)
        bar.pushWidget(message, Qgis.MessageLevel.Info, 0)
