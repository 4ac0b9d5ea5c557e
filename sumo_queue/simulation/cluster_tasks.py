"""What runs on a Dask worker. Each of its threads keeps a SUMO process for as long as runs keep coming."""

from __future__ import annotations

import importlib.metadata
import io
import shutil
import socket
import tempfile
import threading
import zipfile
from dataclasses import dataclass, field, replace
from pathlib import Path

from sumo_queue.errors import SumoQueueError
from sumo_queue.scenario.installation import find_binary, sumo_version
from sumo_queue.simulation.runs import Request, Run
from sumo_queue.simulation.simulate import Setup
from sumo_queue.simulation.worker import Worker
from sumo_queue.writing import write_error

#: A client that was killed cannot end its session, so a session that has no run ends by itself.
IDLE_SECONDS = 30.0


@dataclass
class _Session:
    """One command's inputs and processes on this worker."""

    folder: Path
    setup: Setup
    workers: dict[int, Worker] = field(default_factory=dict)
    busy: int = 0
    timer: threading.Timer | None = None


_sessions: dict[str, _Session] = {}
_lock = threading.RLock()


def version_here(binary: str | None) -> str:
    return sumo_version(binary and find_binary(binary))


def run_here(name: str, archive: bytes, setup: Setup, request: Request, version: str) -> Run:
    from distributed import get_worker

    host = get_worker()
    task = host.state.tasks.get(host.get_current_task())
    with _lock:
        if name not in _sessions:
            _sessions[name] = _open_session(archive, setup, version, host.local_directory)
        session = _sessions[name]
        session.busy += 1
        if session.timer:
            session.timer.cancel()
        worker = session.workers.setdefault(threading.get_ident(), Worker(session.setup, session.folder))
    try:
        # Dask cannot stop a thread: it only marks the task, when its client has gone.
        return worker.run(request, wanted=lambda: task is None or task.state != "cancelled")
    finally:
        with _lock:
            session.busy -= 1
            if not session.busy and name in _sessions:
                session.timer = threading.Timer(IDLE_SECONDS, _end_if_idle, [name])
                session.timer.daemon = True
                session.timer.start()


def _open_session(archive: bytes, setup: Setup, version: str, parent: str) -> _Session:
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


def _end_if_idle(name: str) -> None:
    with _lock:
        if name in _sessions and not _sessions[name].busy:
            end_session(name)


def end_session(name: str) -> None:
    with _lock:
        session = _sessions.pop(name, None)
    if session is not None:
        if session.timer:
            session.timer.cancel()
        for worker in session.workers.values():
            worker.close()
        shutil.rmtree(session.folder, ignore_errors=True)
