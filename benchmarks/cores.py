"""The depth of PCBs in the Lower Duwamish's real cores, each predicted from all other stations.

python benchmarks/cores.py [LEVEL_UG_KG ...]

Each core is left out in turn, with its surface sample. The deposit's form and variograms are those
of the whole survey, and the nearest stations are kriged again without it. Thiessen prisms give it
the cut of the nearest other core. The true depth is known only where a core is clean, or reaches
clean sediment.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from common import FIELD_DATA, show
from scipy.spatial import KDTree

import sitemap
from sitemap.geometry.thiessen import nearest_station
from sitemap.group_surfaces import map_groups
from sitemap.parallel import Workers
from sitemap.pipeline import score_site
from sitemap.remedy.depth.cores import bounds, depth_intervals, on_the_map, xy_of
from sitemap.remedy.depth.model import Deposit, kriged_cut, model_depth
from sitemap.surfaces.censoring import settle_all
from sitemap.surfaces.interpolator import Interpolator
from sitemap.surfaces.kriging import Kriger
from sitemap.surfaces.observations import Observations

FOLDER = FIELD_DATA / "lower-duwamish"
NEAREST, RUNS, SURFACE_M = 120, 400, 0.15


def mapped_pcbs(level):
    """The baseline grabs, and the cores in sediment that has not been dredged since."""
    rows = pd.read_csv(FOLDER / "results.zip", encoding="latin1", low_memory=False)
    rows = rows[(rows["Chemical"] == "Total PCBs") & (rows["Dredged"] != "Yes")]
    names = {"LocationCode": "station", "X": "x", "Y": "y", "Value": "value"}
    names |= {"Detected": "detected", "UpperDepth_cm": "depth_top", "LowerDepth_cm": "depth_bottom"}
    table = rows[list(names)].rename(columns=names)
    site = sitemap.Site(
        table.assign(analyte="Total PCBs", unit="ug/kg", depth_unit="cm"),
        crs="EPSG:2285",
        boundary=FOLDER / "water.geojson",
        cleanup_levels=[{"analyte": "Total PCBs", "level": level, "unit": "ug/kg"}],
    )
    scored = score_site(site, for_map=True)
    return map_groups(scored.scores, Interpolator(scored.layout, site.settings.surface, Workers()))


def kriged_again(field, places, low, high):
    given = field.observed
    observed = Observations.between(low, high, given.centre, given.variance, given.mean_variance)
    observed = settle_all(places, observed, field.variogram)
    return replace(field, kriger=Kriger(places, observed, field.variogram))


def deposit_from(whole, places, low, high):
    """The form and variograms of the `whole` survey's deposit, with only these stations."""
    if whole.tapers:
        return Deposit(*[kriged_again(whole.depth, places, low, high)] * 2)
    present = high > 0
    sounded = (low > 0) | (present & np.isfinite(high))
    signs = np.where(present, 0, -np.inf), np.where(present, np.inf, 0)
    return Deposit(
        kriged_again(whole.depth, places[sounded], low[sounded], high[sounded]),
        kriged_again(whole.extent, places, *signs),
    )


def left_out(site, depth, intervals, core, random):
    others = intervals.drop(core.name)
    others = on_the_map(others, site.stations["station"], site.layout, SURFACE_M)
    others = others[others["cluster"] != core["cluster"]]
    xy, cores = np.array([[core["x"], core["y"]]]), others[others["cored"]]
    (nearest,), _ = nearest_station(xy_of(cores), xy)

    known = others[others["conclusive"]]
    places, place = depth.space.embed(xy_of(known)), depth.space.embed(xy)
    near = np.zeros(len(known), dtype=bool)
    for kind in (np.flatnonzero(known["sounded"]), np.flatnonzero(~known["sounded"])):
        near[kind[KDTree(places[kind]).query(place[0], NEAREST // 2)[1]]] = True
    low, high = bounds(known)
    deposit = deposit_from(depth.deposit, places[near], low[near], high[near])
    (presence,), (cut,) = kriged_cut(deposit, known[near & known["sounded"]], depth.space, xy)
    p05, p95 = np.percentile(deposit.simulate(place, RUNS, random), [5, 95])
    return {
        "sitemap": max(cut, SURFACE_M) if presence > 0 else 0,
        "Thiessen prisms": cores["cut_m"].iloc[nearest],
        "inside": p05 <= core["cut_m"] and core["depth_m"] <= p95,
    }


def validate(level):
    site = mapped_pcbs(level)
    depth, random = model_depth(site, None, SURFACE_M), np.random.default_rng(0)
    intervals = depth_intervals(depth.logs, SURFACE_M)
    cores = depth.stations[depth.stations["cored"]]
    predicted = [left_out(site, depth, intervals, core, random) for _, core in cores.iterrows()]
    predicted, known = pd.DataFrame(predicted, cores.index), ~cores["lower_bound"]
    rows = []
    for method in ("sitemap", "Thiessen prisms"):
        cut = predicted[method]
        error = cut - cut.clip(cores["depth_m"], cores["cut_m"].where(known, np.inf))
        rows.append(
            {
                "level": level,
                "method": method,
                "cores": len(cores),
                "of_known_depth": known.sum(),
                "mean_error_m": error[known].abs().mean(),
                "rms_error_m": np.sqrt((error[known] ** 2).mean()),
                "bias_m": error[known].mean(),
                "wrong_verdict": ((cut > 0) != cores["contaminated"]).mean(),
                "depth_removed": np.minimum(cut, cores["depth_m"]).sum() / cores["depth_m"].sum(),
                "inside_90": predicted["inside"][known].mean() if method == "sitemap" else np.nan,
            }
        )
    return rows


if __name__ == "__main__":
    show([row for level in sys.argv[1:] or (130, 1000) for row in validate(float(level))])
