"""From a controller's settings to SUMO's program, and back. The kinds do the work that differs among them."""

from __future__ import annotations

from dataclasses import dataclass, replace

from sumo_queue.signals.cabinet import with_cabinet_settings
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.kinds import KINDS, controller
from sumo_queue.signals.kinds.fixed import Fixed
from sumo_queue.signals.kinds.ring_settings import DoesNotFit, without_idle_sides
from sumo_queue.signals.plan import Detector
from sumo_queue.signals.program import Program
from sumo_queue.signals.settings import USUAL_GAP, ControllerSettings, Note, PhaseSettings, phases_named
from sumo_queue.signals.sumo_time import milliseconds
from sumo_queue.signals.wiring import Wiring, completed, for_sumo

#: For those who ask only about times, which do not depend on the roads.
_ANY_JUNCTION = Junction({})
#: Metres from the stop line: SUMO's own detection, and the least that holds a vehicle which waits there.
_USUAL_ZONE = (0.0, 20.0)
_LEAST_ZONE = 4.0


@dataclass(frozen=True)
class Built:
    program: Program
    detectors: tuple[Detector, ...]
    notes: tuple[Note, ...]
    #: The same lights at fixed times, with every phase in full.
    pretimed: Program
    #: Each turn on red with the traffic to which the network would have to let it give way, and does not.
    missing_yields: frozenset[tuple[int, int]]


def build(given: ControllerSettings, wiring: Wiring, step: float) -> Built:
    """`step` is the simulation's. Every split must be longer than its yellow and red."""
    notes: list[Note] = []
    given = given.with_phases(
        replace(p, gap=USUAL_GAP if p.gap is None else p.gap, links=_own_links(p, given, wiring))
        for p in given.phases
    )
    settings = completed(given.meeting_at_barriers() if given.keeps_cycle else given, wiring, notes)
    shown = for_sumo(settings, given, wiring, notes)
    pretimed, _ = Fixed.from_settings(shown, wiring, step, [])
    program, running = _program(shown, wiring, step, notes)
    program = with_cabinet_settings(program, settings, running, _gap_lanes(program, settings, wiring))
    # A program names its detectors by parameters, and SUMO places those of the others itself.
    detected = [lane for lane in sorted(wiring.lengths) if program.parameter(lane)]
    detectors = tuple(_detector(program.parameter(lane), lane, running, wiring) for lane in detected)
    missing = frozenset(wiring.missing_yields(settings.turn_on_red, shown.phases))
    return Built(program, detectors, tuple(dict.fromkeys(notes)), pretimed, missing)


def settings_of(program: Program, junction: Junction = _ANY_JUNCTION) -> ControllerSettings:
    """What to key in for a program. A signal that shows no green has no phases."""
    settings = controller(program).settings(junction)
    lights = dict(enumerate(map(set, zip(*(phase.state for phase in program.phases), strict=False))))
    on_red = frozenset(link for link, letters in lights.items() if "s" in letters)
    free = frozenset(link for link, letters in lights.items() if letters == {"g"})
    return replace(settings, turn_on_red=on_red, free=free)


def retimed(
    program: Program, settings: ControllerSettings, step: float, junction: Junction = _ANY_JUNCTION
) -> Program | None:
    """The program with the times of settings that have its phases, and with all else as it was.

    None if it cannot take them.
    """
    timed = controller(program).retimed(settings, junction, step)
    if timed is None or not settings.keeps_cycle:
        return timed
    now = settings_of(timed, junction)
    has_same_zero = settings.phases[0].start == now.phases[0].start
    if settings.reference == now.reference and (settings.reference or has_same_zero):
        return _later(timed, settings.offset - now.offset)
    if settings.reference is None and settings.control == "coordinated":
        return _later(timed, settings.offset - timed.offset)
    main = settings.main[0].number
    return _later(timed, (settings.splits()[main].end - now.splits()[main].end) / 1000)


