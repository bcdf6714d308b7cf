"""Tables as people keep them are read rightly, and a refusal has a next step that works."""

import json
import re
import shutil
import tomllib
from unittest.mock import Mock

import pandas as pd
import pytest
from builders import DATA, codes, command
from pyproj import Transformer
from pytest import approx
from test_columns import LONG, outcome, pasted, read, summary, table

import sitemap
from sitemap import InputError
from sitemap.analytes.catalogue import Catalogue
from sitemap.intake import files
from sitemap.intake.survey import read_survey

CASES = DATA / "reading"
# By hand: at 1 % TOC, one toxic unit is 6,970 µg/kg of pyrene and 8,440 of chrysene.
RIGHT = {
    "ices-dry-weight-and-whole-sediment": {"K1": 1, "K2": 0.043},
    "short-name-row-with-label": {"K1": 1, "K2": 0.043},
    "stacked-blocks-own-units": {"K1": 0.049, "K2": 0.0208, "K3": 1.41, "K4": 0.049},
    "station-names-replaced-by-codes": {
        "NORTH-SLIP-04": 1.29,
        "FERRY-02": 0.043,
        "1 (7313)": 0.0574,
        "1 (7314)": 0.0717,
    },
    "station-table-blank-header": {"K1": 1, "K2": 0.043, "K3": 0.0172},
    "wide-detection-column-holds-qualifiers": {"K1": 1.1, "K2": 0.00232, "K3": 0.0454},
}


def case(name):
    folder = CASES / name
    return folder if (folder / "site.toml").exists() else folder / "data.csv"


def copied(name, folder):
    return shutil.copy(CASES / name / "data.csv", folder)


def written(folder, text, name="r.csv"):
    (folder / name).write_text(text.replace("¶", "\n"), "utf-8")
    return folder / name


def scores(site):
    return sitemap.score(site).stations.set_index("station")["pah_tu"].to_dict()


@pytest.mark.parametrize("name", RIGHT)
def test_the_right_scores(name):
    assert scores(case(name)) == approx(RIGHT[name], rel=0.005)


def test_a_station_table_with_a_blank_first_header_places_its_stations():
    stations = sitemap.score(case("station-table-blank-header")).stations
    assert stations["latitude"].tolist() == approx([41.701, 41.703, 41.702])


def test_elements_are_no_coordinates(tmp_path):
    command("init", copied("init-writes-guessed-columns", tmp_path))
    assert "itude" not in (tmp_path / "site.toml").read_text("utf-8")
    assert "no station has coordinates" in command("run", tmp_path, "--quick").stderr
    said = " ".join(
        outcome(tmp_path / "data.csv", columns={"latitude": "Co", "longitude": "Mg"})[1]
    )
    assert "too far for one site" in said and "name of a chemical" in said


def test_organic_matter_is_not_toc(tmp_path):
    assert "only part" in command("init", copied("organic-matter-as-toc", tmp_path)).stdout
    assert '= "TOC"' not in (tmp_path / "site.toml").read_text("utf-8")
    assert "implausible" in codes(read(tmp_path / "data.csv", analytes={"Organic Matter": "TOC"}))


@pytest.mark.parametrize(
    ("name", "analyte"),
    [
        ("DDE 4,4'", "p,p'-DDE"),
        ("DDT_op", "o,p'-DDT"),
        ("BHC (gamma)", "Gamma-BHC (Lindane)"),
        ("Methylnaphthalene 2", "2-Methylnaphthalene"),
        ("sediment THg", "Mercury"),
        ("T-As", "Arsenic"),
        ("HgT", "Mercury"),
        ("DRYWT%", "Solids"),
        ("T.O.C.", "TOC"),
        ("C org", "TOC"),
        ("Pyrène", "Pyrene"),
        ("Endosulfan.I", "Alpha-Endosulfan"),
        ("Total_benzofluoranthenes_b_j_k_", "Benzo[b+k]fluoranthene"),
        ("TotHg", "Mercury"),
        ("Total", ""),
        ("Dry weight", ""),
        ("MeHg", ""),
        ("Solid-S", ""),
        ("Solid-S (%)", ""),
        ("C/U", ""),
        ("Organic Matter", ""),
    ],
)
def test_names_match_by_meaning(name, analyte):
    assert Catalogue().match(name).analyte == analyte


