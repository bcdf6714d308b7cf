"""Drafts a commented `site.toml` from what a table holds."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sitemap.analytes.catalogue import Catalogue
from sitemap.errors import InputError
from sitemap.fixes import Setting, as_key, as_toml
from sitemap.intake import advice
from sitemap.intake.columns.account import ColumnUse
from sitemap.intake.crs import looks_like_degrees
from sitemap.intake.files import FileReading, read_file
from sitemap.intake.ledger import USED
from sitemap.intake.results import Reading
from sitemap.intake.settings import Inputs, SurveySettings
from sitemap.intake.survey import assemble
from sitemap.notes import Note

_TEMPLATE = """\
# Settings for sitemap. Remove the # before a line to use it. Paths are relative to this file.
name = {name}
# crs = "EPSG:26918"         # of the maps; by default the data's, or its UTM zone
# water = "fresh"            # or "marine"; unstated, the stricter benchmark is used
# boundary = "water.gpkg"    # the shoreline; without it, an outline is assumed
# operable_units = {{ path = "units.gpkg", name = "OU" }}
{top}
[[data]]
{data}

[chemistry]
# nondetect_factor = 0.5     # a non-detect counts at this fraction of its limit
{methods}
[surface]
# cell_size = 5              # in the CRS's unit

[remedy]
# cut_depth_m = 0.6          # for volumes, where there are no cores
"""


@dataclass(frozen=True)
class Draft:
    """`open_points` are what the user must still settle. `analytes` are those found in sediment,
    the most often detected first, each with its kind.
    """

    text: str
    open_points: list[str]
    analytes: dict[str, str]


def draft_settings(table: Path, inputs: Inputs, settings: SurveySettings) -> Draft:
    """Draft a `site.toml` to put beside `table`, even if that cannot be read as it is.

    Only what the user gave, and what the data prove, is in force. Each guess is behind a #.
    """
    catalogue, entry = Catalogue(settings.added_analytes), settings.data[0]
    file = read_file(inputs, entry, catalogue, [])
    messages = _messages(file, inputs, settings, catalogue)
    points = [advice.pointing_to(message, "the line is in site.toml") for message in messages]
    needed = advice.gathered(messages, None)
    fixes = [setting for message in messages for setting in message.fix if setting.key in needed]
    if any(map(_needs_crs, file.readings)):
        points = [text for text in points if "no CRS is given" not in text]
        points.append("The coordinates are projected: set crs in [[data]].")
        fixes.append(Setting("crs", "EPSG:26918", "only an example: write that of x and y"))
    given = [Setting(*pair) for pair in entry.model_dump(exclude_defaults=True).items()]
    data = list(_lines(given))
    data += [_comment(f"TO SETTLE: {line}") for text in points for line in text.splitlines()]
    data += _lines((s for s in fixes if s.key not in advice.TOP_LEVEL), needed)
    data += _column_list(file)
    top = _lines((s for s in fixes if s.key in advice.TOP_LEVEL), needed)
    results = _used_results(file.readings)
    methods = _competing_methods(results)
    choice = "best first; without it, the highest detect counts"
    text = _TEMPLATE.format(
        name=as_toml(table.stem),
        top="".join(f"{line}\n" for line in top),
        data="\n".join(data),
        methods=f"{Setting('prefer_methods', methods, choice)}\n" if methods else "",
    )
    in_sediment = results[results["medium"] == "sediment"]
    detects = in_sediment.groupby("analyte")["detected"].sum()
    names = detects.sort_values(ascending=False, kind="stable").index
    return Draft(text, points, {name: catalogue.kinds.get(name, "") for name in names})


def _lines(settings: Iterable[Setting], whole: dict[str, Setting] | None = None) -> Iterator[str]:
    """A line for each entry of a table, so that guesses can be confirmed one by one.

    A list comes on one line, as `whole` has it.
    """
    lines: dict[str, Setting] = {}
    for setting in settings:
        if isinstance(setting.value, dict):
            for name, value in setting.value.items():
                key = f"{setting.key}.{as_key(name)}"
                lines[key] = Setting(key, value, setting.choice)
        else:
            lines[setting.key] = (whole or {}).get(setting.key, setting)
    return map(str, lines.values())


def _column_list(file: FileReading) -> list[str]:
    """Comments that give each column's role or its candidates, and a few of its values."""
    descriptions = {reading.source: reading.description for reading in file.readings}
    lines = []
    for source in dict.fromkeys(use.source for use in file.column_uses):
        uses = [use for use in file.column_uses if use.source == source]
        lines += ["", _comment(f"{source}: {descriptions.get(source, 'not read')}.")]
        lines.append('# To give a column another role, add a line such as columns.date = "Taken".')
        width = min(max(len(use.name) for use in uses), 32)
        for use in uses:
            line = f"  {use.name!r:{width + 2}}  {_role(use):28}  {', '.join(use.values[:3])}"
            lines.append(_comment(line))
    return lines


def _role(use: ColumnUse) -> str:
    if use.role:
        return f"{use.role} of {use.analyte}" if use.analyte else use.role
    return f"not read; {' or '.join(use.candidates)}?" if use.candidates else "not read"


def _comment(text: str) -> str:
    return "# " + re.sub(r"[\x00-\x1f\x7f]", " ", text).rstrip()


def _messages(
    file: FileReading, inputs: Inputs, settings: SurveySettings, catalogue: Catalogue
) -> list[Note | InputError]:
    """Every problem of the file, and each warning about its columns or with a fix."""
    _, problems, notes = assemble([file], inputs, settings, catalogue, "sound")
    warnings = dict.fromkeys(note for note in notes if note.fix or note.code == "near_miss")
    return [*file.problems, *problems, *warnings]


def _needs_crs(reading: Reading) -> bool:
    points = reading.rows[reading.rows["x"].notna() & ~reading.rows["degrees"]]
    return not reading.crs and len(points) > 0 and not looks_like_degrees(points["x"], points["y"])


def _used_results(readings: list[Reading]) -> pd.DataFrame:
    columns = ["analyte", "medium", "method", "detected"]
    parts = [
        r.rows.loc[r.rows["outcome"] == USED, columns] for r in readings if "analyte" in r.rows
    ]
    return pd.concat(parts).astype(object) if parts else pd.DataFrame(columns=columns)


def _competing_methods(results: pd.DataFrame) -> list[str]:
    """The methods that report an analyte which another method reports too."""
    pairs = results[["analyte", "medium", "method"]].drop_duplicates()
    competing = pairs.loc[pairs.duplicated(["analyte", "medium"], keep=False), "method"]
    return sorted(set(competing) - {""})
