"""Sets toxicity tests beside the chemistry (EPA 2017 §5), as the last tier of EPA 2012 §4.2."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

from sitemap.chemistry.groups import PAH, Group
from sitemap.chemistry.organics import EXCEEDS
from sitemap.chemistry.verdicts import Verdict
from sitemap.common import Floats
from sitemap.notes import Note
from sitemap.samples.roles import StationRole
from sitemap.samples.surveys import EVENT_DAYS
from sitemap.text import counted, listing

SIGNIFICANCE = 0.05
LEAST_CONTROL_SURVIVAL = 80
# A low result that is not significant shows no safety with fewer replicates, or below this percent.
LEAST_REPLICATES, SEVERE_BELOW = 5, 50
UNEXPLAINED, NOT_TOXIC = "toxic, chemistry at or below 1.0", "not toxic, chemistry above 1.0"
INCONCLUSIVE = "inconclusive"
OUTCOMES = ["not toxic", INCONCLUSIVE, "toxic"]  # from best to worst
_TEST = ["station", "species", "endpoint"]
LEAST_STATIONS_TO_FIT = 8
HYALELLA = {days: PAH.column(f"hyalella_{days}_tu") for days in ("10d", "28d")}


def response(log_tu: Floats, top: float, log_ec50: float, slope: float) -> Floats:
    """A log-logistic response, which falls to half of `top` at the EC50."""
    return np.asarray(top * special.expit(-slope * (log_tu - log_ec50)))


def responses(tests: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Fit each species and endpoint against each column of toxic units."""
    return pd.DataFrame(
        {"species": species, "endpoint": endpoint, "against": column}
        | _fit(tested[column], tested["percent_of_control"], str(endpoint))
        | {
            f"hyalella_{days}_ec50_tu": (tested[column] / tested[name]).median()
            for days, name in HYALELLA.items()
            if column == PAH.columns.tu and endpoint == "survival"
        }
        for (species, endpoint), tested in tests.groupby(["species", "endpoint"], sort=False)
        for column in columns
    )


def _fit(tu: pd.Series, percent: pd.Series, endpoint: str) -> dict[str, object]:
    usable = (tu > 0) & percent.notna()
    x, y = np.log10(tu[usable]), percent[usable]
    varied = x.nunique() > 1 and y.nunique() > 1
    ranks = {"stations": len(x), "rank_correlation": x.rank().corr(y.rank()) if varied else np.nan}
    if len(x) < LEAST_STATIONS_TO_FIT or not varied:
        return ranks | {"fit": f"none: fewer than {LEAST_STATIONS_TO_FIT} differing stations"}
    if (y < 50).sum() < 2 or (y > 50).sum() < 2:
        return ranks | {"fit": f"none: {endpoint} does not span 50 %"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optimize.OptimizeWarning)
        try:
            bounds = ([50, x.min() - 1, 0.1], [150, x.max() + 1, 30])
            best, covariance = optimize.curve_fit(
                response, x, y, [95, x[y < 50].median(), 3], bounds=bounds
            )
        except RuntimeError:
            return ranks | {"fit": "none: the curve did not converge"}
    top, log_ec50, slope = best
    explained = 1 - ((y - response(x, *best)) ** 2).sum() / ((y - y.mean()) ** 2).sum()
    if explained < 0.3 or not x.min() <= log_ec50 <= x.max():
        return ranks | {"fit": f"none: {endpoint} does not follow the toxic units"}
    margin = min(1.645 * np.sqrt(covariance[1, 1]), 6)
    return ranks | {
        "fit": "log-logistic",
        "ec50_tu": 10**log_ec50,
        "ec50_p05_tu": 10 ** (log_ec50 - margin),
        "ec50_p95_tu": 10 ** (log_ec50 + margin),
        "top_pct": top,
        "slope": slope,
        "r_squared": explained,
    }


@dataclass(frozen=True)
class ToxicityComparison:
    """`tier` has a value per station."""

    tables: dict[str, pd.DataFrame]
    tier: np.ndarray
    notes: list[Note]


