"""Reads rasters at points of the map: covariates, and the elevation of the bed."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import rasterio
from affine import Affine
from pydantic import Field
from pyproj import CRS, Transformer
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from sitemap.common import Floats
from sitemap.errors import InputError
from sitemap.fixes import as_toml
from sitemap.intake.crs import parse_crs
from sitemap.intake.settings import Inputs
from sitemap.notes import Note
from sitemap.schema import Crs, FileSection, Positive

BLOCK = 1024  # pixels a side that are read at a time
_AXES = (("x", "y"), ("lon", "lat"), ("longitude", "latitude"), ("easting", "northing"))

Window = Callable[[slice, slice], Floats]


@dataclass(frozen=True)
class RasterSource:
    """One band of a file, or an array. `unit` is that of its values, if the raster states it."""

    name: str
    pixels: Path | Floats
    band: int
    shape: tuple[int, int]
    transform: Affine
    crs: CRS
    map_crs: CRS
    unit: str

    def sample(self, xy: Floats) -> Floats:
        """Bilinear values at points in the map's CRS; NaN in a gap or beyond the raster."""
        x, y = np.asarray(xy, dtype=float).reshape(-1, 2).T
        if self.crs != self.map_crs:
            x, y = Transformer.from_crs(self.map_crs, self.crs, always_xy=True).transform(x, y)
        with np.errstate(invalid="ignore"):
            column, row = ~self.transform @ (x, y)
        height, width = self.shape
        inside = np.flatnonzero((row >= 0) & (row < height) & (column >= 0) & (column < width))
        block = (row[inside] // BLOCK) * width + column[inside] // BLOCK
        order = np.argsort(block, kind="stable")
        values = np.full(len(x), np.nan)
        with self._opened() as read:
            for in_block in np.split(inside[order], np.flatnonzero(np.diff(block[order])) + 1):
                if len(in_block):
                    values[in_block] = _bilinear(read, self.shape, row[in_block], column[in_block])
        return values

    @contextmanager
    def _opened(self) -> Iterator[Window]:
        if not isinstance(pixels := self.pixels, Path):
            yield lambda rows, columns: pixels[rows, columns]
            return
        with _open(pixels, self.name) as file:
            scale, offset = file.scales[self.band - 1], file.offsets[self.band - 1]

            def read(rows: slice, columns: slice) -> Floats:
                window = ((rows.start, rows.stop), (columns.start, columns.stop))
                stored = file.read(self.band, window=window, masked=True)
                return np.asarray(stored.astype(float).filled(np.nan) * scale + offset)

            yield read


def open_raster(
    inputs: Inputs, written: str, map_crs: CRS, crs: str | None = None, band: int = 1
) -> RasterSource:
    """The raster that a setting names. `crs` is for one that states none."""
    source = inputs.get(written)
    if isinstance(source, Path):
        with _open(source, written) as file:
            if band > file.count:
                raise InputError(f"{written} has no band {band}; it has {file.count}.")
            if file.transform.is_identity:
                raise InputError(f"{written} is not georeferenced. Export it as a GeoTIFF.")
            pixels: Path | Floats = source
            shape, transform, unit = file.shape, file.transform, file.units[band - 1]
            stated = file.crs.to_wkt() if file.crs else None
    else:
        pixels, transform, stated = _from_array(source, written)
        shape, unit = pixels.shape, source.attrs.get("units")
    if not (stated or crs):
        raise InputError(
            f'{written} states no CRS. Give it one: {{ path = "{written}", crs = "EPSG:..." }}.'
        )
    file_crs = CRS.from_user_input(stated) if stated else parse_crs(str(crs), written)
    return RasterSource(written, pixels, band, shape, transform, file_crs, map_crs, str(unit or ""))


def open_covariates(inputs: Inputs, entries: Iterable[Any], map_crs: CRS) -> list[RasterSource]:
    """Each entry has a `path`, a `crs` and a `band`."""
    return [open_raster(inputs, entry.path, map_crs, entry.crs, entry.band) for entry in entries]


@contextmanager
def _open(path: Path, name: str) -> Iterator[Any]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            file = rasterio.open(path)
        with file:
            yield file
    except RasterioError as error:
        raise InputError(
            f"{name} cannot be read as a raster ({error}). Export it as a GeoTIFF."
        ) from None


def _from_array(array: Any, name: str) -> tuple[Floats, Affine, Any]:
    """The pixels, transform and CRS of an xarray DataArray, as rioxarray or sitemap makes it."""
    dimensions = (
        set(array.squeeze().dims) if hasattr(array, "dtype") and hasattr(array, "dims") else ()
    )
    axes = next((pair for pair in _AXES if set(pair) == dimensions), None)
    if axes is None:
        raise InputError(
            f"{name} must be a raster's path, or a DataArray with the two dimensions x and y."
        )
    x, y = (np.asarray(array[axis], dtype=float) for axis in axes)
    across, down = ((c[-1] - c[0]) / (len(c) - 1) for c in (x, y))
    if not all(np.allclose(np.diff(c), step, rtol=0.01) for c, step in ((x, across), (y, down))):
        raise InputError(f"{name} has unevenly spaced coordinates. Resample it to a regular grid.")
    pixels = np.array(array.squeeze().transpose(*axes[::-1]), dtype=float)
    pixels[pixels == array.attrs.get("_FillValue", array.attrs.get("nodata"))] = np.nan
    stated = [c.attrs.get("crs_wkt") or c.attrs.get("spatial_ref") for c in array.coords.values()]
    transform = Affine(across, 0, x[0] - across / 2, 0, down, y[0] - down / 2)
    return pixels, transform, next(filter(None, stated), array.attrs.get("crs"))


def _bilinear(read: Window, shape: tuple[int, int], row: Floats, column: Floats) -> Floats:
    """A point whose own pixel is a gap has no value; other gaps beside it get no weight."""
    top, left = max(int(row.min()) - 1, 0), max(int(column.min()) - 1, 0)
    bottom, right = min(int(row.max()) + 2, shape[0]), min(int(column.max()) + 2, shape[1])
    pixels = np.pad(read(slice(top, bottom), slice(left, right)), 1, constant_values=np.nan)
    known = np.abs(pixels) < 1e30  # float rasters often mark gaps with their largest value
    pixels = np.where(known, pixels, 0)
    row, column = row - top + 0.5, column - left + 0.5
    down, across = row.astype(int), column.astype(int)
    total, weights = np.zeros((2, len(row)))
    for i, j in ((0, 0), (0, 1), (1, 0), (1, 1)):
        weight = (1 - np.abs(row - down - i)) * (1 - np.abs(column - across - j))
        weight *= known[down + i, across + j]
        total += weight * pixels[down + i, across + j]
        weights += weight
    on_data = known[(row + 0.5).astype(int), (column + 0.5).astype(int)]
    return np.where(on_data, total / np.maximum(weights, 1e-12), np.nan)


METRES_PER_UNIT = {"m": 1.0, "ft": 0.3048, "us-ft": 1200 / 3937}
_SPELLINGS = {
    "m": r"m|met(re|er)s?",
    "ft": r"ft|f(oo|ee)t",
    "us-ft": r"us[ _-]?(survey[ _])?(ft|f(oo|ee)t)|(ft|foot)_?us",
}


class Bathymetry(FileSection):
    """`values` are elevations, which rise, or depths of water, which grow downwards."""

    unit: Literal["m", "ft", "us-ft"] | None = None
    values: Literal["elevation", "depth"] | None = None
    crs: Crs | None = None
    band: Annotated[int, Field(ge=1)] = 1
    contour_interval: Positive | None = None


@dataclass(frozen=True)
class Bed:
    """`contour_interval` is in `unit`, that of the raster's values."""

    source: RasterSource
    unit: str
    values: str
    contour_interval: float | None = None

    @property
    def metres_per_unit(self) -> float:
        return METRES_PER_UNIT[self.unit]

    def elevation_m(self, xy: Floats) -> Floats:
        """Above the raster's own datum; NaN in a gap."""
        return self.source.sample(xy) * self.metres_per_unit * (-1 if self.values == "depth" else 1)

    @property
    def note(self) -> Note:
        text = (
            f"{self.source.name} is read as {self.values}s in {self.unit}. The cut's elevations are"
            f" in {self.unit} above the same datum, at the neat line."
        )
        return Note("bathymetry", text, "info")


def read_bathymetry(inputs: Inputs, setting: Bathymetry, crs: CRS, stations: Floats) -> Bed:
    """What the settings state outranks what the raster does. `stations` are places in the water."""
    source = open_raster(inputs, setting.path, crs, setting.crs, setting.band)
    vertical = next((a for a in source.crs.axis_info if a.direction in ("up", "down")), None)
    own_unit = _unit(source.unit) or _unit(vertical.unit_name if vertical else "")
    own_values = {"up": "elevation", "down": "depth"}[vertical.direction] if vertical else None
    unit, values = setting.unit or own_unit, setting.values or own_values
    if unit and values:
        return Bed(source, unit, values, setting.contour_interval)
    raise InputError(_question(inputs.origin, setting, unit, values, source.sample(stations)))


def _unit(spelling: str) -> str | None:
    """
    >>> _unit("Metre"), _unit("US survey foot"), _unit("fathoms")
    ('m', 'us-ft', None)
    """
    text = spelling.strip().lower()
    return next((unit for unit, known in _SPELLINGS.items() if re.fullmatch(known, text)), None)


def _question(
    origin: str, setting: Bathymetry, unit: str | None, values: str | None, sampled: Floats
) -> str:
    unstated = [] if unit else ["its vertical unit"]
    if not values:
        unstated.append("whether it holds elevations or depths of water")
    known = sampled[np.isfinite(sampled)]
    seen = (
        f" At the stations it runs from {known.min():.3g} to {known.max():.3g}."
        if len(known)
        else ""
    )
    given = setting.model_dump(exclude_defaults=True)
    choices = "".join(
        f"\n  bathymetry = {as_toml(given | {'unit': each_unit, 'values': each_sign})}"
        for each_unit in ([unit] if unit else ["m", "ft"])
        for each_sign in ([values] if values else ["elevation", "depth"])
    )
    return (
        f"{origin}: {setting.path} does not state {', or '.join(unstated)}.{seen} In [remedy],"
        f" write the one of these that is true:{choices}"
    )
