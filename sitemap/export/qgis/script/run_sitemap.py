"""A QGIS Processing script that runs the installed sitemap command and loads its result.

Add it with Processing Toolbox > Scripts > Add Script to Toolbox. The plugin that
`sitemap qgis-plugin` writes does more: it works on loaded layers, and loads the layouts too.
"""

import os
import shutil
import subprocess
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingParameterCrs,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterString,
)

COMMAND = "sitemap"
# QGIS points these at its own Python and GDAL, which sitemap must not pick up.
_OF_QGIS = ("PYTHON", "GDAL_", "PROJ_", "GEOTIFF_")


class Styler(QgsProcessingLayerPostProcessorInterface):
    """Processing loads a layer without its stored style."""

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        layer.loadDefaultStyle()


# QGIS calls these after the algorithm is gone, so Python must hold on to them.
_stylers: list[Styler] = []


def opening_surface(folder: Path) -> Path:
    """The raster that the result's project opens on. Any other would hide a part of it."""
    with zipfile.ZipFile(folder / "site.qgz") as archive:
        project = ElementTree.fromstring(archive.read("site.qgs"))
    shown = project.iterfind("layer-tree-group/layer-tree-layer[@checked='Qt::Checked']")
    sources = (layer.attrib["source"] for layer in shown)
    return folder / next(source for source in sources if source.startswith("./rasters/"))


class RunSitemap(QgsProcessingAlgorithm):
    def name(self) -> str:
        return "run_sitemap"

    def displayName(self) -> str:
        return "Run sitemap"

    def shortHelpString(self) -> str:
        return (
            "Turns sediment results into toxic units and remedy footprints, and loads them. "
            "Before running again into the same folder, remove its layers from the project."
        )

    def createInstance(self) -> "RunSitemap":
        return RunSitemap()

    def initAlgorithm(self, config: Any = None) -> None:
        self.addParameter(QgsProcessingParameterFile("SITE", "site.toml or a results table"))
        self.addParameter(QgsProcessingParameterCrs("CRS", "CRS of a table", optional=True))
        self.addParameter(QgsProcessingParameterString("COMMAND", "The sitemap program", COMMAND))
        self.addParameter(QgsProcessingParameterFolderDestination("OUTPUT", "Output folder"))

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, str]:
        site, folder = (
            self.parameterAsString(parameters, key, context) for key in ("SITE", "OUTPUT")
        )
        program = shutil.which(self.parameterAsString(parameters, "COMMAND", context))
        if program is None:
            raise QgsProcessingException("The sitemap program was not found. Give its full path.")
        environment = {k: v for k, v in os.environ.items() if not k.upper().startswith(_OF_QGIS)}
        line = [program, "run", str(Path(site).absolute()), "--out", folder]
        crs = self.parameterAsCrs(parameters, "CRS", context)
        if crs.isValid():
            line.append(f"--crs={crs.authid() if crs.authid().startswith('EPSG') else crs.toWkt()}")
        with subprocess.Popen(
            line,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            env=environment | {"PYTHONUTF8": "1"},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        ) as process:
            while True:
                try:
                    text = process.communicate(timeout=0.5)[0]
                    break
                except subprocess.TimeoutExpired:
                    if feedback.isCanceled():
                        process.terminate()
        if process.returncode:
            raise QgsProcessingException(text or "sitemap was stopped.")
        feedback.pushConsoleInfo(text)
        surface = opening_surface(Path(folder))
        layers = {surface.stem: str(surface)}
        for name in ("operable_units", "footprints", "remedy", "stations"):
            layers[name] = f"{Path(folder) / 'site.gpkg'}|layername={name}"
        for name, source in layers.items():
            details = QgsProcessingContext.LayerDetails(name, context.project(), name)
            details.forceName = True
            _stylers.append(Styler())
            context.addLayerToLoadOnCompletion(source, details)
            context.layerToLoadOnCompletionDetails(source).setPostProcessor(_stylers[-1])
        return {"OUTPUT": folder}
