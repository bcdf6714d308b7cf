"""Stations and cores as a map's marks and labels."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from sitemap.chemistry.groups import Group
from sitemap.common import Floats
from sitemap.export import styles
from sitemap.export.maps.content import Marks, StationLabels
from sitemap.export.maps.fonts import shortened
from sitemap.export.styles import LOWER_BOUND, NONDETECT, NOT_SCORED, SCORE_KINDS, SIDES, Symbol
from sitemap.measures import Unit
from sitemap.text import plain_number, readable

LONGEST_NAME = 24


def _xy(stations: pd.DataFrame) -> Floats:
    return np.column_stack([stations["x"], stations["y"]]).astype(float)


def _symbol(marker: str, fill: str = styles.CLEAN) -> Symbol:
    return Symbol(fill, styles.INK, 0.5, marker=marker)


def by_value(scores: pd.DataFrame, unscored: str = "No result") -> list[Marks]:
    """Stations coloured by the map's scale, and shaped by the `kind` of their `value`."""
    xy, values, kinds = _xy(scores), scores["value"].to_numpy(float), scores["kind"].to_numpy()
    marks = [Marks(xy[np.isnan(values)], NOT_SCORED, unscored)]
    for kind, (text, marker) in SCORE_KINDS.items():
        if (chosen := (kinds == kind) & ~np.isnan(values)).any():
            marks.append(Marks(xy[chosen], _symbol(marker), text, values[chosen]))
    return marks


def by_side(scores: pd.DataFrame) -> list[Marks]:
    """Stations that are dark where they exceed, and tan where that is undetermined."""
    xy = _xy(scores)
    unknown = scores["undetermined"].to_numpy(bool)
    marks = [
        Marks(xy[scores["value"].isna() & ~unknown], NOT_SCORED, "No result"),
        Marks(xy[unknown], _symbol("diamond", styles.UNKNOWN), styles.UNDETERMINED_TEXT),
    ]
    for exceeds, bound, text, fill, marker in SIDES:
        chosen = styles.on_side(scores, exceeds, bound) & ~unknown
        marks.append(Marks(xy[chosen], _symbol(marker, fill), text))
    return marks


def undetermined(scores: pd.DataFrame) -> Marks:
    """A cross over each station whose verdict is undetermined, whatever its colour suggests."""
    cross = Symbol(edge=styles.INK, width=0.5, marker="cross", size=5.5)
    return Marks(
        _xy(scores)[scores["undetermined"].to_numpy(bool)], cross, styles.UNDETERMINED_TEXT
    )


def rings(scores: pd.DataFrame, stations: pd.Series, text: str, symbol: Symbol) -> Marks:
    """A mark around some of the stations."""
    return Marks(_xy(scores)[scores["station"].isin(stations)], symbol, text)


def detection_limits(stations: pd.DataFrame, group: Group) -> pd.Series:
    """The limit that the lab gave, in the group's unit, at each station with no detection."""
    parts = stations.reindex(columns=[group.column("detected"), group.column("at_limits")])
    limits = parts[group.column("at_limits")] * group.levels(stations["operable_unit"])
    return limits.where(parts[group.column("detected")] == 0)


def score_labels(scores: pd.DataFrame, with_values: bool = False) -> StationLabels:
    """Each station's name, and its score if that is wanted. Those that exceed are notable.

    A score with a `detection_limit` is labelled with that, and not with what it counts for.
    """
    ranked = scores.sort_values("ratio", ascending=False, kind="stable")
    # An undetermined score above its limit may be lower too, so it is no lower bound.
    doubtful = ranked["undetermined"] & (ranked["ratio"] > 1) & (ranked["kind"] == LOWER_BOUND)
    ranked = ranked.assign(kind=ranked["kind"].mask(doubtful, styles.SCORED))
    texts = []
    columns = ["station", "value", "ratio", "kind", "detection_limit"]
    for name, value, ratio, kind, detection_limit in ranked.reindex(columns=columns).to_numpy():
        text = shortened(name, LONGEST_NAME)
        if with_values and detection_limit > 0:
            text += f": <{readable(detection_limit)}"
        elif with_values and value >= 0:
            text += f": {_score_text(value, ratio, kind)}"
        texts.append(text)
    exceeding = (ranked["ratio"] > 1) & ~ranked["undetermined"]
    return StationLabels(_xy(ranked), texts, exceeding.to_numpy(bool))


def _score_text(value: float, ratio: float, kind: str) -> str:
    """A score with the digits that tell it from its limit, and a sign if it is a bound.

    >>> _score_text(130.2, 130.2 / 130, "bulk"), _score_text(1.02, 1.02, LOWER_BOUND)
    ('130.2', '≥1.02')
    """
    number = readable(value, limit=value / ratio if ratio > 0 else 1)
    return {LOWER_BOUND: f"≥{number}", NONDETECT: f"{number} ND"}.get(kind, number)


def of_analyte(results: pd.DataFrame) -> tuple[list[Marks], StationLabels]:
    """The results of `ListedMap.stations`. Detections come first, and are the notable ones."""
    ranked = results.sort_values(["detected", "value"], ascending=False, kind="stable")
    kind = pd.Series(styles.SCORED, ranked.index)
    kind = kind.mask(ranked["lower_bound"], LOWER_BOUND).mask(~ranked["detected"], NONDETECT)
    texts = [
        f"{shortened(name, LONGEST_NAME)}: {label}"
        for name, label in zip(ranked["station"], ranked["label"], strict=True)
    ]
    labels = StationLabels(_xy(ranked), texts, ranked["detected"].to_numpy(bool))
    return by_value(ranked.assign(kind=kind)), labels


def of_cores(cores: pd.DataFrame, length: Unit) -> tuple[list[Marks], StationLabels]:
    """Each core, coloured by the map's scale and labelled with its depth of contamination."""
    cores = cores.sort_values("depth_m", ascending=False, kind="stable")
    xy, depth = shapely.get_coordinates(cores["geometry"]), cores["depth_m"].to_numpy(float)
    unfinished, dirty = cores["lower_bound"].to_numpy(bool), depth > 0

    def marks(chosen: np.ndarray, text: str, marker: str) -> Marks:
        return Marks(xy[chosen], _symbol(marker), text, depth[chosen])

    made = [
        replace(marks(~dirty, "No exceedance", "square"), values=None),
        marks(dirty & ~unfinished, "Reached clean sediment", "circle"),
        marks(dirty & unfinished, "Did not: may be deeper", "triangle up"),
    ]
    texts = [
        ("≥" if bound else "") + plain_number(metres / length.size, 2)
        for metres, bound in zip(depth[dirty], unfinished[dirty], strict=True)
    ]
    return made, StationLabels(xy[dirty], texts, np.ones(len(texts), bool))
