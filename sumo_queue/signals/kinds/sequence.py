"""A controller's settings as one sequence of SUMO's phases, which can show any rings and overlaps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from sumo_queue.signals.program import Phase, Program
from sumo_queue.signals.settings import ControllerSettings, Note, PhaseSettings, Split
from sumo_queue.signals.sumo_time import milliseconds, steps_up, time_text
from sumo_queue.signals.wiring import RIGHT, Wiring

#: Seconds. An interval that no phase's minimum needs may shrink to this.
_SHORTEST = 1.0
#: Seconds after which a vehicle that stands on a loop no longer holds the green. Without such a limit, SUMO
#: ignores each lane that has a link which is not protected, and some greens would never be extended.
_JAMMED = 20.0


@dataclass(frozen=True)
class _Interval:
    #: On the scenario's clock, in milliseconds.
    start: int
    end: int
    state: str
    green: tuple[PhaseSettings, ...]
    #: Whether no phase is in its yellow or red, and no crossing in its flashing don't-walk.
    steady: bool

    @property
    def seconds(self) -> float:
        return (self.end - self.start) / 1000

    def phase(self) -> Phase:
        name = "+".join(str(phase.number) for phase in self.green) or "change"
        return Phase(self.seconds, self.state, name=name)


def fixed_program(settings: ControllerSettings, wiring: Wiring, step: float) -> Program:
    intervals = list(_intervals(settings, wiring, step))
    offset = intervals[0].start % milliseconds(settings.cycle) / 1000
    # SUMO ignores a minimum here, but no plan of ours goes under it.
    phases = (
        replace(one.phase(), min_duration=least) if one.steady and least > _SHORTEST else one.phase()
        for one, least in zip(intervals, _minimums(settings, intervals), strict=True)
    )
    return Program(settings.signal, tuple(phases), offset)


def actuated_program(settings: ControllerSettings, wiring: Wiring, step: float) -> Program:
    """SUMO's gap-actuated logic. It serves every phase, for its minimum at least."""
    main, end = settings.main[0].number, settings.splits()[settings.main[0].number].end
    settings = settings.with_phases(_clearing_in_steps(p, step) for p in settings.phases).ending(main, end)
    intervals = list(_intervals(settings, wiring, step))
    least = _minimums(settings, intervals)
    phases = [
        replace(one.phase(), min_duration=shortest, max_duration=one.seconds) if one.steady else one.phase()
        for one, shortest in zip(intervals, least, strict=True)
    ]
    gaps: dict[str, float] = {}
    for phase in sorted(settings.phases, key=lambda phase: -(phase.gap or 0.0)):
        gaps |= dict.fromkeys(sorted(wiring.lanes_of(phase.protected or phase.permitted)), phase.gap or 0.0)
    usual = min(phase.gap or 0.0 for phase in settings.phases)
    parameters = {"max-gap": time_text(usual), "jam-threshold": time_text(_JAMMED)}
    parameters |= {f"max-gap:{lane}": time_text(gap) for lane, gap in gaps.items() if gap != usual}
    program = Program(settings.signal, tuple(phases), kind="actuated").with_parameters(parameters)
    return _coordinated(program, settings, intervals) if settings.control == "coordinated" else program


def _clearing_in_steps(phase: PhaseSettings, step: float) -> PhaseSettings:
    """Tenths would cut the sequence into slivers, and each would cost a whole step of the greens."""
    longer = replace(phase, red=round(steps_up(phase.change, step) - phase.yellow, 3))
    return longer if longer.max_green >= phase.min_green else phase


def _coordinated(program: Program, settings: ControllerSettings, intervals: list[_Interval]) -> Program:
    """The cycle's zero is the end of the main green, and every other green has a force-off."""
    cycle, numbers = settings.cycle, {phase.number for phase in settings.main}
    steady = [k for k, interval in enumerate(intervals) if interval.steady]
    if not steady:
        return replace(program, offset=-(-intervals[0].start % milliseconds(cycle)) / 1000)
    main = max(
        steady, key=lambda k: (sum(p.number in numbers for p in intervals[k].green), intervals[k].seconds)
    )
    zero, phases = intervals[main].end, list(program.phases)
    for k in steady:
        force_off = (intervals[k].end - zero) % milliseconds(cycle) / 1000
        if k == main:
            phases[k] = replace(phases[k], max_duration=cycle, earliest_end=cycle, latest_end=cycle)
        else:
            longest = force_off if settings.fixed_force_offs else intervals[k].seconds
            phases[k] = replace(phases[k], max_duration=longest, latest_end=force_off)
    # SUMO's time in the cycle is wrong until the offset has passed.
    offset = -(-zero % milliseconds(cycle)) / 1000
    timed = replace(program, phases=tuple(phases), offset=offset)
    return timed.with_parameters({"coordinated": "true", "cycleTime": time_text(cycle)})


