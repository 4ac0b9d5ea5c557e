"""One SUMO run, from start to arrays. This runs in a worker process."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sumo_queue.errors import InputError
from sumo_queue.scenario.config import is_set
from sumo_queue.signals.plan import Plan
from sumo_queue.signals.sumo_time import milliseconds, time_text
from sumo_queue.simulation import days, emissions, outputs
from sumo_queue.simulation.collisions import collision_options, read_collisions
from sumo_queue.simulation.connection import connect
from sumo_queue.simulation.movements import stop_watch
from sumo_queue.simulation.movements.recorder import MovementRecorder
from sumo_queue.simulation.observing import (
    QueueWatch,
    emission_classes,
    signalised_crossings,
    vehicle_types,
    waiting_routes,
)
from sumo_queue.simulation.policy.running import RunningPolicy
from sumo_queue.simulation.push import apply_plan, push_equals_file
from sumo_queue.simulation.runs import Request, Run

#: Simulated seconds between looks at the simulation. The trips do not depend on it.
STRIDE = 5.0
_EXTRA = "run.add.xml"
_LIGHT_CHANGES = f'<timedEvent type="SaveTLSSwitchStates" dest="{outputs.LIGHTS}"/>'
_LANE_DATA = f'<laneData id="sumo-queue" file="{outputs.LANES}" withInternal="true" excludeEmpty="true"/>'
_WALK_DATA = (
    f'<laneData id="sumo-queue-walks" file="{outputs.WALKS}" withInternal="true" excludeEmpty="true" '
    'detectPersons="walk"/>'
)


@dataclass(frozen=True)
class Setup:
    """What all the runs of a scenario share."""

    options: Mapping[str, str]
    #: Input files by option, as names within the folder of copies.
    files: Mapping[str, tuple[str, ...]]
    stop: float
    until_empty: bool
    #: The user's own SUMO, if libsumo is not to be used.
    binary: str | None
    #: The version of this package, which a cluster's workers must share.
    release: str
    #: The personNumber of the vehicles and flows that state one. SUMO's trips leave it out.
    riders: Mapping[str, int] = field(default_factory=dict)
    #: Counting pedestrians takes time even where there are none.
    has_persons: bool = True
    begin: float = 0.0


@dataclass(frozen=True)
class Failure:
    """Why an attempt gave no run."""

    reason: str
    #: Whether the reason is SUMO's own message, and not a crash or a hang.
    from_sumo: bool = False


def simulate(setup: Setup, request: Request, beat: Callable[[], None]) -> Run:
    """Run in the current folder, whose parent holds the inputs. `beat` is called as the run advances."""
    request = replace(request, emissions=request.emissions or request.stops)
    if is_set(setup.options, "mesosim"):
        request = replace(request, collisions=False, stops=False)
    setup = _for_day(setup, request)
    run = _run(setup, request, beat)
    if not request.collisions:
        return run
    collisions = read_collisions(Path.cwd(), setup.options)
    if collisions.changed_trips:
        run = _run(setup, replace(request, collisions=False), beat)
    return replace(run, collisions=collisions.in_junctions)


def _for_day(setup: Setup, request: Request) -> Setup:
    """With the request's demand and window."""
    options, files = dict(setup.options), setup.files
    if request.day.scale != 1:
        options["scale"] = repr(float(options.get("scale", 1)) * request.day.scale)
    if request.day.spread:
        files = days.write_day(Path.cwd(), files, (setup.begin, setup.stop), request.seed, request.day.spread)
    if request.window:
        begin, end = request.window
        options |= {"begin": time_text(begin), "end": time_text(end)}
        setup = replace(setup, begin=begin, stop=end, until_empty=False)
    return replace(setup, options=options, files=files)


def _run(setup: Setup, request: Request, beat: Callable[[], None]) -> Run:
    folder, started = Path.cwd(), time.perf_counter()
    for name in outputs.FILES:
        (folder / name).unlink(missing_ok=True)
    pushed = push_equals_file(request.plan, setup.options, setup.files)
    recorder = None
    if request.movements:
        recorder = MovementRecorder(folder, setup.files["net-file"], setup.options)
    extra = [] if pushed else _without_outputs(request.plan)
    extra += [*_detectors(setup, request), *(recorder.detectors() if recorder else [])]
    (folder / _EXTRA).write_text(f"<additional>{''.join(extra)}</additional>", encoding="utf-8")
    with connect(setup.binary, _arguments(setup, request)) as connection:
        begin = connection.simulation.getTime()
        apply_plan(request.plan if pushed else Plan(), connection)
        watch = QueueWatch(connection) if request.watch else None
        stops = stop_watch.StopWatch(connection, bool(setup.binary)) if recorder and request.stops else None
        policy = RunningPolicy(request.policy, request.seed, connection) if request.policy else None
        ending, waited = _advance(connection, setup, watch, stops, policy, beat)
        if recorder:
            recorder.note_types(connection)
        waiting = waiting_routes(connection) if request.measure or recorder else {}
        types = vehicle_types(connection) if request.measure else {}
        classes = emission_classes(connection) if request.emissions else {}
        crossings = signalised_crossings(connection) if request.measure and setup.has_persons else set()
        loaded = len(connection.vehicle.getLoadedIDList())
        has_signals = bool(connection.trafficlight.getIDCount())
    seconds = time.perf_counter() - started

    table = outputs.read_trips(folder, ending, setup.riders, request.movements)
    statistics = outputs.read_statistics(folder)
    if not table.ids:
        raise InputError(
            f"The scenario has no demand between {time_text(begin)} s and {time_text(ending.time)} s: "
            "no vehicle is due to depart. Check --begin and --end."
        )
    counts = {name: int(value) for name, value in statistics["vehicles"].items()}
    discarded = counts["loaded"] - counts["inserted"] - (loaded - counts["running"])
    trips = table.trips
    if request.emissions:
        trips = emissions.with_emissions(table, ending.step, classes, setup.options)
    run = Run(
        seed=request.seed,
        begin=begin,
        end=ending.time,
        trips=trips,
        teleports=int(statistics["teleports"]["total"]),
        dropped=max(discarded, 0) if waited is None else len(waited - set(table.ids)),
        seconds=seconds,
        traffic=outputs.read_traffic(folder, table, waiting, types, crossings) if request.measure else None,
        queues=watch.trace() if watch else None,
        persons=table.persons,
        lights=outputs.read_lights(folder, has_signals),
        errors=outputs.read_errors(folder),
    )
    return recorder.add_to(run, table, waiting, stops, ending.step) if recorder else run


