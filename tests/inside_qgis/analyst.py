"""What an analyst does in QGIS, for the sessions to use: install, load, run a dialog and look."""

import os
import time
from pathlib import Path

import processing
import pyplugin_installer
from qgis.core import (
    QgsApplication,
    QgsLayerTreeGroup,
    QgsLayoutExporter,
    QgsLayoutItemLabel,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProject,
    QgsSettings,
)
from qgis.PyQt.QtCore import QEvent, QPoint, QPointF, Qt, QTimer
from qgis.PyQt.QtGui import QWheelEvent
from qgis.PyQt.QtWidgets import QApplication, QProgressBar, QTextEdit
from qgis.utils import iface

PATIENCE_S = 600


def settle():
    """Lets QGIS draw, and delete what it has put aside."""
    QgsApplication.processEvents()
    iface.mapCanvas().waitWhileRendering()
    QgsApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def wait_until(done):
    deadline = time.monotonic() + PATIENCE_S
    while not done():
        assert time.monotonic() < deadline, "QGIS is still waiting"
        QgsApplication.processEvents()
        time.sleep(0.02)


def when_shown(kind, act):
    """Does something in a modal dialog, once it opens."""

    def look():
        dialog = QApplication.activeModalWidget()
        if type(dialog).__name__ == kind:
            act(dialog)
        else:
            QTimer.singleShot(50, look)

    QTimer.singleShot(50, look)


def turn_wheel(widget):
    """One step down of the mouse wheel, over a widget."""
    place, keys = QPointF(5, 5), (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier)
    step = QWheelEvent(
        place, place, QPoint(), QPoint(0, -120), *keys, Qt.ScrollPhase.NoScrollPhase, False
    )
    QApplication.sendEvent(widget, step)


def install(plugin, program=None):
    pyplugin_installer.instance().installFromZipFile(plugin)
    if program:
        QgsSettings().setValue("sitemap/program", program)


def open_dialog(algorithm, **values):
    dialog = processing.createAlgorithmDialog(f"sitemap:{algorithm}", values)
    dialog.show()
    return dialog


def press_run(dialog, meanwhile=lambda: None):
    """Runs a dialog's algorithm in the background, as its button does. Gives what it showed."""
    # QGIS 3.22 can crash in a thread of its own as a run opens its layers, so none is drawing.
    iface.mapCanvas().setPreviewJobsEnabled(False)
    settle()
    progress = []
    dialog.findChild(QProgressBar).valueChanged.connect(progress.append)
    dialog.runAlgorithm()
    wait_until(lambda: meanwhile() or dialog.feedback is None)
    settle()
    log = dialog.findChild(QTextEdit, "txtLog").toPlainText()
    return {"results": dialog.results(), "log": log, "progress": progress}


def run(algorithm, **values):
    """Runs an algorithm as a script does."""
    feedback = QgsProcessingFeedback()
    try:
        results = processing.run(f"sitemap:{algorithm}", values, feedback=feedback)
    except QgsProcessingException as error:
        return {"error": str(error), "log": feedback.textLog()}
    settle()
    return {"results": results, "log": feedback.textLog()}


def layer_named(name, group=None):
    nodes = (group or QgsProject.instance().layerTreeRoot()).findLayers()
    return next(node.layer() for node in nodes if node.name() == name)


def panel(group):
    """What a group of the layer panel holds, and which of its layers are drawn."""
    return {
        "top": [node.name() for node in group.children()],
        "open": [
            n.name()
            for n in group.children()
            if isinstance(n, QgsLayerTreeGroup) and n.isExpanded()
        ],
        "drawn": [layer.name() for layer in group.checkedLayers()],
        "surfaces": [
            layer.name() for layer in group.checkedLayers() if layer.providerType() == "gdal"
        ],
        "invalid": [node.name() for node in group.findLayers() if not node.layer().isValid()],
        "ids": {node.name(): node.layerId() for node in group.findLayers()},
    }


def area_of(layer):
    return sum(feature.geometry().area() for feature in layer.getFeatures())


def export(layout, picture):
    """Exports a layout's first page. Gives the words on it."""
    options = QgsLayoutExporter.ImageExportSettings()
    options.dpi, options.pages = 100, [0]
    layout.refresh()
    assert QgsLayoutExporter(layout).exportToImage(str(picture), options) == 0
    labels = [item for item in layout.items() if isinstance(item, QgsLayoutItemLabel)]
    return " | ".join(label.currentText() for label in labels)


def open_files(folder):
    """The files in a folder that QGIS holds open, which Windows could not replace."""
    held = (os.path.realpath(link) for link in Path("/proc/self/fd").iterdir())
    return sorted({Path(path).name for path in held if Path(folder) in Path(path).parents})


def photograph(widget, path):
    settle()
    widget.grab().save(str(path))
