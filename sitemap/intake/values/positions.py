"""Reads where each sample was taken, and checks that two sets of coordinates agree."""

import numpy as np
from pyproj import Geod

from sitemap.common import Bools, Floats
from sitemap.fixes import offer
from sitemap.intake.columns.layout import Cells
from sitemap.intake.columns.roles import COORDINATES, one_of
from sitemap.intake.crs import WGS84, looks_like_degrees, parse_crs, transform
from sitemap.intake.ledger import Ledger
from sitemap.intake.settings import Data
from sitemap.intake.values import numbers
from sitemap.intake.values.vocabulary import each, is_given

AGREEING_M = 300  # more than a datum shift, or a boat's drift from its target
_DEGREES, _PROJECTED = ("longitude", "latitude"), ("x", "y")
_SPARE = ("spare_longitude", "spare_latitude")
_ELLIPSOID = Geod(ellps="WGS84")


def read_positions(
    cells: Cells, entry: Data, crs: str | None, decimal: str, ledger: Ledger
) -> tuple[Floats, Floats, Bools]:
    """x and y as written, and whether they are a longitude and a latitude.

    Degrees go before x and y, unless those are a layer's geometry or named in the settings.
    """
    written = {role: _coordinate(cells, role, entry, decimal) for role in (*COORDINATES, *_SPARE)}
    x, y = np.full((2, len(cells.origin)), np.nan)
    degrees, halved = np.zeros((2, len(x)), dtype=bool)
    pairs = [pair for pair in (_DEGREES, _PROJECTED) if set(pair) & set(cells.roles)]
    if "x" in cells.roles and cells.roles["x"][0][1].rank < 0:
        pairs.reverse()
    for pair in pairs:
        for role in pair:
            given = each(is_given, cells[role]) & ~one_of(entry.missing_codes, cells[role])
            ledger.fault(
                np.isnan(x) & given & np.isnan(written[role]),
                f"the {role} cannot be read",
                "Write it as a number, or as 40° 53' 06.7\" N.",
                cells[role],
            )
        east, north = (written[role] for role in pair)
        halved |= np.isnan(east) != np.isnan(north)
        take = np.isnan(x) & ~np.isnan(east + north)
        x[take], y[take], degrees[take] = east[take], north[take], pair == _DEGREES
    columns = [name for pair in pairs for role in pair for name in cells.names.get(role, [])]
    ledger.warn(
        halved & np.isnan(x),
        "position_incomplete",
        f"only one of the two coordinates can be read ({', '.join(columns)}), so these rows give no"
        " position. Fill in the other.",
    )
    if not set(COORDINATES) & set(entry.columns):  # the settings say which pair is right
        _compare(cells, written, _SPARE, WGS84, ledger)
        _compare(cells, written, _PROJECTED, crs, ledger)
    return x, y, degrees


def _coordinate(cells: Cells, role: str, entry: Data, decimal: str) -> Floats:
    values = each(lambda text: numbers.read_coordinate(text, decimal), cells[role], dtype=float)
    for _, column in (cells.roles | cells.spare).get(role, [])[:1]:
        said = {word.strip("°") for word in column.unit.lower().split()}
        if role.endswith("itude") and said & {"w", "west", "s", "south"}:
            values = -np.abs(values)
    missing = one_of(entry.missing_codes, cells[role])
    if role == "longitude":  # -88 is a place, so the code counts only where the latitude has it too
        missing &= one_of(entry.missing_codes, cells["latitude"])
    return np.where(missing, np.nan, values)


def _compare(
    cells: Cells, written: dict[str, Floats], pair: tuple[str, str], crs: str | None, ledger: Ledger
) -> None:
    """Warn of a second pair that disagrees with the degrees.

    It is a fault only if it shows that they have lost a minus sign, and so cannot be right.
    """
    places = np.column_stack([written[role] for role in (*_DEGREES, *pair)])
    both = ledger.open & np.isfinite(places).all(axis=1) & (places[:, 2:] != 0).any(axis=1)
    if not both.any():
        return
    distinct, place_of_row = np.unique(places[both], axis=0, return_inverse=True)
    longitude, latitude, east, north = distinct.T
    stated = parse_crs(crs, ledger.source) if crs else None
    is_known = looks_like_degrees(east, north) or pair == _SPARE
    if stated is not None and stated.is_projected and not is_known:
        east, north = transform(stated, WGS84, east, north).T
        is_known = True
    if is_known:
        disagree = ~_agree(longitude, latitude, east, north)
        signed = (
            np.where(east < 0, -abs(longitude), longitude),
            np.where(north < 0, -abs(latitude), latitude),
        )
        unsigned = disagree & _agree(*signed, east, north)
    else:
        disagree = _out_of_shape(longitude, latitude, east, north)
        unsigned = np.zeros_like(disagree)
    if not disagree.any():
        return
    first, second = ([cells.names[role][0] for role in roles] for roles in (_DEGREES, pair))
    cause = (
        f"the position in {' and '.join(first)} is over {AGREEING_M} m from that in "
        f"{' and '.join(second)}"
    )
    advice = "Check the signs and the crs. To use the second pair, set:"
    keys = _DEGREES if pair == _SPARE else _PROJECTED
    fix = offer("or the first pair, if that is right", columns=dict(zip(keys, second, strict=True)))
    both[both] = disagree[place_of_row.ravel()]
    is_geometry = pair == _PROJECTED and cells.roles["x"][0][1].rank < 0
    if is_geometry:
        ledger.warn(both, "positions_disagree", f"{cause}. The layer's geometry is used.")
    elif unsigned.mean() > 0.5:
        ledger.fault(both, cause, advice, fix=fix)
    else:
        ledger.warn(both, "positions_disagree", f"{cause}. The first is used. {advice}", fix=fix)


def _agree(*two_positions: Floats) -> Bools:
    metres = _ELLIPSOID.inv(*(degrees.tolist() for degrees in two_positions))[2]
    return np.array(metres) <= AGREEING_M


def _out_of_shape(longitude: Floats, latitude: Floats, x: Floats, y: Floats) -> Bools:
    """The places that do not fit, once x and y of unknown CRS are turned and scaled onto degrees.

    A projection keeps a site's shape, to well within a hundredth of its size.
    """
    east, north = ([float(np.median(values))] * len(x) for values in (longitude, latitude))
    bearing, _, metres = _ELLIPSOID.inv(east, north, longitude.tolist(), latitude.tolist())
    on_ground = np.array(metres) * np.exp(-1j * np.radians(bearing))
    if not np.isfinite(on_ground).all():
        return np.zeros(len(x), dtype=bool)
    design = np.column_stack([(x - x.mean()) + 1j * (y - y.mean()), np.ones(len(x))])
    fitted = design @ np.linalg.lstsq(design, on_ground, rcond=None)[0]
    return np.asarray(np.abs(fitted - on_ground) > AGREEING_M + 0.01 * np.max(metres))
