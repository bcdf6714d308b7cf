"""What lies under a project's layers: the user's aerial image, and a basemap of XYZ tiles."""

import shutil
from pathlib import Path
from urllib.parse import quote

import rasterio
from pyproj import CRS

from sitemap.export.qgis.layer_tree import ProjectLayer, vector_id

AERIAL_FOLDER = "aerial"
LARGEST_COPY_BYTES = 200_000_000  # a larger image is linked where it lies
TILE_CRS = CRS.from_epsg(3857)
DEEPEST_ZOOM = 19


def backdrop(folder: Path, aerial: Path | None, basemap: str | None) -> list[ProjectLayer]:
    """The layers, from the top. The image is copied to the folder, so that they can move as one."""
    layers = []
    if aerial is not None:
        layers.append(_aerial_layer(folder, aerial))
    if basemap is not None:
        layers.append(_tile_layer(basemap))
    return layers


def _aerial_layer(folder: Path, aerial: Path) -> ProjectLayer:
    with rasterio.open(aerial) as image:
        crs, files = CRS.from_user_input(image.crs), [Path(name) for name in image.files]
        is_mosaic = image.driver == "VRT"  # it names other files by their paths
    source = aerial.absolute().as_posix()
    if not is_mosaic and sum(file.stat().st_size for file in files) <= LARGEST_COPY_BYTES:
        (folder / AERIAL_FOLDER).mkdir()
        for file in files:
            shutil.copyfile(file, folder / AERIAL_FOLDER / file.name)
        source = f"./{AERIAL_FOLDER}/{aerial.name}"
    return ProjectLayer(vector_id("aerial"), "Aerial image", source, [], None, True, crs=crs)


def _tile_layer(address: str) -> ProjectLayer:
    source = f"type=xyz&url={quote(address, safe=':/?%')}&zmin=0&zmax={DEEPEST_ZOOM}"
    return ProjectLayer(
        vector_id("basemap"), "Basemap", source, [], None, True, crs=TILE_CRS, tiles=True
    )
