"""Judges bulk sediment against a site's own levels, and checks the names in their settings."""

import difflib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from sitemap.analytes.catalogue import MEMBER_OF
from sitemap.analytes.congeners import AROCLOR, COELUTING, compounds_in, congener_name
from sitemap.chemistry.assessment import Assessment, Scored
from sitemap.chemistry.ratios import Level, cleanup_level, score_level
from sitemap.chemistry.screening import (
    LISTED_AS,
    benchmark_table,
    named_benchmark,
    screening_level,
    screening_ratios,
    screening_tables,
    with_background,
)
from sitemap.chemistry.settings import (
    Chemistry,
    CleanupLevel,
    ScoringSettings,
    Screening,
    site_sums,
)
from sitemap.chemistry.sum_definitions import Sum, packaged_sums, with_sum_names
from sitemap.chemistry.sum_working import lab_total_notes, member_table, method_notes, sum_table
from sitemap.chemistry.sums import Amount, Amounts, compounds_of
from sitemap.errors import InputError
from sitemap.intake.survey import Survey
from sitemap.notes import Note
from sitemap.samples.matrix import Samples
from sitemap.text import listing, rounded, unique_slugs

BIOACCUMULATING = ("Total PCBs", "Dioxin TEQ", "Total DDx", "Mercury")
MOST_UNJUDGED = 5  # that a warning names, besides those
# A group whose name is another's with one of these after it would share a column with it.
_COLUMN_ENDINGS = ("_buried", "_average_after", "_ral")


def assess_levels(
    samples: Samples,
    settings: ScoringSettings,
    canonical: Callable[[str], str],
    taken: tuple[str, ...],
) -> Assessment:
    """Judge the cleanup levels and screen the rest. `taken` are the names of other groups."""
    canonical, screening = with_sum_names(canonical), settings.screening or Screening()
    amounts = site_amounts(samples, settings.chemistry, canonical)
    benchmarks = benchmark_table(settings.criteria, canonical)
    benchmarks = with_background(benchmarks, screening.background_mg_kg, canonical)

    levels = cleanup_levels(settings.cleanup_levels, canonical, taken)
    taken += tuple(level.group.name for level in levels)
    titles = [_map_title(entry.analyte, canonical) for entry in screening.map]
    for entry, name in zip(screening.map, unique_slugs(titles, taken), strict=True):
        levels.append(screening_level(entry, canonical(entry.analyte), name, benchmarks))

    unjudged_sums = list(site_sums(settings.chemistry.sums, canonical))
    assessment = Assessment(tables=screening_tables(amounts, benchmarks))
    assessment += judge_levels(amounts, levels, unjudged_sums)
    notes = _unnamed_total_notes(amounts, [*(level.analyte for level in levels), *unjudged_sums])
    return assessment + Assessment(notes=notes) + _unjudged(amounts, levels, benchmarks)


def site_amounts(samples: Samples, settings: Chemistry, canonical: Callable[[str], str]) -> Amounts:
    """Prepare the site's analytes and sums, by its own rules."""
    sums = {**packaged_sums(), **site_sums(settings.sums, canonical)}
    return Amounts(samples, sums, settings.prefer_lab_totals, settings.stated_nondetect_factor)


def judge_levels(
    amounts: Amounts, levels: list[Level], other_sums: Iterable[str] = ()
) -> Assessment:
    """Score each level, with the working and doubts of its sum and of the `other_sums`."""
    scored = [_scored(amounts, level) for level in levels]
    rules = [(level.analyte, _stated_factor(amounts, level.analyte, level)) for level in levels]
    rules += [
        (name, _stated_factor(amounts, name)) for name in other_sums if name not in dict(rules)
    ]
    assessment = Assessment(scored)
    for name, stated in dict.fromkeys(rules):
        ruled = amounts.under(stated)
        assessment += Assessment(notes=method_notes(ruled, name))
        if name in amounts.sums:
            tables = {"sums": sum_table(ruled, name), "sum_members": member_table(ruled, name)}
            assessment += Assessment(tables=tables, notes=lab_total_notes(ruled, name))
    return assessment


def cleanup_levels(
    entries: tuple[CleanupLevel, ...], canonical: Callable[[str], str], taken: tuple[str, ...]
) -> list[Level]:
    analytes = [canonical(entry.analyte) for entry in entries]
    names = Counter([*dict.fromkeys(taken), *(entry.group_name for entry in entries)])
    levels = []
    for entry, analyte in zip(entries, analytes, strict=True):
        name = entry.group_name
        stems = [name.removesuffix(end) for end in _COLUMN_ENDINGS if name.endswith(end)]
        if names[name] > 1 or any(stem in names for stem in stems):
            raise InputError(
                f"[[cleanup_levels]]: the name {name!r} of the level for {analyte} is in use for"
                f' other results. Give it another, such as name = "{name}_level".'
            )
        alike = [other for other, of in zip(entries, analytes, strict=True) if of == analyte]
        levels.append(cleanup_level(entry, analyte, _title(entry, analyte, alike)))
    return levels


