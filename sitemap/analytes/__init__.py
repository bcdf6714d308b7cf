"""The analytes that sitemap knows: their names, their congeners and their units."""
