"""Matching one junction's approaches and turns to its edges, by bearing or by the user's mapping."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from sumo_queue.sheets.counts.junction import Junction, by_bearing
from sumo_queue.sheets.counts.mapping import Mapped
from sumo_queue.sheets.counts.records import BEARINGS, TURNS, Movement
from sumo_queue.sheets.counts.streets import angle

#: The most degrees between a name's bearing and its edge's, for an approach and for a turn.
_APPROACH, _TURN = 60.0, 70.0
#: An approach that is further off than this is worth a look.
_SKEWED = 30.0


@dataclass(frozen=True)
class Match:
    """A counted movement in the network."""

    movement: Movement
    #: The id by which reports call the junction.
    junction: str
    nodes: tuple[str, ...]
    #: From the approach to the exit.
    edges: tuple[str, ...]
    #: The approach's direction of travel, in degrees clockwise from north.
    bearing: float
    #: "bearing", "mapping" or "edge ids".
    by: str


@dataclass
class Findings:
    matches: list[Match] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: What the user has to settle, and the rows of a mapping that would do so.
    problems: list[str] = field(default_factory=list)
    guesses: list[Mapped] = field(default_factory=list)


def match_arms(
    name: str, movements: Sequence[Movement], junction: Junction, given: Mapping[str, Mapped]
) -> Findings:
    found, arms = Findings(), junction.approaches
    shown = name or min(junction.nodes)
    wanted = {movement.approach: BEARINGS[movement.approach] for movement in movements}
    fixed = _given_edges(given, {label: label for label in wanted}, arms, f"lead into {shown}", found)
    free = {label: bearing for label, bearing in wanted.items() if label not in fixed}
    spare = {edge: bearing for edge, bearing in arms.items() if edge not in fixed.values()}
    chosen, clear = by_bearing(free, spare, _APPROACH)
    missing = [label for label in free if label not in chosen]
    if missing or not clear or (free and len(arms) > max(4, len(wanted))):
        cause = f"has no approach that is clearly {' or '.join(missing)}" if missing else "is ambiguous"
        listed = ", ".join(f"{edge} ({round(bearing) % 360}°)" for edge, bearing in arms.items())
        found.problems.append(
            f"Junction {shown} {cause}. The sheet has {', '.join(wanted)}, and the network has these "
            f"approaches, with their direction of travel clockwise from north: {listed}."
        )
        found.guesses += [Mapped(name, label, (chosen[label],) if label in chosen else ()) for label in free]
        return found
    for label, edge in chosen.items():
        if (off := abs(angle(wanted[label], arms[edge]))) > _SKEWED:
            found.warnings.append(
                f"Junction {shown} is skewed: {label} is taken to be {edge}, {off:.0f}° off. Check it."
            )
    approaches = {label: edge for label, edge in (chosen | fixed).items() if edge}
    for label in (label for label in wanted if label in approaches):
        turning = [movement for movement in movements if movement.approach == label]
        for movement, path in _match_turns(turning, junction, approaches, given, found):
            by = "mapping" if {label, movement.label} & set(given) else "bearing"
            found.matches.append(
                Match(movement, shown, tuple(sorted(junction.nodes)), path, arms[approaches[label]], by)
            )
    return found


def _match_turns(
    movements: Sequence[Movement],
    junction: Junction,
    approaches: Mapping[str, str],
    given: Mapping[str, Mapped],
    found: Findings,
) -> Iterator[tuple[Movement, tuple[str, ...]]]:
    """The path of each of one approach's movements."""
    name, label = movements[0].junction, movements[0].approach
    approach = approaches[label]
    paths = {exit_: path for exit_ in junction.exits if (path := junction.path(approach, exit_))}
    fixed = _given_edges(given, {m.turn: m.label for m in movements}, paths, f"follow {approach}", found)
    turns = {exit_: junction.turn(approach, exit_) for exit_ in paths if exit_ not in fixed.values()}
    back = [exit_ for exit_, degrees in turns.items() if degrees == 180]
    exits = {exit_: degrees for exit_, degrees in turns.items() if degrees != 180}
    free = {m.turn: TURNS[m.turn] for m in movements if m.turn not in fixed and m.turn != "U"}
    if len(exits) > max(3, len(free)) and label in given:
        # A fifth arm that the mapping does not make an approach was not counted as an exit either.
        counted = [junction.approaches[edge] + 180 for edge in approaches.values()]
        arms, _ = by_bearing({str(k): bearing for k, bearing in enumerate(counted)}, junction.exits, _SKEWED)
        exits = {exit_: degrees for exit_, degrees in exits.items() if exit_ in arms.values()}
    chosen, clear = by_bearing(free, exits, _TURN)
    if not clear or (free and len(exits) > max(3, len(free))):
        listed = ", ".join(
            f"{exit_} ({abs(turn):.0f}° {'left' if turn < 0 else 'right'})" for exit_, turn in exits.items()
        )
        found.problems.append(
            f"The turns of {name} {label} are ambiguous. From {approach} the network has: {listed}."
        )
        found.guesses += [
            Mapped(name, label + turn, (chosen[turn],) if turn in chosen else ()) for turn in free
        ]
    chosen |= ({"U": back[0]} if back else {}) | fixed
    yield from ((m, paths[chosen[m.turn]]) for m in movements if chosen.get(m.turn))


def _given_edges(
    given: Mapping[str, Mapped],
    labels: Mapping[str, str],
    edges: Collection[str],
    relation: str,
    found: Findings,
) -> dict[str, str]:
    """The edge that the mapping gives each of `labels`, or an empty id where it leaves one out."""
    fixed = {}
    for key, label in labels.items():
        if entry := given.get(label):
            if len(entry.ids) > 1 or not set(entry.ids) <= set(edges):
                found.problems.append(
                    f"{entry.where}: '{' '.join(entry.ids)}' is not one of the edges that {relation}: "
                    f"{', '.join(edges)}."
                )
            else:
                fixed[key] = "".join(entry.ids)
    return fixed
