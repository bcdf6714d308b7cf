"""Compares bulk sediment with screening benchmarks, packaged or the user's. They are not goals."""

from collections import defaultdict
from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from sitemap.analytes.units import level_unit
from sitemap.chemistry.groups import SCREENING, Group
from sitemap.chemistry.ratios import Level
from sitemap.chemistry.settings import ScreeningMap
from sitemap.chemistry.sums import Amounts
from sitemap.common import Floats, packaged_table, significant
from sitemap.errors import InputError
from sitemap.samples.matrix import LOW_FOC, Samples
from sitemap.text import listing

ONE_PERCENT = 0.01
# The names under which the published tables list these sums.
LISTED_AS = {"Total DDx": "Total DDT", "Total chlordane": "Chlordane"}
# For ranking chemicals that have no level: those above which effects are likely come first.
RANKING_BENCHMARKS = ("ER-M", "PEL", "Consensus PEC", "Washington SQS")


class Outcome(IntEnum):
    """How a result compares with a benchmark, best first. A station takes its samples' worst."""

    NOT_MEASURED = 0
    BELOW_BACKGROUND = 1
    PASS = 2
    INCOMPLETE = 3
    NO_TOC = 4
    LIMIT_TOO_HIGH = 5
    EXCEEDS = 6


_WORDS = {
    Outcome.NOT_MEASURED: "",
    Outcome.BELOW_BACKGROUND: "not used: below background",
    Outcome.PASS: "pass",
    Outcome.INCOMPLETE: "incomplete total",
    Outcome.NO_TOC: "TOC missing or below 0.2 %",
    Outcome.LIMIT_TOO_HIGH: "limit above benchmark",
    Outcome.EXCEEDS: "exceeds",
}


def benchmark_table(criteria: pd.DataFrame | None, canonical: Callable[[str], str]) -> pd.DataFrame:
    """Every benchmark. One on an organic-carbon basis has its `level_mg_kg` at 1 % TOC.

    `total` is the sum that the benchmark's own source defines, and otherwise the analyte.
    """
    table = packaged_table("chemistry", "screening.csv", keep_default_na=False)
    if criteria is not None:
        criteria = criteria.assign(
            analyte=criteria["analyte"].map(canonical), total="", reliability=""
        )
        _check_criteria(criteria, table["benchmark"])
        table = pd.concat([table, criteria.drop(columns="place")], ignore_index=True)
    mg_kg, per_carbon = np.array(list(map(level_unit, table["unit"]))).T
    table = table.assign(
        level_mg_kg=significant(table["level"] * mg_kg * np.where(per_carbon, ONE_PERCENT, 1)),
        at_1_pct_toc=table["at_1_pct_toc"] | (per_carbon > 0),
        total=table["total"].where(table["total"] != "", table["analyte"]),
    )
    first = ["analyte", "benchmark", "level_mg_kg", "at_1_pct_toc", "source"]
    return table[[*first, "level", "unit", "total", "reliability"]]


def _check_criteria(criteria: pd.DataFrame, packaged: pd.Series) -> None:
    taken = {*packaged.str.casefold(), "station", "analyte", "reliability", "summed_from"}
    for row in criteria[criteria["benchmark"].str.casefold().isin(taken)].itertuples():
        raise InputError(
            f"{row.place}: sitemap uses the name {row.benchmark!r} itself. Give the benchmark"
            f' another, such as "Site {row.benchmark}".'
        )
    for row in criteria[criteria.duplicated(["analyte", "benchmark"])].itertuples():
        raise InputError(
            f"{row.place}: {row.analyte} has a second level named {row.benchmark!r}. Tell them"
            " apart in a column named benchmark."
        )


def with_background(
    benchmarks: pd.DataFrame, background: dict[str, float], canonical: Callable[[str], str]
) -> pd.DataFrame:
    given = {LISTED_AS.get(canonical(n), canonical(n)): value for n, value in background.items()}
    if unknown := set(given) - set(benchmarks["analyte"]):
        raise InputError(
            f"[screening] background_mg_kg names {listing(sorted(unknown))}, which has no "
            "screening benchmark. Check the spelling."
        )
    return benchmarks.assign(background_mg_kg=benchmarks["analyte"].map(given).astype(float))


