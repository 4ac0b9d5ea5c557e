"""The fitted flows as a scenario that plain SUMO runs."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts import Counts
from sumo_queue.studies.demand.flows import Route
from sumo_queue.studies.demand.road_users import Walk

CONFIG, NET, ROUTES = "counts.sumocfg", "counts.net.xml", "counts.rou.xml"
#: Metres from the corner at which a walk starts and ends.
_FROM_CORNER = 3.0


def scenario_files(
    net: bytes, additional: Sequence[Path], counts: Counts, routes: Sequence[Route], walks: Sequence[Walk]
) -> dict[str, bytes]:
    """Each file by its name. The network is copied, so that the folder can be moved or sent."""
    return {
        NET: net,
        ROUTES: _routes(counts, routes, walks).encode(),
        CONFIG: _config(additional, counts).encode(),
    }


def _routes(counts: Counts, routes: Sequence[Route], walks: Sequence[Walk]) -> str:
    types = dict.fromkeys(route.type for route in routes if route.type)
    lines = [f'<vType id="counted_{name}" vClass="{name}"/>' for name in types]
    lines += [
        f'<route id="r{k}" edges={quoteattr(" ".join(route.edges))}/>' for k, route in enumerate(routes)
    ]
    for interval, (begin, end) in enumerate(zip(counts.begins, counts.ends, strict=True)):
        times = f'begin="{begin:.10g}" end="{end:.10g}"'
        for k, route in enumerate(routes):
            if vehicles := route.vehicles[interval]:
                kind = f' type="counted_{route.type}"' if route.type else ""
                leaves = "" if route.leaves_at is None else f' arrivalPos="{route.leaves_at:.2f}"'
                lines.append(
                    f'<flow id="r{k}_{interval}"{kind} route="r{k}" {times} '
                    f'period="exp({vehicles / (end - begin):.7f})" '
                    f'departLane="best" departSpeed="max"{leaves}/>'
                )
        for k, walk in enumerate(walks):
            if (rate := walk.people[interval] / 2 / (end - begin)) >= 1e-7:
                for way, ends in zip("ab", (walk.ends, walk.ends[::-1]), strict=True):
                    start, stop = (-_FROM_CORNER if at_end else _FROM_CORNER for _, at_end in ends)
                    lines.append(
                        f'<personFlow id="p{k}{way}_{interval}" {times} period="exp({rate:.7f})" '
                        f'departPos="{start:g}"><walk from={quoteattr(ends[0][0])} '
                        f'to={quoteattr(ends[1][0])} arrivalPos="{stop:g}"/></personFlow>'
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
