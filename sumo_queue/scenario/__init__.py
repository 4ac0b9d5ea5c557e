"""The user's files: the config, the network, signal programs and plans."""

from sumo_queue.scenario.loading import Scenario, load
from sumo_queue.scenario.plan_reading import read_plan
from sumo_queue.scenario.roads import Crossing, Lane, Link, Roads
from sumo_queue.scenario.safety import SignalRule, check_safe, signal_rules
from sumo_queue.signals.plan import Plan
from sumo_queue.signals.program import Phase, Program

__all__ = [
    "Crossing",
    "Lane",
    "Link",
    "Phase",
    "Plan",
    "Program",
    "Roads",
    "Scenario",
    "SignalRule",
    "check_safe",
    "load",
    "read_plan",
    "signal_rules",
]
