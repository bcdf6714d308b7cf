"""Plausible files that could give a wrong score without a word."""

import pytest
import xlsxwriter
from builders import codes
from pytest import approx

import sitemap

LONG = "station,analyte,value,unit"
TOC = "A,TOC,1,%"
DEPTHS = f"{LONG},medium,depth_top,depth_bottom,depth_unit"
SEM = "¶".join(f"A,{name},0.6,umol/g" for name in ("Zn", "Cu", "Pb", "Ni", "Cd"))


def score(tmp_path, text):
    """At 1 % TOC, one toxic unit is 6,970 µg/kg of pyrene or 120 µg/kg of dieldrin."""
    (tmp_path / "r.csv").write_text(text.replace("¶", "\n"), "utf-8")
    return sitemap.score(tmp_path / "r.csv")


CASES = {
    "pore water of another interval": (
        (
            f"{DEPTHS}¶A,Dieldrin,1,ppb,,0,2,cm¶{TOC},,0,2,cm¶A,Dieldrin,0.0005,ug/L,cfree,0,2,cm¶"
            f"A,Dieldrin,12000,ppb,,3,10,cm¶{TOC},,3,10,cm"
        ),
        100,
    ),
    "pore water with no bulk of its own": (
        f"{DEPTHS}¶A,Dieldrin,12000,ppb,,0,15,cm¶{TOC},,0,15,cm¶A,Dieldrin,0.06589,ug/L,cfree,0,10,cm",
        1,
    ),
    "a sibling with only TOC": (
        f"{LONG},sample¶A,Dieldrin,600,ppb,1¶A,TOC,10,%,1¶A,TOC,0.5,%,2",
        0.5,
    ),
    "undetected black carbon": (f"{LONG}¶A,Pyrene,13940,ppb¶{TOC}¶A,Black carbon,<0.5,%", 2),
    "undetected DOC": (f"{LONG},medium¶A,Pyrene,10.11,ug/L,porewater¶A,DOC,<10,mg/L,porewater", 1),
    "an undetected group with a detected member": (
        f"{LONG}¶A,C1-Naphthalenes,<10,ppb¶A,2-Methylnaphthalene,44400,ppb¶{TOC}",
        10,
    ),
    "undetected members of a detected co-elution": (
        (
            f"{LONG}¶A,Benzo(b)fluoranthene,<10,ppb¶A,Benzo(k)fluoranthene,<10,ppb¶A,Total"
            f" Benzofluoranthenes,19600,ppb¶{TOC}"
        ),
        2,
    ),
    "banners of media": (
        (
            ",,Sediment,Pore water,¶station,TOC (%),Pyrene (ppb),Pyrene (ppb),Fluoranthene"
            " (ppb)¶A,1,697,101.1,71.09"
        ),
        20,
    ),
    "a limit in another unit": (
        "station,TOC (%),Pyrene (ug/kg),Pyrene RL (mg/kg)¶A,1,ND,6.97",
        0.5,
    ),
    "signs before their values": (
        "station,TOC (%),Prefix,Pyrene (ppb),Prefix,Fluoranthene (ppb)¶A,1,,6970,<,707",
        1.05,
    ),
    "unnamed signs": ("station,,Pyrene (ppb),,Fluoranthene (ppb),TOC (%)¶A,,6970,<,707,1", 1.05),
    "two qualifier columns": (
        "station,TOC (%),Pyrene (ppb),Lab Qualifier,Validation Qualifier¶A,1,6970,B,U",
        0.5,
    ),
    "the qualifier of an unknown analyte": (
        "station,TOC (%),Pyrene (ppb),Retene (ppb),Q¶A,1,6970,5,R",
        1,
    ),
    "subheadings": (
        ",TOC (%),Pyrene (ppb),,¶Station,Result,Result,MDL,Qual¶A,1,6970,1,U",
        0.5,
    ),
    "a sign and a qualifier": (f"{LONG},qualifier,prefix¶A,Pyrene,6970,ppb,H,<¶{TOC},,", 0.5),
    "between the limits": (f"{LONG},qualifier¶A,Pyrene,6970,ppb,J (<RL)¶{TOC},", 1),
    "a range of depths": (
        f"{LONG},Depth (ft)¶A,Dieldrin,600,ppb,0-0.5¶A,TOC,10,%,0-0.5¶A,TOC,0.5,%,4-6",
        0.5,
    ),
    "the lab's unit with the lab's result": (
        "sys_loc_code,chemical_name,result_numeric,result_unit,report_result_unit¶A,Pyrene,6970,ug/kg,mg/kg¶A,TOC,1,%,%",
        1,
    ),
    "the lab's unit with the lab's limit": (
        (
            "sys_loc_code,chemical_name,report_result_value,report_result_unit,result_unit,detect_flag,"
            "reporting_detection_limit¶A,Pyrene,6.97,mg/kg,ug/kg,N,6970¶A,TOC,1,%,%,Y,"
        ),
        0.5,
    ),
    "a numbered spike": (
        f"{LONG},SampleTypeCode¶A,Pyrene,6970,ppb,Grab¶A,Pyrene,20000,ppb,MS1¶{TOC},Grab",
        1,
    ),
    "an equivalent under a parent's number": (
        (
            f"{LONG},cas¶A,Pyrene,6970,ppb,¶A,BaP"
            f" TEQ,9000,ppb,50-32-8¶A,D12-Chrysene,9000,ppb,218-01-9¶{TOC},"
        ),
        1,
    ),
    "the alkyl level last": (
        (
            f'{LONG}¶A,"Naphthalenes, C2-",5100,ppb¶A,"Pyrene, Total",6970,ppb¶A,Total Organic'
            " Carbon (Rep1),10,mg C/g"
        ),
        2,
    ),
    "AVS without SEM": (f"{LONG}¶A,Dieldrin,12,ppb¶A,AVS,1,umol/g¶{TOC}", 0.1),
    "a summary row": ("station,TOC (%),Pyrene (ppb)¶A,1,6970¶Maximum,1,9000", 1),
    "a row of benchmarks": ("station,TOC (%),Pyrene (ppb)¶ERM,,2600¶A,1,6970¶95% UCL,1,9000", 1),
    "a mean of positions too": (
        "station,lon,lat,TOC (%),Pyrene (ppb)¶A,-74.1,40.9,1,6970¶Mean,-74.2,40.8,1,900",
        1,
    ),
    "a result revised in validation": (
        "station,analyte,result,validated_result,unit¶A,Pyrene,6970,,ppb¶A,TOC,1,2,%",
        0.5,
    ),
    "a station called Max": ("station,lon,lat,TOC (%),Pyrene (ppb)¶MAX,-74.1,40.9,1,6970", 1),
    "names in index order": (
        (
            f'{LONG}¶A,"Methylnaphthalene, 2-, Total",4440,ppb¶A,C2 Alkyl Naphthalenes,5100,ppb¶'
            f'A,"Pyrene, Not Recorded",6970,ppb¶{TOC}'
        ),
        3,
    ),
    "pore water freed of its carbon": (
        f"{LONG},medium,method¶A,Pyrene,10.11,ug/L,pw,ASTM D7363¶A,DOC,50,mg/L,pw,9060",
        1,
    ),
    "particles in pore water": (
        f"{LONG},medium,fraction¶A,Pyrene,10.11,ug/L,pw,Dissolved¶A,Pyrene,50,ug/L,pw,Particulate",
        1,
    ),
    "the lab's sum of SEM": (f"{LONG}¶A,Total SEM,4.6,umol/g¶A,AVS,1,umol/g¶{TOC}", 2),
    "single metals before the lab's sum": (
        f"{LONG}¶{SEM}¶A,Total SEM,9,umol/g¶A,AVS,1.7,umol/g¶{TOC}",
        1,
    ),
    "a validator's qualifier": (f"{LONG},Lab Qual,DV Qualifier¶A,Pyrene,6970,ppb,B,U¶{TOC},,", 0.5),
    "a word with a U in it": (f"{LONG},qualifier¶A,Pyrene,6970,ppb,DUP¶{TOC},", 1),
    "below the method's limit": (f"{LONG},qualifier¶A,Pyrene,6970,ppb,BMDL¶{TOC},", 0.5),
    "two columns of sample types": (
        f"{LONG},Sample_Type,QC_Type¶A,Pyrene,6970,ppb,Grab,¶A,Pyrene,9000,ppb,Grab,MS¶{TOC},Grab,",
        1,
    ),
    "a rejection in a second status": (
        f"{LONG},Status,ComplianceCode¶A,Pyrene,6970,ppb,Final,Com¶A,Pyrene,9000,ppb,Final,Rej¶{TOC},,",
        1,
    ),
    "a spike by its name": ("station,TOC (%),Pyrene (ppb)¶L1,1,6970¶L1 MSD,1,9000", 1),
    "a station that ends in MS": ("station,TOC (%),Pyrene (ppb)¶WILLIAMS,1,6970", 1),
    "numbered field replicates": (
        f"{LONG},CollectionReplicate¶A,Pyrene,6970,ppb,1¶{TOC},1¶A,Pyrene,13940,ppb,2¶A,TOC,4,%,2",
        1,
    ),
    "depths in inches": (
        f'{LONG},Depth¶A,Dieldrin,600,ppb,0-6"¶A,TOC,10,%,0-6"¶A,Dieldrin,6000,ppb,(24-36")',
        0.5,
    ),
    "a station called Spike": (f"{LONG}¶Spike Island,Pyrene,6970,ppb¶Spike Island,TOC,1,%", 1),
}