def _title(entry: CleanupLevel, analyte: str, of_analyte: list[CleanupLevel]) -> str:
    """Name a level by its analyte, and tell it apart from any other level of that analyte."""
    if sum(other.swac == entry.swac for other in of_analyte) > 1:
        return f"{analyte} ({entry.group_name})"
    return f"{analyte} (SWAC)" if entry.swac and len(of_analyte) > 1 else analyte


def _map_title(written: str, canonical: Callable[[str], str]) -> str:
    """What a screening map's columns are named for. A congener keeps the user's spelling."""
    analyte = canonical(written)
    as_written = congener_name(written) and not analyte.startswith(AROCLOR)
    return f"{written if as_written else LISTED_AS.get(analyte, analyte)} screening"


def _stated_factor(amounts: Amounts, analyte: str, level: Level | None = None) -> float | None:
    """Find the non-detect rule of the level, else of the sum, else of the site, if any has one."""
    stated = (
        level.nondetect_factor if level else None,
        amounts.definition(analyte).nondetect_factor,
        amounts.stated_factor,
    )
    return next((factor for factor in stated if factor is not None), None)


def _scored(amounts: Amounts, level: Level) -> Scored:
    stated = _stated_factor(amounts, level.analyte, level)
    amount = amounts.under(stated).of(level.analyte)
    scored = score_level(amounts.samples, level, amount)
    if not scored.has_scores and not level.group.screening:
        raise InputError(f"[[cleanup_levels]]: {_why_unscored(level, amount)}")
    return replace(scored, group=replace(scored.group, nondetects_stated=stated is not None))


def _why_unscored(level: Level, amount: Amount) -> str:
    """Say why a level judges no sample, and what to do about it."""
    if np.isnan(amount.value.at(1)).all():
        return (
            f"no result of {level.group.title} counts under the rules of [chemistry], such as"
            " dates and surveys. Widen them, or remove that level."
        )
    return (
        f"the unit {level.group.unit!r} of {level.group.title} is per organic carbon, and no"
        " sample of it has TOC. Add TOC, or give a dry-weight level. If the file has TOC under"
        ' another name, add analytes = { "name" = "TOC" }.'
    )


def _unnamed_total_notes(amounts: Amounts, named: list[str]) -> list[Note]:
    """Compare with the lab's totals the sums that the settings do not name.

    Labs sum many different lists of PAHs, which matters only where a level rests on one.
    """
    notes = []
    for name, definition in amounts.sums.items():
        if name not in named and definition.offered and not definition.methods[0].optional:
            notes += lab_total_notes(amounts, name)
    return notes


def _unjudged(amounts: Amounts, levels: list[Level], benchmarks: pd.DataFrame) -> Assessment:
    """List the detected chemicals that have neither a level nor toxic units, and warn of them."""
    samples = amounts.samples
    kinds = samples.selection.read.catalogue.kinds
    scored_kinds = ("organic", "sem_metal") if samples.has("AVS") else ("organic",)
    judged = {source for level in levels for source in _sources(level.analyte, amounts.sums)}
    judged |= {name for name, kind in kinds.items() if kind in scored_kinds}
    listed_as = {listed: name for name, listed in LISTED_AS.items()}
    benchmarks = benchmarks.assign(analyte=benchmarks["analyte"].replace(listed_as))
    names = dict.fromkeys([*BIOACCUMULATING, *benchmarks["analyte"]])
    lacking = [
        name
        for name in filter(amounts.has, names)
        if judged.isdisjoint(_sources(name, amounts.sums))
    ]
    # A sum speaks for its members, and for any shorter sum of them.
    members = {name: _members(name, amounts.sums) for name in lacking}
    lacking = [name for name in lacking if not any(members[name] < m for m in members.values())]
    table = screening_ratios(amounts, lacking, benchmarks)
    if table.empty:
        return Assessment()
    return Assessment(tables={"unjudged": table}, notes=_not_judged_notes(table))


def _members(name: str, sums: Mapping[str, Sum]) -> set[str]:
    """The single analytes that a sum is made of; an analyte is its own one member."""
    return set(sums[name].members) if name in sums else {name}


def _not_judged_notes(table: pd.DataFrame) -> list[Note]:
    """Name the worst by their screening ratios, and every chemical that bioaccumulates."""
    bioaccumulates = table["analyte"].isin(BIOACCUMULATING)
    concerning = table[(table["screening_ratio"] > 1) | bioaccumulates]
    if concerning.empty:
        return []
    named = concerning[bioaccumulates[concerning.index] | (concerning.index < MOST_UNJUDGED)]
    ratios = [
        row.analyte
        if np.isnan(ratio := row.screening_ratio)
        else f"{row.analyte} ({rounded(ratio)}×)"
        for row in named.itertuples()
    ]
    rest = f" and {more} more in unjudged.csv" if (more := len(table) - len(named)) else ""
    text = (
        "Detected, but not judged for lack of a cleanup level (highest result ÷ screening"
        f" benchmark): {', '.join(ratios)}{rest}. Give each its level in [[cleanup_levels]]."
    )
    return [Note("not_judged", text, subjects=tuple(concerning["analyte"]))]


