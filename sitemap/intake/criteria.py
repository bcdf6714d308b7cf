"""Reads a user's own table of screening criteria."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sitemap.analytes.catalogue import BULK_ONLY
from sitemap.analytes.units import level_unit
from sitemap.errors import InputError
from sitemap.intake.columns.headers import Headers
from sitemap.intake.settings import CriteriaFile, Inputs, TableFile
from sitemap.intake.tables import Table, read_tables
from sitemap.text import listing, squeeze

_HEADERS = {
    "analyte": ("analyte", "chemical", "chemicalname", "parameter"),
    "level": ("level", "value", "limit"),
    "unit": ("unit", "units"),
    "benchmark": ("benchmark", "criterion", "name"),
    "basis": ("basis",),
    "source": ("source",),
}
_ROLES = {header: role for role, headers in _HEADERS.items() for header in headers}
_NEEDED = ("analyte", "level", "unit")
_BASES = {"": "", "dry": "", "dw": "", "dryweight": "", "oc": " OC", "organiccarbon": " OC"}


class _CriteriaHeaders(Headers):
    """Tells the reader of tables which row is the header, and to keep every column."""

    def score(self, row: Sequence[str]) -> int:
        return sum(squeeze(cell) in _ROLES for cell in row)

    def needed(self, header: Sequence[str]) -> list[int]:
        return list(range(len(header)))


def read_criteria(inputs: Inputs, file: CriteriaFile) -> pd.DataFrame:
    """Read the criteria, with the columns of the packaged benchmarks and each row's `place`."""
    entry = TableFile(**file.model_dump())
    headers = _CriteriaHeaders(entry)
    tables = read_tables(inputs.get(entry.path), entry, headers)
    table = max(tables, key=lambda table: headers.score(table.header), default=None)
    if table is None or (cells := _cells(table)).empty:
        raise InputError(f"{entry.path} lists no criteria.")
    rows = [_criterion(row, table.delimiter == ";") for row in cells.to_dict("records")]
    return pd.DataFrame(rows).assign(
        benchmark=lambda rows: rows["benchmark"].replace("", Path(entry.path).stem.strip("<>")),
        source=lambda rows: rows["source"].replace("", table.source),
        at_1_pct_toc=False,
    )


def _cells(table: Table) -> pd.DataFrame:
    """The text of each row that is not empty, by the role of its column."""
    roles = {_ROLES.get(squeeze(table.header[index])): index for index in reversed(table.columns)}
    if lacking := [role for role in _NEEDED if role not in roles]:
        raise InputError(
            f"{table.source} has no column {listing(lacking)}. A table of criteria has a row per"
            " criterion, with the columns analyte, level and unit, and optionally benchmark."
        )
    cells = pd.DataFrame({role: table.columns[index] for role, index in roles.items() if role})
    cells = cells.astype(object).reindex(columns=list(_HEADERS), fill_value="")
    cells["place"] = [f"{table.source} row {row}" for row in table.rows]
    return cells[(cells[list(_NEEDED)] != "").any(axis=1)]


def _criterion(row: dict[str, str], decimal_comma: bool) -> dict[str, object]:
    written, basis = row["level"], _BASES.get(squeeze(row.pop("basis")))
    level = pd.to_numeric(written.replace(",", ".") if decimal_comma else written, errors="coerce")
    try:
        if not row["analyte"]:
            raise ValueError("the analyte is empty")
        if not 0 < level < np.inf:
            raise ValueError(f"the level {written!r} should be a number above 0, without commas")
        if basis is None:
            raise ValueError("the basis should be dry or OC")
        unit = row["unit"] if level_unit(row["unit"])[1] else row["unit"] + basis
    except ValueError as error:
        cause = f"the unit {row['unit']!r} {error}" if str(error).startswith("should") else error
        raise InputError(f"{row['place']}: {cause}.") from None
    return {**row, "level": level, "unit": unit}


def criteria_analytes(criteria: pd.DataFrame | None) -> dict[str, tuple[str, str]]:
    """The names in a user's table, so that intake reads them even if it does not know them."""
    return {} if criteria is None else dict.fromkeys(criteria["analyte"], (BULK_ONLY, ""))
