"""Makes a surface of any column of the stations, as the settings ask."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from sitemap.common import Floats
from sitemap.errors import InputError
from sitemap.geometry.distances import Space, Waterway
from sitemap.geometry.grid import Grid, build_grid, check_cell
from sitemap.geometry.layout import Layout
from sitemap.geometry.points import spacing
from sitemap.parallel import Workers
from sitemap.surfaces.covariates import Covariate
from sitemap.surfaces.fitting import Prior
from sitemap.surfaces.gridding import (
    LEAST_STATIONS,
    Advance,
    Canvas,
    gridded_surface,
    with_indicator,
)
from sitemap.surfaces.model import Recipe
from sitemap.surfaces.observations import Points
from sitemap.surfaces.settings import SurfaceSettings
from sitemap.surfaces.surface import Surface, reach
from sitemap.surfaces.variogram import WHOLE_VARIOGRAM
from sitemap.text import listing

ORDINARY_STATIONS = 3000  # the most that textbook kriging solves as one system
SUMMARY_CELLS, AVERAGE_CELLS = 250_000, 25_000
MAX_DEFAULT_INFLUENCE_M = 100


class Interpolator:
    """`coarse` is the grid itself or, on a large site, a coarser one for averages and volumes.

    `influence_m` is the radius, if the user has set one, within which an outlier's value holds.
    """

    def __init__(
        self,
        layout: Layout,
        settings: SurfaceSettings,
        workers: Workers,
        covariates: Sequence[Covariate] = (),
        influence_m: float | None = None,
    ) -> None:
        self.layout, self.settings, self.workers = layout, settings, workers
        self.covariates, self._influence_m = tuple(covariates), influence_m
        zones = list(layout.units.values())
        self.grid = build_grid(zones, settings.cell_size)
        step = int(np.sqrt(len(self.grid) / SUMMARY_CELLS))
        self.coarse = self.grid if step < 2 else build_grid(zones, self.grid.cell * step)
        self.waterway = Waterway(layout.water, layout.centreline)

    def points(self, values: pd.Series, rank: pd.Series | None = None) -> Points | None:
        """The mapped stations with a value. Of coincident ones, the highest `rank` stands."""
        layout = self.layout
        table = pd.DataFrame(
            {"value": values, "rank": values if rank is None else rank, "cluster": layout.cluster}
        )
        table = table[(layout.zone >= 0) & values.notna()]
        kept = (
            table.sort_values("rank", kind="stable", na_position="first")
            .drop_duplicates("cluster", keep="last")
            .sort_index()
        )
        if kept.empty:
            return None
        rows = kept.index.to_numpy()
        exact = Points.exact(layout.anchors[rows], layout.zone[rows], kept["value"].to_numpy(float))
        return replace(exact, rows=rows)

    def surface(
        self,
        name: str,
        points: Points,
        levels: Floats | None = None,
        advance: Advance = lambda share: None,
        scores: bool = True,
        measurements: tuple[str, str] = Recipe.measurements,
    ) -> Surface:
        """Interpolate the points, with the variogram that the settings give `name`.

        `levels` has the threshold in each unit; without it, no value is special. `scores` are
        values that are judged against 1.0. `measurements` names a primary and a secondary one.
        """
        recipe = replace(self._recipe(name, points, levels is not None), measurements=measurements)
        if levels is not None and not set(recipe.prior.fixed) >= WHOLE_VARIOGRAM:
            # A concentration's floor goes by the stations, so that no level can move its surface.
            usual = 1.0 if scores else float(np.percentile(points.values, 75))
            recipe = replace(recipe, floor=self.settings.clean_below * usual)
        given_m, metres_per_unit = self.settings.support_distance_m, self.layout.metres_per_unit
        canvas = replace(
            self._canvas(self.grid, levels),
            reach=given_m / metres_per_unit if given_m else reach(points.xy, metres_per_unit),
            hot_radius=None if levels is None else self._hot_radius(points),
        )
        return self._interpolate(points, canvas, recipe, advance)

    def judged(self, surface: Surface, levels: Floats) -> Surface:
        """The same surface against other levels, with any indicator kriging done again."""
        other = surface.with_levels(levels)
        return with_indicator(other, self._canvas(surface.grid, levels), self.workers)

    def secondary_alone(self, like: Surface, points: Points, spread: bool) -> Surface:
        """The surface of the secondary values in `points`, as if there were no primary ones."""
        canvas = replace(
            self._canvas(self.coarse, like.levels), hot_radius=self._hot_radius(points)
        )
        if like.method == "indicator":
            canvas = replace(canvas, reach=reach(points.xy, self.layout.metres_per_unit))
        return self._interpolate(points, canvas, like.recipe, spread=spread)

    def companion(self, like: Surface, points: Points, grid: Grid) -> Surface:
        """The median of another quantity, in logs, with one structure and the same distance."""
        recipe = self._companion_recipe(like)
        power = 0.0 if points.values.min() > 0 else 1.0
        recipe = replace(recipe, prior=replace(recipe.prior, nested=False), power=power)
        canvas = replace(self._canvas(grid), may_thin=True)
        return self._interpolate(points, canvas, recipe, spread=False)

    @cached_property
    def _for_averages(self) -> Grid:
        step = int(np.sqrt(len(self.coarse) / AVERAGE_CELLS))
        zones = list(self.layout.units.values())
        return self.coarse if step < 2 else build_grid(zones, self.coarse.cell * step)

    def concentration(self, like: Surface, points: Points) -> Surface:
        """What `like` maps, in another unit, with its distance and its covariates."""
        recipe = replace(
            self._companion_recipe(like),
            power=self.settings.power,
            floor=self.settings.clean_below * float(np.percentile(points.values, 75)),
            covariates=like.recipe.covariates,
        )
        canvas = replace(
            self._canvas(self.coarse if like.hot_spots else self._for_averages),
            hot_radius=self._hot_radius(points),
        )
        return self._interpolate(points, canvas, recipe)

    def _interpolate(
        self,
        points: Points,
        canvas: Canvas,
        recipe: Recipe,
        advance: Advance = lambda share: None,
        spread: bool = True,
    ) -> Surface:
        if recipe.method == "ordinary":
            points, recipe = _textbook(points, recipe)
            canvas = replace(canvas, hot_radius=None)
        return gridded_surface(points, canvas, recipe, self.workers, advance, spread)

    def given_variogram(self, name: str) -> dict[str, object]:
        """The parts of a surface's variogram that the settings fix."""
        fixed = self.settings.variogram.model_dump(exclude_none=True)
        if name in self.settings.variograms:
            fixed |= self.settings.variograms[name].model_dump(exclude_none=True)
        return fixed

    def _recipe(self, name: str, points: Points, has_level: bool) -> Recipe:
        settings, fixed = self.settings, self.given_variogram(name)
        space, power = self._space(points, fixed), settings.power
        if power is None and {"partial_sill", "nugget"} & set(fixed):
            # A sill is in log10, or in the values' own unit if they are plain values without logs.
            power = 0.0 if has_level or points.values.min() > 0 else 1.0
        # The settings describe one structure, so a variogram of which they give any has no other.
        nested = not {"model", "partial_sill", "practical_range"} & set(fixed)
        if set(fixed) >= WHOLE_VARIOGRAM:
            fixed = _isotropic(fixed)
        if not nested:
            fixed = {"model": "exponential"} | fixed
        return Recipe(
            space,
            Prior(space.name == "channel", nested, fixed),
            method=settings.method,
            engine=settings.engine,
            nugget_is=settings.nugget_is,
            per_unit=settings.per_unit,
            power=power,
            joint=settings.joint_pore_water,
            covariates=self.covariates,
        )

    def _companion_recipe(self, like: Surface) -> Recipe:
        method = "kriging" if self.settings.method == "indicator" else self.settings.method
        prior = Prior(channel=like.space.name == "channel")
        return Recipe(like.space, prior, method, self.settings.engine, self.settings.nugget_is)

    def _canvas(self, grid: Grid, levels: Floats | None = None) -> Canvas:
        units = list(self.layout.units.values())
        levels = np.ones(len(units)) if levels is None else levels
        return Canvas(
            grid,
            self.layout.water,
            units,
            levels,
            extrapolate=self.settings.extrapolate,
        )

    def _hot_radius(self, points: Points) -> float | None:
        if not self.settings.hold_outliers:
            return None
        metres_per_unit = self.layout.metres_per_unit
        usual_m = spacing(points.xy, metres_per_unit)[0] * metres_per_unit
        return (self._influence_m or min(usual_m, MAX_DEFAULT_INFLUENCE_M)) / metres_per_unit

    def _space(self, points: Points, fixed: dict[str, object]) -> Space:
        """The distance. It goes by the water and the stations' places, and never by a result."""
        distance, spherical = self.settings.distance, fixed.get("model") == "spherical"
        if distance == "water" and spherical:
            raise InputError(
                '[surface] the spherical model is not valid with distance = "water". Use '
                '"exponential" or "matern".'
            )
        if distance != "auto":
            return self.waterway.space(distance)
        # A given range is one on the map, and an assumed outline has no land to go around.
        on_the_map = self.settings.method == "ordinary" or {"practical_range", "azimuth"} & set(
            fixed
        )
        if len(points) >= LEAST_STATIONS and not on_the_map:
            around_land = not (self.layout.assumed or spherical)
            return self.waterway.space(self.waterway.candidates(points.xy, around_land)[-1])
        follows = self.layout.centreline is not None and not self.waterway.branches
        return self.waterway.space("channel" if follows else "straight")


