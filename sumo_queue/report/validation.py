"""Field observations beside SUMO: the opening sentence, the tables, and the record."""

from __future__ import annotations

from typing import Any

from sumo_queue.report.content import Data, Section, Table
from sumo_queue.studies.presentation import Units
from sumo_queue.studies.validation import ACCEPTED_SHARE, TOLERANCE, RouteCheck, Validation
from sumo_queue.text import number, plural

CRITERION = f"{ACCEPTED_SHARE:.0%} of routes within {TOLERANCE:.0%}"


def route_name(check: RouteCheck) -> str:
    observed = check.route.observed
    return observed.name or f"{observed.start} to {observed.end}"


def routes_within(validation: Validation) -> str:
    routes = validation.routes
    return f"{sum(route.passes for route in routes)} of {plural(len(routes), 'observed travel time')}"


def validation_sentences(validation: Validation | None) -> list[str]:
    if validation is None:
        return []
    if validation.passes is None:
        return ["The base model is not validated: the observations have queues, but no travel times."]
    routes = validation.routes
    verdict = "passes" if validation.passes else "fails"
    sentences = [
        f"The base model {verdict} validation: SUMO is within {TOLERANCE:.0%} of "
        f"{routes_within(validation)}, where {ACCEPTED_SHARE:.0%} are needed."
    ]
    if empty := [route_name(route) for route in routes if route.simulated is None]:
        sentences.append(
            f"No simulated vehicle gets through {plural(len(empty), 'route')}: {empty[0]} is one."
        )
    if not validation.passes:
        if sum(route.is_within_allowance for route in routes) >= ACCEPTED_SHARE * len(routes):
            sentences.append("It would pass with the minute's allowance that some guides give short routes.")
        sentences.append("Check its demand, and fit its drivers with `sumo-queue calibrate --observed`.")
    return sentences


def validation_section(validation: Validation | None, units: Units) -> Section:
    blocks = []
    if validation and validation.routes:
        caption = f"Mean travel times under the present timing. The usual criterion is {CRITERION}."
        if any(route.in_pieces for route in validation.routes):
            caption += (
                " * Too few drive the whole way in SUMO, so its time is the sum over the route's roads."
            )
        header = ["Route", "Observed (s)", "SUMO (s)", "95% interval", "Error", f"Within {TOLERANCE:.0%}"]
        blocks.append(Table(header, list(map(_route_cells, validation.routes)), caption=caption))
    if validation and validation.queues:
        unit = units.length
        rows = [
            [
                f"{queue.observed.signal}, {queue.observed.approach}",
                number(unit.of(queue.observed.metres), 0),
                number(queue.simulated and unit.of(queue.simulated), 0),
            ]
            for queue in validation.queues
        ]
        header = ["Approach", f"Observed ({unit.symbol})", f"SUMO ({unit.symbol})"]
        blocks.append(Table(header, rows, caption="95th-percentile queues. They are no part of the verdict."))
    return Section("The base model against the street", blocks)


def validation_record(validation: Validation | None) -> dict[str, Any] | None:
    """For result.json. Times are in seconds, and queues in metres."""
    if validation is None:
        return None
    routes = [
        {
            "name": route_name(check),
            "from": check.route.observed.start,
            "to": check.route.observed.end,
            "observed": check.route.observed.seconds,
            "simulated": check.simulated and round(check.simulated.mean, 2),
            "error": check.simulated and round(check.error, 4),
            "passes": check.passes,
        }
        for check in validation.routes
    ]
    queues = [
        {
            "signal": check.observed.signal,
            "direction": check.observed.approach,
            "observed": round(check.observed.metres, 1),
            "simulated": check.simulated,
        }
        for check in validation.queues
    ]
    return {"passes": validation.passes, "routes": routes, "queues": queues}


def validation_data(validation: Validation | None) -> Data | None:
    """A row for each observed route, if there is any."""
    record = validation_record(validation)
    if not (record and record["routes"]):
        return None
    return Data(list(record["routes"][0]), [list(route.values()) for route in record["routes"]])


def _route_cells(check: RouteCheck) -> list[str]:
    test = check.simulated
    return [
        f"{route_name(check)}{' *' if check.in_pieces and test else ''}",
        number(check.route.observed.seconds, 0),
        number(test.mean if test else None, 0),
        f"{number(test.low, 0)} to {number(test.high, 0)}" if test and test.low is not None else "n/a",
        f"{number(100 * check.error, 0, signed=True)}%" if test else "no traffic",
        "yes" if check.passes else "no",
    ]
