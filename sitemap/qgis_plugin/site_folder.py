"""Turns what was chosen in a dialog into a site folder: site.toml, and a copy of each layer."""

from __future__ import annotations

import json
import re
import shutil
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsFields,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingParameters,
    QgsVectorFileWriter,
    QgsWkbTypes,
)

from .command import CANCELLED, json_from

SETTINGS, INPUTS = "site.toml", "inputs"
PROGRESS_FEATURES = 2000  # are copied between two steps of the progress bar
SIGNATURE = "# Written by the sitemap plugin for QGIS."
# sitemap reads these files better than QGIS does, so it gets them as they are.
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".zip", ".gz")
# The usual names, fid and geom, may be those of the layer's own fields.
_GEOPACKAGE = ["FID=sitemap_fid", "GEOMETRY_NAME=sitemap_shape", "SPATIAL_INDEX=NO"]
_OF_ONE_FILE = ("path", "sheet", "layer", "encoding", "crs")  # keys that suit no other file
_OF_ONE_UNIT = ("by_unit", "toc_range", "dry_level", "dry_unit")  # and of a level, no other unit


@dataclass
class Choices:
    """The values of an algorithm's parameters. One that is left empty is None or ""."""

    definitions: dict[str, Any]
    values: dict[str, Any]
    context: Any

    def given(self, name: str) -> bool:
        value = self.values.get(name)
        return name in self.definitions and str(value).strip() not in ("None", "NULL", "", "[]")

    def _as(self, convert: Any, name: str) -> Any:
        if not self.given(name):
            return None
        return convert(self.definitions[name], self.values, self.context)

    def text(self, name: str) -> str:
        return (self._as(QgsProcessingParameters.parameterAsString, name) or "").strip()

    def number(self, name: str) -> float | None:
        return self._as(QgsProcessingParameters.parameterAsDouble, name)

    def ticked(self, name: str) -> bool:
        definition = self.definitions.get(name)
        is_ticked = QgsProcessingParameters.parameterAsBoolean
        return definition is not None and is_ticked(definition, self.values, self.context)

    def option(self, name: str) -> str | None:
        index = self._as(QgsProcessingParameters.parameterAsEnum, name)
        return None if index is None else self.definitions[name].options()[index]

    def cells(self, name: str) -> list[str]:
        cells = self._as(QgsProcessingParameters.parameterAsMatrix, name) or []
        return ["" if str(cell) in ("None", "NULL") else str(cell).strip() for cell in cells]

    def crs(self, name: str = "CRS") -> QgsCoordinateReferenceSystem | None:
        crs = self._as(QgsProcessingParameters.parameterAsCrs, name)
        return crs if crs is not None and crs.isValid() else None

    def path(self, name: str) -> Path | None:
        return Path(self.text(name)).absolute() if self.text(name) else None

    def table_file(self, name: str) -> Path | None:
        """The file, where a table was given as a file rather than as a layer."""
        value = self.values.get(name)
        is_table = isinstance(value, str) and value.lower().endswith(_TABLE_SUFFIXES)
        return Path(str(value)) if is_table and Path(str(value)).is_file() else None

    def features(self, name: str) -> QgsProcessingFeatureSource:
        return self._opened(QgsProcessingParameters.parameterAsSource, name)

    def folder_of(self, name: str) -> Path | None:
        """The folder of the file that a layer is read from, if it is read from one."""
        value = self.values.get(name)
        if isinstance(value, QgsProcessingFeatureSourceDefinition):
            value = value.source
        definition = self.definitions[name]
        layer = QgsProcessingParameters.parameterAsLayer(definition, {name: value}, self.context)
        if layer is None or layer.providerType() != "ogr":
            return None
        return Path(layer.source().partition("|")[0]).parent

    def raster(self, name: str) -> Any:
        return self._opened(QgsProcessingParameters.parameterAsRasterLayer, name)

    def _opened(self, convert: Any, name: str) -> Any:
        opened = self._as(convert, name)
        if opened is None:
            label = self.definitions[name].description()
            raise QgsProcessingException(f"{label}: {self.values[name]} cannot be opened.")
        return opened


