"""The concentration of any analyte or sum, with no level: for contour maps and tables of results.

It is worked out as for a cleanup level, so that a map and a remedy rest on the same samples.
"""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sitemap.analytes.units import UNIT_OF_MEDIUM, level_unit, parse_unit
from sitemap.chemistry.assessment import Assessment, Scored
from sitemap.chemistry.cleanup_levels import (
    AnalyteNames,
    cleanup_levels,
    judge_levels,
    near_matches,
    site_amounts,
)
from sitemap.chemistry.groups import CLEANUP_LEVEL, Group
from sitemap.chemistry.scores import station_table
from sitemap.chemistry.settings import CleanupLevel, ScoringSettings
from sitemap.chemistry.sum_definitions import with_sum_names
from sitemap.chemistry.sums import LAB_TOTAL
from sitemap.chemistry.verdicts import Verdict, governing_rows, judged
from sitemap.common import Objects, significant
from sitemap.errors import InputError
from sitemap.notes import Note
from sitemap.samples.matrix import Samples, blanked
from sitemap.samples.roles import StationRole
from sitemap.text import counted, listing, slug

NO_LEVEL = 1e15  # in any unit, more than a sediment can hold
# The usual spelling of each unit, by the mg/kg in one of it.
UNITS = {1e4: "%", 1e3: "g/kg", 1.0: "mg/kg", 1e-3: "µg/kg", 1e-6: "ng/kg"}
IN_PERCENT = ("TOC", "Black carbon", "Solids", "Moisture")
MEDIA = {
    "sem": "SEM",
    "cfree": "Cfree",
    "porewater": "pore water",
    "pe": "PE sampler",
    "pdms": "PDMS sampler",
    "pom": "POM sampler",
}
_DOUBTS = {
    "G_incomplete": "the sum lacks some of its members, so its value is a lower bound",
    "G_not_scored": "a sample has no TOC, and so no value per organic carbon",
}
_OF_SUMS = ("sums", "sum_members")


@dataclass(frozen=True)
class Concentration:
    """An analyte in one unit. `group` has its title, its unit and the names of its columns.

    `stations` has those columns, with a row for each station. `results` has a row for each sample
    with a result, where `counts` marks the one that stands for its station. `working` has the
    tables of a sum.
    """

    group: Group
    stations: pd.DataFrame
    results: pd.DataFrame
    working: dict[str, pd.DataFrame]
    notes: list[Note]


def with_analytes(settings: ScoringSettings, analytes: Iterable[str]) -> ScoringSettings:
    """Settings under which these analytes are read as carefully as those with a level."""
    added = (CleanupLevel(analyte=name, level=NO_LEVEL, unit="mg/kg") for name in analytes)
    return replace(settings, cleanup_levels=(*settings.cleanup_levels, *added))


