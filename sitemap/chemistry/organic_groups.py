"""Chooses the groups of organics to score and to map, and gathers their tables and notes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sitemap.chemistry import goals, parent_pahs, site_koc
from sitemap.chemistry.assessment import Assessment, Scored, stacked
from sitemap.chemistry.benchmarks import pah_table
from sitemap.chemistry.goals import Goals
from sitemap.chemistry.groups import PAH, Group
from sitemap.chemistry.organics import Working, mixture, work_out
from sitemap.chemistry.pore_water import Route
from sitemap.chemistry.settings import Chemistry, ScoringSettings
from sitemap.chemistry.tiers import score_organics
from sitemap.chemistry.unit_goals import unit_goals
from sitemap.chemistry.verdicts import governing_rows
from sitemap.errors import InputError
from sitemap.notes import Note
from sitemap.samples.matrix import Samples
from sitemap.text import counted, listing, slug, unique_slugs

NARCOTICS = "Narcotics"
_ALL_PAHS = ("pah", "pahs", "total_pah", "total_pahs", "pah34", "pah_34", "34_pahs")


@dataclass(frozen=True)
class _Organic:
    scored: Scored
    working: Working
    goals: Goals


def assess_organics(
    samples: Samples,
    benchmarks: pd.DataFrame,
    settings: ScoringSettings,
    canonical: Callable[[str], str],
    taken: tuple[str, ...],
) -> tuple[Assessment, Assessment]:
    """Score the organics to map, and the one nearest its benchmark, for a site with no other."""
    prcs = {canonical(name): prc for name, prc in settings.chemistry.prcs.items()}
    chemistry = settings.chemistry.model_copy(update={"prcs": prcs})
    pahs = pah_table().index
    mixtures = _mixtures(samples, benchmarks, chemistry, canonical)
    wanted = set(filter(samples.has, benchmarks.index)).union(*(members for _, members in mixtures))
    others = list(benchmarks.index[benchmarks.index.isin(wanted) & ~benchmarks.index.isin(pahs)])
    workings = {name: work_out(samples, benchmarks.loc[[name]], chemistry) for name in others}
    assessment, parts = Assessment(), list(workings.values())
    if pahs.isin(wanted).any():
        assessment, working = _pahs(samples, benchmarks.loc[pahs], chemistry)
        parts.insert(0, working)

    names = iter(unique_slugs([*(title for title, _ in mixtures), *others], taken))
    for title, members in mixtures:
        assessment += _of_mixture(samples, Group(next(names), title), mixture(parts, members))
    singles = [_score(samples, Group(next(names), name), workings[name]) for name in others]
    mapped, nearest = _single_chemicals(samples, singles)
    if settings.water is None:
        mapped += Assessment(notes=_water_notes(samples, others, bool(mapped.scored)))
    return assessment + mapped, nearest


def _water_notes(samples: Samples, others: list[str], any_mapped: bool) -> list[Note]:
    if not any(map(samples.has, [*others, "Hardness"])):
        return []
    text = (
        "The water is not stated, so the stricter of the fresh and marine values was used."
        ' Set water = "fresh" or "marine".'
    )
    matters = any_mapped or samples.has("Hardness")
    return [Note("water_unstated", text, "warning" if matters else "info")]


def _of_mixture(samples: Samples, group: Group, working: Working) -> Assessment:
    text = f"The data have no member of the mixture {group.title}."
    notes = [] if any(map(samples.has, working.chemicals.index)) else [Note("mixture_absent", text)]
    return Assessment(notes=notes) + _mapped(samples, _score(samples, group, working))


def _mixtures(
    samples: Samples, benchmarks: pd.DataFrame, settings: Chemistry, canonical: Callable[[str], str]
) -> list[tuple[str, list[str]]]:
    """The user's mixtures; and with narcosis values, all narcotics present (EPA 2017 §3.1)."""
    pahs, mixtures = list(pah_table().index), []
    for title, written in settings.mixtures.items():
        members = [
            member
            for name in written
            for member in (pahs if slug(name) in _ALL_PAHS else [canonical(name)])
        ]
        if unknown := [name for name in members if name not in benchmarks.index]:
            raise InputError(
                f"[chemistry.mixtures] {title!r} has {listing(unknown)}, for which there is no "
                "benchmark. Check the spelling, or add it under [chemistry.chemicals]."
            )
        mixtures.append((title, members))
    if settings.benchmarks == "narcosis" and len(members := _narcotics(samples, benchmarks)) > 1:
        mixtures.append((NARCOTICS, members))
    return mixtures


def _narcotics(samples: Samples, benchmarks: pd.DataFrame) -> list[str]:
    """All the narcotics present; none if those are the PAHs alone, which are a group already."""
    pahs = list(pah_table().index)
    others = list(filter(samples.has, benchmarks.index[benchmarks["narcotic"]]))
    return pahs + others if others and any(map(samples.has, pahs)) else others


def _score(samples: Samples, group: Group, working: Working) -> _Organic:
    scored = score_organics(samples, group, working)
    solved = goals.solve_goals(scored, working)
    return _Organic(goals.with_goals(samples, scored, solved), working, solved)