@pytest.mark.parametrize("case", CASES)
def test_the_right_score(tmp_path, case):
    text, expected = CASES[case]
    result = score(tmp_path, text)
    assert result.stations[f"{result.groups[0].name}_tu"].tolist() == approx([expected], rel=1e-5)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (
            f"{DEPTHS}¶A,Pyrene,697,ppb,,0,10,cm¶{TOC},,0,10,cm¶A,Pyrene,697000,ppb,,30,60,cm",
            "pah_not_scored",
        ),
        (
            f"{LONG}¶A,Pyrene,697,ppb¶A,Dieldrin,1,ppb¶{TOC}¶B,Dieldrin,100000,ppb",
            "organics_not_scored",
        ),
        (f"{LONG}¶{SEM}¶A,AVS,<5,umol/g¶{TOC}", "metals_limits_too_high"),
        (f"{LONG}¶A,Pyrene,697,ppb¶A,TOC,<1,%", "toc_nondetect"),
        (
            f"{LONG},sample_type¶A,Pyrene,697,ppb,N¶{TOC},N¶B,Pyrene,69700,ppb,SD",
            "station_is_quality_control",
        ),
        (f"{LONG},UDEPTH¶A,Pyrene,697,ppb,0¶{TOC},0", "unread_role"),
        (f"{LONG},Depth¶A,Pyrene,697,ppb,12¶{TOC},12", "unread_role"),
        (f"{LONG}¶A,Pyrene,697,ppb¶A,Pyrene,69700,ppb¶{TOC}", "repeats_disagree"),
        (f"{LONG}¶A,Pyrene,697,ppb¶A,Pyrene,2100,ppb¶{TOC}", "repeats_disagree"),
        ("station,TOC (%),Pyrene (ppb)¶A,1,697¶MAX,1,69700", "skipped_results"),
        (f"{LONG},ANOTE¶A,Pyrene,697,ppb,<¶{TOC},", "unread_qualifier"),
        (f"{LONG},qualifier,Checked¶A,Pyrene,697,ppb,J,R¶{TOC},,", "unread_qualifier"),
        ("station,TOC (%),Pyrene (ppb),Memo¶A,1,697,<¶B,1,900,", "unread_qualifier"),
        (f"{LONG},sample_type¶A,Pyrene,697,ppb,CCV¶{TOC},N", "unknown_sample_type"),
        (f"{LONG}¶A,Pyrene,697,ppb¶{TOC}¶A,Dieldrin by GC/ECD,900,ppb", "near_miss"),
        (f"{LONG}¶A,Pyrene,697,ppb¶{TOC}¶A,C1-Phenanthrenes,900,ppb", "near_miss"),
        (f"{LONG},lon,lat,datum¶A,Pyrene,697,ppb,4.1,52,ED50¶{TOC},4.1,52,ED50", "crs_assumed"),
    ],
)
def test_the_right_warning(tmp_path, text, code):
    assert code in codes(score(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("station,TOC (%),Pyrene (ppb),Pyrene (ppb)¶A,1,697,10", "two columns for Pyrene"),
        (f"{LONG},TOC¶A,Pyrene,697,ppb,1", "the column 'TOC' has no unit"),
        ("spot,TOC (%),Pyrene (ppb)¶A,1,697¶B,1,900", "no column tells the stations apart"),
        (
            ",Dry weight,,OC-normalized¶station,TOC (%),Pyrene (ppm),Pyrene (ppm)¶A,1,,69.7",
            "per organic carbon",
        ),
        ("station,TOC (%),Pyrene (ppb)¶A,1,6970¶date,TOC (%),Pyrene (ppm)¶2012,1,6.97", "row 3"),
    ],
)
def test_the_right_error(tmp_path, text, message):
    with pytest.raises(sitemap.InputError, match=message):
        score(tmp_path, text)


