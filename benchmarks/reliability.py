"""Whether the answers have cliffs, whether their ranges hold, and how well a real river is mapped.

python benchmarks/reliability.py cliffs|ranges [SITES [FIRST_SEED]]
python benchmarks/reliability.py duwamish [SUBSETS [FIRST_SEED]]

The synthetic sites are those of deposits.py. With no arguments, all three are run.
"""

import sys
from functools import lru_cache

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from common import FIELD_DATA, interpolator_for, show
from deposits import PROCESSES, make_survey
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from sitemap.geometry.points import spacing
from sitemap.parallel import Workers, one_blas_thread
from sitemap.remedy.demands import demand_of, required
from sitemap.remedy.footprints import footprint
from sitemap.surfaces.observations import Points
from sitemap.surfaces.simulation import matched, simulate

ANALYTES = ("Total PCBs", "Arsenic", "cPAHs - mammal - half DL", "Copper", "Cadmium")
SWEEP = range(-128, 385, 32)  # in steps of 1 %: from 0.28 times a result to 46 times
LEAST_AREA = 0.01  # a change in a smaller share of the water is judged against this share


@lru_cache(maxsize=1)
def _interpolator(water, inside):
    """The distances in a water take longer to find than a surface does, so they are kept."""
    return interpolator_for(water, np.array(inside), 5000, extrapolate=True)


def mapped(water, xy, values, level):
    interpolator = _interpolator(water, tuple(map(tuple, xy)))
    points = Points.exact(xy, np.zeros(len(xy), dtype=int), values)
    return interpolator.surface("", points, np.array([level]), scores=False)


@one_blas_thread()
def answers(survey, station, factor):
    """With one result changed: the SWAC, then three areas as shares of the water.

    They are the footprint, what must be treated to meet the goal, and the remedy for the level.
    """
    values, water = survey.values.copy(), shapely.MultiPolygon([survey.deposit.water])
    values[station] *= factor
    surface = mapped(water, survey.xy, values, survey.level)
    wet = surface.counted_zone >= 0
    median, mean = surface.estimate()[wet], surface.expected()[wet]
    left = (mean.sum() - np.append(0, np.cumsum(mean[np.argsort(-median)]))) / len(mean)
    treated = np.argmax(left <= survey.goal / survey.level) / len(mean)
    shape, radius = footprint(surface, water, 1, 0.5), min(spacing(survey.xy, 1)[0], 100)
    names, ratios = np.arange(len(values)), values / survey.level
    remedy = required([demand_of("", shape, names, survey.xy, ratios, water, radius)])
    return mean.mean(), shape.area / water.area, treated, remedy.area / water.area


def steepest(survey, station):
    """The most that 1 % in one result moves a figure: a sweep, then halving its steepest steps.

    A station that crosses its level may move the remedy, so that one step is not counted.
    """

    @lru_cache
    def figures(step):
        return np.array(answers(survey, station, 1.01**step))

    def change(low, high):
        size = np.maximum(np.maximum(figures(low), figures(high)), [0, *[LEAST_AREA] * 3])
        moved = np.abs(figures(high) - figures(low)) / size
        crosses = 1.01**low <= survey.level / survey.values[station] < 1.01**high
        return moved[:-1].max() if crosses else moved.max()

    found = []
    for low in sorted(SWEEP[:-1], key=lambda low: -change(low, low + SWEEP.step))[:2]:
        high = low + SWEEP.step
        while high - low > 1:
            middle = (low + high) // 2
            low, high = max((low, middle), (middle, high), key=lambda ends: change(*ends))
        found.append(change(low, high))
    return max(found)


def cliffs(sites=20, first_seed=1000):
    """On sites of 25 stations, sweep the highest result and the ninth highest."""
    rows = []
    for seed in range(first_seed, first_seed + sites):
        survey = make_survey(seed, 25)
        stations = np.argsort(-survey.values)[[0, 8]]
        rows.append({"seed": seed, "steepest": max(steepest(survey, i) for i in stations)})
    table = pd.DataFrame(rows)
    show(table)
    print(f"Over 10 %: {(table['steepest'] > 0.1).sum()} of {sites}\n")


def judged(surface, truth, weights=None):
    """Whether the 90 % ranges hold the true area and average, and how wide the average's is."""
    runs, cells = simulate([surface], 500, 0, Workers()), (surface.counted_zone >= 0).sum()
    area, average = np.average(truth > 1, weights=weights), np.average(truth, weights=weights)
    least, most = np.percentile(runs.exceeding([0]) / cells, [5, 95])
    mapped_average = surface.expected()[surface.counted_zone >= 0].mean()
    low, high = np.percentile(matched(runs.average(0), mapped_average), [5, 95])
    return {
        "area_holds": least <= area <= most,
        "swac_holds": low <= average <= high,
        "swac_above": average > high,
        "width": (high - low) / average,
        "to_truth": mapped_average / average,
    }


