"""A day's work with the plugin: from three loaded layers to an edited remedy and its figure."""

import shutil
from pathlib import Path

import processing
from analyst import (
    area_of,
    export,
    install,
    layer_named,
    open_dialog,
    open_files,
    panel,
    photograph,
    press_run,
    run,
    settle,
    turn_wheel,
    when_shown,
)
from processing.tools.dataobjects import createContext
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsExpression,
    QgsExpressionContextUtils,
    QgsFeatureRequest,
    QgsField,
    QgsGeometry,
    QgsLayoutItemLabel,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import Qt, QVariant
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QTableView
from qgis.utils import iface, unloadPlugin

LEAD = {"ANALYTE": "Lead", "LEVEL": 100, "UNIT": "mg/kg"}


def whole_day(plugin, program, site, scratch, outline):
    install(plugin, program)
    scratch, found = Path(scratch), {}
    out = scratch / "out"
    data = load_layers(Path(site))
    provider = QgsApplication.processingRegistry().providerById("sitemap")
    found["algorithms"] = sorted(algorithm.name() for algorithm in provider.algorithms())
    found["first"] = first_run(data, out, scratch)
    data["READING"] = found["first"]["corrections"]
    group = QgsProject.instance().layerTreeRoot().children()[0]
    found["cancelled"] = cancelled_run(data, out, group)
    found["edited"] = edited_outline(out, group, outline, scratch)
    found["own_project"] = in_its_own_project(out)
    found["reopened"] = after_reopening(data, out, scratch)
    found["others"] = other_algorithms(data, Path(site), out, scratch)
    found["model"] = in_a_model(data, scratch)
    found["overruled"] = over_a_site(Path(site), scratch)
    found["mixed"] = outline_of_another_result(out, scratch)
    found["unopened"] = result_that_cannot_be_opened(out, scratch)
    found["batch"] = batch_dialog()
    unloadPlugin("sitemap_qgis")
    found["unloaded"] = QgsApplication.processingRegistry().providerById("sitemap") is None
    return found


def load_layers(site):
    """Filtered points from a CSV file, the water as a temporary layer, and a selection of units."""
    address = f"{(site / 'lead.csv').as_uri()}?type=csv&xField=x&yField=y&crs=EPSG:26918"
    results = QgsVectorLayer(address, 'Lead\'s "results"', "delimitedtext")
    results.setSubsetString("\"Ref\" <> 'rogue'")
    water = QgsVectorLayer(str(site / "water.gpkg")).materialize(QgsFeatureRequest())
    water.setName("Shore")
    water.addExpressionField("'mud'", QgsField("geom", QVariant.String))
    units = QgsVectorLayer(str(site / "all_units.gpkg"), "Units")
    units.selectByExpression("\"OU\" <> 'Everything'")
    QgsProject.instance().addMapLayers([results, units, water])
    settle()
    QgsProject.instance().setCrs(QgsCoordinateReferenceSystem("EPSG:3857"))
    return {
        "RESULTS": results.id(),
        "BOUNDARY": water.id(),
        "UNITS": QgsProcessingFeatureSourceDefinition(units.id(), True),
        "UNIT_NAMES": "OU",
        "CELL_SIZE": 10,
    }


def first_run(data, out, scratch):
    """The table is corrected in its dialog, and the analyte is picked from the list."""
    found = {}

    def correct(review):
        found["refusal"] = review.remarks.toPlainText()
        rows = {review.columns.item(r, 0).text(): r for r in range(review.columns.rowCount())}
        found["values"] = review.columns.item(rows["Ref"], 4).text()
        offers = range(review.suggestions.rowCount())
        found["offered"] = [review.suggestions.item(row, 2).text() for row in offers]
        found["before_ticking"] = review.corrections()
        photograph(review, scratch / "refused.png")
        review.suggestions.item(found["offered"].index("Ref"), 0).setCheckState(
            Qt.CheckState.Checked
        )
        found["ticked"] = review.corrections()
        review.suggestions.item(found["offered"].index("Ref"), 0).setCheckState(
            Qt.CheckState.Unchecked
        )
        turn_wheel(review.columns.cellWidget(rows["Lead"], 1))
        review.columns.cellWidget(rows["Ref"], 1).setCurrentText("station")
        review.columns.item(rows["Lead"], 3).setText("mg/kg")
        review.again_button.click()
        found["remarks"] = review.remarks.toPlainText()
        photograph(review, scratch / "review.png")
        review.accept()

    dialog = open_dialog("footprints", **data, LEVEL=100, UNIT="mg/kg", OUTPUT=str(out))
    widgets = dialog.mainWidget().wrappers
    when_shown("ReadingDialog", correct)
    widgets["READING"].button.click()
    found["corrections"] = widgets["READING"].parameterValue()
    analytes = widgets["ANALYTE"].box
    analytes.showPopup()
    analytes.hidePopup()
    found["analytes"] = [analytes.itemText(row) for row in range(analytes.count())]
    analytes.setCurrentIndex(analytes.findText("Lead"))
    photograph(dialog, scratch / "dialog.png")
    found |= press_run(dialog)
    photograph(dialog, scratch / "log.png")
    dialog.close()
    photograph(iface.mainWindow(), scratch / "first.png")
    root = QgsProject.instance().layerTreeRoot()
    return found | {
        "root": [node.name() for node in root.children()],
        "panel": panel(root.children()[0]),
        "area": area_of(layer_named("Remedy")),
        "layouts": [layout.name() for layout in layouts()],
        "words": export(remedy_layout(), scratch / "first-figure.png"),
        "settings": (out / "site.toml").read_text("utf-8"),
    }


