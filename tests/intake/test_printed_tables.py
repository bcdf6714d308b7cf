"""Printed tables set limits, benchmarks and standards among their samples, and depths in names."""

import numpy as np
import pandas as pd
import pytest
from builders import codes
from pytest import approx
from test_columns import outcome, pasted, read, summary, table


def test_a_row_of_limits_serves_the_non_detects_with_none():
    frame = table("Station,Pyrene (ppm),Fluorene (ppm)¶RL,9,9¶MDL,5,8¶K1,ND,<2¶K2,0,33")
    survey, warnings = outcome(frame)
    assert summary(survey) == [
        "K1 Fluorene < 2",
        "K1 Pyrene < 5",
        "K2 Fluorene = 33",
        "K2 Pyrene < 5",
    ]
    assert warnings == []


def test_rows_of_limits_that_differ_serve_none():
    survey, warnings = outcome(table("Station,Pyrene (ppm)¶MDL,5¶K1,ND¶MDL,50¶K2,7"))
    assert summary(survey) == ["K2 Pyrene = 7"] and "no limit" in warnings[0]


def test_units_and_limits_some_rows_above_the_header():
    text = ",Units,ppm,ppb¶,Limit of Detection,1,4¶,Accredited,yes,yes¶"
    frame = table(text + "Sample,Matrix,Pyrene,Fluorene¶K1,Sediment,7,ND")
    assert summary(read(frame)) == ["K1 Fluorene < 0.004", "K1 Pyrene = 7"]


@pytest.mark.parametrize(
    "text",
    [
        "Sample,Pyrene (ppm)¶SD-1,4¶NOAA ER-M,2.6¶SRM 1944,9.7¶SD,3¶PEC-2,5",
        "Analyte,Units,SD-1,PEC-2,SRM 1944,SD¶Pyrene,ppm,4,5,9.7,3",
    ],
)
def test_benchmarks_standards_and_statistics_are_no_stations(text):
    survey, (warning,) = outcome(table(text))
    assert summary(survey) == ["PEC-2 Pyrene = 5", "SD-1 Pyrene = 4"] and "'SRM 1944'" in warning


def test_stations_may_have_such_names():
    assert len(read(table("Station,Pyrene (ppm)¶CRM 1.5,4¶CRM 2.5,5")).stations) == 2
    placed = table("Station,lat,lon,Pyrene (ppm)¶SD,44.1,-69.1,4¶RL,44.11,-69.1,5¶K,44.12,-69.1,ND")
    assert summary(read(placed)) == ["RL Pyrene = 5", "SD Pyrene = 4"]


def test_depths_that_end_the_samples_names():
    frame = table("Station,Sample,Pyrene (ppm)¶K1,K1 (0-0.5),1¶K1,K1 (2-4),50")
    survey, warnings = outcome(frame)
    assert np.isnan(survey.rows["top_m"]).all() and "depth_unit" in pasted(warnings)
    assert read(frame, depth_unit="ft").rows["top_m"].tolist() == approx([0, 0.6096])
    frame["Sample"] = ["K1-0-10cm", "K1-10-30cm"]
    assert read(frame).rows["top_m"].tolist() == approx([0, 0.1])
    assert np.isnan(read(frame, columns={"depth_interval": ""}).rows["top_m"]).all()
    frame["Sample"] = ["T-1-50m", "T-2-100m"]  # distances along a transect
    assert np.isnan(read(frame).rows["top_m"]).all()


def test_abbreviated_pahs_are_read_where_there_are_several():
    frame = table("Site,Phe (ppm),Flu (ppm),Fla (ppm),Pyr (ppm),BaP (ppm)¶K1,1,2,3,4,5")
    assert summary(read(frame)) == [
        "K1 Benzo[a]pyrene = 5",
        "K1 Fluoranthene = 3",
        "K1 Fluorene = 2",
        "K1 Phenanthrene = 1",
        "K1 Pyrene = 4",
    ]
    survey, warnings = outcome(table("Site,Pb.mg.kg.,Ant (ppm),BaA (ppm)¶K1,1,2,3"))
    assert summary(survey) == ["K1 Lead = 1"]
    assert pasted(warnings)["analytes"] == {"Ant": "Anthracene", "BaA": "Benz[a]anthracene"}