class Concentrations:
    """Gives the concentrations of a survey's analytes and sums, by the site's own rules."""

    def __init__(self, samples: Samples, settings: ScoringSettings) -> None:
        self._samples, self._survey = samples, samples.selection.read
        self._settings = replace(settings, screening=None, criteria=None)
        self._canonical = with_sum_names(self._survey.catalogue.canonical)
        self._amounts = site_amounts(samples, settings.chemistry, self._canonical)
        self._names = AnalyteNames(self._settings, self._survey)
        self._made: dict[tuple[str, str], Concentration] = {}

    def of(self, written: str, unit: str | None = None) -> Concentration:
        """An analyte at each station, in `unit`, or else in that of its level or of the lab.

        It is that of the bulk sediment, unless its name gives another medium, as in "SEM zinc", or
        it was measured only in another.
        """
        analyte = self._canonical(written)
        if medium := self._other_medium(written, analyte):
            return self._in_medium(medium, analyte, unit)
        self._names.check_measured(written, "The map")
        unit = unit.strip() if unit else self.usual_unit(analyte)
        if (analyte, unit) not in self._made:
            self._made[analyte, unit] = self._in_bulk(analyte, unit)
        return self._made[analyte, unit]

    def _other_medium(self, written: str, analyte: str) -> str:
        having = [medium for medium in MEDIA if analyte in self._samples.analytes(medium)]
        if named := self._survey.catalogue.match(written).medium:
            if named not in having:
                raise InputError(
                    f"The map names {written!r}, and the data have no {MEDIA[named]} result for"
                    f" {analyte}."
                )
            return named
        return having[0] if having and not self._amounts.has(analyte) else ""

    def _in_bulk(self, analyte: str, unit: str) -> Concentration:
        samples = self._samples
        if _per_carbon(analyte, unit) and np.isnan(samples.foc).all():
            raise InputError(
                f"{analyte} cannot be given in {unit}, since no sample has TOC. Add TOC, or use a"
                ' dry-weight unit such as "mg/kg".'
            )
        assessment = self._assess([self._level_for(analyte, unit)])
        qualifiers = self._qualifiers("sediment", analyte)
        if self.is_sum(analyte):
            qualifiers = blanked(qualifiers, self._amounts.of(analyte).method == LAB_TOTAL)
        return self._concentration(assessment, qualifiers)

    def _in_medium(self, medium: str, analyte: str, unit: str | None) -> Concentration:
        """A result of extraction, pore water or a sampler, in the one unit of that medium."""
        samples, (title, usual) = self._samples, heading(medium, analyte)
        if unit and parse_unit(unit) != parse_unit(usual):
            raise InputError(f"The unit {unit!r} does not fit {title}, which is mapped in {usual}.")
        group = Group(slug(title), title, CLEANUP_LEVEL, unit=usual, level=NO_LEVEL)
        measured = samples.column(medium, analyte)
        value = measured.at(samples.factor)
        tu, detected, at_limits = (measured.at(f) / NO_LEVEL for f in (samples.factor, 0, 1))
        columns, flags = judged(group, tu, detected, at_limits, tu)
        columns |= {group.columns.tu: tu, group.value_column: value}
        columns[group.columns.route] = np.full(len(samples), "", dtype=object)
        columns[group.columns.lower_bound] = measured.present & ~measured.whole
        flags["G_not_scored"] = np.zeros(len(samples), dtype=bool)
        assessment = Assessment([Scored(group, columns, flags)])
        return self._concentration(assessment, self._qualifiers(medium, analyte))

    def _qualifiers(self, medium: str, analyte: str) -> Objects:
        behind = self._samples.results_behind([medium], [analyte])[:, 0]
        return self._samples.trail(behind)["qualifier"]

    def _concentration(self, assessment: Assessment, qualifiers: Objects) -> Concentration:
        (scored,) = assessment.scored
        stations, flag_notes = station_table(self._samples, Assessment([scored]), {})
        stations = stations[self._samples.roles == StationRole.SITE]
        notes = [
            _without_a_level(note, scored.group) for note in flag_notes if note.listed_as in _DOUBTS
        ]
        working = {name: table for name, table in assessment.tables.items() if name in _OF_SUMS}
        results = self._results(scored, qualifiers)
        return Concentration(scored.group, stations, results, working, notes + assessment.notes)

    def _assess(self, levels: list[CleanupLevel]) -> Assessment:
        return judge_levels(self._amounts, cleanup_levels(tuple(levels), self._canonical, ()))

    def _levels(self, analyte: str) -> list[CleanupLevel]:
        levels = self._settings.cleanup_levels
        return [level for level in levels if self._canonical(level.analyte) == analyte]

    def _level_for(self, analyte: str, unit: str) -> CleanupLevel:
        """The site's own level in this unit, so that a map has the stations that its remedy has.

        Where there is none on this basis, it is a level that nothing exceeds.
        """
        levels, (size, per_carbon) = self._levels(analyte), level_unit(unit)
        alike = [level for level in levels if level_unit(level.unit)[1] == per_carbon]
        for level in alike:
            if level.toc_range is None:  # which would mix two bases in one column
                factor = level_unit(level.unit)[0] / size
                by_unit = {name: value * factor for name, value in level.by_unit.items()}
                changed = {"unit": unit, "level": level.level * factor, "by_unit": by_unit}
                return level.model_copy(update=changed)
        return CleanupLevel(
            name=slug(analyte),
            analyte=analyte,
            level=NO_LEVEL,
            unit=unit,
            nondetect_factor=(alike or levels)[0].nondetect_factor if levels else None,
        )

    def with_levels(self) -> list[Concentration]:
        """The dry-weight concentration of each analyte that has a level, and of the site's sums."""
        names = [level.analyte for level in self._settings.cleanup_levels]
        names += filter(self._amounts.has, map(self._canonical, self._settings.chemistry.sums))
        return [self.of(name) for name in dict.fromkeys(map(self._canonical, names))]

    @property
    def nondetect_factor(self) -> float:
        return self._samples.factor

    def is_sum(self, analyte: str) -> bool:
        return analyte in self._amounts.sums

    def usual_unit(self, analyte: str) -> str:
        """The dry-weight unit of the analyte's level, or that in which most results came."""
        for level in self._levels(analyte):
            if not level_unit(level.unit)[1]:
                return level.unit.strip()
        if analyte in IN_PERCENT:
            return "%"
        names = {analyte, *self._amounts.definition(analyte).members}
        counts = sum((self._lab_units.get(name, Counter()) for name in sorted(names)), Counter())
        return counts.most_common(1)[0][0] if counts else "mg/kg"

    @cached_property
    def _lab_units(self) -> dict[str, Counter[str]]:
        """For each analyte, how many bulk results came in each of the usual units."""
        rows = self._survey.rows
        bulk = rows[rows["medium"] == "sediment"]
        units: dict[str, Counter[str]] = {}
        sizes = bulk.groupby(["analyte", "unit_as_written"], observed=True).size()
        for (analyte, spelling), count in sizes.items():
            with suppress(ValueError, KeyError):  # molar, by wet weight, or unusual
                units.setdefault(analyte, Counter())[UNITS[level_unit(spelling)[0]]] += count
        return units

    def _results(self, scored: Scored, qualifier: Objects) -> pd.DataFrame:
        """A non-detect is given at its limit, as a lab reports it."""
        samples, group, columns = self._samples, scored.group, scored.columns
        detected = columns[group.column("detected")] > 0
        limit = significant(columns[group.column("at_limits")] * group.levels(samples.units))
        counts = np.zeros(len(samples), dtype=bool)
        counts[governing_rows(samples, scored)] = True
        above = np.zeros(len(samples), dtype=bool)
        if levels := [level for level in self._levels(group.title) if not level.swac]:
            by_level = self._assess(levels).scored
            above = np.any([each.verdict == Verdict.EXCEEDS for each in by_level], axis=0)
        table = samples.table[["station", "sample", "date", "top_m", "bottom_m"]].assign(
            analyte=group.title,
            value=np.where(detected, columns[group.value_column], limit),
            unit=group.unit,
            detected=detected,
            qualifier=np.where(qualifier != "", qualifier, np.where(detected, "", "U")),
            lower_bound=columns[group.columns.lower_bound],
            exceeds=detected & above,
            counts=counts,
        )
        return table[samples.of_site].dropna(subset="value")


