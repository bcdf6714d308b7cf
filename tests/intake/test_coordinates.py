import numpy as np
import pytest
import shapely
from builders import (
    ORIGIN,
    UTM,
    analysed,
    codes,
    lattice,
    mapped_site,
    metal_rows,
    surveyed,
    write_shapes,
    write_site,
)
from pytest import approx

import sitemap
from sitemap import InputError

DEGREES = [(-74.13 + index / 1000, 40.88) for index in range(6)]
METRES = [tuple(ORIGIN + np.array([index * 50, 0])) for index in range(6)]


def survey(tmp_path, places, names=("longitude", "latitude"), **parts):
    rows = [
        r
        for i, place in enumerate(places)
        for r in metal_rows(1, f"S{i}", **dict(zip(names, place, strict=True)))
    ]
    return surveyed(write_site(tmp_path, rows, **parts))


@pytest.mark.parametrize(
    "place",
    [
        (-75, 40.5),
        ("75°00'00\"W", "40°30'00\"N"),
        ("W 75 00.0", "N 40 30.0"),
        ("-75:00:00", "40:30:00"),
        ("75.0 W", "40.5 N"),
    ],
)
def test_degrees_in_any_notation(tmp_path, place):
    found = survey(tmp_path, [place])
    assert found.crs.to_epsg() == 32618
    # On the central meridian the northing is 0.9996 times the meridian arc of 4,485,048.2 m.
    assert found.stations.loc[0, ["x", "y"]].tolist() == approx([500_000, 4_483_254], abs=3)


def test_the_data_keep_their_own_projected_crs_unless_it_distorts(tmp_path):
    feet = survey(tmp_path, [(1_000_000, 200_000)], "xy", data='crs = "EPSG:2263"')
    assert (feet.crs.to_epsg(), feet.stations["x"][0]) == (2263, 1_000_000)
    assert (
        survey(tmp_path, [(-8_252_000, 4_995_000)], "xy", data='crs = "EPSG:3857"').crs.to_epsg()
        == 32618
    )


@pytest.mark.parametrize(
    ("places", "names", "parts", "message"),
    [
        ([place[::-1] for place in DEGREES], None, {}, "look swapped"),
        ([(32.7, -117.2)], None, {}, "look swapped"),
        ([*DEGREES, (74.13, 40.88)], None, {}, r"S6 \(results.csv row 44.*missing minus sign"),
        ([(-x, y) for x, y in DEGREES], None, {"top": f'crs = "{UTM}"'}, "signs and order"),
        ([*DEGREES, (0, 0)], None, {}, r"\(0, 0\) is no position"),
        ([("forty", 40)], None, {}, "longitude cannot be read"),
        (METRES, None, {}, "these are not degrees"),
        (METRES, "xy", {}, "are projected, and no CRS is given"),
        ([place[::-1] for place in METRES], "xy", {"data": f'crs = "{UTM}"'}, "look swapped"),
        (DEGREES, "xy", {"data": f'crs = "{UTM}"'}, "look like degrees"),
        (DEGREES, None, {"top": 'crs = "EPSG:4326"'}, "not a projected CRS"),
        (DEGREES, None, {"top": 'crs = "EPSG:3857"'}, r"distorts areas by \+75%"),
        (DEGREES, None, {"top": 'crs = "EPSG:999999"'}, "not a known CRS"),
        ([("", "")], None, {}, "no station has coordinates"),
    ],
)
def test_wrong_coordinates_are_caught(tmp_path, places, names, parts, message):
    with pytest.raises(InputError, match=message):
        survey(tmp_path, places, names or ("longitude", "latitude"), **parts)
    assert sitemap.score(tmp_path).stations["metals_tu"].tolist() == approx([1] * len(places))


def test_a_longitude_without_its_sign_is_doubted(tmp_path):
    assert "longitude_sign" in codes(survey(tmp_path, [(-x, y) for x, y in DEGREES]))


def test_one_name_at_two_places(tmp_path):
    rows = metal_rows(1, x=500_000, y=4_500_000, date="2010-01-20") + metal_rows(
        2, x=500_200, y=4_500_000, date="2020-01-20"
    )
    stations = sitemap.score(write_site(tmp_path, rows), crs=UTM).stations
    assert stations.set_index("station")["metals_tu"].to_dict() == approx({"A": 1, "A (2)": 2})
    with pytest.raises(InputError, match="positions more than 30 m apart"):
        surveyed(write_site(tmp_path, [r | {"date": ""} for r in rows]), crs=UTM)


def test_stations_ashore_count_and_far_ones_are_said(tmp_path):
    xy = np.vstack([lattice(step=100), [[300, -20], [300, -500]]])
    result = analysed(
        mapped_site(
            tmp_path,
            xy,
            [0.2] * 24 + [9, 9],
            "[surface]\ncell_size = 10",
            shapely.box(0, 0, 600, 400),
        )
    )
    assert result.stations["operable_unit"].tolist()[-2:] == ["Site", ""]
    assert result.tables["stranded"]["reason"].tolist() == [
        "on land; the water beside it is in the remedy",
        "off the map",
    ]
    assert result.remedy.distance(shapely.Point(ORIGIN + np.array([300, 0]))).min() == 0


def test_a_lone_distant_station_does_not_stretch_the_assumed_outline(tmp_path):
    result = analysed(
        mapped_site(
            tmp_path,
            np.vstack([lattice(step=100), [[9000, 0]]]),
            [0.5] * 25,
            "[surface]\ncell_size = 10",
        )
    )
    assert "off_map" in result.stations["flags"].iloc[-1]
    assert result.layers["boundary"].total_bounds[2] < ORIGIN[0] + 700


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize(
    ("crs", "message"),
    [("EPSG:26917", "No station lies in or near water.gpkg"), (None, "does not state the CRS")],
)
def test_a_boundary_in_the_wrong_crs(tmp_path, crs, message):
    mapped_site(tmp_path, lattice(step=100), [1] * 24, water=shapely.box(0, 0, 600, 400))
    (tmp_path / "water.gpkg").unlink()
    write_shapes(tmp_path / "water.gpkg", [shapely.box(0, 0, 600, 400)], crs)
    with pytest.raises(InputError, match=message):
        analysed(tmp_path)
