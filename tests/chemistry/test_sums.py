"""Sums of congeners and isomers, on synthetic results whose totals can be added by hand."""

import itertools

import pandas as pd
import pytest
from builders import codes, row
from pytest import approx

import sitemap
from sitemap import InputError
from sitemap.analytes.catalogue import Catalogue
from sitemap.analytes.congeners import HOMOLOGUES, structure
from sitemap.chemistry.sums import draft_levels, supported_sums
from sitemap.common import packaged_table

AROCLORS = [f"Aroclor {n}" for n in (1016, 1221, 1232, 1242, 1248, 1254, 1260)]
DDX = {f"{where}'-DD{letter}": 1 for where in ("2,4", "4,4") for letter in "DET"}
PRIORITY_PAHS = [
    "Naphthalene",
    "Acenaphthylene",
    "Acenaphthene",
    "Fluorene",
    "Phenanthrene",
    "Anthracene",
    "Fluoranthene",
    "Pyrene",
    "Benz[a]anthracene",
    "Chrysene",
    "Benzo[b]fluoranthene",
    "Benzo[k]fluoranthene",
    "Benzo[a]pyrene",
    "Indeno[1,2,3-cd]pyrene",
    "Dibenz[a,h]anthracene",
    "Benzo[ghi]perylene",
]


def scored(stations, analyte, data=None, **settings):
    """`stations` gives each station's results in mg/kg: a value, or a value and a qualifier."""
    rows = [
        row(name, value, "mg/kg", station, qualifier=qualifier)
        for station, results in stations.items()
        for name, result in results.items()
        for value, qualifier in [result if isinstance(result, tuple) else (result, "")]
    ]
    level = {"name": "x", "analyte": analyte, "level": 1, "unit": "mg/kg"}
    table = pd.DataFrame(rows)
    return sitemap.score(sitemap.Site(table, data=data or {}, cleanup_levels=[level], **settings))


def totals(result):
    table = result.tables["sums"].set_index("station")
    return {
        name: (approx(own.total_mg_kg), own.summed_from, own.lower_bound)
        for name, own in table.iterrows()
    }


def test_names_of_congeners():
    spellings = {
        "PCB-28": ["PCB 028", "pcb28", "CB-28", "BZ#28", "2,4,4'-Trichlorobiphenyl", "7012-37-5"],
        "PCB-33": ["2',3,4-TrCB", "2,3′,4′-Trichloro-1,1'-biphenyl", "PCB Congener 33"],
        "PCB-20/28": ["PCB-20/28", "PCB 28 + 20", "PCB-020+028", "PCB-20/PCB-28", "PCBs 20 & 28"],
        "PCB-129/138/160/163": ["PCB 129,138,160,163 (coelution)", "PCB-138/163/129/160"],
        "PCB-209": ["Decachlorobiphenyl", "Decachlorobiphenyl (PCB 209)"],
        "Dichlorobiphenyls": ["Dichlorobiphenyl", "Total DiCB", "Total Dichloro Biphenyls"],
        "Aroclor 1268": ["Aroclor-1268", "PCB-1268 (Aroclor 1268)", "Arochlor 1268"],
        "2,3,7,8-TCDD": ["2378-TCDD", "2,3,7,8-Tetrachlorodibenzo-p-dioxin", "1746-01-6"],
        "1,2,3,7,8-PeCDF": ["Pentachlorodibenzofuran, 1,2,3,7,8-", "1,2,3,7,8-PentaCDF"],
        "OCDD": ["Octachlorodibenzo-p-dioxin", "1,2,3,4,6,7,8,9-OCDD"],
        "": [
            *("13C12-PCB 28", "PCB-28L", "PCB-210", "PCB-85 + 4,4'-DDE", "Aroclor 5460"),
            *("13C-2,3,7,8-TCDD", "Total TCDD", "1,3,6,8-TCDD", "Hexachlorinated Dibenzofurans"),
        ],
    }
    catalogue = Catalogue()
    wanted = {written: name for name, names in spellings.items() for written in names}
    assert {written: catalogue.match(written).analyte for written in wanted} == wanted
    assert catalogue.match("PCB-28L", "7012-37-5").analyte == ""


def test_the_congener_table_has_every_structure_once_and_sound_cas_numbers():
    table = packaged_table("analytes", "pcb_congeners.csv")
    places = [f"{place}{ring}" for place in range(2, 7) for ring in ("", "'")]
    possible = {
        structure(",".join(chosen))
        for count in range(1, 11)
        for chosen in itertools.combinations(places, count)
    }
    structures = table["chlorines"].map(structure)
    assert table["number"].tolist() == list(range(1, 210)) and set(structures) == possible
    assert structures.map(lambda rings: sum(map(len, rings))).is_monotonic_increasing
    for *digits, check in (map(int, cas.replace("-", "")) for cas in table["cas"]):
        assert sum(rank * digit for rank, digit in enumerate(reversed(digits), 1)) % 10 == check


