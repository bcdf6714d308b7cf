"""What release 0.2 offered is still there. Names may be added, and numbers may change."""

import json
import shutil
from operator import attrgetter

import pandas as pd
import pytest
from builders import DATA
from released import command_flags, lost, names_in, parameters, setting_keys

import sitemap
from sitemap.cli import app

RELEASE = DATA / "release_0_2"
RELEASED = json.loads((RELEASE / "names.json").read_text("utf-8"))


@pytest.fixture
def stored_site(tmp_path):
    folder = shutil.copytree(RELEASE / "site", tmp_path / "site")
    (folder / "old_output").rename(folder / "output")  # git ignores folders named output
    return folder


def assert_takes_the_same_arguments(call, released):
    today = parameters(call)
    positional = [p for p in released if p[1] == "POSITIONAL_OR_KEYWORD"]
    assert today[: len(positional)] == positional
    assert [p for p in released if p not in today] == []
    assert [
        name
        for name, kind, default in today
        if [name, kind, default] not in released and not default
    ] == []


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_the_calls_take_the_same_arguments(name):
    assert name.split(".")[0] in sitemap.__all__
    assert_takes_the_same_arguments(attrgetter(name)(sitemap), RELEASED["calls"][name])


def test_a_result_keeps_its_methods_and_attributes(gasworks):
    for name, released in RELEASED["result_methods"].items():
        assert_takes_the_same_arguments(getattr(gasworks, name), released)
    attributes = "stations areas footprints remedy layers tables groups notes summary name folder"
    assert [name for name in attributes.split() if not hasattr(gasworks, name)] == []
    assert {"tu", "log10_sd", "probability"} <= set(gasworks.surface("pah"))


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_the_commands_keep_their_flags(name):
    assert set(RELEASED["commands"][name]) <= set(command_flags(app)[name])


def test_every_setting_and_choice_is_still_known(stored_site):
    schema = sitemap.Site.load(stored_site).settings.model_json_schema()
    assert set(RELEASED["settings"].split(", ")) - setting_keys(schema) == set()


@pytest.mark.parametrize("example", ["gasworks", "harbor"])
def test_a_run_keeps_its_files_layers_columns_and_keys(request, example):
    result = request.getfixturevalue(example)
    names = names_in(result.folder)
    if example == "harbor":  # it has no warnings, so their keys are pinned on the other example
        names["summary.json"] |= {"warnings.code", "warnings.text"}
    assert lost(RELEASED[example], names) == []


def test_scores_and_plans_keep_their_names(stored_site):
    sitemap.score(stored_site, stored_site / "scores")
    assert lost(RELEASED["score"], names_in(stored_site / "scores")) == []
    assert lost(RELEASED["plan"], names_in(sitemap.plan(stored_site, 2).folder)) == []


@pytest.mark.slow
def test_the_stored_site_runs_again_over_its_old_output(stored_site):
    output = stored_site / "output"
    before = pd.read_csv(output / "stations.csv")
    (output / "tables" / "mine.txt").write_text("my notes", "utf-8")
    sitemap.run(stored_site)
    assert lost(RELEASED["stored"], names_in(output)) == []
    assert (output / "tables" / "mine.txt").read_text("utf-8") == "my notes"
    scores = ["station", "metals_tu", "arsenic_tu", "mercury_tu"]
    pd.testing.assert_frame_equal(pd.read_csv(output / "stations.csv")[scores], before[scores])
