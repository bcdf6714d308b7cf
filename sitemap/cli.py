"""The `sitemap` command. Each command imports what it needs, so that `--help` is instant."""

import gc
import json
import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sitemap import __version__
from sitemap.errors import InputError, SitemapError
from sitemap.terminal.encoding import use_plain_signs

if TYPE_CHECKING:
    from sitemap.site import Site

YOUNG_OBJECTS = 200_000  # between searches for garbage; by default some hundreds

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

SiteArgument = Annotated[
    Path,
    typer.Argument(
        metavar="SITE",
        help="A folder with site.toml, such a file, or a results table.",
        readable=False,
    ),
]
OutOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder for the results; by default one beside SITE."),
]
CrsOption = Annotated[
    str | None,
    typer.Option(metavar="EPSG:CODE", help="The CRS of x and y in tables that state none."),
]
_UNIT_HELP = "The unit of results that state none; TOC=% gives one analyte's. May be repeated."
UnitsOption = Annotated[list[str] | None, typer.Option("--unit", metavar="UNIT", help=_UNIT_HELP)]
FormatsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--format",
        metavar="NAME",
        help="Also write shapefile, geojson, kml or dxf. May be repeated.",
    ),
]


def _load(site: Path, crs: str | None, units: list[str] | None) -> "Site":
    from sitemap.site import Site

    return Site.load(site, crs).with_table_units(units or [])


def _version(asked: bool) -> None:
    if asked:
        print(f"sitemap {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
    progress_json: Annotated[
        bool, typer.Option("--progress-json", help="Give progress as lines of JSON, for programs.")
    ] = False,
) -> None:
    """From sediment lab results to 1.0 toxic-unit remedy footprints, ready for QGIS."""
    context.with_resource(_log_printed_last())
    if progress_json:
        from sitemap.terminal import console

        context.with_resource(console.progress_as_json())


@contextmanager
def _log_printed_last() -> Iterator[None]:
    """Holds back what sitemap logs, such as the files that it set aside, until a command ends."""
    log, held = logging.getLogger("sitemap"), BufferingHandler(capacity=sys.maxsize)
    log.addHandler(held)
    try:
        yield
    finally:
        log.removeHandler(held)
        for record in held.buffer:
            print(f"Warning: {record.getMessage()}")


@app.command()
def run(
    site: SiteArgument,
    out: OutOption = None,
    crs: CrsOption = None,
    units: UnitsOption = None,
    formats: FormatsOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Krige and simulate on this Dask cluster.")
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Write the data, and no figures, report or workbook.")
    ] = False,
) -> None:
    """Score, krige, and draw the footprints and the remedy."""
    from sitemap import api
    from sitemap.terminal import console, results

    loaded = _load(site, crs, units)
    with console.progress_bar() as progress:
        result = api.run(
            loaded, out, formats=formats, scheduler=scheduler, progress=progress, quick=quick
        )
    if result.groups:
        results.show_result(result, quick)
    else:
        results.show_contours(result)


@app.command()
def contour(
    site: SiteArgument,
    analytes: Annotated[
        list[str] | None,
        typer.Option(
            "--analyte", metavar="NAME", help="An analyte, a sum or TOC. May be repeated."
        ),
    ] = None,
    levels: Annotated[
        str | None,
        typer.Option(metavar="25,50,100", help="The isolines; by default round numbers."),
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option(metavar="mg/kg", help="The unit of the map; by default that of the lab."),
    ] = None,
    boundary: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A polygon layer of the water.")
    ] = None,
    crs: CrsOption = None,
    table_units: Annotated[
        list[str] | None, typer.Option("--table-unit", metavar="UNIT", help=_UNIT_HELP)
    ] = None,
    out: OutOption = None,
    formats: FormatsOption = None,
) -> None:
    """Draw a contour map of any analyte; needs no level."""
    from sitemap import api
    from sitemap.terminal import console, results

    with console.progress_bar() as progress:
        result = api.contour(
            _load(site, crs, table_units),
            analytes,
            out,
            levels=None if levels is None else _numbers(levels),
            unit=unit,
            boundary=boundary,
            crs=crs,
            formats=formats,
            progress=progress,
        )
    results.show_contours(result)


def _numbers(levels: str) -> list[float]:
    try:
        return [float(level) for level in levels.replace(";", ",").replace(",", " ").split()]
    except ValueError:
        raise InputError(
            f"--levels is {levels!r}. Give numbers with commas between them, such as 25,50,100;"
            " their unit goes in --unit."
        ) from None


@app.command()
def score(
    site: SiteArgument, out: OutOption = None, crs: CrsOption = None, units: UnitsOption = None
) -> None:
    """Calculate toxic units only; needs no coordinates."""
    from sitemap import api
    from sitemap.terminal import console, reading, results

    loaded = _load(site, crs, units)
    folder = out or loaded.default_folder("scores")
    scored = api.write_scores(loaded, folder)
    for source in scored.survey.sources:
        reading.show_source(source.name, source.description, source.rows, source.outcomes)
    console.show_notes(scored.scores.notes)
    results.show_scores(scored.scores)
    console.say(f"Results are in {folder}: stations.csv, and the working in tables.")


