"""What a signal's heads control in the network, and what the settings leave open about it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil, floor

from sumo_queue.signals.junction import WALKING_SPEED, Junction
from sumo_queue.signals.settings import ControllerSettings, Note, PhaseSettings, Recall, phases_named

#: Of two links that are protected together and cross, the one with the higher rank gives way.
CROSSING, THROUGH, LEFT, RIGHT, U_TURN = range(-1, 4)
#: Among permitted links, the order in which they go.
_PRECEDENCE = (THROUGH, RIGHT, LEFT, U_TURN)
#: Seconds. A walk that must leave time for a clearance that the settings do not give keeps this much.
_SHORTEST_WALK = 4.0


@dataclass(frozen=True, eq=False)
class Wiring:
    junction: Junction
    #: The number of letters in the signal's states.
    size: int
    #: By vehicles' link, its rank; and the edges that it leaves and enters.
    ranks: Mapping[int, int]
    paths: Mapping[int, frozenset[tuple[str, str]]]
    #: The metres of each lane that leads to the signal.
    lengths: Mapping[str, float]
    #: False while the network is still to be told who gives way to whom.
    has_right_of_way: bool = True

    def along(self, edges: Sequence[str]) -> frozenset[int]:
        """The links on a path of edges."""
        steps = set(pairwise(edges))
        return frozenset(link for link, paths in self.paths.items() if paths & steps)

    def lanes_of(self, links: Iterable[int]) -> set[str]:
        wanted = set(links)
        return {lane for lane, own in self.junction.lanes.items() if own & wanted}

    def approaches(self, link: int) -> set[str]:
        return {approach for approach, _ in self.paths.get(link, ())}

    def straight(self, links: Iterable[int]) -> frozenset[int]:
        return frozenset(link for link in links if self.rank(link) == THROUGH)

    def rank(self, link: int) -> int:
        return self.ranks.get(link, CROSSING)

    def cross(self, one: int, other: int) -> bool:
        """Lanes of one road that merge are not in conflict."""
        are_foes = (one, other) in self.junction.conflicts
        return are_foes and self.approaches(one).isdisjoint(self.approaches(other))

    def crosses_traffic(self, link: int) -> bool:
        """Whether it runs across cars that go elsewhere. A turn along the kerb only merges."""
        exits = {exit_ for _, exit_ in self.paths[link]}
        return any(
            self.cross(link, foe) and exits.isdisjoint(exit_ for _, exit_ in self.paths[foe])
            for foe in self.straight(self.junction.cars)
        )

    def in_left_turns_way(self, link: int, phases: Sequence[PhaseSettings]) -> bool:
        """Whether a left turn or a U-turn that these phases permit must give way to the link."""
        permitted = (foe for phase in phases for foe in phase.permitted)
        return any(self.cross(link, foe) and self.rank(foe) in (LEFT, U_TURN) for foe in permitted)

    def missing_yields(self, links: Iterable[int], phases: Iterable[PhaseSettings]) -> set[tuple[int, int]]:
        """Each link with the protected traffic that it meets, where the network lets it not give way."""
        foes = {foe for phase in phases for foe in phase.protected} - self.junction.crossings.keys()
        pairs = {(link, foe) for link in links for foe in foes if self.cross(link, foe)}
        return pairs - self.junction.gives_way

    def named(self, links: Iterable[int]) -> str:
        return "; ".join(dict.fromkeys(self.junction.names[link] for link in sorted(links)))


def completed(settings: ControllerSettings, wiring: Wiring, notes: list[Note]) -> ControllerSettings:
    """The settings with a phase for every link that can have one, and with no two foes protected together."""
    for complete in (_with_unnamed_links, _with_crossings, _giving_way):
        settings = complete(settings, wiring, notes)
    if unserved := wiring.junction.names.keys() - _served(settings):
        notes.append(Note("change", f"No phase serves {wiring.named(unserved)}, which stays red."))
    for phase, turn in settings.yellow_traps(wiring.junction):
        if wiring.rank(turn) != U_TURN:
            said = (
                f"Phase {phase.number} sets a yellow trap: {wiring.named([turn])} is permitted, and gets its "
                "yellow while the oncoming traffic keeps its green."
            )
            notes.append(Note("warning", said))
    return settings


def for_sumo(
    settings: ControllerSettings, given: ControllerSettings, wiring: Wiring, notes: list[Note]
) -> ControllerSettings:
    """The completed settings, as SUMO needs them in order to show what the given ones mean."""
    settings = _unopposed(_with_walks(settings, given, wiring, notes), wiring)
    return _with_right_of_way(settings, wiring, notes) if wiring.has_right_of_way else settings


def _served(settings: ControllerSettings) -> frozenset[int]:
    return settings.free.union(*(phase.served for phase in settings.phases))


def _with_unnamed_links(
    settings: ControllerSettings, wiring: Wiring, notes: list[Note]
) -> ControllerSettings:
    """A turn that no phase names, as a U-turn seldom is, is permitted with the others from its lane."""
    served = _served(settings)
    for link in sorted(wiring.ranks.keys() - served):
        mates = served & set().union(*(wiring.junction.lanes[lane] for lane in wiring.lanes_of([link])))
        if phases := [phase for phase in settings.phases if phase.served & mates]:
            settings = settings.with_phases(replace(p, permitted=p.permitted | {link}) for p in phases)
            when = phases_named(phase.number for phase in phases)
            said = f"No phase names {wiring.named([link])}. It is permitted with its lane, in {when}."
            notes.append(Note("detail", said))
    return settings


def _with_crossings(settings: ControllerSettings, wiring: Wiring, notes: list[Note]) -> ControllerSettings:
    """People walk beside the through traffic whose turns cross them, and in a phase of their own."""

    def crosses(links: Iterable[int], crossing: int, rank: int) -> bool:
        return any(wiring.rank(link) == rank and wiring.cross(link, crossing) for link in links)

    def in_the_way(phase: PhaseSettings, crossing: int) -> bool:
        return crosses(phase.served, crossing, THROUGH) or crosses(phase.protected, crossing, LEFT)

    def cost(phase: PhaseSettings, crossing: int) -> tuple[bool, ...]:
        arrows = any(in_the_way(other, crossing) for other in given.beside(phase))
        timed, through = phase.pedestrian_green > 0, bool(wiring.straight(phase.served))
        return arrows, not timed, bool(phase.served), not through, not crosses(phase.served, crossing, RIGHT)

    given, walked = settings, set[int]()
    for crossing in sorted(wiring.junction.crossings.keys() - _served(given)):
        clear = [
            phase
            for phase in given.phases
            if not in_the_way(phase, crossing)
            and not any(crosses(other.served, crossing, THROUGH) for other in given.beside(phase))
        ]
        if clear:
            phase = settings.phase(min(clear, key=lambda phase: cost(phase, crossing)).number)
            settings = settings.with_phases([replace(phase, protected=phase.protected | {crossing})])
            walked.add(phase.number)
    if walked:
        said = f"The network's crossings run with {phases_named(sorted(walked))}, in every cycle."
        notes.append(Note("detail", said))
    return settings


def _with_walks(
    settings: ControllerSettings, given: ControllerSettings, wiring: Wiring, notes: list[Note]
) -> ControllerSettings:
    """SUMO's pedestrians make no calls. On a crossing that the settings do not know, they must clear too."""
    lengths = wiring.junction.crossings
    for phase in settings.phases:
        if not (crossings := phase.protected & lengths.keys()):
            continue
        recall: Recall = "maximum" if phase.recall == "maximum" else "pedestrian"
        walked = replace(phase, recall=recall)
        if phase.dont_walk is None and crossings - given.phase(phase.number).protected:
            needed = max(lengths[link] for link in crossings) / WALKING_SPEED - phase.change
            room = phase.max_green - (phase.walk or _SHORTEST_WALK)
            if (seconds := min(ceil(needed), floor(room))) > 0:
                walked = replace(walked, walk=phase.walk or _SHORTEST_WALK, dont_walk=seconds)
                said = f"Phase {phase.number} has no flashing don't-walk. Its crossing is given {seconds} s."
                notes.append(Note("detail", said))
        settings = settings.with_phases([walked])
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
        if crossing := [(link, foe) for link, foe in clashes if wiring.rank(link) <= LEFT]:
            links, foes = zip(*crossing, strict=True)
            said = (
                f"Phase {number} protects {wiring.named(links)}, which crosses {wiring.named(foes)}, and "
                "both can be green together."
            )
            notes.append(Note("conflict", said, number))
    return settings


