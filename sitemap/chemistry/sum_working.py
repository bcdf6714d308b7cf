"""The working of a sum, as tables, and the doubts about it."""

import re
from itertools import compress
from typing import Literal

import numpy as np
import pandas as pd

from sitemap.analytes.catalogue import MEMBER_OF
from sitemap.analytes.congeners import COELUTING, PCB
from sitemap.chemistry.sums import (
    AGREEMENT,
    LAB_TOTAL,
    MAPPED_NAMES,
    Amount,
    Amounts,
    are_aroclors,
    compounds_of,
)
from sitemap.common import Bools, Floats, Ints
from sitemap.fixes import offer
from sitemap.notes import Note
from sitemap.samples.matrix import DESCRIPTION, Samples
from sitemap.text import counted, listing, plain_number

# Two congeners that are equal at this many different values are not so by chance.
_EQUAL_VALUES = 3
_MOST_COMPARED = 500  # samples


def _described(samples: Samples, rows: Ints, name: str) -> pd.DataFrame:
    return samples.table.iloc[rows][DESCRIPTION].reset_index(drop=True).assign(sum=name)


def sum_table(amounts: Amounts, name: str) -> pd.DataFrame:
    """A row per sample: the sum, what it was made from, and the lab's total beside it."""
    amount = amounts.of(name)
    members, missing = np.zeros((2, len(amount.chosen)), dtype=int)
    for index, way in enumerate(amount.ways):
        used = amount.chosen == index
        members[used] = way.counted[used][:, _with_values(way.analytes)].sum(axis=1)
        missing[used] = way.missing[used]
    columns = {
        "summed_from": amount.method,
        "nondetect_factor": amount.nondetect_factor,
        "total_mg_kg": amount.value.at(amount.nondetect_factor),
        "detected_mg_kg": amount.value.reported,
        "with_limits_mg_kg": amount.value.at(1),
        "lower_bound": ~amount.value.whole,
        "members": members,
        "members_missing": missing,
        "members_detected_mg_kg": amount.summed.reported,
        "lab_total_mg_kg": amount.lab.reported,
        "differs_from_lab": amount.differs,
    }
    rows = np.flatnonzero(amount.value.present)
    described = _described(amounts.samples, rows, name)
    return described.assign(**{column: values[rows] for column, values in columns.items()})


def _with_values(analytes: list[str]) -> Bools:
    return np.array([not name.endswith(COELUTING) for name in analytes])


def member_table(amounts: Amounts, name: str) -> pd.DataFrame:
    """A row per sample and member. What the members contribute adds up to their sum."""
    amount, parts = amounts.of(name), []
    for index, way in enumerate(amount.ways):
        shown = way.results.present & (amount.chosen == index)[:, None] & _with_values(way.analytes)
        rows, columns = np.nonzero(shown)
        members = np.array([analyte.split(MEMBER_OF)[-1] for analyte in way.analytes], dtype=object)
        counted_at = way.results.at(np.where(way.limit_added, amount.nondetect_factor[:, None], 0))
        weighted = np.where(way.counted, counted_at * way.weights, 0)
        trail = amounts.samples.trail(
            amounts.samples.results_behind(["sediment"], way.analytes)[shown]
        )
        parts.append(
            _described(amounts.samples, rows, name).assign(
                member=members[columns],
                detected=way.results.detected[shown],
                result_mg_kg=way.results.at(1)[shown],
                weight=way.weights[columns],
                counted=way.counted[shown],
                contribution_mg_kg=weighted[shown],
                qualifier=trail["qualifier"],
                member_sample=trail["sample"],
                member_date=trail["date"],
            )
        )
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def _stations(samples: Samples, where: Bools) -> str:
    names = samples.table["station"][where].unique()
    return f"{counted(len(names), 'station')} ({listing(names, 4)})"


def lab_total_notes(amounts: Amounts, name: str) -> list[Note]:
    """Where a sum and the lab's own total differ."""
    amount = amounts.of(name)
    higher = (amount.method == LAB_TOTAL) & amount.summed.detected
    higher &= amount.lab.reported > AGREEMENT * amount.summed.reported
    higher &= amount.share_measured >= 0.5  # a far shorter list is expected to give less
    if not (differs := amount.differs | higher).any():
        return []
    first = np.flatnonzero(differs)[0]
    if amounts.prefer_lab_totals:
        rule = "The lab's total counts, as prefer_lab_totals says."
    else:
        rule = (
            "The members count, unless some are missing and the lab's total is higher. Check the"
            " members and the units; for a validated database, set prefer_lab_totals = true."
        )
    text = (
        f"the members and the lab's own total differ by more than {AGREEMENT - 1:.0%} at"
        f" {_stations(amounts.samples, differs)}: {plain_number(amount.summed.reported[first])} and"
        f" {plain_number(amount.lab.reported[first])} mg/kg detected at the first. {rule}"
    )
    level: Literal["warning", "info"] = "info" if amounts.prefer_lab_totals else "warning"
    return [Note("sum_differs", text, level).about(name, amounts.samples.table["station"][differs])]


def method_notes(amounts: Amounts, name: str) -> list[Note]:
    """What a sum was made from, where there is a choice, and whether the choice misleads."""
    amount = amounts.of(name)
    used = pd.Series(amount.method[amount.value.present]).value_counts()
    notes = []
    if len(amounts.definition(name).methods) > 1 or len(used) > 1 or LAB_TOTAL in used:
        made = ", ".join(f"{how} in {counted(count, 'sample')}" for how, count in used.items())
        notes.append(Note("sum_method", f"{name}: from {made}.", "info"))
    notes += _list_notes(amounts, name) + _aroclor_notes(amounts, name)
    return notes + _member_notes(name, amount) + _repeated_peak_notes(name, amount)


