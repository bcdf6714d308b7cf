"""Columns are judged by their words and their content, and none is passed over in silence."""

import io
import re
import tomllib

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from builders import DATA, codes
from pytest import approx

import sitemap
from sitemap import InputError, Site
from sitemap.pipeline import read_site
from sitemap.scaffolding import write_settings

CASES = DATA / "reading"
# By hand: at 1 % TOC, one toxic unit is 6,970 µg/kg of pyrene and 7,070 of fluoranthene.
RIGHT = {
    "area-column-taken-as-station": {"AC1": 2.01, "AC2": 0.1, "AC3": np.nan, "BR1": 0.0502},
    "cas-without-name-column": {"K1": 1.5},
    "column-per-sample": {"K1": 2.1, "K2": 0.101},
    "ices-qflag": {"N1": 0.673, "N2": 0.673, "N3": 0.673},
    "lat-long-headers": {"K1": 2, "K2": 0.1},
    "limit-column-unread": {"K1": 0.689, "K2": 0.000717},
    "limit-column-unread-zero": {"K1": 1.14},
    "merged-header-station-sheet": {"K1": 2, "K2": 0.1},
    "other-sheet-stops-workbook": {"K1": 2, "K2": 0.1},
    "sample-type-sd-is-sediment": {"K1": 0.2, "K2": 2},
    "second-header-row": {"K1": 2.1, "K2": 0.2},
    "sem-run-together-header": {"K1": 2, "K2": 0.4},
    "species-remark-as-tissue": {"K1": 2, "K2": 0.1},
    "toc-spelling": {"K1": 0.1, "K2": 2.01, "K3": 2.01},
    "unit-column-unread": {"K1": 0.2, "K2": 2},
    "unit-with-element": {"K1": 0.1, "K2": 2},
    "unknown-nondetect-qualifier": {"K1": 0.0287, "K2": 0.0287, "K3": 0.0287},
    "wide-limit-columns": {"K1": 1.1, "K2": 0.2},
    "year-column-unread": {"K1": 0.1, "K2": 0.0502},
}


@pytest.mark.parametrize("case", RIGHT)
def test_the_cases_are_right_with_no_settings(case):
    folder = CASES / case
    result = sitemap.score(folder if (folder / "site.toml").exists() else next(folder.iterdir()))
    (group,) = result.groups
    stations = result.stations.set_index("station")
    assert stations[group.columns.tu].to_dict() == approx(RIGHT[case], rel=0.005, nan_ok=True)
    if case in ("lat-long-headers", "merged-header-station-sheet"):
        assert stations.loc["K1", ["longitude", "latitude"]].tolist() == approx([-69.101, 44.101])


def table(text):
    """A grid of text, with ¶ between its rows, as a frame whose header is its first row."""
    rows = [line.split(",") for line in text.split("¶")]
    rows = [row + [""] * (len(rows[0]) - len(row)) for row in rows]
    return pd.DataFrame(rows[1:], columns=rows[0])


def read(frame, **data):
    site = Site(frame, data=data)
    return read_site(site, "sound").read


def summary(survey):
    """Each used result as "station analyte = mg/kg", with < for a non-detect."""
    used = survey.rows[survey.rows["outcome"] == "used"].itertuples()
    return sorted(f"{r.station} {r.analyte} {'=' if r.detected else '<'} {r.value:g}" for r in used)


def fingerprint(survey):
    """All that a score, a position or a date rests on."""
    used = survey.rows[survey.rows["outcome"] == "used"]
    columns = ["station", "date", "top_m", "bottom_m", "medium", "analyte", "value", "detected"]
    rows = used[columns].astype(str).itertuples(index=False)
    places = survey.stations[["longitude", "latitude"]].round(7).astype(str).to_numpy().tolist()
    return sorted(map(str, rows)), places, len(survey.samples)


def pasted(messages):
    """The settings in some messages, once a person has confirmed each guess among them."""
    lines = dict.fromkeys(re.findall(r"^    (?:# )?(\w+ = .*)$", "\n".join(messages), re.M))
    return tomllib.loads("\n".join(lines))


