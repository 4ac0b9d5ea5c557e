"""A fixed-time or actuated program from the rows of our own timing sheet."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from math import inf

from sumo_queue.sheets.controllers import Note
from sumo_queue.sheets.controllers.settings import phases_named
from sumo_queue.sheets.timings.lights import Lights
from sumo_queue.sheets.timings.patterns import Pattern, Row
from sumo_queue.sheets.timings.times import check_sums, split_of
from sumo_queue.signals.kinds.actuated import Actuated
from sumo_queue.signals.phase_times import PhaseTimes, phase_times
from sumo_queue.signals.program import GREEN, YELLOW, Phase, Program
from sumo_queue.signals.sumo_time import time_text

#: SUMO's gap where an actuated program gives none.
_USUAL_GAP = 3.0


@dataclass(frozen=True)
class _Times:
    """What a row says, in seconds."""

    minimum: float
    maximum: float
    yellow: float
    red: float
    force_off: float | None

    @classmethod
    def of(cls, row: Row) -> _Times:
        yellow, red = row.seconds("yellow") or 0.0, row.seconds("red") or 0.0
        least, most = row.seconds("min_green"), row.seconds("max_green")
        if least is None:
            least = most = round(split_of(row, None) - yellow - red, 3)
        elif most is not None and most < least:
            raise row.error(f"the min_green of {least:g} s is longer than the max_green of {most:g} s.")
        return cls(least, inf if most is None else most, yellow, red, row.seconds("force_off"))


def timed_sequence(pattern: Pattern, kind: str, lights: Lights, notes: list[Note]) -> Program:
    """Its offset is the one that SUMO needs for an offset of 0 in the sheet."""
    rows = sorted(pattern.rows, key=lambda row: row.whole("phase") or 0)
    if not all(row["phase"] for row in rows):
        return _without_greens(pattern, lights)
    times = [_Times.of(row) for row in rows]
    if kind == "static":
        splits = [(row, row.whole("phase") or 0, split_of(row, None)) for row in rows]
        check_sums(pattern, [[splits]], pattern.cycle)
        if varying := [row for row, one in zip(rows, times, strict=True) if one.minimum != one.maximum]:
            raise varying[0].error("a fixed-time phase has a green, and no min_green or max_green.")
    shapes = (_on_shape(known, rows, times, lights) for known in lights.known if known.kind == kind)
    program = next(filter(None, shapes), None) or _from_movements(pattern, kind, rows, times, lights, notes)
    if kind == "actuated":
        program = _with_gaps(program, rows, lights)
        if any(one.force_off is not None for one in times):
            cycle = {"cycleTime": time_text(pattern.cycle)} if pattern.cycle else {}
            program = program.with_parameters(
                cycle if program.is_set("coordinated") else {"coordinated": "true", **cycle}
            )
    if not pattern.cycle:
        return program
    first = phase_times(program, lights.links.wiring.junction)[:1]
    starts = (rows[0].seconds("start"), first[0].start if first else None)
    return replace(program, offset=0.0 if starts[0] is None or starts[1] is None else starts[0] - starts[1])


def _without_greens(pattern: Pattern, lights: Lights) -> Program:
    """A signal that only blinks, say, has a row with no phase."""
    for program in lights.known:
        if not phase_times(program, lights.links.wiring.junction):
            return program
    raise next(row for row in pattern.rows if not row["phase"]).error("the row has no phase number.")


def _on_shape(known: Program, rows: Sequence[Row], times: Sequence[_Times], lights: Lights) -> Program | None:
    """The known program with the rows' times, if it has the same phases and can take them."""
    own = phase_times(known, lights.links.wiring.junction)
    if len(own) != len(rows) or not all(
        lights.shows(row, one.state) for row, one in zip(rows, own, strict=True)
    ):
        return None
    phases = list(known.phases)
    for was, wanted in zip(own, times, strict=True):
        if (changed := _retimed(known, was, wanted)) is None:
            return None
        for k, phase in zip(was.intervals, changed, strict=True):
            phases[k] = phase
    program = replace(known, phases=tuple(phases))
    if known is lights.own and program != known:
        return program
    timed = phase_times(program, lights.links.wiring.junction)
    return program if len(timed) == len(rows) and all(map(_has_intervals_of, timed, rows)) else None