@pytest.mark.parametrize(
    "name",
    ["Solid-S", "Chromium VI", "Mercury (methyl)", "Organic nitrogen", "Benzo[l]pyrene"],
)
def test_another_substance_is_not_offered(name):
    frame = table(f"{LONG}¶K1,Pyrene,9,mg/kg wet¶K1,Moisture,50,%¶K1,{name},1,%")
    assert "analytes" not in pasted(outcome(frame)[1])


def test_isomers_after_the_name_and_short_forms_are_read():
    rows = read(case("isomer-after-name")).rows
    assert rows.query("station == 'K1' and analyte.str.contains('DD')")["value"].sum() == approx(
        0.075
    )
    assert "K2 Mercury = 1.45" in summary(read(case("unknown-result-column-taken-as-stations")))


def test_the_codes_of_ices_are_read():
    frame = table("STATN,CORG (%),PA (ppm),ANT (ppm),PYR (ppm),BAP (ppm)¶K1,1,2,3,4,5")
    assert {"K1 TOC = 10000", "K1 Phenanthrene = 2"} < set(summary(read(frame)))


def test_the_only_column_of_results_is_named_and_never_offered_to_be_skipped():
    _, messages = outcome(table("site,lat,lon,Zork (ng/g)¶K1,41.701,-71.301,310"))
    assert pasted(messages) == {"analytes": {"Zork": "?"}}


def test_the_lines_for_a_bare_table_are_a_whole_file_of_settings(tmp_path):
    with pytest.raises(InputError, match="Long_dd and Lat_dd") as error:
        sitemap.run(copied("unsigned-dms-beside-signed-degrees", tmp_path))
    lines = re.findall(r"^    (?:# )?(.*)$", str(error.value), re.M)
    written(tmp_path, "¶".join(lines), "site.toml")
    first = sitemap.score(tmp_path).stations.iloc[0]
    assert (first["longitude"], first["latitude"]) == approx((-58.35, -34.6))


def test_projected_coordinates_must_agree_with_the_degrees():
    places = pd.DataFrame({"lon": [-74.1, -74.11, -74.12, -74.1, -74.13], "lat": 40.88})
    places["lat"] += [0, 0.01, 0.002, 0.02, 0.015]
    x, y = Transformer.from_crs(4326, 2263, always_xy=True).transform(places["lon"], places["lat"])
    frame = places.assign(x=x, y=y, station=list("ABCDE"), **{"Pyrene (ppb)": 5})
    assert outcome(frame)[1] == outcome(frame, crs="EPSG:2263")[1] == []
    assert "positions_disagree" in codes(read(frame, crs="EPSG:26918"))
    assert outcome(frame.assign(lon=-frame["lon"]), crs="EPSG:2263")[0] is None
    frame.loc[2, "lat"] += 0.02
    assert "positions_disagree" in codes(read(frame)) & codes(read(frame, crs="EPSG:2263"))


@pytest.mark.parametrize(
    ("text", "data", "mg_kg"),
    [
        ("station,lat,lon,Pyrene (ppb)¶K1,41,-74,100¶K2,41.2,-74,1¶K3,41.4,-74,1", {}, 0.1),
        ("station,lat,lon,x,y,Pyrene (ppb)¶K1,41,-74,1,1,100¶K2,41.001,-74,1,2,1", {}, 0.1),
        (
            "station,lat,lon,target_latitude,target_longitude,Pyrene (ppb)¶K1,41,-74,41,74,100",
            {},
            0.1,
        ),
        ("station,top (ft),bottom (ft),Pyrene (ppb)¶K1,170,172,100¶K2,0,1,1", {}, 0.1),
        ("station,Solids (%),Pyrene (ug/kg wet)¶K1,4,100¶K2,50,1", {}, 2.5),
        ("station,Moisture (%),Pyrene (ug/kg wet)¶K1,0.5,199", {}, 0.2),
        ("station,TOC,Pyrene¶K1,800,0.1", {"unit": "mg/kg"}, 0.1),
    ],
)
def test_what_is_odd_but_possible_is_read_with_a_warning(text, data, mg_kg):
    survey, warnings = outcome(table(text), **data)
    assert f"K1 Pyrene = {mg_kg}" in summary(survey) and warnings


