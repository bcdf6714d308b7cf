"""The depth of contamination over the site, from its cores or from a stated depth of cut."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sitemap.common import Bools, Floats, Ints
from sitemap.geometry.distances import STRAIGHT, Space
from sitemap.geometry.grid import Field, Grid
from sitemap.geometry.points import spacing
from sitemap.geometry.thiessen import nearest_station
from sitemap.group_surfaces import MappedSite
from sitemap.remedy.depth.cores import bounds, core_logs, depth_intervals, on_the_map, xy_of
from sitemap.remedy.depth.deposit import Deposit, fit_deposit

NEIGHBOURS = 6


def inverse_distance(
    known: Floats, values: Floats, targets: Floats, count: int = NEIGHBOURS
) -> Floats:
    """A mean of the nearest values that passes through each, and has no steps unless `count` is 1.

    A weight falls to nothing as its place gives way to the next nearest (Shepard 1968).
    """
    distance, near = KDTree(known).query(targets, count + 1)
    closeness = 1 / np.maximum(distance, 1e-9)
    weights = (closeness[:, :-1] * (1 + 1e-9) - closeness[:, -1:]) ** 2
    taken = np.append(values, 0)[near[:, :-1]]
    return np.asarray((weights * taken).sum(axis=1) / weights.sum(axis=1))


@dataclass(frozen=True)
class Nodes:
    """The centres of every `step`th row and column of a grid, wherever a cell needs them."""

    grid: Grid
    step: int
    keys: Ints

    @classmethod
    def over(cls, grid: Grid, distance: float) -> "Nodes":
        step = max(int(distance / grid.cell), 1)
        squares = np.unique(_key(grid, grid.row // step, grid.column // step))
        return cls(grid, step, np.unique(squares[:, None] + _corners(grid)))

    @property
    def xy(self) -> Floats:
        grid = self.grid
        row, column = np.array(np.divmod(self.keys, grid.width + 1)) * self.step + 0.5
        return np.column_stack([grid.west + column * grid.cell, grid.north - row * grid.cell])

    def around(self, xy: Floats) -> Ints:
        """The four nodes around each point in the water."""
        grid = self.grid
        row, column = (grid.north - xy[:, 1]) / grid.cell, (xy[:, 0] - grid.west) / grid.cell
        square = _key(grid, (row - 0.5) // self.step, (column - 0.5) // self.step)
        return np.searchsorted(self.keys, square[:, None] + _corners(grid))

    def to_cells(self, values: Floats) -> Floats:
        """Bilinear interpolation of rows of values."""
        grid = self.grid
        (row, down), (column, across) = (np.divmod(at, self.step) for at in (grid.row, grid.column))
        square, down, across = _key(grid, row, column), down / self.step, across / self.step
        upper, lower = (
            values[..., left] + across * (values[..., left + 1] - values[..., left])
            for left in np.searchsorted(self.keys, [square, square + grid.width + 1])
        )
        return np.asarray(upper + down * (lower - upper))


def _key(grid: Grid, row: np.ndarray, column: np.ndarray) -> Ints:
    return row.astype(np.int64) * (grid.width + 1) + column.astype(np.int64)


def _corners(grid: Grid) -> Ints:
    return np.array([0, 1, grid.width + 1, grid.width + 2])


NODES_PER_SPACING, MOST_NODES, MOST_NODES_PER_STATION = 6, 20_000, 12
DEEPEST_BELOW_OPEN_CORE = 2  # times its length


@dataclass(frozen=True)
class Depth:
    """What is known of the depth to which `threshold` is exceeded.

    `cores` has every core, and `stations` the distinct stations on the map, grabs included. `field`
    is the cut that a remedy would need at each place: None with no cores and no stated depth.
    `presence` is the chance of contamination at any depth, as a normal score. `stated_m` is each
    unit's depth where that does not come from cores. `open_ended` marks the units whose depth
    rests on a station that never reached clean sediment.
    """

    threshold: float
    surface_depth_m: float
    logs: pd.DataFrame
    cores: pd.DataFrame
    stations: pd.DataFrame
    space: Space
    stated_m: Floats
    open_ended: Bools
    field: Field | None
    presence: Field | None = None
    deposit: Deposit | None = None

    def is_lower_bound(self, remedy_m2: Floats) -> Bools:
        """The open-ended units that have a volume: a remedy, or a contaminated station."""
        contaminated = self.stations.loc[self.stations["contaminated"], "zone"]
        has_volume = np.isin(np.arange(len(remedy_m2)), contaminated) | (remedy_m2 > 0)
        return self.open_ended & has_volume


def model_depth(
    site: MappedSite, cut_depth_m: float | None, surface_depth_m: float, threshold: float = 1
) -> Depth:
    logs = core_logs(site.samples, list(site.driving), threshold)
    intervals = depth_intervals(logs, surface_depth_m)
    cores = intervals[intervals["cored"]]
    surface_samples = logs[logs["surface"] & logs["station"].isin(cores.index)]
    least_m = np.fmax(surface_samples["bottom_m"].median(), surface_depth_m)
    stations = on_the_map(intervals, site.stations["station"], site.layout, least_m)
    space = next((surface.space for surface in site.driving.values()), STRAIGHT)
    grid, zones = site.coarse, np.arange(len(site.layout.units))
    borrowing = ~np.isin(zones, stations.loc[stations["sounded"] & stations["cored"], "zone"])
    stated = np.where(borrowing, cut_depth_m or np.nan, np.nan)
    open_ended = _open_ended(stations, stated, borrowing)
    known = (threshold, surface_depth_m, logs, cores, stations, space)
    if borrowing.all():
        if cut_depth_m is None and stations["cored"].any():
            stated = np.full(len(zones), least_m)
            open_ended = np.isin(zones, stations.loc[stations["contaminated"], "zone"])
        field = Field(grid, np.full(len(grid), stated[0])) if stated[0] > 0 else None
        return Depth(*known, stated, open_ended & (field is not None), field)
    deposit, presence, cut = _from_cores(site, stations[stations["conclusive"]], space)
    instead = np.append(stated, np.nan)[grid.zone]
    cut = np.where(np.isnan(instead), np.maximum(cut, least_m), instead)
    return Depth(*known, stated, open_ended, Field(grid, cut), Field(grid, presence), deposit)


def _open_ended(stations: pd.DataFrame, stated_m: Floats, borrowing: Bools) -> Bools:
    """A unit that borrows its depth from the others' cores inherits their doubt with it."""
    unfinished = stations[stations["sounded"] & stations["lower_bound"]]
    within_stated = unfinished["cut_m"] <= stated_m[unfinished["zone"].to_numpy(int)]
    own = np.isin(np.arange(len(stated_m)), unfinished.loc[~within_stated, "zone"])
    return own | (borrowing & np.isnan(stated_m) & (len(unfinished) > 0))


