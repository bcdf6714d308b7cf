"""Named alternatives: another threshold, probability or technology, with quantities and costs."""

import numpy as np
import pandas as pd

from sitemap.chemistry.groups import Group
from sitemap.common import Bools
from sitemap.geometry.grid import Field
from sitemap.group_surfaces import MappedSite, Simulated
from sitemap.intake.rasters import Bed
from sitemap.notes import Note
from sitemap.outputs import Outputs
from sitemap.remedy.averages import before_and_after, replacement_ratios
from sitemap.remedy.capture import captured, probability_for
from sitemap.remedy.depth.core_tables import laid_bare
from sitemap.remedy.depth.model import model_depth
from sitemap.remedy.depth.volumes import NEAT, NOTHING_BURIED, THIESSEN, volume_ranges
from sitemap.remedy.footprints import Delineation
from sitemap.remedy.quantities import measured, per_unit
from sitemap.remedy.remediation import Remedy, combined_areas, draw_remedy, exceeding_m2
from sitemap.remedy.settings import RemedySettings, Scenario, Technology

_KEYS = ["scenario", "threshold_tu", "exceedance_probability"]
_SUMS = [
    "area_m2",
    "area_acres",
    "neat_volume_m3",
    "slope_volume_m3",
    "overdredge_volume_m3",
    "volume_m3",
    "volume_yd3",
    "material_volume_m3",
    "dry_tonnes",
    "cost",
]
_REMOVED = [
    "volume_m3",
    "volume_yd3",
    "dry_tonnes",
    "neat_volume_m3",
    "slope_volume_m3",
    "overdredge_volume_m3",
]
_DRAWN = ["operable_unit", "reason", "contaminants", "area_m2", "area_acres", "geometry"]
_UNPRICED_REMOVAL = Technology(kind="removal")


def scenario_totals(scenarios: pd.DataFrame | None) -> Outputs:
    """Sum the units. A total is blank if any part is unknown, and a lower bound if any is one."""
    if scenarios is None or scenarios.empty:
        return Outputs()
    by_scenario = scenarios.groupby(_KEYS, sort=False, dropna=False)
    bounds = [name for name in scenarios if name.endswith("_is_lower_bound")]
    masses = [name for name in scenarios if name.endswith(("_mass_kg", "_mass_left_kg"))]
    sums = by_scenario[[name for name in _SUMS if name in scenarios] + masses]
    totals = sums.agg(lambda parts: parts.sum(skipna=False)).join(by_scenario[bounds].any())
    return Outputs({"site_scenarios": totals.reset_index()})


def scenarios(
    site: MappedSite,
    simulated: Simulated,
    delineation: Delineation,
    remedy: Remedy,
    settings: RemedySettings,
    bulk: dict[Group, Field],
    bed: Bed | None,
) -> Outputs:
    """Design and price each scenario.

    One at the remedy's own threshold and probability has the remedy's own polygons.
    """
    if not settings.scenarios:
        return Outputs()
    remedies = {(1.0, delineation.probability): remedy}
    depths, ranges = {1.0: remedy.depth}, {}
    lower_bound = combined_areas(delineation)["lower_bound"][:-1].to_numpy(bool)
    tables, of_site, layers, notes = [], [], [], []
    for scenario in settings.scenarios:
        threshold = scenario.threshold
        probability, said = _probability(site, scenario, settings)
        notes += said
        if threshold not in depths:
            surface_m = remedy.depth.surface_depth_m
            depths[threshold] = model_depth(site, settings.cut_depth_m, surface_m, threshold)
        if (threshold, probability) not in remedies:
            remedies[threshold, probability] = draw_remedy(
                site, delineation, depths[threshold], probability, settings, bulk
            )
        drawn = remedies[threshold, probability]
        if threshold not in ranges:
            areas_m2 = exceeding_m2(delineation) if threshold == 1 else None
            ranges[threshold] = volume_ranges(site, drawn.depth, NOTHING_BURIED, areas_m2)
        table = _outcome(site, scenario, drawn, settings, bed, lower_bound)
        likely = ranges[threshold][[*NEAT, THIESSEN]]
        likely = likely.join(captured(site, simulated, drawn.shape, threshold))
        table = table.join(likely)
        of_site.append(likely.iloc[-1])
        head = {
            "scenario": scenario.name,
            "threshold_tu": threshold,
            "exceedance_probability": probability,
        }
        tables.append(table.assign(**head)[[*head, *table]])
        pieces = drawn.design.pieces
        technology = pieces["operable_unit"].map(table.set_index("operable_unit")["technology"])
        layers.append(pieces[_DRAWN].assign(scenario=scenario.name, technology=technology))
        notes += _notes(scenario, table)
    table, layer = pd.concat(tables, ignore_index=True), site.layout.layer(pd.concat(layers))
    totals = scenario_totals(table).tables["site_scenarios"]
    totals = totals.join(pd.DataFrame(of_site).reset_index(drop=True))
    tables_made = {"scenarios": table, "site_scenarios": totals}
    return Outputs(tables_made, {"scenarios": layer}, notes=notes)


def _probability(
    site: MappedSite, scenario: Scenario, settings: RemedySettings
) -> tuple[float, list[Note]]:
    """Find a scenario's exceedance probability, by its own rule or else by that of the remedy."""
    asked_by = f"The scenario {scenario.name}"
    if probability := scenario.exceedance_probability:
        return probability, site.probability_notes(probability, asked_by)
    if capture := scenario.capture or settings.capture:
        probability, notes = probability_for(site, capture, asked_by, scenario.threshold)
        return probability, notes if scenario.capture else []
    return settings.exceedance_probability, []


