"""Scores metal mixtures by EPA 2005: ΣSEM against AVS and carbon, and dissolved metals."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from sitemap.chemistry import pairing
from sitemap.chemistry.assessment import Assessment, Scored
from sitemap.chemistry.groups import METALS, Group, Index
from sitemap.chemistry.settings import ScoringSettings
from sitemap.chemistry.verdicts import Verdict, governing_rows, judged
from sitemap.common import Bools, Floats, Ints, packaged_table
from sitemap.notes import Note
from sitemap.samples.matrix import LOW_FOC, NONE, Measured, Samples, any_of, taken, total
from sitemap.text import listing

TOTAL_SEM = "Total SEM"
SILVER = "Silver"  # the one of the six that has no chronic value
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
    table = {name: column.to_numpy() for name, column in metal_table().drop(SILVER).items()}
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

    @property
    def silver(self) -> Floats:
        """The SEM silver that was detected; NaN where it was not measured."""
        return self.sem.reported[:, metal_table().index.get_loc(SILVER)]

    @property
    def has_other_five(self) -> Bools:
        """Whether every metal but silver was measured, or the lab gives their sum."""
        others = self.sem.present[:, metal_table().index != SILVER]
        return np.asarray(others.all(axis=1) | self.lab_total.present)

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
    """The five metals that have a chronic value, in µg/L. They are from the samples `source`.

    They are `overruled` where they were measured in another sediment.
    """

    source: Ints
    metals: Measured
    chronic: Floats
    hardness_mg_l: Floats
    measured_itself: Bools
    overruled: Bools

    def units(self, factor: float) -> Floats:
        return total(self.metals.at(factor) / self.chronic)


def gather_metals(
    samples: Samples, water: str | None, threshold: float
) -> tuple[Solids, Dissolved]:
    """Give each sample its solids and pore water: its own, or those that `pairing` finds."""
    names, factor, itself = list(metal_table().index), samples.factor, np.arange(len(samples))
    with_chronic_value = [name for name in names if name != SILVER]
    has_water = any_of(samples.has_itself(["porewater"], with_chronic_value))
    extracted = samples.measure("sem", [*names, TOTAL_SEM])
    solid = pairing.solid_sources(
        samples, any_of(extracted.present), has_water, total(extracted.reported)
    )
    solids = _solids(samples, np.where(solid == NONE, itself, solid))
    solid_tu = solids.summed(factor) / solids.capacity(threshold, factor)

    metals = samples.measure("porewater", with_chronic_value)
    hardness = samples.column("porewater", "Hardness").at(factor) / 1000
    chronic = chronic_values(water, hardness)
    # Without hardness a metal has no units, but it was still measured.
    water_tu = metals.times(np.nan_to_num(1 / chronic))
    paired = pairing.pair(samples, solid, solid_tu[:, None], water_tu, has_water)
    source = np.where(paired.water == NONE, itself, paired.water)
    return solids, Dissolved(
        source=source,
        metals=metals.taken(source),
        chronic=chronic[source],
        hardness_mg_l=hardness[source],
        measured_itself=has_water & ~paired.outranked,
        overruled=(paired.water != NONE) & ~paired.same_sediment & ~paired.outranked,
    )


def _solids(samples: Samples, source: Ints) -> Solids:
    metals = metal_table()
    sem = samples.measure("sem", list(metals.index)).taken(source)
    lab_total = samples.column("sem", TOTAL_SEM).taken(source)
    return Solids(
        source=source,
        sem=sem,
        sulfide_per_metal=metals["sulfide_per_metal"].to_numpy(),
        lab_total=lab_total.where(~any_of(sem.present), Measured.nothing(len(source))),
        mercury=samples.column("sem", "Mercury").reported[source],
        avs=samples.column("sem", "AVS").taken(source),
        foc=samples.foc[source],
    )


def silver_in(samples: Samples, medium: str) -> Floats:
    """Give the silver detected in a sample or, if it has no such result, the nearest in time."""
    silver = samples.column(medium, SILVER)
    nearest = samples.nearest_in_time(~silver.present, silver.present, silver.reported)
    return np.where(silver.present, silver.reported, taken(silver.reported, nearest))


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
    """Score the metals in each sample, or say why they cannot be scored."""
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
    note = Note("metals_not_scored", text)
    if not samples.measure("sem", measured).present.any():
        note = replace(note, text=f'{text} If these are SEM results, give them the medium "sem".')
        judged_in_bulk = any(level.analyte.title() in measured for level in settings.cleanup_levels)
        if judged_in_bulk and not samples.measure("porewater", measured).present.any():
            note = replace(note, level="info")
    return Assessment([scored], notes=[note])


def _benchmarks(samples: Samples, water: str | None, threshold: float) -> _Benchmarks:
    """Set each sample's solids and pore water against the two benchmarks."""
    solids, dissolved = gather_metals(samples, water, threshold)
    avs, has_silver = solids.avs, ~np.isnan(solids.silver)
    # Silver has no chronic value, so only sulfide can rule it out (§4.2.2).
    bulk_silver = silver_in(samples, "sediment") / molar_masses()[SILVER]
    silver = np.where(has_silver, solids.silver, bulk_silver)
    silver *= metal_table().loc[SILVER, "sulfide_per_metal"]
    free_silver = silver > np.maximum(np.nan_to_num(avs.reported) - solids.counted_mercury, 0)
    free_silver |= silver_in(samples, "porewater") > 0
    solid_whole = solids.has_other_five & (has_silver | avs.detected) & avs.present
    # AVS changes with the season, so another survey's does not clear pore water that exceeds.
    other_survey = samples.event[solids.source] != samples.event[dissolved.source]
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
    """Make the columns and flags of the metals."""
    factor, solids, dissolved = samples.factor, benchmarks.solids, benchmarks.water
    tu, solid_tu = benchmarks.tu(factor, factor), benchmarks.solid_tu(factor, factor)
    detected, at_limits = benchmarks.tu(0, factor), benchmarks.tu(1, 0)
    verdict, doubts = _verdict(benchmarks, tu, detected, at_limits, factor)
    scored, iwbu = ~np.isnan(tu), benchmarks.water_tu(factor)
    incomplete = scored & ~benchmarks.solid_whole & ~benchmarks.water_whole
    by_water = (tu == iwbu) & (tu != solid_tu)
    chromium = samples.column("sediment", "Chromium").detected & solids.avs.present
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
        **verdict,
    }
    has_water, by_solid = dissolved.metals.present.any(axis=1), ~np.isnan(solid_tu)
    silver_unknown = by_solid & np.isnan(solids.silver) & ~solids.avs.detected
    flags = {
        "G_incomplete": incomplete,
        "G_not_scored": ~scored & (~np.isnan(solids.summed(factor)) | has_water),
        **doubts,
        "G_pore_water_set_aside": dissolved.overruled,
        "metals_porewater_exceeds": (solid_tu <= 1)
        & (benchmarks.lesser_failure(factor, factor) > 1),
        "avs_other_survey": benchmarks.avs_of_other_survey
        & (solids.summed(factor) <= solids.avs.at(factor)),
        "no_hardness": has_water & any_of(np.isnan(dissolved.chronic)),
        "hardness_capped": has_water
        & (water != "marine")
        & (dissolved.hardness_mg_l > MOST_HARDNESS_MG_L),
        "silver_not_ruled_out": (scored & benchmarks.free_silver) | silver_unknown,
        "chromium_not_ruled_out": chromium & ~solids.avs.detected,
        **{flag: where & by_solid for flag, where in _solid_flags(samples, solids).items()},
    }
    return Scored(
        _with_index(benchmarks.threshold), columns, flags, preferred=dissolved.measured_itself
    )


