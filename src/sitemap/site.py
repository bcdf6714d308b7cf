"""The settings of a site, as read from `site.toml`. docs/settings.md describes each key."""

import difflib
import os
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from sitemap.errors import InputError

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(gt=0, lt=1)]
Scalar = str | int | float
Medium = Literal["sediment", "sem", "cfree", "porewater", "pe", "pdms", "pom"]
Route = Literal["auto", "cfree", "sampler", "porewater", "site-koc", "two-carbon", "one-carbon"]
Engine = Literal["auto", "pykrige"]
Crs = Annotated[str, BeforeValidator(lambda v: f"EPSG:{v}" if isinstance(v, int) else v)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)


class FileSection(Section):
    path: str

    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value


class Layer(FileSection):
    layer: str | None = None
    crs: Crs | None = None


class Units(Layer):
    name: str | None = None


class Exclusion(Units):
    setback_m: NotNegative = 0


class TableFile(FileSection):
    sheet: str | None = None
    layer: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    where: dict[str, Scalar | list[Scalar]] = {}
    columns: dict[str, str] = {}
    missing_codes: list[Scalar] = []


class Data(TableFile):
    crs: Crs | None = None
    analytes: dict[str, str] = {}
    units: dict[str, str] = {}
    unit: str | None = None
    medium: Medium | None = None
    media: dict[str, Medium | Literal["skip"]] = {}
    depth_unit: str | None = None
    date_order: Literal["mdy", "dmy"] | None = None
    nondetect_codes: list[Scalar] = []


class Toxicity(TableFile):
    control_codes: list[str] = ["CNEG", "control", "negative control"]
    unit: Literal["percent", "fraction"] = "percent"
    toxic_below_percent: Annotated[float, Field(gt=0, le=100)] = 80


class Chemical(Section):
    cas: str | None = None
    log_kow: float | None = None
    chronic_ug_l: Positive | None = None
    esb_ug_goc: Positive | None = None
    solubility_ug_l: Positive | None = None
    planar: bool | None = None
    log_k_pe: float | None = None
    log_k_pdms: float | None = None
    log_k_pom: float | None = None


class ReferenceCompound(Section):
    log_kow: float
    initial_ug_g: Positive


class Chemistry(Section):
    nondetect_factor: Annotated[float, Field(ge=0, le=1)] = 0.5
    prefer_methods: list[str] = []
    route: Route = "auto"
    surveys: Literal["highest", "latest"] = "highest"
    surface_depth_m: Positive = 0.1
    metals_threshold: NotNegative = 130
    benchmarks: Literal["conventional", "narcosis"] = "conventional"
    site_koc_pairs: Annotated[int, Field(ge=3)] = 5
    parent_factor: Literal["site"] | Annotated[float, Field(ge=1)] | None = None
    chemicals: dict[str, Chemical] = {}
    mixtures: dict[str, Annotated[list[str], Field(min_length=2)]] = {}
    prcs: dict[str, ReferenceCompound] = {}


class ScreeningMap(Section):
    analyte: str
    benchmark: str | None = None
    level_mg_kg: Positive | None = None
    in_remedy: bool = False

    @model_validator(mode="after")
    def _one_level(self) -> "ScreeningMap":
        if (self.benchmark is None) == (self.level_mg_kg is None):
            raise ValueError("give either benchmark or level_mg_kg")
        return self


class Screening(Section):
    background_mg_kg: dict[str, Positive] = {}
    map: list[ScreeningMap] = []


class Variogram(Section):
    model: Literal["exponential", "spherical", "matern"] | None = None
    partial_sill: NotNegative | None = None
    practical_range: Positive | None = None
    nugget: NotNegative | None = None
    anisotropy: Annotated[float, Field(ge=1)] | None = None
    azimuth: float | None = None

    @model_validator(mode="after")
    def _some_variance(self) -> "Variogram":
        if self.partial_sill == 0 and self.nugget == 0:
            raise ValueError("partial_sill and nugget cannot both be 0")
        return self


class Surface(Section):
    cell_size: Positive | None = None
    distance: Literal["auto", "straight", "water", "channel"] = "auto"
    centreline: Layer | None = None
    engine: Engine = "auto"
    method: Literal["kriging", "indicator", "thiessen", "idw"] = "kriging"
    nugget_is: Literal["auto", "error", "variation"] = "auto"
    variogram: Variogram = Variogram()
    variograms: dict[str, Variogram] = {}
    per_unit: bool = False
    shore_tolerance_m: NotNegative = 100
    support_distance_m: Positive | None = None
    contour_levels: list[Positive] = [0.1, 0.3, 1, 3, 10, 30, 100]
    simulations: Annotated[int, Field(ge=0, le=10_000)] = 500
    seed: Annotated[int, Field(ge=0)] = 0


