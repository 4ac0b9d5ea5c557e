"""What a control may know of a search."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from sumo_queue.network import QueueNetwork
from sumo_queue.network.close_signals import close_signals
from sumo_queue.scenario import Scenario

#: The name of the setting that is the fixed-time stand-in itself.
FIXED = "fixed-time"


@dataclass(frozen=True, eq=False)
class Context:
    scenario: Scenario
    network: QueueNetwork
    vary: tuple[str, ...]
    min_green: float
    #: Whether passage times and gaps stay as they are.
    keep_gaps: bool = False

    @cached_property
    def close_signals(self) -> set[str]:
        return close_signals(self.network)
