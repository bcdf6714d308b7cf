"""Fields as cloud-optimized GeoTIFFs, and as xarray Datasets that carry their CRS.

GDAL's own driver visits every tile of the bounding box, which for a winding river is nearly all
land. So the tiles are packed here, by TIFF 6.0 and the layout of GDAL's COG driver, and GDAL
supplies only the tags that say where the raster lies.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pyproj import CRS
from rasterio.io import MemoryFile

from sitemap.common import Floats
from sitemap.errors import InputError
from sitemap.geometry.grid import TILE, Field, Grid

Key = tuple[int, int]  # a tile's row and column
Tags = dict[int, tuple[int, bytes]]  # by number: the type, and the values

NODATA = float("nan")
_SHORT, _LONG = 3, 4
_TYPE_BYTES = {2: 1, _SHORT: 2, _LONG: 4, 12: 8}
_FIRST_GEO_TAG = 33550  # those from here on are GeoTIFF's and GDAL's
_LAYOUT = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_PREFACE = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n%s\0" % (len(_LAYOUT), _LAYOUT)


@dataclass(frozen=True)
class _Image:
    """The raster or one of its overviews, with its tiles compressed."""

    height: int
    width: int
    tiles: dict[Key, bytes]


def write_raster(path: Path, field: Field, crs: CRS, title: str) -> None:
    """Cells whose centre is on land are no-data, and tiles with no water are not stored."""
    images, place = list(_images(field)), _georeference(field.grid, crs, title)
    start = 8 + len(_PREFACE)
    # The directories come first and point to the tiles, so their length is needed beforehand.
    offsets = _tile_offsets(images, start + len(_directories(images, {}, place, start)))
    with path.open("wb") as file:
        file.write(struct.pack("<2sHI", b"II", 42, start) + _PREFACE)
        file.write(_directories(images, offsets, place, start))
        for level, key in offsets:
            tile = images[level].tiles[key]
            file.write(struct.pack("<I", len(tile)) + tile + tile[-4:])


def _blank() -> np.ndarray:
    return np.full((TILE, TILE), NODATA, "<f4")


def _squares(field: Field) -> Iterator[tuple[Key, np.ndarray]]:
    grid = field.grid
    for key, cells in grid.tiles.items():
        square, values = _blank(), np.where(grid.zone[cells] >= 0, field.values[cells], NODATA)
        square[grid.row[cells] % TILE, grid.column[cells] % TILE] = values
        yield key, square


def _images(field: Field) -> Iterator[_Image]:
    """The raster, then overviews of every second cell, until one tile holds all."""
    height, width, half = field.grid.height, field.grid.width, TILE // 2
    squares: Iterable[tuple[Key, np.ndarray]] = _squares(field)
    while True:
        tiles: dict[Key, bytes] = {}
        coarser: dict[Key, np.ndarray] = {}
        for (down, across), square in squares:
            if np.isnan(square).all():
                continue
            tiles[down, across] = _compressed(square)
            parent = coarser.setdefault((down // 2, across // 2), _blank())
            top, left = down % 2 * half, across % 2 * half
            parent[top : top + half, left : left + half] = square[::2, ::2]
        yield _Image(height, width, tiles)
        if max(height, width) <= TILE:
            return
        height, width, squares = (height + 1) // 2, (width + 1) // 2, coarser.items()


def _compressed(square: np.ndarray) -> bytes:
    """TIFF's floating-point predictor: each row's bytes by significance, as differences."""
    rows = square.view(np.uint8).reshape(TILE, TILE, 4)[..., ::-1].transpose(0, 2, 1)
    rows = rows.reshape(TILE, -1)
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)  # differences repeat only in runs
    return packer.compress(np.diff(rows, prepend=np.uint8(0)).tobytes()) + packer.flush()


def _georeference(grid: Grid, crs: CRS, title: str) -> Tags:
    """The tags that GDAL writes for one cell at the grid's corner."""
    profile = {"crs": crs.to_wkt(), "transform": grid.transform, "nodata": NODATA}
    with MemoryFile() as memory:
        with memory.open("GTiff", 1, 1, 1, dtype="float32", endianness="little", **profile) as cell:
            cell.set_band_description(1, title)
        file = memory.read()
    (start,), tags = struct.unpack_from("<I", file, 4), {}
    for entry in range(start + 2, start + 2 + 12 * struct.unpack_from("<H", file, start)[0], 12):
        number, kind, count, offset = struct.unpack_from("<HHII", file, entry)
        if number >= _FIRST_GEO_TAG:
            size = count * _TYPE_BYTES[kind]
            tags[number] = kind, file[offset if size > 4 else entry + 8 :][:size]
    return tags


def _tile_offsets(images: list[_Image], position: int) -> dict[tuple[int, Key], int]:
    """From the coarsest overview on. Each tile has four bytes before it and four after."""
    offsets = {}
    for level, image in reversed(list(enumerate(images))):
        for key in sorted(image.tiles):
            offsets[level, key] = position + 4
            position += len(image.tiles[key]) + 8
    return offsets


def _directories(
    images: list[_Image], offsets: dict[tuple[int, Key], int], place: Tags, start: int
) -> bytes:
    """The directory of each image, then the values that are too long to stand in them."""
    no_data = {max(place): place[max(place)]}  # GDAL's last tag
    all_tags = [
        _image_tags(image, level, offsets) | (no_data if level else place)
        for level, image in enumerate(images)
    ]
    end = start + sum(6 + 12 * len(tags) for tags in all_tags)
    directories, long_values = bytearray(), bytearray()
    for tags in all_tags:
        directories += struct.pack("<H", len(tags))
        for number, (kind, values) in sorted(tags.items()):
            inline = values if len(values) <= 4 else struct.pack("<I", end + len(long_values))
            directories += struct.pack(
                "<HHI4s", number, kind, len(values) // _TYPE_BYTES[kind], inline
            )
            long_values += values + bytes(len(values) % 2) if len(values) > 4 else b""
        following = start + len(directories) + 4
        directories += struct.pack("<I", following if following < end else 0)
    return bytes(directories + long_values)


def _image_tags(image: _Image, level: int, offsets: dict[tuple[int, Key], int]) -> Tags:
    starts, sizes = np.zeros((2, -(-image.height // TILE), -(-image.width // TILE)), "<u4")
    for key, tile in image.tiles.items():
        starts[key], sizes[key] = offsets.get((level, key), 0), len(tile)
    shorts = {
        258: 32,  # bits in a sample
        259: 8,  # Deflate
        262: 1,  # grey
        277: 1,  # samples in a cell
        284: 1,  # one plane
        317: 3,  # the floating-point predictor
        322: TILE,
        323: TILE,
        339: 3,  # floating-point samples
    }
    longs = {254: int(level > 0), 256: image.width, 257: image.height, 324: starts, 325: sizes}
    return {number: (_SHORT, struct.pack("<H", value)) for number, value in shorts.items()} | {
        number: (_LONG, np.asarray(value, "<u4").tobytes()) for number, value in longs.items()
    }


if TYPE_CHECKING:
    import xarray as xr

MAX_ARRAY_CELLS = 200_000_000


def as_dataset(
    grid: Grid,
    variables: Mapping[str, tuple[str, Floats]],
    crs: CRS,
    bounds: Sequence[float] | None = None,
) -> "xr.Dataset":
    """Each variable is a title and a value per cell. Land is NaN, as in the GeoTIFFs.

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
