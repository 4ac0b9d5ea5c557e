"""Maps of the roads, and the section of a study that shows where delay rises and falls."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from sumo_queue.report.charts import BLUE, FAINT, INK, MUTED, ORANGE, drawing
from sumo_queue.report.content import Chart, Data, Marked, Section, Table
from sumo_queue.scenario.roads import Lane, Roads
from sumo_queue.studies.presentation import METRIC, Unit
from sumo_queue.text import capital, number, plural, shorten

if TYPE_CHECKING:
    from sumo_queue.report.study import Study
    from sumo_queue.studies.comparison import PlanScore

#: The rows in the tables of roads that lose and gain.
LISTED_ROADS = 8
#: The delay on a road with fewer vehicles a run than this is mostly chance.
FEWEST_VEHICLES = 3
_CHANGE = LinearSegmentedColormap.from_list("change", [BLUE, "#79aad3", "#c4c8cc", "#e59a6c", ORANGE])
_AMOUNT = LinearSegmentedColormap.from_list("amount", ["#b9c6d2", "#e8b62c", ORANGE, "#6e1414"])
#: The roads' longer side on the page, in points.
_SIDE = 520


def delay_changes(present: PlanScore, score: PlanScore) -> dict[str, float]:
    """Seconds a vehicle, on the edges that both plans use enough to tell."""
    return {
        edge: score.roads[edge].delay - road.delay
        for edge, road in present.roads.items()
        if edge in score.roads and min(road.vehicles, score.roads[edge].vehicles) >= FEWEST_VEHICLES
    }


def by_lane(roads: Roads, by_edge: dict[str, float]) -> dict[str, float]:
    return {
        lane.id: by_edge[lane.edge]
        for lane in roads.lanes.values()
        if lane.edge in by_edge and lane.for_vehicles
    }


def roads_section(study: Study) -> Section:
    comparison, roads, compared = study.comparison, study.scenario.roads, len(study.scores) > 1
    # The mesoscopic model gives no time loss by lane.
    if comparison is None or not any(run.traffic and run.traffic.lanes for run in comparison.measured):
        return Section("", [])
    present, score = study.scores[0], study.scores[-1]
    values = {edge: road.delay for edge, road in present.roads.items() if road.vehicles >= FEWEST_VEHICLES}
    if compared:
        values = delay_changes(present, score)
    if not values:
        return Section("", [])
    lane_of = {lane.edge: lane.id for lane in roads.lanes.values() if lane.for_vehicles}
    ranked = sorted(filter(lane_of.get, values), key=lambda edge: -values[edge] * score.roads[edge].vehicles)
    losers, winners = ([edge for edge in ranked if sign * values[edge] >= 1] for sign in (1, -1))
    basis = (
        f"Means of {plural(len(comparison.measured), 'whole run')}. A road's delay includes the wait to "
        "enter it and the junction at its end. Numbers refer to the table."
    )
    chart = network_map(
        roads,
        by_lane(roads, values),
        label=f"{'Change in delay' if compared else 'Delay'} (s a vehicle)",
        caption=basis,
        diverging=compared,
        marks=[lane_of[edge] for edge in losers[:LISTED_ROADS]],
        length=study.units.length,
    )
    blocks: list[Chart | Table] = [
        chart,
        _table(study, values, losers[:LISTED_ROADS], winners[-LISTED_ROADS:]),
    ]
    if not compared:
        return Section("Where the delay is", blocks)
    tally = (
        f"Of {plural(len(values), 'road')} in use, delay falls by a second or more on {len(winners):,} "
        f"and rises by as much on {len(losers):,}."
    )
    return Section("Which roads gain and lose", [tally, *blocks])


def _table(study: Study, values: dict[str, float], losers: list[str], winners: list[str]) -> Table:
    """A road that has no name is given its id, by which to find it in SUMO."""
    names, compared = study.names, len(study.scores) > 1
    ranks = {edge: str(rank) for rank, edge in enumerate(losers, 1)}
    rows = []
    for edge in (*losers, *winners):
        vehicles = study.scores[-1].roads[edge].vehicles
        delays = [number(score.roads[edge].delay) for score in study.scores]
        if compared:
            delays.append(number(values[edge], signed=True))
        sumo_id = Marked("" if names.street(edge) else shorten(edge), "quiet")
        hours = number(values[edge] * vehicles / 3600, 2, signed=compared)
        rows.append(
            [ranks.get(edge, ""), capital(names.road(edge)), sumo_id, number(vehicles, 0), *delays, hours]
        )
    header = ["", "Road", "SUMO id" if any(row[2] for row in rows) else "", "Vehicles"]
    header += ["Present (s)", "New (s)", "Change (s)"] if compared else ["Delay (s)"]
    which = "that lose most, numbered, and those that gain most" if compared else "with the most delay"
    return Table([*header, "In all (veh·h)"], rows, (0, 1, 2), f"The roads {which}.")


def network_map(roads: Roads, values: Mapping[str, float], *, label: str, caption: str, **look: Any) -> Chart:
    """A map that is coloured by a value a lane. `look` has the other keywords of `draw_map`."""
    with drawing(map_height(roads, values)) as figure:
        draw_map(figure.subplots(), roads, values, label=label, **look)
    return Chart("map", figure, Data(["lane", label], list(values.items())), caption)


def map_height(roads: Roads, values: Mapping[str, float]) -> float:
    """Inches, so that neither a long arterial nor a tall town floats in white space."""
    width, height = np.ptp(_frame(roads, values), axis=0)
    return float(np.clip(8.2 * height / width, 1.8, 6.4)) + 0.7


def draw_map(
    axes: Axes,
    roads: Roads,
    values: Mapping[str, float],
    *,
    label: str,
    diverging: bool = False,
    limit: float | None = None,
    marks: Sequence[str] = (),
    length: Unit = METRIC.length,
) -> None:
    """Colour the lanes in `values` from 0 to `limit`, or from −`limit` (blue, good) if `diverging`.

    The lanes in `marks` are numbered from 1, to match a table: long ids would bury the map.
    """
    frame = _frame(roads, values)
    width, height = np.ptp(frame, axis=0)
    metres_a_point = max(width, 1.25 * height) / _SIDE
    shown = [lane for lane in _drawn(roads) if np.isfinite(values.get(lane.id, np.nan))]
    # Where lanes overlap, the extreme ones lie on top.
    shown.sort(key=lambda lane: abs(values[lane.id]))
    colours = np.array([values[lane.id] for lane in shown])
    if limit is None:
        # One extreme lane must not wash out all the others.
        limit = float(np.percentile(np.abs(colours), 92)) if shown else 0.0
        limit = max(limit, float(np.abs(colours).max(initial=0)) / 4) or 1.0
    stroke = float(np.clip(36 / np.sqrt(len(shown) + 1), 1.0, 3.6))
    shift = stroke * 0.55 * metres_a_point * _driving_side(roads)

    # Straight lines across the junctions join the roads up.
    ends = ((roads.lanes.get(link.from_lane), roads.lanes.get(link.to_lane)) for link in roads.links)
    joins = [(a.shape[-1], b.shape[0]) for a, b in ends if a and b and a.id in values and a.shape and b.shape]
    # As one path, a city's background stays small in the page.
    gap = (np.nan, np.nan)
    backdrop = [
        point for shape in [*joins, *(lane.shape for lane in _drawn(roads))] for point in (*shape, gap)
    ]
    axes.plot(*np.reshape(backdrop, (-1, 2)).T, color=FAINT, linewidth=0.6, zorder=0)
    lines = LineCollection(
        [_shifted(lane, shift) for lane in shown],
        array=colours,
        cmap=_CHANGE if diverging else _AMOUNT,
        norm=Normalize(-limit if diverging else 0, limit),
        linewidths=stroke,
        capstyle="round",
    )
    axes.add_collection(lines)
    _number(axes, [roads.lanes[lane] for lane in marks], shift, 15 * metres_a_point)
    axes.set(xlim=frame[:, 0], ylim=frame[:, 1], aspect="equal")
    axes.set_axis_off()
    bar = MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(0, length.of(max(width, height)))[1]
    ruler = AnchoredSizeBar(
        axes.transData,
        bar * length.size,
        f"{bar:,.0f} {length.symbol}",
        "lower left",
        sep=4,
        color=MUTED,
        frameon=False,
        # Beside the colour scale, where it covers no road.
        bbox_to_anchor=(0.01, 0.01),
        bbox_transform=axes.figure.transSubfigure,
    )
    axes.add_artist(ruler).set(in_layout=False, clip_on=False)
    beyond = bool(np.abs(colours).max(initial=0) > limit)
    scale = axes.figure.colorbar(
        lines,
        ax=axes,
        location="bottom",
        shrink=0.5,
        aspect=36,
        pad=0.01,
        label=label,
        extend=("both" if diverging else "max") if beyond else "neither",
    )
    scale.ax.spines["outline"].set_visible(False)


def _drawn(roads: Roads) -> list[Lane]:
    return [lane for lane in roads.lanes.values() if lane.for_vehicles and not lane.internal and lane.shape]


def _frame(roads: Roads, values: Mapping[str, float]) -> np.ndarray:
    """The lower left and upper right corners around the coloured lanes, or else around all."""
    lanes = [lane for lane in _drawn(roads) if lane.id in values] or _drawn(roads)
    points = np.array([point for lane in lanes for point in lane.shape] or [(0.0, 0.0)])
    margin = 0.04 * np.ptp(points, axis=0).max() + 5
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])


def _driving_side(roads: Roads) -> int:
    """1 if traffic keeps right, −1 if left: the second lane and a U-turn both lie towards the middle."""
    votes = 0.0
    ends = {(lane.edge, lane.index): lane for lane in _drawn(roads)}
    pairs: list[tuple[Lane | None, Lane | None]]
    pairs = [(lane, ends.get((edge, 1))) for (edge, index), lane in ends.items() if index == 0]
    pairs += [
        (roads.lanes.get(k.from_lane), roads.lanes.get(k.to_lane)) for k in roads.links if k.direction in "tT"
    ]
    for lane, inner in pairs:
        if lane and inner and len(lane.shape) > 1 and inner.shape:
            (x, y), (u, v) = (
                np.subtract(lane.shape[-1], lane.shape[-2]),
                np.subtract(inner.shape[0], lane.shape[-1]),
            )
            votes += np.sign(x * v - y * u)
    return -1 if votes < 0 else 1


def _shifted(lane: Lane, metres: float) -> np.ndarray:
    """The lane moved to its right. At a city's scale the two directions would hide each other."""
    shape = np.array(lane.shape, dtype=float)
    if len(shape) < 2:
        return shape
    heading = np.gradient(shape, axis=0)
    heading /= np.maximum(np.hypot(*heading.T), 1e-9)[:, None]
    return shape + metres * heading[:, ::-1] * (1, -1)


