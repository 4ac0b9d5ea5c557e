"""What a calibration found, for the terminal and the page."""

from __future__ import annotations

from math import isnan

from sumo_queue.report.findings import Finding
from sumo_queue.report.tables import Table
from sumo_queue.report.text import number, plural
from sumo_queue.studies.calibrate import BUDGET_TO_RANK, FEWEST_TO_RANK, Calibration


def calibration_finding(result: Calibration) -> Finding:
    before, after = (number(100 * accuracy.median_error) for accuracy in (result.before, result.after))
    plans = f"{plural(sum(plan.held_out for plan in result.plans), 'plan')} that the fit did not see"
    if result.improved:
        change = f"cuts the {result.model} model's median error in delay from {before}% to {after}%"
        return Finding(f"Calibration {change}, on {plans}.", "good", (_ranking(result),))
    return Finding(
        f"Calibration did not improve the {result.model} model: on {plans}, its median error in delay is "
        f"{after}%, and was {before}%.",
        "bad",
        (
            "calibration.json therefore holds the assumed parameters, not the fitted ones. "
            "A larger --budget gives the fit and its test more runs.",
            _ranking(result),
        ),
    )


def _ranking(result: Calibration) -> str:
    if sum(plan.held_out for plan in result.plans) < FEWEST_TO_RANK:
        return (
            "So few plans cannot show whether the model ranks them as SUMO does. "
            f"That takes {FEWEST_TO_RANK}, and a --budget of {BUDGET_TO_RANK} or more."
        )
    if isnan(result.after.spearman):
        return "The plans do not differ in delay, so there is no ranking to compare."
    return (
        f"The rank correlation with SUMO on those plans is {number(result.after.spearman, 2)}, and was "
        f"{number(result.before.spearman, 2)}. At 1, the model orders plans exactly as SUMO does."
    )


def parameter_table(result: Calibration) -> Table:
    def shown(value: float) -> str:
        return number(value, 0 if value >= 100 else 2)

    rows = [[name, unit, shown(old), shown(new)] for name, unit, old, new in result.fitted.summary()]
    caption = "Values for the network as a whole. " + (
        "Those of single lanes and movements are in calibration.json."
        if result.improved
        else "The fitted ones did no better, and were not written."
    )
    return Table(["Parameter", "Unit", "Assumed", "Fitted"], rows, (0, 1), caption)
