"""Osorio and Yamani's fit (19): the M/M/1/ℓ queue that, one step on, has a given P(empty) and P(full)."""

from __future__ import annotations

import numpy as np

from sumo_queue.queueing.checks import Floats
from sumo_queue.queueing.compiled import compiled, helper

#: (19) is singular while P(full) ≈ 0, and has no solution if a target moves faster than any queue can. So
#: the rates stay from 0 to BOUND times the sum of the queue's own two, and are pulled towards its own: a
#: change as large as that sum weighs as much as an error of PULL in a probability. A tenth of it gives much
#: the same errors in the paper's cases, but erratic lengths above saturation; ten times it overrides the fit.
BOUND = 4.0
PULL = 1e-3
_ITERATIONS = 20
_TOLERANCE = 1e-6
#: Uniformization takes a step in pieces of at most this many expected events, so that no weight underflows.
MOST_EVENTS = 30.0
#: The series ends at this weight.
NEGLIGIBLE = 1e-14


@compiled
def fit_lengths(
    lengths: Floats,
    fitted: Floats,
    own: tuple[float, float],
    target: tuple[float, float],
    trust: float,
    work: Floats,
) -> None:
    """Move `lengths` one step on, by (17), at the rates that solve (19) by Gauss-Newton.

    Rates are expected arrivals and services in the step. `fitted` holds the last step's as shares of the sum
    of `own`, and gets the new ones. `trust`, from 0 to 1, weighs the target. `work` is (2, 3, > ℓ).
    """
    scale, last = own[0] + own[1], len(lengths) - 1
    if scale <= 0:
        return
    x, y, x0, y0 = fitted[0], fitted[1], own[0] / scale, own[1] / scale
    after, reach = work[0], BOUND
    dx = dy = 0.0
    for _ in range(_ITERATIONS):
        _birth_death(lengths, x * scale, y * scale, work)
        empty, full = trust * (target[0] - after[0, 0]), trust * (target[1] - after[0, last])
        ex, ey = trust * scale * after[1, 0], trust * scale * after[2, 0]
        fx, fy = trust * scale * after[1, last], trust * scale * after[2, last]
        # The normal equations, for the change of x and y.
        xx, xy, yy = ex * ex + fx * fx + PULL**2, ex * ey + fx * fy, ey * ey + fy * fy + PULL**2
        gx, gy = ex * empty + fx * full + PULL**2 * (x0 - x), ey * empty + fy * full + PULL**2 * (y0 - y)
        low_x, high_x = max(-x, -reach), min(BOUND - x, reach)
        low_y, high_y = max(-y, -reach), min(BOUND - y, reach)
        before_x, before_y = dx, dy
        dx, dy = _least_in_box(xx, xy, yy, gx, gy, low_x, high_x, low_y, high_y)
        size = max(abs(dx), abs(dy))
        if size < _TOLERANCE:
            break
        if dx * before_x + dy * before_y < 0:
            # It has overshot, and might swing for ever.
            reach = size / 2
        x, y = max(x + dx, 0.0), max(y + dy, 0.0)
    fitted[0], fitted[1] = x, y
    for n in range(last + 1):
        lengths[n] = after[0, n]


@helper
def _least_in_box(
    xx: float,
    xy: float,
    yy: float,
    gx: float,
    gy: float,
    low_x: float,
    high_x: float,
    low_y: float,
    high_y: float,
) -> tuple[float, float]:
    """The minimum of ½ dᵀ[[xx, xy], [xy, yy]]d − gᵀd within bounds: inside, or else on one of four sides."""
    determinant = xx * yy - xy * xy
    x, y = (gx * yy - gy * xy) / determinant, (gy * xx - gx * xy) / determinant
    if low_x <= x <= high_x and low_y <= y <= high_y:
        return x, y
    best, least = (0.0, 0.0), 0.0
    for side in range(4):
        if side < 2:
            x = high_x if side else low_x
            y = min(max((gy - xy * x) / yy, low_y), high_y)
        else:
            y = high_y if side == 3 else low_y
            x = min(max((gx - xy * y) / xx, low_x), high_x)
        value = (xx * x * x + yy * y * y) / 2 + xy * x * y - gx * x - gy * y
        if value < least:
            best, least = (x, y), value
    return best


@helper
def _birth_death(start: Floats, arrivals: float, services: float, work: Floats) -> None:
    """Morse's (15) by uniformization, into work[0, 0]; its slopes in the two rates go to the next rows."""
    last, events = len(start) - 1, arrivals + services + 1e-9
    up, down, unit = arrivals / events, services / events, 1 / events
    total, term = work[0], work[1]
    for n in range(last + 1):
        total[0, n], total[1, n], total[2, n] = start[n], 0.0, 0.0
    pieces = int(np.ceil(events / MOST_EVENTS))
    mean = events / pieces
    for _ in range(pieces):
        weight, jumps = np.exp(-mean), 0
        for row in range(3):
            for n in range(last + 1):
                term[row, n] = total[row, n]
                total[row, n] *= weight
        while jumps < mean or weight > NEGLIGIBLE:
            jumps += 1
            weight *= mean / jumps
            # The net flow from n − 1 up to n, and its two slopes.
            below = by_up = by_down = 0.0
            for n in range(last + 1):
                flow = flow_by_up = flow_by_down = 0.0
                if n < last:
                    flow = up * term[0, n] - down * term[0, n + 1]
                    flow_by_up = up * term[1, n] - down * term[1, n + 1] + unit * term[0, n]
                    flow_by_down = up * term[2, n] - down * term[2, n + 1] - unit * term[0, n + 1]
                term[0, n] += below - flow
                term[1, n] += by_up - flow_by_up
                term[2, n] += by_down - flow_by_down
                below, by_up, by_down = flow, flow_by_up, flow_by_down
                for row in range(3):
                    total[row, n] += weight * term[row, n]