def gather_settings(choices: Choices, folder: Path, feedback: Any) -> dict[str, Any]:
    """The settings of the site.toml to start from, with all that was chosen laid over them.

    The chosen layers are copied to the folder.
    """
    (folder / INPUTS).mkdir(parents=True)
    settings = _starting_point(choices.path("SITE"), folder, feedback)
    _set_data(settings, choices, folder, feedback)
    if choices.given("BOUNDARY"):
        settings["boundary"] = {"path": _copy_layer(choices, "BOUNDARY", folder, feedback)}
    if choices.given("UNITS"):
        settings["operable_units"] = {
            "path": _copy_layer(choices, "UNITS", folder, feedback),
            "name": choices.text("UNIT_NAMES") or None,
        }
    if choices.given("OUTLINE"):
        _put(settings, "remedy", "outline", _copy_layer(choices, "OUTLINE", folder, feedback))
    if choices.given("AERIAL"):
        _put(settings, "output", "aerial", _aerial_file(choices.raster("AERIAL")))
    listed = re.split(r";|,\s", choices.text("DRIVERS"))  # a bare comma is in a name: 4,4'-DDT
    drivers = [name.strip() for name in listed if name.strip()]
    _put(settings, "remedy", "drivers", drivers or None)
    _put(settings, "remedy", "cut_depth_m", choices.number("CUT_DEPTH"))
    _put(settings, "surface", "cell_size", choices.number("CELL_SIZE"))
    _put(settings, "chemistry", "surveys", choices.option("SURVEYS"))
    _put(settings, "chemistry", "dates", _first_and_last(choices.text("DATES")))
    _put(settings, "chemistry", "prefer_lab_totals", choices.ticked("LAB_TOTALS") or None)
    _put(settings, "output", "units", choices.option("MEASURES"))
    _put(settings, "output", "page", choices.option("PAGE"))
    if (crs := choices.crs("MAP_CRS")) is not None:
        settings["crs"] = _crs_text(crs)
    settings["water"] = choices.option("WATER") or settings.get("water")
    settings["name"] = choices.text("NAME") or settings.get("name") or _name_of_results(choices)
    return settings


def _put(settings: dict[str, Any], section: str, key: str, value: object) -> None:
    if value is not None:
        settings.setdefault(section, {})[key] = value


def _first_and_last(dates: str) -> list[str] | None:
    """The two ends of a span of dates. One year or day alone is both."""
    if not dates:
        return None
    date = r"(\d{4}(?:-\d\d-\d\d)?)"
    span = re.fullmatch(rf"{date}(?:\s*(?:to|[-–,; ])\s*{date})?", dates)
    if span is None:
        raise QgsProcessingException(
            f"Dates that count: {dates!r} is not understood. Write them as 2018 to 2023, or as"
            " 2018-06-01 to 2023-06-30."
        )
    return [span[1], span[2] or span[1]]


def written_by_plugin(site: Path) -> bool:
    return site.is_file() and site.read_bytes().startswith(SIGNATURE.encode())


def _starting_point(site: Path | None, folder: Path, feedback: Any) -> dict[str, Any]:
    """A site's settings. The inputs of an earlier run are copied, since this may replace them."""
    if site is None:
        return {}
    settings = json_from(["print-settings", site], feedback)
    if not written_by_plugin(site):
        return settings
    outline = settings.get("remedy", {}).get("outline")
    if outline and Path(outline["path"]).parent == site.parent / INPUTS:
        del settings["remedy"]["outline"]
        feedback.pushInfo("The outline of the earlier run is not carried over.")
    for entry in [*settings["data"], settings.get("boundary"), settings.get("operable_units")]:
        file = Path(entry["path"]) if entry else None
        if file and file.parent == site.parent / INPUTS:
            shutil.copyfile(file, folder / INPUTS / file.name)
            entry["path"] = f"{INPUTS}/{file.name}"
    return settings


def _set_data(settings: dict[str, Any], choices: Choices, folder: Path, feedback: Any) -> None:
    tables = settings.get("data", [])
    if choices.given("RESULTS"):
        if len(tables) > 1:
            feedback.pushWarning(
                f"The chosen results replace all {len(tables)} tables of site.toml, and the"
                " settings for reading them."
            )
        reading = tables[0] if len(tables) == 1 else {}
        kept = {key: value for key, value in reading.items() if key not in _OF_ONE_FILE}
        if kept:
            feedback.pushWarning(
                "The chosen results are read with the settings of the table that they replace:"
                f" {'; '.join(_pairs(kept))}. If those do not suit them, clear the box"
                ' "Start from a site.toml".'
            )
        tables = [{**_copy_table(choices, "RESULTS", folder, feedback), **kept}]
    if not tables:
        raise QgsProcessingException("Choose the lab results, or a site.toml to start from.")
    if choices.given("STATIONS"):
        stations = _copy_table(choices, "STATIONS", folder, feedback)
        tables = [*(table for table in tables if table["path"] != stations["path"]), stations]
    for key, value in corrections(choices.text("READING")).items():
        section = settings if key == "exclude_stations" else tables[0]
        section[key] = {**section.get(key, {}), **value} if isinstance(value, dict) else value
    crs = choices.crs()
    for table in tables:
        if crs is not None and not table["path"].lower().endswith((".gpkg", ".shp", ".geojson")):
            stated = str(table.setdefault("crs", _crs_text(crs)))
            if _crs_text(crs) not in (stated, f"EPSG:{stated}"):
                feedback.pushWarning(
                    f"site.toml states the CRS {stated} for {Path(table['path']).name}, and that is"
                    " used. To give it the CRS that you chose, choose the table in the dialog too."
                )
    settings["data"] = tables


