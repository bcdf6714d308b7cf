"""The results that count as arrays of samples by analytes, which is how chemistry reads them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sitemap.common import Bools, Floats, Ints, Objects
from sitemap.samples.depths import DepthLayer
from sitemap.samples.roles import StationRole
from sitemap.samples.selection import Selection
from sitemap.samples.surveys import highest_at_place, iso_dates, latest_at_place

LOW_FOC = 0.002
SUPPORTING = ("TOC", "Black carbon", "AVS", "Solids", "Moisture")
NONE = -1  # in an array of samples or results, where there is none
DESCRIPTION = ["station", "sample", "date", "top_m", "bottom_m"]


@dataclass(frozen=True)
class Measured:
    """Samples by analytes; NaN if not measured. A non-detect is 0 `reported`, with its `limit`."""

    reported: Floats
    limit: Floats
    whole: Bools

    @classmethod
    def nothing(cls, shape: int | tuple[int, ...]) -> "Measured":
        return cls(np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape, dtype=bool))

    def at(self, nondetect_factor: float | Floats) -> Floats:
        """Count the non-detects at this fraction of their limits."""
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
        return Measured(
            np.where(kept, self.reported, other.reported),
            np.where(kept, self.limit, other.limit),
            np.where(kept, self.whole, other.whole),
        )


class Samples:
    """A site's samples. Those of one station, layer and sampling event fill each other's gaps.

    So pore water meets the bulk sediment that it came from, and a duplicate finds its TOC. Only
    TOC is ever borrowed from another event.

    Each attribute has a value per sample. `station` is its row in `stations`, and `units` its
    operable unit. A `layer` numbers a station's surface, or one of its deeper intervals. A long
    `composite` is taken as `surface` where its place has no bulk result from a surface sample,
    nor pore water that is stated to be from the surface layer.
    """

    def __init__(self, selection: Selection, units: Objects, nondetect_factor: float) -> None:
        """`units` has the operable unit of each of the site's own stations."""
        results, table = selection.results, selection.samples
        self.selection, self.factor = selection, nondetect_factor
        self.latest_only = selection.rules.surveys == "latest"
        self.station_count = len(selection.stations)
        self.stations = selection.stations.drop(columns=["far", "role"])
        off_site = np.full(self.station_count - len(units), "", dtype=object)
        self.stations.insert(3, "operable_unit", np.concatenate([units, off_site]))
        self.roles: Objects = selection.stations["role"].to_numpy(object)

        self.station: Ints = pd.Index(self.stations["station"]).get_indexer(table["station"])
        self.units: Objects = self.stations["operable_unit"].to_numpy(object)[self.station]
        self.of_site: Bools = self.roles[self.station] == StationRole.SITE
        self.event: Ints = table["event"].to_numpy()
        self.day: Ints = table["day"].to_numpy()

        is_bulk = results["medium"].isin(["sediment", "sem"]) & ~results["analyte"].isin(SUPPORTING)
        has_bulk = np.bincount(results["sample_id"], is_bulk, len(table)) > 0
        self._grab: Bools = (table["layer"] == DepthLayer.SURFACE).to_numpy()
        self.composite: Bools = (table["layer"] == DepthLayer.COMPOSITE).to_numpy()
        is_water = ~results["medium"].isin(["sediment", "sem"])
        has_water = np.bincount(results["sample_id"], is_water, len(table)) > 0
        outranks = self._grab & (has_bulk | (has_water & table["bottom_m"].notna().to_numpy()))
        self.surface: Bools = self._grab | (self.composite & ~self.at_place(outranks))
        self.table = table.drop(columns=["event", "day"]).assign(surface=self.surface)

        interval = table[["top_m", "bottom_m"]]
        self.layer = _numbered(interval.mask(self.table["surface"]), self.station)
        self._visit = _numbered(table[["event"]], self.layer)
        self._interval = _numbered(interval, self.layer)
        self._siblings = _numbered(interval, self._visit)
        self._all_alone = self._visit.max() == len(table) - 1
        placed_bulk = has_bulk & table["top_m"].notna().to_numpy()
        self._has_bulk = np.bincount(self._siblings, placed_bulk)[self._siblings] > 0

        self._sample_ids = results["sample_id"].to_numpy()
        self._names = table["sample"].to_numpy(object)
        self._dates = iso_dates(table["date"])
        self._qualifiers = results["qualifier"].to_numpy(object)
        self._rows_of = results.groupby(["medium", "analyte"], observed=True).indices
        self._measured: dict[tuple[str, str], Measured] = {}
        self.foc, self.toc_result, self.carbon_flags = self._carbon()

    def __len__(self) -> int:
        return len(self.table)

    def at_station(self, where: Bools) -> Bools:
        """Say which stations have such a sample."""
        return np.bincount(self.station, where, self.station_count) > 0

    def at_place(self, where: Bools) -> Bools:
        """Say which samples have such a sample at their station, or at another of its place."""
        return highest_at_place(self.at_station(where), self.selection.same_place)[self.station]

    def current(self, has: Bools) -> Bools:
        """Choose, of the samples that have a result, those that speak for the surface now.

        A surface sample outranks a long composite. With `surveys = "latest"`, only the last
        sampling event of each place counts.
        """
        grabs = has & self._grab
        composites = has & self.composite & ~self.at_place(grabs)
        counts = grabs | composites
        if self.latest_only:
            rows = np.flatnonzero(counts)
            counts[rows] = latest_at_place(
                self.station[rows],
                self.event[rows],
                self.day[rows],
                self.selection.revisits,
                self.station_count,
            )
        return counts

    def highest(self, values: Floats, among: Bools, *ties: np.ndarray) -> Ints:
        """Find each station's sample with the highest value, and then with the highest `ties`."""
        rows = np.flatnonzero(among & ~np.isnan(values))
        rows = rows[np.lexsort([key[rows] for key in reversed([values, *ties])])]
        best = np.full(self.station_count, NONE)
        best[self.station[rows]] = rows
        return best

    def nearest_in_time(
        self, wanting: Bools, offering: Bools, amount: Floats, later_too: bool = True
    ) -> Ints:
        """Find for each `wanting` sample the `offering` one of its layer that is nearest in time.

        Of those equally near, one of the same interval goes first, and then the highest `amount`.
        """
        nearest = np.full(len(self), NONE)
        if not (wanting.any() and offering.any()):
            return nearest
        layers = pd.DataFrame({"layer": self.layer, "row": np.arange(len(self))})
        pairs = layers[wanting].merge(layers[offering], on="layer", suffixes=("", "_offered"))
        row, offered = pairs["row"].to_numpy(), pairs["row_offered"].to_numpy()
        if not later_too:
            not_later = self.event[offered] <= self.event[row]
            row, offered = row[not_later], offered[not_later]
        worst_first = np.lexsort(
            [
                np.nan_to_num(amount[offered], nan=-np.inf),
                -np.abs(self.day[offered] - self.day[row]),
                (self._interval[offered] == self._interval[row])
                & (self.event[offered] == self.event[row]),
                self.event[offered] == self.event[row],
            ]
        )
        nearest[row[worst_first]] = offered[worst_first]
        return nearest

    def analytes(self, medium: str) -> list[str]:
        return [analyte for measured_in, analyte in self._rows_of if measured_in == medium]

    def has(self, analyte: str) -> bool:
        return any(name == analyte for _, name in self._rows_of)

    def measure(self, medium: str, analytes: Sequence[str]) -> Measured:
        """Give these analytes in every sample, its own or from its sampling event."""
        columns = [self.column(medium, name) for name in analytes]
        return Measured(
            np.column_stack([column.reported for column in columns]),
            np.column_stack([column.limit for column in columns]),
            np.column_stack([column.whole for column in columns]),
        )

    def column(self, medium: str, analyte: str) -> Measured:
        """Give one analyte in every sample, its own or from its sampling event."""
        if (medium, analyte) not in self._rows_of:
            return Measured.nothing(len(self))
        if (medium, analyte) not in self._measured:
            rows = self._rows_of[medium, analyte]

            def spread(name: str) -> Floats:
                values = self.selection.results[name].to_numpy()[rows]
                return self._lent(rows, values, _mean_of_group)

            measured = Measured(spread("value"), spread("nondetect_limit"), spread("whole") > 0)
            self._measured[medium, analyte] = measured
        return self._measured[medium, analyte]

    def has_itself(self, media: Sequence[str], analytes: Sequence[str]) -> Bools:
        """Mark, as samples by analytes, the results in these media that were not lent."""
        itself = np.zeros((len(self), len(analytes)), dtype=bool)
        for column, name in enumerate(analytes):
            for medium in media:
                if (medium, name) in self._rows_of:
                    itself[self._sample_ids[self._rows_of[medium, name]], column] = True
        return itself

    def reports(self, analytes: Sequence[str]) -> Bools:
        """Say which samples have a result of their own for any of these, in any medium."""
        media = list({medium for medium, _ in self._rows_of})
        return any_of(self.has_itself(media, analytes))

    def results_behind(self, media: Sequence[str], analytes: Sequence[str]) -> Ints:
        """Give, as samples by analytes, the row of the results that supplies each value."""
        behind = np.full((len(self), len(analytes)), np.nan)
        for column, name in enumerate(analytes):
            for medium in media:
                if (rows := self._rows_of.get((medium, name))) is not None:
                    found = self._lent(rows, rows, _last_of_group)
                    behind[:, column] = np.fmax(behind[:, column], found)
        return np.nan_to_num(behind, nan=NONE).astype(int)

    def trail(self, results: Ints) -> dict[str, Objects]:
        """Give the sample, date and qualifier of these rows of the results."""
        sample_ids = np.where(results == NONE, NONE, self._sample_ids[results])
        return {
            "sample": taken(self._names, sample_ids),
            "date": taken(self._dates, sample_ids),
            "qualifier": taken(self._qualifiers, results),
        }

    @cached_property
    def toc_sources(self) -> Objects:
        """The sample and date that each borrowed TOC comes from."""
        trail = self.trail(self.toc_result)
        named = zip(trail["sample"], trail["date"], strict=True)
        sources = [" of ".join(filter(None, parts)) or "another interval" for parts in named]
        return blanked(np.array(sources, dtype=object), self.carbon_flags["toc_borrowed"])

    def _carbon(self) -> tuple[Floats, Ints, dict[str, Bools]]:
        """Find each sample's fOC, the result that it comes from, and the doubts about it."""
        toc = self.column("sediment", "TOC")
        foc = toc.at(self.factor) / 1e6
        has_toc = foc > 0
        source = self.nearest_in_time(~has_toc, has_toc, -foc)
        source[has_toc] = np.flatnonzero(has_toc)
        foc = taken(foc, source)
        result = self.results_behind(["sediment"], ["TOC"])[:, 0]
        flags = {
            "low_toc": foc < LOW_FOC,
            "toc_nondetect": taken(~toc.detected, source),
            "toc_borrowed": ~has_toc & (source != NONE),
        }
        return foc, np.where(source == NONE, NONE, result[source]), flags

    def _lent(self, rows: Ints, values: np.ndarray, of_group: Callable) -> Floats:
        """Put the values of some results in their samples, and fill the gaps within each event.

        Intervals that each have bulk results share nothing.
        """
        spread = np.full(len(self), np.nan)
        spread[self._sample_ids[rows]] = values
        if self._all_alone:
            return spread
        spread = np.where(np.isnan(spread), of_group(spread, self._siblings), spread)
        from_any = of_group(spread, self._visit)
        from_loose = of_group(np.where(self._has_bulk, np.nan, spread), self._visit)
        return np.where(np.isnan(spread), np.where(self._has_bulk, from_loose, from_any), spread)


