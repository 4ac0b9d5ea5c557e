"""Threads for the compiled models, which release the interpreter's lock."""

from __future__ import annotations

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from sumo_queue.models.protocol import Map

#: Lanes times threads. Each thread keeps a tape of the whole network, so this bounds the memory.
MOST_LANE_THREADS = 12_000


@contextmanager
def model_threads(jobs: int, lanes: int) -> Iterator[Map]:
    """A `map` that keeps its order, so that no result depends on the number of threads."""
    pool = ThreadPoolExecutor(max(1, min(jobs, os.cpu_count() or 1, MOST_LANE_THREADS // lanes)))
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)
