"""What a search may change at each signal, and the check that its plans pass."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Real

from sumo_queue.errors import InputError
from sumo_queue.scenario.loading import Scenario
from sumo_queue.scenario.plan_reading import unknown_signal
from sumo_queue.scenario.programs import locked_because
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.lights import Clock
from sumo_queue.signals.plan import Plan
from sumo_queue.signals.program import Program
from sumo_queue.signals.retiming import Retiming, retiming, without_waiting_for_traffic
from sumo_queue.signals.safety import Safety
from sumo_queue.signals.stand_in import pretimed


@dataclass(frozen=True)
class SignalRule:
    program: Program
    #: The phases whose duration may change, and each one's least duration.
    adjustable: tuple[int, ...]
    minimum: tuple[float, ...]
    #: Why the signal is left alone altogether, if it is.
    reason: str | None = None
    #: The clearances that every plan must keep.
    safety: Safety | None = field(default=None, compare=False, repr=False)
    #: The fixed-time program that plans start from, if that is not `program` itself.
    fixed_time: Program | None = field(default=None, repr=False)
    needed_cycle: float = field(default=0.0, repr=False)

    @property
    def retiming(self) -> Retiming:
        return Retiming(self.fixed_time or self.program, self.adjustable, self.minimum, self.needed_cycle)


def signal_rules(
    scenario: Scenario,
    *,
    min_green: float = 4.0,
    signals: Iterable[str] | None = None,
    skip: Iterable[str] | None = None,
    rule: Callable[[Scenario, Program, float], SignalRule] | None = None,
) -> tuple[SignalRule, ...]:
    """A rule for each of the scenario's programs. `signals` chooses some, and `skip` leaves some out.

    `rule` makes the rule of one chosen signal, by default for a fixed-time plan.
    """
    if not (isinstance(min_green, Real) and math.isfinite(min_green) and min_green >= 0):
        raise InputError(f"The minimum green must be 0 s or more, not {min_green!r}.")
    known = set(scenario.control)
    chosen = known if signals is None else _ids(signals, known)
    skipped = set() if skip is None else _ids(skip, known)
    rules = []
    for program in scenario.programs:
        signal = program.signal
        if signal in skipped or signal not in chosen:
            rules.append(
                SignalRule(program, (), (), "it was skipped" if signal in skipped else "it was not chosen")
            )
        elif reason := locked_because(scenario.control[signal]) or scenario.held_apart.get(signal, ""):
            rules.append(SignalRule(program, (), (), reason))
        else:
            rules.append((rule or fixed_time_rule)(scenario, program, min_green))
    return tuple(rules)


def fixed_time_rule(scenario: Scenario, program: Program, min_green: float) -> SignalRule:
    if program.signal in scenario.left_alone:
        return SignalRule(program, (), (), scenario.left_alone[program.signal])
    safety = scenario.safety(program.signal)
    fixed_time = without_waiting_for_traffic(pretimed(program, scenario.step, scenario.begin), safety)
    if fixed_time != program and (faults := safety.faults(fixed_time)):
        return SignalRule(program, (), (), f"under fixed time, {faults[0].problem}")
    return rule_for(program, fixed_time, safety, min_green)


def rule_for(program: Program, fixed_time: Program, safety: Safety, min_green: float) -> SignalRule:
    bounds = retiming(fixed_time, safety, min_green)
    reason = None if bounds.adjustable else "it has no green phase that can be retimed"
    return SignalRule(program, bounds.adjustable, bounds.minimum, reason, safety, fixed_time)


def _ids(given: Iterable[str], known: set[str]) -> set[str]:
    ids = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for signal in ids:
        if not isinstance(signal, str):
            raise InputError(f"Signals are given by their ids, as text, not {signal!r}.")
        if signal not in known:
            raise InputError("Cannot choose or skip that signal: " + unknown_signal(signal, sorted(known)))
    return set(ids)


def check_safe(plan: Plan, rules: Sequence[SignalRule], step: float) -> None:
    """Raise InputError unless the plan only retimes what the rules allow, and keeps every clearance."""
    by_signal = {rule.program.signal: rule for rule in rules}
    seen = set()
    for program in plan.programs:
        if program.signal not in by_signal:
            raise InputError("The plan does not fit: " + unknown_signal(program.signal, by_signal))
        problem = "it has two programs" if program.signal in seen else None
        seen.add(program.signal)
        if problem := problem or _problem(program, by_signal[program.signal], step):
            raise InputError(f"The plan is not safe at signal '{program.signal}': {problem}.")


def _problem(program: Program, rule: SignalRule, step: float) -> str | None:
    if rule.reason is not None:
        return None if program == rule.program else f"it must be left alone, as {rule.reason}"
    present = rule.retiming.program
    if program == rule.program and program.is_fixed_time:
        return None
    if not program.is_fixed_time:
        return "its program is not fixed-time"
    if len(program.phases) != len(present.phases):
        return f"it has {len(program.phases)} phases, not {len(present.phases)}"
    if not all(map(math.isfinite, (program.offset, program.cycle))):
        return "its offset or a duration is not a number"
    minimum = dict(zip(rule.adjustable, rule.minimum, strict=True))
    written = (present, rule.program) if rule.program.states == present.states else (present,)
    for k, (new, old) in enumerate(zip(program.phases, present.phases, strict=True)):
        if new.state != old.state:
            return f"phase {k} has the state '{new.state}', not '{old.state}'"
        if new.next not in ((), ((k + 1) % len(program.phases),)):
            return f"phase {k} uses 'next' to change the order"
        kept = min(abs(new.duration - one.phases[k].duration) for one in written) < 5e-4
        if not kept and k not in minimum:
            return f"phase {k} is a yellow or a clearance of {old.duration:g} s, not {new.duration:g} s"
        if not kept and new.duration < minimum[k] - 5e-4:
            return f"phase {k} lasts {new.duration:g} s, under its minimum of {minimum[k]:g} s"
    safety = rule.safety or Safety.of(Junction({}), rule.program, Clock(step))
    return next((fault.problem for fault in safety.faults(program)), None)
