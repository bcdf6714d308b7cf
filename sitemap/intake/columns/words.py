"""What the words of a header say, by the patterns in data/roles.csv and data/header_words.csv.

A pattern is matched against a header's words, in lower case and with single spaces. `<name>` in a
pattern stands for the row of that name in data/header_words.csv.
"""

import re
from dataclasses import dataclass
from functools import cache

from sitemap.common import packaged_table

MAX_HEADER_LENGTH = 80  # a longer one is a sentence, and hints at nothing


@dataclass(frozen=True)
class RoleRule:
    """A row of data/roles.csv.

    A role is `of` the whole table, of a sample or of a single result, and `takes` one column or
    several. At least a `share` of its filled cells look like the kind that `cells` names. `holds`
    says that to a user. A header hints at the role by its `words`, `unless` it has others.
    """

    role: str
    of: str
    takes: str
    cells: str
    share: float
    holds: str
    words: str
    unless: str


@cache
def rules() -> dict[str, RoleRule]:
    rows = packaged_table("intake", "roles.csv", keep_default_na=False).to_dict("records")
    return {row["role"]: RoleRule(**row) for row in rows}


@cache
def _named() -> dict[str, str]:
    return dict(packaged_table("intake", "header_words.csv").to_numpy())


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    while reference := re.search(r"<(\w+)>", pattern):
        pattern = pattern.replace(reference[0], f"(?:{_named()[reference[1]]})")
    return re.compile(pattern)


@cache
def _readings(header: str) -> tuple[str, str]:
    """A header's words, with and without a break at each capital ("MDLnum" has none)."""
    broken = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", header)
    first, second = (" ".join(re.findall(r"[^\W\d_]+", text.lower())) for text in (broken, header))
    return first, second


def words(header: str) -> list[str]:
    """The words of a header, in lower case.

    >>> words("TargetLatitude_NAD83 (N)")
    ['target', 'latitude', 'nad', 'n']
    """
    return _readings(header)[0].split()


def says(header: str, pattern: str) -> bool:
    """Whether a header's words match a pattern.

    >>> says("Water depth", "<beside_the_point>"), says("Total Co", "<element>")
    (True, True)
    """
    return bool(pattern) and any(map(_compiled(pattern).search, _readings(header)))


@cache
def hints(header: str) -> tuple[str, ...]:
    """The roles that a header's words hint at.

    >>> hints("MDLnum"), hints("Lat_N"), hints("Action limit")
    (('detection_limit',), ('latitude',), ())
    """
    if len(header) > MAX_HEADER_LENGTH:
        return ()
    hinted = (rule for rule in rules().values() if says(header, rule.words))
    return tuple(rule.role for rule in hinted if not says(header, rule.unless))


def is_detection_limit(header: str) -> bool:
    """Whether a limit is one of detection, and not the higher one of reporting."""
    return says(header, "<lowest_limit>")
