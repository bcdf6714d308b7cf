"""The answer in plain words: what exceeds, where, how much, how sure, and what to do next."""

from collections.abc import Iterable
from dataclasses import dataclass

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import COMBINED, Group, judged_by_place, measured_groups, swac_goals
from sitemap.chemistry.verdicts import Doubt, Verdict, doubts
from sitemap.export.labels import (
    Row,
    amount,
    beyond_its_range,
    cell,
    is_lower_bound,
    number,
    without_structure,
)
from sitemap.export.report import rows
from sitemap.notes import Consequence, kind_of
from sitemap.text import as_prose, counted, listing, readable

MOST_NAMED = 5  # contaminants or operable units with a sentence of their own
MOST_LISTED = 3
LEAST_TOLD = 0.005  # of the water: less than this is left to the tables
NOTICED = 0.05  # of the footprint: a smaller difference from the remedy is not explained
MAIN_CAUSE = 0.2  # of that difference
LIKELY = 0.9  # a goal that is met with a lower chance gets a sentence of its own
_CHECK_INPUT = "Check the doubts about the input, which come first under Cautions."
_PLAN = "Run “sitemap plan” to see where more samples would reduce the doubt most."


@dataclass(frozen=True)
class Answer:
    """The answer of a run, in words.

    Each part but the headline is a list of sentences. `brief` is for a crowded console.
    """

    headline: str
    sampled: list[str]
    brief: list[str]
    what: list[str]
    swac_goals: list[str]
    where: list[str]
    how_much: list[str]
    ranges: list[str]
    doubts: list[str]
    next_steps: list[str]

    @property
    def next_step(self) -> str:
        """The first step for the console, where each doubt about the input has its own fix."""
        return next(step for step in self.next_steps if step != _CHECK_INPUT)


def answer(result: Analysis) -> Answer:
    """Put a result into words, for the console, the report and the workbook."""
    *units, site = rows.remedy(result).to_dict("records")
    return Answer(
        headline=_headline(result, site) + _undetermined_area(result, site),
        sampled=_sampled(result),
        brief=_brief(result, site),
        what=_sampled(result) + _what(result),
        swac_goals=_swac_goals(result),
        where=_where(result, units) + _outside_the_remedy(result),
        how_much=_how_much(result, site),
        ranges=_ranges(result, site),
        doubts=_doubts(result, site),
        next_steps=_next_steps(result),
    )


def _spelled(row: Row, column: str, unit: str) -> str:
    return f"{as_prose(cell(row, column))} {unit}"


def _amount(result: Analysis, row: Row, column: str) -> str:
    """An area, a volume or a range in the site's units, as a sentence gives it."""
    return as_prose(amount(row, column, result.measures))


def _water(result: Analysis) -> str:
    where = "inside the assumed outline" if result.summary["boundary_assumed"] else "of water"
    unit = result.measures.area
    return f"{readable(result.summary['water_area_m2'] / unit.size)} {unit.symbol} {where}"


def _headline(result: Analysis, site: Row) -> str:
    if not site["area_m2"] > 0:
        return _why_no_remedy(result, site)
    sentence = f"The remedy covers {_amount(result, site, 'area_m2')}"
    if result.summary["boundary_assumed"]:
        sentence += " of an assumed outline"
    if number(site, "volume_m3") > 0:
        measures = result.measures
        sentence += (
            f" and holds {_spelled(site, measures.column('volume_m3'), measures.volume.words)}"
        )
    return f"{sentence}."


def _undetermined_area(result: Analysis, site: Row) -> str:
    """Continue the headline with the water that is undetermined, if there is any."""
    if not (area_m2 := number(site, "undetermined_m2")) > 0:
        return ""
    area = result.measures.area.text(area_m2)
    if result.summary["settings"]["remedy"]["undetermined"] == "treat":
        return f" That includes {area} whose verdict is undetermined."
    apart = "another " if site["area_m2"] > 0 else ""
    return f" The verdict on {apart}{area} is undetermined."


