"""Makes a surface of any column of the stations as the settings ask, and says how it was made."""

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
from sitemap.notes import Note
from sitemap.parallel import Workers
from sitemap.surfaces.gridding import LEAST_STATIONS, Advance, Canvas, draw, interpolate
from sitemap.surfaces.model import LEAST_STATIONS as LEAST_COVERED
from sitemap.surfaces.model import LEAST_STATIONS_PER_UNIT, Covariate, Recipe
from sitemap.surfaces.observations import Points
from sitemap.surfaces.selection import WHOLE_VARIOGRAM
from sitemap.surfaces.settings import SurfaceSettings
from sitemap.surfaces.surface import Surface, reach
from sitemap.text import listing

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
        grid: Grid | None = None,
    ) -> Surface:
        """With the best of the distances, and the variogram that the settings give `name`.

        `levels` has the threshold in each unit. Without it, no value is special.
        """
        settings, metres_per_unit = self.settings, self.layout.metres_per_unit
        fixed = settings.variogram.model_dump(exclude_none=True)
        if name in settings.variograms:
            fixed |= settings.variograms[name].model_dump(exclude_none=True)
        power = settings.power
        if power is None and {"partial_sill", "nugget"} & set(fixed):
            # A sill is in log10, or in the values' own unit if they are plain values without logs.
            power = 0.0 if levels is not None or points.values.min() > 0 else 1.0
        floor = 0.0
        if levels is not None and not set(fixed) >= WHOLE_VARIOGRAM:
            floor = settings.clean_below * float(levels.min())
        recipe = Recipe(
            spaces=self._spaces(points, fixed),
            method=settings.method,
            engine=settings.engine,
            nugget_is=settings.nugget_is,
            per_unit=settings.per_unit,
            fixed=fixed,
            power=power,
            floor=floor,
            joint=settings.joint_pore_water,
            covariates=self.covariates,
        )
        given_m = settings.support_distance_m
        canvas = replace(
            self._canvas(grid or self.grid, levels),
            reach=given_m / metres_per_unit if given_m else reach(points.xy, metres_per_unit),
            hot_radius=None if levels is None else self._hot_radius(points),
        )
        return interpolate(points, canvas, recipe, self.workers, advance)

    def bulk_alone(self, name: str, like: Surface, points: Points, spread: bool) -> Surface:
        """The surface of the bulk scores in `points`, which a joint model has already fitted."""
        if like.estimator.offset is None or like.hot_spots or like.indicator is not None:
            return self.surface(name, points, like.levels, grid=self.coarse)
        fitted = replace(like.fitted, estimator=replace(like.estimator, offset=None))
        canvas = self._canvas(self.coarse, like.levels)
        return draw(like.method, points, fitted, canvas, like.recipe, self.workers, spread=spread)

    def companion(self, like: Surface, points: Points, grid: Grid) -> Surface:
        """The median of another positive quantity, in logs and with the distance of `like`."""
        recipe = replace(
            self._companion_recipe(like), power=0.0 if points.values.min() > 0 else 1.0
        )
        canvas = replace(self._canvas(grid), may_thin=True)
        return interpolate(points, canvas, recipe, self.workers, spread=False)

    @cached_property
    def _for_averages(self) -> Grid:
        step = int(np.sqrt(len(self.coarse) / AVERAGE_CELLS))
        zones = list(self.layout.units.values())
        return self.coarse if step < 2 else build_grid(zones, self.coarse.cell * step)

    def concentration(self, like: Surface, points: Points) -> Surface:
        """What `like` maps, in another unit, with its floor, covariates and outliers."""
        both = np.isin(like.points.rows, points.rows) & (like.points.values > 0)
        ratios = (
            points.values[np.isin(points.rows, like.points.rows[both])] / like.points.values[both]
        )
        recipe = replace(
            self._companion_recipe(like),
            power=self.settings.power,
            floor=like.recipe.floor * float(np.median(ratios)) if len(ratios) else 0.0,
            covariates=like.recipe.covariates,
        )
        held = np.isin(points.rows, like.points.rows[[spot.station for spot in like.hot_spots]])
        canvas = replace(
            self._canvas(self.grid if held.any() else self._for_averages),
            hot_radius=self._hot_radius(like.points) if held.any() else None,
        )
        return interpolate(points, canvas, recipe, self.workers, outliers=held)

    def _companion_recipe(self, like: Surface) -> Recipe:
        method = "kriging" if self.settings.method == "indicator" else self.settings.method
        engine, nugget_is = self.settings.engine, self.settings.nugget_is
        return Recipe([like.space], method, engine, nugget_is, plausible=0)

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

    def _spaces(self, points: Points, fixed: dict[str, object]) -> list[Space]:
        distances: list[str] = [self.settings.distance]
        if distances == ["auto"]:
            distances = ["straight"]
            # A given range is one on the map, and an assumed outline has no land to go around.
            if len(points) >= LEAST_STATIONS and not {"practical_range", "azimuth"} & set(fixed):
                distances = self.waterway.candidates(points.xy, shore=not self.layout.assumed)
            elif self.layout.centreline is not None and not self.waterway.branches:
                distances.append("channel")
        if fixed.get("model") == "spherical":
            if distances == ["water"]:
                raise InputError(
                    '[surface] the spherical model is not valid with distance = "water". Use '
                    '"exponential" or "matern".'
                )
            distances = [kind for kind in distances if kind != "water"]
        return [self.waterway.space(kind) for kind in distances]