def layouts():
    return QgsProject.instance().layoutManager().printLayouts()


def remedy_layout():
    return next(
        layout for layout in layouts() if layout.name().endswith((": Remedy", ": Remedy map"))
    )


def files_of(folder):
    return {str(path): path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def cancelled_run(data, out, group):
    before = files_of(out)
    dialog = open_dialog("footprints", **data, **LEAD | {"LEVEL": 50}, OUTPUT=str(out))

    def cancel_once_started():
        if dialog.feedback is not None and dialog.feedback.progress() > 0:
            dialog.cancelButton().click()

    found = press_run(dialog, cancel_once_started)
    dialog.close()
    return found | {"unchanged": files_of(out) == before, "panel": panel(group)}


def edited_outline(out, group, outline, scratch):
    """The remedy is restyled and redrawn, with one edit unsaved, and a layout gets a label."""
    remedy = layer_named("Remedy")
    remedy.renderer().symbol().setColor(QColor("#123456"))
    label = QgsLayoutItemLabel(remedy_layout())
    label.setText("Draft for review")
    remedy_layout().addLayoutItem(label)
    remedy.startEditing()
    first, *others = (feature.id() for feature in remedy.getFeatures())
    remedy.deleteFeatures(others)
    remedy.commitChanges(stopEditing=False)
    too_soon = export(remedy_layout(), scratch / "too-soon.png")
    remedy.changeGeometry(first, QgsGeometry.fromWkt(outline))
    shutil.copy(out / "site.qgz", out / "first.qgz")
    iface.showAttributeTable(remedy)
    held = watch_delivery(out)
    dialog = open_dialog("quantities", CUT_DEPTH=0.5, QUICK=True)
    found = press_run(dialog)
    dialog.close()
    photograph(iface.mainWindow(), scratch / "edited.png")
    name = f"QgsAttributeTableDialog/{remedy.id()}"
    (table,) = (w for w in QgsApplication.allWidgets() if w.objectName() == name and w.isVisible())
    found["table_rows"] = table.findChild(QTableView).model().rowCount()
    table.close()
    return found | {
        "held": list(held),
        "too_soon": too_soon,
        "figure": contents_of(remedy_layout()),
        "panel": panel(group),
        "area": area_of(remedy),
        "colour": remedy.renderer().symbol().color().name(),
        "words": export(remedy_layout(), scratch / "edited-figure.png"),
        "layouts": [layout.name() for layout in layouts()],
        "files": sorted(path.name for path in out.iterdir()),
    }


def contents_of(layout):
    """The layers that a layout's map draws, and the texts of its legend."""
    model = layout.itemById("legend").model()
    entries = [node for n in model.rootGroup().findLayers() for node in model.layerLegendNodes(n)]
    return {
        "drawn": [layer.name() for layer in layout.itemById("map").layers()],
        "listed": [entry.layerNode().layer().name() for entry in entries],
        "texts": [entry.userLabel() for entry in entries],
    }


def in_its_own_project(out):
    """The project of the first run is open when the result of the edited outline arrives."""
    from sitemap_qgis import results

    project, feedback = QgsProject(), QgsProcessingFeedback()
    project.read(str(out / "first.qgz"))
    results.load(out, project, "run", feedback)
    layouts = project.layoutManager().printLayouts()
    found = {"log": feedback.textLog(), "layouts": [layout.name() for layout in layouts]}
    project.clear()
    return found


def watch_delivery(out):
    """A list that gets the files which QGIS still has open whenever a result is delivered."""
    from sitemap_qgis import algorithms

    held, sitemap = [], algorithms.sitemap

    def watched(arguments, feedback):
        if arguments[0] == "deliver":
            held.append(open_files(out))
        return sitemap(arguments, feedback)

    algorithms.sitemap = watched
    return held


def after_reopening(data, out, scratch):
    """The project is saved and opened again, and the last run is repeated with another level."""
    project = QgsProject.instance()
    project.write(str(scratch / "mine.qgz"))
    iface.newProject(False)
    iface.addProject(str(scratch / "mine.qgz"))
    settle()
    site = {"SITE": str(out / "site.toml"), "QUICK": True, "OUTPUT": str(out)}
    contours = layer_named("Lead: contours")
    contours.renderer().symbol().setWidth(1)  # so that it keeps its style, and its labels
    root = project.layerTreeRoot()
    surface = next(layer for layer in root.checkedLayers() if layer.providerType() == "gdal")
    surface.setOpacity(0.5)
    found = run("footprints", **site, **LEAD | {"LEVEL": 200})
    label = QgsExpression(contours.labeling().settings().fieldName)
    found["contour_labels"] = [
        label.evaluate(QgsExpressionContextUtils.createFeatureBasedContext(line, line.fields()))
        for line in contours.getFeatures('"level_tu" = 1')
    ]
    return found | {
        "root": [node.name() for node in root.children()],
        "panel": panel(root.children()[0]),
        "area": area_of(layer_named("Remedy")),
        "colour": layer_named("Remedy").renderer().symbol().color().name(),
        "figure": contents_of(remedy_layout()),
        "opacity": surface.opacity(),
        "classes": [label for label, _ in surface.legendSymbologyItems()],
        "layouts": [layout.name() for layout in layouts()],
    }


def other_algorithms(data, site, out, scratch):
    root, found = QgsProject.instance().layerTreeRoot(), {}
    table = {"RESULTS": str(site / "lead.csv"), "READING": data["READING"], "CELL_SIZE": 20}
    found["no_crs"] = run("check", **table, **LEAD)
    found["check"] = run("check", **table, **LEAD, CRS="EPSG:26918")
    points = table | {"RESULTS": data["RESULTS"]}
    found["unknown"] = run("contour", **points, ANALYTE="--Leed", OUTPUT=str(scratch / "unknown"))
    found["no_level"] = run("footprints", **points, ANALYTE="Lead", OUTPUT=str(scratch / "unknown"))
    found["own_folder"] = run("footprints", **points, **LEAD, OUTPUT=str(site))
    runs = {
        "contour": points | {"ANALYTE": "Lead", "LEVELS": "50, 100, 200", "SHEETS": 2400},
        "plan": {"COUNT": 3},
        "compare": {"OLD": str(site / "output"), "NEW": str(out)},
    }
    for name, values in runs.items():
        found[name] = run(name, **values, OUTPUT=str(scratch / name))
        found[name]["panel"] = panel(root.children()[0])
        found[name]["all_surfaces"] = panel(root)["surfaces"]
        photograph(iface.mainWindow(), scratch / f"{name}.png")
        found[name]["group"] = root.children()[0].name()
    found["atlases"] = [layout.name() for layout in layouts() if layout.atlas().enabled()]
    isolines = layer_named("Lead: isolines")
    found["levels"] = sorted({feature["level"] for feature in isolines.getFeatures()})
    found["proposed"] = QgsVectorLayer(found["plan"]["results"]["PROPOSED_STATIONS"]).featureCount()
    return found


def in_a_model(data, scratch):
    """A model, run in the background, that hands the remedy on to one of QGIS's algorithms."""
    model, source = QgsProcessingModelAlgorithm("m", "g"), QgsProcessingModelChildParameterSource
    draw = QgsProcessingModelChildAlgorithm("sitemap:footprints")
    values = {name: data[name] for name in ("RESULTS", "READING")} | LEAD
    for name, value in (values | {"CELL_SIZE": 20, "QUICK": True, "NAME": "Modelled"}).items():
        draw.addParameterSources(name, [source.fromStaticValue(value)])
    drawn = model.addChildAlgorithm(draw)
    save = QgsProcessingModelChildAlgorithm("native:savefeatures")
    save.addParameterSources("INPUT", [source.fromChildOutput(drawn, "REMEDY")])
    save.addParameterSources("OUTPUT", [source.fromStaticValue(str(scratch / "modelled.gpkg"))])
    model.addChildAlgorithm(save)
    model.setProvider(QgsApplication.processingRegistry().providerById("model"))
    dialog = processing.createAlgorithmDialog(model)
    dialog.show()
    found = {"log": press_run(dialog)["log"]}
    dialog.close()

    from processing.modeler.ModelerParametersDialog import ModelerParametersDialog

    editor = ModelerParametersDialog(draw.algorithm(), model, drawn)
    kept = editor.createAlgorithm().parameterSources()["ANALYTE"][0].staticValue()
    top = QgsProject.instance().layerTreeRoot().children()[0].name()
    return found | {"analyte_in_editor": kept, "group": top}


def settings_of(name, folder, **values):
    """Writes the settings that an algorithm would run. Gives them and its log, or its refusal."""
    from sitemap_qgis.algorithms import ALGORITHMS
    from sitemap_qgis.site_folder import write_settings

    algorithm = next(kind for kind in ALGORITHMS if name == kind.NAME)()
    algorithm.initAlgorithm()
    choices, feedback = algorithm.choices(values, createContext()), QgsProcessingFeedback()
    try:
        settings = algorithm.settings(choices, folder, feedback)
    except QgsProcessingException as error:
        return {"error": str(error)}
    write_settings(folder, settings, [])
    return settings | {"log": feedback.textLog()}


def over_a_site(site, scratch):
    """Boxes are filled in over a site.toml that has a level and a goal for lead."""
    start = {"SITE": str(site / "levels.toml"), "ANALYTE": "Lead", "LEVEL": 9000, "UNIT": "ug/kg"}
    boxes = {"CRS": "EPSG:26917", "DRIVERS": "4,4'-DDT; Lead, Zinc"}
    twice = {"LEVELS_TABLE": ["Pb", "50", "mg/kg"]}
    more = {"SWAC_GOAL": 40, "SURVEYS": 1, "DATES": "2018 to 2023-06-30", "LAB_TOTALS": True}
    more |= {"MAP_CRS": "EPSG:2263", "MEASURES": 1, "PAGE": 2, "SHEETS": 2400}
    table = {"RESULTS": str(site / "lead.csv"), "CRS": "EPSG:26918"}
    return {
        "boxes": settings_of("footprints", scratch / "boxes", **table, **LEAD, **more),
        "no_date": settings_of("footprints", scratch / "no_date", **table, DATES="6/1/18"),
        "other_table": settings_of("check", scratch / "table", **table, SITE=f"{site}/site.toml"),
        "replaced": settings_of("footprints", scratch / "replaced", **start, **boxes),
        "twice": settings_of("footprints", scratch / "twice", **start, **twice),
    }


def outline_of_another_result(out, scratch):
    shutil.copytree(out, scratch / "other", ignore=shutil.ignore_patterns("*-wal", "*-shm"))
    remedy = QgsVectorLayer(f"{scratch / 'other' / 'site.gpkg'}|layername=remedy")
    QgsProject.instance().addMapLayer(remedy)
    remedy.selectAll()
    outline = QgsProcessingFeatureSourceDefinition(remedy.id(), True)
    site = str(out / "site.toml")
    return settings_of("quantities", scratch / "mixed", OUTLINE=outline, SITE=site)["log"]


def result_that_cannot_be_opened(out, scratch):
    from sitemap_qgis import results

    shutil.copytree(out, scratch / "unopened", ignore=shutil.ignore_patterns("site.gpkg*"))
    try:
        results.load(scratch / "unopened", QgsProject(), "run", QgsProcessingFeedback())
    except QgsProcessingException as error:
        return str(error)


def batch_dialog():
    """The values that a row of the batch dialog hands to the algorithm."""
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog

    algorithm = QgsApplication.processingRegistry().createAlgorithmById("sitemap:contour")
    dialog = BatchAlgorithmDialog(algorithm, iface.mainWindow())
    row = {w.parameterDefinition().name(): w for w in dialog.mainWidget().wrappers[0] if w}
    row["ANALYTE"].box.setEditText("Zinc")
    return {"ANALYTE": row["ANALYTE"].parameterValue(), "beside": sorted(row["ANALYTE"].beside)}