def outcome(frame, **data):
    """The survey, if there is one, and the warnings or the error."""
    try:
        survey = read(frame, **data)
    except InputError as error:
        return None, [str(error)]
    return survey, [note.text for note in survey.notes if note.level == "warning"]


def clean_long():
    results = (
        ("Pyrene", "129-00-0", 6970, "ug/kg", "", 10, "sediment", "dry"),
        ("Fluorene", "86-73-7", 20, "ug/kg", "U", 40, "sediment", "dry"),
        ("Chrysene", "218-01-9", 300, "ug/kg", "J", 10, "sediment", "wet"),
        ("TOC", "", 1.5, "%", "", 0.1, "sediment", "dry"),
        ("Percent solids", "", 50, "%", "", 0.1, "sediment", "dry"),
        ("Pyrene", "129-00-0", 0.25, "ug/L", "", 0.01, "cfree", ""),
    )
    samples = (
        ("K1", "A7", "2015-08-20", 0, 10, "N", 44.101, -69.101),
        ("K1", "A8", "2015-08-20", 0, 10, "FD", 44.101, -69.101),
        ("K1", "A9", "2015-08-20", 0, 10, "MS", 44.101, -69.101),
        ("K1", "B2", "2015-08-20", 30, 60, "N", 44.101, -69.101),
        ("K2", "C4", "1995-06-14", 0, 10, "N", 44.105, -69.108),
        ("K2", "D5", "2015-08-21", 0, 10, "N", 44.105, -69.108),
    )
    header = (
        "station sample date depth_top depth_bottom sample_type latitude longitude depth_unit "
        "analyte cas value unit qualifier detection_limit medium basis"
    )
    rows = [
        (*sample, "cm", name, cas, value * (1 if rest[1] else 1 + number / 10), *rest)
        for number, sample in enumerate(samples)
        for name, cas, value, *rest in results
    ]
    return pd.DataFrame(rows, columns=header.split())


CLEAN = {
    "long": clean_long(),
    "flagged": table(
        "station,x,y,year,analyte,value,unit,detect_flag¶"
        "K1,500010,4500020,2015,Pyrene,697,ppb,Y¶K1,500010,4500020,2015,Fluorene,50,ppb,N¶"
        "K1,500010,4500020,2015,TOC,1,%,Y¶K2,500210,4500120,2018,Pyrene,900,ppb,Y¶"
        "K2,500210,4500120,2018,Fluorene,70,ppb,Y¶K2,500210,4500120,2018,TOC,2,%,Y"
    ),
    "wide": table(
        "station,date,latitude,longitude,depth_interval,TOC (%),Pyrene (ppb),Pyrene Q,Pyrene MDL¶"
        "K1,2015-08-20,44.101,-69.101,0-10 cm,1.5,6970,,10¶"
        "K1,2015-08-20,44.101,-69.101,30-60 cm,1.2,20,U,40¶"
        "K2,2015-08-21,44.105,-69.108,0-10 cm,2.5,697,J,10"
    ),
}


@pytest.mark.parametrize("kind", CLEAN)
def test_any_column_under_an_unknown_name_is_read_or_named_with_its_setting(kind):
    clean, crs = CLEAN[kind], {"crs": "EPSG:26918"} if kind == "flagged" else {}
    survey, warnings = outcome(clean, **crs)
    right = fingerprint(survey)
    assert warnings == []
    for column in clean:
        renamed = clean.rename(columns={column: "Zork"})
        survey, messages = outcome(renamed, **crs)
        if survey is None or fingerprint(survey) != right:
            assert any("'Zork'" in message for message in messages), (column, messages)
            fix = pasted(messages)
            if column.endswith(")"):  # only the user can know which analyte it is
                assert fix["analytes"] == {"Zork": "?"}
            else:
                assert fingerprint(read(renamed, **crs, **fix)) == right, (column, fix)


def test_headers_are_matched_by_their_words():
    names = (
        "STN_ID FieldSampleNo Dt_Collected UpperSampleDepth LowerSampleDepth SampTypeCd LAT_N "
        "LON_W DepthUOM PARAM_DESC CASRN_CODE Final_Conc PARAMETER_UNITS LabQualCd MDLnum "
        "MatrixCd WtBasis"
    )
    survey = read(CLEAN["long"].set_axis(names.split(), axis=1))
    assert fingerprint(survey) == fingerprint(read(CLEAN["long"]))
    assert set(survey.tables["input_columns"]["judged_by"]) == {"header and content"}
    assert {note.level for note in survey.notes} == {"info"}


