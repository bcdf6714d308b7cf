"""The maps that a user asks for by name: contour maps of any analyte, and `[[maps]]`."""
