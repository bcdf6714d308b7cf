"""The results as arrays of samples by analytes, which is how chemistry reads them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sitemap.common import Bools, Floats, Ints

SURVEY_DAYS = 90
LOW_FOC = 0.002
SUPPORTING = ("TOC", "Black carbon", "AVS", "Solids", "Moisture")


@dataclass(frozen=True)
class Measured:
    """Samples by analytes; NaN if not measured. A non-detect is 0 `reported`, with its `limit`."""

    reported: Floats
    limit: Floats
    whole: Bools

    def at(self, nondetect_factor: float | Floats) -> Floats:
        return self.reported + nondetect_factor * self.limit

    @property
    def present(self) -> Bools:
        return ~np.isnan(self.reported)

    @property
    def detected(self) -> Bools:
        return self.reported > 0

    def times(self, factor: Floats) -> "Measured":
        return Measured(self.reported * factor, self.limit * factor, self.whole)

    def taken(self, rows: Ints) -> "Measured":
        return Measured(
            taken(self.reported, rows), taken(self.limit, rows), taken(self.whole, rows)
        )

    def where(self, kept: Bools, other: "Measured") -> "Measured":
        reported, limit = np.where(kept, [self.reported, self.limit], [other.reported, other.limit])
        return Measured(reported, limit, np.where(kept, self.whole, other.whole))


def blanked(values: np.ndarray, kept: Bools) -> np.ndarray:
    return np.where(kept, values, {"b": False, "f": np.nan}.get(values.dtype.kind, ""))


def taken(values: np.ndarray, rows: Ints) -> np.ndarray:
    """Each analyte's value in the sample that `rows` names for it; blank where that is −1."""
    picked = values[rows] if values.ndim == 1 else values[rows, np.arange(values.shape[1])]
    return blanked(picked, rows >= 0)


