"""The shortcuts that make large sites fast give the same numbers as the plain way."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree

from sitemap.geometry.grid import Field, build_grid
from sitemap.parallel import Stages, Workers
from sitemap.surfaces.gridding import MOST_BEND, thinned
from sitemap.surfaces.kriging import SinglePrecisionSystem, System
from sitemap.surfaces.variogram import Variogram

CELLS = np.indices((61, 67)).reshape(2, -1).T.astype(float)


@pytest.mark.parametrize("model", ["exponential", "matern", "spherical"])
@pytest.mark.parametrize("nugget", [1e-9, 1e-3, 4e-3, 0.1])
@pytest.mark.parametrize(("practical_range", "unit"), [(2, 1e-15), (40, 1), (600, 1e15)])
def test_single_precision_stays_close_to_double(model, nugget, practical_range, unit):
    random = np.random.default_rng(0)
    xy = CELLS[random.permutation(len(CELLS))[:120]]
    variogram = Variogram(model, unit**2, practical_range, nugget * unit**2)
    if model == "exponential":
        variogram = replace(variogram, short_sill=unit**2 / 9, short_range=5)
    stations, targets = xy, CELLS
    covariance = variogram.correlation(stations, stations) + nugget * np.eye(len(xy))
    values = unit * (3 + np.linalg.cholesky(covariance) @ random.standard_normal(len(xy)))
    double, single = (
        solver(stations, values, variogram).predict(targets)
        for solver in (System, SinglePrecisionSystem)
    )
    np.testing.assert_allclose(single[0], double[0], atol=1e-4 * unit, rtol=0)
    np.testing.assert_allclose(single[1], double[1], atol=1e-5 * unit**2, rtol=0)


def test_numba_is_loaded_only_for_neighbours_and_needs_no_folder_to_write_in():
    pytest.importorskip("numba")
    script = """
import sys, sitemap.api
from sitemap import krige
given = dict(model="spherical", partial_sill=1, practical_range=40, nugget=0)
survey = [[0, 0], [100, 0], [900, 0]], [1, 3, 50], [[50, 0]]
krige(*survey, **given)
assert "numba" not in sys.modules
import tempfile
def refuse(*arguments, **options):  # how Numba tries each folder
    raise PermissionError
tempfile.TemporaryFile = refuse
print(krige(*survey, **given, neighbours=2)[0].round(6))
assert "Null" in type(sys.modules["sitemap.surfaces.compiled"]._solve._cache).__name__
"""
    unoptimised = os.environ | {"NUMBA_OPT": "0"}  # compiles sooner
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=unoptimised, check=False
    )
    assert done.stdout.strip() == "[2.]", done.stderr


@pytest.mark.parametrize(("cell", "other_cell"), [(0.5, 7.0), (7.0, 0.5), (1.0, 2.0)])
def test_a_field_moves_to_another_grid_by_the_nearest_cell(cell, other_cell):
    water = shapely.LineString([(0, 0), (200, 150), (40, 190)]).buffer(9)
    grid, other = build_grid([water], cell), build_grid([water], other_cell)
    cells = Field(grid, np.arange(len(grid))).on(other).values
    gaps = np.linalg.norm(grid.xy(cells) - other.xy(), axis=1)
    np.testing.assert_allclose(gaps, KDTree(grid.xy()).query(other.xy())[0])


def test_each_task_moves_the_progress_on_within_its_stage():
    reports = []
    stages = Stages(Workers(), lambda stage, done: reports.append(done))
    stages.begin("Kriging goals", 0.2, 0.3)
    assert list(stages.map(pow, 2, range(300))) == [2**power for power in range(300)]
    assert len(set(reports)) == 301
    assert reports == sorted(reports)
    assert 0.2 == reports[0] < reports[-1] < 0.3


@pytest.mark.parametrize("height", [1e-4, 1e-3, 1e-2, 1])
def test_thinning_skips_flat_cells_and_keeps_kinks_and_steps(height):
    row, column = np.nonzero(np.tri(256, k=60) - np.tri(256, k=-90))
    truth = 1e-3 * row + height * (np.exp(-np.hypot(row - 70, column - 90) / 7) + (row > 201))
    asked = []
    values = thinned(lambda cells: asked.extend(cells) or truth[cells], row + 512, column + 256)
    assert np.abs(values - truth).max() <= MOST_BEND
    assert len(asked) < len(truth) / 2
