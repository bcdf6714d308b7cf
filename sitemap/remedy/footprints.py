"""From surfaces to footprints and contours, with the stations that contradict them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from sitemap.chemistry.groups import Group, judged_by_place
from sitemap.geometry.contours import area_above, lines_at
from sitemap.geometry.shapes import covers, merged, tidy
from sitemap.geometry.thiessen import thiessen_polygons
from sitemap.group_surfaces import MappedSite, Simulated
from sitemap.notes import Note
from sitemap.outputs import Outputs
from sitemap.remedy.areas import areas
from sitemap.surfaces.surface import Surface
from sitemap.text import counted, listing, plain_number

Footprints = dict[Group, shapely.MultiPolygon]
_WHERE = ["station", "operable_unit"]


@dataclass(frozen=True)
class Delineation:
    """Each group's footprint: where 1.0 is exceeded with more than `probability`."""

    probability: float
    footprints: Footprints
    outputs: Outputs


def footprint(
    surface: Surface, water: shapely.MultiPolygon, threshold: float, probability: float
) -> shapely.MultiPolygon:
    """Draw the counted water where `threshold` times the level is exceeded with `probability`."""
    return tidy(extent(surface, water, threshold, probability).intersection(surface.counted(water)))


def extent(
    surface: Surface, water: shapely.MultiPolygon, threshold: float, probability: float
) -> shapely.MultiPolygon:
    """Draw the footprint before it is cut to the shore and to the water that stations support."""
    if surface.indicator is not None and threshold == 1:
        spots = [spot.shape for spot in surface.hot_spots]
        return merged([area_above(surface.grid, surface.indicator, probability), *spots])
    shapes = []
    for level, within in surface.level_areas().items():
        shape = _above(surface, water, threshold * level, probability)
        shapes.append(shape if within is None else tidy(shape.intersection(within)))
    return merged(shapes)


def _above(
    surface: Surface, water: shapely.MultiPolygon, value: float, probability: float
) -> shapely.MultiPolygon:
    if surface.method == "thiessen":
        return merged(thiessen_polygons(surface.points.xy, water)[surface.points.values > value])
    shape = area_above(surface.grid, surface.margin_at(value, probability))
    spots = [spot.shape for spot in surface.hot_spots if spot.value > value]
    return merged([shape, *spots]) if spots else shape


def delineate(site: MappedSite, simulated: Simulated, probability: float) -> Delineation:
    """Draw each group's footprint, with its areas, contours and contradicting stations."""
    water = site.layout.water
    extents = {g: extent(surface, water, 1, probability) for g, surface in site.surfaces.items()}
    footprints = {
        group: tidy(shape.intersection(site.surfaces[group].counted(water)))
        for group, shape in extents.items()
    }
    outputs = (
        areas(site, simulated, footprints, extents)
        + contours(site)
        + outliers(site)
        + wrong_side(site, footprints)
    )
    if probability >= 0.5:  # a more cautious footprint is meant to reach beyond the exceedances
        outputs += Outputs(notes=_unsampled_pieces(site, footprints))
    return Delineation(probability, footprints, outputs)


def _unsampled_pieces(site: MappedSite, footprints: Footprints) -> list[Note]:
    """Warn of the pieces of a footprint that have no exceeding station within reach."""
    notes = []
    for group in judged_by_place(site.surfaces):
        surface = site.surfaces[group]
        if surface.support is None:
            continue
        points, pieces = surface.points, shapely.get_parts(footprints[group])
        exceeding = shapely.MultiPoint(points.xy[points.values > surface.levels[points.zone]])
        far = pieces[~shapely.dwithin(pieces, exceeding, surface.support.reach)]
        table = site.layout.by_unit(merged(far)).query("area_m2 > 0")
        if table.empty:
            continue
        measures, units = site.layout.measures, table["operable_unit"]
        reach = measures.length.text(surface.support.reach * site.layout.metres_per_unit)
        where = f" in {listing(units)}" if len(site.layout.units) > 1 else ""
        text = (
            f"{measures.area.text(table['area_m2'].sum())} of the footprint{where} has no exceeding"
            f" station within {reach}. It rests on the model alone: sample it before treating it."
        )
        notes.append(Note("footprint_without_station", text).about(group.title, units))
    return notes


def contours(site: MappedSite) -> Outputs:
    """Trace each median surface at the `contour_levels`, which are multiples of its level."""
    rows = []
    for group, surface in site.surfaces.items():
        if surface.method == "thiessen":
            continue
        for ratio in sorted({*site.settings.contour_levels, 1.0}):
            lines = _contour(surface, ratio, site.layout.water)
            level = ratio * group.level if group.has_one_level else np.nan
            rows += [(group.name, ratio, level, line) for line in lines]
    table = pd.DataFrame(rows, columns=["contaminant", "level_tu", "level", "geometry"])
    table = table.astype({"contaminant": str, "level_tu": float, "level": float})
    notes = _undrawn_contours(site, set(table["level_tu"]))
    return Outputs(layers={"contours": site.layout.layer(table)}, notes=notes)


def _undrawn_contours(site: MappedSite, drawn: set[float]) -> list[Note]:
    """Warn of the user's own `contour_levels` that no surface reaches."""
    undrawn = [
        plain_number(ratio, 6) for ratio in site.settings.contour_levels if ratio not in drawn
    ]
    if not undrawn or "contour_levels" not in site.settings.model_fields_set:
        return []
    text = (
        f"No contour is drawn at {listing(undrawn, 20)} of [surface] contour_levels. These are"
        " toxic units, or multiples of a level, and not concentrations. For isolines in a unit such"
        " as mg/kg, give the analyte and its levels under [[maps]]."
    )
    return [Note("level_draws_nothing", text)]


