"""QGIS styles as XML, for the project, the GeoPackage and the files beside the rasters."""

from dataclasses import replace
from xml.etree.ElementTree import Element

import geopandas as gpd
import pandas as pd
import shapely

from sitemap.chemistry.groups import Group
from sitemap.chemistry.verdicts import Verdict
from sitemap.export import styles
from sitemap.export.labels import label
from sitemap.export.qgis.elements import (
    QGIS_VERSION,
    case,
    document,
    literal,
    symbol_element,
    text_style,
)
from sitemap.export.styles import (
    ALL_NAMED,
    LOWER_BOUND,
    NONDETECT,
    NOT_SCORED,
    SCORE_KINDS,
    SCORED,
    SIDES,
    Scale,
    Symbol,
    layer_classes,
    layer_symbol,
    nondetect_pattern,
    on_side,
    station_scores,
    station_symbol,
)
from sitemap.export.xml import node

Rule = tuple[str, str, Symbol]  # a legend text, a filter and a symbol

_EMPTY_DIMENSION = {"stations": 0, "contours": 1, "isolines": 1}
NAMED_BELOW_SCALE = 4000
_AROUND_POINT, _ON_POINT, _ALONG_LINE = 0, 1, 2  # QGIS's numbers for the placement of labels
# A place in view and on land, near an operable unit's middle, where its name hides nothing.
_BESIDE_THE_WATER = (
    "with_variable('gap', @map_extent_width / 17, with_variable('land', intersection("
    "boundary(buffer(collect(simplify($geometry, @map_extent_width / 500)), @gap)),"
    " intersection(buffer(@map_extent, -@gap), buffer($geometry, 1.1 * @gap))),"
    " with_variable('middle', point_on_surface($geometry),"
    " if(is_empty_or_null(@land), @middle, closest_point(@land, @middle)))))"
)
_ISOLINE = Symbol(edge=styles.INK, width=0.6)
_IN_QGIS = {
    "remedy": Symbol(edge=styles.REMEDY_EDGE, width=2, hatch="/"),  # the surface shows through
    "operable_units": Symbol(edge=styles.INK),  # two units' dashes would fill each other's gaps
}


def qml(style: list[Element]) -> str:
    labelled = any(part.tag == "labeling" for part in style)
    return document(node("qgis", *style, version=QGIS_VERSION, labelsEnabled=int(labelled)))


def dimension_of(name: str, layer: gpd.GeoDataFrame) -> int:
    """0 for points, 1 for lines and 2 for areas."""
    if len(layer):
        return max(int(shapely.get_dimensions(layer.geometry.values).max()), 0)
    return _EMPTY_DIMENSION.get(name, 2)


def vector_style(
    name: str, layer: gpd.GeoDataFrame, groups: list[Group], shown: list[Group] | None = None
) -> list[Element]:
    """The style of a layer of site.gpkg or plan.gpkg. `shown` are the groups it is drawn for."""
    fields = [field for field in layer if field != "geometry"]
    aliases = (
        node("alias", field=field, index=index + 1, name=label(field, groups))
        for index, field in enumerate(fields)
    )
    if name == "stations" and shown:
        renderer = _stations_by_value(layer, shown)
    elif name == "stations" and groups:
        renderer = _stations_by_side(layer, [g for g in groups if g.in_remedy] or groups)
    elif name == "analyte_stations":
        renderer = _results_by_detection(layer)
    elif name == "classes" and layer["map"].nunique() == 1:
        renderer = _filled_classes(layer)
    elif name == "isolines":
        renderer = single_renderer(_ISOLINE, 1)
    else:
        renderer = _renderer(name, layer, groups)
    return [renderer, *_labels(name, shown, len(layer)), node("aliases", *aliases)]


def single_renderer(symbol: Symbol, dimension: int) -> Element:
    symbols = node("symbols", symbol_element(symbol, dimension, 0))
    return node("renderer-v2", symbols, type="singleSymbol")


def outline_renderer(symbol: Symbol) -> Element:
    """One line around all of a layer's areas, with none where two operable units meet."""
    return node("renderer-v2", single_renderer(symbol, 2), type="mergedFeatureRenderer")


def rule_renderer(
    rules: list[Rule], dimension: int, fill_by: str = "", order_by: str = ""
) -> Element:
    listed = (
        node("rule", key=f"rule{index}", symbol=index, label=text, filter=test)
        for index, (text, test, _) in enumerate(rules)
    )
    symbols = (
        symbol_element(symbol, dimension, index, fill_by)
        for index, (_, _, symbol) in enumerate(rules)
    )
    renderer = node(
        "renderer-v2",
        node("rules", *listed, key="rules"),
        node("symbols", *symbols),
        type="RuleRenderer",
        enableorderby=1 if order_by else 0,
    )
    if order_by:
        renderer.append(node("orderby", node("orderByClause", order_by, asc=1, nullsFirst=1)))
    return renderer


