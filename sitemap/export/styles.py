"""The colours, classes and symbols that the maps, the report, QGIS and KML share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from sitemap.chemistry.groups import COMBINED, Group
from sitemap.chemistry.toxicity import INCONCLUSIVE, NOT_TOXIC, UNEXPLAINED
from sitemap.chemistry.verdicts import Verdict
from sitemap.common import Floats, Ints
from sitemap.measures import METRES, Unit
from sitemap.text import plain_number

WATER, LAND, SHORE, INK = "#dcebf5", "#f6f4ef", "#6b7c87", "#1d2429"
LOCATOR_WATER, UNKNOWN, UNKNOWN_EDGE = "#a9cbe3", "#d9c69c", "#8c6d31"
REMEDY, REMEDY_EDGE, EXCLUSION, LEFT = "#f2b880", "#a34a00", "#6a6a6a", "#c2007b"
EXCEEDS, CLEAN, UNSCORED, BURIED = "#7f0000", "#ffffff", "#b8b8b8", "#6a3d9a"
# Okabe and Ito's colours, which differ for every kind of colour vision, and four of Paul Tol's.
# The warm ones come last, since they hardly show on the remedy.
GROUP_COLOURS = ["#0072b2", "#009e73", "#cc79a7", "#332288", "#56b4e9", "#882255", "#117733"]
GROUP_COLOURS += ["#999933", "#d55e00", "#e69f00", "#f0e442"]
AGREEMENT_COLOURS = {
    "agrees": "#ffffff",
    UNEXPLAINED: LEFT,
    NOT_TOXIC: "#56b4e9",
    "no chemistry": UNSCORED,
}
AGREEMENT_COLOURS |= {INCONCLUSIVE: "#f0e442", "chemistry undetermined": UNKNOWN}


class RouteStyle(NamedTuple):
    """What the report calls a way of scoring, and its marker. Triangles are kept for bounds."""

    name: str
    marker: str


ROUTES = {
    "cfree": RouteStyle("Measured Cfree", "circle"),
    "sampler": RouteStyle("Passive sampler", "pentagon"),
    "porewater": RouteStyle("Pore water", "hexagon"),
    "site-koc": RouteStyle("Bulk, site Koc", "square"),
    "station-koc": RouteStyle("Bulk, station Koc", "square"),
    "two-carbon": RouteStyle("Bulk, two-carbon", "diamond"),
    "one-carbon": RouteStyle("Bulk, generic Koc", "diamond"),
    "sem-avs": RouteStyle("SEM and AVS", "square"),
    "screening": RouteStyle("Bulk, screening", "circle"),
    "bulk": RouteStyle("Bulk sediment", "circle"),
}


@dataclass(frozen=True)
class Scale:
    """One more colour than breaks. A class includes its upper break.

    Breaks are in the raster's unit. Those of a length are shown in `unit`.
    """

    breaks: tuple[float, ...]
    colours: tuple[str, ...]
    unit: Unit | None = None

    @property
    def labels(self) -> list[str]:
        """What a legend calls each class, from the lowest up."""
        size, symbol = (self.unit.size, f" {self.unit.symbol}") if self.unit else (1, "")
        texts = [plain_number(value / size, 6) for value in self.breaks]
        between = " to " if self.breaks[0] < 0 else " – "
        ranges = [f"≤ {texts[0]}", *map(between.join, pairwise(texts)), f"> {texts[-1]}"]
        return [text + symbol for text in ranges]

    def classes(self, values: Floats) -> Ints:
        """The index of each value's colour.

        >>> FIXED["tu"].classes(np.array([0.05, 1, 1.01, 99])).tolist()
        [0, 2, 3, 6]
        """
        return np.searchsorted(self.breaks, values)


# Blue below the decision line and warm above it, from ColorBrewer's colour-blind-safe schemes.
FIXED = {
    "tu": Scale(
        (0.1, 0.3, 1, 3, 10, 30),
        ("#74add1", "#abd9e9", "#e0f3f8", "#fee090", "#fdae61", "#f46d43", "#d73027"),
    ),
    "probability": Scale(
        (0.05, 0.25, 0.5, 0.75, 0.95),
        ("#eff3ff", "#bdd7e7", "#6baed6", "#fee391", "#fe9929", "#d95f0e"),
    ),
    "ratio_of_runs": Scale(
        (0.2, 0.5, 0.8, 1.25, 2, 5),
        ("#1b7837", "#7fbf7b", "#d9f0d3", "#f7f7f7", "#e7d4e8", "#af8dc3", "#762a83"),
    ),
    "index": Scale((0, 130, 3000), ("#91bfdb", "#e0f3f8", "#fdae61", "#d73027")),
}
# Samples of viridis, Purples, YlGnBu and cividis, so that styling needs no Matplotlib.
_RAMPS = {
    "goal": ("#3b528b", "#277e8e", "#22a884", "#6ccd5a", "#dfe318"),
    "sd": ("#dadaeb", "#b0afd4", "#8683bd", "#65489f", "#470f84"),
    "depth": ("#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#2c7fb8"),
    "elevation": ("#434e6c", "#6c6d72", "#948e77", "#c2b369", "#f3db42"),
}
MOST_CLASSES = 8
# ColorBrewer's YlGnBu. It has no warm end and no turning point, so no colour says "exceeds".
_SEQUENTIAL = (
    "#ffffd9",
    "#edf8b1",
    "#c6e9b4",
    "#7ecdbb",
    "#40b5c4",
    "#1d90c0",
    "#225da8",
    "#243392",
)


def sequential_scale(levels: Sequence[float]) -> Scale:
    """The classes of a plain concentration, from pale to dark, divided at these levels.

    >>> sequential_scale([50, 25]).labels
    ['≤ 25', '25 – 50', '> 50']
    """
    breaks = tuple(sorted({float(level) for level in levels}))
    return Scale(breaks, _ramp(_SEQUENTIAL, len(breaks) + 1))


def level_scale(group: Group) -> Scale:
    """The classes of toxic units, in a group's own unit. Every unit's level is a break.

    >>> level_scale(Group("pcb", "PCBs", level=100, level_by_unit=(("OU-2", 500),))).breaks
    (10.0, 30.0, 100.0, 500.0, 1000.0, 3000.0)
    """
    ratios = FIXED["tu"]
    breaks = [float(f"{ratio * group.level:.3g}") for ratio in ratios.breaks]
    free = list(range(len(breaks)))
    levels = dict.fromkeys([group.level, *dict(group.level_by_unit).values()])
    for level in [float(level) for level in levels if 0 < level < np.inf][: len(breaks)]:
        nearest = free.pop(int(np.abs(np.log(np.array(breaks)[free] / level)).argmin()))
        breaks[nearest] = level
    return Scale(tuple(sorted(set(breaks))), ratios.colours[: len(set(breaks)) + 1])


def own_levels_scale(group: Group, levels: Sequence[float]) -> Scale:
    """The user's own classes for a group: blue up to its level, which is a break, and warm above.

    >>> scale = own_levels_scale(Group("pcb", "PCBs", level=100), [50, 500])
    >>> scale.breaks, scale.colours[1:3] == FIXED["tu"].colours[2:4]
    ((50.0, 100.0, 500.0), True)
    """
    limits = [level for level in dict(group.level_by_unit).values() if 0 < level < np.inf]
    breaks = sorted({float(level) for level in (*levels, group.level, *limits)})
    below = breaks.index(group.level) + 1
    blues, warm = FIXED["tu"].colours[2::-1], FIXED["tu"].colours[3:]
    colours = _ramp(blues, below)[::-1] + _ramp(warm, len(breaks) + 1 - below)
    return Scale(tuple(breaks), colours)


def depth_scale(depths_m: Floats, unit: Unit = METRES) -> Scale:
    """Classes of depth that are round in a unit."""
    scale = scale_for("depth", depths_m.astype(float) / unit.size)
    return Scale(tuple(depth * unit.size for depth in scale.breaks), scale.colours, unit)


def scale_for(style: str, values: Floats) -> Scale:
    """Classes for a raster. A style with no fixed classes gets round ones that span its values."""
    if style in FIXED:
        return FIXED[style]
    known = values[np.isfinite(values)]
    known = known[known > 0] if style == "depth" else known  # most of the water has no depth
    low, high = (float(f"{v:.6g}") for v in np.percentile(known, [1, 99])) if len(known) else (0, 1)
    low = 0 if style == "depth" else low
    breaks = _round_breaks(low, high) or [float(f"{high + 0.01 * abs(high):.3g}")]
    return Scale(tuple(breaks), _ramp(_RAMPS.get(style, _RAMPS["goal"]), len(breaks) + 1))


def _round_breaks(low: float, high: float) -> list[float]:
    """Round numbers between two values: evenly spaced, or by ratio if they span decades.

    >>> _round_breaks(0, 0.6), _round_breaks(1, 128)
    ([0.1, 0.2, 0.3, 0.4, 0.5, 0.6], [2.0, 4.0, 8.0, 20.0, 30.0, 60.0, 100.0])
    """
    if low > 0 and high / low > 20:
        ticks = [float(f"{tick:.1g}") for tick in np.geomspace(low, high, MOST_CLASSES)]
    else:
        step = round_step(max(high - low, 1e-4 * abs(high), 1e-12) / MOST_CLASSES)
        ticks = [float(f"{n * step:.6g}") for n in np.arange(low // step, high // step + 2)]
    return sorted({tick for tick in ticks if low < tick <= high})


def _ramp(colours: tuple[str, ...], count: int) -> tuple[str, ...]:
    stops = np.array([rgb(colour) for colour in colours])
    along = np.linspace(0, len(stops) - 1, count)
    mixed = np.column_stack([np.interp(along, np.arange(len(stops)), part) for part in stops.T])
    return tuple("#" + bytes(colour).hex() for colour in mixed.round().astype(np.uint8))


def round_step(length: float) -> float:
    """The smallest 1, 2 or 5 times a power of ten that is at least as long.

    >>> round_step(370), round_step(0.2)
    (500.0, 0.2)
    """
    power = 10.0 ** np.floor(np.log10(length))
    return float(min(step for step in (1, 2, 5, 10) if step * power >= length * 0.9999) * power)


def rgb(colour: str) -> tuple[int, ...]:
    """The red, green and blue of a colour such as "#1d2429", from 0 to 255."""
    return tuple(bytes.fromhex(colour.removeprefix("#")))


def group_colour(index: int) -> str:
    """The colour of the group at this place in a list. The colours repeat."""
    return GROUP_COLOURS[index % len(GROUP_COLOURS)]


@dataclass(frozen=True)
class Symbol:
    """How an area, a line or a point is drawn.

    Lengths are in points. An empty colour is not drawn, and hatching has the edge's colour.
    """

    fill: str = ""
    edge: str = ""
    width: float = 0.5
    dash: Literal["solid", "dash", "dot"] = "solid"
    hatch: Literal["", "/", "\\", "x", "."] = ""
    opacity: float = 1
    marker: str = "circle"
    size: float = 6

    @property
    def is_area(self) -> bool:
        return bool(self.fill or self.hatch)

    def scaled(self, share: float) -> "Symbol":
        """A marker or a line at a share of its size. Its stroke stays thick enough to print."""
        return replace(self, size=self.size * share, width=max(self.width * share, 0.2))


Classes = dict[object, tuple[str, Symbol]]

ALL_NAMED = 50  # a map with more stations than this names only some
# name: (legend text, symbol)
LAYERS = {
    "boundary": ("Water", Symbol(WATER, SHORE, 0.7)),
    "operable_units": ("Operable unit", Symbol(edge=INK, width=0.8, dash="dash")),
    "contours": ("Contour", Symbol(edge="#555555", width=0.35)),
    "footprints": ("Footprint", Symbol(edge="#000000", width=1.1)),
    "unsupported": ("Not characterised", Symbol(edge="#555555", width=0.3, hatch="\\")),
    "undetermined": (
        "Undetermined by the samples",
        Symbol(edge=UNKNOWN_EDGE, width=0.3, hatch="/"),
    ),
    "open_edges": (
        "Extent not yet bounded by samples",
        Symbol(edge="#ff5fc3", width=4, dash="dot"),
    ),
    "outliers": ("Isolated high result", Symbol(edge=INK, width=0.9, marker="hexagon", size=11)),
    "buried": ("Buried contamination", Symbol(edge=BURIED, width=0.8, hatch=".")),
    "side_slopes": ("Side slope", Symbol("#fbe3cb", REMEDY_EDGE, 0.3)),
    "cut_contours": ("Contour of the cut", Symbol(edge="#434e6c", width=0.4)),
    "centreline": ("Centreline", Symbol(edge=SHORE, width=0.4, dash="dash")),
    "section_lines": ("Line of section", Symbol(edge="#0072b2", width=0.8, dash="dash")),
    "proposed_cores": ("Proposed core", Symbol(BURIED, INK, marker="square", size=9)),
    "remedy": ("Remedy", Symbol(REMEDY, REMEDY_EDGE, 0.8)),
    "remedy_added": ("Remedy added", Symbol("#762a83", "#762a83", 0.3)),
    "remedy_removed": ("Remedy removed", Symbol("#7fbf7b", "#1b7837", 0.3)),
    "remedy_kept": ("Remedy in both", Symbol(REMEDY, REMEDY_EDGE, 0.3)),
    "verdict_changes": ("Verdict changed", Symbol(edge=INK, width=1, marker="diamond", size=9)),
    "drivers": ("What drives the remedy", Symbol(REMEDY)),
    "influence": (
        "Added around an exceeding station",
        Symbol(edge=REMEDY_EDGE, width=0.4, hatch="/"),
    ),
    "left_in_place": ("Exceeding, left in place", Symbol(LEFT, LEFT, 0.6, opacity=0.35)),
    "exclusions": ("Exclusion zone", Symbol(edge=EXCLUSION, hatch="x")),
    "bulk_screening": (
        "Footprint by bulk screening alone",
        Symbol(edge=BURIED, width=1.4, dash="dot"),
    ),
    "wrong_side": (
        "Result differs from the mapped footprint",
        Symbol(edge=LEFT, width=0.9, size=11),
    ),
    "stranded": (
        "Exceeds, outside the remedy",
        Symbol(edge=LEFT, width=1, marker="star", size=17),
    ),
    "buried_exceedances": (
        "Buried exceedance",
        Symbol(edge=BURIED, width=1, marker="diamond", size=12),
    ),
    "toxicity": ("Toxicity test", Symbol(edge="#0072b2", width=1, marker="square", size=11)),
    "cores": ("Core: depth of contamination", Symbol("#56b4e9", INK)),
    "proposed_stations": ("Proposed station", Symbol("#009e73", INK, marker="star", size=13)),
    "passive_sampling": ("For passive sampling", Symbol("#e69f00", INK, marker="diamond", size=9)),
}
REMEDY_OUTLINE = Symbol(edge=REMEDY_EDGE, width=1)
NOT_SCORED = Symbol(UNSCORED, SHORE, 0.3, size=3)
UNDETERMINED_TEXT = "Undetermined by its results"
FRAME, GRID = Symbol(edge=SHORE, width=0.6), Symbol(edge="#d5d2ca", width=0.35)

NONDETECT, LOWER_BOUND, SCORED = "nondetect", "lower bound", "scored"
# What a legend calls each route, if it is more than a sample of sediment.
_SAMPLES = {
    "cfree": "Pore water, freely dissolved",
    "sampler": "Pore water, by passive sampler",
    "porewater": "Pore water sample",
    "site-koc": "Sediment, adjusted to the site's pore water",
    "station-koc": "Sediment, adjusted to its own pore water",
    "two-carbon": "Sediment, with black carbon",
}
# What a station's marker says of its score. kind: (legend text, marker)
SCORE_KINDS = {
    **{route: (_SAMPLES.get(route, "Sediment sample"), ROUTES[route].marker) for route in ROUTES},
    SCORED: ("Sample", "circle"),
    LOWER_BOUND: ("Partial analysis: may be higher", "triangle up"),
    NONDETECT: ("Not detected: may be lower", "triangle down"),
}


class Side(NamedTuple):
    """How a station is marked where it does not take the map's colours.

    A bound is told apart where the truth may be on the other side of the level.
    """

    exceeds: bool
    bound: bool
    legend: str
    fill: str
    marker: str


SIDES = (
    Side(False, False, "Does not exceed", CLEAN, "circle"),
    Side(False, True, "Partial analysis: may exceed", CLEAN, "triangle up"),
    Side(True, True, "Detection limit exceeds", EXCEEDS, "triangle down"),
    Side(True, False, "Exceeds", EXCEEDS, "circle"),
)
VEIL = Symbol("#ffffff", opacity=0.65)
BLANK = "#ffffff"


class LayerSymbol(NamedTuple):
    """What a legend calls a layer, and how the layer is drawn."""

    legend: str
    symbol: Symbol


def layer_symbol(name: str) -> LayerSymbol:
    """Look up a layer in `LAYERS`. Any other gets a plain symbol, which suits any geometry."""
    if name in LAYERS:
        return LayerSymbol(*LAYERS[name])
    colour = group_colour(sum(name.encode()))
    return LayerSymbol(name.replace("_", " ").capitalize(), Symbol(colour, colour, 1, opacity=0.3))


def layer_classes(name: str, layer: pd.DataFrame, groups: list[Group]) -> tuple[str, Classes]:
    """The column that sorts a layer's features into classes, and those that occur; or neither."""
    ranked = sorted(groups, key=lambda group: not group.in_remedy)  # the clearest colours first
    coloured = {g.name: (g.title, group_colour(index)) for index, g in enumerate(ranked)}
    classes: Classes
    if name == "footprints":
        column = "contaminant"
        classes = {COMBINED: ("Combined", Symbol(edge=REMEDY_EDGE, width=0.4))}
        classes |= {key: (text, Symbol(edge=c, width=1.1)) for key, (text, c) in coloured.items()}
    elif name == "drivers":
        column = "contaminant"
        classes = {key: (text, Symbol(c, opacity=0.65)) for key, (text, c) in coloured.items()}
    elif name == "scenarios":
        column = "scenario"
        classes = {
            key: (key, Symbol(edge=group_colour(index), width=1.7))
            for index, key in enumerate(layer[column].unique())
        }
    elif name == "toxicity":
        column = "agreement"
        classes = {
            key: (key, Symbol(AGREEMENT_COLOURS.get(key, UNSCORED), INK, marker="diamond"))
            for key in sorted(layer[column].unique())
        }
    elif name == "cores":
        column = "lower_bound"
        classes = {
            False: ("Core that reached clean sediment", Symbol("#56b4e9", INK)),
            True: ("Core that did not: may be deeper", Symbol(LEFT, INK, marker="triangle up")),
        }
    else:
        return "", {}
    present = set(layer[column])
    return column, {key: entry for key, entry in classes.items() if key in present}


