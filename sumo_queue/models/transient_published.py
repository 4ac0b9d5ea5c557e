"""Osorio and Yamani's Algorithm 1 as printed, on a road network: for comparison with `transient-joint`."""

from __future__ import annotations

from sumo_queue.models.transient_joint import TransientJoint
from sumo_queue.network.timing import Floats
from sumo_queue.queueing.published import integrate_published
from sumo_queue.queueing.tandem import Rates

#: δ in seconds. The paper's 0.1 has no unit. In its validation a queue serves 0.17 to 1 customers in a step,
#: and a lane serves up to 0.5 vehicles in this one.
STEP = 1.0


class TransientPublished(TransientJoint):
    """The corridors, backlogs and trip time of `TransientJoint`, so that only the algorithm differs."""

    # Above saturation the fit makes the queues a rough function of the rates, which a narrow difference
    # would follow.
    _nudge = 1e-2
    step = STEP

    def _integrate(self, rates: Rates, joint: Floats, between: Floats) -> tuple[Floats, Floats]:
        return integrate_published(rates, self._schedule, joint, between, self._longest)
