"""What a plan makes worse, or takes away, that the mean trip time does not show."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sumo_queue.network.warrants import FASTEST_OPPOSING, MOST_TURNING, TurnWarrant, protected_turns
from sumo_queue.report.content import Table
from sumo_queue.studies.scores import paired_test
from sumo_queue.text import capital, listed, number, plural, within_sentence

if TYPE_CHECKING:
    from sumo_queue.network import QueueNetwork
    from sumo_queue.report.movement_names import MovementNames
    from sumo_queue.scenario import Plan, Program, Scenario
    from sumo_queue.scenario.in_force import ShortWalk
    from sumo_queue.studies.comparison import PlanScore
    from sumo_queue.studies.presentation import Unit

COLLISIONS_MEANING = (
    "These are simulated vehicles whose outlines touch, mostly where a turn gives way. They show where paths "
    "conflict, and are no forecast of crashes."
)
_GROUPS = {
    "pedestrian_delay": "pedestrians",
    "rider_delay": "riders of buses and other vehicles",
    "person_delay": "people as a whole (pedestrians, riders and drivers)",
}
#: The counts by which a mean trip time can flatter a plan.
_FLATTERING = {
    "teleports": "SUMO teleports more stuck vehicles",
    "dropped": "SUMO drops more vehicles before they enter",
    "unfinished": "more trips are unfinished at the end",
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
        worst = max(score.replications, key=lambda row: row.collisions or 0)
        sentences.append(
            f"{subject} has significantly more collisions inside junctions: SUMO finds "
            f"{number(score.mean('collisions'))} a run, against {number(present.mean('collisions'))} now. "
            f"{COLLISIONS_MEANING} To watch them, run seed {worst.seed}."
        )
    return sentences


def jams(present: PlanScore, score: PlanScore, subject: str, run: str = "replication") -> list[str]:
    """A sentence if traffic gets stuck in more runs than now, or far worse in one.

    One gridlock in fifty runs fails every t-test, so this goes by the counts.
    """
    before, after = (
        [row.teleports for row in each.replications if row.teleports] for each in (present, score)
    )
    more_often = len(after) > len(before) and sum(after) > sum(before)
    if not more_often and max(after, default=0) <= 2 * max(before, default=0):
        return []
    worst = max(score.replications, key=lambda row: row.teleports)
    runs = plural(len(score.replications), run)
    often = f"{subject} leaves vehicles stuck until SUMO teleports them in {len(after)} of {runs}"
    if not before:
        return [f"{often}, which never happens now. Seed {worst.seed} shows it."]
    return [
        f"{often}, with up to {plural(max(after), 'teleport')} in one. Under the present timing that happens "
        f"in {len(before)}, with at most {max(before):,}. Seed {worst.seed} shows the worst."
    ]


def flattery(present: PlanScore, score: PlanScore, subject: str) -> list[str]:
    sentences = []
    for count, what in _FLATTERING.items():
        before, after = ([getattr(row, count) for row in each.replications] for each in (present, score))
        if paired_test(before, after).verdict == "worse":
            counts = f"{number(score.mean(count))} a run against {number(present.mean(count))}"
            sentences.append(
                f"Under {within_sentence(subject)} {what} ({counts}), which flatters its trip time."
            )
    return sentences


def walk_sentences(names: MovementNames, walks: Sequence[ShortWalk], subject: str) -> list[str]:
    """For the opening: the green that is furthest short of the time to walk, and how many more there are."""
    if not walks:
        return []
    worst, more = walks[0], len(walks) - 1
    others = f" The timing sheets name {plural(more, 'more such green')}." if more else ""
    return [
        f"{subject} cuts the green for {names.leg(worst.approach)} traffic "
        f"{names.at(worst.signal, worst.approach)} from {worst.present:g} s to {worst.planned:g} s, "
        f"but pedestrians need {worst.needed} s to walk across the road beside it.{others} The network has "
        "no crossing there. If people do cross, use --walks all."
    ]


def sheet_walk_sentences(names: MovementNames, walks: Sequence[ShortWalk]) -> list[str]:
    """For a timing sheet: all of one signal's."""
    if not walks:
        return []
    greens = (f"{names.leg(w.approach)} has {w.planned:g} s and needs {w.needed} s" for w in walks)
    return [
        "A green is cut below the time that pedestrians need to walk across the road beside it, where the "
        f"network has no crossing. {capital('; '.join(greens))}."
    ]


