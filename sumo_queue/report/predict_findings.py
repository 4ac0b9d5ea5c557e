"""What a prediction found: its sentences and tables, for the terminal and the page."""

from __future__ import annotations

import numpy as np

from sumo_queue.report.findings import Finding
from sumo_queue.report.tables import Table
from sumo_queue.report.text import clock, number, plural, shorten
from sumo_queue.studies.predict.result import NOTABLE, PEAK_MODEL, RANGE, Prediction

#: The lanes that tables list and the map numbers.
LISTED = 10


def percent(share: float | None) -> str:
    if share is None or np.isnan(share):
        return "n/a"
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def prediction_finding(result: Prediction) -> Finding:
    ranking, notes = result.ranking(), (*_range(result), *_verification(result))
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
