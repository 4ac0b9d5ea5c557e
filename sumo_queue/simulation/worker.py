"""A clean process for each run: starting it, noticing a crash or a hang, and trying again.

libsumo keeps settings from one simulation to the next, and its trips can depend on what its process did
before. So no process simulates twice. Each is a fork of a template that has only imported the modules, which
takes milliseconds. One template serves all the studies of the calling process.
"""

from __future__ import annotations

import atexit
import os
import pickle
import queue
import re
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import sumo_queue
from sumo_queue.errors import InputError, SumoQueueError
from sumo_queue.scenario.installation import environment, missing_library, sumo_version
from sumo_queue.simulation.outputs import logged_errors
from sumo_queue.simulation.runs import Request, Run
from sumo_queue.simulation.simulate import STACKS, Failure, Setup, TripsChanged
from sumo_queue.writing import write_error

ATTEMPTS = 3
#: A run that neither loads nor simulates five more seconds in this time has hung.
HANG_SECONDS = 600.0
#: So has a controller that takes this long over one choice.
CHOICE_SECONDS = 50.0
CAN_FORK = hasattr(os, "fork")
_POLL_SECONDS = 0.2
_LOG_LINES = 12
_CANCELLED = "The run was cancelled."
_NUMBER = struct.Struct("q")
#: In a stack that faulthandler has written: the line of the function that `RunningPolicy.act` waits for.
_IN_CHOOSE = re.compile(r'line (\d+) in \S+\n(?:  File ".*running.py".*\n)*  File ".*running.py".* in act\n')


@dataclass(frozen=True)
class _Process:
    requests: IO[bytes]
    answers: IO[bytes]
    #: Kills it if it still runs, and returns its exit status.
    end: Callable[[], int | None]


class _Template:
    """The process that is forked. It is started when it is needed, and ends when it has long been idle."""

    def __init__(self, modules: Iterable[str] = ()) -> None:
        self.modules, self._lock = dict.fromkeys(modules), threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def fork(self, log: IO[bytes]) -> _Process:
        (their_input, requests), (answers, their_output) = os.pipe(), os.pipe()
        files = [their_input, their_output, log.fileno()]
        with self._lock:
            fork = self._ask(0, files) if self._process else None
            if fork is None:
                self._start(log)
                fork = self._ask(0, files)
            parent = self._process
        os.close(their_input)
        os.close(their_output)

        def end() -> int | None:
            with self._lock:
                return self._ask(fork) if fork and self._process is parent else None

        # If the template could not start, the pipes are closed, as after any crash, and the log says why.
        return _Process(os.fdopen(requests, "wb"), os.fdopen(answers, "rb"), end)

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            self._socket.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(1.0)

    def _start(self, log: IO[bytes]) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._process = _python(["template", *self.modules], theirs.fileno(), log, log)

    def _ask(self, number: int, files: Sequence[int] = ()) -> int | None:
        """None if the template has ended."""
        try:
            if files:
                socket.send_fds(self._socket, [_NUMBER.pack(number)], files)
            else:
                self._socket.sendall(_NUMBER.pack(number))
            return int(_NUMBER.unpack(self._socket.recv(_NUMBER.size))[0])
        except BaseException as error:
            # After Ctrl-C, too, the answers would be out of step with the questions.
            self.close()
            if isinstance(error, OSError | struct.error):
                return None
            raise


#: The first is for runs without a controller. Each later one has also imported more of the packages that
#: controllers have needed, which can take longer than a run.
_templates = [_Template()]


def _remember(modules: Sequence[str]) -> None:
    known = _templates[-1].modules
    if new := [name for name in modules if name not in known]:
        _templates.append(_Template([*known, *new]))


@atexit.register
def close_templates() -> None:
    """End the idle processes that wait for more runs. Only then do their forks count as children's time."""
    for template in _templates:
        template.close()


def _leave_templates() -> None:
    """A fork of the calling process, as multiprocessing makes, must not speak to its parent's templates."""
    for template in _templates:
        if template._process:
            template._socket.close()
    _templates[:] = [_Template(template.modules) for template in _templates]


if CAN_FORK:
    os.register_at_fork(after_in_child=_leave_templates)


def _python(arguments: Sequence[str], stdin: int, stdout: IO[bytes] | int, log: IO[bytes]) -> Any:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "sumo_queue.simulation.worker_main", *arguments],
        stdin=stdin,
        stdout=stdout,
        stderr=log,
        cwd=Path(sys.executable).anchor,
        env=_environment(None),
        # Ctrl-C is for the caller, which then ends its workers.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _new_python(log: IO[bytes]) -> _Process:
    """Windows cannot fork."""
    process = _python(["once"], subprocess.PIPE, subprocess.PIPE, log)

    def end() -> int:
        # Its pipe has been closed, which lets it end the user's SUMO before it ends itself.
        with suppress(subprocess.TimeoutExpired):
            process.wait(1.0)
        process.kill()
        return int(process.wait())

    return _Process(process.stdin, process.stdout, end)


