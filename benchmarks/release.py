"""A release, taken from the repository's history, to measure against in the same run."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

COMMITS = {
    "0.1": "764aff3abf1e7ee714ac10297bf1787288c8fe3b",
    "0.2": "ca893e1c67a07873abda91c56ba82c47fcd87e32",
}
ROOT = Path(__file__).parents[1]


def unpack(folder, version="0.1"):
    """Put the release's files into `folder`, and return it."""
    line = ["git", "archive", COMMITS[version]]
    archive = subprocess.run(line, cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return Path(folder)


def environment(source):
    """For a subprocess that is to import sitemap from `source`, and from nowhere else."""
    return os.environ | {"PYTHONPATH": str(source), "PYTHONSAFEPATH": "1"}
