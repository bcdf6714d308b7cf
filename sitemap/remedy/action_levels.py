"""Remedial action levels (RALs): what each would take, and the one that meets a SWAC goal.

The remedial action levels (RALs) become a group of their own, which the remedy answers to in the
goal's place.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sitemap.chemistry.groups import ACTION_LEVEL, Group
from sitemap.common import SQUARE_METRES_PER_ACRE, Bools, Floats, Ints, significant
from sitemap.group_surfaces import MappedSite
from sitemap.notes import Note
from sitemap.outputs import Outputs
from sitemap.remedy.averages import replacement_ratios
from sitemap.remedy.depth.model import Depth
from sitemap.remedy.remediation import Remedy
from sitemap.remedy.settings import RemedySettings
from sitemap.text import listing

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

    unit: str
    cells: Ints
    mapped: Floats
    mean: Floats
    area_m2: float
    replacement: float


def unit_cells(site: MappedSite, group: Group, settings: RemedySettings) -> Iterator[UnitCells]:
    """One for each operable unit, which may have no cells."""
    surface = site.surfaces[group]
    cells = np.flatnonzero(surface.counted_zone >= 0)
    cells = cells[:: len(cells) // MOST_CELLS * 2 + 1]
    mapped, mean = surface.exceeded_with(settings.exceedance_probability), surface.expected()
    areas, replacements = site.characterised_m2(group), replacement_ratios(site, group, settings)
    zones = surface.counted_zone[cells]
    for zone, unit in enumerate(site.layout.units):
        own = cells[zones == zone]
        yield UnitCells(unit, own, mapped[own], mean[own], areas[zone], replacements[zone])


def action_levels(site: MappedSite, depth: Depth, settings: RemedySettings) -> Outputs:
    grid, curves, targets = site.interpolator.grid, [], []
    cut, open_ended = depth.field, dict(zip(site.layout.units, depth.open_ended, strict=True))
    for group in (group for group in site.surfaces if not group.serves):
        for own in unit_cells(site, group, settings):
            if not len(own.cells):
                continue
            depth_m = cut.values[cut.grid.cell_at(grid.xy(own.cells))] if cut else None
            where = {"operable_unit": own.unit, "contaminant": group.name}
            curve, level = action_curve(own, LEVELS, depth_m), group.level_in(own.unit)
            curve = curve.assign(
                ral=curve["action_level_tu"] * level,
                swac_at_ral=curve["average_after_tu"] * level,
                unit=group.unit,
                volume_is_lower_bound=open_ended[own.unit] & (curve["neat_volume_m3"] > 0),
            )
            curves.append(tabulated(curve).assign(**where)[[*where, *curve]])
            if target := settings.target_average_tu:
                met = level_for_target(curve, target)
                targets.append(where | {"target_average_tu": target} | met)
    table = pd.concat(curves, ignore_index=True) if curves else pd.DataFrame()
    return Outputs({"action_levels": table, "target_action_levels": pd.DataFrame(targets)})


def action_curve(own: UnitCells, levels: Floats, depth_m: Floats | None = None) -> pd.DataFrame:
    """What treating all of a unit's cells above each of the rising `levels` takes and leaves."""
    exceeded = np.searchsorted(levels, own.mapped * (1 - _SURFACE_PRECISION))

    def treated(weights: Floats | None) -> Floats:
        by_level = np.bincount(exceeded, weights, len(levels) + 1)
        return np.cumsum(by_level[::-1])[::-1][1:] / len(own.mean)

    share = treated(None)
    has_depth = depth_m is not None and np.isfinite(depth_m).all()
    after = own.mean.mean(dtype=float) - treated(own.mean) + share * own.replacement
    return pd.DataFrame(
        {
            "action_level_tu": levels,
            "area_m2": share * own.area_m2,
            "neat_volume_m3": treated(depth_m) * own.area_m2 if has_depth else np.nan,
            "average_after_tu": np.maximum(after, 0),
        }
    )


def tabulated(curve: pd.DataFrame) -> pd.DataFrame:
    """Every twentieth level, over the range in which the area changes."""
    rows = curve.iloc[::TABULATED]
    changing = rows["area_m2"].diff().lt(0) | rows["area_m2"].diff(-1).gt(0)
    return rows[changing | np.isclose(rows["action_level_tu"], 1)]


def level_for_target(curve: pd.DataFrame, target: float) -> dict[str, Any]:
    """The highest action level, and so the least area, that brings the average to the target."""
    meeting = curve[curve["average_after_tu"] <= target]
    if meeting.empty:
        return {"outcome": OUT_OF_REACH}
    row = meeting.iloc[-1].to_dict()
    if row["area_m2"] == 0:
        no_level = {name: np.nan for name in ("action_level_tu", "ral") if name in row}
        return row | no_level | {"outcome": NO_ACTION}
    return row | {"outcome": MET}


