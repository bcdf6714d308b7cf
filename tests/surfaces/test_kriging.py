import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from builders import DATA
from pykrige import OrdinaryKriging
from pytest import approx

import sitemap
from sitemap.surfaces.censoring import settle_all
from sitemap.surfaces.kriging import Kriger, Solving, System
from sitemap.surfaces.observations import Observations
from sitemap.surfaces.variogram import Variogram

GSTAT = pd.read_csv(DATA / "gstat.csv").set_index("case")
DRIFT = pd.read_csv(DATA / "gstat_drift.csv").set_index("case")
INDEX = np.arange(1, 41)
XY = np.column_stack([INDEX * 379 % 1000, INDEX**2 * 53 % 701]).astype(float)
VALUES = np.round(np.sin(INDEX) + INDEX / 20, 3)
MODEL = {"model": "exponential", "partial_sill": 0.8, "practical_range": 450, "nugget": 0.15}


def gstat(case, table=GSTAT):
    return (
        table.loc[case, ["x", "y"]].to_numpy(),
        table.loc[case, ["estimate", "variance"]].to_numpy().T,
    )


@pytest.mark.parametrize("engine", ["auto", "pykrige"])
@pytest.mark.parametrize("case", ["exponential", "spherical", "matern", "gaussian", "neighbours"])
def test_equal_to_gstat(case, engine):
    targets, expected = gstat(case)
    options = MODEL | ({"neighbours": 8} if case == "neighbours" else {"model": case})
    assert np.array(sitemap.krige(XY, VALUES, targets, engine=engine, **options)) == approx(
        expected, abs=1e-7
    )


@pytest.mark.parametrize("engine", ["auto", "pykrige"])
def test_anisotropy_and_a_nugget_of_error_equal_gstat(engine):
    targets, expected = gstat("anisotropic_error")
    variogram = Variogram(**MODEL, anisotropy=2.5, azimuth=30)
    kriged = Kriger(XY, VALUES, variogram, Solving(engine)).predict(targets)
    assert np.array(kriged) == approx(expected, abs=1e-7)


def bed(xy):
    """A drift so large that the prior of its coefficient is as good as flat, like gstat's."""
    return 1e5 * (np.cos(xy[:, :1] / 70) + xy[:, 1:] / 500)


@pytest.mark.parametrize(
    ("case", "engine"),
    [("own_errors", "auto"), ("own_errors", "pykrige"), ("drift", "auto"), ("both", "auto")],
)
def test_own_errors_and_an_external_drift_equal_gstat(case, engine):
    (targets, expected), observed, drift = gstat(case, DRIFT), Observations.of(VALUES), None
    if case != "drift":
        observed = replace(observed, error=INDEX % 4 / 5)
    if case != "own_errors":
        observed, drift = replace(observed, drift=bed(XY)), bed(targets)
    kriger = Kriger(XY, observed, Variogram(**MODEL), Solving(engine))
    assert np.array(kriger.predict(targets, True, drift)) == approx(expected, abs=1e-6)
    system = kriger.system(kriger.around(targets), kriger.variogram)
    mean, covariance = system.conditional(targets, drift)
    assert np.array([mean, covariance.diagonal()]) == approx(expected, abs=1e-6)


def test_leaving_out_with_a_drift_equals_gstat():
    observed = replace(Observations.of(VALUES), drift=bed(XY))
    left_out = Kriger(XY, observed, Variogram(**MODEL)).left_out()
    expected = gstat("left_out", DRIFT)[1]
    assert np.array(left_out)[:, :6] == approx(expected, abs=1e-6)


def test_censored_kriging_equals_rejection_sampling():
    """Draws given the exact values are kept if they also meet a limit, a bound and an interval."""
    variogram, xy, values = Variogram(**MODEL), XY[:14], VALUES[:14]
    low, high = values.copy(), values.copy()
    low[:4], high[:4] = [-np.inf, -np.inf, 0.8, -0.5], [0, -0.3, np.inf, 0.5]
    observed = settle_all(xy, replace(Observations.of(values), low=low, high=high), variogram)
    kriged = Kriger(xy, observed, variogram).predict(xy[:4] + 15)

    places = np.vstack([xy[:4] + 15, xy])
    covariance = 0.8 * np.exp(-3 * np.linalg.norm(places[:, None] - places, axis=2) / 450) + 1e4
    covariance[4:, 4:] += 0.15 * np.eye(14)
    weights = np.linalg.solve(covariance[8:, 8:], covariance[8:, :8])
    draws = np.random.default_rng(0).multivariate_normal(
        values[4:] @ weights, covariance[:8, :8] - covariance[:8, 8:] @ weights, 400_000
    )
    kept = draws[((draws[:, 4:] > low[:4]) & (draws[:, 4:] < high[:4])).all(axis=1), :4]
    assert np.array(kriged) == approx(np.array([kept.mean(axis=0), kept.var(axis=0)]), abs=0.025)


def test_leaving_out_equals_gstat():
    left_out = Kriger(XY, VALUES, Variogram(**MODEL)).left_out()
    assert np.array(left_out)[:, :6] == approx(gstat("left_out")[1], abs=1e-7)


