"""What a map says of itself: its subject, acreage and cautions. QGIS layouts say the same."""

from dataclasses import dataclass

import pandas as pd

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import COMBINED, Group, score_of
from sitemap.export.labels import Row, beyond_its_range, cautions, cell, number
from sitemap.export.report.rows import remedy

COMBINED_RASTER = "combined_tu"


@dataclass(frozen=True)
class Caption:
    quantities: str
    cautions: str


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
        """Contours are of ratios, so they suit a map only where one level holds throughout."""
        return self.name != COMBINED and self.groups[0].has_one_level


def subjects(result: Analysis) -> list[Subject]:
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
    return [group for group in result.groups if group.in_remedy]


def surface_captions(result: Analysis, subject: Subject) -> Captions:
    rows = _by_place(result.areas, result.tables["site_areas"], subject.name)
    return {unit: _of_footprint(result, row, subject.groups) for unit, row in rows.items()}


def _of_footprint(result: Analysis, row: Row, groups: list[Group]) -> Caption:
    if all(row.get("operable_unit") in group.without_action for group in groups):
        return _caption(result, row, ["No RAL is needed: the average meets its goal"], groups)
    parts = [f"Footprint {cell(row, 'area_acres')} acres" if row["area_m2"] else "No footprint"]
    if spread := cell(row, "area_acres_range"):
        parts.append(f"90 % range of all that exceeds: {spread} acres")
    if reason := beyond_its_range(row):
        parts[-1] += f" (the footprint {reason})"
    parts.append(f"{row['stations_exceeding']:,} of {row['stations']:,} stations exceed")
    return _caption(result, row, parts, groups)


def remedy_captions(result: Analysis) -> Captions:
    """From the report's own rows, so that the two cannot disagree."""
    rows, units = remedy(result).to_dict("records"), result.tables["remedy"]["operable_unit"]
    by_place = dict(zip(units, rows, strict=False)) | {None: rows[-1]}
    return {unit: _of_remedy(result, row) for unit, row in by_place.items()}


def _of_remedy(result: Analysis, row: Row) -> Caption:
    parts = [f"Remedy {cell(row, 'area_acres')} acres" if row["area_m2"] else "No remedy"]
    if result.summary["settings"]["remedy"]["outline"]:
        parts[0] += ", as outlined by the analyst"
    if number(row, "volume_m3") > 0:
        parts.append(f"{cell(row, 'volume_yd3')} yd³ ({cell(row, 'volume_m3')} m³) to cut")
    return _caption(result, row, parts, driving(result))


def _by_place(by_unit: pd.DataFrame, site: pd.DataFrame, name: str) -> dict[str | None, Row]:
    rows = [*by_unit.to_dict("records"), *site.to_dict("records")]
    return {row.get("operable_unit"): row for row in rows if row["contaminant"] == name}


def _caption(result: Analysis, row: Row, parts: list[str], groups: list[Group]) -> Caption:
    if number(row, "unsupported_acres") >= 0.01:
        parts = [*parts, f"{cell(row, 'unsupported_acres')} acres not characterised"]
    return Caption("; ".join(parts), cautions(result, pd.Series(row), groups))
