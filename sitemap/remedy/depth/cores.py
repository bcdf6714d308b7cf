"""What each core shows, and the bounds that each station puts on the depth of contamination."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sitemap.chemistry.groups import Group
from sitemap.common import Bools, Floats
from sitemap.geometry.layout import Layout
from sitemap.geometry.points import spacing

LEAST_GAP_M = 0.02  # less is a rounding of the depths, as from feet to centimetres
NEAR_CORES, NEAR_SPACINGS = 3, 2
THICKEST_BLUR_M = 0.3
HIDDEN_LAYER_M = 0.305  # a foot: the thinnest layer that a composite is expected not to hide


def core_logs(samples: pd.DataFrame, groups: list[Group], threshold: float = 1) -> pd.DataFrame:
    """List each scored sample, with its highest score among `groups` and its verdict.

    A sample is `clean` only by a complete score of every group that exceeds in its core. A surface
    sample with no stated depth has none here either.
    """
    names = [group.name for group in groups]
    tu = samples[[group.columns.tu for group in groups]].set_axis(names, axis=1).astype(float)
    partial = samples[[group.columns.lower_bound for group in groups]].set_axis(names, axis=1)
    above, station = tu > threshold, samples["station"]
    exceeds_in_core = above.groupby(station).transform("any")
    logs = samples[["station", "top_m", "surface"]].assign(
        bottom_m=samples["bottom_m"].fillna(samples["top_m"]),
        highest_tu=tu.max(axis=1),
        share_of_threshold=tu.max(axis=1) / threshold,
        exceeds=above.any(axis=1).astype(bool),
        clean=(~exceeds_in_core | ((tu <= threshold) & ~partial.astype(bool))).all(axis=1),
    )
    return logs[logs["highest_tu"].notna()]


def depth_intervals(logs: pd.DataFrame, surface_depth_m: float) -> pd.DataFrame:
    """Sum up each station, by its name. It is `cored` if it has a sample below the surface.

    The depth of contamination lies between `depth_m`, the bottom of the deepest exceeding sample,
    and `clean_from_m`, the top of the first clean one below that. Without one, it is a
    `lower_bound`. `cut_m` is what the core asks of the cut. `cover_m` is the depth to which it is
    shown clean above the deposit, which it meets at `exceeds_from_m`. `sample_m` is the thickness
    of the deepest exceeding sample. `unanalysed_m` is the length that no sample covers, and the
    thickest such part runs from `unseen_from_m` to `unseen_to_m`.

    A composite at half the threshold could be half exceeding and half free of the contaminant.
    `diluted_m` is how far below the cut the composites reach that could so hide a thick layer.
    """
    station, exceeds = logs["station"], logs["exceeds"]
    bottom = logs["bottom_m"].where(logs["bottom_m"] > 0, surface_depth_m)
    top = logs["top_m"].fillna(0)

    def of_core(values: pd.Series, how: str) -> pd.Series:
        return values.groupby(station).transform(how)

    depth, start = of_core(bottom.where(exceeds, 0), "max"), of_core(top.where(exceeds), "min")
    under = logs["clean"] & (bottom > depth)
    could_hide_m = logs["share_of_threshold"] * (bottom - top)
    diluting = ~exceeds & (could_hide_m > HIDDEN_LAYER_M)
    rows = pd.DataFrame(
        {
            "depth_m": depth,
            "clean_from_m": of_core(np.maximum(top, depth).where(under), "min"),
            "cover_m": bottom.where(~exceeds & (bottom <= start + LEAST_GAP_M), 0),
            "exceeds_from_m": start,
            "core_length_m": bottom,
            "sample_m": (bottom - top).where(exceeds & (bottom == depth), 0),
            "diluted_to_m": bottom.where(diluting, 0),
            "cored": ~logs["surface"],
            "exposed": exceeds & logs["surface"],
        }
    )
    table = rows.groupby(station).max().join(_unanalysed(station, top, bottom))
    contaminated, clean_from = table["depth_m"] > 0, table["clean_from_m"]
    gap = (clean_from - table["depth_m"]).where(contaminated, 0)
    cut = table["depth_m"] + gap.fillna(0)
    return table.assign(
        clean_from_m=clean_from.where(contaminated, 0),
        cut_m=cut,
        diluted_m=(table["diluted_to_m"] - cut).clip(lower=0),
        gap_m=gap.mask(gap < LEAST_GAP_M, 0).fillna(0),
        lower_bound=gap.isna(),
        buried=contaminated & ~table["exposed"].astype(bool),
        cored=table["cored"].astype(bool),
    ).drop(columns=["exposed", "diluted_to_m"])


def _unanalysed(station: pd.Series, top: pd.Series, bottom: pd.Series) -> pd.DataFrame:
    gaps = pd.DataFrame({"station": station, "unseen_to_m": top, "bottom": bottom})
    gaps = gaps.sort_values("unseen_to_m", kind="stable", ignore_index=True)
    reached = gaps.groupby("station")["bottom"].cummax()
    gaps["unseen_from_m"] = reached.groupby(gaps["station"]).shift(fill_value=0)
    length = gaps["unseen_to_m"] - gaps["unseen_from_m"]
    by_core = length.where(length >= LEAST_GAP_M, 0).groupby(gaps["station"])
    thickest = gaps.loc[by_core.idxmax()].set_index("station").drop(columns="bottom")
    return thickest.assign(unanalysed_m=by_core.sum())


def on_the_map(
    intervals: pd.DataFrame, names: pd.Series, layout: Layout, surface_m: float
) -> pd.DataFrame:
    """The stations' depth intervals with their places. Of coincident ones, the deepest stands.

    `sounded` marks those that show a depth: contaminated cores, and exceeding surface samples
    over twice `surface_m` thick. A clean station is `conclusive` unless its samples would miss a
    deposit that a core nearby found buried.
    """
    places = pd.DataFrame(layout.anchors, pd.Index(names), ["x", "y"])
    table = intervals.join(places.assign(zone=layout.zone, cluster=layout.cluster))
    table = table[table["zone"] >= 0].sort_values(["cut_m", "core_length_m"], kind="stable")
    table = table.drop_duplicates("cluster", keep="last").sort_values(["x", "y"])
    contaminated = table["depth_m"] > 0
    thick = table["depth_m"] > 2 * surface_m + LEAST_GAP_M
    return table.assign(
        contaminated=contaminated,
        sounded=contaminated & (table["cored"] | thick),
        conclusive=contaminated | ~_could_miss_deposit(table, layout.metres_per_unit),
    )


def xy_of(stations: pd.DataFrame) -> Floats:
    return np.asarray(stations[["x", "y"]].to_numpy(float))


def _could_miss_deposit(stations: pd.DataFrame, metres_per_unit: float) -> Bools:
    """Whether a core nearby found a buried layer at depths where the station has no sample."""
    layers = stations[["exceeds_from_m", "depth_m"]].where(stations["buried"], axis=0)
    if not stations["buried"].any():
        return np.zeros(len(stations), dtype=bool)
    misses_any = _misses(stations, layers.dropna().drop_duplicates().to_numpy()[None])
    telling = stations["cored"] & ((stations["depth_m"] > 0) | ~misses_any)
    reach = NEAR_SPACINGS * spacing(xy_of(stations[stations["cored"]]), metres_per_unit)[0]
    tree = KDTree(xy_of(stations[telling]))
    near = tree.query(xy_of(stations), NEAR_CORES, distance_upper_bound=reach)[1]
    return _misses(stations, np.vstack([layers[telling], [np.nan, np.nan]])[near])


def _misses(stations: pd.DataFrame, layers: Floats) -> Bools:
    """`layers` are tops and bottoms, as stations × layers × 2. One missed layer is enough."""
    top, bottom = layers[..., 0] + LEAST_GAP_M, layers[..., 1] - LEAST_GAP_M
    length, unseen_from, unseen_to = (
        stations[[name]].to_numpy() for name in ("core_length_m", "unseen_from_m", "unseen_to_m")
    )
    missed = (top >= length) | ((top >= unseen_from) & (bottom <= unseen_to))
    return np.asarray(missed.any(axis=1))


def blur_m(stations: pd.DataFrame) -> pd.Series:
    """The thickness within which a sample's edge may miss the true base of the deposit."""
    return stations["sample_m"].clip(LEAST_GAP_M, THICKEST_BLUR_M)


def shared_gap_m(stations: pd.DataFrame) -> pd.Series:
    """The part of each core's gap that most cores have too, and that so cannot average out."""
    closed = stations["sounded"] & ~stations["lower_bound"]
    return stations["gap_m"].clip(upper=np.nan_to_num(stations.loc[closed, "gap_m"].median()))


def bounds(stations: pd.DataFrame) -> tuple[Floats, Floats]:
    """Find the bounds that the model is fitted to. The shared gap counts as contaminated.

    Where no core reaches clean sediment, nothing shows how much deeper it goes, and each counts
    as ending where it stops.
    """
    sounded, blur = stations["sounded"], blur_m(stations) / 2
    is_open = stations["lower_bound"] & (sounded & ~stations["lower_bound"]).any()
    low = (stations["depth_m"] + shared_gap_m(stations) - blur).where(sounded, 0).clip(lower=0)
    high = (stations["cut_m"] + blur).where(sounded & ~is_open, np.inf)
    contaminated = stations["contaminated"]
    return low.where(contaminated, -np.inf).to_numpy(), high.where(contaminated, 0).to_numpy()
