"""A study's corridors: the table and sentence of page 1, the section with the diagrams, and corridors.csv."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from sumo_queue.network.corridors import Corridor
from sumo_queue.report.content import Chart, Data, Section, Table
from sumo_queue.report.movement_names import MovementNames
from sumo_queue.report.study import Study
from sumo_queue.report.time_space import Panel, Span, time_space, written_changes
from sumo_queue.signals.plan import Plan
from sumo_queue.signals.program import Program
from sumo_queue.signals.stand_in import as_sequence
from sumo_queue.studies.corridors import FIGURES, LEAST_SLOWING, DirectionScore
from sumo_queue.studies.scores import PairedTest
from sumo_queue.text import HOUR, capital, clock, listed, number, plural

if TYPE_CHECKING:
    from sumo_queue.studies.comparison import PlanScore

#: Page 1 has room for this many corridors. As many are drawn, or all that the user named.
MOST_SHOWN = 3
_KM_H = 3.6
_FROM = "From "


def corridor_name(names: MovementNames, corridor: Corridor) -> str:
    """Its street if one name holds for most of the way, and else its ends."""
    edges = corridor.directions[0].edges
    street, count = Counter(map(names.street, edges)).most_common(1)[0]
    if street and count > len(edges) / 2:
        return street
    return f"{_FROM}{names.place(corridor.signals[0])} to {names.place(corridor.signals[-1])}"


def _along(name: str) -> str:
    """A corridor's name in a sentence."""
    return f"from {name.removeprefix(_FROM)}" if name.startswith(_FROM) else f"along {name}"


def corridor_table(study: Study) -> Table | None:
    """For page 1: the main corridors under the present timing and under the study's plan."""
    units, rows = study.units, []
    for name, before, after in _pairs(study, MOST_SHOWN):
        change = after.changes.get("travel_time")
        cells = [
            " → ".join(_figure(score, figure, study) for score in dict.fromkeys((before, after)))
            for figure in FIGURES
        ]
        length = number(units.distance.of(after.direction.distances[-1]), 2)
        changed = [] if before is after else [_with_interval(change, 1.0, 0, signed=True)]
        rows.append([f"{name}, {before.direction.heading}", length, cells[0], *changed, *cells[1:]])
    if not rows:
        return None
    compared = len(rows[0]) > len(FIGURES) + 2
    time, *others = _headings(study)
    change_column = ["Change (s)"] if compared else []
    caption = "From the road before the first signal to the last stop line"
    if compared:
        caption += ", present → new. The change has its 95% interval in brackets"
    if len(study.result.corridors) > MOST_SHOWN:
        caption += f". These are the first {MOST_SHOWN} of {len(study.result.corridors)} corridors"
    header = ["Corridor", f"Length ({units.distance.symbol})", time, *change_column, *others]
    return Table(header, rows, caption=f"{caption}.")


def corridor_sentences(study: Study) -> list[str]:
    """The main corridor's travel time, in each direction that does not get slower."""
    ways = [
        (name, _times(before, after))
        for name, before, after in _pairs(study, 1)
        if "travel_time" in after.changes and not _is_slower(before, after)
    ]
    if not ways:
        return []
    return [f"The drive {_along(ways[0][0])} goes {', and '.join(times for _, times in ways)}."]


def slower_corridor_sentences(study: Study, advice: str = "") -> list[str]:
    """A gain over all trips can cost the through traffic, which is what drivers notice."""
    slower = [pair for pair in _pairs(study) if _is_slower(*pair[1:])]
    if not slower:
        return []
    ways: dict[str, list[str]] = {}
    for name, before, after in slower:
        ways.setdefault(name, []).append(_times(before, after))
    drives = [f"{_along(name)} ({', and '.join(times)})" for name, times in ways.items()]
    is_proven = any(after.changes["travel_time"].verdict == "worse" for *_, after in slower)
    doubt = "" if is_proven else ", though that may be chance"
    return [f"{study.subject} slows the drive {listed(drives, 2)}{doubt}.{advice}"]


def _is_slower(before: DirectionScore, after: DirectionScore) -> bool:
    change = after.changes.get("travel_time")
    return change is not None and change.mean >= LEAST_SLOWING


def _times(before: DirectionScore, after: DirectionScore) -> str:
    old, new = (score.figures["travel_time"].mean for score in (before, after))
    return f"from {old:,.0f} to {new:,.0f} s {before.direction.heading}"