def _import_path() -> list[str]:
    """A worker imports what this process imports, however that was put on the path."""
    paths = [entry for entry in sys.path[1:] if Path(entry).is_absolute()]
    return [*paths, str(Path(sumo_queue.__file__).parent.parent)]


def _environment(binary: str | None) -> dict[str, str]:
    # With a limit on glibc's arenas, SUMO would not get a heap of its own: see `simulate`.
    variables = {name: value for name, value in environment(binary).items() if name != "MALLOC_ARENA_MAX"}
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return {**variables, **threads, "PYTHONPATH": os.pathsep.join(_import_path())}


class Remote:
    """A clean process, with a folder below the inputs, and the object that it holds."""

    def __init__(self, setup: Setup, folder: Path, process: _Process) -> None:
        self._setup, self._folder, self._process = setup, folder, process
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._closing = threading.Lock()
        self._status: list[int | None] = []
        threading.Thread(target=self._relay, daemon=True).start()
        # The script's own folder comes last, so that a file in it cannot hide a module that a run needs.
        path = [*_import_path(), str(Path(sys.path[0]).absolute())]
        self._send((folder, _environment(setup.binary), path, CHOICE_SECONDS, setup))

    def call(self, target: str | Callable[..., object], *arguments: object) -> Any:
        """What the object's method of that name returns. After an error the process has ended."""
        answer = self.ask(target, arguments)
        if not isinstance(answer, Failure):
            return answer[0]
        if complaint := self.complaint(answer):
            raise _refusal(self._setup.binary, complaint)
        raise SumoQueueError(f"SUMO failed: {self.account(answer)}")

    def ask(
        self, target: object, arguments: Sequence[object] = (), wanted: Callable[[], bool] = lambda: True
    ) -> tuple[Any, list[str]] | Failure:
        """The answer, and the modules that a controller imported for it."""
        self._send((target, arguments))
        answer = self._next_answer(target.policy if isinstance(target, Request) else None, wanted)
        if isinstance(answer, tuple):
            return answer
        status = self.close()
        if isinstance(answer, EOFError):
            answer = Failure(f"it crashed with exit status {status}")
        if isinstance(answer, Exception):
            raise answer
        if message := missing_library(self._log() + answer.reason):
            raise SumoQueueError(message)
        failure: Failure = answer
        return failure

    def complaint(self, failure: Failure) -> str:
        """SUMO's own words about its inputs, if it had any."""
        errors = [*logged_errors(self._log()), *[failure.reason.strip()] * failure.from_sumo]
        return self._setup.with_original_names("\n".join(dict.fromkeys(errors)))

    def account(self, failure: Failure) -> str:
        tail = "\n".join(self._log().strip().splitlines()[-_LOG_LINES:])
        ending = f"Its log ends:\n{tail}" if tail else "Its log is empty."
        return self._setup.with_original_names(f"{failure.reason.rstrip('.')}. {ending}")

    def close(self) -> int | None:
        """End the process, even in the middle of a run, and return its status. Any thread may call this."""
        with self._closing:
            if not self._status:
                with suppress(OSError):
                    self._process.requests.close()
                self._status.append(self._process.end())
            return self._status[0]

    def _next_answer(self, controller: Any, wanted: Callable[[], bool]) -> Any:
        last_answer = time.monotonic()
        while wanted():
            with suppress(queue.Empty):
                if (answer := self._answers.get(timeout=_POLL_SECONDS)) is not None:
                    return answer
                last_answer = time.monotonic()
            if controller and (line := self._stuck_in_choose()):
                return InputError(
                    f"Controller {controller.name} has not answered for {CHOICE_SECONDS:g} s, and is at line "
                    f"{line}. The simulation waits until choose returns. Slow loading belongs in __init__."
                )
            if time.monotonic() - last_answer > HANG_SECONDS:
                reason = f"made no progress for {HANG_SECONDS:g} s"
                if controller:
                    return SumoQueueError(f"The run of controller {controller.name} {reason}.")
                return Failure(f"it {reason}")
        return SumoQueueError(_CANCELLED)

    def _stuck_in_choose(self) -> str | None:
        """The line, if the process has written its stacks because one choice lasts too long."""
        with suppress(OSError):
            stacks = (self._folder / STACKS).read_text(encoding="utf-8", errors="replace")
            for stack in stacks.split("Timeout"):
                if "importlib" not in stack and (found := _IN_CHOOSE.search(stack)):
                    return found[1]
        return None

    def _send(self, message: object) -> None:
        data = pickle.dumps(pickle.dumps(message))
        # A process that has died is noticed later, by its closed pipe.
        with suppress(OSError, ValueError):
            self._process.requests.write(data)
            self._process.requests.flush()

    def _relay(self) -> None:
        with self._process.answers as pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._answers.put(pickle.load(pipe))
        self._answers.put(EOFError())

    def _log(self) -> str:
        return (self._folder / "sumo.log").read_text(encoding="utf-8", errors="replace")[-20_000:]


