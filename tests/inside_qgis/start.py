"""QGIS runs this as it starts: it carries out one session, writes what that found, and quits."""

import importlib
import json
import os
import sys
import traceback
from pathlib import Path

from qgis.PyQt.QtCore import QTimer


def fail(*error):
    """QGIS would show the error in a dialog, and wait."""
    traceback.print_exception(*error, file=sys.__stderr__)
    sys.__stderr__.flush()
    os._exit(1)


def carry_out():
    request = json.loads(os.environ["QGIS_SESSION"])
    sys.excepthook = fail
    sys.path.insert(0, request["folder"])
    module, function = request["session"].split(".")
    found = getattr(importlib.import_module(module), function)(**request["arguments"])
    Path(request["report"]).write_text(json.dumps(found), "utf-8")
    os._exit(0)


QTimer.singleShot(0, carry_out)
