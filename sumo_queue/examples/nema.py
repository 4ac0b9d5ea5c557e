"""Four coordinated NEMA signals on a suburban arterial, in a made-up evening peak.

Each has eight phases, lane-area detectors at its stop lines, and change intervals in half seconds. Their
timing is an all-day plan: a 110 s cycle, the same splits everywhere, and offsets for a green wave to the
east. In the evening more traffic goes west.
"""

from __future__ import annotations

from collections.abc import Iterator

from sumo_queue.examples.parts import Example, config, network

#: Each signal's id, its metres along the arterial, and the vehicles an hour from each end of its side street.
_SIGNALS = (("Ash", 0, 190), ("Birch", 380, 300), ("Cedar", 700, 140), ("Dale", 1150, 240))
_EASTBOUND, _WESTBOUND = 650, 1000
#: The shares that turn left and right, from the arterial and from a side street.
_MAIN_TURNS, _SIDE_TURNS = (0.09, 0.07), (0.28, 0.24)
_ARM, _POCKET, _SPEED, _SIDE_SPEED = 280, 80, 17.88, 13.41
_CYCLE, _END = 110, 1800
#: By phase: its approach, whether it is the left turn, and its minimum green, split, yellow and red.
_PHASES = {
    1: ("E", True, 5, 18, 3.5, 1.5),
    2: ("W", False, 15, 47, 4.5, 1.5),
    3: ("S", True, 5, 16, 3.5, 1.5),
    4: ("N", False, 7, 29, 3.5, 2),
    5: ("W", True, 5, 18, 3.5, 1.5),
    6: ("E", False, 15, 47, 4.5, 1.5),
    7: ("N", True, 5, 16, 3.5, 1.5),
    8: ("S", False, 7, 29, 3.5, 2),
}
#: The approaches in the order of SUMO's links, with their through lanes. Each has a left-turn lane too.
_THROUGH_LANES = {"N": 1, "E": 2, "S": 1, "W": 2}


def example() -> Example:
    files = {
        "nema.net.xml": _network(),
        "nema.add.xml": _document(
            "additional", (line for k in range(len(_SIGNALS)) for line in _controller(k))
        ),
        "nema.rou.xml": _document("routes", _flows()),
        "nema.sumocfg": config("nema.net.xml", "nema.rou.xml", _END, additional="nema.add.xml"),
    }
    return Example(files, "nema.sumocfg")


def _document(root: str, lines: Iterator[str]) -> str:
    return f"<{root}>\n" + "".join(f"    {line}\n" for line in lines) + f"</{root}>\n"


def _neighbours(k: int) -> dict[str, str]:
    along, signal = ["West", *(name for name, *_ in _SIGNALS), "East"], _SIGNALS[k][0]
    return {"N": f"{signal}N", "E": along[k + 2], "S": f"{signal}S", "W": along[k]}


def _exit(k: int, arm: str, turns: int) -> str:
    """The node that a vehicle from an arm heads for: 1 is left, 2 straight on and 3 right."""
    return _neighbours(k)["NESW"[("NESW".index(arm) + turns) % 4]]


