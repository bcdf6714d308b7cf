"""Finds the surveys and sampling events in the dates, and the places that were sampled again.

A survey is a campaign across the site. A sampling event is the samples of one station within 90
days, which may be added to each other. The two differ only where campaigns run into each other.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sitemap.common import Bools, Floats, Ints
from sitemap.fixes import Fix, offer
from sitemap.geometry.thiessen import nearest_station
from sitemap.notes import Note
from sitemap.text import counted, listing, natural_key, plain_number

EVENT_DAYS = 90
YEAR_DAYS = 365
YEARLY_DAYS = YEAR_DAYS - EVENT_DAYS  # a yearly survey may come a season early
UNDATED = 0  # the survey of a sample with no date; the others count from 1
MOST_LISTED = 6
LEAST_COMPARED = 5  # old stations
NOTABLE_RATIO = 1.25
_MONTHS = "January February March April May June July August September October November December"


def find_surveys(dates: pd.Series) -> Ints:
    """Number the survey of each date.

    A pause of over 90 days ends a survey, and one that would last over a year is split at its
    longest pause.

    >>> find_surveys(pd.Series(pd.to_datetime(["2023-06-01", "2005-06-01", None, "2005-07-10"])))
    array([2, 1, 0, 1])
    """
    days = dates.to_numpy("datetime64[D]").astype(int)
    dated = dates.notna().to_numpy()
    firsts = _first_days(np.unique(days[dated])) if dated.any() else []
    return np.where(dated, np.searchsorted(firsts, days, side="right"), UNDATED)


def _first_days(days: Ints) -> list[int]:
    firsts, runs = [], [days]
    while runs:
        run = runs.pop()
        pauses = np.diff(run)
        if len(run) == 1 or (pauses.max() <= EVENT_DAYS and run[-1] - run[0] <= YEAR_DAYS):
            firsts.append(int(run[0]))
        else:
            longest = np.flatnonzero(pauses == pauses.max())
            runs += np.split(run, [longest[len(longest) // 2] + 1])
    return sorted(firsts)


def sampling_days(samples: pd.DataFrame) -> Ints:
    """Count each sample's day from the first. An undated one takes its station's latest."""
    dates = samples["date"]
    dates = dates.fillna(dates.groupby(samples["station"]).transform("max")).fillna(dates.max())
    return np.asarray((dates - dates.min()).dt.days.fillna(0), dtype=int)


def find_events(stations: pd.Series, days: Ints) -> Ints:
    """Number each station's sampling events from 0. One spans 90 days from its first sample."""
    event = np.zeros(len(days), dtype=int)
    left = pd.Series(days, stations.index, float)
    while (later := left - left.groupby(stations).transform("min") > EVENT_DAYS).any():
        event += later.to_numpy()
        left = left.where(later)
    return event


def same_places(xy_m: Floats, reoccupied_m: float) -> Ints:
    """List the pairs of stations that are near enough to be one place, in both orders."""
    placed = np.flatnonzero(~np.isnan(xy_m[:, 0]))
    pairs = placed[KDTree(xy_m[placed]).query_pairs(reoccupied_m, output_type="ndarray")]
    return np.vstack([pairs, pairs[:, ::-1]])


def highest_at_place(values: np.ndarray, pairs: Ints) -> np.ndarray:
    """Give each station the highest value of any station at its place, itself among them."""
    highest = values.copy()
    station, other = pairs.T
    np.maximum.at(highest, station, values[other])
    return highest


def latest_at_place(
    station: Ints, event: Ints, day: Ints, pairs: Ints, station_count: int
) -> Bools:
    """Mark the samples of their station's last event, unless its place was sampled again later."""
    last_event = np.full(station_count, -1)
    np.maximum.at(last_event, station, event)
    last_day = np.full(station_count, -1)
    np.maximum.at(last_day, station, day)
    revisited = highest_at_place(last_day, pairs) - last_day > EVENT_DAYS
    return np.asarray((event == last_event[station]) & ~revisited[station])


def period(dates: Iterable[object]) -> str:
    """Say in a few words when samples were taken; nothing, if none has a date.

    >>> period(["2021-05-10", "2021-10-20"]), period(["2005-06-01", "", "2023-06-01"])
    ('May to October 2021', '2005 to 2023')
    >>> period(["2023-06-01"]), period(["2018-01-01"]), period([])
    ('June 2023', '2018', '')
    """
    known = pd.to_datetime(pd.Series(list(dates), dtype=object), errors="coerce").dropna()
    if known.empty:
        return ""
    first, last = known.min(), known.max()
    if first.year != last.year:
        return f"{first.year} to {last.year}"
    if last.day_of_year == 1:  # how a bare year is read
        return str(first.year)
    months = dict.fromkeys(_MONTHS.split()[date.month - 1] for date in (first, last))
    return f"{' to '.join(months)} {first.year}"


def list_surveys(samples: pd.DataFrame) -> pd.DataFrame:
    """Tabulate each survey's dates, stations and samples."""
    return samples.groupby("survey", as_index=False).agg(
        first_date=("date", "min"),
        last_date=("date", "max"),
        stations=("station", "nunique"),
        samples=("date", "size"),
    )


def with_counts(surveys: pd.DataFrame, counting: pd.DataFrame) -> pd.DataFrame:
    """Add how many of each survey's stations have one of the `counting` samples."""
    counts = counting.groupby("survey")["station"].nunique()
    table = surveys.assign(stations_counted=surveys["survey"].map(counts).fillna(0).astype(int))
    for column in ("first_date", "last_date"):
        table[column] = iso_dates(table[column])
    return table[["survey", "first_date", "last_date", "stations", "stations_counted", "samples"]]


