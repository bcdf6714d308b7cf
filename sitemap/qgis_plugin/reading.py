"""The dialog that shows how a table was read, in which the user corrects roles and units."""

from __future__ import annotations

import copy
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingException, QgsProcessingFeedback
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QApplication,
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QHeaderView,
    QLineEdit,
    QPlainTextEdit,
    QProgressDialog,
    QTableWidget,
    QTableWidgetItem,
    QTabWidget,
    QVBoxLayout,
)

from .command import for_qgis, json_from
from .site_folder import Choices, gather_settings, write_settings

Account = dict  # what `sitemap check --json` prints
NOT_READ, RESULT = "(not read)", "result"


def read_account(choices: Choices, parent: Any) -> Account:
    """How sitemap reads the chosen data. A box with a Cancel button is shown meanwhile."""
    feedback = QgsProcessingFeedback()
    waiting = QProgressDialog("Reading the table…", "Cancel", 0, 0, parent)
    waiting.setWindowModality(Qt.WindowModality.WindowModal)
    waiting.canceled.connect(feedback.cancel)
    waiting.show()
    feedback.progressChanged.connect(lambda _: QApplication.processEvents())  # in a long copy
    folder = Path(tempfile.mkdtemp(prefix="sitemap-"))
    try:
        write_settings(folder, gather_settings(choices, folder, feedback), ["check", "."])
        return json_from(["check", folder, "--json"], feedback)
    finally:
        waiting.hide()
        waiting.deleteLater()
        shutil.rmtree(folder, ignore_errors=True)


def analyte_names(account: Account) -> list[str]:
    """What can be mapped or given a level: the sums, and then each analyte of the sediment."""
    found = {entry["analyte"] for entry in account["analytes"] if entry["medium"] == "sediment"}
    names = [*account["sums"], *sorted(found, key=str.casefold), *account["unknown_analytes"]]
    return list(dict.fromkeys(names))


def _table(*headings: str) -> QTableWidget:
    table = QTableWidget(0, len(headings))
    table.setHorizontalHeaderLabels(headings)
    table.verticalHeader().hide()
    table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    table.horizontalHeader().setStretchLastSection(True)
    return table


def _cell(text: str, editable: bool = False) -> QTableWidgetItem:
    """A cell that remembers what it said at first."""
    cell = QTableWidgetItem(text)
    cell.setData(Qt.ItemDataRole.UserRole, text)
    if not editable:
        cell.setFlags(Qt.ItemFlag.ItemIsEnabled)
    return cell


def _changed(cell: QTableWidgetItem) -> str:
    """What the user has typed in a cell, or nothing."""
    text = cell.text().strip()
    return "" if text == cell.data(Qt.ItemDataRole.UserRole) else text


class _RoleBox(QComboBox):
    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # scrolling down the table must not change the roles that it passes


