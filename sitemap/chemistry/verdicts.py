"""From the scores of samples to those of stations."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sitemap.chemistry.assessment import Scored
from sitemap.chemistry.groups import Group
from sitemap.common import Bools, Floats, Ints
from sitemap.samples.matrix import Samples, blanked


def rests_on_detections(tu: Floats, detected: Floats) -> Bools:
    """Whether the detected results exceed by themselves, or give at least half of the score."""
    return (detected > 1) | ((detected > 0) & (detected >= tu / 2))


def nondetect_columns(group: Group, detected_only: Floats, at_limits: Floats) -> dict[str, Floats]:
    """The scores with non-detects at zero and at their limits: the truth lies between."""
    return {group.column("detected"): detected_only, group.column("at_limits"): at_limits}


def nondetect_flags(tu: Floats, detected_only: Floats, at_limits: Floats) -> dict[str, Bools]:
    return {
        "G_nondetects_only": (tu > 1) & (detected_only <= 1),
        "G_limits_too_high": (tu <= 1) & (at_limits > 1),
    }


@dataclass(frozen=True)
class StationScores:
    """A group's columns and flags with a value per station, and the fOC behind them."""

    columns: dict[str, np.ndarray]
    flags: dict[str, Bools]
    foc: Floats


def governing(samples: Samples, scored: Scored) -> Ints:
    """Each station's governing sample, or −1."""
    return samples.highest(scored.tu, samples.current(~np.isnan(scored.tu)), scored.preferred)


def governing_rows(samples: Samples, scored: Scored) -> Ints:
    """The governing samples of the stations that have one."""
    rows = governing(samples, scored)
    return rows[rows >= 0]


def at_stations(samples: Samples, scored: Scored) -> StationScores:
    tu, surface, rows = scored.tu, samples.surface, governing(samples, scored)
    # A station without a score still shows what it has, such as a total without TOC.
    unscored = samples.highest(np.zeros(len(tu)), scored.flags["G_not_scored"] & surface)
    shown = np.where(rows >= 0, rows, unscored)
    columns = {name: blanked(values[shown], shown >= 0) for name, values in scored.columns.items()}
    if not surface.all():
        buried = samples.highest(tu, ~surface)
        columns[scored.group.columns.buried_tu] = blanked(tu[buried], buried >= 0)

    flags = {flag: where[shown] & (shown >= 0) for flag, where in scored.flags.items()}
    # These are about all of a station's samples, not only the one that governs.
    detected_above = (tu > 1) & ~scored.flags["G_nondetects_only"]
    clean = ~(blanked(tu[rows], rows >= 0) > 1)
    flags["G_not_scored"] = samples.at_station(scored.flags["G_not_scored"])
    flags["G_nondetects_only"] &= ~samples.at_station(
        detected_above & samples.current(~np.isnan(tu))
    )
    flags["G_buried"] = clean & samples.at_station((tu > 1) & ~surface)
    flags["G_earlier_exceedance"] = clean & samples.at_station((tu > 1) & surface)
    return StationScores(columns, flags, blanked(samples.foc[shown], shown >= 0))


def governing_table(samples: Samples, scored: Scored) -> pd.DataFrame:
    rows = governing_rows(samples, scored)
    described = samples.table.iloc[rows][["station", "sample", "date", "top_m", "bottom_m"]]
    return described.assign(contaminant=scored.group.name, tu=scored.tu[rows])
