"""A compiled event simulator of a tandem, as a reference."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from sumo_queue.errors import InputError
from sumo_queue.queueing.checks import Floats, Ints
from sumo_queue.queueing.compiled import compiled
from sumo_queue.queueing.solution import Solution, subnetworks
from sumo_queue.queueing.start import Initial, Start, start_of
from sumo_queue.queueing.tandem import Rates, Tandem, rates_of, schedule_of

ARRIVAL, ONWARD, TURN_OFF = range(3)
BATCH = 1000


@dataclass(frozen=True, eq=False)
class Estimate(Solution):
    """Frequencies over independent replications."""

    replications: int

    def mean_interval(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """Student's interval for `mean`, as (low, high)."""
        second = self.distribution @ np.arange(self.distribution.shape[-1]) ** 2
        error = np.sqrt(np.maximum(second - self.mean**2, 0) / (self.replications - 1))
        half = self._quantile(confidence) * error
        return self.mean - half, self.mean + half

    def joint_interval(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """Wilson's interval for `joint`, which still has a width where a state was never seen."""
        pull = self._quantile(confidence) ** 2 / self.replications
        half = np.sqrt(pull * self.joint * (1 - self.joint) + pull**2 / 4)
        centre = self.joint + pull / 2
        return np.maximum((centre - half) / (1 + pull), 0), np.minimum((centre + half) / (1 + pull), 1)

    def _quantile(self, confidence: float) -> float:
        if not 0 < confidence < 1:
            raise InputError(f"confidence must lie between 0 and 1, not {confidence}")
        return float(stdtrit(self.replications - 1, (1 + confidence) / 2))


def simulate(
    tandem: Tandem, times: ArrayLike, *, replications: int = 10_000, initial: Initial = None, seed: int = 0
) -> Estimate:
    """Replications of the tandem, event by event, with blocking after service.

    Every arrival stream and server ticks as a Poisson process, and a tick of an idle or blocked server does
    nothing. So an interval has a Poisson number of events, each drawn in constant time from an alias table.
    """
    for name, value, least in (("replications", replications, 2), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number of at least {least}, not {value}")
    asked, schedule, ends = schedule_of(tandem, times)
    start, rates = start_of(tandem.capacity, initial), rates_of(tandem)
    random = np.random.default_rng(seed)
    totals, keep, events = _alias_tables(rates)
    lengths = np.zeros((len(schedule.row), len(tandem), tandem.capacity.max() + 1))
    joint = np.zeros((len(schedule.row), subnetworks(len(tandem)), 3, 3, 3))
    for done in range(0, replications, BATCH):
        count = min(BATCH, replications - done)
        ticks = random.poisson(totals[schedule.row] * schedule.length, (count, len(schedule.row)))
        first = _draw(start, count, random)
        _replicate(first, ticks, schedule.row, keep, events, rates.capacity, random, lengths, joint)
    return Estimate(
        tandem.capacity, lengths[ends] / replications, joint[ends] / replications, asked, replications
    )


def _draw(start: Start, count: int, random: np.random.Generator) -> Ints:
    drawn = [np.unravel_index(random.choice(b.size, count, p=b.ravel()), b.shape) for b in start.blocks]
    return np.ascontiguousarray(np.concatenate(drawn).T)


def _alias_tables(rates: Rates) -> tuple[Floats, Floats, Ints]:
    """Walker's table for each row of arrivals. A slot holds two events, each as 4 × queue + kind."""
    rows, queues = rates.arrival.shape
    weights = np.zeros((rows, queues, 4))
    weights[..., ARRIVAL] = rates.arrival
    weights[..., ONWARD] = rates.service * rates.onward
    weights[..., TURN_OFF] = rates.service * (1 - rates.onward)
    weights = weights.reshape(rows, -1)
    used = np.flatnonzero(weights.any(axis=0))
    keep = np.ones((rows, len(used)))
    events = np.tile(used[:, None], (rows, 1, 2))
    for row in np.flatnonzero(weights.any(axis=1)):
        share = weights[row, used] * len(used) / weights[row].sum()
        small, large = list(np.flatnonzero(share < 1)), list(np.flatnonzero(share >= 1))
        while small and large:
            slot, donor = small.pop(), large.pop()
            keep[row, slot], events[row, slot, 1] = share[slot], used[donor]
            share[donor] -= 1 - share[slot]
            (small if share[donor] < 1 else large).append(donor)
    return weights.sum(axis=1), keep, events


@compiled
def _replicate(
    first: Ints, ticks: Ints, rows: Ints, keep: Floats, events: Ints, capacity: Ints,
    random: np.random.Generator, lengths: Floats, joint: Floats,
) -> None:  # fmt: skip
    queues = len(capacity)
    state = np.zeros(queues + 2, np.int64)
    for replication in range(len(first)):
        n = first[replication]
        # The last place stands for the queue before the first, which is never blocked.
        blocked = np.zeros(queues + 1, np.bool_)
        for k, row in enumerate(rows):
            for _ in range(ticks[replication, k]):
                draw = random.random() * keep.shape[1]
                slot = int(draw)
                event = events[row, slot, int(draw - slot >= keep[row, slot])]
                i, kind = event >> 2, event & 3
                if kind == ARRIVAL:
                    n[i] += n[i] < capacity[i]
                elif n[i] > 0 and not blocked[i]:
                    if kind == ONWARD:
                        if n[i + 1] == capacity[i + 1]:
                            blocked[i] = True
                            continue
                        n[i + 1] += 1
                    while blocked[i - 1]:
                        i -= 1
                        blocked[i] = False
                    n[i] -= 1
            for i in range(queues):
                lengths[k, i, n[i]] += 1
                state[i] = int(n[i] > 0) + int(n[i] == capacity[i])
            for i in range(joint.shape[1]):
                joint[k, i, state[i], state[i + 1], state[i + 2]] += 1
