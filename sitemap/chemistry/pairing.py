"""Joins a station's pore water to its bulk sediment. The rules are sitemap's own.

Pore water is usually sampled after the bulk results are in (EPA 2017 §4.4.1), so the two seldom
share a sample. Pore water stands for the sediment of its own sampling event, or else for the
earlier bulk sample that it follows up. For any other sample it gives only the station's Koc.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sitemap.common import Bools, Floats, Ints
from sitemap.samples.matrix import NONE, Measured, Samples, any_of, ratio, taken, total

SAME_SEDIMENT_WITHIN = 3  # a factor on the bulk toxic units
FOLLOW_UP_DAYS = 5 * 365


@dataclass(frozen=True)
class Pairing:
    """For each sample, the sample whose pore `water` bears on it, or `NONE`.

    `change` is its bulk score over that of the sediment in which that water was measured. It is
    `unlike` that sediment if it exceeds and is far higher, and `same_event` if sampled with it.
    Where its own limits are `outranked`, `water` is another's.
    """

    water: Ints
    change: Floats
    unlike: Bools
    same_event: Bools
    outranked: Bools

    @property
    def same_sediment(self) -> Bools:
        """Where the pore water stands as measured."""
        return self.same_event & ~self.unlike


def solid_sources(samples: Samples, has_solid: Bools, has_water: Bools, amount: Floats) -> Ints:
    """Give each sample its bulk sample: itself, or the one that its pore water follows up."""
    followed = samples.nearest_in_time(has_water & ~has_solid, has_solid, amount, later_too=False)
    followed[samples.day - samples.day[followed] > FOLLOW_UP_DAYS] = NONE
    return np.where(has_solid, np.arange(len(samples)), followed)


def pair(
    samples: Samples, solid: Ints, solid_tu: Floats, water_tu: Measured, own_water: Bools
) -> Pairing:
    """Give each sample its own pore water, or else that of its layer which is nearest in time.

    `solid_tu` and `water_tu` are samples by analytes, the first by generic partitioning of the
    results that `solid` points to. `own_water` marks the samples that report pore water.
    """
    itself = np.arange(len(samples))
    detection = _outranking_detections(samples, water_tu, own_water)
    outranked = _change(solid_tu, detection) <= SAME_SEDIMENT_WITHIN
    measured = own_water & ~outranked
    nearest = samples.nearest_in_time(~own_water, measured, total(water_tu.at(samples.factor)))
    reference = np.select([measured, outranked], [itself, detection], nearest)

    change = _change(solid_tu, reference)
    unlike = (change > SAME_SEDIMENT_WITHIN) & (total(solid_tu) > 1)
    followed = np.where(solid[reference] == NONE, reference, solid[reference])
    same_event = samples.event == samples.event[reference]
    same_event |= samples.event == samples.event[followed]
    same_event &= reference != NONE
    from_its_event = any_of(water_tu.present) & ~outranked
    water = np.where(from_its_event & same_event & ~unlike, itself, reference)
    return Pairing(water, change, unlike, same_event, outranked)


def _change(solid_tu: Floats, reference: Ints) -> Floats:
    """Divide each sample's bulk score by its reference's, over the analytes that both have."""
    of_reference = taken(solid_tu, reference)
    compared = ~np.isnan(solid_tu + of_reference)
    return ratio(
        total(np.where(compared, solid_tu, np.nan)), total(np.where(compared, of_reference, np.nan))
    )


def _outranking_detections(samples: Samples, water_tu: Measured, own_water: Bools) -> Ints:
    """Find, for pore water that is mostly limits, a sample with detections within those limits."""
    detected, limits = total(water_tu.reported), total(water_tu.limit)
    mostly_limits = own_water & (limits > detected)
    found = samples.nearest_in_time(mostly_limits, own_water & (detected >= limits), detected)
    found_tu = taken(detected, found)
    outranks = (detected <= found_tu) & (found_tu < detected + limits)
    outranks &= ~any_of(water_tu.present & ~taken(water_tu.present, found))
    if samples.latest_only:
        outranks &= samples.event[found] >= samples.event
    return np.where(outranks, found, NONE)


def by_station_koc(cfree: Measured, per_carbon: Measured, paired: Pairing) -> Measured:
    """Scale each compound's Cfree from the sediment that it was measured in to each sample's own.

    That is the station's own Koc (EPA 2017 Eq. 4-1). `cfree` is already that of `paired.water`. A
    compound that is undetected in the sample's bulk gives only a limit.
    """
    scale = ratio(per_carbon.at(1), taken(per_carbon.at(1), paired.water))
    as_limit = Measured(0 * cfree.reported, cfree.at(1), cfree.whole)
    scaled = cfree.where(per_carbon.detected, as_limit).times(scale)
    return cfree.where(paired.same_sediment[:, None], scaled)


def unmatched(samples: Samples, solid: Ints, solid_tu: Floats, own_solid: Bools) -> Bools:
    """Find the samples that take their bulk result from an event with unlike sediments."""
    scores = pd.Series(np.where(own_solid, total(solid_tu), np.nan))
    by_event = scores.groupby([samples.layer, samples.event])
    highest, lowest = by_event.transform("max"), by_event.transform("min")
    unlike = ((highest > SAME_SEDIMENT_WITHIN * lowest) & (highest > 1)).to_numpy()
    return np.asarray(taken(unlike, solid) & ~own_solid)
