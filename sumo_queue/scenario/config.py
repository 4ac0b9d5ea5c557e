"""A .sumocfg, reduced to the options that shape the traffic."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

from sumo_queue.errors import InputError
from sumo_queue.scenario.installation import run_tool, sumo_home
from sumo_queue.scenario.xml import Reader, locate
from sumo_queue.signals.program import is_true

#: Options that name files for SUMO to read. All but the routing tables are XML.
XML_INPUTS = (
    "net-file",
    "additional-files",
    "route-files",
    "weight-files",
    "load-state",
    "device.fcd-replay.files",
)
_INPUTS = (*XML_INPUTS, "astar.all-distances", "astar.landmark-distances")
#: Sections of SUMO's options that write, show or listen, and so change no trip.
_UNUSED_SECTIONS = {
    "configuration",
    "output",
    "report",
    "gui_only",
    "traci_server",
    "tripinfo_device",
    "vehroutes_device",
}
_UNUSED = {"seed", "random", "max-num-teleports", "device.ssm.file", "device.toc.file"}
_NOT_CONFIGS = {"net": "a network", "routes": "a route file", "additional": "an additional file"}


@dataclass(frozen=True)
class _Option:
    name: str
    used: bool


@cache
def _known_options() -> dict[str, _Option]:
    """SUMO's own list of options, by name and by synonym."""
    template = run_tool("sumo", ["--save-template", "stdout"])
    options = {}
    for section in ElementTree.fromstring(template):
        for node in section:
            writes = node.get("type") == "FILE" and node.tag not in (*_INPUTS, "phemlight-path")
            used = not (writes or section.tag in _UNUSED_SECTIONS or node.tag in _UNUSED)
            for name in (node.tag, *node.get("synonymes", "").split()):
                options[name] = _Option(node.tag, used)
    return options


def read_config(reader: Reader, path: Path) -> tuple[dict[str, str], dict[str, tuple[Path, ...]]]:
    """The plain options and the input files, both under the options' main names."""
    options: dict[str, str] = {}
    files: dict[str, tuple[Path, ...]] = {}
    elements = []
    for element in reader.read(path):
        if element.depth == 0 and element.tag in _NOT_CONFIGS:
            raise InputError(
                f"{path} is {_NOT_CONFIGS[element.tag]}, not a .sumocfg. Without a config, "
                "give the network with -n, routes with -r and additional files with -a."
            )
        elements.append(element)
    for element in elements:
        value = element.attributes.get("value", element.attributes.get("v", element.text)).strip()
        # SUMO judges the options that this version does not know: they may be the user's own SUMO's.
        option = _known_options().get(element.tag, _Option(element.tag, used=True))
        if not value or not option.used:
            continue
        if option.name in options or option.name in files:
            raise element.error(f"the option '{option.name}' is set twice.")
        value = re.sub(r"\$\{(.+?)\}", lambda found: _variable(found[1]), value)
        if option.name in _INPUTS:
            files[option.name] = split_files(value, path.parent)
        elif option.name == "phemlight-path":
            options[option.name] = str(locate(value, path.parent)) + os.sep
        else:
            options[option.name] = value
    return options, files


def is_set(options: Mapping[str, str], name: str) -> bool:
    """Whether a yes-or-no option is on, in any of SUMO's spellings."""
    return is_true(options.get(name, ""))


def _variable(name: str) -> str:
    """An environment variable. SUMO comes with this package, so its home is known without one."""
    return os.environ.get(name) or (str(sumo_home()) if name == "SUMO_HOME" else "")


def split_files(text: str, folder: Path) -> tuple[Path, ...]:
    """The files of a comma-separated list. A comma that belongs to an existing file's path stays in it."""
    pieces = text.split(",")
    paths = []
    while pieces:
        candidates = (_find(",".join(pieces[:count]), folder) for count in range(1, min(len(pieces), 8) + 1))
        count, path = next(
            ((count, path) for count, path in enumerate(candidates, 1) if path.is_file()),
            (1, _find(pieces[0], folder)),
        )
        if pieces[0].strip():
            paths.append(path)
        del pieces[:count]
    return tuple(paths)


def _find(name: str, folder: Path) -> Path:
    name = os.path.expanduser(name.strip())  # noqa: PTH111 (pathlib raises on an unknown user)
    path = locate(name, folder)
    # SUMO writes a space in a saved config as %20.
    return path if path.exists() or "%" not in name else locate(unquote(name), folder)
