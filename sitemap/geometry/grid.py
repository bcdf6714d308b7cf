"""A north-up grid that stores only the cells in and beside the water, tile by tile."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from affine import Affine
from rasterio import features
from scipy import ndimage
from scipy.spatial import KDTree

from sitemap.common import Floats, Ints
from sitemap.errors import InputError

TILE = 256
DEFAULT_CELLS = 100_000
MAX_WATER_CELLS = 50_000_000
MAX_SIDE = 200_000


@dataclass(frozen=True)
class Grid:
    """Values on the grid are flat arrays, in the order of `row` and `column`.

    `zone` is the operable unit at a cell's centre, or −1 for the rim of cells on land, which lets
    contours run through the shore.
    """

    west: float
    north: float
    cell: float
    height: int
    width: int
    row: Ints
    column: Ints
    zone: Ints
    tiles: dict[tuple[int, int], slice]

    def __len__(self) -> int:
        return len(self.row)

    @property
    def transform(self) -> Affine:
        return Affine(self.cell, 0, self.west, 0, -self.cell, self.north)

    def xy(self, cells: slice | Ints = slice(None)) -> Floats:
        east = self.west + (self.column[cells] + 0.5) * self.cell
        return np.column_stack([east, self.north - (self.row[cells] + 0.5) * self.cell])

    def window(self, values: Floats, tile: tuple[int, int]) -> Floats:
        """A tile as a square, NaN where there is no cell, overlapping those below and right."""
        size = TILE + 1
        square = np.full((size, size), np.nan, dtype=values.dtype)
        for down, right in ((0, 0), (0, 1), (1, 0), (1, 1)):
            if (span := self.tiles.get((tile[0] + down, tile[1] + right))) is None:
                continue
            cells: slice | Ints = span
            if down:  # only its first row
                first = np.searchsorted(self.row[span], np.int32((tile[0] + 1) * TILE), "right")
                cells = span = slice(span.start, span.start + first)
            if right:
                cells = span.start + np.flatnonzero(self.column[span] == (tile[1] + 1) * TILE)
            row, column = self.row[cells] - tile[0] * TILE, self.column[cells] - tile[1] * TILE
            square.ravel()[row * size + column] = values[cells]
        return square

    def labels(self, shapes: Sequence[shapely.Geometry]) -> Ints:
        """For each cell, the index of the polygon that holds its centre, or −1."""
        index, tree = np.full(len(self), -1, dtype=np.int32), shapely.STRtree(shapes)
        for (down, across), cells in self.tiles.items():
            corner = self.transform @ Affine.translation(across * TILE, down * TILE)
            if len(near := tree.query(shapely.box(*_box(corner, TILE)))):
                burnt = _burn(tree.geometries[near], corner, TILE)
                found = burnt[self.row[cells] - down * TILE, self.column[cells] - across * TILE]
                index[cells] = np.where(found < 0, -1, near[found])
        return index

    def averager(self, shapes: Sequence[shapely.Geometry]) -> Callable[[Floats], Floats]:
        """`Field.means` for any values on this grid, with the polygons' cells looked up once."""
        label = self.labels(shapes) + 1
        count = label_sums(label, None, len(shapes) + 1)[1:]
        small = shapely.point_on_surface(np.array(shapes, dtype=object)[count == 0])
        under = self.cell_at(shapely.get_coordinates(small))

        def means(values: Floats) -> Floats:
            averages = label_sums(label, values, len(shapes) + 1)[1:] / np.maximum(count, 1)
            averages[count == 0] = values[under]
            return np.asarray(averages)

        return means

    def nearest_cells(self, other: "Grid") -> Ints:
        """For each cell of another grid over the same water, the nearest of this one's."""
        if (key := (other.west, other.north, other.cell, len(other))) in self._nearest:
            return self._nearest[key]
        xy = other.xy()
        cells = self.cell_at(xy)
        apart = np.flatnonzero(np.abs(self.xy(cells) - xy).max(axis=1) > 0.500001 * self.cell)
        if len(apart):  # beyond the rim, and so nearest to a cell on land
            rim = np.flatnonzero(self.zone < 0)
            cells[apart] = rim[KDTree(self.xy(rim), balanced_tree=False).query(xy[apart])[1]]
        return self._nearest.setdefault(key, cells)

    @cached_property
    def _nearest(self) -> dict[tuple[float, float, float, int], Ints]:
        return {}

    def cell_at(self, xy: Floats) -> Ints:
        """The cell under each point in the water."""
        row = ((self.north - xy[:, 1]) // self.cell).astype(int)
        column = ((xy[:, 0] - self.west) // self.cell).astype(int)
        index, tile = np.zeros(len(xy), dtype=int), row // TILE * MAX_SIDE + column // TILE
        order = np.argsort(tile, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1) if len(xy) else []:
            if (cells := self.tiles.get(divmod(int(tile[members[0]]), MAX_SIDE))) is not None:
                keys = self.row[cells].astype(np.int64) * self.width + self.column[cells]
                at = np.searchsorted(keys, row[members] * self.width + column[members])
                index[members] = cells.start + np.minimum(at, len(keys) - 1)
        return index


@dataclass(frozen=True)
class Field:
    """Values on a grid."""

    grid: Grid
    values: Floats

    def on(self, other: Grid) -> "Field":
        """The nearest values, on another grid over the same water."""
        if other is self.grid:
            return self
        return Field(other, self.values[self.grid.nearest_cells(other)])

    def means(self, shapes: Sequence[shapely.Geometry]) -> Floats:
        """The mean in each polygon; one that holds no cell's centre takes the cell under it."""
        return self.grid.averager(shapes)(self.values)


def label_sums(labels: Ints, values: Floats | None, size: int) -> Floats:
    """As `np.bincount`, which on a whole grid would first copy both arrays at 8 bytes a cell."""
    sums = np.zeros(size)
    for start in range(0, len(labels), TILE**2):
        part = slice(start, start + TILE**2)
        sums += np.bincount(labels[part], None if values is None else values[part], size)
    return sums


def default_cell(water: shapely.Geometry) -> float:
    """A round size that gives 100,000 cells or more, and a dozen across a narrow river."""
    fitting = min(np.sqrt(water.area / DEFAULT_CELLS), water.area / water.length / 6)
    fitting = max(fitting, np.sqrt(water.area / (20 * DEFAULT_CELLS)))
    power = 10.0 ** np.floor(np.log10(fitting))
    return float(
        max(s for s in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8) if s * power <= fitting * 1.0001) * power
    )


def check_cell(water: shapely.Geometry, cell: float) -> None:
    west, south, east, north = water.bounds
    side = max(east - west, north - south)
    if water.area / cell**2 > MAX_WATER_CELLS or side / cell > MAX_SIDE:
        least = max(np.sqrt(water.area / MAX_WATER_CELLS), side / MAX_SIDE) * 1.1
        raise InputError(
            f"[surface] cell_size = {cell:g} gives {water.area / cell**2:,.0f} water cells, and"
            f" {side / cell:,.0f} along a side; the limits are {MAX_WATER_CELLS:,} and"
            f" {MAX_SIDE:,}. Use {least:.2g} or more, in the CRS's unit."
        )
    if water.area / cell**2 < 25:
        raise InputError(
            f"[surface] cell_size = {cell:g} leaves under 25 cells in the water. Use about "
            f"{default_cell(water):g}, in the CRS's unit, or remove the setting."
        )


def build_grid(zones: Sequence[shapely.Geometry], cell: float | None = None) -> Grid:
    """A grid over polygons that do not overlap, with its edges on multiples of `cell`."""
    water = shapely.union_all(zones)
    cell = cell or default_cell(water)
    check_cell(water, cell)
    left, bottom, right, top = np.array(water.bounds) / cell
    west, north = (np.floor(left) - 2) * cell, (np.ceil(top) + 2) * cell
    height, width = (
        int(np.ceil(top) - np.floor(bottom)) + 4,
        int(np.ceil(right) - np.floor(left)) + 4,
    )
    transform = Affine(cell, 0, west, 0, -cell, north)
    shapely.prepare(water)
    rows, columns, labels, tiles, count = [], [], [], {}, 0
    for down, across in _wet_tiles(
        water, transform, 0, 0, 1 << (max(height, width) // TILE).bit_length()
    ):
        padded = transform @ Affine.translation(across * TILE - 1, down * TILE - 1)
        touched = _burn([water], padded, TILE + 2, all_touched=True) == 0
        row, column = np.nonzero(ndimage.maximum_filter(touched, 3)[1:-1, 1:-1])
        if len(row):
            labels.append(_burn(zones, padded, TILE + 2)[row + 1, column + 1].astype(np.int16))
            rows.append((row + down * TILE).astype(np.int32))
            columns.append((column + across * TILE).astype(np.int32))
            tiles[down, across] = slice(count, count := count + len(row))
    cells = np.concatenate(rows), np.concatenate(columns), np.concatenate(labels)
    return Grid(float(west), float(north), cell, height, width, *cells, tiles)


def _box(transform: Affine, size: int, margin: int = 2) -> tuple[float, float, float, float]:
    (west, north), (east, south) = (
        transform @ (-margin, -margin),
        transform @ (size + margin, size + margin),
    )
    return west, south, east, north


def _wet_tiles(
    water: shapely.Geometry, transform: Affine, down: int, across: int, span: int
) -> Iterator[tuple[int, int]]:
    """Quarters the extent again and again, so that dry land costs almost nothing."""
    corner = transform @ Affine.translation(across * TILE, down * TILE)
    if not water.intersects(shapely.box(*_box(corner, span * TILE))):
        return
    if span == 1:
        yield down, across
        return
    half = span // 2
    for step_down, step_across in ((0, 0), (0, half), (half, 0), (half, half)):
        yield from _wet_tiles(water, transform, down + step_down, across + step_across, half)


def _burn(
    shapes: Sequence[shapely.Geometry], transform: Affine, size: int, all_touched: bool = False
) -> Ints:
    """A square of cells, each with the index of its shape or −1."""
    clipped = shapely.intersection(shapes, shapely.box(*_box(transform, size)))
    burnt = np.full((size, size), -1, dtype=np.int32)
    if pairs := [
        (part, i)
        for i, shape in enumerate(clipped)
        for part in shapely.get_parts(shape)
        if part.area > 0
    ]:
        features.rasterize(pairs, out=burnt, transform=transform, all_touched=all_touched)
    return burnt