def report(rows, *groupings):
    table = pd.DataFrame(rows).assign(all="all")
    figures = [name for name in table if name not in (*groupings, "all")]
    how = {name: "median" if name in ("width", "to_truth") else "mean" for name in figures}
    for by in (*groupings, "all"):
        grouped = table.groupby(by, sort=False)
        show(grouped.agg(how).assign(count=grouped.size()).reset_index())


def ranges(sites=240, first_seed=1000):
    rows = []
    for seed in range(first_seed, first_seed + sites):
        stations = (25, 50, 100, 200)[seed // 12 % 4]
        survey = make_survey(seed, stations)
        surface = mapped(survey.deposit.water, survey.xy, survey.values, survey.level)
        row = {"process": list(PROCESSES)[seed % 4], "stations": stations}
        rows.append(row | judged(surface, survey.deposit.truth / survey.level))
    report(rows, "process", "stations")


def plain_kriging(xy, logs, targets):
    """Isotropic ordinary kriging, with the likeliest (REML) of 154 exponential variograms."""
    fits = []
    for scale in np.geomspace(15, 1500, 11):
        strengths, axes = np.linalg.eigh(np.exp(-cdist(xy, xy) / scale))
        ones, data = axes.sum(axis=0), logs @ axes
        for nugget in np.geomspace(0.01, 5, 14):
            variances = strengths + nugget
            precision = ones @ (ones / variances)
            mean = ones @ (data / variances) / precision
            dual = (data - mean * ones) / variances
            cost = (len(xy) - 1) * np.log(dual @ data) + np.log(variances).sum() + np.log(precision)
            fits.append((cost, scale, mean, axes @ dual))
    _, scale, mean, dual = min(fits, key=lambda fit: fit[0])
    return mean + np.exp(-cdist(targets, xy) / scale) @ dual


def duwamish(subsets=20, first_seed=1000):
    """200 baseline stations predict the rest. The true SWAC is the Thiessen average of them all."""
    folder, foot_m = FIELD_DATA / "lower-duwamish", 1200 / 3937
    wanted = ["Chemical", "DATA_SET_NAME", "X", "Y", "ValueOrHalfQL"]
    table = pd.read_csv(folder / "results.zip", usecols=wanted, encoding="latin1")
    water = gpd.read_file(folder / "water.geojson").to_crs(2285).union_all()
    table = table[
        table["DATA_SET_NAME"].str.contains("Baseline") & table["Chemical"].isin(ANALYTES)
    ]
    table = table[shapely.contains_xy(water, table["X"], table["Y"])]
    water = shapely.transform(water, lambda xy: xy * foot_m)
    everywhere = table[["X", "Y"]].drop_duplicates().to_numpy() * foot_m
    interpolator = interpolator_for(water, everywhere, 15_000, extrapolate=True)
    cells, rows = interpolator.grid.xy()[interpolator.grid.zone >= 0], []
    for analyte, results in table.groupby("Chemical"):
        stations = results.groupby(["X", "Y"], as_index=False)["ValueOrHalfQL"].mean()
        xy, values = stations[["X", "Y"]].to_numpy() * foot_m, stations["ValueOrHalfQL"].to_numpy()
        areas = np.bincount(KDTree(xy).query(cells)[1], minlength=len(xy))
        level, zone = np.percentile(values, 75), np.zeros(len(xy), dtype=int)
        for seed in range(first_seed, first_seed + subsets):
            known, rest = np.split(np.random.default_rng(seed).permutation(len(xy)), [200])
            points = Points.exact(xy, zone, values)[np.sort(known)]
            surface = interpolator.surface("", points, np.array([level]), scores=False)
            ours = np.log10(surface.estimate_at(xy[rest], zone[rest]) * level)
            plain = plain_kriging(xy[known], np.log10(values[known]), xy[rest])
            errors = np.linalg.norm([ours, plain] - np.log10(values[rest]), axis=1)
            row = {"analyte": analyte, "error_to_plain": errors[0] / errors[1]}
            rows.append(row | judged(surface, values / level, areas))
    report(rows, "analyte")


if __name__ == "__main__":
    parts = {"cliffs": cliffs, "ranges": ranges, "duwamish": duwamish}
    with one_blas_thread():
        for name in sys.argv[1:2] or parts:
            parts[name](*map(int, sys.argv[2:]))
