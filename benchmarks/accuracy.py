"""Footprints, averages and ranges against known truth, beside Thiessen polygons.

python benchmarks/accuracy.py [SITES_PER_KIND [FIRST_SEED [KIND ...]]]

Walker Lake needs R with gstat.
"""

import itertools
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import shapely
from common import default_surface, show
from hard_sites import MORE_EVIDENCE, NOT_LOGNORMAL, WALKER_PERCENTILES, make_case, walker_lake
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from synthetic import KINDS

from sitemap.parallel import Workers, cores, one_blas_thread
from sitemap.remedy.footprints import footprint
from sitemap.surfaces.simulation import matched, simulate

ALL_KINDS = (*KINDS, *NOT_LOGNORMAL, *MORE_EVIDENCE, "Walker Lake")


def wrong(shape, case):
    """The percentage of all the water that a footprint puts on the wrong side of 1.0."""
    return 100 * np.mean(shapely.contains_xy(shape, *case.cells.T) != (case.truth > 1))


def holds(limits, truth):
    return 100.0 * (limits[0] <= truth <= limits[1])


@one_blas_thread()
def judge(case):
    """Ranges and averages are of the supported water, and are judged against the truth there."""
    surface = default_surface(case.water, case.xy, case.scores, **case.evidence)
    runs, counted = simulate([surface], 500, 0, Workers()), surface.counted_zone >= 0
    truth = case.truth[shapely.contains_xy(surface.counted(case.water), *case.cells.T)]
    area = np.percentile(runs.exceeding([0]) / counted.sum(), [5, 95])
    nearest = case.scores[KDTree(case.xy).query(case.cells)[1]]
    average = surface.expected()[counted].mean()
    averages = matched(runs.average(0), average)
    row = {
        "wrong": wrong(footprint(surface, case.water, 1, 0.5), case),
        "thiessen": 100 * np.mean((nearest > 1) != (case.truth > 1)),
        "range": holds(area, np.mean(truth > 1)),
        "width": 100 * np.ptp(area),
        "average": average / truth.mean(),
        "average_range": holds(np.percentile(averages, [5, 95]), truth.mean()),
    }
    if "covariates" in case.evidence:
        plain = default_surface(case.water, case.xy, case.scores)
        row["no_raster"] = wrong(footprint(plain, case.water, 1, 0.5), case)
        row["linear_drift"] = 100 * np.mean((with_linear_drift(case) > 0) != (case.truth > 1))
    return row


def with_linear_drift(case):
    """Textbook kriging of logs with an external drift, with the likeliest of 120 variograms."""
    raster, logs = case.evidence["covariates"][0], np.log10(case.scores)
    trend, apart = np.column_stack([0 * logs + 1, raster.sample(case.xy)]), cdist(case.xy, case.xy)

    def fit(model, scale, nugget):
        inverse = np.linalg.inv(model(apart / scale) + nugget * np.eye(len(logs)))
        normal = trend.T @ inverse @ trend
        slopes = np.linalg.solve(normal, trend.T @ inverse @ logs)
        dual = inverse @ (logs - trend @ slopes)
        cost = (len(logs) - 2) * np.log(dual @ logs) - np.linalg.slogdet(inverse)[1]
        return cost + np.linalg.slogdet(normal)[1], model, scale, slopes, dual

    models = (lambda h: np.exp(-h), lambda h: (1 + h) * np.exp(-h))
    tried = itertools.product(models, np.geomspace(20, 1000, 10), np.geomspace(0.01, 3, 6))
    _, model, scale, slopes, dual = min(itertools.starmap(fit, tried), key=lambda fitted: fitted[0])
    return slopes[0] + slopes[1] * raster.values + model(cdist(case.cells, case.xy) / scale) @ dual


def trials(kind, seeds):
    rows = [judge(make_case(kind, seed)) for seed in seeds]
    return pd.DataFrame(rows).assign(kind=kind, seed=seeds)


def report(table):
    walker = table["kind"] == "Walker Lake"
    by_kind = table[~walker].drop(columns="seed").groupby("kind", sort=False)
    means = by_kind.mean().assign(**by_kind[["average"]].median())
    means["to_thiessen"] = means["wrong"] / means["thiessen"]
    print("Percent of the water that is wrong, and of the sites whose range holds; average / truth")
    show(means.sort_index(axis=1).reset_index())
    if walker.any():
        rows = table[walker].dropna(axis=1).drop(columns="kind")
        rows[["average"]] *= walker_lake()[1][:, 2].mean()
        print("Walker Lake, whose true mean is 278")
        show(rows.sort_index(axis=1).rename(columns={"seed": "percentile"}))


def main(sites="60", first_seed="0", *kinds):
    kinds, seeds = kinds or ALL_KINDS, range(int(first_seed), int(first_seed) + int(sites))
    own_seeds = [WALKER_PERCENTILES if kind == "Walker Lake" else seeds for kind in kinds]
    with ProcessPoolExecutor(cores()) as pool:
        report(pd.concat(pool.map(trials, kinds, own_seeds), ignore_index=True))


if __name__ == "__main__":
    main(*sys.argv[1:])