def replaced_controllers(scenario: Scenario, plan: Plan) -> list[Program]:
    """The present programs that respond to traffic, and that the plan makes fixed-time."""
    fixed = {program.signal for program in plan.programs if not program.responds_to_traffic}
    return [
        program for program in scenario.programs if program.responds_to_traffic and program.signal in fixed
    ]


def lost_logic(names: MovementNames, replaced: Sequence[Program], subject: str) -> list[str]:
    """Sentences for the controllers whose own logic a plan replaces."""
    sentences = []
    for own, lost in (
        (True, "The switching rules written for it, such as bus priority, are lost."),
        (False, "Its response to detectors is lost."),
    ):
        if places := [names.at(program.signal) for program in replaced if program.has_own_logic == own]:
            sentences.append(
                f"{subject} replaces the actuated controller's own logic with fixed times "
                f"{listed(places)}. {lost}"
            )
    if sentences:
        sentences[-1] += " With --control keep, optimize retimes a controller and keeps its logic."
    return sentences


def _slower(score: PlanScore) -> bool:
    return score.trip_time_change is not None and score.trip_time_change.verdict == "worse"


def unprotected_turns(scenario: Scenario, network: QueueNetwork, plan: Plan) -> list[TurnWarrant]:
    """Those that have a protected green today, and none in one of the plan's programs."""
    programs = [*plan.programs, *(program for day in plan.timetables for program in day.programs)]
    present = {program.signal: scenario.control[program.signal].start for program in programs}
    rephased = [
        p for p in programs if {x.state for x in p.phases} != {x.state for x in present[p.signal].phases}
    ]
    turns = protected_turns(network, list(present.values())) if rephased else {}
    lost = (turn for p in rephased for turn in turns.get(p.signal, ()) if not turn.is_protected_in(p))
    return list(dict.fromkeys(lost))


def protection_sentences(turns: list[TurnWarrant], scores: Sequence[PlanScore], subject: str) -> list[str]:
    """`scores` are the present timing's and the plan's, if they were compared."""
    if not turns:
        return []
    warranted = sum(bool(turn.warrant) for turn in turns)
    sentence = f"{subject} takes the protected green from {plural(len(turns), 'turn')}, "
    sentence += (
        f"though {warranted} meet a warrant for it." if warranted else "of which none meets a warrant."
    )
    if not scores or scores[0].replications[0].collisions is None:
        return [f"{sentence} Collisions were not counted."]
    before, after = scores[0], scores[-1]
    was, becomes = (number(score.mean("collisions")) for score in (before, after))
    # More collisions have a sentence of their own, which says what they mean.
    change = after.people_changes.get("collisions")
    is_told = (change and change.verdict == "worse") or not before.mean("collisions") + after.mean(
        "collisions"
    )
    meaning = "" if is_told else f" {COLLISIONS_MEANING}"
    return [
        f"{sentence} Mean delay goes from {number(before.delay)} s to {number(after.delay)} s, and "
        f"collisions inside junctions from {was} to {becomes} a run.{meaning}"
    ]


def protection_table(turns: list[TurnWarrant], names: MovementNames, speed: Unit) -> Table:
    rows = [
        [
            capital(names.movement(turn.movement)),
            *(number(volume, 0) for volume in (turn.volume, turn.opposing_volume)),
            str(turn.opposing_lanes),
            number(speed.of(turn.opposing_speed), 0),
            f"{number(turn.volume * turn.opposing_volume, 0)} of {number(turn.most_product, 0)}",
            f"met by {turn.warrant}" if turn.warrant else "not met",
        ]
        for turn in sorted(turns, key=lambda turn: -turn.volume * turn.opposing_volume)
    ]
    header = ["Turn", "Turning", "Opposing", "Opposing lanes", speed.symbol, "Product", "Warrant"]
    caption = (
        f"Vehicles in each turn's own peak hour, under the present timing. A turn warrants protection above "
        f"{MOST_TURNING:g} an hour, with more than one lane, above the limit on the product of the two "
        f"volumes, against traffic faster than {speed.of(FASTEST_OPPOSING):.0f} {speed.symbol}, or on a "
        "short lane behind another signal. These turns keep a green in which they give way."
    )
    return Table(header, rows, (0, 6), caption)
