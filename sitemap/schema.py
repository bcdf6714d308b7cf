"""The building blocks of every section of the settings."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(gt=0, lt=1)]
Crs = Annotated[str, BeforeValidator(lambda v: f"EPSG:{v}" if isinstance(v, int) else v)]


class Section(BaseModel):
    """A section of the settings. It refuses unknown keys, and values of the wrong type."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)


class FileSection(Section):
    """A section that names a file. A bare path may stand for it."""

    path: str

    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value


class Layer(FileSection):
    """A GIS file, with the layer to read and the CRS if the file states none."""

    layer: str | None = None
    crs: Crs | None = None


class NamedLayer(Layer):
    """A layer whose features are named by the field `name`."""

    name: str | None = None
