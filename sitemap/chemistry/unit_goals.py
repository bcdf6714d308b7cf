"""The remediation goals of each operable unit, by EPA's four methods (EPA 2017 §4.3.2, §4.4)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sitemap.chemistry.assessment import Assessment, Scored, stacked
from sitemap.chemistry.goals import ALL, Goals, fullest_suite, suite_text
from sitemap.chemistry.organics import Working
from sitemap.chemistry.verdicts import Verdict
from sitemap.common import Bools, Floats, Ints
from sitemap.notes import Note
from sitemap.samples.matrix import Samples, ratio, total
from sitemap.samples.surveys import iso_dates
from sitemap.text import counted, listing, plain_number

KOC_OF_METHOD = {"B": "mean", "C": "max", "D": "min"}


@dataclass(frozen=True)
class _Goal:
    """One method's goals by their column names: of the `mixture`, and of its `compounds`."""

    mixture: dict[str, float]
    compounds: dict[str, Floats]


class _Missed(NamedTuple):
    """A station that exceeds, though its total lies below a method's goal."""

    total_mg_kg: float
    station: str
    method: str


def unit_goals(
    samples: Samples, scored: Scored, working: Working, goals: Goals, rows: Ints
) -> Assessment:
    """Derive each unit's goals from the governing samples in `rows`, and note the doubts."""
    stations = samples.table["station"].to_numpy(object)
    detected = ~scored.flags["G_nondetects_only"]
    exceeds = (scored.verdict == Verdict.EXCEEDS) & detected
    preferences = [scored.tu > 1, detected, _is_measured(scored, working)]
    tables, missed, without_goal, extrapolated = [], [], [], []
    for unit in dict.fromkeys(samples.units[rows]):
        members = rows[samples.units[rows] == unit]
        basis = _basis(scored, goals, preferences, members)
        if not len(basis):
            without_goal.append(unit)
            continue
        exceeding = members[exceeds[members]]
        totals = working.bulk[exceeding][:, goals.totalled[basis[0]]].sum(axis=1)
        footing = _footing(scored, working, goals, basis)
        footing["station_names"] = "; ".join(stations[basis])
        tables.append({"unit_goal_stations": _stations_table(samples, scored, goals, basis)})
        extrapolated += list(stations[basis[goals.extrapolated[basis]]])
        for method, goal in _methods(working, goals, basis).items():
            below = np.flatnonzero(totals < goal.mixture["goal_mg_kg"] * (1 - 1e-9))
            missed += [_Missed(totals[i], stations[exceeding[i]], method) for i in below]
            table = _table(unit, scored, working, method, goal)
            table = table.assign(**footing, exceeding_below_goal=len(below))
            tables.append({"unit_goals": _with_koc_and_foc(table)})
    notes = _missed_notes(scored, missed) + _suite_notes(scored, goals, rows, stations)
    notes += _extrapolation_notes(scored, extrapolated)
    notes += _absence_notes(scored, list(filter(None, without_goal)))
    return Assessment(tables=stacked(*tables), notes=notes)


def _is_measured(scored: Scored, working: Working) -> Bools:
    """Where measured pore water gives at least half of the toxic units."""
    return working.summed(np.where(working.measured, working.tu, 0)) >= scored.tu / 2


def _basis(scored: Scored, goals: Goals, preferences: list[Bools], members: Ints) -> Ints:
    """Choose the stations that a unit's goal rests on (§4.4.1 steps 5 and 7).

    Those with a goal are narrowed by each preference in turn, and then to the fullest suite. A
    step that would leave none is skipped.
    """
    basis = members[goals.totalled[members].any(axis=1)]
    for preferred in preferences:
        if preferred[basis].any():
            basis = basis[preferred[basis]]
    return fullest_suite(scored, goals, basis)


def _methods(working: Working, goals: Goals, basis: Ints) -> dict[str, _Goal]:
    """Work out the goals by each method.

    A is the median of the stations' own goals. B, C and D take the mean, largest and smallest Koc
    of each compound, the mean fOC, and the mean share of each compound in the toxic units.
    """
    of_stations = {name: values[basis] for name, values in goals.by_name.items()}
    median = _Goal(
        {name: pd.Series(total(values)).median() for name, values in of_stations.items()},
        {name: pd.DataFrame(values).median().to_numpy() for name, values in of_stations.items()},
    )
    methods = {"A": median}

    foc = pd.Series(ratio(total(goals.mg_kg[basis]), total(goals.ug_goc[basis]))).mean()
    cfree = np.nan_to_num(goals.cfree_ug_l[basis])
    measured_cfree = np.where(working.measured[basis], cfree, 0).mean(axis=0)
    modelled_cfree = np.where(working.measured[basis], 0, cfree).mean(axis=0)
    measured_koc, modelled_koc = _koc_at_goal(working, goals, basis)
    for method, statistic in KOC_OF_METHOD.items():
        # A measured Koc serves only the measured results, and a model's only the modelled ones.
        by_measurement = measured_cfree * measured_koc.agg(statistic).to_numpy()
        by_model = modelled_cfree * modelled_koc.agg(statistic).to_numpy()
        ug_goc = total(np.column_stack([by_measurement, by_model]))
        compounds = {
            "goal_cfree_ug_l": cfree.mean(axis=0),
            "goal_ug_goc": ug_goc,
            "goal_mg_kg": ug_goc * foc,
        }
        mixture = {name: float(total(values)) for name, values in compounds.items()}
        methods[method] = _Goal(mixture, compounds)
    return methods


