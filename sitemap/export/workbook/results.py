"""The two tables that every report has: stations by analytes, and their summary statistics."""

import numpy as np
import pandas as pd
from xlsxwriter.worksheet import Worksheet

from sitemap.analysis import Analysis
from sitemap.chemistry.groups import Group
from sitemap.chemistry.station_results import BY_DRY_WEIGHT
from sitemap.chemistry.verdicts import Verdict
from sitemap.common import Floats, significant
from sitemap.export.labels import label
from sitemap.export.workbook.sheets import LINE_POINTS, Book, write_column
from sitemap.text import counted, natural_key

MOST_ANALYTES = 8_000  # two columns each, within Excel's 16,384
RESULT_DIGITS = 4
_SAMPLE = ["station", "operable_unit", "date", "top_m", "bottom_m"]
_ANALYTE_ROW, _UNIT_ROW, _LEVEL_ROW, _FIRST_ROW = 3, 4, 5, 6
# The significant digits of the statistics.
_DIGITS = {"detected_pct": 3, "mean": 3, "swac": 2, "swac_thiessen": 2}
_DIGITS |= dict.fromkeys(
    ["lowest_detected", "highest_detected", "lowest_limit", "highest_limit"], 4
)
_SHADED = (Verdict.EXCEEDS, Verdict.UNDETERMINED)


def write_results(book: Book, result: Analysis) -> None:
    """Write a row for each station and sampling, and a column for each analyte with a detection."""
    sheet, results = book.sheet("results"), result.station_results
    by_analyte = results.groupby(["analyte", "unit"], sort=False)
    shown = by_analyte["detected"].transform("any") | (results["contaminant"] != "")
    _write_key(book, sheet, results, results.loc[~shown, "analyte"].nunique())
    results = results[shown]

    samples = results[_SAMPLE].drop_duplicates().sort_values(["date", "top_m"])
    stations = sorted(set(samples["station"]), key=natural_key)
    place = pd.Index(stations).get_indexer(samples["station"])
    samples = samples.iloc[place.argsort(kind="stable")].reset_index(drop=True)
    index = first_index = _write_samples(book, sheet, samples, result)
    results = results.merge(samples.rename_axis("row").reset_index(), on=_SAMPLE)
    groups = {group.name: group for group in result.scored_groups}
    for _, column in list(results.groupby(["analyte", "unit"], sort=False))[:MOST_ANALYTES]:
        index = _write_analyte(
            book, sheet, index, column, groups.get(column["contaminant"].iloc[0])
        )

    sheet.set_row(_ANALYTE_ROW, 4 * LINE_POINTS)
    sheet.freeze_panes(_FIRST_ROW, 1)
    sheet.repeat_rows(_ANALYTE_ROW, _LEVEL_ROW)
    sheet.repeat_columns(0, first_index - 1)


def _write_key(book: Book, sheet: Worksheet, results: pd.DataFrame, undetected: int) -> None:
    sheet.write_string(0, 0, "Surface sediment results by station", book.styles["title"])
    key = "Orange and bold: exceeds its level. Grey: undetermined. U: not detected, at that limit."
    key += " ≥: from an incomplete suite. Other qualifiers are the lab's."
    if results["qualifier"].str.endswith(BY_DRY_WEIGHT).any():
        key += f" {BY_DRY_WEIGHT}: judged by the dry-weight level, and shown at the same ratio."
    sheet.write_string(1, 0, key, book.styles["faint"])
    rows = "Each result is the one that stands for its station, in the row of its date and depth."
    if undetected:
        rows += f" Left out: {counted(undetected, 'analyte')} with no detection; see “statistics”."
    sheet.write_string(2, 0, rows, book.styles["faint"])


def _write_samples(book: Book, sheet: Worksheet, samples: pd.DataFrame, result: Analysis) -> int:
    """Write the columns that name the rows, less those with nothing to say. Returns their count."""
    length = result.measures.length
    columns = {"Station": samples["station"]}
    if samples["operable_unit"].nunique() > 1:
        columns["Operable unit"] = samples["operable_unit"].replace("", "Off the map")
    columns["Date"] = samples["date"]
    columns[f"Top ({length.symbol})"] = (samples["top_m"] / length.size).round(2)
    columns[f"Bottom ({length.symbol})"] = (samples["bottom_m"] / length.size).round(2)
    columns = {heading: column for heading, column in columns.items() if column.notna().any()}
    for index, (heading, column) in enumerate(columns.items()):
        width = write_column(sheet, _FIRST_ROW, index, column)
        sheet.set_column(index, index, 8 if column.dtype.kind == "f" else width)
        sheet.write_string(_ANALYTE_ROW, index, heading, book.styles["heading"])
        for row, name in ((_UNIT_ROW, "Unit"), (_LEVEL_ROW, "Level")):
            sheet.write_string(row, index, "" if index else name, book.styles["heading"])
    return len(columns)