class Samples:
    """Samples of one station, survey and layer are siblings, and fill each other's gaps.

    So pore water meets the bulk sediment that it came from, and a duplicate finds its TOC. A
    survey spans 90 days from its first sample; an undated sample joins the latest.

    `station` is each sample's row among the stations, and `units` its operable unit. A `layer` is
    a station's surface, or one of its deeper intervals.
    """

    def __init__(
        self,
        samples: pd.DataFrame,
        results: pd.DataFrame,
        stations: pd.DataFrame,
        nondetect_factor: float,
        latest_only: bool,
        surface_depth_m: float,
    ) -> None:
        self.factor = nondetect_factor
        self.latest_only = latest_only
        table = samples.reset_index(drop=True)
        table["surface"] = ~(table["top_m"] >= surface_depth_m)
        date = table["date"].fillna(table["date"].groupby(table["station"]).transform("max"))
        table["survey"] = _surveys(table["station"], date)
        self.day: Ints = (date - date.min()).dt.days.fillna(0).to_numpy(int)
        self.table = table
        self.station = pd.Index(stations["station"]).get_indexer(table["station"])
        self.station_count = len(stations)
        self.units = stations["operable_unit"].to_numpy(object)[self.station]
        self.surface: Bools = table["surface"].to_numpy()
        self.survey: Ints = table["survey"].to_numpy()
        layer = [
            table["station"],
            *(table[c].where(~table["surface"]) for c in ("top_m", "bottom_m")),
        ]
        self.layer: Ints = table.groupby(layer, dropna=False).ngroup().to_numpy()
        self._visit = table.groupby([self.layer, "survey"]).ngroup().to_numpy()
        self._siblings = (
            table.groupby([self._visit, "top_m", "bottom_m"], dropna=False).ngroup().to_numpy()
        )
        self._all_alone = self.layer.max() == len(table) - 1
        solid = results["medium"].isin(["sediment", "sem"]) & ~results["analyte"].isin(SUPPORTING)
        own_solid = np.bincount(results["sample_id"], solid, len(table)) * table["top_m"].notna()
        self._has_solid = np.bincount(self._siblings, own_solid)[self._siblings] > 0
        self._sample_ids = results["sample_id"].to_numpy()
        self._values = results[["value", "nondetect_limit", "whole"]].to_numpy(float)
        self._where = results.groupby(["medium", "analyte"], observed=True).indices
        self._measured: dict[tuple[str, str], Floats] = {}
        own = self.single("sediment", "TOC") / 1e6
        self.foc = _fill(np.where(own > 0, own, np.nan), self.layer)
        self.carbon_flags = {
            "low_toc": self.foc < LOW_FOC,
            "toc_nondetect": (own > 0) & ~self.measure("sediment", ["TOC"]).detected[:, 0],
            "toc_borrowed": ~(own > 0) & (self.foc > 0),
        }

    def __len__(self) -> int:
        return len(self.table)

    def current(self, has: Bools) -> Bools:
        """The surface samples that count: all, or those of the latest survey that `has` it."""
        if not self.latest_only:
            return self.surface
        latest = np.full(self.station_count, -1)
        np.maximum.at(latest, self.station, np.where(self.surface & has, self.survey, -1))
        return np.asarray(self.surface & has & (self.survey == latest[self.station]))

    def highest(self, values: Floats, among: Bools, preferred: Bools | None = None) -> Ints:
        """Each station's sample with the highest value, or −1."""
        rows = np.flatnonzero(among & ~np.isnan(values))
        keys = [values[rows]] if preferred is None else [preferred[rows], values[rows]]
        rows = rows[np.lexsort(keys)]
        best = np.full(self.station_count, -1)
        best[self.station[rows]] = rows
        return best

    def at_station(self, where: Bools) -> Bools:
        """Which stations have such a sample."""
        return np.bincount(self.station, where, self.station_count) > 0

    def best_in_layer(self, has: Bools, amount: Floats) -> Ints:
        """For each sample and analyte, the sample of its layer that `has` it, or −1.

        Of several, that with the highest `amount`; the latest first, if only the latest count.
        """
        if self._all_alone or not has.any():
            return np.where(has, np.arange(len(self))[:, None], -1)
        order = np.lexsort([np.nan_to_num(amount, nan=-1), self.survey * self.latest_only])
        ranks = pd.DataFrame(np.where(has, np.argsort(order)[:, None], -1))
        best = ranks.groupby(self.layer).transform("max").to_numpy()
        return np.where(best >= 0, order[best], -1)

    def carried_forward(self, has: Bools, amount: Floats) -> Ints:
        """The sample that supplies each analyte, or −1: its own result, or, if only the latest
        results count, that of the last survey before it.
        """
        rows = np.where(has, np.arange(len(self))[:, None], -1)
        for survey in range(1, self.survey.max() + 1) if self.latest_only else ():
            if (gaps := ~has & (self.survey == survey)[:, None]).any():
                earlier = self.best_in_layer(has & (self.survey < survey)[:, None], amount)
                rows = np.where(gaps, earlier, rows)
        return rows

    def as_of(self, medium: str, analytes: Sequence[str]) -> Measured:
        """As `measure`; but a sample with some of the analytes has the rest carried forward."""
        own = self.measure(medium, analytes)
        rows = self.carried_forward(own.present, total(own.reported))
        return own.taken(np.where(own.present.any(axis=1, keepdims=True), rows, -1))

    def analytes(self, medium: str) -> list[str]:
        return [name for own, name in self._where if own == medium]

    def has(self, analyte: str) -> bool:
        return any(name == analyte for _, name in self._where)

    def measure(self, medium: str, analytes: Sequence[str]) -> Measured:
        reported, limit, whole = np.stack(
            [self._column(medium, name) for name in analytes], axis=-1
        )
        return Measured(reported, limit, whole > 0)

    def single(self, medium: str, analyte: str) -> Floats:
        """One analyte, with non-detects at the site's factor."""
        return self.measure(medium, [analyte]).at(self.factor)[:, 0]

    def detected(self, medium: str, analyte: str) -> Floats:
        """One analyte, with non-detects as zero: for what protects only if it is there."""
        return self.measure(medium, [analyte]).reported[:, 0]

    def _column(self, medium: str, analyte: str) -> Floats:
        if (medium, analyte) not in self._where:
            return np.full((3, len(self)), np.nan)
        if (medium, analyte) not in self._measured:
            rows = self._where[medium, analyte]
            column = np.full((3, len(self)), np.nan)
            column[:, self._sample_ids[rows]] = self._values[rows].T
            self._measured[medium, analyte] = np.array([self._lent(values) for values in column])
        return self._measured[medium, analyte]

    def _lent(self, values: Floats) -> Floats:
        """Gaps filled from siblings. Intervals that each have bulk results share nothing."""
        if self._all_alone:
            return values
        values = _fill(values, self._siblings)
        from_loose = _fill(np.where(self._has_solid, np.nan, values), self._visit)
        return np.where(
            np.isnan(values),
            np.where(self._has_solid, from_loose, _fill(values, self._visit)),
            values,
        )

    def has_itself(self, media: Sequence[str], analytes: Sequence[str]) -> Bools:
        """Samples by analytes: where a result in these media is the sample's own, not lent."""
        own = np.zeros((len(self), len(analytes)), dtype=bool)
        for column, name in enumerate(analytes):
            for medium in media:
                if (medium, name) in self._where:
                    own[self._sample_ids[self._where[medium, name]], column] = True
        return own

    def reports(self, analytes: Sequence[str]) -> Bools:
        """Which samples have a result of their own for any of these, in any medium."""
        media = list({medium for medium, _ in self._where})
        return any_of(self.has_itself(media, analytes))


def _fill(values: Floats, groups: Ints) -> Floats:
    """Gaps filled with the mean of their group."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        mean = np.bincount(groups, np.where(known, values, 0)) / np.bincount(groups, known)
    return np.where(known, values, mean[groups])


def _surveys(station: pd.Series, date: pd.Series) -> Ints:
    survey = pd.Series(0, station.index)
    while (
        later := date - date.groupby(station).transform("min") > pd.Timedelta(days=SURVEY_DAYS)
    ).any():
        survey += later
        date = date.where(later)
    return survey.to_numpy()


def total(values: Floats) -> Floats:
    """The sum along the last axis of what was measured; NaN where nothing was."""
    return np.where(np.isnan(values).all(axis=-1), np.nan, np.nansum(values, axis=-1))


def any_of(marked: Bools) -> Bools:
    """Which samples have any analyte so marked."""
    return np.asarray(marked.any(axis=1))


def ratio(top: Floats, bottom: Floats) -> Floats:
    """top / bottom, and NaN where the bottom is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)
