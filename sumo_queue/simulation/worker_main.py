"""The other side of `worker`: the template that is forked for each run, and what each fork then does.

It is started as a module, so the user's own script is never imported a second time.
"""

from __future__ import annotations

import faulthandler
import gc
import os
import pickle
import queue
import signal
import socket
import struct
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from itertools import takewhile
from pathlib import Path
from types import FrameType
from typing import Any, BinaryIO, NoReturn

from sumo_queue.errors import SumoQueueError
from sumo_queue.scenario.installation import is_installed
from sumo_queue.simulation.policy.running import RunningPolicy
from sumo_queue.simulation.runs import Request
from sumo_queue.simulation.simulate import STACKS, Failure, TripsChanged, children, simulate
from sumo_queue.writing import write_error

#: A template that has had no fork for this long ends, and gives back its memory.
IDLE_SECONDS = 120.0
_BEAT_SECONDS = 0.5
#: What every run would otherwise import for itself.
_ALWAYS = ("libsumo", "traci", "cloudpickle", "numpy.random", "numpy.char", "numpy.ma")
_NUMBER = struct.Struct("q")


def serve(caller: socket.socket, modules: list[str]) -> None:
    """Fork when the caller sends 0 and three files, and end a fork when it sends that fork's id.

    The answer is the id, or the exit status. All forks end with the caller, however it died.
    """
    for name in (*_ALWAYS, *modules):
        # A run that needs it will fail in the same way, and say why.
        with suppress(Exception):
            import_module(name)
    # The modules stay for good, so no collection need look through them and copy their pages.
    gc.freeze()
    forks: set[int] = set()
    with suppress(OSError, struct.error):
        while True:
            caller.settimeout(None if forks else IDLE_SECONDS)
            message, files, _, _ = socket.recv_fds(caller, _NUMBER.size, 3)
            (answer,) = _NUMBER.unpack(message)
            if files:
                forks.add(answer := _fork(caller, *files))
            else:
                forks.remove(answer)
                answer = _end(answer)
            caller.sendall(_NUMBER.pack(answer))
    for fork in forks:
        _end(fork)


def _fork(caller: socket.socket, requests: int, answers: int, log: int) -> int:
    if not (fork := os.fork()):
        # A group of its own, so that the user's SUMO and whatever a controller starts end with it.
        os.setpgid(0, 0)
        caller.close()
        os.dup2(log, 2)
        work(requests, answers, forked=True)
    for file in (requests, answers, log):
        os.close(file)
    return fork


def _end(fork: int) -> int:
    for kill in (os.kill, os.killpg):
        with suppress(OSError):
            kill(fork, signal.SIGKILL)
    return os.waitstatus_to_exitcode(os.waitpid(fork, 0)[1])


def work(requests: int, answers: int, *, forked: bool) -> NoReturn:
    """Answer the caller's messages until its pipe closes."""
    try:
        # SUMO prints to the standard output, which joins the log.
        os.dup2(2, 1)
        for pipe in (requests, answers):
            os.set_inheritable(pipe, False)
        receive = partial(pickle.load, os.fdopen(requests, "rb"))
        _answer(receive if forked else _listening(receive), os.fdopen(answers, "wb"))
    except EOFError:
        pass
    except BaseException:
        traceback.print_exc()
    os._exit(1)


def _answer(receive: Callable[[], bytes], answers: BinaryIO) -> None:
    """A message is a request for a run, a function that makes an object, or the name of its method."""
    # The template may be older than the caller's last change to these.
    folder, variables, sys.path[:], patience, setup = pickle.loads(receive())
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    # Nothing is written beside a controller's files.
    sys.dont_write_bytecode = True
    last_sent, held = time.monotonic(), None

    def send(message: object) -> None:
        nonlocal last_sent
        answers.write(pickle.dumps(message))
        answers.flush()
        last_sent = time.monotonic()

    def beat() -> None:
        if time.monotonic() - last_sent > _BEAT_SECONDS:
            send(None)

    def run(request: Request) -> tuple[Any, list[str]]:
        """The run, and the modules of installed packages that its controller imported."""
        if request.policy is None:
            return simulate(setup, request, beat), []
        before = set(sys.modules)
        threading.Thread(target=_watch, args=(Path(folder, STACKS), patience), daemon=True).start()
        finished = simulate(setup, request, beat)
        # The controller's open files are written out as it is collected.
        gc.collect()
        new = [name for name in list(sys.modules) if name not in before]
        new = [name for name in new if name.partition(".")[0] not in sys.stdlib_module_names]
        return finished, [name for name in new if is_installed(sys.modules[name])]

    while True:
        message = receive()
        try:
            target, arguments = pickle.loads(message)
            if isinstance(target, Request):
                send(run(target))
            elif isinstance(target, str):
                send((getattr(held, target)(*arguments), []))
            else:
                held = target(setup, *arguments)
                send((None, []))
        except (SumoQueueError, TripsChanged) as error:
            send(error)
        except OSError as error:
            send(write_error(folder, error) if error.filename else Failure(str(error)))
        except Exception as error:
            kind, text = type(error).__name__, str(error)
            # "Process Error" is libsumo's way to say that the reason is in the log.
            from_sumo = "TraCI" in kind and text != "Process Error"
            send(Failure(text if from_sumo or kind == "RuntimeError" else f"{kind}: {text}", from_sumo))


def _listening(receive: Callable[[], bytes]) -> Callable[[], bytes]:
    """With no template to end this process, a thread must notice the pipe closing in the middle of a run."""
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(receive())
        finally:
            for child in children:
                child.kill()
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    return inbox.get


def _watch(path: Path, patience: float) -> None:
    """Have the stacks written to a file once one call of `choose` has lasted `patience` seconds.

    The timer is faulthandler's, which also runs while compiled code keeps Python's threads waiting.
    """
    main, last = threading.main_thread().ident or 0, None
    with path.open("w", encoding="utf-8") as file:
        while True:
            call = _call_of_choose(sys._current_frames()[main])
            if call is None or call is not last:
                faulthandler.dump_traceback_later(patience, file=file)
            last = call
            time.sleep(min(1.0, patience / 10))


def _call_of_choose(innermost: FrameType) -> FrameType | None:
    """Under whatever name it was defined. While it imports a module, a controller is still loading."""
    frames = [frame for frame, _ in traceback.walk_stack(innermost)]
    if any("importlib" in frame.f_code.co_filename for frame in frames):
        return None
    asking = RunningPolicy.act.__code__
    if not any(frame.f_code is asking for frame in frames):
        return None
    within = list(takewhile(lambda frame: frame.f_code.co_filename != asking.co_filename, frames))
    return within[-1] if within else None


def main() -> None:
    given = os.dup(0)
    # On Windows, loading a library waits for any pending read of the standard input.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    if sys.argv[1] == "template":
        serve(socket.socket(fileno=given), sys.argv[2:])
        os._exit(0)
    with suppress(ImportError):
        import_module("libsumo")
    work(given, os.dup(1), forked=False)


if __name__ == "__main__":
    main()
