"""What every example is made of."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sumo_queue.writing import write_atomic


@dataclass(frozen=True)
class Example:
    """The text of each file by its name, and the name of the file to start from."""

    files: Mapping[str, str]
    main: str


def network(
    nodes: Sequence[str],
    edges: Sequence[str],
    connections: Sequence[str],
    options: Sequence[str] = (),
    programs: Sequence[str] = (),
) -> str:
    """The network that netconvert builds from these plain XML elements, the same text every time."""
    arguments = ["-o", "net.xml", "--no-turnarounds", "--no-warnings", *options]
    # The command line lists the examples in its help, which must not wait for numpy.
    from sumo_queue.scenario.installation import run_tool

    with tempfile.TemporaryDirectory() as scratch:
        for kind, lines in (("node", nodes), ("edge", edges), ("connection", connections)):
            write_atomic(Path(scratch, f"{kind}s.xml"), f"<{kind}s>{''.join(lines)}</{kind}s>")
            arguments.append(f"--{kind}-files={kind}s.xml")
        if programs:
            write_atomic(Path(scratch, "programs.xml"), f"<tlLogics>{''.join(programs)}</tlLogics>")
            arguments.append("--tllogic-files=programs.xml")
        run_tool("netconvert", arguments, Path(scratch))
        text = Path(scratch, "net.xml").read_text(encoding="utf-8")
    # netconvert's header holds the time of day.
    return re.sub(r"<!--.*?-->\s*", "", text, count=1, flags=re.DOTALL)


def config(net: str, routes: str, end: int, additional: str = "") -> str:
    more = f'\n        <additional-files value="{additional}"/>' * bool(additional)
    return f"""\
<configuration>
    <input>
        <net-file value="{net}"/>
        <route-files value="{routes}"/>{more}
    </input>
    <time>
        <begin value="0"/>
        <end value="{end}"/>
    </time>
</configuration>
"""
