"""A surface for each contaminant group: what every remedy starts from.

This is where chemistry meets the surfaces. The groups' surfaces, simulations, concentrations and
rasters are all made here, and later stages take them as plain values.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial, reduce

import numpy as np
import pandas as pd
import shapely

from sitemap.chemistry.groups import COMBINED, Group, Index, measured_groups, score_of
from sitemap.chemistry.pore_water import MEASURED
from sitemap.chemistry.scores import Scores
from sitemap.common import Bools, Floats
from sitemap.errors import InputError
from sitemap.geometry.grid import Field, Grid
from sitemap.geometry.layout import Layout
from sitemap.geometry.shapes import merged
from sitemap.notes import Note
from sitemap.outputs import Outputs, Raster
from sitemap.parallel import Workers
from sitemap.station_points import group_points
from sitemap.surfaces.interpolator import Interpolator
from sitemap.surfaces.remarks import remarks, settings_remarks
from sitemap.surfaces.settings import SurfaceSettings
from sitemap.surfaces.simulation import Simulation, matched, simulate
from sitemap.surfaces.surface import Surface
from sitemap.text import listing

MEASUREMENTS = ("pore water", "bulk scores")  # the primary and the secondary one

Values = Callable[[], Floats]


@dataclass(frozen=True)
class Simulated:
    """Many ways that the sediment could be, for the kriged groups, whose `names` it has in order.

    Each figure comes as units × runs, and is NaN if a group was not simulated. `treated` marks
    cells of the grid. Action levels are judged on the runs of their goal. Groups that were
    `never_detected` add nothing to the exceeding area of the others.
    """

    runs: Simulation | None
    names: list[str]
    units: list[str]
    cell_m2: Floats
    never_detected: list[Group]

    def of(self, groups: list[Group], threshold: float = 1) -> Simulation | None:
        """The runs of some groups, as ratios to `threshold` times their levels."""
        if self.runs is None or any(group.source.name not in self.names for group in groups):
            return None
        ratios, counted = [], []
        for group in groups:
            index = self.names.index(group.source.name)
            scale = group.source.levels(self.units) / group.levels(self.units) / threshold
            ratios.append(self.runs.ratios[index] * scale.astype(np.float32)[self.runs.zone, None])
            counted.append(self.runs.counted[index])
        return replace(self.runs, ratios=ratios, counted=counted)

    def exceeding_m2(
        self, groups: list[Group], treated: Bools | None = None, threshold: float = 1
    ) -> Floats:
        """Measure the untreated area in which any of the groups exceeds."""
        groups = [group for group in groups if group not in self.never_detected] or groups
        if (runs := self.of(groups, threshold)) is None:
            return np.full((len(self.units), 1), np.nan)
        if not groups:
            return np.zeros((len(self.units), 1))
        kept = None if treated is None else ~treated[runs.cells]
        return runs.exceeding(range(len(groups)), kept) * self.cell_m2[:, None]

    def average(
        self,
        group: Group,
        expected: Floats,
        treated: Bools | None = None,
        replacement: Floats | None = None,
    ) -> Floats:
        """Average a group's ratios, with its unit's `replacement` in each treated cell.

        `expected` is that average of the whole grid's means, in each unit.
        """
        if (runs := self.of([group])) is None:
            return np.full((len(self.units), 1), np.nan)
        treated = None if treated is None else treated[runs.cells]
        return matched(runs.average(0, treated, replacement), expected)


@dataclass(frozen=True)
class MappedSite:
    """The scores of a site, and a surface for each of its groups.

    The surfaces lie on `grid`. `coarse` is the same grid or, on a large site, a coarser one for
    volumes and figures.
    """

    scores: Scores
    layout: Layout
    settings: SurfaceSettings
    grid: Grid
    coarse: Grid
    surfaces: dict[Group, Surface]
    notes: list[Note]

    @classmethod
    def of(
        cls,
        scores: Scores,
        interpolator: Interpolator,
        surfaces: dict[Group, Surface],
        notes: list[Note],
    ) -> "MappedSite":
        """Keep of the interpolator only its layout, settings and grids."""
        return cls(
            scores,
            interpolator.layout,
            interpolator.settings,
            interpolator.grid,
            interpolator.coarse,
            surfaces,
            notes + settings_remarks(interpolator),
        )

    @property
    def stations(self) -> pd.DataFrame:
        return self.scores.stations

    @cached_property
    def samples(self) -> pd.DataFrame:
        """The samples, without the scores that are undetermined and so drive no remedy."""
        return self.scores.decided(self.scores.tables["samples"])

    @cached_property
    def decided_stations(self) -> pd.DataFrame:
        """The stations, without the scores that are undetermined and so drive no remedy."""
        return self.scores.decided(self.stations)

    @property
    def driving(self) -> dict[Group, Surface]:
        """The groups that the remedy answers to."""
        return {group: surface for group, surface in self.surfaces.items() if group.in_remedy}

    @cached_property
    def never_detected(self) -> list[Group]:
        """The groups that have no detection, no footprint, and too little variety to krige."""
        return [
            group
            for group, surface in self.surfaces.items()
            if not surface.has_uncertainty
            and not (self.stations[group.column("detected")] > 0).any()
            and (surface.points.values <= surface.levels.min()).all()
        ]

    @property
    def likely_drivers(self) -> dict[Group, Surface]:
        """The driving groups, but for any that was never detected where another was."""
        detected = {g: s for g, s in self.driving.items() if g not in self.never_detected}
        return detected or self.driving

    @property
    def measured(self) -> dict[Group, Surface]:
        """The groups with a surface of their own. Action levels share that of their goal."""
        return {group: self.surfaces[group] for group in measured_groups(self.surfaces)}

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

    def mg_kg_per_unit(self, group: Group) -> float:
        """The usual bulk concentration, in mg/kg, of sediment that has 1 in the group's unit."""
        ratios = self.stations[group.columns.total_mg_kg] / self.stations[group.value_column]
        return float(ratios.dropna().median()) if ratios.notna().any() else np.nan

    def probability_notes(self, probability: float, asked_by: str) -> list[Note]:
        """A warning if `probability` can have no effect on some driving group."""
        plain = {g.title: s.method for g, s in self.likely_drivers.items() if not s.has_uncertainty}
        if probability == 0.5 or not plain:
            return []
        text = (
            f"{asked_by} asks for an exceedance probability of {probability:g}, which has no effect"
            f" on {listing(plain)}: {listing(sorted(set(plain.values())))} gives no probability."
            ' That needs method = "kriging" and ten stations or more.'
        )
        return [Note("probability_ignored", text)]

    def toxic_units(self, group: Group) -> pd.Series:
        """Each station's score that the remedy answers to; NaN off the map."""
        return self.decided_stations[group.columns.tu].where(self.layout.zone >= 0)


