"""Files that get a user started: a drafted site.toml, the example site and the QGIS tools."""

import re
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from sitemap.analytes.catalogue import METALS, Catalogue
from sitemap.chemistry.sums import draft_levels, supported_sums
from sitemap.errors import InputError, OutputError
from sitemap.fixes import Setting, as_key, as_toml, offer
from sitemap.intake.columns.account import ColumnUse
from sitemap.intake.crs import NO_CRS
from sitemap.intake.files import TOP_LEVEL, FileReading, gathered, pointing_to, read_files
from sitemap.intake.ledger import USED
from sitemap.intake.results import Reading
from sitemap.intake.survey import assemble
from sitemap.notes import Note
from sitemap.site import Site
from sitemap.text import listing

DRAFTED_MAPS = 2  # of analytes, beside that of the remedy
_PACKAGE = Path(__file__).parent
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
_LEVEL = """\
# To judge an analyte by the level in your decision document, remove the # signs and fill it in.
# [[cleanup_levels]]
# analyte = {analyte}
# level =
# unit = "mg/kg"
"""


@contextmanager
def _creating(paths: list[Path]) -> Iterator[None]:
    """All of these new files are made, or none; nothing is ever replaced."""
    if existing := [path for path in paths if path.exists()]:
        raise OutputError(
            f"Already there, and left alone: {listing(existing)}. Move or rename what is in the"
            " way."
        )
    try:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException as error:
        for path in filter(Path.exists, paths):
            path.unlink()
        if isinstance(error, OSError):
            raise OutputError(
                f"Cannot write {paths[0].parent}: {error.strerror}. Choose another folder."
            ) from None
        raise


def write_settings(
    table: Path, crs: str | None, units: Iterable[str] = ()
) -> tuple[Path, list[str]]:
    """Draft site.toml beside a table, even if that cannot be read as it is.

    Only what the user gave, and what the data prove, is in force. Each guess is behind a #.
    Returns the file, and what the user must still settle.
    """
    if table.is_dir() or table.suffix.lower() == ".toml":
        raise InputError(
            f"{table} is not a results table. Give a CSV file, a workbook or a point layer."
        )
    site = Site.load(table, crs).with_table_units(units)
    catalogue = Catalogue(site.settings.survey.added_analytes)
    (file,) = read_files(site.inputs, site.settings.survey, catalogue)
    messages = _messages(file, site, catalogue)
    whole = gathered(messages, None)
    fixes = [setting for message in messages for setting in message.fix if setting.key in whole]
    given = [Setting(*pair) for pair in file.entry.model_dump(exclude_defaults=True).items()]
    remarks = [pointing_to(message, "see below") for message in messages]
    data = [
        *_lines(given, {}),
        *(_comment(f"TO SETTLE: {line}") for text in remarks for line in text.splitlines()),
        *_lines((setting for setting in fixes if setting.key not in TOP_LEVEL), whole),
        *_column_list(file),
    ]
    top = _lines((setting for setting in fixes if setting.key in TOP_LEVEL), whole)
    results = _used_results(file.readings)
    text = _TEMPLATE.format(
        name=as_toml(table.stem),
        top="".join(f"{line}\n" for line in top),
        data="\n".join(data),
        methods=_draft_methods(results),
    )
    figures, unjudged = _draft_figures(results, catalogue)
    path = table.with_name("site.toml")
    with _creating([path]):
        path.write_text(text + figures, "utf-8")
    return path, [pointing_to(m, "the line is in site.toml") for m in messages] + unjudged


def _lines(settings: Iterable[Setting], whole: dict[str, Setting]) -> Iterator[str]:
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
            lines[setting.key] = whole.get(setting.key, setting)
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


def _messages(file: FileReading, site: Site, catalogue: Catalogue) -> list[Note | InputError]:
    """Every problem of the file, and each warning about its columns or with a fix."""
    _, problems, notes = assemble([file], site.inputs, site.settings.survey, catalogue, "sound")
    warnings = dict.fromkeys(note for note in notes if note.fix or note.code == "near_miss")
    example = offer("only an example: write that of x and y", crs="EPSG:26918")
    no_crs = InputError("The coordinates are projected, so set crs in [[data]]:", example)
    problems = [no_crs if NO_CRS in problem.remark else problem for problem in problems]
    return [*file.problems, *problems, *warnings]


