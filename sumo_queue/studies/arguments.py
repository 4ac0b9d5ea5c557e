"""Checks on the arguments that studies share, made before any run is spent."""

from __future__ import annotations

from sumo_queue.errors import InputError
from sumo_queue.scenario import Scenario
from sumo_queue.scenario.loading import check_scenario
from sumo_queue.scenario.times import given_time
from sumo_queue.studies.options import check_count

__all__ = ["check_count", "check_scenario", "check_warmup"]


def check_warmup(scenario: Scenario, warmup: object) -> float:
    """The warm-up in seconds, if it can work."""
    seconds = given_time(warmup, "The warm-up")
    if seconds < 0:
        raise InputError(f"The warm-up must be 0 or more seconds, not {seconds:g}.")
    if scenario.end is not None and seconds >= scenario.end - scenario.begin:
        raise InputError(
            f"The warm-up of {seconds:g} s leaves no vehicle to count: "
            f"the scenario lasts {scenario.end - scenario.begin:g} s."
        )
    return seconds
