"""The bulk concentration of an analyte or a sum in each sample."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from sitemap.analytes.catalogue import MEMBER_OF
from sitemap.analytes.congeners import AROCLOR, COELUTING, DECACHLOROBIPHENYL, compounds_in
from sitemap.chemistry.sum_definitions import DIOXIN_TEQ, Method, Sum, packaged_sums, sum_of
from sitemap.common import Bools, Floats, Ints, Objects
from sitemap.samples.matrix import Measured, Samples, total
from sitemap.text import slug

LAB_TOTAL = "the lab's total"
MAPPED_NAMES = "names mapped onto it"
# Two totals agree within this factor, which allows for results rounded to two digits.
AGREEMENT = 1.1
# Isomers that a lab may report beside the alkyl group which includes them.
_GROUP_OF_ISOMER = {
    "1-Methylnaphthalene": "C1-Naphthalenes",
    "2-Methylnaphthalene": "C1-Naphthalenes",
    "2,6-Dimethylnaphthalene": "C2-Naphthalenes",
    "1,6,7-Trimethylnaphthalene": "C3-Naphthalenes",
    "1-Methylphenanthrene": "C1-Phenanthrenes/Anthracenes",
}


class _Grounds(IntEnum):
    """What speaks for one way to sum a sample, weakest first."""

    NONE = 0
    MAPPED_NAMES = 1  # the other ways include these, so they serve only where they are alone
    SHARED = 2  # only members that another way has too
    SHORT_LIMIT = 3  # of a list that lacks a member
    SHORT_DETECTION = 4
    LIMIT = 5
    DETECTION = 6


@dataclass(frozen=True)
class Summed:
    """A sum by one method. `results` and `counted` are samples by `analytes`.

    `reporting` are the samples that report any of these themselves, and not only through a sibling.
    `limit_added` marks the non-detects whose limits are in the `total`.
    """

    method: Method
    analytes: list[str]
    weights: Floats
    results: Measured
    counted: Bools
    limit_added: Bools
    missing: Floats
    reporting: Bools
    total: Measured

    @property
    def limits(self) -> Floats:
        """What each non-detect would add at its full limit."""
        return np.where(self.counted, self.results.limit * self.weights, 0)


@dataclass(frozen=True)
class Amount:
    """A concentration in mg/kg in each sample, and how it was arrived at.

    `chosen` is the index of the sum in `ways` that was compared with the `lab` total, or −1.
    `summed` is that sum, and `value` whichever of the two stands. `highest_limit` is that of any
    one member, whether or not it is in the sum, and `share_measured` is of the required members.
    The limits in `value` count at `nondetect_factor`.
    """

    value: Measured
    method: Objects
    ways: list[Summed]
    chosen: np.ndarray
    summed: Measured
    lab: Measured
    differs: Bools
    highest_limit: Floats
    share_measured: Floats
    nondetect_factor: Floats

    @property
    def share_known(self) -> Floats:
        """The share of the members that is accounted for: all, if the lab gives a total too."""
        return np.where(self.lab.present, 1, self.share_measured)


def compounds_of(analyte: str) -> list[str]:
    """What a result is a measurement of, whatever total the settings map it onto."""
    return compounds_in(analyte.split(MEMBER_OF)[-1].removesuffix(COELUTING))


def count_once(results: Measured, compounds: list[list[str]]) -> tuple[Bools, dict[str, Bools]]:
    """Which results to add so that no compound counts twice, and where each is accounted for.

    A detect goes before a non-detect, and then a co-elution before its members. A result that
    repeats the value of one already counted is the same peak, under another member's name.
    """
    counted = np.zeros(results.reported.shape, dtype=bool)
    blank = np.full(len(counted), np.nan)
    peak = {name: blank for names in compounds for name in names}  # the value that includes each
    widest_first = sorted(range(len(compounds)), key=lambda column: -len(compounds[column]))
    detected = results.detected
    for among in (detected, results.present & ~detected):
        for column in widest_first:
            if not among[:, column].any():
                continue
            names, value = compounds[column], results.reported[:, column]
            taken = np.array([peak[name] for name in names])
            free = among[:, column] & np.isnan(taken).all(axis=0)
            repeat = among[:, column] & ((taken == value).any(axis=0) | (value == 0))
            counted[:, column] |= free
            for name in names:
                peak[name] = np.where(np.isnan(peak[name]) & (free | repeat), value, peak[name])
    return counted, {name: ~np.isnan(value) for name, value in peak.items()}


def are_aroclors(analytes: list[str]) -> bool:
    return all(name.startswith(AROCLOR) for name in analytes)


def _highest_limit_alone(results: Measured, counted: Bools, weights: Floats) -> Bools:
    """Mark the highest limit of each sample that has no detection.

    Aroclors are overlapping patterns of the same congeners, so their limits do not add up.
    """
    limits = np.where(counted, results.limit * weights, -1)
    is_highest = np.arange(limits.shape[1]) == limits.argmax(axis=1)[:, None]
    has_detection = (results.detected & counted).any(axis=1, keepdims=True)
    return np.asarray(counted & is_highest & ~has_detection)


def _within_groups(results: Measured, analytes: list[str]) -> Bools:
    """The results of isomers that their group's result includes."""
    within = np.zeros(results.reported.shape, dtype=bool)
    for isomer, group in _GROUP_OF_ISOMER.items():
        if isomer in analytes and group in analytes:
            column = analytes.index(isomer)
            of_group = results.reported[:, analytes.index(group)]
            within[:, column] = of_group >= results.reported[:, column]
    return within


