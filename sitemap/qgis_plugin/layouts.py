"""Adds a result's print layouts to the open project, and keeps those that the user has edited."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from qgis.core import (
    QgsLayoutItemMap,
    QgsPrintLayout,
    QgsProject,
    QgsReadWriteContext,
)
from qgis.PyQt.QtXml import QDomDocument

_AS_LOADED = "sitemap/as_loaded"  # a custom property
# What QGIS changes by itself as it draws, saves and opens a layer or a layout.
_VOLATILE_ATTRIBUTES = {"id", "uuid", "templateUuid", "source", "version", "expanded"}
_PICTURE, _LEGEND, _SCALE_BAR = "65640", "65642", "65646"  # QGIS's numbers for kinds of item
_VOLATILE_BY_TYPE = {
    _PICTURE: {"pictureWidth", "pictureHeight"},
    _LEGEND: {"size"},
    _SCALE_BAR: {"size", "segmentMillimeters", "numUnitsPerSegment"},
}
MOVED = 1e-3  # a map's edge that has moved by less than this share of its width is where it was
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
        if element.tag == "customproperties":  # a legend keeps its labels here
            stated = [(part.get("name"), part.get("value")) for part in element.iter()]
            return [pair for pair in stated if pair[0] not in (None, "cached_name")]
        volatile = _VOLATILE_ATTRIBUTES | _VOLATILE_BY_TYPE.get(element.get("type", ""), set())
        attributes = [pair for pair in element.items() if pair[0] not in volatile]
        if element.tag == "Layout":  # its items come in any order, and exporting sets properties
            parts = (child for child in element if child.tag != "customproperties")
            inner = sorted(map(plain, parts), key=json.dumps)
        else:
            inner = [plain(child) for child in element]
        return [element.tag, sorted(attributes), (element.text or "").strip(), inner]

    text = json.dumps(plain(ElementTree.fromstring(document.toString())))
    rounded = _DECIMAL.sub(lambda number: f"{float(number[0]):.9g}", text)
    return hashlib.sha256(rounded.encode()).hexdigest()


def _as_document(element: Any) -> QDomDocument:
    document = QDomDocument()
    document.appendChild(document.importNode(element, True))
    return document


def _state(layout: QgsPrintLayout) -> str:
    """A checksum of all of a layout but the extents of its maps."""
    document = QDomDocument()
    element = document.appendChild(layout.writeXml(document, QgsReadWriteContext())).toElement()
    for item in children(element, "LayoutItem"):
        item.removeChild(item.firstChildElement("Extent"))  # saving shifts it by a hair
    return fingerprint(document)


def _extents(layout: QgsPrintLayout) -> dict[str, list[float]]:
    """The west, south, east and north of each map that no atlas moves, by the map's id."""
    maps = (item for item in layout.items() if isinstance(item, QgsLayoutItemMap))
    extents = {item.id(): item.extent() for item in maps if not item.atlasDriven()}
    return {
        name: [extent.xMinimum(), extent.yMinimum(), extent.xMaximum(), extent.yMaximum()]
        for name, extent in extents.items()
    }


def _is_edited(layout: QgsPrintLayout) -> bool:
    record, extents = _record(layout), _extents(layout)
    if _state(layout) != record["state"] or extents.keys() != record["extents"].keys():
        return True
    return any(
        abs(edge - before) > MOVED * (edges[2] - edges[0])
        for name, edges in extents.items()
        for edge, before in zip(edges, record["extents"][name])
    )


def _record(layout: QgsPrintLayout) -> dict[str, Any]:
    return json.loads(layout.customProperty(_AS_LOADED, "{}"))


def edited_layouts(project: QgsProject) -> set[str]:
    """The names of the layouts that were loaded from a result, and have been changed since."""
    layouts = filter(_record, project.layoutManager().printLayouts())
    return {layout.name() for layout in layouts if _is_edited(layout)}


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
        layout.setCustomProperty(_AS_LOADED, json.dumps({**record, "extents": _extents(layout)}))
        if name in kept:
            kept[name].removeCustomProperty(_AS_LOADED)
            feedback.pushWarning(
                f"Your edited layout {kept[name].name()} is kept, and shows the new data. This run"
                f" lays the figure out differently, so its own layout is added as {layout.name()}."
            )


def _read_layout(
    project: QgsProject, element: Any, document: QDomDocument, reading: Any
) -> QgsPrintLayout:
    layout = QgsPrintLayout(project)
    layout.readXml(element, document, reading)
    layout.undoStack().stack().clear()
    return layout


def _unused_name(manager: Any, name: str) -> str:
    names = (name, *(f"{name} ({number})" for number in range(2, len(manager.layouts()) + 3)))
    return next(name for name in names if manager.layoutByName(name) is None)
