"""A controller in SUMO's NEMA logic: two rings, two barriers, and two phases a ring between them.

What that logic does is taken from its source, NEMAController.cpp, and checked in SUMO by the tests.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from sumo_queue.sheets.controllers.settings import ControllerSettings, Note, PhaseSettings, phases_named
from sumo_queue.sheets.controllers.wiring import Wiring
from sumo_queue.signals.kinds.dual_ring import DualRing
from sumo_queue.signals.kinds.rings import Side
from sumo_queue.signals.plan import Detector
from sumo_queue.signals.program import Phase, Program
from sumo_queue.signals.sumo_time import milliseconds, steps_up, time_text

#: SUMO reads each digit of a ring as a phase.
LAST_NUMBER = 9
#: Metres from the stop line: SUMO's own detection, and the least that holds a vehicle which waits there.
_USUAL_ZONE = (0.0, 20.0)
_LEAST_ZONE = 4.0


@dataclass(frozen=True)
class Rings:
    """The places of a controller's phases. One that runs alone is in both rings."""

    sides: tuple[Side, Side]
    #: The side that holds the main phases.
    main: int

    def ending(self, side: int) -> tuple[int, int]:
        one, two = self.sides[side]
        return one[-1], two[-1]


def arrange(settings: ControllerSettings, wiring: Wiring) -> Rings | str:
    """The rings or, if the phases do not fit into them, the reason as a clause."""
    parts: list[Side] = []
    for side in settings.sides:
        numbers = [tuple(phase.number for phase in ring) for ring in side]
        if len(side) > 2:
            return "it has more than two rings"
        if len(side) == 1:
            parts += [((number,), (number,)) for number in numbers[0]]
        elif (longest := max(numbers, key=len))[2:]:
            return f"one ring runs {phases_named(longest)} between two barriers"
        else:
            parts.append((numbers[0], numbers[1]))
    if (highest := max(phase.number for phase in settings.phases)) > LAST_NUMBER:
        return f"it has a phase {highest}"
    if overlaps := [pair for pair, links in _overlaps(settings) if wiring.straight(links)]:
        return f"through traffic keeps its green across {phases_named(overlaps[0])}"
    main = settings.main[0].number
    ways = [Rings(sides, int(main in sides[1][0] + sides[1][1])) for sides in _halves(parts)]
    if not ways:
        return "its phases do not fall on two sides of a barrier"
    return min(ways, key=lambda rings: main not in rings.ending(rings.main))


def nema_program(
    settings: ControllerSettings, rings: Rings, wiring: Wiring, step: float
) -> tuple[Program, tuple[Detector, ...], list[Note]]:
    notes: list[Note] = []
    coordinated, wanted = settings.control == "coordinated", settings
    settings = _clearing_together(settings, rings, step, notes)
    if coordinated:
        settings = _with_room(settings, rings, step, notes)
        settings = _holding_main(settings, rings, notes)
    settings = _heard(settings, rings, wiring, notes)
    for pair, links in _overlaps(wanted):
        said = f"SUMO interrupts the overlap of {wiring.named(links)}, between {phases_named(pair)}."
        notes.append(Note("detail", said))

    def listed(numbers: tuple[int, ...] | list[int]) -> str:
        return ",".join(map(str, numbers))

    def on(*recalls: str) -> str:
        return listed(sorted(phase.number for phase in settings.phases if phase.recall in recalls))

    parameters = {"controllerType": "TS2", "coordinate-mode": str(coordinated).lower()}
    for ring in (0, 1):
        parameters[f"ring{ring + 1}"] = listed([n for side in rings.sides for n in (0, *side[ring])[-2:]])
    parameters["barrierPhases"] = listed(rings.ending(1 - rings.main))
    parameters["coordinatePhases" if coordinated else "barrier2Phases"] = listed(rings.ending(rings.main))
    parameters |= {"minRecall": on("minimum", "pedestrian"), "maxRecall": on("maximum")}
    if coordinated:
        parameters["total-cycle-length"] = time_text(settings.cycle)
        parameters["fixForceOff"] = str(settings.fixed_force_offs).lower()
    detectors = {
        lane: _detector(settings, wiring, lane) for lane in sorted(wiring.lanes_of(range(wiring.size)))
    }
    parameters |= {lane: dict(detector.attributes)["id"] for lane, detector in detectors.items()}
    phases = tuple(_phase(p, settings, wiring) for p in sorted(settings.phases, key=lambda p: p.number))
    program = Program(settings.signal, phases, kind="NEMA").with_parameters(parameters)
    if coordinated:
        start = settings.splits()[rings.sides[0][0][0]].start + milliseconds(
            DualRing(program).reference_point
        )
        program = replace(program, offset=start % milliseconds(settings.cycle) / 1000)
    return program, tuple(detectors.values()), notes


