"""A simulation in a process of its own, since libsumo holds only one, and the sensors that read it."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from sumo_queue.errors import InputError
from sumo_queue.signals.sumo_time import milliseconds, steps_up
from sumo_queue.simulation.policy.records import Cabinet
from sumo_queue.simulation.policy.running import Control
from sumo_queue.simulation.policy.signal import Reading, Sensors
from sumo_queue.simulation.runs import Request, Run
from sumo_queue.simulation.simulate import Setup, Simulation

#: Each signal's green, and the millisecond at which it starts.
Greens = list[tuple[int, float]]


class SteppedRun:
    """The part of a `Session` that lives beside SUMO."""

    def __init__(self, setup: Setup, request: Request, cabinets: Sequence[Cabinet]) -> None:
        self._simulation = Simulation(setup, request)
        self._control = Control(cabinets, self._simulation.connection)
        self._wanted: dict[str, int] = {}

    def step(
        self, wanted: Mapping[str, int], seconds: float, readings: Sequence[tuple[Any, ...]]
    ) -> tuple[int, bool, Greens, list[Any]]:
        """Returns the millisecond, whether the run is over, the signals' greens, and the readings."""
        simulation, control = self._simulation, self._control
        self._wanted |= wanted
        until = simulation.now + milliseconds(steps_up(seconds, control.step))
        while simulation.now < until and not simulation.done:
            simulation.advance(int(min(control.follow(self._wanted, simulation.now), until)))
        # A change that could begin just now waits for the caller's next choice.
        control.follow({}, simulation.now)
        greens = [(signal.green, signal.green_from) for signal in control.signals.values()]
        return simulation.now, simulation.done, greens, [control.sensors.read(*one) for one in readings]

    def read(self, reading: Callable[..., Reading], arguments: Sequence[Any]) -> Reading:
        return self._control.sensors.read(reading, *arguments)

    def finish(self) -> Run:
        return self._simulation.finish()


class RemoteSensors(Sensors):
    """The sensors of a `SteppedRun`, from another process. `call` calls one of its methods."""

    def __init__(self, call: Callable[..., Any], cabinets: Sequence[Cabinet]) -> None:
        super().__init__(_RemoteName(self, ()), cabinets, 0)
        self._call = call
        self.ended = False
        self._asked: dict[tuple[Any, ...], None] = {}

    def step(self, wanted: Mapping[str, int], seconds: float) -> tuple[bool, Greens]:
        """What was read after the last step is likely to be read again, so it comes in the same message."""
        expected, self._asked = list(self._asked), {}
        now, done, greens, found = self.call("step", wanted, seconds, expected)
        self.now, self._readings = now, dict(zip(expected, found, strict=True))
        return done, greens

    def latest(self, reading: Callable[..., Reading], *arguments: Any) -> Reading:
        key = (reading, *arguments)
        self._asked[key] = None
        found: Reading = self._readings[key] if key in self._readings else super().latest(*key)
        return found

    def call(self, method: str, *arguments: Any) -> Any:
        if self.ended:
            raise InputError("This run of the session has ended, and SUMO with it. Ask before it is closed.")
        return self._call(method, *arguments)

    def read(self, reading: Callable[..., Reading], *arguments: Any) -> Reading:
        found: Reading = self.call("read", reading, arguments)
        return found


@dataclass(frozen=True)
class _RemoteName:
    """Stands for TraCI's API, or for a name in it, such as `vehicle.getSpeed`."""

    _sensors: Sensors
    _path: tuple[str, ...]

    def __getattr__(self, name: str) -> _RemoteName:
        if name.startswith("_"):
            raise AttributeError(name)
        return _RemoteName(self._sensors, (*self._path, name))

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        answer, error = self._sensors.read(_traci_call, self._path, arguments, keywords)
        if error:
            raise InputError(f"TraCI's {'.'.join(self._path)} failed: {error}")
        return pickle.loads(answer)


def _traci_call(
    sensors: Sensors, path: Sequence[str], arguments: Sequence[Any], keywords: Mapping[str, Any]
) -> tuple[bytes, str]:
    """The pickled answer, or the error. One that was raised here would end the simulation."""
    try:
        return pickle.dumps(reduce(getattr, path, sensors.connection)(*arguments, **keywords)), ""
    except Exception as error:
        return b"", f"{type(error).__name__}: {error}"
