"""The arterial has the topology and demand of Osorio and Yamani's case study.

It is a two-way road through four signals, with no turns. The paper gives no geometry, so the spacing and
the starting plan are ours.
"""

from __future__ import annotations

from sumo_queue.examples.parts import Example, config, network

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


def example() -> Example:
    files = {"arterial.net.xml": _network()}
    for demand in ("medium", "high"):
        files[f"{demand}.rou.xml"] = _demand(high=demand == "high")
        files[f"{demand}.sumocfg"] = config("arterial.net.xml", f"{demand}.rou.xml", _END)
    return Example(files, "medium.sumocfg")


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
    timing = [f"--tls.cycle.time={2 * (_GREEN + _YELLOW)}", f"--tls.yellow.time={_YELLOW}"]
    return network(nodes, edges, connections, timing)


def _demand(*, high: bool) -> str:
    flows = "".join(
        f'    <flow id="{name}" type="car" begin="0" end="{_END}" '
        f'period="exp({(heavy if high else medium) / 3600:.6f})" departSpeed="max">\n'
        f'        <route edges="{lanes}"/>\n'
        "    </flow>\n"
        for name, (_, lanes, medium, heavy) in _ROUTES.items()
    )
    return f'<routes>\n    <vType id="car" length="4" minGap="1"/>\n{flows}</routes>\n'