def _contour(surface: Surface, ratio: float, water: shapely.Geometry) -> list[shapely.Geometry]:
    lines = []
    for level, within in surface.level_areas().items():
        traced = lines_at(surface.grid, surface.margin_at(ratio * level, 0.5), 0)
        lines += list(shapely.get_parts(traced.intersection(within or water)))
    return [line for line in lines if line.length > 0]


def outliers(site: MappedSite) -> Outputs:
    """List the stations that are held at their own values, lest a smooth surface lose them."""
    rows, notes = [], []
    for group, surface in site.measured.items():
        named = []
        for spot in sorted(surface.hot_spots, key=lambda spot: -spot.value):
            station = site.stations.iloc[surface.points.rows[spot.station]]
            level = surface.levels[surface.points.zone[spot.station]]
            rows.append(
                {
                    "station": station["station"],
                    "operable_unit": station["operable_unit"],
                    "contaminant": group.name,
                    "tu": spot.value / level,
                    "neighbours_tu": spot.neighbours / level,
                    "area_m2": spot.shape.area * site.layout.metres_per_unit**2,
                    "reason": spot.reason,
                }
            )
            named.append(f"{station['station']} ({group.amount_text(spot.value)})")
        if named:
            text = (
                f"{counted(len(named), 'station')} far above the surface nearby:"
                f" {listing(named)}. Each keeps its value in its area of influence, and so counts"
                " in the footprint and averages. Check it, and sample around it."
            )
            notes.append(Note("outlier", text).about(group.title, named))
    numbers = ["tu", "neighbours_tu", "area_m2"]
    table = pd.DataFrame(rows, columns=[*_WHERE, "contaminant", *numbers, "reason"])
    table = table.astype(dict.fromkeys(table, str) | dict.fromkeys(numbers, float))
    layer = site.layout.points(table, site.stations)
    return Outputs({"outliers": table}, {"outliers": layer}, notes=notes)


def wrong_side(site: MappedSite, footprints: Footprints) -> Outputs:
    """List the stations that their own footprint contradicts."""
    parts, notes = [], []
    for group, surface in site.surfaces.items():
        tu = site.toxic_units(group).dropna()
        anchors = site.layout.anchors[tu.index]
        wrong = (tu > 1).to_numpy() != covers(footprints[group], anchors)
        table = site.stations.loc[tu.index[wrong], ["station", "operable_unit"]].assign(
            contaminant=group.name,
            tu=tu[wrong],
            mapped_tu=surface.estimate_at(anchors[wrong], site.layout.zone[tu.index[wrong]]),
            side=np.where(
                tu[wrong] > 1,
                "exceeds, outside the footprint",
                "does not exceed, inside the footprint",
            ),
        )
        parts.append(table)
        notes += _wrong_side_notes(group, table)
    table = pd.concat(parts, ignore_index=True)
    layer = site.layout.points(table, site.stations)
    return Outputs({"wrong_side": table}, {"wrong_side": layer}, notes=notes)


def _wrong_side_notes(group: Group, table: pd.DataFrame) -> list[Note]:
    notes = []
    if len(missed := table.loc[table["tu"] > 1, "station"]):
        then = " The remedy covers the area of influence of each." if group.in_remedy else ""
        text = (
            f"{counted(len(missed), 'station')} above {group.limit_text} outside the"
            f" footprint: {listing(missed, 10)}.{then}"
        )
        notes.append(Note("exceeds_outside_footprint", text).about(group.title, missed))
    if len(clean := table.loc[table["tu"] <= 1, "station"]):
        text = (
            f"{counted(len(clean), 'station')} at or below {group.limit_text} inside"
            f" the footprint: {listing(clean, 10)}."
        )
        notes.append(Note("clean_inside_footprint", text, "info").about(group.title, clean))
    return notes


def bulk_comparison(
    site: MappedSite, bulk: dict[Group, Surface], delineation: Delineation
) -> Outputs:
    """Set the footprint of each surface of `bulk` scores beside that with measured pore water."""
    layout, parts, notes = site.layout, [], []
    for group, surface in bulk.items():
        shape = delineation.footprints[group]
        screened = footprint(surface, layout.water, 1, delineation.probability)
        screened = screened.intersection(site.surfaces[group].counted(layout.water))
        table = layout.by_unit(screened, contaminant=group.name)
        table["with_pore_water_m2"] = layout.by_unit(shape)["area_m2"]
        table["change_m2"] = table["with_pore_water_m2"] - table["area_m2"]
        parts.append(table)
        areas_m2 = table[["with_pore_water_m2", "area_m2"]].sum()
        measured, without = map(site.layout.measures.area.text, areas_m2)
        text = (
            f"the footprint is {measured} with measured pore water,"
            f" and {without} by bulk screening alone."
        )
        notes.append(Note("pore_water_effect", text, "info").about(group.title))
    if not parts:
        return Outputs()
    table = pd.concat(parts, ignore_index=True)
    drawn = table.drop(columns=["with_pore_water_m2", "change_m2"]).query("area_m2 > 0")
    effect = table.drop(columns=["geometry", "area_acres"])
    return Outputs(
        {"pore_water_effect": effect.rename(columns={"area_m2": "bulk_screening_m2"})},
        {"bulk_screening": layout.layer(drawn)},
        notes=notes,
    )
