"""Prints scores, footprints and plans."""

import pandas as pd

from sitemap.analysis import Analysis, Comparison, Plan
from sitemap.chemistry.groups import COMBINED, PAH, judged_by_place
from sitemap.chemistry.overview import exceedances
from sitemap.chemistry.scores import Scores
from sitemap.export.labels import Row, cell, number, titles, with_bound_marks
from sitemap.export.report import changes, rows
from sitemap.export.report.answer import answer
from sitemap.notes import FOREMOST, condensed, kind_of
from sitemap.outputs import ListedMap
from sitemap.samples.surveys import sampled
from sitemap.terminal.console import (
    MAX_ROWS,
    SCREEN_WORDS,
    TOPIC_WORDS,
    WARNING_WORDS,
    say,
    show_gravest_notes,
    show_notes,
    show_table,
    word_count,
)
from sitemap.terminal.reading import show_source
from sitemap.text import counted, listing, plain_number, readable, rounded

MOST_CONTAMINANTS = 5  # in the table of a run


def show_scores(scores: Scores) -> None:
    """Print each station's scores, and then the counts."""
    stations = scores.stations
    columns = {"Station": stations["station"]}
    for group in scores.groups:
        columns[f"{group.title} {group.unit}"] = with_bound_marks(
            stations[group.value_column], stations[group.columns.lower_bound]
        )
        columns |= {heading: stations[column] for heading, column in group.shown}
    if scores.groups:
        show_table(pd.DataFrame(columns), " are in stations.csv")
    show_counts(scores)


def show_counts(scores: Scores) -> None:
    """Print when the samples were taken, and each group's verdicts."""
    surveys = scores.tables["surveys"]
    if (dates := sampled(surveys))["text"]:
        count = int(((surveys["stations_counted"] > 0) & (surveys["first_date"] != "")).sum())
        ends = [dates["first"], dates["last"]]
        if all(day.endswith("-01-01") for day in ends):  # how a bare year is read
            ends = [day.removesuffix("-01-01") for day in ends]
        say(f"Sampled {' to '.join(dict.fromkeys(ends))}, in {counted(count, 'survey')}.")
    else:
        say("The samples have no dates.")
    counts = exceedances(scores.stations, scores.groups).to_dict("records")
    by_name = {row["contaminant"]: row for row in counts}
    for group in scores.groups:
        if (row := by_name.get(group.name)) is None:
            say(f"{group.title}: no station has a surface score.")
            continue
        highest = f"{cell(row, 'highest')} {group.limit_unit}".rstrip()
        undetermined = row["stations_undetermined"]
        apart = f", and {undetermined:,} undetermined" if undetermined else ""
        say(
            f"{group.title}: {row['stations_exceeding']:,} of {counted(row['stations'], 'station')}"
            f" above {group.limit_text}{apart}; highest {highest}."
        )


def show_result(result: Analysis, quick: bool = False) -> None:
    """Print the answer in one screen. Where warnings crowd it, the report has the details."""
    words = answer(result)
    foremost_groups, others = _by_exceeding_stations(result)
    table = _footprint_table(result, foremost_groups)
    below_table = [f"Also exceeding, in tables/areas.csv: {listing(others, 3)}."] if others else []
    rest_in = "summary.json" if quick else "the report"
    report = "" if quick else "report.html, or "
    opening = [*dict.fromkeys(map(_rows_used, result.summary["sources"])), *words.sampled]
    closing = [
        f"Next: {words.next_step}",
        f"Results are in {result.folder}: open {report}site.qgz in QGIS.",
    ]
    cells = table.head(MAX_ROWS).to_numpy().ravel()
    room = SCREEN_WORDS - word_count([*opening, words.headline, *table, *cells, *closing])
    room -= word_count(below_table)
    sentences = words.ranges + words.swac_goals + words.doubts
    foremost = [note for note in condensed(result.notes) if kind_of(note).consequence.grave]
    foremost = [note for note in foremost if note.level == "warning"][:FOREMOST]
    if word_count([*sentences, *(note.text for note in foremost)]) > room - TOPIC_WORDS:
        sentences = words.brief
    for line in opening:
        say(line)
    say(f"\n{words.headline}", "bold")
    for sentence in sentences:
        say(sentence)
    show_table(table, " are in tables/areas.csv")
    for line in below_table:
        say(line)
    show_gravest_notes(result.notes, rest_in, room - word_count(sentences))
    for line in closing:
        say(line)


