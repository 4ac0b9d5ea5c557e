"""The main corridor's time-space diagram."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

from sumo_queue.network.queues import QueueNetwork
from sumo_queue.report.figures.charts import BLUE, GREEN, RED, drawing
from sumo_queue.report.figures.green_bands import StopLine, bands, greens, main_corridor
from sumo_queue.report.text import shorten
from sumo_queue.signals.plan import Plan
from sumo_queue.signals.program import Program
from sumo_queue.signals.stand_in import as_sequence

_HOUR = 3600


def _sequences(plan: Plan) -> list[Program]:
    """Rings, and phases that may be skipped, are drawn in the order in which they run when all are called."""
    return [as_sequence(program, step=1.0) for program in plan.programs]


def time_space(network: QueueNetwork, plans: Mapping[str, Plan]) -> Figure | None:
    """One panel a plan, side by side. None if no corridor passes two signals."""
    out, back = main_corridor(network)
    if not out:
        return None
    timings = {
        name: {p.signal: p for p in (*network.signals.programs, *_sequences(plan)) if p.cycle > 0}
        for name, plan in plans.items()
    }
    seconds = 2 * max(programs[stop.signal].cycle for programs in timings.values() for stop in out)
    place = {stop.signal: stop.distance - out[0].distance for stop in out}
    directions = [d for d in ((out, "up", GREEN, -1), (back, "down", BLUE, 1)) if d[0]]
    with drawing(min(5.6, 2.5 + 0.35 * len(out))) as figure:
        panels = figure.subplots(1, len(plans), sharey=True, squeeze=False)[0]
        for axes, (name, programs) in zip(panels, timings.items(), strict=True):
            shares = []
            for stops, way, colour, side in directions:
                _draw_direction(axes, stops, programs, place, network.begin, seconds, colour, side)
                through = bands(programs, stops, (network.begin, network.begin + _HOUR))
                part = f" ({len(stops)} signals)" if len(stops) < len(out) else ""
                shares.append(f"{sum(end - start for start, end in through) / _HOUR:.0%} {way}{part}")
            title = f"{shorten(name, 40)}\nThrough band: {', '.join(shares)}"
            axes.set(title=title, xlabel="Time (s)", xlim=(0, seconds))
            axes.grid(False)
        length = max(*place.values(), 1.0)
        panels[0].set(ylabel="Distance (m)", ylim=(-0.05 * length, 1.05 * length))
        names = panels[-1].secondary_yaxis("right")
        names.set_yticks(
            _spread(list(place.values()), 0.045 * length), [shorten(s, 18) for s in place], fontsize=8
        )
        names.spines["right"].set_visible(False)
        names.tick_params(length=0)
        keys = [
            Patch(color=colour, alpha=0.42, linewidth=0, label=f"{way}wards")
            for _, way, colour, _ in directions
        ]
        figure.legend(handles=keys, loc="outside lower center", ncols=2)
    return figure


def _draw_direction(
    axes: Axes,
    stops: Sequence[StopLine],
    programs: Mapping[str, Program],
    place: Mapping[str, float],
    begin: float,
    seconds: float,
    colour: str,
    side: int,
) -> None:
    """Each stop line's bar lies on the `side` that its traffic comes from."""
    for stretch, alpha in [*((pair, 0.13) for pair in itertools.pairwise(stops)), (stops, 0.42)]:
        path = [(stop.time - stretch[0].time - begin, place[stop.signal]) for stop in stretch]
        window = (begin - (stretch[-1].time - stretch[0].time), begin + seconds)
        shapes = [
            [(start + lag, y) for lag, y in path] + [(end + lag, y) for lag, y in reversed(path)]
            for start, end in bands(programs, stretch, window)
        ]
        axes.add_collection(PolyCollection(shapes, facecolors=colour, alpha=alpha, linewidths=0))
    beside = axes.transData + ScaledTranslation(0, 1.5 * side / 72, axes.figure.dpi_scale_trans)
    reds = [[(0, place[stop.signal]), (seconds, place[stop.signal])] for stop in stops]
    lit = [
        [(start - begin, place[stop.signal]), (end - begin, place[stop.signal])]
        for stop in stops
        for start, end in greens(programs[stop.signal], stop.link_index, (begin, begin + seconds))
    ]
    # Pale green against dark red can be told apart in grey print and by colour-blind readers.
    for lines, light in ((reds, RED), (lit, "#a4d4b4")):
        axes.add_collection(
            LineCollection(lines, colors=light, linewidths=2.6, transform=beside), autolim=False
        )


def _spread(places: list[float], gap: float) -> list[float]:
    """Rising places for labels, at least `gap` apart and no higher than the last."""
    spread = list(itertools.accumulate(places, lambda below, place: max(place, below + gap)))
    return [min(place, places[-1] - gap * (len(places) - 1 - k)) for k, place in enumerate(spread)]
