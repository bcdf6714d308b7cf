"""Reference and background stations stay out of the site, and stand beside it."""

import numpy as np
import pandas as pd
import pytest
from builders import ORIGIN, UTM, codes, cone, lattice, row
from pytest import approx

import sitemap

LEVEL = {"name": "pb", "analyte": "Lead", "level": 100, "unit": "mg/kg"}
QUICK = {"cell_size": 20, "simulations": 0}


def lead(prefix, xy, values, **more):
    placed = enumerate(zip(ORIGIN + xy, values, strict=True))
    return [row("Lead", v, "mg/kg", f"{prefix}{i}", x=x, y=y, **more) for i, ((x, y), v) in placed]


def site(rows, **settings):
    data = {"path": pd.DataFrame(rows), "crs": UTM}
    return sitemap.Site(data, cleanup_levels=[LEVEL], surface=QUICK, **settings)


@pytest.mark.parametrize(
    ("column", "chemistry"),
    [({"station_type": "Reference"}, {}), ({}, {"reference_stations": ["R*"]})],
)
def test_they_change_no_surface_and_are_summarised(column, chemistry):
    xy = lattice(step=100)
    of_site = lead("S", xy, 100 * cone(xy))
    upstream = lead("R", np.array([[700, 0], [900, 50], [1500, 0]]), [10, 20, 900], **column)
    alone = sitemap.analyse(site(of_site))
    result = sitemap.analyse(site(upstream + of_site, chemistry=chemistry))
    pd.testing.assert_frame_equal(result.areas, alone.areas)
    assert result.stations["station"].equals(alone.stations["station"])
    assert result.layers["reference_stations"]["pb_value"].tolist() == [10, 20, 900]
    summary = result.tables["reference_summary"].set_index("role")
    assert summary.loc["reference", ["stations", "median", "stations_exceeding"]].tolist() == [
        3,
        20,
        1,
    ]
    assert summary.loc["site", "stations"] == len(xy) and "reference_exceeds" in codes(result)


def test_toxicity_tests_are_set_beside_those_of_the_reference_stations():
    rows = lead("S", np.array([[0, 0], [50, 0]]), [20, 500]) + lead("R", np.array([[90, 0]]), [10])
    survival = {"control": 100, "S0": 72, "S1": 18, "R0": 72}
    tests = pd.DataFrame({"station": list(survival), "survival": list(survival.values())})
    result = sitemap.score(site(rows, toxicity=tests, chemistry={"reference_stations": ["R0"]}))
    table = result.tables["toxicity"].set_index("station")
    assert table["role"].to_dict() == {"R0": "reference", "S0": "site", "S1": "site"}
    assert table["percent_of_reference"].tolist() == approx([100, 100, 25])
    assert result.tables["toxicity_response"]["stations"].max() == 3
    assert "toxicity_reference" in codes(result)


def test_a_reference_station_that_moved_between_surveys_is_one_in_both_places():
    rows = lead("S", np.array([[0, 0], [50, 0]]), [20, 500], date="2020-06-01")
    rows += lead("R", np.array([[900, 0]]), [10], date="2019-06-01")
    rows += lead("R", np.array([[980, 0]]), [12], date="2020-06-01")
    result = sitemap.score(site(rows, chemistry={"reference_stations": ["R0"]}))
    assert result.stations["station"].tolist() == ["S0", "S1"]
    assert result.tables["reference_stations"]["pb_value"].tolist() == [10, 12]


def test_a_high_limit_is_not_the_highest_result_in_the_summary():
    rows = lead("S", np.array([[0, 0], [50, 0]]), [20, 500], qualifier="")
    rows += lead("R", np.array([[900, 0]]), [10], qualifier="")
    rows += lead("RU", np.array([[990, 0]]), [4000], qualifier="U")
    result = sitemap.score(site(rows, chemistry={"reference_stations": ["R*"]}))
    summary = result.tables["reference_summary"].set_index("role").loc["reference"]
    assert summary[["stations", "stations_undetermined", "highest"]].tolist() == [2, 1, 10]


@pytest.mark.parametrize("dates, survival", [([2020, 2020], [90]), ([2019, 2019], [])])
def test_the_dates_choose_among_toxicity_tests_too(dates, survival):
    rows = lead("S", np.array([[0, 0]]), [20], date=f"{dates[0]}-06-01")
    tests = pd.DataFrame(
        [
            ("control", 100, "2005-06-01"),
            ("S0", 10, "2005-06-01"),
            ("control", 100, "2020-06-01"),
            ("S0", 90, "2020-06-01"),
        ],
        columns=["station", "survival", "date"],
    )
    result = sitemap.score(site(rows, toxicity=tests, chemistry={"dates": dates}))
    assert list(result.tables.get("toxicity", {}).get("survival_pct", [])) == survival
    assert "toxicity_unmatched" in codes(result)