def _halves(parts: list[Side]) -> Iterator[tuple[Side, Side]]:
    """Each way to cut the cycle in two. Only phases that run alone stay in step on one side."""

    def joined(run: list[Side]) -> Side | None:
        if len(run) == 2 and all(one == two for one, two in run):
            return run[0][0] + run[1][0], run[0][1] + run[1][1]
        return run[0] if len(run) == 1 else None

    for first in range(len(parts)):
        turned = parts[first:] + parts[:first]
        for cut in range(1, len(parts)):
            if (before := joined(turned[:cut])) and (after := joined(turned[cut:])):
                yield before, after


def _overlaps(settings: ControllerSettings) -> Iterator[tuple[tuple[int, int], frozenset[int]]]:
    """Pairs of phases that protect the same links, where the second is green when the first ends."""
    splits, cycle = settings.splits(), milliseconds(settings.cycle)
    for one in settings.phases:
        for other in settings.phases:
            end, onward = splits[one.number].end, splits[other.number]
            follows = (end - onward.start) % cycle < onward.yellow - onward.start
            if one is not other and follows and (links := one.protected & other.protected):
                yield (one.number, other.number), links


def _clearing_together(
    settings: ControllerSettings, rings: Rings, step: float, notes: list[Note]
) -> ControllerSettings:
    """Both rings start their yellows at a barrier together, so the shorter change interval gets more red.

    Otherwise SUMO would start both at the later time, and every green after them would be late.
    """
    for side in (0, 1):
        short, long = sorted(map(settings.phase, rings.ending(side)), key=lambda phase: phase.change)
        early = round(long.change - short.change, 3)
        if settings.control == "coordinated" and 0 < early <= short.max_green - short.min_green:
            settings = settings.with_phases([replace(short, red=round(short.red + early, 3))])
            moved = f"phase {short.number}'s yellow starts {early:g} s early, and its red is that much longer"
        else:
            moved = "one of them starts its yellow late, when the other has had its minimum or its gap"
        if early > step:
            said = f"SUMO ends {phases_named(sorted(rings.ending(side)))} together, so {moved}."
            notes.append(Note("change" if settings.control == "coordinated" else "detail", said))
    return settings


def _with_room(
    settings: ControllerSettings, rings: Rings, step: float, notes: list[Note]
) -> ControllerSettings:
    """SUMO skips a phase whose minimum no longer fits once its start has waited for a step."""
    main = rings.ending(rings.main)
    end = settings.splits()[main[0]].end
    for _ in range(4 * len(settings.phases)):
        if (found := _first_without_room(settings, rings, step)) is None:
            break
        number, seconds = found
        side = next(k for k, (one, two) in enumerate(rings.sides) if number in one + two)
        following = {
            after for ring in rings.sides[side] for before, after in pairwise(ring) if before == number
        }
        gaining, losing = {number}, following
        if not following or any(_spare(settings.phase(n)) < seconds for n in following):
            if side == rings.main:
                break
            rest = (ring[-1] for ring in rings.sides[side] if number not in ring)
            gaining, losing = {number, *rest}, set(main)
        changed = [settings.phase(n).longer(seconds if n in gaining else -seconds) for n in gaining | losing]
        settings = settings.with_phases(changed).ending(main[0], end)
        said = (
            f"Phase {number} gets {seconds:g} s from {phases_named(sorted(losing))}. SUMO's steps of "
            f"{step:g} s would leave no room for its minimum green, and skip it."
        )
        notes.append(Note("detail" if seconds <= step else "change", said))
    return settings


