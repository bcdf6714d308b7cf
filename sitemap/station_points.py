"""Turns a group's station scores into the points of its surface, with their bounds.

A non-detect, a short suite and an undetermined verdict each say only that the true value lies in
some range. The rules for those ranges are sitemap's own.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sitemap.chemistry.groups import Group
from sitemap.chemistry.pore_water import MEASURED
from sitemap.chemistry.verdicts import Doubt, doubts
from sitemap.common import Bools, Floats
from sitemap.geometry.thiessen import nearest_station
from sitemap.surfaces.interpolator import Interpolator
from sitemap.surfaces.observations import Points

MOSTLY_LIMITS = 2  # a score is censored if its non-detects could more than double it
# A short suite understates by at most (full suite / compounds measured) to this power.
SHORT_SUITE_POWER = 4
LEAST_COMPLETE_SHARE = 0.5
NEIGHBOURS = 4  # an undetermined station lies amid exceedances if half of so many exceed


def group_points(
    group: Group,
    stations: pd.DataFrame,
    interpolator: Interpolator,
    treat_undetermined: bool = False,
) -> Points | None:
    """Gather a group's stations, in its own unit. None if none on the map has a value.

    With `treat_undetermined`, an undetermined score is taken as it stands.
    """
    doubt = doubts(stations, group).reindex(stations.index)
    values = _surface_values(group, stations)
    # Of stations at one spot, a verdict outranks an undetermined score.
    rank = values if treat_undetermined else values.mask(doubt.notna())
    if (points := interpolator.points(values, rank)) is None:
        return None
    mapped, columns = stations.iloc[points.rows], group.columns

    def numbers(column: str) -> Floats:
        return mapped[column].to_numpy(float) if column in mapped else np.full(len(mapped), np.nan)

    level = group.levels(interpolator.layout.units)[points.zone]
    detected = numbers(group.column("detected")) * level
    at_limits = numbers(group.column("at_limits")) * level
    undetermined = doubt.iloc[points.rows].isin([Doubt.LIMITS, Doubt.LOW_TOC]).to_numpy()
    limited = (at_limits > MOSTLY_LIMITS * detected) & ~undetermined & (not group.nondetects_stated)
    low = np.where(limited, np.minimum(detected, points.values), points.values)
    high = np.where(limited, np.maximum(at_limits, points.values), points.values)

    short = _understated(mapped[columns.lower_bound].eq(True).to_numpy())
    share_of_suite = numbers(group.column("share_known"))
    if group.suite:
        count = numbers(columns.count)  # a full suite is a lower bound only by a slow sampler
        share_of_suite = np.where(count < group.suite, count / group.suite, np.nan)
    is_known = share_of_suite > 0
    factor = np.where(is_known, np.maximum(share_of_suite, 1e-3) ** -SHORT_SUITE_POWER, np.inf)
    high[short] = np.maximum(high[short], points.zero_limit) * factor[short]

    measured = mapped[columns.route].isin(MEASURED).to_numpy()
    points = replace(points, low=low, high=high, primary=measured, secondary=numbers(columns.esbtu))
    if group.nondetects_stated:
        undetermined = undetermined & (points.values > level)
    if treat_undetermined or not undetermined.any():
        return points
    least = np.where(detected < level, detected, 0)
    # A goal for the average is no threshold that a place could be pushed over.
    may_exceed = _amid_exceedances(points, undetermined, level) | group.swac
    return _censored(points, undetermined, least, np.where(may_exceed, at_limits, level))


def _surface_values(group: Group, stations: pd.DataFrame) -> pd.Series:
    """Give each station's value, but not that of a long composite if at least half are not."""
    values = stations[group.value_column]
    composite = stations.get(group.column("long_composite"))
    if composite is None or composite[values.notna()].mean() > 1 - LEAST_COMPLETE_SHARE:
        return values
    return values.mask(composite)


def _understated(lower_bound: Bools) -> Bools:
    """Mark the scores that the surface takes as too low.

    Where most scores are lower bounds, the surface is one too, and they are taken as given.
    """
    return lower_bound & (1 - lower_bound.mean() >= LEAST_COMPLETE_SHARE)


def _amid_exceedances(points: Points, undetermined: Bools, level: Floats) -> Bools:
    """Mark the stations of whose nearest neighbours at least half are shown to exceed.

    Only there may an undetermined station lie above its level in the surface. So it opens no hole
    in a hot spot, and anywhere else it carries no footprint.
    """
    count = min(NEIGHBOURS, len(points) - 1)
    if count == 0:
        return np.zeros(1, dtype=bool)
    _, nearest = KDTree(points.xy).query(points.xy, list(range(2, count + 2)))
    exceeds = (points.values > level) & ~undetermined
    return np.asarray(exceeds[nearest].sum(axis=1) >= NEIGHBOURS / 2)


def _censored(points: Points, undetermined: Bools, low: Floats, high: Floats) -> Points:
    """Give the undetermined stations these bounds.

    Where one number is needed, as by Thiessen polygons, each takes that of the nearest station
    with a verdict, but no more than the middle of its range.
    """
    value = (low + high) / 2
    if not undetermined.all():
        decided = points[~undetermined]
        nearest, _ = nearest_station(decided.xy, points.xy)
        value = np.clip(decided.values[nearest], low, value)
    return replace(
        points,
        values=np.where(undetermined, value, points.values),
        low=np.where(undetermined, low, points.low),
        high=np.where(undetermined, high, points.high),
        primary=points.primary & ~undetermined,
        secondary=np.where(undetermined, np.nan, points.secondary),
    )
