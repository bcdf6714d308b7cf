"""The report: its first screen, its rounding, its methods, and how it looks in a browser."""

import html
import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
import shapely
from builders import ORIGIN, UTM, analysed, cone, lattice, mapped_site, pah_rows, row
from pytest import approx

import sitemap
from sitemap.chemistry.goals import ALL
from sitemap.chemistry.groups import METALS, PAH
from sitemap.chemistry.overview import compound_shares, exceedances
from sitemap.common import packaged_table
from sitemap.export import styles
from sitemap.export.labels import beyond_its_range, cell
from sitemap.export.rasters import Bands
from sitemap.export.report.answer import answer
from sitemap.export.report.html import viewer_data, write_report
from sitemap.export.report.rows import PAGE_WIDTH, in_panels
from sitemap.remedy.scenarios import scenario_totals
from sitemap.text import rounded, rounded_range

SCRIPT = "<script>document.title='hacked'</script>"
LONG = "Unit_" + "with_a_name_that_never_ends_" * 4
WATER, XY = shapely.box(0, 0, 600, 400), lattice(step=80)
COARSE = "[surface]\ncell_size = 20\nsimulations = 20\n"


def report_of(folder, tu, settings="", water=WATER, **options):
    """A report of a small site, with no figures."""
    result = analysed(mapped_site(folder, XY, tu, COARSE + settings, water, **options))
    scale = styles.FIXED["tu"]
    empty = Bands(scale, [shapely.Polygon()] * len(scale.breaks))
    write_report(folder, result, {group.columns.tu: empty for group in result.groups})
    return folder


def words(folder, section):
    page = (folder / "report.html").read_text("utf-8")
    body = re.search(rf'<section id="{section}">(.*?)</section>', page, re.S)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


@pytest.mark.parametrize(
    ("figure", "text"),
    [
        ((55_837,), "56,000"),
        ((55_837, 41_000, 72_000), "56,000"),
        ((55_837, 55_100, 56_400), "55,800"),
        ((55_837, 55_837, 55_837), "56,000"),
        ((55_837, np.nan, np.nan, True), "≥55,000"),
        ((0.29, np.nan, np.nan, True), "≥0.29"),
        ((9.97,), "10"),
        ((0.000_123_4,), "0.00012"),
        ((-1_260,), "-1,300"),
        ((0,), "0"),
    ],
)
def test_a_figure_has_the_digits_that_its_range_supports(figure, text):
    assert rounded(*figure) == text


def test_rounding_keeps_figures_close_in_order_and_lower_bounds_true():
    def read(text):
        return float(text.lstrip("≥").replace(",", ""))

    for low, value, high in np.sort(10 ** np.random.default_rng(0).normal(2, 0.5, (300, 3))):
        ends = [read(text) for text in rounded_range(low, high).split("–")]
        assert ends[0] <= read(rounded(value, low, high)) <= ends[-1]
        assert read(rounded(value, low, high)) == approx(value, rel=0.05)
        assert 0.9 * value <= read(rounded(value, low, high, lower_bound=True)) <= value


def test_a_lower_bound_is_marked_on_all_that_follows_from_it():
    row = {"area_m2": 10_000, "volume_m3": 7_700, "dry_tonnes": 9_000, "cost": 1_234_567}
    row |= {"unsupported_m2": 500, "volume_is_lower_bound": True, "cost_is_lower_bound": True}
    names = ["area_acres", "volume_yd3", "dry_tonnes", "cost", "unsupported_m2"]
    assert [cell(row, name) for name in names] == ["2.5", "≥10,000", "≥9,000", "≥1,200,000", "500"]
    row |= {"area_is_lower_bound": True, "volume_is_lower_bound": False}
    assert [cell(row, name) for name in names] == ["≥2.4", "≥10,000", "≥9,000", "≥1,200,000", "500"]


def test_the_range_under_a_cap_is_a_lower_bound_if_the_depth_is():
    capped = {"neat_volume_m3": 0, "neat_volume_p05_m3": 765, "neat_volume_p95_m3": 7646}
    capped["depth_is_lower_bound"] = True
    assert cell(capped, "neat_volume_yd3_range") == "1,000–10,000 or more"


@pytest.mark.parametrize(
    ("acres", "word"), [(241, "includes"), (234.2, ""), (220, ""), (211.8, ""), (0, "misses")]
)
def test_a_footprint_that_is_seen_to_lie_outside_its_range_is_explained(acres, word):
    row = {"area_acres": acres, "area_p05_acres": 212, "area_p95_acres": 234}
    assert beyond_its_range(row).partition(" ")[0] == word