NOT_CHARACTERISED = "no characterised water"
# Every number of three significant digits from 0.0001 to 10,000,000, before scaling to the goal.
_ROUND_LEVELS = np.outer(10.0 ** np.arange(-6, 5), np.arange(100, 1000)).ravel()
RAL_AGREEMENT = 2  # the factor within which the kriged and Thiessen RALs pass without a warning
SWAC_AGREEMENT = 1.1  # likewise for the Thiessen SWAC that the remedy leaves, and the goal
_OTHER_RATIOS = ("buried_tu", "detected", "at_limits")
_WHY_MISSED = {
    OUT_OF_REACH: (
        "swac_out_of_reach",
        "No RAL reaches it: the new surface, or the sediment in exclusion zones, holds too much."
        " Check [remedy] replacement_mg_kg.",
    ),
    NOT_CHARACTERISED: ("swac_not_met", "No station is near enough to give an average. Sample it."),
    "": (
        "swac_not_met",
        "The remedy leaves sediment above the RAL. Check `drivers` and the left_in_place layer.",
    ),
}


def with_action_levels(
    site: MappedSite, settings: RemedySettings
) -> tuple[MappedSite, pd.DataFrame]:
    """The site with a group of RALs for each SWAC goal that drives, and the table of all goals."""
    rows: list[dict[str, Any]] = []
    goals = [group for group in site.surfaces if group.swac]
    if goals:
        excluded = site.interpolator.grid.labels([site.layout.excluded]) >= 0
    for goal in goals:
        own = [_solve(site, goal, each, excluded) for each in unit_cells(site, goal, settings)]
        if goal.in_remedy:
            site = _with_group_of_rals(site, goal, own)
        rows += own
    return site, pd.DataFrame(rows).drop(columns="applied", errors="ignore")


def _solve(site: MappedSite, goal: Group, own: UnitCells, excluded: Bools) -> dict[str, Any]:
    """A row of the table, with the level that the remedy is to have `applied` in the unit."""
    level = goal.level_in(own.unit)
    row: dict[str, Any] = {"operable_unit": own.unit, "contaminant": goal.name}
    row |= {"unit": goal.unit, "swac_goal": level}
    if not len(own.cells):
        return row | {"ral": np.nan, "outcome": NOT_CHARACTERISED, "applied": level}
    rals = significant(_ROUND_LEVELS * 10 ** np.floor(np.log10(level)), 3)
    nearest = _nearest_ratios(site, goal, own)

    def solved(cells: UnitCells) -> dict[str, Any]:
        treatable = replace(cells, mapped=np.where(excluded[own.cells], 0, cells.mapped))
        return level_for_target(action_curve(treatable, rals / level).assign(ral=rals), 1)

    kriged, plain = solved(own), solved(replace(own, mapped=nearest, mean=nearest))
    applied = kriged.get("ral", np.nan)
    if kriged["outcome"] == NO_ACTION:
        applied = _above_everything(site, goal, own, rals)
    elif kriged["outcome"] == OUT_OF_REACH:
        applied = float(significant(np.array(max(own.replacement, 1) * level), 3))
    return row | {
        "swac_before": own.mean.mean(dtype=float) * level,
        "ral": kriged.get("ral", np.nan),
        "area_m2": kriged.get("area_m2", np.nan),
        "area_acres": kriged.get("area_m2", np.nan) / SQUARE_METRES_PER_ACRE,
        "swac_at_ral": kriged.get("average_after_tu", np.nan) * level,
        "thiessen_ral": plain.get("ral", np.nan),
        "thiessen_ral_area_m2": plain.get("area_m2", np.nan),
        "outcome": kriged["outcome"],
        "applied": applied,
    }


def _nearest_ratios(site: MappedSite, goal: Group, own: UnitCells) -> Floats:
    """The result at the station nearest to each cell, over the unit's goal."""
    points, xy = site.surfaces[goal].points, site.interpolator.grid.xy(own.cells)
    nearest = KDTree(points.xy).query(xy, workers=-1)[1]
    return np.asarray(points.values[nearest] / goal.level_in(own.unit))


def _above_everything(site: MappedSite, goal: Group, own: UnitCells, rals: np.ndarray) -> float:
    """A level that nothing in the unit exceeds, with a margin for the contour between cells."""
    stations = site.stations.loc[site.stations["operable_unit"] == own.unit, "station"]
    results = site.samples.loc[site.samples["station"].isin(stations), goal.columns.tu]
    highest = np.nanmax([1, own.mapped.max(), results.max()]) * goal.level_in(own.unit)
    return float(rals[min(np.searchsorted(rals, 2 * highest), len(rals) - 1)])


def _with_group_of_rals(site: MappedSite, goal: Group, rows: list[dict[str, Any]]) -> MappedSite:
    rals = {row["operable_unit"]: row["applied"] for row in rows}
    idle = tuple(row["operable_unit"] for row in rows if row["outcome"] == NO_ACTION)
    group = Group(
        goal.column("ral"),
        f"{goal.title} RAL",
        ACTION_LEVEL,
        unit=goal.unit,
        level=min(rals.values()),
        level_by_unit=tuple(rals.items()) if idle or len(set(rals.values())) > 1 else (),
        serves=goal,
        without_action=idle,
    )
    units = site.stations.set_index("station")["operable_unit"]
    stations = _judged_again(site.stations, units, goal, group)
    samples = _judged_again(site.samples, units.loc[site.samples["station"]], goal, group)
    site = site.with_group(group, like=goal)
    passive = replace(goal, in_remedy=False)
    groups = [passive if each == goal else each for each in site.scores.groups]
    tables = site.scores.tables | {"samples": samples}
    return replace(
        site,
        scores=replace(site.scores, stations=stations, groups=[*groups, group], tables=tables),
        surfaces={passive if each == goal else each: own for each, own in site.surfaces.items()},
    )


