"""The remedy and its quantities."""

import numpy as np
import pandas as pd
import shapely

from sitemap.chemistry.samples import Group
from sitemap.common import Bools, Floats
from sitemap.errors import InputError, Note, counted, listing
from sitemap.remedy import alternatives, depth
from sitemap.remedy.design import Design, design_remedy
from sitemap.remedy.footprints import Exceedance, exceedance, footprint
from sitemap.remedy.shapes import covers, merged
from sitemap.site import Remedy
from sitemap.steps.delineation import Delineation
from sitemap.steps.findings import Raster
from sitemap.surfaces.grid import Field
from sitemap.surfaces.points import spacing

MAX_DEFAULT_INFLUENCE_M = 100
_SUMMED = ("area_", "neat_", "overdredge_", "volume_", "dry_")


def check_names(settings: Remedy, units: list[str], groups: list[Group]) -> None:
    """Every technology, unit and group that [remedy] names must exist."""
    scenarios = settings.scenarios
    technologies = {
        t for s in scenarios for t in [s.technology, *s.technology_by_unit.values()] if t
    }
    for what, named, known in (
        ("technology", technologies, list(settings.technologies)),
        ("operable unit", {unit for s in scenarios for unit in s.technology_by_unit}, units),
        ("contaminant", set(settings.replacement_mg_kg), [group.name for group in groups]),
    ):
        if unknown := sorted(named - set(known)):
            raise InputError(
                f"[remedy] names the {what} {unknown[0]!r}. The choices are:"
                f" {listing(known, 20) or 'none defined'}."
            )
    if len({scenario.name for scenario in scenarios}) < len(scenarios):
        raise InputError("Two [[remedy.scenarios]] have the same name. Rename one.")


