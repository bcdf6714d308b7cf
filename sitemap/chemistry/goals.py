"""The remediation goals of each sample and each operable unit (EPA 2017 §4.3 and §4.4)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sitemap.chemistry import pore_water, site_koc
from sitemap.chemistry.benchmarks import pah_table
from sitemap.chemistry.organics import (
    AT_LIMITS,
    DETECTED,
    ROUTE_NAMES,
    Working,
    rests_on_detections,
)
from sitemap.chemistry.pore_water import MODELLED, ROUTES
from sitemap.chemistry.samples import (
    Assessment,
    Samples,
    Scored,
    any_of,
    governing_rows,
    ratio,
    stacked,
    total,
)
from sitemap.common import Bools, Floats, Ints
from sitemap.notes import Note
from sitemap.text import counted, listing, plain_number

ALL = "All compounds"
GOALS = ["goal_cfree_ug_l", "goal_ug_goc", "goal_mg_kg"]
SEARCHED_DECADES = 9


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
        return dict(zip(GOALS, (self.cfree_ug_l, self.ug_goc, self.mg_kg), strict=True))

    @property
    def totalled(self) -> Bools:
        return ~np.isnan(self.mg_kg)


def solve_goals(scored: Scored, working: Working) -> Goals:
    """Scale each sample, with its composition and routes kept, until it scores 1.0.

    A score that rests on detection limits or on a sampler far from equilibrium gives no goal.
    """
    detected = working.summed(working.chosen[DETECTED])
    sound = rests_on_detections(scored.tu, detected) & ~working.marked("lower_bound")
    rows = np.flatnonzero(sound & ~np.isnan(scored.tu))

    def log_tu(log_scale: Floats, among: Ints) -> Floats:
        each = _scaled(working, 10**log_scale, rows[among])
        return np.log10(total(each * working.weight[rows[among]]))

    scale, tu = np.full(len(sound), np.nan), np.full(working.tu.shape, np.nan)
    scale[rows] = 10 ** _root(log_tu, -np.log10(scored.tu[rows]))
    tu[rows] = _scaled(working, scale[rows], rows)
    in_bulk = (total(working.bulk_detected) >= total(working.bulk) / 2) | (
        (detected > 1) & ~working.measured.any(axis=1)
    )
    in_bulk &= total(working.bulk_detected) > 0
    mg_kg = working.bulk * np.where(in_bulk, scale, np.nan)[:, None]
    footing = [scored.columns[scored.group.columns.lower_bound], working.marked("factor_applied")]
    pattern = np.packbits(np.column_stack([~np.isnan(mg_kg), *footing]), axis=1)
    return Goals(
        tu * working.chemicals["chronic_ug_l"].to_numpy(),
        mg_kg / working.sorbents.foc,
        mg_kg,
        pd.DataFrame(pattern).groupby(list(range(pattern.shape[1]))).ngroup().to_numpy(),
        _extrapolated(working, mg_kg, scale),
    )


def _extrapolated(working: Working, mg_kg: Floats, scale: Floats) -> Bools:
    sorbents, by_route = working.sorbents, working.by_route
    detected = np.where(np.isnan(mg_kg), np.nan, working.bulk_detected * scale[:, None])
    beyond = site_koc.far_above(
        detected / sorbents.foc, sorbents.highest_pair_ug_goc, working.chemicals
    )
    beyond &= working.route == ROUTES.index("site-koc")
    beyond &= by_route["site-koc"] < by_route["one-carbon"]
    return any_of(beyond | (working.measured & working.marks["cap_matters"] & (mg_kg > 0)))


def _scaled(working: Working, scale: Floats, rows: Ints) -> Floats:
    """Toxic units of scaled samples. Measured pore water scales in proportion (§4.3.2.2)."""
    tu, bulk = working.tu[rows] * scale[:, None], working.bulk[rows] * scale[:, None]
    for route in MODELLED:
        if (by_model := working.route[rows] == ROUTES.index(route)).any():
            modelled = pore_water.modelled_tu(
                route, bulk, working.sorbents.of(rows), working.chemicals
            )
            tu = np.where(by_model, modelled, tu)
    return tu


def _root(rising: Callable[[Floats, Ints], Floats], guess: Floats) -> Floats:
    """Where each of many rising functions is zero, by the Illinois method; NaN if it never is."""
    root, value = guess.copy(), rising(guess, np.arange(len(guess)))
    among = np.flatnonzero(np.abs(value) > 1e-12)
    last, at_last = guess[among], value[among]
    other = last - np.sign(at_last) * SEARCHED_DECADES
    at_other = rising(other, among)
    root[among], active = np.nan, at_other * at_last < 0
    for _ in range(200):
        among = among[active]
        last, at_last, other, at_other = np.array([last, at_last, other, at_other])[:, active]
        if not len(among):
            break
        new = last - at_last * (last - other) / (at_last - at_other)
        at_new = rising(new, among)
        crossed = at_new * at_last < 0
        other, at_other = np.where(crossed, last, other), np.where(crossed, at_last, at_other / 2)
        last, at_last, root[among], active = new, at_new, new, np.abs(at_new) > 1e-12
    return root


def fullest_suite(scored: Scored, goals: Goals, rows: Ints) -> Ints:
    """Those of `rows` whose goals total the most compounds, all on one footing."""
    rows = rows[goals.totalled[rows].any(axis=1)]
    if not len(rows):
        return rows
    suite, whole = goals.suite[rows], ~scored.columns[scored.group.columns.lower_bound][rows]
    ranks = (suite, np.bincount(suite)[suite], whole, goals.totalled[rows].sum(axis=1))
    return rows[suite == suite[np.lexsort(ranks)[-1]]]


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
    """A row per compound of these samples."""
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
            "route": ROUTE_NAMES[working.route[cell]],
            "nondetect": working.chosen[DETECTED][cell] < working.chosen[AT_LIMITS][cell],
            "bulk_mg_kg": bulk,
            "foc": np.where(np.isnan(foc), samples.foc[rows[among]], foc),
            "esb_ug_goc": chemicals["esb_ug_goc"].to_numpy()[column],
            "log_koc": np.log10(np.where(has_koc, koc, np.nan)),
            "cfree_ug_l": tu * chronic,
            "chronic_ug_l": chronic,
            "tu": tu,
            **{name: values[cell] for name, values in goals.by_name.items()},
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


def unit_goals(
    samples: Samples, scored: Scored, working: Working, goals: Goals, rows: Ints
) -> Assessment:
    """The table `unit_goals`, per compound and for the mixture, and the doubts about it."""
    stations = samples.table["station"].to_numpy(object)
    detected = ~scored.flags["G_nondetects_only"]
    preferences = [scored.tu > 1, detected, _is_measured(scored, working)]
    tables, passed, without, extrapolated = [], [], [], []
    for unit in dict.fromkeys(samples.units[rows]):
        members = rows[samples.units[rows] == unit]
        if not len(basis := _basis(scored, goals, preferences, members)):
            without.append(unit)
            continue
        exceeding = members[(scored.tu[members] > 1) & detected[members]]
        totals = working.bulk[exceeding][:, goals.totalled[basis[0]]].sum(axis=1)
        footing = _footing(scored, working, goals, basis)
        extrapolated += list(stations[basis[goals.extrapolated[basis]]])
        for method, values in _methods(working, goals, basis).items():
            below = np.flatnonzero(totals < values[-1][0] * (1 - 1e-9))
            passed += [(totals[i], stations[exceeding[i]], method) for i in below]
            table = _table(unit, scored, working, method, values)
            tables.append({"unit_goals": table.assign(**footing, exceeding_below_goal=len(below))})
    notes = _passed_notes(scored, passed) + _suite_notes(scored, goals, rows, stations)
    notes += _extrapolation_notes(scored, extrapolated)
    notes += _absence_notes(scored, list(filter(None, without)))
    return Assessment(tables=stacked(*tables), notes=notes)


def _is_measured(scored: Scored, working: Working) -> Bools:
    """Where measured pore water gives at least half of the toxic units."""
    return working.summed(np.where(working.measured, working.tu, 0)) >= scored.tu / 2


def _table(
    unit: str, scored: Scored, working: Working, method: str, values: list[Floats]
) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "operable_unit": unit,
            "contaminant": scored.group.name,
            "compound": [ALL, *working.chemicals.index],
            "method": method,
            **dict(zip(GOALS, values, strict=True)),
        }
    )
    return table.head(1) if len(working.chemicals) == 1 else table[table["goal_mg_kg"] > 0]


def _footing(scored: Scored, working: Working, goals: Goals, basis: Ints) -> dict[str, object]:
    """What a unit's goals rest on."""
    suite, exceed = goals.totalled[basis[0]], (scored.tu[basis] > 1).all()
    lower_bound = scored.columns[scored.group.columns.lower_bound][basis].any()
    return {
        "stations": len(basis),
        "koc_basis": "measured" if _is_measured(scored, working)[basis].all() else "modelled",
        "incomplete_suite": lower_bound or not suite.all(),
        "rests_on": "exceeding stations" if exceed else "stations at or below 1.0",
        "compounds": suite.sum(),
        "suite": suite_text(working.chemicals.index[suite]),
    }


