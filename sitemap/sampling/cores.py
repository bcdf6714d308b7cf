"""Where to core next: where the depth is least known, and again where a core stopped short."""

import geopandas as gpd
import numpy as np
import pandas as pd

from sitemap.common import Floats
from sitemap.geometry.layout import Layout
from sitemap.geometry.shapes import covers
from sitemap.geometry.thiessen import nearest_station
from sitemap.group_surfaces import MappedSite
from sitemap.remedy.depth.cores import xy_of
from sitemap.remedy.depth.model import Depth, model_depth
from sitemap.remedy.depth.volumes import SimulatedDepths, simulate
from sitemap.sampling.stations import farthest_first, open_water, proposal

RUNS = 2000
CORE_ERROR_M = 0.1
INTO_CLEAN_M = 0.3
LONGER_BY = 1.5  # the least that a new core exceeds one that stopped short


def proposed_cores(site: MappedSite, surface_depth_m: float, count: int) -> gpd.GeoDataFrame:
    """Propose cores, best first. `core_length_m` should reach clean sediment 19 times in 20."""
    layout, depth = site.layout, model_depth(site, None, surface_depth_m)
    table = _by_simulation(site, depth, count) if depth.deposit else _at_stations(depth, count)
    length_m = np.ceil(table["length_m"].to_numpy(float) * 10 - 1e-6) / 10
    reason = table["reason"].to_numpy()
    return proposal(layout, "CORE", xy_of(table), core_length_m=length_m, reason=reason)


def _unfinished(depth: Depth) -> pd.DataFrame:
    """The stations where the base of the deposit was not found, with the least length to take."""
    stations = depth.stations[depth.stations["lower_bound"] | (depth.stations["gap_m"] > 0)]
    causes = ["has an unanalysed gap", "did not reach clean sediment"]
    why = np.select([stations["gap_m"] > 0, stations["sounded"]], causes, "exceeds, with no core")
    length = stations["cut_m"] * np.where(stations["lower_bound"], LONGER_BY, 1) + INTO_CLEAN_M
    return stations.assign(
        length_m=length.where(stations["sounded"]),
        reason=[f"{name} {cause}" for name, cause in zip(stations.index, why, strict=True)],
    )


def _at_stations(depth: Depth, count: int) -> pd.DataFrame:
    """With no model of the depth: the highest unfinished station, and then the farthest apart."""
    stations = _unfinished(depth)
    if stations.empty or not count:
        return stations.head(0)
    highest_tu = depth.logs.groupby("station")["highest_tu"].max()
    first, xy = int(highest_tu[stations.index].argmax()), xy_of(stations)
    return stations.iloc[[first, *farthest_first(xy, xy[[first]], count - 1)]]


def _by_simulation(site: MappedSite, depth: Depth, count: int) -> pd.DataFrame:
    """Up to half the cores go back to unfinished ones. Each is chosen given those before it."""
    layout, unfinished = site.layout, _unfinished(depth).query("sounded")
    unfinished = unfinished[~covers(layout.excluded, xy_of(unfinished))]
    blocks = list(simulate(site, depth, RUNS if len(depth.stations) < 1000 else RUNS // 4))
    if not blocks:
        return _at_stations(depth, count)
    places, doubts = _places(layout, blocks), [_Doubt(block) for block in blocks]
    beside, _ = nearest_station(xy_of(places), xy_of(unfinished))
    expected_m = np.where(unfinished["lower_bound"], places["length_m"].to_numpy()[beside], 0)
    unfinished = unfinished.assign(length_m=np.maximum(unfinished["length_m"], expected_m))
    free, waiting = places["allowed"].to_numpy(copy=True), list(range(len(unfinished)))
    rows: list[pd.Series] = []
    while len(rows) < count and (free.any() or waiting):
        gains = np.concatenate([doubt.gains for doubt in doubts])
        if waiting and (len(rows) < count / 2 or not free.any()):
            again = waiting.pop(int(gains[beside[waiting]].argmax()))
            rows.append(unfinished.iloc[again])
            place = beside[again]
        else:
            place = int(np.where(free, gains, -1).argmax())
            rows.append(places.iloc[place])
        free[place] = False
        block, within = places.index[place]
        doubts[block].core(within)
    return pd.DataFrame(rows, columns=["x", "y", "length_m", "reason"])


def _places(layout: Layout, blocks: list[SimulatedDepths]) -> pd.DataFrame:
    """The simulated places, indexed by their block and their row in it."""
    room = open_water(layout)
    tables = [
        pd.DataFrame(block.xy, columns=["x", "y"]).assign(
            length_m=np.percentile(block.depth_m, 95, axis=1) + INTO_CLEAN_M,
            reason="doubt about the depth",
            allowed=covers(room, block.xy),
        )
        for block in blocks
    ]
    return pd.concat(tables, keys=range(len(tables)))


class _Doubt:
    """The covariance of the depths in one block, and what a core at each place would remove."""

    def __init__(self, block: SimulatedDepths) -> None:
        self._covariance = np.atleast_2d(np.cov(block.depth_m)).astype(np.float32)
        self._area_m2 = block.area_m2
        self.gains = self._gains()

    def _gains(self) -> Floats:
        variance = self._covariance.diagonal() + CORE_ERROR_M**2
        return np.asarray(self._area_m2 @ self._covariance**2 / variance)

    def core(self, place: int) -> None:
        column = self._covariance[place].copy()
        self._covariance -= np.outer(column, column) / (column[place] + CORE_ERROR_M**2)
        self.gains = self._gains()
