"""Scores every group in every sample, gathers one row per station, and sums them up.

Each kind of group has a function that returns an `Assessment`. To add a kind, add its function's
result in `_assess`: its groups then get their station columns, flags and tables from here.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sitemap.chemistry.assessment import Assessment, Scored, stacked
from sitemap.chemistry.benchmarks import organic_benchmarks
from sitemap.chemistry.cleanup_levels import assess_levels
from sitemap.chemistry.groups import METALS, Group
from sitemap.chemistry.metals import assess_metals
from sitemap.chemistry.organic_groups import assess_organics
from sitemap.chemistry.settings import ScoringSettings
from sitemap.chemistry.toxicity import compare
from sitemap.chemistry.verdicts import at_stations, governing_table
from sitemap.common import Bools, packaged_table
from sitemap.errors import InputError
from sitemap.notes import Note, as_html
from sitemap.outputs import Outputs
from sitemap.samples.matrix import Samples, blanked
from sitemap.text import counted, listing


class StationFlags:
    def __init__(self, stations: pd.Series) -> None:
        self._stations = stations.to_numpy(object)
        self._known = packaged_table("chemistry", "flags", index_col="flag")
        self._raised: dict[str, tuple[str, str, Bools]] = {}

    def add(self, flag: str, where: Bools, group: Group | None = None) -> None:
        general = group is not None and flag.startswith("G_")
        code = f"{group.name}{flag[1:]}" if group and general else flag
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
            names = tuple(self._stations[where])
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
    """`stations` has a row per station, as in stations.csv; `tables` holds the detail by name."""

    stations: pd.DataFrame
    groups: list[Group]
    tables: dict[str, pd.DataFrame]
    notes: list[Note]

    def _repr_html_(self) -> str:
        columns = [group.column(part) for group in self.groups for part in ("tu", "route")]
        return as_html("Toxic units", self.stations[["station", *columns, "flags"]], self.notes)


def score_survey(
    results: pd.DataFrame,
    sample_table: pd.DataFrame,
    stations: pd.DataFrame,
    settings: ScoringSettings,
    canonical: Callable[[str], str],
    tests: pd.DataFrame | None = None,
    placement: dict[str, Bools] | None = None,
) -> Scores:
    """`stations` has `station` and `operable_unit`, and is extended; `placement` adds flags."""
    rules = settings.chemistry
    samples = Samples(
        sample_table,
        results,
        stations,
        rules.nondetect_factor,
        rules.surveys == "latest",
        rules.surface_depth_m,
    )
    assessment = _assess(samples, settings, canonical)
    scored = [each for each in assessment.scored if each.has_scores]
    if not scored and not (settings.screening and "screening" in assessment.tables):
        raise NothingScoredError(_what_is_lacking(assessment))
    groups = [each.group for each in scored]
    table, notes = _station_table(samples, stations, assessment, placement or {})
    notes += assessment.notes
    tables = stacked(
        *({"governing_samples": governing_table(samples, each)} for each in scored),
        assessment.tables,
        {"samples": _sample_table(samples, scored)},
    )
    if tests is not None and settings.toxic_below_percent is not None and groups:
        tested = compare(tests, table, groups, settings.toxic_below_percent, samples.latest_only)
        table.insert(table.columns.get_loc("flags"), "toxicity_tier", tested.tier)
        tables, notes = tables | tested.tables, notes + tested.notes
    return Scores(table, groups, tables, notes)


def _assess(
    samples: Samples, settings: ScoringSettings, canonical: Callable[[str], str]
) -> Assessment:
    benchmarks = organic_benchmarks(settings.water, settings.chemistry, canonical)
    of_levels = tuple(level.group_name for level in settings.cleanup_levels)
    organics, nearest = assess_organics(
        samples, benchmarks, settings, canonical, RESERVED + of_levels
    )
    assessment = organics + assess_metals(samples, settings)
    taken = RESERVED + assessment.names + nearest.names
    assessment += assess_levels(samples, settings, canonical, taken)
    if not any(each.has_scores for each in assessment.scored):
        assessment += nearest
    used = benchmarks[[samples.has(name) for name in benchmarks.index]]
    return assessment + Assessment(tables={"benchmarks": used.reset_index()})


def _station_table(
    samples: Samples, stations: pd.DataFrame, assessment: Assessment, placement: dict[str, Bools]
) -> tuple[pd.DataFrame, list[Note]]:
    """The stations with their scores, and a note for each flag that was raised."""
    flags = StationFlags(stations["station"])
    columns: dict[str, object] = {}
    foc = np.full(len(stations), np.nan)
    for scored in assessment.scored:
        of_stations = at_stations(samples, scored)
        for flag, where in of_stations.flags.items():
            flags.add(flag, where, scored.group)
        if scored.has_scores:
            columns |= of_stations.columns
            foc = np.where(np.isnan(foc), of_stations.foc, foc)
    on_surface = np.bincount(samples.station, samples.surface, len(stations))
    general = {flag: samples.at_station(where) for flag, where in assessment.flags.items()}
    sampling = {"several_samples": on_surface > 1, "no_surface_sample": on_surface == 0}
    for flag, where in (general | placement | sampling).items():
        flags.add(flag, where)
    least = samples.highest(-samples.foc, samples.surface)
    foc = np.where(np.isnan(foc), blanked(samples.foc[least], least >= 0), foc)
    absent = {c: "" if c.endswith("route") else np.nan for c in ALWAYS if c not in columns}
    columns = {"foc": foc, **columns, **absent, "flags": flags.column()}
    return pd.concat([stations, pd.DataFrame(columns, stations.index)], axis=1), flags.notes()


def _sample_table(samples: Samples, scored: list[Scored]) -> pd.DataFrame:
    columns = {name: values for each in scored for name, values in each.columns.items()}
    return pd.concat([samples.table.assign(foc=samples.foc), pd.DataFrame(columns)], axis=1)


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


def overview(scores: Scores) -> Outputs:
    stations, groups, tables = scores.stations, scores.groups, scores.tables
    summaries = {
        "exceedances": exceedances(stations, groups),
        "routes": routes(stations, groups),
        "compound_shares": compound_shares(stations, groups, tables),
        "screening_counts": screening_counts(tables.get("screening", pd.DataFrame())),
    }
    return Outputs({name: table for name, table in summaries.items() if len(table)})


def exceedances(stations: pd.DataFrame, groups: list[Group]) -> pd.DataFrame:
    """For each group, how many stations exceed, and the highest result in the group's own unit."""
    rows = []
    for group in groups:
        if (scored := stations.dropna(subset=group.columns.tu)).empty:
            continue
        highest = scored.loc[scored[group.value_column].idxmax()]
        rows.append(
            {
                "contaminant": group.name,
                "stations": len(scored),
                "stations_exceeding": int((scored[group.columns.tu] > 1).sum()),
                "highest": highest[group.value_column],
                "unit": group.unit,
                "highest_is_lower_bound": bool(highest[group.columns.lower_bound]),
                "highest_station": highest["station"],
            }
        )
    return pd.DataFrame(rows)