def near_matches(written: str, choices: Iterable[str]) -> str:
    """A question that names the choices most like what was written, or "".

    >>> near_matches("Total PBCs", ["Total PCBs", "Lead"])
    " Did you mean 'Total PCBs'?"
    """
    folded = {choice.casefold(): choice for choice in choices if choice and choice != written}
    close = difflib.get_close_matches(key := written.casefold(), folded, cutoff=0.7)
    close += [choice for choice in folded if len(key) > 2 and key in choice and choice not in close]
    names = " or ".join(repr(folded[choice]) for choice in close[:3])
    return f" Did you mean {names}?" if names else ""


def check_levels(settings: ScoringSettings, survey: Survey, units: list[str] | None) -> list[Note]:
    """Every analyte and operable unit that a level names must exist. `units` is None off a map."""
    names = AnalyteNames(settings, survey)
    for title in settings.chemistry.sums:
        names.check_members(title)
    for level in settings.cleanup_levels:
        names.check_measured(level.analyte, "[[cleanup_levels]]")
        _check_units(level, units)
    for entry in settings.screening.map if settings.screening else []:
        names.check_measured(entry.analyte, "[[screening.map]]")
        if entry.benchmark is not None:
            benchmarks = benchmark_table(settings.criteria, names.canonical)
            named_benchmark(benchmarks, names.canonical(entry.analyte), entry.benchmark)
    listed = [] if settings.criteria is None else settings.criteria["analyte"].unique()
    odd = [f"{name!r}.{names.near(name)}" for name in listed if name in names.unknown]
    text = f"These criteria are for no known analyte, and none in the data: {' '.join(odd[:6])}"
    return [Note("criteria_unused", text)] if odd else []


class AnalyteNames:
    """The analytes of a survey. Those that are `unknown` exist only in the settings."""

    def __init__(self, settings: ScoringSettings, survey: Survey) -> None:
        self._survey = survey
        self.canonical = with_sum_names(survey.catalogue.canonical)
        self._sums = {**packaged_sums(), **site_sums(settings.chemistry.sums, self.canonical)}
        bulk = survey.results.loc[survey.results["medium"] == "sediment", "analyte"].unique()
        valued = [name for name in bulk if not name.endswith(COELUTING)]
        self._measured = {name.split(MEMBER_OF)[0] for name in valued}
        self._measured |= {compound for name in valued for compound in compounds_of(name)}
        self.unknown = survey.catalogue.unlisted - self._measured - set(self._sums)

    def near(self, written: str) -> str:
        known = sorted(set(self._survey.catalogue.kinds) - self.unknown)
        return near_matches(written, [*self._survey.rows["as_written"].unique(), *known])

    def check_members(self, title: str) -> None:
        if unknown := sorted(self._sums[self.canonical(title)].members & self.unknown):
            raise InputError(
                f"[chemistry.sums]: {title!r} has the member {unknown[0]!r}, which is neither a"
                f" known analyte nor in the data.{self.near(unknown[0])}"
            )

    def check_measured(self, written: str, section: str) -> None:
        if self._measured.isdisjoint(
            sources := list(_sources(self.canonical(written), self._sums))
        ):
            reason = _why_absent(sources, self._survey) or self.near(written)
            reason = reason or f" They have {listing(sorted(self._measured), 12) or 'none'}."
            raise InputError(
                f"{section} names {written!r}, and the data have no bulk result for it.{reason}"
            )


def _sources(name: str, sums: Mapping[str, Sum]) -> Iterator[str]:
    """The analytes that can give a result for this name."""
    yield from compounds_in(name)
    if name in sums:
        yield from sums[name].reported_as
        for member in sums[name].members:
            yield from _sources(member, sums)


def _why_absent(analytes: list[str], survey: Survey) -> str:
    outcomes = survey.rows.loc[survey.rows["analyte"].isin(analytes), "outcome"].unique()
    if len(outcomes) == 0:
        return ""
    reasons = ("in another medium" if outcome == "used" else outcome for outcome in outcomes)
    return f" Its rows were not used: {listing(reasons)}."


def _check_units(level: CleanupLevel, units: list[str] | None) -> None:
    for name in level.by_unit:
        if units is None:
            raise InputError(
                f"[[cleanup_levels]]: the level for {level.analyte} differs by operable unit, and"
                " the stations have no usable positions. Add coordinates, or remove by_unit."
            )
        if name not in units:
            raise InputError(
                f"[[cleanup_levels]]: by_unit of {level.analyte} names the operable unit"
                f" {name!r}.{near_matches(name, units)} The units are: {listing(units, 20)}."
            )
