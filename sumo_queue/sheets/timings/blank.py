"""A timing sheet to fill in, with the phases and times that the network has now."""

from __future__ import annotations

import csv
import io
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from math import inf

from sumo_queue.errors import InputError
from sumo_queue.scenario import Scenario
from sumo_queue.sheets.controllers import wirings
from sumo_queue.sheets.counts import Movement, match_movements
from sumo_queue.sheets.timings.links import Links
from sumo_queue.signals.cabinet import cabinet_phases
from sumo_queue.signals.coordination import coordination
from sumo_queue.signals.kinds.dual_ring import DualRing
from sumo_queue.signals.phase_times import PhaseTimes, phase_times
from sumo_queue.signals.program import GREEN, Program
from sumo_queue.signals.schedule import time_of_day, without_transitions

COLUMNS = (
    *("signal", "name", "from", "control", "cycle", "offset", "offset_reference", "phase"),
    *("protected", "permitted", "turn_on_red", "split", "min_green", "yellow", "red", "gap", "recall"),
    *("walk", "dont_walk", "ring", "barrier", "position", "crossings"),
)
_CONTROLS = {"static": "fixed", "NEMA": "NEMA"}


def blank_sheet(scenario: Scenario) -> str:
    """As CSV. `read_timings` reads it as it is."""
    wired = wirings(scenario.roads)
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, lineterminator="\n")
    writer.writeheader()
    for signal, day in scenario.control.items():
        if signal not in wired or day.start.kind.startswith("rail_"):
            continue
        links = Links(signal, wired[signal], scenario.roads, {})
        labels = _labels(links)
        starts = {0.0: day.start} | {
            switch.time: switch.program for switch in without_transitions(day).switches
        }
        for time, program in starts.items():
            for row in _rows(program, links, labels):
                row |= {"signal": signal, "name": scenario.roads.signal_names.get(signal)}
                row["from"] = time_of_day(time) if day.switches else None
                writer.writerow({name: _cell(value) for name, value in row.items()})
    return text.getvalue()


def _cell(value: object) -> object:
    """A spreadsheet must not run a name as a formula."""
    if isinstance(value, str) and value.startswith(tuple("=+-@")):
        return f"'{value}"
    return f"{value:g}" if isinstance(value, float) else value


def _labels(links: Links) -> dict[int, str] | None:
    """Each link's movement, as NBL, if matching by bearing finds all the links under those names."""
    movements = {
        link.link_index: Movement(links.signal, one.bound, one.turns[links.wiring.lanes[link.to_lane].edge])
        for edge, own in links.approaches.items()
        for one in [links.roads.approach(edge)]
        for link in own
        if link.link_index is not None
    }
    if any(links.wiring.lanes[link.from_lane].reserved_for for link in links.wiring.links):
        return None
    with suppress(InputError):
        matches, _ = match_movements(list(dict.fromkeys(movements.values())), links.roads)
        if {k: m.movement for m in matches for k in links.wiring.along(m.edges)} == movements:
            return {index: movement.label for index, movement in movements.items()}
    return None


def _rows(program: Program, links: Links, labels: Mapping[int, str] | None) -> Iterator[dict[str, object]]:
    phases = phase_times(program, links.wiring.junction)
    found, cabinet = coordination(program, phases), cabinet_phases(program)
    whole: dict[str, object] = {"control": _CONTROLS.get(program.kind, "actuated")}
    if found and program.kind == "NEMA":
        whole |= {
            "cycle": found.cycle,
            "offset": found.cabinet_offset,
            "offset_reference": found.cabinet_reference,
        }
    elif found and program.kind == "static":
        whole |= {
            "cycle": found.cycle,
            "offset": round((found.offset + (phases[0].start or 0.0)) % found.cycle, 3),
        }

    def named(phase: PhaseTimes, letter: str) -> str:
        own = [link for link, light in enumerate(phase.state) if light == letter]
        return " ".join(sorted({labels[k] for k in own if k in labels})) if labels else _spelt_out(links, own)

    for phase in phases:
        protected, permitted = named(phase, "G"), named(phase, "g")
        if labels:
            permitted = " ".join(name for name in permitted.split() if name not in protected.split())
        row = whole | {"phase": phase.number, "protected": protected or ("" if permitted else "peds")}
        row |= {
            "permitted": permitted,
            "turn_on_red": named(phase, "s"),
            "yellow": float(phase.yellow),
            "red": float(phase.red),
        }
        row["split"] = round(phase.split, 3) if phase.maximum < inf else None
        if program.kind != "static":
            gap = phase.passage if program.kind == "NEMA" else program.parameter("max-gap", "3")
            row |= {"min_green": phase.minimum, "gap": gap, "recall": phase.recall}
        walking = [link for link in links.wiring.junction.crossings if phase.state[link] in GREEN]
        row["crossings"] = " | ".join(dict.fromkeys(map(links.crossing_name, walking)))
        intervals = [program.phases[k] for k in phase.intervals]
        walk = sum(one.duration for one in intervals if all(one.state[link] in GREEN for link in walking))
        if walking and 0 < walk < phase.minimum:
            row |= {"walk": walk, "dont_walk": round(phase.minimum - walk, 3)}
        if program.kind == "NEMA":
            row |= _place(DualRing(program), phase.number)
            if keyed := cabinet.get(phase.number):
                row |= {"walk": keyed.walk, "dont_walk": keyed.dont_walk}
        yield row


def _place(rings: DualRing, number: int) -> dict[str, object]:
    return next(
        {"barrier": barrier, "ring": ring, "position": phases.index(number) + 1}
        for barrier, side in enumerate(rings.sides, 1)
        for ring, phases in enumerate(side, 1)
        if number in phases
    )


def _spelt_out(links: Links, indices: Iterable[int]) -> str:
    """By the edges' ids, where the junction has no plain north and south."""
    groups: dict[str, list[str]] = defaultdict(list)
    lanes, wanted = links.wiring.lanes, set(indices)
    for link in (link for link in links.wiring.links if link.link_index in wanted):
        lane = lanes[link.from_lane]
        approach = f"edge {lane.edge} ({lane.reserved_for})" if lane.reserved_for else f"edge {lane.edge}"
        exit_ = lanes[link.to_lane].edge
        word = links.roads.approach(lane.edge).turn_words(exit_).partition(" to ")[0]
        groups[approach].append(f"{word} to {exit_}")
    return " | ".join(f"{approach}: {', '.join(dict.fromkeys(turns))}" for approach, turns in groups.items())