def compare(
    tests: pd.DataFrame,
    stations: pd.DataFrame,
    groups: list[Group],
    toxic_below: float,
    latest_only: bool = False,
) -> ToxicityComparison:
    """Judge each test against its control, and set the outcome beside the station's chemistry.

    The tests of `stations` whose `role` is not the site's are fitted with the rest, as in EPA 2017
    §5.1.2, and the site's results are also given as a percentage of the reference stations'.
    """
    tests, notes = _at_stations(tests, stations["station"])
    if tests["control"].all():
        return ToxicityComparison({}, np.full(len(stations), "", dtype=object), notes)
    table = _judged(_against_controls(tests), toxic_below)
    table = _worst(_against_references(table, stations), latest_only)
    columns = [group.columns.tu for group in groups]
    predictors = [group for group in groups if group.predicts_toxicity] or groups
    predicting = [group.columns.tu for group in predictors]
    verdicts = stations[[group.column("verdict") for group in predictors]]
    exceeds = (verdicts == Verdict.EXCEEDS).any(axis=1)
    undetermined = (verdicts == Verdict.UNDETERMINED).any(axis=1) & ~exceeds
    chemistry = stations.set_index("station")
    chemistry = chemistry[columns + [name for name in HYALELLA.values() if name in chemistry]]
    table = table.join(chemistry.assign(max_tu=chemistry[predicting].max(axis=1)), on="station")
    names = stations["station"]
    agreements = {
        "no chemistry": table["max_tu"].isna(),
        INCONCLUSIVE: table["outcome"] == INCONCLUSIVE,
        "chemistry undetermined": table["station"].isin(names[undetermined]),
        "agrees": table["toxic"] == table["station"].isin(names[exceeds]),
        UNEXPLAINED: table["toxic"],
    }
    table["agreement"] = np.select(list(agreements.values()), list(agreements), NOT_TOXIC)
    tables = {"toxicity": table, "toxicity_response": responses(table, [*columns, "max_tu"])}
    notes += _doubts(table) + _unreplicated(table)
    return ToxicityComparison(tables, _last_tier(table, stations, groups, exceeds), notes)


def within_dates(tests: pd.DataFrame, dates: list[str] | None) -> tuple[pd.DataFrame, list[Note]]:
    """Leave out the tests that are dated outside the site's window."""
    if dates is None:
        return tests, []
    outside = tests["date"].notna() & ~tests["date"].between(*dates)
    names = tuple(tests.loc[outside & ~tests["control"], "station"].unique())
    text = (
        f"Toxicity tests of {counted(len(names), 'station')} ({listing(names, 4)}) lie outside"
        " [chemistry] dates, and were left out."
    )
    return tests[~outside], [Note("toxicity_unmatched", text, subjects=names)] if names else []


def _at_stations(tests: pd.DataFrame, stations: pd.Series) -> tuple[pd.DataFrame, list[Note]]:
    """The controls, and the tests of stations that have chemistry, under those stations' names."""
    known = dict(zip(stations.str.casefold(), stations, strict=True))
    name = tests["station"].astype(str).str.casefold().map(known)
    kept = name.notna() | tests["control"]
    text = (
        "Toxicity tests with no chemistry were left out:"
        f" {listing(sorted(set(tests.loc[~kept, 'station'])))}."
    )
    matched = (kept & ~tests["control"]).any()
    notes = (
        [] if kept.all() else [Note("toxicity_unmatched", text, "info" if matched else "warning")]
    )
    return tests.assign(station=name)[kept], notes


def _against_controls(tests: pd.DataFrame) -> pd.DataFrame:
    batch = ["species", "endpoint", "batch"]
    summary = {name: ("result", how) for name, how in (("result", "mean"), ("sd", "std"))}
    summary["replicates"] = ("result", "size")
    controls = tests[tests["control"]].groupby(batch).agg(**summary).add_prefix("control_")
    table = tests[~tests["control"]].groupby([*_TEST, "batch", "date"], dropna=False)
    table = table.agg(**summary, relative=("relative", "any")).reset_index()
    table = table.join(controls, on=batch)
    survival = table["endpoint"] == "survival"
    unadjusted = np.where(survival | table.pop("relative"), 100, np.nan)
    baseline = table["control_result"].fillna(pd.Series(unadjusted, table.index))
    percent = 100 * table["result"] / baseline.where(baseline > 0)
    return table.assign(
        percent_of_control=percent,
        survival_pct=table["result"].where(survival),
        control_survival_pct=table["control_result"].where(survival),
        adjusted_survival_pct=percent.where(survival),
        p_value=_welch(table),
    ).drop(columns=["sd", "control_sd"])