def _has_intervals_of(phase: PhaseTimes, row: Row) -> bool:
    """Whether a phase has as many intervals as the row lists, and the same walk."""
    walk = min((seconds for _, seconds in phase.walks), default=None)
    return walk == row.seconds("walk") and len(row["sumo_phases"].split()) in (0, len(phase.intervals))


def _retimed(known: Program, was: PhaseTimes, wanted: _Times) -> list[Phase] | None:
    """One phase's intervals. A change of green goes to the longest, so a walk keeps its clearance."""
    control, phases = Actuated(known), [known.phases[k] for k in was.intervals]
    is_fixed = known.kind == "static"
    least = [
        phase.duration if is_fixed else control.shortest(k)
        for k, phase in zip(was.intervals, phases, strict=True)
    ]
    count = sum(round(seconds, 3) <= was.minimum for seconds in accumulate(least))
    yellows = [k for k in range(count, len(phases)) if set(phases[k].state) & set(YELLOW)]
    reds = [k for k in range(count, len(phases)) if k not in yellows]
    for places, gain in ((yellows[:1], wanted.yellow - was.yellow), (reds[:1], wanted.red - was.red)):
        if round(gain, 3):
            if not places or least[places[0]] + gain <= 0:
                return None
            seconds = round(least[places[0]] + gain, 3)
            phases[places[0]] = replace(
                phases[places[0]], duration=seconds, min_duration=None, max_duration=None
            )
    if (wanted.minimum, wanted.maximum) != (was.minimum, was.maximum):
        longest = [least[k] if is_fixed else control.longest(was.intervals[k]) for k in range(count)]
        main = max(
            range(count), key=lambda k: (longest[k] > least[k], phases[k].state == was.state, longest[k])
        )
        shortest = round(least[main] + wanted.minimum - was.minimum, 3)
        most = round(wanted.maximum - sum(longest[:main] + longest[main + 1 :]), 3)
        if shortest <= 0 or most < shortest:
            return None
        phases[main] = _green(phases[main], shortest, most)
    if wanted.force_off != was.force_off:
        last = phases[count - 1]
        earliest = wanted.force_off if last.earliest_end == last.latest_end is not None else last.earliest_end
        phases[count - 1] = replace(last, earliest_end=earliest, latest_end=wanted.force_off)
    return phases


def _green(phase: Phase, shortest: float, longest: float) -> Phase:
    if shortest == longest:
        return replace(phase, duration=shortest, min_duration=None, max_duration=None)
    duration = min(max(phase.duration, shortest), longest) or 1.0
    return replace(
        phase, duration=duration, min_duration=shortest, max_duration=None if longest == inf else longest
    )


def _from_movements(
    pattern: Pattern,
    kind: str,
    rows: Sequence[Row],
    times: Sequence[_Times],
    lights: Lights,
    notes: list[Note],
) -> Program:
    states = [lights.state(row) for row in rows]
    phases, doubtful = [], []
    for k, row in enumerate(rows):
        onward = states[(k + 1) % len(rows)]
        count = len(row["sumo_phases"].split())
        found = () if row["crossings"] else _borrowed(lights, kind, states[k], onward, times[k])
        borrowed = (own for own in found if count in (0, len(own)))
        own = next(borrowed, None)
        if own is None:
            own = _intervals(k, rows, states, times, lights)
            if row["sumo_phases"] and len(own) != len(row["sumo_phases"].split()):
                doubtful.append(k + 1)
            if any(set(phase.state) & set(YELLOW) and set(phase.state) & set(GREEN) for phase in own):
                notes.append(
                    Note("detail", "A movement that two phases in a row name keeps its green between them.")
                )
        phases += own
    if doubtful:
        said = (
            f"The sheet does not give every interval of {phases_named(doubtful)}. All their movements are "
            "taken to stop together."
        )
        notes.append(Note("change", said))
    if (cycle := pattern.cycle) and (
        held := [k for k, phase in enumerate(phases) if phase.latest_end is not None]
    ):
        # The green that ends at the cycle's zero, or else the longest, holds the coordination.
        main = max(held, key=lambda k: (not (phases[k].latest_end or 0.0) % cycle, phases[k].longest))
        phases[main] = replace(phases[main], earliest_end=phases[main].latest_end)
    return Program(lights.links.signal, tuple(phases), kind=kind)