@pytest.mark.parametrize(
    ("stations", "neighbours", "model", "nugget"),
    [
        (300, None, "exponential", 0.0),
        (300, None, "spherical", 0.1),
        (900, 32, "exponential", 0.1),
        (900, 5, "spherical", 0.0),
    ],
)
def test_the_fast_paths_equal_pykrige(stations, neighbours, model, nugget):
    random = np.random.default_rng(0)
    xy, values = random.uniform(0, 1000, (stations, 2)) + 4e6, random.normal(size=stations)
    targets = np.vstack([xy[:3], random.uniform(300, 700, (40_000, 2)) + 4e6])
    found = sitemap.krige(
        xy,
        values,
        targets,
        model=model,
        partial_sill=1,
        practical_range=300,
        nugget=nugget,
        neighbours=neighbours,
    )
    oracle = OrdinaryKriging(
        *xy.T,
        values,
        variogram_model=model,
        variogram_parameters={"psill": 1.0, "range": 300.0, "nugget": nugget},
    )
    options = {"backend": "loop", "n_closest_points": neighbours} if neighbours else {}
    assert np.array(found)[:, :2000] == approx(
        np.array(oracle.execute("points", *targets[:2000].T, **options)), abs=1e-6
    )


@pytest.mark.parametrize("model", ["matern", "gaussian"])
def test_neighbours_with_the_smooth_models(model):
    options = MODEL | {"model": model, "neighbours": 12}
    ours, theirs = (
        np.array(sitemap.krige(XY, VALUES, XY + 7.3, engine=e, **options))
        for e in ("auto", "pykrige")
    )
    assert ours == approx(theirs, abs=1e-9)


def test_two_structures_are_compressed_without_loss():
    """Many targets at once take the Chebyshev series, and a few at a time the plain sums."""
    random = np.random.default_rng(0)
    xy, targets = random.uniform(0, 1000, (300, 2)), random.uniform(400, 600, (6000, 2))
    nested = Variogram("matern", 0.5, 800, 0.05, 6, 20, short_sill=0.3, short_range=70)
    system = System(xy, random.normal(size=300), nested)
    compressed, plain = system.predict(targets), system.predict(targets[:200])
    assert np.array(compressed)[:, :200] == approx(np.array(plain), abs=1e-6)


def test_neighbours_equal_gstat_without_numba(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    monkeypatch.delitem(sys.modules, "sitemap.surfaces.compiled", raising=False)
    monkeypatch.delattr(sitemap.surfaces, "compiled", raising=False)
    targets, expected = gstat("neighbours")
    found = sitemap.krige(XY, VALUES, targets, neighbours=8, **MODEL)
    assert np.array(found) == approx(expected, abs=1e-7)
    too_smooth = {"model": "gaussian", "nugget": 0, "practical_range": 1e5}
    with pytest.raises(sitemap.InputError, match="singular"):
        sitemap.krige(XY, VALUES, targets, neighbours=20, **MODEL | too_smooth)
    assert "sitemap.surfaces.compiled" not in sys.modules


def test_pykrige_checks_two_structures_in_the_many_coordinates_of_water_distance():
    nested = Variogram(**MODEL, short_sill=0.3, short_range=90)
    coordinates = np.hstack([XY, np.random.default_rng(0).uniform(0, 200, (40, 8))])
    ours, theirs = (
        Kriger(coordinates, VALUES, nested, Solving(e)).predict(coordinates + 9)
        for e in ("auto", "pykrige")
    )
    assert np.array(ours) == approx(np.array(theirs), abs=1e-9)


def test_patches_agree_with_all_stations_and_leave_no_seams():
    random = np.random.default_rng(1)
    xy = np.vstack([random.uniform(0, 1000, (800, 2)), random.normal(500, 30, (400, 2))])
    values = np.sin(xy[:, 0] / 90) + random.normal(0, 0.2, len(xy))
    variogram = Variogram("matern", 0.5, 300, 0.04, short_sill=0.05, short_range=60)
    kriger = Kriger(xy, values, variogram, Solving(probes=random.uniform(0, 1000, (5000, 2))))
    line = np.linspace([0, 100], [1000, 880], 20_000)
    whole = System(xy, values, variogram)
    difference = np.subtract(kriger.predict(line), whole.predict(line))
    assert np.abs(difference).max() < 0.02
    assert np.abs(np.diff(difference[0])).max() < 5e-4
    (ours, _), (theirs, variance) = kriger.left_out(), whole.left_out()
    in_deviations = np.abs(ours - theirs) / np.sqrt(variance)  # the limit in docs/surfaces.md
    assert in_deviations.mean() < 0.02 and in_deviations.max() < 0.2


def test_awkward_data():
    twice = sitemap.krige(
        np.vstack([XY, XY]), np.r_[VALUES - 1, VALUES + 1], XY + 5, **MODEL | {"nugget": 0}
    )
    assert np.array(twice) == approx(
        np.array(sitemap.krige(XY, VALUES, XY + 5, **MODEL | {"nugget": 0}))
    )
    assert sitemap.krige(XY, np.full(40, 3.0), XY + 5, **MODEL)[0] == approx(3)
    assert sitemap.krige(XY, VALUES, XY + 5, **MODEL | {"partial_sill": 0})[0] == approx(
        VALUES.mean()
    )
    assert sitemap.krige(XY, VALUES, [], **MODEL)[0].shape == (0,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": np.r_[VALUES[:7], np.nan, VALUES[8:]]}, r"values\[7\] is NaN"),
        ({"values": VALUES[:5]}, "one value per station"),
        ({"targets": [1, 2, 3]}, r"must be \(n, 2\)"),
        ({"model": "cubic"}, "must be one of"),
        ({"practical_range": 0}, "range must be above 0"),
        ({"neighbours": 0}, "whole number"),
        ({"engine": "fast"}, "engine is 'fast'"),
        ({"model": "gaussian", "nugget": 0, "practical_range": 1e5}, "singular"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(sitemap.InputError, match=message):
        sitemap.krige(**({"xy": XY, "values": VALUES, "targets": XY} | MODEL | change))
