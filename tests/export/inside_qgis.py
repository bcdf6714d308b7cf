"""Run by QGIS's own Python: opens a result as QGIS does, and prints what it finds as JSON.

inside_qgis.py project OUTPUT SCRATCH
inside_qgis.py script SCRIPT SITE OUTPUT
"""

import json
import runpy
import sys

from qgis.core import (
    QgsApplication,
    QgsGeometry,
    QgsLayoutExporter,
    QgsLayoutItemLabel,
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

PIXELS_PER_MM = 4


def describe(layer):
    facts = {
        "valid": layer.isValid(),
        "crs": layer.crs().authid(),
        "renderer": layer.renderer().type() if layer.renderer() else None,
    }
    if isinstance(layer, QgsVectorLayer):
        facts["labelled"] = layer.labelsEnabled()
        facts["aliases"] = layer.attributeAliases()
    else:
        facts["breaks"] = [label for label, _ in layer.legendSymbologyItems()]
    return facts


def page_report(layout):
    labels = [item for item in layout.items() if isinstance(item, QgsLayoutItemLabel)]
    frame = layout.itemById("map")
    return {
        "text": {label.id(): label.currentText() for label in labels},
        "window": QgsGeometry.fromQPolygonF(frame.visibleExtentPolygon()).asWkt(),
        "scale": frame.scale(),
    }


def layout_report(layout, picture):
    """An atlas is exported at its last page."""
    atlas, frame, pages = layout.atlas(), layout.itemById("map"), {}
    if atlas.enabled():
        atlas.beginRender()
        for number in range(atlas.count()):
            atlas.seekTo(number)
            pages[atlas.nameForPage(number)] = page_report(layout)
    options = QgsLayoutExporter.ImageExportSettings()
    options.dpi = 25.4 * PIXELS_PER_MM
    exported = QgsLayoutExporter(layout).exportToImage(picture, options)
    to_map = frame.layoutToMapCoordsTransform()
    a, b, d, e = (
        v / PIXELS_PER_MM for v in (to_map.m11(), to_map.m21(), to_map.m12(), to_map.m22())
    )
    legend = layout.itemById("legend").model().rootGroup()
    return page_report(layout) | {
        "exported": exported == QgsLayoutExporter.Success,
        "picture": picture,
        "right": int((frame.pos().x() + frame.rect().width()) * PIXELS_PER_MM),
        "to_map": [a, b, to_map.m31(), d, e, to_map.m32()],  # an affine transform from pixels
        "items": sorted(type(item).__name__ for item in layout.items()),
        "grid": frame.grid().enabled() and frame.grid().annotationEnabled(),
        "drawn": [layer.name() for layer in frame.layersToRender()],
        "listed": [entry.layer().name() for entry in legend.findLayers()],
        "pages": pages,
    }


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

    visible = [layer.name() for layer in root.checkedLayers()]
    root.setItemVisibilityCheckedRecursive(False)  # a layout must not follow the layer panel
    layouts = {
        layout.name(): layout_report(layout, f"{scratch}/layout-{number}.png")
        for number, layout in enumerate(project.layoutManager().printLayouts())
    }
    corner = settings.mapToPixel().toMapCoordinates(0, 0)
    step = settings.mapUnitsPerPixel()
    return {
        "title": project.title(),
        "crs": project.crs().authid(),
        "groups": [group.name() for group in root.findGroups()],
        "visible": visible,
        "themes": project.mapThemeCollection().mapThemes(),
        "layers": {layer.name(): describe(layer) for layer in project.mapLayers().values()},
        "dragged_in": {
            "remedy": describe(QgsVectorLayer(f"{folder}/site.gpkg|layername=remedy")),
            "stations": describe(QgsVectorLayer(f"{folder}/site.gpkg|layername=stations")),
            "raster": describe(QgsRasterLayer(f"{folder}/rasters/metals_tu.tif")),
        },
        "layouts": layouts,
        "canvas": {
            "picture": f"{scratch}/canvas.png",
            "to_map": [step, 0, QgsPointXY(corner).x(), 0, -step, QgsPointXY(corner).y()],
        },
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
