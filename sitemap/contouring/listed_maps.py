"""Turns `[[maps]]` into the figures of a result, with their isolines and filled classes.

The list also says which groups must be kriged. Each map is in its own unit.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import shapely

from sitemap.chemistry.cleanup_levels import near_matches
from sitemap.chemistry.concentrations import NO_LEVEL, Concentration, Concentrations
from sitemap.chemistry.groups import Group, measured_groups
from sitemap.common import Floats, significant
from sitemap.contouring.settings import MapSettings
from sitemap.errors import InputError
from sitemap.geometry.contours import area_above
from sitemap.geometry.grid import Field
from sitemap.geometry.layout import Layout
from sitemap.geometry.shapes import tidy
from sitemap.group_surfaces import MappedSite
from sitemap.notes import Note
from sitemap.outputs import CUT_RASTER, ListedMap, Outputs, Raster, stacked_outputs
from sitemap.parallel import Workers
from sitemap.remedy.areas import thiessen_averages
from sitemap.station_points import group_points
from sitemap.surfaces.diagnostics import diagnostics
from sitemap.surfaces.interpolator import Interpolator
from sitemap.surfaces.observations import Points
from sitemap.surfaces.remarks import remarks
from sitemap.surfaces.surface import Surface
from sitemap.text import counted, listing, plain_number, readable, slug, unique_slugs

_SHOWN = {"remedy": "Remedy", "cut_depth": "Depth of cut", "drivers": "What drives the remedy"}
_NEEDS = {
    "remedy": "a cleanup level, or results that have toxic units",
    "drivers": "a remedy",
    "cut_depth": "a remedy, and cores",
}
ANALYTE_AVERAGES = "analyte_averages"  # a table that goes into the summary statistics
ISOLINE_TOLERANCE = 0.02  # of a cell: how far a line may stray from the true contour
MOST_ROUND_LEVELS = 8
WIDE_SPAN = 8  # data whose ends differ by this factor get levels that multiply, and do not add
TRIMMED_PERCENT = 1  # of the results at each end, so that one stray result sets no level
# The round numbers in each power of ten, from the closest series to the widest.
_MULTIPLYING = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))
_STEPS = (1, 2, 2.5, 5, 10)


def named_group(written: str, groups: Sequence[Group]) -> Group:
    """The group that a map names, by its name or its title."""
    by_name = {slug(group.title): group for group in groups} | {g.name: g for g in groups}
    if slug(written) in by_name:
        return by_name[slug(written)]
    names = [group.name for group in groups]
    choices = f" They are: {listing(names, 20)}." if names else ""
    raise InputError(
        f"[[maps]] names the group {written!r}, which is not one of this site's groups."
        f"{near_matches(written, names)}{choices} To map a concentration, use analyte in place of"
        " group."
    )


def groups_to_krige(entries: Sequence[MapSettings], groups: Sequence[Group]) -> list[Group]:
    """Every group; or, where maps are listed, only their groups and the remedy's drivers."""
    listed = [named_group(entry.group, groups) for entry in entries if entry.group]
    return [group for group in groups if not entries or group.in_remedy or group in listed]


def check_maps(
    entries: Sequence[MapSettings], concentrations: Concentrations, stations: pd.Series
) -> None:
    """Refuse an analyte, a unit or a station that does not fit, before any kriging."""
    for entry in entries:
        if entry.analyte:
            concentrations.of(entry.analyte, entry.unit)
        for analyte in entry.data_boxes:
            concentrations.of(analyte)
        for name in entry.data_box_stations:
            if not stations.eq(name).any():
                raise InputError(
                    f"[[maps]]: data_box_stations names {name!r}, which is not one of the site's"
                    f" stations.{near_matches(name, stations)}"
                )


def with_mapped_results(stations: pd.DataFrame, maps: Sequence[ListedMap]) -> pd.DataFrame:
    """The stations, with the result that each analyte's map has for them."""
    for listed in maps:
        if listed.stations is not None:
            parts = listed.stations.set_index("station")[["value", "unit", "qualifier", "date"]]
            added = parts.add_prefix(f"{listed.name}_")
            stations = stations.join(
                added.drop(columns=list(stations), errors="ignore"), on="station"
            )
    return stations


