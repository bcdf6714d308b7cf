"""Unpacks the tables in a zip or gzip archive, up to a limit on their size."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO

from sitemap.errors import InputError

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")
_NOT_DATA = (".", "~$", "readme", "read_me", "license", "licence")
_BLOCK_BYTES = 1 << 22
_GZIP_START = b"\x1f\x8b"
# The archives that are not read, each with the place and the bytes of its signature.
_OTHER_KINDS = {
    "tar": (257, (b"ustar\0", b"ustar  \0")),
    "bzip2": (4, (b"1AY&SY",)),
    "xz": (0, (b"\xfd7zXZ\0",)),
    "7z": (0, (b"7z\xbc\xaf\x27\x1c",)),
    "RAR": (0, (b"Rar!\x1a\x07",)),
}
SIGNATURE_BYTES = 512


def packed_tables(path: Path) -> list[str]:
    """The names of the tables in an archive. A workbook, though it is zipped, has none."""
    with path.open("rb") as file:
        if file.read(2) == _GZIP_START:
            return [path.stem]
    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "[Content_Types].xml" in names or "mimetype" in names:
        return []
    return [name for name in names if _is_table(PurePosixPath(name.replace("\\", "/")))]


def refuse_other_archives(start: bytes, source: str) -> None:
    """Refuse a file whose first bytes are those of an archive that is neither zip nor gzip."""
    for kind, (place, signatures) in _OTHER_KINDS.items():
        if start.startswith(signatures, place):
            raise InputError(
                f"{source} is an archive ({kind}) that cannot be read. Unpack it and name the"
                " table, or pack the tables as a zip."
            )


def _is_table(member: PurePosixPath) -> bool:
    hidden = "__MACOSX" in member.parts or member.name.lower().startswith(_NOT_DATA)
    return member.suffix.lower() in _TABLES and not hidden


@contextmanager
def unpacked(path: Path, members: list[str], source: str, limit: int) -> Iterator[dict[str, Path]]:
    """A temporary file for each member. Together they may hold `limit` bytes."""
    with TemporaryDirectory(prefix="sitemap-") as folder:
        # The members' own names could lead out of the folder, so the files are numbered.
        files = {name: Path(folder, str(number)) for number, name in enumerate(members)}
        size = 0
        try:
            for name, file in files.items():
                with _opened(path, name) as packed, file.open("wb") as target:
                    while size <= limit and (block := packed.read(_BLOCK_BYTES)):
                        size += target.write(block)
        except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
            raise InputError(
                f"{source} cannot be unpacked ({error}). Unpack it yourself, and name the table."
            ) from None
        if size > limit:
            raise InputError(
                f"{source} unpacks to more than {limit / 1e9:g} GB, which is the limit. Export "
                "only this site's sediment results, as CSV."
            )
        yield files


@contextmanager
def _opened(path: Path, member: str) -> Iterator[IO[bytes] | gzip.GzipFile]:
    with path.open("rb") as file:
        is_gzip = file.read(2) == _GZIP_START
    if is_gzip:
        with gzip.open(path) as packed:
            yield packed
    else:
        with zipfile.ZipFile(path) as archive, archive.open(member) as content:
            yield content
