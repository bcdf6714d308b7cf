"""Reads toxicity tests: each endpoint by replicate, with the controls of each batch."""

import re

import numpy as np
import pandas as pd

from sitemap.common import Floats
from sitemap.errors import InputError
from sitemap.intake.columns.headers import Headers
from sitemap.intake.columns.roles import Roles, column_of, one_of
from sitemap.intake.ledger import Ledger
from sitemap.intake.settings import Inputs, Toxicity
from sitemap.intake.tables import Table, read_tables
from sitemap.intake.values.dates_depths import read_dates
from sitemap.intake.values.numbers import NumberColumn, settle_marks
from sitemap.intake.values.vocabulary import Text, each
from sitemap.text import squeeze

# Larval tests count survivors against an estimated start, so they can pass 100 %.
MAX_SURVIVAL_PERCENT = 200
ENDPOINT_COLUMNS = ("survival", "growth", "biomass", "reproduction")
# In each of these but mortality, less is worse. The first that matches names the endpoint.
_ENDPOINTS = {
    "biomass": r"biomass",
    "reproduction": r"reprod|young|offspring|neonate|fecund|juvenile.*(per|/)",
    "growth": r"growth|weight|length|afdw",
    "mortality": r"mortal",
    "survival": r"surviv|alive|^$",
    "development": r"(?<!ab)normal",
    "emergence": r"emerg",
    "fertilisation": r"fertili",
}


def read_toxicity(inputs: Inputs, entry: Toxicity) -> pd.DataFrame:
    """One row per replicate and endpoint: `station`, `species`, `batch`, `date`, `control`,
    `endpoint`, `result`, and whether that is `relative`, a percentage of the control already.
    """
    headers = Headers(entry, "toxicity")
    tables = read_tables(inputs.get(entry.path), entry, headers)
    headers.check_stated(tables)
    table = max(tables, key=lambda table: headers.score(table.header), default=None)
    roles = headers.assign(table) if table else {}
    if table is None or "station" not in roles or not set(ENDPOINT_COLUMNS) & set(roles):
        raise InputError(
            f"{entry.path} needs a station and a survival column (or growth, biomass or"
            ' reproduction). Name them in [toxicity]: columns = { station = "...", survival ='
            ' "..." }.'
        )
    replicates = _replicates(table, roles, entry)
    sublethal = [
        (index, role)
        for index in table.columns
        if (role := headers.role(table.header[index])) and role.name in ENDPOINT_COLUMNS[1:]
    ]
    parts = []
    for index, role in roles.get("survival", [])[:1] + sublethal:
        ledger = Ledger(table.source, table.rows)
        for kept in headers.passes_filter(table).values():
            ledger.skip(~kept, "filter")
        written = column_of(table, {role.name: [(index, role)]}, role.name)
        named = _endpoints(table, roles, role.name, table.header[index])
        results = _results(written, named, table, entry, ledger)
        parts.append(replicates.assign(**results)[ledger.open])
    return _checked(pd.concat(parts, ignore_index=True), table.source)


def _checked(tests: pd.DataFrame, source: str) -> pd.DataFrame:
    survival = tests.loc[tests["endpoint"] == "survival", "result"]
    if tests.empty or survival.max() <= 1:
        raise InputError(
            f"{source}: no survival above 1 % is left. Check where; for fractions, set "
            'unit = "fraction" in [toxicity].'
        )
    # Weight and length are both growth, and must not be averaged together.
    several = tests.groupby(["species", "endpoint"])["as_written"].transform("nunique") > 1
    several &= tests["endpoint"] != "survival"
    tests.loc[several, "endpoint"] += " (" + tests.loc[several, "as_written"] + ")"
    return tests.drop(columns="as_written")


def _replicates(table: Table, roles: Roles, entry: Toxicity) -> pd.DataFrame:
    station, species, batch, lab, sample_type, date = (
        column_of(table, roles, role)
        for role in ("station", "species", "batch", "lab", "sample_type", "date")
    )
    controls = {squeeze(code) for code in entry.control_codes}

    def is_control(types: str, name: str) -> bool:
        return any(squeeze(text) in controls for text in (*types.split("|"), name))

    return pd.DataFrame(
        {
            "station": np.asarray(station),
            "species": each(lambda name: name or "Test organism", species, dtype=object),
            "batch": each(lambda *parts: " ".join(parts).strip(), lab, batch, dtype=object),
            # A test with no readable date is never set aside as an earlier one.
            "date": read_dates(date, entry, Ledger(table.source, table.rows))[0],
            "control": each(is_control, sample_type, station),
        }
    )


def _endpoints(table: Table, roles: Roles, role: str, header: str) -> pd.DataFrame:
    """Each row's endpoint: that of its column, or what an endpoint column says of a result."""
    if role != "survival" or "endpoint" not in roles or "surviv" in header.casefold():
        named = {"endpoint": role, "as_written": header.casefold()}
        return pd.DataFrame(named, range(len(table.rows)))

    def endpoint(text: str) -> str:
        return next((name for name, words in _ENDPOINTS.items() if re.search(words, text)), "")

    written = pd.Series(each(str.casefold, column_of(table, roles, "endpoint"), dtype=object))
    known = {text: endpoint(text) for text in written.unique()}
    return pd.DataFrame({"endpoint": written.map(known), "as_written": written})


def _results(
    written: Text, named: pd.DataFrame, table: Table, entry: Toxicity, ledger: Ledger
) -> dict[str, Floats | pd.Series]:
    column, endpoint = NumberColumn(written), named["endpoint"].to_numpy(object)
    read = column.read(*settle_marks(column.marks, table.delimiter, entry.decimal))
    ledger.skip(one_of(entry.missing_codes, written) | (read.says == "empty"), "none")
    ledger.fault(
        endpoint == "",
        "the endpoint is not known",
        "Write survival, growth, biomass or reproduction, or leave it out with where = { ... }.",
        pd.Categorical(named["as_written"]),
    )
    counted = np.isin(endpoint, ["survival", "mortality"])
    result = read.value * np.where(counted & ~read.percent & (entry.unit == "fraction"), 100, 1)
    result = np.where(endpoint == "mortality", 100 - result, result)
    fix = "Correct it, or declare it in missing_codes."
    possible = (result >= 0) & (result <= MAX_SURVIVAL_PERCENT)
    ledger.fault(counted & ~possible, "the survival is not a percentage", fix, written)
    ledger.fault(~(result >= 0), "the result is not a number of zero or more", fix, written)
    if ledger.problems:
        raise InputError("\n".join(map(str, ledger.problems)))
    return {
        "endpoint": named["endpoint"].replace("mortality", "survival"),
        "as_written": named["as_written"],
        "result": result,
        "relative": named["as_written"].str.contains("control"),
    }
