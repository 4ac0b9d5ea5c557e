"""One SUMO run, from start to arrays. This runs in a worker process."""

from __future__ import annotations

import re
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sumo_queue.errors import InputError
from sumo_queue.scenario.config import is_set
from sumo_queue.signals.plan import Plan
from sumo_queue.signals.sumo_time import milliseconds, time_text
from sumo_queue.simulation import days, outputs
from sumo_queue.simulation.observing import (
    LOOK_INTERVAL,
    MovementRecorder,
    QueueWatch,
    StopWatch,
    emission_classes,
    signalised_crossings,
    vehicle_types,
    waiting_routes,
)
from sumo_queue.simulation.outputs import logged_errors, logged_warnings
from sumo_queue.simulation.policy.running import RunningPolicy
from sumo_queue.simulation.push import apply_plan, push_equals_file
from sumo_queue.simulation.runs import Request, Run

#: Simulated seconds between looks at the simulation. The trips do not depend on it.
STRIDE = 5.0
#: The file in which a worker shows where a controller is stuck.
STACKS = "stacks.log"
_EXTRA = "run.add.xml"
_LIGHT_CHANGES = f'<timedEvent type="SaveTLSSwitchStates" dest="{outputs.LIGHTS}"/>'
_LANE_DATA = f'<laneData id="sumo-queue" file="{outputs.LANES}" withInternal="true" excludeEmpty="true"/>'
_WALK_DATA = (
    f'<laneData id="sumo-queue-walks" file="{outputs.WALKS}" withInternal="true" excludeEmpty="true" '
    'detectPersons="walk"/>'
)
#: SUMO looks for collisions inside junctions only when asked, and then teleports unless it is only to warn.
_COUNT_COLLISIONS = {
    "collision.check-junctions": "true",
    "collision.action": "warn",
    "collision.stoptime": "0",
    "intermodal-collision.action": "warn",
    "intermodal-collision.stoptime": "0",
}
#: The SUMO binaries that this process has running.
children: list[subprocess.Popen[bytes]] = []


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
    #: The hash and the name of each of the user's files, in the order of their copies.
    originals: tuple[tuple[str, str], ...] = ()

    def with_original_names(self, message: str) -> str:
        """SUMO speaks of the copies that it was given."""
        copy = r"\.\./(?:worker-\w+\.)?input-(\d+)\.xml(\.gz)?"
        return re.sub(copy, lambda found: self.originals[int(found[1])][1], message)


@dataclass(frozen=True)
class Failure:
    """Why an attempt gave no run."""

    reason: str
    #: Whether the reason is SUMO's own message, and not a crash or a hang.
    from_sumo: bool = False


class TripsChanged(Exception):
    """Counting collisions also stopped the teleport after one on a lane, so the trips need another run."""

    def __init__(self, collisions: int) -> None:
        super().__init__(collisions)
        self.collisions = collisions


def simulate(setup: Setup, request: Request, beat: Callable[[], None]) -> Run:
    """Run in the current folder, whose parent holds the inputs. `beat` is called as the run advances."""
    simulation = Simulation(setup, request, beat)
    policy = RunningPolicy(request.policy, request.seed, simulation.connection) if request.policy else None
    while not simulation.done:
        simulation.advance(policy.act(simulation.now) if policy else None)
    return simulation.finish()


