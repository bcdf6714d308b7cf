"""Writes a comparison: its tables, layers and rasters, their maps, a QGIS project and a page."""

import base64
import json
from dataclasses import replace
from itertools import count
from pathlib import Path

import shapely

from sitemap.analysis import Comparison
from sitemap.export import styles
from sitemap.export.captions import Caption
from sitemap.export.maps.content import ClassedRaster, Label, MapContent, Marks, Shapes
from sitemap.export.qgis.layer_styles import qml, raster_style, vector_style
from sitemap.export.qgis.layer_tree import Panel, raster_layer, switched_on, vector_layer
from sitemap.export.qgis.project import write_qgz
from sitemap.export.rasters import bands_of, write_raster
from sitemap.export.report import changes
from sitemap.export.styles import Symbol, layer_symbol
from sitemap.export.tables import write_csv
from sitemap.export.vector import as_os_errors, write_geopackage
from sitemap.geometry.shapes import merged, tidy

RATIO_SCALE = styles.FIXED["ratio_of_runs"]
REMEDY_LAYERS = ("remedy_kept", "remedy_removed", "remedy_added")
MOST_ROWS = 150
_BY_NEW_VERDICT = {
    "exceeds": ("Now exceeds", Symbol(styles.EXCEEDS, styles.INK, marker="triangle up")),
    "below": ("Now below", Symbol(styles.CLEAN, styles.INK, marker="triangle down")),
    "undetermined": ("Now undetermined", Symbol(styles.UNSCORED, styles.INK, marker="diamond")),
}


def write_comparison(folder: Path, comparison: Comparison) -> None:
    """Write every file of a comparison into an empty folder."""
    for name in ("tables", "rasters", "maps"):
        (folder / name).mkdir()
    for name, table in comparison.tables.items():
        write_csv(folder / "tables" / f"{name}.csv", table)
    _write_gis(folder, comparison)
    summary = json.dumps(comparison.summary, indent=1, ensure_ascii=False)
    (folder / "summary.json").write_text(summary, "utf-8")
    maps = {"remedy_change": _remedy_map(comparison)}
    maps |= {name: _ratio_map(comparison, name) for name in comparison.rasters}
    _draw(folder, comparison, maps)
    _write_page(folder, comparison, maps)


def _write_gis(folder: Path, comparison: Comparison) -> None:
    layers = {
        name: layer
        for name, layer in comparison.layers.items()
        if len(layer) or name in REMEDY_LAYERS
    }
    layer_styles = {name: qml(vector_style(name, layer, [])) for name, layer in layers.items()}
    with as_os_errors(folder):
        write_geopackage(folder / "site.gpkg", layers, layer_styles)
    ratios = []
    for name, raster in comparison.rasters.items():
        path = folder / "rasters" / f"{name}.tif"
        write_raster(path, raster.make(), layers["boundary"].crs, raster.title)
        path.with_suffix(".qml").write_text(qml(raster_style(RATIO_SCALE)), "utf-8")
        ratios.append(raster_layer(name, raster.title, RATIO_SCALE))
    drawn = {name: vector_layer(name, layer, []) for name, layer in layers.items()}
    water = drawn.pop("boundary")
    shown = [drawn.pop(name) for name in ("verdict_changes", *REMEDY_LAYERS) if name in drawn]
    more = {"Ratios of the surfaces": ratios, "Other layers": list(drawn.values())}
    panel = Panel(over=switched_on(shown), more=more, under=switched_on([water]))
    write_qgz(folder / "site.qgz", f"{comparison.name}: what changed", layers["boundary"], panel)


def _base_map(comparison: Comparison, title: str, caption: Caption) -> MapContent:
    """The shoreline and the operable units."""
    water, units = (
        comparison.layers["boundary"].geometry.iloc[0],
        comparison.layers["operable_units"],
    )
    shore = Shapes(water, Symbol(edge=styles.SHORE, width=0.7), "Shoreline")
    if comparison.summary["boundary_assumed"]:
        caption = replace(caption, cautions="The outline is assumed.")
        shore = replace(shore, symbol=replace(shore.symbol, dash="dot"), legend="Assumed outline")
    periods = (comparison.summary[side]["sampled"] for side in ("old", "new"))
    if sampled := ", and ".join(dict.fromkeys(filter(None, periods))):
        caption = replace(caption, sampled=f"Sampled {sampled}")
    content = MapContent(title, caption, water, outlines=[shore], marks_heading="Changed verdicts")
    if len(units) == 1:
        return content
    beside_shore = water.boundary.buffer(water.length * 1e-6)
    lines = shapely.line_merge(units.boundary.difference(beside_shore).union_all())
    borders = Shapes(lines, layer_symbol("operable_units")[1], "Operable unit border")
    names = [Label(unit.operable_unit, unit.geometry) for unit in units.itertuples()]
    return replace(content, outlines=[shore, borders], names=names)


