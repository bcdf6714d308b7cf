"""The Lower Duwamish database against its own study's totals and verdicts."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import sitemap

pytestmark = pytest.mark.slow

BASELINE = "DuwFS_BaselineSurfaceSed_Smp"
# The study's names that stand for the lists of WAC 173-204-320.
SUMS = {
    "Total LPAHs": "LPAH (Washington)",
    "Total HPAHs": "HPAH (Washington)",
    "Total benzofluoranthenes": "Benzo[b+k]fluoranthene",
}


@pytest.fixture
def database(field_data):
    archive = zipfile.ZipFile(field_data / "lower-duwamish" / "results.zip")
    with archive, archive.open("results.csv") as file:
        return pd.read_csv(file, encoding="cp1252", dtype={"LocationCode": str}, low_memory=False)


def scored(rows, levels, **settings):
    data = {"path": rows, "crs": "EPSG:2285", "columns": {"station": "LocationCode"}}
    site = sitemap.Site(data, cleanup_levels=levels, **settings)
    return sitemap.score(site).stations.set_index("station")


def test_default_pcb_totals_match_the_study(database):
    """The study rounds to as few as two digits, and gives a non-detect at its limit."""
    pcbs = database[database["Chemical"].str.contains("PCB|Aroclor")]
    stations = scored(pcbs, [{"name": "pcb", "analyte": "Total PCBs", "level": 1, "unit": "ug/kg"}])
    grabs = pcbs[pcbs["DATA_SET_NAME"] == BASELINE]
    by_aroclors = grabs.loc[grabs["Chemical"].str.startswith("Aroclor"), "SampleName"]
    totals = grabs[(grabs["Chemical"] == "Total PCBs") & grabs["SampleName"].isin(by_aroclors)]
    study = totals.drop_duplicates("LocationCode", keep=False).set_index("LocationCode")
    ours = stations.reindex(study.index)
    matches = np.isclose(ours["pcb_value"], study["Value"], rtol=0.05)
    matches &= (ours["pcb_detected"] > 0) == (study["Detected"] == "Yes")
    assert len(study) > 1000 and matches.mean() >= 0.98


def study_level(chemical, rows):
    """A chemical's Washington standard, and the dry-weight value that the study puts for it."""
    standard = rows[rows["SQS/SL_Criteria"] == "SQS"].iloc[0]
    level = {
        "name": f"level {rows.index[0]}",
        "analyte": SUMS.get(chemical, chemical),
        "level": float(standard["SQS/SL"]),
        "unit": standard["SQS/SL_Unit"],
    }
    if standard["SQS/SL_Unit"].endswith("OC"):
        dry = rows[rows["SQS/SL_Criteria"] == "LAET"].iloc[0]
        level |= {"toc_range": [0.5, 4], "dry_level": dry["SQS/SL"], "dry_unit": dry["SQS/SL_Unit"]}
    return level


def test_with_the_studys_rules_the_verdicts_match_its_own(database):
    baseline = database[database["DATA_SET_NAME"] == BASELINE]
    judged = baseline[baseline["SQS/SL_Criteria"].isin(["SQS", "LAET"])]
    by_chemical = dict(list(judged.groupby("Chemical")))
    levels = {chemical: study_level(chemical, rows) for chemical, rows in by_chemical.items()}
    stations = scored(
        baseline,
        list(levels.values()),
        chemistry={"prefer_lab_totals": True, "nondetect_factor": 1},
    )
    shares = {}
    for chemical, rows in by_chemical.items():
        above = rows["Exceeds_SQS/SL"] == "Yes"  # the study says so of high limits too
        exceeds = (above & (rows["Detected"] == "Yes")).groupby(rows["LocationCode"]).any()
        at_its_limit = above.groupby(rows["LocationCode"]).any()
        study = np.select([exceeds, at_its_limit], ["exceeds", "undetermined"], "below")
        ours = stations[f"level_{rows.index[0]}_verdict"].reindex(exceeds.index)
        shares[chemical] = (ours == study).mean()
    assert len(shares) >= 40
    assert {chemical: share for chemical, share in shares.items() if share < 0.985} == {}