def _number(axes: Axes, lanes: Sequence[Lane], shift: float, gap: float) -> None:
    """Badges beside the lanes, each at the nearest spot that no earlier one has taken."""
    taken: list[np.ndarray] = []
    for rank, lane in enumerate(lanes, 1):
        if not lane.shape:
            continue
        line = _shifted(lane, shift)
        middle = (line[(len(line) - 1) // 2] + line[len(line) // 2]) / 2
        dx, dy = (line[-1] - line[0]) * np.sign(shift)
        angles = np.arctan2(-dx, dy) + np.radians([0, 45, -45, 90, -90, 135, -135, 180])
        spots = [middle + ring * gap * np.array([np.cos(a), np.sin(a)]) for ring in (1, 2, 3) for a in angles]
        spot = next((s for s in spots if all(np.hypot(*(s - t)) > gap for t in taken)), spots[0])
        taken.append(spot)
        axes.annotate(
            str(rank),
            tuple(middle),
            tuple(spot),
            ha="center",
            va="center",
            fontsize=7,
            annotation_clip=False,
            bbox={"boxstyle": "circle,pad=0.25", "facecolor": "white", "edgecolor": INK, "linewidth": 0.6},
            arrowprops={"arrowstyle": "-", "color": INK, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0},
        ).set_in_layout(False)
