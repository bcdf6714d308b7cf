"""Every figure of a result, as jobs that any process can carry out."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import COMBINED
from sitemap.export import styles
from sitemap.export.bands import Bands
from sitemap.export.captions import driving, subjects
from sitemap.export.maps.charts import charts, core_charts
from sitemap.export.maps.content import MapContent
from sitemap.export.maps.fonts import FAMILY
from sitemap.export.maps.lettering import add_fallback_fonts
from sitemap.export.maps.page import FRAME_HEIGHT, FRAME_WIDTH, Setting, draw_page
from sitemap.export.maps.subjects import (
    Place,
    cut_depth_map,
    drivers_map,
    group_maps,
    places_of,
    remedy_map,
    surface_map,
)
from sitemap.export.maps.view import best_view, read_aerial
from sitemap.text import unique_slugs

_HOUSE_STYLE: dict[Any, Any] = {
    "font.family": FAMILY,
    "font.size": 8.5,
    "text.parse_math": False,
    "text.hinting": "no_hinting",  # hinting would nearly double the time of a PNG
    "text.color": styles.INK,
    "hatch.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.framealpha": 0.9,
    "pdf.compression": 3,
}


@dataclass(frozen=True)
class FigureJob:
    """`name` is the file's path within the result, without a suffix. `build` must pickle."""

    name: str
    build: Callable[[], Figure]
    pdf: bool = False

    def __call__(self) -> dict[str, bytes]:
        with house_style():
            figure = self.build()
            add_fallback_fonts(figure)
            files = {f"{self.name}.png": png_bytes(figure)}
            if self.pdf:
                files[f"{self.name}.pdf"] = pdf_bytes(figure)
        return files


@contextmanager
def house_style() -> Iterator[None]:
    """Whatever style a notebook has set, written figures look the same."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_HOUSE_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def png_bytes(figure: Figure) -> bytes:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.frombytes("RGB", canvas.get_width_height(), canvas.buffer_rgba(), "raw", "RGBX")
    file = io.BytesIO()
    image.save(file, "png", dpi=(figure.dpi, figure.dpi), compress_level=3)
    return file.getvalue()


def pdf_bytes(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    return file.getvalue()


CUT_RASTER = "cut_depth_m"


def mapped_rasters(result: Analysis) -> set[str]:
    """The rasters that the maps and the report need as bands."""
    names = {subject.raster for subject in subjects(result)} | {CUT_RASTER}
    for group in result.groups:
        names |= {group.columns.tu, group.columns.probability, group.columns.goal}
    return names & set(result.rasters)


def chart_jobs(result: Analysis) -> list[FigureJob]:
    builders = charts(result) | core_charts(result)
    return [FigureJob(f"plots/{name}", build) for name, build in builders.items()]


def map_jobs(result: Analysis, bands: dict[str, Bands], aerial: Path | None) -> Iterator[FigureJob]:
    units, summary = result.layers["operable_units"], result.summary
    names = list(units["operable_unit"]) if len(units) > 1 else []
    folders = ["maps", *(f"maps/unit_{slug}" for slug in unique_slugs(names))]
    credits = (summary["settings"]["output"][key] for key in ("firm", "project", "prepared_by"))
    footer = [
        f"{summary['crs']}; arrow shows grid north. Made with sitemap {summary['sitemap']}.",
        " · ".join(filter(None, credits)),
    ]
    for folder, place in zip(folders, places_of(result), strict=True):
        view = best_view(place.shape, FRAME_WIDTH, FRAME_HEIGHT)
        image = read_aerial(aerial, units.crs, view, FRAME_WIDTH) if aerial else None
        setting = Setting(view, summary["metres_per_unit"], footer, image)
        for name, content in _maps_of(place, bands).items():
            yield FigureJob(f"{folder}/{name}", partial(draw_page, content, setting), pdf=True)


def _maps_of(place: Place, bands: dict[str, Bands]) -> dict[str, MapContent]:
    """By the names of their files."""
    made: dict[str, MapContent] = {}
    # With one driving group, a unit's combined and driver maps would only repeat its others.
    together = place.unit is None or len(driving(place.result)) > 1
    for subject in subjects(place.result):
        if subject.name != COMBINED:
            made |= group_maps(place, subject, bands)
        elif together:
            made[subject.raster] = surface_map(place, subject, bands[subject.raster])
    made["remedy"] = remedy_map(place)
    if together and "drivers" in place.layers:
        made["drivers"] = drivers_map(place)
    if CUT_RASTER in bands:
        made["cut_depth"] = cut_depth_map(place, bands[CUT_RASTER])
    return made
