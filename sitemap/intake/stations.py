"""Decides which rows belong to one station, and places the stations in the map's CRS."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from pyproj import CRS

from sitemap.common import Bools, Floats
from sitemap.errors import InputError
from sitemap.fixes import offer
from sitemap.intake.crs import WGS84, project, transform, unit_in_metres
from sitemap.intake.ledger import USED, USED_FOR_POSITION, with_outcome
from sitemap.intake.results import Reading
from sitemap.intake.settings import SurveySettings
from sitemap.intake.values.vocabulary import from_codes
from sitemap.notes import Note
from sitemap.text import listing, natural_key

SAME_STATION_M = 30
APART_M = 2_000
ELSEWHERE_M = 100_000


def name_stations(visits: pd.DataFrame) -> pd.DataFrame:
    """Give each visit a station name, and a position where another row knows it.

    A visit is a distinct `station`, `named_sample`, `date`, `x` and `y`. Names match without
    regard to case. Rows with no name are joined by position, and take the name of a station or a
    sample there, or else a number from north to south.
    """
    visits = visits.copy()
    position = ["x", "y", "degrees", "datum", "crs"]
    sample = visits["named_sample"].str.casefold()
    lenders = visits[visits["x"].notna() & (sample != "")].groupby(sample)[position].first()
    lost = visits["x"].isna() & (visits["station"] == "") & sample.isin(lenders.index)
    if lost.any():
        visits.loc[lost, position] = lenders.loc[sample[lost]].set_axis(visits.index[lost])

    names = visits["station"].where(visits["station"] != "")
    if names.isna().any():
        place = visits.assign(y=-visits["y"]).groupby(["y", "x"]).ngroup()
        for candidates in (names, visits["named_sample"].where(sample != "")):
            ordered = candidates.dropna().sort_values()
            names = names.fillna(place.map(ordered.groupby(place).first()))
        number = place[names.isna()].rank(method="dense").dropna().astype(int)
        width = len(str(number.max()))
        names = names.fillna(number.map(lambda n: f"P{n:0{width}}"))
        names = names.fillna(visits["named_sample"].where(sample != "")).fillna("Sample")
    folded = names.str.casefold()
    visits["station"] = folded.map(names.sort_values().groupby(folded).first())
    return visits


def settle_positions(
    visits: pd.DataFrame, metres_per_unit: float, notes: list[Note]
) -> pd.DataFrame:
    """One position per station, as `map_x` and `map_y`: the mean of those that it was given.

    Positions over 30 m apart are different places: "A" and "A (2)".
    """
    visits = visits.copy()
    by_station = visits.groupby("station")[["map_x", "map_y"]]
    extent = by_station.max() - by_station.min()
    scattered = extent.index[
        np.hypot(extent["map_x"], extent["map_y"]) * metres_per_unit > SAME_STATION_M
    ]
    for name, own in visits[visits["station"].isin(scattered)].groupby("station"):
        own = own.sort_values(["date", "sample", "map_y", "map_x"])
        place = _places(own[["map_x", "map_y"]].to_numpy() * metres_per_unit)
        per_sample = pd.Series(place, own.index).groupby([own["sample"], own["date"]], dropna=False)
        if (place < 0).any() or (per_sample.nunique() > 1).any():
            shown = own.dropna(subset="x").drop_duplicates(["x", "y"]).itertuples()
            rows = listing((f"{v.source} row {v.row} ({v.x:.10g}, {v.y:.10g})" for v in shown), 4)
            raise InputError(
                f"Station {name} has positions more than {SAME_STATION_M} m apart: {rows}. "
                "Correct them, or give each place its own name."
            )
        visits.loc[own.index, "station"] = [f"{name} ({n + 1})" if n else name for n in place]
    if len(scattered):
        text = (
            f"Sampled at places more than {SAME_STATION_M} m apart, and kept apart as "
            f'"name (2)": {listing(scattered)}.'
        )
        notes.append(Note("station_split", text))
    located = visits.dropna(subset="map_x").drop_duplicates(["station", "map_x", "map_y"])
    mean = located.sort_values(["map_x", "map_y"]).groupby("station")[["map_x", "map_y"]].mean()
    visits[["map_x", "map_y"]] = mean.reindex(visits["station"]).to_numpy()
    return visits


def _places(xy: Floats) -> np.ndarray:
    place = np.full(len(xy), -1)
    for index in np.flatnonzero(~np.isnan(xy[:, 0])):
        if place[index] < 0:
            near = np.hypot(*(xy - xy[index]).T) <= SAME_STATION_M
            place[near & (place < 0)] = place.max() + 1
    return place


def far_from_the_rest(stations: pd.DataFrame, metres_per_unit: float, excluded: list[str]) -> Bools:
    """The few stations beyond a wide gap: over 2 km, and five times as far out as any other."""
    xy = stations[["x", "y"]].to_numpy() * metres_per_unit
    if np.isfinite(xy[:, 0]).sum() < 4:
        return np.zeros(len(xy), dtype=bool)
    distance = np.hypot(*(xy - np.nanmedian(np.where(np.isinf(xy), np.nan, xy), axis=0)).T)
    ranked = np.sort(distance[~np.isnan(distance)])
    tail = ranked[int(0.75 * len(ranked)) - 1 :]
    gaps = np.flatnonzero((tail[1:] > 5 * tail[:-1]) & (tail[1:] > APART_M))
    far = distance > tail[gaps[0]] if len(gaps) else np.zeros(len(xy), dtype=bool)
    if (elsewhere := far & (distance > ELSEWHERE_M)).any():
        shown = stations[elsewhere].assign(km=distance[elsewhere] / 1000).itertuples()
        places = listing((f"{s.station} ({s.written}; {s.km:,.0f} km)" for s in shown), 60)
        names = stations.loc[elsewhere, "station"].str.replace(r" \(\d+\)$", "", regex=True)
        raise InputError(
            f"Far from all other stations: {places}. Look for a missing minus sign, swapped "
            "coordinates or a lost digit; or leave them out, with this at the top of site.toml:",
            offer(exclude_stations=excluded + list(names.unique())),
        )
    return far


def in_order(names: pd.Series) -> list[str]:
    return sorted(names.unique(), key=natural_key)


Positions = Literal["needed", "sound", "optional"]
_NAMES = ["source", "station", "sample", "named_sample", "datum", "crs"]


@dataclass(frozen=True)
class Placed:
    """With `problems`, the stations have no positions and there is no CRS."""

    rows: pd.DataFrame
    stations: pd.DataFrame
    crs: CRS | None
    problems: list[InputError]
    notes: list[Note]


def place(rows: pd.DataFrame, readings: list[Reading], settings: SurveySettings) -> Placed:
    """A visit is a distinct station, sample, date and position. Many rows share each one."""
    keys = [*_NAMES, "date", "x", "y", "degrees"]
    live = rows.loc[rows["outcome"].isin([USED, USED_FOR_POSITION]), [*keys, "row", "outcome"]]
    visit = live.groupby(keys, observed=True, dropna=False, sort=False).ngroup()
    visits = live[~visit.duplicated()].reset_index(drop=True)
    visits = name_stations(visits.astype(dict.fromkeys(_NAMES, object)))
    visits[["map_x", "map_y"]] = np.nan
    excluded = [name.casefold() for name in settings.exclude_stations]
    dropped = visits["station"].str.casefold().isin(excluded)
    wanted = visits["station"].isin(visits.loc[visits["outcome"] == USED, "station"]) & ~dropped
    crs, stations, notes = None, _station_table(visits[wanted], None, []), list[Note]()
    problems = [problem for reading in readings for problem in reading.position_problems]
    if len(points := visits[visits["x"].notna() & wanted]):
        try:
            map_crs, xy = project(points, settings.crs, notes)
            located = visits.copy()
            located.loc[points.index, ["map_x", "map_y"]] = xy
            located = settle_positions(located, unit_in_metres(map_crs), notes)
            table = _station_table(located[wanted], map_crs, settings.exclude_stations)
            if not problems:
                visits, crs, stations = located, map_crs, table
        except InputError as error:
            problems.append(error)
    codes = rows["station"].cat.codes.to_numpy(int) + len(visits)
    codes[live.index] = visit
    names = from_codes(codes, [*visits["station"], *rows["station"].cat.categories])
    rows = rows.assign(station=names.reorder_categories(names.categories.sort_values()))
    left_out = pd.Series("station excluded in the settings", live.index[dropped.to_numpy()[visit]])
    return Placed(with_outcome(rows, left_out), stations, crs, problems, notes)


def unknown_exclusions(
    rows: pd.DataFrame, settings: SurveySettings, origin: str
) -> list[InputError]:
    known = set(rows["station"].cat.categories.str.casefold())
    unknown = sorted(name for name in settings.exclude_stations if name.casefold() not in known)
    text = f"{origin}: exclude_stations names {listing(unknown, 200)}, which the data lack."
    return [InputError(text)] if unknown else []


def _station_table(visits: pd.DataFrame, crs: CRS | None, excluded: list[str]) -> pd.DataFrame:
    first = visits.sort_values("x", kind="stable").drop_duplicates("station").set_index("station")
    first = first.loc[in_order(visits["station"])]
    stations = pd.DataFrame(
        {
            "station": first.index.astype(str),
            "x": first["map_x"].to_numpy(),
            "y": first["map_y"].to_numpy(),
        }
    )
    stations[["longitude", "latitude"]], stations["far"] = np.nan, False
    if crs is not None:
        written = [f"{v.source} row {v.row}: {v.x:.10g}, {v.y:.10g}" for v in first.itertuples()]
        described = stations.assign(written=written)
        stations["far"] = far_from_the_rest(described, unit_in_metres(crs), excluded)
        stations[["longitude", "latitude"]] = transform(crs, WGS84, stations["x"], stations["y"])
    return stations
