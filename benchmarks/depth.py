"""Cuts and volume ranges on seeded cored sites with a known deposit, beside Thiessen prisms.

python benchmarks/depth.py [SITES_PER_KIND [FIRST_SEED [KIND ...]]]

The sites are synthetic, and are built without sitemap. Each has 70 cores in 0.3 m intervals, three
in ten of which stop short, and a deposit that is partly buried. The kinds differ in what the
model must not assume:

- `tapering`: patches that pinch out. A sample exceeds if its middle lies in the deposit.
- `lobes`: a few mounds of rough, skewed thickness, cored at random. A sample is a composite, so a
  little of the deposit makes it exceed. The short cores are those that met refusal at a set depth.
- `abrupt`: a filled channel with steep sides, with 50 surface grabs beside the cores.
- `diluted`: mounds like the lobes, whose contamination is a buried peak. The cores go right through
  it, but in composites of 1.2 m.
"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

import sitemap

KINDS = ("tapering", "lobes", "abrupt", "diluted")
ORIGIN, SIZE, CELL = np.array([500_000, 4_500_000]), np.array([800, 500]), 10
CORES, INTERVAL_M, SHORT_SHARE, LONGEST_M = 70, 0.3, 0.3, 6
COMPOSITE_M = 1.2


@dataclass(frozen=True)
class CoredSite:
    """The deposit lies between `cover_m` and `depth_m` at the equal-area points `cells`."""

    cells: np.ndarray
    cover_m: np.ndarray
    depth_m: np.ndarray
    samples: pd.DataFrame


def waves(random, xy, scale):
    """A random field of unit variance, with a roughness and a direction of its own."""
    smoothness, turn = np.exp(random.uniform(np.log(0.8), np.log(4))), random.uniform(0, np.pi)
    numbers = random.normal(size=(200, 2)) / np.sqrt(
        random.gamma(smoothness, 1 / smoothness, (200, 1))
    )
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    numbers = numbers * [1, random.uniform(0.5, 1)] @ axes / scale
    return np.cos(xy @ numbers.T + random.uniform(0, 7, 200)).sum(axis=1) / 10


def true_depth(kind, random, xy):
    if kind == "tapering":
        field = waves(random, xy, random.uniform(70, 160))
        field -= np.quantile(field, random.uniform(0.35, 0.65))
        return np.maximum(field, 0) * random.uniform(0.9, 1.4) / field[field > 0].mean()
    if kind in ("lobes", "diluted"):
        centres, radii = random.uniform(0.15, 0.85, (3, 2)) * SIZE, random.uniform(120, 220, 3)
        away = np.linalg.norm(xy[:, None] - centres, axis=2) / radii
        mounds = np.maximum(1 - away**2, 0) @ random.uniform(0.8, 2, 3)
        return mounds * np.exp(0.3 * waves(random, xy, 50))
    middle = 250 + 90 * np.sin(xy[:, 0] / random.uniform(90, 200) + random.uniform(0, 7))
    inside = np.abs(xy[:, 1] - middle) < 100 + 30 * waves(random, xy, 100)
    return inside * random.uniform(1, 2) * np.exp(0.25 * waves(random, xy, 100))


def make_site(kind, seed):
    random = np.random.default_rng([KINDS.index(kind), seed])
    cells = np.stack(np.meshgrid(*(np.arange(CELL / 2, s, CELL) for s in SIZE)), -1).reshape(-1, 2)
    depth = np.minimum(true_depth(kind, random, cells), LONGEST_M - 1)
    cover = np.clip(0.5 * waves(random, cells, 150) - 0.05, 0, 0.7 * depth)
    chosen = [random.integers(len(cells))]
    while len(chosen) < CORES + 50 * (kind == "abrupt"):
        offers = random.choice(np.setdiff1d(range(len(cells)), chosen), 1 if kind == "lobes" else 6)
        chosen.append(offers[KDTree(cells[chosen]).query(cells[offers])[0].argmax()])
    if kind == "diluted":
        return _diluted(random, cells, depth, chosen)
    rows = []
    for number, cell in enumerate(chosen):
        length = max(depth[cell] + 2 * INTERVAL_M, 1.5)
        if random.uniform() < SHORT_SHARE:
            short = (
                random.uniform(0.6, 1.2)
                if kind == "lobes"
                else depth[cell] * random.uniform(0.4, 0.9)
            )
            length = max(short, 2 * INTERVAL_M)
        tops = np.arange(round(length / INTERVAL_M) if number < CORES else 1) * INTERVAL_M
        share = (np.minimum(tops + INTERVAL_M, depth[cell]) - np.maximum(tops, cover[cell])).clip(0)
        share = share / INTERVAL_M if kind == "lobes" else share > INTERVAL_M / 2
        tu = (share * 8 + 0.2) * 10 ** random.normal(0, 0.15, len(tops))
        rows += [(f"C{number}", cell, top, value) for top, value in zip(tops, tu, strict=True)]
    samples = pd.DataFrame(rows, columns=["station", "cell", "depth_top", "tu"])
    samples["depth_bottom"] = samples["depth_top"] + INTERVAL_M
    return CoredSite(cells + ORIGIN, cover, depth, samples)


def _diluted(random, cells, depth, chosen):
    """The lowest third of each mound exceeds, by two to four times."""
    cover, peak, rows = depth * 2 / 3, random.uniform(2, 4), []
    for number, cell in enumerate(chosen):
        edges = np.r_[0, np.arange(0.1, depth[cell] + 2 * COMPOSITE_M, COMPOSITE_M)]
        share = np.diff(edges.clip(cover[cell], depth[cell])) / np.diff(edges)
        tu = (share * peak + (1 - share) * 0.1) * 10 ** random.normal(0, 0.15, len(share))
        rows += [(f"C{number}", cell, *row) for row in zip(edges, edges[1:], tu, strict=False)]
    samples = pd.DataFrame(rows, columns=["station", "cell", "depth_top", "depth_bottom", "tu"])
    return CoredSite(cells + ORIGIN, cover, depth, samples)


def analysed(site):
    samples = site.samples
    table = samples[["station"]].assign(
        x=site.cells[samples["cell"], 0],
        y=site.cells[samples["cell"], 1],
        depth_top=samples["depth_top"].round(2),
        depth_bottom=samples["depth_bottom"].round(2),
        depth_unit="m",
        analyte="Lead",
        value=samples["tu"] * 100,
        unit="mg/kg",
    )
    return sitemap.analyse(
        sitemap.Site(
            table,
            crs="EPSG:26918",
            boundary=shapely.box(*ORIGIN, *(ORIGIN + SIZE)),
            screening={"map": [{"analyte": "Lead", "level_mg_kg": 100, "in_remedy": True}]},
            surface={"cell_size": CELL, "distance": "straight"},
            remedy={"follow": "any-depth"},
        )
    )


def trial(kind, seed):
    site = make_site(kind, seed)
    result = analysed(site)
    field = result.rasters["cut_depth_m"].make()
    cut = field.values[field.grid.cell_at(site.cells)]
    samples = site.samples
    shown = (samples["depth_bottom"] * (samples["tu"] > 1)).groupby(samples["cell"]).max()
    cores = shown[samples.groupby("cell").size() > 1]
    prisms = cores.to_numpy()[KDTree(site.cells[cores.index]).query(site.cells)[1]]

    def removed(depth):
        taken = (np.minimum(depth, site.depth_m) - site.cover_m).clip(0)
        return taken.sum() / (site.depth_m - site.cover_m).sum()

    volumes, truth = result.tables["site_remedy"].iloc[0], site.depth_m.sum() * CELL**2
    return {
        "kind": kind,
        "removed": removed(cut),
        "prisms_removed": removed(prisms),
        "error_m": np.abs(cut - site.depth_m).mean(),
        "prisms_error_m": np.abs(prisms - site.depth_m).mean(),
        "cores_undercut": (cut[cores.index] < cores - 1e-6).sum(),
        "range_holds": volumes["neat_volume_p05_m3"] <= truth <= volumes["neat_volume_p95_m3"],
        "range_too_low": volumes["neat_volume_p95_m3"] < truth,
        "marked_lower_bound": volumes["volume_is_lower_bound"],
        "range_width": (volumes["neat_volume_p95_m3"] - volumes["neat_volume_p05_m3"]) / truth,
        "median_to_truth": volumes["neat_volume_p50_m3"] / truth,
        "cut_to_truth": volumes["neat_volume_m3"] / truth,
    }


def main(sites=40, first_seed=0, *kinds):
    seeds = range(int(first_seed), int(first_seed) + int(sites))
    trials = pd.DataFrame([trial(kind, seed) for kind in kinds or KINDS for seed in seeds])
    means = trials.groupby("kind", sort=False).mean()
    means.insert(4, "error_to_prisms", means["error_m"] / means["prisms_error_m"])
    print(means.T.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main(*sys.argv[1:])
