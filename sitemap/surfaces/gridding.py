"""Turns values at stations into a surface on the grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import shapely

from sitemap.common import Floats, Ints
from sitemap.geometry.contours import area_above
from sitemap.geometry.grid import TILE, Grid
from sitemap.geometry.shapes import shrunk, tidy
from sitemap.geometry.thiessen import influence_area, nearest_station
from sitemap.parallel import Workers
from sitemap.surfaces import outliers
from sitemap.surfaces.fusion import paired
from sitemap.surfaces.kriging import IDW_NEIGHBOURS, InverseDistance
from sitemap.surfaces.model import Model, Places, Recipe, fit_model
from sitemap.surfaces.observations import Points
from sitemap.surfaces.surface import Support, Surface, reach
from sitemap.surfaces.transform import LOG, Power
from sitemap.surfaces.variogram import WHOLE_VARIOGRAM

LEAST_STATIONS = 10
PROBES = 30_000
THINNED_CELLS = 1_000_000
THINNED_RANGE = 5  # the shortest range, in steps between the cells that are always kriged
STEP = 4  # cells between those that are always kriged
MOST_BEND = 4e-4  # in log10, so 0.1 %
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


def gridded_surface(
    points: Points,
    canvas: Canvas,
    recipe: Recipe,
    workers: Workers,
    advance: Advance = lambda share: None,
    spread: bool = True,
) -> Surface:
    """Fit a model and draw it. Too few or equal values give Thiessen polygons."""
    method = _method(points, recipe)
    if method in ("thiessen", "idw"):
        model = _not_kriged(points, method, recipe)
        surface = _draw(method, points, model, canvas, recipe, workers, advance, spread=False)
    elif canvas.hot_radius is None or len(points) < LEAST_STATIONS or points.values.min() < 0:
        model = _fit(points, recipe, canvas.grid)
        surface = _draw(method, points, model, canvas, recipe, workers, advance, spread)
    else:
        values = np.maximum(points.positive, min(recipe.floor, float(np.median(points.positive))))
        around = outliers.neighbour_values(recipe.space.embed(points.xy), values)
        caps = outliers.caps(values, around)
        model = _fit(outliers.capped(points, caps), recipe, canvas.grid)
        surface = _draw(method, points, model, canvas, recipe, workers, advance, spread)
        surface = _with_hot_spots(surface, canvas, caps, np.median(around, axis=1))
    return with_indicator(surface, canvas, workers)


def _method(points: Points, recipe: Recipe) -> str:
    given = set(recipe.prior.fixed) >= WHOLE_VARIOGRAM
    varied = np.ptp(points.values) > 1e-9 * np.abs(points.values).max()
    enough = len(points) >= (2 if given else LEAST_STATIONS) and varied
    return recipe.method if enough or recipe.method == "idw" else "thiessen"


def _fit(points: Points, recipe: Recipe, grid: Grid) -> Model:
    probes = grid.xy(slice(None, None, len(grid) // PROBES + 1))
    return fit_model(points, recipe, probes, reach(points.xy, 1.0))


def _not_kriged(points: Points, method: str, recipe: Recipe) -> Model:
    """Thiessen polygons, or inverse distance: in logs unless the user or the values say not."""
    signed = bool(points.values.min() < 0)
    transform = Power(1.0 if signed or method == "thiessen" else recipe.power or 0.0, signed)
    scaled = transform.forward(points.values if transform.power > 0 else points.positive)
    weighting = InverseDistance(points.xy, scaled, 1 if method == "thiessen" else IDW_NEIGHBOURS)
    return Model(transform, points, points, weighting.left_out(), inverse_distance=weighting)


def _draw(
    method: str,
    points: Points,
    model: Model,
    canvas: Canvas,
    recipe: Recipe,
    workers: Workers,
    advance: Advance = lambda share: None,
    spread: bool = True,
) -> Surface:
    """A fitted model on the grid, tile by tile."""
    grid, tiles = canvas.grid, list(canvas.grid.tiles.values())
    if not model.has_drift:
        recipe = replace(recipe, covariates=())
    stations = model.space.embed(points.xy) if canvas.reach else None
    places = (recipe.places(grid.xy(cells), grid.zone[cells]) for cells in tiles)
    if not spread and _can_thin(model, canvas):
        rows, columns = (grid.row[c] for c in tiles), (grid.column[c] for c in tiles)
        answers = workers.map(_thinned_tile, model, zip(places, rows, columns, strict=True))
    else:
        answers = workers.map(_tile, (model, spread, stations), places)
    drawn: dict[str, Floats] = {}
    for answer, cells in zip(answers, tiles, strict=True):
        for name, values in answer.items():
            if name not in drawn:
                drawn[name] = np.empty(len(grid), np.float32)
            drawn[name][cells] = values
        advance((cells.stop - cells.start) / len(grid))
    support = _support(canvas, drawn["gap"], drawn["nearest"]) if canvas.reach else None
    centre, sd = drawn["centre"], drawn.get("spread")
    return Surface(
        method, grid, canvas.units, canvas.levels, points, recipe, model, centre, sd, support
    )


def _tile(job: tuple[Model, bool, Floats | None], places: Places) -> dict[str, Floats]:
    """The estimate and, if the job asks, its sd, the gap to a station and that station's index."""
    model, spread, stations = job
    coordinates = model.space.embed(places.xy)
    estimate = model.predict(places, spread, coordinates)
    answer: dict[str, np.ndarray] = {"centre": estimate.mean}
    if spread:
        answer["spread"] = np.sqrt(estimate.variance)
    if stations is not None:
        answer["nearest"], answer["gap"] = nearest_station(stations, coordinates)
    return {name: values.astype(np.float32) for name, values in answer.items()}


