"""Accounts for every row of a table: used, skipped with a reason, or at fault."""

import numpy as np
import pandas as pd

from sitemap.common import Bools, Ints
from sitemap.errors import InputError
from sitemap.fixes import Fix
from sitemap.intake.values.vocabulary import Text, from_codes
from sitemap.notes import Note
from sitemap.text import counted, listing

USED = "used"
USED_FOR_POSITION = "used for the station's position"
MAX_LISTED = 60


def rows_of(results: pd.DataFrame, limit: int = 4) -> str:
    """Where the first few results are, and how many more there are."""
    first = [f"{r.source} row {r.row} ({r.analyte})" for r in results.head(limit).itertuples()]
    return listing(first + [""] * (len(results) - limit), limit)


def with_outcome(rows: pd.DataFrame, reasons: pd.Series) -> pd.DataFrame:
    outcome = rows["outcome"].cat.add_categories(
        sorted(set(reasons) - set(rows["outcome"].cat.categories))
    )
    outcome[reasons.index] = reasons.to_numpy()
    return rows.assign(outcome=outcome)


class Ledger:
    """The first reason given for a result is the one that stands."""

    def __init__(self, source: str, rows: Ints) -> None:
        self.source, self.rows = source, rows
        self.problems: list[InputError] = []
        self.notes: list[Note] = []
        self.causes: list[str] = []  # the column and the codes behind each kind of skip
        self.minor = np.zeros(len(rows), dtype=bool)  # results whose faults only warn
        self._reasons = [USED]
        self._codes = np.zeros(len(rows), dtype=np.int32)

    @property
    def open(self) -> Bools:
        return self._codes == 0

    @property
    def outcomes(self) -> Text:
        return from_codes(self._codes, self._reasons)

    def spellings(self, where: Bools, cells: Text) -> list[str]:
        """What some of the open rows hold."""
        return list(cells[where & self.open].unique()) if where.any() else []

    def skip(
        self, where: Bools, reason: str, warning: str = "", by: tuple[str, Text] | None = None
    ) -> None:
        """`by` is the column that gives the reason, and its cells."""
        if not where.any():
            return
        if by and (codes := self.spellings(where, by[1])):
            shown = listing((repr(code[:60]) for code in codes), MAX_LISTED)
            self.causes.append(f"{self.source}: left out where {by[0]} is {shown}: {reason}.")
        if warning:
            self.warn(where, "skipped_results", f"{reason}. {warning}")
        self._codes[where & self.open] = len(self._reasons)
        self._reasons.append(reason)

    def warn(
        self, where: Bools, code: str, text: str, cells: Text | None = None, fix: Fix = ()
    ) -> None:
        """Warn of some open rows. `cells` are what to show of them."""
        if (where := where & self.open).any():
            self.notes.append(Note(code, self._describe(where, text, cells)).offering(fix))

    def fault(
        self, where: Bools, cause: str, advice: str, cells: Text | None = None, fix: Fix = ()
    ) -> None:
        """Set faulty rows aside. A fault stops the run, unless the result is a minor one."""
        if not where.any():
            return
        minor = where & self.minor
        text = f"{cause}; not used, since no score rests on it. {advice}"
        self.warn(minor, "skipped_results", text, cells, fix)
        if (major := where & self.open & ~self.minor).any():
            text = self._describe(major, f"{cause}. {advice}", cells)
            self.problems.append(InputError(text, fix))
        self.skip(where, cause)

    def _describe(self, where: Bools, text: str, cells: Text | None) -> str:
        rows = np.unique(self.rows[where])
        place = f"row {rows[0]}" if len(rows) == 1 else f"rows {listing(rows, 4)}"
        if cells is not None:
            place += f" ({listing((repr(c[:60]) for c in cells[where].unique()), MAX_LISTED)})"
        if len(rows) > 4:
            place = f"{counted(int(where.sum()), 'result')} in {place}"
        return f"{self.source}, {place}: {text}"