def map_groups(
    scores: Scores,
    interpolator: Interpolator,
    advance: Callable[[float], None] = lambda share: None,
) -> MappedSite:
    """Make the surface of each group. `advance` is told of each share of the work that is done."""

    @cache
    def surface_of(group: Group) -> Surface | None:
        points = group_points(group, scores.stations, interpolator, scores.treat_undetermined)
        if points is None:
            return None
        return interpolator.surface(
            group.name,
            points,
            group.levels(interpolator.layout.units),
            lambda share: advance(share / len(scores.groups)),
            scores=not group.has_concentrations,
            measurements=MEASUREMENTS,
        )

    surfaces, notes = {}, []
    for group in scores.groups:
        leader = _leader(group, scores, interpolator)
        if (surface := surface_of(leader)) is None:
            text = "no station on the map has a surface value, so there is no footprint."
            notes.append(Note("not_mapped", text).about(group.title))
            continue
        if leader != group:
            surface = interpolator.judged(surface, group.levels(interpolator.layout.units))
        surfaces[group] = surface
        notes += remarks(group.title, surfaces[group], interpolator)
        notes += _pore_water_notes(group, surfaces[group])
    if not surfaces:
        raise InputError(
            "Nothing can be mapped: no station on the map has toxic units for its surface interval."
            " `sitemap score` gives the tables; [[screening.map]] maps a bulk analyte."
        )
    return MappedSite.of(scores, interpolator, surfaces, notes)


