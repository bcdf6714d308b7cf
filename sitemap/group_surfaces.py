"""A surface for each contaminant group, with its rasters: what every remedy starts from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np
import pandas as pd
import shapely

from sitemap.chemistry.groups import COMBINED, Group, Index
from sitemap.chemistry.pore_water import MEASURED
from sitemap.chemistry.scores import Scores
from sitemap.common import Bools, Floats
from sitemap.errors import InputError
from sitemap.geometry.grid import Field
from sitemap.geometry.layout import Layout
from sitemap.geometry.shapes import merged
from sitemap.notes import Note
from sitemap.outputs import Outputs, Raster
from sitemap.surfaces.interpolator import Interpolator, remarks, settings_remarks
from sitemap.surfaces.observations import Points
from sitemap.surfaces.simulation import simulate
from sitemap.surfaces.surface import Surface
from sitemap.text import listing

MOSTLY_LIMITS = 2  # a score is censored if its non-detects could more than double it
# A short suite understates by at most (full suite / compounds measured) to this power.
SHORT_SUITE_POWER = 4
LEAST_COMPLETE_SHARE = 0.5


def group_points(group: Group, stations: pd.DataFrame, interpolator: Interpolator) -> Points | None:
    """In the group's own unit. None if no station on the map has a value."""
    if (points := interpolator.points(stations[group.value_column])) is None:
        return None
    own, columns = stations.iloc[points.rows], group.columns

    def numbers(column: str) -> Floats:
        return own[column].to_numpy(float) if column in own else np.full(len(own), np.nan)

    level = group.levels(interpolator.layout.units)[points.zone]
    detected, at_limits = (
        numbers(group.column(part)) * level for part in ("detected", "at_limits")
    )
    limited = at_limits > MOSTLY_LIMITS * detected
    low = np.where(limited, np.minimum(detected, points.values), points.values)
    high = np.where(limited, np.maximum(at_limits, points.values), points.values)
    short = _understated(own[columns.lower_bound].eq(True).to_numpy())
    share = numbers(columns.count) / (group.suite or np.nan)
    factor = np.where(
        (share > 0) & (share < 1), np.maximum(share, 1e-3) ** -SHORT_SUITE_POWER, np.inf
    )
    high[short] = np.maximum(high[short], points.zero_limit) * factor[short]
    measured = own[columns.route].isin(MEASURED).to_numpy()
    return replace(points, low=low, high=high, measured=measured, bulk=numbers(columns.esbtu))


def _understated(lower_bound: Bools) -> Bools:
    """Where most scores are lower bounds, the surface is one too, and they are taken as given."""
    return lower_bound & (1 - lower_bound.mean() >= LEAST_COMPLETE_SHARE)


@dataclass(frozen=True)
class Simulated:
    """By the name of a group, then by unit and run: the exceeding area in m², and the average."""

    areas: dict[str, Floats]
    averages: dict[str, Floats]


@dataclass(frozen=True)
class MappedSite:
    scores: Scores
    interpolator: Interpolator
    surfaces: dict[Group, Surface]
    notes: list[Note]

    @property
    def layout(self) -> Layout:
        return self.interpolator.layout

    @property
    def stations(self) -> pd.DataFrame:
        return self.scores.stations

    @property
    def samples(self) -> pd.DataFrame:
        return self.scores.tables["samples"]

    @property
    def driving(self) -> dict[Group, Surface]:
        """The groups that the remedy answers to."""
        return {group: surface for group, surface in self.surfaces.items() if group.in_remedy}

    @cached_property
    def characterised(self) -> shapely.MultiPolygon:
        """The water that the remedy may take in: that which counts for any driving group."""
        shapes = [surface.counted(self.layout.water) for surface in self.driving.values()]
        whole = not shapes or any(shape is self.layout.water for shape in shapes)
        return self.layout.water if whole else merged(shapes)

    def characterised_m2(self, group: Group) -> Floats:
        """The area of each unit that the group's averages and action levels cover."""
        if (shape := self.surfaces[group].counted(self.layout.water)) is self.layout.water:
            return self.layout.unit_areas_m2
        return np.asarray(self.layout.by_unit(shape)["area_m2"], dtype=float)

    def with_group(self, group: Group, like: Group) -> "MappedSite":
        """With one more group, which judges the surface of `like` against its own levels."""
        surface = self.surfaces[like].with_levels(group.levels(self.layout.units))
        return replace(self, surfaces=self.surfaces | {group: surface})

    @cached_property
    def simulated(self) -> Simulated:
        """Of the kriged groups; and the combined area, if all the driving groups are kriged."""
        settings, grid = self.interpolator.settings, self.interpolator.grid
        kriged = {g: surface for g, surface in self.surfaces.items() if surface.has_uncertainty}
        if not (kriged and settings.simulations):
            return Simulated({}, {})
        driving = [index for index, group in enumerate(kriged) if group.in_remedy]
        workers, names = self.interpolator.workers, [group.name for group in kriged]
        runs = simulate(
            list(kriged.values()), driving, settings.simulations, settings.seed, workers
        )
        cells = np.bincount(grid.zone + 1, minlength=len(self.layout.units) + 1)[1:]
        areas = runs.exceeding * (self.layout.unit_areas_m2 / np.maximum(cells, 1))[:, None]
        combined = [COMBINED] * (len(driving) == len(self.driving))
        return Simulated(
            dict(zip(names + combined, areas, strict=False)),
            dict(zip(names, runs.averages, strict=True)),
        )

    def probability_notes(self, probability: float, asked_by: str) -> list[Note]:
        """A warning if `probability` can have no effect on some driving group."""
        plain = {g.title: s.method for g, s in self.driving.items() if not s.has_uncertainty}
        if probability == 0.5 or not plain:
            return []
        text = (
            f"{asked_by} asks for an exceedance probability of {probability:g}, which has no effect"
            f" on {listing(plain)}: {listing(sorted(set(plain.values())))} gives no probability."
            ' That needs method = "kriging" and ten stations or more.'
        )
        return [Note("probability_ignored", text)]

    def toxic_units(self, group: Group) -> pd.Series:
        """Each station's score; NaN off the map."""
        return self.stations[group.columns.tu].where(self.layout.zone >= 0)


