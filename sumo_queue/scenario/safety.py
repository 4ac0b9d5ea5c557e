"""What a plan may change at each signal, and the check that it changed nothing else."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sumo_queue.errors import InputError
from sumo_queue.scenario.loading import Scenario
from sumo_queue.scenario.phases import green_phases, least_durations
from sumo_queue.scenario.plan import Plan, Program, milliseconds
from sumo_queue.scenario.plan_reading import unknown_signal


@dataclass(frozen=True)
class SignalRule:
    program: Program
    #: The phases whose duration may change, and each one's least duration, in whole steps.
    adjustable: tuple[int, ...]
    minimum: tuple[float, ...]
    #: Why the signal is left alone altogether, if it is.
    reason: str | None = None


def signal_rules(
    scenario: Scenario,
    *,
    min_green: float = 4.0,
    signals: Iterable[str] | None = None,
    skip: Iterable[str] | None = None,
) -> tuple[SignalRule, ...]:
    """A rule for each of the scenario's programs. `signals` chooses some, and `skip` leaves some out."""
    if not (math.isfinite(min_green) and min_green >= 0):
        raise InputError(f"The minimum green must be 0 s or more, not {min_green}.")
    known = {program.signal for program in scenario.programs}
    chosen = known if signals is None else _ids(signals, known)
    skipped = set() if skip is None else _ids(skip, known)
    driven: dict[str | None, set[int]] = defaultdict(set)
    for link in scenario.roads.links:
        if link.link_index is not None:
            driven[link.signal].add(link.link_index)
    walked: dict[str, dict[int, float]] = defaultdict(dict)
    for crossing in scenario.roads.crossings:
        lengths = walked[crossing.signal]
        lengths[crossing.link_index] = max(crossing.length, lengths.get(crossing.link_index, 0.0))

    rules = []
    for program in scenario.programs:
        signal = program.signal
        greens = green_phases(program, driven[signal], walked[signal])
        # A green under one step cannot be written in whole steps without growing.
        adjustable = tuple(k for k in greens if program.phases[k].duration >= scenario.step)
        if signal in scenario.left_alone:
            reason = scenario.left_alone[signal]
        elif signal in skipped or signal not in chosen:
            reason = "it was skipped" if signal in skipped else "it was not chosen"
        elif not adjustable:
            reason = "it has no green phase that can be retimed"
        else:
            minimum = least_durations(program, adjustable, walked[signal], min_green, scenario.step)
            rules.append(SignalRule(program, adjustable, minimum))
            continue
        rules.append(SignalRule(program, (), (), reason))
    return tuple(rules)


def _ids(given: Iterable[str], known: set[str]) -> set[str]:
    ids = [given] if isinstance(given, str) else list(given)
    for signal in ids:
        if signal not in known:
            raise InputError("Cannot choose or skip that signal: " + unknown_signal(signal, sorted(known)))
    return set(ids)


def check_safe(plan: Plan, rules: Sequence[SignalRule], step: float) -> None:
    """Raise InputError unless the plan only retimes what the rules allow."""
    by_signal = {rule.program.signal: rule for rule in rules}
    for signal, _ in plan.controllers:
        raise InputError(f"The plan's program for signal '{signal}' is not fixed-time.")
    seen = set()
    for program in plan.programs:
        if program.signal not in by_signal:
            raise InputError("The plan does not fit: " + unknown_signal(program.signal, by_signal))
        problem = "it has two programs" if program.signal in seen else None
        seen.add(program.signal)
        if problem := problem or _problem(program, by_signal[program.signal], step):
            raise InputError(f"The plan is not safe at signal '{program.signal}': {problem}.")


def _problem(program: Program, rule: SignalRule, step: float) -> str | None:
    present = rule.program
    if rule.reason is not None:
        # Written into a plan, even an unchanged actuated or rail program would become fixed-time.
        unchanged = program == present and present.kind == "static"
        return None if unchanged else f"it must be left alone, as {rule.reason}"
    if len(program.phases) != len(present.phases):
        return f"it has {len(program.phases)} phases, not {len(present.phases)}"
    if not all(map(math.isfinite, (program.offset, program.cycle))):
        return "its offset or a duration is not a number"
    minimum = dict(zip(rule.adjustable, rule.minimum, strict=True))
    tick = milliseconds(step)
    odd = []
    for k, (new, old) in enumerate(zip(program.phases, present.phases, strict=True)):
        if new.state != old.state:
            return f"phase {k} has the state '{new.state}', not '{old.state}'"
        if new.next not in ((), ((k + 1) % len(program.phases),)):
            return f"phase {k} uses 'next' to change the order"
        duration = milliseconds(new.duration)
        if duration == milliseconds(old.duration):
            continue
        if k not in minimum:
            return f"phase {k} is a yellow or a clearance of {old.duration:g} s, not {new.duration:g} s"
        if duration < milliseconds(minimum[k]):
            return f"phase {k} lasts {new.duration:g} s, under its minimum of {minimum[k]:g} s"
        if duration % tick:
            odd.append(k)
    # Where the greens or the fixed phases do not add up to whole steps, one green has to carry the remainder.
    greens = sum(milliseconds(present.phases[k].duration) for k in minimum)
    if len(odd) > bool(greens % tick or (milliseconds(present.cycle) - greens) % tick):
        return f"phase {odd[-1]} lasts {program.phases[odd[-1]].duration:g} s, not whole steps of {step:g} s"
    return None