def _basis(scored: Scored, goals: Goals, preferences: list[Bools], members: Ints) -> Ints:
    """Of the stations with a goal: those that exceed, then those with measured pore water, and
    then those of the fullest suite. A step that would leave none is skipped (§4.4.1 steps 5, 7).
    """
    basis = members[goals.totalled[members].any(axis=1)]
    for preferred in preferences:
        if preferred[basis].any():
            basis = basis[preferred[basis]]
    return fullest_suite(scored, goals, basis)


def _methods(working: Working, goals: Goals, basis: Ints) -> dict[str, list[Floats]]:
    """Each method's goals in the order of GOALS, for the total and then for each compound.

    A is the median of the stations' own goals. B, C and D take the mean, largest and smallest Koc
    of each compound, the mean fOC, and the mean share of each compound in the toxic units.
    """
    own = [values[basis] for values in goals.by_name.values()]
    methods = {"A": [pd.DataFrame(np.column_stack([total(g), g])).median().to_numpy() for g in own]}
    cfree = np.nan_to_num(goals.cfree_ug_l[basis])
    foc = pd.Series(ratio(total(own[2]), total(own[1]))).mean()
    measured, kocs = working.measured[basis], _koc_at_goal(working, goals, basis)
    # A measured Koc serves only the measured results, and a model's only the modelled ones.
    shares = np.array([(cfree * measured).mean(axis=0), (cfree * ~measured).mean(axis=0)])
    for method, statistic in (("B", "mean"), ("C", "max"), ("D", "min")):
        per_carbon = total((shares * [koc.agg(statistic).to_numpy() for koc in kocs]).T)
        parts = cfree.mean(axis=0), per_carbon, per_carbon * foc
        methods[method] = [np.append(total(part), part) for part in parts]
    return methods