def test_a_side_column_takes_its_unit_from_the_settings(tmp_path):
    (tmp_path / "r.csv").write_text(f"{LONG},TOC\nA,Pyrene,6970,ppb,2")
    (tmp_path / "site.toml").write_text('[[data]]\npath = "r.csv"\nunits = { TOC = "%" }')
    assert sitemap.score(tmp_path).stations["pah_tu"][0] == approx(0.5)


def test_a_breakdown_product_is_not_offered_as_its_parent(tmp_path):
    text = f"{LONG}¶A,Pyrene,697,ppb¶{TOC}¶A,Endosulfan sulfate,9,ppb¶A,Endrin ketone,9,ppb"
    assert "near_miss" not in codes(score(tmp_path, text))


def test_an_unread_column_that_agrees_is_no_concern(tmp_path):
    text = f"{LONG},qualifier,Checked¶A,Pyrene,697,ppb,U,U¶{TOC},,"
    assert "unread_qualifier" not in codes(score(tmp_path, text))


def test_a_station_code_goes_before_a_name_that_stations_share(tmp_path):
    text = "StationName,StationCode,TOC (%),Pyrene (ppb)¶Mill Creek,S1,1,6970¶Mill Creek,S2,1,697"
    assert score(tmp_path, text).stations["station"].tolist() == ["S1", "S2"]