def _undetermined_stations(result: Analysis) -> list[str]:
    """Say, for the drivers with the most, how many scores are undetermined, and why."""
    causes = {g: doubts(result.stations, g) for g in judged_by_place(result.groups) if g.in_remedy}
    causes = {group: cause[cause != Doubt.COMPOSITE] for group, cause in causes.items()}
    sentences = []
    for group in sorted(causes, key=lambda group: -len(causes[group]))[:MOST_LISTED]:
        above = result.stations[group.columns.tu] > 1
        cause = causes[group]
        if (apparent := cause[above[cause.index]]).empty:
            continue
        sentences.append(
            f"{group.title}: {len(apparent):,} of {counted(int(above.sum()), 'result')} above"
            f" {group.threshold_text()} {'rests' if len(apparent) == 1 else 'rest'} on"
            f" {' or '.join(apparent.value_counts().index)}."
        )
    return sentences


def _why_no_remedy(result: Analysis, site: Row) -> str:
    """Say why no remedy is drawn, without calling sediment clean that may not be."""
    if not any(group.in_remedy for group in result.groups):
        if all(group.screening for group in result.groups):
            return "No remedy is drawn: only screening levels were mapped, which are not goals."
        return "No remedy is drawn: no mapped contaminant drives it."
    if len(result.tables["stranded"]) or result.tables["remedy_account"]["footprint_m2"].any():
        return "No remedy is drawn, though some sediment exceeds."
    if is_lower_bound(site, "area_m2"):
        return (
            "No remedy is drawn, but the suite of analytes is incomplete: this does not show the"
            " sediment to be clean."
        )
    if number(site, "undetermined_m2") > 0:
        return "No remedy is drawn: nothing that drives it is shown to exceed."
    others = any(not group.in_remedy for group in _exceeding(result))
    what = "nothing that drives it exceeds in the" if others else "nothing exceeds in the"
    return f"No remedy is drawn: {what} mapped surface sediment."


def _exceeding(result: Analysis) -> dict[Group, Row]:
    """The groups with a station that exceeds: those that drive the remedy, and the worst, first."""
    counts = {row["contaminant"]: row for row in result.tables["exceedances"].to_dict("records")}
    groups = judged_by_place(result.scored_groups)
    scored = [(group, counts[group.name]) for group in groups if group.name in counts]
    scored.sort(key=lambda pair: (not pair[0].in_remedy, -pair[1]["stations_exceeding"]))
    return {group: row for group, row in scored if row["stations_exceeding"]}


def _sampled(result: Analysis) -> list[str]:
    """Say how many stations count, and when they were sampled."""
    period, surveys = result.summary["sampled"]["text"], result.tables["surveys"]
    superseded = sum("superseded" in flags.split("; ") for flags in result.stations["flags"])
    stations = counted(result.summary["stations"] - superseded, "station")
    if not period:
        return [f"The samples are from {stations}, and have no dates."]
    count = int((surveys["stations_counted"] > 0).sum())
    pooled = f", in {count} pooled surveys" if count > 1 else ""
    when = f"{'from' if ' to ' in period else 'in'} {period}"
    sentences = [f"The sediment was sampled {when}, at {stations}{pooled}."]
    if superseded:
        sentences.append(f"Later samples supersede {counted(superseded, 'other station')}.")
    return sentences


def _brief(result: Analysis, site: Row) -> list[str]:
    """The area's range and why it differs, the SWAC goals, and what is undetermined."""
    stations, counts = result.stations, {}
    for group in judged_by_place([group for group in result.groups if group.in_remedy]):
        undetermined = stations[group.column("verdict")] == Verdict.UNDETERMINED
        counts[group.title] = int((undetermined & (stations[group.columns.tu] > 1)).sum())
    with_any = [title for title, count in counts.items() if count]
    most_first = sorted(with_any, key=lambda title: -counts[title])
    listed = listing((f"{title} ({counts[title]:,})" for title in most_first), MOST_LISTED)
    undetermined_stations = (
        f"Undetermined stations, above 1.0 on detection limits or low TOC: {listed}."
    )
    return [
        *_area_range(result, site),
        *_why_they_differ(result, site),
        *_swac_goals(result),
        *([undetermined_stations] if listed else []),
    ]


