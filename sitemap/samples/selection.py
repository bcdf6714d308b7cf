"""Chooses the results that count, by the site's rules, and gives the reason for each choice."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sitemap.analytes.catalogue import METALS
from sitemap.analytes.units import UNIT_OF_MEDIUM
from sitemap.common import Ints
from sitemap.errors import InputError
from sitemap.intake.crs import unit_in_metres
from sitemap.intake.survey import Survey
from sitemap.notes import Note
from sitemap.samples import surveys
from sitemap.samples.depths import DepthLayer, layers
from sitemap.samples.duplicates import (
    AVERAGED,
    choose_duplicates,
    parent_notes,
    with_duplicates_apart,
)
from sitemap.samples.repeats import SAMPLE, choose_repeats, repeat_notes, with_runs_joined
from sitemap.samples.roles import StationRole, station_roles
from sitemap.samples.settings import SampleRules
from sitemap.samples.stand_ins import with_coeluting, with_stand_ins
from sitemap.text import counted, listing

OUT_OF_WINDOW = "outside the dates in the settings"
STOOD_IN = "its isomers or co-elution were used instead"
SUPERSEDED = "a later survey of the place counts"
_WHY_IT_COUNTS = {
    DepthLayer.SURFACE: "a surface sample",
    DepthLayer.COMPOSITE: "a long composite, which any surface sample of the place outranks",
    DepthLayer.SUBSURFACE: "below the surface layer",
    DepthLayer.DEPTH_ONLY: "serves depth alone, as depth_only says",
}


@dataclass(frozen=True)
class Selection:
    """The results that chemistry scores, and an account of all the others.

    `results` has one row for each `sample_id`, `medium` and `analyte`. A detect is in `value` and
    a non-detect in `nondetect_limit`; a sum of isomers may have both, and may not be `whole`.
    Those of superseded surveys are among them, so that an earlier exceedance can be told.

    `samples` is in the order of `sample_id`, with each one's `layer`, `survey`, `event` and `day`.
    `stations` has their `role`, and the site's own come first; `same_place` has pairs of its rows,
    and `revisits` those of the pairs in which one station can be known to be the later.
    `choices` has every usable result, with whether it `counts` and the `reason`. `read` is the
    input, with those reasons in its account.
    """

    read: Survey
    rules: SampleRules
    results: pd.DataFrame
    samples: pd.DataFrame
    stations: pd.DataFrame
    same_place: Ints
    revisits: Ints
    surveys: pd.DataFrame
    choices: pd.DataFrame

    @property
    def site_stations(self) -> pd.DataFrame:
        """The stations that are mapped: all but those for reference or background."""
        return self.stations[self.stations["role"] == StationRole.SITE].drop(columns="role")


def select(read: Survey, rules: SampleRules) -> Selection:
    """Apply the rules in turn: the dates, lab repeats, field duplicates, isomers, and surveys."""
    usable = with_duplicates_apart(with_runs_joined(read.results))
    usable = usable.assign(survey=surveys.find_surveys(usable["date"]))
    all_surveys = surveys.list_surveys(usable.drop_duplicates("sample_id"))

    results, notes = _in_window(usable, rules)
    reasons = [pd.Series(OUT_OF_WINDOW, usable.index.difference(results.index), object)]
    notes += repeat_notes(results, rules.prefer_methods)
    reasons.append(choose_repeats(results, rules.prefer_methods))
    results = results.drop(index=reasons[-1].index)
    metals = [name for name, kind in read.catalogue.kinds.items() if kind in METALS]
    notes += parent_notes(results, rules.duplicates)
    results, of_duplicates = choose_duplicates(results, rules.duplicates, metals)
    results["sample_id"] = results.groupby("sample_id").ngroup()
    tidy, unused = with_stand_ins(results)
    tidy = with_coeluting(tidy, read.rows, results)
    reasons += [of_duplicates, pd.Series(STOOD_IN, unused, object)]

    samples = _samples(results, rules)
    stations = _stations(read, samples, rules)
    metres_per_unit = 1 if read.crs is None else unit_in_metres(read.crs)
    xy_m = stations[["x", "y"]].to_numpy(float) * metres_per_unit
    same_place = surveys.same_places(xy_m, rules.reoccupied_m)
    role = stations["role"].to_numpy()[same_place]
    same_place = same_place[role[:, 0] == role[:, 1]]
    is_dated = stations["station"].isin(samples.loc[samples["date"].notna(), "station"])
    revisits = same_place[is_dated.to_numpy()[same_place].all(axis=1)]
    notes += surveys.undated_notes(results, all_surveys)
    if rules.surveys == "latest":
        earlier = _superseded(results.drop(index=unused), samples, stations, revisits)
        reasons.append(pd.Series(SUPERSEDED, earlier, object))

    set_aside = pd.concat(reasons)
    choices = _choices(usable, results, set_aside, rules)
    # A duplicate that went into a mean was used, though the mean stands in its place.
    read = read.with_choices(set_aside[set_aside != AVERAGED], notes)
    return Selection(
        read, rules, tidy, samples, stations, same_place, revisits, all_surveys, choices
    )


def _in_window(results: pd.DataFrame, rules: SampleRules) -> tuple[pd.DataFrame, list[Note]]:
    """Keep the results within `dates`. An undated one has the latest date of its station."""
    if rules.dates is None:
        return results, []
    first, last = rules.dates
    latest = results.groupby("station", observed=True)["date"].transform("max")
    dates = results["date"].fillna(latest)
    kept = dates.between(first, last)
    if not kept.any():
        sampled = surveys.period(dates.unique())
        there_are = f"The samples are of {sampled}" if sampled else "No sample has a date"
        raise InputError(
            f"[chemistry] dates keeps no sample: none is from {first} to {last}. {there_are}."
            " Change the dates, or remove them."
        )
    undated = tuple(results.loc[dates.isna(), "station"].unique())
    text = (
        f"{counted(len(undated), 'station')} ({listing(undated, 4)}): no date, so left out by"
        " [chemistry] dates. Give each sample its date."
    )
    return results[kept], [Note("undated_left_out", text, subjects=undated)] if undated else []


def _samples(results: pd.DataFrame, rules: SampleRules) -> pd.DataFrame:
    # A sample that two tables give is a surface sample if either lets it be.
    first_rows = results.sort_values("depth_only", kind="stable")
    first_rows = first_rows.drop_duplicates("sample_id").sort_values("sample_id", ignore_index=True)
    samples = first_rows[[*SAMPLE, "survey"]].astype({"station": str, "sample": str})
    days = surveys.sampling_days(samples)
    events = surveys.find_events(samples["station"], days)
    return samples.assign(layer=layers(first_rows, rules), event=events, day=days)


def _stations(read: Survey, samples: pd.DataFrame, rules: SampleRules) -> pd.DataFrame:
    """List the stations that still have a sample, with their roles, the site's own first."""
    roles = station_roles(read.stations["station"], read.station_roles, rules)
    stations = read.stations.assign(role=roles)
    stations = stations[stations["station"].isin(samples["station"])]
    of_site = stations["role"] == StationRole.SITE
    if not of_site.any():
        raise InputError(
            "Every station is a reference or background station, so the site has none. Check"
            " reference_stations, background_stations and dates in [chemistry], and any column"
            " that gives the stations' roles."
        )
    return pd.concat([stations[of_site], stations[~of_site]], ignore_index=True)