def _koc_at_goal(working: Working, goals: Goals, basis: Ints) -> list[pd.DataFrame]:
    """The measured Koc and the modelled ones, as stations by compounds in L/g.

    A Koc is measured between two detections. Only for a compound with no such pair does a detected
    bulk result over a pore-water limit serve, as it does in Table 4-3.
    """
    koc = ratio(goals.ug_goc[basis], goals.cfree_ug_l[basis])
    in_bulk = working.measured[basis] & (working.bulk_detected[basis] > 0)
    in_both = in_bulk & (working.chosen[DETECTED][basis] > 0)
    kinds = np.where(in_both.any(axis=0), in_both, in_bulk), ~working.measured[basis]
    return [pd.DataFrame(np.where(kind & (koc > 0), koc, np.nan)) for kind in kinds]


def _passed_notes(scored: Scored, passed: list[tuple[float, str, str]]) -> list[Note]:
    """`passed` has each total in mg/kg that exceeds below a goal, its station, and the method."""
    if not passed:
        return []
    totals, stations, methods = (list(dict.fromkeys(c)) for c in zip(*sorted(passed), strict=True))
    text = (
        f"the goal by method {'/'.join(sorted(methods))} lies above"
        f" {counted(len(stations), 'exceeding station')} ({listing(stations, 4)})."
        f" {stations[0]} exceeds at {plain_number(totals[0])} mg/kg. Carbon and Koc vary, so"
        " choose a lower goal, or use each station's own."
    )
    return [Note("goal_above_exceedance", text).about(scored.group.title, stations)]


def _extrapolation_notes(scored: Scored, stations: list[str]) -> list[Note]:
    text = (
        "a unit's goal may be too high. It rests on"
        f" {counted(len(stations), 'station')} ({listing(stations, 4)}) whose own goal lies far"
        " above the Koc pairs, or comes from pore water above solubility. Measure pore water in"
        " sediment near the goal."
    )
    note = Note("goal_extrapolated", text).about(scored.group.title, stations)
    return [note] if stations else []


def _absence_notes(scored: Scored, units: list[str]) -> list[Note]:
    text = (
        f"no sediment goal for {listing(units)}. A goal needs a detected bulk"
        " result, and a score that rests neither on limits nor on a sampler far from equilibrium."
    )
    return [Note("no_goal", text, "info").about(scored.group.title, units)] if units else []


def _suite_notes(scored: Scored, goals: Goals, rows: Ints, stations: np.ndarray) -> list[Note]:
    fullest = fullest_suite(scored, goals, rows)
    others = np.setdiff1d(rows[goals.totalled[rows].any(axis=1)], fullest)
    if not len(others):
        return []
    text = (
        f"the goal surface totals {goals.totalled[fullest[0]].sum()}"
        f" compounds, and leaves out {counted(len(others), 'station')}"
        f" ({listing(stations[others], 4)}) with another suite. No unit's goal pools suites;"
        " see its suite column."
    )
    return [Note("goal_suites_differ", text).about(scored.group.title, stations[others])]
