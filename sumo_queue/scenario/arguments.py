"""The check that a function was given a scenario."""

from __future__ import annotations

from sumo_queue.errors import InputError
from sumo_queue.scenario.loading import Scenario


def check_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"The scenario must be one that sumo_queue.load returns, not {type(scenario).__name__}. "
            'Write sumo_queue.load("city.sumocfg").'
        )
