"""The depth of contamination over the site, from its cores or from a stated depth of cut."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sitemap.common import Bools, Floats
from sitemap.geometry.distances import STRAIGHT, Space
from sitemap.geometry.grid import Field
from sitemap.geometry.lattice import build_lattice
from sitemap.geometry.points import spacing
from sitemap.geometry.thiessen import nearest_station
from sitemap.group_surfaces import MappedSite
from sitemap.remedy.depth.cores import bounds, core_logs, depth_intervals, on_the_map, xy_of
from sitemap.remedy.depth.deposit import Deposit, fit_deposit
from sitemap.surfaces.kriging import IDW_NEIGHBOURS, InverseDistance

DEEPEST_BELOW_OPEN_CORE = 2  # times its length


@dataclass(frozen=True)
class Depth:
    """What is known of the depth to which `threshold` is exceeded.

    `cores` has every core, and `stations` the distinct stations on the map, grabs included. `field`
    is the cut that a remedy would need at each place: None with no cores and no stated depth.
    `presence` is the chance of contamination at any depth, as a normal score. `stated_m` is each
    unit's depth where that does not come from cores. `open_ended` marks the units whose depth
    rests on a station that never reached clean sediment, or on a composite that may dilute it.
    """

    threshold: float
    surface_depth_m: float
    logs: pd.DataFrame
    cores: pd.DataFrame
    stations: pd.DataFrame
    space: Space
    stated_m: Floats
    open_ended: Bools
    field: Field | None = None
    presence: Field | None = None
    deposit: Deposit | None = None

    def is_lower_bound(self, remedy_m2: Floats) -> Bools:
        """Mark the open-ended units that have a volume: a remedy, or a contaminated station."""
        contaminated = self.stations.loc[self.stations["contaminated"], "zone"]
        has_volume = np.isin(np.arange(len(remedy_m2)), contaminated) | (remedy_m2 > 0)
        return self.open_ended & has_volume


def model_depth(
    site: MappedSite, cut_depth_m: float | None, surface_depth_m: float, threshold: float = 1
) -> Depth:
    """Map the depth to which any driving group exceeds `threshold` times its level."""
    logs = core_logs(site.samples, list(site.driving), threshold)
    intervals = depth_intervals(logs, surface_depth_m)
    cores = intervals[intervals["cored"]]
    surface_samples = logs[logs["surface"] & logs["station"].isin(cores.index)]
    least_m = np.fmax(surface_samples["bottom_m"].median(), surface_depth_m)
    stations = on_the_map(intervals, site.stations["station"], site.layout, least_m)
    space = next((surface.space for surface in site.driving.values()), STRAIGHT)
    grid, zones = site.coarse, np.arange(len(site.layout.units))
    borrowing = ~np.isin(zones, stations.loc[stations["sounded"] & stations["cored"], "zone"])
    stated_m = np.where(borrowing, cut_depth_m or np.nan, np.nan)
    open_ended = _open_ended(stations, stated_m, borrowing)
    depth = Depth(threshold, surface_depth_m, logs, cores, stations, space, stated_m, open_ended)

    if not borrowing.all():
        deposit, presence, cut = _from_cores(site, stations[stations["conclusive"]], space)
        instead = np.append(stated_m, np.nan)[grid.zone]
        cut = np.where(np.isnan(instead), np.maximum(cut, least_m), instead)
        return replace(
            depth, field=Field(grid, cut), presence=Field(grid, presence), deposit=deposit
        )
    if cut_depth_m is not None:
        return replace(depth, field=Field(grid, np.full(len(grid), cut_depth_m)))
    if stations["cored"].any() and least_m > 0:  # all are clean, so only the surface is known
        return replace(
            depth,
            stated_m=np.full(len(zones), least_m),
            open_ended=np.isin(zones, stations.loc[stations["contaminated"], "zone"]),
            field=Field(grid, np.full(len(grid), least_m)),
        )
    return replace(depth, open_ended=np.zeros(len(zones), dtype=bool))


def _open_ended(stations: pd.DataFrame, stated_m: Floats, borrowing: Bools) -> Bools:
    """Mark the units where contamination may go deeper than the samples show.

    A unit that borrows its depth from the others' cores inherits their doubt with it.
    """
    unfinished = stations["sounded"] & stations["lower_bound"]
    doubtful = stations[unfinished | (stations["diluted_m"] > 0)]
    deepest_m = doubtful["cut_m"] + doubtful["diluted_m"]
    within_stated = deepest_m <= stated_m[doubtful["zone"].to_numpy(int)]
    has_one = np.isin(np.arange(len(stated_m)), doubtful.loc[~within_stated, "zone"])
    return has_one | (borrowing & np.isnan(stated_m) & (len(doubtful) > 0))


def _from_cores(
    site: MappedSite, stations: pd.DataFrame, space: Space
) -> tuple[Deposit | None, Floats, Floats]:
    """Fit the deposit, if the settings ask for kriging, and map its presence and the cut."""
    grid, method, cores = site.coarse, site.settings.method, stations[stations["sounded"]]
    places, deposit = space.embed(xy_of(stations)), None
    if method in ("thiessen", "idw"):
        cells = space.embed(grid.xy())
        presence = _nearer(places, stations["contaminated"].to_numpy(), cells)
        neighbours = 1 if method == "thiessen" else IDW_NEIGHBOURS
        cut = between_cores(cores, cores["cut_m"], space, cells, neighbours)
    else:
        deposit = fit_deposit(places, *bounds(stations), in_channel=space.name == "channel")
        # Depth varies little between stations, so it is kriged on fewer nodes than the map has.
        lattice = space.lattice or build_lattice(site.layout.water)
        at_nodes = kriged_cut(deposit, cores, space, lattice.xy)
        presence, cut = lattice.interpolate(np.column_stack(at_nodes), grid.xy()).T
    np.maximum.at(cut, grid.cell_at(xy_of(cores)), cores["cut_m"].to_numpy())
    return deposit, presence, cut


def kriged_cut(
    deposit: Deposit, cores: pd.DataFrame, space: Space, xy: Floats
) -> tuple[Floats, Floats]:
    """Find the deposit's presence at some places, and a cut that passes through every core.

    Kriging smooths, so what each core asks beyond the model is spread around it, and fades to half
    at the usual gap between cores. It is negative where the model is the deeper, unless the core
    stopped short of clean sediment.
    """
    places, targets, needed = space.embed(xy_of(cores)), space.embed(xy), cores["cut_m"]
    presence, expected = deposit.predict(targets)
    _, expected_at_cores = deposit.predict(places)
    shortfall = needed - expected_at_cores
    shortfall = shortfall.mask(cores["lower_bound"], shortfall.clip(lower=0))
    usual_gap, _ = spacing(places, metres_per_unit=1)
    _, distance = nearest_station(places, targets)
    fading = 1 / (1 + (distance / usual_gap) ** 2)
    cut = expected + fading * between_cores(cores, shortfall, space, targets)
    deepest = needed.mask(cores["lower_bound"], DEEPEST_BELOW_OPEN_CORE * needed).max()
    return presence, np.minimum(cut, deepest)


def between_cores(
    cores: pd.DataFrame,
    values: pd.Series,
    space: Space,
    targets: Floats,
    neighbours: int = IDW_NEIGHBOURS,
) -> Floats:
    """Interpolate a value of each core by inverse distance, to `targets` in the space."""
    predictor = InverseDistance(space.embed(xy_of(cores)), values.to_numpy(float), neighbours)
    return predictor.predict(targets).mean


def _nearer(places: Floats, contaminated: Bools, targets: Floats) -> Floats:
    """Score far above 0 where the nearest station is contaminated, and far below elsewhere."""
    _, to_clean = nearest_station(places[~contaminated], targets)
    _, to_contaminated = nearest_station(places[contaminated], targets)
    return np.asarray(1e3 * (np.minimum(to_clean, 1e9) - to_contaminated))
