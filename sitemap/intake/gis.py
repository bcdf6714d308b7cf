"""Reads the shapes that frame a site: shoreline, operable units, exclusion zones and centreline."""

import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

from sitemap.errors import InputError
from sitemap.fixes import as_toml
from sitemap.intake.crs import datum_shift, looks_like_degrees, parse_crs, unit_in_metres
from sitemap.intake.settings import Boundary, Inputs
from sitemap.notes import Note
from sitemap.schema import Layer, NamedLayer
from sitemap.text import listing, squeeze

_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".kml", ".dxf", ".gdb", ".tab", ".gml")


def datasets(path: Path) -> list[str]:
    """What GDAL can open: the file itself, or each GIS file within it if it is a zip archive."""
    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return [str(path)]
    with zipfile.ZipFile(path) as archive:
        members = [PurePosixPath(name.replace("\\", "/")) for name in archive.namelist()]
    gis_files = {
        part
        for member in members
        for part in (member, member.parent)  # a geodatabase is a folder
        if part.suffix.lower() in _SUFFIXES
        if "__MACOSX" not in part.parts and not part.name.startswith(".")
    }
    shapes = {part for part in gis_files if part.suffix.lower() != ".json"} or gis_files
    return [f"/vsizip/{path.as_posix()}/{part}" for part in sorted(shapes)] or [str(path)]


GAP_M = 0.5  # ends this close are taken to meet


def enclosed(
    lines: gpd.GeoDataFrame, source: str, metres_per_unit: float, by_name: bool
) -> tuple[gpd.GeoDataFrame, list[Note]]:
    """What the lines enclose, a ring within a ring being an island. `by_name` keeps names apart."""
    joined = _with_gaps_closed(lines.geometry.to_numpy(), GAP_M / metres_per_unit)
    areas, names = [], []
    rings = shapely.is_closed(joined)
    # Units that are drawn in pieces have only their names to say which pieces belong together.
    for name in dict.fromkeys(lines["name"]) if by_name else ["Unnamed 1"]:
        pieces = (lines["name"] == name).to_numpy() | (not by_name)
        area = shapely.build_area(shapely.union_all(joined[pieces]))
        if not area.is_empty:
            areas.append(area)
            names.append(name)
    if not areas:
        raise InputError(
            f"{source} holds no polygon, and its lines enclose nothing: their ends do not meet. "
            "Close the shoreline across the water at the site's limits, in CAD or a GIS."
        )
    edges = shapely.union_all(areas).buffer(GAP_M / metres_per_unit)
    loose = ~rings & ~shapely.intersects(
        edges, shapely.line_interpolate_point(joined, 0.5, normalized=True)
    )
    notes = []
    if loose.any():
        length = shapely.length(joined[loose]).sum() * metres_per_unit
        text = f"{source}: {length:,.0f} m of lines enclose nothing, and were left out."
        notes.append(Note("open_lines", text))
    if not by_name and len(layers := lines.loc[~loose, "cad_layer"].unique()) > 1:
        text = (
            f"{source}: the closed lines of the drawing's layers {listing(layers, 20)} were all"
            f' taken as shoreline. To take one, set {{ path = "{source}", layer = "{layers[0]}" }}.'
        )
        notes.append(Note("cad_layers", text))
    return gpd.GeoDataFrame({"name": names}, geometry=areas, crs=lines.crs), notes


def _with_gaps_closed(lines: np.ndarray, gap: float) -> np.ndarray:
    """Each end moved onto the first end that lies within `gap` of it."""
    xy, owner = shapely.get_coordinates(lines, return_index=True)
    last = np.flatnonzero(np.diff(owner, append=-1))
    ends = np.concatenate([np.concatenate([[0], last[:-1] + 1]), last])
    points = shapely.points(xy[ends])
    end, other = shapely.STRtree(points).query(points, predicate="dwithin", distance=gap)
    met = np.bincount(end, (xy[ends[end]] == xy[ends[other]]).all(axis=1)) > 1
    target = np.arange(len(ends))
    np.minimum.at(target, end[~met[end] & ~met[other]], other[~met[end] & ~met[other]])
    xy[ends] = xy[ends[target]]
    return np.asarray(shapely.linestrings(xy, indices=owner))


_NAME_FIELDS = ("operableunit", "ou", "ouname", "unit", "name", "label", "id", "layer")


def _unreadable(written: str, error: Exception) -> InputError:
    return InputError(
        f"{written} cannot be read as a GIS file ({str(error).split(';')[0]}). Export it again "
        "as a GeoPackage; a shapefile needs its .shx and .dbf beside it."
    )


