"""What release 0.1 makes of some sites. accuracy.py runs this, with that release on the path."""

import pickle
import sys
from pathlib import Path

import numpy as np
from common import default_surface
from sitemap.workers import Workers

from sitemap.remedy.footprints import footprint
from sitemap.surfaces.simulation import exceeding_cells


def answer(water, xy, scores):
    logs = np.log10(np.where(scores > 0, scores, scores[scores > 0].min(initial=0.2) / 2))
    surface = default_surface(water, xy, logs)
    wet = surface.grid.zone >= 0
    runs = exceeding_cells([surface], [0], surface.grid, 1, 500, 0, Workers())[0, 0] / wet.sum()
    average = surface.antilog_mean()[wet].mean()
    return footprint(surface, water, 1, 0.5), np.percentile(runs, [5, 95]), average


if __name__ == "__main__":
    file = Path(sys.argv[1])
    file.write_bytes(pickle.dumps([answer(*site) for site in pickle.loads(file.read_bytes())]))
