"""`interpolate` and `krige`: surfaces of any values, outside a site's own run."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pyproj import CRS
from scipy.spatial import KDTree

from sitemap.common import Floats
from sitemap.errors import InputError
from sitemap.export.rasters import as_dataset
from sitemap.geometry.layout import lay_out
from sitemap.geometry.points import partition, z_order
from sitemap.intake.gis import read_outlines
from sitemap.intake.rasters import open_covariates
from sitemap.notes import Note
from sitemap.parallel import Workers, one_blas_thread
from sitemap.site import Site, suits_maps
from sitemap.surfaces.diagnostics import diagnostics
from sitemap.surfaces.interpolator import Interpolator, check_surface
from sitemap.surfaces.kriging import PyKrigeSystem, System, krige_nearest
from sitemap.surfaces.remarks import remarks, settings_remarks
from sitemap.surfaces.surface import Surface
from sitemap.surfaces.variogram import MODELS, Variogram
from sitemap.text import counted, listing

if TYPE_CHECKING:
    import xarray as xr

TASK_TARGETS = 16_000
MAX_STATIONS_AT_ONCE = 15_000
ON_STATION = 1e-10


@dataclass(frozen=True, repr=False)
class Interpolation:
    """A column's surface. `tables` holds its variograms and its leave-one-out validation."""

    column: str
    crs: CRS
    tables: dict[str, pd.DataFrame]
    notes: list[Note]
    _surface: Surface

    def to_xarray(self, bounds: Sequence[float] | None = None) -> "xr.Dataset":
        """The grids as a dataset, cut to `bounds` (west, south, east, north) if they are given.

        `estimate`, the median, is in the column's own unit, as are `mean`, `p05` and `p95`.
        """
        surface = self._surface
        variables = {"estimate": (self.column, surface.estimate())}
        if surface.spread is not None:
            variables["mean"] = (f"{self.column} (mean)", surface.expected())
            variables["p05"] = ("5th percentile", surface.exceeded_with(0.95))
            variables["p95"] = ("95th percentile", surface.exceeded_with(0.05))
            if surface.points.values.min() > 0:
                variables["log10_sd"] = ("Standard deviation of log10", surface.log10_sd())
            else:
                variables["sd"] = ("Standard deviation", surface.sd())
        if surface.support is not None:
            near = surface.support.gap <= surface.support.reach
            variables["supported"] = ("1 where a station is near enough", near.astype(np.float32))
        return as_dataset(surface.grid, variables, self.crs, bounds)

    def __repr__(self) -> str:
        return f"<Interpolation of {self.column}: {len(self._surface.points.xy)} points>"


@one_blas_thread()
def interpolate(
    points: gpd.GeoDataFrame, column: str, boundary: Any = None, **surface: Any
) -> Interpolation:
    """Interpolate one column of a point layer, with the model that a run would use.

    Parameters
    ----------
    points
        Single points with a CRS. Those in degrees or Web Mercator are mapped in their UTM zone.
    column
        The column of numbers to interpolate. Points without a value are left out, with a note.
    boundary
        The water, as a GeoDataFrame, a shape or a path. Without it, an outline is assumed.
    **surface
        Any keys of the settings' [surface] section, such as `cell_size` or `method`.

    Returns
    -------
    Interpolation
        Its `to_xarray()` gives the grids, and its `tables` the variogram and the validation.

    Examples
    --------
    >>> x, y = np.meshgrid(np.arange(0, 500, 100), np.arange(0, 400, 100))
    >>> places = gpd.points_from_xy(500_000 + x.ravel(), 4_500_000 + y.ravel())
    >>> points = gpd.GeoDataFrame({"depth": 2 + x.ravel() / 100}, geometry=places, crs=26918)
    >>> depth = interpolate(points, "depth", cell_size=10).to_xarray()["estimate"]
    >>> round(float(depth.sel(x=500_200, y=4_500_150, method="nearest")))
    4
    """
    values = _values(points, column)
    site = Site(points, points.crs, boundary, surface=surface.pop("surface", {}) | surface)
    if not suits_maps(points.crs):
        points = points.to_crs(points.estimate_utm_crs())
    settings = site.settings.surface
    if settings.method == "indicator":
        raise InputError(
            'method="indicator" needs a threshold, and a column has none. Use "kriging".'
        )
    outlines = read_outlines(
        site.inputs, points.crs, site.settings.boundary, centreline=settings.centreline
    )
    stations = pd.DataFrame({"x": points.geometry.x, "y": points.geometry.y, "far": False})
    layout = lay_out(outlines, stations, points.crs, settings.shore_tolerance_m)
    check_surface(settings, layout, [column])
    if values.min() < 0 and settings.power not in (None, 1):
        raise InputError(
            f"{column} has negative values, which transform={settings.transform!r} cannot take."
            ' Use transform="none".'
        )
    covariates = open_covariates(site.inputs, settings.covariates, points.crs)
    interpolator = Interpolator(layout, settings, Workers(), covariates)
    if (known := interpolator.points(values)) is None:
        raise InputError(f"No point in the boundary has a value for {column!r}.")
    made = interpolator.surface(column, known)
    notes = (
        layout.notes
        + remarks(column, made, interpolator, levels=False)
        + settings_remarks(interpolator)
    )
    if left_out := int((values.isna() | (layout.zone < 0)).sum()):
        text = f"{counted(left_out, 'point')} with no value or outside the boundary: not used."
        notes.append(Note("points_left_out", text))
    tables = diagnostics({column: made}, layout, ratios=False).tables
    return Interpolation(column, points.crs, tables, notes, made)