def _verdict(
    benchmarks: _Benchmarks, tu: Floats, detected: Floats, at_limits: Floats, factor: float
) -> tuple[dict[str, np.ndarray], dict[str, Bools]]:
    """Judge the metals. Limits in pore water cast no doubt on what the solids show."""
    solids = benchmarks.solids
    with_more_carbon = replace(solids, foc=np.maximum(solids.foc, LOW_FOC))
    at_least_foc = replace(benchmarks, solids=with_more_carbon).tu(factor, factor)
    columns, flags = judged(METALS, tu, detected, at_limits, at_least_foc)
    by_solids = (tu > 1) & (benchmarks.solid_tu(0, factor) > 1) & ~flags["G_rests_on_low_toc"]
    columns[METALS.column("verdict")][by_solids] = Verdict.EXCEEDS.value
    return columns, flags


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
        "silver_not_measured": np.isnan(solids.silver) & solids.avs.detected,
        "sem_mercury_counted": solids.counted_mercury > 0,
        "sem_mercury_minor": ~np.isnan(solids.mercury) & (solids.counted_mercury == 0),
        **{name: flag[solids.source] for name, flag in samples.carbon_flags.items()},
    }


def _working_table(samples: Samples, benchmarks: _Benchmarks, rows: Ints) -> pd.DataFrame:
    """Tabulate each metal of these samples, in the order in which sulfide binds them."""
    solids, water, factor = benchmarks.solids, benchmarks.water, samples.factor
    metals = metal_table().index
    avs = solids.avs.at(factor)[:, None]
    mercury = np.where(solids.mercury > 0, solids.mercury, np.nan)
    sem = pd.DataFrame(solids.sem.at(factor), columns=metals)
    counted = sem * solids.sulfide_per_metal
    sem.insert(0, "Mercury", mercury)
    counted.insert(0, "Mercury", np.where(mercury > 0, solids.counted_mercury, np.nan))
    sem[TOTAL_SEM] = counted[TOTAL_SEM] = solids.lab_total.at(factor)
    names = list(sem.columns)

    with_chronic_value = metals.drop(SILVER)
    dissolved = pd.DataFrame(water.metals.at(factor), columns=with_chronic_value)
    dissolved[SILVER] = samples.column("porewater", SILVER).at(factor)
    dissolved = dissolved.reindex(columns=names)
    chronic = pd.DataFrame(water.chronic, columns=with_chronic_value).reindex(columns=names)
    columns = {
        "station": samples.table["station"].to_numpy(object)[:, None],
        "metal": np.array(names, dtype=object),
        "sem_umol_g": sem,
        "counted_umol_g": counted,
        "avs_umol_g": avs,
        "foc": solids.foc[:, None],
        "unbound_umol_g": np.clip(np.nancumsum(counted, axis=1) - avs, 0, counted.to_numpy()),
        "dissolved_ug_l": dissolved,
        "chronic_ug_l": chronic.where(dissolved.notna()),
        "iwbu": dissolved / chronic,
        "toc_source": samples.toc_sources[solids.source, None],
    }
    measured = (sem.notna() | dissolved.notna()).to_numpy()[rows]

    def cells(values: object) -> np.ndarray:
        return np.broadcast_to(np.asarray(values), sem.shape)[rows][measured]

    of_sem = samples.trail(cells(samples.results_behind(["sem"], names)[solids.source]))
    of_water = samples.trail(cells(samples.results_behind(["porewater"], names)[water.source]))
    table = pd.DataFrame({name: cells(values) for name, values in columns.items()} | of_sem)
    return table.assign(**{f"dissolved_{name}": values for name, values in of_water.items()})
