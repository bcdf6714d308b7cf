"""`Result`: a finished analysis, which can give its surfaces, plot them and write its files."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sitemap.analysis import Analysis
from sitemap.errors import InputError
from sitemap.export.deliverables import (
    FigureQueue,
    OutputOptions,
    figure_queue,
    output_options,
    write_deliverables,
)
from sitemap.export.folder import OutputFolder
from sitemap.export.rasters import as_dataset
from sitemap.parallel import Progress, quiet
from sitemap.site import PathLike, Site
from sitemap.text import listing

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

Formats = str | Sequence[str] | None


@dataclass(frozen=True, repr=False)
class Result(Analysis):
    """A finished analysis, as `analyse`, `run` and `contour` return it.

    Attributes
    ----------
    stations
        A row for each station, with its scores and verdicts.
    layers, tables
        The layers of site.gpkg and the files of the tables folder, by name. `footprints`, `remedy`,
        `isolines` and `areas` are the ones most often wanted.
    groups
        The contaminant groups that were kriged.
    notes
        The warnings, gravest first, and then the other remarks.
    summary
        The content of summary.json.
    folder
        Where the files were written, if they were.
    """

    site: Site = field(kw_only=True)

    def surface(self, group: str, bounds: Sequence[float] | None = None) -> "xr.Dataset":
        """Give the rasters of a group, or of an analyte's map, as a dataset with its CRS.

        Parameters
        ----------
        group
            The name of a group, such as "pah", or of an analyte's map, such as "lead".
        bounds
            West, south, east and north, to cut out a part.

        Returns
        -------
        xarray.Dataset
            With `tu` (for an analyte, `concentration`), `log10_sd`, `probability` and more. What
            is not known is NaN: a probability needs a level, and both need kriging.

        Examples
        --------
        >>> import sitemap
        >>> site = sitemap.Site.load("example_sites/gasworks-reach")
        >>> coarse = site.with_settings(surface={"cell_size": 25, "simulations": 0})
        >>> sitemap.analyse(coarse).surface("pah")["tu"].dims
        ('y', 'x')
        """
        self._check_group(group)
        variables = {}
        for raster in self.rasters.values():
            if raster.group == group:
                made = raster.make()
                grid = made.grid
                variables[raster.variable] = (raster.title, made.values)
        for name in ("log10_sd", "probability"):
            variables.setdefault(name, ("Not known", np.full(len(grid), np.nan, np.float32)))
        return as_dataset(grid, variables, self.layers["boundary"].crs, bounds)

    def plot(self, group: str, ax: "Axes | None" = None) -> "Axes":
        """Draw a group's surface, footprint and stations, in map coordinates.

        Parameters
        ----------
        group
            The name of a group, such as "pah", or of an analyte's map, such as "lead".
        ax
            The Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import sitemap
        >>> site = sitemap.Site.load("example_sites/gasworks-reach")
        >>> coarse = site.with_settings(surface={"cell_size": 25, "simulations": 0})
        >>> from matplotlib.figure import Figure
        >>> sitemap.analyse(coarse).plot("pah", Figure().subplots()).get_ylabel()
        'Northing'
        """
        from sitemap.export.maps.axes_map import plot_group

        self._check_group(group)
        return plot_group(self, group, ax)

    def write(self, out: PathLike, *, formats: Formats = None, quick: bool = False) -> Path:
        """Write what `run` writes.

        Parameters
        ----------
        out, formats, quick
            As for `run`.

        Returns
        -------
        pathlib.Path
            The folder.

        Examples
        --------
        >>> import sitemap, tempfile
        >>> site = sitemap.Site.load("example_sites/gasworks-reach")
        >>> coarse = site.with_settings(surface={"cell_size": 25, "simulations": 0})
        >>> with tempfile.TemporaryDirectory() as out:
        ...     (sitemap.analyse(coarse).write(out, quick=True) / "site.gpkg").exists()
        True
        """
        options = options_for(self.site, formats, quick)
        folder = folder_for(self.site, out, "run")
        with figure_queue(not quick) as figures:
            write_result(self, folder, options, quiet, figures)
        return folder.path

    def _check_group(self, group: str) -> None:
        names = list(dict.fromkeys(r.group for r in self.rasters.values() if r.group))
        if group not in names:
            raise InputError(f"There is no surface {group!r}. There are {listing(names, 20)}.")


def folder_for(site: Site, out: PathLike | None, kind: str, default: str = "") -> OutputFolder:
    """Check the folder that the command `kind` writes to: `out`, or else the site's `default`."""
    path = site.default_folder(default) if out is None else Path(out).expanduser().absolute()
    return OutputFolder(path, kind, list(site.files().values()))


def options_for(site: Site, formats: Formats, quick: bool) -> OutputOptions:
    """Check the site's `[output]`, with the formats that a call adds to it."""
    names = [formats] if isinstance(formats, str) else list(formats or [])
    return output_options(site.settings.output, site.inputs, names, quick)


def write_result(
    result: Result,
    folder: OutputFolder,
    options: OutputOptions,
    progress: Progress,
    figures: FigureQueue,
) -> None:
    """Write a result's files in place of any earlier ones, whole or not at all."""
    with folder.replaced() as staging:
        write_deliverables(staging, result, options, progress, figures)