def _clashes(phase: PhaseSettings, others: list[PhaseSettings], wiring: Wiring) -> Iterator[tuple[int, int]]:
    """Each of the phase's protected links that must give way, with the link to which it must."""
    for link in sorted(phase.protected):
        for foe in sorted(set().union(*(other.protected for other in others))):
            if wiring.cross(link, foe):
                ours, theirs = wiring.rank(link), wiring.rank(foe)
                # Opposite left turns touch in many a network, and pass each other on the street.
                if ours > theirs or (ours == theirs != LEFT and link > foe):
                    yield link, foe


def _unopposed(settings: ControllerSettings, wiring: Wiring) -> ControllerSettings:
    """Protect a permitted link that has nobody to give way to, where SUMO needs that.

    It does not detect a lane that is only permitted. And a right turn that gives way to a left turn on red
    would also do so on a permitted green.
    """

    def goes_first(link: int, foe: int) -> bool:
        ours, theirs = wiring.rank(link), wiring.rank(foe)
        return theirs != CROSSING and _PRECEDENCE.index(ours) < _PRECEDENCE.index(theirs)

    for number in [phase.number for phase in settings.phases]:
        phase = settings.phase(number)
        timed = settings.control == "pretimed" or phase.recall == "maximum"
        extends = not timed and not (settings.control == "coordinated" and phase in settings.main)
        detected, running = wiring.lanes_of(phase.protected), [phase, *settings.beside(phase)]
        free = {
            link
            for link in phase.permitted & wiring.ranks.keys()
            if (extends and not wiring.lanes_of([link]) <= detected)
            or (link in settings.turn_on_red and wiring.in_left_turns_way(link, running))
            if not any(
                wiring.cross(link, foe) and (foe in other.protected or not goes_first(link, foe))
                for other in running
                for foe in other.served
            )
        }
        changed = replace(phase, protected=phase.protected | free, permitted=phase.permitted - free)
        settings = settings.with_phases([changed])
    return settings


def _with_right_of_way(settings: ControllerSettings, wiring: Wiring, notes: list[Note]) -> ControllerSettings:
    """In SUMO it is the network that says who gives way to whom, and a program cannot change that."""
    if barred := {link for link, _ in wiring.missing_yields(settings.turn_on_red, settings.phases)}:
        said = f"No turn on red for {wiring.named(barred)}, as the network would not let it give way."
        notes.append(Note("change", said))
    for phase in settings.phases:
        pairs = wiring.missing_yields(phase.permitted | settings.free, [phase, *settings.beside(phase)])
        if links := {link for link, _ in pairs}:
            said = f"Phase {phase.number} permits {wiring.named(links)}, which has priority in the network."
            notes.append(Note("change", said))
    return replace(settings, turn_on_red=settings.turn_on_red - barred)
