"""Chooses the one projected CRS of a site, and brings station coordinates into it."""

import numpy as np
import pandas as pd
from pyproj import CRS, Proj, Transformer
from pyproj.exceptions import CRSError, ProjError

from sitemap.common import Floats
from sitemap.errors import InputError
from sitemap.intake.values.vocabulary import meaning
from sitemap.notes import Note
from sitemap.text import listing

WGS84 = "EPSG:4326"
NO_CRS = "are projected, and no CRS is given"
GPS_ELLIPSOID_M = 6_378_137  # the semi-major axis of WGS 84 and GRS 80
MAX_AREA_DISTORTION = 0.01
AREA_OF_USE_MARGIN_DEGREES = 3


def parse_crs(text: str, where: str) -> CRS:
    try:
        crs = CRS.from_user_input(text)
    except CRSError:
        raise InputError(
            f'{where}: {text!r} is not a known CRS. Write its code, such as "EPSG:26918".'
        ) from None
    return crs.sub_crs_list[0] if crs.is_compound else crs


def unit_in_metres(crs: CRS) -> float:
    return float(crs.axis_info[0].unit_conversion_factor)


def crs_label(crs: CRS) -> str:
    """What people call a CRS.

    >>> crs_label(CRS("+proj=tmerc +lon_0=-74.3 +datum=NAD83"))
    'Transverse Mercator on North American Datum 1983'
    """
    code = crs.to_authority()
    if code:
        return f"{crs.name} ({':'.join(code)})"
    if crs.name == "unknown" and crs.coordinate_operation and crs.datum:  # from a PROJ string
        return f"{crs.coordinate_operation.method_name} on {crs.datum.name}"
    return str(crs.name)


def looks_like_degrees(x: Floats, y: Floats, span: float = 3) -> bool:
    spread = max(np.subtract(*np.percentile(values, [75, 25])) for values in (x, y))
    return bool(np.abs([x, y]).max() <= 180 and spread <= span)


def transform(source: CRS | str, target: CRS | str, x: Floats, y: Floats) -> Floats:
    moved = Transformer.from_crs(source, target, always_xy=True).transform(x.tolist(), y.tolist())
    return np.column_stack(moved)


def datum_shift(source: str, origin: CRS, target: CRS, x: float, y: float) -> list[Note]:
    """A warning if a place is moved between datums by a rough formula, for want of a grid.

    Datums on the ellipsoid of GPS agree within about 2 m, and get none.
    """
    axes = {round(crs.ellipsoid.semi_major_metre) for crs in (origin, target) if crs.ellipsoid}
    if axes <= {GPS_ELLIPSOID_M} or origin.geodetic_crs == target.geodetic_crs:
        return []
    older = next(
        c
        for c in (origin, target)
        if c.ellipsoid and round(c.ellipsoid.semi_major_metre) != GPS_ELLIPSOID_M
    )
    transformer = Transformer.from_crs(origin, target, always_xy=True)
    transformer.transform(x, y)
    try:
        used = transformer.get_last_used_operation()
    except ProjError:
        used = transformer
    if "gridshift" in used.definition or 0 <= used.accuracy <= 1:
        return []
    accuracy = (
        f"its stated accuracy is {used.accuracy:g} m"
        if used.accuracy > 0
        else "its accuracy is unknown, and may be 100 m or worse"
    )
    text = (
        f"{source}: the datum shift for {(older.geodetic_crs or older).name} was done without a "
        f"grid; {accuracy}. Reproject the file in a GIS that has the grid, or install that "
        "(`pyproj sync`)."
    )
    return [Note("datum_shift", text)]