def cabinet_offset(program: Program) -> float:
    """The offset at the controller's own reference point."""
    return controller(program).cabinet_offset


def with_cabinet_offset(program: Program, offset: float) -> Program:
    return _later(program, offset - cabinet_offset(program))


def _later(program: Program, seconds: float) -> Program:
    """An offset below 0 stays so, since an actuated program is out of step until its offset has passed."""
    cycle, moved = milliseconds(controller(program).cycle or 0.0), milliseconds(seconds)
    if not cycle or moved % cycle == 0:
        return program
    offset = milliseconds(program.offset) + moved
    return replace(program, offset=(offset % -cycle if program.offset < 0 else offset % cycle) / 1000)


def _program(
    settings: ControllerSettings, wiring: Wiring, step: float, notes: list[Note]
) -> tuple[Program, ControllerSettings]:
    """Where the phases do not fit the logic, they may without those that nothing in SUMO would ever call."""
    kind = Fixed if settings.control == "pretimed" else KINDS[settings.logic]
    try:
        return kind.from_settings(settings, wiring, step, notes)
    except DoesNotFit as misfit:
        reason = str(misfit)
    busy = {p.barrier for p in settings.phases if p.served or p.recall != "none" or p in settings.main}
    if idle := sorted(phase.number for phase in settings.phases if phase.barrier not in busy):
        said = f"Nothing in SUMO calls {phases_named(idle)}, which no vehicle uses: left out"
        ending = ", and the time goes to the coordinated phases." if settings.keeps_cycle else "."
        notes.append(Note("change", said + ending))
        return _program(without_idle_sides(settings, idle), wiring, step, notes)
    said = (
        f"SUMO's NEMA logic cannot run it, as {reason}. It runs as one actuated sequence with the same "
        "splits, which skips no phase and ends its rings' greens in a fixed order."
    )
    notes.append(Note("change", said))
    return _program(replace(settings, logic="actuated"), wiring, step, notes)


def _own_links(phase: PhaseSettings, settings: ControllerSettings, wiring: Wiring) -> tuple[int, ...]:
    """A phase is known by the links that show its green and no other's, as far as it has any."""
    others = [other for other in settings.phases if other is not phase]
    served = phase.served.difference(wiring.junction.crossings)
    own = (served & phase.protected).difference(*(other.protected for other in others))
    only = served.difference(*(other.served for other in others))
    choices = [wiring.straight(own), wiring.straight(only), own & only, own, only]
    choices += [wiring.straight(served), served]
    # People who cross with no traffic of their own have the green of the traffic in the other ring.
    choices += [wiring.straight(other.served) for other in settings.beside(phase)]
    return tuple(sorted(next(filter(None, choices), ())))


def _gap_lanes(program: Program, settings: ControllerSettings, wiring: Wiring) -> dict[int, str]:
    """By phase, a lane that has its gap. A sequence has its gaps by lane, and a cabinet by phase."""
    control = controller(program)
    return {
        phase.number: lane
        for phase in settings.phases
        for lane in sorted(wiring.lanes_of(phase.protected or phase.permitted), reverse=True)
        if control.gap([lane]) == phase.gap and " " not in lane
    }


def _detector(name: str, lane: str, settings: ControllerSettings, wiring: Wiring) -> Detector:
    """SUMO forgets a call when the vehicle leaves the zone, so it reaches the stop line but for recall."""
    near, far = settings.zones.get(lane, _USUAL_ZONE)
    if any(p.recall == "none" and lane in wiring.lanes_of(p.protected) for p in settings.phases):
        near = 0.0
    length = wiring.lengths[lane]
    start = max(length - max(far, near + _LEAST_ZONE), 0.0)
    end = min(max(length - near, start + _LEAST_ZONE), length)
    attributes = {"id": name, "lane": lane, "pos": f"{start:.2f}", "endPos": f"{end:.2f}"}
    return Detector("laneAreaDetector", (*attributes.items(), ("friendlyPos", "true"), ("file", "NUL")))
