"""A program of SUMO's NEMA logic from the rows of our own timing sheet."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from sumo_queue.errors import InputError
from sumo_queue.sheets.controllers import Note
from sumo_queue.sheets.timings.lights import Lights
from sumo_queue.sheets.timings.patterns import Pattern, Row
from sumo_queue.sheets.timings.rings import Sides, nema_places, sides_of
from sumo_queue.sheets.timings.times import check_minimum, check_sums, split_of
from sumo_queue.signals.cabinet import CabinetPhase, cabinet_phases, with_cabinet_phases
from sumo_queue.signals.kinds.dual_ring import DualRing
from sumo_queue.signals.kinds.rings import CYCLE_KEYS
from sumo_queue.signals.program import Phase, Program
from sumo_queue.signals.sumo_time import time_text

_RECALLS = ("", "minimum", "maximum", "coordinated")


def timed_rings(pattern: Pattern, lights: Lights, notes: list[Note]) -> Program:
    rows = _by_number(pattern)
    known = next((one for one in lights.known if one.kind == "NEMA" and _has_phases(one, rows, lights)), None)
    splits = {number: split_of(row, None) for number, row in rows.items()}
    sides = _sides(rows, known, notes)
    if pattern.cycle:
        check_sums(
            pattern,
            [[[(rows[n], n, splits[n]) for n in ring] for ring in rings] for rings in sides],
            pattern.cycle,
        )
    program = known or Program(
        lights.links.signal,
        tuple(Phase(splits[n], lights.state(row), name=str(n)) for n, row in rows.items()),
        kind="NEMA",
    )
    cabinet = cabinet_phases(program)
    phases = [
        _timed(phase, rows[number], splits[number], cabinet.get(number))
        if (number := _number(phase)) in rows
        else phase
        for phase in program.phases
    ]
    program = replace(program, phases=tuple(phases), offset=0.0 if pattern.cycle else program.offset)
    program = program.with_parameters(_parameters(pattern, rows, sides, known))
    keyed = [
        _cabinet_phase(n, row, lights, cabinet.get(n))
        for n, row in rows.items()
        if n in cabinet or row["dont_walk"]
    ]
    return with_cabinet_phases(program, keyed)


def _by_number(pattern: Pattern) -> dict[int, Row]:
    rows: dict[int, Row] = {}
    for row in pattern.rows:
        number = row.whole("phase")
        if number is None or number > 9 or rows.setdefault(number, row) is not row:
            raise row.error("each phase of a NEMA program needs a number of its own, from 1 to 9.")
        if row["recall"].lower() not in _RECALLS:
            raise row.error(f"the recall '{row['recall']}' is not minimum, maximum or coordinated.")
    return rows


def _number(phase: Phase) -> int:
    return int(phase.name) if phase.name.strip().isdecimal() else 0


def _has_phases(program: Program, rows: Mapping[int, Row], lights: Lights) -> bool:
    rings = DualRing(program)
    try:
        numbers = {*rings.rings[0], *rings.rings[1]}
    except InputError:
        return False
    return numbers == rows.keys() and all(lights.shows(row, rings.phases[n].state) for n, row in rows.items())


def _sides(rows: Mapping[int, Row], known: Program | None, notes: list[Note]) -> Sides:
    """A phase that is alone between the barriers runs in both rings."""
    if known:
        sides = [[list(ring) for ring in rings] for rings in DualRing(known).sides]
        stated = {
            n: tuple(map(row.whole, ("barrier", "ring", "position")))
            for n, row in rows.items()
            if row["ring"]
        }
        if all(_is_at(sides, number, place) for number, place in stated.items()):
            return sides
    # SUMO coordinates the phases that end at the barrier, so a coordinated left turn lags.
    lagging = [
        number for number, row in rows.items() if number % 2 and row["recall"].lower() == "coordinated"
    ]
    if not any(row["ring"] for row in rows.values()):
        notes.append(Note("detail", "The sheet does not give the rings, so they follow from NEMA's numbers."))
    sides = [rings if rings[1:] else rings * 2 for rings in sides_of(nema_places(rows, lagging), rows)]
    if len(sides) != 2 or any(len(rings) > 2 or len(ring) > 2 for rings in sides for ring in rings):
        raise next(iter(rows.values())).error(
            "SUMO's NEMA logic needs two rings, each with one or two phases on either side of a barrier. "
            "Give each phase's ring, barrier and position."
        )
    return sides


def _is_at(sides: Sides, number: int, place: tuple[int | None, ...]) -> bool:
    barrier, ring, position = ((one or 1) - 1 for one in place)
    return barrier < 2 and ring < 2 and sides[barrier][ring][position : position + 1] == [number]


def _timed(phase: Phase, row: Row, split: float, keyed: CabinetPhase | None) -> Phase:
    """Where the sheet shows a cabinet's tenths, the program keeps the yellow and red that it made of them."""
    check_minimum(row, split)
    yellow, red = row.seconds("yellow") or 0.0, row.seconds("red") or 0.0
    if keyed and (keyed.yellow, keyed.red) == (yellow, red):
        yellow, red = phase.yellow or 0.0, phase.red or 0.0
    longest, gap = round(split - yellow - red, 3), row.seconds("gap")
    least = row.seconds("min_green")
    return replace(
        phase,
        min_duration=longest if least is None else least,
        max_duration=longest,
        passage=gap,
        yellow=yellow,
        red=red,
    )


