"""Finding each counted movement in the network: junctions by id, and approaches and turns by bearing."""

from __future__ import annotations

import difflib
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import networkx as nx
import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts.arms import Findings, Match, match_arms
from sumo_queue.sheets.counts.junction import Junction
from sumo_queue.sheets.counts.mapping import Mapped, mapping_text
from sumo_queue.sheets.counts.records import Counts, Movement
from sumo_queue.sheets.counts.spelling import plain_id
from sumo_queue.sheets.counts.streets import Streets
from sumo_queue.sheets.counts.words import STREET_KIND, words

#: Metres of road that may lie between the two edges of an edgeRelation.
_BETWEEN = 150.0


def match_counts(
    counts: Counts, streets: Streets, mapping: Sequence[Mapped] = ()
) -> tuple[tuple[Match, ...], tuple[str, ...]]:
    """The movements with traffic that the network has, and warnings."""
    totals = np.nansum(counts.vehicles, axis=1)
    busy = [movement for movement, total in zip(counts.movements, totals, strict=True) if total]
    dead = sorted({m.junction for m in counts.movements if not m.by_edges} - {m.junction for m in busy})
    places = [entry for entry in mapping if entry.junction not in dead and not entry.is_of_sheet]
    matches, warnings = match_movements(busy, streets, places, counts.names)
    zero = "Junction {} reads zero throughout, as a dead detector would, and is left out."
    return matches, (*map(zero.format, dead), *warnings)


def match_movements(
    movements: Sequence[Movement],
    streets: Streets,
    mapping: Sequence[Mapped] = (),
    names: Mapping[str, str] | None = None,
) -> tuple[tuple[Match, ...], tuple[str, ...]]:
    """Those of the movements that the network has, and warnings. An ambiguous match is refused.

    `names` has what a sheet's titles call its junctions, which helps where their ids are not the network's.
    """
    counted: dict[str, list[Movement]] = defaultdict(list)
    found = Findings()
    for movement in movements:
        if movement.by_edges:
            found.matches.append(_by_edges(movement, streets))
        else:
            counted[movement.junction].append(movement)
    for entry in mapping:
        if entry.is_of_sheet:
            raise InputError(
                f"{entry.where}: '{entry.movement}' is not an approach such as NB, or a movement such as NBL."
            )
        if entry.junction not in counted:
            found.warnings.append(f"{entry.where}: the sheet has no junction '{entry.junction}'.")
    for name, own in counted.items():
        given = {entry.movement: entry for entry in mapping if entry.junction == name}
        if "" not in given or given[""].ids:
            called = (names or {}).get(name, name if " " in name else "")
            one = _match_junction(name, own, streets, given, called, is_only=len(counted) == 1)
            for kind, items in vars(one).items():
                getattr(found, kind).extend(items)
    if found.problems:
        rows = {(entry.junction, entry.movement): entry for entry in (*mapping, *found.guesses)}
        raise InputError(
            "\n".join(found.problems)
            + "\nSave these lines as a CSV file, correct them, and give it with --mapping. An approach "
            "names its edge, a movement its exit, and none leaves it out.\n"
            + mapping_text(rows.values()).rstrip()
        )
    _check_distinct(found.matches)
    return tuple(found.matches), tuple(found.warnings)