def _write_analyte(
    book: Book, sheet: Worksheet, index: int, results: pd.DataFrame, group: Group | None
) -> int:
    """Write an analyte's column, and one for its qualifiers if it has any. Returns the next."""
    styles = book.styles
    sheet.set_column(index, index, 13, styles["result"])
    sheet.write_string(_ANALYTE_ROW, index, results["analyte"].iloc[0], styles["over_numbers"])
    sheet.write_string(_UNIT_ROW, index, results["unit"].iloc[0], styles["level"])
    if group is None:
        sheet.write_blank(_LEVEL_ROW, index, None, styles["level"])
    elif group.level_by_unit or group.swac:
        text = f"SWAC goal: {group.levels_text()}" if group.swac else group.levels_text()
        sheet.write_string(_LEVEL_ROW, index, text, styles["level"])
    else:
        sheet.write_number(_LEVEL_ROW, index, group.level, styles["level"])

    rows = (results["row"] + _FIRST_ROW).tolist()
    values = results["value"].to_numpy(float)
    if group is not None:  # a score or a sum has more digits than any lab gave
        values = _short_of_level(values, group, results)
    shaded = group is not None and not group.swac
    for row, value, verdict in zip(rows, values.tolist(), results["verdict"].tolist(), strict=True):
        sheet.write_number(
            row, index, value, styles[verdict] if shaded and verdict in _SHADED else None
        )

    qualifiers = results["qualifier"].mask(results["lower_bound"], "≥ " + results["qualifier"])
    if (qualifiers == "").all():
        return index + 1
    sheet.set_column(index + 1, index + 1, 5)
    for row, text in ((_ANALYTE_ROW, "Q"), (_UNIT_ROW, ""), (_LEVEL_ROW, "")):
        sheet.write_string(row, index + 1, text, styles["level"])
    for row, text in zip(rows, qualifiers.tolist(), strict=True):
        if text:
            sheet.write_string(row, index + 1, text.strip())
    return index + 2


def _short_of_level(values: Floats, group: Group, results: pd.DataFrame) -> Floats:
    """Round calculated results, except those that would then look the same as their level."""
    shown = significant(values, RESULT_DIGITS)
    return np.where(shown == group.levels(results["operable_unit"]), values, shown)


def write_statistics(book: Book, result: Analysis) -> None:
    sheet, table = book.sheet("statistics"), result.tables["summary_statistics"]
    sheet.write_string(0, 0, "Summary statistics of the surface sediment", book.styles["title"])
    about = (
        "One result for each station on the map. A mean counts non-detects as the scores do. The"
        " surface-weighted average (SWAC) is given for what is mapped, over the water that is"
        " characterised."
    )
    sheet.write_string(1, 0, about, book.styles["faint"])
    heading_row, table = 3, table.dropna(axis=1, how="all")
    if "lower_bound" in table:
        table = table.assign(lower_bound=table["lower_bound"].map({True: "yes", False: ""}))
    for index, (field, column) in enumerate(table.items()):
        is_number = column.dtype.kind in "iuf"
        style = book.styles["over_numbers" if is_number else "heading"]
        sheet.write_string(heading_row, index, label(field, result.scored_groups), style)
        if field in _DIGITS:
            column = pd.Series(significant(column.to_numpy(float), _DIGITS[field]))
        width = write_column(sheet, heading_row + 1, index, column)
        sheet.set_column(index, index, 11 if is_number else width, book.styles["result"])
    sheet.set_row(heading_row, 3 * LINE_POINTS)
    sheet.freeze_panes(heading_row + 1, 2)
    sheet.autofilter(heading_row, 0, heading_row + len(table), max(table.shape[1] - 1, 0))
    sheet.repeat_rows(heading_row)
    sheet.fit_to_pages(1, 0)
