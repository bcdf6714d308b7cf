"""Gives each sample and station its verdict, and chooses the sample that speaks for a station."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import pandas as pd

from sitemap.analytes.units import level_unit
from sitemap.chemistry.assessment import Scored
from sitemap.chemistry.groups import Group
from sitemap.common import Bools, Floats, Ints, Objects, significant
from sitemap.samples.matrix import DESCRIPTION, LOW_FOC, NONE, Samples, blanked, taken
from sitemap.samples.surveys import iso_dates

NEEDS_SURFACE_SAMPLE = "needs a surface sample"  # the tier of a long composite that is clean
TIE_DIGITS = 9


class Verdict(StrEnum):
    EXCEEDS = "exceeds"
    BELOW = "below"
    UNDETERMINED = "undetermined"


class Doubt(StrEnum):
    """What an undetermined verdict rests on, in the words that follow "on"."""

    LIMITS = "detection limits"
    LOW_TOC = "very low or undetected TOC"
    COMPOSITE = "a long composite"
    STATION_KOC = "the Koc of a very different sample"


def rests_on_detections(tu: Floats, detected: Floats) -> Bools:
    """Say whether the detected results exceed by themselves, or give at least half of the score."""
    return (detected > 1) | ((detected > 0) & (detected >= tu / 2))


def verdicts(tu: Floats, detected: Floats, at_limits: Floats, rests_on_low_toc: Bools) -> Objects:
    """Judge scores, given what they are with their non-detects at zero and at their limits.

    An exceedance is undetermined if it rests mainly on limits, or on very low TOC. So is a lower
    score where nothing was detected and the limits lie above the level.

    >>> tu, detected = np.array([3, 3, 0.8, 0.4]), np.array([2, 0.1, 0, 0])
    >>> verdicts(tu, detected, 2 * tu - detected, tu < 0).tolist()
    ['exceeds', 'undetermined', 'undetermined', 'below']
    """
    conditions = {
        "": np.isnan(tu),
        Verdict.EXCEEDS.value: (tu > 1) & rests_on_detections(tu, detected) & ~rests_on_low_toc,
        Verdict.UNDETERMINED.value: (tu > 1) | ((detected == 0) & (at_limits > 1)),
    }
    chosen = np.select(list(conditions.values()), list(conditions), Verdict.BELOW.value)
    return chosen.astype(object)


def judged(
    group: Group, tu: Floats, detected: Floats, at_limits: Floats, at_least_foc: Floats
) -> tuple[dict[str, np.ndarray], dict[str, Bools]]:
    """Make the columns and flags of a verdict. `at_least_foc` is the score at 0.2 % TOC or more."""
    rests_on_low_toc = (tu > 1) & (significant(at_least_foc) <= 1)
    columns = {
        group.column("detected"): detected,
        group.column("at_limits"): at_limits,
        group.column("verdict"): verdicts(tu, detected, at_limits, rests_on_low_toc),
    }
    flags = {
        "G_nondetects_only": (tu > 1) & (detected <= 1),
        "G_limits_too_high": (tu <= 1) & (at_limits > 1),
        "G_rests_on_low_toc": rests_on_low_toc,
    }
    return columns, flags


def judged_again(table: pd.DataFrame, group: Group) -> dict[str, Objects]:
    """Give the verdicts and dates of a group that sets other levels on its source's results."""
    tu, detected, at_limits = (
        table[group.column(part)].to_numpy(float) for part in ("tu", "detected", "at_limits")
    )
    at_least_foc = tu
    if level_unit(group.unit)[1]:
        at_least_foc = tu * np.minimum(table["foc"].to_numpy(float) / LOW_FOC, 1)
    verdict = verdicts(tu, detected, at_limits, (tu > 1) & (at_least_foc <= 1))
    if (by_composite := table.get(group.source.column("long_composite"))) is not None:
        verdict[by_composite & (verdict == Verdict.BELOW)] = Verdict.UNDETERMINED.value
    columns = {group.column("verdict"): verdict}
    if (dates := table.get(group.source.column("date"))) is not None:
        columns[group.column("date")] = dates.to_numpy(object)
    return columns


def doubts(stations: pd.DataFrame, group: Group) -> pd.Series:
    """Say what each undetermined station's verdict rests on. The other stations are left out."""
    undetermined = stations[stations[group.column("verdict")] == Verdict.UNDETERMINED]
    tu, detected, at_limits = (
        undetermined[group.column(part)].to_numpy(float) for part in ("tu", "detected", "at_limits")
    )
    by_scores = verdicts(tu, detected, at_limits, np.zeros(len(tu), dtype=bool))
    causes = {
        Verdict.UNDETERMINED.value: Doubt.LIMITS.value,
        Verdict.EXCEEDS.value: Doubt.LOW_TOC.value,
        Verdict.BELOW.value: Doubt.STATION_KOC.value,
    }
    cause = pd.Series(by_scores, undetermined.index, object).map(causes)
    by_composite = undetermined.get(group.source.column("long_composite"), False)
    return cause.mask(by_composite & (cause == Doubt.STATION_KOC), Doubt.COMPOSITE.value)


