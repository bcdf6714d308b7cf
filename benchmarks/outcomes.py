"""Whether remedies achieve what sitemap says that they are likely to.

python benchmarks/outcomes.py [SITES [FIRST_SEED]]
python benchmarks/outcomes.py duwamish [SUBSETS]

The synthetic sites are those of deposits.py, with 30, 60 or 120 stations. On the Lower Duwamish,
200 of the baseline PCB stations are drawn at random, and the truth is the Thiessen map of the rest.
"""

import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from common import FIELD_DATA, UTM, show
from deposits import Deposit, Surveyed, make_survey
from scipy.spatial import KDTree
from synthetic import raster

import sitemap

ORIGIN = np.array([500_000, 4_500_000])
CONFIDENCES = (None, 0.2, 0.5, 0.9, None)


def analysed(survey, level, **remedy):
    x, y = (survey.xy + ORIGIN).T
    table = pd.DataFrame({"x": x, "y": y, "value": survey.values})
    water = survey.deposit.water
    site = sitemap.Site(
        table.assign(station=table.index, analyte="Lead", unit="mg/kg"),
        crs=UTM,
        boundary=shapely.transform(water, lambda xy: xy + ORIGIN),
        cleanup_levels=[{"analyte": "Lead", "unit": "mg/kg"} | level],
        surface={"cell_size": float(np.sqrt(water.area / 10_000)), "extrapolate": True},
        remedy=remedy,
    )
    return sitemap.analyse(site)


def inside(layer, deposit):
    return shapely.contains_xy(layer.union_all(), *(deposit.cells + ORIGIN).T)


def goal_trial(survey, confidence):
    result = analysed(survey, {"level": survey.goal, "swac": True, "confidence": confidence})
    said = result.tables["swac_goals"].iloc[0]
    left = np.where(inside(result.remedy, survey.deposit), 0, survey.deposit.truth).mean()
    return {
        "confidence": str(confidence),
        "goal_probability": said["goal_probability"],
        "truly_met": left <= survey.goal,
        "range_holds": said["swac_with_remedy_p05"] <= left <= said["swac_with_remedy_p95"],
    }


def capture_trials(survey):
    result = analysed(survey, {"level": survey.level}, scenarios=[{"name": "a", "capture": 0.9}])
    deposit, rows = survey.deposit, []
    exceeds = deposit.truth > survey.level
    for asked, name in (("None", "remedy"), ("0.9", "scenarios")):
        said, taken = result.tables[f"site_{name}"].iloc[0], inside(result.layers[name], deposit)
        left_m2 = np.mean(exceeds & ~taken) * deposit.water.area
        holds = said["left_exceeding_p05_m2"] <= left_m2 <= said["left_exceeding_p95_m2"]
        row = {"asked": asked, "capture": said["capture"], "truly_taken": taken[exceeds].mean()}
        rows.append(row | {"range_holds": holds, "water_treated": taken.mean()})
    return rows


def duwamish_subsets(count):
    """The level is the state's dry-weight standard of 130 µg/kg. The goal halves the SWAC."""
    folder = FIELD_DATA / "lower-duwamish"
    rows = pd.read_csv(folder / "results.zip", encoding="latin1", low_memory=False)
    rows = rows[(rows["Chemical"] == "Total PCBs") & rows["DATA_SET_NAME"].str.contains("Baseline")]
    stations = rows.groupby(["X", "Y"], as_index=False)["ValueOrHalfQL"].mean()
    water = gpd.read_file(folder / "water.geojson").to_crs(2285).union_all()
    corner, foot_m = np.array(water.bounds[:2]), 1200 / 3937
    water = shapely.transform(water, lambda xy: (xy - corner) * foot_m)
    xy = (stations[["X", "Y"]].to_numpy() - corner) * foot_m
    wet = shapely.contains_xy(water, *xy.T)
    xy, values, cells = xy[wet], stations["ValueOrHalfQL"].to_numpy()[wet] / 1000, raster(water)[0]
    for seed in range(count):
        known, rest = np.split(np.random.default_rng(seed).permutation(len(xy)), [200])
        truth = values[rest][KDTree(xy[rest]).query(cells)[1]]
        deposit = Deposit(water, cells, None, None, truth)
        yield Surveyed(deposit, xy[known], values[known], 0.13, truth.mean() / 2)


def means(table, by):
    grouped = table.groupby(by, observed=True)
    return grouped.mean(numeric_only=True).assign(sites=grouped.size()).reset_index()


def main(first="120", second=None):
    if first == "duwamish":
        surveys = duwamish_subsets(int(second or 25))
    else:
        seeds = range(int(second or 0), int(second or 0) + int(first))
        surveys = (make_survey(seed, (30, 60, 120)[seed // 12 % 3]) for seed in seeds)
    goals, captures = [], []
    for number, survey in enumerate(surveys):
        goals.append(goal_trial(survey, CONFIDENCES[number % len(CONFIDENCES)]))
        captures += capture_trials(survey)
    goals = pd.DataFrame(goals)
    show(means(goals.assign(goals="all"), "goals"))
    show(means(goals, "confidence"))
    said = pd.cut(goals["goal_probability"], [0, 0.6, 0.85, 1], include_lowest=True)
    show(means(goals.assign(said=said), "said"))
    show(means(pd.DataFrame(captures), "asked"))


if __name__ == "__main__":
    main(*sys.argv[1:])
