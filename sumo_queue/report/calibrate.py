"""The reports of `calibrate`: a model fitted to SUMO, or SUMO's drivers fitted to the street."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple
from math import isnan

import numpy as np
from matplotlib.figure import Figure

from sumo_queue.report.charts import BLUE, FAINT, GREY, INK, drawing
from sumo_queue.report.content import Chart, Data, Fact, Finding, Report, Section, Table
from sumo_queue.report.maps import LISTED_ROADS, by_lane, network_map
from sumo_queue.report.validation import (
    CRITERION,
    route_name,
    routes_within,
    validation_record,
    validation_section,
)
from sumo_queue.scenario.drivers import CONFIG, write_with_drivers
from sumo_queue.studies.calibrate import BUDGET_TO_RANK, FEWEST_TO_RANK, Calibration, EdgeCheck, PlanCheck
from sumo_queue.studies.field import SPREAD, FieldCalibration
from sumo_queue.studies.presentation import METRIC
from sumo_queue.studies.validation import TOLERANCE, RouteCheck, Validation
from sumo_queue.text import number, plural

#: A parameter is not known if its error is still this share of its usual spread.
UNKNOWN = 0.6
#: Two parameters are not told apart if their errors are as correlated as this.
CONFOUNDED = 0.8


def calibration_report(result: Calibration) -> Report:
    plans = (
        "A dot is one signal plan; hollow ones were used in the fit. On the line, the model agrees with SUMO."
    )
    by_plan = _agreement(result.plans, [plan.held_out for plan in result.plans], "mean delay (s)")
    parameters = parameter_table(result)
    return Report(
        command="calibrate",
        title="Model calibration",
        subject=result.scenario.name,
        finding=calibration_finding(result),
        scenario=result.scenario,
        settings=result.settings,
        warnings=result.warnings,
        facts=_facts(result),
        sections=[
            Section("Plan by plan", [Chart("plans", by_plan, _checks_data(result.plans), plans)]),
            _roads_section(result),
            Section("Fitted parameters", [parameters]),
        ],
        brief=[parameters],
        record={
            "sumo_runs": result.sumo_runs,
            "improved": result.improved,
            "before": asdict(result.before),
            "after": asdict(result.after),
            "plans": [asdict(check) for check in result.plans],
            "edges": [asdict(check) for check in result.edges],
        },
        files={"calibration.json": result.parameters},
    )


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


def _facts(result: Calibration) -> list[Fact]:
    before, after = result.before, result.after
    ranking = Fact("Rank correlation", number(after.spearman, 2), f"before {number(before.spearman, 2)}")
    if isnan(after.spearman):
        ranking = Fact("Rank correlation", "n/a", "too few plans that differ")
    was, error = (f"{number(100 * accuracy.median_error)}%" for accuracy in (before, after))
    held_out = sum(plan.held_out for plan in result.plans)
    return [
        Fact("Median error", error, f"before {was}"),
        ranking,
        Fact("Plans held out", f"{held_out:,}", f"of {len(result.plans):,} simulated"),
        Fact("SUMO runs", f"{result.sumo_runs:,}"),
    ]


def _checks_data(checks: Sequence[PlanCheck | EdgeCheck]) -> Data:
    return Data(list(asdict(checks[0])), [astuple(check) for check in checks])


def _roads_section(result: Calibration) -> Section:
    if not result.edges:
        return Section("Road by road", [])
    roads = result.scenario.roads
    lane_of = {lane.edge: lane.id for lane in roads.lanes.values() if lane.for_vehicles}
    errors = {check.edge: check.after - check.observed for check in result.edges}
    worst = sorted(result.edges, key=lambda check: -abs(errors[check.edge]))[:LISTED_ROADS]
    left = network_map(
        roads,
        by_lane(roads, errors),
        label="Calibrated model minus SUMO (s of delay a vehicle)",
        caption="The error that is left. Numbers refer to the table.",
        diverging=True,
        marks=[lane_of[check.edge] for check in worst],
    )
    rows = [
        [str(k), c.edge, number(c.observed), number(c.before), number(c.after)]
        for k, c in enumerate(worst, 1)
    ]
    scatter = _agreement(result.edges, [True] * len(result.edges), "delay (s a vehicle)")
    caption = "A dot is one road, averaged over the plans that the fit did not see."
    table = Table(
        ["", "Road", "SUMO (s)", "Before (s)", "After (s)"], rows, (0, 1), "The largest errors left."
    )
    return Section(
        "Road by road", [Chart("roads", scatter, _checks_data(result.edges), caption), left, table]
    )


def _agreement(checks: Sequence[PlanCheck | EdgeCheck], held_out: Sequence[bool], quantity: str) -> Figure:
    values = np.array([(check.observed, check.before, check.after) for check in checks])
    solid, size = np.array(held_out, dtype=bool), 26 if len(checks) < 80 else 10
    low, high = np.nanmin(values), np.nanmax(values)
    margin = 0.05 * (high - low) or 1.0
    limits = (low - margin, high + margin)
    with drawing(3.9) as figure:
        panels = figure.subplots(1, 2, sharex=True, sharey=True)
        for axes, model, title, colour in zip(
            panels, values.T[1:], ("Before", "After"), (GREY, BLUE), strict=True
        ):
            axes.plot(limits, limits, color=INK, linewidth=0.6)
            axes.scatter(
                values[~solid, 0], model[~solid], size, facecolors="none", edgecolors=colour, linewidths=0.8
            )
            axes.scatter(values[solid, 0], model[solid], size, colour, alpha=0.8, linewidths=0)
            axes.set(title=f"{title} calibration", xlabel=f"SUMO's {quantity}", xlim=limits, ylim=limits)
        panels[0].set_ylabel(f"The model's {quantity}")
    return figure


def field_report(result: FieldCalibration) -> Report:
    """Of `calibrate --observed`, whose product is a new scenario."""
    sentence, *notes = field_sentences(result)
    kept = result.after if result.drivers == result.estimate.drivers else result.before
    drivers, routes = drivers_table(result), routes_table(result)
    return Report(
        command="calibrate",
        title="SUMO fitted to the street",
        subject=result.scenario.name,
        finding=Finding(sentence, "good" if kept.passes else "bad", tuple(notes)),
        scenario=result.scenario,
        settings=result.settings,
        warnings=result.warnings,
        sections=[
            Section("The drivers", [drivers]),
            Section("Before and after the fit", [routes, _times_chart(result.before, result.after)]),
            validation_section(kept, METRIC),
        ],
        brief=[drivers, routes],
        record={
            "drivers": asdict(result.drivers),
            "estimate": asdict(result.estimate),
            "before": validation_record(result.before),
            "after": validation_record(result.after),
            "sumo_runs": result.sumo_runs,
        },
        write_more=lambda folder: write_with_drivers(result.scenario, result.drivers, folder),
        inputs=[result.survey.path],
    )


def field_sentences(result: FieldCalibration) -> list[str]:
    """The finding first."""
    before, after = result.before, result.after
    errors = f"from {before.mean_error:.1%} to {after.mean_error:.1%}"
    if result.drivers != result.estimate.drivers:
        verdict = "passes" if before.passes else "fails"
        return [
            f"No drivers were found that match the street better, so {CONFIG} keeps the scenario's own.",
            f"The fit would have taken the mean error {errors}. As it is, the scenario {verdict} the usual "
            f"criterion of {CRITERION}.",
        ]
    return [
        f"With fitted drivers, SUMO is within {TOLERANCE:.0%} of {routes_within(after)}, so the new scenario "
        f"{'passes' if after.passes else 'fails'} the usual criterion.",
        f"The mean error goes {errors}. These are the routes that the drivers were fitted to, so keep other "
        "observations for `evaluate --observed`.",
        *_doubts(result),
    ]


def _doubts(result: FieldCalibration) -> Iterator[str]:
    estimate = result.estimate
    unknown = [error > UNKNOWN * spread for error, spread in zip(estimate.errors, SPREAD, strict=True)]
    if abs(estimate.correlation) > CONFOUNDED or len(result.survey.routes) == 1:
        yield (
            "The observations cannot tell longer headways from lower speeds: other pairs of the two fit as "
            "well. Add a route that flows freely, and one with long queues."
        )
    elif unknown[0]:
        yield "The observations cannot tell the headway, so it hardly changes. Add a route with long queues."
    elif unknown[1]:
        yield "The observations cannot tell the speed, so it hardly changes. Add a route that flows freely."
    else:
        yield "The observations tell the headway and the speed apart."
    yield (
        "Travel times cannot tell the headway from the drivers' acceleration, gaps at rest or dawdling, nor "
        "from an error in the demand: the fitted headway stands in for them all."
    )
    for name in estimate.at_limit:
        yield f"The {name} is at the end of its range, so check the demand, the lanes and the signal timings."


def drivers_table(result: FieldCalibration) -> Table:
    mix, estimate = result.vehicles, result.estimate
    tau, sigma = estimate.drivers.following(mix.tau, mix.sigma, result.scenario.step)
    headway_error, speed_error = (f"± {1.96 * error:.2f}" for error in estimate.errors)
    rows = [
        ["Headway (tau, s)", f"{mix.tau:.2f}", f"{tau:.2f}", headway_error],
        ["Dawdling (sigma)", f"{mix.sigma:.2f}", f"{sigma:.2f}", ""],
        ["Speed (times speedFactor)", "1.00", f"{estimate.drivers.speed:.2f}", speed_error],
    ]
    caption = "The mean vehicle. Dawdling falls only where a shorter headway would take tau under one step."
    return Table(["Parameter", "Own", "Fitted", "95% interval"], rows, caption=caption)


def routes_table(result: FieldCalibration) -> Table:
    def cells(check: RouteCheck) -> list[str]:
        error = f"{number(100 * check.error, 0, signed=True)}%" if check.simulated else "n/a"
        return [number(check.simulated.mean if check.simulated else None, 0), error]

    rows = [
        [route_name(old), number(old.route.observed.seconds, 0), *cells(old), *cells(new)]
        for old, new in zip(result.before.routes, result.after.routes, strict=True)
    ]
    header = ["Route", "Observed (s)", "Own (s)", "Error", "Fitted (s)", "Error"]
    return Table(header, rows, caption="The fitted drivers' times are from runs that the fit did not see.")


def _times_chart(before: Validation, after: Validation) -> Chart:
    rows = []
    with drawing(3.8, 5.2) as figure:
        axes, top = figure.subplots(), 0.0
        for validation, label, colour in ((before, "Own drivers", GREY), (after, "Fitted drivers", BLUE)):
            times = [
                (route_name(r), r.route.observed.seconds, r.simulated.mean)
                for r in validation.routes
                if r.simulated
            ]
            axes.scatter(
                [x for _, x, _ in times], [y for *_, y in times], color=colour, label=label, zorder=3
            )
            top = max([top, *(1.1 * max(x, y) for _, x, y in times)])
            rows += [(label, *route) for route in times]
        low, high = ([0, top * (1 + side * TOLERANCE)] for side in (-1, 1))
        axes.fill_between([0, top], low, high, color=FAINT, linewidth=0, label=f"Within {TOLERANCE:.0%}")
        axes.set(xlabel="Observed (s)", ylabel="SUMO (s)", xlim=(0, top), ylim=(0, top))
        axes.legend(loc="lower right")
    data = Data(["drivers", "route", "observed", "simulated"], rows)
    return Chart("travel-times", figure, data, "A point is a route's mean travel time.")
