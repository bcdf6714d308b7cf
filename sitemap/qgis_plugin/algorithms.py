"""The Processing algorithms. Each writes a site folder, calls the command, and loads the result.

The command works in a temporary folder, so the earlier result stays whole and in view until the
new one is complete.
"""

from __future__ import annotations

import json
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputFile,
    QgsProcessingOutputHtml,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
    QgsProcessingOutputVectorLayer,
    QgsProcessingProvider,
    QgsProject,
)
from qgis.PyQt.QtGui import QIcon

from . import results
from .command import PLUGIN, for_qgis, sitemap, succeeded
from .parameters import LEVEL_UNITS, definitions, with_hints
from .site_folder import (
    SETTINGS,
    Choices,
    cleanup_levels,
    gather_settings,
    write_settings,
    written_by_plugin,
)

_SAMPLES = ("RESULTS", "READING", "STATIONS", "CRS", "SURVEYS", "DATES", "LAB_TOTALS")
_DATA = (*_SAMPLES, "BOUNDARY", "UNITS", "UNIT_NAMES")
_LEVELS = ("ANALYTE", "LEVEL", "UNIT", "SWAC_GOAL", "LEVELS_TABLE", "DRIVERS", "WATER")
_GRID = ("MAP_CRS", "CELL_SIZE", "MEASURES")
_FIGURES = ("PAGE", "SHEETS", "AERIAL")
_RESULT = ("NAME", "LOAD", "OUTPUT")


class SitemapAlgorithm(QgsProcessingAlgorithm):
    """What the algorithms share. Each names its parameters, and the command that it calls."""

    NAME = TITLE = HELP = ""
    PARAMETERS: tuple[str, ...] = ()

    def name(self) -> str:
        return self.NAME

    def displayName(self) -> str:
        return self.TITLE

    def shortHelpString(self) -> str:
        return self.HELP

    def icon(self) -> QIcon:
        return QIcon(str(PLUGIN / "icon.svg"))

    def createInstance(self) -> SitemapAlgorithm:
        return type(self)()

    def initAlgorithm(self, config: Any = None) -> None:
        defined = definitions()
        self.adjust(defined)
        for name in self.PARAMETERS:
            self.addParameter(defined[name])

    def adjust(self, defined: dict[str, Any]) -> None:
        """Changes the shared parameters where this algorithm needs them otherwise."""

    def validateInputCrs(self, parameters: Any, context: Any) -> bool:
        return True  # sitemap reprojects each layer

    def checkParameterValues(self, parameters: Any, context: Any) -> tuple[bool, str]:
        """As QGIS checks them, but a table need not be one that QGIS can open."""
        choices = self.choices(parameters, context)
        files = [name for name in ("RESULTS", "STATIONS") if choices.table_file(name)]
        others = {name: value for name, value in parameters.items() if name not in files}
        return super().checkParameterValues(others, context)

    def choices(self, parameters: dict[str, Any], context: Any) -> Choices:
        defined = {parameter.name(): parameter for parameter in self.parameterDefinitions()}
        return Choices(defined, dict(parameters), context)

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        scratch = Path(tempfile.mkdtemp(prefix="sitemap-"))
        try:
            return self.work(self.choices(parameters, context), scratch, feedback)
        except OSError as error:
            raise QgsProcessingException(f"{error.filename}: {error.strerror}.") from None
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

    def work(self, choices: Choices, scratch: Path, feedback: Any) -> dict[str, Any]:
        raise NotImplementedError

    def settings(self, choices: Choices, folder: Path, feedback: Any) -> dict[str, Any]:
        """The site's settings, with the chosen cleanup levels."""
        settings = gather_settings(choices, folder, feedback)
        levels = cleanup_levels(choices, settings.get("cleanup_levels", []), feedback)
        return {**settings, "cleanup_levels": levels or None}


def show_output(printed: str, feedback: Any) -> None:
    """Puts what the command printed in the log: its warnings marked, and its tables aligned."""
    for line in filter(str.strip, printed.splitlines()):
        if line.startswith("Warning: "):
            feedback.pushWarning(line)
        elif "  " in line.strip():
            feedback.pushConsoleInfo(line.rstrip().replace(" ", "\N{NO-BREAK SPACE}"))
        else:
            feedback.pushInfo(line)


