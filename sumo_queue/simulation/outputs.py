"""SUMO's output files, streamed into arrays: trips, people, emissions, lanes and lights; and its log."""

from __future__ import annotations

import re
from array import array
from collections import Counter
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from operator import itemgetter
from pathlib import Path
from xml.parsers import expat

import numpy as np

from sumo_queue.errors import SumoQueueError
from sumo_queue.scenario.installation import run_tool
from sumo_queue.simulation.days import REPEAT
from sumo_queue.simulation.folder import computed_once
from sumo_queue.simulation.runs import Floats, LightChanges, Persons, Traffic, Trips, VehicleMix

TRIPS = "trips.xml"
ROUTES = "routes.xml"
LANES = "lanes.xml"
STATISTICS = "statistics.xml"
WALKS = "walks.xml"
COLLISIONS = "collisions.xml"
EXITS = "exits.xml"
LIGHTS = "lights.xml"
MESSAGES = "messages.log"
FILES = (TRIPS, ROUTES, LANES, STATISTICS, WALKS, COLLISIONS, EXITS, LIGHTS, MESSAGES)
_TRIP_NUMBERS = ("duration", "timeLoss", "waitingTime", "waitingCount", "routeLength")
_DRIVING = ("departPos", "departSpeed", "speedFactor", "routeLength")
#: The kinds of collision that SUMO finds only with collision.check-junctions.
_IN_JUNCTIONS = {"junction", "junctionPedestrian", "crossing", "walkingarea"}
_CHUNK = 1 << 20
_LABEL_STARTS = (b' actType="', b' tripId="', b' line="', b' lines="', b' intended="', b"<param ", b" <!--")
_LABEL = re.compile(rb' (?:actType|tripId|lines?|intended)=".*?"(?= \w+="|/?>)|<param .*/>| <!--.*-->')
_BARE_AMPERSAND = re.compile(rb"&(?!#?\w+;)")
_LIGHT = re.compile(r'<tlsState time="([^"]*)" id="(.*?)" programID=".*?" phase="-?\d+" state="(\w*)"')
#: Handing out the devices by chance would shift the draws of other devices, and so change trips.
EMISSION_OPTIONS = {
    "device.emissions.probability": "1",
    "device.emissions.deterministic": "true",
    "emissions.volumetric-fuel": "false",
}


def stream(path: Path, start: Callable[[str, dict[str, str]], None]) -> None:
    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    try:
        with path.open("rb") as file:
            while lines := file.read(_CHUNK) + file.readline():
                parser.Parse(_well_formed(lines), False)
        parser.Parse(b"", True)
    except (OSError, expat.ExpatError) as error:
        raise _cut_short(path) from error


def _well_formed(lines: bytes) -> bytes:
    """SUMO writes some of the user's labels and ids unescaped. The labels are not needed."""
    if any(word in lines for word in _LABEL_STARTS):
        lines = _LABEL.sub(b"", lines)
    return _BARE_AMPERSAND.sub(b"&amp;", lines) if b"&" in lines else lines


def _cut_short(path: Path) -> SumoQueueError:
    return SumoQueueError(f"SUMO's output {path} is missing or cut short. Is that disk full?")


def read_lights(folder: Path, has_signals: bool) -> LightChanges:
    """SUMO writes ids and names here as they are, so with an & among them the file is not XML."""
    changes = []
    if has_signals:
        path = folder / LIGHTS
        text = path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""
        if not text.rstrip().endswith("</tlsStates>"):
            raise _cut_short(path)
        changes = _LIGHT.findall(text)
    states: dict[tuple[str, str], int] = {}
    shown = [states.setdefault(change[1:], len(states)) for change in changes]
    return LightChanges(tuple(states), np.array(shown, np.int32), np.array([c[0] for c in changes], float))


@dataclass(frozen=True)
class Ending:
    """What only the running simulation could tell about its trips."""

    time: float
    step: float
    #: The vehicles that SUMO was trying to insert.
    pending: Container[str]
    #: For each vehicle and person on the road, the seconds since they last moved.
    standing: Mapping[str, float]
    people_standing: Mapping[str, float]
    teleported: Container[str]