def test_every_column_is_accounted_for():
    wide = CLEAN["wide"].assign(**{"Sand (%)": 40, "Crew": "AB", "Spare": ""})
    columns = read(wide).tables["input_columns"]
    assert columns["header"].tolist() == list(wide)
    assert columns["column"].tolist() == list("ABCDEFGHIJKL")
    own = ["result: Pyrene", "qualifier: Pyrene", "detection_limit: Pyrene"]
    assert columns["role"].tolist()[6:] == [*own, "not read", "not read", "not read"]


def test_columns_that_only_sound_like_a_role_change_nothing():
    clean = CLEAN["flagged"].drop(columns=["x", "y", "year"])
    others = {
        "Action limit": 5000,
        "Analysis date": ["2016-01-05", "2017-03-09"] * 3,
        "Water depth (m)": 12,
        "Lab sample ID": ["L1", "L2"] * 3,
        "Field filtered flag": "U",
        "Detected in blank": ["N", "N", "Y"] * 2,
        "Prelim result": 9000,
        "Remark": "oily",
        "Long name": "Mill Creek",
        "Operable unit": "OU-1",
        "Dilution factor": [100, 100, 1] * 2,
    }
    survey = read(clean.assign(**others))
    assert fingerprint(survey) == fingerprint(read(clean))
    assert [note.text for note in survey.notes if note.level == "warning"] == []


