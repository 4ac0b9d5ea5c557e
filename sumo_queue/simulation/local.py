"""Runs on this machine's cores."""

from __future__ import annotations

import os
import queue
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from pathlib import Path

from sumo_queue.scenario.installation import sumo_version
from sumo_queue.simulation.runs import Request, Run
from sumo_queue.simulation.simulate import Setup
from sumo_queue.simulation.worker import Worker


def usable_cores() -> int:
    """The cores that this process may use, which a batch system or a container may have limited."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalPool:
    def __init__(self, setup: Setup, inputs: Path, jobs: int | None) -> None:
        self.version = sumo_version(setup.binary)
        self.jobs = jobs or usable_cores()
        self._workers = [Worker(setup, inputs) for _ in range(self.jobs)]
        # Last in, first out: runs that come one at a time keep to the process that has started.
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
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()
        self._threads.shutdown()