def _what(result: Analysis) -> list[str]:
    """Say which contaminants exceed, the worst first, and which do not."""
    exceeding = _exceeding(result)
    foremost = [group for group in exceeding if group.in_remedy] or list(exceeding)
    named = foremost[:MOST_NAMED]
    not_driving = (group for group in exceeding if not group.in_remedy)
    by_station = judged_by_place(measured_groups(result.scored_groups))
    return [
        *(_exceedance(group, exceeding[group]) for group in named),
        *_naming("Also exceeding:", (group.title for group in foremost[MOST_NAMED:])),
        *_naming("Exceeding, but not driving the remedy:", (group.title for group in not_driving)),
        *_naming(
            "No station is shown to exceed for", (g.title for g in by_station if g not in exceeding)
        ),
        *_naming(
            "Detected, but not judged for lack of a cleanup level:",
            (name for note in result.notes if note.code == "not_judged" for name in note.subjects),
        ),
        *dict.fromkeys(group.score.meaning for group in named if group.score.meaning),
    ]


def _naming(opening: str, names: Iterable[str]) -> list[str]:
    """A sentence that lists the names, if there are any."""
    text = listing(names, MOST_NAMED)
    return [f"{opening} {text}."] if text else []


def _exceedance(group: Group, row: Row) -> str:
    return (
        f"{group.title}: {row['stations_exceeding']:,} of {counted(row['stations'], 'station')}"
        f" above {group.stated_limit}; highest {_spelled(row, 'highest', group.unit)}, at"
        f" {row['highest_station']}."
    )


def _swac_goals(result: Analysis) -> list[str]:
    """A sentence for each operable unit whose average is above its goal, or may well be."""
    sentences = []
    for group in swac_goals(result.groups):
        goals = result.tables["swac_goals"].query("contaminant == @group.name")
        above = goals["swac_before"] > goals["swac_goal"]
        in_doubt = goals["ral"].notna() | (goals["goal_probability"] < LIKELY)
        told = goals[above | in_doubt]
        sentences += [_swac_goal(group, row) for row in told.to_dict("records")]
        if told.empty:
            sentences.append(
                f"{group.title}: the surface-weighted average (SWAC) is nowhere above its goal."
            )
    return sentences


def _swac_goal(group: Group, row: Row) -> str:
    """Say how one operable unit's average stands to its goal, before and after the remedy."""
    side = "above" if row["swac_before"] > row["swac_goal"] else "not above"
    opening = (
        f"{group.title}, {row['operable_unit']}: the surface-weighted average (SWAC) is"
        f" {_spelled(row, 'swac_before', group.unit)}, {side} the goal of"
        f" {group.threshold_text(row['operable_unit'])}"
    )
    if number(row, "ral") > 0:
        opening += f"; the remedial action level (RAL) is {_spelled(row, 'ral', group.unit)}"
        if number(row, "thiessen_ral") > 0:
            opening += f" (by Thiessen, {_spelled(row, 'thiessen_ral', group.unit)})"
    elif row["swac_before"] > row["swac_goal"] and not row["goal_met"]:
        return f"{opening}; it is out of reach."
    left = f"The remedy leaves {_spelled(row, 'swac_with_remedy', group.unit)}"
    if not (chance := cell(row, "goal_probability")):
        return f"{opening}. {left}."
    ends = as_prose(cell(row, "swac_with_remedy_range"))
    left += f" (90 % range {ends})" if ends else ""
    return f"{opening}. {left}, and its chance of meeting the goal is {chance}."


def _where(result: Analysis, units: list[Row]) -> list[str]:
    """Say where the remedy lies: by operable unit, or else in how many areas."""
    if result.remedy.empty:
        return []
    if not units:
        largest = result.measures.area.text(result.remedy["area_m2"].max())
        if len(result.remedy) == 1:
            return ["In one connected area, shown on the map."]
        return [f"In {len(result.remedy):,} separate areas; the largest is {largest}."]
    treated = sorted((row for row in units if row["area_m2"] > 0), key=lambda row: -row["area_m2"])
    sentences = [
        f"{row['operable_unit']}: {_amount(result, row, 'area_m2')}{_cause(result, row)}."
        for row in treated[:MOST_NAMED]
    ]
    spared = {row["operable_unit"]: row["stations"] for row in units if not row["area_m2"]}
    return [
        *sentences,
        *_naming("Less in", (row["operable_unit"] for row in treated[MOST_NAMED:])),
        *_naming("No remedy in", (name for name in spared if spared[name])),
        *_naming("No station lies in", (name for name in spared if not spared[name])),
    ]


