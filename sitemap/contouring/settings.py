"""The settings of one figure: [[maps]]."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationError, field_validator, model_validator

from sitemap.errors import InputError
from sitemap.schema import Positive, Section
from sitemap.text import squeeze

Name = Annotated[str, Field(min_length=1)]
MOST_LEVELS = 20


class MapSettings(Section):
    """A map of an `analyte`, of a scored `group`, or of what `show` names.

    `levels` are its isolines and the breaks of its colours. `sheets` is the scale of a map book.
    `data_boxes` names the analytes to tabulate beside `data_box_stations`, which by default are
    the stations that exceed.
    """

    analyte: Name | None = None
    group: Name | None = None
    show: Literal["remedy", "cut_depth", "drivers"] | None = None
    unit: Name | None = None
    levels: Annotated[list[Positive], Field(max_length=MOST_LEVELS)] = []
    sheets: Annotated[int, Field(ge=100, le=1_000_000)] | None = None
    data_boxes: list[Name] = []
    data_box_stations: list[Name] = []

    @field_validator("levels")
    @classmethod
    def _rising(cls, levels: list[float]) -> list[float]:
        return sorted(set(levels))

    @model_validator(mode="after")
    def _keys_fit(self) -> "MapSettings":
        if sum(subject is not None for subject in (self.analyte, self.group, self.show)) != 1:
            raise ValueError('give one of analyte, group and show, such as analyte = "Lead"')
        if self.unit and not self.analyte:
            raise ValueError("unit goes with analyte; a group is mapped in its own unit")
        if self.levels and self.show:
            raise ValueError("levels go with analyte or group, and not with show")
        if self.data_box_stations and not self.data_boxes:
            raise ValueError('data_box_stations needs data_boxes, such as data_boxes = ["Lead"]')
        return self

    @property
    def analytes(self) -> list[str]:
        """Every analyte that the map needs results of."""
        return [self.analyte, *self.data_boxes] if self.analyte else self.data_boxes


def contour_entries(
    listed: Sequence[MapSettings],
    analytes: Sequence[str],
    levels: Sequence[float] | None,
    unit: str | None,
) -> list[MapSettings]:
    """The maps that `contour` draws: of these analytes, or else of those that the site lists.

    An analyte that the site lists keeps its keys, but for the `levels` and `unit` that are given.
    """
    entries = [entry.model_dump() for entry in listed if entry.analyte]
    if analytes:
        by_analyte = {squeeze(entry["analyte"]): entry for entry in reversed(entries)}
        entries = [by_analyte.get(squeeze(str(name)), {"analyte": name}) for name in analytes]
    if not entries:
        raise InputError(
            "Say what to map, as in --analyte Lead. It may be an analyte, a sum or TOC."
        )
    given: dict[str, object] = {} if unit is None else {"unit": unit}
    if levels is not None:
        given["levels"] = np.ravel(levels).tolist()
    try:
        return [MapSettings(**_changed(entry, given)) for entry in entries]
    except ValidationError as error:
        key = error.errors()[0]["loc"][0]
        needed = f"up to {MOST_LEVELS} numbers above 0" if key == "levels" else "a name, as text"
        raise InputError(
            f"{key} is {given.get(str(key), analytes)!r}; it must be {needed}."
        ) from None


def _changed(entry: dict[str, Any], given: dict[str, object]) -> dict[str, Any]:
    """An entry with the given keys in place of its own.

    Listed levels are in the listed unit, so they do not carry over to another.
    """
    if given.get("unit", entry.get("unit")) != entry.get("unit"):
        entry = entry | {"levels": []}
    return entry | given