class MapMaker:
    """Makes each listed map. `made` is what the run has made already, such as its remedy."""

    def __init__(
        self,
        site: MappedSite,
        interpolator: Interpolator,
        concentrations: Concentrations,
        made: Outputs,
    ) -> None:
        self._site, self._concentrations, self._made = site, concentrations, made
        self._interpolator = interpolator
        self._groups = measured_groups(site.surfaces)
        self._surfaces = {group.name: site.surfaces[group] for group in self._groups}
        self._maps: list[ListedMap] = []
        self._parts: list[Outputs] = []

    def listed(self, entries: Sequence[MapSettings]) -> tuple[list[ListedMap], Outputs]:
        """The figures, and `made` with what they add. A driver that none shows gets its own."""
        for entry in entries:
            self._add(entry)
        shown = {listed.contaminant for listed in self._maps}
        drivers = [group.source for group in self._site.driving] if entries else []
        for name in dict.fromkeys(group.name for group in drivers if group.name not in shown):
            self._add(MapSettings(group=name))
        return self._maps, stacked_outputs([self._made, *self._parts])

    def _add(self, entry: MapSettings) -> None:
        listed: ListedMap | None
        if entry.analyte:
            listed = self._of_analyte(entry, self._concentrations.of(entry.analyte, entry.unit))
        elif entry.group:
            listed = self._of_group(entry, named_group(entry.group, self._site.scores.groups))
        else:
            listed = self._of_remedy(str(entry.show))
        if listed is not None:
            boxes = self._data_boxes(entry, listed) if entry.data_boxes else None
            self._maps.append(replace(listed, sheets=entry.sheets, data_boxes=boxes))

    def _free_name(self, wanted: str, also_taken: Sequence[str] = ()) -> str:
        return unique_slugs([wanted], (*(listed.name for listed in self._maps), *also_taken))[0]

    def _warn(self, note: Note) -> None:
        self._parts.append(Outputs(notes=[note]))

    def _of_remedy(self, show: str) -> ListedMap | None:
        """List a map of the remedy, or warn that the run has nothing to show on it."""
        raster = CUT_RASTER if show == "cut_depth" and CUT_RASTER in self._made.rasters else ""
        layer = self._made.layers.get(show)
        has_layer = layer is not None and (show == "remedy" or not layer.empty)
        if raster or has_layer:
            return ListedMap(self._free_name(show), show, _SHOWN[show], raster=raster)
        text = f'[[maps]] has show = "{show}", which is not drawn: it needs {_NEEDS[show]}.'
        self._warn(Note("map_not_drawn", text))
        return None

    def _of_group(self, entry: MapSettings, group: Group) -> ListedMap | None:
        """List a group's map, with isolines if the entry gives levels."""
        if group.name not in self._surfaces:  # no station of it is on the map, as a note says
            return None
        listed = ListedMap(
            self._free_name(group.columns.tu),
            "group",
            group.title,
            group=group.name,
            contaminant=group.name,
            unit=group.unit,
            levels=tuple(entry.levels),
            raster=group.value_column,
        )
        if entry.levels:
            self._contour(listed, self._surfaces[group.name], 1.0, chosen_by_user=True)
        return listed

    def _of_analyte(self, entry: MapSettings, concentration: Concentration) -> ListedMap:
        """List an analyte's map, and make its surface, isolines, rasters and stations."""
        group, layout = concentration.group, self._site.layout
        treat = self._site.scores.treat_undetermined and group.level < NO_LEVEL
        points = group_points(group, concentration.stations, self._interpolator, treat)
        if points is None:
            raise InputError(
                f"{group.title} cannot be mapped: no station on the map has a surface result for"
                " it. Check the boundary, and the depths and dates of its samples."
            )
        contaminant, factor = self._surface_for(concentration, points)
        surface, stations = self._surfaces[contaminant], self._stations(concentration, points)
        detections = stations.loc[stations["detected"], "value"]
        if detections.empty:
            text = "it was detected at no station, so the map shows only detection limits."
            self._warn(Note("nothing_detected", text).about(group.title))
        if not self._site.scores.groups:  # whose flags would say so
            self._warn_of_left_off(concentration)
        spanned = detections.to_numpy() if detections.nunique() > 1 else points.values
        name = self._free_name(group.title, [*self._made.rasters, *_SHOWN])
        listed = ListedMap(
            name,
            "analyte",
            group.title,
            contaminant=contaminant,
            unit=group.unit,
            levels=tuple(entry.levels)
            or _default_levels(spanned, group.levels(list(layout.units))),
            raster=name,
            dates=_years(stations["date"]),
            stations=stations,
        )
        self._contour(listed, surface, factor, chosen_by_user=bool(entry.levels))
        layer = layout.points(stations.assign(map=name), self._site.stations)
        self._parts += [
            analyte_rasters(listed, surface, factor),
            Outputs(layers={"analyte_stations": layer}, notes=concentration.notes),
            Outputs({} if self._has_working(group.title) else concentration.working),
        ]
        return listed

    def _warn_of_left_off(self, concentration: Concentration) -> None:
        """Name the stations that have a result, and no place on the map."""
        results = concentration.results[concentration.results["counts"]]
        on_map = set(self._on_map(results)["station"])
        if names := [name for name in results["station"] if name not in on_map]:
            text = (
                f"{counted(len(names), 'station')} ({listing(names, 4)}): left off the map, with no"
                " coordinates, or too far from the boundary or the other stations."
            )
            note = Note("off_map", text, subjects=tuple(names), listed_as="off_map")
            self._warn(note.about(concentration.group.title))

    def _has_working(self, title: str) -> bool:
        """Whether the run, or an earlier map, has tabulated this sum already."""
        tables = [outputs.tables.get("sums") for outputs in (self._made, *self._parts)]
        return any(table is not None and table["sum"].eq(title).any() for table in tables)

    def _surface_for(self, concentration: Concentration, points: Points) -> tuple[str, float]:
        """The name of the analyte's surface, and the factor from its unit to the map's.

        One analyte has one surface: it is kriged only if the run has not kriged it already.
        """
        group, site = concentration.group, self._site
        name = group.name
        if name in self._surfaces:
            if factor := _factor_between(self._surfaces[name].points, points):
                return name, factor
            name = unique_slugs([f"{name}_concentration"], tuple(self._surfaces))[0]
        no_levels = np.ones(len(site.layout.units))
        surface = self._interpolator.surface(name, points, no_levels, scores=False)
        self._surfaces[name] = surface
        self._parts += [
            diagnostics({name: surface}, site.layout, ratios=False),
            Outputs(notes=remarks(group.title, surface, self._interpolator, levels=False)),
            self._uncharacterised(name, group.title, surface),
        ]
        return name, 1.0

    def _uncharacterised(self, name: str, title: str, surface: Surface) -> Outputs:
        """The water that is far from any station, with a warning if there is much of it."""
        layout = self._site.layout
        far = tidy(layout.water.difference(surface.counted(layout.water)))
        table = layout.by_unit(far, contaminant=name).query("area_m2 > 0")
        share = far.area / layout.water.area
        text = f"{share:.0%} of the water is far from any station, and has no isolines."
        notes = [Note("unsupported_area", text).about(title)] if share >= 0.005 else []
        return Outputs(layers={"unsupported": layout.layer(table)}, notes=notes)

    def _contour(
        self, listed: ListedMap, surface: Surface, factor: float, chosen_by_user: bool
    ) -> None:
        outputs = contour_layers(listed, surface, factor, self._site.layout)
        if chosen_by_user:
            drawn = list(outputs.layers["isolines"]["level"])
            outputs += Outputs(notes=undrawn_levels(listed, drawn, surface, factor))
        self._parts.append(outputs)

    def _on_map(self, results: pd.DataFrame) -> pd.DataFrame:
        """The results of the stations that are on the map, with their places."""
        site = self._site
        places = site.stations.loc[site.layout.zone >= 0, ["station", "operable_unit", "x", "y"]]
        return places.merge(results, on="station")

    def _stations(self, concentration: Concentration, points: Points) -> pd.DataFrame:
        """The result that stands for each station, with the `label` that a map gives it."""
        results = concentration.results
        # A long composite that the surface leaves out is no station of the map either.
        unused = concentration.stations.drop(index=concentration.stations.index[points.rows])
        flag = concentration.group.column("long_composite")
        composites = unused.loc[unused[flag], "station"] if flag in unused else []
        shown = results["counts"] & ~results["station"].isin(composites)
        table = self._on_map(results[shown]).drop(columns="counts")
        levels = concentration.group.levels(table["operable_unit"])
        labels = [
            _label(readable(row.value, level), row.detected, row.lower_bound, row.qualifier)
            for row, level in zip(table.itertuples(), levels, strict=True)
        ]
        return table.assign(label=labels)

    def _data_boxes(self, entry: MapSettings, listed: ListedMap) -> pd.DataFrame:
        """Every result of the analytes at the chosen stations, the foremost station first."""
        tables = []
        for analyte in entry.data_boxes:
            concentration = self._concentrations.of(analyte)
            if listed.show == "analyte" and concentration.group.title == listed.title:
                concentration = self._concentrations.of(analyte, listed.unit)
            table = self._on_map(concentration.results)
            tables.append(table.assign(level=concentration.group.levels(table["operable_unit"])))
        results = pd.concat(tables, ignore_index=True)
        stations = entry.data_box_stations or self._exceeding(results, listed)
        if not stations:
            text = (
                "no station exceeds a level for the analytes of its data boxes, so it has none."
                " Name the stations under data_box_stations."
            )
            self._warn(Note("no_data_boxes", text).about(listed.title))
        with_results = set(results["station"])
        if lacking := [name for name in entry.data_box_stations if name not in with_results]:
            text = (
                f"there is no data box for {listing(lacking, 20)}. A station needs a place on the"
                f" map, and a result for one of: {listing(entry.data_boxes, 20)}."
            )
            self._warn(Note("no_data_boxes", text).about(listed.title))
        order = results["station"].map({name: place for place, name in enumerate(stations)})
        return results.loc[order.dropna().sort_values(kind="stable").index].reset_index(drop=True)

    def _exceeding(self, results: pd.DataFrame, listed: ListedMap) -> list[str]:
        """The stations that exceed for the mapped group, or else for an analyte of the boxes.

        The highest comes first. Analytes are compared by the rank of each result among their own.
        """
        if listed.group:
            group = named_group(listed.group, self._groups)
            ratios = self._site.toxic_units(group).sort_values(ascending=False)
            return list(self._site.stations.loc[ratios.index[ratios > 1], "station"])
        ranked = results.assign(rank=results.groupby("analyte")["value"].rank(ascending=False))
        exceeding = ranked[ranked["exceeds"]].sort_values(
            ["counts", "rank"], ascending=[False, True]
        )
        return list(exceeding["station"].unique())


