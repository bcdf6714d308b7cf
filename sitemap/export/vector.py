"""Writes the layers: to a GeoPackage with their styles, and on request to other formats."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import Group
from sitemap.export.dxf import write_dxf
from sitemap.export.kml import write_kml
from sitemap.export.labels import label, short_name
from sitemap.export.qgis.layout_layers import GEOMETRY_TYPES
from sitemap.export.tables import write_csv


@contextmanager
def as_os_errors(folder: Path) -> Iterator[None]:
    """Raise GDAL's failures to write as `OSError`, which the output folder explains."""
    try:
        yield
    except (DataSourceError, DataLayerError) as error:
        raise OSError(None, str(error).rstrip("."), str(folder)) from error


# These are written even when empty, so that a script can count on them.
ALWAYS_WRITTEN = {
    "stations": "Point",
    "operable_units": "MultiPolygon",
    "contours": "LineString",
    "isolines": "LineString",
    "footprints": "MultiPolygon",
    "remedy": "Polygon",
}


def written(layers: dict[str, gpd.GeoDataFrame]) -> dict[str, gpd.GeoDataFrame]:
    """The layers that go into the GeoPackage."""
    return {name: layer for name, layer in layers.items() if len(layer) or name in ALWAYS_WRITTEN}


def write_geopackage(
    path: Path, layers: dict[str, gpd.GeoDataFrame], styles: dict[str, str]
) -> None:
    # Version 1.2 opens without a warning in older releases of QGIS and ArcGIS.
    """Write layers, with their QGIS `styles` as the default of each."""
    options = {"driver": "GPKG", "dataset_options": {"VERSION": "1.2"}}
    for name, layer in layers.items():
        kind = ALWAYS_WRITTEN.get(name) or GEOMETRY_TYPES.get(name)
        pyogrio.write_dataframe(layer, path, layer=name, geometry_type=kind, **options)
    table = pd.DataFrame(
        {
            "f_table_catalog": "",
            "f_table_schema": "",  # QGIS ignores a style where this is NULL
            "f_table_name": list(styles),
            "f_geometry_column": "geom",
            "styleName": list(styles),
            "styleQML": list(styles.values()),
            "styleSLD": "",
            "useAsDefault": True,
            "description": "",
            "owner": "",
            "ui": "",
            "update_time": pd.Series([pd.NaT] * len(styles), dtype="datetime64[ms]"),
        }
    )
    pyogrio.write_dataframe(
        table, path, layer="layer_styles", layer_options={"FID": "id"}, **options
    )


def _filled(result: Analysis) -> dict[str, gpd.GeoDataFrame]:
    return {name: layer for name, layer in result.layers.items() if len(layer)}


def _shapefiles(folder: Path, result: Analysis) -> None:
    """Write a shapefile for each layer, and fields.csv to explain their short field names."""
    key = []
    for name, layer in _filled(result).items():
        short = _short_names(
            [field for field in layer if field != "geometry"], result.scored_groups
        )
        dates = layer.select_dtypes("datetime")  # a shapefile has no field for a time of day
        layer = layer.assign(**{field: dates[field].dt.strftime("%Y-%m-%d") for field in dates})
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*truncated to 254")  # the format's limit on text
            pyogrio.write_dataframe(
                layer.rename(columns=short), folder / f"{name}.shp", encoding="UTF-8"
            )
        key += [
            (name, brief, field, label(field, result.scored_groups))
            for field, brief in short.items()
        ]
    write_csv(
        folder / "fields.csv", pd.DataFrame(key, columns=["layer", "short_name", "name", "meaning"])
    )


def _short_names(fields: list[str], groups: list[Group]) -> dict[str, str]:
    """Give each field a short name that no other has.

    Where two fields would have one name, GDAL would rename one and the key would be wrong.

    >>> _short_names(["a_long_name_one", "a_long_name_two"], [])
    {'a_long_name_one': 'a_long_nam', 'a_long_name_two': 'a_long_na2'}
    """
    short: dict[str, str] = {}
    for field in fields:
        wanted = candidate = short_name(field, groups).encode("ascii", "ignore").decode()[:10]
        number = 1
        while candidate.lower() in map(str.lower, short.values()):
            number += 1
            candidate = f"{wanted[: 10 - len(str(number))]}{number}"
        short[field] = candidate
    return short


def _geojson(folder: Path, result: Analysis) -> None:
    for name, layer in _filled(result).items():
        options = {"RFC7946": "YES", "COORDINATE_PRECISION": "9"}
        text = io.BytesIO()  # on a full disk, GDAL would cut the file short and say nothing
        pyogrio.write_dataframe(
            layer.to_crs(4326), text, layer=name, driver="GeoJSON", layer_options=options
        )
        (folder / f"{name}.geojson").write_bytes(text.getvalue())


def _kml(folder: Path, result: Analysis) -> None:
    for name, layer in _filled(result).items():
        write_kml(folder / f"{name}.kml", name, layer, result.groups)


WRITERS: dict[str, Callable[[Path, Analysis], None]] = {
    "shapefile": _shapefiles,
    "geojson": _geojson,
    "kml": _kml,
    "dxf": write_dxf,
}