def governing(samples: Samples, scored: Scored) -> Ints:
    """Choose the sample that speaks for each station, or `NONE`.

    An exceedance goes first, and then the highest score. But a detection outranks a limit: a
    score that is mainly limits competes with its detections alone, and of pure limits the lowest
    stands. An incomplete suite outranks a complete one only by showing more.
    """
    tu, detected = scored.tu, scored.columns[scored.group.column("detected")]
    exceeds = scored.verdict == Verdict.EXCEEDS
    shown = significant(np.where(rests_on_detections(tu, detected), tu, detected), TIE_DIGITS)
    at_limits = significant(scored.columns[scored.group.column("at_limits")], TIE_DIGITS)
    preferred = np.zeros(len(tu), dtype=bool) if scored.preferred is None else scored.preferred
    current = samples.current(~np.isnan(tu))

    def best(among: Bools) -> Ints:
        ties = shown, preferred, -at_limits, samples.day
        return samples.highest(exceeds.astype(float), current & among, *ties)

    complete, short = best(~scored.lower_bound), best(scored.lower_bound)
    to_beat = np.where(exceeds, shown, np.minimum(tu, 1))
    short_shows_more = taken(shown, short) > taken(to_beat, complete)
    short_shows_more &= taken(exceeds, short) | ~taken(exceeds, complete)
    return np.where((complete == NONE) | short_shows_more, short, complete)


def governing_rows(samples: Samples, scored: Scored) -> Ints:
    """List the governing samples of the site's own stations."""
    rows = governing(samples, scored)
    rows = rows[rows != NONE]
    return rows[samples.of_site[rows]]


def governing_table(samples: Samples, scored: Scored) -> pd.DataFrame:
    """Name the sample behind each station's score."""
    rows = governing_rows(samples, scored)
    described = samples.table.iloc[rows][DESCRIPTION]
    return described.assign(contaminant=scored.group.name, tu=scored.tu[rows])


@dataclass(frozen=True)
class StationScores:
    """A group's columns and flags with a value per station, and the sample that is `shown`."""

    columns: dict[str, np.ndarray]
    flags: dict[str, Bools]
    shown: Ints


def at_stations(samples: Samples, scored: Scored) -> StationScores:
    """Give each station the columns and flags of its governing sample."""
    group, tu, surface = scored.group, scored.tu, samples.surface
    rows = governing(samples, scored)
    # A station without a score still shows what it has, such as a total without TOC.
    unscored = samples.highest(np.zeros(len(tu)), scored.flags["G_not_scored"] & surface)
    shown = np.where(rows == NONE, unscored, rows)
    columns = {name: taken(values, shown) for name, values in scored.columns.items()}
    columns[group.column("date")] = taken(iso_dates(samples.table["date"]), rows)
    if not surface.all():
        columns[group.columns.buried_tu] = taken(tu, samples.highest(tu, ~surface))
    if (by_composite := taken(samples.composite, rows)).any():
        columns |= _of_long_composites(group, columns, by_composite)

    flags = {flag: taken(where, shown) for flag, where in scored.flags.items()}
    # These are about all of a station's samples, not only the one that governs.
    exceeds = scored.verdict == Verdict.EXCEEDS
    set_aside = exceeds & surface & ~samples.current(~np.isnan(tu))
    clean = ~taken(exceeds, rows)
    exceeds_nearby = samples.at_station(samples.at_place(exceeds & ~set_aside & surface))
    flags["G_not_scored"] = samples.at_station(scored.flags["G_not_scored"])
    flags["G_buried"] = clean & samples.at_station(exceeds & ~surface)
    flags["G_earlier_exceedance"] = (
        blanked(samples.at_station(samples.at_place(set_aside)), rows != NONE) & ~exceeds_nearby
    )
    return StationScores(columns, flags, shown)


def _of_long_composites(
    group: Group, columns: dict[str, np.ndarray], by_composite: Bools
) -> dict[str, np.ndarray]:
    """Withhold the clean verdict of a station that has only a long composite."""
    verdict, tier = group.column("verdict"), group.columns.tier
    uncleared = by_composite & (columns[verdict] == Verdict.BELOW)
    changed = {
        verdict: np.where(uncleared, Verdict.UNDETERMINED.value, columns[verdict]),
        group.column("long_composite"): by_composite,
    }
    if tier in columns:
        changed[tier] = np.where(uncleared, NEEDS_SURFACE_SAMPLE, columns[tier])
    return changed