class Amounts:
    """The amounts in a site's samples. An analyte that is not in `sums` is a sum of one.

    `stated_factor` is the site's own rule for non-detects, if it has one.
    """

    def __init__(
        self,
        samples: Samples,
        sums: Mapping[str, Sum],
        prefer_lab_totals: bool = False,
        stated_factor: float | None = None,
    ) -> None:
        self.samples, self.sums = samples, sums
        self.prefer_lab_totals, self.stated_factor = prefer_lab_totals, stated_factor
        self._by_factor: dict[float | None, Amounts] = {}
        self._analytes = {name: compounds_of(name) for name in samples.analytes("sediment")}
        self._measured = {name for names in self._analytes.values() for name in names}
        self._amounts: dict[str, Amount] = {}

    def under(self, stated_factor: float | None) -> "Amounts":
        """Give the same amounts under another rule for non-detects."""
        if stated_factor == self.stated_factor:
            return self
        if stated_factor not in self._by_factor:
            self._by_factor[stated_factor] = Amounts(
                self.samples, self.sums, self.prefer_lab_totals, stated_factor
            )
        return self._by_factor[stated_factor]

    def definition(self, name: str) -> Sum:
        return self.sums.get(name) or sum_of(name, {name: 1.0})

    def of(self, name: str) -> Amount:
        if name not in self._amounts:
            self._amounts[name] = self._amount(self.definition(name))
        return self._amounts[name]

    def has(self, name: str) -> bool:
        if name in self.sums:
            return bool(self.of(name).value.present.any())
        return not self._measured.isdisjoint(compounds_in(name))

    def _amount(self, definition: Sum) -> Amount:
        """Sum each sample by its preferred way, and set the lab's own total beside that."""
        count = len(self.samples)
        ways = self._ways(definition)
        chosen = self._preferred(ways)
        summed, method = Measured.nothing(count), np.full(count, "", dtype=object)
        all_limits, highest_limit = np.zeros(count), np.zeros(count)
        share, of_aroclors = np.ones(count), np.zeros(count, dtype=bool)
        for index, way in enumerate(ways):
            used = chosen == index
            summed = way.total.where(used, summed)
            method[used] = way.method.name
            all_limits[used] = way.limits[used].sum(axis=1)
            highest_limit[used] = way.limits[used].max(axis=1)
            share[used] = 1 - way.missing[used] / len(way.method.weights or way.analytes)
            of_aroclors[used] = are_aroclors(way.analytes)
        stated = self.stated_factor
        factor = np.full(count, self.samples.factor if stated is None else stated)
        lab, differs = Measured.nothing(count), np.zeros(count, dtype=bool)
        amount = Amount(
            summed, method, ways, chosen, summed, lab, differs, highest_limit, share, factor
        )
        if definition.name not in self.sums:
            return amount

        same = self._reported([definition.name])
        for index, way in enumerate(ways):
            named = self._reported(way.method.reported_as)
            same = named.where(~same.present & (chosen == index), same)
        lab = same.where(same.present, self._reported(definition.reported_as))
        short = ~summed.whole | definition.partial
        lab_is_lower = lab.at(1) * AGREEMENT < summed.reported
        lab_is_lower |= (lab.reported == 0) & summed.detected
        explained = summed.reported + np.where(short, 0, all_limits)
        lab_is_higher = lab.reported > AGREEMENT * explained
        differs = same.present & (lab_is_lower | (lab_is_higher & ~short))

        stands = lab.present & ~summed.present
        stands |= short & lab_is_higher
        # A total that only agrees with a short list may be its sum. But labs choose which Aroclors
        # to report by the patterns that they see, so there it is the whole.
        stands |= short & (method == "Aroclors") & lab.detected & ~lab_is_lower
        stands |= lab.present & ~summed.detected & (short | lab.detected)
        if self.prefer_lab_totals:
            stands = lab.present
        value = lab.where(stands, summed)
        # Undetected Aroclors total their highest limit, as labs report it.
        at_its_limit = of_aroclors & ~value.detected & (stated is None)
        return replace(
            amount,
            value=value,
            method=np.where(stands, LAB_TOTAL, method),
            lab=lab,
            differs=differs,
            highest_limit=np.where(stands, 0, highest_limit),
            nondetect_factor=np.where(at_its_limit, 1, factor),
        )

    def _reported(self, names: Iterable[str]) -> Measured:
        """The first of these totals that each sample reports."""
        first = Measured.nothing(len(self.samples))
        for name in filter(self._analytes.__contains__, names):
            column = self.samples.column("sediment", name)
            first = column.where(~first.present & self._reporting_itself([name]), first)
        return first

    def _mapped_onto(self, totals: Iterable[str], definition: Sum) -> list[str]:
        """The names that the settings map onto these totals, and that are not members anyway."""
        prefixes = tuple(name + MEMBER_OF for name in totals)
        mapped = (name for name in self._analytes if name.startswith(prefixes))
        return [name for name in mapped if definition.members.isdisjoint(self._analytes[name])]

    def _ways(self, definition: Sum) -> list[Summed]:
        added = self._mapped_onto([definition.name], definition)
        ways = []
        for method in definition.methods:
            if analytes := self._results_for(method, definition.name in self.sums):
                way = self._summed(method, analytes + added)
                ways.append(replace(way, reporting=self._reporting(analytes)))
        if mapped := self._mapped_onto([definition.name, *definition.reported_as], definition):
            way = self._summed(Method(MAPPED_NAMES, {}), mapped)
            counts = way.counted.sum(axis=1)
            whole = replace(way.total, whole=counts == counts.max())
            ways.append(replace(way, missing=counts.max() - counts, total=whole))
        return ways

    def _results_for(self, method: Method, may_nest: bool) -> list[str]:
        """The analytes in the data, and the other sums, that are members by this method."""
        members = method.members
        nested = [name for name in method.weights if may_nest and name in self.sums]
        # A congener that is counted under another is in a sum only if all congeners are.
        measured = [
            name
            for name, compounds in self._analytes.items()
            if not members.isdisjoint(compounds)
            and name not in nested
            and (method.name == "congeners" or not name.endswith(COELUTING))
        ]
        return measured + list(filter(self.has, nested))

    def _reporting_itself(self, analytes: list[str]) -> Bools:
        return np.asarray(self.samples.has_itself(["sediment"], analytes).any(axis=1))

    def _reporting(self, analytes: list[str]) -> Bools:
        reporting = self._reporting_itself([name for name in analytes if name not in self.sums])
        for name in filter(self.sums.__contains__, analytes):
            reporting |= self.of(name).value.present
        return reporting

    def _results(self, analytes: list[str]) -> Measured:
        results = self.samples.measure("sediment", analytes)
        reported, limit, whole = results.reported.copy(), results.limit.copy(), results.whole.copy()
        for column, name in enumerate(analytes):
            if name in self.sums:
                value = self.of(name).value
                reported[:, column], limit[:, column] = value.reported, value.limit
                whole[:, column] = value.whole
        return Measured(reported, limit, whole)

    def _summed(self, method: Method, analytes: list[str]) -> Summed:
        results, compounds = self._results(analytes), list(map(compounds_of, analytes))
        counted, accounted = count_once(results, compounds)
        counted &= ~_within_groups(results, analytes)
        weights = np.array(
            [
                max((method.weights[n] for n in c if n in method.weights), default=1.0)
                for c in compounds
            ]
        )
        required = np.array([not method.weights.keys().isdisjoint(c) for c in compounds])
        missing = np.full(len(counted), float(len(method.weights)))
        for name in method.weights.keys() & accounted.keys():
            missing -= accounted[name]
        whole = (missing == 0) & (results.whole | ~counted | ~required).all(axis=1)
        reported = total(np.where(counted, results.reported * weights, np.nan))
        limit_added = counted
        if not self.stated_factor and are_aroclors(analytes):
            limit_added = _highest_limit_alone(results, counted, weights)
        limits = np.where(limit_added, results.limit * weights, 0)
        limit = total(np.where(counted, limits, np.nan))
        summed = Measured(reported, limit, whole)
        reporting = self._reporting(analytes)
        return Summed(
            method, analytes, weights, results, counted, limit_added, missing, reporting, summed
        )

    def _preferred(self, ways: list[Summed]) -> Ints:
        """Choose the way to sum each sample, or −1.

        That is the first complete list with a detect, else the first complete one, else likewise
        of the short lists. But a short list is a lower bound, so it stands if it shows more.
        """
        chosen = np.full(len(self.samples), -1)
        best = np.full(len(self.samples), _Grounds.NONE)
        most = np.full(len(self.samples), np.nan)  # what the chosen way allows
        grounds = [_grounds(way, ways) for way in ways]
        for index, way in enumerate(ways):
            better = grounds[index] > best
            chosen[better], best[better] = index, grounds[index][better]
            most[better] = np.where(way.total.whole, way.total.at(1), way.total.reported)[better]
        for index, way in enumerate(ways):
            shows_more = grounds[index] == _Grounds.SHORT_DETECTION
            shows_more &= way.total.reported > AGREEMENT * most
            chosen[shows_more], most[shows_more] = index, way.total.reported[shows_more]
        return chosen


