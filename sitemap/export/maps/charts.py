"""Charts: variograms with their validation, toxicity tests, action levels, cores and sections."""

import math
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import Group, score_of
from sitemap.chemistry.toxicity import INCONCLUSIVE, response
from sitemap.export import styles
from sitemap.intake.rasters import METRES_PER_UNIT
from sitemap.measures import Unit, UnitSystem
from sitemap.samples.roles import StationRole
from sitemap.surfaces.variogram import Variogram
from sitemap.text import natural_key, plain_number, unique_slugs

Charts = dict[str, Callable[[], Figure]]

CHART_DPI = 130
PANEL_INCHES = (3.7, 3.3)
BLUE, ORANGE, GREEN = "#0072b2", "#d55e00", "#009e73"
_GUIDE: dict[str, Any] = {"color": "#888888", "lw": 0.7, "zorder": 0}
_DOT: dict[str, Any] = {"mec": styles.INK, "mew": 0.5, "ms": 4.5}
_PLAIN = FuncFormatter(lambda value, _: plain_number(value, 6))
# Of the core logs and the sections:
WIDTH, AXIS_WIDTH, LEGEND_WIDTH = 11.0, 0.75, 2.0  # in inches
CORES_PER_ROW, ROWS_PER_CHART, MOST_CHARTS = 36, 3, 4
SEDIMENT, UNANALYSED = "#e8e0d0", "#ffffff"
_SCALE = styles.FIXED["tu"]
_CUT: dict[str, Any] = {"color": styles.REMEDY_EDGE, "lw": 1.6}
_OPEN: dict[str, Any] = {"marker": "v", "ms": 5, "ls": "", "color": styles.LEFT, "zorder": 6}


def charts(result: Analysis) -> Charts:
    """What draws each chart, by the name of its file."""
    made: Charts = {}
    to_length = result.summary["metres_per_unit"] / result.measures.length.size
    for group in result.groups:
        fitted, binned, left_out, curves = (
            _of_group(result.tables.get(name), group)
            for name in ("variograms", "empirical_variograms", "left_out", "action_levels")
        )
        if len(fitted) and len(left_out):
            made[group.column("variogram")] = partial(
                _variograms, group, fitted, binned, left_out, to_length, result.measures.length
            )
        if len(curves):
            made[group.column("action_levels")] = partial(
                _action_levels, group, curves, result.measures
            )
    return made | _toxicity_charts(result)


def _of_group(table: pd.DataFrame | None, group: Group) -> pd.DataFrame:
    if table is None or table.empty:
        return pd.DataFrame()
    return table[table["contaminant"] == group.name]


def _panels(title: str, count: int) -> tuple[Figure, list[Axes]]:
    """Make a titled figure with so many panels, three to a row."""
    columns = min(count, 3)
    rows = math.ceil(count / columns)
    width, height = PANEL_INCHES[0] * columns + 0.3, PANEL_INCHES[1] * rows + 0.4
    figure = Figure((width, height), CHART_DPI)
    size = min(11, 100 * width / len(title))
    figure.suptitle(title, x=0.1 / width, y=1 - 0.1 / height, ha="left", weight="bold", size=size)
    figure.subplots_adjust(0.8 / width, 0.55 / height, 1 - 0.2 / width, 1 - 0.7 / height, 0.3, 0.4)
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for axes in panels:
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(_PLAIN)
        # Fixed places spare Matplotlib from measuring every tick's label again.
        axes.xaxis.set_label_coords(0.5, -0.12)
        axes.yaxis.set_label_coords(-0.19, 0.5)
    return figure, panels


