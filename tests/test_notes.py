"""Warnings are ranked and merged, and the console shows those that matter, with the answer."""

import io
import re
import sys

import numpy as np
import pytest
from builders import row, scores
from common import ROOT

import sitemap
from sitemap.common import packaged_table
from sitemap.notes import Consequence, Note, abridged, condensed, kind_of, ranked
from sitemap.terminal import console, results
from sitemap.terminal.encoding import use_plain_signs

LOW_AVS = Note("low_avs", "2 stations (A, B): AVS below 0.1 µmol/g.")
FLAT = Note("no_spatial_structure", "PAHs: the data show no spatial structure. Rely on stations.")
OUTLINE = Note("boundary_assumed", "No boundary was given.")
UNREAD = Note("unread_role", "lab.csv: 'LOQ' was not read. Add:\n    columns = { limit = \"LOQ\" }")
UNLISTED = Note("never_heard_of", "Station S9 is odd.")
REMARK = Note("several_samples", "3 stations: more than one sample.", "info")


def test_warnings_are_ranked_by_what_they_could_do():
    notes = [REMARK, LOW_AVS, UNLISTED, FLAT, OUTLINE, LOW_AVS, UNREAD]
    assert ranked(notes) == [UNREAD, OUTLINE, UNLISTED, FLAT, LOW_AVS, REMARK]


def test_a_doubt_about_the_input_is_shown_in_full_however_little_room_there_is():
    shown, topics = abridged([LOW_AVS, FLAT, UNLISTED, OUTLINE, UNREAD, REMARK], 0, 0)
    assert shown == [UNREAD]
    assert topics == ["assumed outline", "never heard of", "no spatial structure", "low AVS"]


def test_warnings_about_the_answer_take_the_room_before_lesser_ones():
    shown, topics = abridged([LOW_AVS, FLAT, UNLISTED, OUTLINE, REMARK], 100, 0)
    assert (shown, topics) == ([OUTLINE, UNLISTED], ["no spatial structure", "low AVS"])


def test_lesser_warnings_are_shown_while_there_is_room():
    assert abridged([LOW_AVS, FLAT], 100, lesser_words=10) == ([FLAT], ["low AVS"])
    assert abridged([LOW_AVS, FLAT], 100, lesser_words=18) == ([FLAT, LOW_AVS], [])


def buried(name, title, stations):
    note = Note(f"{name}_buried", "above 1.0 below the surface.", listed_as="G_buried")
    return note.about(title, stations)


def test_the_group_with_most_stations_speaks_for_its_kind_of_note():
    notes = [buried("pah", "PAHs", ["A"]), FLAT, buried("total_pcbs", "Total PCBs", ["B", "C"])]
    assert [note.text for note in condensed(notes)] == [
        FLAT.text,
        "Total PCBs: above 1.0 below the surface. Likewise for PAHs.",
    ]


def test_notes_about_no_group_are_never_condensed():
    other = Note(UNREAD.code, UNREAD.text.replace("lab.csv", "old.csv"))
    assert condensed([UNREAD, other]) == [UNREAD, other]


@pytest.mark.parametrize("seed", range(5))
def test_condensing_loses_no_kind_and_no_group(seed):
    random = np.random.default_rng(seed)
    codes, groups = ["low_toc", "outlier", "new"], ["Lead", "Zinc", "PAHs"]
    notes = [
        Note(str(random.choice(codes)), f"S{i} is odd.").about(str(random.choice(groups)))
        for i in range(12)
    ]
    shown = condensed(notes)
    for note in notes:
        assert any(note.code == other.code and note.group in other.text for other in shown)


def test_a_note_gives_its_group_and_stations_as_data():
    notes = sitemap.score(ROOT / "tests/data/verdicts/goal-mixed-suites").notes
    (note,) = [note for note in notes if note.code == "goal_suites_differ"]
    assert (note.group, note.subjects) == ("PAHs", ("A",))


def test_the_table_of_codes_lists_only_codes_that_exist():
    table = packaged_table("", "notes.csv", keep_default_na=False)
    files = [*(ROOT / "sitemap").rglob("*.py"), *(ROOT / "sitemap/chemistry/data").rglob("*.csv")]
    source = "".join(path.read_text("utf-8") for path in files)
    assert table["code"].is_unique
    assert [code for code in table["code"] if code.removeprefix("G_") not in source] == []
    kinds = [kind_of(Note(code, "")) for code in table["code"]]
    assert kinds == sorted(kinds)
    assert all(kind.topic for kind in kinds if kind.consequence > Consequence.INPUT)


def test_score_and_plan_show_every_warning(capsys):
    many = [Note("low_toc", f"Station S{i} has little organic carbon, {i}") for i in range(60)]
    console.show_notes([*many, UNREAD, REMARK])
    printed = capsys.readouterr().out
    assert printed.startswith(f"Warning: {UNREAD.text}\n")
    assert all(note.text in printed for note in many) and REMARK.text not in printed


def test_the_bare_passaic_run_is_short_and_has_the_answer(field_data, capsys):
    result = sitemap.analyse(field_data / "passaic-dundee" / "results.csv")
    results.show_result(result)
    printed = capsys.readouterr().out
    progress_words = 25
    assert len(printed.split()) <= 380 - progress_words
    assert re.search(r"The remedy covers \d+ acres", printed)
    assert "is above that range because it takes every place whose chance" in printed
    assert re.search(r"PAHs +37 of 40", printed)
    assert "Warning: No boundary was given" in printed and "low AVS" in printed


@pytest.mark.slow
def test_the_bare_duwamish_run_tells_the_truth_in_one_screen(field_data, capsys):
    site = sitemap.Site.load(field_data / "lower-duwamish" / "results.zip", "EPSG:2285")
    results.show_result(sitemap.analyse(site.with_settings(surface={"cell_size": 50})))
    printed = capsys.readouterr().out
    progress_words = 25
    assert len(printed.split()) <= 450 - progress_words
    assert "sampled from 1990 to 2010" in printed and "Undetermined stations" in printed
    assert re.search(r"not judged for lack of a cleanup level.*?: Total PCBs", printed)
    assert "Dioxin TEQ" in printed and "\nNext: " in printed


def test_chemicals_with_no_level_are_ranked_by_their_screening_ratios(tmp_path):
    """The ER-Ms of ORNL 1997 Table 1: zinc 410, copper 270 and mercury 0.71 mg/kg."""
    results = {"Zinc": 820, "Copper": 2700, "Mercury": 0.355, "Chromium": 1, "Lead": 5000}
    rows = [row(name, value, "mg/kg") for name, value in results.items()]
    level = '[[cleanup_levels]]\nanalyte = "Lead"\nlevel = 450\nunit = "mg/kg"'
    scored = scores(tmp_path, rows, level)
    table = scored.tables["unjudged"]
    assert table["analyte"].tolist() == ["Copper", "Zinc", "Mercury", "Chromium"]
    assert table["screening_ratio"][:3].tolist() == pytest.approx([10, 2, 0.5])
    (note,) = [note for note in scored.notes if note.code == "not_judged"]
    assert "Copper (10×), Zinc (2.0×), Mercury (0.50×) and 1 more" in note.text


def test_a_windows_console_gets_plain_signs(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    use_plain_signs()
    console.say("≥5 yd³ of ΣSEM − AVS")
    assert stream.buffer.getvalue().decode("cp1252").strip() == ">=5 yd³ of Sum SEM - AVS"