def test_total_pcbs_comes_from_one_kind_of_result_and_counts_each_peak_once():
    congeners = {f"PCB-{number}": 1 for number in range(1, 210)}
    homologues = dict.fromkeys([*HOMOLOGUES, "Decachlorobiphenyl"], 3)
    aroclors = dict.fromkeys(AROCLORS, "<0.002") | {"Aroclor 1262": 0.9, "Aroclor 1268": 25}
    result = scored(
        {
            "all": congeners | dict.fromkeys(HOMOLOGUES, 3) | aroclors,
            "homologues": homologues | aroclors,
            "aroclors": aroclors | {"Decachlorobiphenyl": 0.5},
            "undetected congeners": {"PCB-28": "<1"} | aroclors,
            "listed too": {"PCB-20/28": 5, "PCB-20": 2, "PCB-28": 3, "PCB-52": 1},
            "repeated": {"PCB-86": (4, "C"), "PCB-87": (4, "C86"), "PCB-97": (4, "C86")},
            "other peaks": {"PCB-28/31": 5, "PCB-20/33": 2},
            "hidden member": {"PCB-20/28": "<9", "PCB-28": 3},
        },
        "Total PCBs",
    )
    assert totals(result) == {
        "all": (209, "congeners", False),
        "homologues": (30, "homologues", False),
        "aroclors": (25.9, "Aroclors", False),
        "undetected congeners": (25.9, "Aroclors", False),
        "listed too": (6, "congeners", True),
        "repeated": (4, "congeners", True),
        "other peaks": (7, "congeners", True),
        "hidden member": (3, "congeners", True),
    }
    added = result.tables["sum_members"].groupby("station")["contribution_mg_kg"].sum()
    assert added.to_dict() == approx(result.stations.set_index("station")["x_value"].to_dict())


def test_a_peak_repeated_with_no_qualifier_is_named_and_the_advice_counts_it_once():
    steady = {"PCB-1": 0.5, "PCB-2": 0.5}  # one value, however often, may be chance
    stations = {
        name: steady | {"PCB-28": peak, "PCB-20": peak, "PCB-52": 1}
        for name, peak in {"A": 1, "B": 2, "C": 4}.items()
    }
    result = scored(stations, "Total PCBs")
    (note,) = (n for n in result.notes if n.code == "sum_repeated_peak")
    assert result.stations["x_value"].tolist() == [4, 6, 10]
    mended = scored(stations, "Total PCBs", {line.key: line.value for line in note.fix})
    assert mended.stations["x_value"].tolist() == [3, 4, 6]
    assert "sum_repeated_peak" not in codes(mended)


def test_a_complete_list_outranks_a_short_one_that_shows_no_more():
    stations = {
        name: {"PCB-28": value} | dict.fromkeys(AROCLORS, 2)
        for name, value in [("A", 1), ("B", 20)]
    }
    found = totals(scored(stations, "Total PCBs"))
    assert found == {"A": (14, "Aroclors", False), "B": (20, "congeners", True)}


def test_a_labs_total_is_compared_and_never_hides_its_members():
    two = dict(list(DDX.items())[:2])
    result = scored(
        {
            "agrees": DDX | {"Total DDT": 6.2},
            "higher": DDX | {"Total DDT": 20},
            "lower": DDX | {"Total DDT": 2},
            "undetected": two | {"Total DDT": "<50"},
            "short list": two | {"Total DDT": 20},
            "same list": two | {"Total DDT": 2},
            "alone": {"Total DDT": 20},
            "undetected members": dict.fromkeys(DDX, "<1") | {"Total DDT": 2},
        },
        "Total DDx",
    )
    assert totals(result) == {
        "agrees": (6, "isomers", False),
        "higher": (6, "isomers", False),
        "lower": (6, "isomers", False),
        "undetected": (2, "isomers", True),
        "short list": (20, "the lab's total", False),
        "same list": (2, "isomers", True),
        "alone": (20, "the lab's total", False),
        "undetected members": (2, "the lab's total", False),
    }
    differing = result.tables["sums"].query("differs_from_lab")["station"]
    assert set(differing) == {"higher", "lower", "undetected"} and "sum_differs" in codes(result)


def test_the_teq_by_hand():
    results = {"2,3,7,8-TCDD": 2, "2,3,4,7,8-PeCDF": 10, "OCDD": 1000, "1,2,3,7,8-PeCDF": "<20"}
    # Van den Berg et al. 2006: 1, 0.3, 0.0003 and 0.03.
    by_hand = 2 + 3 + 0.3 + 20 / 2 * 0.03
    assert totals(scored({"A": results}, "Dioxin TEQ"))["A"] == (
        by_hand,
        "dioxins and furans",
        True,
    )