def sampled(surveys: pd.DataFrame) -> dict[str, str]:
    """Give the `first` and `last` day of the surveys that count, and that period as `text`."""
    dated = surveys[(surveys["stations_counted"] > 0) & (surveys["survey"] != UNDATED)]
    first, last = min(dated["first_date"], default=""), max(dated["last_date"], default="")
    return {"first": first, "last": last, "text": period([first, last])}


def iso_dates(dates: pd.Series) -> np.ndarray:
    """Write dates as 2023-06-01, and no date as nothing."""
    return np.asarray(dates.dt.strftime("%Y-%m-%d").fillna(""), dtype=object)


def undated_notes(results: pd.DataFrame, surveys: pd.DataFrame) -> list[Note]:
    """Warn of the undated results among dated ones, unless they only complete the one survey."""
    dated = surveys[surveys["survey"] != UNDATED]
    undated = results["date"].isna()
    if dated.empty or not undated.any():
        return []
    if len(dated) == 1:
        alone = undated.groupby(results["station"], observed=True).transform("all")
        same_analyte = [results[key] for key in ("station", "medium", "analyte")]
        repeated = ~undated.groupby(same_analyte, observed=True).transform("all")
        undated &= alone | (repeated & (results["analyte"] != "TOC"))
    if not (names := tuple(sorted(results.loc[undated, "station"].unique(), key=natural_key))):
        return []
    text = (
        f"{counted(len(names), 'station')} ({listing(names, 4)}): a sample has no date, while the"
        f" others are of {period([*dated['first_date'], *dated['last_date']])}. It counts as part"
        " of its station's latest sampling, and a station with no date at all neither replaces"
        " another nor is replaced. Give each sample its date."
    )
    return [Note("undated_samples", text, subjects=names)]


def pooling_notes(
    counting: pd.DataFrame, stations: pd.DataFrame, results: Mapping[str, str], latest_only: bool
) -> list[Note]:
    """Warn where the `counting` samples are of surveys about a year or more apart.

    `results` names, by their titles, the columns of `stations` in which to compare old with new.
    """
    dated = counting[counting["survey"] != UNDATED]
    is_recent = (dated["date"].max() - dated["date"]).dt.days <= YEARLY_DAYS
    is_recent |= dated["survey"] == dated["survey"].max()
    if is_recent.all():
        return []
    surveys, recent = list_surveys(dated), dated[is_recent]
    is_new = stations["station"].isin(recent["station"]).to_numpy()
    is_old = stations["station"].isin(dated["station"]).to_numpy() & ~is_new
    contrast = _contrast(stations, results, is_old, is_new)
    if not latest_only:
        text = (
            f"{len(surveys)} surveys of {period(dated['date'])} are pooled, though sediment changes"
            f" with time: {_listed(surveys)}.{contrast} To let later results replace earlier ones"
            ' at each place, set surveys = "latest". To keep only some, set in [chemistry]:'
        )
        return [Note("surveys_pooled", text).offering(_window(surveys))]
    earlier = dated.drop(index=recent.index)
    names = tuple(earlier["station"].unique())
    text = (
        f"{len(names):,} of {counted(dated['station'].nunique(), 'station')} ({listing(names, 4)})"
        " were never sampled again, or not for every contaminant, so their results of"
        f" {period(earlier['date'])} still count beside those of {period(recent['date'])}. The"
        f" surveys are {_listed(surveys)}.{contrast} To leave them out, set in [chemistry]:"
    )
    return [Note("not_revisited", text, subjects=names).offering(_window(surveys))]


def _listed(surveys: pd.DataFrame) -> str:
    """Name the largest surveys in order of time, and count the rest."""
    largest = surveys.nlargest(MOST_LISTED, "stations").sort_index()
    named = [
        f"{period([row.first_date, row.last_date])} ({counted(row.stations, 'station')})"
        for row in largest.itertuples()
    ]
    rest = len(surveys) - len(largest)
    return ", ".join(named) + (f" and {rest} smaller ones in the surveys table" if rest else "")


def _window(surveys: pd.DataFrame) -> Fix:
    """Offer the dates from the last survey of some size onwards."""
    sizeable = surveys[surveys["stations"] >= surveys["stations"].max() / 4]
    first = sizeable["first_date"].max()
    if first == surveys["first_date"].min():
        first = surveys["first_date"].max()
    days = iso_dates(pd.Series([first, surveys["last_date"].max()]))
    return offer("or the dates of other surveys", dates=list(days))


def _contrast(
    stations: pd.DataFrame, results: Mapping[str, str], is_old: Bools, is_new: Bools
) -> str:
    """Say how the old stations read beside their nearest new ones, where they differ most."""
    xy, ratios = stations[["x", "y"]].to_numpy(float), {}
    for title, column in results.items():
        values = stations[column].to_numpy(float)
        usable = (values > 0) & ~np.isnan(xy[:, 0])
        old, new = usable & is_old, usable & is_new
        if min(old.sum(), new.sum()) >= LEAST_COMPARED:
            nearest = nearest_station(xy[new], xy[old])[0]
            ratios[title] = float(np.median(values[old] / values[new][nearest]))
    title = max(ratios, key=lambda title: abs(np.log(ratios[title])), default="")
    if not title or 1 / NOTABLE_RATIO < ratios[title] < NOTABLE_RATIO:
        return ""
    return (
        f" The older stations read {'higher' if ratios[title] > 1 else 'lower'}: for {title},"
        f" typically {plain_number(ratios[title], 2)} times their nearest of the last year."
    )
