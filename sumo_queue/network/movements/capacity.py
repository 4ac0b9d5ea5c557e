"""The ratio of volume to capacity, from the greens that were shown.

With a lane to itself, a link has the capacity c = s·g/T, for the saturation flow s and g seconds of green
in T. A second in which it gives way to a flow q counts as exp(−q·t₀) of one (Siegloch). A lane's v/c is
the sum of v/c over its links, and a movement's is the mean over its lanes, weighted by their use.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from math import exp

from sumo_queue.network.service import LEAST_YIELDING_SHARE, YIELD_GAP, headway
from sumo_queue.network.timing import GIVE_WAY, PRIORITY
from sumo_queue.scenario.roads import Roads
from sumo_queue.simulation.runs import VehicleMix


def lane_saturation(
    roads: Roads, flows: Mapping[int, float], seconds: Mapping[str, float], vehicles: VehicleMix
) -> dict[str, float]:
    """v/c by lane at one signal. `flows` are vehicles a second by link, and `seconds` are by state."""
    total = sum(seconds.values()) or 1.0

    def letter(link: int, state: str) -> str:
        index = roads.links[link].link_index
        return state[index] if index is not None else "G"

    def green_share(link: int) -> float:
        return sum(s for state, s in seconds.items() if letter(link, state) in PRIORITY + GIVE_WAY) / total

    while_green = {link: flow / max(green_share(link), 1e-9) for link, flow in flows.items()}

    def usable(link: int, state: str) -> float:
        if letter(link, state) not in GIVE_WAY:
            return float(letter(link, state) in PRIORITY)
        foes = (foe for foe in roads.links[link].yields_to if foe in flows)
        opposing = sum(while_green[foe] for foe in foes if letter(foe, state) in PRIORITY + GIVE_WAY)
        return max(exp(-YIELD_GAP * opposing), LEAST_YIELDING_SHARE)

    saturation: dict[str, float] = defaultdict(float)
    for number, flow in flows.items():
        link = roads.links[number]
        speed = max(min(roads.lanes[lane].speed for lane in (link.from_lane, *link.via)), 1.0)
        green = sum(s * usable(number, state) for state, s in seconds.items()) / total
        saturation[link.from_lane] += flow * headway(vehicles, speed) / max(green, 1e-9)
    return dict(saturation)
