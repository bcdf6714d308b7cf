"""`compare`: what changed between two runs, or between two surveys of one site."""

import json
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from sitemap import __version__
from sitemap.analysis import Comparison
from sitemap.api import AnySite, analyse, as_site
from sitemap.errors import InputError
from sitemap.export.comparison import write_comparison
from sitemap.export.folder import OutputFolder
from sitemap.intake.runs import StoredRun, read_run
from sitemap.notes import Note, ranked
from sitemap.outputs import Outputs
from sitemap.parallel import Progress, quiet
from sitemap.remedy.changes import changes
from sitemap.result import Result
from sitemap.settings import Settings
from sitemap.site import PathLike, Site
from sitemap.summary import FORMAT

ANALYSIS_SHARE = 0.4  # of the progress, for each of two surveys
_YEARS = re.compile(r"(\d{4})(?:\s*[-–]\s*(\d{4}))?")


def compare(
    old: Result | AnySite,
    new: Result | PathLike | None = None,
    out: PathLike | None = None,
    *,
    surveys: Sequence[int | str] | None = None,
    crs: str | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Say what changed between two runs, or between two surveys of one site.

    Parameters
    ----------
    old, new
        Two results, or two output folders of any release. With `surveys`, `old` is a site as for
        `run`, and there is no `new`.
    out
        The folder for the tables, layers, maps and page. Nothing is written without it.
    surveys
        The two surveys, the earlier first: each a year, or years as in "2004-2006".
    crs
        With `surveys`, the CRS of tables that state none.
    progress
        Called with the name of the stage and the fraction that is done.

    Returns
    -------
    Comparison
        With `changes`, a frame of each unit's figures, and `tables`, `layers` and `notes`.

    Examples
    --------
    >>> import sitemap
    >>> site = sitemap.Site.load("example_sites/gasworks-reach")
    >>> site = site.with_settings(surface={"cell_size": 25, "simulations": 0})
    >>> wider = site.with_settings(remedy={"buffer_m": 20})
    >>> changed = sitemap.compare(sitemap.analyse(site), sitemap.analyse(wider))
    >>> changed.tables["differences"]["name"].tolist()
    ['remedy.buffer_m']
    """
    progress = progress or quiet
    if (new is None) == (surveys is None):
        raise InputError(
            "Give two output folders, as in `sitemap compare OLD NEW`, or one site and two years,"
            " as in `sitemap compare SITE --surveys 2013 2023`."
        )
    folder = None if out is None else OutputFolder(Path(out).expanduser().absolute(), "compare", [])
    with tempfile.TemporaryDirectory() as scratch:
        if surveys is None:
            before, after = _two_runs(old, new, Path(scratch))
        else:
            site = old.site if isinstance(old, Result) else as_site(old, crs)
            before, after = _two_surveys(site, surveys, Path(scratch), progress)
        progress("Comparing", 2 * ANALYSIS_SHARE)
        settings = _settings_of(after)
        outputs = changes(before, after, settings["chemistry"]["reoccupied_m"])
    if surveys is None:
        differing = differences(before, after)
        outputs += Outputs({"differences": differing})
        notes = ranked(outputs.notes + _other_levels(differing) + _unchecked_frames(before, after))
    else:
        notes = ranked(outputs.notes) + _survey_warnings(before) + _survey_warnings(after)
    comparison = Comparison(
        name=after.summary["name"],
        folder=None if folder is None else folder.path,
        old=before.label,
        new=after.label,
        titles={name: group.title for name, group in (before.groups | after.groups).items()},
        layers=outputs.layers,
        tables=outputs.tables,
        rasters=outputs.rasters,
        notes=notes,
        summary=_summary(before, after, settings, notes, Path(scratch)),
    )
    if folder is not None:
        progress("Drawing maps", 0.85)
        with folder.replaced() as staging:
            write_comparison(staging, comparison)
    progress("Done", 1)
    return comparison


def _two_runs(old: object, new: object, scratch: Path) -> tuple[StoredRun, StoredRun]:
    """Read both runs. A result in memory is written first, so that there is one way to read."""
    runs = []
    for side, given in (("old", old), ("new", new)):
        if isinstance(given, Result):
            given = given.write(scratch / side, quick=True)
        if not isinstance(given, str | os.PathLike):
            raise InputError(
                f"The {side} run is a {type(given).__name__}. Give an output folder, or the result"
                " of sitemap.run or sitemap.analyse."
            )
        runs.append(read_run(Path(given).expanduser(), f"the {side} run"))
    return runs[0], runs[1]


def _two_surveys(
    site: Site, surveys: Sequence[int | str], scratch: Path, progress: Progress
) -> tuple[StoredRun, StoredRun]:
    """Run the site once for each survey's years, with all its other settings."""
    if isinstance(surveys, str) or len(surveys) != 2:
        raise InputError("Give two surveys, the earlier first, as in --surveys 2013 2023.")
    earlier, later = map(_years, surveys)
    if earlier[-1] >= later[0]:
        raise InputError(
            f"The survey {surveys[0]} does not end before {surveys[1]} begins. Give the earlier"
            " first, and no year twice."
        )
    runs = []
    for count, years in enumerate((earlier, later)):
        label = "–".join(dict.fromkeys(years))
        dated = site.with_settings(chemistry={"dates": [f"{years[0]}-01-01", f"{years[1]}-12-31"]})

        def within(stage: str, done: float, label: str = label, count: int = count) -> None:
            progress(f"{stage} ({label})", ANALYSIS_SHARE * (count + done))

        try:
            result = analyse(dated, progress=within)
        except InputError as error:
            raise InputError(f"The survey of {label} cannot be mapped. {error}") from None
        runs.append(read_run(result.write(scratch / str(count), quick=True), label))
    return runs[0], runs[1]


def _years(survey: int | str) -> tuple[str, str]:
    """The first and the last year of a survey.

    >>> _years(2013), _years("2004-2006")
    (('2013', '2013'), ('2004', '2006'))
    """
    match = _YEARS.fullmatch(str(survey).strip())
    if match is None or (match[2] or match[1]) < match[1]:
        raise InputError(
            f"The survey {survey!r} is not a year, such as 2013, or years, such as 2004-2006."
            " `sitemap check` lists the site's surveys."
        )
    return match[1], match[2] or match[1]


def _survey_warnings(run: StoredRun) -> list[Note]:
    """A survey's own warnings, which have no other report to stand in."""
    return [Note(w["code"], w["text"]).about(run.label) for w in run.summary["warnings"]]


def _settings_of(run: StoredRun) -> dict[str, Any]:
    """A run's settings, with the defaults of those that its release did not have."""
    try:
        settings = Settings.model_validate_json(json.dumps(run.summary["settings"]))
    except (KeyError, ValidationError):
        raise InputError(
            f"The settings in {run.folder / 'summary.json'} cannot be read. Run the site again."
        ) from None
    return settings.model_dump(mode="json")


def differences(old: StoredRun, new: StoredRun) -> pd.DataFrame:
    """The release, the input files and the settings in which two runs differ."""
    before, after = _record(old), _record(new)
    rows = [
        (*key, before.get(key, ""), after.get(key, ""))
        for key in before | after
        if before.get(key, "") != after.get(key, "")
    ]
    return pd.DataFrame(rows, columns=["kind", "name", "old", "new"])


def _other_levels(differing: pd.DataFrame) -> list[Note]:
    """Warn that areas and volumes move with the levels, even where the sediment is the same."""
    settings = differing.loc[differing["kind"] == "setting", "name"]
    if not settings.str.startswith("cleanup_levels").any():
        return []
    text = (
        "The two runs have different cleanup levels, so a change in an area, a volume or a verdict"
        " need not be a change in the sediment."
    )
    return [Note("compare_levels_differ", text)]


def _unchecked_frames(old: StoredRun, new: StoredRun) -> list[Note]:
    """Say that the list of differences cannot cover data frames, which go by names like <data>."""
    if not any(text.startswith('"<') for run in (old, new) for text in _record(run).values()):
        return []
    text = "Data frames have no checksum, so the differences do not say whether those changed."
    return [Note("compare_frames", text, "info")]


def _record(run: StoredRun) -> dict[tuple[str, str], str]:
    """All that went into a run, as text by kind and name. A file stands by its SHA-256."""
    record = {("release", "sitemap"): run.summary["sitemap"]}
    record |= {("input", file["path"]): file["sha256"] for file in run.summary["inputs"]}
    return record | {("setting", key): text for key, text in _flat(_settings_of(run), "")}


def _flat(value: Any, key: str) -> Iterator[tuple[str, str]]:
    """Each setting that has a value, by its dotted key.

    >>> list(_flat({"data": [{"path": "a.csv", "crs": None}], "drivers": ["pah"]}, ""))
    [('data[1].path', '"a.csv"'), ('drivers', '["pah"]')]
    """
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flat(inner, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and all(isinstance(inner, dict) for inner in value):
        for number, inner in enumerate(value, start=1):
            yield from _flat(inner, f"{key}[{number}]")
    elif value is not None:
        yield key, json.dumps(value, ensure_ascii=False)


def _short_path(folder: Path) -> str:
    """A folder with its parent, which tells two folders named `output` apart."""
    folder = folder.resolve()
    return f"{folder.parent.name}/{folder.name}"


def _summary(
    old: StoredRun, new: StoredRun, settings: dict[str, Any], notes: list[Note], scratch: Path
) -> dict[str, Any]:
    sides = {
        side: {
            "label": run.label,
            "folder": "" if scratch in run.folder.parents else _short_path(run.folder),
            "name": run.summary["name"],
            "sitemap": run.summary["sitemap"],
            "sampled": run.summary.get("sampled", {}).get("text", ""),
            "stations": len(run.scored_stations(run.groups)),
        }
        for side, run in (("old", old), ("new", new))
    }
    return {
        "format": FORMAT,
        "sitemap": __version__,
        **{key: new.summary[key] for key in ("name", "crs", "metres_per_unit")},
        "boundary_assumed": old.summary["boundary_assumed"] or new.summary["boundary_assumed"],
        **sides,
        "warnings": [{"code": n.code, "text": n.text} for n in notes if n.level == "warning"],
        "settings": {"output": settings["output"]},
    }
