"""Builds small synthetic sites whose right answers are known."""

import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import shapely.affinity
from typer.testing import CliRunner

import sitemap
from sitemap.chemistry.benchmarks import pah_table
from sitemap.cli import app
from sitemap.pipeline import read_site

DATA = Path(__file__).parent / "data"
PAHS = pah_table()
ORIGIN = np.array([500_000.0, 4_500_000.0])
UTM = "EPSG:26918"
SEM_METALS = ("Zinc", "Copper", "Lead", "Nickel", "Cadmium")


def row(analyte, value, unit, station="A", **more):
    return {"station": station, "analyte": analyte, "value": value, "unit": unit} | more


def pah_rows(tu, station="A", toc=2.0, only=slice(None), **more):
    """Bulk PAHs whose ΣESBTU over all 34 groups is `tu`, in equal shares (uncapped up to 13)."""
    bulk = (PAHS["esb_ug_goc"] * (toc or 2.0) / 100 * tu / 34)[only]
    carbon = [row("TOC", toc, "%", station, **more)] if toc else []
    return carbon + [row(name, value, "mg/kg", station, **more) for name, value in bulk.items()]


def cfree_rows(tu, station="A", only=slice(None), **more):
    cfree = (PAHS["fcv_ug_l"] * tu / 34)[only]
    return [
        row(name, value, "ug/L", station, medium="cfree", **more) for name, value in cfree.items()
    ]


def metal_rows(tu, station="A", avs=1.4, toc=2.0, **more):
    """SEM whose metals_tu is `tu`. With the defaults, ΣSEM is 4 × tu."""
    each = tu * (avs + 130 * toc / 100) / 5
    rows = [row(name, each, "umol/g", station, **more) for name in SEM_METALS]
    return [
        *rows,
        row("AVS", avs, "umol/g", station, **more),
        row("TOC", toc, "%", station, **more),
    ]


def write_site(folder, rows, settings="", data="", top=""):
    """`top` goes before the [[data]] section, `data` inside it, and `settings` after it."""
    folder.mkdir(exist_ok=True)
    pd.DataFrame(rows).to_csv(folder / "results.csv", index=False)
    (folder / "site.toml").write_text(
        f'{top}\n[[data]]\npath = "results.csv"\n{data}\n{settings}\n', "utf-8"
    )
    return folder


def scores(folder, rows, settings="", **parts):
    return sitemap.score(write_site(folder, rows, settings, **parts))


def station(folder, rows, settings="", **parts):
    """The scores of the first station."""
    return scores(folder, rows, settings, **parts).stations.iloc[0]


def codes(result):
    return {note.code for note in result.notes}


def lattice(width=600, height=400, step=40):
    return np.stack(
        np.meshgrid(np.arange(step / 2, width, step), np.arange(step / 2, height, step)), axis=-1
    ).reshape(-1, 2)


def write_shapes(path, shapes, crs=UTM, origin=ORIGIN, scale=1.0, **fields):
    placed = [shapely.transform(shape, lambda xy: origin + xy * scale) for shape in shapes]
    gpd.GeoDataFrame(fields, geometry=placed, crs=crs).to_file(path)


def mapped_site(
    folder,
    xy,
    tu,
    settings="",
    water=None,
    units=None,
    crs=UTM,
    origin=ORIGIN,
    scale=1.0,
    rows=metal_rows,
    extra=(),
    top="",
):
    """A site laid out in metres from `origin`, and written in the CRS's unit."""
    folder.mkdir(exist_ok=True)
    top += f'\ncrs = "{crs}"\n'
    if water is not None:
        write_shapes(folder / "water.gpkg", [water], crs, origin, scale)
        top += 'boundary = "water.gpkg"\n'
    if units is not None:
        write_shapes(folder / "units.gpkg", units.values(), crs, origin, scale, OU=list(units))
        top += 'operable_units = { path = "units.gpkg", name = "OU" }\n'
    placed = origin + np.asarray(xy, dtype=float) * scale
    table = [
        r
        for i, ((x, y), value) in enumerate(zip(placed, tu, strict=True))
        for r in rows(value, f"S{i}", x=x, y=y)
    ]
    return write_site(folder, [*table, *extra], settings, top=top)


def analysed(folder):
    """A run, without its files."""
    return sitemap.analyse(folder)


def surveyed(path, positions="needed", crs=None):
    """A site as it is read, before any scoring."""
    return read_site(sitemap.Site.load(path, crs), positions).read


def local(shapes, origin=ORIGIN, scale=1.0):
    """Shapes of a result as one, back in metres from the origin."""
    return shapely.transform(
        shapely.union_all(shapes.geometry.values), lambda xy: (xy - origin) / scale
    )


def cone(xy, centre=(300, 200), radius=120):
    """Toxic units that are 1.0 on a circle."""
    return 10 ** (1 - np.hypot(*(xy - centre).T) / radius)


def command(*arguments, **options):
    """Runs the command: in a process of its own if that has `options`, and otherwise in this."""
    if not options:
        done = CliRunner().invoke(app, list(map(str, arguments)), prog_name="sitemap")
        if isinstance(done.exception, sitemap.SitemapError):
            return subprocess.CompletedProcess(arguments, 2, done.stdout, str(done.exception))
        return subprocess.CompletedProcess(arguments, done.exit_code, done.stdout, done.stderr)
    line = [sys.executable, "-m", "sitemap", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, encoding="utf-8", errors="replace", **options)


def contents(folder):
    return {
        p.relative_to(folder).as_posix(): p.is_file() and p.read_bytes() for p in folder.rglob("*")
    }
