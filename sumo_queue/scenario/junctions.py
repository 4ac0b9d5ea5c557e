"""Each signal's links as safety sees them: their names, their conflicts and who uses them."""

from __future__ import annotations

from collections import defaultdict

from sumo_queue.scenario.compass import angle, heading
from sumo_queue.scenario.roads import Link, Roads
from sumo_queue.scenario.waiting_turns import blocking_turns
from sumo_queue.signals.junction import Junction

#: How slowly each kind of vehicle is taken to clear a junction: its speed in m/s, and its length in m.
CLEARING = {"bicycle": (3.0, 2.0), "tram": (5.0, 40.0)}
_TURNS = {"s": "straight on", "l": "left", "L": "half left", "r": "right", "R": "half right", "t": "U-turn"}


def junctions(roads: Roads) -> dict[str, Junction]:
    """By signal. One that controls no link is empty."""
    names: dict[str, dict[int, str]] = defaultdict(dict)
    crossings: dict[str, dict[int, float]] = defaultdict(dict)
    slow: dict[str, dict[int, float]] = defaultdict(dict)
    oncoming: dict[str, set[tuple[int, int]]] = defaultdict(set)
    gives_way: dict[str, set[tuple[int, int]]] = defaultdict(set)
    links: dict[str, list[Link]] = defaultdict(list)
    for link in roads.links:
        if link.signal is None or link.link_index is None:
            continue
        signal, index, start = link.signal, link.link_index, roads.lanes[link.from_lane]
        turn = _TURNS.get(link.direction.replace("T", "t"), "on")
        end = roads.lanes[link.to_lane]
        names[signal].setdefault(index, f"{start.name or start.edge} {turn} to {end.name or end.edge}")
        for lane in (link.from_lane, *link.via):
            if kind := roads.lanes[lane].reserved_for:
                speed, length = CLEARING[kind]
                seconds = (length + sum(roads.lanes[via].length for via in link.via)) / speed
                slow[signal][index] = max(seconds, slow[signal].get(index, 0.0))
        oncoming[signal] |= _pairs(link, opposing(roads, link))
        gives_way[signal] |= _pairs(link, [roads.links[number] for number in link.yields_to])
        links[signal].append(link)
    for crossing in roads.crossings:
        signal, index = crossing.signal, crossing.link_index
        names[signal].setdefault(index, f"the crossing {crossing.edge}")
        crossings[signal][index] = max(crossing.length, crossings[signal].get(index, 0.0))
    found: dict[str, Junction] = defaultdict(lambda: Junction({}))
    for signal, named in names.items():
        found[signal] = Junction(
            named,
            roads.conflicts.get(signal, frozenset()),
            crossings[signal],
            slow[signal],
            frozenset(oncoming[signal]),
            frozenset(gives_way[signal]),
            _by_lane(links[signal]),
            blocking_turns(roads, links[signal]),
        )
    return found


def _by_lane(links: list[Link]) -> dict[str, frozenset[int]]:
    lanes: dict[str, frozenset[int]] = defaultdict(frozenset)
    for link in links:
        if link.link_index is not None:
            lanes[link.from_lane] |= {link.link_index}
    return dict(lanes)


def _pairs(link: Link, foes: list[Link]) -> set[tuple[int, int]]:
    """The link's index with that of each foe that another light of the same signal controls."""
    pairs = ((link.link_index, foe.link_index) for foe in foes if foe.signal == link.signal)
    return {(i, j) for i, j in pairs if i is not None and j is not None and i != j}


def opposing(roads: Roads, turn: Link) -> list[Link]:
    """The oncoming straight links that a turn gives way to, on whichever side of the road people drive."""
    foes = [roads.links[number] for number in turn.yields_to] if turn.direction != "s" else []
    own = heading(roads.lanes[turn.from_lane].shape)
    straight = (foe for foe in foes if foe.direction == "s")
    return [foe for foe in straight if abs(angle(own, heading(roads.lanes[foe.from_lane].shape))) > 134.4]
