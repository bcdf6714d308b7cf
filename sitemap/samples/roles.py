"""Tells the site's own stations from its reference and background stations."""

import re
from enum import StrEnum
from fnmatch import fnmatchcase

import pandas as pd

from sitemap.errors import InputError
from sitemap.samples.settings import SampleRules
from sitemap.text import listing


class StationRole(StrEnum):
    SITE = "site"
    REFERENCE = "reference"
    BACKGROUND = "background"


def station_roles(names: pd.Series, stated: dict[str, str], rules: SampleRules) -> pd.Series:
    """Give each station its role: by the settings, or else as the data have `stated` it.

    In the settings, * stands for any part of a name.

    >>> rules = SampleRules(reference_stations=["ref*"])
    >>> station_roles(pd.Series(["A", "REF-1", "B"]), {"B": "background"}, rules).tolist()
    ['site', 'reference', 'background']
    """
    roles = names.map(lambda name: stated.get(name, StationRole.SITE.value))
    listed = {
        StationRole.REFERENCE: rules.reference_stations,
        StationRole.BACKGROUND: rules.background_stations,
    }
    for role, patterns in listed.items():
        for pattern in patterns:
            matched = names.map(lambda name, pattern=pattern: _matches(name, pattern))
            if not matched.any():
                raise InputError(
                    f"[chemistry] {role}_stations names {pattern!r}, which the data lack. Their"
                    f" stations are {listing(names, 12)}."
                )
            roles[matched] = role.value
    return roles


def _matches(name: str, pattern: str) -> bool:
    name, pattern = name.casefold(), pattern.casefold()
    as_written = re.sub(r" \(\d+\)$", "", name)  # one that was sampled elsewhere too is "A (2)"
    return any(each == pattern or fnmatchcase(each, pattern) for each in (name, as_written))
