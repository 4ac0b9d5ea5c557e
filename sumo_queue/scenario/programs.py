"""Which signal programs are active once SUMO has loaded a list of files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from sumo_queue.scenario.plan import FORMAT_KEY, PLAN_FORMAT, Phase, Program
from sumo_queue.scenario.xml import Element

_LETTERS = set("rRyYgGsuoO")


@dataclass
class ProgramBuilder:
    """Takes elements in the order that SUMO loads them. A signal's last program is its active one."""

    begin: float
    #: Active programs that other files loaded, by signal. A <tlLogic> with no phases may change them.
    inherited: Mapping[str, Program] = field(default_factory=dict)
    #: Every program by signal and programID, and each signal's active programID.
    loaded: dict[tuple[str, str], Program] = field(default_factory=dict)
    active: dict[str, str] = field(default_factory=dict)
    #: Where each program was defined or last changed.
    source: dict[tuple[str, str], Element] = field(default_factory=dict)
    #: Signals that a WAUT switches, with its id.
    switched: dict[str, str] = field(default_factory=dict)
    _logic: Element | None = None
    _phases: list[Phase] = field(default_factory=list)
    #: Each WAUT's own element and its switches.
    _wauts: dict[str, list[Element]] = field(default_factory=dict)

    def add(self, element: Element) -> None:
        tag, get = element.tag, element.attributes.get
        if self._logic is not None and element.depth <= self._logic.depth:
            self.end_of_file()
        if tag == "phase" and self._logic is None:
            raise element.error("a <phase> stands outside any <tlLogic>.")
        if tag == "tlLogic":
            self._logic, self._phases = element, []
        elif tag == "phase":
            self._phases.append(_phase(element))
        elif tag == "param" and get("key") == FORMAT_KEY and get("value") != str(PLAN_FORMAT):
            raise element.error(f"the plan has format {get('value')}, which needs a newer sumo-queue.")
        elif tag == "WAUT":
            self._wauts[element["id"]] = [element]
        elif tag == "wautSwitch" and self._wauts:
            self._wauts[next(reversed(self._wauts))].append(element)
        elif tag == "wautJunction":
            signal, waut = element["junctionID"], element["wautID"]
            self.switched[signal] = waut
            if (
                waut in self._wauts
                and (signal, name := _program_at(self.begin, *self._wauts[waut])) in self.loaded
            ):
                self.active[signal] = name

    def end_of_file(self) -> None:
        logic, self._logic = self._logic, None
        if logic is None:
            return
        get = logic.attributes.get
        signal, name = key = logic["id"], get("programID", "<unknown>")
        offset = self.begin if get("offset") == "begin" else logic.time("offset") if get("offset") else 0.0
        self.source[key] = logic
        if name == "off":
            self.loaded[key] = Program(signal, tuple(self._phases), offset, "off", name)
        elif not self._phases and get("type") not in ("rail_signal", "rail_crossing"):
            if key not in self.loaded and signal in self.inherited and self.inherited[signal].id == name:
                self.loaded[key] = self.inherited[signal]
                self.active.setdefault(signal, name)
            if key not in self.loaded:
                raise logic.error(
                    f"signal '{signal}' has no phases, and no program '{name}' in force to shift."
                )
            if get("offset"):
                self.loaded[key] = replace(self.loaded[key], offset=offset)
            return
        elif key in self.loaded:
            raise logic.error(f"signal '{signal}' already has a program '{name}'. Use another programID.")
        else:
            _check_phases(logic, self._phases)
            self.loaded[key] = Program(signal, tuple(self._phases), offset, get("type", "static"), name)
        self.active[signal] = name

    def programs(self) -> tuple[Program, ...]:
        return tuple(self.loaded[key] for key in self.active.items())


def _program_at(now: float, waut: Element, *switches: Element) -> str:
    """The programID that a WAUT has switched to by `now`."""
    reference = waut.time("refTime") if "refTime" in waut.attributes else 0.0
    past = [switch["to"] for switch in switches if reference + switch.time("time") <= now]
    return past[-1] if past else waut["startProg"]


def _phase(element: Element) -> Phase:
    get = element.attributes.get
    duration, state = element.time("duration"), element["state"]
    if duration <= 0:
        raise element.error(f"a phase lasts {duration:g} s. Durations must be above zero.")
    if not state or set(state) - _LETTERS:
        raise element.error(f"the state '{state}' may only hold the letters r, y, g, G, s, u, o and O.")
    # SUMO reads -1 as "not set".
    least, most = (element.time(name) if get(name) else -1.0 for name in ("minDur", "maxDur"))
    try:
        following = tuple(int(index) for index in get("next", "").split() if int(index) >= 0)
    except ValueError:
        raise element.error(f"next='{get('next')}' is not a list of phase numbers.") from None
    return Phase(
        duration,
        state,
        least if least >= 0 else None,
        most if most >= 0 else None,
        get("name", ""),
        following,
    )


def _check_phases(logic: Element, phases: list[Phase]) -> None:
    if len({len(phase.state) for phase in phases}) > 1:
        raise logic.error(f"the states of signal '{logic['id']}' differ in length.")
    if any(index >= len(phases) for phase in phases for index in phase.next):
        raise logic.error(f"a 'next' of signal '{logic['id']}' names a phase that does not exist.")