def station_symbol(count: int, fill: str, marker: str = "circle") -> Symbol:
    """A station's marker on a map of so many stations. The more there are, the smaller it is."""
    size = float(np.clip(72 / np.sqrt(count + 1), 1.6, Symbol.size))
    return Symbol(fill, INK, size / 11, marker=marker, size=size)


def station_scores(stations: pd.DataFrame, groups: list[Group]) -> pd.DataFrame:
    """Each station's highest `ratio` to the limit among some groups, and the `kind` of that score.

    Its `value` is in the group's own unit if there is one group, and is otherwise the ratio. It
    is `undetermined` if some group's verdict is, and none's is that it exceeds.
    """
    ratios = stations[[group.columns.tu for group in groups]].to_numpy(float)
    every_station = np.arange(len(stations))
    highest_group = np.nan_to_num(ratios, nan=-np.inf).argmax(axis=1)
    ratio = ratios[every_station, highest_group]

    kind = pd.Series(SCORED, stations.index, dtype=object)
    if len(groups) == 1:
        route = stations[groups[0].columns.route]
        kind = route.astype(object).where(route.isin(ROUTES), SCORED)
    partial = stations[[group.columns.lower_bound for group in groups]].fillna(False).any(axis=1)
    kind = kind.mask(partial, LOWER_BOUND)
    undetected = np.column_stack([_rests_on_nondetects(stations, group) for group in groups])
    kind = kind.mask(undetected[every_station, highest_group], NONDETECT)

    verdicts = stations.reindex(columns=[group.column("verdict") for group in groups]).to_numpy(str)
    exceeds = (verdicts == Verdict.EXCEEDS).any(axis=1)
    return stations[["station", "operable_unit", "x", "y"]].assign(
        undetermined=(verdicts == Verdict.UNDETERMINED).any(axis=1) & ~exceeds,
        ratio=ratio,
        value=stations[groups[0].value_column] if len(groups) == 1 else ratio,
        kind=kind,
    )


def on_side(scores: pd.DataFrame, exceeds: bool, bound: bool) -> np.ndarray:
    """Which stations are of one of the `SIDES`."""
    ratio, kind = scores["ratio"].to_numpy(float), scores["kind"].to_numpy()
    doubted = kind == (NONDETECT if exceeds else LOWER_BOUND)
    return np.asarray((ratio > 1 if exceeds else ratio <= 1) & (doubted == bound))


def _rests_on_nondetects(stations: pd.DataFrame, group: Group) -> pd.Series:
    """Mark the stations with no detection, or too little to exceed without the detection limits."""
    flagged = stations["flags"].str.contains(nondetect_pattern(group), na=False)
    return flagged | (stations.get(group.column("detected"), np.nan) == 0)


def nondetect_pattern(group: Group) -> str:
    """A regular expression for a station's flags."""
    return f"(?:^|[; ]){group.column('nondetects_only')}(?:;|$)"