class Simulation:
    """SUMO, started in the current folder with the request's plan in force. Times are in milliseconds."""

    def __init__(self, setup: Setup, request: Request, beat: Callable[[], None] = lambda: None) -> None:
        request = replace(request, emissions=request.emissions or request.stops)
        if is_set(setup.options, "mesosim"):
            request = replace(request, collisions=False, stops=False)
        setup = _for_day(setup, request)
        self._setup, self._request, self._beat = setup, request, beat
        self._folder, self._started = Path.cwd(), time.perf_counter()
        for name in outputs.FILES:
            (self._folder / name).unlink(missing_ok=True)
        self._recorder = None
        if request.movements:
            self._recorder = MovementRecorder(self._folder, setup.files["net-file"], setup.options)
        pushed = push_equals_file(request.plan, setup.options, setup.files)
        extra = [] if pushed else _without_outputs(request.plan)
        extra += [*_detectors(setup, request), *(self._recorder.detectors() if self._recorder else [])]
        (self._folder / _EXTRA).write_text(f"<additional>{''.join(extra)}</additional>", encoding="utf-8")
        with ExitStack() as sumo:
            #: TraCI's API: libsumo, or a connection to the user's own SUMO.
            self.connection = connection = sumo.enter_context(_connect(setup, _arguments(setup, request)))
            self.now = self._begin = milliseconds(connection.simulation.getTime())
            self._step = connection.simulation.getDeltaT()
            apply_plan(request.plan if pushed else Plan(), connection)
            self._queues = QueueWatch(connection) if request.watch else None
            watch_stops = self._recorder and request.stops
            self._stops = StopWatch(connection, bool(setup.binary)) if watch_stops else None
            self._sumo = sumo.pop_all()
        self._end = milliseconds(setup.stop)
        self.done = self.now >= self._end
        self._next_sample = self.now + milliseconds(STRIDE)
        self._next_look = self.now if self._stops else self._end
        self._teleported: set[str] = set()
        #: The vehicles that had to wait to enter, if SUMO may drop them for that.
        self._waited: set[str] | None = set() if "max-depart-delay" in setup.options else None

    def advance(self, until: int | None = None) -> None:
        """Step to that time, or to the end if that comes first."""
        until = self._end if until is None else min(until, self._end)
        stride = milliseconds(STRIDE if self._waited is None else self._step)
        try:
            while self.now < until and not self.done:
                self._step_to(min(self.now + stride, max(self._next_look, self.now + 1), until))
        except BaseException:
            # The connection may know why SUMO has left.
            with self._sumo:
                raise

    def _step_to(self, time: int) -> None:
        simulation = self.connection.simulation
        self.connection.simulationStep(time / 1000)
        self.now = now = milliseconds(simulation.getTime())
        self._teleported.update(simulation.getStartingTeleportIDList())
        if self._waited is not None:
            self._waited.update(simulation.getPendingVehicles())
        if self._queues and now >= min(self._next_sample, self._end):
            self._queues.sample(now / 1000)
            self._next_sample = now + milliseconds(STRIDE)
        if self._stops and now >= self._next_look:
            self._stops.sample(now / 1000)
            self._next_look = now + milliseconds(LOOK_INTERVAL)
        self._beat()
        self.done = now >= self._end or (self._setup.until_empty and simulation.getMinExpectedNumber() == 0)

    def finish(self) -> Run:
        """End SUMO where it stands, and read its outputs."""
        setup, request, recorder, folder = self._setup, self._request, self._recorder, self._folder
        connection, begin = self.connection, self._begin / 1000
        with self._sumo:
            vehicle, kind = connection.vehicle, connection.vehicletype
            standing = {name: vehicle.getWaitingTime(name) for name in vehicle.getIDList()}
            people = {name: connection.person.getWaitingTime(name) for name in connection.person.getIDList()}
            pending = set(connection.simulation.getPendingVehicles())
            ending = outputs.Ending(self.now / 1000, self._step, pending, standing, people, self._teleported)
            if recorder:
                recorder.note_types(connection)
            waiting = waiting_routes(connection) if request.measure or recorder else {}
            types = vehicle_types(connection) if request.measure else {}
            classes = emission_classes(connection) if request.emissions else {}
            crossings = signalised_crossings(connection) if request.measure and setup.has_persons else set()
            loaded = len(vehicle.getLoadedIDList())
            least_scale = connection.simulation.getScale() * min(map(kind.getScale, kind.getIDList()))
            has_signals = bool(connection.trafficlight.getIDCount())
        seconds = time.perf_counter() - self._started

        collisions = None
        if request.collisions:
            collisions, on_lanes = outputs.read_collisions(folder)
            if on_lanes and not _checks_junctions(setup.options):
                raise TripsChanged(collisions)
        table = outputs.read_trips(folder, ending, setup.riders, request.movements)
        statistics = outputs.read_statistics(folder)
        if not table.ids:
            raise InputError(
                f"The scenario has no demand between {time_text(begin)} s and {time_text(ending.time)} s: "
                "no vehicle is due to depart. Check --begin and --end."
            )
        counts = {name: int(value) for name, value in statistics["vehicles"].items()}
        dropped = max(counts["loaded"] - counts["inserted"] - (loaded - counts["running"]), 0)
        if least_scale < 1:
            # SUMO's count then includes the vehicles that the user has scaled away.
            dropped = len((self._waited or set()) - set(table.ids))
        traffic = outputs.read_traffic(folder, table, waiting, types, crossings) if request.measure else None
        trips = table.trips
        if request.emissions:
            trips = outputs.with_emissions(table, self._step, classes, setup.options)
        log = (folder / outputs.MESSAGES).read_text(encoding="utf-8", errors="replace")
        run = Run(
            seed=request.seed,
            begin=begin,
            end=ending.time,
            trips=trips,
            teleports=int(statistics["teleports"]["total"]),
            dropped=dropped,
            seconds=seconds,
            traffic=traffic,
            queues=self._queues.trace() if self._queues else None,
            persons=table.persons,
            collisions=collisions,
            lights=outputs.read_lights(folder, has_signals),
            errors=logged_errors(log),
            warnings=logged_warnings(log),
        )
        return recorder.add_to(run, table, waiting, self._stops, self._step) if recorder else run


