"""From a timing sheet to SUMO's programs, timetables and detectors."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

from sumo_queue.scenario import Scenario
from sumo_queue.scenario.names import Names
from sumo_queue.scenario.programs import switched_off
from sumo_queue.sheets.counts import read_mapping
from sumo_queue.sheets.counts.mapping import Corrections
from sumo_queue.sheets.table import Doubts, plain_id
from sumo_queue.sheets.times import read_time
from sumo_queue.sheets.timings.known import moving_phases, on_known, own_program
from sumo_queue.sheets.timings.links import Links, find_signals, wirings
from sumo_queue.sheets.timings.tables import MAX_SECONDS, Pattern, Row, read_patterns
from sumo_queue.sheets.timings.typed import phase_rows, typed_settings
from sumo_queue.signals.cabinet import PATTERN_KEY
from sumo_queue.signals.conversion import build, settings_of
from sumo_queue.signals.junction import Junction
from sumo_queue.signals.kinds.timetable import Switch, Timetable
from sumo_queue.signals.lights import Clock
from sumo_queue.signals.plan import Detector, Plan
from sumo_queue.signals.program import Program
from sumo_queue.signals.safety import SHORTEST_GREEN, Safety
from sumo_queue.signals.schedule import PERIOD_KEY, safe_switches, unlabelled
from sumo_queue.signals.settings import ControllerSettings, Note, phases_named
from sumo_queue.text import DAY, listed, time_of_day

#: The most changes of pattern in a typed sheet's day.
MAX_STARTS = 100


@dataclass(frozen=True, eq=False)
class Timings:
    plan: Plan
    #: By signal, what was assumed, and what SUMO's program does otherwise than the sheet says.
    notes: Mapping[str, tuple[Note, ...]]
    warnings: tuple[str, ...]
    #: What the sheet calls the signals.
    names: Names
    #: By signal, each turn on red with the traffic to which the network does not let it give way.
    missing_yields: Mapping[str, set[tuple[int, int]]]


def read_timings(scenario: Scenario, sheet: Path, mapping: Path | None = None) -> Timings:
    """The sheet's signals on the scenario's network, for its step."""
    mapped = read_mapping(mapping) if mapping else ()
    patterns = read_patterns(sheet, Corrections([entry for entry in mapped if entry.is_of_sheet]))
    places = [entry for entry in mapped if not entry.is_of_sheet]
    wired = wirings(scenario.roads)
    # Our own sheets also list the signals that stop no vehicles, which keep the network's program.
    unwired = scenario.control.keys() - wired.keys()
    patterns = [pattern for pattern in patterns if not (pattern.is_exported and pattern.signal in unwired)]
    found, warnings = find_signals(patterns, wired, scenario.roads, places)
    loaded: dict[str, list[Program]] = defaultdict(list)
    for (signal, _), program in scenario.loaded.items():
        loaded[signal].insert(0, program)
    readers: dict[str, _SignalReader] = {}
    with Doubts() as doubts:
        for pattern in (pattern for pattern in patterns if pattern.signal in found):
            links = found[pattern.signal]
            reader = readers.setdefault(links.signal, _SignalReader(scenario.step, loaded[links.signal]))
            with doubts.noted():
                reader.programs[pattern] = reader.program(pattern, links)
    days = [_timetable(r.programs, scenario.junctions[s], scenario.step, r.notes) for s, r in readers.items()]
    if others := [program.signal for program in scenario.programs if program.signal not in readers]:
        warnings.append(
            f"The sheet has no timing for {len(others):,} of the network's signals, which keep "
            f"theirs: {listed(others, 5)}."
        )
    names = {signal: _name(next(iter(reader.programs)), signal) for signal, reader in readers.items()}
    return Timings(
        Plan(
            [day.start for day in days],
            timetables=[day for day in days if day.switches],
            detectors=[detector for reader in readers.values() for detector in reader.detectors.values()],
        ),
        {signal: tuple(dict.fromkeys(reader.notes)) for signal, reader in readers.items()},
        tuple(warnings),
        Names({signal: name for signal, name in names.items() if name}),
        {signal: reader.missing_yields for signal, reader in readers.items() if reader.missing_yields},
    )


@dataclass(eq=False)
class _SignalReader:
    """Makes the programs of one signal's patterns, and gathers what goes with them."""

    step: float
    #: The signal's programs in the network, with the last loaded first.
    present: Sequence[Program]
    programs: dict[Pattern, Program] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    detectors: dict[str, Detector] = field(default_factory=dict)
    missing_yields: set[tuple[int, int]] = field(default_factory=set)

    def program(self, pattern: Pattern, links: Links) -> Program:
        if pattern.is_exported and pattern["control"].lower() == "switched off":
            return switched_off(links.signal, links.roads.dark_states[links.signal])
        notes: list[Note] = []
        own = own_program(pattern, links, self.present, notes)
        known = [unlabelled(program) for program in (own, *self.present) if program and not program.is_dark]
        # A signal that only blinks, say, has a row with no phase.
        unlit = (one for one in known if not settings_of(one, links.wiring.junction).phases)
        program = next(unlit, None) if pattern.is_exported and not pattern["phase"] else None
        if program is None:
            moving = moving_phases(pattern, links)
            program = on_known(pattern, moving, known, links, self.step)
        if program is None:
            notes = []
            settings = typed_settings(pattern, moving, links, notes)
            if pattern.is_exported and known:
                settings = _with_unlisted(settings, settings_of(known[0], links.wiring.junction), links)
            program = self._built(settings, pattern, links, notes)
        self.notes += notes
        labels = {PERIOD_KEY: pattern["period"]} if pattern.is_exported else {PATTERN_KEY: pattern.label}
        return replace(program, id="").with_parameters({key: text for key, text in labels.items() if text})

    def _built(
        self, settings: ControllerSettings, pattern: Pattern, links: Links, notes: list[Note]
    ) -> Program:
        built, rows = build(settings, links.wiring, self.step), phase_rows(pattern)
        for conflict in (note for note in built.notes if note.kind == "conflict" and not pattern.is_exported):
            raise rows[conflict.phase].error(
                f"{conflict.text} Move one to the column 'permitted', or check the phases and the approaches."
            )
        notes += built.notes
        if pattern.is_exported and not pattern["ring"]:
            # A green, a yellow and a red are all that a row spells out, beside the end of a walk.
            listed = {n: len(row["sumo_phases"].split()) for n, row in rows.items()}
            times = ("yellow", "red", "walk")
            if more := [
                n for n, row in rows.items() if listed[n] > 1 + sum(bool(row.seconds(t)) for t in times)
            ]:
                said = (
                    f"The sheet does not give every interval of {phases_named(more)}. All their movements "
                    "are taken to stop together."
                )
                notes.append(Note("change", said))
        self.detectors |= {dict(detector.attributes)["id"]: detector for detector in built.detectors}
        self.missing_yields |= built.missing_yields
        return built.program


