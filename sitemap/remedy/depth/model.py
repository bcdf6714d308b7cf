"""The depth of contamination over the site, from its cores or from a stated depth of cut.

A deposit that tapers is one random field, the depth, which a clean core shows to be zero or less.
One that ends abruptly is two: clean cores inform only the field that says where it is. The cores
choose between the two by their likelihood. Each field is fitted, kriged and simulated like a
surface whose every result is censored.
"""

from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from sitemap.common import Bools, Floats
from sitemap.geometry.distances import STRAIGHT, Space
from sitemap.geometry.grid import Field
from sitemap.geometry.lattice import build_lattice
from sitemap.geometry.points import spacing
from sitemap.geometry.thiessen import nearest_station
from sitemap.group_surfaces import MappedSite
from sitemap.remedy.depth.cores import bounds, core_logs, depth_intervals, on_the_map, xy_of
from sitemap.surfaces.censoring import truncated_normal
from sitemap.surfaces.field import RandomField, fit_field
from sitemap.surfaces.fitting import Prior
from sitemap.surfaces.kriging import IDW_NEIGHBOURS, InverseDistance
from sitemap.surfaces.observations import Observations

LEAST_CORES_TO_TAPER = 5  # a taper thins the cut, so a core or two must not decide it
USUAL_NUGGET = 0.02  # of the variance
USUAL_SPREAD = 0.4  # the standard deviation of the depth within a deposit, over its mean
CERTAIN_PRESENCE = special.ndtri(1 - 1e-9)
DEEPEST_BELOW_OPEN_CORE = 2  # times its length


@dataclass(frozen=True)
class Deposit:
    """It lies where `extent` is positive. That is `depth` if it tapers, and None with no edge."""

    depth: RandomField
    extent: RandomField | None

    @property
    def tapers(self) -> bool:
        return self.extent is self.depth

    def predict(self, targets: Floats) -> tuple[Floats, Floats]:
        """Krige the chance of the deposit, as a normal score, and its mean depth if it is there."""
        if self.extent is None:
            return np.full(len(targets), CERTAIN_PRESENCE), self.depth.predict(
                targets, variance=False
            ).mean
        extent = self.extent.predict(targets)
        presence = extent.mean / np.sqrt(extent.variance)
        if not self.tapers:
            return presence, self.depth.predict(targets, variance=False).mean
        above_zero = np.zeros(len(targets)), np.full(len(targets), np.inf)
        _, depth, _ = truncated_normal(*above_zero, extent.mean, extent.variance)
        return presence, depth

    def simulate(self, targets: Floats, runs: int, random: np.random.Generator) -> Floats:
        """Simulate depths as targets × runs, with 0 where there is no deposit."""
        signed = self.depth.simulate(targets, runs, random)
        depth = np.maximum(signed, 0)
        if self.tapers:
            return depth
        # Here a depth below zero is no edge, and raising it to zero must not add volume.
        depth *= (signed.mean(axis=1).clip(0) / depth.mean(axis=1).clip(1e-9))[:, None]
        if self.extent is None:
            return depth
        return np.where(self.extent.simulate(targets, runs, random) > 0, depth, 0)


def fit_deposit(coordinates: Floats, low: Floats, high: Floats, in_channel: bool) -> Deposit:
    """Fit both forms to each station's bounds on the depth, in metres, and keep the likelier.

    A clean station has the bounds −∞ and 0, and one that shows only that the deposit is there has
    0 and ∞. At least one must have a finite `high` above 0.
    """
    present = high > 0
    closed = present & np.isfinite(high)
    usual = float(np.mean(low[closed] + high[closed]) / 2)

    def fit(places: Floats, observed: Observations, **fixed: float) -> RandomField:
        prior = Prior(channel=in_channel, nested=False, fixed=fixed, nugget_share=USUAL_NUGGET)
        return fit_field(places, observed, prior, nugget_is="variation")

    sounded = closed | (low > 0)
    within = Observations.between(
        low[sounded], high[sounded], usual, (USUAL_SPREAD * usual) ** 2, mean_variance=usual**2
    )
    depth = fit(coordinates[sounded], within)
    if present.all():
        return Deposit(depth, None)

    # Only the sign of this field is ever seen, so its sill can be anything.
    signs = Observations.between(
        np.where(present, 0, -np.inf), np.where(present, np.inf, 0), 0, 1, mean_variance=1
    )
    extent = fit(coordinates, signs, partial_sill=1)
    # Signs say little of a variogram, and under others drawn around the fit the deposit would
    # turn up among clean stations. So this field is simulated with its fitted one alone.
    abrupt = Deposit(depth, fit(coordinates, signs, **asdict(extent.variogram)))
    if closed.sum() < LEAST_CORES_TO_TAPER:
        return abrupt

    signed = Observations.between(low, high, 0, usual**2, mean_variance=(1.5 * usual) ** 2)
    tapering = fit(coordinates, signed)
    if tapering.evidence > extent.evidence + depth.evidence:
        return Deposit(tapering, tapering)
    return abrupt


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