def test_a_scenario_is_unknown_or_a_lower_bound_if_any_unit_is():
    parts = pd.DataFrame({"scenario": list("aabb"), "cost": [1, 2, 3, np.nan]}).assign(
        cost_is_lower_bound=[False, True, False, False],
        **dict.fromkeys(["threshold_tu", "exceedance_probability", "dry_tonnes"], 1),
        **dict.fromkeys(["area_m2", "area_acres", "volume_m3", "volume_yd3"], 5),
    )
    a, b = scenario_totals(parts).tables["site_scenarios"].to_dict("records")
    assert (a["cost"], a["cost_is_lower_bound"], a["volume_m3"]) == (3, True, 10)
    assert np.isnan(b["cost"]) and not b["cost_is_lower_bound"]


def test_the_overview_counts_and_shares_by_hand():
    stations = pd.DataFrame(
        {"station": list("ABCD"), "pah_tu": [1.0, 4, 2, np.nan], "pah_lower_bound": False}
    )
    stations["pah_verdict"] = ["below", "exceeds", "exceeds", ""]
    (counts,) = exceedances(stations, [PAH]).itertuples()
    assert (counts.stations, counts.stations_exceeding) == (3, 2)
    assert (counts.highest, counts.highest_station) == (4, "B")
    working = pd.DataFrame(
        {"station": list("AABBCC"), "compound": list("xy") * 3, "tu": [1, 0, 1, 3, 1, 1]}
    ).assign(contaminant="pah")
    shares = compound_shares(stations, [PAH, METALS], {"working": working})
    assert list(zip(shares["compound"], shares["share"], strict=True)) == [
        ("y", 0.625),
        ("x", 0.375),
    ]


def test_a_wide_table_is_split_and_loses_no_column():
    frame = pd.DataFrame({"station": ["A", "B"]} | {f"value_{i}": [12_345, 6] for i in range(40)})
    panels = in_panels(frame, [], []).panels
    assert all(sum(column.width for column in panel) <= PAGE_WIDTH for panel in panels)
    assert {panel[0].heading for panel in panels} == {"Station"}
    assert [c.heading for panel in panels for c in panel[1:]] == [f"Value {i}" for i in range(40)]


def test_each_field_and_table_is_described_once():
    assert list(packaged_table("export", "fields").query("field.duplicated()")["field"]) == []
    assert list(packaged_table("export", "tables").query("table.duplicated()")["table"]) == []


def test_the_first_screen_answers_and_the_cautions_keep_every_note(gasworks):
    answer = words(gasworks.folder, "answer")
    assert re.search("What exceeds .* Where .* How much .* How sure .* What next", answer)
    acres, yards = re.match(r"The remedy covers ([\d.]+) acres .*? ([\d,]+) cubic", answer).groups()
    assert float(acres) == approx(gasworks.remedy.area.sum() / 4046.856, rel=0.04)
    assert int(yards.replace(",", "")) == approx(gasworks.remedy["volume_yd3"].sum(), rel=0.1)
    assert yards.endswith("000")
    assert f"PAHs: {(gasworks.stations['pah_tu'] > 1).sum()} of 120 stations above 1.0 TU" in answer
    assert re.search(r"OU-2 Gasworks: [\d.]+ acres, for PAHs\.", answer)
    goals = gasworks.tables["unit_goals"].query("method == 'B'")
    goal = goals[goals["compound"] == ALL].set_index("operable_unit")["goal_mg_kg"]["OU-2 Gasworks"]
    assert float(re.search(r"OU-2 Gasworks PAHs ([\d.]+)", answer)[1]) == approx(goal, rel=0.05)
    cautions = words(gasworks.folder, "cautions")
    assert "bioaccumulation" in cautions and "human health" in cautions
    for note in gasworks.notes:
        assert set(re.findall(r"[\w-]+", note.text)) <= set(re.findall(r"[\w-]+", cautions))


def test_figures_are_numbered_in_order_and_a_map_has_its_printed_number(gasworks, need):
    page = (gasworks.folder / "report.html").read_text("utf-8")
    captions = dict(re.findall(r"<figcaption>Figure (\d+)\. (.*?)<", page))
    numbers = [int(number) for number in re.findall(r"Figure (\d+)", page)]
    assert len(captions) > 10 and numbers == list(range(1, len(numbers) + 1))
    remedy = [
        need(shutil.which("pdftotext"), "pdftotext"),
        gasworks.folder / "maps" / "remedy.pdf",
        "-",
    ]
    printed = re.search(r"Figure\s+(\d+)", subprocess.check_output(remedy, text=True), re.I)
    assert "remedy" in captions[printed[1]]


