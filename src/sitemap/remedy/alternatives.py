"""Area-weighted averages, the curve of action levels, and the cost of a technology."""

import numpy as np
import pandas as pd

from sitemap.common import Floats, Ints
from sitemap.site import Technology

# Action levels are tried at 200 to a decade; every twentieth is tabulated.
LOG_LEVELS = np.arange(-600, 801) / 200
TABULATED = 20


def averages(
    zone: Ints, values: Floats, treated: np.ndarray, replacement: Floats
) -> tuple[Floats, Floats]:
    """The mean in each zone before and after its `treated` cells take the zone's replacement."""
    size = len(replacement) + 1
    with np.errstate(invalid="ignore"):
        count = np.bincount(zone + 1, minlength=size)[1:]
        before = np.bincount(zone + 1, values, size)[1:]
        removed = np.bincount(zone[treated] + 1, values[treated], size)[1:]
        placed = np.bincount(zone[treated] + 1, minlength=size)[1:] * replacement
        return before / count, np.maximum(before - removed + placed, 0) / count


def action_curve(
    log_level: Floats, tu: Floats, depth_m: Floats, area_m2: float, replacement: float
) -> pd.DataFrame:
    """What treating all of a unit's cells above each action level takes and leaves."""
    above = np.searchsorted(LOG_LEVELS, log_level)

    def beyond(weights: Floats | None) -> Floats:
        return np.cumsum(np.bincount(above, weights, len(LOG_LEVELS) + 1)[::-1])[::-1][1:] / len(tu)

    share = beyond(None)
    return pd.DataFrame(
        {
            "action_level_tu": 10**LOG_LEVELS,
            "area_m2": share * area_m2,
            "neat_volume_m3": beyond(depth_m) * area_m2 if np.isfinite(depth_m).all() else np.nan,
            "average_after_tu": np.maximum(
                tu.mean(dtype=float) - beyond(tu) + share * replacement, 0
            ),
        }
    )


def tabulated(curve: pd.DataFrame) -> pd.DataFrame:
    """Every twentieth level, over the range in which the area changes."""
    rows = curve.iloc[::TABULATED]
    changing = rows["area_m2"].diff().lt(0) | rows["area_m2"].diff(-1).gt(0)
    return rows[changing | np.isclose(rows["action_level_tu"], 1)]


def level_for_target(curve: pd.DataFrame, target: float) -> dict[str, object]:
    """The highest action level, and so the least area, that brings the average to the target."""
    meeting = curve[curve["average_after_tu"] <= target]
    if meeting.empty:
        return {"outcome": "out of reach with this replacement value"}
    row = meeting.iloc[-1].to_dict()
    if row["area_m2"] == 0:
        return row | {"action_level_tu": np.nan, "outcome": "met without action"}
    return row | {"outcome": "met"}


def cost(technology: Technology, area_m2: float, volume_m3: float, dry_tonnes: float) -> float:
    """Nothing where there is no area; NaN where a rate needs a quantity that is not known."""
    rates = (
        (technology.cost_per_m2, area_m2),
        (technology.cost_per_m3, volume_m3),
        (technology.cost_per_tonne, dry_tonnes),
    )
    return (
        technology.fixed_cost + sum(rate * amount for rate, amount in rates if rate)
        if area_m2
        else 0.0
    )
