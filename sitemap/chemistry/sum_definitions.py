"""What each sum is made of: the packaged sums of data/totals.csv, and a site's own."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

from sitemap.analytes.congeners import compounds_in
from sitemap.common import packaged_table
from sitemap.text import squeeze

DIOXIN_TEQ = "Dioxin TEQ"
PRIORITY_PAHS = "Total PAHs (16)"
_PRIORITY_PAHS_NAME = re.compile(r"(total|sum|t)?(epa)?(16)?(priority(pollutant)?)?pahs?(16)?")


@dataclass(frozen=True)
class Method:
    """One way to make a sum. Without a member of `weights` it is a lower bound.

    `optional` members are added where they were measured. `reported_as` are other names under
    which a lab reports the same total.
    """

    name: str
    weights: Mapping[str, float]
    optional: frozenset[str] = frozenset()
    reported_as: tuple[str, ...] = ()

    @property
    def members(self) -> frozenset[str]:
        return self.optional | frozenset(self.weights)


@dataclass(frozen=True)
class Sum:
    """`methods` are in order of preference, and a sample is summed by only one of them.

    A sum is `offered` for cleanup levels, or else serves a published benchmark. The members of a
    `partial` sum are only a part of what a lab reports under its name.
    """

    name: str
    methods: tuple[Method, ...]
    nondetect_factor: float | None = None
    offered: bool = False
    partial: bool = False

    @property
    def members(self) -> frozenset[str]:
        return frozenset().union(*(method.members for method in self.methods))

    @property
    def reported_as(self) -> list[str]:
        return [name for method in self.methods for name in method.reported_as]


def sum_of(name: str, weights: Mapping[str, float], nondetect_factor: float | None = None) -> Sum:
    """A sum with one list of members. A member such as "PCB-20/28" stands for its congeners."""
    spread = {each: weight for member, weight in weights.items() for each in compounds_in(member)}
    return Sum(name, (Method("members", spread),), nondetect_factor)


def _names(listed: str) -> list[str]:
    """The names in a cell of totals.csv.

    >>> _names("PCB-1 to PCB-3|Pyrene")
    ['PCB-1', 'PCB-2', 'PCB-3', 'Pyrene']
    """
    names = []
    for name in filter(None, listed.split("|")):
        if span := re.fullmatch(r"(\D+)(\d+) to \D+(\d+)", name):
            names += [f"{span[1]}{number}" for number in range(int(span[2]), int(span[3]) + 1)]
        else:
            names.append(name)
    return names


@cache
def packaged_sums() -> Mapping[str, Sum]:
    factors = packaged_table("chemistry", "who_2005_tef.csv", index_col="congener")["tef"].to_dict()
    sums: dict[str, Sum] = {}
    for row in packaged_table("chemistry", "totals.csv", keep_default_na=False).itertuples():
        weights = factors if row.total == DIOXIN_TEQ else dict.fromkeys(_names(row.members), 1.0)
        optional, reported_as = frozenset(_names(row.optional)), tuple(_names(row.reported_as))
        earlier = sums[row.total].methods if row.total in sums else ()
        methods = (*earlier, Method(row.method, weights, optional, reported_as))
        sums[row.total] = Sum(row.total, methods, offered=row.offered, partial=row.partial)
    return sums


def with_sum_names(canonical: Callable[[str], str]) -> Callable[[str], str]:
    """`canonical`, extended to the packaged sums that a results file does not name, like "DDT"."""
    names = {name.casefold(): name for name in packaged_sums()}
    names |= {f"sum {name.casefold()}": name for name in ("DDD", "DDE", "DDT")}

    def spelled(written: str) -> str:
        key = squeeze(written)
        if _PRIORITY_PAHS_NAME.fullmatch(key) and ("16" in key or "priority" in key):
            return PRIORITY_PAHS
        name = names.get(written.strip().casefold()) or canonical(written)
        return names.get(name.casefold(), name)

    return spelled