def test_what_a_header_says_of_its_coordinates(tmp_path):
    def longitude(headers, written):
        text = f"station,{headers},TOC (%),Pyrene (ppb)¶A,{written},47.6,1,697"
        return score(tmp_path, text).stations["longitude"][0]

    assert longitude("Longitude (W),Latitude (N)", 122.3) == approx(-122.3)
    both = "LongitudeWGS84,LongitudeNAD83,LatitudeWGS84"
    assert longitude(both, "-122.3,-122.3") == approx(-122.3)
    # In Puget Sound, a NAD27 longitude lies about 4.5 seconds west on WGS 84.
    shift = longitude("Longitude (NAD27),Latitude (NAD27)", -122.3) + 122.3
    assert shift * 3600 == approx(-4.5, abs=0.5)


def test_an_unknown_datum_is_a_warning_and_not_a_remark(tmp_path):
    result = score(tmp_path, "station,lon,lat,datum,TOC (%),Pyrene (ppb)¶A,4.1,52,ED50,1,697")
    assert [note.level for note in result.notes if "ED50" in note.text] == ["warning"]


def test_every_faulty_row_is_counted(tmp_path):
    rows = "¶".join(f"S{number},Pyrene,5,ug/kg wet" for number in range(1500))
    with pytest.raises(sitemap.InputError, match=r"row 5 \(Pyrene\) and 1,496 more"):
        score(tmp_path, f"{LONG}¶{rows}")


def test_dissolved_metals_go_before_total_ones(tmp_path):
    text = f"{LONG},medium,fraction¶A,Copper,50,ug/L,pw,Total¶A,Copper,3.1,ug/L,pw,Dissolved"
    text += "¶A,Hardness,200,mg/L,pw,"
    assert score(tmp_path, text).stations["metals_tu"][0] == approx(1)


def test_a_detected_duplicate_is_not_called_a_nondetect(tmp_path):
    text = f"{LONG},sample¶A,Dieldrin,240,ppb,1¶A,Dieldrin,<1000,ppb,2¶{TOC},1"
    assert "dieldrin_nondetects_only" not in codes(score(tmp_path, text))


def test_a_site_column_does_not_merge_the_samples(tmp_path):
    result = score(tmp_path, "Site,Sample ID,TOC (%),Pyrene (ppb)¶Mill,S1,1,6970¶Mill,S2,1,697")
    assert result.stations["station"].tolist() == ["S1", "S2"]


def test_what_a_workbook_shows_but_does_not_store(tmp_path):
    def write(broken):
        with xlsxwriter.Workbook(tmp_path / "r.xlsx") as book:
            solid, water = book.add_worksheet("Sediment"), book.add_worksheet("Porewater results")
            solid.write_row(0, 0, ["station", "depth_interval", *LONG.split(",")[1:]])
            for top, depth, pyrene in ((1, "0-10 cm", 6970), (3, "30-60 cm", 69700)):
                solid.merge_range(top, 1, top + 1, 1, depth)
                solid.write_row(top, 2, ["TOC", 1, "%"])
                solid.write_row(top + 1, 2, ["Pyrene", None, "ppb"])
                solid.write(
                    top + 1, 3, pyrene, book.add_format({"num_format": '"<"0' if top == 1 else "0"})
                )
            solid.merge_range(1, 0, 4, 0, "A")
            water.write_row(0, 0, ["station", "Pyrene (ppb)"])
            water.write_row(1, 0, ["B", 101.1])
            if broken:
                solid.write_formula(4, 3, "=#REF!", None, "#REF!")
        return tmp_path / "r.xlsx"

    stations = sitemap.score(write(False)).stations
    assert [*stations["pah_tu"], stations["pah_buried_tu"][0]] == approx([0.5, 10, 10])
    with pytest.raises(sitemap.InputError, match="#REF!"):
        sitemap.score(write(True))
