"""The report of `predict`: the worst places, on a map and through time, and the model against SUMO."""

from __future__ import annotations

from dataclasses import asdict
from itertools import product
from math import ceil

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator, PercentFormatter

from sumo_queue.network.timing import Floats
from sumo_queue.report.charts import BLUE, INK, ORANGE, drawing
from sumo_queue.report.content import Chart, Data, Fact, Finding, Report, Section, Table
from sumo_queue.report.maps import network_map
from sumo_queue.studies.predict import DEMAND_RUNS, SURGE
from sumo_queue.studies.predict.result import NOTABLE, PEAK_MODEL, RANGE, Prediction
from sumo_queue.text import clock, number, percent, plural, shorten

#: The lanes in result.json. ranking.csv has all.
RECORDED = 20
#: The lanes that tables list and the map numbers.
LISTED = 10
#: The lanes whose queues are drawn through time.
DRAWN = 6
_TICKS = (10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)
#: The lanes whose distributions are drawn, and the rows of three queues whose joint states are.
DRAWN_LANES = 6
DRAWN_ROWS = 3
#: A figure leaves out the longest queues as long as their chances add up to less than this.
NEGLIGIBLE = 0.002


def prediction_report(result: Prediction) -> Report:
    ranking, agreement, worst = result.ranking().reset_index(), result.agreement(), ranking_table(result)
    tables = {"lanes": result.to_frame(), "pairs": result.pairs(), "ranking": ranking}
    tables["distributions"] = result.distributions()
    if result.forecast.joint:
        tables["joint-states"] = result.joint_states()
    return Report(
        command="predict",
        title="Queue prediction" + (" under a new plan" if result.settings["plan"] else ""),
        subject=result.scenario.name,
        finding=prediction_finding(result),
        scenario=result.scenario,
        settings=result.settings,
        warnings=result.warnings,
        facts=_facts(result),
        sections=[
            Section("The worst places", [_map(result), worst]),
            Section("Through time", _through_time(result, tables["lanes"])),
            Section("Neighbours that are full together", [pair_table(result)]),
            Section("Against SUMO", _against_sumo(result)),
            lengths_section(result, tables["distributions"]),
            joint_section(result),
            Section("What the figures mean", _definitions(result)),
        ],
        brief=[worst],
        record={
            "sumo_runs": DEMAND_RUNS + result.settings["verify"],
            "worst_lanes": ranking[:RECORDED].to_dict("records"),
            "agreement": agreement and asdict(agreement),
        },
        files={f"{name}.csv": Data.of(table) for name, table in tables.items()},
    )


def prediction_finding(result: Prediction) -> Finding:
    ranking, notes = result.ranking(), (*_range(result), *_verification(result))
    if scale := result.settings.get("scale"):
        notes = (f"The demand is {scale:g} times the scenario's.", *notes)
    at_risk = int((ranking.worst_spillback >= NOTABLE).sum())
    if not at_risk:
        seen = result.observed is not None and ranking.observed_spillback.max() >= NOTABLE
        sentence = f"The model expects no lane to spill back: the risk stays under {NOTABLE:.0%} everywhere."
        return Finding(sentence, "neutral" if seen else "good", notes)
    worst = ranking.iloc[0]
    return Finding(
        f"Lane {shorten(worst.lane, 40)} spills back most: its queue reaches its upstream end "
        f"{percent(worst.spillback)} of the time, and {percent(worst.worst_spillback)} from "
        f"{clock(worst.worst_begin)} to {clock(worst.worst_end)}.",
        "bad" if worst.spillback >= 5 * NOTABLE else "neutral",
        (
            f"The risk reaches {NOTABLE:.0%} at some time on {at_risk:,} of {plural(len(ranking), 'lane')}.",
            *notes,
        ),
    )


