"""Loads a result into the open project, and refreshes it in place after the next run.

The result's own project file says what to load. A layer remembers how it was when it was loaded.
Whatever the user has left alone since then follows the new run, and the rest stays as it is.
"""

from __future__ import annotations

import json
import re
import uuid
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qgis import utils
from qgis.core import (
    Qgis,
    QgsApplication,
    QgsDataProvider,
    QgsMapLayer,
    QgsPathResolver,
    QgsProcessingException,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsReadWriteContext,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QEvent, QObject, Qt, QThread, QUrl, pyqtSignal, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QApplication, QPushButton
from qgis.PyQt.QtXml import QDomDocument

from .layouts import children, edited_layouts, fingerprint, load_layouts, unused_name

REPORT = "report.html"
_AS_LOADED, _PREFIX = "sitemap/as_loaded", "sitemap/prefix"  # custom properties
# Each result's layer ids get a prefix of their own, so that a project can hold several results.
_LAYER_ID = re.compile("(r[0-9a-f]{8}_|)sitemap_")
_STYLE = QgsMapLayer.StyleCategory.Symbology | QgsMapLayer.StyleCategory.Labeling


class _MainThread(QObject):
    asked = pyqtSignal(object)

    @pyqtSlot(object)
    def carry_out(self, job: Callable[[], None]) -> None:
        job()


_main_thread = _MainThread()
_main_thread.asked.connect(_main_thread.carry_out, Qt.ConnectionType.BlockingQueuedConnection)


def on_main_thread(function: Callable[[], Any]) -> Any:
    """Calls a function in the only thread that may change the project, and waits for it."""
    if QThread.currentThread() == _main_thread.thread():
        return function()
    outcome: Future[Any] = Future()

    def job() -> None:
        try:
            outcome.set_result(function())
        except Exception as error:
            outcome.set_exception(error)

    _main_thread.asked.emit(job)
    return outcome.result()


def last_folder(project: QgsProject, command: str) -> Path | None:
    """The folder of the result that a command last loaded into the project."""
    written, found = project.readEntry("sitemap", command)
    folder = Path(project.readPath(written))
    return folder if found and folder.is_dir() else None


def remedy_layer(project: QgsProject) -> QgsMapLayer | None:
    """The layer Remedy of the last run."""
    folder = last_folder(project, "run")
    layers = _layers_from(folder, project) if folder else []
    return next((layer for layer in layers if "sitemap_remedy__" in layer.id()), None)


def open_file(path: Path) -> None:
    QDesktopServices.openUrl(QUrl.fromLocalFile(str(path)))


def manifest(folder: Path) -> dict[str, Any]:
    """The `kind` of the result in a folder, and its `files`; or nothing."""
    file = folder / "sitemap-manifest.json"
    try:
        return dict(json.loads(file.read_text("utf-8"))) if file.is_file() else {}
    except (ValueError, TypeError):
        raise QgsProcessingException(f"{file} is damaged. Choose another folder.") from None


def _layers_from(folder: Path, holder: Any) -> list[QgsMapLayer]:
    """The layers of a project or a store that read the files of the result in a folder."""
    files = {(folder / name).resolve() for name in manifest(folder).get("files", [])}
    found = []
    for layer in holder.mapLayers().values():
        parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
        if parts.get("path") and Path(parts["path"]).resolve() in files:
            found.append(layer)
    return found


@contextmanager
def released(folder: Path, context: Any, feedback: Any) -> Iterator[None]:
    """Has QGIS let go of a result's files for a while, since Windows cannot replace open ones."""
    sources: dict[QgsMapLayer, str] = {}
    with_tables: list[QgsMapLayer] = []

    def release() -> None:
        layers = _layers_from(folder, context.temporaryLayerStore())
        layers += _layers_from(folder, context.project()) if context.project() else []
        for layer in layers:
            _save_edits(layer, feedback)
        with_tables.extend(filter(_close_tables, layers))
        _freeze_canvases(True)
        for layer in layers:
            sources[layer] = layer.source()
            _point_at(layer, "")
        # QGIS closes its spare connections to a file only when it is next idle.
        QgsApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)

    def reopen() -> None:
        for layer, source in sources.items():
            _point_at(layer, source)
        _freeze_canvases(False)
        for layer in with_tables:
            utils.iface.showAttributeTable(layer)

    try:
        on_main_thread(release)
        yield
    finally:
        on_main_thread(reopen)


def _save_edits(layer: QgsMapLayer, feedback: Any) -> None:
    """Ends the editing of a layer. The command then keeps the edited file under another name."""
    if not layer.isEditable():
        return
    if not layer.commitChanges():
        raise QgsProcessingException(
            f"The edits to {layer.name()} cannot be saved: {' '.join(layer.commitErrors())} Save or"
            " discard them, and run again."
        )
    feedback.pushInfo(f"Your edits to {layer.name()} were saved.")


def _close_tables(layer: QgsMapLayer) -> bool:
    """Closes a layer's attribute tables, which would stay empty. Returns whether it had any."""
    name, widgets = f"QgsAttributeTableDialog/{layer.id()}", QApplication.allWidgets()
    tables = [widget for widget in widgets if widget.objectName() == name] if utils.iface else []
    for table in tables:
        table.close()
    return bool(tables)


