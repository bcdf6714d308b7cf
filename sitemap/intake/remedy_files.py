"""Reads the files that [remedy] names: the analyst's own outline, and the bed."""

from dataclasses import dataclass, field
from pathlib import Path

from pyproj import CRS

from sitemap.common import Floats
from sitemap.errors import InputError
from sitemap.fixes import as_toml
from sitemap.intake.gis import Drawn, layer_names, read_shapes
from sitemap.intake.rasters import Bathymetry, Bed, read_bathymetry
from sitemap.intake.settings import Inputs
from sitemap.notes import Note
from sitemap.schema import Layer


@dataclass(frozen=True)
class RemedyInputs:
    outline: Drawn | None = None
    bed: Bed | None = None
    notes: list[Note] = field(default_factory=list)


def read_remedy_inputs(
    inputs: Inputs,
    outline: Layer | None,
    bathymetry: Bathymetry | None,
    crs: CRS,
    stations: Floats,
) -> RemedyInputs:
    """Read the outline and the bed into `crs`. `stations` are places that lie in the water."""
    notes: list[Note] = []
    drawn = bed = None
    if outline is not None:
        layer = _with_layer(inputs, outline, notes)
        drawn = Drawn(layer.path, read_shapes(inputs, layer, crs, ("Polygon",), notes))
    if bathymetry is not None:
        bed = read_bathymetry(inputs, bathymetry, crs, stations)
    return RemedyInputs(drawn, bed, notes)


def _with_layer(inputs: Inputs, setting: Layer, notes: list[Note]) -> Layer:
    """Among several layers, the outline is the one that is named for the remedy."""
    source = inputs.get(setting.path)
    if setting.layer is not None or not isinstance(source, Path):
        return setting
    layers = [name for name, kind in layer_names(source, setting.path).items() if kind]
    remedies = [name for name in layers if "remedy" in name.lower()]
    if len(layers) < 2 or not remedies:
        return setting
    if len(remedies) > 1:
        given = setting.model_dump(exclude_defaults=True)
        choices = "".join(f"\n  outline = {as_toml(given | {'layer': name})}" for name in remedies)
        raise InputError(
            f"{setting.path} has several remedy layers. In [remedy], name your own:{choices}"
        )
    text = f"The outline is the layer {remedies[0]} of {setting.path}, which has {len(layers)}."
    notes.append(Note("outline_layer", text, "info"))
    return setting.model_copy(update={"layer": remedies[0]})
