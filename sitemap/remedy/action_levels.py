"""Remedial action levels (RALs): what each would treat and leave, and which meets a SWAC goal.

The remedy answers to a goal for the surface-weighted average concentration (SWAC) through a RAL in
each operable unit. The RALs are a group that judges the goal's own measurements and surface, place
by place.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sitemap.chemistry.groups import ACTION_LEVEL, MEASUREMENTS, Group, swac_goals
from sitemap.chemistry.verdicts import judged_again
from sitemap.common import SQUARE_METRES_PER_ACRE, Bools, Floats, Ints, significant
from sitemap.group_surfaces import MappedSite, Simulated
from sitemap.notes import Note
from sitemap.outputs import Outputs
from sitemap.remedy.areas import thiessen_ratios
from sitemap.remedy.averages import replacement_ratios
from sitemap.remedy.depth.model import Depth
from sitemap.remedy.remediation import Remedy
from sitemap.remedy.settings import RemedySettings
from sitemap.surfaces.simulation import Simulation, matched
from sitemap.text import listing

# Action levels are tried at 200 to a decade; every twentieth is tabulated.
LEVELS = 10 ** (np.arange(-600, 801) / 200)
TABULATED = 20
MOST_CELLS = 1_000_000
# Surfaces are single precision, which must not lift a result above a level that it equals.
_SURFACE_PRECISION = 1e-5

MET, NO_ACTION = "met", "met without action"
OUT_OF_REACH = "out of reach with this replacement value"
NOT_CHARACTERISED = "no characterised water"
# Every number of three significant digits from 0.0001 to 10,000,000, before scaling to the goal.
_ROUND_LEVELS = np.outer(10.0 ** np.arange(-6, 5), np.arange(100, 1000)).ravel()
RAL_AGREEMENT = 2  # the factor within which the kriged and Thiessen RALs pass without a warning
SWAC_AGREEMENT = 1.1  # likewise for the Thiessen SWAC that the remedy leaves, and the goal
# The remedy is a polygon and the average is of cells, so the two agree only this closely.
CELL_AGREEMENT, CONFIDENCE_AGREEMENT = 1.01, 0.01
LEAST_RUNS_BEYOND = 5  # on the rarer side of a goal that is met with the confidence asked for
_FROM_AVERAGES = {
    "swac_p05": "swac_p05",
    "swac_p95": "swac_p95",
    "swac_after": "swac_with_remedy",
    "swac_after_p05": "swac_with_remedy_p05",
    "swac_after_p95": "swac_with_remedy_p95",
}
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


def with_action_levels(
    site: MappedSite, simulated: Simulated, settings: RemedySettings
) -> tuple[MappedSite, pd.DataFrame]:
    """Solve every SWAC goal.

    Returns the site with a group of RALs for each goal that drives, and the table of all goals.
    """
    goals = swac_goals(site.surfaces)
    if not goals:
        return site, pd.DataFrame()
    excluded = site.grid.labels([site.layout.excluded]) >= 0
    tables = []
    for goal in goals:
        units = unit_cells(site, goal, settings, settings.exceedance_probability)
        runs = simulated.of([goal]) if goal.confidence else None
        solved = pd.DataFrame([_solve(site, goal, unit, excluded, runs) for unit in units])
        if goal.in_remedy:
            site = _driven_by(site, _group_of_rals(goal, solved))
        tables.append(solved.drop(columns="applied"))
    return site, pd.concat(tables, ignore_index=True)


def _solve(
    site: MappedSite, goal: Group, unit: UnitCells, excluded: Bools, runs: Simulation | None
) -> dict[str, Any]:
    """Make a row of the table, with the level that the remedy is to have `applied` in the unit.

    With `runs`, the goal must be met in enough of them. Without, the expected SWAC must meet it.
    """
    level = goal.level_in(unit.name)
    row: dict[str, Any] = {"operable_unit": unit.name, "contaminant": goal.name}
    row |= {"unit": goal.unit, "swac_goal": level}
    if not len(unit.cells):
        return row | {"ral": np.nan, "outcome": NOT_CHARACTERISED, "applied": level}
    rals = significant(_ROUND_LEVELS * 10 ** np.floor(np.log10(level)), 3)

    def curve_of(cells: UnitCells) -> pd.DataFrame:
        return action_curve(cells, rals / level).assign(ral=rals)

    def treatable(mapped: Floats, mean: Floats) -> UnitCells:
        return replace(unit, mapped=np.where(excluded[unit.cells], 0, mapped), mean=mean)

    nearest = thiessen_ratios(site.surfaces[goal], unit.cells)
    curve = curve_of(treatable(nearest, nearest))
    thiessen = highest_level(curve, curve["average_after_tu"] <= 1)
    modelled = treatable(unit.mapped, unit.mean)
    curve = curve_of(modelled)
    if runs is None or goal.confidence is None:
        kriged = highest_level(curve, curve["average_after_tu"] <= 1)
    else:
        kriged = highest_level(curve, _chances(modelled, runs, curve) >= goal.confidence)
    applied = kriged.get("ral", np.nan)
    if kriged["outcome"] == NO_ACTION:
        applied = _above_everything(site, goal, unit, rals)
    elif kriged["outcome"] == OUT_OF_REACH:
        applied = float(significant(np.array(max(unit.replacement, 1) * level), 3))
    return row | {
        "swac_before": unit.mean.mean(dtype=float) * level,
        "ral": kriged.get("ral", np.nan),
        "area_m2": kriged.get("area_m2", np.nan),
        "area_acres": kriged.get("area_m2", np.nan) / SQUARE_METRES_PER_ACRE,
        "swac_at_ral": kriged.get("average_after_tu", np.nan) * level,
        "thiessen_ral": thiessen.get("ral", np.nan),
        "thiessen_ral_area_m2": thiessen.get("area_m2", np.nan),
        "outcome": kriged["outcome"],
        "applied": applied,
    }


def _chances(unit: UnitCells, runs: Simulation, curve: pd.DataFrame) -> Floats:
    """Find the share of the runs that meet the goal at each action level of the curve."""
    sampled = np.flatnonzero((runs.zone == unit.zone) & runs.counted[0])
    # On a very large grid, `unit.cells` skips a few cells, and the next one stands in.
    at = np.minimum(np.searchsorted(unit.cells, runs.cells[sampled]), len(unit.cells) - 1)
    order = np.argsort(-unit.mapped[at], kind="stable")
    highest_first, mapped = sampled[order], unit.mapped[at][order]
    shares = runs.weight[highest_first] / runs.weight[sampled].sum()
    count_treated = np.searchsorted(-mapped, -curve["action_level_tu"].to_numpy())
    ratios = runs.ratios[0][highest_first]
    removed = np.cumsum(shares[:, None] * (ratios - unit.replacement), axis=0)
    before = shares @ ratios
    after = np.vstack([before, before - removed])[count_treated]
    averages = matched(after, curve["average_after_tu"].to_numpy())
    return np.asarray((averages <= 1).mean(axis=1))


def _above_everything(site: MappedSite, goal: Group, unit: UnitCells, rals: Floats) -> float:
    """Pick a level that nothing in the unit exceeds, with a margin for the contour."""
    stations = site.stations.loc[site.stations["operable_unit"] == unit.name, "station"]
    results = site.samples.loc[site.samples["station"].isin(stations), goal.columns.tu]
    highest = np.nanmax([1, unit.mapped.max(), results.max()]) * goal.level_in(unit.name)
    return float(rals[min(np.searchsorted(rals, 2 * highest), len(rals) - 1)])


def _group_of_rals(goal: Group, solved: pd.DataFrame) -> Group:
    rals = dict(zip(solved["operable_unit"], solved["applied"], strict=True))
    idle = tuple(solved.loc[solved["outcome"] == NO_ACTION, "operable_unit"])
    differ = bool(idle) or len(set(rals.values())) > 1
    return Group(
        goal.column("ral"),
        f"{goal.title} RAL",
        ACTION_LEVEL,
        unit=goal.unit,
        level=min(rals.values()),
        level_by_unit=tuple(rals.items()) if differ else (),
        serves=replace(goal, in_remedy=False),
        without_action=idle,
    )


def _driven_by(site: MappedSite, rals: Group) -> MappedSite:
    """Let a group of RALs drive the remedy in the place of its goal."""
    goal = rals.source
    groups = [goal if group.name == goal.name else group for group in site.scores.groups]
    surfaces = {goal if g.name == goal.name else g: s for g, s in site.surfaces.items()}
    surfaces[rals] = surfaces[goal].with_levels(rals.levels(site.layout.units))
    units = site.stations.set_index("station")["operable_unit"]
    stations = _with_ratios(site.stations, units, rals)
    samples = site.scores.tables["samples"]
    samples = _with_ratios(samples, units.loc[samples["station"]], rals)
    tables = site.scores.tables | {"samples": samples}
    scores = replace(site.scores, stations=stations, groups=[*groups, rals], tables=tables)
    return replace(site, scores=scores, surfaces=surfaces)


def _with_ratios(table: pd.DataFrame, units: pd.Series, rals: Group) -> pd.DataFrame:
    """Add each row's ratios to the RAL of its unit."""
    goal, levels = rals.source, rals.levels(units)
    columns = {rals.columns.tu: table[goal.value_column] / levels}
    # No stage reads these repeats. They are released names, which users' projects may refer to.
    for part in ("value", *MEASUREMENTS):
        columns[rals.column(part)] = table[goal.column(part)]
    for part in _OTHER_RATIOS:
        if (ratios := table.get(goal.column(part))) is not None:
            columns[rals.column(part)] = significant(ratios * goal.levels(units) / levels)
    table = pd.concat([table, pd.DataFrame(columns, table.index)], axis=1)
    return table.assign(**judged_again(table, rals))


