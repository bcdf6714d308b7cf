"""The benchmarks in force at a site: the packaged ones, for its water, with the user's changes."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd

from sitemap.chemistry import partitioning
from sitemap.chemistry.settings import Chemical, Chemistry
from sitemap.common import packaged_table
from sitemap.errors import InputError

D7363_SHARE = 0.95  # of the toxic units of all 34 groups, by the scope of ASTM D7363-13


@cache
def pah_table() -> pd.DataFrame:
    return packaged_table("chemistry", "pah34.csv", index_col="chemical")


@cache
def d7363_list() -> pd.Index:
    """List the PAH groups that ASTM D7363 reports in pore water.

    Its 10 parents and 14 alkyl groups are those up to four rings, less the C2- to C4-chrysenes. It
    counts the two methylnaphthalenes apart.
    """
    pahs = pah_table().index
    return pahs[: pahs.get_loc("C1-Benzanthracenes/Chrysenes") + 1]


def is_parent(pahs: pd.Index) -> np.ndarray:
    return ~np.asarray(pahs.str.match(r"C\d-"))


def organic_benchmarks(
    water: str | None, settings: Chemistry, canonical: Callable[[str], str]
) -> pd.DataFrame:
    """One row per chemical: `chronic_ug_l`, `esb_ug_goc`, the caps and the coefficients.

    With the water unstated, the stricter value holds. Where Table 3-1 has no marine value, the
    freshwater one stands in.
    """
    pahs = pah_table().rename(columns={"fcv_ug_l": "chronic_ug_l"}).assign(planar=True)
    other = packaged_table("chemistry", "other_organics.csv", index_col="chemical")
    for column, pattern, narcosis in (
        ("chronic_ug_l", "chronic_{}_ug_l", "narcosis_scv_ug_l"),
        ("esb_ug_goc", "esb_{}_ug_goc", "narcosis_esb_ug_goc"),
    ):
        fresh = other[pattern.format("fresh")]
        marine = other[pattern.format("marine")].fillna(fresh)
        other[column] = {"fresh": fresh, "marine": marine, None: np.minimum(fresh, marine)}[water]
        if settings.benchmarks == "narcosis":
            other[column] = other[narcosis].fillna(other[column])
    if water == "marine":
        other.loc[other["chronic_marine_ug_l"].isna(), "source"] += "; freshwater value"
    kept = ["log_kow", "chronic_ug_l", "esb_ug_goc", "solubility_ug_l", "max_ug_goc", "planar"]
    table = pd.concat([pahs, other])[[*kept, "narcosis_scv_ug_l", "narcosis_esb_ug_goc", "source"]]
    table["narcotic"] = table["narcosis_scv_ug_l"].notna()
    table[["log_kbc", *(f"log_k_{polymer}" for polymer in partitioning.POLYMERS)]] = np.nan
    rows = table.to_dict("index")
    for written, given in settings.chemicals.items():
        name = canonical(written)
        rows[name] = _changed(rows.get(name, dict.fromkeys(table.columns, np.nan)), written, given)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("chemical")
    table["log_koc"] = partitioning.log_koc(table["log_kow"])
    for polymer in partitioning.POLYMERS:
        generic = partitioning.log_kpolymer(table["log_kow"], polymer)
        table[f"log_k_{polymer}"] = table[f"log_k_{polymer}"].fillna(generic)
    planar = table["planar"].eq(True)
    generic_kbc = table["log_kow"].map(partitioning.log_kbc)
    log_kbc = table["log_kbc"].fillna(generic_kbc.where(planar))
    narcotic = table["narcotic"].eq(True) & ~table.index.isin(pahs.index)
    return table.assign(planar=planar, narcotic=narcotic, log_kbc=log_kbc)


def _changed(packaged: dict, name: str, given: Chemical) -> dict:
    """A packaged row with the user's values. One benchmark follows from the other by Koc."""
    stated = given.model_dump(exclude_none=True, exclude={"cas"})
    row = packaged | stated
    koc = 10 ** partitioning.log_koc(row["log_kow"]) / 1000
    if given.esb_ug_goc is None and (given.chronic_ug_l or given.log_kow is not None):
        row["esb_ug_goc"] = row["chronic_ug_l"] * koc
    elif given.chronic_ug_l is None and given.esb_ug_goc:
        row["chronic_ug_l"] = row["esb_ug_goc"] / koc
    if given.solubility_ug_l or given.log_kow is not None:
        row["max_ug_goc"] = row["solubility_ug_l"] * koc
    if np.isnan([row["log_kow"], row["chronic_ug_l"], row["esb_ug_goc"]]).any():
        raise InputError(
            f"[chemistry.chemicals] {name!r} has no packaged benchmark, so it needs log_kow and "
            "one of chronic_ug_l and esb_ug_goc. (To map a bulk concentration against a level of "
            "your own, use [[screening.map]].)"
        )
    earlier = f"; otherwise {packaged['source']}" if isinstance(packaged["source"], str) else ""
    return row | {"source": f"site settings ({', '.join(stated)}){earlier}"}
