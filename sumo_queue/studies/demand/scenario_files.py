"""The fitted flows as a scenario that plain SUMO runs."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

from sumo_queue.errors import InputError
from sumo_queue.scenario.files import read_bytes
from sumo_queue.sheets.counts import Counts
from sumo_queue.studies.demand.flows import Route

CONFIG, NET, ROUTES = "counts.sumocfg", "counts.net.xml", "counts.rou.xml"


def scenario_files(
    net: Path, additional: Sequence[Path], counts: Counts, routes: Sequence[Route]
) -> dict[str, bytes]:
    """Each file by its name. The network is copied, so that the folder can be moved or sent."""
    return {
        NET: b"".join(read_bytes(net)),
        ROUTES: _routes(counts, routes).encode(),
        CONFIG: _config(additional, counts).encode(),
    }


def _routes(counts: Counts, routes: Sequence[Route]) -> str:
    lines = [f'<route id="r{k}" edges={quoteattr(" ".join(route.edges))}/>' for k, route in enumerate(routes)]
    for interval, (begin, end) in enumerate(zip(counts.begins, counts.ends, strict=True)):
        for k, route in enumerate(routes):
            if vehicles := route.vehicles[interval]:
                leaves = "" if route.leaves_at is None else f' arrivalPos="{route.leaves_at:.2f}"'
                lines.append(
                    f'<flow id="r{k}_{interval}" route="r{k}" begin="{begin:.10g}" end="{end:.10g}" '
                    f'period="exp({vehicles / (end - begin):.7f})" '
                    f'departLane="best" departSpeed="max"{leaves}/>'
                )
    return "<routes>\n" + "".join(f"    {line}\n" for line in lines) + "</routes>\n"


def _config(additional: Sequence[Path], counts: Counts) -> str:
    for path in additional:
        if "," in str(path.absolute()):
            raise InputError(
                f"SUMO cannot load {path.absolute()}, as its path has a comma. Move or rename it."
            )
    paths = quoteattr(",".join(str(path.absolute()) for path in additional))
    more = f"\n        <additional-files value={paths}/>" if additional else ""
    return f"""\
<configuration>
    <input>
        <net-file value="{NET}"/>
        <route-files value="{ROUTES}"/>{more}
    </input>
    <time>
        <begin value="{counts.begins[0]:.10g}"/>
        <end value="{counts.ends[-1]:.10g}"/>
    </time>
</configuration>
"""
