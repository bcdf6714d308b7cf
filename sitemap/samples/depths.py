"""Decides which samples speak for the surface layer."""

from enum import StrEnum

import numpy as np
import pandas as pd

from sitemap.common import Objects
from sitemap.fixes import offer
from sitemap.notes import Note
from sitemap.samples.settings import SampleRules
from sitemap.text import counted, listing, plain_number

ROUNDING_M = 0.005  # as from feet to centimetres


class DepthLayer(StrEnum):
    SURFACE = "surface"
    COMPOSITE = "long composite"  # starts in the surface layer, but lies mostly below it
    SUBSURFACE = "subsurface"
    DEPTH_ONLY = "for depth only"  # from a table that the settings keep out of the surface


def layers(samples: pd.DataFrame, rules: SampleRules) -> Objects:
    """Give each sample its `DepthLayer`. One with no stated depth is a surface sample.

    At least half of a surface sample lies in the surface layer; or, if the site gives
    `surface_bottom_m`, it starts there and ends no deeper than that.

    >>> cores = pd.DataFrame({"top_m": [0, 0, 0, 0.1], "bottom_m": [0.1, 0.15, 1.2, 0.3]})
    >>> layers(cores, SampleRules()).tolist()
    ['surface', 'surface', 'long composite', 'subsurface']
    """
    top, bottom = samples["top_m"].fillna(0), samples["bottom_m"]
    half_inside = 2 * rules.surface_depth_m - top
    deepest_bottom = half_inside if rules.surface_bottom_m is None else rules.surface_bottom_m
    conditions = {
        DepthLayer.SUBSURFACE.value: top >= rules.surface_depth_m,
        DepthLayer.DEPTH_ONLY.value: samples.get("depth_only", np.zeros(len(top), dtype=bool)),
        DepthLayer.COMPOSITE.value: bottom > deepest_bottom + ROUNDING_M,
    }
    chosen = np.select(list(conditions.values()), list(conditions), DepthLayer.SURFACE.value)
    return chosen.astype(object)


def composite_notes(composites: pd.DataFrame, rules: SampleRules) -> list[Note]:
    """Warn of the stations at which these long composites stand in for a surface sample."""
    if composites.empty:
        return []
    stations = tuple(composites["station"].unique())
    short_m = composites["bottom_m"].quantile(0.25, interpolation="higher")
    if rules.surface_bottom_m is None:
        rule = f"lies mostly below the top {plain_number(rules.surface_depth_m)} m"
    else:
        rule = f"ends below {plain_number(rules.surface_bottom_m)} m"
    text = (
        f"{counted(len(stations), 'station')} ({listing(stations, 4)}): only a long composite,"
        f" which {rule}. A low result there does not show that the surface is clean. If your work"
        " plan counts such samples as surface sediment, set in [chemistry]:"
    )
    fix = offer("the deepest bottom that counts", surface_bottom_m=round(float(short_m), 2))
    return [Note("long_composite", text, subjects=stations).offering(fix)]
