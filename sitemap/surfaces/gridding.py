"""Turns values at stations into a surface on the grid: fitted, kriged and validated."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from sitemap.common import Bools, Floats, Ints, Objects
from sitemap.geometry.contours import area_above
from sitemap.geometry.grid import TILE, Grid
from sitemap.geometry.shapes import influence_area, tidy
from sitemap.parallel import Workers
from sitemap.surfaces.fusion import paired
from sitemap.surfaces.kriging import InverseDistance
from sitemap.surfaces.model import Estimator, Fitted, Part, Places, Recipe, fit_model
from sitemap.surfaces.observations import LOG, Points, Transform
from sitemap.surfaces.selection import WHOLE_VARIOGRAM
from sitemap.surfaces.surface import (
    FAR_ABOVE,
    HotSpot,
    Support,
    Surface,
    find_outliers,
    neighbour_values,
    tamed,
)
from sitemap.surfaces.validation import validate

STEP = 4  # cells between those that are always worked out
MOST_BEND = 4e-4  # in log10, so 0.1 %


def thinned(exact: Callable[[Ints], Floats], row: Ints, column: Ints) -> Floats:
    """The value of each cell of a tile, given a function that has them for some of its cells.

    A square of cells is interpolated only if the second differences at all of its corners, which
    bound the error even around a kink, are known and small. Every other cell is exact.
    """
    row, column, values = row % TILE, column % TILE, np.empty(len(row))
    is_node = (row % STEP == 0) & (column % STEP == 0)
    nodes, own = np.full((TILE // STEP + 3,) * 2, np.nan), np.flatnonzero(is_node)
    if len(own):
        nodes[row[own] // STEP + 1, column[own] // STEP + 1] = values[own] = exact(own)
    bend = np.maximum(
        np.abs(np.diff(nodes[:, 1:-1], 2, axis=0)), np.abs(np.diff(nodes[1:-1], 2, axis=1))
    )
    flat = bend <= MOST_BEND
    flat = flat[:-1, :-1] & flat[1:, :-1] & flat[:-1, 1:] & flat[1:, 1:]
    between = _stretched(_stretched(nodes[1:-1, 1:-1]).T).T
    smooth = flat[row // STEP, column // STEP]
    values = np.where(smooth, between[row, column], values)
    if len(rest := np.flatnonzero(~(smooth | is_node))):
        values[rest] = exact(rest)
    return values


def _stretched(rows: Floats) -> Floats:
    """Linear between the rows, with `STEP` rows for each but the last."""
    share = (np.arange(STEP) / STEP)[:, None]
    return (rows[:-1, None] + share * np.diff(rows, axis=0)[:, None]).reshape(-1, rows.shape[1])


LEAST_STATIONS = 10
PROBES = 40_000
THINNED_CELLS = 1_000_000
THINNED_RANGE = 5  # the shortest range, in steps between the cells that are always kriged
FAR_ABOVE_NEIGHBOURS = "far above its neighbours"
BEYOND_PAIRS = "bulk score above any that has pore water"
Advance = Callable[[float], None]


@dataclass(frozen=True)
class Canvas:
    """Where to map, and against what: `levels` has one for each of the `units`.

    Without a `reach`, support is not worked out. Without a `hot_radius`, no outlier is held.
    With `may_thin`, a large survey's median may be interpolated where it is as good as flat.
    """

    grid: Grid
    water: shapely.MultiPolygon
    units: list[shapely.MultiPolygon]
    levels: Floats
    reach: float | None = None
    extrapolate: bool = False
    hot_radius: float | None = None
    may_thin: bool = False


def interpolate(
    points: Points,
    canvas: Canvas,
    recipe: Recipe,
    workers: Workers,
    advance: Advance = lambda share: None,
    spread: bool = True,
    outliers: Bools | None = None,
) -> Surface:
    """Too few or equal values give Thiessen polygons. `outliers` are found unless given."""
    method = _method(points, recipe)
    if method in ("thiessen", "idw"):
        fitted = _simple(points, method, recipe)
        surface = draw(method, points, fitted, canvas, recipe, workers, advance, spread=False)
    elif canvas.hot_radius is None or len(points) < LEAST_STATIONS or points.values.min() < 0:
        fitted = fit_model(points, recipe, _probes(canvas.grid))
        surface = draw(method, points, fitted, canvas, recipe, workers, advance, spread)
    else:
        around = neighbour_values(recipe.spaces[-1].embed(points.xy), points.values)
        held = (
            find_outliers(points, around, canvas.levels[points.zone])
            if outliers is None
            else outliers
        )
        fitted = fit_model(tamed(points, held, around), recipe, _probes(canvas.grid))
        fitted = replace(fitted, validated=points[np.isin(points.rows, fitted.validated.rows)])
        surface = draw(method, points, fitted, canvas, recipe, workers, advance, spread)
        reason = np.where(held, FAR_ABOVE_NEIGHBOURS, _cleared(surface) if outliers is None else "")
        surface = _with_hot_spots(surface, canvas, reason, around)
    if surface.support is None or len(points) < 2:
        return surface
    verdict = None
    if method == "indicator":
        surface, verdict = _with_indicator(surface, canvas, workers)
    return replace(surface, validation=validate(fitted, points, canvas.levels, method, verdict))


def draw(
    method: str,
    points: Points,
    fitted: Fitted,
    canvas: Canvas,
    recipe: Recipe,
    workers: Workers,
    advance: Advance = lambda share: None,
    spread: bool = True,
) -> Surface:
    """A fitted model on the grid, tile by tile."""
    grid, estimator, tiles = canvas.grid, fitted.estimator, list(canvas.grid.tiles.values())
    if not any(part.drift.used for part in estimator.parts):
        recipe = replace(recipe, covariates=())
    stations = KDTree(estimator.space.embed(points.xy)) if canvas.reach else None
    items = (recipe.places(grid.xy(cells), grid.zone[cells]) for cells in tiles)
    if not spread and _can_thin(estimator, canvas):
        placed = ((item, grid.row[c], grid.column[c]) for item, c in zip(items, tiles, strict=True))
        answers = workers.map(_thinned_tile, estimator, placed)
    else:
        answers = workers.map(_tile, (estimator, spread, stations), items)
    # Apart, so that each is freed when it has served.
    rows = [np.empty(len(grid), np.float32) for _ in range(4 if canvas.reach else 1 + spread)]
    for answer, cells in zip(answers, tiles, strict=True):
        for row, own in zip(rows, answer, strict=False):
            row[cells] = own
        advance((cells.stop - cells.start) / len(grid))
    sd, support = rows[1] if spread else None, _support(canvas, *rows[2:]) if canvas.reach else None
    return Surface(
        method, grid, canvas.units, canvas.levels, points, recipe, fitted, rows[0], sd, support
    )


def _method(points: Points, recipe: Recipe) -> str:
    given = {"model", *WHOLE_VARIOGRAM} <= set(recipe.fixed)
    varied = np.ptp(points.values) > 1e-9 * np.abs(points.values).max()
    enough = len(points) >= (2 if given else LEAST_STATIONS) and varied
    return recipe.method if enough or recipe.method == "idw" else "thiessen"


def _probes(grid: Grid) -> Floats:
    return grid.xy(slice(None, None, len(grid) // PROBES + 1))


def _simple(points: Points, method: str, recipe: Recipe) -> Fitted:
    """Thiessen polygons, or inverse distance: in logs unless the user or the values say not."""
    signed = bool(points.values.min() < 0)
    transform = Transform(1.0 if signed or method == "thiessen" else recipe.power or 0.0, signed)
    scaled = transform.forward(points.for_scale(transform))
    predictor = InverseDistance(points.xy, scaled, *[1] * (method == "thiessen"))
    error, variance = predictor.left_out() if len(points) > 1 else np.full((2, 1), np.nan)
    left_out = np.array([scaled - error, variance])
    return Fitted(Estimator(transform, [Part(predictor)]), points, points, left_out)


def _tile(job: tuple[Estimator, bool, KDTree | None], places: Places) -> Floats:
    """The estimate and, if the job asks, its sd, the gap to a station and that station's index."""
    estimator, spread, stations = job
    coordinates = estimator.space.embed(places.xy)
    estimate, variance, nugget = estimator.predict(places, spread, coordinates)
    nearest = () if stations is None else stations.query(coordinates)
    return np.array([estimate, np.sqrt(variance + nugget), *nearest], dtype=np.float32)