def _factor_between(kriged: Points, wanted: Points) -> float | None:
    """The factor by which two sets of results differ, if they differ only by their unit."""
    if not np.array_equal(kriged.rows, wanted.rows) or not kriged.values.max() > 0:
        return None
    factor = float(wanted.values.max() / kriged.values.max())
    return factor if np.allclose(kriged.values * factor, wanted.values, atol=0) else None


def _label(number: str, detected: bool, lower_bound: bool, qualifier: str) -> str:
    """A result as a map shows it, with its sign and its qualifier.

    >>> _label("0.5", False, False, "U"), _label("1,234", True, True, "J")
    ('<0.5', '≥1,234 J')
    """
    if not detected:
        return f"<{number}"
    return f"{'≥' if lower_bound else ''}{number} {qualifier}".strip()


def _years(dates: pd.Series) -> str:
    """The first and last year of sampling, or "" if no sample has a date."""
    years = dates.dropna().dt.year
    return " to ".join(dict.fromkeys(map(str, [years.min(), years.max()]))) if len(years) else ""


def round_levels(values: Floats) -> tuple[float, ...]:
    """Up to eight round numbers that lie between the lowest and the highest values.

    >>> round_levels(np.array([13, 292])), round_levels(np.array([0.8, 3.1]))
    ((15.0, 20.0, 30.0, 50.0, 70.0, 100.0, 150.0, 200.0), (1.0, 1.5, 2.0, 2.5, 3.0))
    >>> round_levels(np.array([4, 20_000]))
    (10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0, 10000.0)
    """
    low, high = np.percentile(values, [TRIMMED_PERCENT, 100 - TRIMMED_PERCENT], method="nearest")
    if np.isclose(low, high, rtol=1e-6, atol=0):
        return (float(significant(high, 6)) or 1.0,)
    if low > 0 and high / low >= WIDE_SPAN:
        powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
        candidates = [np.outer(powers, series).ravel() for series in _MULTIPLYING]
    else:
        power = 10.0 ** np.floor(np.log10((high - low) / MOST_ROUND_LEVELS))
        steps = [step * power for step in _STEPS]
        candidates = [np.arange(low // step, high // step + 1) * step for step in steps]
    for candidate in candidates:
        levels = significant(candidate, 9)
        levels = levels[(levels > low) & (levels < high)]
        if len(levels) <= MOST_ROUND_LEVELS:
            break
    return tuple(levels.tolist())


def _default_levels(values: Floats, cleanup_levels: Floats) -> tuple[float, ...]:
    """Round levels, and any cleanup level that lies among the values."""
    crossed = cleanup_levels[(cleanup_levels > values.min()) & (cleanup_levels < values.max())]
    return tuple(sorted({*round_levels(values), *significant(crossed, 9).tolist()}))


def contour_layers(entry: ListedMap, surface: Surface, factor: float, layout: Layout) -> Outputs:
    """The isolines and filled classes of a map, and its averages, in the characterised water.

    `factor` turns the surface's unit into the map's.
    """
    water = surface.counted(layout.water)
    traced = Workers().map(_trace, (surface, water), [level / factor for level in entry.levels])
    lines, above = [], [water]
    for level, (area, edge) in zip(entry.levels, traced, strict=True):
        lines += [(level, line) for line in edge]
        above.append(area)
    shapes = [tidy(wider.difference(narrower)) for wider, narrower in pairwise(above)] + above[-1:]
    names = {"map": entry.name, "analyte": entry.title}
    isolines = pd.DataFrame(lines, columns=["level", "geometry"]).astype({"level": float})
    classes = pd.DataFrame(
        {
            **names,
            "above": [np.nan, *entry.levels],
            "up_to": [*entry.levels, np.nan],
            "unit": entry.unit,
            "area_m2": shapely.area(shapes) * layout.metres_per_unit**2,
            "geometry": shapes,
        }
    )
    isolines = isolines.assign(**names, unit=entry.unit)[[*names, "level", "unit", "geometry"]]
    return Outputs(
        tables={ANALYTE_AVERAGES: _averages(entry, surface, factor, layout)},
        layers={
            "isolines": layout.layer(isolines),
            "classes": layout.layer(classes[classes["area_m2"] > 0]),
        },
    )


def _trace(
    job: tuple[Surface, shapely.Geometry], level: float
) -> tuple[shapely.MultiPolygon, list[shapely.Geometry]]:
    """The water in which a surface is above a level, and the isolines of that level."""
    surface, water = job
    area = area_above(surface.grid, surface.margin_at(level, 0.5), 0, ISOLINE_TOLERANCE)
    # The area reaches past the shore, so what lies in the water of its edge is the isoline.
    edges = shapely.get_parts(shapely.line_merge(area.boundary.intersection(water)))
    return tidy(area.intersection(water)), [line for line in edges if line.length > 0]


def _averages(entry: ListedMap, surface: Surface, factor: float, layout: Layout) -> pd.DataFrame:
    """The area-weighted mean of each operable unit, by the model and by Thiessen polygons."""
    cells = np.flatnonzero(surface.counted_zone >= 0)
    levels = factor * surface.cell_levels[cells].astype(float)
    by_cell = pd.DataFrame(
        {
            "operable_unit": np.array(list(layout.units), dtype=object)[surface.grid.zone[cells]],
            "swac": surface.expected()[cells] * levels,
        }
    )
    by_unit = by_cell.groupby("operable_unit", sort=False)
    area_m2 = by_unit.size() * (surface.grid.cell * layout.metres_per_unit) ** 2
    by_polygons = factor * surface.levels * thiessen_averages(surface, layout)
    means = by_unit.mean().assign(characterised_m2=area_m2)
    means = means.join(pd.Series(by_polygons, list(layout.units), name="swac_thiessen"))
    return means.reset_index().assign(analyte=entry.title, unit=entry.unit)


def undrawn_levels(
    entry: ListedMap, drawn: Sequence[float], surface: Surface, factor: float
) -> list[Note]:
    """A warning for the levels that the surface never crosses."""
    undrawn = [plain_number(level, 6) for level in entry.levels if level not in drawn]
    if not undrawn:
        return []
    values = factor * surface.values(surface.centre[surface.counted_zone >= 0])
    lowest, highest = plain_number(values.min()), plain_number(values.max())
    text = (
        f"no isoline is drawn at {listing(undrawn, 20)} {entry.unit}, since the surface runs from"
        f" {lowest} to {highest} {entry.unit}. Choose levels between those, or check the unit."
    )
    return [Note("level_draws_nothing", text).about(entry.title)]


def analyte_rasters(entry: ListedMap, surface: Surface, factor: float) -> Outputs:
    """The median in the map's unit and, if the surface is kriged, its uncertainty."""
    title = f"{entry.title} (median, {entry.unit})"
    median = partial(_median, surface, factor)
    rasters = {entry.raster: Raster(title, "analyte", median, entry.name, "concentration")}
    if surface.has_uncertainty and entry.contaminant == entry.name:
        title = f"{entry.title}: standard deviation of log10 concentration"
        spread = partial(_spread, surface)
        rasters[f"{entry.name}_log10_sd"] = Raster(title, "sd", spread, entry.name, "log10_sd")
    return Outputs(rasters=rasters)


def _median(surface: Surface, factor: float) -> Field:
    return Field(surface.grid, np.float32(factor) * surface.values(surface.centre))


def _spread(surface: Surface) -> Field:
    return Field(surface.grid, surface.log10_sd())
