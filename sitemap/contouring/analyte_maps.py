"""A surface as a contour map: round levels, isolines and filled classes, in its own unit."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import shapely

from sitemap.common import Floats, significant
from sitemap.geometry.contours import area_above
from sitemap.geometry.grid import Field
from sitemap.geometry.layout import Layout
from sitemap.geometry.shapes import tidy
from sitemap.notes import Note
from sitemap.outputs import ListedMap, Outputs, Raster
from sitemap.remedy.areas import thiessen_averages
from sitemap.surfaces.surface import Surface
from sitemap.text import listing, plain_number

ANALYTE_AVERAGES = "analyte_averages"  # a table that goes into the summary statistics
TOLERANCE = 0.02  # of a cell: how far a line may stray from the true contour
MOST_ROUND_LEVELS = 8
WIDE_SPAN = 8  # data whose ends differ by this factor get levels that multiply, and do not add
TRIMMED_PERCENT = 1  # of the results at each end, so that one stray result sets no level
# The round numbers in each power of ten, from the closest series to the widest.
_MULTIPLYING = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))
_STEPS = (1, 2, 2.5, 5, 10)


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


def contour_layers(entry: ListedMap, surface: Surface, factor: float, layout: Layout) -> Outputs:
    """The isolines and filled classes of a map, and its averages, in the characterised water.

    `factor` turns the surface's unit into the map's.
    """
    water = surface.counted(layout.water)
    shapely.prepare(water)
    lines, above = [], [water]
    for level in entry.levels:
        area = area_above(surface.grid, surface.margin_at(level / factor, 0.5), 0, TOLERANCE)
        # The area reaches past the shore, so what lies in the water of its edge is the isoline.
        edge = _lines_within(area.boundary, water)
        lines += [(level, line) for line in edge]
        above.append(tidy(area.intersection(water)))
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


def _lines_within(edge: shapely.Geometry, water: shapely.Geometry) -> list[shapely.Geometry]:
    parts = shapely.get_parts(shapely.line_merge(shapely.intersection(edge, water)))
    return [line for line in parts if line.length > 0]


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
