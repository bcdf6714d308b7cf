"""Adds a result's print layouts to the open project, and keeps those that the user has edited."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any
from xml.etree import ElementTree

from qgis.core import (
    QgsLayoutItem,
    QgsLayoutItemLegend,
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
        if element.tag == "rasterrenderer":  # making a surface see-through does not fix its classes
            volatile = volatile | {"opacity"}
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


def _contents(layout: QgsPrintLayout, names: Iterable[str]) -> str:
    """A checksum of the layers that the named maps draw, and of the named legend's entries."""
    shown: list[object] = []
    for item in map(layout.itemById, sorted(names)):
        if isinstance(item, QgsLayoutItemMap):
            shown.append([item.keepLayerSet(), *(layer.id() for layer in item.layers())])
        elif isinstance(item, QgsLayoutItemLegend):
            for entry in item.model().rootGroup().findLayers():
                keys = sorted(key for key in entry.customProperties() if key.startswith("legend/"))
                shown.append([entry.layerId(), *(str(entry.customProperty(key)) for key in keys)])
    return hashlib.sha256(json.dumps(shown).encode()).hexdigest()


def _plan(layout: QgsPrintLayout) -> dict[str, list[float]]:
    """The names of a layout's items, each map's with its size, scale and angle."""
    plan: dict[str, list[float]] = {}
    for item in layout.items():
        if isinstance(item, QgsLayoutItemMap):
            size = [item.rect().width(), item.rect().height()]
            view = [] if item.atlasDriven() else [*item.extent().center(), item.scale()]
            plan[item.id()] = [round(number, 1) for number in (*size, *view, item.mapRotation())]
        elif isinstance(item, QgsLayoutItem) and item.id():
            plan[item.id()] = []
    return plan


def _design(layout: QgsPrintLayout) -> dict[str, Any]:
    plan = _plan(layout)
    return {"plan": plan, "contents": _contents(layout, plan)}


def edited_layouts(project: QgsProject) -> dict[str, bool]:
    """The layouts that were loaded from a result and changed since, by name.

    Each has whether its layers and its legend's entries are still as they were loaded.
    """
    edited = {}
    for layout in project.layoutManager().printLayouts():
        if (record := _record(layout)) and _is_edited(layout):
            edited[layout.name()] = _contents(layout, record["plan"]) == record["contents"]
    return edited


def load_layouts(
    project: QgsProject,
    document: QDomDocument,
    reading: QgsReadWriteContext,
    prefix: str,
    site: str,
    edited: dict[str, bool],
    feedback: Any,
) -> None:
    """Replaces the result's layouts, but for those in `edited`, which are brought up to date."""
    manager, root = project.layoutManager(), document.documentElement()
    kept = {}
    for layout in manager.printLayouts():
        record = _record(layout)
        if record.get("prefix") == prefix and layout.name() in edited:
            kept[record["name"]] = layout
        elif record.get("prefix") == prefix:
            manager.removeLayout(layout)
        elif not prefix and not record:  # the result's own project, which came with its layouts
            kept.setdefault(layout.name(), layout)
    for element in children(root, "Layouts", "Layout"):
        name, layout = element.attribute("name"), _read_layout(project, element, document, reading)
        earlier = kept.get(name)
        if earlier is not None and _follows(earlier, layout, edited.get(earlier.name(), False)):
            continue
        taken = {other.name() for other in manager.layouts()}
        layout.setName(unused_name(f"{site}: {name}" if prefix else name, taken))
        manager.addLayout(layout)
        record = {"prefix": prefix, "name": name, **_design(layout)}
        record.update(state=_state(layout), extents=_extents(layout))
        layout.setCustomProperty(_AS_LOADED, json.dumps(record))
        if earlier is not None:
            earlier.removeCustomProperty(_AS_LOADED)
            feedback.pushWarning(
                f"Your layout {earlier.name()} is kept, but this run lays the figure out"
                f" differently, so its own layout is added as {layout.name()}. Compare the two"
                " before you print yours."
            )


def _follows(kept: QgsPrintLayout, fresh: QgsPrintLayout, contents_as_loaded: bool) -> bool:
    """Gives a kept layout the new run's layers and legend, unless the user has chosen others.

    Returns whether it now shows all that the fresh one does.
    """
    record, design = _record(kept) or _design(kept), _design(fresh)
    if contents_as_loaded:
        for name in design["plan"]:
            _copy_contents(fresh.itemById(name), kept.itemById(name))
        record["contents"] = design["contents"]
        kept.setCustomProperty(_AS_LOADED, json.dumps(record))
    kept.refresh()
    return all(record[key] == design[key] for key in design)


def _copy_contents(source: QgsLayoutItem, target: QgsLayoutItem | None) -> None:
    if isinstance(target, QgsLayoutItemMap):
        target.setLayers(source.layers())
    elif isinstance(target, QgsLayoutItemLegend):
        entries = target.model().rootGroup()
        entries.removeAllChildren()
        for entry in source.model().rootGroup().children():
            entries.addChildNode(entry.clone())


def _read_layout(
    project: QgsProject, element: Any, document: QDomDocument, reading: Any
) -> QgsPrintLayout:
    layout = QgsPrintLayout(project)
    layout.readXml(element, document, reading)
    layout.undoStack().stack().clear()
    return layout


def unused_name(name: str, taken: set[str]) -> str:
    names = (name, *(f"{name} ({number})" for number in range(2, len(taken) + 3)))
    return next(name for name in names if name not in taken)
