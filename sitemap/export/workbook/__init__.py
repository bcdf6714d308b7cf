"""The workbook, tables.xlsx."""

from sitemap.export.workbook.book import write_workbook

__all__ = ["write_workbook"]
