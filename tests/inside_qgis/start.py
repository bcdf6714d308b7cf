"""QGIS runs this as it starts: it carries out one session, writes what that found, and quits."""

import faulthandler
import importlib
import json
import os
import signal
import sys
import traceback
from pathlib import Path

from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QDockWidget
from qgis.utils import iface


def fail(*error):
    """QGIS would show the error in a dialog, and wait."""
    traceback.print_exception(*error, file=sys.__stderr__)
    sys.__stderr__.flush()
    os._exit(1)


def carry_out():
    request = json.loads(os.environ["QGIS_SESSION"])
    sys.excepthook = fail
    signal.signal(signal.SIGSEGV, signal.SIG_DFL)  # QGIS would start a debugger
    faulthandler.enable(sys.__stderr__)
    sys.path.insert(0, request["folder"])
    iface.mainWindow().setGeometry(0, 0, 1280, 800)
    iface.mainWindow().findChild(QDockWidget, "Browser").hide()
    module, function = request["session"].split(".")
    found = getattr(importlib.import_module(module), function)(**request["arguments"])
    Path(request["report"]).write_text(json.dumps(found), "utf-8")
    os._exit(0)


QTimer.singleShot(0, carry_out)
