"""Scores metal mixtures by EPA 2005: ΣSEM against AVS and carbon, and dissolved metals."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from sitemap.chemistry import pairing
from sitemap.chemistry.assessment import Assessment, Scored
from sitemap.chemistry.groups import METALS, Group, Index
from sitemap.chemistry.settings import ScoringSettings
from sitemap.chemistry.verdicts import governing_rows, nondetect_columns, nondetect_flags
from sitemap.common import Bools, Floats, Ints, packaged_table
from sitemap.notes import Note
from sitemap.samples.matrix import Measured, Samples, any_of, taken, total
from sitemap.text import listing

TOTAL_SEM = "Total SEM"
MOST_HARDNESS_MG_L = 400  # 40 CFR 131.36(c)(4)(i)
HIGH_MERCURY_SHARE = 0.01  # of ΣSEM; §4.2.1 says only "high concentrations"
LEAST_CAPACITY = 1e-3  # µmol/g; keeps the toxic units finite where AVS and carbon are both nil
LOW_RISK_BELOW, EFFECTS_ABOVE = 130, 3000  # µmol/gOC (§6)
LOW_AVS = 0.1  # µmol/g (§6)
AVS_SEASON = (1101, 510)  # month and day: November to early May (§5.2)
AVS_DEPTH_M = 0.02  # §5.2


@cache
def metal_table() -> pd.DataFrame:
    """The six metals, in the order in which sulfide binds them."""
    return packaged_table("chemistry", "metals.csv", index_col="metal")


@cache
def molar_masses() -> pd.Series:
    return packaged_table("analytes", "molar_masses.csv", index_col="analyte")["g_per_mol"]


def chronic_values(water: str | None, hardness_mg_l: Floats) -> Floats:
    """Table 4-1 in µg/L, as samples by the five metals; unstated water takes the stricter."""
    table = {name: column.to_numpy() for name, column in metal_table().iloc[1:].items()}
    hardness = np.where(hardness_mg_l > 0, np.minimum(hardness_mg_l, MOST_HARDNESS_MG_L), np.nan)
    ln = np.log(hardness)[:, None]
    dissolved = table["dissolved_factor"] + table["dissolved_factor_slope"] * ln
    fresh = dissolved * np.exp(table["fresh_slope"] * ln + table["fresh_intercept"])
    marine = np.broadcast_to(table["marine_ug_l"], fresh.shape)
    return {"fresh": fresh, "marine": marine, None: np.minimum(fresh, marine)}[water]


@dataclass(frozen=True)
class Solids:
    """In µmol/g, from the samples `source`. `sem` has the six metals; the rest have one value.

    `lab_total` is there only where no single metal is, and `mercury` is what was detected.
    """

    source: Ints
    sem: Measured
    sulfide_per_metal: Floats
    lab_total: Measured
    mercury: Floats
    avs: Measured
    foc: Floats

    def of_six(self, factor: float) -> Floats:
        singles = total(self.sem.at(factor) * self.sulfide_per_metal)
        return np.where(self.lab_total.present, self.lab_total.at(factor), singles)

    @property
    def counted_mercury(self) -> Floats:
        """§4.2.1: other metals that form sulfides must be considered where they are high."""
        return np.where(self.mercury >= HIGH_MERCURY_SHARE * self.of_six(0.5), self.mercury, 0)

    def summed(self, factor: float) -> Floats:
        return self.of_six(factor) + self.counted_mercury

    def capacity(self, threshold: float, factor: float) -> Floats:
        bound = self.avs.at(factor) + threshold * np.nan_to_num(self.foc)
        return np.maximum(bound, LEAST_CAPACITY)

    def unbound(self, factor: float) -> Floats:
        """What AVS leaves of each of the six, having bound any mercury first."""
        each = self.sem.at(factor) * self.sulfide_per_metal
        left = self.avs.at(factor) - self.counted_mercury
        return np.clip(np.nancumsum(each, axis=1) - left[:, None], 0, each)


@dataclass(frozen=True)
class Dissolved:
    """The five metals that have a chronic value, in µg/L. `own` is where they were not lent."""

    metals: Measured
    chronic: Floats
    hardness_mg_l: Floats
    own: Bools
    overruled: Bools

    def units(self, factor: float) -> Floats:
        return total(self.metals.at(factor) / self.chronic)


def gather_metals(
    samples: Samples, water: str | None, threshold: float
) -> tuple[Solids, Dissolved]:
    """Each sample's solids and pore water, its own or those that `pairing` gives it."""
    names, factor = list(metal_table().index), samples.factor
    own_water = any_of(samples.has_itself(["porewater"], names[1:]))[:, None]
    extracted = samples.measure("sem", [*names, TOTAL_SEM])
    has_solid = any_of(extracted.present)[:, None]
    source = pairing.solid_sources(samples, has_solid, own_water, total(extracted.reported))
    solids = _solids(samples, np.where(source[:, 0] < 0, np.arange(len(samples)), source[:, 0]))

    metals = samples.as_of("porewater", names[1:])
    hardness = samples.as_of("porewater", ["Hardness", *names]).at(factor)[:, 0] / 1000
    chronic = chronic_values(water, hardness)
    solid_tu = solids.summed(factor) / solids.capacity(threshold, factor)
    measured = any_of(metals.present)[:, None]
    reported, limit = (
        np.where(measured, np.nansum(values / chronic, axis=1, keepdims=True), np.nan)
        for values in (metals.reported, metals.limit)
    )
    water_tu = Measured(reported, limit, measured)
    paired = pairing.pair(samples, source, solid_tu[:, None], water_tu, own_water)
    rows = np.where(paired.water < 0, np.arange(len(samples))[:, None], paired.water)
    return solids, Dissolved(
        metals.taken(rows),
        taken(chronic, rows),
        hardness[rows[:, 0]],
        own_water[:, 0] & (rows[:, 0] == np.arange(len(samples))),
        paired.overruled[:, 0],
    )


