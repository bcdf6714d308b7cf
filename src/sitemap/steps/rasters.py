"""The rasters of a run: each group's surfaces, its goals, and the metals index."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sitemap.chemistry.samples import Group
from sitemap.common import Floats
from sitemap.steps.delineation import Delineation
from sitemap.steps.findings import Raster
from sitemap.surfaces.grid import Field
from sitemap.surfaces.surface import Surface


def add_rasters(lines: Delineation) -> None:
    grid, rasters = lines.mapper.grid, lines.found.rasters

    def add(name: str, title: str, style: str, make: Callable[[], Floats]) -> None:
        rasters[name] = Raster(title, style, lambda: Field(grid, make()))

    for group, surface in lines.surfaces.items():
        add(
            f"{group.name}_tu",
            f"{group.title}: toxic units (median)",
            "tu",
            partial(_antilog, surface.mean),
        )
        if surface.sd is not None:
            add(
                f"{group.name}_probability",
                f"{group.title}: probability of exceeding 1.0",
                "probability",
                surface.probability,
            )
            add(
                f"{group.name}_log10_sd",
                f"{group.title}: standard deviation of log10 TU",
                "sd",
                partial(np.asarray, surface.sd),
            )
        tu, goal = (
            lines.stations[f"{group.name}_tu"],
            lines.stations.get(f"{group.name}_goal_mg_kg"),
        )
        if goal is not None and (points := lines.mapper.points(goal.where(goal > 0), tu)):
            goals = lines.mapper.companion(surface, points, grid).mean
            add(
                f"{group.name}_goal",
                f"{group.title}: remediation goal (mg/kg)",
                "goal",
                partial(_antilog, goals),
            )
        if group.name == "metals" and (index := _metals_index(lines, group, surface)) is not None:
            add(
                "sem_avs_foc",
                "(ΣSEM − AVS)/fOC (µmol/gOC)",
                "index",
                partial(np.asarray, index),
            )


def _metals_index(lines: Delineation, group: Group, surface: Surface) -> Floats | None:
    """threshold + B × (TU − 1), with B = AVS/fOC + threshold kriged in logs.

    Its contour at the threshold is then the 1.0-TU contour of the solid phase.
    """
    solid, mapped = lines.stations["metals_solid_tu"], lines.stations["metals_tu"]
    binding = lines.mapper.points(lines.stations["metals_binding_umol_goc"], solid)
    if binding is None:
        return None
    level = surface.mean
    if not solid.equals(mapped) and (points := lines.mapper.points(solid)):
        level = lines.mapper.toxic_units(group, points, lambda share: None).mean
    capacity = _antilog(lines.mapper.companion(surface, binding, lines.mapper.grid).mean)
    return np.asarray(lines.settings.chemistry.metals_threshold + capacity * (_antilog(level) - 1))


def _antilog(values: Floats) -> Floats:
    return np.asarray(10**values)
