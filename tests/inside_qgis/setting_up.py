"""The first start of the plugin on a computer that has only QGIS."""

import json
import os
import sys
from pathlib import Path

from analyst import install, photograph, run, when_shown
from qgis.PyQt.QtWidgets import QMessageBox
from qgis.utils import iface


def first_start(plugin, site, scratch, closed_index, with_libraries):
    """Presses Set up, and declines; with an old Python; with no network; and as it should be."""
    install(plugin)
    from sitemap_qgis import command, set_up

    origin = command.PLUGIN / "origin.json"  # as if the zip had been made on another computer
    origin.write_text(json.dumps(command.origin() | {"python": "/nowhere/python"}))
    footprints = {"SITE": f"{site}/site.toml", "QUICK": True, "OUTPUT": f"{scratch}/out"}
    found = {"before": run("footprints", **footprints)}
    dialog = set_up.SetUpDialog(iface.mainWindow())
    dialog.show()

    def press_set_up(answer=QMessageBox.StandardButton.Yes, **environment):
        earlier = dict(os.environ)
        os.environ.update(environment)
        when_shown("QMessageBox", lambda question: question.button(answer).click())
        dialog.set_up_button.click()
        os.environ.clear()
        os.environ.update(earlier)
        return {"status": dialog.status.text(), "left": command.private_environment().exists()}

    found["declined"] = press_set_up(QMessageBox.StandardButton.No)
    old = Path(scratch) / "old" / "bin" / "python3"
    old.parent.mkdir(parents=True)
    old.write_text("#!/bin/sh\necho Python 3.9.5\n")
    old.chmod(0o755)
    prefix, folders = sys.prefix, set_up._MAC_FOLDERS
    sys.prefix, set_up._MAC_FOLDERS = str(old.parents[1]), ()
    found["too_old"] = press_set_up(PATH=str(old.parent))
    sys.prefix, set_up._MAC_FOLDERS = prefix, folders
    no_network = {"PIP_INDEX_URL": closed_index, "PIP_RETRIES": "0", "PIP_FIND_LINKS": ""}
    found["closed"] = press_set_up(**no_network, PIP_CONFIG_FILE=os.devnull, PIP_EXTRA_INDEX_URL="")
    if with_libraries:
        found["done"] = press_set_up(PIP_COMPILE="0")  # most modules are never imported
        found["done"]["log"] = dialog.log.toPlainText()[-2000:]
        photograph(dialog, f"{scratch}/set-up.png")
        found["after"] = run("footprints", **footprints)
        found["program"] = command.find_program()
    return found
