"""A scenario as the models see it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike

from sumo_queue.network import QueueNetwork, build_network
from sumo_queue.network.build import check_queue_settings
from sumo_queue.network.timing import Floats
from sumo_queue.scenario import Scenario, SignalRule, signal_rules
from sumo_queue.signals.plan import Plan
from sumo_queue.simulation import open_runner, seeds
from sumo_queue.simulation.runs import Request


@dataclass(frozen=True, eq=False)
class Inspection:
    scenario: Scenario
    network: QueueNetwork
    rules: tuple[SignalRule, ...]
    #: μ for each queue, under the present timing.
    service: Floats


def inspect(
    scenario: Scenario,
    *,
    min_green: float = 4.0,
    signals: Sequence[str] | None = None,
    skip: Sequence[str] | None = None,
    vehicle_length: float | None = None,
    min_gap: float | None = None,
    saturation_flow: float | None = None,
    seed: int = 0,
    sumo: str | PathLike[str] | None = None,
) -> Inspection:
    """Build the queues from one SUMO run. `saturation_flow` is in vehicles an hour."""
    check_queue_settings(vehicle_length, min_gap, saturation_flow)
    rules = signal_rules(scenario, min_green=min_green, signals=signals, skip=skip)
    with open_runner(scenario, jobs=1, sumo=sumo) as runner:
        runs = runner.run([Request(Plan(), seeds(seed, "search", 1)[0], measure=True)])
    network = build_network(
        scenario,
        runs,
        vehicle_length=vehicle_length,
        min_gap=min_gap,
        saturation_flow=saturation_flow and saturation_flow / 3600,
    )
    return Inspection(scenario, network, rules, network.service_rates(network.signals.timing()))