def corrections(reading: str) -> dict[str, Any]:
    """The keys of [[data]] that the parameter READING holds as JSON."""
    try:
        return dict(json.loads(reading or "{}"))
    except (ValueError, TypeError):
        raise QgsProcessingException(
            'Columns and units: this is not JSON such as {"columns": {"station": "Loc"}}: '
            + reading
        ) from None


def _crs_text(crs: QgsCoordinateReferenceSystem) -> str:
    """The CRS by its code, unless that is one which only this QGIS profile knows."""
    known = crs.authid().startswith(("EPSG:", "ESRI:"))
    return crs.authid() if known else crs.toWkt(crs.WktVariant.WKT_PREFERRED)


def _name_of_results(choices: Choices) -> str:
    file = choices.table_file("RESULTS")
    return file.stem if file else choices.features("RESULTS").sourceName() or "Site"


def _aerial_file(layer: Any) -> str:
    if not Path(layer.source()).is_file():
        raise QgsProcessingException(
            f"The aerial image {layer.name()} is not a file on this computer, and sitemap fetches"
            " no tiles. Save the part that you need with Export > Save As."
        )
    return str(Path(layer.source()).absolute())


def _copy_table(choices: Choices, name: str, folder: Path, feedback: Any) -> dict[str, str]:
    file = choices.table_file(name)
    if file is None:
        return {"path": _copy_layer(choices, name, folder, feedback)}
    prefix = "" if file.name.startswith(name.lower()) else f"{name.lower()}-"
    copy = f"{INPUTS}/{prefix}{file.name}"
    shutil.copyfile(file, folder / copy)
    return {"path": copy}


def _copy_layer(choices: Choices, name: str, folder: Path, feedback: Any) -> str:
    """Saves the features that QGIS shows of a layer, unsaved edits included. Gives the path."""
    source = choices.features(name)
    shape = QgsWkbTypes.linearType(QgsWkbTypes.flatType(source.wkbType()))
    has_shapes = shape != QgsWkbTypes.Type.NoGeometry
    crs = source.sourceCrs() if source.sourceCrs().isValid() else choices.crs()
    if has_shapes and crs is None:
        raise QgsProcessingException(
            f"The layer {source.sourceName()} has no CRS. Set it in the layer's properties, or"
            ' choose it in the box "CRS of data that state none".'
        )
    if name not in ("RESULTS", "STATIONS"):
        shape = QgsWkbTypes.multiType(shape)  # a shapefile holds both kinds under one name
    copy = f"{INPUTS}/{name.lower()}.{'gpkg' if has_shapes else 'csv'}"
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.fileEncoding = "GPKG" if has_shapes else "CSV", "UTF-8"
    options.layerOptions = _GEOPACKAGE if has_shapes else []
    fields = QgsFields(source.fields())
    row_number = fields.indexOf("fid") if name == "RESULTS" else -1  # it would pass for a result
    if row_number >= 0:
        fields.remove(row_number)
    (folder / copy).unlink(missing_ok=True)
    transforms = choices.context.transformContext()
    crs = crs or QgsCoordinateReferenceSystem()
    writer = QgsVectorFileWriter.create(str(folder / copy), fields, shape, crs, transforms, options)
    try:
        count = _write_features(source, writer, row_number, feedback)
    finally:
        del writer  # which closes the file
    if not count:
        raise QgsProcessingException(
            f"The layer {source.sourceName()} has no features. Check its filter and its selection."
        )
    label = choices.definitions[name].description()
    feedback.pushInfo(f"{label}: {count:,} from the layer {source.sourceName()}, as {copy}.")
    return copy


def _write_features(source: Any, writer: Any, dropped_field: int, feedback: Any) -> int:
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks  # sitemap mends them
    count, total = 0, source.featureCount()
    for feature in source.getFeatures(QgsFeatureRequest(), unchecked):
        if feedback.isCanceled():
            raise QgsProcessingException(CANCELLED)
        if dropped_field >= 0:
            feature.deleteAttribute(dropped_field)
        if QgsWkbTypes.isCurvedType(feature.geometry().wkbType()):
            straightened = feature.geometry()
            straightened.convertToStraightSegment()
            feature.setGeometry(straightened)
        if writer.hasError() or not writer.addFeature(feature):
            raise QgsProcessingException(
                f"The layer {source.sourceName()} cannot be copied: {writer.errorMessage()}"
            )
        count += 1
        if count % PROGRESS_FEATURES == 0:
            feedback.setProgress(100 * count / max(total, count + 1))
    return count


