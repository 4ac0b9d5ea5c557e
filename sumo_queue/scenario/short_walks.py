"""Greens that a plan cuts below the time to walk beside them, where nothing says that people do."""

from __future__ import annotations

from dataclasses import dataclass

from sumo_queue.scenario.junctions import signal_links, timed_walks, walks
from sumo_queue.scenario.loading import Scenario
from sumo_queue.signals.kinds.timetable import Timetable
from sumo_queue.signals.plan import Plan


@dataclass(frozen=True)
class ShortWalk:
    signal: str
    #: The edge whose traffic has the green, and the road that is crossed beside it.
    approach: str
    road: str
    lanes: int
    #: Metres from kerb to kerb.
    width: float
    #: Seconds of green, today and under the plan. Where a green varies, its minimum or else its maximum.
    present: float
    planned: float
    needed: int


def short_walks(scenario: Scenario, plan: Plan) -> list[ShortWalk]:
    """One for each approach whose green is cut, the furthest short first."""
    found, links = [], signal_links(scenario.roads)
    days = {one.signal: Timetable(one, ()) for one in plan.programs} | {d.signal: d for d in plan.timetables}
    for signal, day in days.items():
        safety = scenario.safety(signal)
        kept = {*safety.junction.walks, *timed_walks(safety.present.programs)}
        today = safety.needed.today.green, safety.needed.service.full_green
        planned = safety.intervals(day).green, safety.service(day).full_green
        for walk in walks(scenario.roads, links.get(signal, ()), safety.junction):
            own = list(walk.links)
            limits = (
                (float(old[own].max()), float(new[own].max()))
                for old, new in zip(today, planned, strict=True)
            )
            cuts = [(old, new) for old, new in limits if new < min(old, walk.seconds)]
            if cuts and kept.isdisjoint(own):
                found.append(
                    ShortWalk(
                        signal, walk.approach, walk.road, walk.lanes, walk.width, *cuts[0], walk.seconds
                    )
                )
    return sorted(found, key=lambda walk: walk.planned - walk.needed)


def walk_warning(scenario: Scenario, plan: Plan) -> str:
    """What to tell the user. It is empty if no green is cut that far."""
    if not (found := short_walks(scenario, plan)):
        return ""
    worst, more = found[0], len(found) - 1
    others = f" The timing sheets name {more} more." if more else ""
    return (
        f"At signal '{worst.signal}' the plan cuts the green of {worst.approach} from {worst.present:g} s to "
        f"{worst.planned:g} s, but pedestrians need {worst.needed} s to walk across {worst.road} beside it."
        f"{others} The network has no crossing there. If people do cross, use --walks all."
    )
