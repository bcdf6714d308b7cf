"""The QGIS plugin: a Processing provider that calls the sitemap command and loads its result.

This package runs in QGIS's own Python, which may be as old as 3.8. It imports only what QGIS ships,
and nothing from the rest of sitemap. `sitemap qgis-plugin` packs it as `sitemap_qgis`.
"""

from typing import Any


def classFactory(iface: Any) -> Any:
    """The plugin, as QGIS asks for it."""
    from .plugin import SitemapPlugin

    return SitemapPlugin(iface)