def _layers(path: Path, written: str) -> dict[str, tuple[str, str, str | None]]:
    """The layers of a file, or of the files in an archive: dataset, own name and geometry type."""
    # Imported here, so that the processes that only draw do not load a second copy of GDAL.
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    layers = {}
    try:
        for dataset in datasets(path):
            for name, kind in pyogrio.list_layers(dataset):
                key = name if name not in layers else f"{dataset.rpartition('.zip/')[2]}: {name}"
                layers[key] = (dataset, name, kind)
    except (DataSourceError, DataLayerError, zipfile.BadZipFile) as error:
        raise _unreadable(written, error) from None
    return {name: layer for name, layer in layers.items() if name != "layer_styles"}


def layer_names(path: Path, written: str) -> dict[str, str | None]:
    """The layers of a file, each with its geometry type."""
    return {name: kind for name, (_, _, kind) in _layers(path, written).items()}


def open_layer(path: Path, written: str, layer: str) -> gpd.GeoDataFrame:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    dataset, name, _ = _layers(path, written)[layer]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return pyogrio.read_dataframe(dataset, layer=name, force_2d=True, on_invalid="fix")
    except (DataSourceError, DataLayerError, shapely.errors.GEOSException) as error:
        raise _unreadable(written, error) from None


def _holds_none(setting: Layer, kinds: tuple[str, ...]) -> InputError:
    wanted = "polygon or closed line" if kinds == ("Polygon",) else " or ".join(kinds).lower()
    return InputError(f"{setting.path} holds no {wanted}. Choose another file or layer.")


def _is_drawing(frame: gpd.GeoDataFrame) -> bool:
    """Whether features come from DXF, which has one table for all its layers, and no CRS."""
    return {"Layer", "EntityHandle"} <= set(frame.columns)


def _from_file(path: Path, setting: Layer, kinds: tuple[str, ...]) -> gpd.GeoDataFrame:
    layers = layer_names(path, setting.path)
    if list(layers) == ["entities"] and setting.layer not in (None, "entities"):
        drawing = open_layer(path, setting.path, "entities")
        layers = dict.fromkeys(drawing["Layer"]) if _is_drawing(drawing) else layers
        if _is_drawing(drawing) and setting.layer in layers:
            return drawing[drawing["Layer"] == setting.layer]

    def holding(*words: str) -> list[str]:
        return [name for name, kind in layers.items() if kind and any(w in kind for w in words)]

    fitting = holding(*kinds, "Unknown", "Collection") or holding("LineString")
    if setting.layer is not None and layers.get(setting.layer) is None:
        raise InputError(
            f"{setting.path} has no layer {setting.layer!r}. It has {listing(layers, 60)}."
        )
    if setting.layer is None and len(fitting) > 1:
        raise InputError(
            f"{setting.path} has several layers: {listing(fitting, 60)}. Choose one: "
            f"{as_toml({'path': setting.path, 'layer': fitting[0]})}."
        )
    if setting.layer is None and not fitting:
        raise _holds_none(setting, kinds)
    return open_layer(path, setting.path, setting.layer or fitting[0])


def _from_python(given: object, setting: Layer, crs: CRS) -> gpd.GeoDataFrame:
    """A bare shape has no CRS of its own, and is taken to be in the map's."""
    if isinstance(given, shapely.Geometry):
        given = gpd.GeoSeries([given], crs=crs)
    if isinstance(given, gpd.GeoSeries):
        given = gpd.GeoDataFrame(geometry=given)
    if not isinstance(given, gpd.GeoDataFrame) or given.active_geometry_name is None:
        raise InputError(f"{setting.path} has no geometry. Give a GeoDataFrame, a shape or a path.")
    return given.set_geometry(given.force_2d(), inplace=False)


def read_shapes(
    inputs: Inputs, setting: Layer, crs: CRS, kinds: tuple[str, ...], notes: list[Note]
) -> gpd.GeoDataFrame:
    """The features of a layer in the map's CRS, as `name` and `geometry`.

    `kinds` are the geometry types wanted: "Polygon", "LineString" or "Point".
    """
    if isinstance(given := inputs.get(setting.path), Path):
        frame = _from_file(given, setting, kinds)
    else:
        frame = _from_python(given, setting, crs)
    frame = frame[frame.geometry.notna() & ~frame.geometry.is_empty]
    if _is_drawing(frame) and frame.crs is None and not setting.crs:
        frame = frame.set_crs(crs)
        text = f"{setting.path} states no CRS, as no drawing does; it is taken in the map's."
        notes.append(Note("crs_assumed", text, "info"))
    wanted = frame.geom_type.str.contains("|".join((*kinds, "Collection")))
    lines = frame[frame.geom_type.str.contains("LineString|LinearRing")]
    # A drawing's filled shapes are often symbols, beside a shoreline of lines.
    outlined = (
        _is_drawing(frame)
        and len(lines)
        and not wanted.all()
        and (lines.geometry.values.convex_hull.area.max() > 2 * frame.geometry.values.area.max())
    )
    if kinds == ("Polygon",) and len(lines) and (outlined or not wanted.any()):
        return _enclosed_by(lines.explode(), setting, crs, notes)
    if (frame := frame[wanted]).empty:
        raise _holds_none(setting, kinds)
    if not frame.is_valid.all():
        text = f"{setting.path} has invalid geometry, which was repaired. Check it on the map."
        notes.append(Note("repaired_geometry", text))
    shapes = _reproject(frame.geometry, setting, crs, notes)
    shapes = shapes.make_valid(method="structure", keep_collapsed=False)
    return gpd.GeoDataFrame({"name": _names(frame, setting)}, geometry=shapes.values, crs=crs)


