"""What `optimize` refuses before it spends a run, and what it warns of."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import inf
from numbers import Integral

from sumo_queue.errors import InputError
from sumo_queue.models import DEFAULT_MODEL, MODELS
from sumo_queue.models.cyclic import Parameters
from sumo_queue.models.protocol import EdgeModel, Model
from sumo_queue.network import QueueNetwork
from sumo_queue.scenario import Plan, Scenario, SignalRule, check_safe
from sumo_queue.scenario.in_force import faults
from sumo_queue.search.choices import CHOICES
from sumo_queue.search.controls import CONTROLS
from sumo_queue.search.variables import VARIABLES as KINDS_OF_VARIABLE
from sumo_queue.signals.clearances import SHORTEST_GREEN

#: All that may vary, in the order in which results list it.
VARIABLES = tuple(dict.fromkeys(("splits", "offsets", *KINDS_OF_VARIABLE, *CHOICES)))


def check_control(control: str, vary: Sequence[str]) -> None:
    if control not in CONTROLS:
        raise InputError(f"There is no control {control!r}. Choose from {', '.join(CONTROLS)}.")
    if "phases" in vary and not CONTROLS[control].allows_phases:
        raise InputError(
            f"--control {control} leaves each signal's phases as they are, so they cannot vary. "
            "Leave phases out of --vary, or choose another --control."
        )


def variables(vary: str | Iterable[str]) -> tuple[str, ...]:
    names = [name.strip() for name in (vary.split(",") if isinstance(vary, str) else vary)]
    if not names or set(names) - set(VARIABLES):
        raise InputError(f"Cannot vary {','.join(names)!r}. Choose one or more of {', '.join(VARIABLES)}.")
    if "groups" in names and "cycle" not in names:
        raise InputError("Groups are signals that share a cycle, so vary the cycle too: cycle,groups.")
    return tuple(name for name in VARIABLES if name in names)


def check_search(
    scenario: Scenario,
    model: object,
    budget: int,
    replications: int,
    seed: int,
    cycle_range: tuple[float, float],
) -> None:
    if not (callable(model) or model in MODELS):
        raise InputError(f"There is no model {model!r}. Choose from {', '.join(MODELS)}.")
    for name, value, least in (("budget", budget, 1), ("replications", replications, 0), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"The {name} must be a whole number, {least} or more, not {value}.")
    shortest, longest = cycle_range
    if not 0 < shortest <= longest < inf or longest // scenario.step * scenario.step < shortest - 1e-6:
        raise InputError(
            f"The cycle range {shortest:g} to {longest:g} s holds no cycle of whole steps above 0."
        )


def check_start(scenario: Scenario, start: Plan, rules: Sequence[SignalRule], *, retimes_only: bool) -> None:
    if retimes_only:
        check_safe(start, rules, scenario.step)
    for fault in faults(scenario, start):
        raise InputError(f"The plan to start from is not safe. {fault}")


def search_warnings(
    name: object,
    model: Model | None,
    vary: Sequence[str],
    parameters: Parameters | None,
    network: QueueNetwork,
    min_green: float,
) -> list[str]:
    warnings = []
    unseen = " or ".join(name for name in vary if name != "splits")
    if unseen and isinstance(name, str) and model and not isinstance(model, EdgeModel):
        warnings.append(
            f"The {name} model averages red and green, so it cannot see the effect of {unseen}. "
            f"Only the fitted quadratic guides them. The {DEFAULT_MODEL} model sees all that may vary."
        )
    if parameters and (strangers := parameters.unknown_places(network.roads)):
        warnings.append(
            f"The calibration names {len(strangers)} places that are not in the network, such as "
            f"'{strangers[0]}'. They were not used."
        )
    if min_green < SHORTEST_GREEN:
        warnings.append(
            f"No movement's green is cut below {SHORTEST_GREEN:g} s, so the minimum of {min_green:g} s "
            "applies only to a phase whose movements have green just before or after it too."
        )
    return warnings
