"""The one step from a controller's settings to a SUMO program and its detectors."""

from __future__ import annotations

from dataclasses import dataclass, replace

from sumo_queue.sheets.controllers.keyed import with_places
from sumo_queue.sheets.controllers.rings import Rings, arrange, nema_program
from sumo_queue.sheets.controllers.sequence import actuated_program, fixed_program
from sumo_queue.sheets.controllers.settings import ControllerSettings, Note, PhaseSettings, phases_named
from sumo_queue.sheets.controllers.wiring import Wiring, completed
from sumo_queue.signals.cabinet import CabinetPhase, locked, with_cabinet_phases, with_offset_reference
from sumo_queue.signals.plan import Detector
from sumo_queue.signals.program import Program


@dataclass(frozen=True)
class Built:
    program: Program
    detectors: tuple[Detector, ...]
    notes: tuple[Note, ...]
    #: The same lights at fixed times, with every phase in full.
    pretimed: Program


def build(settings: ControllerSettings, wiring: Wiring, step: float) -> Built:
    """`step` is the simulation's. Every split must be longer than its yellow and red."""
    given = settings
    settings, notes = completed(settings, wiring)
    if settings.control != "actuated":
        settings = settings.meeting_at_barriers()
    program = pretimed = fixed_program(settings, wiring, step)
    detectors: tuple[Detector, ...] = ()
    if settings.control != "pretimed":
        if settings.nema:
            settings, rings = _in_rings(settings, wiring, notes)
        if settings.nema and rings:
            program, detectors, more = nema_program(settings, rings, wiring, step)
            notes += more
        else:
            program = actuated_program(settings, wiring, step)
    kept = replace(given, phases=tuple(map(given.phase, sorted(p.number for p in settings.phases))))
    program = with_cabinet_phases(program, (_cabinet_phase(phase, kept, wiring) for phase in kept.phases))
    program = with_places(program, kept, wiring)
    if settings.reference and settings.control != "actuated":
        program = with_offset_reference(program, settings.reference)
    if settings.lock:
        program = locked(program, settings.lock)
    return Built(program, detectors, tuple(dict.fromkeys(notes)), pretimed)


def _in_rings(
    settings: ControllerSettings, wiring: Wiring, notes: list[Note]
) -> tuple[ControllerSettings, Rings | None]:
    """Where the phases do not fit, they may without those that nothing in SUMO would ever call."""
    if isinstance(rings := arrange(settings, wiring), Rings):
        return settings, rings
    reason, fewer = rings, _without_idle_sides(settings)
    if gone := sorted({p.number for p in settings.phases} - {p.number for p in fewer.phases}):
        said = f"Nothing in SUMO calls {phases_named(gone)}, which no vehicle uses: left out"
        ending = (
            ", and the time goes to the coordinated phases." if settings.control == "coordinated" else "."
        )
        notes.append(Note("change", said + ending))
        if isinstance(rings := arrange(fewer, wiring), Rings):
            return fewer, rings
        reason = rings
    said = (
        f"SUMO's NEMA logic cannot run it, as {reason}. It runs as one actuated sequence with the same "
        "splits, which skips no phase and ends its rings' greens in a fixed order."
    )
    notes.append(Note("change", said))
    return fewer, None


def _without_idle_sides(settings: ControllerSettings) -> ControllerSettings:
    """Such as a tram's, between two barriers of its own."""
    busy = {p.barrier for p in settings.phases if p.links or p.recall != "none" or p in settings.main}
    fewer = replace(settings, phases=tuple(phase for phase in settings.phases if phase.barrier in busy))
    if settings.control != "coordinated" or fewer == settings:
        return fewer
    # No plan may take that time away, since the controller on the street still needs it.
    idle, main = settings.cycle - fewer.cycle, settings.main[0].number
    fewer = fewer.with_phases(
        replace(p.longer(idle), min_green=round(replace(p, recall="pedestrian").least_green + idle, 3))
        for p in fewer.holding
    )
    return fewer.ending(main, settings.splits()[main].end)


def _cabinet_phase(phase: PhaseSettings, settings: ControllerSettings, wiring: Wiring) -> CabinetPhase:
    """A phase is known by the links that show its green and no other's, as far as it has any."""
    others = [other for other in settings.phases if other is not phase]
    own = phase.protected.difference(*(other.protected for other in others))
    only = phase.links.difference(*(other.links for other in others))
    choices = [wiring.straight(own), wiring.straight(only), own & only, own, only]
    choices += [wiring.straight(phase.links), phase.links]
    # People who cross with no traffic of their own have the green of the traffic in the other ring.
    choices += [wiring.straight(other.links) for other in settings.beside(phase)]
    links = tuple(sorted(next(filter(None, choices), ())))
    return CabinetPhase(phase.number, links, phase.walk, phase.dont_walk, phase.yellow, phase.red)
