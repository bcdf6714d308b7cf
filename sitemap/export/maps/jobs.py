"""Every figure of a result, as jobs that any process can carry out."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from PIL import Image

from sitemap.analysis import Analysis
from sitemap.export import styles
from sitemap.export.maps.charts import charts, core_charts
from sitemap.export.maps.drawing import add_fallback_fonts, draw_page
from sitemap.export.maps.figure_list import FigureList, MapFigure, numbered_topics
from sitemap.export.maps.fonts import FAMILY
from sitemap.export.maps.page import Imprint

_HOUSE_STYLE: dict[Any, Any] = {
    "font.family": FAMILY,
    "font.size": 8.5,
    "text.parse_math": False,
    "text.hinting": "no_hinting",  # hinting would nearly double the time of a chart
    "text.color": styles.INK,
    "hatch.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.framealpha": 0.9,
    "pdf.compression": 3,
}


@dataclass(frozen=True)
class ChartJob:
    """A chart as a PNG.

    `name` is the file's path within the result, without a suffix. `build` must pickle.
    """

    name: str
    build: Callable[[], Figure]

    def __call__(self) -> dict[str, bytes]:
        with house_style():
            figure = self.build()
            add_fallback_fonts(figure)
            return {f"{self.name}.png": png_bytes(figure)}


@dataclass(frozen=True)
class MapJob:
    """A map as a PNG and a PDF, or a map book as one PDF."""

    figure: MapFigure
    imprint: Imprint

    @property
    def name(self) -> str:
        return f"maps/{self.figure.name}"

    def __call__(self) -> dict[str, bytes]:
        files, pdf = {}, io.BytesIO()
        metadata = {"Title": self.figure.sheets[0].content.title, "CreationDate": None}
        with house_style(), PdfPages(pdf, metadata=metadata) as pages:
            for page in self.figure.pages(self.imprint):
                drawn = draw_page(page)
                if not self.figure.book:
                    files[f"{self.name}.png"] = png_bytes(drawn)
                pages.savefig(drawn)
        ending = "_index.pdf" if self.figure.index else ".pdf"
        return files | {self.name + ending: pdf.getvalue()}


@contextmanager
def house_style() -> Iterator[None]:
    """Set the style of written figures, whatever style a notebook has set."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_HOUSE_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def png_bytes(figure: Figure) -> bytes:
    """A figure as the content of a PNG file."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.frombytes("RGB", canvas.get_width_height(), canvas.buffer_rgba(), "raw", "RGBX")
    file = io.BytesIO()
    image.save(file, "png", dpi=(figure.dpi, figure.dpi), compress_level=1)
    return file.getvalue()


def mapped_rasters(result: Analysis) -> set[str]:
    """The rasters that the maps and the report need as bands."""
    names = {topic.raster for topic in numbered_topics(result).values()}
    names |= {group.columns.tu for group in result.groups}
    return names & set(result.rasters)


def chart_jobs(result: Analysis) -> list[ChartJob]:
    """A job for each chart of a result."""
    builders = charts(result) | core_charts(result)
    return [ChartJob(f"plots/{name}", build) for name, build in builders.items()]


def map_jobs(figures: FigureList) -> Iterator[MapJob]:
    """A job for each map that is written as a file."""
    return (MapJob(figure, figures.imprint) for figure in figures.printed())
