"""What a signal's heads control in the network, and what the settings leave open about it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from sumo_queue.scenario.junctions import junctions
from sumo_queue.scenario.roads import Lane, Link, Roads
from sumo_queue.sheets.controllers.settings import (
    ControllerSettings,
    Note,
    PhaseSettings,
    Recall,
    phases_named,
)
from sumo_queue.signals.junction import Junction

#: Of two links that are protected together and cross, the one with the higher rank gives way.
_RANKS = {"s": 0, "l": 1, "L": 1, "r": 2, "R": 2}
_U_TURN = 3
#: Among permitted links, by rank: through traffic goes first, then a right turn, a left turn and a U-turn.
_TURNS = (0, 2, 1, _U_TURN)


@dataclass(frozen=True, eq=False)
class Wiring:
    #: The number of letters in the signal's states.
    size: int
    #: The vehicles' links, each with its `link_index`, and the lanes that they leave and enter.
    links: tuple[Link, ...]
    lanes: dict[str, Lane]
    junction: Junction
    #: Each link with those to which the network lets it give way. None while that is still to be decided.
    yields: frozenset[tuple[int, int]] | None = None

    def along(self, edges: Sequence[str]) -> frozenset[int]:
        """The links on a path of edges."""
        steps = set(pairwise(edges))
        return _indices(k for k in self.links if (self._edge(k), self.lanes[k.to_lane].edge) in steps)

    def lanes_of(self, links: Iterable[int]) -> set[str]:
        wanted = set(links)
        return {link.from_lane for link in self.links if link.link_index in wanted}

    def straight(self, links: Iterable[int]) -> frozenset[int]:
        return _indices(link for link in self.links if link.direction == "s").intersection(links)

    def rank(self, index: int) -> int:
        ranks = (_RANKS.get(link.direction, _U_TURN) for link in self.links if link.link_index == index)
        return min(ranks, default=-1)

    def cross(self, one: int, other: int) -> bool:
        """Lanes of one road that merge are not in conflict."""
        if (one, other) not in self.junction.conflicts:
            return False
        ours, theirs = ({self._edge(k) for k in self.links if k.link_index == i} for i in (one, other))
        return ours.isdisjoint(theirs)

    def in_left_turns_way(self, link: int, phases: Sequence[PhaseSettings]) -> bool:
        """Whether a left turn or a U-turn that these phases permit must give way to the link."""
        return any(
            self.cross(link, foe) and self.rank(foe) in (1, _U_TURN) for p in phases for foe in p.permitted
        )

    def named(self, links: Iterable[int]) -> str:
        return "; ".join(dict.fromkeys(self.junction.names[link] for link in sorted(links)))

    def _edge(self, link: Link) -> str:
        return self.lanes[link.from_lane].edge


def wirings(roads: Roads) -> dict[str, Wiring]:
    """By signal."""
    links: dict[str, list[Link]] = defaultdict(list)
    for link in roads.links:
        if link.signal is not None:
            links[link.signal].append(link)
    found = junctions(roads)
    return {
        signal: Wiring(
            len(roads.dark_states[signal]),
            tuple(own),
            {lane: roads.lanes[lane] for link in own for lane in (link.from_lane, link.to_lane)},
            found[signal],
            frozenset(
                (index, foe)
                for link in own
                for index in _indices([link])
                for foe in _indices(roads.links[k] for k in link.yields_to if roads.links[k].signal == signal)
            ),
        )
        for signal, own in links.items()
    }


def completed(settings: ControllerSettings, wiring: Wiring) -> tuple[ControllerSettings, list[Note]]:
    """The settings with a phase for every link that can have one, and with no two foes protected together."""
    notes: list[Note] = []
    for complete in (_with_unnamed_links, _with_crossings, _giving_way, _unopposed, _with_right_of_way):
        settings = complete(settings, wiring, notes)
    served = settings.free.union(*(phase.links for phase in settings.phases))
    if unserved := wiring.junction.names.keys() - served:
        notes.append(Note("change", f"No phase serves {wiring.named(unserved)}, which stays red."))
    return settings, notes


def _with_unnamed_links(
    settings: ControllerSettings, wiring: Wiring, notes: list[Note]
) -> ControllerSettings:
    """A turn that no phase names, as a U-turn seldom is, is permitted with the others from its lane."""
    served = settings.free.union(*(phase.links for phase in settings.phases))
    for index in sorted(_indices(wiring.links) - served):
        lanes = wiring.lanes_of([index])
        mates = _indices(link for link in wiring.links if link.from_lane in lanes) & served
        if phases := [phase for phase in settings.phases if phase.links & mates]:
            settings = settings.with_phases(replace(p, permitted=p.permitted | {index}) for p in phases)
            when = phases_named(phase.number for phase in phases)
            said = f"No phase names {wiring.named([index])}. It is permitted with its lane, in {when}."
            notes.append(Note("detail", said))
    return settings


def _with_crossings(settings: ControllerSettings, wiring: Wiring, notes: list[Note]) -> ControllerSettings:
    """People walk beside the through traffic whose turns cross them, and in a phase of their own."""

    def crosses(phase: PhaseSettings, crossing: int, ranks: Iterable[int]) -> bool:
        return any(wiring.rank(link) in ranks and wiring.cross(link, crossing) for link in phase.links)

    def in_the_way(phase: PhaseSettings, crossing: int) -> bool:
        arrows = replace(phase, permitted=frozenset())
        return crosses(phase, crossing, [0]) or crosses(arrows, crossing, [1])

    def cost(phase: PhaseSettings, crossing: int) -> tuple[bool, ...]:
        arrows = any(in_the_way(other, crossing) for other in settings.beside(phase))
        timed, through = phase.pedestrian_green > 0, bool(wiring.straight(phase.links))
        return arrows, not timed, bool(phase.links), not through, not crosses(phase, crossing, [2])

    given, walked = settings, set[int]()
    for crossing in sorted(wiring.junction.crossings.keys() - set().union(*(p.links for p in given.phases))):
        clear = [
            phase
            for phase in given.phases
            if not in_the_way(phase, crossing)
            and not any(crosses(other, crossing, [0]) for other in given.beside(phase))
        ]
        if clear:
            phase = settings.phase(min(clear, key=lambda phase: cost(phase, crossing)).number)
            recall: Recall = "maximum" if phase.recall == "maximum" else "pedestrian"
            settings = settings.with_phases(
                [replace(phase, protected=phase.protected | {crossing}, recall=recall)]
            )
            walked.add(phase.number)
    if walked:
        said = f"The network's crossings run with {phases_named(sorted(walked))}, in every cycle."
        notes.append(Note("detail", said))
    return settings


def _giving_way(settings: ControllerSettings, wiring: Wiring, notes: list[Note]) -> ControllerSettings:
    """SUMO's protected links ignore each other, so of two that cross, one becomes permitted."""
    for number in [phase.number for phase in settings.phases]:
        phase = settings.phase(number)
        clashes = list(_clashes(phase, [phase, *settings.beside(phase)], wiring))
        yielding = frozenset(link for link, _ in clashes)
        protected, permitted = phase.protected - yielding, phase.permitted | yielding
        settings = settings.with_phases([replace(phase, protected=protected, permitted=permitted)])
        # A right turn or a U-turn gives way on any green.
        if crossing := [(link, foe) for link, foe in clashes if wiring.rank(link) <= 1]:
            links, foes = zip(*crossing, strict=True)
            said = (
                f"Phase {number} protects {wiring.named(links)}, which crosses {wiring.named(foes)}, and "
                "both can be green together."
            )
            notes.append(Note("conflict", said))
    return settings