def cleanup_levels(
    choices: Choices, earlier: list[dict[str, Any]], feedback: Any
) -> list[dict[str, Any]]:
    """The site's levels and goals, with each that was chosen in place of its analyte's."""
    chosen = _chosen_levels(choices)
    names = sorted({entry["analyte"] for entry in (*earlier, *chosen)})
    usual = {name: name for name in names}
    if chosen and len(names) > 1:
        usual = json_from(["spell", "--", *names], feedback)
    levels, done = list(earlier), set()
    for level in chosen:
        analyte, is_goal = usual[level["analyte"]], "swac" in level
        if (analyte.casefold(), is_goal) in done:
            raise QgsProcessingException(
                f"{analyte} is given two cleanup levels. Remove one, or give each a name in a"
                " site.toml."
            )
        done.add((analyte.casefold(), is_goal))
        of_analyte = [e for e in levels if usual[e["analyte"]].casefold() == analyte.casefold()]
        same = [entry for entry in of_analyte if entry.get("swac", False) == is_goal]
        if len(same) > 1:
            raise QgsProcessingException(
                f"site.toml has {len(same)} cleanup levels for {analyte}, and the dialog cannot"
                " tell which to replace. Change the level in that file."
            )
        if same:
            levels[levels.index(same[0])] = _changed_level(same[0], level, feedback)
        elif is_goal or of_analyte:  # a level and a goal cannot share a name
            levels.append({"name": f"{analyte} {'SWAC' if is_goal else 'level'}", **level})
        else:
            levels.append(level)
    return levels


def _chosen_levels(choices: Choices) -> list[dict[str, Any]]:
    analyte, level, goal, unit = map(choices.text, ("ANALYTE", "LEVEL", "SWAC_GOAL", "UNIT"))
    cells = choices.cells("LEVELS_TABLE")
    rows = list(zip_longest(cells[::3], cells[1::3], cells[2::3], fillvalue=""))
    if level or not goal:
        rows.insert(0, (analyte, level, unit))
    levels = [_level(*row) for row in rows if row[0] or row[1]]
    if goal:
        levels.append({**_level(analyte, goal, unit), "swac": True})
    return levels


def _level(analyte: str, level: str, unit: str) -> dict[str, Any]:
    if not (analyte and unit and re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", level)):
        raise QgsProcessingException(
            "A cleanup level needs an analyte, a number and a unit. This one has the analyte"
            f" {analyte!r}, the level {level!r} and the unit {unit!r}."
        )
    return {"analyte": analyte, "level": float(level), "unit": unit}


def _changed_level(entry: dict[str, Any], chosen: dict[str, Any], feedback: Any) -> dict[str, Any]:
    """A level of the site's with the chosen number and unit. Its other keys stay if they can."""
    bound = [key for key in _OF_ONE_UNIT if entry.get(key)]
    which = f"the level for {entry['analyte']} in site.toml"
    if bound and entry["unit"] != chosen["unit"]:
        feedback.pushWarning(
            f"The unit is now {chosen['unit']}, so {which} loses its {', '.join(bound)}."
        )
        entry = {key: value for key, value in entry.items() if key not in bound}
    elif bound:
        feedback.pushWarning(f"The number is replaced, but {which} keeps its {', '.join(bound)}.")
    return {**entry, "level": chosen["level"], "unit": chosen["unit"]}


def write_settings(folder: Path, settings: dict[str, Any], command: list[str]) -> None:
    """Writes site.toml, which begins by saying how to repeat the run."""
    words = " ".join(word if re.fullmatch(r"[\w.=,-]+", word) else _toml(word) for word in command)
    lines = [SIGNATURE, f"# To repeat the run, in this folder: sitemap {words}", ""]
    sections = []
    for key, value in settings.items():
        if isinstance(value, dict):
            sections += ["", f"[{key}]", *_pairs(value)]
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for entry in value:
                sections += ["", f"[[{key}]]", *_pairs(entry)]
        else:
            lines += _pairs({key: value})
    (folder / SETTINGS).write_text("\n".join([*lines, *sections, ""]), "utf-8")


def _pairs(table: dict[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_]+', key) else _toml(key)} = {_toml(value)}"
        for key, value in table.items()
        if value is not None
    ]


def _toml(value: object) -> str:
    """A value in TOML, whose text and numbers are written as JSON's are, but for the sign DEL."""
    if isinstance(value, dict):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
