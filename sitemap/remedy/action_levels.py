"""Remedial action levels (RALs): what treating all sediment above each would take and leave."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sitemap.chemistry.groups import Group
from sitemap.common import Bools, Floats, Ints
from sitemap.group_surfaces import MappedSite
from sitemap.outputs import Outputs
from sitemap.remedy.averages import replacement_ratios
from sitemap.remedy.depth.model import Depth
from sitemap.remedy.settings import RemedySettings

# Action levels are tried at 200 to a decade; every twentieth is tabulated.
LEVELS = 10 ** (np.arange(-600, 801) / 200)
TABULATED = 20
MOST_CELLS = 1_000_000
# Surfaces are single precision, which must not lift a result above a level that it equals.
_SURFACE_PRECISION = 1e-5

MET, NO_ACTION = "met", "met without action"
OUT_OF_REACH = "out of reach with this replacement value"


@dataclass(frozen=True)
class UnitCells:
    """The characterised cells of one operable unit, as ratios to a group's level there.

    A cell is treated where `mapped`, the value that footprints are drawn on, is above the action
    level. `mean` is what it adds to the average until then, and `replacement` afterwards.
    """

    name: str
    zone: int
    cells: Ints
    mapped: Floats
    mean: Floats
    area_m2: float
    replacement: float


def unit_cells(
    site: MappedSite, group: Group, settings: RemedySettings, probability: float
) -> Iterator[UnitCells]:
    """Gather the cells of each operable unit, which may have none."""
    surface = site.surfaces[group]
    counted = np.flatnonzero(surface.counted_zone >= 0)
    stride = len(counted) // MOST_CELLS * 2 + 1  # odd, so as not to fall in step with the tiles
    counted = counted[::stride]
    mapped, mean = surface.exceeded_with(probability), surface.expected()
    areas, replacements = site.characterised_m2(group), replacement_ratios(site, group, settings)
    zones = surface.counted_zone[counted]
    for zone, unit in enumerate(site.layout.units):
        cells = counted[zones == zone]
        yield UnitCells(
            unit, zone, cells, mapped[cells], mean[cells], areas[zone], replacements[zone]
        )


def action_levels(
    site: MappedSite, depth: Depth, settings: RemedySettings, probability: float
) -> Outputs:
    """Tabulate each group's action levels, and find those that meet `target_average_tu`."""
    curves, targets = [], []
    cut, open_ended = depth.field, dict(zip(site.layout.units, depth.open_ended, strict=True))
    for group in site.measured:
        for unit in unit_cells(site, group, settings, probability):
            if not len(unit.cells):
                continue
            depth_m = cut.values[cut.grid.cell_at(site.grid.xy(unit.cells))] if cut else None
            where = {"operable_unit": unit.name, "contaminant": group.name}
            curve, level = action_curve(unit, LEVELS, depth_m), group.level_in(unit.name)
            curve = curve.assign(
                ral=curve["action_level_tu"] * level,
                swac_at_ral=curve["average_after_tu"] * level,
                unit=group.unit,
                volume_is_lower_bound=open_ended[unit.name] & (curve["neat_volume_m3"] > 0),
            )
            curves.append(tabulated(curve).assign(**where)[[*where, *curve]])
            if target := settings.target_average_tu:
                met = highest_level(curve, curve["average_after_tu"] <= target)
                targets.append(where | {"target_average_tu": target} | met)
    table = pd.concat(curves, ignore_index=True) if curves else pd.DataFrame()
    return Outputs({"action_levels": table, "target_action_levels": pd.DataFrame(targets)})


def action_curve(unit: UnitCells, levels: Floats, depth_m: Floats | None = None) -> pd.DataFrame:
    """Find what treating a unit's cells above each of the rising `levels` takes and leaves."""
    levels_exceeded = np.searchsorted(levels, unit.mapped * (1 - _SURFACE_PRECISION))

    def treated(values: Floats | None) -> Floats:
        """Sum the values of the cells above each level, over the number of all cells."""
        sums = np.bincount(levels_exceeded, values, len(levels) + 1)[1:]
        from_the_top = np.cumsum(sums[::-1])[::-1]
        return from_the_top / len(unit.cells)

    share = treated(None)
    has_depth = depth_m is not None and np.isfinite(depth_m).all()
    after = unit.mean.mean(dtype=float) - treated(unit.mean) + share * unit.replacement
    return pd.DataFrame(
        {
            "action_level_tu": levels,
            "area_m2": share * unit.area_m2,
            "neat_volume_m3": treated(depth_m) * unit.area_m2 if has_depth else np.nan,
            "average_after_tu": np.maximum(after, 0),
        }
    )


def tabulated(curve: pd.DataFrame) -> pd.DataFrame:
    """Keep every twentieth level, over the range in which the area changes."""
    rows = curve.iloc[::TABULATED]
    changing = rows["area_m2"].diff().lt(0) | rows["area_m2"].diff(-1).gt(0)
    return rows[changing | np.isclose(rows["action_level_tu"], 1)]


def highest_level(curve: pd.DataFrame, meets: pd.Series | Bools) -> dict[str, Any]:
    """Find the highest action level, and so the least area, of those that meet a target."""
    meeting = curve[meets]
    if meeting.empty:
        return {"outcome": OUT_OF_REACH}
    row = meeting.iloc[-1].to_dict()
    if row["area_m2"] == 0:
        no_level = {name: np.nan for name in ("action_level_tu", "ral") if name in row}
        return row | no_level | {"outcome": NO_ACTION}
    return row | {"outcome": MET}
