"""Makes a surface of any column of the stations, in the way that the settings ask."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sitemap.chemistry.samples import Group
from sitemap.errors import InputError, Note, listing
from sitemap.site import Surface as SurfaceSettings
from sitemap.steps.ground import Ground
from sitemap.surfaces.grid import Grid, build_grid, check_cell
from sitemap.surfaces.spaces import Waterway
from sitemap.surfaces.surface import (
    LEAST_STATIONS,
    LEAST_STATIONS_PER_UNIT,
    Points,
    Recipe,
    Surface,
    interpolate,
)
from sitemap.workers import Workers

SUMMARY_CELLS = 250_000


class Mapper:
    """`coarse` is the grid itself or, on a large site, a coarser one for averages and volumes."""

    def __init__(self, ground: Ground, settings: SurfaceSettings, workers: Workers) -> None:
        self.ground, self.settings, self.workers = ground, settings, workers
        zones = list(ground.units.values())
        self.grid = build_grid(zones, settings.cell_size)
        step = int(np.sqrt(len(self.grid) / SUMMARY_CELLS))
        self.coarse = self.grid if step < 2 else build_grid(zones, self.grid.cell * step)
        self._waterway = Waterway(ground.water, ground.centreline)

    def points(
        self, values: pd.Series, rank: pd.Series | None = None, log: bool = True
    ) -> Points | None:
        """The mapped stations with a value. Of coincident ones, the highest `rank` stands."""
        ground = self.ground
        table = pd.DataFrame(
            {"value": values, "rank": values if rank is None else rank, "cluster": ground.cluster}
        )
        table = table[(ground.zone >= 0) & values.notna()]
        kept = (
            table.sort_values("rank", kind="stable", na_position="first")
            .drop_duplicates("cluster", keep="last")
            .sort_index()
        )
        if kept.empty:
            return None
        data = kept["value"].to_numpy(float)
        if log:
            # A zero has no logarithm: it counts as half the least value, and never near 1.0.
            data = np.log10(np.where(data > 0, data, data[data > 0].min(initial=0.2) / 2))
        return Points(ground.anchors[kept.index], ground.zone[kept.index], data)

    def toxic_units(
        self,
        group: Group,
        points: Points,
        advance: Callable[[float], None],
        grid: Grid | None = None,
    ) -> Surface:
        settings = self.settings
        fixed = settings.variogram.model_dump(exclude_none=True)
        if group.name in settings.variograms:
            fixed |= settings.variograms[group.name].model_dump(exclude_none=True)
        names: list[str] = [settings.distance]
        if settings.distance == "auto":
            # An assumed outline is no shoreline, and a given range is one on the map.
            plain = self.ground.assumed or "practical_range" in fixed or "azimuth" in fixed
            names = (
                ["straight"]
                if plain or len(points.values) < LEAST_STATIONS
                else self._waterway.candidates(points.xy)
            )
            names += ["channel"] * (self.ground.centreline is not None and "channel" not in names)
        if fixed.get("model") == "spherical":
            if names == ["water"]:
                raise InputError(
                    '[surface] the spherical model is not valid with distance = "water". Use '
                    '"exponential" or "matern".'
                )
            names = [name for name in names if name != "water"]
        spaces = [self._waterway.space(name) for name in names]
        recipe = Recipe(
            spaces, settings.method, settings.engine, settings.nugget_is, settings.per_unit, fixed
        )
        return interpolate(points, grid or self.grid, recipe, self.workers, advance)

    def companion(self, like: Surface, points: Points, grid: Grid, full: bool = False) -> Surface:
        """Another quantity, with the distance of `like` and a variogram of its own."""
        method = "kriging" if self.settings.method == "indicator" else self.settings.method
        recipe = Recipe(
            [like.parts[0].space], method, self.settings.engine, self.settings.nugget_is, rivals=0
        )
        return interpolate(points, grid, recipe, self.workers, full=full)

    def refitted(self, group: Group, points: Points) -> Surface:
        return self.toxic_units(group, points, lambda share: None, self.coarse)


def check_surface(settings: SurfaceSettings, ground: Ground, groups: list[Group]) -> None:
    if settings.cell_size:
        check_cell(ground.water, settings.cell_size)
    if unknown := set(settings.variograms) - {group.name for group in groups}:
        raise InputError(
            f"[surface.variograms] names {listing(sorted(unknown))}, which is not mapped. The "
            f"groups are {listing((group.name for group in groups), 20)}."
        )


def map_groups(
    mapper: Mapper, stations: pd.DataFrame, groups: list[Group], advance: Callable[[float], None]
) -> tuple[dict[Group, Surface], list[Note]]:
    surfaces, notes = {}, []
    for group in groups:
        if (points := mapper.points(stations[f"{group.name}_tu"])) is None:
            notes.append(
                Note(
                    "not_mapped",
                    f"{group.title}: no station on the map has a surface value, so there is no"
                    " footprint.",
                )
            )
            continue
        surfaces[group] = mapper.toxic_units(
            group, points, lambda share: advance(share / len(groups))
        )
        notes += _remarks(group, surfaces[group], mapper)
    if not surfaces:
        raise InputError(
            "Nothing can be mapped: no station on the map has toxic units for its surface interval."
            " `sitemap score` gives the tables; [[screening.map]] maps a bulk analyte."
        )
    return surfaces, notes


def _remarks(group: Group, surface: Surface, mapper: Mapper) -> list[Note]:
    count, model = len(surface.points.values), surface.parts[0].model
    if model is None:
        if surface.method == mapper.settings.method:
            return []
        cause = (
            f"{count} stations are too few to krige ({LEAST_STATIONS} are needed)"
            if count < LEAST_STATIONS
            else "all stations have the same value"
        )
        return [
            Note(
                "not_kriged",
                f"{group.title}: {cause}, so each station stands for the water nearest to it"
                " (Thiessen polygons), with no measure of uncertainty.",
            )
        ]
    notes = []
    if not model.structured:
        text = (
            f"{group.title}: the data show no spatial structure. Neighbouring stations are hardly "
            "more alike than distant ones, so the surface stays near the site's average and its "
            "contour says little about where the exceedances are. Rely on the stations."
        )
        notes.append(Note("no_spatial_structure", text))
    elif surface.left_out is not None:
        exceeding = surface.points.values > 0
        if (missed := int((exceeding & (surface.left_out <= 0)).sum())) > max(
            exceeding.sum() / 2, 2
        ):
            text = (
                f"{group.title}: validation misses {missed} of the {exceeding.sum()} exceedances"
                " when each is left out. Others like them may lie unsampled, outside the"
                " footprint."
            )
            notes.append(Note("poor_validation", text))
    own = {part.zone for part in surface.parts}
    if mapper.settings.per_unit and (
        shared := [n for z, n in enumerate(mapper.ground.units) if z not in own]
    ):
        text = (
            f"{group.title}: {listing(shared)} use the site's variogram; a unit's own needs"
            f" {LEAST_STATIONS_PER_UNIT} stations."
        )
        notes.append(Note("unit_variogram", text, "info"))
    return notes
