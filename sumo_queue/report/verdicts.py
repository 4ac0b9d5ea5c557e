"""The sentences that say how a plan did against the present timing, and how sure that is."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sumo_queue.report.service import NAMED_MOVEMENTS, movement_in_period
from sumo_queue.search.objectives import TRIP_TIME
from sumo_queue.text import capital, listed, number, plural, within_sentence

if TYPE_CHECKING:
    from sumo_queue.report.movement_names import MovementNames
    from sumo_queue.search.objectives.protocol import Measure
    from sumo_queue.studies.comparison import Comparison, PlanScore
    from sumo_queue.studies.scores import PairedTest


def figure(measure: Measure, value: float | None, *, signed: bool = False) -> str:
    """A caller's objective may be of any size, so it gets four digits."""
    if measure.unit == "stops":
        return number(value, 2, signed=signed)
    if measure.unit or value is None or abs(value) >= 100:
        return number(value, signed=signed)
    return f"{value:{'+' if signed and value else ''}z.4g}"


def amount(measure: Measure, value: float) -> str:
    return f"{figure(measure, value)} {unit_of(measure)}".strip()


def unit_of(measure: Measure) -> str:
    """A number of stops needs none, as the measure's words say what it counts."""
    return "" if measure.unit == "stops" else measure.unit


def label_of(measure: Measure) -> str:
    """For a column or an axis."""
    return capital(measure.words.removeprefix("the "))


def interval(test: PairedTest, measure: Measure = TRIP_TIME.measure) -> str:
    if test.low is None:
        return "n/a"
    return f"{figure(measure, test.low, signed=True)} to {figure(measure, test.high, signed=True)}"


def level(test: PairedTest) -> str:
    return f"{100 * test.confidence:.4g}%"


def p_value(test: PairedTest) -> str:
    return "< 0.001" if test.p_value is not None and test.p_value < 0.001 else number(test.p_value, 3)


def verdict_sentence(
    comparison: Comparison, score: PlanScore, subject: str, *, against_actuated: bool
) -> str:
    """`against_actuated` says that the plan puts fixed times in place of signals that respond to traffic."""
    measure, test = comparison.measure, _test(score)
    before, after = (amount(measure, each.objective) for each in (comparison.present, score))
    if test.verdict == "better":
        return f"{subject} cuts {measure.words} by {_size(comparison, score)}, from {before} to {after}."
    both = f"{measure.words} is {after} under it and {before} now"
    beaten_by_detectors = against_actuated and test.mean > 0
    if test.verdict == "worse" and beaten_by_detectors:
        return f"The present signals are actuated and do better than {within_sentence(subject)}: {both}."
    if test.verdict == "worse":
        added = _size(comparison, score)
        return f"{subject} is worse than the present timing: it adds {added} to {measure.words}."
    if test.low is None:
        return f"{subject} is unproven: in the one replication, {both}."
    present = "signals, which are actuated and do better on average" if beaten_by_detectors else "timing"
    return f"{subject} is not significantly better than the present {present}: {both}."


def scenario_sentence(comparison: Comparison, score: PlanScore, subject: str, base: str) -> str:
    """Another scenario is no proposal, so it is not called better or worse."""
    measure, test = comparison.measure, _test(score)
    before, after = (amount(measure, each.objective) for each in (comparison.present, score))
    if test.verdict != "unclear":
        change = "cuts" if test.verdict == "better" else "raises"
        size = _size(comparison, score)
        return f"{subject} {change} {measure.words} by {size}, from {before} in {base} to {after}."
    both = f"{measure.words} is {after}, against {before} in {base}"
    if test.low is None:
        return f"{subject} is unproven: in the one replication, {both}."
    return f"The difference in {within_sentence(subject)} is not significant: {both}."


def verdict_notes(comparison: Comparison, score: PlanScore) -> list[str]:
    """The interval comes straight after the figure that it is of."""
    notes = [_certainty_sentence(comparison, score)]
    if comparison.measure != TRIP_TIME.measure:
        notes.append(_trip_time_sentence(comparison.present, score))
    return notes