def _first_without_room(settings: ControllerSettings, rings: Rings, step: float) -> tuple[int, float] | None:
    """Follow one cycle from the coordinated yellow. Returns a phase, and the seconds that it lacks."""
    splits, cycle = settings.splits(), settings.cycle
    before = [settings.phase(number) for number in rings.ending(rings.main)]
    barrier = steps_up(max(splits[phase.number].yellow for phase in before) / 1000, step)
    zero = splits[before[0].number].end / 1000
    for side in (rings.sides[1 - rings.main], rings.sides[rings.main]):
        opens, ends = barrier + max(steps_up(phase.change, step) for phase in before), []
        for ring in side:
            start = opens
            for phase in map(settings.phase, ring):
                force_off = zero + (splits[phase.number].yellow / 1000 - zero) % cycle
                lacking = round(start + phase.least_green - force_off, 3)
                if lacking > 0 and phase.number not in rings.ending(rings.main):
                    return phase.number, lacking
                yellow = steps_up(max(force_off, start + phase.least_green), step)
                start = yellow + steps_up(phase.change, step)
            ends.append(yellow)
        barrier, before = max(ends), [settings.phase(ring[-1]) for ring in side]
    return None


def _spare(phase: PhaseSettings) -> float:
    return phase.max_green - phase.least_green


def _holding_main(settings: ControllerSettings, rings: Rings, notes: list[Note]) -> ControllerSettings:
    """SUMO coordinates the phases that end at the barrier. One before them is held to its force-off."""
    one, two = rings.sides[rings.main]
    leading = [p for p in settings.main if p.number in one[:-1] + two[:-1]]
    if not leading:
        return settings
    lagging = [ring[-1] for ring in (one, two) if ring[0] in {phase.number for phase in leading}]
    said = (
        f"SUMO serves the lagging {phases_named(lagging)} in full in every cycle, and fixes all force-offs."
    )
    notes.append(Note("detail", said))
    held = settings.with_phases(replace(phase, recall="maximum") for phase in leading)
    return replace(held, fixed_force_offs=True)


def _heard(
    settings: ControllerSettings, rings: Rings, wiring: Wiring, notes: list[Note]
) -> ControllerSettings:
    """SUMO listens only to lanes that a phase protects. Whoever waits in another needs a recall."""
    held = rings.ending(rings.main) if settings.control == "coordinated" else ()
    heard = wiring.lanes_of(link for phase in settings.phases for link in phase.protected)
    deaf = [
        phase
        for phase in settings.phases
        if phase.recall == "none" and phase.number not in held
        if wiring.lanes_of(phase.permitted - settings.turn_on_red - settings.unused) - heard
    ]
    if deaf:
        named = phases_named(phase.number for phase in deaf)
        notes.append(
            Note("detail", f"SUMO detects no lane that is only permitted, so recall is on for {named}.")
        )
    return settings.with_phases(replace(phase, recall="minimum") for phase in deaf)


def _phase(phase: PhaseSettings, settings: ControllerSettings, wiring: Wiring) -> Phase:
    def light(link: int) -> str:
        if link in phase.links or link in settings.free:
            return "G" if link in phase.protected else "g"
        # A turn on red and a permitted left turn would each give way to the other.
        return "s" if link in settings.turn_on_red and not wiring.in_left_turns_way(link, [phase]) else "r"

    return Phase(
        phase.max_green,
        "".join(map(light, range(wiring.size))),
        phase.least_green,
        phase.max_green,
        str(phase.number),
        passage=phase.gap,
        yellow=phase.yellow,
        red=phase.red,
    )


def _detector(settings: ControllerSettings, wiring: Wiring, lane: str) -> Detector:
    """SUMO forgets a call when the vehicle leaves the zone, so it reaches the stop line but for recall."""
    near, far = settings.zones.get(lane, _USUAL_ZONE)
    if any(p.recall == "none" and lane in wiring.lanes_of(p.protected) for p in settings.phases):
        near = 0.0
    length = wiring.lanes[lane].length
    start = max(length - max(far, near + _LEAST_ZONE), 0.0)
    end = min(max(length - near, start + _LEAST_ZONE), length)
    attributes = {"id": f"{lane}.call", "lane": lane, "pos": f"{start:.2f}", "endPos": f"{end:.2f}"}
    return Detector("laneAreaDetector", (*attributes.items(), ("friendlyPos", "true"), ("file", "NUL")))
