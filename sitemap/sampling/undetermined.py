"""The undetermined stations, which only a new sample can settle."""

import geopandas as gpd
import pandas as pd

from sitemap.chemistry.verdicts import Doubt, doubts
from sitemap.group_surfaces import MappedSite
from sitemap.remedy.undetermined import station_waters

ADVICE = {
    Doubt.LIMITS: "ask for detection limits below the level",
    Doubt.LOW_TOC: "measure TOC with a lower limit, and pore water",
    Doubt.COMPOSITE: "take a surface sample",
}


def sample_again(site: MappedSite) -> gpd.GeoDataFrame:
    """List each undetermined station once, with what to ask for, by the area that rests on it."""
    rows = []
    for group in site.surfaces:
        waters = station_waters(site, group)
        for row, doubt in doubts(site.stations, group).items():
            area = waters[row].area if row in waters.index else 0
            area_m2 = area * site.layout.metres_per_unit**2
            rows.append((row, group.title, ADVICE[doubt], area_m2))
    table = pd.DataFrame(rows, columns=["row", "contaminants", "reason", "area_at_stake_m2"])

    def listed(texts: pd.Series) -> str:
        return "; ".join(texts.unique())

    table = table.groupby("row").agg(
        {"contaminants": listed, "reason": listed, "area_at_stake_m2": "max"}
    )
    table = site.stations[["station", "operable_unit", "x", "y"]].join(table, how="inner")
    table = table.sort_values("area_at_stake_m2", ascending=False, kind="stable")
    table.insert(1, "rank", range(1, len(table) + 1))
    return site.layout.points(table, site.stations)