def test_depths_and_solids_must_be_possible():
    cores = table("station,top,bottom,Pyrene (ppb)¶K1,0,10,5¶K2,0,15,6")
    assert outcome(cores, depth_unit="cm")[1] == []
    assert "mm thick" in outcome(cores.assign(bottom=0.1), depth_unit="cm")[1][0]
    assert "m thick" in outcome(cores, depth_unit="m")[1][0]
    assert "over 50 m" in " ".join(outcome(cores.assign(bottom=90), depth_unit="m")[1])
    wet = table("station,Moisture,Pyrene (ug/kg wet)¶K1,0.5,100¶K2,0.6,100")
    assert "K2 Pyrene = 0.25" in summary(read(wet, **pasted(outcome(wet)[1])))
    wet = wet.rename(columns={"Moisture": "Solids"})
    survey, messages = outcome(wet)
    assert survey is None and "K1 Pyrene = 0.2" in summary(read(wet, **pasted(messages)))


def test_lengths_under_any_header_are_the_unit_of_the_depths_unless_they_follow_other_numbers():
    cores = table("station,top,bottom,Mass,Pyrene (ppb)¶K1,0,10,cm,5¶K2,10,30,cm,6")
    assert read(cores).samples["bottom_m"].tolist() == [0.1, 0.3]
    cores.insert(3, "Sohle", ["-4.2", "-5.1"])
    assert outcome(cores)[0] is None
    assert read(cores.assign(Sohle="Ton")).samples["bottom_m"].tolist() == [0.1, 0.3]


@pytest.mark.parametrize(
    "text",
    [
        "station,Pyrene (ppb)¶K1,100¶station,Pyrene (ppm)¶K2,2",
        "station,Pyrene¶,ppb¶K1,100¶,ppm¶station,Pyrene¶K2,2",
        "station,analyte,result (ppb)¶K1,Pyrene,100¶station,analyte,result (ppm)¶K2,Pyrene,2",
        "station,analyte,result¶,,ppb¶K1,Pyrene,100¶,,ppm¶K2,Pyrene,2",
        "station,analyte,result (ppb)¶K1,Pyrene,100¶K2,Pyrene (mg/kg),2",
        "station,Pyrene (ppb)¶K1,100 J¶,ppm¶K2,2 J",
        "station,Pyrene (ppb)¶K1,100¶,Pyrene (ppm)¶K2,2",
        "station,Pyrene¶,ppb¶K1,100¶station,Pyrene¶,ppm¶K2,2¶station,Pyrene¶,ppm",
        f"{LONG},mdl¶K1,Pyrene,100,ppb,1¶station,analyte,mdl,unit,value¶K2,Pyrene,1,ppm,2",
    ],
)
def test_a_later_heading_holds_for_its_own_block(text):
    assert summary(read(table(text))) == ["K1 Pyrene = 0.1", "K2 Pyrene = 2"]


@pytest.mark.parametrize(
    "text",
    [
        "station,bottom,Pyrene¶,cm,ppb¶K1,10,100¶,ft,ppb¶K2,1,2",
        f"{LONG},bottom (cm)¶K1,Pyrene,100,ppb,10¶{LONG},bottom (ft)¶K2,Pyrene,2,ppb,1",
    ],
)
def test_a_later_heading_may_change_the_unit_of_the_depths(text):
    assert read(table(text)).samples["bottom_m"].tolist() == [0.1, 0.3048]


def test_a_block_above_a_fuller_header_is_read(tmp_path):
    text = "Metals¶Station,Lead (ppm)¶K1,40¶¶PAHs¶Location,Pyrene (ppb),TOC (%)¶K1,100,1"
    survey = read(written(tmp_path, text))
    assert summary(survey) == ["K1 Lead = 40", "K1 Pyrene = 0.1", "K1 TOC = 10000"]
    assert [source.name.rpartition("r.csv")[2] for source in survey.sources] == [
        "",
        " [from row 6]",
    ]


def test_a_banner_over_a_repeated_header_holds_for_its_block():
    rows = read(table("station,Zinc (ppm)¶K1,100¶,SEM¶station,Zinc (ppm)¶K1,50")).rows
    assert rows.loc[rows["outcome"] == "used", "medium"].tolist() == ["sediment", "sem"]