def _solids(samples: Samples, source: Ints) -> Solids:
    metals = metal_table()
    names = list(metals.index)
    sem = samples.as_of("sem", names).taken(source[:, None])

    def beside_the_metals(analyte: str) -> Measured:
        joined = samples.as_of("sem", [analyte, *names, TOTAL_SEM])
        return Measured(
            joined.reported[source, 0], joined.limit[source, 0], joined.whole[source, 0]
        )

    return Solids(
        source=source,
        sem=sem,
        sulfide_per_metal=metals["sulfide_per_metal"].to_numpy(),
        lab_total=beside_the_metals(TOTAL_SEM).times(np.where(sem.present.any(axis=1), np.nan, 1)),
        mercury=beside_the_metals("Mercury").reported,
        avs=beside_the_metals("AVS"),
        foc=samples.foc[source],
    )


def silver_in(samples: Samples, medium: str) -> Floats:
    """The silver detected in a sample or, if it has no such result, elsewhere in its layer."""
    silver = samples.measure(medium, ["Silver"])
    elsewhere = taken(silver.reported, samples.best_in_layer(silver.present, silver.reported[:, 0]))
    return np.where(silver.present, silver.reported, elsewhere)[:, 0]


@dataclass(frozen=True)
class _Benchmarks:
    """The two benchmarks of §4.2.3, and where each is complete enough to be met."""

    solids: Solids
    water: Dissolved
    threshold: float
    free_silver: Bools
    avs_of_other_survey: Bools
    solid_whole: Bools
    water_whole: Bools

    def solid_tu(self, factor: float, avs_factor: float) -> Floats:
        return self.solids.summed(factor) / self.solids.capacity(self.threshold, avs_factor)

    def water_tu(self, factor: float) -> Floats:
        return np.where(self.water.overruled, np.nan, self.water.units(factor))

    def lesser_failure(self, factor: float, avs_factor: float) -> Floats:
        """The lower of ΣSEM/AVS and ΣIWBU, which is above 1.0 where both benchmarks fail."""
        avs = np.maximum(self.solids.avs.at(avs_factor), LEAST_CAPACITY)
        return np.minimum(self.solids.summed(factor) / avs, self.water_tu(factor))

    def tu(self, factor: float, avs_factor: float) -> Floats:
        """ΣSEM / (AVS + threshold × fOC), or the pore-water units where they are lower.

        Organic carbon is not one of the benchmarks, so it lowers nothing that fails both.
        """
        solid, water = self.solid_tu(factor, avs_factor), self.water_tu(factor)
        met = np.fmin(
            np.where(self.solid_whole, solid, np.nan), np.where(self.water_whole, water, np.nan)
        )
        tu = np.where(np.isnan(met), np.fmax(solid, water), met)
        failure = self.lesser_failure(factor, avs_factor)
        return np.where(failure > 1, np.maximum(tu, failure), tu)


