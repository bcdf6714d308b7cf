"""The settings of the surfaces: [surface]."""

from typing import Annotated, Literal

from pydantic import (
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from sitemap.schema import Crs, FileSection, Layer, NotNegative, Positive, Section

Engine = Literal["auto", "pykrige"]


class VariogramSettings(Section):
    model: Literal["exponential", "spherical", "matern"] | None = None
    partial_sill: NotNegative | None = None
    practical_range: Positive | None = None
    nugget: NotNegative | None = None
    anisotropy: Annotated[float, Field(ge=1)] | None = None
    azimuth: float | None = None

    @model_validator(mode="after")
    def _some_variance(self) -> "VariogramSettings":
        if self.partial_sill == 0 and self.nugget == 0:
            raise ValueError("partial_sill and nugget cannot both be 0")
        return self


class CovariateSettings(FileSection):
    crs: Crs | None = None
    band: Annotated[int, Field(ge=1)] = 1


class SurfaceSettings(Section):
    cell_size: Positive | None = None
    distance: Literal["auto", "straight", "water", "channel"] = "auto"
    centreline: Layer | None = None
    engine: Engine = "auto"
    method: Literal["kriging", "ordinary", "indicator", "thiessen", "idw"] = "kriging"
    transform: Literal["auto", "log", "none"] | Annotated[float, Field(ge=-1, le=2)] = "auto"
    clean_below: Annotated[float, Field(ge=0, le=0.5)] = 0.01
    joint_pore_water: bool = True
    hold_outliers: bool = True
    covariates: list[CovariateSettings] = []
    extrapolate: bool = False
    nugget_is: Literal["auto", "error", "variation"] = "auto"
    variogram: VariogramSettings = VariogramSettings()
    variograms: dict[str, VariogramSettings] = {}
    per_unit: bool = False
    shore_tolerance_m: NotNegative = 100
    support_distance_m: Positive | None = None
    contour_levels: list[Positive] = [0.1, 0.3, 1, 3, 10, 30, 100]
    simulations: Annotated[int, Field(ge=0, le=10_000)] = 500
    seed: Annotated[int, Field(ge=0)] = 0

    @field_validator("transform", mode="wrap")
    @classmethod
    def _one_message(cls, value: object, check: ValidatorFunctionWrapHandler) -> object:
        try:
            return check(value)
        except ValidationError:
            raise ValueError('should be "auto", "log", "none" or a power from -1 to 2') from None

    @property
    def power(self) -> float | None:
        """The Box-Cox power that the user has set, or None."""
        if isinstance(self.transform, str):
            return {"auto": None, "log": 0.0, "none": 1.0}[self.transform]
        return float(self.transform)
