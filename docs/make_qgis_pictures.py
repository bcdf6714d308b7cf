"""Retakes the manual's screenshots of QGIS: python docs/make_qgis_pictures.py

It drives QGIS 3.40 as the tests do, so it needs Xvfb and the folder that .ci/qgis-trixie builds.
"""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import shapely
from make_pictures import DOCS, EDIT, GASWORKS, save
from PIL import Image

from sitemap.scaffolding import write_qgis_plugin

sys.path.append(str(DOCS.parent / "tests"))
from desktop import DESKTOPS

GAP = 20  # pixels


def main(scratch: Path) -> None:
    desktop = DESKTOPS["trixie"]
    # QGIS marks a layer in its temporary folder as one that will be lost.
    (scratch / "temporary").mkdir()
    os.environ["TMPDIR"] = str(scratch / "temporary")
    arguments = {
        "plugin": write_qgis_plugin(scratch),
        "program": desktop.sitemap_program(scratch),
        "site": GASWORKS,
        "scratch": scratch,
        "outline": shapely.Polygon(EDIT).wkt,
    }
    print(*desktop.session("pictures.manual", scratch, arguments), sep="\n")
    dialog, window = (Image.open(scratch / f"contour-{part}.png") for part in ("dialog", "map"))
    both = Image.new("RGB", (dialog.width + GAP + window.width, window.height), "white")
    both.paste(dialog)
    both.paste(window, (dialog.width + GAP, 0))
    both.save(scratch / "qgis-contour.png")
    for picture in scratch.glob("qgis-*.png"):
        save(picture.stem, picture, scratch)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        main(Path(folder))