class Worker:
    """Has one clean process at a time, and a folder below `inputs` for it."""

    def __init__(self, setup: Setup, inputs: Path) -> None:
        self._setup, self._inputs = setup, inputs
        self._folder: Path | None = None
        self._remote: Remote | None = None
        #: Where there is no fork, the next process imports its modules while this one simulates.
        self._next: _Process | None = None
        self._lock = threading.Lock()
        self._closed = False

    def run(self, request: Request, wanted: Callable[[], bool] = lambda: True) -> Run:
        """The finished run. It is given up as soon as `wanted` says no."""
        complaints = []
        for _ in range(ATTEMPTS):
            remote = self._start(_templates[-1 if request.policy else 0])
            try:
                answer = remote.ask(request, wanted=wanted)
            except TripsChanged as changed:
                run = self.run(replace(request, collisions=False), wanted)
                return replace(run, collisions=changed.collisions)
            finally:
                remote.close()
            if not isinstance(answer, Failure):
                run, modules = answer
                _remember(modules)
                return run
            failure = answer
            complaints.append(remote.complaint(failure))
            # An error in the inputs comes back word for word. One such as a port in use does not.
            if complaints[-1] and complaints[-2:-1] == complaints[-1:]:
                raise _refusal(self._setup.binary, complaints[-1])
        raise SumoQueueError(
            f"SUMO failed {ATTEMPTS} times on seed {request.seed}: {remote.account(failure)}"
        )

    def open(self, factory: Callable[..., object], *arguments: object) -> Remote:
        """A clean process that holds `factory(setup, *arguments)`. The one before it is ended."""
        remote = self._start(_templates[0])
        remote.call(factory, *arguments)
        return remote

    def close(self) -> None:
        """End the process, even in the middle of a run. Any thread may call this."""
        with self._lock:
            self._closed = True
            if self._remote:
                self._remote.close()
            if self._next and self._folder:
                Remote(self._setup, self._folder, self._next).close()
                self._next = None

    def _start(self, template: _Template) -> Remote:
        with self._lock:
            if self._closed:
                raise SumoQueueError(_CANCELLED)
            if self._remote:
                self._remote.close()
            try:
                self._folder = self._folder or Path(tempfile.mkdtemp(prefix="worker-", dir=self._inputs))
                (self._folder / STACKS).unlink(missing_ok=True)
                log = (self._folder / "sumo.log").open("ab")
                log.truncate(0)
            except OSError as error:
                raise write_error(self._inputs, error) from error
            with log:
                if CAN_FORK:
                    process = template.fork(log)
                else:
                    process, self._next = self._next or _new_python(log), _new_python(log)
            self._remote = Remote(self._setup, self._folder, process)
            return self._remote


def _refusal(binary: str | None, complaint: str) -> InputError:
    """The user's own SUMO may be older than the one that wrote the scenario."""
    message = f"SUMO cannot run the scenario: {complaint}"
    if binary and (theirs := sumo_version(binary)) != (ours := sumo_version(None)):
        message += f"\nThat is SUMO {theirs}. The scenario may need {ours}, which is used without --sumo."
    return InputError(message)


def usable_cores() -> int:
    """The cores that this process may use, which a batch system or a container may have limited."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalPool:
    """Runs on this machine's cores."""

    def __init__(self, setup: Setup, inputs: Path, jobs: int | None) -> None:
        self.version = sumo_version(setup.binary)
        self.jobs = jobs or usable_cores()
        self._workers = [Worker(setup, inputs) for _ in range(self.jobs)]
        # Last in, first out: runs that come one at a time keep to one folder.
        self._idle: queue.LifoQueue[Worker] = queue.LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(self.jobs, "sumo")

    def run(self, requests: Sequence[Request]) -> Iterator[tuple[int, Run]]:
        """Each request's position and run, as they finish."""
        futures = {self._threads.submit(self._run, request): k for k, request in enumerate(requests)}
        try:
            while futures:
                # Without a timeout, Windows would not notice Ctrl-C.
                done, _ = wait(futures, 0.5, FIRST_COMPLETED)
                # Runs that finished are stored before one that failed is reported.
                for future in sorted(done, key=lambda future: future.exception() is not None):
                    yield futures.pop(future), future.result()
        finally:
            for future in futures:
                future.cancel()

    def _run(self, request: Request) -> Run:
        worker = self._idle.get()
        try:
            return worker.run(request)
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
        self._threads.shutdown(cancel_futures=True)