@pytest.mark.parametrize(
    "text",
    [
        "Station,Pb (ppm)¶K1,<2¶¶Guideline,Pb (ppm)¶ERL,46.7",
        "Station,Pb¶MDL,2¶Station,Pb (ppm),Zn (ppm)¶K1,ND,",
        f"{LONG},matrix,note¶K1,Lead,<2,ppm,SED,7¶K2,Lead,NS,ppm,SED,redo in ppb",
        "Station,Mn,Nd,Pb (ppm)¶K1,,21.5,<2",
    ],
)
def test_what_only_looks_like_a_block_or_a_flag(tmp_path, text):
    assert summary(read(written(tmp_path, text))) == ["K1 Lead < 2"]


def test_a_later_block_with_no_column_of_results_is_refused():
    text = f"{LONG}¶K1,Pyrene,5,ppm¶station,analyte,recovery,unit¶LCS,Pyrene,98,%"
    assert "[from row 2]" in outcome(table(text))[1][0]
    survey, (error,) = outcome(table("station,Pyrene (ppb)¶K1,5¶station,Zork¶K2,900"))
    assert survey is None and "missing_codes" not in error


def test_a_unit_is_never_offered_as_a_missing_code():
    assert pasted(outcome(table("station,Pyrene¶,ppb¶K1,ND¶,ppm¶K2,ND"))[1]) == {}


def test_pages_with_one_heading_are_one_table():
    page = "station,Pyrene,TOC¶,ppb,%¶K{},100,1"
    (source,) = read(table("¶".join(map(page.format, range(3))))).sources
    assert source.outcomes["used"] == 3


def test_a_title_above_the_header_guides_and_checks_the_unit(tmp_path):
    path = written(tmp_path, "All results in mg/kg¶¶station,Pyrene¶K1,2")
    assert pasted(outcome(path)[1])["units"] == {"Pyrene": "mg/kg"}
    assert "a title says mg/kg" in outcome(path, unit="ug/kg")[1][0]


@pytest.mark.parametrize(
    "header", ["X,Sample,Y,Easting,Northing", "X,Sample,Y (ppm),X (m),Y (m)", "No,Sample,Y,X83,Y83"]
)
def test_a_row_number_and_yttrium_are_no_position(header):
    frame = table(f"{header},Pb (ppm)¶1,K1,21.5,505012,4560118,40¶2,K2,19,505112,4560218,50")
    stations = read(frame, crs="EPSG:26918").stations
    assert stations[["x", "y"]].to_numpy().tolist() == [[505012, 4560118], [505112, 4560218]]


def test_a_listed_header_may_mean_something_else():
    frame = table("station,Datum,Bottom,Pyrene (ppb)¶K1,2018-06-21,mud,5¶K1,2020-06-21,sand,6")
    assert pasted(outcome(frame)[1]) == {"columns": {"date": "Datum"}}
    wet = table(f"{LONG},Weight Basis Cd¶K1,Pyrene,5,ppm,wet¶K1,Solids,50,%,dry")
    assert "K1 Pyrene = 10" in summary(read(wet))


def test_a_labs_average_may_say_so_first():
    frame = table(f"{LONG}¶K1,TOC Run 1,1,%¶K1,TOC Run 2,3,%¶K1,Average TOC,2,%")
    assert summary(read(frame)) == ["K1 TOC = 20000"]


def test_analytes_are_read_under_any_header():
    assert summary(read(table("station,Test,value,unit¶K1,Pyrene,5,ppm"))) == ["K1 Pyrene = 5"]


@pytest.mark.parametrize(
    ("header", "second"),
    [("von,bis", "K1,30,60"), ("von,bis", "K2,10,60"), ("a (cm),b (cm)", "K2,30,60")],
)
def test_intervals_under_unknown_headers_are_offered(header, second):
    frame = table(f"station,{header},Pyrene (ppb)¶K1,0,10,5¶{second},6")
    assert read(frame, **pasted(outcome(frame)[1])).samples["bottom_m"].tolist() == [0.1, 0.6]


def test_a_unit_that_overrules_the_table_is_told(tmp_path):
    path = written(tmp_path, "station,TOC (g/kg),Pyrene (ppb)¶K1,21,5")
    assert "g/kg as %" in command("check", path, "--unit", "TOC=%").stdout