def _borrowed(lights: Lights, kind: str, state: str, onward: str, wanted: _Times) -> Iterator[list[Phase]]:
    """The intervals with which a known program goes from one of these greens to the other."""
    for known in lights.known:
        own = phase_times(known, lights.links.wiring.junction) if known.kind != "NEMA" else ()
        for was, following in zip(own, own[1:] + own[:1], strict=True):
            if (was.state, following.state) == (state, onward) and (phases := _retimed(known, was, wanted)):
                plain = [
                    Phase(p.duration, p.state, p.min_duration, p.max_duration, latest_end=p.latest_end)
                    for p in phases
                ]
                is_varied = kind != "static" and known.kind != "static"
                if is_varied or wanted.minimum == wanted.maximum:
                    yield plain if is_varied else [Phase(phase.duration, phase.state) for phase in phases]


def _intervals(
    k: int, rows: Sequence[Row], states: Sequence[str], times: Sequence[_Times], lights: Lights
) -> list[Phase]:
    """A movement that is not green in the next phase stops with this one, and so does an arrow that ends."""
    state, onward, wanted = states[k], states[(k + 1) % len(states)], times[k]
    crossings = lights.links.wiring.junction.crossings
    # A red clearance that a permitted turn runs through would not clear the junction for its arrow.
    stopping = {
        link
        for link, (now, then) in enumerate(zip(state, onward, strict=False))
        if now in GREEN and (then not in GREEN or (now, then) == ("G", "g") or (wanted.red and now != then))
    }

    walk = _walk(k, rows, times)
    if walk is not None and walk < wanted.minimum + wanted.yellow + wanted.red:
        stopping |= {link for link in crossings if state[link] in GREEN}

    def shown(vehicles: str, *, walking: bool = False) -> str:
        def light(link: int) -> str:
            if link not in stopping or (link in crossings and walking):
                return state[link]
            if link in crossings:
                return "r"
            return state[link] if vehicles == "G" else "s" if vehicles + onward[link] == "rs" else vehicles

        return "".join(map(light, range(len(state))))

    clearance = round(wanted.minimum - walk, 3) if walk and walk < wanted.minimum else 0.0
    green = _green(Phase(wanted.minimum, state), wanted.minimum - clearance, wanted.maximum - clearance)
    phases = [green, Phase(clearance, shown("G"))] if clearance else [green]
    phases[-1] = replace(phases[-1], latest_end=wanted.force_off)
    change = (Phase(wanted.yellow, shown("y")), Phase(wanted.red, shown("r")))
    return phases + [phase for phase in change if phase.duration]


def _walk(k: int, rows: Sequence[Row], times: Sequence[_Times]) -> float | None:
    """The seconds from a phase's start to the end of its walk, which may have begun in the phase before."""
    walk, earlier, before = rows[k].seconds("walk"), rows[k - 1].seconds("walk"), times[k - 1]
    if walk is None and earlier is not None:
        walk = earlier - before.minimum - before.yellow - before.red
    return walk if rows[k]["crossings"] and walk is not None and walk > 0 else None


def _with_gaps(program: Program, rows: Sequence[Row], lights: Lights) -> Program:
    """A row's gap is the longest of its lanes'. Lanes keep their own unless the row says otherwise."""
    gaps = {row: gap for row in rows if (gap := row.seconds("gap")) is not None}
    for row, gap in sorted(gaps.items(), key=lambda pair: -pair[1]):
        state = lights.state(row)
        lanes = lights.links.wiring.lanes_of(link for link, letter in enumerate(state) if letter in GREEN)
        usual = program.parameter("max-gap", time_text(_USUAL_GAP))
        if lanes and max(float(program.parameter(f"max-gap:{lane}", usual)) for lane in lanes) != gap:
            if len(set(gaps.values())) == 1 and not any(
                key.startswith("max-gap:") for key, _ in program.parameters
            ):
                program = program.with_parameters({"max-gap": time_text(gap)})
            else:
                program = program.with_parameters(
                    {f"max-gap:{lane}": time_text(gap) for lane in sorted(lanes)}
                )
    return program
