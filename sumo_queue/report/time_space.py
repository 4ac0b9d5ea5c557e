"""A corridor's time-space diagram: the signals' greens, the bands, and the vehicles of one run."""

from __future__ import annotations

import itertools
import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from sumo_queue.network.corridors import Corridor, Direction, StopLine
from sumo_queue.network.timing import GIVE_WAY, PRIORITY
from sumo_queue.report.charts import BLUE, GREEN, INK, MUTED, RED, drawing
from sumo_queue.report.content import Data
from sumo_queue.signals.program import Program
from sumo_queue.simulation.runs import RouteTimes
from sumo_queue.studies.presentation import Unit
from sumo_queue.text import shorten

Span = tuple[float, float]
#: When each state begins, in the order of time.
Changes = Sequence[tuple[float, str]]
#: A vehicle's times, each with its metres along a corridor.
Trajectory = list[tuple[float, float]]
#: Pale green against dark red can be told apart in grey print and by colour-blind readers.
_PALE_GREEN = "#8fd0a4"
#: More lines than this in one panel merge into a blot.
MOST_VEHICLES = 160
#: The most letters of a signal's name.
_LABEL = 24


def written_changes(program: Program, window: Span) -> Iterator[tuple[float, str]]:
    """The changes that cover a window, if every phase lasts its written duration."""
    time = program.offset + math.floor((window[0] - program.offset) / program.cycle) * program.cycle
    for phase in itertools.cycle(program.phases):
        if time >= window[1]:
            return
        yield time, phase.state
        time += phase.duration


def greens(changes: Changes, links: Iterable[int], window: Span) -> list[Span]:
    """A movement's unbroken greens inside the window."""
    first, last = (bisect_left(changes, time, key=itemgetter(0)) for time in window)
    spans: list[Span] = []
    for (start, state), (end, _) in itertools.pairwise([*changes[max(first - 1, 0) : last], (math.inf, "")]):
        if end > window[0] and any(state[k] in PRIORITY + GIVE_WAY for k in links):
            if spans and spans[-1][1] == start:
                start = spans.pop()[0]
            spans.append((max(start, window[0]), min(end, window[1])))
    return spans


def bands(lights: Mapping[str, Changes], lines: Sequence[StopLine], window: Span) -> list[Span]:
    """When a vehicle can leave the first stop line and, at the speed limit, meet green at every one."""
    spans = [window]
    for line in lines:
        drive = line.time - lines[0].time
        lit = greens(lights[line.signal], line.link_indices, (window[0] + drive, window[1] + drive))
        overlaps = ((max(a, c - drive), min(b, d - drive)) for a, b in spans for c, d in lit)
        spans = [(start, end) for start, end in overlaps if start < end]
    return spans


@dataclass(frozen=True)
class Panel:
    """One plan. `window` is drawn, and `counted` is the time over which its band's share is taken."""

    name: str
    lights: Mapping[str, Changes]
    vehicles: RouteTimes | None
    window: Span
    counted: Span