def _leader(group: Group, scores: Scores, interpolator: Interpolator) -> Group:
    """Find the group whose surface this one takes: an analyte has one for all of its levels.

    Among those with the same concentrations it is a goal for the average, or else the lowest level.
    """
    if not group.has_concentrations:
        return group
    values, variogram = scores.stations[group.value_column], interpolator.given_variogram
    alike = [
        other
        for other in scores.groups
        if other.has_concentrations
        and scores.stations[other.value_column].equals(values)
        and variogram(other.name) == variogram(group.name)
    ]
    units = interpolator.layout.units
    return min(alike, key=lambda other: (not other.swac, other.levels(units).min()))


def _pore_water_notes(group: Group, surface: Surface) -> list[Note]:
    if (offset := surface.model.offset) is None:
        return []
    text = (
        f"the surface is of pore water, with bulk scores adjusted by the {offset.pairs}"
        " stations that have both. It can differ from a station's own score."
    )
    return [Note("pore_water_joint", text, "info").about(group.title)]


def simulate_groups(site: MappedSite, workers: Workers) -> Simulated:
    """Simulate the kriged groups, if the settings ask for simulations."""
    kriged = {group.name: s for group, s in site.measured.items() if s.has_uncertainty}
    count, runs = site.settings.simulations, None
    if kriged and count:
        runs = simulate(list(kriged.values()), count, site.settings.seed, workers)
    cell_m2 = site.layout.cell_areas_m2(site.grid)
    return Simulated(runs, list(kriged), list(site.layout.units), cell_m2, site.never_detected)


def concentrations(site: MappedSite, interpolator: Interpolator) -> dict[Group, Field]:
    """Map each group's mean bulk concentration, in mg/kg."""
    fields = {}
    for group, surface in site.measured.items():
        total = site.stations[group.columns.total_mg_kg]
        factor = site.mg_kg_per_unit(group)
        converted = factor * site.stations[group.value_column]
        if total.notna().any() and np.allclose(total, converted, atol=0, equal_nan=True):
            fields[group] = Field(surface.grid, surface.own_unit(surface.expected()) * factor)
        elif points := interpolator.points(total):
            kriged = interpolator.concentration(surface, points)
            fields[group] = Field(kriged.grid, kriged.expected())
    return fields


def bulk_surfaces(
    site: MappedSite, interpolator: Interpolator, spread: bool
) -> dict[Group, Surface]:
    """Map by bulk screening alone the groups that have measured pore water."""
    surfaces = {}
    for group, surface in site.measured.items():
        bulk = site.stations.get(group.columns.esbtu)
        if bulk is None or not site.stations[group.columns.route].isin(MEASURED).any():
            continue
        if points := interpolator.points(bulk):
            surfaces[group] = interpolator.secondary_alone(surface, points, spread)
    return surfaces


def rasters(site: MappedSite, interpolator: Interpolator) -> Outputs:
    """List every raster of the groups. The values of each are worked out when it is wanted."""
    listed: dict[str, Raster] = {}
    for group in site.surfaces:
        listed |= _surface_rasters(site, group)
        listed |= _goal_rasters(site, interpolator, group)
        if group.index is not None:
            listed |= _index_raster(site, interpolator, group, group.index)
    if site.driving:
        title = f"Combined: highest {score_of(site.driving).name} (median)"
        medians = [_bare(surface).estimate for surface in site.driving.values()]
        highest = partial(_field, site.grid, partial(_highest, medians))
        listed[f"{COMBINED}_tu"] = Raster(title, "tu", highest, COMBINED, "tu")
    return Outputs(rasters=listed)


