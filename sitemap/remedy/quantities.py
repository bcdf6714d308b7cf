"""The areas, volumes and masses of a remedy's pieces, and their sums per operable unit."""

import numpy as np
import pandas as pd

from sitemap.chemistry.groups import Group
from sitemap.common import CUBIC_METRES_PER_CUBIC_YARD, Floats
from sitemap.geometry.grid import Field
from sitemap.geometry.layout import Layout
from sitemap.intake.rasters import Bed
from sitemap.remedy.depth.cut import Walls, lay_back, slope_volumes
from sitemap.remedy.settings import RemedySettings

_SUMMED = ("area_", "neat_", "slope_", "overdredge_", "volume_", "dry_")


def quantities(
    area_m2: Floats, depth_m: Floats, slopes_m3: Floats, settings: RemedySettings
) -> dict[str, Floats]:
    """Add up the neat line, the side slopes and the overdredge. All are NaN without a depth."""
    has_depth = ~np.isnan(depth_m)
    parts = {
        "neat_": area_m2 * depth_m,
        "slope_": np.where(has_depth, slopes_m3, np.nan),
        "overdredge_": np.where(has_depth, area_m2 * settings.overdredge_m, np.nan),
    }
    whole = np.sum(list(parts.values()), axis=0)
    columns = {"depth_m": depth_m}
    for part, volume in (parts | {"": whole}).items():
        columns[f"{part}volume_m3"] = volume
        columns[f"{part}volume_yd3"] = volume / CUBIC_METRES_PER_CUBIC_YARD
    return columns | {"dry_tonnes": whole * (settings.dry_density_t_m3 or np.nan)}


def measured(
    pieces: pd.DataFrame,
    depth: Field | None,
    settings: RemedySettings,
    layout: Layout,
    bed: Bed | None,
) -> tuple[pd.DataFrame, Walls | None]:
    """Measure the pieces that are to be dredged. Returns them, and their walls if laid back."""
    shapes, walls = pieces["geometry"].to_numpy(), None
    mean: Floats = np.full(len(pieces), np.nan)
    slopes: Floats = np.zeros(len(pieces))
    if depth is not None:
        mean = depth.means(list(shapes))
        if settings.side_slope:
            walls = lay_back(shapes, depth, settings.side_slope, layout, bed)
        if walls is not None:
            slopes = slope_volumes(walls, len(pieces), layout.metres_per_unit)
    return pieces.assign(**quantities(pieces["area_m2"].to_numpy(), mean, slopes, settings)), walls


def with_masses(pieces: pd.DataFrame, kg_per_m2: dict[Group, Field]) -> pd.DataFrame:
    """Add the mass of each group within each piece."""
    shapes = list(pieces["geometry"])
    return pieces.assign(
        **{g.columns.mass_kg: pieces["area_m2"] * f.means(shapes) for g, f in kg_per_m2.items()}
    )


def per_unit(
    pieces: pd.DataFrame, units: list[str], has_depth: bool, settings: RemedySettings
) -> pd.DataFrame:
    """Sum the pieces of each unit. One with none has zeros; what cannot be known is NaN."""
    columns = [name for name in pieces if name.startswith(_SUMMED)]
    columns += [name for name in pieces if name.endswith("_mass_kg")]
    sums = pieces.groupby("operable_unit")[columns].sum(min_count=1).astype(float)
    sums = sums.reindex(units, fill_value=0.0).rename_axis("operable_unit")
    if settings.dry_density_t_m3 is None:
        sums["dry_tonnes"] = np.nan
    if not has_depth:
        sums[[name for name in columns if not name.startswith("area_")]] = np.nan
    return sums.reset_index()


def whole_site(table: pd.DataFrame) -> pd.DataFrame:
    """One row: the sum of each quantity, and each flag that any unit has."""
    flags, amounts = table.select_dtypes(bool).any(), table.select_dtypes(float).sum(min_count=1)
    return pd.DataFrame([{**amounts, **flags}])[[name for name in table if name != "operable_unit"]]
