"""How much of the area that truly exceeds a remedy is likely to take in, and how much it leaves.

A footprint takes each place as wholly in or out. Where results vary over short distances, much of
what exceeds lies in places that are each more likely to be clean.
"""

from functools import reduce

import numpy as np
import pandas as pd
import shapely

from sitemap.common import Floats
from sitemap.geometry.grid import label_sums
from sitemap.group_surfaces import MappedSite, Simulated
from sitemap.notes import Note
from sitemap.remedy.settings import RemedySettings
from sitemap.surfaces.simulation import chance_of_any
from sitemap.text import listing

LEFT = ["left_exceeding_p05_m2", "left_exceeding_p50_m2", "left_exceeding_p95_m2"]
PROBABILITY_STEPS = 1000


def footprint_probability(site: MappedSite, settings: RemedySettings) -> tuple[float, list[Note]]:
    """Find the exceedance probability at which the settings ask footprints to be drawn."""
    if settings.capture:
        return probability_for(site, settings.capture, "[remedy]")
    probability = settings.exceedance_probability
    return probability, site.probability_notes(probability, "[remedy]")


def probability_for(
    site: MappedSite, capture: float, asked_by: str, threshold: float = 1
) -> tuple[float, list[Note]]:
    """Find the highest exceedance probability whose footprints take in `capture` of what exceeds.

    That is a share of the expected area in which any driving group exceeds `threshold`.
    """
    if plain := [group.title for group, s in site.likely_drivers.items() if not s.has_uncertainty]:
        text = (
            f"{asked_by} asks for a capture of {capture:g}, which has no effect: the surface of"
            f' {listing(plain)} gives no probability. That needs method = "kriging" and ten'
            " stations or more."
        )
        return 0.5, [Note("probability_ignored", text)]
    of_any, highest = _chances(site, threshold)
    if not of_any.any():
        return 0.5, []
    step = np.minimum(highest * PROBABILITY_STEPS, PROBABILITY_STEPS - 1).astype(np.int16)
    by_step = label_sums(step, of_any, PROBABILITY_STEPS)
    taken_from_step = np.cumsum(by_step[::-1])[::-1]
    enough = np.flatnonzero(taken_from_step >= capture * taken_from_step[0])
    chosen = max(int(enough[-1]), 1)
    probability = chosen / PROBABILITY_STEPS
    clean = 1 - taken_from_step[chosen] / max(np.count_nonzero(step >= chosen), 1)
    text = (
        f"{asked_by} asks to take in {capture:.0%} of the area that exceeds. The footprint is"
        f" drawn at an exceedance probability of {probability:g} for that, and {clean:.0%} of it"
        " is expected to be clean."
    )
    return probability, [Note("capture", text, "info")]


def captured(
    site: MappedSite, simulated: Simulated, remedy: shapely.Geometry, threshold: float = 1
) -> pd.DataFrame:
    """Tabulate the remedy's `capture`, and percentiles of the exceeding area that it leaves.

    There is a row per unit, and a last one for the site. What needs a probability is NaN if a
    driving group has none.
    """
    units, treated = len(site.layout.units), site.grid.labels([remedy]) >= 0
    left = simulated.exceeding_m2(list(site.driving), treated, threshold)
    left = np.vstack([left, left.sum(axis=0)])
    table = pd.DataFrame(np.percentile(left, [5, 50, 95], axis=1).T, columns=LEFT)
    table.insert(0, "capture", np.nan)
    if all(surface.has_uncertainty for surface in site.likely_drivers.values()):
        chance, _ = _chances(site, threshold)

        def expected_m2(chance: Floats) -> pd.Series:
            cells = label_sums(site.grid.zone + 1, chance, units + 1)[1:]
            by_unit = cells * site.layout.cell_areas_m2(site.grid)
            return pd.Series([*by_unit, by_unit.sum()])

        table["capture"] = expected_m2(np.where(treated, chance, 0)) / expected_m2(chance)
    return table


def _chances(site: MappedSite, threshold: float) -> tuple[Floats, Floats]:
    """Find each cell's chance that any driving group exceeds, and the highest group's chance."""
    models = {id(surface.model): surface.model for surface in site.likely_drivers.values()}
    by_model = dict.fromkeys(models, np.zeros(len(site.grid), np.float32))
    for surface in site.likely_drivers.values():
        chance = np.where(surface.counted_zone >= 0, surface.chance_above(threshold), 0)
        by_model[id(surface.model)] = np.maximum(chance, by_model[id(surface.model)])
    chances = list(by_model.values())
    if not chances:
        return np.zeros(len(site.grid)), np.zeros(len(site.grid))
    return chance_of_any(list(models.values()), chances), reduce(np.maximum, chances)