def _range(result: Prediction) -> tuple[str, ...]:
    if result.spillback_range is None or not len(result.ranked):
        return ()
    ranking = result.ranking()
    lane = (
        ranking.iloc[0] if ranking.worst_spillback.max() >= NOTABLE else ranking.nlargest(1, RANGE[1]).iloc[0]
    )
    if lane.spillback_high < NOTABLE:
        return ()
    return (
        f"The route files state no rate for {result.network.counted:.0%} of the traffic, so it was counted. "
        f"Over the range that chance leaves in such counts, the risk on lane {shorten(lane.lane, 40)} is "
        f"from {percent(lane.spillback_low)} to {percent(lane.spillback_high)}.",
    )


def _verification(result: Prediction) -> tuple[str, ...]:
    agreement = result.agreement()
    if agreement is None or result.observed is None:
        return (
            f"These are the {result.model} model's figures. To check them against SUMO, add --verify 10.",
        )
    runs = plural(result.observed.runs, "SUMO run")
    if not agreement.worst_in_sumo:
        return (f"In {runs}, no lane spilled back.",)
    error = f"Its risk is off by at most {100 * agreement.largest_error:.1f} percentage points"
    if agreement.error_at_risk is not None:
        error += f", and by {100 * agreement.error_at_risk:.1f} on average on the lanes at risk"
    return (
        f"The model's top eight hold {agreement.found} of the {plural(agreement.worst_in_sumo, 'lane')} that "
        f"spilled back most in {runs}. {error}.",
    )


def ranking_table(result: Prediction) -> Table:
    """The model's worst lanes, and then those of SUMO's worst that it has missed."""
    ranking, verified = result.ranking(), result.observed is not None
    shown = ranking.index <= LISTED
    if verified:
        seen = ranking.observed_spillback
        shown |= (seen.rank(ascending=False, method="first") <= 5) & (seen > 0)
    lanes = ranking[shown]
    columns = {
        "": lanes.index.map(str),
        "Lane": lanes.lane,
        "Holds": lanes.holds.map(str),
        "Spillback": lanes.spillback.map(percent),
    }
    if result.spillback_range is not None:
        columns["Range"] = [f"{100 * low:.0f} to {high:.0%}" for low, high in lanes[list(RANGE)].to_numpy()]
    if verified:
        columns["In SUMO"] = lanes.observed_spillback.map(percent)
    worst = zip(lanes.worst_spillback, lanes.worst_begin, strict=True)
    columns["Worst slice"] = [f"{percent(risk)} at {clock(begin)}" for risk, begin in worst]
    columns["95% queue"] = [number(queue, 0) for queue in lanes.queue_95]
    columns["v/c"] = [number(load, 2) for load in lanes.load]
    columns["Model"] = lanes.model.where(lanes.tail_model != PEAK_MODEL, f"{result.model}, {PEAK_MODEL}")
    caption = (
        "Spillback is a share of the time. Queues are vehicles. Queue and v/c are the highest of any slice."
    )
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table(list(columns), rows, (0, 1, len(columns) - 1), caption)


def pair_table(result: Prediction) -> Table:
    queues, pairs, ranked = result.network.queues, result.forecast.pairs, set(result.ranked)
    sources = [result.forecast.both_full, *([result.observed.both_full] if result.observed else [])]
    shares = np.array([result.overall(source) for source in sources])
    highest = shares.max(axis=0)
    worst = [k for k in np.argsort(-highest) if highest[k] >= NOTABLE / 10 and ranked.issuperset(pairs[k])]
    rows = [
        [*(queues[i].lane.id for i in pairs[k]), *map(percent, shares[:, k]), result.model]
        for k in worst[:LISTED]
    ]
    header = ["Lane", "Next lane", *("Both full", "In SUMO")[: len(sources)], "Model"]
    return Table(header, rows, (0, 1, len(header) - 1), "The share of the time in which one jam fills both.")


