"""Chooses the groups of organics to score and to map, and gathers their tables and notes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sitemap.chemistry import goals, site_koc
from sitemap.chemistry.assessment import Assessment, Scored, stacked
from sitemap.chemistry.benchmarks import is_parent, pah_table
from sitemap.chemistry.goals import Goals
from sitemap.chemistry.groups import PAH, Group
from sitemap.chemistry.organics import Working, mixture, score_organics, work_out
from sitemap.chemistry.pore_water import Route, best_route
from sitemap.chemistry.settings import Chemistry, ScoringSettings
from sitemap.chemistry.unit_goals import unit_goals
from sitemap.chemistry.verdicts import governing_rows
from sitemap.common import Bools, Floats
from sitemap.errors import InputError
from sitemap.notes import Note
from sitemap.samples.matrix import Samples, ratio, total
from sitemap.text import counted, listing, slug, unique_slugs

NARCOTICS = "Narcotics"
_ALL_PAHS = ("pah", "pahs", "total_pah", "total_pahs", "pah34", "pah_34", "34_pahs")
LEAST_FULL_SUITES = 3
LEAST_PARENTS = 13  # EPA 2017 §4.3.2.2: the factors are for 13 to 16 parents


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
    factor, notes = _parent_factors(working, reported, settings.parent_factor)
    if factor is not None:
        working = _with_factor(working, factor)
    organic = _score(samples, PAH, working)
    organic = replace(organic, scored=_with_pah_columns(organic.scored, working, factor))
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
            flagged(
                "G_sampler_not_equilibrated",
                "G_routes_disagree",
                "G_pore_water_set_aside",
                "G_beyond_station_koc",
            ),
            "At or below the benchmark, but a sampler was far from equilibrium, or the pore water"
            " disagrees or is of another sediment",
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


def _parent_factors(
    working: Working, reported: Bools, setting: str | float | None
) -> tuple[Floats | None, list[Note]]:
    """The factor for each sample that has only parent PAHs, if the setting asks for one."""
    parent = is_parent(working.chemicals.index)
    has = ~np.isnan(working.tu) & reported[:, None]
    alkyl = ~parent & (working.chemicals.index != "C1-Naphthalenes")
    short = np.asarray(has[:, parent].any(axis=1) & ~has[:, alkyl].any(axis=1))
    full = working.marks["whole"].all(axis=1) & ~working.marked("lower_bound") & reported
    site_factor, ratios = _site_factors(working, has & parent, short, full)
    notes = []
    if ratios:
        low, middle, high = np.nanpercentile(np.concatenate(ratios), [5, 50, 95])
        used = (
            "It was applied." if setting == "site" else 'To apply it, set parent_factor = "site".'
        )
        text = (
            f"Full PAH suites at this site give {middle:.2f} times the toxic units of their "
            f"parents (5th to 95th percentile: {low:.2f} to {high:.2f}). {used}"
        )
        notes.append(Note("parent_factor", text, "info"))
    elif setting == "site" and short.any():
        raise InputError(
            f'parent_factor = "site" needs {LEAST_FULL_SUITES} samples with all 34 PAH groups on '
            "the same route as those without. Give a number instead, or remove it."
        )
    if setting is None:
        return None, notes
    return site_factor if setting == "site" else np.where(short, float(setting), np.nan), notes


def _site_factors(
    working: Working, parents: Bools, short: Bools, full: Bools
) -> tuple[Floats, list[Floats]]:
    """Give each short sample its factor, and list the ratios that the factors are medians of.

    A ratio is that of all 34 groups to the sample's parents, in a full suite on the same route.
    """
    route, tu = best_route(working.route), total(working.tu)
    factor, all_ratios = np.full(len(short), np.nan), []
    for name in np.unique(route[short]):
        on_route = route == name
        donors = full & on_route & (tu > 0)
        for listed in np.unique(parents[short & on_route], axis=0):
            ratios = ratio(tu[donors], total(working.tu[donors][:, listed]))
            if (~np.isnan(ratios)).sum() >= LEAST_FULL_SUITES:
                all_ratios.append(ratios)
                factor[short & on_route & (parents == listed).all(axis=1)] = np.nanmedian(ratios)
    return factor, all_ratios


def _with_factor(working: Working, factor: Floats) -> Working:
    """Weight the parents so that they stand for all 34, unless that lowers what was measured."""
    parent = is_parent(working.chemicals.index)
    raises = factor * total(working.tu[:, parent]) >= total(working.tu)
    applied = np.broadcast_to(~np.isnan(factor)[:, None], working.tu.shape)
    enough = (~np.isnan(working.tu[:, parent])).sum(axis=1, keepdims=True) >= LEAST_PARENTS
    marks = working.marks | {"factor_applied": applied, "factor_covers": applied & enough}
    weight = np.where(raises[:, None], np.where(parent, factor[:, None], 0), working.weight)
    return replace(working, weight=weight, marks=marks)


def _with_pah_columns(scored: Scored, working: Working, factor: Floats | None) -> Scored:
    """Add the factor, and the toxic units against Hyalella's EC50s (EPA 2017 Appendix A)."""
    columns = dict(scored.columns)
    if factor is not None:
        columns[PAH.column("factor")] = factor
    cfree = working.tu * working.chemicals["chronic_ug_l"].to_numpy()
    scaled_by = ratio(scored.tu, total(working.tu))
    for days in ("10d", "28d"):
        ec50 = pah_table()[f"hyalella_{days}_ec50_ug_l"].to_numpy()
        columns[PAH.column(f"hyalella_{days}_tu")] = total(cfree / ec50) * scaled_by
    return replace(scored, columns=columns)
