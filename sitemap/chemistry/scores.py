"""Scores every group in every sample, and gathers one row per station.

Each kind of group has a function that returns an `Assessment`. To add a kind, add its function's
result in `_assess`: its groups then get their station columns, flags and tables from here.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sitemap.chemistry.assessment import Assessment, Scored, stacked
from sitemap.chemistry.benchmarks import organic_benchmarks
from sitemap.chemistry.cleanup_levels import assess_levels
from sitemap.chemistry.groups import METALS, Group
from sitemap.chemistry.metals import assess_metals
from sitemap.chemistry.organic_groups import assess_organics
from sitemap.chemistry.settings import ScoringSettings
from sitemap.chemistry.sum_definitions import DIOXIN_TEQ
from sitemap.chemistry.sums import supported_sums
from sitemap.chemistry.toxicity import compare, within_dates
from sitemap.chemistry.verdicts import Verdict, at_stations, governing_table
from sitemap.common import Bools, Objects, packaged_table
from sitemap.errors import InputError
from sitemap.fixes import as_toml
from sitemap.notes import Note, as_html
from sitemap.samples.depths import composite_notes
from sitemap.samples.matrix import NONE, Samples, taken
from sitemap.samples.roles import StationRole
from sitemap.samples.surveys import pooling_notes, with_counts
from sitemap.text import counted, listing


class StationFlags:
    """The flags of each station. Only those `of_site` are counted in the notes."""

    def __init__(self, stations: pd.Series, of_site: Bools) -> None:
        self._of_site = of_site
        self._stations = stations.to_numpy(object)
        self._known = packaged_table("chemistry", "flags", index_col="flag")
        self._raised: dict[str, tuple[str, str, Bools]] = {}

    def add(self, flag: str, where: Bools, group: Group | None = None) -> None:
        general = group is not None and flag.startswith("G_")
        code = group.column(flag.removeprefix("G_")) if group and general else flag
        if code in self._raised:
            where = where | self._raised[code][2]
        if where.any():
            self._raised[code] = (flag, group.title if group and general else "", where)

    def column(self) -> np.ndarray:
        text = np.full(len(self._stations), "", dtype=object)
        for code, (_, _, where) in self._raised.items():
            text[where] += f"{code}; "
        return np.array([codes.removesuffix("; ") for codes in text], dtype=object)

    def notes(self) -> list[Note]:
        notes = []
        for code, (flag, title, where) in self._raised.items():
            level, meaning = self._known.loc[flag]
            names = tuple(self._stations[where & self._of_site])
            if not names:
                continue
            text = f"{counted(len(names), 'station')} ({listing(names, 4)}): {meaning}."
            note = Note(code, text, level, subjects=names, listed_as=flag)
            notes.append(note.about(title) if title else note)
        return notes


# Columns that stations.csv has whatever was measured, so that scripts can rely on them.
ALWAYS = (
    "pah_tu",
    "pah_route",
    "pah_esbtu",
    "pah_pwtu",
    "pah_count",
    "pah_total_mg_kg",
    "pah_goal_mg_kg",
    "metals_tu",
    "metals_route",
    "sem_minus_avs",
    "sem_avs_foc",
    "metals_iwbu",
)
RESERVED = ("pah", "metals", "combined", "max", "remedy", "depth", "metals_solid")


class NothingScoredError(InputError):
    """The results lack what every kind of score needs."""


@dataclass(frozen=True)
class Scores:
    """`stations` has a row per station, as in stations.csv; `tables` holds the detail by name.

    Reference and background stations are in a table of their own. With `treat_undetermined`, the
    remedy answers to undetermined scores as it does to exceedances.
    """

    stations: pd.DataFrame
    groups: list[Group]
    tables: dict[str, pd.DataFrame]
    notes: list[Note]
    treat_undetermined: bool = False

    def decided(self, table: pd.DataFrame) -> pd.DataFrame:
        """Blank the undetermined scores in a table of stations or samples, unless they count."""
        if self.treat_undetermined:
            return table
        blanks = {}
        for group in self.groups:
            undetermined = table[group.column("verdict")] == Verdict.UNDETERMINED
            blanks[group.columns.tu] = table[group.columns.tu].mask(undetermined)
        return table.assign(**blanks)

    def _repr_html_(self) -> str:
        columns = [group.column(part) for group in self.groups for part in ("tu", "route")]
        return as_html("Toxic units", self.stations[["station", *columns, "flags"]], self.notes)


def score_samples(
    samples: Samples,
    settings: ScoringSettings,
    tests: pd.DataFrame | None = None,
    placement: dict[str, Bools] | None = None,
) -> Scores:
    """Score every group, and judge each station. `placement` adds flags to the site's stations."""
    assessment = _assess(samples, settings, samples.selection.read.catalogue.canonical)
    scored = [each for each in assessment.scored if each.has_scores]
    if not scored and not (settings.screening and "screening" in assessment.tables):
        raise NothingScoredError(_what_is_lacking(assessment) + _other_ways(samples))
    groups = [each.group for each in scored]
    if settings.chemistry.stated_nondetect_factor is not None:
        groups = [replace(group, nondetects_stated=True) for group in groups]
    stations, notes = station_table(samples, assessment, placement or {})
    notes += assessment.notes
    tables = stacked(
        *({"governing_samples": governing_table(samples, each)} for each in scored),
        assessment.tables,
        {"samples": _sample_table(samples, scored)},
    )
    of_site = samples.roles == StationRole.SITE
    off_site = stations.loc[~of_site, "station"]
    for name, table in tables.items():
        if len(off_site) and "station" in table:
            tables[name] = table[~table["station"].isin(off_site)].reset_index(drop=True)

    if tests is not None and settings.toxic_below_percent is not None and groups:
        tests, of_dates = within_dates(tests, samples.selection.rules.dates)
        with_roles = stations.assign(role=samples.roles)
        tested = compare(
            tests, with_roles, groups, settings.toxic_below_percent, samples.latest_only
        )
        stations.insert(stations.columns.get_loc("flags"), "toxicity_tier", tested.tier)
        tables, notes = tables | tested.tables, notes + of_dates + tested.notes
    account = sampling_account(samples, scored, stations[of_site])
    account += reference_account(stations, samples.roles, groups)
    return Scores(stations[of_site], groups, tables | account.tables, notes + account.notes)


