"""The remediation goal of each sample: where its sediment would score 1.0 (EPA 2017 §4.3)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sitemap.chemistry import pore_water, site_koc
from sitemap.chemistry.assessment import Scored
from sitemap.chemistry.benchmarks import pah_table
from sitemap.chemistry.organics import Working
from sitemap.chemistry.pore_water import MODELLED, Route
from sitemap.chemistry.verdicts import Verdict, governing_rows, rests_on_detections
from sitemap.common import Bools, Floats, Ints
from sitemap.samples.matrix import Samples, any_of, ratio, taken, total

ALL = "All compounds"  # in a table of goals, the row of the whole mixture
SEARCHED_DECADES = 9
TOLERANCE = 1e-12  # in log10 of the toxic units
MOST_STEPS = 200


@dataclass(frozen=True)
class Goals:
    """Each compound's concentration when the sample scores 1.0, as samples by chemicals.

    Samples with one `suite` number total the same compounds on the same footing. A goal is
    `extrapolated` if site Koc would be refused at it, or if it is a ratio to capped pore water.
    """

    cfree_ug_l: Floats
    ug_goc: Floats
    mg_kg: Floats
    suite: Ints
    extrapolated: Bools

    @property
    def by_name(self) -> dict[str, Floats]:
        return {
            "goal_cfree_ug_l": self.cfree_ug_l,
            "goal_ug_goc": self.ug_goc,
            "goal_mg_kg": self.mg_kg,
        }

    @property
    def totalled(self) -> Bools:
        return ~np.isnan(self.mg_kg)


def solve_goals(scored: Scored, working: Working) -> Goals:
    """Scale each sample, with its composition and routes kept, until it scores 1.0.

    An undetermined score gives no goal, nor does any that rests on detection limits or on a
    sampler far from equilibrium.
    """
    detected = working.summed(working.chosen.detected)
    sound = rests_on_detections(scored.tu, detected) & ~working.marked("lower_bound")
    sound &= scored.verdict != Verdict.UNDETERMINED
    rows = np.flatnonzero(sound & ~np.isnan(scored.tu))

    def log_tu(log_scale: Floats, among: Ints) -> Floats:
        by_compound = _scaled(working, 10**log_scale, rows[among])
        return np.log10(total(by_compound * working.weight[rows[among]]))

    scale = np.full(len(sound), np.nan)
    scale[rows] = 10 ** _root(log_tu, guess=-np.log10(scored.tu[rows]))
    tu_at_goal = np.full(working.tu.shape, np.nan)
    tu_at_goal[rows] = _scaled(working, scale[rows], rows)

    bulk_detected = total(working.bulk_detected)
    mostly_detected = bulk_detected >= total(working.bulk) / 2
    exceeds_by_model = (detected > 1) & ~any_of(working.measured)
    has_bulk_goal = (bulk_detected > 0) & (mostly_detected | exceeds_by_model)
    mg_kg = working.bulk * np.where(has_bulk_goal, scale, np.nan)[:, None]
    return Goals(
        cfree_ug_l=tu_at_goal * working.chemicals["chronic_ug_l"].to_numpy(),
        ug_goc=mg_kg / working.sorbents.foc,
        mg_kg=mg_kg,
        suite=_suites(~np.isnan(mg_kg), scored.lower_bound, working.marked("factor_applied")),
        extrapolated=_extrapolated(working, mg_kg, scale),
    )


def _suites(totalled: Bools, lower_bound: Bools, factor_applied: Bools) -> Ints:
    """Give one number to the samples that total the same compounds on the same footing."""
    patterns = pd.DataFrame(
        np.packbits(np.column_stack([totalled, lower_bound, factor_applied]), axis=1)
    )
    return np.asarray(patterns.groupby(list(patterns)).ngroup())


def _extrapolated(working: Working, mg_kg: Floats, scale: Floats) -> Bools:
    """Find the goals that lie far above the Koc pairs, or come from capped pore water."""
    sorbents = working.sorbents
    detected = np.where(np.isnan(mg_kg), np.nan, working.bulk_detected * scale[:, None])
    beyond = site_koc.far_above(
        detected / sorbents.foc, sorbents.highest_pair_ug_goc, working.chemicals
    )
    beyond &= working.route == Route.SITE_KOC
    beyond &= working.by_route[Route.SITE_KOC] < working.generic_tu
    return any_of(beyond | (working.measured & working.marks["cap_matters"] & (mg_kg > 0)))


def _scaled(working: Working, scale: Floats, rows: Ints) -> Floats:
    """Toxic units of scaled samples. Measured pore water scales in proportion (§4.3.2.2)."""
    tu, bulk = working.tu[rows] * scale[:, None], working.bulk[rows] * scale[:, None]
    for route in MODELLED:
        if (by_model := working.route[rows] == route).any():
            modelled = pore_water.modelled_tu(
                route, bulk, working.sorbents.of(rows), working.chemicals
            )
            tu = np.where(by_model, modelled, tu)
    return tu


def _root(rising: Callable[[Floats, Ints], Floats], guess: Floats) -> Floats:
    """Find where each of many rising functions is zero, by the Illinois method; NaN if nowhere.

    `rising` gives the values of the functions that its second argument numbers. Each root is kept
    between the `last` point tried and an `other` on its far side.
    """
    everyone = np.arange(len(guess))
    last, at_last = guess.copy(), rising(guess, everyone)
    other = last - np.sign(at_last) * SEARCHED_DECADES
    at_other = np.full(len(guess), np.nan)
    unsolved = everyone[np.abs(at_last) > TOLERANCE]
    at_other[unsolved] = rising(other[unsolved], unsolved)
    bracketed = at_other[unsolved] * at_last[unsolved] < 0
    last[unsolved[~bracketed]] = np.nan
    rows = unsolved[bracketed]
    for _ in range(MOST_STEPS):
        if not len(rows):
            break
        slope = (at_last[rows] - at_other[rows]) / (last[rows] - other[rows])
        new = last[rows] - at_last[rows] / slope
        at_new = rising(new, rows)
        crossed = at_new * at_last[rows] < 0
        other[rows] = np.where(crossed, last[rows], other[rows])
        at_other[rows] = np.where(crossed, at_last[rows], at_other[rows] / 2)
        last[rows], at_last[rows] = new, at_new
        rows = rows[np.abs(at_new) > TOLERANCE]
    return last


def fullest_suite(scored: Scored, goals: Goals, rows: Ints) -> Ints:
    """Those of `rows` whose goals total the most compounds, all on one footing."""
    rows = rows[goals.totalled[rows].any(axis=1)]
    if not len(rows):
        return rows
    suite = goals.suite[rows]
    compounds = goals.totalled[rows].sum(axis=1)
    complete = ~scored.lower_bound[rows]
    samples_in_suite = np.bincount(suite)[suite]
    best = np.lexsort([suite, samples_in_suite, complete, compounds])[-1]  # the last key leads
    return rows[suite == suite[best]]


def suite_text(compounds: pd.Index) -> str:
    """Which compounds a goal totals.

    >>> suite_text(pah_table().index.append(pd.Index(["Benzene"])))
    'the 34 PAHs; Benzene'
    """
    pahs = pah_table().index
    if not pahs.isin(compounds).all():
        return "; ".join(compounds)
    return "; ".join([f"the {len(pahs)} PAHs", *compounds.difference(pahs, sort=False)])


def with_goals(samples: Samples, scored: Scored, goals: Goals) -> Scored:
    """Add the goals, and say which of them may share a goal surface."""
    fullest = fullest_suite(scored, goals, governing_rows(samples, scored))
    count = goals.totalled.sum(axis=1)
    columns = {
        "goal_mg_kg": total(goals.mg_kg),
        "goal_ug_goc": total(goals.ug_goc),
        "goal_compounds": np.where(count > 0, count, np.nan),
        "goal_extrapolated": goals.extrapolated,
        "goal_mapped": np.isin(goals.suite, goals.suite[fullest[:1]]),
    }
    named = {scored.group.column(name): values for name, values in columns.items()}
    return replace(scored, columns=scored.columns | named)


def working_table(
    samples: Samples, scored: Scored, working: Working, goals: Goals, rows: Ints
) -> pd.DataFrame:
    """Tabulate each compound of these samples, from its result to its goal."""
    among, column = np.nonzero(~np.isnan(working.tu[rows]))
    cell, chemicals = (rows[among], column), working.chemicals
    chronic = chemicals["chronic_ug_l"].to_numpy()[column]
    tu, bulk, foc = working.tu[cell], working.bulk[cell], working.sorbents.foc[cell]
    koc = ratio(bulk / foc * 1000, tu * chronic)
    has_koc = (koc > 0) & (~working.measured[cell] | (working.bulk_detected[cell] > 0))
    return pd.DataFrame(
        {
            "station": samples.table["station"].to_numpy(object)[rows[among]],
            "contaminant": scored.group.name,
            "compound": chemicals.index.to_numpy(object)[column],
            "route": working.route_names[cell],
            "nondetect": working.chosen.detected[cell] < working.chosen.at_limits[cell],
            "bulk_mg_kg": bulk,
            "foc": np.where(np.isnan(foc), samples.foc[rows[among]], foc),
            "esb_ug_goc": chemicals["esb_ug_goc"].to_numpy()[column],
            "log_koc": np.log10(np.where(has_koc, koc, np.nan)),
            "cfree_ug_l": tu * chronic,
            "chronic_ug_l": chronic,
            "tu": tu,
            **{name: values[cell] for name, values in goals.by_name.items()},
            **samples.trail(working.result[cell]),
            "toc_source": taken(samples.toc_sources, working.solid[cell]),
        }
    )


def station_goals(
    samples: Samples, scored: Scored, working: Working, goals: Goals, rows: Ints
) -> pd.DataFrame:
    """Each station's toxic units by every route, side by side, and its goals for the group."""
    group, compounds = scored.group, working.chemicals.index
    largest = np.nan_to_num(working.tu[rows], nan=-1).argmax(axis=1)
    _, first, suite = np.unique(goals.suite[rows], return_index=True, return_inverse=True)
    texts = np.array([suite_text(compounds[goals.totalled[row]]) for row in rows[first]], object)
    by_route = {r: total(tu[rows]) for r, tu in working.by_route.items() if not np.isnan(tu).all()}
    return pd.DataFrame(
        {
            "station": samples.table["station"].to_numpy(object)[rows],
            "contaminant": group.name,
            **{
                c: scored.columns[group.column(c)][rows]
                for c in ("tu", "route", "tier", "lower_bound")
            },
            **{f"{route.replace('-', '_')}_tu": tu for route, tu in by_route.items()},
            "largest_compound": compounds.to_numpy(object)[largest],
            "largest_compound_tu": working.tu[rows, largest],
            **{name: total(values[rows]) for name, values in goals.by_name.items()},
            "compounds": goals.totalled[rows].sum(axis=1),
            "suite": texts[suite],
        }
    )


def mixture_effect(goals: pd.DataFrame) -> pd.DataFrame:
    """What summing a group changes, against judging its compounds one by one (§4.3.2.3)."""
    understatement = goals["tu"] / goals["largest_compound_tu"]
    return pd.DataFrame(
        {
            "contaminant": goals["contaminant"].head(1),
            "stations": len(goals),
            "exceeding_as_mixture": (goals["tu"] > 1).sum(),
            "exceeding_one_by_one": (goals["largest_compound_tu"] > 1).sum(),
            "median_sum_over_largest": understatement.median(),
            "greatest_sum_over_largest": understatement.max(),
        }
    )
