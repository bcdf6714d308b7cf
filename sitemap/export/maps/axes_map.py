"""A group's map on a notebook's own axes, in map coordinates and with north up."""

import textwrap

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sitemap.analysis import Analysis
from sitemap.export import styles
from sitemap.export.captions import subjects
from sitemap.export.maps import overlay
from sitemap.export.maps.content import MapContent
from sitemap.export.maps.drawing import add_fallback_fonts, map_artists, markers, patch
from sitemap.export.maps.legend import LegendEntry, legend_entries
from sitemap.export.maps.page import at_scale
from sitemap.export.maps.subjects import analyte_map, places_of, surface_map
from sitemap.export.maps.view import Box, Frame
from sitemap.export.rasters import Bands, raster_scale, trace_bands
from sitemap.text import plain_number

MARGIN = 0.05
LEAST_SHAPE = np.array([0.8, 0.5])  # a river gets land beside it, for the title and the labels
MAP_INCHES, LEGEND_INCHES = (7.0, 6.5), 2.4
_HALO = {"boxstyle": "square,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.75}


def _content(result: Analysis, name: str) -> MapContent:
    """What the map of that name shows. A group goes before an analyte of the same name."""
    place = next(places_of(result))

    def traced(raster: str) -> dict[str, Bands]:
        field = result.rasters[raster].make()
        return {raster: trace_bands(result, field, raster_scale(result, raster, field))}

    for subject in subjects(result):
        if subject.name == name:
            return surface_map(place, subject, traced(subject.raster))
    listed = next(listed for listed in result.maps if listed.name == name)
    return analyte_map(place, listed, traced(listed.raster))


def plot_group(result: Analysis, name: str, axes: Axes | None) -> Axes:
    """The written map of a group, of "combined" or of an analyte, with north up."""
    content = _content(result, name)
    corners = np.reshape(content.water.bounds, (2, 2))
    size = np.ptp(corners, axis=0)
    size = np.maximum(size + 2 * MARGIN * size.max(), LEAST_SHAPE * size.max())
    corners = corners.mean(axis=0) + np.outer([-0.5, 0.5], size)
    axes = _new_axes(size) if axes is None else axes
    axes.set(xlim=corners[:, 0], ylim=corners[:, 1], aspect="equal", facecolor=styles.LAND)
    axes.apply_aspect()
    points = 72 / axes.figure.dpi
    box = Box(0, 0, axes.bbox.width * points, axes.bbox.height * points)
    frame = Frame(box, tuple(corners.mean(axis=0)), 0, size[0] / box.width)
    content = at_scale(content, frame.units_per_point)
    for artist in map_artists(content, frame.window, size.max() / 20_000):
        artist.set(zorder=1, in_layout=False)
        if isinstance(artist, Line2D):
            axes.add_line(artist)
        else:
            axes.add_artist(artist)
    _annotate(axes, content, result.name, result.summary["crs"])
    _add_legend(axes, legend_entries(content, frame.window))
    _add_labels(axes, content, frame)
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


def _annotate(axes: Axes, content: MapContent, site: str, crs: str) -> None:
    """Give the axes their title, caption and coordinates."""
    characters = max(int(axes.bbox.width / axes.figure.dpi * 15), 40)
    caption = content.caption
    lines = textwrap.wrap(" ".join([f"{caption.subtitle}.", *caption.notes]), characters)
    lines += textwrap.wrap(caption.cautions, characters)
    title = textwrap.fill(f"{site}: {content.title}", int(characters * 0.75))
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
    """The page's entries as the axes' own legend, which a notebook can move or restyle."""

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


def _add_labels(axes: Axes, content: MapContent, frame: Frame) -> None:
    """Label the map. Offsets are in points, so labels stay beside their places on a zoom."""
    stations = overlay.station_labels(content, [frame], overlay.HIGHEST_NAMED)
    labels = [*content.names, *stations, *content.line_labels]
    for words, spot in overlay.place_labels(overlay.placer_for(content, frame), frame, labels):
        anchor = spot.anchor if spot.leader is None else spot.leader[1]
        leader = {"arrowstyle": "-", "lw": 0.4, "shrinkA": 0, "shrinkB": 0}
        axes.annotate(
            words.text,
            tuple(frame.to_map(anchor)),
            tuple(spot.centre - anchor),
            textcoords="offset points",
            arrowprops=None if spot.leader is None else leader,
            size=words.size,
            weight="bold" if words.bold else "normal",
            rotation=words.angle,
            ha="center",
            va="center",
            bbox=_HALO,
            parse_math=False,
            in_layout=False,
        )