def _judged_again(table: pd.DataFrame, units: pd.Series, goal: Group, group: Group) -> pd.DataFrame:
    """The table with the goal's columns repeated for the group, and its ratios rescaled."""
    levels = group.levels(units)
    columns = {}
    for part in ("tu", "value", "route", "lower_bound", "total_mg_kg", *_OTHER_RATIOS):
        if (name := goal.column(part)) in table:
            scaled = part in _OTHER_RATIOS
            columns[group.column(part)] = (
                significant(table[name] * goal.levels(units) / levels) if scaled else table[name]
            )
    columns[group.columns.tu] = table[goal.value_column] / levels
    return pd.concat([table, pd.DataFrame(columns, table.index)], axis=1)


def swac_outputs(
    goals: pd.DataFrame, site: MappedSite, remedy: Remedy, settings: RemedySettings
) -> Outputs:
    """The goals beside what the remedy leaves as it was designed, and where that is not enough."""
    if goals.empty:
        return Outputs()
    after = remedy.outputs.tables["averages"][["operable_unit", "contaminant", "swac_after"]]
    table = goals.merge(after.rename(columns={"swac_after": "swac_with_remedy"}), how="left")
    table = table.merge(_thiessen_after(site, remedy, settings), how="left")
    # The remedy is a polygon and the average is of cells, so they agree only to about 1 %.
    table["goal_met"] = table["swac_with_remedy"] <= 1.01 * table["swac_goal"]
    notes = []
    for goal in (group for group in site.surfaces if group.swac):
        rows = table[table["contaminant"] == goal.name]
        notes += _disagreement(goal, rows) + _missed_by_thiessen(goal, rows)
        for outcome, own in rows[~rows["goal_met"]].groupby("outcome"):
            code, why = _WHY_MISSED.get(outcome, _WHY_MISSED[""])
            units = own["operable_unit"]
            text = f"the SWAC goal is not shown to be met in {listing(units)}. {why}"
            notes.append(Note(code, text).about(goal.title, units))
    return Outputs({"swac_goals": table}, notes=notes)


def _thiessen_after(site: MappedSite, remedy: Remedy, settings: RemedySettings) -> pd.DataFrame:
    """The SWAC that the remedy leaves if each station stands for the water nearest to it."""
    treated, rows = site.interpolator.grid.labels(list(remedy.pieces["geometry"])) >= 0, []
    for goal in (group for group in site.surfaces if group.swac):
        for own in unit_cells(site, goal, settings):
            left = np.where(treated[own.cells], own.replacement, _nearest_ratios(site, goal, own))
            swac = left.mean() * goal.level_in(own.unit) if len(left) else np.nan
            rows.append((own.unit, goal.name, swac))
    return pd.DataFrame(rows, columns=["operable_unit", "contaminant", "thiessen_swac_with_remedy"])


def _missed_by_thiessen(goal: Group, rows: pd.DataFrame) -> list[Note]:
    plain = rows["thiessen_swac_with_remedy"]
    missed = rows[rows["goal_met"] & (plain > SWAC_AGREEMENT * rows["swac_goal"])]
    places = [
        f"{row.operable_unit} ({goal.amount_text(row.thiessen_swac_with_remedy)} against"
        f" {goal.amount_text(row.swac_goal)})"
        for row in missed.itertuples()
    ]
    text = (
        "the remedy meets the SWAC goal on the mapped surface, but not by Thiessen"
        f" polygons, in {listing(places)}. To design it on those, add to [surface]:\n"
        'method = "thiessen"'
    )
    return [Note("swac_uncertain", text).about(goal.title)] if places else []


def _disagreement(goal: Group, rows: pd.DataFrame) -> list[Note]:
    """A warning where the stations alone give another RAL, or only one of the two asks for any."""
    both = rows.reindex(columns=["ral", "thiessen_ral"])
    differing = (both.max(axis=1) > RAL_AGREEMENT * both.min(axis=1)) | (both.count(axis=1) == 1)
    places = [
        "{} ({} and {})".format(unit, *(goal.amount_text(x) if x > 0 else "none" for x in rals))
        for unit, rals in zip(rows["operable_unit"][differing], both[differing].values, strict=True)
    ]
    text = (
        "the mapped surface and Thiessen polygons give very different RALs in"
        f" {listing(places)}. The stations do not settle how much to treat: compare both areas in"
        " the swac_goals table."
    )
    return [Note("ral_uncertain", text).about(goal.title)] if places else []
