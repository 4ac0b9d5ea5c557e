"""From a timing sheet to SUMO's programs, timetables and detectors."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sumo_queue.scenario import Scenario
from sumo_queue.scenario.names import Names
from sumo_queue.sheets.controllers import Note, build, wirings
from sumo_queue.sheets.counts import read_mapping
from sumo_queue.sheets.counts.corrections import Corrections
from sumo_queue.sheets.counts.spelling import plain_id
from sumo_queue.sheets.timings.day import timetable
from sumo_queue.sheets.timings.exported import program_of, turning_on_red
from sumo_queue.sheets.timings.links import Links, find_signals
from sumo_queue.sheets.timings.patterns import Pattern, read_patterns
from sumo_queue.sheets.timings.typed import settings_of
from sumo_queue.signals.plan import Detector, Plan
from sumo_queue.signals.program import Program


@dataclass(frozen=True, eq=False)
class Timings:
    plan: Plan
    #: By signal, what was assumed, and what SUMO's program does otherwise than the sheet says.
    notes: Mapping[str, tuple[Note, ...]]
    warnings: tuple[str, ...]
    #: What the sheet calls the signals.
    names: Names


def read_timings(scenario: Scenario, sheet: Path, mapping: Path | None = None) -> Timings:
    """The sheet's signals on the scenario's network, for its step."""
    mapped = read_mapping(mapping) if mapping else ()
    patterns = read_patterns(sheet, Corrections([entry for entry in mapped if entry.is_of_sheet]))
    places = [e for e in mapped if not e.is_of_sheet]
    found, warnings = find_signals(patterns, wirings(scenario.roads), scenario.roads, places)
    by_signal: dict[str, list[Pattern]] = defaultdict(list)
    for pattern in (pattern for pattern in patterns if pattern.signal in found):
        by_signal[found[pattern.signal].signal].append(pattern)
    days, notes, names = [], {}, {}
    detectors: dict[str, Detector] = {}
    for signal, own in by_signal.items():
        programs, said = {}, []
        for pattern in own:
            programs[pattern], heard, more = _program(pattern, own[0], found[pattern.signal], scenario)
            said += more
            detectors |= {dict(one.attributes)["id"]: one for one in heard}
        day, more = timetable(programs, scenario.junctions[signal], scenario.step)
        days.append(day)
        notes[signal] = tuple(dict.fromkeys([*said, *more]))
        if name := _name(own[0], signal):
            names[signal] = name
    if others := [program.signal for program in scenario.programs if program.signal not in by_signal]:
        listed = ", ".join([*others[:5], "..."] if others[5:] else others)
        warnings.append(
            f"The sheet has no timing for {len(others):,} of the network's signals, which keep "
            f"theirs: {listed}."
        )
    plan = Plan(
        [day.start for day in days],
        timetables=[day for day in days if day.switches],
        detectors=detectors.values(),
    )
    return Timings(plan, notes, tuple(warnings), Names(names))


def _program(
    pattern: Pattern, first: Pattern, links: Links, scenario: Scenario
) -> tuple[Program, Sequence[Detector], list[Note]]:
    program, notes = program_of(pattern, links, scenario) if pattern.is_exported else (None, [])
    if program:
        return program, (), notes
    settings, notes = settings_of(pattern, first, links)
    on_red = settings.turn_on_red | turning_on_red(pattern)
    settings = replace(settings, turn_on_red=frozenset(link for link in on_red if link < links.wiring.size))
    built = build(settings, links.wiring, scenario.step)
    for conflict in (note.text for note in built.notes if note.kind == "conflict"):
        number = re.findall(r"\d+", conflict)[0]
        row = next(
            (row for row in pattern.rows if re.findall(r"\d+", row["phase"]) == [number]), pattern.rows[0]
        )
        raise row.error(
            f"{conflict} Move one to the column 'permitted', or check the phases and the approaches."
        )
    return built.program, built.detectors, [*notes, *built.notes]


def _name(pattern: Pattern, signal: str) -> str:
    """Our own sheets call a signal without a name "Signal 12", and add its id to a name that two share."""
    name = re.sub(r" \(signal .*\)$", "", pattern["name"]) or pattern.signal
    is_id = (
        plain_id(name) == plain_id(signal) or name.startswith("Signal ") or not re.search(r"[^\W\d]", name)
    )
    return "" if is_id else name