class Check(SitemapAlgorithm):
    NAME, TITLE = "check", "Check the lab results"
    HELP = (
        "Says how the table is read: each column's role, the units, and what is skipped or"
        ' doubtful. Correct it with "Review how the table is read". Nothing is written.'
    )
    PARAMETERS = (*_DATA, *_LEVELS, "SITE")

    def initAlgorithm(self, config: Any = None) -> None:
        super().initAlgorithm(config)
        self.addOutput(QgsProcessingOutputString("ACCOUNT", "How the table was read"))

    def work(self, choices: Choices, scratch: Path, feedback: Any) -> dict[str, Any]:
        write_settings(scratch, self.settings(choices, scratch, feedback), ["check", "."])
        finished = sitemap(["check", scratch], feedback)
        show_output(for_qgis(finished.output), feedback)
        return {"ACCOUNT": succeeded(finished)}


class WritingAlgorithm(SitemapAlgorithm):
    """An algorithm with a folder of results. `LAYERS` are outputs, each a layer of `DATABASE`."""

    COMMAND = ""
    DATABASE = "site.gpkg"
    LAYERS: tuple[str, ...] = ()
    HAS_REPORT = False

    def initAlgorithm(self, config: Any = None) -> None:
        super().initAlgorithm(config)
        self.addOutput(QgsProcessingOutputFile("SETTINGS", "The site.toml that ran"))
        for layer in self.LAYERS:
            title = layer.replace("_", " ").capitalize()
            self.addOutput(QgsProcessingOutputVectorLayer(layer.upper(), title))
        if self.HAS_REPORT:
            self.addOutput(QgsProcessingOutputHtml("REPORT", "sitemap report"))

    def adjust(self, defined: dict[str, Any]) -> None:
        last = results.last_folder(QgsProject.instance(), self.COMMAND)
        if last is not None:
            defined["OUTPUT"].setGuiDefaultValueOverride(str(last))

    def options(self, choices: Choices) -> list[str]:
        """What follows the site on the command line."""
        return []

    def topic(self, choices: Choices) -> str:
        """What follows the site's name in that of the result's group."""
        return ""

    def arguments(self, choices: Choices, site: Path, feedback: Any) -> list[str]:
        """Writes the site folder, and gives the command line that runs it."""
        options = self.options(choices)
        settings = self.settings(choices, site, feedback)
        write_settings(site, settings, [self.COMMAND, ".", *options])
        return [self.COMMAND, str(site), *options]

    def work(self, choices: Choices, scratch: Path, feedback: Any) -> dict[str, Any]:
        chosen = self.parameterAsFileOutput(choices.values, "OUTPUT", choices.context)
        folder, site, made = Path(chosen).absolute(), scratch / "site", scratch / "result"
        self._refuse_early(folder)
        arguments = self.arguments(choices, site, feedback)
        printed = succeeded(sitemap([*arguments, "--out", made], feedback))
        if site.exists():
            shutil.copytree(site, made, dirs_exist_ok=True)
        # From here on the work cannot be cancelled: it takes a moment, and is done whole.
        with results.released(folder, choices.context, feedback):
            delivered = succeeded(sitemap(["deliver", made, folder], QgsProcessingFeedback()))
        show_output(for_qgis(printed.replace(str(made), str(folder)) + delivered), feedback)
        project = choices.context.project()
        if choices.ticked("LOAD") and project and QgsApplication.platform() != "qgis_process":
            topic = self.topic(choices)
            results.on_main_thread(
                lambda: results.load(folder, project, self.COMMAND, feedback, topic)
            )
            warned = "Warning: " in printed + delivered
            results.on_main_thread(lambda: results.announce(folder, warned, feedback))
        return self.outputs(folder)

    def _refuse_early(self, folder: Path) -> None:
        """Refuses before the work what would otherwise be refused at its end."""
        nearest = next(place for place in (folder, *folder.parents) if place.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise QgsProcessingException(f"Cannot write in {nearest}. Choose another folder.")
        earlier = results.manifest(folder)
        if earlier.get("kind", self.COMMAND) != self.COMMAND:
            raise QgsProcessingException(
                f"{folder} holds the result of sitemap {earlier['kind']}, which this would replace."
                " Choose another folder."
            )
        if (folder / SETTINGS).exists() and SETTINGS not in earlier.get("files", {}):
            raise QgsProcessingException(
                f"{folder} has a site.toml of your own, which the result would replace. Choose"
                f" another folder, such as {folder / 'output'}."
            )

    def outputs(self, folder: Path) -> dict[str, Any]:
        outputs: dict[str, Any] = {"OUTPUT": str(folder)}
        for layer in self.LAYERS:
            outputs[layer.upper()] = f"{folder / self.DATABASE}|layername={layer}"
        for name, file in (("SETTINGS", SETTINGS), ("REPORT", "report.html")):
            if (folder / file).exists():
                outputs[name] = str(folder / file)
        return outputs


class Contour(WritingAlgorithm):
    NAME, TITLE, COMMAND = "contour", "Contour an analyte", "contour"
    HELP = (
        "Kriges any analyte, sum or TOC, and draws labelled isolines over filled classes, with a"
        " print layout. It needs no cleanup level. With no levels, round ones span the data."
    )
    PARAMETERS = (
        *(*_SAMPLES, "BOUNDARY", "ANALYTE", "LEVELS", "UNIT", "SITE"),
        *(*_GRID, *_FIGURES, *_RESULT),
    )
    LAYERS = ("isolines",)

    def adjust(self, defined: dict[str, Any]) -> None:
        super().adjust(defined)
        with_hints(defined["UNIT"], [*LEVEL_UNITS, "%"]).setDescription("Unit of the map")

    def settings(self, choices: Choices, folder: Path, feedback: Any) -> dict[str, Any]:
        settings = gather_settings(choices, folder, feedback)
        if choices.given("SHEETS"):
            analyte, listed = choices.text("ANALYTE"), settings.setdefault("maps", [])
            its_map = next((entry for entry in listed if entry.get("analyte") == analyte), None)
            if its_map is None:
                its_map = {"analyte": analyte}
                listed.insert(0, its_map)
            its_map["sheets"] = round(choices.number("SHEETS") or 0)
        return settings

    def topic(self, choices: Choices) -> str:
        return f"{choices.text('ANALYTE')} contours"

    def options(self, choices: Choices) -> list[str]:
        if not choices.text("ANALYTE"):
            raise QgsProcessingException("Choose the analyte to contour.")
        names = ("ANALYTE", "LEVELS", "UNIT")
        # Joined by "=", a value that begins with a dash is not taken for an option.
        return [f"--{name.lower()}={choices.text(name)}" for name in names if choices.text(name)]


class Footprints(WritingAlgorithm):
    NAME, TITLE, COMMAND = "footprints", "Draw footprints and the remedy", "run"
    HELP = (
        "Scores each station in toxic units or against your cleanup level, kriges the scores, and"
        " draws the remedy of each operable unit, with its quantities, print layouts and a report."
    )
    PARAMETERS: tuple[str, ...] = (
        *(*_DATA, *_LEVELS, "CUT_DEPTH", "SITE"),
        *(*_GRID, *_FIGURES, "QUICK", *_RESULT),
    )
    LAYERS = ("remedy", "footprints", "stations")
    HAS_REPORT = True

    def initAlgorithm(self, config: Any = None) -> None:
        super().initAlgorithm(config)
        self.addOutput(QgsProcessingOutputNumber("AREA_M2", "Area of the remedy (m²)"))
        self.addOutput(QgsProcessingOutputNumber("VOLUME_M3", "Volume of the cut (m³)"))

    def settings(self, choices: Choices, folder: Path, feedback: Any) -> dict[str, Any]:
        settings = super().settings(choices, folder, feedback)
        if not choices.given("SITE"):
            settings["maps"] = [{"show": "remedy"}]  # its drivers are drawn too, and no others
        if choices.given("SHEETS"):
            for entry in settings.setdefault("maps", [{"show": "remedy"}]):
                entry["sheets"] = round(choices.number("SHEETS") or 0)
        return settings

    def options(self, choices: Choices) -> list[str]:
        return ["--quick"] if choices.ticked("QUICK") else []

    def outputs(self, folder: Path) -> dict[str, Any]:
        summary = json.loads((folder / "summary.json").read_text("utf-8"))
        (whole_site,) = summary["site_remedy"]
        figures = {"AREA_M2": whole_site["area_m2"], "VOLUME_M3": whole_site.get("volume_m3")}
        return {**super().outputs(folder), **figures}


class AfterARun(WritingAlgorithm):
    """An algorithm that by default starts from the settings of the project's last run."""

    def adjust(self, defined: dict[str, Any]) -> None:
        super().adjust(defined)
        last = _last_settings(QgsProject.instance())
        if last is not None:
            defined["SITE"].setGuiDefaultValueOverride(str(last))

    def arguments(self, choices: Choices, site: Path, feedback: Any) -> list[str]:
        last = _last_settings(choices.context.project())
        if last is not None and not choices.given("RESULTS") and not choices.given("SITE"):
            feedback.pushInfo(f"Starting from the last run: {last}")
            choices.values["SITE"] = str(last)
        return super().arguments(choices, site, feedback)


def _last_settings(project: QgsProject | None) -> Path | None:
    folder = results.last_folder(project, "run") if project else None
    return folder / SETTINGS if folder and (folder / SETTINGS).exists() else None


class Quantities(AfterARun, Footprints):
    NAME, TITLE = "quantities", "Quantities of an edited outline"
    HELP = (
        "Takes your polygons as the remedy, and works out every area, volume and average afresh,"
        " with what the outline leaves in place. Edit the layer Remedy or draw a new one, and"
        " choose it here. The data are those of the last run, unless you choose others."
    )
    PARAMETERS = (
        *("OUTLINE", "SITE", "CUT_DEPTH", *_DATA, *_LEVELS),
        *(*_GRID, *_FIGURES, "QUICK", *_RESULT),
    )

    def adjust(self, defined: dict[str, Any]) -> None:
        super().adjust(defined)
        remedy = results.remedy_layer(QgsProject.instance())
        if remedy is not None:
            defined["OUTLINE"].setGuiDefaultValueOverride(remedy.id())

    def settings(self, choices: Choices, folder: Path, feedback: Any) -> dict[str, Any]:
        drawn_in, site = choices.folder_of("OUTLINE"), choices.path("SITE")
        its_site = drawn_in / SETTINGS if drawn_in else None
        runs = {file.resolve() for file in (site, its_site) if file and written_by_plugin(file)}
        if len(runs) > 1:
            feedback.pushWarning(
                f"The outline is from the result in {drawn_in}, but the data and levels are those"
                f" of {site}. If you did not mean that, choose the outline's own site.toml and"
                " folder."
            )
        return super().settings(choices, folder, feedback)


class Plan(AfterARun):
    NAME, TITLE, COMMAND = "plan", "Plan the next round of sampling", "plan"
    HELP = (
        "Proposes the stations and cores that would most narrow the footprint, with a file for a"
        " GPS. The data are those of the last run, unless you choose others."
    )
    PARAMETERS = ("COUNT", "SITE", *_DATA, *_LEVELS, *_GRID, *_RESULT)
    DATABASE, LAYERS = "plan.gpkg", ("proposed_stations",)

    def options(self, choices: Choices) -> list[str]:
        return [f"--number={self.parameterAsInt(choices.values, 'COUNT', choices.context)}"]


class Compare(WritingAlgorithm):
    NAME, TITLE, COMMAND = "compare", "Compare two runs or surveys", "compare"
    HELP = (
        "Says what changed: each operable unit's area, volume and average, the remedy added and"
        " removed, and the stations whose verdict changed. Choose the folders of two results, or"
        " name two surveys and choose the site's data."
    )
    PARAMETERS = (
        *("OLD", "NEW", "OLD_SURVEY", "NEW_SURVEY", *_DATA, *_LEVELS, "SITE"),
        *(*_GRID, "PAGE", "AERIAL", *_RESULT),
    )
    HAS_REPORT = True

    def options(self, choices: Choices) -> list[str]:
        return ["--surveys", choices.text("OLD_SURVEY"), choices.text("NEW_SURVEY")]

    def arguments(self, choices: Choices, site: Path, feedback: Any) -> list[str]:
        given = {name for name in self.PARAMETERS[:4] if choices.given(name)}
        if given == {"OLD", "NEW"}:
            return [self.COMMAND, str(choices.path("OLD")), str(choices.path("NEW"))]
        if given == {"OLD_SURVEY", "NEW_SURVEY"}:
            return super().arguments(choices, site, feedback)
        raise QgsProcessingException("Choose either the folders of two results, or two surveys.")


class SitemapProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "sitemap"

    def name(self) -> str:
        return "sitemap"

    def icon(self) -> QIcon:
        return QIcon(str(PLUGIN / "icon.svg"))

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())


ALGORITHMS = (Check, Contour, Footprints, Quantities, Plan, Compare)