def _rows_used(source: Row) -> str:
    used = source["outcomes"].get("used", 0)
    rest = "; `sitemap check` explains the rest" if used < source["rows"] else ""
    return f"{source['name']}: {used:,} of {counted(source['rows'], 'row')} used{rest}."


def show_contours(result: Analysis) -> None:
    """For each map: its stations, its isolines, and how well the stations predict each other."""
    for source in result.summary["sources"]:
        show_source(source["name"], source["description"], source["rows"], source["outcomes"])
    for listed in result.maps:
        if listed.stations is not None:
            say(f"\n{_results_sentence(listed, listed.stations)}", "bold")
        lines = result.isolines[result.isolines["map"] == listed.name]
        if levels := [plain_number(level, 6) for level in lines["level"].unique()]:
            say(f"Isolines at {'; '.join(levels)} {listed.unit}.")
        if sentence := _validation_sentence(result, listed):
            say(sentence)
    show_gravest_notes(result.notes, "summary.json")
    figures = listing(f"maps/{listed.name}.pdf" for listed in result.maps)
    say(f"Results are in {result.folder}: open {figures}, or site.qgz in QGIS.")


def _results_sentence(listed: ListedMap, stations: pd.DataFrame) -> str:
    when = f", sampled {listed.dates}" if listed.dates else ""
    opening = f"{listed.title}: {counted(len(stations), 'station')}{when}"
    detected = stations[stations["detected"]]
    if detected.empty:
        return f"{opening}; none has a detection."
    lowest, highest = readable(detected["value"].min()), readable(detected["value"].max())
    count = "all" if len(detected) == len(stations) else f"{len(detected):,}"
    return f"{opening}; detected at {count}, from {lowest} to {highest} {listed.unit}."


def _validation_sentence(result: Analysis, listed: ListedMap) -> str:
    rows = result.tables.get("validation", pd.DataFrame()).to_dict("records")
    for row in rows:
        if (
            row["contaminant"] == listed.contaminant
            and row["used"]
            and number(row, "rmse_log10") > 0
        ):
            factor = rounded(10 ** row["rmse_log10"])
            return (
                f"Left out in turn, a station is typically predicted within a factor of {factor}."
            )
    return ""


def _by_exceeding_stations(result: Analysis) -> tuple[list[str], list[str]]:
    """The names of the groups for the table, and the titles of the others that exceed."""
    counts = result.tables["site_areas"].set_index("contaminant")["stations_exceeding"]
    ranked = sorted(result.groups, key=lambda g: (not g.in_remedy, -counts.get(g.name, 0)))
    rest = judged_by_place(ranked[MOST_CONTAMINANTS:])
    others = [group.title for group in rest if counts.get(group.name, 0)]
    return [group.name for group in ranked[:MOST_CONTAMINANTS]], others


