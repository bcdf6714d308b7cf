"""Fitting, distances, methods and uncertainty."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from builders import analysed, codes, cone, lattice, local, mapped_site, write_shapes
from common import default_surface
from pytest import approx
from scipy import stats
from scipy.spatial.distance import cdist
from synthetic import make_site

from sitemap import InputError
from sitemap.geometry.boundary import assumed_outline
from sitemap.geometry.distances import Waterway
from sitemap.parallel import Workers
from sitemap.surfaces.fitting import (
    Prior,
    fit_variogram,
    likelihood,
    natural_parameters,
    separations,
)
from sitemap.surfaces.observations import Observations
from sitemap.surfaces.simulation import simulate
from sitemap.surfaces.variogram import Variogram

BOX = shapely.box(0, 0, 600, 400)
HAIRPIN = shapely.LineString([(0, 0), (1000, 0), (1080, 40), (1080, 80), (1000, 120), (0, 120)])
PIER = shapely.box(0, 0, 600, 400).difference(shapely.box(299.5, -1, 300.5, 300))


def gaussian_field(count, seed, stretch=(1, 1)):
    """Exponential with a partial sill of 0.5, a practical range of 240 and a nugget of 0.1."""
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 1000, (count, 2))
    covariance = 0.5 * np.exp(-cdist(xy / stretch, xy / stretch) / 80) + 0.1 * np.eye(count)
    return xy, np.linalg.cholesky(covariance) @ random.normal(size=count)


def fitted(xy, values, **prior):
    return fit_variogram(xy, Observations.of(values), Prior(**prior))[0].variogram


@pytest.mark.parametrize("model", ["exponential", "spherical", "matern"])
def test_the_likelihood_is_the_normal_density_and_its_gradient_is_its_slope(model):
    xy, values = gaussian_field(30, 0)
    xy = np.column_stack([xy, xy[::-1, 0] / 3])
    variogram = Variogram(model, 0.3, 400, 0.1, 2, 30, short_sill=0.2, short_range=150)
    variogram, magnification = replace(variogram, sampling_error=0.04), np.linspace(0, 2, 30)
    blocks = [(separations(xy), replace(Observations.of(values), magnification=magnification))]
    noise = np.diag(0.06 + 0.04 * magnification)
    covariance = variogram.covariance(xy, xy) + noise + 25 * values.var()
    scored = likelihood(variogram, blocks)
    exact = stats.multivariate_normal(np.full(30, values.mean()), covariance).logpdf(values)
    assert scored.log_likelihood == approx(exact)
    for name in set(vars(variogram)) - {"model"}:
        nudged = replace(variogram, **{name: getattr(variogram, name) * (1 + 1e-5)})
        expected = scored.gradient @ (natural_parameters(nudged) - natural_parameters(variogram))
        gain = likelihood(nudged, blocks).log_likelihood - scored.log_likelihood
        assert gain == approx(expected, rel=0.01, abs=1e-8), name


def test_two_structures_are_told_apart():
    random = np.random.default_rng(0)
    xy = random.uniform(0, [200, 8000], (900, 2))
    along_the_flow = cdist(xy / [100, 1500], xy / [100, 1500]) * 4.744
    covariance = 0.6 * (1 + along_the_flow) * np.exp(-along_the_flow)
    covariance += 0.3 * np.exp(-3 * cdist(xy, xy) / 80) + 0.05 * np.eye(len(xy))
    found = fitted(xy, np.linalg.cholesky(covariance) @ random.normal(size=len(xy)), channel=True)
    assert (found.practical_range, found.anisotropy) == approx((1500, 15), rel=0.4)
    assert (found.partial_sill, found.short_sill, found.short_range) == approx(
        (0.6, 0.3, 80), rel=0.4
    )


def test_a_known_variogram_is_recovered_from_a_large_survey():
    found = fitted(*gaussian_field(1500, 1), nested=False, fixed={"model": "exponential"})
    assert (found.partial_sill, found.practical_range, found.nugget) == approx(
        (0.5, 240, 0.1), rel=0.3
    )
    assert found.anisotropy < 1.3


def test_anisotropy_is_found_and_the_length_unit_does_not_matter():
    xy, values = gaussian_field(220, 2, stretch=(4, 1))
    metres, feet = (fitted(xy * unit, values) for unit in (1, 3.2808))
    assert metres.azimuth == approx(90, abs=12) and 2.3 < metres.anisotropy < 7
    assert (feet.practical_range / 3.2808, feet.nugget, feet.anisotropy) == approx(
        (metres.practical_range, metres.nugget, metres.anisotropy), rel=2e-3
    )


@pytest.mark.parametrize(
    "fixed",
    [
        {"nugget": 0.0},
        {"practical_range": 333.0},
        {"model": "spherical", "partial_sill": 0.4},
        {"anisotropy": 2.0},
        {"azimuth": 45.0},
    ],
)
def test_any_parameter_can_be_fixed(fixed):
    found = fitted(*gaussian_field(100, 3), fixed=fixed)
    assert {name: getattr(found, name) for name in fixed} == fixed


@pytest.mark.parametrize(
    ("water", "name", "across", "by_water"),
    [
        (PIER, "water", [[290, 50], [310, 50]], 500),
        (
            HAIRPIN.buffer(40, cap_style="flat"),
            "channel",
            [[200, 0], [200, 120]],
            HAIRPIN.length - 400,
        ),
    ],
)
def test_points_either_side_of_land_are_far_apart(water, name, across, by_water):
    space = Waterway(water).space(name)
    apart, beside = (
        space.embed(np.array(across, float)),
        space.embed(across[0] - np.array([[0.0, 0], [30, 0]])),
    )
    assert np.linalg.norm(apart[0] - apart[1]) == approx(by_water, rel=0.2)
    # docs/surfaces.md: beside a pier, open-water distances stretch by up to half.
    assert 29.5 < np.linalg.norm(beside[0] - beside[1]) < (45 if name == "water" else 30.5)


def test_a_pier_thinner_than_the_lattice_still_divides():
    left, right, inland = (
        Waterway(PIER).space("water").embed(np.array([[299.2, 50], [300.8, 50], [280, 50]]))
    )
    assert np.linalg.norm(left - right) > 400 > 30 > np.linalg.norm(left - inland)


def test_separate_waters_are_joined():
    water = shapely.union_all([shapely.box(x, 0, x + 280, 60) for x in (0, 300, 600)])
    ends = Waterway(water).space("channel").embed(np.array([[50.0, 30], [830, 30]]))
    assert np.ptp(ends[:, 1]) == approx(780, rel=0.03)


@pytest.mark.parametrize(
    ("kind", "distance"), [("bay", "straight"), ("river", "channel"), ("harbour", "water")]
)
def test_auto_chooses_the_distance_that_made_the_site(kind, distance):
    site = make_site(kind, 0)
    assert default_surface(site.water, site.xy, 10**site.values, 2000).space.name == distance


def test_the_assumed_outline_follows_a_hairpin():
    random = np.random.default_rng(0)
    xy = shapely.get_coordinates(
        shapely.line_interpolate_point(HAIRPIN, np.arange(0, 2200, 35))
    ) + random.uniform(-12, 12, (63, 2))
    outline = assumed_outline(xy, 1)
    assert outline.geom_type == "Polygon" and shapely.contains_xy(outline, *xy.T).all()
    assert not outline.intersects(shapely.LineString([(0, 60), (850, 60)]))


@pytest.mark.parametrize(
    "xy", [[[0, 0]], [[0, 0], [90, 0]], [[0, 0], [50, 0], [100, 0], [150, 0]], lattice()]
)
def test_an_outline_for_any_stations(xy):
    outline = assumed_outline(np.array(xy, float), 1)
    assert outline.is_valid and outline.geom_type == "Polygon" and not outline.interiors
    assert shapely.contains_xy(outline, *np.array(xy).T).all()


def test_simulated_areas_match_brute_force():
    """The same model, simulated on every cell by conditioning a joint normal distribution."""
    random = np.random.default_rng(0)
    xy = random.uniform(0, [600, 400], (25, 2))
    values = np.log10(cone(xy))
    fixed = {"model": "exponential", "partial_sill": 0.5, "practical_range": 400.0, "nugget": 0.02}
    surface = default_surface(
        BOX,
        xy,
        10**values,
        1200,
        variogram=fixed,
        extrapolate=True,
        nugget_is="error",
        hold_outliers=False,
    )
    cells = surface.grid.xy()[surface.grid.zone >= 0]
    runs, again = (simulate([surface], 8000, 5, Workers()) for _ in range(2))

    def covariance(a, b):
        return 0.5 * np.exp(-3 * cdist(a, b) / 400) + 1e4  # the constant is the unknown mean

    weights = np.linalg.solve(covariance(xy, xy) + 0.02 * np.eye(25), covariance(xy, cells))
    factor = np.linalg.cholesky(covariance(cells, cells) - covariance(cells, xy) @ weights)
    brute = (values @ weights)[:, None] + factor @ random.normal(size=(len(cells), 8000))
    areas, averages = (
        (brute > 0).sum(axis=0),
        np.minimum(10**brute, 3 * 10 ** values.max()).mean(axis=0),
    )
    for simulated, wanted in ((runs.exceeding([0]), areas), (runs.average(0), averages)):
        assert np.percentile(simulated, [5, 50, 95]) == approx(
            np.percentile(wanted, [5, 50, 95]), rel=0.04
        )
    assert (runs.ratios[0] == again.ratios[0]).all()


def noisy_cone(tmp_path, settings, **more):
    xy = lattice(step=50)
    tu = cone(xy) * 10 ** np.random.default_rng(0).normal(0, 0.15, len(xy))
    return (
        analysed(
            mapped_site(tmp_path, xy, tu, f"[surface]\ncell_size = 5\n{settings}", BOX, **more)
        ),
        xy,
        tu,
    )


@pytest.mark.parametrize("method", ["kriging", "indicator", "thiessen", "idw"])
def test_every_method_finds_the_cone_and_is_validated(tmp_path, method):
    result, _, tu = noisy_cone(tmp_path, f'method = "{method}"')
    area = result.areas["area_m2"][0]
    assert area == (
        approx(2500 * (tu > 1).sum()) if method == "thiessen" else approx(np.pi * 120**2, rel=0.2)
    )
    validation = result.tables["validation"].set_index("method")
    assert validation.index[validation["used"]].tolist() == [method]
    assert {"thiessen", "idw"} <= set(validation.index)


def test_thiessen_validation_is_the_nearest_neighbour(tmp_path):
    xy, values = gaussian_field(60, 4)
    result = analysed(mapped_site(tmp_path, xy, 10**values, "[surface]\ncell_size = 20"))
    nearest = values[(cdist(xy, xy) + 1e9 * np.eye(60)).argmin(axis=1)]
    found = result.tables["validation"].set_index("method").loc["thiessen"]
    assert (found.rmse_log10, found.bias_log10) == approx(
        (np.sqrt(np.mean((nearest - values) ** 2)), np.mean(nearest - values))
    )
    assert (found.false_clean, found.false_dirty) == (
        ((values > 0) & (nearest <= 0)).sum(),
        ((values <= 0) & (nearest > 0)).sum(),
    )


def test_a_lower_probability_and_a_real_nugget_each_widen_the_footprint(tmp_path):
    cautious = "\n[remedy]\nexceedance_probability = 0.1"
    results = [
        noisy_cone(tmp_path / str(i), s)[0]
        for i, s in enumerate(("", cautious, f'nugget_is = "variation"{cautious}'))
    ]
    shapes = [local(result.footprints) for result in results]
    assert shapes[1].contains(shapes[0]) and shapes[2].contains(shapes[1])
    assert [r.tables["variograms"]["nugget_is"][0] for r in results[1:]] == [
        "measurement error",
        "real variation",
    ]


def test_scattered_hot_spots_on_a_trend_are_not_explained_away(tmp_path):
    xy, random = lattice(step=35), np.random.default_rng(1)
    level = -0.9 + xy[:, 0] / 1000 + random.normal(0, 0.4, len(xy))
    result = analysed(mapped_site(tmp_path, xy, 10**level, "[surface]\ncell_size = 10", BOX))
    areas = result.areas.iloc[0]
    assert result.tables["variograms"]["spatial_structure"][0] and "poor_validation" in codes(
        result
    )
    assert areas.area_p05_m2 < (level > 0).mean() * BOX.area < areas.area_p95_m2


def test_both_engines_draw_the_same_footprint(tmp_path):
    ours, theirs = (
        noisy_cone(tmp_path / e, f'engine = "{e}"')[0].areas["area_m2"][0]
        for e in ("auto", "pykrige")
    )
    assert ours == approx(theirs, rel=1e-6)


def test_units_can_have_their_own_variograms(tmp_path):
    units = {
        "West": shapely.box(0, 0, 250, 400),
        "East": shapely.box(250, 0, 550, 400),
        "Rim": shapely.box(550, 0, 600, 400),
    }
    result, _, _ = noisy_cone(tmp_path, "per_unit = true", units=units)
    assert result.tables["variograms"].set_index("operable_unit")["stations"].to_dict() == {
        "": 96,
        "East": 48,
        "West": 40,
    }
    assert result.tables["site_areas"]["area_m2"][0] == approx(np.pi * 120**2, rel=0.15)
    assert "unit_variogram" in codes(result)


def test_a_given_centreline_is_used(tmp_path):
    write_shapes(tmp_path / "line.gpkg", [shapely.LineString([(0, 200), (600, 200)])])
    result, _, _ = noisy_cone(tmp_path, 'distance = "channel"\ncentreline = "line.gpkg"')
    assert result.tables["variograms"]["distance"][0] == "channel"
    assert result.areas["area_m2"][0] == approx(np.pi * 120**2, rel=0.15)


def test_water_far_from_any_station_is_marked(tmp_path):
    xy = lattice(300, 400, 50)
    result = analysed(
        mapped_site(
            tmp_path, xy, cone(xy), "[surface]\ncell_size = 5\nsupport_distance_m = 125", BOX
        )
    )
    assert local(result.layers["unsupported"]).area == approx(200 * 400, rel=0.01)
    assert "unsupported_area" in codes(result)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("cell_size = 0.001", "the limits are"),
        ("cell_size = 500", "under 25 cells"),
        ('distance = "water"\nvariogram = { model = "spherical" }', "not valid with"),
    ],
)
def test_impossible_surface_settings(tmp_path, setting, message):
    with pytest.raises(InputError, match=message):
        analysed(
            mapped_site(tmp_path, lattice(step=100), np.arange(1, 25), f"[surface]\n{setting}", BOX)
        )
