"""What still holds in a folder of runs of an earlier format. Nothing in such a folder is ever overwritten."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from sumo_queue.scenario.loading import Scenario
from sumo_queue.simulation.defaults import CHANGED

#: What the commands did before they had these settings.
_IMPLIED = {"objective": "trip-time", "max_delay": None, "periods": None}
#: Settings that are worked out from the scenario, by rules that may have changed.
_DERIVED = ("signals", "cycle_range")


def format_1_runs_hold(scenario: Scenario) -> bool:
    """Whether such runs are right and complete.

    They have no people, they count triggered vehicles that were never due, and their plans overrode
    tls.all-off and load-state, as no plan file does.
    """
    return not (
        scenario.has_persons or scenario.riders or scenario.has_triggered_vehicles or scenario.overridden_by
    )


def comparable_settings(old: Mapping[str, Any], new: Mapping[str, Any], version: int) -> list[dict[str, Any]]:
    """Both commands' settings, as far as an earlier manifest can tell them apart.

    A difference that this hides cannot spoil a result, since each run is stored under its own request.
    """
    implied = _IMPLIED | {name: default.at_first for name, default in CHANGED.items()}
    old = {name: value for name, value in implied.items() if name in new} | dict(old)
    # From format 3 on, a manifest lacks a setting only if it was not set.
    known = old.keys() | new.keys() if version >= 3 else old.keys()
    shared = known - set(_DERIVED)
    return [{name: _without_digests(settings.get(name)) for name in shared} for settings in (old, new)]


def _without_digests(value: Any) -> Any:
    """The digest of a plan or a calibration changes with the classes that hold it."""
    if isinstance(value, dict):
        return {name: _without_digests(item) for name, item in value.items()}
    return "a file" if isinstance(value, str) and re.fullmatch("[0-9a-f]{16}", value) else value
