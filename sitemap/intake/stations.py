"""Decides which rows belong to one station, and places the stations in the map's CRS."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from pyproj import CRS
from scipy.spatial import KDTree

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
WIDEST_SPACING_M = 10_000  # between a typical station and its nearest neighbour
Positions = Literal["needed", "sound", "optional"]
_NAMES = ["source", "station", "known_as", "sample", "named_sample", "datum", "crs"]


def known_names(visits: pd.DataFrame) -> dict[str, str]:
    """The name that people know each station by, for those that a database's key tells apart.

    Only a name that several keys share gets its key after it, as in "1 (7313)".
    """
    pairs = visits.loc[(visits["known_as"] != "") & (visits["station"] != "")]
    pairs = pairs.sort_values("known_as").drop_duplicates("station")
    folded = pairs["known_as"].str.casefold()
    keys = visits.loc[visits["station"].str.isdigit(), "station"]
    clash = folded.duplicated(keep=False) | folded.isin(keys)
    clash &= pairs["known_as"] != pairs["station"]
    names = pairs["known_as"].where(~clash, pairs["known_as"] + " (" + pairs["station"] + ")")
    return dict(zip(pairs["station"], names, strict=True))


def name_stations(visits: pd.DataFrame) -> pd.DataFrame:
    """Give each visit a station name, and a position where another row knows it.

    A visit is a distinct `station`, `named_sample`, `date`, `x` and `y`. Names match without
    regard to case. Rows with no name are joined by position, and take the name of a station or a
    sample there, or else a number from north to south.
    """
    visits = visits.copy()
    position = ["x", "y", "degrees", "datum", "crs"]
    sample = visits["named_sample"].str.casefold()
    placed = visits[visits["x"].notna()]
    lenders = pd.concat([placed.assign(name=placed[n]) for n in ("named_sample", "station")])
    lenders = lenders[lenders["name"] != ""].reset_index(drop=True)
    lenders = lenders.groupby(lenders["name"].astype(object).str.casefold())[position].first()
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
    for name, named in visits[visits["station"].isin(scattered)].groupby("station"):
        named = named.sort_values(["date", "sample", "map_y", "map_x"])
        place = _places(named[["map_x", "map_y"]].to_numpy() * metres_per_unit)
        sample = [named["sample"], named["date"]]
        per_sample = pd.Series(place, named.index).groupby(sample, dropna=False)
        if (place < 0).any() or (per_sample.nunique() > 1).any():
            shown = named.dropna(subset="x").drop_duplicates(["x", "y"]).itertuples()
            rows = listing((f"{v.source} row {v.row} ({v.x:.10g}, {v.y:.10g})" for v in shown), 4)
            raise InputError(
                f"Station {name} has positions more than {SAME_STATION_M} m apart: {rows}. "
                "Correct them, or give each place its own name."
            )
        visits.loc[named.index, "station"] = [f"{name} ({n + 1})" if n else name for n in place]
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
        raise InputError(
            f"Far from all other stations: {places}. Look for a missing minus sign, swapped "
            "coordinates or a lost digit; or leave them out:",
            offer(
                "only if they are not of this site",
                exclude_stations=excluded + list(stations.loc[elsewhere, "station"]),
            ),
        )
    return far


def in_order(names: pd.Series) -> list[str]:
    return sorted(names.unique(), key=natural_key)


@dataclass(frozen=True)
class Placed:
    """With `problems`, the stations have no positions and there is no CRS.

    `names` has the name of each station that a table gives a database's key.
    """

    rows: pd.DataFrame
    stations: pd.DataFrame
    crs: CRS | None
    problems: list[InputError]
    notes: list[Note]
    names: dict[str, str]


def place(rows: pd.DataFrame, readings: list[Reading], settings: SurveySettings) -> Placed:
    """A visit is a distinct station, sample, date and position. Many rows share each one."""
    keys = [*_NAMES, "date", "x", "y", "degrees"]
    live = rows.loc[rows["outcome"].isin([USED, USED_FOR_POSITION]), [*keys, "row", "outcome"]]
    visit = live.groupby(keys, observed=True, dropna=False, sort=False).ngroup()
    visits = live[~visit.duplicated()].reset_index(drop=True)
    visits = visits.astype(dict.fromkeys(_NAMES, object))
    by_key = known_names(visits)
    visits["station"] = pd.Series([by_key.get(s, s) for s in visits["station"]], dtype=object)
    visits = name_stations(visits)
    visits[["map_x", "map_y"]] = np.nan
    excluded = [by_key.get(name, name).casefold() for name in settings.exclude_stations]
    dropped = visits["station"].str.casefold().isin(excluded)
    wanted = visits["station"].isin(visits.loc[visits["outcome"] == USED, "station"]) & ~dropped
    crs, stations, notes = None, _station_table(visits[wanted], None, []), list[Note]()
    problems = _position_problems(readings, visits.loc[wanted, "station"], by_key, notes)
    if len(points := visits[visits["x"].notna() & wanted]):
        try:
            map_crs, xy = project(points, settings.crs, notes)
            located = visits.copy()
            located.loc[points.index, ["map_x", "map_y"]] = xy
            located = settle_positions(located, unit_in_metres(map_crs), notes)
            dropped |= located["station"].str.casefold().isin(excluded)  # a name such as "A (2)"
            wanted &= ~dropped
            table = _station_table(located[wanted], map_crs, settings.exclude_stations)
            if (points["crs"] == "").all():
                notes += _doubt_spacing(table, unit_in_metres(map_crs))
            if not problems:
                visits, crs, stations = located, map_crs, table
        except InputError as error:
            problems.append(error)
    codes = rows["station"].cat.codes.to_numpy(int) + len(visits)
    codes[live.index] = visit
    names = from_codes(codes, [*visits["station"], *rows["station"].cat.categories])
    rows = rows.assign(station=names.reorder_categories(names.categories.sort_values()))
    left_out = pd.Series("station excluded in the settings", live.index[dropped.to_numpy()[visit]])
    return Placed(with_outcome(rows, left_out), stations, crs, problems, notes, by_key)


def _position_problems(
    readings: list[Reading], wanted: pd.Series, by_key: dict[str, str], notes: list[Note]
) -> list[InputError]:
    """The faults in positions. Those of stations with no results to place only warn."""
    problems, names = [], set(wanted.str.casefold())
    for reading in readings:
        misplaced = {by_key.get(name, name).casefold() for name in reading.misplaced}
        if misplaced and misplaced.isdisjoint({"", *names}):
            notes += [Note("skipped_results", p.remark) for p in reading.position_problems]
        else:
            problems += reading.position_problems
    return problems


def _doubt_spacing(stations: pd.DataFrame, metres_per_unit: float) -> list[Note]:
    """Numbers that are no coordinates scatter the stations over a country."""
    xy = stations[["x", "y"]].dropna().drop_duplicates().to_numpy() * metres_per_unit
    if len(xy) < 3 or not np.isfinite(xy).all():
        return []
    spacing = np.median(KDTree(xy).query(xy, k=2)[0][:, 1])
    text = (
        f"The stations lie about {spacing / 1000:,.0f} km from their nearest neighbours, which"
        " is too far for one site. Check which columns are read as coordinates, and that they"
        " have all their digits. If they are right, give their crs in [[data]]."
    )
    return [Note("implausible", text)] if spacing > WIDEST_SPACING_M else []


def unknown_exclusions(placed: Placed, settings: SurveySettings, origin: str) -> list[InputError]:
    known = {*placed.rows["station"].cat.categories.str.casefold(), *placed.names}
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