def _pahs(samples: Samples, pahs: pd.DataFrame, settings: Chemistry) -> tuple[Assessment, Working]:
    working, reported = work_out(samples, pahs, settings), samples.reports(list(pahs.index))
    possible = [route for route, tu in working.by_route.items() if not np.isnan(tu).all()]
    if reported.any() and settings.route not in ("auto", *possible):
        raise InputError(
            f"[chemistry] route = {settings.route!r}, but the PAH data allow only: "
            f"{listing(possible) or 'no route'}. (site-koc needs "
            f"{settings.site_koc_pairs} stations with both bulk sediment and pore water.)"
        )
    factor, notes = parent_pahs.parent_factors(working, reported, settings.parent_factor)
    if factor is not None:
        working = parent_pahs.with_factor(working, factor)
    organic = _score(samples, PAH, working)
    organic = replace(organic, scored=parent_pahs.with_pah_columns(organic.scored, working, factor))
    return Assessment(notes=notes) + _mapped(samples, organic), working


def _single_chemicals(samples: Samples, singles: list[_Organic]) -> tuple[Assessment, Assessment]:
    """Map each chemical that is detected above its benchmark; tabulate them all."""
    tables = stacked(*({"other_organics": _single_table(samples, single)} for single in singles))
    assessment, unmapped = Assessment(tables=tables), []
    for single in singles:
        scored = single.scored
        if ((scored.tu > 1) & ~scored.flags["G_nondetects_only"] & samples.of_site).any():
            assessment += _mapped(samples, single)
        else:
            unmapped.append(single)
    assessment += _unmapped(samples, [single.scored for single in unmapped])
    if not (candidates := [single for single in unmapped if single.scored.has_scores]):
        return assessment, Assessment()
    nearest = max(candidates, key=lambda single: float(np.nanmax(single.scored.tu)))
    return assessment, _mapped(samples, nearest)


def _unmapped(samples: Samples, singles: list[Scored]) -> Assessment:
    """Note what is in doubt about the chemicals that get no map."""
    rows = {scored.group: governing_rows(samples, scored) for scored in singles}

    def flagged(*flags: str) -> list[Scored]:
        return [s for s in singles if any(s.flags[flag][rows[s.group]].any() for flag in flags)]

    doubts = {
        "limits_above_benchmark": (
            flagged("G_nondetects_only", "G_limits_too_high"),
            "Not detected above the benchmark, but the limits are too high to show it met",
        ),
        "organics_not_cleared": (
            flagged("G_sampler_not_equilibrated", "G_routes_disagree", "G_pore_water_set_aside"),
            "At or below the benchmark, but a sampler was far from equilibrium or other pore water"
            " disagrees",
        ),
    }
    notes = [
        Note(code, f"{words}: {listing([scored.group.title for scored in doubted], 10)}.")
        for code, (doubted, words) in doubts.items()
        if doubted
    ]
    lacking = {s.group.title: s.flags["G_not_scored"] for s in singles}
    lacking = {title: where for title, where in lacking.items() if where.any()}
    flags = {"organics_not_scored": np.any(list(lacking.values()), axis=0)} if lacking else {}
    return Assessment(notes=notes, flags=flags, unscored=list(lacking))


def _single_table(samples: Samples, single: _Organic) -> pd.DataFrame:
    scored, rows = single.scored, governing_rows(samples, single.scored)
    table = goals.working_table(samples, scored, single.working, single.goals, rows)
    chemical = single.working.chemicals.iloc[0]
    narcosis = np.where(
        table["route"] == Route.ONE_CARBON,
        table["bulk_mg_kg"] / table["foc"] / chemical["narcosis_esb_ug_goc"],
        table["cfree_ug_l"] / chemical["narcosis_scv_ug_l"],
    )
    columns = scored.group.columns
    verdict = {
        "tier": columns.tier,
        "lower_bound": columns.lower_bound,
        "verdict": scored.group.column("verdict"),
    }
    return table.drop(columns="contaminant").assign(
        narcosis_tu=narcosis, **{name: scored.columns[c][rows] for name, c in verdict.items()}
    )


def _mapped(samples: Samples, organic: _Organic) -> Assessment:
    scored, working = organic.scored, organic.working
    if not len(rows := governing_rows(samples, scored)):
        return Assessment([scored])
    parts = samples, scored, working, organic.goals, rows
    per_station = goals.station_goals(*parts)
    tables = {"working": goals.working_table(*parts), "station_goals": per_station}
    if len(working.chemicals) > 1:
        tables["mixtures"] = goals.mixture_effect(per_station)
    of_koc = {"koc_pairs": working.pairs}
    if len(working.site_koc):
        of_koc["site_koc"] = working.site_koc
        of_koc["site_koc_validation"] = site_koc.validation(working.pairs)
    tables |= {name: table.assign(contaminant=scored.group.name) for name, table in of_koc.items()}
    notes = _route_notes(scored.group, working, per_station["route"])
    return Assessment([scored], tables, notes) + unit_goals(*parts)


def _route_notes(group: Group, working: Working, routes: pd.Series) -> list[Note]:
    counts, notes = routes.value_counts(), []
    if Route.SITE_KOC in counts:
        known, count = working.site_koc["compound"].nunique(), len(working.chemicals)
        some = f", for {known} of the {count} compounds" if known < count else ""
        text = (
            f"site-specific Koc scores {counted(counts[Route.SITE_KOC], 'station')}"
            f"{some}. {site_koc.accuracy_text(site_koc.validation(working.pairs))}"
        )
        notes.append(Note("site_koc", text, "info").about(group.title))
    elif (
        Route.ONE_CARBON in counts
        and len(counts) > 1
        and not working.marked("site_koc_refused").any()
    ):
        text = (
            f"{counted(counts[Route.ONE_CARBON], 'station')} rest on generic"
            " partitioning and the others on better evidence, with too few pairs for a"
            " site-specific Koc. The mix can draw false highs and lows."
        )
        notes.append(Note("mixed_routes", text).about(group.title))
    return notes
