"""The turns that a plan takes the protected green from, and what that trades."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sumo_queue.network.warrants import FASTEST_OPPOSING, MOST_TURNING, TurnWarrant, protected_turns
from sumo_queue.report.tables import Table
from sumo_queue.report.text import capital, number, plural

if TYPE_CHECKING:
    from sumo_queue.network import QueueNetwork
    from sumo_queue.report.movement_names import MovementNames
    from sumo_queue.scenario import Plan, Scenario
    from sumo_queue.studies.comparison import PlanScore
    from sumo_queue.studies.presentation import Unit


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
    return [
        f"{sentence} Mean delay goes from {number(before.delay)} s to {number(after.delay)} s, and "
        f"collisions inside junctions from {was} to {becomes} a run."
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
