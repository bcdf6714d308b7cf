"""The settings of the files to write: [output]."""

from typing import Annotated, Literal

from pydantic import Field

from sitemap.schema import Section

Format = Literal["shapefile", "geojson", "kml", "dxf"]


class OutputSettings(Section):
    """`firm`, `project` and `prepared_by` go in title blocks, which number from `first_figure`."""

    formats: list[Format] = []
    units: Literal["us", "metric"] = "us"
    aerial: str | None = None
    firm: str | None = None
    project: str | None = None
    prepared_by: str | None = None
    first_figure: Annotated[int, Field(ge=1)] = 1
