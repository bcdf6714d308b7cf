"""Packs the QGIS plugin, with a copy of sitemap that its Set up button can install."""

import hashlib
import io
import json
import sys
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

import sitemap
from sitemap import __version__

NAME = "sitemap_qgis"
DISTRIBUTION = "sitemap-sediment"
PACKAGE = Path(sitemap.__file__).parent
_PYPROJECT = """\
[build-system]
requires = ["hatchling>=1.25"]
build-backend = "hatchling.build"

[project]
name = "{name}"
version = "{version}"
requires-python = ">=3.11"
dependencies = {dependencies}
scripts = {{ sitemap = "sitemap.cli:main" }}

[tool.hatch.build]
packages = ["sitemap"]
ignore-vcs = true
"""


def plugin_zip() -> bytes:
    """The zip for QGIS's "Install from ZIP". It remembers the Python that this is run with."""
    source = {f"sitemap/{name}": content for name, content in _files(PACKAGE).items()}
    dependencies = json.dumps(_dependencies())
    pyproject = _PYPROJECT.format(name=DISTRIBUTION, version=__version__, dependencies=dependencies)
    source["pyproject.toml"] = pyproject.encode()
    origin = {
        "python": sys.executable,
        "package": str(PACKAGE),
        "version": __version__,
        "checksum": hashlib.sha256(b"".join(source.values())).hexdigest()[:8],
    }
    plugin = _files(PACKAGE / "qgis_plugin")
    plugin["metadata.txt"] = plugin["metadata.txt"].replace(b"{version}", __version__.encode())
    plugin["origin.json"] = json.dumps(origin, indent=1).encode()
    plugin["source.zip"] = _zipped("source", source)
    return _zipped(NAME, plugin)


def _files(folder: Path) -> dict[str, bytes]:
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in sorted(folder.rglob("*"))
        if path.is_file() and "__pycache__" not in path.parts
    }


def _dependencies() -> list[str]:
    """What sitemap needs, without its extras. In a checkout, its own list may be the newer."""
    checkout = PACKAGE.parent / "pyproject.toml"
    project = (
        tomllib.loads(checkout.read_text("utf-8")).get("project", {}) if checkout.exists() else {}
    )
    if project.get("name") == DISTRIBUTION:
        return list(project["dependencies"])
    return [line for line in metadata.requires(DISTRIBUTION) or [] if "extra ==" not in line]


def _zipped(folder: str, files: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            entry = zipfile.ZipInfo(f"{folder}/{name}")
            entry.external_attr = 0o644 << 16  # readable by all, once unpacked
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return content.getvalue()
