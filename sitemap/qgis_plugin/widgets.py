"""Two widgets for the algorithms' dialogs: the list of analytes, and the review of the table."""

from __future__ import annotations

import json
import re
from typing import Any

from qgis.core import QgsProcessingException, QgsProject
from qgis.gui import (
    QgsAbstractProcessingParameterWidgetWrapper,
    QgsGui,
    QgsProcessingGui,
)
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QHBoxLayout, QLineEdit, QMessageBox, QPushButton, QWidget

from .command import CANCELLED
from .reading import Account, ReadingDialog, analyte_names, read_account
from .site_folder import Choices, corrections

_OF_THE_TABLE = ("RESULTS", "READING", "STATIONS", "CRS", "SITE")
_REMEMBERED = "sitemap/reading"  # a layer's custom property, with the corrections made to it


def _row(*widgets: QWidget) -> QWidget:
    """The widgets in a plain one, since Python loses its hold on the one that QGIS is given."""
    holder = QWidget()
    row = QHBoxLayout(holder)
    row.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        row.addWidget(widget)
    return holder


class _TableWrapper(QgsAbstractProcessingParameterWidgetWrapper):
    """A widget that needs to know which table is chosen beside it.

    Processing makes it from the class that a parameter's metadata name. A factory in QGIS's
    registry would not do: 3.22 cannot choose one by name, and 3.40 loses the Python object.
    """

    def __new__(cls, parameter: Any, dialog: Any, *cell: int) -> Any:
        if hasattr(dialog, "childId"):  # in a model there is no table yet, so a text box serves
            return QgsGui.processingGuiRegistry().createModelerParameterWidget(
                dialog.model, dialog.childId, parameter, dialog.context
            )
        return super().__new__(cls)

    def __init__(self, parameter: Any, dialog: Any, *cell: int) -> None:
        super().__init__(parameter, QgsProcessingGui.WidgetType.Standard)
        self.beside: dict[str, Any] = {}

    def postInitialize(self, wrappers: list[Any]) -> None:
        super().postInitialize(wrappers)
        named = {wrapper.parameterDefinition().name(): wrapper for wrapper in wrappers}
        self.beside = {name: named[name] for name in _OF_THE_TABLE if name in named}
        for name, wrapper in self.beside.items():
            wrapper.widgetValueHasChanged.connect(lambda _, name=name: self.table_changed(name))
        self.table_changed("RESULTS")

    def table_changed(self, name: str) -> None:
        """Called when the user changes one of the parameters that choose the table."""

    def account(self, **changed: str) -> Account:
        from processing.tools.dataobjects import createContext

        defined = {name: wrapper.parameterDefinition() for name, wrapper in self.beside.items()}
        values = {name: wrapper.parameterValue() for name, wrapper in self.beside.items()}
        choices = Choices(defined, {**values, **changed}, createContext())
        return read_account(choices, self.wrappedWidget().window())

    def tell(self, problem: str) -> None:
        if problem != CANCELLED:
            QMessageBox.information(self.wrappedWidget(), "sitemap", problem)


class _AnalyteBox(QComboBox):
    opening = pyqtSignal()

    def showPopup(self) -> None:
        self.opening.emit()
        super().showPopup()


class AnalyteWrapper(_TableWrapper):
    """Lists the table's analytes when it is opened. A name can also be typed."""

    def createWidget(self) -> QWidget:
        self.box = _AnalyteBox(editable=True, maxVisibleItems=20)
        self.box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.box.opening.connect(self._list_analytes)
        self.box.editTextChanged.connect(lambda: self.widgetValueHasChanged.emit(self))
        return _row(self.box)

    def setWidgetValue(self, value: Any, context: Any) -> None:
        self.box.setEditText(str(value) if value else "")

    def widgetValue(self) -> str | None:
        return self.box.currentText().strip() or None

    def table_changed(self, name: str) -> None:
        self._offer([])

    def _offer(self, names: list[str]) -> None:
        typed = self.box.currentText()
        self.box.clear()
        self.box.addItems(names)
        self.box.setCurrentIndex(self.box.findText(typed))
        self.box.setEditText(typed)

    def _list_analytes(self) -> None:
        if self.box.count() or not self.beside:
            return
        try:
            account = self.account()
        except QgsProcessingException as error:
            self.tell(str(error))
            return
        self._offer(analyte_names(account))
        if not self.box.count():
            self.tell('No analyte could be read. Press "Review how the table is read" to see why.')


class ReadingWrapper(_TableWrapper):
    """Opens the review of the table. A layer remembers its corrections for the next dialog."""

    reviewed = ""  # the table that the corrections are for
    value = ""  # the corrections, as JSON

    def createWidget(self) -> QWidget:
        self.summary = QLineEdit(placeholderText="No corrections", readOnly=True)
        self.button = QPushButton("Review how the table is read…")
        self.button.clicked.connect(lambda: self._review())
        return _row(self.button, self.summary)

    def setWidgetValue(self, value: Any, context: Any) -> None:
        self.value = str(value) if value else ""
        self.summary.setText(re.sub('[{}"]', "", self.value))
        self.summary.setCursorPosition(0)
        self.widgetValueHasChanged.emit(self)

    def widgetValue(self) -> str | None:
        return self.value or None

    def table_changed(self, name: str) -> None:
        if name == "RESULTS" and self._table() != self.reviewed:
            self.reviewed = self._table()
            layer = QgsProject.instance().mapLayer(self.reviewed)
            self.setWidgetValue(layer.customProperty(_REMEMBERED, "") if layer else "", None)

    def _table(self) -> str:
        """The id of the chosen layer, or the path of the chosen file."""
        value = self.beside["RESULTS"].parameterValue() if "RESULTS" in self.beside else ""
        return str(value.source.staticValue() if hasattr(value, "source") else value or "")

    def _review(self) -> None:
        try:
            made = corrections(self.value)
        except QgsProcessingException as error:
            self.tell(str(error))
            return
        dialog = ReadingDialog(
            lambda changes: self.account(READING=json.dumps(changes)), made, self.wrappedWidget()
        )
        if dialog.exec():
            made = dialog.corrections()
            self.setWidgetValue(json.dumps(made, ensure_ascii=False) if made else "", None)
            layer = QgsProject.instance().mapLayer(self._table())
            if layer is not None:
                layer.setCustomProperty(_REMEMBERED, self.value)
        dialog.deleteLater()