def _against_references(table: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
    """Add each station's role, and its result over the mean of its batch's reference stations."""
    table = table.assign(role=table["station"].map(stations.set_index("station")["role"]))
    of_reference = table["result"].where(table["role"] == StationRole.REFERENCE)
    if of_reference.isna().all():
        return table
    batch = [table[name] for name in ("species", "endpoint", "batch")]
    baseline = of_reference.groupby(batch).transform("mean")
    return table.assign(percent_of_reference=100 * table["result"] / baseline.where(baseline > 0))


def _welch(table: pd.DataFrame) -> pd.Series:
    """Give the p-value of Welch's one-sided test that a result is below its control."""
    variance = table["sd"] ** 2 / table["replicates"]
    control_variance = table["control_sd"] ** 2 / table["control_replicates"]
    freedom = (variance + control_variance) ** 2 / (
        variance**2 / (table["replicates"] - 1)
        + control_variance**2 / (table["control_replicates"] - 1)
    )
    difference = table["result"] - table["control_result"]
    return special.stdtr(freedom, difference / np.sqrt(variance + control_variance))


def _judged(table: pd.DataFrame, toxic_below: float) -> pd.DataFrame:
    """Call a test toxic below `toxic_below` % of its control, unless it is not significant."""
    percent = table["percent_of_control"]
    low = percent < toxic_below
    toxic = low & ~(table["p_value"] >= SIGNIFICANCE)
    few = table[["replicates", "control_replicates"]].min(axis=1) < LEAST_REPLICATES
    in_doubt = percent.isna() | (low & (few | (percent < SEVERE_BELOW)))
    outcome = np.select([toxic, in_doubt], ["toxic", INCONCLUSIVE], "not toxic")
    return table.assign(toxic=toxic, outcome=outcome)


def _worst(table: pd.DataFrame, latest_only: bool) -> pd.DataFrame:
    """One batch for each station, species and endpoint; survival comes first."""
    if latest_only:
        age = table.groupby(_TEST)["date"].transform("max") - table["date"]
        table = table[~(age > pd.Timedelta(days=EVENT_DAYS))]
    ranked = table.assign(
        rank=table["outcome"].map(OUTCOMES.index), sublethal=table["endpoint"] != "survival"
    ).sort_values(["rank", "percent_of_control"], ascending=[False, True])
    worst = ranked.drop_duplicates(_TEST).sort_values(
        ["species", "sublethal", "endpoint", "station"]
    )
    return worst.drop(columns=["rank", "sublethal", "date"]).reset_index(drop=True)


def _last_tier(
    table: pd.DataFrame, stations: pd.DataFrame, groups: list[Group], exceeds: pd.Series
) -> np.ndarray:
    """What the worst of a station's tests says of its chemistry."""
    worst = table["outcome"].map(OUTCOMES.index).groupby(table["station"]).max()
    outcome = stations["station"].map(worst.map(OUTCOMES.__getitem__))
    tiers = stations[[group.columns.tier for group in groups if group.columns.tier in stations]]
    conditions = {
        "toxicity confirmed": (outcome == "toxic") & exceeds,
        "toxic, cause unknown": outcome == "toxic",
        INCONCLUSIVE: outcome == INCONCLUSIVE,
        "toxicity not confirmed": outcome.notna() & exceeds,
        "not toxic": outcome.notna(),
        "needs a toxicity test": (tiers == EXCEEDS).any(axis=1),
    }
    return np.select(list(conditions.values()), list(conditions), "").astype(object)


def _doubts(table: pd.DataFrame) -> list[Note]:
    uncontrolled, judged = table["control_result"].isna(), table["percent_of_control"].notna()
    of_site = table["role"] == StationRole.SITE
    doubts = [
        (
            "toxicity_control",
            uncontrolled & (table["endpoint"] == "survival"),
            "Toxicity tests at {} have no control, so their survival is unadjusted.",
        ),
        (
            "toxicity_control",
            ~judged,
            "Toxicity tests at {} have no control above zero to compare with, so are inconclusive.",
        ),
        (
            "toxicity_control",
            table["control_survival_pct"] < LEAST_CONTROL_SURVIVAL,
            f"Toxicity tests at {{}} have a control below {LEAST_CONTROL_SURVIVAL} %.",
        ),
        (
            "toxicity_inconclusive",
            judged & (table["outcome"] == INCONCLUSIVE),
            "Toxicity tests at {} are low, but with too few replicates to tell them from the"
            " control. They are inconclusive; repeat them.",
        ),
        (
            "toxicity_unexplained",
            (table["agreement"] == UNEXPLAINED) & of_site,
            "Toxic in a test though no scored contaminant exceeds 1.0, at {}. Something else may be"
            " the cause.",
        ),
        (
            "toxicity_reference",
            table["toxic"] & ~of_site,
            "Toxic in a test, though for reference or background: {}. Something other than the"
            " site's contaminants may lower the results at the site's stations too.",
        ),
    ]
    return [
        Note(code, words.format(f"{counted(len(names), 'station')} ({listing(names)})"))
        for code, where, words in doubts
        if len(names := table.loc[where, "station"].unique())
    ]


def _unreplicated(table: pd.DataFrame) -> list[Note]:
    names = table.loc[table["toxic"] & (table["replicates"] == 1), "station"].unique()
    text = (
        f"Toxicity tests at {counted(len(names), 'station')} ({listing(names)}) have one low"
        " result, which is taken as the lab's mean and as toxic. Give the replicates to test it."
    )
    return [Note("toxicity_unreplicated", text, "info")] if len(names) else []
