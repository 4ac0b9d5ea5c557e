"""The SUMO that is installed with the package."""

from __future__ import annotations

import importlib.util
import os
import re
import subprocess
from collections.abc import Sequence
from pathlib import Path

from sumo_queue.errors import SumoQueueError

_MISSING_LIBRARY = re.compile(r"([\w.+-]+\.so[\d.]*): cannot open shared object|Library not loaded: (\S+)")


def sumo_home() -> Path:
    spec = importlib.util.find_spec("sumo")
    if spec is None or spec.origin is None:
        raise SumoQueueError("SUMO is not installed. Run: pip install eclipse-sumo libsumo")
    return Path(spec.origin).parent


def environment() -> dict[str, str]:
    """Variables that point SUMO at its own data, whatever other installation the user has."""
    home = sumo_home()
    projections = str(home / "data" / "proj")
    return {"PROJ_LIB": projections, "PROJ_DATA": projections, **os.environ, "SUMO_HOME": str(home)}


def missing_library(log: str) -> str | None:
    """A message that names the system library that `log` complains of, if it does."""
    found = _MISSING_LIBRARY.search(log)
    if found is None:
        return None
    return (
        f"SUMO needs the system library {found[1] or found[2]}, which is not installed. On Debian or "
        "Ubuntu: apt-get install libgl1 libx11-6 libxext6 libxrender1 libatomic1 libexpat1"
    )


def run_tool(name: str, arguments: Sequence[str], folder: Path | None = None) -> str:
    """Run one of SUMO's programs, or the one at the absolute path `name`, and return what it prints."""
    program = Path(name) if Path(name).is_absolute() else sumo_home() / "bin" / name
    try:
        done = subprocess.run(
            [str(program), *arguments],
            cwd=folder,
            env=None if Path(name).is_absolute() else environment(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=600,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SumoQueueError(f"Cannot run {program}: {error}") from error
    if done.returncode:
        said = done.stderr.strip() or f"exit status {done.returncode}"
        raise SumoQueueError(missing_library(done.stderr) or f"{name} failed: {said}")
    return done.stdout
