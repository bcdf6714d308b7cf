"""The settings of a site, as in `site.toml`. Each stage defines its own sections."""

import difflib
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, ValidationError

from sitemap.chemistry.concentrations import with_analytes
from sitemap.chemistry.settings import Chemistry, CleanupLevel, ScoringSettings, Screening
from sitemap.contouring.settings import MapSettings
from sitemap.errors import InputError
from sitemap.export.settings import OutputSettings
from sitemap.intake.settings import Boundary, Data, SurveySettings, Toxicity
from sitemap.remedy.settings import RemedySettings
from sitemap.schema import Crs, NamedLayer, Section
from sitemap.surfaces.settings import SurfaceSettings


class Settings(Section):
    """All of `site.toml`."""

    name: str | None = None
    crs: Crs | None = None
    water: Literal["fresh", "marine"] | None = None
    boundary: Boundary | None = None
    operable_units: NamedLayer | None = None
    exclude_stations: list[str] = []
    data: Annotated[list[Data], Field(min_length=1)]
    toxicity: Toxicity | None = None
    chemistry: Chemistry = Chemistry()
    screening: Screening | None = None
    cleanup_levels: list[CleanupLevel] = []
    surface: SurfaceSettings = SurfaceSettings()
    remedy: RemedySettings = RemedySettings()
    maps: list[MapSettings] = []
    output: OutputSettings = OutputSettings()

    @property
    def scoring(self) -> ScoringSettings:
        """The settings that chemistry needs."""
        toxic_below = self.toxicity.toxic_below_percent if self.toxicity else None
        return ScoringSettings(
            self.water, self.chemistry, self.screening, toxic_below, tuple(self.cleanup_levels)
        )

    @property
    def survey(self) -> SurveySettings:
        """The settings that the reading of the tables needs."""
        mapped = [analyte for entry in self.maps for analyte in entry.analytes]
        return SurveySettings(
            self.data,
            self.crs,
            self.exclude_stations,
            with_analytes(self.scoring, mapped).added_analytes,
            self.screening.criteria if self.screening else None,
        )


def validated(written: dict[str, Any], origin: str) -> Settings:
    """Settings from plain values, or one error that lists every key at fault."""
    try:
        return Settings.model_validate(written)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(problem) for problem in error.errors())
        raise InputError("\n".join([f"{origin} cannot be used:", *problems])) from None


def read_toml(path: Path) -> dict[str, Any]:
    """Read a settings file in UTF-8 or UTF-16, or say what is wrong with it."""
    try:
        raw = path.read_bytes()
        utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path.name} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}. {_toml_advice(error)}") from None


def _toml_advice(error: tomllib.TOMLDecodeError) -> str:
    if re.match("Cannot (declare|overwrite|mutate|redefine)", str(error)):
        return (
            "That line gives a section or a key which the file has already, and each may come only"
            " once. For a section, delete the second [heading] and move its lines under the first."
            ' For a key, keep one line that holds both, as in units = { TOC = "%", Pb = "ppm" },'
            " and delete the others, also those written as units.TOC."
        )
    return "Text goes in straight double quotes, and paths use forward slashes."


def _explain(problem: Any) -> str:
    # Pydantic adds the branch of a union to the location; that is no key of the user's.
    """Turn one of Pydantic's complaints into a line that names the key and the fix."""
    branches = ("str", "int", "float", "constrained-float")
    parts = [p for p in problem["loc"] if p not in branches and "[" not in str(p)]
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")
    if problem["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(parts[-1]), all_keys(Settings), n=1)
        if close == [parts[-1]]:
            top = parts[-1] in Settings.model_fields
            home = "at the top, before any section" if top else "in another section"
            return f"  {key}: unknown key here. It belongs {home}."
        return f"  {key}: unknown key. " + (f"Did you mean {close[0]}?" if close else "Remove it.")
    if problem["type"] == "missing":
        hint = ' Add [[data]] with path = "your-results.csv".' if key == "data" else " Add it."
        return f"  {key}: missing.{hint}"
    if problem["type"] == "list_type" and isinstance(problem["input"], dict):
        return f"  {key}: write the section with double brackets, [[{key}]]."
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
    given = "" if isinstance(problem["input"], dict) else f", not {problem['input']!r}"
    return f"  {key}: {message}{given}."


def all_keys(annotation: Any) -> list[str]:
    """Every key of a section and of the sections inside it."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        fields = annotation.model_fields
        return [*fields, *(key for field in fields.values() for key in all_keys(field.annotation))]
    return [key for inner in get_args(annotation) for key in all_keys(inner)]