def _match_junction(
    name: str,
    movements: Sequence[Movement],
    streets: Streets,
    given: Mapping[str, Mapped],
    called: str,
    *,
    is_only: bool,
) -> Findings:
    """An id can be both a junction's and a joined signal's. The one that fits the counts better is meant."""
    nodes = {edge.stop for edge in streets.edges.values()}
    if "" in given:
        parts = [_places(part, nodes, streets) for part in given[""].ids]
        if not all(parts):
            unknown = given[""].ids[parts.index([])]
            raise InputError(f"{given[''].where}: the network has no junction or signal '{unknown}'.")
        places = parts[0] if len(parts) == 1 else [frozenset().union(*(part[0] for part in parts))]
    elif not name and len(streets.signals) == 1:
        places = list(streets.signals.values())
    else:
        places = _places(name, nodes, streets)
    warnings = []
    if not places and called:
        places = _by_streets(called, streets)
        if not places and is_only and len(streets.signals) == 1 and _may_be(called, streets):
            ((signal, place),) = streets.signals.items()
            places, warnings = [place], [f"'{called}' is taken to be the network's only signal, {signal}."]
    if not places:
        near = difflib.get_close_matches(name, sorted({*streets.signals, *nodes}), 3)
        hint = (
            f"The nearest ids are {', '.join(near)}"
            if near
            else f"Its signals are {', '.join(list(streets.signals)[:8]) or 'none'}"
        )
        problem = (
            f"The network has no junction or signal '{name}'"
            if name
            else "The sheet names no junction in an INTID column"
        )
        if not name.isascii():
            hint += ". If its letters look wrong, save the sheet as UTF-8"
        return Findings(problems=[f"{problem}. {hint}."], guesses=[Mapped(name, "", ("JUNCTION_ID",))])
    tries = [match_arms(name, movements, Junction(streets, place), given) for place in places]
    best = min(tries, key=lambda one: (bool(one.problems), -len(one.matches)))
    best.warnings += warnings
    return best


def _stem(street: str) -> str:
    """A street's name without its kind, so that "Main St" is "Main Street"."""
    return " ".join(words(STREET_KIND.sub("", street)))


def _streets_at(nodes: Collection[str], streets: Streets) -> set[str]:
    return {stem for edge in streets.edges.values() if edge.stop in nodes and (stem := _stem(edge.name))}


def _names_street(called: str, stem: str) -> bool:
    return bool(re.search(rf"\b{re.escape(stem)}\b", _stem(called)))


def _by_streets(called: str, streets: Streets) -> list[frozenset[str]]:
    """The one signal, or else junction, at which two of the streets in a name such as "Main & Oak" meet."""
    named: dict[str, set[str]] = defaultdict(set)
    for edge in streets.edges.values():
        if (stem := _stem(edge.name)) and _names_street(called, stem):
            named[edge.stop].add(stem)
    for places in (streets.signals.values(), [frozenset([node]) for node in named]):
        if found := [
            place for place in places if len({s for node in place for s in named.get(node, ())}) > 1
        ]:
            return found if len(found) == 1 else []
    return []


def _may_be(called: str, streets: Streets) -> bool:
    """Whether the only signal's streets have no names that tell against it."""
    stems = _streets_at(next(iter(streets.signals.values())), streets)
    return not stems or any(_names_street(called, stem) for stem in stems)


def _places(name: str, nodes: Collection[str], streets: Streets) -> list[frozenset[str]]:
    """The junction and the signal with this id or, failing that, with the only one that is spelt alike."""
    ids = {*nodes, *streets.signals}
    if name not in ids and len(alike := [other for other in ids if plain_id(other) == plain_id(name)]) == 1:
        name = alike[0]
    places = [frozenset([name])] if name in nodes else []
    if name in streets.signals:
        places.append(streets.signals[name])
    return list(dict.fromkeys(places))


def _by_edges(movement: Movement, streets: Streets) -> Match:
    source, target = movement.approach, movement.turn
    for edge in (source, target):
        if edge not in streets.edges:
            raise InputError(f"The counts name the edge '{edge}', but the network has no such edge for cars.")
    try:
        reach = _BETWEEN + streets.edges[target].length
        path = nx.single_source_dijkstra(streets.turns, source, target, cutoff=reach, weight="length")[1]
    except nx.NetworkXNoPath:
        path = []
    if len(path) < 2:
        raise InputError(
            f"The counts have a turn from {movement.label}, but the network does not connect the two."
        )
    nodes = tuple(streets.edges[edge].stop for edge in path[:-1])
    return Match(movement, nodes[0], nodes, tuple(path), streets.bearing(source, arriving=True), "edge ids")


def _check_distinct(matches: Sequence[Match]) -> None:
    if not matches:
        raise InputError("None of the counted movements is in the network.")
    seen: dict[tuple[str, ...], Match] = {}
    for match in matches:
        if (other := seen.setdefault(match.edges, match)) is not match:
            raise InputError(
                f"{other.movement} and {match.movement} are both the turn from {match.edges[0]} to "
                f"{match.edges[-1]}. Remove one, or correct the mapping."
            )
