"""What a control may know of a search."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from sumo_queue.network import QueueNetwork
from sumo_queue.network.neighbours import close_signals
from sumo_queue.network.warrants import hourly_volumes
from sumo_queue.scenario import Scenario
from sumo_queue.scenario.junctions import STRANDING_VOLUME
from sumo_queue.signals.safety import Safety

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

    def safety(self, signal: str) -> Safety:
        """For new change intervals, which only have to wait for turns that are busy in their peak hour."""
        safety, busy = self.scenario.safety(signal), self._busy_links
        pairs = safety.junction.blocking
        kept = {pair: seconds for pair, seconds in pairs.items() if (signal, pair[0]) in busy}
        return safety if kept == pairs else replace(safety, junction=replace(safety.junction, blocking=kept))

    @cached_property
    def _busy_links(self) -> set[tuple[str | None, int | None]]:
        volumes = hourly_volumes(self.network).items()
        return {(link.signal, link.link_index) for link, hours in volumes if hours.max() >= STRANDING_VOLUME}
