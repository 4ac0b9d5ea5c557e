"""Running many replications: from the store where they are finished, on workers where they are not."""

from __future__ import annotations

import importlib.metadata
import os
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, Protocol

from sumo_queue.errors import InputError, SumoQueueError
from sumo_queue.scenario.inputs import copy_inputs
from sumo_queue.scenario.installation import find_binary
from sumo_queue.scenario.loading import Scenario
from sumo_queue.simulation.folder import lock_folder, scratch_folder
from sumo_queue.simulation.older_stores import format_1_runs_hold
from sumo_queue.simulation.runs import Request, Run
from sumo_queue.simulation.simulate import Setup
from sumo_queue.simulation.store import Fingerprint, RunStore, check_folder, request_key
from sumo_queue.simulation.worker import LocalPool
from sumo_queue.writing import StrPath


class Pool(Protocol):
    jobs: int
    #: The version of the SUMO that does the runs.
    version: str

    def run(self, requests: Sequence[Request]) -> Iterator[tuple[int, Run]]: ...

    def close(self) -> None: ...


class Runner:
    """Made by `open_runner`."""

    def __init__(self, pool: Pool, store: RunStore | None, setup: Setup) -> None:
        self._pool, self._store, self._setup = pool, store, setup
        #: How many runs go side by side.
        self.jobs = pool.jobs
        self._spare: deque[Request] = deque()
        #: Without a store, the spare runs that nobody has asked for yet.
        self._early: dict[str, Run] = {}

    def has(self, request: Request) -> bool:
        """Whether the run is finished already."""
        key = request_key(request)
        return key in self._early or (self._store is not None and self._store.has(key))

    def spare(self, requests: Iterable[Request]) -> None:
        """Name runs that will be asked for later. Workers that a batch leaves idle take them, in order."""
        self._spare = deque(requests)

    def run(self, requests: Iterable[Request], on_done: Callable[[], None] | None = None) -> list[Run]:
        """The runs, in the requests' order. `on_done` is called once for each, as it becomes known."""
        requests = list(requests)
        keys = [request_key(request) for request in requests]
        repeats = Counter(keys)
        runs: dict[str, Run] = {}

        def done(key: str, run: Run) -> None:
            runs[key] = replace(run, errors=tuple(map(self._setup.with_original_names, run.errors)))
            if on_done:
                for _ in range(repeats[key]):
                    on_done()

        missing = {}
        for key, request in dict(zip(keys, requests, strict=True)).items():
            if finished := self._finished(key, request):
                done(key, finished)
            else:
                missing[key] = request
        while self._spare and len(missing) % self.jobs:
            if not self.has(request := self._spare.popleft()):
                missing.setdefault(request_key(request), request)
        order = list(missing)
        try:
            for position, run in self._pool.run(list(missing.values())):
                key = order[position]
                if self._store:
                    self._store.put(key, run)
                if key in repeats:
                    done(key, run)
                elif not self._store:
                    self._early[key] = run
        except SumoQueueError as error:
            raise type(error)(self._setup.with_original_names(str(error))) from None
        return [runs[key] for key in keys]

    def _finished(self, key: str, request: Request) -> Run | None:
        if self._store is None:
            return self._early.pop(key, None)
        # Counting collisions changes no trip, so a run that did will do for one that need not.
        return self._store.get(key) or self._store.get(request_key(replace(request, collisions=True)))


@contextmanager
def prepared(scenario: Scenario, binary: str | None = None) -> Iterator[tuple[Setup, Path]]:
    """What a `Worker` needs: the runs' setup, and a temporary folder with copies of the inputs."""
    inputs = scenario.inputs
    with scratch_folder() as copies:
        copy = copy_inputs(inputs, copies)
        setup = Setup(
            inputs.options,
            copy.files,
            inputs.stop,
            scenario.end is None,
            binary,
            importlib.metadata.version("sumo-queue"),
            scenario.riders,
            scenario.has_persons,
            scenario.begin,
            copy.digests,
        )
        yield setup, copies


@contextmanager
def open_runner(
    scenario: Scenario,
    *,
    jobs: int | None = None,
    scheduler: Any = None,
    sumo: StrPath | None = None,
    folder: StrPath | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Iterator[Runner]:
    """Workers for one scenario, ended with the context.

    `scheduler` is a Dask scheduler's address or a client; `sumo` is a binary to use over a TraCI socket
    instead of libsumo. Runs are stored in `folder`, and found there again if the scenario, SUMO's
    version and `settings` are the same.
    """
    if jobs is not None and (isinstance(jobs, bool) or not isinstance(jobs, Integral) or jobs < 1):
        raise InputError(f"jobs must be a whole number, 1 or more, not {jobs!r}.")
    for name, path in (("sumo", sumo), ("output", folder)):
        if not isinstance(path, str | os.PathLike | None):
            raise InputError(f"{name} must be a path, not {path!r}.")
    binary = None if sumo is None else os.fspath(sumo)
    # On a cluster the binary is the workers' to find.
    if binary is not None and scheduler is None:
        binary = find_binary(binary)
    inputs = scenario.inputs
    with ExitStack() as stack:
        if folder is not None:
            check_folder(Path(folder), inputs.paths)
            stack.enter_context(lock_folder(folder))
        setup, copies = stack.enter_context(prepared(scenario, binary))
        pool: Pool
        if scheduler is None:
            pool = LocalPool(setup, copies, jobs)
        else:
            # Every worker process imports this module, and need not load asyncio.
            from sumo_queue.simulation.cluster import ClusterPool

            pool = ClusterPool(setup, copies, jobs, scheduler)
        stack.callback(pool.close)
        store = None
        if folder is not None:
            fingerprint = Fingerprint(pool.version, setup.originals, inputs.options, dict(settings or {}))
            store = RunStore(Path(folder).absolute(), fingerprint, format_1_runs_hold(scenario))
        yield Runner(pool, store, setup)