class Technology(Section):
    cost_per_m2: NotNegative = 0
    cost_per_m3: NotNegative = 0
    cost_per_tonne: NotNegative = 0
    fixed_cost: NotNegative = 0
    replacement_tu: NotNegative | None = None

    @property
    def removes_sediment(self) -> bool:
        return bool(self.cost_per_m3 or self.cost_per_tonne)


class Scenario(Section):
    name: str
    threshold: Positive = 1
    exceedance_probability: Probability | None = None
    technology: str | None = None
    technology_by_unit: dict[str, str] = {}


class Remedy(Section):
    exceedance_probability: Probability = 0.5
    influence_radius_m: Positive | None = None
    buffer_m: NotNegative = 0
    min_width_m: NotNegative = 0
    min_area_m2: NotNegative = 0
    close_gaps_m: NotNegative = 0
    simplify_m: NotNegative = 0
    management_unit_m: Positive | None = None
    exclusions: list[Exclusion] = []
    cut_depth_m: Positive | None = None
    overdredge_m: NotNegative = 0
    dry_density_t_m3: Annotated[float, Field(gt=0, le=3)] | None = None
    replacement_tu: NotNegative = 0
    replacement_mg_kg: dict[str, NotNegative] = {}
    target_average_tu: Positive | None = None
    technologies: dict[str, Technology] = {}
    scenarios: list[Scenario] = []


class Output(Section):
    formats: list[Literal["shapefile", "geojson", "kml", "dxf"]] = []
    aerial: str | None = None


class Settings(Section):
    name: str | None = None
    crs: Crs | None = None
    water: Literal["fresh", "marine"] | None = None
    boundary: Layer | None = None
    operable_units: Units | None = None
    exclude_stations: list[str] = []
    data: Annotated[list[Data], Field(min_length=1)]
    toxicity: Toxicity | None = None
    chemistry: Chemistry = Chemistry()
    screening: Screening | None = None
    surface: Surface = Surface()
    remedy: Remedy = Remedy()
    output: Output = Output()


@dataclass(frozen=True)
class Site:
    """Settings, and the file that they came from: a `site.toml` or a bare results table."""

    source: Path
    settings: Settings

    @property
    def name(self) -> str:
        return self.settings.name or (self.source.stem if self.bare else self.source.parent.name)

    @property
    def bare(self) -> bool:
        return self.source.suffix.lower() != ".toml"

    def path(self, written: str) -> Path:
        """The file that a setting names."""
        path = self.source.parent / Path(written.replace("\\", "/")).expanduser()
        if not path.exists():
            raise InputError(
                f"{self.source.name}: there is no file {written!r} (looked for {path}). "
                "Paths are relative to the settings file."
            )
        return path

    def default_folder(self, kind: str) -> Path:
        return self.source.parent / (f"{self.source.stem}-{kind}" if self.bare else kind)


def load_site(site: str | os.PathLike[str], crs: str | None = None) -> Site:
    """Open a folder with `site.toml`, such a file, or a bare results table.

    `crs` is the CRS of the tables that state none.
    """
    path = Path(site).expanduser().absolute()
    if path.is_dir():
        path /= "site.toml"
    if not path.is_file():
        raise InputError(
            f"There is no file {path}. Give a folder that holds site.toml, such a file, or a "
            "results table; `sitemap init TABLE` writes a site.toml."
        )
    raw = _read_toml(path) if path.suffix.lower() == ".toml" else {"data": [{"path": path.name}]}
    try:
        settings = Settings.model_validate(raw)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(problem) for problem in error.errors())
        raise InputError("\n".join([f"{path.name} cannot be used:", *problems])) from None
    if crs:
        data = [entry.model_copy(update={"crs": entry.crs or crs}) for entry in settings.data]
        settings = settings.model_copy(update={"data": data})
    return Site(path, settings)


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path.name} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path.name} is not valid TOML: {error}. Text goes in straight double quotes, and "
            "paths use forward slashes."
        ) from None


def _explain(problem: Any) -> str:
    # Pydantic adds the branch of a union to the location; that is no key of the user's.
    branches = ("str", "int", "float", "constrained-float")
    parts = [p for p in problem["loc"] if p not in branches and "[" not in str(p)]
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")
    if problem["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(parts[-1]), _keys(Settings), n=1)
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


def _keys(annotation: Any) -> list[str]:
    """Every key of a section and of the sections inside it."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        fields = annotation.model_fields
        return [*fields, *(key for field in fields.values() for key in _keys(field.annotation))]
    return [key for inner in get_args(annotation) for key in _keys(inner)]
