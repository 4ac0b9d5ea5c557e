"""SUMO's own traffic-responsive control, on the present phases."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sumo_queue.baselines.trials import run_trials
from sumo_queue.errors import InputError
from sumo_queue.scenario import Plan, Program, Scenario, SignalRule, signal_rules
from sumo_queue.scenario.arguments import check_scenario
from sumo_queue.scenario.in_force import faults, taking_over
from sumo_queue.signals.actuation import free_running, skipping
from sumo_queue.simulation import Request, Runner, seeds
from sumo_queue.simulation.runs import OWN_DEMAND, Day

#: Seconds of green where a phase states no limits, as netconvert has them.
MIN_GREEN = 5.0
MAX_GREEN = 50.0
#: SUMO's defaults, 3 and 2 s, hold a green for stragglers.
_SHORT_GAPS = {"max-gap": "2", "detector-gap": "1"}
#: Each design's kind of controller and its parameters.
DESIGNS = {
    "tuned": ("actuated", _SHORT_GAPS),
    "skipping": ("actuated", {**_SHORT_GAPS, "jam-threshold": "10", "inactive-threshold": "90"}),
    "delay": ("delay_based", {}),
    "default": ("actuated", {}),
}
#: The designs that are tried, and on how many seeds.
_RIVALS = ("tuned", "skipping", "delay")
_TRIALS = 3


def actuated(
    scenario: Scenario,
    design: str | None = None,
    *,
    seed: int = 0,
    day: Day = OWN_DEMAND,
    runner: Runner | None = None,
) -> Plan:
    """One of `DESIGNS` at every signal that runs a sequence of phases.

    No design suits every network: skipping greens that nobody calls fails where movements share a lane.
    So without a `design`, three are tried on seeds of their own, and the one with the least delay is taken.
    """
    check_scenario(scenario)
    if design is None:
        plans = list(dict.fromkeys(actuated(scenario, name) for name in _RIVALS))
        requests = [Request(plan, one, day=day) for plan in plans for one in seeds(seed, "baseline", _TRIALS)]
        delays = np.reshape([run.delay for run in run_trials(scenario, runner, requests)], (len(plans), -1))
        return plans[int(delays.mean(axis=1).argmin())]
    if not isinstance(design, str) or design not in DESIGNS:
        raise InputError(f"There is no design {design!r}. Choose from {', '.join(DESIGNS)}.")
    rules = (rule for rule in signal_rules(scenario, min_green=MIN_GREEN) if rule.reason is None)
    programs = (_program(scenario, rule, design) for rule in rules)
    return taking_over(scenario, Plan(program for program in programs if program))


def _program(scenario: Scenario, rule: SignalRule, design: str) -> Program | None:
    """The first that is safe of the design, and the same without skipping."""
    kind, parameters = DESIGNS[design]
    bounds = rule.retiming
    # A parameter of the present controller may name a detector that this kind cannot use.
    own = tuple(pair for pair in bounds.program.parameters if pair[0].startswith("sumo-queue."))
    bounds = replace(bounds, program=replace(bounds.program, parameters=own))
    free = free_running(bounds, kind, lambda _: MAX_GREEN, parameters, scenario.step)
    phases = (
        replace(new, max_duration=max(old.max_duration, new.min_duration))
        if old.max_duration and new.min_duration
        else new
        for old, new in zip(bounds.program.phases, free.phases, strict=True)
    )
    free = replace(free, phases=tuple(phases))
    # Starting turns late is our own remedy for gridlock, and no rule of safety. It would weaken the rival.
    safety = scenario.safety(free.signal)
    safety = replace(safety, junction=replace(safety.junction, blocking={}))
    skipped = skipping(free, bounds, safety) if design == "skipping" else None
    return next((one for one in (skipped, free) if one and not faults(scenario, Plan([one]))), None)