def _can_thin(model: Model, canvas: Canvas) -> bool:
    """Only in logs, on a large grid, and if no feature is so small that it could slip through."""
    if not canvas.may_thin or len(canvas.grid) < THINNED_CELLS or not model.parts:
        return False
    shortest = model.variogram.practical_range / model.variogram.anisotropy
    return model.transform == LOG and shortest >= THINNED_RANGE * STEP * canvas.grid.cell


def _thinned_tile(model: Model, item: tuple[Places, Ints, Ints]) -> dict[str, Floats]:
    places, row, column = item
    centre = thinned(lambda cells: model.predict(places[cells], False).mean, row, column)
    return {"centre": centre.astype(np.float32)}


def thinned(exact: Callable[[Ints], Floats], row: Ints, column: Ints) -> Floats:
    """The value of each cell of a tile, given a function that has them for some of its cells.

    A square of cells is interpolated only if the second differences at all of its corners, which
    bound the error even around a kink, are known and small. Every other cell is exact.
    """
    row, column, values = row % TILE, column % TILE, np.empty(len(row))
    is_node = (row % STEP == 0) & (column % STEP == 0)
    nodes, at_nodes = np.full((TILE // STEP + 3,) * 2, np.nan), np.flatnonzero(is_node)
    if len(at_nodes):
        nodes[row[at_nodes] // STEP + 1, column[at_nodes] // STEP + 1] = values[at_nodes] = exact(
            at_nodes
        )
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


def _support(canvas: Canvas, gap: Floats, nearest: Floats) -> Support:
    assert canvas.reach is not None
    far = area_above(canvas.grid, gap, canvas.reach)
    shape = tidy(canvas.water.difference(far)) if far.intersects(canvas.water) else canvas.water
    return Support(canvas.reach, gap, nearest, shape, canvas.extrapolate)


def _with_hot_spots(surface: Surface, canvas: Canvas, caps: Floats, around: Floats) -> Surface:
    """Hold each station that is above its cap, or far above the surface, at its own value."""
    assert canvas.hot_radius is not None
    points, grid = surface.points, surface.grid
    mapped = surface.estimate_at(points.xy, points.zone) * surface.levels[points.zone]
    least = max(surface.model.floor, points.zero_limit)
    limits = np.minimum(caps, outliers.FAR_ABOVE * np.maximum(mapped, least))
    far_above, untested = outliers.held_share(points.low, limits), _untested_share(surface, mapped)
    shares = np.maximum(far_above, untested)
    if not len(held := np.flatnonzero(shares > 0)):
        return surface
    areas = (influence_area(points.xy[i], points.xy, canvas.water, canvas.hot_radius) for i in held)
    shapes = [shrunk(area, points.xy[i], shares[i]) for area, i in zip(areas, held, strict=True)]
    label, centre, spots = grid.labels(shapes), surface.centre.copy(), []
    inside = np.flatnonzero(label >= 0)
    for index, (station, shape) in enumerate(zip(held.tolist(), shapes, strict=True)):
        cells = np.union1d(inside[label[inside] == index], grid.cell_at(points.xy[[station]]))
        value, reason = float(points.values[station]), "far above its neighbours"
        if untested[station] > 0:
            primary, secondary = surface.recipe.measurements
            reason = f"{secondary} above any that have {primary}"
        kriged, typical = surface.centre[cells], float(around[station])
        spots.append(outliers.HotSpot(station, value, typical, shape, cells, kriged, reason))
        centre[cells] = np.maximum(centre[cells], surface.transform.forward(value))
    return replace(surface, centre=centre, hot_spots=tuple(spots))


def _untested_share(surface: Surface, mapped: Floats) -> Floats:
    """How far to hold each station that an offset clears beyond the range of its pairs."""
    points, level = surface.points, surface.levels[surface.points.zone]
    if surface.model.offset is None:
        return np.zeros(len(points))
    beyond = points.secondary > points.secondary[paired(points)].max()
    return np.where(beyond & (points.low > level), outliers.held_share(level, mapped), 0)


def with_indicator(surface: Surface, canvas: Canvas, workers: Workers) -> Surface:
    """Add the chance of exceeding from kriging 0 and 1, if the method is indicator kriging."""
    if surface.method != "indicator" or surface.support is None:
        return surface
    points, grid = surface.points, surface.grid
    above = points.values > surface.levels[points.zone]
    if above.all() or not above.any():
        chance = np.full(len(grid), above[0], np.float32)
        return replace(surface, indicator=chance, indicator_left_out=above)
    prior = replace(surface.recipe.prior, fixed={}, nested=True)
    recipe = replace(surface.recipe, prior=prior, power=1.0, floor=0.0)
    coded = _fit(Points.exact(points.xy, points.zone, above * 1.0), recipe, grid)
    bare = replace(canvas, reach=None)
    chance = _draw("kriging", points, coded, bare, recipe, workers, spread=False).centre
    for spot in surface.hot_spots:
        if above[spot.station]:
            chance[spot.cells] = 1
    left_out = coded.left_out.mean > 0.5
    return replace(surface, indicator=np.clip(chance, 0, 1), indicator_left_out=left_out)