def _parameters(
    pattern: Pattern, rows: Mapping[int, Row], sides: Sides, known: Program | None
) -> dict[str, str]:
    def listed(numbers: Iterable[int]) -> str:
        return ",".join(map(str, numbers))

    def on(recall: str) -> set[int]:
        return {number for number, row in rows.items() if row["recall"].lower() == recall}

    was, parameters = DualRing(known) if known else None, {}
    same_rings = was is not None and [list(map(list, rings)) for rings in was.sides] == sides
    if not (was and same_rings and set(was.coordinated_phases) == on("coordinated")):
        ends = [[ring[-1] for ring in rings] for rings in sides]
        marked = [k for k in (0, 1) if on("coordinated") & set(ends[k])]
        if pattern.cycle and (len(marked) != 1 or not on("coordinated") <= set(ends[marked[0]])):
            raise pattern.rows[0].error("the two phases before one barrier need the recall 'coordinated'.")
        main = marked[0] if marked else 0
        for ring in (0, 1):
            parameters[f"ring{ring + 1}"] = listed(n for rings in sides for n in (0, *rings[ring])[-2:])
        parameters["barrierPhases"] = listed(ends[1 - main])
        parameters["coordinatePhases" if pattern.cycle else "barrier2Phases"] = listed(ends[main])
    # The sheet shows one recall a phase, and not whether a coordinated phase has another.
    hidden = on("coordinated")
    if not was or (was.on_maximum_recall & rows.keys()) - hidden != on("maximum"):
        parameters["maxRecall"] = listed(sorted(on("maximum")))
    if not was or (was.on_recall & rows.keys()) - hidden != on("minimum") | on("maximum"):
        # A cabinet always returns to its coordinated phases, and SUMO only if they have a call.
        parameters["minRecall"] = listed(sorted(on("minimum") | hidden))
    if not was or was.cycle != pattern.cycle:
        parameters["coordinate-mode"] = "true" if pattern.cycle else "false"
        parameters |= {CYCLE_KEYS[0]: time_text(pattern.cycle)} if pattern.cycle else {}
    if not was or ("170" in pattern["reference"] and not was.is_type_170):
        parameters["controllerType"] = "Type 170" if "170" in pattern["reference"] else "TS2"
    return parameters


def _cabinet_phase(number: int, row: Row, lights: Lights, keyed: CabinetPhase | None) -> CabinetPhase:
    protected, permitted, walking = lights.named(row)
    links = (
        keyed.links
        if keyed
        else tuple(sorted(lights.links.wiring.straight(protected) or protected or permitted))
    )
    # Without a walk of the cabinet's, the sheet shows the least green of the network's crossings.
    has_walk = row["dont_walk"] or not walking or (keyed and keyed.walk)
    walk = row.seconds("walk") if has_walk else None
    return CabinetPhase(
        number, links, walk, row.seconds("dont_walk"), row.seconds("yellow"), row.seconds("red")
    )
