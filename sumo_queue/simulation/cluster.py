"""Runs on Dask workers that share no file system with this process: the client's side."""

from __future__ import annotations

import asyncio
import io
import time
import uuid
import zipfile
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sumo_queue.errors import InputError, SumoQueueError
from sumo_queue.simulation import cluster_tasks
from sumo_queue.simulation.cluster_client import connect
from sumo_queue.simulation.cluster_tasks import NoInputs
from sumo_queue.simulation.runs import Request, Run
from sumo_queue.simulation.simulate import Setup

CONNECT_SECONDS = 15.0
#: How long a cluster may be without any worker: at the start, and once it has had some.
FIRST_WORKER_SECONDS = 60.0
NO_WORKER_SECONDS = 900.0
#: How often Dask may give up on a run, with none finishing in between. Each time takes four lost workers.
ATTEMPTS = 3
_POLL_SECONDS = 1.0


@dataclass(frozen=True)
class _Task:
    position: int
    future: Any
    #: How many times the inputs had been sent when it was submitted.
    deliveries: int


class ClusterPool:
    def __init__(self, setup: Setup, inputs: Path, jobs: int | None, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('A scheduler needs Dask. Run: pip install "sumo-queue[dask]"') from None
        self._distributed, self._setup, self._limit = distributed, setup, jobs
        self._session = uuid.uuid4().hex
        self._archive = _archive(inputs)
        #: The workers of each delivery of the inputs, and how often each worker was out of reach.
        self._deliveries: list[Collection[str]] = []
        self._unreachable: Counter[str] = Counter()
        self._own_client = not isinstance(scheduler, distributed.Client)
        self._client: Any = connect(scheduler, CONNECT_SECONDS) if self._own_client else scheduler
        try:
            # An adaptive cluster starts no worker until it has a task, and may then wait in a batch queue.
            adaptive = getattr(self._client.cluster, "_adaptive", None)
            patience = NO_WORKER_SECONDS if adaptive else FIRST_WORKER_SECONDS
            ((_, theirs),) = self._map(cluster_tasks.version_here, [(setup.binary,)], patience)
            self.version: str = _own_version(setup.binary) or theirs
            threads = self._threads()
            self.jobs = jobs or max(sum(threads.values()), 1)
            self._deliver(threads)
        except BaseException:
            self.close()
            raise

    def run(self, requests: Sequence[Request]) -> Iterator[tuple[int, Run]]:
        """Each request's position and run, as they finish."""
        calls = [(self._session, request) for request in requests]
        return self._map(cluster_tasks.run_here, calls, NO_WORKER_SECONDS)

    def close(self) -> None:
        # If the cluster is out of reach, its workers end their SUMO processes by themselves.
        with suppress(Exception):
            if self._client.status == "running":
                ending = self._client.run
                self._client.sync(
                    ending, cluster_tasks.end_session, self._session, on_error="ignore", callback_timeout=10
                )
        if self._own_client:
            with suppress(Exception):
                self._client.close()

    def _map(self, function: Callable, calls: Sequence[tuple], patience: float) -> Iterator[tuple[int, Any]]:
        """Each call's position and result, as they finish."""
        waiting = deque(range(len(calls)))
        running: dict[Future[Any], _Task] = {}
        given_up: Counter[int] = Counter()
        try:
            while waiting or running:
                # With no limit Dask gets every run at once, so that it can scale up, and feed late workers.
                while waiting and len(running) < (self._limit or len(calls)):
                    position = waiting.popleft()
                    with _dask_errors():
                        future = self._client.submit(function, *calls[position], pure=False)
                        running[self._fetch(future)] = _Task(position, future, len(self._deliveries))
                lacking = set()
                for done in self._finished(running, patience):
                    task = running.pop(done)
                    # Dask counts a death against every run that waits on that worker, not only the one begun.
                    if not done.cancelled() and isinstance(done.exception(), self._distributed.KilledWorker):
                        given_up[task.position] += 1
                        if given_up[task.position] == ATTEMPTS:
                            raise SumoQueueError(
                                "Dask's workers keep dying, and no run finishes. Their logs may "
                                "show a lack of memory. The same command resumes the work."
                            )
                        waiting.appendleft(task.position)
                        continue
                    with _dask_errors():
                        result = done.result()
                    if isinstance(result, NoInputs):
                        if not any(result.worker in sent for sent in self._deliveries[task.deliveries :]):
                            lacking.add(result.worker)
                        waiting.appendleft(task.position)
                    else:
                        given_up.clear()
                        yield task.position, result
                if lacking:
                    self._deliver(lacking & self._threads().keys())
        finally:
            with suppress(Exception):
                self._client.cancel([task.future for task in running.values()])

    def _fetch(self, future: Any) -> Future[Any]:
        """The result, brought here in the background.

        Even on a finished future, `result()` waits for ever if the last worker has just died with it.
        """

        async def fetch() -> Any:
            return await future

        return asyncio.run_coroutine_threadsafe(fetch(), self._client.loop.asyncio_loop)

    def _finished(self, results: Collection[Future[Any]], patience: float) -> list[Future[Any]]:
        last_seen = time.monotonic()
        while not (done := wait(results, min(_POLL_SECONDS, patience), FIRST_COMPLETED).done):
            if self._threads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > patience:
                raise SumoQueueError(f"The Dask scheduler has had no worker for {patience:g} s. Start some.")
        # Runs that finished are stored before one that failed is reported.
        return sorted(done, key=lambda result: result.cancelled() or result.exception() is not None)

    def _threads(self) -> dict[str, int]:
        """By worker."""
        with _dask_errors():
            return self._client.nthreads()

    def _deliver(self, workers: Collection[str]) -> None:
        """Send the inputs to those workers, which also compare their versions with ours.

        As a task's result they would be sent again for each batch, since Dask drops idle copies; and Dask
        would queue every run on the one worker that held them.
        """
        if not workers:
            return
        self._deliveries.append(workers)
        arguments = (self._session, self._archive, self._setup, self.version)
        with _dask_errors():
            answers = self._client.run(
                cluster_tasks.open_session, *arguments, workers=list(workers), on_error="return"
            )
            for worker, answer in answers.items():
                # A worker that has just died is no reason to stop.
                if isinstance(answer, OSError) and self._unreachable[worker] < ATTEMPTS:
                    self._unreachable[worker] += 1
                elif isinstance(answer, Exception):
                    raise answer


def _own_version(binary: str | None) -> str | None:
    """None for a SUMO program that only the workers have."""
    try:
        return cluster_tasks.version_here(binary)
    except SumoQueueError:
        return None


@contextmanager
def _dask_errors() -> Iterator[None]:
    try:
        yield
    except SumoQueueError:
        raise
    except Exception as error:
        if isinstance(cause := error.__cause__ or error, ImportError):
            message = f"Install sumo-queue for the Dask scheduler and all its workers: {cause}."
        else:
            said = f"{type(error).__name__}: {error}"
            message = f"The Dask cluster failed ({said}). The same command resumes the work."
        raise SumoQueueError(message) from error


def _archive(folder: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path in sorted(folder.glob("input-*")):
            archive.write(path, path.name)
    return buffer.getvalue()
