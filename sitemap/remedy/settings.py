"""The settings of the remedy: [remedy]."""

import math
from typing import Annotated, Literal

from pydantic import Field, model_validator

from sitemap.errors import InputError
from sitemap.intake.rasters import Bathymetry
from sitemap.schema import Layer, NamedLayer, NotNegative, Positive, Probability, Section
from sitemap.text import listing

_TWO_RULES = "capture takes the place of exceedance_probability. Delete one of the two"


class Exclusion(NamedLayer):
    setback_m: NotNegative = 0


class Technology(Section):
    """`cost_per_m3` is for sediment removed or, for a cap or an amendment, for material placed."""

    kind: Literal["removal", "cap", "amendment", "recovery"] | None = None
    thickness_m: Positive | None = None
    cost_per_m2: NotNegative = 0
    cost_per_m3: NotNegative = 0
    cost_per_tonne: NotNegative = 0
    fixed_cost: NotNegative = 0
    replacement_tu: NotNegative | None = None

    @property
    def removes_sediment(self) -> bool:
        priced_as_removal = bool(self.cost_per_m3 or self.cost_per_tonne)
        return priced_as_removal if self.kind is None else self.kind == "removal"

    @property
    def places_material(self) -> bool:
        return self.kind in ("cap", "amendment")

    @property
    def named_kind(self) -> str:
        return self.kind or ("removal" if self.removes_sediment else "unstated")

    @property
    def placed_m(self) -> float:
        """The thickness of material; NaN for a cap or an amendment that states none."""
        return (self.thickness_m or math.nan) if self.places_material else 0

    @model_validator(mode="after")
    def _fits_its_kind(self) -> "Technology":
        if self.thickness_m and not self.places_material:
            raise ValueError('thickness_m needs kind = "cap" or kind = "amendment"')
        if self.cost_per_tonne and not self.removes_sediment:
            raise ValueError(
                f'cost_per_tonne prices sediment that is removed, and kind = "{self.kind}" removes'
                " none. Delete that rate"
            )
        if self.cost_per_m3 and self.kind == "recovery":
            raise ValueError('kind = "recovery" has no volume. Delete cost_per_m3')
        return self


class Scenario(Section):
    name: str
    threshold: Positive = 1
    exceedance_probability: Probability | None = None
    technology: str | None = None
    technology_by_unit: dict[str, str] = {}
    capture: Probability | None = None

    @model_validator(mode="after")
    def _has_one_rule(self) -> "Scenario":
        if self.capture and self.exceedance_probability:
            raise ValueError(_TWO_RULES)
        return self


class RemedySettings(Section):
    drivers: list[str] | None = None
    follow: Literal["surface", "any-depth"] = "surface"
    undetermined: Literal["report", "treat"] = "report"
    outline: Layer | None = None
    exceedance_probability: Probability = 0.5
    capture: Probability | None = None
    influence_radius_m: Positive | None = None
    buffer_m: NotNegative = 0
    min_width_m: NotNegative = 0
    min_area_m2: NotNegative = 0
    close_gaps_m: NotNegative = 0
    simplify_m: NotNegative = 0
    management_unit_m: Positive | None = None
    exclusions: list[Exclusion] = []
    cut_depth_m: Positive | None = None
    overdredge_m: NotNegative = 0
    side_slope: Annotated[float, Field(ge=0, le=100)] = 0
    bathymetry: Bathymetry | None = None
    dry_density_t_m3: Annotated[float, Field(gt=0, le=3)] | None = None
    replacement_tu: NotNegative = 0
    replacement_mg_kg: dict[str, NotNegative] = {}
    target_average_tu: Positive | None = None
    technologies: dict[str, Technology] = {}
    scenarios: list[Scenario] = []

    @model_validator(mode="after")
    def _has_one_rule(self) -> "RemedySettings":
        if self.capture and self.exceedance_probability != 0.5:
            raise ValueError(_TWO_RULES)
        return self


def check_names(settings: RemedySettings, units: list[str], groups: list[str]) -> None:
    """Every technology, unit and group that [remedy] names must exist."""
    scenarios = settings.scenarios
    technologies = {
        t for s in scenarios for t in [s.technology, *s.technology_by_unit.values()] if t
    }
    for what, named, known in (
        ("technology", technologies, list(settings.technologies)),
        ("operable unit", {unit for s in scenarios for unit in s.technology_by_unit}, units),
        ("contaminant", set(settings.replacement_mg_kg), groups),
    ):
        if unknown := sorted(named - set(known)):
            raise InputError(
                f"[remedy] names the {what} {unknown[0]!r}. The choices are:"
                f" {listing(known, 20) or 'none defined'}."
            )
    if len({scenario.name for scenario in scenarios}) < len(scenarios):
        raise InputError("Two [[remedy.scenarios]] have the same name. Rename one.")
