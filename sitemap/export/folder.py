"""Replaces a result whole or not at all, and leaves the user's other files alone.

A result is built in a hidden folder and then moved in. The manifest lists the files that are
sitemap's to replace. A journal lets a move that was cut short be undone, even by the next run.
"""

import errno
import itertools
import json
import logging
import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from sitemap.common import sha256
from sitemap.errors import OutputError
from sitemap.text import listing

# The suffixes of files that only work together, under one name.
_FAMILIES = ({".shp", ".shx", ".dbf", ".prj", ".cpg"}, {".tif", ".qml"})
_GIS_DATA = {".gpkg", ".tif", ".shp", ".dbf", ".geojson", ".kml", ".dxf"}
_WINDOWS_SHARING_VIOLATION = 32
_LOG = logging.getLogger(__name__)


def file_families(names: Iterable[str]) -> list[list[str]]:
    """Group the files that only work together, such as the parts of a shapefile.

    >>> file_families(["a.shp", "a.png", "b.shp", "a.dbf"])
    [['a.shp', 'a.dbf'], ['a.png'], ['b.shp']]
    """
    grouped: dict[tuple[PurePosixPath, object], list[str]] = {}
    for name in names:
        file = PurePosixPath(name)
        family = next((i for i, kin in enumerate(_FAMILIES) if file.suffix in kin), file.suffix)
        grouped.setdefault((file.with_suffix(""), family), []).append(name)
    return list(grouped.values())


def caches_of(name: str) -> list[str]:
    """The indexes, statistics and overviews that a GIS leaves beside data, and then trusts.

    >>> caches_of("a.shp")
    ['a.shp.aux.xml', 'a.qix', 'a.sbn', 'a.sbx']
    """
    stem, _, suffix = name.rpartition(".")
    endings = {"shp": ("qix", "sbn", "sbx"), "tif": ("tif.ovr", "tif.ovr.aux.xml")}.get(suffix, ())
    return [f"{name}.aux.xml", *(f"{stem}.{ending}" for ending in endings)]


def lock_file(file: Path) -> Path | None:
    """What QGIS leaves beside a GeoPackage that it edits, or a spreadsheet beside its file."""
    signs = (f"{file.name}-wal", f"~${file.name}", f".~lock.{file.name}#")
    return next((sign for sign in map(file.with_name, signs) if sign.exists()), None)


def held_open(files: list[Path]) -> Path | None:
    """GIS data that another program has open, where the system tells: on Windows and Linux."""
    data = {os.path.realpath(file): file for file in files if file.suffix in _GIS_DATA}
    if sys.platform == "win32":
        return next(filter(_cannot_be_renamed, data.values()), None)
    if not data:
        return None
    return next((data[path] for path in _open_in_other_processes() if path in data), None)


def _open_in_other_processes() -> Iterator[str]:
    """The path of each file that Linux lists as open."""
    for process in Path("/proc").glob("[0-9]*"):
        if process.name == str(os.getpid()):
            continue
        with suppress(OSError):  # it has ended, or is another user's
            for descriptor in (process / "fd").iterdir():
                with suppress(OSError):
                    yield str(descriptor.readlink())


def _cannot_be_renamed(file: Path) -> bool:
    try:
        file.rename(file)
    except OSError as error:
        return getattr(error, "winerror", None) == _WINDOWS_SHARING_VIOLATION
    return False


MANIFEST = "sitemap-manifest.json"
_STAGING, _BACKUP = ".sitemap-new-", ".sitemap-old"
_CERTAIN = {
    "run": ("stations.csv", "site.gpkg"),
    "contour": ("stations.csv", "site.gpkg"),
    "compare": ("site.gpkg", "tables/changes.csv"),
    "score": ("stations.csv",),
    "plan": ("plan.gpkg",),
}


def _files(folder: Path) -> list[str]:
    return sorted(
        path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()
    )


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