def _renderer(name: str, layer: gpd.GeoDataFrame, groups: list[Group]) -> Element:
    dimension, symbol = dimension_of(name, layer), layer_symbol(name)[1]
    column, classes = layer_classes(name, layer, groups)
    if not classes:
        return single_renderer(_IN_QGIS.get(name, symbol), dimension)
    rules = [
        (text, f'"{column}" = {literal(key)}', class_symbol)
        for key, (text, class_symbol) in classes.items()
    ]
    return rule_renderer(rules, dimension)


def _results_by_detection(layer: gpd.GeoDataFrame) -> Element:
    """The stations of an analyte's map. A non-detect points down, since it may be lower."""
    rules = [
        ("Detected", '"detected"', station_symbol(len(layer), styles.CLEAN)),
        (
            "Not detected",
            'NOT "detected"',
            station_symbol(len(layer), styles.CLEAN, "triangle down"),
        ),
    ]
    return rule_renderer(rules, 0)


def _filled_classes(layer: gpd.GeoDataFrame) -> Element:
    """The classes of one map, from pale to dark."""
    scale = styles.sequential_scale(pd.concat([layer["above"], layer["up_to"]]).dropna().tolist())
    tests = [*(f'"up_to" = {level!r}' for level in scale.breaks), '"up_to" IS NULL']
    symbols = [Symbol(colour) for colour in scale.colours]
    return rule_renderer(list(zip(scale.labels, tests, symbols, strict=True)), 2)


def _stations_by_value(layer: gpd.GeoDataFrame, groups: list[Group]) -> Element:
    """Coloured as the surface is, and shaped by the kind of score, as on the written maps."""
    value, scale = _highest_ratio(groups), styles.FIXED["tu"]
    if len(groups) == 1:
        drawn = groups[0].source
        value, scale = f'"{drawn.value_column}"', styles.level_scale(drawn)
    kind, scores = _score_kind(layer, groups), station_scores(layer, groups)
    present = set(scores["kind"][scores["value"].notna() & ~scores["undetermined"]])
    rules = [
        (text, f"{kind} = {literal(key)}", station_symbol(len(layer), styles.CLEAN, marker))
        for key, (text, marker) in SCORE_KINDS.items()
        if key in present
    ]
    fills = {_undetermined(layer, groups): styles.UNKNOWN, f"{value} IS NULL": styles.UNSCORED}
    fills |= {f"{value} <= {top!r}": c for top, c in zip(scale.breaks, scale.colours, strict=False)}
    fill_by = case(
        {test: literal(fill) for test, fill in fills.items()}, literal(scale.colours[-1])
    )
    return rule_renderer(_with_the_rest(rules, layer, groups), 0, fill_by, order_by=value)


def _stations_by_side(layer: gpd.GeoDataFrame, groups: list[Group]) -> Element:
    """Dark where they exceed, and white where they do not."""
    ratio, kind = _highest_ratio(groups), _score_kind(layer, groups)
    scores, rules = station_scores(layer, groups), []
    judged = scores[~scores["undetermined"]]
    for exceeds, bound, text, fill, marker in SIDES:
        side, doubt = (">", NONDETECT) if exceeds else ("<=", LOWER_BOUND)
        test = f"{ratio} {side} 1 AND {kind} {'=' if bound else '<>'} {literal(doubt)}"
        if not bound or on_side(judged, exceeds, bound).any():
            rules.append((text, test, station_symbol(len(layer), fill, marker)))
    return rule_renderer(_with_the_rest(rules, layer, groups), 0, order_by=ratio)


def _with_the_rest(rules: list[Rule], layer: gpd.GeoDataFrame, groups: list[Group]) -> list[Rule]:
    """The rules for the stations that have a verdict, and then those for all the others.

    The last takes whatever is left, so that a style that was kept hides no station of a later run.
    """
    undetermined, scores = _undetermined(layer, groups), station_scores(layer, groups)
    rules = [(text, f"{test} AND NOT {undetermined}", symbol) for text, test, symbol in rules]
    if scores["undetermined"].any():
        symbol = station_symbol(len(layer), styles.UNKNOWN, "diamond")
        rules.append((styles.UNDETERMINED_TEXT, undetermined, symbol))
    small = replace(NOT_SCORED, size=min(NOT_SCORED.size, station_symbol(len(layer), "").size))
    return [*rules, ("Not scored, or other", "ELSE", small)]