class Remediation:
    def __init__(self, lines: Delineation, samples: pd.DataFrame) -> None:
        self.lines, self.samples = lines, samples
        self.mapper, self.ground, self.found = lines.mapper, lines.ground, lines.found
        self.settings, self.stations = lines.settings.remedy, lines.stations
        self.driving = {group: s for group, s in lines.surfaces.items() if group.in_remedy}
        self.cores = self.cores_at(1)
        self.depth = self.depth_from(self.cores)

    def cores_at(self, threshold: float) -> pd.DataFrame:
        return depth.core_depths(self.samples, [group.name for group in self.driving], threshold)

    def depth_from(self, cores: pd.DataFrame) -> Field | None:
        """Kriged from the cores, and no less than the surface interval; or the stated cut depth."""
        grid, cut = self.mapper.coarse, self.settings.cut_depth_m
        points = self.mapper.points(
            self.stations["station"].map(cores.set_index("station")["depth_m"]).astype(float),
            log=False,
        )
        if points is None:
            return Field(grid, np.full(len(grid), cut)) if cut else None
        cored = self.samples[
            self.samples["surface"] & self.samples["station"].isin(cores["station"])
        ]
        least = np.fmax(cored["bottom_m"].median(), self.lines.settings.chemistry.surface_depth_m)
        values = np.maximum(
            self.mapper.companion(next(iter(self.driving.values())), points, grid).mean, least
        )
        return Field(
            grid, np.where(np.isin(grid.zone, [-1, *points.zone]), values, cut) if cut else values
        )

    def open_ended(self, cores: pd.DataFrame) -> Bools:
        """The units whose depth rests on a core that never reached clean sediment."""
        zones, names = np.arange(len(self.ground.units)), self.stations["station"]
        cored = np.isin(zones, self.ground.zone[names.isin(cores["station"])])
        unfinished = self.ground.zone[names.isin(cores.loc[cores["lower_bound"], "station"])]
        borrowing = ~cored & (self.settings.cut_depth_m is None)
        return np.isin(zones, unfinished) | (borrowing & (len(unfinished) > 0))

    def demands_at(self, threshold: float, probability: float) -> list[Exceedance]:
        ground, demands = self.ground, []
        for group, surface in self.driving.items():
            tu = self.stations[f"{group.name}_tu"][ground.zone >= 0].dropna()
            usual = spacing(surface.points.xy, ground.metres)[0] * ground.metres
            radius = (
                self.settings.influence_radius_m or min(usual, MAX_DEFAULT_INFLUENCE_M)
            ) / ground.metres
            same = (threshold, probability) == (1, self.lines.probability)
            shape = (
                self.lines.shapes[group]
                if same
                else footprint(surface, ground.water, threshold, probability)
            )
            names = self.stations["station"].to_numpy(object)[tu.index]
            demands.append(
                exceedance(
                    group.name,
                    shape,
                    names,
                    ground.anchors[tu.index],
                    (tu > threshold).to_numpy(),
                    ground.water,
                    radius,
                )
            )
        return demands

    def design(
        self, demands: list[Exceedance], depths: Field | None
    ) -> tuple[Design, pd.DataFrame]:
        """The design, and its pieces with their quantities."""
        ground = self.ground
        design = design_remedy(
            demands, ground.units, ground.water, ground.excluded, self.settings, ground.metres
        )
        pieces = design.pieces
        mean = depths.means(list(pieces["geometry"])) if depths else np.full(len(pieces), np.nan)
        return design, pieces.assign(
            **depth.quantities(pieces["area_m2"].to_numpy(), mean, self.settings)
        )

    def per_unit(self, pieces: pd.DataFrame) -> pd.DataFrame:
        columns = [name for name in pieces if name.startswith(_SUMMED) or name.endswith("_mass_kg")]
        sums = pieces.groupby("operable_unit")[columns].sum(min_count=1).astype(float)
        sums = sums.reindex(list(self.ground.units), fill_value=0.0).rename_axis("operable_unit")
        unknown = ["dry_tonnes"] * (self.settings.dry_density_t_m3 is None) + [
            c for c in columns if self.depth is None and not c.startswith("area_")
        ]
        sums[unknown] = np.nan
        return sums.reset_index()

    def remedy(self) -> None:
        demands = self.demands_at(1, self.lines.probability)
        design, pieces = self.design(demands, self.depth)
        concentrations = self._concentrations()
        if self.settings.dry_density_t_m3 and self.depth:
            for group, field in concentrations.items():
                factor = depth.depth_factor(self.samples, self.cores, f"{group.name}_total_mg_kg")
                tonnes = pieces["neat_volume_m3"] * self.settings.dry_density_t_m3
                pieces[f"{group.name}_mass_kg"] = (
                    tonnes * field.means(list(pieces["geometry"])) * factor / 1000
                )
        areas = self.found.tables["areas"].query("contaminant == 'combined'")
        table = self.per_unit(pieces).assign(
            area_is_lower_bound=areas["lower_bound"].to_numpy(),
            volume_is_lower_bound=self.open_ended(self.cores),
        )
        flags = table.set_index("operable_unit")[["area_is_lower_bound", "volume_is_lower_bound"]]
        layers, tables = self.found.layers, self.found.tables
        layers["remedy"] = self.ground.layer(
            pieces.join(flags, on="operable_unit").assign(boundary_assumed=self.ground.assumed)
        )
        tables["remedy"], tables["remedy_account"] = table, design.account
        influence = [(name, d.group, area) for d in demands for name, area in d.influence.items()]
        layers["influence"] = self.ground.layer(
            pd.DataFrame(influence, columns=["station", "contaminant", "geometry"])
        )
        layers["left_in_place"] = self.ground.layer(
            self.ground.by_unit(design.left).query("area_m2 > 0")
        )
        causes = {
            "left_by_tidying_m2": "too narrow or small to build",
            "left_in_exclusions_m2": "in exclusion zones",
        }
        sums = design.account[list(causes)].sum()
        if left := [f"{area:,.0f} m² {causes[name]}" for name, area in sums.items() if area >= 1]:
            text = (
                f"The remedy leaves exceeding sediment in place: {', and '.join(left)}. See the"
                " left_in_place layer."
            )
            self.found.notes.append(Note("left_in_place", text))
        whole = merged(pieces["geometry"])
        self._stranded(whole)
        self._averages(list(pieces["geometry"]), concentrations)
        self._buried(whole)

    def _concentrations(self) -> dict[Group, Field]:
        fields = {}
        for group, surface in self.lines.surfaces.items():
            if points := self.mapper.points(self.stations[f"{group.name}_total_mg_kg"]):
                kriged = self.mapper.companion(surface, points, self.mapper.coarse, full=True)
                fields[group] = Field(kriged.grid, kriged.antilog_mean())
        return fields

    def _stranded(self, remedy: shapely.Geometry) -> None:
        """Every station above 1.0 that the remedy does not hold, and why."""
        ground, stations = self.ground, self.stations
        tu = stations[[f"{group.name}_tu" for group in self.driving]].astype(float)
        xy = np.nan_to_num(stations[["x", "y"]].to_numpy(float))
        outside = (tu > 1).any(axis=1) & ~shapely.dwithin(
            remedy, shapely.points(xy), 1e-3 / ground.metres
        )
        reason = np.select(
            [
                ground.flags["no_position"],
                ground.flags["off_map"],
                covers(ground.excluded, np.nan_to_num(ground.anchors)),
                ground.flags["outside_shoreline"],
            ],
            [
                "no coordinates",
                "off the map",
                "in an exclusion zone",
                "on land; the water beside it is in the remedy",
            ],
            "not covered",
        )
        table = stations[["station", "operable_unit"]].assign(
            highest_tu=tu.max(axis=1), reason=reason
        )[outside]
        self.found.tables["stranded"] = table.reset_index(drop=True)
        self.found.layers["stranded"] = ground.points(table, stations)
        for why, own in table.groupby("reason"):
            text = (
                f"{counted(len(own), 'station')} above 1.0 outside the remedy ({why}):"
                f" {listing(own['station'], 10)}."
            )
            self.found.notes.append(Note("stranded", text))

    def _buried(self, remedy: shapely.Geometry) -> None:
        found, cores = self.found, self.cores
        if self.depth is None and not remedy.is_empty:
            found.notes.append(
                Note(
                    "no_depth",
                    "There are no cores and no [remedy] cut_depth_m, so no volumes.",
                    "info",
                )
            )
        if cores.empty:
            return
        found.tables["cores"] = cores
        found.layers["cores"] = self.ground.points(cores, self.stations)
        if (field := self.depth) is not None:
            found.rasters["depth_m"] = Raster("Depth of cut (m)", "depth", lambda: field)
        if len(names := cores.loc[cores["lower_bound"], "station"]):
            text = (
                f"{counted(len(names), 'core')} never reached clean sediment, so depths and volumes"
                f" near them are lower bounds: {listing(names)}."
            )
            found.notes.append(Note("core_lower_bound", text))
        columns = [f"{group.name}_tu" for group in self.driving]
        deep = self.samples.loc[
            ~self.samples["surface"], ["station", "top_m", "bottom_m", *columns]
        ]
        deep = deep.melt(
            ["station", "top_m", "bottom_m"], var_name="contaminant", value_name="tu"
        ).query("tu > 1")
        layer = self.ground.points(
            deep.assign(contaminant=deep["contaminant"].str.removesuffix("_tu")), self.stations
        )
        layer["in_remedy"] = layer.intersects(remedy)
        found.layers["buried_exceedances"] = layer
        found.tables["buried_exceedances"] = pd.DataFrame(layer.drop(columns="geometry"))

    def _averages(self, pieces: list[shapely.Geometry], concentrations: dict[Group, Field]) -> None:
        grid, coarse, rows = self.mapper.grid, self.mapper.coarse, []
        treated = grid.labels(pieces) >= 0
        coarse_treated = treated if coarse is grid else coarse.labels(pieces) >= 0
        ones = np.ones(len(self.ground.units))
        for group, surface in self.lines.surfaces.items():
            columns: dict[str, Floats] = {}
            columns["before_tu"], columns["after_tu"] = alternatives.averages(
                grid.zone, surface.antilog_mean(), treated, ones * self.settings.replacement_tu
            )
            if group in concentrations:
                # By default the new surface has the site's usual concentration per toxic unit.
                per_tu = (
                    self.stations[f"{group.name}_total_mg_kg"] / self.stations[f"{group.name}_tu"]
                ).median()
                clean = self.settings.replacement_mg_kg.get(
                    group.name,
                    self.settings.replacement_tu and self.settings.replacement_tu * per_tu,
                )
                columns["before_mg_kg"], columns["after_mg_kg"] = alternatives.averages(
                    coarse.zone, concentrations[group].values, coarse_treated, ones * clean
                )
            rows.append(
                pd.DataFrame(
                    {"operable_unit": list(self.ground.units), "contaminant": group.name, **columns}
                )
            )
        self.found.tables["averages"] = pd.concat(rows, ignore_index=True)
