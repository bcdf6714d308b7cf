"""Footprints and intervals against known truth, beside Thiessen polygons and PyKrige's own fit.

python benchmarks/accuracy.py [SITES_PER_KIND [FIRST_SEED]]
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from common import default_surface, show, wrong_share
from pykrige import OrdinaryKriging
from scipy.spatial import KDTree
from synthetic import KINDS, make_site

from sitemap.remedy.footprints import footprint
from sitemap.surfaces.simulation import exceeding_cells
from sitemap.workers import Workers, one_blas_thread


def trial(kind, seed):
    site = make_site(kind, seed)
    surface = default_surface(site.water, site.xy, site.values)
    grid, exceeds = surface.grid, site.truth > 0
    with one_blas_thread():
        automatic = OrdinaryKriging(*site.xy.T, site.values, variogram_model="spherical")
        theirs = automatic.execute("points", *site.cells.T)[0]
    cells = grid.cell_at(site.cells)
    runs = (
        exceeding_cells([surface], [0], grid, 1, 500, 0, Workers())[0, 0] / (grid.zone >= 0).sum()
    )
    low, high = np.percentile(runs, [5, 95])
    return {
        "kind": kind,
        "sitemap": wrong_share(footprint(surface, site.water, 1, 0.5), site),
        "thiessen": np.mean((site.values[KDTree(site.xy).query(site.cells)[1]] > 0) != exceeds),
        "pykrige": np.mean((theirs > 0) != exceeds),
        "cell_coverage": np.mean(
            np.abs(surface.mean[cells] - site.truth) <= 1.645 * surface.sd[cells]
        ),
        "area_coverage": float(low <= exceeds.mean() <= high),
        "distance": surface.parts[0].space.name,
        "model": surface.parts[0].model.variogram.model,
    }


def main(sites=60, first_seed=0):
    cases = [(kind, first_seed + seed) for kind in KINDS for seed in range(sites)]
    with ProcessPoolExecutor() as pool:
        trials = pd.DataFrame(pool.map(trial, *zip(*cases, strict=True)))
    means = (
        pd.concat([trials, trials.assign(kind="all")])
        .groupby("kind", sort=False)
        .mean(numeric_only=True)
    )
    show(
        means.assign(
            to_thiessen=means.sitemap / means.thiessen, to_pykrige=means.sitemap / means.pykrige
        ).reset_index()
    )
    show(pd.crosstab(trials.kind, trials.distance).reset_index())
    show(
        trials.groupby("model")
        .agg(
            sites=("kind", "size"), cells=("cell_coverage", "mean"), area=("area_coverage", "mean")
        )
        .reset_index()
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
