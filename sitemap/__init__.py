"""From sediment lab results to 1.0 toxic-unit remedy footprints, ready for QGIS."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"
__all__ = [
    "InputError",
    "OutputError",
    "Site",
    "SitemapError",
    "analyse",
    "compare",
    "contour",
    "interpolate",
    "krige",
    "plan",
    "run",
    "score",
]

if TYPE_CHECKING:
    from sitemap.api import analyse, contour, plan, run, score
    from sitemap.comparison import compare
    from sitemap.errors import InputError, OutputError, SitemapError
    from sitemap.interpolation import interpolate, krige
    from sitemap.site import Site

# Loaded on first use, so that `sitemap --help` does not wait for the scientific libraries.
_HOMES = {
    "InputError": "errors",
    "OutputError": "errors",
    "Site": "site",
    "SitemapError": "errors",
    "analyse": "api",
    "compare": "comparison",
    "contour": "api",
    "interpolate": "interpolation",
    "krige": "interpolation",
    "plan": "api",
    "run": "api",
    "score": "api",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'sitemap' has no attribute {name!r}")
    return getattr(import_module(f"sitemap.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
