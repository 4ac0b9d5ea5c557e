"""Asking a controller for greens, and showing them with their minimums and change intervals."""

from __future__ import annotations

import math
import pickle
import random
import traceback
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.signals.program import GREEN, Phase
from sumo_queue.signals.sumo_time import milliseconds, steps_up, time_text
from sumo_queue.simulation.policy.records import Cabinet, Policy
from sumo_queue.simulation.policy.signal import Arrivals, Signal

#: Seconds between two questions about a green that has had its minimum.
INTERVAL = 1.0


class RunningPolicy:
    """One run's instance of a controller, and the signals that it runs. Times are in milliseconds."""

    def __init__(self, policy: Policy, seed: int, connection: Any) -> None:
        self._name, self._seed, self._connection = policy.name, seed, connection
        # A cluster's worker may have no such folder.
        self._folder = policy.folder if Path(policy.folder).is_dir() else "."
        self._step = connection.simulation.getDeltaT()
        self._now = milliseconds(connection.simulation.getTime())
        # A controller that draws from these makes the same choices when its run is repeated.
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002
        with self._users_code("as it was being made"):
            made = pickle.loads(policy.code)
            self._controller = made() if isinstance(made, type | partial) else made
        arrivals = Arrivals(connection)
        self._due = {self._cycle(cabinet, arrivals): self._now for cabinet in policy.cabinets}

    def act(self, now: int) -> int:
        """Change the lights that are due to change, and return when to call again."""
        self._now = now
        for cycle in self._due:
            while self._due[cycle] <= now:
                self._due[cycle] = now + milliseconds(steps_up(next(cycle), self._step))
        return min(self._due.values())

    def _cycle(self, cabinet: Cabinet, arrivals: Arrivals) -> Iterator[float]:
        """Runs one signal, and yields each wait in seconds."""
        signal = Signal(cabinet.signal, cabinet.greens, self._connection, arrivals)
        lights = _Lights(cabinet, self._connection)
        current = 0
        while True:
            green, started = cabinet.greens[current], self._now
            lights.show(green.state, started)
            yield green.minimum
            while (chosen := self._ask(signal, current, started)) == current:
                yield INTERVAL
            change = cabinet.changes[current, chosen]
            yield lights.wait_before((*change, Phase(0, cabinet.greens[chosen].state)), self._now)
            for phase in change:
                lights.show(phase.state, self._now)
                yield phase.duration
            current = chosen

    def _ask(self, signal: Signal, current: int, started: int) -> int:
        signal.green, signal.elapsed, signal.time = current, (self._now - started) / 1000, self._now / 1000
        where, count = f"at signal '{signal.id}' at {time_text(signal.time)} s", len(signal.greens)
        with self._users_code(where):
            chosen = self._controller.choose(signal)
        if not (isinstance(chosen, Integral) and 0 <= int(chosen) < count):
            raise InputError(
                f"Controller {self._name} chose {chosen!r} {where}. It must return a position in "
                f"signal.greens, from 0 to {count - 1}. To stay, return signal.green."
            )
        return int(chosen)

    @contextmanager
    def _users_code(self, where: str) -> Iterator[None]:
        """The user's code runs in the user's folder, and its errors say where the simulation was."""
        try:
            with chdir(self._folder):
                yield
        except (Exception, SystemExit) as error:
            frames = [
                frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != __file__
            ]
            trail = "".join(
                f"\n  in {f.name}, line {f.lineno} of {Path(f.filename).name}" for f in frames[-5:]
            )
            raise InputError(
                f"Controller {self._name} failed {where}, on seed {self._seed}: "
                f"{type(error).__name__}: {error}{trail}"
            ) from None


class _Lights:
    """Sets one signal's lights, and remembers when each link's green ended."""

    def __init__(self, cabinet: Cabinet, connection: Any) -> None:
        self._cabinet, self._set = cabinet, connection.trafficlight.setRedYellowGreenState
        self._state = ""
        self._ended: dict[int, int] = {}

    def show(self, state: str, now: int) -> None:
        for link, (old, new) in enumerate(zip(self._state, state, strict=False)):
            if new in GREEN:
                self._ended.pop(link, None)
            elif old in GREEN:
                self._ended[link] = now
        self._state = state
        self._set(self._cabinet.signal, state)

    def wait_before(self, phases: tuple[Phase, ...], now: int) -> float:
        """The seconds to stay, so that these phases cut no clearance that began before this green.

        A change interval only covers the two greens beside it, and a long crossing can outlast a short green.
        """
        starts, time = dict[int, float](), 0.0
        for phase in phases:
            for link, letter in enumerate(phase.state):
                if letter in GREEN and letter != self._state[link]:
                    starts.setdefault(link, time)
            time += phase.duration
        waits = (
            self._cabinet.intergreens.get((link, foe), -math.inf) - (now - ended) / 1000 - start
            for link, ended in self._ended.items()
            for foe, start in starts.items()
        )
        return max([0.0, *waits])