@dataclass(frozen=True)
class TripTable:
    trips: Trips
    ids: list[str]
    #: How many vehicles of each type entered.
    types: Counter[str]
    persons: Persons
    #: If asked for, each trip's starting position and speed, speed factor, distance, and time without loss.
    driving: Floats
    #: Each trip's grams of carbon dioxide and of fuel, as far as it had an emission device.
    emitted: Floats


def read_trips(folder: Path, ending: Ending, riders: Mapping[str, int], driving: bool) -> TripTable:
    rows, ids, entered = array("d"), list[str](), Counter[str]()
    types: dict[str, int] = {}
    people, details = PersonReader(ending.people_standing), array("d")
    #: By row, where the vehicle has an emission device.
    emitted: dict[int, tuple[str, str]] = {}
    numbers = itemgetter(*_TRIP_NUMBERS)

    def start(tag: str, row: dict[str, str]) -> None:
        if tag == "emissions":
            emitted.setdefault(len(ids) - 1, (row["CO2_abs"], row["fuel_abs"]))
            return None
        if tag != "tripinfo":
            return people.add(tag, row)
        name, depart, wait = row["id"], float(row["depart"]), float(row["departDelay"])
        # A vehicle that still waits for a person, a container or a split has a row, but was never due.
        if depart < 0 and wait > ending.step and name not in ending.pending:
            emitted.setdefault(len(ids) - 1, ("0", "0"))
            return None
        due = (depart if depart >= 0 else ending.time) - wait
        finished = float(row["arrival"]) >= 0 and not row.get("vaporized")
        kind = types.setdefault(row["vType"].removesuffix(f"@{name}"), len(types))
        rows.extend((due, wait, *map(float, numbers(row)), depart >= 0, finished, kind))
        ids.append(name)
        entered[row["vType"]] += depart >= 0
        if driving:
            details.extend([float(row[name]) for name in _DRIVING])
            details.append(float(row["duration"]) - float(row["timeLoss"]) - float(row["stopTime"]))
        return None

    stream(folder / TRIPS, start)
    *times, halts, length, departed, finished, kinds = np.array(rows).reshape(-1, 10).T
    # Rounded half up to hundredths, as in SUMO's default output, so that figures can be checked against it.
    due, wait, duration, loss, halted = ((np.rint(column * 1000) + 5) // 10 / 100 for column in times)
    persons, on_board = people.finish(ids, duration, loss)
    held = held_outside(wait, ending.step)
    grams = np.zeros((len(ids), 2))
    emitted.pop(-1, None)
    grams[list(emitted)] = np.array(list(emitted.values()), float).reshape(-1, 2) / 1000
    trips = Trips(
        due=due,
        entry_wait=wait,
        duration=duration,
        time_loss=loss,
        finished=finished.astype(bool),
        id=np.array([name.encode() for name in ids], dtype=np.bytes_),
        type=kinds.astype(np.int32),
        types=tuple(types),
        riders=np.array([stated_riders(name, riders) for name in ids] if riders else [], dtype=np.int32),
        persons=on_board.astype(np.float32),
        stops=halts + (held > 0),
        route_length=length.clip(0).round(2),
        stood=halted + held,
        standing=np.where(departed, [ending.standing.get(name, 0.0) for name in ids], held),
        teleported=np.array([name in ending.teleported for name in ids], dtype=bool),
    )
    return TripTable(trips, ids, entered, persons, np.array(details).reshape(-1, 5), grams)


def held_outside(entry_wait: Floats, step: float) -> Floats:
    """The wait to enter, less the wait for the first step after the due time, which every vehicle has."""
    return np.floor(entry_wait / step + 1e-6) * step


def read_statistics(folder: Path) -> dict[str, dict[str, str]]:
    found: dict[str, dict[str, str]] = {}
    stream(folder / STATISTICS, found.__setitem__)
    return found


def read_collisions(folder: Path) -> tuple[int, bool]:
    """How many were inside junctions, and whether any was of a kind that SUMO finds without being asked."""
    found: list[dict[str, str]] = []
    stream(folder / COLLISIONS, lambda tag, row: found.append(row) if tag == "collision" else None)
    inside = sum(row["lane"].startswith(":") or row["type"] in _IN_JUNCTIONS for row in found)
    return inside, any(row["type"] not in _IN_JUNCTIONS for row in found)


def driven_part(vehicle: Mapping[str, str]) -> slice:
    """The part of its route that a vehicle in the route output was to drive."""
    first, last = (vehicle.get(name, "") for name in ("departEdge", "arrivalEdge"))
    return slice(int(first) if first.isdigit() else 0, int(last) + 1 if last.isdigit() else None)


def read_traffic(
    folder: Path,
    table: TripTable,
    waiting: Mapping[str, tuple[str, ...]],
    types: Mapping[str, VehicleMix],
    crossings: Container[str],
) -> Traffic:
    """`waiting` has the routes of the vehicles that never entered, which SUMO does not write."""
    routes: dict[str, int] = {}
    route_of: dict[str, int] = {}
    vehicle, driven = "", slice(None)

    def start_route(tag: str, row: dict[str, str]) -> None:
        nonlocal vehicle, driven
        if tag in ("vehicle", "person", "container"):
            vehicle = row["id"] if tag == "vehicle" else ""
            driven = driven_part(row)
        elif tag == "route" and vehicle:
            route_of[vehicle] = routes.setdefault(" ".join(row["edges"].split()[driven]), len(routes))

    stream(folder / ROUTES, start_route)
    for name in table.ids:
        if name not in route_of and waiting.get(name):
            route_of[name] = routes.setdefault(" ".join(waiting[name]), len(routes))
    route = np.array([route_of.get(name, -1) for name in table.ids], dtype=np.int64)
    routed = route >= 0

    lanes, totals = [], array("d")

    def start_lane(tag: str, row: dict[str, str]) -> None:
        if tag == "lane":
            lanes.append(row["id"])
            totals.extend(_lane_totals(row))

    stream(folder / LANES, start_lane)
    left, spent, loss = np.array(totals).reshape(-1, 3).T.copy()
    # A vehicle that SUMO has changed has a type of its own, named type@vehicle.
    ran = [(types.get(name) or types[name.rpartition("@")[0]], n) for name, n in table.types.items()]
    weights = [n for _, n in ran] if table.types.total() else None
    mix = np.average([astuple(kind) for kind, _ in ran], axis=0, weights=weights)
    pedestrians = _pedestrians(folder, crossings) if crossings else {}
    return Traffic(
        routes=tuple(tuple(edges.split()) for edges in routes),
        route=route[routed],
        due=table.trips.due[routed],
        entry_wait=table.trips.entry_wait[routed],
        vehicles=VehicleMix(*(round(float(value), 9) for value in mix)),
        lanes=tuple(lanes),
        left=left,
        time_spent=spent,
        time_loss=loss,
        people=table.trips.people[routed],
        crossings=tuple(pedestrians),
        pedestrians=np.array(list(pedestrians.values())),
    )


def _pedestrians(folder: Path, crossings: Container[str]) -> dict[str, float]:
    counts = {}

    def start(tag: str, row: dict[str, str]) -> None:
        if tag == "lane" and row["id"] in crossings:
            counts[row["id"]] = float(row["entered"])

    stream(folder / WALKS, start)
    return counts


def _lane_totals(row: Mapping[str, str]) -> tuple[float, float, float]:
    """Vehicles that left, time spent and time loss, with each vehicle on the lane that its front is on.

    SUMO's own totals count a vehicle on every lane that it overlaps, which is several at short lanes.
    """
    left, seconds, loss, speed, overlap, front = (
        float(row.get(name, 0))
        for name in ("left", "sampledSeconds", "timeLoss", "speed", "overlapDensity", "density")
    )
    if not (overlap and speed and seconds and "distance" in row):
        return left, seconds, loss
    spent = seconds * front / overlap
    free_pace = (seconds - loss) / (speed * seconds)
    return left, spent, min(max(spent - free_pace * float(row["distance"]), 0.0), spent)


def stated_riders(vehicle: str, riders: Mapping[str, int]) -> int:
    """A vehicle's personNumber. SUMO adds `.N` to an id for a flow's vehicles, and for scaled demand."""
    while vehicle not in riders:
        vehicle, numbered = re.subn(rf"[.{REPEAT}]\d+$", "", vehicle)
        if not numbered:
            return 0
    return riders[vehicle]


class PersonReader:
    """The delay of the people in SUMO's <personinfo> rows. Takes the tripinfo file's elements, in order."""

    def __init__(self, standing: Mapping[str, float]) -> None:
        """`standing` has the seconds for which each person had not moved as the run ended."""
        self._standing, self._person = standing, ""
        self._due, self._walking, self._riding = array("d"), array("d"), array("d")
        #: Each ride's person, vehicle, seconds on board, and whether it was still under way at the end.
        self._rides: list[tuple[int, str, float, bool]] = []
        self._started = False

    def add(self, tag: str, row: Mapping[str, str]) -> None:
        if tag in ("personinfo", "containerinfo"):
            self._started = tag == "personinfo" and float(row["depart"]) >= 0
            if self._started:
                self._person = row["id"]
                self._due.append(float(row["depart"]))
                self._walking.append(np.nan)
                self._riding.append(np.nan)
        elif tag == "walk" and self._started and float(row["depart"]) >= 0:
            # SUMO gives an unfinished walk no time loss, but it does give the time spent standing.
            # Before 1.24 it does not, and only the last halt is known.
            stood = row.get("waitingTime", self._standing.get(self._person, 0.0))
            _add_delay(self._walking, row["timeLoss"] if float(row["arrival"]) >= 0 else stood)
        elif tag == "ride" and self._started and float(row["waitingTime"]) >= 0:
            _add_delay(self._riding, row["waitingTime"])
            _add_delay(self._riding, row["timeLoss"])
            on_board, unfinished = max(float(row["duration"]), 0.0), float(row["timeLoss"]) < 0
            self._rides.append((len(self._due) - 1, row["vehicle"], on_board, unfinished))

    def finish(self, vehicles: Sequence[str], duration: Floats, time_loss: Floats) -> tuple[Persons, Floats]:
        """The persons, and the mean number of them on board each of the vehicles."""
        riding, on_board = np.array(self._riding), np.zeros(len(vehicles))
        position = {name: k for k, name in enumerate(vehicles)} if self._rides else {}
        for person, vehicle, seconds, unfinished in self._rides:
            if (k := position.get(vehicle)) is None:
                continue
            on_board[k] += min(seconds / duration[k], 1.0) if duration[k] else 1.0
            if unfinished:
                # SUMO does not say how much of the vehicle's loss came after boarding. Charging the most
                # that it can be leaves a plan nothing to gain by holding the vehicle.
                riding[person] += min(time_loss[k], seconds)
        walking = np.array(self._walking)
        travels = ~(np.isnan(walking) & np.isnan(riding))
        return Persons(np.array(self._due)[travels], walking[travels], riding[travels]), on_board


def _add_delay(delays: array[float], seconds: str | float) -> None:
    """Add to the last person's delay. SUMO writes -1 for a time that it does not know."""
    delays[-1] = (0.0 if np.isnan(delays[-1]) else delays[-1]) + max(float(seconds), 0.0)


def with_emissions(
    table: TripTable, step: float, classes: Mapping[str, str], options: Mapping[str, str]
) -> Trips:
    """The trips, also charged for idling while they wait to enter, or starving a road would look clean.

    `classes` has each vehicle type's emission class.
    """
    trips, waited = table.trips, held_outside(table.trips.entry_wait, step)
    model = tuple(f"--{name}={value}" for name, value in options.items() if name.startswith("phemlight-"))
    rates = np.zeros((len(trips.types), 2))
    for kind in np.unique(trips.type[waited > 0]).tolist():
        name = classes[trips.types[kind]]
        kept = Path.cwd().parent / f"idling-{name.encode().hex()}"
        rates[kind] = computed_once(kept, partial(_idling, name, model))
    co2, fuel = (table.emitted.T + rates[trips.type].T * waited).round(3)
    return replace(trips, co2=co2, fuel=fuel)


def _idling(emission_class: str, model: tuple[str, ...]) -> tuple[float, float]:
    """Grams a second at a standstill. TraCI tells this only for a vehicle that is on the road."""
    at_rest = [f"--{quantity}-{bound}=0" for quantity in "vas" for bound in ("min", "max")]
    table = Path("idling.csv").absolute()
    run_tool("emissionsMap", [f"--emission-class={emission_class}", *at_rest, *model, "-o", table.name])
    milligrams = dict(line.split(";")[-2:] for line in table.read_text(encoding="utf-8").split())
    return float(milligrams["CO2"]) / 1000, float(milligrams["fuel"]) / 1000


# What SUMO logged in a run: its errors, and in plain words those of its warnings that change the result.

#: Of a run's distinct errors, and of its kinds of warning, no more than this many are kept.
MOST_MESSAGES = 12
#: By what SUMO says: the thing that it names first, and our sentence about those.
_PLAIN = {
    r"No route for vehicle|.* has no (valid )?route|.* is not allowed to depart": (
        "vehicle",
        "SUMO found no way to the destination for {}. Such a vehicle drives only part of its trip, or none.",
    ),
    r"Teleporting .*; waited too long": (
        "vehicle",
        "In one run SUMO teleported {}, stuck in traffic. A teleport hides delay.",
    ),
    r"(Teleporting|Removing) .*collision": (
        "vehicle",
        "In one run SUMO took {} off the road after a collision.",
    ),
    r"Person .* is jammed": (
        "pedestrian",
        "In one run SUMO let {} push through a jam, in which real people would have waited.",
    ),
    r"At \w+ tlLogic .* has no controlling detector": (
        "signal",
        "At {}, a phase or a movement has no detector, so its traffic cannot call or extend a green.",
    ),
    r"Missing green phase": ("signal", "At {}, a movement never has a green."),
}
_HARMLESS = re.compile(
    "|".join(
        (
            # Said when the scenario loads, which also counts the trips that SUMO never reads.
            r"Route file should be sorted|Undefined end for|Flow .* has no instances",
            # Each comes with one of those above.
            r"No connection between edge '[^']*' and edge '[^']*' found\.$",
            r"Vehicle .* (ends teleporting|teleports beyond)",
            # The safety check and the comparison have their own accounts of these.
            r"Unsafe green phase|Missing yellow phase|Vehicle .*collision with",
            # They change no trip, or only a moment of one.
            r"Vehicle .* (performs emergency|is inserted|does not supply)|Choosing new speed factor",
            r"Unused states|Found root element|Ids of internal routes|Not using public transport line",
            r"No valid detector length|Cannot build detector of length|(Ignoring|Missing) argument",
            r".*(deprecated|may cause collisions|SUMO_HOME|projection|SSM|ssm device|[Ss]hape of)",
            # They are about the detectors that we have added.
            r".*'sumo-queue-\d+'.*etector|.*etector.*'sumo-queue-\d+'",
        )
    )
)
_NAME = re.compile(r"'([^']*?)(?:'|, linkIndex)")


def logged_errors(log: str) -> tuple[str, ...]:
    """The distinct errors in a log of SUMO's."""
    errors = re.findall(r"^Error: (.*(?:\n .*)*)", log, re.MULTILINE)
    return tuple(dict.fromkeys(error.strip() for error in errors))[:MOST_MESSAGES]


def logged_warnings(log: str) -> tuple[tuple[str, str], ...]:
    """The kind of each warning that matters, and one sentence for all of that kind.

    A warning that is not known to be harmless is quoted.
    """
    by_kind: dict[str, list[str]] = {}
    for text in re.findall(r"^Warning: (.*)", log, re.MULTILINE):
        if not _HARMLESS.match(text):
            known = next((pattern for pattern in _PLAIN if re.match(pattern, text)), None)
            by_kind.setdefault(known or re.sub(r"'[^']*'|-?\d[\d.,]*", "_", text), []).append(text.strip())
    return tuple((kind, _sentence(kind, texts)) for kind, texts in by_kind.items())[:MOST_MESSAGES]


def _sentence(kind: str, texts: list[str]) -> str:
    if kind not in _PLAIN:
        more = f" (And {len(texts) - 1:,} more of the kind.)" if len(texts) > 1 else ""
        # Our runs ask for six decimals.
        quoted = re.sub(r"(?<==)(-?\d+\.\d\d)\d{4}", r"\1", texts[0])
        return f"SUMO warned: {quoted}{more}"
    thing, sentence = _PLAIN[kind]
    first, *others = dict.fromkeys(found[1] if (found := _NAME.search(text)) else text for text in texts)
    return sentence.format(
        f"{len(others) + 1:,} {thing}s (such as '{first}')" if others else f"{thing} '{first}'"
    )
