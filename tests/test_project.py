"""The examples, the notebooks and the manual stay true to the product."""

import re
import runpy
import shutil
import tomllib
from functools import partial

import nbformat
import numpy as np
import pandas as pd
import pytest
import rasterio
from common import ROOT
from nbclient import NotebookClient

from sitemap.common import packaged_table
from sitemap.export.labels import table_descriptions
from sitemap.settings import Settings, all_keys

EXAMPLES = ROOT / "example_sites"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_examples_come_from_their_seeded_script(tmp_path):
    runpy.run_path(str(EXAMPLES / "make_examples.py"))["main"](tmp_path)
    made = sorted(path.relative_to(tmp_path) for path in tmp_path.glob("*/*"))
    assert len(made) == 9
    for path in made:
        read = {".csv": pd.read_csv, ".xlsx": partial(pd.read_excel, engine="calamine")}.get(
            path.suffix
        )
        if read:
            pd.testing.assert_frame_equal(read(tmp_path / path), read(EXAMPLES / path))
        elif path.suffix == ".tif":
            with rasterio.open(tmp_path / path) as new, rasterio.open(EXAMPLES / path) as kept:
                assert new.transform == kept.transform
                np.testing.assert_allclose(new.read(), kept.read(), rtol=1e-6)
        else:
            assert (tmp_path / path).read_text("utf-8") == (EXAMPLES / path).read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "notebooks").glob("*.ipynb")))
def test_notebooks_run(tmp_path, name, request, monkeypatch):
    if name == "lower_duwamish":  # it checks our figures against those of the site's own study
        monkeypatch.setenv("SITEMAP_FIELD_DATA", str(request.getfixturevalue("field_data")))
    for folder in ("example_sites", "tests/data"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("output"))
    (tmp_path / "notebooks").mkdir()
    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
    NotebookClient(
        notebook, timeout=600, resources={"metadata": {"path": tmp_path / "notebooks"}}
    ).execute()
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    ]
    assert sum("text/html" in data for data in shown) >= 3


def test_every_setting_flag_and_table_is_in_the_manual():
    settings, outputs = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("settings.md", "outputs.md")
    )
    assert [
        key for key in set(all_keys(Settings)) if not re.search(rf"`[^`]*\b{key}\b[^`]*`", settings)
    ] == []
    names = [*packaged_table("chemistry", "flags")["flag"], *table_descriptions()]
    assert [name for name in names if f"`{name}`" not in outputs] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_settings_are_valid(page):
    text = page.read_text("utf-8")
    assert [
        link
        for link in re.findall(r"\]\((?!http)([^)#]+)", text)
        if not (page.parent / link).exists()
    ] == []
    for block in re.findall(r"```toml\n(.*?)```", text, re.S):
        Settings.model_validate({"data": [{"path": "results.csv"}]} | tomllib.loads(block))