def _koc_at_goal(working: Working, goals: Goals, basis: Ints) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the measured Koc and the modelled ones, as stations by compounds in L/g.

    A Koc is measured between two detections. Only for a compound with no such pair does a detected
    bulk result over a pore-water limit serve, as it does in Table 4-3.
    """
    koc = pd.DataFrame(ratio(goals.ug_goc[basis], goals.cfree_ug_l[basis]))
    koc = koc.where(koc > 0)
    in_bulk = working.measured[basis] & (working.bulk_detected[basis] > 0)
    in_both = in_bulk & (working.chosen.detected[basis] > 0)
    serves = np.where(in_both.any(axis=0), in_both, in_bulk)
    return koc.where(serves), koc.where(~working.measured[basis])


def _table(unit: str, scored: Scored, working: Working, method: str, goal: _Goal) -> pd.DataFrame:
    """Tabulate one method's goals: the mixture's, and then each compound's."""
    table = pd.DataFrame(
        {
            "operable_unit": unit,
            "contaminant": scored.group.name,
            "compound": [ALL, *working.chemicals.index],
            "method": method,
            **{name: [value, *goal.compounds[name]] for name, value in goal.mixture.items()},
        }
    )
    return table.head(1) if len(working.chemicals) == 1 else table[table["goal_mg_kg"] > 0]


def _stations_table(samples: Samples, scored: Scored, goals: Goals, basis: Ints) -> pd.DataFrame:
    """Tabulate the stations behind a unit's goals. A mixture's Koc is that of its totals."""
    totals = {name: total(values[basis]) for name, values in goals.by_name.items()}
    described = samples.table.iloc[basis]
    return pd.DataFrame(
        {
            "operable_unit": samples.units[basis],
            "contaminant": scored.group.name,
            "station": described["station"].to_numpy(object),
            "sample": described["sample"].to_numpy(object),
            "date": iso_dates(described["date"]),
            "route": scored.columns[scored.group.columns.route][basis],
            "tu": scored.tu[basis],
            **totals,
        }
    ).pipe(_with_koc_and_foc)


def _with_koc_and_foc(table: pd.DataFrame) -> pd.DataFrame:
    """Add the Koc and fOC that join the three forms of each goal (EPA 2017 Eq. 4-3)."""
    cfree, ug_goc, mg_kg = (
        table[name].to_numpy(float) for name in ("goal_cfree_ug_l", "goal_ug_goc", "goal_mg_kg")
    )
    koc = ratio(ug_goc * 1000, cfree)
    return table.assign(log_koc=np.log10(np.where(koc > 0, koc, np.nan)), foc=ratio(mg_kg, ug_goc))


def _footing(scored: Scored, working: Working, goals: Goals, basis: Ints) -> dict[str, object]:
    """Say what a unit's goals rest on."""
    suite = goals.totalled[basis[0]]
    all_exceed = (scored.tu[basis] > 1).all()
    return {
        "stations": len(basis),
        "koc_basis": "measured" if _is_measured(scored, working)[basis].all() else "modelled",
        "incomplete_suite": scored.lower_bound[basis].any() or not suite.all(),
        "rests_on": "exceeding stations" if all_exceed else "stations at or below 1.0",
        "compounds": suite.sum(),
        "suite": suite_text(working.chemicals.index[suite]),
    }


def _missed_notes(scored: Scored, missed: list[_Missed]) -> list[Note]:
    if not missed:
        return []
    lowest = min(missed)
    stations = list(dict.fromkeys(each.station for each in sorted(missed)))
    methods = sorted({each.method for each in missed})
    text = (
        f"the goal by method {'/'.join(methods)} lies above"
        f" {counted(len(stations), 'exceeding station')} ({listing(stations, 4)})."
        f" {lowest.station} exceeds at {plain_number(lowest.total_mg_kg)} mg/kg. Carbon and Koc"
        " vary, so choose a lower goal, or use each station's own."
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
        " result, and a score that rests on neither limits, very low TOC nor a slow sampler."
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