def corridor_section(study: Study, period: Span | None = None) -> Section:
    """Every figure with its interval, and the diagrams, which are drawn in the middle of a `period`."""
    return Section(
        "Corridors", [corridor_intervals(study), *corridor_charts(study, ("Present", study.heading), period)]
    )


def corridor_charts(
    study: Study, titles: tuple[str, str], period: Span | None = None, most: int = MOST_SHOWN
) -> list[Chart]:
    """`titles` head the present timing's panels and the plan's."""
    names, charts = study.names, list[Chart]()
    present, new = (study.scores[0], study.scores[-1]) if study.scores else (None, None)
    shown = {titles[0]: (Plan(), present)}
    if new is not present or (new is None and study.plan.programs):
        shown[titles[1]] = study.plan, new
    for rank, corridor in enumerate((one.corridor for one in study.result.corridors[:most]), 1):
        panels = [_panel(study, corridor, title, *pair, period) for title, pair in shown.items()]
        if drawn := _on_one_scale([panel for panel in panels if panel]):
            signals = {
                line.signal: capital(names.place(line.signal, line.edge))
                for way in corridor.directions
                for line in way.stop_lines
            }
            figure, data = time_space(corridor, drawn, signals, study.units.length)
            charts.append(
                Chart(f"corridor-{rank}", figure, data, _caption(corridor_name(names, corridor), drawn))
            )
    return charts


def corridors_data(study: Study) -> Data | None:
    """Seconds, km/h, stops a vehicle and a share. There is none without a corridor that was timed."""
    names = study.names
    header = ["plan", "corridor", "direction", "first_signal", "last_signal", "from", "to", "length"]
    header += [*FIGURES, "vehicles", "method"]
    parts = ("low", "high", "change", "change_low", "change_high")
    header += [f"{figure}_{part}" for figure in FIGURES for part in parts]
    rows = []
    for one in study.result.corridors:
        for score in one.scores:
            way = score.direction
            ends = way.stop_lines[0].signal, way.stop_lines[-1].signal, way.edges[0], way.edges[-1]
            values = [_numbers(score, figure) for figure in FIGURES]
            rows.append(
                [
                    *(score.plan, corridor_name(names, one.corridor), way.heading, *ends),
                    round(way.distances[-1], 1),
                    *(own[0] for own in values),
                    score.vehicles,
                    "sum of edges" if score.in_pieces else "whole drives",
                    *(value for own in values for value in own[1:]),
                ]
            )
    return Data(header, rows) if rows else None


def _numbers(score: DirectionScore, figure: str) -> list[float | None]:
    factor = _KM_H if figure == "speed" else 1.0
    tests = score.figures.get(figure), score.changes.get(figure)
    values = [value for test in tests for value in ((test.mean, test.low, test.high) if test else [None] * 3)]
    return [None if value is None else round(value * factor, 3) for value in values]


def _pairs(study: Study, most: int | None = None) -> Iterator[tuple[str, DirectionScore, DirectionScore]]:
    """Each direction's corridor by name, and its scores under the present timing and under the plan."""
    names = study.names
    titles = [corridor_name(names, one.corridor) for one in study.result.corridors]
    for one, title in zip(study.result.corridors[:most], titles, strict=False):
        if titles.count(title) > 1:
            title = f"{title} from {names.place(one.corridor.signals[0])}"
        for way in one.corridor.directions:
            if scores := {
                score.plan: score for score in one.scores if score.direction.heading == way.heading
            }:
                present = next(iter(scores.values()))
                yield title, present, scores.get(study.scores[-1].name, present)


def _headings(study: Study) -> list[str]:
    return ["Travel time (s)", f"Speed ({study.units.speed.symbol})", "Stops", "On green (%)"]


def _format(figure: str, study: Study) -> tuple[float, int]:
    """The factor to the unit that is shown, and the decimals."""
    speed = study.units.speed.of(1.0)
    return dict(zip(FIGURES, [(1.0, 0), (speed, 1), (1.0, 1), (100.0, 0)], strict=True))[figure]


def _figure(score: DirectionScore, figure: str, study: Study) -> str:
    (factor, digits), test = _format(figure, study), score.figures.get(figure)
    return number(test.mean * factor if test else None, digits)