def _grounds(way: Summed, ways: list[Summed]) -> Ints:
    """Give each sample the `_Grounds` for one of the ways.

    Decachlorobiphenyl is a congener, a homologue and a surrogate for Aroclors. So a member that
    two ways share does not speak for either.
    """
    others = [other for other in ways if other is not way]
    shared = {name for other in others for name in other.analytes if name in other.method.members}
    telling = [not (name in shared or name.endswith(COELUTING)) for name in way.analytes]
    detected = way.results.detected[:, telling].any(axis=1)
    measured = way.results.present[:, telling].any(axis=1)
    conditions = {
        _Grounds.NONE: ~(way.reporting & way.total.present),
        _Grounds.MAPPED_NAMES: np.full(len(way.reporting), way.method.name == MAPPED_NAMES),
        _Grounds.DETECTION: detected & way.total.whole,
        _Grounds.LIMIT: measured & way.total.whole,
        _Grounds.SHORT_DETECTION: detected,
        _Grounds.SHORT_LIMIT: measured,
    }
    return np.select(list(conditions.values()), list(conditions), _Grounds.SHARED)


@dataclass(frozen=True)
class SumSupport:
    """`members` were measured somewhere, and `missing` nowhere, which makes a lower bound."""

    name: str
    method: str
    members: int = 0
    missing: int = 0

    @property
    def text(self) -> str:
        made = f"{self.members} {self.method}" if self.members else self.method
        return f"{self.name} ({made}{f', {self.missing} absent' if self.missing else ''})"


