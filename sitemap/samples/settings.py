"""The site's rules for which results count. They are written in [chemistry]."""

import datetime
from contextlib import suppress
from typing import Any, Literal

from pydantic import field_validator

from sitemap.schema import NotNegative, Positive, Section

_DATES = 'should be the first and the last day, such as ["2018-01-01", "2023-12-31"]'


class SampleRules(Section):
    prefer_methods: list[str] = []
    duplicates: Literal["highest", "mean", "parent"] = "highest"
    surveys: Literal["highest", "latest"] = "highest"
    reoccupied_m: NotNegative = 3
    dates: list[str] | None = None
    surface_depth_m: Positive = 0.1
    surface_bottom_m: Positive | None = None
    reference_stations: list[str] = []
    background_stations: list[str] = []

    @field_validator("dates", mode="before")
    @classmethod
    def _window(cls, written: Any) -> list[str] | None:
        """Take dates as text, as TOML dates, or as whole years."""
        if written is None:
            return None
        if not isinstance(written, list) or len(written) != 2:
            raise ValueError(_DATES)
        first, last = _day(written[0], "01-01"), _day(written[1], "12-31")
        if last < first:
            raise ValueError("should have the earlier day first")
        return [first, last]


def _day(written: object, day_of_year: str) -> str:
    text = str(written).strip()
    if len(text) == 4:
        text = f"{text}-{day_of_year}"
    with suppress(ValueError):
        return datetime.datetime.fromisoformat(text).date().isoformat()
    raise ValueError(_DATES)