def _certainty_sentence(comparison: Comparison, score: PlanScore) -> str:
    """The t statistic and p are left to the report's tables."""
    measure, test, count = comparison.measure, _test(score), len(comparison.seeds)
    if test.low is None:
        return "One replication cannot tell a real change from chance. The t-test needs at least two."
    if test.t is None:
        outcome = "the two gave the same result" if test.mean == 0 else "the difference was the same"
        return f"In all {count} paired replications {outcome}, so there is no spread to test."
    span = f"{interval(test, measure)} {unit_of(measure)}".strip()
    return (
        f"Over {count} paired SUMO replications, the {level(test)} confidence interval of the change "
        f"in {measure.words} is {span}."
    )


def other_days_sentence(
    days: Comparison, score: PlanScore, subject: str, rival: str = "the present timing"
) -> str:
    """The gain on made-up days, and on how many of them the plan loses."""
    measure, count = days.measure, len(days.seeds)
    test, lost = _test(score), days.losses(score.name)
    before, after = (amount(measure, each.objective) for each in (days.present, score))
    change = f"cuts {measure.words} by {_size(days, score)}"
    if test.mean >= 0:
        change = f"adds {_size(days, score)} to {measure.words}"
    doubt = ", which is not significant" if test.verdict == "unclear" else ""
    return (
        f"On {plural(count, 'other day')}, made up with volumes that vary by {100 * days.day.spread:g}%, "
        f"{within_sentence(subject)} {change}, from {before} to {after}{doubt}. "
        f"It loses to {rival} on {lost or 'none'} of them."
    )


def demand_sentences(comparison: Comparison, *, is_replayed: bool, has_other_days: bool) -> list[str]:
    """Where the replications' traffic is not what a reader would take it for: the scenario's, drawn anew."""
    day, sentences = comparison.day, []
    if day.scale != 1:
        sentences.append(f"The demand is {day.scale:g} times the scenario's.")
    if day.spread:
        sentences.append(
            f"Each replication is a made-up day, with volumes that vary by {100 * day.spread:g}%."
        )
    elif is_replayed and len(comparison.seeds) > 1:
        replayed = "Every replication replays the trips of the route file, so only the driving varies."
        advice = "" if has_other_days else " On other days the result may differ: --other-days tests that."
        sentences.append(replayed + advice)
    return sentences


def _trip_time_sentence(present: PlanScore, score: PlanScore) -> str:
    """For a study with another objective."""
    test = score.trip_time_change
    change = {"better": ", which is significantly faster", "worse": ", which is significantly slower"}
    return (
        f"The vehicles' mean trip time goes from {number(present.trip_time)} s to {number(score.trip_time)} s"
        f"{change.get(test.verdict, '') if test else ''}."
    )


def limit_sentence(names: MovementNames, comparison: Comparison, score: PlanScore, subject: str) -> str:
    """Whether a plan meets the limit on delay. The movements that miss it come worst first."""
    limit = comparison.max_delay
    rows = sorted(score.movements, key=lambda row: -row.delay)
    if limit is None or not (over := [row for row in rows if row.delay > limit]):
        longest = f": the longest is {number(rows[0].delay)} s" if rows else ""
        return f"{subject} keeps every movement's mean delay within {limit:g} s{longest}."
    parts = [
        f"{movement_in_period(names, comparison, row)} "
        f"({number(row.delay, 1 if row.delay > limit + 0.05 else 2)} s)"
        for row in over
    ]
    count = plural(len(parts), "movement")
    return f"{subject} misses the limit of {limit:g} s of delay at {count}: {listed(parts, NAMED_MOVEMENTS)}."


def _test(score: PlanScore) -> PairedTest:
    assert score.objective_change is not None, "the present timing is not tested against itself"
    return score.objective_change


def _size(comparison: Comparison, score: PlanScore) -> str:
    """As in "20.2 s (21.7%)"."""
    change, now = abs(_test(score).mean), abs(comparison.present.objective)
    share = f" ({number(100 * change / now)}%)" if now else ""
    return amount(comparison.measure, change) + share
