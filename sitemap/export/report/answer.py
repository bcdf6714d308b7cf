"""The answer in plain words: what exceeds, where, how much, how sure, and what to do next."""

from collections.abc import Iterable
from dataclasses import dataclass

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import COMBINED, Group, judged_by_place, measured_groups, swac_goals
from sitemap.common import SQUARE_METRES_PER_ACRE
from sitemap.export.labels import (
    Row,
    beyond_its_range,
    cell,
    is_lower_bound,
    number,
    without_structure,
)
from sitemap.export.report import rows
from sitemap.notes import Consequence, kind_of
from sitemap.text import counted, listing, readable

MOST_NAMED = 5  # contaminants or operable units with a sentence of their own
MOST_STEPS = 3
SLIVER = 0.005  # of the water: less than this is left to the tables
_CHECK_INPUT = "Check the doubts about the input, which come first under Cautions."
_PLAN = "Run “sitemap plan” to see where more samples would reduce the doubt most."


@dataclass(frozen=True)
class Answer:
    """Each part but the headline is a list of sentences."""

    headline: str
    what: list[str]
    swac_goals: list[str]
    where: list[str]
    how_much: list[str]
    ranges: list[str]
    doubts: list[str]
    next_steps: list[str]


def answer(result: Analysis) -> Answer:
    *units, site = rows.remedy(result).to_dict("records")
    return Answer(
        _headline(result, site),
        _what(result),
        _swac_goals(result),
        _where(result, units) + _outside_the_remedy(result),
        _how_much(result, site),
        _ranges(result, site),
        _doubts(result, site),
        _next_steps(result),
    )


def _spelled(row: Row, column: str, unit: str) -> str:
    return f"{cell(row, column).replace('≥', 'at least ')} {unit}"


def _acres(square_metres: float) -> str:
    return _spelled({"area_m2": square_metres}, "area_acres", "acres")


def _water(result: Analysis) -> str:
    where = "inside the assumed outline" if result.summary["boundary_assumed"] else "of water"
    return f"{readable(result.summary['water_area_m2'] / SQUARE_METRES_PER_ACRE)} acres {where}"


def _headline(result: Analysis, site: Row) -> str:
    if site["area_m2"] > 0:
        area = f"The remedy covers {_spelled(site, 'area_acres', 'acres')}"
        area += " of an assumed outline" * result.summary["boundary_assumed"]
        if number(site, "volume_yd3") > 0:
            return f"{area} and holds {_spelled(site, 'volume_yd3', 'cubic yards')}."
        return f"{area}."
    return _why_no_remedy(result, site)


def _why_no_remedy(result: Analysis, site: Row) -> str:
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
    others = any(not group.in_remedy for group in _exceeding(result))
    what = "nothing that drives it exceeds in the" if others else "nothing exceeds in the"
    return f"No remedy is drawn: {what} mapped surface sediment."


def _exceeding(result: Analysis) -> dict[Group, Row]:
    """The groups with a station that exceeds: those that drive the remedy, and the worst, first."""
    counts = {row["contaminant"]: row for row in result.tables["exceedances"].to_dict("records")}
    groups = judged_by_place(result.groups)
    scored = [(group, counts[group.name]) for group in groups if group.name in counts]
    scored.sort(key=lambda pair: (not pair[0].in_remedy, -pair[1]["stations_exceeding"]))
    return {group: row for group, row in scored if row["stations_exceeding"]}


