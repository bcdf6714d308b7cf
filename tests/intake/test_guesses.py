"""No offered or drafted setting, used unchanged, turns a refusal into a wrong number.

The tables are synthetic, so each result's true value is known. Their headers are scrambled or
translated, their units may be lost, and columns of distracting numbers are added.
"""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sitemap import InputError, Site
from sitemap.intake.survey import read_survey
from sitemap.scaffolding import write_settings

MG_KG = {"ug/kg": 1e-3, "mg/kg": 1, "%": 1e4}
TRANSLATED = {
    "station": ["Messstelle", "Estación", "站点"],
    "latitude": ["Breite", "Latitud", "纬度"],
    "longitude": ["Länge", "Longitud", "经度"],
    "date": ["Tag", "Fecha", "日期"],
    "top (cm)": ["von", "Techo", "顶"],
    "bottom (cm)": ["bis", "Fondo", "底"],
    "analyte": ["Stoff", "Compuesto", "项目"],
    "value": ["Wert", "Valor", "结果"],
    "unit": ["Einheit", "Unidad", "单位"],
    "qualifier": ["Hinweis", "Bandera", "标记"],
    "mdl": ["NWG", "LD", "检出限"],
    "TOC (%)": ["Glühverlust (%)", "COT (%)", "有机碳 (%)"],
}
DISTRACTIONS = {
    "Co": (5, 8),
    "Mg": (0.8, 1.4),
    "La": (30, 31),
    "Y (ppm)": (20, 22),
    "Organic Matter (%)": (2, 9),
    "Solid-S": (0.1, 2),
    "Salinity": (28, 30),
    "Water depth (m)": (2, 12),
    "LOCATION_KEY": (500_000, 500_900),
    "RESULT_ID": (4_500_000, 4_500_900),
    "Qx7": (41, 42),
    "Fwd": (0, 900),
}


def synthetic(rng):
    """A clean table, each station's place, and each result as (mg/kg, detected)."""
    unit = rng.choice(["ug/kg", "mg/kg"])
    centre = np.array([rng.uniform(-120, -70), rng.uniform(-40, 48)])
    rows, places, truth = [], {}, {}
    for station in (f"K{number}" for number in range(rng.integers(4, 8))):
        longitude, latitude = places[station] = (centre + rng.uniform(0, 0.01, 2)).round(5)
        sample = (station, latitude, longitude, "2018-06-21", 0, 10)
        for analyte, its_unit in (("Pyrene", unit), ("Chrysene", unit), ("TOC", "%")):
            value = round(rng.uniform(0.5, 4) if analyte == "TOC" else rng.lognormal(4, 1), 2)
            detected = analyte == "TOC" or rng.random() < 0.8
            limit = 0.1 if detected else value
            rows.append((*sample, analyte, value, its_unit, "" if detected else "U", limit))
            truth[station, analyte] = (value * MG_KG[its_unit], detected)
    return pd.DataFrame(rows, columns=list(TRANSLATED)[:-1]), places, truth


def as_wide(long):
    long = long.assign(
        value=long["qualifier"].replace("U", "<") + long["value"].astype(str),
        analyte=long["analyte"] + " (" + long["unit"] + ")",
    )
    return long.pivot(index=list(long)[:6], columns="analyte", values="value").reset_index()


def spoiled(table, rng):
    for name in rng.choice(list(DISTRACTIONS), rng.integers(0, 6), replace=False):
        numbers = {station: rng.uniform(*DISTRACTIONS[name]) for station in table["station"]}
        numbers = table["station"].map(numbers).round(3)
        table[name] = numbers.astype(int) if name.isupper() else numbers
    if rng.random() < 0.3:
        table = table.drop(columns=["latitude", "longitude"])
    if rng.random() < 0.5:
        table = table.drop(columns="unit", errors="ignore")
        table = table.rename(columns=lambda name: re.sub(r" \(.g/kg\)", "", name))
    language, share = rng.integers(4), rng.choice([0, 0.15, 0.4, 1])
    names = {
        name: [*others, "".join(rng.choice(list("bcfgjkvwz"), 6))][language]
        for name, others in TRANSLATED.items()
        if rng.random() < share
    }
    return table[rng.permutation(list(table))].rename(columns=names)


def attempt(site):
    """The survey, if there is one, and all that is said against it."""
    try:
        loaded = Site.load(site)
        survey = read_survey(loaded.inputs, loaded.settings.survey, "sound")
    except InputError as error:
        return None, str(error)
    return survey, "\n".join(note.text for note in survey.notes if note.level == "warning")


def assert_true_to(survey, warnings, places, truth):
    """Every value and position that was read is a true one, and no non-detect is lost unsaid."""
    used = survey.rows[survey.rows["outcome"] == "used"]
    for row in used.itertuples():
        true = [
            d for (_, a), (v, d) in truth.items() if a == row.analyte and v == approx(row.value)
        ]
        assert row.detected in true or (true and "which was not read, has a U" in warnings)
    for place in survey.stations[["longitude", "latitude"]].dropna().to_numpy():
        assert any(place == approx(true, abs=1e-6) for true in places.values())
    assert set(used["top_m"].dropna()) <= {0} and set(used["bottom_m"].dropna()) <= {0.1}


@pytest.mark.parametrize("seed", range(24))
def test_settings_used_unchanged_give_no_wrong_number(tmp_path, seed):
    rng = np.random.default_rng(seed)
    table, places, truth = synthetic(rng)
    path, settings = tmp_path / "r.csv", tmp_path / "site.toml"
    spoiled(as_wide(table) if seed % 2 else table, rng).to_csv(path, index=False)
    attempts = [attempt(path)]
    if offered := re.findall(r"^    (.*)$", attempts[0][1], re.M):
        settings.write_text("\n".join(offered), "utf-8")
        attempts.append(attempt(tmp_path))
        assert "TOML" not in attempts[-1][1] and "unknown key" not in attempts[-1][1]
        settings.unlink()
    attempts.append(attempt(write_settings(path, None)[0]))
    for survey, said in attempts:
        assert survey or said
        if survey:
            assert_true_to(survey, said, places, truth)
