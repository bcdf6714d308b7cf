"""What the benchmarks share."""

import os
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from sitemap.geometry.layout import lay_out
from sitemap.intake.gis import Drawn, Outlines
from sitemap.parallel import Workers, one_blas_thread
from sitemap.surfaces.interpolator import Interpolator
from sitemap.surfaces.observations import Points
from sitemap.surfaces.settings import SurfaceSettings

UTM = "EPSG:26918"
ROOT = Path(__file__).parents[1]
FIELD_DATA = Path(os.environ.get("SITEMAP_FIELD_DATA", ROOT.parent / "shared" / "field-data"))


def interpolator_for(water, xy, cells, covariates=(), **keys):
    """An interpolator for stations in a water, in metres, with the keys of [surface]."""
    frame = gpd.GeoDataFrame({"name": ["water"]}, geometry=[water], crs=UTM)
    stations = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "far": False})
    layout = lay_out(Outlines(Drawn("water", frame)), stations, frame.crs, 100)
    settings = SurfaceSettings(cell_size=float(np.sqrt(water.area / cells)), **keys)
    return Interpolator(layout, settings, Workers(), covariates)


def default_surface(water, xy, values, cells=20_000, covariates=(), bulk=None, limits=None, **keys):
    """The surface that `sitemap run` makes of these toxic units, with the keys of [surface].

    `bulk` holds the bulk scores, and which values are pore water's. `limits` holds each value's low
    and high. A covariate has a `name` and a `sample(xy)`.
    """
    interpolator = interpolator_for(water, xy, cells, covariates, **keys)
    points = Points.exact(xy, interpolator.layout.zone, values)
    if limits is not None:
        points = replace(points, low=limits[0], high=limits[1])
    if bulk is not None:
        points = replace(points, secondary=bulk[0], primary=bulk[1])
    with one_blas_thread():
        return interpolator.surface("", points, np.ones(1))


def wrong_share(footprint, site):
    """The share of a synthetic site that a footprint puts on the wrong side of 1.0."""
    return np.mean(shapely.contains_xy(footprint, *site.cells.T) != (site.truth > 0))


def field_site(name, folder):
    """The settings of a real survey, placed beside links to its data."""
    if not (folder / name).exists():
        (folder / name).symlink_to(FIELD_DATA.resolve() / name, target_is_directory=True)
    settings = folder / f"{name}.toml"
    settings.write_bytes((ROOT / "example_sites" / "field" / settings.name).read_bytes())
    return settings


def show(table):
    print(pd.DataFrame(table).to_string(index=False, float_format="{:.3g}".format, na_rep=""), "\n")