def _enclosed_by(
    lines: gpd.GeoDataFrame, setting: Layer, crs: CRS, notes: list[Note]
) -> gpd.GeoDataFrame:
    shapes = _reproject(lines.geometry, setting, crs, notes).values
    layers = list(lines["Layer"]) if _is_drawing(lines) else ""
    named = gpd.GeoDataFrame(
        {"name": _names(lines, setting), "cad_layer": layers}, geometry=shapes, crs=crs
    )
    by_name = isinstance(setting, NamedLayer)
    areas, more = enclosed(named, setting.path, unit_in_metres(crs), by_name)
    notes += more
    return areas


def _reproject(shapes: gpd.GeoSeries, setting: Layer, crs: CRS, notes: list[Note]) -> gpd.GeoSeries:
    file_crs = parse_crs(setting.crs, setting.path) if setting.crs else shapes.crs
    west, south, east, north = shapes.total_bounds
    in_degrees = looks_like_degrees(np.array([west, east]), np.array([south, north]), span=360)
    if file_crs is None or file_crs.is_engineering or (file_crs.is_geographic and not in_degrees):
        raise InputError(
            f"{setting.path} does not state the CRS of its coordinates (such as {west:.6g}, "
            f'{south:.6g}). Give it: {{ path = "{setting.path}", crs = "EPSG:..." }}.'
        )
    shapes = shapes.set_crs(file_crs, allow_override=True)
    if file_crs != crs:
        notes += datum_shift(setting.path, file_crs, crs, (west + east) / 2, (south + north) / 2)
        # A long straight edge is a curve in another CRS.
        shapes = shapes.segmentize(0.005 if file_crs.is_geographic else 500).to_crs(crs)
    if not np.isfinite(shapes.total_bounds).all():
        raise InputError(f"{setting.path} cannot be placed in {crs.name}. Check its CRS.")
    return shapes


def _names(frame: gpd.GeoDataFrame, setting: Layer) -> list[str]:
    fields = {squeeze(name): name for name in frame.columns if name != frame.geometry.name}
    wanted = setting.name if isinstance(setting, NamedLayer) else None
    if wanted is not None and squeeze(wanted) not in fields:
        raise InputError(
            f"{setting.path} has no field {wanted!r}. Set name to one of"
            f" {listing(fields.values(), 20)}."
        )
    key = squeeze(wanted) if wanted else next((key for key in _NAME_FIELDS if key in fields), None)
    values = frame[fields[key]].astype(object).fillna("").tolist() if key else [""] * len(frame)
    texts = [f"{v:.15g}" if isinstance(v, float) else " ".join(str(v).split()) for v in values]
    return [text or f"Unnamed {number}" for number, text in enumerate(texts, start=1)]


@dataclass(frozen=True)
class Drawn:
    """Features as `name` and `geometry`, in the map's CRS. `source` names them in messages."""

    source: str
    features: gpd.GeoDataFrame
    is_water: bool = False  # the settings vouch for it


@dataclass(frozen=True)
class Outlines:
    """Each exclusion comes with its setback in metres."""

    boundary: Drawn | None = None
    operable_units: Drawn | None = None
    centreline: Drawn | None = None
    exclusions: Sequence[tuple[Drawn, float]] = ()
    notes: Sequence[Note] = ()


def read_outlines(
    inputs: Inputs,
    crs: CRS,
    boundary: Layer | None = None,
    operable_units: Layer | None = None,
    centreline: Layer | None = None,
    exclusions: Sequence[tuple[Layer, float]] = (),
) -> Outlines:
    notes: list[Note] = []

    def read(setting: Layer, *kinds: str) -> Drawn:
        is_water = isinstance(setting, Boundary) and setting.is_water
        return Drawn(setting.path, read_shapes(inputs, setting, crs, kinds, notes), is_water)

    return Outlines(
        read(boundary, "Polygon") if boundary else None,
        read(operable_units, "Polygon") if operable_units else None,
        read(centreline, "LineString") if centreline else None,
        [(read(zone, "Polygon", "LineString", "Point"), setback) for zone, setback in exclusions],
        notes,
    )