def _freeze_canvases(frozen: bool) -> None:
    for canvas in utils.iface.mapCanvases() if utils.iface else []:
        canvas.freeze(frozen)
        if frozen:
            canvas.waitWhileRendering()
        else:
            canvas.refresh()


def _point_at(layer: QgsMapLayer, source: str) -> None:
    options = QgsDataProvider.ProviderOptions()
    layer.setDataSource(source, layer.name(), layer.providerType(), options)


def load(folder: Path, project: QgsProject, command: str, feedback: Any, topic: str = "") -> None:
    """Puts a result's layers in one group of the project, and its layouts among the project's.

    The group is named for the site and the `topic`.
    """
    file = folder / ("plan.qgz" if command == "plan" else "site.qgz")
    prefix = _prefix(folder, project)
    document = _read_project(file, prefix)
    root = document.documentElement()
    reading = QgsReadWriteContext()
    reading.setPathResolver(QgsPathResolver(str(file)))
    reading.setTransformContext(project.transformContext())
    fresh = [_read_layer(part, reading) for part in children(root, "projectlayers", "maplayer")]
    if not any(layer.isValid() for layer in fresh if isinstance(layer, QgsVectorLayer)):
        raise QgsProcessingException(
            f"The result is written, but QGIS cannot open its layers in {folder}. A sign such as %"
            " in the path can cause that. Choose a folder with a plainer name."
        )
    title = ", ".join(filter(None, [root.attribute("projectname"), topic]))
    group = _group_of(project, prefix, title)
    entries = dict(_panel_entries(root.firstChildElement("layer-tree-group")))
    ours = re.compile(re.escape(prefix) + "sitemap_")
    gone = set(filter(ours.match, project.mapLayers())) - {layer.id() for layer in fresh}
    edited = edited_layouts(project)  # before a change of layers can pass for an edit
    _put_layers(project, group, fresh, entries, feedback)
    project.removeMapLayers(list(gone))
    load_layouts(project, document, reading, prefix, group.name(), edited, feedback)
    group.removeChildrenGroupWithoutLayers()
    _bring_forward(group, project, hide_others=command != "plan")
    project.writeEntry("sitemap", command, project.writePath(str(folder)))


def _prefix(folder: Path, project: QgsProject) -> str:
    """That of the result's layers if they are loaded. It is empty in the result's own project."""
    loaded = (_LAYER_ID.match(layer.id()) for layer in _layers_from(folder, project))
    return next((match[1] for match in loaded if match), f"r{uuid.uuid4().hex[:8]}_")


def _read_project(file: Path, prefix: str) -> QDomDocument:
    with zipfile.ZipFile(file) as archive:
        text = archive.read(file.with_suffix(".qgs").name).decode("utf-8")
    ids = re.findall("<id>(sitemap_[^<]*)</id>", text)
    document = QDomDocument()
    document.setContent(re.sub("|".join(map(re.escape, ids)), prefix + r"\g<0>", text))
    return document


def _read_layer(element: Any, reading: QgsReadWriteContext) -> QgsMapLayer:
    layer = QgsRasterLayer() if element.attribute("type") == "raster" else QgsVectorLayer()
    layer.readLayerXml(element, reading)
    return layer


def _group_of(project: QgsProject, prefix: str, title: str) -> Any:
    """The result's group. It takes the title, unless the user has given it another name."""
    root = project.layerTreeRoot()
    if not prefix:
        return root
    groups = list(_groups_in(root))
    group = next((group for group in groups if group.customProperty(_PREFIX) == prefix), None)
    if group is None:
        group = root.insertGroup(0, "")
        group.setCustomProperty(_PREFIX, prefix)
    if group.name() == group.customProperty(_AS_LOADED, ""):
        group.setName(unused_name(title, {other.name() for other in groups if other is not group}))
        group.setCustomProperty(_AS_LOADED, group.name())
    return group


def _bring_forward(group: Any, project: QgsProject, hide_others: bool) -> None:
    """Shows a result's group. Another result's lines and labels would pass for its own."""
    for other in _groups_in(project.layerTreeRoot()) if hide_others else []:
        if other.customProperty(_PREFIX) and other is not group:
            other.setItemVisibilityChecked(False)
            other.setExpanded(False)
    group.setItemVisibilityChecked(True)
    group.setExpanded(False)  # the panel follows only a change
    group.setExpanded(True)


def _groups_in(group: Any) -> Iterator[Any]:
    for inner in group.findGroups():
        yield inner
        yield from _groups_in(inner)


def _panel_entries(group: Any, place: tuple[str, ...] = ()) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each layer's id, from the top, with the groups that hold it and whether it is shown."""
    for element in children(group):
        if element.tagName() == "layer-tree-group":
            yield from _panel_entries(element, (*place, element.attribute("name")))
        elif element.tagName() == "layer-tree-layer":
            entry = {
                "place": list(place),
                "visible": element.attribute("checked") == "Qt::Checked",
                "expanded": element.attribute("expanded") == "1",
            }
            yield element.attribute("id"), entry


