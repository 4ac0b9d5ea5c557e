"""The signals and links that a timing sheet's names mean."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from sumo_queue.scenario.roads import Link, Roads
from sumo_queue.sheets.controllers import Wiring
from sumo_queue.sheets.counts import Movement, match_movements, movement
from sumo_queue.sheets.counts.mapping import Mapped
from sumo_queue.sheets.counts.spelling import plain_id
from sumo_queue.sheets.timings.patterns import Pattern, Row

#: The columns that name movements.
MOVEMENTS = ("protected", "permitted", "turn_on_red")
_NO_VEHICLES = re.compile(r"peds?|pedestrians?|walk|none", re.IGNORECASE)


def is_spelt_out(text: str) -> bool:
    """Whether a cell names links as our own sheets do: "High Street northbound: left, through"."""
    return ": " in text


def typed_movements(row: Row, column: str) -> list[tuple[str, str]]:
    """The approach and turn of each of "EBT EBR", "EBTR" or "Eastbound Left, NB". NB alone has no turn."""
    found = []
    for part in filter(None, map(str.strip, re.split(r"[,;|+&/]|\band\b", row[column]))):
        if is_spelt_out(row[column]) or _NO_VEHICLES.fullmatch(part):
            continue
        for word in [part] if movement(part) else part.split():
            if (one := movement(word)) is not None:
                found.append(one)
            elif several := re.fullmatch(r"([NSEW]B|[NS][EW])?([ULTR]{1,4})", word.upper()):
                approach = several[1] or (found[-1][0] if found else "")
                if found and found[-1] == (approach, "") and not several[1]:
                    found.pop()
                found += [(approach, turn) for turn in several[2]]
            else:
                found.append(("", ""))
    if not all(approach for approach, _ in found):
        raise row.error(f"'{row[column]}' is not a list of movements. Write them as in EBT EBR.")
    return found


@dataclass(frozen=True, eq=False)
class Links:
    """One signal's link indices, by the names in its rows."""

    signal: str
    wiring: Wiring
    roads: Roads
    #: By approach and turn. Those that the mapping leaves out are empty, and those with no path are missing.
    typed: Mapping[tuple[str, str], frozenset[int] | None]

    def named(self, row: Row, column: str) -> frozenset[int]:
        if is_spelt_out(row[column]):
            return frozenset().union(*(self._group(row, name.strip()) for name in row[column].split("|")))
        links: set[int] = set()
        for approach, turn in typed_movements(row, column):
            own = [found for key, found in self.typed.items() if key[0] == approach and turn in ("", key[1])]
            if not own:
                raise row.error(
                    f"signal '{self.signal}' has no movement {approach}{turn} in the network. Correct it, or "
                    f"leave it out with this line of a --mapping: {row['signal']},{approach}{turn},none"
                )
            links.update(*filter(None, own))
        return frozenset(links)

    def crossings(self, row: Row) -> frozenset[int]:
        """Those of "crossing on the north side, 9.6 m | ..."."""
        found: set[int] = set()
        for name in filter(None, map(str.strip, row["crossings"].split("|"))):
            said = re.fullmatch(r"crossing(?: on the (\w+) side)?, ([\d.]+) (m|ft)", name)
            metres = (
                float(said[2]) * (0.3048 if said[3] == "ft" else 1) if said and said[2].count(".") < 2 else 0
            )
            own = {
                link
                for link, (side, length) in self._crossings.items()
                if said and side == (said[1] or "") and abs(length - metres) < 0.1
            }
            if not own:
                raise row.error(f"signal '{self.signal}' has no '{name}' in the network.")
            found |= own
        return frozenset(found)

    def crossing_name(self, link: int) -> str:
        side, length = self._crossings[link]
        return f"crossing on the {side} side, {length:.1f} m" if side else f"crossing, {length:.1f} m"

    @cached_property
    def approaches(self) -> dict[str, list[Link]]:
        found = defaultdict(list)
        for link in self.wiring.links:
            found[self.wiring.lanes[link.from_lane].edge].append(link)
        return dict(found)

    def _group(self, row: Row, name: str) -> frozenset[int]:
        approach, _, turns = name.rpartition(": ")
        kind = re.search(r" \((bicycle|tram)\)$", approach)
        links = self.approaches[self._edge(row, approach[: kind.start()] if kind else approach)]
        lanes = self.wiring.lanes
        if kind:
            links = [link for link in links if lanes[link.from_lane].reserved_for == kind[1]]
        found = set()
        for turn in turns.split(", "):
            exit_ = turn.partition(" to ")[2]
            own = [k for k in links if exit_ == lanes[k.to_lane].edge or self._words(k) == turn.lower()]
            if not own:
                raise row.error(
                    f"signal '{self.signal}' has no movement '{approach}: {turn}' in the network."
                )
            found |= {link.link_index for link in own if link.link_index is not None}
        return frozenset(found)

    def _words(self, link: Link) -> str:
        lanes = self.wiring.lanes
        return self.roads.approach(lanes[link.from_lane].edge).turn_words(lanes[link.to_lane].edge).lower()

    def _edge(self, row: Row, name: str) -> str:
        """By its id, or else by its heading and its street."""
        said = re.fullmatch(r"(?:edge (\S+)|(.*?)) ?(?:\b(\w+bound))?(?: \((\S+)\))?", name)
        assert said is not None
        edges = list(self.approaches)
        if given := said[1] or said[4]:
            edges = [edge for edge in edges if _is_short_for(given, edge)]
        elif bound := movement(said[3] or ""):
            edges = [e for e in edges if self.roads.approach(e).bound == bound[0]]
            streets = {e: self.wiring.lanes[self.approaches[e][0].from_lane].name for e in edges}
            edges = [e for e in edges if _is_short_for(said[2], streets[e])] or edges
            if edges[1:]:
                edges = [e for e in edges if self.roads.approach(e).is_arm]
        if len(edges) != 1:
            raise row.error(
                f"signal '{self.signal}' has no one approach that is '{name}'. Write 'edge' and one of "
                f"these in its place: {', '.join(self.approaches)}."
            )
        return edges[0]

    @cached_property
    def _crossings(self) -> dict[int, tuple[str, float]]:
        """Each one's side of the junction, and its length."""
        own = (one for one in self.roads.crossings if one.signal == self.signal)
        return {one.link_index: (self.roads.crossing_side(one), one.length) for one in own}