def _can_thin(estimator: Estimator, canvas: Canvas) -> bool:
    """Only in logs, on a large grid, and if no feature is so small that it could slip through."""
    model = estimator.parts[0].model
    if not canvas.may_thin or len(canvas.grid) < THINNED_CELLS or model is None:
        return False
    shortest = model.variogram.practical_range / model.variogram.anisotropy
    return estimator.transform == LOG and shortest >= THINNED_RANGE * STEP * canvas.grid.cell


def _thinned_tile(estimator: Estimator, item: tuple[Places, Ints, Ints]) -> Floats:
    places, row, column = item

    def exact(cells: Ints) -> Floats:
        return np.asarray(estimator.predict(places[cells], False)[0])

    return thinned(exact, row, column).astype(np.float32)[None]


def _support(canvas: Canvas, gap: Floats, nearest: Floats) -> Support:
    assert canvas.reach is not None
    far = area_above(canvas.grid, gap, canvas.reach)
    shape = tidy(canvas.water.difference(far)) if far.intersects(canvas.water) else canvas.water
    return Support(canvas.reach, gap, nearest, shape, canvas.extrapolate)


def _cleared(surface: Surface) -> Objects:
    """For each station: why the model has no right to map it as clean, if it does so."""
    points = surface.points
    ratio = points.low / surface.levels[points.zone]
    cleared, beyond = ratio > 1, np.zeros(len(points), dtype=bool)
    cleared[cleared] = surface.estimate_at(points.xy[cleared], points.zone[cleared]) <= 1
    if surface.estimator.offset is not None:
        beyond = points.bulk > points.bulk[paired(points)].max()
    causes = [cleared & beyond, cleared & (ratio >= FAR_ABOVE)]
    return np.select(causes, [BEYOND_PAIRS, FAR_ABOVE_NEIGHBOURS], "")


