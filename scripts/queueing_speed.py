"""The transient models' speed: against the simulator on the 25-queue case, and from 25 to 2,500 queues.

Each side runs on one thread. A time is the least CPU time of several runs in turn, without compilation.
The exit status is 1 if a target is missed.
"""

import sys
import time
from functools import partial

import numpy as np
from papers.cases import LONG_TANDEMS, TIMES

from sumo_queue.queueing import Tandem, simulate, transient_joint, transient_pairs

CASE = LONG_TANDEMS["25 queues"]
#: How many times faster than 10,000 replications each should be.
TARGETS = {transient_joint: 30, transient_pairs: 10}
#: Linear growth: the time a queue may rise by this factor as the state outgrows the processor's cache.
MOST_GROWTH = 1.5


def cpu_seconds(calls, rounds):
    times = np.zeros((rounds, len(calls)))
    for turn, k in np.ndindex(times.shape):
        start = time.process_time()
        calls[k]()
        times[turn, k] = time.process_time() - start
    return times.min(axis=0)


def repeated(copies):
    """Copies of the case in a row. Most traffic turns off after each, so that all have about its load."""
    leave = np.append(CASE.leave[:-1], 0.95)
    arrival, service, capacity, leave = (
        np.tile(x, copies) for x in (CASE.arrival, CASE.service, CASE.capacity, leave)
    )
    return Tandem(arrival, service, capacity, leave=leave)


def solve_often(solve, tandem, count):
    for _ in range(count):
        solve(tandem, TIMES)


def main():
    reference, *times = cpu_seconds([partial(solve, CASE, TIMES) for solve in (simulate, *TARGETS)], 8)
    events = 10_000 * TIMES[-1] * (CASE.arrival.sum() + CASE.service.sum())
    print(
        f"simulate, 10,000 replications: {reference * 1e3:.0f} ms, {reference / events * 1e9:.1f} ns an event"
    )
    met = True
    for (solve, target), seconds in zip(TARGETS.items(), times, strict=True):
        print(f"{solve.__name__}: {seconds * 1e3:.1f} ms, {reference / seconds:.0f} times faster")
        met &= reference / seconds >= target
    tandems = [repeated(copies) for copies in (1, 10, 100)]
    for solve in TARGETS:
        # Each size solves 2,500 queues in all, so that a busy machine slows them alike.
        each = cpu_seconds([partial(solve_often, solve, x, 2500 // len(x)) for x in tandems], 2) / 2500
        for tandem, seconds in zip(tandems, each, strict=True):
            print(f"{solve.__name__}, {len(tandem):,} queues: {seconds * 1e3:.2f} ms a queue")
        met &= each[-1] / each[0] <= MOST_GROWTH
    return 0 if met else "A speed target is missed."


if __name__ == "__main__":
    sys.exit(main())