def unscored(samples: Samples) -> Scores:
    """List the stations and the surveys with no scores, which is all that a contour map needs."""
    stations = samples.stations[samples.roles == StationRole.SITE]
    account = sampling_account(samples, [], stations)
    return Scores(stations, [], account.tables, account.notes)


def sampling_account(samples: Samples, scored: list[Scored], stations: pd.DataFrame) -> Assessment:
    """Tabulate the surveys and results that count, and warn of old or deep samples among them."""
    selection = samples.selection
    having = [~np.isnan(each.tu) for each in scored] or [np.ones(len(samples), dtype=bool)]
    counts = np.any([samples.current(has) for has in having], axis=0) & samples.of_site
    counting = samples.table[counts]
    by_exceedances = sorted(scored, key=lambda each: (each.verdict == Verdict.EXCEEDS).sum())
    results = {each.group.title: each.group.value_column for each in by_exceedances[-1:]}
    notes = pooling_notes(counting, stations, results, samples.latest_only)
    notes += composite_notes(samples.table[counts & samples.composite], selection.rules)
    tables = {
        "surveys": with_counts(selection.surveys, counting),
        "sample_results": selection.choices,
    }
    return Assessment(tables=tables, notes=notes)


def reference_account(stations: pd.DataFrame, roles: Objects, groups: list[Group]) -> Assessment:
    """Tabulate the stations that are not the site's, and sum up each group by role."""
    off_site = stations[roles != StationRole.SITE].drop(columns="operable_unit")
    if off_site.empty:
        return Assessment()
    off_site.insert(1, "role", roles[roles != StationRole.SITE])
    names = tuple(off_site["station"])
    text = (
        f"{counted(len(names), 'reference or background station')} ({listing(names, 4)}): scored,"
        " but left out of the surfaces, the goals and the remedy. See the reference_summary table."
    )
    notes = [Note("reference_stations", text, "info", subjects=names)]
    for group in groups:
        notes += _reference_notes(off_site, group)
    rows = [
        _role_summary(scored, group, role)
        for group in groups
        for role in StationRole
        if len(scored := stations[roles == role].dropna(subset=group.columns.tu))
    ]
    tables = {"reference_stations": off_site.reset_index(drop=True)}
    return Assessment(tables=tables, notes=notes) + Assessment(
        tables={"reference_summary": pd.DataFrame(rows)}
    )


def _role_summary(scored: pd.DataFrame, group: Group, role: StationRole) -> dict[str, object]:
    verdict = scored[group.column("verdict")]
    values = scored.loc[verdict != Verdict.UNDETERMINED, group.value_column]
    return {
        "contaminant": group.name,
        "role": role.value,
        "stations": len(scored),
        "stations_exceeding": int((verdict == Verdict.EXCEEDS).sum()),
        "stations_undetermined": int((verdict == Verdict.UNDETERMINED).sum()),
        "lowest": values.min(),
        "median": values.median(),
        "highest": values.max(),
        "unit": group.unit,
    }


def _reference_notes(off_site: pd.DataFrame, group: Group) -> list[Note]:
    names = off_site.loc[off_site[group.column("verdict")] == Verdict.EXCEEDS, "station"]
    text = (
        f"{counted(len(names), 'reference or background station')} ({listing(names, 4)}) above"
        f" {group.limit_text}. Either the level lies below background, or the station is affected."
    )
    return [Note("reference_exceeds", text).about(group.title, names)] if len(names) else []


