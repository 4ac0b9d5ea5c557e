"""What a plan makes worse, or takes away, that the mean trip time does not show."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sumo_queue.report.movement_names import MovementNames, period_name
from sumo_queue.report.text import listed, number, plural, shorten

if TYPE_CHECKING:
    from sumo_queue.scenario import Plan, Program, Scenario
    from sumo_queue.studies.comparison import Comparison, PlanScore

#: SUMO's kinds of program that respond to traffic.
ACTUATED = ("actuated", "delay_based", "NEMA")
#: The movements that one sentence names. The report's tables have the rest.
NAMED_MOVEMENTS = 6
_GROUPS = {
    "pedestrian_delay": "pedestrians",
    "rider_delay": "riders of buses and other vehicles",
    "person_delay": "people as a whole (pedestrians, riders and drivers)",
}


def harms(present: PlanScore, score: PlanScore, subject: str) -> list[str]:
    """A sentence for each group of people that is significantly worse off, and one for collisions."""
    worse = [figure for figure, test in score.people_changes.items() if test.verdict == "worse"]
    # With only drivers, the delay a person is the delay a vehicle.
    only_drivers = not {"pedestrian_delay", "rider_delay"} & set(score.people_changes)
    sentences = [
        f"{subject} is significantly worse for {group}: their mean delay rises from "
        f"{number(present.mean(figure))} s to {number(score.mean(figure))} s."
        for figure, group in _GROUPS.items()
        if figure in worse and not (only_drivers and _slower(score))
    ]
    if "collisions" in worse:
        sentences.append(
            f"{subject} has significantly more collisions inside junctions: SUMO finds "
            f"{number(score.mean('collisions'))} a run, against {number(present.mean('collisions'))} now."
        )
    return sentences


def jams(present: PlanScore, score: PlanScore, subject: str) -> list[str]:
    """A sentence if traffic gets stuck only under the plan. One gridlock in fifty runs fails every t-test."""
    stuck = [row.seed for row in score.replications if row.teleports]
    if not stuck or present.mean("teleports"):
        return []
    return [
        f"{subject} leaves vehicles stuck until SUMO teleports them in {len(stuck)} of "
        f"{plural(len(score.replications), 'replication')}, which never happens now. "
        f"Seed {stuck[0]} shows it."
    ]


def failing_movements(
    scenario: Scenario, comparison: Comparison, score: PlanScore, subject: str
) -> list[str]:
    """A sentence if the plan takes movements down to level of service E or F. The costliest come first."""
    before = {(row.period, row.movement): row for row in comparison.present.movements}
    pairs = [(before.get((row.period, row.movement)), row) for row in score.movements if row.los in "EF"]
    fallen = [(old, new) for old, new in pairs if old and old.los < new.los]
    if not fallen:
        return []
    names, parts = MovementNames(scenario.roads), []
    for old, new in sorted(fallen, key=lambda pair: (pair[0].delay - pair[1].delay) * pair[1].volume):
        when = f" in {period_name(new.period)}" * comparison.has_periods
        over = f", v/c {number(new.v_c, 2)}" if (new.v_c or 0) > 1 else ""
        parts.append(
            f"{names.approach(new.movement)} {names.turn(new.movement)} at signal "
            f"{shorten(new.movement.signal, 48)}{when} from {old.los} to {new.los} "
            f"({number(old.delay, 0)} s to {number(new.delay, 0)} s of delay{over})"
        )
    count = plural(len(parts), "movement")
    return [f"{subject} takes {count} down to level of service E or F: {listed(parts, NAMED_MOVEMENTS)}."]


def replaced_controllers(scenario: Scenario, plan: Plan) -> list[Program]:
    """The present programs that respond to traffic, and that the plan makes fixed-time."""
    fixed = {program.signal for program in plan.programs if program.kind not in ACTUATED}
    return [program for program in scenario.programs if program.kind in ACTUATED and program.signal in fixed]


def lost_logic(scenario: Scenario, plan: Plan, subject: str) -> list[str]:
    """A sentence if the plan replaces a controller's own logic."""
    replaced = replaced_controllers(scenario, plan)
    sentences = []
    for own, lost in (
        (True, "The switching rules written for it, such as bus priority, are lost."),
        (False, "Its response to detectors is lost."),
    ):
        if signals := [shorten(program.signal, 48) for program in replaced if program.has_own_logic == own]:
            where = f"signal{'s' * (len(signals) > 1)} {listed(signals)}"
            sentences.append(
                f"{subject} replaces the actuated controller's own logic with fixed times at {where}. {lost}"
            )
    return sentences + ["With --control keep, optimize retimes a controller and keeps its logic."] * bool(
        replaced
    )


def _slower(score: PlanScore) -> bool:
    return score.trip_time_change is not None and score.trip_time_change.verdict == "worse"
