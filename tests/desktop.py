"""Starts the QGIS desktop program on a virtual screen, and has it carry out a session.

A session is a function in the folder `inside_qgis`. It runs in QGIS's own Python, and returns what
it found. QGIS is the machine's own, or the one that `.ci/qgis-trixie` builds in a folder.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

SESSIONS = Path(__file__).with_name("inside_qgis")
CHECKOUT = Path(__file__).parents[1]
TRIXIE = Path(os.environ.get("QGIS_TRIXIE", "/opt/qgis-trixie"))
TIMEOUT_S = 1500
# The mounts end with the process. The whole machine shows as /host, where sitemap is installed.
_ENTER = """
root=$1 shared=$2
shift 2
mkdir -p "$root/host"
mount --rbind / "$root/host"
for folder in /dev /proc /tmp /etc/ssl/certs $shared; do
  mkdir -p "$root$folder"
  mount --rbind "$folder" "$root$folder"
done
exec chroot "$root" "$@"
"""


@dataclass(frozen=True)
class Desktop:
    """A QGIS installation. `root` is the folder of one that is not the machine's own."""

    root: Path | None = None

    @property
    def installed(self):
        found = (self.root / ".complete").exists() if self.root else shutil.which("qgis")
        return bool(found and shutil.which("xvfb-run"))

    def inside(self, *command):
        """The command line that runs a program of this installation."""
        if self.root is None:
            return list(command)
        privileges = [] if os.geteuid() == 0 else ["--map-root-user"]
        shared = f"{CHECKOUT} {tempfile.gettempdir()}"
        enter = ["sh", "-ec", _ENTER, "enter", self.root, shared]
        return ["unshare", "--mount", *privileges, *enter, *command]

    def sitemap_program(self, folder):
        """Writes a program with which this QGIS can call the sitemap under test."""
        leave = ["/usr/sbin/chroot", "/host"] if self.root else []
        words = [*leave, "env", f"PYTHONPATH={CHECKOUT}", sys.executable, "-m", "sitemap"]
        program = folder / "sitemap"
        program.write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
        program.chmod(0o755)
        return program

    def environment(self, scratch):
        """QGIS gets its own Python and a home of its own."""
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "QT_", "XDG_"))}
        (scratch / "home").mkdir(exist_ok=True, mode=0o700)
        return kept | {
            "PATH": "/usr/sbin:/usr/bin:/sbin:/bin",
            "HOME": str(scratch / "home"),
            "XDG_RUNTIME_DIR": str(scratch / "home"),
            "QGIS_CUSTOM_CONFIG_PATH": str(scratch / "home"),
            "LANG": "C.UTF-8",
            "PYTHONDONTWRITEBYTECODE": "1",
        }

    def session(self, name, scratch, arguments):
        """What the session `module.function` returns. A crash of QGIS fails the test."""
        report = scratch / f"{name}.json"
        request = {"session": name, "arguments": arguments, "report": report, "folder": SESSIONS}
        qgis = ["qgis", "--nologo", "--noversioncheck", "--code", SESSIONS / "start.py"]
        qgis += ["--globalsettingsfile", SESSIONS / "offline.ini"]
        screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1400x900x24"]
        done = subprocess.run(
            [*screen, *self.inside(*qgis)],
            env=self.environment(scratch) | {"QGIS_SESSION": json.dumps(request, default=str)},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=TIMEOUT_S,
        )
        assert done.returncode == 0, f"QGIS ended with {done.returncode}:\n{done.stdout[-6000:]}"
        return json.loads(report.read_text("utf-8"))


DESKTOPS = {"machine": Desktop(), "trixie": Desktop(TRIXIE)}
