"""Sessions with site.qgz."""

import http.server
import threading
from typing import ClassVar

from analyst import layer_named, panel, photograph, settle, wait_until
from qgis.core import QgsLayoutItemMap, QgsProject, QgsRenderContext
from qgis.gui import QgsMapLayerComboBox
from qgis.PyQt.QtCore import QBuffer
from qgis.PyQt.QtGui import QColor, QImage
from qgis.utils import iface


def reopen(project):
    """Opens and closes a project twice. Gives the layers that a list of layers has at each step."""
    chooser, listed = QgsMapLayerComboBox(), []
    for _ in range(2):
        iface.addProject(project)
        settle()
        listed.append({"project": QgsProject.instance().count(), "list": chooser.count()})
        iface.newProject(False)
        settle()
        listed.append({"project": QgsProject.instance().count(), "list": chooser.count()})
    return listed


class Tiles(http.server.BaseHTTPRequestHandler):
    """Serves one green tile for every address, and notes the addresses."""

    asked: ClassVar[list[str]] = []

    def do_GET(self):
        self.asked.append(self.path)
        tile, content = QImage(256, 256, QImage.Format.Format_RGB32), QBuffer()
        tile.fill(QColor("#00ff00"))
        tile.save(content, "PNG")
        self.send_response(200)
        self.send_header("Content-Type", "image/png")
        self.end_headers()
        self.wfile.write(bytes(content.data()))

    def log_message(self, *arguments):
        pass


def look_at(project, port, scratch):
    """Opens a project whose basemap is served from this process, and describes what is drawn."""
    server = http.server.ThreadingHTTPServer(("127.0.0.1", port), Tiles)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    iface.addProject(project)
    opened, canvas = QgsProject.instance(), iface.mapCanvas()
    settle()
    drawn = []
    canvas.mapCanvasRefreshed.connect(lambda: drawn.append(True))
    canvas.zoomByFactor(2)
    wait_until(lambda: drawn and Tiles.asked and not canvas.isDrawing())
    photograph(canvas, f"{scratch}/canvas.png")
    photograph(iface.mainWindow(), f"{scratch}/window.png")
    layouts = opened.layoutManager().printLayouts()
    return {
        "panel": panel(opened.layerTreeRoot()),
        "invalid": [layer.name() for layer in opened.mapLayers().values() if not layer.isValid()],
        "lowest": [
            [layer.name() for layer in main_map(layout).layers()[-2:]] for layout in layouts
        ],
        "tiles": Tiles.asked,
        "stations": legend_of(layer_named("Stations")),
        "scored": legend_of(layer_named("Mercury: stations by score")),
    }


def legend_of(layer):
    """The legend texts under which each station is drawn."""
    renderer, context = layer.renderer().clone(), QgsRenderContext()
    texts = {item.ruleKey(): item.label() for item in renderer.legendSymbolItems()}
    renderer.startRender(context, layer.fields())
    drawn = {}
    for station in layer.getFeatures():
        context.expressionContext().setFeature(station)
        keys = renderer.legendKeysForFeature(station, context)
        drawn[station["station"]] = [texts[key] for key in keys if key in texts]
    renderer.stopRender(context)
    return drawn


def main_map(layout):
    maps = [item for item in layout.items() if isinstance(item, QgsLayoutItemMap)]
    return max(maps, key=lambda item: item.rect().width() * item.rect().height())


def look_and_reopen(project, port, scratch):
    return look_at(project, port, scratch) | {"listed": reopen(project)}
