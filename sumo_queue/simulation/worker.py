"""The parent's side of a worker process: sending a run, noticing a crash or a hang, trying again."""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

import sumo_queue
from sumo_queue.errors import InputError, SumoQueueError
from sumo_queue.scenario.installation import environment, missing_library
from sumo_queue.simulation.outputs import logged_errors
from sumo_queue.simulation.runs import Request, Run
from sumo_queue.simulation.simulate import Failure, Setup
from sumo_queue.writing import write_error

ATTEMPTS = 3
#: A SUMO that neither loads nor simulates five more seconds in this time has hung.
HANG_SECONDS = 600.0
_LOG_LINES = 12
_CANCELLED = "The run was cancelled."


class Worker:
    """Runs one request at a time in a process of its own, which is started when first needed."""

    def __init__(self, setup: Setup, inputs: Path) -> None:
        self._setup, self._inputs = setup, inputs
        self._process: subprocess.Popen[bytes] | None = None
        self._starting = threading.Lock()
        self._closed = False

    def run(self, request: Request, wanted: Callable[[], bool] = lambda: True) -> Run:
        """The finished run. It is given up as soon as `wanted` says no."""
        failures = []
        for _ in range(ATTEMPTS):
            answer = self._attempt(request, wanted)
            if isinstance(answer, Run):
                return answer
            self._stop()
            if isinstance(answer, SumoQueueError):
                raise answer
            log = self._log.read_text(encoding="utf-8", errors="replace")[-20_000:]
            if message := missing_library(log + answer.reason):
                raise SumoQueueError(message)
            reason = answer.reason.rstrip(".")
            failures.append(_complaint(log, answer))
            # An error in the inputs comes back word for word. One such as a port in use does not.
            if len(failures) > 1 and failures[-1] and failures[-1] == failures[-2]:
                raise InputError(f"SUMO cannot run the scenario: {failures[-1]}")
        tail = "\n".join(log.strip().splitlines()[-_LOG_LINES:])
        raise SumoQueueError(
            f"SUMO failed {ATTEMPTS} times on seed {request.seed}: {reason}. "
            + (f"Its log ends:\n{tail}" if tail else "Its log is empty.")
        )

    def close(self) -> None:
        """End the process, even in the middle of a run. Any thread may call this."""
        self._closed = True
        self._stop()

    def _attempt(self, request: Request, wanted: Callable[[], bool]) -> Run | SumoQueueError | Failure:
        process = self._start()
        assert process.stdin is not None
        # A process that has died is noticed below, by its closed pipe.
        with suppress(OSError, ValueError):
            process.stdin.write(pickle.dumps((self._setup, request)))
            process.stdin.flush()
        try:
            while (answer := self._answers.get(timeout=HANG_SECONDS)) is None:
                if not wanted():
                    return SumoQueueError(_CANCELLED)
        except queue.Empty:
            return Failure(f"it made no progress for {HANG_SECONDS:g} s")
        if isinstance(answer, EOFError):
            self._stop()
            return Failure(f"it crashed with exit status {process.wait()}")
        return answer

    def _start(self) -> subprocess.Popen[bytes]:
        with self._starting:
            if self._closed:
                raise SumoQueueError(_CANCELLED)
            if self._process is None:
                try:
                    folder = Path(tempfile.mkdtemp(prefix="worker-", dir=self._inputs))
                    self._log = folder / "sumo.log"
                    log = self._log.open("ab")
                except OSError as error:
                    raise write_error(self._inputs, error) from error
                with log:
                    self._process = subprocess.Popen(
                        [sys.executable, "-P", "-m", "sumo_queue.simulation.worker_main"],
                        stdin=subprocess.PIPE,
                        stdout=subprocess.PIPE,
                        stderr=log,
                        cwd=folder,
                        env=_environment(self._setup.binary),
                        # Ctrl-C is for the parent, which then ends its workers.
                        start_new_session=True,
                        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                    )
                self._answers: queue.SimpleQueue[Run | SumoQueueError | EOFError | Failure | None]
                self._answers = queue.SimpleQueue()
                threading.Thread(
                    target=_relay, args=(self._process.stdout, self._answers), daemon=True
                ).start()
            return self._process

    def _stop(self) -> None:
        with self._starting:
            process, self._process = self._process, None
        if process is None or process.stdin is None:
            return
        # A closed pipe lets the worker end the user's SUMO before it ends itself.
        with suppress(OSError):
            process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            process.wait(1.0)
        process.kill()
        process.wait()


def _relay(pipe: IO[bytes], answers: queue.SimpleQueue[object]) -> None:
    with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            answers.put(pickle.load(pipe))
    answers.put(EOFError())


def _environment(binary: str | None) -> dict[str, str]:
    """The worker imports what this process imports, however that was put on the path."""
    paths = [entry for entry in sys.path[1:] if Path(entry).is_absolute()]
    paths.append(str(Path(sumo_queue.__file__).parent.parent))
    return {
        **environment(binary),
        "PYTHONPATH": os.pathsep.join(paths),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }


def _complaint(log: str, failure: Failure) -> str:
    """SUMO's own words about its inputs, if it had any."""
    errors = list(logged_errors(log))
    if failure.from_sumo:
        errors.append(failure.reason.strip())
    return "\n".join(dict.fromkeys(errors))
