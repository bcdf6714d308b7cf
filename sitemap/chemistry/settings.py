"""The settings of the scores: [chemistry], cleanup levels, sums and screening."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field, field_validator, model_validator

from sitemap.analytes.catalogue import BULK_ONLY, JUDGED, TOTAL, Catalogue
from sitemap.analytes.units import level_unit
from sitemap.chemistry.sum_definitions import Sum, packaged_sums, sum_of, with_sum_names
from sitemap.errors import InputError
from sitemap.intake.settings import CriteriaFile
from sitemap.samples.settings import SampleRules
from sitemap.schema import NotNegative, Positive, Probability, Section
from sitemap.text import slug

NondetectFactor = Annotated[float, Field(ge=0, le=1)]


class ScreeningMap(Section):
    analyte: str
    benchmark: str | None = None
    level_mg_kg: Positive | None = None
    in_remedy: bool = False

    @model_validator(mode="after")
    def _one_level(self) -> "ScreeningMap":
        if (self.benchmark is None) == (self.level_mg_kg is None):
            raise ValueError("give either benchmark or level_mg_kg")
        return self


class Screening(Section):
    background_mg_kg: dict[str, Positive] = {}
    map: list[ScreeningMap] = []
    criteria: CriteriaFile | None = None


class CleanupLevel(Section):
    """A site's own level for an analyte or a sum."""

    name: str | None = None
    analyte: Annotated[str, Field(min_length=1)]
    level: Positive
    unit: str
    by_unit: dict[str, Positive] = {}
    nondetect_factor: NondetectFactor | None = None
    swac: bool = False
    confidence: Probability | None = None
    toc_range: Annotated[list[NotNegative], Field(min_length=2, max_length=2)] | None = None
    dry_level: Positive | None = None
    dry_unit: str | None = None

    @field_validator("unit", "dry_unit")
    @classmethod
    def _fits_sediment(cls, unit: str | None) -> str | None:
        if unit is not None:
            level_unit(unit)
        return unit

    @model_validator(mode="after")
    def _confidence_of_a_goal(self) -> "CleanupLevel":
        if self.confidence is not None and not self.swac:
            raise ValueError(
                "confidence is the chance of meeting a SWAC goal, and needs swac = true"
            )
        return self

    @model_validator(mode="after")
    def _whole_dry_rule(self) -> "CleanupLevel":
        if self.toc_range is None and self.dry_level is None and self.dry_unit is None:
            return self
        if self.toc_range is None or self.dry_level is None or self.dry_unit is None:
            raise ValueError("give toc_range, dry_level and dry_unit together")
        if not level_unit(self.unit)[1] or level_unit(self.dry_unit)[1]:
            raise ValueError(
                'with toc_range, unit should be per organic carbon, such as "mg/kg OC", and'
                ' dry_unit per dry weight, such as "ug/kg"'
            )
        if not self.toc_range[0] < self.toc_range[1] <= 100:
            raise ValueError("toc_range should be the lowest and the highest TOC, in percent")
        if self.toc_range[1] <= 0.2:
            raise ValueError("toc_range is in percent, such as [0.5, 4], and not a fraction")
        if self.swac:
            raise ValueError("an average needs one unit, so remove toc_range or swac")
        return self

    @property
    def group_name(self) -> str:
        return slug(self.name or self.analyte)


class SumDefinition(Section):
    """A user's own sum: a list of members, a table of weights, or `members` with its options."""

    members: Annotated[dict[str, Positive], Field(min_length=1)]
    nondetect_factor: NondetectFactor | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_bare_members(cls, written: Any) -> Any:
        if isinstance(written, list):
            written = {"members": written}
        elif isinstance(written, dict) and "members" not in written:
            options = {key: value for key, value in written.items() if key in cls.model_fields}
            written = options | {"members": {k: written[k] for k in written if k not in options}}
        if isinstance(written, dict) and isinstance(names := written["members"], list):
            if not all(isinstance(name, str) for name in names):
                raise ValueError('list names, or give weights as { "PCB-126" = 0.1 }')
            return written | {"members": dict.fromkeys(names, 1.0)}
        return written


