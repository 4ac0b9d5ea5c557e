"""Example scenarios, built with netconvert when they are asked for.

The arterial has the topology and demand of Osorio and Yamani's case study: a two-way road through four
signals, with no turns. The paper gives no geometry, so the spacing and the starting plan are ours.
"""

from __future__ import annotations

import re
import tempfile
from pathlib import Path

from sumo_queue.errors import InputError
from sumo_queue.scenario.installation import run_tool
from sumo_queue.writing import StrPath, write_atomic, write_error

NAMES = ("arterial",)

_SPACING, _APPROACH, _SPEED = 100, 200, 13.89
_GREEN, _YELLOW, _END = 27, 3, 4500
#: Each route's nodes, the paper's numbers for its lanes, and its vehicles an hour at medium and high demand.
_ROUTES = {
    "eastbound": ("W J1 J2 J3 J4 E", "2 6 12 16 20", 700, 900),
    "westbound": ("E J4 J3 J2 J1 W", "19 15 11 5 1", 700, 900),
    "south1": ("N1 J1 S1", "3 4", 100, 100),
    "south2": ("N2 J2 S2", "7 9", 600, 600),
    "north2": ("S2 J2 N2", "10 8", 600, 600),
    "north3": ("S3 J3 N3", "14 13", 100, 200),
    "south4": ("N4 J4 S4", "17 18", 100, 200),
}


def write_example(name: str, folder: StrPath) -> Path:
    """Write an example's files into `folder`, and return its main config. No file is overwritten."""
    if name not in NAMES:
        raise InputError(f"There is no example '{name}'. Choose from: {', '.join(NAMES)}.")
    folder = Path(folder)
    files = {"arterial.net.xml": _network()}
    for demand in ("medium", "high"):
        files[f"{demand}.rou.xml"] = _demand(high=demand == "high")
        files[f"{demand}.sumocfg"] = _config(demand)
    try:
        # A file that already is what we would write is no obstacle, so the command can be repeated.
        new = {file: text for file, text in files.items() if not _holds(folder / file, text)}
        if taken := [file for file in new if (folder / file).exists()]:
            raise InputError(f"{folder} already holds {', '.join(taken)}. Choose another folder.")
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError) as error:
        raise InputError(f"{folder} is not a folder.") from error
    except OSError as error:
        raise write_error(folder, error) from error
    for file, text in new.items():
        write_atomic(folder / file, text)
    return folder / "medium.sumocfg"


def _holds(path: Path, text: str) -> bool:
    return path.is_file() and path.read_bytes() == text.encode()


def _network() -> str:
    places = {"W": (-_APPROACH, 0), "E": (3 * _SPACING + _APPROACH, 0)}
    for k in range(4):
        for letter, y in (("J", 0), ("N", _APPROACH), ("S", -_APPROACH)):
            places[f"{letter}{k + 1}"] = (k * _SPACING, y)
    nodes = [
        f'<node id="{node}" x="{x}" y="{y}" type="{"traffic_light" if node[0] == "J" else "priority"}"/>'
        for node, (x, y) in places.items()
    ]
    edges, connections = [], []
    for path, lanes, *_ in _ROUTES.values():
        stops, ids = path.split(), lanes.split()
        for k, edge in enumerate(ids):
            edges.append(f'<edge id="{edge}" from="{stops[k]}" to="{stops[k + 1]}" speed="{_SPEED}"/>')
            if k:
                connections.append(f'<connection from="{ids[k - 1]}" to="{edge}"/>')
    arguments = ["-o", "net.xml", "--no-turnarounds", "--no-warnings"]
    arguments += [f"--tls.cycle.time={2 * (_GREEN + _YELLOW)}", f"--tls.yellow.time={_YELLOW}"]
    with tempfile.TemporaryDirectory() as scratch:
        for kind, lines in (("node", nodes), ("edge", edges), ("connection", connections)):
            write_atomic(Path(scratch, f"{kind}s.xml"), f"<{kind}s>{''.join(lines)}</{kind}s>")
            arguments.append(f"--{kind}-files={kind}s.xml")
        run_tool("netconvert", arguments, Path(scratch))
        text = Path(scratch, "net.xml").read_text(encoding="utf-8")
    # netconvert's header holds the time of day.
    return re.sub(r"<!--.*?-->\s*", "", text, count=1, flags=re.DOTALL)


def _demand(*, high: bool) -> str:
    flows = "".join(
        f'    <flow id="{name}" type="car" begin="0" end="{_END}" '
        f'period="exp({(heavy if high else medium) / 3600:.6f})" departSpeed="max">\n'
        f'        <route edges="{lanes}"/>\n'
        "    </flow>\n"
        for name, (_, lanes, medium, heavy) in _ROUTES.items()
    )
    return f'<routes>\n    <vType id="car" length="4" minGap="1"/>\n{flows}</routes>\n'


def _config(demand: str) -> str:
    return f"""\
<configuration>
    <input>
        <net-file value="arterial.net.xml"/>
        <route-files value="{demand}.rou.xml"/>
    </input>
    <time>
        <begin value="0"/>
        <end value="{_END}"/>
    </time>
</configuration>
"""