def _numbered(columns: pd.DataFrame, within: Ints) -> Ints:
    """Number the distinct rows of a table, apart for each value of `within`."""
    return np.asarray(columns.groupby([within, *columns], dropna=False).ngroup())


def _mean_of_group(values: Floats, groups: Ints) -> Floats:
    known = ~np.isnan(values)
    return ratio(np.bincount(groups, np.where(known, values, 0)), np.bincount(groups, known))[
        groups
    ]


def _last_of_group(values: Floats, groups: Ints) -> Floats:
    last = np.full(groups.max() + 1, np.nan)
    np.fmax.at(last, groups, values)
    return last[groups]


def blanked(values: np.ndarray, kept: Bools) -> np.ndarray:
    """Put False, NaN or "" in place of the values that are not kept."""
    return np.where(kept, values, {"b": False, "f": np.nan}.get(values.dtype.kind, ""))


def taken(values: np.ndarray, rows: Ints) -> np.ndarray:
    """Pick these rows of an array, with a blank one for `NONE`."""
    kept = rows != NONE
    return blanked(values[rows], kept[:, None] if values.ndim > rows.ndim else kept)


def total(values: Floats) -> Floats:
    """Add up what was measured along the last axis; NaN where nothing was."""
    return np.where(np.isnan(values).all(axis=-1), np.nan, np.nansum(values, axis=-1))


def any_of(marked: Bools) -> Bools:
    """Say which samples have any analyte so marked."""
    return np.asarray(marked.any(axis=1))


def ratio(top: np.ndarray, bottom: np.ndarray) -> Floats:
    """Divide, with NaN where the bottom is not positive."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan))
