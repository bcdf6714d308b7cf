"""Time and memory of whole commands, turn about with release 0.2. Needs Linux.

    python benchmarks/commands.py [example] [duwamish] [intake] [river]

Set STAGES=1 to see when each stage starts. The Lower Duwamish is real, and needs the field data;
the rest is synthetic.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from contextlib import suppress
from pathlib import Path
from threading import Thread
from typing import NamedTuple

import large_sites
import psutil
import release
from common import FIELD_DATA, ROOT, show

ROUNDS = 3
# The levels are illustrative.
DUWAMISH = """
crs = "EPSG:2285"
boundary = "water.geojson"
data = [{ path = "results.csv", crs = "EPSG:2285" }]
cleanup_levels = [
    { analyte = "Total PCBs", level = 240, unit = "ug/kg" },
    { analyte = "Arsenic", level = 57, unit = "mg/kg" },
]
remedy = { drivers = ["total_pcbs", "arsenic"] }
"""
THREE_MAPS = """
maps = [{ analyte = "Total PCBs" }, { analyte = "Arsenic" }, { show = "remedy" }]
"""


class Usage(NamedTuple):
    """Of a command and its children together. Processor time is the surer on a busy machine."""

    seconds: float
    processor_seconds: float
    peak_gb: float


def _resident_gb(process, processor_seconds):
    """Of a process and its children together. Each one's processor time so far is noted by id."""
    with suppress(psutil.Error):
        family = [process, *process.children(recursive=True)]
        processor_seconds.update({p.pid: sum(p.cpu_times()[:2]) for p in family})
        return sum(p.memory_info().rss for p in family) / 1e9
    return 0


def measure(source, *arguments):
    """The usage of one command of the sitemap in `source`."""
    start, stages, peak, processor_seconds = time.perf_counter(), [], 0, {}
    process = psutil.Popen(
        [sys.executable, "-m", "sitemap", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env=release.environment(source),
    )

    def listen():
        stages.extend((time.perf_counter() - start, line.strip()) for line in process.stderr)

    (listener := Thread(target=listen)).start()
    while listener.is_alive():
        peak = max(peak, _resident_gb(process, processor_seconds))
        listener.join(0.2)
    failed, seconds = process.wait(), time.perf_counter() - start
    if failed or os.environ.get("STAGES"):
        print(*(f"{at:6.1f} s {line}" for at, line in stages), sep="\n", file=sys.stderr)
    if failed:
        raise SystemExit("sitemap failed")
    return Usage(seconds, sum(processor_seconds.values()), peak)


def turn_about(old, scratch, rounds, baseline, commands):
    """A row for each of `commands`, with its median time over the release's for `baseline`."""
    contenders = {"release": (old, baseline)} | {n: (ROOT, c) for n, c in commands.items()}
    runs = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, (source, arguments) in contenders.items():
            with tempfile.TemporaryDirectory(dir=scratch) as out:
                runs[name].append(measure(source, *arguments, "--out", out))
    usual = {
        name: Usage(*map(statistics.median, zip(*each, strict=True))) for name, each in runs.items()
    }
    before = usual["release"]
    return [
        {
            "command": name,
            "seconds": usual[name].seconds,
            "release_seconds": before.seconds,
            "ratio": usual[name].seconds / before.seconds,
            "processor_seconds": usual[name].processor_seconds,
            "processor_ratio": usual[name].processor_seconds / before.processor_seconds,
            "peak_gb": usual[name].peak_gb,
            "release_peak_gb": before.peak_gb,
        }
        for name in commands
    ]


def example(old, scratch):
    run = ("run", old / "example_sites" / "gasworks-reach")
    quick = (*run, "--quick")
    rows = turn_about(old, scratch, ROUNDS, run, {"run, the release's example": run})
    return rows + turn_about(old, scratch, ROUNDS, quick, {"run --quick, the same": quick})


def duwamish(old, scratch):
    """The release has no list of maps, so it runs the same site without one."""
    data = FIELD_DATA / "lower-duwamish"
    with zipfile.ZipFile(data / "results.zip") as archive:
        archive.extractall(scratch)
    (scratch / "water.geojson").write_bytes((data / "water.geojson").read_bytes())
    (scratch / "unlisted.toml").write_text(DUWAMISH, "utf-8")
    (scratch / "site.toml").write_text(DUWAMISH + THREE_MAPS, "utf-8")
    commands = {
        "run, the Duwamish with three maps": ("run", scratch),
        "contour, its Total PCBs": ("contour", scratch, "--analyte", "Total PCBs"),
    }
    return turn_about(old, scratch, 3, ("run", scratch / "unlisted.toml"), commands)


def intake(old, scratch):
    score = ("score", large_sites.long_table(scratch, 10), "--crs", "EPSG:26918")
    return turn_about(old, scratch, 3, score, {"score, 1 million rows": score})


def river(old, scratch):
    run = ("run", large_sites.river(scratch, 10))
    return turn_about(old, scratch, 1, run, {"run, 60 km river, 10,000 stations": run})


def main(names):
    with tempfile.TemporaryDirectory() as folder:
        old = release.unpack(Path(folder) / "release", "0.2")
        for source in (old, ROOT):  # as in an installation
            subprocess.run(
                [sys.executable, "-m", "compileall", "-q", source / "sitemap"], check=True
            )
        for job in (job for job in (example, duwamish, intake, river) if job.__name__ in names):
            (scratch := Path(folder) / job.__name__).mkdir()
            show(job(old, scratch))


if __name__ == "__main__":
    main(sys.argv[1:] or ["example", "duwamish", "intake", "river"])
