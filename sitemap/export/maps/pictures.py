"""The aerial image under a map, and the logo in its title block."""

import warnings
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import rasterio
from affine import Affine
from rasterio.enums import ColorInterp, Resampling
from rasterio.vrt import WarpedVRT

from sitemap.errors import InputError
from sitemap.export import styles
from sitemap.export.maps.view import MOST_STRIPS, Frame

if TYPE_CHECKING:
    from PIL import Image

AERIAL_OPACITY = 0.85  # paled a little, so that lines and labels stand out
LOGO_PIXELS = 600


def check_aerial(path: Path) -> None:
    """Refuse an aerial image that cannot be opened, or has no CRS."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path) as image:
                placed = image.crs is not None
    except rasterio.errors.RasterioIOError:
        placed = False
    if not placed:
        raise InputError(
            f"[output] aerial: {path.name} is not an image with a CRS. Export it as a GeoTIFF."
        )


@lru_cache(MOST_STRIPS)  # the maps of a place follow one another, and have the same frames
def aerial_in(path: Path, changed: float, crs: str, frame: Frame, dpi: float) -> np.ndarray:
    """What a frame shows of the image, as RGB. `changed` is the file's time, for the cache."""
    box, pixel = frame.box, 72 / dpi
    columns, rows = round(box.width / pixel), round(box.height / pixel)
    corners = np.array([(box.left, box.top), (box.right, box.top), (box.left, box.bottom)])
    origin, right, foot = frame.to_map(corners)
    across, down = (right - origin) / columns, (foot - origin) / rows
    transform = Affine(across[0], down[0], origin[0], across[1], down[1], origin[1])
    with rasterio.open(path) as image:
        indexed = image.colorinterp[0] == ColorInterp.palette
        with WarpedVRT(
            image,
            crs=crs,
            transform=transform,
            width=columns,
            height=rows,
            add_alpha=ColorInterp.alpha not in image.colorinterp,
            resampling=Resampling.nearest if indexed else Resampling.bilinear,
        ) as warped:
            bands = np.moveaxis(warped.read([1, 2, 3] if image.count >= 3 else [1, 1, 1]), 0, -1)
            seen = warped.read(warped.colorinterp.index(ColorInterp.alpha) + 1) > 0
        if indexed:
            palette = image.colormap(1)
            colours = [palette.get(index, (0, 0, 0))[:3] for index in range(max(palette) + 1)]
            bands = np.array(colours, np.uint8)[bands[..., 0]]
    if bands.dtype != np.uint8 and seen.any():
        low, high = np.nanpercentile(bands[seen], [1, 99])
        bands = np.clip(np.nan_to_num((bands - low) / max(high - low, 1e-9)) * 255, 0, 255)
    opacity = AERIAL_OPACITY * seen[..., None].astype(np.float32)
    land = np.array(styles.rgb(styles.LAND), np.float32)
    return np.asarray(land + opacity * (np.nan_to_num(bands) - land), np.uint8)


def read_logo(path: Path) -> "Image.Image":
    """The logo, no larger than a title block needs."""
    from PIL import Image, ImageOps

    try:
        with Image.open(path) as image:
            logo = ImageOps.exif_transpose(image).convert("RGBA")
    except (OSError, Image.DecompressionBombError):
        raise InputError(
            f"[output] logo: {path.name} is not a picture that can be read. Save it as a PNG or a"
            " JPEG."
        ) from None
    logo.thumbnail((LOGO_PIXELS, LOGO_PIXELS))
    return logo