def assess_metals(samples: Samples, settings: ScoringSettings) -> Assessment:
    names = list(metal_table().index)
    if not (measured := list(filter(samples.has, [*names, TOTAL_SEM]))):
        return Assessment()
    benchmarks = _benchmarks(samples, settings.water, settings.chemistry.metals_threshold)
    scored = _score(samples, benchmarks, settings.water)
    scored = scored.only(any_of(samples.has_itself(["sem", "porewater"], measured)))
    if len(rows := governing_rows(samples, scored)):
        return Assessment([scored], {"metals_working": _working_table(samples, benchmarks, rows)})
    text = (
        f"Metals ({listing(measured)}) have no toxic units: those need SEM and AVS, or"
        " dissolved metals and hardness in pore water."
    )
    if not samples.measure("sem", measured).present.any():
        text += ' If these are SEM results, give them the medium "sem".'
    return Assessment([scored], notes=[Note("metals_not_scored", text)])


def _benchmarks(samples: Samples, water: str | None, threshold: float) -> _Benchmarks:
    solids, dissolved = gather_metals(samples, water, threshold)
    sem, avs = solids.sem, solids.avs
    # Silver has no chronic value, so only sulfide can rule it out (§4.2.2).
    bulk_silver = silver_in(samples, "sediment") / molar_masses()["Silver"]
    silver = (
        np.where(sem.present[:, 0], sem.reported[:, 0], bulk_silver) * solids.sulfide_per_metal[0]
    )
    free_silver = silver > np.maximum(np.nan_to_num(avs.reported) - solids.counted_mercury, 0)
    free_silver |= silver_in(samples, "porewater") > 0
    five = sem.present[:, 1:].all(axis=1) | solids.lab_total.present
    solid_whole = five & (sem.present[:, 0] | avs.detected) & avs.present
    # AVS changes with the season, so another survey's does not clear pore water that exceeds.
    other_survey = samples.survey[solids.source] != samples.survey
    other_survey &= solid_whole & (dissolved.units(samples.factor) > 1)
    solid_whole &= ~other_survey
    water_whole = ~np.isnan(dissolved.metals.reported / dissolved.chronic).any(axis=1)
    water_whole &= ~free_silver & ~dissolved.overruled
    return _Benchmarks(
        solids, dissolved, threshold, free_silver, other_survey, solid_whole, water_whole
    )


def _with_index(threshold: float) -> Group:
    title = "(ΣSEM − AVS)/fOC (µmol/gOC)"
    index = Index("sem_avs_foc", title, "metals_solid_tu", "metals_binding_umol_goc", threshold)
    return replace(METALS, index=index)


def _score(samples: Samples, benchmarks: _Benchmarks, water: str | None) -> Scored:
    factor, solids, dissolved = samples.factor, benchmarks.solids, benchmarks.water
    tu, solid_tu = benchmarks.tu(factor, factor), benchmarks.solid_tu(factor, factor)
    detected, at_limits = benchmarks.tu(0, factor), benchmarks.tu(1, 0)
    scored, iwbu = ~np.isnan(tu), benchmarks.water_tu(factor)
    incomplete = scored & ~benchmarks.solid_whole & ~benchmarks.water_whole
    by_water = (tu == iwbu) & (tu != solid_tu)
    chromium = samples.measure("sediment", ["Chromium"]).detected[:, 0] & solids.avs.present
    masses = molar_masses()[metal_table().index].to_numpy()
    columns = {
        "metals_tu": tu,
        "metals_route": _words({"porewater": by_water, "sem-avs": scored}),
        "metals_lower_bound": incomplete,
        "metals_total_mg_kg": total(solids.sem.at(factor) * masses),
        **_solid_columns(solids, factor),
        "metals_solid_tu": solid_tu,
        "metals_binding_umol_goc": solids.capacity(benchmarks.threshold, factor) / solids.foc,
        "metals_iwbu": dissolved.units(factor),
        "chromium": _words(
            {"ruled out by AVS": chromium & solids.avs.detected, "not ruled out": chromium}
        ),
        **nondetect_columns(METALS, detected, at_limits),
    }
    has_water, by_solid = dissolved.metals.present.any(axis=1), ~np.isnan(solid_tu)
    silver_unknown = by_solid & ~solids.sem.present[:, 0] & ~solids.avs.detected
    flags = {
        "G_incomplete": incomplete,
        "G_not_scored": ~scored & (~np.isnan(solids.summed(factor)) | has_water),
        **nondetect_flags(tu, detected, at_limits),
        "G_pore_water_set_aside": dissolved.overruled,
        "metals_porewater_exceeds": (solid_tu <= 1)
        & (benchmarks.lesser_failure(factor, factor) > 1),
        "avs_other_survey": benchmarks.avs_of_other_survey
        & (solids.summed(factor) <= solids.avs.at(factor)),
        "no_hardness": has_water & np.isnan(dissolved.chronic[:, 0]),
        "hardness_capped": has_water
        & (water != "marine")
        & (dissolved.hardness_mg_l > MOST_HARDNESS_MG_L),
        "silver_not_ruled_out": (scored & benchmarks.free_silver) | silver_unknown,
        "chromium_not_ruled_out": chromium & ~solids.avs.detected,
        **{flag: where & by_solid for flag, where in _solid_flags(samples, solids).items()},
    }
    return Scored(_with_index(benchmarks.threshold), columns, flags, preferred=dissolved.own)