def routes(stations: pd.DataFrame, groups: list[Group]) -> pd.DataFrame:
    """For each group and route, the stations that it scored."""
    rows = [
        (group.name, route, len(tu), int((tu > 1).sum()), tu.median(), tu.max())
        for group in groups
        for route, tu in stations.dropna(subset=group.columns.tu).groupby(group.columns.route)[
            group.columns.tu
        ]
    ]
    counts = ["stations", "stations_exceeding", "median_tu", "highest_tu"]
    return pd.DataFrame(rows, columns=["contaminant", "route", *counts])


def compound_shares(
    stations: pd.DataFrame, groups: list[Group], tables: dict[str, pd.DataFrame]
) -> pd.DataFrame:
    """Each compound's mean share of its mixture's toxic units (of ΣSEM, for metals), largest first.

    The mean is over the stations that exceed, or over all where none does.
    """
    members = dict(list(tables["working"].groupby("contaminant"))) if "working" in tables else {}
    if "metals_working" in tables:
        names = {"metal": "compound", "counted_umol_g": "tu"}
        members[METALS.name] = tables["metals_working"].rename(columns=names)
    rows = []
    for group in groups:
        if (compounds := members.get(group.name)) is None or compounds["compound"].nunique() < 2:
            continue
        exceeding = compounds["station"].isin(
            stations.loc[stations[group.columns.tu] > 1, "station"]
        )
        compounds = compounds[exceeding] if exceeding.any() else compounds
        share = compounds["tu"] / compounds.groupby("station")["tu"].transform("sum")
        mean = share.groupby(compounds["compound"]).sum() / compounds["station"].nunique()
        rows += [(group.name, *pair) for pair in mean[mean > 0].nlargest(len(mean)).items()]
    return pd.DataFrame(rows, columns=["contaminant", "compound", "share"])


def screening_counts(verdicts: pd.DataFrame) -> pd.DataFrame:
    """The stations above each screening benchmark, for each analyte that exceeds any."""
    if verdicts.empty:
        return pd.DataFrame()
    by_benchmark = verdicts.select_dtypes("category").drop(
        columns=["station", "analyte"], errors="ignore"
    )
    above, compared = (
        test.groupby(verdicts["analyte"], sort=False, observed=True).sum()
        for test in (by_benchmark == "exceeds", by_benchmark != "")
    )
    reliability = verdicts.groupby("analyte", observed=True)["reliability"].first()
    return above.where(compared > 0)[above.any(axis=1)].join(reliability).reset_index()