def _isotropic(fixed: dict[str, object]) -> dict[str, object]:
    """A variogram with no direction, unless one is given."""
    return fixed if {"anisotropy", "azimuth"} & set(fixed) else fixed | {"anisotropy": 1.0}


def _textbook(points: Points, recipe: Recipe) -> tuple[Points, Recipe]:
    """Ordinary kriging of the logs of the values as scored: one structure, no other rule."""
    power, fixed = recipe.power or 0.0, {"model": "exponential", **recipe.prior.fixed}
    has_logs = power <= 0 and points.values.min() >= 0 and points.values.max() > 0
    values = points.positive if has_logs else points.values
    prior = Prior(recipe.prior.channel, False, fixed if recipe.prior.channel else _isotropic(fixed))
    plain = Recipe(
        recipe.space,
        prior,
        recipe.method,
        recipe.engine,
        nugget_is="error" if recipe.nugget_is == "error" else "variation",
        power=power,
        joint=False,
        one_system_stations=ORDINARY_STATIONS,
    )
    return replace(Points.exact(points.xy, points.zone, values), rows=points.rows), plain


def check_surface(settings: SurfaceSettings, layout: Layout, names: list[str]) -> None:
    """Refuse settings that do not fit this water or these surfaces, before any work."""
    if settings.cell_size:
        check_cell(layout.water, settings.cell_size)
    if unknown := set(settings.variograms) - set(names):
        raise InputError(
            f"[surface.variograms] names {listing(sorted(unknown))}, which is not mapped. The "
            f"groups are {listing(names, 20)}."
        )