def project(points: pd.DataFrame, stated: str | None, notes: list[Note]) -> tuple[CRS, Floats]:
    """The map's CRS, and the points in it.

    `points` has `source`, `row`, `station`, `x`, `y`, `degrees`, `datum` and `crs`.
    """
    wanted = parse_crs(stated, "crs") if stated else None
    if wanted is not None and not wanted.is_projected:
        raise InputError(
            f"crs = {stated!r} is not a projected CRS, and areas cannot be measured in degrees. "
            "It is the CRS of the maps: remove it to get the UTM zone. The CRS of a table goes in "
            "its [[data]] section."
        )
    parts = []
    for _, part in points.groupby(["source", "degrees", "datum", "crs"], observed=True):
        table_crs = _source_crs(part, wanted, notes)
        parts.append((part, table_crs, _longitudes_latitudes(part, table_crs, notes)))
    centre = np.median(np.concatenate([degrees for _, _, degrees in parts]), axis=0)
    if wanted is not None and (fault := _unfit(wanted, *centre)):
        raise InputError(
            f"crs = {stated!r} ({wanted.name}) {fault} at the stations (longitude {centre[0]:.3f}, "
            f"latitude {centre[1]:.3f}). Check the signs and order of the coordinates, or remove "
            "crs to get the UTM zone."
        )
    suitable = [
        table_crs
        for _, table_crs, _ in parts
        if table_crs.is_projected and not _unfit(table_crs, *centre)
    ]
    zone = int((centre[0] + 180) // 6) % 60 + 1
    utm = CRS.from_epsg((32600 if centre[1] >= 0 else 32700) + zone)
    crs = wanted if wanted is not None else suitable[0] if suitable else utm
    xy = np.empty((len(points), 2))
    for part, table_crs, _ in parts:
        xy[points.index.get_indexer(part.index)] = transform(table_crs, crs, part["x"], part["y"])
        notes += datum_shift(part["source"].iloc[0], table_crs, crs, *part[["x", "y"]].median())
    return crs, xy


def _source_crs(part: pd.DataFrame, wanted: CRS | None, notes: list[Note]) -> CRS:
    source, stated, datum = part[["source", "crs", "datum"]].iloc[0]
    table_crs = parse_crs(stated, source) if stated else None
    if table_crs is not None and table_crs.is_geographic:
        return table_crs
    if part["degrees"].iloc[0] or (table_crs is None and looks_like_degrees(part["x"], part["y"])):
        known = meaning("datum", datum)
        datum = "" if meaning("value", datum) else datum
        if not known:
            text = f"{source}: the coordinates are taken as longitude and latitude on WGS 84."
            if datum:
                text += f" Its datum, {datum!r}, is not known: give its crs in [[data]]."
            notes.append(Note("crs_assumed", text, "warning" if datum else "info"))
        return CRS(known or WGS84)
    if table_crs is not None:
        if looks_like_degrees(part["x"], part["y"]):
            raise InputError(
                f"{source}: x and y look like degrees, but its crs is {table_crs.name}. Set the "
                '[[data]] crs to "EPSG:4326".'
            )
        return table_crs
    if wanted is None:
        x, y = part[["x", "y"]].iloc[0]
        raise InputError(
            f"{source}: the coordinates (such as {x:.10g}, {y:.10g}) {NO_CRS}. Add "
            'crs = "EPSG:..." to the [[data]] section, or --crs EPSG:... to the command.'
        )
    text = f"{source} states no CRS of its own; its x and y are taken in the site's crs."
    notes.append(Note("crs_assumed", text, "info"))
    return wanted


def _refuse(part: pd.DataFrame, text: str) -> None:
    if len(part):
        places = listing(
            (f"{p.row} ({p.station}: {p.x:.10g}, {p.y:.10g})" for p in part.itertuples()), 60
        )
        raise InputError(f"{part['source'].iloc[0]}, row {places}: {text}")


def _longitudes_latitudes(part: pd.DataFrame, table_crs: CRS, notes: list[Note]) -> Floats:
    x, y = part["x"], part["y"]
    _refuse(part[(x == 0) & (y == 0)], "(0, 0) is no position. Fill it in, or leave it empty.")
    if table_crs.is_geographic:
        _refuse(
            part[(x.abs() > 180) | (y.abs() > 180)],
            "these are not degrees. If they are projected, name the columns x and y and give their"
            " crs.",
        )
        _refuse(
            part[(y.abs() > 90) | ((y < -60) & (x > 0) & (x < 72) & (part["crs"] == ""))],
            "longitude and latitude look swapped. Exchange the two columns.",
        )
    degrees = transform(table_crs, WGS84, x, y)
    outside = ~_within_area(table_crs, degrees)
    if outside.any():
        swapped = _within_area(table_crs, transform(table_crs, WGS84, y, x))[outside].all()
        mirrored = _within_area(table_crs, transform(table_crs, WGS84, -x, y))[outside].all()
        cause = (
            "x and y look swapped."
            if swapped
            else "A minus sign seems to be missing."
            if mirrored and table_crs.is_geographic
            else "Check the CRS, and whether the numbers are metres or feet."
        )
        _refuse(part[outside], f"far outside the area where {table_crs.name} is used. {cause}")
    longitude, latitude = np.median(degrees, axis=0)
    if (
        table_crs.is_geographic
        and not part["crs"].iloc[0]
        and 66 < longitude < 125
        and 24 < latitude < 50
    ):
        text = (
            f"{part['source'].iloc[0]}: longitude {longitude:.2f} is in Asia. For a site in North "
            'America it needs a minus sign. If it is right, set crs = "EPSG:4326" in [[data]].'
        )
        notes.append(Note("longitude_sign", text))
    return degrees


def _within_area(crs: CRS, degrees: Floats) -> np.ndarray:
    if (area := crs.area_of_use) is None:
        return np.asarray(np.isfinite(degrees).all(axis=1))
    margin = AREA_OF_USE_MARGIN_DEGREES
    width = (area.east - area.west) % 360 or 360
    with np.errstate(invalid="ignore"):
        along = (degrees[:, 0] - area.west + margin) % 360 <= width + 2 * margin
    return along & (degrees[:, 1] >= area.south - margin) & (degrees[:, 1] <= area.north + margin)


def _unfit(crs: CRS, longitude: float, latitude: float) -> str:
    """Why areas cannot be measured in a CRS at a place, or ""."""
    if not _within_area(crs, np.array([[longitude, latitude]]))[0]:
        return "is not meant for use"
    scale = Proj(crs).get_factors(longitude, latitude).areal_scale
    return "" if abs(scale - 1) <= MAX_AREA_DISTORTION else f"distorts areas by {scale - 1:+.0%}"
