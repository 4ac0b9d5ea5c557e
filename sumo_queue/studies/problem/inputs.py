"""From the options of a problem to what a search takes: its model, its signals and its start."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.models import DEFAULT_MODEL, make_model
from sumo_queue.models.parameters import Parameters
from sumo_queue.models.protocol import Model, sees_cycles
from sumo_queue.network import QueueNetwork, Timing, mean_timing
from sumo_queue.network.timing import SignalTable
from sumo_queue.scenario import Plan
from sumo_queue.search.design import START, Design
from sumo_queue.search.objectives.protocol import Objective
from sumo_queue.search.period import Period
from sumo_queue.search.space import Space

#: Seconds, for forward differences.
NUDGE = 0.05


def prior(parameters: Parameters | None, saturation_flow: float | None) -> Parameters | None:
    """A saturation flow that the user set stands in for the calibration's default, or the model's own."""
    if not saturation_flow:
        return parameters
    given, own = parameters or Parameters(), {"saturation_flow": saturation_flow}
    return Parameters({**given.defaults, **own}, given.values, {**given.assumed, **own})


def queueing_model(
    given: str | Callable[..., Any], parameters: Parameters | None, network: QueueNetwork, space: Space
) -> Model | None:
    if callable(given):
        return callers_model(given, network, space)
    return None if given == "none" else make_model(given, network, parameters)


def mean_signals(network: QueueNetwork) -> SignalTable:
    """The signals at their mean timing, which is how the model sees an actuated one that is left alone."""
    table, timing = network.signals, mean_timing(network)
    means = zip(
        table.programs, np.split(timing.durations, table.first_phase[1:-1]), timing.offsets, strict=True
    )
    return SignalTable(
        tuple(replace(p.with_durations(durations), offset=float(offset)) for p, durations, offset in means)
    )


def start_design(period: Period, start: Plan) -> Design:
    """A plan with other phases or other controllers is no point of the space, but it can still compete."""
    space = period.space
    states = {p.signal: p.states for p in space.table.programs}
    if start.timetables or any(
        not p.is_fixed_time or p.states != states.get(p.signal) for p in start.programs
    ):
        return Design(START, start.programs, given=start)
    return period.design(START, space, space.rounded(space.point(space.table.timing(start))))


# What a search asks of a model that the model cannot see.


def blind_spots(name: object, model: Model | None, vary: Sequence[str], objective: Objective) -> list[str]:
    """A warning for each. `name` is the `model` argument: the name of one of ours, or the caller's own."""
    if model is None:
        return []
    warnings, ours = [], isinstance(name, str)
    # A caller's model gets the whole timing, so it may well see offsets and cycles.
    unseen = [one for one in vary if one != "splits" and (ours or one not in ("offsets", "cycle"))]
    if unseen and not sees_cycles(model):
        reason = f"The {name} model averages red and green" if ours else "Your model gives no delay by road"
        warnings.append(
            f"{reason}, so it cannot see the effect of {' or '.join(unseen)}. "
            f"There, only SUMO's runs guide the search. The {DEFAULT_MODEL} model sees all that may vary."
        )
    if not objective.is_seen_by(model):
        warnings.append(
            f"Your model cannot see {objective.words}, so it proposes plans for the trip time, and only "
            "SUMO's runs guide the search to the objective. Every built-in model sees every objective."
        )
    return warnings


def callers_model(given: Callable[..., Any], network: QueueNetwork, space: Space) -> Model:
    """From a function of the plan, or a class that takes the queue network."""
    if not (isinstance(given, type) and hasattr(given, "trip_time")):
        return _Differenced(lambda timing: given(space.plan(timing)), space)
    model: Model = given(network)
    return model if hasattr(model, "gradient") else _Differenced(model.trip_time, space)


class _Differenced:
    def __init__(self, function: Callable[[Timing], float], space: Space) -> None:
        self._function, self._space = function, space

    def trip_time(self, timing: Timing) -> float:
        value = self._function(timing)
        if not (isinstance(value, int | float | np.number) and 0 < value < np.inf):
            raise InputError(
                f"Your model must return a trip time in seconds, above 0. It returned {value!r}."
            )
        return float(value)

    def gradient(self, timing: Timing) -> tuple[float, Timing]:
        value, retimed = self.trip_time(timing), self._space.retimed
        gradient = Timing(np.zeros(len(timing.durations)), np.zeros(len(timing.offsets)))
        offsets = retimed.signals if "offsets" in self._space.parts else ()
        for field, positions in (("durations", retimed.greens), ("offsets", offsets)):
            for position in positions:
                nudged = Timing(timing.durations.copy(), timing.offsets.copy())
                getattr(nudged, field)[position] += NUDGE
                getattr(gradient, field)[position] = (self.trip_time(nudged) - value) / NUDGE
        return value, gradient