def _clashes(phase: PhaseSettings, others: list[PhaseSettings], wiring: Wiring) -> Iterator[tuple[int, int]]:
    """Each of the phase's protected links that must give way, with the link to which it must."""
    for link in sorted(phase.protected):
        for foe in sorted(set().union(*(other.protected for other in others))):
            if wiring.cross(link, foe):
                ours, theirs = wiring.rank(link), wiring.rank(foe)
                # Opposite left turns touch in many a network, and pass each other on the street.
                if ours > theirs or (ours == theirs != 1 and link > foe):
                    yield link, foe


def _unopposed(settings: ControllerSettings, wiring: Wiring, notes: list[Note]) -> ControllerSettings:
    """Protect a permitted link that has nobody to give way to, where SUMO needs that.

    It does not detect a lane that is only permitted. And a right turn that gives way to a left turn on red
    would also do so on a permitted green.
    """

    def goes_first(link: int, foe: int) -> bool:
        return wiring.rank(foe) >= 0 and _TURNS.index(wiring.rank(link)) < _TURNS.index(wiring.rank(foe))

    for number in [phase.number for phase in settings.phases]:
        phase = settings.phase(number)
        timed = settings.control == "pretimed" or phase.recall == "maximum"
        extends = not timed and not (settings.control == "coordinated" and phase in settings.main)
        heard, running = wiring.lanes_of(phase.protected), [phase, *settings.beside(phase)]
        free = {
            link
            for link in phase.permitted
            if (extends and not wiring.lanes_of([link]) <= heard)
            or (link in settings.turn_on_red and wiring.in_left_turns_way(link, running))
            if not any(
                wiring.cross(link, foe) and (foe in other.protected or not goes_first(link, foe))
                for other in running
                for foe in other.links
            )
        }
        changed = replace(phase, protected=phase.protected | free, permitted=phase.permitted - free)
        settings = settings.with_phases([changed])
    return settings


def _with_right_of_way(settings: ControllerSettings, wiring: Wiring, notes: list[Note]) -> ControllerSettings:
    """In SUMO it is the network that says who gives way to whom, and a program cannot change that."""

    def heedless(links: Iterable[int], phases: Iterable[PhaseSettings]) -> frozenset[int]:
        foes = {foe for phase in phases for foe in phase.protected} - wiring.junction.crossings.keys()
        pairs = {(link, foe) for link in links for foe in foes if wiring.cross(link, foe)}
        return (
            frozenset(link for link, _ in pairs - wiring.yields) if wiring.yields is not None else frozenset()
        )

    if barred := heedless(settings.turn_on_red, settings.phases):
        said = (
            f"No turn on red for {wiring.named(barred)}, as the network would not let it give way. Its "
            "junction needs the type traffic_light_right_on_red."
        )
        notes.append(Note("change", said))
    for phase in settings.phases:
        if links := heedless(phase.permitted | settings.free, [phase, *settings.beside(phase)]):
            said = f"Phase {phase.number} permits {wiring.named(links)}, which has priority in the network."
            notes.append(Note("change", said))
    return replace(settings, turn_on_red=settings.turn_on_red - barred)


def _indices(links: Iterable[Link]) -> frozenset[int]:
    return frozenset(link.link_index for link in links if link.link_index is not None)
