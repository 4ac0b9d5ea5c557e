"""A conflict monitor, as a cabinet has: the rules, applied to the lights that SUMO really showed."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from sumo_queue.scenario import Plan, Scenario
from sumo_queue.signals.faults import Fault
from sumo_queue.signals.lights import Lights
from sumo_queue.simulation.runs import Run


def monitor(scenario: Scenario, plan: Plan, run: Run) -> tuple[Fault, ...]:
    """Where the lights of a run were less safe than today's. A run that recorded none has no faults."""
    if run.lights is None:
        return ()
    changes: dict[str, list[tuple[str, int]]] = defaultdict(list)
    times = np.rint(run.lights.time * 1000).astype(int).tolist()
    for position, time in zip(run.lights.state.tolist(), times, strict=True):
        signal, state = run.lights.states[position]
        changes[signal].append((state, time))
    faults: list[Fault] = []
    for signal, shown in changes.items():
        if signal in scenario.control and not scenario.control[signal].start.kind.startswith("rail_"):
            ends = [time for _, time in shown[1:]] + [max(round(run.end * 1000), shown[-1][1] + 1)]
            lasting = [(state, end - start) for (state, start), end in zip(shown, ends, strict=True)]
            faults += scenario.safety(signal).faults_shown(Lights.sequence(lasting, repeats=False))
    return tuple(faults)