def _assess(
    samples: Samples, settings: ScoringSettings, canonical: Callable[[str], str]
) -> Assessment:
    benchmarks = organic_benchmarks(settings.water, settings.chemistry, canonical)
    of_levels = tuple(level.group_name for level in settings.cleanup_levels)
    organics, nearest = assess_organics(
        samples, benchmarks, settings, canonical, RESERVED + of_levels
    )
    assessment = organics + assess_metals(samples, settings)
    in_use = RESERVED + assessment.names + nearest.names
    assessment += assess_levels(samples, settings, canonical, in_use)
    if not any(each.has_scores for each in assessment.scored):
        assessment += nearest
    used = benchmarks[[samples.has(name) for name in benchmarks.index]]
    return assessment + Assessment(tables={"benchmarks": used.reset_index()})


def station_table(
    samples: Samples, assessment: Assessment, placement: dict[str, Bools]
) -> tuple[pd.DataFrame, list[Note]]:
    """Give every station its scores and flags, and write a note for each flag that was raised."""
    stations = samples.stations
    flags = StationFlags(stations["station"], samples.roles == StationRole.SITE)
    columns: dict[str, object] = {}
    carbon_from = np.full(len(stations), NONE)  # the sample whose TOC a station shows
    has_score, by_composite = np.zeros((2, len(stations)), dtype=bool)
    for scored in assessment.scored:
        of_stations = at_stations(samples, scored)
        for flag, where in of_stations.flags.items():
            flags.add(flag, where, scored.group)
        if scored.has_scores:
            columns |= of_stations.columns
            lacking = np.isnan(taken(samples.foc, carbon_from))
            carbon_from = np.where(lacking, of_stations.shown, carbon_from)
            has_score |= of_stations.shown != NONE
            by_composite |= taken(samples.composite, of_stations.shown)
    least_carbon = samples.highest(-samples.foc, samples.surface)
    carbon_from = np.where(np.isnan(taken(samples.foc, carbon_from)), least_carbon, carbon_from)
    if taken(samples.carbon_flags["toc_borrowed"], carbon_from).any():
        columns["toc_source"] = taken(samples.toc_sources, carbon_from)

    on_surface = np.bincount(samples.station, samples.surface, len(stations))
    still_counts = samples.at_station(samples.current(np.ones(len(samples), dtype=bool)))
    general = {flag: samples.at_station(where) for flag, where in assessment.flags.items()}
    for flag, where in placement.items():
        general[flag] = np.pad(where, (0, len(stations) - len(where)))
    general |= {
        "several_samples": on_surface > 1,
        "no_surface_sample": (on_surface == 0) & ~by_composite,
        "only_long_composite": by_composite,
        "superseded": (on_surface > 0) & ~still_counts & ~has_score,
    }
    for flag, where in general.items():
        flags.add(flag, where)
    absent = {c: "" if c.endswith("route") else np.nan for c in ALWAYS if c not in columns}
    columns = {"foc": taken(samples.foc, carbon_from), **columns, **absent, "flags": flags.column()}
    return pd.concat([stations, pd.DataFrame(columns, stations.index)], axis=1), flags.notes()


def _sample_table(samples: Samples, scored: list[Scored]) -> pd.DataFrame:
    columns = {name: values for each in scored for name, values in each.columns.items()}
    carbon = samples.table.assign(foc=samples.foc, toc_source=samples.toc_sources)
    return pd.concat([carbon, pd.DataFrame(columns)], axis=1)


def _other_ways(samples: Samples) -> str:
    """Say how to judge or map the contaminants that have no toxic units, if there are any."""
    read = samples.selection.read
    in_sediment = read.results.loc[read.results["medium"] == "sediment", "analyte"].unique()
    kinds = read.catalogue.kinds
    bulk = [name for name in in_sediment if kinds.get(name) not in ("organic", "support")]
    names = list(dict.fromkeys([support.name for support in supported_sums(bulk)] + bulk))
    if not names:
        return ""
    unit = "ng/kg" if names[0] == DIOXIN_TEQ else "mg/kg"
    return (
        f'\n- For a map with no level, run: sitemap contour SITE --analyte "{names[0]}"'
        "\n- Bulk metals, PCBs, dioxins and the like are judged against the site's own cleanup"
        f" levels. Here that could be {listing(names)}. Add a section for each to site.toml, which"
        " `sitemap init` drafts, with the level from your decision document:"
        f"\n  # [[cleanup_levels]]\n  # analyte = {as_toml(names[0])}\n  # level ="
        f'\n  # unit = "{unit}"'
    )


def _what_is_lacking(assessment: Assessment) -> str:
    lines = [note.text for note in assessment.notes if note.code == "metals_not_scored"]
    lacking = [each.group for each in assessment.scored if each.flags["G_not_scored"].any()]
    if titles := [g.title for g in lacking if g.name != METALS.name] + assessment.unscored:
        lines.append(
            f"{listing(titles)}: bulk results need TOC (total organic carbon) for the same"
            " station. If the file has it under another name, map that name under analytes."
        )
    else:
        lines.append("There are no results for PAHs or other organics with a benchmark.")
    if "screening" in assessment.tables:
        lines.append(
            "To screen bulk results against ORNL 1997 instead, add [screening] or"
            " [[screening.map]] to site.toml; `sitemap init` drafts that file."
        )
    return "\n- ".join(["No toxic units can be calculated:", *lines])
