"""Adds a result's print layouts to the open project, and keeps those that the user has edited."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from qgis.core import (
    QgsPrintLayout,
    QgsProject,
    QgsReadWriteContext,
)
from qgis.PyQt.QtXml import QDomDocument

_AS_LOADED = "sitemap/as_loaded"  # a custom property
# What QGIS changes by itself as it draws, saves and opens a layer or a layout.
_VOLATILE_ATTRIBUTES = {"id", "uuid", "templateUuid", "source", "version", "expanded"}
_MAP, _LEGEND, _SCALE_BAR = "65639", "65642", "65646"  # QGIS's numbers for kinds of item
_VOLATILE_BY_TYPE = {
    _LEGEND: {"size"},
    _SCALE_BAR: {"size", "segmentMillimeters", "numUnitsPerSegment"},
}
_VOLATILE_TAGS = {"customproperties"}
_DECIMAL = re.compile(r"-?\d+\.\d+(?:e-?\d+)?")


def children(element: Any, *tags: str) -> Iterator[Any]:
    """The child elements; or with tags, those at the end of that path."""
    for tag in tags[:-1]:
        element = element.firstChildElement(tag)
    wanted = tags[-1] if tags else ""
    child = element.firstChildElement(wanted)
    while not child.isNull():
        yield child
        child = child.nextSiblingElement(wanted)


def fingerprint(document: QDomDocument) -> str:
    """A checksum of a style or a layout, which changes only when someone edits it."""

    def plain(element: ElementTree.Element) -> list[Any]:
        volatile = _VOLATILE_ATTRIBUTES | _VOLATILE_BY_TYPE.get(element.get("type", ""), set())
        attributes = [pair for pair in element.items() if pair[0] not in volatile]
        inner = [plain(child) for child in element if child.tag not in _VOLATILE_TAGS]
        if element.tag == "Layout":  # its items are saved in any order
            inner.sort(key=json.dumps)
        return [element.tag, sorted(attributes), (element.text or "").strip(), inner]

    text = json.dumps(plain(ElementTree.fromstring(document.toString())))
    rounded = _DECIMAL.sub(lambda number: f"{float(number[0]):.9g}", text)
    return hashlib.sha256(rounded.encode()).hexdigest()


def _as_document(element: Any) -> QDomDocument:
    document = QDomDocument()
    document.appendChild(document.importNode(element, True))
    return document


def _state(layout: QgsPrintLayout) -> str:
    document = QDomDocument()
    document.appendChild(layout.writeXml(document, QgsReadWriteContext()))
    return fingerprint(document)


def _record(layout: QgsPrintLayout) -> dict[str, str]:
    return json.loads(layout.customProperty(_AS_LOADED, "{}"))


def edited_layouts(project: QgsProject) -> set[str]:
    """The names of the layouts that were loaded from a result, and have been changed since."""
    layouts = filter(_record, project.layoutManager().printLayouts())
    return {layout.name() for layout in layouts if _state(layout) != _record(layout)["state"]}


def load_layouts(
    project: QgsProject,
    document: QDomDocument,
    reading: QgsReadWriteContext,
    prefix: str,
    site: str,
    edited: set[str],
    feedback: Any,
) -> None:
    """Replaces the result's layouts, but for those in `edited`, which read the new data as well."""
    manager, root = project.layoutManager(), document.documentElement()
    if not prefix:  # the result's own project has its layouts
        return
    kept = {}
    for layout in manager.printLayouts():
        record = _record(layout)
        if record.get("prefix") == prefix and layout.name() in edited:
            kept[record["name"]] = layout
        elif record.get("prefix") == prefix:
            manager.removeLayout(layout)
    for element in children(root, "Layouts", "Layout"):
        name, design = element.attribute("name"), fingerprint(_as_document(element))
        if name in kept and _record(kept[name])["design"] == design:
            continue
        layout = _read_layout(project, element, document, reading)
        layout.setName(_unused_name(manager, f"{site}: {name}"))
        manager.addLayout(layout)
        record = {"prefix": prefix, "name": name, "design": design, "state": _state(layout)}
        layout.setCustomProperty(_AS_LOADED, json.dumps(record))
        if name in kept:
            kept[name].removeCustomProperty(_AS_LOADED)
            feedback.pushWarning(
                f"Your edited layout {kept[name].name()} is kept, and shows the new data. This run"
                f" lays the figure out differently, so its own layout is added as {layout.name()}."
            )


def _read_layout(
    project: QgsProject, element: Any, document: QDomDocument, reading: Any
) -> QgsPrintLayout:
    """A layout whose maps keep the result's CRS. They would take that of the user's project."""
    (crs,) = children(document.documentElement(), "projectCrs", "spatialrefsys")
    for item in children(element, "LayoutItem"):
        if item.attribute("type") == _MAP and item.firstChildElement("crs").isNull():
            item.appendChild(document.createElement("crs")).appendChild(crs.cloneNode())
    layout = QgsPrintLayout(project)
    layout.readXml(element, document, reading)
    layout.undoStack().stack().clear()
    return layout


def _unused_name(manager: Any, name: str) -> str:
    names = (name, *(f"{name} ({number})" for number in range(2, len(manager.layouts()) + 3)))
    return next(name for name in names if manager.layoutByName(name) is None)
