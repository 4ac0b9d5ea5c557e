"""The few runs from which a baseline is set up."""

from __future__ import annotations

from collections.abc import Sequence

from sumo_queue.scenario import Scenario
from sumo_queue.simulation import Request, Run, Runner, open_runner


def run_trials(scenario: Scenario, runner: Runner | None, requests: Sequence[Request]) -> list[Run]:
    """On the workers of the study that asks, or else on workers of their own."""
    if runner is not None:
        return runner.run(requests)
    with open_runner(scenario) as own:
        return own.run(requests)
