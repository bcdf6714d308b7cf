"""Takes the manual's screenshots, on the synthetic example site."""

from pathlib import Path

from analyst import install, layer_named, open_dialog, photograph, press_run, when_shown
from qgis.core import QgsGeometry, QgsProject, QgsVectorLayer
from qgis.PyQt.QtWidgets import QDockWidget
from qgis.utils import iface


def manual(plugin, program, site, scratch, outline):
    install(plugin, program)
    site, scratch = Path(site), Path(scratch)
    address = f"{(site / 'results.csv').as_uri()}?type=csv&xField=x&yField=y&crs=EPSG:26918"
    results = QgsVectorLayer(address, "Gasworks Reach (synthetic)", "delimitedtext")
    units = QgsVectorLayer(str(site / "units.geojson"), "Units")
    water = QgsVectorLayer(str(site / "water.geojson"), "River")
    QgsProject.instance().addMapLayers([results, units, water])
    layers = {"RESULTS": results.id(), "BOUNDARY": water.id(), "UNITS": units.id()}
    level = {"ANALYTE": "Total PAHs", "LEVEL": 100, "UNIT": "mg/kg"}
    dialog = open_dialog("footprints", **layers, **level, OUTPUT=str(scratch / "gasworks"))
    dialog.resize(860, 800)

    def look(review):
        photograph(review, scratch / "qgis-review.png")
        review.reject()

    when_shown("ReadingDialog", look)
    dialog.mainWidget().wrappers["READING"].button.click()
    photograph(dialog, scratch / "qgis-dialog.png")
    logs = [press_run(dialog)["log"]]
    dialog.close()
    for layer in (results, units, water):
        QgsProject.instance().layerTreeRoot().findLayer(layer).setItemVisibilityChecked(False)
    window(water, scratch / "qgis-result.png")

    remedy = layer_named("Remedy")
    remedy.startEditing()
    first, *others = (feature.id() for feature in remedy.getFeatures())
    remedy.deleteFeatures(others)
    remedy.changeGeometry(first, QgsGeometry.fromWkt(outline))
    dialog = open_dialog("quantities")
    logs.append(press_run(dialog)["log"])
    dialog.close()
    window(layer_named("Exceeding, left in place"), scratch / "qgis-edited.png")

    values = {"ANALYTE": "Pyrene", "LEVELS": "1, 3, 10, 30, 100", "UNIT": "mg/kg"}
    del layers["UNITS"]
    dialog = open_dialog("contour", **layers, **values, OUTPUT=str(scratch / "pyrene"))
    dialog.resize(700, 620)
    photograph(dialog, scratch / "contour-dialog.png")
    logs.append(press_run(dialog)["log"])
    dialog.close()
    window(water, scratch / "contour-map.png")
    return logs


def window(layer, picture):
    main = iface.mainWindow()
    panel = main.findChild(QDockWidget, "Layers")
    for dock in main.findChildren(QDockWidget):
        dock.setVisible(dock is panel)
    panel.setMinimumWidth(340)
    bar = iface.messageBar()
    for message in bar.items():
        if message.title() != "sitemap":
            bar.popWidget(message)
    canvas = iface.mapCanvas()
    photograph(main, picture)  # which lets the window take its shape
    extent = canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent())
    canvas.setExtent(extent.buffered(0.06 * extent.width()))
    canvas.refresh()
    photograph(main, picture)
