"""The errors that sitemap raises."""


class SitemapError(Exception):
    """Something that the user can fix. The message gives the place, the cause and the fix."""


class InputError(SitemapError, ValueError):
    """A file, setting or argument that cannot be used."""


class OutputError(SitemapError):
    """A result that could not be written. Whatever was there before is unchanged."""
