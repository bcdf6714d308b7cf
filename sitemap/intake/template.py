"""Drafts a commented `site.toml` from what a table holds."""

from pathlib import Path

from sitemap.analytes.catalogue import Catalogue
from sitemap.errors import InputError
from sitemap.fixes import Setting, as_toml
from sitemap.intake import advice
from sitemap.intake.crs import looks_like_degrees
from sitemap.intake.files import FileReading, read_file, refusal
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
path = {path}
{data}

[chemistry]
nondetect_factor = 0.5       # a non-detect counts at this fraction of its limit
# prefer_methods = {methods}  # best first; without it, the highest detect counts

[surface]
# cell_size = 5              # in the CRS's unit
distance = "auto"            # or "straight", "water", "channel"

[remedy]
exceedance_probability = 0.5
# cut_depth_m = 0.6          # for volumes, where there are no cores
"""
_EXAMPLES = (
    Setting("where", {"year": 2018}, "keep only these rows"),
    Setting("analytes", {"Total Carbon": "TOC"}, "a name in the file = the analyte that it means"),
    Setting("nondetect_codes", [-88]),
    Setting("missing_codes", [-99]),
)


def draft_settings(
    table: Path, inputs: Inputs, settings: SurveySettings, crs: str | None = None
) -> tuple[str, list[str], set[str]]:
    """The text of a `site.toml` to put beside `table`, and what the user must still settle.

    A fix that the data bear out is in force; a choice is written behind a #. Last come the
    analytes that were found in sediment.
    """
    catalogue = Catalogue(settings.added_analytes)
    file = read_file(inputs, settings.data[0], catalogue)
    messages = _messages(file, inputs, settings, catalogue)
    fixes = advice.gathered(messages)
    if file.failure and not fixes:
        raise refusal([file], [], [])
    open_points = [advice.pointing_to(message, "the line is in site.toml") for message in messages]
    if crs:
        fixes["crs"] = Setting("crs", crs)
    elif any(_needs_crs(reading) for reading in file.readings):
        open_points = [text for text in open_points if "no CRS is given" not in text]
        open_points.append("The coordinates are projected: set crs in [[data]].")
        fixes["crs"] = Setting("crs", "EPSG:26918", "of x and y")
    top = [_line(fixes.pop(key)) + "\n" for key in advice.TOP_LEVEL if key in fixes]
    methods = sorted({method for r in file.readings for method in _competing_methods(r)})
    text = _TEMPLATE.format(
        name=as_toml(table.stem),
        path=as_toml(table.name),
        top="".join(top),
        data="\n".join(_data_lines(file.readings, fixes, open_points)),
        methods=as_toml(methods or ["SW8270D SIM"]),
    )
    return text, open_points, {name for r in file.readings for name in _in_sediment(r)}


def _data_lines(readings: list[Reading], fixes: dict[str, Setting], points: list[str]) -> list[str]:
    data = [f"# {reading.source}: {reading.description}." for reading in readings]
    if "columns" not in fixes and len(readings) == 1:
        recognised = readings[0].columns.items()
        names = {role: own[0] if len(own) == 1 else own for role, own in recognised if all(own)}
        data.append(f"# {Setting('columns', names, 'as they were recognised')}")
    data += [f"# TO SETTLE: {line}" for text in points for line in text.splitlines()]
    data += map(_line, fixes.values())
    return data + [f"# {example}" for example in _EXAMPLES if example.key not in fixes]


def _line(setting: Setting) -> str:
    return f"# {setting}" if setting.choice else str(setting)


def _messages(
    file: FileReading, inputs: Inputs, settings: SurveySettings, catalogue: Catalogue
) -> list[Note | InputError]:
    """Every problem of the file, and each warning that a setting would settle."""
    if file.failure:
        return [file.failure]
    _, problems, notes = assemble([file], inputs, settings, catalogue, "sound")
    fixable = dict.fromkeys(note for note in file.notes + notes if note.fix)
    return [*file.problems, *problems, *fixable]


def _needs_crs(reading: Reading) -> bool:
    points = reading.rows[reading.rows["x"].notna() & ~reading.rows["degrees"]]
    return not reading.crs and len(points) > 0 and not looks_like_degrees(points["x"], points["y"])


def _in_sediment(reading: Reading) -> list[str]:
    if "analyte" not in reading.rows:
        return []
    return list(reading.rows.loc[reading.rows["medium"] == "sediment", "analyte"].unique())


def _competing_methods(reading: Reading) -> list[str]:
    """The methods that report an analyte which another method reports too."""
    if "analyte" not in reading.rows:
        return []
    used = reading.rows[reading.rows["outcome"] == USED]
    pairs = used[["analyte", "medium", "method"]].drop_duplicates()
    return [
        m for m in pairs.loc[pairs.duplicated(["analyte", "medium"], keep=False), "method"] if m
    ]
