"""What `calibrate --observed` found, in sentences and tables. The terminal and the page share them."""

from __future__ import annotations

from collections.abc import Iterator

from sumo_queue.report.tables import Table
from sumo_queue.report.text import number
from sumo_queue.report.validation import CRITERION, route_name, routes_within
from sumo_queue.scenario.drivers import CONFIG
from sumo_queue.studies.field import FieldCalibration
from sumo_queue.studies.field.metamodel import SPREAD
from sumo_queue.studies.validation import TOLERANCE, RouteCheck

#: A parameter is not known if its error is still this share of its usual spread.
UNKNOWN = 0.6
#: Two parameters are not told apart if their errors are as correlated as this.
CONFOUNDED = 0.8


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