def map_groups(
    scores: Scores,
    interpolator: Interpolator,
    advance: Callable[[float], None] = lambda share: None,
) -> MappedSite:
    surfaces, notes = {}, []
    for group in scores.groups:
        if (points := group_points(group, scores.stations, interpolator)) is None:
            text = "no station on the map has a surface value, so there is no footprint."
            notes.append(Note("not_mapped", text).about(group.title))
            continue
        levels = group.levels(interpolator.layout.units)
        surfaces[group] = interpolator.surface(
            group.name, points, levels, lambda share: advance(share / len(scores.groups))
        )
        notes += remarks(group.title, surfaces[group], interpolator)
    if not surfaces:
        raise InputError(
            "Nothing can be mapped: no station on the map has toxic units for its surface interval."
            " `sitemap score` gives the tables; [[screening.map]] maps a bulk analyte."
        )
    return MappedSite(scores, interpolator, surfaces, notes + settings_remarks(interpolator))


# The name of a raster, and its variable, title, style and values.
_Planned = dict[str, tuple[str, str, str, Callable[[], Floats]]]


def rasters(site: MappedSite) -> Outputs:
    grid, made = site.interpolator.grid, {}

    def field(values: Callable[[], Floats]) -> Field:
        return Field(grid, values())

    for group in site.surfaces:
        planned = _surfaces(site, group) | _goals(site, group) | _index(site, group, group.index)
        for name, (variable, title, style, values) in planned.items():
            made[name] = Raster(title, style, partial(field, values), group.name, variable)
    if driving := site.driving:
        toxic = all(group.predicts_toxicity for group in driving)
        title = f"Combined: highest {'toxic units' if toxic else 'ratio to a limit'} (median)"
        medians = [_bare(surface).estimate for surface in driving.values()]
        highest = partial(field, lambda: reduce(np.maximum, (median() for median in medians)))
        made[f"{COMBINED}_tu"] = Raster(title, "tu", highest, COMBINED, "tu")
    return Outputs(rasters=made)


def _bare(surface: Surface) -> Surface:
    """Without the grids that only the analysis needs, so that a result does not hold on to them."""
    bare = replace(surface, support=None)
    vars(bare)["cell_levels"] = surface.cell_levels  # slow to work out again
    return bare


def _surfaces(site: MappedSite, group: Group) -> _Planned:
    surface, columns, toxic = _bare(site.surfaces[group]), group.columns, group.predicts_toxicity
    title = f"{group.title}: {group.ratio_name} (median)"
    made: _Planned = {columns.tu: ("tu", title, "tu", surface.estimate)}
    if not (toxic or group.serves):
        title = f"{group.title}: concentration (median, {group.unit})"
        made[group.value_column] = (
            "value",
            title,
            "concentration",
            lambda: surface.values(surface.centre),
        )
    if surface.has_uncertainty:
        title = (
            f"{group.title}: probability of exceeding {'1.0' if toxic else group.threshold_text()}"
        )
        made[columns.probability] = ("probability", title, "probability", surface.chance_above)
        title = f"{group.title}: standard deviation of log10 {'TU' if toxic else 'concentration'}"
        made[columns.log10_sd] = ("log10_sd", title, "sd", surface.log10_sd)
    return made


def _goals(site: MappedSite, group: Group) -> _Planned:
    """Only stations with the same suite are pooled, since a goal is a total of its compounds."""
    stations, interpolator, made = site.stations, site.interpolator, {}
    pooled = stations.get(group.column("goal_mapped"), stations["station"].notna()).eq(True)
    compounds = stations.get(group.column("goal_compounds"), pooled * 0)[pooled].max()
    suite = f", total of {compounds:.0f} compounds" if compounds > 1 else ""
    for variable, column, unit in (
        ("goal", group.columns.goal_mg_kg, "mg/kg"),
        ("goal_oc", group.column("goal_ug_goc"), "µg/gOC"),
    ):
        if (goal := stations.get(column)) is None:
            continue
        if points := interpolator.points(
            goal.where(pooled & (goal > 0)), stations[group.columns.tu]
        ):
            kriged = interpolator.companion(site.surfaces[group], points, interpolator.grid)
            title = f"{group.title}: remediation goal ({unit}{suite})"
            made[group.column(variable)] = (variable, title, "goal", kriged.estimate)
    return dict(made)


def _index(site: MappedSite, group: Group, index: Index | None) -> _Planned:
    """The capacity is kriged apart, so the index's contour at its threshold is that of 1.0 TU."""
    if index is None:
        return {}
    surface, interpolator = site.surfaces[group], site.interpolator
    tu = site.stations[index.tu_column]
    if (capacities := interpolator.points(site.stations[index.capacity_column], tu)) is None:
        return {}
    capacity = interpolator.companion(surface, capacities, interpolator.grid)
    if not tu.equals(site.stations[group.columns.tu]) and (points := interpolator.points(tu)):
        surface = interpolator.surface(group.name, points, surface.levels)
    surface = _bare(surface)

    def values() -> Floats:
        return np.asarray(index.threshold + capacity.estimate() * (surface.estimate() - 1))

    return {index.name: (index.name, index.title, "index", values)}