def test_a_short_suite_is_not_called_clean(tmp_path):
    def short(tu, station, **more):
        return pah_rows(tu, station, only=slice(10), **more)

    answer = words(report_of(tmp_path, cone(XY) / 20, rows=short), "answer")
    assert "does not show the sediment to be clean" in answer and "full suite" in answer


def test_a_cleanup_level_keeps_its_unit_and_is_not_called_toxic(tmp_path):
    def lead(ratio, station, **more):
        return [row("Lead", ratio * 0.4, "mg/kg", station, **more)]

    level = '[[cleanup_levels]]\nanalyte = "Lead"\nlevel = 400\nunit = "ug/kg"'
    level += "\nby_unit = { Far = 900 }"
    water = {"Near": WATER, "Far": shapely.box(1500, 0, 2100, 400)}
    report_of(tmp_path, cone(XY), level, shapely.box(0, 0, 2100, 400), rows=lead, units=water)
    answer = words(tmp_path, "answer")
    assert f"Lead: {(cone(XY) > 1).sum()} of 35 stations above the cleanup level" in answer
    assert "(Far: 900 ug/kg; elsewhere 400 ug/kg)" in answer
    assert "toxic-unit benchmarks" not in words(tmp_path, "cautions")
    assert "No station lies in" in answer and "not characterised" in answer
    for section in ("answer", "map", "remedy", "chemistry", "alternatives", "methods"):
        assert not re.search(r"toxic[ -]units?\b|\bTU\b", words(tmp_path, section), re.I), section


@pytest.mark.parametrize(
    ("units", "headline", "foreign"),
    [
        ("us", "59 acres and holds 310,000 cubic yards", r"m²|m³|\bha\b|\(m\)|\(t\)"),
        ("metric", "24 ha and holds 240,000 cubic metres", r"acres|yd³|\(ft\)|\(tons\)"),
    ],
)
def test_the_report_has_one_system_of_units_and_numbers_its_tables(
    tmp_path, units, headline, foreign
):
    """All of 600 m by 400 m exceeds, and is cut to 1 m."""
    settings = f'[remedy]\ncut_depth_m = 1\ndry_density_t_m3 = 1\n[output]\nunits = "{units}"'
    report_of(tmp_path, 20 + cone(XY), settings)
    assert headline in words(tmp_path, "answer")
    for section in ("answer", "map", "remedy", "surfaces", "alternatives"):
        assert not re.search(foreign, words(tmp_path, section)), section
    captions = re.findall("<caption>(.*?)</caption>", (tmp_path / "report.html").read_text("utf-8"))
    numbers = [text.split(".")[0] for text in captions if not text.endswith("(continued)")]
    assert len(numbers) > 8 and numbers == [f"Table {n + 1}" for n in range(len(numbers))]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """Metals alone, by Thiessen polygons, under names that could break a page."""
    return report_of(
        tmp_path_factory.mktemp("awkward"),
        cone(XY),
        'method = "thiessen"\n[chemistry]\nnondetect_factor = 0\n'
        "[remedy]\ncut_depth_m = 0.7\nbuffer_m = 3",
        units={SCRIPT: shapely.box(0, 0, 300, 400), LONG: shapely.box(300, 0, 600, 400)},
        top=f'name = "{SCRIPT}"',
    )


def test_the_methods_are_those_of_the_run(gasworks, awkward):
    full, plain = words(gasworks.folder, "methods"), words(awkward, "methods")
    for text in ("site-specific Koc", "kriging", "half their limit", "EPA/600/R-15/289", "Welch"):
        assert text in full and text not in plain
    for text in ("counted at zero", "Thiessen polygons (Metals)", "widened by 3 m", "0.7 m"):
        assert text in plain and text not in full
    assert "EPA-600-R-02-011" in plain