def _what(result: Analysis) -> list[str]:
    exceeding = _exceeding(result)
    foremost = [group for group in exceeding if group.in_remedy] or list(exceeding)
    named = foremost[:MOST_NAMED]
    not_driving = (group for group in exceeding if not group.in_remedy)
    by_station = judged_by_place(measured_groups(result.groups))
    return [
        *(_exceedance(group, exceeding[group]) for group in named),
        *_naming("Also exceeding:", (group.title for group in foremost[MOST_NAMED:])),
        *_naming("Exceeding, but not driving the remedy:", (group.title for group in not_driving)),
        *_naming(
            "No station is shown to exceed for", (g.title for g in by_station if g not in exceeding)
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
    """A sentence for each operable unit whose average is above its goal."""
    sentences = []
    for group in swac_goals(result.groups):
        goals = result.tables["swac_goals"].query("contaminant == @group.name")
        above = goals[goals["swac_before"] > goals["swac_goal"]].to_dict("records")
        sentences += [_swac_goal(group, row) for row in above] or [
            f"{group.title}: the surface-weighted average (SWAC) is nowhere above its goal."
        ]
    return sentences


def _swac_goal(group: Group, row: Row) -> str:
    remedy = "it is out of reach"
    if number(row, "ral") > 0:
        remedy = f"a remedial action level (RAL) of {_spelled(row, 'ral', group.unit)} meets it"
        if number(row, "thiessen_ral") > 0:
            remedy += f" (by Thiessen, {_spelled(row, 'thiessen_ral', group.unit)})"
    return (
        f"{group.title}, {row['operable_unit']}: the surface-weighted average (SWAC) is"
        f" {_spelled(row, 'swac_before', group.unit)}, above the goal of"
        f" {group.threshold_text(row['operable_unit'])}; {remedy}."
    )


def _where(result: Analysis, units: list[Row]) -> list[str]:
    if result.remedy.empty:
        return []
    if not units:
        largest = result.remedy["area_m2"].max()
        if len(result.remedy) == 1:
            return ["In one connected area, shown on the map."]
        return [f"In {len(result.remedy):,} separate areas; the largest is {_acres(largest)}."]
    treated = sorted((row for row in units if row["area_m2"] > 0), key=lambda row: -row["area_m2"])
    sentences = [
        f"{row['operable_unit']}: {_spelled(row, 'area_acres', 'acres')}{_cause(result, row)}."
        for row in treated[:MOST_NAMED]
    ]
    spared = {row["operable_unit"]: row["stations"] for row in units if not row["area_m2"]}
    return [
        *sentences,
        *_naming("Less in", (row["operable_unit"] for row in treated[MOST_NAMED:])),
        *_naming("No remedy in", filter(spared.get, spared)),
        *_naming("No station lies in", (name for name in spared if not spared[name])),
    ]


def _site_areas(result: Analysis) -> dict[str, Row]:
    return {row["contaminant"]: row for row in result.tables["site_areas"].to_dict("records")}


def _footprint(row: Row) -> str:
    acres = _spelled(row, "area_acres", "acres")
    if reason := beyond_its_range(row):
        return f"{acres} ({cell(row, 'area_acres_range')} truly exceed: the map {reason})"
    return acres


def _outside_the_remedy(result: Analysis) -> list[str]:
    footprints = _site_areas(result)
    areas = [
        f"{group.title}, {_footprint(footprints[group.name])}"
        for group in judged_by_place(result.groups)
        if not group.in_remedy and footprints[group.name]["area_m2"] > 0
    ]
    return [f"Footprints that drive no remedy: {'; '.join(areas[:MOST_NAMED])}."] if areas else []


def _cause(result: Analysis, unit: Row) -> str:
    own = result.areas[result.areas["operable_unit"] == unit["operable_unit"]]
    names = set(own.loc[(own["area_m2"] > 0) | (own["stations_exceeding"] > 0), "contaminant"])
    causes = [group.title for group in result.groups if group.in_remedy and group.name in names]
    return f", for {listing(causes, 3)}" if causes else ""


def _how_much(result: Analysis, site: Row) -> list[str]:
    sentences = []
    if site["area_m2"] > 0:
        area = f"{_spelled(site, 'area_acres', 'acres')} ({cell(site, 'area_m2')} m²)"
        sentences.append(f"{area.capitalize()}, of the {_water(result)}.")
        if number(site, "volume_yd3") > 0:
            volume = f"{_spelled(site, 'volume_yd3', 'yd³')} ({cell(site, 'volume_m3')} m³)"
            extras = {"side slopes": "slope_volume_m3", "overdredge": "overdredge_volume_m3"}
            added = " and ".join(name for name, part in extras.items() if number(site, part) > 0)
            sentences.append(f"{volume.capitalize()} to cut{', with ' * bool(added)}{added}.")
        else:
            sentences.append("The volume is not known without cores or a cut depth.")
    return sentences + _buried(result)


def _buried(result: Analysis) -> list[str]:
    buried = result.tables.get("site_buried")
    if buried is None or not buried["area_m2"].any():
        return []
    (total,) = buried.to_dict("records")
    return [
        f"Under cleaner sediment lie {_spelled(total, 'buried_volume_yd3', 'yd³')}, over"
        f" {_acres(total['area_m2'])}; the remedy leaves"
        f" {max(1 - total['in_remedy_m2'] / total['area_m2'], 0):.0%} of that area."
    ]


def _ranges(result: Analysis, site: Row) -> list[str]:
    sentences = []
    if cell(site, "area_acres_range"):
        acres = _range(site, "area_acres", "acres", "thiessen_acres")
        others = any(not group.in_remedy for group in _exceeding(result))
        opening = "For what drives the remedy, the" if others else "The"
        sentences.append(f"{opening} area that truly exceeds is {acres}.")
        if reason := beyond_its_range(footprint := _site_areas(result)[COMBINED]):
            side = "larger" if footprint["area_m2"] > footprint["area_p95_m2"] else "smaller"
            sentences.append(f"The footprint is {side}: it {reason}.")
    elif site["area_m2"] > 0 and not number(site, "area_p95_m2") >= 0:
        sentences.append("No range could be calculated for the area.")
    if number(site, "neat_volume_p95_m3") > 0:
        yards = _range(site, "neat_volume_yd3", "yd³", "thiessen_volume_yd3")
        buried = ", buried or not," * ("cores" in result.tables)
        sentences.append(f"All contaminated sediment{buried} is {yards}.")
    return sentences


def _doubts(result: Analysis, site: Row) -> list[str]:
    sentences = []
    if is_lower_bound(site, "area_m2"):
        sentences.append("Some scores are lower bounds, so the true area may be larger.")
    elif is_lower_bound(site, "volume_m3") and site["area_m2"] > 0:
        sentences.append("Not every core reached clean sediment, so volumes are lower bounds.")
    if number(site, "volume_m3") > 0 and "cores" not in result.tables:
        sentences.append("The depth is assumed, and the volume's range does not allow for that.")
    if (unknown := number(site, "unsupported_m2")) > SLIVER * result.summary["water_area_m2"]:
        counts = result.summary["settings"]["surface"]["extrapolate"]
        verdict = "are extrapolated" if counts else "are not characterised: neither clean nor dirty"
        sentences.append(f"{_acres(unknown)} are far from any station, and {verdict}.")
    driving = [group for group in result.groups if group.in_remedy]
    if flat := [group.title for group in without_structure(result, driving)]:
        opening = "Trust" if len(flat) == len(driving) else f"For {listing(flat, 3)}, trust"
        sentences.append(f"{opening} the stations more than the mapped edge.")
    return sentences


def _range(site: Row, column: str, unit: str, thiessen: str) -> str:
    ends = cell(site, f"{column}_range").removesuffix(" or more").replace("–", " to ")
    more = " or more" * is_lower_bound(site, column)
    return f"{ends} {unit}{more} (90 % range; by Thiessen, {cell(site, thiessen)})"


def _next_steps(result: Analysis) -> list[str]:
    kinds = [kind_of(note) for note in result.notes if note.level == "warning"]
    steps = [_CHECK_INPUT if k.consequence is Consequence.INPUT else k.action for k in kinds]
    return [*list(dict.fromkeys(filter(None, steps)))[:MOST_STEPS], _PLAN]