@app.command()
def check(
    site: SiteArgument,
    crs: CrsOption = None,
    units: UnitsOption = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Also list what is routine, and every note.")
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Give the account as JSON, even of a refused table.")
    ] = False,
) -> None:
    """Say what was read, skipped and doubted; write nothing."""
    from sitemap.export.deliverables import output_options
    from sitemap.pipeline import check_site, read_site
    from sitemap.terminal import check as account

    survey = scores = refusal = None
    try:
        loaded = _load(site, crs, units)
        output_options(loaded.settings.output, loaded.inputs, [])
        selection = read_site(loaded, positions="sound")
        survey = selection.read
        scores = check_site(loaded, selection)
    except InputError as error:
        refusal = error
    if as_json:
        print(json.dumps(account.as_json(survey, scores, refusal)))
    elif survey:
        account.show_check(survey, scores, refusal, everything)
    if refusal:
        raise refusal


@app.command()
def init(
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="A results table.", readable=False)
    ],
    crs: CrsOption = None,
    units: UnitsOption = None,
) -> None:
    """Write a commented site.toml beside a results table."""
    from sitemap.scaffolding import write_settings

    path, open_points = write_settings(table, crs, units or [])
    print(f"Wrote {path}.", *(f"To settle: {text}" for text in open_points), sep="\n")
    print(f'Edit it, then: sitemap check "{path}"')


@app.command()
def plan(
    site: SiteArgument,
    n: Annotated[int, typer.Option("-n", "--number", help="How many stations to propose.")] = 20,
    out: OutOption = None,
    crs: CrsOption = None,
    units: UnitsOption = None,
) -> None:
    """Propose where to sample next."""
    from sitemap import api
    from sitemap.terminal import console, results

    with console.progress_bar() as progress:
        made = api.plan(_load(site, crs, units), n, out, progress=progress)
    results.show_plan(made)


@app.command()
def compare(
    old: Annotated[
        Path, typer.Argument(metavar="OLD", help="An output folder; with --surveys, a site.")
    ],
    new: Annotated[
        Path | None, typer.Argument(metavar="NEW", help="A later output folder.")
    ] = None,
    surveys: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="YEAR YEAR", help="Two surveys of one site, such as 2004-2006 2023."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder for the results; by default `comparison`."),
    ] = None,
    crs: CrsOption = None,
    units: UnitsOption = None,
) -> None:
    """Say what changed between two runs, or between two surveys of one site."""
    from sitemap import comparison
    from sitemap.terminal import console, results

    first: Site | Path = old
    folder = (new or old).resolve().parent / "comparison"
    if surveys:
        first = _load(old, crs, units)
        folder = first.default_folder("comparison")
    with console.progress_bar() as progress:
        compared = comparison.compare(first, new, out or folder, surveys=surveys, progress=progress)
    results.show_comparison(compared)


@app.command()
def example(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Copy the synthetic example site into a folder."""
    from sitemap.scaffolding import copy_example

    copy_example(folder)
    print(f'Copied the synthetic example site. Next: sitemap run "{folder}"')


@app.command("qgis-plugin")
def qgis_plugin(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write the QGIS plugin as a zip."""
    from sitemap.scaffolding import write_qgis_plugin

    print(
        f"Wrote {write_qgis_plugin(folder)}. In QGIS: Plugins > Manage and Install Plugins >"
        " Install from ZIP."
    )


@app.command("qgis-script")
def qgis_script(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write the script that runs sitemap from inside QGIS."""
    from sitemap.scaffolding import write_qgis_script

    print(
        f"Wrote {write_qgis_script(folder)}. In QGIS: Processing Toolbox > Scripts > Add Script to"
        " Toolbox."
    )


@app.command("print-settings", hidden=True)
def print_settings(site: SiteArgument) -> None:
    """Print a site's settings as JSON, with full paths, for the QGIS plugin to start from."""
    from sitemap.site import Site, portable_settings

    print(json.dumps(portable_settings(Site.load(site))))


@app.command(hidden=True)
def spell(names: list[str]) -> None:
    """Print the usual name of each analyte or sum as JSON, for the QGIS plugin to match levels."""
    from sitemap.analytes.catalogue import Catalogue
    from sitemap.chemistry.sum_definitions import with_sum_names

    usual = with_sum_names(Catalogue().canonical)
    print(json.dumps({name: usual(name) for name in names}))


@app.command(hidden=True)
def deliver(result: Path, out: Path) -> None:
    """Put a finished result in a folder, in place of an earlier one, for the QGIS plugin."""
    from sitemap.export.folder import copy_result

    copy_result(result, out)


def main() -> None:
    """Run the command. An error that the user can fix is printed with no traceback."""
    use_plain_signs()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Most objects are the libraries' own, and live to the end: searching them for garbage is slow.
    gc.set_threshold(YOUNG_OBJECTS)
    try:
        app(prog_name="sitemap")
    except SitemapError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()
