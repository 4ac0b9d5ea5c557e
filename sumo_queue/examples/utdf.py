"""A made-up Synchro model, as a UTDF file in feet: two coordinated signals and a stop sign on Mill Road.

The signals' offsets favour the eastbound traffic, and more goes west. A second file has the same street
once shops have opened on Pine Street.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from sumo_queue.examples.parts import Example

#: By INTID: the type, and x and y. Type 0 is a signal, 1 an end of the model and 3 unsignalised.
_NODES = {
    1: (0, 0, 0),
    2: (0, 1100, 0),
    3: (3, 1900, 0),
    10: (1, -800, 0),
    11: (1, 0, 600),
    12: (1, 0, -600),
    21: (1, 1100, 600),
    31: (1, 1900, -500),
    40: (1, 2500, 0),
}
#: By the two nodes, west or south first: the street, its miles an hour, and its lanes each way.
_STREETS = {
    (10, 1): ("Mill Road", 35, 2),
    (1, 2): ("Mill Road", 35, 2),
    (2, 3): ("Mill Road", 35, 2),
    (3, 40): ("Mill Road", 35, 2),
    (12, 1): ("Oak Street", 25, 1),
    (1, 11): ("Oak Street", 25, 1),
    (2, 21): ("Pine Street", 25, 1),
    (31, 3): ("Quarry Lane", 25, 1),
}
_LANE_ROWS = ("Up Node", "Dest Node", "Lanes", "Shared", "Storage", "Phase1", "PermPhase1", "Volume")
#: By node and movement, the values of those rows. 0 leaves a cell of the last four empty.
_LANES = {
    1: {
        "NBL": (12, 10, 1, 0, 100, 0, 8, 60),
        "NBT": (12, 11, 1, 2, 0, 8, 0, 140),
        "NBR": (12, 2, 0, 0, 0, 0, 0, 50),
        "SBL": (11, 2, 0, 0, 0, 0, 4, 40),
        "SBT": (11, 12, 1, 3, 0, 4, 0, 120),
        "SBR": (11, 10, 0, 0, 0, 0, 0, 40),
        "EBL": (10, 11, 1, 0, 150, 5, 0, 70),
        "EBT": (10, 2, 2, 2, 0, 2, 0, 480),
        "EBR": (10, 12, 0, 0, 0, 0, 0, 50),
        "WBL": (2, 12, 1, 0, 200, 1, 0, 110),
        "WBT": (2, 10, 2, 0, 0, 6, 0, 760),
        "WBR": (2, 11, 1, 0, 120, 0, 6, 80),
    },
    2: {
        "SBL": (21, 3, 1, 0, 0, 4, 0, 110),
        "SBR": (21, 1, 1, 0, 100, 0, 4, 90),
        "EBL": (1, 21, 1, 0, 150, 5, 2, 80),
        "EBT": (1, 3, 2, 0, 0, 2, 0, 490),
        "WBT": (3, 1, 2, 2, 0, 6, 0, 780),
        "WBR": (3, 21, 0, 0, 0, 0, 0, 90),
    },
    3: {
        "NBL": (31, 2, 1, 2, 0, 0, 0, 20),
        "NBR": (31, 40, 0, 0, 0, 0, 0, 30),
        "EBT": (2, 40, 2, 2, 0, 0, 0, 570),
        "EBR": (2, 31, 0, 0, 0, 0, 0, 30),
        "WBL": (40, 31, 0, 0, 0, 0, 0, 20),
        "WBT": (40, 2, 2, 1, 0, 0, 0, 850),
    },
}
#: The build alternative: the shops' trips at Pine Street, and a westbound bay for those who turn in.
_BUILD = {
    "SBL": (21, 3, 1, 0, 0, 4, 0, 210),
    "SBR": (21, 1, 1, 0, 100, 0, 4, 200),
    "EBL": (1, 21, 1, 0, 150, 5, 2, 190),
    "WBT": (3, 1, 2, 0, 0, 6, 0, 780),
    "WBR": (3, 21, 1, 0, 150, 0, 6, 200),
}
_CYCLE = 90
_OFFSETS = {1: 0, 2: 22}
_BRP = (111, 112, 211, 212, 121, 122, 221, 222)
#: By node and phase: its start after the offset, its split, minimum, yellow, red, walk and don't-walk.
_PHASES: Mapping[int, Mapping[int, tuple[float, ...]]] = {
    1: {
        1: (-18, 18, 5, 3.2, 1.8, 0, 0),
        2: (0, 38, 10, 3.9, 1.6, 7, 12),
        4: (38, 34, 7, 3.3, 2.4, 7, 17),
        5: (-18, 14, 5, 3.2, 1.8, 0, 0),
        6: (-4, 42, 10, 3.9, 1.8, 7, 12),
        8: (38, 34, 7, 3.3, 2.4, 7, 17),
    },
    2: {
        2: (-15, 55, 10, 3.9, 1.3, 0, 0),
        4: (40, 35, 7, 3, 2.2, 7, 15),
        5: (-15, 15, 5, 3.2, 1.8, 0, 0),
        6: (0, 40, 10, 3.9, 1.3, 7, 10),
    },
}

Row = Iterable[object]
Lanes = Mapping[int, Mapping[str, tuple[int, ...]]]


def example() -> Example:
    build = _LANES | {2: _LANES[2] | _BUILD}
    return Example({"mill-road.csv": _file(_LANES), "mill-road-build.csv": _file(build)}, "mill-road.csv")


def _file(lanes: Lanes) -> str:
    approaches = ("NB", "SB", "EB", "WB")
    movements = [approach + turn for approach in approaches for turn in "LTR"]
    phases = [f"D{number}" for number in range(1, 9)]
    network = [("UTDFVERSION", 8), ("Metric", 0), ("DefWidth", 12), ("vehLength", 25), ("heavyvehlength", 45)]
    nodes = ((node, *values) for node, values in _NODES.items())
    sections: list[tuple[str, str, Row, Iterable[Row]]] = [
        ("Network", "Network Settings", ("RECORDNAME", "DATA"), network),
        ("Nodes", "Node Data", ("INTID", "TYPE", "X", "Y"), nodes),
        ("Links", "Link Data", ("RECORDNAME", "INTID", *approaches), _by_column(_links(lanes), approaches)),
        (
            "Lanes",
            "Lane Group Data",
            ("RECORDNAME", "INTID", *movements),
            _by_column(_lanes(lanes), movements),
        ),
        ("Timeplans", "Timing Plan Settings", ("RECORDNAME", "INTID", "DATA"), _timeplans()),
        ("Phases", "Phasing Data", ("RECORDNAME", "INTID", *phases), _by_column(_phases(), phases)),
    ]
    rows = [
        row for name, title, header, body in sections for row in ([f"[{name}]"], [title], header, *body, [])
    ]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def _by_column(
    cells: Iterable[tuple[int, str, Mapping[str, object]]], columns: Iterable[str]
) -> Iterator[Row]:
    """From a node, a column and its values by row, to the file's rows."""
    tables: dict[int, dict[str, dict[str, object]]] = {}
    for node, column, values in cells:
        for row, value in values.items():
            tables.setdefault(node, {}).setdefault(row, {})[column] = value
    for node, table in sorted(tables.items()):
        for row, values in table.items():
            yield row, node, *(values.get(column, "") for column in columns)