LAYOUTS = {
    "labels, subheadings and a benchmark": (
        ",,LOCATION,K1,,,K2,,¶,,SAMPLING DATE,6/21/2020,,,6/22/2020,,¶"
        ",ER-L,Units,Conc,Q,MDL,Conc,Q,MDL¶Semivolatiles,,,,,,,,¶"
        "Pyrene,665,ug/kg,100,J,2,ND,,8¶TOC,,%,1,,0.1,2,,0.1"
    ),
    "names alone": "Analyte,Units,ERM,K1,K2,Mean¶Pyrene,ppb,2600,100,<8,52¶TOC,%,,1,2,1.5",
    "names in each heading": (
        "Parameter,Unit,K1,K1 Q,K1 MDL,K2,K2 Q,K2 MDL¶Pyrene,ppb,100,,5,0,U,8¶TOC,%,1,,,2,,"
    ),
    "limits with no heading": "Sample,Units,K1,,,K2,,¶Pyrene,ppb,100,,5,0,U,8¶TOC,%,1,,0.1,2,,0.1",
    "signs first": "Station,,,K1,,K2¶Pyrene,ug/kg,,100,<,8¶TOC,%,,1,,2",
    "pages and sections": (
        "Sample ID,K1,¶Conventionals (%),,¶TOC,1,¶PAHs (ug/kg),,¶Pyrene,100,¶"
        "Sample ID,K2,¶Conventionals (%),,¶TOC,2,¶PAHs (ug/kg),,¶Pyrene,8,U"
    ),
    "a blank beside the samples": (
        "Client ID,B1,,K1,,K2,¶Sample Type,MB,,SA,,SA,¶Units,ppb,,ppb,,ppb,¶"
        "Pyrene,3,,100,,8,U¶TOC (%),0.1,,1,,2,"
    ),
    "a banner with the unit": "Station,TOC (%),PAHs (ug/kg),¶,,Pyrene,Q¶K1,1,100,¶K2,2,8,U",
    "subheadings by their words": (
        "Station,TOC (%),Pyrene (ug/kg),,¶,,Conc,Flag,Det Lim¶K1,1,100,,2¶K2,2,0,U,8"
    ),
    "suffixes": (
        "Stn,TOC_PCT,PYRENE_RESULT,PYRENE_UNITS,PYRENE_LAB_FLAG¶K1,1,100,ppb,¶K2,2,8,ppb,ND"
    ),
    "names beside codes": (
        "Site,PARAMETER,PARAMETER_NAME,Result,Units,Qual,MDL¶K1,PYR,Pyrene,100,ppb,,2¶"
        "K1,TOC,TOC,1,%,,¶K2,PYR,Pyrene,-88,ppb,ND,8¶K2,TOC,TOC,2,%,,"
    ),
    "placeholders": (
        "Station,Analysis,Result,Units,Basis,Tissue_Type,Qualifier¶"
        "K1,Pyrene,100,ppb,Not Defined,Not Defined,Not Available¶K1,TOC,1,%,,,¶"
        "K2,Pyrene,8,ppb,,,U¶K2,TOC,2,%,,,"
    ),
}
TWO_STATIONS = ["K1 Pyrene = 0.1", "K1 TOC = 10000", "K2 Pyrene < 0.008", "K2 TOC = 20000"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    (tmp_path / "r.csv").write_text(LAYOUTS[layout].replace("¶", "\n"))
    assert summary(read(tmp_path / "r.csv")) == TWO_STATIONS
    if layout.startswith("labels"):  # with the "Unnamed: 0" and "Q.1" that pandas makes
        assert summary(read(pd.read_csv(tmp_path / "r.csv"))) == TWO_STATIONS


def test_a_label_of_a_lab_report_that_is_not_read_is_named():
    frame = table("Sample,,A1,A2¶Zork,,1995-06-14,2015-08-20¶Pyrene,ppb,5,6¶TOC,%,1,2")
    fix = pasted(outcome(frame)[1])
    assert read(frame, **fix).samples["date"].dt.year.tolist() == [1995, 2015]


def test_sheets_that_hold_no_results_are_passed_over(tmp_path):
    sheets = {
        "Criteria": "Analyte,Value,Units¶Pyrene,2600,ppb",
        "Benchmarks": "Analyte,Units,Low,High¶Pyrene,ppb,665,2600",
        "Plan": "Station,Pyrene,TOC¶K1,x,x",
        "Results": LAYOUTS["a banner with the unit"],
    }
    with xlsxwriter.Workbook(tmp_path / "r.xlsx") as book:
        for name, text in sheets.items():
            sheet = book.add_worksheet(name)
            for number, line in enumerate(text.split("¶")):
                sheet.write_row(number, 0, line.split(","))
    survey = read(tmp_path / "r.xlsx")
    assert summary(survey) == TWO_STATIONS
    assert sum(note.code == "unread_table" for note in survey.notes) == 3
    assert survey.tables["input_columns"]["source"].nunique() == 4


def test_degrees_and_dates_in_several_columns():
    survey = read(
        table(
            "Stn,Year,Month,Day,Lat Deg,Lat Min,Long W Deg,Long Min,TOC (%),Pyrene (ppb)¶"
            "K1,2010,6,21,44,6,69,3,1,5"
        )
    )
    assert survey.stations.loc[0, ["longitude", "latitude"]].tolist() == approx([-69.05, 44.1])
    assert survey.samples["date"].tolist() == [pd.Timestamp("2010-06-21")]


def test_frames_of_any_type_are_read_as_their_files_are():
    frame = (
        CLEAN["long"].assign(detected=CLEAN["long"]["qualifier"] != "U").drop(columns="qualifier")
    )
    frame["value"] = frame["value"].round(3)
    right = fingerprint(read(pd.read_csv(io.StringIO(frame.to_csv(index=False)), dtype=str)))
    kinds = {"value": "float32", "detection_limit": "Float32", "depth_top": "Int64"}
    kinds |= {"station": "category", "analyte": "string", "detected": "boolean"}
    typed = frame.replace({"": None}).astype(kinds).assign(date=pd.to_datetime(frame["date"]))
    points = gpd.points_from_xy(frame["longitude"], frame["latitude"], crs=4326)
    layer = gpd.GeoDataFrame(typed.drop(columns=["longitude", "latitude"]), geometry=points)
    for given in (typed, typed.set_index(["station", "analyte"]), layer):
        assert fingerprint(read(given)) == right
    with pytest.raises(InputError, match=r"row 2 \('-5'\): a negative concentration"):
        read(typed.assign(value=typed["value"].where(typed.index != 1, -5), detected=True))


def test_a_frame_with_a_header_of_two_levels():
    by_analyte = pd.DataFrame(
        [[1, 100, None], [2, 8, "U"]],
        index=pd.Index(["K1", "K2"], name="station"),
        columns=pd.MultiIndex.from_tuples([("TOC", "%"), ("Pyrene", "ppb"), ("Pyrene", "Q")]),
    )
    by_sample = pd.DataFrame(
        [[100, None, 8, "U"], [1, None, 2, None]],
        index=["Pyrene (ppb)", "TOC (%)"],
        columns=pd.MultiIndex.from_product([["K1", "K2"], ["Result", "Q"]]),
    )
    assert summary(read(by_analyte)) == summary(read(by_sample)) == TWO_STATIONS


LONG = "station,analyte,value,unit"
REST = "K1,TOC,1,%¶K2,Pyrene,<8,ppb¶K2,TOC,2,%"
FAULTY = {
    "no units": "station,Pyrene,TOC¶K1,100,1¶K2,<8,2",
    "a misspelt unit": f"{LONG}¶K1,Pyrene,100,ug/kgg¶{REST}",
    "a misspelt name": f"{LONG}¶K1,Pyrnee,100,ppb¶{REST}",
    "TOC by another name": (
        f"{LONG}¶K1,Pyrene,100,ppb¶K1,Org. C (LECO),1,%¶K2,Pyrene,<8,ppb¶K2,TOC,2,%"
    ),
    "an unknown medium": f"{LONG},matrix¶K1,Pyrene,100,ppb,SO¶{REST}",
    "other water": f"{LONG}¶K1,Pyrene,100,ppb¶K1,Fluorene,3,ug/L¶{REST}",
    "a flag of qualifiers": f"{LONG},detect¶K1,Pyrene,100,ppb,J¶{REST}",
    "an unknown qualifier": (
        f"{LONG},q,rl¶K1,Pyrene,100,ppb,,8¶K1,TOC,1,%¶K2,Pyrene,8,ppb,K,8¶K2,TOC,2,%"
    ),
    "a second qualifier": (
        f"{LONG},q,Seen¶K1,Pyrene,100,ppb¶K1,Fluorene,9,ppb,R¶"
        "K1,TOC,1,%¶K2,Pyrene,8,ppb,J,U¶K2,TOC,2,%"
    ),
    "results per carbon": f"{LONG}¶K1,Pyrene,100,ppb¶K1,Fluorene,10,mg/kg OC¶{REST}",
    "an unknown result column": (
        "station,analyte,Zork,unit,mdl¶K1,Pyrene,100,ppb,¶K1,TOC,1,%,¶K2,Pyrene,<8,ppb,¶K2,TOC,2,%,"
    ),
    "codes and a unit together": (
        f"{LONG},mdl¶K1,Pyrene,100,ug/kgg,¶K1,Fluorene,-99,ppb,2¶K1,Chrysene,lost,ppb,¶K1,TOC,1,%,¶"
        "K2,Pyrene,-88,ppb,8¶K2,TOC,2,%,"
    ),
}


@pytest.mark.parametrize("fault", FAULTY)
def test_one_paste_of_the_advice_gives_the_right_result(fault):
    frame = table(FAULTY[fault])
    fix = pasted(outcome(frame)[1])
    survey, warnings = outcome(frame, **fix)
    assert fix and summary(survey) == TWO_STATIONS and not pasted(warnings)


def test_advice_keeps_the_settings_that_are_there():
    frame = CLEAN["long"].rename(columns={"date": "Zork", "value": "Blarg"})
    fix = pasted(outcome(frame, columns={"value": "Blarg"})[1])
    assert fix == {"columns": {"value": "Blarg", "date": "Zork"}}


def test_the_error_names_the_codes_that_were_dropped_and_their_fix_works():
    folder = CASES / "ices-parameter-codes"
    with pytest.raises(InputError, match=r"'ANT'.*'FLU'") as error:
        sitemap.score(folder)
    site = Site.load(folder).with_settings(data=pasted([str(error.value)]))
    assert sitemap.score(site).stations["pah_tu"].tolist() == approx([1.1], rel=0.005)


def test_init_writes_the_fixes_and_leaves_the_guesses_to_be_confirmed(tmp_path):
    text = (CASES / "far-stations-list-cut" / "data.csv").read_text().replace("Pyrene", "Pyrnee")
    (tmp_path / "r.csv").write_text(text)
    draft = write_settings(tmp_path / "r.csv", None)[0].read_text("utf-8")
    assert tomllib.loads(draft)["data"][0]["analytes"] == {"Pyrnee": "Pyrene"}
    assert "exclude_stations" not in tomllib.loads(draft)
    confirmed = tomllib.loads(draft.replace("# exclude_stations", "exclude_stations"))
    assert confirmed["exclude_stations"] == [f"REF{number}" for number in range(1, 7)]


def test_a_codes_meaning_depends_on_its_column():
    rows = "K1,Pyrene,900,ppb,D,900¶K1,Fluorene,900,ppb,D,5"
    ices, diluted = (read(table(f"{LONG},{name},MDL¶{rows}")) for name in ("QFLAG", "Qualifier"))
    assert ices.rows["detected"].tolist() == [False, False]
    assert diluted.rows["detected"].all() and "unknown_qualifier" in codes(diluted)
    spiked = read(table(f"{LONG},sample_type¶K1,Pyrene,9,ppb,N¶K1,Pyrene,900,ppb,SD"))
    assert summary(spiked) == ["K1 Pyrene = 0.009"]


def test_an_unknown_code_below_a_reporting_limit_stays_a_detect_with_a_warning():
    survey = read(table(f"{LONG},qualifier,RL¶K1,Pyrene,4,ppb,T,9¶K1,Fluorene,12 M,ppb,,9"))
    (warning,) = (note.text for note in survey.notes if note.code == "unknown_qualifier")
    assert survey.rows["detected"].all() and "('T', 'M')" in warning


@pytest.mark.parametrize(
    "name", ["TOC by combustion", "Sulfide (AVS) cold", "Ni SEM extract", "PAH: Fluorene"]
)
def test_a_dropped_look_alike_is_a_warning(name):
    assert "near_miss" in codes(read(table(f"{LONG}¶K1,Pyrene,9,ppb¶K1,{name},1,%¶K2,TOC,1,%")))


def test_when_nothing_is_left_the_error_names_the_column_and_the_code():
    with pytest.raises(InputError, match="left out where QC_TYPE is 'LB'"):
        read(table(f"{LONG},QC_TYPE¶K1,Pyrene,9,ppb,LB"))


def test_a_column_that_splits_a_station_is_named():
    frame = CLEAN["long"].rename(columns={"station": "Zork"}).assign(station="Mill Creek")
    assert pasted(outcome(frame)[1]) == {"columns": {"station": "Zork"}}


@pytest.mark.parametrize("latitude", ["", "44.1x"])
def test_a_coordinate_that_cannot_be_read_is_a_warning_in_score(latitude):
    frame = table(f"station,lat,lon,TOC (%),Pyrene (ppb)¶K1,{latitude},-69,1,5¶K2,44,-69,1,5")
    assert any("row 1" in note.text for note in sitemap.score(frame).notes)


def test_toc_in_a_lab_report_does_not_take_the_samples_ppb():
    with pytest.raises(InputError, match=r"\('TOC'\): no unit"):
        read(table("Sample,K1,K2¶Units,ppb,ppb¶Pyrene,5,6¶TOC,1,2"))


@pytest.mark.parametrize("header", ["MDL Code", "PQL No", "Solids MDL"])
def test_limits_under_the_header_of_a_key_or_a_chemical_are_offered(header):
    frame = table(
        f"station,analyte,result,unit,qualifier,{header}¶A,Lead,,mg/kg,U,5¶B,Lead,30,mg/kg,,4"
    )
    survey, warnings = outcome(frame)
    assert summary(survey) == ["B Lead = 30"]
    assert any(f"{header!r} (5, 4) seems to hold limits" in text for text in warnings)
    assert summary(read(frame, **pasted(warnings))) == ["A Lead < 5", "B Lead = 30"]
