"""Channel coordinates, on synthetic rivers that are drawn from known ones."""

import numpy as np
import pytest
import shapely
from cored import cored_site
from pytest import approx

import sitemap
from sitemap.geometry.distances import Waterway

RADIUS, LENGTH = 1500, 4000
NO_STATIONS = np.array([[0.0, 0], [10, 0]])


def on_the_map(channel):
    """From across and along to a river that sets out north and bends evenly to the left."""
    across, along = np.asarray(channel, float).T
    radius, angle = RADIUS + across, along / RADIUS
    return np.column_stack([radius * np.cos(angle) - RADIUS, radius * np.sin(angle)])


def bent(shape):
    return shapely.transform(shape.segmentize(20), on_the_map)


STEM = shapely.Polygon([(-70, 0), (70, 0), (50, LENGTH), (-50, LENGTH)])
SLIP = shapely.box(0, 1000, 400, 1060)
SIDE_CHANNEL = shapely.box(-250, 1800, 0, 2500).difference(shapely.box(-200, 1850, -60, 2450))
CREEK = shapely.LineString([(0, 3400), (500, 3400), (900, 3900)]).buffer(12)
RIVER = Waterway(bent(shapely.union_all([STEM, SLIP, SIDE_CHANNEL, CREEK])))


def test_a_river_with_a_slip_an_island_and_a_tributary_is_a_channel():
    assert RIVER.candidates(NO_STATIONS)[-1] == "channel"


def test_the_centreline_runs_up_the_main_stem_from_its_wide_end():
    # The creek ends farther from the mouth than the stem does, but holds less water.
    truth = bent(shapely.LineString([(0, 0), (0, LENGTH)]))
    assert RIVER.centreline.hausdorff_distance(truth) < 20
    assert RIVER.centreline.length == approx(LENGTH, rel=0.01)
    assert np.linalg.norm(RIVER.centreline.coords[0]) < 20


@pytest.mark.parametrize(
    "place", [(40, 500), (-40, 3000), (380, 1030), (-225, 2150), (480, 3400)], ids=str
)
def test_each_place_gets_the_coordinates_that_it_was_drawn_from(place):
    (found,) = RIVER.space("channel").embed(on_the_map([place]))
    assert found == approx(place, abs=25)


def test_a_tributary_keeps_its_own_length():
    places = on_the_map([(across, 3400 + (across - 500) * 1.25) for across in range(500, 900, 50)])
    steps = np.linalg.norm(np.diff(RIVER.space("channel").embed(places), axis=0), axis=1)
    assert steps == approx(np.linalg.norm(np.diff(places, axis=0), axis=1), rel=0.02)


def test_a_given_centreline_sets_the_origin_and_the_sides():
    downstream = bent(shapely.LineString([(0, LENGTH), (0, 0)]))
    (found,) = Waterway(bent(STEM), downstream).space("channel").embed(on_the_map([(40, 500)]))
    assert found == approx((-40, LENGTH - 500), abs=1)


@pytest.mark.parametrize(
    "water",
    [
        shapely.box(0, 0, 1000, 600).difference(shapely.box(490, 0, 510, 400)),
        shapely.box(-2000, -50, 2000, 50).union(shapely.box(-50, -2000, 50, 2000)),
    ],
    ids=["a harbour", "four equal arms"],
)
def test_water_with_no_main_stem_is_no_channel(water):
    assert "channel" not in Waterway(water).candidates(NO_STATIONS, shore=False)


@pytest.mark.parametrize(("water", "lengths_m"), [(STEM, [LENGTH]), (STEM.buffer(900), [])])
def test_only_a_river_gets_a_centreline_layer(water, lengths_m):
    site = cored_site(np.array([[0, 100], [0, 3000]]), [[(0, 0.1, 2)]] * 2, water, crs="EPSG:2263")
    layer = sitemap.analyse(site).layers.get("centreline", {"length_m": []})
    assert list(layer["length_m"]) == approx(lengths_m, rel=0.01)