def _site_areas(result: Analysis) -> dict[str, Row]:
    return {row["contaminant"]: row for row in result.tables["site_areas"].to_dict("records")}


def _footprint(result: Analysis, row: Row) -> str:
    area = _amount(result, row, "area_m2")
    if reason := beyond_its_range(row, result.measures):
        truly = cell(row, result.measures.column("area_m2_range"))
        return f"{area} ({truly} truly exceed: the map {reason})"
    return area


def _outside_the_remedy(result: Analysis) -> list[str]:
    footprints = _site_areas(result)
    areas = [
        f"{group.title}, {_footprint(result, footprints[group.name])}"
        for group in judged_by_place(result.groups)
        if not group.in_remedy and footprints[group.name]["area_m2"] > 0
    ]
    return [f"Footprints that drive no remedy: {'; '.join(areas[:MOST_NAMED])}."] if areas else []


def _cause(result: Analysis, unit: Row) -> str:
    areas = result.areas[result.areas["operable_unit"] == unit["operable_unit"]]
    exceeding = (areas["area_m2"] > 0) | (areas["stations_exceeding"] > 0)
    names = set(areas.loc[exceeding, "contaminant"])
    causes = [group.title for group in result.groups if group.in_remedy and group.name in names]
    return f", for {listing(causes, 3)}" if causes else ""


def _how_much(result: Analysis, site: Row) -> list[str]:
    sentences = []
    if site["area_m2"] > 0:
        area = _amount(result, site, "area_m2")
        sentences.append(f"{area.capitalize()}, of the {_water(result)}.")
        if number(site, "volume_m3") > 0:
            volume = _amount(result, site, "volume_m3")
            extras = {"side slopes": "slope_volume_m3", "overdredge": "overdredge_volume_m3"}
            added = " and ".join(name for name, part in extras.items() if number(site, part) > 0)
            including = f", with {added}" if added else ""
            sentences.append(f"{volume.capitalize()} to cut{including}.")
        else:
            sentences.append("The volume is not known without cores or a cut depth.")
    return sentences + _buried(result)


def _buried(result: Analysis) -> list[str]:
    buried = result.tables.get("site_buried")
    if buried is None or not buried["area_m2"].any():
        return []
    (total,) = buried.to_dict("records")
    return [
        f"Under cleaner sediment lie {_amount(result, total, 'buried_volume_m3')}, over"
        f" {result.measures.area.text(total['area_m2'])}; the remedy leaves"
        f" {max(1 - total['in_remedy_m2'] / total['area_m2'], 0):.0%} of that area."
    ]


def _area_range(result: Analysis, site: Row) -> list[str]:
    if amount(site, "area_m2_range", result.measures):
        area = _range(result, site, "area_m2", "thiessen_m2")
        others = any(not group.in_remedy for group in _exceeding(result))
        opening = "For what drives the remedy, the" if others else "The"
        is_apart = result.summary["settings"]["remedy"]["undetermined"] == "report"
        is_apart &= number(site, "undetermined_m2") > 0
        apart = ", besides what is undetermined" if is_apart else ""
        return [f"{opening} area that truly exceeds is {area}{apart}."]
    if site["area_m2"] > 0 and not number(site, "area_p95_m2") >= 0:
        return ["No range could be calculated for the area."]
    return []


def _ranges(result: Analysis, site: Row) -> list[str]:
    sentences = _area_range(result, site)
    if amount(site, "area_m2_range", result.measures):
        sentences += _what_is_left(result, site)
    sentences += _why_they_differ(result, site)
    if number(site, "neat_volume_p95_m3") > 0:
        volume = _range(result, site, "neat_volume_m3", "thiessen_volume_m3")
        buried = ", buried or not," if "cores" in result.tables else ""
        sentences.append(f"All contaminated sediment{buried} is {volume}.")
    return sentences


def _what_is_left(result: Analysis, site: Row) -> list[str]:
    if not (site["area_m2"] > 0 and number(site, "capture") >= 0):
        return []
    left = _amount(result, site, "left_exceeding_m2_range")
    leaving = f", and to leave {left}" if left else ""
    return [f"The remedy is expected to take in {cell(site, 'capture')} of it{leaving}."]


