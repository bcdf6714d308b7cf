"""Joins a station's pore water to its bulk sediment.

Pore water is usually sampled after the bulk results are in (EPA 2017 §4.4.1), so the two seldom
share a sample. The rules of the join are sitemap's own.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sitemap.common import Bools, Floats, Ints
from sitemap.samples.matrix import Measured, Samples, any_of, taken, total

SAME_SEDIMENT_WITHIN = 3  # a factor on the bulk toxic units
STALE_AFTER_DAYS = 5 * 365


@dataclass(frozen=True)
class Pairing:
    """As samples by analytes: the samples whose `solid` and `water` results serve, or −1.

    Where pore water is `overruled`, it was measured in a sediment too unlike the sample's own.
    """

    solid: Ints
    water: Ints
    overruled: Bools


def solid_sources(samples: Samples, has_solid: Bools, own_water: Bools, amount: Floats) -> Ints:
    """A sample's own bulk results; for pore water alone, those of the sample nearest in time."""
    rows = samples.carried_forward(has_solid, amount)
    alone = own_water.any(axis=1) & ~has_solid.any(axis=1)
    if not alone.any() or not has_solid.any():
        return rows
    partner = _nearest_in_time(samples, any_of(has_solid), amount)
    alone &= (partner >= 0) & (samples.day[partner] - samples.day <= STALE_AFTER_DAYS)
    return np.where(alone[:, None], rows[partner], rows)


def _nearest_in_time(samples: Samples, has: Bools, amount: Floats) -> Ints:
    """In the same interval if there is one, or else in the layer; of one day, the highest."""
    table = samples.table
    interval = table.groupby([samples.layer, "top_m", "bottom_m"], dropna=False).ngroup()
    frame = pd.DataFrame({"day": samples.day, "row": np.arange(len(table)), "amount": amount})
    nearest = np.full(len(table), np.nan)
    for within in (samples.layer, interval.to_numpy()):
        ordered = frame.assign(within=within).sort_values(["day", "amount"], na_position="first")
        offered = ordered[has[ordered["row"]]].drop_duplicates(["within", "day"], keep="last")
        joined = pd.merge_asof(ordered, offered, on="day", by="within", direction="nearest")
        joined = joined.dropna(subset="row_y")
        nearest[joined["row_x"]] = joined["row_y"]
    return np.nan_to_num(nearest, nan=-1).astype(int)


def pair(
    samples: Samples, solid: Ints, solid_tu: Floats, water_tu: Measured, own_water: Bools
) -> Pairing:
    """Give each sample its pore water. Limits give way to a detection in a like sediment."""
    counted = water_tu.at(samples.factor)
    paired = _lend(samples, solid, solid_tu, counted, own_water)
    lender = _outranking_detections(samples, water_tu, own_water)
    if not (outranked := lender >= 0).any():
        return paired
    own_water = own_water & ~outranked
    relent = _lend(samples, solid, solid_tu, np.where(outranked, np.nan, counted), own_water)
    like = ~relent.overruled.any(axis=1, keepdims=True)
    water = np.where(like, np.where(outranked, lender, relent.water), paired.water)
    return Pairing(solid, water, paired.overruled & ~like)


def _lend(
    samples: Samples, solid: Ints, solid_tu: Floats, water_tu: Floats, own_water: Bools
) -> Pairing:
    """Lend pore water to the other samples of its layer, unless their sediment is unlike its own.

    `solid_tu` is by generic partitioning, of the results that `solid` points to. A sediment is
    unlike if it exceeds and is far above that of every pore-water sample. Where only the latest
    results count, so is a later one that is far below. Stale pore water with no bulk result of its
    time cannot show the sediment to be the same.
    """
    rows = np.arange(len(samples))[:, None]
    lender = samples.best_in_layer(own_water, total(water_tu))
    water = np.where(np.isnan(water_tu), lender, rows)
    borrowed = (water >= 0) & ~own_water
    reference = taken(solid_tu, samples.best_in_layer(own_water, total(solid_tu)))
    compared = borrowed & ~np.isnan(solid_tu + reference)
    own, other = (total(np.where(compared, tu, np.nan)) for tu in (solid_tu, reference))
    stale = any_of(borrowed & (samples.day[rows] - samples.day[water] > STALE_AFTER_DAYS))
    stale &= np.isnan(other) & ~np.isnan(total(solid_tu))
    unlike = (stale | (own > SAME_SEDIMENT_WITHIN * other)) & (total(solid_tu) > 1)
    if samples.latest_only:
        later = (borrowed & (samples.survey[water] < samples.survey[rows])).any(axis=1)
        unlike |= stale | (later & (own * SAME_SEDIMENT_WITHIN < other))
    return Pairing(solid, water, borrowed & unlike[:, None])


def _outranking_detections(samples: Samples, water_tu: Measured, own: Bools) -> Ints:
    """For each non-detect, the sample of its layer with a detection below that limit, or −1.

    Such a limit adds nothing to the detection. That matters where limits are most of a sample.
    """
    reported_tu, limit_tu = water_tu.reported, water_tu.limit
    mostly_limits = total(limit_tu) > total(reported_tu)
    lender = samples.best_in_layer(own & (reported_tu > 0), total(reported_tu))
    outranked = (
        mostly_limits[:, None] & (reported_tu == 0) & (limit_tu > taken(reported_tu, lender))
    )
    if samples.latest_only:
        outranked &= samples.survey[lender] >= samples.survey[:, None]
    return np.where(outranked, lender, -1)


def unmatched(samples: Samples, solid: Ints, solid_tu: Floats, own_solid: Bools) -> Bools:
    """Where a sample has no bulk result of its own, and the survey that lends it one has unlike
    sediments, of which one exceeds.
    """
    own = pd.Series(np.where(own_solid, total(solid_tu), np.nan))
    by_survey = own.groupby([samples.layer, samples.survey])
    highest, lowest = by_survey.transform("max"), by_survey.transform("min")
    unlike = ((highest > SAME_SEDIMENT_WITHIN * lowest) & (highest > 1)).to_numpy()
    return np.asarray(taken(unlike, solid) & ~own_solid[:, None])


def from_earlier_survey(samples: Samples, sources: Ints) -> Bools:
    return np.asarray((sources >= 0) & (samples.survey[sources] < samples.survey[:, None]))
