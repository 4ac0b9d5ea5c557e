"""What a study works with as it runs: its reports of progress, and threads for the compiled models."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING

from sumo_queue.errors import InputError

if TYPE_CHECKING:
    from sumo_queue.models.protocol import Map

#: Called with a stage's name, the runs done and their total.
Progress = Callable[[str, int, int], None]
#: Lanes times threads. Each thread keeps a tape of the whole network, so this bounds the memory.
MOST_LANE_THREADS = 12_000


def begin_stage(progress: Progress | None, stage: str, total: int) -> Callable[[], None]:
    """Report that nothing is done yet, and return the function to call after each run."""
    if not (progress is None or callable(progress)):
        raise InputError(
            f"progress must be a function of a stage, the runs done and their total, not {progress!r}."
        )
    done = itertools.count()

    def count() -> None:
        if progress:
            progress(stage, next(done), total)

    count()
    return count


@contextmanager
def model_threads(jobs: int, lanes: int) -> Iterator[Map]:
    """A `map` that keeps its order, so that no result depends on the number of threads.

    The compiled models release the interpreter's lock.
    """
    threads = min(jobs, os.cpu_count() or 1, MOST_LANE_THREADS // lanes)
    if threads <= 1:
        yield map
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)