# The page's own print rules are switched on, at the width of A4 inside its margins.
DRIVER = """<script>
const spill = box => [box, ...document.querySelectorAll(".table")]
  .filter(part => part.scrollWidth > part.clientWidth + 1).map(part => part.innerText.slice(0, 60));
const before = svg.getAttribute("viewBox");
byId("zoom-in").click();
const index = map.stations.findIndex(station => station[0] === NAME);
dots[index].dispatchEvent(new MouseEvent("click", { bubbles: true }));
dispatchEvent(new Event("beforeprint"));
const facts = {
  errors, title: document.title, popup: popup.innerText, stations: dots.length,
  zoom: before.split(" ")[2] / svg.getAttribute("viewBox").split(" ")[2],
  footprint: footprint.getBBox().width * map.length,
  requests: performance.getEntriesByType("resource").length,
  images: [...document.images].map(image => image.src.startsWith("data:")),
  answerEnds: document.querySelector(".first").getBoundingClientRect().bottom,
  screenSpill: spill(document.documentElement),
};
const style = document.querySelector("style");
style.textContent = style.textContent.replace("@media print", "@media all");
document.body.style.width = "182mm";
facts.paperSpill = spill(document.body);
document.body.textContent = "FACTS" + encodeURIComponent(JSON.stringify(facts)) + "FACTS";
</script>"""
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    " --disable-component-update --disable-sync --window-size=1200,800 --dump-dom"
)


def facts(chromium, tmp_path, folder, station):
    """What a browser makes of the report, after a click on a station."""
    page = (folder / "report.html").read_text("utf-8")
    watch = "<body><script>window.errors = []; onerror = text => errors.push(text);</script>"
    page = page.replace("<body>", watch)
    page = page.replace("</body>", DRIVER.replace("NAME", json.dumps(station)))
    (path := tmp_path / "page.html").write_text(page, "utf-8")
    flags = [*FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += [f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run(
        [chromium, *flags, path.as_uri()], capture_output=True, text=True, timeout=120
    )
    return json.loads(unquote(re.search("FACTS(%.*)FACTS", done.stdout)[1]))


def test_the_report_works_offline_and_fits_screen_and_paper(chromium, tmp_path, gasworks):
    seen = facts(chromium, tmp_path, gasworks.folder, "GR-040")
    assert (seen["errors"], seen["requests"], seen["stations"]) == ([], 0, 120)
    assert seen["zoom"] == approx(2)
    assert len(seen["images"]) > 5 and all(seen["images"])
    west, _, east, _ = gasworks.footprints.query("contaminant == 'pah'").total_bounds
    assert seen["footprint"] == approx((east - west) / 0.3048, rel=0.01)
    assert "GR-040" in seen["popup"] and "OU-2 Gasworks" in seen["popup"]
    assert seen["answerEnds"] < 700
    assert seen["screenSpill"] == seen["paperSpill"] == []


def test_no_name_runs_or_widens_the_report(chromium, tmp_path, awkward):
    seen = facts(chromium, tmp_path, awkward, "S0")
    assert seen["errors"] == [] and seen["title"].startswith(SCRIPT) and SCRIPT in seen["popup"]
    assert seen["screenSpill"] == seen["paperSpill"] == []


def test_the_reports_map_calls_undetermined_water_neither_clean_nor_exceeding():
    xy = ORIGIN + lattice(step=50)
    east = xy[:, 0] > ORIGIN[0] + 500
    rows = [
        row("Lead", 5000 if high else 10 + i % 7, "mg/kg", f"S{i}", x=x, y=y, qualifier="U" * high)
        for i, ((x, y), high) in enumerate(zip(xy, east.tolist(), strict=True))
    ]
    levels = [{"analyte": "Lead", "level": 100, "unit": "mg/kg"}]
    surface = {"cell_size": 20, "simulations": 0}
    site = sitemap.Site(pd.DataFrame(rows), UTM, cleanup_levels=levels, surface=surface)
    data = viewer_data(sitemap.analyse(site), {"lead_tu": Bands(styles.FIXED["tu"], [])})
    (lead,) = data["groups"]
    assert data["exceeding"] == [] and lead["unknown"].startswith("M")
    assert lead["classes"].count(-1) == east.sum()


def test_the_answer_counts_superseded_stations_apart():
    rows = [
        row("Lead", 20 + x, "mg/kg", f"{year}-{x}-{y}", x=5e5 + x, y=45e5 + y, date=f"{year}-06-01")
        for year in (2013, 2023)
        for x in range(0, 200, 50)
        for y in range(0, 150, 50)
    ]
    site = sitemap.Site(
        pd.DataFrame(rows),
        "EPSG:26918",
        chemistry={"surveys": "latest"},
        cleanup_levels=[{"analyte": "Lead", "level": 100, "unit": "mg/kg"}],
        surface={"cell_size": 10, "simulations": 0},
    )
    assert answer(sitemap.analyse(site)).sampled == [
        "The sediment was sampled in June 2023, at 12 stations.",
        "Later samples supersede 12 other stations.",
    ]
