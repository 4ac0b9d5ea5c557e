"""What the baselines that are plans share: the few runs from which each is set up, and its last check."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from sumo_queue.scenario import Plan, Program, Scenario
from sumo_queue.scenario.in_force import faults, taking_over
from sumo_queue.simulation import Request, Run, Runner, open_runner

#: Seconds, as netconvert has it.
MIN_GREEN = 5.0


def run_trials(scenario: Scenario, runner: Runner | None, requests: Sequence[Request]) -> list[Run]:
    """On the workers of the study that asks, or else on workers of their own."""
    if runner is not None:
        return runner.run(requests)
    with open_runner(scenario) as own:
        return own.run(requests)


def safe_plan(
    scenario: Scenario, choices: Mapping[str, Iterable[Program]], reasons: Mapping[str, str]
) -> Plan:
    """The first safe one of each signal's choices. `reasons` say why the other signals are left alone."""
    # Nobody expects a baseline to run the railway.
    programs, left_alone = [], {s: why for s, why in reasons.items() if not scenario.control[s].start.is_rail}
    for signal, own in choices.items():
        for program in own:
            if not (found := faults(scenario, Plan([program]))):
                programs.append(program)
                break
        else:
            left_alone[signal] = f"under the new program, {found[0].problem}"
    plan = taking_over(scenario, Plan(programs))
    return Plan(plan.programs, timetables=plan.timetables, left_alone=left_alone)