def _outcome(
    site: MappedSite,
    scenario: Scenario,
    drawn: Remedy,
    settings: RemedySettings,
    bed: Bed | None,
    area_is_lower_bound: Bools,
) -> pd.DataFrame:
    """Tabulate each unit's technology, quantities, cost and averages afterwards."""
    units = list(site.layout.units)
    names = [scenario.technology_by_unit.get(unit, scenario.technology or "") for unit in units]
    chosen = [settings.technologies.get(name, _UNPRICED_REMOVAL) for name in names]
    removes = np.array([technology.removes_sediment for technology in chosen])
    treated = per_unit(drawn.design.pieces, units, drawn.depth.field is not None, settings)
    area = treated["area_m2"]
    table = (
        treated[["operable_unit"]]
        .assign(
            technology=names,
            kind=[technology.named_kind for technology in chosen],
            area_m2=area,
            area_acres=treated["area_acres"],
        )
        .join(_dredged(site, drawn, removes, settings, bed))
    )
    thickness = [technology.placed_m for technology in chosen]
    table["material_volume_m3"] = (area * thickness).where(area > 0, 0)
    for group in site.surfaces:
        if (mass := treated.get(group.columns.mass_kg)) is not None:
            table[group.columns.mass_kg] = mass.where(removes, 0.0)
            table[group.column("mass_left_kg")] = mass.mask(removes, 0.0)
    table = table.assign(
        **_averages_after(site, drawn, chosen, settings),
        area_is_lower_bound=area_is_lower_bound,
        volume_is_lower_bound=drawn.depth.open_ended & (table["volume_m3"] > 0),
        depth_is_lower_bound=drawn.depth.is_lower_bound(area.to_numpy()),
    )
    return _priced(table, chosen)


def _priced(table: pd.DataFrame, chosen: list[Technology]) -> pd.DataFrame:
    """Add the costs. One is a lower bound if its area is, or a volume that it is priced by."""
    costs = [cost(technology, table.iloc[row]) for row, technology in enumerate(chosen)]
    priced = table["technology"] != ""
    by_volume = np.array([bool(t.cost_per_m3 or t.cost_per_tonne) for t in chosen])
    short = table["area_is_lower_bound"] | (table["volume_is_lower_bound"] & by_volume)
    table = table.assign(cost=np.where(priced, costs, np.nan))
    return table.assign(cost_is_lower_bound=short & table["cost"].notna())


def _dredged(
    site: MappedSite, drawn: Remedy, removes: Bools, settings: RemedySettings, bed: Bed | None
) -> pd.DataFrame:
    """Per unit, the volumes that come out and the highest score that the cut lays bare."""
    layout, depth, units = site.layout, drawn.depth, list(site.layout.units)
    pieces = drawn.design.pieces
    pieces = pieces[pieces["operable_unit"].isin(np.array(units)[removes])]
    pieces, _ = measured(pieces, depth.field, settings, layout, bed)
    table = per_unit(pieces, units, depth.field is not None, settings)[_REMOVED].copy()
    table.loc[~removes] = 0.0
    table["new_surface_tu"] = np.nan
    if depth.field is not None:
        bared = laid_bare(site, depth, pieces, settings.overdredge_m)
        highest = bared[[group.columns.tu for group in site.driving]].astype(float).max(axis=1)
        table["new_surface_tu"] = highest.groupby(bared["zone"].astype(int)).max()
    return table


def _averages_after(
    site: MappedSite, drawn: Remedy, chosen: list[Technology], settings: RemedySettings
) -> dict[str, np.ndarray]:
    """Average each driving group after the remedy.

    An amendment or recovery makes no new surface, and earns only the value that it states.
    """
    grid = site.grid
    stated = np.array([technology.replacement_tu for technology in chosen], dtype=float)
    unchanged = [t.kind in ("amendment", "recovery") and t.replacement_tu is None for t in chosen]
    treated = (grid.labels([drawn.shape]) >= 0) & ~np.array(unchanged)[grid.zone]
    return {
        group.columns.average_after_tu: before_and_after(
            surface.counted_zone,
            surface.expected(),
            treated,
            np.where(np.isnan(stated), replacement_ratios(site, group, settings), stated),
        )[1]
        for group, surface in site.driving.items()
    }


def cost(technology: Technology, amounts: pd.Series) -> float:
    """Price one unit: nothing without an area, and NaN if a rate needs an unknown quantity."""
    volume = "material_volume_m3" if technology.places_material else "volume_m3"
    rates = {
        "area_m2": technology.cost_per_m2,
        volume: technology.cost_per_m3,
        "dry_tonnes": technology.cost_per_tonne,
    }
    priced = sum(rate * amounts[name] for name, rate in rates.items() if rate)
    return float(technology.fixed_cost + priced) if amounts["area_m2"] else 0.0


def _notes(scenario: Scenario, table: pd.DataFrame) -> list[Note]:
    notes = []
    unpriced = table[table["cost"].isna() & (table["technology"] != "")]
    if len(unpriced):
        needs = "cores or cut_depth_m, and for tonnes dry_density_t_m3"
        if unpriced["material_volume_m3"].isna().all():
            needs = "the technology's thickness_m"
        text = f"The scenario {scenario.name} has no cost: its rates need {needs}."
        notes.append(Note("no_cost", text))
    for name in table.loc[table["kind"] == "unstated", "technology"].unique():
        text = (
            f"The technology {name} has no kind and no rate by volume, so it is taken to remove"
            ' nothing. Give it kind = "removal", "cap", "amendment" or "recovery".'
        )
        notes.append(Note("technology_kind", text))
    return notes
