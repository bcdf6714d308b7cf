"""What else could be done: other action levels, named scenarios, and bulk screening alone."""

import numpy as np
import pandas as pd

from sitemap.chemistry.routes import MEASURED
from sitemap.common import SQUARE_METRES_PER_ACRE
from sitemap.errors import Note
from sitemap.remedy import alternatives
from sitemap.remedy.footprints import footprint
from sitemap.site import Scenario
from sitemap.steps.delineation import Delineation
from sitemap.steps.remediation import Remediation


def add_action_levels(base: Remediation) -> None:
    grid, curves, targets = base.mapper.grid, [], []
    cells = np.flatnonzero(grid.zone >= 0)
    cells = cells[:: len(cells) // 1_000_000 * 2 + 1]
    depths = (
        base.depth.values[base.depth.grid.cell_at(grid.xy(cells))]
        if base.depth
        else np.full(len(cells), np.nan)
    )
    for group, surface in base.lines.surfaces.items():
        # Any level but 0 gives the lognormal margin, which indicator kriging lacks.
        level, tu = (
            surface.margin(1, base.lines.probability)[cells] + 1,
            surface.antilog_mean()[cells],
        )
        for zone, (unit, area) in enumerate(
            zip(base.ground.units, base.ground.unit_areas_m2, strict=True)
        ):
            if (own := grid.zone[cells] == zone).any():
                where = {"operable_unit": unit, "contaminant": group.name}
                curve = alternatives.action_curve(
                    level[own], tu[own], depths[own], area, base.settings.replacement_tu
                )
                curves.append(alternatives.tabulated(curve).assign(**where)[[*where, *curve]])
                if target := base.settings.target_average_tu:
                    targets.append(
                        where
                        | {"target_average_tu": target}
                        | alternatives.level_for_target(curve, target)
                    )
    base.found.tables["action_levels"] = pd.concat(curves, ignore_index=True)
    base.found.tables["target_action_levels"] = pd.DataFrame(targets)


def add_scenarios(base: Remediation) -> None:
    results = [_scenario(base, scenario) for scenario in base.settings.scenarios]
    if results:
        base.found.tables["scenarios"] = pd.concat(
            [table for table, _ in results], ignore_index=True
        )
        base.found.layers["scenarios"] = base.ground.layer(
            pd.concat([pieces for _, pieces in results])
        )


def _scenario(base: Remediation, scenario: Scenario) -> tuple[pd.DataFrame, pd.DataFrame]:
    probability = scenario.exceedance_probability or base.lines.probability
    cores = base.cores_at(scenario.threshold)
    depths = base.depth if scenario.threshold == 1 else base.depth_from(cores)
    _, pieces = base.design(base.demands_at(scenario.threshold, probability), depths)
    table = base.per_unit(pieces)[
        ["operable_unit", "area_m2", "volume_m3", "volume_yd3", "dry_tonnes"]
    ]
    names = [
        scenario.technology_by_unit.get(unit, scenario.technology or "")
        for unit in base.ground.units
    ]
    chosen = [base.settings.technologies.get(name) for name in names]
    table.insert(1, "technology", names)
    table.insert(3, "area_acres", table["area_m2"] / SQUARE_METRES_PER_ACRE)
    table.loc[
        [t is not None and not t.removes_sediment for t in chosen],
        ["volume_m3", "volume_yd3", "dry_tonnes"],
    ] = 0.0
    table["cost"] = [
        (
            alternatives.cost(technology, row.area_m2, row.volume_m3, row.dry_tonnes)
            if technology
            else np.nan
        )
        for technology, row in zip(chosen, table.itertuples(), strict=True)
    ]
    if any(
        t is not None and np.isnan(price) for t, price in zip(chosen, table["cost"], strict=True)
    ):
        text = (
            f"The scenario {scenario.name} has no cost: its rates need cores or cut_depth_m,"
            " and for tonnes dry_density_t_m3."
        )
        base.found.notes.append(Note("no_cost", text))
    default, grid = base.settings.replacement_tu, base.mapper.grid
    clean = np.array(
        [default if t is None or t.replacement_tu is None else t.replacement_tu for t in chosen]
    )
    treated = grid.labels(list(pieces["geometry"])) >= 0
    for group, surface in base.driving.items():
        table[f"{group.name}_average_after_tu"] = alternatives.averages(
            grid.zone, surface.antilog_mean(), treated, clean
        )[1]
    table["area_is_lower_bound"] = base.found.tables["remedy"]["area_is_lower_bound"]
    table["volume_is_lower_bound"] = base.open_ended(cores) & (table["volume_m3"] > 0)
    head = {
        "scenario": scenario.name,
        "threshold_tu": scenario.threshold,
        "exceedance_probability": probability,
    }
    pieces = pieces[
        ["operable_unit", "reason", "contaminants", "area_m2", "area_acres", "geometry"]
    ]
    technology = pieces["operable_unit"].map(dict(zip(base.ground.units, names, strict=True)))
    return table.assign(**head)[[*head, *table]], pieces.assign(
        scenario=scenario.name, technology=technology
    )


def add_bulk_comparison(lines: Delineation) -> None:
    """The footprint by bulk screening alone, beside that with measured pore water."""
    parts = []
    for group, shape in lines.shapes.items():
        bulk = lines.stations.get(f"{group.name}_esbtu")
        if bulk is None or not lines.stations[f"{group.name}_route"].isin(MEASURED).any():
            continue
        if (points := lines.mapper.points(bulk)) is None:
            continue
        screened = footprint(
            lines.mapper.refitted(group, points), lines.ground.water, 1, lines.probability
        )
        table = lines.ground.by_unit(screened, contaminant=group.name)
        table["with_pore_water_m2"] = lines.ground.by_unit(shape)["area_m2"]
        table["change_m2"] = table["with_pore_water_m2"] - table["area_m2"]
        parts.append(table)
        with_water, without = (
            table[["with_pore_water_m2", "area_m2"]].sum() / SQUARE_METRES_PER_ACRE
        )
        text = (
            f"{group.title}: the footprint is {with_water:,.1f} acres with measured pore water,"
            f" and {without:,.1f} acres by bulk screening alone."
        )
        lines.found.notes.append(Note("pore_water_effect", text, "info"))
    if parts:
        table = pd.concat(parts, ignore_index=True)
        lines.found.layers["bulk_screening"] = lines.ground.layer(
            table.loc[
                table["area_m2"] > 0,
                ["operable_unit", "contaminant", "area_m2", "area_acres", "geometry"],
            ]
        )
        lines.found.tables["pore_water_effect"] = table.drop(
            columns=["geometry", "area_acres"]
        ).rename(columns={"area_m2": "bulk_screening_m2"})