def _from_cores(
    site: MappedSite, stations: pd.DataFrame, space: Space
) -> tuple[Deposit | None, Floats, Floats]:
    """The model, if the settings ask for kriging; and on the grid its presence and the cut."""
    method, xy = site.settings.method, xy_of(stations)
    nodes = Nodes.over(site.coarse, _node_spacing(site, xy) * (method != "thiessen"))
    places, targets, sounded = (
        space.embed(xy),
        space.embed(nodes.xy),
        stations["sounded"].to_numpy(),
    )
    cores, deposit = stations[sounded], None
    needed = cores["cut_m"].to_numpy()
    if method in ("thiessen", "idw"):
        presence = _nearer(places, stations["contaminated"].to_numpy(), targets)
        cut = inverse_distance(
            places[sounded], needed, targets, 1 if method == "thiessen" else NEIGHBOURS
        )
    else:
        deposit = fit_deposit(places, *bounds(stations), in_channel=space.name == "channel")
        presence, expected = deposit.predict(targets)
        cut = expected + inverse_distance(
            places[sounded], _shortfall(deposit, places[sounded], cores), targets
        )
        deepest = needed * np.where(cores["lower_bound"], DEEPEST_BELOW_OPEN_CORE, 1)
        cut = np.minimum(cut, deepest.max())
    np.maximum.at(cut, nodes.around(xy[sounded]), needed[:, None])
    presence, cut = nodes.to_cells(np.array([presence, cut]))
    return deposit, presence, cut


def _node_spacing(site: MappedSite, xy: Floats) -> float:
    """Depth varies little between stations, so it is modelled on fewer nodes than the map has."""
    fine = spacing(xy, site.layout.metres_per_unit)[0] / NODES_PER_SPACING
    most = max(MOST_NODES, MOST_NODES_PER_STATION * len(xy))
    return float(max(fine, np.sqrt(site.layout.water.area / most)))


def _shortfall(deposit: Deposit, places: Floats, cores: pd.DataFrame) -> Floats:
    """How much deeper each core asks to be cut than the model, which smooths, has it.

    It is negative where the model is the deeper, unless the core stopped short of clean sediment.
    """
    shortfall = cores["cut_m"].to_numpy() - deposit.predict(places)[1]
    return np.where(cores["lower_bound"], np.maximum(shortfall, 0), shortfall)


def _nearer(places: Floats, contaminated: Bools, targets: Floats) -> Floats:
    """Far above 0 where the nearest station is contaminated, and far below where it is clean."""
    _, to_clean = nearest_station(places[~contaminated], targets)
    _, to_contaminated = nearest_station(places[contaminated], targets)
    return np.asarray(1e3 * (np.minimum(to_clean, 1e9) - to_contaminated))