def heading(medium: str, analyte: str) -> tuple[str, str]:
    """What to call a result that is not of bulk sediment, and its unit.

    >>> heading("sem", "Zinc"), heading("sem", "AVS")
    (('Zinc (SEM)', 'µmol/g'), ('AVS', 'µmol/g'))
    """
    is_plain = analyte in ("AVS", "Total SEM")
    title = analyte if is_plain else f"{analyte} ({MEDIA[medium]})"
    return title, UNIT_OF_MEDIUM[medium].replace("u", "µ")


def _without_a_level(note: Note, group: Group) -> Note:
    """A flag's note, in words that speak of no score."""
    stations = f"{counted(len(note.subjects), 'station')} ({listing(note.subjects, 4)})"
    return replace(note, text=f"{stations}: {_DOUBTS[note.listed_as]}.").about(group.title)


def _per_carbon(analyte: str, unit: str) -> bool:
    """Whether a unit is per organic carbon. One that does not fit sediment is refused."""
    choices = [*UNITS.values(), "mg/kg OC"]
    try:
        per_carbon = level_unit(unit)[1]
    except ValueError:
        raise InputError(
            f"The unit {unit!r} does not fit {analyte} in sediment.{near_matches(unit, choices)}"
            f" Use a mass per dry sediment or per organic carbon: {listing(choices)}."
        ) from None
    if per_carbon and analyte == "TOC":
        raise InputError(f'TOC cannot be given per organic carbon, as {unit!r} is. Use "%".')
    return per_carbon
