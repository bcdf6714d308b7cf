"""From surfaces to footprints, contours and areas, with all that qualifies them."""

import numpy as np
import pandas as pd
import shapely

from sitemap.chemistry.samples import Group
from sitemap.errors import Note, counted, listing
from sitemap.remedy.contours import area_above, lines_at
from sitemap.remedy.footprints import footprint
from sitemap.remedy.shapes import covers, merged
from sitemap.site import Settings
from sitemap.steps.findings import Findings
from sitemap.steps.mapping import Mapper
from sitemap.surfaces.points import spacing
from sitemap.surfaces.simulation import exceeding_cells
from sitemap.surfaces.surface import Surface

COMBINED = "combined"
PERCENTILES = (5, 50, 95)


class Delineation:
    def __init__(
        self,
        mapper: Mapper,
        surfaces: dict[Group, Surface],
        stations: pd.DataFrame,
        settings: Settings,
        found: Findings,
    ) -> None:
        self.mapper, self.ground, self.surfaces = mapper, mapper.ground, surfaces
        self.stations, self.settings, self.found = stations, settings, found
        self.probability = settings.remedy.exceedance_probability
        self.shapes = {
            g: footprint(s, self.ground.water, 1, self.probability) for g, s in surfaces.items()
        }

    def _mapped(self, group: Group) -> pd.Series:
        return self.stations[f"{group.name}_tu"].where(self.ground.zone >= 0)

    def _count(self, where: pd.Series) -> np.ndarray:
        return np.bincount(self.ground.zone[where], minlength=len(self.ground.units))

    def footprints(self) -> None:
        """The `footprints` layer, and the `areas` table, which also has the units with none."""
        driving = [group for group in self.surfaces if group.in_remedy]
        sets = {group.name: [group] for group in self.surfaces} | {COMBINED: driving}
        tables = []
        for name, groups in sets.items():
            tu = pd.DataFrame(
                {g.name: self._mapped(g) for g in groups}, self.stations.index, dtype=float
            ).max(axis=1)
            partial = self.stations[[f"{g.name}_lower_bound" for g in groups]].any(axis=1)
            table = self.ground.by_unit(
                merged(self.shapes[group] for group in groups),
                contaminant=name,
                basis="screening" if name != COMBINED and groups[0].screening else "benchmark",
                stations=self._count(tu.notna()),
                stations_exceeding=self._count(tu > 1),
                lower_bound=self._count(partial & tu.notna()) > 0,
            )
            # A unit with no stations leans on the others, and inherits their doubt.
            table.loc[table["stations"] == 0, "lower_bound"] = table["lower_bound"].any()
            tables.append(table)
            if name != COMBINED:
                self._remark_on_extent(groups[0], table)
        table = pd.concat(tables, ignore_index=True).assign(boundary_assumed=self.ground.assumed)
        self.found.layers["footprints"] = self.ground.layer(table[table["area_m2"] > 0])
        self.found.tables["areas"] = table.drop(columns="geometry")

    def _remark_on_extent(self, group: Group, table: pd.DataFrame) -> None:
        share = table["area_m2"].sum() / self.ground.unit_areas_m2.sum()
        if share == 0 and table["lower_bound"].any():
            counts = self.stations.get(f"{group.name}_count", pd.Series(dtype=float)).dropna()
            of = (
                f" (at most {counts.max():.0f} of the 34 groups)"
                if group.name == "pah" and counts.max() < 34
                else ""
            )
            text = (
                f"the footprint is empty, but from an incomplete suite{of}. That does not show the"
                " sediment to be clean."
            )
            self.found.notes.append(Note("empty_from_incomplete_suite", f"{group.title}: {text}"))
        elif share == 0 and not table["stations_exceeding"].any():
            self.found.notes.append(
                Note(
                    "nothing_exceeds",
                    f"{group.title}: nothing exceeds 1.0, so the footprint is empty.",
                    "info",
                )
            )
        elif share > 0.999:
            text = (
                "the whole mapped area exceeds 1.0. The footprint ends at the boundary, not at"
                " clean sediment."
            )
            self.found.notes.append(Note("everything_exceeds", f"{group.title}: {text}"))

    def uncertainty(self) -> None:
        """Percentiles of the truly exceeding area, and the area that no station supports."""
        areas, settings, grid = self.found.tables["areas"], self.settings.surface, self.mapper.grid
        kriged = [group for group, surface in self.surfaces.items() if surface.sd is not None]
        rows = []
        if kriged and settings.simulations:
            driving = [index for index, group in enumerate(kriged) if group.in_remedy]
            cells = exceeding_cells(
                [self.surfaces[group] for group in kriged],
                driving,
                grid,
                len(self.ground.units),
                settings.simulations,
                settings.seed,
                self.mapper.workers,
            )
            whole = np.bincount(grid.zone[grid.zone >= 0], minlength=len(self.ground.units))
            runs = cells * (self.ground.unit_areas_m2 / np.maximum(whole, 1))[:, None]
            complete = len(driving) == sum(group.in_remedy for group in self.surfaces)
            for name, own in zip(
                [group.name for group in kriged] + [COMBINED] * complete, runs, strict=False
            ):
                spread = np.percentile(np.vstack([own, own.sum(axis=0)]), PERCENTILES, axis=1).T
                rows += [
                    (unit, name, *values)
                    for unit, values in zip([*self.ground.units, ""], spread, strict=True)
                ]
        columns = [f"area_p{p:02}_m2" for p in PERCENTILES]
        ranges = pd.DataFrame(rows, columns=["operable_unit", "contaminant", *columns]).astype(
            dict.fromkeys(columns, float)
        )
        ranges = ranges.set_index(["operable_unit", "contaminant"])

        unsupported = pd.concat([self._unsupported(group) for group in self.surfaces])
        self.found.layers["unsupported"] = self.ground.layer(
            unsupported[unsupported["area_m2"] > 0]
        )
        areas = areas.join(
            unsupported.set_index(["operable_unit", "contaminant"])["area_m2"].rename(
                "unsupported_m2"
            ),
            on=["operable_unit", "contaminant"],
        )
        by_group = areas.groupby("contaminant", sort=False)
        sums = by_group[
            ["stations", "stations_exceeding", "area_m2", "area_acres", "unsupported_m2"]
        ].sum(min_count=1)
        site = by_group[["basis", "lower_bound", "boundary_assumed"]].max().join(sums).reset_index()
        self.found.tables["areas"] = areas.join(ranges, on=["operable_unit", "contaminant"])
        self.found.tables["site_areas"] = (
            site.assign(operable_unit="")
            .join(ranges, on=["operable_unit", "contaminant"])
            .drop(columns="operable_unit")
        )

    def _unsupported(self, group: Group) -> pd.DataFrame:
        surface, metres = self.surfaces[group], self.ground.metres
        assert surface.gap is not None
        reach = (
            self.settings.surface.support_distance_m
            or 2 * metres * spacing(surface.points.xy, metres)[1]
        )
        table = self.ground.by_unit(
            area_above(surface.grid, surface.gap, reach / metres),
            contaminant=group.name,
            beyond_m=reach,
        )
        if (share := table["area_m2"].sum() / self.ground.unit_areas_m2.sum()) > 0.005:
            text = (
                f"{group.title}: {share:.0%} of the water is over {reach:,.0f} m from any station."
                " The map there is extrapolated; see the unsupported layer."
            )
            self.found.notes.append(Note("unsupported_area", text))
        return table

    def contours(self) -> None:
        rows = [
            (group.name, level, line)
            for group, surface in self.surfaces.items()
            if surface.method != "thiessen"
            for level in sorted({*self.settings.surface.contour_levels, 1.0})
            for line in shapely.get_parts(
                lines_at(surface.grid, surface.mean, np.log10(level)).intersection(
                    self.ground.water
                )
            )
            if line.length > 0
        ]
        table = pd.DataFrame(rows, columns=["contaminant", "level_tu", "geometry"])
        self.found.layers["contours"] = self.ground.layer(
            table.astype({"contaminant": str, "level_tu": float})
        )

    def wrong_side(self) -> None:
        """The stations that their own footprint contradicts."""
        parts = []
        for group, surface in self.surfaces.items():
            tu = self._mapped(group).dropna()
            anchors = self.ground.anchors[tu.index]
            wrong = (tu > 1).to_numpy() != covers(self.shapes[group], anchors)
            table = self.stations.loc[tu.index[wrong], ["station", "operable_unit"]].assign(
                contaminant=group.name,
                tu=tu[wrong],
                mapped_tu=10 ** surface.at(anchors[wrong], self.ground.zone[tu.index[wrong]]),
                side=np.where(
                    tu[wrong] > 1,
                    "exceeds, outside the footprint",
                    "does not exceed, inside the footprint",
                ),
            )
            parts.append(table)
            if len(missed := table.loc[table["tu"] > 1, "station"]):
                then = (
                    " The remedy covers the area of influence of each." if group.in_remedy else ""
                )
                text = (
                    f"{group.title}: {counted(len(missed), 'station')} above 1.0 outside the"
                    f" footprint: {listing(missed, 10)}.{then}"
                )
                self.found.notes.append(Note("exceeds_outside_footprint", text))
            if len(clean := table.loc[table["tu"] <= 1, "station"]):
                text = (
                    f"{group.title}: {counted(len(clean), 'station')} at or below 1.0 inside the"
                    f" footprint: {listing(clean, 10)}."
                )
                self.found.notes.append(Note("clean_inside_footprint", text, "info"))
        self.found.tables["wrong_side"] = pd.concat(parts, ignore_index=True)
        self.found.layers["wrong_side"] = self.ground.points(
            self.found.tables["wrong_side"], self.stations
        )
