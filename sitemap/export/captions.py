"""What a map says of itself: its subject, dates, acreage, notes and cautions."""

from dataclasses import dataclass, replace

import pandas as pd

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import COMBINED, Group, score_of
from sitemap.export.labels import Row, amount, beyond_its_range, cautions, number
from sitemap.export.report.rows import remedy
from sitemap.outputs import ListedMap
from sitemap.samples.surveys import period
from sitemap.text import counted, readable

COMBINED_RASTER = "combined_tu"
_UNKNOWN_WATER = {"unsupported_m2": "Not characterised", "undetermined_m2": "Undetermined"}


@dataclass(frozen=True)
class Caption:
    """What a map says of itself.

    `subtitle` is one short line, and `notes` are sentences. `sampled` gives the dates.
    """

    subtitle: str = ""
    sampled: str = ""
    notes: tuple[str, ...] = ()
    cautions: str = ""

    def noting(self, *notes: str) -> "Caption":
        return replace(self, notes=(*self.notes, *notes))


Captions = dict[str | None, Caption]  # by operable unit; None is the whole site


@dataclass(frozen=True)
class Subject:
    """One group, or the highest of those that drive the remedy. `raster` holds its surface."""

    name: str
    title: str
    groups: list[Group]
    raster: str
    heading: str
    threshold: str

    @property
    def has_contours(self) -> bool:
        """Whether one level holds throughout, as the contours of a ratio need."""
        return self.name != COMBINED and self.groups[0].has_one_level


def subjects(result: Analysis) -> list[Subject]:
    """Each kriged group, and then their combination if the result has one."""
    made = [_of_group(group) for group in result.groups]
    if COMBINED_RASTER in result.rasters and (groups := driving(result)):
        score = score_of(groups)
        title, heading = f"Combined, highest {score.name}", f"Highest {score.name}"
        made.append(Subject(COMBINED, title, groups, COMBINED_RASTER, heading, score.threshold))
    return made


def _of_group(group: Group) -> Subject:
    title = f"{group.title}, {group.quantity_name}"
    return Subject(
        group.name, title, [group], group.value_column, group.quantity, group.named_limit
    )


def driving(result: Analysis) -> list[Group]:
    """The kriged groups that drive the remedy."""
    return [group for group in result.groups if group.in_remedy]


def surface_captions(result: Analysis, subject: Subject) -> Captions:
    """Caption a subject's map, for each operable unit and for the whole site."""
    rows = [*result.areas.to_dict("records"), *result.tables["site_areas"].to_dict("records")]
    return {
        row.get("operable_unit"): _of_footprint(result, row, row.get("operable_unit"), subject)
        for row in rows
        if row["contaminant"] == subject.name
    }


def _of_footprint(result: Analysis, row: Row, unit: str | None, subject: Subject) -> Caption:
    """Caption one place's footprint, from its row of an area table."""
    caption = _common_caption(result, row, unit, subject.groups)
    if all(unit in group.without_action for group in subject.groups):
        return replace(caption, subtitle="No RAL is needed: the average meets its goal")
    by_dry_weight = subject.groups[0].column("by_dry_level")
    stations = _stations_in(result, unit)
    count = stations[by_dry_weight].eq(True).sum() if by_dry_weight in stations else 0
    if count and subject.name != COMBINED:
        caption = caption.noting(
            f"At {counted(count, 'station')} with unusual or unknown organic carbon the dry-weight"
            " level applies; the map shows the same multiple of the level."
        )
    area = "No footprint"
    if row["area_m2"]:
        area = f"Footprint {amount(row, 'area_m2', result.measures)}"
    exceeding = f"{row['stations_exceeding']:,} of {row['stations']:,} stations exceed"
    if spread := amount(row, "area_m2_range", result.measures):
        note = f"The area that truly exceeds is {spread} (90 % range)"
        if number(row, "undetermined_m2") > 0:
            note += ", besides what is undetermined"
        reason = beyond_its_range(row)
        caption = caption.noting(f"{note}; the footprint {reason}." if reason else f"{note}.")
    return replace(caption, subtitle=f"{area}; {exceeding}")


def remedy_captions(result: Analysis) -> Captions:
    """Caption the remedy's maps from the report's own rows, so that the two cannot disagree."""
    rows, units = remedy(result).to_dict("records"), result.tables["remedy"]["operable_unit"]
    by_place = dict(zip(units, rows, strict=False)) | {None: rows[-1]}
    return {unit: _of_remedy(result, row, unit) for unit, row in by_place.items()}


def _of_remedy(result: Analysis, row: Row, unit: str | None) -> Caption:
    subtitle = "No remedy"
    if row["area_m2"]:
        subtitle = f"Remedy {amount(row, 'area_m2', result.measures)}"
    if number(row, "volume_m3") > 0:
        subtitle += f"; {amount(row, 'volume_m3', result.measures)} to cut"
    caption = replace(_common_caption(result, row, unit, driving(result)), subtitle=subtitle)
    if result.summary["settings"]["remedy"]["outline"]:
        return caption.noting("The remedy is as outlined by the analyst.")
    return caption


def _stations_in(result: Analysis, unit: str | None) -> pd.DataFrame:
    stations = pd.DataFrame(result.layers["stations"])
    return stations if unit is None else stations[stations["operable_unit"] == unit]


def _common_caption(result: Analysis, row: Row, unit: str | None, groups: list[Group]) -> Caption:
    """The dates, the water of which nothing can be said, and the cautions."""
    stations = _stations_in(result, unit)
    columns = [group.source.column("date") for group in groups]
    dates = [stations[column] for column in columns if column in stations]
    notes = [
        f"{words}: {amount(row, column, result.measures)}."
        for column, words in _UNKNOWN_WATER.items()
        if number(row, result.measures.column(column)) >= result.measures.area.least
    ]
    sampled = _sampled(pd.concat(dates)) if dates else ""
    return Caption("", sampled, tuple(notes), cautions(result, pd.Series(row), groups))


def analyte_caption(result: Analysis, listed: ListedMap) -> Caption:
    """The count and the range of an analyte's results. With no level, nothing exceeds."""
    assert listed.stations is not None
    detections = listed.stations.loc[listed.stations["detected"], "value"]
    subtitle = f"Not detected at any of {counted(len(listed.stations), 'station')}"
    if len(detections):
        extremes = " to ".join(dict.fromkeys(map(readable, (detections.min(), detections.max()))))
        subtitle = f"Detected at {len(detections):,} of {len(listed.stations):,} stations"
        subtitle += f": {extremes} {listed.unit}"
    warnings = []
    if result.summary["boundary_assumed"]:
        warnings.append("The outline is assumed.")
    if any(
        row["contaminant"] == listed.contaminant
        and not (row["spatial_structure"] or row["operable_unit"])
        for row in result.summary["variograms"]
    ):
        warnings.append("Data with no spatial structure.")
    by_dry_weight = listed.unit.endswith("/kg") and "sampler" not in listed.title
    shown = f"Surface results{', by dry weight' if by_dry_weight else ''}."
    notes = (shown, "The colours and contours between the stations are estimates.")
    return Caption(subtitle, _sampled(listed.stations["date"]), notes, " ".join(warnings))


def _sampled(dates: pd.Series) -> str:
    """When the sediment was sampled: the months of one season, or else the years.

    >>> _sampled(pd.Series(["2018-07-30", None])), _sampled(pd.Series(["1990-01-05", "2010-06-01"]))
    ('Sampled July 2018', 'Sampled 1990 to 2010')
    """
    when = period(dates.dropna().unique())
    return f"Sampled {when}" if when else ""