def _log(axes: Axes, which: str, values: pd.Series, limit: float = 1) -> None:
    """A logarithmic axis that shows the limit, with plain numbers."""
    shown = np.append(values[(values > 0) & np.isfinite(values)], limit)
    low, high = shown.min() / 1.6, shown.max() * 1.6
    axes.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
    multiples = [1]
    if high / low < 30:
        multiples = [1, 2, 5]
    elif high / low < 300:
        multiples = [1, 3]
    ticks = np.outer(powers, multiples).ravel()
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_ticks(ticks[(ticks >= low) & (ticks <= high)][:: len(powers) // 7 + 1])
    axis.set_major_formatter(_PLAIN)
    axis.set_minor_locator(NullLocator())


def _level_and_unit(group: Group) -> tuple[float, str]:
    """The value of a ratio of 1, and its unit. Levels that differ by place leave it a ratio."""
    return (1, f"× {group.criterion}") if group.level_by_unit else (group.level, group.unit)


def _variograms(
    group: Group,
    fitted: pd.DataFrame,
    binned: pd.DataFrame,
    left_out: pd.DataFrame,
    to_length: float,
    length: Unit,
) -> Figure:
    """Draw a group's variograms, and its stations as predicted when left out.

    `to_length` turns the map's unit into `length`.
    """
    figure, panels = _panels(f"{group.title}: variogram and validation", len(fitted) + 1)
    for axes, (_, row) in zip(panels, fitted.iterrows(), strict=False):
        bins = binned[binned["operable_unit"] == row["operable_unit"]] if len(binned) else binned
        _variogram(axes, row, bins, to_length)
        axes.set_xlabel(f"Distance ({length.symbol})")
        what = group.score.symbol
        transform = row["transform"]
        scale = {"log10": f"log10 {what}", "none": what}.get(transform, f"{what}, {transform}")
        axes.set_ylabel(f"Semivariance of {scale}")
    _left_out(panels[-1], group, left_out)
    return figure


def _variogram(axes: Axes, row: pd.Series, binned: pd.DataFrame, to_length: float) -> None:
    """Draw one fitted variogram over its binned values, in two directions."""
    model = Variogram(**{field.name: row[field.name] for field in fields(Variogram)})
    reach = binned["distance"].max() * 1.1 if len(binned) else model.practical_range
    distance = np.linspace(0, reach, 200)
    for turn, words, colour, marker in (
        (0, "Along the channel", BLUE, "o"),
        (90, "Across it", ORANGE, "^"),
    ):
        azimuth = (model.azimuth + turn) % 180
        fit = model.semivariance(distance, azimuth)
        axes.plot(distance * to_length, fit, color=colour, ls="--" if turn else "-")
        if len(binned):
            bins = binned[np.isclose(binned["azimuth"], azimuth)]
            text = words if row["distance"] == "channel" else f"Azimuth {azimuth:.0f}°"
            x, y = bins["distance"] * to_length, bins["semivariance"]
            axes.plot(x, y, marker, color=colour, ms=4.5, label=text)
    top = max(binned["semivariance"].max() * 1.35, model.nugget * 1.3) if len(binned) else None
    axes.set(xlim=(0, None), ylim=(0, top or None))
    place = row["operable_unit"][:20] or "Site"
    axes.set_title(f"{place}: {model.model}, {row['distance']} distance", size=9, y=1)
    if len(binned):
        axes.legend(loc="lower right")


def _left_out(axes: Axes, group: Group, table: pd.DataFrame) -> None:
    """Plot each station's result against its prediction from the others."""
    limit, unit = _level_and_unit(group)
    measured, predicted = table["tu"] * limit, table["predicted_tu"] * limit
    wrong = (table["tu"] > 1) != (table["predicted_tu"] > 1)
    for which, colour, text in (
        (~wrong, BLUE, f"Same side of {group.threshold_text()}"),
        (wrong, styles.LEFT, "Wrong side"),
    ):
        size = 3.5 if len(table) < 500 else 1
        axes.plot(measured[which], predicted[which], "o", color=colour, ms=size, label=text)
    for name in "xy":
        _log(axes, name, pd.concat([measured, predicted]), limit)
    axes.plot(axes.get_xlim(), axes.get_xlim(), ls=":", **_GUIDE)
    axes.axhline(limit, **_GUIDE)
    axes.axvline(limit, **_GUIDE)
    axes.set(xlabel=f"Measured ({unit})", ylabel=f"Predicted from the others ({unit})")
    axes.set_title("Each station left out", size=9, y=1)
    axes.legend(loc="upper left")


def _toxicity_charts(result: Analysis) -> Charts:
    """What draws the chart of each species and endpoint, by the name of its file."""
    if "toxicity" not in result.tables:
        return {}
    tests, fits = result.tables["toxicity"], result.tables["toxicity_response"]
    titles = {group.columns.tu: group.title for group in result.groups}
    titles["max_tu"] = "Highest of the groups"
    by_test = list(fits[fits["against"].isin(titles)].groupby(["species", "endpoint"], sort=False))
    names = [f"{species} {end}".removesuffix(" survival") for (species, end), _ in by_test]
    return {
        f"toxicity_{slug}": partial(
            _toxicity,
            tests[(tests["species"] == species) & (tests["endpoint"] == end)],
            fits_of_test,
            titles,
        )
        for slug, ((species, end), fits_of_test) in zip(unique_slugs(names), by_test, strict=True)
    }


def _toxicity(tests: pd.DataFrame, fits: pd.DataFrame, titles: dict[str, str]) -> Figure:
    """Plot one test's responses against the toxic units of each group."""
    species, endpoint = fits.iloc[0][["species", "endpoint"]]
    figure, panels = _panels(f"Toxicity tests: {species}", len(fits))
    percent, doubtful = tests["percent_of_control"], tests["outcome"] == INCONCLUSIVE
    of_site = tests["role"].isna() | (tests["role"] == StationRole.SITE)
    outcomes = (
        (~tests["toxic"] & ~doubtful, styles.CLEAN, "Not toxic"),
        (doubtful, styles.UNSCORED, "Inconclusive"),
        (tests["toxic"], styles.EXCEEDS, "Toxic"),
    )
    for axes, (_, fit) in zip(panels, fits.iterrows(), strict=True):
        tu = tests[fit["against"]]
        for which, colour, text in (outcome for outcome in outcomes if outcome[0].any()):
            here, elsewhere = which & of_site, which & ~of_site
            axes.plot(tu[here], percent[here], "o", mfc=colour, label=text, **_DOT)
            if elsewhere.any():
                away = f"{text}, off the site"
                axes.plot(tu[elsewhere], percent[elsewhere], "v", mfc=colour, label=away, **_DOT)
        _response(axes, fit, tu)
        axes.set(xlabel="Toxic units", ylabel=f"{endpoint.capitalize()} (% of control)")
        axes.set_ylim(-3, max(112, percent.max() + 5))
        axes.set_title(titles[fit["against"]], size=9, y=1)
        axes.legend(loc="best", fontsize=7)
    return figure


def _response(axes: Axes, fit: pd.Series, tu: pd.Series) -> None:
    """The fitted response, beside the published EC50s."""
    published = {days: fit.get(f"hyalella_{days}d_ec50_tu", np.nan) for days in (10, 28)}
    for (days, level), dash in zip(published.items(), ("--", ":"), strict=True):
        if level > 0:
            axes.axvline(level, color=GREEN, ls=dash, lw=1, label=f"Hyalella {days}-day EC50")
    _log(axes, "x", pd.Series([*tu, *published.values()], dtype=float))
    axes.axvline(1, **_GUIDE)
    if fit["fit"] == "log-logistic":
        x = np.geomspace(*axes.get_xlim(), 100)
        y = response(np.log10(x), fit["top_pct"], np.log10(fit["ec50_tu"]), fit["slope"])
        axes.plot(x, y, color=BLUE, label=f"Fit: EC50 {fit['ec50_tu']:.3g} TU")


def _action_levels(group: Group, curves: pd.DataFrame, system: UnitSystem) -> Figure:
    """Plot the area, the volume and the average that go with each action level.

    Levels are in the group's own unit, so that operable units with different levels can be
    compared.
    """
    level = group.levels(curves["operable_unit"])
    curves = curves.assign(
        action_level=curves["action_level_tu"] * level,
        area=curves["area_m2"] / system.area.size,
        volume=curves["neat_volume_m3"].astype(float) / system.volume.size,
        average=curves["average_after_tu"] * level,
    )
    columns = {
        "area": f"Area ({system.area.symbol})",
        "volume": f"Neat-line volume ({system.volume.symbol})",
        "average": f"{group.score.average_after} ({group.unit})",
    }
    columns = {name: text for name, text in columns.items() if curves[name].notna().any()}
    figure, panels = _panels(
        f"{group.title}: what each action level takes and leaves", len(columns)
    )
    by_unit = list(curves.groupby("operable_unit", sort=False))
    for axes, (column, text) in zip(panels, columns.items(), strict=True):
        for index, (_, curve) in enumerate(by_unit):
            dash = ("-", "--", ":")[index // len(styles.GROUP_COLOURS) % 3]
            axes.plot(curve["action_level"], curve[column], c=styles.group_colour(index), ls=dash)
        _log(axes, "x", curves["action_level"], level[0])
        for limit in set(level):
            if not group.swac:
                axes.axvline(limit, **_GUIDE)
            elif column == "average":  # the goal is for the average, not for each place
                axes.axhline(limit, **_GUIDE)
        axes.set(xlabel=f"Remedial action level ({group.unit})", ylim=(0, None))
        axes.set_title(text, size=9, y=1)
    names = [name[:24] for name, _ in by_unit]
    panels[0].legend(panels[0].lines[: len(names)], names, loc="upper right")
    return figure


def core_charts(result: Analysis) -> Charts:
    """What draws each chart, by the name of its file."""
    if "core_logs" not in result.tables:
        return {}
    cores, logs = result.tables["cores"].set_index("station"), result.tables["core_logs"]
    scores = f"Highest {score_of(group for group in result.groups if group.in_remedy).name}"
    made: Charts = {}
    length, most_pages = result.measures.length, 1 if result.maps else MOST_CHARTS
    for number, (title, names) in enumerate(_pages(cores, most_pages), start=1):
        name = f"core_logs_{number}" if number > 1 else "core_logs"
        intervals = logs[logs["station"].isin(names)]
        made[name] = partial(_logs, title, cores.loc[names], intervals, scores, length)
    units = list(result.layers["operable_units"]["operable_unit"])
    sections = result.tables.get("sections", pd.DataFrame({"operable_unit": []}))
    contours = result.layers.get("cut_contours", pd.DataFrame({"vertical_unit": []}))
    vertical_unit = next(iter(contours["vertical_unit"]), "m")
    overdredge_m = result.summary["settings"]["remedy"]["overdredge_m"]
    for unit, slug in zip(units, unique_slugs(units), strict=True):
        if len(points := sections[sections["operable_unit"] == unit]):
            intervals = logs[logs["station"].isin(points["station"])]
            made[f"section_{slug}"] = partial(
                _section,
                unit,
                points,
                cores,
                intervals,
                scores,
                overdredge_m,
                vertical_unit,
                length,
            )
    return made


def _pages(cores: pd.DataFrame, most: int) -> list[tuple[str, list[str]]]:
    """Share out the cores among the charts, by operable unit and name.

    Of more cores than the charts hold, the most deeply contaminated are shown.
    """
    size = CORES_PER_ROW * ROWS_PER_CHART
    shown = cores.nlargest(size * most, "depth_m")
    order = {
        name: (natural_key(unit), natural_key(name))
        for name, unit in shown["operable_unit"].items()
    }
    names = sorted(order, key=order.__getitem__)
    title = "Core logs"
    if len(shown) < len(cores):
        title += f": the {len(shown)} most deeply contaminated of {len(cores):,} cores"
    return [(title, names[start : start + size]) for start in range(0, len(names), size)]


def _figure(title: str, height: float) -> Figure:
    figure = Figure((WIDTH, height), CHART_DPI)
    figure.text(0.1 / WIDTH, 1 - 0.1 / height, title[:110], va="top", weight="bold", size=11)
    return figure


def _legend(figure: Figure, scores: str, more: list[Patch | Line2D]) -> None:
    swatches = [
        Patch(fc=colour, ec=styles.INK, lw=0.3, label=text)
        for text, colour in zip(_SCALE.labels, _SCALE.colours, strict=True)
    ]
    unanalysed = Patch(fc=UNANALYSED, ec=styles.INK, lw=0.3, hatch="////", label="Not analysed")
    unfinished = Line2D([], [], label="No clean base", **_OPEN)
    figure.legend(
        handles=[*swatches[::-1], unanalysed, unfinished, *more],
        title=scores,
        loc="upper left",
        bbox_to_anchor=(1 - (LEGEND_WIDTH - 0.05) / WIDTH, 1 - 0.4 / figure.get_figheight()),
        frameon=False,
        alignment="left",
    )


def _bars(
    x: pd.Series, half: float, top: pd.Series, bottom: pd.Series, **style: Any
) -> PolyCollection:
    corners = [(x - half, top), (x + half, top), (x + half, bottom), (x - half, bottom)]
    return PolyCollection(list(np.array(corners, dtype=float).transpose(2, 0, 1)), **style)


def _draw_cores(
    axes: Axes, cores: pd.DataFrame, logs: pd.DataFrame, half: float, down: int
) -> None:
    """Draw cores as bars, with each interval in the colour of its score.

    `cores` has each one's place as `x` and `bed`. Depths count in the direction of `down`.
    """
    foot = cores["bed"] + down * cores["core_length_m"]
    edge = {"ec": styles.INK, "lw": 0.3}
    axes.add_collection(
        _bars(cores["x"], half, cores["bed"], foot, fc=UNANALYSED, hatch="////", zorder=4, **edge)
    )
    logs = logs.join(cores[["x", "bed"]], on="station", how="inner").sort_values("highest_tu")
    top, bottom = (logs["bed"] + down * logs[end] for end in ("top_m", "bottom_m"))
    colours = np.array(_SCALE.colours)[_SCALE.classes(logs["highest_tu"].to_numpy())]
    axes.add_collection(_bars(logs["x"], half, top, bottom, fc=list(colours), zorder=5, **edge))
    unfinished = cores["lower_bound"]
    axes.plot(cores["x"][unfinished], foot[unfinished], **_OPEN)


def _logs(title: str, cores: pd.DataFrame, logs: pd.DataFrame, scores: str, length: Unit) -> Figure:
    """Draw the logs of some cores side by side, with the cut across each."""
    rows = math.ceil(len(cores) / CORES_PER_ROW)
    each, names = math.ceil(len(cores) / rows), [name[:16] for name in cores.index]
    row_height, foot = (3.0 if rows == 1 else 2.0), 0.25 + 0.07 * max(map(len, names))
    height = 0.5 + rows * (row_height + foot)
    figure = _figure(title, height)
    cut = cores.get("design_cut_m", cores["depth_m"] * np.nan)
    deepest = 1.06 * np.fmax(cores["core_length_m"].max(), cut.max())
    for row in range(rows):
        base = (rows - 1 - row) * (row_height + foot) + foot
        axes = figure.add_axes(
            (
                AXIS_WIDTH / WIDTH,
                base / height,
                1 - (AXIS_WIDTH + LEGEND_WIDTH) / WIDTH,
                row_height / height,
            )
        )
        part = slice(row * each, (row + 1) * each)
        in_row = cores.iloc[part].assign(x=lambda table: np.arange(len(table)), bed=0.0)
        _draw_cores(axes, in_row, logs, 0.3, 1)
        axes.hlines(cut.iloc[part], in_row["x"] - 0.45, in_row["x"] + 0.45, zorder=6, **_CUT)
        for x, name in zip(in_row["x"], names[part], strict=True):
            axes.text(x, deepest * 1.02, name, rotation=90, ha="center", va="top", size=7)
        axes.set(xlim=(-0.7, max(each, 10) - 0.3), ylim=(deepest, 0), xticks=[])
        _label_heights(axes, None, length)
    _legend(figure, scores, [Line2D([], [], label="Cut (neat line)", **_CUT)])
    return figure


def _section(
    unit: str,
    points: pd.DataFrame,
    cores: pd.DataFrame,
    logs: pd.DataFrame,
    scores: str,
    overdredge_m: float,
    vertical_unit: str,
    length: Unit,
) -> Figure:
    """Draw a section through the cut, from core to core.

    It is in elevations if the bed is known under every core, and else in depths below a level bed.
    """
    at_cores, along = points[points["station"] != ""], points["distance_m"]
    surveyed = at_cores["bed_elevation_m"].notna().all()
    down = -1 if surveyed else 1
    bed = points["bed_elevation_m"] if surveyed else 0 * points["cut_depth_m"]
    on_line = cores.loc[at_cores["station"]].assign(
        x=at_cores["distance_m"].to_numpy(), bed=bed[at_cores.index].fillna(0).to_numpy()
    )
    floor = bed + down * points["cut_depth_m"]
    allowance = floor + down * overdredge_m
    extent = pd.concat([bed, allowance, on_line["bed"] + down * on_line["core_length_m"]])
    margin = np.ptp(extent.dropna()) * 0.12
    low, high = extent.min() - margin, extent.max() + margin
    bottom, top = (low, high) if surveyed else (high, low)

    figure = _figure(f"{unit}: section from core to core", 4.2)
    axes = figure.add_axes(
        (AXIS_WIDTH / WIDTH, 0.13, 1 - (AXIS_WIDTH + LEGEND_WIDTH) / WIDTH, 0.62)
    )
    axes.fill_between(along, bed, top, fc=styles.WATER)
    axes.fill_between(along, bed, bottom, fc=SEDIMENT)
    axes.fill_between(along, bed, floor, fc=styles.REMEDY, alpha=0.55)
    more: list[Patch | Line2D] = [
        *axes.plot(along, bed, color=styles.INK, lw=1, label="Bed", zorder=3),
        *axes.plot(along, floor.where(_beside(points["cut_depth_m"] > 0)), label="Cut", **_CUT),
    ]
    if overdredge_m:
        paid = allowance.where(points["in_remedy"])
        more += axes.plot(
            along, paid, color=styles.REMEDY_EDGE, lw=0.7, ls="--", label="Overdredge"
        )
    _draw_cores(axes, on_line, logs, along.max() / 220, down)
    _name_cores(axes, on_line["x"], along.max() / 60, top)
    axes.set(xlim=(-0.01 * along.max(), 1.01 * along.max()), ylim=(bottom, top))
    _tick_in(axes.xaxis, length.size)
    axes.set_xlabel(f"Distance along the section ({length.symbol}); heights are exaggerated")
    _label_heights(axes, vertical_unit if surveyed else None, length)
    _legend(figure, scores, more)
    return figure


def _label_heights(axes: Axes, vertical_unit: str | None, length: Unit) -> None:
    """As elevations in the survey's own unit, or with None as depths in `length`."""
    if vertical_unit is None:
        _tick_in(axes.yaxis, length.size)
        axes.set_ylabel(f"Depth below the bed ({length.symbol})")
    else:
        _tick_in(axes.yaxis, METRES_PER_UNIT[vertical_unit])
        axes.set_ylabel(f"Elevation ({vertical_unit})")


def _tick_in(axis: Axis, metres: float) -> None:
    """Number an axis that is drawn in metres at round values of a unit so many metres long."""
    low, high = sorted(end / metres for end in axis.get_view_interval())
    ticks = np.array(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    axis.set_ticks(ticks * metres, [plain_number(round(tick, 9), 6) for tick in ticks])


def _beside(cut: pd.Series) -> pd.Series:
    """The points in the cut and those next to them, so that its line meets the bed."""
    return cut | cut.shift(1, fill_value=False) | cut.shift(-1, fill_value=False)


def _name_cores(axes: Axes, places: pd.Series, room: float, top: float) -> None:
    last = -np.inf
    for name, x in places.items():
        if x - last >= room:
            axes.text(x, top, f" {name[:11]}", rotation=90, ha="center", va="bottom", size=7)
            last = x
