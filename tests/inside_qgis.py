"""Run by QGIS's own Python: opens a result as QGIS does, and prints what it finds as JSON.

inside_qgis.py project OUTPUT SCRATCH
inside_qgis.py script SCRIPT SITE OUTPUT
"""

import json
import runpy
import sys

from qgis.core import (
    QgsApplication,
    QgsLayoutExporter,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsPointXY,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize


def describe(layer):
    found = {
        "valid": layer.isValid(),
        "crs": layer.crs().authid(),
        "renderer": layer.renderer().type() if layer.renderer() else None,
    }
    if isinstance(layer, QgsVectorLayer):
        found["labelled"] = layer.labelsEnabled()
        found["aliases"] = layer.attributeAliases()
    else:
        found["breaks"] = [label for label, _ in layer.legendSymbologyItems()]
    return found


def project_report(folder, scratch):
    project = QgsProject.instance()
    assert project.read(f"{folder}/site.qgz")
    root = project.layerTreeRoot()
    settings = QgsMapSettings()
    settings.setLayers(root.checkedLayers())
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(1400, 900))
    settings.setExtent(project.viewSettings().defaultViewExtent())
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(f"{scratch}/canvas.png")

    layout = project.layoutManager().layouts()[0]
    options = QgsLayoutExporter.ImageExportSettings()
    options.dpi = 127  # five pixels to the millimetre
    exported = QgsLayoutExporter(layout).exportToImage(f"{scratch}/layout.png", options)
    to_map = layout.itemById("map").layoutToMapCoordsTransform()
    corner = settings.mapToPixel().toMapCoordinates(0, 0)
    step = settings.mapUnitsPerPixel()
    return {
        "title": project.title(),
        "crs": project.crs().authid(),
        "groups": [group.name() for group in root.findGroups()],
        "visible": [layer.name() for layer in root.checkedLayers()],
        "layers": {layer.name(): describe(layer) for layer in project.mapLayers().values()},
        "dragged_in": {
            "remedy": describe(QgsVectorLayer(f"{folder}/site.gpkg|layername=remedy")),
            "stations": describe(QgsVectorLayer(f"{folder}/site.gpkg|layername=stations")),
            "raster": describe(QgsRasterLayer(f"{folder}/rasters/metals_tu.tif")),
        },
        "exported": exported == QgsLayoutExporter.Success,
        "layout_items": sorted(type(item).__name__ for item in layout.items()),
        # Affine transforms from pixels to the map.
        "canvas": [step, 0, QgsPointXY(corner).x(), 0, -step, QgsPointXY(corner).y()],
        "layout": [
            to_map.m11() / 5,
            to_map.m21() / 5,
            to_map.m31(),
            to_map.m12() / 5,
            to_map.m22() / 5,
            to_map.m32(),
        ],
    }


def script_report(script, site, folder):
    algorithm = runpy.run_path(script)["RunSitemap"]().create()
    context, feedback = QgsProcessingContext(), QgsProcessingFeedback()
    context.setProject(QgsProject.instance())
    _, succeeded = algorithm.run({"SITE": site, "OUTPUT": folder}, context, feedback)
    loaded = {}
    for source, details in context.layersToLoadOnCompletion().items():  # as the dialog does
        layer = QgsProcessingUtils.mapLayerFromString(source, context)
        details.postProcessor().postProcessLayer(layer, context, feedback)
        loaded[details.name] = describe(layer)
    return {"succeeded": succeeded, "loaded": loaded, "log": feedback.textLog()}


if __name__ == "__main__":
    application = QgsApplication([], True)
    application.initQgis()
    report = {"project": project_report, "script": script_report}[sys.argv[1]](*sys.argv[2:])
    print(json.dumps(report), flush=True)
    QgsProject.instance().clear()
    application.exitQgis()