def test_bulk_metals_are_not_refused_for_their_toc():
    survey, (warning,) = outcome(table("station,Lead,TOC¶K1,40,1.2"), unit="mg/kg")
    assert summary(survey) == ["K1 Lead = 40"] and "TOC" in warning


def test_skip_is_not_offered_for_what_could_be_the_moisture():
    frame = table("station,TOC (%),Pyrene (ug/kg wet),Feuchte¶K1,1,5,41.5")
    assert pasted(outcome(frame)[1]) == {"analytes": {"Feuchte": "?"}}


def test_one_of_the_places_of_a_station_can_be_excluded():
    rows = "K1,2015,41.70,-71.3,5¶K1,2018,41.71,-71.3,6¶K2,2018,41.705,-71.3,7"
    site = sitemap.Site(
        table(f"station,year,lat,lon,Pyrene (ppm)¶{rows}"), exclude_stations=["K1 (2)"]
    )
    survey = read_survey(site.inputs, site.settings.survey)
    assert summary(survey) == ["K1 Pyrene = 5", "K2 Pyrene = 7"]
    assert survey.stations["station"].tolist() == ["K1", "K2"]


def test_init_tells_a_file_of_metals_of_levels_and_contour_maps(tmp_path):
    done = command("init", written(tmp_path, "station,Lead (ppm)¶K1,40"))
    assert 'sitemap contour SITE --analyte "Lead"' in done.stdout
    head, _, level = (tmp_path / "site.toml").read_text("utf-8").partition("# [[cleanup_levels]]")
    level = level.replace("# ", "").replace("level =", "level = 20")
    written(tmp_path, f"{head}[[cleanup_levels]]{level}", "site.toml")
    assert sitemap.score(tmp_path).stations["lead_tu"][0] == approx(2)


def test_two_sections_of_one_file_open_it_once(tmp_path, monkeypatch):
    path = str(written(tmp_path, "station,set,Pyrene (ppm)¶K1,a,5¶K2,b,6¶K3,c,7"))
    monkeypatch.setattr(files, "read_tables", opened := Mock(wraps=files.read_tables))
    survey = read([{"path": path, "where": {"set": name}} for name in "ab"])
    assert summary(survey) == ["K1 Pyrene = 5", "K2 Pyrene = 6"] and opened.call_count == 1


def test_a_later_row_of_units_in_a_lab_report():
    frame = table("Analyte,K1¶Units,ug/kg¶Pyrene,100¶Units,mg/kg¶Chrysene,2")
    assert summary(read(frame)) == ["K1 Chrysene = 2", "K1 Pyrene = 0.1"]


@pytest.mark.parametrize("heading", ["2019 (ug/g),,", ",,PAHs (ug/g)", ",cm,ug/gg", ",cm,ppt"])
def test_a_later_heading_that_cannot_be_followed_is_refused(heading):
    text = "station,bottom,Pyrene¶,cm,ppb¶K1,10,100¶{}¶K2,1,2"
    survey, messages = outcome(table(text.format(heading)))
    assert survey is None and "missing_codes" not in pasted(messages)
    assert read(table(text.format("2019 (ng/g),,"))).samples["bottom_m"].tolist() == [0.1, 0.01]


@pytest.mark.parametrize(
    "text", ["station,Pyrene¶K1,100¶{}¶K2,2", "station,analyte,result¶K1,Pyrene,100¶{}¶K2,Pyrene,2"]
)
@pytest.mark.parametrize("data", [{"unit": "ug/kg"}, {"units": {"Pyrene": "ug/kg"}}])
def test_a_title_is_checked_against_a_unit_from_the_settings(text, data):
    assert outcome(table(text.format("2019 results in ng/g")), **data)[1] == []
    for title in ("2019 results in mg/kg", "Survey of 2019 mg/kg", "Reach 2 (ppm dry weight)"):
        survey, (error,) = outcome(table(text.format(title)), **data)
        assert survey is None and "a title says" in error
    for remark in ("Reach 2 (level 4 mg/kg)", "Reported in mg/kg by the lab and converted"):
        survey, (warning,) = outcome(table(text.format(remark)), **data)
        assert "K2 Pyrene = 0.002" in summary(survey) and "a title says" in warning