def _with_unlisted(settings: ControllerSettings, was: ControllerSettings, links: Links) -> ControllerSettings:
    """With what our own sheet's rows do not tell. They list a turn on red among the permitted movements."""
    phases = []
    for phase in settings.phases:
        going = {edge for link in phase.served - was.turn_on_red for edge in links.wiring.approaches(link)}
        on_red = {
            link for link in was.turn_on_red if not (phase.state or going & links.wiring.approaches(link))
        }
        old = next((old for old in was.phases if old.number == phase.number and was.has_rings), phase)
        least = old.min_green if settings.control == "pretimed" else phase.min_green
        phases.append(replace(phase, permitted=phase.permitted - on_red, min_green=least))
    size = links.wiring.size
    return replace(
        settings.with_phases(phases),
        turn_on_red=frozenset(link for link in was.turn_on_red if link < size),
        free=frozenset(link for link in was.free if link < size),
        pattern=was.pattern,
        lock=was.lock,
        fixed_force_offs=settings.fixed_force_offs or was.fixed_force_offs,
    )


def _name(pattern: Pattern, signal: str) -> str:
    """Our own sheets call a signal without a name "Signal 12", and add its id to a name that two share."""
    name = re.sub(r" \(signal .*\)$", "", pattern["name"]) or pattern.signal
    is_id = plain_id(name) == plain_id(signal) or name.startswith("Signal ")
    return "" if is_id or not re.search(r"[^\W\d]", name) else name