def _list_notes(amounts: Amounts, name: str) -> list[Note]:
    """Warn where a sum is of one list in some samples, and of another in others."""
    samples = amounts.samples
    lists = _member_lists(amounts.of(name))[amounts.of(name).value.present & samples.of_site]
    where = [
        f"{alike['title'].iloc[0]} at {_stations(samples, samples.table.index.isin(alike.index))}"
        for _, alike in lists.groupby(["title", "optional"], sort=False)
    ]
    if len(where) < 2:
        return []
    text = f"the sums are of different lists: {listing(where, 4)}."
    note = Note("sum_lists_differ", f"{text} Check in sum_members that they can be compared.")
    first = amounts.definition(name).methods[0]
    for other, definition in amounts.sums.items():
        if first.optional and definition.members == first.weights.keys():
            note = Note("sum_lists_differ", f"{text} To use one list everywhere, write:")
            note = note.offering(offer("if that is the list that you need", analyte=other))
    return [note.about(name)]


def _member_lists(amount: Amount) -> pd.DataFrame:
    """Tell each sample's list by its `title` and by which `optional` members it adds.

    A sum that lacks a required member is flagged as a lower bound instead.
    """
    lists = pd.DataFrame({"title": amount.method.copy(), "optional": ""})
    for index, way in enumerate(amount.ways):
        beyond_required = way.method.optional.difference(way.method.weights)
        optional = [beyond_required.intersection(compounds_of(each)) for each in way.analytes]
        if not any(optional):
            continue
        summed = (amount.chosen == index) & (amount.method != LAB_TOTAL)
        added = [sorted(set().union(*compress(optional, row))) for row in way.counted[summed]]
        required, kind = len(way.method.weights), way.method.name
        lists.loc[summed, "title"] = [f"{required + len(names)} {kind}" for names in added]
        lists.loc[summed, "optional"] = ["|".join(names) for names in added]
    return lists


def _aroclor_notes(amounts: Amounts, name: str) -> list[Note]:
    """Say where a stated factor adds up the limits of Aroclors, which is seldom meant."""
    amount = amounts.of(name)
    for index, way in enumerate(amount.ways):
        added = (way.limit_added & ~way.results.detected).sum(axis=1) > 1
        added &= (amount.chosen == index) & (amount.method != LAB_TOTAL)
        if are_aroclors(way.analytes) and added.any():
            text = (
                f"nondetect_factor is stated, so the limit of every undetected Aroclor is added, at"
                f" {_stations(amounts.samples, added)}. Without that setting the detections are"
                " added, and with none the highest limit stands, as is usual."
            )
            return [Note("aroclor_limits_added", text).about(name)]
    return []


def _member_notes(name: str, amount: Amount) -> list[Note]:
    """Results that bring into a sum what is not on its list."""
    wider, added = [], []
    for index, way in enumerate(amount.ways):
        if way.method.name == MAPPED_NAMES:
            continue
        for column in np.flatnonzero(way.counted[amount.chosen == index].any(axis=0)):
            analyte = way.analytes[column]
            if way.method.members.isdisjoint(compounds_of(analyte)):
                added.append(analyte.split(MEMBER_OF)[-1])
            elif not way.method.members.issuperset(compounds_of(analyte)):
                wider.append(analyte)
    texts = {
        "sum_coelution": (wider, "counted whole, though only part of each peak is a member"),
        "sum_mapped_members": (
            added,
            "added to the usual members, as `analytes` says. A lab's own total must not be added:"
            ' give it a name with "total" in it',
        ),
    }
    return [
        Note(code, f"{name}: {listing(dict.fromkeys(names))} {text}.")
        for code, (names, text) in texts.items()
        if names
    ]


def _repeated_peak_notes(name: str, amount: Amount) -> list[Note]:
    """Congeners that look like one peak, written under each of its members with no qualifier."""
    peaks: dict[str, str] = {}
    for index, way in enumerate(amount.ways):
        single = [i for i, each in enumerate(way.analytes) if re.fullmatch(rf"{PCB}\d+", each)]
        values = np.where(way.counted & way.results.detected, way.results.reported, np.nan)
        for columns in _equal_columns(values[amount.chosen == index][:, single]):
            numbers = sorted(int(way.analytes[single[i]].removeprefix(PCB)) for i in columns)
            peaks[f"{PCB}{numbers[0]}"] = PCB + "/".join(map(str, numbers))
    text = (
        f"the congeners of {listing(peaks.values())} have the same results, and each was counted."
        " If they co-elute, the sum is too high. To count each peak once, add to [[data]], with"
        " the names on the left as your file spells them:"
    )
    fix = offer("if they co-elute", analytes=peaks)
    return [Note("sum_repeated_peak", text).offering(fix).about(name)] if peaks else []


def _equal_columns(values: Floats) -> list[Ints]:
    """The sets of columns that are equal in at least half of the rows where they have values."""
    values = values[:: len(values) // _MOST_COMPARED + 1]
    present, free = ~np.isnan(values), np.ones(values.shape[1], dtype=bool)
    sets: list[Ints] = []
    for column in range(values.shape[1]):
        if not free[column]:
            continue
        equal, both = values == values[:, [column]], present & present[:, [column]]
        often = free & (equal.sum(axis=0) >= np.maximum(both.sum(axis=0) / 2, _EQUAL_VALUES))
        same = np.flatnonzero(often)
        same = same[[len(set(values[equal[:, i], i])) >= _EQUAL_VALUES for i in same]]
        if len(same) > 1:
            free[same] = False
            sets.append(same)
    return sets