def test_an_offered_unit_overrules_none_that_the_table_states():
    text = f"{LONG}¶K1,Pyrene,5,mg/kg¶K2,Pyrene,6,"
    fix = pasted(outcome(table(text))[1])
    assert summary(read(table(text), **fix)) == ["K1 Pyrene = 5", "K2 Pyrene = 6"]
    assert pasted(outcome(table(f"{text}¶K3,Pyrene,7000,ug/kg"))[1]) == {}
    frame = table("station,analyte,result (ppb)¶K1,Pyrene,100¶K1,TOC,1.5")
    assert "K1 TOC = 15000" in summary(read(frame, **pasted(outcome(frame)[1])))


def test_a_later_block_may_be_of_other_analytes():
    frame = table("station,Pyrene (ppb)¶K1,100¶station,Fluorene (ppm)¶K1,2")
    assert summary(read(frame)) == ["K1 Fluorene = 2", "K1 Pyrene = 0.1"]


def test_faults_that_no_result_depends_on_only_warn(tmp_path):
    written(tmp_path, "station,TOC (%),Pyrene (ppb),Zinc (ppm)¶K1,1,6970,lost¶K9,1,oops,5")
    written(tmp_path, "station,lat,lon¶K1,41.7,-71.3¶K7,north,-71.3", "places.csv")
    settings = 'exclude_stations = ["K9"]¶[[data]]¶path = "r.csv"¶[[data]]¶path = "places.csv"¶'
    written(tmp_path, settings, "site.toml")
    assert command("check", tmp_path).stdout.count("Warning: r.csv") == 1
    assert sitemap.score(tmp_path).stations["latitude"].tolist() == approx([41.7])
    written(tmp_path, settings + '[[screening.map]]¶analyte = "Zinc"¶level_mg_kg = 1', "site.toml")
    assert "'lost'" in command("check", tmp_path).stderr


def test_a_key_still_joins_and_excludes_a_station_that_keeps_its_name(tmp_path):
    written(tmp_path, "loc_code,location_name,TOC (%),Pyrene (ppb)¶11,Slip,1,6970¶12,Ferry,1,9")
    written(tmp_path, "loc_code,lat,lon¶11,41.7,-71.3¶12,41.701,-71.3", "places.csv")
    text = 'exclude_stations = ["12"]¶[[data]]¶path = "r.csv"¶[[data]]¶path = "places.csv"'
    stations = sitemap.score(written(tmp_path, text, "site.toml")).stations
    assert stations[["station", "latitude"]].to_numpy().tolist() == [["Slip", approx(41.7)]]


def test_a_file_of_dioxins_is_told_of_levels_and_contour_maps(tmp_path):
    error = command("check", copied("dioxins-only-no-way-forward", tmp_path)).stderr
    assert 'sitemap contour SITE --analyte "Dioxin TEQ"' in error
    section = "¶".join(re.findall(r"^  # (.*)$", error, re.M)).replace("level =", "level = 41")
    written(tmp_path, f'[[data]]¶path = "data.csv"¶{section}', "site.toml")
    # The toxic equivalence factor of 2,3,7,8-TCDD is 1, and that of OCDD adds little.
    assert sitemap.score(tmp_path).stations["dioxin_teq_tu"][0] == approx(10, rel=0.01)


def test_a_side_column_with_no_unit_warns_only_if_a_sample_needs_it():
    text = f"{LONG},TOC¶K1,Pyrene,9,ppb,1¶K1,TOC,1,%,1"
    assert outcome(table(text))[1] == []
    assert "leaves 1 sample without" in outcome(table(f"{text}¶K2,Pyrene,9,ppb,2"))[1][0]


def test_a_unit_for_all_that_does_not_suit_the_metals_warns():
    frame = table("station,Pyrene,Zinc,Mercury¶K1,900,120,0.4")
    fix = pasted(outcome(frame, unit="ug/kg")[1])
    survey, warnings = outcome(frame, unit="ug/kg", **fix)
    assert summary(survey) == ["K1 Mercury = 0.4", "K1 Pyrene = 0.9", "K1 Zinc = 120"]
    assert warnings == []


def test_a_unit_for_a_misspelt_analyte_warns():
    frame = table(f"{LONG}¶K1,Pyrene,9,¶K1,Chrysene,9,Ppt")
    (warning,) = outcome(frame, unit="ppb", units={"Pirene": "ppm", "ppt": "ng/kg"})[1]
    assert "'Pirene'" in warning


