"""Fits a site and its aerial image to a page. A long river is turned, and cut into strips."""

import warnings
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import rasterio
import shapely
from pyproj import CRS
from rasterio.enums import ColorInterp, Resampling
from rasterio.transform import from_bounds
from rasterio.vrt import WarpedVRT

from sitemap.common import Floats
from sitemap.errors import InputError
from sitemap.export.maps.content import Aerial

MARGIN = 1.08
STRIP_GAP = 0.032  # of the height; the coordinates go there
# How much larger a turned or a cut map must be to be worth the reader's trouble.
TURN_GAIN, STRIP_GAIN = 1.2, 1.22


@dataclass(frozen=True)
class View:
    """The map is turned `angle` degrees anticlockwise; `centres` are of its strips, once turned.

    `needed_height` is how much of a strip's height the shape takes.
    """

    angle: float
    units_per_length: float
    centres: Floats
    strip_height: float
    needed_height: float

    @property
    def centres_on_map(self) -> Floats:
        return turned(self.centres, -self.angle)


def turned(xy: Floats, angle: float) -> Floats:
    cosine, sine = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return xy @ np.array([[cosine, sine], [-sine, cosine]])


def best_view(shape: shapely.Geometry, width: float, height: float, most_strips: int = 6) -> View:
    xy = shapely.get_coordinates(shapely.segmentize(shape, shape.length / 2000))
    sides = np.diff(shapely.get_coordinates(shapely.oriented_envelope(shape))[:3], axis=0)
    dx, dy = max(sides, key=np.linalg.norm)
    lying = float((90 - np.degrees(np.arctan2(dy, dx))) % 180 - 90)
    views = []
    for angle in (0.0, lying):
        x, y = turned(xy, angle).T
        for strips in range(1, most_strips + 1):
            edges = np.linspace(x.min(), x.max(), strips + 1)
            parts = [y[(x >= low) & (x <= high)] for low, high in pairwise(edges)]
            spans = np.array(
                [(part.min(), part.max()) if len(part) else (y.mean(),) * 2 for part in parts]
            )
            tall = height * (1 - STRIP_GAP * (strips - 1)) / strips
            scale = MARGIN * max(np.ptp(x) / strips / width, np.ptp(spans, axis=1).max() / tall)
            centres = np.column_stack([(edges[1:] + edges[:-1]) / 2, spans.mean(axis=1)])
            cost = (
                scale
                * (TURN_GAIN if angle else 1)
                * strips ** np.log2(STRIP_GAIN)
                * (1.15 if strips > 1 else 1)
            )
            views.append(
                (
                    cost,
                    View(
                        angle,
                        float(scale),
                        centres,
                        tall,
                        MARGIN * np.ptp(spans, axis=1).max() / scale,
                    ),
                )
            )
    return min(views, key=lambda pair: pair[0])[1]


def round_length(length: float) -> float:
    """The largest 1, 2 or 5 times a power of ten that fits in a length.

    >>> round_length(370)
    200.0
    """
    power = 10.0 ** np.floor(np.log10(length))
    return float(max(step for step in (1, 2, 5) if step * power <= length) * power)


PIXELS = 1800


def check_aerial(path: Path) -> None:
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


def read_aerial(path: Path, crs: CRS, view: View, frame_width: float) -> Aerial:
    half = np.array([frame_width, view.strip_height]) * view.units_per_length / 2
    corners = (view.centres[:, None] + half * [[-1, -1], [-1, 1], [1, -1], [1, 1]]).reshape(-1, 2)
    west, south, east, north = shapely.multipoints(turned(corners, -view.angle)).bounds
    width, height = (
        max(int(PIXELS * side / max(east - west, north - south)), 1)
        for side in (east - west, north - south)
    )
    grid = {
        "crs": crs.to_wkt(),
        "transform": from_bounds(west, south, east, north, width, height),
        "width": width,
        "height": height,
    }
    with rasterio.open(path) as image:
        indexed = image.colorinterp[0] == ColorInterp.palette
        options = {
            "add_alpha": ColorInterp.alpha not in image.colorinterp,
            "resampling": Resampling.nearest if indexed else Resampling.bilinear,
        }
        with WarpedVRT(image, **grid, **options) as warped:
            bands = np.moveaxis(warped.read([1, 2, 3] if image.count >= 3 else [1, 1, 1]), 0, -1)
            seen = warped.read(warped.colorinterp.index(ColorInterp.alpha) + 1) > 0
        if indexed:
            palette = image.colormap(1)
            bands = np.array(
                [palette.get(i, (0, 0, 0))[:3] for i in range(max(palette) + 1)], np.uint8
            )[bands[..., 0]]
    if not seen.any():
        return Aerial(np.zeros((1, 1, 4), np.uint8), (west, east, south, north))
    if bands.dtype != np.uint8:
        low, high = np.nanpercentile(bands[seen], [1, 99])
        bands = np.clip(np.nan_to_num((bands - low) / max(high - low, 1e-9)) * 255, 0, 255).astype(
            np.uint8
        )
    return Aerial(np.dstack([bands, (seen * 215).astype(np.uint8)]), (west, east, south, north))