def check_surface(settings: SurfaceSettings, layout: Layout, names: list[str]) -> None:
    """Refuse settings that do not fit this water or these surfaces, before any work."""
    if settings.cell_size:
        check_cell(layout.water, settings.cell_size)
    if unknown := set(settings.variograms) - set(names):
        raise InputError(
            f"[surface.variograms] names {listing(sorted(unknown))}, which is not mapped. The "
            f"groups are {listing(names, 20)}."
        )


def remarks(
    title: str, surface: Surface, interpolator: Interpolator, levels: bool = True
) -> list[Note]:
    """Without `levels`, nothing is said of exceedances."""
    if not surface.has_uncertainty:
        notes = _not_kriged(surface)
    else:
        notes = _fit(surface, levels) + _covariates(surface) + _choices(surface, interpolator)
    return [note.about(title) for note in notes]


def settings_remarks(interpolator: Interpolator) -> list[Note]:
    """Settings that do not suit the water or the method."""
    settings, notes = interpolator.settings, []
    forced = settings.distance == "channel"
    if (
        forced or (settings.centreline and settings.distance == "auto")
    ) and interpolator.waterway.branches:
        then = (
            'The surface may be marbled in the side arms. Use distance = "water".'
            if forced
            else 'The centreline is not used; distance = "channel" insists on it.'
        )
        notes.append(
            Note("channel_branches", f"The water branches, so it is no single channel. {then}")
        )
    if settings.covariates and settings.method in ("thiessen", "idw"):
        text = f'method = "{settings.method}" cannot use the covariates. Use "kriging".'
        notes.append(Note("covariate_unusable", text))
    return notes


def _not_kriged(surface: Surface) -> list[Note]:
    if surface.method == surface.recipe.method:
        return []
    count = len(surface.points)
    cause = (
        f"kriging needs {LEAST_STATIONS} stations and there {'is' if count == 1 else 'are'} {count}"
        if count < LEAST_STATIONS
        else "all stations have the same value"
    )
    text = (
        f"{cause}, so each station stands for the water nearest to it (Thiessen polygons), with no"
        " measure of uncertainty."
    )
    return [Note("not_kriged", text)]


def _fit(surface: Surface, levels: bool) -> list[Note]:
    parts = surface.estimator.parts
    if not any(part.drift.used or (part.model and part.model.structured) for part in parts):
        text = (
            "the data show no spatial structure. Neighbouring stations are hardly more alike than"
            " distant ones, so the surface stays near the site's average and its contour says"
            " little about where the exceedances are. Rely on the stations."
        )
        return [Note("no_spatial_structure", text)]
    points = surface.fitted.validated
    level = surface.levels[points.zone]
    exceeding = points.values > level
    missed = int((exceeding & (surface.values(surface.fitted.left_out[0]) <= level)).sum())
    if not levels or missed <= max(exceeding.sum() / 2, 2):
        return []
    text = (
        f"validation misses {missed} of the {exceeding.sum()} exceedances when each is left out."
        " Others like them may lie unsampled, outside the footprint."
    )
    return [Note("poor_validation", text)]


def _covariates(surface: Surface) -> list[Note]:
    notes = []
    for trial in surface.fitted.trials:
        if trial.used:
            text = (
                f"{trial.name} is used. It gains {trial.gain:.1f} in log likelihood, and cuts the"
                f" error at stations left out by {trial.error_reduction:.0%}."
            )
            notes.append(Note("covariate_used", text, "info"))
        elif np.isnan(trial.gain):
            text = (
                f"{trial.name} is not used: it has values at {trial.stations} stations, and needs"
                f" {LEAST_COVERED} that differ. Check its extent and its CRS."
            )
            notes.append(Note("covariate_unusable", text))
        else:
            text = f"{trial.name} is not used: it does not explain the stations clearly enough."
            notes.append(Note("covariate_unused", text, "info"))
    return notes


def _choices(surface: Surface, interpolator: Interpolator) -> list[Note]:
    notes, estimator = [], surface.estimator
    if (offset := estimator.offset) is not None:
        text = (
            f"the surface is of pore water, with bulk scores adjusted by the {offset.pairs}"
            " stations that have both. It can differ from a station's own score."
        )
        notes.append(Note("pore_water_joint", text, "info"))
    if surface.recipe.engine == "pykrige" and (offset or estimator.parts[-1].drift.used):
        text = (
            "PyKrige solves ordinary kriging only; sitemap solved the covariates or the pore water."
        )
        notes.append(Note("engine_not_used", text, "info"))
    own = {part.zone for part in estimator.parts}
    shared = [name for zone, name in enumerate(interpolator.layout.units) if zone not in own]
    if surface.recipe.per_unit and shared:
        text = (
            f"{listing(shared)} use the site's variogram; a unit's own needs"
            f" {LEAST_STATIONS_PER_UNIT} stations."
        )
        notes.append(Note("unit_variogram", text, "info"))
    return notes
