"""The risk of exceeding a queue, approximate against exact, over peaks from light to oversaturated.

A slice's error is the largest over every critical queue. The target is 0.03 in 95% of slices.
"""

import itertools
import sys
import time

import numpy as np
import pandas as pd

from sumo_queue.queueing.peak import Peak, peak_markov, peak_moments, peak_queue, stack

SLICES, SECONDS = 12, 600
HOURS = (np.arange(SLICES) + 0.5) / 6
#: Each shape runs from 0, the base demand, to 1, the top.
SHAPES = {
    "bell": np.exp(-(((HOURS - 0.75) / 0.4) ** 2)),
    "block": (abs(HOURS - 0.75) < 0.3) * 1.0,
    "twin": np.exp(-(((HOURS - 0.42) / 0.2) ** 2)) + np.exp(-(((HOURS - 1.25) / 0.2) ** 2)),
    "ramp": np.where(HOURS < 1.3, HOURS / 1.25, 0),
}
LOADS = ((0.3, 0.6), (0.5, 0.85), (0.7, 1.0), (0.6, 1.1), (0.8, 1.2), (0.5, 1.4))
CAPACITIES = (360, 1200)


def regular_peaks():
    for kind, shape, (base, top), capacity in itertools.product(
        ("priority", "signal"), SHAPES, LOADS, CAPACITIES
    ):
        load = base + (top - base) * SHAPES[shape]
        name = f"{shape}, load {base} to {top}, {capacity} veh/h"
        yield name, Peak(load * capacity / 3600, capacity / 3600, SECONDS, kind)


def random_peaks():
    """Noisy peaks that played no part in choosing the method's constants."""
    rng = np.random.default_rng(0)
    for kind, number in itertools.product(("priority", "signal"), range(40)):
        base, top, capacity = rng.uniform(0.2, 0.8), rng.uniform(0.8, 1.4), rng.uniform(200, 1800)
        bump = np.exp(-(((HOURS - rng.uniform(0.5, 1.1)) / rng.uniform(0.15, 0.5)) ** 2))
        load = (base + (top - base) * bump) * rng.normal(1, 0.07, SLICES)
        name = f"number {number}, load {base:.1f} to {top:.1f}, {capacity:.0f} veh/h"
        yield name, Peak(load * capacity / 3600, capacity / 3600, rng.choice([300, 600, 900]), kind)


def errors(name, peak):
    exact, ours = peak_markov(peak), peak_queue(peak)
    both = stack([*exact.distribution, *ours.distribution]).cumsum(axis=1)
    table = (ours.to_frame() - exact.to_frame()).abs()
    risk = np.abs(both[:SLICES] - both[SLICES:]).max(axis=1)
    return table.assign(peak=name, kind=peak.kind, risk=risk, true_mean=exact.mean).reset_index()


def main():
    sets = {"regular": regular_peaks(), "random": random_peaks()}
    parts = [errors(*case).assign(group=group) for group, cases in sets.items() for case in cases]
    table = pd.concat(parts, ignore_index=True)
    for (group, kind), rows in table.groupby(["group", "kind"], sort=False):
        worst = rows.loc[rows.risk.idxmax()]
        print(
            f"{group}, {kind}: {rows.peak.nunique()} peaks, {len(rows)} slices\n"
            f"  risk within 0.03 in {(rows.risk <= 0.03).mean():.1%}, median {rows.risk.median():.3f}\n"
            f"  worst {worst.risk:.3f} ({worst.peak}, at {worst.time:.0f} s)\n"
            f"  error of the mean {rows['mean'].sum() / rows.true_mean.sum():.1%}, "
            f"of P(no queue) {rows['empty'].mean():.4f}"
        )
    for method in (peak_moments, peak_queue, peak_markov):
        began = time.process_time()
        count = len([method(peak) for _, peak in itertools.islice(regular_peaks(), 0, None, 7)])
        print(f"{method.__name__}: {1000 * (time.process_time() - began) / count:.1f} ms a peak")
    return int((table.risk <= 0.03).groupby(table.kind).mean().min() < 0.95)


if __name__ == "__main__":
    sys.exit(main())