def _footprint_table(result: Analysis, contaminants: list[str]) -> pd.DataFrame:
    """Each operable unit's remedy, under the contaminants that have something to show there."""
    names = titles(result.groups) | {group.name: group.title_with_role for group in result.groups}
    remedies = {row["operable_unit"]: row for row in result.tables["remedy"].to_dict("records")}
    measures = result.measures
    areas = rows.footprint_areas(result).head(len(result.areas))  # without the whole site's rows
    areas = areas[areas["contaminant"].isin([*contaminants, COMBINED])]
    of_footprint = {
        "Stations\nabove": "stations_above",
        f"Footprint\n{measures.area.symbol}": measures.column("area_m2"),
        "90%\nrange": measures.column("area_m2_range"),
        "Thiessen": measures.column("thiessen_m2"),
    }
    of_remedy = {
        f"Remedy\n{measures.area.symbol}": measures.column("area_m2"),
        f"Volume\n{measures.volume.symbol}": measures.column("volume_m3"),
    }
    lines = []
    for unit, in_unit in areas.groupby("operable_unit", sort=False):
        for place, row in enumerate(filter(_has_something, in_unit.to_dict("records"))):
            remedy = row | remedies[unit] if row["contaminant"] == COMBINED else {}
            lines.append(
                {"Operable\nunit": "" if place else unit, "Contaminant": names[row["contaminant"]]}
                | {heading: cell(row, name) for heading, name in of_footprint.items()}
                | {heading: cell(remedy, name) for heading, name in of_remedy.items()}
            )
    table = pd.DataFrame(lines)
    return table.loc[:, (table != "").any()]


def _has_something(row: Row) -> bool:
    signs = ("stations_exceeding", "area_m2")
    return row["contaminant"] == COMBINED or any(number(row, sign) > 0 for sign in signs)


def _pore_water_need(row: Row) -> str:
    name = titles([PAH]).get(row["contaminant"], row["contaminant"])
    return (
        f"{row['operable_unit']} ({name}; {counted(row['stations_above_benchmark'], 'station')}"
        f" above 1.0 by bulk sediment or pore water): {row['samples_needed']} pore-water samples"
        f" fix Koc within a factor of {row['koc_within_factor']:g};"
        f" {row['more_samples'] or 'no'} more are needed."
    )


def show_plan(plan: Plan) -> None:
    """Print the proposed stations, and what else to sample."""
    show_gravest_notes(plan.notes, "notes.csv", WARNING_WORDS)
    stations, area = plan.stations, plan.measures.area
    degrees = {
        name.title(): stations[name].map("{:.6f}".format) for name in ("longitude", "latitude")
    }
    show_table(
        pd.DataFrame(
            {
                "Station": stations["station"],
                "Operable unit": stations["operable_unit"],
                **degrees,
                f"Error removed {area.symbol}": stations["error_removed_m2"] / area.size,
                "Reason": stations["reason"],
            }
        )
    )
    if len(plan.passive_sampling):
        say(f"Best stations for passive sampling: {listing(plan.passive_sampling['station'], 10)}.")
    for row in plan.tables.get("pore_water_samples", pd.DataFrame()).to_dict("records"):
        if row["samples_needed"]:
            say(_pore_water_need(row))
    if len(cores := plan.layers.get("proposed_cores", [])):
        say(f"Where to core next: {listing(cores['station'])}, in the layer proposed_cores.")
    if len(again := plan.layers.get("sample_again", [])):
        say(f"Undetermined, so sample again: {listing(again['station'].unique())}.")
    say(f"The plan is in {plan.folder}: plan.gpkg for QGIS, plan.gpx for a GPS.")


def show_comparison(comparison: Comparison) -> None:
    """Print what changed, and the doubts about the comparison."""
    say(f"From {changes.named(comparison, 'old')} to {changes.named(comparison, 'new')}.")
    say(f"\n{changes.headline(comparison)}", "bold")
    for sentence in changes.findings(comparison):
        say(sentence)
    say("")
    surveys = (comparison.old, comparison.new)
    of_a_survey = [note for note in comparison.notes if note.group in surveys]
    show_notes([note for note in comparison.notes if note not in of_a_survey])
    if of_a_survey:
        say(f"The two surveys draw {counted(len(of_a_survey), 'warning')}, listed in the report.")
    say(f"The comparison is in {comparison.folder}: open report.html, or site.qgz in QGIS.")
