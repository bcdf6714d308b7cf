"""The settings of the tables to read, [[data]] and [toxicity], and the inputs that they name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from sitemap.errors import InputError
from sitemap.schema import Crs, FileSection, Layer

Scalar = str | int | float
Medium = Literal["sediment", "sem", "cfree", "porewater", "pe", "pdms", "pom"]


class TableFile(FileSection):
    sheet: str | list[str] | None = None
    layer: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    where: dict[str, Scalar | list[Scalar]] = {}
    columns: dict[str, str | list[str]] = {}
    missing_codes: list[Scalar] = []
    date_order: Literal["mdy", "dmy"] | None = None


class Data(TableFile):
    crs: Crs | None = None
    analytes: dict[str, str] = {}
    units: dict[str, str] = {}
    unit: str | None = None
    medium: Medium | None = None
    media: dict[str, Medium | Literal["skip"]] = {}
    depth_unit: str | None = None
    qualifiers: dict[str, Literal["nondetect", "detected", "rejected"]] = {}
    nondetect_codes: list[Scalar] = []
    depth_only: bool = False


class Toxicity(TableFile):
    control_codes: list[str] = ["CNEG", "control", "negative control"]
    unit: Literal["percent", "fraction"] = "percent"
    toxic_below_percent: Annotated[float, Field(gt=0, le=100)] = 80


class CriteriaFile(FileSection):
    sheet: str | None = None
    encoding: str | None = None


class Boundary(Layer):
    is_water: bool = False  # true where it has been checked, though it looks like the land


@dataclass(frozen=True)
class SurveySettings:
    """All that decides how a survey is read. `crs` is that of the map.

    `added_analytes` are those that the settings introduce, each with its kind and CAS number.
    """

    data: list[Data]
    crs: str | None
    exclude_stations: list[str]
    added_analytes: dict[str, tuple[str, str]]
    criteria: CriteriaFile | None = None


@dataclass(frozen=True)
class Inputs:
    """`origin` names the settings in messages. `frames` stand in for files, by their names."""

    folder: Path
    origin: str
    frames: Mapping[str, Any] = field(default_factory=dict)

    def path(self, written: str) -> Path:
        """The file that a setting names."""
        if written in self.frames:
            raise InputError(
                f"{self.origin}: {written} must be a file. Save it, and give its path."
            )
        path = self.folder / Path(written.replace("\\", "/")).expanduser()
        if not path.exists():
            raise InputError(
                f"{self.origin}: there is no file {written!r} (looked for {path}). "
                f"Paths are relative to {self.folder}."
            )
        return path

    def get(self, written: str) -> Any:
        """The frame that a setting names, or else the path of its file."""
        return self.frames[written] if written in self.frames else self.path(written)