class OutputFolder:
    """A folder whose result is replaced whole or not at all.

    `kind` is the command that writes here. What can be refused is refused before the work.
    """

    def __init__(self, path: Path, kind: str, inputs: list[Path]) -> None:
        self.path, self._kind = path, kind
        self._inputs = {file.resolve() for file in inputs}
        self._backup = path / _BACKUP
        if blocker := next(
            (p for p in (path, *path.parents) if p.exists() and not p.is_dir()), None
        ):
            raise OutputError(
                f"{blocker} is a file, so results cannot go in it. Choose a folder with --out."
            )
        with self._explained():
            self._undo()
            owned = self._owned()
            self._check(_CERTAIN[kind], owned)
            self._check_writable(owned)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            place = re.sub(rf"{re.escape(_STAGING)}\w+.?", "", str(error.filename or self.path))
            advice = "Make room on that disk"
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                advice = "If a file there is open in QGIS or Excel, close it; otherwise check the"
                advice += " free space"
            raise OutputError(
                f"Cannot write {place}: {error.strerror or error}. {advice}, or choose another"
                " folder with --out. Any earlier result is unchanged."
            ) from error

    def _inside(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if not Path(name).anchor and ".." not in Path(name).parts]

    def _owned(self) -> dict[str, str]:
        """The files of the earlier result that are still here, with the hashes that they had."""
        if not (self.path / MANIFEST).exists():
            return {}
        try:
            manifest = json.loads((self.path / MANIFEST).read_text("utf-8"))
            kind, files = manifest["kind"], dict(manifest["files"])
        except (ValueError, KeyError, TypeError):
            raise OutputError(
                f"{self.path / MANIFEST} is damaged. Choose another folder with --out."
            ) from None
        owned = {name: files[name] for name in self._inside(files) if (self.path / name).is_file()}
        if owned and kind != self._kind and (kind, self._kind) != ("score", "run"):
            raise OutputError(
                f"{self.path} holds the result of `sitemap {kind}`, which this would replace. "
                "Choose another folder with --out."
            )
        return owned

    def _check(self, new: Iterable[str], owned: dict[str, str]) -> None:
        """Refuse to replace the user's own files, or files that are open."""
        taken = [
            name
            for name in new
            if name not in owned and name != MANIFEST and (self.path / name).exists()
        ]
        taken += [name for name in owned if (self.path / name).resolve() in self._inputs]
        if taken:
            raise OutputError(
                f"{self.path} has files of your own that the result would replace:"
                f" {listing(taken)}. Move them, or choose another folder with --out."
            )
        self._check_closed([self.path / name for name in owned])

    def _check_closed(self, files: list[Path]) -> None:
        def refusal(file: Path, aside: str = "") -> OutputError:
            return OutputError(
                f"{file} is open in another program, such as QGIS or Excel. Close it and run again,"
                f" or choose another folder with --out. {aside}The earlier result is unchanged."
            )

        for file in files:
            if sign := lock_file(file):
                aside = f"(If nothing has it open, {sign.name} is left from a crash: delete it.) "
                raise refusal(file, aside)
        if held := held_open(files):
            raise refusal(held)

    def _check_writable(self, owned: dict[str, str]) -> None:
        """Refuse a folder in which a trial file cannot be written.

        Permissions alone do not show a read-only or full disk, or a network share.
        """
        nearest = next(folder for folder in (self.path, *self.path.parents) if folder.exists())
        for folder in {nearest, *((self.path / name).parent for name in owned)}:
            probe = folder / f".sitemap-probe-{uuid.uuid4().hex[:8]}"
            try:
                probe.write_bytes(b"probe")
            except OSError as error:
                raise OutputError(
                    f"Cannot write in {folder}: {error.strerror}. Choose another folder with --out."
                ) from error
            finally:
                with suppress(OSError):
                    probe.unlink()

    @contextmanager
    def replaced(self) -> Iterator[Path]:
        """Yields an empty folder; its files become the result if the block finishes."""
        created = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
        staging = self.path / f"{_STAGING}{uuid.uuid4().hex[:8]}"
        with self._explained():
            try:
                for stale in list(self.path.glob(f"{_STAGING}*")):
                    # Renamed first, so that a run still writing there fails outright.
                    shutil.rmtree(
                        stale.replace(stale.with_name(f"{stale.name}x")), ignore_errors=True
                    )
                staging.mkdir(parents=True)
                yield staging
                self._swap(staging)
            finally:
                shutil.rmtree(staging, ignore_errors=True)
                for folder in created:
                    with suppress(OSError):
                        folder.rmdir()

    def _swap(self, staging: Path) -> None:
        # A GIS adds its statistics to a raster's .aux.xml, which is no edit by the user.
        """Move the earlier result out and the new one in, and keep a copy of what was edited."""
        sidecars = [name for name in _files(staging) if name.endswith(".aux.xml")]
        hashes = {name: sha256(staging / name) for name in _files(staging) if name not in sidecars}
        (staging / MANIFEST).write_text(
            json.dumps({"format": 1, "kind": self._kind, "files": hashes}, indent=1), "utf-8"
        )
        new, owned = [*hashes, MANIFEST], self._owned()
        self._check(new, owned)
        new += sidecars
        kept: dict[str, str] = {}
        for dataset in file_families(owned):
            kept |= self._copy_if_edited({name: owned[name] for name in dataset}, staging)
        new += kept.values()
        caches = {cache for name in (*owned, *hashes) for cache in caches_of(name)}
        stale = [name for name in (*sorted(caches), MANIFEST) if (self.path / name).is_file()]
        self._backup.mkdir()
        try:
            (self._backup / "unfinished").touch()
            for name in [*owned, *stale]:
                _move(self.path / name, self._backup / "files" / name)
            (staging / "arriving").write_text("\n".join(new), "utf-8")
            _move(staging / "arriving", self._backup / "arriving")
            for name in new:
                _move(staging / name, self.path / name)
            (self._backup / "unfinished").unlink()
        finally:
            self._undo()
        self._prune(owned)
        for name, copy in kept.items():
            _LOG.warning("%s had been edited, and is kept as %s.", name, self.path / copy)

    def _copy_if_edited(self, dataset: dict[str, str], staging: Path) -> dict[str, str]:
        """Copy data that the user has changed, with all their files. Gives their new names."""
        if all(sha256(self.path / name) == digest for name, digest in dataset.items()):
            return {}
        for number in itertools.count(1):
            kept = [file.with_stem(f"{file.stem}.edited-{number}") for file in map(Path, dataset)]
            if not any((self.path / file).exists() for file in kept):
                break
        for name, copy in zip(dataset, kept, strict=True):
            (staging / copy).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(self.path / name, staging / copy)
        return {name: copy.as_posix() for name, copy in zip(dataset, kept, strict=True)}

    def _undo(self) -> None:
        """Put the earlier result back if its replacement did not finish, and drop the backup."""
        arriving = self._backup / "arriving"
        if (self._backup / "unfinished").exists():
            arrived = (
                self._inside(arriving.read_text("utf-8").splitlines()) if arriving.exists() else []
            )
            for name in arrived:
                with suppress(FileNotFoundError, NotADirectoryError):
                    (self.path / name).unlink()
            arriving.unlink(missing_ok=True)
            self._prune(arrived)
            for name in _files(self._backup / "files"):
                _move(self._backup / "files" / name, self.path / name)
        shutil.rmtree(self._backup, ignore_errors=True)

    def _prune(self, names: Iterable[str]) -> None:
        """Remove the folders that these files have left empty."""
        for folder in sorted({p for name in names for p in Path(name).parents[:-1]}, reverse=True):
            with suppress(OSError):
                (self.path / folder).rmdir()


def copy_result(source: Path, target: Path) -> None:
    """Make every file of a finished result's folder the result in another, whole or not at all."""
    if not (source / MANIFEST).is_file():
        raise OutputError(f"{source} holds no result of sitemap's.")
    kind = json.loads((source / MANIFEST).read_text("utf-8"))["kind"]
    with OutputFolder(target, kind, []).replaced() as staging:
        shutil.copytree(
            source, staging, ignore=shutil.ignore_patterns(MANIFEST), dirs_exist_ok=True
        )