def screening_tables(amounts: Amounts, benchmarks: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The verdicts, the benchmarks behind them, and the published values that could not be used."""
    totals = benchmarks["total"]
    measured = benchmarks[totals.isin(list(filter(amounts.has, totals.unique())))]
    by_analyte: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for row in measured.itertuples():
        by_analyte[row.analyte][row.total].append(row)
    parts = [_rows(amounts, *each) for each in by_analyte.items()]
    if not (parts := [part for part in parts if len(part)]):
        return {}
    table = pd.concat(parts, ignore_index=True)
    names = [name for name in benchmarks["benchmark"].unique() if name in table]
    words = [_WORDS[outcome] for outcome in Outcome]
    verdicts = {
        name: pd.Categorical.from_codes(table[name].fillna(Outcome.NOT_MEASURED).astype(int), words)
        for name in names
    }
    last = [name for name in ("listed_members_mg_kg", "summed_from") if name in table]
    rated = measured[measured["reliability"] != ""]
    ratings = (rated["benchmark"] + " " + rated["reliability"]).groupby(rated["analyte"])
    missing = packaged_table("chemistry", "screening_missing.csv", dtype=str)
    return {
        "screening": table.drop(columns=names + last).assign(
            **verdicts,
            **table[last],
            reliability=table["analyte"].map(defaultdict(str, ratings.agg("; ".join).to_dict())),
        ),
        "screening_benchmarks": measured[measured["analyte"].isin(table["analyte"].unique())],
        "screening_missing": missing[list(map(amounts.has, missing["analyte"]))],
    }


def _worst(samples: Samples, values: Floats, counts: np.ndarray) -> Floats:
    """Each station's highest value among the samples that count."""
    worst = np.full(samples.station_count, np.nan)
    np.fmax.at(worst, samples.station[counts], values[counts])
    return worst


def _rows(amounts: Amounts, analyte: str, benchmarks: dict[str, list[Any]]) -> pd.DataFrame:
    """Give each station a row, with its worst `Outcome` against each of the analyte's benchmarks.

    `benchmarks` has the rows of their table by the total that they apply to.
    """
    samples, amount = amounts.samples, amounts.of(analyte)
    counts = samples.current(amount.value.present)
    highest = samples.highest(amount.value.at(1), counts)
    columns = {
        "station": samples.table["station"].to_numpy()[highest],
        "analyte": analyte,
        "detected_mg_kg": _worst(samples, amount.value.reported, counts),
        "with_limits_mg_kg": _worst(samples, amount.value.at(1), counts),
        "toc_pct": _worst(samples, samples.foc * 100, counts),
    }
    if analyte in amounts.sums:
        columns["summed_from"] = amount.method[highest]
    scale = np.where(samples.foc >= LOW_FOC, samples.foc / ONE_PERCENT, np.nan)
    for total, rows in benchmarks.items():
        summed = amounts.of(total).value
        counts = samples.current(summed.present)
        detected, at_limits = significant(summed.reported), significant(summed.at(1))
        if total != analyte and "listed_members_mg_kg" not in columns:
            columns["listed_members_mg_kg"] = _worst(samples, detected, counts)
        for row in rows:
            level = significant(row.level_mg_kg * scale) if row.at_1_pct_toc else row.level_mg_kg
            level = np.broadcast_to(level, len(samples))
            conditions = {
                Outcome.NOT_MEASURED: ~summed.present,
                Outcome.BELOW_BACKGROUND: level < row.background_mg_kg,
                Outcome.EXCEEDS: detected > level,
                Outcome.LIMIT_TOO_HIGH: at_limits > level,
                Outcome.NO_TOC: np.isnan(level),
                Outcome.INCOMPLETE: ~summed.whole,
            }
            outcome = np.select(list(conditions.values()), list(conditions), Outcome.PASS)
            columns[row.benchmark] = _worst(samples, outcome, counts)
    return pd.DataFrame(columns).loc[highest >= 0]


def screening_ratios(
    amounts: Amounts, analytes: list[str], benchmarks: pd.DataFrame
) -> pd.DataFrame:
    """Divide each analyte's highest surface detection by a dry-weight benchmark, worst first.

    That is the first of `RANKING_BENCHMARKS` that it has. With none, it has no ratio.
    """
    samples, rows = amounts.samples, []
    dry_weight = benchmarks[~benchmarks["at_1_pct_toc"]]
    for analyte in analytes:
        value = amounts.of(analyte).value
        detected = samples.current(value.present) & samples.of_site & (value.reported > 0)
        if not detected.any():
            continue
        levels = dry_weight[dry_weight["analyte"] == analyte].set_index("benchmark")["level_mg_kg"]
        benchmark = next((name for name in RANKING_BENCHMARKS if name in levels), "")
        stations = len(np.unique(samples.station[detected]))
        highest = value.reported[detected].max()
        rows.append((analyte, stations, highest, benchmark, levels.get(benchmark, np.nan)))
    columns = ["analyte", "stations_detected", "highest_mg_kg", "benchmark", "level_mg_kg"]
    table = pd.DataFrame(rows, columns=columns)
    table["screening_ratio"] = table["highest_mg_kg"] / table["level_mg_kg"]
    return table.sort_values("screening_ratio", ascending=False, kind="stable", ignore_index=True)


def screening_level(
    entry: ScreeningMap, analyte: str, name: str, benchmarks: pd.DataFrame
) -> Level:
    """A [[screening.map]] as a level."""
    level, unit, total = entry.level_mg_kg or 0, "mg/kg", analyte
    label = f"{level:g} mg/kg"
    if entry.benchmark is not None:
        row = named_benchmark(benchmarks, analyte, entry.benchmark)
        if row["level_mg_kg"] < row["background_mg_kg"]:
            raise InputError(
                f"[[screening.map]]: the {row['benchmark']} of {analyte} is below its "
                "background, and ORNL 1997 §3.4 says not to use it. Choose another."
            )
        label, level, total = row["benchmark"], row["level_mg_kg"], row["total"]
        if row["at_1_pct_toc"]:
            level, unit = round(level / ONE_PERCENT, 12), "mg/kg OC"
    title = f"{analyte} (screening at {label})"
    group = Group(name, title, SCREENING, entry.in_remedy, unit, float(level))
    return Level(group, total, "screening", least_foc=LOW_FOC)


def named_benchmark(benchmarks: pd.DataFrame, analyte: str, written: str) -> pd.Series:
    """The benchmark that a map names. "TEC" and "PEC" alone are the consensus values."""
    rows = benchmarks[benchmarks["analyte"].isin([analyte, LISTED_AS.get(analyte)])]
    for name in (written, f"consensus {written}"):
        if len(chosen := rows[rows["benchmark"].str.casefold() == name.casefold()]):
            return chosen.iloc[0]
    raise InputError(
        f"[[screening.map]]: {analyte} has no benchmark {written!r}. It has "
        f"{listing(rows['benchmark'], 20) or 'none'}; or give level_mg_kg."
    )
