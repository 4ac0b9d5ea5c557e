"""How a study tells its caller how far it has got."""

from __future__ import annotations

import itertools
from collections.abc import Callable

from sumo_queue.errors import InputError

#: Called with a stage's name, the runs done and their total.
Progress = Callable[[str, int, int], None]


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
