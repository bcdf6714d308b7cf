"""What changed between two runs: the figures, the remedy, the surfaces and the stations.

Everything is given in the CRS and the units of measure of the newer run.
"""

from dataclasses import dataclass, replace
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from sitemap.analytes.units import level_unit
from sitemap.chemistry.groups import ACTION_LEVEL, COMBINED
from sitemap.common import SQUARE_METRES_PER_ACRE, Floats
from sitemap.errors import InputError
from sitemap.geometry.grid import Field, build_grid
from sitemap.geometry.shapes import merged, polygons, tidy
from sitemap.intake.crs import unit_in_metres
from sitemap.intake.rasters import RasterSource
from sitemap.intake.runs import TOXIC_UNITS, MappedGroup, StoredRun
from sitemap.notes import Note
from sitemap.outputs import Outputs, Raster
from sitemap.text import listing

ALL_UNITS = "All units"
LEAST_SHARED = 0.9  # of the water and of the footprints, for a figure to be judged
SAME = 1e-6  # figures this close, as a share of their size, have not changed
SLIVER_M2 = 0.01


@dataclass(frozen=True)
class Quantity:
    """A figure to compare: its name in changes.csv, and its columns in a run's own table.

    The 90 % range is that of the true value. `middle` is its centre, if the figure itself is not.
    """

    name: str
    column: str
    low: str = ""
    high: str = ""
    middle: str = ""


FOOTPRINT = Quantity("area_m2", "area_m2", "area_p05_m2", "area_p95_m2", "area_p50_m2")
REMEDY_AREA = Quantity("remedy_area_m2", "area_m2")
VOLUME = Quantity("volume_m3", "volume_m3")
CONTAMINATED_VOLUME = Quantity(
    "contaminated_volume_m3", "neat_volume_p50_m3", "neat_volume_p05_m3", "neat_volume_p95_m3"
)
SWAC = Quantity("swac", "swac_before", "swac_p05", "swac_p95")
SWAC_AFTER = Quantity("swac_after", "swac_after", "swac_after_p05", "swac_after_p95")


def changes(old: StoredRun, new: StoredRun, reoccupied_m: float) -> Outputs:
    """The tables, layers, rasters and notes of a comparison."""
    old = replace(
        old, layers={name: _reprojected(layer, new) for name, layer in old.layers.items()}
    )
    if ALL_UNITS in _units(old) + _units(new):
        raise InputError(
            f"An operable unit is named {ALL_UNITS!r}, which is a comparison's name for the whole"
            " site. Give the unit another name, and run the site again."
        )
    shared_water = _water(old).intersection(_water(new))
    if shared_water.area == 0:
        raise InputError(
            f"There is no water in both {old.label} and {new.label}, so nothing can be compared."
            " If they are of one site, check the CRS of each."
        )
    if not _measured_groups(old, new):
        raise InputError(
            f"No contaminant is mapped in both: {old.label} has {listing(old.groups)}, and"
            f" {new.label} has {listing(new.groups)}. Give a cleanup level the same name in both."
        )
    figures = figure_changes(old, new)
    outputs = Outputs({"changes": figures}, notes=_cautions(old, new, figures))
    water = gpd.GeoDataFrame(geometry=[merged([_water(old), _water(new)])], crs=new.crs)
    outputs += Outputs(layers={"boundary": water, "operable_units": new.layers["operable_units"]})
    outputs += remedy_changes(old, new)
    outputs += surface_ratios(old, new)
    return outputs + station_changes(old, new, reoccupied_m)


def _reprojected(layer: gpd.GeoDataFrame, like: StoredRun) -> gpd.GeoDataFrame:
    if layer.crs == like.crs:
        return layer
    moved = layer.to_crs(like.crs)
    return moved.set_geometry(moved.make_valid())


def _units(run: StoredRun) -> list[str]:
    return list(run.layers["operable_units"]["operable_unit"])


def _water(run: StoredRun, unit: str = ALL_UNITS) -> shapely.MultiPolygon:
    units = run.layers["operable_units"]
    return merged(units.geometry[(units["operable_unit"] == unit) | (unit == ALL_UNITS)])


