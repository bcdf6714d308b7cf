"""A site: its settings, and the files or frames that they name."""

import os
from collections.abc import Iterable, Mapping
from copy import copy
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from sitemap.analytes.units import is_concentration
from sitemap.errors import InputError
from sitemap.intake.crs import parse_crs
from sitemap.intake.settings import Inputs
from sitemap.notes import Note
from sitemap.schema import FileSection, Section
from sitemap.settings import Settings, read_toml, validated

PathLike = str | os.PathLike[str]


class Site:
    """Results and settings, ready to analyse. A site never changes; `with_settings` makes another.

    Parameters
    ----------
    table
        The results: a frame or a path, or a list of them. Paths are relative to the working folder.
    crs
        The CRS of coordinates that state none, and of the maps if it suits them.
    boundary, operable_units
        The water and its operable units: a path, a GeoDataFrame or a Shapely polygon.
    **sections
        The other keys and sections of `site.toml`, each section as a dict. A frame may stand
        wherever that file has a path.

    Examples
    --------
    >>> Site("example_sites/gasworks-reach/results.csv", "EPSG:26918", water="fresh").settings.water
    'fresh'
    """

    settings: Settings
    inputs: Inputs
    source: Path | None
    _crs: CRS | None = None

    def __init__(
        self,
        table: Any,
        crs: str | int | CRS | None = None,
        boundary: Any = None,
        operable_units: Any = None,
        **sections: Any,
    ) -> None:
        shared = sections.pop("data", {})
        if not isinstance(shared, Mapping):
            raise InputError(
                "Site: data must be one dict, which holds for every table. To give each table its"
                ' own keys, pass a list such as [{"path": frame, "unit": "mg/kg"}] as the table.'
            )
        entries = [
            {**shared, **(entry if isinstance(entry, Mapping) else {"path": entry})}
            for entry in (table if isinstance(table, list | tuple) else [table])
        ]
        written = {"data": entries, "boundary": boundary, "operable_units": operable_units}
        if crs is not None:
            self._crs = crs if isinstance(crs, CRS) else parse_crs(_crs_text(crs), "Site")
            written["data"] = [_with_crs(entry, self._crs, {}) for entry in entries]
            written["crs"] = self._crs if suits_maps(self._crs) else None
        self._set(written | sections, Inputs(Path.cwd(), "Site"), None)

    def _set(self, written: dict[str, Any], inputs: Inputs, source: Path | None) -> None:
        frames = dict(inputs.frames)
        if isinstance(written.get("cleanup_levels"), Mapping) and source is None:
            written = written | {"cleanup_levels": [written["cleanup_levels"]]}
        self._written = _plain(written, "", frames)
        self.settings = validated(self._written, inputs.origin)
        named = _input_names(self.settings)
        frames = {
            name: _placed(frame, self._crs) for name, frame in frames.items() if name in named
        }
        self.inputs, self.source = Inputs(inputs.folder, inputs.origin, frames), source

    @classmethod
    def load(cls, path: PathLike, crs: str | None = None) -> "Site":
        """Open a folder with `site.toml`, such a file, or a bare results table.

        Parameters
        ----------
        path
            The folder or file.
        crs
            The CRS of the tables that state none.

        Returns
        -------
        Site
            The site, with its settings checked. No table has been read yet.

        Examples
        --------
        >>> Site.load("example_sites/gasworks-reach").name
        'Gasworks Reach (synthetic)'
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(
                f"A path is needed, not a {type(path).__name__}. For one or more frames, use"
                " sitemap.Site(frame) or sitemap.Site([first, second])."
            )
        file = Path(path).expanduser().absolute()
        if file.is_dir():
            file /= "site.toml"
        if not file.is_file():
            raise InputError(
                f"There is no file {file}. Give a folder that holds site.toml, such a file, or a "
                "results table; `sitemap init TABLE` writes a site.toml."
            )
        written = read_toml(file) if _is_toml(file) else {"data": [{"path": file.name}]}
        site = cls.__new__(cls)
        site._set(written, Inputs(file.parent, file.name), file)
        return site.with_table_crs(crs)

    def with_settings(self, **sections: Any) -> "Site":
        """A new site with these keys changed.

        Parameters
        ----------
        **sections
            Keys and sections of `site.toml`. Dicts merge key by key, a list replaces the list, and
            None restores a key's default. A dict given as `data` merges into every table's
            settings, and a frame replaces the table.

        Returns
        -------
        Site
            The new site. This one is unchanged.

        Examples
        --------
        >>> site = Site.load("example_sites/gasworks-reach")
        >>> site.with_settings(remedy={"buffer_m": 5}).settings.remedy.buffer_m
        5.0
        """
        if "data" in sections and not isinstance(given := sections["data"], list | tuple):
            shared = _as_section(given)
            if "path" in shared and len(self._written["data"]) > 1:
                raise InputError("The site has several tables. Give data as a list of them all.")
            sections["data"] = [_merged(entry, shared) for entry in self._written["data"]]
        site = copy(self)
        site._set(_merged(self._written, sections), self.inputs, self.source)
        return site

    def with_table_crs(self, crs: str | None) -> "Site":
        """The same site, with `crs` for the tables that state none."""
        if not crs:
            return self
        entries = (_as_section(entry) for entry in self._written["data"])
        return self.with_settings(data=[_with_crs(e, crs, self.inputs.frames) for e in entries])

    def with_table_units(self, units: Iterable[str]) -> "Site":
        """The same site, with units as `--unit` gives them: "ug/kg" for all results that state
        none, and "TOC=%" for one analyte. The site's own settings go first.
        """
        given = {}
        for text in units:
            analyte, _, unit = text.rpartition("=")
            given[analyte.strip()] = unit.strip()
        if unknown := [unit for unit in given.values() if not is_concentration(unit)]:
            raise InputError(
                f"--unit: {unknown[0]!r} is not a unit of concentration. Write one such as ug/kg, "
                "mg/kg or TOC=%."
            )
        if not given:
            return self
        for_all = given.pop("", None)
        data = []
        for entry in map(_as_section, self._written["data"]):
            by_analyte = given | entry.get("units", {})
            data.append({"unit": for_all, **entry, "units": by_analyte})
        return self.with_settings(data=data)

    @property
    def name(self) -> str:
        if self.settings.name or self.source is None:
            return self.settings.name or "Site"
        return self.source.parent.name if _is_toml(self.source) else self.source.stem

    def default_folder(self, kind: str) -> Path:
        """Where results go unless the user says: beside the settings or the bare table."""
        if self.source is None or _is_toml(self.source):
            return self.inputs.folder / kind
        return self.inputs.folder / f"{self.source.stem}-{kind}"

    def notes(self) -> list[Note]:
        """A warning if a bare table was given, while the site.toml beside it names that table."""
        if self.source is None or _is_toml(self.source):
            return []
        beside = self.source.with_name("site.toml")
        if not beside.is_file() or self.source.name.encode() not in beside.read_bytes():
            return []
        text = (
            f"{self.source.name} was given alone, so the site.toml beside it was not read. To use"
            " its settings, give the folder in place of the table."
        )
        return [Note("settings_ignored", text)]

    def files(self) -> dict[str, Path]:
        """Every file that a run reads, by the name that the settings give it."""
        names = _input_names(self.settings)
        files = {self.source.name: self.source} if self.source else {}
        files |= {name: self.inputs.path(name) for name in names if name not in self.inputs.frames}
        for name, path in list(files.items()):
            if path.suffix.lower() == ".shp":
                siblings = (path.with_suffix(suffix) for suffix in (".dbf", ".prj"))
                files |= {name[:-4] + other.suffix: other for other in siblings if other.exists()}
        return {name: path for name, path in files.items() if path.is_file()}

    def __repr__(self) -> str:
        return f"<Site {self.name}: {', '.join(entry.path for entry in self.settings.data)}>"


def portable_settings(site: Site) -> dict[str, Any]:
    """The settings that a site states, as plain values that hold in any folder."""
    named = set(_input_names(site.settings))

    def portable(value: Any, key: str = "") -> Any:
        if isinstance(value, dict):
            return {name: portable(inner, name) for name, inner in value.items()}
        if isinstance(value, list):
            return [portable(item) for item in value]
        is_file = key in ("path", "aerial", "logo") and value in named
        return str(site.inputs.path(value)) if is_file else value

    stated = site.settings.model_dump(mode="json", exclude_unset=True)
    return dict(portable(stated), name=site.name)


def _is_toml(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def _crs_text(crs: str | int) -> str:
    return crs if isinstance(crs, str) else f"EPSG:{crs}"


def suits_maps(crs: CRS) -> bool:
    """Whether a CRS is fit for maps. Degrees and the world-wide Mercators distort areas."""
    method = crs.coordinate_operation.method_name if crs.coordinate_operation else ""
    return crs.is_projected and not method.startswith(("Mercator", "Popular Visualisation"))


def _as_section(value: Any) -> dict[str, Any]:
    return dict(value) if isinstance(value, Mapping) else {"path": value}


def _with_crs(entry: dict[str, Any], crs: str | CRS, frames: Mapping[str, Any]) -> dict[str, Any]:
    """A table's settings with `crs`, unless they or its frame state one."""
    table = entry.get("path")
    table = frames.get(table) if isinstance(table, str) else table
    return entry if _states_crs(table) else {"crs": crs} | entry