def _values(points: gpd.GeoDataFrame, column: str) -> pd.Series:
    if not isinstance(points, gpd.GeoDataFrame) or points.crs is None:
        raise InputError("points must be a GeoDataFrame with a CRS. Use its set_crs().")
    if set(points.geom_type.dropna()) != {"Point"}:
        raise InputError("points must hold single points. Use its explode() or centroid.")
    if not isinstance(column, Hashable) or column not in points:
        raise InputError(f"points has no column {column!r}. It has {listing(points, 20)}.")
    if points[column].dtype.kind in "Mm":
        raise InputError(f"{column} holds dates or durations. Convert it to numbers.")
    values = pd.to_numeric(points[column], errors="coerce").astype(float)
    if len(wrong := points.loc[~np.isfinite(values) & points[column].notna(), column]):
        raise InputError(
            f"points, row {wrong.index[0]}: {column} is {wrong.iloc[0]!r}, which is not a number."
            " Correct it, or make it NaN."
        )
    return values.reset_index(drop=True)


def krige(
    xy: ArrayLike,
    values: ArrayLike,
    targets: ArrayLike,
    *,
    model: str,
    partial_sill: float,
    practical_range: float,
    nugget: float,
    neighbours: int | None = None,
    engine: str = "auto",
) -> tuple[Floats, Floats]:
    """Krige values at some targets, by ordinary kriging with a given variogram.

    As in PyKrige and gstat, the variance includes the nugget, and a target exactly on a station
    gets that station's value with no variance. Stations at one position are averaged.

    Parameters
    ----------
    xy, values
        The stations' positions as an (n, 2) array in a projected unit, and a value for each.
    targets
        The positions to estimate, as an (m, 2) array in the same unit.
    model
        "exponential", "spherical", "matern" (smoothness 3/2) or "gaussian".
    partial_sill, nugget
        Variances, in the square of the values' unit.
    practical_range
        The distance at which the model reaches its sill, or 95 % of it.
    neighbours
        How many of the nearest stations each target uses; by default, all of them. The extra
        `fast` makes this quicker, with the same numbers.
    engine
        "pykrige" gets the same numbers from PyKrige.

    Returns
    -------
    estimate, variance
        Two arrays with a number for each target.

    Examples
    --------
    >>> estimate, variance = krige(
    ...     [[0, 0], [100, 0]], [1, 3], [[50, 0], [100, 0]],
    ...     model="spherical", partial_sill=1, practical_range=40, nugget=0,
    ... )
    >>> estimate.round(6).tolist(), variance.round(6).tolist()
    ([2.0, 3.0], [1.5, 0.0])
    """
    variogram = _checked_variogram(model, partial_sill, practical_range, nugget)
    points, data, wanted = _checked_arrays(xy, values, targets)
    if engine not in ("auto", "pykrige"):
        raise InputError(f'engine is {engine!r}; it must be "auto" or "pykrige".')
    if neighbours is not None and not (
        isinstance(neighbours, int | np.integer) and neighbours >= 1
    ):
        raise InputError(
            f"neighbours is {neighbours!r}; it must be a whole number from 1, or None."
        )
    points, where = np.unique(points, axis=0, return_inverse=True)
    data = np.bincount(where, data) / np.bincount(where)
    count = None if neighbours is None or neighbours >= len(points) else int(neighbours)
    if (count or len(points)) > MAX_STATIONS_AT_ONCE:
        raise InputError(
            f"{count or len(points):,} stations in one system is past the limit of "
            f"{MAX_STATIONS_AT_ONCE:,}. Give neighbours=32 or so."
        )
    centre = points.mean(axis=0)
    stations, scaled = (points - centre) / practical_range, (wanted - centre) / practical_range
    variogram = replace(variogram, practical_range=1.0)
    if not len(wanted):
        return np.zeros(0), np.zeros(0)
    if engine == "pykrige":
        if min(len(points), count or 2) < 2:
            raise InputError('PyKrige needs two stations or more per target. Use engine="auto".')
        estimate, variance = PyKrigeSystem(stations, data, variogram, count).predict(scaled)
    else:
        estimate, variance = _in_tiles(stations, data, scaled, variogram, count)
    variance = variance + nugget
    distance, station = KDTree(points).query(wanted, distance_upper_bound=ON_STATION, workers=-1)
    exact = np.isfinite(distance)
    estimate[exact], variance[exact] = data[station[exact]], 0
    return estimate, variance