@dataclass(frozen=True)
class _Start:
    time: float
    row: Row
    pattern: Pattern


def _timetable(
    programs: Mapping[Pattern, Program], junction: Junction, step: float, notes: list[Note]
) -> Timetable:
    starts = _starts(list(programs), notes)
    if starts[0].pattern.is_exported or not starts[1:]:
        later = (Switch(start.time, programs[start.pattern]) for start in starts[1:])
        return Timetable(programs[starts[0].pattern], tuple(later))
    if len(starts) > MAX_STARTS:
        raise starts[MAX_STARTS].row.error(
            f"a signal may change its pattern {MAX_STARTS} times a day at most."
        )
    # As in a cabinet, the last pattern of the day runs on through the night.
    first = running = programs[starts[-1 if starts[0].time else 0].pattern]
    switches: list[Switch] = []
    jumps = []
    for start in (start for start in starts if start.time):
        new, found = programs[start.pattern], None
        time = max(start.time, switches[-1].time + step) if switches else start.time
        if running.is_fixed_time and new.is_fixed_time:
            safety = Safety.of(junction, running, Clock(step, 0.0, time + DAY))
            found = safe_switches(running, new, time, safety, SHORTEST_GREEN)
        if found is None and new != running:
            jumps.append(time_of_day(time))
        switches += found or [Switch(time, new)]
        running = new
    if jumps:
        said = (
            "The cabinet makes its own transition between patterns, and SUMO has none. At "
            f"{', '.join(jumps)} it jumps to the next, which may cut a simulated green or clearance short."
        )
        notes.append(Note("change", said))
    return Timetable(first, tuple(switches))


def _starts(patterns: list[Pattern], notes: list[Note]) -> list[_Start]:
    starts = [_Start(_time(row, "from"), row, pattern) for pattern in patterns for row in pattern.starts]
    starts.sort(key=lambda start: start.time)
    idle = [pattern for pattern in patterns if not pattern.starts]
    if patterns[1:] and not starts:
        row, signal = patterns[1].rows[0], patterns[1].signal
        raise row.error(
            f"signal '{signal}' has several patterns, but no times of day. Add a column 'from', or a table "
            "with the columns pattern and from."
        )
    if not starts or ([pattern.label for pattern in idle] == [""] and starts[0].time > 0):
        starts.insert(0, _Start(0.0, idle[0].rows[0], idle[0]))
    elif idle:
        names = ", ".join(f"'{pattern.label}'" for pattern in idle)
        notes.append(
            Note("change", f"The schedule never starts these patterns, so they are left out: {names}.")
        )
    for one, following in pairwise(starts):
        if one.time == following.time:
            raise following.row.error(
                f"two patterns start at {time_of_day(one.time)}. The other is in {one.row.where}."
            )
        ends = (_time(one.row, "to") or DAY) if one.row["to"] else following.time
        if ends > following.time:
            raise following.row.error(
                f"this pattern starts at {time_of_day(following.time)}, but the one in {one.row.where} lasts "
                f"until {time_of_day(ends)}."
            )
        if following.time - ends > 60:
            gap = f"from {time_of_day(ends)} to {time_of_day(following.time)}"
            notes.append(Note("change", f"No pattern runs {gap}, so the one before goes on."))
    return starts


def _time(row: Row, column: str) -> float:
    """A simulation's clock may run past 24:00."""
    if late := re.fullmatch(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?", row[column]):
        return min(int(late[1]) * 3600 + int(late[2]) * 60 + float(late[3] or 0), MAX_SECONDS)
    try:
        if not re.fullmatch(r"[1-9]\d?", row[column]):
            return read_time(row[column])[1]
    except ValueError:
        pass
    raise row.error(f"the time '{row[column]}' under '{column}' is not a time of day. Write it as 06:30.")