def _minimums(settings: ControllerSettings, intervals: list[_Interval]) -> list[float]:
    """The shortest intervals that give each phase its minimum, timed as late in the phase as can be."""
    least = [min(one.seconds, _SHORTEST) if one.steady else one.seconds for one in intervals]
    for phase in sorted(settings.phases, key=lambda phase: phase.split):
        own = [k for k, one in enumerate(intervals) if phase in one.green]
        timed = settings.control == "pretimed" or (
            settings.control == "coordinated" and phase in settings.main
        )
        needed = phase.max_green if phase.recall == "maximum" and not timed else phase.least_green
        for k in reversed(own):
            missing = needed - sum(least[j] for j in own)
            least[k] = round(min(least[k] + max(missing, 0.0), intervals[k].seconds), 3)
    return least


def _intervals(settings: ControllerSettings, wiring: Wiring, step: float) -> Iterator[_Interval]:
    splits = settings.splits()
    # SUMO changes lights at whole steps, and would show a yellow of 3.6 s as 3.5 s in most cycles.
    reds = {
        p.number: min(splits[p.number].yellow + milliseconds(steps_up(p.yellow, step)), splits[p.number].end)
        for p in settings.phases
    }
    walks = {
        p.number: _end_of_walk(p, splits[p.number])
        for p in settings.phases
        if p.protected & wiring.junction.crossings.keys()
    }
    times = {time for split in splits.values() for time in (split.start, split.yellow, split.end)}
    ordered = sorted({*times, *reds.values(), *walks.values()})

    def running(time: int) -> list[PhaseSettings]:
        time = ordered[0] if time == ordered[-1] else time
        return [p for p in settings.phases if splits[p.number].start <= time < splits[p.number].end]

    def green(time: int) -> list[PhaseSettings]:
        return [p for p in running(time) if time == ordered[-1] or time < splits[p.number].yellow]

    def without_arrows(time: int) -> list[PhaseSettings]:
        """The running phases, less the permitted turns that another of them protects."""
        arrows = frozenset[int]().union(*(p.protected for p in running(time)))
        return [replace(p, permitted=p.permitted - arrows) for p in running(time)]

    def light(link: int, time: int) -> str:
        if link in wiring.junction.crossings:
            return "G" if any(link in p.protected and time < walks[p.number] for p in green(time)) else "r"
        ending = [p for p in running(time) if p not in green(time)]
        for letter in "Gg":
            if any(link in _links(p, letter) for p in green(time)):
                return letter
            if own := [p for p in ending if link in _links(p, letter)]:
                # An overlap stays green from one of its phases to the next.
                last = max(own, key=lambda p: splits[p.number].end)
                onward = [p for p in green(splits[last.number].end) if p is not last]
                if any(link in (p.protected if letter == "G" else p.served) for p in onward):
                    return letter
                if (
                    letter == "G"
                    and wiring.rank(link) == RIGHT
                    and any(link in p.permitted for p in green(time))
                ):
                    return "y" if time < reds[last.number] else "g"
                return "y" if time < reds[last.number] else "r"
        if link in settings.free:
            return "g"
        on_red = link in settings.turn_on_red and not wiring.in_left_turns_way(link, without_arrows(time))
        return "s" if on_red else "r"

    for start, end in pairwise(ordered):
        shown = sorted(green(start), key=lambda phase: phase.ring)
        flashing = any(start >= walks.get(phase.number, end) for phase in shown)
        state = "".join(light(link, start) for link in range(wiring.size))
        yield _Interval(start, end, state, tuple(shown), len(shown) == len(running(start)) and not flashing)


def _links(phase: PhaseSettings, letter: str) -> frozenset[int]:
    return phase.protected if letter == "G" else phase.permitted


def _end_of_walk(phase: PhaseSettings, split: Split) -> int:
    """SUMO shows the flashing don't-walk as red.

    Where the green cannot hold both, it runs on into the yellow and red. Only then is the walk cut short.
    """
    clearance = milliseconds(phase.dont_walk or 0.0)
    walk = min(split.start + milliseconds(phase.walk or _SHORTEST), split.end - clearance)
    return min(max(split.yellow - clearance, walk, split.start + milliseconds(_SHORTEST)), split.yellow)


def short_walks(settings: ControllerSettings, wiring: Wiring) -> Iterator[Note]:
    """A cabinet would run over its split for these pedestrians, and SUMO cannot."""
    for phase in settings.phases:
        if phase.protected & wiring.junction.crossings.keys() and phase.pedestrian_green > phase.split:
            split = settings.splits()[phase.number]
            end = _end_of_walk(phase, split)
            said = (
                f"Phase {phase.number}'s split of {phase.split:g} s cannot hold its walk and flashing "
                f"don't-walk. Its crossing gets {(end - split.start) / 1000:g} s of walk, and "
                f"{(split.end - end) / 1000:g} s to clear."
            )
            yield Note("change", said)
