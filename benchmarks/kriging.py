"""`sitemap.krige` against PyKrige and R's gstat: estimate and variance on 250,000 cells.

    python benchmarks/kriging.py

Each time is the best of three runs (gstat: one), and PyKrige gets its best chunk size.
"""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from common import show
from pykrige import OrdinaryKriging

import sitemap

SILL, RANGE, NUGGET = 1.0, 900.0, 0.1
GSTAT = """
suppressMessages({library(gstat); library(sp)})
a <- commandArgs(TRUE); d <- read.table(a[1]); g <- read.table(a[2])
coordinates(d) <- ~V1 + V2; coordinates(g) <- ~V1 + V2
model <- vgm(as.numeric(a[3]), "Exp", as.numeric(a[4]) / 3, as.numeric(a[5]))
cat(system.time(krige(V3 ~ 1, d, g, model, nmax = as.numeric(a[6]), debug.level = 0))[["elapsed"]])
"""


def fastest(*calls):
    times = []
    for call in calls:
        start = time.perf_counter()
        answer = call()
        times.append(time.perf_counter() - start)
    return min(times), np.array(answer)


def pykrige(xy, values, cells, neighbours, chunk):
    parameters = {"psill": SILL, "range": RANGE, "nugget": NUGGET}
    kriging = OrdinaryKriging(
        *xy.T, values, variogram_model="exponential", variogram_parameters=parameters
    )
    options = {"backend": "C", "n_closest_points": neighbours} if neighbours else {}
    parts = np.array_split(cells, len(cells) // chunk)
    return np.hstack([np.array(kriging.execute("points", *part.T, **options)) for part in parts])


def gstat(xy, values, cells, neighbours):
    if not shutil.which("Rscript"):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        script, stations, targets = (
            Path(folder) / name for name in ("krige.R", "stations", "cells")
        )
        script.write_text(GSTAT)
        np.savetxt(stations, np.column_stack([xy, values]))
        np.savetxt(targets, cells)
        command = ["Rscript", script, stations, targets, SILL, RANGE, NUGGET, neighbours or "Inf"]
        return float(subprocess.check_output(list(map(str, command))))


def case(stations, neighbours, chunks):
    random = np.random.default_rng(0)
    xy, values = random.uniform(0, 5000, (stations, 2)), random.normal(size=stations)
    cells = np.stack(np.meshgrid(*[np.arange(5, 5000, 10.0)] * 2), axis=-1).reshape(-1, 2)
    model = {
        "model": "exponential",
        "partial_sill": SILL,
        "practical_range": RANGE,
        "nugget": NUGGET,
    }
    ours, mine = fastest(
        *[lambda: sitemap.krige(xy, values, cells, neighbours=neighbours, **model)] * 3
    )
    python, theirs = fastest(
        *(lambda c=c: pykrige(xy, values, cells, neighbours, c) for c in chunks)
    )
    r = gstat(xy, values, cells, neighbours)
    return {
        "stations": stations,
        "neighbours": neighbours or "all",
        "sitemap_s": ours,
        "pykrige_s": python,
        "gstat_s": r,
        "times_fastest_peer": np.nanmin([python, r]) / ours,
        "largest_difference": np.abs(mine - theirs).max(),
    }


if __name__ == "__main__":
    show([case(500, None, (5_000, 20_000, 50_000)), case(10_000, 32, (250_000,) * 3)])