def _why_they_differ(result: Analysis, site: Row) -> list[str]:
    """Say in one sentence why the footprint lies outside the range, or is not the remedy."""
    footprint, clauses = _site_areas(result)[COMBINED], []
    named = f"the footprint of {_amount(result, footprint, 'area_m2')}"
    if not footprint["area_m2"]:
        named = "the empty footprint"
    if beyond_its_range(footprint, result.measures):
        chance = cell(site, "exceedance_probability")
        if footprint["area_m2"] > footprint["area_p95_m2"]:
            why = f"takes every place whose chance of exceeding is above {chance}, clean or not"
            clauses.append(f"{named} is above that range because it {why}")
        else:
            why = f"leaves out places whose chance of exceeding is under {chance}"
            why += ", though some of them exceed"
            clauses.append(f"{named} is below that range because it {why}")
        named = "the footprint"
    change_m2 = site["area_m2"] - footprint["area_m2"]
    if abs(change_m2) > NOTICED * footprint["area_m2"] and (causes := _causes(result, change_m2)):
        side = "larger" if change_m2 > 0 else "smaller"
        clauses.append(f"the remedy is {side} than {named} because it {causes}")
    sentence = "; ".join(clauses)
    return [f"{sentence[0].upper()}{sentence[1:]}."] if clauses else []


def _causes(result: Analysis, change_m2: float) -> str:
    """Name the main steps by which the design made the remedy larger, or smaller."""
    if result.summary["settings"]["remedy"]["outline"]:
        return "is the analyst's own outline"
    account = result.tables["remedy_account"].sum(numeric_only=True)
    at_surface_m2 = _site_areas(result)[COMBINED]["area_m2"]
    steps = {
        "drops parts too small to build": account["left_by_tidying_m2"],
        "leaves out the exclusion zones": account["left_in_exclusions_m2"],
    }
    if change_m2 > 0:
        steps = {
            "takes in buried contamination": account["footprint_m2"] - at_surface_m2,
            "adds the water around other exceeding stations": account["added_for_stations_m2"],
            "is shaped to be buildable": account["added_by_tidying_m2"],
        }
    return " and ".join(step for step, m2 in steps.items() if m2 > MAIN_CAUSE * abs(change_m2))


def _doubts(result: Analysis, site: Row) -> list[str]:
    """Say what the ranges do not allow for."""
    sentences = _undetermined_stations(result)
    if is_lower_bound(site, "area_m2"):
        sentences.append("Some scores are lower bounds, so the true area may be larger.")
    elif is_lower_bound(site, "volume_m3") and site["area_m2"] > 0:
        sentences.append(
            "Not every core shows where contamination ends, so volumes are lower bounds."
        )
    if number(site, "volume_m3") > 0 and "cores" not in result.tables:
        sentences.append("The depth is assumed, and the volume's range does not allow for that.")
    if (unknown := number(site, "unsupported_m2")) > LEAST_TOLD * result.summary["water_area_m2"]:
        counts = result.summary["settings"]["surface"]["extrapolate"]
        verdict = "are extrapolated" if counts else "are not characterised: neither clean nor dirty"
        area = result.measures.area.text(unknown)
        sentences.append(f"{area} are far from any station, and {verdict}.")
    driving = [group for group in result.groups if group.in_remedy]
    if flat := [group.title for group in without_structure(result, driving)]:
        opening = "Trust" if len(flat) == len(driving) else f"For {listing(flat, 3)}, trust"
        sentences.append(f"{opening} the stations more than the mapped edge.")
    return sentences


def _range(result: Analysis, site: Row, column: str, thiessen: str) -> str:
    ends = _amount(result, site, f"{column}_range")
    return f"{ends} (90 % range; by Thiessen, {cell(site, result.measures.column(thiessen))})"


def _next_steps(result: Analysis) -> list[str]:
    kinds = [kind_of(note) for note in result.notes if note.level == "warning"]
    steps = [_CHECK_INPUT if k.consequence is Consequence.INPUT else k.action for k in kinds]
    return [*list(dict.fromkeys(filter(None, steps)))[:MOST_LISTED], _PLAN]