def _used_results(readings: list[Reading]) -> pd.DataFrame:
    columns = ["analyte", "medium", "method", "detected"]
    parts = [r.rows.loc[r.rows["outcome"] == USED, columns] for r in readings]
    return pd.concat(parts).astype(object) if parts else pd.DataFrame(columns=columns)


def _draft_methods(results: pd.DataFrame) -> str:
    """A line with the methods that report an analyte which another method reports too."""
    pairs = results[["analyte", "medium", "method"]].drop_duplicates()
    competing = pairs.loc[pairs.duplicated(["analyte", "medium"], keep=False), "method"]
    methods = sorted(set(competing) - {""})
    choice = "best first; without it, the highest detect counts"
    return f"{Setting('prefer_methods', methods, choice)}\n" if methods else ""


def _draft_figures(results: pd.DataFrame, catalogue: Catalogue) -> tuple[str, list[str]]:
    """The sections of maps and cleanup levels, and a remark if nothing is judged without those."""
    in_sediment = results[results["medium"] == "sediment"]
    detects = in_sediment.groupby("analyte")["detected"].sum()
    names = list(detects.sort_values(ascending=False, kind="stable").index)
    scored = [name for name in names if catalogue.kinds.get(name) == "organic"]
    unscored = [name for name in names if catalogue.kinds.get(name) not in ("organic", "support")]
    unscored.sort(key=lambda name: catalogue.kinds.get(name) not in METALS)  # before any congener
    sums = supported_sums(names)
    mapped = [s.name for s in sums if s.members >= s.missing] + unscored + scored
    text = _draft_maps(list(dict.fromkeys(mapped))[:DRAFTED_MAPS]) + draft_levels(sums)
    if unscored and not sums:
        text += _LEVEL.format(analyte=as_toml(unscored[0]))
    if scored or not unscored or len(in_sediment) < len(results):
        return text, []
    return text, [
        "No result has toxic units. Give the site's own levels in [[cleanup_levels]], or map one"
        f" analyte with: sitemap contour SITE --analyte {as_toml(mapped[0])}"
    ]


def _draft_maps(analytes: list[str]) -> str:
    sections = ['show = "remedy"', *(f"analyte = {as_toml(name)}" for name in analytes)]
    heading = "\n# The figures to draw. With no [[maps]], every scored group gets every map.\n"
    return heading + "".join(f"[[maps]]\n{line}\n\n" for line in sections)


def copy_example(folder: Path) -> None:
    source = _PACKAGE / "example"
    if not source.is_dir():  # an editable install, where the example has not been packaged
        source = _PACKAGE.parent / "example_sites" / "gasworks-reach"
    files = [file for file in sorted(source.iterdir()) if file.is_file()]
    with _creating([folder / file.name for file in files]):
        for file in files:
            shutil.copyfile(file, folder / file.name)


def write_qgis_plugin(folder: Path) -> Path:
    """Write the plugin's zip in a folder, and give its path."""
    from sitemap.export.qgis.plugin_zip import NAME, plugin_zip

    path = folder / f"{NAME}.zip"
    with _creating([path]):
        path.write_bytes(plugin_zip())
    return path


def write_qgis_script(folder: Path) -> Path:
    """The Processing script, pointed at this installation's command."""
    source = _PACKAGE / "export" / "qgis" / "script" / "run_sitemap.py"
    program = (
        shutil.which("sitemap", path=Path(sys.executable).parent)
        or shutil.which("sitemap")
        or "sitemap"
    )
    text = source.read_text("utf-8").replace('COMMAND = "sitemap"', f"COMMAND = {program!a}")
    with _creating([folder / source.name]):
        (folder / source.name).write_text(text, "utf-8")
    return folder / source.name
