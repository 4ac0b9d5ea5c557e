"""A pattern as a program that it was written from, with any times that were changed.

A row gives a phase's movements and times, but not each interval's lights. So a pattern of our own sheets goes
back onto the program in the sheet, or onto one of the network's. If that program then has the sheet's
settings, it is used. If not, a new one is built from them.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from xml.etree import ElementTree

from sumo_queue.errors import InputError
from sumo_queue.sheets.timings.links import Links
from sumo_queue.sheets.timings.tables import Pattern, Row
from sumo_queue.sheets.timings.typed import (
    control_of,
    is_coordinated,
    kind_of,
    named_reference,
    phase_rows,
    with_times,
)
from sumo_queue.signals.conversion import retimed, settings_of
from sumo_queue.signals.kinds import KINDS, controller
from sumo_queue.signals.program import GREEN, Program
from sumo_queue.signals.settings import ControllerSettings, Note, PhaseSettings
from sumo_queue.signals.sumo_xml import read_program

#: Seconds: the step of a converted scenario.
_STEP = 0.5


def own_program(
    pattern: Pattern, links: Links, present: Sequence[Program], notes: list[Note]
) -> Program | None:
    """The program in the sheet, without the detectors that the network lacks."""
    text, row = pattern["sumo_program"], pattern.row_with("sumo_program")
    if not text:
        return None
    try:
        program = read_program(ElementTree.fromstring(text.replace("<!", "")))
    except (ElementTree.ParseError, InputError):
        raise row.error(
            "the sumo_program is damaged. Empty that cell, and the rows alone will be read."
        ) from None
    if not program.phases or any(len(phase.state) < links.wiring.size for phase in program.phases):
        return None
    there = {pair for one in present for pair in (*one.parameters, *one.conditions)}
    lanes = links.roads.lanes
    lost = [
        pair for pair in program.parameters if pair not in there and (pair[0] in lanes or pair[0] == "file")
    ]
    if re.search(r"\b[zaw]:", text) and not there.issuperset(program.conditions):
        raise row.error("this program's own logic reads detectors. Give the files that hold them with -a.")
    if lost:
        notes.append(Note("detail", "A sheet does not hold the program's detectors, so SUMO places its own."))
    kept = tuple(pair for pair in program.parameters if pair not in lost)
    return replace(program, signal=links.signal, parameters=kept)


def moving_phases(pattern: Pattern, links: Links) -> dict[int, PhaseSettings]:
    """By number, the phases with the movements that their rows name.

    Our own sheets also give each phase's state, which holds unless the names were changed.
    """
    rows = phase_rows(pattern)

    def named(naming: Links) -> dict[int, PhaseSettings]:
        return {
            n: PhaseSettings(
                n, naming.named(row, "protected") | naming.crossings(row), naming.named(row, "permitted")
            )
            for n, row in rows.items()
        }

    if not pattern.is_exported:
        return named(links)
    namings, readings = [links, replace(links, as_sumo_names=True)], []
    for naming in namings if "min_split" in pattern.columns else namings[::-1]:
        with suppress(InputError):
            readings.append(named(naming))
    states = {number: row["state"] for number, row in rows.items()}
    if all(len(state) >= links.wiring.size and re.fullmatch("[rgGsoO]+", state) for state in states.values()):
        agreeing = (all(_shows(one[n], state, links) for n, state in states.items()) for one in readings)
        if not readings or any(agreeing):
            size = links.wiring.size
            return {
                n: replace(PhaseSettings(n).showing(state[:size]), state=state) for n, state in states.items()
            }
    return readings[0] if readings else named(links)


def on_known(
    pattern: Pattern, moving: Mapping[int, PhaseSettings], known: Sequence[Program], links: Links, step: float
) -> Program | None:
    """The first of the known programs that can have the pattern's settings."""
    rows, junction = phase_rows(pattern), links.wiring.junction
    for program in _of_kind(known, pattern):
        was = settings_of(program, junction)
        if not _has_phases(program, was, pattern, moving, links):
            continue
        wanted = _overlaid(was, pattern, rows)
        timed = wanted and retimed(program, wanted, step, junction)
        if not (wanted and timed) or set(controller(timed).refusals()) - set(controller(program).refusals()):
            continue
        if _agrees(settings_of(timed, junction), wanted, was, pattern, rows):
            return replace(timed, id="")
    return None


def flashing_dont_walk(settings: ControllerSettings, phase: PhaseSettings) -> float | None:
    """In SUMO's own sequence, it is the green that is left after the walk."""
    if settings.has_rings or not phase.walk or phase.walk >= phase.min_green:
        return phase.dont_walk
    return round(phase.min_green - phase.walk, 3)


def _of_kind(known: Sequence[Program], pattern: Pattern) -> Iterator[Program]:
    """A sheet without its program may be of a plan that gave the network's sequence another kind."""
    kind = kind_of(pattern)
    yield from (program for program in known if program.kind == kind)
    if pattern.is_exported and not pattern["sumo_program"] and kind in KINDS and not KINDS[kind].has_rings:
        others = (one for one in known if one.kind != kind and not settings_of(one).has_rings)
        yield from (replace(program, kind=kind, parameters=()) for program in others)