def _raster(
    grid: Grid, group: Group, values: Values, *, variable: str, title: str, style: str
) -> Raster:
    return Raster(title, style, partial(_field, grid, values), group.name, variable)


def _field(grid: Grid, values: Values) -> Field:
    return Field(grid, values())


def _highest(surfaces: list[Values]) -> Floats:
    return reduce(np.maximum, (values() for values in surfaces))


def _bare(surface: Surface) -> Surface:
    """Drop the grids that only the analysis needs, so that a result does not hold on to them."""
    bare = replace(surface, support=None)
    vars(bare)["cell_levels"] = surface.cell_levels  # slow to work out again
    return bare


def _surface_rasters(site: MappedSite, group: Group) -> dict[str, Raster]:
    surface, columns = _bare(site.surfaces[group]), group.columns
    raster = partial(_raster, site.grid, group)
    title = f"{group.title}: {group.ratio_name} (median)"
    listed = {columns.tu: raster(surface.estimate, variable="tu", title=title, style="tu")}
    if group.has_concentrations:
        listed[group.value_column] = raster(
            partial(surface.values, surface.centre),
            variable="value",
            title=f"{group.title}: concentration (median, {group.unit})",
            style="concentration",
        )
    if surface.has_uncertainty:
        listed[columns.probability] = raster(
            surface.chance_above,
            variable="probability",
            title=f"{group.title}: probability of exceeding {group.limit_text}",
            style="probability",
        )
        listed[columns.log10_sd] = raster(
            surface.log10_sd,
            variable="log10_sd",
            title=f"{group.title}: standard deviation of log10 {group.score.mapped}",
            style="sd",
        )
    return listed


def _goal_rasters(site: MappedSite, interpolator: Interpolator, group: Group) -> dict[str, Raster]:
    """Krige the remediation goals.

    Only stations with the same suite are pooled, since a goal is a total of its compounds.
    """
    stations, listed = site.stations, {}
    pooled = stations.get(group.column("goal_mapped"), stations["station"].notna()).eq(True)
    counts = stations.get(group.column("goal_compounds"))
    compounds = 0 if counts is None else counts[pooled].max()
    suite = f", total of {compounds:.0f} compounds" if compounds > 1 else ""
    for variable, column, unit in (
        ("goal", group.columns.goal_mg_kg, "mg/kg"),
        ("goal_oc", group.column("goal_ug_goc"), "µg/gOC"),
    ):
        if (goal := stations.get(column)) is None:
            continue
        usable = goal.where(pooled & (goal > 0))
        if points := interpolator.points(usable, stations[group.columns.tu]):
            kriged = interpolator.companion(site.surfaces[group], points, site.grid)
            title = f"{group.title}: remediation goal ({unit}{suite})"
            listed[group.column(variable)] = _raster(
                site.grid, group, kriged.estimate, variable=variable, title=title, style="goal"
            )
    return listed


def _index_raster(
    site: MappedSite, interpolator: Interpolator, group: Group, index: Index
) -> dict[str, Raster]:
    """Map an index. Its capacity is kriged apart, so its threshold's contour is that of 1.0 TU."""
    surface, tu = site.surfaces[group], site.stations[index.tu_column]
    if (capacities := interpolator.points(site.stations[index.capacity_column], tu)) is None:
        return {}
    capacity = interpolator.companion(surface, capacities, site.grid)
    if not tu.equals(site.stations[group.columns.tu]) and (points := interpolator.points(tu)):
        surface = interpolator.surface(group.name, points, surface.levels)
    surface = _bare(surface)

    def values() -> Floats:
        return np.asarray(index.threshold + capacity.estimate() * (surface.estimate() - 1))

    raster = _raster(
        site.grid, group, values, variable=index.name, title=index.title, style="index"
    )
    return {index.name: raster}