def _for_day(setup: Setup, request: Request) -> Setup:
    """With the request's demand and window."""
    options, files = dict(setup.options), setup.files
    if request.day.scale != 1:
        options["scale"] = repr(float(options.get("scale", 1)) * request.day.scale)
    if request.day.spread:
        files = days.write_day(
            Path.cwd(), files, setup.options, (setup.begin, setup.stop), request.seed, request.day.spread
        )
    if request.window:
        begin, end = request.window
        options |= {"begin": time_text(begin), "end": time_text(end)}
        setup = replace(setup, begin=begin, stop=end, until_empty=False)
    return replace(setup, options=options, files=files)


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
        "error-log": outputs.MESSAGES,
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
        options |= outputs.EMISSION_OPTIONS
    if request.collisions:
        options["collision-output"] = outputs.COLLISIONS
        if not _checks_junctions(setup.options):
            options |= _COUNT_COLLISIONS
    options |= {option: ",".join(names) for option, names in files.items()}
    return [f"--{option}={value}" for option, value in options.items()]


def _checks_junctions(options: Mapping[str, str]) -> bool:
    return is_set(options, "collision.check-junctions") and options.get("collision.action") != "none"


def _connect(setup: Setup, arguments: list[str]) -> AbstractContextManager[Any]:
    """A started simulation. Its output files are complete once the context has ended."""
    return _in_process(arguments) if setup.binary is None else _over_socket(setup.binary, arguments)


@contextmanager
def _in_process(arguments: list[str]) -> Iterator[Any]:
    import libsumo

    # SUMO takes some of a network's parts in the order of their addresses, so holes that Python has left in
    # the heap can change trips. A new thread gets a heap of its own from glibc, as empty as plain sumo's.
    with ThreadPoolExecutor(1) as loading:
        loading.submit(libsumo.start, ["sumo", *arguments]).result()
    # After an error the process ends, so there is nothing to clean up.
    yield libsumo
    libsumo.close()


@contextmanager
def _over_socket(binary: str, arguments: list[str]) -> Iterator[Any]:
    import traci

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    if "gui" in Path(binary).name.lower():
        arguments = [*arguments, "--start", "--quit-on-end"]
    process = subprocess.Popen([binary, *arguments, f"--remote-port={port}"], stdin=subprocess.DEVNULL)
    children.append(process)
    try:
        # traci.start would launch SUMO up to 60 times after a bad option, and waits a second a try.
        while True:
            try:
                connection = traci.connect(port, numRetries=0, host="127.0.0.1")
                break
            except traci.FatalTraCIError:
                if process.poll() is not None:
                    raise RuntimeError(f"{binary} ended with status {process.returncode}") from None
                time.sleep(0.01)
        yield connection
        connection.close()
        if process.wait():
            raise RuntimeError(f"{binary} ended with status {process.returncode}")
    except (traci.FatalTraCIError, ConnectionError) as error:
        # SUMO has left, and may still be writing why.
        with suppress(subprocess.TimeoutExpired):
            process.wait(5)
        raise RuntimeError(f"the connection to {binary} was lost") from error
    finally:
        process.kill()
        process.wait()
        children.remove(process)