def _facts(result: Prediction) -> list[Fact]:
    ranking, times = result.ranking(), result.forecast.times
    return [
        Fact("Lanes at risk", f"{(ranking.worst_spillback >= NOTABLE).sum():,}", f"of {len(ranking):,}"),
        Fact("Highest risk", percent(ranking.spillback.max()), "of the time, on one lane"),
        Fact("Lanes over capacity", f"{(ranking.load > 1).sum():,}", "in at least one slice"),
        Fact("Time slices", f"{len(times) - 1:,}", f"from {clock(times[0])} to {clock(times[-1])}"),
    ]


def _map(result: Prediction) -> Chart:
    ranking = result.ranking()
    risks = dict(zip(ranking.lane, 100 * ranking.spillback, strict=True))
    return network_map(
        result.network.roads,
        risks,
        label=f"Risk of spillback (% of the time), {result.model} model",
        caption="Each lane's risk over the whole period. Numbers refer to the table.",
        limit=max([5.0, *risks.values()]),
        marks=list(ranking.lane[:LISTED]),
    )


def _through_time(result: Prediction, table: pd.DataFrame) -> list[Chart]:
    lanes = result.ranked[:DRAWN]
    if not len(lanes):
        return []
    times, rows = result.forecast.times, ceil(len(lanes) / 3)
    with drawing(2.9 * rows + 0.4) as figure:
        grid = figure.subplots(2 * rows, 3, sharex=True, squeeze=False, height_ratios=[2.2, 1] * rows)
        panels = list(zip(grid[::2].flat, grid[1::2].flat, strict=True))
        for rank, (i, (above, below)) in enumerate(zip(lanes, panels, strict=False), 1):
            _draw_lane(above, below, result, i)
            above.set_title(f"{rank}. {shorten(result.network.queues[i].lane.id, 24)}")
        for above, below in panels[len(lanes) :]:
            above.set_axis_off()
            below.set_axis_off()
        for axes, label in zip(grid[:, 0], ["Queue (vehicles)", "Spillback"] * rows, strict=True):
            axes.set_ylabel(label)
        step = next((s for s in _TICKS if 4 * s >= times[-1] - times[0]), (times[-1] - times[0]) / 3)
        grid[0, 0].set_xlim(times[0], times[-1])
        grid[0, 0].xaxis.set_major_locator(MultipleLocator(step))
        grid[0, 0].xaxis.set_major_formatter(FuncFormatter(lambda time, _: clock(time, step < 60)))
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    caption = "The worst lanes, by hours and minutes."
    if result.from_peak[:, lanes].any():
        caption += (
            " Where traffic enters, the queue includes the vehicles that wait outside; SUMO's does not."
        )
    drawn = table[table.lane.isin([result.network.queues[i].lane.id for i in lanes])]
    return [Chart("queues", figure, Data.of(drawn), caption)]


