"""Runs on Dask workers that share no file system with this process: the client's side."""

from __future__ import annotations

import io
import time
import uuid
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from sumo_queue.errors import InputError, SumoQueueError
from sumo_queue.simulation import cluster_tasks
from sumo_queue.simulation.runs import Request, Run
from sumo_queue.simulation.simulate import Setup

CONNECT_SECONDS = 15.0
#: How long a cluster may be without any worker: at the start, and once it has had some.
FIRST_WORKER_SECONDS = 60.0
NO_WORKER_SECONDS = 900.0
_POLL_SECONDS = 1.0


class ClusterPool:
    def __init__(self, setup: Setup, inputs: Path, jobs: int | None, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('A scheduler needs Dask. Run: pip install "sumo-queue[dask]"') from None
        self._distributed, self._setup, self._limit = distributed, setup, jobs
        self._session = uuid.uuid4().hex
        self._own_client = not isinstance(scheduler, distributed.Client)
        self._client: Any = scheduler
        if self._own_client:
            try:
                # A client that fails on a malformed address hangs as it is collected.
                distributed.comm.get_address_host(scheduler)
                self._client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
            except (ValueError, TypeError, AttributeError) as error:
                raise InputError(
                    f"'{scheduler}' is not a scheduler's address, like tcp://host:8786."
                ) from error
            except OSError as error:
                raise SumoQueueError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from error
        try:
            self.jobs = jobs or self._threads(FIRST_WORKER_SECONDS)
            self._threads(FIRST_WORKER_SECONDS)
            self.version: str = self._result(self._submit(cluster_tasks.version_here, setup.binary))
            # As a task, and not scattered, the archive stays with the scheduler and outlives any worker.
            self._archive = self._submit(bytes, _archive(inputs))
        except BaseException:
            self.close()
            raise

    def run(self, requests: Sequence[Request]) -> Iterator[tuple[int, Run]]:
        """Each request's position and run, as they finish."""
        waiting = enumerate(requests)
        running: dict[Any, int] = {}
        try:
            while True:
                # With no limit Dask gets every run at once, so that workers which join late get some.
                for k, request in islice(waiting, self._limit and self._limit - len(running)):
                    arguments = (self._session, self._archive, self._setup, request, self.version)
                    running[self._submit(cluster_tasks.run_here, *arguments)] = k
                if not running:
                    return
                for future in self._finished(list(running)):
                    yield running.pop(future), self._result(future)
        finally:
            with suppress(Exception):
                self._client.cancel(list(running))

    def close(self) -> None:
        # If the cluster is out of reach, its workers end their SUMO processes by themselves.
        with suppress(Exception):
            if self._client.status == "running":
                ending = self._client.run
                self._client.sync(
                    ending, cluster_tasks.end_session, self._session, on_error="ignore", callback_timeout=10
                )
        self._archive = None
        if self._own_client:
            with suppress(Exception):
                self._client.close()

    def _submit(self, function: Any, *arguments: Any) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                return self._client.submit(function, *arguments, pure=False)
        except Exception as error:
            raise _failure(error) from error

    def _threads(self, patience: float) -> int:
        """The cluster's threads, as soon as it has any."""
        deadline = time.monotonic() + patience
        try:
            while not (threads := sum(self._client.nthreads().values())) and time.monotonic() < deadline:
                time.sleep(0.2)
        except Exception as error:
            raise _failure(error) from error
        if not threads:
            raise SumoQueueError(f"The Dask scheduler has had no worker for {patience:g} s. Start some.")
        return int(threads)

    def _finished(self, futures: list[Any]) -> list[Any]:
        while not (done := [future for future in futures if future.done()]):
            try:
                with self._client.as_current():
                    self._distributed.wait(futures, _POLL_SECONDS, "FIRST_COMPLETED")
            except TimeoutError:
                self._threads(NO_WORKER_SECONDS)
            except Exception as error:
                raise _failure(error) from error
        # Runs that finished are stored before one that failed is reported.
        return sorted(done, key=lambda future: future.status != "finished")

    def _result(self, future: Any) -> Any:
        self._finished([future])
        try:
            return future.result()
        except SumoQueueError:
            raise
        except Exception as error:
            raise _failure(error) from error


def _failure(error: Exception) -> SumoQueueError:
    if isinstance(error.__cause__ or error, ImportError):
        cause = error.__cause__ or error
        return SumoQueueError(f"Install sumo-queue for the Dask scheduler and all its workers: {cause}.")
    return SumoQueueError(
        f"The Dask cluster failed ({type(error).__name__}: {error}). The same command resumes the work."
    )


def _archive(folder: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path in sorted(folder.glob("input-*")):
            archive.write(path, path.name)
    return buffer.getvalue()
