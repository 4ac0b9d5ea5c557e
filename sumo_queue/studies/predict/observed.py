"""What SUMO's queues did, in the terms of a model's forecast."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from sumo_queue.models.protocol import JointStates, LaneForecast
from sumo_queue.network import QueueNetwork
from sumo_queue.network.timing import Floats
from sumo_queue.simulation import Run, Traffic
from sumo_queue.studies.predict.entries import entry_lanes

#: Seconds of waiting to enter that mean a queue, and not just two vehicles due at once.
HELD_OUTSIDE = 10.0


@dataclass(frozen=True, eq=False)
class Observed:
    """Over the samples of all runs. Arrays are shaped as the forecast's, with NaN for a slice without any."""

    runs: int
    mean_queue: Floats
    queue_95: Floats
    spillback: Floats
    both_full: Floats
    #: Over the whole horizon, as the forecast's `lengths` and the chances of its `joint` states.
    lengths: tuple[Floats, ...]
    joint: tuple[Floats, ...]


def observe(network: QueueNetwork, forecast: LaneForecast, runs: Iterable[Run]) -> Observed:
    """A queue runs from the stop line to the last standing vehicle, and is counted in jam spacings.

    A lane has spilled back while there is no room on it for one more vehicle behind that queue. An entry
    lane also has while vehicles are held outside: SUMO keeps them there long before the lane is packed.
    """
    gap, spacing = network.vehicles.min_gap, network.vehicles.length + network.vehicles.min_gap
    metres = np.array([queue.lane.length for queue in network.queues])
    held = np.array([queue.capacity for queue in network.queues])
    # One histogram of queue lengths a lane, side by side.
    starts = np.cumsum([0, *(held + 1)])
    slices = len(forecast.times) - 1
    upstream, downstream = np.array(forecast.pairs, dtype=int).reshape(-1, 2).T
    counts, samples = np.zeros((slices, starts[-1]), np.int32), np.zeros((slices, 1))
    spilled, both, count = np.zeros((slices, len(held))), np.zeros((slices, len(upstream))), 0
    rows_of_three = forecast.joint or ()
    joint = np.zeros((len(rows_of_three), 27))
    entries: dict[str, list[int]] = {}
    for i in entry_lanes(network):
        entries.setdefault(network.queues[i].lane.edge, []).append(i)
    for run in runs:
        trace, count = run.queues, count + 1
        assert trace is not None and run.traffic is not None, "the runs are measured and watched"
        outside = _held_outside(run.traffic, entries, trace.times)
        column = {lane: k for k, lane in enumerate(trace.lanes)}
        columns = [column[queue.lane.id] for queue in network.queues]
        bounds = np.searchsorted(trace.times, forecast.times, side="right")
        for k in range(slices):
            reach = trace.reach[bounds[k] : bounds[k + 1], columns]
            full = (reach > 0) & (reach > metres - spacing)
            for edge, waiting in outside.items():
                # SUMO does not say which lane they wait for. The one with the longest queue is taken.
                lane = entries[edge][reach[:, entries[edge]].sum(axis=0).argmax()]
                full[:, lane] |= waiting[bounds[k] : bounds[k + 1]]
            queue = np.clip(np.round((reach + gap) / spacing), 1, held).astype(int) * (reach > 0)
            counts[k] += np.bincount((starts[:-1] + queue).ravel(), minlength=starts[-1])
            spilled[k] += full.sum(axis=0)
            both[k] += (full[:, upstream] & full[:, downstream]).sum(axis=0)
            samples[k] += len(reach)
            for total, three in zip(joint, rows_of_three, strict=True):
                total += _joint_counts(three, queue > 0, full)
    samples[samples == 0] = np.nan
    mean, high = np.zeros((2, slices, len(held)))
    histograms, in_all = np.split(counts, starts[1:-1], axis=1), max(np.nansum(samples), 1)
    for i, histogram in enumerate(histograms):
        shares = histogram / samples
        mean[:, i] = shares @ np.arange(held[i] + 1)
        high[:, i] = (shares.cumsum(axis=1) < 0.95 - 1e-9).sum(axis=1) + 0 * samples[:, 0]
    lengths = tuple(histogram.sum(axis=0) / in_all for histogram in histograms)
    states = tuple(joint.reshape(-1, 3, 3, 3) / in_all)
    return Observed(count, mean, high, spilled / samples, both / samples, lengths, states)


def _joint_counts(three: JointStates, queued: np.ndarray, full: np.ndarray) -> np.ndarray:
    """The samples in each of the 27 states. The flags are (sample, lane)."""
    states = [np.where(full[:, lanes[-1]], 2, queued[:, lanes].any(axis=1)) for lanes in three.lanes]
    return np.bincount(np.ravel_multi_index(states, (3, 3, 3)), minlength=27)


def _held_outside(traffic: Traffic, edges: Collection[str], times: Floats) -> dict[str, np.ndarray]:
    """By entry edge: whether a vehicle is being held outside at each of the times."""
    held = np.flatnonzero(traffic.entry_wait > HELD_OUTSIDE)
    first = np.array([route[0] if route else "" for route in traffic.routes])[traffic.route[held]]
    found = {}
    for edge in set(first.tolist()).intersection(edges):
        due, wait = traffic.due[held[first == edge]], traffic.entry_wait[held[first == edge]]
        found[edge] = np.searchsorted(np.sort(due + HELD_OUTSIDE), times) > np.searchsorted(
            np.sort(due + wait), times
        )
    return found