def _draw_lane(above: Axes, below: Axes, result: Prediction, i: int) -> None:
    forecast, seen, times = result.forecast, result.observed, result.forecast.times
    above.stairs(
        forecast.queue_95[:, i], times, fill=True, color=BLUE, alpha=0.18, label="up to 95th percentile"
    )
    above.stairs(forecast.mean_queue[:, i], times, baseline=None, color=BLUE, linewidth=1.6, label="mean")
    above.axhline(
        result.network.queues[i].capacity, color=ORANGE, linewidth=1, dashes=(4, 2), label="the lane holds"
    )
    below.stairs(forecast.spillback[:, i], times, fill=True, color=ORANGE, alpha=0.6)
    if seen:
        middles, size = (times[1:] + times[:-1]) / 2, 3 if len(times) < 40 else 1.2
        above.plot(middles, seen.mean_queue[:, i], "o", color=INK, markersize=size, label="SUMO")
        above.plot(
            middles, seen.queue_95[:, i], "_", color=INK, markersize=2 * size, label="SUMO's 95th percentile"
        )
        below.plot(middles, seen.spillback[:, i], "o", color=INK, markersize=size)
    above.set_ylim(0, 1.08 * above.get_ylim()[1])
    above.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    below.set_ylim(0, max(0.05, 1.08 * below.get_ylim()[1]))
    below.yaxis.set_major_locator(MaxNLocator(2, steps=[1, 2, 5, 10]))
    below.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _against_sumo(result: Prediction) -> list[Chart]:
    if not result.observed or not len(result.ranked):
        return []
    caption = (
        f"A dot is one lane, over {plural(result.observed.runs, 'SUMO run')}. On the line, the model agrees "
        "with SUMO. A queue that waits to enter the network is counted only by the model."
    )
    panels = (("spillback", "Spillback (% of the time)", 100), ("mean_queue", "Mean queue (vehicles)", 1))
    columns = {"lane": [result.network.queues[i].lane.id for i in result.ranked]}
    with drawing(3.6) as figure:
        for axes, (name, title, scale) in zip(figure.subplots(1, 2), panels, strict=True):
            sources = (result.observed, result.forecast)
            means = np.array([result.overall(getattr(s, name))[result.ranked] for s in sources])
            columns[f"observed_{name}"], columns[name] = means.tolist()
            values = scale * means
            limits = np.array([-0.03, 1.05]) * max(values.max(), 1)
            axes.plot(limits, limits, color=INK, linewidth=0.6)
            axes.scatter(*values, 18, BLUE, alpha=0.7, linewidths=0)
            axes.set(title=title, xlabel="SUMO", ylabel=f"The {result.model} model", xlim=limits, ylim=limits)
    data = Data(list(columns), list(zip(*columns.values(), strict=True)))
    return [Chart("against-sumo", figure, data, caption)]


def _definitions(result: Prediction) -> list[str]:
    text = [
        "A lane spills back while its queue leaves no room on it for one more vehicle, or keeps vehicles "
        "from entering the network. On a lane that holds one or two vehicles this happens at most red "
        "lights, and matters only if it blocks others."
    ]
    if short := len(result.network.queues) - len(result.ranked):
        text[0] += (
            f" Lanes shorter than one vehicle ({short:,} here) are not ranked: their queue stands on the "
            "lane before them."
        )
    runs = f"{DEMAND_RUNS} SUMO runs"
    demand = "the route files' rates on the routes" if result.spillback_range is None else "the demand"
    source = f"The figures come from the {result.model} model, with {demand} of {runs}."
    if result.spillback_range is not None:
        source += (
            f" The range is the risk with {SURGE:g} standard errors less and more traffic at every entry "
            "whose rate was counted. It leaves out the model's own error."
        )
    if result.model == "cyclic" and not result.settings["calibration"]:
        source += " Its parameters were fitted to each road's delay in the same runs."
    if entries := int(result.from_peak.any(axis=0).sum()):
        source += (
            f" On {plural(entries, 'entry lane')} the queue outgrows the lane, and there the risk and "
            f"the 95th percentile come from the {PEAK_MODEL} model (Taylor and Heydecker)."
        )
    return [*text, f"{source} lanes.csv has every lane and slice, and names the model of each figure."]


