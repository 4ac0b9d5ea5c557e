"""What runs on a Dask worker. Each of its threads does one run at a time, in a clean process."""

from __future__ import annotations

import asyncio
import importlib.metadata
import io
import shutil
import socket
import tempfile
import threading
import zipfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sumo_queue.errors import SumoQueueError
from sumo_queue.scenario.installation import find_binary, sumo_version
from sumo_queue.simulation.runs import Request, Run
from sumo_queue.simulation.simulate import Setup
from sumo_queue.simulation.worker import Worker
from sumo_queue.writing import write_error

#: A client that was killed cannot end its session, so a session that has no run for this long ends by
#: itself. One that is only busy with its model will need the inputs again.
ABANDONED_SECONDS = 3600.0


@dataclass(frozen=True)
class NoInputs:
    """The answer of a worker that has yet to be sent the inputs."""

    worker: str


@dataclass
class _Session:
    """One command's inputs and processes on this worker."""

    folder: Path
    setup: Setup
    workers: dict[int, Worker] = field(default_factory=dict)
    busy: int = 0
    timer: threading.Timer | None = None


#: The command's name and the worker's address, since several workers may be threads of one process.
_Key = tuple[str, str]
_sessions: dict[_Key, _Session] = {}
_lock = threading.RLock()


def version_here(binary: str | None) -> str:
    return sumo_version(binary and find_binary(binary))


async def open_session(name: str, archive: bytes, setup: Setup, version: str, dask_worker: Any) -> None:
    key = (name, dask_worker.address)
    if key not in _sessions:
        # Dask calls this on its event loop, which must go on answering the scheduler.
        session = await asyncio.to_thread(_unpack, archive, setup, version, dask_worker.local_directory)
        with _lock:
            _sessions[key] = session
            _restart_timer(key)


def run_here(name: str, request: Request) -> Run | NoInputs:
    from distributed import get_worker

    host = get_worker()
    key = (name, host.address)
    task = host.state.tasks.get(host.get_current_task())
    with _lock:
        session = _sessions.get(key)
        if session is None:
            return NoInputs(host.address)
        session.busy += 1
        worker = session.workers.setdefault(threading.get_ident(), Worker(session.setup, session.folder))
    try:
        # Dask cannot stop a thread: it only marks the task, when its client has gone.
        return worker.run(request, wanted=lambda: task is None or task.state != "cancelled")
    finally:
        with _lock:
            session.busy -= 1
            if key in _sessions:
                _restart_timer(key)


def _unpack(archive: bytes, setup: Setup, version: str, parent: str) -> _Session:
    for what, here, expected in (
        ("SUMO", version_here(setup.binary), version),
        ("sumo-queue", importlib.metadata.version("sumo-queue"), setup.release),
    ):
        if here != expected:
            raise SumoQueueError(
                f"The worker on {socket.gethostname()} has {what} {here}, and this command uses {expected}. "
                "Install the same version everywhere."
            )
    try:
        folder = Path(tempfile.mkdtemp(prefix="sumo-queue-", dir=parent))
        with zipfile.ZipFile(io.BytesIO(archive)) as files:
            files.extractall(folder)
    except OSError as error:
        raise write_error(f"{parent} on {socket.gethostname()}", error) from error
    return _Session(folder, replace(setup, binary=setup.binary and find_binary(setup.binary)))


def _restart_timer(key: _Key) -> None:
    session = _sessions[key]

    def end_if_idle() -> None:
        with _lock:
            if not session.busy:
                _end(key)

    if session.timer:
        session.timer.cancel()
    session.timer = threading.Timer(ABANDONED_SECONDS, end_if_idle)
    session.timer.daemon = True
    session.timer.start()


def end_session(name: str, dask_worker: Any) -> None:
    _end((name, dask_worker.address))


def _end(key: _Key) -> None:
    with _lock:
        session = _sessions.pop(key, None)
    if session is not None:
        if session.timer:
            session.timer.cancel()
        for worker in session.workers.values():
            worker.close()
        shutil.rmtree(session.folder, ignore_errors=True)
