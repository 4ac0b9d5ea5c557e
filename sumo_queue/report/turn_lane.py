"""Turn-lane lengths as sentences, a table and a record."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from sumo_queue.report.content import Finding, Report, Table
from sumo_queue.studies.turn_lane import MOST_VEHICLES, Sizing, Threshold
from sumo_queue.text import number, percent, plural

if TYPE_CHECKING:
    from sumo_queue.queueing.turn_lane_chain import TurnLane
    from sumo_queue.scenario import Scenario

# Both rest on the table of scripts/turn_lane_vs_sumo.py.
_TRUST = {
    False: "How far to trust this without a signal: on test pockets of 15 to 90 m, the model's blockage was "
    "within about 2 percentage points of SUMO's. In heavy traffic it was too low for rare events, so for a "
    "threshold of 1% or less add three vehicles.",
    True: "How far to trust this at a signal: only as a first guess. The model averages red and green away, "
    "and its delays leave out the wait at red. On test pockets of 30 m or more it was within about 2 "
    "percentage points of SUMO with a 60 s cycle. With 120 s, SUMO showed at least twice the blockage and "
    "three times the overflow. Check with predict --verify.",
}


def turn_lane_report(
    sizings: Sequence[Sizing], threshold: Threshold, scenario: Scenario | None = None
) -> Report:
    """Of a scenario's pockets or, without one, of an approach whose flows were typed."""
    if scenario is None:
        lines = [verdict(sizings[0]), threshold_text(threshold)]
    elif sizings:
        short = sum(not threshold.met_by(sizing.today) for sizing in sizings)
        lines = [
            f"{scenario.name} has {plural(len(sizings), 'turn pocket')} in use; {short} over the threshold.",
            *(f"{sizing.approach.name}: {verdict(sizing)}" for sizing in sizings),
            threshold_text(threshold),
        ]
    else:
        lines = [
            "The scenario has no turn pocket in use: no turn-only lane that opens from the one beside it.",
            "To size a new one, give --turning, --through, --turning-capacity, --through-capacity instead.",
        ]
    return Report(
        command="turn-lane",
        title="Turn lanes",
        subject=scenario.name if scenario else "typed flows",
        finding=Finding(lines[0], notes=tuple(lines[1:])),
        scenario=scenario,
        brief=[sizing_table(sizings), trust(sizings)] if sizings else [],
        record=sizing_record(sizings, threshold),
    )


def threshold_text(threshold: Threshold) -> str:
    parts = (
        [] if threshold.blockage is None else [f"blockage at most {100 * threshold.blockage:g}% of the time"]
    )
    if threshold.queue is not None:
        parts += [f"a queue of over {threshold.queue} at most {100 * threshold.risk:g}% of the time"]
    return f"Threshold: {', and '.join(parts)}."


def verdict(sizing: Sizing) -> str:
    approach, needed = sizing.approach, sizing.needed
    load, movement = max(zip(approach.loads, ("turning", "through"), strict=True))
    if load >= 1:
        return f"Overloaded, and no length would help: the {movement} flow is {load:.0%} of its own capacity."
    if needed is None:
        text = f"No turn lane of up to {MOST_VEHICLES} vehicles meets the threshold"
        queue = sizing.threshold.queue
        if queue is not None:
            # Two M/M/1 queues side by side are the best that any length can do.
            turning, through = (1 - load ** (queue + 1) for load in approach.loads)
            if (risk := 1 - turning * through) > sizing.threshold.risk:
                return (
                    f"No length would help: even on two full lanes the queue is too long "
                    f"{percent(risk)} of the time."
                )
        return f"{text}: the {movement} flow is {load:.1%} of its capacity."
    text = f"{plural(needed.length, 'vehicle')} ({sizing.metres:,.1f} m)"
    text = "One shared lane meets the threshold." if needed.length == 1 else f"The turn lane needs {text}."
    if approach.vehicles is None:
        return text
    if sizing.today is None:
        return f"Overloaded with today's {approach.metres:,.1f} m, and a longer lane would help. {text}"
    enough = approach.vehicles >= needed.length
    return f"{text} Today's {approach.metres:,.1f} m is {'enough' if enough else 'too short'}."


def trust(sizings: Sequence[Sizing]) -> list[str]:
    return [_TRUST[signalised] for signalised in sorted({sizing.approach.signalised for sizing in sizings})]


def sizing_table(sizings: Sequence[Sizing]) -> Table:
    """A row for today's length, and one for the length that is needed."""
    queue, rows = sizings[0].threshold.queue, []
    for sizing in sizings:
        approach = sizing.approach
        flows = (approach.turning, approach.turning_capacity, approach.through, approach.through_capacity)
        hourly = [number(3600 * flow, 0) for flow in flows]
        head = [
            approach.name,
            "yes" if approach.signalised else "no",
            " of ".join(hourly[:2]),
            " of ".join(hourly[2:]),
        ]
        if approach.vehicles is not None:
            rows.append(
                [
                    *head,
                    "today",
                    str(approach.vehicles),
                    number(approach.metres),
                    *_cells(sizing.today, queue),
                ]
            )
            head = [""] * len(head)
        length = str(sizing.needed.length) if sizing.needed else "none"
        rows.append([*head, "needed", length, number(sizing.metres), *_cells(sizing.needed, queue)])
    header = [
        "Lane",
        "Signal",
        "Turning (veh/h)",
        "Through (veh/h)",
        "Length",
        "Vehicles",
        "Metres",
        "Blockage",
    ]
    header += ["Mean queue", "Delay (s)", *([] if queue is None else [f"Queue over {queue}"])]
    return Table(header, rows, (0, 1, 4))


def sizing_record(sizings: Sequence[Sizing], threshold: Threshold) -> dict[str, Any]:
    """Flows and capacities are vehicles an hour, as they are typed."""

    def one(sizing: Sizing) -> dict[str, Any]:
        approach = sizing.approach
        flows = ("turning", "through", "turning_capacity", "through_capacity")
        today = {
            "vehicles": approach.vehicles,
            "metres": approach.metres,
            **_figures(sizing.today, threshold.queue),
        }
        needed = sizing.needed and {"vehicles": sizing.needed.length, "metres": sizing.metres}
        return {
            "lane": approach.name,
            "signal": approach.signalised,
            **{name: 3600 * getattr(approach, name) for name in flows},
            "today": today if approach.vehicles else None,
            "needed": needed and needed | _figures(sizing.needed, threshold.queue),
            "verdict": verdict(sizing),
        }

    return {
        "threshold": asdict(threshold),
        "approaches": [one(sizing) for sizing in sizings],
        "trust": trust(sizings),
    }


def _figures(lane: TurnLane | None, queue: int | None) -> dict[str, Any]:
    if lane is None:
        return dict.fromkeys(("blockage", "mean_queue", "delay", "risk"))
    risk = None if queue is None else lane.adjusted_tail(queue)
    return {"blockage": lane.blockage, "mean_queue": lane.mean, "delay": lane.delay, "risk": risk}


def _cells(lane: TurnLane | None, queue: int | None) -> list[str]:
    blockage, mean, delay, risk = _figures(lane, queue).values()
    return [percent(blockage), number(mean), number(delay), *([] if queue is None else [percent(risk)])]