def _with_interval(test: PairedTest | None, factor: float, digits: int, signed: bool = False) -> str:
    if test is None or test.low is None or test.high is None:
        return number(test.mean * factor if test else None, digits, signed=signed)
    mean, low, high = (number(x * factor, digits, signed=signed) for x in (test.mean, test.low, test.high))
    return f"{mean} ({low} to {high})"


def corridor_intervals(study: Study) -> Table | None:
    rows, in_pieces = [], False
    for name, before, after in _pairs(study):
        lines = [(study.headings[0], before.figures)]
        if after is not before:
            lines += [(study.heading, after.figures), ("Change", after.changes)]
        title = f"{name}, {before.direction.heading}{' *' if before.in_pieces else ''}"
        in_pieces |= before.in_pieces
        for k, (line, tests) in enumerate(lines):
            cells = [_with_interval(tests.get(f), *_format(f, study), signed=k == 2) for f in FIGURES]
            rows.append(["" if k else title, line, *cells])
    if not rows or not study.comparison:
        return None
    caption = (
        f"Means over {plural(len(study.comparison.present.measured), 'run')}, with 95% intervals, of the "
        "vehicles that drive the whole corridor. On green is the share of its through traffic, at all its "
        "signals, that would reach the stop line in green."
    )
    if in_pieces:
        caption += (
            " * Too few drive the whole way, so these are sums over its roads, of those who keep to it."
        )
    return Table(["Corridor", "Timing", *_headings(study)], rows, (0, 1), caption)


def _panel(
    study: Study, corridor: Corridor, title: str, plan: Plan, score: PlanScore | None, period: Span | None
) -> Panel | None:
    """The lights and vehicles of a plan's first run, or without one its lights as written."""
    network, run = study.result.network, score.measured[0] if score and score.measured else None
    begin, end = period or (network.begin, network.begin + network.horizon)
    middle = (begin + end) / 2
    programs = _programs(study, plan, middle)
    signals = {line.signal for way in corridor.directions for line in way.stop_lines}
    cycle = max((programs[signal].cycle for signal in signals & programs.keys()), default=0.0)
    if not cycle:
        return None
    drive = max(way.stop_lines[-1].time - way.stop_lines[0].time for way in corridor.directions)
    seconds = cycle * max(2, math.ceil(1 + drive / cycle))
    # A whole number of cycles from time zero, so that an offset can be read off the axis.
    start = cycle * max(math.floor((middle - seconds / 2) / cycle), math.ceil(begin / cycle))
    counted = max(begin, middle - HOUR / 2), min(end, middle + HOUR / 2) - drive
    if run and run.lights and start + cycle <= run.end:
        lights = {signal: run.lights.of(signal) for signal in signals}
        return Panel(title, lights, run.route_times, (start, min(start + seconds, run.end)), counted)
    if not signals <= programs.keys():
        return None
    window = min(counted[0], start - drive), max(counted[1], start) + HOUR
    lights = {signal: list(written_changes(programs[signal], window)) for signal in signals}
    return Panel(title, lights, None, (start, start + seconds), counted)


def _on_one_scale(panels: Sequence[Panel]) -> list[Panel]:
    """Equally long windows, so that equal speeds have equal slopes."""
    seconds = max((panel.window[1] - panel.window[0] for panel in panels), default=0.0)
    return [replace(panel, window=(panel.window[0], panel.window[0] + seconds)) for panel in panels]


def _programs(study: Study, plan: Plan, time: float) -> dict[str, Program]:
    """Rings, and phases that may be skipped, in the order in which they run when all are called."""
    programs = {program.signal: program for program in study.result.network.signals.programs}
    days = {day.signal: day for day in plan.timetables}
    for program in plan.programs:
        then = days[program.signal].program_at(time) if program.signal in days else program
        programs[program.signal] = as_sequence(then, study.scenario.step)
    return {signal: program for signal, program in programs.items() if program.cycle > 0}


def _caption(name: str, panels: Sequence[Panel]) -> str:
    starts = " and ".join(dict.fromkeys(clock(panel.window[0], exact=True) for panel in panels))
    caption = (
        f"{name}, from {starts}, a whole number of cycles after time zero. The bars are each signal's red "
        "and green. At the speed limit, a vehicle in a pale band meets green at the next signal, and one in "
        "a strong band at every signal; the percentage is that band's share of the time. "
    )
    if any(panel.vehicles for panel in panels):
        return f"{caption}The lines are vehicles of one simulated run, and lie flat where they stand."
    return f"{caption}Nothing was simulated, so signals that respond to traffic have their nominal greens."
