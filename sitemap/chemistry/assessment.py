"""What scoring gives: a group's scores in each sample, and the tables and notes beside them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sitemap.chemistry.groups import Group
from sitemap.common import Bools, Floats
from sitemap.notes import Note
from sitemap.samples.matrix import blanked


@dataclass(frozen=True)
class Scored:
    """A group's scores and flags, one row per sample. A flag's "G" stands for the group's name.

    Of samples with equal scores, a `preferred` one speaks for the station.
    """

    group: Group
    columns: dict[str, np.ndarray]
    flags: dict[str, Bools] = field(default_factory=dict)
    preferred: Bools | None = None

    @property
    def tu(self) -> Floats:
        return self.columns[self.group.columns.tu]

    @property
    def verdict(self) -> np.ndarray:
        return self.columns[self.group.column("verdict")]

    @property
    def lower_bound(self) -> Bools:
        return self.columns[self.group.columns.lower_bound]

    @property
    def has_scores(self) -> bool:
        return not np.isnan(self.tu).all()

    def only(self, kept: Bools) -> "Scored":
        """Without the samples that have nothing of the group but what their siblings lent."""
        columns = {name: blanked(values, kept) for name, values in self.columns.items()}
        flags = {name: where & kept for name, where in self.flags.items()}
        return replace(self, columns=columns, flags=flags)


@dataclass(frozen=True)
class Assessment:
    """Assessments add up, and tables of one name are stacked.

    `flags` have a value per sample, and belong to no mapped group. `unscored` has the titles of
    the chemicals that have results but lack what their score needs.
    """

    scored: list[Scored] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    flags: dict[str, Bools] = field(default_factory=dict)
    unscored: list[str] = field(default_factory=list)

    def __add__(self, other: "Assessment") -> "Assessment":
        return Assessment(
            self.scored + other.scored,
            stacked(self.tables, other.tables),
            self.notes + other.notes,
            self.flags | other.flags,
            self.unscored + other.unscored,
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(scored.group.name for scored in self.scored)


def stacked(*parts: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Tables of one name as one, without the empty ones."""
    by_name: dict[str, list[pd.DataFrame]] = {}
    for part in parts:
        for name, table in part.items():
            if len(table):
                by_name.setdefault(name, []).append(table)
    return {name: pd.concat(tables, ignore_index=True) for name, tables in by_name.items()}
