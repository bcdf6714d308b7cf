"""Rasters as cloud-optimized GeoTIFFs, as xarray Datasets, and as the bands that maps show."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import rasterio
import rasterio.shutil
import shapely
from pyproj import CRS
from rasterio.enums import Resampling
from rasterio.io import MemoryFile
from rasterio.windows import Window

from sitemap.analysis import Analysis
from sitemap.common import Floats
from sitemap.errors import InputError
from sitemap.export import styles
from sitemap.export.styles import Scale
from sitemap.export.xml import node, xml_text
from sitemap.geometry.contours import area_above
from sitemap.geometry.grid import TILE, Field, Grid
from sitemap.geometry.shapes import tidy

if TYPE_CHECKING:
    import xarray as xr

MAX_ARRAY_CELLS = 200_000_000
GDAL_CACHE_BYTES = 32 * 2**20  # by default GDAL would fill a twentieth of the memory with land
_DRAFT = {
    "tiled": True,
    "blockxsize": TILE,
    "blockysize": TILE,
    "compress": "zstd",
    "zstd_level": 1,
}
_COG = {"blocksize": TILE, "compress": "deflate", "level": 1, "predictor": "yes"}
SAMPLE_CELLS = 200_000  # enough to choose classes by
BAND_TOLERANCE = 0.1  # of a cell: for pictures, not for areas


def write_raster(path: Path, field: Field, crs: CRS, title: str) -> None:
    """Write a field as a cloud-optimized GeoTIFF. Cells whose centre is on land are no-data.

    The bounding box of a winding river is nearly all land, so only tiles with water are stored.
    Overviews average the water alone, and so keep a narrow creek at every scale.
    """
    grid = field.grid
    with rasterio.Env(GDAL_CACHEMAX=GDAL_CACHE_BYTES), MemoryFile() as draft, MemoryFile() as cog:
        with draft.open(
            driver="GTiff",
            width=grid.width,
            height=grid.height,
            count=1,
            dtype="float32",
            nodata=np.nan,
            crs=crs.to_wkt(),
            transform=grid.transform,
            sparse_ok=True,
            **_DRAFT,
        ) as raster:
            raster.set_band_description(1, title)
            for window, values in _water_tiles(field):
                raster.write(values, 1, window=window)
            raster.build_overviews(_overview_factors(grid), Resampling.average)
        rasterio.shutil.copy(draft.name, cog.name, driver="COG", sparse_ok=True, **_COG)
        # Python writes the file, since on a full disk GDAL may cut it short and say nothing.
        path.write_bytes(cog.getbuffer())
    _keep_crs(path, crs)


def _water_tiles(field: Field) -> Iterator[tuple[Window, Floats]]:
    grid = field.grid
    for (down, across), cells in grid.tiles.items():
        window = Window(across * TILE, down * TILE, TILE, TILE).crop(grid.height, grid.width)
        values = np.full((window.height, window.width), np.nan, np.float32)
        in_water = np.where(grid.zone[cells] >= 0, field.values[cells], np.nan)
        values[grid.row[cells] % TILE, grid.column[cells] % TILE] = in_water
        yield window, values


def _overview_factors(grid: Grid) -> list[int]:
    """2, 4, 8 and so on, until one tile holds the whole raster."""
    halvings = int(np.ceil(np.log2(max(grid.height, grid.width) / TILE)))
    return [2**step for step in range(1, halvings + 1)]


def _keep_crs(path: Path, crs: CRS) -> None:
    """Put a CRS that GeoTIFF keys cannot hold in the .aux.xml file, where GIS programs look."""
    with rasterio.open(path) as raster:
        stored = raster.crs
    if not stored or not crs.equals(stored.to_wkt(), ignore_axis_order=True):
        sidecar = node("PAMDataset", node("SRS", crs.to_wkt()))
        path.with_name(f"{path.name}.aux.xml").write_text(xml_text(sidecar), "utf-8")


def as_dataset(
    grid: Grid,
    variables: Mapping[str, tuple[str, Floats]],
    crs: CRS,
    bounds: Sequence[float] | None = None,
) -> "xr.Dataset":
    """Fields as a Dataset. Each variable is a title and a value per cell, and land is NaN.

    `bounds` (west, south, east, north) keeps only the cells with their centres inside.
    """
    import xarray as xr

    x = grid.west + (np.arange(grid.width) + 0.5) * grid.cell
    y = grid.north - (np.arange(grid.height) + 0.5) * grid.cell
    if bounds is not None and np.shape(bounds) != (4,):
        raise InputError("bounds must be four numbers, such as a layer's total_bounds.")
    west, south, east, north = (-np.inf, -np.inf, np.inf, np.inf) if bounds is None else bounds
    across, down = (x >= west) & (x <= east), (y >= south) & (y <= north)
    size = int(across.sum()) * int(down.sum())
    if not 0 < size <= MAX_ARRAY_CELLS:
        raise InputError(
            f"The array would have {size:,} cells, land included; it can have 1 to"
            f" {MAX_ARRAY_CELLS:,}. Give bounds=(west, south, east, north) within"
            f" ({x[0]:.0f}, {y[-1]:.0f}, {x[-1]:.0f}, {y[0]:.0f})."
        )
    x, y, kept = x[across], y[down], (grid.zone >= 0) & across[grid.column] & down[grid.row]
    half = grid.cell / 2
    transform = f"{x[0] - half} {grid.cell} 0.0 {y[0] + half} 0.0 {-grid.cell}"
    reference = crs.to_cf() | {"spatial_ref": crs.to_wkt(), "GeoTransform": transform}
    dataset = xr.Dataset(
        coords={
            "x": ("x", x, {"axis": "X", "standard_name": "projection_x_coordinate"}),
            "y": ("y", y, {"axis": "Y", "standard_name": "projection_y_coordinate"}),
            "spatial_ref": ((), 0, reference),
        },
        attrs={"crs": crs.to_string()},
    )
    for name, (title, values) in variables.items():
        array = np.full((len(y), len(x)), np.nan, dtype=np.float32)
        array[grid.row[kept] - down.argmax(), grid.column[kept] - across.argmax()] = values[kept]
        dataset[name] = (("y", "x"), array, {"long_name": title})
        dataset[name].encoding |= {"grid_mapping": "spatial_ref", "_FillValue": np.nan}
    return dataset


@dataclass(frozen=True)
class Bands:
    """A raster as vectors, within the water: `above[i]` is where it exceeds the scale's break i."""

    scale: Scale
    above: list[shapely.Geometry]


