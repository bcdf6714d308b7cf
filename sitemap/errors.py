"""The errors that sitemap raises."""

from sitemap.fixes import Fix, as_lines


class SitemapError(Exception):
    """Something that the user can fix. The message gives the place, the cause and the fix."""


class InputError(SitemapError, ValueError):
    """A file, setting or argument that cannot be used.

    `fix` has the settings that would settle it, if any would. The message ends with their lines,
    and `remark` is the rest of it.
    """

    def __init__(self, remark: str = "", fix: Fix = ()) -> None:
        super().__init__(remark + as_lines(fix))
        self.remark, self.fix = remark, fix


class OutputError(SitemapError):
    """A result that could not be written. Whatever was there before is unchanged."""
