"""The places that get maps: the whole site, and each of its operable units."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import pandas as pd
import shapely

from sitemap.analysis import Analysis
from sitemap.export import styles
from sitemap.export.captions import Caption, Captions, Subject, remedy_captions, surface_captions
from sitemap.export.maps.content import Label, MapContent, Shapes, Source
from sitemap.export.styles import Symbol, layer_symbol


@dataclass(frozen=True)
class Place:
    """`unit` is None for the whole site. `shore`, `borders` and `names` are on all its maps.

    `layers` are the result's as plain frames, which are several times as quick to select from.
    """

    result: Analysis
    layers: dict[str, pd.DataFrame]
    unit: str | None
    shape: shapely.Geometry
    shore: Shapes
    borders: list[Shapes] = field(default_factory=list)
    names: list[Label] = field(default_factory=list)
    # Worked out once, for all the places of a result.
    _unions: dict[Source, shapely.Geometry] = field(default_factory=dict)
    _captions: dict[str | None, Captions] = field(default_factory=dict)

    @property
    def water(self) -> shapely.Geometry:
        return self.shore.geometry

    def rows(self, name: str) -> pd.DataFrame:
        """The features of a layer that are in this place."""
        layer = self.layers[name]
        return layer if self.unit is None else layer[layer["operable_unit"] == self.unit]

    def geometry(self, source: Source) -> shapely.GeometryCollection:
        """A layer or a part of it, over the whole site. It may be absent."""
        layer = self.layers.get(source.layer)
        if layer is None or layer.empty:
            return shapely.GeometryCollection()
        shapes = layer["geometry"].to_numpy()
        if source.column:
            shapes = shapes[layer[source.column].to_numpy() == source.value]
        return shapely.GeometryCollection(list(shapes))

    def drawn(self, name: str, contaminant: str = "") -> Shapes:
        """A layer, or one contaminant's part of it, with its usual symbol."""
        source = Source(name, "contaminant", contaminant) if contaminant else Source(name)
        legend, symbol = layer_symbol(name)
        return Shapes(self.geometry(source), symbol, legend, source)

    def outlined(self, source: Source, symbol: Symbol, legend: str) -> Shapes:
        """The outline of a layer's features together."""
        if source not in self._unions:
            self._unions[source] = shapely.union_all(self.geometry(source))
        return Shapes(self._unions[source], symbol, legend, source)

    def caption(self, subject: Subject | None) -> Caption:
        """The caption of a subject's maps, or with None of the remedy's."""
        name = None if subject is None else subject.name
        if name not in self._captions:
            self._captions[name] = (
                surface_captions(self.result, subject) if subject else remedy_captions(self.result)
            )
        return self._captions[name][self.unit]

    def content(
        self,
        title: str,
        caption: Caption,
        contaminant: str,
        shapes: list[Shapes],
        outlines: list[Shapes],
    ) -> MapContent:
        """A map with no surface and no marks yet.

        Every map hatches the water of which the contaminant's results say nothing.
        """
        unknown = [self.drawn(name, contaminant) for name in ("undetermined", "unsupported")]
        return MapContent(
            title if self.unit is None else f"{self.unit}: {title}",
            caption,
            self.water,
            shapes=[*shapes, *unknown, self.shore],
            outlines=[*outlines, *self.borders],
            names=self.names,
        )


def places_of(result: Analysis) -> Iterator[Place]:
    """The site, and then each operable unit, with the rest veiled, if there are several."""
    water, units = result.layers["boundary"].geometry.iloc[0], result.layers["operable_units"]
    shore = Shapes(water, Symbol(edge=styles.SHORE, width=0.7), "Shoreline", Source("boundary"))
    if result.summary["boundary_assumed"]:
        shore = replace(shore, symbol=replace(shore.symbol, dash="dot"), legend="Assumed outline")
    layers = {name: pd.DataFrame(layer) for name, layer in result.layers.items()}
    site = Place(result, layers, None, water, shore)
    if len(units) < 2:
        yield site
        return
    shapes = dict(zip(units["operable_unit"], units.geometry, strict=True))
    # Twice the same dashed line would look solid, so the units' edges are merged first.
    beside_shore = water.boundary.buffer(result.figure_grid.cell / 20, quad_segs=1)
    lines = shapely.line_merge(units.boundary.difference(beside_shore).union_all())
    borders = Shapes(lines, layer_symbol("operable_units")[1], "Operable unit border")
    names = [Label(name, shape) for name, shape in shapes.items()]
    yield replace(site, borders=[borders], names=names)
    for unit, shape in shapes.items():
        others = shapely.GeometryCollection([s for name, s in shapes.items() if name != unit])
        yield replace(site, unit=unit, shape=shape, borders=[Shapes(others, styles.VEIL), borders])
