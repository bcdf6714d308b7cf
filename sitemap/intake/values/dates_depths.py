"""Reads when and how deep each sample was taken."""

import numpy as np

from sitemap.analytes.units import metres_per
from sitemap.common import Floats
from sitemap.errors import InputError
from sitemap.fixes import Fix
from sitemap.intake.columns.judgement import depth_unit_fix
from sitemap.intake.columns.layout import Cells
from sitemap.intake.columns.roles import DEPTH_RANGE, DEPTHS, one_of
from sitemap.intake.ledger import Ledger
from sitemap.intake.settings import Data, TableFile
from sitemap.intake.values import numbers
from sitemap.intake.values.numbers import NumberColumn
from sitemap.intake.values.vocabulary import (
    Text,
    constant,
    each,
    each_text,
    first_filled,
    interval_in,
    is_given,
    meaning,
)
from sitemap.notes import Note
from sitemap.text import listing

# Limits of this project's choosing.
DEEPEST_M = 50
THICKEST_M = 2
THINNEST_M = 0.005


def read_dates(column: Text, entry: TableFile, ledger: Ledger) -> tuple[np.ndarray, bool]:
    order = entry.date_order or numbers.date_order(list(column[ledger.open].unique()))
    dates = each(
        lambda text: numbers.read_date(text, order == "dmy"), column, dtype="datetime64[D]"
    )
    given = each(is_given, column) & ~one_of(entry.missing_codes, column)
    ledger.fault(
        given & np.isnat(dates), "the date cannot be read", "Write it as 2012-11-26.", column
    )
    if order == "mixed":
        text = (
            f"{ledger.source}: some dates have the day first and some the month. Write them all "
            "as 2012-11-26."
        )
        ledger.problems.append(InputError(text))
    return dates, order == "unknown"


def _is_sentinel(text: str) -> bool:
    """Whether a depth is -999 or the like. -9 alone could be an elevation."""
    return (
        text[:1] == "-"
        and len(whole := text.partition(".")[0]) > 2
        and bool(meaning("sentinel", whole))
    )


def read_depths(
    cells: Cells,
    entry: Data,
    marks: tuple[str, str],
    ledger: Ledger,
) -> tuple[Floats, Floats]:
    """The top and bottom of each interval, in metres below the bed."""
    roles = cells.roles
    in_header = next((u for name in DEPTHS if name in roles if (u := roles[name][0][1].unit)), "")

    def split(text: str, part: int) -> str:
        match = DEPTH_RANGE.fullmatch(text)
        return match[part] if match else "" if part == 3 else text

    has_column = bool(set(DEPTHS) & {*roles, *entry.columns})
    interval = cells["depth_interval"] if has_column else _intervals_in_names(cells, entry, ledger)
    top, bottom, unit = (
        first_filled([cells[role], each_text(lambda text, p=part: split(text, p), interval)])
        for part, role in enumerate(("depth_top", "depth_bottom", "depth_unit"), start=1)
    )
    unit = first_filled([unit, constant(in_header or entry.depth_unit or "", len(unit))])
    scale = each(lambda text: metres_per(text) or np.nan, unit, dtype=float)
    depths = []
    for column in (top, bottom):
        read = NumberColumn(column).read(marks[0] or ".", marks[1] or ",")
        absent = (one_of(entry.missing_codes, column) & (read.value != 0)) | each(
            _is_sentinel, column
        )
        ledger.fault(
            ((read.says == "unreadable") | (read.value < 0)) & ~absent,
            "the depth is not a number of zero or more",
            "Give depths below the bed, not elevations.",
            column,
        )
        depths.append(np.where(absent, np.nan, read.value))
    ledger.fault(depths[1] < depths[0], "the interval's bottom is above its top", "Swap them.")
    advice = "Add a depth_unit column, or set:"
    fix = depth_unit_fix([*top.categories, *bottom.categories])
    ledger.fault(np.isnan(scale) & (depths[0] > 0), "a depth with no known unit", advice, unit, fix)
    ledger.warn(
        np.isnan(scale) & (depths[1] > 0),
        "depth_unit",
        f"a surface sample whose thickness has no unit. {advice}",
        fix=fix,
    )
    top_m = np.round(np.where(depths[0] == 0, 0, depths[0] * scale), 6)
    bottom_m = np.round(depths[1] * scale, 6)
    _check_depths(top_m, bottom_m, ledger)
    return top_m, bottom_m


def _check_depths(top_m: Floats, bottom_m: Floats, ledger: Ledger) -> None:
    """Depths that no grab or core has are those of the water, or in another unit."""
    advice = "Check the unit, and that the depths are below the bed and not those of the water."
    deepest = np.fmax(top_m, bottom_m)
    ledger.warn(deepest > DEEPEST_M, "implausible", f"over {DEEPEST_M} m below the bed. {advice}")
    thickness = (bottom_m - top_m)[ledger.open]
    thickness, tops = thickness[np.isfinite(thickness)], top_m[ledger.open & np.isfinite(top_m)]
    if len(thickness) and np.median(thickness) > THICKEST_M:
        doubt = f"most samples are over {THICKEST_M} m thick"
    elif len(thickness) and 0 < np.median(thickness) < THINNEST_M:
        doubt = f"most samples are under {THINNEST_M * 1000:g} mm thick"
    elif len(tops) and tops.min() > THICKEST_M:
        doubt = f"no sample starts within {THICKEST_M} m of the bed"
    else:
        return
    ledger.notes.append(Note("implausible", f"{ledger.source}: {doubt}. {advice}"))


def _intervals_in_names(cells: Cells, entry: Data, ledger: Ledger) -> Text:
    """The depths in names such as "K1 (2-4 ft)", where some start at the bed and some below it."""
    names = first_filled([cells["sample"], cells["station"]])
    intervals, none = each_text(interval_in, names), constant("", len(names))
    used = ledger.spellings(intervals != "", intervals)
    if {float(text.partition("-")[0]) > 0 for text in used} != {True, False}:
        return none
    text = f"{ledger.source}: the samples' names end in depths, such as {listing(used[:3])}"
    warning = f"{text}, which were not read, so every sample counts as a surface sample."
    fix: Fix = ()
    if "sample" not in cells.roles or not {"station", "x", "longitude"} & set(cells.roles):
        warning += " Give the stations and the depths columns of their own."
    elif not entry.depth_unit and any(text[-1].isdigit() for text in used):
        warning += " To read them, set:"
        fix = depth_unit_fix(used)
    else:
        ledger.notes.append(Note("columns_inferred", f"{text}, which were read.", "info"))
        return intervals
    ledger.notes.append(Note("unread_role", warning).offering(fix))
    return none
