"""The usual rivals of a new method. They keep the same clearances as any plan of this package."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from sumo_queue.baselines.max_pressure import MaxPressure
from sumo_queue.baselines.sumo_actuated import actuated
from sumo_queue.baselines.webster_timing import webster
from sumo_queue.errors import InputError
from sumo_queue.signals.plan import Plan

#: By the name that `--baselines` takes: a controller, or a function that makes a plan for a scenario.
BASELINES: dict[str, type | Callable[..., Plan]] = {
    "webster": webster,
    "actuated": actuated,
    "max-pressure": MaxPressure,
}


def named_baselines(names: str | Iterable[str]) -> dict[str, type | Callable[..., Plan]]:
    """From a list of names, or one text with commas between them."""
    if isinstance(names, str):
        names = [name.strip() for name in names.split(",") if name.strip()]
    chosen = {}
    for name in names if isinstance(names, Iterable) else [names]:
        if not isinstance(name, str) or name not in BASELINES:
            raise InputError(f"There is no baseline {name!r}. Choose from {', '.join(BASELINES)}.")
        chosen[name] = BASELINES[name]
    return chosen


__all__ = ["MaxPressure", "actuated", "webster"]
