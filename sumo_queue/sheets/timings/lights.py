"""The lights of each phase of our own timing sheets, from the movements that its row names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from sumo_queue.sheets.timings.links import Links
from sumo_queue.sheets.timings.patterns import Row
from sumo_queue.signals.program import GREEN, Program


@dataclass(frozen=True, eq=False)
class Lights:
    links: Links
    #: The programs that the sheet may have been made from, with the likeliest first.
    known: Sequence[Program]
    #: The one of them that the sheet itself holds.
    own: Program | None = None
    _named: dict[Row, tuple[frozenset[int], ...]] = field(default_factory=dict)

    def shows(self, row: Row, state: str) -> bool:
        """Whether a state lets go just what the row names. A name stands for all the lanes of a turn."""
        protected, permitted, walking = self.named(row)
        crossings = self.links.wiring.junction.crossings
        if len(state) < self.links.wiring.size:
            return False
        shown = [{link for link, letter in enumerate(state) if letter in letters} for letters in ("G", "gs")]
        walked = {link for link in crossings if state[link] in GREEN}
        return (
            all(
                self._turns(ours) == self._turns(theirs)
                for ours, theirs in zip((protected, permitted), shown, strict=True)
            )
            and walked <= walking
            and bool(walked) == bool(walking)
            and len(walked) >= len(row["crossings"].split("|")) * bool(walking)
        )

    def state(self, row: Row) -> str:
        """A state that the sheet or a known program has, if one fits. Else the movements' own."""
        candidates = [row["state"], *(phase.state for program in self.known for phase in program.phases)]
        if found := next((s for s in candidates if not set(s) - set("rgGsoO") and self.shows(row, s)), None):
            return found
        protected, permitted, walking = self.named(row)
        letters = dict.fromkeys(permitted, "g") | dict.fromkeys(protected | walking, "G")
        for link in permitted & self._may_stop_and_go:
            if not any(self._edges[link] == self._edges.get(other) for other in protected):
                letters[link] = "s"
        return "".join(letters.get(link, "r") for link in range(self.links.wiring.size))

    def named(self, row: Row) -> tuple[frozenset[int], ...]:
        if row not in self._named:
            named = self.links.named
            self._named[row] = named(row, "protected"), named(row, "permitted"), self.links.crossings(row)
        return self._named[row]

    def _turns(self, indices: set[int] | frozenset[int]) -> set[tuple[str, str]]:
        lanes = self.links.wiring.lanes
        own = (link for link in self.links.wiring.links if link.link_index in indices)
        return {(lanes[link.from_lane].edge, lanes[link.to_lane].edge) for link in own}

    @cached_property
    def _edges(self) -> dict[int | None, str]:
        return {link.link_index: edge for edge, links in self.links.approaches.items() for link in links}

    @cached_property
    def _may_stop_and_go(self) -> set[int]:
        """The links that turn on red in some program."""
        states = (phase.state for program in self.known for phase in program.phases)
        return {link for state in states for link, letter in enumerate(state) if letter == "s"}