def time_space(
    corridor: Corridor, panels: Sequence[Panel], names: Mapping[str, str], unit: Unit
) -> tuple[Figure, Data]:
    """A row for each direction, and a column for each plan. `names` are the signals'.

    The data are the lines that are drawn, point by point: each signal's greens, and each vehicle's path.
    """
    ways, rows = corridor.directions, list[tuple[object, ...]]()
    row_height = min(4.6, 2.1 + 0.17 * len(corridor.signals))
    height, labels = 0.4 + row_height * len(ways), max(len(shorten(name, _LABEL)) for name in names.values())
    with drawing(height) as figure:
        # Fixed margins, since finding them would take longer than all the rest of a report.
        figure.set_layout_engine(None)
        margins = {
            "left": 0.08,
            "right": 0.98 - 0.0074 * labels,
            "bottom": 0.48 / height,
            "top": 1 - 0.27 / height,
        }
        gaps = {"wspace": 0.04, "hspace": 0.36 / row_height}
        grid = figure.subplots(
            len(ways), len(panels), sharex="col", sharey="row", squeeze=False, gridspec_kw=margins | gaps
        )
        for row, way, colour in zip(grid, ways, (GREEN, BLUE), strict=False):
            # Both rows have the same signal at the foot, so the way back runs downwards.
            zero, sign = (way.stop_lines[0], 1) if way is ways[0] else (way.stop_lines[-1], -1)
            scale = _Scale(zero.distance, sign * unit.of(1.0))
            for axes, panel in zip(row, panels, strict=True):
                paths = list(trajectories(panel.vehicles, way, panel.window)) if panel.vehicles else []
                paths = paths[:: 1 + len(paths) // MOST_VEHICLES]
                _draw(axes, way, panel, paths, scale, colour)
                rows += [(panel.name, way.heading, *point) for point in _points(way, panel, paths)]
            places = {scale(line.distance): names[line.signal] for line in way.stop_lines[::sign]}
            margin = 0.08 * max(places)
            row[0].set(ylabel=f"Distance ({unit.symbol})", ylim=(-margin, max(places) + margin))
            _name_signals(row[-1], places)
        for axes in grid[-1]:
            axes.set(xlabel="Seconds on the offsets' clock")
    return figure, Data(["plan", "direction", "line", "signal", "time", "metres"], rows)


def _points(way: Direction, panel: Panel, paths: Sequence[Trajectory]) -> Iterator[tuple[object, ...]]:
    for stop in way.stop_lines:
        for k, green in enumerate(greens(panel.lights[stop.signal], stop.link_indices, panel.window), 1):
            yield from ((f"green {k}", stop.signal, time, round(stop.distance, 1)) for time in green)
    for k, path in enumerate(paths, 1):
        yield from ((f"vehicle {k}", None, round(time, 1), round(metres, 1)) for time, metres in path)


@dataclass(frozen=True)
class _Scale:
    """From metres along a direction to the height in the diagram."""

    zero: float
    factor: float

    def __call__(self, metres: float) -> float:
        return (metres - self.zero) * self.factor


def _draw(
    axes: Axes, way: Direction, panel: Panel, paths: Sequence[Trajectory], height: _Scale, colour: str
) -> None:
    lines, (begin, end) = way.stop_lines, panel.window
    for stretch, alpha in [*((pair, 0.1) for pair in itertools.pairwise(lines)), (lines, 0.32)]:
        path = [(line.time - stretch[0].time - begin, height(line.distance)) for line in stretch]
        shapes = [
            [(first + lag, y) for lag, y in path] + [(last + lag, y) for lag, y in reversed(path)]
            for first, last in bands(panel.lights, stretch, (begin - stretch[-1].time + stretch[0].time, end))
        ]
        axes.add_collection(PolyCollection(shapes, facecolors=colour, alpha=alpha, linewidths=0))
    drawn = [[(round(time - begin, 1), round(height(metres), 1)) for time, metres in path] for path in paths]
    axes.add_collection(LineCollection(drawn, colors=INK, linewidths=0.4, alpha=0.6))
    for line in lines:
        y = height(line.distance)
        lit = greens(panel.lights[line.signal], line.link_indices, panel.window)
        for spans, light in (([panel.window], RED), (lit, _PALE_GREEN)):
            bars = [[(first - begin, y), (last - begin, y)] for first, last in spans]
            axes.add_collection(LineCollection(bars, colors=light, linewidths=3))
    through = sum(last - first for first, last in bands(panel.lights, lines, panel.counted))
    share = through / max(panel.counted[1] - panel.counted[0], 1.0)
    axes.set(title=f"{shorten(panel.name, 24)}, {way.heading}: band {share:.0%}", xlim=(0, end - begin - 0.5))
    axes.locator_params(nbins=5)
    axes.grid(False)


def trajectories(times: RouteTimes, way: Direction, window: Span) -> Iterator[Trajectory]:
    """The times and distances of each vehicle on the corridor in a window, for as long as it keeps to it."""
    position = {edge: k for k, edge in enumerate(way.edges)}
    along = np.array([position.get(edge, -1) for edge in times.edges])[times.edge]
    rows = np.flatnonzero((along >= 0) & (times.entered < window[1]) & ~(times.left < window[0]))
    standing: dict[int, list[int]] = defaultdict(list)
    for stop in np.flatnonzero(np.isin(times.stop_row, rows)).tolist():
        standing[int(times.stop_row[stop])].append(stop)
    # Rows and positions rise together for as long as one vehicle goes on along the corridor.
    for _, group in itertools.groupby(rows.tolist(), lambda row: (times.vehicle[row], row - along[row])):
        points: Trajectory = []
        for row in group:
            stop_line = way.distances[along[row]]
            if not points:
                points.append((times.entered[row], stop_line - way.lengths[along[row]]))
            for stop in standing[row]:
                metres = stop_line - times.stop_distance[stop]
                points += [(times.stop_start[stop], metres), (times.stop_end[stop], metres)]
            if np.isfinite(times.left[row]):
                points.append((times.left[row], stop_line))
        yield sorted((float(time), float(metres)) for time, metres in points)


def _name_signals(axes: Axes, places: Mapping[float, str]) -> None:
    """The labels keep a line's height apart, and stay below the last signal."""
    heights, gap = list(places), max(places) * min(0.07, 1 / len(places))
    spread = list(itertools.accumulate(heights, lambda below, place: max(place, below + gap)))
    spread = [min(place, heights[-1] - gap * (len(heights) - 1 - k)) for k, place in enumerate(spread)]
    for height, name in zip(spread, places.values(), strict=True):
        place = axes.get_yaxis_transform()
        axes.text(1.015, height, shorten(name, _LABEL), transform=place, va="center", size=7.5, color=MUTED)
