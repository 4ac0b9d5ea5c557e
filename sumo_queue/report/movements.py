"""Every movement's figures: level of service at signals and at signs, reserve capacity, and movements.csv."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING

from sumo_queue.network.movements import signal_reserves
from sumo_queue.network.signs import FREE
from sumo_queue.report.content import Data, Marked, Section, Table
from sumo_queue.report.movement_names import MovementNames, period_name
from sumo_queue.report.page import render
from sumo_queue.report.service import FEWEST_VEHICLES, Total, grade, is_graded, movement_in_period
from sumo_queue.scenario.compass import bound_words
from sumo_queue.text import capital, number, plural, shorten, within_sentence

if TYPE_CHECKING:
    from sumo_queue.network.capacity_manual import SignFigures
    from sumo_queue.network.movements import MovementFigures, Period, Reserve
    from sumo_queue.report.study import Study
    from sumo_queue.scenario.roads import Movement
    from sumo_queue.studies.comparison import Comparison

#: A queue that comes within a car's length of the storage, in metres, has filled it.
_CAR = 7.5
#: Traffic that can more than double is not near any limit, and the figure says little.
MOST_GROWTH = 1.0
#: Of those with signs, a town has hundreds. movements.csv has them all.
MOST_JUNCTIONS = 8
_SIGN_COLUMNS = ("Volume (veh/h)", "Delay (s)", "LOS", "HCM v/c", "HCM delay (s)")


@dataclass(frozen=True)
class _Row:
    #: "movement", "approach", "junction", or "alone" for an approach's only movement.
    kind: str
    name: str
    storage: str
    #: For each plan, a cell for each of the columns.
    plans: Sequence[Sequence[str]]


def movements_section(study: Study) -> Section:
    comparison = study.comparison
    if comparison is None or not any(score.movements for score in study.scores):
        return Section("", [])
    tables = _Tables(study, comparison)
    lead = (
        f"From {plural(len(comparison.measured), 'run')} of each plan. Control delay is the time lost to the "
        "signal, with any wait to enter. Levels A to E end at 10, 20, 35, 55 and 80 s, and a movement with "
        "v/c over 1 is at F. Peak v/c is that of its worst quarter hour. "
        "The HCM columns are the Highway Capacity Manual's arithmetic for the busiest quarter hour. "
        "The queue is the 95th percentile of each cycle's back of queue. Red marks "
        "levels E and F, v/c over 1, and a queue that fills its storage. A level in brackets rests on "
        f"under {FEWEST_VEHICLES} vehicles an hour or in all runs."
    )
    page = render(
        "movements.html",
        tables=tables.all(),
        plans=study.headings,
        columns=tables.columns,
        length=study.units.length.symbol,
    )
    return Section("Level of service by movement", [lead, page])


class _Tables:
    def __init__(self, study: Study, comparison: Comparison) -> None:
        self._comparison, self._names, self._length = comparison, study.names, study.units.length
        self._plans = [{(row.period, row.movement): row for row in score.movements} for score in study.scores]
        # In a quarter of an hour or less, the two are the same.
        self._has_peaks = any(row.v_c_peak != row.v_c for plan in self._plans for row in plan.values())
        self.columns = [
            "Volume (veh/h)",
            "Delay (s)",
            "LOS",
            "v/c",
            *(["Peak v/c"] if self._has_peaks else []),
            f"Queue ({self._length.symbol})",
            "Stops /veh",
            "HCM v/c",
            "HCM delay (s)",
        ]

    def all(self) -> list[tuple[str, list[_Row]]]:
        """A title and rows for each signal and period."""
        names, used = self._names, defaultdict(set)
        for period, movement in (key for plan in self._plans for key in plan):
            used[names.places[movement.signal], movement.signal, period].add(movement)
        tables = []
        for (_, signal, period), movements in sorted(used.items()):
            when = f", {period_name(period)}" if self._comparison.has_periods else ""
            rows = self._rows(period, sorted(movements, key=names.reading_order))
            tables.append((names.signal_with_id(signal) + when, rows))
        return tables

    def _rows(self, period: Period, movements: Sequence[Movement]) -> list[_Row]:
        names, rows = self._names, []
        for approach, group in groupby(movements, names.approach):
            turns = list(group)
            if len(turns) == 1:
                rows.append(self._row("alone", f"{capital(approach)} {names.turn(turns[0])}", period, turns))
                continue
            rows.append(self._row("approach", capital(approach), period, turns))
            rows += [self._row("movement", names.turn(turn), period, [turn]) for turn in turns]
        return [*rows, self._row("junction", "Whole junction", period, movements)]

    def _row(self, kind: str, label: str, period: Period, movements: Sequence[Movement]) -> _Row:
        plans = [[plan[period, m] for m in movements if (period, m) in plan] for plan in self._plans]
        single = kind in ("movement", "alone")
        # The storage changes with the lanes that a movement uses, as when a scenario adds a turn bay.
        lengths = dict.fromkeys(number(self._length.of(rows[0].storage), 0) for rows in plans if rows)
        storage = " → ".join(lengths) if single else ""
        graded = any(is_graded(self._comparison, *rows) for rows in plans if rows)
        cells = [self._cells(rows, single=single, graded=graded) if rows else ["0"] for rows in plans]
        return _Row(kind, label, storage, [own + [""] * (len(self.columns) - len(own)) for own in cells])

    def _cells(self, rows: Sequence[MovementFigures], *, single: bool, graded: bool) -> list[str]:
        """One movement's figures, or the totals of several."""
        total, first = Total.of(rows), rows[0]
        level = grade(first.los if single else total.los, graded=graded)
        cells = [number(3600 * total.volume, 0), number(total.delay), level]
        if first.v_c is None or first.queue_95 is None:
            return cells
        stops = number(sum((row.stops or 0.0) * row.volume for row in rows) / total.volume, 2)
        if not single:
            return [*cells, *[""] * (len(self.columns) - 6), stops]

        def marked(text: str, is_over: bool) -> str:
            return Marked(text, "alarming") if is_over and graded else text

        queue = marked(
            number(self._length.of(first.queue_95), 0), first.queue_95 > max(first.storage - _CAR, 0)
        )
        ratios = (first.v_c, first.v_c_peak or 0.0) if self._has_peaks else (first.v_c,)
        return [
            *cells,
            *(marked(number(ratio, 2), ratio > 1) for ratio in ratios),
            queue,
            stops,
            *_manual_cells(first.hcm_v_c, first.hcm_delay),
        ]


