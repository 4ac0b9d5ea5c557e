"""A UTDF file's controllers as settings."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from sumo_queue.sheets.controllers import ControllerSettings, Note, PhaseSettings, Wiring
from sumo_queue.sheets.controllers.settings import Control, Recall, phases_named
from sumo_queue.sheets.counts import Movement
from sumo_queue.sheets.utdf.model import FREE, LaneGroup, Model
from sumo_queue.sheets.utdf.tables import Table
from sumo_queue.signals.cabinet import OffsetReference
from sumo_queue.signals.sumo_time import milliseconds

LOCKED = "its timings are locked in the UTDF file; convert that with --unlock to retime it"
#: By the file's codes. Semi-actuated control is actuated control with its main phases on maximum recall.
CONTROLS: tuple[Control, ...] = ("pretimed", "actuated", "actuated", "coordinated")
_SEMI_ACTUATED = 2
RECALLS: tuple[Recall, ...] = ("none", "minimum", "pedestrian", "maximum", "pedestrian")
_POINTS = ("last-green", "yellow", "end-of-red", "first-green", "dont-walk")
_CHANNEL_YIELD = 1
_CHANNEL_FREE = 2
_CHANNEL_STOP = 3
_LONGEST = 3600
#: Milliseconds by which the file's tenths may disagree.
_ROUNDING = 150


@dataclass(frozen=True, eq=False)
class Controller:
    id: str
    nodes: tuple[str, ...]
    #: With no links yet. None if no phase is timed.
    settings: ControllerSettings | None
    notes: tuple[Note, ...] = ()


def read_controllers(model: Model) -> list[Controller]:
    plans, phases = model.tables["timeplans"], model.tables["phases"]
    for node in phases.keys() - plans.keys():
        raise phases[node].error("Control Type", "data", "is missing from [Timeplans]")
    controllers, taken = [], dict[str, str]()
    shared = {node for name, plan in plans.items() for node in _nodes(plan) if node != name}
    for name, plan in plans.items():
        timed = _timed_columns(phases[name]) if name in phases else []
        if not timed and name in shared:
            continue
        for node in _nodes(plan):
            if taken.setdefault(node, name) != name:
                raise plan.error("Node 0", "data", f"runs node {node}, and so does controller {taken[node]}")
        notes: list[Note] = []
        settings = _settings(plan, phases[name], timed, notes) if timed else None
        controllers.append(Controller(name, _nodes(plan), settings, tuple(notes)))
    return controllers


def wired(
    controller: Controller, model: Model, links: Mapping[Movement, frozenset[int]], wiring: Wiring
) -> tuple[ControllerSettings, list[Note]]:
    """The settings, with the links of one signal in their phases."""
    assert controller.settings is not None
    phases, notes = {phase.number: phase for phase in controller.settings.phases}, list[Note]()
    on_red, free, zones = set[int](), set[int](), dict[str, tuple[float, float]]()
    for movement, own in links.items():
        group = model.groups[movement]
        if FREE in group.protected + group.permitted or group.channel == _CHANNEL_FREE:
            free |= own
            notes.append(Note("detail", f"{movement} is free, and gives way as a permitted turn does."))
        elif group.turn_on_red or group.channel in (_CHANNEL_YIELD, _CHANNEL_STOP):
            on_red |= own
            if group.channel == _CHANNEL_YIELD:
                notes.append(Note("detail", f"{movement} has no slip lane, and turns on red after a stop."))
        protected, permitted = _phases_of(group, model, set(phases), notes) if not own <= free else ((), ())
        for number in protected:
            phases[number] = replace(phases[number], protected=phases[number].protected | own)
        for number in set(permitted) - set(protected):
            phases[number] = replace(phases[number], permitted=phases[number].permitted | own)
        if group.zone and group.lanes:
            zones |= dict.fromkeys(wiring.lanes_of(own), group.zone)
    settings = controller.settings.with_phases(phases.values())
    counted = {movement.junction for movement in links if model.groups[movement].volume}
    idle = (own for m, own in links.items() if m.junction in counted and not model.groups[m].volume)
    settings = replace(settings, turn_on_red=frozenset(on_red), free=frozenset(free), zones=zones)
    return replace(settings, unused=frozenset[int]().union(*idle)), notes


def _phases_of(
    group: LaneGroup, model: Model, timed: set[int], notes: list[Note]
) -> tuple[Sequence[int], Sequence[int]]:
    """A movement without phases of its own runs with the group whose lane it shares."""

    def own(group: LaneGroup) -> tuple[list[int], list[int]]:
        return [n for n in group.protected if n in timed], [n for n in group.permitted if n in timed]

    movement = group.movement
    if untimed := sorted({*group.protected, *group.permitted} - timed - {FREE}):
        notes.append(Note("detail", f"{movement} is given {phases_named(untimed)}, with no times."))
    if any(own(group)):
        return own(group)
    host = model.host(movement) if movement in model.lanes else group
    if any(own(host)):
        protected, permitted = own(host)
        crosses = movement.turn[0] in "UL" and host.movement.turn[0] not in "UL"
        return ([], protected + permitted) if crosses else (protected, permitted)
    others = sorted(
        model.approaches[movement.junction, movement.approach], key=lambda g: g.movement.turn != "T"
    )
    if numbers := next((one + two for one, two in map(own, others) if one or two), None):
        said = f"{movement} has no phase. It is permitted with its approach, in {phases_named(numbers)}."
        notes.append(Note("change" if group.volume else "detail", said))
    return [], numbers or []


def _nodes(plan: Table) -> tuple[str, ...]:
    listed = (plan.id(row) for row in plan.rows if re.fullmatch(r"node \d+", row))
    return tuple(dict.fromkeys([plan.node, *filter(None, listed)]))


def _timed_columns(table: Table) -> list[str]:
    """Unused phases keep their BRP."""
    if "maxgreen" not in table.rows and table.rows.keys() & {"yellow", "start", "mingreen"}:
        raise table.error("MaxGreen", "data", "is missing")
    columns = [column for column in table.columns if re.fullmatch(r"d[1-9]\d?", column)]
    return [column for column in columns if table.number("MaxGreen", column, high=_LONGEST)]


def _settings(plan: Table, table: Table, columns: list[str], notes: list[Note]) -> ControllerSettings:
    code = plan.whole("Control Type", high=len(CONTROLS) - 1)
    if code is None:
        raise plan.error("Control Type", "data", "is missing")
    cycle = plan.needed("Cycle Length", low=1, high=_LONGEST) if CONTROLS[code] != "actuated" else None
    phases = [_phase(table, column, cycle, notes) for column in columns]
    places: dict[tuple[int, int, int], int] = {}
    for p in phases:
        if (other := places.setdefault((p.barrier, p.ring, p.position), p.number)) != p.number:
            raise table.error("BRP", f"D{p.number}", f"is the same as phase {other}'s")
    named = divmod(plan.whole("Reference Phase") or 0, 100)
    main = tuple(number for number in dict.fromkeys(named) if number in places.values())
    point = _POINTS[plan.whole("Referenced To", high=len(_POINTS) - 1) or 0]
    if code == _SEMI_ACTUATED:
        phases = [replace(p, recall="maximum") if p.number in main else p for p in phases]
    minor = [f"D{phase.number}" for phase in phases if phase.number not in main]
    settings = ControllerSettings(
        plan.node,
        CONTROLS[code],
        tuple(phases),
        plan.number("Offset", low=-_LONGEST, high=_LONGEST) or 0.0,
        OffsetReference(point, main) if main else None,
        fixed_force_offs=any(table.whole("InhibitMax", column, high=1) for column in minor),
        lock=LOCKED if plan.whole("Lock Timings", high=1) else "",
    )
    return settings if cycle is None else _on_the_clock(_in_cycle(settings, cycle, plan, notes), table, notes)


def _phase(table: Table, column: str, cycle: float | None, notes: list[Note]) -> PhaseSettings:
    def seconds(row: str) -> float | None:
        return table.number(row, column, high=_LONGEST)

    number, brp = int(column[1:]), table.whole("BRP", column, 111, 999)
    if brp is None:
        raise table.error("BRP", column, "is missing")
    yellow, red = (table.needed(row, column, high=60) for row in ("Yellow", "AllRed"))
    split = round(table.needed("MaxGreen", column) + yellow + red, 3)
    start, end = seconds("Start"), seconds("End")
    if cycle and start is not None and end is not None:
        # MaxGreen leaves out the time that a ring waits at a barrier.
        split = round((end - start) % cycle, 3) or split
    if split - yellow - red < 0.1:
        raise table.error("End", column, f"leaves a split of {split:g} s, with no green before its yellow")
    least, gap = seconds("MinGreen") or 0.0, seconds("VehExt")
    if least > split - yellow - red + 1e-6:
        said = f"Phase {number}'s maximum green is under its minimum of {least:g} s. The maximum holds."
        notes.append(Note("detail", said))
    return PhaseSettings(
        number,
        frozenset(),
        frozenset(),
        split,
        yellow,
        red,
        max(least, 1.0),
        PhaseSettings.gap if gap is None else gap,
        RECALLS[table.whole("Recall", column, high=len(RECALLS) - 1) or 0],
        seconds("Walk"),
        seconds("DontWalk"),
        barrier=brp // 100,
        ring=brp // 10 % 10,
        position=brp % 10,
    )


def _in_cycle(
    settings: ControllerSettings, cycle: float, plan: Table, notes: list[Note]
) -> ControllerSettings:
    """Time that no phase has goes to the main side. Splits that do not fit are an error."""
    settings = settings.meeting_at_barriers()
    if not (spare := round(cycle - settings.cycle, 3)):
        return settings
    changed = [phase.longer(spare) for phase in settings.holding]
    if milliseconds(-spare) > _ROUNDING or any(phase.max_green <= 0 for phase in changed):
        raise plan.error("Cycle Length", "data", f"is {cycle:g} s, and its splits take {settings.cycle:g} s")
    if milliseconds(spare) > _ROUNDING:
        said = f"Its splits take {settings.cycle:g} s of {cycle:g} s. The rest goes to "
        notes.append(Note("change", f"{said}{phases_named(phase.number for phase in changed)}."))
    return settings.with_phases(changed)


def _on_the_clock(settings: ControllerSettings, table: Table, notes: list[Note]) -> ControllerSettings:
    """Start and End are on the system's clock already, so they are surer than the offset."""
    cycle, main = milliseconds(settings.cycle), settings.main[0].number

    def apart(one: int, other: int) -> bool:
        return _ROUNDING < (one - other) % cycle < cycle - _ROUNDING

    def moved(timed: ControllerSettings) -> Iterator[int]:
        for number, split in timed.splits().items():
            times = (
                (table.number(row, f"D{number}"), t)
                for row, t in (("Start", split.start), ("End", split.end))
            )
            if any(given is not None and apart(milliseconds(given), time) for given, time in times):
                yield number

    if (end := table.number("End", f"D{main}")) is None:
        return settings
    timed = settings.ending(main, milliseconds(end))
    if settings.reference and apart(milliseconds(timed.offset), milliseconds(settings.offset)):
        said = f"Its Offset is {settings.offset:g} s, but Start and End say {timed.offset:g} s, which holds."
        notes.append(Note("detail", said))
    if numbers := sorted(moved(timed)):
        said = f"Start and End of {phases_named(numbers)} do not follow from the order in BRP, which holds."
        notes.append(Note("change", said))
    return timed
