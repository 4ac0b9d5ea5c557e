"""What only `optimize` reports: its runs, its choice of cycle, and each signal's outcome."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sumo_queue.report.charts import BLUE, GREY, INK, ORANGE, drawing
from sumo_queue.report.content import Chart, Data, Section
from sumo_queue.report.harms import unprotected_turns
from sumo_queue.report.periods import periods_record

if TYPE_CHECKING:
    from sumo_queue.search.design import Evaluation
    from sumo_queue.signals.program import Program
    from sumo_queue.studies.cycle_curve import CycleCurve
    from sumo_queue.studies.optimize import Optimization

#: A cycle that is too short saturates, and its delay would flatten the rest. The plot ends at this many
#: times the chosen plan's.
CEILING = 3.0


def search_section(result: Optimization) -> Section:
    if len(result.history) < 2:
        return Section("The search", [result.spending])
    return Section("The search", [result.spending, _progress_chart(result.history)])


def cycle_section(result: Optimization) -> Section:
    if (curve := result.cycle_curve) is None:
        return Section("", [])
    caption = (
        "The queueing model's delay, with the splits and offsets adapted to each cycle. SUMO's runs chose "
        "the plan, so its cycle need not be at the lowest point."
    )
    rows = [(cycle, delay, 0) for cycle, delay in zip(curve.cycles, curve.delays, strict=True)]
    data = Data(["cycle", "delay", "chosen"], [*rows, (curve.chosen, curve.chosen_delay, 1)])
    return Section("The choice of cycle", [Chart("cycle", cycle_delay(curve), data, caption)])


def search_record(result: Optimization) -> dict[str, Any]:
    """What only `optimize` has."""

    def timing(program: Program) -> dict[str, Any]:
        return {
            "kind": program.kind,
            "offset": program.offset,
            "durations": [p.duration for p in program.phases],
        }

    present = {program.signal: timing(program) for program in result.scenario.programs}
    proposed = {program.signal: timing(program) for program in result.proposal.programs}
    return {
        "sumo_runs": result.sumo_runs,
        "unprotected_turns": [
            turn.record()
            for turn in unprotected_turns(result.scenario, result.network, result.whole_proposal)
        ],
        "kept_present": result.whole_day != result.whole_proposal,
        "set_aside": result.set_aside,
        "cycle_curve": result.cycle_curve and asdict(result.cycle_curve),
        "periods": periods_record(result),
        "signals": [
            asdict(outcome)
            | {"present": present.get(outcome.signal), "proposed": proposed.get(outcome.signal)}
            for outcome in result.outcomes
        ],
    }


def history_data(result: Optimization) -> Data:
    """A row a run, with the plan it ran: each adjustable signal's offset and its phases' durations."""
    figures = [
        "run",
        "step",
        "kind",
        "seed",
        "trip_time",
        "delay",
        "teleports",
        "unfinished",
        "predicted",
        "best",
        "objective",
        "incumbent",
    ]
    present = [rule.program for rule in result.rules if rule.reason is None]
    tried = [{program.signal: program for program in trial.plan.programs} for trial in result.history]
    # A plan with other phases may have more of them.
    counts = [max(len(plan.get(p.signal, p).phases) for plan in tried) for p in present]
    header = [
        f"{name}:{p.signal}"
        for p, count in zip(present, counts, strict=True)
        for name in ("offset", *(f"phase{k}" for k in range(count)))
    ]
    rows = []
    for trial, plan in zip(result.history, tried, strict=True):
        timing: list[object] = []
        for program, count in zip((plan.get(p.signal, p) for p in present), counts, strict=True):
            durations = [phase.duration for phase in program.phases]
            timing += [program.offset, *durations, *[""] * (count - len(durations))]
        rows.append([*(getattr(trial, figure) for figure in figures), *timing])
    return Data([*figures, *header], rows)


def _progress_chart(history: Sequence[Evaluation]) -> Chart:
    runs = np.array([trial.run for trial in history])
    times = np.array([trial.trip_time for trial in history])
    best = np.array([trial.best for trial in history], dtype=bool)
    busy = np.array([trial.kind == "busy" for trial in history], dtype=bool)
    # A gridlocked candidate would flatten all the other runs, so it is pinned to the top.
    ceiling = max(times[0], 2 * np.percentile(times, 80) - times.min()) * 1.05
    off_scale = times > ceiling
    with drawing(2.9) as figure:
        axes = figure.subplots()
        axes.axhline(times[0], color=GREY, linewidth=0.8, linestyle="--", label="first run")
        for chosen, label, colour, marker in (
            (~best & ~busy & ~off_scale, "SUMO run", GREY, "o"),
            (best & ~busy & ~off_scale, "run of the leading plan", BLUE, "o"),
            (busy & ~off_scale, "busier day", GREY, "x"),
            (off_scale, "off the scale", ORANGE, "^"),
        ):
            if chosen.any():
                axes.scatter(
                    runs[chosen], times[chosen].clip(max=ceiling), 22, colour, marker=marker, label=label
                )
        predicted = np.array([trial.predicted for trial in history], dtype=float)
        if (seen := (predicted <= ceiling) & (predicted > times.min() / 2)).any():
            axes.scatter(runs[seen], predicted[seen], 30, INK, marker="_", linewidths=0.9, label="predicted")
        axes.set(xlabel="SUMO runs spent", ylabel="Mean trip time (s)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=6,
            columnspacing=1,
            handletextpad=0.3,
            borderaxespad=0.2,
        )
    columns = ["run", "kind", "trip_time", "predicted", "best"]
    data = Data(columns, [[getattr(trial, column) for column in columns] for trial in history])
    caption = "One dot is one run, with the noise of its seed. The comparison used none of these seeds."
    return Chart("search", figure, data, caption)


def cycle_delay(curve: CycleCurve) -> Figure:
    with drawing(2.6) as figure:
        axes = figure.subplots()
        axes.plot(curve.cycles, curve.delays, color=GREY, marker="o", markersize=3)
        chosen = f"chosen: {curve.chosen:g} s"
        axes.scatter([curve.chosen], [curve.chosen_delay], 60, BLUE, zorder=3, label=chosen)
        top = min(max(*curve.delays, curve.chosen_delay), CEILING * curve.chosen_delay)
        axes.set(xlabel="Cycle (s)", ylabel="Delay in the model (s a vehicle)", ylim=(0, 1.1 * top or 1))
        axes.legend(loc="lower right")
    return figure