def _network() -> str:
    nodes = [f'<node id="West" x="{-_ARM}" y="0"/>', f'<node id="East" x="{_SIGNALS[-1][1] + _ARM}" y="0"/>']
    edges, connections, signals = [], [], [name for name, *_ in _SIGNALS]
    for k, (signal, x, _) in enumerate(_SIGNALS):
        nodes.append(f'<node id="{signal}" x="{x}" y="0" type="traffic_light" radius="10"/>')
        nodes += [f'<node id="{signal}{arm}" x="{x}" y="{y}"/>' for arm, y in (("N", _ARM), ("S", -_ARM))]
        for arm, other in _neighbours(k).items():
            lanes, stop_line = _THROUGH_LANES[arm], f"{other}-{signal}.pocket"
            road = f'speed="{_SPEED if arm in "EW" else _SIDE_SPEED}" priority="{lanes}"'
            through = " ".join(map(str, range(lanes)))
            edges.append(
                f'<edge id="{other}-{signal}" from="{other}" to="{signal}" numLanes="{lanes + 1}" {road}>'
                f'<split pos="0" lanes="{through}"/>'
                f'<split pos="-{_POCKET}" lanes="{through} {lanes}" idAfter="{stop_line}"/></edge>'
            )
            if other not in signals:
                edges.append(
                    f'<edge id="{signal}-{other}" from="{signal}" to="{other}" numLanes="{lanes}" {road}/>'
                )
            ways = [(3, 0, 0), *((2, lane, lane) for lane in range(lanes)), (1, lanes, 2 - lanes)]
            connections += [
                f'<connection from="{stop_line}" to="{signal}-{_exit(k, arm, turns)}" '
                f'fromLane="{a}" toLane="{b}"/>'
                for turns, a, b in ways
            ]
    return network(nodes, edges, connections)


def _controller(k: int) -> Iterator[str]:
    signal, x, _ = _SIGNALS[k]
    lanes = [
        f"{other}-{signal}.pocket_{lane}"
        for arm, other in _neighbours(k).items()
        for lane in range(_THROUGH_LANES[arm] + 1)
    ]
    for lane in lanes:
        yield f'<laneAreaDetector id="{lane}.stop" lane="{lane}" pos="-20" endPos="-0.1" file="NUL"/>'
    yield f'<tlLogic id="{signal}" type="NEMA" programID="all-day" offset="{round(x / _SPEED)}">'
    parameters = {
        "controllerType": "TS2",
        "coordinate-mode": "true",
        "total-cycle-length": _CYCLE,
        "ring1": "1,2,3,4",
        "ring2": "5,6,7,8",
        "coordinatePhases": "2,6",
        "barrierPhases": "4,8",
        "minRecall": "2,4,6,8",
        "fixForceOff": "false",
    } | {lane: f"{lane}.stop" for lane in lanes}
    yield from (f'    <param key="{key}" value="{value}"/>' for key, value in parameters.items())
    for number, (served, is_left, least, split, yellow, red) in _PHASES.items():
        state = "".join(
            "rG"[arm == served and not is_left] * (1 + through) + "rG"[arm == served and is_left]
            for arm, through in _THROUGH_LANES.items()
        )
        yield (
            f'    <phase name="{number}" duration="99" minDur="{least}" maxDur="{split - yellow - red:g}" '
            f'vehext="2" yellow="{yellow}" red="{red}" state="{state}"/>'
        )
    yield "</tlLogic>"


def _flows() -> Iterator[str]:
    entries = [(0, "W", _EASTBOUND), (len(_SIGNALS) - 1, "E", _WESTBOUND)]
    entries += [(k, arm, volume) for k, (*_, volume) in enumerate(_SIGNALS) for arm in "NS"]
    for k, arm, volume in entries:
        start = f"{_neighbours(k)[arm]}-{_SIGNALS[k][0]}"
        for end, hourly in _destinations(k, arm, volume):
            yield (
                f'<flow id="{start}.{end}" from="{start}" to="{end}" end="{_END}" '
                f'period="exp({hourly / 3600:.5f})" departLane="best" departSpeed="max"/>'
            )


def _destinations(k: int, arm: str, volume: float) -> Iterator[tuple[str, float]]:
    """Where the vehicles that reach a signal by one arm leave the network."""
    signals = [name for name, *_ in _SIGNALS]
    left, right = _MAIN_TURNS if arm in "EW" else _SIDE_TURNS
    for turns, share in ((1, left), (2, 1 - left - right), (3, right)):
        if (node := _exit(k, arm, turns)) in signals:
            yield from _destinations(
                signals.index(node), "W" if signals.index(node) > k else "E", volume * share
            )
        else:
            yield f"{signals[k]}-{node}", volume * share