def swac_outputs(
    goals: pd.DataFrame,
    site: MappedSite,
    simulated: Simulated,
    remedy: Remedy,
    averages: pd.DataFrame,
    settings: RemedySettings,
) -> Outputs:
    """Set the goals beside what the remedy leaves as designed, and warn where that falls short."""
    if goals.empty:
        return Outputs()
    averages = averages[["operable_unit", "contaminant", *_FROM_AVERAGES]]
    goals = goals.merge(averages.rename(columns=_FROM_AVERAGES), how="left")
    treated, tables, notes = site.grid.labels([remedy.shape]) >= 0, [], []
    for goal in swac_goals(site.surfaces):
        table = goals[goals["contaminant"] == goal.name].copy()
        table["thiessen_swac_with_remedy"] = _thiessen_after(site, goal, treated, settings)
        table["goal_met"] = table["swac_with_remedy"] <= CELL_AGREEMENT * table["swac_goal"]
        expected = (table["swac_with_remedy"] / table["swac_goal"]).to_numpy()
        after = simulated.average(goal, expected, treated, replacement_ratios(site, goal, settings))
        chance = np.where(np.isnan(after).any(axis=1), np.nan, (after <= 1).mean(axis=1))
        table["goal_probability"], table["confidence"] = chance, goal.confidence or np.nan
        if goal.confidence and simulated.of([goal]) is None:
            notes.append(_confidence_ignored(goal))
        elif goal.confidence:
            table["goal_met"] = chance >= goal.confidence - CONFIDENCE_AGREEMENT
            notes += _too_few_runs(goal, goal.confidence, site.settings.simulations)
        notes += _disagreement(goal, table) + _missed_by_thiessen(goal, table)
        notes += _missed(goal, table)
        tables.append(table)
    return Outputs({"swac_goals": pd.concat(tables, ignore_index=True)}, notes=notes)


