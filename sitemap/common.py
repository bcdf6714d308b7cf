"""What every stage shares: array types, unit constants and packaged tables."""

import hashlib
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Objects = NDArray[Any]

SQUARE_METRES_PER_ACRE = 4046.8564224
CUBIC_METRES_PER_CUBIC_YARD = 0.9144**3


def packaged_table(stage: str, name: str, **options: Any) -> pd.DataFrame:
    """A CSV file from a stage's `data` folder, or all those of a folder there as one table."""
    source = files("sitemap") / stage / "data" / name
    if source.is_dir():
        parts = sorted(part.name for part in source.iterdir() if part.name.endswith(".csv"))
        return pd.concat(packaged_table(stage, f"{name}/{part}", **options) for part in parts)
    with source.open(encoding="utf-8") as file:
        return pd.read_csv(file, **options)


def significant(values: Floats, digits: int = 12) -> Floats:
    """Rounded to so many significant digits.

    >>> significant(np.array([0.1 + 0.2, 0.0, -123456.0]), 3).tolist()
    [0.3, 0.0, -123000.0]
    """
    places = digits - 1 - np.floor(np.log10(np.clip(np.abs(values), 1e-100, 1e100)))
    up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
    return np.asarray(np.round(values * up / down) * down / up)


def sha256(path: Path) -> str:
    """The checksum of a file, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