def _of_group(run: StoredRun, layer: str, group: str) -> shapely.MultiPolygon:
    if layer not in run.layers:
        return shapely.MultiPolygon()
    features = run.layers[layer]
    return merged(features.geometry[features["contaminant"] == group])


def characterised(run: StoredRun, group: str, unit: str = ALL_UNITS) -> shapely.MultiPolygon:
    """The water that a run can judge for a group: it is neither unsampled nor undetermined."""
    water = tidy(_water(run, unit).difference(_of_group(run, "undetermined", group)))
    if run.summary["settings"]["surface"].get("extrapolate"):
        return water
    return tidy(water.difference(_of_group(run, "unsupported", group)))


def conversion(old: MappedGroup, new: MappedGroup) -> float:
    """The factor from the older run's unit of measure to the newer's; NaN if there is none."""
    if old.unit == new.unit:
        return 1.0
    if TOXIC_UNITS in (old.unit, new.unit):
        return np.nan
    old_mg_kg, old_per_carbon = level_unit(old.unit)
    new_mg_kg, new_per_carbon = level_unit(new.unit)
    return old_mg_kg / new_mg_kg if old_per_carbon == new_per_carbon else np.nan


def _measured_groups(old: StoredRun, new: StoredRun) -> list[MappedGroup]:
    """The groups of both runs, but for RALs, whose concentrations are those of their goals."""
    both = (group for name, group in new.groups.items() if name in old.groups)
    return [group for group in both if group.basis != ACTION_LEVEL]


def lone_drivers(run: StoredRun, other: StoredRun) -> list[str]:
    """The titles of the groups that exceed and drive the remedy in `run`, but not in `other`."""
    areas = run.table("areas")
    exceeding = set(areas.query("stations_exceeding > 0 or area_m2 > 0")["contaminant"])
    drivers_of_other = {name for name, group in other.groups.items() if group.in_remedy}
    return [
        group.title
        for name, group in run.groups.items()
        if group.in_remedy and name in exceeding - drivers_of_other
    ]


