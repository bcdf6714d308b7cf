"""The error that 20 planned stations remove, against 20 random and 20 gridded ones.

python benchmarks/sampling.py [SITES_PER_KIND]
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import shapely
from common import default_surface, show, wrong_share
from scipy.spatial import KDTree
from synthetic import KINDS, make_site

from sitemap.parallel import one_blas_thread
from sitemap.remedy.footprints import footprint
from sitemap.sampling.stations import propose

NEW = 20


def gridded(water, random):
    """A square grid with a random origin, and exactly NEW of its points in the water."""
    west, south, east, north = water.bounds
    while True:
        step = np.sqrt(water.area / NEW) * random.uniform(0.9, 1.1)
        x, y = np.meshgrid(
            np.arange(west + step * random.random(), east, step),
            np.arange(south + step * random.random(), north, step),
        )
        if (wet := shapely.contains_xy(water, x, y)).sum() == NEW:
            return np.column_stack([x[wet], y[wet]])


def trial(kind, seed):
    site, random = make_site(kind, seed), np.random.default_rng(seed)
    first = default_surface(site.water, site.xy, 10**site.values)
    before = wrong_share(footprint(first, site.water, 1, 0.5), site)
    with one_blas_thread():
        planned = propose([first], site.water.buffer(-2), NEW)[0]
    scattered = site.cells[random.choice(len(site.cells), NEW, replace=False)] + 0.1
    row, noise = {"kind": kind, "before": before}, random.normal(0, site.noise, NEW)
    for name, xy in (
        ("planned", planned),
        ("random", scattered),
        ("gridded", gridded(site.water, random)),
    ):
        values = site.truth[KDTree(site.cells).query(xy)[1]] + noise
        second = default_surface(
            site.water, np.vstack([site.xy, xy]), 10 ** np.r_[site.values, values]
        )
        row[name] = before - wrong_share(footprint(second, site.water, 1, 0.5), site)
    return row


def main(sites=20):
    cases = [(kind, seed) for kind in KINDS for seed in range(sites)]
    with ProcessPoolExecutor() as pool:
        trials = pd.DataFrame(pool.map(trial, *zip(*cases, strict=True)))
    means = pd.concat([trials, trials.assign(kind="all")]).groupby("kind", sort=False).mean()
    print("Percent of the misclassified area that is removed")
    show((100 * means[["planned", "random", "gridded"]].div(means.before, axis=0)).reset_index())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
