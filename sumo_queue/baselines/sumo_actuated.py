"""SUMO's own traffic-responsive control, on the present phases."""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import replace
from math import inf

import numpy as np

from sumo_queue.baselines.setting_up import MIN_GREEN, run_trials, safe_plan
from sumo_queue.controls.design_actuated import free_running, skipping
from sumo_queue.controls.margins import LONGEST_RED, longest_red
from sumo_queue.errors import InputError
from sumo_queue.scenario import Plan, Program, Scenario, SignalRule, signal_rules
from sumo_queue.scenario.loading import check_scenario
from sumo_queue.signals.safety import LONGEST_WAIT
from sumo_queue.simulation import Request, Runner, seeds
from sumo_queue.simulation.monitor import long_waits
from sumo_queue.simulation.runs import OWN_DEMAND, Day

#: Seconds of green where a phase states no limit, as netconvert has it.
MAX_GREEN = 50.0
_SHORTER_MAXIMUMS = (50.0, 40.0, 30.0, 20.0, 15.0, 10.0, 5.0)
_SKIPPING = "skipping"
#: SUMO's defaults, 3 and 2 s, hold a green for stragglers.
_SHORT_GAPS = {"max-gap": "2", "detector-gap": "1"}
#: Each design's kind of controller and its parameters.
DESIGNS = {
    "tuned": ("actuated", _SHORT_GAPS),
    _SKIPPING: ("actuated", {**_SHORT_GAPS, "jam-threshold": "10", "inactive-threshold": "90"}),
    "delay": ("delay_based", {}),
    "default": ("actuated", {}),
}
#: The designs that are tried, and on how many seeds.
_RIVALS = ("tuned", _SKIPPING, "delay")
_TRIALS = 3


def actuated(
    scenario: Scenario,
    design: str | None = None,
    *,
    seed: int = 0,
    day: Day = OWN_DEMAND,
    runner: Runner | None = None,
) -> Plan:
    """One of `DESIGNS` at every signal, on its present greens.

    No design suits every network: skipping greens that nobody calls fails where movements share a lane.
    So without a `design`, three are tried on seeds of their own, and the one with the least delay is taken.
    A signal at which a skipped green kept somebody waiting in those runs then skips none.
    """
    check_scenario(scenario)
    if design is None:
        return _best(scenario, seeds(seed, "baseline", _TRIALS), day, runner)
    if not isinstance(design, str) or design not in DESIGNS:
        raise InputError(f"There is no design {design!r}. Choose from {', '.join(DESIGNS)}.")
    return _designed(scenario, design)


def _best(scenario: Scenario, run_seeds: Sequence[int], day: Day, runner: Runner | None) -> Plan:
    plans = {name: _designed(scenario, name) for name in _RIVALS}
    if plans[_SKIPPING] == plans["tuned"]:
        del plans[_SKIPPING]
    trials = [(name, seed) for name in plans for seed in run_seeds]
    requests = [Request(plans[name], seed, movements=name == _SKIPPING, day=day) for name, seed in trials]
    runs = dict(zip(trials, run_trials(scenario, runner, requests), strict=True))
    best = min(plans, key=lambda name: sum(runs[name, seed].delay for seed in run_seeds))
    if best != _SKIPPING:
        return plans[best]
    # A vehicle that stands between its detector and the stop line calls no green.
    unheard = {
        program.signal
        for program in plans[best].programs
        for seed in run_seeds
        if max(long_waits(scenario, runs[best, seed], program.signal).values(), default=0.0) > LONGEST_RED
    }
    return _designed(scenario, best, in_turn=unheard)


def _designed(scenario: Scenario, design: str, in_turn: Container[str] = ()) -> Plan:
    """The signals `in_turn` skip no green, whatever the design."""
    choices, reasons = {}, {}
    for rule in signal_rules(scenario, min_green=MIN_GREEN):
        signal = rule.program.signal
        if rule.reason:
            reasons[signal] = rule.reason
            continue
        free = _free_running(scenario, rule, design)
        choices[signal] = [free]
        if design == _SKIPPING and signal not in in_turn:
            # Starting turns late is our remedy for gridlock, and no rule of safety. It would weaken a rival.
            safety = scenario.safety(signal)
            safety = replace(safety, junction=replace(safety.junction, blocking={}))
            if skips := skipping(free, rule.retiming, safety):
                choices[signal] = [skips, free]
    return safe_plan(scenario, choices, reasons)


def _free_running(scenario: Scenario, rule: SignalRule, design: str) -> Program:
    """With the present maximums or the usual one, cut where together they would make a red too long."""
    kind, parameters = DESIGNS[design]
    bounds, safety = rule.retiming, scenario.safety(rule.program.signal)
    # A parameter of the present controller may name a detector that this kind cannot use.
    own = tuple(pair for pair in bounds.program.parameters if pair[0].startswith("sumo-queue."))
    bounds = replace(bounds, program=replace(bounds.program, parameters=own))
    free = free_running(bounds, kind, lambda _: MAX_GREEN, parameters, scenario.step)
    phases = list(free.phases)
    for k in bounds.adjustable:
        if stated := bounds.program.phases[k].max_duration:
            phases[k] = replace(phases[k], max_duration=max(stated, phases[k].min_duration or 0.0))

    allowed = np.clip(longest_red(bounds.program, safety), LONGEST_RED, LONGEST_WAIT)
    for most in (inf, *_SHORTER_MAXIMUMS):
        for k in bounds.adjustable:
            longest = max(min(phases[k].longest, most), phases[k].min_duration or 0.0)
            duration = phases[k].duration if most == inf else min(phases[k].duration, longest)
            phases[k] = replace(phases[k], duration=duration, max_duration=longest)
        free = replace(free, phases=tuple(phases))
        if longest_red(free, safety) <= allowed:
            break
    return free