def _undetermined(layer: gpd.GeoDataFrame, groups: list[Group]) -> str:
    """An expression that is true where some group's verdict is undetermined, and none exceeds."""
    columns = [f'"{g.column("verdict")}"' for g in groups if g.column("verdict") in layer]

    def some(verdict: Verdict) -> str:
        return f"array_contains(array({', '.join(columns)}), {literal(verdict.value)})"

    return f"({some(Verdict.UNDETERMINED)} AND NOT {some(Verdict.EXCEEDS)})"


def _highest_ratio(groups: list[Group]) -> str:
    return "max({})".format(", ".join(f'"{group.columns.tu}"' for group in groups))


def _score_kind(layer: gpd.GeoDataFrame, groups: list[Group]) -> str:
    """An expression for the kind of each station's score, as `styles.station_scores` finds it."""
    value = _highest_ratio(groups)

    def undetected(group: Group) -> str:
        tests = [f'regexp_match("flags", {literal(nondetect_pattern(group))})']
        if group.column("detected") in layer:
            tests.append(f'"{group.column("detected")}" = 0')
        nothing_detected = f"({' OR '.join(tests)})"
        if len(groups) == 1:
            return nothing_detected
        return f'{nothing_detected} AND "{group.columns.tu}" = {value}'

    kinds = {
        f"{value} IS NULL": "''",
        " OR ".join(map(undetected, groups)): literal(NONDETECT),
        " OR ".join(f'"{group.columns.lower_bound}"' for group in groups): literal(LOWER_BOUND),
    }
    if len(groups) == 1:
        route = f'"{groups[0].columns.route}"'
        kinds[f"{route} IN ({', '.join(map(literal, styles.ROUTES))})"] = route
    return case(kinds, literal(SCORED))


def _labels(name: str, shown: list[Group] | None, count: int) -> list[Element]:
    """Labels, all read from the layer, so that a kept style stays true after the next run."""
    by_layer = {
        "stations": ('"station"', 7),
        "contours": ('round("level", 9)' if shown else '"level_tu"', 7),
        "isolines": ('"level"', 8),
        "analyte_stations": ('"label"', 7),
        "cut_contours": ('"elevation"', 7),
        "operable_units": ('"operable_unit"', 9),
        "cores": ("if(\"lower_bound\", '≥', '') || round(\"depth_m\", 2) || ' m'", 7),
        "proposed_stations": ('"station"', 8),
        "proposed_cores": ('"station"', 8),
        "passive_sampling": ('"rank"', 8),
    }
    if name not in by_layer:
        return []
    expression, size = by_layer[name]
    area, line = name == "operable_units", name.endswith(("contours", "isolines"))
    text = text_style(size, bold=area, halo=True, fieldName=expression, isExpression=1)
    placement = _ALONG_LINE if line else _ON_POINT if area else _AROUND_POINT
    where = node(
        "placement",
        placement=placement,
        placementFlags=1,
        dist=0 if line else 1.4,
        distUnits="MM",
        priority=9 if area else 5,
        quadOffset=4,  # centred
        geometryGeneratorEnabled=int(area),
        geometryGeneratorType="PointGeometry",
        geometryGenerator=_BESIDE_THE_WATER if area else "",
    )
    when = node(
        "rendering",
        drawLabels=1,
        scaleVisibility=int(name in ("stations", "analyte_stations") and count > ALL_NAMED),
        scaleMin=0,
        scaleMax=NAMED_BELOW_SCALE,
        obstacle=int(not area),
        minFeatureSize=15 if line else 0,
    )
    return [node("labeling", node("settings", text, where, when), type="simple")]


def raster_style(scale: Scale) -> list[Element]:
    items = (
        node("item", value=top, color=colour, label=text, alpha=255)
        for top, colour, text in zip(
            [*scale.breaks, "inf"], scale.colours, scale.labels, strict=True
        )
    )
    ramp = node("colorrampshader", *items, colorRampType="DISCRETE", classificationMode=1, clip=0)
    renderer = node(
        "rasterrenderer",
        node("rastershader", ramp),
        type="singlebandpseudocolor",
        band=1,
        opacity=1,
        alphaBand=-1,
        classificationMin=scale.breaks[0],
        classificationMax=scale.breaks[-1],
    )
    smoothing = node(
        "resampling",
        enabled="true",
        zoomedInResamplingMethod="bilinear",
        zoomedOutResamplingMethod="nearestNeighbour",
        maxOversampling=2,
    )
    return [
        node("pipe", node("provider", smoothing), renderer, node("resamplingStage", "provider"))
    ]
