"""Whether a plan is as safe as the present timing, by the lights that SUMO would show."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from sumo_queue.scenario import Plan, Scenario, read_plan
from sumo_queue.scenario.in_force import control_under, faults, overrides
from sumo_queue.signals.faults import Fault
from sumo_queue.writing import StrPath


@dataclass(frozen=True)
class Check:
    #: The signals that the plan changes.
    signals: tuple[str, ...]
    #: Where it is less safe than the present timing.
    faults: tuple[Fault, ...]
    #: Faults that the present timing has too, and that the plan makes no worse.
    warnings: tuple[Fault, ...]
    #: What in the scenario keeps the plan from being in force.
    notes: tuple[str, ...]

    @property
    def safe(self) -> bool:
        return not self.faults


def check(scenario: Scenario, plan: Plan | StrPath) -> Check:
    """Hold a plan, or a plan file, to the yellows, greens and intergreens that each signal shows today.

    No SUMO run is needed. An actuated plan is checked on every sequence that traffic could call for.
    """
    plan = plan if isinstance(plan, Plan) else read_plan(plan, scenario)
    days = control_under(scenario, plan)
    return Check(
        tuple(days),
        faults(scenario, plan),
        tuple(defect for signal, day in days.items() for defect in scenario.safety(signal).defects(day)),
        tuple(overrides(scenario, plan)),
    )


def present_plan(scenario: Scenario) -> Plan:
    """The scenario's own programs and timetables, but for those that trains control."""
    programs = [program for program in scenario.programs if not program.kind.startswith("rail_")]
    return Plan(programs, timetables=[day.just_after() for day in scenario.timetables.values()])


def plan_warnings(scenario: Scenario, plan: Plan, subject: str) -> Iterator[str]:
    """What a study that runs the plan must say of it."""
    found = faults(scenario, plan)
    if found:
        yield f"{subject} is less safe than the present timing. {_first_of(found)}"
    yield from overrides(scenario, plan)


def present_warnings(scenario: Scenario) -> Iterator[str]:
    """A sentence for each kind of fault that the present timing has. No plan of ours mends or worsens one."""
    kinds: dict[str, list[Fault]] = {}
    for defect in check(scenario, present_plan(scenario)).warnings:
        kinds.setdefault(defect.kind, []).append(defect)
    for found in kinds.values():
        yield f"The present timing has a fault. {_first_of(tuple(found))}"


def _first_of(found: tuple[Fault, ...]) -> str:
    return str(found[0]) + f" `sumo-queue check` lists {len(found) - 1} more." * (len(found) > 1)
