"""A map's content as Matplotlib artists, for pages and for a notebook's own axes."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sitemap.analysis import Analysis
from sitemap.common import Floats
from sitemap.export import styles
from sitemap.export.bands import raster_scale, trace_bands
from sitemap.export.captions import subjects
from sitemap.export.maps.content import MapContent, Marks
from sitemap.export.maps.labelling import place_labels
from sitemap.export.maps.lettering import add_fallback_fonts
from sitemap.export.maps.subjects import places_of, surface_map
from sitemap.export.styles import Symbol
from sitemap.text import plain_number

# name: (Matplotlib's marker, the size at which it looks as large as a circle)
_MARKERS = {
    "circle": ("o", 1.0),
    "square": ("s", 0.88),
    "diamond": ("D", 0.8),
    "pentagon": ("p", 1.15),
    "hexagon": ("h", 1.1),
    "triangle up": ("^", 1.1),
    "triangle down": ("v", 1.1),
    "star": ("*", 1.0),
}
_DASHES = {"solid": "-", "dash": "--", "dot": ":"}
_HATCHES = {"": None, "/": "////", "\\": "\\\\\\\\", "x": "xxxx", ".": "..."}


@dataclass(frozen=True)
class LegendEntry:
    """With no symbol, it is a heading. `dimension` is 0 for a mark, 1 for a line, 2 for an area."""

    text: str
    symbol: Symbol | None = None
    dimension: int = 2


def outline_of(shape: Any) -> Path:
    """Polygons (with their holes) or lines as one Matplotlib path."""
    parts = shapely.get_parts(shapely.get_parts(shapely.orient_polygons(shape)))
    filled = shapely.get_dimensions(parts) == 2
    lines = shapely.get_rings(parts[filled]) if filled.any() else parts
    xy, index = shapely.get_coordinates(lines, return_index=True)
    codes = np.where(np.diff(index, prepend=-1) > 0, Path.MOVETO, Path.LINETO).astype(np.uint8)
    if filled.any() and len(codes):
        codes[np.diff(index, append=-1) != 0] = Path.CLOSEPOLY
    return Path(xy, codes)


def patch(path: Path, symbol: Symbol) -> PathPatch:
    return PathPatch(
        path,
        facecolor=to_rgba(symbol.fill, symbol.opacity) if symbol.fill else "none",
        edgecolor=symbol.edge or "none",
        linewidth=symbol.width if symbol.edge else 0,
        linestyle=_DASHES[symbol.dash],
        hatch=_HATCHES[symbol.hatch],
        joinstyle="round",
    )


def markers(xy: Floats, symbol: Symbol, fill: str = "") -> Line2D:
    marker, factor = _MARKERS[symbol.marker]
    return Line2D(
        *xy.T,
        linestyle="",
        marker=marker,
        markersize=symbol.size * factor,
        markerfacecolor=fill or symbol.fill or "none",
        markeredgecolor=symbol.edge or "none",
        markeredgewidth=symbol.width,
    )


def map_artists(
    content: MapContent, window: shapely.Geometry, detail: float
) -> tuple[list[Artist], set[str]]:
    """What lies in a window, from the bottom up, and the legend texts of those things.

    Shapes lose their wiggles under `detail`, in map units.
    """
    artists: list[Artist] = []
    shown, beyond = set(), window.buffer(20 * detail, quad_segs=1).bounds
    shapely.prepare(window)
    for shapes in content.shapes:
        parts = shapely.get_parts(shapely.get_parts(shapes.geometry))
        parts = shapely.clip_by_rect(parts[shapely.intersects(window, parts)], *beyond)
        if len(path := outline_of(shapely.simplify(parts, detail, preserve_topology=False))):
            artists.append(patch(path, shapes.symbol))
            shown.add(shapes.legend)
    layered = []
    for marks in content.marks:
        if (seen := shapely.contains_xy(window, *marks.xy.T)).any():
            layered += _by_colour(marks, seen, content.scale)
            shown.add(marks.legend)
    return artists + [artist for _, artist in sorted(layered, key=lambda pair: pair[0])], shown


def _by_colour(
    marks: Marks, seen: np.ndarray, scale: styles.Scale | None
) -> list[tuple[float, Line2D]]:
    """Each with its place in the stack: a low station must not hide a high one."""
    if marks.values is None or scale is None:
        return [(-1 if marks.symbol.fill else np.inf, markers(marks.xy[seen], marks.symbol))]
    classes = np.where(seen, scale.classes(marks.values), -1)
    return [
        (index, markers(marks.xy[classes == index], marks.symbol, scale.colours[index]))
        for index in np.unique(classes[seen])
    ]


def legend_entries(content: MapContent, shown: set[str]) -> list[LegendEntry]:
    """Only what is on the map is listed."""
    entries, shown = [], shown - {""}
    if (scale := content.scale) is not None:
        classes = zip(scale.labels[::-1], scale.colours[::-1], strict=True)
        entries.append(LegendEntry(content.scale_heading))
        entries += [LegendEntry(text, Symbol(fill, styles.SHORE, 0.3)) for text, fill in classes]
    marks = [LegendEntry(m.legend, m.symbol, 0) for m in content.marks if m.legend in shown]
    shapes = [
        LegendEntry(s.legend, s.symbol, 2 if s.symbol.fill or s.symbol.hatch else 1)
        for s in content.shapes
        if s.legend in shown
    ]
    sections = [(content.marks_heading, marks), ("Areas and lines", shapes)]
    for heading, section in sections if entries else sections[::-1]:
        entries += [LegendEntry(heading), *section] if section else []
    return entries


MARGIN = 0.05
LEAST_SHAPE = np.array([0.8, 0.5])  # a river gets land beside it, for the title and the labels
MAP_INCHES, LEGEND_INCHES = (7.0, 6.5), 2.4
_HALO = {"boxstyle": "square,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.75}


def plot_group(result: Analysis, name: str, axes: Axes | None) -> Axes:
    """The written map of a group or of "combined", with north up."""
    subject = next(subject for subject in subjects(result) if subject.name == name)
    field = result.rasters[subject.raster].make()
    bands = trace_bands(result, field, raster_scale(result, subject.raster, field))
    content = surface_map(next(places_of(result)), subject, bands)
    corners = np.reshape(content.water.bounds, (2, 2))
    size = np.ptp(corners, axis=0)
    size = np.maximum(size + 2 * MARGIN * size.max(), LEAST_SHAPE * size.max())
    corners = corners.mean(axis=0) + np.outer([-0.5, 0.5], size)
    axes = _new_axes(size) if axes is None else axes
    artists, shown = map_artists(content, shapely.box(*corners.ravel()), size.max() / 20_000)
    for artist in artists:
        artist.set(zorder=1, in_layout=False)
        axes.add_line(artist) if isinstance(artist, Line2D) else axes.add_artist(artist)
    axes.set(xlim=corners[:, 0], ylim=corners[:, 1], aspect="equal", facecolor=styles.LAND)
    _annotate(axes, content, result.summary["crs"])
    _add_legend(axes, legend_entries(content, shown))
    _add_labels(axes, content)
    add_fallback_fonts(axes)
    return axes


def _new_axes(size: np.ndarray) -> Axes:
    from matplotlib import pyplot

    width, height = size / max(size / MAP_INCHES)
    page = (0.6 + width + LEGEND_INCHES, height + 1.6)
    box = (0.6 / page[0], 0.7 / page[1], width / page[0], height / page[1])
    axes = pyplot.figure(figsize=page).add_axes(box)
    axes.set_anchor("N")
    return axes


def _annotate(axes: Axes, content: MapContent, crs: str) -> None:
    axes.apply_aspect()
    characters = max(int(axes.bbox.width / axes.figure.dpi * 15), 40)
    lines = textwrap.wrap(content.quantities, characters)
    lines += textwrap.wrap(content.cautions, characters)
    title = textwrap.fill(content.title, int(characters * 0.75))
    axes.set_title(
        title, size=10, weight="bold", pad=8 + 10 * len(lines), parse_math=False, x=0, ha="left"
    )
    axes.annotate(
        "\n".join(lines),
        (0, 1),
        (0, 4),
        "axes fraction",
        "offset points",
        va="bottom",
        size=8,
        parse_math=False,
    )
    axes.set_xlabel(f"Easting in {crs}", size=8, parse_math=False)
    axes.set_ylabel("Northing", size=8)
    for axis, pixels in zip((axes.xaxis, axes.yaxis), axes.bbox.size, strict=True):
        axis.set_major_locator(MaxNLocator(max(int(pixels / axes.figure.dpi), 2), steps=[1, 2, 5]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: plain_number(value, 12)))
    axes.tick_params(labelsize=7)
    for label in axes.get_yticklabels():
        label.set(rotation=90, va="center")


def _add_legend(axes: Axes, entries: list[LegendEntry]) -> None:
    def handle(entry: LegendEntry) -> Artist:
        if entry.symbol is None:
            return Patch(visible=False)
        if entry.dimension == 0:
            return markers(np.empty((0, 2)), entry.symbol)
        drawn = patch(Path.unit_rectangle(), entry.symbol)
        line = Line2D(
            [], [], c=drawn.get_edgecolor(), lw=drawn.get_linewidth(), ls=drawn.get_linestyle()
        )
        return line if entry.dimension == 1 else drawn

    legend = axes.legend(
        [handle(entry) for entry in entries],
        [textwrap.fill(entry.text, 30) for entry in entries],
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        borderaxespad=0,
        fontsize=7.5,
        labelspacing=0.35,
        frameon=False,
    )
    for entry, text in zip(entries, legend.get_texts(), strict=True):
        text.set(parse_math=False, weight="bold" if entry.symbol is None else "normal")


def _add_labels(axes: Axes, content: MapContent) -> None:
    """Labels are offset from their places in points, so they stay beside them on a zoom."""
    points = 72 / axes.figure.dpi
    for label in place_labels(
        content, lambda xy: axes.transData.transform(xy) * points, axes.bbox.get_points() * points
    ):
        anchor = label.anchor if label.leader is None else label.leader[1]
        leader = {"arrowstyle": "-", "lw": 0.4, "shrinkA": 0, "shrinkB": 0}
        axes.annotate(
            label.text,
            tuple(axes.transData.inverted().transform(anchor / points)),
            tuple(label.centre - anchor),
            textcoords="offset points",
            arrowprops=None if label.leader is None else leader,
            size=label.size,
            weight="bold" if label.bold else "normal",
            ha="center",
            va="center",
            bbox=_HALO,
            parse_math=False,
            in_layout=False,
        )
