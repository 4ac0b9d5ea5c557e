"""The opening sentences where a study has an objective other than the trip time, or a limit on delay."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sumo_queue.report.harms import NAMED_MOVEMENTS
from sumo_queue.report.movement_names import MovementNames, period_name
from sumo_queue.report.text import listed, number, plural, shorten

if TYPE_CHECKING:
    from sumo_queue.scenario import Scenario
    from sumo_queue.search.objectives.protocol import Measure
    from sumo_queue.studies.comparison import Comparison, PlanScore


def figure(measure: Measure, value: float | None, *, signed: bool = False) -> str:
    """A caller's objective may be of any size, so it gets four digits."""
    if measure.unit or value is None or abs(value) >= 100:
        return number(value, signed=signed)
    return f"{value:{'+' if signed and value else ''}z.4g}"


def amount(measure: Measure, value: float) -> str:
    return f"{figure(measure, value)} {measure.unit}".strip()


def objective_sentence(comparison: Comparison, score: PlanScore, subject: str) -> str:
    measure, test, now = comparison.measure, score.objective_change, comparison.present.objective
    assert test is not None
    before, after = amount(measure, now), amount(measure, score.objective)
    size = amount(measure, abs(test.mean)) + (f" ({number(100 * abs(test.mean / now))}%)" if now else "")
    if test.verdict == "better":
        return f"{subject} cuts {measure.words} by {size}, from {before} to {after}."
    if test.verdict == "worse":
        return f"{subject} is worse than the present timing: it adds {size} to {measure.words}."
    both = f"{measure.words} is {after} under it and {before} now"
    if test.low is None:
        return f"{subject} is unproven: in the one replication, {both}."
    return f"{subject} is not significantly better than the present timing: {both}."


def trip_time_note(present: PlanScore, score: PlanScore) -> str:
    test = score.trip_time_change
    change = {"better": ", which is significantly faster", "worse": ", which is significantly slower"}
    return (
        f"The vehicles' mean trip time goes from {number(present.trip_time)} s to {number(score.trip_time)} s"
        f"{change.get(test.verdict, '') if test else ''}."
    )


def limit_sentence(scenario: Scenario, comparison: Comparison, score: PlanScore, subject: str) -> str:
    """Whether a plan meets the limit on delay. The movements that miss it come worst first."""
    limit = comparison.max_delay
    rows = sorted(score.movements, key=lambda row: -row.delay)
    if limit is None or not (over := [row for row in rows if row.delay > limit]):
        longest = f": the longest is {number(rows[0].delay)} s" if rows else ""
        return f"{subject} keeps every movement's mean delay within {limit:g} s{longest}."
    names = MovementNames(scenario.roads)
    parts = [
        f"{names.approach(row.movement)} {names.turn(row.movement)} at signal "
        f"{shorten(row.movement.signal, 48)}{f' in {period_name(row.period)}' * comparison.has_periods} "
        f"({number(row.delay, 1 if row.delay > limit + 0.05 else 2)} s)"
        for row in over
    ]
    count = plural(len(parts), "movement")
    return f"{subject} misses the limit of {limit:g} s of delay at {count}: {listed(parts, NAMED_MOVEMENTS)}."