def _in_tiles(
    stations: Floats, data: Floats, targets: Floats, variogram: Variogram, count: int | None
) -> Floats:
    task: Any
    shared: Any
    if count is None:
        task, shared = System.predict, System(stations, data, variogram)
        groups = partition(targets, TASK_TARGETS)
    else:
        task, shared = _nearest_solver(), (KDTree(stations), data, variogram, count)
        cells = (targets - targets.min(axis=0)) * (2**20 / (np.ptp(targets, axis=0).max() or 1))
        order = np.argsort(z_order(*cells.astype(np.int64).T))
        groups = np.array_split(order, -(-len(order) // TASK_TARGETS))
    result = np.empty((2, len(targets)))
    for answer, members in zip(
        Workers().map(task, shared, (targets[g] for g in groups)), groups, strict=True
    ):
        result[:, members] = answer
    return result


def _nearest_solver() -> Callable[[tuple[KDTree, Floats, Variogram, int], Floats], Floats]:
    """The compiled solver if Numba can be loaded, and otherwise NumPy's."""
    try:
        from sitemap.surfaces import compiled
    except ImportError:
        return krige_nearest
    return compiled.krige_nearest


def _checked_variogram(
    model: str, partial_sill: float, practical_range: float, nugget: float
) -> Variogram:
    if model not in MODELS:
        raise InputError(f"model is {model!r}; it must be one of {', '.join(MODELS)}.")
    numbers = np.array([partial_sill, nugget, practical_range], dtype=float)
    negative = not np.isfinite(numbers).all() or numbers.min() < 0
    if negative or practical_range == 0 or partial_sill + nugget == 0:
        raise InputError(
            f"partial_sill={partial_sill}, nugget={nugget}, practical_range={practical_range}: none"
            " may be negative, the range must be above 0, and so must the sill or the nugget."
        )
    return Variogram(model, float(partial_sill), float(practical_range), float(nugget))


def _checked_arrays(
    xy: ArrayLike, values: ArrayLike, targets: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    arrays = {}
    for name, given in (("xy", xy), ("values", values), ("targets", targets)):
        try:
            array = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be an array of numbers.") from None
        if name != "values" and array.size == 0:
            array = array.reshape(0, 2)
        if name != "values" and (array.ndim != 2 or array.shape[1] != 2):
            raise InputError(
                f"{name} has the shape {array.shape}; it must be (n, 2): x and y per row."
            )
        if not np.isfinite(array).all():
            row = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0, 0]
            raise InputError(
                f"{name}[{row}] is NaN or infinite, which would blank the map. Drop that row."
            )
        arrays[name] = array
    if arrays["values"].shape != (len(arrays["xy"]),) or not len(arrays["xy"]):
        raise InputError(
            f"values has the shape {arrays['values'].shape} and xy {arrays['xy'].shape}; there must"
            " be one value per station, and at least one station."
        )
    return arrays["xy"], arrays["values"], arrays["targets"]