def movements_data(names: MovementNames, comparison: Comparison) -> Data:
    """In metres, whatever the report's units."""
    header = ["plan", "signal", "approach", "turn", "volume", "delay", "los", "v_c", "queue_95", "stops"]
    if comparison.has_periods:
        header.append("period")
    header += ["storage", "street", "exit", "v_c_peak", "movement", "hcm_v_c", "hcm_delay", "control"]
    rows = []
    for score in comparison.scores:
        kinds: list[Sequence[MovementFigures | SignFigures]] = [score.movements, score.sign_movements]
        for row in (
            row for kind in kinds for row in sorted(kind, key=lambda r: (r.period, names.order(r.movement)))
        ):
            cells = row.movement._asdict() | {
                "plan": score.name,
                "control": getattr(row, "control", "signal"),
                "turn": names.turn(row.movement),
                "movement": names.label(row.movement),
                "volume": round(3600 * row.volume, 1),
                "period": period_name(row.period),
                "street": names.street(row.movement.approach),
            }
            rows.append([cells[name] if name in cells else getattr(row, name, None) for name in header])
    return Data(header, rows)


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
    return next(planned, study.scenario.control[reserve.signal].start).is_fixed_time


def _growth(reserve: Reserve | None) -> str:
    if reserve is None:
        return ""
    if reserve.growth > MOST_GROWTH:
        return f"over {MOST_GROWTH:.0%}"
    text = f"{number(100 * reserve.growth, 0)}%"
    return Marked(text, "alarming") if reserve.growth < 0 else text


def signs_section(study: Study) -> Section:
    plans = [
        {(row.movement, row.period): row for row in score.sign_movements if row.control != FREE}
        for score in study.scores
    ]
    lost: dict[str, float] = defaultdict(float)
    for row in (row for plan in plans for row in plan.values()):
        lost[row.movement.signal] += row.volume * row.delay * (row.period.end - row.period.begin)
    if not (study.comparison and lost):
        return Section("", [])
    roads, names, rows = study.scenario.roads, study.names, []
    shown = sorted(lost, key=lambda junction: (-lost[junction], junction))[:MOST_JUNCTIONS]
    used = {key: row for plan in plans for key, row in plan.items() if row.movement.signal in shown}
    last = None
    for movement, period in sorted(
        used, key=lambda k: (shown.index(k[0].signal), k[1], names.reading_order(k[0]))
    ):
        node, street = movement.signal, names.street(movement.approach)
        streets = dict.fromkeys(
            filter(None, (names.street(edge.id) for edge in roads.edges_at.get(node, ())))
        )
        title = " & ".join(list(streets)[:2]) if len(streets) > 1 else f"Junction {shorten(node)}"
        title += f", {period_name(period)}" if study.comparison.has_periods else ""
        name = f"{street} {bound_words(roads.approach(movement.approach).bound)} {names.turn(movement)}"
        cells = [
            cell
            for plan in plans
            for cell in _sign_cells(plan.get((movement, period)), len(study.comparison.measured))
        ]
        rows.append(
            [
                title if (node, period) != last else "",
                capital(name.strip()),
                used[movement, period].control,
                *cells,
            ]
        )
        last = node, period
    lead = (
        "Levels A to E end at 10, 15, 25, 35 and 50 s. Only the movements that stop or give way are listed."
    )
    if len(lost) > len(shown):
        lead += f" These are the {len(shown)} junctions with most delay, of {len(lost):,} in movements.csv."
    groups = [("", 3), *((heading, len(_SIGN_COLUMNS)) for heading in study.headings)]
    header = ["Junction", "Movement", "Control", *_SIGN_COLUMNS * len(plans)]
    return Section("Junctions with signs", [lead, Table(header, rows, (0, 1, 2), groups=groups)])


def _sign_cells(row: SignFigures | None, runs: int) -> list[str]:
    if row is None:
        return ["0", "", "", "", ""]
    vehicles = row.volume * min(3600, (row.period.end - row.period.begin) * runs)
    level = grade(row.los, graded=round(vehicles, 6) >= FEWEST_VEHICLES)
    return [
        number(3600 * row.volume, 0),
        number(row.delay),
        level,
        *_manual_cells(row.hcm_v_c, row.hcm_delay),
    ]


def _manual_cells(v_c: float | None, delay: float | None) -> list[str]:
    if v_c is None or delay is None:
        return ["", ""]
    return [Marked(number(v_c, 2), "alarming") if v_c > 1 else number(v_c, 2), number(delay)]
