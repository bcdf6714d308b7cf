"""A contaminant group: one value that carries its title, its columns, its unit and its role.

Groups differ in what they are judged against. Only this module tells them apart: later stages ask
a group for its words and columns, or pick groups with the functions at the end.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from sitemap.common import Floats
from sitemap.text import plain_number

COMBINED = "combined"

# What a group is judged against.
BENCHMARK = "benchmark"
SCREENING = "screening"
CLEANUP_LEVEL = "cleanup level"
SWAC_GOAL = "SWAC goal"
ACTION_LEVEL = "remedial action level"

# The columns that say what was measured, whatever level it is judged against.
MEASUREMENTS = ("route", "lower_bound", "total_mg_kg")
MOST_LEVELS_NAMED = 4


@dataclass(frozen=True)
class Score:
    """The words for a kind of score.

    `mapped` is what the surface is made of. `threshold` is what follows "above", and `meaning` is a
    sentence that says what that implies.
    """

    name: str
    symbol: str
    mapped: str
    threshold: str
    average_after: str
    meaning: str = ""


TOXIC_UNITS = Score(
    name="toxic units",
    symbol="TU",
    mapped="TU",
    threshold="1.0 TU",
    average_after="Remaining average",
    meaning="Above 1.0 toxic unit (TU), sediment may harm the animals living in it.",
)
RATIOS = Score(
    name="ratio to a limit",
    symbol="ratio",
    mapped="concentration",
    threshold="1.0",
    average_after="SWAC after the remedy",
)


@dataclass(frozen=True)
class Columns:
    """The names of a group's columns among the stations and samples, and of its rasters.

    `tu`, `route`, `lower_bound` and `total_mg_kg` are always there; the rest where they apply.
    """

    tu: str
    route: str
    tier: str
    lower_bound: str
    count: str
    esbtu: str
    pwtu: str
    buried_tu: str
    total_mg_kg: str
    goal_mg_kg: str
    mass_kg: str
    average_after_tu: str
    goal: str
    probability: str
    log10_sd: str


@dataclass(frozen=True)
class Index:
    """A published index that equals threshold + capacity × (TU − 1), and so can be mapped."""

    name: str
    title: str
    tu_column: str
    capacity_column: str
    threshold: float


@dataclass(frozen=True)
class Group:
    """Something that has one column of toxic units, or of ratios to a level; above 1.0 exceeds.

    A group that is judged against a level has that `level` in its own `unit`, and in
    `level_by_unit` the operable units whose level differs. For toxic units the level is 1.
    `basis` says what kind of limit that is. With `swac`, it is a goal for each operable unit's
    surface-weighted average concentration rather than for each place. A group of remedial action
    levels (RALs) judges the measurements of the SWAC goal that it `serves`. In the units
    `without_action` its level is no RAL, but only a number that nothing there exceeds.

    `suite` is the number of compounds in a complete analysis, where that is fixed. `shown` are the
    headings and columns that a short table of scores has beside the toxic units. With
    `nondetects_stated`, the site's own rule fixes what a non-detect counts for, in the surface too.

    >>> pcb = Group("pcb", "Total PCBs", basis=CLEANUP_LEVEL, unit="µg/kg", level=100.0,
    ...             level_by_unit=(("OU-2", 500.0),))
    >>> pcb.value_column, pcb.quantity, pcb.ratio_name
    ('pcb_value', 'Concentration (µg/kg)', 'ratio to the cleanup level')
    >>> pcb.threshold_text("OU-2"), pcb.threshold_text()
    ('500 µg/kg', 'the cleanup level')
    >>> PAH.value_column, PAH.quantity, PAH.ratio_name, PAH.threshold_text()
    ('pah_tu', 'Toxic units', 'toxic units', '1.0 TU')
    """

    name: str
    title: str
    basis: str = BENCHMARK
    in_remedy: bool = True
    unit: str = "TU"
    level: float = 1.0
    level_by_unit: tuple[tuple[str, float], ...] = ()
    swac: bool = False
    serves: "Group | None" = None
    without_action: tuple[str, ...] = ()
    suite: int | None = None
    index: Index | None = None
    shown: tuple[tuple[str, str], ...] = ()
    nondetects_stated: bool = field(default=False, compare=False)
    confidence: float | None = None  # with which a SWAC goal must be met

    def column(self, part: str) -> str:
        """The name of any column, flag or file of this group.

        >>> PAH.column("nondetects_only"), PAH.columns.tu
        ('pah_nondetects_only', 'pah_tu')
        """
        return f"{self.name}_{part}"

    @property
    def source(self) -> "Group":
        """The group whose measurements and surface this one judges: itself, unless it is RALs."""
        return self.serves or self

    @property
    def columns(self) -> Columns:
        """Ratios are the group's own, and measurements are those of its source."""
        names = {part.name: self.column(part.name) for part in fields(Columns)}
        names |= {part: self.source.column(part) for part in MEASUREMENTS}
        return Columns(**names)

    @property
    def value_column(self) -> str:
        """The column of results in the group's own unit. It is these that are interpolated."""
        return self.columns.tu if self.predicts_toxicity else self.source.column("value")

    @property
    def predicts_toxicity(self) -> bool:
        """Whether the scores are toxic units, which a toxicity test can bear out."""
        return self.basis == BENCHMARK

    @property
    def screening(self) -> bool:
        return self.basis == SCREENING

    @property
    def score(self) -> Score:
        return TOXIC_UNITS if self.predicts_toxicity else RATIOS

    @property
    def has_concentrations(self) -> bool:
        """Whether it has concentrations of its own to map, beside its ratios."""
        return not self.predicts_toxicity and self.serves is None

    @property
    def has_one_level(self) -> bool:
        """Whether its map shows one level throughout, so that contours of ratios suit it."""
        return not self.level_by_unit and self.serves is None

    def level_in(self, operable_unit: str) -> float:
        return dict(self.level_by_unit).get(operable_unit, self.level)

    def levels(self, operable_units: Iterable[str]) -> Floats:
        """The level in each of these operable units."""
        by_unit = dict(self.level_by_unit)
        return np.array([by_unit.get(name, self.level) for name in operable_units], dtype=float)

    @property
    def criterion(self) -> str:
        """What a sentence calls the limit, after "the"."""
        return "screening level" if self.screening else self.basis

    @property
    def quantity(self) -> str:
        """The heading of a legend or an axis of `value_column`."""
        return "Toxic units" if self.predicts_toxicity else f"Concentration ({self.unit})"

    @property
    def quantity_name(self) -> str:
        """What a sentence calls the values of `value_column`."""
        return "toxic units" if self.predicts_toxicity else f"concentration ({self.unit})"

    @property
    def ratio_name(self) -> str:
        """What a sentence calls the values of `columns.tu`."""
        return "toxic units" if self.predicts_toxicity else f"ratio to the {self.criterion}"

    def threshold_text(self, operable_unit: str | None = None, multiple: float = 1) -> str:
        """What follows "above", in one operable unit or on the whole site."""
        if self.predicts_toxicity:
            return "1.0 TU" if multiple == 1 else f"{multiple:g} TU"
        if operable_unit is None and self.level_by_unit:
            limit = f"the {self.criterion}"
            return limit if multiple == 1 else f"{multiple:g} × {limit}"
        return self.amount_text(multiple * self.level_in(operable_unit or ""), digits=6)

    @property
    def limit_text(self) -> str:
        """What follows "above" in a short message, where toxic units go without saying."""
        return "1.0" if self.predicts_toxicity else self.threshold_text()

    @property
    def limit_unit(self) -> str:
        """The unit of `limit_text`, for a result that stands beside it."""
        return "" if self.predicts_toxicity else self.unit

    @property
    def named_limit(self) -> str:
        """What follows "above" in a legend: the kind of limit, with all its values."""
        if self.predicts_toxicity:
            return self.threshold_text()
        return f"the {self.criterion} ({self.levels_text()})"

    @property
    def stated_limit(self) -> str:
        """What follows "above" in the answer: with each unit's level, if there are few."""
        if self.serves is None and 0 < len(self.level_by_unit) <= MOST_LEVELS_NAMED:
            return self.named_limit
        return self.threshold_text()

    @property
    def title_with_role(self) -> str:
        """The title, and why the remedy does not answer to the group if one might expect it to."""
        if self.in_remedy or self.screening:
            return self.title
        return f"{self.title} ({SWAC_GOAL if self.swac else 'not a driver'})"

    def levels_text(self, operable_unit: str | None = None) -> str:
        """The level in one operable unit, or all the levels on the site.

        >>> Group("a", "A", CLEANUP_LEVEL, unit="ppm", level_by_unit=(("N", 5),)).levels_text()
        'N: 5 ppm; elsewhere 1 ppm'
        """
        if operable_unit in self.without_action:
            return "none needed"
        if operable_unit is not None:
            return self.threshold_text(operable_unit)
        listed = [f"{name}: {self.levels_text(name)}" for name, _ in self.level_by_unit]
        if not listed:
            return self.threshold_text("")
        if self.serves is None:  # RALs are listed for every unit
            listed.append(f"elsewhere {self.threshold_text('')}")
        return "; ".join(listed)

    def amount_text(self, value: float, digits: int = 3) -> str:
        """A value with the group's unit, never with an exponent."""
        return f"{plain_number(value, digits)} {self.unit}"

    def record(self) -> dict[str, Any]:
        """The group as summary.json has it."""
        names = ("name", "title", "screening", "in_remedy", "unit", "level", "basis", "swac")
        record = {name: getattr(self, name) for name in names}
        return record | {"level_by_unit": dict(self.level_by_unit)}


def score_of(groups: Iterable[Group]) -> Score:
    """The words for the highest score of several groups: toxic units only if all are."""
    return TOXIC_UNITS if all(group.predicts_toxicity for group in groups) else RATIOS


def measured_groups(groups: Iterable[Group]) -> list[Group]:
    """The groups with measurements and a surface of their own, which is all but the RALs."""
    return [group for group in groups if group.serves is None]


def swac_goals(groups: Iterable[Group]) -> list[Group]:
    """The groups whose level is a goal for each operable unit's average."""
    return [group for group in groups if group.swac]


def judged_by_place(groups: Iterable[Group]) -> list[Group]:
    """The groups whose level applies to each place, so that a station can exceed it."""
    return [group for group in groups if not group.swac]


PAH = Group(
    "pah", "PAHs", suite=34, shown=(("Route", "pah_route"), ("Goal mg/kg", "pah_goal_mg_kg"))
)
METALS = Group("metals", "Metals", shown=(("(ΣSEM−AVS)/fOC", "sem_avs_foc"),))
