"""Reserve capacity: how much growth each signal's timing takes, and which movement saturates first."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sumo_queue.network.movements import signal_reserves
from sumo_queue.report.movement_names import period_name
from sumo_queue.report.pages.page import Section
from sumo_queue.report.service import movement_in_period
from sumo_queue.report.tables import Marked, Table
from sumo_queue.report.text import capital, number, plural, within_sentence

if TYPE_CHECKING:
    from sumo_queue.network.movements import MovementFigures, Reserve
    from sumo_queue.report.study import Study

#: Traffic that can more than double is not near any limit, and the figure says little.
MOST_GROWTH = 1.0


def reserve_sentences(study: Study) -> list[str]:
    """For the opening: a light movement that a few more vehicles would saturate, which its v/c hides."""
    if not study.comparison:
        return []
    tight = [r for r in signal_reserves(study.scores[-1].movements) if _is_tight(study, r) and r.spare >= 0]
    if not tight:
        return []
    worst = min(tight, key=lambda reserve: reserve.spare)
    movement = movement_in_period(study.names, study.comparison, worst.tightest)
    more = f" The table of reserve capacity has {len(tight) - 1:,} more." if len(tight) > 1 else ""
    return [
        f"{study.subject} leaves little room for growth: {movement} has "
        f"{plural(round(3600 * worst.tightest.volume), 'vehicle')} an hour, and room for "
        f"{number(3600 * worst.spare, 0)} more.{more}"
    ]


def reserves_section(study: Study) -> Section:
    plans = [{(r.signal, r.period): r for r in signal_reserves(score.movements)} for score in study.scores]
    if not (study.comparison and plans[-1]):
        return Section("", [])
    names, rows = study.names, []

    def named(row: MovementFigures) -> str:
        return f"{capital(names.approach(row.movement))} {names.turn(row.movement)}"

    for (signal, period), reserve in sorted(
        plans[-1].items(), key=lambda r: (names.places[r[0][0]], r[0][1])
    ):
        when = f", {period_name(period)}" if study.comparison.has_periods else ""
        room = number(3600 * reserve.spare, 0)
        rows.append(
            [
                names.signal(signal) + when,
                *(_growth(plan.get((signal, period))) for plan in plans),
                named(reserve.first),
                named(reserve.tightest),
                number(3600 * reserve.tightest.volume, 0),
                Marked(room, "alarming") if _is_tight(study, reserve) or reserve.spare < 0 else room,
            ]
        )
    header = [
        "Junction",
        *study.headings,
        "Saturates first",
        "Has least room",
        "Volume (veh/h)",
        "Room (veh/h)",
    ]
    lead = (
        "The percentage is how far all of a junction's traffic can grow before a movement reaches its "
        "capacity. The room is what one movement can gain alone: a light turn with a short green has a low "
        "v/c, yet a few more vehicles saturate it."
    )
    caption = (
        f"The movements are those under {within_sentence(study.subject)}. The figures rest on the "
        "greens that SUMO showed, so an actuated signal has more where its greens can still grow."
    )
    return Section(
        "Reserve capacity", [lead, Table(header, rows, (0, len(plans) + 1, len(plans) + 2), caption)]
    )


def reserves_record(movements: tuple[MovementFigures, ...]) -> list[dict[str, object]]:
    """For result.json. `spare` is in vehicles an hour."""
    return [
        {
            "signal": reserve.signal,
            "period": period_name(reserve.period),
            "growth": reserve.growth,
            "first": reserve.first.movement._asdict(),
            "spare": round(3600 * reserve.spare, 1),
            "tightest": reserve.tightest.movement._asdict(),
        }
        for reserve in signal_reserves(movements)
    ]


def _is_tight(study: Study, reserve: Reserve) -> bool:
    """A signal that responds to traffic shows a light movement little green only for want of calls."""
    if not reserve.has_little_room or study.scores[-1].controller:
        return False
    planned = (program for program in study.plan.programs if program.signal == reserve.signal)
    return next(planned, study.scenario.control[reserve.signal].start).kind == "static"


def _growth(reserve: Reserve | None) -> str:
    if reserve is None:
        return ""
    if reserve.growth > MOST_GROWTH:
        return f"over {MOST_GROWTH:.0%}"
    text = f"{number(100 * reserve.growth, 0)}%"
    return Marked(text, "alarming") if reserve.growth < 0 else text