def _detectors(setup: Setup, request: Request) -> Iterator[str]:
    yield _LIGHT_CHANGES
    if request.measure:
        yield _LANE_DATA
        if setup.has_persons:
            yield _WALK_DATA


def _without_outputs(plan: Plan) -> list[str]:
    """The elements of the plan's file, with its detectors' outputs turned off."""
    elements = plan.elements()
    for element in (inner for outer in elements for inner in outer.iter()):
        if "file" in element.attrib or element.get("key") == "file":
            element.set("file" if "file" in element.attrib else "value", "NUL")
    return [ElementTree.tostring(element, "unicode") for element in elements]


def _arguments(setup: Setup, request: Request) -> list[str]:
    files = {option: [f"../{name}" for name in names] for option, names in setup.files.items()}
    options = {
        **setup.options,
        "seed": str(request.seed),
        "tripinfo-output": outputs.TRIPS,
        "tripinfo-output.write-unfinished": "true",
        "tripinfo-output.write-undeparted": "true",
        "statistic-output": outputs.STATISTICS,
        "precision": "6",
        "no-step-log": "true",
        "no-warnings": "true",
        "error-log": outputs.ERRORS,
        # Validation may fetch schemas over the network.
        "xml-validation": "never",
        "xml-validation.routes": "never",
    }
    files.setdefault("additional-files", []).append(_EXTRA)
    if request.movements:
        options["vehroute-output.exit-times"] = "true"
    if request.measure or request.movements:
        options["vehroute-output"] = outputs.ROUTES
        options["vehroute-output.last-route"] = options["vehroute-output.write-unfinished"] = "true"
    if request.emissions:
        options |= emissions.OPTIONS
    if request.collisions:
        options |= collision_options(setup.options)
    options |= {option: ",".join(names) for option, names in files.items()}
    return [f"--{option}={value}" for option, value in options.items()]


def _advance(
    connection: Any,
    setup: Setup,
    watch: QueueWatch | None,
    stops: stop_watch.StopWatch | None,
    policy: RunningPolicy | None,
    beat: Callable[[], None],
) -> tuple[outputs.Ending, set[str] | None]:
    """Step to the end. If demand is scaled down, also return the vehicles that had to wait.

    SUMO's count of discarded vehicles then includes those scaled away, so drops are found among these.
    """
    simulation = connection.simulation
    now, stop = milliseconds(simulation.getTime()), milliseconds(setup.stop)
    waited: set[str] | None = set() if simulation.getScale() < 1 else None
    may_drop = waited is not None and "max-depart-delay" in setup.options
    stride = milliseconds(simulation.getDeltaT() if may_drop else STRIDE)
    next_sample, next_look = now + milliseconds(STRIDE), now if stops else stop
    teleported: set[str] = set()
    while now < stop:
        next_change = policy.act(now) if policy else stop
        connection.simulationStep(min(now + stride, max(next_look, now + 1), next_change, stop) / 1000)
        now = milliseconds(simulation.getTime())
        teleported.update(simulation.getStartingTeleportIDList())
        if waited is not None and may_drop:
            waited.update(simulation.getPendingVehicles())
        if watch and now >= min(next_sample, stop):
            watch.sample(now / 1000)
            next_sample = now + milliseconds(STRIDE)
        if stops and now >= next_look:
            stops.sample(now / 1000)
            next_look = now + milliseconds(stop_watch.INTERVAL)
        beat()
        if setup.until_empty and simulation.getMinExpectedNumber() == 0:
            break
    standing = {name: connection.vehicle.getWaitingTime(name) for name in connection.vehicle.getIDList()}
    pending = set(simulation.getPendingVehicles())
    return outputs.Ending(now / 1000, simulation.getDeltaT(), pending, standing, teleported), waited