def _put_layers(
    project: QgsProject,
    group: Any,
    fresh: list[QgsMapLayer],
    entries: dict[str, dict[str, Any]],
    feedback: Any,
) -> None:
    above = None  # the layer's neighbour in the panel
    order = {layer_id: number for number, layer_id in enumerate(entries)}
    for made in sorted(fresh, key=lambda layer: order.get(layer.id(), len(order))):
        layer = project.mapLayer(made.id()) or project.addMapLayer(made, False)
        before = json.loads(layer.customProperty(_AS_LOADED, "{}"))
        record = _appearance(made) if layer is made else _refresh(layer, made, before, feedback)
        if layer.id() in entries:
            above = _place(layer, group, entries[layer.id()], before, above)
        layer.setCustomProperty(_AS_LOADED, json.dumps({**record, **entries.get(layer.id(), {})}))


def _appearance(layer: QgsMapLayer) -> dict[str, str]:
    style = QDomDocument()
    layer.exportNamedStyle(style, QgsReadWriteContext(), _STYLE)
    is_vector = isinstance(layer, QgsVectorLayer)
    return {
        "name": layer.name(),
        "filter": layer.subsetString() if is_vector else "",
        "shapes": str(int(layer.geometryType())) if is_vector else "",
        "style": fingerprint(style),
    }


def _refresh(
    layer: QgsMapLayer, made: QgsMapLayer, before: dict[str, Any], feedback: Any
) -> dict[str, str]:
    """Gives a layer the new run's name, filter and style, where the user has not changed them."""
    now, new = _appearance(layer), _appearance(made)
    if not layer.isValid() or now["filter"] == before.get("filter") != new["filter"]:
        _point_at(layer, made.source())
    layer.setCrs(made.crs())
    if now["name"] == before.get("name"):
        layer.setName(made.name())
    # An empty layer may have no kind of shape. When it gets one, QGIS drops its style.
    if now["style"] == before.get("style") or new["shapes"] != before.get("shapes", new["shapes"]):
        style = QDomDocument()
        made.setOpacity(layer.opacity())
        made.exportNamedStyle(style)
        layer.importNamedStyle(style, _STYLE | QgsMapLayer.StyleCategory.Fields)
        new["style"] = _appearance(layer)["style"]
    elif now["style"] != new["style"] != before.get("style"):
        feedback.pushWarning(
            f"{layer.name()} keeps your styling, though this run would style it otherwise. Check"
            " that its classes still suit the level."
        )
    layer.triggerRepaint()
    return new


def _place(
    layer: QgsMapLayer, group: Any, entry: dict[str, Any], before: dict[str, Any], above: Any
) -> Any:
    """Gives a layer its place in the panel and its tick, unless the user has chosen others."""
    node = _root_of(group).findLayer(layer.id())
    visible = entry["visible"]
    if node is not None and node.itemVisibilityChecked() != before.get("visible"):
        visible = node.itemVisibilityChecked()
    if node is None or entry["place"] != before.get("place") == _place_of(node, group):
        parent = group
        for name in entry["place"]:
            inner = next((g for g in parent.findGroups() if g.name() == name), None)
            if inner is None:
                inner = parent.insertGroup(_index_below(above, parent), name)
                inner.setExpanded(False)
            parent = inner
        earlier, node = node, parent.insertLayer(_index_below(above, parent), layer)
        node.setExpanded(entry["expanded"])
        if earlier is not None:
            earlier.parent().removeChildNode(earlier)
    node.setItemVisibilityChecked(visible)
    return node


def _root_of(node: Any) -> Any:
    return node if node.parent() is None else _root_of(node.parent())


def _place_of(node: Any, group: Any) -> list[str] | None:
    """The names of the groups between the result's own and a node; None if it is elsewhere."""
    names: list[str] = []
    while node.parent() is not group:
        node = node.parent()
        if node is None:
            return None
        names.insert(0, node.name())
    return names


def _index_below(node: Any, parent: Any) -> int:
    """The place in a group just below the child that is, or that holds, a node."""
    while node is not None and node.parent() is not parent:
        node = node.parent()
    return 0 if node is None else parent.children().index(node) + 1


def announce(folder: Path, warned: bool, feedback: Any) -> None:
    """Says that a result is loaded, with links to its report and its folder."""
    report = folder / REPORT
    if report.exists():
        feedback.pushInfo(f"The report: {report.as_uri()}")
    if utils.iface is None:
        return
    bar = utils.iface.messageBar()
    cautions = " Read its warnings." if warned else ""
    message = bar.createMessage("sitemap", f"The result is loaded.{cautions}")
    for text, path in (("Open the report", report), ("Open the folder", folder)):
        if path.exists():
            button = QPushButton(text)
            button.clicked.connect(lambda _=False, path=path: open_file(path))
            message.layout().addWidget(button)
    bar.pushWidget(message, Qgis.MessageLevel.Info if warned else Qgis.MessageLevel.Success, 30)