def test_total_pahs_has_every_pah_measured_once():
    parents = dict.fromkeys(PRIORITY_PAHS, 1.7)
    alkyls = {"C1-Naphthalenes": 5, "2-Methylnaphthalene": 3, "C2-Naphthalenes": 4}
    stations = {
        "parents": parents | {"Total PAHs": 20.4},
        "alkyls": parents | alkyls | {"2,6-Dimethylnaphthalene": 1, "1-Methylphenanthrene": 2},
        "hidden": parents | {"C1-Naphthalenes": "<9", "2-Methylnaphthalene": 3},
    }
    result = scored(stations, "Total PAHs", chemistry={"nondetect_factor": 0})
    assert totals(result) == {
        "parents": (27.2, "PAHs", False),
        "alkyls": (38.2, "PAHs", False),
        "hidden": (30.2, "PAHs", False),
    }
    # The ER-M is for the 13 of ORNL 1997 Table 1 note f, and the consensus PEC for all.
    screened = result.tables["screening"].query("analyte == 'Total PAHs' and station == 'alkyls'")
    assert screened["listed_members_mg_kg"].item() == approx(12 * 1.7 + 3)
    assert screened[["ER-M", "Consensus PEC"]].values.tolist() == [["pass", "exceeds"]]


@pytest.mark.parametrize(
    ("results", "mapped", "total"),
    [
        ({"PCB-28": 0.1, "PCB-52": 0.2, "PCB-153": 0.45}, ["PCB-28", "PCB-52", "PCB-153"], 0.75),
        ({"peak 1": 0.1, "peak 2": 0.2}, ["peak 1", "peak 2"], 0.3),
        ({"Clophen A60": 5, "Aroclor 1254": 1}, ["Clophen A60"], 6),
        ({"PCB_T": 3, "PCB-28": 1, "PCB-52": 2}, ["PCB_T"], 3),
        ({"Sum A": 3, "Sum B": 2.9}, ["Sum A", "Sum B"], 3),
    ],
)
def test_names_mapped_onto_a_total_are_its_members(results, mapped, total):
    result = scored({"A": results}, "Total PCBs", {"analytes": dict.fromkeys(mapped, "Total PCBs")})
    assert result.stations["x_value"].item() == approx(total)


def test_a_sum_of_ones_own_has_weights_other_sums_and_a_nondetect_rule():
    sums = {
        "Tins": ["Tributyltin", "Dibutyltin"],
        "Mine": {"members": {"Tins": 2, "pcb 153": 0.1, "PCB-52": 1}, "nondetect_factor": 1},
    }
    stations = {
        "A": {"tributyltin": 1, "Dibutyltin": "<2", "PCB-153/168": 10, "PCB-52": 0.5},
        "B": {"tributyltin": 1, "PCB-153": 10, "PCB-52": 0.5},
    }
    result = scored(stations, "mine", chemistry={"sums": sums})
    assert result.stations["x_value"].tolist() == approx([7.5, 3.5])
    assert result.stations["x_lower_bound"].tolist() == [False, True]
    assert "sum_coelution" in codes(result)


def test_a_congener_listed_without_values_completes_the_total_but_no_other_sum():
    results = {f"PCB-{number}": 1 for number in range(1, 210)} | {"PCB-28": ""}
    stations = {"A": results, "B": results | {"PCB-52": ""}}
    result = scored(stations, "Total PCBs", chemistry={"sums": {"Two": ["PCB-28", "PCB-101"]}})
    table = result.tables["sums"]
    assert table["total_mg_kg"].tolist() == [208, 207, 1, 1]
    assert table["lower_bound"].tolist() == [False, True, True, True]


@pytest.mark.parametrize(
    ("sums", "message"),
    [
        ({"Mine": ["PCB-28", "Pyrenne"]}, r"'Pyrenne'.*Did you mean 'Pyrene'"),
        ({"Mine": ["PCB-28", "PCB 028"]}, "one name twice"),
        ({"Mine": ["Other"], "Other": ["Mine"]}, "among its own members"),
        ({"Mine": {"PCB-28": -1}}, "greater than 0"),
    ],
)
def test_a_faulty_sum_is_refused(sums, message):
    with pytest.raises(InputError, match=message):
        scored({"A": {"PCB-28": 1}}, "Mine", chemistry={"sums": sums})


def test_the_draft_holds_no_level():
    supported = supported_sums(["PCB-209", *AROCLORS, "OCDD", "Lead"])
    assert [each.text for each in supported] == [
        "Total PCBs (7 Aroclors)",
        "Dioxin TEQ (1 dioxins and furans, 16 absent)",
    ]
    lines = draft_levels(supported).splitlines()
    assert all(line.startswith("#") for line in lines) and lines.count("# level =") == 2


def test_a_total_that_lacks_a_level_is_suggested_once():
    rows = pd.DataFrame({"station": ["A"], "Total PCBs (mg/kg)": [2], "Total DDx (mg/kg)": [1]})
    with pytest.raises(sitemap.InputError, match=r"could be Total PCBs, Total DDx\. "):
        sitemap.score(sitemap.Site(rows))