def _words(conditions: dict[str, Bools]) -> np.ndarray:
    """The first text whose condition holds, or none."""
    return np.select(list(conditions.values()), list(conditions), "").astype(object)


def _solid_columns(solids: Solids, factor: float) -> dict[str, np.ndarray]:
    summed, avs, metals = solids.summed(factor), solids.avs.at(factor), metal_table().index
    index = (summed - avs) / solids.foc
    unbound = (solids.unbound(factor) > 0) & solids.sem.detected
    patterns, which = np.unique(unbound, axis=0, return_inverse=True)
    classes = {
        "low risk": index <= LOW_RISK_BELOW,
        "uncertain": index <= EFFECTS_ABOVE,
        "effects expected": index > EFFECTS_ABOVE,
    }
    return {
        "sem_count": np.where(np.isnan(summed), np.nan, solids.sem.present.sum(axis=1)),
        "sem_umol_g": summed,
        "avs_umol_g": avs,
        "sem_minus_avs": summed - avs,
        "sem_avs_foc": index,
        "sem_avs_class": _words(classes),
        "metals_unbound": np.array([", ".join(metals[row]) for row in patterns], object)[which],
    }


def _solid_flags(samples: Samples, solids: Solids) -> dict[str, Bools]:
    table = samples.table.iloc[solids.source]
    day = (table["date"].dt.month * 100 + table["date"].dt.day).to_numpy(float)
    deep = (table["bottom_m"] > AVS_DEPTH_M + 1e-9) & table["surface"]
    return {
        "sem_total_reported": solids.lab_total.present,
        "low_avs": solids.avs.at(samples.factor) < LOW_AVS,
        "metals_no_toc": np.isnan(solids.foc),
        "avs_season": (day > AVS_SEASON[1]) & (day < AVS_SEASON[0]),
        "avs_depth": deep.to_numpy(),
        "silver_not_measured": ~solids.sem.present[:, 0] & solids.avs.detected,
        "sem_mercury_counted": solids.counted_mercury > 0,
        "sem_mercury_minor": ~np.isnan(solids.mercury) & (solids.counted_mercury == 0),
        **{name: flag[solids.source] for name, flag in samples.carbon_flags.items()},
    }


def _working_table(samples: Samples, benchmarks: _Benchmarks, rows: Ints) -> pd.DataFrame:
    """A row per metal of these samples, in the order of binding."""
    solids, water, factor = benchmarks.solids, benchmarks.water, samples.factor
    avs, lab_total = solids.avs.at(factor), solids.lab_total.at(factor)
    mercury = np.where(solids.mercury > 0, solids.counted_mercury, np.nan)
    counted = np.column_stack(
        [mercury, solids.sem.at(factor) * solids.sulfide_per_metal, lab_total]
    )
    sem = np.column_stack([solids.mercury + 0 * mercury, solids.sem.at(factor), lab_total])
    dissolved, chronic = (
        np.pad(values, ((0, 0), (2, 1)), constant_values=np.nan)
        for values in (water.metals.at(factor), water.chronic)
    )
    dissolved[:, 1] = samples.single("porewater", "Silver")
    columns = {
        "station": samples.table["station"].to_numpy(object)[:, None],
        "metal": np.array(["Mercury", *metal_table().index, TOTAL_SEM], dtype=object),
        "sem_umol_g": sem,
        "counted_umol_g": counted,
        "avs_umol_g": avs[:, None],
        "foc": solids.foc[:, None],
        "unbound_umol_g": np.clip(np.nancumsum(counted, axis=1) - avs[:, None], 0, counted),
        "dissolved_ug_l": dissolved,
        "chronic_ug_l": np.where(np.isnan(dissolved), np.nan, chronic),
        "iwbu": dissolved / chronic,
    }
    measured = ~(np.isnan(sem) & np.isnan(dissolved))[rows]
    return pd.DataFrame(
        {name: np.broadcast_to(v, sem.shape)[rows][measured] for name, v in columns.items()}
    )