def _superseded(
    results: pd.DataFrame, samples: pd.DataFrame, stations: pd.DataFrame, revisits: Ints
) -> pd.Index:
    """Find the surface results whose analyte was measured again at their place."""
    of_sample = samples.iloc[results["sample_id"]].set_axis(results.index)
    station = pd.Index(stations["station"]).get_indexer(of_sample["station"])
    surface = of_sample[["day", "event"]].assign(
        station=station, medium=results["medium"], analyte=results["analyte"]
    )[of_sample["layer"] == DepthLayer.SURFACE]
    superseded = []
    for _, measured in surface.groupby(["medium", "analyte"], observed=True):
        rows, event, day = (measured[name].to_numpy() for name in ("station", "event", "day"))
        is_latest = surveys.latest_at_place(rows, event, day, revisits, len(stations))
        superseded += list(measured.index[~is_latest])
    return pd.Index(superseded, dtype=int)


def _choices(
    usable: pd.DataFrame, standing: pd.DataFrame, set_aside: pd.Series, rules: SampleRules
) -> pd.DataFrame:
    """Tabulate every usable result. One that stands for several has their sample and value."""
    columns = [*SAMPLE, "medium", "analyte", "value", "detected", "qualifier", "depth_only"]
    table = pd.concat([standing[columns], usable[columns].drop(index=standing.index)]).sort_index()
    layer = pd.Series(layers(table, rules), table.index)
    reason = set_aside.reindex(table.index).fillna(layer.map(_WHY_IT_COUNTS))
    table = table.assign(
        layer=layer,
        unit=table["medium"].astype(object).map(UNIT_OF_MEDIUM),
        counts=np.isin(table.index, set_aside.index, invert=True),
        reason=reason,
        source=usable["source"],
        row=usable["row"],
    )
    described = ["station", "sample", "date", "top_m", "bottom_m", "layer", "medium", "analyte"]
    outcome = ["value", "unit", "detected", "qualifier", "counts", "reason", "source", "row"]
    return table[described + outcome].reset_index(drop=True)
