"""The data of the report's own map, which viewer.js draws."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import COMBINED, Group
from sitemap.common import Floats
from sitemap.export import styles
from sitemap.export.bands import Bands
from sitemap.export.labels import label, with_bound_marks
from sitemap.text import readable

SIZE = 20_000  # of the drawing's longer side, in whole-number coordinates
_OUTLINES = ("boundary", "operable_units", "remedy", "exclusions")


@dataclass(frozen=True)
class Drawing:
    """Turns map coordinates into those of the drawing, whose origin is the north-west corner."""

    west: float
    north: float
    scale: float

    def place(self, xy: Floats) -> list[list[int]]:
        moved = (xy - [self.west, self.north]) * [self.scale, -self.scale]
        return list(np.round(moved).astype(int).tolist())

    def path(self, shapes: Any) -> str:
        simple = shapely.simplify(np.asarray(shapes, dtype=object), 1.5 / self.scale)
        rings = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(simple)))
        return "".join(
            "M" + " ".join(f"{x},{y}" for x, y in self.place(ring)) + "Z" for ring in rings
        )


def viewer_data(result: Analysis, bands: dict[str, Bands]) -> dict[str, Any]:
    layers, stations = result.layers, result.layers["stations"]
    west, south, east, north = layers["boundary"].total_bounds
    drawing = Drawing(west, north, SIZE / max(east - west, north - south))
    driving = [group for group in result.groups if group.in_remedy and len(result.remedy)]
    scores = styles.station_scores(stations, driving or result.groups)
    return {
        "size": drawing.place(np.array([[east, south]]))[0],
        "length": result.summary["metres_per_unit"] / result.measures.length.size / drawing.scale,
        "length_unit": result.measures.length.symbol,
        "paths": {name: drawing.path(layers[name].geometry.values) for name in _OUTLINES},
        "unknown": drawing.path(_unknown_water(result, COMBINED)),
        "groups": [
            {
                "title": group.title,
                **_legend(group),
                "bands": [drawing.path([shape]) for shape in bands[group.columns.tu].above],
                "footprint": drawing.path(_shapes_of(result.footprints, group.name)),
                "unknown": drawing.path(_unknown_water(result, group.name)),
                "classes": _classes(stations, group),
            }
            for group in result.groups
        ],
        "colours": [*styles.FIXED["tu"].colours],
        "unscored": styles.UNSCORED,
        "xy": drawing.place(stations[["x", "y"]].to_numpy()),
        "exceeding": np.flatnonzero((scores["ratio"] > 1) & ~scores["undetermined"]).tolist(),
        **_popups(result),
    }


def _legend(group: Group) -> dict[str, Any]:
    """In the group's own unit, unless its level differs between operable units."""
    ratios = styles.FIXED["tu"]
    if group.level_by_unit:
        return {"quantity": group.ratio_name.capitalize(), "labels": ratios.labels}
    breaks = tuple(ratio * group.level for ratio in ratios.breaks)
    return {"quantity": group.quantity, "labels": replace(ratios, breaks=breaks).labels}


def _shapes_of(layer: Any, contaminant: str) -> Any:
    return layer.geometry.values[(layer["contaminant"] == contaminant).to_numpy()]


def _unknown_water(result: Analysis, contaminant: str) -> list[shapely.Geometry]:
    """The water that is not characterised, or whose verdict is undetermined."""
    layers = (result.layers[name] for name in ("unsupported", "undetermined"))
    return [shape for layer in layers for shape in _shapes_of(layer, contaminant)]


def _classes(stations: pd.DataFrame, group: Group) -> list[int]:
    """Each station's class on the surface's colour scale; −1 if unscored or undetermined."""
    ratios = stations[group.columns.tu].to_numpy(float)
    unknown = np.isnan(ratios) | styles.station_scores(stations, [group])["undetermined"]
    classes = np.searchsorted(styles.FIXED["tu"].breaks, ratios)
    return list(np.where(unknown, -1, classes).tolist())


def _popups(result: Analysis) -> dict[str, Any]:
    stations = result.layers["stations"]
    texts = {name: list(map(readable, stations[name])) for name in ("station", "operable_unit")}
    for group in result.groups:
        columns = group.columns
        for name in dict.fromkeys([group.value_column, columns.tu]):
            texts[name] = with_bound_marks(stations[name], stations[columns.lower_bound])
        details = (
            group.column("verdict"),
            columns.route,
            columns.total_mg_kg,
            columns.goal_mg_kg,
            columns.buried_tu,
        )
        texts |= {name: list(map(readable, stations[name])) for name in details if name in stations}
    others = ("foc", "sem_avs_foc", "flags")
    texts |= {name: list(map(readable, stations[name])) for name in others if name in stations}
    return {
        "fields": [label(name, result.groups) for name in list(texts)[1:]],
        "stations": list(zip(*texts.values(), strict=True)),
    }
