"""Sessions with site.qgz."""

from qgis.core import QgsApplication, QgsProject
from qgis.gui import QgsMapLayerComboBox
from qgis.PyQt.QtCore import QEvent
from qgis.utils import iface


def settle():
    """Lets QGIS draw, and delete what it has put aside."""
    QgsApplication.processEvents()
    iface.mapCanvas().waitWhileRendering()
    QgsApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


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