def test_units_by_flag(tmp_path):
    path = written(tmp_path, "station,Pyrene,TOC¶K1,6970,1¶K2,697,2")
    assert "--unit" in command("check", path).stderr
    assert "--unit TOC=%" in command("check", path, "--unit", "ug/kg").stderr
    assert "not a unit" in command("check", path, "--unit", "furlongs").stderr
    assert command("init", path, "--unit", "ug/kg", "--unit", "TOC=%").returncode == 0
    assert scores(tmp_path) == approx({"K1": 1, "K2": 0.05})


@pytest.mark.parametrize("text", ["", "a,b¶1,2", 'a,"b\x01¶c"¶1,2', f"{LONG}¶K1,Pyrene,x,ppb"])
def test_init_always_writes_a_file(tmp_path, text):
    done = command("init", written(tmp_path, text))
    assert done.returncode == 0 and "To settle" in done.stdout
    assert tomllib.loads((tmp_path / "site.toml").read_text("utf-8"))["data"] == [{"path": "r.csv"}]


def test_one_round_from_init_to_a_working_file(tmp_path):
    text = "Ort,Breite,Länge,Stoff,Wert,Einheit¶K1,53.541,9.951,Pyrene,6970,ppb¶"
    text += "K1,53.541,9.951,TOC,1,%¶K2,53.543,9.957,Pyrene,697,ppb¶K2,53.543,9.957,TOC,2,%"
    command("init", written(tmp_path, text))
    draft = (tmp_path / "site.toml").read_text("utf-8")
    assert "'Wert'" in draft and "6970" in draft and command("check", tmp_path).returncode == 2
    written(tmp_path, draft.replace("# columns.", "columns."), "site.toml")
    assert scores(tmp_path) == approx({"K1": 1, "K2": 0.05})
    assert sitemap.score(tmp_path).stations["latitude"].tolist() == approx([53.541, 53.543])


def test_a_section_that_is_pasted_again_is_told_how_to_merge(tmp_path):
    command("init", written(tmp_path, "station,TOC (%),Pyrene (ppb)¶K1,1,5"))
    draft = (tmp_path / "site.toml").read_text("utf-8")
    written(tmp_path, draft + "[chemistry]¶nondetect_factor = 1", "site.toml")
    assert "move its lines under the first" in command("check", tmp_path).stderr
    written(tmp_path, draft + '[[data]]¶path = "r.csv"¶unit = "ppb"', "site.toml")
    assert "data_twice" in codes(sitemap.score(tmp_path))


def test_check_counts_what_is_routine(tmp_path):
    rows = "¶".join(f"K1,BZ#{number},,8,pg/g" for number in range(1, 210))
    text = f"station,analyte,cas,value,unit¶K1,TOC,,1,%¶K1,Pireno,129-00-0,9,ppb¶{rows}"
    brief, whole = (command("check", written(tmp_path, text), *f).stdout for f in ([], ["--all"]))
    assert "209 PCB congeners" in brief and "Names read as: Pireno → Pyrene\n" in brief
    assert len(brief.split()) < 200 and "BZ#209 →" in whole


def test_check_gives_its_account_as_json_even_of_a_refused_table(tmp_path):
    path = written(tmp_path, "station,Zork,Pyrene,TOC (%)¶K1,2015-08-20,5,1¶K2,2016-08-20,6,1")
    done = command("check", path, "--json")
    refused = json.loads(done.stdout)
    columns = {column["name"]: column for column in refused["sources"][0]["columns"]}
    assert done.returncode == 2 and not refused["ok"] and "date" in refused["roles"]
    assert columns["Zork"]["role"] is None and columns["Zork"]["candidates"][0] == "date"
    assert columns["Zork"]["values"] == ["2015-08-20", "2016-08-20"]
    assert refused["notes"][0]["fix"][0]["value"] == {"Pyrene": "ug/kg"}
    account = json.loads(command("check", path, "--json", "--unit", "ppb").stdout)
    assert account["ok"] and account["stations"] == 2
    assert [analyte["analyte"] for analyte in account["analytes"]] == ["Pyrene", "TOC"]
