"""Queueing mathematics on arrays. It needs no scenario, and knows nothing of SUMO."""

from importlib import import_module
from typing import TYPE_CHECKING

# Each name is imported on first use, so that one model does not load the libraries of all the others.
_HOMES = {
    "Peak": "peak",
    "Tandem": "tandem",
    "peak_markov": "peak",
    "peak_moments": "peak",
    "peak_queue": "peak",
    "simulate": "simulator",
    "single_queue": "single",
    "single_queue_aggregate": "single",
    "stationary_exact": "exact",
    "stationary_joint": "stationary",
    "stationary_marginal": "marginal",
    "transient_exact": "exact",
    "transient_joint": "joint",
    "transient_pairs": "pairs",
    "turn_lane": "turn_lane_chain",
    "turn_lane_limit": "turn_lane_chain",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from sumo_queue.queueing.exact import stationary_exact as stationary_exact
    from sumo_queue.queueing.exact import transient_exact as transient_exact
    from sumo_queue.queueing.joint import transient_joint as transient_joint
    from sumo_queue.queueing.marginal import stationary_marginal as stationary_marginal
    from sumo_queue.queueing.pairs import transient_pairs as transient_pairs
    from sumo_queue.queueing.peak import Peak as Peak
    from sumo_queue.queueing.peak import peak_markov as peak_markov
    from sumo_queue.queueing.peak import peak_moments as peak_moments
    from sumo_queue.queueing.peak import peak_queue as peak_queue
    from sumo_queue.queueing.simulator import simulate as simulate
    from sumo_queue.queueing.single import single_queue as single_queue
    from sumo_queue.queueing.single import single_queue_aggregate as single_queue_aggregate
    from sumo_queue.queueing.stationary import stationary_joint as stationary_joint
    from sumo_queue.queueing.tandem import Tandem as Tandem
    from sumo_queue.queueing.turn_lane_chain import turn_lane as turn_lane
    from sumo_queue.queueing.turn_lane_chain import turn_lane_limit as turn_lane_limit
else:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__():
        return __all__