def _with_hot_spots(surface: Surface, canvas: Canvas, reason: Objects, around: Floats) -> Surface:
    """Holds each station that has a `reason` at its value, within its area of influence."""
    assert canvas.hot_radius is not None
    points, grid = surface.points, surface.grid
    held = np.flatnonzero(reason != "")
    shapes = [
        influence_area(points.xy[i], points.xy, canvas.water, canvas.hot_radius) for i in held
    ]
    if not shapes:
        return surface
    label, centre = grid.labels(shapes), surface.centre.copy()
    label[grid.cell_at(points.xy[held])] = np.arange(len(held))
    inside, spots = np.flatnonzero(label >= 0), []
    for index, (station, shape) in enumerate(zip(held.tolist(), shapes, strict=True)):
        value, cells = float(points.values[station]), inside[label[inside] == index]
        typical = float(np.median(around[station]))
        spots.append(HotSpot(station, value, typical, shape, cells, str(reason[station])))
        centre[cells] = surface.transform.forward(value)
    return replace(surface, centre=centre, hot_spots=tuple(spots))


def _with_indicator(surface: Surface, canvas: Canvas, workers: Workers) -> tuple[Surface, Bools]:
    """The chance of exceeding from kriging 0 and 1, and each station's verdict when left out."""
    points, grid = surface.points, surface.grid
    above = points.values > surface.levels[points.zone]
    if above.all() or not above.any():
        return replace(surface, indicator=np.full(len(grid), above[0], np.float32)), above
    recipe = replace(
        surface.recipe, spaces=[surface.space], fixed={}, plausible=0, power=1.0, floor=0.0
    )
    coded = fit_model(Points.exact(points.xy, points.zone, above * 1.0), recipe, _probes(grid))
    bare = replace(canvas, reach=None)
    chance = draw("kriging", points, coded, bare, recipe, workers, spread=False).centre
    for spot in surface.hot_spots:
        chance[spot.cells] = 1
    return replace(surface, indicator=np.clip(chance, 0, 1)), coded.left_out[0] > 0.5
