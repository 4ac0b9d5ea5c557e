"""What a prediction found: its sentences and tables, for the terminal and the page."""

from __future__ import annotations

import numpy as np

from sumo_queue.report.findings import Finding
from sumo_queue.report.tables import Table
from sumo_queue.report.text import clock, number, plural, shorten
from sumo_queue.studies.predict.result import NOTABLE, PEAK_MODEL, Prediction

#: The lanes that tables list and the map numbers.
LISTED = 10


def percent(share: float | None) -> str:
    if share is None or np.isnan(share):
        return "n/a"
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def prediction_finding(result: Prediction) -> Finding:
    ranking, notes = result.ranking(), _verification(result)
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
    rows = [
        [
            str(rank),
            lane.lane,
            str(lane.holds),
            percent(lane.spillback),
            *([percent(lane.observed_spillback)] if verified else []),
            f"{percent(lane.worst_spillback)} at {clock(lane.worst_begin)}",
            number(lane.queue_95, 0),
            number(lane.load, 2),
            lane.model + (f", {PEAK_MODEL}" if lane.tail_model == PEAK_MODEL else ""),
        ]
        for rank, lane in ranking[shown].iterrows()
    ]
    header = [
        "",
        "Lane",
        "Holds",
        "Spillback",
        *["In SUMO"] * verified,
        "Worst slice",
        "95% queue",
        "v/c",
        "Model",
    ]
    caption = (
        "Spillback is a share of the time. Queues are vehicles. Queue and v/c are the highest of any slice."
    )
    return Table(header, rows, (0, 1, len(header) - 1), caption)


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
