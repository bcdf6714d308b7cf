"""The parameters of the algorithms. Each is defined once, and an algorithm lists those it has."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMatrix,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)

LEVEL_UNITS = ["mg/kg", "ug/kg", "ng/kg", "mg/kg OC"]
_ADVANCED = {
    *("STATIONS", "SURVEYS", "DATES", "LAB_TOTALS", "SWAC_GOAL", "LEVELS_TABLE", "DRIVERS"),
    *("MAP_CRS", "CELL_SIZE", "MEASURES", "PAGE", "SHEETS", "AERIAL", "NAME", "QUICK", "LOAD"),
}
_HELP = {
    "RESULTS": "A point layer, a table, or a CSV or Excel file. A layer is read with its CRS, its"
    " filter and, if you tick the box, its selection.",
    "READING": "Corrections to the roles of the columns and to the units.",
    "CRS": "Needed only for a table of x and y, or a layer with no CRS.",
    "STATIONS": "For results with no coordinates: the stations, joined by their names.",
    "BOUNDARY": "The water as a polygon. Without it, an outline around the stations is assumed.",
    "LEVEL": "With no level, sediment is judged by toxic units alone.",
    "SWAC_GOAL": "For the same analyte, and in the unit of the level. It needs no level beside it.",
    "SURVEYS": "By default, the highest.",
    "DATES": "The first and the last, as years or as days such as 2018-06-30. By default, all.",
    "MAP_CRS": "By default, that of the lab results, or their UTM zone if they are in degrees.",
    "SHEETS": "2400 gives sheets at 1:2,400 along the water, as a PDF and an atlas.",
    "WATER": "Chooses the benchmarks. If it is not set, the stricter of each pair is used.",
    "CUT_DEPTH": "Gives a volume where no core does.",
    "DRIVERS": "The groups that the remedy answers to, such as Lead; Zinc. By default, all.",
    "OUTLINE": "The whole remedy, as you have drawn it. Edits that are not saved count too.",
    "SITE": "Its settings apply, except where you fill in a box here.",
    "OUTPUT": "Running into the same folder again refreshes its layers, and keeps your styling.",
}


def definitions() -> dict[str, QgsProcessingParameterDefinition]:
    """A new definition of every parameter, by its name."""
    kinds = QgsProcessing.SourceType
    table, polygons = [kinds.TypeVector], [kinds.TypeVectorPolygon]
    source, text = QgsProcessingParameterFeatureSource, QgsProcessingParameterString
    folder = QgsProcessingParameterFile.Behavior.Folder
    made = [
        source("RESULTS", "Lab results", table, optional=True),
        _with_widget(text("READING", "Columns and units", optional=True), "ReadingWrapper"),
        source("STATIONS", "Stations, if the results have no coordinates", table, optional=True),
        QgsProcessingParameterCrs("CRS", "CRS of data that state none", optional=True),
        source("BOUNDARY", "Water", [*polygons, kinds.TypeVectorLine], optional=True),
        source("UNITS", "Operable units", polygons, optional=True),
        QgsProcessingParameterField(
            "UNIT_NAMES", "Field with the operable units' names", None, "UNITS", optional=True
        ),
        source("OUTLINE", "Remedy outline", polygons),
        _with_widget(text("ANALYTE", "Analyte", optional=True), "AnalyteWrapper"),
        _number("LEVEL", "Cleanup level"),
        with_hints(text("UNIT", "Unit of the level", optional=True), LEVEL_UNITS),
        _number("SWAC_GOAL", "Goal for each operable unit's average (SWAC)"),
        text("LEVELS", "Contour levels, such as 25, 50, 100", optional=True),
        QgsProcessingParameterMatrix(
            "LEVELS_TABLE",
            "More cleanup levels",
            headers=["Analyte", "Level", "Unit"],
            optional=True,
        ),
        text("DRIVERS", "Groups that drive the remedy", optional=True),
        _one_of("WATER", "Fresh or marine", "fresh", "marine"),
        _one_of("SURVEYS", "Result that counts at a place sampled again", "highest", "latest"),
        text("DATES", "Dates that count, such as 2018 to 2023", optional=True),
        QgsProcessingParameterBoolean("LAB_TOTALS", "Prefer the table's totals to sums", False),
        QgsProcessingParameterCrs("MAP_CRS", "CRS of the result", optional=True),
        _one_of("MEASURES", "Acres and feet (us), or hectares and metres", "us", "metric"),
        _one_of("PAGE", "Paper", "letter", "tabloid", "a4", "a3"),
        QgsProcessingParameterNumber(
            "SHEETS", "Scale of a map book, such as 2400", optional=True, minValue=100
        ),
        _number("CUT_DEPTH", "Depth of the cut where there is no core (m)"),
        _number("CELL_SIZE", "Cell size, in the unit of the CRS"),
        QgsProcessingParameterNumber("COUNT", "Stations to propose", defaultValue=20, minValue=1),
        QgsProcessingParameterRasterLayer("AERIAL", "Aerial image", optional=True),
        text("NAME", "Name of the site", optional=True),
        QgsProcessingParameterFile(
            "SITE", "Start from a site.toml", fileFilter="Settings (*.toml)", optional=True
        ),
        QgsProcessingParameterFile("OLD", "Folder of the earlier result", folder, optional=True),
        QgsProcessingParameterFile("NEW", "Folder of the later result", folder, optional=True),
        text("OLD_SURVEY", "Or the earlier survey of one site, such as 2013", optional=True),
        text("NEW_SURVEY", "And its later survey", optional=True),
        QgsProcessingParameterBoolean("QUICK", "Leave out the figures and the report", False),
        QgsProcessingParameterBoolean("LOAD", "Load the result into this project", True),
        QgsProcessingParameterFolderDestination("OUTPUT", "Folder for the result"),
    ]
    for parameter in made:
        parameter.setHelp(_HELP.get(parameter.name(), ""))
        if parameter.name() in _ADVANCED:
            advanced = QgsProcessingParameterDefinition.Flag.FlagAdvanced
            parameter.setFlags(parameter.flags() | advanced)
    return {parameter.name(): parameter for parameter in made}


def _number(name: str, description: str) -> QgsProcessingParameterNumber:
    decimal = QgsProcessingParameterNumber.Type.Double
    return QgsProcessingParameterNumber(name, description, decimal, optional=True, minValue=0)


def _one_of(name: str, description: str, *options: str) -> QgsProcessingParameterEnum:
    """A list whose options are the values of a setting."""
    return QgsProcessingParameterEnum(name, description, list(options), optional=True)


def _with_widget(parameter: Any, widget: str) -> Any:
    parameter.setMetadata({"widget_wrapper": {"class": f"{__package__}.widgets.{widget}"}})
    return parameter


def with_hints(parameter: Any, values: list[str]) -> Any:
    parameter.setMetadata({"widget_wrapper": {"value_hints": values}})
    return parameter
