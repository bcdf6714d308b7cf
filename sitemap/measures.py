"""The units in which people are shown areas, volumes, lengths and weights.

Tables hold metric figures, and a column's name ends in its unit. The same column may be asked for
in any other unit of that measure: `area_m2` as `area_acres` or `area_ha`.
"""

from dataclasses import dataclass

from sitemap.common import CUBIC_METRES_PER_CUBIC_YARD, SQUARE_METRES_PER_ACRE
from sitemap.text import as_prose, rounded

RANGE = "_range"  # after a column's name, it asks for that figure's 90 % range


@dataclass(frozen=True)
class Unit:
    """A unit of area, volume, length or weight.

    `size` is in the unit that the tables hold, and `least` is the smallest amount shown.
    """

    suffix: str
    symbol: str
    words: str
    size: float
    least: float

    def text(self, metric: float, lower_bound: bool = False) -> str:
        """An estimate in m, m², m³ or tonnes, as a sentence gives it in this unit.

        >>> ACRES.text(35_977), CUBIC_YARDS.text(7_700, lower_bound=True), FEET.text(1e-9)
        ('8.9 acres', 'at least 10,000 yd³', '<0.01 ft')
        """
        figure = rounded(metric / self.size, lower_bound=lower_bound, least=self.least)
        return f"{as_prose(figure)} {self.symbol}"


M2 = Unit("_m2", "m²", "square metres", 1, 1)
ACRES = Unit("_acres", "acres", "acres", SQUARE_METRES_PER_ACRE, 0.01)
HECTARES = Unit("_ha", "ha", "hectares", 10_000, 0.01)
M3 = Unit("_m3", "m³", "cubic metres", 1, 1)
CUBIC_YARDS = Unit("_yd3", "yd³", "cubic yards", CUBIC_METRES_PER_CUBIC_YARD, 1)
METRES = Unit("_m", "m", "metres", 1, 0.01)
FEET = Unit("_ft", "ft", "feet", 0.3048, 0.01)
TONNES = Unit("_tonnes", "t", "tonnes", 1, 1)
SHORT_TONS = Unit("_tons", "tons", "short tons", 0.90718474, 1)  # 2,000 lb of 0.45359237 kg

# Each unit, with the one in which the tables hold its measure.
_STORED_AS = {
    **dict.fromkeys([M2, ACRES, HECTARES], M2),
    **dict.fromkeys([M3, CUBIC_YARDS], M3),
    **dict.fromkeys([METRES, FEET], METRES),
    **dict.fromkeys([TONNES, SHORT_TONS], TONNES),
}


def unit_of(column: str) -> Unit | None:
    """The unit that a column's name ends in, if it is one of these."""
    name = column.removesuffix(RANGE)
    return next((unit for unit in _STORED_AS if name.endswith(unit.suffix)), None)


def in_unit(column: str, unit: Unit) -> str:
    """The name of a column in another unit, if that unit suits it.

    >>> in_unit("area_m2_range", ACRES), in_unit("depth_m", ACRES)
    ('area_acres_range', 'depth_m')
    """
    named = unit_of(column)
    if named is None or _STORED_AS[named] != _STORED_AS[unit]:
        return column
    stem, _, ending = column.rpartition(named.suffix)
    return stem + unit.suffix + ending


def as_stored(column: str) -> str:
    """The name under which the tables hold a column.

    >>> as_stored("volume_yd3"), as_stored("stations")
    ('volume_m3', 'stations')
    """
    unit = unit_of(column)
    return in_unit(column, _STORED_AS[unit]) if unit else column


@dataclass(frozen=True)
class UnitSystem:
    """The units of `[output] units`."""

    area: Unit
    volume: Unit
    length: Unit
    weight: Unit

    def column(self, name: str) -> str:
        """The name of a column in this system's unit.

        >>> US.column("area_m2"), METRIC.column("volume_yd3_range"), US.column("stations")
        ('area_acres', 'volume_m3_range', 'stations')
        """
        for unit in (self.area, self.volume, self.length, self.weight):
            name = in_unit(name, unit)
        return name


US = UnitSystem(ACRES, CUBIC_YARDS, FEET, SHORT_TONS)
METRIC = UnitSystem(HECTARES, M3, METRES, TONNES)
SYSTEMS = {"us": US, "metric": METRIC}