def _is_short_for(text: str, name: str) -> bool:
    """A sheet cuts the middle out of a long name."""
    head, cut, tail = text.partition("…")
    return name.startswith(head) and name.endswith(tail) if cut else text == name


def find_signals(
    patterns: Sequence[Pattern],
    wirings: Mapping[str, Wiring],
    roads: Roads,
    mapping: Sequence[Mapped],
) -> tuple[dict[str, Links], list[str]]:
    """By each signal's name in the sheet, unless the mapping leaves it out; and warnings."""
    wanted = {
        Movement(pattern.signal, approach, one): None
        for pattern in patterns
        for row in pattern.rows
        for column in MOVEMENTS
        for approach, turn in typed_movements(row, column)
        for one in ([turn] if turn else "LTR")
    }
    given = {(entry.junction, entry.movement): entry.ids for entry in mapping}
    names = {pattern.signal: pattern["name"] for pattern in patterns if pattern["name"]}
    typed = {one.junction for one in wanted}
    own = [entry for entry in mapping if entry.junction in typed]
    matches, doubts = match_movements(list(wanted), roads, own, names) if wanted else ((), ())
    found, warnings = {}, list(doubts)
    for name, row in {pattern.signal: pattern.rows[0] for pattern in reversed(patterns)}.items():
        if given.get((name, "")) == ():
            warnings.append(f"The mapping leaves out signal '{name}', which keeps the network's program.")
            continue
        paths = {(m.movement.approach, m.movement.turn): m for m in matches if m.movement.junction == name}
        nodes = {node for match in paths.values() for node in match.nodes}
        signals = [signal for signal, controlled in roads.signals.items() if controlled & nodes]
        signal = _one_signal(row, signals if paths else list(_by_id(name, given, wirings)), wirings)
        links: dict[tuple[str, str], frozenset[int] | None] = {
            (one.approach, one.turn): None
            for one in wanted
            if one.junction == name and () in (given.get((name, one.label)), given.get((name, one.approach)))
        }
        links |= {key: wirings[signal].along(match.edges) for key, match in paths.items()}
        warnings += [
            f"Signal '{signal}' does not control {''.join(key)}, which has a way around its lights."
            for key, indices in links.items()
            if indices == frozenset()
        ]
        found[name] = Links(signal, wirings[signal], roads, links)
    known = {pattern.signal for pattern in patterns}
    warnings += [
        f"{e.where}: the sheet has no signal '{e.junction}'." for e in mapping if e.junction not in known
    ]
    return dict(reversed(found.items())), warnings


def _by_id(
    name: str, given: Mapping[tuple[str, str], tuple[str, ...]], wirings: Mapping[str, Wiring]
) -> Iterator[str]:
    for one in given.get((name, ""), (name,)):
        alike = [signal for signal in wirings if plain_id(signal) == plain_id(one) or not one]
        yield from [one] if one in wirings else alike


def _one_signal(row: Row, signals: Sequence[str], wirings: Mapping[str, Wiring]) -> str:
    if len(signals) != 1:
        raise row.error(
            f"'{row['signal']}' is not one signal of the network, whose signals are "
            f"{', '.join(list(wirings)[:8]) or 'none'}. Name it with this line of a --mapping: "
            f"{row['signal']},,SIGNAL_ID"
        )
    return signals[0]