def _states_crs(frame: Any) -> bool:
    return isinstance(getattr(frame, "crs", None), CRS)


def _placed(shapes: Any, crs: CRS | None) -> Any:
    """Shapes that state no CRS, in `crs`; anything else as it is."""
    if crs is not None and isinstance(shapes, shapely.Geometry):
        return gpd.GeoSeries([shapes], crs=crs)
    unstated = crs is not None and getattr(shapes, "crs", "not shapes") is None
    return shapes.set_crs(crs) if unstated else shapes


def _merged(old: Any, new: Any) -> Any:
    if not isinstance(new, Mapping):
        return new
    kept = {} if old is None else _as_section(old)
    if _states_crs(new.get("path")):
        kept.pop("crs", None)  # it was that of the input which is replaced
    return kept | {key: _merged(kept.get(key), value) for key, value in new.items()}


def _plain(value: Any, key: str, frames: dict[str, Any]) -> Any:
    """A setting as TOML would give it. A frame is put into `frames`, and leaves its name."""
    if isinstance(value, Mapping):
        return {
            name: _plain(inner, key if name == "path" else f"{key}.{name}".lstrip("."), frames)
            for name, inner in value.items()
            if inner is not None
        }
    if isinstance(value, list | tuple):
        return [
            _plain(item, f"{key}[{number}]" if len(value) > 1 else key, frames)
            for number, item in enumerate(value, start=1)
        ]
    if isinstance(value, pd.DataFrame | pd.Series | shapely.Geometry) or hasattr(value, "coords"):
        name = f"<{key}>"
        while name in frames:
            name += "'"
        frames[name] = value if isinstance(value, shapely.Geometry) else value.copy()
        return name
    if isinstance(value, CRS):
        return value.to_string()
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _input_names(settings: Settings) -> list[str]:
    return [*_named_files(settings), *filter(None, [settings.output.aerial, settings.output.logo])]


def _named_files(value: Any) -> list[str]:
    if isinstance(value, list):
        return [name for item in value for name in _named_files(item)]
    if isinstance(value, FileSection):
        return [value.path]
    return _named_files([inner for _, inner in value]) if isinstance(value, Section) else []