def change_range(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The 90 % range of new − old, from the columns `p05`, `middle` and `p95` of each.

    The two errors are taken as independent, so the distances from each middle to the facing ends
    add as squares. Runs that share most of their data have related errors, and a narrower range.
    """
    change = table["new_middle"] - table["old_middle"]
    new_below = table["new_middle"] - table["new_p05"]
    new_above = table["new_p95"] - table["new_middle"]
    old_below = table["old_middle"] - table["old_p05"]
    old_above = table["old_p95"] - table["old_middle"]
    return change - np.hypot(new_below, old_above), change + np.hypot(new_above, old_below)


def figure_changes(old: StoredRun, new: StoredRun) -> pd.DataFrame:
    """A row for each operable unit, group and quantity, with a judgement of its change."""
    before, after = _figures(old), _figures(new)
    for name in set(old.groups) & set(new.groups):
        averages = (before["contaminant"] == name) & before["quantity"].str.startswith("swac")
        factor = conversion(old.groups[name], new.groups[name])
        before.loc[averages, ["value", "p05", "middle", "p95"]] *= factor

    keys = ["operable_unit", "contaminant", "quantity"]
    before = before.set_index(keys).add_prefix("old_")
    after = after.set_index(keys).add_prefix("new_")
    rows = after.index.append(before.index.difference(after.index, sort=False))
    table = pd.concat([before.reindex(rows), after.reindex(rows)], axis=1).reset_index()
    table = table.rename(columns={"old_value": "old", "new_value": "new"})
    table = table.dropna(subset=["old", "new"], how="all").reset_index(drop=True)

    table["unit"] = table["new_unit"].fillna(table["old_unit"])
    table["change"] = table["new"] - table["old"]
    table["change_p05"], table["change_p95"] = change_range(table)
    for side in ("old", "new"):
        table[f"{side}_lower_bound"] = table[f"{side}_lower_bound"].eq(True)
    table = table.join(_in_shared_water(old, new, table))
    other_drivers = bool(lone_drivers(old, new) or lone_drivers(new, old))
    table["judgement"] = [_judgement(row, other_drivers) for row in table.itertuples()]
    ranges = [f"{of}_{end}" for of in ("old", "new", "change") for end in ("p05", "p95")]
    coverage = ["shared_fraction", "old_in_shared", "new_in_shared"]
    bounds = ["old_lower_bound", "new_lower_bound"]
    return table[[*keys, "old", "new", "unit", "change", "judgement", *ranges, *coverage, *bounds]]


def _figures(run: StoredRun) -> pd.DataFrame:
    """A run's figures, one to a row."""
    areas = pd.concat([run.table("areas"), run.table("site_areas").assign(operable_unit=ALL_UNITS)])
    by_unit, whole = run.table("remedy"), run.table("site_remedy")
    if whole.empty:  # release 0.1 had no totals
        sums = by_unit[["area_m2", "volume_m3"]].astype(float).sum(min_count=1)
        bounds = by_unit[["area_is_lower_bound", "volume_is_lower_bound"]].any()
        whole = pd.DataFrame([dict(sums) | dict(bounds)])
    remedy = pd.concat([by_unit, whole.assign(operable_unit=ALL_UNITS)])
    remedy = remedy.assign(contaminant=COMBINED)
    measured = [group.name for group in _measured_groups(run, run)]
    averages = run.averages[run.averages["contaminant"].isin(measured)]
    swac_units = averages["contaminant"].map(lambda name: run.groups[name].unit)
    # An average of scores is a lower bound wherever their footprint is.
    averages = averages.merge(areas[["operable_unit", "contaminant", "lower_bound"]], how="left")
    parts = [
        _quantity(areas, FOOTPRINT, "m2", "lower_bound"),
        _quantity(remedy, REMEDY_AREA, "m2", "area_is_lower_bound"),
        _quantity(remedy, VOLUME, "m3", "volume_is_lower_bound"),
        _quantity(remedy, CONTAMINATED_VOLUME, "m3", "volume_is_lower_bound"),
        _quantity(averages, SWAC, swac_units.to_numpy(), "lower_bound"),
        _quantity(averages, SWAC_AFTER, swac_units.to_numpy(), "lower_bound"),
    ]
    return pd.concat(parts, ignore_index=True)


def _quantity(table: pd.DataFrame, quantity: Quantity, unit: object, bound: str) -> pd.DataFrame:
    def numbers(column: str) -> object:
        return table[column].astype(float) if column in table else np.nan

    return table[["operable_unit", "contaminant"]].assign(
        quantity=quantity.name,
        unit=unit,
        value=numbers(quantity.column),
        p05=numbers(quantity.low),
        middle=numbers(quantity.middle or quantity.column),
        p95=numbers(quantity.high),
        lower_bound=table[bound],
    )


def _in_shared_water(old: StoredRun, new: StoredRun, table: pd.DataFrame) -> pd.DataFrame:
    """How much of each row's water both runs characterise, and the areas within that.

    The share is that of the two footprints where it is less, since a hot spot can lie in the
    little water that one run lacks.
    """
    m2 = unit_in_metres(new.crs) ** 2
    columns = ["shared_fraction", "old_in_shared", "new_in_shared"]
    shared = pd.DataFrame(np.nan, table.index, columns)
    runs = {"old": old, "new": new}
    remedies = {side: merged(run.layers["remedy"].geometry) for side, run in runs.items()}
    for (unit, group), rows in table.groupby(["operable_unit", "contaminant"]):
        old_water, new_water = characterised(old, group, unit), characterised(new, group, unit)
        both, either = tidy(old_water.intersection(new_water)), merged([old_water, new_water])
        footprints = {side: _of_group(run, "footprints", group) for side, run in runs.items()}
        exceeding = tidy(merged(footprints.values()).intersection(either))
        shares = [
            part.intersection(both).area / part.area for part in (either, exceeding) if part.area
        ]
        shared.loc[rows.index, "shared_fraction"] = min(shares, default=0)
        for side in runs:
            shapes = {FOOTPRINT.name: footprints[side], REMEDY_AREA.name: remedies[side]}
            areas = rows[rows["quantity"].isin(shapes) & rows[side].notna()]
            for row, quantity in areas["quantity"].items():
                shared.loc[row, f"{side}_in_shared"] = shapes[quantity].intersection(both).area * m2
    return shared


def _judgement(row: pd.Series, other_drivers: bool) -> str:
    """Whether a change is larger than the ranges allow for, or why that cannot be said."""
    if np.isnan(row.change):
        return "in one run only"
    # A footprint can stay as it was, as when it is empty, while the area that exceeds moves.
    beyond_ranges = row.change_p05 > 0 or row.change_p95 < 0
    if abs(row.change) <= SAME * max(abs(row.old), abs(row.new)) and not beyond_ranges:
        return "unchanged"
    of_remedy = row.contaminant == COMBINED or row.quantity == SWAC_AFTER.name
    if of_remedy and other_drivers:
        return "drivers differ"
    if row.shared_fraction < LEAST_SHARED:
        return "coverage differs"
    if np.isnan(row.change_p05):
        return "no range"
    if not beyond_ranges:
        return "within the ranges"
    return "increase" if row.change_p05 > 0 else "decrease"


def _cautions(old: StoredRun, new: StoredRun, figures: pd.DataFrame) -> list[Note]:
    notes = []
    for run, other in ((old, new), (new, old)):
        if drivers := lone_drivers(run, other):
            text = (
                f"Only the remedy of {run.label} answers to {listing(drivers)}, so the change in"
                " the remedy need not be a change in the sediment."
            )
            notes.append(Note("compare_levels_differ", text))
        names = [name for name in run.groups if name not in other.groups]
        if lone := [f"{run.groups[name].title} as `{name}`" for name in names]:
            text = (
                f"Only {run.label} maps {listing(lone)}. Contaminants are compared by name, so give"
                " a cleanup level the same name in both."
            )
            notes.append(Note("compare_lone_group", text))
    if lone := sorted(set(_units(old)) ^ set(_units(new))):
        text = (
            f"Not compared, since only one run has these operable units: {listing(lone)}."
            " Units are paired by name. tables/changes.csv has their figures."
        )
        notes.append(Note("compare_lone_unit", text))
    for group in _measured_groups(old, new):
        earlier = old.groups[group.name]
        if np.isnan(conversion(earlier, group)):
            text = (
                f"{old.label} is in {earlier.unit} and {new.label} in {group.unit}, so their"
                " averages, surfaces and results are not compared. Give both levels one basis."
            )
            notes.append(Note("compare_units_differ", text).about(group.title))
    uneven = figures.loc[figures["judgement"] == "coverage differs", "operable_unit"].unique()
    if len(uneven):
        text = (
            f"In {listing(uneven)}, some changes are not judged, because one of the two leaves"
            " unsampled or undetermined what the other covers. tables/changes.csv also gives the"
            " areas in the water that both cover."
        )
        notes.append(Note("compare_coverage", text, subjects=tuple(uneven)))
    judged = figures[figures["judgement"].isin(["increase", "decrease"])]
    if (judged["old_lower_bound"] | judged["new_lower_bound"]).any():
        text = (
            "Some figures that changed are lower bounds, so a longer list of analytes or deeper"
            " cores may be the whole cause."
        )
        notes.append(Note("compare_lower_bound", text))
    if old.summary["sitemap"] != new.summary["sitemap"]:
        text = (
            f"The old run is from release {old.summary['sitemap']} and the new from"
            f" {new.summary['sitemap']}, whose methods differ. To see the effect of the data alone,"
            " run both with one release."
        )
        notes.append(Note("compare_releases", text))
    return notes


def remedy_changes(old: StoredRun, new: StoredRun) -> Outputs:
    """The remedy added, removed and kept, as three layers, by operable unit.

    A piece in water that either run does not characterise is no evidence of change: there
    `characterised_in_both` is false.
    """
    before, after = (merged(run.layers["remedy"].geometry) for run in (old, new))
    both = tidy(characterised(old, COMBINED).intersection(characterised(new, COMBINED)))
    layers = {
        "remedy_added": _pieces(after.difference(before), new, both),
        "remedy_removed": _pieces(before.difference(after), old, both),
        "remedy_kept": _pieces(after.intersection(before), new, both),
    }
    return Outputs(layers=layers)


def _pieces(shape: shapely.Geometry, run: StoredRun, both: shapely.Geometry) -> gpd.GeoDataFrame:
    m2 = unit_in_metres(run.crs) ** 2
    rows = []
    for unit in run.layers["operable_units"].itertuples():
        in_unit = tidy(shape).intersection(unit.geometry)
        parts = {True: tidy(in_unit).intersection(both), False: tidy(in_unit).difference(both)}
        for known, part in parts.items():
            piece = shapely.MultiPolygon(list(polygons(part, SLIVER_M2 / m2)))
            if not piece.is_empty:
                rows.append((unit.operable_unit, known, piece.area * m2, piece))
    table = pd.DataFrame(
        rows, columns=["operable_unit", "characterised_in_both", "area_m2", "geometry"]
    )
    table = table.astype({"operable_unit": str, "characterised_in_both": bool, "area_m2": float})
    table.insert(3, "area_acres", table["area_m2"] / SQUARE_METRES_PER_ACRE)
    return gpd.GeoDataFrame(table, geometry="geometry", crs=run.crs)


def surface_ratios(old: StoredRun, new: StoredRun) -> Outputs:
    """For each group, the newer surface over the older, in the water that both characterise."""
    rasters, compared, notes = {}, {}, []
    for group in _measured_groups(old, new):
        before, after = _surface(old, group.name, new), _surface(new, group.name, new)
        factor = conversion(old.groups[group.name], group)
        both = tidy(characterised(old, group.name).intersection(characterised(new, group.name)))
        if before is None or after is None:
            text = "there is no map of the ratio, since one run has no raster of its concentration."
            notes.append(Note("compare_no_ratio", text, "info").about(group.title))
            continue
        if np.isnan(factor) or both.is_empty:
            continue
        compared[group.name] = both
        grid = build_grid([both])
        title = f"{group.title}: {new.label} ÷ {old.label}"
        make = partial(Field, grid, _ratio(grid.xy(), before, after, factor))
        rasters[f"{group.name}_ratio"] = Raster(title, "ratio_of_runs", make, group.name, "ratio")
    names = pd.Series(list(compared), dtype=str, name="contaminant")
    water = gpd.GeoDataFrame(names, geometry=list(compared.values()), crs=new.crs)
    return Outputs(layers={"compared_water": water}, rasters=rasters, notes=notes)


def _surface(run: StoredRun, group: str, like: StoredRun) -> RasterSource | None:
    """A group's median surface in its own unit: not over its level, which may have changed."""
    variable = "tu" if run.groups[group].unit == TOXIC_UNITS else "value"
    return run.raster(f"{group}_{variable}", like.crs)


def _ratio(xy: Floats, before: RasterSource, after: RasterSource, factor: float) -> Floats:
    earlier = before.sample(xy) * factor
    ratio = after.sample(xy) / np.where(earlier > 0, earlier, np.nan)
    return ratio.astype(np.float32)


def station_changes(old: StoredRun, new: StoredRun, reoccupied_m: float) -> Outputs:
    """The results at the places that both runs have, and those whose verdict changed."""
    parts = [_paired_results(old, new, group, reoccupied_m) for group in _measured_groups(old, new)]
    layers = {
        "paired_results": pd.concat(parts, ignore_index=True),
        "verdict_changes": pd.concat(map(_changed_verdicts, parts), ignore_index=True),
    }
    tables = {name: pd.DataFrame(layer.drop(columns="geometry")) for name, layer in layers.items()}
    return Outputs(tables, layers)


def _paired_results(
    old: StoredRun, new: StoredRun, group: MappedGroup, reoccupied_m: float
) -> gpd.GeoDataFrame:
    """One group's old and new results at each place.

    A pair has no ratio if either result is a non-detect or is undetermined.
    """
    metres = unit_in_metres(new.crs)
    before, after = old.scored_stations([group.name]), new.scored_stations([group.name])
    pairs = paired_places(before, after, reoccupied_m / metres)
    before = before.iloc[pairs["old"]].reset_index(drop=True)
    after = after.iloc[pairs["new"]].reset_index(drop=True)
    places = {
        "operable_unit": after["operable_unit"],
        "old_station": before["station"],
        "new_station": after["station"],
        "distance_m": pairs["distance"].to_numpy() * metres,
    }
    table = gpd.GeoDataFrame(places, geometry=after.geometry)
    table = table.assign(contaminant=group.name, unit=group.unit)
    table = table.join(_results(before, old.groups[group.name]).add_prefix("old_"))
    table = table.join(_results(after, group).add_prefix("new_"))
    table = table.rename(columns={"old_value": "old", "new_value": "new"})
    table["old"] *= conversion(old.groups[group.name], group)
    detected = table["old_detected"] & table["new_detected"] & (table["old"] > 0)
    undetermined = table[["old_verdict", "new_verdict"]].eq("undetermined").any(axis=1)
    table["ratio"] = table["new"] / table["old"].where(detected & ~undetermined)
    return table


def _changed_verdicts(pairs: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The pairs whose verdict changed, unless another station there exceeds in both runs."""
    exceeds_in_both = pairs["old_verdict"].eq("exceeds") & pairs["new_verdict"].eq("exceeds")
    held = pairs[exceeds_in_both]
    still_exceeds = pairs["old_station"].isin(held["old_station"])
    exceeded_already = pairs["new_station"].isin(held["new_station"])
    changed = pairs["old_verdict"] != pairs["new_verdict"]
    return pairs[changed & ~still_exceeds & ~exceeded_already]


def paired_places(old: gpd.GeoDataFrame, new: gpd.GeoDataFrame, reach: float) -> pd.DataFrame:
    """The row numbers of stations within `reach` of each other.

    A name alone pairs nothing, since surveys reuse names. Within reach, a station is paired with
    its namesake. One with no namesake takes the nearest station that is left, or else one that is
    in both runs: so a new round is paired with the old one, even where the two are pooled.
    """
    old_tree, new_tree = (KDTree(shapely.get_coordinates(s.geometry)) for s in (old, new))
    near = old_tree.sparse_distance_matrix(new_tree, reach, output_type="ndarray")
    candidates = pd.DataFrame({"old": near["i"], "new": near["j"], "distance": near["v"]})
    old_names = old["station"].to_numpy()[candidates["old"]]
    namesakes = candidates[old_names == new["station"].to_numpy()[candidates["new"]]]
    candidates["in_both_runs"] = sum(
        candidates[side].isin(namesakes[side]).astype(int) for side in ("old", "new")
    )
    others = candidates[candidates["in_both_runs"] < 2]
    taken_old, taken_new, chosen = set(), set(), list(namesakes.index)
    for pair in others.sort_values(["in_both_runs", "distance", "new", "old"]).itertuples():
        if pair.old not in taken_old and pair.new not in taken_new:
            taken_old.add(pair.old)
            taken_new.add(pair.new)
            chosen.append(pair.Index)
    return candidates.loc[chosen].sort_values(["new", "old"])


def _results(stations: pd.DataFrame, group: MappedGroup) -> pd.DataFrame:
    """Each station's value, verdict and date. Releases before 0.3 recorded no verdict or date."""
    score = stations[f"{group.name}_tu"].astype(float)
    if group.unit == TOXIC_UNITS:
        value = score
    else:
        value = stations.get(f"{group.name}_value", stations.get(f"{group.name}_total_mg_kg"))
    by_score = pd.Series(np.where(score > 1, "exceeds", "below"), stations.index)
    return pd.DataFrame(
        {
            "value": value,
            "detected": stations.get(f"{group.name}_detected", score) != 0,
            "verdict": stations.get(f"{group.name}_verdict", by_score),
            "date": stations.get(f"{group.name}_date", ""),
        }
    )