class ReadingDialog(QDialog):
    """`read` gives the account of the table under some corrections, which are keys of [[data]]."""

    def __init__(
        self, read: Callable[[dict[str, Any]], Account], corrections: dict[str, Any], parent: Any
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("How the table is read")
        self.resize(760, 560)
        self._read, self._applied = read, corrections
        self._columns_read: list[dict[str, Any]] = []
        self.columns = _table("Column", "Read as", "Analyte", "Unit", "Some of its values")
        self.analytes = _table("In the table", "Read as", "Unit", "Results")
        self._suggested: list[tuple[str, str | None, Any, str]] = []
        self.suggestions = _table("Tick to use", "For", "Value", "What to check")
        self.unit = QLineEdit(placeholderText="such as mg/kg")
        self.remarks = QPlainTextEdit(readOnly=True, maximumHeight=130)
        self._tabs = QTabWidget()
        self._tabs.addTab(self.columns, "Columns")
        self._tabs.addTab(self.analytes, "Analytes and units")
        self._tabs.addTab(self.suggestions, "Suggestions")
        form = QFormLayout()
        form.addRow("Unit of the results that state none", self.unit)
        standard = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(standard.Ok | standard.Cancel | standard.Reset)
        self.again_button = buttons.addButton("Read again", QDialogButtonBox.ButtonRole.ApplyRole)
        self.again_button.clicked.connect(lambda: self.show_reading(self.corrections()))
        buttons.button(standard.Reset).clicked.connect(lambda: self.show_reading({}))
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        column = QVBoxLayout(self)
        column.addWidget(self._tabs)
        column.addLayout(form)
        column.addWidget(self.remarks)
        column.addWidget(buttons)
        self.show_reading(corrections)

    def show_reading(self, corrections: dict[str, Any]) -> None:
        """Reads the table under these corrections, and shows the outcome."""
        try:
            account = self._read(corrections)
        except QgsProcessingException as error:
            self.remarks.setPlainText(str(error))
            return
        self._applied = corrections
        self.unit.setText(corrections.get("unit", ""))
        self._show_columns(account)
        self._show_analytes(account)
        self._show_suggestions(account)
        self.remarks.setPlainText("\n".join(_remarks(account)))

    def _show_columns(self, account: Account) -> None:
        sources = [s for s in account["sources"] if s["path"] == account["sources"][0]["path"]]
        by_name = {column["name"]: column for source in sources for column in source["columns"]}
        self._columns_read = list(by_name.values())
        self.columns.setRowCount(len(by_name))
        for row, column in enumerate(self._columns_read):
            role = _RoleBox()
            likely = [column["role"] or NOT_READ, *column["candidates"], NOT_READ]
            role.addItems(list(dict.fromkeys(likely)))
            role.insertSeparator(role.count())
            role.addItems(sorted(set(account["roles"]) - set(likely)))
            role.setMaxVisibleItems(15)
            may_be_result = column["role"] in (RESULT, None)
            self.columns.setItem(row, 0, _cell(column["name"]))
            self.columns.setCellWidget(row, 1, role)
            self.columns.setItem(row, 2, _cell(column["analyte"] or "", may_be_result))
            self.columns.setItem(
                row, 3, _cell(self._unit(column["analyte"], column["unit"]), may_be_result)
            )
            self.columns.setItem(row, 4, _cell(", ".join(column["values"])))

    def _unit(self, analyte: str | None, as_written: str) -> str:
        return self._applied.get("units", {}).get(analyte, as_written)

    def _show_analytes(self, account: Account) -> None:
        rows = [
            (
                written,
                entry["analyte"],
                self._unit(entry["analyte"], ", ".join(entry["units"])),
                f"{entry['results']:,}",
            )
            for entry in account["analytes"]
            for written in entry["written"]
        ]
        rows += [(written, "", "", "not used") for written in account["unknown_analytes"]]
        self.analytes.setRowCount(len(rows))
        for row, (written, analyte, unit, count) in enumerate(rows):
            cells = (_cell(written), _cell(analyte, True), _cell(unit, True), _cell(count))
            for number, cell in enumerate(cells):
                self.analytes.setItem(row, number, cell)

    def _show_suggestions(self, account: Account) -> None:
        """They are guesses, so none is in force until it is ticked."""
        self._suggested = _suggestions(account)
        self.suggestions.setRowCount(len(self._suggested))
        self._tabs.setTabText(2, f"Suggestions ({len(self._suggested)})")
        for row, (key, name, value, caveat) in enumerate(self._suggested):
            tick = _cell(key.replace("_", " "))
            tick.setFlags(Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsUserCheckable)
            tick.setCheckState(Qt.CheckState.Unchecked)
            shown = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
            cells = (tick, _cell(name or ""), _cell(shown, isinstance(value, str)), _cell(caveat))
            for number, cell in enumerate(cells):
                self.suggestions.setItem(row, number, cell)

    def corrections(self) -> dict[str, Any]:
        """The corrections so far, with what the user has changed since the table was last read."""
        made = {"columns": {}, "analytes": {}, "units": {}, **copy.deepcopy(self._applied)}
        made["unit"] = self.unit.text().strip()
        for row, (key, name, value, _) in enumerate(self._suggested):
            if self.suggestions.item(row, 0).checkState() == Qt.CheckState.Checked:
                value = _changed(self.suggestions.item(row, 2)) or value
                made[key] = value if name is None else {**made.get(key, {}), name: value}
        chosen = {}
        for row, column in enumerate(self._columns_read):
            role, was = self.columns.cellWidget(row, 1).currentText(), column["role"] or NOT_READ
            if role != was and was == RESULT:
                made["analytes"][column["name"]] = "skip"
            elif role != was and was != NOT_READ:
                made["columns"][was] = ""
            if role not in (was, NOT_READ, RESULT):
                chosen[role] = column["name"]
            _name_and_unit(made, column["name"], *(self.columns.item(row, n) for n in (2, 3)))
        made["columns"].update(chosen)
        for row in range(self.analytes.rowCount()):
            written, analyte, unit = (self.analytes.item(row, number) for number in range(3))
            _name_and_unit(made, written.text(), analyte, unit)
        return {key: value for key, value in made.items() if value}


def _name_and_unit(made: dict[str, Any], written: str, analyte: Any, unit: Any) -> None:
    """Adds to the corrections what was typed in a row's cells for an analyte and its unit."""
    if _changed(analyte):
        made["analytes"][written] = _changed(analyte)
    if _changed(unit):
        made["units"][analyte.text().strip() or written] = _changed(unit)


def _suggestions(account: Account) -> list[tuple[str, str | None, Any, str]]:
    """Each setting offered for reading the table: its key, a name in that, a value and a caveat."""
    offered = {}
    for fix in (fix for note in account["notes"] if note["of_reading"] for fix in note["fix"]):
        values = fix["value"] if isinstance(fix["value"], dict) else {None: fix["value"]}
        for name, value in values.items():
            offered[fix["key"], name] = (fix["key"], name, value, fix["choice"])
    return list(offered.values())


def _remarks(account: Account) -> list[str]:
    """Whether the table can be read, and what is doubtful in it. Judging it comes later."""
    was_read = account["stations"] is not None
    said = []
    if was_read:
        said.append(
            f"{account['stations']:,} stations and {account['samples']:,} samples were read."
        )
    for note in account["notes"]:
        text = note["text"].split("\n")[0] + " see Suggestions." if note["fix"] else note["text"]
        if note["level"] == "warning" and note["of_reading"]:
            said.append(f"Warning: {text}")
        elif note["level"] == "fault" and not was_read:
            said.append(f"Cannot be read yet: {for_qgis(text) if '--crs' in text else text}")
    return said
