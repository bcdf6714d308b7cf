"""Sets the reference and background stations beside the site's own."""

import pandas as pd

from sitemap.chemistry.assessment import Assessment
from sitemap.chemistry.groups import Group
from sitemap.chemistry.verdicts import Verdict
from sitemap.common import Objects
from sitemap.notes import Note
from sitemap.samples.roles import StationRole
from sitemap.text import counted, listing


def reference_account(stations: pd.DataFrame, roles: Objects, groups: list[Group]) -> Assessment:
    """Tabulate the stations that are not the site's, and sum up each group by role."""
    off_site = stations[roles != StationRole.SITE].drop(columns="operable_unit")
    if off_site.empty:
        return Assessment()
    off_site.insert(1, "role", roles[roles != StationRole.SITE])
    names = tuple(off_site["station"])
    text = (
        f"{counted(len(names), 'reference or background station')} ({listing(names, 4)}): scored,"
        " but left out of the surfaces, the goals and the remedy. See the reference_summary table."
    )
    notes = [Note("reference_stations", text, "info", subjects=names)]
    for group in groups:
        notes += _exceedance_notes(off_site, group)
    rows = [
        _summary(scored, group, role)
        for group in groups
        for role in StationRole
        if len(scored := stations[roles == role].dropna(subset=group.columns.tu))
    ]
    tables = {"reference_stations": off_site.reset_index(drop=True)}
    return Assessment(tables=tables, notes=notes) + Assessment(
        tables={"reference_summary": pd.DataFrame(rows)}
    )


def _summary(scored: pd.DataFrame, group: Group, role: StationRole) -> dict[str, object]:
    values, verdict = scored[group.value_column], scored[group.column("verdict")]
    return {
        "contaminant": group.name,
        "role": role.value,
        "stations": len(scored),
        "stations_exceeding": int((verdict == Verdict.EXCEEDS).sum()),
        "stations_undetermined": int((verdict == Verdict.UNDETERMINED).sum()),
        "lowest": values.min(),
        "median": values.median(),
        "highest": values.max(),
        "unit": group.unit,
    }


def _exceedance_notes(off_site: pd.DataFrame, group: Group) -> list[Note]:
    names = off_site.loc[off_site[group.column("verdict")] == Verdict.EXCEEDS, "station"]
    text = (
        f"{counted(len(names), 'reference or background station')} ({listing(names, 4)}) above"
        f" {group.limit_text}. Either the level lies below background, or the station is affected."
    )
    return [Note("reference_exceeds", text).about(group.title, names)] if len(names) else []
