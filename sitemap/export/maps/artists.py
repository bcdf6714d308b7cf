"""A map's content as Matplotlib artists, for pages and for a notebook's own axes."""

from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from sitemap.common import Floats
from sitemap.export.maps.content import MapContent, Shapes
from sitemap.export.styles import Symbol

# name: (Matplotlib's marker, the size at which it looks as large as a circle)
_MARKERS = {
    "circle": ("o", 1.0),
    "square": ("s", 0.88),
    "diamond": ("D", 0.8),
    "pentagon": ("p", 1.15),
    "hexagon": ("h", 1.1),
    "triangle up": ("^", 1.1),
    "triangle down": ("v", 1.1),
    "cross": ("x", 1.0),
    "star": ("*", 1.0),
}
_DASHES = {"solid": "-", "dash": "--", "dot": ":"}
_HATCHES = {"": None, "/": "////", "\\": "\\\\\\\\", "x": "xxxx", ".": "..."}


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


def map_artists(content: MapContent, window: shapely.Geometry, detail: float) -> list[Artist]:
    """What lies in a window, from the bottom up. Shapes lose their wiggles under `detail`."""
    shapely.prepare(window)
    classes = []
    if (surface := content.surface) is not None:
        stack = zip([content.water, *surface.above], surface.scale.colours, strict=True)
        classes = [Shapes(shape, Symbol(colour)) for shape, colour in stack]
    return [
        *shape_artists([*classes, *content.shapes], window, detail),
        *_mark_artists(content, window),
        *shape_artists(content.outlines, window, detail),
    ]


def shape_artists(stack: list[Shapes], window: shapely.Geometry, detail: float) -> list[Artist]:
    artists: list[Artist] = []
    beyond = window.buffer(20 * detail, quad_segs=1).bounds
    for shapes in stack:
        parts = shapely.get_parts(shapely.get_parts(shapes.geometry))
        parts = shapely.clip_by_rect(parts[shapely.intersects(window, parts)], *beyond)
        if len(path := outline_of(shapely.simplify(parts, detail, preserve_topology=False))):
            artists.append(patch(path, shapes.symbol))
    return artists


def _mark_artists(content: MapContent, window: shapely.Geometry) -> list[Artist]:
    """Those in the surface's colours go by class, so that a low station hides no high one."""
    stack = []
    for marks in content.marks:
        seen = shapely.contains_xy(window, *marks.xy.T)
        levels = marks.levels(content.surface)
        for level in np.unique(levels[seen]):
            fill = ""
            if marks.values is not None and content.surface is not None:
                fill = content.surface.scale.colours[int(level)]
            stack.append((level, markers(marks.xy[seen & (levels == level)], marks.symbol, fill)))
    return [artist for _, artist in sorted(stack, key=lambda pair: pair[0])]
