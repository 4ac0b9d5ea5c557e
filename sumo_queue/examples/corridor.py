"""A corridor of three signals with left-turn lanes, and a day of made-up turning counts.

Main Street carries a morning peak to the east and an evening peak to the west.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterator

from sumo_queue.examples.parts import Example, network

#: Each signal's id, its metres along Main Street, its side street, and that street's peak vehicles an hour.
_SIGNALS = (("Oak", 0, "Oak Avenue", 70), ("Mill", 260, "Mill Road", 130), ("Park", 560, "Park Lane", 60))
_MAIN_PEAK = 480
_ARM, _POCKET = 200, 60
#: The shares that turn left and right, from Main Street and from a side street.
_MAIN_TURNS, _SIDE_TURNS = (0.10, 0.07), (0.30, 0.30)
#: Every signal's seconds of green: Main Street's left turns, Main Street, side street.
_GREENS = (8, 40, 27)


def example() -> Example:
    return Example({"corridor.net.xml": _network(), "counts.csv": _counts()}, "counts.csv")


def _network() -> str:
    along = [("West", -_ARM), *((name, x) for name, x, *_ in _SIGNALS), ("East", _SIGNALS[-1][1] + _ARM)]
    nodes = [f'<node id="{name}" x="{x}" y="0"/>' for name, x in (along[0], along[-1])]
    edges, connections, programs = [], [], []

    def road(start: str, stop: str, name: str, parts: str = "", lanes: int = 1) -> None:
        speed, priority = (13.89, 2) if name == "Main Street" else (11.11, 1)
        edges.append(
            f'<edge id="{start}-{stop}" from="{start}" to="{stop}" name="{name}" numLanes="{lanes}" '
            f'speed="{speed}" priority="{priority}">{parts}</edge>'
        )

    for k, (signal, x, street, _) in enumerate(_SIGNALS, 1):
        west, east, north, south = along[k - 1][0], along[k + 1][0], f"{signal}N", f"{signal}S"
        nodes.append(f'<node id="{signal}" x="{x}" y="0" type="traffic_light"/>')
        for end, y in ((north, _ARM), (south, -_ARM)):
            nodes.append(f'<node id="{end}" x="{x}" y="{y}"/>')
            road(end, signal, street)
            road(signal, end, street)
        for before, left, ahead, right in ((west, north, east, south), (east, south, west, north)):
            stop_line = f"{before}-{signal}.pocket"
            splits = f'<split pos="0" lanes="0"/><split pos="-{_POCKET}" lanes="0 1" idAfter="{stop_line}"/>'
            road(before, signal, "Main Street", splits, lanes=2)
            connections += [
                f'<connection from="{stop_line}" to="{signal}-{to}" fromLane="{lane}" toLane="0"/>'
                for to, lane in ((right, 0), (ahead, 0), (left, 1))
            ]
        programs.append(_program(signal))
    road(_SIGNALS[0][0], "West", "Main Street")
    road(_SIGNALS[-1][0], "East", "Main Street")
    return network(nodes, edges, connections, programs=programs)


def _program(signal: str) -> str:
    """The links come from the north, east, south and west, each as right, straight and left."""
    phases = []
    for seconds, green in zip(_GREENS, ("rrrrrG", "rrrGGg", "GGgrrr"), strict=True):
        phases += [(seconds, green), (3, green.lower().replace("g", "y")), (2, "rrrrrr")]
    lines = "".join(f'<phase duration="{seconds}" state="{state * 2}"/>' for seconds, state in phases)
    return f'<tlLogic id="{signal}" type="static" programID="0" offset="0">{lines}</tlLogic>'


def _counts() -> str:
    chance, rows = random.Random(1), []
    for quarter in range(96):
        hour = quarter / 4 + 0.125
        side = [peak * _level(hour, 0.9, 1.0) for *_, peak in _SIGNALS]
        eastbound = list(_along(_MAIN_PEAK * _level(hour, 1.0, 0.45), side))
        westbound = list(_along(_MAIN_PEAK * _level(hour, 0.4, 1.0), side[::-1]))[::-1]
        for k, (signal, *_) in enumerate(_SIGNALS):
            hourly = (
                _split(side[k], _SIDE_TURNS) * 2
                + _split(eastbound[k], _MAIN_TURNS)
                + _split(westbound[k], _MAIN_TURNS)
            )
            # A scatter like a real count's, from the one method whose draws are the same in every Python.
            cells = [max(0, round(v / 4 + math.sqrt(v / 4) * (2 * chance.random() - 1))) for v in hourly]
            time = f"{quarter // 4:02}:{quarter % 4 * 15:02}"
            rows.append((k, f"2024-03-19,{time},{signal},{','.join(map(str, cells))}\n"))
    header = "DATE,TIME,INTID,NBL,NBT,NBR,SBL,SBT,SBR,EBL,EBT,EBR,WBL,WBT,WBR\n"
    return header + "".join(row for _, row in sorted(rows))


def _level(hour: float, morning: float, evening: float) -> float:
    """Traffic as a share of the busiest hour's: a quiet night, a working day, and two peaks."""
    day = 0.02 + 0.2 * math.exp(-(((hour - 13.5) / 7) ** 6))
    peaks = ((8.0, 1.0, morning), (17.25, 1.2, evening))
    return day + sum((top - 0.22) * math.exp(-(((hour - at) / width) ** 2)) for at, width, top in peaks)


def _along(entering: float, side: list[float]) -> Iterator[float]:
    """What arrives at each signal in turn, as vehicles turn off Main Street and onto it."""
    for volume in side:
        yield entering
        entering = entering * (1 - sum(_MAIN_TURNS)) + volume * sum(_SIDE_TURNS)


def _split(volume: float, turns: tuple[float, float]) -> list[float]:
    return [volume * turns[0], volume * (1 - sum(turns)), volume * turns[1]]
