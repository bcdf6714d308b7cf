"""From surfaces to footprints and contours, with the stations that contradict them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from sitemap.chemistry.groups import Group
from sitemap.chemistry.pore_water import MEASURED
from sitemap.common import SQUARE_METRES_PER_ACRE, Floats, Objects
from sitemap.geometry.contours import area_above, lines_at
from sitemap.geometry.shapes import covers, influence_area, merged, thiessen, tidy
from sitemap.group_surfaces import MappedSite
from sitemap.notes import Note
from sitemap.outputs import Outputs
from sitemap.remedy.areas import areas
from sitemap.surfaces.surface import Surface
from sitemap.text import counted, listing


@dataclass(frozen=True)
class Exceedance:
    """What one group asks of the remedy: its footprint, and the stations above the threshold.

    `anchors` are the stations' places in the water. `influence` has a polygon for each station
    that the footprint misses.
    """

    group: str
    footprint: shapely.MultiPolygon
    stations: Objects
    anchors: Floats
    influence: dict[str, shapely.MultiPolygon]


def footprint(
    surface: Surface, water: shapely.MultiPolygon, threshold: float, probability: float
) -> shapely.MultiPolygon:
    """The water that counts, where `threshold` times the level is exceeded with `probability`."""
    return tidy(extent(surface, water, threshold, probability).intersection(surface.counted(water)))


def extent(
    surface: Surface, water: shapely.MultiPolygon, threshold: float, probability: float
) -> shapely.MultiPolygon:
    """The footprint before it is cut to the shore and to the water that stations support."""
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
        return merged(thiessen(surface.points.xy, water)[surface.points.values > value])
    shape = area_above(surface.grid, surface.margin_at(value, probability))
    spots = [spot.shape for spot in surface.hot_spots if spot.value > value]
    return merged([shape, *spots]) if spots else shape


def exceedance(
    group: str,
    shape: shapely.MultiPolygon,
    names: Objects,
    anchors: Floats,
    above: np.ndarray,
    water: shapely.Geometry,
    radius: float,
) -> Exceedance:
    """A missed station gets the water nearer to it than to any other, up to `radius` away."""
    missed = np.flatnonzero(above & ~covers(shape, anchors))
    influence = {names[i]: influence_area(anchors[i], anchors, water, radius) for i in missed}
    return Exceedance(group, shape, names[above], anchors[above], influence)


Footprints = dict[Group, shapely.MultiPolygon]
_WHERE = ["station", "operable_unit"]


@dataclass(frozen=True)
class Delineation:
    """Each group's footprint: where 1.0 is exceeded with more than `probability`."""

    probability: float
    footprints: Footprints
    outputs: Outputs


def delineate(site: MappedSite, probability: float) -> Delineation:
    water = site.layout.water
    extents = {g: extent(surface, water, 1, probability) for g, surface in site.surfaces.items()}
    footprints = {
        group: tidy(shape.intersection(site.surfaces[group].counted(water)))
        for group, shape in extents.items()
    }
    outputs = (
        areas(site, footprints, extents)
        + contours(site)
        + outliers(site)
        + wrong_side(site, footprints)
        + bulk_comparison(site, footprints, probability)
        + Outputs(notes=site.probability_notes(probability, "[remedy]"))
    )
    return Delineation(probability, footprints, outputs)


def contours(site: MappedSite) -> Outputs:
    rows = [
        (group.name, ratio, line)
        for group, surface in site.surfaces.items()
        if surface.method != "thiessen"
        for ratio in sorted({*site.interpolator.settings.contour_levels, 1.0})
        for level, within in surface.level_areas().items()
        for lines in [lines_at(surface.grid, surface.margin_at(ratio * level, 0.5), 0)]
        for line in shapely.get_parts(lines.intersection(within or site.layout.water))
        if line.length > 0
    ]
    table = pd.DataFrame(rows, columns=["contaminant", "level_tu", "geometry"])
    table = table.astype({"contaminant": str, "level_tu": float})
    return Outputs(layers={"contours": site.layout.layer(table)})


def outliers(site: MappedSite) -> Outputs:
    """The stations that are held at their own values, where a smooth surface would lose them."""
    rows, notes = [], []
    for group, surface in site.surfaces.items():
        if group.serves:  # its goal has the same surface
            continue
        named = []
        for spot in sorted(surface.hot_spots, key=lambda spot: -spot.value):
            station = site.stations.iloc[surface.points.rows[spot.station]]
            level = surface.levels[surface.points.zone[spot.station]]
            area_m2 = spot.shape.area * site.layout.metres_per_unit**2
            ratios = spot.value / level, spot.neighbours / level
            rows.append((*station[_WHERE], group.name, *ratios, area_m2, spot.reason))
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
    """The stations that their own footprint contradicts."""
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


def _limit(group: Group) -> str:
    return "1.0" if group.predicts_toxicity else group.threshold_text()


def _wrong_side_notes(group: Group, table: pd.DataFrame) -> list[Note]:
    notes = []
    if len(missed := table.loc[table["tu"] > 1, "station"]):
        then = " The remedy covers the area of influence of each." if group.in_remedy else ""
        text = (
            f"{counted(len(missed), 'station')} above {_limit(group)} outside the"
            f" footprint: {listing(missed, 10)}.{then}"
        )
        notes.append(Note("exceeds_outside_footprint", text).about(group.title, missed))
    if len(clean := table.loc[table["tu"] <= 1, "station"]):
        text = (
            f"{counted(len(clean), 'station')} at or below {_limit(group)} inside"
            f" the footprint: {listing(clean, 10)}."
        )
        notes.append(Note("clean_inside_footprint", text, "info").about(group.title, clean))
    return notes


def bulk_comparison(site: MappedSite, footprints: Footprints, probability: float) -> Outputs:
    """The footprint by bulk screening alone, beside that with measured pore water."""
    layout, interpolator, parts, notes = site.layout, site.interpolator, [], []
    for group, shape in footprints.items():
        bulk = site.stations.get(group.columns.esbtu)
        if bulk is None or not site.stations[group.columns.route].isin(MEASURED).any():
            continue
        if (points := interpolator.points(bulk)) is None:
            continue
        like = site.surfaces[group]
        surface = interpolator.bulk_alone(group.name, like, points, spread=probability != 0.5)
        screened = footprint(surface, layout.water, 1, probability).intersection(
            like.counted(layout.water)
        )
        table = layout.by_unit(screened, contaminant=group.name)
        table["with_pore_water_m2"] = layout.by_unit(shape)["area_m2"]
        table["change_m2"] = table["with_pore_water_m2"] - table["area_m2"]
        parts.append(table)
        measured, without = table[["with_pore_water_m2", "area_m2"]].sum() / SQUARE_METRES_PER_ACRE
        text = (
            f"the footprint is {measured:,.1f} acres with measured pore water,"
            f" and {without:,.1f} acres by bulk screening alone."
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