def supported_sums(analytes: Iterable[str]) -> list[SumSupport]:
    """`analytes` are sitemap's names of those that have results in sediment.

    >>> [each.text for each in supported_sums(["p,p'-DDE", "p,p'-DDT", "Total PCBs", "Lead"])]
    ["Total PCBs (the lab's total)", 'Total DDx (2 isomers, 4 absent)']
    """
    names = set(analytes)
    offered = (definition for definition in packaged_sums().values() if definition.offered)
    return [support for definition in offered if (support := _support(definition, names))]


def _support(definition: Sum, analytes: set[str]) -> SumSupport | None:
    measured = {compound for name in analytes for compound in compounds_of(name)}
    for method in definition.methods:
        if (members := method.members & measured) - {DECACHLOROBIPHENYL}:
            missing = len(method.weights.keys() - measured)
            return SumSupport(definition.name, method.name, len(members), missing)
    if mapped := sum(name.startswith(definition.name + MEMBER_OF) for name in analytes):
        return SumSupport(definition.name, MAPPED_NAMES, mapped)
    reported = not analytes.isdisjoint([definition.name, *definition.reported_as])
    return SumSupport(definition.name, LAB_TOTAL) if reported else None


def draft_levels(supported: list[SumSupport]) -> str:
    """Comments for a new site.toml. They hold no level, because sitemap has none to offer."""
    if not supported:
        return ""
    lines = [
        "The data support these sums. To map one against the level in your decision document,",
        "remove the # signs from its section and fill in the level. sitemap has no default.",
    ]
    for each in supported:
        lines += [
            "",
            f"[[cleanup_levels]]  # {each.text}",
            f'name = "{slug(each.name)}"',
            f'analyte = "{each.name}"',
            "level =",
            f'unit = "{"ng/kg" if each.name == DIOXIN_TEQ else "mg/kg"}"',
        ]
    return "\n".join(f"# {line}".rstrip() for line in lines) + "\n"