def lengths_section(result: Prediction, table: pd.DataFrame) -> Section:
    title, observed = "How long the queues are", result.observed
    if observed is None or not len(result.ranked):
        return Section(title, [])
    pairs = {i: (result.forecast.lengths[i], observed.lengths[i]) for i in result.ranked[:LISTED].tolist()}
    names = [result.network.queues[i].lane.id for i in pairs]
    rows = [
        [
            name,
            *(percent(chances[0]) for chances in both),
            *(number(float(chances @ np.arange(len(chances)))) for chances in both),
            *(str(int((chances.cumsum() < 0.95).sum())) for chances in both),
            percent(overlap(*both)),
        ]
        for name, both in zip(names, pairs.values(), strict=True)
    ]
    header = ["Lane", "Empty", "In SUMO", "Mean", "In SUMO", "95% queue", "In SUMO", "Overlap"]
    caption = (
        "Vehicles on the lane, over the whole period. The overlap is the share that the two distributions "
        "have in common. distributions.csv has every lane and length."
    )
    drawn = list(zip(names, pairs.values(), strict=True))[:DRAWN_LANES]
    with drawing(2.1 * ceil(len(drawn) / 3) + 0.5) as figure:
        panels = figure.subplots(ceil(len(drawn) / 3), 3, squeeze=False)
        for rank, (axes, (name, both)) in enumerate(zip(panels.flat, drawn, strict=False), 1):
            _draw_lengths(axes, result.model, *both)
            axes.set_title(f"{rank}. {shorten(name, 24)}")
        for axes in panels.flat[len(drawn) :]:
            axes.set_axis_off()
        for axes in panels[:, 0]:
            axes.set_ylabel("Share of the time")
        figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    reading = (
        "The worst lanes. A queue that is longer than its lane counts as filling it. SUMO's ends at the "
        "last vehicle that stands, while a model also counts those who creep, so SUMO's is more often empty."
    )
    data = Data.of(table[table.lane.isin(names[:DRAWN_LANES])])
    return Section(title, [Chart("queue-lengths", figure, data, reading), Table(header, rows, (0,), caption)])


def joint_section(result: Prediction) -> Section:
    title, observed, joint = "Three queues in a row", result.observed, result.forecast.joint
    if observed is None or joint is None:
        return Section(title, [])
    if not joint:
        return Section(title, ["No three stop lines follow each other closely enough to have joint states."])
    queues = result.network.queues
    # Those that are least often all empty come first.
    order = sorted(range(len(joint)), key=lambda k: observed.joint[k][0, 0, 0])[:DRAWN_ROWS]
    states, rows = ["".join(state) for state in product("012", repeat=3)], []
    with drawing(2.0 * len(order) + 0.5) as figure:
        panels = figure.subplots(len(order), 1, squeeze=False)[:, 0]
        for axes, k in zip(panels, order, strict=True):
            ours, seen = joint[k].chances.ravel(), observed.joint[k].ravel()
            _draw_chances(axes, result.model, ours, seen)
            lanes = " → ".join(shorten(queues[lanes[0]].lane.id, 20) for lanes in joint[k].lanes)
            axes.set(title=f"{lanes}: overlap {overlap(ours, seen):.0%}", ylabel="Share of the time")
            axes.set_xticks(range(27), states, fontsize=7.5)
            rows += [(lanes, *row) for row in zip(states, ours, seen, strict=True)]
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    caption = (
        "The 27 joint states of three stop lines, from upstream: 0 is empty, 1 is between and 2 is full. "
        "The model averages red and green, and SUMO does not. joint-states.csv has every such row of lanes."
    )
    data = Data(["lanes", "state", "model", "observed"], rows)
    return Section(title, [Chart("joint-states", figure, data, caption)])


def overlap(one: Floats, other: Floats) -> float:
    """One less the total variation distance."""
    return float(np.minimum(one, other).sum())


def _draw_lengths(axes: Axes, model: str, ours: Floats, seen: Floats) -> None:
    longer = np.maximum(ours, seen)[::-1].cumsum()[::-1]
    shown = max(int((longer > NEGLIGIBLE).sum()), 2)
    _draw_chances(axes, model, ours[:shown], seen[:shown])
    axes.set_xlabel("Vehicles")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _draw_chances(axes: Axes, model: str, ours: Floats, seen: Floats) -> None:
    axes.bar(range(len(ours)), ours, 0.8, color=BLUE, alpha=0.55, label=f"The {model} model")
    axes.plot(seen, "o", color=INK, markersize=3 if len(seen) < 40 else 1.5, label="SUMO", clip_on=False)
    axes.set_ylim(0, None)
    axes.grid(axis="x", visible=False)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