def _shows(phase: PhaseSettings, state: str, links: Links) -> bool:
    """Whether a state lets go just what the phase has. Our own sheets count a turn on red as permitted."""
    if phase.state:
        return phase.state == state
    shown, crossings = phase.showing(state), links.wiring.junction.crossings.keys()
    on_red = {link for link, letter in enumerate(state) if letter == "s"}
    walked = {link for link in crossings if state[link] in GREEN}
    return (
        links.turns(phase.protected) == links.turns(shown.protected)
        and links.turns(phase.served) in (links.turns(shown.served), links.turns(shown.served | on_red))
        and set(map(links.crossing_name, phase.served & crossings)) == set(map(links.crossing_name, walked))
    )


def _has_phases(
    program: Program,
    was: ControllerSettings,
    pattern: Pattern,
    moving: Mapping[int, PhaseSettings],
    links: Links,
) -> bool:
    if moving.keys() != {phase.number for phase in was.phases} or any(row.is_overlap for row in pattern.rows):
        return False
    on_red = (link for row in pattern.rows for link in links.named(row, "turn_on_red"))
    if not pattern.is_exported and links.turns(on_red) != links.turns(was.turn_on_red):
        return False
    for phase in was.phases:
        with_free = "".join("g" if link in was.free else letter for link, letter in enumerate(phase.state))
        # Earlier releases wrote a ring's lights as SUMO has them.
        states = [
            phase.state,
            with_free,
            *(program.phases[k].state for k in phase.intervals if was.has_rings),
        ]
        if not any(_shows(moving[phase.number], state, links) for state in states):
            return False
    return True


def _overlaid(
    was: ControllerSettings, pattern: Pattern, rows: Mapping[int, Row]
) -> ControllerSettings | None:
    """The known settings with the pattern's times. None for a typed pattern that differs in more."""
    control, phases = control_of(pattern), []
    for old in was.phases:
        row = rows[old.number]
        needed = (name for name in ("min_green", "gap", "force_off") if was.times(old)[name] is not None)
        is_typed_anew = (
            not all(row[name] for name in needed) or not (row["yellow"] and row["red"]) or row["lag"]
        )
        if is_typed_anew and not pattern.is_exported:
            return None
        phase = with_times(replace(old, start=row.seconds("start")), row, pattern)
        if control == "pretimed" and not was.has_rings and not row["min_green"]:
            phase = replace(phase, min_green=phase.max_green)
        if phase.min_green > phase.max_green and (phase.min_green, phase.split) != (old.min_green, old.split):
            return None
        if row["position"] and was.has_rings:
            phase = replace(phase, position=row.whole("position") or 1)
        phases.append(phase)
    reference = named_reference(pattern, was.reference.phases if was.reference else ())
    is_reordered = not was.has_rings and list(rows) != sorted(rows)
    if not pattern.is_exported and (is_reordered or bool(reference) != bool(was.reference)):
        return None
    offset = pattern.row_with("offset").seconds("offset", pattern.cycle) or 0.0
    if (
        pattern.is_exported
        and "min_split" not in pattern.columns
        and was.has_rings
        and reference == was.reference
    ):
        # Earlier releases counted from the yellow as SUMO's steps have it, which is a few tenths early.
        offset = was.offset if 0 < round(was.offset - offset, 3) < _STEP else offset
    return replace(
        was,
        control=control,
        phases=tuple(phases),
        offset=offset,
        reference=reference,
        cycle_time=pattern.cycle,
    )


def _agrees(
    now: ControllerSettings,
    wanted: ControllerSettings,
    was: ControllerSettings,
    pattern: Pattern,
    rows: Mapping[int, Row],
) -> bool:
    if now.keeps_cycle != wanted.keeps_cycle or (now.keeps_cycle and now.cycle != wanted.cycle):
        return False
    if len(now.phases) != len(wanted.phases):
        return False
    for phase in now.phases:
        row, new, old = rows[phase.number], wanted.phase(phase.number), was.phase(phase.number)
        names = ["split", "yellow", "red", "min_green", "force_off", "min_split"]
        names += ["gap"] if row["gap"] else []
        if any(getattr(phase, name) != getattr(new, name) for name in names):
            return False
        # A longer green makes the walk that SUMO shows longer too.
        if new.walk not in (phase.walk, old.walk) or new.dont_walk not in (
            None,
            flashing_dont_walk(now, phase),
        ):
            return False
        is_main = now.recall(phase) == "coordinated"
        if now.control != "pretimed" and (is_main != is_coordinated(row) or phase.recall != new.recall):
            return False
        if row["ring"] and tuple(map(row.whole, ("barrier", "ring", "position"))) != now.place(phase):
            return False
        has_as_many = len(row["sumo_phases"].split()) in (0, len(phase.intervals))
        if not (has_as_many or pattern["sumo_program"]):
            return False
    return True