def _links(lanes: Lanes) -> Iterator[tuple[int, str, dict[str, object]]]:
    for (first, second), (name, speed, count) in _STREETS.items():
        east, north = (_NODES[second][axis] - _NODES[first][axis] for axis in (1, 2))
        for start, node, approach in (
            (first, second, "EB" if east else "NB"),
            (second, first, "WB" if east else "SB"),
        ):
            at_line = sum(values[2] for label, values in lanes.get(node, {}).items() if label[:2] == approach)
            row = {"Up ID": start, "Lanes": at_line or count, "Name": name, "Distance": east + north}
            yield node, approach, row | {"Speed": speed}


def _lanes(lanes: Lanes) -> Iterator[tuple[int, str, dict[str, object]]]:
    for node, groups in lanes.items():
        for label, values in groups.items():
            row: dict[str, object] = dict(zip(_LANE_ROWS, values, strict=True))
            row |= {name: row[name] or "" for name in _LANE_ROWS[4:]}
            row |= {"StLanes": 1 if row["Storage"] else "", "Growth": 100, "HeavyVehicles": 3}
            if _NODES[node][0]:
                row["SignControl"] = 1 if label.startswith("NB") else 0
            else:
                row |= {"Allow RTOR": 1, "FirstDetect": 50, "LastDetect": 0}
            yield node, label, row


def _timeplans() -> Iterator[Row]:
    for node, offset in _OFFSETS.items():
        plan = {"Control Type": 3, "Cycle Length": _CYCLE, "Lock Timings": 0, "Referenced To": 0}
        plan |= {"Reference Phase": 206, "Offset": offset, "Node 0": node, "Node 1": 0}
        yield from ((row, node, value) for row, value in plan.items())


def _phases() -> Iterator[tuple[int, str, Mapping[str, object]]]:
    for node, phases in _PHASES.items():
        yield from ((node, f"D{number}", {"BRP": brp}) for number, brp in enumerate(_BRP, 1))
        for number, (local, split, least, yellow, red, walk, dont_walk) in phases.items():
            green, start = split - yellow - red, local + _OFFSETS[node]
            values = {"MinGreen": least, "MaxGreen": green, "VehExt": 3, "MinGap": 3, "Yellow": yellow}
            values |= {"AllRed": red, "Recall": 3 if number in (2, 6) else 0, "InhibitMax": 1}
            if walk:
                values |= {"Walk": walk, "DontWalk": dont_walk}
            times = {"Start": start, "End": start + split, "Yield": start + green}
            times |= {"LocalStart": local, "LocalYield": local + green}
            values |= {row: time % _CYCLE for row, time in times.items()}
            yield node, f"D{number}", {row: f"{round(value, 1):g}" for row, value in values.items()}