def raster_scale(result: Analysis, name: str, field: Field) -> Scale:
    """The colour classes of one of a result's rasters."""
    levels = next((listed.levels for listed in result.maps if listed.raster == name), ())
    for group in result.groups:
        if name == group.value_column:
            return styles.own_levels_scale(group, levels) if levels else styles.level_scale(group)
    if levels:
        return styles.sequential_scale(levels)
    step = len(field.values) // SAMPLE_CELLS + 1
    values, style = field.values[::step][field.grid.zone[::step] >= 0], result.rasters[name].style
    if style == "depth":
        return styles.depth_scale(values, result.measures.length)
    return styles.scale_for(style, values)


def trace_bands(result: Analysis, field: Field, scale: Scale) -> Bands:
    """Trace each break of the scale, on the figures' grid; for a map book, on the raster's own."""
    grid = field.grid if any(listed.sheets for listed in result.maps) else result.figure_grid
    water = result.layers["boundary"].geometry.iloc[0]
    return bands_of(field.on(grid), scale, water)


def bands_of(field: Field, scale: Scale, water: shapely.Geometry) -> Bands:
    """Trace a field at each break of a scale, within the water."""
    grid, values = field.grid, field.values.astype(float)
    above = []
    for level in scale.breaks:
        # A class includes its upper break, which single precision may have rounded up.
        area = area_above(grid, values, level + 1e-7 * abs(level), BAND_TOLERANCE)
        above.append(tidy(area.intersection(water)))
    return Bands(scale, above)
