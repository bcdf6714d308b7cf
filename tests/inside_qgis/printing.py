"""A session that exports a project's layouts, as its user would."""

from qgis.core import QgsLayoutExporter, QgsProject, QgsRenderContext
from qgis.utils import iface


def export_layouts(project, names, scratch):
    """Gives each layout's PDF, in which text stays text. An atlas has all its pages."""
    iface.addProject(project)
    options, files = QgsLayoutExporter.PdfExportSettings(), {}
    options.textRenderFormat, options.dpi = QgsRenderContext.TextFormatAlwaysText, 100
    for number, name in enumerate(names):
        layout = QgsProject.instance().layoutManager().layoutByName(name)
        files[name] = f"{scratch}/layout-{number}.pdf"
        if layout.atlas().enabled():
            QgsLayoutExporter.exportToPdf(layout.atlas(), files[name], options)
        else:
            QgsLayoutExporter(layout).exportToPdf(files[name], options)
    return files