def _thiessen_after(
    site: MappedSite, goal: Group, treated: Bools, settings: RemedySettings
) -> list[float]:
    """Find each unit's SWAC after the remedy, if a station stands for the water nearest to it."""
    swacs = []
    for unit in unit_cells(site, goal, settings, 0.5):
        nearest = thiessen_ratios(site.surfaces[goal], unit.cells)
        left = np.where(treated[unit.cells], unit.replacement, nearest)
        swacs.append(left.mean() * goal.level_in(unit.name) if len(left) else np.nan)
    return swacs


def _confidence_ignored(goal: Group) -> Note:
    text = (
        f"confidence = {goal.confidence:g} has no effect, and the RAL is that whose expected SWAC"
        ' meets the goal. It needs method = "kriging", ten stations or more, and simulations.'
    )
    return Note("probability_ignored", text).about(goal.title)


def _too_few_runs(goal: Group, confidence: float, runs: int) -> list[Note]:
    needed = math.ceil(round(LEAST_RUNS_BEYOND / min(confidence, 1 - confidence), 6))
    if runs >= needed:
        return []
    text = (
        f"confidence = {confidence:g} cannot be judged from simulations = {runs}, so the RAL and"
        f" goal_probability may be far out. Set simulations to {needed} or more in [surface]."
    )
    return [Note("too_few_simulations", text).about(goal.title)]


def _missed(goal: Group, rows: pd.DataFrame) -> list[Note]:
    notes = []
    for outcome, missed in rows[~rows["goal_met"]].groupby("outcome"):
        code, why = _WHY_MISSED.get(outcome, _WHY_MISSED[""])
        units = missed["operable_unit"]
        text = f"the SWAC goal is not shown to be met in {listing(units)}. {why}"
        notes.append(Note(code, text).about(goal.title, units))
    return notes


def _missed_by_thiessen(goal: Group, rows: pd.DataFrame) -> list[Note]:
    plain = rows["thiessen_swac_with_remedy"]
    missed = rows[rows["goal_met"] & (plain > SWAC_AGREEMENT * rows["swac_goal"])]
    places = [
        f"{row.operable_unit} ({goal.amount_text(row.thiessen_swac_with_remedy)} against"
        f" {goal.amount_text(row.swac_goal)})"
        for row in missed.itertuples()
    ]
    text = (
        "the remedy is expected to meet the SWAC goal, but does not by Thiessen"
        f" polygons, in {listing(places)}. To design it on those, add to [surface]:\n"
        'method = "thiessen"'
    )
    return [Note("swac_uncertain", text).about(goal.title)] if places else []


def _disagreement(goal: Group, rows: pd.DataFrame) -> list[Note]:
    """Warn where the stations alone give another RAL, or only one of the two asks for any."""
    if goal.confidence:  # the two RALs then answer different questions
        return []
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