def site_sums(written: dict[str, SumDefinition], canonical: Callable[[str], str]) -> dict[str, Sum]:
    """A site's own sums, by sitemap's spellings. One may take the place of a packaged sum."""
    sums: dict[str, Sum] = {}
    for title, given in written.items():
        weights = {canonical(member): weight for member, weight in given.members.items()}
        if (name := canonical(title)) in sums or len(weights) < len(given.members):
            raise InputError(
                f"[chemistry.sums]: {title!r} has one name twice, in two spellings. Remove one."
            )
        sums[name] = sum_of(name, weights, given.nondetect_factor)
    try:
        TopologicalSorter({name: each.members for name, each in sums.items()}).prepare()
    except CycleError as error:
        raise InputError(
            f"[chemistry.sums]: {error.args[1][0]!r} is among its own members. Rename the sum."
        ) from None
    return sums


def added_analytes(
    screening: Screening | None, levels: Iterable[CleanupLevel], sums: dict[str, SumDefinition]
) -> dict[str, tuple[str, str]]:
    """The names in these settings, so that intake reads them even if it does not know them."""
    kinds = {entry.analyte: BULK_ONLY for entry in (screening.map if screening else [])}
    kinds |= {member: BULK_ONLY for each in sums.values() for member in each.members}
    if judged := [entry.analyte for entry in levels]:
        canonical = with_sum_names(Catalogue().canonical)
        known = {**packaged_sums(), **site_sums(sums, canonical)}
        for name in judged:  # grows as sums give their members
            judged += sorted(known[canonical(name)].members) if canonical(name) in known else []
        kinds |= dict.fromkeys(judged, JUDGED)
    titles = dict.fromkeys(sums, TOTAL)
    return {name: (kind, "") for name, kind in (titles | kinds | titles).items()}


RouteSetting = Literal[
    "auto", "cfree", "sampler", "porewater", "site-koc", "two-carbon", "one-carbon"
]


class Chemical(Section):
    cas: str | None = None
    log_kow: float | None = None
    chronic_ug_l: Positive | None = None
    esb_ug_goc: Positive | None = None
    solubility_ug_l: Positive | None = None
    planar: bool | None = None
    narcotic: bool | None = None
    log_kbc: float | None = None
    log_k_pe: float | None = None
    log_k_pdms: float | None = None
    log_k_pom: float | None = None


class ReferenceCompound(Section):
    log_kow: float
    initial_ug_g: Positive


class Chemistry(SampleRules):
    nondetect_factor: NondetectFactor = 0.5
    prefer_lab_totals: bool = False
    route: RouteSetting = "auto"
    metals_threshold: NotNegative = 130
    benchmarks: Literal["conventional", "narcosis"] = "conventional"
    site_koc_pairs: Annotated[int, Field(ge=3)] = 5
    parent_factor: Literal["site"] | Annotated[float, Field(ge=1)] | None = None
    chemicals: dict[str, Chemical] = {}
    mixtures: dict[str, Annotated[list[str], Field(min_length=2)]] = {}
    prcs: dict[str, ReferenceCompound] = {}
    sums: dict[str, SumDefinition] = {}
    koc_within_factor: Annotated[float, Field(gt=1)] = 2
    koc_confidence: Probability = 0.95

    @property
    def stated_nondetect_factor(self) -> float | None:
        """The factor, if it is the site's own rule and not the default."""
        return self.nondetect_factor if "nondetect_factor" in self.model_fields_set else None


@dataclass(frozen=True)
class ScoringSettings:
    """All that decides a score. `toxic_below_percent` is None without toxicity tests."""

    water: Literal["fresh", "marine"] | None
    chemistry: Chemistry
    screening: Screening | None
    toxic_below_percent: float | None
    cleanup_levels: tuple[CleanupLevel, ...] = ()
    criteria: pd.DataFrame | None = None

    @property
    def added_analytes(self) -> dict[str, tuple[str, str]]:
        """The analytes that these settings introduce, each with its kind and CAS number."""
        added = added_analytes(self.screening, self.cleanup_levels, self.chemistry.sums)
        added |= dict.fromkeys(self.chemistry.prcs, ("organic", ""))
        chemicals = self.chemistry.chemicals
        return added | {name: ("organic", given.cas or "") for name, given in chemicals.items()}