def _verdict_marks(comparison: Comparison, contaminant: str = "") -> list[Marks]:
    changed = comparison.layers["verdict_changes"]
    if contaminant:
        changed = changed[changed["contaminant"] == contaminant]
    return [
        Marks(shapely.get_coordinates(stations.geometry), symbol, legend)
        for verdict, (legend, symbol) in _BY_NEW_VERDICT.items()
        if len(stations := changed[changed["new_verdict"] == verdict])
    ]


def _remedy_map(comparison: Comparison) -> MapContent:
    doubts = [note.text for note in comparison.notes if note.code == "compare_levels_differ"]
    notes = (changes.headline(comparison), *doubts[:1])
    caption = Caption(f"From {comparison.old} to {comparison.new}", notes=notes)
    shapes = [Shapes(comparison.layers["boundary"].geometry.iloc[0], Symbol(styles.WATER))]
    for name in REMEDY_LAYERS:
        legend, symbol = layer_symbol(name)
        shapes.append(Shapes(merged(comparison.layers[name].geometry), symbol, legend))
    pieces = (comparison.layers[name] for name in REMEDY_LAYERS)
    unknown = merged(s for part in pieces for s in part.geometry[~part["characterised_in_both"]])
    shapes.append(Shapes(unknown, layer_symbol("unsupported")[1], "Not characterised in both"))
    content = _base_map(comparison, "Change in the remedy", caption)
    return replace(content, shapes=shapes, marks=_verdict_marks(comparison))


def _ratio_map(comparison: Comparison, name: str) -> MapContent:
    raster = comparison.rasters[name]
    heading = f"{comparison.new} ÷ {comparison.old}"
    doubt = "A ratio of two estimates is less sure than either, most of all far from the stations."
    content = _base_map(
        comparison,
        f"{comparison.titles[raster.group]}, ratio of the surfaces",
        Caption(f"From {comparison.old} to {comparison.new}", notes=(doubt,)),
    )
    compared = comparison.layers["compared_water"].query("contaminant == @raster.group")
    both = compared.geometry.iloc[0]
    bands = bands_of(raster.make(), RATIO_SCALE, both)
    unknown = tidy(content.water.difference(both))
    hatched = Shapes(
        unknown,
        replace(layer_symbol("unsupported")[1], fill=styles.WATER),
        "Not characterised in both",
    )
    return replace(
        content,
        surface=ClassedRaster(name, RATIO_SCALE, heading[0].upper() + heading[1:], bands.above),
        shapes=[hatched],
        marks=_verdict_marks(comparison, raster.group),
    )


def _draw(folder: Path, comparison: Comparison, maps: dict[str, MapContent]) -> None:
    # Imported here, so that a comparison that writes nothing does not load Matplotlib.
    from sitemap.export.maps.figure_list import MapFigure, imprint_of
    from sitemap.export.maps.jobs import MapJob
    from sitemap.export.maps.page import Sheet
    from sitemap.export.maps.view import best_view, either_way

    imprint, output = imprint_of(comparison), comparison.summary["settings"]["output"]
    water = comparison.layers["boundary"].geometry.iloc[0]
    view = best_view(water, either_way(output["page"]), imprint.scales)
    for number, (name, content) in enumerate(maps.items(), start=1):
        figure = MapFigure(name, "", [Sheet(content, view, str(number))])
        for file, picture in MapJob(figure, imprint)().items():
            (folder / file).write_bytes(picture)


def _write_page(folder: Path, comparison: Comparison, maps: dict[str, MapContent]) -> None:
    from sitemap.export.report.html import template

    pictures = [
        (content.title, base64.b64encode((folder / "maps" / f"{name}.png").read_bytes()).decode())
        for name, content in maps.items()
    ]
    page = template("comparison.html.j2").render(
        comparison=comparison,
        old=changes.named(comparison, "old"),
        new=changes.named(comparison, "new"),
        headline=changes.headline(comparison),
        findings=changes.findings(comparison),
        cautions=comparison.notes,
        figures=changes.figures_table(comparison),
        verdicts=changes.stations_table(comparison, comparison.tables["verdict_changes"]),
        pairs=changes.stations_table(comparison, changes.resampled(comparison)),
        differences=changes.differences_table(comparison),
        maps=pictures,
        most_rows=MOST_ROWS,
        table_numbers=count(1),
        next=next,
        styles=styles,
    )
    (folder / "report.html").write_text(page, "utf-8")