def test_soil_is_sediment_only_in_a_table_with_no_other():
    frame = table("station,matrix,Pyrene (ppm)¶K1,Soil,4¶K2,Soil,5")
    assert "soil_as_sediment" in codes(read(frame)) and len(summary(read(frame))) == 2
    assert outcome(frame, media={"Soil": "sediment"})[1] == []
    frame["matrix"] = ["Soil", "Sediment"]
    survey, (error,) = outcome(frame)
    assert survey is None and "'Soil'" in error


def test_a_result_per_carbon_gives_way_to_the_same_per_weight():
    frame = table("station,Pyrene (mg/kg),Pyrene (mg/kg OC)¶K1,4 ± 0.3,400")
    assert summary(read(frame)) == ["K1 Pyrene = 4"]
    survey, (error,) = outcome(table("station,Pyrene (mg/kg),Pyrene (mg/kg OC)¶K1,4,400¶K2,,500"))
    assert survey is None and "row 2: the result is per organic carbon" in error


def test_two_columns_of_one_name_hide_no_other_fault():
    _, (error,) = outcome(table("station,analyte,result,result,unit¶K1,Pyrene,4,5,furlong"))
    assert "2 columns for value" in error and "furlong" in error


def test_every_sample_of_a_lab_report_gets_every_label():
    text = ",Sample ID,K1,K2¶,X,505012.3,505112.3¶,Y,4560118.9,4560218.9¶Pyrene,ppm,4,5"
    assert read(table(text), crs="EPSG:26918").stations["x"].tolist() == [505012.3, 505112.3]


@pytest.mark.parametrize(
    ("header", "no", "yes"),
    [("D_Pyrene", 0, 1), ("Pyrene_cens", 1, 0), ("Pyrene censored", "TRUE", "FALSE")],
)
def test_flags_of_censoring_in_a_wide_table(header, no, yes):
    frame = table(f"station,Pyrene (ppm),{header}¶K1,4,{no}¶K2,5,{yes}")
    assert summary(read(frame)) == ["K1 Pyrene < 4", "K2 Pyrene = 5"]


@pytest.mark.parametrize("header", ["Result_Text", "Reported"])
def test_a_copy_of_the_values_that_marks_the_non_detects(header):
    frame = table(f"station,analyte,value,{header},unit¶K1,Pyrene,2,<4,ppm¶K2,Pyrene,5,5,ppm")
    assert summary(read(frame)) == ["K1 Pyrene < 4", "K2 Pyrene = 5"]


@pytest.mark.parametrize(
    ("header", "first", "second", "right"),
    [
        ("Comments", "", "below detection limit", ["K1 Pyrene = 4", "K2 Pyrene < 5"]),
        ("Grain fraction", "<2mm", "<63um", ["K1 Pyrene = 4"]),
        ("Layer", "Surface", "Subsurface", ["K1 Pyrene = 4"]),
    ],
)
def test_remarks_that_change_a_result_get_a_warning_and_its_fix(header, first, second, right):
    text = f"station,analyte,value,unit,{header}¶K1,Pyrene,4,ppm,{first}¶K2,Pyrene,5,ppm,{second}"
    assert summary(read(table(text), **pasted(outcome(table(text))[1]))) == right


def test_a_title_that_says_wet_weight():
    _, (warning,) = outcome(table("Results by wet weight,¶station,Pyrene (ppm)¶K1,4"))
    assert "wet weight" in warning


def test_a_sheet_of_soil_beside_one_of_sediment(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "lab.xlsx") as book:
        for matrix in ("Soil", "Sediment"):
            frame = table(f"station,matrix,Pyrene (ppm)¶{matrix}-1,{matrix},4")
            frame.to_excel(book, sheet_name=f"Batch {len(matrix)}", index=False)
    survey, messages = outcome(path)
    assert survey is None and "the medium is not known" in messages[0]
    assert summary(read(path, media={"Soil": "skip"})) == ["Sediment-1 Pyrene = 4"]


def test_a_labs_own_number_for_each_sample_raises_no_warning():
    assert (
        outcome(table("Client Sample ID,ALS Sample ID,Pyrene (ppm)¶K1,L7-1,4¶K2,L7-2,5"))[1] == []
    )
