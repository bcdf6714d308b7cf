"""The routes from a measurement to a freely dissolved concentration, for nonionic organics.

A station's pore water is also joined to its bulk sediment here.

Arrays are samples by chemicals.

Pore water is usually sampled after the bulk results are in (EPA 2017 §4.4.1), so the two seldom
share a sample. The rules of the join are sitemap's own.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sitemap.chemistry import partitioning
from sitemap.chemistry.samples import Measured, Samples, any_of, ratio, taken, total
from sitemap.chemistry.settings import ReferenceCompound
from sitemap.common import Bools, Floats, Ints

MEASURED = ("cfree", "sampler", "porewater")
MODELLED = ("site-koc", "two-carbon", "one-carbon")
ROUTES = (*MEASURED, *MODELLED)
WATER_MEDIA = ("cfree", "porewater", *partitioning.POLYMERS)
MATERIAL_CAP = 1.05  # toxic units without the solubility caps, over those with them


@dataclass(frozen=True)
class PoreWater:
    """Cfree in µg/L by each measured route, before the solubility cap, and what is amiss."""

    cfree: dict[str, Measured]
    sampler_uncorrected: Bools
    sampler_not_equilibrated: Bools
    doc_missing: Bools

    def highest_tu(self, chemicals: pd.DataFrame) -> Measured:
        """The toxic units of the highest detection by any route, or else of the highest limit."""
        reported, limit = (
            toxic_units(np.fmax.reduce(values), chemicals, "cfree")
            for values in zip(*((c.reported, c.limit) for c in self.cfree.values()), strict=True)
        )
        return Measured(reported, np.where(reported > 0, 0, limit), ~np.isnan(reported))

    def taken(self, rows: Ints) -> "PoreWater":
        return PoreWater(
            {route: measured.taken(rows) for route, measured in self.cfree.items()},
            taken(self.sampler_uncorrected, rows),
            taken(self.sampler_not_equilibrated, rows),
            taken(self.doc_missing, rows),
        )


@dataclass(frozen=True)
class Sorbents:
    """What the models need beside a bulk concentration; NaN where a model does not apply."""

    foc: Floats
    fbc: Floats
    site_log_koc: Floats
    highest_pair_ug_goc: Floats

    def of(self, rows: Ints) -> "Sorbents":
        return Sorbents(**{name: values[rows] for name, values in vars(self).items()})


def measure_pore_water(
    samples: Samples, chemicals: pd.DataFrame, prcs: dict[str, ReferenceCompound]
) -> PoreWater:
    names = list(chemicals.index)
    in_water = samples.measure("porewater", names)
    doc = samples.detected("porewater", "DOC")[:, None] / 1000
    free = partitioning.freely_dissolved_fraction(
        chemicals["log_kow"].to_numpy(), np.nan_to_num(doc)
    )
    sampler, uncorrected, slow = _samplers(samples, chemicals, prcs)
    cfree = {
        "cfree": samples.measure("cfree", names),
        "sampler": sampler,
        "porewater": in_water.times(free),
    }
    return PoreWater(cfree, uncorrected, slow, in_water.present & np.isnan(doc))


def _samplers(
    samples: Samples, chemicals: pd.DataFrame, prcs: dict[str, ReferenceCompound]
) -> tuple[Measured, Bools, Bools]:
    """Cfree, where it is uncorrected, and where it is a lower bound.

    Of two polymers a detection stands before a limit, and then the higher result.
    """
    shape = (len(samples), len(chemicals))
    best = Measured(np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape, bool))
    uncorrected, slow = np.zeros((2, *shape), dtype=bool)
    for polymer in partitioning.POLYMERS:
        taken_up = samples.measure(polymer, list(chemicals.index))
        if not taken_up.present.any():
            continue
        as_measured = taken_up.times(1000 / 10 ** chemicals[f"log_k_{polymer}"].to_numpy())
        cfree, has_prcs, bound = _at_equilibrium(samples, polymer, as_measured, chemicals, prcs)
        higher = np.where(
            cfree.detected == best.detected, ~(best.at(1) >= cfree.at(1)), cfree.detected
        )
        better = cfree.present & higher
        best = cfree.where(better, best)
        uncorrected, slow = np.where(better, ~has_prcs, uncorrected), np.where(better, bound, slow)
    return best, uncorrected, slow


def _at_equilibrium(
    samples: Samples,
    polymer: str,
    as_measured: Measured,
    chemicals: pd.DataFrame,
    prcs: dict[str, ReferenceCompound],
) -> tuple[Measured, Bools, Bools]:
    """Corrected Cfree, which samplers had reference compounds, and which values are lower bounds.

    A target beyond what the reference compounds show is a lower bound too, if at the least
    fraction of equilibrium it would take the sample above 1.0.
    """
    if not prcs:
        return (
            as_measured,
            np.zeros((len(samples), 1), bool),
            np.zeros(as_measured.reported.shape, bool),
        )
    left = samples.measure(polymer, list(prcs))
    loss = 1 - ratio(left.at(samples.factor), np.array([p.initial_ug_g for p in prcs.values()]))
    given = np.array([p.log_kow for p in prcs.values()]), loss, chemicals["log_kow"].to_numpy()
    reached, least = partitioning.equilibrium_fraction(*given), partitioning.LEAST_PRC_LOSS
    stalled, beyond = partitioning.unshown_equilibrium(*given)
    cfree = as_measured.times(1 / np.where(np.isnan(reached), 1, np.maximum(reached, least)))
    at_worst = np.where(beyond, as_measured.reported / least, cfree.reported)
    chronic = chemicals["chronic_ug_l"].to_numpy()
    could_exceed = np.nansum(at_worst / chronic, axis=1, keepdims=True) > 1
    has_prcs = np.asarray(left.present.any(axis=1, keepdims=True))
    slow = ~(reached >= least - 1e-9) | stalled | (beyond & could_exceed)
    return cfree, has_prcs, has_prcs & slow


def modelled_cfree(route: str, bulk: Floats, sorbents: Sorbents, chemicals: pd.DataFrame) -> Floats:
    """Cfree in µg/L from bulk sediment in mg/kg, before the solubility cap."""
    if route == "site-koc":
        return np.asarray(bulk / sorbents.foc * 1000 / 10**sorbents.site_log_koc)
    if route == "one-carbon":
        # The printed benchmarks are rounded, so this route divides by them rather than by Koc.
        per_esb = chemicals["chronic_ug_l"].to_numpy() / chemicals["esb_ug_goc"].to_numpy()
        return np.asarray(bulk / sorbents.foc * per_esb)
    cfree = np.full(bulk.shape, np.nan)
    if (sooty := (sorbents.fbc > 0) & (sorbents.fbc <= sorbents.foc)).any():
        log_kow, log_kbc = chemicals[["log_kow", "log_kbc"]].to_numpy().T
        given = np.broadcast_arrays(bulk, sorbents.foc, sorbents.fbc, log_kow, log_kbc)
        sooty = sooty & ~np.isnan(bulk + log_kbc)
        cfree[sooty] = partitioning.two_carbon(*(values[sooty] for values in given))
    return cfree


def ceiling(chemicals: pd.DataFrame, route: str) -> Floats:
    """The most toxic units that each chemical can give: its solubility over its chronic value."""
    most, benchmark = (
        ("max_ug_goc", "esb_ug_goc")
        if route == "one-carbon"
        else ("solubility_ug_l", "chronic_ug_l")
    )
    cap = chemicals[most].to_numpy() / chemicals[benchmark].to_numpy()
    return np.where(np.isnan(cap), np.inf, cap)


def toxic_units(cfree: Floats, chemicals: pd.DataFrame, route: str) -> Floats:
    return np.minimum(cfree / chemicals["chronic_ug_l"].to_numpy(), ceiling(chemicals, route))


def modelled_tu(route: str, bulk: Floats, sorbents: Sorbents, chemicals: pd.DataFrame) -> Floats:
    return toxic_units(modelled_cfree(route, bulk, sorbents, chemicals), chemicals, route)


def lowered_by_caps(cfree: Floats, chemicals: pd.DataFrame) -> Bools:
    """The compounds above solubility, in samples whose toxic units the caps lower materially."""
    uncapped = total(cfree / chemicals["chronic_ug_l"].to_numpy())
    material = uncapped > MATERIAL_CAP * total(toxic_units(cfree, chemicals, "cfree"))
    return above_solubility(cfree, chemicals, "cfree") & material[:, None]


def above_solubility(cfree: Floats, chemicals: pd.DataFrame, route: str) -> Bools:
    return np.asarray(cfree / chemicals["chronic_ug_l"].to_numpy() > ceiling(chemicals, route))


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
