"""Files that get a user started: a drafted site.toml, the example site and the QGIS tools."""

import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sitemap.errors import InputError, OutputError
from sitemap.fixes import as_toml
from sitemap.text import listing

DRAFTED_MAPS = 2  # of analytes, beside that of the remedy
_PACKAGE = Path(__file__).parent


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
    """Draft site.toml beside a table. Also returns what the user must still settle."""
    from sitemap.chemistry.sums import draft_levels, supported_sums
    from sitemap.intake.template import draft_settings
    from sitemap.site import Site

    if table.is_dir() or table.suffix.lower() == ".toml":
        raise InputError(
            f"{table} is not a results table. Give a CSV file, a workbook or a point layer."
        )
    site = Site.load(table, crs).with_table_units(units)
    draft = draft_settings(table, site.inputs, site.settings.survey)
    sums = supported_sums(draft.analytes)
    contaminants = [name for name, kind in draft.analytes.items() if kind != "support"]
    contaminants.sort(key=lambda name: draft.analytes[name] == "organic")  # those have a score
    mapped = [s.name for s in sums if s.members >= s.missing][:1] + contaminants
    text = draft.text + _draft_maps(mapped[:DRAFTED_MAPS]) + draft_levels(sums)
    path = table.with_name("site.toml")
    with _creating([path]):
        path.write_text(text, "utf-8")
    return path, draft.open_points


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
