"""The settings of the files to write: [output]."""

import re
from typing import Annotated, Literal

from pydantic import Field, field_validator

from sitemap.schema import Section

Format = Literal["shapefile", "geojson", "kml", "dxf"]
_XYZ_ADDRESS = re.compile(r"(https?|file)://(?=.*\{z\})(?=.*\{x\})(?=.*\{-?y\})")


class OutputSettings(Section):
    """The files to write, and the look of the figures.

    `firm`, `project` and `prepared_by` go in title blocks, which number from `first_figure`.
    """

    formats: list[Format] = []
    units: Literal["us", "metric"] = "us"
    page: Literal["letter", "tabloid", "a4", "a3"] = "letter"
    logo: str | None = None
    aerial: str | None = None
    basemap: str | None = None
    firm: str | None = None
    project: str | None = None
    prepared_by: str | None = None
    first_figure: Annotated[int, Field(ge=1)] = 1

    @field_validator("basemap")
    @classmethod
    def _names_tiles(cls, address: str | None) -> str | None:
        if address is not None and not _XYZ_ADDRESS.match(address):
            raise ValueError("should be the address of XYZ tiles, with {z}, {x} and {y} in it")
        return address
